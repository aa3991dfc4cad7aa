"""Plots of the result tables. matplotlib is slow to load, so only drawing imports it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Mask
from greenfolio._base.messages import InputError
from greenfolio._mandate.objectives import Goal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Classes differ in lightness, hatching and marker as well as in hue, so they can be told apart in
# greyscale and with colour blindness.
GREEN, BROWN, GREY, INK = "#00695c", "#e8a33d", "#8a8f94", "#222222"
AMBER = "#b9770e"
BARS: dict[str, dict[str, Any]] = {
    "green": {"facecolor": GREEN, "edgecolor": GREEN},
    "brown": {"facecolor": BROWN, "edgecolor": "#7a4a00", "hatch": "///", "linewidth": 0.5},
    "unrated": {"facecolor": "white", "edgecolor": GREY, "hatch": "...", "linewidth": 0.5},
}
LINES: dict[str, dict[str, Any]] = {
    "green": {"color": GREEN, "linestyle": "-", "marker": "o"},
    "sustainable": {"color": AMBER, "linestyle": "--", "marker": "s", "markerfacecolor": "white"},
}


def axes(ax: Axes | None, height: float = 4.2) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(8, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    ax.grid(axis="y", color="#e6e6e6")
    return ax


def _percent_axis(ax: Axes, decimals: int | None = None) -> None:
    from matplotlib.ticker import PercentFormatter

    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals))


def date_axis(ax: Axes) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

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
    rotation = 90 if len(names) > 10 else 0
    ax.set_xticks(range(len(names)), names, rotation=rotation, fontsize=8, parse_math=False)


_MARKS = {"green": (GREEN, "o"), "brown": (BROWN, "^")}


def plot_scores(screened: pd.DataFrame, ax: Axes | None) -> Axes:
    """Each rated asset, greenest first. Grades are drawn by their distance from the benchmark."""
    if not {"score", "benchmark", "adjusted", "class"} <= set(getattr(screened, "columns", ())):
        raise InputError("plot_screen draws the table that screen returns. Call screen first.")
    ax, rated = axes(ax), screened[screened["class"] != "unrated"]
    rated = rated.dropna(subset="adjusted").sort_values("adjusted", ascending=False, kind="stable")
    in_units = rated["score"].dtype.kind in "fiu" and rated["benchmark"].nunique() == 1
    heights = rated["score" if in_units else "adjusted"].to_numpy(dtype=float)
    size = 36 if len(rated) <= 50 else 12
    for name, (colour, marker) in _MARKS.items():
        places = np.flatnonzero(rated["class"] == name)
        label = f"{name} ({len(places)})"
        ax.scatter(places, heights[places], size, colour, marker=marker, label=label)
    line = float(rated["benchmark"].iloc[0]) if in_units else 0.0
    label = f"benchmark {line:.4g}" if in_units else "benchmark"
    ax.axhline(line, color=INK, linestyle="--", linewidth=1, label=label)
    label_assets(ax, rated.index.tolist())
    ax.set_xlabel("assets, greenest first")
    ax.set_ylabel("score" if in_units else "rating less benchmark, on [0, 1]")
    unrated = len(screened) - len(rated)
    remark = f" ({unrated} unrated)" if unrated else ""
    ax.set_title(f"Scores against the benchmark{remark}", loc="left")
    ax.legend(frameon=False)
    return ax


def plot_weights(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """One bar per position: the green ones first, each class from long to short."""
    ax, assets = axes(ax), table.iloc[:-1]
    held = assets[assets["weight"] != 0]
    held = held.sort_values(["class", "weight"], ascending=False, kind="stable")
    crowded = len(held) > 50
    for name, style in BARS.items():
        places = np.flatnonzero(held["class"] == name)
        weights, label = held["weight"].to_numpy()[places], f"{name} ({len(places)})"
        if len(places) and crowded:
            edges = np.append(places, places[-1] + 1) - 0.5
            ax.stairs(weights, edges, fill=True, label=label, **style)
        elif len(places):
            ax.bar(places, weights, label=label, **style)
    label_assets(ax, held.index.tolist())
    ax.axhline(0, color=INK, linewidth=0.8)
    _percent_axis(ax)
    ax.set_xlabel("positions, from long to short within each class" * crowded)
    ax.set_ylabel("weight")
    ax.margins(y=0.15)
    cash = table["weight"].iloc[-1]
    ax.set_title(f"{len(held)} of {len(assets)} assets held; cash {cash:,.0%}", loc="left")
    if len(held):
        ax.legend(frameon=False, ncols=2, loc="upper right")
    return ax


def plot_comparison(
    weights: pd.DataFrame, summary: pd.DataFrame, goal: Goal | None, brown: Mask, ax: Axes | None
) -> Axes:
    """Draw each method's exposure to green and brown assets."""
    ax, places = axes(ax), np.arange(len(weights))
    for shift, name, members in ((-0.18, "green", ~brown), (0.18, "brown", brown)):
        positions = weights.to_numpy()[:, members]
        longs, shorts = np.maximum(positions, 0).sum(axis=1), np.minimum(positions, 0).sum(axis=1)
        for totals, label in ((longs, f"{name} assets"), (shorts, None)):
            bars = ax.bar(places + shift, totals, 0.34, label=label, **BARS[name])
            texts = [f"{total:,.0%}" if total else "" for total in totals]
            ax.bar_label(bars, texts, padding=2, fontsize=9)
    captions = [
        f"{method}{_objective(row, goal)}{_ratings(row)}" for method, row in summary.iterrows()
    ]
    ax.set_xticks(places, captions)
    ax.axhline(0, color=INK, linewidth=0.8)
    _percent_axis(ax)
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
    text = f"\n{goal.words} {goal.value(figures[goal.figure])}"
    unseen = f"{goal.figure}_out_of_sample"
    return f"{text}\n({goal.value(figures[unseen])} out of sample)" if unseen in figures else text


_RULES = {"green": "green: no brown shorts", "sustainable": "sustainable: brown shorts allowed"}


def plot_frontier(
    curves: dict[str, pd.Series[float]],
    unseen: pd.Series[float] | None,
    goal: Goal,
    direction: int,
    ax: Axes | None,
) -> Axes:
    """Plot the objective against the rating demand."""
    ax = axes(ax)
    for method in sorted(curves, reverse=True):
        curve, style = curves[method].sort_index(), LINES[method]
        size = 4 if method == "green" else 7
        ax.plot(curve.index, curve.to_numpy(), label=_RULES[method], markersize=size, **style)
    if unseen is not None:
        unseen, label = unseen.sort_index(), f"{next(iter(curves))}, out of sample"
        ax.plot(unseen.index, unseen.to_numpy(), color=GREY, linestyle=":", marker="x", label=label)
    if direction < 0:
        ax.xaxis.set_inverted(True)
    if goal.is_risk:
        ax.yaxis.set_major_formatter(lambda value, _: f"{goal.factor * value:,.0f}")
    elif goal.factor > 1:
        _percent_axis(ax)
    ax.set_ylabel(goal.axis)
    ax.set_xlabel(f"rating demand ({greener(direction)})")
    ax.set_title("What a greener demand costs", loc="left")
    ax.legend(frameon=False)
    return ax


_STRATEGIES: dict[str, dict[str, Any]] = {
    "portfolio": {"color": GREEN, "label": "portfolio"},
    "equal_weight": {"color": GREY, "linestyle": "--", "label": "equal weight"},
    "index": {"color": INK, "linestyle": ":", "label": "index"},
}


def plot_backtest(
    returns: pd.DataFrame,
    drawdowns: pd.DataFrame,
    ratings: pd.DataFrame,
    start: Any,
    direction: int,
    title: str,
    ax: Axes | None,
) -> Axes:
    rated = ratings["rating"].notna().any()
    wealth, losses, *last = _panels(axes(ax, height=7), 1 + int(rated))
    dates = returns.index.insert(0, start)
    for name in returns.columns:
        wealth.plot(dates, np.append(1.0, (1 + returns[name]).cumprod()), **_STRATEGIES[name])
        losses.plot(dates, np.append(0.0, drawdowns[name]), linewidth=1, **_STRATEGIES[name])
    wealth.set_title(title, loc="left")
    wealth.set_ylabel("wealth, from 1")
    wealth.legend(frameon=False)
    losses.set_ylabel("drawdown")
    _percent_axis(losses, decimals=0)
    if rated:
        _plot_ratings(ratings, direction, last[0])
    date_axis([losses, *last][-1])
    return wealth


def _plot_ratings(ratings: pd.DataFrame, direction: int, ax: Axes) -> None:
    ax.plot(ratings["rating"], color=GREEN, label="rating")
    if not np.allclose(ratings["rating"], ratings["long_rating"], rtol=2e-3):
        ax.plot(ratings["long_rating"], "--", color=AMBER, label="long holdings")
    ax.plot(ratings["demand"], ":", color=INK, label="demand")
    ax.set_ylabel(f"rating\n({greener(direction)})")
    ax.legend(frameon=False, ncols=3, fontsize=8, loc="lower right", bbox_to_anchor=(1, 0.95))


def plot_lead(returns: pd.DataFrame, start: Any, ax: Axes) -> Axes:
    """Plot the portfolio's wealth relative to the index's.

    For an index tracker, the two curves of wealth are too close to show this difference.
    """
    ax, wealth = axes(ax), (1 + returns).cumprod()
    lead = np.append(0.0, wealth["portfolio"] / wealth["index"] - 1)
    ax.plot(returns.index.insert(0, start), lead, color=GREEN)
    ax.axhline(0, color=INK, linewidth=0.8)
    _percent_axis(ax)
    date_axis(ax)
    return ax


def _panels(ax: Axes, count: int) -> list[Axes]:
    """Split the space of `ax` into `ax` on top and `count` more panels below, and return all."""
    place, rows = ax.get_subplotspec(), range(1, count + 1)
    if place is None:
        below = [ax.inset_axes((0, -row / 2, 1, 0.4), sharex=ax) for row in rows]
    else:
        grid = place.subgridspec(1 + count, 1, height_ratios=[2] + [1] * count)
        ax.set_subplotspec(grid[0])
        below = [ax.figure.add_subplot(grid[row], sharex=ax) for row in rows]
    for upper in (ax, *below[:-1]):
        upper.tick_params(labelbottom=False)
    return [ax, *map(axes, below)]


def plot_growth(returns: pd.DataFrame, start: Any, ax: Axes) -> Axes:
    """Plot what 100 would have grown to, with each line's last value in its label."""
    ax, wealth = axes(ax), 100 * (1 + returns).cumprod()
    for name in reversed(returns.columns):
        label = f"{_STRATEGIES[name]['label']} {wealth[name].iloc[-1]:,.0f}"
        colour, values = GREEN if name == "portfolio" else GREY, np.append(100.0, wealth[name])
        ax.plot(returns.index.insert(0, start), values, color=colour, linewidth=1.3, label=label)
    ax.legend(frameon=False, ncols=2, reverse=True, loc="upper left")
    ax.margins(x=0.01)
    date_axis(ax)
    return ax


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


def plot_path(log: pd.DataFrame, ax: Axes) -> Axes:
    """Plot carbon intensity against the index and the 7% path."""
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
    names = ["start", *(_STEPS[name] for name in steps.index), "end"]
    bars = ax.bar(names, heights, 0.7, bottoms, color=colours)
    changes = (f"{step:+z,.1f}".replace("-", "\u2212") for step in steps)
    ax.bar_label(bars, [f"{total['start']:,.1f}", *changes, f"{total['end']:,.1f}"], padding=2)
    ax.use_sticky_edges = False
    ax.margins(y=0.12)
    ax.set_ylim(bottom=min(0.0, ax.get_ylim()[0] * (min(bottoms) < 0)))
    ax.set_ylabel("tonnes per million")
    ax.set_title(title, loc="left")
    return ax
