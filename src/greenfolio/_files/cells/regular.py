"""The fast path: Arrow reads the middle of a large text, if it is as regular as the ends.

Anything irregular, such as a note or a repeated header, raises `IrregularError`, and the text is
then split row by row. Both paths therefore give the same result.
"""

from __future__ import annotations

from itertools import islice
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats, Positions
from greenfolio._base.disk import check_text
from greenfolio._files.cells.arrow_chunks import NULLS, Chunks, IrregularError, NotNumbersError
from greenfolio._files.cells.body import is_note
from greenfolio._files.cells.grid import Grid, Middle, Rows, filled, fitted, is_figure, taken
from greenfolio._parsing import labels as names
from greenfolio._parsing.spellings import decimal_marks, plain_numbers, read_number

_MOST_ATTEMPTS = 4
_KEYS = frozenset((*names.TICKER, *names.DATE, *names.YEAR, *names.COMPANY))


def with_middle(
    grid: Grid, middle: Middle, labels: list[str], body: Rows
) -> tuple[list[Any], Positions]:
    """Return the table's columns and row numbers, with the middle inserted among `body`'s rows."""
    at = sum(number < middle.first for number, _ in body)
    if not at or any(len(cells) != len(body[at - 1][1]) for _, cells in body[at - 5 : at + 1]):
        raise IrregularError
    width = len(body[at - 1][1])
    ends = list(zip(*(fitted(cells, width) for _, cells in body), strict=True))
    mark = _decimal_mark(grid, ends)
    numbers = _plain_columns(grid, labels, ends, mark)
    for _ in range(_MOST_ATTEMPTS):
        try:
            columns = _columns(grid, middle, ends, at, numbers, mark)
            break
        except NotNumbersError as error:
            numbers = {i: values for i, values in numbers.items() if i not in error.args[0]}
    else:
        raise IrregularError
    rows = np.array([number for number, _ in body])
    rows = np.insert(rows, at, np.arange(middle.first, middle.first + middle.lines))
    blank = _blank_rows(columns, labels, range(at, at + middle.lines))
    if not blank:
        return columns, rows
    kept = np.delete(np.arange(len(rows)), blank)
    return [taken(cells, kept) for cells in columns], rows[kept]


def _decimal_mark(grid: Grid, ends: list[tuple[str, ...]]) -> str:
    if mark := grid.options.get("decimal"):
        return mark
    marked = (cell for cells in ends for cell in cells[::5] if "." in cell or "," in cell)
    marks = list(decimal_marks(map(read_number, islice(marked, 2000))))
    if len(marks) > 1 or (not marks and grid.delimiter != ","):
        raise IrregularError
    return marks[0] if marks else "."


def _plain_columns(
    grid: Grid, labels: list[str], ends: list[tuple[str, ...]], mark: str
) -> dict[int, Floats]:
    """The columns that hold bare numbers at both ends, and are not dates or codes."""
    chosen = grid.options.get("ticker_column"), grid.options.get("date_column")
    keys = _KEYS | {names.word(name) for name in chosen if name is not None}
    nulls, numbers = frozenset(NULLS), {}
    for i, (label, cells) in enumerate(zip(labels, ends, strict=False)):
        texts = cells if nulls.isdisjoint(cells) else ["" if c in nulls else c for c in cells]
        codes = "".join(texts).isdigit() and (
            len(set(map(len, texts)) - {0}) == 1 or any(t[:1] == "0" != t for t in texts)
        )
        if i and not codes and names.word(label) not in keys:
            values = plain_numbers(texts, mark)
            if values is not None:
                numbers[i] = values
    return numbers


def _columns(
    grid: Grid,
    middle: Middle,
    ends: list[tuple[str, ...]],
    at: int,
    numbers: dict[int, Floats],
    mark: str,
) -> list[Any]:
    floats = np.empty((len(numbers), len(ends[0]) + middle.lines))
    columns: dict[int, Any] = dict(zip(numbers, floats, strict=True))
    for i, values in numbers.items():
        columns[i][:at], columns[i][at + middle.lines :] = values[:at], values[at:]
    known: dict[int, dict[str, str]] = {i: {} for i in range(len(ends)) if i not in numbers}
    columns |= {i: list(ends[i][:at]) for i in known}
    row = at
    for values, texts in Chunks(middle, grid.delimiter, mark, len(ends), list(numbers)):
        lines = values.shape[1]
        if row + lines > at + middle.lines:
            raise IrregularError
        floats[:, row : row + lines] = values
        for (i, seen), cells in zip(known.items(), texts, strict=True):
            # Equal cells share one string, as the dates and tickers of a long table do.
            columns[i] += map(seen.setdefault, cells, cells)
        distinct = [0, *map(len, known.values())]
        check_text(grid.name, max(distinct), sum(distinct))
        row += lines
    if row != at + middle.lines:  # a quoted cell spans lines
        raise IrregularError
    for i in known:
        columns[i] += ends[i][at:]
    return [columns[i] for i in range(len(ends))]


def _blank_rows(columns: list[Any], labels: list[str], middle: range) -> list[int]:
    """Return the blank rows of the middle.

    Rows without a number are checked one by one. If one may be a note or another header,
    `IrregularError` is raised.
    """
    bare = np.ones(len(middle), dtype=bool)
    for cells in columns:
        if isinstance(cells, np.ndarray):
            bare &= np.isnan(cells[middle.start : middle.stop])
    texts = [cells for cells in columns if isinstance(cells, list)]
    found = (bare.nonzero()[0] + middle.start).tolist()
    distinct = {tuple(cells[row] for cells in texts[:4]) for row in found}
    for start in filter(filled, distinct):
        cells = [*start, "-"] if len(texts) > 4 else list(start)
        if is_note(cells) or not any(map(is_figure, start)):
            raise IrregularError
    if labels[0] and labels[0] in texts[0][middle.start : middle.stop]:
        raise IrregularError
    if all(map(filled, distinct)):
        return []
    return [row for row in found if not any(cells[row].strip() for cells in texts)]
