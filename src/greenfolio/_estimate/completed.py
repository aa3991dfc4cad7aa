"""The returns that estimators see: jumps are set apart, and gaps are filled."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._estimate.jumps import find_jumps
from greenfolio._estimate.mean import sample_of
from greenfolio._estimate.ragged import completed
from greenfolio._inputs.returns.history import History
from greenfolio._inputs.returns.index_returns import comparable


class Completed:
    """The returns of the `known` assets, split into ordinary returns and jumps.

    `calm` has the returns without jumps and with gaps filled, `wild` the jumps, and `index` the
    index's returns. All three skip the dates on which no known asset has a return.
    """

    def __init__(self, history: History, known: Mask, index_returns: Floats | None) -> None:
        self.history, self.known, self._index = history, known, index_returns
        self.jumps = jumps = find_jumps(history, known)
        self.without_jumps = (
            history if jumps is None else history.with_returns(np.where(jumps, 0, history.returns))
        )
        self.sample = sample_of(self.without_jumps, known)

    @cached_property
    def calm(self) -> Floats:
        return completed(self.sample)

    @cached_property
    def wild(self) -> Floats:
        """The jumps, with 0 in every other cell."""
        if self.jumps is None:
            return np.broadcast_to(0.0, self.calm.shape)
        return np.where(self.jumps, self.history.returns, 0)[self.known][:, self._dates]

    @cached_property
    def index(self) -> Floats | None:
        """The index's returns, with NaN on dates where they are not comparable with the assets'."""
        if self._index is None:
            return None
        return np.where(comparable(self._index), self._index, np.nan)[self._dates]

    def scenarios(self, dates: Positions | slice) -> Floats:
        """The returns of all assets on these dates, jumps included; 0 for those not known."""
        returns = self.calm[:, dates]
        returns = returns if self.jumps is None else returns + self.wild[:, dates]
        if self.known.all():
            return returns
        padded = np.zeros((len(self.known), returns.shape[1]))
        padded[self.known] = returns
        return padded

    @property
    def rows(self) -> Positions:
        """The row of the history behind each date of `calm`."""
        return np.arange(len(self.history.index))[self._dates]

    @property
    def _dates(self) -> Mask | slice:
        is_whole = self.calm.shape == self.sample.returns.shape
        return slice(None) if is_whole else np.asarray(~np.isnan(self.sample.returns).all(axis=0))
