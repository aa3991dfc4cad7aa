"""The two tables that explain a solution: one row per asset, and one row per rule."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from greenfolio._analysis.case import Case
from greenfolio._analysis.rules import Rule, reading
from greenfolio._arrays import Floats
from greenfolio._files.holdings import UNIVERSE
from greenfolio._files.names import CASH
from greenfolio._inputs.ratings import Ratings
from greenfolio._solve.easing import shadow_price
from greenfolio._solve.problem import Bound, Row, Solution

#: A rule this close to its limit binds, and one further beyond it is broken.
ON_LIMIT = 1e-9


def rated_columns(ratings: Ratings, weights: Floats) -> dict[str, Any]:
    """The columns that every table of positions has, with cash as their last entry."""
    scores, cash = ratings.shown_scores(), 1 - weights.sum()
    cash_score: Any = ratings.in_units(ratings.cash)
    if scores.dtype == object:
        cash_score = ratings.scale.band(cash_score)
    return {
        "weight": np.append(weights, cash if abs(cash) > 1e-11 else 0.0),
        "score": np.append(scores, cash_score),
        "adjusted": np.append(ratings.adjusted(), ratings.cash - ratings.benchmark),
        "class": np.append(ratings.classes(), "brown" if ratings.brown_cash else "green"),
    }


def asset_table(case: Case, weights: Floats) -> pd.DataFrame:
    columns = rated_columns(case.ratings, weights) | {"note": _notes(case, weights)}
    table = pd.DataFrame(columns, pd.Index([*case.assets.labels, CASH], name="ticker"), copy=False)
    table.attrs[UNIVERSE] = len(table)
    return table


def _notes(case: Case, x: Floats) -> Any:
    notes = np.full(len(x) + 1, "", dtype=object)
    of_assets, holdings = notes[:-1], case.scope.holdings
    for rule in reversed(case.rules):
        if isinstance(rule.constraint, Row) and rule.note:
            of_assets[x == 0] = rule.note
    if holdings is not None and (case.mandate.max_turnover is not None or case.problem.penalty):
        of_assets[x == holdings] = "unchanged: not worth the turnover"
    for rule in reversed(case.rules):
        if isinstance(rule.constraint, Bound):
            of_assets[rule.constraint.overshoots(x) == 0] = rule.note
    of_assets[(x == 0) & (of_assets == "")] = "adds no growth"
    return notes


def rule_table(case: Case, solution: Solution) -> pd.DataFrame:
    rows = {}
    for position, rule in enumerate(case.rules):
        if rule.keyword:
            limit, value, overshoot = reading(rule, case.scope, solution.weights)
            binding = overshoot >= -ON_LIMIT
            price = _price(case, solution, rule, position) if binding else 0.0
            # A ban is always met exactly, so it binds only if it costs something.
            is_ban = rule.keyword in ("exclude", "worst_score")
            rows[rule.name] = (limit, value, price > 0 if is_ban else binding, price)
    columns = ["limit", "value", "binding", "shadow_price"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="rule"), columns)
    return table.astype(dict(zip(columns, (float, float, bool, float), strict=True)))


def _price(case: Case, solution: Solution, rule: Rule, position: int) -> float:
    price = shadow_price(case.problem, solution, position)
    if rule.keyword != "demand":
        return price
    scale, demand, step = case.ratings.scale, case.ratings.demand, 1e-6
    return price * step / abs(float(scale.score(demand) - scale.score(demand - step)))
