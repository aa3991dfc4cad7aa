"""A file's rows of cells, before it is known where its table lies."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, TypedDict

import numpy as np

from greenfolio._base.arrays import Positions
from greenfolio._base.text import clean, is_missing, unguarded
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import EPOCH_1900, looks_like_date
from greenfolio._parsing.spellings import read_number

Rows = list[tuple[int, list[str]]]
#: The number of rows that are searched for a header.
LOOK_AHEAD = 100


class FileOptions(TypedDict, total=False):
    """The keywords of every reader, for what cannot be detected from the file."""

    sheet: str | int | None
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    ticker_column: str | None
    date_column: str | None


class Middle(NamedTuple):
    """The lines of a large text that are not split into cells yet.

    `start` and `end` are offsets into `data`, and `first` is the row number of the first line.
    """

    data: bytes
    start: int
    end: int
    first: int
    lines: int


@dataclass
class Grid:
    """A file's non-blank rows, numbered as in a spreadsheet, without those in `middle`.

    `warnings` are held back until the table is built, because a grid with a `middle` may be
    discarded and the file read again.
    """

    name: str
    rows: Rows
    options: FileOptions
    form: str
    delimiter: str = ","
    epoch: dt.datetime = EPOCH_1900
    middle: Middle | None = None
    left_out: dict[str, list[int]] = field(default_factory=dict)
    #: The currency of each column, if a row under the header gives those.
    currencies: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def words(self) -> list[list[str]]:
        """The first cells of the first rows, normalized for comparison with column names."""
        return [
            [names.word(cell[:80]) for cell in cells[:80]] for _, cells in self.rows[:LOOK_AHEAD]
        ]

    def find_row(self, *wanted: str) -> int | None:
        """Return the first row that has all the `wanted` names. "a|b" means either a or b."""
        choices = [set(each.split("|")) for each in wanted]
        fits = (all(not each.isdisjoint(row) for each in choices) for row in self.words)
        return next((at for at, fit in enumerate(fits) if fit), None)

    def labels(self, at: int) -> list[str]:
        return [unguarded(" ".join(clean(cell).split())) for cell in self.rows[at][1]]

    def leave_out(self, reason: str, rows: Rows) -> None:
        if rows:
            self.left_out.setdefault(reason, []).extend(number for number, _ in rows)


def filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in map(str.strip, cells) if cell]


def is_figure(cell: str) -> bool:
    return read_number(cell) is not None or looks_like_date(cell)


def has_data(cells: Sequence[str]) -> bool:
    return any(
        is_figure(cell) or is_missing(cell)
        for cell in islice(filter(None, map(str.strip, cells)), 30)
    )


def taken(cells: Any, rows: Positions) -> Any:
    """Return the given rows of a column of floats or of text."""
    return cells[rows] if isinstance(cells, np.ndarray) else np.array(cells, object)[rows].tolist()


def carried_on(cells: Sequence[str]) -> list[str]:
    """Fill each empty cell from the last non-empty one before it, as for a merged heading."""
    carried = list(cells)
    for i in range(1, len(carried)):
        carried[i] = carried[i] or carried[i - 1]
    return carried


def fitted(cells: list[str], width: int) -> list[str]:
    """Cut or pad a row to `width` cells."""
    return cells[:width] + [""] * (width - len(cells))
