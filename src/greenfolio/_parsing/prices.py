"""Tables of prices: a column per ticker, a row per period, checks for splits, and currencies."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Cells, Dates, Floats, Mask
from greenfolio._base.disk import check_cells
from greenfolio._base.frames import QUOTED, Shared, detached
from greenfolio._base.messages import Event, Figure, InputError, Notice, give, listing, warn
from greenfolio._base.text import ticker_key
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import Columns
from greenfolio._parsing.spellings import (
    HUNDREDTHS,
    are_currencies,
    by_currency,
    currency_listing,
    currency_of,
    size_of,
)

# Reshapes yfinance's two-level columns, and long tables, to one column per ticker.


def closes_of(frame: pd.DataFrame) -> pd.DataFrame:
    """One column per ticker: its adjusted close, or its close if it has none.

    The choice is made per ticker, since yfinance adds an empty 'Adj Close' column only for the
    tickers that it failed to download.
    """
    fields = (*names.CLOSE, *names.RETURN)
    levels = [frame.columns.get_level_values(i).tolist() for i in range(frame.columns.nlevels)]
    ranks = [names.find(level, fields) for level in levels]
    named = [
        (fields.index(names.word(levels[i][at])), i) for i, at in enumerate(ranks) if at is not None
    ]
    single = [(0, i) for i, level in enumerate(levels) if len(set(level)) == 1]
    if len(levels) != 2 or not (named or single):
        raise InputError(
            "The columns have several levels, and none of them names a close. "
            "Select one field first, as in frame['Close']."
        )
    field_level = min(named or single)[1]
    filled = frame.notna().any().tolist()
    chosen: dict[Any, tuple[bool, int, int]] = {}
    columns = zip(levels[field_level], levels[1 - field_level], strict=True)
    for i, (field, ticker) in enumerate(columns):
        if not named or names.word(field) in fields:
            option = (not filled[i], fields.index(names.word(field)) if named else 0, i)
            if option[:2] == chosen.get(ticker, ())[:2]:
                raise InputError(f"Duplicate tickers in the columns: {ticker}. Keep one of each.")
            chosen[ticker] = min(option, chosen.get(ticker, option))
    return frame.iloc[:, [i for _, _, i in chosen.values()]].set_axis(list(chosen), axis=1)


def pivot_long(dates: Dates, tickers: Sequence[Any], values: Floats, what: str) -> pd.DataFrame:
    """Pivot a long table to a row per date and a column per ticker.

    The tickers keep the order and the spelling in which they first appear.
    """
    keys = np.array(list(map(ticker_key, tickers)), dtype=object)
    placed = ~np.isnat(dates) & (keys != "")
    if (lost := ~placed & ~np.isnan(values)).any():
        raise InputError(
            f"Entry {lost.argmax() + 1} of {what} has a value but no date or no ticker. "
            "Fill it in, or drop the row."
        )
    rows, days = pd.factorize(dates[placed], sort=True)
    columns, unique = pd.factorize(keys[placed])
    check_cells(len(days) * len(unique), what)
    first = placed.nonzero()[0][np.unique(columns, return_index=True)[1]]
    labels = [tickers[i] for i in first]
    given = ~np.isnan(values[placed])
    rows, columns, values = rows[given], columns[given], values[placed][given]
    grid = np.full((len(days), len(labels)), np.nan)
    grid[rows, columns] = values
    if len(clash := (grid[rows, columns] != values).nonzero()[0]):
        cases = (f"{labels[columns[i]]} on {days[rows[i]].astype('M8[D]')}" for i in clash[:100])
        raise InputError(
            f"Duplicate dates with different values in {what}: "
            f"{listing(cases, 5)}. Keep one of each."
        )
    return pd.DataFrame(grid, pd.DatetimeIndex(days, name="date"), labels)


# Joins rows of closing prices that belong to one period but have different timestamps.
#
# A vendor may date each month by the stock's own last trade, and a table in UTC has a row for each
# exchange's midnight. If such rows were not joined, the data would seem far more frequent than it
# is.


_DAY = np.timedelta64(1, "D")


def shared_periods(dates: Dates, seen: Mask) -> Dates | None:
    """The date of each row's period, if rows must be joined; None if each is a period already.

    `seen` has dates down and assets across, and no empty row.
    """
    if len(dates) < 3 or seen.all(axis=0).any():
        return None
    usual = _usual_days(dates, seen)
    if usual >= 20:
        periods = dates.astype("M8[M]").view("i8")
    elif usual >= 5:
        periods = _weeks(dates, seen)
    elif usual >= 0.9 and _has_times(dates):
        periods = _days(dates, seen)
    else:
        return None
    faster = _repeats(periods, seen) > np.maximum(1, seen.sum(axis=0) / 10)
    if faster.any() or np.diff(periods).all():
        return None
    if usual < 5:
        return periods.astype("M8[D]").astype(dates.dtype)
    # Each period is dated by its last close, since it is not complete before then.
    return np.asarray(dates[periods.searchsorted(periods, side="right") - 1])


def last_closes(prices: pd.DataFrame, dates: Dates | None) -> pd.DataFrame:
    """One row of prices for each period. `prices` has no empty row."""
    periods = None if dates is None else shared_periods(dates, prices.notna().to_numpy())
    if periods is None:
        return prices
    return prices.groupby(pd.DatetimeIndex(periods, name=prices.index.name)).last()


def _has_times(dates: Dates) -> bool:
    return bool((dates != dates.astype("M8[D]")).any())


def _usual_days(dates: Dates, seen: Mask) -> float:
    """The median number of days between two consecutive prices of the same asset."""
    sample = seen.T[:: max(1, seen.shape[1] // 50)]
    gaps = np.concatenate([np.diff(dates[own]) / _DAY for own in sample])
    return float(np.median(gaps)) if len(gaps) else 0.0


def _repeats(periods: Cells, seen: Mask) -> Cells:
    """For each asset, the number of its prices that are not its first in their period."""
    starts = np.flatnonzero(np.diff(periods, prepend=periods[0] - 1))
    return np.asarray(seen.sum(axis=0) - np.logical_or.reduceat(seen, starts).sum(axis=0))


def _weeks(dates: Dates, seen: Mask) -> Cells:
    """Each row's week, with weeks starting on the day that keeps each one's rows closest."""
    days = dates.astype("M8[D]").view("i8")

    def misfit(weeks: Cells) -> tuple[int, int]:
        return _repeats(weeks, seen).sum(), (days - days[weeks.searchsorted(weeks)]).sum()

    return np.asarray(min(((days + shift) // 7 for shift in range(7)), key=misfit))


def _days(dates: Dates, seen: Mask) -> Cells:
    """Each row's trading day, with days starting at the hour that gives the fewest days.

    For example, 23:00 UTC is already the next day in Paris.
    """

    def misfit(days: Cells) -> tuple[int, int, int]:
        unique = np.unique(days)
        weekends = np.count_nonzero(~np.is_busday(unique.astype("M8[D]")))
        return _repeats(days, seen).sum(), len(unique), int(weekends)

    shifted = (dates + np.timedelta64(hours, "h") for hours in range(15))
    return np.asarray(min((each.astype("M8[D]").view("i8") for each in shifted), key=misfit))


# Checks on prices: they are above 0, and no jump looks like a split or a change of unit.


#: The kind of the warning about jumps.
SPLITS = "splits"
_SPLIT_RATIOS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40])
_UNIT_CHANGE = np.log(45)
#: A split is more than `_STANDS_OUT` times the usual move, and differs from a split ratio by less
#: than about `_MISSES_BY` usual moves.
_STANDS_OUT, _MISSES_BY = 12, 3
_MOST_JUMPS = 10_000
#: The market crashed or rebounded in a period if the median of at least 5 assets moved this much.
_MARKET_MOVE, _LEAST_ASSETS = 0.07, 5


def is_with_the_market(move: float, moves: Floats) -> bool:
    """Whether the market made a large move in the same direction. `moves` are one period's."""
    moves = moves[np.isfinite(moves)]
    return len(moves) >= _LEAST_ASSETS and bool(np.sign(move) * np.median(moves) > _MARKET_MOVE)


def checked_prices(prices: pd.DataFrame, what: str) -> pd.DataFrame:
    """Return the prices with zeros made missing. Refuse negative ones, and warn of jumps."""
    closes = prices.to_numpy()
    if (closes < 0).any():
        row, column = np.argwhere(closes < 0)[0]
        raise InputError(
            f"{prices.columns[column]} has the price {closes[row, column]:g} at "
            f"{str(prices.index[row])[:10]} in {what}, but prices are above 0. Leave a missing "
            "price empty; if these are returns already, use them as returns."
        )
    if (zero := closes == 0).any():
        cases = tuple(
            Event(prices.columns[column], str(prices.index[zero[:, column].argmax()])[:10])
            for column in zero.any(axis=0).nonzero()[0]
        )
        cause = f"A price of 0 counts as missing ({zero.sum():,} in all), in {what}: {{assets}}."
        cure = "If a stock became worthless, give it a last return of -1."
        give([Notice(Figure.OTHER, cause, cure, cases)])
        prices = prices.mask(zero)
    _doubt_jumps(prices)
    return prices


def _doubt_jumps(prices: pd.DataFrame) -> None:
    # A few columns at a time, since each step copies them.
    step = max(1, 2**18 // max(1, len(prices)))
    found = (_jumps(prices.iloc[:, i : i + step], prices) for i in range(0, prices.shape[1], step))
    if cases := list(islice(chain.from_iterable(found), _MOST_JUMPS)):
        cause = (
            "Price jumps that look like an unadjusted split or a change of currency unit: {assets}."
        )
        cure = "Unless they are real, use adjusted closes in one unit."
        give([Notice(Figure.RISK, cause, cure, tuple(cases), kind=SPLITS)])


def _jumps(prices: pd.DataFrame, market: pd.DataFrame) -> Iterator[Event]:
    """The likely splits and changes of unit in `prices`, which are some columns of `market`."""
    closes = prices.to_numpy()
    factors = closes[1:] / (prices.ffill().to_numpy() if np.isnan(closes).any() else closes)[:-1]
    for column in ((factors > np.exp(0.6)) | (factors < np.exp(-0.6))).any(axis=0).nonzero()[0]:
        sizes = np.abs(np.log(factors[:, column]))
        calm = _usual_move(sizes)
        large = sizes > np.clip(_STANDS_OUT * calm, 0.6, _UNIT_CHANGE)
        for row in large.nonzero()[0][:_MOST_JUMPS]:
            # A crash comes among other large moves, and a split does not.
            usual = max(calm, _usual_move(sizes[max(0, row - 5) : row + 6]))
            tolerance = np.clip(_MISSES_BY * usual, 0.02, 0.06)
            near = np.abs(sizes[row] - _SPLIT_RATIOS).min() < tolerance
            is_split = near and sizes[row] > _STANDS_OUT * usual
            if is_split:
                before, after = market.iloc[row : row + 2].to_numpy()
                is_split = not is_with_the_market(factors[row, column] - 1, after / before - 1)
            if sizes[row] > _UNIT_CHANGE or is_split:
                when = str(prices.index[row + 1])[:10]
                yield Event(prices.columns[column], when, f"x{factors[row, column]:.3g}")


def _usual_move(sizes: Floats) -> float:
    return float(np.nanmedian(sizes)) if np.count_nonzero(sizes >= 0) > 2 else 0.02


#: What a reader's record says of closes to which it applied the file's split factors.
SPLIT_ADJUSTED = "adjusted for splits"
#: A smaller factor may be mistaken for a day's move, so it is taken only in its usual sense.
_CLEAR_SPLIT = 0.15


def split_adjusted(closes: Floats, factors: Floats, is_likely_done: bool) -> Floats:
    """One stock's closes in its last shares, given the split factor that is stated on each row.

    Vendors give new shares per old one or the reverse, for the day or cumulated, beside closes that
    may be adjusted already. The reading that leaves the smallest jumps is taken.
    """
    logs, priced = np.log(np.where(factors > 0, factors, np.nan)), closes > 0
    if not np.nan_to_num(logs).any() or priced.sum() < 2:
        return closes
    daily = np.nancumsum(logs)
    cumulated = pd.Series(logs).ffill().bfill().to_numpy()
    readings = [0 * daily, daily, -daily, cumulated, -cumulated]
    if np.nanmax(np.abs(logs)) < _CLEAR_SPLIT:
        readings = readings[: 1 if is_likely_done else 2]
    levels = np.log(closes[priced])
    best = min(readings, key=lambda each: np.square(np.diff(levels + each[priced])).sum())
    return np.asarray(closes * np.exp(best - best[priced][-1]))


# Records the currency of each column of prices in the frame's `attrs`.
#
# The mark keeps the closes that it was made for. It is valid only for the columns that still have
# those closes, since the user may have converted the others.


#: Rounding changes a close by less than the fraction `_ROUNDING`, and a day's trading changes it by
#: less than the factor `_MOVE`.
_ROUNDING, _MOVE = 2e-3, 1.5


class Quoted(Shared, dict[str, list[Any]]):
    """The mark of prices: each ticker's currency unit, last date and last close.

    Parquet stores only these entries, and not the attributes below.
    """

    closes: pd.DataFrame
    #: Whether the user has been warned that the currencies differ.
    told = False
    #: Whether we converted the prices, so that their original quote currencies no longer apply.
    is_converted = False


def mark_units(prices: pd.DataFrame, units: Mapping[Any, str], is_converted: bool = False) -> None:
    mark = Quoted()
    mark.is_converted = is_converted
    prices.attrs.pop(QUOTED, None)
    if any(units.values()) and len(prices):
        closes = prices.to_numpy(dtype=float)
        lasts = len(closes) - 1 - np.isnan(closes)[::-1].argmin(axis=0)
        days = {row: str(prices.index[row]) for row in set(lasts.tolist())}
        for column, (ticker, row) in enumerate(zip(prices.columns.tolist(), lasts, strict=True)):
            if units.get(ticker) and not np.isnan(close := float(closes[row, column])):
                mark[str(ticker)] = [units[ticker], days[row], close]
    if mark:
        mark.closes = detached(prices).rename(columns=str)
        prices.attrs[QUOTED] = mark


def recorded_units(prices: Any) -> dict[Any, str]:
    """The unit that each ticker had when it was read, whatever has been done to it since."""
    mark = getattr(prices, "attrs", {}).get(QUOTED, {})
    tickers = prices.columns if isinstance(prices, pd.DataFrame) else prices.keys() if mark else ()
    return {ticker: mark[str(ticker)][0] for ticker in tickers if str(ticker) in mark}


def known_units(prices: Any) -> dict[Any, str]:
    """The unit of each ticker whose closes show that the recorded currency still applies.

    `prices` may be a table or one row of it.
    """
    if not (recorded := recorded_units(prices)):
        return {}
    mark = prices.attrs[QUOTED]
    table = prices if isinstance(prices, pd.DataFrame) else prices.to_frame().T
    if isinstance(mark, Quoted) and mark.closes.equals(table):
        return recorded
    units = {t: _unit_now(table[t], _original(mark, str(t)), u) for t, u in recorded.items()}
    return {ticker: unit for ticker, unit in units.items() if unit}


def _original(mark: Any, ticker: str) -> pd.Series[float]:
    if isinstance(mark, Quoted):
        return mark.closes[ticker].dropna()
    _, day, close = mark[ticker]
    return pd.Series([close], pd.to_datetime([day], errors="coerce"))


def _unit_now(column: pd.Series[Any], original: pd.Series[float], unit: str) -> str:
    """The unit that a column of closes is in now, judged against the `original` closes.

    It is `unit` if they are unchanged, the whole currency if they were divided by 100, and empty
    otherwise.
    """
    now = pd.to_numeric(column, errors="coerce").dropna()
    now = now[~now.index.duplicated()]
    if now.empty:
        return unit
    ratios = now.to_numpy() / original.reindex(now.index).to_numpy()
    ratios, slack = ratios[~np.isnan(ratios)], 1 + _ROUNDING
    if not len(ratios):
        # With no date in common, only a factor of 100 can be told from a move of the market.
        ratios = now.to_numpy()[:1] / original.iloc[-1]
        slack = _MOVE if unit in HUNDREDTHS else slack
    for candidate in (unit, currency_of(unit)):
        scaled = ratios * size_of(candidate) / size_of(unit)
        if np.mean((scaled < slack) & (scaled > 1 / slack)) > 0.75:
            return candidate
    return ""


def warn_of_mixed_currencies(prices: pd.DataFrame) -> None:
    was_told = getattr(prices.attrs.get(QUOTED), "told", False)
    if was_told or len({*map(currency_of, recorded_units(prices).values())}) < 2:
        return
    units = known_units(prices)
    if len(found := by_currency(units, units.values())) > 1:
        warn(
            f"The tickers are quoted in different currencies ({currency_listing(found)}), so their "
            "returns leave out exchange rates.",
            "Convert them with prices.green.to_currency(), or give download_prices currency=.",
            Figure.RISK,
        )


_CONVERTED = re.compile(r"(?<![a-z])(base|fund|portfolio|account|reporting|converted|fx)", re.I)
_LOCAL_PRICE = re.compile("(?=.*(lo[ck]al|native|original))(?=.*(price|close|kurs|px))", re.I)
_OF_THE_MARKET = re.compile("market|trad|listing|lo[ck]al", re.I)


def price_units(columns: Columns, column: int) -> list[str] | None:
    """The unit of each price in a table's column, with a warning if they may be converted already.

    The column's name can show that, and so can other prices that are called local, or a column of
    one currency beside the markets' own.
    """
    units, header = columns.price_units(column), list(map(str, columns.header))
    name = header[column]
    if len(set(units or ()) - {""}) < 2 or _LOCAL_PRICE.match(name):
        return units
    rivals = [i for i, each in enumerate(header) if _LOCAL_PRICE.match(each)]
    rivals = [i for i in rivals if columns.is_numeric(i)]
    differ = any(
        not np.allclose(columns.numbers(i), columns.numbers(column), equal_nan=True) for i in rivals
    )
    cells = {header[i]: columns.cells(i, 500) for i in range(len(header))}
    coded = {key: set(each) for key, each in cells.items() if len(each) and are_currencies(each)}
    has_own = any(map(_OF_THE_MARKET.search, coded)) and any(
        len(codes) == 1 and names.word(key) in ("currency", "ccy") for key, codes in coded.items()
    )
    if differ or has_own or _CONVERTED.search(name):
        warn(
            f"The prices in {name!r} were taken to be in each stock's own currency, but seem to be "
            "converted already.",
            f"If they are, put their currency in the column's name, as in '{name} (EUR)'. If not, "
            "add 'local' to it.",
        )
    return units


def mark_units_by_row(
    prices: pd.DataFrame, rows: tuple[Dates, Sequence[Any]], units: Sequence[str]
) -> None:
    """Mark the currencies of prices that were pivoted from a long table.

    `rows` are the long table's dates and tickers, and `units` the currency unit of each row. A
    ticker that switches between pence and pounds is restated in its last unit.
    """
    table = pd.DataFrame({"date": rows[0], "ticker": list(map(ticker_key, rows[1])), "unit": units})
    table = table[table["unit"] != ""].dropna().sort_values("date", kind="stable")
    labels, last = {ticker_key(ticker): ticker for ticker in prices.columns}, {}
    changed = []
    for key, own in table[table["ticker"].isin(labels)].groupby("ticker", sort=False):
        ticker, used = labels[str(key)], own["unit"].unique().tolist()
        if len({*map(currency_of, used)}) > 1:
            changed.append(f"{ticker} ({listing(used)})")
            continue
        last[ticker] = own["unit"].iloc[-1]
        if len(used) > 1:
            sizes = own.drop_duplicates("date").set_index("date")["unit"].map(size_of)
            prices[ticker] *= sizes.reindex(prices.index).ffill().bfill() / size_of(last[ticker])
    if changed:
        warn(
            f"The prices of {listing(changed, 6)} change their currency, and were not converted.",
            "Restate each stock in one currency.",
        )
    mark_units(prices, last)
