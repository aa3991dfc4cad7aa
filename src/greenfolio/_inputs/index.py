"""The index on one date, as weights of the assets.

Its weights are the latest then known. A member counts until it has been without a price for
`max_halt`. In a backtest, or with `as_of`, the weights also drift by the returns since their date.
"""

from __future__ import annotations

import datetime as dt
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask
from greenfolio._base.messages import Figure, InputError, Notice, listing
from greenfolio._base.text import joined_notes, ticker_key
from greenfolio._inputs.returns import ReturnTable
from greenfolio._inputs.scores import AssetScores
from greenfolio._inputs.shapes import A_MONTH, OTHER_DATE, Assets, day_of, span
from greenfolio._mandate.mandate import Mandate, Settings
from greenfolio._mandate.table_terms import DatedWeights

#: Index weights older than this have missed even a yearly review.
_OLDEST = dt.timedelta(days=400)


class Index(NamedTuple):
    """The index's weight for each asset.

    `strays` are the index members that are not among the assets, with their weights.
    """

    weights: Floats
    strays: dict[str, float]
    #: Whether the weights were rescaled to sum to 1 without the strays.
    rescaled: bool = False
    #: What a verdict that rests on these weights assumes, and why they may prove nothing.
    note: str = ""
    doubt: str = ""
    #: The date of the weights, if newer ones are overdue.
    stale_since: dt.date | None = None

    @property
    def members(self) -> Mask:
        """The assets in the index. Their risk is needed even if the fund may not hold them."""
        return np.asarray(self.weights != 0)

    @property
    def is_complete(self) -> bool:
        """Whether the weights form a whole index: there are no strays, or it was rescaled."""
        return self.rescaled or not self.strays

    def measured(self, known: Mask) -> Floats | None:
        """The index weights to track; None if they need members whose risk is not `known`.

        An index that has been rescaled already is rescaled again, to the members of known risk.
        """
        if not self.members[~known].any():
            return self.weights if self.is_complete else None
        if self.rescaled and self.members[known].any():
            return self.reweighted(known).weights
        return None

    def reweighted(self, factors: Floats | Mask) -> Index:
        """Each weight times its factor, with the same sum as before."""
        weights = self.weights * factors
        scale = self.weights.sum() / weights.sum() if weights.sum() else 0.0
        return self._replace(weights=weights * scale, rescaled=True)

    def with_note(self, note: str) -> Index:
        return self._replace(note=joined_notes(self.note, note))

    def undrifted(self, dates: Dates | None, day: dt.date | None) -> Index:
        """With a note of the weights' `dates`, if they may have moved by `day`."""
        if dates is None or np.isnat(dates := dates[self.members]).all():
            return self
        stated = day_of(np.nanmax(dates))
        return self if day and day - stated <= A_MONTH else self.with_note(_dated_note(stated))

    def of_trading(self, factors: Floats | Mask) -> Index:
        """As `reweighted`, with a note on the members that drop out because they have no price."""
        share = self.share_of(np.asarray(factors == 0))
        note = f"{share:.1%} of the index has no price, and is left out" * bool(share)
        return self.reweighted(factors).with_note(note)

    def share_of(self, assets: Mask) -> float:
        return float(np.abs(self.weights) @ assets / (np.abs(self.weights).sum() or 1.0))

    def average(self, figures: Floats, what: str) -> float:
        """The mean over the members that have a figure."""
        weights = np.where(np.isnan(figures), 0.0, self.weights)
        if weights.sum() <= 0:
            raise InputError(
                f"No member of the index has {what}. Check index_weights and the scores."
            )
        return float(weights @ np.nan_to_num(figures) / weights.sum())


class IndexSource:
    """The mandate's `index_weights` through time. `members` are the assets that can be in it."""

    def __init__(
        self,
        assets: Assets,
        settings: Settings,
        peers: Mask | None,
        returns: ReturnTable | None,
        is_backtest: bool,
    ) -> None:
        mandate, self._has_returns = settings.mandate, returns is not None
        members = np.ones(len(assets), dtype=bool) if returns is None or peers is None else peers
        self._assets, self.members, self._given = assets, members, cast(Any, mandate.index_weights)
        self._days = list(self._given) if isinstance(self._given, DatedWeights) else []
        if self._days:
            self._dated = Members(self._given, assets, returns, settings.timing.max_halt)
        #: Weights without a date, as they were given.
        self.fixed: Index | None = None
        if not self._days and not isinstance(self._given, str):
            rest = 1 - sum(self._given.values())
            note = f"{rest:.1%} of the index is not listed, and counts as cash" * bool(rest > 0.001)
            self.fixed = Index(*aligned_weights(assets, mandate, "index_weights"), note=note)
        # Weights whose only date is a backtest's last day, or later, must be meant for all days.
        has_one_date = len(self._days) == 1
        if is_backtest and has_one_date and self._days[0] >= cast(ReturnTable, returns).days[-1]:
            self.fixed, self._days = self._on_date(0), []

    def count_on(self, day: dt.date | None) -> int:
        """How many dates of a table of weights are known on `day`."""
        return len(self._days) if day is None else bisect_right(self._days, day)

    def starts_after(self, day: dt.date | None) -> bool:
        return bool(self._days) and not self.count_on(day)

    def latest(self, day: dt.date | None, scores: AssetScores) -> tuple[Index, Dates | None]:
        """The latest weights on `day`, or the first if all are later, and the date of each."""
        if self.fixed is not None:
            return self.fixed, None
        if isinstance(self._given, str):
            values = _column_values(scores, self._given) * self.members
            index = _rescaled(values, {})._replace(note=self._left_out(scores))
            return index, scores.dates(self._given, "index_weights")
        at = self._position(day)
        return self._aged(at, day), np.full(len(self._assets), self._days[at], "M8[D]")

    def _left_out(self, scores: AssetScores) -> str:
        """A note on the companies that an index made from a column lacks."""
        is_blank = np.isnan(scores.numbers(self._given, "index_weights"))
        has_others = self._has_returns and (scores.lists_others or not self.members.all())
        reasons = [self._given] * bool(is_blank[self.members].any()) + ["returns"] * has_others
        return f"companies without {' or '.join(reasons)} are left out of the index" * bool(reasons)

    def _aged(self, at: int, day: dt.date | None) -> Index:
        """Note the date of old weights. They are stale after two missed updates, or a year.

        Weights of a single date may be meant to drift from there, so they leave no doubt.
        """
        index = self._on_date(at)
        if day is None or (age := day - self._days[at]) <= A_MONTH:
            return index
        longest = max((b - a for a, b in pairwise(self._days[: at + 1])), default=_OLDEST)
        note = _dated_note(self._days[at])
        if age <= min(_OLDEST, max(OTHER_DATE, 2 * longest)):
            return index.with_note(note)
        doubt = note if len(self._days) > 1 else ""
        return index.with_note(note)._replace(doubt=doubt, stale_since=self._days[at])

    def notices(self, first: dt.date | None, last: dt.date | None) -> list[Notice]:
        """Warnings about empty cells in the index weights that apply between these days."""
        if not self._days:
            return []
        return list(self._dated.notices(self._position(first), self._position(last)))

    def _position(self, day: dt.date | None) -> int:
        return max(self.count_on(day), 1) - 1

    def _on_date(self, at: int) -> Index:
        values, strays = self._dated.weights(at)
        outside = ~self.members & (values != 0)
        strays |= dict(zip(self._assets.labels_of(outside), values[outside], strict=True))
        index = _rescaled(values * self.members, strays)
        if share := sum(index.strays.values()):
            index = index.with_note(f"{share:.1%} of the index has no returns, and is left out")
        if blanks := self._assets.listed(self._dated.listed(at).blank):
            index = index.with_note(f"{blanks} of the index have a blank weight")
        before, now = self._given[self._days[max(at - 1, 0)]], self._given[self._days[at]]
        members = {self._assets.keys[each] for each in np.flatnonzero(index.weights)}
        if gone := [each for each in before if each not in now and ticker_key(each) not in members]:
            note = f"{listing(gone, 5)} no longer have a weight, and are left out of the index"
            return index.with_note(note)
        return index


def _dated_note(day: dt.date) -> str:
    return f"the index weights are those of {day}"


def _column_values(scores: AssetScores, column: str) -> Floats:
    values = np.nan_to_num(scores.numbers(column, "index_weights"))
    if (values < 0).any():
        raise InputError(
            f"index_weights={column!r} is below 0 for {scores.assets.listed(values < 0)}. "
            "Name a column of market values or weights."
        )
    return values


def _rescaled(values: Floats, strays: dict[str, float]) -> Index:
    whole = values.sum() + sum(strays.values())
    shares = {ticker: value / whole for ticker, value in strays.items() if value}
    return Index(values / (values.sum() or 1.0), shares, True)


def needs_index(keyword: str) -> InputError:
    return InputError(
        f"{keyword} needs index_weights, the index to track. Its returns alone will not do: "
        "index_returns can replace the weights for objective='tracking', max_tracking_error and "
        "mean='equilibrium'."
    )


def aligned_weights(
    assets: Assets, mandate: Mandate, keyword: str
) -> tuple[Floats, dict[str, float]]:
    """A keyword's weights by asset, and those that it gives to other tickers."""
    given = getattr(mandate, keyword)
    total = sum(given.values())
    if total > 20 and (min(given.values()) >= 0 or abs(total - 100) < 1):
        raise InputError(
            f"{keyword} sum to {total:g}, so they look like percent or amounts. Give "
            "fractions of wealth; read_holdings converts a file."
        )
    weights, strays = assets.align(given, 0.0, keyword)
    return weights, {ticker: weight for ticker, weight in strays.items() if weight}


# What an empty cell means in a dated index.
#
# A member without a weight keeps its drifted one if it has no price on that date either, or if it
# is listed with a blank. Otherwise it has left, as in a pivoted table of members.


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
        listed = self.listed(at)
        values, open_ = listed.values.copy(), self._stays(at)
        for earlier in reversed(range(at)):
            if not open_.any():
                break
            if (found := open_ & (self.listed(earlier).values > 0)).any():
                values[found] = self._drifted(earlier, at)[found]
            open_ = open_ & self._stays(earlier)
        return values, dict(listed.strays)

    def notices(self, first: int, last: int) -> Iterator[Notice]:
        cases: dict[str, list[tuple[float, str]]] = defaultdict(list)
        before = self.weights(first - 1)[0] if first else np.zeros(len(self._assets))
        for at in range(first, last + 1):
            now = self.weights(at)[0]
            for kind, which in self._doubts(at, before, now).items():
                for i in np.flatnonzero(which):
                    share = before[i] / (before.sum() or 1.0)
                    case = f"{self._assets.labels[i]} on {self._days[at]}"
                    cases[kind].append((-share, f"{case} ({share:.1%} before)" if share else case))
            before = now
        for kind, found in cases.items():
            cause, cure = _DOUBTS[kind]
            largest_first = (case for _, case in sorted(found))
            yield Notice(Figure.OTHER, cause.format(listing(largest_first, 8)), cure)

    def _doubts(self, at: int, before: Floats, now: Floats) -> dict[str, Mask]:
        listed = self.listed(at)
        left = (before > 0) & listed.absent & (now == 0)
        doubts = {"blank": listed.blank & (now > 0), "unknown": listed.blank & (now == 0)}
        if at + 1 < len(self._days):
            return doubts | {"back": left & (self.listed(at + 1).values > 0)}
        return doubts | {"last": left}

    def listed(self, at: int) -> _Listed:
        if at not in self._aligned:
            values, strays = self._assets.align(self._given[at], _UNLISTED, "index_weights")
            known = {ticker: value for ticker, value in strays.items() if value == value}
            stated = np.where(values > 0, values, 0.0)
            self._aligned[at] = _Listed(stated, np.isnan(values), values == _UNLISTED, known)
        return self._aligned[at]

    def _stays(self, at: int) -> Mask:
        listed = self.listed(at)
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
        old, new = self.listed(earlier).values, self.listed(at).values
        if self._returns is not None:
            dates = np.full(len(old), self._days[earlier])
            old = old * self._returns.growth_since(dates, self._row(at))
        common = (old > 0) & (new > 0)
        return old * new[common].sum() / old[common].sum() if common.any() else old
