"""Linear programs over the whole polytope (HiGHS): a feasible point, or proof of none.

There is one variable per segment, so the program has only the polytope's own few rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats, Positions
from greenfolio._base.messages import GreenfolioError
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import NoPortfolioError, Tail, penalty_on

#: Rows that can be met to within this count as met.
_FEASIBLE = 1e-11
_OPTIONS: Any = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "presolve": False,
}
_INFEASIBLE = 2


def feasible_point(polytope: Polytope) -> Floats:
    """A vertex of the polytope; raises NoPortfolioError if it is empty."""
    x, overshoot = _least_overshoot(polytope, np.ones(len(polytope.limit)), floor=0.0)
    if overshoot > _FEASIBLE:
        raise NoPortfolioError
    return x


def least_easing(polytope: Polytope, row: int, floor: float) -> float:
    """The least that `row`'s limit can be raised by, down to `floor`, in its own units."""
    eased = np.zeros(len(polytope.limit))
    eased[row] = 1.0
    scale = float(polytope.scale[row])
    return _least_overshoot(polytope, eased, floor / scale)[1] * scale


def linear_optimum(polytope: Polytope, reward: Floats, penalty: Floats | float) -> Floats:
    """A vertex with the most reward, less the penalty on what is traded. It must be bounded."""
    return _least_overshoot(polytope, np.zeros(len(polytope.limit)), 0.0, (reward, penalty))[0]


def _least_overshoot(
    polytope: Polytope,
    eased: Floats,
    floor: float,
    gain: tuple[Floats, Floats | float] | None = None,
) -> tuple[Floats, float]:
    """Minimise t, with every row allowed `eased * t` beyond its limit; or t less a `gain`."""
    from scipy.optimize import linprog

    x = polytope.origin()
    assets, slopes, bounds = polytope.variables(x)
    room, equal, count = polytope.room(x), polytope.equal, len(assets)
    matrix = np.vstack([slopes, -slopes[equal]])
    matrix = np.column_stack([matrix, -np.concatenate([eased, eased[equal]])])
    limits = np.concatenate([room, -room[equal]])
    ranges: Any = np.vstack([bounds, [floor, np.inf]])
    if polytope.tail is not None:
        matrix, limits, ranges = _with_tail(polytope.tail, x, assets, matrix, limits, ranges)
    cost = np.zeros(len(ranges))
    cost[count] = 1.0
    if gain is not None:
        cost[:count] = segment_fees(gain[1], assets, bounds) - gain[0][assets]
    methods: Any = ("highs-ds", "highs-ipm")
    for method in methods:
        result = linprog(cost, matrix, limits, bounds=ranges, method=method, options=_OPTIONS)
        if result.status == _INFEASIBLE:
            raise NoPortfolioError
        if result.status == 0:
            moved = x + np.bincount(assets, result.x[:count], len(x))
            return polytope.snapped(moved), float(result.x[count])
    raise GreenfolioError(
        "The limits are too badly scaled to tell whether they can be met. "
        "Restate metric_limits and their columns in similar units."
    )


def segment_fees(penalty: Floats | float, assets: Positions, bounds: Floats) -> Floats:
    """The slope of the penalty on each segment, all of which lead away from the holdings."""
    return np.asarray(penalty_on(penalty, assets) * np.where(bounds[:, 1] > 0, 1.0, -1.0))


def _with_tail(
    tail: Tail, x: Floats, assets: Positions, matrix: Floats, limits: Floats, ranges: Floats
) -> tuple[Any, Floats, Floats]:
    """Add the CVaR limit to the linear program, in Rockafellar and Uryasev's form.

    The new variables are a threshold, and each period's loss beyond that threshold.
    """
    from scipy import sparse

    periods = tail.returns.shape[1]
    slopes = np.column_stack([(tail.rate - tail.returns[assets]).T, np.zeros(periods)])
    blocks: Any = [
        [sparse.csr_array(matrix), None, None],
        [slopes, -np.ones((periods, 1)), -sparse.eye(periods)],
        [None, np.ones((1, 1)), np.full((1, periods), 1 / tail.count)],
    ]
    return (
        sparse.bmat(blocks),
        np.concatenate([limits, -tail.losses(x), [tail.limit]]),
        np.vstack([ranges, [-np.inf, np.inf], np.tile([0, np.inf], (periods, 1))]),
    )
