"""The walk-forward loop shared by backtests and replays. No date uses data dated after it."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment
from greenfolio._assessment.verdicts import BREACHED
from greenfolio._backtest.accounts import Accounts
from greenfolio._backtest.caveats import Caveats, look_ahead_notices
from greenfolio._backtest.label import Label
from greenfolio._backtest.log import Step, logged_figures, logged_ratings
from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import InputError, Notice, about
from greenfolio._estimate.moments import Window
from greenfolio._inputs.company_data import Emissions
from greenfolio._inputs.index import Index
from greenfolio._inputs.returns import ReturnTable
from greenfolio._inputs.scores import AssetScores
from greenfolio._inputs.valuation import Valuation
from greenfolio._mandate.mandate import Mandate, Walk
from greenfolio._rules.rulebook import Rulebook
from greenfolio._timeline import FundState, Snapshot, Timeline

NO_SCORES = "no asset has a score that is recent enough"


class Order(NamedTuple):
    """A decision that waits to be traded. `problem` says why the mandate was not met, if so."""

    row: int
    before: Floats
    outcome: Assessment
    problem: str
    has_scores: bool


class Run:
    """A fund, advanced one decision at a time. A subclass says where the weights come from.

    `windows` has the first row of each decision's window, by the decision's own row. `last` is the
    latest decision's outcome.
    """

    def __init__(self, timeline: Timeline, walk: Walk, windows: dict[int, int]) -> None:
        self.timeline, self.walk, self._stated = timeline, walk, timeline.settings.mandate
        self.returns = cast(ReturnTable, timeline.returns)
        self.windows = windows
        self._skip_until(
            lambda row: self._has_scores(
                timeline.scores_on(self._day_of(row)), timeline.halts.listed(row)
            ),
            "No score is known on any date of decision. Check the scores' dates, "
            "score_lag and max_score_age.",
        )
        self.caveats = Caveats(timeline.assets)
        self.accounts = Accounts(timeline, walk, self.caveats)
        if self.accounts.index is not None:
            self._skip_until(
                lambda row: cast(Index, timeline.index_on(self._day_of(row), row)).weights.any(),
                "No member of the index is known on any date of decision. Check the dates and "
                "the tickers of index_weights.",
            )
        self._wait_for_models()
        self.label = self._new_label()
        self.steps: list[Step] = []
        self.last: Assessment
        self._waiting: list[Order] = []
        self._notes: dict[int, list[str]] = defaultdict(list)

    @property
    def mandate(self) -> Mandate:
        """The mandate as it now stands, with the base of the climate path once that has started."""
        return self._stated if self.label is None else self.label.mandate

    def _day_of(self, row: int) -> dt.date:
        """The date whose data the decision at this row is judged on."""
        return self.timeline.days[row]

    def _wait_for_models(self) -> None:
        """Drop the first rebalances for as long as an input that they need is not yet available."""

    def _decide(self, row: int, snapshot: Snapshot, before: Floats) -> None:
        """Set `last` to this row's outcome, and queue its order in `_waiting`."""
        raise NotImplementedError

    def _late(self, order: Order, unpriced: Mask) -> Floats:
        """The weights after a delayed trade."""
        return order.outcome.weights

    def _new_label(self) -> Label | None:
        return (
            Label(self.timeline, self._stated, list(self.windows)) if self._stated.climate else None
        )

    def notices(self) -> list[Notice]:
        """The warnings about the inputs, once the walk has ended."""
        about_index = self.timeline.about_members(self.steps[0].row)
        return [*self.caveats.notices(), *about_index, *look_ahead_notices(self.timeline)]

    def _skip_until(self, is_ready: Callable[[int], Any], never: str) -> None:
        for row in list(self.windows):
            if is_ready(row):
                return
            del self.windows[row]
        raise InputError(never)

    def _has_scores(self, scores: AssetScores, listed: Mask) -> bool:
        """Whether each provider has rated some asset that trades, and some have emissions."""
        figures = [scores.by(rater).values for rater in scores.table.raters]
        figures += [scores.values] * scores.table.has_score
        if self._stated.climate:
            figures.append(Emissions(scores, self._stated.climate).intensity)
        return not any(np.isnan(each[listed]).all() for each in figures)

    def advance(self, row: int, shared: dict[int, Window]) -> None:
        """Decide at the close of `row`, and hold until the next decision.

        `shared` caches windows by row, so that runs with the same market estimate it only once.
        """
        accounts = self.accounts
        if accounts.fund.ruined:
            return
        # If earlier orders are still pending, start from the weights that they will produce.
        before = self._waiting[-1].outcome.weights if self._waiting else accounts.fund.weights
        snapshot = self.timeline.snapshot(self.timeline.days[row], (self.windows[row], row), shared)
        accounts.reconstitute(snapshot.index)
        with about(f"On {snapshot.day}"):
            self._decide(row, snapshot, before)
        self._trade_what_is_due(row)
        until = next((later for later in self.windows if later > row), len(self.timeline.days) - 1)
        for later in accounts.hold(
            snapshot, (self.windows[row], row), until, self._notes[row].append
        ):
            self._trade_what_is_due(later)
            if self.label is not None and later in self.label.due and later not in self.windows:
                self.label.review(later, self._checked_as_drifted(later, self.windows[row]))
            if accounts.fund.ruined:
                day = self.timeline.days[later]
                self._notes[row].append(f"Wealth reached zero on {day}; the run stops.")
                self.steps[-1].log["status"] = "ruined"
                return

    def logged(self) -> list[dict[str, Any]]:
        """A row for each decision, with a note on what happened up to the next."""
        return [
            step.log | {"note": " ".join([step.log["note"], *self._notes[step.row]]).strip()}
            for step in self.steps
        ]

    def _trade_what_is_due(self, now: int) -> None:
        """Execute the pending orders whose delay has passed.

        If the fund is ruined, all pending orders are processed at once, so that they are still
        logged.
        """
        while self._waiting and (
            self._waiting[0].row + self.walk.delay <= now or self.accounts.fund.ruined
        ):
            order, unpriced = self._waiting.pop(0), self.timeline.halts.unpriced(now)
            if order.has_scores:
                self.accounts.rebalance_baseline(order.outcome.rulebook, unpriced)
            weights = order.outcome.weights if now == order.row else self._late(order, unpriced)
            self._record(order, weights, now, unpriced)

    def _record(self, order: Order, weights: Floats, now: int, unpriced: Mask) -> None:
        (row, _, outcome, problem, has_scores), fund = order, self.accounts.fund
        if now != row and has_scores:  # the rules stay those of the day of the decision
            rulebook = outcome.rulebook.changed(fund=FundState(fund.weights))
            valuation = outcome.valuation._replace(weights=weights)
            outcome = outcome.under(rulebook, valuation)
        if self.label is not None:
            outcome = self.label.decided(row, outcome, has_scores)
        self.last = self.last if self._waiting else outcome
        rated = logged_ratings(
            outcome.rulebook.ratings if has_scores else self.accounts.rated_by.ratings,
            fund.weights,
            weights,
        )
        traded, cost = fund.rebalance(weights, unpriced)
        log = {
            "status": "held" if problem else "rebalanced",
            **({"traded_on": pd.Timestamp(self.timeline.days[now])} if self.walk.delay else {}),
            "eligible": int(outcome.rulebook.eligible.sum()) * has_scores,
            **rated,
            "turnover": traded,
            "cost": cost,
            **(logged_figures(outcome) if has_scores else {}),
            **({} if self.label is None else {"label": self.label.status}),
            "note": problem,
        }
        self.steps.append(Step.of(row, now, weights, outcome, log))
        if (frozen := unpriced & (weights != 0)).any():
            listed = self.timeline.assets.listed(frozen)
            self._notes[row].append(f"{listed} had no price, and stayed.")

    def _checked_as_drifted(self, row: int, first: int) -> Assessment:
        """Check the drifted weights for a yearly climate review that falls between rebalances."""
        snapshot = self.timeline.snapshot(self.timeline.days[row], (first, row))
        if not self._has_scores(snapshot.scores, cast(Mask, snapshot.peers)):
            return self.last.unchecked(NO_SCORES, snapshot.day)
        try:
            rulebook = Rulebook(snapshot, Mandate(climate=self.mandate.climate))
            drifted = Assessment(rulebook, Valuation(self.accounts.fund.weights))
            drifted.having(BREACHED)  # the rules are built now, so that their errors are caught
            return drifted
        except InputError as error:
            return self.last.unchecked(str(error), snapshot.day)

    def _leave_unchecked(self, day: dt.date | None) -> None:
        """Mark every rule as not checked for `last`, on a date without scores."""
        self.accounts.rated_by = self.accounts.rated_by._replace(demands=[])
        self.last = self.last.unchecked(NO_SCORES, day)
