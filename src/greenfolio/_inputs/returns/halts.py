"""Which assets have no price on a date, and since when. Only earlier dates decide that."""

from __future__ import annotations

import datetime as dt
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask
from greenfolio._inputs.returns.calendar import day_of
from greenfolio._inputs.returns.spans import span

#: An asset that has had no price for at most this long is taken to be on holiday, so it still
#: counts as trading when the median score and other quantiles are computed.
_HOLIDAY = np.timedelta64(10, "D")
#: A price that is unchanged for this long, and for this many returns, is taken to have been filled
#: forward.
_STANDSTILL, _LEAST_ZEROS = np.timedelta64(14, "D"), 3


class Halts:
    """Tells for each row of the returns which assets have no price, and since when.

    With `last_only`, it is quick to build but is valid only for the last row.
    """

    def __init__(self, returns: Floats, dates: Dates, max_halt: Any, last_only: bool) -> None:
        self._dates, self._max_halt, self._count = dates, span("max_halt", max_halt), len(returns)
        asked = returns[:, -1:] if last_only else returns
        # An asset that moves on every date is never halted, and is left out of the arrays.
        self._quiet = np.flatnonzero(~(np.abs(asked) > 0).all(axis=1))
        quiet, rows = returns[self._quiet], np.arange(len(dates), dtype=np.int32)
        seen, moved = ~np.isnan(quiet), np.abs(quiet) > 0
        last_seen, last_moved = (
            np.maximum.accumulate(rows * each, axis=1) for each in (seen, moved)
        )
        zeros = (seen & ~moved).cumsum(axis=1, dtype=np.int32)
        still = zeros - np.maximum.accumulate(zeros * moved, axis=1) >= _LEAST_ZEROS
        still &= last_moved < dates.searchsorted(dates - _STANDSTILL, side="right")
        self._unpriced, self._last = ~seen | still, np.where(still, last_moved, last_seen)
        self._started = np.logical_or.accumulate(seen, axis=1)
        self.any_on: Mask = np.asarray(self._unpriced.any(axis=0))

    def unpriced(self, row: int) -> Mask:
        return self._of_all(self._unpriced[:, row])

    def started(self, row: int) -> Mask:
        """The assets that have had a return."""
        return ~self._of_all(~self._started[:, row])

    def listed(self, row: int) -> Mask:
        """The assets that trade, even if not on this very date."""
        if not self.any_on[row]:
            return np.ones(self._count, dtype=bool)
        last = self._last[:, row]
        recent = (last > 0) & (self._dates[row] - self._dates[last] <= _HOLIDAY)
        return ~self._of_all(self._unpriced[:, row] & ~recent)

    def overdue(self, row: int) -> Mask:
        """The assets that have been without a price for longer than `max_halt`."""
        late = self._unpriced[:, row]
        if late.any():
            late = late & (self._deadlines[self._last[:, row]] < self._dates[row])
        return self._of_all(late)

    def last_priced(self, asset: int, row: int) -> dt.date:
        """The date of the last price of an asset that has no price on this row."""
        return day_of(self._dates[self._last[self._quiet.searchsorted(asset), row]])

    @cached_property
    def _deadlines(self) -> Dates:
        return np.asarray(pd.DatetimeIndex(self._dates) + self._max_halt)

    def _of_all(self, flags: Mask) -> Mask:
        mask = np.zeros(self._count, dtype=bool)
        mask[self._quiet] = flags
        return mask
