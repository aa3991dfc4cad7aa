"""Limits on each weight."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, Notice, listing
from greenfolio._base.text import joined_notes
from greenfolio._mandate.checks import OTHERS
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.named_assets import Named
from greenfolio._model.rules.rule import ON_LIMIT, AssetRule, Measure, Rule
from greenfolio._model.rules.settings import Changes, Setting
from greenfolio._model.universe import Universe
from greenfolio._solver.problem import Bound, Constraint


class WeightLimit(AssetRule):
    """A limit on weights: one number for all assets that are or may be held, or by ticker."""

    lacks = "it cannot be compared with"

    def __init__(self, universe: Universe, given: float | dict[str, float]) -> None:
        self.no_limit, self._universe = self.sense * np.inf, universe
        # Without returns the investable universe is unknown, so only holdings are checked.
        self.covered = universe.holdable & universe.snapshot.has_market
        self._named: Named | None = None
        self._missed: list[str] = []
        if not isinstance(given, dict):
            self.limit, self.limits = given, given * universe.ones
            return
        self.limits, strays = universe.assets.align_limits(given, self.no_limit, self.keyword)
        self._named = Named(universe.snapshot, self.keyword, strays)
        self.limit, self.notices = np.nan, tuple(self._named.notices())
        self.covered = self.covered | universe.assets.named(given) | (OTHERS not in given)
        self._tightest = self.sense * min((self.sense * x for x in given.values()), default=np.inf)
        self._missed = [ticker for ticker, limit in strays.items() if self.sense * limit < 0]
        if self._missed:
            cause = (
                f"{self.keyword} asks for a position in {{assets}}, which are not among the assets."
            )
            self.notices += (
                Notice(Figure.OTHER, cause, "Add their returns.", tuple(self._missed)),
            )

    def measure(self, weights: Floats) -> Measure:
        applies = self.covered | (weights != 0)
        limits = np.where(applies, self.limits, self.no_limit)
        excesses = self.sense * (weights - limits)
        worst = int(excesses.argmax())
        measure = Measure(0.0, excesses)
        if excesses[worst] > -np.inf:
            measure = Measure(float(weights[worst]), excesses, limit=float(limits[worst]))
        if self._missed:
            return measure._replace(excess=np.inf, note=f"it holds no {listing(self._missed)}")
        exempt = ~applies & (self.sense * self.limits < 0) & self._universe.snapshot.has_market
        measure = measure._replace(note=_exempt_note(self._universe, exempt))
        if self._named is None:
            return measure
        at_risk = (weights != 0) & (self.sense * (weights - self._tightest) > ON_LIMIT)
        note = joined_notes(measure.note, self._named.note)
        return measure._replace(lacking=self._named.in_doubt & at_risk, note=note)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        limits = np.where(self.covered, self.limits, self.no_limit)
        return [Bound(upper=limits) if self.sense > 0 else Bound(limits)]

    def setting(self, mandate: Mandate) -> Setting:
        search = (float(np.nan_to_num(self.limit)), self.sense, self.sense * 1e18)
        return replace(_ShiftedSetting(**vars(super().setting(mandate))), search=search)


def _exempt_note(universe: Universe, exempt: Mask) -> str:
    return (
        f"{universe.assets.listed(exempt)} may not be held, and are exempt" if exempt.any() else ""
    )


class _ShiftedSetting(Setting):
    """Limits by ticker are eased all together, and its value is the amount by which they shift."""

    def changed_to(self, value: Any) -> Changes:
        if not isinstance(given := getattr(self.mandate, self.keyword), dict):
            return {self.keyword: value}
        return {self.keyword: {ticker: limit + value for ticker, limit in given.items()}}


class MaxWeight(WeightLimit):
    keyword, note = "max_weight", "at max_weight"

    def __init__(self, universe: Universe, given: float | dict[str, float]) -> None:
        super().__init__(universe, given)
        self.columns = tuple(filter(None, [universe.mandate.issuer]))

    def measure(self, weights: Floats) -> Measure:
        measure, universe = super().measure(weights), self._universe
        unknown = universe.assets.listed(
            universe.unknown_issuers(np.maximum(weights, 0), self.limits.min())
        )
        doubt = f"{unknown} may belong to the company of another holding" if unknown else ""
        return measure._replace(doubt=doubt)


class MinWeight(WeightLimit):
    keyword, note, sense = "min_weight", "at min_weight", -1


class MaxActiveWeight(AssetRule):
    """A limit on each active weight. An asset that the mandate bans is exempt at weight 0.

    The solver also spares the members that lack the data to be held, but the verdict does not.
    """

    keyword, note, uses_index = "max_active_weight", "at max_active_weight", True

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.index = limit, universe.index(self.keyword)
        self._universe, self.holdable = universe, universe.holdable

    def excesses(self, weights: Floats) -> Floats:
        covered = self.holdable | (weights != 0)
        return np.where(covered, np.abs(weights - self.index.weights) - self.limit, -np.inf)

    def measure(self, weights: Floats) -> Measure:
        universe, most = self._universe, self.limit + ON_LIMIT
        spared = ~self.holdable & (weights == 0) & (np.abs(self.index.weights) > most)
        exempt = spared & universe.banned & universe.ratings.covered
        unclear = universe.snapshot.scores.namesakes | universe.snapshot.possible_lots
        strays = [ticker for ticker, weight in self.index.strays.items() if weight > most]
        return (
            super()
            .measure(weights)
            ._replace(
                lacking=(spared & ~exempt) | (unclear & (weights != 0)),
                doubt=f"no returns for {listing(strays)} of the index" * bool(strays),
                note=_exempt_note(universe, exempt),
            )
        )

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        reach = np.where(self.holdable, self.limit, np.inf)
        return [Bound(self.index.weights - reach, self.index.weights + reach)]


class MaxIndexMultiple(Rule):
    keyword, note, uses_index = "max_index_multiple", "at max_index_multiple", True

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.index = limit, np.maximum(universe.index(self.keyword).weights, 0)
        self._scores = universe.snapshot.scores

    def measure(self, weights: Floats) -> Measure:
        with np.errstate(divide="ignore"):
            multiples = weights[weights > 0] / self.index[weights > 0]
        namesakes = self._scores.namesakes & (weights > 0)
        return Measure(
            float(multiples.max(initial=0.0)), weights - self.limit * self.index, namesakes
        )

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        most = np.where(universe.holdable, self.limit * self.index, np.inf)
        return [Bound(upper=most, unit=self.index)]
