"""Plots carbon intensity against the index and the 7% path, and the causes of its change."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes

from greenfolio._plots.style import AMBER, BROWN, GREEN, GREY, INK, axes, date_axis


def plot_path(log: pd.DataFrame, ax: Axes) -> Axes:
    ax = axes(ax)
    ax.plot(log["index_intensity"].dropna(), ":", color=INK, label="index")
    ax.plot(log["intensity"].dropna(), color=GREEN, linewidth=3, label="portfolio")
    ax.plot(log["target_intensity"].dropna(), "--", color=AMBER, label="7% path")
    ax.set_ylim(bottom=0)
    ax.set_ylabel("tonnes per million")
    ax.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.95))
    date_axis(ax)
    return ax


_STEPS = {
    "bought": "bought",
    "sold": "sold",
    "weights": "changed\nweights",
    "values": "company\nvalues",
    "emissions": "company\nemissions",
    "coverage": "data\ncoverage",
}


def plot_waterfall(total: pd.Series[float], title: str, ax: Axes | None) -> Axes:
    """Draw a waterfall from the first carbon intensity to the last, with a bar for each cause."""
    ax, steps = axes(ax), total[list(_STEPS)]
    steps = steps[(steps.index != "coverage") | (steps.abs() > 1e-9 * total["start"])]
    heights = [total["start"], *steps, total["end"]]
    bottoms = [0.0, *(total["start"] + steps.cumsum() - steps), 0.0]
    colours = [GREY, *(GREEN if step < 0 else BROWN for step in steps), GREY]
    names = ["start", *map(_STEPS.__getitem__, steps.index), "end"]
    bars = ax.bar(names, heights, 0.7, bottoms, color=colours)
    changes = (f"{step:+z,.1f}".replace("-", "\u2212") for step in steps)
    ax.bar_label(bars, [f"{total['start']:,.1f}", *changes, f"{total['end']:,.1f}"], padding=2)
    ax.use_sticky_edges = False
    ax.margins(y=0.12)
    ax.set_ylim(bottom=min(0.0, ax.get_ylim()[0] * (min(bottoms) < 0)))
    ax.set_ylabel("tonnes per million")
    ax.set_title(title, loc="left")
    return ax
