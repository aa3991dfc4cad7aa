"""The figures that the log keeps of each decision."""

from __future__ import annotations

from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._inputs.scores.ratings import Ratings
from greenfolio._model.rules.articles import CarbonPath
from greenfolio._results.allocation import Allocation
from greenfolio._results.outcome import Outcome


def logged_ratings(ratings: Ratings, before: Floats, after: Floats) -> dict[str, Any]:
    figures = ratings.figures(after)
    has_none = ratings.table.has_score and not figures["brown_shorts"]
    credit = 0.0 if has_none else ratings.sources(after)["from_brown_shorts"]
    return {
        "brown": int(np.count_nonzero(ratings.brown[ratings.peers])),
        "benchmark": ratings.in_units(ratings.benchmark),
        "demand": ratings.in_units(ratings.demand),
        "rating_before": ratings.in_units(ratings.of_portfolio(before)),
        **figures,
        "from_brown_shorts": credit,
    }


def logged_figures(outcome: Allocation) -> dict[str, float]:
    """Return a rebalance's ex-ante tracking error, optimality gap and carbon figures for the log.

    The tracking error is in or out of sample, as the mandate's risk_basis says.
    """
    universe = outcome.checked.universe
    figures = outcome.snapshot.against_index(outcome.weights)
    if isinstance(outcome, Outcome):
        decision = outcome.decision
        is_held_out = decision.mandate.risk_basis == "out-of-sample"
        if figures and is_held_out and not decision.market.has_given_covariance:
            figures["tracking_error"] = outcome.out_of_sample["tracking_error"]
        if outcome.solution.is_optimal and not decision.problem.is_convex:
            figures["gap"] = outcome.gap
    for path in universe.rules_of(CarbonPath):
        figures |= universe.carbon_figures(outcome.weights)
        figures |= {"target_intensity": path.limit, "value_growth": path.growth}
    return figures
