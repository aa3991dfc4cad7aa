"""The results that are several portfolios of one market, a row each."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from greenfolio._assessment.portfolio_sets import PortfolioSet
from greenfolio._base.frames import Display
from greenfolio._engine.out_of_sample import LEFT_OUT
from greenfolio._results.result import Tables, _Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUALLY_0 = ("brown_shorts", "brown_short_weight")


class _Portfolios(_Result):
    def __init__(self, portfolios: PortfolioSet) -> None:
        self._set, self._assessment = portfolios, portfolios.members[0]
        self.weights, self.summary = portfolios.weights, portfolios.summary

    @cached_property
    def out_of_sample(self) -> pd.DataFrame:
        """A row of `Portfolio.out_of_sample` for each portfolio, computed on first use."""
        return self._set.out_of_sample

    def _tables(self, out_of_sample: bool) -> Tables:
        unseen = self._set.held_out_figures(even_if_slow=True) if out_of_sample else pd.DataFrame()
        tables = {"summary": self.summary, "weights": self.weights}
        return tables if unseen.empty else tables | {"out_of_sample": unseen}

    def _view(self, most: int | None) -> Display:
        table = self._set.beside_out_of_sample()
        idle = [name for name in _USUALLY_0 if name in table and not table[name].any()]
        table = table.drop(columns=idle)
        is_comparison = table.index.name == "method"
        caption = (
            "The portfolio of each method" if is_comparison else "The portfolio at each demand"
        )
        remarks = [] if self._set.has_quick_figures else [LEFT_OUT]
        return Display(
            f"{caption}; .weights has the holdings",
            {"": table.T if is_comparison else table},
            remarks,
        )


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
        from greenfolio._plots import plot_comparison

        decision = self._set.decision
        figures = self._set.beside_out_of_sample()
        return plot_comparison(self.weights, figures, decision.goal, decision.ratings.brown, ax)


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
        return self._set.plot_frontier(ax)
