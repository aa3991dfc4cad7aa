"""Joins rows of closing prices that belong to one period but have different timestamps.

A vendor may date each month by the stock's own last trade, and a table in UTC has a row for each
exchange's midnight. If such rows were not joined, the data would seem far more frequent than it is.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Cells, Dates, Mask

_DAY = np.timedelta64(1, "D")


def shared_periods(dates: Dates, seen: Mask) -> Dates | None:
    """The date of each row's period, if rows must be joined; None if each is a period already.

    `seen` has dates down and assets across, and no empty row.
    """
    if len(dates) < 3 or seen.all(axis=0).any():
        return None
    usual = _usual_days(dates, seen)
    if usual >= 20:
        periods = dates.astype("M8[M]").view("i8")
    elif usual >= 5:
        periods = _weeks(dates, seen)
    elif usual >= 0.9 and _has_times(dates):
        periods = _days(dates, seen)
    else:
        return None
    faster = _repeats(periods, seen) > np.maximum(1, seen.sum(axis=0) / 10)
    if faster.any() or np.diff(periods).all():
        return None
    if usual < 5:
        return periods.astype("M8[D]").astype(dates.dtype)
    # Each period is dated by its last close, since it is not complete before then.
    return np.asarray(dates[periods.searchsorted(periods, side="right") - 1])


def last_closes(prices: pd.DataFrame, dates: Dates | None) -> pd.DataFrame:
    """One row of prices for each period. `prices` has no empty row."""
    periods = None if dates is None else shared_periods(dates, prices.notna().to_numpy())
    if periods is None:
        return prices
    return prices.groupby(pd.DatetimeIndex(periods, name=prices.index.name)).last()


def _has_times(dates: Dates) -> bool:
    return bool((dates != dates.astype("M8[D]")).any())


def _usual_days(dates: Dates, seen: Mask) -> float:
    """The median number of days between two consecutive prices of the same asset."""
    sample = seen.T[:: max(1, seen.shape[1] // 50)]
    gaps = np.concatenate([np.diff(dates[own]) / _DAY for own in sample])
    return float(np.median(gaps)) if len(gaps) else 0.0


def _repeats(periods: Cells, seen: Mask) -> Cells:
    """For each asset, the number of its prices that are not its first in their period."""
    starts = np.flatnonzero(np.diff(periods, prepend=periods[0] - 1))
    return np.asarray(seen.sum(axis=0) - np.logical_or.reduceat(seen, starts).sum(axis=0))


def _weeks(dates: Dates, seen: Mask) -> Cells:
    """Each row's week, with weeks starting on the day that keeps each one's rows closest."""
    days = dates.astype("M8[D]").view("i8")

    def misfit(weeks: Cells) -> tuple[int, int]:
        return _repeats(weeks, seen).sum(), (days - days[weeks.searchsorted(weeks)]).sum()

    return np.asarray(min(((days + shift) // 7 for shift in range(7)), key=misfit))


def _days(dates: Dates, seen: Mask) -> Cells:
    """Each row's trading day, with days starting at the hour that gives the fewest days.

    For example, 23:00 UTC is already the next day in Paris.
    """

    def misfit(days: Cells) -> tuple[int, int, int]:
        unique = np.unique(days)
        weekends = np.count_nonzero(~np.is_busday(unique.astype("M8[D]")))
        return _repeats(days, seen).sum(), len(unique), int(weekends)

    shifted = (dates + np.timedelta64(hours, "h") for hours in range(15))
    return np.asarray(min((each.astype("M8[D]").view("i8") for each in shifted), key=misfit))
