"""Several providers side by side: their verdicts, and how far they agree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._assessment.verdicts import Verdict, worst_of
from greenfolio._base.arrays import Floats, Positions
from greenfolio._inputs.ratings import CLASSES, TIE, Ratings
from greenfolio._rules.rulebook import Rulebook


def provider_columns(ratings: Ratings, with_cash: bool = False) -> dict[str, Any]:
    """Each provider's score and class, and whether one calls brown what another calls green."""
    if not ratings.raters:
        return {}
    columns: dict[str, Any] = {}
    verdicts = []
    for each in ratings.providers:
        scores, cash = each.shown_scores(), each.in_units(each.cash)
        classes = np.where(each.rated, each.values < each.benchmark, 2)
        if with_cash:
            scores = np.append(scores, cash if each.table.shown is None else np.nan)
            classes = np.append(classes, each.cash < each.benchmark - TIE)
        columns |= {f"score[{each.name}]": scores, f"class[{each.name}]": CLASSES[classes]}
        verdicts.append(classes)
    green, brown = ((np.array(verdicts) == kind).any(axis=0) for kind in (0, 1))
    return columns | {"disputed": green & brown}


def rank_correlations(ratings: Ratings, assets: Positions | slice = slice(None)) -> pd.DataFrame:
    """Return the Spearman rank correlation of each pair of providers, over the assets both rate.

    Scores are first signed so that higher is greener on every scale.
    """
    scores = {each.name: each.given[assets] * each.scale.direction for each in ratings.providers}
    return pd.DataFrame(scores).corr("spearman", min_periods=3).rename_axis("provider")


def provider_table(
    rulebook: Rulebook, weights: Floats, verdicts: Sequence[Verdict]
) -> pd.DataFrame:
    """A row per provider with the portfolio's figures and verdict, in that provider's units."""
    rows = {}
    for each in rulebook.ratings.providers:
        demands = [rule for rule in rulebook.demands if rule.ratings is each]
        own = (found.verdict for found in verdicts if found.rule in demands)
        rows[each.name] = _as_seen_by(each, weights) | {"verdict": worst_of(own)}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="provider"))


def _as_seen_by(ratings: Ratings, weights: Floats) -> dict[str, Any]:
    rating = ratings.of_portfolio(weights)
    brown = ratings.values < ratings.benchmark
    levels = {
        "rating": rating,
        "long_rating": ratings.of_long_holdings(weights),
        "fund_rating": ratings.of_rated_longs(weights),
        "benchmark": ratings.benchmark,
        "demand": ratings.demand,
    }
    return {name: ratings.in_units(level) for name, level in levels.items()} | {
        "coverage": ratings.rated_share(weights),
        "brown_weight": float(np.maximum(weights, 0.0)[brown].sum()),
        "brown_shorts": int(np.count_nonzero(brown & (weights < 0))),
    }
