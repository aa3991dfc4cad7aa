"""Vanguard: a fund's holdings, in English or German, or a brokerage account.

    SEDOL,Ticker,Holdings name,Shares,Market value,% of funds*,...
    Ticker,Wertpapiere,% der Assets,Sektor,Region,Marktwert,Anteile
    Account Number,Investment Name,Symbol,Shares,Share Price,Total Value

Bonds and reserves, or transactions, follow in tables of their own.
"""

from __future__ import annotations

from greenfolio._files.cells.grid import Grid
from greenfolio._files.cells.table import Table
from greenfolio._files.vendors.statements import holdings_known, name_the_rest, positions_table

_SHARE = ("%offunds", "%offund", "%ofmarketvalue", "%derassets")


def vanguard_header(grid: Grid) -> int | None:
    fund = grid.find_row(
        "ticker", "holdingsname|holdingname|holdings|wertpapiere", "|".join(_SHARE)
    )
    account = grid.find_row("accountnumber", "investmentname", "symbol", "totalvalue")
    return account if fund is None else fund


def read_vanguard(grid: Grid, at: int) -> Table:
    table = positions_table(grid, at)
    ticker, share = table.find("ticker", "symbol"), table.find(*_SHARE)
    if share is None:
        table.known = holdings_known("Vanguard account", ticker, table.find("totalvalue"), False)
        name_the_rest(table, table.find("investmentname"))
    else:
        table.known = holdings_known("Vanguard holdings", ticker, share, percent=True)
        # The smallest positions are given as "<0.01%".
        table.put(share, ["0%" if cell.startswith("<") else cell for cell in table.texts(share)])
    return table
