"""Improve a choice by swaps, and escape local optima by seeded random perturbations (kicks)."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._solve.choice.pricing import Move, Pricing
from greenfolio._solve.choice.selection import OPEN, ChoiceLimits, Selection
from greenfolio._solve.choice.thinning import thinned
from greenfolio._solve.choice.trials import SelectionTrial, SelectionTrials
from greenfolio._solve.problem import by_issuer

#: A round ends after this many moves that failed to improve the portfolio when solved.
_MISSES = 6
_KICKED = 8


def improved(
    trials: SelectionTrials, best: SelectionTrial, work: float, margin: float = 0.0
) -> SelectionTrial:
    """Take every move that gains over `margin` of the distance to the convex optimum."""
    while trials.work < work:
        before = best
        best = _round(trials, best, work, margin) if trials.limits.picks_names else best
        for selection in _other_large_issuers(trials, best):
            if (trial := trials.solve(selection, best)) and trials.beats(trial.loss, best, margin):
                best = trial
                break
        if best is before:
            break
    return best


def _round(
    trials: SelectionTrials, best: SelectionTrial, work: float, margin: float
) -> SelectionTrial:
    """Price all moves once, and try the best in turn, skipping assets that have already moved."""
    used: set[int] = set()
    misses = 0
    for move in Pricing(trials, best).moves():
        hopeless = misses > 1 and not trials.beats(best.loss - move.gain, best, margin)
        if hopeless or misses >= _MISSES or trials.work >= work:
            break
        assets = {move.drop, move.add} - {-1}
        if assets & used or (selection := after(trials.limits, best.weights, move)) is None:
            continue
        if (trial := trials.solve(selection, best)) and trials.beats(trial.loss, best, margin):
            best, used = trial, used | assets
        else:
            misses += 1
    return best


def after(limits: ChoiceLimits, x: Floats, move: Move, spare: int = 0) -> Selection | None:
    """Return the selection after a move.

    Return None if the move exceeds the limit on names by more than `spare`, or can gain nothing.
    """
    if move.add < 0 and not limits.least[move.drop]:
        return None
    moved = x.copy()
    if move.drop >= 0:
        moved[move.drop] = 0.0
    if move.add >= 0:
        moved[move.add] = move.side * (
            abs(x[move.drop]) if move.drop >= 0 and x[move.drop] else 1e-6
        )
    if move.drop >= 0 and limits.held(moved).sum() > limits.most + spare:
        moved[limits.issuers == limits.issuers[move.drop]] = 0.0
    return None if limits.held(moved).sum() > limits.most + spare else limits.selection_of(moved)


def _other_large_issuers(trials: SelectionTrials, trial: SelectionTrial) -> Iterator[Selection]:
    """Yield selections that make a capped issuer large, make a large issuer small, or do both."""
    if (rule := trials.limits.large) is None:
        return
    x, selection = trial.weights, trials.limits.selection_of(trial.weights)
    sizes = by_issuer(rule.issuers, x)
    pressure = np.bincount(
        rule.issuers, np.where(x > 0, trial.solution.rise, trial.solution.fall) * (x != 0)
    )
    capped = np.flatnonzero((selection.large == 0) & (sizes > rule.size - 1e-9))
    large = np.flatnonzero(selection.large == 1)
    rising = capped[np.argsort(-pressure[capped], kind="stable")[:3]].tolist()
    falling = large[np.lexsort((pressure[large], sizes[large].round(9)))[:3]].tolist()
    promoted = [selection.with_large(issuer, 1) for issuer in rising]
    yield from promoted
    for each, issuer in product([*promoted, selection], falling):
        yield each.with_large(issuer, 0)


def kicked(trials: SelectionTrials, best: SelectionTrial, work: float) -> SelectionTrial:
    """Perturb the best choice: add a few promising names, drop as many, and swap again."""
    random, idle = np.random.default_rng(0), 0
    while trials.work < work and idle < 2 + np.count_nonzero(best.weights):
        trial = _kick(trials, best, random)
        trial = trial and improved(trials, trial, work)
        idle += 1
        if trial and trials.beats(trial.loss, best):
            best, idle = trial, 0
    return best


def _kick(
    trials: SelectionTrials, best: SelectionTrial, random: np.random.Generator
) -> SelectionTrial | None:
    entrants = [move.add for move in Pricing(trials, best).moves() if move.drop < 0]
    if not entrants:
        return None
    chosen = random.permutation(entrants)[: random.integers(2, _KICKED + 1)]
    newcomers = np.isin(np.arange(len(best.weights)), chosen)
    sides = np.where((best.weights != 0) | newcomers, OPEN, 0)
    wider = trials.solve(trials.limits.open()._replace(sides=sides), best)
    return thinned(trials, wider, newcomers)
