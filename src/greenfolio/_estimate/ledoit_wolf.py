"""Ledoit-Wolf shrinkage towards a multiple of the identity, equal to scikit-learn's.

With X the centred returns (assets down, T dates across), S = XX'/T and m its mean variance,

    intensity = min(1, (sum_t |x_t|^4 / T - |S|^2) / (T * (|S|^2 - n m^2)))

|S| is the Frobenius norm, which XX' and X'X share: only the smaller is formed.
"""

from __future__ import annotations

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._solver.problem import Covariance, DenseCovariance, FactorCovariance


def ledoit_wolf(
    returns: Floats, average: Floats, periods_per_year: float
) -> tuple[Covariance, float]:
    """The annual covariance, and the shrinkage intensity."""
    assets, dates = returns.shape
    # A nearly square market costs the same either way, and a full matrix solves faster.
    wide = assets > 1.25 * dates
    if wide:
        centred = returns - average[:, None]
        gram = centred.T @ centred
        squares = gram.diagonal()
    else:
        gram, squares = _centred_products(returns, average)
    variance = squares.sum() / (assets * dates)
    norm = np.vdot(gram, gram) / dates**2
    noise = (squares @ squares / dates - norm) / dates
    spread = norm - assets * variance**2
    intensity = float(min(noise, spread) / spread) if assets > 1 and min(noise, spread) > 0 else 0.0
    scale = (1 - intensity) * periods_per_year / dates
    floor = np.full(assets, intensity * variance * periods_per_year)
    if wide and scale > 0:
        return FactorCovariance(centred, scale, floor), intensity
    if wide:
        return FactorCovariance(np.zeros((assets, 1)), 1.0, floor), intensity
    gram *= scale
    gram.flat[:: assets + 1] += floor
    return DenseCovariance(gram, floor if intensity > 0 else None), intensity


def _centred_products(returns: Floats, average: Floats) -> tuple[Floats, Floats]:
    """Return XX' and each date's sum of squares, without a centred copy of X where possible."""
    gram, dates = returns @ returns.T, returns.shape[1]
    if (2 * dates * average**2 > gram.diagonal()).any():
        # The mean is large against the volatility, as in a money-market fund. Subtracting it
        # afterwards would lose precision, so centre first.
        return _centred_products(returns - average[:, None], 0 * average)
    lifted = average * dates**0.5
    for start in range(0, len(gram), 64):
        gram[start : start + 64] -= lifted[start : start + 64, None] * lifted
    squares = np.einsum("ij,ij->j", returns, returns) - 2 * average @ returns + average @ average
    return gram, squares
