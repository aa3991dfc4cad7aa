"""`DataFrame.green`: the front door for pandas. It holds no logic of its own."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial, wraps
from pathlib import Path
from typing import Any, TypeVar, Unpack, cast

import pandas as pd

from greenfolio._assessment.assessment import Sources, solved
from greenfolio._assessment.portfolio_sets import compare, frontier
from greenfolio._backtest.record import backtest, sweep, walked
from greenfolio._backtest.runs import plan_replay
from greenfolio._base.disk import PathLike
from greenfolio._base.messages import Gathering, InputError
from greenfolio._engine.decision import decision_from_returns
from greenfolio._files.holdings import read_dated_holdings
from greenfolio._inputs.returns import to_returns
from greenfolio._inputs.valuation import to_currency
from greenfolio._mandate.keywords import (
    BacktestTerms,
    RebalanceTerms,
    ReportTerms,
    ScreenTerms,
    Terms,
)
from greenfolio._mandate.mandate import Mandate, MandateLike, overridden, pick, with_settings
from greenfolio._mandate.money import Money
from greenfolio._report.fact_sheet import DEFAULT_TITLE
from greenfolio._results.audit import screen_assets
from greenfolio._results.backtest import Backtest
from greenfolio._results.portfolio import Comparison, Estimate, Frontier, Portfolio
from greenfolio._results.rebalance import Rebalance
from greenfolio._results.report import report
from greenfolio._trading import rebalance

_Call = TypeVar("_Call", bound=Callable[..., Any])


def _mandate_second(call: _Call) -> _Call:
    """Let a call take the mandate right after the scores, where the other calls take it."""

    @wraps(call)
    def reordered(*given: Any, **terms: Any) -> Any:
        second = given[2] if len(given) == 3 else None
        is_file = isinstance(second, (str, os.PathLike)) and Path(second).suffix.lower() == ".toml"
        if (is_file or isinstance(second, Mandate)) and terms.get("mandate") is None:
            return call(*given[:2], **terms | {"mandate": second})
        return call(*given, **terms)

    return cast(_Call, reordered)


@pd.api.extensions.register_dataframe_accessor("green")
class GreenAccessor:
    """The calls under `frame.green`, where `frame` has dates down and assets across.

    `scores` is a Series, a dict or a table by ticker, dated or not; for a long frame
    (date, ticker, return), it may be the name of a column. `mandate` is a `Mandate` or
    the path of its TOML file. Each of its fields is also a keyword, which overrides it.
    No call changes its input. Scores may also be a Polars or an Arrow table.

    An editor cannot see that pandas has `.green`. For completion and type checks, write
    `gf.GreenAccessor(frame).solve(...)`, which is the same call.

    Every call but `backtest` and `sweep` takes `as_of`, and then uses nothing dated later. With
    `window`, `score_lag`, `max_score_age` and `max_halt`, it sees what a backtest would see.
    `currency` and `exchange_rates` convert the companies' values and revenues, but not the returns.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def to_returns(self) -> pd.DataFrame:
        """Turn prices into simple returns. A gap stays empty; the next price carries its move.

        Returns
        -------
        DataFrame
            Simple returns, with one row fewer than the prices.

        Raises
        ------
        InputError
            If a price is negative, a date comes twice, or there are fewer than two dates.

        Examples
        --------
        >>> import pandas as pd, greenfolio
        >>> pd.DataFrame({"KO": [40.0, 50.0]}).green.to_returns()["KO"].tolist()
        [0.25]
        """
        return to_returns(self._frame)

    def to_currency(
        self,
        currency: str,
        rates: Any = None,
        currencies: Any = None,
        *,
        exchange_rates: Any = None,
    ) -> pd.DataFrame:
        """Convert prices to one currency, at the latest exchange rate of each date.

        A price whose rate is missing, or more than a week old, is left empty with a warning.

        Parameters
        ----------
        currency : str
            The code of the currency to convert to.
        rates : DataFrame, Series or dict, optional
            The table that `read_exchange_rates` gives, or one row of it for every date.
        currencies : str, Series or dict, optional
            The prices' currency, for all or by ticker. By default, what the reader or Yahoo said.
            `GBp`, `GBX`, `ZAc` and `ILA` are hundredths.
        exchange_rates : optional
            The same as `rates`, under the name that the other calls use.

        Returns
        -------
        DataFrame
            The prices in that currency.

        Raises
        ------
        InputError
            If a price's currency is unknown, or there are no rates for it.

        Examples
        --------
        >>> import pandas as pd, greenfolio
        >>> prices = pd.DataFrame({"BA.L": [1700.0]})
        >>> euros = prices.green.to_currency("EUR", {"EUR": 1, "GBP": 0.85}, "GBp")
        >>> euros["BA.L"].round(2).tolist()
        [20.0]
        """
        if rates is not None and exchange_rates is not None:
            raise InputError("rates and exchange_rates are the same argument. Give one of them.")
        rates = exchange_rates if rates is None else rates
        return to_currency(self._frame, Money(currency=currency, exchange_rates=rates), currencies)

    def estimate(self, scores: Any = None, **terms: Unpack[Terms]) -> Estimate:
        """Estimate the annual mean and covariance that `solve` would use with these keywords.

        `covariance="factor"` takes its sectors, countries and `factors` from `scores`.

        Parameters
        ----------
        scores : DataFrame, optional
            The table with the columns that the factor model or the index needs.
        **terms
            The keywords below. Only those on estimates, dates and the index have an effect.

        Returns
        -------
        Estimate
            With the annual `mean` and `covariance`.

        Raises
        ------
        InputError
            If the returns or a keyword cannot be used.

        Examples
        --------
        >>> returns.green.estimate().covariance.shape
        (20, 20)
        """
        with Gathering():
            return Estimate(self._frame, terms, scores)

    def optimize(
        self, scores: Any, mandate: MandateLike = None, **terms: Unpack[Terms]
    ) -> pd.DataFrame:
        """Return the green portfolio as a plain table: the `table` of `solve`.

        Parameters
        ----------
        scores : Series, dict, DataFrame or a list of them
            ESG scores by ticker, with any further columns that the rules name.
        mandate : Mandate or path, optional
            The rules to keep.
        **terms
            The keywords below. One that is a field of the mandate overrides it.

        Returns
        -------
        DataFrame
            A row per asset, then `"(cash)"`. The columns are `weight`, `score`, `adjusted`
            (rating less benchmark, on [0, 1]), `class`, and `note` (why a weight is at a limit).

        Raises
        ------
        InputError
            If the data or a keyword cannot be used.
        InfeasibleError
            If no portfolio meets all the rules. Its `suggestion` has the nearest values that work.

        Examples
        --------
        >>> table = returns.green.optimize(scores, long_only=True, fully_invested=True)
        >>> float(table["weight"].sum().round(9))
        1.0
        """
        with Gathering():
            return solved(decision_from_returns(self._frame, scores, mandate, terms)).table

    def solve(self, scores: Any, mandate: MandateLike = None, **terms: Unpack[Terms]) -> Portfolio:
        """Return the green portfolio with its summary, its binding limits and its orders.

        Parameters
        ----------
        scores : Series, dict, DataFrame or a list of them
            ESG scores by ticker, with any further columns that the rules name.
        mandate : Mandate or path, optional
            The rules to keep.
        **terms
            The keywords below. One that is a field of the mandate overrides it.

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
        >>> portfolio = returns.green.solve(scores, demand=0.75, max_leverage=1.6)
        >>> float(portfolio.summary["rating"].round(6))
        0.75
        """
        with Gathering() as given:
            outcome = solved(decision_from_returns(self._frame, scores, mandate, terms))
        inputs = {"returns": self._frame, "scores": scores, "mandate": mandate, **terms}
        return Portfolio(outcome, Sources.of(inputs, given.notices))

    def rebalance(
        self,
        scores: Any,
        mandate: MandateLike = None,
        *,
        positions: Any = None,
        prices: Any,
        currencies: Any = None,
        match_names: bool = True,
        **terms: Unpack[RebalanceTerms],
    ) -> Rebalance:
        """Turn a live fund's positions into orders in whole lots that keep the mandate.

        Parameters
        ----------
        scores : Series, dict, DataFrame or a list of them
            ESG scores by ticker, with any further columns that the rules name.
        mandate : Mandate or path, optional
            The rules to keep.
        positions : Series, dict or DataFrame, optional
            The shares held by ticker, or what `read_holdings` gives. Without any, the fund is
            launched from its cash.
        prices : Series, dict or DataFrame
            The price of a share as it is quoted; from a history, each asset's last up to `as_of`.
        currencies : str, Series or dict, optional
            The prices' currency, for all or by ticker. By default, what the reader or Yahoo said.
        match_names : bool
            Where both tables name the companies, a ticker gives a score only if the names agree.
        **terms
            Those of `solve`, with the fund's `currency` and the `exchange_rates` to it. `cash` is
            the cash held, unless the positions list it, and `flow` a deposit, or below 0 a
            withdrawal. No order but a full sale is worth less than `min_trade`. `lot_size` is a
            number of shares: for all, by ticker, or in a column of the scores. `cost` is paid per
            unit traded: for all, or by ticker.

        Returns
        -------
        Rebalance
            With the `orders`, the `holdings` after them, and the `verdicts` before and after.

        Raises
        ------
        InputError
            If the data, the positions or a keyword cannot be used.
        InfeasibleError
            If no weights meet the mandate. If only whole lots do not, the nearest orders come
            with a warning, and their `verdicts` say what they breach.

        Examples
        --------
        >>> fund = {"long_only": True, "fully_invested": True, "max_weight": 0.2}
        >>> prices = dict.fromkeys(returns.columns, 80.0)
        >>> launch = returns.green.rebalance(scores, prices=prices, cash=1e6, **fund)
        >>> set(launch.verdicts["verdict"])
        {'met'}
        """
        with Gathering():
            done = rebalance(
                self._frame, scores, mandate, positions, prices, currencies, match_names, terms
            )
            return Rebalance(done)

    def compare(
        self, scores: Any, mandate: MandateLike = None, **terms: Unpack[Terms]
    ) -> Comparison:
        """Put the unconstrained, sustainable and green portfolios side by side.

        Parameters
        ----------
        scores : Series, dict, DataFrame or a list of them
            ESG scores by ticker, with any further columns that the rules name.
        mandate : Mandate or path, optional
            The rules to keep.
        **terms
            The keywords below. One that is a field of the mandate overrides it.

        Returns
        -------
        Comparison
            With a row of `weights` and of the `summary` for each method.

        Raises
        ------
        InputError
            If the data or a keyword cannot be used.
        InfeasibleError
            If no portfolio meets all the rules. Its `suggestion` has the nearest values that work.

        Examples
        --------
        >>> returns.green.compare(scores, max_leverage=2).summary.index.tolist()
        ['unconstrained', 'sustainable', 'green']
        """
        kept = overridden(terms, "method", "green", "in compare, which takes each method")
        with Gathering():
            return Comparison(compare(decision_from_returns(self._frame, scores, mandate, kept)))

    @_mandate_second
    def frontier(
        self,
        scores: Any,
        demands: Iterable[float | str] | Mandate | None = None,
        mandate: MandateLike = None,
        *,
        points: int = 25,
        **terms: Unpack[Terms],
    ) -> Frontier:
        """Solve at each of `demands`, or at `points` from the benchmark to the greenest feasible.

        Parameters
        ----------
        scores : Series, dict, DataFrame or a list of them
            ESG scores by ticker, with any further columns that the rules name.
        demands : list, optional
            The ratings to solve for, in the units of the scores.
        mandate : Mandate or path, optional
            The rules to keep.
        points : int
            The number of demands, if none are given.
        **terms
            The keywords below. One that is a field of the mandate overrides it.

        Returns
        -------
        Frontier
            With a row of `weights` and of the `summary` for each demand.

        Raises
        ------
        InputError
            If the data or a keyword cannot be used.
        InfeasibleError
            If no portfolio meets all the rules. Its `suggestion` has the nearest values that work.

        Examples
        --------
        >>> returns.green.frontier(scores, [0.6, 0.7], max_leverage=2).weights.shape
        (2, 20)
        """
        if isinstance(demands, Mandate) and mandate is None:
            demands, mandate = None, demands
        kept = overridden(terms, "demand", None, "in frontier, which takes demands")
        with Gathering():
            decision = decision_from_returns(self._frame, scores, mandate, kept)
            return Frontier(frontier(decision, demands, points))

    def backtest(
        self,
        scores: Any,
        mandate: MandateLike = None,
        *,
        progress: bool | None = None,
        **terms: Unpack[BacktestTerms],
    ) -> Backtest:
        """Walk forward, deciding at each rebalance on what was known by then.

        Parameters
        ----------
        scores : Series, dict, DataFrame or a list of them
            ESG scores by ticker, with any further columns that the rules name. A column
            `date` says when each row became known; without it you get a `LookAheadWarning`.
        mandate : Mandate or path, optional
            The rules to keep.
        progress : bool, optional
            Show a progress bar; by default, once a run has taken two seconds.
        **terms
            The keywords below. One that is a field of the mandate overrides it.

        Returns
        -------
        Backtest
            With `returns`, `summary`, `weights`, `verdicts`, `attribution` and `report`.

        Raises
        ------
        InputError
            If the data or a keyword cannot be used.
        InfeasibleError
            If the rules cannot be met on some date, unless `on_infeasible="hold"`.

        Examples
        --------
        >>> dated = scores.assign(date="2013-01-01")
        >>> len(returns.green.backtest(dated, window="3Y", rebalance="YE", max_leverage=1).weights)
        7
        """
        return Backtest(backtest(self._frame, scores, mandate, terms, progress))

    def replay(
        self,
        weights: Any,
        scores: Any,
        mandate: MandateLike = None,
        *,
        units: str | None = None,
        match_names: bool = True,
        progress: bool | None = None,
        **terms: Unpack[BacktestTerms],
    ) -> Backtest:
        """Take a real fund's weights by date through the backtest's ledger and checks.

        The weights drift with the returns from each date to the next. Nothing is solved, so no
        history is needed before the first date.

        Parameters
        ----------
        weights : DataFrame, dict or path
            Dates down and tickers across; a long table with a column of dates; a dict of holdings
            by date; or the path of such a table, or of a folder with a holdings file for each date.
        scores : Series, dict, DataFrame or a list of them
            ESG scores by ticker, with any further columns that the rules name.
        mandate : Mandate or path, optional
            The rules to keep.
        units : {"weights", "percent", "amounts"}, optional
            What the weights are, if their name and their sum do not tell.
        match_names : bool
            Where both tables name the companies, a ticker gives a score only if the names agree.
        progress : bool, optional
            Show a progress bar; by default, once a run has taken two seconds.
        **terms
            Those of `backtest`. `window` is the history from which limits on risk are checked.

        Returns
        -------
        Backtest
            With the verdicts on each date, and `attribution`, `carbon_change` and `report`.

        Raises
        ------
        InputError
            If no weights are followed by a return, or most of the fund has no returns.

        Examples
        --------
        >>> held = {"2021-12-31": {"KO": 0.5, "MSFT": 0.5}, "2022-06-30": {"KO": 0.8, "XOM": 0.2}}
        >>> fund = returns.green.replay(held, scores.assign(date="2013-01-01"), max_weight=0.6)
        >>> fund.verdicts.xs("max_weight", level="rule")["verdict"].tolist()
        ['met', 'breached']
        """
        if isinstance(weights, (str, os.PathLike)):
            money = Money(**pick(with_settings(mandate, terms), Money))
            weights = read_dated_holdings(weights, None, units, money)
        inputs = {"returns": self._frame, "weights": weights, "scores": scores, "mandate": mandate}
        start = partial(
            plan_replay, self._frame, weights, scores, mandate, terms, units, match_names
        )
        return Backtest(walked(start, {**inputs, **terms}, progress))

    def sweep(
        self,
        scores: Any,
        grid: Mapping[str, Iterable[Any]],
        mandate: MandateLike = None,
        *,
        n_jobs: int | None = None,
        **terms: Unpack[BacktestTerms],
    ) -> pd.DataFrame:
        """Backtest every combination in `grid`, on `n_jobs` workers of joblib's current back end.

        Parameters
        ----------
        scores : Series, dict, DataFrame or a list of them
            ESG scores by ticker, with any further columns that the rules name.
        grid : dict
            For each keyword to vary, the list of its values.
        mandate : Mandate or path, optional
            The rules to keep.
        n_jobs : int, optional
            The number of processes, or -1 for all cores.
        **terms
            The keywords below. One that is a field of the mandate overrides it.

        Returns
        -------
        DataFrame
            A row per point: its keywords, its summary, and `error` if it failed.

        Raises
        ------
        InputError
            If the grid is malformed, or the data fail every point alike.

        Examples
        --------
        >>> dated = scores.assign(date="2013-01-01")
        >>> grid = {"max_leverage": [0.5, 1]}
        >>> len(returns.green.sweep(dated, grid, window="3Y", rebalance="YE"))
        2
        """
        with Gathering():
            return sweep(self._frame, scores, mandate, grid, n_jobs, terms)

    def screen(
        self,
        scores: Any,
        mandate: MandateLike = None,
        *,
        by: str | None = None,
        currency: str | None = None,
        exchange_rates: Any = None,
        **terms: Unpack[ScreenTerms],
    ) -> pd.DataFrame:
        """Class each asset of this frame as green, brown or unrated.

        Parameters
        ----------
        scores : Series, dict, DataFrame or a list of them
            ESG scores by ticker, with any further columns that the rules name.
        mandate : Mandate or path, optional
            The rules to keep.
        by : str, optional
            A column of groups, within each of which the benchmark is taken.
        currency, exchange_rates : optional
            For an index of market values in several currencies.
        **terms
            The keywords below. One that is a field of the mandate overrides it.

        Returns
        -------
        DataFrame
            A row per asset, as from `greenfolio.screen`.

        Raises
        ------
        InputError
            If the scores or a keyword cannot be used.
        """
        money = {"currency": currency, "exchange_rates": exchange_rates}
        return screen_assets(self._frame, scores, mandate, by, {**terms, **money})

    def report(
        self,
        path: PathLike,
        scores: Any,
        mandate: MandateLike = None,
        *,
        holdings: Any = None,
        backtest: Backtest | None = None,
        by: str | None = None,
        title: str = DEFAULT_TITLE,
        aim: str | None = None,
        index_name: str | None = None,
        provider: str | None = None,
        capital: float | None = None,
        prices: Any = None,
        currencies: Any = None,
        **terms: Unpack[ReportTerms],
    ) -> Path:
        """Solve, and write the fund's report as an HTML page or an xlsx workbook.

        Parameters
        ----------
        path : path
            Ends in `.html` or `.xlsx`.
        scores : Series, dict, DataFrame or a list of them
            ESG scores by ticker, with any further columns that the rules name.
        mandate : Mandate or path, optional
            The rules to keep.
        holdings : optional
            A real portfolio, whose audit is added.
        backtest : Backtest, optional
            Adds its results. The portfolio is then the backtest's last, and no new one is solved.
        by : str, optional
            Screen within the groups of this column.
        title, aim, index_name, provider : str, optional
            The fund's name, its aim, its index and the source of its ESG data, for page 1.
        capital : float, optional
            The fund's value, for the emissions that it finances.
        prices, currencies : optional
            For `holdings` that have numbers of shares, as in `audit`.
        **terms
            The keywords below. One that is a field of the mandate overrides it.

        Returns
        -------
        Path
            The file that was written.

        Raises
        ------
        InputError
            If the data or a keyword cannot be used.
        InfeasibleError
            If no portfolio meets all the rules. Its `suggestion` has the nearest values that work.
        """
        facts: Any = {"title": title, "aim": aim, "index_name": index_name, "provider": provider}
        return report(
            path,
            scores,
            self._frame,
            holdings,
            backtest,
            mandate,
            by=by,
            capital=capital,
            prices=prices,
            currencies=currencies,
            **facts,
            **terms,
        )
