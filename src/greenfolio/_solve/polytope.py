"""The bounds and rows of a problem, stacked into arrays.

|x| bends at 0 and |x - holdings| at the current holding. Those kinks and the
bounds cut each asset's axis into at most three segments, and on one segment
every row is linear. So gross and turnover limits need no split variables.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._solve.problem import Bound, NoPortfolioError, Problem, Row


class Segments(NamedTuple):
    """For some assets: the segment's ends, each row's slope on it, and that of turnover."""

    low: Floats
    high: Floats
    slopes: Floats
    trade_side: Floats | float


class Polytope:
    """Rows are scaled to a largest coefficient of 1, so one tolerance fits them all."""

    def __init__(self, problem: Problem) -> None:
        size = len(problem.excess)
        self.lower, self.upper = _tightest_bounds(problem, size)
        rows = [row for row in problem.constraints if isinstance(row, Row)]
        linear = np.array([row.linear for row in rows]).reshape(len(rows), size)
        traded = np.array([row.traded_from is not None for row in rows], dtype=float)
        gross = self._fold_gross(rows, linear)
        reach = np.abs(linear) if gross is None else np.abs(linear) + gross
        self.scale: Floats = reach.max(axis=1) + traded
        self.scale[self.scale == 0] = 1.0
        self.linear: Floats = linear / self.scale[:, None]
        self.gross = None if gross is None else gross / self.scale[:, None]
        self.traded: Floats = traded / self.scale
        self.limit: Floats = np.array([row.limit for row in rows]) / self.scale
        self.equal: Mask = np.array([row.equal for row in rows], dtype=bool)
        self.mirrors: Positions = np.array(_mirrors(rows), dtype=np.intp)
        self.holdings = problem.holdings if problem.has_penalty or traded.any() else None
        #: Only linear programs keep this. Other methods get it as rows, one cut at a time.
        self.tail = problem.tail
        self.has_kinks = self.gross is not None or self.holdings is not None

    def _fold_gross(self, rows: list[Row], linear: Floats) -> Floats | None:
        """Stack the |x| terms; with no short allowed, they join `linear` instead."""
        if all(row.gross is None for row in rows):
            return None
        none = np.zeros(len(self.lower))
        gross = np.array([none if row.gross is None else row.gross for row in rows])
        if self.lower.min() < 0:
            return gross
        linear += gross
        return None

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def origin(self) -> Floats:
        """The point within the bounds that trades least."""
        return self.clip(np.zeros(len(self.lower)) if self.holdings is None else self.holdings)

    def room(self, x: Floats) -> Floats:
        """How far each row is below its limit."""
        room = self.limit - self.linear @ x
        if self.gross is not None:
            room -= self.gross @ np.abs(x)
        if self.holdings is not None:
            room -= self.traded * np.abs(x - self.holdings).sum()
        return room

    def inside(self, x: Floats) -> Mask:
        """The assets that sit on no bound and no kink."""
        inside = (x > self.lower) & (x < self.upper)
        if self.gross is not None:
            inside &= x != 0
        if self.holdings is not None:
            inside &= x != self.holdings
        return inside

    def segments(self, assets: Positions, at: Floats, upward: Mask) -> Segments:
        """The segment that each asset lies in; on a kink, the one above it if `upward`."""
        low, high = self.lower[assets], self.upper[assets]
        slopes = self.linear.take(assets, 1)
        side: Floats | float = 0.0
        if self.gross is not None:
            low, high, sign = _cut(low, high, at, upward, 0.0)
            slopes += self.gross.take(assets, 1) * sign
        if self.holdings is not None:
            low, high, side = _cut(low, high, at, upward, self.holdings[assets])
            slopes += self.traded[:, None] * side
        return Segments(low, high, slopes, side)


def _mirrors(rows: list[Row]) -> list[int]:
    """The rows that are the other end of a range which the row before them opens."""
    found: list[int] = []
    for i, pair in enumerate(pairwise(rows), 1):
        plain = not any(
            row.equal or row.gross is not None or row.traded_from is not None for row in pair
        )
        if plain and found[-1:] != [i - 1] and (pair[0].linear == -pair[1].linear).all():
            found.append(i)
    return found


def _cut(
    low: Floats, high: Floats, at: Floats, upward: Mask, kink: Floats | float
) -> tuple[Floats, Floats, Floats]:
    above = (at > kink) | ((at == kink) & upward)
    low = np.where(above, np.maximum(low, kink), low)
    high = np.where(above, high, np.minimum(high, kink))
    return low, high, np.where(above, 1.0, -1.0)


def _tightest_bounds(problem: Problem, size: int) -> tuple[Floats, Floats]:
    upper = np.full(size, np.inf)
    lower = -upper
    for bound in problem.constraints:
        if isinstance(bound, Bound):
            if bound.lower is not None:
                lower = np.maximum(lower, bound.lower)
            if bound.upper is not None:
                upper = np.minimum(upper, bound.upper)
    if (lower > upper).any():
        raise NoPortfolioError
    return lower, upper
