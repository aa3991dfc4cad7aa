"""The labelled result of a backtest or a replay."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from greenfolio._assessment.verdicts import COLUMNS
from greenfolio._backtest.attribution import carbon_change, has_carbon_change, yearly_impacts
from greenfolio._backtest.record import RunRecord
from greenfolio._base.disk import PathLike
from greenfolio._base.frames import Display
from greenfolio._base.messages import Gathering
from greenfolio._mandate import checks
from greenfolio._mandate.keywords import FundFacts
from greenfolio._plots import plot_waterfall
from greenfolio._report.build import report_backtest
from greenfolio._report.sections import CARBON_CHANGE
from greenfolio._results.portfolio import Portfolio, Tables, _Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Backtest(_Result):
    """The result of `backtest` or `replay`.

    Attributes
    ----------
    returns : Series
        Net simple returns, from the period after the first trades.
    baseline : Series
        The same for equal weights on every eligible asset, with the same dates and costs.
    index_returns : Series or None
        The index's returns, free of costs.
    weights : DataFrame
        The risky weights after each rebalance, by the date of its decision.
    ratings : DataFrame
        `rating`, `long_rating` and `demand` at each close, before any trade.
    summary : DataFrame
        A row for the `portfolio` and one for `equal_weight`, and a last row for any index.
        Rates are annual.
    log : DataFrame
        A row per rebalance; its `note` tells of a failure or a forced sale.
    climate : DataFrame or None
        With `climate`, a row per anniversary of the path: its target, the intensity, the
        `verdict`, and whether the `label` is kept or lost, judged by the path alone.
    mandate : Mandate
        The mandate with the base of the climate path filled in, so that a fund can continue it.
    portfolio : Portfolio
        The last decision. If the mandate could not be met then, it has the weights that were held.
    """

    def __init__(self, record: RunRecord) -> None:
        self._record, self._assessment, self._sources = record, record.last, record.sources
        self.returns: pd.Series[float] = record.returns["portfolio"]
        self.baseline: pd.Series[float] = record.returns["equal_weight"]
        self.index_returns: pd.Series[float] | None = record.returns.get("index")
        self.ratings, self.weights = record.ratings, record.weights
        self.log, self.summary = record.log, record.summary
        self.climate: pd.DataFrame | None = record.climate
        self.mandate, self.portfolio = record.mandate, Portfolio(record.last, record.sources)

    @cached_property
    def verdicts(self) -> pd.DataFrame:
        """As `Portfolio.verdicts`, for the weights after each rebalance, by date and rule."""
        return self._by_date([step.verdicts for step in self._record.steps], COLUMNS)

    @cached_property
    def verdicts_before(self) -> pd.DataFrame:
        """As `verdicts`, for the drifted weights before each rebalance but the first."""
        return self._by_date([step.before for step in self._record.steps], COLUMNS)

    @cached_property
    def relaxed(self) -> pd.DataFrame:
        """As `Portfolio.relaxed`, by date and rule."""
        return self._by_date([step.relaxed for step in self._record.steps], ["limit", "used"])

    def _by_date(self, steps: list[Any], columns: list[str]) -> pd.DataFrame:
        table = pd.DataFrame([row for rows in steps for row in rows], columns=["rule", *columns])
        table["date"] = self.log.index.repeat(list(map(len, steps)))
        figures = {name: float for name in columns if name in ("limit", "value", "used")}
        return table.set_index(["date", "rule"]).astype(figures)

    def attribution(self, by: str, start: Any = None, end: Any = None) -> pd.DataFrame:
        """Split the return against the index by groups of assets.

        Parameters
        ----------
        by : str
            A column of the scores, such as the sector or the country; or `"class"`, for green,
            brown, unrated and excluded assets.
        start, end : date or text, optional
            The first and the last return to count, as in `.returns.loc[start:end]`. So
            `"2022", "2022"` is that calendar year.

        Returns
        -------
        DataFrame
            A row per group, then `cash`, `costs` and `total`. `allocation` comes from the weight
            of the group, `selection` from the assets within it, and `total` is their sum. The last
            cell is the fund's compound return less the index's.

        Raises
        ------
        InputError
            If the run had no `index_weights`, the column is not there, or the span has no return.
        """
        return self._record.attribution(checks.NAME.check("by", by), start, end)

    def carbon_change(self, of: str = "portfolio") -> pd.DataFrame:
        """Split the change in carbon intensity into trading, company values and emissions.

        Parameters
        ----------
        of : {"portfolio", "index"}
            Whose intensity to explain.

        Returns
        -------
        DataFrame
            A row for each step between rebalances, by its last date, and then `total`. The
            intensity at the `start`, plus six parts, gives that at the `end`. `bought`, `sold` and
            `weights` come from the holdings; `values` from the companies' values; `emissions` from
            their own emissions; and `coverage` from data that began or ended.

        Raises
        ------
        InputError
            If the run had no `climate`, or fewer than two rebalances.
        """
        return carbon_change(self._record.ledgers, of)

    def plot_carbon_change(self, of: str = "portfolio", ax: Axes | None = None) -> Axes:
        """Draw the `total` of `carbon_change(of)` as a waterfall, on `ax` or new Axes.

        Parameters
        ----------
        of : {"portfolio", "index"}
            Whose intensity to explain.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Axes
            The Axes that were drawn on.

        Raises
        ------
        InputError
            If the run had no `climate`, or fewer than two rebalances.
        """
        title = f"Why the {of}'s carbon intensity changed"
        return plot_waterfall(self.carbon_change(of).iloc[-1], title, ax)

    def adverse_impacts(
        self, year: int, capital: Any, columns: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """SFDR's 14 mandatory indicators for a year: the mean of its four quarter ends.

        The companies' figures are the latest that are dated up to the year's end, without
        `score_lag`. The shares held at each quarter's end are valued at their price on the date of
        the company's value, so that price moves do not change the share of a company that is owned.

        Parameters
        ----------
        year : int
            The calendar year.
        capital : float, Series or dict
            The fund's value at each quarter's end, by date, in the currency of the companies'
            values. A single number is the value at the year's end, and assumes that the fund had no
            deposits or withdrawals.
        columns : dict, optional
            As for `Audit.adverse_impacts`.

        Returns
        -------
        DataFrame
            A row per indicator, with its `value`, `unit`, `coverage` and a `note`.

        Raises
        ------
        InputError
            If the run does not cover all four quarter ends, or a column cannot be used.
        """
        with Gathering():
            return yearly_impacts(self._record.ledgers, year, capital, columns)

    def report(self, path: PathLike, **facts: Unpack[FundFacts]) -> Path:
        """Write the fund's report, and return its path.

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
        return report_backtest(path, self._record, facts)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw wealth, with drawdown and rating in panels below; return the Axes of wealth.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Axes
            The Axes that were drawn on.
        """
        return self._record.plot(ax)

    def _tables(self, out_of_sample: bool) -> Tables:
        tables = {
            "summary": self.summary,
            "returns": self._record.returns.rename_axis("date"),
            "weights": self.weights,
            "log": self.log,
            "verdicts": self.verdicts.reset_index("rule"),
            "verdicts_before": self.verdicts_before.reset_index("rule"),
            "relaxed": self.relaxed.reset_index("rule") if len(self.relaxed) else None,
            "climate": self.climate,
        }
        if has_carbon_change(ledgers := self._record.ledgers):
            tables["carbon_change"] = self.carbon_change()
            if ledgers.index is not None:
                tables["index_carbon_change"] = self.carbon_change("index")
        return tables

    def _formats(self, name: str) -> Mapping[str, str]:
        if name == "attribution":
            return dict.fromkeys(("allocation", "selection", "total"), "percent")
        return CARBON_CHANGE if name.endswith("carbon_change") else {}

    def _view(self, most: int | None) -> Display:
        heading = f"{self._record.caption} {self._record.label}".strip()
        return Display(heading, {"": self.summary.T.dropna(how="all")})


def record_of(result: Backtest) -> RunRecord:
    return result._record
