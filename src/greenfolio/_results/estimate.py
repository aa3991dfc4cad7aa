"""Estimated means and covariances, as pandas objects labelled by ticker."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._base.frames import Display
from greenfolio._base.messages import InputError, give
from greenfolio._engine.decision import companies_of
from greenfolio._estimate.moments import Window, equilibrium_excess
from greenfolio._inputs.returns import History
from greenfolio._inputs.shapes import split_long, value_on
from greenfolio._mandate.mandate import Mandate, Settings, sort_terms
from greenfolio._mandate.money import Money
from greenfolio._results.result import Tables, _Result
from greenfolio._timeline import Purpose, Timeline, prepare


class Estimate(_Result):
    """Annual moments of the assets that have enough history.

    Attributes
    ----------
    shrinkage : float
        The shrinkage intensity; NaN if the covariance has none.
    periods_per_year : float
        The frequency by which the moments were made annual.
    """

    def __init__(self, returns: pd.DataFrame, terms: Mapping[str, Any], scores: Any = None) -> None:
        mandate, market, *_ = settings = sort_terms(None, terms)
        snapshot = _timeline(returns, scores, settings).current()
        self._moments = moments = snapshot.moments
        if market.in_equilibrium:
            if (index := snapshot.replica()) is None:
                raise InputError(
                    "mean='equilibrium' needs index_returns, or index_weights whose members all "
                    "have returns. For weights that are a column, give scores= too."
                )
            rate = value_on(market.risk_free, snapshot.day, "risk_free")
            moments.mean = rate + equilibrium_excess(
                moments, index.weights, mandate.risk_aversion, market.views, rate
            )
        moments.mean[cast(Window, snapshot.window).latest.without_mean] = np.nan
        self.shrinkage: float = moments.shrinkage
        self.periods_per_year: float = cast(History, moments.history).periods_per_year
        left_out = (bar.notice(snapshot.assets) for bar in snapshot.history_bars())
        give(
            [*left_out, *snapshot.notices, *snapshot.risk_notices()],
            partial(companies_of, snapshot),
        )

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

    def _tables(self, out_of_sample: bool) -> Tables:
        return {"mean": self.mean.to_frame("expected_return"), "covariance": self.covariance}

    def _view(self, most: int | None) -> Display:
        volatility = self._moments.covariance.volatility[self._moments.known]
        table = self.mean.to_frame().assign(volatility=volatility).iloc[:most]
        rest = "The first assets follow; .mean and .covariance have all."
        return Display(repr(self), {"": table}, [rest] * (len(table) < len(self.mean)))

    def __repr__(self) -> str:
        return (
            f"Estimate({len(self.mean)} assets, periods_per_year={self.periods_per_year:g}, "
            f"shrinkage={self.shrinkage:.4g})"
        )


def _timeline(returns: pd.DataFrame, scores: Any, settings: Settings) -> Timeline:
    """Prepare the data. Of the scores, only the index's and the factors' columns matter here."""
    mandate, market, timing, money = settings
    index = mandate.index_weights
    if scores is None and (market.factors or (market.fits_factors and isinstance(index, str))):
        raise InputError(
            "The factor model needs the columns that the keywords name. Give scores= too."
        )
    returns, scores = split_long(returns, scores)
    if scores is None:
        index, money = None if isinstance(index, str) else index, Money()
        timing = replace(timing, score_lag=None, max_score_age=None)
    plain = Settings(Mandate(index_weights=index), market, timing, money)
    return prepare(returns, scores, plain, Purpose.ESTIMATE)
