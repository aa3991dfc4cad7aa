"""The three methods side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from greenfolio._base.notices import give
from greenfolio._model.cautions import result_notices, warn_about_data
from greenfolio._model.decision import Decision
from greenfolio._model.risk_basis import decide
from greenfolio._results.portfolio_set import _Portfolios, beside_out_of_sample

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
        """Draw each method's long and short exposure by class, with its objective and ratings."""
        from greenfolio._plots.comparison_plot import plot_comparison

        decision = self._decision
        figures = beside_out_of_sample(self)
        return plot_comparison(self.weights, figures, decision.goal, decision.ratings.brown, ax)


def compare(decision: Decision) -> Comparison:
    warn_about_data(decision)
    # Green first: it is the tightest, so advice that cures it cures all three.
    solved = [decide(decision.with_terms(method=method)) for method in reversed(_COMPARED)][::-1]
    solutions = [solution for _, solution in solved]
    give(result_notices(solved[-1][0], solutions[-1].weights))
    decisions: list[Any] = [each.with_terms for each, _ in solved]
    return Comparison(decision, pd.Index(_COMPARED, name="method"), solutions, decisions)
