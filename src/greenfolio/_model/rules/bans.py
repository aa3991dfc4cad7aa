"""Assets that may not be held at all."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.notices import Notice
from greenfolio._inputs.scores.ratings import TIE, Ratings
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.rules.rule import AssetRule, Measure
from greenfolio._model.rules.settings import Ease, Setting
from greenfolio._model.snapshot import Bar
from greenfolio._model.universe import Universe
from greenfolio._parsing.security_codes import code_kind
from greenfolio._solve.problem import Bound, Constraint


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
    keyword, ease = "exclude", Ease.EXCLUDE

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Ban | Notice]:
        if tickers := universe.mandate.exclude:
            yield from universe.unknown_tickers(cls.keyword, tickers)
            yield cls(
                Bar("excluded", universe.assets.named(tickers)), _unidentified(universe, tickers)
            )


def _unidentified(universe: Universe, tickers: Iterable[Any]) -> Mask:
    """Mark the unmatched assets that are known only by a code and so might be excluded ones.

    This doubt arises only if some excluded ticker matches no asset.
    """
    assets, unknown = universe.assets, universe.ratings.rows < 0
    if unknown.any() and all(assets.keys_of(each) or code_kind("", [each]) for each in tickers):
        return np.zeros_like(unknown)
    for at in np.flatnonzero(unknown):
        unknown[at] = bool(code_kind("", [assets.labels[at]]))
    return unknown


class WorstScore(Ban):
    keyword, ease = "worst_score", Ease.WORST_SCORE

    def __init__(self, ratings: Ratings, given: Any) -> None:
        worst = ratings.level(self.keyword, given)
        self.ratings, self.limit = ratings, ratings.in_units(worst)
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
