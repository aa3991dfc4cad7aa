"""cvxpy as an expert writes it: Ledoit-Wolf in factor form, with no n x n array."""

from typing import NamedTuple

import numpy as np

#: Objectives are scaled up by this, or the solvers' absolute tolerances would stop them early.
TRACKING_SCALE = 1e6


class Factors(NamedTuple):
    """The covariance is loadings' loadings + own * I."""

    loadings: np.ndarray
    own: float


def factors_of(returns, periods=1):
    centred = returns - returns.mean(axis=0)
    dates, assets = centred.shape
    gram = (centred @ centred.T if dates < assets else centred.T @ centred) / dates
    mean, norm = gram.trace() / assets, (gram**2).sum()
    squares = (centred**2).sum(axis=1)
    share = min(1, (squares @ squares / dates - norm) / dates / (norm - assets * mean**2))
    return Factors(centred * ((1 - share) * periods / dates) ** 0.5, share * mean * periods)


def tracker(returns, index, carbon, sectors, solver):
    """Half the carbon, with active weights within 0.5% and sectors within 1%."""
    import cvxpy as cp

    active = cp.Variable(len(index))
    rules = [
        active >= np.maximum(-index, -0.005),
        active <= 0.005,
        cp.sum(active) == 0,
        sectors @ active <= 0.01,
        sectors @ active >= -0.01,
        carbon / (carbon @ index) @ active <= -0.5,
    ]
    loadings, own = factors_of(returns)
    variance = cp.sum_squares(loadings @ active) + own * cp.sum_squares(active)
    cp.Problem(cp.Minimize(TRACKING_SCALE * variance), rules).solve(solver=solver)
    return index + active.value
