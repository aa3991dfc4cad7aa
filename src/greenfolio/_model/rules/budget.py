"""Limits on the whole portfolio: shorts, cash and leverage."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._model.rules.rule import ON_LIMIT, AssetRule, Measure, Rule
from greenfolio._model.rules.settings import Ease
from greenfolio._model.universe import Universe
from greenfolio._solver.lots import Rank
from greenfolio._solver.problem import Bound, Constraint, Row


class NoShorts(AssetRule):
    """The `covered` assets are not sold short."""

    sense, ignores_sizes = -1, True

    def __init__(self, covered: Mask) -> None:
        self.covered = covered

    def excesses(self, weights: Floats) -> Floats:
        """An asset that is not short counts as 0, so the value is that of the largest short."""
        return np.where(self.covered, np.maximum(-weights, 0.0), 0.0)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Bound(np.where(self.covered, 0.0, -np.inf))]


class LongOnly(NoShorts):
    keyword, ease, note = "long_only", Ease.LONG_ONLY, "long_only: would be sold short"
    forbids_shorts = True

    def __init__(self, universe: Universe, limit: bool) -> None:
        super().__init__(universe.ones > 0)


class FullyInvested(Rule):
    """The weights sum to 1.

    The solver holds no cash. When weights are checked, cash up to `cash_tolerance` is accepted, but
    borrowing is not.
    """

    keyword, ease = "fully_invested", Ease.FULLY_INVESTED
    shown_limit, most_net = "", 1.0

    def __init__(self, universe: Universe, limit: bool) -> None:
        self.limit, self.tolerance = 1.0, universe.mandate.cash_tolerance

    def measure(self, weights: Floats) -> Measure:
        cash = 1 - float(weights.sum())
        within = ON_LIMIT < cash <= self.tolerance
        note = f"cash of {100 * cash:.2g}% is within cash_tolerance" if within else ""
        return Measure(1 - cash, max(-cash, cash - self.tolerance), note=note)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Row(universe.ones, 1.0, equal=True)]

    def constraints_with_cash(self, universe: Universe) -> Sequence[Constraint]:
        """Limit cash to the tolerance. Orders borrow only if the plan does, so that is enough."""
        return [Row(-universe.ones, self.tolerance - 1)]


class MinCash(Rule):
    keyword, sense, firmness = "min_cash", -1, Rank.SPENDING

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.most_net = limit, 1 - limit

    def value(self, weights: Floats) -> float:
        return 1 - float(weights.sum())

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Row(universe.ones, 1 - self.limit)]


class MaxLeverage(Rule):
    keyword, zero_note = "max_leverage", "not worth using max_leverage on"

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit = self.most_gross = limit

    def value(self, weights: Floats) -> float:
        return float(np.abs(weights).sum())

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Row(0 * universe.ones, self.limit, gross=universe.ones)]
