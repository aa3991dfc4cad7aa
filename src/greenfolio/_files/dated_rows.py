"""Which column of a table has its dates, and its rows in their order."""

from __future__ import annotations

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Positions
from greenfolio._base.errors import InputError
from greenfolio._base.limits import check_cells
from greenfolio._files.cells.table import Table
from greenfolio._parsing import column_names as names
from greenfolio._parsing.dates import could_be_date, looks_like_date


def date_column(table: Table) -> int | None:
    """The column stated or named as dates, or else the first that looks like them."""
    if (stated := table.stated_date_column()) is not None:
        return stated
    if (named := table.find(*names.DATE, *names.YEAR)) is not None:
        return named
    if table.header[0] in ("", "Unnamed: 0", "index", "Day", "day"):  # DAY is a ticker
        cells = table.texts(0, 20)
        return 0 if any(cell[:1].isdigit() or looks_like_date(cell) for cell in cells) else None
    for column in range(min(len(table.header), 5)):
        cells = table.texts(column, 20)
        if 2 * sum(map(could_be_date, cells)) > len(cells):
            return column
    return None


def by_date(table: Table, date: int | None, columns: dict[int, Floats]) -> pd.DataFrame:
    """The columns by ascending date. A repeated row is dropped, and a conflicting one refused."""
    labels, values = [table.header[i] for i in columns], _stacked(list(columns.values()))
    if date is None:
        return pd.DataFrame(values.T, columns=labels, copy=False)
    dates: Dates = table.dates(date)
    if np.isnat(dates).any() or (dates[1:] <= dates[:-1]).any():
        kept = _ascending_rows(table, date, dates, values)
        dates, values = dates[kept], values.take(kept, axis=1)
    return pd.DataFrame(values.T, pd.DatetimeIndex(dates, name="date"), labels, copy=False)


def _stacked(columns: list[Floats]) -> Floats:
    """The fast path's columns are the rows of one array already, which is then not copied."""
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
        place = table.place(int(lost[0]), date)
        raise InputError(f"The date is missing in {place}. Fill it in, or delete the row.")
    again = (dates[order[1:]] == dates[order[:-1]]).nonzero()[0]
    if len(again):
        for cells in values:
            _refuse_conflict(table, date, cells, order[again], order[again + 1])
        table.left_out["repeated dates"] = table.rows[order[again + 1]].tolist()
    return np.delete(order, again + 1)


def _refuse_conflict(
    table: Table, date: int, cells: Floats, one: Positions, other: Positions
) -> None:
    differ = (cells[one] != cells[other]) & ~(np.isnan(cells[one]) & np.isnan(cells[other]))
    if differ.any():
        first, second = one[differ.argmax()], other[differ.argmax()]
        raise InputError(
            f"Duplicate dates with different values in rows {table.rows[first]} and "
            f"{table.rows[second]} of {table.name}: {table.texts(date)[first]}. Keep one."
        )


def joined_by_date(frames: list[pd.DataFrame], name: str) -> pd.DataFrame:
    dates = pd.unique(np.concatenate([frame.index.to_numpy() for frame in frames]))
    check_cells(len(dates) * sum(frame.shape[1] for frame in frames), name)
    return pd.concat(frames, axis=1, sort=True)
