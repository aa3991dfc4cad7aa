"""The unit of each keyword, and the warning about a value that looks like percent."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from greenfolio._base.messages import Figure, Notice


class Style(StrEnum):
    """How a figure is printed."""

    PERCENT = "percent"
    NUMBER = "number"
    COUNT = "count"


class Unit(NamedTuple):
    """A keyword's unit: its name, how it is printed, and when a value looks like percent.

    A value of `suspect` or more gets a warning. In a fund that may borrow or sell short,
    `suspect_if_levered` applies instead.
    """

    name: str
    style: Style = Style.PERCENT
    suspect: float = math.inf
    suspect_if_levered: float = math.inf


WEIGHT = Unit("fraction of wealth", suspect=1.001, suspect_if_levered=5)
#: For a limit on one position, or on its distance from the index weight, where 100% is unlikely.
SMALL_WEIGHT = Unit("fraction of wealth", suspect=1, suspect_if_levered=2)
CASH_MARGIN = Unit("fraction of wealth", suspect=0.25, suspect_if_levered=0.25)
GROSS_WEIGHT = Unit("fraction of wealth", suspect=75, suspect_if_levered=75)
TURNOVER = Unit("fraction of wealth", suspect=2.001, suspect_if_levered=10)
VOLATILITY = Unit("fraction a year", suspect=1.001, suspect_if_levered=2)
TRACKING_ERROR = Unit("fraction a year", suspect=0.5, suspect_if_levered=1)
LOSS = Unit("fraction a period", suspect=0.5, suspect_if_levered=1)
SHARE = Unit("fraction")
SHARE_OF_INDEX = Unit("multiple of the index's figure", suspect=10, suspect_if_levered=10)
INDEX_MULTIPLE = Unit("multiple of the index's weight", Style.NUMBER, 150, 150)
SCORE = Unit("score", Style.NUMBER)
NUMBER = Unit("number", Style.NUMBER)
COUNT = Unit("count", Style.COUNT)


def percent_notices(mandate: Any, is_levered: bool) -> Iterator[Notice]:
    """A warning for each field whose largest value is too large for its unit."""
    for key, value in vars(mandate).items():
        unit = None if value is None else mandate.__dataclass_fields__[key].metadata["unit"]
        if unit is None or unit.suspect == math.inf:
            continue
        where, size = max(_sizes(key, value), key=lambda each: abs(each[1]), default=("", 0))
        if abs(size) >= (unit.suspect_if_levered if is_levered else unit.suspect):
            cause = f"{where}={size:g} means {size:.0%}, as it is a {unit.name}."
            yield Notice(Figure.OTHER, cause, f"For {size:g}%, give {size / 100:g}.", kind=key)


def _sizes(where: str, value: Any) -> Iterator[tuple[str, float]]:
    """Each number in a value, including those in nested dicts and ranges, with its key path."""
    if isinstance(value, Mapping):
        for name, each in value.items():
            yield from _sizes(f"{where}[{name!r}]", each)
    elif isinstance(value, tuple):
        yield from ((where, end) for end in reversed(value) if end is not None)
    elif math.isfinite(value):
        yield where, value
