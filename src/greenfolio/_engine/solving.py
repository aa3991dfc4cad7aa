"""Solve a decision, or say why no portfolio exists and with which keywords one would."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from greenfolio._base.messages import (
    DemandError,
    GreenfolioError,
    InfeasibleError,
    InputError,
    listing,
)
from greenfolio._engine.decision import Decision
from greenfolio._engine.drift import Margins, may_drift
from greenfolio._engine.out_of_sample import holds_out_of_sample, within_held_out_risk
from greenfolio._mandate import checks
from greenfolio._mandate.limits import CONDITIONS
from greenfolio._mandate.mandate import Mandate, limits_of
from greenfolio._mandate.units import Style
from greenfolio._rules.bans import Ban
from greenfolio._rules.green import refuse_demand_below_benchmark
from greenfolio._rules.rule import Changes, Ease, Key, Rule, Setting, spelt
from greenfolio._solver.easing import is_feasible, tightest
from greenfolio._solver.problem import (
    Ball,
    Form,
    NoChoiceError,
    NoPortfolioError,
    NoRatioError,
    Row,
    Solution,
)
from greenfolio._solver.search import has_choice


def decide(decision: Decision, start: Solution | None = None) -> tuple[Decision, Solution]:
    """Return the decision and its solution.

    The decision that is returned has its rules relaxed, its margins set, and its in-sample risk
    limits calibrated, as far as the mandate asks for those.
    """
    mandate = decision.mandate
    if decision.eased is not None or not (mandate.relax or mandate.drift_buffer):
        return _as_it_stands(decision, start)
    decision = replace(decision, eased=_least_easing(decision))
    decided, solution = _as_it_stands(decision, start)
    if not mandate.drift_buffer:
        return decided, solution
    weights, covariance = solution.weights, decision.moments.covariance
    margins = Margins.over(mandate.drift_buffer, decision.snapshot.day, weights, covariance)
    if any(map(margins.meets_a_step, decision.rulebook.rules)):
        # The margins depend on the portfolio, which the step changes.
        with suppress(InfeasibleError):
            stepped = replace(decision, margins=margins._replace(is_aim_only=True))
            margins = margins._replace(weights=_as_it_stands(stepped, solution)[1].weights)
    return _as_it_stands(replace(decision, margins=_fitted(margins, decision)), solution)


def _as_it_stands(decision: Decision, start: Solution | None) -> tuple[Decision, Solution]:
    try:
        decided, solution = _within_risk_limits(decision, start)
        if decided.is_rated_by_shorts_alone(solution.weights):
            return _within_risk_limits(replace(decision, ignore_short_ratings=True), None)
    except InfeasibleError as error:
        in_steps = isinstance(error, DemandError) or not is_one_solve(decision)
        in_steps |= decision.problem.form is Form.RATIO
        raise _with_further_advice(decision, error) if in_steps else error from None
    return decided, solution


def is_one_solve(decision: Decision) -> bool:
    """Whether a single convex problem settles the decision."""
    in_steps = decision.bounds_held_out_risk or decision.mandate.strict_demand
    return decision.problem.is_convex and not in_steps


def _within_risk_limits(decision: Decision, start: Solution | None) -> tuple[Decision, Solution]:
    if decision.bounds_held_out_risk:
        return within_held_out_risk(decision, solve_decision(decision))
    return decision, solve_decision(decision, start)


def _with_further_advice(decision: Decision, error: InfeasibleError) -> InfeasibleError:
    """Try the error's suggestion, and add further advice if it is not enough.

    Some decisions are solved in steps, and a fix for an early step may leave a later one
    infeasible.
    """
    if not error.suggestion or "risk_basis" in error.rules:
        return error
    try:
        decide(decision.with_terms(**error.suggestion))
    except InfeasibleError as more:
        rules = dict.fromkeys((*error.rules, *more.rules))
        return type(error)(f"{error} Then: {more}", rules, error.suggestion | more.suggestion)
    return error


def solve_decision(decision: Decision, start: Solution | None = None) -> Solution:
    refuse_demand_below_benchmark(decision.ratings, decision.mandate)
    try:
        return decision.optimum(start)
    except NoChoiceError as error:
        raise _explain_choice(decision, error.proved) from None
    except NoRatioError as error:
        raise _no_best_ratio(error.is_unbounded) from None
    except NoPortfolioError:
        pass
    raise _explain(decision)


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


def _explain(decision: Decision) -> InfeasibleError:
    conflicts = _conflicts(decision)
    dropped = set(conflicts)
    changes: Changes = {}
    sentences: list[str] = []
    for culprit, conflict in reversed(conflicts.items()):
        dropped.remove(culprit)
        eased = decision.with_terms(**changes)
        if not _is_feasible_without(eased, dropped):
            cure = _nearest_cure(eased, culprit, dropped)
            others = (_setting_of(decision, key).text for key in conflict if key != culprit)
            sentences.insert(0, _setting_of(decision, culprit).explain(", ".join(others), cure))
            changes |= cure
    involved = (key for conflict in conflicts.values() for key in conflict)
    keywords = (rule.keyword for key in involved for rule in decision.rules if rule.key == key)
    advice = ", ".join(_advice(decision.mandate, key, value) for key, value in changes.items())
    if not changes:
        sentences, advice = ["The rules leave no room for a portfolio."], "looser limits"
    kind = DemandError if decision.out_of_reach else InfeasibleError
    if decision.eased:
        sentences.insert(0, "Relaxing the rules as far as relax allows is not enough.")
    text = " ".join([*sentences, f"Try {advice}."])
    return kind(text, dict.fromkeys(filter(None, keywords)), changes)


def _conflicts(decision: Decision) -> dict[Key, list[Key]]:
    """The settings to change until a portfolio exists, each with the conflict that it is in."""
    conflicts: dict[Key, list[Key]] = {}
    is_number = {rule.key for rule in decision.rules if rule.keyword and rule.ease < Ease.EXCLUDE}
    decision.feasible_without[frozenset()] = False
    while not _is_feasible_without(decision, conflicts):
        conflict = _find_conflict(decision, set(conflicts))
        enough = (
            key
            for key in conflict
            if key in is_number and _is_feasible_without(decision, {*conflicts, key})
        )
        conflicts[next(enough, conflict[0])] = conflict
    return conflicts


def _advice(mandate: Mandate, keyword: str, value: Any) -> str:
    if keyword == "limits":
        before = limits_of(mandate)
        if changed := [repr(each) for each in value if each not in before]:
            return f"{listing(changed)} in limits"
        return f"limits without {listing(repr(each) for each in before if each not in value)}"
    if not isinstance(value, dict):
        return spelt(keyword, value)
    kind, given = Mandate.__dataclass_fields__[keyword].metadata["kind"], getattr(mandate, keyword)
    if kind in (checks.RATERS, checks.CLIMATE, checks.EXCLUSIONS, CONDITIONS):
        return ", ".join(_edits(keyword, given, value))
    if kind in (checks.PER_ASSET, checks.SIZES):
        ticker = next(ticker for ticker in value if np.isfinite(value[ticker]))
        shift = value[ticker] - given[ticker]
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


# Relax rules in the mandate's order, and fit the margins of drift_buffer.


#: An easing is rounded up to this many digits, so that the solver has some room.
_EASING_DIGITS = 5


def can_be_met(decision: Decision) -> bool:
    if decision.out_of_reach:
        return False
    if decision.bounds_held_out_risk:
        return holds_out_of_sample(decision)
    problem = decision.problem
    return is_feasible(problem) and (problem.is_convex or has_choice(problem))


def _least_easing(decision: Decision) -> dict[str, float]:
    """How far to widen each rule. If the furthest is not enough, that is returned.

    Each entry of `relax` goes to its furthest before the next is used. Then each is tightened back
    as far as it will go, from the last to the first.
    """
    named = _rules_to_relax(decision)
    amounts: dict[str, float] = {}
    tried: dict[tuple[tuple[str, float], ...], bool] = {}

    def by_rule(amounts: Mapping[str, float]) -> dict[str, float]:
        found: dict[str, float] = {}
        for name, amount in amounts.items():
            for rule in named[name][0]:
                by = amount // 1 if rule.style is Style.COUNT and amount < np.inf else amount
                found[rule.name] = max(by, found.get(rule.name, 0.0))
        return {name: by for name, by in found.items() if by}

    def works(name: str = "", amount: float = 0.0) -> bool:
        eased = by_rule(amounts | {name: amount} if name else amounts)
        if (key := tuple(eased.items())) not in tried:
            tried[key] = can_be_met(replace(decision, eased=eased) if eased else decision)
        return tried[key]

    for name, (_, furthest) in named.items():
        if works():
            break
        amounts[name] = furthest
    if not amounts or not works():
        return by_rule(amounts)
    for name in reversed(list(amounts)):
        if works(name, 0.0):
            amounts[name] = 0.0
            continue
        end = min(amounts[name], 1e12)
        least = _nearest_working(partial(works, name), 0.0, 1, end, _EASING_DIGITS)
        amounts[name] = amounts[name] if least is None else least
    return by_rule(amounts)


def at_furthest(decision: Decision) -> Decision:
    """The decision with every rule in `relax` widened as far as it may be."""
    named = _rules_to_relax(decision).values()
    return replace(decision, eased={rule.name: by for rules, by in named for rule in rules})


def _rules_to_relax(decision: Decision) -> dict[str, tuple[list[Rule], float]]:
    """For each entry of `relax`, its rules and how far they may go."""
    found, constrained = {}, dict.fromkeys(decision.rules)
    for name, furthest in (decision.mandate.relax or {}).items():
        rules = [rule for rule in decision.rulebook.rules_called(name) if rule in constrained]
        if rules:
            whole = _per_whole(name, rules) if isinstance(furthest, checks.Percentage) else 1.0
            found[name] = (rules, np.inf if furthest is True else float(furthest) * whole)
    return found


def _per_whole(name: str, rules: list[Rule]) -> float:
    """How many of the rules' units make 100%. Raise if their figure is no share."""
    for rule in rules:
        if rule.style is not Style.PERCENT and rule.whole == 1 and abs(rule.limit) > 1:
            raise InputError(
                f"relax[{name!r}] is a percentage, but {rule.name} is {rule.limit:g}. Give how far "
                "it may be widened in the limit's own unit."
            )
    return rules[0].whole


def _fitted(margins: Margins, decision: Decision) -> Margins:
    """The margins for which the rules leave room.

    All shrink by one factor, in steps of 1%. Then each that can be had in full is restored, the
    legal rules' first. Rules that were eased by the least that works leave no room to share.
    """

    def works(trial: Margins) -> bool:
        return can_be_met(replace(decision, margins=trial))

    if not decision.eased and works(margins):
        return margins
    low, high = 0, 0 if decision.eased else 100
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if works(margins._replace(share=middle / 100)) else (low, middle)
    margins = margins._replace(share=low / 100)
    drifting = [rule for rule, each in decision.pairs if may_drift(rule, each)]
    by_priority = sorted(drifting, key=lambda rule: rule.ease, reverse=True)
    for headline in dict.fromkeys(rule.headline for rule in by_priority):
        if works(more := margins._replace(in_full=margins.in_full | {headline})):
            margins = more
    return margins


# Find a minimal set of mandate settings that conflict.
#
# The settings are dropped one by one, and a setting is put back if dropping it ends the conflict.
# Every setting that remains is then needed for the conflict.


def _find_conflict(decision: Decision, dropped: set[Key]) -> list[Key]:
    """Return a minimal set of conflicting settings, with the best one to relax first."""
    in_order = sorted(decision.rules, key=lambda rule: (not rule.keyword, rule.ease))
    settings = list(dict.fromkeys(rule.key for rule in in_order if rule.key not in dropped))
    idle = set(dropped)
    for setting in reversed(settings):
        if not _is_feasible_without(decision, idle | {setting}):
            idle.add(setting)
    return [setting for setting in settings if setting not in idle]


def _setting_of(decision: Decision, key: Key) -> Setting:
    return next(rule for rule in decision.rules if rule.key == key).setting(decision.mandate)


def _is_feasible_without(decision: Decision, dropped: Collection[Key]) -> bool:
    if (key := frozenset(dropped)) not in decision.feasible_without:
        decision.feasible_without[key] = _has_portfolio(decision, key)
    return decision.feasible_without[key]


def _has_portfolio(decision: Decision, dropped: Collection[Key]) -> bool:
    if any(rule.key not in dropped for rule in decision.out_of_reach):
        return False
    # Assets that may be held again come under the weight limits, so the rules change.
    for ban in _lifted_bans(decision, dropped):
        decision = decision.with_terms(**ban.setting(decision.mandate).dropped())
    kept = [constraint for rule, constraint in decision.pairs if rule.key not in dropped]
    return is_feasible(decision.problem.under(kept))


def _lifted_bans(decision: Decision, dropped: Collection[Key]) -> list[Ban]:
    return [ban for ban in decision.rulebook.bans if ban.key in dropped]


# Find the nearest value of one setting at which a portfolio exists.
#
# The value is found by one linear program, or by bisection over round numbers. Each trial rebuilds
# the decision from the keywords as they will be printed, so the advice is known to work.


_DIGITS = 4


def _nearest_cure(decision: Decision, key: Key, dropped: set[Key]) -> Changes:
    setting = _setting_of(decision, key)
    if setting.search is None:
        return setting.dropped()

    def works(value: float) -> bool:
        return _is_feasible_without(decision.with_terms(**setting.changed_to(value)), dropped)

    value = _exact(decision, key, setting, dropped)
    if value is None or not works(value):
        value = _nearest_working(works, *setting.search)
    return setting.dropped() if value is None else setting.changed_to(value)


def _exact(decision: Decision, key: Key, setting: Setting, dropped: set[Key]) -> float | None:
    """Find the nearest feasible value with one linear program, or return None if that fails.

    This applies only to a setting that is the limit of a single linear constraint.
    """
    kept = [constraint for each, constraint in decision.pairs if each.key not in dropped]
    row, *more = (constraint for each, constraint in decision.pairs if each.key == key)
    plain = not any(isinstance(each, Ball) for each in kept) and not _lifted_bans(decision, dropped)
    if more or not plain or type(row) is not Row:
        return None
    try:
        value = setting.eased_by(tightest(decision.problem.under(kept), row, 0.0, 0.0))
    except (NoPortfolioError, GreenfolioError):
        return None
    if value is None or setting.search is None:
        return None
    sense = setting.search[1]
    if (_rounded(value) - value) * sense >= -1e-12:
        return _rounded(value)
    last_digit = max(10.0 ** (math.floor(math.log10(abs(value))) + 1 - _DIGITS), 1e-7)
    return _rounded(_rounded(value) + sense * last_digit)


def _nearest_working(
    works: Callable[[float], bool], bad: float, sense: int, end: float, digits: int = _DIGITS
) -> float | None:
    """Return the round number nearest to `bad`, towards `end`, that works; None if none does."""
    step = max(abs(bad), 0.1) / 4
    while True:
        good = end if step >= abs(end - bad) else _rounded(bad + sense * step, digits)
        if works(good):
            break
        if good == end:
            return None
        bad, step = good, 4 * step
    while min(bad, good) < (middle := _rounded((bad + good) / 2, digits)) < max(bad, good):
        bad, good = (bad, middle) if works(middle) else (middle, good)
    return good


def _rounded(value: float, digits: int = _DIGITS) -> float:
    return round(float(f"{value:.{digits}g}"), 7) + 0.0


# Explain why max_names, min_position or ucits cannot be met, and suggest values that can.


_KEYWORDS = ("max_names", "min_position", "ucits")
#: How many thorough searches one diagnosis may run. They are rationed because one that fails costs
#: about as much as two that succeed.
_THOROUGH = 3


def _explain_choice(decision: Decision, proved: bool) -> InfeasibleError:
    """Build the error for a decision whose convex rules can be met, but not its other rules.

    `proved` says whether the search proved that no portfolio exists.
    """
    mandate = decision.mandate
    given = [key for key in _KEYWORDS if getattr(mandate, key)]
    subsets = (each for size in range(1, len(given) + 1) for each in combinations(given, size))
    trials = _Trials(decision)
    culprits = next((each for each in subsets if trials.works(dict.fromkeys(each))), tuple(given))
    changes: dict[str, Any] = dict.fromkeys(culprits)
    for key in culprits:
        changes[key] = _nearest(trials, key, changes)
    stated, advice = (
        ", ".join(f"{key}={terms[key]}" for key in culprits) for terms in (vars(mandate), changes)
    )
    outcome = "exists" if proved else "was found"
    text = f"No portfolio {outcome} that meets {stated} and the other rules."
    if not proved:
        text += " One may exist, since the search is bounded."
    return InfeasibleError(f"{text} Try {advice}.", culprits, changes)


class _Trials:
    """Tests changed keywords with a quick search, then with a thorough one while any are left."""

    def __init__(self, decision: Decision) -> None:
        self.decision, self._budget = decision, _THOROUGH

    def works(self, changes: Mapping[str, Any], thorough: bool = True) -> bool:
        problem = self.decision.with_terms(**changes).problem
        if (found := has_choice(problem, thorough=False)) or not (thorough and self._budget):
            return found
        self._budget -= 1
        return has_choice(problem)


def _nearest(trials: _Trials, key: str, changes: Mapping[str, Any]) -> Any:
    """Return the value of `key` nearest to the user's for which a portfolio is found.

    Quick searches find a value that works, and thorough searches then look for a nearer one.
    """

    def works(value: float, thorough: bool = True) -> bool:
        return trials.works({**changes, key: value}, thorough)

    given = getattr(trials.decision.mandate, key)
    if key == "ucits":
        return False
    if key == "min_position":
        found = _nearest_working(partial(works, thorough=False), given, -1, 0.0, digits=1) or 0.0
        return _nearest_working(lambda x: x == found or works(x), given, -1, found, digits=1)
    low, step, most = given, 1, len(trials.decision.rulebook.assets)
    while (high := min(low + step, most)) < most and not works(high, thorough=False):
        low, step = high, 2 * step
    return _fewest(works, given, _fewest(partial(works, thorough=False), low, high))


def _fewest(works: Callable[[int], bool], low: int, high: int) -> int:
    while high - low > max(1, low // 20):  # each trial is a search, so 5% is near enough
        middle = (low + high) // 2
        low, high = (low, middle) if works(middle) else (middle, high)
    return high
