"""The estimate of a market, labelled."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from greenfolio._base.errors import InputError, warn
from greenfolio._estimate.equilibrium import equilibrium_excess
from greenfolio._estimate.jumps import jump_remarks
from greenfolio._estimate.moments import estimate_moments
from greenfolio._inputs.index import index_of
from greenfolio._inputs.returns.calendar import value_on
from greenfolio._inputs.returns.cleaning import clean_history
from greenfolio._mandate.keywords import sort_terms
from greenfolio._model.cautions import warn_not_held


class Estimate:
    """Annual moments of the assets that have enough history.

    Attributes
    ----------
    shrinkage : float
        The shrinkage intensity; NaN if the covariance has none.
    periods_per_year : float
        The frequency by which the moments were made annual.
    """

    def __init__(self, returns: pd.DataFrame, terms: Mapping[str, Any]) -> None:
        mandate, market = sort_terms(None, terms)
        history = clean_history(returns, market)
        by_column = isinstance(mandate.index_weights, str) and not market.in_equilibrium
        index = None if by_column else index_of(history.assets, None, mandate, history.last_day)
        self._moments = moments = estimate_moments(history, market, index and index.members)
        if market.in_equilibrium:
            if index is None or (tracked := index.measured(moments.known)) is None:
                raise InputError(
                    "mean='equilibrium' needs index_weights whose members all have returns."
                )
            rate = value_on(market.risk_free, history.last_day, "risk_free")
            moments.mean = rate + equilibrium_excess(
                moments, tracked, mandate.risk_aversion, market.views, rate
            )
        self.shrinkage: float = moments.shrinkage
        self.periods_per_year: float = history.periods_per_year
        for reason, which in moments.barred.items():
            warn_not_held(moments.assets, which, reason)
        for remark in jump_remarks(moments.jumps):
            warn(remark)

    @cached_property
    def mean(self) -> pd.Series[float]:
        """The expected annual return of each asset."""
        known = self._moments.known
        return pd.Series(self._moments.mean[known], self._moments.assets.index[known], name="mean")

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """The annual covariance, formed only when it is asked for."""
        matrix = self._moments.covariance.block(self._moments.known.nonzero()[0])
        return pd.DataFrame(matrix, self.mean.index, self.mean.index)

    def __repr__(self) -> str:
        return (
            f"Estimate({len(self.mean)} assets, periods_per_year={self.periods_per_year:g}, "
            f"shrinkage={self.shrinkage:.4g})"
        )
