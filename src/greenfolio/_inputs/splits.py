"""Compare today's prices with those that positions imply, to find shares from before a split."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Dates, Floats, Mask

#: Two prices of one share that differ by this factor suggest a split or a mistake.
FAR_APART = 1.45
#: However much the other holdings have moved, this factor is far.
_ALWAYS_FAR = 1.8
_RATIOS = np.array([5 / 4, 4 / 3, 3 / 2, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
#: Moves are logarithms. No smaller one than this is looked into.
_LEAST_MOVE = 0.18
#: The error of a price that is known, from dividends and the hour of its close.
_NOISE = 0.02
#: It takes this many holdings to tell what is usual among them.
_SEVERAL = 3
_YEAR = np.timedelta64(366, "D")


class History(NamedTuple):
    """The logarithm of each asset's move in the period that ends on each of the `days`."""

    days: Dates
    moves: Floats


class Gaps(NamedTuple):
    """What the market does not explain of the distance from stated prices to the quotes.

    `factors` are 1 or more, or NaN without both prices. `splits` has the likely number of new
    shares for each old one, and 1 where no split is likely.
    """

    factors: Floats
    far: Mask
    splits: Floats


def split_name(ratio: float) -> str:
    exact = Fraction(ratio).limit_denominator(100)
    return f"{exact.numerator} for {exact.denominator}"


def gaps_of(moves: Floats, dates: Dates, histories: Iterable[History]) -> Gaps:
    """Judge the `moves` from the stated prices, of these `dates`, to the quotes.

    An asset's real move comes from the first of the `histories` that has it. What is left is
    compared with the rest of the holdings.
    """
    real, is_known = np.full(len(moves), np.nan), ~np.isnan(moves)
    for history in histories if (np.abs(moves) > _LEAST_MOVE).any() else ():
        real = np.where(np.isnan(real), _real_moves(history, moves, dates), real)
    left, common, usual = moves - np.nan_to_num(real), 0.0, 0.0
    if is_known.sum() >= _SEVERAL:
        common = float(np.nanmedian(left))
        # Most prices may be wrong in the same way, as when they are in pence.
        common = common if abs(common) < np.log(FAR_APART) else 0.0
        usual = 1.5 * float(np.nanmedian(np.abs(left - common)))
    sizes = np.minimum(np.abs(left), np.abs(left - common))
    far = sizes > np.clip(3 * usual, np.log(FAR_APART), np.log(_ALWAYS_FAR))
    ratios, misses = _nearest_ratios(left - common)
    # The more holdings there are, the further the largest real move is from the usual one.
    least = max(_LEAST_MOVE, usual * (3 + np.log1p(is_known.sum())))
    is_split = (sizes > least) & (np.abs(moves) > _NOISE) & (misses < 2 * max(usual, _NOISE))
    return Gaps(np.exp(sizes), far, np.where(is_split, ratios ** -np.sign(left), 1.0))


def _nearest_ratios(moves: Floats) -> tuple[Floats, Floats]:
    """The ratio of a split that is nearest to the size of each move, and how far it is off."""
    misses = np.abs(np.abs(moves)[:, None] - np.log(_RATIOS))
    return _RATIOS[misses.argmin(axis=1)], misses.min(axis=1)


def _real_moves(history: History, moves: Floats, dates: Dates) -> Floats:
    """Each asset's move since its date; NaN if the history has none.

    Positions without a date are given the day of the last year that best fits most of their prices.
    """
    days, held = history.days, np.flatnonzero(~np.isnan(moves))
    first = np.fmin(np.fmin.reduce(dates[held]), days[-1] - _YEAR)
    days, steps = days[days > first], history.moves[held][:, days > first]
    has_history, steps = np.isfinite(steps).any(axis=1), np.where(np.isfinite(steps), steps, 0.0)
    # The history may not be adjusted either, so one step by the ratio of a split explains nothing.
    large = np.abs(steps) > np.log(FAR_APART)
    steps[large] *= _nearest_ratios(steps[large])[1] > 0.06 * np.abs(steps[large])
    since = np.pad(steps[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    start = len(days)
    if has_history.sum() >= _SEVERAL:
        misfits = np.median(np.abs(since - moves[held, None])[has_history], axis=0)
        start = int(misfits.argmin()) if misfits.min() < _NOISE else start
    starts = np.where(np.isnat(dates[held]), start, days.searchsorted(dates[held], "right"))
    real = np.full(len(moves), np.nan)
    real[held[has_history]] = since[np.arange(len(held)), starts][has_history]
    return real
