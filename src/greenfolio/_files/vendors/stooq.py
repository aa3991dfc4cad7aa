"""Stooq: its bulk files, and the download of one stock in Polish.

    <TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>
    Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen

A download is named like aaa_us_d.csv, for the stock AAA.US by day.
"""

from __future__ import annotations

import re

from greenfolio._files.cells.assemble import table_below
from greenfolio._files.cells.grid import Grid
from greenfolio._files.cells.source import stock_of_file
from greenfolio._files.cells.table import Known, Table
from greenfolio._parsing import labels as names

_FILE = re.compile(r"(\^?[a-z0-9-]+)(?:_([a-z]{2}))?_[dwmqy]")


def stooq_header(grid: Grid) -> int | None:
    labels = grid.labels(0)
    english = labels[:5] == ["Date", "Open", "High", "Low", "Close"]
    named = english and _FILE.fullmatch(stock_of_file(grid.name))
    return 0 if named or "<TICKER>" in labels or grid.words[0][:2] == ["data", "otwarcie"] else None


def read_stooq(grid: Grid, at: int) -> Table:
    table = table_below(grid, at)
    table.known = Known("Stooq", table.find("ticker"), table.find("date", "data"))
    if (close := table.find(*names.CLOSE)) is not None:
        table.known.values = {"prices": close}
    if named := _FILE.fullmatch(stock_of_file(grid.name)):
        table.known.stock = ".".join(filter(None, named.groups())).upper()
    return table
