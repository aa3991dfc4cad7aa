"""Parse many numbers with currency or percent signs at once.

With every digit made a 1, millions of cells have only a few shapes, such as "111.11 EUR". Each
shape is read by `read_number`, as any other cell is, and Arrow parses the bare digits.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Positions
from greenfolio._base.text import clean, is_missing
from greenfolio._parsing.spellings import Number, decimal_marks, read_number

#: In place of a sign, for a cell that must be read on its own.
UNREAD = "?"
_AS_ONES = bytes.maketrans(b"0123456789", b"1" * 10)
_MOST_SHAPES = 5000


class Signed(NamedTuple):
    """The cells' `values`, and the position in `signs` of each one's currency sign, % or none."""

    values: Floats
    kinds: Positions
    signs: list[str]

    def of_cells(self) -> Any:
        return np.array(self.signs)[self.kinds]


def as_lines(cells: Iterable[str]) -> bytes:
    return "\n".join(cells).encode("utf-8", "replace")


def signed_numbers(lines: bytes, mark: str | None) -> Signed:
    """Parse a cell from each line. Without `mark`, the cells must show their decimal mark."""
    found = _split(lines.translate(_AS_ONES)).dictionary_encode()
    shapes = [each.decode() for each in found.dictionary[:_MOST_SHAPES].to_pylist()]
    kinds, numbers = found.indices.to_numpy(), list(map(read_number, shapes))
    mark = mark or _clear_mark(numbers)
    if mark is None or len(shapes) < len(found.dictionary):
        return Signed(np.full(len(kinds), np.nan), 0 * kinds, [UNREAD])
    read = [_shape(*pair, mark) for pair in zip(shapes, numbers, strict=True)]
    factors, least, signs = (np.array(each) for each in zip(*read, strict=True))
    values, is_number = factors[kinds], ~np.isnan(factors)[kinds]
    digits = _split(_bare(lines, mark))
    values[is_number] *= (digits if is_number.all() else digits.filter(is_number)).cast("f8")
    # Where 1,111 has thousands, 0,123 is no number.
    if least.any() and (is_low := np.abs(values) < least[kinds]).any():
        return Signed(values, np.where(is_low, len(signs), kinds), [*signs.tolist(), UNREAD])
    return Signed(values, kinds, signs.tolist())


def _clear_mark(numbers: list[Number | None]) -> str | None:
    marks = list(decimal_marks(numbers))
    if not marks and all(each.as_point == each.as_comma for each in numbers if each):
        return "."
    return marks[0] if len(marks) == 1 else None


def _shape(shape: str, number: Number | None, mark: str) -> tuple[float, float, str]:
    """For cells of this shape: 1 or -1 (NaN for no number), their least size, and their sign."""
    if number is None:
        return np.nan, 0, "" if is_missing(clean(shape)) else UNREAD
    value = number.as_point if mark == "." else number.as_comma
    try:
        is_in_digits = float(_bare(shape.encode(), mark)) == abs(value or 0)
    except ValueError:
        is_in_digits = False
    if not (value and is_in_digits) or number.basis_points or (number.percent and number.currency):
        return np.nan, 0, UNREAD
    has_thousands = abs(value) > 1000 and ("1,1" if mark == "." else "1.1") in shape
    return np.sign(value), 1000 * has_thousands, "%" if number.percent else number.currency


def _bare(lines: bytes, mark: str) -> bytes:
    """The digits and the decimal point of each line."""
    lines = lines.replace(b"r.", b"") if b"r" in lines else lines  # as in kr. and Fr.
    others = bytes(set(range(256)) - set(f"0123456789\n{mark}".encode()))
    return lines.translate(bytes.maketrans(b",", b"."), others)


def _split(lines: bytes) -> Any:
    import pyarrow as arrow

    data = np.frombuffer(lines, np.uint8)
    ends = np.append(np.flatnonzero(data == ord("\n")), len(data))
    offsets = np.append(0, ends - np.arange(len(ends)))
    buffers = [None, arrow.py_buffer(offsets), arrow.py_buffer(lines.replace(b"\n", b""))]
    return arrow.Array.from_buffers(arrow.large_binary(), len(ends), buffers)
