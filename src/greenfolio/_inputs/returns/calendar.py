"""Dates of a frame's rows, their frequency, and values that change by date."""

from __future__ import annotations

import datetime as dt
from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask, Positions
from greenfolio._base.messages import InputError
from greenfolio._parsing.labels import looks_like_date, parse_dates

TRADING_DAYS = 252
#: Inputs whose dates are further apart than this do not count as being of the same date.
OTHER_DATE = dt.timedelta(days=92)
#: Dates this close together refer to the same close. It allows for a weekend with holidays.
SAME_CLOSE = dt.timedelta(days=4)
#: Prices and returns may end this long before a date without a warning, as monthly ones do.
A_MONTH = dt.timedelta(days=35)
_DAY, _YEAR = np.timedelta64(1, "D"), 365.25
#: The usual gap between rows, in days, and the rows a year that it means.
_FREQUENCIES = ((5, 9, 52), (13, 15, 26), (26, 35, 12), (85, 95, 4), (178, 187, 2), (355, 375, 1))


def dates_of(labels: pd.Index[Any], what: str, numbers: bool = False) -> Dates | None:
    """The labels as local dates without a time zone; None if they are not dates.

    Numbers such as 20230131 count as dates only with `numbers`, since numeric labels are usually
    row numbers.
    """
    if isinstance(labels, pd.DatetimeIndex):
        return np.asarray((labels if labels.tz is None else labels.tz_localize(None)).values)
    if isinstance(labels, pd.PeriodIndex):
        return np.asarray(labels.to_timestamp(how="end").normalize().values)
    if labels.dtype.kind in "fiub" and not numbers:
        return None
    first = next((label for label in labels if not pd.isna(label)), None)
    if not (numbers or isinstance(first, dt.date) or looks_like_date(str(first))):
        return None
    missing = labels.isna()
    texts = [
        "" if gone else str(x).removesuffix(".0") for x, gone in zip(labels, missing, strict=True)
    ]
    return parse_dates(texts, lambda row: f"row {row + 1} of {what}")


class Calendar(NamedTuple):
    """How long the rows of a table last.

    On one ordinary calendar each row is 1/`periods` of a year. Where calendars mix, rows come
    unevenly, and `elapsed` gives each the years that really passed.
    """

    periods: float
    elapsed: Floats | None = None

    @property
    def rows_a_year(self) -> float:
        return self.periods if self.elapsed is None else float(1 / self.elapsed.mean())

    def years(self, rows: int) -> Floats:
        return np.full(rows, 1 / self.periods) if self.elapsed is None else self.elapsed

    def part(self, rows: slice) -> Calendar:
        return self if self.elapsed is None else Calendar(self.periods, self.elapsed[rows])


def usual_periods(dates: Dates | None) -> float:
    """Rows a year of the ordinary calendar that is nearest to these ascending dates."""
    ask = "Give periods_per_year= (252 for trading days, 52 for weeks, 12 for months)."
    if dates is None or len(dates) < 2:
        raise InputError(f"The returns have no dates to tell their frequency from. {ask}")
    # Integers sort much faster than time spans do.
    steps = dates[1:] - dates[:-1]
    gaps = np.sort(steps.view("i8")).view(steps.dtype)
    usual = gaps[(len(gaps) - 1) // 2] / _DAY
    if 0.9 < usual < 4.5 and gaps[0] / _DAY < 1.1:
        return 365 if _days(dates) < 1.03 * len(gaps) and has_long_week(dates) else TRADING_DAYS
    for shortest, longest, periods in _FREQUENCIES:
        if shortest <= usual <= longest:
            return periods
    raise InputError(f"The dates are {usual:.3g} days apart, which is no usual frequency. {ask}")


def weekdays(dates: Dates) -> Positions:
    return np.asarray((dates.astype("M8[D]").view("i8") + 3) % 7)


def has_long_week(dates: Dates) -> bool:
    """Whether the dates fall on more than five days of the week, ignoring rare special sessions."""
    rarest = sorted(np.bincount(weekdays(dates), minlength=7).tolist())[:2]
    return bool(sum(rarest) > len(dates) / 50)


def long_week_by(dates: Dates) -> Mask:
    """For each date, whether `has_long_week` is true of the dates up to and including it."""
    counts = np.sort((weekdays(dates)[:, None] == np.arange(7)).cumsum(axis=0), axis=1)
    return np.asarray(counts[:, :2].sum(axis=1) > np.arange(1, len(dates) + 1) / 50)


def elapsed_years(dates: Dates) -> Floats:
    """The years between each date and the one before. The first date gets the usual step."""
    steps = np.diff(dates) / _DAY / _YEAR
    return np.concatenate([[np.median(steps[:20])], steps])


def rows_a_year(dates: Dates) -> float:
    return (len(dates) - 1) * _YEAR / _days(dates)


def _days(dates: Dates) -> float:
    return float((dates[-1] - dates[0]) / _DAY)


def is_sparse(dates: Dates, periods: float) -> bool:
    """Whether more dates are missing than the holidays of any exchange could explain."""
    return bool(_too_few(len(dates) - 1, _days(dates) / _YEAR, periods))


def was_ever_sparse(dates: Dates, periods: float) -> bool:
    """Whether the dates up to any one of them are sparse."""
    return bool(_too_few(np.arange(len(dates)), (dates - dates[0]) / _DAY / _YEAR, periods).any())


def _too_few(steps: Any, years: Any, periods: float) -> Any:
    return (years > 1) & (steps < 0.95 * periods * years)


def day_of(date: np.datetime64) -> dt.date:
    day: dt.date = date.astype("M8[D]").item()
    return day


def value_on(value: Any, day: dt.date | None, key: str) -> Any:
    """A keyword's value on `day`: for a dict by date, the latest entry (the last if no `day`)."""
    if not isinstance(value, dict):
        return value
    days = list(value)
    position = len(days) if day is None else bisect_right(days, day)
    if not position:
        raise InputError(f"{key} starts on {days[0]}, but is needed on {day}. Extend it backwards.")
    return value[days[position - 1]]
