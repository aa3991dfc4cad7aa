"""SPDR holdings: American or European.

    Name,Ticker,Identifier,SEDOL,Weight,Sector,Shares Held,Local Currency
    ISIN,SEDOL,Security Name,Currency,Number of Shares,Percent of Fund,...

The weight is in percent, although the file does not mark it so.
"""

from __future__ import annotations

from greenfolio._files.cells.grid import Grid
from greenfolio._files.cells.table import Table
from greenfolio._files.vendors.statements import (
    holdings_known,
    mark_cash,
    name_the_rest,
    positions_table,
)


def spdr_header(grid: Grid) -> int | None:
    american = grid.find_row("name", "identifier", "weight", "sharesheld|parvalue")
    return grid.find_row("isin", "securityname", "percentoffund") if american is None else american


def read_spdr(grid: Grid, at: int) -> Table:
    table = positions_table(grid, at)
    ticker, size = table.find("ticker", "isin", "identifier"), table.find("weight", "percentoffund")
    table.known = holdings_known("SPDR holdings", ticker, size, percent=True)
    name = table.find("name", "securityname")
    mark_cash(table, name, r"u\.?s\.? dollar|euro( currency)?|pound sterling")
    mark_cash(table, ticker, "cash_[a-z]{3}")
    name_the_rest(table, name)
    return table
