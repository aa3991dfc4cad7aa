"""Named columns of raw cells, read on demand as text, numbers or dates."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask, Positions
from greenfolio._base.disk import MOST_TEXT_ROWS
from greenfolio._base.messages import InputError, did_you_mean
from greenfolio._base.text import clean, unguarded
from greenfolio._files.cells.grid import FileOptions, taken
from greenfolio._parsing import labels, spellings
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import EPOCH_1900, parse_dates
from greenfolio._parsing.spellings import Number, Numbers, units_of_signs

_SAMPLE = 20_000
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
    #: The cells of the rows above the header.
    preamble: list[list[str]] = field(default_factory=list)
    marks: dict[str, Any] = field(default_factory=dict)
    _numbers: dict[int, Numbers] = field(default_factory=dict)

    def place(self, row: int, column: int) -> str:
        return f"row {self.rows[row]}, column {self.header[column]!r} of {self.name}"

    def find(self, *wanted: str) -> int | None:
        return names.find(self.header, wanted)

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

    def append(self, name: str, values: list[str] | Floats) -> int:
        self.header.append(name)
        self.columns.append(values)
        return len(self.header) - 1

    def column_named(self, name: object, key: str) -> int:
        found = names.find(self.header, [names.word(name)])
        if found is None:
            raise InputError(
                f"{key}={name!r} is not in {self.name}. {did_you_mean(name, self.header)}"
            )
        return self.header.index(str(name)) if str(name) in self.header else found

    def ticker_column(self) -> int:
        if (chosen := self.options.get("ticker_column")) is not None:
            return self.column_named(chosen, "ticker_column")
        if self.known.ticker is not None:
            return self.known.ticker
        return labels.ticker_column(self.header, lambda i: self.texts(i, _SAMPLE), self.name)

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
        dayfirst = self.options.get("dayfirst")
        return parse_dates(
            self.texts(column), lambda row: self.place(row, column), dayfirst, self.epoch
        )

    def try_numbers(self, column: int) -> Numbers:
        """Return the column as numbers, and mark the cells that cannot be read as a number."""
        cells, mark = self.columns[column], self.options.get("decimal")
        none = _all_false(len(cells))
        if isinstance(cells, np.ndarray):
            infinite = np.isinf(cells)
            return Numbers(cells, none, infinite if infinite.any() else none)
        if (
            len(cells) <= MOST_TEXT_ROWS
            and (plain := spellings.plain_numbers(cells, mark)) is not None
        ):
            return Numbers(plain, none, none)
        codes, distinct = pd.factorize(np.array(self.texts(column), dtype=object))
        read = [spellings.read_number(cell) for cell in distinct]
        mark = mark or self._decimal_mark([read[code] for code in codes], column)
        return spellings.under_mark(distinct.tolist(), read, mark).rows(codes)

    def numbers(self, column: int) -> Numbers:
        """Return the column as numbers, parsed only once. An unreadable cell is an error."""
        if column in self._numbers:
            return self._numbers[column]
        read = self.try_numbers(column)
        if read.unread.any():
            raise InputError(self.unread_message(read, column))
        return self._numbers.setdefault(column, read)

    def signed_units(self, column: int) -> list[str]:
        """The currency of each cell by its own sign, as in "12 \u20ac"; empty if it has none."""
        cells = self.texts(column)
        signs = {cell: getattr(spellings.read_number(cell), "currency", "") for cell in set(cells)}
        return units_of_signs([signs[cell] for cell in cells])

    def fractions(self, column: int) -> tuple[Floats, bool]:
        """The numbers as written, and whether signs or the header mark them as percent."""
        read = self.numbers(column)
        bare = ~read.percent & (np.nan_to_num(read.values) != 0)
        in_header = re.search(r"%|percent\b|\bpct|_pct", self.header[column], re.I) is not None
        if read.percent.any() and bare.any() and not in_header:
            raise InputError(
                f"The cell in {self.place(int(bare.argmax()), column)} has no % sign, but others "
                "in its column do. Write them all the same way."
            )
        return read.values, in_header or bool(read.percent.any())

    def in_percent(self, column: int, stated: bool | None) -> tuple[Floats, bool]:
        """Return the numbers, and whether they are in percent.

        The user's choice `stated` comes first, then the vendor's layout, then the marks that
        `fractions` finds. Cells with a % sign are always percent, and a column of basis points is
        converted to percent.
        """
        values, marked = self.fractions(column)
        if _BASIS_POINTS.search(self.header[column]):
            return values / 100, True
        stated = self.known.percent if stated is None else stated
        if stated is None:
            return values, marked
        return values, stated or bool(self.numbers(column).percent.any())

    def unread_message(self, read: Numbers, column: int) -> str:
        row, more = int(read.unread.argmax()), int(read.unread.sum()) - 1
        cell = self.texts(column)[row]
        # Suggest decimal= only if the cell would be a number under the other decimal mark.
        mark = "; decimal= sets the decimal mark" * (spellings.read_number(cell) is not None)
        return (
            f"Cannot read {cell[:60]!r} in {self.place(row, column)} as a number"
            + f" (nor {more} more in that column)" * bool(more)
            + f". Correct it or leave it empty{mark}."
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
        return spellings.decimal_marks(spellings.read_number(str(cell)) for cell in cells)


@lru_cache(maxsize=1)
def _all_false(count: int) -> Mask:
    return np.zeros(count, dtype=bool)
