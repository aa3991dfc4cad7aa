"""LSEG Workspace's screener, whose header takes up to three rows.

    Identifier (RIC),Company Name,ESG Score,,
    ,,FY0,FY-1,FY-2

The column of the latest year keeps the field's name. Earlier years get their period appended, as in
"ESG Score FY-1".
"""

from __future__ import annotations

import re
from itertools import zip_longest

from greenfolio._files.cells.assemble import table_below
from greenfolio._files.cells.grid import Grid, filled
from greenfolio._files.cells.table import Known, Table
from greenfolio._parsing.labels import holds_dates

_PERIOD = re.compile(r"F[YQI](0|-\d\d?|\d{4})")


def lseg_header(grid: Grid) -> int | None:
    periods = _row_of_periods(grid)
    above = () if periods is None else reversed(range(max(periods - 3, 0), periods))
    return next((at for at in above if grid.words[at][0]), None)


def _row_of_periods(grid: Grid) -> int | None:
    """The last row of the header, which holds nothing but periods."""
    for at, (_, cells) in enumerate(grid.rows[:10]):
        if not cells[0].strip() and all(map(_PERIOD.fullmatch, filled(cells))):
            return at
    return None


def read_lseg(grid: Grid, at: int) -> Table:
    last = _row_of_periods(grid) or at
    labels, latest, heading, field = [], [], "", ""
    header_rows = zip_longest(*map(grid.labels, range(at, last + 1)), fillvalue="")
    for column, (name, *below) in enumerate(header_rows):
        period = next(filter(_PERIOD.fullmatch, below), "")
        heading = name or heading
        detail = " ".join(cell for cell in below if cell not in ("", period, heading))
        cells = [row[column] for _, row in grid.rows[last + 1 : last + 21] if column < len(row)]
        if detail.startswith("(") and not holds_dates(cells):
            detail = ""  # it only says how the periods are counted
        if name or any(cell not in ("", period) for cell in below):
            field = f"{heading} {detail}".strip()
        is_latest = period[2:] == "0"
        labels.append(field if is_latest else f"{field} {period}" if period else name)
        latest += [field] * (is_latest and not detail)
    table = table_below(grid, at, labels, last - at)
    table.known = Known("LSEG, by fiscal year", ticker=0)
    if len(latest) == 1 and re.search("score|grade", latest[0], re.I):
        table.known.values = {"scores": table.header.index(latest[0])}
    return table
