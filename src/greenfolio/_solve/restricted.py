"""The problem restricted to a few moves, solved by DAQP.

A move lets one asset travel along one segment. An asset on a kink may get two,
one up and one down, which alone would make the Hessian singular. Charging for
using both at once restores definiteness and changes no optimum, since an
optimum never buys and sells the same asset.
"""

from __future__ import annotations

import numpy as np

from greenfolio._arrays import Floats, Mask, Positions
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import Objective

_EQUALITY, _OPTIMAL = 5, 1
_SNAP = 1e-13


def solve_moves(
    objective: Objective,
    polytope: Polytope,
    x: Floats,
    pull: Floats,
    moves: Mask,
    slack: float = 0.0,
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
    gradient = (pull - objective.reward)[assets] + objective.penalty * trade_side
    room = polytope.room(x)
    # DAQP takes a row of zeros for a fault, whatever its limit.
    used = slopes.any(axis=1)
    equal = polytope.equal
    if not used.all():
        if (np.where(equal, np.abs(room), -room)[~used] > max(slack, _SNAP)).any():
            return None
        room, equal, slopes = room[used], equal[used], slopes[used]
    sense = np.zeros(len(at) + len(room), dtype=np.intc)
    sense[len(at) :] = equal * (0 if slack else _EQUALITY)
    scaled, _, status, info = daqp.solve(
        _hessian(objective, assets, moves) / size / size[:, None],
        gradient / size,
        np.ascontiguousarray(slopes / size),
        np.concatenate([(high - at) * size, room + slack]),
        np.concatenate([(low - at) * size, np.where(equal, room - slack, -np.inf)]),
        sense,
        primal_tol=max(slack / 10, 1e-13),
        dual_tol=1e-14,
        iter_limit=1000 + 20 * len(sense),
    )
    if status != _OPTIMAL or not np.isfinite(scaled).all():
        return None
    to, held_by = at + scaled / size, info["lam"][: len(at)]
    to = np.where((held_by < 0) | (to < low + _SNAP), low, to)
    to = np.where((held_by > 0) | (to > high - _SNAP), high, to)
    weights, multipliers = x.copy(), np.zeros(len(polytope.limit))
    weights[assets[to != at]] = to[to != at]
    multipliers[used] = info["lam"][len(at) :]
    return weights, multipliers


def _hessian(objective: Objective, assets: Positions, moves: Mask) -> Floats:
    hessian = objective.covariance.block(assets)
    ups, downs = moves.reshape(2, -1)
    both = (ups & downs).nonzero()[0]
    if len(both):
        place = moves.cumsum() - 1
        up, down = place[both], place[both + len(ups)]
        hessian[up, down] -= objective.covariance.floor[both]
        hessian[down, up] = hessian[up, down]
    return hessian
