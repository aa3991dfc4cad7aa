"""The quadratic objective: choose a method, meet the risk limits, and certify the answer.

A volatility or tracking limit enters through its multiplier: the objective is
blended with the ball's own, (x - centre)'S(x - centre)/2. The ball's risk grows
with the share of the original objective, so a scalar search finds the share at
which the limit is just met. Two balls nest two searches.

A limit on the worst losses enters as cutting planes. Solve, add the mean loss of the worst periods
for those weights as one linear row, and repeat until the weights keep the limit.
"""

from __future__ import annotations

from itertools import compress

import numpy as np

from greenfolio._base.errors import GreenfolioError
from greenfolio._solve.certificate import TOLERANCE
from greenfolio._solve.covariance import FactorCovariance
from greenfolio._solve.dual_newton import dual_start
from greenfolio._solve.linear import feasible_point
from greenfolio._solve.pivoting import pivot
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import (
    Ball,
    NoPortfolioError,
    Objective,
    Problem,
    Row,
    Solution,
    Tail,
)
from greenfolio._solve.working_set import all_at_once, grow

_ON_BALL, _ON_TAIL = 1e-12, 2e-11
#: Only this many of the cuts that no longer bind are kept.
_FEW_CUTS, _MOST_CUTS = 30, 3000
#: Up to these sizes one DAQP call on all assets beats several rounds of NumPy. It takes a step
#: per bound that binds, so it goes further where assets start off their bounds.
_SMALL, _SMALL_AND_LOOSE = 40, 110


def quadratic_optimum(problem: Problem, start: Solution | None) -> Solution:
    tail = problem.tail
    return _without_tail(problem, start) if tail is None else _within_tail(problem, tail, start)


def _within_tail(problem: Problem, tail: Tail, start: Solution | None) -> Solution:
    others = [each for each in problem.constraints if each is not tail]
    rows = sum(isinstance(each, Row) for each in others)
    cuts = [each for each in (start.cuts if start else ()) if len(each) == tail.returns.shape[1]]
    prices = np.ones(len(cuts))
    own = start.multipliers if start and len(start.multipliers) == rows else np.zeros(rows)
    for step in range(_MOST_CUTS):
        start = start and start._replace(multipliers=np.append(own, prices))
        start = _without_tail(problem.under([*others, *map(tail.cut, cuts)]), start)
        own, prices = start.multipliers[:rows], start.multipliers[rows:]
        if tail.overshoot(start.weights) <= _ON_TAIL:
            return start._replace(multipliers=own, cuts=tuple(compress(cuts, prices > 0)))
        if step == _FEW_CUTS:  # cuts are slow to show that a limit is just out of reach
            feasible_point(Polytope(problem))
        kept = (prices > 0) | (np.arange(len(cuts)) >= len(cuts) - _FEW_CUTS)
        cuts, prices = (
            [*compress(cuts, kept), tail.worst(start.weights)],
            np.append(prices[kept], 1),
        )
    return accepted(None)


def _without_tail(problem: Problem, start: Solution | None) -> Solution:
    polytope = Polytope(problem)
    aversion = problem.risk_aversion
    objective = Objective(
        problem.covariance, problem.excess / aversion, problem.penalty / aversion, problem.near
    )
    if start is not None and len(start.multipliers) != len(polytope.limit):
        start = start._replace(multipliers=np.zeros(len(polytope.limit)))
    balls = [ball for ball in problem.constraints if isinstance(ball, Ball)]
    solution = _within_balls(objective, polytope, balls, start)
    for ball, share in zip(balls, solution.ball_shares, strict=True):
        overshoot = ball.overshoot(solution.weights) / max(1.0, ball.limit)
        miss = abs(overshoot) if share else overshoot
        solution = solution._replace(residual=max(solution.residual, miss))
    return accepted(solution)


def accepted(solution: Solution | None) -> Solution:
    if solution is None or not solution.residual <= TOLERANCE:
        raise GreenfolioError(
            "No portfolio could be proved optimal: the covariance is close to singular, or the "
            "limits leave almost no room. Drop assets that duplicate each other, use "
            "covariance='ledoit-wolf', or ease the tightest limit a little."
        )
    return solution


def _within_balls(
    objective: Objective, polytope: Polytope, balls: list[Ball], start: Solution | None
) -> Solution:
    if not balls:
        return _within_polytope(objective, polytope, start)
    ball, centre_pull = balls[-1], objective.covariance.dot(balls[-1].centre)
    tried: dict[float, tuple[Solution, float]] = {}

    def overshoot(share: float) -> float:
        if share not in tried:
            reward = share * objective.reward + (1 - share) * centre_pull
            blend = Objective(
                objective.covariance, reward, share * objective.penalty, objective.near
            )
            near = tried[min(tried, key=lambda other: abs(other - share))][0] if tried else start
            solution = _within_balls(blend, polytope, balls[:-1], near)
            tried[share] = solution, ball.overshoot(solution.weights)
        return 0.0 if abs(tried[share][1]) <= _ON_BALL * max(1.0, ball.limit) else tried[share][1]

    share = 1.0
    if overshoot(share) > 0:
        from scipy.optimize import brentq

        # Risk shrinks about in step with the share, so the root is usually bracketed
        # without the far end, whose portfolio is the costliest to find.
        high, share = 1.0, 0.5 * ball.limit / (ball.limit + overshoot(1.0))
        for _ in range(3):
            if overshoot(share) > 0:
                high, share = share, share / 4
        if overshoot(share) > 0:
            share = 0.0
        if overshoot(share) > 100 * _ON_BALL:
            raise NoPortfolioError
        if overshoot(share) < 0:
            share = brentq(overshoot, share, high, xtol=1e-18, rtol=1e-15, disp=False)
            overshoot(share)
    inner = tried[share][0]
    return inner._replace(
        share=inner.share * share, ball_shares=(*inner.ball_shares, inner.share * (1 - share))
    )


def _within_polytope(objective: Objective, polytope: Polytope, start: Solution | None) -> Solution:
    solution, near = None, objective.near
    if (
        near is not None
        and isinstance(objective.covariance, FactorCovariance)
        and not polytope.has_kinks
    ):
        guess = None if start is None else start.multipliers
        x, tight = dual_start(objective, polytope, near, guess)
        solution = pivot(objective, polytope, x, tight, steps=10)
    elif start is not None:
        x = polytope.clip(start.weights)
        steps = 4 + int(np.count_nonzero(polytope.inside(x))) // 10
        solution = pivot(objective, polytope, x, start.multipliers > 0, min(steps, 30))
    else:
        x = polytope.origin()
        loose = polytope.inside(x).any()
        if len(x) <= (_SMALL_AND_LOOSE if loose else _SMALL) and not polytope.has_kinks:
            solution = all_at_once(objective, polytope, x)
        elif near is not None and polytope.holdings is None:
            solution = pivot(objective, polytope, polytope.clip(near), polytope.equal, steps=30)
        elif loose:
            solution = pivot(objective, polytope, x, polytope.room(x) <= 0, steps=60)
    if solution is None:
        solution = grow(objective, polytope, start)
    if solution is None or solution.residual > TOLERANCE:
        solution = grow(objective, polytope, None, everything=True)
    return accepted(solution)
