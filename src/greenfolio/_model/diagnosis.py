"""Why no portfolio exists, in words, with the nearest keywords for which one does."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from greenfolio._base.errors import DemandError, InfeasibleError
from greenfolio._mandate import checks
from greenfolio._mandate.green_terms import CLIMATE, EXCLUSIONS, RATERS
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.choice_diagnosis import explain_choice
from greenfolio._model.conflicts import find_conflict, is_feasible_without, rule_of
from greenfolio._model.cures import nearest_cure
from greenfolio._model.decision import Decision
from greenfolio._model.rules.green import Demand, refuse_demand_below_benchmark
from greenfolio._model.rules.rule import Changes, Ease, Rule, Setting, spelt
from greenfolio._solve.problem import NoChoiceError, NoPortfolioError, NoRatioError, Solution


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
    conflicts: list[tuple[Rule, list[Rule]]] = []
    dropped: set[Setting] = set()
    decision.feasible_without[frozenset()] = False
    while not is_feasible_without(decision, dropped):
        conflict = [rule_of(decision, each) for each in find_conflict(decision, dropped)]
        numbers = (rule for rule in conflict if rule.ease < Ease.EXCLUDE)
        enough = (
            rule for rule in numbers if is_feasible_without(decision, dropped | {rule.setting})
        )
        culprit = next(enough, conflict[0])
        conflicts.append((culprit, conflict))
        dropped.add(culprit.setting)
    changes: Changes = {}
    sentences: list[str] = []
    for culprit, conflict in reversed(conflicts):
        dropped.remove(culprit.setting)
        eased = decision.with_terms(**changes)
        if not is_feasible_without(eased, dropped):
            cure = nearest_cure(eased, rule_of(eased, culprit.setting), dropped)
            sentences.insert(0, _sentence(decision.mandate, culprit, conflict, cure))
            changes |= cure
    involved = (rule.setting for _, conflict in conflicts for rule in conflict if rule.keyword)
    keywords = (
        rule.keyword for each in involved for rule in decision.rules if rule.setting == each
    )
    advice = ", ".join(_advice(decision.mandate, key, value) for key, value in changes.items())
    if not changes:
        sentences, advice = ["The rules leave no room for a portfolio."], "looser limits"
    kind = DemandError if decision.out_of_reach else InfeasibleError
    return kind(" ".join([*sentences, f"Try {advice}."]), dict.fromkeys(keywords), changes)


def _sentence(mandate: Mandate, culprit: Rule, conflict: list[Rule], cure: Changes) -> str:
    subject = culprit.stated(mandate)
    if isinstance(culprit, Demand) and culprit.is_out_of_reach:
        best = culprit.ratings.in_units(culprit.ratings.best)
        return f"{subject} is greener than every rating: the best on offer is {best:.6g}."
    others = ", ".join(rule.stated(mandate) for rule in conflict if rule is not culprit)
    return f"{subject} cannot be met" + f" with {others}" * bool(others) + culprit.cure_remark(cure)


def _advice(mandate: Mandate, keyword: str, value: Any) -> str:
    if not isinstance(value, dict):
        return spelt(keyword, value)
    kind, given = Mandate.__dataclass_fields__[keyword].metadata["kind"], getattr(mandate, keyword)
    if kind in (RATERS, CLIMATE, EXCLUSIONS):
        return ", ".join(_edits(keyword, given, value))
    if kind in (checks.PER_ASSET, checks.SIZES):
        shift = next(value[ticker] - given[ticker] for ticker in value)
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
