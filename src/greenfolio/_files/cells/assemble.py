"""Build a Table from the header and the rows of a grid."""

from __future__ import annotations

from typing import Any

import numpy as np

from greenfolio._base.arrays import Positions
from greenfolio._base.disk import MOST_COLUMNS, check_count, check_text
from greenfolio._base.messages import InputError, listing, warn
from greenfolio._files.cells.arrow_chunks import IrregularError
from greenfolio._files.cells.body import body_rows
from greenfolio._files.cells.grid import Grid, Rows, filled, fitted, has_data
from greenfolio._files.cells.header import header_row, is_header, is_like_next
from greenfolio._files.cells.regular import with_middle
from greenfolio._files.cells.table import Table
from greenfolio._parsing import labels as names


def any_table(grid: Grid) -> Table:
    """Return the table of a file that matches no known vendor's layout."""
    at = header_row(grid)
    header = grid.labels(at)
    above = [
        number
        for number, cells in grid.rows[:at]
        if len(filled(cells)) >= max(0.6 * len(filled(header)), 3) and has_data(cells)
    ]
    if above:
        grid.warnings.append(
            f"Rows {listing(above)} of {grid.name} stand above the header, and were not read."
        )
    if is_header(header) and not is_like_next(grid.rows, at):
        return table_below(grid, at)
    grid.leave_out("above the table", grid.rows[:at])
    return table_of(grid, None, [], body_rows(grid, at, []))


def table_below(grid: Grid, at: int, labels: list[str] | None = None, skip: int = 0) -> Table:
    """Return the table whose header starts at row `at` and takes up `skip` more rows."""
    body = body_rows(grid, at + 1 + skip, grid.labels(at))
    return table_of(grid, at, labels or grid.labels(at), body)


def table_of(grid: Grid, at: int | None, labels: list[str], body: Rows) -> Table:
    """The table of these rows, under the header in row `at`, if there is one."""
    if not body:
        raise InputError(f"{grid.name} has a header but no rows. Export or download it again.")
    if at is None:
        labels = [str(i) for i in range(max(len(cells) for _, cells in body))]
    else:
        grid.leave_out("above the header", grid.rows[:at])
    if _has_row_names(labels, body):
        labels = ["", *labels]
    labels = labels[: max((i for i, label in enumerate(labels) if label), default=-1) + 1]
    columns, rows = _columns(grid, labels, body)
    kept = [i for i, label in enumerate(labels) if _holds_data(label, columns[i])]
    if len(kept) < 2:
        raise InputError(f"{grid.name} holds no table: it needs at least two columns.")
    if grid.form.startswith("text"):
        _doubt_short_rows(grid, body, len(rows))
    header = [labels[i] for i in kept]
    table = Table(grid.name, header, [columns[i] for i in kept], rows, grid.options, grid.form)
    table.delimiter, table.epoch, table.left_out = grid.delimiter, grid.epoch, grid.left_out
    table.header_row, table.places = None if at is None else grid.rows[at][0], kept
    table.has_header = at is not None
    table.currencies = {i: grid.currencies[p] for i, p in enumerate(kept) if p in grid.currencies}
    for message in grid.warnings:
        warn(message)
    return table


def _columns(grid: Grid, labels: list[str], body: Rows) -> tuple[list[Any], Positions]:
    width = len(labels)
    check_count(width, MOST_COLUMNS, "columns", grid.name)
    check_text(grid.name, cells=width * len(body))
    for number, cells in body:
        if any(map(str.strip, cells[width:])):
            raise _too_long(grid, number, body, width)
    if grid.middle is None:
        padded = (fitted(cells, width) for _, cells in body)
        return list(map(list, zip(*padded, strict=True))), np.array([n for n, _ in body])
    if grid.middle.first - 1 not in dict(body):
        raise IrregularError
    columns, rows = with_middle(grid, grid.middle, labels, body)
    if len(columns) < width or any(any(map(str.strip, cells)) for cells in columns[width:]):
        raise IrregularError
    return columns[:width], rows


def _too_long(grid: Grid, number: int, body: Rows, width: int) -> InputError:
    """Return the error for a row that has more cells than the header.

    If only some rows are too long, the likely cause is a stray delimiter. If all the later rows are
    equally long, the header lacks a name.
    """
    later = {len(cells) for at, cells in body if at >= number}
    is_regular = len(later) == 1 and body[-1][0] > number
    cure = "Give every column a name, and keep one table in the file."
    if grid.form.startswith("text") and not is_regular:
        cure = f"Put quotes around cells that contain {grid.delimiter!r}, or name the column."
    return InputError(
        f"Row {number} of {grid.name} has more cells than the header has names ({width}). {cure}"
    )


def _has_row_names(labels: list[str], body: Rows) -> bool:
    """Whether the rows start with R's row names, for which R writes no cell in the header."""
    one_more = all(len(cells) == len(labels) + 1 for _, cells in body)
    keyless = names.find(labels, (*names.DATE, *names.TICKER)) is None
    numbered = body[0][1][0] == "1"
    return one_more and (keyless or numbered) and any(cells[-1].strip() for _, cells in body)


def _holds_data(label: str, cells: Any) -> bool:
    """False for an empty column without a name, and for the row numbers of R and pandas."""
    if names.word(label) not in ("", "unnamed0", "index", "x") or label in ("X", "INDEX"):
        return True
    if isinstance(cells, np.ndarray):
        return not np.isnan(cells).all()
    counting = cells[0] in ("0", "1") and all(cell.isdigit() for cell in cells)
    return not counting and any(map(str.strip, cells))


def _doubt_short_rows(grid: Grid, body: Rows, count: int) -> None:
    """Warn if only a few rows are shorter than the others, because they may have lost a cell.

    Many short rows are normal, since some programs trim the empty cells from the end of every row.
    """
    full = max(len(cells) for _, cells in body)
    short = [number for number, cells in body if 1 < len(cells) < full]
    if 0 < len(short) <= max(1, count // 100):
        grid.warnings.append(
            f"Rows {listing(short)} of {grid.name} have fewer cells than the others; the last "
            "ones were taken as empty. Check that the file is not cut off."
        )
