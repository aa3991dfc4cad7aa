"""Which assets have no price on a date, and since when. Only earlier dates decide that."""

from __future__ import annotations

import numpy as np
import pandas as pd

from greenfolio._backtest.schedule import span
from greenfolio._base.arrays import Mask
from greenfolio._inputs.returns.history import History
from greenfolio._mandate.keywords import Walk

#: A silence this short is a holiday, so the asset still counts in the median.
_HOLIDAY = np.timedelta64(10, "D")


class Halts:
    """A price that has stood still for long was filled in, and counts as none."""

    def __init__(self, history: History, walk: Walk) -> None:
        returns, self.dates = history.returns, np.asarray(history.dates)
        rows = np.arange(returns.shape[1], dtype=np.int32)
        seen, moved = ~np.isnan(returns), np.abs(returns) > 0
        zeros = (seen & ~moved).cumsum(axis=1, dtype=np.int32)
        still = zeros - np.maximum.accumulate(zeros * moved, axis=1) >= history.long_standstill
        self.unpriced: Mask = ~seen | still
        last_seen, last_moved = (
            np.maximum.accumulate(rows * each, axis=1) for each in (seen, moved)
        )
        self.last_price = np.where(still, last_moved, last_seen)
        self._deadlines = (
            pd.DatetimeIndex(self.dates) + span("max_halt", walk.max_halt)
        ).to_numpy()

    def listed(self, row: int) -> Mask:
        """The assets that trade, be it not on this very date."""
        last = self.last_price[:, row]
        recent = (last > 0) & (self.dates[row] - self.dates[last] <= _HOLIDAY)
        return np.asarray(~self.unpriced[:, row] | recent)

    def overdue(self, row: int) -> Mask:
        """The assets that have been silent for longer than `max_halt`."""
        late = self._deadlines[self.last_price[:, row]] < self.dates[row]
        return np.asarray(self.unpriced[:, row] & late)
