"""The readers of data by asset: prices, returns, scores, lot sizes, models, and the example."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any, NoReturn, Unpack

import numpy as np
import pandas as pd

from greenfolio._base.disk import check_text
from greenfolio._base.frames import DATED_BY, FIELD_NAMES, READING, UNITS, record_notices
from greenfolio._base.messages import (
    Figure,
    Gathering,
    InputError,
    about,
    did_you_mean,
    listing,
    warn,
    wrong,
)
from greenfolio._base.text import is_missing, ticker_key
from greenfolio._files.load import read_table
from greenfolio._files.reading import (
    Choice,
    Wanted,
    checked_percent,
    columns_of,
    date_column,
    drop_labelled_totals,
    is_numeric,
    joined,
    joined_by_date,
    reading_of,
    typed_frame,
    unit_shown,
)
from greenfolio._files.series_layouts import columns_of_dates, wide_frame
from greenfolio._files.table import FileOptions, Source, Table, sources_of, stock_of_file
from greenfolio._mandate import checks
from greenfolio._mandate.table_terms import FactorModel
from greenfolio._parsing import labels as names
from greenfolio._parsing.column_units import (
    SHARE,
    ColumnUnit,
    mark_columns,
    marked_units,
    stated_unit,
)
from greenfolio._parsing.labels import dates_across, score_date
from greenfolio._parsing.prices import (
    checked_prices,
    known_units,
    last_closes,
    mark_units,
    price_units,
)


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
    merged = last_closes(filled, filled.index.to_numpy())
    return prices if merged is filled else merged


def read_all(source: Any, wanted: Wanted, options: FileOptions) -> pd.DataFrame:
    what = wanted.what
    sources = sources_of(source, what)
    frames = [_read_one(each, wanted, options) for each in sources]
    if len(frames) > 1 and not all(isinstance(each.index, pd.DatetimeIndex) for each in frames):
        raise InputError(f"Files of {what} are joined by date, and some have no dates. Add them.")
    frame = joined_by_date(frames, f"The {what}")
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
    own = replace(wanted, divided=set())
    frame = wide_frame(table, own)
    if own.dividends and not own.has_dividends:
        warn(f"{table.name} has no column of dividends, so none was added.", "Name it 'dividend'.")
    return frame


def read_scores(
    source: Source,
    column: str | None = None,
    *,
    units: Mapping[str, str] | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read ESG scores into a frame indexed by ticker, with all the file's other columns.

    The figures stay as written, so 85% is read as 85. The frame remembers each column's unit for
    as long as its values are unchanged, and the rules that read the column allow for it.

    Parameters
    ----------
    source : path or open file
        Delimited text such as CSV (plain or gzipped), a workbook or a Parquet file.
    column : str, optional
        The name of the score column. The frame remembers it, so later calls need not repeat it.
    units : dict, optional
        The unit in which the file has each of these columns, such as
        `{"green_rev": "percent", "revenue": "USD thousands"}`. They are returned as fractions,
        millions or tonnes.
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
        scores = _scores(table := read_table(source, options, "scores"), column)
        mark_columns(scores, _units_shown(table, scores))
        scores = in_units(scores, units, table.name)
    record_notices(scores, given.notices)
    return scores


def _scores(table: Table, column: str | None) -> pd.DataFrame:
    drop_labelled_totals(table, 0)
    date = table.stated_date_column()
    date = score_date(table.header, table.texts, None) if date is None else date
    field = column if table.known.fields else None
    if table.known.fields is not None or _has_tickers_across(table, date):
        scores = wide_frame(table, Wanted("scores", field))
    else:
        scores = _by_ticker(table, date, column)
    file = stock_of_file(table.name) if Path(table.name).suffix else None
    if isinstance(scores.index, pd.DatetimeIndex) or columns_of_dates(table):
        scores.attrs[FIELD_NAMES] = list(filter(None, (field or table.known.field_name, file)))
    return scores


def _units_shown(table: Table, scores: pd.DataFrame) -> dict[Any, ColumnUnit]:
    """The units that the file shows: by the signs in a column's cells, or else by its name."""
    if UNITS in table.marks:
        scores.attrs[UNITS] = table.marks[UNITS]
        return marked_units(scores)
    found = {}
    numeric = {name for name, dtype in scores.dtypes.items() if dtype.kind == "f"}
    for at, name in enumerate(table.header):
        if name in numeric and (unit := unit_shown(table, at)) is not None:
            found[name] = unit
    return found


def in_units(scores: pd.DataFrame, units: Mapping[str, str] | None, file: str) -> pd.DataFrame:
    """Restate the columns of `units` as fractions, millions or tonnes, and record all the units."""
    if not isinstance(units, Mapping | None):
        raise wrong("units", units, "a dict by column, such as {'green_rev': 'percent'}")
    shown = marked_units(scores)
    told = [f"{name!r} in {unit}" for name, unit in shown.items()]
    for given, text in (units or {}).items():
        unit = stated_unit(f"units[{given!r}]", text)
        for name in columns_called(scores, given) or _refuse_unknown(scores, given, file):
            size = _size_of(unit, shown.get(name), scores[name], f"{name!r} in {file}")
            # Dividing by 100 gives exactly 0.07 for 7, and multiplying by 0.01 does not.
            scores[name] = scores[name] * size if size >= 1 else scores[name] / round(1 / size)
            currency = unit.currency or getattr(shown.get(name), "currency", "")
            shown[name] = ColumnUnit(unit.kind, 1.0, currency)
        told = [each for each in told if not each.startswith(repr(given))]
        told.append(f"{given!r} restated from {text}")
    mark_columns(scores, shown)
    if told:
        scores.attrs[READING]["units"] = f"as written; {listing(told, 8)}"
    return scores


def columns_called(scores: pd.DataFrame, name: Any) -> list[Any]:
    """The column of this name, or all that hold the figures if it is a wide table's one field."""
    header, wanted = scores.columns.tolist(), names.word(name)
    if found := [each for each in header if each == name or names.word(each) == wanted]:
        return [name] if name in found else found[:1]
    fields = scores.attrs.get(FIELD_NAMES)
    if fields is None or wanted not in ("score", *map(names.word, fields)):
        return []
    return (
        header
        if isinstance(scores.index, pd.DatetimeIndex)
        else [header[i] for i in dates_across(header)]
    )


def _refuse_unknown(scores: pd.DataFrame, name: Any, file: str) -> NoReturn:
    raise InputError(f"units names {name!r}, which is not in {file}. {did_you_mean(name, scores)}")


def _size_of(
    unit: ColumnUnit, shown: ColumnUnit | None, column: pd.Series[Any], where: str
) -> float:
    """The size of the stated unit, once it is checked against the column."""
    if column.dtype.kind != "f":
        raise InputError(f"units needs numbers, and {where} has text. Correct its cells.")
    if shown is not None:
        currencies = {unit.currency, shown.currency} - {""}
        is_other_share = SHARE in (unit.kind, shown.kind) and unit != shown
        if is_other_share or len(currencies) > 1:
            raise InputError(
                f"units says {unit}, but {where} is written in {shown}. Give the unit that the "
                "file has; the column is then restated."
            )
    if unit.size is not None:
        return unit.size
    if shown is not None and shown.size is not None:
        return shown.size
    if column.abs().median() < 1e6:  # no listed company is worth, or sells, so little
        raise InputError(
            f"{where} is too small to be in plain {unit.currency}. Give its multiple too: "
            f"'{unit.currency} millions', '{unit.currency} thousands' or '{unit.currency} units'."
        )
    return 1e-6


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
    scores.attrs[READING] = reading_of(table, _score_choice(table, ticker, date, chosen))
    return scores


def _score_choice(table: Table, ticker: int, date: int | None, chosen: int | None) -> Choice:
    if chosen is None and date is None and (across := columns_of_dates(table)):
        return Choice("tickers down, dates across", ticker, "the header", across, "as written")
    shape = "a row for each ticker" if date is None else "a row for each ticker and date"
    if chosen is not None:
        return Choice(shape, ticker, date, [chosen], "as written")
    rest = table.other_columns(ticker, date)
    values = [i for i in rest if is_numeric(table, i)] or rest
    return Choice(shape, ticker, date, values, "as written")


def _has_tickers_across(table: Table, date: int | None) -> bool:
    if table.options.get("ticker_column") or table.find(*names.TICKER) is not None:
        return False
    date = date_column(table) if date is None else date
    others = table.other_columns(date)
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


# The readers of today's share prices and of lot sizes, for the command line.


_TRADED = (*names.CLOSE[len(names.ADJUSTED) :], "localprice", "kurs", "koers", "cours")
_LOTS = ("lotsize", "lot", "lots", "roundlot", "boardlot", "tradingunit")


def read_share_prices(path: str, **options: Unpack[FileOptions]) -> pd.DataFrame:
    """Read a history of prices, or a list of tickers and prices as a frame of one row."""
    table = None if os.path.isdir(path) else read_table(path, options, "")
    if table is None or date_column(table) is not None or table.known.holds == "prices":
        return read_prices(path, **options)
    ticker = table.ticker_column()
    column, tickers = _column(table, ticker, _TRADED, "price"), table.texts(ticker)
    prices = pd.DataFrame([table.numbers(column).values], columns=tickers)
    signed = table.signed_units(column) if table.numbers(column).currencies else []
    if units := (signed if any(signed) else price_units(columns_of(table, ticker), column)):
        mark_units(prices, {t: unit for t, unit in zip(tickers, units, strict=True) if unit})
    return prices


def read_lots(path: str, **options: Unpack[FileOptions]) -> pd.Series[float]:
    table = read_table(path, options, "")
    ticker = table.ticker_column()
    column = _column(table, ticker, _LOTS, "lot_size")
    return pd.Series(table.numbers(column).values, table.texts(ticker))


def _column(table: Table, ticker: int, wanted: tuple[str, ...], name: str) -> int:
    """Return the column with one of the `wanted` names, or else the only numeric column."""
    numeric, found = columns_of(table, ticker).numeric, names.find(table.header, wanted)
    if found is None and len(numeric) != 1:
        raise InputError(
            f"{table.name} has no column {name!r} among {listing(map(repr, table.header))}. "
            f"Rename the right column to {name!r}."
        )
    return numeric[0] if found is None else found


# The readers of a user's own means and risk models, for the command line.


_PARTS = ("exposures", "factor_covariance", "specific_variance")


def read_mean(path: str, **options: Unpack[FileOptions]) -> pd.Series[float] | pd.DataFrame:
    """Read expected returns: a ticker and an annual return per row, or a table by date.

    A table by date may have any layout that returns can have.
    """
    table = read_table(path, options, "returns")
    if len(table.header) != 2 or date_column(table) is not None:
        return read_all(path, Wanted("returns"), options)
    return _labelled(table).iloc[:, 0]


def read_covariance(path: str, **options: Unpack[FileOptions]) -> Any:
    """Read a covariance matrix from a file, or a factor model from a folder of its three parts.

    A folder whose entries are named by date gives a dict of matrices or factor models by date.
    """
    if not os.path.isdir(path):
        table = read_table(path, options, "covariance")
        if len(table.rows) > len(table.header) and date_column(table) is not None:
            raise InputError(
                f"{path} holds covariances by date. Give a folder with one matrix for each date, "
                "named as in 2024-01-31.csv."
            )
        return _labelled(table)
    entries = {each.name.partition(".")[0]: str(each) for each in sorted(Path(path).iterdir())}
    entries.pop("", None)  # hidden files
    if entries.keys() >= set(_PARTS):
        tables = (read_table(entries[name], options, "covariance") for name in _PARTS)
        parts: Any = [_labelled(table) for table in tables]
        with about(path):
            return FactorModel(*parts)
    if not entries or not all(re.fullmatch(r"\d{4}-\d\d-\d\d", name) for name in entries):
        raise InputError(
            f"The folder {path} must hold the files {listing(_PARTS)}; or else files or folders "
            "that are each named by a date, such as 2024-01-31."
        )
    return {day: read_covariance(each, **options) for day, each in entries.items()}


def _labelled(table: Table) -> pd.DataFrame:
    """Return the table as a frame of numbers, indexed by its first column."""
    read = [table.in_percent(column, None) for column in range(1, len(table.header))]
    columns = [values / 100 if in_percent else values for values, in_percent in read]
    return pd.DataFrame(columns, table.header[1:], table.texts(0)).T


# The example data that ships in the package.


def load_example() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return example prices and scores for 20 S&P 500 stocks, without using the network.

    The prices are real. Everything about sustainability is illustrative: the scores were labelled
    by a model, and are not the ratings of any data provider.

    Returns
    -------
    prices : pandas.DataFrame
        Daily adjusted closes from 2013 to 2022, with dates down and tickers across. They come
        from skfolio's data set.
    scores : pandas.DataFrame
        A row for each ticker. `esg_score` lies in [0, 1], and higher is greener, so it needs no
        `scale`. The second rating `grade`, the emissions, the company values and revenues, the
        NACE codes and the revenue shares are illustrative too.

    Examples
    --------
    >>> import greenfolio as gf
    >>> prices, scores = gf.load_example()
    >>> list(scores.columns[:5])
    ['name', 'sector', 'esg_score', 'carbon', 'source']
    """
    folder = files("greenfolio") / "_data"
    with (folder / "prices.csv").open("rb") as file:
        prices = pd.read_csv(file, index_col="date", parse_dates=True)
    with (folder / "scores.csv").open("rb") as file:
        scores = pd.read_csv(file, index_col="ticker")
    scores.attrs["notice"] = (
        "The example's scores and emissions are illustrative and model-labelled. "
        "They are no provider's rating."
    )
    return prices, scores
