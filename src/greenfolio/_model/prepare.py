"""From what a user passed to a Timeline, or to a Decision."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from enum import Enum
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._base.messages import InputError
from greenfolio._estimate.moments import Moments, given_mean, given_risk
from greenfolio._inputs.company_data import with_converted_values
from greenfolio._inputs.holdings import (
    Holdings,
    Matched,
    absent_but_relevant,
    as_assets,
    match_holdings,
    without_namesakes,
)
from greenfolio._inputs.index import IndexSource
from greenfolio._inputs.ratings import fraction_notices, refuse_undated_rows
from greenfolio._inputs.returns import ReturnTable, clean_returns
from greenfolio._inputs.scores import AssetScores, NoScoreColumnError, ScoreTable, scores_of
from greenfolio._inputs.shapes import Assets, day_of, is_several, split_long, value_on
from greenfolio._mandate.checks import Kind
from greenfolio._mandate.keywords import SolveTerms
from greenfolio._mandate.mandate import (
    Mandate,
    MandateLike,
    Settings,
    check_keywords,
    is_about_score,
    sort_terms,
)
from greenfolio._mandate.table_terms import COVARIANCE, MEAN, ByDate, FactorModel, tickers_of
from greenfolio._model.decision import Decision
from greenfolio._model.timeline import Timeline


class Purpose(Enum):
    """What the data are prepared for."""

    SOLVE = "solve"
    ESTIMATE = "estimate"
    AUDIT = "audit"
    ORDERS = "rebalance"
    BACKTEST = "backtest"
    REPLAY = "replay"

    @property
    def runs_through_time(self) -> bool:
        return self in (Purpose.BACKTEST, Purpose.REPLAY)


def prepare(
    returns: pd.DataFrame | ReturnTable | Moments | Assets | None,
    scores: Any,
    settings: Settings,
    purpose: Purpose = Purpose.SOLVE,
    holdings: Holdings | None = None,
) -> Timeline:
    """Clean and match all the data of a call. No other function builds a `Timeline`.

    `returns` define the assets on offer: a frame, a table that is clean already, given moments, or
    the bare assets. Without them, the assets are the `holdings`, or else those of the scores.
    """
    if returns is not None and not isinstance(returns, (ReturnTable, Moments, Assets)):
        returns, scores = split_long(returns, scores)
        returns = clean_returns(returns, settings.market, settings.timing.as_of)
    offered = returns if returns is None or isinstance(returns, Assets) else returns.assets
    history = returns if isinstance(returns, ReturnTable) else None
    if purpose.runs_through_time and (history is None or history.dates is None):
        raise InputError(f"A {purpose.value} needs dates. Give the returns a DatetimeIndex.")
    table, matched = _score_table(scores, settings.mandate, offered, holdings, purpose), None
    if holdings is None:
        rated = scores_of(offered, table)
        count: int | None = len(rated.assets)
    else:
        matched = _matched(holdings, table, offered, settings, purpose)
        rated = matched.scores
        count = len(matched.first_rows) if holdings.whole_universe else None
    if offered is not None:
        count = len(offered)
        history = history and history.with_assets(rated.assets.labels[count:])
    peers = None if count is None else np.arange(len(rated.assets)) < count
    mandate, timing, is_backtest = settings.mandate, settings.timing, purpose.runs_through_time
    last_day = None if history is None or history.dates is None else day_of(history.dates[-1])
    rated = with_converted_values(rated, mandate, settings.money, timing.as_of or last_day)
    if is_backtest or timing.as_of or timing.delays_scores:
        refuse_undated_rows(table)
    return Timeline(
        settings,
        rated,
        history,
        None
        if mandate.index_weights is None
        else IndexSource(rated.assets, settings, peers, history, is_backtest),
        matched,
        peers,
        returns if isinstance(returns, Moments) else None,
        is_backtest,
        (*fraction_notices(table, mandate), *(() if history is None else history.notices)),
    )


def _score_table(
    scores: Any,
    mandate: Mandate,
    offered: Assets | None,
    holdings: Holdings | None,
    purpose: Purpose,
) -> ScoreTable:
    """Read the scores. An estimate needs no ESG score, and a replay only if a rule uses it."""
    assets = offered
    if holdings is not None and purpose is not Purpose.ORDERS:
        if not holdings.securities:
            raise InputError("The holdings are all cash, so there is nothing to rate.")
        assets = as_assets([holdings.tickers[row] for row in holdings.securities])
    if scores is None and purpose is Purpose.ESTIMATE:
        return ScoreTable(pd.Series(0.5, cast(Assets, assets).index), mandate, assets)
    try:
        return ScoreTable(scores, mandate, assets, with_score=purpose is not Purpose.ESTIMATE)
    except NoScoreColumnError:
        if purpose is not Purpose.REPLAY or is_about_score(mandate):
            raise
        return ScoreTable(scores, mandate, assets, with_score=False)


def _matched(
    holdings: Holdings,
    table: ScoreTable,
    offered: Assets | None,
    settings: Settings,
    purpose: Purpose,
) -> Matched:
    """Match the holdings, and add the other assets that the rules concern.

    Orders are for the assets on offer, and so is a replay's index, so neither adds its members.
    """
    mandate, is_replay = settings.mandate, purpose is Purpose.REPLAY

    def needed(scores: AssetScores) -> list[Any]:
        if purpose is Purpose.ORDERS:
            return []
        rules = replace(mandate, index_weights=None) if is_replay else mandate
        has_universe = offered is not None or holdings.whole_universe
        day = settings.timing.as_of or holdings.day
        return absent_but_relevant(scores, rules, has_universe, day)

    matched = match_holdings(holdings, table, offered, needed, purpose is Purpose.ORDERS)
    return without_namesakes(matched, mandate.index_weights is not None, is_replay)


def decision_from_returns(
    returns: pd.DataFrame, scores: Any, mandate: MandateLike, terms: Mapping[str, Any]
) -> Decision:
    settings = sort_terms(mandate, terms)
    snapshot = prepare(returns, scores, settings).current()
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
    return Decision.on(
        prepare(moments, scores, settings).current(), settings.mandate, settings.market
    )


def _latest(kind: Kind, key: str, given: Any, settings: Settings) -> Any:
    """Check a mean or a covariance. If it is given by date, return the latest known on `as_of`.

    Without `as_of`, the last one is returned.
    """
    given = kind.check(key, given)
    return value_on(given, settings.timing.as_of, key) if isinstance(given, ByDate) else given
