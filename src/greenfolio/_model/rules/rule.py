"""One rule, and how a portfolio stands against it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._inputs.scores.ratings import Ratings
from greenfolio._model.universe import Universe
from greenfolio._solve.problem import Bound, Constraint, Row, Sizes

#: The rules of the paper's own problem: none of them limits the size of a position.
PAPER_KEYWORDS = ("", "demand", "method", "cash_score", "exclude", "worst_score", "unrated_score")


@dataclass
class Rule:
    """One constraint, and where in the mandate it comes from.

    `limit` is in the user's units, and `sense` is 1 if a larger one is looser, else -1.
    `path` leads from the keyword's value to the limit. `note` explains a weight that
    sits on the rule. A rule with no keyword is a fact of the data. Easing the limit by 1
    eases a row by `unit`, or if the limit is on an average, by `unit` per unit held.

    Where the constraint is only a safe stand-in, `measure` gives the true figure. `dial` is the
    mandate's number, if `limit` follows from it. `ratings` are those of a demand's provider.
    """

    keyword: str
    limit: float
    constraint: Constraint
    sense: int = 1
    note: str = ""
    label: str = ""
    path: tuple[Any, ...] = ()
    unit: float = 1.0
    averaged: bool = False
    measure: Callable[[Floats], float] | None = None
    dial: float | None = None
    ratings: Ratings | None = None

    @property
    def name(self) -> str:
        return self.label or self.keyword


def longs_row(figures: Floats, limit: float) -> Row:
    """The sum of figure * max(x, 0). A negative figure stays linear, to keep the limit convex."""
    half = np.maximum(figures, 0) / 2
    return Row(figures - half, limit, gross=half)


def reading(rule: Rule, universe: Universe, weights: Floats) -> tuple[float, float, float]:
    """A rule's limit and the portfolio's value in the user's units, and the overshoot."""
    constraint, ratings = rule.constraint, universe.ratings
    overshoot = constraint.overshoot(weights)
    if (provider := rule.ratings) is not None:
        if not rule.averaged:
            return rule.limit, provider.in_units(provider.of_portfolio(weights)), overshoot
        rating, held = provider.of_long_holdings(weights), np.maximum(weights, 0).sum()
        shortfall = (provider.aim(provider.demand) - rating) * min(1.0, held or 1.0)
        return rule.limit, provider.in_units(rating), shortfall
    if rule.measure is not None:
        value = rule.measure(weights)
        return rule.limit, value, rule.sense * (value - rule.limit) / max(1.0, abs(rule.limit))
    if rule.keyword == "worst_score":
        worst = ratings.values[(weights != 0) & ratings.counted].min(initial=1.0)
        limit = ratings.level("worst_score", universe.mandate.worst_score)
        return ratings.in_units(limit), ratings.in_units(worst), overshoot
    if rule.keyword == "max_index_multiple":
        index = universe.index(rule.keyword).weights
        held = universe.permitted & (weights > 0)
        with np.errstate(divide="ignore"):
            multiple = float((weights[held] / np.maximum(index[held], 0)).max(initial=0.0))
        return rule.limit, multiple, overshoot
    if isinstance(constraint, Sizes) and overshoot == -np.inf:
        return rule.limit, np.nan, overshoot
    if overshoot == -np.inf:
        return rule.limit, 0.0, overshoot
    limit = rule.limit
    if isinstance(constraint, Bound) and np.isnan(limit):
        limits: Any = constraint.upper if rule.sense > 0 else constraint.lower
        limit = float(limits[constraint.overshoots(weights).argmax()])
    value = limit + rule.sense * overshoot / rule.unit
    if isinstance(constraint, Row):
        overshoot = abs(overshoot) if constraint.equal else overshoot
        overshoot /= max(1.0, abs(constraint.limit))
    return limit, value, overshoot
