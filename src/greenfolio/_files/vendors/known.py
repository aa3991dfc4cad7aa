"""The list of known exports. A file is read by the first vendor that recognizes its header."""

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
        """Return the row of the header if the grid is this vendor's export, or else None."""

    def read(self, grid: Grid, at: int) -> Table:
        """Return the table, with the facts that follow from the vendor's layout in `known`."""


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
