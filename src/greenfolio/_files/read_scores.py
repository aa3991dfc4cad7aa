"""The reader of score tables."""

from __future__ import annotations

from pathlib import Path
from typing import Unpack

import pandas as pd

from greenfolio._base.disk import check_text
from greenfolio._base.frames import DATED_BY, FIELD_NAMES, READING, record_notices
from greenfolio._base.messages import Gathering, listing, warn
from greenfolio._base.text import is_missing, ticker_key
from greenfolio._files.cells.grid import FileOptions
from greenfolio._files.cells.source import Source, stock_of_file
from greenfolio._files.cells.table import Table
from greenfolio._files.cells.totals import drop_labelled_totals
from greenfolio._files.dated_rows import date_column
from greenfolio._files.load import read_table
from greenfolio._files.reading import Choice, reading_of
from greenfolio._files.series_layouts import columns_of_dates, wide_frame
from greenfolio._files.series_values import Wanted
from greenfolio._files.typed_columns import is_numeric, typed_frame
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import score_date


def read_scores(
    source: Source, column: str | None = None, **options: Unpack[FileOptions]
) -> pd.DataFrame:
    """Read ESG scores into a frame indexed by ticker, with all the file's other columns.

    The scores stay as written: they are not rescaled, and 85% is read as 85.

    Parameters
    ----------
    source : path or open file
        Delimited text such as CSV (plain or gzipped), a workbook or a Parquet file.
    column : str, optional
        The name of the score column. The frame remembers it, so later calls need not repeat it.
    **options
        Keywords for what cannot be detected from the file, or to override a wrong guess:

        sheet : str or int
            The sheet of a workbook, by name or by position from 0. By default a vendor's known
            export is read, or else the first visible sheet that holds a table.
        dayfirst : bool
            True if 01/02/2024 is 1 February, and False if it is 2 January.
        decimal : {".", ","}
            The decimal mark.
        encoding : str
            The encoding of a text file, such as "cp1252".
        ticker_column : str
            The name of the column of tickers.
        date_column : str
            The name of the column that gives the date of each score.

    Returns
    -------
    pandas.DataFrame
        A row for each ticker, or for each ticker and date if the file lists a history that way.
        A file with dates down and tickers across keeps that shape, and is indexed by date.
        `attrs["reading"]` says how the file was read.

    Raises
    ------
    InputError
        If the file cannot be read, the tickers or a named column cannot be found, the dates are
        ambiguous, or a numeric score column has a cell that cannot be read as a number.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> gf.read_scores(io.StringIO("Symbol,ESG\\nNA,17.2\\n0700,n/a"))["ESG"].to_dict()
    {'NA': 17.2, '0700': nan}
    """
    with Gathering() as given:
        scores = _scores(read_table(source, options, "scores"), column)
    record_notices(scores, given.notices)
    return scores


def _scores(table: Table, column: str | None) -> pd.DataFrame:
    drop_labelled_totals(table, 0)
    date = table.stated_date_column()
    date = score_date(table.header, table.texts, None) if date is None else date
    if table.known.fields is not None or _has_tickers_across(table, date):
        scores = wide_frame(table, Wanted("scores", column if table.known.fields else None))
    else:
        scores = _by_ticker(table, date, column)
    own = (column if table.known.fields else None) or table.known.field_name
    file = stock_of_file(table.name) if Path(table.name).suffix else None
    if isinstance(scores.index, pd.DatetimeIndex) or columns_of_dates(table):
        scores.attrs[FIELD_NAMES] = list(filter(None, (own, file)))
    return scores


def _by_ticker(table: Table, date: int | None, column: str | None) -> pd.DataFrame:
    check_text(table.name, len(table.rows), len(table.rows) * len(table.header))
    ticker = table.ticker_column()
    drop_labelled_totals(table, ticker)
    _drop_rows_without_ticker(table, ticker)
    if date is None and not columns_of_dates(table):
        date = score_date(table.header, table.texts, table.texts(ticker))
    chosen = (
        table.known.values.get("scores") if column is None else table.column_named(column, "column")
    )
    is_year = date is not None and names.word(table.header[date]) in names.YEAR
    scores = typed_frame(table, ticker, chosen, None if is_year else date)
    if chosen is not None:
        scores.attrs["score_column"] = table.header[chosen]
    if date is not None and score_date(table.header, table.texts, None) != date:
        scores.attrs[DATED_BY] = table.header[date]
    across = columns_of_dates(table) if chosen is None and date is None else range(0)
    rest = [i for i in range(len(table.header)) if i not in (ticker, date)]
    values = (
        [chosen]
        if chosen is not None
        else across or [i for i in rest if is_numeric(table, i)] or rest
    )
    shape = (
        "tickers down, dates across"
        if across
        else "a row for each ticker" + " and date" * (date is not None)
    )
    choice = Choice(shape, ticker, "the header" if across else date, values, "as written")
    scores.attrs[READING] = reading_of(table, choice)
    return scores


def _has_tickers_across(table: Table, date: int | None) -> bool:
    if table.options.get("ticker_column") or table.find(*names.TICKER) is not None:
        return False
    date = date_column(table) if date is None else date
    others = (i for i in range(len(table.header)) if i != date)
    return date is not None and table.has_header and all(is_numeric(table, i) for i in others)


def _drop_rows_without_ticker(table: Table, ticker: int) -> None:
    """Leave out the rows that have no ticker, with a warning.

    A row's ISIN, SEDOL or CUSIP replaces a missing ticker, unless the user chose the ticker column.
    """
    tickers, code = table.texts(ticker), table.find("isin", "sedol", "cusip")
    if code is not None and table.options.get("ticker_column") is None:
        spare = ("" if is_missing(cell) else cell for cell in table.texts(code))
        table.put(ticker, [own or other for own, other in zip(tickers, spare, strict=True)])
    keys = list(map(ticker_key, table.texts(ticker)))
    if lost := [row for row, key in zip(table.rows, keys, strict=True) if not key]:
        warn(f"Rows {listing(lost)} of {table.name} have no ticker, and were left out.")
        table.leave_out("no ticker", [i for i, key in enumerate(keys) if not key])
