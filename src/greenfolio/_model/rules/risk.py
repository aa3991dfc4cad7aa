"""Limits on volatility and tracking error."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.notices import Figure, Notice
from greenfolio._model.rules.rule import Measure, Rule
from greenfolio._solve.problem import Ball, Constraint

if TYPE_CHECKING:
    from greenfolio._model.universe import Universe


class MaxVolatility(Rule):
    """`figure` is the entry of a summary that it bounds."""

    keyword, figure = "max_volatility", "volatility"
    lacks = "too few returns, or none, for"

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.snapshot = limit, universe.snapshot
        plain = universe.mandate.risk_basis == "out-of-sample"
        self.basis = "in sample, as no dates were held out for these weights" * plain
        if not self.snapshot.has_market:
            cause = f"{self.keyword} was not checked, since that needs returns=."
            universe.notices.append(Notice(Figure.RISK, cause))

    def value(self, weights: Floats) -> float:
        return self.snapshot.risk(weights)

    def needs_returns_of(self, weights: Floats) -> Mask:
        return np.asarray(weights != 0)

    def measure(self, weights: Floats) -> Measure:
        if not self.snapshot.has_market:
            return Measure(doubt="it needs returns")
        if np.isnan(value := self.value(weights)):
            return Measure(lacking=self.needs_returns_of(weights) & ~self.snapshot.known)
        return Measure(value, self.excess(value), note=self.basis)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Ball(self.snapshot.moments.covariance, 0 * universe.ones, self.limit)]


class MaxTrackingError(MaxVolatility):
    keyword, figure = "max_tracking_error", "tracking_error"

    def __init__(self, universe: Universe, limit: float) -> None:
        super().__init__(universe, limit)
        self.members = universe.index(self.keyword).members

    def value(self, weights: Floats) -> float:
        return self.snapshot.tracking_error(weights)

    def needs_returns_of(self, weights: Floats) -> Mask:
        return np.asarray((weights != 0) | (self.members & (self.snapshot.tracked is None)))

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Ball(self.snapshot.moments.covariance, universe.tracked(self.keyword), self.limit)]
