"""The labelled result of a backtest or a replay."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from greenfolio._backtest.attribution import attribution, periods_between
from greenfolio._backtest.carbon_change import carbon_change
from greenfolio._backtest.ledger import ENTRIES, Ledger
from greenfolio._backtest.metrics import against_index, drawdown, metrics
from greenfolio._backtest.positions import Ledgers
from greenfolio._backtest.replay import Replay
from greenfolio._backtest.walk import Run
from greenfolio._backtest.yearly_impacts import yearly_impacts
from greenfolio._base.disk import PathLike
from greenfolio._base.errors import (
    GreenfolioWarning,
)
from greenfolio._base.notices import Figure, Gathering, Notice
from greenfolio._base.views import View
from greenfolio._mandate import checks
from greenfolio._mandate.keywords import (
    FundFacts,
    Settings,
    Walk,
)
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.check import BREACHED
from greenfolio._model.climate_path import base_values_by_ticker
from greenfolio._model.sources import Sources
from greenfolio._model.timeline import Timeline
from greenfolio._parsing.marks import mark_weights
from greenfolio._results.allocation import Allocation
from greenfolio._results.portfolio import Portfolio
from greenfolio._results.result import _Result
from greenfolio._results.verdict_tables import COLUMNS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Record(NamedTuple):
    """What a report needs of a backtest, besides its public tables."""

    settings: Settings
    walk: Walk
    last: Allocation
    holdings: Ledgers
    #: For each row of rules on the fact sheet, the verdict at each rebalance.
    by_headline: dict[str, list[str]]
    is_replay: bool
    names: dict[Any, Any]
    #: The returns of the portfolio, the baseline and the index.
    returns: pd.DataFrame
    #: The close before the first of those returns, and the years that they span.
    start: pd.Timestamp
    years: float
    sources: Sources
    caption: str
    label: str
    costs: str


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

    def __init__(self, run: Run, sources: Sources) -> None:
        index = run.returns.index
        index = (
            index
            if isinstance(index, pd.DatetimeIndex)
            else pd.DatetimeIndex(np.asarray(run.returns.dates))
        )
        first, decided = min(run.log) + 1, index[list(run.log)].rename("date")
        earned = index[first : first + len(run.accounts.fund.entries)]
        # A fund that starts in cash has no returns to show until its delayed first trades are made.
        waited = 0 if run.mandate.holdings else run.walk.delay
        ledgers = run.accounts.ledgers
        entries = {name: _entries(each, earned, waited) for name, each in ledgers.items()}
        own, equal = entries["portfolio"], entries["equal_weight"]
        returns = pd.DataFrame({name: each["return"] for name, each in entries.items()})
        self.index_returns: pd.Series[float] | None = returns.get("index")
        self.returns: pd.Series[float] = own["return"].rename("portfolio")
        self.baseline: pd.Series[float] = equal["return"].rename("equal_weight")
        self.ratings = own[["rating", "long_rating", "demand"]]
        self.weights = pd.DataFrame(
            np.array(list(run.weights.values())), decided, run.returns.assets.index
        )
        mark_weights(self.weights, self.weights.to_numpy().ravel())
        self.log = pd.DataFrame(run.logged(), decided)
        self.summary = _summary(entries, self.log, run)
        self.climate: pd.DataFrame | None = None if run.label is None else run.label.table()
        self.mandate, self.portfolio = _continued(run.timeline), Portfolio(run.last)
        run.last.sources = sources = sources.joined(Sources({}, tuple(_notices(run, self.log))))
        self._verdicts = list(run.verdicts.values())
        self._record = Record(
            Settings(run.mandate, run.timeline.market, run.timeline.timing, run.timeline.money),
            run.walk,
            run.last,
            Ledgers(
                run.timeline,
                first - 1,
                run.accounts.fund,
                run.accounts.index,
                run.weights,
                run.classes,
            ),
            dict(run.by_headline),
            isinstance(run, Replay),
            run.names,
            returns,
            index[first + waited - 1],
            float(own["years"].sum()),
            sources,
            self._caption(isinstance(run, Replay)),
            "" if run.label is None else run.label.in_words(),
            "after costs" if self.summary["costs"].iloc[0] else "with no trading costs",
        )

    @cached_property
    def verdicts(self) -> pd.DataFrame:
        """As `Portfolio.verdicts`, for the weights after each rebalance, by date and rule."""
        table = pd.DataFrame(
            [row for each in self._verdicts for row in each], columns=["rule", *COLUMNS]
        )
        table["date"] = self.log.index.repeat(list(map(len, self._verdicts)))
        return table.set_index(["date", "rule"]).astype({"limit": float, "value": float})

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
        holdings, by = self._record.holdings, checks.NAME.check("by", by)
        rows = periods_between(pd.DatetimeIndex(self.returns.index), start, end)
        first = holdings.closed + 1 - len(self.returns)
        return attribution(holdings, by, range(first + rows.start, first + rows.stop))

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
        return carbon_change(self._record.holdings, of)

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
        from greenfolio._plots.carbon_plot import plot_waterfall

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
            return yearly_impacts(self._record.holdings, year, capital, columns)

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
        from greenfolio._report.build import report_backtest

        return report_backtest(path, self, facts)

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
        from greenfolio._plots.backtest_plot import plot_backtest

        record = self._record
        drawdowns = record.returns.apply(drawdown)
        direction = record.last.universe.ratings.scale.direction
        title = record.costs.capitalize()
        return plot_backtest(
            record.returns, drawdowns, self.ratings, record.start, direction, title, ax
        )

    def _view(self, most: int | None) -> View:
        heading = f"{self._record.caption} {self._record.label}".strip()
        return View(heading, {"": self.summary.T.dropna(how="all")})

    def _caption(self, is_replay: bool) -> str:
        ruined = ", when wealth reached zero" * (self.log["status"].iloc[-1] == "ruined")
        span = f"{self.log.index[0].date()} to {self.returns.index[-1].date()}"
        breached = sum(any(row[1] == BREACHED for row in each) for each in self._verdicts)
        breaches = f" On {breached} of those dates, a rule was breached." * bool(breached)
        count = f"{len(self.log)} rebalance{'s' * (len(self.log) > 1)}"
        return (
            f"{'Replay' if is_replay else 'Backtest'} with {count}, from {span}{ruined}.{breaches}"
        )


def record_of(result: Backtest) -> Record:
    return result._record


def _continued(timeline: Timeline) -> Mandate:
    """Return the mandate with which a live fund can continue the backtest's climate path."""
    if not (climate := timeline.mandate.climate):
        return timeline.mandate
    has_begun = climate.get("base_date", dt.date.max) <= timeline.days[-1]
    values = timeline.base_values(climate) if has_begun else None
    known = None if values is None else base_values_by_ticker(timeline.assets, values)
    return replace(timeline.mandate, climate={"base_value": known, **climate, "date": None})


def _entries(ledger: Ledger, index: pd.Index[Any], waited: int) -> pd.DataFrame:
    """Return a ledger's entries as a table, without the first `waited` periods.

    The turnover of those periods is added to the first period shown, because an index is bought at
    the first decision, which may be earlier.
    """
    entries = pd.DataFrame(ledger.entries, index, list(ENTRIES))
    entries.iloc[waited, ENTRIES.index("turnover")] = (
        entries["turnover"].iloc[: waited + 1].sum(skipna=False)
    )
    return entries.iloc[waited:]


def _summary(entries: dict[str, pd.DataFrame], log: pd.DataFrame, run: Run) -> pd.DataFrame:
    direction, ledgers = run.last.universe.ratings.scale.direction, run.accounts.ledgers
    figures = {
        name: metrics(each, direction, ledgers[name].first_purchase or 0.0)
        for name, each in entries.items()
    }
    if "index" in entries:
        for name, each in entries.items():
            figures[name] |= against_index(each, entries["index"])
        if "tracking_error" in log and not isinstance(run, Replay):
            figures["portfolio"]["promised_tracking_error"] = log["tracking_error"].mean()
    return pd.DataFrame(list(figures.values()), pd.Index(list(figures), name="strategy"))


def _notices(run: Run, log: pd.DataFrame) -> list[Notice]:
    events = []
    if run.label is not None and (losses := run.label.losses()):
        events.append((losses, ".climate shows the missed targets."))
    if held := int((log["status"] == "held").sum()):
        dates = f"{held} of {len(log)} dates"
        cause = f"The mandate could not be met on {dates}, and the portfolio was held."
        events.append((cause, ".log says why."))
    if run.accounts.fund.ruined:
        events.append((log["note"].iloc[-1], "Limit the positions with max_leverage or long_only."))
    told = (Notice(Figure.OTHER, *event, category=GreenfolioWarning) for event in events)
    return [*run.notices(), *told]
