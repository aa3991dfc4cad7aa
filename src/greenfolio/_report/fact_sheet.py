"""Page 1: what the fund is, how it did, how green it is, its rules, and where its money is."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment
from greenfolio._assessment.carbon import column_named, sector_names
from greenfolio._assessment.optimum import Optimum
from greenfolio._base.arrays import Floats
from greenfolio._base.frames import without_blank_columns
from greenfolio._mandate.mandate import metric_columns
from greenfolio._model.climate import long_average
from greenfolio._model.out_of_sample import index_out_of_sample
from greenfolio._parsing.labels import COUNTRY
from greenfolio._report import findings, profile
from greenfolio._report.formats import shown, title
from greenfolio._report.performance import Performance
from greenfolio._report.problems import Problems
from greenfolio._report.results import Results, asset_names, largest
from greenfolio._report.sections import (
    Listing,
    Picture,
    Section,
    without_trivial_rows,
)
from greenfolio._report.verdicts import rules_at_a_glance

_MOST_GROUPS, _MOST_YEARS = 10, 10
_CAVEATS = (
    "Past returns do not predict future returns. ESG scores and emissions are estimates, and "
    "differ between providers. The verdicts are arithmetic on the data given, and certify no "
    "compliance with any law."
)


def fact_sheet(results: Results, past: Performance | None, problems: Problems) -> Section:
    fund, backtest = cast(Assessment, results.subject), results.backtest
    figures: list[Listing | Picture] = [_today(results), *_risk(results)]
    if len(rules := rules_at_a_glance(results.funds, backtest)):
        figures.append(Listing("Rules", rules))
    warnings = [results.notice, *problems.for_page_one()]
    if backtest is not None and findings.has_other_mandate(backtest, results):
        warnings.append("The backtest was run under another mandate than this report's.")
    if results.solved is not None and not results.solved.solution.is_optimal:
        warnings.append(
            "The mandate could not be met at the last rebalance, so these weights were held."
        )
    elif backtest is None and results.solved is not None:
        warnings += _passed_limits(results.solved)
    return Section(
        "Fact sheet",
        list(filter(None, [profile.aim(results, fund.rulebook)])),
        facts=profile.key_facts(results, fund.rulebook),
        warnings=list(filter(None, warnings)),
        panels=[*([] if past is None else _returns(past)), figures, [*_positions(fund, results)]],
        footnotes=[
            problems.in_one_line(),
            f"{'' if past is None else past.caveat} {_CAVEATS}".strip(),
        ],
    )


def _returns(past: Performance) -> list[list[Listing | Picture]]:
    def draw(ax: Any) -> None:
        from greenfolio._plots import plot_growth

        plot_growth(past.returns, past.start, ax)

    trailing, years = past.trailing(), past.by_year().tail(_MOST_YEARS).T.rename(title)
    note = "* Part of the year." * any("*" in year for year in years.columns)
    return [
        [
            Picture(f"Growth of 100, {past.kind.lower()}", draw, 2.2, 7),
            Listing(f"Returns, {past.kind.lower()}", trailing, units=["percent"] * len(trailing)),
        ],
        [Listing(f"Calendar years, {past.kind.lower()}", years, units=["percent"] * 2, note=note)],
    ]


def _risk(results: Results) -> Iterator[Listing]:
    """Yield the risk table: realised in a backtest, or else on dates left out of the fit."""
    if (backtest := results.backtest) is not None:
        rival = "index" if "index" in backtest.summary.index else "equal_weight"
        names = ["volatility", "tracking_error", "max_drawdown"]
        table = backtest.summary.T[["portfolio", rival]].reindex(names)
        table.loc["tracking_error", rival] = np.nan
        note = "Over the whole period. All but the drawdown are annual."
        yield Listing("Risk", table.dropna(how="all"), True, note=note)
    elif (portfolio := results.solved) is not None:
        yield _held_out(portfolio)


def _held_out(portfolio: Optimum) -> Listing:
    decision, figures = portfolio.decision, portfolio.by_basis
    names = ["tracking_error", "volatility", *["cvar"] * (decision.mandate.max_cvar is not None)]
    figures = figures.reindex([name for name in names if name in figures.index])
    if "out of sample" not in figures:
        note = f"{portfolio.why_no_out_of_sample} These may flatter the portfolio."
        return Listing("Risk in sample", figures.set_axis(["portfolio"], axis=1), True, note=note)
    table = pd.DataFrame({"portfolio": figures["out of sample"]})
    table["index"] = pd.Series(index_out_of_sample(decision), dtype=float)
    first = figures.index[0]
    seen = shown(figures["in sample"].iloc[0], first)
    note = f"Annual, on dates left out of the fit. {title(first)} in sample is {seen}."
    return Listing("Risk out of sample", without_blank_columns(table), True, note=note)


def _passed_limits(portfolio: Optimum) -> Iterator[str]:
    for rule in portfolio.rulebook.risk_limits:
        if portfolio.out_of_sample[rule.figure] > rule.limit + 5e-5:
            over = f"{title(rule.figure)} out of sample is over its limit of {rule.limit:.2%}"
            yield f"{over}, which holds in sample only."


def _today(results: Results) -> Listing:
    funds = results.funds
    columns = {name: _standing(fund) for name, fund in funds.items()}
    subject = next(iter(funds.values()))
    if (index := subject.rulebook.snapshot.index_weights) is not None:
        figures = subject.figures("index_rating", "carbon")
        columns["index"] = {"held": float(np.count_nonzero(index))}
        for name in ("rating", "intensity"):
            columns["index"][name] = figures.get(f"index_{name}", np.nan)
        for share in subject.rulebook.green_shares:
            columns["index"]["green_share"] = share.value(index)
        columns["index"] |= _limited_figures(subject, index)
    table = pd.DataFrame(columns)
    table = table.loc[without_trivial_rows(table[list(funds)]).index]
    greener = f"A {'higher' if results.direction > 0 else 'lower'} rating is greener. "
    note = greener * ("rating" in table.index)
    note += "Carbon is in tonnes per million. " * ("intensity" in table.index)
    gaps = dict.fromkeys(each.rule.gap.note for each in subject.verdicts)
    note += "".join(f"{gap}. " for gap in gaps if gap)
    day = subject.rulebook.snapshot.day if results.portfolio is None else results.portfolio.day
    if results.holdings is not None and (own := results.holdings.rulebook.snapshot.day) != day:
        table = table.rename(columns={"holdings": f"holdings on {own}" if own else "holdings now"})
        note += "The holdings are checked on their own date, against the index of that date."
    return Listing(f"On {day}" if day else "Now", table, True, note=note.strip())


def _standing(fund: Assessment) -> dict[str, float]:
    ratings, weights = fund.rulebook.ratings, fund.weights
    own = fund.figures("ratings", "long_coverage", "carbon", "active_share")
    shown_ratings = ("rating", "long_rating") if ratings.rated[weights != 0].any() else ()
    figures = {name: own[name] for name in shown_ratings}
    if ratings.providers and own["long_coverage"] < 1:
        figures["coverage"] = own["long_coverage"]
    if "intensity" in own:
        figures["intensity"] = own["intensity"]
    if shares := fund.rulebook.green_shares:
        figures["green_share"] = fund.verdict_of(shares[0]).value
    figures |= _limited_figures(fund, weights)
    return figures | {name: own[name] for name in ("held", "gross", "net", "active_share")}


def _limited_figures(fund: Assessment, weights: Floats) -> dict[str, float]:
    """Return the portfolio's figure for each column that the mandate limits, such as carbon."""
    scores, mandate, shown = fund.rulebook.ratings.scores, fund.rulebook.mandate, {}
    for column, keyword in metric_columns(mandate).items():
        figures = scores.numbers(column, keyword)
        if column in (mandate.exposure_limits or ()):
            shown[f"Net exposure to {column}"] = float(
                figures[weights != 0] @ weights[weights != 0]
            )
        else:
            shown[f"Mean {column} of long holdings"] = long_average(figures, weights)
    return shown


def _positions(fund: Assessment, results: Results) -> Iterator[Listing]:
    scores, index = fund.rulebook.snapshot.scores, fund.rulebook.snapshot.index_weights
    if len(top := largest(fund.weights, asset_names(fund, results))):
        note = f"At the last rebalance, on {fund.rulebook.snapshot.day}." * (
            results.backtest is not None
        )
        yield Listing("Largest holdings", top.to_frame("weight"), note=note)
    country = column_named(scores, COUNTRY)
    groups = {
        ("Sectors", "sector"): results.sectors(fund),
        ("Countries", "country"): country and scores.cells(country, "country"),
    }
    for (name, label), cells in groups.items():
        if cells and len(table := _group_weights(cells, fund.weights, index)):
            yield Listing(name, table.rename_axis(label), units=["percent"] * len(table))


def _group_weights(cells: list[object], weights: Floats, index: Floats | None) -> pd.DataFrame:
    table = pd.DataFrame({"weight": weights} | ({} if index is None else {"index": index}))
    table = table.groupby(sector_names(cells)).sum()
    table = table[table.any(axis=1)].sort_values("weight", key=abs, ascending=False, kind="stable")
    if len(table) > _MOST_GROUPS + 1:
        rest = table.iloc[_MOST_GROUPS:]
        table = pd.concat([table.iloc[: -len(rest)], rest.sum().to_frame(f"{len(rest)} others").T])
    return table
