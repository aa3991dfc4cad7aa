"""The reader of interest rates, which providers quote in three ways."""

from __future__ import annotations

import re
from typing import Unpack

import numpy as np
import pandas as pd

from greenfolio._base.errors import InputError, listing
from greenfolio._base.notices import warn
from greenfolio._files.cells.grid import FileOptions
from greenfolio._files.cells.source import Source
from greenfolio._files.cells.table import Table
from greenfolio._files.dated_rows import by_date, date_column
from greenfolio._files.load import read_table
from greenfolio._files.reading import Choice, reading_of
from greenfolio._parsing import column_names as names
from greenfolio._parsing.marks import READING

#: FRED's series on a discount basis, and the days that each bill runs.
_BILL = re.compile(r"[dw]?tb(4wk|3|6|1yr)(?:ms)?")
_BILL_DAYS = {"4wk": 28, "3": 91, "6": 182, "1yr": 364}
#: No bill has paid more. A column RF that would is annual already.
_HIGHEST_RATE = 0.17
_PERIODS = {252: "day", 52: "week", 12: "month"}


def read_rates(
    source: Source, column: str | None = None, percent: bool = True, **options: Unpack[FileOptions]
) -> pd.Series[float]:
    """Read interest rates, as annual fractions by date, for `risk_free`.

    Rates are taken to be in percent unless `percent` is false. FRED's bill rates, such as
    `DTB3`, are discounts, and become yields. Ken French's `RF` is per period, and becomes annual.
    Dates without a rate are left out, so the last rate holds over a holiday.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> rates = gf.read_rates(io.StringIO("DATE,DTB3\\n2024-01-01,.\\n2024-01-02,5.30"))
    >>> rates.round(4).tolist()
    [0.0546]
    """
    table = read_table(source, options, "rates")
    date = date_column(table)
    others = [i for i in range(len(table.header)) if i != date]
    chosen = names.find(table.header, ["rf"]) if len(others) > 1 else others[0]
    if column is not None:
        chosen = table.column_named(column, "column")
    if date is None or chosen is None:
        choices = listing(repr(table.header[i]) for i in others)
        raise InputError(f"{table.name} needs a column of dates, and column=, one of: {choices}.")
    values, divided = table.in_percent(chosen, bool(percent))
    quoted = by_date(table, date, {chosen: values / 100 if divided else values}).iloc[:, 0].dropna()
    if (
        divided
        and not table.fractions(chosen)[1]
        and 0 < quoted.abs().max() < 0.001
        and not _is_rf(quoted)
    ):
        warn(
            f"The rates in {table.name} were read as percent. If 0.05 means 5%, give percent=False."
        )
    rates, basis = _annual(quoted, table)
    units = f"{'percent' if divided else 'fractions'}, {basis}"
    rates.attrs[READING] = reading_of(
        table, Choice("a rate for each date", "none", date, [chosen], units)
    )
    return rates


def _is_rf(quoted: pd.Series[float]) -> bool:
    return names.word(quoted.name) == "rf"


def _annual(quoted: pd.Series[float], table: Table) -> tuple[pd.Series[float], str]:
    """The yields a year, and what was quoted."""
    if bill := _BILL.fullmatch(names.word(quoted.name)):
        return _bill_yield(quoted, _BILL_DAYS[bill[1]]), "a discount"
    if _is_rf(quoted) and (periods := _periods_of_rf(quoted)):
        warn(
            f"RF in {table.name} was read as Ken French gives it, per {_PERIODS[periods]}, and "
            f"multiplied by {periods}. If it is annual already, rename the column 'rate'."
        )
        return quoted * periods, f"per {_PERIODS[periods]}"
    return quoted, "per year"


def _periods_of_rf(rates: pd.Series[float]) -> int | None:
    if len(rates) < 2:
        raise InputError(
            "A single RF does not show its period. Give more dates, or if it is annual, "
            "rename the column 'rate'."
        )
    days = np.median(np.diff(rates.index.to_numpy()) / np.timedelta64(1, "D"))
    periods = 252 if days < 5 else 52 if days < 10 else 12 if days < 40 else None
    return periods if periods and rates.max() * periods < _HIGHEST_RATE else None


def _bill_yield(discount: pd.Series[float], days: int) -> pd.Series[float]:
    """The US Treasury's coupon equivalent: on the price paid, over the year that follows."""
    dates = pd.DatetimeIndex(discount.index)
    year = ((dates + pd.DateOffset(years=1)) - dates).days.to_numpy()
    price = 1 - discount.to_numpy() * days / 360
    simple = (1 / price - 1) * year / days
    if days > 183:  # a bond would pay a coupon in between
        late = days / year - 0.5
        simple = (np.sqrt((0.5 + late) ** 2 + 2 * late * (1 / price - 1)) - 0.5 - late) / late
    return pd.Series(simple, discount.index, name=discount.name)
