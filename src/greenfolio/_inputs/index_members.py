"""What an empty cell means in a dated index.

A member without a weight keeps its drifted one if it has no price on that date either, or if it
is listed with a blank. Otherwise it has left, as in a pivoted table of members.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask
from greenfolio._base.messages import Figure, Notice, listing
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.returns.return_table import ReturnTable
from greenfolio._inputs.returns.spans import span
from greenfolio._mandate.table_terms import DatedWeights

_UNLISTED = -1.0
#: If the returns end more than this before a date of the index, they cannot show whether a member
#: just had no price on that date.
_SAME_PERIOD = np.timedelta64(31, "D")
_DOUBTS = {
    "blank": (
        "index_weights has a blank weight for {}. Each keeps its earlier weight, adjusted for "
        "its returns since then.",
        "To remove a member, give it 0 or drop its row.",
    ),
    "unknown": (
        "index_weights has a blank weight, and no earlier one, for {}. Each is left out.",
        "Fill it in, or drop the row.",
    ),
    "back": (
        "index_weights has no weight for {}, which leaves the index and comes straight back.",
        "If the weight is just missing, fill it in; if not, give 0.",
    ),
    "last": (
        "index_weights has no weight on its last date for {}, which has thus left the index.",
        "If the weight is just missing, fill it in; if not, give 0.",
    ),
}


class _Listed(NamedTuple):
    """The weights of one date as given. `values` are 0 where an asset is `blank` or `absent`."""

    values: Floats
    blank: Mask
    absent: Mask
    strays: dict[str, float]


class Members:
    """The index's weights on each of its dates. A date is given by its position, `at`."""

    def __init__(
        self, given: DatedWeights, assets: Assets, returns: ReturnTable | None, max_halt: Any
    ) -> None:
        self._given, self._assets, self._max_halt = list(given.values()), assets, max_halt
        self._days = np.array(list(given), "M8[D]")
        self._returns = None if returns is None or returns.dates is None else returns
        self._aligned: dict[int, _Listed] = {}

    def weights(self, at: int) -> tuple[Floats, dict[str, float]]:
        """The weights of the assets in the table's own unit, and those of other tickers."""
        listed = self._listed(at)
        values, open_ = listed.values.copy(), self._stays(at)
        for earlier in reversed(range(at)):
            if not open_.any():
                break
            if (found := open_ & (self._listed(earlier).values > 0)).any():
                values[found] = self._drifted(earlier, at)[found]
            open_ = open_ & self._stays(earlier)
        return values, dict(listed.strays)

    def blanks(self, at: int) -> Mask:
        """The members that are listed without a weight."""
        return self._listed(at).blank

    def notices(self, first: int, last: int) -> Iterator[Notice]:
        cases: dict[str, list[tuple[float, str]]] = defaultdict(list)
        before = self.weights(first - 1)[0] if first else np.zeros(len(self._assets))
        for at in range(first, last + 1):
            now = self.weights(at)[0]
            for kind, which in self._doubts(at, before, now).items():
                for i in np.flatnonzero(which):
                    share = before[i] / (before.sum() or 1.0)
                    size = f" ({share:.1%} before)" * bool(share)
                    cases[kind].append(
                        (-share, f"{self._assets.labels[i]} on {self._days[at]}{size}")
                    )
            before = now
        for kind, found in cases.items():
            cause, cure = _DOUBTS[kind]
            yield Notice(
                Figure.OTHER, cause.format(listing((t for _, t in sorted(found)), 8)), cure
            )

    def _doubts(self, at: int, before: Floats, now: Floats) -> dict[str, Mask]:
        listed = self._listed(at)
        left = (before > 0) & listed.absent & (now == 0)
        doubts = {"blank": listed.blank & (now > 0), "unknown": listed.blank & (now == 0)}
        if at + 1 < len(self._days):
            return doubts | {"back": left & (self._listed(at + 1).values > 0)}
        return doubts | {"last": left}

    def _listed(self, at: int) -> _Listed:
        if at not in self._aligned:
            values, strays = self._assets.align(self._given[at], _UNLISTED, "index_weights")
            known = {ticker: value for ticker, value in strays.items() if value == value}
            stated = np.where(values > 0, values, 0.0)
            self._aligned[at] = _Listed(stated, np.isnan(values), values == _UNLISTED, known)
        return self._aligned[at]

    def _stays(self, at: int) -> Mask:
        listed = self._listed(at)
        if self._returns is None or self._returns.is_complete or not listed.absent.any():
            return listed.blank
        day, days = self._days[at], self._returns.days
        if (row := self._row(at)) < 0 or day - days[row] > _SAME_PERIOD:
            return listed.blank
        since = np.datetime64(pd.Timestamp(day) - span("max_halt", self._max_halt), "D")
        recent = self._returns.values[:, min(row, int(days.searchsorted(since))) : row + 1]
        paused = listed.absent & np.isnan(recent[:, -1])
        paused[paused] = ~np.isnan(recent[paused]).all(axis=1)
        return listed.blank | paused

    def _row(self, at: int) -> int:
        days: Dates = self._days[:0] if self._returns is None else self._returns.days
        return int(days.searchsorted(self._days[at], "right")) - 1

    def _drifted(self, earlier: int, at: int) -> Floats:
        """An earlier date's weights, grown by the returns and scaled to the later date's unit."""
        old, new = self._listed(earlier).values, self._listed(at).values
        if self._returns is not None:
            dates = np.full(len(old), self._days[earlier])
            old = old * self._returns.growth_since(dates, self._row(at))
        common = (old > 0) & (new > 0)
        return old * new[common].sum() / old[common].sum() if common.any() else old
