"""Which scores are known on a date."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError, listing
from greenfolio._inputs.returns.spans import span
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._inputs.scores.emissions import millions
from greenfolio._inputs.scores.score_table import ScoreTable
from greenfolio._mandate.mandate import Timing


class Publication:
    """Selects the scores that are known on a date.

    A score counts from its date plus `score_lag`, until its date plus `max_score_age`.
    """

    def __init__(self, scores: AssetScores, timing: Timing) -> None:
        self._all = self._scores = scores
        self._table = table = scores.table
        self._version: tuple[int, int] | None = None
        if table.dates is None:
            if timing.score_lag or timing.max_score_age:
                raise InputError("score_lag and max_score_age need scores with a column 'date'.")
            return
        dates = pd.DatetimeIndex(table.dates).normalize()
        self._published = (dates + span("score_lag", timing.score_lag or 0)).to_numpy()
        self._expires = None
        if timing.max_score_age is not None:
            self._expires = (dates + span("max_score_age", timing.max_score_age)).to_numpy()
        self._starts = np.unique(self._published)
        self._ends = self._starts[:0] if self._expires is None else np.unique(self._expires)

    def known_on(self, day: dt.date) -> AssetScores:
        """The scores known on `day`. The same object is returned as long as no score changes."""
        if self._table.dates is None:
            return self._scores
        date = np.datetime64(day)
        version = int(self._starts.searchsorted(date, "right")), int(self._ends.searchsorted(date))
        if version != self._version:
            known = self._published <= date
            if self._expires is not None:
                known &= self._expires >= date
            self._version, self._scores = version, self._all.only(known | self._table.timeless)
        return self._scores


def refuse_undated_rows(table: ScoreTable) -> None:
    """Raise if only some scores have a date, since it is unclear when the others were known."""
    if table.dates is None:
        return
    scored = np.any([each.rated for each in (table, *table.raters.values())], axis=0)
    undated = np.isnat(table.dates) & (scored | (not table.has_score)) & ~table.timeless
    if undated.any():
        tickers = listing(compress(table.tickers, undated))
        raise InputError(
            f"The scores of {tickers} have no date, while others do. Date or drop them."
        )


class BaseValues:
    """The companies' values, in millions, on the base date of a climate path."""

    def __init__(self, scores: AssetScores, timing: Timing) -> None:
        self._scores, self._timing = scores, timing
        self._known: dict[dt.date, Floats] = {}

    def of(self, climate: Mapping[str, Any]) -> Floats | None:
        """The values as stated by ticker, or as known by then; None if the path needs none."""
        if "base_date" not in climate or "value" not in climate:
            return None
        day, assets, table = climate["base_date"], self._scores.assets, self._scores.table
        if isinstance(stated := climate.get("base_value"), dict):
            return assets.align(stated, np.nan, "climate['base_value']")[0]
        if table.dates is None or not table.is_dated(climate["value"]):
            return np.full(len(assets), np.nan)
        if day not in self._known:
            scores = Publication(self._scores, self._timing).known_on(day)
            self._known[day] = millions(scores, climate, "value")
        return self._known[day]
