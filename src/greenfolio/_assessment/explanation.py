"""The table that explains a solution, with a row per asset."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from greenfolio._assessment.providers import provider_columns
from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.frames import frame_of, mark_weights
from greenfolio._base.text import CASH
from greenfolio._engine.decision import Decision
from greenfolio._inputs.ratings import CLASSES, Ratings
from greenfolio._inputs.scores import AssetScores
from greenfolio._mandate.mandate import needs_holdings
from greenfolio._rules.rulebook import Rulebook
from greenfolio._solver.problem import Bound, LargeIssuers, Names, Sizes, Solution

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


def further_columns(rulebook: Rulebook) -> dict[str, Any]:
    """What `raters` and `climate` add to a table of positions."""
    columns = provider_columns(rulebook.ratings, with_cash=True)
    if rulebook.climate is not None:
        columns["intensity"] = np.append(rulebook.climate.intensity, np.nan)
    return columns


def asset_table(decision: Decision, solution: Solution) -> pd.DataFrame:
    snapshot, weights, risk = decision.snapshot, solution.weights, {}
    if snapshot.replica() or snapshot.index or not decision.objective.in_paper:
        risk = _risk_columns(decision, weights)
    return _table(decision.rulebook, weights, _notes(decision, solution), risk)


def given_table(rulebook: Rulebook, weights: Floats) -> pd.DataFrame:
    """The table of weights that were not solved for, and so have no notes."""
    notes, index = np.full(len(weights) + 1, "", dtype=object), rulebook.snapshot.index_weights
    return _table(rulebook, weights, notes, {} if index is None else _index_columns(weights, index))


def _table(rulebook: Rulebook, weights: Floats, notes: Any, more: dict[str, Any]) -> pd.DataFrame:
    columns, header = [*rated_columns(rulebook.ratings, weights).values(), notes], _COLUMNS
    index = rulebook.assets.index.append(_CASH)
    index.name = "ticker"
    if more := more | further_columns(rulebook):
        columns, header = [*columns, *more.values()], pd.Index([*header, *more])
    table = frame_of(columns, header, index)
    mark_weights(table, columns[0], whole_universe=True)
    return table


def _risk_columns(decision: Decision, x: Floats) -> dict[str, Floats]:
    """Return each position's share of the risk and, with an index, the columns relative to it.

    The last entry is cash, which takes the remainder of the index weight and of the active weight,
    and has no risk.
    """

    def shares(weights: Floats) -> Floats:
        parts = weights * decision.moments.covariance.dot(weights)
        return np.append(
            parts / parts.sum() + 0.0 if parts.sum() > 1e-20 else np.zeros(len(x)), 0.0
        )

    index = decision.snapshot.tracked
    if index is None:
        return {"risk_share": shares(x)}
    return _index_columns(x, index) | {"risk_share": shares(x), "tracking_share": shares(x - index)}


def _index_columns(x: Floats, index: Floats) -> dict[str, Floats]:
    return {
        "index_weight": np.append(index, round(1 - index.sum(), 11) + 0.0),
        "active_weight": np.append(x - index, round((index - x).sum(), 11) + 0.0),
    }


def _notes(decision: Decision, solution: Solution) -> Any:
    """Return a note per asset that explains its weight, and an empty note for cash.

    Where several reasons apply, the one that is assigned last is kept.
    """
    x = solution.weights
    wanted = bool(solution.choice) and np.maximum(solution.rise, solution.fall) > 0
    notes = np.empty(len(x) + 1, dtype=object)
    notes[:] = ""
    of_assets, holdings, pairs = (
        notes[:-1],
        decision.rulebook.fund.holdings,
        list(decision.pairs)[::-1],
    )
    idle = decision.goal.idle
    if not solution.is_optimal:
        of_assets[x != 0] = "held: the mandate could not be met"
        return notes
    of_assets[x == 0] = next((rule.zero_note for rule in decision.rules if rule.zero_note), idle)
    for rule, constraint in pairs:
        if isinstance(constraint, (Names, Sizes)):
            of_assets[(x == 0) & wanted] = rule.note
        if isinstance(constraint, Sizes):
            of_assets[np.abs(x) == rule.limit] = f"at {rule.keyword}"
        if isinstance(constraint, LargeIssuers):
            of_assets[np.abs(x) == constraint.size] = rule.note
    if needs_holdings(decision.mandate):
        of_assets[x == holdings] = "unchanged: not worth the turnover"
    for rule, constraint in pairs:
        if isinstance(constraint, Bound):
            of_assets[_on_bound(constraint, solution)] = rule.note
    return notes


def _on_bound(bound: Bound, solution: Solution) -> Mask:
    x = solution.weights
    if bound.upper is not None:
        return np.asarray((x == bound.upper) | (bound.lower is not None and x == bound.lower))
    # A weight of 0 that would gain from rising is not held back by its floor.
    return np.asarray(
        (x == bound.lower) & (~((solution.rise > 0) & (x == 0)) if solution.choice else True)
    )


def matched_columns(scores: AssetScores) -> dict[str, list[Any]]:
    """How each asset was matched, and to which entry of the score table."""
    rows, tickers = scores.rows.tolist(), scores.table.tickers
    return {
        "matched_by": list(scores.how),
        "matched_to": [None if row < 0 else tickers[row] for row in rows],
    }
