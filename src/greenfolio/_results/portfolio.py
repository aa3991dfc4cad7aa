"""A solved portfolio, with everything that explains it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from greenfolio._base.errors import GreenfolioError
from greenfolio._base.text import readable
from greenfolio._mandate.keywords import MandateLike, SolveTerms
from greenfolio._model.cautions import warn_about_data, warn_about_result
from greenfolio._model.decision import Decision
from greenfolio._model.out_of_sample import out_of_sample
from greenfolio._model.prepare import decision_from_moments
from greenfolio._model.risk_basis import decide
from greenfolio._parsing.marks import UNIVERSE
from greenfolio._results.articles import article_table
from greenfolio._results.explanation import asset_table
from greenfolio._results.orders import orders
from greenfolio._results.rule_table import rule_table
from greenfolio._results.rule_words import price_in_words
from greenfolio._solve.problem import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS_SHOWN = 25


class Portfolio:
    """The result of `solve`.

    Attributes
    ----------
    kkt_residual : float
        How far the weights are from the optimality conditions: at most 1e-9, except under
        `method="subset_search"`, where more shows that Algorithm 1 missed the optimum. With
        a limit on names or sizes, it is about the chosen names, and `gap` about the choice.
    """

    def __init__(self, decision: Decision, solution: Solution) -> None:
        self._decision, self._solution = decision, solution
        self.kkt_residual: float = solution.residual

    @cached_property
    def gap(self) -> float:
        """How far the growth, tracking error or volatility may be from the best possible.

        It is 0 when the portfolio is proved optimal. Only `max_names`, `min_position`, `ucits`
        and `method="subset_search"` can leave more.
        """
        return self._decision.gap(self._solution)

    def _how_good(self) -> str:
        if self._decision.problem.is_convex:
            return ""
        if not self.gap:
            return "No other choice of names does better."
        goal = "objective" if self._decision.problem.penalty else self._decision.goal
        return (
            "These are the best names found, not proved the best: others could improve the "
            f"{goal.replace('_', ' ')} by at most {1e4 * self.gap:,.2f} basis points."
        )

    @cached_property
    def weights(self) -> pd.Series[float]:
        """The weight of each risky asset."""
        weights = pd.Series(
            self._solution.weights, self._decision.assets.index, name="weight", copy=True
        )
        weights.attrs[UNIVERSE] = len(weights)
        return weights

    @property
    def cash(self) -> float:
        """The weight of cash; below 0 it is a loan."""
        return float(self.table["weight"].iloc[-1])

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per asset and one for cash: `weight`, `score`, `adjusted`, `class` and `note`.

        With an index, `index_weight` and `active_weight` follow, and each asset's part of the
        variance, `risk_share`, and of the tracking variance, `tracking_share`.
        """
        return asset_table(self._decision, self._solution)

    @cached_property
    def summary(self) -> pd.Series[float]:
        """Annual return, risk and growth; ratings in the scores' units; exposure."""
        decision, x = self._decision, self._solution.weights
        ratings, universe = decision.ratings, decision.universe
        figures = decision.figures(x)
        figures |= {key: ratings.in_units(getattr(ratings, key)) for key in ("benchmark", "demand")}
        if decision.tracked is not None and decision.tracked[ratings.rated].sum() > 0:
            figures["index_rating"] = ratings.in_units(ratings.of_index())
        if decision.mandate.unrated_score is not None or not ratings.covered[x != 0].all():
            figures["coverage"] = ratings.coverage(x)
        if universe.holdings is not None:
            figures["turnover"] = np.abs(x - universe.holdings).sum() + universe.sold_elsewhere
        if not decision.problem.is_convex:
            figures["gap"] = self.gap
        return pd.Series(figures, dtype=float, name=decision.market.method)

    @cached_property
    def out_of_sample(self) -> pd.Series[float]:
        """The same mandate's figures on dates that its estimates did not see.

        `volatility`, `tracking_error` (with an index), `expected_return`, `growth_rate`, and
        `return_error`, the standard error of the last two. It takes five more solves.
        """
        return pd.Series(out_of_sample(self._decision), name="out_of_sample")

    def _beside_out_of_sample(self) -> pd.DataFrame:
        """The summary as people read it."""
        table = self.summary.dropna().to_frame("in sample")
        with suppress(GreenfolioError):  # moments that were given have no history to hold out
            unseen = self.out_of_sample.dropna()
            table = table.reindex(table.index.union(unseen.index, sort=False))
            table["out of sample"] = unseen
        return table

    def _cost_of_rating(self) -> str:
        """The demand's shadow price in words."""
        rule = next((rule for rule in self._decision.rules if rule.name == "demand"), None)
        if rule is None:
            return ""
        price = self.constraints["shadow_price"].filter(["demand", "strict_demand"]).sum()
        return f"{price_in_words(self._decision, rule, price)}, in sample." if price else ""

    @cached_property
    def constraints(self) -> pd.DataFrame:
        """A row per rule: `limit`, `value`, `binding` and `shadow_price`.

        The shadow price is the growth gained per unit by which the limit is eased, in the
        limit's own units. With risk aversion or a turnover penalty, it is growth net of those.
        Under the other objectives it is the tracking error or volatility saved, as a fraction.
        """
        return rule_table(self._decision, self._solution, lambda: self.out_of_sample)

    @cached_property
    def climate(self) -> pd.DataFrame | None:
        """With `climate`, a row per article: its `verdict` is met, breached or not checked."""
        climate = self._decision.universe.climate
        return None if climate is None else article_table(climate, self._solution.weights)

    def orders(
        self,
        prices: pd.Series[float] | pd.DataFrame | Mapping[Any, float],
        capital: float,
        holdings: pd.Series[float] | Mapping[Any, float] | None = None,
        min_trade: float = 0.0,
    ) -> pd.DataFrame:
        """The whole shares nearest to the weights, within the capital and with no brown short.

        If none keep every rule, a warning says by how much they miss. The demand gives way last.

        Parameters
        ----------
        prices : Series, dict or DataFrame
            The price of a share; from a history, each asset's last.
        capital : float
            The value of the whole portfolio, in the prices' currency: pounds, where
            `download_prices` gave pence.
        holdings : Series or dict, optional
            The shares held now. By default they follow from the mandate's `holdings`, if any.
        min_trade : float
            No order is worth less than this, in the prices' currency.

        Returns
        -------
        DataFrame
            `price`, `shares`, `value`, `weight` and `target`; with holdings, `held` and `trade`.
        """
        return orders(self._decision, self._solution.weights, prices, capital, holdings, min_trade)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the weights by class."""
        from greenfolio._plots.portfolio_plot import plot_weights

        return plot_weights(self.table, ax)

    def _positions(self, most: int | None) -> tuple[pd.DataFrame, str]:
        assets = self.table.iloc[:-1]
        held = assets[assets["weight"] != 0].sort_values(
            "weight", key=abs, ascending=False, kind="stable"
        )
        caption = (
            f"{self._decision.market.method.capitalize()} portfolio: {len(held)} "
            f"of {len(assets)} assets held"
        )
        if most is not None and len(held) > most:
            caption += f"; the largest {most} follow, and .table has all"
        shown = pd.concat([held.iloc[:most], self.table.tail(1)]).rename_axis(None)
        return shown.dropna(axis=1, how="all"), caption

    def __repr__(self) -> str:
        return self._text(_ROWS_SHOWN)

    def _text(self, most: int | None) -> str:
        positions, caption = self._positions(most)
        parts = (
            positions.to_string(float_format=_figure, na_rep=""),
            self._beside_out_of_sample().to_string(float_format=_figure, na_rep=""),
            "" if self.climate is None else readable(self.climate),
            self._cost_of_rating(),
            self._how_good(),
            self._decision.table.notice,
        )
        return "\n\n".join(filter(None, [caption, *parts]))

    def _repr_html_(self) -> str:
        positions, caption = self._positions(_ROWS_SHOWN)
        tables = (
            part.to_html(float_format=_figure, na_rep="")
            for part in (positions, self._beside_out_of_sample(), self.climate)
            if part is not None
        )
        remarks = escape(
            f"{self._cost_of_rating()} {self._how_good()} {self._decision.table.notice}".strip()
        )
        return f"<p><b>{caption}</b> {remarks}</p>" + "".join(tables)


def _figure(value: float) -> str:
    return f"{value:z.4f}"


def solved(decision: Decision) -> Portfolio:
    warn_about_data(decision)
    decision, solution = decide(decision)
    warn_about_result(decision, solution.weights)
    return Portfolio(decision, solution)


def solve(
    mean: Any,
    covariance: Any,
    scores: Any,
    mandate: MandateLike = None,
    **terms: Unpack[SolveTerms],
) -> Portfolio:
    """Solve for the green portfolio from annual moments.

    Parameters
    ----------
    mean : Series
        Expected annual returns by ticker, or "equilibrium" for those that the index implies.
    covariance : DataFrame
        The annual covariance, matched by ticker. A bare array is taken in the order of `mean`.
    scores : Series, dict or DataFrame
        ESG scores by ticker.
    mandate : Mandate or path, optional
        The rules to keep.
    **terms
        `risk_free`, `method`, `views`, and any field of `Mandate`, which it overrides.

    Examples
    --------
    >>> import greenfolio as gf
    >>> portfolio = gf.solve(
    ...     {"A": 0.04, "B": 0.05}, [[0.04, 0], [0, 0.09]], {"A": 0.35, "B": 0.1},
    ...     risk_free=0.01, benchmark=0.3, demand=0.45, cash_score=0.5,
    ... )
    >>> portfolio.weights.round(4).to_dict()
    {'A': 0.3333, 'B': 0.0}
    """
    return solved(decision_from_moments(mean, covariance, scores, mandate, terms))
