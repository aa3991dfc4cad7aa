"""The reader of interest rates, which may be quoted per year, per period or as a discount."""

from __future__ import annotations

import re
from typing import Unpack

import numpy as np
import pandas as pd

from greenfolio._base.frames import READING
from greenfolio._base.messages import InputError, listing, warn
from greenfolio._files.cells.grid import FileOptions
from greenfolio._files.cells.source import Source
from greenfolio._files.cells.table import Table
from greenfolio._files.cells.totals import drop_labelled_totals
from greenfolio._files.dated_rows import by_date, date_column
from greenfolio._files.load import read_table
from greenfolio._files.reading import Choice, reading_of
from greenfolio._files.typed_columns import is_numeric
from greenfolio._mandate import checks
from greenfolio._parsing import labels as names

#: FRED's series on a discount basis, and the days that each bill runs.
_BILL = re.compile(r"[dw]?tb(4wk|3|6|1yr)(?:ms)?")
_BILL_DAYS = {"4wk": 28, "3": 91, "6": 182, "1yr": 364}
#: No Treasury bill has paid more than this a year. If annualizing a column RF would give more, the
#: column is annual already.
_HIGHEST_RATE = 0.17
_PERIODS = {"day": 252, "week": 52, "month": 12, "year": 1}


def read_rates(
    source: Source,
    column: str | None = None,
    percent: bool = True,
    *,
    per: str | None = None,
    **options: Unpack[FileOptions],
) -> pd.Series[float]:
    """Read interest rates, as annual fractions by date, for `risk_free`.

    Unless `per` is given, two kinds of column are recognized by name. FRED's Treasury bill rates,
    such as `DTB3`, are quoted as discounts and are converted to yields. Ken French's `RF` is
    quoted per period and is annualized, with a warning.

    Parameters
    ----------
    source : path or open file
        Delimited text such as CSV (plain or gzipped), a workbook or a Parquet file.
        It needs a column of dates and a column of rates.
    column : str, optional
        The name of the column of rates. By default it is the only numeric column, or the one with
        a name such as `RF` or `rate`.
    percent : bool, default True
        True if 5 in the file means 5%, and False if 0.05 does. A cell such as 5% is always read
        as 0.05.
    per : {"year", "month", "week", "day"}, optional
        The period for which the rates are quoted. They are multiplied by 1, 12, 52 or 252. By
        default they are taken to be annual, apart from the two cases above.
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
            Accepted as by the other readers, but not used: a file of rates has no tickers.
        date_column : str
            The name of the column of dates.

    Returns
    -------
    pandas.Series
        The annual rates by ascending date, with 0.05 for 5%. Dates without a rate are left out,
        so the last rate holds over a holiday. `attrs["reading"]` says how the file was read.

    Raises
    ------
    InputError
        If the file cannot be read or has no dates, the column of rates cannot be identified, the
        dates or numbers are ambiguous, or `per` is not one of the four periods.

    Examples
    --------
    >>> import io, greenfolio as gf
    >>> rates = gf.read_rates(io.StringIO("DATE,DTB3\\n2024-01-01,.\\n2024-01-02,5.30"))
    >>> rates.round(4).tolist()
    [0.0546]
    """
    if per is not None:
        checks.one_of(*_PERIODS).check("per", per)
    table = read_table(source, options, "rates")
    drop_labelled_totals(table, 0)
    if (date := date_column(table)) is None:
        raise InputError(f"{table.name} has no column of dates. Add one, or give date_column=.")
    chosen = _rate_column(table, date) if column is None else table.column_named(column, "column")
    values, divided = table.in_percent(chosen, bool(percent))
    quoted = by_date(table, date, {chosen: values / 100 if divided else values}).iloc[:, 0].dropna()
    is_annual = per == "year" or (per is None and not _is_rf(quoted))
    if is_annual and divided and not table.fractions(chosen)[1] and 0 < quoted.abs().max() < 0.001:
        warn(
            f"The rates in {table.name} were read as percent. If 0.05 means 5%, give percent=False."
        )
    elif is_annual and per is None:
        _doubt_period(quoted, table)
    if per is None:
        rates, basis = _annual(quoted, table)
    else:
        rates, basis = quoted * _PERIODS[per], f"per {per}"
        if rates.abs().median() > 1:
            warn(
                f"Read as per {per}, the rates in {table.name} make {rates.median():.0%} a year.",
                "Check per=.",
            )
    units = f"{'percent' if divided else 'fractions'}, {basis}"
    rates.attrs[READING] = reading_of(
        table, Choice("a rate for each date", "none", date, [chosen], units)
    )
    return rates


def _rate_column(table: Table, date: int) -> int:
    others = [i for i in range(len(table.header)) if i != date]
    numeric = [i for i in others if is_numeric(table, i) and any(table.texts(i))] or others
    if len(numeric) == 1:
        return numeric[0]
    if (named := table.find("rf", "obsvalue", "rate%", "rate")) is not None:
        return named
    choices = listing(repr(table.header[i]) for i in numeric)
    raise InputError(
        f"Cannot tell which column of {table.name} has the rates. Give column=, one of: {choices}."
    )


def _doubt_period(quoted: pd.Series[float], table: Table) -> None:
    """Warn if rates that were read as annual are so low that they may be per period.

    Annual rates have been near 0 for years at a time, so the warning is given only if the file has
    no header, or the column's name suggests a shorter period or a return.
    """
    largest, name = quoted.abs().max(), names.word(quoted.name)
    may_be_per_period = not table.has_header or re.search("monthly|weekly|return", name)
    per = _period(quoted) if may_be_per_period and len(quoted) > 1 else None
    if per is not None and 0 < largest * _PERIODS[per] < _HIGHEST_RATE / 2:
        warn(
            f"The rates in {table.name} were read as annual, and reach only {largest:.2%}.",
            f"If they are per {per}, give per={per!r}; if not, per='year'.",
        )


def _is_rf(quoted: pd.Series[float]) -> bool:
    return names.word(quoted.name) == "rf"


def _annual(quoted: pd.Series[float], table: Table) -> tuple[pd.Series[float], str]:
    """Return the annual yields, and a description of how the rates were quoted."""
    if bill := _BILL.fullmatch(names.word(quoted.name)):
        return _bill_yield(quoted, _BILL_DAYS[bill[1]]), "a discount"
    if not _is_rf(quoted):
        return quoted, "per year"
    if len(quoted) < 2:
        raise InputError(
            "A single RF does not show its period. Give per=, such as 'month' or 'year'."
        )
    if (per := _period(quoted)) is None or quoted.max() * _PERIODS[per] >= _HIGHEST_RATE:
        return quoted, "per year"
    warn(
        f"RF in {table.name} was read as Ken French gives it, per {per}, and multiplied by "
        f"{_PERIODS[per]}. If it is annual already, give per='year'."
    )
    return quoted * _PERIODS[per], f"per {per}"


def _period(rates: pd.Series[float]) -> str | None:
    days = np.median(np.diff(rates.index.to_numpy()) / np.timedelta64(1, "D"))
    return "day" if days < 5 else "week" if days < 10 else "month" if days < 40 else None


def _bill_yield(discount: pd.Series[float], days: int) -> pd.Series[float]:
    """Convert a bill's discount rate to the US Treasury's coupon-equivalent yield.

    That yield is based on the price paid, and on the number of days in the year that follows.
    """
    dates = pd.DatetimeIndex(discount.index)
    year = ((dates + pd.DateOffset(years=1)) - dates).days.to_numpy()
    price = 1 - discount.to_numpy() * days / 360
    simple = (1 / price - 1) * year / days
    if days > 183:  # a bond would pay a coupon in between
        late = days / year - 0.5
        simple = (np.sqrt((0.5 + late) ** 2 + 2 * late * (1 / price - 1)) - 0.5 - late) / late
    return pd.Series(simple, discount.index, name=discount.name)
