"""A checked history of simple returns, in which each asset has its own span of time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Cells, Floats, Mask, Positions
from greenfolio._base.messages import Notice
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.returns.calendar import Calendar
from greenfolio._inputs.returns.gaps import Coverage


class History:
    """Simple returns, with assets down, dates ascending across, and NaN in gaps.

    Without a `coverage`, each return covers its own row and no more.
    """

    def __init__(
        self,
        returns: Floats,
        assets: Assets,
        index: pd.Index[Any],
        calendar: Calendar,
        coverage: Coverage | None,
        notices: list[Notice],
    ) -> None:
        self.returns, self.assets, self.index = returns, assets, index
        self.calendar, self.coverage, self.notices = calendar, coverage, notices
        self.periods_per_year = calendar.rows_a_year
        self.totals: Floats = returns.sum(axis=1)
        self.counts: Floats = np.full(len(returns), float(returns.shape[1]))
        self.ended: Mask = np.isnan(self.totals)
        if self.ended.any():
            self._count_gaps(self.ended.nonzero()[0])
        self.lowest: Floats = np.fmin.reduce(returns, axis=1)
        # A column's mean equals its minimum only if the column is constant.
        self.constant: Mask = self.totals - self.counts * self.lowest <= 1e-13 * self.counts

    def _count_gaps(self, ragged: Positions) -> None:
        gaps = np.isnan(self.returns[ragged])
        self.totals[ragged] = np.nansum(self.returns[ragged], axis=1)
        self.counts[ragged] -= gaps.sum(axis=1)
        patience: Any = self.long_silence
        if self.coverage is not None:
            usual = self.coverage.rows[ragged].sum(axis=1) / np.maximum(self.counts[ragged], 1)
            patience = np.maximum(patience, 2 * usual.round())
        self.ended[ragged] = gaps.all(axis=1) | (_leading(gaps[:, ::-1]) >= patience)

    @property
    def long_silence(self) -> int:
        """The number of final empty rows from which an asset's returns count as ended.

        It is about two weeks, so that a holiday or a late quote does not count.
        """
        return max(2, int(self.periods_per_year / 24))

    @property
    def long_standstill(self) -> int:
        """The number of consecutive zero returns from which a price counts as filled forward."""
        return max(3, self.long_silence)

    @property
    def periods(self) -> Floats:
        """The time that each asset's returns cover, in average rows."""
        if self.coverage is None:
            return self.counts
        return np.asarray(self.coverage.years.sum(axis=1) * self.periods_per_year)

    def with_returns(self, returns: Floats) -> History:
        """The same dates with other values, which may have further gaps."""
        coverage = self.coverage
        if coverage is not None:
            coverage = Coverage(*(each * ~np.isnan(returns) for each in coverage))
        return History(returns, self.assets, self.index, self.calendar, coverage, self.notices)

    def without_standstill(self) -> tuple[History, Mask]:
        """The history with long final runs of zeros set to NaN, and the assets that had one."""
        returns, least = self.returns[:, ::-1], self.long_standstill
        still = ~(np.abs(returns[:, :least]) > 0).any(axis=1) & ~self.constant
        if not still.any():
            return self, still
        runs = np.logical_and.accumulate(~(np.abs(returns[still]) > 0), axis=1)
        filled = np.zeros(returns.shape, dtype=bool)
        filled[still] = runs & (returns[still] == 0)
        still = filled.sum(axis=1) >= least
        if not still.any():
            return self, still
        emptied = np.where(filled[:, ::-1] & still[:, None], np.nan, self.returns)
        return self.with_returns(emptied), still


def _leading(flags: Mask) -> Cells:
    """For each row, the number of consecutive True values at its start."""
    return np.asarray(np.logical_and.accumulate(flags, axis=1).sum(axis=1))
