"""A local search, one position at a time: first to meet the rules, then to approach the plan.

The value of a move is its reduction of the squared distance from the plan, with cash as one more
asset, plus its reduction of the rules' violations, each weighted by a penalty price. When no move
helps, the prices of the violated rules are doubled.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._solve.lots.book import AllowedShares
from greenfolio._solve.lots.limits import KEPT, ShareLimits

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
    losses = np.add.outer(moves.distance[some], moves.distance[some]) + np.outer(
        steps[some], steps[some]
    )
    losses = np.where(fits & (assets != assets[:, None]), losses, 0.0)
    if losses.min(initial=0.0) >= -(KEPT**2):
        return []
    return [int(some[at]) for at in np.unravel_index(losses.argmin(), losses.shape)]
