"""Why no portfolio exists, in words, with the nearest keywords for which one does."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, cast

from greenfolio._base.errors import DemandError, InfeasibleError
from greenfolio._model.choice_diagnosis import explain_choice
from greenfolio._model.climate import Climate
from greenfolio._model.conflicts import (
    SWITCHED_OFF,
    Changes,
    Setting,
    find_conflict,
    is_feasible_without,
    rules_of,
)
from greenfolio._model.cures import nearest_cure
from greenfolio._model.decision import Decision
from greenfolio._solve.problem import NoChoiceError, NoPortfolioError, Solution


def solve_decision(decision: Decision, start: Solution | None = None) -> Solution:
    decision.ratings.check_demand()
    try:
        return decision.optimum(start)
    except NoChoiceError as error:
        raise explain_choice(decision, error.proved) from None
    except NoPortfolioError:
        pass
    raise explain(decision)


def explain(decision: Decision) -> InfeasibleError:
    conflicts: list[tuple[Setting, list[Setting]]] = []
    dropped: set[Setting] = set()
    decision.verdicts[frozenset()] = False
    while not is_feasible_without(decision, dropped):
        conflict = find_conflict(decision, dropped)
        curable = [setting for setting in conflict if setting[0]]
        numbers = (setting for setting in curable if setting[0] not in SWITCHED_OFF)
        culprit = next(
            (s for s in numbers if is_feasible_without(decision, dropped | {s})), curable[0]
        )
        conflicts.append((culprit, conflict))
        dropped.add(culprit)
    changes: Changes = {}
    sentences: list[str] = []
    for culprit, conflict in reversed(conflicts):
        dropped.remove(culprit)
        eased = decision.with_terms(**changes)
        if not is_feasible_without(eased, dropped):
            cure = nearest_cure(eased, culprit, dropped)
            sentences.insert(0, _sentence(decision, culprit, conflict, cure))
            changes |= cure
    involved = [setting for _, conflict in conflicts for setting in conflict if setting[0]]
    keywords = dict.fromkeys(rule.keyword for each in involved for rule in rules_of(decision, each))
    advice = ", ".join(_spelt(decision, key, value) for key, value in changes.items())
    if not changes:
        sentences, advice = ["The rules leave no room for a portfolio."], "looser limits"
    kind = DemandError if decision.out_of_reach else InfeasibleError
    return kind(" ".join([*sentences, f"Try {advice}."]), keywords, changes)


def _sentence(decision: Decision, culprit: Setting, conflict: list[Setting], cure: Changes) -> str:
    subject, rule = _described(decision, culprit), rules_of(decision, culprit)[0]
    if (ratings := rule.ratings) is not None and ratings in decision.out_of_reach:
        best = ratings.in_units(ratings.best)
        return f"{subject} is greener than every rating: the best on offer is {best:.6g}."
    others = [_described(decision, setting) for setting in conflict if setting != culprit]
    text = f"{subject} cannot be met" + (" with " + ", ".join(others) if others else "")
    if ratings is not None and "method" not in cure:
        demand = (cure["raters"][ratings.rater] if ratings.rater else cure)["demand"]
        greenest = demand + ratings.scale.direction * ratings.buffer
        return f"{text}: the greenest such portfolio rates {greenest:g}."
    if rule.keyword == "climate":
        cut = (cure["climate"] or {}).get("cut") if rule.path == ("cut",) else None
        deepest = "" if cut is None else f": the deepest cut is {cut:.2%}"
        forfeits = cut is None or cut < cast(Climate, decision.universe.climate).legal_cut
        return f"{text}{deepest}." + " A fund that eases it forfeits the label." * forfeits
    return f"{text}."


def _described(decision: Decision, setting: Setting) -> str:
    rule, keyword = rules_of(decision, setting)[0], setting[0]
    if keyword in ("", "method", "cash_score", "unrated_score"):
        return rule.label if keyword else f"assets {rule.label}"
    if keyword == "climate":
        return rule.label + f" <= {rule.limit:.4g}" * (rule.dial is not None)
    if keyword == "ucits":
        return rule.keyword
    if rule.ratings is not None:
        buffer, strict = rule.ratings.buffer, decision.mandate.strict_demand
        plus = f" plus demand_buffer={buffer:g}" * bool(buffer) + " under strict_demand" * strict
        return f"{rule.name}={rule.limit:.10g}{plus}"
    if rule.path:
        where = "".join(f"[{step!r}]" for step in rule.path[:-1])
        return f"{keyword}{where} {'<=' if rule.sense > 0 else '>='} {rule.limit:g}"
    given = getattr(decision.mandate, keyword)
    return keyword if isinstance(given, (dict, tuple)) else _spelt(decision, keyword, given)


def _spelt(decision: Decision, keyword: str, value: Any) -> str:
    if keyword in ("raters", "climate") and value:
        return ", ".join(_edits(keyword, getattr(decision.mandate, keyword), value))
    if keyword.endswith("_weight") and isinstance(value, dict):
        ticker = next(iter(value))
        shift = value[ticker] - getattr(decision.mandate, keyword)[ticker]
        return (
            f"{keyword} {'raised' if shift > 0 else 'lowered'} by {abs(shift):.6g} for each asset"
        )
    return f"{keyword}={value:.10g}" if isinstance(value, float) else f"{keyword}={value!r}"


def _edits(where: str, given: Mapping[str, Any], cured: Mapping[str, Any]) -> Iterator[str]:
    """Only the entries of a table of keywords that change."""
    for key in {**given, **cured}:
        place, old, new = f"{where}[{key!r}]", given.get(key), cured.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _edits(place, old, new)
        elif old != new:
            yield f"no {place}" if new is None else f"{place}={new!r}"
