"""The KKT conditions of the whole problem, which every answer must pass.

The problem is convex, so a point is optimal if it is feasible, only tight rows
carry a multiplier, and no single asset can move with a gain in the Lagrangian.
Gains are taken per unit of volatility and relative to the best such reward, so
the test means the same for a money-market fund and for a coin.
"""

from __future__ import annotations

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import Quadratic, Solution

#: An answer with a larger residual is never returned.
TOLERANCE = 1e-9
#: The iterations stop early only at this residual.
TARGET = 1e-11
#: Beyond this gross exposure, the tolerances grow in proportion, as rounding errors do.
_LARGE_BOOK = 1e3


def gains(
    objective: Quadratic, polytope: Polytope, x: Floats, multipliers: Floats, pull: Floats
) -> tuple[Floats, Floats]:
    """The gain in the Lagrangian per unit of raising, and of lowering, each weight.

    `pull` is Sx.
    """
    rise = objective.reward - pull - multipliers @ polytope.linear
    fall = -rise
    if polytope.gross is not None:
        _charge(rise, fall, x, multipliers @ polytope.gross)
    if polytope.holdings is not None:
        fee = objective.penalty + multipliers @ polytope.traded
        _charge(rise, fall, x - polytope.holdings, fee)
    return rise, fall


def _charge(rise: Floats, fall: Floats, distance: Floats, fee: Floats | float) -> None:
    """Add the slope of the term fee * |distance| to the gains `rise` and `fall`, in place.

    Moving away from the kink costs the fee, and moving towards the kink saves it.
    """
    rise -= np.where(distance >= 0, fee, -fee)
    fall -= np.where(distance <= 0, fee, -fee)


def gain_unit(objective: Quadratic, x: Floats, pull: Floats) -> Floats:
    """The scale, per asset, by which a gain is divided before it is compared to a tolerance."""
    volatility = objective.covariance.volatility
    best_reward = ((np.abs(objective.reward) + objective.penalty) / volatility).max()
    rounding = volatility @ np.abs(x) / _LARGE_BOOK
    return volatility * float(max(best_reward, abs(x @ pull) ** 0.5, rounding, 1e-12))


def certify(
    objective: Quadratic,
    polytope: Polytope,
    x: Floats,
    multipliers: Floats,
    pull: Floats | None = None,
) -> Solution:
    """Measure how far `x`, which lies within the bounds, is from optimal."""
    if pull is None:
        pull = objective.covariance.dot(x)
    multipliers = np.where(polytope.equal, multipliers, np.maximum(multipliers, 0.0))
    rise, fall = gains(objective, polytope, x, multipliers, pull)
    open_gain = np.maximum(rise * (x < polytope.upper), fall * (x > polytope.lower))
    residual = (open_gain / gain_unit(objective, x, pull)).max()
    if len(multipliers):
        # Rows in large units, such as carbon, get a tighter tolerance, so that the violation is
        # also small in their original units.
        room = polytope.room(x) * np.minimum(np.maximum(polytope.scale / 30, 1.0), 30.0)
        miss = np.where(polytope.equal | (multipliers > 0), np.abs(room), -room).max()
        residual = max(residual, miss / max(1.0, np.abs(x).sum() / _LARGE_BOOK))
    residual = float(max(residual, 0.0)) if np.isfinite(residual) else np.inf
    return Solution(x, multipliers, rise, fall, residual)
