"""The bounds and rows of a problem, stacked into arrays.

|x| bends at 0 and |x - holdings| at the current holding. Those kinks and the
bounds cut each asset's axis into at most three segments, and on one segment
every row is linear. So gross and turnover limits need no split variables.
"""

from __future__ import annotations

from functools import cached_property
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
    """The feasible set of a problem's bounds and rows (its piecewise linear constraints).

    Rows are scaled to a largest coefficient of 1, so one tolerance fits them all.
    """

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
        if len(self.mirrors):  # a range with equal ends is an equation, which its first row states
            widths = self.limit[self.mirrors] + self.limit[self.mirrors - 1]
            self.equal[self.mirrors[np.abs(widths) <= 1e-15] - 1] = True
        self.holdings = problem.holdings if problem.has_penalty or traded.any() else None
        #: The CVaR limit. Only linear programs enforce it directly. Other methods get it as rows,
        #: one cutting plane at a time.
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

    def miss(self, x: Floats) -> float:
        """How far the worst row is from being met."""
        room = self.room(x)
        return float(np.where(self.equal, np.abs(room), -room).max(initial=0.0))

    def inside(self, x: Floats) -> Mask:
        """The assets that sit on no bound and no kink."""
        inside = (x > self.lower) & (x < self.upper)
        if self.gross is not None:
            inside &= x != 0
        if self.holdings is not None:
            inside &= x != self.holdings
        return inside

    def snapped(self, x: Floats) -> Floats:
        """Put weights that are within rounding error of a bound or a kink exactly on it.

        Summing an asset's segments leaves such errors.
        """
        ends = [self.lower, self.upper, np.zeros(len(x))]
        for end in ends if self.holdings is None else [*ends, self.holdings]:
            x = np.where(np.abs(x - end) < 1e-14, end, x)
        return self.clip(x)

    @cached_property
    def bent(self) -> Mask:
        """The rows that have a kink."""
        return np.asarray((self.traded > 0) | (self.gross is not None and self.gross.any(axis=1)))

    def ranges(self, room: Floats) -> tuple[Positions, Floats, Floats]:
        """The rows as two-sided constraints, and how far the value of each may fall and rise.

        A row that only states the other end of a range (a "mirror") is merged into the row before
        it.
        """
        floor, mirrors = np.where(self.equal, room, -np.inf), self.mirrors
        floor[mirrors - 1] = np.where(self.equal[mirrors - 1], room[mirrors - 1], -room[mirrors])
        rows = np.delete(np.arange(len(room)), mirrors)
        return rows, floor[rows], room[rows]

    def one_sided(self, rows: Positions, prices: Floats) -> Floats:
        """Every row's multiplier, from the signed ones of the two-sided `rows` from `ranges`."""
        multipliers, firsts = np.zeros(len(self.limit)), self.mirrors - 1
        multipliers[rows] = prices
        multipliers[self.mirrors] = -multipliers[firsts] * ~self.equal[firsts]
        return np.where(self.equal, multipliers, np.maximum(multipliers, 0.0))

    def is_emptied_by(self, prices: Floats) -> bool:
        """Whether these multipliers prove that the polytope is empty.

        If no weights within the bounds satisfy the sum of the rows weighted by `prices`, then no
        weights satisfy all the rows.
        """
        mix, fee = prices @ self.linear, float(prices @ self.traded)
        gross = 0.0 if self.gross is None else prices @ self.gross
        least = self.least(-mix, gross, fee, 1e-100)
        is_bounded = np.abs(least).max() < 1e50
        return bool(is_bounded and -prices @ self.room(least) > 1e-8 * np.abs(prices).sum())

    def least(
        self, gain: Floats, gross: Floats | float, fee: Floats | float, own: Floats | float
    ) -> Floats:
        """Each weight that minimises own x^2/2 - gain x + gross |x| + fee |x - holdings|."""
        if self.holdings is None:
            return self.clip((gain if self.gross is None else _shrunk(gain, gross)) / own)
        bought, sold = (_shrunk(gain - side * fee, gross) / own for side in (1, -1))
        return self.clip(np.minimum(np.maximum(self.holdings, bought), sold))

    def variables(self, x: Floats) -> tuple[Positions, Floats, Floats]:
        """One variable per segment between `x` and the bounds: its asset, row slopes and range."""
        if not self.has_kinks:
            assets = np.flatnonzero(self.lower < self.upper)
            ends = np.column_stack([self.lower - x, self.upper - x])
            return assets, self.linear[:, assets], ends[assets]
        owners, slopes = [np.empty(0, np.intp)], [np.empty((len(self.limit), 0))]
        ranges = [np.empty((0, 2))]
        for upward, end in ((True, self.upper), (False, self.lower)):
            at = x.copy()
            while len(assets := (at != end).nonzero()[0]):
                segments = self.segments(assets, at[assets], np.full(len(assets), upward))
                to = segments.high if upward else segments.low
                length = to - at[assets]
                owners.append(assets)
                slopes.append(segments.slopes)
                ranges.append(np.column_stack([np.minimum(length, 0), np.maximum(length, 0)]))
                at[assets] = to
        return np.concatenate(owners), np.hstack(slopes), np.vstack(ranges)

    def segments(
        self, assets: Positions, at: Floats, upward: Mask, rows: Mask | slice = slice(None)
    ) -> Segments:
        """The segment that each asset lies in; on a kink, the one above it if `upward`."""
        low, high = self.lower[assets], self.upper[assets]
        slopes = self.linear[rows].take(assets, 1)
        side: Floats | float = 0.0
        if self.gross is not None:
            low, high, sign = _cut(low, high, at, upward, 0.0)
            slopes += self.gross[rows].take(assets, 1) * sign
        if self.holdings is not None:
            low, high, side = _cut(low, high, at, upward, self.holdings[assets])
            slopes += self.traded[rows, None] * side
        return Segments(low, high, slopes, side)


def _shrunk(gain: Floats, by: Floats | float) -> Floats:
    return np.asarray(gain - np.minimum(np.maximum(gain, -by), by))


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
