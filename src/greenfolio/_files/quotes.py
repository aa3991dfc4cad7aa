"""Recognize one stock's open, high, low and close by their values, whatever their names.

On every row the high and the low enclose the open and the close tightly, and often equal one of
them. The prices of several different stocks do neither for long.
"""

from __future__ import annotations

import re
from itertools import permutations

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError, listing
from greenfolio._files.cells.table import Table
from greenfolio._parsing import labels as names

_MOST_COLUMNS, _ROWS = 16, 2000
_VOLUME = re.compile(r"\d[\d.,' ]* ?[KMBkmb]")


def quoted_close(table: Table, columns: list[int], date: int | None) -> int | None:
    """Return the column of the close if these columns are one stock's quotes, or else None.

    An adjusted close is preferred. Raise an error if the close cannot be told from the open.
    """
    if not 4 <= len(columns) <= _MOST_COLUMNS:
        return None
    read = {i: table.try_numbers(i) for i in columns}
    values = {i: each.values[:_ROWS] for i, each in read.items() if not each.percent.any()}
    for high, low in permutations(values, 2):
        inner = [
            i
            for i in values
            if i not in (high, low) and _encloses(values[high], values[low], values[i])
        ]
        rest = [i for i in columns if i not in (high, low, *inner)]
        if inner and _is_bar(table, values, (high, low), inner, rest):
            close = _close(table, values, inner, date)
            adjusted = (i for i in values if i != close and _is_adjusted(values[i], values[close]))
            return next(adjusted, close)
    return None


def close_beside_change(table: Table, columns: list[int]) -> int | None:
    """Return the column whose row-to-row change (an amount or percent) is in another column."""
    if not 2 <= len(columns) <= _MOST_COLUMNS:
        return None
    values = {i: table.try_numbers(i).values[:_ROWS] for i in columns}
    for close, change in permutations(values, 2):
        if (
            names.TICKER_SHAPE.fullmatch(table.header[change])
            and names.word(table.header[change]) != "change"
        ):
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


def _is_bar(
    table: Table,
    values: dict[int, Floats],
    ends: tuple[int, int],
    inner: list[int],
    rest: list[int],
) -> bool:
    """Whether the columns are one stock's high, low and close, and not several stocks.

    A column of volumes is enough evidence, unless all the names could be tickers. Otherwise at
    least 21 rows are needed, because a few rows of different stocks may be in order by chance.
    """
    high, low = (values[i] for i in ends)
    has_volume = any(_is_volume(table, i) for i in rest)
    like_tickers = all(
        names.TICKER_SHAPE.fullmatch(table.header[i]) for i in (*ends, *inner, *rest)
    )
    if has_volume and not like_tickers:
        return True
    # A close moves all over the range from low to high from day to day, while a stock priced
    # between two others keeps about the same place between them.
    with np.errstate(all="ignore"):
        place = (values[inner[0]] - low) / (high - low)
    steps = np.abs(np.diff(place[np.isfinite(place)]))
    return len(steps) >= 20 and bool(np.median(steps) > 0.15)


def _is_volume(table: Table, column: int) -> bool:
    if any(map(_VOLUME.fullmatch, table.texts(column, 50))):
        return True
    values = table.try_numbers(column).values[:_ROWS]
    values = values[values > 0]
    return len(values) > 0 and bool((values % 1 == 0).all())


def _close(table: Table, values: dict[int, Floats], inner: list[int], date: int | None) -> int:
    """Pick the close among `inner` by name, or else as the column nearest to the next open."""
    named = names.find([table.header[i] for i in inner], names.CLOSE)
    if named is not None or len(inner) == 1:
        return inner[named or 0]
    order = slice(None) if date is None else table.dates(date)[:_ROWS].argsort()
    gaps = {
        (close, start): np.nan_to_num(
            np.abs(values[start][order][1:] - values[close][order][:-1])
        ).sum()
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
