"""The ledgers of a strategy, its equal-weight baseline and its index, between two decisions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from greenfolio._backtest.caveats import Caveats
from greenfolio._backtest.ledger import Ledger, Yardstick
from greenfolio._base.arrays import Dates, Floats, Mask
from greenfolio._base.messages import InputError, listing
from greenfolio._estimate.moments import Window
from greenfolio._inputs.index import Index, aligned_weights
from greenfolio._inputs.ratings import Ratings
from greenfolio._inputs.returns import ReturnTable
from greenfolio._inputs.shapes import elapsed_years, is_sparse, value_on
from greenfolio._inputs.valuation import costs_of
from greenfolio._mandate.mandate import Walk
from greenfolio._rules.green import demands
from greenfolio._rules.rulebook import Rulebook
from greenfolio._timeline import Snapshot, Timeline


class Accounts:
    """Keeps the ledgers of the fund, the equal-weight baseline and the index.

    `rated_by` has the ratings and the demands against which the weights at each close are judged.
    """

    def __init__(self, timeline: Timeline, walk: Walk, caveats: Caveats) -> None:
        self._timeline, self._caveats, self._halts = timeline, caveats, timeline.halts
        self._returns = cast(ReturnTable, timeline.returns)
        self._elapsed = elapsed_years(cast(Dates, timeline.dates))
        costs, nothing = costs_of(timeline.assets, walk.cost), np.zeros(len(timeline.assets))
        self.fund = Ledger(self._opening_weights(), walk, costs)
        self.baseline = Ledger(nothing, walk, costs)
        self.ledgers = {"portfolio": self.fund, "equal_weight": self.baseline}
        source, self.index = timeline.index, None
        if source is not None and (source.fixed is None or source.fixed.is_complete):
            self.index = self.ledgers["index"] = Ledger(nothing, Walk(), 0.0, is_index=True)
        self._invested = list(self.ledgers.values())
        if self._returns.index_returns is not None:
            self.ledgers["index"] = Ledger(nothing, Walk(), 0.0)
        self.rated_by: Yardstick
        #: The positions of a replayed fund that have no returns at all. They keep their value.
        self.never_sold: Mask = np.zeros(len(nothing), dtype=bool)

    def _opening_weights(self) -> Floats:
        assets, mandate = self._timeline.assets, self._timeline.settings.mandate
        if mandate.holdings is None:
            return np.zeros(len(assets))
        weights, strays = aligned_weights(assets, mandate, "holdings")
        if strays:
            raise InputError(
                f"The holdings {listing(strays)} have no returns. Add them, or drop those holdings."
            )
        return weights

    def rate_by(self, ratings: Ratings) -> None:
        self.rated_by = Yardstick(ratings, demands(ratings, self._timeline.settings.mandate))

    def rebalance_baseline(self, rulebook: Rulebook, unpriced: Mask) -> None:
        # A replay may start before any asset has the history that a decision would need.
        eligible = rulebook.eligible if rulebook.eligible.any() else rulebook.ratings.on_offer
        eligible = eligible & ~unpriced
        frozen = self.baseline.weights * unpriced
        each = (1 - frozen.sum()) / max(1, eligible.sum())
        self.baseline.rebalance(frozen + each * eligible, unpriced)

    def reconstitute(self, index: Index | None) -> None:
        """Rebalance the index to its latest weights, at no cost."""
        if self.index is not None and index is not None and index.weights.any():
            self.index.rebalance(index.weights, np.zeros(len(index.weights), dtype=bool))

    def hold(
        self, decided: Snapshot, rows: tuple[int, int], until: int, note: Callable[[str], None]
    ) -> Iterator[int]:
        """Book the returns of each period after a decision, and yield the period's row.

        `rows` are the first and the last row of the decision's window. `note` is called with a
        message for each forced sale.
        """
        timeline, (first, last) = self._timeline, rows
        period = self._fixed_period(decided.window, last)
        basis, version = self._rating_basis(last), timeline.index_version(last)
        for row in range(last + 1, until + 1):
            if self._halts.any_on[row - 1] or self._halts.any_on[row]:
                self._mind_halts(row, note)
            if basis != (basis := self._rating_basis(row)):
                self.rate_again(timeline.snapshot(timeline.days[row], (first, row)))
            rate = value_on(timeline.settings.market.risk_free, timeline.days[row - 1], "risk_free")
            years = period or self._elapsed[row]
            returns = self._returns.values[:, row]
            returns = np.where(np.isnan(returns), 0.0, returns)
            for ledger in self._invested:
                ledger.earn(returns, rate, years, self.rated_by)
            if (index := self._returns.index_returns) is not None:
                self.ledgers["index"].book(np.nan_to_num(index[row]), rate, years)
            if version != (version := timeline.index_version(row)):
                self.reconstitute(timeline.index_on(timeline.days[row], row))
            yield row

    def _fixed_period(self, window: Window | None, last: int) -> float | None:
        """Return the fixed length of a period in years, or None to use the calendar time elapsed.

        Daily data use elapsed time, since exchanges have from 242 to 261 days a year. The length is
        fixed for monthly or rarer data, and if periods_per_year is given. It is also fixed if many
        dates are missing along with their returns, since the time between rows then means nothing.
        """
        history = self._returns.whole if window is None else window.usable.history
        calendar, dates = history.calendar, cast(Dates, self._timeline.dates)
        is_stated = self._timeline.settings.market.periods_per_year is not None
        if calendar.elapsed is None and (
            is_stated or calendar.periods <= 12 or is_sparse(dates[: last + 1], calendar.periods)
        ):
            return 1 / calendar.periods
        return None

    def _rating_basis(self, row: int) -> list[Any]:
        timeline, day = self._timeline, self._timeline.days[row]
        keys = ("benchmark", "demand", "cash_score")
        return [
            timeline.scores_on(day),
            *(value_on(getattr(timeline.settings.mandate, key), day, key) for key in keys),
        ]

    def rate_again(self, snapshot: Snapshot) -> None:
        try:
            mandate, day = self._timeline.settings.mandate, snapshot.day
            self.rate_by(Ratings(snapshot.scores, mandate, day, snapshot.index, snapshot.peers))
        except InputError:  # no score is known, so the last ratings stand, but prove no demand
            self.rated_by = self.rated_by._replace(demands=[])

    def _mind_halts(self, row: int, note: Callable[[str], None]) -> None:
        """Sell assets that have had no price for too long, and note gaps that may hide a move."""
        returns, caveats = self._returns.values, self._caveats
        overdue, held = self._halts.overdue(row) & ~self.never_sold, self.fund.weights != 0
        for asset in np.flatnonzero(overdue & held).tolist():
            day = self._halts.last_priced(asset, row)
            note(f"Sold {caveats.assets.labels[asset]} at the last price, of {day}.")
            caveats.sold_too_soon[asset] |= (np.abs(returns[asset, row:]) > 0).any()
        self.fund.sell(overdue)
        self.baseline.sell(overdue)
        if self.index is not None and self.index.weights[overdue].any():
            self.reconstitute(Index(self.index.weights, {}).reweighted(~overdue))
        if self._timeline.settings.market.gaps is None:
            coverage = self._returns.whole.coverage
            reopened = held & np.isnan(returns[:, row - 1]) & ~np.isnan(returns[:, row])
            caveats.moves_in_doubt |= reopened & (not coverage or coverage.rows[:, row] == 1)
