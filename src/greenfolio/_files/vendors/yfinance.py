"""What `to_csv` and `to_excel` make of a download by yfinance or pandas-datareader.

    Price,Close,Close,Volume,Volume
    Ticker,AAA,BBB,AAA,BBB
    Date,,,,

The two headers may come in either order.
"""

from __future__ import annotations

from greenfolio._files.cells.grid import Grid, carried_on, fitted, is_figure
from greenfolio._files.cells.table import Table
from greenfolio._files.vendors.blocks import blocks_table
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import could_be_date

_CORNERS = ("", "ticker", "price", "symbols", "attributes")


def yfinance_header(grid: Grid) -> int | None:
    if len(grid.rows) < 3 or any(row[0] not in _CORNERS for row in grid.words[:2]):
        return None
    first, second = grid.labels(0), grid.labels(1)
    has_close = names.find([*first[1:], *second[1:]], names.CLOSE) is not None
    return (
        0
        if has_close and len(second) > 1 and all(second[1:]) and not _has_decimals(second)
        else None
    )


def _has_decimals(cells: list[str]) -> bool:
    """Whether a cell is a decimal number or a date, and so cannot be a ticker.

    Whole numbers do not count, because some tickers are whole numbers.
    """
    return any(is_figure(cell) and not cell.isdigit() for cell in cells[:30])


def read_yfinance(grid: Grid, at: int) -> Table:
    first, second, third = (grid.labels(row) for row in range(3))
    # In a workbook, equal neighbours in the first header are one merged cell.
    first = carried_on(fitted(first, len(second)))
    fields, tickers = sorted((first[1:], second[1:]), key=_rank_of_close)
    skip = 2 if not any(third[1:]) and not could_be_date(third[0]) else 1
    return blocks_table(grid, at, ["Date", *tickers], ["Date", *fields], "yfinance", skip)


def _rank_of_close(level: list[str]) -> int:
    """Rank a header row by its best name for a close. The lower-ranked row has the fields.

    Both rows may contain such a name, because NAV is also a ticker.
    """
    found = names.find(level, names.CLOSE)
    return len(names.CLOSE) if found is None else names.CLOSE.index(names.word(level[found]))
