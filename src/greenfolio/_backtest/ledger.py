"""One portfolio's accounts, in fractions of its wealth at each close."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._inputs.ratings import Ratings
from greenfolio._mandate.mandate import Walk
from greenfolio._rules.green import Demand

ENTRIES = (
    "return",
    "cash_return",
    "turnover",
    "cost",
    "financing",
    "rating",
    "long_rating",
    "demand",
    "shortfall",
    "years",
)


class Yardstick(NamedTuple):
    """The ratings and demands that weights are judged by. With no `demands`, shortfall is NaN."""

    ratings: Ratings
    demands: list[Demand]


def after_late_trade(target: Floats, weights: Floats, stays: Mask) -> Floats:
    """Return the weights after a delayed trade.

    The positions marked in `stays` keep their drifted weights. The other targets are scaled to make
    up the difference.
    """
    planned = np.where(stays, 0.0, target)
    gap = float(target.sum() - planned.sum() - weights @ stays)
    scale = max(gap / (np.abs(planned).sum() or 1.0), -1.0)
    return np.where(stays, weights, planned + min(scale, 1.0) * np.abs(planned))


def _drift(weights: Floats, returns: Floats, gain: float) -> Floats:
    return weights * (1 + returns) / (1 + gain)


class Ledger:
    """The accounts of one portfolio: its weights, and an entry for each period.

    A trade at one close is booked in the next period, the first that it affects. The rating of an
    index is taken over its rated members only.
    """

    def __init__(
        self, weights: Floats, walk: Walk, costs: Floats | float, is_index: bool = False
    ) -> None:
        self.weights, self.walk, self.costs = weights, walk, costs
        self.entries: list[tuple[float, ...]] = []
        #: The weights at the start of each period that follows a trade, and every period's gain
        #: before the cost of trading. The weights of the other periods follow from those.
        self._traded_to: dict[int, Floats] = {}
        self._gains: list[float] = []
        self._drifted: Floats | None = None
        self.ruined, self.is_index = False, is_index
        self._kept, self._traded = 1.0, 0.0
        #: The weight that was bought to start from cash; None until then.
        self.first_purchase: float | None = 0.0 if weights.any() else None

    def rebalance(self, target: Floats, unpriced: Mask) -> tuple[float, float]:
        """Trade from the drifted weights; `target` applies to the wealth left after the cost."""
        traded, cost, kept = self._pay_for(np.abs(target - self.weights))
        self.weights = target
        if self.first_purchase is None and traded:
            self.first_purchase = traded
        if 0 < kept < 1 and (frozen := unpriced & (target != 0)).any():
            # A position that cannot be traded pays no share of the cost, so the rest pay it all.
            stuck = target[frozen].sum()
            rest = (1 - stuck / kept) / (1 - stuck) if abs(1 - stuck) > 1 - kept else 1.0
            self.weights = target * np.where(frozen, 1 / kept, rest)
        return traded, cost

    def sell(self, assets: Mask) -> None:
        """Close positions at their last price, and pay for it from cash."""
        *_, kept = self._pay_for(np.abs(self.weights) * assets)
        self.weights = np.where(assets, 0.0, self.weights) / (kept or 1.0)

    def _pay_for(self, trades: Floats) -> tuple[float, float, float]:
        """The weight traded, its cost, and the share of wealth that is left."""
        traded, cost = float(trades.sum()), float((trades * self.costs).sum())
        kept = max(0.0, 1 - cost)
        self._kept, self._traded = self._kept * kept, self._traded + traded
        return traded, cost, kept

    def earn(self, returns: Floats, rate: float, years: float, rated_by: Yardstick) -> None:
        """Hold for one period, and rate the weights as they have drifted by its end."""
        weights = self.weights
        cash = 1 - weights.sum()
        short = -np.minimum(weights, 0.0).sum() if self.walk.short_fee else 0.0
        financing = (
            max(-cash, 0.0) * self.walk.borrow_spread + short * self.walk.short_fee
        ) * years
        gain = weights @ returns + cash * rate * years - financing
        self.ruined = gain <= -1 or self._kept == 0
        if weights is not self._drifted:
            self._traded_to[len(self._gains)] = weights
        self._gains.append(gain)
        if not self.ruined:
            self.weights = self._drifted = _drift(weights, returns, gain)
        (ratings, demands), weights = rated_by, self.weights
        if self.is_index and (rated := np.maximum(weights, 0.0) * ratings.rated).any():
            weights = rated / rated.sum()
        levels = (ratings.of_portfolio(weights), ratings.of_long_holdings(weights), ratings.demand)
        shortfall = max([each.shortfall(weights) for each in demands], default=np.nan)
        net = -1.0 if self.ruined else self._kept * gain + (self._kept - 1)
        paid = (self._traded, 1 - self._kept, financing)
        self.entries.append(
            (net, rate * years, *paid, *map(ratings.scale.score, levels), shortfall, years)
        )
        self._kept, self._traded = 1.0, 0.0

    def held(self, returns: Floats) -> Iterator[Floats]:
        """The weights at the start of each period, and then those after the last.

        `returns` are those that the periods earned, with assets down.
        """
        weights = self._traded_to[0]
        for period in range(1, len(self._gains)):
            yield weights
            moves = np.nan_to_num(returns[:, period - 1])
            drifted = _drift(weights, moves, self._gains[period - 1])
            weights = self._traded_to.get(period, drifted)
        yield from (weights, self.weights)

    def book(self, gain: float, rate: float, years: float) -> None:
        """Book one period of an index for which only the return is known."""
        entry = {
            "return": gain,
            "cash_return": rate * years,
            "cost": 0.0,
            "financing": 0.0,
            "years": years,
        }
        self.entries.append(tuple(entry.get(name, np.nan) for name in ENTRIES))
