"""The numerical methods that the solver calls on when one small quadratic program will not do."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations, islice
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import GreenfolioError, InputError, tick
from greenfolio._solver.problem import (
    TARGET,
    FactorCovariance,
    NoPortfolioError,
    Polytope,
    Problem,
    Quadratic,
    Row,
    Segments,
    Solution,
    Tail,
    certify,
    gain_unit,
    gains,
    penalty_on,
)

# Block principal pivoting: the paper's closed form on a well-chosen set of assets.
#
# Pin some assets at a bound and treat some rows as equalities. The optimum of the
# rest is then one linear solve, which for the rating row alone is formula (2.9).
# Each step pins the assets that left their segment, frees those whose multiplier
# has the wrong sign, and does the same for rows. When the count of such faults
# stops falling, it swaps one at a time, which breaks cycles.


_PATIENCE = 4
#: With more faults than this, swapping one at a time would take too long.
_MOST_SINGLE = 8
_FEW_FAULTS, _NEAR_A_VERTEX = 2, 50
#: A free weight this close to the end of its segment is pinned, to land exactly on it.
_NEAR_AN_END = 1e-14
_PIVOT_RIDGE = 1e-10


def pivot(
    objective: Quadratic,
    polytope: Polytope,
    x: Floats,
    prices: Floats,
    steps: int,
    is_near: bool = False,
) -> Solution | None:
    """Pivot from `x` to the optimum; return None if it is not reached within `steps`.

    The rows with positive multipliers (`prices`) start as active. More active rows than free assets
    are a sign of a poor guess and end the attempt, unless `is_near` says that `x` is near the
    optimum.
    """
    x, tight = x.copy(), (prices > 0) | polytope.equal
    free, upward = polytope.inside(x), np.ones(len(x), dtype=bool)
    fewest, stalls = len(x) + len(tight) + 1, 0
    for _ in range(steps):
        assets = free.nonzero()[0]
        segments = polytope.segments(assets, x[assets], upward[assets], tight)
        if len(segments.slopes) > len(assets) and not is_near:
            return None
        multipliers = _closed_form(objective, polytope, x, assets, segments, tight, prices)
        if multipliers is None:
            return None
        pull = objective.covariance.dot(x)
        rise, fall = gains(objective, polytope, x, multipliers, pull)
        zero = TARGET * gain_unit(objective, x, pull)
        rises = (rise > zero) & (x < polytope.upper)
        swap = ~free & (rises | ((fall > zero) & (x > polytope.lower)))
        moved = x[assets]
        below, above = moved < segments.low + _NEAR_AN_END, moved > segments.high - _NEAR_AN_END
        swap[assets] = below | above
        swap_row = np.where(tight, multipliers < 0, polytope.room(x) < -_NEAR_AN_END)
        swap_row &= ~polytope.equal
        faults = int(np.count_nonzero(swap) + np.count_nonzero(swap_row))
        if not faults:
            solution = certify(objective, polytope, x, multipliers, pull)
            if solution.residual <= TARGET:
                return solution
        if faults > _FEW_FAULTS + 2 * len(assets) and len(assets) < _NEAR_A_VERTEX:
            return None  # so few free assets give no guide to the next set
        fewest, stalls = (faults, 0) if faults < fewest else (fewest, stalls + 1)
        if stalls > _PATIENCE and (fewest > _MOST_SINGLE or not _keep_one(swap, swap_row)):
            return None
        if not stalls:
            _free_only_the_best(swap, free, np.maximum(rise, fall) / zero)
        x[assets] = np.where(below, segments.low, np.where(above, segments.high, moved))
        upward = rises
        upward[assets] = ~above
        free ^= swap
        tight ^= swap_row
    return None


def _closed_form(
    objective: Quadratic,
    polytope: Polytope,
    x: Floats,
    assets: Positions,
    segments: Segments,
    tight: Mask,
    guess: Floats,
) -> Floats | None:
    """Move the free `assets` of `x` to their optimum, and return the rows' multipliers."""
    slopes = segments.slopes
    multipliers = np.zeros(len(tight))
    right = np.empty((len(assets), 1 + len(slopes)))
    right[:, 0] = (objective.reward - objective.covariance.dot(x))[assets]
    right[:, 0] -= penalty_on(objective.penalty, assets) * segments.trade_side
    right[:, 1:] = slopes.T
    try:
        solved = objective.covariance.solve(assets, right)
        step = solved[:, 0]
        if len(slopes):
            schur = slopes @ solved
            misses = schur[:, 0] - polytope.room(x)[tight]
            prices = _nearest_prices(schur[:, 1:], misses, guess[tight])
            multipliers[tight] = prices
            step = step - solved[:, 1:] @ prices
    except np.linalg.LinAlgError:
        return None
    if not np.abs(step).sum() < 1e15:
        return None
    x[assets] += step
    return multipliers


def _nearest_prices(schur: Floats, right: Floats, prices: Floats) -> Floats:
    """Solve `schur @ multipliers = right` for the multipliers of the active rows.

    Where rows depend on each other there are many solutions, and the one nearest to the given
    `prices` is returned.
    """
    size = schur.diagonal()
    inverse = np.linalg.inv(schur + np.diag(_PIVOT_RIDGE * size + (size == 0)))
    for _ in range(3):
        prices = prices + inverse @ (right - schur @ prices)
    return prices


def _free_only_the_best(swap: Mask, free: Mask, gain: Floats) -> None:
    """If many assets are marked to become free, unmark the half with the smaller gains.

    If all were freed at once, most would return to their bounds in the next step.
    """
    entering = (swap & ~free).nonzero()[0]
    if len(entering) > 40:
        swap[entering[gain[entering].argsort()[: len(entering) // 2]]] = False


def _keep_one(swap: Mask, swap_row: Mask) -> bool:
    """Leave only the last fault marked; false if there is none."""
    faults = swap_row if swap_row.any() else swap
    if not faults.any():
        return False
    last = faults.nonzero()[0][-1]
    swap[:] = swap_row[:] = False
    faults[last] = True
    return True


# Newton's method on the dual: a starting point for trackers, which hold most of many assets.
#
# With S = c LL' + diag(d), Lagrange multipliers ("prices") y for the factors and others for the
# rows split the problem into one small problem per asset. Without kinks, the solution is
#
#     x = clip((reward - L y - A' prices) / d)
#
# and a kink holds x until the gain outweighs its fee. The dual function is convex and piecewise
# quadratic in those few prices. A step costs no more than a pivot, but a line search keeps it from
# cycling. Rows that have a multiplier of 0 and are not violated take no part in a step.


_NEWTON_STEPS, _HALVINGS = 40, 30
#: The Hessian is singular if rows depend on each other (sectors and their sum), or if all of a
#: row's assets are at a bound. So a share of each row's largest curvature is added to the diagonal.
#: That share shrinks for as long as full steps succeed.
_FIRST_DAMPING, _NEWTON_RIDGE = 1e-3, 1e-9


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
    for _ in range(_NEWTON_STEPS):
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
        if polytope.is_emptied_by(prices[dual.factors :]):
            raise NoPortfolioError
        is_settled = length == 1 and (polytope.inside(x) == free).all()
        if is_settled and (polytope.misses(polytope.room(x)) < 1e-13).all():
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
        of_rows = np.where(polytope.equal, -np.inf, 0.0)
        self.lowest = np.append(np.full(self.factors, -np.inf), of_rows)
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
        """The step that minimises the quadratic model of the dual, or None if that solve fails."""
        for sign, changed in ((1, free & ~self._free), (-1, self._free & ~free)):
            scaled = self.loadings[changed] / np.sqrt(self.own[changed])[:, None]
            if len(scaled):
                self._hessian += sign * (scaled.T @ scaled)
        self._free, factors = free, self.factors
        is_used = (prices > self.lowest) | (slope < 0)
        is_used[factors:] &= self._is_stated
        slopes = self.polytope.segments(np.arange(len(x)), x, free, is_used[factors:]).slopes
        most, weighted = slopes**2 @ (1 / self.own), slopes * (free / self.own)
        cross = (weighted @ self.loadings).T
        among_rows = weighted @ slopes.T + np.diag(damping * most + _NEWTON_RIDGE / self.own.min())
        slope, lowest = slope[is_used], (self.lowest - prices)[is_used][factors:]
        # The factors' multipliers have no bounds, so they are eliminated first.
        solved = np.linalg.solve(self._hessian, np.column_stack([slope[:factors], cross]))
        reduced = np.column_stack([slope[factors:], among_rows]) - cross.T @ solved
        of_rows = _bounded_step(reduced[:, 1:], reduced[:, 0], lowest) if len(lowest) else lowest
        if of_rows is None:
            return None
        step = np.zeros(len(prices))
        step[is_used] = np.append(-solved @ np.append(1.0, of_rows), of_rows)
        return step


def _bounded_step(hessian: Floats, slope: Floats, lowest: Floats) -> Floats | None:
    import daqp

    if not (hessian.diagonal() > 0).all():
        return None
    size, count = np.sqrt(hessian.diagonal()), len(slope)
    unit = float(np.abs(slope / size).max()) or 1.0
    scaled, _, status, _ = daqp.solve(
        (hessian + hessian.T) / 2 / size / size[:, None] + _NEWTON_RIDGE * np.eye(count),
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


# Linear programs over the whole polytope (HiGHS): a feasible point, or proof of none.
#
# There is one variable per segment, so the program has only the polytope's own few rows.


#: Rows that can be met to within this count as met.
_FEASIBLE = 1e-11
_OPTIONS: Any = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "presolve": False,
}
_INFEASIBLE = 2


def feasible_point(polytope: Polytope) -> Floats:
    """A vertex of the polytope; raises NoPortfolioError if it is empty."""
    x, overshoot = _least_overshoot(polytope, np.ones(len(polytope.limit)), floor=0.0)
    if overshoot > _FEASIBLE:
        raise NoPortfolioError
    return x


def least_easing(polytope: Polytope, row: int, floor: float) -> float:
    """The least that `row`'s limit can be raised by, down to `floor`, in its own units."""
    eased = np.zeros(len(polytope.limit))
    eased[row] = 1.0
    scale = float(polytope.scale[row])
    return _least_overshoot(polytope, eased, floor / scale)[1] * scale


def linear_optimum(polytope: Polytope, reward: Floats, penalty: Floats | float) -> Floats:
    """A vertex with the most reward, less the penalty on what is traded. It must be bounded."""
    return _least_overshoot(polytope, np.zeros(len(polytope.limit)), 0.0, (reward, penalty))[0]


def _least_overshoot(
    polytope: Polytope,
    eased: Floats,
    floor: float,
    gain: tuple[Floats, Floats | float] | None = None,
) -> tuple[Floats, float]:
    """Minimise t, with every row allowed `eased * t` beyond its limit; or t less a `gain`."""
    from scipy.optimize import linprog

    x = polytope.origin()
    assets, slopes, bounds = polytope.variables(x)
    room, equal, count = polytope.room(x), polytope.equal, len(assets)
    matrix = np.vstack([slopes, -slopes[equal]])
    matrix = np.column_stack([matrix, -np.concatenate([eased, eased[equal]])])
    limits = np.concatenate([room, -room[equal]])
    ranges: Any = np.vstack([bounds, [floor, np.inf]])
    if polytope.tail is not None:
        matrix, limits, ranges = _with_tail(polytope.tail, x, assets, matrix, limits, ranges)
    cost = np.zeros(len(ranges))
    cost[count] = 1.0
    if gain is not None:
        cost[:count] = segment_fees(gain[1], assets, bounds) - gain[0][assets]
    methods: Any = ("highs-ds", "highs-ipm")
    for method in methods:
        result = linprog(cost, matrix, limits, bounds=ranges, method=method, options=_OPTIONS)
        if result.status == _INFEASIBLE:
            raise NoPortfolioError
        if result.status == 0:
            moved = x + np.bincount(assets, result.x[:count], len(x))
            return polytope.snapped(moved), float(result.x[count])
    raise GreenfolioError(
        "The limits are too badly scaled to tell whether they can be met. "
        "Restate metric_limits and their columns in similar units."
    )


def segment_fees(penalty: Floats | float, assets: Positions, bounds: Floats) -> Floats:
    """The slope of the penalty on each segment, all of which lead away from the holdings."""
    return np.asarray(penalty_on(penalty, assets) * np.where(bounds[:, 1] > 0, 1.0, -1.0))


def _with_tail(
    tail: Tail, x: Floats, assets: Positions, matrix: Floats, limits: Floats, ranges: Floats
) -> tuple[Any, Floats, Floats]:
    """Add the CVaR limit to the linear program, in Rockafellar and Uryasev's form.

    The new variables are a threshold, and each period's loss beyond that threshold.
    """
    from scipy import sparse

    periods = tail.returns.shape[1]
    slopes = np.column_stack([(tail.rate - tail.returns[assets]).T, np.zeros(periods)])
    blocks: Any = [
        [sparse.csr_array(matrix), None, None],
        [slopes, -np.ones((periods, 1)), -sparse.eye(periods)],
        [None, np.ones((1, 1)), np.full((1, periods), 1 / tail.count)],
    ]
    return (
        sparse.bmat(blocks),
        np.concatenate([limits, -tail.losses(x), [tail.limit]]),
        np.vstack([ranges, [-np.inf, np.inf], np.tile([0, np.inf], (periods, 1))]),
    )


# The last resort: a primal-dual interior-point method, whose work does not depend on the rules.
#
# Each segment of an asset's axis is a variable z within its range, and so is each row's value s:
#
#     minimise  x'Sx/2 - reward'x + fees'z   with   x = origin + the asset's own z,   slopes z = s
#
# In Newton's equations, an asset's segments act as one variable with their mean slopes. What is
# left is the covariance plus a diagonal, which is solved in factor form, and one small system in
# the rows' prices. Mehrotra's predictor and corrector take some twenty steps. The result is only
# near the optimum, but it shows which bounds and rows hold there, and pivoting makes that exact.


_INTERIOR_STEPS = 70
#: Guesses are yielded at each step once the duality gap has shrunk to `_SMALL_GAP` times its first
#: size. The iteration ends at `_DONE` times that size.
_SMALL_GAP, _DONE = 1e-7, 1e-17
#: Keeps the equations regular where rows depend on each other, or a variable has no bound.
_INTERIOR_RIDGE = 1e-12


class _InteriorProgram:
    """The problem in the variables z and s of the comment above.

    `low` and `high` have the ranges of the segments, and then those of the rows.
    """

    def __init__(self, objective: Quadratic, polytope: Polytope) -> None:
        self.objective, self.polytope, self.origin = objective, polytope, polytope.origin()
        self.assets, slopes, ranges = polytope.variables(self.origin)
        self.rows, floor, ceiling = polytope.ranges(polytope.room(self.origin))
        self.slopes, self.count = slopes[self.rows], len(self.assets)
        self.low, self.high = np.append(ranges[:, 0], floor), np.append(ranges[:, 1], ceiling)
        self.fees = segment_fees(objective.penalty, self.assets, ranges)
        self.moving, self.owners = np.unique(self.assets, return_inverse=True)
        self.is_fixed = self.high - self.low <= 0

    def weights(self, values: Floats) -> Floats:
        return self.origin + np.bincount(self.assets, values[: self.count], len(self.origin))

    def gradient(self, values: Floats, prices: Floats) -> Floats:
        """The gradient of the Lagrangian, without the multipliers of the bounds."""
        slope = self.objective.covariance.dot(self.weights(values)) - self.objective.reward
        return np.append(slope[self.assets] + self.fees + prices @ self.slopes, -prices)

    def miss(self, values: Floats) -> Floats:
        return np.asarray(self.slopes @ values[: self.count] - values[self.count :])

    def newton(self, stiffness: Floats, miss: Floats) -> Callable[[Floats], tuple[Floats, Floats]]:
        """Set up Newton's equations, and return a function that solves them.

        That function takes the right-hand side for each variable (`force`), and returns the steps
        of the variables and of the rows' multipliers.
        """
        from scipy.sparse import csr_array

        count, owners = self.count, self.owners
        own, of_rows = np.split(np.where(self.is_fixed, 0.0, 1 / stiffness), [count])
        give = np.bincount(owners, own)
        averaging = csr_array((own / give[owners], (owners, np.arange(count))))
        mean = averaging @ self.slopes.T
        # Only a row with a kink has other slopes on an asset's other segments.
        bent = self.polytope.bent[self.rows]
        spread = self.slopes[bent] - mean[:, bent].T[:, owners]
        solve = self.objective.covariance.inverse(self.moving, 1 / give)
        response = solve(mean)
        system = mean.T @ response + np.diag(of_rows)
        system[np.ix_(bent, bent)] += (spread * own) @ spread.T
        system += np.diag(_INTERIOR_RIDGE * system.diagonal() + 1e-300)

        def step(force: Floats) -> tuple[Floats, Floats]:
            usual = averaging @ force[:count]
            unusual = own * (force[:count] - usual[owners])
            right = miss + usual @ response - of_rows * force[count:]
            right[bent] += spread @ unusual
            prices = np.linalg.solve(system, right)
            moves = solve(usual[:, None])[:, 0] - response @ prices
            shared = own * ((moves / give)[owners] - prices[bent] @ spread) + unusual
            return np.append(shared, of_rows * (force[count:] + prices)), prices

        return step

    def guess(self, values: Floats, prices: Floats, is_on: Floats) -> tuple[Floats, Floats]:
        """Weights and multipliers. Each variable that `is_on` its low or high end is put there."""
        values = np.where(is_on[0], self.low, np.where(is_on[1], self.high, values))
        holds = (is_on.any(axis=0) | self.is_fixed)[self.count :]
        multipliers = self.polytope.one_sided(self.rows, prices * holds)
        return self.polytope.snapped(self.weights(values)), multipliers


def interior_guesses(objective: Quadratic, polytope: Polytope) -> Iterator[tuple[Floats, Floats]]:
    """Ever better guesses of the weights and the multipliers; none if it does not converge."""
    program = _InteriorProgram(objective, polytope)
    if not program.count:
        return
    bounded = np.isfinite([program.low, program.high]) & ~program.is_fixed
    ends, sides = np.where(bounded, [program.low, program.high], 0.0), np.array([[1.0], [-1.0]])
    values, size, force = _start(program)
    prices, pairs = np.zeros(len(program.rows)), max(1, int(bounded.sum()))
    gaps = np.where(bounded, sides * (values - ends), 1.0)
    duals, left = bounded * size * force / gaps, 1.0
    for _ in range(_INTERIOR_STEPS):
        gap, stiffness = float((gaps * duals).sum()) / pairs, (duals / gaps).sum(axis=0)
        step = program.newton(stiffness + _INTERIOR_RIDGE * force / size, program.miss(values))
        gradient, target = program.gradient(values, prices), 0 * gaps
        for is_corrector in (False, True):
            move, repricing = step((sides * target / gaps).sum(axis=0) - gradient)
            widening = bounded * sides * move
            change = (target - duals * widening) / gaps - duals
            length = _longest(gaps, widening, duals, change)
            if not is_corrector:
                reached = ((gaps + length * widening) * (duals + length * change)).sum() / pairs
                centring = (reached / gap) ** 3 if gap else 0.0
                target = bounded * (centring * gap - length * widening * change)
        if not np.isfinite(move).all() or length < 1e-9:
            return
        length *= 0.995
        # A bound is taken to be active if its slack shrinks faster than its multiplier, in relative
        # terms.
        is_on = bounded & (widening / gaps < change / np.where(bounded, duals, 1.0))
        values, prices = values + length * move, prices + length * repricing
        gaps, duals, left = gaps + length * widening, duals + length * change, left * (1 - length)
        if left > _SMALL_GAP and polytope.is_emptied_by(polytope.one_sided(program.rows, prices)):
            raise NoPortfolioError
        if max(left, gap / (size * force)) < _SMALL_GAP:
            yield program.guess(values, prices, is_on)
        if gap < _DONE * size * force and left < _SMALL_GAP:
            return


def _start(program: _InteriorProgram) -> tuple[Floats, float, float]:
    """A starting point inside every range, and the typical sizes of a step and of the gradient."""
    size, width = 1 / min(len(program.moving), 200), program.high - program.low
    is_segment = np.arange(len(width)) < program.count
    margin = np.minimum(width / 2, np.where(is_segment, 1 / len(program.moving), 0.1))
    values = np.clip(0.0, program.low + margin, program.high - margin)
    forces = np.abs(program.gradient(values, np.zeros(len(program.rows))))[: program.count]
    variance = float(np.median(program.objective.covariance.volatility[program.moving])) ** 2
    return values, size, float(forces.mean()) + variance * size


def _longest(gaps: Floats, widening: Floats, duals: Floats, change: Floats) -> float:
    """The largest step length, up to 1, that keeps every slack and its multiplier at 0 or above."""
    shrinking = max((-widening / gaps).max(), (-change / np.where(duals > 0, duals, 1.0)).max())
    return 1 / max(1.0, float(shrinking))


# The paper's Algorithm 1, to the letter, for reproducing its results.
#
# For m = 0, 1, ... hold every m brown assets at zero, take the closed form (2.9)
# on the rest, and stop at the first m with a candidate that shorts nothing brown.
# That candidate need not be the optimum. Brown cash is one more brown asset.


MOST_BROWN = 22
_CHUNK = 20_000
_ZERO = 1e-12


def subset_search(
    problem: Problem, rating: Row, held: Mask, brown: Mask, brown_cash: bool
) -> Solution:
    """Algorithm 1 on the assets `held`. The residual says how far it is from the optimum."""
    assets, browns = held.nonzero()[0], (held & brown).nonzero()[0]
    reward = problem.excess / problem.risk_aversion
    # Columns: the reward, the rating row, then each brown position as a function of x.
    columns = [reward[assets], -rating.linear[assets]]
    columns += [(assets == asset) * 1.0 for asset in browns]
    offsets = [0.0, rating.limit] + [0.0] * (len(columns) - 2)
    if brown_cash:
        columns, offsets = [*columns, -np.ones(len(assets))], [*offsets, 1.0]
    basis = np.column_stack(columns)
    portfolios = problem.covariance.solve(assets, basis)
    mix = _search(basis.T @ portfolios, np.array(offsets), len(assets))
    x = np.zeros(len(held))
    x[assets] = portfolios @ mix
    x[browns[mix[2 : 2 + len(browns)] != 0]] = 0.0
    polytope = Polytope(problem)
    multipliers = np.array([mix[1], mix[-1]][: 1 + brown_cash]) * polytope.scale
    objective = Quadratic(problem.covariance, reward, 0.0)
    return certify(objective, polytope, polytope.clip(x), multipliers)


def _search(gram: Floats, offsets: Floats, assets: int) -> Floats:
    """The winning candidate, as a mix of the inverse covariance applied to each column."""
    count = len(gram) - 2
    for size in range(min(count, assets) + 1):
        if size == 1 and count > MOST_BROWN:
            raise InputError(
                f"method='subset_search' may have to try 2^{count} subsets of the {count} brown "
                f"assets; it stops at {MOST_BROWN}. Use method='green', which is exact and fast."
            )
        subsets = combinations(range(2, count + 2), size)
        best, most = None, -np.inf
        while chunk := list(islice(subsets, _CHUNK)):
            mixes, growth = _candidates(gram, offsets, np.array(chunk, dtype=np.intp))
            if growth.max() > most:
                best, most = mixes[growth.argmax()], growth.max()
        if best is not None:
            return np.asarray(best)
    raise NoPortfolioError


def _candidates(gram: Floats, offsets: Floats, subsets: Positions) -> tuple[Floats, Floats]:
    """Formula (2.9) for each subset, with a growth of minus infinity where it is infeasible."""
    right = -gram[subsets, :2]
    right[:, :, 0] -= offsets[subsets]
    solved = np.linalg.solve(gram[subsets[:, :, None], subsets[:, None, :]], right)
    mixes, tilts = np.zeros((2, len(subsets), len(gram)))
    mixes[:, 0] = tilts[:, 1] = 1.0
    np.put_along_axis(mixes, subsets, solved[:, :, 0], axis=1)
    np.put_along_axis(tilts, subsets, solved[:, :, 1], axis=1)
    shortfall, response = -(mixes @ gram[1] + offsets[1]), tilts @ gram[1]
    tilted = (shortfall > 0) & (response > _ZERO * gram[1, 1])
    mixes[tilted] += (shortfall[tilted] / response[tilted])[:, None] * tilts[tilted]
    values = mixes @ gram
    growth = values[:, 0] - (values * mixes).sum(axis=1) / 2
    tolerance = _ZERO * np.maximum(1.0, np.abs(values).max(axis=1))
    feasible = (values + offsets)[:, 1:].min(axis=1) >= -tolerance
    return mixes, np.where(feasible, growth, -np.inf)
