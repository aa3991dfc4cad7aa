"""CRSP's stock files, in the old and the new naming.

    PERMNO,date,TICKER,PRC,RET,DLRET,CFACPR

A negative price is the midpoint of bid and ask. Letters, and numbers below -1, are codes for why a
return is missing. Tickers change and are reused, while a stock's PERMNO never changes.
"""

from __future__ import annotations

import re

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import warn
from greenfolio._files.cells.assemble import table_below
from greenfolio._files.cells.grid import Grid
from greenfolio._files.cells.table import Known, Table

_DATE = ("date", "caldt", "dlycaldt", "mthcaldt", "namesdate")
_PRICE = ("prc", "dlyprc", "mthprc", "priceorbidaskaverage")
_RETURN = ("ret", "dlyret", "mthret", "returns", "retx")


def crsp_header(grid: Grid) -> int | None:
    return grid.find_row("permno", "|".join(_DATE), "|".join(_PRICE + _RETURN))


def read_crsp(grid: Grid, at: int) -> Table:
    table = table_below(grid, at)
    table.known = Known("CRSP", _identifier(table), table.find(*_DATE))
    if (price := table.find(*_PRICE)) is not None:
        table.put(price, _prices(table, price))
        table.known.values["prices"] = price
        table.known.holds = "prices"
    if (change := table.find(*_RETURN)) is not None:
        table.put(change, _with_delisting(table, _returns(table, change)))
        table.known.values["returns"] = change
        table.known.holds = "returns"
    return table


def _identifier(table: Table) -> int | None:
    permno, ticker = table.find("permno"), table.find("ticker", "tickersymbol")
    if permno is None or ticker is None or table.options.get("ticker_column"):
        return permno
    pairs = set(zip(table.texts(permno), table.texts(ticker), strict=True))
    if all(len({pair[i] for pair in pairs} - {""}) == len(pairs) for i in (0, 1)):
        return ticker
    warn(
        f"In {table.name} some tickers change, are missing or name two stocks, so the stocks go by "
        "PERMNO. Give ticker_column= to overrule that."
    )
    return permno


def _prices(table: Table, column: int) -> Floats:
    """Return the prices without their sign, adjusted for splits if the file has the factor."""
    prices = np.abs(table.numbers(column).values)
    if (factor := table.find("cfacpr", "dlycumfacpr", "mthcumfacpr")) is not None:
        factors = table.numbers(factor).values
        prices = prices / np.where(factors > 0, factors, np.nan)
    return np.where(prices > 0, prices, np.nan)


def _returns(table: Table, column: int) -> Floats:
    if isinstance(table.columns[column], list):
        table.put(
            column,
            ["" if re.fullmatch(r"\.?[A-Z]", cell) else cell for cell in table.texts(column)],
        )
    values, percent = table.fractions(column)
    values = values / 100 if percent else values
    return np.where(np.isin(values, (-44, -55, -66, -77, -88, -99)), np.nan, values)


def _with_delisting(table: Table, returns: Floats) -> Floats:
    """Compound the delisting return (DLRET) into the returns, if the file has it.

    Without it, a stock that failed would appear to be sold at its last good price.
    """
    if (column := table.find("dlret")) is None:
        return returns
    last = _returns(table, column)
    return np.where(np.isnan(last), returns, (1 + np.nan_to_num(returns)) * (1 + last) - 1)
