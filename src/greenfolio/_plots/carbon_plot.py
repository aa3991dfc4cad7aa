"""Carbon intensity against the index's and against the path."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes

from greenfolio._plots.style import AMBER, GREEN, INK, axes, date_axis


def plot_path(log: pd.DataFrame, ax: Axes) -> Axes:
    ax = axes(ax)
    ax.plot(log["index_intensity"].dropna(), ":", color=INK, label="index")
    ax.plot(log["intensity"].dropna(), color=GREEN, linewidth=3, label="portfolio")
    ax.plot(log["target_intensity"].dropna(), "--", color=AMBER, label="7% path")
    ax.set_ylim(bottom=0)
    ax.set_ylabel("tonnes per million")
    ax.set_title("Carbon intensity at each rebalance", loc="left")
    ax.legend(frameon=False, ncols=3, loc="lower left")
    date_axis(ax)
    return ax
