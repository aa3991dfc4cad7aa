"""The readers of prices and returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from greenfolio._base.frames import READING, record_notices
from greenfolio._base.messages import Figure, Gathering, InputError, listing, warn
from greenfolio._base.text import ticker_key
from greenfolio._files.cells.grid import FileOptions
from greenfolio._files.cells.source import Source, sources_of
from greenfolio._files.dated_rows import joined_by_date
from greenfolio._files.load import read_table
from greenfolio._files.reading import joined
from greenfolio._files.series_layouts import wide_frame
from greenfolio._files.series_values import Wanted, checked_percent
from greenfolio._mandate import checks
from greenfolio._parsing.prices import checked_prices, known_units, last_closes, mark_units


def read_prices(
    source: Source | Sequence[Source],
    column: str | Sequence[str] | None = None,
    *,
    dividends: bool = False,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read closing prices into a frame with dates down and tickers across.

    The layout is detected: a column for each ticker, a column for each date, a row for each date
    and ticker, or one file for each stock. A file about one stock is named after the stock, as in
    AAPL.csv. Adjusted closes are preferred if the file has them.

    Parameters
    ----------
    source : path, open file, folder or list
        Delimited text such as CSV (plain or gzipped), a workbook or a Parquet file.
        The files of a folder or a list are joined by date.
    column : str or list of str, optional
        The column or field that holds the prices, such as "Close". In a table with a column for
        each ticker, the ticker or tickers to read.
    dividends : bool, default False
        Reinvest the dividends in the file's dividend column. The earlier closes are scaled, and
        the last close stays as it is.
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
            The name of the column of tickers, in a table that lists them down the rows.
        date_column : str
            The name of the column of dates.

    Returns
    -------
    pandas.DataFrame
        The prices by ascending date, with one column for each ticker. A price that is missing or
        0 is NaN. `attrs["reading"]` says how the file was read.

    Raises
    ------
    InputError
        If a file cannot be read, its columns, dates or numbers are ambiguous, a price is negative,
        a ticker has two columns, or a date is repeated with different prices.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> gf.read_prices(io.StringIO("Date;SAP\\n31.01.2024;1.160,50")).iloc[0].to_dict()
    {'SAP': 1160.5}
    """
    wanted = Wanted("prices", column, dividends=checks.SWITCH.check("dividends", dividends))
    with Gathering() as given:
        read = read_all(source, wanted, options)
        prices = checked_prices(_by_day(read), "the prices")
    prices.attrs[READING] = read.attrs[READING]
    record_notices(prices, given.notices)
    mark_units(prices, known_units(read))
    return prices


def read_returns(
    source: Source | Sequence[Source],
    column: str | Sequence[str] | None = None,
    percent: bool | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read returns, as fractions, into a frame with dates down and tickers across.

    The layout is detected: a column for each ticker, a column for each date, a row for each date
    and ticker, or one file for each stock. A file about one stock is named after the stock, as in
    AAPL.csv.

    Parameters
    ----------
    source : path, open file, folder or list
        Delimited text such as CSV (plain or gzipped), a workbook or a Parquet file.
        The files of a folder or a list are joined by date.
    column : str or list of str, optional
        The column or field that holds the returns. In a table with a column for each ticker, the
        ticker or tickers to read.
    percent : bool, optional
        True if 2.5 in the file means 2.5%, and False if the file holds fractions. By default the
        returns are read as percent if the cells, the header, a vendor's known layout or the
        closes beside them show that they are. A cell such as 2.5% is always read as 0.025.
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
            The name of the column of tickers, in a table that lists them down the rows.
        date_column : str
            The name of the column of dates.

    Returns
    -------
    pandas.DataFrame
        The returns by ascending date, with one column for each ticker. A missing return is NaN.
        `attrs["reading"]` says how the file was read.

    Raises
    ------
    InputError
        If a file cannot be read, its columns, dates or numbers are ambiguous, a ticker has two
        columns, or a date is repeated with different returns.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> gf.read_returns(io.StringIO("Date,SAP\\n2024-01-31,2.5%")).iloc[0].to_dict()
    {'SAP': 0.025}
    """
    with Gathering() as given:
        returns = read_all(source, Wanted("returns", column, checked_percent(percent)), options)
        if percent is None and returns.attrs[READING]["units"] == "fractions":
            _doubt_fractions(returns)
    record_notices(returns, given.notices)
    return returns


def _doubt_fractions(returns: pd.DataFrame) -> None:
    sample = returns.iloc[:2000, :500].to_numpy()
    moves = sample[np.abs(sample) > 0]
    if (moves < 0).any() and ((moves < -1).mean() > 0.01 or np.median(np.abs(moves)) > 0.5):
        warn(
            f"The returns were read as fractions, but they reach {moves.min():g} and "
            f"{moves.max():g}. If they are in percent, give percent=True.",
            figure=Figure.RISK,
        )


def _by_day(prices: pd.DataFrame) -> pd.DataFrame:
    """Merge daily closes that are stamped in several time zones into one row for each day."""
    index = prices.index
    if not isinstance(index, pd.DatetimeIndex) or index.is_normalized:
        return prices
    filled = prices.dropna(how="all")
    joined = last_closes(filled, filled.index.to_numpy())
    return prices if joined is filled else joined


def read_all(source: Any, wanted: Wanted, options: FileOptions) -> pd.DataFrame:
    what = wanted.what
    sources = sources_of(source, what)
    frames = [_read_one(each, wanted, options) for each in sources]
    if len(frames) > 1 and not all(isinstance(each.index, pd.DatetimeIndex) for each in frames):
        raise InputError(f"Files of {what} are joined by date, and some have no dates. Add them.")
    frame = frames[0] if len(frames) == 1 else joined_by_date(frames, f"The {what}")
    frame.attrs[READING] = joined([each.attrs[READING] for each in frames])
    counts = Counter(map(ticker_key, frame.columns))
    if twice := [ticker for ticker in frame.columns if counts[ticker_key(ticker)] > 1]:
        raise InputError(f"Duplicate tickers in the {what}: {listing(twice)}. Keep one of each.")
    if len(frames) > 1:
        mark_units(frame, {t: unit for each in frames for t, unit in known_units(each).items()})
    return frame


def _read_one(source: Source, wanted: Wanted, options: FileOptions) -> pd.DataFrame:
    table = read_table(source, options, wanted.what)
    if wanted.what == "prices" and table.known.percent and table.known.holds == "returns":
        raise InputError(f"{table.name} holds {table.known.layout}'s returns. Read it as returns.")
    frame = wide_frame(table, own := replace(wanted, divided=set()))
    if own.dividends and not own.has_dividends:
        warn(f"{table.name} has no column of dividends, so none was added.", "Name it 'dividend'.")
    return frame
