"""The index on one date, as weights of the assets.

Its weights are the latest then known. A member counts until it has been without a price for
`max_halt`. In a backtest, or with `as_of`, the weights also drift by the returns since their date.
"""

from __future__ import annotations

import datetime as dt
from bisect import bisect_right
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from greenfolio._base.arrays import Dates, Floats, Mask
from greenfolio._base.messages import InputError, Notice
from greenfolio._base.text import joined_notes
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.index_members import Members
from greenfolio._inputs.returns.calendar import A_MONTH, OTHER_DATE
from greenfolio._inputs.returns.return_table import ReturnTable
from greenfolio._inputs.scores.by_asset import AssetScores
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
        return (
            self.reweighted(known).weights if self.rescaled and self.members[known].any() else None
        )

    def reweighted(self, factors: Floats | Mask) -> Index:
        """Each weight times its factor, with the same sum as before."""
        weights = self.weights * factors
        scale = self.weights.sum() / weights.sum() if weights.sum() else 0.0
        return self._replace(weights=weights * scale, rescaled=True)

    def with_note(self, note: str) -> Index:
        return self._replace(note=joined_notes(self.note, note))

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
        if (
            is_backtest
            and len(self._days) == 1
            and self._days[0] >= cast(ReturnTable, returns).days[-1]
        ):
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
        return self._aged(self._on_date(at), at, day), np.full(
            len(self._assets), self._days[at], "M8[D]"
        )

    def _left_out(self, scores: AssetScores) -> str:
        """A note on the companies that an index made from a column lacks."""
        is_blank = np.isnan(scores.numbers(self._given, "index_weights"))
        has_others = self._has_returns and (scores.lists_others or not self.members.all())
        reasons = [self._given] * bool(is_blank[self.members].any()) + ["returns"] * has_others
        return f"companies without {' or '.join(reasons)} are left out of the index" * bool(reasons)

    def _aged(self, index: Index, at: int, day: dt.date | None) -> Index:
        """Note the date of old weights. They are stale after two missed updates, or a year.

        Weights of a single date may be meant to drift from there, so they leave no doubt.
        """
        if day is None or (age := day - self._days[at]) <= A_MONTH:
            return index
        longest = max((b - a for a, b in pairwise(self._days[: at + 1])), default=_OLDEST)
        note = f"the index weights are those of {self._days[at]}"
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
        share = sum(index.strays.values())
        index = index.with_note(
            f"{share:.1%} of the index has no returns, and is left out" * bool(share)
        )
        blanks = self._assets.listed(self._dated.blanks(at))
        return index.with_note(f"{blanks} of the index have a blank weight" * bool(blanks))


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
