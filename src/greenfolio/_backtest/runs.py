"""The two kinds of run, with their dates: a backtest solves for weights, a replay is given them."""

from __future__ import annotations

import datetime as dt
import re
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment, Optimum
from greenfolio._backtest.ledger import after_late_trade
from greenfolio._backtest.walk import NO_SCORES, Order, Run
from greenfolio._base.arrays import Dates, Floats, Mask, Positions
from greenfolio._base.messages import (
    Figure,
    InfeasibleError,
    InputError,
    Notice,
    give,
    listing,
    wrong,
)
from greenfolio._engine.decision import Decision
from greenfolio._engine.solving import at_furthest, decide
from greenfolio._estimate.moments import FEWEST_DATES, usual_min_history
from greenfolio._inputs.holdings import Matched, dated_holdings
from greenfolio._inputs.ratings import TIE
from greenfolio._inputs.returns import ReturnTable, clean_returns, comparable
from greenfolio._inputs.shapes import SAME_CLOSE, long_week_by, split_long, window_starts
from greenfolio._inputs.valuation import MOST_LACKING, Valuation, value_weights
from greenfolio._mandate import checks
from greenfolio._mandate.keywords import BacktestTerms
from greenfolio._mandate.mandate import (
    Estimation,
    MandateLike,
    Walk,
    for_first_purchase,
    needs_holdings,
    pick,
    sort_terms,
    with_settings,
    without_effect,
)
from greenfolio._rules.green import refuse_demand_below_benchmark
from greenfolio._rules.rulebook import Rulebook
from greenfolio._solver.easing import is_feasible
from greenfolio._solver.problem import Solution
from greenfolio._solver.search import has_choice
from greenfolio._timeline import FundState, Purpose, Snapshot, Timeline, prepare

# The rebalance dates, and the estimation window of each.


def windows(
    returns: ReturnTable, walk: Walk, market: Estimation, first_decision: int | None = None
) -> dict[int, int]:
    """For the row of each decision, the first row of its window."""
    dates, periods = cast(Dates, returns.dates), returns.whole.calendar.periods
    rows = _rebalance_rows(dates, _trading_rows(returns, periods), walk.rebalance)
    rows = rows[rows + walk.delay < len(dates) - 1]  # a trade at the last close earns nothing
    if first_decision is not None:
        rows = np.append(first_decision, rows[rows > first_decision])
    if walk.start is not None:
        rows = rows[dates[rows] >= np.datetime64(walk.start)]
    first, full = window_starts(dates, rows, walk.window)
    if walk.window is None:
        full = rows + 1 >= max(market.min_history or usual_min_history(periods), FEWEST_DATES)
    rows, first = rows[full], first[full]
    if checks.is_number(walk.rebalance):
        rows, first = rows[:: int(walk.rebalance)], first[:: int(walk.rebalance)]
    if not len(rows):
        hint = " Check the dates in rebalance." if isinstance(walk.rebalance, tuple) else ""
        raise InputError(
            f"The {len(dates)} dates of returns leave no decision with a full window and a period "
            f"after its trades. Give a longer history, a shorter window or an earlier start.{hint}"
        )
    return dict(zip(rows.tolist(), first.tolist(), strict=True))


def _trading_rows(returns: ReturnTable, periods: float) -> Positions:
    """Return the rows on which a rebalance may take place.

    Once some assets have traded on extra days of the week, such as weekends, only the rows on which
    most assets trade qualify.
    """
    long_week = long_week_by(cast(Dates, returns.dates))
    if periods < 200 or not long_week.any():
        return np.arange(len(long_week))
    priced = np.count_nonzero(~np.isnan(returns.values), axis=0)
    most = pd.Series(priced).rolling(7, min_periods=1).max().to_numpy()
    return np.flatnonzero((2 * priced >= most) | ~long_week)


def _rebalance_rows(dates: Dates, rows: Positions, rebalance: Any) -> Positions:
    """Return the rebalance rows: each period's last date, or its first for "MS" and the like."""
    if checks.is_number(rebalance):
        checks.count("rebalance", rebalance)
        return rows
    if isinstance(rebalance, tuple):
        found = [row for row in _on_or_before(dates, rows, rebalance) if row >= 0]
        return np.unique(found).astype(np.intp)
    try:
        offset = pd.tseries.frequencies.to_offset(_current_alias(rebalance))
        kind, days = type(offset).__name__, pd.DatetimeIndex(dates[rows]).normalize()
        # By default pandas would put these dates in the next period, but they should end a period.
        ends = kind.endswith(("End", "OfMonth"))
        checks.count("rebalance", offset.n)
        listed = pd.Series(rows, days)
        if offset.n > 1:
            listed = pd.concat([pd.Series(np.nan, [_anchor(offset, days[0])]), listed])
        periods = listed.resample(offset, closed="right" if ends else None)
    except (ValueError, TypeError, ZeroDivisionError):
        expected = (
            "a frequency such as 'W', 'ME', 'QE' or 'YE', a count of periods, or a list of dates"
        )
        raise wrong("rebalance", rebalance, expected) from None
    chosen = periods.first() if "Begin" in kind else periods.last()
    return chosen.dropna().to_numpy(dtype=np.intp)


def _anchor(offset: Any, first: pd.Timestamp) -> pd.Timestamp:
    """Return a date before `first` from which to count a multiple frequency, such as "2QE".

    pandas would count from the start of the data, so the schedule would depend on that start. We
    count from the year 2000: from the month that the frequency names, or else from the turn of the
    year.
    """
    kind = type(offset).__name__
    month = getattr(offset, "startingMonth", getattr(offset, "month", 12 if "End" in kind else 1))
    anchor: pd.Timestamp = offset.base.rollforward(pd.Timestamp(2000, month, 1))
    while anchor >= first:
        anchor -= 20 * offset
    return anchor


def _on_or_before(dates: Dates, rows: Positions, days: tuple[dt.date, ...]) -> Positions:
    """The row of the last close up to each day; -1 if there is none."""
    closes = dates[rows].astype("M8[D]")
    return np.append(-1, rows)[closes.searchsorted(np.array(days, "M8[D]"), side="right")]


def _about_listed_dates(returns: ReturnTable, walk: Walk, decided: list[int]) -> Iterator[Notice]:
    """Warn of dates listed in `rebalance` that got no decision, except those before `start`."""
    if not isinstance(walk.rebalance, tuple):
        return
    dates, days = cast(Dates, returns.dates), walk.rebalance
    rows = _on_or_before(dates, _trading_rows(returns, returns.whole.calendar.periods), days)
    skipped = (day for day, row in zip(days, rows, strict=True) if row not in decided)
    if unused := [day for day in skipped if day >= (walk.start or dt.date.min)]:
        cause = f"No decision was made on {listing(unused, 5)}, of the dates in rebalance."
        cure = "Each needs a full window and scores before it, and a return after its trades."
        yield Notice(Figure.OTHER, cause, cure)


def _current_alias(rebalance: Any) -> Any:
    """Translate old frequency aliases that pandas 3 refuses, such as "BM", "A" and "Q-DEC"."""
    if not isinstance(rebalance, str):
        return rebalance
    alias = re.sub(r"^(\d*B?)A(?=S?(-|$))", r"\1Y", rebalance.strip().upper())
    return re.sub(r"^(\d*(?:[BS]|CB)?M|\d*B?[QY])(?=-|$)", r"\1E", alias)


# A backtest's run, which solves for the weights at each rebalance.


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
            if not self._has_scores(snapshot.day, cast(Mask, snapshot.peers)):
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
        listed = _about_listed_dates(self.returns, self.walk, list(self.windows))
        return [*super().notices(), *listed]


def _only_halts_prevent(decision: Decision | None) -> bool:
    """Whether the mandate is infeasible only because some positions cannot be traded today.

    The mandate then needs no change, so the backtest holds its positions and does not raise.
    """
    if decision is None or not decision.rulebook.frozen.any():
        return False
    if (decision := at_furthest(decision)).out_of_reach:
        return False
    others = [each for rule, each in decision.pairs if rule is not decision.rulebook.no_price]
    can_be_met = is_feasible if decision.problem.is_convex else has_choice
    sound = not decision.ratings.demand < decision.ratings.benchmark - TIE
    return sound and can_be_met(decision.problem.under(others))


# Match each date of a replay's weights to the close at which those weights take effect.


def with_opening_close(returns: ReturnTable, dates: list[dt.date]) -> tuple[ReturnTable, int]:
    """Prepend a row to the returns if some weights are dated at the start of their first period.

    Return the returns and the number of rows added. The added row earns nothing; it only gives
    those weights a close to start from.
    """
    if returns.dates is None:
        return returns, 0
    days = returns.days.tolist()
    period = dt.timedelta(days=365.25 / returns.whole.calendar.periods)
    opening = [day for day in dates if abs(days[0] - period - day) <= SAME_CLOSE and day < days[0]]
    if not opening:
        return returns, 0
    first, evidence = pd.Timestamp(opening[-1]), returns.evidence
    if evidence.carried is not None:
        evidence = evidence._replace(carried=np.pad(evidence.carried, ((0, 0), (1, 0))))
    index = pd.DatetimeIndex(np.asarray(returns.dates)).insert(0, first)
    zone, index_returns = getattr(returns.index, "tz", None), returns.index_returns
    longer = replace(
        returns,
        values=np.column_stack([0 * returns.values[:, 0], returns.values]),
        index=index.tz_localize(zone).rename(returns.index.name),
        dates=index.to_numpy(),
        evidence=evidence,
        index_returns=None if index_returns is None else np.append(np.nan, index_returns),
    )
    return longer, 1


def rows_of(dates: list[dt.date], closes: list[dt.date], delay: int) -> dict[int, int]:
    """Map each row of the returns that has weights to the position of those weights in `dates`."""
    rows = [_row_of(day, closes) for day in dates]
    inside = {
        at: row for at, row in enumerate(rows) if row is not None and row + delay < len(closes)
    }
    places = {row: at for at, row in inside.items()}
    if not places or min(places) + delay >= len(closes) - 1:
        raise InputError(
            f"The weights run from {dates[0]} to {dates[-1]} and the returns from {closes[0]} to "
            f"{closes[-1]}, so no weights are followed by a return. Give the returns of that time."
        )
    give(_about_dates(dates, closes, inside, places))
    return places


def _row_of(day: dt.date, closes: list[dt.date]) -> int | None:
    """Return the row of the close at which weights of this day take effect; None if outside.

    This is the close on or just before the day, or else the next close, so that weights never earn
    returns from before their date.
    """
    row = bisect_right(closes, day)
    if row and day - closes[row - 1] <= SAME_CLOSE:
        return row - 1
    is_inside = row < len(closes) and (row > 0 or closes[0] - day <= SAME_CLOSE)
    return row if is_inside else None


def _about_dates(
    dates: list[dt.date], closes: list[dt.date], inside: dict[int, int], places: dict[int, int]
) -> Iterator[Notice]:
    def is_late(row: int, day: dt.date) -> bool:
        return closes[row] > day and (closes[row] - day > SAME_CLOSE or closes[row].day < day.day)

    def notice(days: list[dt.date], fate: str, cure: str) -> Notice:
        return Notice(Figure.OTHER, f"The weights of {listing(days, 5)} {fate}", cure)

    if outside := [day for at, day in enumerate(dates) if at not in inside]:
        fate = "lie outside the returns, and were neither replayed nor checked."
        yield notice(outside, fate, "Add the returns of that time.")
    if replaced := [dates[at] for at, row in inside.items() if places[row] != at]:
        fate = "are replaced by later ones before the next close, and were not checked."
        yield notice(replaced, fate, "Give returns at a higher frequency.")
    if late := [dates[at] for row, at in places.items() if is_late(row, dates[at])]:
        cure = "Date each return by the day on which its period ends, or give more frequent ones."
        yield notice(late, "have no close of their own, and take effect at the next.", cure)


# Replay a real fund's history from its given weights.


class Replay(Run):
    """A run whose weights are given and not solved for.

    `given` maps rows of the returns to weights, and `dates` to the dates that those state. The
    first `added` rows of the returns are padding, and are left out of every estimation window.
    """

    def __init__(
        self,
        timeline: Timeline,
        walk: Walk,
        given: dict[int, Valuation],
        dates: dict[int, dt.date],
        added: int,
    ) -> None:
        self._dates = dates
        rows = np.array(list(given))
        firsts = np.maximum(window_starts(timeline.dates, rows, walk.window)[0], added)
        super().__init__(timeline, walk, dict(zip(given, firsts.tolist(), strict=True)))
        self._given = given
        self._ever_held = np.asarray(np.any([given[row].held for row in self.windows], axis=0))
        self.accounts.never_sold = np.asarray(np.isnan(self.returns.values).all(axis=1))
        self._refuse_unknown_fund()
        if min(self.windows) + walk.delay >= len(timeline.days) - 1:
            raise InputError(
                "Only the last weights have scores and an index, and no return follows them. Check "
                "the dates of the scores and the index, or use gf.audit."
            )
        if timeline.index is not None and self.accounts.index is None:
            raise InputError(
                "Some members of the index have no returns, so the fund cannot be compared with "
                "it. Add their returns, or give index_weights by date, which are rescaled without "
                "them."
            )
        if self.returns.index_returns is not None:
            self.caveats.add_index_gaps(self.returns, min(self.windows) + 1)

    def _refuse_unknown_fund(self) -> None:
        sizes = np.abs([self._given[row].weights for row in self.windows])
        lacking = self.accounts.never_sold
        most = (sizes @ lacking / np.maximum(sizes.sum(axis=1), 1e-12)).max()
        if most > MOST_LACKING:
            raise InputError(
                f"Up to {most:.0%} of the fund has no returns: "
                f"{self.timeline.assets.listed(lacking & self._ever_held)}. Add them, or name the "
                "assets in the same way in the weights and the returns."
            )

    def _day_of(self, row: int) -> dt.date:
        return self._dates[row]

    def _decide(self, row: int, snapshot: Snapshot, before: Floats) -> None:
        mandate, at_close = self.mandate, snapshot
        if (day := self._dates[row]) != snapshot.day:
            last = row if day > self.timeline.days[row] else max(row - 1, 0)
            snapshot = self.timeline.snapshot(day, (min(self.windows[row], last), last))
            if not at_close.index or not at_close.index.weights.any():
                self.accounts.reconstitute(snapshot.index)
        if has_scores := self._has_scores(snapshot.day, cast(Mask, snapshot.peers)):
            if row == min(self.windows) and mandate.holdings is None:
                mandate = for_first_purchase(mandate)
            method = self.timeline.settings.market.method
            rulebook = Rulebook(snapshot, mandate, method, FundState(before))
            refuse_demand_below_benchmark(rulebook.ratings, mandate)
            self.last = Assessment(rulebook, self._given[row])
            self.caveats.add_holdings(self.last)
            self.accounts.rate_by(rulebook.ratings)
            if day < self.timeline.days[row]:
                self.accounts.rate_again(at_close)
        else:
            self.last = Assessment(self.last.rulebook, self._given[row])
            self._leave_unchecked(snapshot.day)
        self._waiting.append(Order(row, before, self.last, "", has_scores))

    def notices(self) -> list[Notice]:
        self.caveats.add_jumps(self.returns, self.steps[0].row + 1, self._ever_held)
        return [*self._about_early_dates(), *self._about_missing_returns(), *super().notices()]

    def _about_early_dates(self) -> Iterator[Notice]:
        if early := [self.timeline.days[row] for row in self._given if row not in self.windows]:
            cause = (
                f"The replay starts on {self.timeline.days[min(self.windows)]}, since no scores or "
                f"no index are known for the weights of {listing(early, 5)}."
            )
            yield Notice(Figure.OTHER, cause, "Add those of that time, or shorten score_lag.")

    def _about_missing_returns(self) -> Iterator[Notice]:
        """Warn of holdings that have no return at all between one date's weights and the next."""
        rows, labels, most = [step.row for step in self.steps], dict[Any, None](), 0.0
        for row, until in zip(rows, [*rows[1:], len(self.timeline.days) - 1], strict=True):
            sizes = np.abs(self._given[row].weights)
            lacking = np.asarray(np.isnan(self.returns.values[:, row + 1 : until + 1]).all(axis=1))
            if row < until and (lacking := lacking & (sizes > 0)).any():
                labels |= dict.fromkeys(self.timeline.assets.labels_of(lacking))
                most = max(most, float(sizes[lacking].sum() / sizes.sum()))
        if labels:
            cause = (
                f"The holdings {{assets}}, with up to {most:.1%} of the fund, have no returns "
                "while they are held, and so earn nothing."
            )
            yield Notice(Figure.RISK, cause, "Add their returns.", tuple(labels), size=most)


def plan_replay(
    frame: pd.DataFrame,
    weights: Any,
    scores: Any,
    mandate: MandateLike,
    terms: Mapping[str, Any],
    units: str | None,
    match_names: bool,
) -> Replay:
    """Set up a replay. Holdings are matched to their scores and returns as in an audit."""
    settings = sort_terms(mandate, terms, BacktestTerms)
    walk = Walk(**pick(with_settings(settings.mandate, terms), Walk))
    frame, scores = split_long(frame, scores)
    returns = clean_returns(frame, settings.market, None)
    dates, holdings = dated_holdings(weights, units, settings.money)
    skipped = sum(day < walk.start for day in dates) if walk.start else 0
    if not (dates := dates[skipped:]):
        raise InputError(f"start={walk.start} is after the last weights. Give an earlier date.")
    returns, added = with_opening_close(returns, dates)
    holdings = replace(holdings, match_names=match_names)
    timeline = prepare(returns, scores, settings, Purpose.REPLAY, holdings)
    places, matched = rows_of(dates, timeline.days, walk.delay), cast(Matched, timeline.holdings)
    given = {
        row: value_weights(matched, None, dates[at], skipped + at) for row, at in places.items()
    }
    if "rebalance" in terms and not _follows_schedule(timeline, walk, list(given)):
        give([without_effect("rebalance", "in a replay, which trades on the dates of the weights")])
    return Replay(timeline, walk, given, {row: dates[at] for row, at in places.items()}, added)


def _follows_schedule(timeline: Timeline, walk: Walk, rows: list[int]) -> bool:
    """Whether the dates of the weights are those that `rebalance` would schedule.

    If so, no warning is due: a backtest's weights may be replayed with the keywords that made them.
    """
    with suppress(InputError):
        scheduled = windows(cast(ReturnTable, timeline.returns), walk, timeline.settings.market)
        return [row for row in scheduled if row >= rows[0]] == rows
    return False
