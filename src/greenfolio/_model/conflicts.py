"""The settings of a mandate that conflict.

Dropping the settings one by one, and keeping each whose loss would end the conflict, leaves a set
in which every member matters.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from greenfolio._inputs.scores.ratings import Ratings
from greenfolio._model.decision import Decision
from greenfolio._model.rules.rule import Rule
from greenfolio._solve.easing import is_feasible

#: One number or switch of the mandate, which may stand behind several rules.
Setting = tuple[Any, ...]
Changes = dict[str, Any]

SWITCHED_OFF: dict[str, Any] = {
    "exclude": (),
    "ucits": False,
    "fully_invested": False,
    "long_only": False,
    "cash_score": None,
    "unrated_score": None,
    "method": "sustainable",
}
#: Ease a demand first, then other numbers, then the law's, and give up a principle last.
_ORDER = ("demand", "raters", "*", "worst_score", "climate", *SWITCHED_OFF, "")
_CLIMATE_ORDER = ("base_intensity", "cut", "high_impact", "exclusions")


def setting_of(rule: Rule) -> Setting:
    if rule.ratings is not None:
        return demand_setting(rule.ratings)
    return (rule.keyword, *rule.path) if rule.keyword else ("", rule.note)


def demand_setting(ratings: Ratings) -> Setting:
    return ("raters", ratings.rater) if ratings.rater else ("demand",)


def rules_of(decision: Decision, setting: Setting) -> list[Rule]:
    return [rule for rule in decision.rules if setting_of(rule) == setting]


def is_feasible_without(decision: Decision, dropped: Collection[Setting]) -> bool:
    if (key := frozenset(dropped)) not in decision.verdicts:
        decision.verdicts[key] = _has_portfolio(decision, key)
    return decision.verdicts[key]


def _has_portfolio(decision: Decision, dropped: Collection[Setting]) -> bool:
    if any(demand_setting(each) not in dropped for each in decision.out_of_reach):
        return False
    # Assets that may be held again come under the weight limits, so the rules change.
    decision = decision.with_terms(**lifted_bars(decision, dropped))
    kept = [rule.constraint for rule in decision.rules if setting_of(rule) not in dropped]
    return is_feasible(decision.problem.under(kept))


def lifted_bars(decision: Decision, dropped: Collection[Setting]) -> Changes:
    changes: Changes = {key: None for key in ("exclude", "worst_score") if (key,) in dropped}
    climate = decision.mandate.climate or {}
    given = climate.get("exclusions", {})
    kept = {key: given[key] for key in given if ("climate", "exclusions", key) not in dropped}
    return changes if kept == given else changes | {"climate": {**climate, "exclusions": kept}}


def find_conflict(decision: Decision, dropped: set[Setting]) -> list[Setting]:
    """Settings that conflict, and would not without any one of them; the best to ease first."""
    settings = [s for s in dict.fromkeys(map(setting_of, decision.rules)) if s not in dropped]
    settings.sort(key=_rank)
    idle = set(dropped)
    for setting in reversed(settings):
        if not is_feasible_without(decision, idle | {setting}):
            idle.add(setting)
    return [setting for setting in settings if setting not in idle]


def _rank(setting: Setting) -> tuple[int, int]:
    within = _CLIMATE_ORDER.index(setting[1]) if setting[0] == "climate" else 0
    return _ORDER.index(setting[0] if setting[0] in _ORDER else "*"), within
