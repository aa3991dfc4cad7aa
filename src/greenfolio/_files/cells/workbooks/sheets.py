"""What all workbooks share: which sheet is read, and how its cells become a grid."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple, cast

from greenfolio._base.disk import check_text
from greenfolio._base.messages import InputError, did_you_mean, listing, tick, warn
from greenfolio._files.cells.grid import FileOptions, Grid, Rows, has_data
from greenfolio._files.cells.workbooks.display import Period
from greenfolio._parsing.labels import EPOCH_1900
from greenfolio._parsing.spellings import read_number

_GLANCE = 200
_YEAR = re.compile(r"(19|20)\d\d")


class DamagedError(Exception):
    """The file breaks the rules of its format. The message says how."""


class SheetRow(NamedTuple):
    """The filled cells, by column from 0. None is a formula that was never calculated.

    `spans` has the last row of each cell that is merged with cells below it.
    """

    number: int
    cells: dict[int, str | None]
    hidden: bool = False
    spans: Mapping[int, int] = {}


class Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], Iterator[SheetRow]]


class Book(NamedTuple):
    form: str
    sheets: list[Sheet]
    epoch: dt.datetime = EPOCH_1900


def book_grid(book: Book, name: str, options: FileOptions, fits: Callable[[Grid], bool]) -> Grid:
    """Choose a sheet of the workbook, and read it into a grid.

    Of several sheets with tables, the first that `fits` is read, or else the first.
    """

    def grid_of(sheet: Sheet, rows: list[SheetRow]) -> Grid:
        form = f"{book.form}, sheet {sheet.title!r}"
        return Grid(name, _dense(rows, name), options, form, epoch=book.epoch)

    sheets = _candidates(book.sheets, name, options.get("sheet"))
    if len(sheets) > 1:
        glances = {sheet: list(islice(_filled_rows(sheet, name), _GLANCE)) for sheet in sheets}
        tables = [s for s in sheets if sum(len(row.cells) > 1 for row in glances[s]) > 1]
        sheets = [s for s in tables if fits(grid_of(s, glances[s]))] or tables or sheets
        if len(tables) > 1:
            which = "The first" if sheets[0] is tables[0] else repr(sheets[0].title)
            warn(
                f"{name} has several sheets with tables: {listing(repr(s.title) for s in tables)}. "
                f"{which} was read; give sheet= to choose."
            )
    rows = list(_filled_rows(sheets[0], name))
    _refuse_uncalculated(rows, name)
    if hidden := [row.number for row in rows if row.hidden]:
        warn(
            f"Rows {listing(hidden)} of {name} are hidden or filtered out, and were read all the "
            "same. Delete them if they do not belong."
        )
    return grid_of(sheets[0], rows)


def _candidates(sheets: list[Sheet], name: str, chosen: str | int | None) -> list[Sheet]:
    if not sheets:
        raise InputError(f"{name} has no sheet of cells. Export it again.")
    if chosen is None:
        return [sheet for sheet in sheets if sheet.visible] or sheets
    if isinstance(chosen, int) and 0 <= chosen < len(sheets):
        return [sheets[chosen]]
    found = [each for each in sheets if each.title.strip().lower() == str(chosen).strip().lower()]
    if not found:
        hint = did_you_mean(chosen, [each.title for each in sheets])
        raise InputError(f"{name} has no sheet {chosen!r}. {hint}")
    return found[:1]


def _filled_rows(sheet: Sheet, name: str) -> Iterator[SheetRow]:
    count = 0
    for seen, row in enumerate(_unmerged(sheet.rows()), 1):
        cells = row.cells
        if None in cells.values() or not all(map(str.strip, cast("Iterable[str]", cells.values()))):
            cells = {i: text for i, text in cells.items() if text is None or text.strip()}
        count += len(cells)
        tick()
        check_text(name, seen, count)
        if cells:
            yield row._replace(cells=cells)


def _unmerged(rows: Iterator[SheetRow]) -> Iterator[SheetRow]:
    """Repeat a merged label, date or year on each row of figures that it spans.

    pandas writes a MultiIndex with such merged cells. Any other number stays on its first row, or
    it would count twice.
    """
    open_spans: dict[int, tuple[int, str]] = {}
    for row in rows:
        if open_spans:
            open_spans = {i: span for i, span in open_spans.items() if span[0] >= row.number}
            if has_data([text for text in row.cells.values() if text]):
                row.cells.update(
                    {i: text for i, (_, text) in open_spans.items() if not row.cells.get(i)}
                )
        for column, last in row.spans.items():
            text = row.cells.get(column)
            if text and (read_number(text) is None or _YEAR.fullmatch(text)):
                open_spans[column] = last, text
        yield row


def _refuse_uncalculated(rows: list[SheetRow], name: str) -> None:
    for row in rows:
        if None in row.cells.values():
            from openpyxl.utils import get_column_letter

            column = next(i for i, text in row.cells.items() if text is None)
            raise InputError(
                f"Cell {get_column_letter(column + 1)}{row.number} of {name} is a formula that was "
                "never calculated. Open the workbook in a spreadsheet, recalculate, and save it."
            )


def _dense(rows: list[SheetRow], name: str) -> Rows:
    """Turn the sparse rows into lists of equal length, each with its row number.

    Empty columns are left out, so that a stray cell far to the right costs nothing.
    """
    used = sorted(set[int]().union(*(row.cells for row in rows)))
    check_text(name, cells=len(used) * len(rows))
    dense = [(row.number, [row.cells.get(i) or "" for i in used]) for row in rows]
    _show_days_where_needed(dense)
    return dense


def _show_days_where_needed(rows: Rows) -> None:
    """Replace each `Period` cell with plain text, in place.

    A column that displays only months or years, but has several different days within one of them,
    gets its full dates.
    """
    dated = (cells for _, cells in rows if Period in map(type, cells))
    places = [(cells, i) for cells in dated for i, cell in enumerate(cells) if type(cell) is Period]
    periods = {(i, cells[i], cast(Period, cells[i]).day) for cells, i in places}
    counts = Counter((i, shown) for i, shown, _ in periods)
    daily = {i for (i, _), count in counts.items() if count > 1}
    for cells, i in places:
        cells[i] = cast(Period, cells[i]).day if i in daily else str(cells[i])


def password_error(name: str) -> InputError:
    return InputError(f"{name} is password-protected. Open it, and save a copy without one.")
