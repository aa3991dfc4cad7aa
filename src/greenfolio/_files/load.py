"""Read a file of any supported format into a Table. Every reader starts here."""

from __future__ import annotations

from contextlib import suppress

from greenfolio._base.disk import MOST_COLUMNS, as_utf8, check_count
from greenfolio._base.messages import InputError, give, wrong
from greenfolio._files.cells.arrow_chunks import IrregularError
from greenfolio._files.cells.assemble import any_table
from greenfolio._files.cells.delimited import text_grid
from greenfolio._files.cells.grid import LOOK_AHEAD, FileOptions, Grid
from greenfolio._files.cells.parquet import parquet_table
from greenfolio._files.cells.source import Source, load
from greenfolio._files.cells.table import Table
from greenfolio._files.cells.workbooks.signatures import (
    is_binary_workbook,
    is_xml_workbook,
    workbook_grid,
)
from greenfolio._files.vendors.known import is_export_of, known_table
from greenfolio._mandate.mandate import check_keywords, without_effect


def read_table(source: Source, options: FileOptions, what: str) -> Table:
    """Read a file into a Table.

    `what` is the content that the caller expects, such as "prices", "returns", "scores", "holdings"
    or "rates". It guides the choice of a workbook's sheet, and of the fast path.
    """
    check_keywords(options, FileOptions)
    strays = (key for key in options if key not in FileOptions.__optional_keys__)
    give(without_effect(key, "in this reader") for key in strays)
    if options.get("decimal") not in (None, ".", ","):
        raise wrong("decimal", options["decimal"], "'.' or ','")
    try:
        return _table(*load(source), options, what)
    except MemoryError:
        raise InputError("The file does not fit in this machine's memory. Split it.") from None


def _table(name: str, data: bytes | str, options: FileOptions, what: str) -> Table:
    if isinstance(data, str):
        data = data.lstrip("\ufeff").encode("utf-8", "replace")
    elif data.startswith(b"PAR1"):
        return parquet_table(data, name, options)
    elif not is_binary_workbook(data):
        data = as_utf8(data, name, options.get("encoding"))
    if is_binary_workbook(data) or is_xml_workbook(data):
        return _from_grid(workbook_grid(data, name, options, lambda grid: is_export_of(grid, what)))
    # Holdings skip the fast path, because their sections and totals may stand anywhere.
    if what != "holdings":
        with suppress(IrregularError):
            return _from_grid(text_grid(data, name, options, whole=False))
    return _from_grid(text_grid(data, name, options, whole=True))


def _from_grid(grid: Grid) -> Table:
    if not grid.rows:
        raise InputError(f"{grid.name} is empty. Export or download it again.")
    check_count(max(len(cells) for _, cells in grid.rows), MOST_COLUMNS, "columns", grid.name)
    table = known_table(grid) or any_table(grid)
    above = grid.rows[:LOOK_AHEAD]
    table.preamble = [cells for number, cells in above if number < (table.header_row or 0)]
    return table
