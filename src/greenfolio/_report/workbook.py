"""The report as a workbook: real numbers with formats, and text that stays text."""

from __future__ import annotations

import gc
import re
import sys
import traceback
from pathlib import Path
from typing import Any

from greenfolio._report.formats import number_format, shown
from greenfolio._report.sections import Listing, Section

_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_PROSE_WIDTH = 110


def write_workbook(path: Path, title: str, sections: list[Section]) -> None:
    """Write a workbook: the fact sheet and the findings, then a sheet per table, then the notes."""
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.worksheets[0])
    for section in sections:
        if section.panels:
            _write_fact_sheet(book.create_sheet(section.title), title, section)
        elif section.bullets:
            _write_prose(book.create_sheet(section.title), title, [section])
        for listing in (*section.listings, *section.sheets):
            sheet = book.create_sheet(listing.name)
            _write_listing(sheet, listing, 1)
            sheet.freeze_panes, sheet.auto_filter.ref = "B2", sheet.dimensions
    if notes := [
        each for each in sections if each.listings and each.paragraphs and not each.bullets
    ]:
        _write_prose(book.create_sheet("Notes"), "Notes", notes)
    _save(book, path)


def _save(book: Any, path: Path) -> None:
    """Save the workbook, and raise any failure to write as an OSError.

    openpyxl first writes each sheet to the temporary folder, so a full disk can fail there too.
    """
    try:
        book.save(path)
    except Exception as error:
        if not isinstance(error, OSError) and not str(error).startswith("IO_"):  # lxml's I/O errors
            raise
        _close_quietly(error)
        raise OSError(getattr(error, "strerror", None) or str(error)) from None


def _close_quietly(error: Exception) -> None:
    """Garbage-collect openpyxl's interrupted writers, and suppress the errors that they raise.

    They fail again when they are collected, and Python would print those errors.
    """
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        for each in filter(None, (error, error.__context__)):
            traceback.clear_frames(each.__traceback__)
        gc.collect()
    finally:
        sys.unraisablehook = hook


def _write_fact_sheet(sheet: Any, title: str, section: Section) -> None:
    from openpyxl.styles import Font

    _put(sheet, 1, 1, title).font = Font(bold=True, size=15)
    _write_remarks(sheet, " ".join(section.paragraphs), [])
    for label, text in section.facts.items():
        _put(sheet, sheet.max_row + 1, 1, label).font = Font(bold=True)
        _put(sheet, sheet.max_row, 2, text)
    _write_remarks(sheet, "", section.warnings)
    for listing in (each for row in section.panels for each in row if isinstance(each, Listing)):
        _put(sheet, sheet.max_row + 2, 1, listing.name).font = Font(bold=True, size=12)
        _write_listing(sheet, listing, sheet.max_row + 1)
        _write_remarks(sheet, listing.note, [])
    for text in section.footnotes:
        _put(sheet, sheet.max_row + 2, 1, text).font = Font(italic=True)


def _write_remarks(sheet: Any, note: str, warnings: list[str]) -> None:
    from openpyxl.styles import Font

    for text in filter(None, [note, *_marked(warnings)]):
        font = Font(italic=True) if text == note else Font(color="8A5300")
        _put(sheet, sheet.max_row + 1, 1, text).font = font


def _marked(warnings: list[str]) -> list[str]:
    return [f"Warning: {text}" for text in warnings]


def _put(sheet: Any, row: int, column: int, value: Any) -> Any:
    if not isinstance(value, str):
        return sheet.cell(row, column, value)
    cell = sheet.cell(row, column, _CONTROL.sub("\ufffd", value) or None)
    if value:
        # openpyxl would take =1+1 for a formula, and so would Excel once the cell is edited.
        cell.data_type = "s"
        cell.quotePrefix = value[0] in "=+-@"
    return cell


def _write_prose(sheet: Any, title: str, sections: list[Section]) -> None:
    from openpyxl.styles import Alignment, Font

    lines: list[tuple[str, Any]] = [(title, Font(bold=True, size=15))]
    for section in sections:
        told = (picture.text for picture in section.pictures if picture.text)
        texts = [*section.paragraphs, *_marked(section.warnings), *told, *section.bullets]
        texts += [f"{each.name}: {each.note}" for each in section.listings if each.note]
        texts += section.code.splitlines()
        lines += [("", None), (section.title, Font(bold=True)), *((text, None) for text in texts)]
    for row, (text, font) in enumerate(lines, 1):
        cell = _put(sheet, row, 1, text)
        cell.alignment = Alignment(wrap_text=True, vertical="top")
        if font is not None:
            cell.font = font
    sheet.column_dimensions["A"].width = _PROSE_WIDTH


def _write_listing(sheet: Any, listing: Listing, top: int) -> None:
    from openpyxl.styles import Font, PatternFill
    from openpyxl.utils import get_column_letter

    widths = [len(name) + 4 for name in listing.header]
    for column, name in enumerate(listing.header, 1):
        cell = _put(sheet, top, column, name)
        cell.font, cell.fill = (
            Font(bold=True, color="FFFFFF"),
            PatternFill("solid", fgColor="00695C"),
        )
    for row, cells in enumerate(listing.rows(), top + 1):
        for column, (value, name) in enumerate(cells):
            cell = _put(sheet, row, column + 1, value)
            if value is not None and not isinstance(value, (str, bool)):
                cell.number_format = number_format(value, name)
            widths[column] = max(widths[column], len(shown(value, name)) + 2)
    for column, width in enumerate(widths, 1):
        size = sheet.column_dimensions[get_column_letter(column)]
        size.width = min(max(width, size.width if top > 1 else 0), _PROSE_WIDTH)
