"""Gather what a report shows of a screen, a portfolio or a backtest."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from greenfolio._assessment.assessment import Assessment, Optimum, Sources
from greenfolio._assessment.portfolio_sets import compare, trace
from greenfolio._assessment.tables import screen_table
from greenfolio._backtest.record import RunRecord
from greenfolio._base.disk import PathLike, check_writable, replacing
from greenfolio._base.messages import (
    Gathering,
    InfeasibleError,
    InputError,
    Progress,
    did_you_mean,
    warn,
    wrong,
)
from greenfolio._inputs.shapes import day_of, label_text
from greenfolio._mandate import checks
from greenfolio._mandate.keywords import FundFacts
from greenfolio._mandate.mandate import Estimation, OneDate, Settings, stated
from greenfolio._mandate.table_terms import ByDate
from greenfolio._parsing.spellings import checked_unit
from greenfolio._report.fact_sheet import heading
from greenfolio._report.findings import Results, add_impacts
from greenfolio._report.outline import sections
from greenfolio._report.sections import write_page, write_workbook
from greenfolio._timeline import Snapshot

_STOPS = 15


def report_portfolio(
    path: PathLike, portfolio: Assessment, sources: Sources, facts: FundFacts
) -> Path:
    """Write the report of an existing portfolio.

    Its warnings were already issued when it was solved, so here they only go into the report.
    """
    write, rulebook = writer(path, sources, facts), portfolio.rulebook
    market = portfolio.decision.market if isinstance(portfolio, Optimum) else Estimation()
    settings = Settings(rulebook.mandate, market, OneDate(), rulebook.snapshot.settings.money)
    with Gathering(silent=True):
        results = screen_contents(rulebook.snapshot, settings, None)
        results.portfolio, results.sources = portfolio, sources
        add_prices(results)
    return write(results)


def report_backtest(path: PathLike, backtest: RunRecord, facts: FundFacts) -> Path:
    write = writer(path, backtest.sources, facts)
    settings = backtest.settings._replace(mandate=backtest.mandate)
    with Gathering(silent=True):
        results = backtest_contents(backtest.last.snapshot, backtest, settings, None)
    return write(results)


def backtest_contents(
    snapshot: Snapshot, backtest: RunRecord, settings: Settings, by: str | None
) -> Results:
    results = screen_contents(snapshot, settings._replace(market=backtest.settings.market), by)
    results.portfolio, results.backtest, results.sources = backtest.last, backtest, backtest.sources
    assets, days = backtest.ledgers.returns.assets, backtest.ledgers.returns.days
    results.facts["Returns"] = f"{len(assets):,} assets, from {days[0]} to {days[-1]}"
    results.facts["Backtest keywords"] = _keywords(stated(backtest.walk)) or "the defaults"
    return results


def screen_contents(snapshot: Snapshot, settings: Settings, by: str | None) -> Results:
    screened = screen_table(snapshot, settings.mandate, by)
    if any(companies := snapshot.scores.companies()) and "name" not in screened:
        screened.insert(0, "name", companies)
    return Results(settings.mandate, snapshot.scores, screened, _facts(snapshot, settings), by)


def add_prices(results: Results) -> None:
    if results.solved is None or not results.solved.solution.is_optimal:
        return
    decision = results.solved.decision
    # When the rating is maximized, its cost is shown by the shadow prices of the risk limits.
    if decision.objective.seeks_rating:
        return
    with Progress("Solving for the report"):
        try:
            if decision.ratings.providers:
                results.comparison = compare(decision, results.solved)
        except InfeasibleError as error:  # the report's own method may be looser than the green one
            cause = "No green portfolio exists, so the report does not price the green rules."
            warn(cause, str(error))
            return
        # Each further portfolio would take six searches, and relaxed rules leave no room.
        if not decision.problem.is_convex or decision.eased or decision.mandate.demand is False:
            return
        if decision.ratings.table.has_score:
            method = "sustainable" if decision.market.method == "sustainable" else "green"
            results.frontier = trace(decision.with_terms(demand=None, method=method), None, _STOPS)
        for portfolios in filter(None, (results.comparison, results.frontier)):
            portfolios.held_out_figures(even_if_slow=True)


def _facts(snapshot: Snapshot, settings: Settings) -> dict[str, str]:
    table, known = snapshot.scores.table, snapshot.scores.known
    count = (table.rated & known).sum()
    scores = f"{count:,} scores, column {table.name}, scale {table.scale.name}"
    if table.dates is not None and len(days := table.dates[known & ~np.isnat(table.dates)]):
        scores += f", dated {day_of(days.min())} to {day_of(days.max())}"
    facts = {"Scores": scores} if table.has_score else {}
    if snapshot.window is not None:
        history = snapshot.window.usable.history
        first, last = (label_text(history.index[end]) for end in (0, -1))
        facts["Returns"] = (
            f"{len(history.assets):,} assets, {len(history.index):,} periods from {first} to "
            f"{last}, {history.periods_per_year:g} a year"
        )
        used = (
            {"covariance": snapshot.window.estimator} if settings.market.covariance is None else {}
        )
        facts["Market keywords"] = _keywords(vars(settings.market) | used)
    if settings.money.currency:
        facts["Currency"] = settings.money.currency
    if timing := stated(settings.timing):
        facts["Timing keywords"] = _keywords(timing)
    packages = ("greenfolio", "pandas", "numpy")
    facts["Versions"] = ", ".join(f"{name} {version(name)}" for name in packages)
    return facts | {"Written": str(dt.date.today())}


def _keywords(terms: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={_spelt(value)}" for key, value in terms.items() if value is not None)


def _spelt(value: Any) -> str:
    if hasattr(value, "items") and (len(value) > 5 or isinstance(value, ByDate)):
        return f"({len(value)} values)"
    return repr(str(value) if isinstance(value, dt.date) else value)


_WRITERS = {".html": write_page, ".htm": write_page, ".xlsx": write_workbook}
_KINDS = {"capital": checks.POSITIVE, "currency": checks.Kind("name", checked_unit)}


def writer(path: PathLike, sources: Sources, facts: FundFacts) -> Callable[[Results], Path]:
    """Check the path and the facts, and return a function that writes the results to the path.

    The checks come first so that a mistake is reported before any slow work is done.
    """
    if not isinstance(path, (str, os.PathLike)):
        raise wrong("The first argument of report", path, "the path to write (are they swapped?)")
    if (suffix := Path(path).suffix.lower()) not in _WRITERS:
        raise InputError(f"The report's path must end in .html or .xlsx, and {path} does not.")
    check_writable(path, sources.paths)
    for key, value in facts.items():
        if key not in FundFacts.__optional_keys__:
            hint = did_you_mean(key, sorted(FundFacts.__optional_keys__))
            raise InputError(f"{key!r} is not a keyword of this call. {hint}")
        if value is not None:
            _KINDS.get(key, checks.NAME).check(key, value)

    def write(results: Results) -> Path:
        results.stated = facts
        _refuse_other_currency(results)
        add_impacts(results)
        with replacing(path) as draft:
            _WRITERS[suffix](draft, heading(results), sections(results))
        return Path(path)

    return write


def _refuse_other_currency(results: Results) -> None:
    stated, known = results.stated.get("currency"), results.sources.currency
    if stated and known and stated.upper() != known.upper():
        raise InputError(
            f"The returns are in {known}, and a report does not convert them to {stated}. Convert "
            "the prices with to_currency, and solve or backtest again."
        )
