"""The paper's Algorithm 1, to the letter, for reproducing its results.

For m = 0, 1, ... hold every m brown assets at zero, take the closed form (2.9)
on the rest, and stop at the first m with a candidate that shorts nothing brown.
That candidate need not be the optimum. Brown cash is one more brown asset.
"""

from __future__ import annotations

from itertools import combinations, islice

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import InputError
from greenfolio._solve.certificate import certify
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import NoPortfolioError, Problem, Quadratic, Row, Solution

MOST_BROWN = 22
_CHUNK = 20_000
_ZERO = 1e-12


def subset_search(
    problem: Problem, rating: Row, held: Mask, brown: Mask, brown_cash: bool
) -> Solution:
    """Algorithm 1 on the assets `held`. The residual says how far it is from the optimum."""
    assets = held.nonzero()[0]
    reward = problem.excess / problem.risk_aversion
    # Columns: the reward, the rating row, then each brown position as a function of x.
    columns = [reward[assets], -rating.linear[assets]]
    columns += [(assets == asset) * 1.0 for asset in (held & brown).nonzero()[0]]
    offsets = [0.0, rating.limit] + [0.0] * (len(columns) - 2)
    if brown_cash:
        columns, offsets = [*columns, -np.ones(len(assets))], [*offsets, 1.0]
    basis = np.column_stack(columns)
    portfolios = problem.covariance.solve(assets, basis)
    mix = _search(basis.T @ portfolios, np.array(offsets), len(assets))
    x = np.zeros(len(held))
    x[assets] = portfolios @ mix
    zeroed = (held & brown).nonzero()[0]
    x[zeroed[mix[2 : 2 + len(zeroed)] != 0]] = 0.0
    polytope = Polytope(problem)
    multipliers = np.array([mix[1], mix[-1]][: 1 + brown_cash]) * polytope.scale
    objective = Quadratic(problem.covariance, reward, 0.0)
    return certify(objective, polytope, polytope.clip(x), multipliers)


def _search(gram: Floats, offsets: Floats, assets: int) -> Floats:
    """The winning candidate, as a mix of the inverse covariance applied to each column."""
    count = len(gram) - 2
    for size in range(min(count, assets) + 1):
        if size == 1 and count > MOST_BROWN:
            raise InputError(
                f"method='subset_search' may have to try 2^{count} subsets of the {count} brown "
                f"assets; it stops at {MOST_BROWN}. Use method='green', which is exact and fast."
            )
        subsets = combinations(range(2, count + 2), size)
        best, most = None, -np.inf
        while chunk := list(islice(subsets, _CHUNK)):
            mixes, growth = _candidates(gram, offsets, np.array(chunk, dtype=np.intp))
            if growth.max() > most:
                best, most = mixes[growth.argmax()], growth.max()
        if best is not None:
            return np.asarray(best)
    raise NoPortfolioError


def _candidates(gram: Floats, offsets: Floats, subsets: Positions) -> tuple[Floats, Floats]:
    """Formula (2.9) for each subset, with a growth of minus infinity where it is infeasible."""
    right = -gram[subsets, :2]
    right[:, :, 0] -= offsets[subsets]
    solved = np.linalg.solve(gram[subsets[:, :, None], subsets[:, None, :]], right)
    mixes, tilts = np.zeros((2, len(subsets), len(gram)))
    mixes[:, 0] = tilts[:, 1] = 1.0
    np.put_along_axis(mixes, subsets, solved[:, :, 0], axis=1)
    np.put_along_axis(tilts, subsets, solved[:, :, 1], axis=1)
    shortfall, response = -(mixes @ gram[1] + offsets[1]), tilts @ gram[1]
    tilted = (shortfall > 0) & (response > _ZERO * gram[1, 1])
    mixes[tilted] += (shortfall[tilted] / response[tilted])[:, None] * tilts[tilted]
    values = mixes @ gram
    growth = values[:, 0] - (values * mixes).sum(axis=1) / 2
    tolerance = _ZERO * np.maximum(1.0, np.abs(values).max(axis=1))
    feasible = (values + offsets)[:, 1:].min(axis=1) >= -tolerance
    return mixes, np.where(feasible, growth, -np.inf)
