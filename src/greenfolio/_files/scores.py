"""The reader of score tables."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd

from greenfolio._errors import InputError, listing, warn
from greenfolio._files import names
from greenfolio._files.layouts import by_date
from greenfolio._files.numbers import read_number
from greenfolio._files.reader import read_table
from greenfolio._files.source import Source
from greenfolio._files.table import FileOptions, Table


def read_scores(
    source: Source, column: str | None = None, **options: Unpack[FileOptions]
) -> pd.DataFrame:
    """Read ESG scores into a frame indexed by ticker, with all the file's other columns.

    Parameters
    ----------
    source : path or open file
        CSV, TSV, gzip, xlsx or Parquet.
    column : str, optional
        The score column. The frame remembers it, so later calls need not repeat it.
    **options
        As for `read_prices`.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> gf.read_scores(io.StringIO("Symbol,ESG\\nNA,17.2\\n0700,n/a"))["ESG"].to_dict()
    {'NA': 17.2, '0700': nan}
    """
    table = read_table(source, options)
    table.drop_totals(0)
    date = names.score_date(table.header)
    if date is not None and _has_tickers_across(table, date):
        others = (i for i in range(len(table.header)) if i != date)
        return by_date(table, date, {i: table.numbers(i).values for i in others})
    ticker = table.ticker_column()
    table.drop_totals(ticker)
    _drop_rows_without_ticker(table, ticker)
    chosen = None if column is None else table.column_named(column, "column")
    scores = typed_frame(table, ticker, chosen, date)
    if chosen is not None:
        scores.attrs["score_column"] = table.header[chosen]
    return scores


def _has_tickers_across(table: Table, date: int) -> bool:
    if table.options.get("ticker_column") or names.find(table.header, names.TICKER) is not None:
        return False
    return all(is_numeric(table, i) for i in range(len(table.header)) if i != date)


def _drop_rows_without_ticker(table: Table, ticker: int) -> None:
    keys = list(map(names.ticker_key, table.texts(ticker)))
    if lost := [row for row, key in zip(table.rows, keys, strict=True) if not key]:
        warn(f"Rows {listing(lost)} of {table.name} have no ticker, and were left out.")
        table.keep_rows([i for i, key in enumerate(keys) if key])


def typed_frame(table: Table, ticker: int, strict: int | None, date: int | None) -> pd.DataFrame:
    """Every column as numbers, dates or text. A bad number in the `strict` one is an error."""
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
    return frame.set_axis([table.header[i] for i in others], axis=1)


def is_numeric(table: Table, column: int) -> bool:
    if names.word(table.header[column]) in (*names.IDENTIFIERS, *names.COMPANY):
        return False
    filled = [cell for cell in table.texts(column) if cell.lower() not in names.MISSING][:500]
    return 2 * sum(read_number(cell) is not None for cell in filled) >= len(filled)


def _numbers_or_text(table: Table, column: int) -> Any:
    """The column may never be used, so a bad cell stays as text and fails only when it is."""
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
    """Among region or country codes, NA is North America or Namibia."""
    codes = {cell for cell in cells if cell.lower() not in names.MISSING}
    coded = all(code.isupper() and len(code) <= 5 for code in codes)
    coded = coded and any(code.strip("ABCD+-") for code in codes)
    missing = names.MISSING - {"na"} if coded else names.MISSING
    return [None if cell.lower() in missing else " ".join(cell.split()) for cell in cells]
