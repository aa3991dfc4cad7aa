"""The carbon intensity of the assets, of the index and of a portfolio on one date."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._inputs.company_data import Emissions
from greenfolio._mandate.checks import STANDARDS
from greenfolio._model.snapshot import Snapshot


class Climate:
    """The figures that the `climate` rules need. The index's figures are NaN without an index."""

    def __init__(self, snapshot: Snapshot, terms: Mapping[str, Any]) -> None:
        self.scores, self.terms, self.index = snapshot.scores, terms, snapshot.index
        self.timing = snapshot.settings.timing
        self.day = snapshot.day if snapshot.is_point_in_time else terms.get("date", snapshot.day)
        self.emissions = Emissions(self.scores, terms)
        self.emission_columns: tuple[str, ...] = terms.get("emissions") or (terms["intensity"],)
        #: The columns that the intensity is worked out from.
        self.columns = self.emission_columns + ((terms["value"],) if "emissions" in terms else ())
        self.intensity = self.emissions.intensity
        self.legal_cut = STANDARDS[terms["standard"]][0]
        self.cut: float = terms.get("cut", self.legal_cut)
        self.index_intensity = self.of_index(self.intensity, "emissions")

    def of_index(self, figures: Floats, what: str) -> float:
        return np.nan if self.index is None else self.index.average(figures, what)

    def of_portfolio(self, weights: Floats) -> float:
        """Return the weighted average carbon intensity of the long holdings.

        Cash does not dilute the figure. If the long weights sum to more than 1, it is multiplied by
        that sum.
        """
        return long_average(self.intensity, weights) * max(1.0, np.maximum(weights, 0).sum())


def long_average(figures: Floats, weights: Floats) -> float:
    """Return the weighted average of `figures` over the long positions that have a figure.

    The result is NaN if no long position has a figure, and 0 if there are no long positions.
    """
    long = np.maximum(weights, 0.0)
    if not (covered := long * ~np.isnan(figures)).any():
        return np.nan if long.any() else 0.0
    return float(covered @ np.nan_to_num(figures) / covered.sum())


def long_coverage(figures: Floats, weights: Floats) -> float:
    long = np.maximum(weights, 0.0)
    return float(1 - long[np.isnan(figures)].sum() / long.sum()) if long.any() else 1.0
