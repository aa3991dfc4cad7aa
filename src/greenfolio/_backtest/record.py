"""A finished backtest or replay, as the labelled tables that its result and its report show."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Sources
from greenfolio._assessment.verdicts import BREACHED
from greenfolio._backtest.attribution import attribution, periods_between
from greenfolio._backtest.ledger import ENTRIES, Ledger
from greenfolio._backtest.metrics import against_index, drawdown, metrics
from greenfolio._backtest.positions import Ledgers
from greenfolio._backtest.replay import Replay
from greenfolio._backtest.walk import Run
from greenfolio._base.frames import mark_weights
from greenfolio._base.messages import Figure, GreenfolioWarning, Notice
from greenfolio._mandate.mandate import Mandate
from greenfolio._rules.climate import base_values_by_ticker, lag_term
from greenfolio._timeline import Timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RunRecord:
    """The tables of a finished run.

    Attributes
    ----------
    returns : those of the portfolio, the baseline and the index.
    start, years : the close before the first of those returns, and the years that they span.
    last : the assessment of the last decision.
    settings : the keywords of the run. `mandate` has the base of the climate path filled in.
    """

    def __init__(self, run: Run, sources: Sources) -> None:
        timeline, accounts, index = run.timeline, run.accounts, run.returns.index
        if not isinstance(index, pd.DatetimeIndex):
            index = pd.DatetimeIndex(np.asarray(run.returns.dates))
        self.steps, self.last, self.walk = run.steps, run.last, run.walk
        self.settings, self.is_replay = timeline.settings, isinstance(run, Replay)
        rows = [step.row for step in run.steps]
        first, decided = rows[0] + 1, index[rows].rename("date")
        earned = index[first : first + len(accounts.fund.entries)]
        # A fund that starts in cash has no returns to show until its delayed first trades are made.
        waited = 0 if run.mandate.holdings else run.walk.delay
        entries = {name: _entries(each, earned, waited) for name, each in accounts.ledgers.items()}
        self.returns = pd.DataFrame({name: each["return"] for name, each in entries.items()})
        self.start, self.years = (
            index[first + waited - 1],
            float(entries["portfolio"]["years"].sum()),
        )
        self.ratings = entries["portfolio"][["rating", "long_rating", "demand"]]
        weights = {step.row: step.weights for step in run.steps}
        self.weights = pd.DataFrame(
            np.array(list(weights.values())), decided, run.returns.assets.index
        )
        mark_weights(self.weights, self.weights.to_numpy().ravel())
        self.log = pd.DataFrame(run.logged(), decided)
        self.summary = _summary(entries, self.log, run)
        self.climate = None if run.label is None else run.label.table()
        self.label = "" if run.label is None else run.label.in_words()
        self.mandate = _continued(run.mandate, timeline)
        self.sources = sources.joined(Sources({}, tuple(_notices(run, self.log))))
        classes = {step.traded_at: step.classes for step in run.steps}
        self.ledgers = Ledgers(timeline, rows[0], accounts.fund, accounts.index, weights, classes)

    @property
    def names(self) -> dict[Any, Any]:
        """The names that a real fund's own files give its holdings, by ticker."""
        timeline = self.ledgers.timeline
        companies = {} if timeline.holdings is None else timeline.holdings.companies
        return {timeline.assets.labels[at]: name for at, name in companies.items()}

    @property
    def by_headline(self) -> dict[str, list[str]]:
        """For each row of rules on the fact sheet, the verdict at each rebalance."""
        found = defaultdict(list)
        for step in self.steps:
            for headline, verdict in step.headlines.items():
                found[headline].append(verdict)
        return dict(found)

    @property
    def costs(self) -> str:
        return "after costs" if self.summary["costs"].iloc[0] else "with no trading costs"

    @property
    def caption(self) -> str:
        ruined = ", when wealth reached zero" * (self.log["status"].iloc[-1] == "ruined")
        span = f"{self.log.index[0].date()} to {self.returns.index[-1].date()}"
        breached = sum(BREACHED in step.headlines.values() for step in self.steps)
        breaches = f" On {breached} of those dates, a rule was breached." * bool(breached)
        count = f"{len(self.log)} rebalance{'s' * (len(self.log) > 1)}"
        kind = "Replay" if self.is_replay else "Backtest"
        return f"{kind} with {count}, from {span}{ruined}.{breaches}"

    def attribution(self, by: str, start: Any, end: Any = None) -> pd.DataFrame:
        rows = periods_between(pd.DatetimeIndex(self.returns.index), start, end)
        first = self.ledgers.closed + 1 - len(self.returns)
        return attribution(self.ledgers, by, range(first + rows.start, first + rows.stop))

    def plot(self, ax: Axes | None) -> Axes:
        from greenfolio._plots import plot_backtest

        drawdowns, title = self.returns.apply(drawdown), self.costs.capitalize()
        direction = self.last.rulebook.ratings.scale.direction
        return plot_backtest(
            self.returns, drawdowns, self.ratings, self.start, direction, title, ax
        )


def _continued(mandate: Mandate, timeline: Timeline) -> Mandate:
    """Return the mandate with which a live fund can continue the backtest's climate path."""
    if not (climate := mandate.climate):
        return mandate
    has_begun = climate.get("base_date", dt.date.max) <= timeline.days[-1]
    values = timeline.base_values.of(climate) if has_begun else None
    known = None if values is None else base_values_by_ticker(timeline.assets, values)
    is_own = "base_intensity" in climate and "base_intensity" not in (
        timeline.settings.mandate.climate or {}
    )
    lag = lag_term(timeline.settings.timing.score_lag) if is_own else climate.get("base_lag")
    return replace(mandate, climate={"base_value": known, **climate, "base_lag": lag, "date": None})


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
    direction, ledgers = run.last.rulebook.ratings.scale.direction, run.accounts.ledgers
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
