"""Plots a portfolio's weights by class: green, brown or unrated."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from greenfolio._plots.style import BARS, INK, axes, label_assets


def plot_weights(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """One bar per position: the green ones first, each class from long to short."""
    ax, assets = axes(ax), table.iloc[:-1]
    held = assets[assets["weight"] != 0].sort_values(
        ["class", "weight"], ascending=False, kind="stable"
    )
    crowded = len(held) > 50
    for name, style in BARS.items():
        places = np.flatnonzero(held["class"] == name)
        weights, label = held["weight"].to_numpy()[places], f"{name} ({len(places)})"
        if len(places) and crowded:
            ax.stairs(
                weights, np.append(places, places[-1] + 1) - 0.5, fill=True, label=label, **style
            )
        elif len(places):
            ax.bar(places, weights, label=label, **style)
    label_assets(ax, held.index.tolist())
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel("positions, from long to short within each class" * crowded)
    ax.set_ylabel("weight")
    ax.margins(y=0.15)
    cash = table["weight"].iloc[-1]
    ax.set_title(f"{len(held)} of {len(assets)} assets held; cash {cash:,.0%}", loc="left")
    if len(held):
        ax.legend(frameon=False, ncols=2, loc="upper right")
    return ax
