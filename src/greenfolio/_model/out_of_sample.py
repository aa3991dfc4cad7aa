"""Figures that an optimizer cannot flatter.

The mandate is solved on four of five blocks of dates, and those weights are applied to the fifth.
The five blocks of returns, pooled, give the figures.
"""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from greenfolio._estimate.folds import folds_of
from greenfolio._inputs.returns.history import History
from greenfolio._model.decision import Decision
from greenfolio._solve.choice.search import best_portfolio
from greenfolio._solve.easing import nearest_to
from greenfolio._solve.problem import Ball, Constraint, NoPortfolioError, Solution

FIGURES = ("volatility", "tracking_error", "expected_return", "growth_rate", "return_error")


def out_of_sample(
    decision: Decision, starts: dict[int, Solution] | None = None
) -> dict[str, float]:
    """`starts` keeps each fold's solution, to start from under similar limits.

    A given covariance may have been fitted to the very dates that are held out, so it gets no
    figures.
    """
    if decision.held_out is not None:
        return decision.held_out
    if decision.market.has_given_covariance:
        return dict.fromkeys(FIGURES, np.nan)
    starts = {} if starts is None else starts
    own, active, index = [], [], decision.snapshot.tracked
    folds = folds_of(decision.moments, decision.market)
    rows = cast(History, decision.moments.history).periods_per_year
    for i, fold in enumerate(folds):
        starts[i] = _solved(
            replace(decision, moments=fold.moments, prefer_held=False), starts.get(i)
        )
        weights = starts[i].weights
        own.append(weights @ fold.held_out + (1 - weights.sum()) * decision.rate / rows)
        active.append(np.nan * own[-1] if index is None else (weights - index) @ fold.held_out)
    returns = np.concatenate(own)
    volatility, tracking = (
        float(np.std(np.concatenate(each), ddof=1)) * rows**0.5 for each in (own, active)
    )
    mean, error = float(returns.mean()) * rows, volatility / (len(returns) / rows) ** 0.5
    return dict(
        zip(FIGURES, (volatility, tracking, mean, mean - volatility**2 / 2, error), strict=True)
    )


def _solved(fold: Decision, start: Solution | None) -> Solution:
    """A risk limit may be out of reach on one fold's estimate. It then comes as near as it can."""
    try:
        return fold.optimum(start)
    except NoPortfolioError:
        rules = fold.problem.constraints
        balls = [ball for ball in rules if isinstance(ball, Ball)]
        if not balls:
            raise
        tightest = min(balls, key=lambda ball: ball.limit)
        others: list[Constraint] = [each for each in rules if not isinstance(each, Ball)]
        return best_portfolio(nearest_to(tightest.centre, fold.problem.under(others)))


def index_out_of_sample(decision: Decision) -> dict[str, float]:
    """Today's index on the same held-out dates."""
    if (index := decision.snapshot.tracked) is None:
        return {}
    rows = cast(History, decision.moments.history).periods_per_year
    cash = (1 - index.sum()) * decision.rate / rows
    folds = folds_of(decision.moments, decision.market)
    returns = np.concatenate([index @ fold.held_out + cash for fold in folds])
    volatility = float(returns.std(ddof=1)) * rows**0.5
    return {"volatility": volatility, "growth_rate": returns.mean() * rows - volatility**2 / 2}
