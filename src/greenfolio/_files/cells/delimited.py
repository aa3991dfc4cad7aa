"""Rows of cells from delimited text.

The standard library's parser is used, not that of pandas: titles and notes make
rows of differing length, and errors must name the row as the user sees it.
The middle of a large text is left to `regular`.
"""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np

from greenfolio._base.disk import (
    MOST_ROWS,
    MOST_TEXT_BYTES,
    check_cells,
    check_count,
    check_size,
    check_text,
)
from greenfolio._base.messages import InputError
from greenfolio._files.cells.grid import FileOptions, Grid, Middle, Rows
from greenfolio._files.cells.header import has_named_header
from greenfolio._files.cells.source import refuse_non_table

#: Commas come last, since they also occur in numbers and in prose.
_DELIMITERS = "\t;|,"
_SAMPLE = 2**18
_LARGE = 2**19
_HEAD, _TAIL = 60, 20


def text_grid(data: bytes, name: str, options: FileOptions, whole: bool) -> Grid:
    """Split UTF-8 text into a grid. Unless `whole`, only the two ends of a large text are split."""
    refuse_non_table(data, name)
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;]*[\r\n]', data, re.I):
        delimiter, data = declared[1].decode(), data[declared.end() - 1 :]
    else:
        delimiter = _delimiter(data[:_SAMPLE].decode(errors="ignore").encode())
    feeds, marks = _count(data, "\n"), _count(data, delimiter)
    lines = max(feeds, _count(data, "\r"))
    check_count(lines, MOST_ROWS, "rows", name)
    check_cells(marks + lines, name)
    grid = Grid(name, [], options, f"text, parted by {delimiter!r}", delimiter)
    if not whole and len(data) > _LARGE and (ends := _ends(data, feeds, delimiter, name)):
        grid.rows, grid.middle = ends
        return grid
    check_size(len(data), MOST_TEXT_BYTES, f"{name}, which is not a regular table,")
    check_text(name, lines, marks + lines)
    try:
        grid.rows = _rows(_reader(data, delimiter, strict=True))
    except (csv.Error, ValueError):
        grid.rows = _loosely_quoted_rows(data, delimiter, name)
    return grid


def _count(data: bytes, mark: str) -> int:
    """Count the occurrences of a character, several times as fast as `bytes.count`."""
    if mark.encode() not in data:
        return 0
    codes, step = np.frombuffer(data, np.uint8), 2**18
    return sum(
        int(np.count_nonzero(codes[i : i + step] == ord(mark))) for i in range(0, len(data), step)
    )


def _ends(data: bytes, feeds: int, delimiter: str, name: str) -> tuple[Rows, Middle] | None:
    """The first and last rows, where titles and notes are, and the lines between them."""
    start, end = 0, len(data)
    for _ in range(_HEAD):
        start = data.find(b"\n", start) + 1 or end
    for _ in range(_TAIL):
        end = data.rfind(b"\n", 0, max(end - 1, 0)) + 1
    # The csv module and Arrow treat a quote that follows a space differently.
    if start >= end or (
        b'"' in data and (data.count(b'"', start, end) % 2 or f'{delimiter} "'.encode() in data)
    ):
        return None
    parts = data[:start], data[end:]
    check_text(name, cells=sum(part.count(delimiter.encode()) for part in parts))
    try:
        head, tail = (list(_reader(part, delimiter, strict=True)) for part in parts)
    except (csv.Error, ValueError):
        return None
    middle = Middle(
        data, start, end, len(head) + 1, feeds - sum(part.count(b"\n") for part in parts)
    )
    return _rows(head) + _rows(tail, middle.first + middle.lines), middle


def _reader(data: bytes, delimiter: str, strict: bool = False) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _rows(reader: Any, first: int = 1) -> Rows:
    return [
        (number, cells) for number, cells in enumerate(reader, first) if any(map(str.strip, cells))
    ]


def _loosely_quoted_rows(data: bytes, delimiter: str, name: str) -> Rows:
    """Split text that has stray quotes. Raise an error if an open quote runs over several lines."""
    try:
        rows = _rows(_reader(data, delimiter))
    except (csv.Error, ValueError) as error:
        raise InputError(f"{name} is not valid CSV: {error}. Look for an unclosed quote.") from None
    for number, cells in rows:
        if any("\n" in cell or "\r" in cell for cell in cells):
            raise InputError(
                f"A quote in row {number} of {name} is not closed. Close or remove it."
            )
    return rows


def _delimiter(sample: bytes) -> str:
    """The delimiter that reveals a known header, or else gives most rows of one length."""
    agreeing = {}
    for delimiter in _DELIMITERS:
        if delimiter.encode() in sample:
            try:
                rows = _rows(islice(_reader(sample, delimiter), 200))
            except csv.Error:
                continue
            if has_named_header(rows):
                return delimiter
            lengths = Counter(len(cells) for _, cells in rows if len(cells) > 1)
            agreeing[delimiter] = max(lengths.values(), default=0)
    return max(agreeing, key=agreeing.__getitem__) if agreeing else " " if b" " in sample else ","
