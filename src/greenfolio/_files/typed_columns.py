"""A table's columns as numbers, dates or text, by ticker."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.frames import CHOSEN
from greenfolio._base.messages import InputError, warn
from greenfolio._base.text import is_missing
from greenfolio._files.cells.table import Table
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import Columns
from greenfolio._parsing.spellings import read_number

#: Digits with a leading zero are a code, because quantities are not written that way.
_PADDED = re.compile(r"0\d{3,}")
_SIGN = re.compile(r"[^\d\s.,%+()-]+")
_FISCAL_YEAR = re.compile(r"FY ?\d{4}")


def typed_frame(table: Table, ticker: int, strict: int | None, date: int | None) -> pd.DataFrame:
    """Return a frame indexed by ticker, with each column as numbers, dates or text.

    An unreadable number is an error in the column `strict`, or if that is None, in the only numeric
    column.
    """
    others = [i for i in range(len(table.header)) if i != ticker]
    numeric = {i for i in others if i != date and is_numeric(table, i)}
    columns: dict[int, Any] = {}
    for i in others:
        if i == date:
            columns[i] = table.dates(i)
        elif i not in numeric:
            columns[i] = _texts(table.texts(i))
        elif i == strict or (strict is None and len(numeric) == 1):
            columns[i] = table.fractions(i)[0]  # as written: 85% stays 85
        else:
            columns[i] = _numbers_or_text(table, i)
    frame = pd.DataFrame(columns, index=pd.Index(table.texts(ticker), name="ticker"))
    if table.options.get("ticker_column") is not None:
        frame.attrs[CHOSEN] = True
    frame = frame.set_axis([table.header[i] for i in others], axis=1)
    for i in sorted(numeric):
        if _mixes_signs(table, i):  # keep the currencies, which the numbers do not show
            frame[f"{table.header[i]} currency"] = [unit or None for unit in table.signed_units(i)]
    return frame


def _mixes_signs(table: Table, column: int) -> bool:
    cells = table.columns[column]
    if isinstance(cells, np.ndarray) or len(set(_SIGN.findall("\n".join(set(cells))))) < 2:
        return False
    return len(set(table.signed_units(column)) - {""}) > 1


def columns_of(table: Table, *keys: int | None) -> Columns:
    """Return the table as `Columns`, where the `keys` count as neither numbers nor currencies."""
    return Columns(
        table.header,
        lambda i, first: [] if i in keys else table.texts(i, first),
        lambda i: i not in keys and is_numeric(table, i),
        lambda i: _numbers_if_clear(table, i),
    )


def _numbers_if_clear(table: Table, column: int) -> Floats:
    """Return a column's numbers, assuming a decimal point if the decimal mark is ambiguous.

    An ambiguous mark is an error only in a column that is used, and this one is only inspected.
    """
    try:
        return table.try_numbers(column).values
    except InputError:
        return np.array(
            [getattr(read_number(cell), "as_point", None) for cell in table.texts(column)], float
        )


def is_numeric(table: Table, column: int) -> bool:
    if names.word(table.header[column]) in (*names.IDENTIFIERS, *names.COMPANY):
        return False
    if isinstance(table.columns[column], np.ndarray):
        return True
    for rows in (1000, 20_000):
        filled = [cell for cell in table.texts(column, rows) if not is_missing(cell)][:500]
        if len(filled) == 500:
            break
    if any(map(_PADDED.fullmatch, filled)) or any(map(_FISCAL_YEAR.fullmatch, filled)):
        return False
    return 2 * sum(read_number(cell) is not None for cell in filled) >= len(filled)


def _numbers_or_text(table: Table, column: int) -> Any:
    """Return a column's numbers, with unreadable cells kept as text and a warning.

    The column may never be used, so such a cell causes an error only when the column is used.
    """
    try:
        read = table.try_numbers(column)
    except InputError as error:
        warn(f"{error} Until then the column cannot be used.")
        return [
            (cell and f"{cell} (decimals or thousands?)") or None for cell in table.texts(column)
        ]
    if not read.unread.any():
        return read.values
    warn(f"{table.unread_message(read, column)} Until then the column cannot be used.")
    # The quotes keep a cell such as 1.5 among decimal commas from passing as a number later.
    quoted = np.array([f'"{cell}"' for cell in table.texts(column)], dtype=object)
    return np.where(read.unread, quoted, read.values.astype(object))


def _texts(cells: list[str]) -> list[str | None]:
    """Return the cells with their whitespace normalized, and None for missing values.

    Among region or country codes, NA is kept, because it means North America or Namibia.
    """
    codes = {cell for cell in set(cells) if not is_missing(cell)}
    coded = all(code.isupper() and len(code) <= 5 for code in codes)
    coded = coded and any(code.strip("ABCD+-") for code in codes)
    codes |= {cell for cell in set(cells) if coded and cell.lower() == "na"}
    return [" ".join(cell.split()) if cell in codes else None for cell in cells]
