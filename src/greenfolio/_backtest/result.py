"""A backtest from the user's inputs to its labelled result."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._backtest.caveats import look_ahead_notices
from greenfolio._backtest.ledger import ENTRIES, Ledger
from greenfolio._backtest.metrics import against_index, drawdown, metrics
from greenfolio._backtest.schedule import about_listed_dates
from greenfolio._backtest.walk import Run
from greenfolio._base.errors import (
    GreenfolioWarning,
    InputError,
)
from greenfolio._base.notices import Figure, Notice, give
from greenfolio._base.progress import with_progress
from greenfolio._base.text import readable
from greenfolio._inputs.returns.cleaning import clean_returns
from greenfolio._inputs.returns.return_table import ReturnTable
from greenfolio._inputs.returns.wide_frame import split_long
from greenfolio._mandate.keywords import (
    BacktestTerms,
    MandateLike,
    Settings,
    Walk,
    pick,
    sort_terms,
)
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.check import BREACHED
from greenfolio._model.climate_path import base_values_by_ticker
from greenfolio._model.prepare import timeline_for
from greenfolio._model.timeline import Timeline
from greenfolio._results.outcome import Outcome
from greenfolio._results.portfolio import Portfolio
from greenfolio._results.verdict_tables import COLUMNS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Record(NamedTuple):
    """What a report needs of a backtest, besides its public tables."""

    settings: Settings
    walk: Walk
    last: Outcome
    #: The returns of the portfolio, the baseline and the index.
    returns: pd.DataFrame
    notices: list[Notice]
    caption: str
    label: str
    costs: str


class Backtest:
    """The result of `backtest`.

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
        A row for the `portfolio` and one for `equal_weight`, and with an index a last one.
        Rates are annual.
    log : DataFrame
        A row per rebalance; its `note` tells of a failure or a forced sale.
    climate : DataFrame or None
        With `climate`, a row per anniversary of the path: its target, the intensity, the
        `verdict`, and whether the path alone has the `label` kept or lost.
    mandate : Mandate
        The mandate with the base of the climate path filled in, so that a fund can continue it.
    portfolio : Portfolio
        The last decision. If the mandate could not be met then, it has the weights that were held.
    """

    def __init__(self, run: Run) -> None:
        index = run.returns.index
        index = (
            index
            if isinstance(index, pd.DatetimeIndex)
            else pd.DatetimeIndex(np.asarray(run.returns.dates))
        )
        first, decided = min(run.log) + 1, index[list(run.log)].rename("date")
        earned = index[first : first + len(run.accounts.fund.entries)]
        # A fund that waits in cash for its first trades has not begun.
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
        self.log = pd.DataFrame(run.logged(), decided)
        self.summary = _summary(entries, self.log, run)
        self.climate: pd.DataFrame | None = None if run.label is None else run.label.table()
        self.mandate, self.portfolio = _continued(run.timeline), Portfolio(run.last)
        self._verdicts = list(run.verdicts.values())
        self._record = Record(
            Settings(run.mandate, run.timeline.market, run.timeline.timing, run.timeline.money),
            run.walk,
            run.last,
            returns,
            _notices(run, self.log),
            self._caption(),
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

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw wealth, with drawdown and rating in panels below; return the Axes of wealth."""
        from greenfolio._plots.backtest_plot import plot_backtest

        record = self._record
        drawdowns = record.returns.apply(drawdown)
        direction = record.last.decision.ratings.scale.direction
        title = record.costs.capitalize()
        return plot_backtest(
            record.returns, drawdowns, self.ratings, self.log.index[0], direction, title, ax
        )

    def __repr__(self) -> str:
        heading = f"{self._record.caption} {self._record.label}".strip()
        return f"{heading}\n\n{readable(self.summary.T.dropna(how='all'))}"

    def _repr_html_(self) -> str:
        table = self.summary.T.to_html(float_format="{:.4f}".format)
        return f"<p><b>{self._record.caption}</b> {self._record.label}</p>{table}"

    def _caption(self) -> str:
        ruined = ", when wealth reached zero" * (self.log["status"].iloc[-1] == "ruined")
        span = f"{self.log.index[0].date()} to {self.returns.index[-1].date()}"
        breached = sum(any(row[1] == BREACHED for row in each) for each in self._verdicts)
        breaches = f" A rule was breached after {breached} of them." * bool(breached)
        count = f"{len(self.log)} rebalance{'s' * (len(self.log) > 1)}"
        return f"Backtest with {count}, from {span}{ruined}.{breaches}"


def record_of(result: Backtest) -> Record:
    return result._record


def _continued(timeline: Timeline) -> Mandate:
    """The mandate with which a live fund continues the path."""
    if not (climate := timeline.mandate.climate):
        return timeline.mandate
    has_begun = climate.get("base_date", dt.date.max) <= timeline.days[-1]
    values = timeline.base_values(climate) if has_begun else None
    known = None if values is None else base_values_by_ticker(timeline.assets, values)
    return replace(timeline.mandate, climate={"base_value": known, **climate, "date": None})


def _entries(ledger: Ledger, index: pd.Index[Any], waited: int) -> pd.DataFrame:
    """An index is bought at the first decision, which may be before the first period shown."""
    entries = pd.DataFrame(ledger.entries, index, list(ENTRIES))
    entries.iloc[waited, ENTRIES.index("turnover")] = (
        entries["turnover"].iloc[: waited + 1].sum(skipna=False)
    )
    return entries.iloc[waited:]


def _summary(entries: dict[str, pd.DataFrame], log: pd.DataFrame, run: Run) -> pd.DataFrame:
    direction, ledgers = run.last.decision.ratings.scale.direction, run.accounts.ledgers
    figures = {
        name: metrics(each, direction, ledgers[name].first_purchase or 0.0)
        for name, each in entries.items()
    }
    if "index" in entries:
        for name, each in entries.items():
            figures[name] |= against_index(each, entries["index"])
        if "tracking_error" in log:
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
    about_index = run.timeline.about_members(min(run.log))
    unused = about_listed_dates(run.returns, run.walk, list(run.windows))
    return [*run.caveats.notices(), *about_index, *unused, *look_ahead_notices(run.timeline), *told]


def identity_of(given: Any) -> Any:
    """What tells two values of a keyword apart, where one may be a table."""
    return given if isinstance(given, str) else id(given)


def plan(
    returns: pd.DataFrame,
    scores: Any,
    mandate: MandateLike,
    terms: Mapping[str, Any],
    cleaned: dict[Any, ReturnTable],
) -> Run:
    """A run that is ready to start. `cleaned` keeps the checked returns for further runs."""
    settings = sort_terms(mandate, terms, BacktestTerms)
    (returns, scores), market = split_long(returns, scores), settings.market
    key = (
        market.log_returns,
        market.periods_per_year,
        market.gaps,
        identity_of(terms.get("index_returns")),
    )
    if key not in cleaned:
        cleaned[key] = clean_returns(returns, market, None)
    if cleaned[key].dates is None:
        raise InputError("A backtest needs dates. Give the returns a DatetimeIndex.")
    return Run(
        timeline_for(cleaned[key], scores, settings, is_backtest=True), Walk(**pick(terms, Walk))
    )


def backtest(
    returns: pd.DataFrame,
    scores: Any,
    mandate: MandateLike,
    terms: Mapping[str, Any],
    progress: bool | None,
) -> Backtest:
    run = plan(returns, scores, mandate, terms, {})
    for row in with_progress(run.windows, "Backtest", progress):
        run.advance(row, {})
    result = Backtest(run)
    give(record_of(result).notices)
    return result
