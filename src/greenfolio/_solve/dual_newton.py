"""Newton's method on the dual: a starting point for trackers, which hold most of many assets.

With S = c LL' + diag(d), Lagrange multipliers ("prices") y for the factors and others for the rows
split the problem into one small problem per asset. Without kinks, the solution is

    x = clip((reward - L y - A' prices) / d)

and a kink holds x until the gain outweighs its fee. The dual function is convex and piecewise
quadratic in those few prices. A step costs no more than a pivot, but a line search keeps it from
cycling. Rows that have a multiplier of 0 and are not violated take no part in a step.
"""

from __future__ import annotations

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import tick
from greenfolio._solve.covariance import FactorCovariance
from greenfolio._solve.pivoting import pivot
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import NoPortfolioError, Problem, Quadratic, Solution

_STEPS, _HALVINGS = 40, 30
#: The Hessian is singular if rows depend on each other (sectors and their sum), or if all of a
#: row's assets are at a bound. So a share of each row's largest curvature is added to the diagonal.
#: That share shrinks for as long as full steps succeed.
_FIRST_DAMPING, _RIDGE = 1e-3, 1e-9


def dual_start(
    objective: Quadratic, polytope: Polytope, near: Floats, start: Solution | None = None
) -> tuple[Floats, Floats]:
    """Approximate the optimum: return weights within the bounds, and the rows' multipliers.

    The iteration starts from `near` or from `start`, whichever has the lower dual value.
    """
    dual, damping = _Dual(objective, polytope), _FIRST_DAMPING
    of_rows = np.zeros(len(polytope.limit)) if start is None else start.multipliers
    starts = (
        np.maximum(np.append(each @ dual.loadings, of_rows), dual.lowest)
        for each in ([near] if start is None else [near, start.weights])
    )
    prices, (value, x, slope) = min(
        ((each, dual.evaluated(each)) for each in starts), key=lambda pair: pair[1][0]
    )
    for _ in range(_STEPS):
        tick()
        free = polytope.inside(x)
        if (step := dual.step(prices, x, free, slope, damping)) is None:
            break
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = dual.evaluated(prices + length * step)
            if trial[0] <= value + 1e-4 * length * slope @ step + 1e-14 * abs(value):
                break
        else:
            break
        prices, (value, x, slope) = prices + length * step, trial
        of_rows = prices[dual.factors :]
        if polytope.is_emptied_by(of_rows):
            raise NoPortfolioError(of_rows)
        is_settled = length == 1 and (polytope.inside(x) == free).all()
        if is_settled and polytope.miss(x) < 1e-13:
            break
        damping *= 1e-5 if is_settled else 1 / 30 if length == 1 else 3 / length
        damping = min(max(damping, 1e-14), 1.0)
    return x, prices[dual.factors :]


class _Dual:
    """The dual function. Its argument has the multipliers of the factors, then of the rows."""

    def __init__(self, objective: Quadratic, polytope: Polytope) -> None:
        covariance = objective.covariance
        assert isinstance(covariance, FactorCovariance)
        self.objective, self.polytope, self.own = objective, polytope, covariance.floor
        self.loadings = covariance.loadings * covariance.scale**0.5
        self.factors = self.loadings.shape[1]
        self.lowest = np.append(
            np.full(self.factors, -np.inf), np.where(polytope.equal, -np.inf, 0.0)
        )
        self._hessian, self._free = np.eye(self.factors), np.zeros(len(self.own), dtype=bool)
        self._is_stated = np.ones(len(polytope.limit), dtype=bool)
        self._is_stated[polytope.mirrors[polytope.equal[polytope.mirrors - 1]]] = False

    def evaluated(self, prices: Floats) -> tuple[float, Floats, Floats]:
        """The dual's value, the weights that these prices lead to, and the dual's slope."""
        polytope, (of_factors, of_rows) = self.polytope, np.split(prices, [self.factors])
        reward, penalty = self.objective.reward - self.loadings @ of_factors, self.objective.penalty
        gross = 0.0 if polytope.gross is None else of_rows @ polytope.gross
        fee = penalty + float(of_rows @ polytope.traded)
        x = polytope.least(reward - of_rows @ polytope.linear, gross, fee, self.own)
        room = polytope.room(x)
        value = x @ (reward - self.own * x / 2) + of_rows @ room + of_factors @ of_factors / 2
        if polytope.holdings is not None:
            value -= (penalty * np.abs(x - polytope.holdings)).sum()
        return float(value), x, np.append(of_factors - x @ self.loadings, room)

    def step(
        self, prices: Floats, x: Floats, free: Mask, slope: Floats, damping: float
    ) -> Floats | None:
        for sign, changed in ((1, free & ~self._free), (-1, self._free & ~free)):
            scaled = self.loadings[changed] / np.sqrt(self.own[changed])[:, None]
            if len(scaled):
                self._hessian += sign * (scaled.T @ scaled)
        self._free, factors = free, self.factors
        is_used = (prices > self.lowest) | (slope < 0)
        is_used[factors:] &= self._is_stated
        slopes = self.polytope.segments(np.arange(len(x)), x, free, is_used[factors:]).slopes
        most, weighted = slopes**2 @ (1 / self.own), slopes * (free / self.own)
        cross = weighted @ self.loadings
        of_rows = weighted @ slopes.T + np.diag(damping * most + _RIDGE / self.own.min())
        used = _newton_step(
            (self._hessian, cross.T, of_rows),
            slope[is_used],
            (self.lowest - prices)[is_used][factors:],
        )
        if used is None:
            return None
        step = np.zeros(len(prices))
        step[is_used] = used
        return step


def _newton_step(
    hessian: tuple[Floats, Floats, Floats], slope: Floats, lowest: Floats
) -> Floats | None:
    """The step that minimises the quadratic model of the dual, or None if that solve fails.

    The rows' multipliers come last, and their steps have the lower bounds `lowest`. The `hessian`
    comes as its three blocks. The factors' multipliers have no bounds, so they are eliminated
    first.
    """
    factors, (of_factors, cross, among_rows) = len(slope) - len(lowest), hessian
    solved = np.linalg.solve(of_factors, np.column_stack([slope[:factors], cross]))
    reduced = np.column_stack([slope[factors:], among_rows]) - cross.T @ solved
    of_rows = _bounded_step(reduced[:, 1:], reduced[:, 0], lowest) if len(lowest) else lowest
    return None if of_rows is None else np.append(-solved @ np.append(1.0, of_rows), of_rows)


def _bounded_step(hessian: Floats, slope: Floats, lowest: Floats) -> Floats | None:
    import daqp

    if not (hessian.diagonal() > 0).all():
        return None
    size, count = np.sqrt(hessian.diagonal()), len(slope)
    unit = float(np.abs(slope / size).max()) or 1.0
    scaled, _, status, _ = daqp.solve(
        (hessian + hessian.T) / 2 / size / size[:, None] + _RIDGE * np.eye(count),
        slope / size / unit,
        np.zeros((0, count)),
        np.full(count, np.inf),
        lowest * size / unit,
        np.zeros(count, dtype=np.intc),
        primal_tol=1e-12,
    )
    solved = status == 1 and np.isfinite(scaled).all()
    return np.maximum(scaled * unit / size, lowest) if solved else None


def has_point_near(problem: Problem, near: Floats) -> bool:
    """Whether projecting `near` on the polytope finds a feasible point.

    This is faster than an LP, but False does not prove that the problem is infeasible.
    """
    if (polytope := Polytope(problem)).tail is not None:
        return False
    plain = FactorCovariance(np.zeros((len(near), 0)), 1.0, np.ones(len(near)))
    objective = Quadratic(plain, near, 0.0)
    return pivot(objective, polytope, *dual_start(objective, polytope, near), steps=3) is not None
