"""DEGIRO's portfolio, in any language.

    Product,Symbol/ISIN,Amount,Closing,Local value,,Value in EUR

The local value takes two cells, of which the first is its currency. The sizes are read from the
last column, because it is in the account's currency.
"""

from __future__ import annotations

import re

from greenfolio._files.cells.assemble import table_below
from greenfolio._files.cells.grid import Grid
from greenfolio._files.cells.table import Table
from greenfolio._files.vendors.statements import holdings_known, mark_cash
from greenfolio._parsing.spellings import are_currencies


def degiro_header(grid: Grid) -> int | None:
    labels = grid.labels(0)
    fits = len(labels) in (6, 7) and re.fullmatch(r".+/ ?ISIN", labels[1]) is not None
    return 0 if fits and are_currencies(labels[-1].split()[-1:]) else None


def read_degiro(grid: Grid, at: int) -> Table:
    labels = grid.labels(at)
    labels[0] = "Name"
    if len(labels) == 7 and not labels[5]:
        labels[4:6] = "Currency", labels[4]
    table = table_below(grid, at, labels)
    table.known = holdings_known("DEGIRO portfolio", 1, len(table.header) - 1, percent=False)
    mark_cash(table, 0, "cash & cash fund.*|flatex .* bankaccount")
    return table
