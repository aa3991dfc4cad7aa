"""A solved portfolio, with everything that explains it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment, Optimum, Sources, solved, with_names
from greenfolio._assessment.verdicts import BREACHED, article_table, in_doubt, verdict_table
from greenfolio._base.disk import PathLike
from greenfolio._base.frames import Display, largest_first, mark_weights, shown_figures
from greenfolio._base.messages import Gathering, InputError, listing
from greenfolio._engine.decision import decision_from_moments
from greenfolio._inputs.valuation import PriceTerms
from greenfolio._mandate.keywords import FundFacts, SolveTerms
from greenfolio._mandate.mandate import MandateLike
from greenfolio._mandate.money import Money
from greenfolio._report.build import report_portfolio
from greenfolio._results.result import Tables, _Result
from greenfolio._trading import orders

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Portfolio(_Result):
    """The result of `solve`, or a backtest's last portfolio.

    Attributes
    ----------
    kkt_residual : float
        How far the weights are from the optimality conditions: at most 1e-9, except under
        `method="subset_search"`, where more shows that Algorithm 1 missed the optimum. With
        a limit on names or sizes, it measures the weights of the chosen names, and `gap` measures
        how good the choice of names is.
    """

    _assessment: Assessment
    _by_ticker = "weights"

    def __init__(self, assessment: Assessment, sources: Sources | None = None) -> None:
        self._assessment, self._sources = assessment, sources or Sources()
        self.kkt_residual: float = assessment.residual

    @cached_property
    def gap(self) -> float:
        """How far the figure of the objective may be from the best possible.

        It is 0 when the portfolio is proved optimal. Only `max_names`, `min_position`, `ucits`
        and `method="subset_search"` can give a gap above 0.
        """
        return self._assessment.gap

    @cached_property
    def weights(self) -> pd.Series[float]:
        """The weight of each risky asset."""
        index = self._assessment.snapshot.assets.index
        weights = pd.Series(self._assessment.weights, index, name="weight", copy=True)
        mark_weights(weights, self._assessment.weights, whole_universe=True)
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
        return self._assessment.table

    @cached_property
    def summary(self) -> pd.Series[float]:
        """Annual return, risk and growth; ratings in the scores' units; exposure."""
        return self._assessment.summary

    @cached_property
    def out_of_sample(self) -> pd.Series[float]:
        """The same mandate's figures on dates that were left out of the estimation.

        `volatility`, `tracking_error` (with an index), `expected_return`, `growth_rate`, and
        `return_error`, the standard error of the last two; and `sharpe` under that objective,
        and `cvar` under `max_cvar`. It takes five more solves.
        Under a given covariance all are NaN, and `attrs["note"]` says why.
        """
        return self._assessment.out_of_sample

    @cached_property
    def constraints(self) -> pd.DataFrame:
        """A row per rule: `limit`, `value`, `binding` and `shadow_price`.

        The shadow price is the growth gained per unit by which the limit is eased, in the
        limit's own units. With risk aversion or a turnover penalty, it is growth net of those.
        Under the other objectives it is the tracking error or volatility saved, as a fraction, or
        the points of score or the Sharpe ratio gained.
        """
        return self._assessment.constraints

    @cached_property
    def factors(self) -> pd.DataFrame | None:
        """Under a factor model, a row per factor and one for `specific` risk; else None.

        `exposure` and `active_exposure` are the portfolio's exposure, and that minus the index's.
        `risk_share` and `tracking_share` split the variance and the tracking variance, so each
        sums to 1. Without an index, `active_exposure` and `tracking_share` are NaN.
        """
        return self._assessment.factors

    @cached_property
    def climate(self) -> pd.DataFrame | None:
        """With `climate`, a row per article: its `verdict` is met, breached or not checked."""
        return article_table(self._assessment.verdicts)

    @cached_property
    def verdicts(self) -> pd.DataFrame:
        """A row per rule: its `verdict`, `limit` and `value`, the `assets` at fault, and a `note`.

        The verdict is "met", "breached", or "not checked" where the data cannot show it to hold.
        """
        return verdict_table(self._assessment.verdicts)

    def orders(
        self,
        prices: pd.Series[float] | pd.DataFrame | Mapping[Any, float],
        capital: float,
        holdings: pd.Series[float] | Mapping[Any, float] | None = None,
        min_trade: float = 0.0,
        *,
        as_of: Any = None,
        currency: str | None = None,
        exchange_rates: Any = None,
        currencies: Any = None,
    ) -> pd.DataFrame:
        """Round the weights to whole shares that keep every rule and fit within the capital.

        If no such shares are found, a warning says by how much the nearest ones miss the rules.
        The rating demand is the last rule to be relaxed.
        For cash, flows, lots and costs, use `returns.green.rebalance`.

        Parameters
        ----------
        prices : Series, dict or DataFrame
            The price of a share; from a history, each asset's last up to `as_of`.
        capital : float
            The value of the whole portfolio, in `currency` or else in that of the prices: pounds,
            where they are known to be in pence.
        holdings : Series or dict, optional
            The shares held now. By default they follow from the mandate's `holdings`, if any.
        min_trade : float
            No order is worth less than this, in the capital's currency, except for the sale of a
            whole position that a rule requires.
        as_of : date, optional
            By default that of the solve or the backtest's decision, if it had one.
        currency, exchange_rates : optional
            The capital's currency, and for prices in others the table that `read_exchange_rates`
            gives, or one row of it.
        currencies : str, Series or dict, optional
            The prices' currency, for all or by ticker. By default, what the reader or Yahoo said.

        Returns
        -------
        DataFrame
            `price`, `shares`, `value`, `weight` and `target`; with holdings, `held` and `trade`.
            With `currency`, the `local_price` as quoted and its `currency` too.

        Raises
        ------
        InputError
            If a holding has no price, or the prices need exchange rates that were not given.
        """
        if not isinstance(self._assessment, Optimum):
            raise InputError(
                "A replayed portfolio is what the fund held, and no plan to trade towards. For "
                "orders, give the fund's positions to returns.green.rebalance."
            )
        if isinstance(prices, (int, float)) and hasattr(capital, "items"):
            raise InputError("The arguments look swapped: the call is orders(prices, capital).")
        money = Money(currency=currency, exchange_rates=exchange_rates)
        pricing = PriceTerms(prices, as_of, money, currencies)
        return orders(self._assessment, pricing, capital, holdings, min_trade)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the weights by class.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Axes
            The Axes that were drawn on.
        """
        from greenfolio._plots import plot_weights

        return plot_weights(self.table, ax)

    def report(self, path: PathLike, **facts: Unpack[FundFacts]) -> Path:
        """Write this portfolio's report, and return its path.

        Parameters
        ----------
        path : path
            Ends in `.html` or `.xlsx`.
        **facts
            What the first page says of the fund, as for `greenfolio.report`: `title`, `aim`,
            `index_name`, `provider`, `currency` and `capital`.

        Returns
        -------
        Path
            The file that was written.

        Raises
        ------
        InputError
            If the path cannot be written, or `currency` is not that of the returns.
        """
        return report_portfolio(path, self._assessment, self._sources, facts)

    def _tables(self, out_of_sample: bool) -> Tables:
        has_folds = out_of_sample and not self._assessment.why_no_out_of_sample
        return {
            "weights": self.table,
            "summary": self.summary,
            "constraints": self.constraints,
            "verdicts": self.verdicts,
            "out_of_sample": self.out_of_sample if has_folds else None,
            "factors": self.factors,
            "climate": self.climate,
        }

    def _view(self, most: int | None) -> Display:
        fund = self._assessment
        table = self.table.drop(columns=["adjusted", "index_weight", "risk_share"], errors="ignore")
        positions, cut = largest_first(with_names(table, fund.snapshot), most)
        when = f" on {fund.day}" * fund.snapshot.is_point_in_time
        count = f"{np.count_nonzero(fund.weights)} of {len(fund.weights)} assets held"
        figures = (
            fund.by_basis if fund.has_quick_figures else self.summary.dropna().to_frame("in sample")
        )
        breached = [each.rule.name for each in fund.having(BREACHED)]
        remarks = (
            f"It breaches {listing(breached)}." * bool(breached),
            in_doubt(fund.verdicts),
            *fund.remarks(),
            fund.rulebook.ratings.table.notice,
        )
        return Display(
            f"{fund.name.capitalize()} portfolio{when}: {count}{cut}",
            {"": positions, "Figures": shown_figures(figures), "Climate rules": self.climate},
            list(filter(None, remarks)),
        )


def assessment_of(portfolio: Portfolio) -> Assessment:
    return portfolio._assessment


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
    covariance : DataFrame or FactorModel
        The annual covariance, matched by ticker. A bare array is taken in the order of `mean`.
        Of means or covariances by date, the last is used, or the latest on `as_of`.
    scores : Series, dict or DataFrame
        ESG scores by ticker.
    mandate : Mandate or path, optional
        The rules to keep.
    **terms
        `risk_free`, `method`, `views`, `as_of`, and any field of `Mandate`, which it overrides.

    Returns
    -------
    Portfolio
        With `weights`, `summary`, `verdicts`, `orders`, `report` and `to_excel`.

    Raises
    ------
    InputError
        If the data or a keyword cannot be used.
    InfeasibleError
        If no portfolio meets all the rules. Its `suggestion` has the nearest values that work.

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
    with Gathering() as given:
        outcome = solved(decision_from_moments(mean, covariance, scores, mandate, terms))
    return Portfolio(
        outcome, Sources.of({"scores": scores, "mandate": mandate, **terms}, given.notices)
    )
