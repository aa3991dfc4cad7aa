"""The search for the share of the objective at which a limit on risk is just met.

While the same bounds and rows hold, the weights are linear in the share, and so the variance is a
parabola. Each step goes to the root of the parabola through the last two portfolios, which is exact
once both lie on the right piece. A bracket around the root keeps the search safe.
"""

from __future__ import annotations

import math

from greenfolio._base.arrays import Floats
from greenfolio._solve.problem import Ball, NoPortfolioError

_ON_BALL = 1e-12
#: A root below this fraction of the smallest share tried is 0, up to rounding.
_ROUNDING = 1e-6
#: After `_PATIENCE` steps, every second step bisects the bracket. After `_STEPS` the search stops.
_PATIENCE, _STEPS = 8, 140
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
        if following in self._weights or len(self._weights) >= _STEPS:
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
            if abs(root) < _ROUNDING * high:
                return 0.0
            is_slow = steps >= _BEFORE_ZERO
            return root if 0 < root < high and steps < _PATIENCE else 0.0 if is_slow else high / 4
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
