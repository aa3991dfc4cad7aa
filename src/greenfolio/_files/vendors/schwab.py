"""Schwab positions, of one account or of all.

    "Positions for account ... as of ..."
    Symbol,Description,Qty (Quantity),Price,...,Mkt Val (Market Value),...,% of Acct (% of Account)

The percentages are relative to each account, so the sizes are read from the values.
"""

from __future__ import annotations

from itertools import pairwise

from greenfolio._files.cells.grid import Grid, filled
from greenfolio._files.cells.table import Table
from greenfolio._files.vendors.statements import holdings_known, mark_cash, positions_table
from greenfolio._parsing import labels as names

_VALUE = ("mktvalmarketvalue", "marketvalue")


def schwab_header(grid: Grid) -> int | None:
    mark = "qtyquantity|%ofaccount|%ofacct%ofaccount|securitytype"
    return grid.find_row("symbol", "description", "|".join(_VALUE), mark)


def read_schwab(grid: Grid, at: int) -> Table:
    table = positions_table(grid, at)
    symbol = table.column_named("symbol", "ticker_column")
    table.known = holdings_known("Schwab positions", symbol, table.find(*_VALUE), percent=False)
    labels = enumerate(map(names.word, table.texts(symbol)))
    table.leave_out(
        "totals", [i for i, text in labels if text in ("accounttotal", "positionstotal")]
    )
    mark_cash(table, symbol, "(futures )?cash( & (cash investments|money market))|futures cash")
    if len(set(accounts := _accounts(grid, at, table))) > 1:
        table.append("Account", accounts)
    return table


def _accounts(grid: Grid, at: int, table: Table) -> list[str]:
    """The account of each row, which stands alone on the line above its header."""
    labels, titles = filled(grid.rows[at][1]), {0: ""}
    for (_, above), (number, cells) in pairwise(grid.rows):
        if filled(cells) == labels and len(filled(above)) == 1:
            titles[number] = filled(above)[0]
    return [titles[max(start for start in titles if start < row)] for row in table.rows]
