"""Build the sections of a report from whichever results are available."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from greenfolio._assessment.assessment import Assessment
from greenfolio._assessment.audited import Audited
from greenfolio._assessment.verdicts import BREACHED, NOT_CHECKED
from greenfolio._backtest.record import RunRecord
from greenfolio._base.frames import without_blank_columns
from greenfolio._base.messages import listing
from greenfolio._base.text import CASH, in_words
from greenfolio._mandate.mandate import Mandate
from greenfolio._mandate.table_terms import DatedWeights
from greenfolio._report import findings, price, sustainability
from greenfolio._report.explained import explained
from greenfolio._report.fact_sheet import fact_sheet
from greenfolio._report.performance import Performance, performance_of
from greenfolio._report.problems import Problems
from greenfolio._report.results import Results, asset_names, largest
from greenfolio._report.sections import (
    Listing,
    Picture,
    Section,
    without_forecasts,
    without_trivial_rows,
)
from greenfolio._report.verdicts import verdict_listing

_MOST_WEIGHTS, _MOST_BASE_VALUES = 5000, 100


def sections(results: Results) -> list[Section]:
    backtest, screened, solved = results.backtest, results.screened, results.solved
    past, problems = performance_of(results), Problems(results)
    parts = [fact_sheet(results, past, problems)] if results.funds else []
    parts.append(explained(results, past))
    if not results.funds:
        parts[0].warnings = list(filter(None, [results.notice, *problems.for_page_one()]))
    if backtest is not None and past is not None:
        parts.append(_backtest(backtest, results, past))
    parts += [sustainability.carbon(results), sustainability.adverse_impacts(results)]
    if "disputed" in screened:
        parts.append(sustainability.providers(results))
    if solved is not None:
        if results.comparison is not None:
            parts.append(price.price(results, solved, results.comparison))
        parts.append(price.limits(solved))
    if results.portfolio is not None:
        parts.append(_portfolio(results.portfolio, results))
    if results.holdings is not None:
        parts.append(_audit(results.holdings, results))
    if screened["benchmark"].notna().any() or "disputed" in screened or not results.funds:
        parts.append(_screen(results))
    parts += [_record(results), problems.section()]
    return [
        each for each in parts if each.panels or each.listings or each.bullets or each.paragraphs
    ]


def _screen(results: Results) -> Section:
    screened, mandate = results.screened, results.mandate
    text = (
        "An asset is green if its score is at least as good as the benchmark, and brown otherwise. "
        "The percentile is the share of its rated peers that it beats."
    )
    table = screened.sort_values("adjusted", ascending=False, kind="stable")
    table["barred"] = table["barred"].map(in_words)
    table = table.drop(columns=["benchmark"] * (table["benchmark"].nunique() == 1))
    picture = Picture("Each asset's score against the benchmark", partial(_scores, screened))
    texts = [findings.of_screen(screened, results.direction)] * bool(results.funds) + [text]
    unrated = screened.index[screened["class"] == "unrated"]
    if len(unrated) and screened["benchmark"].notna().any():
        level = mandate.unrated_score
        fate = "never bought" if level is None else f"counted at {level}"
        texts.append(results.with_names(f"Unrated, and so {fate}: {listing(unrated, 30)}."))
    listings = [Listing("Screen", without_blank_columns(table))]
    return Section("Screen", texts, [picture], listings, is_printed=not results.funds)


def _scores(screened: pd.DataFrame, ax: Any) -> None:
    from greenfolio._plots import plot_scores

    plot_scores(screened, ax)


def _portfolio(portfolio: Assessment, results: Results) -> Section:
    table, names = portfolio.table.drop(columns="adjusted"), results.names
    table["note"] = table["note"].map(in_words)
    table.insert(0, "name", [*map(names.get, portfolio.rulebook.assets.keys), None])
    table.loc[CASH, "class"] = None
    held = table[table["weight"] != 0].sort_values("weight", ascending=False, kind="stable")
    figures = without_forecasts(without_trivial_rows(portfolio.by_basis.iloc[:, ::-1]))
    listings = [
        Listing("Portfolio figures", figures, True),
        Listing("Positions", without_blank_columns(held)),
    ]
    if (index := portfolio.snapshot.index_weights) is not None:
        bets = largest(portfolio.weights - index, asset_names(portfolio, results))
        bets = bets.sort_values(ascending=False)
        listings[1:1] = [Listing("Largest active bets", bets.to_frame("active"))] * bool(len(bets))
    if portfolio.factors is not None:
        note = "The shares split the variance and the tracking variance, in sample."
        listings.insert(
            1, Listing("Risk by factor", without_blank_columns(portfolio.factors), note=note)
        )
    text = "Volatility and tracking error are annual, and estimated from the history given."
    return Section(
        "Portfolio",
        [text],
        [Picture("Weights by class", partial(_weights, portfolio.table))],
        listings,
        is_printed=False,
    )


def _weights(table: pd.DataFrame, ax: Any) -> None:
    from greenfolio._plots import plot_weights

    plot_weights(table, ax)


def _audit(audit: Audited, results: Results) -> Section:
    text = (
        "The rating is that of the long holdings, plus what leverage, cash and short sales add. "
        "An unrated holding counts as at the benchmark, unless the mandate gives it a score."
    )
    held = audit.table[audit.table["weight"] != 0].drop(columns="adjusted")
    listings = [
        replace(verdict_listing(name, found, results), printed=12 * (verdict == BREACHED))
        for name, verdict in (("Breaches", BREACHED), ("Not checked", NOT_CHECKED))
        if (found := audit.having(verdict))
    ]
    figures = without_trivial_rows(audit.summary.to_frame("value"))
    listings += [
        Listing("Audit figures", figures, True, printed=0),
        Listing("Holdings", held, printed=0),
    ]
    return Section("Audit", [text], listings=listings)


def _backtest(backtest: RunRecord, results: Results, past: Performance) -> Section:
    text = f"{backtest.caption} Rates are annual, {backtest.costs}."
    if not results.looks_ahead and not backtest.is_replay:
        text += " Each decision used only data dated before it."
    pictures = [
        Picture("Wealth, drawdown and rating over time", backtest.plot, 6, is_printed=False)
    ]
    if "index" in backtest.returns:
        pictures.insert(0, Picture("Wealth ahead of the index", partial(_lead, backtest), 2.2))
    note = "The active return is an arithmetic mean, unlike the compound return a year."
    note *= "index" in backtest.returns
    years, figures = past.by_year(), backtest.summary.T.drop("growth_rate")
    log = backtest.log[
        ["status", "held", "rating_before", "rating", "long_rating", "turnover", "note"]
    ]
    log = log.assign(note=log["note"].map(results.with_names))[
        ["status", *without_trivial_rows(log.drop(columns=["status", "note"]).T).index, "note"]
    ]
    listings = [
        Listing("Backtest figures", without_trivial_rows(figures), True, note=note),
        Listing("Returns by year", years, units=["percent"] * len(years), printed=0),
        Listing("Rebalances", without_blank_columns(log), printed=0),
    ]
    return Section("Replay" if backtest.is_replay else "Backtest", [text], pictures, listings)


def _lead(backtest: RunRecord, ax: Any) -> None:
    from greenfolio._plots import plot_lead

    plot_lead(backtest.returns, backtest.start, ax)


def _short_toml(mandate: Mandate) -> str:
    """Return the mandate as TOML, without index weights or base values that are too long to show.

    Years of an index's weights would fill hundreds of pages.
    """
    weights, climate, left_out = mandate.index_weights, mandate.climate or {}, ""
    if isinstance(values := climate.get("base_value"), dict) and len(values) > _MOST_BASE_VALUES:
        left_out += f"# climate.base_value, with {len(values)} companies, is too long to show.\n"
        mandate = replace(mandate, climate={**climate, "base_value": None})
    if isinstance(weights, DatedWeights) and sum(map(len, weights.values())) > _MOST_WEIGHTS:
        left_out += f"# index_weights, with {len(weights)} dates, is too long to show.\n"
        mandate = replace(mandate, index_weights=None)
    return left_out + mandate.to_toml()


def _mandates(results: Results) -> str:
    """Return the report's mandate as TOML, and the backtest's too if it differs.

    The backtest's mandate then comes first, because the report is about the backtest's portfolio.
    The other mandate follows as comments.
    """
    own = _short_toml(results.mandate)
    if results.backtest is None or not findings.has_other_mandate(results.backtest, results):
        return own
    aside = "".join(f"# {line}\n" for line in own.splitlines())
    heading = "# The screen and any holdings are under this other mandate:"
    return f"{_short_toml(results.backtest.mandate)}\n{heading}\n{aside}"


def _record(results: Results) -> Section:
    """Build the section that lists the data, keywords and versions needed to reproduce the report.

    Files are listed without their folders, which a client who gets the report should not see.
    """
    files = {
        f"Read as {in_words(name)}": listing(map(os.path.basename, paths), 6)
        for name, paths in results.sources.files.items()
    }
    facts = pd.DataFrame({"value": pd.Series(files | results.facts)}).rename_axis("item")
    text = "The data and the versions. The page on screen and the workbook add the mandate as TOML."
    return Section(
        "To reproduce this report",
        [text],
        listings=[Listing("Record", facts)],
        code=_mandates(results),
    )
