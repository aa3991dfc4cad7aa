"""From the user's inputs to a finished backtest or replay."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from greenfolio._assessment.assessment import Sources
from greenfolio._backtest.record import RunRecord
from greenfolio._backtest.strategy import Strategy
from greenfolio._backtest.walk import Run
from greenfolio._base.messages import Companies, Gathering, Progress, give
from greenfolio._base.text import ticker_key
from greenfolio._inputs.returns import ReturnTable, clean_returns
from greenfolio._inputs.shapes import split_long
from greenfolio._mandate.keywords import BacktestTerms
from greenfolio._mandate.mandate import MandateLike, Walk, pick, sort_terms, with_settings
from greenfolio._timeline import Purpose, prepare


def identity_of(given: Any) -> Any:
    """Return a hashable key for a keyword's value: a string itself, or else the value's `id`."""
    return given if isinstance(given, str) else id(given)


def plan(
    returns: pd.DataFrame,
    scores: Any,
    mandate: MandateLike,
    terms: Mapping[str, Any],
    cleaned: dict[Any, ReturnTable],
) -> Strategy:
    """Build a backtest that is ready to run. `cleaned` caches the cleaned returns between runs."""
    settings = sort_terms(mandate, terms, BacktestTerms)
    (returns, scores), market = split_long(returns, scores), settings.market
    key = (
        market.log_returns,
        market.periods_per_year,
        market.gaps,
        identity_of(terms.get("index_returns")),
    )
    if key not in cleaned:
        cleaned[key] = clean_returns(returns, market, None)
    return Strategy(
        prepare(cleaned[key], scores, settings, Purpose.BACKTEST),
        Walk(**pick(with_settings(settings.mandate, terms), Walk)),
    )


def backtest(
    returns: pd.DataFrame,
    scores: Any,
    mandate: MandateLike,
    terms: Mapping[str, Any],
    progress: bool | None,
) -> RunRecord:
    inputs = {"returns": returns, "scores": scores, "mandate": mandate, **terms}
    return walked(lambda: plan(returns, scores, mandate, terms, {}), inputs, progress)


def walked(start: Callable[[], Run], inputs: Mapping[str, Any], progress: bool | None) -> RunRecord:
    """Take the run that `start` builds through all its rebalances, and give each warning once.

    `inputs` are the user's arguments, which are recorded as the sources of the result.
    """
    with Gathering() as given:
        run = start()
        with Progress("Rebalances", len(run.windows), progress) as bar:
            for row in bar.over(run.windows):
                run.advance(row, {})
        result = RunRecord(run, Sources.of(inputs, given.notices))
        give(result.sources.notices, partial(_companies, result))
    return result


def _companies(run: RunRecord) -> Companies:
    known = run.last.companies()
    listed = {ticker_key(ticker): str(name) for ticker, name in run.names.items() if name}
    return known._replace(names={**listed, **known.names}, whose="the last portfolio", before={})
