"""The user's returns, from which the history of any date is cut.

A window's calendar is worked out from the rows up to its end, so later data cannot change it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Cells, Dates, Floats
from greenfolio._base.messages import Figure, Notice
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.returns.gaps import GapClues, full_calendar, gap_lengths, ragged_calendar
from greenfolio._inputs.returns.history import History


@dataclass
class ReturnTable:
    """Simple returns, with assets down, dates ascending across, and NaN in gaps."""

    values: Floats
    assets: Assets
    index: pd.Index[Any]
    dates: Dates | None
    evidence: GapClues
    is_complete: bool
    #: `values` may be a view of this frame. As long as the frame is kept, pandas' copy-on-write
    #: stops the user's edits from changing them.
    frame: pd.DataFrame | None
    notices: list[Notice]
    #: The index's return in each row, if `index_returns` was given. The index is not an asset.
    index_returns: Floats | None = None

    @cached_property
    def whole(self) -> History:
        return self._history(0, len(self.index) - 1)

    @cached_property
    def days(self) -> Dates:
        """The dates without their times of day. Only for a table that has dates."""
        return np.asarray(self.dates).astype("M8[D]")

    def window(self, first: int, last: int) -> History:
        """The rows from `first` to `last`, both included."""
        is_all = first == 0 and last == len(self.index) - 1
        return self.whole if is_all else self._history(first, last)

    def growth_since(self, dates: Dates, row: int) -> Floats:
        """What one unit of each asset, held from its own date, is worth at the close of `row`."""
        starts = self.days.searchsorted(dates.astype("M8[D]"), "right")
        first = min(int(starts.min()), row + 1)
        since = np.arange(first, row + 1) >= starts[:, None]
        moves = self.values[:, first : row + 1]
        return np.asarray(np.prod(1 + moves, axis=1, where=since & ~np.isnan(moves)))

    def with_assets(self, labels: list[Any]) -> ReturnTable:
        """The same table with further assets, which have no returns."""
        if not labels:
            return self
        values = np.pad(self.values, ((0, len(labels)), (0, 0)), constant_values=np.nan)
        assets = Assets(pd.Index([*self.assets.labels, *labels]), "the returns", unique=False)
        evidence = self.evidence
        if evidence.carried is not None:
            evidence = evidence._replace(
                carried=np.pad(evidence.carried, ((0, len(labels)), (0, 0)))
            )
        return replace(self, values=values, assets=assets, evidence=evidence, is_complete=False)

    def _history(self, first: int, last: int) -> History:
        rows = slice(first, last + 1)
        dates = None if self.dates is None else self.dates[: last + 1]
        returns, index = self.values[:, rows], self.index
        if returns.shape != self.values.shape:
            returns, index = np.ascontiguousarray(returns), index[rows]
        notices: list[Notice] = []
        calendar, coverage = full_calendar(dates, self.evidence, notices).part(rows), None
        if not self.is_complete and (self._gaps[:, rows].any() or np.isnan(returns).any()):
            calendar, coverage = ragged_calendar(
                returns,
                self._gaps[:, rows],
                self.assets,
                dates,
                calendar,
                self.evidence.part(rows),
                notices,
            )
        with np.errstate(invalid="ignore", over="ignore"):
            history = History(returns, self.assets, index, calendar, coverage, notices)
        return self._without_padding(history, first, last)

    @cached_property
    def _gaps(self) -> Cells:
        return gap_lengths(~np.isnan(self.values))

    def _without_padding(self, history: History, first: int, last: int) -> History:
        """Set to NaN the opening zeros that stand for the time before an asset was listed."""
        padded = []
        for asset, (first_move, zeros) in self._opening_zeros.items():
            if first < first_move <= last:
                count = np.count_nonzero(~np.isnan(self.values[asset, : last + 1]))
                # Only a long run counts, because a thinly traded asset also has runs of zeros.
                if zeros >= max(history.long_standstill, count / 25):
                    padded.append(asset)
        if not padded:
            return history
        returns = history.returns.copy()
        for asset in padded:
            returns[asset, : self._opening_zeros[asset][0] - first] = np.nan
        cause = (
            "The returns of {assets} open with a long run of zeros, which was taken as the time "
            "before they were listed."
        )
        labels = tuple(self.assets.labels[asset] for asset in padded)
        history.notices.append(Notice(Figure.RISK, cause, "Leave such cells empty.", labels))
        return history.with_returns(returns)

    @cached_property
    def _opening_zeros(self) -> dict[int, tuple[int, int]]:
        """For each asset that opens with zeros, the row of its first move and their number."""
        found = {}
        for asset in (~(np.abs(self.values[:, 0]) > 0)).nonzero()[0].tolist():
            first_move = int((np.abs(self.values[asset]) > 0).argmax())
            if zeros := int(np.count_nonzero(self.values[asset, :first_move] == 0)):
                found[asset] = first_move, zeros
        return found
