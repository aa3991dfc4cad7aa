"""Fidelity positions.

    Account Number,Account Name,Symbol,Description,Quantity,Last Price,...,Current Value,...

The percentages are relative to each account, so the sizes are read from the values. Two stars after
a symbol mark the account's core cash position.
"""

from __future__ import annotations

from greenfolio._base.text import CASH
from greenfolio._files.cells.grid import Grid
from greenfolio._files.cells.table import Table
from greenfolio._files.vendors.statements import (
    holdings_known,
    mark_cash,
    name_the_rest,
    positions_table,
)


def fidelity_header(grid: Grid) -> int | None:
    return grid.find_row("accountnumber|accountnamenumber", "symbol", "description", "currentvalue")


def read_fidelity(grid: Grid, at: int) -> Table:
    table = positions_table(grid, at)
    symbol, value = table.find("symbol"), table.column_named("currentvalue", "column")
    table.known = holdings_known("Fidelity positions", symbol, value, percent=False)
    mark_cash(table, symbol, r".*\*\*|pending activity")
    name_the_rest(table, table.find("description"))
    if symbol is not None and (change := table.find("lastpricechange")) is not None:
        # Some exports have the pending amount one column to the left.
        rows = zip(table.texts(symbol), table.texts(value), table.texts(change), strict=True)
        table.put(value, [own or (left if ticker == CASH else "") for ticker, own, left in rows])
    return table
