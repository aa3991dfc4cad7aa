"""The price of being green: the three methods side by side, and growth against demand."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from greenfolio import _kinds as kinds
from greenfolio._analysis.case import Case
from greenfolio._analysis.diagnosis import solve_case
from greenfolio._analysis.prepare import warn_about_data, warn_about_result
from greenfolio._arrays import Floats
from greenfolio._errors import InputError
from greenfolio._inputs.ratings import TIE
from greenfolio._solve.easing import tightest
from greenfolio._solve.optimum import optimum
from greenfolio._solve.problem import NoPortfolioError, Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COMPARED = ("unconstrained", "sustainable", "green")


class _Portfolios:
    def __init__(self, case: Case, index: pd.Index[Any], weights: list[Floats]) -> None:
        self._case = case
        self.weights = pd.DataFrame(
            np.reshape(weights, (-1, len(case.assets))), index, case.assets.index
        )
        self.summary = pd.DataFrame([case.figures(x) for x in weights], index)

    def __repr__(self) -> str:
        return self.summary.to_string(float_format="{:.4f}".format)

    def _repr_html_(self) -> str:
        return self.summary.to_html(float_format="{:.4f}".format)


class Comparison(_Portfolios):
    """The unconstrained, sustainable and green portfolios under the same limits.

    Attributes
    ----------
    weights : DataFrame
        A row of risky weights per method.
    summary : DataFrame
        A row per method: growth, ratings, exposure, and the number and size of brown shorts.
    """

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each method's long and short exposure by class, with its growth and ratings."""
        from greenfolio._plots.price import plot_comparison

        return plot_comparison(self.weights, self.summary, self._case.ratings.brown, ax)


class Frontier(_Portfolios):
    """The best portfolio at each demand.

    Attributes
    ----------
    weights : DataFrame
        A row of risky weights per demand.
    summary : DataFrame
        A row per demand, with the columns of `Comparison.summary`.
    """

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw growth against demand, with and without brown shorts."""
        from greenfolio._plots.price import plot_frontier

        case, demands = self._case, self.summary.index.tolist()
        curves = {case.market.method: self.summary["growth_rate"]}
        if case.market.method != "sustainable":
            twin = trace(case.with_terms(method="sustainable"), demands)
        else:
            green = case.with_terms(method="green")
            twin = trace(green, _attainable(green, demands))
        if len(twin.summary):
            curves[twin._case.market.method] = twin.summary["growth_rate"]
        return plot_frontier(curves, case.ratings.scale.direction, ax)


def compare(case: Case) -> Comparison:
    warn_about_data(case.scope)
    # Green first: it is the tightest, so advice that cures it cures all three.
    solutions: dict[str, Solution] = {}
    for method in reversed(_COMPARED):
        solutions[method] = solve_case(case.with_terms(method=method))
    warn_about_result(case, solutions["green"].weights)
    weights = [solutions[method].weights for method in _COMPARED]
    return Comparison(case, pd.Index(_COMPARED, name="method"), weights)


def frontier(case: Case, demands: Any, points: int) -> Frontier:
    if case.market.method not in ("green", "sustainable"):
        raise InputError("A frontier needs method='green' or method='sustainable'.")
    if demands is not None and (isinstance(demands, str) or not isinstance(demands, Iterable)):
        raise kinds.wrong("demands", demands, "a list of demands (for a count, give points=)")
    warn_about_data(case.scope)
    result = trace(case, demands, kinds.count("points", points))
    if result.summary.empty:
        raise InputError("demands is empty. Give at least one, or None for the whole range.")
    warn_about_result(case, result.weights.to_numpy()[0])
    return result


def trace(case: Case, demands: Iterable[Any] | None, points: int = 25) -> Frontier:
    """Solve at each demand, starting from the last solution. `case` has no demand of its own."""
    ratings, solution = case.ratings, None
    if demands is None:
        solution = solve_case(case)
        levels = np.unique(np.linspace(ratings.benchmark, _greenest(case), points)).tolist()
    else:
        levels = [ratings.level("demand", kinds.SCORE.check("demands", each)) for each in demands]
    weights = []
    for level in levels:
        solution = _solve_at(case, level, solution)
        weights.append(solution.weights)
    index = pd.Index([ratings.in_units(level) for level in levels], name="demand")
    return Frontier(case, index, weights)


def _solve_at(case: Case, level: float, start: Solution | None) -> Solution:
    ratings, row = case.ratings, case.demand_row
    if ratings.benchmark - TIE <= level <= case.best_rating + TIE:
        moved = [
            c.eased(ratings.demand - level) if c is row else c for c in case.problem.constraints
        ]
        try:
            return optimum(case.problem.under(moved), start)
        except NoPortfolioError:
            pass
    return solve_case(case.with_terms(demand=ratings.in_units(level)))


def _greenest(case: Case) -> float:
    demand = case.ratings.demand
    return demand - min(
        0.0, tightest(case.problem, case.demand_row, demand - case.best_rating, 0.0)
    )


def _attainable(case: Case, demands: list[float]) -> list[float]:
    try:
        case.optimum()
    except NoPortfolioError:
        return []
    greenest = _greenest(case)
    return [each for each in demands if case.ratings.scale.rating(each) <= greenest + TIE]
