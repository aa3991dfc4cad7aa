"""Ledoit-Wolf shrinkage towards a multiple of the identity, equal to scikit-learn's.

With X the centred returns (assets down, T dates across), S = XX'/T and m its mean variance,

    intensity = min(1, (sum_t |x_t|^4 / T - |S|^2) / (T * (|S|^2 - n m^2)))

|S| is the Frobenius norm, which XX' and X'X share: only the smaller is formed.
"""

from __future__ import annotations

import numpy as np

from greenfolio._arrays import Floats
from greenfolio._solve.covariance import Covariance, DenseCovariance, FactorCovariance


def ledoit_wolf(centred: Floats, periods_per_year: float) -> tuple[Covariance, float]:
    """The annual covariance, and the shrinkage intensity."""
    assets, dates = centred.shape
    # A nearly square market costs the same either way, and a full matrix solves faster.
    wide = assets > 1.25 * dates
    gram = centred.T @ centred if wide else centred @ centred.T
    squares = gram.diagonal() if wide else np.einsum("ij,ij->j", centred, centred)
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
