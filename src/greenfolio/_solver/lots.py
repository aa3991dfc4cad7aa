"""Round target weights to whole lots of shares that still meet the rules."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._solver.methods import dual_start
from greenfolio._solver.problem import (
    Ball,
    Bound,
    FactorCovariance,
    Polytope,
    Problem,
    Quadratic,
    Row,
    Sizes,
    Tail,
)

#: Numbers of shares that are this close are the same.
_SAME = 1e-9


class LotProblem(NamedTuple):
    """The inputs for rounding a plan: its target weights, the shares held and the trading terms.

    Weights are fractions of the wealth before costs, but `target` is of the wealth after costs.

    Attributes
    ----------
    unit : the weight of one share.
    held : the shares before any trade.
    origin, lot : a traded position ends at `origin` plus whole lots, or is closed.
    least : the weight of the smallest trade.
    cost : the cost per unit traded.
    frozen, barred : the positions that cannot be traded, and the assets that may not be held.
    alone : the positions that the plan leaves as they are.
    """

    target: Floats
    unit: Floats
    held: Floats
    origin: Floats
    lot: Floats
    least: float
    cost: Floats
    frozen: Mask
    barred: Mask
    alone: Mask

    @property
    def sides(self) -> Floats:
        return np.where(self.target < 0, -1.0, 1.0)

    def traded(self, shares: Floats) -> Floats:
        return np.asarray(np.abs(shares - self.held) * self.unit)

    def paid(self, shares: Floats) -> float:
        return float(self.cost @ self.traded(shares))

    def weights(self, shares: Floats) -> Floats:
        """Return the weights of these shares, as fractions of the wealth left after costs."""
        return shares * self.unit / (1 - self.paid(shares))

    def goal(self) -> Floats:
        """Return the plan's number of shares in each asset, before rounding."""
        stays, whole = self.alone | self.frozen, self.target / self.unit
        paid = self.paid(np.where(stays, self.held, whole))
        return np.where(stays, self.held, whole * (1 - paid))


@dataclass
class AllowedShares:
    """The numbers of shares that each asset may end with.

    An allowed number lies from `low` to `high`, and is either the number held or the result of an
    allowed trade. An asset that is `closable` may also end with no shares.
    """

    book: LotProblem
    low: Floats
    high: Floats
    closable: Mask

    @classmethod
    def widest(cls, book: LotProblem) -> AllowedShares:
        """Return the widest grid, which keeps each position on the same side as the plan.

        A position can be short only if it is short in the plan, so rounding adds no brown shorts.
        """
        low = np.where(book.target < 0, -np.inf, 0.0)
        high = np.where((book.target < 0) | book.barred, 0.0, np.inf)
        low, high = np.where(book.frozen, book.held, low), np.where(book.frozen, book.held, high)
        return cls(book, low, high, ~book.frozen)

    def within(
        self, low: Floats | float, high: Floats | float, may_close: Mask | bool
    ) -> AllowedShares:
        """Narrow the grid. An asset that would have no allowed number left keeps its old range."""
        low, high = np.maximum(self.low, low), np.minimum(self.high, high)
        narrow = AllowedShares(self.book, low, high, self.closable & may_close)
        fits = np.isfinite(narrow.nearest(np.zeros(len(low))))
        low, high = np.where(fits, low, self.low), np.where(fits, high, self.high)
        return AllowedShares(self.book, low, high, np.where(fits, narrow.closable, self.closable))

    def rounded(self, shares: Floats, side: Floats | int) -> Floats:
        """The nearest allowed shares upwards (1) or downwards (-1); infinite if there are none."""
        book = self.book
        # Rounding down is done by negating every number and rounding up.
        wanted, held, origin = side * shares, side * book.held, side * book.origin
        first = np.where(side > 0, self.low, -self.high)
        last = np.where(side > 0, self.high, -self.low)

        def on_lots(least: Floats) -> Floats:
            return np.asarray(origin + np.ceil((least - origin) / book.lot - _SAME) * book.lot)

        start, fewest = np.maximum(wanted, first), book.least / book.unit
        found = on_lots(start)
        found = np.where(np.abs(found - held) < fewest - _SAME, on_lots(held + fewest), found)
        found = np.where(held >= start - _SAME, np.minimum(found, held), found)
        found = np.where(found <= last + _SAME, found, np.inf)
        found = np.where(self.closable & (wanted <= 0), np.minimum(found, 0.0), found)
        return np.asarray(side * found + 0.0)

    def ends(self) -> tuple[Floats, Floats]:
        """The fewest and the most shares from `low` to `high` that are allowed."""
        closed = replace(self, closable=self.closable & (self.low <= 0) & (self.high >= 0))
        with np.errstate(invalid="ignore"):
            low, high = closed.rounded(self.low, 1), closed.rounded(self.high, -1)
        low = np.where(np.isinf(self.low), -np.inf, low)
        return low, np.where(np.isinf(self.high), np.inf, high)

    def nearest(self, shares: Floats) -> Floats:
        below, above = self.rounded(shares, -1), self.rounded(shares, 1)
        return np.where(above - shares < shares - below, above, below)

    def next_to(self, shares: Floats, side: int) -> Floats:
        return self.rounded(shares + side * np.maximum(1e-6, 1e-14 * np.abs(shares)), side)


# The linear rules and the risk limits, as functions of the numbers of shares.
#
# A rule must hold for the weights after costs. With v the weights before costs and C the cost, the
# row a'x <= b becomes a'v + bC <= b. No position changes side, so the trades |v - held| are the
# only non-linear terms in a row.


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
        self._linear = np.array(
            [row.linear + (0 if row.gross is None else row.gross * book.sides) for _, row in rows]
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


# A local search, one position at a time: first to meet the rules, then to approach the plan.
#
# The value of a move is its reduction of the squared distance from the plan, with cash as one more
# asset, plus its reduction of the rules' violations, each weighted by a penalty price. When no move
# helps, the prices of the violated rules are doubled.


#: The most doublings of the prices for one move, and the largest ratio between two prices.
_DOUBLINGS, _PRICE_RANGE = 12, 1e6
#: The most polishing steps, and how many of the best moves are combined into pairs.
_POLISHING_STEPS, _PAIRED = 50, 120


class Attempt(NamedTuple):
    """The shares with the smallest violation of the enforced rules, and the rules they violate."""

    shares: Floats
    missed: Mask


class _Moves(NamedTuple):
    """Candidate moves, each of which changes one position.

    For each move: its asset, its new number of shares, the weight moved, and what it adds to each
    limit and to half the squared distance from the plan.
    """

    assets: Positions
    to: Floats
    steps: Floats
    changes: Floats
    distance: Floats


def repaired(
    grid: AllowedShares, limits: ShareLimits, start: Floats, firm: Mask, steps: int
) -> Attempt:
    shares, misses = start.copy(), limits.misses(start)
    prices = np.full(len(misses), max(misses.max(), KEPT))
    best, least = Attempt(start, misses > KEPT), np.inf
    # A position that has just moved does not move back for a few steps.
    last_move, free_from = np.zeros(len(shares)), np.zeros(len(shares))
    for step in range(steps + 1):
        missed = (misses > KEPT) & firm
        if (size := misses[missed].sum()) < least:
            best, least = Attempt(shares.copy(), missed), size
        if not missed.any() or step == steps:
            break
        moves = _moves(limits, shares, _trials(grid, limits, shares, misses, prices * missed))
        sides = np.sign(moves.to - shares[moves.assets])
        is_back = (sides == -last_move[moves.assets]) & (step < free_from[moves.assets])
        if not len(sides):
            break
        if (chosen := _best(moves, ~is_back, prices, misses, missed)) is not None:
            asset = moves.assets[chosen]
            shares[asset], last_move[asset] = moves.to[chosen], sides[chosen]
            free_from[asset], misses = step + 2 + step % 5, limits.misses(shares)
        prices[firm] = np.maximum(prices, prices.max() / _PRICE_RANGE)[firm]
        prices = np.minimum(prices, 1e100)
    return best


def _best(moves: _Moves, allowed: Mask, prices: Floats, misses: Floats, missed: Mask) -> int | None:
    """Return the best move that helps with a `missed` rule, or None.

    The missed rules' `prices` are doubled in place until such a move is worth making.
    """
    allowed = allowed & (moves.changes[missed] < 0).any(axis=0)
    added = np.maximum(misses[:, None] + moves.changes, 0.0) - np.maximum(misses, 0.0)[:, None]
    # Here a move gets no credit for approaching the plan; `polished` takes care of that later.
    distance = np.maximum(moves.distance, moves.steps**2 / 2)
    for _ in range(_DOUBLINGS):
        losses = np.where(allowed, prices @ added + distance, np.inf)
        if losses[chosen := int(losses.argmin())] < 0:
            return chosen
        prices[missed] *= 2
    return None


def _trials(
    grid: AllowedShares, limits: ShareLimits, shares: Floats, misses: Floats, prices: Floats
) -> list[Floats]:
    """Return candidate numbers of shares for each asset.

    They are one step up, one step down, the change that removes the costliest violation, and a
    quarter of that change.
    """
    book, worst = grid.book, int((prices * misses).argmax())
    slopes = limits.slopes(shares, np.sign(shares - book.held))[worst]
    change = -misses[worst] / np.where(np.abs(slopes) > 1e-6, slopes, np.nan) / book.unit
    sides, change = np.where(change > 0, 1, -1), np.nan_to_num(change)
    jumps = []
    for wanted in (shares + change, shares + change / 4):
        beyond = grid.rounded(wanted, sides)
        jumps.append(np.where(np.isfinite(beyond), beyond, grid.rounded(wanted, -sides)))
    return [grid.next_to(shares, 1), grid.next_to(shares, -1), *jumps]


def _moves(limits: ShareLimits, shares: Floats, trials: list[Floats]) -> _Moves:
    book, everyone = limits.book, np.array(trials)
    kinds, assets = np.nonzero(np.isfinite(everyone) & (everyone != shares))
    to = everyone[kinds, assets]
    step = (to - shares[assets]) * book.unit[assets]
    off = ((shares - limits.goal) * book.unit)[assets] - limits.idle(shares)
    return _Moves(assets, to, step, limits.changes(shares, assets, to), step * (off + step))


def polished(grid: AllowedShares, limits: ShareLimits, start: Floats) -> Floats:
    """Move nearer to the plan, by one or two moves at a time that worsen no violation."""
    shares, misses, unit = start, limits.misses(start), grid.book.unit
    for _ in range(_POLISHING_STEPS):
        halfway = grid.nearest((shares + limits.goal) / 2)
        spent = grid.rounded(shares + limits.idle(shares) / 4 / unit, -1)
        trials = [grid.next_to(shares, 1), grid.next_to(shares, -1), halfway, spent]
        moves = _moves(limits, shares, trials)
        if not (chosen := _harmless(moves, misses, limits.idle(shares))):
            break
        trial = shares.copy()
        trial[moves.assets[chosen]] = moves.to[chosen]
        if ((after := limits.misses(trial)) > np.maximum(misses, KEPT)).any():
            break  # the change of a risk was only estimated
        shares, misses = trial, after
    return shares


def _harmless(moves: _Moves, misses: Floats, idle: float) -> list[int]:
    """Return the single move, or else the pair, that nears the plan most and harms no rule."""
    room, steps = np.maximum(-misses, 0.0), moves.steps
    losses = np.where((moves.changes <= room[:, None]).all(axis=0), moves.distance, 0.0)
    if losses.min(initial=0.0) < -(KEPT**2):
        return [int(losses.argmin())]
    # One move of a pair may fund the other, so candidates are ranked without their effect on cash.
    some = np.argsort(moves.distance + steps * (idle - steps / 2), kind="stable")[:_PAIRED]
    changes, assets = moves.changes[:, some], moves.assets[some]
    near = 2 * changes.max(axis=1, initial=0.0) > room
    fits = (changes[near, :, None] + changes[near, None] <= room[near, None, None]).all(axis=0)
    distance = moves.distance[some]
    losses = np.add.outer(distance, distance) + np.outer(steps[some], steps[some])
    losses = np.where(fits & (assets != assets[:, None]), losses, 0.0)
    if losses.min(initial=0.0) >= -(KEPT**2):
        return []
    return [int(some[at]) for at in np.unravel_index(losses.argmin(), losses.shape)]


# Rounding in stages: the coarsest positions first, so that the finer ones can make up for them.
#
# Each stage solves for the weights nearest to the plan, with every rule tightened by the error that
# rounding the open positions may still bring. Then it rounds a third of those positions.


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
        chosen = np.argsort(-coarseness, kind="stable")[: math.ceil(count / 3)]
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
    while True:
        moves = task.moves(slopes[used], room[used])
        missed = (slopes @ moves > room) & ~used
        if not missed.any():
            break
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


# Find whole lots near a plan that meet its rules, or failing that, the most important ones.


#: Positions count as near the plan up to this many times the distance that rounding it leaves.
AS_NEAR = 1.4
_GENTLE, _STRICT = Caution(0.5, 1e2), Caution(2.0, 1e6)
#: How many trades beyond the plan's are added in each successive attempt to meet the rules.
_FURTHER_TRADES = (1, 2, 3, 6, 12)
#: A search's work budget, in steps times assets times rules, and its fewest and most steps.
_WORK, _FEWEST_STEPS, _MOST_STEPS = 4e6, 60, 600
#: Bounds leave room for the cost of the orders to differ by this share from that of the plan.
_COST_MARGINS = (0.02, 0.3, 3.0)


def whole_lots(book: LotProblem, rules: list[Ranked]) -> Floats:
    """Return the number of shares to hold in each asset, in whole lots."""
    limits = ShareLimits(book, rules, book.goal())
    shares = _rounded(limits, rules)
    if not book.held.any():
        return shares
    # If the current positions are about as near to the plan as the rounded ones, most trades would
    # only swap one rounding error for another. So try orders that just carry out the cash flow and
    # repair any broken rule.
    gross = np.abs(limits.goal) @ book.unit / (np.abs(book.held) @ book.unit)
    scaled = np.where(book.frozen | book.alone, book.held, book.held * gross)
    reach = AS_NEAR**2 * limits.distance(shares)
    if limits.distance(scaled) > reach or (scaled * book.target < 0).any():
        return shares
    calm = _rounded(ShareLimits(book, rules, scaled), rules)
    is_less = book.traded(calm).sum() < book.traded(shares).sum()
    is_as_good = is_less and limits.distance(calm) <= reach and keeps_all(book, rules, calm)
    return calm if is_as_good else shares


def _rounded(limits: ShareLimits, rules: list[Ranked]) -> Floats:
    book = limits.book
    costs = [book.paid(limits.goal)]
    for margin in _COST_MARGINS:
        cost = (max(min(costs) * (1 - margin), 0.0), max(costs) * (1 + margin))
        shares = _search(limits, rules, cost)
        costs.append(book.paid(shares))
        if cost[0] <= costs[-1] <= cost[1] or _keeps_bounds(book, rules, shares):
            break
    return shares


def keeps_all(book: LotProblem, rules: list[Ranked], shares: Floats) -> bool:
    """Whether these shares meet every rule. Preferences of rank AIM are ignored."""
    widest = AllowedShares.widest(book)
    if ((shares < widest.low) | (shares > widest.high)).any():
        return False
    limits = ShareLimits(book, rules, shares)
    missed = (limits.misses(shares) > KEPT) & (limits.ranks > Rank.AIM)
    return not missed.any() and _keeps_bounds(book, rules, shares)


def _keeps_bounds(book: LotProblem, rules: list[Ranked], shares: Floats) -> bool:
    before, after = shares * book.unit, book.weights(shares)
    return all(
        (each.overshoots(before if before_costs else after)[~book.frozen] <= KEPT).all()
        for each, _, _, before_costs in rules
        if isinstance(each, (Bound, Sizes))
    )


def _search(limits: ShareLimits, rules: list[Ranked], cost: tuple[float, float]) -> Floats:
    """Round using only the plan's trades; failing that, allow others; failing that, drop rules."""
    book, everything = limits.book, limits.ranks >= Rank.AIM
    steps = int(np.clip(_WORK / len(book.unit) / len(limits.ranks), _FEWEST_STEPS, _MOST_STEPS))
    bounded = _bounded(book, rules, cost, Rank.AIM)
    planned = _as_planned(bounded, limits.goal)
    start = rounded_in_stages(planned, limits, _GENTLE)
    shares, missed = repaired(planned, limits, start, everything, _FEWEST_STEPS)
    if not missed.any():
        return _finished(planned, limits, shares)
    # Try both: solving again suits a large fund, and single moves a small fund's coarse lots.
    attempts = [
        _tightened(planned, bounded, limits),
        repaired(bounded, limits, start, everything, steps),
    ]
    if kept := [each.shares for each in attempts if not each.missed.any()]:
        return min((_finished(planned, limits, each) for each in kept), key=limits.distance)
    for rank, firm in _retreats(limits, attempts[0].missed & attempts[1].missed):
        grid, more = _bounded(book, rules, cost, rank), len(shares) * (rank is Rank.CAPITAL)
        shares, missed = repaired(grid, limits, start, firm, steps + more)
        if not missed.any():
            break
    return _finished(planned, limits, shares)


def _tightened(grid: AllowedShares, bounded: AllowedShares, limits: ShareLimits) -> Attempt:
    """Solve again under tighter rules; and while that fails, with the most useful other trades."""
    book, everything, ends = grid.book, limits.ranks >= Rank.AIM, bounded.ends()
    for count in (*_FURTHER_TRADES, 0):
        start = rounded_in_stages(grid, limits, _STRICT)
        attempt = repaired(grid, limits, start, everything, _FEWEST_STEPS // 3)
        if not count or not attempt.missed.any():
            break
        is_open = (ends[0] <= start) & (start <= ends[1]) & (ends[0] < ends[1])
        wanted = solved_again(limits, start, is_open, ends, _STRICT)
        sides = np.sign(wanted - book.held)
        first = np.where(sides > 0, bounded.next_to(book.held, 1), bounded.next_to(book.held, -1))
        is_new = (sides * (start - book.held) <= 0) & np.isfinite(first)
        sizes = np.abs(wanted - book.held) * book.unit * is_new
        if not sizes.any():
            break
        chosen = (sizes > 0) & (sizes >= np.sort(sizes)[-count:][0])
        low = np.where(chosen, np.where(sides > 0, first, bounded.low), grid.low)
        high = np.where(chosen, np.where(sides > 0, bounded.high, first), grid.high)
        grid = AllowedShares(book, low, high, np.where(chosen, first == 0, grid.closable))
    return attempt


def _finished(planned: AllowedShares, limits: ShareLimits, shares: Floats) -> Floats:
    """Polish the shares, within the plan's trades and those already made.

    A position that both the plan and these shares close stays closed.
    """
    low, high = (np.where(shares == 0, end, shares) for end in (planned.low, planned.high))
    low, high = np.minimum(planned.low, low), np.maximum(planned.high, high)
    is_closed = (shares == 0) & (limits.goal == 0)
    low[is_closed] = high[is_closed] = 0.0
    grid = AllowedShares(planned.book, low, high, planned.closable | (shares == 0))
    return polished(grid, limits, shares)


def _retreats(limits: ShareLimits, missed: Mask) -> Iterator[tuple[Rank, Mask]]:
    """Yield ever smaller sets of rules to enforce, for when not all of them can be met.

    Each step is the lowest rank of the bounds to keep, and a mask of the other limits to keep.
    """
    rules = limits.ranks > Rank.AIM
    if not rules.all():
        yield Rank.OTHER, rules
    # First drop only the rules that seem infeasible, such as an exact neutrality, so that the other
    # rules of their rank are still enforced.
    hopeless = np.isin(limits.names, limits.names[missed]) & (limits.ranks == Rank.OTHER)
    if hopeless.any():
        yield Rank.OTHER, rules & ~hopeless
    yield Rank.ISSUER, rules
    for rank in (Rank.ISSUER, Rank.SPENDING, Rank.GREEN, Rank.CAPITAL):
        yield rank, limits.ranks >= rank


def _bounded(
    book: LotProblem, rules: list[Ranked], cost: tuple[float, float], least: Rank
) -> AllowedShares:
    """Return the grid that meets the bounds of rank `least` and above, for any cost in `cost`."""
    grid = AllowedShares.widest(book)
    for each, rank, _, before_costs in sorted(rules, key=lambda rule: -rule.rank):
        if rank < least or not isinstance(each, (Bound, Sizes)):
            continue
        bound = each.as_bound(book.sides) if isinstance(each, Sizes) else each
        per_weight = [(1.0 if before_costs else 1 - paid) / book.unit for paid in cost]
        low = np.max([(-np.inf if bound.lower is None else bound.lower) * x for x in per_weight], 0)
        high = np.min([(np.inf if bound.upper is None else bound.upper) * x for x in per_weight], 0)
        grid = grid.within(low, high, isinstance(each, Sizes) or (low <= 0) & (high >= 0))
    return grid


def _as_planned(grid: AllowedShares, goal: Floats) -> AllowedShares:
    """Allow only trades in the plan's direction, and no full sale below the least trade."""
    book, held = grid.book, grid.book.held
    low, high = np.where(goal >= held, held, -np.inf), np.where(goal <= held, held, np.inf)
    is_large = np.abs(held) * book.unit >= book.least
    return grid.within(low, high, (held == 0) | (is_large & (low <= 0) & (high >= 0)))
