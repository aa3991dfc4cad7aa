"""The unit of each keyword: how it is printed, and from which size it looks like a percentage."""

from __future__ import annotations

import math
from enum import StrEnum
from typing import NamedTuple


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
