"""The record of how a file was read, which the user can check in `attrs["reading"]`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.frames import Reading
from greenfolio._base.messages import listing
from greenfolio._files.cells.table import Table

_MOST_NAMED = 6


class Choice(NamedTuple):
    """The columns that a reader took, by position."""

    shape: str
    identifier: int | str
    date: int | str | None
    values: Sequence[int]
    units: str
    #: Whether the other columns are further fields of the same stocks, and not other stocks.
    has_fields: bool = False


def reading_of(table: Table, choice: Choice) -> Reading:
    def named(column: int | str | None) -> str | None:
        return table.header[column] or f"column {column + 1}" if isinstance(column, int) else column

    fields = table.known.fields
    values = dict.fromkeys((fields or table.header)[i] for i in choice.values)
    return Reading(
        file=table.name,
        format=table.form,
        layout=table.known.layout or choice.shape,
        header_row=table.header_row,
        identifier=named(choice.identifier),
        date_column=named(choice.date),
        value_columns=listing(values, _MOST_NAMED),
        units=choice.units,
        left_out={reason: _ranges(rows) for reason, rows in table.left_out.items()},
    )


def joined(readings: Sequence[Reading]) -> Reading:
    """Merge the records of several files, listing the distinct values of each entry."""
    if len(readings) == 1:
        return readings[0]
    record = Reading()
    for key in readings[0]:
        answers = list(dict.fromkeys(each[key] for each in readings if key != "left_out"))
        record[key] = answers[0] if len(answers) == 1 else listing(answers, _MOST_NAMED)
    record["left_out"] = {
        f"{reason} in {each['file']}": rows
        for each in readings
        for reason, rows in each["left_out"].items()
    }
    return record


def _ranges(rows: list[Any]) -> str:
    """Format row numbers as ranges, such as "1-8, 512". Column names are listed as they are."""
    if isinstance(rows[0], str):
        return listing(rows)
    numbers = np.unique(rows)
    runs = np.split(numbers, (np.diff(numbers) > 1).nonzero()[0] + 1)
    return listing(f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs)
