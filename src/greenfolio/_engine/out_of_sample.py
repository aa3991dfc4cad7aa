"""Figures out of sample, by cross-validation, and risk limits that hold on that basis."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import GreenfolioError, InfeasibleError
from greenfolio._engine.decision import Decision, HeldOut
from greenfolio._estimate.moments import Fold, folds_of
from greenfolio._inputs.returns import History
from greenfolio._mandate.mandate import Mandate, objective_of
from greenfolio._rules.risk import MaxVolatility
from greenfolio._solver.easing import nearest_to
from greenfolio._solver.problem import (
    Ball,
    Constraint,
    NoPortfolioError,
    NoRatioError,
    Solution,
    Tail,
)
from greenfolio._solver.search import best_portfolio

# Out-of-sample figures by cross-validation, free of the optimizer's in-sample bias.
#
# The history is cut into five blocks of dates. The mandate is solved on four, and those weights are
# applied to the fifth, for each block in turn. The figures come from the pooled held-out returns.


_FIGURES = ("volatility", "tracking_error", "expected_return", "growth_rate", "return_error")
_QUICK_CELLS, _QUICK_ASSETS, _QUICK_RULES = 1_000_000, 3000, 30
LEFT_OUT = (
    "The figures out of sample take five more solves for each portfolio, so they are not shown "
    "until you ask for .out_of_sample. Workbooks and JSON have them."
)


def out_of_sample(decision: Decision, starts: dict[int, Solution] | None = None) -> HeldOut:
    """Solve the decision on each fold, and return the figures of the pooled held-out returns.

    `starts` stores each fold's solution as a warm start for later calls with similar limits. With a
    covariance given by the user all figures are NaN, because it may have been fitted to the
    held-out dates.
    """
    if decision.held_out is not None:
        return decision.held_out
    if decision.market.has_given_covariance:
        return HeldOut(dict.fromkeys(figure_names(decision.mandate), np.nan))
    starts = {} if starts is None else starts
    folds = folds_of(decision.moments, decision.market)
    for i, fold in enumerate(folds):
        on_fold = replace(decision, moments=fold.moments, prefer_held=False)
        starts[i] = _solved(on_fold, starts.get(i))
    weights = [starts[i].weights for i in range(len(folds))]
    returns = np.concatenate([_earned(decision, weights[i], fold) for i, fold in enumerate(folds)])
    figures = _figures(decision, returns, _index_returns(decision))
    found = HeldOut({name: figures[name] for name in figure_names(decision.mandate)})
    found.weights = weights
    return found


def figure_names(mandate: Mandate) -> list[str]:
    """List the figures to report. Sharpe ratio and CVaR appear only if the mandate uses them."""
    names = [*_FIGURES, *objective_of(mandate).further_figures]
    return names if mandate.max_cvar is None else [*names, "cvar"]


def is_quick(decision: Decision, portfolios: int = 1) -> bool:
    """Whether the out-of-sample figures of this many portfolios are quick to compute.

    This is judged by problem size and not by timing, so that a result always shows the same
    figures.
    """
    if (history := decision.moments.history) is None:
        return True
    problem, assets = decision.problem, len(decision.snapshot.assets)
    is_plain = problem.is_convex and not any(isinstance(c, Tail) for c in problem.constraints)
    work = portfolios * assets * max(1, len(problem.constraints) // _QUICK_RULES)
    return is_plain and assets * len(history.index) <= _QUICK_CELLS and work <= _QUICK_ASSETS


def index_out_of_sample(decision: Decision) -> dict[str, float]:
    """Return the figures of today's index on the same held-out dates; empty without an index."""
    if (returns := _index_returns(decision)) is None:
        return {}
    figures = _figures(decision, returns, None)
    return {name: figures[name] for name in ("volatility", "growth_rate", "sharpe", "cvar")}


def _rows_a_year(decision: Decision) -> float:
    return cast(History, decision.moments.history).periods_per_year


def _earned(decision: Decision, weights: Floats, fold: Fold) -> Floats:
    cash = (1 - weights.sum()) * decision.rate / _rows_a_year(decision)
    return np.asarray(weights @ fold.held_out + cash)


def _index_returns(decision: Decision) -> Floats | None:
    folds, index = folds_of(decision.moments, decision.market), decision.snapshot.tracked
    if decision.snapshot.has_index_returns:
        return np.concatenate([cast(Floats, fold.index_held_out) for fold in folds])
    if index is None:
        return None
    return np.concatenate([_earned(decision, index, each) for each in folds])


def _figures(decision: Decision, returns: Floats, index: Floats | None) -> dict[str, float]:
    rows = _rows_a_year(decision)
    mean, volatility = float(returns.mean()) * rows, float(returns.std(ddof=1)) * rows**0.5
    tracking = np.nan if index is None else float((returns - index).std(ddof=1)) * rows**0.5
    return {
        "volatility": volatility,
        "tracking_error": tracking,
        "expected_return": mean,
        "growth_rate": mean - volatility**2 / 2,
        "return_error": volatility / (len(returns) / rows) ** 0.5,
        "sharpe": (mean - decision.rate) / volatility if volatility else 0.0,
        "cvar": Tail(returns[None], 0.0, np.inf).risk(np.ones(1)),
    }


def _solved(fold: Decision, start: Solution | None) -> Solution:
    """Solve one fold, falling back to its minimum-risk portfolio.

    The fallback is needed because, on a fold's estimates, a risk limit may be infeasible or the
    Sharpe ratio may have no maximum.
    """
    try:
        return fold.optimum(start)
    except NoPortfolioError as error:
        rules = fold.problem.constraints
        others: list[Constraint] = [each for each in rules if not isinstance(each, (Ball, Tail))]
        if len(others) == len(rules) and not isinstance(error, NoRatioError):
            raise
        balls = [each for each in rules if isinstance(each, Ball)]
        centre = min(balls, key=lambda ball: ball.limit).centre if balls else 0 * fold.excess
        return best_portfolio(nearest_to(centre, fold.problem.under(others)))


# Risk limits on an out-of-sample basis.
#
# The solver only knows its own estimate. So we look for the in-sample limit at which the
# out-of-sample figure comes to lie just within the user's limit.


#: A figure within this relative distance below its limit is close enough to end the search.
_NEAR = 0.002
_STEPS, _PASSES = 12, 4


class _Trial(NamedTuple):
    decision: Decision
    solution: Solution
    figures: HeldOut


def within_held_out_risk(decision: Decision, in_sample: Solution) -> tuple[Decision, Solution]:
    """The decision with in-sample limits that meet the user's out of sample, and its solution."""
    trial = _calibrated(decision, in_sample)
    if _broken(trial):
        raise _out_of_reach(trial)
    return replace(trial.decision, held_out=trial.figures), trial.solution


def holds_out_of_sample(decision: Decision) -> bool:
    try:
        return not _broken(_calibrated(decision, decision.optimum()))
    except (NoPortfolioError, GreenfolioError):
        return False


def _broken(trial: _Trial) -> list[MaxVolatility]:
    rules = filter(None, map(trial.decision.in_force, trial.decision.rulebook.volatility_limits))
    return [rule for rule in rules if trial.figures[rule.figure] > rule.limit]


def _calibrated(decision: Decision, solution: Solution) -> _Trial:
    """Tighten the in-sample limits until the out-of-sample figures meet the user's limits.

    If they cannot be met, return the last attempt.
    """
    starts: dict[int, Solution] = {}
    trial = _Trial(decision, solution, out_of_sample(decision, starts))
    for _ in range(_PASSES):
        if not (broken := _broken(trial)):
            break
        trial = _tightened(trial, broken[-1], starts)
        if broken[-1].name in [rule.name for rule in _broken(trial)]:
            break
    return trial


def _tightened(loose: _Trial, rule: MaxVolatility, starts: dict[int, Solution]) -> _Trial:
    """Tighten one in-sample limit by a secant search, bracketed by limits that pass and fail."""
    decision, figure, limit = loose.decision, rule.figure, rule.limit
    ball = cast(Ball, next(each for own, each in decision.pairs if own.name == rule.name))
    others = decision.problem.under([c for c in decision.problem.constraints if c is not ball])
    least = ball.risk(best_portfolio(nearest_to(ball.centre, others)).weights)
    low, high = least * (1 + 1e-6) + 1e-10, math.inf
    points = [(0.0, 0.0), (ball.risk(loose.solution.weights), loose.figures[figure])]
    best, last = None, loose
    for step in range(_STEPS):
        radius = _secant(points, limit * (1 - _NEAR / 2))
        if best is None and (not radius > low or step == _STEPS - 1):
            radius = low
        elif not low < radius < high:
            radius = (low + min(high, 2 * points[-1][0])) / 2
        last = _tried(last, rule.keyword, radius, starts)
        points.append((radius, last.figures[figure]))
        if last.figures[figure] <= limit:
            best, low = last, radius
        elif radius == low:
            break
        else:
            high = radius
        if best is last and last.figures[figure] >= limit * (1 - _NEAR):
            break
    return best or last


def _secant(points: list[tuple[float, float]], target: float) -> float:
    (x0, y0), (x1, y1) = points[-2:]
    return x1 + (target - y1) * (x1 - x0) / (y1 - y0) if y1 != y0 else math.nan


def _tried(last: _Trial, keyword: str, radius: float, starts: dict[int, Solution]) -> _Trial:
    limits = last.decision.risk_limits | {keyword: radius}
    decision = replace(last.decision, held_out=None, risk_limits=limits)
    return _Trial(decision, decision.optimum(last.solution), out_of_sample(decision, starts))


def _out_of_reach(trial: _Trial) -> InfeasibleError:
    """Build the error for out-of-sample limits that cannot be met, with limits that can.

    The limits are raised to the figures that were reached, and further until calibration meets
    them.
    """
    decision, keywords = trial.decision, [rule.keyword for rule in _broken(trial)]
    changes: dict[str, float] = {}
    for attempt in itertools.count():
        for rule in _broken(trial):
            raised = trial.figures[rule.figure] * 1.02**attempt
            changes[rule.keyword] = float(f"{raised * 1.001:.4g}")  # rounded up
        eased = decision.with_terms(**changes)
        if not _broken(trial := _calibrated(eased, eased.optimum())):
            break
    stated = ", ".join(f"{key}={getattr(decision.mandate, key):g}" for key in keywords)
    advice = ", ".join(f"{key}={value:g}" for key, value in changes.items())
    text = f"{stated} cannot be met out of sample with the other rules. Try {advice}."
    return InfeasibleError(text, [*keywords, "risk_basis"], changes)
