"""Solve any problem, convex or not: find a choice, improve it, and bound the optimality gap."""

from __future__ import annotations

import numpy as np

from greenfolio._base.arrays import Mask
from greenfolio._base.messages import GreenfolioError
from greenfolio._solve.choice.any_choice import any_choice
from greenfolio._solve.choice.branching import branch_and_bound
from greenfolio._solve.choice.pricing import Pricing
from greenfolio._solve.choice.swapping import after, improved, kicked
from greenfolio._solve.choice.thinning import thinned
from greenfolio._solve.choice.trials import SelectionTrial, SelectionTrials
from greenfolio._solve.easing import nearest_to
from greenfolio._solve.optimum import optimum
from greenfolio._solve.problem import (
    Ball,
    NoChoiceError,
    NoPortfolioError,
    Problem,
    Solution,
    by_issuer,
)

#: The work budgets for swaps, random perturbations (kicks) and branching, counted in solves of a
#: small problem.
_SWAPS, _KICKS, _BRANCHES = 8000, 1000, 3000
#: Up to `_SMALL` assets, branching gets a budget large enough to prove optimality.
_SMALL, _TO_THE_END = 16, 2e6
#: With more surplus names or undersized positions than this, branching barely improves the bound,
#: and is skipped.
_MOST_OPEN = 30
#: With `prefer_held`, a swap must gain at least this share of the distance to the convex optimum.
_WORTH_A_TRADE = 0.05


def best_portfolio(
    problem: Problem, start: Solution | None = None, prefer_held: bool = False
) -> Solution:
    """Return the best solution found, with its optimality gap if the problem is not convex.

    If `prefer_held` is true, the search stays near the names of the problem's holdings.
    """
    if problem.is_convex:
        return optimum(problem, start)
    trials = SelectionTrials(problem, start)
    if trials.limits.are_met(trials.root.weights):
        return trials.root.solution
    best = _from_holdings(trials)
    if prefer_held and best is not None:
        best = improved(trials, best, trials.work + _SWAPS, _WORTH_A_TRADE)
    else:
        starts = filter(None, [best, _first_choice(trials, required=best is None)])
        swapped = (improved(trials, each, trials.work + _SWAPS) for each in starts)
        best = min(swapped, key=lambda each: each.loss)
        if not _is_small(trials) and trials.limits.picks_names:
            best = kicked(trials, best, trials.work + _KICKS)
    work = (
        0
        if prefer_held and not _is_small(trials) and _holds_any(problem)
        else _branching_work(trials)
    )
    found, bound = branch_and_bound(trials, best, trials.work + work)
    best = found or best
    return best.solution._replace(gap=best.loss - bound if trials.beats(bound, best) else 0.0)


def has_choice(problem: Problem, thorough: bool = True) -> bool:
    """Whether `best_portfolio` would return one, at a fraction of its work.

    Unless `thorough`, it only drops names from the convex optimum, and so may overlook a choice.
    """
    try:
        trials = SelectionTrials(problem)
        return bool(
            trials.limits.are_met(trials.root.weights)
            or _from_holdings(trials)
            or _first_choice(trials, required=thorough)
        )
    except (NoPortfolioError, GreenfolioError):
        return False


def _holds_any(problem: Problem) -> bool:
    return problem.holdings is not None and bool(problem.holdings.any())


def _from_holdings(trials: SelectionTrials) -> SelectionTrial | None:
    """Find a starting choice among the current holdings; None if that fails.

    It tries all the names held, then the largest of them, and then adds the convex optimum's names.
    """
    if not _holds_any(trials.problem) or not trials.limits.picks_names:
        return None
    held, root = np.asarray(trials.problem.holdings) != 0, trials.root
    for allowed in (held, _largest_holdings(trials), held | (root.weights != 0)):
        trial = trials.solve(root.selection.with_sides(~allowed, 0), root)
        if found := thinned(trials, trial, held):
            return found
    return None


def _largest_holdings(trials: SelectionTrials) -> Mask:
    """Mark the largest holdings up to the limit on names. Keeping them needs the least turnover."""
    limits = trials.limits
    sizes = by_issuer(
        limits.issuers,
        np.asarray(trials.problem.holdings) * (trials.bounds.upper > trials.bounds.lower),
    )
    largest = np.argsort(-sizes, kind="stable")[: limits.most]
    return np.isin(limits.issuers, largest[sizes[largest] > 0])


def _first_choice(trials: SelectionTrials, required: bool = True) -> SelectionTrial | None:
    if (found := thinned(trials, trials.root)) or not required:
        return found
    selection, proved = any_choice(trials)
    found = selection and trials.solve(selection, trials.root)
    if not found and selection:
        found = _within_risk_limit(trials)
    if not found and not proved:
        found, bound = branch_and_bound(trials, None, trials.work + _branching_work(trials), True)
        proved = bound == np.inf
    if not found:
        raise NoChoiceError(proved)
    return found


def _within_risk_limit(trials: SelectionTrials) -> SelectionTrial | None:
    """Try the names of the minimum-risk portfolio, which are the likeliest to meet a risk limit."""
    problem = trials.problem
    if not (balls := [each for each in problem.constraints if isinstance(each, Ball)]):
        return None
    others = problem.under([each for each in problem.constraints if each is not balls[-1]])
    try:
        safest = best_portfolio(nearest_to(balls[-1].centre, others))
    except NoPortfolioError:
        return None
    return trials.solve(trials.limits.selection_of(safest.weights), trials.root)


def _is_small(trials: SelectionTrials) -> bool:
    return bool(np.count_nonzero(trials.bounds.lower < trials.bounds.upper) <= _SMALL)


def _branching_work(trials: SelectionTrials) -> float:
    if _is_small(trials):
        return _TO_THE_END
    limits, x = trials.limits, trials.root.weights
    questions = max(limits.held(x).sum() - limits.most, limits.crumbs(x).sum())
    return _BRANCHES if questions <= _MOST_OPEN else 0


def one_more_name(problem: Problem, solution: Solution) -> float:
    """Return the reduction in loss from the best of a few promising additional names."""
    trials, x = SelectionTrials(problem), solution.weights
    best = SelectionTrial(trials.limits.selection_of(x), solution, problem.loss(x))
    additions = [move for move in Pricing(trials, best).moves() if move.drop < 0][:5]
    selections = filter(None, (after(trials.limits, x, move, spare=1) for move in additions))
    found = filter(None, (trials.solve(each, best) for each in selections))
    return max([0.0, *(best.loss - each.loss for each in found)])
