"""Checks on prices: they are above 0, and no jump looks like a split or a change of unit."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import Event, Figure, InputError, Notice, give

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
            near = np.abs(sizes[row] - _SPLIT_RATIOS).min() < np.clip(
                _MISSES_BY * usual, 0.02, 0.06
            )
            is_split = near and sizes[row] > _STANDS_OUT * usual
            if is_split:
                before, after = market.iloc[row : row + 2].to_numpy()
                is_split = not is_with_the_market(factors[row, column] - 1, after / before - 1)
            if sizes[row] > _UNIT_CHANGE or is_split:
                when = str(prices.index[row + 1])[:10]
                yield Event(prices.columns[column], when, f"x{factors[row, column]:.3g}")


def _usual_move(sizes: Floats) -> float:
    return float(np.nanmedian(sizes)) if np.count_nonzero(sizes >= 0) > 2 else 0.02
