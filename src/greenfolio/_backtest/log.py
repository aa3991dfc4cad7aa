"""What a run keeps of each rebalance."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from greenfolio._assessment.assessment import Assessment, Optimum
from greenfolio._assessment.verdicts import by_headline
from greenfolio._backtest.positions import classes_of
from greenfolio._base.arrays import Floats, Positions
from greenfolio._inputs.ratings import Ratings


class Step(NamedTuple):
    """One rebalance, as its assessment shows it.

    The assessment itself is not kept, since it holds the date's covariance: a long run of a large
    market would need gigabytes.

    Attributes
    ----------
    row, traded_at : the rows of the returns on which it was decided and traded.
    verdicts : each rule's name, with the rest of its verdict.
    headlines : the worst verdict of the rules that share a row on a fact sheet.
    classes : each asset's place in `CLASS_NAMES`.
    log : its row of the log.
    """

    row: int
    traded_at: int
    weights: Floats
    verdicts: list[tuple[Any, ...]]
    headlines: dict[str, str]
    classes: Positions
    log: dict[str, Any]

    @classmethod
    def of(
        cls, row: int, traded_at: int, weights: Floats, fund: Assessment, log: dict[str, Any]
    ) -> Step:
        verdicts = [(each.rule.name, *each[1:]) for each in fund.verdicts]
        return cls(
            row,
            traded_at,
            weights,
            verdicts,
            by_headline(fund.verdicts),
            classes_of(fund.rulebook),
            log,
        )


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


def logged_figures(outcome: Assessment) -> dict[str, float]:
    """Return a rebalance's ex-ante tracking error, optimality gap and carbon figures for the log.

    The tracking error is in or out of sample, as the mandate's risk_basis says.
    """
    rulebook = outcome.rulebook
    figures = outcome.figures("against_index")
    if isinstance(outcome, Optimum):
        decision = outcome.decision
        is_held_out = decision.mandate.risk_basis == "out-of-sample"
        if figures and is_held_out and not decision.market.has_given_covariance:
            figures["tracking_error"] = outcome.out_of_sample["tracking_error"]
        if outcome.solution.is_optimal and not decision.problem.is_convex:
            figures["gap"] = outcome.gap
    if (path := rulebook.path) is not None:
        figures |= outcome.figures("carbon")
        figures |= {"target_intensity": path.limit, "value_growth": path.growth}
    return figures
