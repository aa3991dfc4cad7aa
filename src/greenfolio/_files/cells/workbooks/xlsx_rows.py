"""The rows of an xlsx sheet, with a short cut for those that hold nothing but stored values.

Nearly every row of a large sheet is of that kind. A pattern reads its cells in a third of the time
that the XML parser takes. Any other row, such as one with a formula, is left to the parser.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import count
from xml.etree.ElementTree import Element

from greenfolio._files.cells.workbooks.xlsx_parts import Package, children

#: The letters of a cell's column, its attributes of style and type, and its stored value.
PlainCell = tuple[str, str, str]

_CELL = re.compile(r'<c r="([A-Z]+)\d+"((?: [st]="\w+")*)><v>([^<&]+)</v></c>')
_EMPTY_CELL = re.compile(r'<c r="\w+"(?: [st]="\w+")* ?/>')
_ROW_START, _ROW_END = re.compile(r"<row( [^<>/]*>)"), b"</row>"
_LONGEST_ROW = 2**21


def sheet_rows(package: Package, path: str) -> Iterator[tuple[Element, list[PlainCell]]]:
    """Each row, with the plain cells that were taken out of it."""
    taken: dict[str, list[PlainCell]] = {}
    for row in children(_without_plain_cells(package.chunks(path), taken), "sheetData"):
        yield row, taken.pop(row.get("taken", ""), [])


def _without_plain_cells(
    chunks: Iterable[bytes], taken: dict[str, list[PlainCell]]
) -> Iterator[bytes]:
    keys, rest = map(str, count()), b""
    for chunk in chunks:
        *rows, rest = (rest + chunk).split(_ROW_END)
        for row in rows:
            if row.isascii() and (start := _ROW_START.match(text := row.decode())):
                cells = _CELL.findall(text)
                others = text.count("<") - 1 - 4 * len(cells)
                if not others or others == len(_EMPTY_CELL.findall(text)):
                    taken[key := next(keys)] = cells
                    row = f'<row taken="{key}"{start[1]}'.encode()
            yield row + _ROW_END
        if len(rest) > _LONGEST_ROW:
            yield rest
            rest = b""
    yield rest
