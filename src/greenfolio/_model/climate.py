"""The climate rules' figures on one date: Commission Delegated Regulation (EU) 2020/1818."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.errors import InputError
from greenfolio._inputs.scores.activities import high_impact, involvement
from greenfolio._inputs.scores.emissions import Emissions
from greenfolio._inputs.scores.ratings import Ratings
from greenfolio._mandate.green_terms import CONDUCT, FOSSIL_SHARES, STANDARDS
from greenfolio._model.climate_path import Base, Milestone, path_on, stated_base

PATH, HIGH_IMPACT = "climate article 7: path", "climate article 3: high impact"
#: A base this many times off the index's intensity is in other units.
_OTHER_UNITS = 100


class Climate:
    """`high_impact` and `excluded` have 1 for yes, 0 for no, and NaN where it is not known.

    A backtest gives the `base` of the path. Figures of the index are NaN if there is none.
    """

    def __init__(
        self, ratings: Ratings, terms: Mapping[str, Any], base: Base | None = None
    ) -> None:
        self.scores, self.terms, self.index = ratings.scores, terms, ratings.index
        self._base, self.day = base, ratings.day if base else terms.get("date", ratings.day)
        self.emissions = Emissions(self.scores, terms)
        self.intensity, self.remarks = self.emissions.intensity, self.emissions.remarks
        self.legal_cut, article = STANDARDS[terms["standard"]]
        self.cut_name = f"climate article {article}: intensity"
        self.cut: float = terms.get("cut", self.legal_cut)
        self.index_intensity = self.of_index(self.intensity, "emissions")
        self.high_impact = np.full(len(self.intensity), np.nan)
        self.index_high_impact = np.nan
        if "high_impact" in terms:
            self.high_impact = high_impact(self.scores, terms["high_impact"])
            self.index_high_impact = self.of_index(self.high_impact, "a sector in high_impact")
        columns = terms.get("exclusions", {})
        self.excluded = {
            business: self._excluded(business, columns[business])
            for business in self.businesses
            if business in columns
        }

    @property
    def businesses(self) -> list[str]:
        """Those that the standard excludes. Significant harm is listed only if it is given."""
        fossil = FOSSIL_SHARES if self.terms["standard"] == "paris-aligned" else ()
        given = self.terms.get("exclusions", {})
        return [each for each in (*CONDUCT, *fossil) if each != "harm" or each in given]

    def exclusion_name(self, business: str) -> str:
        article = 12 if self.terms["standard"] == "paris-aligned" else 10
        return f"climate article {article}: {business}"

    def _excluded(self, business: str, column: str) -> Floats:
        shares = involvement(self.scores, column, business)
        # 0.01 must still be 1% after a division, or in single precision.
        least = FOSSIL_SHARES.get(business, 0.0) * (1 - 1e-7)
        return np.where(np.isnan(shares), np.nan, shares > least)

    def of_index(self, figures: Floats, what: str) -> float:
        return np.nan if self.index is None else self.index.average(figures, what)

    @cached_property
    def path(self) -> Milestone | None:
        if (base := self._base or stated_base(self.scores, self.terms)) is None:
            return None
        members = True if self.index is None else self.index.members
        values = np.where(members, self.emissions.value, np.nan)
        path = path_on(self.day or self._latest_date(base), base, self.terms, values)
        if path is not None:
            self._check(path)
        return path

    def _latest_date(self, base: Base) -> dt.date:
        column = self.terms.get("intensity") or self.terms["emissions"][0]
        dates = self.scores.dates(column, "climate")
        known = [] if dates is None else dates[~np.isnat(dates)].astype("M8[D]").tolist()
        day: dt.date = max([base.date, *known])
        self.remarks.append(
            f"Nothing tells today's date, so the 7% path is read on {day}, and may be lower by "
            "now. Give climate['date']."
        )
        return day

    def _check(self, path: Milestone) -> None:
        if "base_intensity" in self.terms and path.target > _OTHER_UNITS * self.index_intensity:
            raise InputError(
                f"climate['base_intensity']={self.terms['base_intensity']:g} is far above the "
                f"index's intensity of {self.index_intensity:.4g}. Give both in tonnes per "
                "million; climate['value_unit'] says what the values are in."
            )
        if np.isnan(path.growth) and "value" in self.terms:
            self.remarks.append(
                "The values on the base date are not known, so a rising market passes for a cut "
                "on the 7% path. Give dated values, or their mean then as climate['base_value']."
            )

    def of_portfolio(self, weights: Floats) -> float:
        """The long holdings' intensity. Cash does not dilute it, and leverage multiplies it."""
        return long_average(self.intensity, weights) * max(1.0, np.maximum(weights, 0).sum())

    def in_high_impact(self, weights: Floats) -> float:
        return float(weights @ np.nan_to_num(self.high_impact))

    def figures(self, weights: Floats) -> dict[str, float]:
        figures = {"intensity": self.of_portfolio(weights), "index_intensity": self.index_intensity}
        if self.path is not None:
            figures["target_intensity"] = self.path.target
        return figures


def long_average(figures: Floats, weights: Floats) -> float:
    """Over the long positions that have a figure: NaN if none has, and 0 if there are none."""
    long = np.maximum(weights, 0.0)
    if not (covered := long * ~np.isnan(figures)).any():
        return np.nan if long.any() else 0.0
    return float(covered @ np.nan_to_num(figures) / covered.sum())


def long_coverage(figures: Floats, weights: Floats) -> float:
    long = np.maximum(weights, 0.0)
    return float(1 - long[np.isnan(figures)].sum() / long.sum()) if long.any() else 1.0
