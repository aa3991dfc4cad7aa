"""The providers side by side, and carbon against the index and the path."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from greenfolio._assessment.adverse_impacts import AVERAGE, SHARE
from greenfolio._assessment.carbon import carbon_by_sector
from greenfolio._assessment.providers import provider_table, rank_correlations
from greenfolio._assessment.verdict_tables import articles_of
from greenfolio._base.frames import without_blank_columns
from greenfolio._report.findings import counted
from greenfolio._report.results import Results
from greenfolio._report.sections import (
    Listing,
    Picture,
    Section,
    without_trivial_rows,
)
from greenfolio._report.verdicts import verdict_listing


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
    section.listings.append(
        Listing("Rank correlations", table, units=["ratio"] * len(table), printed=0)
    )
    return section


def carbon(results: Results) -> Section:
    text = "Intensity is in tonnes per million of company value. Short sales never lower it."
    section = Section("Carbon")
    figures = {}
    for name, fund in results.funds.items():
        if (climate := fund.rulebook.climate) is None:
            continue
        articles = verdict_listing(f"Articles for the {name}", articles_of(fund.verdicts), results)
        figures[name] = fund.figures("carbon", "footprint")
        if not figures[name]["waci_coverage"]:
            del figures[name]["waci_coverage"]
        section.listings.append(replace(articles, printed=12 * (fund is results.subject)))
        sectors = results.sectors(fund)
        if (
            sectors is not None
            and (split := carbon_by_sector(climate, fund.weights, sectors)) is not None
        ):
            note = "Allocation and selection add up to the intensity less the index's."
            section.listings.append(
                Listing(f"Carbon by sector, {name}", split, note=note, printed=0)
            )
    if figures:
        section.paragraphs.append(text)
        section.listings.insert(
            0,
            Listing("Carbon figures", without_trivial_rows(pd.DataFrame(figures)), True, printed=0),
        )
    backtest = results.backtest
    if backtest is not None and backtest.climate is not None and "intensity" in backtest.log:
        section.pictures.append(
            Picture(
                "Carbon intensity at each rebalance, against its path",
                partial(_path, backtest.log),
                2.4,
            )
        )
        reviews = without_blank_columns(backtest.climate)
        section.listings += [Listing("Yearly reviews", reviews, printed=0)] * bool(len(reviews))
    return section


def adverse_impacts(results: Results) -> Section:
    """Build the section on SFDR's indicators. It is empty if no indicator has the data it needs."""
    if results.impacts is None or results.impacts[0]["value"].isna().all():
        return Section("Adverse impacts")
    table, when = results.impacts
    text = (
        f"SFDR's mandatory indicators for investments in companies, {when}. Coverage is the share "
        "of the long holdings that have the data. Nothing is scaled up for the others."
    )
    known = table[table["value"].notna()]
    numbers = table.index[table["value"].isna()].str.partition(".").get_level_values(0).unique()
    note = (
        f"Not available for lack of data, in whole or in part: indicators {', '.join(numbers)}. "
        "The workbook says what each needs."
    )
    shown = _impact_listing("Adverse impacts", known, note * bool(len(numbers)))
    return Section(
        "Adverse impacts",
        [text],
        listings=[shown],
        sheets=[_impact_listing("All adverse impacts", table, "")],
    )


def _impact_listing(name: str, table: pd.DataFrame, note: str) -> Listing:
    styles = ["percent" if unit in (SHARE, AVERAGE) else "amount" for unit in table["unit"]]
    return Listing(name, without_blank_columns(table), units=styles, note=note)


def _path(log: pd.DataFrame, ax: Any) -> None:
    from greenfolio._plots import plot_path

    plot_path(log, ax)
