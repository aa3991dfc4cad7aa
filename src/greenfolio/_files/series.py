"""Readers of dated series: prices, returns and interest rates."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from greenfolio._arrays import Dates, Floats
from greenfolio._errors import InputError, listing, warn
from greenfolio._files import names
from greenfolio._files.dates import could_be_date, looks_like_date, parse_dates
from greenfolio._files.jumps import check_prices
from greenfolio._files.numbers import read_number
from greenfolio._files.reader import read_table
from greenfolio._files.source import Source
from greenfolio._files.table import FileOptions, Table
from greenfolio._files.wide import closes_of, pivot_long

_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xlsm", ".parquet", ".pq")


def read_prices(source: Source | Sequence[Source], **options: Unpack[FileOptions]) -> pd.DataFrame:
    """Read closing prices into a frame with dates down and tickers across.

    Parameters
    ----------
    source : path, open file, folder or list
        CSV, TSV, gzip, xlsx or Parquet; wide, long, or one file per stock.
    **options
        `sheet`, `dayfirst`, `decimal`, `encoding` and `ticker_column`, for what a file cannot tell.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> gf.read_prices(io.StringIO("Date;SAP\\n31.01.2024;1.160,50")).iloc[0].to_dict()
    {'SAP': 1160.5}
    """
    prices = _read_all(source, "prices", options)
    check_prices(prices, "the prices")
    return prices


def read_returns(source: Source | Sequence[Source], **options: Unpack[FileOptions]) -> pd.DataFrame:
    """Read returns, laid out as for `read_prices`. Cells or headers with % are divided by 100.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> gf.read_returns(io.StringIO("Date,SAP\\n2024-01-31,2.5%")).iloc[0].to_dict()
    {'SAP': 0.025}
    """
    return _read_all(source, "returns", options)


def read_rates(
    source: Source, column: str | None = None, percent: bool = True, **options: Unpack[FileOptions]
) -> pd.Series[float]:
    """Read annual interest rates, as fractions by date, for `risk_free`.

    Rates are taken to be in percent, as in FRED's files, unless `percent` is false.
    Dates without a rate are left out, so the last rate holds over a holiday.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> gf.read_rates(io.StringIO("DATE,DTB3\\n2024-01-01,.\\n2024-01-02,5.25")).tolist()
    [0.0525]
    """
    table = read_table(source, options)
    date = date_column(table)
    others = [i for i in range(len(table.header)) if i != date]
    if date is None or (column is None and len(others) > 1):
        choices = listing(repr(table.header[i]) for i in others)
        raise InputError(f"{table.name} needs a column of dates, and column=, one of: {choices}.")
    chosen = others[0] if column is None else table.column_named(column, "column")
    values, marked = table.fractions(chosen)
    if percent and not marked and 0 < np.abs(np.nan_to_num(values)).max() < 0.1:
        warn(
            f"The rates in {table.name} were read as percent. If 0.05 means 5%, give percent=False."
        )
    frame = by_date(table, date, {chosen: values / 100 if percent or marked else values})
    return frame.iloc[:, 0].dropna()


def _read_all(source: Any, what: str, options: FileOptions) -> pd.DataFrame:
    if isinstance(source, (str, os.PathLike)) and Path(source).expanduser().is_dir():
        source = _files_in(Path(source).expanduser())
    sources = (
        list(source)
        if isinstance(source, (list, tuple)) or hasattr(source, "gi_frame")
        else [source]
    )
    if not sources:
        raise InputError(f"No file of {what} was given. Check the folder or the list.")
    frames = [_wide(read_table(each, options), what) for each in sources]
    if len(frames) > 1 and not all(isinstance(each.index, pd.DatetimeIndex) for each in frames):
        raise InputError(f"Files of {what} are joined by date, and some have no dates. Add them.")
    frame = frames[0] if len(frames) == 1 else pd.concat(frames, axis=1, sort=True)
    counts = Counter(map(names.ticker_key, frame.columns))
    if twice := [ticker for ticker in frame.columns if counts[names.ticker_key(ticker)] > 1]:
        raise InputError(f"Duplicate tickers in the {what}: {listing(twice)}. Keep one of each.")
    return frame


def _files_in(folder: Path) -> list[Path]:
    visible = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    tables = [path for path in visible if path.is_file() and path.suffix.lower() in _SUFFIXES]
    if others := [path.name for path in visible if path not in tables]:
        warn(
            "These are no tables by their names, and were not read from "
            f"{folder}: {listing(others)}."
        )
    return tables


def _wide(table: Table, what: str) -> pd.DataFrame:
    if not table.has_header:
        raise InputError(
            f"{table.name} has no header. Add a row that names the date and the tickers."
        )
    table.drop_totals(0)
    if _has_second_header(table):
        return _from_two_headers(table, what)
    if all(map(could_be_date, table.header[1:])):
        return _from_dates_across(table, what)
    date = date_column(table)
    others = [i for i in range(len(table.header)) if i != date]
    ticker = _long_ticker_column(table, date)
    if date is not None and ticker is not None:
        column = names.value_column(table.header, what, (date, ticker), table.name)
        values = _values(table, column, what)
        return pivot_long(table.dates(date), table.texts(ticker), values, table.name)
    header = [table.header[i] for i in others]
    one_return = what == "returns" and names.find(header, names.RETURN) is not None
    if names.is_one_stock(header) or (one_return and len(header) == 1):
        column = others[names.value_column(header, what, (), table.name)]
        frame = by_date(table, date, {column: _values(table, column, what)})
        return frame.set_axis([_ticker_of_file(table.name)], axis=1)
    if "" in header:
        raise InputError(f"A column of {table.name} has values but no name. Give it its ticker.")
    prose = [i for i in others if _is_prose(table, i)]
    if 0 < len(prose) < len(others):
        skipped = listing(repr(table.header[i]) for i in prose)
        warn(f"The columns {skipped} of {table.name} hold only text, and were left out.")
        others = [i for i in others if i not in prose]
    return by_date(table, date, {i: _values(table, i, what) for i in others})


def _is_prose(table: Table, column: int) -> bool:
    cells = (str(cell).strip() for cell in table.columns[column])
    filled = (cell for cell in cells if cell.lower() not in names.MISSING)
    first = next(filled, "0")
    return all(cell[0].isalpha() and read_number(cell) is None for cell in chain([first], filled))


def _values(table: Table, column: int, what: str) -> Floats:
    if what == "returns":
        values, percent = table.fractions(column)
        return values / 100 if percent else values
    read = table.numbers(column)
    if read.percent.any():
        place = table.place(int(read.percent.argmax()), column)
        raise InputError(f"The cell in {place} is a percentage, not a price. Read it as returns.")
    return read.values


def date_column(table: Table) -> int | None:
    """The column named as dates, or else the first that looks like them."""
    named = names.find(table.header, (*names.DATE, "year"))
    if named is not None:
        return named
    if names.word(table.header[0]) in ("", "unnamed0", "index") or table.header[0] in (
        "Day",
        "day",
    ):
        return (
            0
            if any(cell[:1].isdigit() or looks_like_date(cell) for cell in table.texts(0)[:20])
            else None
        )
    for column in range(min(len(table.header), 5)):
        cells = table.texts(column)[:20]
        if 2 * sum(map(could_be_date, cells)) > len(cells):
            return column
    return None


def _long_ticker_column(table: Table, date: int | None) -> int | None:
    """ID and CODE are tickers too, so the column must hold text, or the dates must repeat."""
    if table.options.get("ticker_column") is not None:
        return table.ticker_column()
    column = names.find(table.header, (*names.TICKER, *names.COMPANY))
    if column is None or date is None:
        return None
    dates, first = table.texts(date), table.texts(column)[0]
    is_text = read_number(first) is None and first.lower() not in names.MISSING - {"na"}
    return column if is_text or len(set(dates)) < len(dates) else None


def _has_second_header(table: Table) -> bool:
    first = [str(cells[0]).strip() for cells in table.columns]
    return (
        names.word(first[0]) in ("", "ticker", "price", "symbols")
        and all(first[1:])
        and (
            names.find(first[1:], names.CLOSE) is not None
            or names.find(table.header[1:], names.CLOSE) is not None
        )
        and len(table.rows) > 1
        and names.find(table.header, names.DATE) is None
    )


def _from_two_headers(table: Table, what: str) -> pd.DataFrame:
    """yfinance's to_csv: fields, tickers, and a third row that only names the dates."""
    second = [names.clean(cells[0]) for cells in table.columns]
    third = not any(cells[1].strip() for cells in table.columns[1:]) and not could_be_date(
        table.columns[0][1]
    )
    table.keep_rows(range(1 + third, len(table.rows)))
    # A workbook merges equal neighbours of the first level into one cell.
    first = pd.Series(table.header).replace("", None).ffill().tolist()
    fields = (*names.CLOSE, *names.RETURN)
    used = [
        i for i in range(1, len(first)) if {names.word(first[i]), names.word(second[i])} & {*fields}
    ]
    frame = by_date(table, 0, {i: _values(table, i, what) for i in used})
    levels = pd.MultiIndex.from_tuples([(first[i], second[i]) for i in used])
    return closes_of(frame.set_axis(levels, axis=1))


def _from_dates_across(table: Table, what: str) -> pd.DataFrame:
    place = f"the header of {table.name}"
    dates = parse_dates(table.header[1:], lambda _: place, table.options.get("dayfirst"))
    values = np.concatenate([_values(table, i, what) for i in range(1, len(table.header))])
    return pivot_long(
        dates.repeat(len(table.rows)), table.texts(0) * len(dates), values, table.name
    )


def by_date(table: Table, date: int | None, columns: dict[int, Floats]) -> pd.DataFrame:
    """The columns by ascending date. A repeated row is dropped, and a conflicting one refused."""
    values = np.array(list(columns.values())).T
    labels = [table.header[i] for i in columns]
    if date is None:
        return pd.DataFrame(values, columns=labels)
    dates: Dates = table.dates(date)
    if (undated := np.isnat(dates) & ~np.isnan(values).all(axis=1)).any():
        place = table.place(int(undated.argmax()), date)
        raise InputError(f"The date is missing in {place}. Fill it in, or delete the row.")
    order = dates.argsort(kind="stable")[: np.count_nonzero(~np.isnat(dates))]
    again = (dates[order[1:]] == dates[order[:-1]]).nonzero()[0]
    for one, other in zip(order[again], order[again + 1], strict=True):
        if not np.array_equal(values[one], values[other], equal_nan=True):
            raise InputError(
                f"Duplicate dates with different values in rows {table.rows[one]} and "
                f"{table.rows[other]} of {table.name}: {table.texts(date)[one]}. Keep one."
            )
    order = np.delete(order, again + 1)
    return pd.DataFrame(values[order], pd.DatetimeIndex(dates[order], name="date"), labels)


def _ticker_of_file(name: str) -> str:
    path = Path(name)
    while path.suffix.lower() in _SUFFIXES:
        path = path.with_suffix("")
    return path.name
