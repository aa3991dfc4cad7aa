"""The companies' values and revenues in one currency, before any rule adds or compares them."""

from __future__ import annotations

import datetime as dt
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Positions
from greenfolio._base.messages import Figure, InputError, listing, warn
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._inputs.scores.score_table import ScoreTable, Unconverted
from greenfolio._mandate.mandate import Mandate
from greenfolio._mandate.money import Money, refuse_unstated
from greenfolio._parsing.amounts import Columns, is_weight, is_whole
from greenfolio._parsing.spellings import HUNDREDTHS, currency_of, named_unit


def with_converted_values(
    scores: AssetScores, mandate: Mandate, money: Money, day: dt.date | None
) -> AssetScores:
    """The scores, with the mandate's columns of money converted to one currency."""
    return with_converted_columns(scores, money_columns(mandate), money, day)


def money_columns(mandate: Mandate) -> dict[str, str]:
    """The columns of money that a mandate names, each with the keyword that names it."""
    climate = mandate.climate or {}
    keys = {climate[key]: f"climate[{key!r}]" for key in ("value", "revenue") if key in climate}
    if isinstance(index := mandate.index_weights, str) and not is_weight(index):
        keys.setdefault(index, "index_weights")
    return keys


def currency_of_values(scores: AssetScores, column: str | None, money: Money) -> str:
    """The currency that a column of money is in after any conversion; empty if none is known."""
    table, stated = scores.table, set()
    if column and money.exchange_rates is None and table.columns is not None:
        units = Columns.of(table.columns).stated_units(column, len(table.keys))
        stated = set(map(currency_of, filter(None, units or [named_unit(column)])))
    return stated.pop() if len(stated) == 1 else money.currency or ""


def with_converted_columns(
    scores: AssetScores, keys: dict[str, str], money: Money, day: dt.date | None
) -> AssetScores:
    """The scores, with the columns in `keys` converted to one currency.

    Each row is converted at the rate of its own date, or at the rate of `day` if it has no date.
    """
    table = scores.table
    if not keys or table.columns is None:
        return scores
    restated, unconverted, columns = {}, {}, Columns.of(table.columns)
    for name, key in keys.items():
        if named_unit(name) and money.currency is None:
            continue
        if (units := columns.stated_units(name, len(table.keys))) is None:
            continue
        values = table.numbers(name, key)
        rows = scores.all_rows[~np.isnan(values[scores.all_rows])]
        if key == "index_weights" and _are_weights(values, table):
            continue
        if _needs_converting([units[row] for row in rows], money, name, key):
            convert = partial(_factors, table, units, name, money, day)
            has_rate = money.has_rates([units[row] for row in rows], _days(table, rows, day))
            restated[name] = values.copy()
            restated[name][rows[has_rate]] *= convert(rows[has_rate])
            if not has_rate.all():
                unconverted[name] = Unconverted(rows[~has_rate], convert)
    return scores.with_numbers(restated, unconverted) if restated else scores


def _are_weights(values: Floats, table: ScoreTable) -> bool:
    """Whether the figures sum to 1 or to 100 on each date, whatever their column is called."""
    days = np.zeros(len(table.keys)) if table.dates is None else table.dates.view("i8")
    by_day = pd.Series(values[:-1]).dropna().groupby(pd.Series(days))
    return all(is_whole(np.asarray(each, float)) for _, each in by_day)


def _needs_converting(units: list[str], money: Money, name: str, key: str) -> bool:
    """Whether a column with these currency units must be converted.

    A column that is all in one currency need not be: it gives the same index weights in any
    currency, and without exchange rates the carbon intensities are per million of its own currency.
    That gets a warning if the fund has another currency.
    """
    used = set(units) - {""}
    if len(used) != 1 or (money.exchange_rates is not None and key != "index_weights"):
        return bool(used)
    if key != "index_weights" and money.currency not in (None, currency_of(unit := used.pop())):
        warn(
            f"{name!r} is in {unit}, so carbon figures are per million {unit}, not "
            f"{money.currency}.",
            "Give exchange_rates= to convert it.",
            Figure.CARBON,
        )
    return False


def _days(table: ScoreTable, rows: Positions, day: dt.date | None) -> Dates:
    days = np.full(len(rows), day or "NaT", "M8[D]")
    if table.dates is None:
        return days
    return np.where(np.isnat(table.dates[rows]), days, table.dates[rows].astype("M8[D]"))


def _factors(
    table: ScoreTable, units: list[str], name: str, money: Money, day: Any, rows: Positions
) -> Floats:
    units, labels = [units[row] for row in rows], [table.tickers[row] for row in rows]
    cure = f"If they are all in one currency already, put it in the name, as in '{name}_usd'."
    what = f"The figures of {name!r}"
    factors = money.factors(units, _days(table, rows, day), labels, what, cure)
    if pence := [label for label, unit in zip(labels, units, strict=True) if unit in HUNDREDTHS]:
        raise InputError(
            f"{what} are marked as hundredths, such as pence, for "
            f"{listing(pd.unique(np.array(pence)))}, but vendors give a company's value in whole "
            "units beside a price in pence. Write their currency as GBP, ZAR or ILS, and divide "
            "them by 100 if they are hundredths."
        )
    refuse_unstated(units, labels, what)
    return factors
