"""Plots the objective against the rating demand."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from greenfolio._mandate.objectives import Goal
from greenfolio._plots.style import GREY, LINES, axes, greener

_RULES = {"green": "green: no brown shorts", "sustainable": "sustainable: brown shorts allowed"}


def plot_frontier(
    curves: dict[str, pd.Series[float]],
    unseen: pd.Series[float] | None,
    goal: Goal,
    direction: int,
    ax: Axes | None,
) -> Axes:
    ax = axes(ax)
    for method, growth in sorted(curves.items(), reverse=True):
        growth = growth.sort_index()
        size = 4 if method == "green" else 7
        ax.plot(
            growth.index, growth.to_numpy(), label=_RULES[method], markersize=size, **LINES[method]
        )
    if unseen is not None:
        unseen, label = unseen.sort_index(), f"{next(iter(curves))}, out of sample"
        ax.plot(unseen.index, unseen.to_numpy(), color=GREY, linestyle=":", marker="x", label=label)
    if direction < 0:
        ax.xaxis.set_inverted(True)
    if goal.is_risk:
        ax.yaxis.set_major_formatter(lambda value, _: f"{goal.factor * value:,.0f}")
    elif goal.factor > 1:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylabel(goal.axis)
    ax.set_xlabel(f"rating demand ({greener(direction)})")
    ax.set_title("What a greener demand costs", loc="left")
    ax.legend(frameon=False)
    return ax
