"""Why no portfolio exists, in words, with the nearest keywords for which one does."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from greenfolio._base.messages import DemandError, InfeasibleError
from greenfolio._mandate import checks
from greenfolio._mandate.checks import CLIMATE, EXCLUSIONS, RATERS
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.choice_diagnosis import explain_choice
from greenfolio._model.conflicts import find_conflict, is_feasible_without, setting_of
from greenfolio._model.cures import nearest_cure
from greenfolio._model.decision import Decision
from greenfolio._rules.green import refuse_demand_below_benchmark
from greenfolio._rules.rule import Changes, Ease, Key, spelt
from greenfolio._solver.problem import NoChoiceError, NoPortfolioError, NoRatioError, Solution


def solve_decision(decision: Decision, start: Solution | None = None) -> Solution:
    refuse_demand_below_benchmark(decision.ratings, decision.mandate)
    try:
        return decision.optimum(start)
    except NoChoiceError as error:
        raise explain_choice(decision, error.proved) from None
    except NoRatioError as error:
        raise _no_best_ratio(error.is_unbounded) from None
    except NoPortfolioError:
        pass
    raise explain(decision)


def _no_best_ratio(is_unbounded: bool) -> InfeasibleError:
    cause = (
        "The Sharpe ratio rises with leverage for ever, so none is the best. Bound max_leverage"
        if is_unbounded
        else "No portfolio within the rules is expected to earn more than risk_free, so none has a "
        "Sharpe ratio above 0. Check risk_free and mean"
    )
    return InfeasibleError(
        f"{cause}, or try objective='variance'.", ["objective"], {"objective": "variance"}
    )


def explain(decision: Decision) -> InfeasibleError:
    conflicts = _conflicts(decision)
    dropped = set(conflicts)
    changes: Changes = {}
    sentences: list[str] = []
    for culprit, conflict in reversed(conflicts.items()):
        dropped.remove(culprit)
        eased = decision.with_terms(**changes)
        if not is_feasible_without(eased, dropped):
            cure = nearest_cure(eased, culprit, dropped)
            others = (setting_of(decision, key).text for key in conflict if key != culprit)
            sentences.insert(0, setting_of(decision, culprit).explain(", ".join(others), cure))
            changes |= cure
    involved = (key for conflict in conflicts.values() for key in conflict)
    keywords = (rule.keyword for key in involved for rule in decision.rules if rule.key == key)
    advice = ", ".join(_advice(decision.mandate, key, value) for key, value in changes.items())
    if not changes:
        sentences, advice = ["The rules leave no room for a portfolio."], "looser limits"
    kind = DemandError if decision.out_of_reach else InfeasibleError
    return kind(
        " ".join([*sentences, f"Try {advice}."]), dict.fromkeys(filter(None, keywords)), changes
    )


def _conflicts(decision: Decision) -> dict[Key, list[Key]]:
    """The settings to change until a portfolio exists, each with the conflict that it is in."""
    conflicts: dict[Key, list[Key]] = {}
    is_number = {rule.key for rule in decision.rules if rule.keyword and rule.ease < Ease.EXCLUDE}
    decision.feasible_without[frozenset()] = False
    while not is_feasible_without(decision, conflicts):
        conflict = find_conflict(decision, set(conflicts))
        enough = (
            key
            for key in conflict
            if key in is_number and is_feasible_without(decision, {*conflicts, key})
        )
        conflicts[next(enough, conflict[0])] = conflict
    return conflicts


def _advice(mandate: Mandate, keyword: str, value: Any) -> str:
    if not isinstance(value, dict):
        return spelt(keyword, value)
    kind, given = Mandate.__dataclass_fields__[keyword].metadata["kind"], getattr(mandate, keyword)
    if kind in (RATERS, CLIMATE, EXCLUSIONS):
        return ", ".join(_edits(keyword, given, value))
    if kind in (checks.PER_ASSET, checks.SIZES):
        shift = next(
            value[ticker] - given[ticker] for ticker in value if np.isfinite(value[ticker])
        )
        direction = "raised" if shift > 0 else "lowered"
        return f"{keyword} {direction} by {abs(shift):.6g} for each asset"
    return spelt(keyword, value)


def _edits(where: str, given: Mapping[str, Any], cured: Mapping[str, Any]) -> Iterator[str]:
    """Only the entries of a table of keywords that change."""
    for key in {**given, **cured}:
        place, old, new = f"{where}[{key!r}]", given.get(key), cured.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _edits(place, old, new)
        elif old != new:
            yield f"no {place}" if new is None else f"{place}={new!r}"
