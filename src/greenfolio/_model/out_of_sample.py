"""Out-of-sample figures by cross-validation, free of the optimizer's in-sample bias.

The history is cut into five blocks of dates. The mandate is solved on four, and those weights are
applied to the fifth, for each block in turn. The figures come from the pooled held-out returns.
"""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._estimate.moments import Fold, folds_of
from greenfolio._inputs.returns import History
from greenfolio._mandate.mandate import Mandate, objective_of
from greenfolio._model.decision import Decision, HeldOut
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

_FIGURES = ("volatility", "tracking_error", "expected_return", "growth_rate", "return_error")
_QUICK_CELLS, _QUICK_ASSETS, _QUICK_RULES = 1_000_000, 3000, 30
LEFT_OUT = (
    "The figures out of sample take five more solves for each portfolio, so they are not shown "
    "until you ask for .out_of_sample. Workbooks and JSON have them."
)


def figure_names(mandate: Mandate) -> list[str]:
    """List the figures to report. Sharpe ratio and CVaR appear only if the mandate uses them."""
    return [
        *_FIGURES,
        *objective_of(mandate).further_figures,
        *["cvar"] * (mandate.max_cvar is not None),
    ]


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
        starts[i] = _solved(
            replace(decision, moments=fold.moments, prefer_held=False), starts.get(i)
        )
    returns = np.concatenate(
        [_earned(decision, starts[i].weights, each) for i, each in enumerate(folds)]
    )
    figures = _figures(decision, returns, _index_returns(decision))
    found = HeldOut({name: figures[name] for name in figure_names(decision.mandate)})
    found.weights = [starts[i].weights for i in range(len(folds))]
    return found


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
    return (
        None
        if index is None
        else np.concatenate([_earned(decision, index, each) for each in folds])
    )


def _figures(decision: Decision, returns: Floats, index: Floats | None) -> dict[str, float]:
    rows = _rows_a_year(decision)
    mean, volatility = float(returns.mean()) * rows, float(returns.std(ddof=1)) * rows**0.5
    return {
        "volatility": volatility,
        "tracking_error": np.nan
        if index is None
        else float((returns - index).std(ddof=1)) * rows**0.5,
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
        tightest = min(
            (each for each in rules if isinstance(each, Ball)),
            key=lambda ball: ball.limit,
            default=None,
        )
        centre = 0 * fold.excess if tightest is None else tightest.centre
        return best_portfolio(nearest_to(centre, fold.problem.under(others)))
