"""The first screen: key figures beside the index's, the rules, and where the money is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from greenfolio._backtest.result import Backtest, record_of
from greenfolio._base.arrays import Floats
from greenfolio._base.notices import Figure
from greenfolio._mandate.mandate import metric_columns
from greenfolio._model.check import Checked
from greenfolio._model.climate import long_average
from greenfolio._model.out_of_sample import index_out_of_sample
from greenfolio._model.rules.risk import RiskLimit
from greenfolio._report import findings
from greenfolio._report.formats import shown, title
from greenfolio._report.results import Results, asset_names, largest
from greenfolio._report.sections import (
    Listing,
    Section,
    without_blank_columns,
    without_trivial_rows,
)
from greenfolio._report.verdicts import rules_at_a_glance
from greenfolio._results.carbon import sector_names
from greenfolio._results.outcome import Outcome

_MOST_SECTORS, _FEW_YEARS = 12, 5


def fact_sheet(results: Results) -> Section:
    funds, figures, positions = results.funds, [], []
    if results.backtest is not None:
        figures.append(_walked(results.backtest, results))
    if results.portfolio is not None:
        figures.append(_held_out(results.portfolio, results.remarks.on(Figure.RISK)))
    if funds:
        figures.append(_today(results))
        rules = rules_at_a_glance(funds)
        positions = [Listing("Rules", rules)] * bool(len(rules))
        positions += _positions(next(iter(funds.values())), results)
    placed = [Figure.RATING, Figure.CARBON] * bool(funds) + [Figure.RISK] * bool(results.portfolio)
    others = results.remarks.on(*set(Figure) - set(placed))
    return Section(
        "Fact sheet",
        warnings=others + [results.notice] * bool(results.notice and not funds),
        panels=[row for row in (figures, positions) if row],
    )


def _walked(backtest: Backtest, results: Results) -> Listing:
    summary = backtest.summary
    rival = "index" if "index" in summary.index else "equal_weight"
    table = summary.T[["portfolio", rival]].reindex(
        ["tracking_error", "growth_rate", "max_drawdown"]
    )
    table.loc["tracking_error", rival] = np.nan
    span = f"{backtest.log.index[0]:%b %Y} to {backtest.returns.index[-1]:%b %Y}"
    note = f"{span}, {record_of(backtest).costs}. Rates are annual."
    warnings = findings.backtest_warnings(backtest, results)
    years = (backtest.returns.index[-1] - backtest.log.index[0]).days / 365.25
    if 0 < years < _FEW_YEARS and np.isfinite(error := summary["volatility"].iloc[0] / years**0.5):
        warnings.append(f"Over {years:.1f} years, growth has a standard error of {error:.0%}.")
    return Listing("Backtest", table.dropna(how="all"), True, note=note, warnings=warnings)


def _held_out(portfolio: Outcome, warnings: list[str]) -> Listing:
    decision, figures = portfolio.decision, portfolio.figures
    goal, worst = decision.risk_or_return.figure, ["cvar"] * (decision.mandate.max_cvar is not None)
    names = dict.fromkeys([goal, "tracking_error", "volatility", *worst])
    figures = figures.reindex([name for name in names if name in figures.index])
    if "out of sample" not in figures:
        fitted = f"{portfolio.why_no_out_of_sample} These may flatter the portfolio."
        table = figures.set_axis(["portfolio"], axis=1)
        return Listing("In sample", table, True, warnings=[fitted, *warnings])
    table = pd.DataFrame({"portfolio": figures["out of sample"]})
    table["index"] = pd.Series(index_out_of_sample(decision), dtype=float)
    seen = shown(figures["in sample"].iloc[0], goal)
    note = f"Annual, on dates left out of the fit. {title(goal)} in sample is {seen}."
    if goal == "growth_rate":
        error = portfolio.out_of_sample["return_error"]
        warnings = [f"Growth is no forecast: its standard error is {error:.1%}.", *warnings]
    warnings = [*_passed_limits(portfolio), *warnings]
    return Listing("Out of sample", without_blank_columns(table), True, None, note, warnings)


def _passed_limits(portfolio: Outcome) -> Iterator[str]:
    for rule in portfolio.decision.universe.rules_of(RiskLimit):
        if portfolio.out_of_sample[rule.figure] > rule.limit + 5e-5:
            over = f"{title(rule.figure)} is over its limit of {rule.limit:.2%}"
            yield f"{over}, which holds in sample only."


def _today(results: Results) -> Listing:
    funds = results.funds
    columns = {name: _standing(fund) for name, fund in funds.items()}
    subject = next(iter(funds.values()))
    if (index := subject.universe.snapshot.index_weights) is not None:
        ratings, climate = subject.universe.ratings, subject.universe.climate
        columns["index"] = {"held": float(np.count_nonzero(index))}
        if index[ratings.rated].sum() > 0:
            columns["index"]["rating"] = ratings.in_units(ratings.of_index())
        if climate is not None:
            columns["index"]["intensity"] = climate.index_intensity
        columns["index"] |= _limited_figures(subject, index)
    table = pd.DataFrame(columns)
    table = table.loc[without_trivial_rows(table[list(funds)]).index]
    greener = f"A {'higher' if results.direction > 0 else 'lower'} rating is greener. "
    note = greener * ("rating" in table.index)
    note += "Carbon is in tonnes per million. " * ("intensity" in table.index)
    gaps = dict.fromkeys(each.rule.gap.note for each in subject.verdicts)
    note += "".join(f"{gap}. " for gap in gaps if gap)
    warnings = [results.notice] * bool(results.notice) + results.remarks.on(
        Figure.RATING, Figure.CARBON
    )
    day = subject.universe.snapshot.day if results.portfolio is None else results.portfolio.day
    if results.holdings is not None and (own := results.holdings.universe.snapshot.day) != day:
        table = table.rename(columns={"holdings": f"holdings on {own}" if own else "holdings now"})
        note += "The holdings are checked on their own date, against the index of that date."
    return Listing(f"On {day}" if day else "Now", table, True, note=note.strip(), warnings=warnings)


def _standing(fund: Checked) -> dict[str, float]:
    universe, weights = fund.universe, fund.weights
    ratings = universe.ratings
    own = ratings.figures(weights)
    shown_ratings = ("rating", "long_rating") if ratings.rated[weights != 0].any() else ()
    figures = {name: own[name] for name in shown_ratings}
    if ratings.providers and ratings.coverage(weights) < 1:
        figures["coverage"] = ratings.coverage(weights)
    if universe.climate is not None:
        figures["intensity"] = universe.climate.of_portfolio(weights)
    figures |= _limited_figures(fund, weights)
    figures |= {name: own[name] for name in ("held", "gross", "net")}
    return figures | {"active_share": universe.snapshot.active_share(weights)}


def _limited_figures(fund: Checked, weights: Floats) -> dict[str, float]:
    """Of each column that the mandate limits, such as carbon."""
    scores, mandate, shown = fund.universe.ratings.scores, fund.universe.mandate, {}
    for column, keyword in metric_columns(mandate).items():
        figures = scores.numbers(column, keyword)
        if column in (mandate.exposure_limits or ()):
            shown[f"Net exposure to {column}"] = float(
                figures[weights != 0] @ weights[weights != 0]
            )
        else:
            shown[f"Mean {column} of long holdings"] = long_average(figures, weights)
    return shown


def _positions(fund: Checked, results: Results) -> list[Listing]:
    names, index = asset_names(fund), fund.universe.snapshot.index_weights
    listings = [Listing("Largest holdings", largest(fund.weights, names).to_frame("weight"))]
    if index is not None:
        bets = largest(fund.weights - index, names).sort_values(ascending=False)
        listings.append(Listing("Largest active bets", bets.to_frame("active")))
    sectors = results.sectors(fund)
    if sectors is not None:
        table = _sector_weights(sectors, fund.weights, index)
        listings.append(Listing("Sectors", table, units=["percent"] * len(table)))
    return [each for each in listings if len(each.frame)]


def _sector_weights(sectors: list[object], weights: Floats, index: Floats | None) -> pd.DataFrame:
    table = pd.DataFrame({"weight": weights} | ({} if index is None else {"index": index}))
    table = table.groupby(sector_names(sectors)).sum()
    table = table[table.any(axis=1)].sort_values("weight", key=abs, ascending=False, kind="stable")
    if len(table) > _MOST_SECTORS:
        rest = table.iloc[_MOST_SECTORS - 1 :]
        table = pd.concat([table.iloc[: -len(rest)], rest.sum().to_frame(f"{len(rest)} others").T])
    return table.rename_axis("sector")
