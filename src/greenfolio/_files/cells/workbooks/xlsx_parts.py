"""The parts of an xlsx archive that say where its sheets are and what their cells mean."""

from __future__ import annotations

import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser

from greenfolio._base.disk import MOST_COLUMNS, MOST_TEXT_ROWS, check_count, check_text
from greenfolio._base.messages import InputError
from greenfolio._files.cells.workbooks.sheets import DamagedError
from greenfolio._files.cells.workbooks.xml_tree import parsed

_ESCAPE = re.compile(r"_x(00[01][0-9A-F]|005F)_")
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

    known = {str(number): form for number, form in BUILTIN_FORMATS.items()}
    for each in styles.iterfind("{*}numFmts/{*}numFmt"):
        known[each.get("numFmtId", "")] = each.get("formatCode", "")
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
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text
