"""Schwab positions, of one account or of all.

    "Positions for account ... as of ..."
    Symbol,Description,Qty (Quantity),Price,...,Mkt Val (Market Value),...,% of Acct (% of Account)

The percentages are relative to each account, so the sizes are read from the values.
"""

from __future__ import annotations

from greenfolio._files.cells.grid import Grid
from greenfolio._files.cells.table import Table
from greenfolio._files.vendors.statements import holdings_known, mark_cash, positions_table
from greenfolio._parsing import column_names as names

HOLDS = "holdings"
_VALUE = ("mktvalmarketvalue", "marketvalue")


def header(grid: Grid) -> int | None:
    mark = "qtyquantity|%ofaccount|%ofacct%ofaccount|securitytype"
    return grid.find_row("symbol", "description", "|".join(_VALUE), mark)


def read(grid: Grid, at: int) -> Table:
    table = positions_table(grid, at)
    symbol = table.column_named("symbol", "ticker_column")
    table.known = holdings_known("Schwab positions", symbol, table.find(*_VALUE), percent=False)
    labels = enumerate(map(names.word, table.texts(symbol)))
    table.leave_out(
        "totals", [i for i, text in labels if text in ("accounttotal", "positionstotal")]
    )
    mark_cash(table, symbol, "(futures )?cash( & (cash investments|money market))|futures cash")
    return table
