"""A choice of names, sides and large issuers, as convex constraints."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._solve.problem import (
    Bound,
    Convex,
    LargeIssuers,
    Names,
    Problem,
    Row,
    Sizes,
    by_issuer,
)

#: Marks an asset's side, or whether an issuer is large, as not yet decided.
OPEN = 2
_TOLERANCE = 1e-9


class Selection(NamedTuple):
    """A choice of positions, which may be partial.

    `sides` has 1 (long), -1 (short), 0 (not held) or OPEN for each asset. `large` has 1, 0 or OPEN
    for each issuer, and says whether it may exceed the UCITS threshold.
    """

    sides: Positions
    large: Positions

    def with_sides(self, assets: Any, side: Any) -> Selection:
        sides = self.sides.copy()
        sides[assets] = side
        return Selection(sides, self.large)

    def with_large(self, issuers: Any, large: Any) -> Selection:
        changed = self.large.copy()
        changed[issuers] = large
        return Selection(self.sides, changed)


class ChoiceLimits:
    """The limits of a problem that are not convex, with a neutral value for any that is absent."""

    def __init__(self, problem: Problem) -> None:
        size = len(problem.excess)
        self.issuers: Positions = np.arange(size)
        self.most, self.least = size, np.zeros(size)
        self.large: LargeIssuers | None = None
        self.rules = [each for each in problem.constraints if not isinstance(each, Convex)]
        for rule in self.rules:
            if isinstance(rule, Names):
                self.issuers, self.most = rule.issuers, rule.limit
            elif isinstance(rule, Sizes):
                self.least = rule.least
            else:
                self.issuers, self.large = rule.issuers, rule
        classes = np.bincount(self.issuers)
        self.count, self._several = len(classes), np.flatnonzero(classes > 1).tolist()
        self.picks_names = self.most < self.count or bool(self.least.any())

    def are_met(self, x: Floats) -> bool:
        return all(rule.overshoot(x) <= _TOLERANCE for rule in self.rules)

    def held(self, x: Floats) -> Mask:
        """Return whether each issuer is held."""
        return by_issuer(self.issuers, x) > 0

    def crumbs(self, x: Floats) -> Mask:
        return np.asarray((x != 0) & (np.abs(x) < self.least))

    def open(self) -> Selection:
        return Selection(np.full(len(self.issuers), OPEN), np.full(self.count, OPEN))

    def selection_of(self, x: Floats) -> Selection:
        """Return the selection that `x` holds.

        Without a minimum position size, the share classes and sides of a held issuer stay open.
        """
        allowed = self.held(x)[self.issuers] | (self.most >= self.count)
        sides = np.where(self.least > 0, np.sign(x), OPEN * allowed).astype(np.intp)
        large = self.open().large if self.large is None else self.large.large(x).astype(np.intp)
        return Selection(sides, large)

    def constraints(self, selection: Selection) -> list[Convex]:
        """Return the convex constraints that enforce a selection.

        In order: the bound that keeps names out, the minimum sizes, and those on large issuers.
        """
        sides = selection.sides
        reach = np.where(sides == 0, 0.0, np.inf)
        sizes = Bound(
            np.where(sides == 1, self.least, -np.inf), np.where(sides == -1, -self.least, np.inf)
        )
        return [Bound(-reach, reach), sizes, *self._on_large(selection.large)]

    def _on_large(self, large: Positions) -> Iterator[Convex]:
        if self.large is None:
            return
        caps, none = np.where(large == 0, self.large.size, np.inf), np.zeros(len(self.issuers))
        yield Bound(-caps[self.issuers], caps[self.issuers])
        for issuer in self._several:
            classes = 1.0 * (self.issuers == issuer) * (large[issuer] == 0)
            yield Row(none, self.large.size, gross=classes)
        yield Row(none, self.large.limit, gross=1.0 * (large[self.issuers] == 1))
