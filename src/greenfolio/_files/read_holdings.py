"""The reader of holdings."""

from __future__ import annotations

import datetime as dt
from typing import Any, Unpack

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.disk import check_count
from greenfolio._base.frames import READING, mark_weights, record_notices
from greenfolio._base.messages import Gathering, InputError, warn
from greenfolio._base.text import CASH
from greenfolio._files.accounts import doubt_accounts, keep_account
from greenfolio._files.cells.grid import FileOptions
from greenfolio._files.cells.lots import drop_lots
from greenfolio._files.cells.source import Source
from greenfolio._files.cells.table import Table
from greenfolio._files.cells.totals import drop_totals, size_lone_positions
from greenfolio._files.load import read_table
from greenfolio._files.position_values import Amounts, in_one_currency
from greenfolio._files.positions import (
    drop_headings,
    keep_one_date,
    mark_cash_rows,
    sizes_column,
    stated_date,
)
from greenfolio._files.reading import Choice, reading_of
from greenfolio._files.series_values import checked_percent
from greenfolio._files.typed_columns import columns_of, typed_frame
from greenfolio._mandate.money import Money
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import (
    NoSizesError,
    guess_units,
    is_amount,
    is_weight,
    is_whole,
    shares_column,
    short_rows,
    signed,
    to_weights,
)

_MOST_POSITIONS = 200_000


def read_holdings(
    source: Source,
    column: str | None = None,
    units: str | None = None,
    percent: bool | None = None,
    *,
    account: str | int | None = None,
    currency: str | None = None,
    exchange_rates: Any = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read a portfolio into a frame indexed by ticker, with its `weight` as a fraction.

    Rows of totals, section headings and lots that repeat a summary row are left out. Cash rows get
    the ticker "(cash)". Rows are never merged, because two companies may share a ticker.

    Parameters
    ----------
    source : path or open file
        Delimited text such as CSV (plain or gzipped), a workbook or a Parquet file.
    column : str, optional
        The name of the column of position sizes (weights or values). By default it is detected.
    units : {"weights", "percent", "amounts"}, optional
        Whether the sizes are fractions, percentages or amounts of money. Amounts are divided by
        their net sum. By default the units are detected from the column's name, cells and sum.
    percent : bool, optional
        Whether the sizes are in percent. If `units` is given too, the two must agree.
    account : str, optional
        The name or number of the account or fund to read, if the file has several. By default
        they are added up, with a warning.
    currency : str, optional
        The fund's currency, such as "EUR", to which amounts in other currencies are converted.
    exchange_rates : pandas.DataFrame, pandas.Series or dict, optional
        The rates for that conversion: the table that `read_exchange_rates` returns, one row of
        it, or a dict such as `{"EUR": 1, "SEK": 11.2}`. It requires `currency`.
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
            The name of the column of dates. Only the rows of the last date are read.

    Returns
    -------
    pandas.DataFrame
        A row for each position. `weight` comes first, and the file's other columns follow,
        including any numbers of shares. Converted amounts get a column of their own. A file with
        numbers of shares but no weights or values gives no `weight`, and can be used only by
        `rebalance`. `attrs["reading"]` says how the file was read, and has the `date` that it
        states. A blank size is NaN in the column that it was read from.

    Raises
    ------
    InputError
        If the file cannot be read, the tickers, the sizes or their units cannot be identified,
        `percent` contradicts `units`, amounts sum to 0 or less, or an exchange rate is missing.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> gf.read_holdings(io.StringIO("Ticker,Value\\nKO,$750\\nPG,$250"))["weight"].to_dict()
    {'KO': 0.75, 'PG': 0.25}
    """
    money = Money(currency=currency, exchange_rates=exchange_rates)
    return holdings_on(source, None, money, column, units, percent, account, **options)


def holdings_on(
    source: Source,
    day: dt.date | None,
    money: Money,
    column: str | None = None,
    units: str | None = None,
    percent: bool | None = None,
    account: str | int | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read holdings as `read_holdings` does, converting amounts at the exchange rates of `day`.

    If the file states its own date, the rates of that date are used instead.
    """
    if None not in (checked_percent(percent), units) and percent != (units == "percent"):
        raise InputError(f"percent={percent} contradicts units={units!r}. Give only one of them.")
    with Gathering() as given:
        table = read_table(source, options, "holdings")
        keep_account(table, account)
        holdings = holdings_in(table, day, money, column, units, percent)
    record_notices(holdings, given.notices)
    return holdings


def holdings_in(
    table: Table,
    day: dt.date | None,
    money: Money,
    column: str | None,
    units: str | None,
    percent: bool | None = None,
) -> pd.DataFrame:
    check_count(len(table.rows), _MOST_POSITIONS, "positions", table.name)
    ticker = table.ticker_column()
    chosen, has_sizes = _chosen(table, ticker, column)
    date, own_day = keep_one_date(table, ticker, chosen)
    stated = stated_date(table) if date is None else own_day
    drop_headings(table, ticker)
    if (is_short := short_rows(columns_of(table, ticker))) is not None:
        _sign_shorts(table, chosen, is_short)
    choice = Choice("a row for each position", ticker, date, [chosen], "shares")
    if not has_sizes:
        return _with_reading(_shares_alone(table, ticker, chosen), table, choice, stated)
    mark_cash_rows(table, ticker)
    size_lone_positions(table, ticker, chosen)
    amounts = Amounts(chosen, "", {})
    if units in (None, "amounts") and not percent and (units or _may_be_amounts(table, chosen)):
        amounts = in_one_currency(table, ticker, chosen, money, day if date is None else own_day)
    size, is_converted = amounts.column, amounts.column != chosen
    drop_lots(table, ticker, size)
    drop_totals(table, ticker, size)
    amounts.refuse_unstated(table, ticker)
    doubt_accounts(table, size)
    values = _sizes(table, size)
    units = units or ("amounts" if is_converted else _units(table, size, values, percent))
    holdings = _with_weights(table, ticker, amounts, values, units)
    shown = units + f", converted to {amounts.currency or 'one currency'}" * is_converted
    return _with_reading(holdings, table, choice._replace(units=shown), stated)


def _with_reading(holdings: pd.DataFrame, table: Table, choice: Choice, day: Any) -> pd.DataFrame:
    holdings.attrs[READING] = reading_of(table, choice)
    if day is not None:
        holdings.attrs[READING]["date"] = str(day)[:10]
    return holdings


def _chosen(table: Table, ticker: int, column: str | None) -> tuple[int, bool]:
    """Return the column of sizes and True, or if there is none, the column of shares and False."""
    if column is not None:
        return table.column_named(column, "column"), True
    try:
        return sizes_column(table, ticker), True
    except NoSizesError:
        if (counted := shares_column(columns_of(table, ticker), table.name)) is None:
            raise
        return counted, False


def _sign_shorts(table: Table, size: int, is_short: Mask) -> None:
    """Make the sizes of the short rows negative. Text stays text, to keep its % or currency."""
    is_unsigned = is_short & (table.numbers(size).values > 0)
    cells = table.columns[size]
    if isinstance(cells, np.ndarray):
        table.put(size, signed(cells, is_short))
    else:
        table.put(
            size, ["-" * bool(flip) + cell for cell, flip in zip(cells, is_unsigned, strict=True)]
        )


def _shares_alone(table: Table, ticker: int, counted: int) -> pd.DataFrame:
    """Return the holdings of a file that has numbers of shares, but no weights or values.

    Shares of different stocks cannot be added up, so a row of totals is recognized only by its
    label.
    """
    labels = table.texts(ticker)
    mark_cash_rows(table, ticker)
    rows = zip(labels, table.texts(ticker), strict=True)
    units = [names.cash_currency(was) if label == CASH else "" for was, label in rows]
    if any(units) and not columns_of(table, ticker).has_currencies:
        table.append("currency", units)
    drop_lots(table, ticker, counted)
    table.leave_out(
        "totals", [i for i, cell in enumerate(table.texts(ticker)) if names.is_total(cell)]
    )
    doubt_accounts(table, counted)
    return typed_frame(table, ticker, counted, None)


def _with_weights(
    table: Table, ticker: int, amounts: Amounts, values: Floats, units: str
) -> pd.DataFrame:
    size = amounts.column
    holdings = typed_frame(table, ticker, size, None)
    holdings = holdings.drop(columns=[name for name in holdings if names.word(name) == "weight"])
    weights = to_weights(values, table.header[size], units)
    # A blank size must stay visible: in the file's own column, or here if this replaces that.
    is_blank = np.isnan(table.numbers(size).values) & (table.header[size] not in holdings)
    holdings.insert(0, "weight", np.where(is_blank, np.nan, weights))
    facts: dict[str, Any] = {}
    if units == "amounts":
        facts = {
            "capital": float(values.sum()),
            "column": table.header[size],
            "currency": amounts.currency,
        }
    if {"adjusted", "class"} <= set(table.header) and CASH in holdings.index:
        facts["whole_universe"] = True
    mark_weights(holdings, weights, **facts)
    return holdings


def _may_be_amounts(table: Table, size: int) -> bool:
    """Whether the sizes may be amounts of money. Weights need no conversion between currencies."""
    if size == table.known.values.get("holdings") and table.known.percent is not None:
        return not table.known.percent
    values, in_percent = table.fractions(size)
    name = table.header[size]
    return not in_percent and not is_weight(name) and (is_amount(name) or not is_whole(values))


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
