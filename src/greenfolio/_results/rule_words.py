"""A rule's unit and its shadow price, for a reader who writes no code."""

from __future__ import annotations

from greenfolio._model.climate import HIGH_IMPACT
from greenfolio._model.decision import Decision
from greenfolio._model.rules.rule import Rule
from greenfolio._solve.problem import Bound

_PLAIN_NUMBERS = ("metric_limits", "max_index_multiple", "worst_score", "max_names")


def is_percent(rule: Rule) -> bool:
    """Whether its limit is a weight, a risk, or a share of the index's figure."""
    if rule.keyword == "climate":
        return rule.name == HIGH_IMPACT or rule.path[:1] == ("exclusions",)
    return rule.ratings is None and rule.keyword not in _PLAIN_NUMBERS


def goal_in_words(goal: str, amount: float) -> str:
    """An amount of the objective, to two digits at least."""
    if goal == "growth_rate":
        return f"{_digits(100 * amount)}% of growth a year"
    return f"{_digits(1e4 * amount)} basis points of {goal.replace('_', ' ')}"


def _digits(number: float) -> str:
    return f"{number:z,.1f}" if abs(number) >= 1 else f"{number:z.2f}"


def price_in_words(decision: Decision, rule: Rule, price: float) -> str:
    goal = decision.goal
    if rule.ratings is not None:
        scale = rule.ratings.scale
        fine = abs(scale.best - scale.worst) <= 1 and not scale.ranked
        step, words = (0.01, "Another 0.01") if fine else (1, "One more point")
        return f"{words} of rating costs {goal_in_words(goal, step * price)}"
    if rule.keyword == "max_names":
        step, change = 1.0, "One more name"
    elif isinstance(rule.constraint, Bound) and rule.keyword != "max_index_multiple":
        step, change = 0.001, "Easing it by 0.1% for each asset"
    elif is_percent(rule):
        step, change = 0.01, "Easing it by a percentage point"
    else:
        step = float(f"{abs(rule.limit) / 100:.1g}") or 0.01
        change = f"Easing it by {step:,g}"
    effect = "gains" if goal == "growth_rate" else "saves"
    return f"{change} {effect} {goal_in_words(goal, step * price)}"
