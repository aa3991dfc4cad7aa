"""Several portfolios of one market: the three methods side by side, and the frontier."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Optimum
from greenfolio._base.messages import GreenfolioError, InputError, Progress, give, wrong
from greenfolio._engine.decision import Decision, companies_of, data_notices
from greenfolio._engine.out_of_sample import is_quick, out_of_sample
from greenfolio._engine.solving import decide, is_one_solve, solve_decision
from greenfolio._estimate.moments import why_no_folds
from greenfolio._inputs.ratings import TIE
from greenfolio._mandate import checks
from greenfolio._plots import plot_frontier
from greenfolio._solver.convex import optimum
from greenfolio._solver.easing import tightest
from greenfolio._solver.problem import Form, NoPortfolioError, Solution
from greenfolio._solver.search import has_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COMPARED = ("unconstrained", "sustainable", "green")


class PortfolioSet:
    """A row of weights and figures for each portfolio.

    `decisions` has a function per row that builds the row's decision. The functions are called only
    when out-of-sample figures are needed.
    """

    def __init__(
        self,
        decision: Decision,
        index: pd.Index[Any],
        solutions: list[Solution],
        decisions: list[Callable[[], Decision]],
    ) -> None:
        self.decision, self._decisions = decision, decisions
        self.members = [Optimum(decision, each) for each in solutions]
        assets, weights = decision.snapshot.assets, [each.weights for each in solutions]
        self.weights = pd.DataFrame(np.reshape(weights, (-1, len(assets))), index, assets.index)
        rows = [each.main_figures() | each.search_figures() for each in self.members]
        self.summary = pd.DataFrame(rows, index)

    @cached_property
    def out_of_sample(self) -> pd.DataFrame:
        starts: dict[int, Solution] = {}
        distinct = {id(each): each for each in self._decisions}
        with Progress("Solving out of sample", len(distinct)) as bar:
            found = {key: out_of_sample(each(), starts) for key, each in bar.over(distinct.items())}
        return pd.DataFrame([found[id(each)] for each in self._decisions], self.summary.index)

    @property
    def _has_folds(self) -> bool:
        return not why_no_folds(self.decision.moments, self.decision.market)

    @property
    def has_quick_figures(self) -> bool:
        is_settled = "out_of_sample" in vars(self) or not self._has_folds
        return is_settled or is_quick(self.decision, len(self.summary))

    def held_out_figures(self, even_if_slow: bool = False) -> pd.DataFrame:
        """As `out_of_sample`, but empty if no dates can be held out, or if that would be slow."""
        if self._has_folds and (even_if_slow or self.has_quick_figures):
            return self.out_of_sample.dropna(axis=1, how="all")
        return pd.DataFrame(index=self.summary.index)

    def beside_out_of_sample(self) -> pd.DataFrame:
        """The summary for display, with each out-of-sample column next to its in-sample column."""
        columns, unseen = {}, self.held_out_figures()
        for name, column in self.summary.dropna(axis=1, how="all").items():
            columns[name] = column
            if name in unseen:
                columns[f"{name}_out_of_sample"] = unseen[name]
        return pd.DataFrame(columns)

    @cached_property
    def _twin(self) -> PortfolioSet:
        """The other method's frontier: sustainable for a green frontier, and vice versa.

        It is empty for a long-only mandate, under which the two methods agree.
        """
        decision, demands = self.decision, self.summary.index.tolist()
        if not decision.rulebook.may_short:
            return trace(decision, [])
        with Progress("Solving"):
            if decision.market.method != "sustainable":
                return trace(decision.with_terms(method="sustainable"), demands)
            green = decision.with_terms(method="green")
            return trace(green, _attainable(green, demands))

    def plot_frontier(self, ax: Axes | None) -> Axes:
        goal, sets = self.decision.goal, [self, self._twin] if self._twin.members else [self]
        curves = {each.decision.market.method: each.summary[goal.figure] for each in sets}
        unseen = self.held_out_figures().get(goal.figure)
        return plot_frontier(curves, unseen, goal, self.decision.ratings.scale.direction, ax)


def compare(decision: Decision, known: Optimum | None = None) -> PortfolioSet:
    """Solve with each of the three methods, and return the comparison.

    `known` is an existing outcome of one of the methods, which is then not solved again.
    """
    solved: dict[str, tuple[Callable[[], Decision], Solution]] = {}
    if known is None:
        give(data_notices(decision), partial(companies_of, decision.snapshot))
    else:
        solved[known.name] = (
            lambda: replace(known.decision, held_out=known.held_out),
            known.solution,
        )
    with Progress("Solving"):
        # Solve green first. Its rules are the tightest, so if it is infeasible, the changes that
        # its error suggests make all three methods feasible.
        for method in (each for each in reversed(_COMPARED) if each not in solved):
            if method == "sustainable" and not decision.rulebook.may_short:
                solved[method] = solved["green"]  # the two differ only in what they may short
            else:
                decided, solution = decide(decision.with_terms(method=method))
                solved[method] = decided.with_terms, solution
                decision = replace(decision, eased=decided.eased, margins=decided.margins)
    decisions = [solved[method][0] for method in _COMPARED]
    solutions = [solved[method][1] for method in _COMPARED]
    if known is None:
        green = Optimum(solved["green"][0](), solved["green"][1])
        give(green.notices, green.companies)
    return PortfolioSet(decision, pd.Index(_COMPARED, name="method"), solutions, decisions)


def frontier(decision: Decision, demands: Any, points: int) -> PortfolioSet:
    if decision.market.method not in ("green", "sustainable"):
        raise InputError("A frontier needs method='green' or method='sustainable'.")
    if not decision.ratings.table.has_score:
        raise InputError("A frontier moves the demand on a score. Give column= and its scale=.")
    if demands is not None and (isinstance(demands, str) or not isinstance(demands, Iterable)):
        raise wrong("demands", demands, "a list of demands (for a count, give points=)")
    if (objective := decision.objective_at_a_demand) is not decision.objective:
        decision = decision.with_terms(objective=objective.name)
    give(data_notices(decision), partial(companies_of, decision.snapshot))
    with Progress("Solving"):
        result = trace(decision, demands, checks.count("points", points))
    if result.summary.empty:
        raise InputError("demands is empty. Give at least one, or None for the whole range.")
    give(result.members[0].notices, result.members[0].companies)
    return result


def trace(decision: Decision, demands: Iterable[Any] | None, points: int = 25) -> PortfolioSet:
    """Solve at each demand, starting each solve from the previous solution.

    `decision` must have no demand of its own.
    """
    if decision.mandate.relax or decision.mandate.drift_buffer:
        decision = _settled(decision)
    ratings, solution = decision.ratings, None
    if demands is None:
        _, solution = decide(decision)
        levels = np.unique(np.linspace(ratings.benchmark, _greenest(decision), points)).tolist()
    else:
        levels = [ratings.level("demand", checks.SCORE.check("demands", each)) for each in demands]
    solutions = []
    decisions: list[Callable[[], Decision]] = []
    for level in levels:
        at_level = partial(decision.with_terms, demand=ratings.in_units(level))
        if is_one_solve(decision):
            solution = _solve_at(decision, level, solution)
            decisions.append(at_level)
        else:
            calibrated, solution = decide(at_level(), solution)
            decisions.append(calibrated.with_terms)
        solutions.append(solution)
    index = pd.Index([ratings.in_units(level) for level in levels], name="demand")
    return PortfolioSet(decision, index, solutions, decisions)


def _settled(decision: Decision) -> Decision:
    """The decision with its rules relaxed, and its margins set, once for the whole frontier."""
    decided, _ = decide(replace(decision, eased=None, margins=None))
    own = {rule.name for rule in decision.rulebook.demands if not rule.ratings.rater}
    eased = {name: by for name, by in (decided.eased or {}).items() if name not in own}
    return replace(decision, eased=eased, margins=decided.margins)


def _has_portfolio(decision: Decision) -> bool:
    if not decision.problem.is_convex and not decision.bounds_held_out_risk:
        return not decision.out_of_reach and has_choice(decision.problem)
    try:
        if decision.bounds_held_out_risk:
            decide(decision)
        else:
            decision.optimum()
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
