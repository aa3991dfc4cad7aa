"""The list of known exports. A file is read by the first vendor that recognizes its header."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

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


class Vendor(NamedTuple):
    #: What the export mostly holds.
    holds: str
    #: Gives the row of the header if the grid is this vendor's export, or else None.
    header: Callable[[Grid], int | None]
    #: Gives the table below that row, with the facts that follow from the layout in `known`.
    read: Callable[[Grid, int], Table]


VENDORS = (
    Vendor("holdings", ishares.ishares_header, ishares.read_ishares),
    Vendor("holdings", spdr.spdr_header, spdr.read_spdr),
    Vendor("holdings", vanguard.vanguard_header, vanguard.read_vanguard),
    Vendor("holdings", schwab.schwab_header, schwab.read_schwab),
    Vendor("holdings", fidelity.fidelity_header, fidelity.read_fidelity),
    Vendor(
        "holdings",
        interactive_brokers.interactive_brokers_header,
        interactive_brokers.read_interactive_brokers,
    ),
    Vendor("holdings", flex_query.flex_query_header, flex_query.read_flex_query),
    Vendor("holdings", degiro.degiro_header, degiro.read_degiro),
    Vendor("prices", bloomberg.bloomberg_header, bloomberg.read_bloomberg),
    Vendor("prices", datastream.datastream_header, datastream.read_datastream),
    Vendor("scores", lseg.lseg_header, lseg.read_lseg),
    Vendor("returns", crsp.crsp_header, crsp.read_crsp),
    Vendor("returns", french.french_header, french.read_french),
    Vendor("prices", stooq.stooq_header, stooq.read_stooq),
    Vendor("prices", investing.investing_header, investing.read_investing),
    Vendor("prices", yfinance.yfinance_header, yfinance.read_yfinance),
)


def known_table(grid: Grid) -> Table | None:
    for vendor in VENDORS:
        if (at := vendor.header(grid)) is not None:
            table = vendor.read(grid, at)
            table.known.holds = table.known.holds or vendor.holds
            return table
    return None


def is_export_of(grid: Grid, what: str) -> bool:
    return any(what == vendor.holds and vendor.header(grid) is not None for vendor in VENDORS)
