"""An OpenDocument spreadsheet.

Its XML is read directly. calamine hands over no formats, hidden rows or formulas, and odfpy
only wraps the same XML.
"""

from __future__ import annotations

import datetime as dt
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from xml.etree.ElementTree import Element

from greenfolio._base.disk import MOST_COLUMNS, check_count, check_text
from greenfolio._files.cells.workbooks.display import shown
from greenfolio._files.cells.workbooks.sheets import Book, Sheet, SheetRow, password_error
from greenfolio._files.cells.workbooks.xml_tree import parsed
from greenfolio._parsing.labels import EPOCH_1900, EPOCH_1904

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}"
    for part in ("office", "table", "text", "style")
)
_CELLS = (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell")


def ods_book(archive: zipfile.ZipFile, name: str) -> Book:
    content = archive.read("content.xml")
    if b"<" not in content[:4]:
        raise password_error(name)
    root = parsed(content, name)
    hidden = {
        style.get(f"{_STYLE}name")
        for style in root.iter(f"{_STYLE}style")
        if any(part.get(f"{_TABLE}display") == "false" for part in style)
    }
    sheets = [
        Sheet(
            each.get(f"{_TABLE}name", ""),
            each.get(f"{_TABLE}style-name", "") not in hidden,
            partial(_rows, each, name),
        )
        for each in root.iter(f"{_TABLE}table")
    ]
    starts = (each.get(f"{_TABLE}date-value", "") for each in root.iter(f"{_TABLE}null-date"))
    return Book("ods", sheets, EPOCH_1904 if next(starts, "").startswith("1904") else EPOCH_1900)


def _rows(sheet: Element, name: str) -> Iterator[SheetRow]:
    number = count = 0
    for row in sheet.iter(f"{_TABLE}table-row"):
        (cells, heights), repeats = (
            _cells(row, name),
            int(row.get(f"{_TABLE}number-rows-repeated", 1)),
        )
        if cells:
            count += repeats * len(cells)
            check_text(name, repeats, count)
            hidden = row.get(f"{_TABLE}visibility", "visible") != "visible"
            spans = {column: number + height for column, height in heights.items()}
            yield from (
                SheetRow(number + i + 1, dict(cells), hidden, spans) for i in range(repeats)
            )
        number += repeats


def _cells(row: Element, name: str) -> tuple[dict[int, str | None], dict[int, int]]:
    """The row's filled cells, and the number of rows that each merged one spans."""
    cells: dict[int, str | None] = {}
    heights: dict[int, int] = {}
    column = 0
    for cell in (each for each in row if each.tag in _CELLS):
        text, repeats = _text(cell), int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if text != "":
            check_count(column + repeats, MOST_COLUMNS, "columns", name)
            cells.update(dict.fromkeys(range(column, column + repeats), text))
            if height := cell.get(f"{_TABLE}number-rows-spanned"):
                heights[column] = int(height)
        column += repeats
    return cells, heights


def _text(cell: Element) -> str | None:
    """The text of a cell, or None for a formula that was never calculated.

    The file also stores each cell as it is displayed, and the format is inferred from that.
    """
    lines, kind = cell.findall(f"{_TEXT}p"), cell.get(f"{_OFFICE}value-type")
    display = "\n".join("".join(line.itertext()) for line in lines)
    if kind in ("float", "percentage", "currency") and (value := cell.get(f"{_OFFICE}value")):
        padded = "0" * len(display) if display.isdigit() else ""
        return shown(float(value), "0%" if kind == "percentage" else padded)
    if kind == "date":
        moment = dt.datetime.fromisoformat(cell.get(f"{_OFFICE}date-value", ""))
        parts = re.findall(r"\d+|[^\W\d]+", display)
        month_only = len(parts) == 2 and parts[1] in (
            f"{moment:%y}",
            f"{moment:%Y}",
            f"{moment:%m}",
        )
        has_year = f"{moment:%y}" in parts or f"{moment:%Y}" in parts
        return shown(moment, "mmm-yy" if month_only and has_year else "")
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value", "").upper()
    if cell.get(f"{_TABLE}formula") and not lines and kind != "string":
        return None
    return display or cell.get(f"{_OFFICE}string-value", "")
