"""Limits on positions: cardinality, minimum position size, and concentration by issuer."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.text import in_words
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.rules.rule import AssetRule, Measure, Rule, longs_row
from greenfolio._model.rules.settings import Ease, Setting
from greenfolio._model.rules.weights import MaxWeight
from greenfolio._model.universe import Universe
from greenfolio._solver.lots import Rank
from greenfolio._solver.problem import Bound, Constraint, LargeIssuers, Names, Row, Sizes, by_issuer

#: Directive 2009/65/EC, article 52: the maximum per issuer, the weight above which an issuer is
#: large, and the maximum for all large issuers together.
_UCITS_MOST, _UCITS_LARGE, _UCITS_TOTAL = 0.1, 0.05, 0.4


class MaxNames(Rule):
    keyword, note, ignores_sizes = "max_names", "left out by max_names", True

    def __init__(self, universe: Universe, limit: int) -> None:
        self.limit, self.names = limit, Names(universe.issuers, limit)

    def value(self, weights: Floats) -> float:
        return self.limit + self.names.overshoot(weights)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [self.names]

    def small_step(self, gains: str) -> tuple[float, str]:
        return 1.0, f"One more name {gains}"


class MinPosition(Rule):
    keyword, sense, note = "min_position", -1, "below min_position"

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule]:
        if universe.mandate.min_position:
            yield cls(universe, universe.mandate.min_position)

    def measure(self, weights: Floats) -> Measure:
        sizes = np.where(weights != 0, np.abs(weights), np.inf)
        return Measure(float(sizes.min()) if weights.any() else np.nan, self.limit - sizes)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Sizes(np.where(universe.frozen, 0.0, self.limit))]


class UcitsIssuer(AssetRule):
    """At most 10% in each issuer. A short position counts by its size."""

    keyword, label, note = "ucits", "ucits: each issuer", "at the 10% of ucits"
    limit, ease, firmness = _UCITS_MOST, Ease.UCITS, Rank.ISSUER
    shown_limit, lacks = "", "no issuer for"
    #: The weight of an issuer from which the rule has something to count.
    _threshold = _UCITS_MOST

    def __init__(self, universe: Universe, limit: bool) -> None:
        self.issuers, self._universe = universe.issuers, universe
        self.columns = tuple(filter(None, [universe.mandate.issuer]))

    def measure(self, weights: Floats) -> Measure:
        unknown = self._universe.unknown_issuers(np.abs(weights), self._threshold)
        return super().measure(weights)._replace(lacking=unknown)

    def excesses(self, weights: Floats) -> Floats:
        return (
            np.where(weights != 0, by_issuer(self.issuers, weights)[self.issuers], 0) - self.limit
        )

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        cap = self.limit * universe.ones
        rows = (
            Row(0 * cap, _room(universe, classes, self.limit, np.abs), gross=classes.astype(float))
            for classes in _share_classes(self.issuers)
        )
        return [Bound(-cap, cap), *rows]

    def setting(self, mandate: Mandate) -> Setting:
        return replace(super().setting(mandate), text=self.keyword)


class UcitsLarge(UcitsIssuer):
    """The issuers above 5% sum to at most 40%."""

    label, limit, note = "ucits: issuers above 5%", _UCITS_TOTAL, "at the 5% of ucits"
    _threshold = _UCITS_LARGE

    def __init__(self, universe: Universe, limit: bool) -> None:
        super().__init__(universe, limit)
        self.large = LargeIssuers(universe.issuers, _UCITS_LARGE, _UCITS_TOTAL, _UCITS_MOST)

    def excesses(self, weights: Floats) -> Floats:
        counted = self.large.large(weights)[self.large.issuers] & (weights != 0)
        return np.where(counted, self.large.overshoot(weights), -self.limit)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [self.large]

    small_step = Rule.small_step


class IssuerCap(Rule):
    """`max_weight` for all share classes of one issuer together. Their lowest cap applies."""

    keyword = "max_weight"

    def __init__(self, classes: Mask, limit: float, listed: str) -> None:
        self.classes, self.limit, self.label = classes, limit, f"max_weight[{listed}]"

    @property
    def headline(self) -> str:
        return in_words(self.keyword)

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule]:
        given: Any = universe.mandate.max_weight
        if given is None or not universe.mandate.issuer:
            return
        caps = MaxWeight(universe, given).limits
        for classes in _share_classes(universe.issuers):
            if 0 <= (cap := float(caps[classes].min())) < np.inf:
                yield cls(classes, cap, universe.assets.listed(classes))

    def measure(self, weights: Floats) -> Measure:
        held = self.classes & (weights > 0)
        value = float(weights[held].sum())
        return Measure(value, np.where(held, self.excess(value), -self.limit))

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        room = _room(universe, self.classes, self.limit, lambda x: np.maximum(x, 0))
        return [longs_row(self.classes.astype(float), room)]


def _share_classes(issuers: Positions) -> Iterator[Mask]:
    """Yield a mask of the share classes of each issuer that has more than one."""
    return (issuers == issuer for issuer in np.flatnonzero(np.bincount(issuers) > 1))


def _room(universe: Universe, classes: Mask, cap: float, size: Callable[[Floats], Any]) -> float:
    """Return the issuer's cap, raised if needed to the weight of its untradable share classes."""
    holdings, frozen = universe.fund.holdings, universe.frozen & classes
    return cap if holdings is None else max(cap, float(size(holdings[frozen]).sum()))
