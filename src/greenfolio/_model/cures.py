"""The nearest value of one setting at which a portfolio exists.

It is found by one linear program, or by bisection over round numbers. Each trial rebuilds the
decision from the keywords as they will be printed, so the advice is known to work.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from greenfolio._base.errors import GreenfolioError
from greenfolio._inputs.scores.ratings import TIE, Ratings
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.conflicts import (
    SWITCHED_OFF,
    Changes,
    Setting,
    is_feasible_without,
    lifted_bars,
    rules_of,
    setting_of,
)
from greenfolio._model.decision import Decision
from greenfolio._model.rules.rule import Rule
from greenfolio._solve.easing import tightest
from greenfolio._solve.problem import Ball, NoPortfolioError, Row

_DIGITS = 4


def nearest_cure(decision: Decision, setting: Setting, dropped: set[Setting]) -> Changes:
    rule = rules_of(decision, setting)[0]
    if rule.keyword in SWITCHED_OFF:
        return {rule.keyword: SWITCHED_OFF[rule.keyword]}
    if rule.keyword == "climate" and rule.dial is None:
        without = {"climate": _replaced(decision.mandate.climate, rule.path, None)}
        return {"climate": decision.with_terms(**without).mandate.climate}

    def works(value: float) -> bool:
        return is_feasible_without(decision.with_terms(**_changes(decision, rule, value)), dropped)

    value = _exact(decision, setting, dropped)
    if value is None or not works(value):
        value = nearest_working(works, *_range(decision, rule))
    if value is None:
        return {rule.keyword: None} if rule.ratings is None else {"method": "unconstrained"}
    return _changes(decision, rule, value)


def _range(decision: Decision, rule: Rule) -> tuple[float, int, float]:
    """The setting's value, the side on which it is looser, and the furthest that it can go."""
    ratings = rule.ratings or decision.ratings
    if rule.keyword == "worst_score":
        worst = ratings.in_units(ratings.level("worst_score", decision.mandate.worst_score))
        return worst, -ratings.scale.direction, ratings.in_units(0.0)
    if rule.ratings is not None:
        return rule.limit, rule.sense, ratings.in_units(0.0)
    if rule.dial is not None:
        sense = -1 if rule.path == ("cut",) else 1
        return rule.dial, sense, sense * 1e9
    start = 0.0 if math.isnan(rule.limit) else rule.limit
    return start, rule.sense, 0.0 if rule.keyword == "min_coverage" else rule.sense * 1e18


def _exact(decision: Decision, setting: Setting, dropped: set[Setting]) -> float | None:
    """For a setting that is one row's limit, a single linear program finds the nearest value."""
    kept = [rule.constraint for rule in decision.rules if setting_of(rule) not in dropped]
    rule, *more = rules_of(decision, setting)
    plain = not any(isinstance(each, Ball) for each in kept) and not lifted_bars(decision, dropped)
    if more or not plain or not isinstance(rule.constraint, Row) or rule.measure is not None:
        return None
    try:
        by = tightest(decision.problem.under(kept), rule.constraint, 0.0, 0.0)
    except (NoPortfolioError, GreenfolioError):
        return None
    value = rule.limit + rule.sense * by / rule.unit
    if (ratings := rule.ratings) is not None:
        greenest = min(ratings.aim(ratings.demand) - by, ratings.best)
        if (level := ratings.aim(greenest, -1)) < 0:
            return None
        value = ratings.in_units(level)
    if (_rounded(value) - value) * rule.sense >= -1e-12:
        return _rounded(value)
    last_digit = max(10.0 ** (math.floor(math.log10(abs(value))) + 1 - _DIGITS), 1e-7)
    return _rounded(_rounded(value) + rule.sense * last_digit)


def _changes(decision: Decision, rule: Rule, value: float) -> Changes:
    """The keywords that put `value` in place of the rule's limit."""
    if rule.ratings is not None:
        return _with_demand(decision.mandate, rule.ratings, value)
    given = getattr(decision.mandate, rule.keyword)
    if math.isnan(rule.limit):
        return {rule.keyword: {ticker: limit + value for ticker, limit in given.items()}}
    return {rule.keyword: _replaced(given, rule.path, value)}


def _with_demand(mandate: Mandate, ratings: Ratings, demand: float) -> Changes:
    raters = mandate.raters or {}
    given = raters[ratings.rater] if ratings.rater else vars(mandate)
    changes = {"demand": demand}
    if ratings.scale.rating(demand) < ratings.benchmark - TIE:
        # The benchmark must follow, and cash must not follow the benchmark.
        changes["benchmark"] = demand
        if given.get("cash_score") is None and not mandate.fully_invested:
            changes["cash_score"] = _rounded(ratings.in_units(ratings.cash))
    return {"raters": {**raters, ratings.rater: {**given, **changes}}} if ratings.rater else changes


def nearest_working(
    works: Callable[[float], bool], bad: float, sense: int, end: float, digits: int = _DIGITS
) -> float | None:
    """The round number nearest to `bad`, towards `end`, that works."""
    step = max(abs(bad), 0.1) / 4
    while not works(
        good := end if step >= abs(end - bad) else _rounded(bad + sense * step, digits)
    ):
        if good == end:
            return None
        bad, step = good, 4 * step
    while min(bad, good) < (middle := _rounded((bad + good) / 2, digits)) < max(bad, good):
        bad, good = (bad, middle) if works(middle) else (middle, good)
    return good


def _rounded(value: float, digits: int = _DIGITS) -> float:
    return round(float(f"{value:.{digits}g}"), 7) + 0.0


def _replaced(given: Any, path: tuple[Any, ...], value: float | None) -> Any:
    if not path:
        return value
    if isinstance(given, tuple):
        return (given[0], value) if path[0] else (value, given[1])
    return {**given, path[0]: _replaced(given.get(path[0]), path[1:], value)}
