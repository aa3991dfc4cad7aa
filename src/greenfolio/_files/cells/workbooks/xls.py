"""An Excel 97-2003 workbook, through xlrd."""

from __future__ import annotations

import io
import struct
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

from greenfolio._base.disk import check_size
from greenfolio._files.cells.workbooks.display import shown
from greenfolio._files.cells.workbooks.sheets import (
    Book,
    DamagedError,
    Sheet,
    SheetRow,
    password_error,
)
from greenfolio._parsing.labels import EPOCH_1900, EPOCH_1904

_MOST_BYTES = 64 * 2**20
#: The author record that marks a file written by xlwt. xlwt stores empty text only for a formula,
#: so in such a file an empty text is a formula that was never calculated.
_BY_XLWT = b"\\\x00p\x00None "


def xls_book(data: bytes, name: str) -> Book:
    import xlrd

    locked = password_error(name)
    if any(mark.encode("utf-16-le") in data for mark in ("EncryptedPackage", "EncryptionInfo")):
        raise locked
    check_size(len(data), _MOST_BYTES, name)
    try:
        book = xlrd.open_workbook(
            file_contents=data,
            formatting_info=True,
            ragged_rows=True,
            logfile=io.StringIO(),
        )
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, IndexError) as error:
        raise (locked if "encrypted" in str(error) else DamagedError(error)) from None
    sheets = [
        Sheet(
            title,
            not book.sheet_by_index(i).visibility,
            partial(_rows, book, i, _BY_XLWT in data[:4096]),
        )
        for i, title in enumerate(book.sheet_names())
    ]
    return Book("xls", sheets, EPOCH_1904 if book.datemode else EPOCH_1900)


def _rows(book: Any, index: int, by_xlwt: bool) -> Iterator[SheetRow]:
    import xlrd

    sheet, blank = book.sheet_by_index(index), (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK)
    spans: dict[int, dict[int, int]] = defaultdict(dict)
    for first, end, column, _ in sheet.merged_cells:
        spans[first][column] = end
    for row in range(sheet.nrows):
        kinds = enumerate(sheet.row_types(row))
        cells = {
            i: _text(book, sheet.cell(row, i), by_xlwt) for i, kind in kinds if kind not in blank
        }
        hidden = row in sheet.rowinfo_map and sheet.rowinfo_map[row].hidden
        yield SheetRow(row + 1, cells, bool(hidden), spans.get(row, {}))


def _text(book: Any, cell: Any, by_xlwt: bool) -> str | None:
    import xlrd

    if cell.value == "" and by_xlwt:
        return None
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code[cell.value])
    value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
    if cell.ctype == xlrd.XL_CELL_DATE:
        value = xlrd.xldate_as_datetime(value, book.datemode)
    form = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    return shown(value, getattr(form, "format_str", None) or "")
