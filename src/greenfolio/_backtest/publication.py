"""Which scores are known on a date."""

from __future__ import annotations

import numpy as np
import pandas as pd

from greenfolio._backtest.schedule import span
from greenfolio._base.errors import InputError, listing
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._mandate.keywords import Walk


class Publication:
    def __init__(self, scores: AssetScores, walk: Walk) -> None:
        self._all = self._scores = scores
        self.table = book = scores.table
        self._version: tuple[int, int] | None = None
        if book.dates is None:
            if walk.score_lag or walk.max_score_age:
                raise InputError("score_lag and max_score_age need scores with a column 'date'.")
            return
        scored = np.any([each.rated for each in (book, *book.raters.values())], axis=0)
        if (
            undated := np.isnat(book.dates) & (scored | (not book.has_score)) & ~book.timeless
        ).any():
            tickers = listing(book.tickers[row] for row in undated.nonzero()[0])
            raise InputError(
                f"The scores of {tickers} have no date, while others do. Date or drop them."
            )
        dates = pd.DatetimeIndex(book.dates).normalize()
        self._published = (dates + span("score_lag", walk.score_lag or 0)).to_numpy()
        self._expires = None
        if walk.max_score_age is not None:
            self._expires = (dates + span("max_score_age", walk.max_score_age)).to_numpy()
        self._starts = np.unique(self._published)
        self._ends = self._starts[:0] if self._expires is None else np.unique(self._expires)

    def known_on(self, date: np.datetime64) -> AssetScores:
        """The scores on `date`: the very same object for as long as none changes."""
        if self.table.dates is None:
            return self._scores
        day = date.astype("M8[D]")
        version = int(self._starts.searchsorted(day, "right")), int(self._ends.searchsorted(day))
        if version != self._version:
            known = self._published <= day
            if self._expires is not None:
                known &= self._expires >= day
            self._version, self._scores = version, self._all.only(known | self.table.timeless)
        return self._scores
