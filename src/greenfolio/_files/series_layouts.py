"""Bring dated values in any layout to dates down and tickers across, using their other fields."""

from __future__ import annotations

import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Callable
from itertools import chain, permutations

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.disk import MOST_ROWS, check_count
from greenfolio._base.frames import QUOTED, READING
from greenfolio._base.messages import InputError, listing, warn
from greenfolio._base.text import is_missing, ticker_key
from greenfolio._files.reading import (
    Choice,
    Wanted,
    by_date,
    columns_of,
    date_column,
    drop_labelled_totals,
    is_numeric,
    joined_by_date,
    reading_of,
    values_of,
)
from greenfolio._files.table import Known, Table, stock_of_file
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import could_be_date, dates_across, month_number, parse_dates
from greenfolio._parsing.prices import (
    SPLIT_ADJUSTED,
    mark_units,
    mark_units_by_row,
    pivot_long,
    price_units,
    split_adjusted,
)
from greenfolio._parsing.sizes import is_index_size
from greenfolio._parsing.spellings import (
    Numbers,
    are_currencies,
    code_kind,
    read_number,
    under_mark,
    units_of_signs,
)

# Recognize one stock's open, high, low and close by their values, whatever their names.
#
# On every row the high and the low enclose the open and the close tightly, and often equal one of
# them. The prices of several different stocks do neither for long.


_MOST_COLUMNS, _ROWS = 16, 2000
_VOLUME = re.compile(r"\d[\d.,' ]* ?[KMBkmb]")


def quoted_close(table: Table, columns: list[int], date: int | None) -> int | None:
    """Return the column of the close if these columns are one stock's quotes, or else None.

    An adjusted close is preferred. Raise an error if the close cannot be told from the open.
    """
    if not 4 <= len(columns) <= _MOST_COLUMNS:
        return None
    read = {i: _inspected(table, i) for i in columns}
    values = {i: each.values[:_ROWS] for i, each in read.items() if not each.percent.any()}
    for high, low in permutations(values, 2):
        others = (i for i in values if i not in (high, low))
        inner = [i for i in others if _encloses(values[high], values[low], values[i])]
        if inner and _is_bar(table, columns, values, [high, low, *inner]):
            close = _close(table, values, inner, date)
            adjusted = (i for i in values if i != close and _is_adjusted(values[i], values[close]))
            return next(adjusted, close)
    return None


def close_beside_change(table: Table, columns: list[int]) -> int | None:
    """Return the column whose row-to-row change (an amount or percent) is in another column."""
    if not 2 <= len(columns) <= _MOST_COLUMNS:
        return None
    values = {i: _inspected(table, i).values[:_ROWS] for i in columns}
    for close, change in permutations(values, 2):
        name = table.header[change]
        if names.TICKER_SHAPE.fullmatch(name) and names.word(name) != "change":
            continue
        for order in (1, -1):  # the newest may come first
            prices, moves = values[close][::order], values[change][::order][1:]
            steps = np.diff(prices)
            if (known := (prices[:-1] > 0) & (np.abs(steps * moves) > 0)).sum() < 2:
                continue
            for expected in (steps[known], 100 * steps[known] / prices[:-1][known]):
                if np.isclose(moves[known], expected, rtol=0.02, atol=0.006).mean() > 0.9:
                    return close
    return None


def _inspected(table: Table, column: int) -> Numbers:
    """The numbers of a column that may not be used, where an unclear decimal mark is no error."""
    try:
        return table.try_numbers(column)
    except InputError:
        cells = table.texts(column)
        return under_mark(cells, list(map(read_number, cells)), ".")


def _encloses(high: Floats, low: Floats, inner: Floats) -> bool:
    """Whether `inner` lies within a narrow range from `low` to `high` on nearly every row.

    A few exceptions are allowed, because real quotes have occasional bad rows.
    """
    known = (high > 0) & (low > 0) & (inner > 0)
    if not known.any():
        return False
    within = (low <= inner) & (inner <= high)
    spread = np.median(high[known] / low[known]) - 1
    return bool(within[known].mean() >= 0.98 and 0 < spread < 0.3)


def _is_bar(table: Table, columns: list[int], values: dict[int, Floats], bar: list[int]) -> bool:
    """Whether the columns `bar` are one stock's high, low and close, and not several stocks.

    A column of volumes is enough evidence, unless all the names could be tickers. Otherwise at
    least 21 rows are needed, because a few rows of different stocks may be in order by chance.
    """
    high, low, close = (values[i] for i in bar[:3])
    has_volume = any(_is_volume(table, i) for i in columns if i not in bar)
    like_tickers = all(names.TICKER_SHAPE.fullmatch(table.header[i]) for i in columns)
    if has_volume and not like_tickers:
        return True
    # A close moves all over the range from low to high from day to day, while a stock priced
    # between two others keeps about the same place between them.
    with np.errstate(all="ignore"):
        place = (close - low) / (high - low)
    steps = np.abs(np.diff(place[np.isfinite(place)]))
    return len(steps) >= 20 and bool(np.median(steps) > 0.15)


def _is_volume(table: Table, column: int) -> bool:
    if any(map(_VOLUME.fullmatch, table.texts(column, 50))):
        return True
    values = _inspected(table, column).values[:_ROWS]
    values = values[values > 0]
    return len(values) > 0 and bool((values % 1 == 0).all())


def _close(table: Table, values: dict[int, Floats], inner: list[int], date: int | None) -> int:
    """Pick the close among `inner` by name, or else as the column nearest to the next open."""
    named = names.find([table.header[i] for i in inner], names.CLOSE)
    if named is not None or len(inner) == 1:
        return inner[named or 0]
    order = slice(None) if date is None else table.dates(date)[:_ROWS].argsort()
    dated = {i: values[i][order] for i in inner}
    gaps = {
        (close, start): np.nan_to_num(np.abs(dated[start][1:] - dated[close][:-1])).sum()
        for close, start in permutations(inner, 2)
    }
    close, start = min(gaps, key=gaps.__getitem__)
    if len(table.rows) > 4 and gaps[close, start] < 0.7 * gaps[start, close]:
        return close
    raise InputError(
        f"{table.name} holds one stock's quotes, but it is unclear which column is the close. "
        f"Give column=, one of: {listing(repr(table.header[i]) for i in inner)}."
    )


def _is_adjusted(other: Floats, close: Floats) -> bool:
    """Whether `other` is the adjusted close of `close`.

    An adjusted close is the close times a factor that is at most 1 and changes only now and then.
    """
    known = (other > 0) & (close > 0)
    factor = other[known] / close[known]
    if len(factor) < 10 or factor.max() > 1.001 or np.ptp(factor) < 1e-3:
        return False
    rounding = 0.011 / np.median(other[known])
    return bool(np.quantile(np.abs(np.diff(np.log(factor))), 0.8) < min(rounding + 1e-6, 1e-3))


# Check and adjust prices or returns against the other fields of the same stocks.
#
# This covers dividends, total returns, and the rows that exports repeat on holidays.


#: A dividend above this share of the close is more likely in another unit.
_MOST_YIELD = 0.5
_SPLIT = tuple(
    "splitfactor splitratio splitcoefficient 8splitcoefficient splitadjustmentfactor stocksplits "
    "stocksplit splits split splitfaktor".split()
)
_RATIO = re.compile(r"(\d+(?:\.\d+)?) ?(?:[:/]|-?for-?) ?(0\.0*[1-9]\d*|[1-9]\d*(?:\.\d+)?)", re.I)
_RELEVANT = frozenset((*names.CLOSE, *names.DIVIDEND, *_SPLIT))


def _read_split_factors(table: Table) -> None:
    """Turn the columns of splits into numbers, also where they are written like 3:2 or 3-for-2."""
    fields = table.known.fields or table.header
    if names.find(fields, names.CLOSE) is None:
        return
    for column in (i for i, name in enumerate(fields) if names.word(name) in _SPLIT):
        factors, unread = _inspected(table, column).values.copy(), []
        for row, cell in enumerate(table.texts(column) if np.isnan(factors).any() else ()):
            if ratio := _RATIO.fullmatch(cell):
                factors[row] = float(ratio[1]) / float(ratio[2])
            elif np.isnan(factors[row]) and not is_missing(cell):
                unread.append(table.rows[row])
        if unread:
            warn(
                f"{fields[column]!r} is no split factor in rows {listing(unread)} of {table.name}.",
                "If there was a split, write it like 2 or 3:2.",
            )
        table.put(column, factors)


class Fields:
    """The fields of a table besides the one that was read.

    `read` returns any field by name, in the same layout as the field that was read.
    """

    def __init__(self, table: Table, choice: Choice, read: Callable[[str], pd.DataFrame]) -> None:
        self._table, self._read, self._column = table, read, choice.values[0]
        #: Whether the closes were adjusted for the file's splits.
        self.has_splits = False
        every = table.known.fields or table.header
        self._used = {names.word(every[i]) for i in choice.values}
        self._others = [
            name
            for name in dict.fromkeys(every)
            if (names.word(name) in _RELEVANT or names.is_total_return(name))
            and names.word(name) not in self._used
            and is_numeric(table, every.index(name))
        ]

    def checked(self, frame: pd.DataFrame, wanted: Wanted) -> pd.DataFrame:
        if wanted.what == "prices":
            return self._with_splits(self._prices(frame, wanted), wanted)
        return self._returns(frame, wanted) if wanted.what == "returns" else frame

    def _beside(
        self, frame: pd.DataFrame, wanted: tuple[str, ...]
    ) -> tuple[str, pd.DataFrame | None]:
        """The name and the values of another field; None if there is none that can be read."""
        if (found := names.find(self._others, wanted)) is None:
            return "", None
        other = self._read(self._others[found])
        if other.columns.has_duplicates or frame.columns.has_duplicates:
            return "", None
        return self._others[found], other.reindex(index=frame.index, columns=frame.columns)

    def _prices(self, closes: pd.DataFrame, wanted: Wanted) -> pd.DataFrame:
        file, words = self._table.name, set(map(names.word, self._others))
        # yfinance adjusts 'Close' itself, unless it adds an 'Adj Close'.
        by_yfinance = "stocksplits" in words and "adjclose" not in words
        is_adjusted = by_yfinance or not self._used.isdisjoint(names.ADJUSTED)
        if wanted.dividends:
            return self._with_dividends(closes, wanted, is_adjusted, by_yfinance)
        if is_adjusted or wanted.column is not None:
            return closes
        if totals := [name for name in self._others if names.is_total_return(name)]:
            warn(
                f"The closes of {file} leave out dividends, and its {totals[0]!r} was not read.",
                f"For returns with dividends, use read_returns(..., column={totals[0]!r}).",
            )
            return closes
        try:
            name, paid = self._beside(closes, names.DIVIDEND)
            are_paid = paid is not None and bool((paid > 0).any(axis=None))
        except InputError:  # the dividends are not used, so a bad cell among them is no error
            name, are_paid = self._others[names.find(self._others, names.DIVIDEND) or 0], True
        if are_paid:
            warn(
                f"The closes of {file} leave out the dividends in its column {name!r}.",
                "To add them, give dividends=True. If the closes are adjusted already, name them "
                "with column=.",
            )
        return closes

    def _with_splits(self, closes: pd.DataFrame, wanted: Wanted) -> pd.DataFrame:
        """Apply the stated splits that the closes show. Those named by column= are kept."""
        if not wanted.added and not self._used.isdisjoint(names.ADJUSTED):
            return closes
        name, factors = self._beside(closes, _SPLIT)
        if factors is None:
            return closes
        by_yfinance = names.word(name) == "stocksplits"
        pairs = zip(closes.to_numpy().T, factors.to_numpy().T, strict=True)
        values = np.array([split_adjusted(*pair, by_yfinance) for pair in pairs]).T
        adjusted = pd.DataFrame(values, closes.index, closes.columns)
        if adjusted.equals(closes):
            return closes
        if wanted.column is not None and not wanted.dividends:
            warn(
                f"The closes of {self._table.name} jump at the splits in its column {name!r}.",
                "For returns, leave out column=, and the splits are applied.",
            )
            return closes
        self.has_splits = True
        return adjusted

    def _with_dividends(
        self, closes: pd.DataFrame, wanted: Wanted, is_adjusted: bool, by_yfinance: bool
    ) -> pd.DataFrame:
        """Reinvest each dividend at its day's close, and keep the last close as it is."""
        name, paid = self._beside(closes, names.DIVIDEND)
        wanted.has_dividends = is_adjusted or paid is not None
        if paid is None:
            return closes
        plain: pd.DataFrame | None = closes
        if is_adjusted:
            is_free = wanted.column is None and not by_yfinance
            plain = self._beside(closes, names.CLOSE[len(names.ADJUSTED) :])[1] if is_free else None
        if plain is None:
            warn(
                f"The closes of {self._table.name} are adjusted already, so no dividend was added."
            )
            return closes
        self._refuse_other_currency(name)
        plain = plain.where(plain > 0)
        # A dividend on a day without a close counts on the next that has one.
        total = paid.fillna(0.0).cumsum().where(plain.notna())
        yields = ((total - total.ffill().shift().fillna(0.0)) / plain).fillna(0.0)
        if (absurd := (yields > _MOST_YIELD) | (yields < 0)).any(axis=None):
            warn(
                f"{name!r} in {self._table.name} is below 0, or above half the close, for "
                f"{listing(closes.columns[absurd.any()])}.",
                "Check that the dividends are amounts per share, in the unit of the closes.",
            )
        growth = (1 + yields).cumprod()
        wanted.added = name
        return plain * growth / growth.iloc[-1]

    def _refuse_other_currency(self, name: str) -> None:
        table = self._table
        if table.known.fields is not None:
            return
        columns, column = columns_of(table), table.header.index(name)
        paid_in = columns.dividend_units() or table.signed_units(column)
        quoted_in = columns.price_units(self._column) or table.signed_units(self._column)
        rows = zip(paid_in, quoted_in, table.numbers(column).values > 0, strict=True)
        for row, (own, quoted, is_paid) in enumerate(rows):
            if is_paid and own and quoted and own != quoted:
                raise InputError(
                    f"The dividend in {table.place(row, column)} is in {own}, and the close in "
                    f"{quoted}. Restate the dividends in the unit of the closes."
                )

    def _returns(self, returns: pd.DataFrame, wanted: Wanted) -> pd.DataFrame:
        try:
            closes = self._beside(returns, names.CLOSE)[1]
        except InputError:  # the closes serve only as a cross-check
            closes = None
        if closes is not None and wanted.percent is None and wanted.divided == {False}:
            moves = closes / closes.ffill().shift() - 1
            ratios = (returns / moves).abs().to_numpy().ravel()
            if len(ratios := ratios[np.isfinite(ratios) & (ratios > 0)]) and np.median(ratios) > 20:
                returns, wanted.divided = returns / 100, {True}
        if closes is None and self._used.isdisjoint(names.PERCENT_RETURN):
            return returns
        return self._without_repeats(returns, closes)

    def _without_repeats(self, returns: pd.DataFrame, closes: pd.DataFrame | None) -> pd.DataFrame:
        """Set to 0 the returns that only repeat the previous row, with a warning.

        On a holiday, Bloomberg repeats the previous row, including both its close and its return.
        """
        repeated = (returns == returns.shift()) & (returns != 0)
        if closes is not None:
            repeated &= closes == closes.shift()
        else:  # rounded returns can repeat by chance, so only unrounded ones count
            repeated &= (returns * 1e6 - (returns * 1e6).round()).abs() > 1e-6
        if repeated.any(axis=None):
            days = [str(day)[:10] for day in returns.index[repeated.any(axis=1)]]
            warn(
                f"{self._table.name} repeats the row before on {listing(days, 6)}, as exports do "
                "on holidays. Those returns were set to 0."
            )
        return returns.mask(repeated, 0.0)


# Find the currency of each stock in a file of prices, where the file states it.


def mark_currencies(frame: pd.DataFrame, table: Table, choice: Choice) -> None:
    """Record each stock's currency in the frame.

    It comes from a column of currency codes, a row of codes under the header, or the currency signs
    in the cells.
    """
    if frame.columns.has_duplicates:
        return
    if choice.identifier == "the header":
        mark_units(frame, _by_column(table, choice))
        return
    ticker = choice.identifier if isinstance(choice.identifier, int) else None
    date = choice.date if isinstance(choice.date, int) else None
    column = choice.values[0]
    if table.numbers(column).currencies and any(signed := table.signed_units(column)):
        units: list[str] | None = signed
    elif table.currencies.get(column):
        units = [table.currencies[column]] * len(table.rows)
    else:
        units = price_units(columns_of(table, ticker, date, *choice.values[1:]), column)
    if units is None:
        return
    tickers = [frame.columns[0]] * len(units) if ticker is None else table.texts(ticker)
    if date is None:
        mark_units(frame, dict(zip(tickers, units, strict=True)))
    else:
        mark_units_by_row(frame, (table.dates(date), tickers), units)


def _by_column(table: Table, choice: Choice) -> dict[str, str]:
    signs = {i: sorted(table.numbers(i).currencies) for i in choice.values}
    mixed = [f"{table.header[i]} ({listing(each)})" for i, each in signs.items() if len(each) > 1]
    if mixed:
        warn(
            f"A column of {table.name} mixes the currencies, and nothing was converted: "
            f"{listing(mixed, 6)}.",
            "Restate each stock's prices in a single currency.",
        )
    units = units_of_signs([each[0] if len(each) == 1 else "" for each in signs.values()])
    return {
        table.header[i]: unit or table.currencies.get(i, "")
        for i, unit in zip(signs, units, strict=True)
    }


# Reshape a table with a ticker and a field above each column into one column for each ticker.


def from_blocks(table: Table, fields: list[str], wanted: Wanted) -> tuple[pd.DataFrame, Choice]:
    """Read each ticker's best field, dated by the nearest column of dates to its left."""
    dating = [i for i, name in enumerate(fields) if names.word(name) in names.DATE]
    used = _best_fields(table, fields, [i for i in range(len(fields)) if i not in dating], wanted)
    blocks: dict[int, dict[int, Floats]] = defaultdict(dict)
    for i in used:
        blocks[dating[bisect(dating, i) - 1]][i] = values_of(table, i, wanted)
    frames = [by_date(table, date, columns) for date, columns in blocks.items()]
    frame = joined_by_date(frames, table.name)
    return frame, Choice("", "the header", fields[dating[0]], used, wanted.units, has_fields=True)


def _best_fields(table: Table, fields: list[str], columns: list[int], wanted: Wanted) -> list[int]:
    present = list(dict.fromkeys(fields[i] for i in columns if fields[i] != "#ERROR"))
    order = names.RETURN if wanted.what == "returns" else names.CLOSE
    if wanted.what == "weights":
        order = tuple(names.word(name) for name in present if is_index_size(name)) or order
    if wanted.column is not None:
        order = (names.word(wanted.column),)
    # Returns computed from a yfinance download keep the field name of the prices.
    elif table.known.layout == "yfinance":
        order = names.CLOSE if names.find(present, order) is None else order
    elif len(present) == 1 and names.find(present, (*names.CLOSE, *names.RETURN)) is None:
        order = (names.word(present[0]),)
    ranks: dict[str, list[tuple[bool, int, int]]] = defaultdict(list)
    for i in (i for i in columns if names.word(fields[i]) in order):
        # yfinance adds an empty 'Adj Close' for the tickers that failed.
        empty = bool(
            np.isnan((read := _inspected(table, i)).values).all() and not read.unread.any()
        )
        ranks[table.header[i]].append((empty, order.index(names.word(fields[i])), i))
    if not ranks:
        raise InputError(
            f"{table.name} has no field that is clearly the {wanted.what}. "
            f"Give column=, one of: {listing(map(repr, present))}."
        )
    if lacking := {table.header[i] for i in columns if fields[i] != "#ERROR"} - set(ranks):
        warn(
            f"{listing(sorted(lacking))} in {table.name} lack the {wanted.what}, and were left out."
        )
    return [i for each in ranks.values() for *rank, i in each if rank == list(min(each)[:2])]


# Reshape a table of dated values, in any layout, to dates down and tickers across.


_ABOUT = frozenset((*names.TICKER, *names.COMPANY, "currency", "sector", "country"))
_BLOOMBERG_QUOTES = ("pxopen", "pxhigh", "pxlow", "pxvolume")
_FIELDS = (*names.CLOSE, *names.RETURN, *names.OTHER_QUOTES, *_BLOOMBERG_QUOTES, *_SPLIT)
_TICKER_AND_FIELD = re.compile(
    r"(\^?[A-Z0-9][A-Z0-9./=-]*?(?: [A-Z]{2})?(?: Equity| Index)?)[ _.:-]+"
    r"((?:PX|TOT|DAY|CHG|ADJ)_[A-Z0-9_]+|(?i:adj[ _.]?)?[A-Za-z][a-z]+|CLOSE|(?i:split.*|divcash))"
)


Read = tuple[pd.DataFrame, Choice]


def wide_frame(table: Table, wanted: Wanted) -> pd.DataFrame:
    if not table.has_header:
        raise InputError(
            f"{table.name} has no header. Add a row that names the date and the tickers."
        )
    drop_labelled_totals(table, 0)
    _split_fields(table, wanted)
    if wanted.what == "prices":
        _read_split_factors(table)
    frame, choice = _read(table, wanted)
    if choice.has_fields:
        fields = Fields(table, choice, lambda name: _read(table, Wanted("fields", name))[0])
        frame = fields.checked(frame, wanted)
        units = f"{wanted.units}, {SPLIT_ADJUSTED}" if fields.has_splits else wanted.units
        choice = choice._replace(units=units.removeprefix("as written, "))
    frame.attrs.update(table.marks)
    if wanted.what != "returns" and QUOTED not in table.marks:
        mark_currencies(frame, table, choice)
    frame.attrs[READING] = reading_of(table, choice)
    return frame


def _split_fields(table: Table, wanted: Wanted) -> None:
    """Split column names such as AAA_PX_LAST or AAA.Close into a ticker and a field."""
    is_named = wanted.column is not None and (
        not isinstance(wanted.column, str) or wanted.column in table.header
    )
    if table.known.fields is not None or is_named or wanted.what == "scores":
        return
    found = [_TICKER_AND_FIELD.fullmatch(name) for name in table.header[1:]]
    parts = [each for each in found if each and names.word(each[2]) in _FIELDS]
    are_fields = names.find(table.header[1:], _FIELDS) is not None
    if len(parts) == len(found) and not are_fields and date_column(table) == 0:
        table.header[1:] = [each[1] for each in parts]
        fields = ["Date", *(each[2] for each in parts)]
        table.known = Known("a ticker and a field in each name", fields=fields)


def _read(table: Table, wanted: Wanted) -> Read:
    if table.known.fields is not None:
        return from_blocks(table, table.known.fields, wanted)
    if across := columns_of_dates(table):
        return _from_dates_across(table, across, wanted)
    date = date_column(table)
    others = table.other_columns(date)
    if date is not None and (ticker := long_ticker_column(table, date)) is not None:
        return _from_long(table, date, ticker, wanted)
    if (column := _one_stock_column(table, date, others, wanted)) is None:
        return _from_tickers_across(table, date, others, wanted)
    frame = by_date(table, date, {column: values_of(table, column, wanted)})
    frame.columns = pd.Index([table.known.stock or stock_of_file(table.name)])
    source = "the title" if table.known.stock and table.header_row != 1 else "the file's name"
    return frame, Choice("one stock", source, date, [column], wanted.units, has_fields=True)


def columns_of_dates(table: Table) -> range:
    """Return the range of columns that are headed by dates, which is empty if there are none.

    Tokyo's numeric tickers can look like years, so such names do not count as dates if the first
    column holds dates.
    """
    across = dates_across(table.header)
    if not across.start or table.stated_date_column() is not None:
        return range(0)
    beside = any(map(could_be_date, table.texts(0, 5))) and not could_be_date(table.header[-1])
    return range(0) if beside else across


def _stated_column(table: Table, wanted: Wanted) -> int | None:
    if isinstance(wanted.column, str):
        return table.column_named(wanted.column, "column")
    return table.known.values.get(wanted.what)


def _one_stock_column(
    table: Table, date: int | None, others: list[int], wanted: Wanted
) -> int | None:
    """The column to read, if the table has one stock's fields and not many stocks."""
    if wanted.what == "scores" or not isinstance(wanted.column, (str, type(None))):
        return None
    header, stated = [table.header[i] for i in others], _stated_column(table, wanted)
    one_return = wanted.what == "returns" and names.find(header, names.RETURN) is not None
    alone = len(header) == 1 or names.find(header, names.CLOSE) is not None
    has_size = wanted.what == "weights" and len(header) < 16 and any(map(is_index_size, header))
    by_names = names.is_one_stock(header) or (one_return and alone) or has_size
    by_names = by_names or all(
        names.find(header, each) is not None for each in (names.CLOSE, _SPLIT)
    )
    by_names = by_names or bool(table.known.values) or "one security" in table.known.layout
    if stated is not None:
        is_ticker = not by_names and names.TICKER_SHAPE.fullmatch(table.header[stated])
        return None if is_ticker else stated
    if not by_names:
        close = quoted_close(table, others, date)
        close = close_beside_change(table, others) if close is None else close
        if close is None or wanted.what == "prices":
            return close
    if wanted.what == "weights":
        return others[next((i for i, name in enumerate(header) if is_index_size(name)), 0)]
    return others[names.value_column(header, wanted.what, (), table.name)]


def _from_long(table: Table, date: int, ticker: int, wanted: Wanted) -> Read:
    column = _stated_column(table, wanted)
    if column is None:
        about = [
            i
            for i, name in enumerate(table.header)
            if names.word(name) in _ABOUT or not is_numeric(table, i)
        ]
        column = names.value_column(table.header, wanted.what, (date, ticker, *about), table.name)
    values = values_of(table, column, wanted)
    dates = table.dates(date)
    frame = pivot_long(dates, table.texts(ticker), values, table.name)
    if np.isnat(dates).any():
        table.left_out["no date and no value"] = table.rows[np.isnat(dates)].tolist()
    shape = "a row for each date and ticker"
    return frame, Choice(shape, ticker, date, [column], wanted.units, has_fields=True)


def _from_tickers_across(table: Table, date: int | None, others: list[int], wanted: Wanted) -> Read:
    if wanted.column is not None:
        chosen = [wanted.column] if isinstance(wanted.column, str) else wanted.column
        others = [table.column_named(name, "column") for name in chosen]
    if any(not table.header[i] for i in others):
        raise InputError(
            f"A column of {table.name} has values but no name. Put its ticker in the header."
        )
    if wanted.column is None and wanted.what != "scores":
        _doubt_tickers(table, [table.header[i] for i in others])
    prose = [i for i in others if _is_prose(table, i)]
    others = _without_copies(table, others)
    if 0 < len(prose) < len(others):
        skipped = listing(repr(table.header[i]) for i in prose)
        warn(f"The columns {skipped} of {table.name} hold only text, and were left out.")
        table.left_out["columns of text"] = [table.header[i] for i in prose]
        others = sorted(set(others) - set(prose))
    frame = by_date(table, date, _values_across(table, others, wanted))
    return frame, Choice("dates down, tickers across", "the header", date, others, wanted.units)


def _doubt_tickers(table: Table, header: list[str]) -> None:
    if len(header) < 20 and len({month_number(name.rstrip(".")) for name in header} - {None}) >= 10:
        raise InputError(
            f"{table.name} has the months across, where the tickers should be. Rearrange it with "
            "a row for each month."
        )
    close = names.find(header, names.CLOSE[:-2])
    if close is not None and not names.TICKER_SHAPE.fullmatch(header[close]):
        warn(
            f"Each column of {table.name} was read as a stock, even {header[close]!r}.",
            f"If the file is about one stock, give column={header[close]!r}.",
        )


def _without_copies(table: Table, columns: list[int]) -> list[int]:
    """Return the columns without those that repeat an earlier one in name and in every cell."""
    first: dict[str, int] = {}
    copies = {
        i
        for i in columns
        if (j := first.setdefault(table.header[i], i)) != i and table.texts(i) == table.texts(j)
    }
    if copies:
        table.left_out["copies of a column"] = [table.header[i] for i in sorted(copies)]
    return [i for i in columns if i not in copies]


def _values_across(table: Table, columns: list[int], wanted: Wanted) -> dict[int, Floats]:
    """Return the numbers in each of the columns.

    In a narrow table, a column that cannot be read may not be a stock at all, so the error then
    suggests choosing another column.
    """
    values = {}
    for column in columns:
        try:
            values[column] = values_of(table, column, wanted)
        except InputError as error:
            rest = [table.header[i] for i in columns if i != column]
            if not 0 < len(rest) < 8 or names.TICKER_SHAPE.fullmatch(table.header[column]):
                raise
            choices = listing(map(repr, rest))
            raise InputError(f"{error} To read another column, give column=: {choices}.") from None
    return values


def _is_prose(table: Table, column: int) -> bool:
    if isinstance(table.columns[column], np.ndarray):
        return False
    texts = (cell for cell in map(str.strip, table.columns[column]) if not is_missing(cell))
    first = next(texts, "0")
    return all(cell[0].isalpha() and read_number(cell) is None for cell in chain([first], texts))


def long_ticker_column(table: Table, date: int) -> int | None:
    """Return the ticker column of a table with a row for each date and ticker, or else None.

    A name such as ID or CODE may itself be the ticker of a column of prices, so the column must
    also hold text, or the dates must repeat.
    """
    if (stated := table.stated_ticker_column()) is not None:
        return stated
    dates, column = table.texts(date), table.find(*names.TICKER, *names.COMPANY)
    repeats = len(set(dates)) < len(dates)
    if column is None or (are_currencies(table.texts(column, 100)) and len(table.header) > 3):
        return _telling_apart(table, date) if repeats else None
    if repeats and not _tells_apart(table, date, column):
        column = column if (other := _telling_apart(table, date)) is None else other
    first = table.texts(column, 1)[0]
    is_text = read_number(first) is None and (first == "NA" or not is_missing(first))
    return column if is_text or repeats else None


def _telling_apart(table: Table, date: int) -> int | None:
    """Find a text column of any name that distinguishes the rows of each date, preferring ISINs."""
    found = [
        column
        for column in range(min(len(table.header), 10))
        if column != date
        and _is_prose(table, column)
        and not are_currencies(table.texts(column, 100))
        and _tells_apart(table, date, column)
    ]
    isins = (i for i in found if code_kind("", table.texts(i, 100)) == "ISIN")
    return next(chain(isins, found), None)


def _tells_apart(table: Table, date: int, column: int) -> bool:
    cells = table.texts(column, 50_000)
    pairs = set(zip(table.texts(date, 50_000), cells, strict=True))
    return len(set(cells)) > 1 and len(pairs) > 0.9 * len(cells) and all(cells)


def _from_dates_across(table: Table, across: range, wanted: Wanted) -> Read:
    ticker = _ticker_beside_dates(table, across.start)
    place, dayfirst = f"the header of {table.name}", table.options.get("dayfirst")
    dates = parse_dates(table.header[across.start :], lambda _: place, dayfirst, table.epoch)
    values = np.array([values_of(table, i, wanted) for i in across])
    tickers = table.texts(ticker)
    keys = set(map(ticker_key, tickers)) - {""}
    if len(keys) == len(tickers) and len(set(dates)) == len(dates):
        frame = pd.DataFrame(values, pd.DatetimeIndex(dates, name="date"), tickers, copy=False)
        frame = frame if frame.index.is_monotonic_increasing else frame.sort_index()
    else:
        check_count(values.size, MOST_ROWS, "cells under repeated tickers", table.name)
        long_dates, long_tickers = dates.repeat(len(tickers)), tickers * len(dates)
        frame = pivot_long(long_dates, long_tickers, values.ravel(), table.name)
    return frame, Choice("tickers down, dates across", ticker, "the header", across, wanted.units)


def _ticker_beside_dates(table: Table, count: int) -> int:
    if (stated := table.stated_ticker_column()) is not None:
        return stated
    return 0 if count == 1 else names.ticker_column(table.header[:count], table.texts, table.name)
