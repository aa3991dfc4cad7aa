"""Limits that make a portfolio tradable: on names, on least sizes, and on each issuer."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.identifiers import group_key
from greenfolio._model.rules.rule import Rule, longs_row
from greenfolio._model.universe import Universe
from greenfolio._solve.problem import Bound, LargeIssuers, Names, Row, Sizes, by_issuer

#: Directive 2009/65/EC, article 52: the most per issuer, what counts as large, and their most.
_UCITS_MOST, _UCITS_LARGE, _UCITS_TOTAL = 0.1, 0.05, 0.4


def position_limits(universe: Universe) -> Iterator[Rule]:
    mandate = universe.mandate
    if not (mandate.max_names or mandate.min_position or mandate.issuer or mandate.ucits):
        return
    issuers = _issuers(universe)
    if mandate.max_names is not None:
        names = Names(issuers, mandate.max_names)
        yield Rule("max_names", mandate.max_names, names, note="left out by max_names")
    if mandate.min_position:
        sizes = Sizes(np.where(universe.frozen, 0.0, mandate.min_position))
        yield Rule("min_position", mandate.min_position, sizes, -1, "below min_position")
    if mandate.ucits:
        yield from _ucits(universe, issuers)
    if mandate.max_weight is not None and mandate.issuer:
        yield from _issuer_caps(universe, issuers)


def _issuers(universe: Universe) -> Positions:
    """An asset without an issuer is its own."""
    if (column := universe.mandate.issuer) is None:
        return np.arange(len(universe.assets))
    keys = map(group_key, universe.ratings.scores.cells(column, "issuer"))
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(key or i, len(numbers)) for i, key in enumerate(keys)])


def _share_classes(universe: Universe, issuers: Positions) -> Iterator[Mask]:
    """Those of each issuer that has several, unless one of them cannot be traded."""
    for issuer in np.flatnonzero(np.bincount(issuers) > 1):
        if not universe.frozen[classes := issuers == issuer].any():
            yield classes


def _ucits(universe: Universe, issuers: Positions) -> Iterator[Rule]:
    """A short position counts by its size."""
    cap, none = _UCITS_MOST * universe.ones, 0 * universe.ones
    each = Rule(
        "ucits",
        _UCITS_MOST,
        Bound(-cap, cap),
        note="at the 10% of ucits",
        label="ucits: each issuer",
        measure=partial(_largest, issuers),
    )
    yield each
    for classes in _share_classes(universe, issuers):
        yield replace(each, constraint=Row(none, _UCITS_MOST, gross=classes.astype(float)), note="")
    large = LargeIssuers(issuers, _UCITS_LARGE, _UCITS_TOTAL, _UCITS_MOST)
    yield Rule("ucits", _UCITS_TOTAL, large, label="ucits: issuers above 5%")


def _largest(issuers: Positions, weights: Floats) -> float:
    return float(by_issuer(issuers, weights).max())


def _issuer_caps(universe: Universe, issuers: Positions) -> Iterator[Rule]:
    """Where the classes have caps of their own, the lowest is the issuer's."""
    given: Any = universe.mandate.max_weight
    caps = (
        universe.assets.align(given, np.inf, "max_weight")[0]
        if isinstance(given, dict)
        else given * universe.ones
    )
    for classes in _share_classes(universe, issuers):
        if 0 <= (cap := float(caps[classes].min())) < np.inf:
            label = f"max_weight[{universe.assets.listed(classes)}]"
            yield Rule("max_weight", cap, longs_row(classes.astype(float), cap), label=label)
