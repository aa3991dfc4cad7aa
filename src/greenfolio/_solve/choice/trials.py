"""Solve under one selection after another, and count the work.

The search stops by that count and never by the clock, so it gives the same answer on every run.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import GreenfolioError
from greenfolio._solve.choice.selection import ChoiceLimits, Selection
from greenfolio._solve.optimum import optimum
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import Ball, Form, NoPortfolioError, Problem, Solution

#: A volatility or tracking-error limit multiplies the work of a solve by about this much.
_PER_BALL = 10
#: The same multiple for the Sharpe objective or a CVaR limit, from a good warm start.
_PER_SEARCH = 5
#: Up to this many names, the last solution is a better start than the index.
_MANY = 300


class SelectionTrial(NamedTuple):
    selection: Selection
    solution: Solution
    loss: float

    @property
    def weights(self) -> Floats:
        return self.solution.weights


class SelectionTrials:
    """Solves a problem under different selections, and counts the work done.

    `work` is measured in solves of a small problem. `root` is the optimum of the convex relaxation,
    in which every choice is open.
    """

    def __init__(self, problem: Problem, start: Solution | None = None) -> None:
        self.problem, self.limits = problem, ChoiceLimits(problem)
        self.bounds = Polytope(problem)
        self.work, self.unproved = 0.0, 0
        self._solves = _PER_BALL ** sum(isinstance(each, Ball) for each in problem.constraints)
        self._solves *= _PER_SEARCH ** ((problem.form is Form.RATIO) + (problem.tail is not None))
        solution = optimum(problem, start)
        self.root = SelectionTrial(self.limits.open(), solution, problem.loss(solution.weights))

    def under(self, selection: Selection) -> Problem:
        return self.problem.under([*self.problem.constraints, *self.limits.constraints(selection)])

    def solve(self, selection: Selection, start: SelectionTrial) -> SelectionTrial | None:
        """Solve under a selection; return None if it is infeasible or no optimum was proved."""
        problem, held = self.under(selection), np.count_nonzero(start.weights)
        self.work += self._solves * (1 + len(start.weights) / 1000 + held / 100)
        try:
            solution = optimum(
                problem if held > _MANY else replace(problem, near=None), start.solution
            )
        except (NoPortfolioError, GreenfolioError) as error:
            self.work += 4 + len(start.weights) / 100  # the linear program
            self.unproved += isinstance(error, GreenfolioError)
            return None
        choice: Any = tuple(problem.constraints[len(self.problem.constraints) :])
        solution = solution._replace(choice=choice)
        return SelectionTrial(selection, solution, problem.loss(solution.weights))

    def settled(self, trial: SelectionTrial) -> SelectionTrial | None:
        """The optimum on the names and sides that `trial` holds."""
        return self.solve(self.limits.selection_of(trial.weights), trial)

    def beats(self, loss: float, best: SelectionTrial | None, margin: float = 0.0) -> bool:
        """Whether `loss` is lower than that of `best` by enough to matter.

        It must be lower by more than rounding error plus `margin` times the distance from `best` to
        the root.
        """
        if best is None:
            return True
        rounding = 1e-12 * max(abs(best.loss), abs(self.root.loss))
        return loss < best.loss - rounding - margin * (best.loss - self.root.loss)
