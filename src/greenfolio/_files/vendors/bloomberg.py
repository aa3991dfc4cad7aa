"""Bloomberg's histories: one stock's fields, or a block of fields for each of many.

    ,AAA US Equity,,BBB US Equity,
    Dates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME

A block may have its own column of dates. A row with the full names of the fields may stand between
the row of securities and the row of fields.
"""

from __future__ import annotations

import re

from greenfolio._files.cells.assemble import table_below
from greenfolio._files.cells.grid import Grid, carried_on, filled, fitted, has_data, is_figure
from greenfolio._files.cells.table import Known, Table
from greenfolio._files.vendors.blocks import blocks_table
from greenfolio._parsing.labels import could_be_date

_SECURITY = re.compile(r"\S.* (Equity|Index|Curncy|Comdty|Corp|Govt)", re.I)
_FIELD = re.compile(r"(PX|TOT|CHG|DAY_TO|CUR|EQY|ESG|FUND)_[A-Z0-9_]+|LAST_PRICE")


def bloomberg_header(grid: Grid) -> int | None:
    """The row of fields; in blocks without one, the row of securities."""
    for at, (_, cells) in enumerate(grid.rows[:20]):
        below = grid.rows[at + 1][1] if at + 1 < len(grid.rows) else [""]
        dated = any(is_figure(cell) for cell in below[:2]) and "ticker" not in grid.words[at]
        is_first = grid.words[at][0] in ("", "date", "dates")
        if dated and is_first and any(map(_FIELD.fullmatch, cells[:80])):
            return at if _securities(grid, at) or not any(map(_SECURITY.fullmatch, below)) else None
        if dated and is_first and at and _securities(grid, at) and not has_data(cells):
            return at
        if _SECURITY.fullmatch(cells[0]) and could_be_date(below[0]):
            return at
    return None


def read_bloomberg(grid: Grid, at: int) -> Table:
    fields = grid.labels(at)
    if _SECURITY.fullmatch(fields[0]):
        return _bare_blocks(grid, at)
    securities = _securities(grid, at)
    if len(filled(securities)) < 2:
        table = table_below(grid, at)
        table.known = Known("Bloomberg, one security", stock=next(iter(filled(securities)), None))
        table.known.values = {"prices": 1} if len(table.header) == 2 else {}
        return table
    fields[0] = fields[0] or "Dates"
    return blocks_table(grid, at, _spread(securities, fields), fields, "Bloomberg, in blocks")


def _securities(grid: Grid, at: int) -> list[str]:
    """The nearest row above that names securities, with its other cells emptied."""
    for row in reversed(range(at)):
        found = [cell if _SECURITY.fullmatch(cell) else "" for cell in grid.labels(row)]
        if any(found):
            return found
    return []


def _spread(securities: list[str], fields: list[str]) -> list[str]:
    """Repeat each security, which the file names only once, over all the columns of its block."""
    return carried_on(fitted(securities, len(fields)))


def _bare_blocks(grid: Grid, at: int) -> Table:
    """Read the BDH formula's output: each security above its dates and one column of values."""
    first = grid.labels(at + 1)
    fields = ["Date" if could_be_date(cell) else cell and "PX_LAST" for cell in first]
    return blocks_table(grid, at, _spread(grid.labels(at), fields), fields, "Bloomberg, in blocks")
