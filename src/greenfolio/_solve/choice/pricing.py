"""What dropping, adding or swapping a name would gain, for all names at once.

Let the free assets F adjust under the tight rows, with the KKT matrix K. Buying t of an outside
asset j moves them by -t u, where u = K^-1 c and c is j's column; that gains g t - s t^2 / 2, with
j's reduced gain g and curvature s = S_jj - c'u. Forcing a free asset i to 0 then costs
(x_i - t u_i)^2 / 2 (K^-1)_ii. Bounds that this would cross are ignored, so these are forecasts.
"""

from __future__ import annotations

from itertools import repeat
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Positions
from greenfolio._solve.choice.trials import SelectionTrial, SelectionTrials
from greenfolio._solve.polytope import Polytope

#: With more holdings than this, inverting the KKT matrix is too slow, and a rough estimate is used.
_MOST_INVERTED = 600
_CANDIDATES, _ADDITIONS = 400, 40
_RIDGE = 1e-7


class Move(NamedTuple):
    """A drop, an addition or a swap, with its estimated gain.

    `drop` or `add` is -1 if there is no such asset. `side` is 1 to add a long and -1 a short.
    """

    gain: float
    drop: int
    add: int
    side: int


class Pricing:
    """Estimates the gain of each move from a trial.

    `losses` has the estimated cost of dropping each asset in `held`.
    """

    def __init__(self, trials: SelectionTrials, trial: SelectionTrial) -> None:
        self.trials, self.solution, self.x = trials, trial.solution, trial.weights
        self.covariance = trials.problem.covariance
        polytope = Polytope(trials.under(trial.selection))
        free = polytope.inside(self.x) & (self.x != 0)
        self.free, pinned = free.nonzero()[0], ((self.x != 0) & ~free).nonzero()[0]
        self.held = np.concatenate([self.free, pinned])
        self.is_rough = len(self.held) > _MOST_INVERTED
        if self.is_rough:
            self.losses: Floats = (self.x * self.covariance.volatility)[self.held] ** 2 / 2
            return
        prices = self.solution.multipliers
        tight = polytope.equal | (prices > 0 if len(prices) == len(polytope.equal) else False)
        everyone = np.arange(len(self.x))
        self.slopes = polytope.segments(everyone, self.x, self.x >= 0).slopes[tight]
        self.inverse = self._inverse()
        self.own = np.maximum(self.inverse.diagonal()[: len(self.free)], 1e-12)
        _, curvature = self._response(pinned)
        x, solution = self.x[pinned], self.solution
        closing = np.where(x > 0, solution.fall[pinned], solution.rise[pinned]) * np.abs(x)
        self.losses = np.append(
            self.x[self.free] ** 2 / self.own / 2, curvature * x**2 / 2 - closing
        )

    def _inverse(self) -> Floats:
        rows = self.slopes[:, self.free]
        # The ridge keeps the matrix invertible if too few assets are free to satisfy every row.
        ridge = -_RIDGE / self.covariance.volatility.mean() ** 2 * np.eye(len(rows))
        kkt = np.block([[self.covariance.block(self.free), rows.T], [rows, ridge]])
        return np.asarray(np.linalg.inv(kkt))

    def _columns(self, assets: Positions) -> Floats:
        return np.vstack([self.covariance.cross(self.free, assets), self.slopes[:, assets]])

    def _response(self, assets: Positions) -> tuple[Floats, Floats]:
        columns = self._columns(assets)
        moves = self.inverse @ columns
        curvature = self.covariance.volatility[assets] ** 2 - (columns * moves).sum(axis=0)
        return moves, np.maximum(curvature, 1e-18)

    def moves(self) -> list[Move]:
        """List each holding's best swaps, every drop and the best additions, by falling gain."""
        found = [
            Move(-loss, i, -1, 0)
            for loss, i in zip(self.losses.tolist(), self.held.tolist(), strict=True)
        ]
        assets, sides, gains, low, high = self._entrants()
        if self.is_rough or not len(assets):
            return sorted(found, reverse=True)
        moves, curvature = self._response(assets)
        alone = _best_purchase(gains, curvature, low, high)
        top = np.argsort(-alone, kind="stable")[:_ADDITIONS]
        found += map(
            Move, alone[top].tolist(), repeat(-1), assets[top].tolist(), sides[top].tolist()
        )
        if len(self.held):
            slope, bend = self._interaction(assets, moves)
            swaps = _best_purchase(gains + slope * sides, curvature + bend, low, high)
            swaps -= self.losses[:, None]
            for rank in np.argsort(-swaps, axis=1, kind="stable")[:, :2].T:
                best = swaps[np.arange(len(rank)), rank].tolist()
                found += map(
                    Move, best, self.held.tolist(), assets[rank].tolist(), sides[rank].tolist()
                )
        return sorted(found, reverse=True)

    def _entrants(self) -> tuple[Positions, Positions, Floats, Floats, Floats]:
        """Return the best assets to add, with their side, gain, and minimum and maximum size."""
        bounds, least = self.trials.bounds, self.trials.limits.least
        long = (bounds.upper > 0) & (
            (self.solution.rise >= self.solution.fall) | (bounds.lower >= 0)
        )
        most = np.where(long, bounds.upper, -bounds.lower)
        gains = np.where(long, self.solution.rise, self.solution.fall)
        outside = np.flatnonzero((self.x == 0) & (most > 0) & (most >= least))
        order = np.argsort(-(gains / self.covariance.volatility)[outside], kind="stable")
        assets = outside[order[:_CANDIDATES]]
        return assets, np.where(long, 1, -1)[assets], gains[assets], least[assets], most[assets]

    def _interaction(self, assets: Positions, moves: Floats) -> tuple[Floats, Floats]:
        """What the drop of each held asset adds to each entrant's gain and curvature."""
        count = len(self.free)
        moved, own, pinned = moves[:count], self.own[:, None], self.held[count:]
        shared = self.covariance.cross(pinned, assets) - self._columns(pinned).T @ moves
        slope = np.vstack([moved / own, shared]) * self.x[self.held, None]
        return slope, np.vstack([moved**2 / own, 0 * shared])


def _best_purchase(gain: Floats, curvature: Floats, low: Floats, high: Floats) -> Floats:
    size = np.clip(gain / curvature, low, high)
    return np.asarray(size * (gain - curvature * size / 2))
