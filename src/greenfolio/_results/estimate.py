"""The estimate of a market, labelled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import pandas as pd

from greenfolio._base.errors import InputError
from greenfolio._base.notices import give
from greenfolio._estimate.equilibrium import equilibrium_excess
from greenfolio._inputs.returns.calendar import value_on
from greenfolio._inputs.returns.cleaning import clean_returns
from greenfolio._inputs.returns.history import History
from greenfolio._mandate.keywords import Market, OneDate, Settings, sort_terms
from greenfolio._mandate.mandate import Mandate
from greenfolio._mandate.money import Money
from greenfolio._model.prepare import timeline_for
from greenfolio._model.timeline import Timeline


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
        mandate, market, timing, _ = sort_terms(None, terms)
        snapshot = _without_scores(returns, mandate, market, timing).current()
        self._moments = moments = snapshot.moments
        if market.in_equilibrium:
            if snapshot.tracked is None:
                raise InputError(
                    "mean='equilibrium' needs index_weights whose members all have returns. This "
                    "call has no scores, so give the weights themselves and not a column."
                )
            rate = value_on(market.risk_free, snapshot.day, "risk_free")
            moments.mean = rate + equilibrium_excess(
                moments, snapshot.tracked, mandate.risk_aversion, market.views, rate
            )
        self.shrinkage: float = moments.shrinkage
        self.periods_per_year: float = cast(History, moments.history).periods_per_year
        left_out = (bar.notice(snapshot.assets) for bar in snapshot.history_bars())
        give([*left_out, *snapshot.notices, *snapshot.risk_notices()])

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


def _without_scores(
    returns: pd.DataFrame, mandate: Mandate, market: Market, timing: OneDate
) -> Timeline:
    """Of the mandate, only an index that is given as weights bears on the estimate."""
    table, index = clean_returns(returns, market, timing.as_of), mandate.index_weights
    plain = Mandate(index_weights=None if isinstance(index, str) else index)
    timing = replace(timing, score_lag=None, max_score_age=None)
    return timeline_for(
        table, pd.Series(0.5, table.assets.index), Settings(plain, market, timing, Money())
    )
