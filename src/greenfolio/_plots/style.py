"""The colours and styles that all plots share.

Classes differ in lightness, hatching and marker as well as in hue, so they can be told apart in
greyscale and with colour blindness.
"""

from __future__ import annotations

from typing import Any

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

GREEN, BROWN, GREY, INK = "#00695c", "#e8a33d", "#8a8f94", "#222222"
AMBER = "#b9770e"
BARS: dict[str, dict[str, Any]] = {
    "green": {"facecolor": GREEN, "edgecolor": GREEN},
    "brown": {"facecolor": BROWN, "edgecolor": "#7a4a00", "hatch": "///", "linewidth": 0.5},
    "unrated": {"facecolor": "white", "edgecolor": GREY, "hatch": "...", "linewidth": 0.5},
}
LINES: dict[str, dict[str, Any]] = {
    "green": {"color": GREEN, "linestyle": "-", "marker": "o"},
    "sustainable": {
        "color": AMBER,
        "linestyle": "--",
        "marker": "s",
        "markerfacecolor": "white",
    },
}


def axes(ax: Axes | None, height: float = 4.2) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(8, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    ax.grid(axis="y", color="#e6e6e6")
    return ax


def date_axis(ax: Axes) -> None:
    locator = AutoDateLocator()  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def greener(direction: int) -> str:
    return "higher is greener" if direction > 0 else "lower is greener"


def label_assets(ax: Axes, tickers: list[Any]) -> None:
    """Label the x axis with the tickers, unless there are too many to read.

    Math parsing is off, so that matplotlib does not take a $ in a ticker for a formula.
    """
    if len(tickers) > 50:
        ax.set_xticks([])
        return
    names = [text if len(text) <= 14 else text[:13] + "\u2026" for text in map(str, tickers)]
    ax.set_xticks(
        range(len(names)),
        names,
        rotation=90 if len(names) > 10 else 0,
        fontsize=8,
        parse_math=False,
    )
