"""Block principal pivoting: the paper's closed form on a well-chosen set of assets.

Pin some assets at a bound and treat some rows as equalities. The optimum of the
rest is then one linear solve, which for the rating row alone is formula (2.9).
Each step pins the assets that left their segment, frees those whose multiplier
has the wrong sign, and does the same for rows. When the count of such faults
stops falling, it swaps one at a time, which breaks cycles.
"""

from __future__ import annotations

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._solve.certificate import TARGET, certify, gain_unit, gains
from greenfolio._solve.polytope import Polytope, Segments
from greenfolio._solve.problem import Quadratic, Solution, penalty_on

_PATIENCE = 4
#: With more faults than this, swapping one at a time would take too long.
_MOST_SINGLE = 8
_FEW_FAULTS, _NEAR_A_VERTEX = 2, 50
#: A free weight this close to the end of its segment is pinned, to land exactly on it.
_NEAR = 1e-14
_RIDGE = 1e-10


def pivot(
    objective: Quadratic,
    polytope: Polytope,
    x: Floats,
    prices: Floats,
    steps: int,
    is_near: bool = False,
) -> Solution | None:
    """Pivot from `x` to the optimum; return None if it is not reached within `steps`.

    The rows with positive multipliers (`prices`) start as active. More active rows than free assets
    are a sign of a poor guess and end the attempt, unless `is_near` says that `x` is near the
    optimum.
    """
    x, tight = x.copy(), (prices > 0) | polytope.equal
    free, upward = polytope.inside(x), np.ones(len(x), dtype=bool)
    fewest, stalls = len(x) + len(tight) + 1, 0
    for _ in range(steps):
        assets = free.nonzero()[0]
        segments = polytope.segments(assets, x[assets], upward[assets], tight)
        if len(segments.slopes) > len(assets) and not is_near:
            return None
        multipliers = _closed_form(objective, polytope, x, assets, segments, tight, prices)
        if multipliers is None:
            return None
        pull = objective.covariance.dot(x)
        rise, fall = gains(objective, polytope, x, multipliers, pull)
        zero = TARGET * gain_unit(objective, x, pull)
        rises = (rise > zero) & (x < polytope.upper)
        swap = ~free & (rises | ((fall > zero) & (x > polytope.lower)))
        moved = x[assets]
        below, above = moved < segments.low + _NEAR, moved > segments.high - _NEAR
        swap[assets] = below | above
        swap_row = np.where(tight, multipliers < 0, polytope.room(x) < -_NEAR) & ~polytope.equal
        faults = int(np.count_nonzero(swap) + np.count_nonzero(swap_row))
        if not faults:
            solution = certify(objective, polytope, x, multipliers, pull)
            if solution.residual <= TARGET:
                return solution
        if faults > _FEW_FAULTS + 2 * len(assets) and len(assets) < _NEAR_A_VERTEX:
            return None  # so few free assets give no guide to the next set
        fewest, stalls = (faults, 0) if faults < fewest else (fewest, stalls + 1)
        if stalls > _PATIENCE and (fewest > _MOST_SINGLE or not _keep_one(swap, swap_row)):
            return None
        if not stalls:
            _free_only_the_best(swap, free, np.maximum(rise, fall) / zero)
        x[assets] = np.where(below, segments.low, np.where(above, segments.high, moved))
        upward = rises
        upward[assets] = ~above
        free ^= swap
        tight ^= swap_row
    return None


def _closed_form(
    objective: Quadratic,
    polytope: Polytope,
    x: Floats,
    assets: Positions,
    segments: Segments,
    tight: Mask,
    guess: Floats,
) -> Floats | None:
    """Move the free `assets` of `x` to their optimum, and return the rows' multipliers."""
    slopes = segments.slopes
    multipliers = np.zeros(len(tight))
    right = np.empty((len(assets), 1 + len(slopes)))
    right[:, 0] = (objective.reward - objective.covariance.dot(x))[assets]
    right[:, 0] -= penalty_on(objective.penalty, assets) * segments.trade_side
    right[:, 1:] = slopes.T
    try:
        solved = objective.covariance.solve(assets, right)
        step = solved[:, 0]
        if len(slopes):
            schur = slopes @ solved
            prices = _nearest_prices(
                schur[:, 1:], schur[:, 0] - polytope.room(x)[tight], guess[tight]
            )
            multipliers[tight] = prices
            step = step - solved[:, 1:] @ prices
    except np.linalg.LinAlgError:
        return None
    if not np.abs(step).sum() < 1e15:
        return None
    x[assets] += step
    return multipliers


def _nearest_prices(schur: Floats, right: Floats, prices: Floats) -> Floats:
    """Solve `schur @ multipliers = right` for the multipliers of the active rows.

    Where rows depend on each other there are many solutions, and the one nearest to the given
    `prices` is returned.
    """
    size = schur.diagonal()
    ridge = np.diag(_RIDGE * size + (size == 0))
    inverse = np.linalg.inv(schur + ridge)
    for _ in range(3):
        prices = prices + inverse @ (right - schur @ prices)
    return prices


def _free_only_the_best(swap: Mask, free: Mask, gain: Floats) -> None:
    """If many assets are marked to become free, unmark the half with the smaller gains.

    If all were freed at once, most would return to their bounds in the next step.
    """
    entering = (swap & ~free).nonzero()[0]
    if len(entering) > 40:
        swap[entering[gain[entering].argsort()[: len(entering) // 2]]] = False


def _keep_one(swap: Mask, swap_row: Mask) -> bool:
    """Leave only the last fault marked; false if there is none."""
    faults = swap_row if swap_row.any() else swap
    if not faults.any():
        return False
    last = faults.nonzero()[0][-1]
    swap[:] = swap_row[:] = False
    faults[last] = True
    return True
