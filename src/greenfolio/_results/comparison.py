"""The three methods side by side."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from greenfolio._base.progress import Progress
from greenfolio._model.cautions import warn_about_data, warn_about_result
from greenfolio._model.decision import Decision
from greenfolio._model.risk_basis import decide
from greenfolio._results.outcome import Outcome
from greenfolio._results.portfolio_set import _Portfolios, beside_out_of_sample
from greenfolio._solve.problem import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COMPARED = ("unconstrained", "sustainable", "green")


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
        """Draw each method's long and short exposure by class, with its objective and ratings.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Axes
            The Axes that were drawn on.
        """
        from greenfolio._plots.comparison_plot import plot_comparison

        decision = self._decision
        figures = beside_out_of_sample(self)
        return plot_comparison(self.weights, figures, decision.goal, decision.ratings.brown, ax)


def compare(decision: Decision, known: Outcome | None = None) -> Comparison:
    """Solve with each of the three methods, and return the comparison.

    `known` is an existing outcome of one of the methods, which is then not solved again.
    """
    if known is None:
        warn_about_data(decision)
    solved: dict[str, tuple[Callable[[], Decision], Solution]] = {}
    if known is not None:
        solved[known.name] = (
            lambda: replace(known.decision, held_out=known.held_out),
            known.solution,
        )
    with Progress("Solving"):
        # Solve green first. Its rules are the tightest, so if it is infeasible, the changes that
        # its error suggests make all three methods feasible.
        for method in (each for each in reversed(_COMPARED) if each not in solved):
            if method == "sustainable" and decision.mandate.long_only:
                solved[method] = solved["green"]  # the two differ only in what they may short
            else:
                decided, solution = decide(decision.with_terms(method=method))
                solved[method] = decided.with_terms, solution
    decisions = [solved[method][0] for method in _COMPARED]
    solutions = [solved[method][1] for method in _COMPARED]
    if known is None:
        warn_about_result(solved["green"][0](), solved["green"][1].weights)
    return Comparison(decision, pd.Index(_COMPARED, name="method"), solutions, decisions)
