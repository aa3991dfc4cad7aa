"""Solve on a small set of moves, price all the others with one product Sx, and repeat.

Under limits most assets end on a bound, so the set stays small. Each round
starts from the last answer, so the objective never rises; when it does not
fall either, no move is dropped, which rules out cycles.
"""

from __future__ import annotations

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._solve.certificate import TARGET, certify, gains
from greenfolio._solve.linear import feasible_point
from greenfolio._solve.pivoting import pivot
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import Quadratic, Solution
from greenfolio._solve.restricted import solve_moves

_BATCH, _WARM_BATCH = 40, 20
#: Beyond this `_work`, or a linear program of this many entries, the interior-point method is
#: faster.
_MOST_WORK, _LARGEST_PROGRAM = 60, 120_000
#: Beyond this many new moves, DAQP costs more than the LP.
_LARGEST_GUESS = 200
_ROUNDS = 300
#: Where rows depend on each other, rounding can make DAQP call a feasible set empty. It is then
#: asked again with wider rows or a coarser tolerance; the certificate judges what comes back.
_LENIENCIES = (
    (0.0, 1e-13),
    (0.0, 1e-11),
    (1e-12, 1e-10),
    (1e-11, 1e-9),
    (1e-10, 1e-8),
    (1e-10, 1e-6),
)
#: From this many free assets on, a few pivots cost less than another round.
_WORTH_PIVOTING = 60


def all_at_once(objective: Quadratic, polytope: Polytope, x: Floats) -> Solution | None:
    """One round with every move from `x`, for a polytope without kinks; None if not optimal."""
    up = x < polytope.upper
    moves = np.concatenate([up, ~up & (x > polytope.lower)])
    step = solve_moves(objective, polytope, x, objective.covariance.dot(x), moves)
    solution = None if step is None else certify(objective, polytope, *step)
    return solution if solution is not None and solution.residual <= TARGET else None


def grow(
    objective: Quadratic,
    polytope: Polytope,
    start: Solution | None,
    work: float = _MOST_WORK,
    everything: bool = False,
) -> Solution | None:
    """The best solution reached within this much `work`. `everything` starts with every move."""
    batch = 2 * len(objective.reward) if everything else _BATCH if start is None else _WARM_BATCH
    step, moves = _first_round(objective, polytope, start, batch, work)
    best, lowest, idle = None, np.inf, 0
    for _ in range(_ROUNDS):
        if step is None:
            break
        x, multipliers = step
        pull = objective.covariance.dot(x)
        solution = certify(objective, polytope, x, multipliers, pull)
        if best is None or solution.residual < best.residual:
            best = solution
        if solution.residual <= TARGET:
            break
        free = polytope.inside(x) & moves.reshape(2, -1).any(axis=0)
        count = int(np.count_nonzero(free))
        if count >= _WORTH_PIVOTING and not everything:
            finished = pivot(objective, polytope, x, solution.multipliers, steps=24)
            if finished is not None:
                return finished
            work -= count / 8
        appeal = _appeal(objective, polytope, x, solution.rise, solution.fall)
        chosen = _best_moves(appeal, free, max(batch, count))
        value = _value(objective, polytope, x, pull)
        if value > lowest - 1e-12 * abs(value):
            idle = 0 if (chosen & ~moves & (appeal > 0)).any() else idle + 1
            chosen |= moves
        if idle > 3:
            break
        moves, lowest = _valid(polytope, x, chosen), min(value, lowest)
        if (work := work - _work(moves)) < 0:
            break
        step = _solve_from_feasible(objective, polytope, x, pull, moves)
    return best


def _work(moves: Mask) -> float:
    """Estimate the cost of one round. DAQP's time grows with the cube of the number of moves."""
    return 1 + (np.count_nonzero(moves) / 100) ** 3


def _first_round(
    objective: Quadratic, polytope: Polytope, start: Solution | None, batch: int, work: float
) -> tuple[tuple[Floats, Floats] | None, Mask]:
    """Guess a working set and solve on it. Return the result, or None, and the moves.

    An infeasible guess does not prove the problem infeasible, so an LP then looks for a feasible
    point to start from.
    """
    if start is None:
        x, multipliers = polytope.origin(), np.zeros(len(polytope.limit))
        free = np.zeros(len(x), dtype=bool)
    else:
        x, multipliers = polytope.clip(start.weights), start.multipliers
        free = polytope.inside(x)
    pull = objective.covariance.dot(x)
    appeal = _appeal(objective, polytope, x, *gains(objective, polytope, x, multipliers, pull))
    for size in (batch, 3 * batch):
        moves = _best_moves(appeal, free, size)
        complete = size >= np.count_nonzero(appeal > -np.inf)
        if not complete:
            moves |= _repairs(polytope, x, appeal, size // 4)
        moves = _valid(polytope, x, moves)
        if not complete and np.count_nonzero(moves) > np.count_nonzero(free) + _LARGEST_GUESS:
            break
        if _work(moves) > work:
            return None, moves
        step = solve_moves(objective, polytope, x, pull, moves)
        if step is not None:
            return step, moves
        if complete:
            break
    if (
        work < np.inf
        and np.count_nonzero(appeal > -np.inf) * len(polytope.limit) > _LARGEST_PROGRAM
    ):
        return None, moves
    feasible = feasible_point(polytope)
    pull = objective.covariance.dot(feasible)
    rise, fall = gains(objective, polytope, feasible, multipliers, pull)
    appeal = _appeal(objective, polytope, feasible, rise, fall)
    moved = polytope.inside(feasible) & (feasible != polytope.origin())
    moves = _valid(polytope, feasible, _best_moves(appeal, moved, batch))
    if _work(moves) > work:
        return None, moves
    return _solve_from_feasible(objective, polytope, feasible, pull, moves), moves


def _solve_from_feasible(
    objective: Quadratic, polytope: Polytope, x: Floats, pull: Floats, moves: Mask
) -> tuple[Floats, Floats] | None:
    if not moves.any():
        return x, np.zeros(len(polytope.limit))
    for leniency in _LENIENCIES:
        step = solve_moves(objective, polytope, x, pull, moves, *leniency)
        if step is not None:
            return step
    return None


def _appeal(
    objective: Quadratic, polytope: Polytope, x: Floats, rise: Floats, fall: Floats
) -> Floats:
    """Each move's gain per unit of volatility; minus infinity where a bound blocks it."""
    volatility = objective.covariance.volatility
    up = np.where(x < polytope.upper, rise / volatility, -np.inf)
    return np.concatenate([up, np.where(x > polytope.lower, fall / volatility, -np.inf)])


def _best_moves(appeal: Floats, free: Mask, count: int) -> Mask:
    """The moves of the free assets, and about `count` of the best others.

    Purchases and sales are ranked apart: under a budget, neither is of use without the other.
    """
    moves = np.concatenate([free, free])
    possible = ~moves & (appeal > -np.inf)
    if count >= np.count_nonzero(possible):
        return np.asarray(moves | possible)
    ranking = np.where(possible, -appeal, np.inf).reshape(2, -1)
    half = min(count // 2, len(free) - 1)
    purchases, sales = ranking.argpartition(half)[:, :half]
    moves[purchases] = moves[sales + len(free)] = True
    moves[ranking.ravel().argpartition(count)[: 3 * count // 4]] = True
    return moves


def _repairs(polytope: Polytope, x: Floats, appeal: Floats, least: int) -> Mask:
    """For each violated row, the moves that reduce the violation fastest.

    Enough moves are chosen to remove twice the violation.
    """
    moves = np.zeros(len(appeal), dtype=bool)
    room = polytope.room(x)
    broken = (np.where(polytope.equal, np.abs(room), -room) > TARGET).nonzero()[0]
    if not len(broken):
        return moves
    order = np.argsort(-appeal)[: np.count_nonzero(appeal > -np.inf)]
    assets, upward = order % len(x), order < len(x)
    low, high, slopes, _ = polytope.segments(assets, x[assets], upward)
    length = np.where(upward, high - x[assets], x[assets] - low)
    for row in broken:
        mends = slopes[row] * np.where(upward, 1, -1) * np.sign(room[row])
        best = np.argsort(-mends, kind="stable")[: np.count_nonzero(mends > 0)]
        enough = np.searchsorted((mends[best] * length[best]).cumsum(), 2 * abs(room[row]))
        moves[order[best[: max(least, int(enough) + 1)]]] = True
    return moves


def _valid(polytope: Polytope, x: Floats, moves: Mask) -> Mask:
    """Drop blocked moves. Inside a segment, the upward move covers both directions."""
    up, down = moves.reshape(2, -1)
    inside = polytope.inside(x)
    up = (up | (down & inside)) & (x < polytope.upper)
    return np.concatenate([up, down & ~inside & (x > polytope.lower)])


def _value(objective: Quadratic, polytope: Polytope, x: Floats, pull: Floats) -> float:
    traded = 0.0 if polytope.holdings is None else np.abs(x - polytope.holdings)
    return float(x @ (pull / 2 - objective.reward) + np.sum(objective.penalty * traded))
