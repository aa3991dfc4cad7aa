"""The numbers in a column of prices, returns or scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError, wrong
from greenfolio._files.cells.table import Table
from greenfolio._parsing import labels as names


@dataclass
class Wanted:
    """What to read from a file, and what was done to the values while reading.

    `what` is "prices", "returns", "scores" or "weights". `column`, `percent` and `dividends` are
    the user's arguments.
    """

    what: str
    column: str | Sequence[str] | None = None
    percent: bool | None = None
    dividends: bool = False
    #: Whether the closes include dividends, and the column from which any were added.
    has_dividends: bool = False
    added: str = ""
    #: For each column that was read, whether it was divided by 100.
    divided: set[bool] = field(default_factory=set)

    @property
    def units(self) -> str:
        if self.what != "returns":
            return f"with {self.added!r} reinvested" if self.added else "as written"
        return " and ".join("percent" if each else "fractions" for each in sorted(self.divided))


def values_of(table: Table, column: int, wanted: Wanted) -> Floats:
    if wanted.what == "returns":
        values, percent = table.in_percent(column, wanted.percent)
        name = names.word((table.known.fields or table.header)[column])
        percent = percent or (wanted.percent is None and name in names.PERCENT_RETURN)
        wanted.divided.add(percent)
        return values / 100 if percent else values
    read = table.numbers(column)
    if wanted.what == "prices" and read.percent.any():
        place = table.place(int(read.percent.argmax()), column)
        raise InputError(f"The cell in {place} is a percentage, not a price. Read it as returns.")
    return read.values


def checked_percent(percent: Any) -> bool | None:
    if percent is not None and not isinstance(percent, (bool, np.bool_)):
        raise wrong("percent", percent, "True or False")
    return None if percent is None else bool(percent)
