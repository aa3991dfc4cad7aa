"""Ledoit and Wolf's shrinkage towards a one-factor model (2003), in factor form.

The market m is the assets' plain average. With X the centred returns, S = XX'/T, c = Xm/T and
v = m'm/T, the target F has cc'/v off its diagonal and S on it, and

    intensity = (pi - rho) / (T |S - F|^2)

pi sums the sampling variances of the entries of S, and rho their covariances with those of F.
Each of these sums runs over dates, so no array has a row and a column for each asset.
"""

from __future__ import annotations

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError
from greenfolio._solver.problem import Covariance, DenseCovariance, FactorCovariance


def single_index(
    returns: Floats, average: Floats, periods_per_year: float
) -> tuple[Covariance, float]:
    """The annual covariance, and the shrinkage intensity."""
    centred, dates = returns - average[:, None], returns.shape[1]
    market = centred.mean(axis=0)
    variances = np.einsum("ij,ij->i", centred, centred) / dates
    if market @ market <= 1e-20 * variances.sum():
        raise InputError(
            "The assets' average return never moves, so it cannot serve as the market factor. "
            "Use covariance='ledoit-wolf'."
        )
    market /= np.sqrt(market @ market / dates)
    exposures = centred @ market / dates
    intensity = _intensity(centred, market, exposures, variances)
    loadings = np.column_stack(
        [centred * np.sqrt((1 - intensity) / dates), exposures * np.sqrt(intensity)]
    )
    own = np.maximum(variances - exposures**2, 1e-8 * variances)
    covariance = FactorCovariance(loadings, periods_per_year, intensity * own * periods_per_year)
    if len(centred) > 1.25 * dates or not intensity:
        return covariance, intensity
    return DenseCovariance(covariance.block(np.arange(len(centred))), covariance.floor), intensity


def _intensity(centred: Floats, market: Floats, exposures: Floats, variances: Floats) -> float:
    """Return the shrinkage intensity. `market` must be scaled to a variance of 1."""
    assets, dates = centred.shape
    gram = centred.T @ centred if assets > dates else centred @ centred.T
    norm, squares, shared = np.vdot(gram, gram) / dates**2, centred**2, exposures**2
    along = exposures @ centred
    overlap = along @ along / dates - shared @ variances
    distance = norm - variances @ variances - 2 * overlap + shared.sum() ** 2 - shared @ shared
    if assets < 2 or distance <= 1e-14 * norm:
        return 0.0
    totals = squares.sum(axis=0)
    pi = totals @ totals / dates - norm
    diagonal = np.vdot(squares, squares) / dates - variances @ variances
    cubes = np.einsum("i,ij,ij->j", exposures, squares, centred)
    first = (totals * along - cubes) @ market / dates - overlap
    second = (along**2 - shared @ squares) @ market**2 / dates - overlap
    return float(np.clip((pi - diagonal - 2 * first + second) / (dates * distance), 0, 1))
