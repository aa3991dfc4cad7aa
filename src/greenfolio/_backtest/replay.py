"""Replay a real fund's history from its given weights."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment
from greenfolio._backtest.replay_dates import rows_of, with_opening_close
from greenfolio._backtest.schedule import windows
from greenfolio._backtest.walk import Order, Run
from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, InputError, Notice, give, listing
from greenfolio._inputs.holdings import Matched, dated_holdings
from greenfolio._inputs.returns import ReturnTable, clean_returns
from greenfolio._inputs.shapes import split_long, window_starts
from greenfolio._inputs.valuation import MOST_LACKING, Valuation, value_weights
from greenfolio._mandate.keywords import BacktestTerms
from greenfolio._mandate.mandate import (
    MandateLike,
    Walk,
    for_first_purchase,
    pick,
    sort_terms,
    with_settings,
    without_effect,
)
from greenfolio._rules.green import refuse_demand_below_benchmark
from greenfolio._rules.rulebook import Rulebook
from greenfolio._timeline import FundState, Purpose, Snapshot, Timeline, prepare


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
        sizes, lacking = (
            np.abs([self._given[row].weights for row in self.windows]),
            self.accounts.never_sold,
        )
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
        if has_scores := self._has_scores(snapshot.scores, cast(Mask, snapshot.peers)):
            if row == min(self.windows) and mandate.holdings is None:
                mandate = for_first_purchase(mandate)
            rulebook = Rulebook(
                snapshot, mandate, self.timeline.settings.market.method, FundState(before)
            )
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
