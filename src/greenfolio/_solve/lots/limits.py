"""The rules on sums and on risk, as functions of the shares.

A rule holds for the weights after costs. With v the weights before costs and C the cost, the row
a'x <= b is a'v + bC <= b. No position changes side, so only the trades |v - held| bend a row.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Positions
from greenfolio._solve.lots.book import Book
from greenfolio._solve.problem import Ball, Bound, Row, Sizes, Tail

#: A rule that is missed by less than this, in units of weight, holds.
KEPT = 1e-13


class Rank(IntEnum):
    """The order in which rules give way when no whole lots keep them all."""

    #: Something that the plan does, and that no rule asks for.
    AIM = 0
    OTHER = 1
    ISSUER = 2
    SPENDING = 3
    GREEN = 4
    CAPITAL = 5


class Ranked(NamedTuple):
    """Constraints with one `name` give way together. A limit on trades holds `before_costs`."""

    constraint: Bound | Sizes | Row | Ball | Tail
    rank: Rank
    name: str = ""
    before_costs: bool = False


class Limits:
    """Each limit is scaled by its usual slope, so that a miss is about the weight to be moved."""

    def __init__(self, book: Book, rules: list[Ranked], goal: Floats) -> None:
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
        """How far each limit is passed; below 0 where it has room."""
        book, traded = self.book, self.book.traded(shares)
        rows = self._linear @ (shares * book.unit) - self._limit
        rows += self._traded * traded.sum() + self._paid * (book.cost @ traded)
        risks = [risk.overshoot(book.weights(shares)) for risk in self._risks]
        return np.asarray(np.append(rows, risks) / self._scale)

    def slopes(self, shares: Floats, directions: Floats | float) -> Floats:
        """Of each limit in each weight, where purchases have the direction 1 and sales -1."""
        fees = self._traded[:, None] + self._paid[:, None] * self.book.cost
        x = self.book.weights(shares)
        risks = [_tangent(risk, x) for risk in self._risks]
        return np.vstack([self._linear + fees * directions, *risks]) / self._scale[:, None]

    def changes(self, shares: Floats, assets: Positions, to: Floats) -> Floats:
        """What each limit (down) gains when one of the `assets` (across) alone moves `to`."""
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
    """Exact for a volatility, and to first order for the worst losses."""
    change = _tangent(risk, x)[assets] * step
    if isinstance(risk, Tail):
        return np.asarray(change)
    now, own = risk.risk(x), risk.covariance.volatility[assets] * step
    return np.asarray(np.sqrt(np.maximum(now**2 + 2 * now * change + own**2, 0.0)) - now)
