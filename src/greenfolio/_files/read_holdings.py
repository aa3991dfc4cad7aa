"""The reader of holdings."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.errors import InputError
from greenfolio._base.identifiers import CASH
from greenfolio._base.limits import check_count
from greenfolio._base.notices import warn
from greenfolio._files.cells.grid import FileOptions, taken
from greenfolio._files.cells.lots import drop_lots
from greenfolio._files.cells.source import Source
from greenfolio._files.cells.table import Table
from greenfolio._files.cells.totals import drop_totals, size_lone_positions
from greenfolio._files.load import read_table
from greenfolio._files.positions import (
    amount_units,
    drop_headings,
    in_one_currency,
    mark_cash_rows,
    sizes_column,
)
from greenfolio._files.reading import Choice, reading_of
from greenfolio._files.series_values import checked_percent
from greenfolio._files.typed_columns import columns_of, typed_frame
from greenfolio._mandate.money import Money, refuse_unstated
from greenfolio._parsing import column_names as names
from greenfolio._parsing.key_columns import score_date
from greenfolio._parsing.marks import READING, mark_weights
from greenfolio._parsing.position_sizes import (
    guess_units,
    is_amount,
    is_weight,
    to_weights,
)

_MOST_POSITIONS = 200_000


def read_holdings(
    source: Source,
    column: str | None = None,
    units: str | None = None,
    percent: bool | None = None,
    *,
    currency: str | None = None,
    exchange_rates: Any = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Read a portfolio into a frame indexed by ticker, with its `weight` as a fraction.

    The file's other columns follow. Rows are never merged: one ticker may be two companies.

    Parameters
    ----------
    source : path or open file
        Delimited text, gzip, a workbook or Parquet.
    column : str, optional
        The column of position sizes, if its name does not tell.
    units : {"weights", "percent", "amounts"}, optional
        What that column holds, if its name and its sum do not tell.
    percent : bool, optional
        Whether that column is in percent.
    currency, exchange_rates : optional
        The fund's currency, and for amounts in others the table that `read_exchange_rates` gives,
        or one row of it. The converted amounts get a column of their own.
    **options
        As for `read_prices`. With `date_column`, only the rows of the last date are read.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> gf.read_holdings(io.StringIO("Ticker,Value\\nKO,$750\\nPG,$250"))["weight"].to_dict()
    {'KO': 0.75, 'PG': 0.25}
    """
    if (
        checked_percent(percent) is not None
        and units is not None
        and percent != (units == "percent")
    ):
        raise InputError(f"percent={percent} contradicts units={units!r}. Give only one of them.")
    money = Money(currency=currency, exchange_rates=exchange_rates)
    table = read_table(source, options, "holdings")
    check_count(len(table.rows), _MOST_POSITIONS, "positions", table.name)
    ticker = table.ticker_column()
    size = sizes_column(table, ticker) if column is None else table.column_named(column, "column")
    date, day = _keep_one_date(table, ticker, size)
    drop_headings(table, ticker)
    mark_cash_rows(table, ticker)
    size_lone_positions(table, ticker, size)
    chosen, currencies = size, dict[int, str]()
    if units in (None, "amounts") and not percent and (units or _may_be_amounts(table, size)):
        size, currencies = _converted(table, ticker, size, money, day)
    drop_lots(table, ticker, size)
    drop_totals(table, ticker, size)
    values = _sizes(table, size)
    held = np.flatnonzero(values)
    refuse_unstated(
        [currencies.get(row, "") for row in table.rows[held]],
        taken(table.texts(ticker), held),
        f"The amounts in {table.name}",
    )
    units = units or ("amounts" if size != chosen else _units(table, size, values, percent))
    holdings = _with_weights(table, ticker, size, values, units)
    shown = units + f", converted to {currency or 'one currency'}" * (size != chosen)
    holdings.attrs[READING] = reading_of(
        table, Choice("a row for each position", ticker, date, [chosen], shown)
    )
    return holdings


def _with_weights(table: Table, ticker: int, size: int, values: Floats, units: str) -> pd.DataFrame:
    holdings = typed_frame(table, ticker, size, None)
    holdings = holdings.drop(columns=[name for name in holdings if names.word(name) == "weight"])
    weights = to_weights(values, table.header[size], units)
    holdings.insert(0, "weight", weights)
    facts: dict[str, Any] = {}
    if units == "amounts":
        facts = {"capital": float(values.sum()), "column": table.header[size]}
    if {"adjusted", "class"} <= set(table.header) and CASH in holdings.index:
        facts["whole_universe"] = True
    mark_weights(holdings, weights, **facts)
    return holdings


def _keep_one_date(table: Table, ticker: int, size: int) -> tuple[int | None, Any]:
    """The column of dates and the day of the holdings, if the file tells. Of a history, the last.

    Dates of purchase look like those of a history, but for weights that sum to a whole on each.
    """
    stated, tickers = table.stated_date_column(), table.texts(ticker)
    date = score_date(table.header, table.texts, tickers) if stated is None else stated
    try:
        dates = None if date is None else table.dates(date)
    except InputError:
        if stated is not None:
            raise
        return None, None
    if date is None or dates is None or np.isnat(dates).all():
        return None, None
    last = np.nanmax(dates)
    if stated is None and (dates < last).any() and not _is_history(table, date, size, tickers):
        return None, None
    table.leave_out("earlier dates", (dates < last).nonzero()[0].tolist())
    return date, last


def _is_history(table: Table, date: int, size: int, tickers: list[str]) -> bool:
    by_date = pd.Series(table.numbers(size).values, tickers).groupby(table.dates(date))
    sums = by_date.sum()
    if any(((sums / whole - 1).abs() < 0.05).all() for whole in (1, 100)):
        warn(
            f"{table.name} has holdings on {len(sums)} dates, of which only the last was read.",
            f"If that is meant, give date_column={table.header[date]!r}.",
        )
        return True
    if (2 * by_date.size() > len(set(tickers))).all() and by_date.size().min() > 1:
        warn(
            f"{table.name} lists much the same positions on {len(sums)} dates, and all were added "
            "up.",
            f"If it is a history, give date_column={table.header[date]!r} to read the last.",
        )
    return False


def _may_be_amounts(table: Table, size: int) -> bool:
    """Weights are the same in any currency."""
    if size == table.known.values.get("holdings") and table.known.percent is not None:
        return not table.known.percent
    values, in_percent = table.fractions(size)
    is_whole = any(abs(np.nansum(values) / whole - 1) < 0.005 for whole in (1, 100))
    name = table.header[size]
    return not in_percent and not is_weight(name) and (is_amount(name) or not is_whole)


def _converted(
    table: Table, ticker: int, size: int, money: Money, day: Any
) -> tuple[int, dict[int, str]]:
    """The column of the amounts in one currency, and the currency that each row had."""
    if (units := amount_units(table, ticker, size)) is not None:
        by_row = dict(zip(table.rows.tolist(), units, strict=True))
        return in_one_currency(table, ticker, size, units, money, day), by_row
    if money.exchange_rates is not None and not columns_of(table, ticker).has_currencies:
        warn(
            f"{table.name} names no currency, so its amounts were taken to be in {money.currency}.",
            "If they are not, add a column 'currency'.",
        )
    return size, {}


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
