"""A backtest's wealth, drawdown and rating over time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from greenfolio._plots.style import AMBER, GREEN, GREY, INK, axes, date_axis, greener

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
    for name, style in ((name, _STRATEGIES[name]) for name in returns.columns):
        wealth.plot(dates, np.append(1.0, (1 + returns[name]).cumprod()), **style)
        losses.plot(dates, np.append(0.0, drawdowns[name]), linewidth=1, **style)
    wealth.set_title(title, loc="left")
    wealth.set_ylabel("wealth, from 1")
    wealth.legend(frameon=False)
    losses.set_ylabel("drawdown")
    losses.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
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
    ax.yaxis.set_major_formatter(PercentFormatter(1))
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
