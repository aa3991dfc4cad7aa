"""What the solver is asked, and what it answers.

    maximise  excess'x - risk_aversion/2 x'Sx - sum(penalty * |x - holdings|)

subject to bounds on single weights, rows that are convex and piecewise linear, balls in the metric
of the covariance S, and a limit on the worst losses. Three further limits are not convex: only
`choice.search` enforces those, and the rest of the solver ignores them. `Form` has two further
objectives, which are met by solving this one at the right risk aversion.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._solve.covariance import Covariance, risk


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

    def overshoot(self, x: Floats) -> float:
        return float(self.overshoots(x).max())


@dataclass
class LargeIssuers:
    """The issuers above `size` sum to at most `limit`. Other rules keep each within `most`."""

    issuers: Positions
    size: float
    limit: float
    most: float

    def large(self, x: Floats) -> Mask:
        return by_issuer(self.issuers, x) > self.size + 1e-9

    def overshoot(self, x: Floats) -> float:
        return float(by_issuer(self.issuers, x)[self.large(x)].sum() - self.limit)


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


class Quadratic(NamedTuple):
    """Minimise x'Sx/2 - reward'x + sum(penalty * |x - holdings|)."""

    covariance: Covariance
    reward: Floats
    penalty: Floats | float
    near: Floats | None = None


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
