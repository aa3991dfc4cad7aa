"""Each method's exposure to green and brown assets."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from greenfolio._base.arrays import Mask
from greenfolio._mandate.objectives import Goal
from greenfolio._plots.style import BARS, INK, axes


def plot_comparison(
    weights: pd.DataFrame, summary: pd.DataFrame, goal: Goal | None, brown: Mask, ax: Axes | None
) -> Axes:
    ax, places = axes(ax), np.arange(len(weights))
    for shift, name, members in ((-0.18, "green", ~brown), (0.18, "brown", brown)):
        positions = weights.to_numpy()[:, members]
        for side, label in (
            (np.maximum(positions, 0), f"{name} assets"),
            (np.minimum(positions, 0), None),
        ):
            totals = side.sum(axis=1)
            bars = ax.bar(places + shift, totals, 0.34, label=label, **BARS[name])
            ax.bar_label(
                bars, [f"{total:,.0%}" if total else "" for total in totals], padding=2, fontsize=9
            )
    captions = [
        f"{method}{_objective(row, goal)}{_ratings(row)}" for method, row in summary.iterrows()
    ]
    ax.set_xticks(places, captions)
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.use_sticky_edges = bool((weights.to_numpy() >= 0).all())
    ax.margins(y=0.28)
    ax.set_ylabel("exposure (short below zero)")
    ax.set_title("Where each method puts the money", loc="left")
    ax.legend(frameon=False, ncols=2, loc="upper right")
    return ax


def _ratings(figures: pd.Series[float]) -> str:
    if "rating" not in figures:
        return ""
    return f"\nrating {figures['rating']:.4g}\nlong holdings {figures['long_rating']:.4g}"


def _objective(figures: pd.Series[float], goal: Goal | None) -> str:
    if goal is None:
        return ""
    if goal.figure == "rating":  # the caption's next line shows the rating
        return "\ngreenest"
    text, unseen = (
        f"\n{goal.words} {goal.value(figures[goal.figure])}",
        f"{goal.figure}_out_of_sample",
    )
    return f"{text}\n({goal.value(figures[unseen])} out of sample)" if unseen in figures else text
