"""Assets that may not be held at all."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._inputs.ratings import TIE, Ratings
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.named_assets import Named
from greenfolio._model.rules.rule import AssetRule, Measure
from greenfolio._model.rules.settings import Ease, Setting
from greenfolio._model.snapshot import Bar
from greenfolio._model.universe import Universe
from greenfolio._solver.problem import Bound, Constraint


class Ban(AssetRule):
    """A rule that forbids holding certain assets.

    `bar` has the forbidden assets, and `unknown` those that lack the data to tell.
    """

    in_paper = ignores_sizes = is_always_tight = True

    def __init__(self, bar: Bar, unknown: Mask | None = None) -> None:
        self.bar, self.unknown, self.note = bar, unknown, bar.reason

    def lacking_figures(self) -> Iterator[Bar]:
        """The assets that may not be bought because the ban's figure is missing for them."""
        yield from ()

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        reach = np.where(self.bar.assets, 0.0, np.inf)
        return [Bound(-reach, reach)]

    def value(self, weights: Floats) -> float:
        return float(np.abs(weights[self.bar.assets]).max(initial=0.0))

    def measure(self, weights: Floats) -> Measure:
        lacking = None if self.unknown is None else self.unknown & (weights != 0)
        return Measure(self.value(weights), np.abs(weights) * self.bar.assets, lacking)


class LackOfData(Ban):
    """Keeps the solver out of assets whose data are missing. It gets no verdict."""

    ease, is_reported = Ease.NEVER, False

    def __init__(self, bar: Bar) -> None:
        super().__init__(bar)
        self.label = f"assets not held: {bar.reason}"


class NoPrice(LackOfData):
    """An asset without a price stays at the weight that it has."""

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        unpriced, holdings = self.bar.assets, universe.fund.holdings
        held = 0.0 if holdings is None else holdings
        return [Bound(np.where(unpriced, held, -np.inf), np.where(unpriced, held, np.inf))]

    @property
    def name(self) -> str:
        return "the assets that cannot be traded"


class Exclude(Ban):
    keyword, ease, lacks = "exclude", Ease.EXCLUDE, "it cannot be compared with"

    def __init__(self, universe: Universe, tickers: tuple[Any, ...]) -> None:
        self._named = Named(universe.snapshot, self.keyword, tickers)
        self.notices = tuple(self._named.notices())
        super().__init__(Bar("excluded", universe.assets.named(tickers)))

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Ban]:
        if tickers := tuple(universe.mandate.exclude):
            yield cls(universe, tickers)

    def measure(self, weights: Floats) -> Measure:
        lacking = self._named.in_doubt & (weights != 0) & ~self.bar.assets
        return super().measure(weights)._replace(lacking=lacking, note=self._named.note)


class WorstScore(Ban):
    keyword, ease = "worst_score", Ease.WORST_SCORE

    def __init__(self, ratings: Ratings, given: Any) -> None:
        worst = ratings.level(self.keyword, given)
        self.ratings, self.limit = ratings, ratings.in_units(worst)
        self.rated_by, self.levels = (ratings,), (self.keyword,)
        worse = ratings.has_value & (ratings.values < worst - TIE)
        super().__init__(Bar("rated worse than worst_score", worse), ~ratings.has_value)

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Ban]:
        if universe.mandate.worst_score is not None:
            yield cls(universe.ratings, universe.mandate.worst_score)

    def value(self, weights: Floats) -> float:
        held = self.ratings.values[(weights != 0) & self.ratings.has_value]
        return self.ratings.in_units(held.min(initial=1.0))

    def setting(self, mandate: Mandate) -> Setting:
        search = (self.limit, -self.ratings.scale.direction, self.ratings.in_units(0.0))
        return replace(super().setting(mandate), search=search, slope=0.0)
