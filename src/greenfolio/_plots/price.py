"""The price of being green."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from greenfolio._arrays import Mask
from greenfolio._plots.style import BARS, INK, LINES, axes, greener

_RULES = {"green": "green: no brown shorts", "sustainable": "sustainable: brown shorts allowed"}


def plot_comparison(
    weights: pd.DataFrame, summary: pd.DataFrame, brown: Mask, ax: Axes | None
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
        f"{method}\ngrowth {row['growth_rate']:,.1%}\n"
        f"rating {row['rating']:.4g}\nlong holdings {row['long_rating']:.4g}"
        for method, row in summary.iterrows()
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


def plot_frontier(curves: dict[str, pd.Series[float]], direction: int, ax: Axes | None) -> Axes:
    ax = axes(ax)
    for method, growth in sorted(curves.items(), reverse=True):
        growth = growth.sort_index()
        size = 4 if method == "green" else 7
        ax.plot(
            growth.index, growth.to_numpy(), label=_RULES[method], markersize=size, **LINES[method]
        )
    if direction < 0:
        ax.xaxis.set_inverted(True)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(f"rating demand ({greener(direction)})")
    ax.set_ylabel("expected growth a year")
    ax.set_title("What a greener demand costs", loc="left")
    ax.legend(frameon=False)
    return ax
