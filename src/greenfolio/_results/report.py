"""`report`: work out what the inputs allow, and write it in the format that the path asks for."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Sources, solved
from greenfolio._assessment.audit import Audited, audited
from greenfolio._backtest.record import RunRecord
from greenfolio._base.disk import PathLike
from greenfolio._base.messages import (
    Figure,
    Gathering,
    GreenfolioWarning,
    InputError,
    listing,
    warn,
    wrong,
)
from greenfolio._engine.decision import Decision
from greenfolio._inputs.formulas import score_table
from greenfolio._inputs.ratings import Publication
from greenfolio._inputs.scores import scores_of
from greenfolio._inputs.shapes import split_long
from greenfolio._inputs.valuation import PriceTerms
from greenfolio._mandate.keywords import FundFacts, ReportTerms
from greenfolio._mandate.mandate import (
    Estimation,
    Mandate,
    MandateLike,
    OneDate,
    Settings,
    differing_rules,
    needs_holdings,
    pick,
    sort_terms,
    with_settings,
)
from greenfolio._mandate.money import Money
from greenfolio._report.build import add_prices, backtest_contents, screen_contents, writer
from greenfolio._report.fact_sheet import DEFAULT_TITLE
from greenfolio._report.findings import Results
from greenfolio._results.audit import holdings_of
from greenfolio._results.backtest import Backtest, record_of
from greenfolio._timeline import Snapshot, prepare


def report(
    path: PathLike,
    scores: Any,
    returns: pd.DataFrame | None = None,
    holdings: Any = None,
    backtest: Backtest | None = None,
    mandate: MandateLike = None,
    *,
    by: str | None = None,
    title: str = DEFAULT_TITLE,
    aim: str | None = None,
    index_name: str | None = None,
    provider: str | None = None,
    capital: float | None = None,
    prices: Any = None,
    currencies: Any = None,
    **terms: Unpack[ReportTerms],
) -> Path:
    """Write one self-contained HTML page or an xlsx workbook, and return its path.

    Parameters
    ----------
    path : path
        Ends in `.html` or `.xlsx`. An earlier file is replaced only by a complete one.
    scores : Series, dict or DataFrame
        ESG scores by ticker; they give the screen.
    returns : DataFrame, optional
        Adds the portfolio with its fact sheet, the price of being green and the binding limits.
    holdings : optional
        Adds their audit. They are also the current weights that a turnover limit starts from.
    backtest : Backtest, optional
        Adds its results. The portfolio is then the backtest's last, and no new one is solved.
    mandate : Mandate or path, optional
        The rules to keep; by default those of the backtest, if there is one.
    by : str, optional
        Screen within the groups of this column.
    title : str
        The fund's name. By default the heading says what kind of fund it is.
    aim, index_name, provider : str, optional
        What page 1 says of the fund's aim, its index and the source of its ESG data. By default,
        these are derived from the mandate.
    capital : float, optional
        The fund's value, for the emissions that it finances.
    prices, currencies : optional
        For `holdings` that have numbers of shares, as in `audit`.
    **terms
        Any field of `Mandate`, which it overrides; the market keywords; and `as_of`, `window`,
        `score_lag` and `max_score_age`.

    Returns
    -------
    Path
        The file that was written.

    Raises
    ------
    InputError
        If the data or a keyword cannot be used.
    InfeasibleError
        If no portfolio meets all the rules. Its `suggestion` has the nearest values that work.

    Examples
    --------
    >>> import tempfile, greenfolio as gf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gf.report(f"{folder}/screen.xlsx", gf.load_example()[1]).name
    'screen.xlsx'
    """
    if backtest is not None and not isinstance(backtest, Backtest):
        raise wrong("backtest", backtest, "the result of returns.green.backtest(...)")
    inputs = {"returns": returns, "scores": scores, "holdings": holdings, "mandate": mandate}
    sources = Sources.of({**inputs, **terms})
    facts = FundFacts(
        title=title, aim=aim, index_name=index_name, provider=provider, capital=capital
    )
    write = writer(path, sources, facts)
    settings = sort_terms(mandate, terms)
    record = None if backtest is None else record_of(backtest)
    audit, has_returns = None, returns is not None
    with Gathering() as given:
        if record is not None:
            settings = _continuing(record, settings, terms, mandate is not None, has_returns)
        if holdings is not None:
            held = holdings_of(holdings, settings, has_prices=prices is not None)
            pricing = PriceTerms(prices, settings.timing.as_of, settings.money, currencies)
            audit = audited(held, scores, returns, settings, capital, pricing=pricing)
        if record is None:
            results = _of_one_date(scores, returns, audit, settings, by)
        else:
            snapshot = _screened_again(scores, returns, record, settings)
            results = backtest_contents(snapshot, record, settings, by)
            if has_returns:
                add_prices(results)
    results.holdings = audit
    results.sources = results.sources.joined(sources._replace(notices=tuple(given.notices)))
    return write(results)


def _of_one_date(
    scores: Any,
    returns: pd.DataFrame | None,
    audit: Audited | None,
    settings: Settings,
    by: str | None,
) -> Results:
    if returns is not None and audit is not None:
        settings = settings._replace(mandate=_trading_from(audit, settings.mandate))
    snapshot = prepare(returns, scores, settings).current()
    results = screen_contents(snapshot, settings, by)
    if returns is not None:
        results.portfolio = solved(Decision.on(snapshot, settings.mandate, settings.market))
        add_prices(results)
    return results


def _continuing(
    backtest: RunRecord,
    settings: Settings,
    terms: Mapping[str, Any],
    has_mandate: bool,
    has_returns: bool,
) -> Settings:
    """Return the report's settings, taking from the backtest whatever the keywords do not set.

    If the rules are the same as the backtest's, the carbon path is the backtest's too.
    """
    own, as_of = backtest.settings, settings.timing.as_of
    if as_of is not None and as_of < (end := backtest.returns.index[-1].date()):
        raise InputError(
            f"The backtest runs to {end}, after as_of={as_of}. Cut its returns at that date."
        )
    mandate = settings.mandate if has_mandate or pick(terms, Mandate) else own.mandate
    if not differing_rules(mandate, own.mandate):
        mandate = replace(backtest.mandate, holdings=settings.mandate.holdings)
    elif differing := differing_rules(mandate, backtest.mandate):
        cause = (
            "The portfolio is checked against the backtest's mandate, and not against this "
            f"report's {listing(differing)}."
        )
        warn(cause, "To check it against those, pass it as holdings=.", category=GreenfolioWarning)
    terms = with_settings(settings.mandate, terms)
    # Without returns, an audit has no window, and no date to count a lag from.
    timing = replace(own.timing, **pick(terms, OneDate)) if has_returns else settings.timing
    market = replace(own.market, **pick(terms, Estimation))
    money = replace(own.money, **pick(terms, Money))
    return Settings(mandate, market, timing, money)


def _screened_again(
    scores: Any, returns: pd.DataFrame | None, record: RunRecord, settings: Settings
) -> Snapshot:
    """Return the backtest's last snapshot, with the report's scores as known on that date.

    Warns if these differ from the scores that the backtest used.
    """
    snapshot = record.last.snapshot
    scores = scores if returns is None else split_long(returns, scores)[1]
    known = scores_of(snapshot.assets, score_table(scores, settings.mandate, snapshot.assets))
    if not snapshot.contents and snapshot.instruments.is_company.all():
        known.refuse_if_unmatched()
    if known.table.dates is not None:
        known = Publication(known, record.settings.timing).known_on(cast(dt.date, snapshot.day))
    if not np.array_equal(known.values, snapshot.scores.values, equal_nan=True):
        cause = "The screen has other scores than those by which the backtest's portfolio is rated."
        warn(cause, "Give the backtest's scores.", Figure.RATING, GreenfolioWarning)
    return replace(snapshot, scores=known)


def _trading_from(audit: Audited, mandate: Mandate) -> Mandate:
    """Return the mandate, with the audited weights as its `holdings` if it needs some.

    A limit on turnover, for example, then starts from the audited holdings.
    """
    if mandate.holdings is not None or not needs_holdings(mandate):
        return mandate
    weights = pd.Series(audit.weights, audit.snapshot.assets.index)
    return replace(mandate, holdings=weights[weights != 0])
