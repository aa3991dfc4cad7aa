"""Helpers shared by the readers of funds' and brokers' lists of positions."""

from __future__ import annotations

import re

from greenfolio._base.text import CASH
from greenfolio._files.cells.assemble import table_of
from greenfolio._files.cells.body import is_note, leave_other_table
from greenfolio._files.cells.grid import Grid, Rows, filled, has_data
from greenfolio._files.cells.header import names_a_key
from greenfolio._files.cells.table import Known, Table
from greenfolio._parsing import labels as names
from greenfolio._parsing.spellings import read_number


def positions_table(grid: Grid, at: int) -> Table:
    """Return the table of positions below the header, which may be repeated for each account."""
    labels, rows = grid.labels(at), grid.rows[at + 1 :]
    body: Rows = []
    for i, row in enumerate(rows):
        texts = filled(row[1])
        if len(texts) > 1 and any(read_number(text) for text in texts) and not is_note(row[1]):
            body.append(row)
        elif texts == filled(grid.rows[at][1]):
            grid.leave_out("repeated header", [row])
        elif len(texts) > 2 and names_a_key(texts) and not has_data(texts):
            leave_other_table(grid, rows[i:])
            break
        elif _lacks_figures(labels, row[1]):
            body.append(row)
        else:
            grid.leave_out("notes", [row])
    # Brokers end some rows with a comma and others without.
    body = [(number, cells + [""] * (len(labels) + 1 - len(cells))) for number, cells in body]
    return table_of(grid, at, labels, body)


def _lacks_figures(labels: list[str], cells: list[str]) -> bool:
    """Whether the row is a position without a size: it has a ticker, or marks its missing cells."""
    texts, at = filled(cells), names.find(labels, names.PLAIN_TICKER)
    ticker = "" if at is None else "".join(cells[at : at + 1]).strip()
    has_ticker = len(texts) > 1 and names.TICKER_SHAPE.fullmatch(ticker) is not None
    return (has_ticker or (len(texts) > 2 and has_data(texts))) and max(map(len, texts)) < 100


def holdings_known(layout: str, ticker: int | None, size: int | None, percent: bool) -> Known:
    """Return the `Known` of a statement of positions.

    Its values are in the account's currency, whatever currency each stock trades in.
    """
    values = {} if size is None else {"holdings": size}
    return Known(layout, ticker, values=values, percent=percent, currency="")


def mark_cash(table: Table, column: int | None, pattern: str) -> None:
    """Set the ticker to CASH in each row whose cell in `column` matches `pattern`.

    A ticker such as USD or CASH is not enough, because it may also be a listed fund.
    """
    if column is not None and (ticker := table.known.ticker) is not None:
        pairs = zip(table.texts(ticker), table.texts(column), strict=True)
        table.put(
            ticker, [CASH if re.fullmatch(pattern, says, re.I) else own for own, says in pairs]
        )


def name_the_rest(table: Table, column: int | None) -> None:
    """Label each position that has no ticker with its cell in `column`."""
    if column is not None and (ticker := table.known.ticker) is not None:
        pairs = zip(table.texts(ticker), table.texts(column), strict=True)
        table.put(
            ticker,
            [own if own not in ("", "-", "--", "Unassigned") else other for own, other in pairs],
        )
