"""Find a table's column of dates, and sort its rows by date."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Positions
from greenfolio._base.disk import check_cells
from greenfolio._base.messages import InputError, listing, warn
from greenfolio._files.cells.table import Table
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import could_be_date, holds_dates, looks_like_date

_NUMBERED_DATE = re.compile(r"(FY ?)?\d{4,13}([.,]\d+)?")


def date_column(table: Table) -> int | None:
    """Return the column of dates, or None if there is none.

    The column stated by the user or the vendor's layout comes first, then one that is named like a
    date and holds dates, then any that holds dates, and last one that only has such a name.
    """
    if (stated := table.stated_date_column()) is not None:
        return stated
    named = table.find(*names.DATE)
    if table.header[0] in ("", "Unnamed: 0", "index", "Day", "day"):  # DAY is a ticker
        named = 0 if named is None and _may_be_dates(table, 0) else named
    if named is not None and _may_be_dates(table, named):
        return named
    for column in range(min(len(table.header), 40)):
        # Further along, eight digits are more likely a volume than a date.
        if holds_dates(table.texts(column, 40), could_be_date if column < 5 else looks_like_date):
            return column
    return table.find(*names.DATE, *names.YEAR)


def _may_be_dates(table: Table, column: int) -> bool:
    return holds_dates(
        table.texts(column, 40),
        lambda cell: could_be_date(cell) or bool(_NUMBERED_DATE.fullmatch(cell)),
    )


def by_date(table: Table, date: int | None, columns: dict[int, Floats]) -> pd.DataFrame:
    """Return the columns as a frame sorted by date.

    A repeated row is dropped. Rows with the same date and different values are an error.
    """
    labels, values = [table.header[i] for i in columns], _stacked(list(columns.values()))
    if date is None:
        return pd.DataFrame(values.T, columns=labels, copy=False)
    dates: Dates = table.dates(date)
    if np.isnat(dates).any() or (dates[1:] <= dates[:-1]).any():
        kept = _ascending_rows(table, date, dates, values)
        dates, values = dates[kept], values.take(kept, axis=1)
    return pd.DataFrame(values.T, pd.DatetimeIndex(dates, name="date"), labels, copy=False)


def _stacked(columns: list[Floats]) -> Floats:
    """Return the columns as the rows of one array.

    The fast path for large files stores them that way already, and its array is not copied.
    """
    block = columns[0].base
    if isinstance(block, np.ndarray) and block.shape == (len(columns), len(columns[0])):
        pairs = zip(block, columns, strict=True)
        if block.flags.writeable and all(
            row.__array_interface__ == own.__array_interface__ for row, own in pairs
        ):
            return block
    return np.array(columns)


def _ascending_rows(table: Table, date: int, dates: Dates, values: Floats) -> Positions:
    order, undated = np.split(dates.argsort(kind="stable"), [np.count_nonzero(~np.isnat(dates))])
    if len(lost := undated[~np.isnan(values[:, undated]).all(axis=0)]):
        _leave_undated(table, date, lost, order)
    again = (dates[order[1:]] == dates[order[:-1]]).nonzero()[0]
    if len(again):
        for cells in values:
            _refuse_conflict(table, date, cells, order[again], order[again + 1])
        table.left_out["repeated dates"] = table.rows[order[again + 1]].tolist()
    return np.delete(order, again + 1)


def _leave_undated(table: Table, date: int, lost: Positions, dated: Positions) -> None:
    """Leave out, with a warning, the rows below the table that have a value but no date.

    Raise an error if such a row stands above the last dated row, or if such rows are at least as
    many as the dated ones, because then dates are missing from the table itself.
    """
    place = table.place(int(lost[0]), date)
    if len(dated) <= len(lost) or lost[0] < dated.max():
        raise InputError(f"The date is missing in {place}. Fill it in, or delete the row.")
    rows = table.left_out["no date"] = table.rows[lost].tolist()
    warn(
        f"Rows {listing(rows)} of {table.name} have a value but no date, and were left out.",
        "If they belong to the table, give them their dates.",
    )


def _refuse_conflict(
    table: Table, date: int, cells: Floats, one: Positions, other: Positions
) -> None:
    differ = (cells[one] != cells[other]) & ~(np.isnan(cells[one]) & np.isnan(cells[other]))
    if differ.any():
        first, second = one[differ.argmax()], other[differ.argmax()]
        raise InputError(
            f"Duplicate dates with different values in rows {table.rows[first]} and "
            f"{table.rows[second]} of {table.name}: {table.texts(date)[first]}. Keep one. If the "
            "rows are of several series, give each series a column of its own."
        )


def joined_by_date(frames: list[pd.DataFrame], name: str) -> pd.DataFrame:
    dates = pd.unique(np.concatenate([frame.index.to_numpy() for frame in frames]))
    check_cells(len(dates) * sum(frame.shape[1] for frame in frames), name)
    return pd.concat(frames, axis=1, sort=True)
