"""A start for a tracker, most of whose many assets are held: Newton's method on the dual.

With S = c LL' + diag(d), a price y on each factor and a price on each row leave every asset a
problem of its own:

    x = clip((reward - L y - A' prices) / d)

The dual function is convex and piecewise quadratic in those few prices. A step costs no more
than a pivot, but a line search keeps it from cycling.
"""

from __future__ import annotations

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._solve.covariance import FactorCovariance
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import Bound, NoPortfolioError, Objective, Problem

_STEPS, _HALVINGS = 40, 30
#: The two ends of a range, or sectors and their sum, leave the Hessian singular without this.
_RIDGE = 1e-9


def dual_start(
    objective: Objective, polytope: Polytope, near: Floats, guess: Floats | None = None
) -> tuple[Floats, Mask]:
    """Weights within the bounds, and the rows that seem tight. For a polytope without kinks.

    `guess` has the rows' prices in a similar problem.
    """
    covariance = objective.covariance
    assert isinstance(covariance, FactorCovariance)
    factors, own = covariance.loadings.shape[1], covariance.floor
    # In units of each asset's own risk, the Hessian is a plain product of rows.
    root, basis = np.sqrt(own), np.hstack([covariance.loadings, polytope.linear.T])
    basis[:, :factors] *= covariance.scale**0.5
    basis /= root[:, None]
    curved = np.arange(basis.shape[1]) < factors
    offsets = np.append(np.zeros(factors), polytope.limit)
    lowest = np.append(np.full(factors, -np.inf), np.where(polytope.equal, -np.inf, 0.0))

    def evaluated(prices: Floats) -> tuple[float, Floats]:
        gain = objective.reward - root * (basis @ prices)
        x = polytope.clip(gain / own)
        return float(x @ (gain - own * x / 2) + prices @ (offsets + curved * prices / 2)), x

    prices = curved * ((near * root) @ basis)
    if guess is not None:
        prices[factors:] = np.maximum(guess, lowest[factors:])
    value, x = evaluated(prices)
    hessian, free = np.diag(curved + _RIDGE * ~curved / own.min()), np.zeros(len(x), dtype=bool)
    for _ in range(_STEPS):
        was, free = free, polytope.inside(x)
        for sign, changed in ((1, free & ~was), (-1, was & ~free)):
            rows = basis[changed]
            hessian += sign * (rows.T @ rows)
        slope = offsets + curved * prices - (x * root) @ basis
        if (step := _newton_step(hessian, slope, (lowest - prices)[factors:])) is None:
            break
        for length in 0.5 ** np.arange(_HALVINGS):
            trial = evaluated(prices + length * step)
            if trial[0] <= value + 1e-4 * length * slope @ step:
                break
        else:
            break
        prices, (value, x) = prices + length * step, trial
        if proves_empty(polytope, prices[factors:]):
            raise NoPortfolioError(prices[factors:])
        if length == 1 and (polytope.inside(x) == free).all():
            break
    return x, prices[factors:] > 1e-9 * np.abs(prices[factors:]).max(initial=0.0)


def _newton_step(hessian: Floats, slope: Floats, lowest: Floats) -> Floats | None:
    """The least of the quadratic model. The rows' prices come last, and have the bounds `lowest`.

    The factors' prices are free, so they are eliminated first.
    """
    factors = len(slope) - len(lowest)
    cross = hessian[:factors, factors:]
    solved = np.linalg.solve(hessian[:factors, :factors], np.column_stack([slope[:factors], cross]))
    reduced = np.column_stack([slope[factors:], hessian[factors:, factors:]]) - cross.T @ solved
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


def proves_empty(polytope: Polytope, prices: Floats) -> bool:
    """If no weights within the bounds keep this mix of the rows, none keep them all."""
    mix = prices @ polytope.linear
    gross = 0.0 if polytope.gross is None else prices @ polytope.gross
    least = polytope.clip(np.where(mix > gross, -np.inf, np.where(mix < -gross, np.inf, 0.0)))
    if not np.isfinite(least).all():
        return False
    return bool(-prices @ polytope.room(least) > 1e-8 * np.abs(prices).sum())


def has_point_near(problem: Problem, near: Floats) -> bool:
    """Project `near` on the polytope, which is faster than an LP. False proves nothing.

    Where shorts make kinks, it looks among the long books, and tries their prices on all.
    """
    polytope = searched = Polytope(problem)
    must_be_short = polytope.gross is not None and polytope.upper.min() < 0
    if polytope.holdings is not None or polytope.tail is not None or must_be_short:
        return False
    if polytope.gross is not None:
        searched = Polytope(problem.under([*problem.constraints, Bound(0 * near)]))
    plain = FactorCovariance(np.zeros((len(near), 0)), 1.0, np.ones(len(near)))
    try:
        room = polytope.room(dual_start(Objective(plain, near, 0.0), searched, near)[0])
    except NoPortfolioError as error:
        if proves_empty(polytope, error.args[0] / searched.scale * polytope.scale):
            raise
        return False
    return bool((np.where(polytope.equal, np.abs(room), -room) <= 1e-12).all())
