"""Linear programs over the whole polytope (HiGHS): a feasible point, or proof of none.

There is one variable per segment, so the program has only the polytope's own few rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats, Positions
from greenfolio._base.errors import GreenfolioError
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


def best_vertex(polytope: Polytope, gradient: Floats, penalty: Floats | float) -> Floats:
    """The vertex that is best to first order from the origin; failing that, any vertex."""
    from scipy.optimize import linprog

    x, equal = polytope.origin(), polytope.equal
    assets, slopes, bounds = _segment_variables(polytope, x)
    cost, room = gradient[assets] + _fees(penalty, assets, bounds), polytope.room(x)
    rows: Any = (slopes[~equal], room[~equal], slopes[equal], room[equal], bounds)
    if cost.any():
        result = linprog(cost / np.abs(cost).max(), *rows, method="highs-ds", options=_OPTIONS)
        if result.status == 0:
            x = _snapped(polytope, x + np.bincount(assets, result.x, len(x)))
            if (np.where(equal, np.abs(polytope.room(x)), -polytope.room(x)) <= _FEASIBLE).all():
                return x
    return feasible_point(polytope)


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
    assets, slopes, bounds = _segment_variables(polytope, x)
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
        cost[:count] = _fees(gain[1], assets, bounds) - gain[0][assets]
    methods: Any = ("highs-ds", "highs-ipm")
    for method in methods:
        result = linprog(cost, matrix, limits, bounds=ranges, method=method, options=_OPTIONS)
        if result.status == _INFEASIBLE:
            raise NoPortfolioError
        if result.status == 0:
            moved = x + np.bincount(assets, result.x[:count], len(x))
            return _snapped(polytope, moved), float(result.x[count])
    raise GreenfolioError(
        "The limits are too badly scaled to tell whether they can be met. "
        "Restate metric_limits and their columns in similar units."
    )


def _fees(penalty: Floats | float, assets: Positions, bounds: Floats) -> Floats:
    """The slope of the penalty on each segment, all of which lead away from the holdings."""
    return np.asarray(penalty_on(penalty, assets) * np.where(bounds[:, 1] > 0, 1.0, -1.0))


def _with_tail(
    tail: Tail, x: Floats, assets: Positions, matrix: Floats, limits: Floats, ranges: Floats
) -> tuple[Any, Floats, Floats]:
    """Rockafellar and Uryasev's form: a threshold, and each period's loss beyond it."""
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


def _segment_variables(polytope: Polytope, x: Floats) -> tuple[Positions, Floats, Floats]:
    """Walk from `x` to both bounds: each segment's asset, row slopes and range."""
    owners, slopes = [np.empty(0, np.intp)], [np.empty((len(polytope.limit), 0))]
    ranges = [np.empty((0, 2))]
    for upward, end in ((True, polytope.upper), (False, polytope.lower)):
        at = x.copy()
        while len(assets := (at != end).nonzero()[0]):
            segments = polytope.segments(assets, at[assets], np.full(len(assets), upward))
            to = segments.high if upward else segments.low
            length = to - at[assets]
            owners.append(assets)
            slopes.append(segments.slopes)
            ranges.append(np.column_stack([np.minimum(length, 0), np.maximum(length, 0)]))
            at[assets] = to
    return np.concatenate(owners), np.hstack(slopes), np.vstack(ranges)


def _snapped(polytope: Polytope, x: Floats) -> Floats:
    """Undo the rounding of summing segments, which leaves weights a hair off their ends."""
    ends = [polytope.lower, polytope.upper, np.zeros(len(x))]
    for end in ends if polytope.holdings is None else [*ends, polytope.holdings]:
        x = np.where(np.abs(x - end) < 1e-14, end, x)
    return polytope.clip(x)
