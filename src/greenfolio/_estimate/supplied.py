"""Moments that the user supplies: matched by ticker, and checked."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Positions
from greenfolio._base.errors import InputError, wrong
from greenfolio._inputs.floats import float_block
from greenfolio._inputs.identity.assets import Assets
from greenfolio._solve.covariance import DenseCovariance

#: Correlations with an eigenvalue below this are singular as far as doubles can tell.
_SINGULAR = 1e-13


def given_mean(mean: Any, assets: Assets) -> Floats:
    if isinstance(mean, dict):
        mean = pd.Series(mean)
    if not isinstance(mean, pd.Series):
        raise wrong("mean", mean, "an estimator's name, or a Series of annual returns by ticker")
    values = float_block(mean.to_frame("mean"), "mean")[0, _positions(mean.index, assets, "mean")]
    if np.isnan(values).any():
        raise InputError(f"mean has no value for {assets.listed(np.isnan(values))}. Fill them in.")
    if np.median(np.abs(values)) >= 2:
        raise InputError(
            f"mean looks like percent: a typical asset would earn {np.median(values):.0%} a year. "
            "Divide it by 100."
        )
    return np.asarray(values)


def given_covariance(covariance: pd.DataFrame, assets: Assets) -> DenseCovariance:
    rows = _positions(covariance.index, assets, "covariance")
    columns = _positions(covariance.columns, assets, "covariance")
    return checked_covariance(float_block(covariance, "covariance")[np.ix_(columns, rows)], assets)


def _positions(labels: pd.Index[Any], assets: Assets, what: str) -> Positions:
    positions = assets.find_in(Assets(labels, what).labels)
    if (positions < 0).any():
        raise InputError(
            f"{what} has no entry for {assets.listed(positions < 0)}. Add "
            "them, or drop those assets."
        )
    return positions


def checked_covariance(matrix: Floats, assets: Assets) -> DenseCovariance:
    """Refuse a matrix that is not symmetric positive definite, naming the assets at fault."""
    faulty = ~np.isfinite(matrix).all(axis=1) | ~(matrix.diagonal() > 0)
    if faulty.any():
        raise InputError(
            f"The covariance is not positive definite: {assets.listed(faulty)} have a missing "
            "entry, or a variance that is not above 0. Correct them, or drop those assets."
        )
    volatility = np.sqrt(matrix.diagonal())
    correlation = matrix / np.outer(volatility, volatility)
    faulty = (np.abs(correlation - correlation.T) > 1e-8).any(axis=1)
    if faulty.any():
        raise InputError(
            f"The covariance is not symmetric for {assets.listed(faulty)}. "
            "Check that its rows and columns carry the right tickers."
        )
    smallest = np.linalg.eigvalsh(correlation)[0]
    if smallest < _SINGULAR:
        riskless = np.abs(np.linalg.eigh(correlation)[1][:, 0])
        raise InputError(
            "The covariance is not positive definite: a mix of "
            f"{assets.listed(riskless > 0.2 * riskless.max())} has no risk, or less than none. "
            "Drop assets that duplicate others, give more dates, or use covariance='ledoit-wolf'."
        )
    return DenseCovariance((matrix + matrix.T) / 2, smallest * volatility**2)
