"""The index on one date, as weights of the assets."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.errors import InputError
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.returns.calendar import value_on
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._mandate.index_terms import DatedWeights
from greenfolio._mandate.mandate import Mandate


class Index(NamedTuple):
    """`strays` are members that are not among the assets, with their weights."""

    weights: Floats
    strays: dict[str, float]
    #: Whether the weights were rescaled to sum to 1, and so do without the strays.
    rescaled: bool = False

    @property
    def members(self) -> Mask:
        """The assets whose risk is needed even if they may not be held."""
        return np.asarray(self.weights != 0)

    @property
    def is_complete(self) -> bool:
        """Whether the weights are a whole index, which lacks none of its strays."""
        return self.rescaled or not self.strays

    def measured(self, known: Mask) -> Floats | None:
        """The weights to track; None if they need members whose risk is not `known`.

        An index that is rescaled anyway is that of the other members.
        """
        if not self.members[~known].any():
            return self.weights if self.is_complete else None
        kept = self.weights * known
        return kept * (self.weights.sum() / kept.sum()) if self.rescaled and kept.any() else None

    def unmeasured(self, assets: Assets, known: Mask) -> Iterator[str]:
        if (blind := self.members & ~known).any():
            yield (
                f"The index members {assets.listed(blind)}, with {self.weights[blind].sum():.2%} "
                "of its weight, have too few returns. Risk is measured against the others."
            )

    def average(self, figures: Floats, what: str) -> float:
        """The mean over the members that have a figure."""
        weights = np.where(np.isnan(figures), 0.0, self.weights)
        if weights.sum() <= 0:
            raise InputError(
                f"No member of the index has {what}. Check index_weights and the scores."
            )
        return float(weights @ np.nan_to_num(figures) / weights.sum())


def index_of(
    assets: Assets, scores: AssetScores | None, mandate: Mandate, day: dt.date | None
) -> Index | None:
    """The latest weights on `day`; if all are later, the first."""
    given = mandate.index_weights
    if given is None:
        return None
    if isinstance(given, str):
        if scores is None:
            raise InputError(
                f"index_weights={given!r} names a column of the scores, and this call has "
                "none. Give the weights themselves."
            )
        return rescaled(column_values(scores, given), {})
    if not isinstance(given, DatedWeights):
        return Index(*aligned_weights(assets, mandate, "index_weights"))
    first = next(iter(given))
    members = value_on(given, day and max(day, first), "index_weights")
    return rescaled(*assets.align(members, 0.0, "index_weights"))


def column_values(scores: AssetScores, column: str) -> Floats:
    values = np.nan_to_num(scores.numbers(column, "index_weights"))
    if (values < 0).any():
        raise InputError(
            f"index_weights={column!r} is below 0 for {scores.assets.listed(values < 0)}. "
            "Name a column of market values or weights."
        )
    return values


def rescaled(values: Floats, strays: dict[str, float]) -> Index:
    if values.sum() <= 0:
        raise InputError("None of the assets is in the index. Check index_weights and its tickers.")
    whole = values.sum() + sum(strays.values())
    return Index(values / values.sum(), {t: x / whole for t, x in strays.items() if x}, True)


def needs_index(keyword: str) -> InputError:
    return InputError(f"{keyword} needs index_weights, the index to track.")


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


def active_share(active: Floats) -> float:
    """Half the distance from the index, with cash as one more position."""
    return float(np.abs(active).sum() + abs(active.sum())) / 2
