"""From what a user passed to a Decision."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.errors import InputError
from greenfolio._estimate.moments import Moments, estimate_moments
from greenfolio._estimate.supplied import given_covariance, given_mean
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.index import index_of
from greenfolio._inputs.returns.cleaning import clean_history
from greenfolio._inputs.returns.history import History
from greenfolio._inputs.returns.wide_frame import split_long
from greenfolio._inputs.scores.by_asset import AssetScores, scores_of
from greenfolio._inputs.scores.joined_tables import is_several
from greenfolio._mandate.keywords import MandateLike, Market, SolveTerms, check_keywords, sort_terms
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.decision import Decision


def decision_from_returns(
    returns: pd.DataFrame, scores: Any, mandate: MandateLike, terms: Mapping[str, Any]
) -> Decision:
    rules, market = sort_terms(mandate, terms)
    returns, scores = split_long(returns, scores)
    history = clean_history(returns, market)
    table = scores_of(history.assets, scores, rules)
    return decision_from_history(history, table, rules, market)


def decision_from_history(
    history: History, scores: AssetScores, mandate: Mandate, market: Market
) -> Decision:
    index = index_of(scores.assets, scores, mandate, history.last_day)
    moments = estimate_moments(history, market, index and index.members)
    return Decision(moments, scores, mandate, market, history.last_day, index=index)


def decision_from_moments(
    mean: Any, covariance: Any, scores: Any, mandate: MandateLike, terms: Mapping[str, Any]
) -> Decision:
    check_keywords(terms, SolveTerms)
    if isinstance(mean, str) and mean == "equilibrium":
        terms, mean = {**terms, "mean": mean}, 0.0
    rules, market = sort_terms(mandate, terms)
    try:
        if not isinstance(mean, pd.Series):
            mean = pd.Series(
                mean, None if isinstance(mean, Mapping) else getattr(covariance, "columns", None)
            )
        if not isinstance(covariance, pd.DataFrame):
            covariance = pd.DataFrame(np.asarray(covariance), mean.index, mean.index)
        if isinstance(scores, (list, tuple, np.ndarray)) and not is_several(scores):
            scores = pd.Series(scores, mean.index)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"mean, covariance and scores differ in shape ({error}). Label them by ticker."
        ) from None
    if mean.empty:
        raise InputError("mean is empty. Give a Series of annual returns by ticker.")
    assets = Assets(mean.index, "mean")
    known = np.ones(len(assets), dtype=bool)
    moments = Moments(assets, given_mean(mean, assets), given_covariance(covariance, assets), known)
    return Decision(moments, scores_of(assets, scores, rules), rules, market, None)
