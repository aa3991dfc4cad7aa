"""iShares holdings, in English or German.

    Fund Holdings as of,"Jan 31, 2024"
    Ticker,Name,Sector,Asset Class,Market Value,Weight (%),...

Facts about the fund come first, and a disclaimer last. Bond funds have no tickers.
"""

from __future__ import annotations

from greenfolio._files.cells.grid import Grid
from greenfolio._files.cells.table import Table
from greenfolio._files.vendors.statements import holdings_known, positions_table


def ishares_header(grid: Grid) -> int | None:
    mark = "assetclass|anlageklasse|emittententicker|issuerticker"
    return grid.find_row("name", mark, "marketvalue|marktwert", "weight%|gewichtung%")


def read_ishares(grid: Grid, at: int) -> Table:
    table = positions_table(grid, at)
    # All the bonds of an issuer share its ticker, so bonds are identified by ISIN or CUSIP.
    is_bonds = table.find("maturity", "f\u00e4lligkeit") is not None
    ticker = table.find("isin", "cusip") if is_bonds else None
    if ticker is None:
        ticker = table.find("ticker", "emittententicker", "issuerticker", "isin", "name")
    size = table.find("weight%", "gewichtung%")
    table.known = holdings_known("iShares holdings", ticker, size, percent=True)
    return table
