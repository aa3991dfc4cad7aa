"""The index through time: the latest weights then known, drifted by the returns since.

A member counts from its first return until it has been silent for `max_halt`.
"""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from greenfolio._backtest.halts import Halts
from greenfolio._backtest.publication import Publication
from greenfolio._base.arrays import Dates, Floats, Mask
from greenfolio._base.errors import InputError
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.index import Index, column_values, index_of
from greenfolio._inputs.returns.history import History
from greenfolio._mandate.index_terms import DatedWeights
from greenfolio._mandate.mandate import Mandate


class IndexPath:
    def __init__(
        self,
        history: History,
        assets: Assets,
        mandate: Mandate,
        publication: Publication,
        halts: Halts,
    ) -> None:
        self._assets, self._publication, self._halts = assets, publication, halts
        self._dates = np.asarray(history.dates).astype("M8[D]")
        self._returns, self._given = history.returns, cast(Any, mandate.index_weights)
        self._first_return = np.where(
            history.counts > 0, (~np.isnan(history.returns)).argmax(axis=1), len(self._dates)
        )
        self._days = np.array(
            list(self._given) if isinstance(self._given, DatedWeights) else [], "M8[D]"
        )
        self._weights: dict[int, Floats] = {}
        if len(self._days) == 1 and self._days[0] >= self._dates[-1]:
            self._days = self._days[:0]  # one list from after the history counts as undated
        moves = isinstance(self._given, str) or len(self._days)
        self._fixed = None if moves else index_of(assets, None, mandate, None)
        #: The members that had no returns when they were in the index.
        self.strays: dict[str, float] = {}

    @property
    def is_measurable(self) -> bool:
        return self._fixed is None or self._fixed.is_complete

    @property
    def looks_ahead(self) -> bool:
        """Equal weights need no knowledge of the future, but others without a date may."""
        if len(self._days) or (
            self._fixed is None and self._publication.table.is_dated(self._given)
        ):
            return False
        weights = self._snapshot(0)[0]
        return (
            bool(np.ptp(weights[weights != 0]) > 1e-9 * weights.max()) if weights.any() else False
        )

    def version(self, row: int) -> Any:
        """Something that changes whenever new weights become known."""
        if isinstance(self._given, str):
            return self._publication.known_on(self._dates[row])
        return int(self._days.searchsorted(self._dates[row], side="right"))

    def weights(self, row: int) -> Floats:
        """All 0 if no member is known yet."""
        if row not in self._weights:
            values, dates = self._snapshot(row)
            total = values.sum() if self._fixed is not None else 1.0
            trading = (self._first_return <= row) & ~self._halts.overdue(row)
            drifted = values * trading * (1.0 if dates is None else self._growth(dates, row))
            self._weights[row] = drifted * (total / drifted.sum() if drifted.sum() else 0.0)
        return self._weights[row]

    def on(self, row: int, known: Mask) -> Index:
        """For a decision, which cannot track a member whose risk is not `known` yet."""
        if self._fixed is not None and not self.is_measurable:
            return self._fixed
        measured = Index(self.weights(row), {}, True).measured(known)
        if measured is None or not measured.any():
            raise InputError("No member of the index has returns. Check index_weights.")
        return Index(measured, {}, True)

    def _snapshot(self, row: int) -> tuple[Floats, Dates | None]:
        """The values last known, and the date of each."""
        if self._fixed is not None:
            return self._fixed.weights, None
        if isinstance(self._given, str):
            scores = self._publication.known_on(self._dates[row])
            return column_values(scores, self._given), scores.dates(self._given, "index_weights")
        if not (count := self.version(row)):
            return np.zeros(len(self._assets)), None
        members = self._given[self._days[count - 1].item()]
        values, strays = self._assets.align(members, 0.0, "index_weights")
        self.strays |= {ticker: value for ticker, value in strays.items() if value}
        return values, np.full(len(values), self._days[count - 1])

    def _growth(self, dates: Dates, row: int) -> Floats:
        starts = self._dates.searchsorted(dates.astype("M8[D]"), side="right")
        first = min(int(starts.min()), row + 1)
        since = np.arange(first, row + 1) >= starts[:, None]
        return np.asarray(np.nanprod(1 + self._returns[:, first : row + 1] * since, axis=1))
