"""A backtest's run, which solves for the weights at each rebalance."""

from __future__ import annotations

import datetime as dt
from typing import cast

from greenfolio._assessment.assessment import Optimum
from greenfolio._backtest.ledger import after_late_trade
from greenfolio._backtest.schedule import about_listed_dates, windows
from greenfolio._backtest.walk import NO_SCORES, Order, Run
from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import InfeasibleError, Notice
from greenfolio._engine.decision import Decision
from greenfolio._engine.out_of_sample import decide
from greenfolio._estimate.moments import usual_min_history
from greenfolio._inputs.ratings import TIE
from greenfolio._inputs.returns import ReturnTable, comparable
from greenfolio._mandate.mandate import Walk, for_first_purchase, needs_holdings
from greenfolio._solver.easing import is_feasible
from greenfolio._solver.problem import Solution
from greenfolio._solver.search import has_choice
from greenfolio._timeline import FundState, Snapshot, Timeline


class Strategy(Run):
    last: Optimum

    def __init__(self, timeline: Timeline, walk: Walk) -> None:
        returns = cast(ReturnTable, timeline.returns)
        super().__init__(timeline, walk, windows(returns, walk, timeline.settings.market))
        self._solution: Solution | None = None

    def _wait_for_models(self) -> None:
        """Skip the rebalances before there is a mean, a covariance and enough index returns."""
        for key, given in self.timeline.settings.market.dated.items():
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

    def start_at(self, row: int) -> None:
        """Make the first decision at this later row."""
        self.windows = windows(self.returns, self.walk, self.timeline.settings.market, row)
        self.label = self._new_label()

    def _decide(self, row: int, snapshot: Snapshot, before: Floats) -> None:
        decision, problem = None, ""
        try:
            if not self._has_scores(snapshot.scores, cast(Mask, snapshot.peers)):
                raise InfeasibleError(f"{NO_SCORES.capitalize()}. Raise max_score_age.")
            decision = self._decision(snapshot, before)
            self.last = Optimum(*decide(decision, self._solution))
            self._solution = self.last.solution
            self.caveats.add_result(self.last)
        except InfeasibleError as error:
            if self.walk.on_infeasible == "raise" and not _only_halts_prevent(decision):
                error.args = (f"{error} Or give on_infeasible='hold'.",)
                raise
            problem = str(error)
            self.last = Optimum(decision or self.last.decision, Solution.unproved(before))
        if decision is None:
            self._leave_unchecked(snapshot.day)
        self._waiting.append(Order(row, before, self.last, problem, decision is not None))

    def _decision(self, snapshot: Snapshot, before: Floats) -> Decision:
        mandate = self.mandate
        if self._solution is None and mandate.holdings is None:
            mandate = for_first_purchase(mandate)
        decision = Decision.on(
            snapshot, mandate, self.timeline.settings.market, FundState(before), prefer_held=True
        )
        self.caveats.add_inputs(decision)
        self.accounts.rate_by(decision.ratings)
        return decision

    def _late(self, order: Order, unpriced: Mask) -> Floats:
        """The weights after a delayed trade.

        An asset is not traded if it has no price by then, or if the decision chose to keep it.
        """
        target, fund = order.outcome.weights, self.accounts.fund
        keeps_on_purpose = needs_holdings(self.mandate) or bool(order.problem)
        stays = unpriced | ((target == order.before) & keeps_on_purpose) | fund.ruined
        return after_late_trade(target, fund.weights, stays)

    def notices(self) -> list[Notice]:
        held = self.accounts.fund.weights != 0
        self.caveats.add_jumps(self.returns, self.steps[-1].row + 1, held)
        return [
            *super().notices(),
            *about_listed_dates(self.returns, self.walk, list(self.windows)),
        ]


def _only_halts_prevent(decision: Decision | None) -> bool:
    """Whether the mandate is infeasible only because some positions cannot be traded today.

    The mandate then needs no change, so the backtest holds its positions and does not raise.
    """
    if decision is None or not decision.rulebook.frozen.any() or decision.out_of_reach:
        return False
    others = [each for rule, each in decision.pairs if rule is not decision.rulebook.no_price]
    can_be_met = is_feasible if decision.problem.is_convex else has_choice
    sound = decision.ratings.demand >= decision.ratings.benchmark - TIE
    return sound and can_be_met(decision.problem.under(others))
