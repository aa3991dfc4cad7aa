"""A row per rule that the solver kept: where the portfolio stands, and what easing it is worth."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._assessment.verdicts import Verdict
from greenfolio._base.arrays import Floats
from greenfolio._base.messages import Progress
from greenfolio._engine.decision import Decision
from greenfolio._mandate.objectives import Goal
from greenfolio._rules.green import Demand
from greenfolio._rules.rule import ON_LIMIT, AverageRow, Rule
from greenfolio._rules.rulebook import Rulebook
from greenfolio._solver.easing import shadow_price
from greenfolio._solver.problem import Constraint, Convex, Names, Row, Sizes, Solution
from greenfolio._solver.search import one_more_name

_COLUMNS = {"limit": float, "value": float, "binding": bool, "shadow_price": float}


def shadow_prices(
    decision: Decision, solution: Solution, wanted: Callable[[Rule], bool] = lambda _: True
) -> dict[str, float]:
    """The price of each binding rule that is `wanted`. Each takes one more solve."""
    binding = [
        at
        for at, (rule, each) in enumerate(decision.pairs)
        if rule.is_reported and wanted(rule) and _binds(each, solution.weights)
    ]
    together: dict[Any, list[int]] = defaultdict(list)
    for at in binding:
        together[decision.rules[at].priced_with].append(at)
    # Rules that are eased together share one price. It is shown on the first of them that binds,
    # and the others show 0.
    prices = dict.fromkeys((decision.rules[at].name for at in binding), 0.0)
    for positions in together.values():
        prices[decision.rules[positions[0]].name] = _price(decision, solution, positions)
    return prices


def rule_table(decision: Decision, solution: Solution, verdicts: Sequence[Verdict]) -> pd.DataFrame:
    with Progress("Pricing the rules"):
        prices = shadow_prices(decision, solution)
    rows, kept = {}, {rule.name for rule in decision.rules}
    for rule, _, limit, value, *_ in verdicts:
        if rule.name in kept:
            price = prices.get(rule.name, 0.0)
            binds = price > 0 if rule.is_always_tight else rule.name in prices
            rows[rule.name] = (limit, value, binds, price)
    if (buffered := _buffered_demand(decision.rulebook)) is not None:
        demand, rating, binds, price = rows[buffered.name]
        margin = buffered.sense * (demand - rating)
        rows["demand_buffer"] = (buffered.ratings.buffer, margin, binds, price)
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="rule"), list(_COLUMNS))
    return table.astype(_COLUMNS)


def rules_by_row(rulebook: Rulebook) -> dict[str, Rule]:
    """Map each row of the rule table to the rule that supplies its unit and wording."""
    rules = {rule.name: rule for rule in rulebook.rules}
    buffered = _buffered_demand(rulebook)
    return rules if buffered is None else rules | {"demand_buffer": buffered}


def _buffered_demand(rulebook: Rulebook) -> Demand | None:
    return rulebook.main_demand if rulebook.ratings.buffer else None


def _binds(constraint: Constraint, weights: Floats) -> bool:
    """Whether the solver's constraint is at its limit.

    Where the constraint is a conservative approximation of a rule, it binds and has a shadow price
    before the rule's true figure reaches the limit.
    """
    overshoot = constraint.overshoot(weights)
    if isinstance(constraint, Row):
        return constraint.equal or overshoot >= -ON_LIMIT * max(1.0, abs(constraint.limit))
    return overshoot >= -ON_LIMIT


def _price(decision: Decision, solution: Solution, positions: list[int]) -> float:
    if not solution.is_optimal:
        return np.nan
    rule, first = decision.rules[positions[0]], decision.problem.constraints[positions[0]]
    problem = decision.problem.under([*decision.problem.constraints, *solution.choice])
    if not isinstance(first, Convex):
        if not solution.choice:
            return 0.0
        if isinstance(first, Names):
            return decision.in_goal_units(
                one_more_name(decision.problem, solution), solution.weights
            )
        # These are the positions at which Limits.constraints puts the constraint on minimum
        # position sizes, and the one on the total weight of large issuers.
        positions = [
            len(decision.rules) + (1 if isinstance(first, Sizes) else len(solution.choice) - 1)
        ]
    rates = {at: rule.scale * _held(problem.constraints[at], solution.weights) for at in positions}
    price = shadow_price(problem, solution, rates)
    if not (worth := decision.goal_per_objective(solution.weights)):
        return 0.0
    price *= worth
    for limit in decision.rulebook.volatility_limits:
        if limit is rule and decision.held_out is not None:
            in_sample = decision.risk_limits.get(limit.keyword, 0.0)
            price *= in_sample / (decision.held_out[limit.figure] or 1.0)
    return price


def _held(constraint: Constraint, weights: Floats) -> float:
    return constraint.held(weights) if isinstance(constraint, AverageRow) else 1.0


def price_in_words(rule: Rule, price: float, goal: Goal) -> str:
    step, start = rule.small_step("saves" if goal.is_risk else "gains")
    return f"{start} {goal.amount(step * price)}"
