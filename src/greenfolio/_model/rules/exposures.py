"""Limits on sums over a column of the scores: the weight of a group, or a figure such as carbon."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.errors import InputError
from greenfolio._mandate.checks import Range
from greenfolio._model.rules.rule import Rule, longs_row
from greenfolio._model.universe import Universe
from greenfolio._solve.problem import Row

_NO_GROUP = "(none)"


def group_limits(universe: Universe) -> Iterator[Rule]:
    for keyword in ("group_limits", "active_group_limits"):
        for column, limits in (getattr(universe.mandate, keyword) or {}).items():
            index = (
                0 * universe.ones if keyword == "group_limits" else universe.index(keyword).weights
            )
            for where, group, members, pair in _groups(universe, keyword, column, limits, index):
                yield from _range(where, group, members.astype(float), pair, float(index @ members))


def _groups(
    universe: Universe, keyword: str, column: str, limits: Any, index: Floats
) -> Iterator[tuple[tuple[str, ...], Any, Mask, Range]]:
    """Each limited group: the path to its limits, its name, its members and its limits."""
    groups, spelling = universe.ratings.scores.groups(column, keyword)
    numbers = {key: number for number, key in enumerate(spelling)}
    counted = universe.ratings.counted | (index != 0)
    if (ungrouped := (groups == numbers.get("", -1)) & counted).any():
        treatment = "no limit on a named group covers them"
        if isinstance(limits, tuple):
            treatment = f"they share one more group, {_NO_GROUP}"
            yield (keyword, column), _NO_GROUP, ungrouped, (None, limits[1])
        if (at_stake := ungrouped & (universe.holdable | (index != 0))).any():
            listed = universe.assets.listed(at_stake)
            universe.remarks.append(f"{listed} have no {column}, so {treatment}.")
    if isinstance(limits, tuple):
        for key in sorted(set(spelling) - {""}):
            if ((members := groups == numbers[key]) & counted).any():
                yield (keyword, column), spelling[key], members, limits
        return
    for group, pair in limits.items():
        key = universe.ratings.table.named_group(column, group, keyword)
        yield (keyword, column, group), group, groups == numbers.get(key, -1), pair


def metric_limits(universe: Universe) -> Iterator[Rule]:
    for keyword in ("metric_limits", "relative_metric_limits"):
        for column, pair in (getattr(universe.mandate, keyword) or {}).items():
            figures = universe.ratings.scores.numbers(column, keyword)
            unit = 1.0 if keyword == "metric_limits" else _of_index(universe, column, figures)
            figures = np.nan_to_num(figures)
            for rule in _range((keyword, column), None, figures, pair, unit=unit):
                if rule.sense > 0:
                    rule.constraint = longs_row(figures, rule.limit * unit)
                    rule.note = f"not worth using the limit on {column} on"
                yield rule


def _of_index(universe: Universe, column: str, figures: Floats) -> float:
    own = universe.index("relative_metric_limits").average(figures, f"a figure for {column}")
    if own <= 0:
        raise InputError(
            f"The index's {column} is {own:.4g}, so a multiple of it says nothing of more or less. "
            "Use metric_limits for that column."
        )
    return own


def _range(
    where: tuple[str, ...],
    group: Any,
    figures: Floats,
    pair: Range,
    base: float = 0.0,
    unit: float = 1.0,
) -> Iterator[Rule]:
    """A limit of 0 stands at `base`, and one of 1 a `unit` above it."""
    keyword, *path = where
    subject = path[0] if group is None else f"{path[0]}={group}"
    for end, (limit, sense, side) in enumerate(zip(pair, (-1, 1), ("min", "max"), strict=True)):
        if limit is not None:
            row = Row(sense * figures, sense * (base + unit * limit))
            yield Rule(
                keyword,
                limit,
                row,
                sense,
                label=f"{keyword}[{subject}] {side}",
                path=(*path, end),
                unit=unit,
            )
