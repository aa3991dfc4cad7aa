"""The problem restricted to a few moves, solved by DAQP.

A move lets one asset travel along one segment. An asset on a kink may get two,
one up and one down, which alone would make the Hessian singular. Charging for
using both at once restores definiteness and changes no optimum, since an
optimum never buys and sells the same asset.
"""

from __future__ import annotations

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import Quadratic, penalty_on

_EQUALITY, _OPTIMAL = 5, 1
_ROUNDING = 1e-13
#: A weight this close to the end of its segment is put exactly on it.
_SNAP = 1e-11


def solve_moves(
    objective: Quadratic,
    polytope: Polytope,
    x: Floats,
    pull: Floats,
    moves: Mask,
    slack: float = 0.0,
    tolerance: float = 1e-13,
) -> tuple[Floats, Floats] | None:
    """Best weights and multipliers using `moves` (n upward, then n downward), or None.

    `slack` widens every row, for feasible sets too thin to survive rounding.
    """
    import daqp

    chosen = moves.nonzero()[0]
    assets, upward = chosen % len(x), chosen < len(x)
    if not len(assets):
        return None
    at = x[assets]
    low, high, slopes, trade_side = polytope.segments(assets, at, upward)
    size = objective.covariance.volatility[assets]
    gradient = (pull - objective.reward)[assets] + penalty_on(
        objective.penalty, assets
    ) * trade_side
    rows = _two_sided_rows(polytope, polytope.room(x), slopes, slack)
    if rows is None:
        return None
    used, floor, ceiling = rows
    sense = np.zeros(len(at) + len(used), dtype=np.intc)
    sense[len(at) :] = polytope.equal[used] * (0 if slack else _EQUALITY)
    scaled, _, status, info = daqp.solve(
        _hessian(objective, assets, moves) / size / size[:, None],
        gradient / size,
        np.ascontiguousarray(slopes[used] / size),
        np.concatenate([(high - at) * size, ceiling]),
        np.concatenate([(low - at) * size, floor]),
        sense,
        primal_tol=tolerance,
        dual_tol=1e-14,
        iter_limit=1000 + 20 * len(sense),
    )
    if status != _OPTIMAL or not np.isfinite(scaled).all():
        return None
    to, held_by = at + scaled / size, info["lam"][: len(at)]
    near = max(_SNAP, 3 * slack)
    to = np.where((held_by < 0) | (to < low + near), low, to)
    to = np.where((held_by > 0) | (to > high - near), high, to)
    weights = x.copy()
    weights[assets[to != at]] = to[to != at]
    if len(polytope.mirrors):
        return weights, polytope.one_sided(used, info["lam"][len(at) :])
    multipliers = np.zeros(len(polytope.limit))
    multipliers[used] = info["lam"][len(at) :]
    return weights, multipliers


def _two_sided_rows(
    polytope: Polytope, room: Floats, slopes: Floats, slack: float
) -> tuple[Positions, Floats, Floats] | None:
    """The rows for DAQP, with their ranges; None if a violated row is changed by no move.

    DAQP can mistake a row of zeros, or rows that mirror or imply others, for infeasibility.
    """
    floor, ceiling = np.where(polytope.equal, room - slack, -np.inf), room + slack
    used: Mask = np.asarray(slopes.any(axis=1))
    if not used.all() and (np.maximum(floor, -ceiling)[~used] > _ROUNDING).any():
        return None
    if len(mirrors := polytope.mirrors):
        floor[mirrors - 1] = np.where(
            polytope.equal[mirrors - 1], floor[mirrors - 1], -ceiling[mirrors]
        )
        used[mirrors] = False
    pinned = np.flatnonzero(used & (ceiling - floor <= 2 * slack + _ROUNDING))
    if len(pinned) > 1:
        # Drop redundant equations. For example, fixed weights for every sector imply the budget.
        used[pinned[_implied(np.column_stack([slopes[pinned], room[pinned]]))]] = False
    rows = np.flatnonzero(used)
    return rows, floor[rows], ceiling[rows]


def _implied(equations: Floats) -> Mask:
    """Mark the equations that follow from earlier ones, by Gram-Schmidt orthogonalisation."""
    basis, implied = np.zeros(equations.shape), np.zeros(len(equations), dtype=bool)
    for at, rest in enumerate(equations):
        for _ in range(2):  # once more, for what rounding left
            rest = rest - (basis[:at] @ rest) @ basis[:at]
        size = np.sqrt(rest @ rest)
        implied[at], basis[at] = size <= 1e-11, rest / size if size > 1e-11 else 0.0
    return implied


def _hessian(objective: Quadratic, assets: Positions, moves: Mask) -> Floats:
    hessian = objective.covariance.block(assets)
    ups, downs = moves.reshape(2, -1)
    both = (ups & downs).nonzero()[0]
    if len(both):
        place = moves.cumsum() - 1
        up, down = place[both], place[both + len(ups)]
        hessian[up, down] = hessian[down, up] = hessian[up, up] - objective.covariance.floor[both]
    return hessian
