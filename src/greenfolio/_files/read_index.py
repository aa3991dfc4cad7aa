"""The reader of an index's weights or market values."""

from __future__ import annotations

import datetime as dt
import os
from typing import Any, Unpack

import numpy as np
import pandas as pd

from greenfolio._base.messages import Gathering, InputError
from greenfolio._files.accounts import doubt_accounts, keep_account
from greenfolio._files.cells.grid import FileOptions
from greenfolio._files.cells.table import Table
from greenfolio._files.cells.totals import drop_labelled_totals
from greenfolio._files.dated_rows import date_column
from greenfolio._files.load import read_table
from greenfolio._files.position_values import in_one_currency
from greenfolio._files.positions import sizes_column
from greenfolio._files.read_holdings import holdings_on
from greenfolio._files.read_series import read_all
from greenfolio._files.series_layouts import columns_of_dates, long_ticker_column
from greenfolio._files.series_values import Wanted
from greenfolio._mandate.money import Money
from greenfolio._parsing.amounts import is_weight
from greenfolio._parsing.labels import score_date
from greenfolio._parsing.prices import known_units


def read_index(
    path: str,
    day: dt.date | None,
    money: Money,
    column: str | None = None,
    units: str | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read an index's weights by date, or else as one list of holdings on `day`."""
    dated = read_dated_index(path, column, money, **options)
    return holdings_on(path, day, money, column, units, **options) if dated is None else dated


def read_dated_index(
    path: str,
    column: str | None,
    money: Money,
    account: str | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame | None:
    """Read index weights by date, in any layout that prices can have.

    Return None if the file is a single list of holdings.
    """
    if not os.path.isdir(path):
        with Gathering(silent=True):  # the file is read again below, with warnings
            table = read_table(path, options, "weights")
        if table.known.fields is None and not columns_of_dates(table):
            date = None if table.known.holds == "holdings" else date_column(table)
            ticker = None if date is None else long_ticker_column(table, date)
            if date is None or (ticker is not None and not _is_history(table, date, ticker)):
                return None
            if ticker is not None:
                table = read_table(path, options, "weights")
                keep_account(table, account)
                return _long(table, date, ticker, column, money)
    if account is not None:
        raise InputError(f"{path} has no column of accounts. Leave out account=.")
    return _in_one_currency(read_all(path, Wanted("weights", column), options), money, path)


def _is_history(table: Table, date: int, ticker: int) -> bool:
    """Whether the rows are a history, and not one list of members with the date each was added."""
    tickers = table.texts(ticker)
    is_named = score_date(table.header, table.texts, None) == date
    return len(set(table.texts(date))) > 1 and (is_named or len(set(tickers)) <= 0.9 * len(tickers))


def _long(table: Table, date: int, ticker: int, column: str | None, money: Money) -> pd.DataFrame:
    """Return a long table of date, ticker and weight.

    It is not pivoted, because a blank weight does not mean the same as a missing row.
    """
    drop_labelled_totals(table, ticker)
    doubt_accounts(table)
    size = (
        sizes_column(table, ticker, date)
        if column is None
        else table.column_named(column, "column")
    )
    dates, tickers = table.dates(date), table.texts(ticker)
    if not is_weight(table.header[size]):
        amounts = in_one_currency(table, ticker, size, money, dates)
        amounts.refuse_unstated(table, ticker)
        size = amounts.column
    return pd.DataFrame({"date": dates, "ticker": tickers, "weight": table.numbers(size).values})


def _in_one_currency(values: pd.DataFrame, money: Money, path: Any) -> pd.DataFrame:
    units = known_units(values)
    if len(set(units.values())) < 2:
        return values
    each = np.tile([units.get(ticker, "") for ticker in values.columns], len(values)).tolist()
    days, labels = values.index.to_numpy().repeat(values.shape[1]), [*values.columns] * len(values)
    amounts = money.converted_amounts(
        values.to_numpy().ravel(), each, days, labels, f"The values in {path}"
    )
    return pd.DataFrame(amounts.reshape(values.shape), values.index, values.columns)
