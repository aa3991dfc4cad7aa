"""The two tables that explain a solution: one row per asset, and one row per rule."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.frames import frame_of
from greenfolio._base.identifiers import CASH
from greenfolio._base.marks import UNIVERSE
from greenfolio._inputs.asset_scores import AssetScores
from greenfolio._inputs.ratings import CLASSES, Ratings
from greenfolio._model.decision import Decision
from greenfolio._model.rules.risk import RISK_FIGURES
from greenfolio._model.rules.rule import Rule, reading
from greenfolio._model.universe import Universe
from greenfolio._results.providers import provider_columns
from greenfolio._solve.easing import shadow_price
from greenfolio._solve.problem import Bound, Row, Solution

#: A rule this close to its limit binds, and one further beyond it is broken.
ON_LIMIT = 1e-9
_CASH, _COLUMNS = pd.Index([CASH]), pd.Index(["weight", "score", "adjusted", "class", "note"])


def rated_columns(ratings: Ratings, weights: Floats) -> dict[str, Any]:
    """The columns that every table of positions has, with cash as their last entry."""
    figures, cash = np.empty((3, len(weights) + 1)), 1 - weights.sum()
    figures[:, :-1] = weights, ratings.scores, ratings.adjusted()
    cash_score = ratings.in_units(ratings.cash)
    figures[:, -1] = (
        cash if abs(cash) > 1e-11 else 0.0,
        cash_score,
        ratings.cash - ratings.benchmark if ratings.book.has_score else np.nan,
    )
    scores = figures[1]
    if ratings.book.shown is not None:
        scores = np.array([*ratings.shown_scores(), ratings.scale.band(cash_score)], dtype=object)
    classes = np.concatenate([ratings.classes(), [ratings.brown_cash if ratings.providers else 2]])
    return {
        "weight": figures[0],
        "score": scores,
        "adjusted": figures[2],
        "class": CLASSES[classes],
    }


def further_columns(universe: Universe) -> dict[str, Any]:
    """What `raters` and `climate` add to a table of positions."""
    columns = provider_columns(universe.ratings, with_cash=True)
    if universe.climate is not None:
        columns["intensity"] = np.append(universe.climate.intensity, np.nan)
    return columns


def asset_table(decision: Decision, weights: Floats) -> pd.DataFrame:
    columns = [*rated_columns(decision.ratings, weights).values(), _notes(decision, weights)]
    index = decision.assets.index.append(_CASH)
    index.name = "ticker"
    header = _COLUMNS
    more = further_columns(decision.universe)
    if decision.index is not None or decision.mandate.objective != "growth":
        more = _risk_columns(decision, weights) | more
    if more:
        columns, header = [*columns, *more.values()], pd.Index([*header, *more])
    table = frame_of(columns, header, index)
    table.attrs[UNIVERSE] = len(index)
    return table


def _risk_columns(decision: Decision, x: Floats) -> dict[str, Floats]:
    """Cash has what the assets leave of each weight, and no risk."""

    def shares(weights: Floats) -> Floats:
        parts = weights * decision.moments.covariance.dot(weights)
        return np.append(
            parts / parts.sum() + 0.0 if parts.sum() > 1e-20 else np.zeros(len(x)), 0.0
        )

    index = decision.tracked
    if index is None:
        return {"risk_share": shares(x)}
    return {
        "index_weight": np.append(index, round(1 - index.sum(), 11) + 0.0),
        "active_weight": np.append(x - index, round((index - x).sum(), 11) + 0.0),
        "risk_share": shares(x),
        "tracking_share": shares(x - index),
    }


def _notes(decision: Decision, x: Floats) -> Any:
    """Later reasons overwrite earlier ones."""
    notes = np.empty(len(x) + 1, dtype=object)
    notes[:] = ""
    of_assets, holdings = notes[:-1], decision.universe.holdings
    kinks = (rule.note for rule in decision.rules if rule.note and isinstance(rule.constraint, Row))
    of_assets[x == 0] = next(
        kinks, "adds no growth" if decision.mandate.objective == "growth" else "lowers no risk"
    )
    if holdings is not None and (
        decision.mandate.max_turnover is not None or decision.problem.penalty
    ):
        of_assets[x == holdings] = "unchanged: not worth the turnover"
    for rule in reversed(decision.rules):
        if isinstance(rule.constraint, Bound):
            for end in (rule.constraint.lower, rule.constraint.upper):
                if end is not None:
                    of_assets[x == end] = rule.note
    return notes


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
    price = shadow_price(decision.problem, solution, position)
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


def matched_columns(scores: AssetScores) -> dict[str, list[Any]]:
    """How each asset was matched, and to which entry of the score table."""
    rows, tickers = scores.rows.tolist(), scores.book.tickers
    return {
        "matched_by": list(scores.how),
        "matched_to": [None if row < 0 else tickers[row] for row in rows],
    }
