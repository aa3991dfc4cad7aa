"""Find the table in a grid of cells: its header and its rows, with a fast path for large texts."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from csv import Error as CsvError
from csv import reader
from dataclasses import dataclass
from itertools import chain, compress, islice
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.disk import MOST_COLUMNS, check_count, check_text
from greenfolio._base.messages import InputError, listing, warn
from greenfolio._base.text import MISSING, is_missing
from greenfolio._files.table import (
    LOOK_AHEAD,
    Grid,
    Middle,
    Rows,
    Table,
    filled,
    fitted,
    has_data,
    is_figure,
    taken,
)
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import could_be_date, dates_across
from greenfolio._parsing.signed import UNREAD, Signed, as_lines, signed_numbers
from greenfolio._parsing.spellings import (
    are_currencies,
    decimal_marks,
    plain_numbers,
    read_number,
    unit_of,
)

# Find a table's header: the candidate row that has the most data cells below it.
#
# The first row is not always the header, because titles, blocks of labels with values, and small
# summaries may come before the table.


_KEY_NAMES = frozenset((*names.DATE, *names.TICKER, "price"))
_WEIGHED_ROWS = 2000


def header_row(grid: Grid) -> int:
    """Return the row where the table starts. If `is_header` rejects it, there is no header."""
    rows, starts = grid.rows, _starts(grid.rows)
    if not starts:
        raise InputError(
            f"{grid.name} holds no table: it needs a header, at least two columns, and rows below. "
            "Separate the cells by commas, semicolons or tabs."
        )
    if len(starts) == 1:
        return starts[0]
    ends = dict(zip(starts, [*starts[1:], starts[-1] + _WEIGHED_ROWS], strict=True))
    return max(starts, key=lambda at: _explained(rows[at][1], rows[at + 1 : ends[at]]))


def has_named_header(rows: Rows) -> bool:
    """Whether a row names a date or ticker column, and spans the rows below it."""
    return any(names_a_key(rows[at][1]) for at in _starts(rows))


def is_header(cells: list[str]) -> bool:
    texts = filled(cells)
    if names_a_key(cells) or texts == [str(i) for i in range(len(texts))] or not cells[0].strip():
        return True
    if names.word(cells[0]).endswith("date") and len(texts) > 2 and not has_data(texts[:3]):
        return True  # any figures further right belong to a side table
    labels = texts[: dates_across(texts).start or None]
    return not has_data(labels) and (len(labels) == 1 or len(texts) - len(labels) != 1)


def is_like_next(rows: Rows, at: int) -> bool:
    """Whether the row has numbers or dates in the same columns as the next, and so is data.

    Years, dates and whole numbers do not count as evidence, because they can be column names.
    """
    own, below = (cells[:30] for _, cells in (rows[at], rows[min(at + 1, len(rows) - 1)]))
    figures = [cell for cell in filled(own) if is_figure(cell)]
    if all(cell.isdigit() or could_be_date(cell) for cell in figures) or dates_across(filled(own)):
        return False
    return list(map(is_figure, own)) == list(map(is_figure, below))


def names_a_key(cells: list[str]) -> bool:
    return any(len(cell) < 30 and names.word(cell) in _KEY_NAMES for cell in cells[:100])


def _starts(rows: Rows) -> list[int]:
    """The first row of each block of rows that belong together."""
    starts: list[int] = []
    for at in range(min(len(rows), LOOK_AHEAD)):
        if (not starts or _breaks_off(rows, at, starts[-1])) and _spans(rows, at):
            starts.append(at)
    return starts


def _spans(rows: Rows, at: int) -> bool:
    """Whether the row is about as wide as those below it. pandas leaves the first name empty."""
    cells = rows[at][1]
    below = sorted(len(filled(row)) for _, row in rows[at + 1 : at + 6])
    if not below:
        return False
    width = len(filled(cells))
    if not cells[0].strip() and rows[at + 1][1][0].strip():
        width += 1
    return width >= 2 and width > 0.6 * below[len(below) // 2]


def _breaks_off(rows: Rows, at: int, start: int) -> bool:
    """Whether the row heads a new block, and is not just a numberless row of the current one."""
    cells, head = rows[at][1], rows[start][1]
    if at + 1 == len(rows) or is_figure(cells[0]) or filled(cells[:100]) == filled(head[:100]):
        return False
    if is_like_next(rows, at) or _is_like_neighbours(rows, at):
        return False
    heads_figures = _heads_figures(cells, rows[at + 1][1])
    # Names such as TIME and ID are also tickers, so the row may be a position.
    like_position = all(map(names.TICKER_SHAPE.fullmatch, filled(cells))) and not heads_figures
    keyed = names_a_key(cells) and not is_figure(filled(cells)[0]) and not like_position
    if not keyed and not (heads_figures and not has_data(_before_dates(cells))):
        return False
    apart = rows[at][0] > rows[at - 1][0] + 1 or len(filled(rows[at - 1][1])) == 1
    if not keyed and names_a_key(head) and names.TICKER_SHAPE.fullmatch(cells[0]):
        return False
    if apart or _reach(cells) > _reach(head):
        return True
    if not names_a_key(head) or _is_label_and_value(head):
        return keyed or at == start + 1 or not is_header(head)
    return keyed and at == start + 1 and len(filled(head)) == 2 and heads_figures


def _is_like_neighbours(rows: Rows, at: int) -> bool:
    """Whether the row continues the one above, and has numbers in the same columns as the next."""
    own, below = ([is_figure(cell) for cell in rows[i][1][:30]] for i in (at, at + 1))
    is_next_line = rows[at][0] == rows[at - 1][0] + 1 and len(rows[at - 1][1]) == len(rows[at][1])
    has_dates = bool(dates_across(filled(rows[at][1])))
    return any(own) and own == below and is_next_line and not has_dates


def _heads_figures(cells: list[str], below: list[str]) -> bool:
    texts = filled(below)
    width = len(filled(cells)) + (not cells[0].strip())
    return width >= len(texts) and any(map(is_figure, texts[:30]))


def _before_dates(cells: list[str]) -> list[str]:
    """The filled cells before a run of dates, or all of them if no such run follows."""
    texts = filled(cells)
    across = dates_across(texts)
    return texts[: across.start] if len(across) > 1 and across.start else texts


def _reach(cells: list[str]) -> int:
    return max((i for i, cell in enumerate(cells) if cell.strip()), default=0)


def _is_label_and_value(cells: list[str]) -> bool:
    """Whether the row is a label and a value, such as `Date, 2024-01-31` or `Ticker:, AAPL`."""
    texts = filled(cells)
    return len(texts) == 2 and (texts[0].endswith(":") or has_data(texts[1:]))


def _explained(head: list[str], below: Rows) -> float:
    """Score a candidate header by the filled cells below it, in rows that it is wide enough for."""
    reach, count = _reach(head), 0
    for _, cells in below:
        given = [cell for cell in filled(cells[:100]) if not is_missing(cell)]
        if len(given) > 1 and _reach(cells) <= reach + 1:
            count += len(given)
    if not is_header(head) or _is_label_and_value(head):
        return count / 100
    return count * (2 if names_a_key(head) else 1)


# Separate a table's rows from the notes and the other tables among and below them.


_NOTE = re.compile(
    r"[#*`\u00a9\u2020]|(source|notes?|disclaimer|copyright|generated|exported)\b", re.I
)

_MOST_FACTS = 20
_UNIT = re.compile(r"[(\[]\D*[)\]]|in \D+|[-%$\u20ac\u00a3]")


def is_note(cells: list[str]) -> bool:
    texts = filled(cells)
    if could_be_date(texts[0]):
        return False
    if len(texts) == 1:
        return " " in texts[0] or _NOTE.match(texts[0]) is not None
    marked = _NOTE.match(texts[0]) is not None and texts[0] not in ("NOTE", "#N/A")
    return marked and (not has_data(cells[1:]) or ":" in texts[0] or " " in texts[0])


def body_rows(grid: Grid, start: int, header: list[str]) -> Rows:
    """Return the table's rows from `start` on, and record the skipped rows in the grid."""
    rows = _after_facts(grid, grid.rows[start:]) if header else grid.rows[start:]
    body: Rows = []
    notes: Rows = []
    words = [names.word(cell) for cell in filled(header)]
    for at, row in enumerate(rows):
        number, cells = row
        if _is_plain_data(cells, header):
            body.append(row)
        elif not body and header and _gives_units(cells):
            grid.leave_out("units", [row])
            grid.warnings.append(
                f"Row {number} of {grid.name} gives units, which were not applied: "
                f"{listing(filled(cells))}."
            )
        elif is_note(cells):
            notes.append(row)
        elif header and _repeats(cells, words):
            grid.leave_out("repeated header", [row])
        elif body and number > body[-1][0] + 1 and _starts_table(cells, words):
            leave_other_table(grid, rows[at:])
            break
        elif body and _is_closing_prose(rows, at):
            notes += rows[at:]
            break
        else:
            body.append(row)
    grid.leave_out("notes", notes)
    if body and (between := [number for number, _ in notes if body[0][0] < number < body[-1][0]]):
        grid.warnings.append(
            f"Rows {listing(between)} of {grid.name} hold only text, and were skipped as notes."
        )
    return body


def _after_facts(grid: Grid, rows: Rows) -> Rows:
    """Skip the metadata, such as "Unit:, Percent", between a header and its dated rows."""
    starts = [cells[0].strip() for _, cells in rows[: _MOST_FACTS + 3]]
    count = next((i for i, cell in enumerate(starts) if could_be_date(cell)), 0)
    facts = rows[:count]
    if not facts or not all(map(could_be_date, starts[count : count + 3])):
        return rows
    if any(re.search(r"\d", cells[0]) or _gives_units(cells) for _, cells in facts):
        return rows
    grid.leave_out("facts above the dates", facts)
    for number, cells in facts:
        if are_currencies(cells[1:]):
            grid.currencies = dict(enumerate(map(unit_of, cells)))
        elif any(map(read_number, cells[1:30])) and not _is_harmless_fact(cells):
            grid.warnings.append(
                f"Row {number} of {grid.name} has figures but no date, and was not read."
            )
    return rows[count:]


def _is_harmless_fact(cells: list[str]) -> bool:
    """Whether a row of metadata changes no figure, although it holds numbers or dates."""
    label = names.word(cells[0])
    return label == "publicationdate" or (label == "multiplier" and {*filled(cells[1:])} == {"1"})


def leave_other_table(grid: Grid, rows: Rows) -> None:
    if any(has_data(cells) and len(filled(cells)) > 1 for _, cells in rows):
        grid.leave_out("another table", rows)
        grid.warnings.append(
            f"{grid.name} holds another table from row {rows[0][0]} on, which was not read."
        )
    else:
        grid.leave_out("notes", rows)


def _repeats(cells: list[str], words: list[str]) -> bool:
    texts = filled(cells)
    return len(texts) == len(words) and all(map(str.__eq__, map(names.word, texts), words))


def _is_plain_data(cells: list[str], header: list[str]) -> bool:
    """A quick test that settles most rows: a date or a ticker first, and a number last."""
    first = cells[0]
    keyed = first[:1].isdigit() or (first.isalnum() and first.isupper())
    return keyed and len(cells) > 1 and cells[-1][-1:].isdigit() and [first] != header[:1]


def _gives_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in filled(cells))


def _starts_table(cells: list[str], words: list[str]) -> bool:
    shared = names_a_key(cells) or not set(map(names.word, filled(cells))).isdisjoint(words)
    return shared and len(filled(cells)) > 1 and not has_data(cells)


def _is_closing_prose(rows: Rows, at: int) -> bool:
    """Whether the rows from `at` on are closing sentences, perhaps split at their commas."""
    above = rows[at - 1][1]
    if len(rows) - at > 20 or not has_data(above) or above[0].count(" ") >= 2:
        return False
    return all(
        is_note(cells) or (cells[0].count(" ") >= 3 and not has_data(cells))
        for _, cells in rows[at:]
    )


# The middle of a large text, parsed by Arrow a few megabytes at a time.


NULLS = sorted({f(word) for word in MISSING for f in (str, str.upper, str.title)} | {"NaN"})
_CHUNK, _WIDE = 2**21, 50
#: Arrow reserves the size of a whole chunk for each column of text. This bounds their sum.
_RESERVED = 2**28
#: The numeric columns as the rows of an array, and the other columns.
Parsed = tuple[Floats, list[list[str]]]


class IrregularError(Exception):
    """The fast path cannot read this file, so the whole text must be split row by row."""


class NotNumbersError(Exception):
    """Columns that were taken to be numeric hold text. The argument is the set of them."""


@dataclass
class Chunks:
    middle: Middle
    delimiter: str
    mark: str
    width: int
    numbers: list[int]
    #: The sign of each numeric column that has one.
    signs: dict[int, str]

    def __iter__(self) -> Iterator[Parsed]:
        data, start, size = self.middle.data, self.middle.start, _CHUNK
        is_wide = len(self.numbers) >= _WIDE and self.numbers[0] + len(self.numbers) == self.width
        texts = max(1, self.width - len(self.numbers))
        while start < self.middle.end:
            size = min(size, _RESERVED // texts)
            end = data.find(b"\n", start + size, self.middle.end) + 1 or self.middle.end
            if (end - start) * texts > 2 * _RESERVED:
                raise IrregularError
            if self.signs:
                flat: Parsed | None = self._with_signs(data[start:end])
            else:
                flat = self._as_one_column(data[start:end]) if is_wide else None
            yield flat or self._by_columns(data[start:end])
            start, size = end, _CHUNK if flat else 4 * _CHUNK

    def _as_one_column(self, chunk: bytes) -> Parsed | None:
        """Parse a wide block of numbers as one long column. Return None if that is not possible.

        Arrow has an overhead for each column, so this is faster than parsing the columns
        separately.
        """
        if b'"' in chunk:
            return None
        delimiter, first = self.delimiter.encode(), self.numbers[0]
        rows = [line.split(delimiter, first) for line in io.BytesIO(chunk)]
        if any(len(row) <= first for row in rows):
            return None
        # An "inf" is appended to each row, to check afterwards that all rows have the same length.
        flat = b"inf\n".join([*(row[-1] for row in rows), b""]).replace(delimiter, b"\n")
        table = self._read(flat, [True], 2**18)
        if table is None or table.num_rows != len(rows) * (len(self.numbers) + 1):
            return None
        values = table.column(0).to_numpy().reshape(len(rows), -1).T
        texts = [[row[i].decode() for row in rows] for i in range(first)]
        return (values[:-1], texts) if np.isinf(values[-1]).all() else None

    def _with_signs(self, chunk: bytes) -> Parsed:
        """Parse a chunk whose numbers have signs, with each cell moved to a line of its own."""
        data = np.frombuffer(chunk.replace(b"\r\n", b"\n"), np.uint8).copy()
        is_end = (data == ord(self.delimiter)) | (data == ord("\n"))
        if b'"' in chunk:
            is_end &= ~np.logical_xor.accumulate(data == ord('"'))
        ends = np.flatnonzero(is_end)
        rows, last = chunk.count(b"\n"), ends[self.width - 1 :: self.width]
        if len(ends) != rows * self.width or (data[last] != ord("\n")).any():
            raise IrregularError
        data[ends] = ord("\n")
        numeric = np.isin(np.arange(self.width), self.numbers)
        in_number = np.tile(numeric, rows).repeat(np.diff(ends, prepend=-1))
        read = signed_numbers(data[in_number][:-1].tobytes().replace(b'"', b""), self.mark)
        expected = [self.signs.get(i, "") for i in self.numbers]
        if not (fit := _have_signs(read, expected)).all():
            raise NotNumbersError(set(compress(self.numbers, ~fit)))
        lines = reader(io.StringIO(data[~in_number].tobytes().decode()), delimiter=self.delimiter)
        texts, count = (
            [cells[0] if cells else "" for cells in lines],
            self.width - len(self.numbers),
        )
        return read.values.reshape(rows, -1).T, [texts[i::count] for i in range(count)]

    def _by_columns(self, chunk: bytes) -> Parsed:
        numeric = np.isin(np.arange(self.width), self.numbers)
        if (table := self._read(chunk, numeric.tolist(), len(chunk) + 1)) is None:
            raise NotNumbersError(self._with_text(chunk))
        values = np.empty((len(self.numbers), table.num_rows))
        for row, i in zip(values, self.numbers, strict=True):
            row[:] = table.column(i).to_numpy()
        return values, [table.column(int(i)).to_numpy().tolist() for i in (~numeric).nonzero()[0]]

    def _with_text(self, chunk: bytes) -> set[int]:
        try:
            rows = list(reader(io.StringIO(chunk.decode(), newline=""), delimiter=self.delimiter))
        except CsvError:
            raise IrregularError from None
        if any(len(row) != self.width for row in rows):
            raise IrregularError
        given = ((i, {row[i] for row in rows}.difference(NULLS)) for i in self.numbers)
        return {i for i, cells in given if cells and plain_numbers([*cells], self.mark) is None}

    def _read(self, chunk: bytes, numeric: list[bool], block: int) -> Any:
        """Parse a chunk with Arrow. Return None if its rows do not fit the types in `numeric`."""
        import pyarrow as arrow
        from pyarrow import csv

        types = {str(i): arrow.float64() if n else arrow.string() for i, n in enumerate(numeric)}
        with suppress(arrow.ArrowInvalid):
            return csv.read_csv(
                arrow.BufferReader(chunk),
                csv.ReadOptions(
                    use_threads=len(chunk) > block, block_size=block, column_names=list(types)
                ),
                csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(column_types=types, null_values=NULLS, decimal_point=self.mark),
                # Arrow's default allocator would hold on to the memory that each chunk frees.
                memory_pool=arrow.system_memory_pool(),
            )
        return None


def _have_signs(read: Signed, expected: list[str]) -> Mask:
    """For each column of cells read row by row, whether all its numbers have the expected sign."""
    codes = {sign: i for i, sign in enumerate({*read.signs, *expected})}
    own = np.array([codes[sign] for sign in read.signs])[read.kinds].reshape(-1, len(expected))
    is_blank = np.isnan(read.values).reshape(own.shape) & (own != codes.get(UNREAD))
    return np.asarray(((own == [codes[sign] for sign in expected]) | is_blank).all(axis=0))


# The fast path: Arrow reads the middle of a large text, if it is as regular as the ends.
#
# Anything irregular, such as a note or a repeated header, raises `IrregularError`, and the text is
# then split row by row. Both paths therefore give the same result.


_MOST_ATTEMPTS = 4
_KEYS = frozenset((*names.TICKER, *names.DATE, *names.YEAR, *names.COMPANY))


def with_middle(
    grid: Grid, middle: Middle, labels: list[str], body: Rows
) -> tuple[list[Any], Positions]:
    """Return the table's columns and row numbers, with the middle inserted among `body`'s rows."""
    at = sum(number < middle.first for number, _ in body)
    if not at or any(len(cells) != len(body[at - 1][1]) for _, cells in body[at - 5 : at + 1]):
        raise IrregularError
    width = len(body[at - 1][1])
    ends = list(zip(*(fitted(cells, width) for _, cells in body), strict=True))
    mark = _decimal_mark(grid, ends)
    numbers = _numeric_columns(grid, labels, ends, mark)
    codes = sum("".join(cells).isdigit() for i, cells in enumerate(ends) if i not in numbers)
    for _ in range(_MOST_ATTEMPTS):
        # Arrow is slow with many columns of text, and their limit is checked before the slow path.
        if width - len(numbers) - codes > max(_WIDE, width / 2):
            raise IrregularError
        grid.signs = {i: sign for i, sign in grid.signs.items() if i in numbers}
        try:
            chunks = Chunks(middle, grid.delimiter, mark, width, list(numbers), grid.signs)
            columns = _middle_columns(chunks, ends, at, numbers, grid.name)
            break
        except NotNumbersError as error:
            numbers = {i: values for i, values in numbers.items() if i not in error.args[0]}
    else:
        raise IrregularError
    rows = np.array([number for number, _ in body])
    rows = np.insert(rows, at, np.arange(middle.first, middle.first + middle.lines))
    blank = _blank_rows(columns, labels, range(at, at + middle.lines))
    if not blank:
        return columns, rows
    kept = np.delete(np.arange(len(rows)), blank)
    return [taken(cells, kept) for cells in columns], rows[kept]


def _decimal_mark(grid: Grid, ends: list[tuple[str, ...]]) -> str:
    if mark := grid.options.get("decimal"):
        return mark
    marked = (cell for cells in ends for cell in cells[::5] if "." in cell or "," in cell)
    marks = list(decimal_marks(map(read_number, islice(marked, 2000))))
    if len(marks) > 1 or (not marks and grid.delimiter != ","):
        raise IrregularError
    return marks[0] if marks else "."


def _numeric_columns(
    grid: Grid, labels: list[str], ends: list[tuple[str, ...]], mark: str
) -> dict[int, Floats]:
    """The columns that hold numbers at both ends, and are not dates or codes.

    The numbers are bare, or all have one sign, which is recorded in the grid.
    """
    chosen = grid.options.get("ticker_column"), grid.options.get("date_column")
    keys = _KEYS | {names.word(name) for name in chosen if name is not None}
    nulls, numbers, others = frozenset(NULLS), {}, []
    for i, (label, cells) in enumerate(zip(labels, ends, strict=False)):
        texts = cells if nulls.isdisjoint(cells) else ["" if c in nulls else c for c in cells]
        codes = "".join(texts).isdigit() and (
            len(set(map(len, texts)) - {0}) == 1 or any(t[:1] == "0" != t for t in texts)
        )
        if i and not codes and names.word(label) not in keys:
            values = plain_numbers(texts, mark)
            if values is not None:
                numbers[i] = values
            elif read_number(next(filter(None, texts), "")):
                others.append(i)
    return dict(sorted((numbers | _signed_columns(grid, ends, others, mark)).items()))


def _signed_columns(
    grid: Grid, ends: list[tuple[str, ...]], columns: list[int], mark: str
) -> dict[int, Floats]:
    rows = zip(*(ends[i] for i in columns), strict=True)
    read = signed_numbers(as_lines(chain.from_iterable(rows)), mark)
    if len(read.values) != len(columns) * len(ends[0]):
        return {}
    values = read.values.reshape(-1, len(columns))
    firsts = np.isnan(values).argmin(axis=0) * len(columns) + np.arange(len(columns))
    signs = [read.signs[kind] for kind in read.kinds[firsts]]
    kept = [at for at in np.flatnonzero(_have_signs(read, signs)) if signs[at] != UNREAD]
    grid.signs = {columns[at]: signs[at] for at in kept}
    return {columns[at]: values[:, at] for at in kept}


def _middle_columns(
    chunks: Chunks, ends: list[tuple[str, ...]], at: int, numbers: dict[int, Floats], name: str
) -> list[Any]:
    middle = chunks.middle
    floats = np.empty((len(numbers), len(ends[0]) + middle.lines))
    columns: dict[int, Any] = dict(zip(numbers, floats, strict=True))
    for i, values in numbers.items():
        columns[i][:at], columns[i][at + middle.lines :] = values[:at], values[at:]
    known: dict[int, dict[str, str]] = {i: {} for i in range(len(ends)) if i not in numbers}
    columns |= {i: list(ends[i][:at]) for i in known}
    row = at
    for values, texts in chunks:
        lines = values.shape[1]
        if row + lines > at + middle.lines:
            raise IrregularError
        floats[:, row : row + lines] = values
        for (i, seen), cells in zip(known.items(), texts, strict=True):
            # Equal cells share one string, as the dates and tickers of a long table do.
            columns[i] += map(seen.setdefault, cells, cells)
        distinct = [0, *map(len, known.values())]
        check_text(name, max(distinct), sum(distinct))
        row += lines
    if row != at + middle.lines:  # a quoted cell spans lines
        raise IrregularError
    for i in known:
        columns[i] += ends[i][at:]
    return [columns[i] for i in range(len(ends))]


def _blank_rows(columns: list[Any], labels: list[str], middle: range) -> list[int]:
    """Return the blank rows of the middle.

    Rows without a number are checked one by one. If one may be a note or another header,
    `IrregularError` is raised.
    """
    bare = np.ones(len(middle), dtype=bool)
    for cells in columns:
        if isinstance(cells, np.ndarray):
            bare &= np.isnan(cells[middle.start : middle.stop])
    texts = [cells for cells in columns if isinstance(cells, list)]
    found = (bare.nonzero()[0] + middle.start).tolist()
    found = _undated(texts[:4], found)
    distinct = {tuple(cells[row] for cells in texts[:4]) for row in found}
    for start in filter(filled, distinct):
        cells = [*start, "-"] if len(texts) > 4 else list(start)
        if is_note(cells) or not any(map(is_figure, start)):
            raise IrregularError
    if labels[0] and labels[0] in texts[0][middle.start : middle.stop]:
        raise IrregularError
    if all(map(filled, distinct)):
        return []
    return [row for row in found if not any(cells[row].strip() for cells in texts)]


def _undated(texts: list[list[str]], rows: list[int]) -> list[int]:
    """Leave out the rows that a date shows to be data, since a long table may have millions."""
    dating = next((cells for cells in texts if names.looks_like_date(cells[0])), None)
    if dating is None or not rows or any(map(_NOTE.match, set(texts[0]))):
        return rows
    dates = set(filter(names.looks_like_date, set(dating)))
    return [row for row in rows if dating[row] not in dates]


# Build a Table from the header and the rows of a grid.


def any_table(grid: Grid) -> Table:
    """Return the table of a file that matches no known vendor's layout."""
    at = header_row(grid)
    header = grid.labels(at)
    above = [
        number
        for number, cells in grid.rows[:at]
        if len(filled(cells)) >= max(0.6 * len(filled(header)), 3)
        and has_data(cells)
        and not _is_harmless_fact(cells)
    ]
    if above:
        grid.warnings.append(
            f"Rows {listing(above)} of {grid.name} stand above the header, and were not read."
        )
    if is_header(header) and not is_like_next(grid.rows, at):
        return table_below(grid, at)
    grid.leave_out("above the table", grid.rows[:at])
    return table_of(grid, None, [], body_rows(grid, at, []))


def table_below(grid: Grid, at: int, labels: list[str] | None = None, skip: int = 0) -> Table:
    """Return the table whose header starts at row `at` and takes up `skip` more rows."""
    body = body_rows(grid, at + 1 + skip, grid.labels(at))
    return table_of(grid, at, labels or grid.labels(at), body)


def table_of(grid: Grid, at: int | None, labels: list[str], body: Rows) -> Table:
    """The table of these rows, under the header in row `at`, if there is one."""
    if not body:
        raise InputError(f"{grid.name} has a header but no rows. Export or download it again.")
    if at is None:
        labels = [str(i) for i in range(max(len(cells) for _, cells in body))]
    else:
        grid.leave_out("above the header", grid.rows[:at])
    if _has_row_names(labels, body):
        labels = ["", *labels]
    labels = labels[: max((i for i, label in enumerate(labels) if label), default=-1) + 1]
    columns, rows = _columns(grid, labels, body)
    kept = [i for i, label in enumerate(labels) if _holds_data(label, columns[i])]
    if len(kept) < 2:
        raise InputError(f"{grid.name} holds no table: it needs at least two columns.")
    if grid.form.startswith("text"):
        _doubt_short_rows(grid, body, len(rows))
    header = [labels[i] for i in kept]
    table = Table(grid.name, header, [columns[i] for i in kept], rows, grid.options, grid.form)
    table.delimiter, table.epoch, table.left_out = grid.delimiter, grid.epoch, grid.left_out
    table.header_row, table.places = None if at is None else grid.rows[at][0], kept
    table.has_header = at is not None
    table.currencies = {i: grid.currencies[p] for i, p in enumerate(kept) if p in grid.currencies}
    table.hidden = frozenset(i for i, place in enumerate(kept) if place in grid.hidden)
    table.signs = {i: grid.signs[place] for i, place in enumerate(kept) if place in grid.signs}
    heads = (cells for number, cells in grid.rows[:LOOK_AHEAD] if number < body[0][0])
    table.heads = [[cells[i].strip() if i < len(cells) else "" for i in kept] for cells in heads]
    for message in grid.warnings:
        warn(message)
    return table


def _columns(grid: Grid, labels: list[str], body: Rows) -> tuple[list[Any], Positions]:
    width = len(labels)
    check_count(width, MOST_COLUMNS, "columns", grid.name)
    check_text(grid.name, cells=width * len(body))
    for number, cells in body:
        if any(map(str.strip, cells[width:])):
            raise _too_long(grid, number, body, width)
    if grid.middle is None:
        padded = (fitted(cells, width) for _, cells in body)
        return list(map(list, zip(*padded, strict=True))), np.array([n for n, _ in body])
    if grid.middle.first - 1 not in dict(body):
        raise IrregularError
    columns, rows = with_middle(grid, grid.middle, labels, body)
    if len(columns) < width or any(any(map(str.strip, cells)) for cells in columns[width:]):
        raise IrregularError
    return columns[:width], rows


def _too_long(grid: Grid, number: int, body: Rows, width: int) -> InputError:
    """Return the error for a row that has more cells than the header.

    If only some rows are too long, the likely cause is a stray delimiter. If all the later rows are
    equally long, the header lacks a name.
    """
    later = {len(cells) for at, cells in body if at >= number}
    is_regular = len(later) == 1 and body[-1][0] > number
    cure = "Give every column a name, and keep one table in the file."
    if grid.form.startswith("text") and not is_regular:
        cure = f"Put quotes around cells that contain {grid.delimiter!r}, or name the column."
    return InputError(
        f"Row {number} of {grid.name} has more cells than the header has names ({width}). {cure}"
    )


def _has_row_names(labels: list[str], body: Rows) -> bool:
    """Whether the rows start with R's row names, for which R writes no cell in the header."""
    one_more = all(len(cells) == len(labels) + 1 for _, cells in body)
    keyless = names.find(labels, (*names.DATE, *names.TICKER)) is None
    numbered = body[0][1][0] == "1"
    return one_more and (keyless or numbered) and any(cells[-1].strip() for _, cells in body)


def _holds_data(label: str, cells: Any) -> bool:
    """False for an empty column without a name, and for the row numbers of R and pandas."""
    if names.word(label) not in ("", "unnamed0", "index", "x") or label in ("X", "INDEX"):
        return True
    if isinstance(cells, np.ndarray):
        return not np.isnan(cells).all()
    counting = cells[0] in ("0", "1") and all(cell.isdigit() for cell in cells)
    return not counting and any(map(str.strip, cells))


def _doubt_short_rows(grid: Grid, body: Rows, count: int) -> None:
    """Warn if only a few rows are shorter than the others, because they may have lost a cell.

    Many short rows are normal, since some programs trim the empty cells from the end of every row.
    """
    full = max(len(cells) for _, cells in body)
    short = [number for number, cells in body if 1 < len(cells) < full]
    if 0 < len(short) <= max(1, count // 100):
        grid.warnings.append(
            f"Rows {listing(short)} of {grid.name} have fewer cells than the others; the last "
            "ones were taken as empty. Check that the file is not cut off."
        )
