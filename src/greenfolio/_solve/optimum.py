"""The solver's one entry for a convex problem, whatever the form of its objective.

The best ratio of gain to volatility is the quadratic optimum at a risk aversion of gain / variance,
since there the two have the same optimality conditions. A scalar search finds that aversion.

The largest gain is the quadratic optimum at any aversion that is small enough. The aversion is
small enough once the risk in the objective has reached its limit, or once the gain equals that of
the linear program.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import GreenfolioError
from greenfolio._solve.covariance import risk
from greenfolio._solve.linear import linear_optimum
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import Ball, Form, NoRatioError, Problem, Solution
from greenfolio._solve.quadratic import accepted, quadratic_optimum

_STEPS, _LEAST_AVERSION, _MOST_LEVERAGE = 60, 1e-6, 1e5
_SAME_AVERSION, _SAME_GAIN = 1e-10, 1e-10


def optimum(problem: Problem, start: Solution | None = None) -> Solution:
    """The certified optimum. `start` is the solution of a similar problem."""
    if problem.form is Form.QUADRATIC:
        return quadratic_optimum(problem, start)
    return (_best_ratio if problem.form is Form.RATIO else _largest_gain)(problem, start)


def _best_ratio(problem: Problem, start: Solution | None) -> Solution:
    """Maximise the ratio of gain to volatility, by a secant search on the risk tolerance.

    The risk tolerance is 1 / aversion, and the weights are piecewise linear in it.
    """

    def slope(x: Floats) -> float:
        return problem.gain(x) / risk(problem.covariance, x) ** 2

    guess = slope(start.weights) if start is not None and start.weights.any() else 0.0
    tolerance, low, high, last = 1 / guess if guess > 0 else 0.1, 0.0, np.inf, None
    for _ in range(_STEPS):
        start = quadratic_optimum(replace(problem, risk_aversion=1 / tolerance), start)
        miss = tolerance * slope(start.weights) - 1
        if abs(miss) <= _SAME_AVERSION or tolerance - low <= 1e-14 * tolerance:
            return start
        if miss <= -1 and not low and not _may_gain(problem):
            raise NoRatioError(False)
        low, high = (tolerance, high) if miss < 0 else (low, tolerance)
        is_levered = np.abs(start.weights).sum() > _MOST_LEVERAGE
        if high == np.inf and (is_levered or tolerance * _LEAST_AVERSION > 1):
            raise NoRatioError(bool(is_levered))
        step = tolerance / (1 + miss) if miss > -1 else np.inf
        if last is not None and miss != last[1]:
            step = tolerance - miss * (tolerance - last[0]) / (miss - last[1])
        last, ceiling = (tolerance, miss), min(high, 20 * tolerance)
        tolerance = step if low < step < ceiling else (low + ceiling) / 2
    return accepted(None)


def _may_gain(problem: Problem) -> bool:
    """Whether any allowed portfolio is expected to beat the risk-free rate.

    If none is, the search for the best ratio would lower the risk aversion until a solve fails.
    """
    try:
        return problem.gain(linear_optimum(Polytope(problem), problem.excess, problem.penalty)) > 0
    except GreenfolioError:  # the gain has no bound
        return True


def _largest_gain(problem: Problem, start: Solution | None) -> Solution:
    balls = [each for each in problem.constraints if isinstance(each, Ball)]
    safest = 0 * problem.excess if problem.near is None else problem.near
    centre, best = safest, None
    spread = float(np.abs(problem.excess - problem.excess.mean()).mean()) or 1.0
    tolerance = 0.01 * float(np.median(problem.covariance.volatility)) ** 2 / spread
    for _ in range(_STEPS):
        reward = tolerance * problem.excess + problem.covariance.dot(centre)
        blend = replace(
            problem, excess=reward, risk_aversion=1.0, penalty=tolerance * problem.penalty
        )
        start = quadratic_optimum(blend, start)
        binding = [
            ball.centre for ball, share in zip(balls, start.ball_shares, strict=True) if share
        ]
        if any((each == centre).all() for each in binding):
            return start
        if best is None:
            best = problem.gain(linear_optimum(Polytope(problem), problem.excess, problem.penalty))
        if centre is safest and problem.gain(start.weights) >= best - _SAME_GAIN:
            return start
        centre, tolerance = (binding[0] if binding else safest), 8 * tolerance
    return accepted(None)
