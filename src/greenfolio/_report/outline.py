"""The sections of a report, from the results that its inputs allow."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from greenfolio._backtest.result import Backtest, record_of
from greenfolio._base.errors import listing
from greenfolio._base.notices import Figure
from greenfolio._base.text import in_words
from greenfolio._mandate.index_terms import DatedWeights
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.check import BREACHED, NOT_CHECKED, Checked
from greenfolio._report import findings, price, sustainability
from greenfolio._report.fact_sheet import fact_sheet
from greenfolio._report.results import Results
from greenfolio._report.sections import (
    Listing,
    Picture,
    Section,
    without_blank_columns,
    without_trivial_rows,
)
from greenfolio._report.verdicts import verdict_listing
from greenfolio._results.audit import Audit
from greenfolio._results.outcome import Outcome
from greenfolio._results.screen import plot_screen

_MOST_WEIGHTS, _MOST_BASE_VALUES = 5000, 100


def sections(results: Results) -> list[Section]:
    portfolio, backtest, screened = results.portfolio, results.backtest, results.screened
    rated = screened["benchmark"].notna().any() or "disputed" in screened
    parts = [fact_sheet(results)] if results.funds or backtest is not None else []
    parts.append(_findings(results, leads=not parts))
    if backtest is not None:
        parts.append(_backtest(backtest, results))
    if (section := sustainability.carbon(results)).listings or section.pictures:
        parts.append(section)
    if "disputed" in screened:
        parts.append(sustainability.providers(results))
    if portfolio is not None:
        if results.comparison is not None:
            parts.append(price.price(results, portfolio, results.comparison))
        parts += [price.limits(portfolio)] if len(portfolio.constraints) else []
        parts.append(_portfolio(portfolio, screened))
    if results.audit is not None:
        parts.append(_audit(results.audit, results.funds["holdings"]))
    if rated or len(parts) == 1:
        parts.append(_screen(screened, results.mandate))
    return [*parts, _record(results)]


def _findings(results: Results, leads: bool) -> Section:
    bullets = []
    if results.backtest is not None:
        bullets.append(findings.of_backtest(results.backtest, results))
    if results.portfolio is not None:
        bullets += findings.of_portfolio(results.portfolio)
        if results.comparison is not None:
            goal = results.portfolio.decision.goal
            bullets.append(findings.of_comparison(results.comparison, goal))
    if results.audit is not None:
        bullets += findings.of_audit(results.audit, results.funds["holdings"])
    bullets.append(findings.of_screen(results.screened, results.direction))
    warnings = [results.notice, *results.remarks.on(*Figure)] * leads
    return Section("Findings", bullets=bullets, warnings=list(filter(None, warnings)))


def _screen(screened: pd.DataFrame, mandate: Mandate) -> Section:
    text = (
        "An asset is green if its score is at least as good as the benchmark, and brown otherwise. "
        "The percentile is the share of its rated peers that it beats."
    )
    table = screened.sort_values("adjusted", ascending=False, kind="stable")
    table["barred"] = table["barred"].map(in_words)
    table = table.drop(columns=["benchmark"] * (table["benchmark"].nunique() == 1))
    picture = Picture("Each asset's score against the benchmark", partial(plot_screen, screened))
    texts, unrated = [text], screened.index[screened["class"] == "unrated"]
    if len(unrated) and screened["benchmark"].notna().any():
        level = mandate.unrated_score
        fate = "never bought" if level is None else f"counted at {level}"
        texts.append(f"Unrated, and so {fate}: {listing(unrated, 30)}.")
    return Section("Screen", texts, [picture], [Listing("Screen", without_blank_columns(table))])


def _portfolio(portfolio: Outcome, screened: pd.DataFrame) -> Section:
    table = portfolio.table.drop(columns="adjusted")
    table["note"] = table["note"].map(in_words)
    if "name" in screened:
        table.insert(0, "name", [*screened["name"], None])
    held = table[table["weight"] != 0].sort_values("weight", ascending=False, kind="stable")
    listings = [
        Listing(
            "Portfolio figures",
            without_trivial_rows(portfolio.figures.iloc[:, ::-1]),
            True,
        ),
        Listing("Positions", without_blank_columns(held)),
    ]
    if portfolio.factors is not None:
        note = "The shares split the variance and the tracking variance, in sample."
        listings.insert(
            1, Listing("Risk by factor", without_blank_columns(portfolio.factors), note=note)
        )
    text = "Returns, growth and volatility are annual, and estimated from the history given."
    return Section(
        "Portfolio",
        [text],
        [Picture("Weights by class", partial(_weights, portfolio.table))],
        listings,
    )


def _weights(table: pd.DataFrame, ax: Any) -> None:
    from greenfolio._plots.portfolio_plot import plot_weights

    plot_weights(table, ax)


def _audit(audit: Audit, holdings: Checked) -> Section:
    text = (
        "The rating is that of the long holdings, plus what leverage, cash and short sales add. "
        "An unrated holding counts as at the benchmark, unless the mandate gives it a score."
    )
    held = audit.table[audit.table["weight"] != 0].drop(columns="adjusted")
    listings = [
        verdict_listing(name, found)
        for name, verdict in (("Breaches", BREACHED), ("Not checked", NOT_CHECKED))
        if (found := holdings.having(verdict))
    ]
    figures = without_trivial_rows(audit.summary.to_frame("value"))
    listings += [Listing("Audit figures", figures, True), Listing("Holdings", held)]
    return Section("Audit", [text], listings=listings)


def _backtest(backtest: Backtest, results: Results) -> Section:
    record = record_of(backtest)
    text = " ".join(
        filter(None, [record.caption, record.label, f"Rates are annual, {record.costs}."])
    )
    if not results.remarks.look_ahead:
        text += " Each decision used only data dated before it."
    pictures = [Picture("Wealth, drawdown and rating over time", backtest.plot, 6)]
    if backtest.index_returns is not None:
        pictures.insert(0, Picture("Wealth ahead of the index", partial(_lead, backtest), 3))
    returns = record.returns
    years = (1 + returns).groupby(pd.DatetimeIndex(returns.index).year.rename("year")).prod() - 1
    note = "The first and the last year count only as far as the backtest ran."
    log = backtest.log[
        ["status", "held", "rating_before", "rating", "long_rating", "turnover", "note"]
    ]
    log = log[
        ["status", *without_trivial_rows(log.drop(columns=["status", "note"]).T).index, "note"]
    ]
    listings = [
        Listing("Backtest figures", without_trivial_rows(backtest.summary.T), True),
        Listing("Returns by year", years, units=["percent"] * len(years), note=note),
        Listing("Rebalances", without_blank_columns(log)),
    ]
    warnings = findings.backtest_warnings(backtest, results)
    return Section("Backtest", [text], pictures, listings, warnings=warnings)


def _lead(backtest: Backtest, ax: Any) -> None:
    from greenfolio._plots.backtest_plot import plot_lead

    plot_lead(record_of(backtest).returns, backtest.log.index[0], ax)


def _short_toml(mandate: Mandate) -> str:
    """Years of an index's weights would fill hundreds of pages."""
    weights, climate, left_out = mandate.index_weights, mandate.climate or {}, ""
    if isinstance(values := climate.get("base_value"), dict) and len(values) > _MOST_BASE_VALUES:
        left_out += f"# climate.base_value, with {len(values)} companies, is too long to show.\n"
        mandate = replace(mandate, climate={**climate, "base_value": None})
    if isinstance(weights, DatedWeights) and sum(map(len, weights.values())) > _MOST_WEIGHTS:
        left_out += f"# index_weights, with {len(weights)} dates, is too long to show.\n"
        mandate = replace(mandate, index_weights=None)
    return left_out + mandate.to_toml()


def _mandates(results: Results) -> str:
    """That of a backtest comes first, as its portfolio is the report's subject."""
    own = _short_toml(results.mandate)
    if results.backtest is None or not findings.has_other_mandate(results.backtest, results):
        return own
    aside = "".join(f"# {line}\n" for line in own.splitlines())
    heading = "# The screen and any holdings are under this other mandate:"
    return f"{_short_toml(results.backtest.mandate)}\n{heading}\n{aside}"


def _record(results: Results) -> Section:
    warnings = results.remarks.in_full()
    facts = pd.DataFrame({"value": pd.Series(results.facts)}).rename_axis("item")
    text = "The warnings follow, then the data and versions, and the mandate as a TOML file."
    if not warnings:
        text = (
            "There were no warnings. The data and versions follow, and the mandate as a TOML file."
        )
    return Section(
        "To reproduce this report",
        [text],
        [],
        [Listing("Record", facts)],
        warnings,
        _mandates(results),
    )
