"""The reader of holdings, and the rule that turns percents or amounts into weights."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from greenfolio._arrays import Floats
from greenfolio._errors import InputError, listing, warn
from greenfolio._files import names
from greenfolio._files.reader import read_table
from greenfolio._files.scores import is_numeric, typed_frame
from greenfolio._files.source import Source
from greenfolio._files.table import FileOptions, Table
from greenfolio._kinds import wrong

UNITS = ("weights", "percent", "amounts")
#: The attribute of a frame or Series that lists a whole optimized universe: its length.
UNIVERSE = "greenfolio_universe"
#: The attribute of a frame whose sizes are known to be fractions already.
CONVERTED = "greenfolio_weights"
_WEIGHT = re.compile(r"weight|allocation|^%$|%of|^(percent|pct)|(fund|portfolio|assets|nav)%$")
_AMOUNT = re.compile(r"value|amount|exposure|notional|^mv$")
_SHARES = re.compile(r"shares|quantity|units|^qty")


def read_holdings(
    source: Source,
    column: str | None = None,
    units: str | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read a portfolio into a frame indexed by ticker, with its `weight` as a fraction.

    The file's other columns follow. Rows are never merged: one ticker may be two companies.

    Parameters
    ----------
    source : path or open file
        CSV, TSV, gzip, xlsx or Parquet.
    column : str, optional
        The column of position sizes, if its name does not tell.
    units : {"weights", "percent", "amounts"}, optional
        What that column holds, if its name and its sum do not tell.
    **options
        As for `read_prices`.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> gf.read_holdings(io.StringIO("Ticker,Value\\nKO,$750\\nPG,$250"))["weight"].to_dict()
    {'KO': 0.75, 'PG': 0.25}
    """
    table = read_table(source, options)
    ticker = table.ticker_column()
    if column is None:
        numeric = [i for i in range(len(table.header)) if i != ticker and is_numeric(table, i)]
        size = size_column(table.header, numeric, table.name)
    else:
        size = table.column_named(column, "column")
    _drop_total(table, ticker, size)
    table.drop_totals(ticker)
    values, percent = table.fractions(size)
    if np.isnan(values).any():
        place = table.place(int(np.isnan(values).argmax()), size)
        warn(
            f"{np.isnan(values).sum()} positions have no size, and count as "
            f"0; the first is in {place}."
        )
    if units is None:
        units = _marked_units(table, size, percent)
    holdings = typed_frame(table, ticker, size, None)
    holdings = holdings.drop(columns=[name for name in holdings if names.word(name) == "weight"])
    holdings.insert(0, "weight", to_weights(np.nan_to_num(values), table.header[size], units))
    holdings.attrs[CONVERTED] = True
    if {"adjusted", "class"} <= set(table.header) and names.CASH in holdings.index:
        holdings.attrs[UNIVERSE] = len(holdings)
    return holdings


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


def size_column(header: Sequence[Any], numeric: Sequence[int], table: str) -> int:
    """Among the `numeric` columns, the one with the size of each position."""
    words = {i: names.word(header[i]) for i in numeric}
    for pattern in (re.compile("^weight$"), _WEIGHT, re.compile("marketvalue"), _AMOUNT):
        if found := [i for i in numeric if pattern.search(words[i])]:
            break
    else:
        found = [i for i in numeric if not _SHARES.search(words[i]) and words[i] not in names.CLOSE]
        if len(found) < len(numeric):
            raise InputError(
                f"{table} gives shares or prices, not the size of each position. "
                "Add a column 'value' with shares times price."
            )
    if len(found) != 1:
        choices = listing(repr(header[i]) for i in found or range(len(header)))
        raise InputError(
            f"{table}: cannot tell which column holds the positions. Name it 'weight' or "
            f"'value', or give read_holdings column=, one of: {choices}."
        )
    return found[0]


def _drop_total(table: Table, ticker: int, size: int) -> None:
    """A last row that is labelled as the total, or is unlabelled and equals it, is no position."""
    values, last = np.nan_to_num(table.numbers(size).values), len(table.rows) - 1
    cells = [str(column[last]) for column in table.columns]
    labelled = any(names.is_total(cell) for cell in cells)
    blank = not table.texts(ticker)[last]
    adds_up = np.isclose(values[last], values[:last].sum(), rtol=0.02)
    if last and (labelled or blank) and adds_up:
        table.keep_rows(range(last))
    elif last and labelled and (blank or names.is_total(cells[ticker])):
        warn(
            f"The total in {table.place(last, size)} is {values[last]:g}, but the positions "
            f"sum to {values[:last].sum():g}. Check that none is missing."
        )
        table.keep_rows(range(last))


def to_weights(values: Floats, name: Any, units: str | None) -> Floats:
    """Fractions of wealth. Amounts are divided by their net sum."""
    units = _guess_units(values, names.word(name)) if units is None else units
    if units not in UNITS:
        raise wrong("units", units, "'weights', 'percent' or 'amounts'")
    if units != "amounts":
        return values / 100 if units == "percent" else values
    if values.sum() <= 1e-9 * np.abs(values).sum():
        raise InputError(
            "The amounts held sum to 0 or less, so they give no weights. "
            f"Add the cash balance as a row {names.CASH!r}."
        )
    return np.asarray(values / values.sum())


def _guess_units(values: Floats, name: str) -> str:
    total, shorts = values.sum(), bool((values < 0).any())
    if abs(total - 1) < 1e-6:
        return "weights"
    if "%" in name or "percent" in name:
        return "percent"
    if _AMOUNT.search(name):
        return "amounts"
    if np.abs(values).sum() <= 3 or (abs(total) <= 3 and np.abs(values).max() <= 3):
        return "weights"
    if 95 <= total <= 105:
        return "percent"
    if np.abs(values).max() >= 1000:
        return "amounts"
    guess = (
        "weights" if shorts else "percent" if _WEIGHT.search(name) and total < 200 else "amounts"
    )
    warn(f"The holdings sum to {total:g}, and were read as {guess}. If they are not, give units=.")
    return guess
