"""Limits on trading: total turnover, and the trade in each asset."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._model.rules.rule import Measure, Rule
from greenfolio._model.rules.weights import WeightLimit
from greenfolio._model.universe import Universe
from greenfolio._solver.problem import Bound, Constraint, Row

_NO_HOLDINGS = "it needs the mandate's holdings"


class MaxTurnover(Rule):
    keyword, limits_trades = "max_turnover", True

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.fund = limit, universe.fund

    def measure(self, weights: Floats) -> Measure:
        value = self.fund.turnover(weights)
        doubt = _NO_HOLDINGS * (self.fund.holdings is None)
        return Measure(value, self.excess(value), doubt=doubt)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        fund, start = self.fund, universe.traded_from
        free = fund.free_turnover if start is fund.holdings else 0.0
        left = self.limit + free - fund.sold_elsewhere
        return [Row(0 * universe.ones, left, traded_from=start)]


class MaxTrade(WeightLimit):
    """A limit on the weight bought or sold in each asset.

    It is a liquidity limit, so trades caused by a deposit or a withdrawal count too.
    """

    keyword, note, limits_trades = "max_trade", "at max_trade", True

    def __init__(self, universe: Universe, given: float | dict[str, float]) -> None:
        super().__init__(universe, given)
        self.fund = universe.fund

    def measure(self, weights: Floats) -> Measure:
        if (holdings := self.fund.holdings) is None:
            return Measure(doubt=_NO_HOLDINGS)
        measure = super().measure(np.abs(weights - holdings))
        if self.fund.sold_elsewhere > self.limits.min():
            return measure._replace(doubt="some holdings are not among the assets")
        return measure

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        holdings = cast(Floats, self.fund.holdings)
        return [Bound(holdings - self.limits, holdings + self.limits)]
