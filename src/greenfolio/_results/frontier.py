"""The best portfolio at each demand."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from greenfolio._base.errors import GreenfolioError, InputError, wrong
from greenfolio._base.progress import Progress
from greenfolio._inputs.scores.ratings import TIE
from greenfolio._mandate import checks
from greenfolio._model.cautions import warn_about_data, warn_about_result
from greenfolio._model.decision import Decision
from greenfolio._model.diagnosis import solve_decision
from greenfolio._model.risk_basis import decide, is_one_solve
from greenfolio._results.portfolio_set import _Portfolios, held_out_figures
from greenfolio._solve.choice.search import has_choice
from greenfolio._solve.easing import tightest
from greenfolio._solve.optimum import optimum
from greenfolio._solve.problem import Form, NoPortfolioError, Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Frontier(_Portfolios):
    """The best portfolio at each demand.

    Attributes
    ----------
    weights : DataFrame
        A row of risky weights per demand.
    summary : DataFrame
        A row per demand, with the columns of `Comparison.summary`.
    """

    @cached_property
    def _twin(self) -> Frontier:
        """The other method's frontier: sustainable for a green frontier, and vice versa.

        It is empty for a long-only mandate, under which the two methods agree.
        """
        decision, demands = self._decision, self.summary.index.tolist()
        if decision.mandate.long_only:
            return trace(decision, [])
        with Progress("Solving"):
            if decision.market.method != "sustainable":
                return trace(decision.with_terms(method="sustainable"), demands)
            green = decision.with_terms(method="green")
            return trace(green, _attainable(green, demands))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the objective against the demand, with and without brown shorts.

        A long-only mandate allows no shorts, so its plot has only one of these curves.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Axes
            The Axes that were drawn on.
        """
        from greenfolio._plots.frontier_plot import plot_frontier

        decision, twin = self._decision, self._twin
        curves = {decision.market.method: self.summary[decision.goal.figure]}
        if len(twin.summary):
            curves[twin._decision.market.method] = twin.summary[decision.goal.figure]
        unseen = held_out_figures(self).get(decision.goal.figure)
        return plot_frontier(curves, unseen, decision.goal, decision.ratings.scale.direction, ax)


def frontier(decision: Decision, demands: Any, points: int) -> Frontier:
    if decision.market.method not in ("green", "sustainable"):
        raise InputError("A frontier needs method='green' or method='sustainable'.")
    if not decision.ratings.table.has_score:
        raise InputError("A frontier moves the demand on a score. Give column= and its scale=.")
    if demands is not None and (isinstance(demands, str) or not isinstance(demands, Iterable)):
        raise wrong("demands", demands, "a list of demands (for a count, give points=)")
    if decision.objective_at_a_demand != decision.mandate.objective:
        decision = decision.with_terms(objective=decision.objective_at_a_demand)
    warn_about_data(decision)
    with Progress("Solving"):
        result = trace(decision, demands, checks.count("points", points))
    if result.summary.empty:
        raise InputError("demands is empty. Give at least one, or None for the whole range.")
    warn_about_result(decision, result.weights.to_numpy()[0])
    return result


def trace(decision: Decision, demands: Iterable[Any] | None, points: int = 25) -> Frontier:
    """Solve at each demand, starting each solve from the previous solution.

    `decision` must have no demand of its own.
    """
    ratings, solution = decision.ratings, None
    if demands is None:
        _, solution = decide(decision)
        levels = np.unique(np.linspace(ratings.benchmark, _greenest(decision), points)).tolist()
    else:
        levels = [ratings.level("demand", checks.SCORE.check("demands", each)) for each in demands]
    solutions, decisions = [], []
    for level in levels:
        at_level: Callable[[], Decision] = partial(
            decision.with_terms, demand=ratings.in_units(level)
        )
        if not is_one_solve(decision):
            calibrated, solution = decide(at_level(), solution)
            at_level = calibrated.with_terms
        else:
            solution = _solve_at(decision, level, solution)
        solutions.append(solution)
        decisions.append(at_level)
    index = pd.Index([ratings.in_units(level) for level in levels], name="demand")
    return Frontier(decision, index, solutions, decisions)


def _has_portfolio(decision: Decision) -> bool:
    if not decision.problem.is_convex and not decision.bounds_held_out_risk:
        return not decision.out_of_reach and has_choice(decision.problem)
    try:
        decide(decision) if decision.bounds_held_out_risk else decision.optimum()
    except (NoPortfolioError, GreenfolioError):
        return False
    return True


def _solve_at(decision: Decision, level: float, start: Solution | None) -> Solution:
    ratings, row = decision.ratings, decision.demand_row
    easing = ratings.aim(ratings.demand) - ratings.aim(level)
    within_reach = ratings.aim(level) <= ratings.best + TIE and not decision.out_of_reach
    if ratings.benchmark - TIE <= level and within_reach:
        moved = [row.eased(easing) if c is row else c for c in decision.problem.constraints]
        try:
            return optimum(decision.problem.under(moved), start)
        except NoPortfolioError:
            pass
    return solve_decision(decision.with_terms(demand=ratings.in_units(level)))


def _greenest(decision: Decision) -> float:
    ratings = decision.ratings
    aim = ratings.aim(ratings.demand)
    easing = tightest(decision.problem, decision.demand_row, aim - ratings.best, 0.0)
    low, high = ratings.demand, ratings.aim(aim - min(0.0, easing), -1)
    # The highest demand that the constraints allow may still fail. For example, if the greenest
    # assets all have negative expected excess returns, the Sharpe ratio has no maximum.
    if is_one_solve(decision) and decision.problem.form is not Form.RATIO:
        return high
    # Where each trial is itself a slow search, the bisection stops at 2% of the range.
    is_slow = decision.bounds_held_out_risk or not decision.problem.is_convex
    for step in range(7 if is_slow or decision.problem.form is Form.RATIO else 20):
        level = (low + high) / 2 if step else high
        works = _has_portfolio(decision.with_terms(demand=ratings.in_units(level)))
        low, high = (level, high) if works else (low, level)
        if low == high:
            break
    return low


def _attainable(decision: Decision, demands: list[float]) -> list[float]:
    if not _has_portfolio(decision):
        return []
    greenest = _greenest(decision)
    return [each for each in demands if decision.ratings.scale.rating(each) <= greenest + TIE]
