"""A row per rule: where the portfolio stands, and what easing the rule is worth."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import pandas as pd

from greenfolio._model.decision import Decision
from greenfolio._model.rules.risk import RISK_FIGURES
from greenfolio._model.rules.rule import Rule, reading
from greenfolio._solve.choice.search import one_more_name
from greenfolio._solve.easing import shadow_price
from greenfolio._solve.problem import Convex, Names, Row, Sizes, Solution

#: A rule this close to its limit binds, and one further beyond it is broken.
ON_LIMIT = 1e-9


def rule_table(
    decision: Decision, solution: Solution, out_of_sample: Callable[[], Any]
) -> pd.DataFrame:
    rows: dict[str, Any] = {}
    for position, rule in enumerate(decision.rules):
        if rule.keyword:
            limit, value, overshoot = reading(rule, decision.universe, solution.weights)
            if isinstance(row := rule.constraint, Row) and not row.equal:
                # A safe stand-in binds, and has its price, before the true figure is reached.
                overshoot = row.overshoot(solution.weights) / max(1.0, abs(row.limit))
            binding = overshoot >= -ON_LIMIT
            price = _price(decision, solution, rule, position) if binding else 0.0
            if rule.keyword in RISK_FIGURES and decision.mandate.risk_basis == "out-of-sample":
                value = out_of_sample()[RISK_FIGURES[rule.keyword]]
                price *= (decision.risk_limits or {}).get(rule.keyword, 0.0) / (value or 1.0)
            # A ban is always met exactly, so it binds only if it costs something.
            if rule.keyword in ("exclude", "worst_score") or rule.path[:1] == ("exclusions",):
                binding = price > 0
            *_, also_binding, also_price = rows.get(rule.name, (False, 0.0))
            rows[rule.name] = (limit, value, binding or also_binding, price + also_price)
    if decision.mandate.demand_buffer and "demand" in rows:
        demand, rating, binding, price = rows["demand"]
        margin = decision.ratings.scale.direction * (rating - demand)
        rows["demand_buffer"] = (decision.mandate.demand_buffer, margin, binding, price)
    columns = ["limit", "value", "binding", "shadow_price"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="rule"), columns)
    return table.astype(dict(zip(columns, (float, float, bool, float), strict=True)))


def _price(decision: Decision, solution: Solution, rule: Rule, position: int) -> float:
    problem = decision.problem.under([*decision.problem.constraints, *solution.choice])
    if not isinstance(rule.constraint, Convex):
        if not solution.choice:
            return 0.0
        if isinstance(rule.constraint, Names):
            return decision.in_goal_units(
                one_more_name(decision.problem, solution), solution.weights
            )
        # Where Limits.constraints puts the least sizes, and the sum of the large issuers.
        position = len(decision.rules) + (
            1 if isinstance(rule.constraint, Sizes) else len(solution.choice) - 1
        )
    price = shadow_price(problem, solution, position)
    if decision.mandate.objective != "growth":
        # The objective is half a variance, whose slope is the risk itself.
        size = decision.figures(solution.weights)[decision.goal] * decision.mandate.risk_aversion
        price = price / size if size > 1e-7 else 0.0
    if rule.averaged:
        x, gross = solution.weights, cast(Row, rule.constraint).gross
        price *= max(0.0, float(x.sum() if gross is None else x[(gross == 0) | (x > 0)].sum()))
    if (ratings := rule.ratings) is None:
        return price * rule.unit
    demand, step = ratings.aim(ratings.demand), 1e-6
    return (
        price * step / abs(float(ratings.scale.score(demand) - ratings.scale.score(demand - step)))
    )
