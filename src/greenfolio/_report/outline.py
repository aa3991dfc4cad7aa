"""Put a report's sections in order, and build those that follow the fact sheet."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from greenfolio import _plots
from greenfolio._assessment.assessment import Assessment, Optimum, with_names
from greenfolio._assessment.audit import Audited
from greenfolio._assessment.impacts import AVERAGE, OF_COUNTRIES, SHARE
from greenfolio._assessment.portfolio_sets import PortfolioSet
from greenfolio._assessment.tables import (
    banned_exposure,
    price_in_words,
    provider_table,
    rank_correlations,
    rules_by_row,
)
from greenfolio._assessment.verdicts import BREACHED, NOT_CHECKED, articles_of
from greenfolio._backtest.record import RunRecord
from greenfolio._base.frames import without_blank_columns
from greenfolio._base.messages import listing
from greenfolio._base.text import CASH, in_words
from greenfolio._engine.decision import Decision
from greenfolio._mandate.mandate import Mandate, differing_rules
from greenfolio._mandate.objectives import Goal
from greenfolio._mandate.table_terms import DatedWeights
from greenfolio._report.fact_sheet import carbon_split, explained, fact_sheet, verdict_listing
from greenfolio._report.findings import (
    Performance,
    Problems,
    Results,
    asset_names,
    counted,
    largest,
    of_screen,
    performance_of,
)
from greenfolio._report.sections import (
    Listing,
    Picture,
    Section,
    Stop,
    shown,
    without_forecasts,
    without_trivial_rows,
)

_MOST_WEIGHTS, _MOST_BASE_VALUES = 5000, 100


def sections(results: Results) -> list[Section]:
    backtest, screened, solved = results.backtest, results.screened, results.solved
    past, problems = performance_of(results), Problems(results)
    parts = [fact_sheet(results, past, problems)] if results.funds else []
    parts.append(explained(results, past))
    if not results.funds:
        parts[0].warnings = problems.for_page_one()
    if backtest is not None and past is not None:
        parts.append(_backtest(backtest, results, past))
    parts += [carbon(results), adverse_impacts(results)]
    if "disputed" in screened:
        parts.append(providers(results))
    if solved is not None:
        if results.comparison is not None:
            parts.append(price(results, solved, results.comparison))
        parts.append(limits(solved))
    parts += [_own_rules(results), _through_funds(results)]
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


def _own_rules(results: Results) -> Section:
    """List the verdicts on the limits and screens that the user wrote, and on relaxed rules."""
    section = Section("The fund's own rules", is_printed=False)
    for name, fund in results.funds.items():
        own = [
            each
            for each in fund.verdicts
            if each.rule.keyword in ("limits", "exclude_if") or each.rule.name in fund.eased
        ]
        if own:
            section.listings.append(verdict_listing(f"Own rules, {name}", own, results, False))
    return section


def _through_funds(results: Results) -> Section:
    section = Section("Through the funds")
    for name, fund in results.funds.items():
        if not fund.rulebook.contents:
            continue
        section.paragraphs = [
            "Ratings, bans, carbon, sectors and countries are those of the companies that the "
            "funds hold. Risk and the limits on positions are those of the funds themselves."
        ]
        if len(banned := banned_exposure(fund.rulebook, fund.weights)):
            section.listings.append(Listing(f"Banned exposure, {name}", banned, printed=12))
        held = fund.look_through[fund.look_through["weight"] != 0]
        held = held.sort_values("weight", key=abs, ascending=False, kind="stable")
        table, units = with_names(held, fund.snapshot.companies), ["percent"] * len(held)
        section.listings.append(Listing(f"Companies, {name}", table, units=units, printed=10))
    return section


def _screen(results: Results) -> Section:
    screened, mandate = results.screened, results.mandate
    text = (
        "An asset is green if its score is at least as good as the benchmark, and brown otherwise. "
        "The percentile is the share of its rated peers that it beats."
    )
    table = screened.sort_values("adjusted", ascending=False, kind="stable")
    table["barred"] = table["barred"].map(in_words)
    table = table.drop(columns=["benchmark"] * (table["benchmark"].nunique() == 1))
    draw = partial(_plots.plot_scores, screened)
    picture = Picture("Each asset's score against the benchmark", draw)
    texts = [of_screen(screened, results.direction)] * bool(results.funds) + [text]
    unrated = screened.index[screened["class"] == "unrated"]
    unrated = unrated[~unrated.isin(screened.attrs.get("like_cash", ()))]
    if len(unrated) and screened["benchmark"].notna().any():
        level = mandate.unrated_score
        fate = "never bought" if level is None else f"counted at {level}"
        texts.append(results.with_names(f"Unrated, and so {fate}: {listing(unrated, 30)}."))
    listings = [Listing("Screen", without_blank_columns(table))]
    return Section("Screen", texts, [picture], listings, is_printed=not results.funds)


def _portfolio(portfolio: Assessment, results: Results) -> Section:
    table, names = portfolio.table.drop(columns="adjusted"), results.names
    table["note"] = table["note"].map(in_words)
    table.insert(0, "name", [*map(names.get, portfolio.rulebook.assets.keys), None])
    table.loc[CASH, "class"] = None
    held = table[table["weight"] != 0].sort_values("weight", ascending=False, kind="stable")
    figures = without_forecasts(without_trivial_rows(portfolio.by_basis.iloc[:, ::-1]))
    listings = [Listing("Portfolio figures", figures, True)]
    if portfolio.factors is not None:
        factors = without_blank_columns(portfolio.factors)
        note = "The shares split the variance and the tracking variance, in sample."
        listings.append(Listing("Risk by factor", factors, note=note))
    if (index := portfolio.snapshot.index_weights) is not None:
        bets = largest(portfolio.weights - index, asset_names(portfolio, results))
        if len(bets):
            active = bets.sort_values(ascending=False).to_frame("active")
            listings.append(Listing("Largest active bets", active))
    listings.append(Listing("Positions", without_blank_columns(held)))
    text = "Volatility and tracking error are annual, and estimated from the history given."
    text *= not portfolio.snapshot.lacks_covariance
    picture = Picture("Weights by class", partial(_plots.plot_weights, portfolio.table))
    return Section(
        "Portfolio",
        [f"{text} {portfolio.about_risk}".strip()],
        [picture],
        listings,
        is_printed=False,
    )


def _audit(audit: Audited, results: Results) -> Section:
    text = (
        "The rating is that of the long holdings, plus what leverage, cash and short sales add. "
        "An unrated holding counts as at the benchmark, unless the mandate gives it a score."
    )
    held = audit.table[audit.table["weight"] != 0].drop(columns="adjusted")
    listings = [
        verdict_listing(name, found, results, is_printed=verdict == BREACHED)
        for name, verdict in (("Breaches", BREACHED), ("Not checked", NOT_CHECKED))
        if (found := audit.having(verdict))
    ]
    figures = without_trivial_rows(audit.summary.to_frame("value"))
    listings.append(Listing("Audit figures", figures, True, printed=0))
    listings.append(Listing("Holdings", held, printed=0))
    return Section("Audit", [text], listings=listings)


def _backtest(backtest: RunRecord, results: Results, past: Performance) -> Section:
    text = f"{backtest.caption} Rates are annual, {backtest.costs}."
    if not results.looks_ahead and not backtest.is_replay:
        text += " Each decision used only data dated before it."
    pictures, note = [], ""
    if "index" in backtest.returns:
        draw = partial(_plots.plot_lead, backtest.returns, backtest.start)
        pictures.append(Picture("Wealth ahead of the index", draw, 2.2))
        note = "The active return is an arithmetic mean, unlike the compound return a year."
    description = "Wealth, drawdown and rating over time"
    pictures.append(Picture(description, backtest.plot, 6, is_printed=False))
    years, figures = past.by_year(), backtest.summary.T.drop("growth_rate")
    numbers = backtest.log[["held", "rating_before", "rating", "long_rating", "turnover"]]
    log = backtest.log[["status", *without_trivial_rows(numbers.T).index]]
    log = log.assign(note=backtest.log["note"].map(results.with_names))
    listings = [
        Listing("Backtest figures", without_trivial_rows(figures), True, note=note),
        Listing("Returns by year", years, units=["percent"] * len(years), printed=0),
        Listing("Rebalances", without_blank_columns(log), printed=0),
    ]
    return Section("Replay" if backtest.is_replay else "Backtest", [text], pictures, listings)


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
    if results.backtest is None or not differing_rules(results.mandate, results.backtest.mandate):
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
    listings = [Listing("Record", facts)]
    return Section("To reproduce this report", [text], listings=listings, code=_mandates(results))


# What the rules cost: the methods side by side, the frontier, and the limits that bind.


def price(results: Results, portfolio: Optimum, comparison: PortfolioSet) -> Section:
    table, goal = comparison.beside_out_of_sample(), portfolio.decision.goal
    section = Section("The price of being green", is_printed=False)
    text = "These portfolios keep the same limits. The unconstrained one ignores ratings."
    if table.at["sustainable", "brown_shorts"]:
        text += " The sustainable one meets the demand, and may short brown assets to do so."
        text += " The green one may not."
        description = "Exposure to green and brown assets under each method"
        risk, brown = goal if goal.is_risk else None, portfolio.rulebook.ratings.brown
        draw = partial(_plots.plot_comparison, comparison.weights, table, risk, brown)
        section.pictures.append(Picture(description, draw))
    else:
        table = table.drop("sustainable")
    if not portfolio.decision.problem.is_convex:
        text += (
            " Their figures are in sample. Under a limit on names each portfolio takes a search, "
            "so the frontier is left to a call of its own."
        )
    section.paragraphs.append(text)
    figures = without_forecasts(without_trivial_rows(table.T))
    section.listings.append(Listing("Methods", figures, True))
    if (frontier := results.frontier) is not None and len(frontier.summary) > 1:
        _add_frontier(section, results, portfolio, frontier, table.loc["unconstrained"])
    return section


def _costs(portfolio: Optimum, table: pd.DataFrame, ax: Any) -> None:
    goal = portfolio.decision.goal
    method = "sustainable" if portfolio.name == "sustainable" else "green"
    cost = _cost_column(goal)
    seen, unseen = table[cost], table.get(f"{cost}_out_of_sample")
    lost = goal._replace(axis=f"{goal.words} given up")
    direction = portfolio.rulebook.ratings.scale.direction
    _plots.plot_frontier({method: seen}, unseen, lost, direction, ax)


def _cost_column(goal: Goal) -> str:
    return "sharpe_cost" if goal.figure == "sharpe" else "cost"


def _add_frontier(
    section: Section, results: Results, portfolio: Optimum, frontier: PortfolioSet, free: Any
) -> None:
    goal, names = portfolio.decision.goal, asset_names(portfolio, results)
    figures, weights = _stops(portfolio, frontier, results.direction)
    sign, columns = 1 if goal.is_risk else -1, {"rating": figures["rating"]}
    for basis in ("_out_of_sample", ""):
        name = goal.figure + basis
        if name in figures and name in free:
            if goal.is_risk:  # a risk is shown itself; a return only as a difference
                columns[name] = figures[name]
            columns[_cost_column(goal) + basis] = sign * (figures[name] - free[name])
    table = pd.DataFrame(columns | {"held": figures["held"]})
    labels = [shown(demand, "demand") for demand in table.index]
    tops = [largest(row, names).to_frame("weight") for row in weights]
    own = np.abs(table.index.to_numpy() - portfolio.summary["demand"]).argmin()
    for place, (label, top) in enumerate(zip(labels, tops, strict=True)):
        at_stop = Listing("Figures", table.iloc[place].to_frame("value"), True)
        section.stops.append(Stop(label, [at_stop, Listing("Largest holdings", top)], place == own))
    section.paragraphs.append(
        f"Along the frontier, the cost is the {goal.words} {'added' if goal.is_risk else 'lost'} "
        "against the unconstrained portfolio."
    )
    draw = frontier.plot_frontier if goal.is_risk else partial(_costs, portfolio, table)
    section.pictures.append(Picture("Along the frontier", draw))
    section.listings.append(Listing("Frontier", table.set_axis(pd.Index(labels, name="demand"))))
    held = pd.concat(tops, keys=labels, names=["demand"]).reset_index("asset")
    section.sheets.append(Listing("Frontier holdings", held))


def _stops(portfolio: Optimum, frontier: PortfolioSet, direction: int) -> tuple[pd.DataFrame, Any]:
    """Return the figures and weights for the slider, ordered from the least green demand.

    They are those of the frontier and of the mandate's own demand. Of neighbouring demands with the
    same portfolio, only the greenest is kept, and the mandate's own is always kept.
    """
    figures, weights = frontier.beside_out_of_sample(), frontier.weights.copy()
    demand = portfolio.summary["demand"]
    if portfolio.decision.market.method in ("green", "sustainable"):
        own = portfolio.by_basis
        unseen = own.get("out of sample", pd.Series(dtype=float)).add_suffix("_out_of_sample")
        figures.loc[demand] = pd.concat([own["in sample"], unseen])
        weights.loc[demand] = portfolio.weights
    weights = weights.sort_index(ascending=direction > 0)
    moved = weights.diff(-1).abs().sum(axis=1, min_count=1).fillna(1.0) > 1e-7
    weights = weights[moved | (weights.index == demand)]
    return figures.loc[weights.index], weights.to_numpy()


def limits(portfolio: Optimum) -> Section:
    rules, goal = rules_by_row(portfolio.rulebook), portfolio.decision.goal
    table = portfolio.constraints[portfolio.constraints["binding"]].drop(columns="binding")
    if table.empty:
        return Section("Binding limits")
    table = table.sort_values("shadow_price", ascending=False, kind="stable")
    prices = table.pop("shadow_price")
    eased = portfolio.decision.eased or {}  # these can be no tighter, so a step has no price
    table["what_it_costs"] = [
        f"{price_in_words(rules[str(name)], each, goal)}."
        if each > 1e-12 and name not in eased
        else ""
        for name, each in prices.items()
    ]
    words = {each.rule.name: each.rule.words for each in portfolio.verdicts}
    units: list[str] = [rules[name].style for name in table.index]
    table = table.assign(shadow_price=prices).rename(lambda name: words.get(name) or in_words(name))
    text = f"{_binding_in_words(portfolio.decision)} Its cost is in sample, for small changes."
    listings = [Listing("Limits", table, units=units, printed=10)]
    return Section("Binding limits", [text], listings=listings)


def _binding_in_words(decision: Decision) -> str:
    if decision.eased:
        return "A binding rule holds the portfolio back, at its limit or at the relaxed one."
    if decision.mandate.drift_buffer or decision.mandate.demand_buffer:
        return "A binding rule holds the portfolio back, at its limit less any margin."
    return "A binding rule is met exactly."


# The providers side by side, and carbon against the index and the path.


def providers(results: Results) -> Section:
    disputed, funds = results.screened["disputed"], results.funds
    text = (
        f"Of {counted(len(disputed), 'asset')}, {disputed.sum():,} are green to one provider and "
        "brown to another. Each rating is on its provider's own scale. A rank correlation of 1 "
        "means that two providers put the assets in the same order."
    )
    section = Section("Providers", [text])
    for name, fund in funds.items():
        table = provider_table(fund.rulebook, fund.weights, fund.verdicts)
        kept = without_trivial_rows(table.drop(columns="verdict").T).index
        section.listings.append(Listing(f"Providers on the {name}", table[["verdict", *kept]]))
    if "portfolio" in funds:
        correlations = rank_correlations(funds["portfolio"].rulebook.ratings)
    else:
        correlations = pd.DataFrame(results.screened.attrs["rank_correlations"])
    table = correlations.rename_axis("provider")
    units = ["ratio"] * len(table)
    section.listings.append(Listing("Rank correlations", table, units=units, printed=0))
    return section


def carbon(results: Results) -> Section:
    text = "Intensity is in tonnes per million of company value. Short sales never lower it."
    section = Section("Carbon")
    figures = {}
    for name, fund in results.funds.items():
        if fund.rulebook.climate is None:
            continue
        title, articles = f"Articles for the {name}", articles_of(fund.verdicts)
        if articles:
            is_printed = fund is results.subject
            section.listings.append(verdict_listing(title, articles, results, is_printed))
        figures[name] = fund.figures("carbon", "footprint")
        if not figures[name]["waci_coverage"]:
            del figures[name]["waci_coverage"]
        if (split := carbon_split(results, fund)) is not None:
            title = f"Carbon by sector, {name}"
            note = "Allocation and selection add up to the intensity less the index's."
            section.listings.append(Listing(title, split, note=note, printed=0))
    if figures:
        section.paragraphs.append(text)
        table = without_trivial_rows(pd.DataFrame(figures))
        section.listings.insert(0, Listing("Carbon figures", table, True, printed=0))
    backtest = results.backtest
    if backtest is not None and backtest.climate is not None and "intensity" in backtest.log:
        description = "Carbon intensity at each rebalance, against its path"
        section.pictures.append(Picture(description, partial(_plots.plot_path, backtest.log), 2.4))
        if len(backtest.climate):
            reviews = without_blank_columns(backtest.climate)
            section.listings.append(Listing("Yearly reviews", reviews, printed=0))
    return section


def adverse_impacts(results: Results) -> Section:
    """Build the section on SFDR's indicators. It is empty if no indicator has the data it needs."""
    if results.impacts is None or results.impacts[0]["value"].isna().all():
        return Section("Adverse impacts")
    table, when = results.impacts
    text = (
        f"SFDR's mandatory indicators of adverse impact, {when}. Coverage is the share "
        "of the long holdings that have the data. Nothing is scaled up for the others."
    )
    known = table[table["value"].notna()]
    numbers = table.index[table["value"].isna()].str.partition(".").get_level_values(0).unique()
    note = (
        f"Not available for lack of data, in whole or in part: indicators {', '.join(numbers)}. "
        "The workbook says what each needs."
    )
    listings = [_impact_listing("Adverse impacts", known, note if len(numbers) else "")]
    sheets = [_impact_listing("All adverse impacts", table, "")]
    return Section("Adverse impacts", [text], listings=listings, sheets=sheets)


def _impact_listing(name: str, table: pd.DataFrame, note: str) -> Listing:
    shares = (SHARE, AVERAGE, OF_COUNTRIES)
    styles = ["percent" if unit in shares else "amount" for unit in table["unit"]]
    return Listing(name, without_blank_columns(table), units=styles, note=note)
