"""What the rules cost: the methods side by side, the frontier, and the limits that bind."""

from __future__ import annotations

from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.optimum import Optimum
from greenfolio._assessment.portfolio_sets import PortfolioSet
from greenfolio._assessment.rule_table import price_in_words, rules_by_row
from greenfolio._base.text import in_words
from greenfolio._report.formats import shown
from greenfolio._report.results import Results, asset_names, largest
from greenfolio._report.sections import (
    Listing,
    Picture,
    Section,
    Stop,
    without_forecasts,
    without_trivial_rows,
)

_COSTS = {"": "cost", "_out_of_sample": "cost_out_of_sample"}


def price(results: Results, portfolio: Optimum, comparison: PortfolioSet) -> Section:
    table = comparison.beside_out_of_sample()
    section = Section("The price of being green", is_printed=False)
    text = "These portfolios keep the same limits. The unconstrained one ignores ratings."
    if table.at["sustainable", "brown_shorts"]:
        text += " The sustainable one meets the demand, and may short brown assets to do so."
        text += " The green one may not."
        description = "Exposure to green and brown assets under each method"
        section.pictures.append(Picture(description, partial(_exposures, comparison, portfolio)))
    else:
        table = table.drop("sustainable")
    if not portfolio.decision.problem.is_convex:
        text += (
            " Their figures are in sample. Under a limit on names each portfolio takes a search, "
            "so the frontier is left to a call of its own."
        )
    section.paragraphs.append(text)
    section.listings.append(
        Listing("Methods", without_forecasts(without_trivial_rows(table.T)), True)
    )
    if (frontier := results.frontier) is not None and len(frontier.summary) > 1:
        _add_frontier(section, results, portfolio, frontier, table.loc["unconstrained"])
    return section


def _exposures(comparison: PortfolioSet, portfolio: Optimum, ax: Any) -> None:
    from greenfolio._plots import plot_comparison

    goal, figures = portfolio.decision.goal, comparison.beside_out_of_sample()
    brown = portfolio.rulebook.ratings.brown
    plot_comparison(comparison.weights, figures, goal if goal.is_risk else None, brown, ax)


def _costs(portfolio: Optimum, table: pd.DataFrame, ax: Any) -> None:
    from greenfolio._plots import plot_frontier

    goal = portfolio.decision.goal
    method = "sustainable" if portfolio.name == "sustainable" else "green"
    prefix = "sharpe_" * (goal.figure == "sharpe")
    seen, unseen = (table.get(prefix + name) for name in _COSTS.values())
    lost = goal._replace(axis=f"{goal.words} given up")
    direction = portfolio.rulebook.ratings.scale.direction
    plot_frontier({method: cast("pd.Series[float]", seen)}, unseen, lost, direction, ax)


def _add_frontier(
    section: Section, results: Results, portfolio: Optimum, frontier: PortfolioSet, free: Any
) -> None:
    goal, names = portfolio.decision.goal.figure, asset_names(portfolio, results)
    figures, weights = _stops(portfolio, frontier, results.direction)
    sign, columns = 1 if portfolio.decision.goal.is_risk else -1, {"rating": figures["rating"]}
    for basis in ("_out_of_sample", ""):
        if goal + basis in figures and goal + basis in free:
            if sign > 0:  # a risk is shown itself; a return only as a difference
                columns[goal + basis] = figures[goal + basis]
            columns[("sharpe_" if goal == "sharpe" else "") + _COSTS[basis]] = sign * (
                figures[goal + basis] - free[goal + basis]
            )
    table = pd.DataFrame(columns | {"held": figures["held"]})
    labels = [shown(demand, "demand") for demand in table.index]
    tops = [largest(row, names).to_frame("weight") for row in weights]
    own = np.abs(table.index.to_numpy() - portfolio.summary["demand"]).argmin()
    for place, (label, top) in enumerate(zip(labels, tops, strict=True)):
        at_stop = Listing("Figures", table.iloc[place].to_frame("value"), True)
        section.stops.append(Stop(label, [at_stop, Listing("Largest holdings", top)], place == own))
    section.paragraphs.append(
        f"Along the frontier, the cost is the {portfolio.decision.goal.words} "
        f"{'lost' if sign < 0 else 'added'} against the unconstrained portfolio."
    )
    draw = partial(_costs, portfolio, table) if sign < 0 else frontier.plot_frontier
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
    table["what_it_costs"] = [
        f"{price_in_words(rules[str(name)], each, goal)}." if each > 1e-12 else ""
        for name, each in prices.items()
    ]
    words = {each.rule.name: each.rule.words for each in portfolio.verdicts}
    units: list[str] = [rules[name].style for name in table.index]
    table = table.assign(shadow_price=prices).rename(lambda name: words.get(name) or in_words(name))
    text = "A binding rule is met exactly. What it costs is in sample, and holds for small changes."
    return Section(
        "Binding limits", [text], listings=[Listing("Limits", table, units=units, printed=10)]
    )
