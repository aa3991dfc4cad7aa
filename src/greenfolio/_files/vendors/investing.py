"""Investing.com's history of one stock, in any language.

    Date,Price,Open,High,Low,Vol.,Change %

The columns have this order in every language, so they are recognized by their values.
"""

from __future__ import annotations

import re

from greenfolio._files.cells.assemble import table_below
from greenfolio._files.cells.grid import FileOptions, Grid
from greenfolio._files.cells.source import stock_of_file
from greenfolio._files.cells.table import Known, Table
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import could_be_date
from greenfolio._parsing.spellings import read_number

_TITLE = re.compile(
    r"(?i)[ _-]*(historical[ _]data|(stock|etf)([ _]price)*[ _]history"
    r"|historische (daten|data|gegevens)"
    r"|donn\u00e9es historiques|(datos|dados) hist\u00f3ricos( de\b)?|dati storici|dane historyczne"
    r"|ge\u00e7mi\u015f verileri|\u5386\u53f2\u6570\u636e|\(\d+\)$)[ _-]*"
)


def investing_header(grid: Grid) -> int | None:
    labels, rows = grid.labels(0), [cells for _, cells in grid.rows[1:20]]
    if len(labels) not in (6, 7) or not rows or any(len(cells) != len(labels) for cells in rows):
        return None
    changes = all(cells[-1].strip().endswith("%") and could_be_date(cells[0]) for cells in rows)
    unlike = (
        names.find(labels[2:], names.CLOSE) is not None
        or names.find(labels, names.TICKER) is not None
    )
    return 0 if changes and not unlike and 2 * sum(map(_brackets, rows)) > len(rows) else None


def _brackets(cells: list[str]) -> bool:
    """Whether high and low enclose close and open, under either decimal mark."""
    read = [read_number(cell) for cell in cells[1:5]]
    if not all(each and not each.percent for each in read):
        return False
    for values in zip(*(each[:2] for each in read if each), strict=True):
        if None not in values and values[3] <= min(values[:2]) <= max(values[:2]) <= values[2]:
            return True
    return False


def read_investing(grid: Grid, at: int) -> Table:
    table = table_below(grid, at)
    stock = _TITLE.sub("", stock_of_file(grid.name)) or None
    values = {"prices": 1, "returns": len(table.header) - 1}
    table.known = Known("Investing.com", date=0, values=values, stock=stock)
    if "." in table.texts(0, 1)[0] and table.options.get("dayfirst") is None:
        table.options = table.options | FileOptions(dayfirst=True)
    return table
