"""The reader of holdings."""

from __future__ import annotations

from typing import Unpack

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.errors import InputError
from greenfolio._base.identifiers import CASH
from greenfolio._base.limits import check_count
from greenfolio._base.notices import warn
from greenfolio._files.cells.grid import FileOptions
from greenfolio._files.cells.lots import drop_lots
from greenfolio._files.cells.source import Source
from greenfolio._files.cells.table import Table
from greenfolio._files.cells.totals import drop_totals
from greenfolio._files.load import read_table
from greenfolio._files.reading import Choice, reading_of
from greenfolio._files.series_values import checked_percent
from greenfolio._files.typed_columns import is_numeric, typed_frame
from greenfolio._parsing import column_names as names
from greenfolio._parsing.marks import CAPITAL, CONVERTED, READING, UNIVERSE
from greenfolio._parsing.position_sizes import (
    guess_units,
    is_count,
    size_by_content,
    size_column,
    to_weights,
)

_MOST_POSITIONS = 200_000


def read_holdings(
    source: Source,
    column: str | None = None,
    units: str | None = None,
    percent: bool | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read a portfolio into a frame indexed by ticker, with its `weight` as a fraction.

    The file's other columns follow. Rows are never merged: one ticker may be two companies.

    Parameters
    ----------
    source : path or open file
        Delimited text, gzip, a workbook or Parquet.
    column : str, optional
        The column of position sizes, if its name does not tell.
    units : {"weights", "percent", "amounts"}, optional
        What that column holds, if its name and its sum do not tell.
    percent : bool, optional
        Whether that column is in percent.
    **options
        As for `read_prices`. With `date_column`, only the rows of the last date are read.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> gf.read_holdings(io.StringIO("Ticker,Value\\nKO,$750\\nPG,$250"))["weight"].to_dict()
    {'KO': 0.75, 'PG': 0.25}
    """
    if (
        checked_percent(percent) is not None
        and units is not None
        and percent != (units == "percent")
    ):
        raise InputError(f"percent={percent} contradicts units={units!r}. Give only one of them.")
    table = read_table(source, options, "holdings")
    check_count(len(table.rows), _MOST_POSITIONS, "positions", table.name)
    ticker = table.ticker_column()
    size = _size_column(table, ticker) if column is None else table.column_named(column, "column")
    date = _keep_one_date(table)
    drop_lots(table, ticker, size)
    drop_totals(table, ticker, size)
    values = _sizes(table, size)
    units = units or _units(table, size, values, percent)
    holdings = typed_frame(table, ticker, size, None)
    holdings = holdings.drop(columns=[name for name in holdings if names.word(name) == "weight"])
    holdings.insert(0, "weight", to_weights(values, table.header[size], units))
    holdings.attrs[CONVERTED] = True
    if units == "amounts":
        holdings.attrs[CAPITAL] = float(values.sum())
    holdings.attrs[READING] = reading_of(
        table, Choice("a row for each position", ticker, date, [size], units)
    )
    if {"adjusted", "class"} <= set(table.header) and CASH in holdings.index:
        holdings.attrs[UNIVERSE] = len(holdings)
    return holdings


def _keep_one_date(table: Table) -> int | None:
    """Given `date_column=`, the file is a history of holdings, of which the last are read."""
    if (date := table.stated_date_column()) is not None:
        dates = table.dates(date)
        earlier = (dates < np.nanmax(dates)).nonzero()[0].tolist()
        table.leave_out("earlier dates", earlier)
    return date


def _size_column(table: Table, ticker: int) -> int:
    """By the vendor's layout, by its name, or else by its content."""
    if (known := table.known.values.get("holdings")) is not None:
        return known
    numeric = [i for i in range(len(table.header)) if i != ticker and is_numeric(table, i)]
    try:
        return size_column(table.header, numeric, table.name)
    except InputError:
        sizes = [i for i in numeric[:12] if not is_count(table.header[i])]
        values = {i: np.nan_to_num(table.try_numbers(i).values) for i in numeric[:12]}
        if (found := size_by_content(values)) is None or found not in sizes:
            raise
        return found


def _sizes(table: Table, size: int) -> Floats:
    values = table.fractions(size)[0]
    if np.isnan(values).any():
        place = table.place(int(np.isnan(values).argmax()), size)
        warn(
            f"{np.isnan(values).sum()} positions have no size, and count as "
            f"0; the first is in {place}."
        )
    return np.nan_to_num(values)


def _units(table: Table, size: int, values: Floats, percent: bool | None) -> str:
    if percent is not None:
        plain = "weights" if abs(values.sum()) <= 3 else "amounts"
        return "percent" if table.in_percent(size, percent)[1] else plain
    is_known = size == table.known.values.get("holdings")
    if is_known and not (table.known.percent and abs(values.sum() - 1) < 0.02):
        return "percent" if table.known.percent else "amounts"
    marked = _marked_units(table, size, table.fractions(size)[1])
    return marked or guess_units(values, names.word(table.header[size]))


def _marked_units(table: Table, size: int, percent: bool) -> str | None:
    """The units that the file marks by % or a currency sign; None if it marks none."""
    read = table.numbers(size)
    if not percent:
        return "amounts" if read.currencies else None
    if abs(np.nansum(read.values) - 1) < 0.02 and not read.percent.any():
        warn(
            f"{table.header[size]!r} in {table.name} sums to 1, so it was read as "
            "fractions. For percent, give units=."
        )
        return "weights"
    return "percent"
