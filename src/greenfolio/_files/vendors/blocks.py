"""Tables with two headers: a ticker and a field for each column."""

from __future__ import annotations

from greenfolio._files.cells.assemble import table_below
from greenfolio._files.cells.grid import Grid
from greenfolio._files.cells.table import Known, Table


def blocks_table(
    grid: Grid, at: int, tickers: list[str], fields: list[str], layout: str, skip: int = 0
) -> Table:
    """Build a table with a ticker and a field for each column.

    Columns without a field are the gaps between blocks.
    """
    labels = [field and (ticker or field) for ticker, field in zip(tickers, fields, strict=True)]
    table = table_below(grid, at, labels, skip)
    table.known = Known(layout, fields=[fields[place] for place in table.places])
    return table
