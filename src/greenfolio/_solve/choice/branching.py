"""Depth-first branch and bound.

The loss at a node's convex optimum x is a lower bound for every choice below that node. Any
feasible y loses at least (y - x)'S(y - x)/2 more. Since S is at least a diagonal matrix (its
floor), each weight that must still move adds its own term to the bound.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._solve.choice.selection import OPEN, Selection
from greenfolio._solve.choice.trials import SelectionTrial, SelectionTrials
from greenfolio._solve.problem import by_issuer


class _Node(NamedTuple):
    """A node of the search tree.

    `counted` marks the issuers that count towards the limit on names, whether held or not. `solved`
    says that the parent's weights are still optimal here, so that no new solve is needed.
    """

    selection: Selection
    counted: Mask
    parent: SelectionTrial
    bound: float
    solved: bool = False


def branch_and_bound(
    trials: SelectionTrials, best: SelectionTrial | None, work: float, first: bool = False
) -> tuple[SelectionTrial | None, float]:
    """Return the best trial found, and a lower bound on the loss of the unexplored choices."""
    root, none = trials.root, np.zeros(trials.limits.count, dtype=bool)
    stack = [_Node(root.selection, none, root, _bound(trials, root, none), True)]
    unexplored = np.inf
    while stack and trials.work < work and not (first and best):
        node, unproved = stack.pop(), trials.unproved
        if not trials.beats(node.bound, best):
            continue
        trial = node.parent if node.solved else trials.solve(node.selection, node.parent)
        if trial is not None and trials.beats(trial.loss, best):
            if not trials.limits.are_met(trial.weights):
                stack += _children(trials, node, trial)
            elif settled := trials.settled(trial):
                best = settled
            else:
                unexplored = min(unexplored, trial.loss)
        if trials.unproved > unproved:
            unexplored = min(unexplored, node.bound)
    return best, min([unexplored, *(node.bound for node in stack)])


def _bound(trials: SelectionTrials, trial: SelectionTrial, counted: Mask) -> float:
    limits, size = trials.limits, np.abs(trial.weights)
    half = trials.problem.covariance.floor / 2
    to_fit = np.clip(limits.least - size, 0, size)
    staying, leaving = (np.bincount(limits.issuers, half * each**2) for each in (to_fit, size))
    dearer = np.sort((leaving - staying)[~counted])
    dropped = max(0, len(dearer) - (limits.most - int(counted.sum())))
    return trial.loss + float(staying.sum() + dearer[:dropped].sum())


def _children(trials: SelectionTrials, node: _Node, trial: SelectionTrial) -> Iterator[_Node]:
    """Yield a node's children. They go on a stack, so the last is explored first."""
    limits = trials.limits
    for selection, counted, solved in _branches(trials, node, trial.weights):
        if counted.sum() == limits.most:
            others = ~counted[limits.issuers]
            selection, solved = selection.with_sides(others, 0), False
        if counted.sum() <= limits.most:
            yield _Node(
                selection, counted, trial, max(node.bound, _bound(trials, trial, counted)), solved
            )


def _branches(
    trials: SelectionTrials, node: _Node, x: Floats
) -> Iterator[tuple[Selection, Mask, bool]]:
    """Branch on the largest undecided issuer or position, whose bad branch is pruned soonest."""
    limits, selection, counted = trials.limits, node.selection, node.counted
    risks = np.abs(x) * trials.problem.covariance.volatility

    def with_issuer(issuer: int) -> Mask:
        return np.asarray(counted | (np.arange(limits.count) == issuer))

    if limits.large is not None and limits.large.overshoot(x) > 1e-9:
        issuer = int((by_issuer(limits.issuers, x) * (selection.large == OPEN)).argmax())
        yield selection.with_large(issuer, 0), counted, False
        yield selection.with_large(issuer, 1), with_issuer(issuer), False
    elif limits.held(x).sum() > limits.most:
        issuer = int((by_issuer(limits.issuers, risks) * ~counted).argmax())
        yield selection.with_sides(limits.issuers == issuer, 0), counted, False
        yield selection, with_issuer(issuer), True
    else:
        misfit = (
            np.minimum(np.abs(x), limits.least - np.abs(x)) * trials.problem.covariance.volatility
        )
        asset = int(np.where(limits.crumbs(x), misfit, -1).argmax())
        side, taken = int(np.sign(x[asset])), with_issuer(limits.issuers[asset])
        if (trials.bounds.lower if side > 0 else -trials.bounds.upper)[asset] < 0:
            yield selection.with_sides(asset, -side), taken, False
        yield selection.with_sides(asset, 0), counted, False
        yield selection.with_sides(asset, side), taken, False
