"""An xlsx workbook.

Its XML is read directly. calamine hands over no formats, hidden rows or formulas, so it would
need this same pass beside its own. openpyxl's public rows lack the last two, and are far slower.
"""

from __future__ import annotations

import datetime as dt
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from xml.etree.ElementTree import Element

from greenfolio._base.disk import MOST_BYTES, MOST_TEXT_CELLS, check_size
from greenfolio._base.messages import InputError
from greenfolio._files.cells.workbooks.display import number_display, shown
from greenfolio._files.cells.workbooks.sheets import Book, DamagedError, Sheet, SheetRow
from greenfolio._files.cells.workbooks.xlsx_parts import (
    Package,
    Spans,
    children,
    number_formats,
    text_of,
)
from greenfolio._files.cells.workbooks.xlsx_rows import sheet_rows
from greenfolio._parsing.labels import EPOCH_1900, EPOCH_1904

#: Size limits for the parts that are loaded whole, which takes many times their size in memory.
_MOST_BYTES = {
    "sharedstrings.xml": 64 * 2**20,
    "styles.xml": 16 * 2**20,
    "workbook.xml": 16 * 2**20,
    "workbook.xml.rels": 4 * 2**20,
}
_TRUE = ("1", "true")


def xlsx_book(archive: zipfile.ZipFile, name: str) -> Book:
    for part in archive.infolist():
        title = part.filename.lower().rpartition("/")[2]
        if title == "workbook.bin":
            raise InputError(f"{name} is a binary workbook (.xlsb). Save it as .xlsx.")
        check_size(part.file_size, _MOST_BYTES.get(title, MOST_BYTES), f"{title} in {name}")
    book = _Workbook(Package(archive, name))
    return Book("xlsx", list(book.sheets()), book.epoch)


class _Workbook:
    def __init__(self, package: Package) -> None:
        path = dict(package.links("").values()).get("officeDocument", "xl/workbook.xml")
        self.package, self.root, self.links = package, package.tree(path), package.links(path)
        if not self.root.tag.endswith("}workbook"):
            raise InputError(f"{package.name} is an Office document, but no workbook.")
        self.paths = dict(self.links.values())
        self.epoch = EPOCH_1904 if self._is_set("workbookPr", "date1904") else EPOCH_1900
        #: The workbook asks to be calculated on opening, so a formula's stored 0 is a placeholder.
        self.is_stale = self._is_set("calcPr", "fullCalcOnLoad")
        styles = self.paths.get("styles")
        self.formats = number_formats(package.tree(styles)) if styles else []
        self.display = cache(self._display)
        self.value_tag, self.formula_tag = (
            self.root.tag.replace("}workbook", "}" + t) for t in "vf"
        )

    def _is_set(self, element: str, flag: str) -> bool:
        return any(each.get(flag) in _TRUE for each in self.root.iterfind("{*}" + element))

    def sheets(self) -> Iterator[Sheet]:
        for sheet in self.root.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            kind, path = self.links.get(link, ("", ""))
            if kind == "worksheet":
                merged = self.package.scan(path)
                visible = sheet.get("state", "visible") == "visible"
                yield Sheet(sheet.get("name", ""), visible, partial(self._rows, path, merged))

    @cached_property
    def strings(self) -> list[str]:
        path = self.paths.get("sharedStrings", "xl/sharedStrings.xml")
        self.package.scan(path, MOST_TEXT_CELLS)
        return [text_of(item) for item in children(self.package.chunks(path), "sst")]

    def _rows(self, path: str, merged: Spans) -> Iterator[SheetRow]:
        number, display = 0, self.display
        for row, plain in sheet_rows(self.package, path):
            try:
                number = int(float(row.get("r") or number + 1))
                cells: dict[int, str | None] = {
                    _column(letters): display(attributes)(stored)
                    for letters, attributes, stored in plain
                }
                cells.update(self._cells(row))
                spans = {_column(key): last for key, last in merged.get(number, {}).items()}
            except (ValueError, IndexError) as error:
                raise DamagedError(f"row {number}: {error}") from error
            yield SheetRow(number, cells, row.get("hidden") in _TRUE, spans)

    def _cells(self, row: Element) -> Iterator[tuple[int, str | None]]:
        column = -1
        for cell in row:
            place = cell.get("r")
            column = _column(place.rstrip("0123456789")) if place else column + 1
            kind, stored = cell.get("t", "n"), cell.findtext(self.value_tag)
            no_result = self.is_stale and stored == "0" if stored else kind != "str"
            if no_result and cell.find(self.formula_tag) is not None:
                yield column, None
            elif kind == "inlineStr":
                yield column, "".join(text_of(item) for item in cell if item.tag.endswith("}is"))
            elif stored:
                yield column, self.display(f's="{cell.get("s", "0")}" t="{kind}"')(stored)

    def _display(self, attributes: str) -> Callable[[str], str]:
        """Return a function from the stored value to the text, for cells of this style and type."""
        from openpyxl.styles.numbers import is_date_format
        from openpyxl.utils.datetime import from_ISO8601

        given = dict(re.findall(r'(\w)="(\w+)"', attributes))
        style, kind = int(given.get("s", 0)), given.get("t", "n")
        form = self.formats[style] if style < len(self.formats) else ""
        if kind == "n":
            is_date = is_date_format(form)
            return cache(partial(_date, form, self.epoch)) if is_date else number_display(form)
        others: dict[str, Callable[[str], str]] = {
            "s": lambda stored: self.strings[int(stored)],
            "b": lambda stored: shown(stored in _TRUE, form),
            "d": lambda stored: shown(from_ISO8601(stored), form),
        }
        return others.get(kind, str)


@cache
def _column(letters: str) -> int:
    from openpyxl.utils import column_index_from_string

    return int(column_index_from_string(letters.replace("$", ""))) - 1


def _date(form: str, epoch: dt.datetime, stored: str) -> str:
    from openpyxl.styles.numbers import is_timedelta_format
    from openpyxl.utils.datetime import from_excel

    days = float(stored)
    try:
        return shown(from_excel(days, epoch, is_timedelta_format(form)), form)
    except (OverflowError, ValueError):
        return "#VALUE!"
