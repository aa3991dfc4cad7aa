"""The list of known exports. The first whose signature a file bears reads it."""

from __future__ import annotations

from typing import Protocol

from greenfolio._files.cells.grid import Grid
from greenfolio._files.cells.table import Table
from greenfolio._files.vendors import (
    bloomberg,
    crsp,
    datastream,
    degiro,
    fidelity,
    flex_query,
    french,
    interactive_brokers,
    investing,
    ishares,
    lseg,
    schwab,
    spdr,
    stooq,
    vanguard,
    yfinance,
)


class Vendor(Protocol):
    #: What the export mostly holds.
    HOLDS: str

    def header(self, grid: Grid) -> int | None:
        """The header's row, if the grid bears this vendor's signature."""

    def read(self, grid: Grid, at: int) -> Table:
        """The table, with what its layout settles in `known`."""


VENDORS: tuple[Vendor, ...] = (
    ishares,
    spdr,
    vanguard,
    schwab,
    fidelity,
    interactive_brokers,
    flex_query,
    degiro,
    bloomberg,
    datastream,
    lseg,
    crsp,
    french,
    stooq,
    investing,
    yfinance,
)


def known_table(grid: Grid) -> Table | None:
    for vendor in VENDORS:
        if (at := vendor.header(grid)) is not None:
            table = vendor.read(grid, at)
            table.known.holds = table.known.holds or vendor.HOLDS
            return table
    return None


def is_export_of(grid: Grid, what: str) -> bool:
    return any(what == vendor.HOLDS and vendor.header(grid) is not None for vendor in VENDORS)
