"""Plots the difference between the portfolio and the index, by group."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from greenfolio._plots.style import BARS, INK, axes

_MOST_GROUPS = 12


def plot_attribution(table: pd.DataFrame, unit: str, ax: Axes | None) -> Axes:
    """Draw each group's allocation and selection effects as a pair of bars.

    If there are many groups, all but the twelve largest are summed into one.
    """
    ax, parts = axes(ax), table[["allocation", "selection"]]
    parts = parts.iloc[np.argsort(-parts.abs().sum(axis=1).to_numpy(), kind="stable")]
    if len(parts) > _MOST_GROUPS + 1:
        rest = parts.iloc[_MOST_GROUPS:]
        parts = pd.concat([parts.iloc[:_MOST_GROUPS], rest.sum().to_frame(f"{len(rest)} others").T])
    parts = parts.iloc[np.argsort(parts.sum(axis=1).to_numpy(), kind="stable")]
    places = np.arange(len(parts))
    ax.barh(places + 0.2, parts["allocation"], 0.38, label="weight of the group", **BARS["green"])
    ax.barh(places - 0.2, parts["selection"], 0.38, label="stocks within it", **BARS["brown"])
    ax.set_yticks(places, [str(name)[:30] for name in parts.index], parse_math=False)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.grid(axis="x", color="#e6e6e6")
    ax.grid(False, axis="y")
    ax.use_sticky_edges = False
    ax.set_xlabel(unit)
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.98))
    return ax
