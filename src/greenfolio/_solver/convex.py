"""Solve a convex problem: choose a method, meet the limits on risk, and certify the answer."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import GreenfolioError, tick
from greenfolio._solver.methods import (
    dual_start,
    feasible_point,
    interior_guesses,
    linear_optimum,
    pivot,
)
from greenfolio._solver.problem import (
    TARGET,
    TOLERANCE,
    Ball,
    FactorCovariance,
    Form,
    NoPortfolioError,
    NoRatioError,
    Polytope,
    Problem,
    Quadratic,
    Solution,
    Tail,
    certify,
    gains,
    penalty_on,
    risk,
)

# The solver's one entry for a convex problem, whatever the form of its objective.
#
# The best ratio of gain to volatility is the quadratic optimum at a risk aversion of gain /
# variance, since there the two have the same optimality conditions. A scalar search finds that
# aversion.
#
# The largest gain is the quadratic optimum at any aversion that is small enough. The aversion is
# small enough once the risk in the objective has reached its limit, or once the gain equals that of
# the linear program.


_RATIO_STEPS, _LEAST_AVERSION, _MOST_LEVERAGE = 60, 1e-6, 1e5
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
    for _ in range(_RATIO_STEPS):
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
    safest = 0 * problem.excess if problem.near is None else problem.near
    centre, best = safest, None
    spread = float(np.abs(problem.excess - problem.excess.mean()).mean()) or 1.0
    tolerance = 0.01 * float(np.median(problem.covariance.volatility)) ** 2 / spread
    for _ in range(_RATIO_STEPS):
        reward = tolerance * problem.excess + problem.covariance.dot(centre)
        blend = replace(
            problem, excess=reward, risk_aversion=1.0, penalty=tolerance * problem.penalty
        )
        start = quadratic_optimum(blend, start)
        binding = [ball.centre for ball in compress(problem.balls, start.ball_shares)]
        if any((each == centre).all() for each in binding):
            return start
        if best is None:
            best = problem.gain(linear_optimum(Polytope(problem), problem.excess, problem.penalty))
        if centre is safest and problem.gain(start.weights) >= best - _SAME_GAIN:
            return start
        centre, tolerance = (binding[0] if binding else safest), 8 * tolerance
    return accepted(None)


# The quadratic objective: choose a method, meet the risk limits, and certify the answer.
#
# A volatility or tracking limit enters through its multiplier: the objective is
# blended with the ball's own, (x - centre)'S(x - centre)/2. The ball's risk grows
# with the share of the original objective, so a scalar search finds the share at
# which the limit is just met. Two balls nest two searches.
#
# A limit on the worst losses enters as cutting planes. Solve, add the mean loss of the worst
# periods for those weights as one linear row, and repeat until the weights keep the limit.


_ON_TAIL, _DUST = 2e-11, 1e-11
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
    rows = len(problem.rows)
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
        cuts = [*compress(cuts, kept), tail.worst(start.weights)]
        prices = np.append(prices[kept], 1)
    return accepted(None)


def _without_tail(problem: Problem, start: Solution | None) -> Solution:
    polytope, balls, aversion = Polytope(problem), problem.balls, problem.risk_aversion
    objective = Quadratic(
        problem.covariance, problem.excess / aversion, problem.penalty / aversion, problem.near
    )
    if problem.risk_model is not None:
        objective = objective._replace(parts=(0.0, problem.covariance.floor))
    if start is not None and len(start.multipliers) != len(polytope.limit):
        start = start._replace(multipliers=np.zeros(len(polytope.limit)))
    solution = _within_balls(objective, polytope, balls, start)
    # A row can force a weight to 0, and rounding error would then count as a holding.
    if (is_dust := (np.abs(solution.weights) < _DUST) & (solution.weights != 0)).any():
        solution = solution._replace(weights=polytope.clip(solution.weights * ~is_dust + 0.0))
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
    ball = balls[-1]
    centre_pull = (objective if objective.parts is None else ball).covariance.dot(ball.centre)
    share, tried = 1.0, dict[float, Solution]()
    if start is not None and len(start.ball_shares) == len(balls):
        inner_share = start.share + start.ball_shares[-1]
        share = start.share / inner_share if start.share else 1.0
        start = start._replace(share=inner_share, ball_shares=start.ball_shares[:-1])
    search = ShareSearch(ball)
    while not search.is_done:
        reward = share * objective.reward + (1 - share) * centre_pull
        blend = objective._replace(reward=reward, penalty=share * objective.penalty)
        if objective.parts is not None and share < 1:
            multiple, diagonal = share * objective.parts[0] + 1 - share, share * objective.parts[1]
            covariance = ball.covariance.times(multiple).plus(diagonal)
            blend = blend._replace(covariance=covariance, parts=(multiple, diagonal))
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
    near = objective.near
    prices = np.zeros(len(polytope.limit)) if start is None else start.multipliers
    x = polytope.origin() if start is None else polytope.clip(start.weights)
    free = int(np.count_nonzero(polytope.inside(x)))
    holds_many = near is not None or (start is not None and free > _MANY)
    if holds_many and isinstance(objective.covariance, FactorCovariance):
        # A start that is all but optimal, as for a shadow price, needs only a pivot or two.
        if (
            start
            and certify(objective, polytope, x, prices).residual < _ALL_BUT_OPTIMAL
            and (solution := pivot(objective, polytope, x, prices, 3, is_near=True))
        ):
            return solution
        x, prices = dual_start(objective, polytope, x if near is None else near, start)
        solution = certify(objective, polytope, x, prices)
        if solution.residual > TARGET:
            return pivot(objective, polytope, x, prices, 10, is_near=True)
        if polytope.holds_unscaled(x):
            return solution
        return pivot(objective, polytope, x, prices, 3, is_near=True) or solution
    if start is not None:
        return pivot(objective, polytope, x, prices, min(4 + free // 10, 30))
    if len(x) <= (_SMALL_AND_LOOSE if free else _SMALL) and not polytope.has_kinks:
        return all_at_once(objective, polytope, x)
    if near is not None and polytope.holdings is None:
        return pivot(objective, polytope, polytope.clip(near), prices, 30)
    binding = np.where(polytope.room(x) <= 0, 1e-300, 0.0)  # any positive price marks a binding row
    return pivot(objective, polytope, x, binding, 60) if free else None


def _by_interior_point(
    objective: Quadratic, polytope: Polytope, _: Solution | None
) -> Solution | None:
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for x, prices in interior_guesses(objective, polytope):
            if solution := pivot(objective, polytope, x, prices, 3, is_near=True):
                return solution
    return None


# The search for the share of the objective at which a limit on risk is just met.
#
# While the same bounds and rows hold, the weights are linear in the share, and so the variance is a
# parabola. Each step goes to the root of the parabola through the last two portfolios, which is
# exact once both lie on the right piece. A bracket around the root keeps the search safe.


_ON_BALL = 1e-12
#: A root below this fraction of the smallest share tried is 0, up to rounding.
_ZERO_SHARE = 1e-6
#: After `_PATIENCE` steps, every second step bisects the bracket. After `_SHARE_STEPS` the search
#: stops.
_PATIENCE, _SHARE_STEPS = 8, 140
#: The portfolio at a share of 0 takes longest to solve, so it is tried only after this many others.
_BEFORE_ZERO = 4


class ShareSearch:
    def __init__(self, ball: Ball) -> None:
        self.is_done, self._ball = False, ball
        self._weights: dict[float, Floats] = {}
        self._overshoots: dict[float, float] = {}

    def nearest(self, share: float) -> float:
        return min(self._weights, key=lambda other: abs(other - share))

    def after(self, share: float, weights: Floats) -> float:
        """Record the `weights` at `share`, and return the next share to try.

        Once `is_done` is set, the share returned is the result of the search.
        """
        overshoot = self._ball.overshoot(weights) / max(1.0, self._ball.limit)
        self._weights[share], self._overshoots[share] = weights, overshoot
        if share == 0 and overshoot > 100 * _ON_BALL:
            raise NoPortfolioError
        # The share cannot rise above 1 to use up slack, nor fall below 0 to reduce the risk.
        is_at_an_end = share == 1 if overshoot < 0 else share == 0
        if abs(overshoot) <= _ON_BALL or is_at_an_end:
            self.is_done = True
            return share
        following = self._following()
        if following in self._weights or len(self._weights) >= _SHARE_STEPS:
            self.is_done = True
            return min(self._overshoots, key=lambda each: abs(self._overshoots[each]))
        return following

    def _following(self) -> float:
        tried, steps = self._overshoots, len(self._overshoots)
        low = max((share for share in tried if tried[share] < 0), default=None)
        high = min((share for share in tried if tried[share] > 0), default=None)
        root = self._root() if steps < _PATIENCE or steps % 2 else math.nan
        if high is None:
            return root if low is not None and low < root < 1 and steps < _PATIENCE else 1.0
        if low is None:
            if abs(root) < _ZERO_SHARE * high:
                return 0.0
            if 0 < root < high and steps < _PATIENCE:
                return root
            return 0.0 if steps >= _BEFORE_ZERO else high / 4
        return root if low < root < high else math.sqrt(low * high) or high / 8

    def _root(self) -> float:
        """The share at which the parabola through the last two portfolios meets the limit, or NaN.

        If only one portfolio is known, the other is taken to be the ball's centre, at a share of 0.
        """
        ball = self._ball
        (before, earlier), (share, x) = [(0.0, ball.centre), *self._weights.items()][-2:]
        if share == before:
            return math.nan
        offset, slope = x - ball.centre, (x - earlier) / (share - before)
        pull = ball.covariance.dot(slope)
        bend, tilt = float(slope @ pull), float(offset @ pull)
        risk = ball.risk(x)
        excess = (risk - ball.limit) * (risk + ball.limit)
        if (square := tilt**2 - bend * excess) < 0 or tilt + math.sqrt(square) <= 0:
            return math.nan
        return share - excess / (tilt + math.sqrt(square))


# Solve on a small set of moves, price all the others with one product Sx, and repeat.
#
# Under limits most assets end on a bound, so the set stays small. Each round
# starts from the last answer, so the objective never rises; when it does not
# fall either, no move is dropped, which rules out cycles.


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
    entries = np.count_nonzero(appeal > -np.inf) * len(polytope.limit)
    if work < np.inf and entries > _LARGEST_PROGRAM:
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
    broken = (polytope.misses(room) > TARGET).nonzero()[0]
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


# The problem restricted to a few moves, solved by DAQP.
#
# A move lets one asset travel along one segment. An asset on a kink may get two,
# one up and one down, which alone would make the Hessian singular. Charging for
# using both at once restores definiteness and changes no optimum, since an
# optimum never buys and sells the same asset.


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
    fees = penalty_on(objective.penalty, assets) * trade_side
    gradient = (pull - objective.reward)[assets] + fees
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
        firsts = mirrors - 1
        floor[firsts] = np.where(polytope.equal[firsts], floor[firsts], -ceiling[mirrors])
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
