"""From what a user passed to a Timeline, or to a Decision."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.errors import InputError
from greenfolio._estimate.moments import Moments, given_risk
from greenfolio._estimate.supplied import given_mean
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.returns.calendar import value_on
from greenfolio._inputs.returns.cleaning import clean_returns
from greenfolio._inputs.returns.return_table import ReturnTable
from greenfolio._inputs.returns.wide_frame import split_long
from greenfolio._inputs.scores.by_asset import scores_of
from greenfolio._inputs.scores.joined_tables import is_several
from greenfolio._mandate.checks import Kind
from greenfolio._mandate.factor_model import FactorModel, tickers_of
from greenfolio._mandate.keywords import (
    MandateLike,
    Settings,
    SolveTerms,
    check_keywords,
    sort_terms,
)
from greenfolio._mandate.model_terms import COVARIANCE, MEAN, ByDate
from greenfolio._model.decision import Decision
from greenfolio._model.timeline import Timeline


def timeline_of(
    returns: pd.DataFrame | None, scores: Any, settings: Settings, is_backtest: bool = False
) -> Timeline:
    """Clean the returns, match the scores to the assets, and build the Timeline.

    The assets are those of the returns, or without returns those of the scores.
    """
    table = None
    if returns is not None:
        returns, scores = split_long(returns, scores)
        table = clean_returns(returns, settings.market, settings.timing.as_of)
    return timeline_for(table, scores, settings, is_backtest)


def timeline_for(
    returns: ReturnTable | None, scores: Any, settings: Settings, is_backtest: bool = False
) -> Timeline:
    matched = scores_of(None if returns is None else returns.assets, scores, settings.mandate)
    peers = np.ones(len(matched.assets), dtype=bool)
    return Timeline(matched, returns, settings, peers, is_backtest)


def decision_from_returns(
    returns: pd.DataFrame, scores: Any, mandate: MandateLike, terms: Mapping[str, Any]
) -> Decision:
    settings = sort_terms(mandate, terms)
    snapshot = timeline_of(returns, scores, settings).current()
    return Decision.on(snapshot, settings.mandate, settings.market)


def decision_from_moments(
    mean: Any, covariance: Any, scores: Any, mandate: MandateLike, terms: Mapping[str, Any]
) -> Decision:
    check_keywords(terms, SolveTerms)
    if isinstance(mean, str) and mean == "equilibrium":
        terms, mean = {**terms, "mean": mean}, 0.0
    settings = sort_terms(mandate, terms)
    mean, covariance = (
        _latest(MEAN, "mean", mean, settings),
        _latest(COVARIANCE, "covariance", covariance, settings),
    )
    try:
        if not isinstance(mean, pd.Series):
            tickers = (
                tickers_of(covariance)
                if isinstance(covariance, FactorModel)
                else getattr(covariance, "columns", None)
            )
            mean = pd.Series(mean, None if isinstance(mean, Mapping) else tickers)
        if not isinstance(covariance, (pd.DataFrame, FactorModel)):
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
    moments = Moments.of(assets, given_mean(mean, assets), given_risk(covariance, assets), known)
    timeline = Timeline(scores_of(assets, scores, settings.mandate), None, settings, known)
    return Decision.on(
        replace(timeline.current(), given=moments), settings.mandate, settings.market
    )


def _latest(kind: Kind, key: str, given: Any, settings: Settings) -> Any:
    """Check a mean or a covariance. If it is given by date, return the latest known on `as_of`.

    Without `as_of`, the last one is returned.
    """
    given = kind.check(key, given)
    return value_on(given, settings.timing.as_of, key) if isinstance(given, ByDate) else given
