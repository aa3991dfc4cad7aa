"""The warnings of a backtest, about its inputs and about events during the run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import cast

import numpy as np

from greenfolio._assessment.assessment import Assessment, Optimum
from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, InputError, LookAheadWarning, Notice, listing, merged
from greenfolio._engine.decision import RELAXED, Decision, input_notices
from greenfolio._estimate.estimators import Jump, described, find_jumps, jump_notices
from greenfolio._estimate.factors import is_group
from greenfolio._estimate.moments import Window
from greenfolio._inputs.returns import History, ReturnTable
from greenfolio._inputs.scores import has_column
from greenfolio._inputs.shapes import Assets
from greenfolio._mandate.expressions import names_in
from greenfolio._mandate.mandate import figure_columns, group_columns
from greenfolio._parsing.labels import COUNTRY, SECTOR, word
from greenfolio._timeline import Timeline


class Caveats:
    """Collects warnings over all rebalances, so that each is given only once."""

    def __init__(self, assets: Assets) -> None:
        self.assets, self._jumps = assets, dict[Jump, None]()
        self._found: dict[Notice, None] = {}
        self.ever_eligible = np.zeros(len(assets), dtype=bool)
        self.sold_too_soon = np.zeros(len(assets), dtype=bool)
        self.moves_in_doubt = np.zeros(len(assets), dtype=bool)

    def add_inputs(self, decision: Decision) -> None:
        history = cast(History, decision.moments.history)
        notices = [*input_notices(decision), *history.notices, *decision.moments.notices]
        self._found |= dict.fromkeys(notices)
        self._jumps |= dict.fromkeys(decision.moments.jumps)
        self.ever_eligible |= decision.rulebook.eligible
        snapshot = decision.snapshot
        for bar in snapshot.model_bars():
            has_returns = cast(Window, snapshot.window).usable.known
            lacking = bar.assets & has_returns & ~snapshot.unpriced
            if lacking.any():
                self._found[bar._replace(assets=lacking).notice(self.assets)] = None
                self.ever_eligible |= lacking  # they have a warning of their own

    def add_holdings(self, fund: Assessment) -> None:
        """Record warnings about data that a real fund's holdings lack.

        The fund chose its own holdings, so no asset is reported as never eligible.
        """
        self._found |= dict.fromkeys(fund.notices)
        self.ever_eligible[:] = True

    def add_jumps(self, returns: ReturnTable, first: int, held: Mask) -> None:
        """Record the jumps in `held` assets from row `first` on, which no estimate has covered."""
        known = held & (returns.whole.counts > 0)
        if known.any() and (jumps := find_jumps(returns.whole, known)) is not None:
            jumps[:, :first] = False
            self._jumps |= dict.fromkeys(described(returns.whole, jumps))

    def add_index_gaps(self, returns: ReturnTable, first: int) -> None:
        """Warn of gaps in the index's returns from row `first` on, and raise for a long gap.

        The index is taken to earn 0 during a gap, so a long one would distort the comparison.
        """
        absent = np.isnan(cast(Floats, returns.index_returns)[first:])
        if not absent.any():
            return
        days = listing(returns.days[first:][absent], 5)
        longest = max(len(list(run)) for is_gap, run in groupby(absent) if is_gap)
        if longest >= returns.whole.long_silence:
            raise InputError(
                f"index_returns have nothing for {days}, so the backtest cannot be compared with "
                "them. Fill those in, or cut the returns to the dates that both have."
            )
        cause = f"index_returns have nothing for {days}, when the index is taken not to move."
        cure = "That adds to the realised tracking error. Fill those dates in."
        self._found[Notice(Figure.RISK, cause, cure)] = None

    def add_result(self, outcome: Optimum) -> None:
        for notice in (each for each in outcome.notices if each.kind != RELAXED):
            self._found[replace(notice, cause=f"On {outcome.day}: {notice.cause}")] = None

    def notices(self) -> list[Notice]:
        by_asset = (
            (
                ~self.ever_eligible,
                "Never eligible, for lack of a score or of history: {assets}.",
                "Check their scores, or lower min_history.",
            ),
            (
                self.sold_too_soon,
                "{assets} were sold at their last price after max_halt, but traded again later, so "
                "the result leaves out that move.",
                "Raise max_halt.",
            ),
            (
                self.moves_in_doubt,
                "{assets} were held across gaps in their returns.",
                "pct_change() loses the price move across a gap, so the result leaves it out: "
                "use prices.green.to_returns(). If the returns do include those moves, give "
                "gaps='carried'.",
            ),
        )
        notices = [*merged(self._found), *jump_notices(self._jumps)]
        for which, cause, cure in by_asset:
            if which.any():
                notices.append(Notice(Figure.OTHER, cause, cure, self.assets.labels_of(which)))
        return notices


def look_ahead_notices(timeline: Timeline) -> Iterator[Notice]:
    for cause, cure in _undated_inputs(timeline):
        yield Notice(Figure.OTHER, cause, cure, category=LookAheadWarning)


def _undated_inputs(timeline: Timeline) -> Iterator[tuple[str, str]]:
    table, market = timeline.scores.table, timeline.settings.market
    if table.dates is None:
        cause = "The scores have no dates, so past decisions use them before they were known."
        yield cause, "Add a column 'date' with the day of publication."
    elif undated := [name for name in _figures_used(timeline) if not table.is_dated(name)]:
        cause = f"{listing(undated)} have no dates, so past decisions use later figures."
        yield cause, "Add a column 'date' to their table."
    given = {"mean": not isinstance(market.mean, str), "covariance": market.has_given_covariance}
    if any(given[key] for key in given.keys() - market.dated):
        cause = "A given mean or covariance is used on every date, and may stem from later returns."
        yield cause, "Give one for each date, or name an estimator instead."
    if market.views:
        cause = "The views are held on every date, and may stem from later knowledge."
        yield cause, "Leave them out for a fair test."
    if _index_looks_ahead(timeline):
        cause = (
            "index_weights have no dates, so past decisions and the index itself favour the assets "
            "that have grown since."
        )
        yield cause, "Give a table of weights by date."


def _figures_used(timeline: Timeline) -> list[str]:
    """List the score columns whose lack of dates would mean look-ahead bias.

    Sectors and other groups are left out because they seldom change, and the index weights because
    they have a warning of their own.
    """
    mandate, market = timeline.settings.mandate, timeline.settings.market
    table = timeline.scores.table
    climate = mandate.climate and {**mandate.climate, "high_impact": None, "estimate": None}
    columns = figure_columns(replace(mandate, index_weights=None, climate=climate))
    groups = {*group_columns(mandate), *SECTOR, *COUNTRY}
    columns = [each for each in dict.fromkeys(columns) if groups.isdisjoint([each, word(each)])]
    if market.fits_factors:
        columns += [each for each in market.factors or () if not is_group(timeline.scores, each)]
    if table.has_score:
        columns += names_in(str(table.name))
    return [each for each in columns if has_column(table.columns, each)] if table.sources else []


def _index_looks_ahead(timeline: Timeline) -> bool:
    """Whether the index weights are undated and unequal. Equal weights carry no look-ahead bias."""
    source, given = timeline.index, timeline.settings.mandate.index_weights
    undated_column = isinstance(given, str) and not timeline.scores.table.is_dated(given)
    if source is None or (source.fixed is None and not undated_column):
        return False
    weights = source.latest(None, timeline.scores)[0].weights
    return bool(weights.any() and np.ptp(weights[weights != 0]) > 1e-9 * weights.max())
