"""How far a constraint must be relaxed ("eased") for feasibility, and its shadow price."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import GreenfolioError
from greenfolio._solver.convex import optimum
from greenfolio._solver.methods import feasible_point, has_point_near, least_easing
from greenfolio._solver.problem import (
    Ball,
    Bound,
    Convex,
    Form,
    NoPortfolioError,
    Polytope,
    Problem,
    Row,
    Solution,
    Tail,
)

_NUDGE, _STEP = 1e-8, 1e-6


def is_feasible(problem: Problem) -> bool:
    try:
        if not problem.balls:
            if problem.near is None or not has_point_near(problem, problem.near):
                feasible_point(Polytope(problem))
            return True
        # Minimising the last ball's risk under the other constraints shows whether that ball can be
        # met, with no search for its multiplier.
        last = problem.balls[-1]
        nearest = optimum(nearest_to(last.centre, problem.without(last)))
        return last.overshoot(nearest.weights) <= 1e-11
    except (NoPortfolioError, GreenfolioError):
        return False


def nearest_to(centre: Floats, problem: Problem) -> Problem:
    """The same constraints, with the least risk against `centre` as the objective."""
    covariance, near = problem.risk_model or problem.covariance, centre if centre.any() else None
    pull = covariance.dot(centre)
    return Problem(covariance, pull, 1.0, problem.constraints, problem.holdings, near=near)


def tightest(problem: Problem, row: Row, low: float, high: float) -> float:
    """The least easing of `row`, from `low` up to a `high` that is known to be feasible."""
    position = next(i for i, each in enumerate(problem.rows) if each is row)
    low = least_easing(Polytope(problem), position, low)

    def eased(by: float) -> Problem:
        return problem.under([row.eased(by) if c is row else c for c in problem.constraints])

    if not problem.balls or is_feasible(eased(low)):
        return low
    while high - low > 1e-8:
        middle = (low + high) / 2
        if middle in (low, high):
            break
        low, high = (low, middle) if is_feasible(eased(middle)) else (middle, high)
    return high


def shadow_price(problem: Problem, solution: Solution, rates: Mapping[int, float]) -> float:
    """The objective gained per unit of a limit that eases the constraints at these positions.

    `rates` says by how much each is eased. Where several constraints meet in one point their
    multipliers are not unique. Relaxing the limit very slightly and solving again selects the
    multipliers that give the true slope.
    """
    either_way = any(getattr(problem.constraints[at], "equal", False) for at in rates)
    nudge = _NUDGE / (max(rates.values()) or 1.0)
    sides = (1, -1) if either_way else (1,)
    if len(rates) == 1 and _follows_from_others(problem, min(rates)):
        return 0.0
    if problem.form is not Form.QUADRATIC or isinstance(problem.constraints[min(rates)], Tail):
        return max(_slope(problem, solution, rates, side) for side in sides)
    return max(_price_after(problem, solution, rates, side * nudge) for side in sides)


def _follows_from_others(problem: Problem, position: int) -> bool:
    """Whether this is an equation that the other equations imply, so that easing it gains nothing.

    For example, sectors that are each held to the index's weight imply the budget constraint.
    """
    if not isinstance(problem.constraints[position], Row):
        return False
    polytope, row = Polytope(problem), _rank(problem, position)
    row -= row in polytope.mirrors
    if not polytope.equal[row] or polytope.equal.sum() < 2:
        return False
    others = polytope.linear[polytope.equal & (np.arange(len(polytope.equal)) != row)]
    mix = np.linalg.lstsq(others @ others.T, others @ polytope.linear[row], rcond=1e-12)[0]
    return bool(np.abs(mix @ others - polytope.linear[row]).max() < 1e-10)


def _rank(problem: Problem, position: int) -> int:
    """The place of a constraint among the rows."""
    return sum(isinstance(each, Row) for each in problem.constraints[:position])


def _eased(problem: Problem, rates: Mapping[int, float], by: float) -> Problem:
    constraints = list(problem.constraints)
    for position, rate in rates.items():
        constraints[position] = cast(Convex, constraints[position]).eased(by * rate)
    return problem.under(constraints)


def _slope(problem: Problem, start: Solution, rates: Mapping[int, float], side: int) -> float:
    """The shadow price by a finite difference: relax the constraints a little and solve again.

    This is for cases where the solver's multipliers belong to an auxiliary problem.
    """
    first = problem.constraints[min(rates)]
    size = float(np.abs(first.linear).max()) if isinstance(first, Row) else 0.1
    step = _STEP * (size or 1.0) / (max(rates.values()) or 1.0)
    try:
        eased = optimum(_eased(problem, rates, side * step), start)
    except NoPortfolioError:
        return 0.0
    before, after = problem.value(start.weights), problem.value(eased.weights)
    return (after - before) / step if after - before > 1e-11 * abs(before) else 0.0


def _price_after(problem: Problem, start: Solution, rates: Mapping[int, float], by: float) -> float:
    for position, rate in rates.items():
        old = problem.constraints[position]
        if isinstance(old, Bound):
            # Assets for which the bound is binding move with it. Otherwise the next solve would
            # start with all of them free.
            x = start.weights
            up, down = (x == old.upper) & (start.rise > 0), (x == old.lower) & (start.fall > 0)
            start = start._replace(weights=x + by * rate * old.unit * (1.0 * up - down))
    problem = _eased(problem, rates, by)
    try:
        solution = optimum(problem, start)
    except NoPortfolioError:
        return 0.0
    price, by_asset = 0.0, np.zeros(len(solution.weights))
    for at, rate in rates.items():
        if isinstance(bound := problem.constraints[at], Bound):
            # An asset that two of these bounds hold at once gains only once.
            by_asset = np.maximum(by_asset, rate * _pressure(bound, solution))
        else:
            price += rate * _multiplier(problem, solution, at)
    price = np.sign(by) * (price + by_asset.sum())
    if price <= 0:
        return 0.0
    return float(problem.risk_aversion * price / solution.share) if solution.share else np.inf


def _pressure(bound: Bound, solution: Solution) -> Floats:
    """What each asset gains per unit by which this bound is eased."""
    x = solution.weights
    rising = np.where(x == bound.upper, np.maximum(solution.rise, 0), 0.0)
    falling = np.where(x == bound.lower, np.maximum(solution.fall, 0), 0.0)
    return np.asarray((rising + falling) * bound.unit)


def _multiplier(problem: Problem, solution: Solution, position: int) -> float:
    constraint, earlier = problem.constraints[position], problem.constraints[:position]
    if isinstance(constraint, Ball):
        return solution.ball_shares[sum(isinstance(c, Ball) for c in earlier)] * constraint.limit
    rank = _rank(problem, position)
    return float(solution.multipliers[rank] / Polytope(problem).scale[rank])
