"""Scores against the benchmark."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from greenfolio._base.messages import InputError
from greenfolio._plots.style import BROWN, GREEN, INK, axes, label_assets

_MARKS = {"green": (GREEN, "o"), "brown": (BROWN, "^")}


def plot_scores(screened: pd.DataFrame, ax: Axes | None) -> Axes:
    """Each rated asset, greenest first. Grades are drawn by their distance from the benchmark."""
    if not {"score", "benchmark", "adjusted", "class"} <= set(getattr(screened, "columns", ())):
        raise InputError("plot_screen draws the table that screen returns. Call screen first.")
    ax, rated = axes(ax), screened[screened["class"] != "unrated"]
    rated = rated.dropna(subset="adjusted").sort_values("adjusted", ascending=False, kind="stable")
    in_units = rated["score"].dtype.kind in "fiu" and rated["benchmark"].nunique() == 1
    heights = rated["score" if in_units else "adjusted"].to_numpy(dtype=float)
    for name, (colour, marker) in _MARKS.items():
        places = np.flatnonzero(rated["class"] == name)
        size = 36 if len(rated) <= 50 else 12
        ax.scatter(
            places, heights[places], size, colour, marker=marker, label=f"{name} ({len(places)})"
        )
    line = float(rated["benchmark"].iloc[0]) if in_units else 0.0
    ax.axhline(
        line, color=INK, linestyle="--", linewidth=1, label="benchmark" + f" {line:.4g}" * in_units
    )
    label_assets(ax, rated.index.tolist())
    ax.set_xlabel("assets, greenest first")
    ax.set_ylabel("score" if in_units else "rating less benchmark, on [0, 1]")
    unrated = len(screened) - len(rated)
    ax.set_title(
        "Scores against the benchmark" + f" ({unrated} unrated)" * bool(unrated), loc="left"
    )
    ax.legend(frameon=False)
    return ax
