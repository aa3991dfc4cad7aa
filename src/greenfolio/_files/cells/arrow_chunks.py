"""The middle of a large text, parsed by Arrow a few megabytes at a time."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import suppress
from csv import Error as CsvError
from csv import reader
from dataclasses import dataclass
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.text import MISSING
from greenfolio._files.cells.grid import Middle
from greenfolio._parsing.spellings import plain_numbers

NULLS = sorted({f(word) for word in MISSING for f in (str, str.upper, str.title)} | {"NaN"})
_CHUNK, _WIDE = 2**21, 50
#: Arrow reserves the size of a whole chunk for each column of text. This bounds their sum.
_RESERVED = 2**28
#: The numeric columns as the rows of an array, and the other columns.
Parsed = tuple[Floats, list[list[str]]]


class IrregularError(Exception):
    """The fast path cannot read this file, so the whole text must be split row by row."""


class NotNumbersError(Exception):
    """Columns that were taken to be numeric hold text. The argument is the set of them."""


@dataclass
class Chunks:
    middle: Middle
    delimiter: str
    mark: str
    width: int
    numbers: list[int]

    def __iter__(self) -> Iterator[Parsed]:
        data, start, size = self.middle.data, self.middle.start, _CHUNK
        is_wide = len(self.numbers) >= _WIDE and self.numbers[0] + len(self.numbers) == self.width
        texts = max(1, self.width - len(self.numbers))
        while start < self.middle.end:
            size = min(size, _RESERVED // texts)
            end = data.find(b"\n", start + size, self.middle.end) + 1 or self.middle.end
            if (end - start) * texts > 2 * _RESERVED:
                raise IrregularError
            flat = self._as_one_column(data[start:end]) if is_wide else None
            yield flat or self._by_columns(data[start:end])
            start, size = end, _CHUNK if flat else 4 * _CHUNK

    def _as_one_column(self, chunk: bytes) -> Parsed | None:
        """Parse a wide block of numbers as one long column. Return None if that is not possible.

        Arrow has an overhead for each column, so this is faster than parsing the columns
        separately.
        """
        if b'"' in chunk:
            return None
        delimiter, first = self.delimiter.encode(), self.numbers[0]
        rows = [line.split(delimiter, first) for line in io.BytesIO(chunk)]
        if any(len(row) <= first for row in rows):
            return None
        # An "inf" is appended to each row, to check afterwards that all rows have the same length.
        flat = b"inf\n".join([*(row[-1] for row in rows), b""]).replace(delimiter, b"\n")
        table = self._read(flat, [True], 2**18)
        if table is None or table.num_rows != len(rows) * (len(self.numbers) + 1):
            return None
        values = table.column(0).to_numpy().reshape(len(rows), -1).T
        texts = [[row[i].decode() for row in rows] for i in range(first)]
        return (values[:-1], texts) if np.isinf(values[-1]).all() else None

    def _by_columns(self, chunk: bytes) -> Parsed:
        numeric = np.isin(np.arange(self.width), self.numbers)
        if (table := self._read(chunk, numeric.tolist(), len(chunk) + 1)) is None:
            raise NotNumbersError(self._with_text(chunk))
        values = np.empty((len(self.numbers), table.num_rows))
        for row, i in zip(values, self.numbers, strict=True):
            row[:] = table.column(i).to_numpy()
        return values, [table.column(int(i)).to_numpy().tolist() for i in (~numeric).nonzero()[0]]

    def _with_text(self, chunk: bytes) -> set[int]:
        try:
            rows = list(reader(io.StringIO(chunk.decode(), newline=""), delimiter=self.delimiter))
        except CsvError:
            raise IrregularError from None
        if any(len(row) != self.width for row in rows):
            raise IrregularError
        given = ((i, {row[i] for row in rows}.difference(NULLS)) for i in self.numbers)
        return {i for i, cells in given if cells and plain_numbers([*cells], self.mark) is None}

    def _read(self, chunk: bytes, numeric: list[bool], block: int) -> Any:
        """Parse a chunk with Arrow. Return None if its rows do not fit the types in `numeric`."""
        import pyarrow as arrow
        from pyarrow import csv

        types = {str(i): arrow.float64() if n else arrow.string() for i, n in enumerate(numeric)}
        with suppress(arrow.ArrowInvalid):
            return csv.read_csv(
                arrow.BufferReader(chunk),
                csv.ReadOptions(
                    use_threads=len(chunk) > block, block_size=block, column_names=list(types)
                ),
                csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(column_types=types, null_values=NULLS, decimal_point=self.mark),
                # Arrow's default allocator would hold on to the memory that each chunk frees.
                memory_pool=arrow.system_memory_pool(),
            )
        return None
