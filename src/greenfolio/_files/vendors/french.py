"""Ken French's data library.

    This file was created by CMPT_ME_BEME_RETS using the 202012 CRSP database.
    ,Mkt-RF,SMB,HML,RF
    192607,2.96,-2.56,-2.43,0.22

Returns are in percent, and -99.99 or -999 marks a missing value. More tables may follow under
similar headers, and are not read.
"""

from __future__ import annotations

import re
from itertools import takewhile

import numpy as np

from greenfolio._files.cells.assemble import table_of
from greenfolio._files.cells.body import leave_other_table
from greenfolio._files.cells.grid import Grid
from greenfolio._files.cells.table import Known, Table

_CREDIT = re.compile(r"(CRSP|Bloomberg) database|-99\.99|Ibbotson|Weighted Returns --", re.I)
_STAMP = re.compile(r"\s*(19|20)\d\d(\d\d){0,2}\s*")


def french_header(grid: Grid) -> int | None:
    for at, words in enumerate(grid.words[:-1]):
        if (
            words[0] in ("", "date")
            and len(words) > 1
            and _STAMP.fullmatch(grid.rows[at + 1][1][0])
        ):
            titles = " ".join(cell for _, cells in grid.rows[:at] for cell in cells)
            factors = {"mktrf"} <= set(words) or {"smb", "hml"} <= set(words)
            return at if factors or _CREDIT.search(titles) else None
    return None


def read_french(grid: Grid, at: int) -> Table:
    rows = grid.rows[at + 1 :]
    length = len(rows[0][1][0].strip())
    body = list(
        takewhile(
            lambda row: len(row[1][0].strip()) == length and _STAMP.fullmatch(row[1][0]), rows
        )
    )
    leave_other_table(grid, rows[len(body) :])
    table = table_of(grid, at, ["Date", *grid.labels(at)[1:]], body)
    largest, signed = 0.0, False
    for column in range(1, len(table.header)):
        read = table.numbers(column)
        values = np.where(np.isin(read.values, (-99.99, -999)), np.nan, read.values)
        largest = max(largest, np.abs(np.nan_to_num(values)).max())
        signed = signed or bool(read.percent.any())
        if not read.percent.any():
            table.put(column, values)
    # A copy that was divided by 100 has the same column names, but no return above 0.6.
    percent = bool(at) or signed or largest > 0.6
    table.known = Known("Ken French", date=0, percent=percent or None)
    return table
