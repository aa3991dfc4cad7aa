"""The last resort: a primal-dual interior-point method, whose work does not depend on the rules.

Each segment of an asset's axis is a variable z within its range, and so is each row's value s:

    minimise  x'Sx/2 - reward'x + fees'z   with   x = origin + the asset's own z,   slopes z = s

In Newton's equations, an asset's segments act as one variable with their mean slopes. What is left
is the covariance plus a diagonal, which is solved in factor form, and one small system in the rows'
prices. Mehrotra's predictor and corrector take some twenty steps. The result is only near the
optimum, but it shows which bounds and rows hold there, and pivoting makes that exact.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._solve.linear import segment_fees
from greenfolio._solve.polytope import Polytope
from greenfolio._solve.problem import NoPortfolioError, Quadratic

_STEPS = 70
#: Guesses are yielded at each step once the duality gap has shrunk to `_NEAR` times its first size.
#: The iteration ends at `_DONE` times that size.
_NEAR, _DONE = 1e-7, 1e-17
#: Keeps the equations regular where rows depend on each other, or a variable has no bound.
_RIDGE = 1e-12


class _InteriorProgram:
    """The problem in the variables z and s of the module's docstring.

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
        system += np.diag(_RIDGE * system.diagonal() + 1e-300)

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
    for _ in range(_STEPS):
        gap, stiffness = float((gaps * duals).sum()) / pairs, (duals / gaps).sum(axis=0)
        step = program.newton(stiffness + _RIDGE * force / size, program.miss(values))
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
        if left > _NEAR and polytope.is_emptied_by(polytope.one_sided(program.rows, prices)):
            raise NoPortfolioError
        if max(left, gap / (size * force)) < _NEAR:
            yield program.guess(values, prices, is_on)
        if gap < _DONE * size * force and left < _NEAR:
            return


def _start(program: _InteriorProgram) -> tuple[Floats, float, float]:
    """A starting point inside every range, and the typical sizes of a step and of the gradient."""
    size, width = 1 / min(len(program.moving), 200), program.high - program.low
    margin = np.minimum(
        width / 2, np.where(np.arange(len(width)) < program.count, 1 / len(program.moving), 0.1)
    )
    values = np.clip(0.0, program.low + margin, program.high - margin)
    forces = np.abs(program.gradient(values, np.zeros(len(program.rows))))[: program.count]
    variance = float(np.median(program.objective.covariance.volatility[program.moving])) ** 2
    return values, size, float(forces.mean()) + variance * size


def _longest(gaps: Floats, widening: Floats, duals: Floats, change: Floats) -> float:
    """The largest step length, up to 1, that keeps every slack and its multiplier at 0 or above."""
    shrinking = max((-widening / gaps).max(), (-change / np.where(duals > 0, duals, 1.0)).max())
    return 1 / max(1.0, float(shrinking))
