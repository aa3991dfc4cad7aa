"""Limits on each weight."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.rules.rule import AssetRule, Measure, Rule
from greenfolio._model.rules.settings import Changes, Setting
from greenfolio._model.universe import Universe
from greenfolio._solve.problem import Bound, Constraint


class MaxWeight(AssetRule):
    """A cap on weights: one number for all assets that are or may be held, or caps by ticker."""

    keyword, note = "max_weight", "at max_weight"

    def __init__(self, universe: Universe, given: float | dict[str, float]) -> None:
        self.no_limit = self.sense * np.inf
        if isinstance(given, dict):
            self.limits, strays = universe.assets.align(given, self.no_limit, self.keyword)
            self.limit, self.covered = np.nan, universe.ones > 0
            self.notices = tuple(universe.unknown_tickers(self.keyword, strays))
            return
        self.limit, self.limits = given, given * universe.ones
        # Without returns the investable universe is unknown, so only holdings are checked.
        self.covered = universe.holdable & universe.snapshot.has_market

    def measure(self, weights: Floats) -> Measure:
        limits = np.where(self.covered | (weights != 0), self.limits, self.no_limit)
        excesses = self.sense * (weights - limits)
        worst = int(excesses.argmax())
        if excesses[worst] == -np.inf:
            return Measure(0.0, excesses)
        return Measure(float(weights[worst]), excesses, limit=float(limits[worst]))

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        limits = np.where(self.covered, self.limits, self.no_limit)
        return [Bound(upper=limits) if self.sense > 0 else Bound(limits)]

    def setting(self, mandate: Mandate) -> Setting:
        search = (float(np.nan_to_num(self.limit)), self.sense, self.sense * 1e18)
        return replace(_ShiftedSetting(**vars(super().setting(mandate))), search=search)


class _ShiftedSetting(Setting):
    """Limits by ticker are eased all together, and its value is the amount by which they shift."""

    def changed_to(self, value: Any) -> Changes:
        if not isinstance(given := getattr(self.mandate, self.keyword), dict):
            return {self.keyword: value}
        return {self.keyword: {ticker: limit + value for ticker, limit in given.items()}}


class MinWeight(MaxWeight):
    keyword, note, sense = "min_weight", "at min_weight", -1


class MaxActiveWeight(AssetRule):
    """A limit on each active weight. Assets that may not be held are exempt at weight 0."""

    keyword, note = "max_active_weight", "at max_active_weight"

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.index = limit, universe.index(self.keyword).weights
        self.holdable = universe.holdable

    def excesses(self, weights: Floats) -> Floats:
        covered = self.holdable | (weights != 0)
        return np.where(covered, np.abs(weights - self.index) - self.limit, -np.inf)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        reach = np.where(self.holdable, self.limit, np.inf)
        return [Bound(self.index - reach, self.index + reach)]


class MaxIndexMultiple(Rule):
    keyword, note = "max_index_multiple", "at max_index_multiple"

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.index = limit, np.maximum(universe.index(self.keyword).weights, 0)

    def measure(self, weights: Floats) -> Measure:
        with np.errstate(divide="ignore"):
            multiples = weights[weights > 0] / self.index[weights > 0]
        return Measure(float(multiples.max(initial=0.0)), weights - self.limit * self.index)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        most = np.where(universe.holdable, self.limit * self.index, np.inf)
        return [Bound(upper=most, unit=self.index)]
