"""Figures that an optimizer cannot flatter.

The mandate is solved on four of five blocks of dates, and those weights are applied to the fifth.
The five blocks of returns, pooled, give the figures.
"""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._estimate.folds import Fold, folds_of
from greenfolio._inputs.returns.history import History
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.decision import Decision, HeldOut
from greenfolio._solve.choice.search import best_portfolio
from greenfolio._solve.easing import nearest_to
from greenfolio._solve.problem import (
    Ball,
    Constraint,
    NoPortfolioError,
    NoRatioError,
    Solution,
    Tail,
)

_FIGURES = ("volatility", "tracking_error", "expected_return", "growth_rate", "return_error")
_QUICK_CELLS, _QUICK_ASSETS, _QUICK_RULES = 1_000_000, 3000, 30
LEFT_OUT = (
    "The figures out of sample take five more solves for each portfolio, so they are not shown "
    "until you ask for .out_of_sample. Workbooks and JSON have them."
)


def figure_names(mandate: Mandate) -> list[str]:
    """The Sharpe ratio and the worst losses come only where the mandate is about them."""
    return [
        *_FIGURES,
        *["sharpe"] * (mandate.objective == "sharpe"),
        *["cvar"] * (mandate.max_cvar is not None),
    ]


def out_of_sample(decision: Decision, starts: dict[int, Solution] | None = None) -> HeldOut:
    """`starts` keeps each fold's solution, to start from under similar limits.

    A given covariance may have been fitted to the very dates that are held out, so it gets no
    figures.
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
    """Whether the figures of this many portfolios take too little time to notice.

    It goes by size and not by the clock, so that a result always shows the same figures.
    """
    if (history := decision.moments.history) is None:
        return True
    problem, assets = decision.problem, len(decision.snapshot.assets)
    is_plain = problem.is_convex and not any(isinstance(c, Tail) for c in problem.constraints)
    work = portfolios * assets * max(1, len(problem.constraints) // _QUICK_RULES)
    return is_plain and assets * len(history.index) <= _QUICK_CELLS and work <= _QUICK_ASSETS


def index_out_of_sample(decision: Decision) -> dict[str, float]:
    """Today's index on the same held-out dates."""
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
    """On one fold's estimate a risk limit may be out of reach, or no Sharpe ratio the best.

    That fold then takes the least risk.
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
