"""An Excel 2003 XML workbook, which iShares and some banks send under the suffix .xls."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from xml.etree.ElementTree import Element

from greenfolio._base.disk import MOST_COLUMNS
from greenfolio._files.cells.workbooks.display import shown
from greenfolio._files.cells.workbooks.sheets import Book, Sheet, SheetRow
from greenfolio._files.cells.workbooks.xml_tree import parsed
from greenfolio._parsing.labels import EPOCH_1900, EPOCH_1904

NAMESPACE = b"urn:schemas-microsoft-com:office:spreadsheet"
_SS = f"{{{NAMESPACE.decode()}}}"
_NAMED_FORMATS = {"Percent": "0%"}


def xml_book(data: bytes, name: str) -> Book:
    """Parse the workbook as UTF-8, whatever encoding its XML declaration states.

    Bare ampersands are escaped first, since iShares does not escape them.
    """
    data = re.sub(rb"^\s*<\?xml[^>]*>", b"", data, count=1)
    root = parsed(re.sub(rb"&(?!#?\w{1,8};)", b"&amp;", data), name)
    formats = {
        _get(style, "ID"): _get(form, "Format")
        for style in root.iter(f"{_SS}Style")
        for form in style.iter(f"{_SS}NumberFormat")
    }
    sheets = [
        Sheet(_get(each, "Name"), each.find("*/{*}Visible") is None, partial(_rows, each, formats))
        for each in root.iter(f"{_SS}Worksheet")
    ]
    return Book(
        "Excel 2003 XML", sheets, EPOCH_1900 if root.find("*/{*}Date1904") is None else EPOCH_1904
    )


def _get(element: Element, key: str) -> str:
    return element.get(_SS + key) or element.get(key) or ""


def _rows(sheet: Element, formats: dict[str, str]) -> Iterator[SheetRow]:
    number, styles = 0, _column_styles(sheet)
    for row in sheet.iter(f"{_SS}Row"):
        number = int(_get(row, "Index") or number + 1)
        cells, column = {}, 0
        for cell in row.iterfind(f"{_SS}Cell"):
            column = int(_get(cell, "Index") or column + 1)
            style = _get(cell, "StyleID") or _get(row, "StyleID") or styles.get(column, "")
            cells[column - 1] = _text(cell, formats.get(style, ""))
            column += int(_get(cell, "MergeAcross") or 0)
        yield SheetRow(number, cells, _get(row, "Hidden") == "1")
        number += int(_get(row, "Span") or 0)


def _column_styles(sheet: Element) -> dict[int, str]:
    styles, last = {}, 0
    for column in islice(sheet.iter(f"{_SS}Column"), MOST_COLUMNS):
        first = max(int(_get(column, "Index") or 0), last + 1)
        last = min(first + int(_get(column, "Span") or 0), MOST_COLUMNS)
        styles.update(dict.fromkeys(range(first, last + 1), _get(column, "StyleID")))
    return styles


def _text(cell: Element, form: str) -> str | None:
    data = cell.find(f"{_SS}Data")
    text, kind = ("", "") if data is None else ("".join(data.itertext()), _get(data, "Type"))
    if not text:
        return None if _get(cell, "Formula") and kind != "String" else ""
    with suppress(ValueError):  # some programs call any cell a number
        if kind == "Number":
            return shown(float(text), _NAMED_FORMATS.get(form, form))
        if kind == "DateTime":
            return shown(dt.datetime.fromisoformat(text), form)
    return shown(text == "1", "") if kind == "Boolean" else text
