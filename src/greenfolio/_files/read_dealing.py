"""The readers of today's share prices and of lot sizes, for the command line."""

from __future__ import annotations

import os
from typing import Unpack

import pandas as pd

from greenfolio._base.messages import InputError, listing
from greenfolio._files.cells.grid import FileOptions
from greenfolio._files.cells.table import Table
from greenfolio._files.dated_rows import date_column
from greenfolio._files.load import read_table
from greenfolio._files.read_series import read_prices
from greenfolio._files.typed_columns import columns_of
from greenfolio._parsing import labels as names
from greenfolio._parsing.prices import mark_units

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
    if units := (signed if any(signed) else columns_of(table, ticker).price_units(column)):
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
