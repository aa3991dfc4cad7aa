"""Find the assets, the dates and the numbers in a user's frame, whatever its shape."""

from __future__ import annotations

import copy
import datetime as dt
import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Cells, Dates, Floats, Mask, Positions
from greenfolio._base.frames import DATED_BY, FIELD_NAMES
from greenfolio._base.messages import InputError, did_you_mean, listing, wrong
from greenfolio._base.text import CASH, ticker_key
from greenfolio._mandate import checks
from greenfolio._mandate.checks import OTHERS
from greenfolio._mandate.mandate import Mandate
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import Columns
from greenfolio._parsing.labels import dates_across, looks_like_date, parse_dates, score_date
from greenfolio._parsing.prices import (
    closes_of,
    known_units,
    mark_units_by_row,
    pivot_long,
    price_units,
)
from greenfolio._parsing.spellings import (
    KINDS,
    Codes,
    code_kind,
    codes_by_row,
    is_code,
    listing_key,
)

# Converts a frame's cells to floats. Text or infinity raises an error that names the cell.


def float_block(frame: pd.DataFrame, what: str, finite: bool = True) -> Floats:
    """The cells with one row per column of `frame`. It may be a view: never write to it."""
    cells = frame.to_numpy()
    if cells.dtype.kind in "fiu":
        block = np.asarray(cells.T, dtype=float)
    else:
        columns = [float_column(frame.iloc[:, i], what) for i in range(frame.shape[1])]
        block = np.array(columns).reshape(frame.shape[::-1])
    if finite:
        refuse_infinity(block, frame.columns, frame.index, what)
    return block


def refuse_infinity(block: Floats, columns: Any, rows: Any, what: str) -> None:
    if np.isinf(block).any():
        column, row = np.argwhere(np.isinf(block))[0]
        raise InputError(
            f"Infinity in {what}, for {columns[column]} at {label_text(rows[row])}; a price of 0 "
            "is the usual cause. Correct the cell, or leave it empty."
        )


def float_column(column: pd.Series[Any], what: str) -> Floats:
    if column.dtype.kind in "fiu":
        return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
    numbers = np.full(len(column), np.nan)
    for i, (cell, missing) in enumerate(zip(column.tolist(), column.isna(), strict=True)):
        if missing:
            continue
        number = as_float(cell)
        if number is None:
            raise InputError(
                f"{cell!r} in {what}, for {column.name} at {label_text(column.index[i])}, is "
                "text or otherwise not a number. Correct the cell or drop the column; "
                "greenfolio's read_* functions understand signs such as % and $."
            )
        numbers[i] = number
    return numbers


def as_float(cell: Any) -> float | None:
    if isinstance(cell, (bool, np.bool_)):
        return None
    try:
        return float(cell)
    except (TypeError, ValueError):
        return None


# The assets, by their tickers and other identifiers.


def label_text(label: Any) -> str:
    return str(label.date() if isinstance(label, pd.Timestamp) else label)


def identifier_kind(label: Any) -> str:
    """What a label looks like: "ISIN", "SEDOL", "CUSIP", "name" or "ticker"; empty if blank."""
    if not (key := ticker_key(label)):
        return ""
    if kind := next((kind for kind in KINDS if is_code(key, kind)), None):
        return kind
    if len(key) in (9, 12) and key.isalnum() and sum(map(str.isdigit, key)) >= 5:
        return "ISIN" if len(key) == 12 else "CUSIP"  # with a wrong check digit
    text, is_plain = str(label).strip(), listing_key(label) == (key, "US")
    is_long = key.isalpha() and (len(key) > 5 or (len(key) > 3 and text.istitle()))
    has_words = " " in text and len(key) > 7
    return "name" if is_plain and (is_long or has_words) else "ticker"


class Assets:
    """Tickers as the user spelt them, with the normalized keys by which they are matched."""

    def __init__(
        self, labels: pd.Index[Any], what: str, unique: bool = True, listed: list[Any] | None = None
    ) -> None:
        """Pass the labels as a list in `listed` if you have one: pandas is slow to list text."""
        self.index = labels
        self._aliases: Callable[[], Mapping[str, list[str]]] = dict
        self.labels: list[Any] = labels.tolist() if listed is None else listed
        self.keys = list(map(ticker_key, self.labels))
        self.position = dict(zip(self.keys, range(len(self.keys)), strict=True))
        if unique and len(self.position) < len(self.keys):
            counts = Counter(self.keys)
            twice = self.listed(np.array([counts[key] > 1 for key in self.keys]))
            raise InputError(f"Duplicate tickers in {what}: {twice}. Keep one of each.")

    def __len__(self) -> int:
        return len(self.keys)

    def also_known_as(self, aliases: Callable[[], Mapping[str, list[str]]]) -> Assets:
        """The same assets with further identifiers, which are looked up only if one is needed."""
        known = copy.copy(self)
        known._aliases = aliases
        return known

    def keys_of(self, label: Any) -> list[str]:
        """The keys of the assets that a label names, under any of their identifiers."""
        key = ticker_key(label)
        if key in self.position:
            return [key]
        return self._aliases().get(key) or self._by_listing.get(listing_key(label), [])

    @cached_property
    def _by_listing(self) -> dict[tuple[str, str], list[str]]:
        found: dict[tuple[str, str], list[str]] = defaultdict(list)
        for key, row in self.position.items():
            found[listing_key(self.labels[row])].append(key)
        return dict(found)

    def named(self, labels: Iterable[Any]) -> Mask:
        keys = {key for label in labels for key in self.keys_of(label)}
        return np.array([key in keys for key in self.keys], dtype=bool)

    def find_in(self, labels: Sequence[Any]) -> Positions:
        """For each asset, the position of the one label that names it, or -1."""
        keys = list(map(ticker_key, labels))
        found = {key: at for at, key in enumerate(keys) if key in self.position}
        if len(found) < len(self.position):
            for at, label in enumerate(labels):
                if keys[at] not in self.position and len(own := self.keys_of(label)) == 1:
                    found.setdefault(own[0], at)
        return np.array([found.get(key, -1) for key in self.keys], dtype=np.intp)

    def known_by(self, kind: str) -> Mask:
        """The assets that have an identifier of this kind, as `identifier_kind` names them."""
        keys = self._keys_by_kind[kind]
        return np.array([key in keys for key in self.keys], dtype=bool)

    @cached_property
    def _keys_by_kind(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = defaultdict(set)
        for label, key in zip(self.labels, self.keys, strict=True):
            found[identifier_kind(label)].add(key)
        for alias, keys in self._aliases().items():
            found[identifier_kind(alias)].update(keys)
        return found

    def labels_of(self, which: Mask) -> tuple[Any, ...]:
        return tuple(self.labels[at] for at in which.nonzero()[0].tolist())

    def listed(self, which: Mask) -> str:
        labels = (each if ticker_key(each) else "(no ticker)" for each in self.labels_of(which))
        return listing(labels, 25)

    def subset(self, which: Mask) -> Assets:
        return Assets(self.index[which], "the assets")

    def align_limits(
        self, limits: Mapping[Any, float], fill: float, what: str
    ) -> tuple[Floats, dict[Any, float]]:
        """As `align`, where the entry "*" is for every asset that is not named."""
        named = {ticker: limit for ticker, limit in limits.items() if ticker != OTHERS}
        return self.align(named, limits.get(OTHERS, fill), what)

    def align(
        self, values: Mapping[Any, float], fill: float, what: str
    ) -> tuple[Floats, dict[Any, float]]:
        """`values` in the assets' order, and the entries other than cash that match no asset."""
        labels = list(values)
        if len(set(map(ticker_key, labels))) < len(labels):
            Assets(pd.Index(labels), what)  # raises an error that names the duplicates
        positions = self.find_in(labels)
        aligned = np.array([*values.values(), fill], dtype=float)[positions]
        unused = sorted(set(range(len(labels))).difference(positions.tolist()))
        strays = (labels[at] for at in unused if ticker_key(labels[at]) != ticker_key(CASH))
        return aligned, {label: values[label] for label in strays}


# Which part of a table names its assets. Scores and holdings share this rule.


def identifier_column(
    table: pd.DataFrame, header: list[Any], what: str, assets: Assets | None = None
) -> int | None:
    """The position of the column of identifiers; None if they are in the index.

    The readers put them in the index. If no column's name settles it, the column that matches the
    most `assets` is chosen.
    """
    index = table.index
    if index.name is not None and names.word(index.name) in names.TICKER:
        return None
    if index.dtype.kind not in "iu" or index.name is not None:
        return names.find(header, (*names.PLAIN_TICKER, "tic"))
    named = names.find(header, names.TICKER)
    if named is not None:
        return named
    texts = [i for i, dtype in enumerate(table.dtypes) if dtype.kind in "OU"]
    if not texts:
        return None
    options: dict[int | None, Any] = {None: index, **{i: table.iloc[:, i] for i in texts}}
    shared = {at: assets.named(cells).sum() if assets else 0 for at, cells in options.items()}
    if max(shared.values()) or len(header) == 1:
        return max(shared, key=shared.__getitem__)
    return names.ticker_column(header, lambda i: table.iloc[:, i].tolist(), what)


def table_codes(labels: list[Any], table: pd.DataFrame | None) -> list[Codes]:
    """The ISIN, SEDOL and CUSIP of each row, taken from its label or from any column."""
    columns: list[tuple[Any, Sequence[Any]]] = [("", labels)]
    if table is not None:
        columns += [
            (name, column.tolist())
            for name, column in table.items()
            if column.dtype.kind in "OU" or code_kind(name, ())
        ]
        columns.append((table.index.name, table.index.tolist()))
    return codes_by_row(columns, len(labels))


class Identified:
    """Rows, each named by a ticker and perhaps by codes among its `columns`."""

    def __init__(self, tickers: list[Any], columns: pd.DataFrame | None) -> None:
        self.tickers, self.columns = tickers, columns
        self.keys = list(map(ticker_key, tickers))

    @cached_property
    def codes(self) -> list[Codes]:
        return table_codes(self.tickers, self.columns)


# Dates of a frame's rows, their frequency, and values that change by date.


TRADING_DAYS = 252
#: Inputs whose dates are further apart than this do not count as being of the same date.
OTHER_DATE = dt.timedelta(days=92)
#: Dates this close together refer to the same close. It allows for a weekend with holidays.
SAME_CLOSE = dt.timedelta(days=4)
#: Prices and returns may end this long before a date without a warning, as monthly ones do.
A_MONTH = dt.timedelta(days=35)
_DAY, _YEAR = np.timedelta64(1, "D"), 365.25
#: The usual gap between rows, in days, and the rows a year that it means.
_FREQUENCIES = ((5, 9, 52), (13, 15, 26), (26, 35, 12), (85, 95, 4), (178, 187, 2), (355, 375, 1))


def dates_of(labels: pd.Index[Any], what: str, numbers: bool = False) -> Dates | None:
    """The labels as local dates without a time zone; None if they are not dates.

    Numbers such as 20230131 count as dates only with `numbers`, since numeric labels are usually
    row numbers.
    """
    if isinstance(labels, pd.DatetimeIndex):
        return np.asarray((labels if labels.tz is None else labels.tz_localize(None)).values)
    if isinstance(labels, pd.PeriodIndex):
        return np.asarray(labels.to_timestamp(how="end").normalize().values)
    if labels.dtype.kind in "fiub" and not numbers:
        return None
    first = next((label for label in labels if not pd.isna(label)), None)
    if not (numbers or isinstance(first, dt.date) or looks_like_date(str(first))):
        return None
    cells = zip(labels, labels.isna(), strict=True)
    texts = ["" if missing else str(label).removesuffix(".0") for label, missing in cells]
    return parse_dates(texts, lambda row: f"row {row + 1} of {what}")


class Calendar(NamedTuple):
    """How long the rows of a table last.

    On one ordinary calendar each row is 1/`periods` of a year. Where calendars mix, rows come
    unevenly, and `elapsed` gives each the years that really passed.
    """

    periods: float
    elapsed: Floats | None = None

    @property
    def rows_a_year(self) -> float:
        return self.periods if self.elapsed is None else float(1 / self.elapsed.mean())

    def years(self, rows: int) -> Floats:
        return np.full(rows, 1 / self.periods) if self.elapsed is None else self.elapsed

    def part(self, rows: slice) -> Calendar:
        return self if self.elapsed is None else Calendar(self.periods, self.elapsed[rows])


def usual_periods(dates: Dates | None) -> float:
    """Rows a year of the ordinary calendar that is nearest to these ascending dates."""
    ask = "Give periods_per_year= (252 for trading days, 52 for weeks, 12 for months)."
    if dates is None or len(dates) < 2:
        raise InputError(f"The returns have no dates to tell their frequency from. {ask}")
    # Integers sort much faster than time spans do.
    steps = dates[1:] - dates[:-1]
    gaps = np.sort(steps.view("i8")).view(steps.dtype)
    usual = gaps[(len(gaps) - 1) // 2] / _DAY
    if 0.9 < usual < 4.5 and gaps[0] / _DAY < 1.1:
        return 365 if _days(dates) < 1.03 * len(gaps) and has_long_week(dates) else TRADING_DAYS
    for shortest, longest, periods in _FREQUENCIES:
        if shortest <= usual <= longest:
            return periods
    raise InputError(f"The dates are {usual:.3g} days apart, which is no usual frequency. {ask}")


def weekdays(dates: Dates) -> Positions:
    return np.asarray((dates.astype("M8[D]").view("i8") + 3) % 7)


def has_long_week(dates: Dates) -> bool:
    """Whether the dates fall on more than five days of the week, ignoring rare special sessions."""
    rarest = sorted(np.bincount(weekdays(dates), minlength=7).tolist())[:2]
    return bool(sum(rarest) > len(dates) / 50)


def long_week_by(dates: Dates) -> Mask:
    """For each date, whether `has_long_week` is true of the dates up to and including it."""
    counts = np.sort((weekdays(dates)[:, None] == np.arange(7)).cumsum(axis=0), axis=1)
    return np.asarray(counts[:, :2].sum(axis=1) > np.arange(1, len(dates) + 1) / 50)


def elapsed_years(dates: Dates) -> Floats:
    """The years between each date and the one before. The first date gets the usual step."""
    steps = np.diff(dates) / _DAY / _YEAR
    return np.concatenate([[np.median(steps[:20])], steps])


def rows_a_year(dates: Dates) -> float:
    return (len(dates) - 1) * _YEAR / _days(dates)


def _days(dates: Dates) -> float:
    return float((dates[-1] - dates[0]) / _DAY)


def is_sparse(dates: Dates, periods: float) -> bool:
    """Whether more dates are missing than the holidays of any exchange could explain."""
    return bool(_too_few(len(dates) - 1, _days(dates) / _YEAR, periods))


def was_ever_sparse(dates: Dates, periods: float) -> bool:
    """Whether the dates up to any one of them are sparse."""
    return bool(_too_few(np.arange(len(dates)), (dates - dates[0]) / _DAY / _YEAR, periods).any())


def _too_few(steps: Any, years: Any, periods: float) -> Any:
    return (years > 1) & (steps < 0.95 * periods * years)


def day_of(date: np.datetime64) -> dt.date:
    day: dt.date = date.astype("M8[D]").item()
    return day


def value_on(value: Any, day: dt.date | None, key: str) -> Any:
    """A keyword's value on `day`: for a dict by date, the latest entry (the last if no `day`)."""
    if not isinstance(value, dict):
        return value
    days = list(value)
    position = len(days) if day is None else bisect_right(days, day)
    if not position:
        raise InputError(f"{key} starts on {days[0]}, but is needed on {day}. Extend it backwards.")
    return value[days[position - 1]]


class Coverage(NamedTuple):
    """The `rows` and the `years` that each return covers; 0 in a gap."""

    rows: Cells
    years: Floats

    def part(self, which: Any) -> Coverage:
        return Coverage(self.rows[which], self.years[which])


# Lengths of time as users give them, and where a window of that length starts.


_SPAN = re.compile(r"(\d{1,4}) ?([DWMQY])(?:E|AYS?|EEKS?|ONTHS?|EARS?)?", re.I)
_UNITS = {
    "D": ("days", 1),
    "W": ("weeks", 1),
    "M": ("months", 1),
    "Q": ("months", 3),
    "Y": ("years", 1),
}


def span(key: str, value: Any) -> Any:
    """A length of calendar time: "3M", a Timedelta, a DateOffset, or a number of days."""
    if checks.is_number(value) and 0 <= value < 50_000:
        return pd.Timedelta(days=value)
    if isinstance(value, str) and (match := _SPAN.fullmatch(value.strip())):
        unit, each = _UNITS[match[2].upper()]
        length: dict[str, Any] = {unit: each * int(match[1])}
        return pd.DateOffset(**length)
    origin = pd.Timestamp("2000-01-01")
    if isinstance(value, (dt.timedelta, pd.offsets.BaseOffset)) and origin + value >= origin:
        return value
    raise wrong(key, value, "a span of time such as '90D', '6M' or '3Y'")


def window_starts(dates: Dates | None, rows: Positions, window: Any) -> tuple[Positions, Mask]:
    """The first row of the window that ends on each of `rows`, and whether the returns fill it."""
    if window is None:
        return 0 * rows, rows >= 0
    if checks.is_number(window):
        first = rows + 1 - checks.count("window", window)
        return np.maximum(first, 0), first >= 0
    length = span("window", window)
    if dates is None:
        raise InputError(f"window={window!r} needs returns with dates. Give a count of periods.")
    opening = (pd.DatetimeIndex(dates[rows]) - length).to_numpy()
    # The first return covers the period before its date.
    full = opening >= dates[0] - max(np.diff(dates[:6]), default=np.timedelta64(0, "D"))
    return np.minimum(dates.searchsorted(opening, side="right"), rows), full


# Bring a frame of prices or returns into one shape: dates down, ascending, assets across.


class Wide(NamedTuple):
    frame: pd.DataFrame
    dates: Dates | None
    labels: list[Any]

    def up_to(self, as_of: dt.date, what: str) -> Wide:
        if self.dates is None:
            raise InputError(f"as_of needs {what} with dates. Give them a DatetimeIndex.")
        count = int(self.dates.astype("M8[D]").searchsorted(np.datetime64(as_of), side="right"))
        if not count:
            raise InputError(
                f"as_of={as_of} lies before the first {what[:-1]}, of {day_of(self.dates[0])}. "
                "Give a later date, or a longer history."
            )
        return Wide(self.frame.iloc[:count], self.dates[:count], self.labels)


def wide_table(frame: pd.DataFrame, what: str) -> Wide:
    """Reshape a frame to ascending dates down and assets across. `what`: "prices" or "returns"."""
    if not isinstance(frame, pd.DataFrame):
        expected = "a DataFrame of pandas, with dates down and assets across"
        raise wrong(f"The {what}", frame, expected)
    given, labels = frame, frame.columns.tolist()
    if frame.columns.nlevels > 1:
        frame = closes_of(frame)
    elif frame.index.nlevels > 1 or not names.ROLES.isdisjoint(map(names.word, labels)):
        frame = _from_named_columns(frame, what)
    labels = labels if frame is given else frame.columns.tolist()
    if frame.empty:
        raise InputError(f"The table of {what} is empty. Give dates down and assets across.")
    dates = dates_of(frame.index, f"the {what}")
    if dates is None or (dates[1:] > dates[:-1]).all():
        return Wide(frame, dates, labels)
    if np.isnat(dates).any():
        raise InputError(f"Row {np.isnat(dates).argmax() + 1} of the {what} has no date. Drop it.")
    order = dates.argsort(kind="stable")
    dates = dates[order]
    if len(twice := dates[1:][dates[1:] == dates[:-1]]):
        days = listing(np.unique(twice).astype("M8[D]"))
        raise InputError(f"Duplicate dates in the {what}: {days}. Keep one row for each.")
    return Wide(frame.iloc[order], dates, labels)


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index as columns, if that holds dates or tickers."""
    if frame.index.nlevels == 2 and not any(frame.index.names):
        dates_first = dates_of(frame.index.get_level_values(0), "the table") is not None
        frame = frame.rename_axis(["date", "ticker"] if dates_first else ["ticker", "date"])
    elif frame.index.nlevels == 1 and isinstance(frame.index, (pd.DatetimeIndex, pd.PeriodIndex)):
        frame = frame.rename_axis("date")
    kept = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(kept) if kept else frame


def _from_named_columns(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """Make a wide table from a frame whose column names have roles, such as date or close.

    The frame is a long table, one stock's open-high-low-close, or a wide table with a date column.
    """
    flat = with_named_index(frame)
    header = flat.columns.tolist()
    date, ticker = names.find(header, names.DATE), names.find(header, names.TICKER)
    # ID and CODE are tickers too, but then their column holds floats.
    if ticker is not None and date is not None and flat.dtypes.iloc[ticker].kind != "f":
        value = names.value_column(header, what, (date, ticker), f"The long table of {what}")
        dates = dates_of(pd.Index(flat.iloc[:, date]), f"the {what}", numbers=True)
        numbers = float_column(flat.iloc[:, value], f"the {what}")
        rows = np.asarray(dates), flat.iloc[:, ticker].tolist()
        wide = pivot_long(*rows, numbers, f"the {what}")
        if what == "prices" and (units := price_units(Columns.of(flat, ticker), value)):
            mark_units_by_row(wide, rows, units)
        return wide
    if date is not None and header[date] in frame.columns:
        index: Any = dates_of(pd.Index(flat.iloc[:, date]), f"the {what}", numbers=True)
        frame = frame.drop(columns=header[date])
        frame = frame.set_axis(pd.DatetimeIndex(index, name=header[date]))
    header = frame.columns.tolist()
    if names.is_one_stock(header):
        return frame.iloc[:, [names.value_column(header, "prices", (), "The table")]]
    return frame


def _refuse_swapped(returns: Any, scores: Any) -> None:
    """Raise an error if the returns and the scores look swapped.

    Returns have dates down. The sign of a swap is that the scores do, while the returns have
    tickers down.
    """
    if not (isinstance(returns, pd.DataFrame) and isinstance(scores, pd.DataFrame)):
        return
    if isinstance(scores.index, pd.DatetimeIndex) and returns.index.nlevels == 1:
        tickers = returns.index
        if tickers.inferred_type == "string" and dates_of(tickers, "the returns") is None:
            raise InputError(
                "The returns and the scores look swapped: the table given as returns has tickers "
                f"down ({listing(tickers, 3)}), and the one given as scores has dates. The call is "
                "returns.green.optimize(scores)."
            )


def split_long(returns: pd.DataFrame, scores: Any) -> tuple[pd.DataFrame, Any]:
    """Return the returns and the scores, split apart if `scores` names a long table's column."""
    if not isinstance(scores, str):
        _refuse_swapped(returns, scores)
        return returns, scores
    table = with_named_index(returns)
    header = table.columns.tolist()
    date = names.find(header, names.DATE)
    if date is None or names.find(header, names.TICKER) is None:
        raise InputError(
            f"scores={scores!r} must name a column of a long table, with columns for the date, the "
            "ticker and the return. For a file, pass read_scores(path)."
        )
    if scores not in header:
        raise InputError(f"The table has no column {scores!r}. {did_you_mean(scores, header)}")
    rated = table.rename(columns={header[date]: "date"})
    rated.attrs["score_column"] = scores
    return table.drop(columns=scores), rated


# Find the tickers and the dates in one table of scores, whatever its shape.


class Origin(NamedTuple):
    """One of several tables, and its rows once they are joined."""

    name: str
    rows: slice
    dated: bool


class ScoreRows(NamedTuple):
    """A score table with a row per asset, or per asset and date.

    `keyed_by` has the positions of the ticker column and the date column.
    `wide` names the columns that were each a whole table, of dates by tickers.
    """

    tickers: list[Any]
    dates: Dates | None
    columns: pd.DataFrame
    keyed_by: tuple[int | None, ...] = ()
    sources: tuple[Origin, ...] = ()
    wide: tuple[str, ...] = ()


def is_arrow_table(given: Any) -> bool:
    """Whether this is a table of Polars, of Arrow, or of another library with Arrow's interface."""
    is_foreign = not isinstance(given, (pd.Series, pd.DataFrame))
    return is_foreign and hasattr(given, "__arrow_c_stream__") and hasattr(given, "columns")


def as_pandas(scores: Any) -> pd.Series[Any] | pd.DataFrame:
    if is_arrow_table(scores):
        import pyarrow as pa

        # Through its stream, Polars hands over a type of text that older versions of Arrow lack.
        table = scores.to_arrow() if hasattr(scores, "to_arrow") else pa.table(scores)
        # Categories become plain text, as a reader gives them.
        from_pandas = table.schema.pandas_metadata
        scores = table.to_pandas() if from_pandas else pd.DataFrame(table.to_pydict())
    if type(scores).__name__ == "LazyFrame":
        raise InputError("The scores are a LazyFrame. Call its .collect() first.")
    if isinstance(scores, Mandate):
        raise InputError("The arguments look swapped: give the scores first, and then the mandate.")
    if isinstance(scores, Mapping):
        scores = pd.Series(dict(scores), dtype=None if scores else float)
    if not isinstance(scores, (pd.Series, pd.DataFrame)):
        expected = "a Series, a dict or a DataFrame, or a list of them (read_scores reads a file)"
        raise wrong("scores", scores, expected)
    if scores.empty:
        raise InputError("The scores are empty. Give at least one ticker with its score.")
    return scores


def score_rows(
    scores: pd.DataFrame,
    assets: Assets | None,
    column: str | None,
    wanted: Sequence[Any],
    is_alone: bool = True,
) -> ScoreRows:
    """Bring a score table into long form, and find the ticker and the date of each row.

    A table of dates by tickers becomes one column, unless one of its dates is the `column`.
    `wanted` are the columns that keywords name.
    """
    column, wide = column or scores.attrs.get("score_column"), False
    name = _field_name(scores, wanted, is_alone)
    if scores.index.nlevels > 1 or isinstance(scores.index, (pd.DatetimeIndex, pd.PeriodIndex)):
        units, scores = known_units(scores), with_named_index(scores)
        wide = names.find(scores.columns.tolist(), names.TICKER) is None and "date" in scores
        if wide:
            scores = scores.melt("date", var_name="ticker", value_name=name).dropna()
            scores = scores.assign(currency=scores["ticker"].map(units)) if units else scores
    header = scores.columns.tolist()
    ticker = identifier_column(scores, header, "The score table", assets)
    tickers = scores.index.tolist() if ticker is None else scores.iloc[:, ticker].tolist()
    date = _date_column(scores, header, tickers)
    is_whole = column is None or names.word(column) == names.word(name)
    if is_whole and date is None and len(across := dates_across(list(map(str, header)))) > 1:
        long = _from_dates_across(scores, across, ticker, name)
        return score_rows(long, assets, name, ())._replace(wide=(name,))
    dates = None
    if date is not None:
        dates = dates_of(pd.Index(scores.iloc[:, date]), "the scores", numbers=True)
    return ScoreRows(tickers, dates, scores, (ticker, date), wide=(name,) if wide else ())


def _field_name(scores: pd.DataFrame, wanted: Sequence[Any], is_alone: bool) -> str:
    """The column name for a wide table, which holds a single field.

    Of the table's own names (its field's and its file's), one that a keyword uses comes first.
    Otherwise one of several tables takes its first name, and any other is called "score".
    """
    own = scores.attrs.get(FIELD_NAMES, ())
    words = set(map(names.word, wanted)) if own else ()
    called = [name for name in own if names.word(name) in words]
    if called:
        return str(called[0])
    return str(own[0]) if own and not is_alone else "score"


def _date_column(scores: pd.DataFrame, header: list[Any], tickers: list[Any]) -> int | None:
    if (stated := scores.attrs.get(DATED_BY)) is not None and stated in header:
        return header.index(stated)
    cells = cache(lambda i: scores.iloc[:, i].tolist())
    # Reading every column takes time, so that is done only where rows must be told apart.
    if (named := score_date(header, cells, None)) is not None or len(set(tickers)) == len(tickers):
        return named
    return score_date(header, cells, tickers)


def _from_dates_across(
    table: pd.DataFrame, across: range, ticker: int | None, name: str
) -> pd.DataFrame:
    """A table with a column for each year or date, as one row per score."""
    labels = [str(label) for label in table.columns[across.start :]]
    dates = parse_dates(labels, lambda _: "the header of the scores")
    long = table.iloc[np.tile(np.arange(len(table)), len(dates)), : across.start]
    long = long.rename_axis("ticker") if ticker is None else long
    values = table.iloc[:, across.start :].to_numpy().ravel("F")
    long = long.assign(date=dates.repeat(len(table)), **{name: values}).infer_objects()
    long.attrs = {}
    return long


def is_several(scores: Any) -> bool:
    """Whether `scores` is a list of tables, as opposed to a list with one score for each asset."""
    return isinstance(scores, (list, tuple)) and any(
        hasattr(each, "items") or is_arrow_table(each) for each in scores
    )
