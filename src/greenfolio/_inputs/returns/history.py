"""A checked history of simple returns, in which each asset has its own span of time."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Cells, Dates, Floats, Mask, Positions
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.returns.calendar import Calendar, day_of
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
        dates: Dates | None,
        calendar: Calendar,
        coverage: Coverage | None = None,
    ) -> None:
        self.returns, self.assets, self.index, self.dates = returns, assets, index, dates
        self.calendar, self.coverage = calendar, coverage
        self.periods_per_year = calendar.rows_a_year
        self.totals: Floats = returns.sum(axis=1)
        self.counts: Floats = np.full(len(returns), float(returns.shape[1]))
        self.ended: Mask = np.isnan(self.totals)
        if self.ended.any():
            self._count_gaps(self.ended.nonzero()[0])
        self.lowest: Floats = np.fmin.reduce(returns, axis=1)
        # Only a column that never leaves its minimum can average it.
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
        """The rows that make an end. A holiday or a late quote is none; about two weeks are."""
        return max(2, int(self.periods_per_year / 24))

    @property
    def long_standstill(self) -> int:
        """The returns of 0 in a row that show a price to be filled in, and no longer quoted."""
        return max(3, self.long_silence)

    @property
    def periods(self) -> Floats:
        """The time that each asset's returns cover, in average rows."""
        if self.coverage is None:
            return self.counts
        return np.asarray(self.coverage.years.sum(axis=1) * self.periods_per_year)

    @property
    def last_day(self) -> dt.date | None:
        return None if self.dates is None else day_of(self.dates[-1])

    def window(self, first: int, last: int) -> History:
        """The dates from `first` to `last`, both included."""
        span = slice(first, last + 1)
        return History(
            np.ascontiguousarray(self.returns[:, span]),
            self.assets,
            self.index[span],
            None if self.dates is None else self.dates[span],
            self.calendar.part(span),
            self.coverage and self.coverage.part(np.s_[:, span]),
        )

    def with_returns(self, returns: Floats) -> History:
        """The same dates with other values, which may have further gaps."""
        coverage = self.coverage
        if coverage is not None:
            coverage = Coverage(*(each * ~np.isnan(returns) for each in coverage))
        return History(returns, self.assets, self.index, self.dates, self.calendar, coverage)

    def without_standstill(self, at_end: bool) -> tuple[History, Mask]:
        """Empty each long run of zeros at the end, or at the start, and say who had one."""
        order = slice(None, None, -1 if at_end else 1)
        returns, least = self.returns[:, order], self.long_standstill
        still = ~(np.abs(returns[:, :least]) > 0).any(axis=1) & ~self.constant
        if not still.any():
            return self, still
        runs = np.logical_and.accumulate(~(np.abs(returns[still]) > 0), axis=1)
        filled = np.zeros(returns.shape, dtype=bool)
        filled[still] = runs & (returns[still] == 0)
        # At the start a run must also be long enough to matter, as thin trading looks the same.
        still = filled.sum(axis=1) >= (least if at_end else np.maximum(least, self.counts / 25))
        if not still.any():
            return self, still
        emptied = np.where(filled[:, order] & still[:, None], np.nan, self.returns)
        return self.with_returns(emptied), still


def _leading(flags: Mask) -> Cells:
    """How many of each row's first flags are set."""
    return np.asarray(np.logical_and.accumulate(flags, axis=1).sum(axis=1))
