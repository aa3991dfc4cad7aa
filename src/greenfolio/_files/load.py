"""Read a file of any supported format into a Table. Every reader starts here."""

from __future__ import annotations

import csv
import io
import json
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd

from greenfolio._base.disk import (
    MOST_BYTES,
    MOST_COLUMNS,
    MOST_ROWS,
    MOST_TEXT_BYTES,
    as_utf8,
    check_cells,
    check_count,
    check_size,
    check_text,
)
from greenfolio._base.frames import CARRIED, QUOTED, SPARSE, UNITS
from greenfolio._base.messages import (
    GreenfolioError,
    GreenfolioWarning,
    InputError,
    Progress,
    give,
    wrong,
)
from greenfolio._files import data_exports, position_exports
from greenfolio._files.layout import IrregularError, any_table, has_named_header
from greenfolio._files.statements import tables_in
from greenfolio._files.table import (
    LOOK_AHEAD,
    FileOptions,
    Grid,
    Known,
    Middle,
    Rows,
    Source,
    Table,
    load,
    refuse_non_table,
    taken,
)
from greenfolio._files.workbooks import (
    NAMESPACE,
    Book,
    DamagedError,
    book_grid,
    ods_book,
    password_error,
    xls_book,
    xml_book,
)
from greenfolio._files.xlsx import xlsx_book
from greenfolio._mandate.mandate import check_keywords, without_effect
from greenfolio._parsing.prices import closes_of


def read_table(source: Source, options: FileOptions, what: str) -> Table:
    """Read a file into a Table.

    `what` is the content that the caller expects, such as "prices", "returns", "scores", "holdings"
    or "rates". It guides the choice of a workbook's sheet, and of the fast path.
    """
    return read_tables(source, options, what)[0]


def read_tables(source: Source, options: FileOptions, what: str) -> list[Table]:
    """As `read_table`. A statement of holdings may have several tables, and other files one."""
    check_keywords(options, FileOptions)
    strays = (key for key in options if key not in FileOptions.__optional_keys__)
    give(without_effect(key, "in this reader") for key in strays)
    if options.get("decimal") not in (None, ".", ","):
        raise wrong("decimal", options["decimal"], "'.' or ','")
    try:
        return _tables(*load(source), options, what)
    except MemoryError:
        raise InputError("The file does not fit in this machine's memory. Split it.") from None


def _tables(name: str, data: bytes | str, options: FileOptions, what: str) -> list[Table]:
    if isinstance(data, str):
        data = data.lstrip("\ufeff").encode("utf-8", "replace")
    elif data.startswith(b"PAR1"):
        return [parquet_table(data, name, options)]
    elif not is_binary_workbook(data):
        data = as_utf8(data, name, options.get("encoding"))
    if is_binary_workbook(data) or is_xml_workbook(data):
        return _from_grid(workbook_grid(data, name, options, what), what)
    # Holdings skip the fast path, because their sections and totals may stand anywhere.
    if what != "holdings":
        with suppress(IrregularError):
            return _from_grid(text_grid(data, name, options, whole=False), what)
    return _from_grid(text_grid(data, name, options, whole=True), what)


def _from_grid(grid: Grid, what: str) -> list[Table]:
    if not grid.rows:
        raise InputError(f"{grid.name} is empty. Export or download it again.")
    check_count(max(len(cells) for _, cells in grid.rows), MOST_COLUMNS, "columns", grid.name)
    layout = position_exports.named_layout(grid)
    table = None if layout else known_table(grid)
    if table is None and (layout or what == "holdings"):
        if grid.middle is not None:
            raise IrregularError
        tables = tables_in(grid, may_be_ragged=bool(layout))
        for each in tables if layout else ():
            each.known = Known(layout, holds="holdings")
        return tables
    table = table or any_table(grid)
    above = grid.rows[:LOOK_AHEAD]
    table.preamble = [cells for number, cells in above if number < (table.header_row or 0)]
    return [table]


# The list of known exports. A file is read by the first vendor that recognizes its header.


class Vendor(NamedTuple):
    #: What the export mostly holds.
    holds: str
    #: Gives the row of the header if the grid is this vendor's export, or else None.
    header: Callable[[Grid], int | None]
    #: Gives the table below that row, with the facts that follow from the layout in `known`.
    read: Callable[[Grid, int], Table]


VENDORS = (
    Vendor("holdings", position_exports.fidelity_header, position_exports.read_fidelity),
    Vendor(
        "holdings",
        position_exports.interactive_brokers_header,
        position_exports.read_interactive_brokers,
    ),
    Vendor("holdings", position_exports.flex_query_header, position_exports.read_flex_query),
    Vendor("holdings", position_exports.degiro_header, position_exports.read_degiro),
    Vendor("prices", data_exports.bloomberg_header, data_exports.read_bloomberg),
    Vendor("prices", data_exports.datastream_header, data_exports.read_datastream),
    Vendor("scores", data_exports.lseg_header, data_exports.read_lseg),
    Vendor("returns", data_exports.crsp_header, data_exports.read_crsp),
    Vendor("returns", data_exports.french_header, data_exports.read_french),
    Vendor("prices", data_exports.stooq_header, data_exports.read_stooq),
    Vendor("prices", data_exports.investing_header, data_exports.read_investing),
    Vendor("prices", data_exports.yfinance_header, data_exports.read_yfinance),
)


def known_table(grid: Grid) -> Table | None:
    for vendor in VENDORS:
        if (at := vendor.header(grid)) is not None:
            table = vendor.read(grid, at)
            table.known.holds = table.known.holds or vendor.holds
            return table
    return None


def is_export_of(grid: Grid, what: str) -> bool:
    if what == "holdings" and position_exports.named_layout(grid):
        return True
    return any(what == vendor.holds and vendor.header(grid) is not None for vendor in VENDORS)


# Recognise a workbook's format from its content, and read it with that format's reader.


_ZIP_MARK, _OLD_OFFICE_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
#: The errors that show the file itself to be at fault.
_DAMAGE = (DamagedError, zipfile.BadZipFile, zlib.error, EOFError, ParseError)


def is_binary_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP_MARK, _OLD_OFFICE_MARK))


def is_xml_workbook(data: bytes) -> bool:
    start = data[:4000].lstrip().lower()
    return start.startswith(b"<") and NAMESPACE in start and b"<html" not in start


def workbook_grid(data: bytes, name: str, options: FileOptions, what: str) -> Grid:
    try:
        with Progress(f"Reading {name}"):
            return book_grid(
                _book(data, name), name, options, lambda grid: is_export_of(grid, what)
            )
    except (GreenfolioError, GreenfolioWarning, MemoryError):
        raise
    except _DAMAGE as error:
        raise InputError(f"{name} is a damaged workbook ({error}). Export it again.") from error
    except Exception as error:
        raise InputError(
            f"greenfolio failed to read {name} ({type(error).__name__}: {error}). If a spreadsheet "
            "opens the file, the fault is ours: please report it, and save the sheet as CSV for "
            "now."
        ) from error


def _book(data: bytes, name: str) -> Book:
    if data.startswith(_OLD_OFFICE_MARK):
        return xls_book(data, name)
    if not data.startswith(_ZIP_MARK):
        return xml_book(data, name)
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_size(sum(member.file_size for member in archive.infolist()), MOST_BYTES, name)
    if "content.xml" in archive.namelist():
        return ods_book(archive, name)
    if "encrypted-package" in archive.namelist():
        raise password_error(name)
    if "[Content_Types].xml" not in archive.namelist():
        raise InputError(f"{name} is a zip archive but no xlsx workbook. Unpack it first.")
    return xlsx_book(archive, name)


# Rows of cells from delimited text.
#
# The standard library's parser is used, not that of pandas: titles and notes make rows of differing
# length, and errors must name the row as the user sees it. The middle of a large text is left to
# the fast path in `layout`.


#: Commas come last, since they also occur in numbers and in prose.
_DELIMITERS = "\t;|,"
_SAMPLE = 2**18
_LARGE = 2**19
_HEAD, _TAIL = 60, 20


def text_grid(data: bytes, name: str, options: FileOptions, whole: bool) -> Grid:
    """Split UTF-8 text into a grid. Unless `whole`, only the two ends of a large text are split."""
    refuse_non_table(data, name)
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;]*[\r\n]', data, re.I):
        delimiter, data = declared[1].decode(), data[declared.end() - 1 :]
    else:
        delimiter = _delimiter(data[:_SAMPLE].decode(errors="ignore").encode())
    feeds, marks = _count(data, "\n"), _count(data, delimiter)
    lines = max(feeds, _count(data, "\r"))
    check_count(lines, MOST_ROWS, "rows", name)
    check_cells(marks + lines, name)
    grid = Grid(name, [], options, f"text, parted by {delimiter!r}", delimiter)
    if not whole and len(data) > _LARGE and (ends := _ends(data, feeds, delimiter, name)):
        grid.rows, grid.middle = ends
        return grid
    check_size(len(data), MOST_TEXT_BYTES, f"{name}, which is not a regular table,")
    check_text(name, lines, marks + lines)
    try:
        grid.rows = _rows(_reader(data, delimiter, strict=True))
    except (csv.Error, ValueError):
        grid.rows = _loosely_quoted_rows(data, delimiter, name)
    return grid


def _count(data: bytes, mark: str) -> int:
    """Count the occurrences of a character, several times as fast as `bytes.count`."""
    if mark.encode() not in data:
        return 0
    codes, step = np.frombuffer(data, np.uint8), 2**18
    pieces = (codes[i : i + step] for i in range(0, len(data), step))
    return sum(int(np.count_nonzero(piece == ord(mark))) for piece in pieces)


def _ends(data: bytes, feeds: int, delimiter: str, name: str) -> tuple[Rows, Middle] | None:
    """The first and last rows, where titles and notes are, and the lines between them."""
    start, end = 0, len(data)
    for _ in range(_HEAD):
        start = data.find(b"\n", start) + 1 or end
    for _ in range(_TAIL):
        end = data.rfind(b"\n", 0, max(end - 1, 0)) + 1
    if start >= end:
        return None
    # The csv module and Arrow treat a quote that follows a space differently.
    if b'"' in data and (data.count(b'"', start, end) % 2 or f'{delimiter} "'.encode() in data):
        return None
    parts = data[:start], data[end:]
    check_text(name, cells=sum(part.count(delimiter.encode()) for part in parts))
    try:
        head, tail = (list(_reader(part, delimiter, strict=True)) for part in parts)
    except (csv.Error, ValueError):
        return None
    first, lines = len(head) + 1, feeds - sum(part.count(b"\n") for part in parts)
    return _rows(head) + _rows(tail, first + lines), Middle(data, start, end, first, lines)


def _reader(data: bytes, delimiter: str, strict: bool = False) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _rows(reader: Any, first: int = 1) -> Rows:
    numbered = enumerate(reader, first)
    return [(number, cells) for number, cells in numbered if any(map(str.strip, cells))]


def _loosely_quoted_rows(data: bytes, delimiter: str, name: str) -> Rows:
    """Split text that has stray quotes. Raise an error if an open quote runs over several lines."""
    try:
        rows = _rows(_reader(data, delimiter))
    except (csv.Error, ValueError) as error:
        raise InputError(f"{name} is not valid CSV: {error}. Look for an unclosed quote.") from None
    for number, cells in rows:
        if any("\n" in cell or "\r" in cell for cell in cells):
            raise InputError(
                f"A quote in row {number} of {name} is not closed. Close or remove it."
            )
    return rows


def _delimiter(sample: bytes) -> str:
    """The delimiter that reveals a known header, or else parts most cells in rows of one length."""
    agreeing = {}
    for delimiter in _DELIMITERS:
        if delimiter.encode() in sample:
            try:
                rows = _rows(islice(_reader(sample, delimiter), 200))
            except csv.Error:
                continue
            if has_named_header(rows):
                return delimiter
            lengths = Counter(len(cells) for _, cells in rows if len(cells) > 1)
            agreeing[delimiter] = max((n * (cells - 1) for cells, n in lengths.items()), default=0)
    if agreeing:
        return max(agreeing, key=agreeing.__getitem__)
    return " " if b" " in sample else ","


# A Table from a Parquet file.


def parquet_table(data: bytes, name: str, options: FileOptions) -> Table:
    import pyarrow.parquet as parquet

    try:
        about = parquet.read_metadata(io.BytesIO(data))
        check_cells(about.num_rows * about.num_columns, name)
        check_count(about.num_rows, MOST_ROWS, "rows", name)
        check_count(about.num_columns, MOST_COLUMNS, "columns", name)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_size(size, MOST_BYTES, name)
        # Read text as dictionaries, so that a repeated value is not copied for every row.
        texts = [each.path for each in about.schema if each.physical_type == "BYTE_ARRAY"]
        lists = [i for i, each in enumerate(about.schema) if each.max_repetition_level]
        groups = map(about.row_group, range(about.num_row_groups))
        check_text(name, cells=sum(group.column(i).num_values for group in groups for i in lists))
        file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts)
        attrs = json.loads((about.metadata or {}).get(b"PANDAS_ATTRS", b"{}"))
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except GreenfolioError:
        raise
    except Exception as error:  # a damaged file can raise many types of error
        raise InputError(f"{name} is a damaged Parquet file ({error}). Export it again.") from error
    if frame.empty:
        raise InputError(f"{name} is empty. Export or download it again.")
    marks = {key: attrs[key] for key in (CARRIED, SPARSE, QUOTED, UNITS) if key in attrs}
    if frame.columns.nlevels > 1:
        frame = closes_of(frame)
    if frame.index.dtype.kind != "i" or frame.index.name is not None:
        unnamed = [level or "" for level in frame.index.names]
        frame = frame.reset_index(names=unnamed, allow_duplicates=True)
    columns = [_stored(frame.iloc[:, i], name) for i in range(frame.shape[1])]
    header, rows = list(map(str, frame.columns)), np.arange(1, len(frame) + 1)
    return Table(name, header, columns, rows, options, "Parquet", marks=marks)


def _stored(column: pd.Series[Any], name: str) -> Any:
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype == object:  # such cells may be lists, which cannot be factorized
        column = column.map(str, na_action="ignore")
    codes, distinct = pd.factorize(column)
    check_text(name, rows=len(distinct))
    return taken([*map(str, distinct), ""], codes)
