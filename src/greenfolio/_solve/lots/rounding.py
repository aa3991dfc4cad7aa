"""Find whole lots near a plan that meet its rules, or failing that, the most important ones."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._solve.lots.book import AllowedShares, LotProblem
from greenfolio._solve.lots.limits import KEPT, Rank, Ranked, ShareLimits
from greenfolio._solve.lots.moves import Attempt, polished, repaired
from greenfolio._solve.lots.stages import Caution, rounded_in_stages, solved_again
from greenfolio._solve.problem import Bound, Sizes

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
        lists = (_finished(planned, limits, each) for each in kept)
        return min(lists, key=limits.distance)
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
    return polished(
        AllowedShares(planned.book, low, high, planned.closable | (shares == 0)), limits, shares
    )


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
        bound = _as_bound(each, book.target) if isinstance(each, Sizes) else each
        per_weight = [(1.0 if before_costs else 1 - paid) / book.unit for paid in cost]
        low = np.max([(-np.inf if bound.lower is None else bound.lower) * x for x in per_weight], 0)
        high = np.min([(np.inf if bound.upper is None else bound.upper) * x for x in per_weight], 0)
        grid = grid.within(low, high, isinstance(each, Sizes) or (low <= 0) & (high >= 0))
    return grid


def _as_bound(sizes: Sizes, target: Floats) -> Bound:
    is_short = target < 0
    return Bound(np.where(is_short, -np.inf, sizes.least), np.where(is_short, -sizes.least, np.inf))


def _as_planned(grid: AllowedShares, goal: Floats) -> AllowedShares:
    """Allow only trades in the plan's direction, and no full sale below the least trade."""
    book, held = grid.book, grid.book.held
    low, high = np.where(goal >= held, held, -np.inf), np.where(goal <= held, held, np.inf)
    is_large = np.abs(held) * book.unit >= book.least
    return grid.within(low, high, (held == 0) | (is_large & (low <= 0) & (high >= 0)))
