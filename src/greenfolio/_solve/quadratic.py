"""The quadratic objective: choose a method, meet the risk limits, and certify the answer.

A volatility or tracking limit enters through its multiplier: the objective is
blended with the ball's own, (x - centre)'S(x - centre)/2. The ball's risk grows
with the share of the original objective, so a scalar search finds the share at
which the limit is just met. Two balls nest two searches.

A limit on the worst losses enters as cutting planes. Solve, add the mean loss of the worst periods
for those weights as one linear row, and repeat until the weights keep the limit.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import compress

import numpy as np

from greenfolio._base.messages import GreenfolioError, tick
from greenfolio._solve.certificate import TARGET, TOLERANCE, certify
from greenfolio._solve.covariance import FactorCovariance
from greenfolio._solve.dual_newton import dual_start
from greenfolio._solve.interior import interior_guesses
from greenfolio._solve.linear import feasible_point
from greenfolio._solve.pivoting import pivot
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import Ball, Problem, Quadratic, Row, Solution, Tail
from greenfolio._solve.share_search import ShareSearch
from greenfolio._solve.working_set import all_at_once, grow

_ON_TAIL = 2e-11
#: Only this many of the cuts that no longer bind are kept.
_FEW_CUTS, _MOST_CUTS = 30, 3000
#: Up to these numbers of assets, one DAQP call on all of them beats several rounds of NumPy. DAQP
#: takes a step per binding bound, so the larger size applies where assets start off their bounds.
_SMALL, _SMALL_AND_LOOSE = 40, 110
#: With more free assets than this, Newton's method on the dual is safer than pivoting.
_MANY = 300
_ALL_BUT_OPTIMAL = 1e-5
_Method = Callable[[Quadratic, Polytope, Solution | None], Solution | None]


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
    objective = Quadratic(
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
    objective: Quadratic, polytope: Polytope, balls: list[Ball], start: Solution | None
) -> Solution:
    if not balls:
        return _within_polytope(objective, polytope, start)
    ball, centre_pull = balls[-1], objective.covariance.dot(balls[-1].centre)
    share, tried = 1.0, dict[float, Solution]()
    if start is not None and len(start.ball_shares) == len(balls):
        inner_share = start.share + start.ball_shares[-1]
        share = start.share / inner_share if start.share else 1.0
        start = start._replace(share=inner_share, ball_shares=start.ball_shares[:-1])
    search = ShareSearch(ball)
    while not search.is_done:
        reward = share * objective.reward + (1 - share) * centre_pull
        blend = objective._replace(reward=reward, penalty=share * objective.penalty)
        near = tried[search.nearest(share)] if tried else start
        tried[share] = _within_balls(blend, polytope, balls[:-1], near)
        share = search.after(share, tried[share].weights)
    inner = tried[share]
    return inner._replace(
        share=inner.share * share, ball_shares=(*inner.ball_shares, inner.share * (1 - share))
    )


def _within_polytope(objective: Quadratic, polytope: Polytope, start: Solution | None) -> Solution:
    """Solve under the bounds and rows alone, trying the methods from the quickest on.

    Each method is tried only if those before it gave no certified optimum.
    """
    tick()
    # Limits that leave a single point have no interior, but the working set is small there.
    methods: list[_Method] = [_by_pivoting, grow, _by_interior_point, partial(grow, work=np.inf)]
    for method in methods:
        solution = method(objective, polytope, start)
        if solution is not None and solution.residual <= TOLERANCE:
            return solution
    feasible_point(polytope)
    return accepted(grow(objective, polytope, None, np.inf, everything=True))


def _by_pivoting(
    objective: Quadratic, polytope: Polytope, start: Solution | None
) -> Solution | None:
    """Solve from a guess of which assets are free; None if that fails or there is no good guess."""
    near, prices = (
        objective.near,
        np.zeros(len(polytope.limit)) if start is None else start.multipliers,
    )
    x = polytope.origin() if start is None else polytope.clip(start.weights)
    free = int(np.count_nonzero(polytope.inside(x)))
    if isinstance(objective.covariance, FactorCovariance) and (
        near is not None or (start and free > _MANY)
    ):
        # A start that is all but optimal, as for a shadow price, needs only a pivot or two.
        if (
            start
            and certify(objective, polytope, x, prices).residual < _ALL_BUT_OPTIMAL
            and (solution := pivot(objective, polytope, x, prices, 3, is_near=True))
        ):
            return solution
        x, prices = dual_start(objective, polytope, x if near is None else near, start)
        if (solution := certify(objective, polytope, x, prices)).residual <= TARGET:
            return solution
        return pivot(objective, polytope, x, prices, 10, is_near=True)
    if start is not None:
        return pivot(objective, polytope, x, prices, min(4 + free // 10, 30))
    if len(x) <= (_SMALL_AND_LOOSE if free else _SMALL) and not polytope.has_kinks:
        return all_at_once(objective, polytope, x)
    if near is not None and polytope.holdings is None:
        return pivot(objective, polytope, polytope.clip(near), prices, 30)
    binding = np.where(
        polytope.room(x) <= 0, 1e-300, 0.0
    )  # any positive price marks a row as binding
    return pivot(objective, polytope, x, binding, 60) if free else None


def _by_interior_point(
    objective: Quadratic, polytope: Polytope, _: Solution | None
) -> Solution | None:
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for x, prices in interior_guesses(objective, polytope):
            if solution := pivot(objective, polytope, x, prices, 3, is_near=True):
                return solution
    return None
