"""Separate a table's rows from the notes and the other tables among and below them."""

from __future__ import annotations

import re

from greenfolio._base.messages import listing
from greenfolio._files.cells.grid import Grid, Rows, filled, has_data
from greenfolio._files.cells.header import names_a_key
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import could_be_date
from greenfolio._parsing.spellings import are_currencies, read_number, unit_of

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
    rows, name = _after_facts(grid, grid.rows[start:]) if header else grid.rows[start:], grid.name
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
                f"Row {number} of {name} gives units, which were not applied: "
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
            f"Rows {listing(between)} of {name} hold only text, and were skipped as notes."
        )
    return body


def _after_facts(grid: Grid, rows: Rows) -> Rows:
    """Skip the metadata, such as "Unit:, Percent", between a header and its dated rows."""
    starts = [cells[0].strip() for _, cells in rows[: _MOST_FACTS + 3]]
    count = next((i for i, cell in enumerate(starts) if could_be_date(cell)), 0)
    facts = rows[:count]
    if not facts or not all(map(could_be_date, starts[count : count + 3])):
        return rows
    if any(re.search(r"\d", cell) for cell in starts[:count]) or any(
        _gives_units(c) for _, c in facts
    ):
        return rows
    grid.leave_out("facts above the dates", facts)
    for number, cells in facts:
        if are_currencies(cells[1:]):
            grid.currencies = dict(enumerate(map(unit_of, cells)))
        elif any(map(read_number, cells[1:30])):
            grid.warnings.append(
                f"Row {number} of {grid.name} has figures but no date, and was not read."
            )
    return rows[count:]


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
