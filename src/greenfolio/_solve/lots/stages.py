"""Rounding in stages: the coarsest positions first, so that the finer ones can make up for them.

Each stage solves for the weights nearest to the plan, with every rule tightened by the error that
rounding the open positions may still bring. Then it rounds a third of those positions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._solve.covariance import FactorCovariance
from greenfolio._solve.dual_newton import dual_start
from greenfolio._solve.lots.book import AllowedShares
from greenfolio._solve.lots.limits import ShareLimits
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import Bound, Problem, Quadratic, Row


class Caution(NamedTuple):
    """How strictly the rules are enforced while rounding in stages.

    Attributes
    ----------
    margin : by how many standard deviations of the rounding error each rule is tightened.
    stiffness : how many times more a miss costs than a distance from the plan. At a low one, a few
        open positions are not moved far to mend a rule on which they have little effect.
    """

    margin: float
    stiffness: float


def rounded_in_stages(grid: AllowedShares, limits: ShareLimits, caution: Caution) -> Floats:
    book, goal = grid.book, limits.goal
    ends = grid.ends()
    shares = grid.nearest(goal)
    is_open = (ends[0] < ends[1]) & ((goal != 0) | (shares != 0))
    shares[is_open] = np.clip(goal, *ends)[is_open]
    while count := int(is_open.sum()):
        shares = solved_again(limits, shares, is_open, ends, caution)
        nearest, fewest = grid.nearest(shares), book.least / book.unit
        step = np.maximum(book.lot, fewest * (np.abs(shares - book.held) < fewest))
        # Among equally coarse positions, those that are nearly whole come first.
        coarseness = np.where(is_open, (step - np.abs(shares - nearest)) * book.unit, -np.inf)
        chosen = np.argsort(-coarseness, kind="stable")[: -(-count // 3)]
        is_open[chosen] = False
        shares[chosen] = _balanced(grid, limits, shares, chosen, is_open)
    return shares


def _balanced(
    grid: AllowedShares, limits: ShareLimits, shares: Floats, chosen: Positions, rest: Mask
) -> Floats:
    """Round the `chosen` to the nearest, and then some the other way until their errors cancel.

    Otherwise a country with large lots would be rounded down throughout. An error in a rule counts
    for less, the more of the `rest` can make up for it.
    """
    book, unit = grid.book, grid.book.unit[chosen]
    slopes = np.vstack([limits.slopes(shares, np.sign(shares - book.held)), np.ones(len(shares))])
    slopes = slopes[:, chosen] / np.sqrt(1 + (slopes[:, rest] ** 2).sum(axis=1))[:, None]
    nearest = grid.nearest(shares)
    other = grid.rounded(shares, np.where(nearest < shares, 1, -1))
    rounded, other = nearest[chosen], np.where(np.isfinite(other), other, nearest)[chosen]
    offs, steps = (rounded - shares[chosen]) * unit, (other - rounded) * unit
    errors, own = slopes @ offs, offs + steps / 2 * (1 + (slopes**2).sum(axis=0))
    # Compare losses per unit of weight, or the largest lots would always be changed first.
    while (losses := np.sign(steps) * (own + errors @ slopes))[best := losses.argmin()] < 0:
        errors += slopes[:, best] * steps[best]
        rounded[best], steps[best] = other[best], 0.0
    return np.asarray(rounded)


def solved_again(
    limits: ShareLimits,
    shares: Floats,
    is_open: Mask,
    ends: tuple[Floats, Floats],
    caution: Caution,
) -> Floats:
    """Re-optimise the open positions in fractional shares, with each risk limit linearised.

    A position is the shares held, plus a purchase, plus a (negative) sale. The purchase and the
    sale are separate variables with their own slopes, and no optimum uses both.
    """
    book, assets = limits.book, np.tile(np.flatnonzero(is_open), 2)
    sides, unit, held = np.repeat([1, -1], len(assets) // 2), book.unit[assets], book.held[assets]

    def own_part(position: Floats) -> Floats:
        return np.asarray(sides * np.maximum(sides * (position[assets] - held), 0.0))

    now = own_part(shares)
    low, high = ((own_part(end) - now) * unit for end in ends)
    slopes = np.hstack([limits.slopes(shares, side)[:, is_open] for side in (1.0, -1.0)])
    error = np.sqrt(slopes**2 @ ((now != 0) * book.lot[assets] * unit) ** 2 / 12)
    room, free = -limits.misses(shares) - caution.margin * error, low < high
    wish = (limits.goal[assets] - held - now) * unit
    task = _Task(wish[free], low[free], high[free], limits.idle(shares), caution.stiffness)
    slopes, used = slopes[:, free], room < 0
    while (
        missed := (slopes @ (moves := task.moves(slopes[used], room[used])) > room) & ~used
    ).any():
        used |= missed
    return np.asarray(shares + np.bincount(assets[free], moves / unit[free], len(shares)))


class _Task(NamedTuple):
    """A least-squares problem: move as near to `wish` as possible, and invest the `idle` cash."""

    wish: Floats
    low: Floats
    high: Floats
    idle: float
    stiffness: float

    def moves(self, slopes: Floats, room: Floats) -> Floats:
        """Solve for the moves. Each row has a penalised slack, so a solution always exists."""
        count, far = len(self.wish), np.full(len(room) + 1, np.inf)
        matrix = np.hstack([np.vstack([slopes, np.ones(count)]), -np.eye(len(far))])
        rows = [Row(each, limit) for each, limit in zip(matrix[:-1], room, strict=True)]
        rows.append(Row(matrix[-1], self.idle, equal=True))
        prices = np.concatenate([np.ones(count), np.full(len(room), self.stiffness), [1.0]])
        metric = FactorCovariance(np.zeros((len(prices), 0)), 1.0, prices)
        box = Bound(np.append(self.low, -far), np.append(self.high, far))
        wish = np.append(self.wish, np.zeros(len(far)))
        polytope = Polytope(Problem(metric, wish, 1.0, [box, *rows]))
        return dual_start(Quadratic(metric, wish, 0.0), polytope, wish)[0][:count]
