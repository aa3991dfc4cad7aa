"""What a solve returns: a portfolio, several portfolios of one market, or the estimates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment, Optimum, Sources, solved, with_names
from greenfolio._assessment.portfolio_sets import PortfolioSet
from greenfolio._assessment.verdicts import (
    BREACHED,
    article_table,
    in_doubt,
    relaxed_table,
    verdict_table,
)
from greenfolio._base.disk import PathLike, check_writable, replacing
from greenfolio._base.frames import ROWS_SHOWN, Display, largest_first, mark_weights, shown_figures
from greenfolio._base.messages import Gathering, InputError, give, listing, merged
from greenfolio._engine.decision import companies_of, decision_from_moments
from greenfolio._engine.out_of_sample import LEFT_OUT
from greenfolio._estimate.moments import Window, equilibrium_excess
from greenfolio._inputs.returns import History
from greenfolio._inputs.shapes import split_long, value_on
from greenfolio._inputs.valuation import PriceTerms
from greenfolio._mandate.keywords import FundFacts, SolveTerms
from greenfolio._mandate.mandate import Mandate, MandateLike, Settings, sort_terms
from greenfolio._mandate.money import Money
from greenfolio._plots import plot_comparison, plot_weights
from greenfolio._report.build import report_portfolio
from greenfolio._report.sections import Listing, Section, write_workbook
from greenfolio._timeline import Purpose, Timeline, prepare
from greenfolio._trading import orders

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Tables = dict[str, Any]

#: In these tables the columns are named after tickers or strategies, so each table is mapped to the
#: figure whose number format all its columns take.
_ALL_AS = {"returns": "percent", "weights": "weight", "covariance": "covariance"}


class _Result:
    #: The weights that the result is about, which also name the companies in a workbook.
    _assessment: Assessment | None = None
    #: The files that it was made from, and the warnings that it was made with.
    _sources = Sources()
    #: The name of its table that has a row for each ticker.
    _by_ticker = ""

    def _tables(self, out_of_sample: bool) -> Tables:
        """The tables by name, the main one first. Figures `out_of_sample` take more solves."""
        raise NotImplementedError

    def _formats(self, name: str) -> Mapping[str, str]:
        """For the columns of this table whose names mislead, the figure whose format they take."""
        return {}

    def _view(self, most: int | None) -> Display:
        """The display, with long tables cut to `most` rows."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._view(ROWS_SHOWN).text()

    def _repr_html_(self) -> str:
        return self._view(ROWS_SHOWN).html()

    def to_excel(self, path: PathLike) -> Path:
        """Write this result's tables to a workbook, a sheet for each, with number formats.

        Parameters
        ----------
        path : path
            Ends in `.xlsx`. An earlier file is replaced only by a complete one.

        Returns
        -------
        Path
            The file that was written.

        Raises
        ------
        InputError
            If the path does not end in `.xlsx`, or cannot be written.
        """
        if Path(path).suffix.lower() != ".xlsx":
            raise InputError(
                f"to_excel writes a workbook, so end the path in .xlsx; {path} does not."
            )
        check_writable(path, self._sources.paths)
        return write_tables(path, tables_of(self), self)


def view_of(result: _Result, most: int | None) -> Display:
    return result._view(most)


def tables_of(result: _Result, out_of_sample: bool = True) -> Tables:
    return {name: each for name, each in result._tables(out_of_sample).items() if each is not None}


def write_tables(path: PathLike, tables: Tables, result: _Result | None = None) -> Path:
    """Write a workbook with a sheet for each table.

    The `result` that the tables come from supplies company names, number formats and warnings.
    """
    result = _Result() if result is None else result
    listings, fund = list(_listings(tables, result)), result._assessment
    if fund is not None and (notices := result._sources.notices):
        companies = fund.companies()
        texts = pd.Index([each.told(companies) for each in merged(notices)], name="warning")
        listings.append(Listing("warnings", pd.DataFrame(index=texts)))
    with replacing(path) as draft:
        write_workbook(draft, "", [Section("", listings=listings)])
    return Path(path)


def _listings(tables: Tables, result: _Result) -> Iterator[Listing]:
    fund = result._assessment
    for name, table in tables.items():
        frame, is_by_ticker = pd.DataFrame(table), name == result._by_ticker
        if is_by_ticker and fund is not None:
            frame = with_names(frame, fund.snapshot)
        all_as = "" if is_by_ticker else _ALL_AS.get(name, "")
        yield Listing(name, frame, table.ndim == 1, shown_as=result._formats(name), all_as=all_as)
        if name == "weights" and not is_by_ticker and fund is not None:
            names = with_names(pd.DataFrame(index=frame.columns.rename("ticker")), fund.snapshot)
            if "name" in names:
                yield Listing("companies", names)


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

    @property
    def look_through(self) -> pd.DataFrame:
        """Each company's weight: `direct`, `indirect` through the `funds`, and in all."""
        return self._assessment.look_through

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

    @cached_property
    def relaxed(self) -> pd.DataFrame:
        """A row per rule that `relax` widened: its `limit`, and the limit that was `used`."""
        return relaxed_table(self._assessment.relaxed)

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
        lot_size: float | str | pd.Series[float] | Mapping[Any, float] = 1,
    ) -> pd.DataFrame:
        """Round the weights to whole shares that keep every rule and fit within the capital.

        If no such shares are found, a warning says by how much the nearest ones miss the rules.
        The rating demand is the last rule to be relaxed.
        For cash, flows and costs, use `returns.green.rebalance`.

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
        lot_size : float, str, Series or dict
            The shares in a lot: for all, by ticker, or a column of the scores. Below 1, it gives
            fractions of shares. A bond's lot is by default its `denomination` in the scores.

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
        return orders(self._assessment, pricing, capital, holdings, min_trade, lot_size)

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
            "relaxed": self.relaxed if len(self.relaxed) else None,
            "out_of_sample": self.out_of_sample if has_folds else None,
            "factors": self.factors,
            "climate": self.climate,
            "look_through": self.look_through if self._assessment.snapshot.contents else None,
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
    mean : Series or None
        Expected annual returns by ticker, or "equilibrium" for those that the index implies.
        Only the objectives "growth" and "sharpe" need them.
    covariance : DataFrame, FactorModel or None
        The annual covariance, matched by ticker. A bare array is taken in the order of `mean`.
        Of means or covariances by date, the last is used, or the latest on `as_of`.
        The objectives "distance" and "rating" need none, unless a rule limits risk. If the mean
        is None too, the assets are those of the scores.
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
    inputs = {"scores": scores, "mandate": mandate, **terms}
    return Portfolio(outcome, Sources.of(inputs, given.notices))


_USUALLY_0 = ("brown_shorts", "brown_short_weight")


class _Portfolios(_Result):
    """Several portfolios of one market, a row each."""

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
        caption = "The portfolio at each demand"
        if table.index.name == "method":
            caption, table = "The portfolio of each method", table.T
        remarks = [] if self._set.has_quick_figures else [LEFT_OUT]
        return Display(f"{caption}; .weights has the holdings", {"": table}, remarks)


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


class Estimate(_Result):
    """Annual moments of the assets that have enough history.

    Attributes
    ----------
    shrinkage : float
        The shrinkage intensity; NaN if the covariance has none.
    periods_per_year : float
        The frequency by which the moments were made annual.
    """

    def __init__(self, returns: pd.DataFrame, terms: Mapping[str, Any], scores: Any = None) -> None:
        mandate, market, *_ = settings = sort_terms(None, terms)
        snapshot = _timeline(returns, scores, settings).current()
        self._moments = moments = snapshot.moments
        if market.in_equilibrium:
            if (index := snapshot.replica()) is None:
                raise InputError(
                    "mean='equilibrium' needs index_returns, or index_weights whose members all "
                    "have returns. For weights that are a column, give scores= too."
                )
            rate = value_on(market.risk_free, snapshot.day, "risk_free")
            moments.mean = rate + equilibrium_excess(
                moments, index.weights, mandate.risk_aversion, market.views, rate
            )
        moments.mean[cast(Window, snapshot.window).latest.without_mean] = np.nan
        used = cast(Window, snapshot.window).estimator
        self._estimator = "given" if market.has_given_covariance else used
        self.shrinkage: float = moments.shrinkage
        self.periods_per_year: float = cast(History, moments.history).periods_per_year
        left_out = (bar.notice(snapshot.assets) for bar in snapshot.history_bars())
        notices = [*left_out, *snapshot.notices, *snapshot.risk_notices()]
        give(notices, partial(companies_of, snapshot))

    @cached_property
    def mean(self) -> pd.Series[float]:
        """The expected annual return of each asset."""
        known = self._moments.known
        return pd.Series(self._moments.mean[known], self._moments.assets.index[known], name="mean")

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """The annual covariance, formed only when it is asked for."""
        matrix = self._moments.covariance.block(self._moments.known.nonzero()[0])
        return pd.DataFrame(matrix, self.mean.index, self.mean.index)

    def _tables(self, out_of_sample: bool) -> Tables:
        return {"mean": self.mean.to_frame("expected_return"), "covariance": self.covariance}

    def _view(self, most: int | None) -> Display:
        volatility = self._moments.covariance.volatility[self._moments.known]
        table = self.mean.to_frame().assign(volatility=volatility).iloc[:most]
        rest = "The first assets follow; .mean and .covariance have all."
        return Display(repr(self), {"": table}, [rest] * (len(table) < len(self.mean)))

    def __repr__(self) -> str:
        named = f"covariance={self._estimator!r}, " if self._estimator != "ledoit-wolf" else ""
        return (
            f"Estimate({len(self.mean)} assets, periods_per_year={self.periods_per_year:g}, {named}"
            f"shrinkage={self.shrinkage:.4g})"
        )


def _timeline(returns: pd.DataFrame, scores: Any, settings: Settings) -> Timeline:
    """Prepare the data. Of the scores, only the index's and the factors' columns matter here."""
    mandate, market, timing, money = settings
    index = mandate.index_weights
    if scores is None and (market.factors or (market.fits_factors and isinstance(index, str))):
        raise InputError(
            "The factor model needs the columns that the keywords name. Give scores= too."
        )
    returns, scores = split_long(returns, scores)
    if scores is None:
        index, money = None if isinstance(index, str) else index, Money()
        timing = replace(timing, score_lag=None, max_score_age=None)
    asset_class = None if scores is None else mandate.asset_class
    plain = Settings(Mandate(index_weights=index, asset_class=asset_class), market, timing, money)
    return prepare(returns, scores, plain, Purpose.ESTIMATE)
