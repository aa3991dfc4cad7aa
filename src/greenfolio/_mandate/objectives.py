"""What a mandate can optimize: how the solver pursues each objective, and how people read it."""

from __future__ import annotations

from typing import NamedTuple, Protocol, cast

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._solver.problem import Form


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


class Inputs(Protocol):
    """What an objective may read of a decision."""

    #: Each asset's expected return above the rate on cash.
    excess: Floats

    def rating_above_cash(self) -> Floats: ...

    def esg_reward(self) -> Floats | float:
        """The growth that each asset's rating is worth."""

    def index_weights(self, needed_by: str) -> Floats: ...

    def index_replica(self, needed_by: str = "") -> Floats | None:
        """The weights that stand for the index. If they are `needed_by` a keyword, never None."""

    def risk_gradient(self, weights: Floats) -> Floats:
        """The covariance times these weights, times the risk aversion."""


class Objective:
    """What to optimize. Other code asks it these questions, and never compares its name."""

    name: str
    goal: Goal
    #: The start of a fund's aim on its fact sheet.
    aim: str
    form = Form.QUADRATIC
    #: Whether the weights depend on the expected returns.
    uses_mean = False
    #: Whether it cannot do without a covariance.
    needs_covariance = True
    #: Whether it is the paper's own objective, which `subset_search` solves.
    in_paper = False
    follows_index = seeks_rating = needs_full_investment = stays_in_index = False
    #: Whether the solver's objective is half the square of the goal, as for a volatility.
    is_squared = False
    #: The warning that is due if the best portfolio is all cash.
    if_all_cash = ""
    #: The figures out of sample that it adds to the usual ones.
    further_figures: tuple[str, ...] = ()

    def reward(self, inputs: Inputs) -> tuple[Floats, Floats | None]:
        """Each asset's linear reward, and the index if the optimum is expected to lie near it."""
        return inputs.excess, None

    @property
    def uses_aversion(self) -> bool:
        return self.form is Form.QUADRATIC and not self.stays_in_index

    def at_a_demand(self, is_relative: bool) -> Objective:
        """The objective that traces the same frontier when the rating demand is varied."""
        return self


class Growth(Objective):
    name, aim, uses_mean, in_paper = "growth", "Seeks the most long-run growth", True, True
    goal = Goal(
        "growth_rate",
        "growth",
        "% of growth a year",
        100,
        "{:,.1f}%",
        "expected growth a year",
        "adds no growth",
    )

    def reward(self, inputs: Inputs) -> tuple[Floats, Floats | None]:
        return inputs.excess + inputs.esg_reward(), None


class Tracking(Objective):
    name, aim, follows_index = "tracking", "Tracks its index as closely as it can", True
    goal, is_squared = _risk("tracking_error", "tracking error"), True

    def reward(self, inputs: Inputs) -> tuple[Floats, Floats | None]:
        index = cast(Floats, inputs.index_replica("objective='tracking'"))
        return inputs.risk_gradient(index), index


class Distance(Objective):
    """The least sum of (weight - index weight)^2 / index weight."""

    name, aim = "distance", "Keeps its weights as near to its index's as it can"
    follows_index = stays_in_index = True
    needs_covariance = False
    goal = Goal(
        "distance",
        "distance from the index",
        " of distance from the index",
        1,
        "{:.3f}",
        "distance from the index",
        "brings it no nearer to the index",
        is_risk=True,
    )

    def reward(self, inputs: Inputs) -> tuple[Floats, Floats | None]:
        index = inputs.index_weights("objective='distance'")
        return np.where(index > 0, 2.0, 0.0), index


class Variance(Objective):
    name, aim = "variance", "Seeks the least volatility"
    goal, is_squared = _risk("volatility", "volatility"), True
    if_all_cash = "The least volatile portfolio is all cash."

    def reward(self, inputs: Inputs) -> tuple[Floats, Floats | None]:
        return np.zeros_like(inputs.excess), None


class Rating(Objective):
    name, aim = "rating", "Seeks the best ESG rating within its limits"
    form, seeks_rating, needs_covariance = Form.LINEAR, True, False
    goal = Goal("rating", "rating", " points of rating", 1, "{:.4g}", "rating", "adds no rating")

    def reward(self, inputs: Inputs) -> tuple[Floats, Floats | None]:
        return inputs.rating_above_cash(), inputs.index_replica()

    def at_a_demand(self, is_relative: bool) -> Objective:
        """The best rating at each level of risk is also the least risk at each demand."""
        return Tracking() if is_relative else Variance()


class Sharpe(Objective):
    name, aim, further_figures = "sharpe", "Seeks the best return for its risk", ("sharpe",)
    form, uses_mean, needs_full_investment = Form.RATIO, True, True
    goal = Goal(
        "sharpe",
        "Sharpe ratio",
        " of Sharpe ratio",
        1,
        "{:.2f}",
        "Sharpe ratio",
        "adds no Sharpe ratio",
    )


OBJECTIVES = {each.name: each() for each in (Growth, Tracking, Variance, Rating, Sharpe, Distance)}
