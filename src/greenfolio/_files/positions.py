"""Which rows of a list of holdings are positions, which are cash, and what they are worth."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from greenfolio._base.errors import InputError, listing
from greenfolio._base.identifiers import CASH
from greenfolio._base.notices import warn
from greenfolio._files.cells.table import Table
from greenfolio._files.typed_columns import columns_of
from greenfolio._mandate.money import IF_CONVERTED, Money
from greenfolio._parsing import column_names as names
from greenfolio._parsing.currencies import currency_of, named_unit
from greenfolio._parsing.position_sizes import is_count, size_by_content, size_column

_ASSET_CLASS = re.compile(
    r"(asset|security|instrument|holding)?(class|type|category)|(anlage|asset)klasse|typ|art|tipo"
    r"|classedactifs?"
)
_RATE_TO_BASE = re.compile(r"(fx|exchange)?ratetobase")


def sizes_column(table: Table, ticker: int, *dates: int | None) -> int:
    """By the vendor's layout, by its name, or else by its content."""
    if (known := table.known.values.get("holdings")) is not None:
        return known
    columns = columns_of(table, ticker, *dates)
    try:
        return size_column(columns, table.name)
    except InputError:
        values = {i: np.nan_to_num(columns.numbers(i)) for i in columns.numeric[:12]}
        if (found := size_by_content(values)) is None or is_count(table.header[found]):
            raise
        return found


def drop_headings(table: Table, ticker: int) -> None:
    """A row with a word and nothing else heads a section."""
    labels = table.texts(ticker)
    others = [table.texts(i) for i in range(len(table.header)) if i != ticker]
    rows = [
        row
        for row, label in enumerate(labels)
        if label.isalpha() and not label.isupper() and not any(cells[row] for cells in others)
    ]
    if len(others) > 1 and 0 < len(rows) < len(labels):
        shown = listing(f"{table.rows[row]} ({labels[row]})" for row in rows)
        warn(f"Rows {shown} of {table.name} hold only text, and were skipped as headings.")
        table.leave_out("headings", rows)


def mark_cash_rows(table: Table, ticker: int) -> None:
    """By a row's label, its name or its asset class."""
    labels, company = table.texts(ticker), table.find(*names.COMPANY, "description", "bezeichnung")
    companies = [None] * len(labels) if company is None else table.texts(company)
    is_cash = [names.is_cash_position(*pair) for pair in zip(labels, companies, strict=True)]
    for column, name in enumerate(table.header):
        if _ASSET_CLASS.fullmatch(names.word(name)):
            cells = table.texts(column)
            classes = set(filter(names.is_cash, set(cells)))
            is_cash = [was or cell in classes for was, cell in zip(is_cash, cells, strict=True)]
    rows = zip(labels, is_cash, strict=True)
    table.put(ticker, [CASH if cash and not names.is_total(own) else own for own, cash in rows])


def amount_units(table: Table, ticker: int, size: int) -> list[str] | None:
    """The currency of each amount; None if the file does not tell."""
    if table.numbers(size).currencies and any(signed := table.signed_units(size)):
        return signed
    if size == table.known.values.get("holdings") and table.known.currency is not None:
        unit = named_unit(table.header[size]) or table.known.currency
        return [unit] * len(table.rows) if unit else None
    return columns_of(table, ticker).units(size)


def in_one_currency(
    table: Table, ticker: int, size: int, units: list[str], money: Money, days: Any
) -> int:
    """The column of the amounts in one currency, which is added to the table if need be.

    A row without a currency stays as it is, since it may be a total.
    """
    values, name = table.numbers(size).values, table.header[size]
    units = [
        unit if value else "" for unit, value in zip(units, np.nan_to_num(values), strict=True)
    ]
    if (column := _rate_column(table)) is not None and len({*units} - {""}) > 1:
        rates = table.numbers(column).values
        rates = np.where(np.array(units) == "", 1.0, rates)
        if not (rates > 0).all():
            place = table.place(int((~(rates > 0)).argmax()), column)
            raise InputError(f"The exchange rate is missing in {place}. Fill it in.")
        values = values * rates
        base = next(
            (unit for unit, rate in zip(units, rates, strict=True) if unit and rate == 1), ""
        )
        units = [base] * len(units)
    labels = table.texts(ticker)
    factors = money.factors(units, days, labels, f"The amounts in {table.name}", IF_CONVERTED)
    if np.array_equal(values := values * factors, table.numbers(size).values, equal_nan=True):
        return size
    currency = money.currency or next(map(currency_of, filter(None, units)), "base")
    return table.append(f"{name} ({currency})", values)


def _rate_column(table: Table) -> int | None:
    """Only a rate to the base currency says by its name which way it goes."""
    named = (i for i, name in enumerate(table.header) if _RATE_TO_BASE.fullmatch(names.word(name)))
    return next(named, None)
