"""`report`: work out what the inputs allow, and write it in the format that the path asks for."""

from __future__ import annotations

import datetime as dt
import warnings
from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from greenfolio._backtest.result import Backtest
from greenfolio._base.disk import PathLike, replacing
from greenfolio._base.errors import GreenfolioWarning, InfeasibleError, InputError, warn, wrong
from greenfolio._base.identifiers import ticker_key
from greenfolio._inputs.floats import label_text
from greenfolio._inputs.holdings import clean_positions
from greenfolio._inputs.returns.cleaning import clean_history
from greenfolio._inputs.returns.history import History
from greenfolio._inputs.returns.wide_frame import split_long
from greenfolio._inputs.scores.by_asset import scores_of
from greenfolio._inputs.scores.score_table import ScoreTable
from greenfolio._mandate.keywords import MandateLike, Market, ReportTerms, sort_terms
from greenfolio._mandate.mandate import Mandate, stated
from greenfolio._model.decision import Decision
from greenfolio._model.prepare import decision_from_history
from greenfolio._report.outline import sections
from greenfolio._report.results import Results
from greenfolio._results.audit import audit
from greenfolio._results.comparison import compare
from greenfolio._results.frontier import trace
from greenfolio._results.portfolio import Portfolio, solved
from greenfolio._results.screen import screen_table


def report(
    path: PathLike,
    scores: Any,
    returns: pd.DataFrame | None = None,
    holdings: Any = None,
    backtest: Backtest | None = None,
    mandate: MandateLike = None,
    *,
    by: str | None = None,
    title: str = "ESG report",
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
        Adds its results.
    mandate : Mandate or path, optional
        The rules to keep.
    by : str, optional
        Screen within the groups of this column.
    title : str
        The heading.
    **terms
        Any field of `Mandate`, which it overrides, and the market keywords.

    Examples
    --------
    >>> import tempfile, greenfolio as gf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gf.report(f"{folder}/screen.xlsx", gf.load_example()[1]).name
    'screen.xlsx'
    """
    from greenfolio._report.page import write_page
    from greenfolio._report.workbook import write_workbook

    write = {".html": write_page, ".htm": write_page, ".xlsx": write_workbook}.get(
        Path(path).suffix.lower()
    )
    if write is None:
        raise InputError(f"The report's path must end in .html or .xlsx, and {path} does not.")
    if backtest is not None and not isinstance(backtest, Backtest):
        raise wrong("backtest", backtest, "the result of returns.green.backtest(...)")
    rules, market = sort_terms(mandate, terms)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GreenfolioWarning)
        results = _results(scores, returns, holdings, rules, market, by)
    results.remarks.own = {str(each.message): each.category for each in caught}
    for text, category in results.remarks.own.items():
        warn(text, category)
    if backtest is not None:
        results.backtest = backtest
        results.facts["Backtest keywords"] = _keywords(backtest._terms)
        cautions = {each.text: each.category for each in backtest._cautions}
        results.remarks.backtest = dict(backtest._caveats) | cautions
    with replacing(path) as draft:
        write(draft, title, sections(results))
    return Path(path)


def _results(
    scores: Any,
    returns: pd.DataFrame | None,
    holdings: Any,
    mandate: Mandate,
    market: Market,
    by: str | None,
) -> Results:
    history, holdings = None, holdings.table if isinstance(holdings, Portfolio) else holdings
    if returns is not None:
        returns, scores = split_long(returns, scores)
        history = clean_history(returns, market)
    table = scores_of(None if history is None else history.assets, scores, mandate)
    book = table.table
    screened = screen_table(table, mandate, by)
    if any(companies := table.companies()) and "name" not in screened:
        screened.insert(0, "name", companies)
    if (
        holdings is not None
        and mandate.holdings is None
        and (mandate.max_turnover is not None or mandate.turnover_penalty)
    ):
        mandate = replace(mandate, holdings=_current_weights(holdings))
    results = Results(
        mandate, screened, book.scale.direction, _facts(book, history, market), book.notice, by
    )
    if history is not None:
        decision = decision_from_history(history, table, mandate, market)
        results.portfolio = solved(decision)
        _add_prices(results, decision)
    if holdings is not None:
        results.audit = audit(holdings, scores, mandate, returns=returns, **stated(market))
    return results


def _add_prices(results: Results, decision: Decision) -> None:
    try:
        if decision.ratings.providers:
            results.comparison = compare(decision)
    except InfeasibleError as error:  # the report's own method may be looser than the green one
        warn(f"No green portfolio exists, so the report does not price the green rules. {error}")
        return
    if decision.table.has_score:
        method = "sustainable" if decision.market.method == "sustainable" else "green"
        # With a limit on names, each stop takes six searches.
        stops = 15 if decision.problem.is_convex else 6
        results.frontier = trace(decision.with_terms(demand=None, method=method), None, stops)


def _current_weights(holdings: Any) -> dict[str, float]:
    held = clean_positions(holdings, None)
    spelling = {ticker_key(ticker): str(ticker) for ticker in held.tickers}
    labels = np.array([spelling[ticker_key(ticker)] for ticker in held.tickers])
    return dict(pd.Series(held.weights).groupby(labels).sum())


def _facts(book: ScoreTable, history: History | None, market: Market) -> dict[str, str]:
    scores = f"{book.rated.sum():,} scores, column {book.name}, scale {book.scale.name}"
    if book.dates is not None and len(
        days := np.sort(book.dates[~np.isnat(book.dates)]).astype("M8[D]")
    ):
        scores += f", dated {days[0]} to {days[-1]}"
    facts = {"Scores": scores}
    if history is not None:
        first, last = (label_text(history.index[end]) for end in (0, -1))
        facts["Returns"] = (
            f"{len(history.assets):,} assets, {len(history.index):,} periods from {first} to "
            f"{last}, {history.periods_per_year:g} a year"
        )
        facts["Market keywords"] = _keywords(vars(market))
    facts["Versions"] = ", ".join(
        f"{name} {version(name)}" for name in ("greenfolio", "pandas", "numpy")
    )
    return facts | {"Written": str(dt.date.today())}


def _keywords(terms: Mapping[str, Any]) -> str:
    def spelt(value: Any) -> str:
        many = hasattr(value, "items") and len(value) > 5
        return f"({len(value)} values)" if many else repr(value)

    return ", ".join(f"{key}={spelt(value)}" for key, value in terms.items() if value is not None)
