"""The figures that the log keeps of each decision."""

from __future__ import annotations

from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._inputs.scores.ratings import Ratings
from greenfolio._model.decision import Decision
from greenfolio._model.out_of_sample import out_of_sample
from greenfolio._solve.problem import Solution


def logged_ratings(ratings: Ratings, before: Floats, after: Floats) -> dict[str, Any]:
    return {
        "brown": int(ratings.brown.sum()),
        "benchmark": ratings.in_units(ratings.benchmark),
        "demand": ratings.in_units(ratings.demand),
        "rating_before": ratings.in_units(ratings.of_portfolio(before)),
        **ratings.figures(after),
        "from_brown_shorts": ratings.sources(after)["from_brown_shorts"],
    }


def logged_tracking(decision: Decision | None, weights: Floats, held: bool) -> dict[str, float]:
    """The tracking error that a decision promises, on the mandate's basis."""
    figures = {} if decision is None else decision.against_index(weights)
    if decision is not None and figures and decision.mandate.risk_basis == "out-of-sample":
        figures["tracking_error"] = np.nan if held else out_of_sample(decision)["tracking_error"]
    return figures


def logged_gap(decision: Decision | None, solution: Solution | None) -> dict[str, float]:
    if decision is None or solution is None or decision.problem.is_convex:
        return {}
    return {"gap": decision.gap(solution)}
