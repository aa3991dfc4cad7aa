"""The climate path through a backtest, and whether its label would have been lost.

The path is reviewed on each anniversary of its base. The label goes after two misses in a row,
or three in ten years: article 7(5).
"""

from __future__ import annotations

import datetime as dt
from bisect import bisect_right
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._backtest.publication import Publication
from greenfolio._base.arrays import Dates, Floats
from greenfolio._inputs.scores.emissions import millions
from greenfolio._model.climate import Climate
from greenfolio._model.climate_path import Base, Milestone, anniversary

#: A rebalance this near an anniversary is that year's, whatever the weekends.
_SAME_REVIEW = dt.timedelta(days=7)
_COLUMNS = ["date", "target_intensity", "intensity", "value_growth", "missed", "label"]


class Label:
    """`lost` is the date of the review at which it went."""

    def __init__(
        self, terms: Mapping[str, Any], publication: Publication, dates: Dates, decisions: list[int]
    ) -> None:
        self._terms, self._publication = terms, publication
        self._days: list[dt.date] = dates.astype("M8[D]").tolist()
        self._decisions, self._base = decisions, cast("Base | None", None)
        self.due: dict[int, int] = {}
        self.lost: dt.date | None = None
        self._reviews: dict[int, tuple[Any, ...]] = {}
        self._misses: list[int] = []

    def base(self, row: int) -> Base:
        """Until the path has started, a base that starts today at an intensity yet unknown."""
        if self._base is not None:
            return self._base
        day = self._terms.get("base_date", self._days[row])
        day = day if "base_intensity" in self._terms else max(day, self._days[row])
        known = self._publication.known_on(np.datetime64(min(day, self._days[row])))
        values = millions(known, self._terms, "value")
        if "value" in self._terms and not known.table.is_dated(self._terms["value"]):
            values = values * np.nan
        return Base(day, np.nan, values)

    def decided(self, row: int, climate: Climate, weights: Floats) -> dict[str, Any]:
        """Start the path at the first portfolio from its base date on, and log its figures."""
        intensity, path = climate.of_portfolio(weights), climate.path
        base, can_start = self.base(row), path is not None or intensity > 0
        if self._base is None and can_start and base.date <= self._days[row]:
            self._start(base._replace(intensity=intensity), row)
            path = path or Milestone(intensity, 1.0, intensity)
        if row in self.due:
            self.review(row, climate, weights)
        return climate.figures(weights) | {
            "target_intensity": np.nan if path is None else path.target,
            "value_growth": np.nan if path is None else path.growth,
            "label": "lost" if self.lost else "kept",
        }

    def _start(self, base: Base, first: int) -> None:
        self._base, days = base, self._days
        for year in range(1, days[-1].year - base.date.year + 1):
            day = anniversary(base.date, year)
            nearest = min(self._decisions, key=lambda row: abs(days[row] - day))
            near = abs(days[nearest] - day) <= _SAME_REVIEW
            row = nearest if near else bisect_right(days, day) - 1
            # Nothing is traded at the last close, so the fund has had no chance there.
            if first <= row < len(days) - 1:
                self.due[row] = year

    def review(self, row: int, climate: Climate, weights: Floats) -> None:
        path, year = cast(Milestone, climate.path), self.due[row]
        intensity = climate.of_portfolio(weights)
        if missed := not intensity <= path.target * (1 + 1e-8):
            self._misses = [*(each for each in self._misses if each > year - 10), year]
            if year - 1 in self._misses or len(self._misses) >= 3:
                self.lost = self.lost or self._days[row]
        figures = (path.target, intensity, path.growth, missed, "lost" if self.lost else "kept")
        self._reviews[row] = (pd.Timestamp(self._days[row]), *figures)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(list(self._reviews.values()), columns=_COLUMNS).set_index("date")
