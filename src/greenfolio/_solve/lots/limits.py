"""The linear rules and the risk limits, as functions of the numbers of shares.

A rule must hold for the weights after costs. With v the weights before costs and C the cost, the
row a'x <= b becomes a'v + bC <= b. No position changes side, so the trades |v - held| are the only
non-linear terms in a row.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Positions
from greenfolio._solve.lots.book import LotProblem
from greenfolio._solve.problem import Ball, Bound, Row, Sizes, Tail

#: A rule that is missed by less than this, in units of weight, holds.
KEPT = 1e-13


class Rank(IntEnum):
    """The order in which rules give way when no whole lots keep them all."""

    #: A preference taken from the plan, which no rule requires.
    AIM = 0
    OTHER = 1
    ISSUER = 2
    SPENDING = 3
    GREEN = 4
    CAPITAL = 5


class Ranked(NamedTuple):
    """A constraint with its priority in rounding.

    Constraints with the same `name` are given up together. `before_costs` is set for limits on
    trades, which apply to the weights before costs.
    """

    constraint: Bound | Sizes | Row | Ball | Tail
    rank: Rank
    name: str = ""
    before_costs: bool = False


class ShareLimits:
    """Evaluates the rules for given numbers of shares.

    Each limit is divided by its typical slope, so that a violation (a miss) is roughly the weight
    that must be traded to remove it.
    """

    def __init__(self, book: LotProblem, rules: list[Ranked], goal: Floats) -> None:
        rows = [(each, each.constraint) for each in rules if isinstance(each.constraint, Row)]
        risks = [
            (each, each.constraint) for each in rules if isinstance(each.constraint, (Ball, Tail))
        ]
        self.book, self.goal, self._risks = book, goal, [risk for _, risk in risks]
        self.ranks = np.array([each.rank for each, _ in (*rows, *risks)])
        self.names = np.array([each.name for each, _ in (*rows, *risks)])
        side = np.where(book.target < 0, -1.0, 1.0)
        self._linear = np.array(
            [row.linear + (0 if row.gross is None else row.gross * side) for _, row in rows]
        )
        self._limit = np.array([row.limit for _, row in rows])
        self._traded = np.array([float(row.traded_from is not None) for _, row in rows])
        self._paid = np.array([row.limit * (not each.before_costs) for each, row in rows])
        self._scale = np.ones(len(self.ranks))
        slopes = self.slopes(goal, 1.0)[:, (goal != 0) | (book.held != 0)]
        squares, counts = (slopes**2).sum(axis=1), np.count_nonzero(slopes, axis=1)
        self._scale = np.where(counts > 0, np.sqrt(squares / np.maximum(counts, 1)), 1.0)

    def misses(self, shares: Floats) -> Floats:
        """Return by how much each limit is exceeded; negative where it has slack."""
        book, traded = self.book, self.book.traded(shares)
        rows = self._linear @ (shares * book.unit) - self._limit
        rows += self._traded * traded.sum() + self._paid * (book.cost @ traded)
        risks = [risk.overshoot(book.weights(shares)) for risk in self._risks]
        return np.asarray(np.append(rows, risks) / self._scale)

    def slopes(self, shares: Floats, directions: Floats | float) -> Floats:
        """Return the slope of each limit in each weight. `directions` is 1 to buy, -1 to sell."""
        fees = self._traded[:, None] + self._paid[:, None] * self.book.cost
        x = self.book.weights(shares)
        risks = [_tangent(risk, x) for risk in self._risks]
        return np.vstack([self._linear + fees * directions, *risks]) / self._scale[:, None]

    def changes(self, shares: Floats, assets: Positions, to: Floats) -> Floats:
        """Return the change in each limit (rows) if one asset (columns) moves to `to` shares."""
        book, x = self.book, self.book.weights(shares)
        unit, held = book.unit[assets], book.held[assets]
        step = (to - shares[assets]) * unit
        traded = (np.abs(to - held) - np.abs(shares[assets] - held)) * unit
        rows = self._linear[:, assets] * step + self._traded[:, None] * traded
        rows += self._paid[:, None] * (book.cost[assets] * traded)
        risks = [_change(risk, x, assets, step) for risk in self._risks]
        return np.vstack([rows, *risks]) / self._scale[:, None]

    def distance(self, shares: Floats) -> float:
        """The squared distance from the plan, with cash as one more asset."""
        return float((((shares - self.goal) * self.book.unit) ** 2).sum() + self.idle(shares) ** 2)

    def idle(self, shares: Floats) -> float:
        """The cash beyond the plan's."""
        book = self.book
        return float(book.target.sum() * (1 - book.paid(shares)) - shares @ book.unit)


def _tangent(risk: Ball | Tail, x: Floats) -> Floats:
    if isinstance(risk, Tail):
        return risk.cut(risk.worst(x)).linear
    return risk.covariance.dot(x - risk.centre) / (risk.risk(x) or 1.0)


def _change(risk: Ball | Tail, x: Floats, assets: Positions, step: Floats) -> Floats:
    """Return the change in risk from each step: exact for volatility, first-order for CVaR."""
    change = _tangent(risk, x)[assets] * step
    if isinstance(risk, Tail):
        return np.asarray(change)
    now, own = risk.risk(x), risk.covariance.volatility[assets] * step
    return np.asarray(np.sqrt(np.maximum(now**2 + 2 * now * change + own**2, 0.0)) - now)
