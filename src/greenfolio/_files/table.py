"""The three forms of a file as it is read: its content, a grid of cells, and a table."""

from __future__ import annotations

import datetime as dt
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias, TypedDict

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask, Positions
from greenfolio._base.disk import MOST_BYTES, MOST_TEXT_ROWS, PathLike, check_size, read_bytes
from greenfolio._base.messages import InputError, did_you_mean, listing, warn, wrong
from greenfolio._base.text import clean, is_missing, unguarded
from greenfolio._parsing import labels as names
from greenfolio._parsing import spellings
from greenfolio._parsing.labels import EPOCH_1900, looks_like_date, parse_dates
from greenfolio._parsing.signed import UNREAD, Signed, as_lines, signed_numbers
from greenfolio._parsing.spellings import Number, Numbers, read_number, units_of_signs

# Read a path or an open file, decompress it, and reject content that is not a table.


Source: TypeAlias = PathLike | IO[Any]

SUFFIXES = tuple(".csv .tsv .txt .gz .xlsx .xlsm .xls .xml .ods .parquet .pq".split())
_MARKUP = ("<!doctype", "<html", "<head", "<body", "<table", "<?xml", "<!--", "<meta")
_CHUNK = 2**24


def load(source: Source) -> tuple[str, bytes | str]:
    """Return the file's name and its content."""
    if isinstance(source, (str, os.PathLike)):
        name, data = os.fspath(source), read_bytes(source, MOST_BYTES)
    elif hasattr(source, "read"):
        name, data = str(getattr(source, "name", "the file")), _read_open(source)
    else:
        raise wrong("The source", source, "a path or an open file")
    if data[:2] == b"\x1f\x8b":
        data = _gunzip(data, name)
    return name, data


def _read_open(file: IO[Any]) -> Any:
    try:
        chunks = [file.read(_CHUNK)]
        size = len(chunks[0])
        while chunks[-1]:
            chunks.append(file.read(_CHUNK))
            size += len(chunks[-1])
            check_size(size, MOST_BYTES, "The file")
    except InputError:
        raise
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"Cannot read the open file: {error}. Pass its path instead.") from error
    return chunks[0][:0].join(chunks)


def _gunzip(data: bytes, name: str) -> bytes:
    """Decompress gzip data.

    A first pass only measures the size, so that an oversized archive is refused before it fills the
    memory.
    """
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while file.read(_CHUNK):
                check_size(file.tell(), MOST_BYTES, name)
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is a damaged gzip file ({error}). Fetch it again.") from None


def refuse_non_table(data: bytes, name: str) -> None:
    head = data[:2000].decode(errors="ignore").lstrip().lower()
    if not data or data.isspace():
        raise InputError(f"{name} is empty. Export or download it again.")
    if head.startswith("version https://git-lfs"):
        raise InputError(f"{name} is a git-lfs pointer, not the data. Run `git lfs pull`.")
    if head.startswith("<") and re.search(r"sec\.gov/edgar|<sec-document|<edgarsubmission", head):
        raise InputError(
            f"{name} is an SEC filing, which is not read. Save its table of holdings as CSV or "
            "xlsx, or download the holdings from the fund's own site."
        )
    if head.startswith(_MARKUP):
        raise InputError(
            f"{name} is a web page (HTML or XML), not a table: perhaps a login or an error page. "
            "Download the raw file, or open it and save it as CSV."
        )
    if head.startswith(("{", "[{")):
        raise InputError(f"{name} is JSON, not a table. Save the data as CSV, xlsx or Parquet.")
    if b"\x00" in data or head.startswith("%pdf"):
        raise InputError(f"{name} is binary or damaged. Save it again as CSV, xlsx or Parquet.")


def stock_of_file(name: str) -> str:
    path = Path(name)
    while path.suffix.lower() in SUFFIXES:
        path = path.with_suffix("")
    return path.name


def sources_of(source: Any, what: str) -> list[Any]:
    """Return the files of a folder or a list, or else a list of the one file that is given."""
    if isinstance(source, (str, os.PathLike)) and Path(source).expanduser().is_dir():
        source = _files_in(Path(source).expanduser())
    is_one = isinstance(source, (str, bytes)) or hasattr(source, "read")
    sources = list(source) if isinstance(source, Iterable) and not is_one else [source]
    if not sources:
        raise InputError(f"No file of {what} was given. Check the folder or the list.")
    return sources


def _files_in(folder: Path) -> list[Path]:
    visible = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    tables = [path for path in visible if path.is_file() and path.suffix.lower() in SUFFIXES]
    if others := [path.name for path in visible if path not in tables]:
        warn(
            "These entries are not files with a table's extension, and were not read from "
            f"{folder}: {listing(others)}."
        )
    return tables


# A file's rows of cells, before it is known where its table lies.


Rows = list[tuple[int, list[str]]]
#: The number of rows that are searched for a header.
LOOK_AHEAD = 100


class FileOptions(TypedDict, total=False):
    """The keywords of every reader, for what cannot be detected from the file."""

    sheet: str | int | None
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    ticker_column: str | None
    date_column: str | None


class Middle(NamedTuple):
    """The lines of a large text that are not split into cells yet.

    `start` and `end` are offsets into `data`, and `first` is the row number of the first line.
    """

    data: bytes
    start: int
    end: int
    first: int
    lines: int


@dataclass
class Grid:
    """A file's non-blank rows, numbered as in a spreadsheet, without those in `middle`.

    `warnings` are held back until the table is built, because a grid with a `middle` may be
    discarded and the file read again.
    """

    name: str
    rows: Rows
    options: FileOptions
    form: str
    delimiter: str = ","
    epoch: dt.datetime = EPOCH_1900
    middle: Middle | None = None
    left_out: dict[str, list[int]] = field(default_factory=dict)
    #: The currency of each column, if a row under the header gives those.
    currencies: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: The sign that was taken off the cells of each column, if the fast path found one.
    signs: dict[int, str] = field(default_factory=dict)
    #: The columns that a workbook hides.
    hidden: frozenset[int] = frozenset()

    @cached_property
    def words(self) -> list[list[str]]:
        """The first cells of the first rows, normalized for comparison with column names."""
        first = self.rows[:LOOK_AHEAD]
        return [[names.word(cell[:80]) for cell in cells[:80]] for _, cells in first]

    def find_row(self, *wanted: str) -> int | None:
        """Return the first row that has all the `wanted` names. "a|b" means either a or b."""
        choices = [set(each.split("|")) for each in wanted]
        fits = (all(not each.isdisjoint(row) for each in choices) for row in self.words)
        return next((at for at, fit in enumerate(fits) if fit), None)

    def labels(self, at: int) -> list[str]:
        return [unguarded(" ".join(clean(cell).split())) for cell in self.rows[at][1]]

    def leave_out(self, reason: str, rows: Rows) -> None:
        if rows:
            self.left_out.setdefault(reason, []).extend(number for number, _ in rows)


def filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in map(str.strip, cells) if cell]


def is_figure(cell: str) -> bool:
    return read_number(cell) is not None or looks_like_date(cell)


def has_data(cells: Sequence[str]) -> bool:
    first = islice(filter(None, map(str.strip, cells)), 30)
    return any(is_figure(cell) or is_missing(cell) for cell in first)


def taken(cells: Any, rows: Positions) -> Any:
    """Return the given rows of a column of floats or of text."""
    return cells[rows] if isinstance(cells, np.ndarray) else np.array(cells, object)[rows].tolist()


def carried_on(cells: Sequence[str]) -> list[str]:
    """Fill each empty cell from the last non-empty one before it, as for a merged heading."""
    carried = list(cells)
    for i in range(1, len(carried)):
        carried[i] = carried[i] or carried[i - 1]
    return carried


def fitted(cells: list[str], width: int) -> list[str]:
    """Cut or pad a row to `width` cells."""
    return cells[:width] + [""] * (width - len(cells))


# Named columns of raw cells, read on demand as text, numbers or dates.


_SAMPLE = 20_000
#: Arrow pays off from `_FEW` cells on, or from `_MANY` if they all have the same sign.
_FEW, _MANY = 30, 1000
_BASIS_POINTS = re.compile(r"(?i:basis ?points|(?:[(\[_]|\bin )bps?\b)| bps?$")


@dataclass
class Known:
    """What is known about a table from its vendor's layout.

    Columns are given by position. `values` maps a kind of content, such as "prices", to its column.
    """

    layout: str = ""
    ticker: int | None = None
    date: int | None = None
    values: dict[str, int] = field(default_factory=dict)
    percent: bool | None = None
    #: What the file holds: "prices", "returns", "scores" or "holdings".
    holds: str | None = None
    #: The name of the one field that the file holds.
    field_name: str | None = None
    #: The name of the one stock that the file is about.
    stock: str | None = None
    #: The field in each column, if the table has a header of fields as well as one of tickers.
    fields: list[str] | None = None
    #: The currency of the holdings' values; empty if they share one that the file does not name.
    currency: str | None = None


@dataclass
class Table:
    """A table's header and raw cells.

    Each of `columns` is a list of text, or an array of floats if it is parsed already. `rows` has
    the number of each row in the file.
    """

    name: str
    header: list[str]
    columns: list[Any]
    rows: Positions
    options: FileOptions
    form: str
    delimiter: str = ","
    epoch: dt.datetime = EPOCH_1900
    has_header: bool = True
    header_row: int | None = None
    #: Where each column stood in the grid.
    places: list[int] = field(default_factory=list)
    known: Known = field(default_factory=Known)
    left_out: dict[str, list[Any]] = field(default_factory=dict)
    #: The currency of each column that has one above it.
    currencies: dict[int, str] = field(default_factory=dict)
    #: The columns that a workbook hides.
    hidden: frozenset[int] = frozenset()
    #: The cells of the rows above the header.
    preamble: list[list[str]] = field(default_factory=list)
    #: The rows above the data, the header's among them, each with a cell for every column.
    heads: list[list[str]] = field(default_factory=list)
    #: The currency sign or % of the cells of each column that is parsed already, if they had one.
    signs: dict[int, str] = field(default_factory=dict)
    #: The error that a column gives if its numbers are used.
    faults: dict[int, str] = field(default_factory=dict)
    marks: dict[str, Any] = field(default_factory=dict)
    _numbers: dict[int, Numbers] = field(default_factory=dict)

    def place(self, row: int, column: int) -> str:
        return f"row {self.rows[row]}, column {self.header[column]!r} of {self.name}"

    def find(self, *wanted: str) -> int | None:
        return names.find(self.header, wanted)

    def other_columns(self, *excluded: int | None) -> list[int]:
        return [i for i in range(len(self.header)) if i not in excluded]

    def leave_out(self, reason: str, rows: Sequence[int]) -> None:
        if not len(rows):
            return
        self.left_out.setdefault(reason, []).extend(self.rows[list(rows)].tolist())
        kept = np.delete(np.arange(len(self.rows)), rows)
        if not len(kept):
            raise InputError(f"{self.name} has no rows but {reason}. Export it again.")
        self.columns = [taken(cells, kept) for cells in self.columns]
        self.rows = self.rows[kept]
        self._numbers = {i: read.rows(kept) for i, read in self._numbers.items()}

    def put(self, column: int, cells: list[str] | Floats) -> None:
        self.columns[column] = cells
        self._numbers.pop(column, None)
        self.signs.pop(column, None)

    def append(self, name: str, values: list[str] | Floats) -> int:
        self.header.append(name)
        self.columns.append(values)
        return len(self.header) - 1

    def column_named(self, name: object, key: str) -> int:
        found = names.find(self.header, [names.word(name)])
        if found is None:
            hint = did_you_mean(name, self.header)
            raise InputError(f"{key}={name!r} is not in {self.name}. {hint}")
        return self.header.index(str(name)) if str(name) in self.header else found

    def ticker_column(self) -> int:
        if (stated := self.stated_ticker_column()) is not None:
            return stated
        return names.ticker_column(self.header, lambda i: self.texts(i, _SAMPLE), self.name)

    def stated_ticker_column(self) -> int | None:
        if (chosen := self.options.get("ticker_column")) is not None:
            return self.column_named(chosen, "ticker_column")
        return self.known.ticker

    def stated_date_column(self) -> int | None:
        """The column of dates, if the user or the vendor's layout says which it is."""
        if (chosen := self.options.get("date_column")) is not None:
            return self.column_named(chosen, "date_column")
        return self.known.date

    def texts(self, column: int, first: int | None = None) -> list[str]:
        cells = self.columns[column][:first]
        if isinstance(cells, np.ndarray):
            return ["" if x != x else repr(x).removesuffix(".0") for x in cells.tolist()]
        cleaned = {cell: unguarded(clean(cell)) for cell in set(cells)}
        return list(map(cleaned.__getitem__, cells))

    def dates(self, column: int) -> Dates:
        cells, dayfirst = self.texts(column), self.options.get("dayfirst")
        return parse_dates(cells, lambda row: self.place(row, column), dayfirst, self.epoch)

    def try_numbers(self, column: int) -> Numbers:
        """Return the column as numbers, and mark the cells that cannot be read as a number."""
        cells, mark = self.columns[column], self.options.get("decimal")
        none = _all_false(len(cells))
        if isinstance(cells, np.ndarray):
            infinite, sign = np.isinf(cells), self.signs.get(column, "")
            percent = ~np.isnan(cells) if sign == "%" else none
            unread = infinite if infinite.any() else none
            return Numbers(cells, percent, none, unread, frozenset({sign} - {"", "%"}))
        plain = spellings.plain_numbers(cells, mark) if len(cells) <= MOST_TEXT_ROWS else None
        if plain is not None:
            return Numbers(plain, none, none, none)
        if len(cells) < _MANY and (short := spellings.in_one_currency(cells, mark)) is not None:
            return Numbers(short[0], none, none, none, frozenset([short[1]]))
        if (signed := self._signed(column)) is not None:
            currencies = frozenset(signed.signs) - {"", "%"}
            return Numbers(signed.values, signed.of_cells() == "%", none, none, currencies)
        codes, distinct = pd.factorize(np.array(self.texts(column), dtype=object))
        read = [read_number(cell) for cell in distinct]
        mark = mark or self._decimal_mark([read[code] for code in codes], column)
        return spellings.under_mark(distinct.tolist(), read, mark).rows(codes)

    def _signed(self, column: int) -> Signed | None:
        """Quickly parse a long column of numbers with signs; None if any cell is in doubt."""
        cells = self.columns[column]
        if not _FEW <= len(cells) <= MOST_TEXT_ROWS or isinstance(cells, np.ndarray):
            return None
        read = signed_numbers(as_lines(cells), self.options.get("decimal"))
        return read if len(read.values) == len(cells) and UNREAD not in read.signs else None

    def numbers(self, column: int) -> Numbers:
        """Return the column as numbers, parsed only once. An unreadable cell is an error."""
        if column in self._numbers:
            return self._numbers[column]
        if column in self.faults:
            raise InputError(self.faults[column])
        read = self.try_numbers(column)
        if read.unread.any():
            raise InputError(self.unread_message(read, column))
        return self._numbers.setdefault(column, read)

    def signed_units(self, column: int) -> list[str]:
        """The currency of each cell by its own sign, as in "12 \u20ac"; empty if it has none."""
        if (sign := self.signs.get(column, "%")) != "%":
            units = np.where(np.isnan(self.columns[column]), "", units_of_signs([sign])[0])
            return list(units.tolist())
        if (signed := self._signed(column)) is not None:
            spelt = units_of_signs([sign.strip("%") for sign in signed.signs])
            return list(np.array(spelt, object)[signed.kinds])
        cells = self.texts(column)
        signs = {cell: getattr(read_number(cell), "currency", "") for cell in set(cells)}
        return units_of_signs([signs[cell] for cell in cells])

    def fractions(self, column: int) -> tuple[Floats, bool]:
        """The numbers as written, and whether signs or the header mark them as percent.

        Basis points among percentages are converted to percent.
        """
        read, name = self.numbers(column), self.header[column]
        bare = ~(read.percent | read.basis_points) & (np.nan_to_num(read.values) != 0)
        in_header = re.search(r"%|percent\b|\bpct|_pct", name, re.I) is not None
        if not read.percent.any():
            if read.basis_points.any() and not _BASIS_POINTS.search(name):
                self._refuse_bare(column, bare, "'bp'")
            return read.values, in_header and not read.basis_points.any()
        if not in_header:
            self._refuse_bare(column, bare, "% sign")
        # A workbook shows 0.25 for a cell of 25% that has lost its format.
        most = max(1.0, np.nanmax(np.abs(read.values[read.percent])) / 10)
        if (unclear := bare & (np.abs(read.values) <= most)).any():
            place, value = self.place(int(unclear.argmax()), column), read.values[unclear][0]
            warn(
                f"The cell in {place} has no % sign, but others in its column do. It was read as "
                f"{value:g}%, and may mean {100 * value:g}%.",
                "Write them all the same way.",
            )
        return np.where(read.basis_points, read.values / 100, read.values), True

    def _refuse_bare(self, column: int, bare: Mask, sign: str) -> None:
        if bare.any():
            raise InputError(
                f"The cell in {self.place(int(bare.argmax()), column)} has no {sign}, but others "
                "in its column do. Write them all the same way."
            )

    def in_percent(self, column: int, stated: bool | None) -> tuple[Floats, bool]:
        """Return the numbers, and whether they are in percent.

        The user's choice `stated` comes first, then the vendor's layout, then the marks that
        `fractions` finds. Cells with a % sign are always percent, and a column of basis points is
        converted to percent.
        """
        values, marked = self.fractions(column)
        if (read := self.numbers(column)).percent.any():
            return values, True
        if read.basis_points.any() or _BASIS_POINTS.search(self.header[column]):
            return values / 100, True
        stated = self.known.percent if stated is None else stated
        return values, marked if stated is None else stated

    def warn_of_hidden(self, used: Iterable[int | str | None]) -> None:
        if hidden := [repr(self.header[i]) for i in sorted(self.hidden.intersection(used))]:
            warn(
                f"The columns {listing(hidden)} of {self.name} are hidden, and were read all the "
                "same. Delete them if they do not belong."
            )

    def unread_message(self, read: Numbers, column: int) -> str:
        row, more = int(read.unread.argmax()), int(read.unread.sum()) - 1
        cell = self.texts(column)[row]
        # Suggest decimal= only if the cell would be a number under the other decimal mark.
        mark = "" if read_number(cell) is None else "; decimal= sets the decimal mark"
        others = f" (nor {more} more in that column)" if more else ""
        return (
            f"Cannot read {cell[:60]!r} in {self.place(row, column)} as a number{others}. "
            f"Correct it or leave it empty{mark}."
        )

    def _decimal_mark(self, read: list[Number | None], column: int) -> str:
        """Infer the decimal mark from the column, else the whole table, else the delimiter."""
        if marks := spellings.decimal_marks(read):
            return max(marks, key=marks.__getitem__)
        unclear = next((i for i, n in enumerate(read) if n and n.as_point != n.as_comma), None)
        if unclear is None:
            return "."
        if len(self._table_marks) == 1:
            return next(iter(self._table_marks))
        cell = self.columns[column][unclear]
        if self.delimiter == "," or (self.delimiter != ";" and "," not in cell):
            return "."
        raise InputError(
            f"Cannot tell whether {cell!r} in {self.place(unclear, column)} has decimals or "
            "thousands. Give the reader decimal='.' or decimal=','."
        )

    @cached_property
    def _table_marks(self) -> dict[str, int]:
        cells = (cell for column in self.columns[:200] for cell in column[:200])
        return spellings.decimal_marks(read_number(str(cell)) for cell in cells)


@lru_cache(maxsize=1)
def _all_false(count: int) -> Mask:
    return np.zeros(count, dtype=bool)
