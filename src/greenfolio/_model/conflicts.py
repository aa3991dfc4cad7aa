"""Find a minimal set of mandate settings that conflict.

The settings are dropped one by one, and a setting is put back if dropping it ends the conflict.
Every setting that remains is then needed for the conflict.
"""

from __future__ import annotations

from collections.abc import Collection

from greenfolio._model.decision import Decision
from greenfolio._rules.bans import Ban
from greenfolio._rules.rule import Key, Setting
from greenfolio._solver.easing import is_feasible


def setting_of(decision: Decision, key: Key) -> Setting:
    return next(rule for rule in decision.rules if rule.key == key).setting(decision.mandate)


def is_feasible_without(decision: Decision, dropped: Collection[Key]) -> bool:
    if (key := frozenset(dropped)) not in decision.feasible_without:
        decision.feasible_without[key] = _has_portfolio(decision, key)
    return decision.feasible_without[key]


def _has_portfolio(decision: Decision, dropped: Collection[Key]) -> bool:
    if any(rule.key not in dropped for rule in decision.out_of_reach):
        return False
    # Assets that may be held again come under the weight limits, so the rules change.
    for ban in lifted_bans(decision, dropped):
        decision = decision.with_terms(**ban.setting(decision.mandate).dropped())
    kept = [constraint for rule, constraint in decision.pairs if rule.key not in dropped]
    return is_feasible(decision.problem.under(kept))


def lifted_bans(decision: Decision, dropped: Collection[Key]) -> list[Ban]:
    return [ban for ban in decision.rulebook.bans if ban.key in dropped]


def find_conflict(decision: Decision, dropped: set[Key]) -> list[Key]:
    """Return a minimal set of conflicting settings, with the best one to relax first."""
    in_order = (
        rule.key for rule in sorted(decision.rules, key=lambda rule: (not rule.keyword, rule.ease))
    )
    settings = [setting for setting in dict.fromkeys(in_order) if setting not in dropped]
    idle = set(dropped)
    for setting in reversed(settings):
        if not is_feasible_without(decision, idle | {setting}):
            idle.add(setting)
    return [setting for setting in settings if setting not in idle]
