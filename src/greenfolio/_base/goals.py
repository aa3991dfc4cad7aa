"""The figure of the summary that each objective is about, and how people read it."""

from __future__ import annotations

from typing import NamedTuple


class Goal(NamedTuple):
    """How to name and print the summary figure that an objective optimizes.

    An amount of `figure` is multiplied by `factor`, and printed with `unit` after it.
    """

    figure: str
    words: str
    unit: str
    factor: float
    #: How one value is printed, after the same `factor`.
    pattern: str
    axis: str
    #: What an asset fails to do if it is not held.
    idle: str
    is_risk: bool = False

    def value(self, figure: float) -> str:
        return self.pattern.format(self.factor * figure)

    def amount(self, change: float) -> str:
        """Format a change in the figure with its unit, with more decimals if it is small."""
        size = self.factor * change
        decimals = 1 if abs(size) >= 1 else 2 if self.factor > 1 or abs(size) >= 0.1 else 4
        return f"{size:z,.{decimals}f}{self.unit}"


def _risk(figure: str, words: str) -> Goal:
    unit, axis = f" basis points of {words}", f"{words} a year, in basis points"
    return Goal(figure, words, unit, 1e4, "{:,.0f} bp", axis, "lowers no risk", True)


GOALS = {
    "growth": Goal(
        "growth_rate",
        "growth",
        "% of growth a year",
        100,
        "{:,.1f}%",
        "expected growth a year",
        "adds no growth",
    ),
    "tracking": _risk("tracking_error", "tracking error"),
    "variance": _risk("volatility", "volatility"),
    "rating": Goal(
        "rating", "rating", " points of rating", 1, "{:.4g}", "rating", "adds no rating"
    ),
    "sharpe": Goal(
        "sharpe",
        "Sharpe ratio",
        " of Sharpe ratio",
        1,
        "{:.2f}",
        "Sharpe ratio",
        "adds no Sharpe ratio",
    ),
}
