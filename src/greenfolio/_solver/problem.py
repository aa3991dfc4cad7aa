"""A problem for the solver, its constraints as arrays, and the proof that an answer is optimal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions

# The covariance as an operator, so that a factor model never becomes n x n.
#
# All products and factorisations go through NumPy. SciPy carries a second BLAS thread pool,
# and two pools that take turns stall each other.


def padded(values: Floats, known: Mask, fill: float = 0.0) -> Floats:
    """Spread the rows of the `known` assets over all assets, with `fill` for the others."""
    whole = np.full((len(known), *values.shape[1:]), fill)
    whole[known] = values
    return whole


class DenseCovariance:
    """A full matrix. `floor` is a diagonal that can be taken off it, leaving it semidefinite."""

    def __init__(self, matrix: Floats, floor: Floats | None = None) -> None:
        self.matrix = matrix
        self.volatility: Floats = np.sqrt(matrix.diagonal())
        if floor is not None:
            self.floor = floor

    @cached_property
    def floor(self) -> Floats:
        correlation = self.matrix / np.outer(self.volatility, self.volatility)
        return np.asarray(np.linalg.eigvalsh(correlation)[0] * self.volatility**2)

    def dot(self, weights: Floats) -> Floats:
        held = weights.nonzero()[0]
        if 4 * len(held) < len(weights):
            return weights[held] @ self.matrix.take(held, 0)
        return self.matrix @ weights

    def block(self, assets: Positions) -> Floats:
        return self.cross(assets, assets)

    def cross(self, rows: Positions, columns: Positions) -> Floats:
        return self.matrix.take(rows, 0).take(columns, 1)

    def solve(self, assets: Positions, right: Floats) -> Floats:
        """Apply the inverse of the block on `assets` to the columns of `right`."""
        return np.asarray(np.linalg.solve(self.block(assets), right))

    def inverse(self, assets: Positions, added: Floats) -> Callable[[Floats], Floats]:
        """Return a reusable `solve` for the block on `assets`, with `added` on its diagonal."""
        from scipy.linalg import cho_solve

        root = np.linalg.cholesky(self.block(assets) + np.diag(added))
        return partial(cho_solve, (root.T, False), check_finite=False)

    def plus(self, variances: Floats) -> DenseCovariance:
        """Add a risk to each asset that no other shares."""
        return DenseCovariance(self.matrix + np.diag(variances), self.floor + variances)

    def times(self, factor: float) -> DenseCovariance:
        return DenseCovariance(factor * self.matrix, factor * self.floor)

    def with_factor(self, loadings: Floats) -> DenseCovariance:
        """Add a risk that all assets share, with a variance of 1."""
        return DenseCovariance(self.matrix + np.outer(loadings, loadings), self.floor)

    def padded(self, known: Mask) -> DenseCovariance:
        """Add an independent placeholder wherever `known` is false."""
        matrix = np.eye(len(known))
        matrix[np.ix_(known, known)] = self.matrix
        return DenseCovariance(matrix, padded(self.floor, known, 1.0))


class FactorCovariance:
    """scale * L L' + diag(floor), with one row of L per asset."""

    def __init__(self, loadings: Floats, scale: float, floor: Floats) -> None:
        self.loadings, self.scale, self.floor = loadings, scale, floor
        self.volatility: Floats = np.sqrt(scale * np.einsum("ij,ij->i", loadings, loadings) + floor)

    def dot(self, weights: Floats) -> Floats:
        held = weights.nonzero()[0]
        if 4 * len(held) < len(weights):
            exposure = weights[held] @ self.loadings[held]
        else:
            exposure = weights @ self.loadings
        return self.loadings @ (self.scale * exposure) + self.floor * weights

    def block(self, assets: Positions) -> Floats:
        rows = self.loadings[assets]
        block: Floats = rows @ rows.T
        block *= self.scale
        block.flat[:: len(assets) + 1] += self.floor[assets]
        return block

    def cross(self, rows: Positions, columns: Positions) -> Floats:
        """For two sets of assets that have none in common."""
        return np.asarray(self.scale * self.loadings[rows] @ self.loadings[columns].T)

    def solve(self, assets: Positions, right: Floats) -> Floats:
        """Apply the inverse of the block on `assets`, by Woodbury where that is smaller."""
        return self.inverse(assets, 0.0)(right)

    def inverse(self, assets: Positions, added: Floats | float) -> Callable[[Floats], Floats]:
        """Return a reusable `solve` for the block on `assets`, with `added` on its diagonal."""
        factors = self.loadings.shape[1]
        if len(assets) <= factors:
            block = self.block(assets)
            block.flat[:: len(assets) + 1] += added
            return partial(np.linalg.solve, block)
        root = np.sqrt(self.floor[assets] + added)[:, None]
        rows = self.loadings[assets]
        rows /= root
        core = rows.T @ rows
        core.flat[:: factors + 1] += 1 / self.scale

        def solve(right: Floats) -> Floats:
            scaled = right / root
            return np.asarray((scaled - rows @ np.linalg.solve(core, rows.T @ scaled)) / root)

        return solve

    def plus(self, variances: Floats) -> FactorCovariance:
        """Add a risk to each asset that no other shares."""
        return FactorCovariance(self.loadings, self.scale, self.floor + variances)

    def times(self, factor: float) -> FactorCovariance:
        return FactorCovariance(self.loadings, factor * self.scale, factor * self.floor)

    def with_factor(self, loadings: Floats) -> FactorCovariance:
        """Add a risk that all assets share, with a variance of 1."""
        both = np.column_stack([self.loadings, loadings / self.scale**0.5])
        return FactorCovariance(both, self.scale, self.floor)

    def padded(self, known: Mask) -> FactorCovariance:
        """Add an independent placeholder wherever `known` is false."""
        floor = padded(self.floor, known, 1.0)
        return FactorCovariance(padded(self.loadings, known), self.scale, floor)


Covariance = DenseCovariance | FactorCovariance


def risk(covariance: Covariance, weights: Floats, fixed: float = 0.0) -> float:
    """Annual volatility of a book, with a `fixed` variance that no weights can change."""
    return float((max(float(weights @ covariance.dot(weights)), 0.0) + fixed) ** 0.5)


# What the solver is asked, and what it answers.
#
#     maximise  excess'x - risk_aversion/2 x'Sx - sum(penalty * |x - holdings|)
#
# subject to bounds on single weights, rows that are convex and piecewise linear, balls in the
# metric of the covariance S, and a limit on the worst losses. Three further limits are not convex:
# only `best_portfolio` enforces those, and the rest of the solver ignores them. `Form` has two
# further objectives, which are met by solving this one at the right risk aversion.


class NoPortfolioError(Exception):
    """The constraints have no point in common. The layer above says why."""


class NoChoiceError(NoPortfolioError):
    """The convex constraints can be met, but no choice of names was found that meets all."""

    def __init__(self, proved: bool) -> None:
        super().__init__(proved)
        self.proved = proved


class NoRatioError(NoPortfolioError):
    """No portfolio has the best ratio: none gains, or the ratio rises with leverage for ever."""

    def __init__(self, is_unbounded: bool) -> None:
        super().__init__(is_unbounded)
        self.is_unbounded = is_unbounded


@dataclass
class Bound:
    """lower <= x <= upper, asset by asset. Easing it by 1 moves each asset's by `unit`."""

    lower: Floats | None = None
    upper: Floats | None = None
    unit: Floats | float = 1.0

    def overshoots(self, x: Floats) -> Floats:
        below = -np.inf if self.lower is None else self.lower - x
        above = -np.inf if self.upper is None else x - self.upper
        return np.asarray(np.maximum(below, above))

    def overshoot(self, x: Floats) -> float:
        return float(self.overshoots(x).max())

    def eased(self, by: float) -> Bound:
        return Bound(
            None if self.lower is None else self.lower - by * self.unit,
            None if self.upper is None else self.upper + by * self.unit,
            self.unit,
        )


@dataclass
class Row:
    """linear'x + gross'|x| + sum|x - traded_from| <= limit; a linear row may be an equality."""

    linear: Floats
    limit: float
    gross: Floats | None = None
    traded_from: Floats | None = None
    equal: bool = False

    def overshoot(self, x: Floats) -> float:
        value = self.linear @ x
        if self.gross is not None:
            value += self.gross @ np.abs(x)
        if self.traded_from is not None:
            value += np.abs(x - self.traded_from).sum()
        return float(value - self.limit)

    def eased(self, by: float) -> Row:
        return replace(self, limit=self.limit + by)


@dataclass
class Ball:
    """The volatility of x - centre, with a `fixed` variance added, is at most `limit`."""

    covariance: Covariance
    centre: Floats
    limit: float
    fixed: float = 0.0

    def risk(self, x: Floats) -> float:
        return risk(self.covariance, x - self.centre, self.fixed)

    def overshoot(self, x: Floats) -> float:
        return self.risk(x) - self.limit

    def eased(self, by: float) -> Ball:
        return replace(self, limit=self.limit + by)


@dataclass
class Tail:
    """The conditional value at risk: the mean loss in the worst 5% of periods is at most `limit`.

    `returns` has assets down and periods across. Cash earns `rate` in each period.
    """

    returns: Floats
    rate: float
    limit: float

    @property
    def count(self) -> float:
        """The number of periods in the tail, of which the last may count in part."""
        return 0.05 * int(self.returns.shape[1])

    def losses(self, x: Floats) -> Floats:
        return np.asarray(-(x @ self.returns) - (1 - x.sum()) * self.rate)

    def worst(self, x: Floats) -> Floats:
        """The share that each period has in the tail of these weights."""
        ranks = np.argsort(np.argsort(-self.losses(x), kind="stable"))
        return np.asarray(np.clip(self.count - ranks, 0, 1) / self.count)

    def risk(self, x: Floats) -> float:
        return float(self.worst(x) @ self.losses(x))

    def cut(self, shares: Floats) -> Row:
        """A cutting plane: the limit applied to the mean loss of periods weighted by `shares`.

        Any weights that meet the CVaR limit also meet this row.
        """
        return Row(self.rate - self.returns @ shares, self.limit + self.rate)

    def overshoot(self, x: Floats) -> float:
        return self.risk(x) - self.limit

    def eased(self, by: float) -> Tail:
        return replace(self, limit=self.limit + by)


def by_issuer(issuers: Positions, x: Floats) -> Floats:
    """Each issuer's long plus short positions."""
    return np.asarray(np.bincount(issuers, np.abs(x)), dtype=float)


@dataclass
class Names:
    """At most `limit` issuers are held."""

    issuers: Positions
    limit: int

    def overshoot(self, x: Floats) -> float:
        return float(np.count_nonzero(by_issuer(self.issuers, x)) - self.limit)


@dataclass
class Sizes:
    """Each position is 0, or at least `least` in size."""

    least: Floats

    def overshoots(self, x: Floats) -> Floats:
        return np.where(x != 0, self.least - np.abs(x), -np.inf)

    def as_bound(self, sides: Floats | Positions) -> Bound:
        """The bound on the assets that are held long (a side of 1) or short (-1)."""
        lower = np.where(sides == 1, self.least, -np.inf)
        return Bound(lower, np.where(sides == -1, -self.least, np.inf))

    def overshoot(self, x: Floats) -> float:
        return float(self.overshoots(x).max())


@dataclass
class LargeIssuers:
    """The issuers above `size` sum to at most `limit`. Other rules keep each within `most`.

    Only the `counted` assets are part of an issuer's size.
    """

    issuers: Positions
    size: float
    limit: float
    most: float
    counted: Mask

    def sizes(self, x: Floats) -> Floats:
        return by_issuer(self.issuers, x * self.counted)

    def large(self, x: Floats) -> Mask:
        return self.sizes(x) > self.size + 1e-9

    def overshoot(self, x: Floats) -> float:
        return float(self.sizes(x)[self.large(x)].sum() - self.limit)


Convex = Bound | Row | Ball | Tail
Constraint = Convex | Names | Sizes | LargeIssuers


#: Among choices of names that gain the same, this much weight on their variance picks the safest.
_TIE_BREAK = 1e-7


class Form(Enum):
    """What is maximised. The gain is excess'x less the penalty."""

    QUADRATIC = auto()
    #: The gain over the volatility.
    RATIO = auto()
    #: The gain; and among equal gains, the least risk against `near`, or against no position.
    LINEAR = auto()


@dataclass
class Problem:
    covariance: Covariance
    excess: Floats
    risk_aversion: float
    constraints: list[Constraint]
    holdings: Floats | None = None
    #: The cost per unit traded: one number for all assets, or one for each.
    penalty: Floats | float = 0.0
    #: Weights that the optimum is expected to be near, such as a tracker's index.
    near: Floats | None = None
    form: Form = Form.QUADRATIC
    #: The covariance of the balls, if the objective has a diagonal matrix of its own instead.
    risk_model: Covariance | None = None

    @property
    def rows(self) -> list[Row]:
        return [each for each in self.constraints if isinstance(each, Row)]

    @property
    def balls(self) -> list[Ball]:
        return [each for each in self.constraints if isinstance(each, Ball)]

    @property
    def tail(self) -> Tail | None:
        return next((each for each in self.constraints if isinstance(each, Tail)), None)

    @property
    def is_convex(self) -> bool:
        return all(isinstance(each, Convex) for each in self.constraints)

    @property
    def has_penalty(self) -> bool:
        return bool(self.penalty.any() if isinstance(self.penalty, np.ndarray) else self.penalty)

    def gain(self, x: Floats) -> float:
        if self.holdings is None or not self.has_penalty:
            return float(self.excess @ x)
        return float(self.excess @ x - (self.penalty * np.abs(x - self.holdings)).sum())

    def value(self, x: Floats) -> float:
        """The objective."""
        if self.form is Form.LINEAR:
            return self.gain(x)
        if self.form is Form.RATIO:
            return self.gain(x) / risk(self.covariance, x)
        return self.gain(x) - self.risk_aversion * float(x @ self.covariance.dot(x)) / 2

    def loss(self, x: Floats) -> float:
        """What a search for names minimises: minus the objective, over the risk aversion."""
        if self.form is Form.QUADRATIC:
            return float(x @ self.covariance.dot(x) / 2 - self.gain(x) / self.risk_aversion)
        if self.form is Form.RATIO:
            return -self.value(x) / self.risk_aversion
        spread = risk(self.covariance, x if self.near is None else x - self.near)
        return (_TIE_BREAK * spread**2 - self.value(x)) / self.risk_aversion

    def under(self, constraints: list[Constraint]) -> Problem:
        """The same market and objective with other constraints."""
        return replace(self, constraints=constraints)

    def without(self, constraint: Constraint) -> Problem:
        return self.under([each for each in self.constraints if each is not constraint])


class Quadratic(NamedTuple):
    """Minimise x'Sx/2 - reward'x + sum(penalty * |x - holdings|)."""

    covariance: Covariance
    reward: Floats
    penalty: Floats | float
    near: Floats | None = None
    #: If S is not the balls' own covariance: the multiple of that, and the diagonal, that make it.
    parts: tuple[float, Floats] | None = None


def penalty_on(penalty: Floats | float, assets: Positions) -> Floats | float:
    return penalty[assets] if isinstance(penalty, np.ndarray) else penalty


class Solution(NamedTuple):
    """Weights with the multipliers that prove them optimal.

    The objective that they minimise gives the problem's own the weight `share`,
    and each ball the weight in `ball_shares`. `rise` and `fall` are what one
    unit more, or less, of each asset would gain, were it allowed. Where the problem is not
    convex, the proof holds under the further constraints `choice`, and no other choice
    has a loss more than `gap` below it.
    """

    weights: Floats
    multipliers: Floats
    rise: Floats
    fall: Floats
    residual: float
    share: float = 1.0
    ball_shares: tuple[float, ...] = ()
    choice: tuple[Convex, ...] = ()
    gap: float = 0.0
    #: The period weights of the binding cuts of a `Tail`, for the next solve to start from.
    cuts: tuple[Floats, ...] = ()

    @classmethod
    def unproved(cls, weights: Floats) -> Solution:
        """Wrap weights that no solver produced, and so have no proof of optimality."""
        return cls(weights, weights[:0], 0 * weights, 0 * weights, np.nan, gap=np.nan)

    @property
    def is_optimal(self) -> bool:
        return not np.isnan(self.residual)


# The bounds and rows of a problem, stacked into arrays.
#
# |x| bends at 0 and |x - holdings| at the current holding. Those kinks and the
# bounds cut each asset's axis into at most three segments, and on one segment
# every row is linear. So gross and turnover limits need no split variables.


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
        size, rows = len(problem.excess), problem.rows
        self.lower, self.upper = _tightest_bounds(problem, size)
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

    def misses(self, room: Floats) -> Floats:
        """How far each row with this much `room` is from being met; negative if it has slack."""
        return np.where(self.equal, np.abs(room), -room)

    def holds_unscaled(self, x: Floats) -> bool:
        """Whether the rows hold in their own units too, which one huge figure can hide."""
        allowed = 1e-10 * np.maximum(np.abs(self.limit), 1 / self.scale)
        return bool((self.misses(self.room(x)) <= allowed).all())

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
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    for bound in problem.constraints:
        if isinstance(bound, Bound):
            if bound.lower is not None:
                lower = np.maximum(lower, bound.lower)
            if bound.upper is not None:
                upper = np.minimum(upper, bound.upper)
    if (lower > upper).any():
        raise NoPortfolioError
    return lower, upper


# The KKT conditions of the whole problem, which every answer must pass.
#
# The problem is convex, so a point is optimal if it is feasible, only tight rows
# carry a multiplier, and no single asset can move with a gain in the Lagrangian.
# Gains are taken per unit of volatility and relative to the best such reward, so
# the test means the same for a money-market fund and for a coin.


#: An answer with a larger residual is never returned.
TOLERANCE = 1e-9
#: The iterations stop early only at this residual.
TARGET = 1e-11
#: Beyond this gross exposure, the tolerances grow in proportion, as rounding errors do.
_LARGE_BOOK = 1e3


def gains(
    objective: Quadratic, polytope: Polytope, x: Floats, multipliers: Floats, pull: Floats
) -> tuple[Floats, Floats]:
    """The gain in the Lagrangian per unit of raising and of lowering each weight. `pull` is Sx."""
    rise = objective.reward - pull - multipliers @ polytope.linear
    fall = -rise
    if polytope.gross is not None:
        _charge(rise, fall, x, multipliers @ polytope.gross)
    if polytope.holdings is not None:
        fee = objective.penalty + multipliers @ polytope.traded
        _charge(rise, fall, x - polytope.holdings, fee)
    return rise, fall


def _charge(rise: Floats, fall: Floats, distance: Floats, fee: Floats | float) -> None:
    """Add the slope of the term fee * |distance| to the gains `rise` and `fall`, in place.

    Moving away from the kink costs the fee, and moving towards the kink saves it.
    """
    rise -= np.where(distance >= 0, fee, -fee)
    fall -= np.where(distance <= 0, fee, -fee)


def gain_unit(objective: Quadratic, x: Floats, pull: Floats) -> Floats:
    """The scale, per asset, by which a gain is divided before it is compared to a tolerance."""
    volatility = objective.covariance.volatility
    best_reward = ((np.abs(objective.reward) + objective.penalty) / volatility).max()
    rounding = volatility @ np.abs(x) / _LARGE_BOOK
    return volatility * float(max(best_reward, abs(x @ pull) ** 0.5, rounding, 1e-12))


def certify(
    objective: Quadratic,
    polytope: Polytope,
    x: Floats,
    multipliers: Floats,
    pull: Floats | None = None,
) -> Solution:
    """Measure how far `x`, which lies within the bounds, is from optimal."""
    if pull is None:
        pull = objective.covariance.dot(x)
    multipliers = np.where(polytope.equal, multipliers, np.maximum(multipliers, 0.0))
    rise, fall = gains(objective, polytope, x, multipliers, pull)
    open_gain = np.maximum(rise * (x < polytope.upper), fall * (x > polytope.lower))
    residual = (open_gain / gain_unit(objective, x, pull)).max()
    if len(multipliers):
        # Rows in large units, such as carbon, get a tighter tolerance, so that the violation is
        # also small in their original units.
        room = polytope.room(x) * np.minimum(np.maximum(polytope.scale / 30, 1.0), 30.0)
        miss = np.where(polytope.equal | (multipliers > 0), np.abs(room), -room).max()
        residual = max(residual, miss / max(1.0, np.abs(x).sum() / _LARGE_BOOK))
    residual = float(max(residual, 0.0)) if np.isfinite(residual) else np.inf
    return Solution(x, multipliers, rise, fall, residual)
