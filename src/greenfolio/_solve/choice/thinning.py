"""A first choice: start from the convex optimum, and drop the names that cost least to lose."""

from __future__ import annotations

import numpy as np

from greenfolio._base.arrays import Mask, Positions
from greenfolio._solve.choice.pricing import Pricing
from greenfolio._solve.choice.trials import SelectionTrial, SelectionTrials
from greenfolio._solve.problem import by_issuer

#: After this many names that could not be dropped, an integer program is faster.
_MOST_NEEDED = 12


def thinned(
    trials: SelectionTrials, trial: SelectionTrial | None, kept: Mask | None = None
) -> SelectionTrial | None:
    """Drop names until every limit is met; return None if that fails. `kept` names go last."""
    limits = trials.limits
    trial = trial and _with_large_issuers(trials, trial)
    needed = (trials.bounds.lower > 0) | (trials.bounds.upper < 0)
    patience = needed.sum() + _MOST_NEEDED
    while trial is not None and needed.sum() <= patience:
        x = trial.weights
        excess = int(limits.held(x).sum()) - limits.most
        small = limits.crumbs(x) & (2 * np.abs(x) < limits.least) & ~needed
        if excess <= 0 and not small.any() and (done := trials.settled(trial)) is not None:
            return done
        groups = _cheapest(
            trials, trial, small if excess <= 0 and small.any() else x != 0, needed, kept
        )
        if not groups:
            return None
        count = -(-excess // 6) if excess > 0 else -(-int(small.sum()) // 3) or 1
        if (fewer := _without(trials, trial, groups[:count])) is None:
            needed[groups[0]] = True
        trial = fewer or trial
    return None


def _cheapest(
    trials: SelectionTrials, trial: SelectionTrial, among: Mask, needed: Mask, kept: Mask | None
) -> list[Positions]:
    """List the groups of assets to drop, cheapest first.

    A group is a whole issuer while there are too many names, and otherwise a single asset.
    """
    pricing, limits = Pricing(trials, trial), trials.limits
    too_many = limits.held(trial.weights).sum() > limits.most
    owners = limits.issuers if too_many else np.arange(len(among))
    losses = np.bincount(owners[pricing.held], pricing.losses, owners.max() + 1)
    free_to_go = np.setdiff1d(owners[among], owners[needed])
    late = np.isin(free_to_go, [] if kept is None else owners[kept])
    order = free_to_go[np.lexsort((losses[free_to_go], late))]
    return [np.flatnonzero(owners == owner) for owner in order[: max(1, len(order) // 2)]]


def _without(
    trials: SelectionTrials, trial: SelectionTrial, groups: list[Positions]
) -> SelectionTrial | None:
    """Drop these groups, halving their number until that is feasible. No new names may enter."""
    selection = trial.selection.with_sides(trial.weights == 0, 0)
    while groups:
        if fewer := trials.solve(selection.with_sides(np.concatenate(groups), 0), trial):
            return fewer
        groups = groups[: len(groups) // 2]
    return None


def _with_large_issuers(trials: SelectionTrials, trial: SelectionTrial) -> SelectionTrial | None:
    """Let only the largest issuers exceed the UCITS threshold, trying several numbers of them."""
    if (rule := trials.limits.large) is None:
        return trial
    sizes = by_issuer(rule.issuers, trial.weights)
    order, small = np.argsort(-sizes, kind="stable"), trial.selection.with_large(slice(None), 0)
    most = int(np.ceil(rule.limit / rule.size - 1e-9)) - 1
    # With few names, only the fewest large ones leave enough weight for the rest.
    counts = range(most // 2 + 1, most + 1 if trials.limits.most > 1 / rule.size else most // 2 + 2)
    found = (trials.solve(small.with_large(order[:count], 1), trial) for count in counts)
    return min(filter(None, found), key=lambda each: each.loss, default=None)
