"""Split a statement of holdings into its tables, each with its header and the title above it.

Headings, totals and short notes stay among a table's rows, since only the sums can tell them from
positions.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from itertools import islice

from greenfolio._base.text import is_missing
from greenfolio._files.layout import any_table, is_note, names_a_key, table_of
from greenfolio._files.table import Grid, Rows, Table, carried_on, filled, fitted
from greenfolio._parsing import labels as names
from greenfolio._parsing.sizes import is_amount, is_weight
from greenfolio._parsing.spellings import are_currencies, read_number

#: A header's first row of figures may follow this many headings.
_MOST_HEADINGS = 6
#: A longer text that stands alone in its row is prose, and no heading.
_LONGEST_HEADING = 100
_UNIT = re.compile(r"[(\[].*[)\]]|in .+|%|[$\u20ac\u00a3]")


@dataclass
class _Block:
    """A header at row `at` of the grid, with the rows of its title and of its body."""

    at: int
    labels: list[str]
    title: Rows
    body: Rows = field(default_factory=list)
    #: The columns in which the body has had a number.
    numeric: set[int] = field(default_factory=set)


def tables_in(grid: Grid, may_be_ragged: bool = False) -> list[Table]:
    """Every table of the grid, in order. A table's `preamble` is its own title.

    Unless it `may_be_ragged`, a few rows with fewer cells than the others get a warning.
    """
    blocks = [each for each in _blocks(grid) if each.numeric]
    largest = max(blocks, key=lambda each: len(each.body) * len(each.labels), default=None)
    if largest is None or _is_headerless(grid, blocks[0], largest):
        return [any_table(grid)]
    return [_table(grid, each, each is largest, may_be_ragged) for each in blocks]


def _is_headerless(grid: Grid, first: _Block, largest: _Block) -> bool:
    above = [cells for _, cells in grid.rows[: first.at] if _numbers_in(cells)]
    return sum(len(filled(cells)) for cells in above) > 2 * len(largest.body) * len(largest.labels)


def _numbers_in(cells: list[str], most: int | None = None) -> set[int]:
    found = (i for i, cell in enumerate(cells) if cell and read_number(cell) is not None)
    return set(islice(found, most))


def _blocks(grid: Grid) -> list[_Block]:
    blocks: list[_Block] = []
    before: Rows = []
    for at, row in enumerate(grid.rows):
        current = blocks[-1] if blocks else None
        # Far into a table, it is enough to know that a row is no header.
        numbers = _numbers_in(row[1], 3 if current and len(current.body) > 100 else None)
        if _starts_table(grid.rows, at, numbers, current):
            if current is not None and not current.body:  # it was the upper row of this header
                before, current = [*blocks.pop().title, grid.rows[at - 1]], None
            above = before if current is None else current.body
            labels = _distinct(_labels(grid, at, above))
            blocks.append(_Block(at, labels, above if current is None else _title(current)))
        elif current is None:
            before.append(row)
        else:
            current.body.append(row)
            current.numeric |= numbers
    return _without_facts(grid, blocks)


def _without_facts(grid: Grid, blocks: list[_Block]) -> list[_Block]:
    """Make each block of labels and values, such as "Client, Ann", part of the next one's title."""
    kept: list[_Block] = []
    for block in blocks:
        last = kept[-1] if kept else None
        if last is not None and _is_list_of_facts(last, block):
            block.title[:0] = [*last.title, grid.rows[kept.pop().at], *last.body]
        kept.append(block)
    return kept


def _is_list_of_facts(block: _Block, following: _Block) -> bool:
    if not any(_numbers_in(cells) for _, cells in block.body):
        return True
    labels = filled(block.labels)
    is_sized = is_weight(labels[-1]) or is_amount(labels[-1])
    is_narrow = len(labels) == 2 < len(filled(following.labels))
    is_keyed = names_a_key(labels[:1]) and not labels[0].endswith(":")
    return is_narrow and len(block.body) < 20 and not (is_sized or is_keyed)


def _starts_table(rows: Rows, at: int, numbers: set[int], current: _Block | None) -> bool:
    """Whether the row is a header: words that have figures below them, and not beside them."""
    cells = rows[at][1]
    if len(numbers) > 2 or any(not names.are_years([cells[i]]) for i in numbers):
        return False
    if any(re.fullmatch(r"\d[\d.,]* ?k", cell) for cell in cells):  # a figure, though unreadable
        return False
    texts = {i for i, cell in enumerate(cells) if not is_missing(cell.strip()) and i not in numbers}
    if len(texts) + (not cells[0].strip()) < 2 or (numbers and not names_a_key(cells)):
        return False
    below = (row for _, row in rows[at + 1 : at + 1 + _MOST_HEADINGS] if len(filled(row)) > 1)
    first = next((row for row in below if _numbers_in(row) or _is_like(row, cells)), [])
    if not _numbers_in(first) & texts or len(texts) + 1 < 0.6 * len(filled(first)):
        return False
    if current is None or not current.numeric or filled(cells) == filled(current.labels):
        return True
    is_apart = rows[at][0] > rows[at - 1][0] + 1 or len(filled(rows[at - 1][1])) == 1
    is_wider = len(texts) > len(filled(current.labels))
    is_keyed = names_a_key(cells) and not all(map(names.TICKER_SHAPE.fullmatch, filled(cells)))
    is_keyed |= any(is_weight(cells[i]) or is_amount(cells[i]) for i in texts & current.numeric)
    is_position = names.TICKER_SHAPE.fullmatch(cells[min(texts)]) is not None and not is_keyed
    over_figures = len(texts & current.numeric)
    if is_position and over_figures < 2 and not is_wider:
        return False
    moves_figures = over_figures > 0 or not _numbers_in(first) <= current.numeric
    return is_wider or over_figures > 1 or is_keyed or (is_apart and moves_figures)


def _is_like(row: list[str], header: list[str]) -> bool:
    """Whether a row without figures is as full as the header, and so may be the header itself."""
    return len(filled(row)) >= len(filled(header)) and not any(map(is_missing, filled(row)))


def _labels(grid: Grid, at: int, above: Rows) -> list[str]:
    """The names in the header. If it takes two rows, the upper one is taken out of `above`."""
    lower = grid.labels(at)
    if not above or above[-1][0] != grid.rows[at][0] - 1 or _numbers_in(above[-1][1]):
        return lower
    upper = fitted(grid.labels(at - 1), max(len(lower), len(above[-1][1])))
    lower = fitted(lower, len(upper))
    own = filled(lower)
    fills_gaps = any(one and not other for one, other in zip(upper, lower, strict=True))
    lacks_names = len(set(own)) < len(own) or any(map(_is_unit, own))
    if len(filled(upper)) < 2 or not (fills_gaps or lacks_names or len(filled(upper)) > 3):
        return grid.labels(at)
    if not (fills_gaps or lacks_names) and names_a_key(own):
        return grid.labels(at)
    above.pop()
    if _heads_second_lines(grid.rows[at + 1 : at + 3], upper, lower):
        return upper
    spread = carried_on(upper) if len(set(own)) < len(own) else upper
    pairs = zip(upper, spread, lower, strict=True)
    return [f"{wide} {name}".strip() if name else top for top, wide, name in pairs]


def _heads_second_lines(body: Rows, upper: list[str], lower: list[str]) -> bool:
    """Whether each position takes two lines, and each row of the header names one of them."""
    shapes = [[bool(cell.strip()) for cell in fitted(cells, len(upper))] for _, cells in body]
    heads = [list(map(bool, upper)), list(map(bool, lower))]
    return shapes == heads and heads[0] != heads[1]


def _distinct(labels: list[str]) -> list[str]:
    """The labels with a number after each that is repeated, so that `column=` can name it."""
    counts = (labels[:i].count(label) for i, label in enumerate(labels))
    return [f"{x}.{n}" if x and n else x for x, n in zip(labels, counts, strict=True)]


def _is_unit(text: str) -> bool:
    return _UNIT.fullmatch(text) is not None or are_currencies([text])


def _title(block: _Block) -> Rows:
    """Take the title of the next table from the end of this block: lone texts, and facts."""
    # In a table of two columns, a label and a figure are a position.
    has_facts = len(filled(block.labels)) > 2 or block.labels[0].endswith(":")
    title: Rows = []
    while block.body:
        cells = block.body[-1][1]
        texts = filled(cells)
        is_pair = len(texts) == 2 and texts == filled(cells[:2]) and not names.is_total(texts[0])
        if len(texts) > 1 and not (is_pair and (has_facts or not _numbers_in(cells))):
            break
        title.insert(0, block.body.pop())
    return title


def _table(grid: Grid, block: _Block, is_largest: bool, may_be_ragged: bool) -> Table:
    own = replace(grid, left_out={}, warnings=[])
    labels, body = _with_units(own, block)
    width = max(i for i, label in enumerate(labels) if label) + 1
    if 2 * sum(bool(filled(cells[width : len(labels)])) for _, cells in body) > len(body):
        labels, width = [*labels[:width], f"column {width + 1}"], width + 1
    notes = [row for row in body if _is_prose(row[1], width)]
    own.leave_out("notes", notes)
    skipped = dict(notes)
    body = [(number, _trimmed(cells, width)) for number, cells in body if number not in skipped]
    full = max(len(cells) for _, cells in body)
    if not (is_largest or names_a_key(labels)):  # a stray cell in a side table refuses no file
        labels = [*labels[:width], *(f"column {i + 1}" for i in range(width, full))]
    body = [
        (number, fitted(cells, full) if may_be_ragged or len(filled(cells)) < 3 else cells)
        for number, cells in body
    ]
    table = table_of(own, block.at, labels, body)
    table.preamble = [cells for _, cells in block.title]
    return table


def _with_units(grid: Grid, block: _Block) -> tuple[list[str], Rows]:
    """The labels and the body, once a row of units under the header has joined the labels."""
    first = block.body[0]
    texts = filled(first[1])
    if first[1][0].strip() or not all(map(_is_unit, texts)) or _numbers_in(first[1]):
        return block.labels, block.body
    grid.leave_out("units", [first])
    pairs = zip(block.labels, fitted(first[1], len(block.labels)), strict=True)
    return [f"{label} {unit}".strip() for label, unit in pairs], block.body[1:]


def _is_prose(cells: list[str], width: int) -> bool:
    """Whether the row is a note, perhaps split at its commas."""
    texts = filled(cells)
    if len(texts) == 1:
        return len(texts[0]) > _LONGEST_HEADING or (is_note(texts) and not texts[0][0].isalnum())
    is_sentence = texts[0].count(" ") > 3 and len(filled(cells[:width])) < len(texts)
    is_wordy = texts[0].count(" ") > 7 and not _numbers_in(cells)
    # A bond's name may start with "Note", and a total's with a star.
    is_marked = is_note(cells) and not _numbers_in(cells)
    return (is_sentence and not _numbers_in(cells)) or is_wordy or is_marked


def _trimmed(cells: list[str], width: int) -> list[str]:
    """The row without empty cells beyond the header, with which some brokers end some rows."""
    return cells if filled(cells[width:]) else cells[:width]
