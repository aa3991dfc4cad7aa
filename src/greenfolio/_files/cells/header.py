"""Find a table's header: the candidate row that has the most data cells below it.

The first row is not always the header, because titles, blocks of labels with values, and small
summaries may come before the table.
"""

from __future__ import annotations

from greenfolio._base.messages import InputError
from greenfolio._base.text import is_missing
from greenfolio._files.cells.grid import LOOK_AHEAD, Grid, Rows, filled, has_data, is_figure
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import could_be_date, dates_across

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
    width = len(filled(cells)) + (
        not cells[0].strip() and bool(below) and bool(rows[at + 1][1][0].strip())
    )
    return bool(below) and width >= 2 and width > 0.6 * below[len(below) // 2]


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
    if not keyed and not (heads_figures and not has_data(filled(cells)[: _labels(cells)])):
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
    return len(filled(cells)) + (not cells[0].strip()) >= len(texts) and any(
        map(is_figure, texts[:30])
    )


def _labels(cells: list[str]) -> int | None:
    """How many cells come before a run of dates."""
    across = dates_across(filled(cells))
    return across.start if len(across) > 1 and across.start else None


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
