"""One strategy's walk through time. A decision sees nothing dated after it."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._backtest.accounts import Accounts
from greenfolio._backtest.caveats import Caveats
from greenfolio._backtest.label import Label
from greenfolio._backtest.ledger import after_late_trade
from greenfolio._backtest.log import logged_figures, logged_ratings
from greenfolio._backtest.schedule import windows
from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.errors import InfeasibleError, InputError, about
from greenfolio._estimate.moments import usual_min_history
from greenfolio._estimate.window import Window
from greenfolio._inputs.index import Index
from greenfolio._inputs.returns.index_returns import comparable
from greenfolio._inputs.returns.return_table import ReturnTable
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._inputs.scores.emissions import Emissions
from greenfolio._inputs.scores.ratings import TIE
from greenfolio._mandate.keywords import Walk
from greenfolio._mandate.mandate import Mandate, for_first_purchase, needs_holdings
from greenfolio._model.check import Checked, check
from greenfolio._model.decision import Decision
from greenfolio._model.risk_basis import decide
from greenfolio._model.rules.bans import NoPrice
from greenfolio._model.rules.rule import Measure
from greenfolio._model.snapshot import Snapshot
from greenfolio._model.timeline import Timeline
from greenfolio._model.universe import Universe
from greenfolio._results.outcome import Outcome
from greenfolio._solve.choice.search import has_choice
from greenfolio._solve.easing import is_feasible
from greenfolio._solve.problem import Solution

_NO_SCORES = "no asset has a score that is recent enough"


class _Order(NamedTuple):
    """The decision of one `row`, until it is traded. `problem` is why the mandate was not met."""

    row: int
    snapshot: Snapshot
    outcome: Outcome
    problem: str
    has_scores: bool


class Run:
    """A strategy, advanced one decision at a time. `last` is the latest one's outcome."""

    def __init__(self, timeline: Timeline, walk: Walk) -> None:
        self.timeline, self.walk, self.mandate = timeline, walk, timeline.mandate
        self.returns = cast(ReturnTable, timeline.returns)
        self.windows = windows(self.returns, walk, timeline.market)
        if timeline.index is not None:
            timeline.index.undate_if_after(timeline.days[-1])
        self._skip_until(
            lambda row: self._has_scores(
                timeline.scores_on(timeline.days[row]), timeline.halts.listed(row)
            ),
            "No score is known on any date of decision. Check the scores' dates, "
            "score_lag and max_score_age.",
        )
        self.caveats = Caveats(timeline.assets)
        self.accounts = Accounts(timeline, walk, self.caveats)
        if self.accounts.index is not None:
            self._skip_until(
                lambda row: cast(Index, timeline.index_on(timeline.days[row], row)).weights.any(),
                "No member of the index is known on any date of decision. Check the dates and "
                "the tickers of index_weights.",
            )
        self._wait_for_models()
        self.label = (
            Label(timeline, self.mandate, list(self.windows)) if self.mandate.climate else None
        )
        self.log: dict[int, dict[str, Any]] = {}
        self.weights: dict[int, Floats] = {}
        self.verdicts: dict[int, list[tuple[Any, ...]]] = {}
        self.last: Outcome
        self._solution: Solution | None = None
        self._waiting: list[_Order] = []
        self._notes: dict[int, list[str]] = defaultdict(list)

    def _skip_until(self, is_ready: Callable[[int], Any], never: str) -> None:
        for row in list(self.windows):
            if is_ready(row):
                return
            del self.windows[row]
        raise InputError(never)

    def _wait_for_models(self) -> None:
        """The first decision needs a mean, a covariance and enough returns of the index."""
        for key, given in self.timeline.market.dated.items():
            self._wait_for_first(key, min(given))
        if (index := self.returns.index_returns) is not None:
            least = usual_min_history(self.returns.whole.periods_per_year)
            self._skip_until(
                lambda row: (
                    comparable(index[self.windows[row] : row + 1]).sum()
                    >= min(least, (row - self.windows[row]) // 2)
                ),
                "index_returns have too few returns before every date of decision. Give them for "
                "the same dates as the assets, at the same frequency.",
            )
            self.caveats.add_index_gaps(self.returns, min(self.windows) + 1)

    def _wait_for_first(self, key: str, day: dt.date) -> None:
        self._skip_until(
            lambda row: day <= self.timeline.days[row],
            f"The first {key} is that of {day}, after every date of decision. Date each by the "
            "day on which it was known.",
        )

    def _has_scores(self, scores: AssetScores, listed: Mask) -> bool:
        """Whether each provider has rated some asset that trades, and some have emissions."""
        figures = [scores.by(rater).values for rater in scores.table.raters]
        figures += [scores.values] * scores.table.has_score
        if self.mandate.climate:
            figures.append(Emissions(scores, self.mandate.climate).intensity)
        return not any(np.isnan(each[listed]).all() for each in figures)

    def start_at(self, row: int) -> None:
        """Make the first decision at this later row."""
        self.windows = windows(self.returns, self.walk, self.timeline.market, row)
        self.label = (
            Label(self.timeline, self.mandate, list(self.windows)) if self.mandate.climate else None
        )

    def advance(self, row: int, shared: dict[int, Window]) -> None:
        """Decide at the close of `row`, and hold until the next decision.

        Runs that would estimate the same market pass the same `shared`.
        """
        accounts = self.accounts
        if accounts.fund.ruined:
            return
        # While earlier trades wait, a decision starts from the weights that they will bring.
        expected = self._waiting[-1].outcome.weights if self._waiting else None
        snapshot = self._snapshot(row, self.windows[row], expected)
        snapshot.window = shared.setdefault(row, cast(Window, snapshot.window))
        accounts.reconstitute(snapshot.index)
        with about(f"On {snapshot.day}"):
            self._decide(row, snapshot)
        self._trade_what_is_due(row)
        until = next((later for later in self.windows if later > row), len(self.timeline.days) - 1)
        for later in accounts.hold(snapshot, until, self._notes[row].append):
            self._trade_what_is_due(later)
            if self.label is not None and later in self.label.due and later not in self.windows:
                self.label.review(later, self._checked_as_drifted(later, self.windows[row]))
            if accounts.fund.ruined:
                day = self.timeline.days[later]
                self._notes[row].append(f"Wealth reached zero on {day}; the run stops.")
                self.log[row]["status"] = "ruined"
                return

    def logged(self) -> list[dict[str, Any]]:
        """A row for each decision, with a note on what happened up to the next."""
        return [
            each | {"note": " ".join([each["note"], *self._notes[row]]).strip()}
            for row, each in self.log.items()
        ]

    def _snapshot(self, row: int, first: int, weights: Floats | None = None) -> Snapshot:
        weights = self.accounts.fund.weights if weights is None else weights
        return self.timeline.snapshot(self.timeline.days[row], (first, row), weights)

    def _decide(self, row: int, snapshot: Snapshot) -> None:
        before, decision, problem = cast(Floats, snapshot.holdings), None, ""
        try:
            if not self._has_scores(snapshot.scores, cast(Mask, snapshot.peers)):
                raise InfeasibleError(f"{_NO_SCORES.capitalize()}. Raise max_score_age.")
            decision = self._decision(snapshot)
            self.last = Outcome(*decide(decision, self._solution))
            self._solution = self.last.solution
            self.caveats.add_result(self.last)
        except InfeasibleError as error:
            if self.walk.on_infeasible == "raise" and not _only_halts_prevent(decision):
                error.args = (f"{error} Or give on_infeasible='hold'.",)
                raise
            problem = str(error)
            self.last = Outcome(decision or self.last.decision, Solution.unproved(before))
        if decision is None:
            self.accounts.rated_by = self.accounts.rated_by._replace(demands=[])
            self.last.day, self.last.checked = snapshot.day, self._unchecked(_NO_SCORES)
        self._waiting.append(_Order(row, snapshot, self.last, problem, decision is not None))

    def _decision(self, snapshot: Snapshot) -> Decision:
        mandate = self.timeline.mandate
        if self._solution is None and mandate.holdings is None:
            mandate = for_first_purchase(mandate)
        decision = Decision.on(snapshot, mandate, self.timeline.market, prefer_held=True)
        self.caveats.add_inputs(decision)
        self.accounts.rate_by(decision.ratings)
        return decision

    def _trade_what_is_due(self, now: int) -> None:
        """A ruined fund trades nothing more, but its decisions are logged."""
        while self._waiting and (
            self._waiting[0].row + self.walk.delay <= now or self.accounts.fund.ruined
        ):
            order, unpriced = self._waiting.pop(0), self.timeline.halts.unpriced(now)
            if order.has_scores:
                self.accounts.rebalance_baseline(order.outcome.decision.universe, unpriced)
            weights = order.outcome.weights if now == order.row else self._late(order, unpriced)
            self._record(order, weights, now, unpriced)

    def _late(self, order: _Order, unpriced: Mask) -> Floats:
        """The weights after a delayed trade.

        An asset is not traded if it has no price by then, or if the decision chose to keep it.
        """
        target, fund = order.outcome.weights, self.accounts.fund
        keeps_on_purpose = needs_holdings(self.mandate) or bool(order.problem)
        stays = unpriced | ((target == order.snapshot.holdings) & keeps_on_purpose) | fund.ruined
        return after_late_trade(target, fund.weights, stays)

    def _record(self, order: _Order, weights: Floats, now: int, unpriced: Mask) -> None:
        (row, _, outcome, problem, has_scores), fund = order, self.accounts.fund
        if now != row and has_scores:
            outcome = _as_traded(outcome, weights, fund.weights)
            self.last = self.last if self._waiting else outcome
        if self.label is not None:
            self.label.decided(row, outcome)
        rated = logged_ratings(
            outcome.decision.ratings if has_scores else self.accounts.rated_by.ratings,
            fund.weights,
            weights,
        )
        traded, cost = fund.rebalance(weights, unpriced)
        self.weights[row] = weights
        self.verdicts[row] = [(each.rule.name, *each[1:]) for each in outcome.checked.verdicts]
        self.log[row] = {
            "status": "held" if problem else "rebalanced",
            **({"traded_on": pd.Timestamp(self.timeline.days[now])} if self.walk.delay else {}),
            "eligible": int(outcome.decision.universe.eligible.sum()) * has_scores,
            **rated,
            "turnover": traded,
            "cost": cost,
            **(logged_figures(outcome) if has_scores else {}),
            **({} if self.label is None else {"label": self.label.status}),
            "note": problem,
        }
        if (frozen := unpriced & (weights != 0)).any():
            listed = self.timeline.assets.listed(frozen)
            self._notes[row].append(f"{listed} had no price, and stayed.")

    def _checked_as_drifted(self, row: int, first: int) -> Checked:
        """An anniversary of the path between two rebalances finds the weights as they drifted."""
        timeline, snapshot = self.timeline, self._snapshot(row, first)
        if not self._has_scores(snapshot.scores, cast(Mask, snapshot.peers)):
            return self._unchecked(_NO_SCORES)
        try:
            universe = Universe(snapshot, Mandate(climate=timeline.mandate.climate))
            return check(universe, self.accounts.fund.weights)
        except InputError as error:
            return self._unchecked(str(error))

    def _unchecked(self, reason: str) -> Checked:
        """The rules of the last decision, on a date whose data allow no check."""
        universe, weights = self.last.decision.universe, self.accounts.fund.weights
        return check(
            universe, weights, dict.fromkeys(universe.rules, Measure(doubt=reason, limit=np.nan))
        )


def _as_traded(planned: Outcome, weights: Floats, before: Floats) -> Outcome:
    """The weights of a late trade, under the rules as they were on the day of the decision."""
    decision = planned.decision
    universe = Universe(
        replace(decision.snapshot, holdings=before), decision.mandate, decision.universe.method
    )
    traded = replace(decision, universe=universe)
    return Outcome(traded, planned.solution._replace(weights=weights))


def _only_halts_prevent(decision: Decision | None) -> bool:
    """No change of the mandate is called for when a position just cannot be traded today."""
    if decision is None or not decision.snapshot.frozen.any() or decision.out_of_reach:
        return False
    others = [each for rule, each in decision.pairs if not isinstance(rule, NoPrice)]
    can_be_met = is_feasible if decision.problem.is_convex else has_choice
    sound = decision.ratings.demand >= decision.ratings.benchmark - TIE
    return sound and can_be_met(decision.problem.under(others))
