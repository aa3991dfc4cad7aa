"""The table that explains a solution, with a row per asset."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.frames import frame_of
from greenfolio._base.identifiers import CASH
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._inputs.scores.ratings import CLASSES, Ratings
from greenfolio._model.decision import Decision
from greenfolio._model.universe import Universe
from greenfolio._parsing.marks import UNIVERSE
from greenfolio._results.providers import provider_columns
from greenfolio._solve.problem import Bound, LargeIssuers, Names, Row, Sizes, Solution

_CASH, _COLUMNS = pd.Index([CASH]), pd.Index(["weight", "score", "adjusted", "class", "note"])


def rated_columns(ratings: Ratings, weights: Floats) -> dict[str, Any]:
    """The columns that every table of positions has, with cash as their last entry."""
    figures, cash = np.empty((3, len(weights) + 1)), 1 - weights.sum()
    figures[:, :-1] = weights, ratings.given, ratings.adjusted()
    cash_score = ratings.in_units(ratings.cash)
    figures[:, -1] = (
        cash if abs(cash) > 1e-11 else 0.0,
        cash_score,
        ratings.cash - ratings.benchmark if ratings.table.has_score else np.nan,
    )
    scores = figures[1]
    if ratings.table.shown is not None:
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


def asset_table(decision: Decision, solution: Solution) -> pd.DataFrame:
    weights = solution.weights
    columns = [*rated_columns(decision.ratings, weights).values(), _notes(decision, solution)]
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


def _notes(decision: Decision, solution: Solution) -> Any:
    """Later reasons overwrite earlier ones."""
    x = solution.weights
    wanted = bool(solution.choice) and np.maximum(solution.rise, solution.fall) > 0
    notes = np.empty(len(x) + 1, dtype=object)
    notes[:] = ""
    of_assets, holdings = notes[:-1], decision.universe.holdings
    kinks = (rule.note for rule in decision.rules if rule.note and isinstance(rule.constraint, Row))
    of_assets[x == 0] = next(
        kinks, "adds no growth" if decision.mandate.objective == "growth" else "lowers no risk"
    )
    for rule in reversed(decision.rules):
        if isinstance(rule.constraint, (Names, Sizes)):
            of_assets[(x == 0) & wanted] = rule.note
        if isinstance(rule.constraint, Sizes):
            of_assets[np.abs(x) == rule.limit] = "at min_position"
        if isinstance(rule.constraint, LargeIssuers):
            of_assets[np.abs(x) == rule.constraint.size] = "at the 5% of ucits"
    if holdings is not None and (
        decision.mandate.max_turnover is not None or decision.problem.penalty
    ):
        of_assets[x == holdings] = "unchanged: not worth the turnover"
    for rule in reversed(decision.rules):
        if isinstance(rule.constraint, Bound):
            for end in (rule.constraint.lower, rule.constraint.upper):
                if end is not None:
                    # A weight of 0 that would gain from rising is not held back by its floor.
                    floor = end is rule.constraint.lower and rule.constraint.upper is None
                    held_back = (
                        ~((solution.rise > 0) & (x == 0)) if floor and solution.choice else True
                    )
                    of_assets[(x == end) & held_back] = rule.note
    return notes


def matched_columns(scores: AssetScores) -> dict[str, list[Any]]:
    """How each asset was matched, and to which entry of the score table."""
    rows, tickers = scores.rows.tolist(), scores.table.tickers
    return {
        "matched_by": list(scores.how),
        "matched_to": [None if row < 0 else tickers[row] for row in rows],
    }
