"""Read the sheets of an xlsx workbook from its archive."""

from __future__ import annotations

import datetime as dt
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property, partial
from itertools import count
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser

from greenfolio._base.disk import (
    MOST_BYTES,
    MOST_COLUMNS,
    MOST_TEXT_CELLS,
    MOST_TEXT_ROWS,
    check_count,
    check_size,
    check_text,
)
from greenfolio._base.messages import InputError
from greenfolio._files.workbooks import (
    Book,
    DamagedError,
    Sheet,
    SheetRow,
    number_display,
    parsed,
    shown,
    stated_formats,
)
from greenfolio._parsing.labels import EPOCH_1900, EPOCH_1904

# The parts of an xlsx archive that say where its sheets are and what their cells mean.


_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_HIDDEN_COLUMNS = re.compile(rb"""[<:]col ([^>]*hidden=["'][1t][^>]*)""")
_CHUNK = 2**18
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)["']""")
#: For the first row of each merged range, the letters of its column and its last row.
Spans = dict[int, dict[str, int]]


class Package:
    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self.archive, self.name = archive, name
        self._parts = {each.replace("\\", "/").lower(): each for each in archive.namelist()}

    def member(self, path: str) -> str:
        if path.lower() not in self._parts:
            raise DamagedError(f"it lacks {path}")
        return self._parts[path.lower()]

    def tree(self, path: str) -> Element:
        return parsed(self.archive.read(self.member(path)), self.name)

    def links(self, path: str) -> dict[str, tuple[str, str]]:
        """The parts that the part at `path` refers to: the kind and the path of each, by its id."""
        folder, file = posixpath.split(path)
        return {
            link.get("Id", ""): (
                link.get("Type", "").rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, link.get("Target", ""))).lstrip("/"),
            )
            for link in self.tree(posixpath.join(folder, "_rels", f"{file}.rels"))
        }

    def chunks(self, path: str) -> Iterator[bytes]:
        with self.archive.open(self.member(path)) as file:
            yield from iter(partial(file.read, _CHUNK), b"")

    def scan(self, path: str, most_beside: int = MOST_TEXT_ROWS) -> Spans:
        """Refuse a part that is too large to parse, and return its merged cells.

        A sheet lists those after its rows, so they must be looked up before the rows are read.
        """
        spans: Spans = defaultdict(dict)
        tags, cells, rows, rest = 0, 0, 0, b""
        for chunk in self.chunks(path):
            if b"!" in chunk and b"<!ENTITY" in chunk:
                raise InputError(f"{self.name} defines XML entities, as no spreadsheet does.")
            tags, rows = tags + chunk.count(b"<"), rows + chunk.count(b"row")
            cells += sum(chunk.count(start) for start in (b"<c ", b"<c>", b"<c/", b":c "))
            check_text(self.name, cells=cells)
            check_count(cells // (rows + 1), MOST_COLUMNS, "columns", self.name)
            if b"mergeCell" in (text := rest + chunk):
                for letters, first, last in _MERGED.findall(text):
                    spans[int(first)][letters.decode()] = int(last)
            rest = chunk[-100:]
        # A cell takes at most seven tags.
        check_count(tags - 7 * cells - rows, most_beside, "XML tags beside its cells", self.name)
        return spans

    def hidden_columns(self, path: str) -> Iterator[range]:
        """The runs of columns that a sheet hides. It lists them before its rows."""
        rest = b""
        for chunk in self.chunks(path):
            head, starts_rows, _ = (rest + chunk).partition(b"sheetData")
            for attributes in _HIDDEN_COLUMNS.findall(head):
                ends = dict(re.findall(rb"(min|max)=.(\d+)", attributes))
                yield range(int(ends.get(b"min", 1)) - 1, int(ends.get(b"max", 0)))
            if starts_rows:
                return
            rest = chunk[-200:]


def children(chunks: Iterable[bytes], within: str) -> Iterator[Element]:
    """Each child of the element named `within`, without the whole tree in memory."""
    builder = TreeBuilder()
    top, parser, parent = builder.start("top", {}), XMLParser(target=builder), None
    for chunk in chunks:
        parser.feed(chunk)
        parent = top.find(f".//{{*}}{within}") if parent is None else parent
        if parent is not None:
            yield from parent[:-1]  # the last one may be unfinished
            del parent[:-1]
    builder.end("top")
    parser.close()
    parent = top.find(f".//{{*}}{within}") if parent is None else parent
    yield from () if parent is None else parent


def number_formats(styles: Element) -> list[str]:
    """The number format of each cell style."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    formats = styles.iterfind("{*}numFmts/{*}numFmt")
    stored = {int(each.get("numFmtId", -1)): each.get("formatCode", "") for each in formats}
    known = {str(key): form for key, form in (BUILTIN_FORMATS | stated_formats(stored)).items()}
    return [known.get(xf.get("numFmtId", "0"), "") for xf in styles.iterfind("{*}cellXfs/{*}xf")]


def text_of(item: Element) -> str:
    """A stored text with its styled runs joined, less phonetic readings and footnote marks."""
    if len(item) == 1 and item[0].tag.endswith("}t"):
        text = item[0].text or ""
    else:
        raised = "{*}rPr/{*}vertAlign[@val='superscript']"
        runs = [run for run in item.iterfind("{*}r") if run.find(raised) is None]
        pieces = (*item.iterfind("{*}t"), *(t for run in runs for t in run.iterfind("{*}t")))
        text = "".join(piece.text or "" for piece in pieces)
    return _unescaped(text)


def _unescaped(text: str) -> str:
    if "_x" not in text:
        return text
    # The escapes are units of UTF-16, so a rare character takes two of them.
    units = _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


# The rows of an xlsx sheet, with a short cut for those that hold nothing but stored values.
#
# Nearly every row of a large sheet is of that kind. A pattern reads its cells in a third of the
# time that the XML parser takes. Any other row, such as one with a formula, is left to the parser.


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


# An xlsx workbook.
#
# Its XML is read directly. calamine hands over no formats, hidden rows or formulas, so it would
# need this same pass beside its own. openpyxl's public rows lack the last two, and are far slower.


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
        self.value_tag = self.root.tag.replace("}workbook", "}v")
        self.formula_tag = self.root.tag.replace("}workbook", "}f")

    def _is_set(self, element: str, flag: str) -> bool:
        return any(each.get(flag) in _TRUE for each in self.root.iterfind("{*}" + element))

    def sheets(self) -> Iterator[Sheet]:
        for sheet in self.root.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            kind, path = self.links.get(link, ("", ""))
            if kind == "worksheet":
                merged = self.package.scan(path)
                visible = sheet.get("state", "visible") == "visible"
                title, hidden = _unescaped(sheet.get("name", "")), self.package.hidden_columns(path)
                yield Sheet(title, visible, partial(self._rows, path, merged), tuple(hidden))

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
        return others.get(kind, _unescaped)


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
