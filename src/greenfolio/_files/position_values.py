"""Convert the amounts in a list of positions to one currency."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError, warn
from greenfolio._files.cells.grid import taken
from greenfolio._files.cells.table import Table
from greenfolio._files.typed_columns import columns_of
from greenfolio._mandate.money import IF_CONVERTED, Money, refuse_unstated
from greenfolio._parsing import labels as names
from greenfolio._parsing.spellings import currency_of, named_unit

_RATE_TO_BASE = re.compile(r"(fx|exchange)?ratetobase")


class Amounts(NamedTuple):
    """A column of amounts, its currency if known, and the original currency of each row."""

    column: int
    currency: str
    stated: dict[int, str]

    def refuse_unstated(self, table: Table, ticker: int) -> None:
        """Raise an error if the amounts are in several currencies and a position states none.

        Call this after the rows of totals are removed, because totals need no currency.
        """
        held = np.flatnonzero(np.nan_to_num(table.numbers(self.column).values))
        units = [self.stated.get(row, "") for row in table.rows[held]]
        refuse_unstated(units, taken(table.texts(ticker), held), f"The amounts in {table.name}")


def in_one_currency(table: Table, ticker: int, size: int, money: Money, days: Any) -> Amounts:
    """Convert the amounts in column `size` to one currency.

    Converted amounts are appended to the table as a new column. An amount without a currency stays
    as it is.
    """
    if (units := _units(table, ticker, size)) is None:
        if money.exchange_rates is not None and not columns_of(table, ticker).has_currencies:
            warn(
                f"{table.name} names no currency, so its amounts were taken to be in "
                f"{money.currency}.",
                "If they are not, add a column 'currency'.",
            )
        return Amounts(size, "", {})
    given, stated = table.numbers(size).values, dict(zip(table.rows.tolist(), units, strict=True))
    units = [unit if value else "" for unit, value in zip(units, np.nan_to_num(given), strict=True)]
    values, units = _at_own_rates(table, given, units)
    what = f"The amounts in {table.name}"
    values = values * money.factors(units, days, table.texts(ticker), what, IF_CONVERTED)
    currency = next((money.currency or currency_of(unit) for unit in units if unit), "")
    if not np.array_equal(values, given, equal_nan=True):
        size = table.append(f"{table.header[size]} ({currency or 'base'})", values)
    return Amounts(size, currency, stated)


def _units(table: Table, ticker: int, size: int) -> list[str] | None:
    """The currency of each amount; None if the file does not tell."""
    if table.numbers(size).currencies and any(signed := table.signed_units(size)):
        return signed
    if size == table.known.values.get("holdings") and table.known.currency is not None:
        unit = named_unit(table.header[size]) or table.known.currency
        return [unit] * len(table.rows) if unit else None
    return columns_of(table, ticker).units(size)


def _at_own_rates(table: Table, values: Floats, units: list[str]) -> tuple[Floats, list[str]]:
    """Convert the amounts to the base currency, if the file has a column such as FXRateToBase.

    Rates under other names are not used, because those names do not say in which direction the
    rates are quoted.
    """
    named = [i for i, name in enumerate(table.header) if _RATE_TO_BASE.fullmatch(names.word(name))]
    if not named or len({*units} - {""}) < 2:
        return values, units
    rates = np.where(np.array(units) == "", 1.0, table.numbers(named[0]).values)
    if not (rates > 0).all():
        place = table.place(int((~(rates > 0)).argmax()), named[0])
        raise InputError(f"The exchange rate is missing in {place}. Fill it in.")
    base = next((unit for unit, rate in zip(units, rates, strict=True) if unit and rate == 1), "")
    return values * rates, [base] * len(units)
