"""Find the currency of each stock in a file of prices, where the file states it."""

from __future__ import annotations

import pandas as pd

from greenfolio._base.messages import listing, warn
from greenfolio._files.cells.table import Table
from greenfolio._files.reading import Choice
from greenfolio._files.typed_columns import columns_of
from greenfolio._parsing.prices import mark_units, mark_units_by_row
from greenfolio._parsing.spellings import units_of_signs


def mark_currencies(frame: pd.DataFrame, table: Table, choice: Choice) -> None:
    """Record each stock's currency in the frame.

    It comes from a column of currency codes, a row of codes under the header, or the currency signs
    in the cells.
    """
    if frame.columns.has_duplicates:
        return
    if choice.identifier == "the header":
        mark_units(frame, _by_column(table, choice))
        return
    ticker = choice.identifier if isinstance(choice.identifier, int) else None
    date = choice.date if isinstance(choice.date, int) else None
    column = choice.values[0]
    if table.numbers(column).currencies and any(signed := table.signed_units(column)):
        units: list[str] | None = signed
    elif table.currencies.get(column):
        units = [table.currencies[column]] * len(table.rows)
    else:
        units = columns_of(table, ticker, date, *choice.values[1:]).price_units(column)
    if units is None:
        return
    tickers = [frame.columns[0]] * len(units) if ticker is None else table.texts(ticker)
    if date is None:
        mark_units(frame, dict(zip(tickers, units, strict=True)))
    else:
        mark_units_by_row(frame, (table.dates(date), tickers), units)


def _by_column(table: Table, choice: Choice) -> dict[str, str]:
    signs = {i: sorted(table.numbers(i).currencies) for i in choice.values}
    if mixed := [
        f"{table.header[i]} ({listing(each)})" for i, each in signs.items() if len(each) > 1
    ]:
        warn(
            f"A column of {table.name} mixes the currencies, and nothing was converted: "
            f"{listing(mixed, 6)}.",
            "Restate each stock's prices in a single currency.",
        )
    units = units_of_signs([each[0] if len(each) == 1 else "" for each in signs.values()])
    return {
        table.header[i]: unit or table.currencies.get(i, "")
        for i, unit in zip(signs, units, strict=True)
    }
