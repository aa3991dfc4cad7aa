"""Lengths of time as users give them, and where a window of that length starts."""

from __future__ import annotations

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Mask, Positions
from greenfolio._base.messages import InputError, wrong
from greenfolio._mandate import checks

_SPAN = re.compile(r"(\d{1,4}) ?([DWMQY])(?:E|AYS?|EEKS?|ONTHS?|EARS?)?", re.I)
_UNITS = {
    "D": ("days", 1),
    "W": ("weeks", 1),
    "M": ("months", 1),
    "Q": ("months", 3),
    "Y": ("years", 1),
}


def span(key: str, value: Any) -> Any:
    """A length of calendar time: "3M", a Timedelta, a DateOffset, or a number of days."""
    if checks.is_number(value) and 0 <= value < 50_000:
        return pd.Timedelta(days=value)
    if isinstance(value, str) and (match := _SPAN.fullmatch(value.strip())):
        unit, each = _UNITS[match[2].upper()]
        length: dict[str, Any] = {unit: each * int(match[1])}
        return pd.DateOffset(**length)
    origin = pd.Timestamp("2000-01-01")
    if isinstance(value, (dt.timedelta, pd.DateOffset)) and origin + value >= origin:
        return value
    raise wrong(key, value, "a span of time such as '90D', '6M' or '3Y'")


def window_starts(dates: Dates | None, rows: Positions, window: Any) -> tuple[Positions, Mask]:
    """The first row of the window that ends on each of `rows`, and whether the returns fill it."""
    if window is None:
        return 0 * rows, rows >= 0
    if checks.is_number(window):
        first = rows + 1 - checks.count("window", window)
        return np.maximum(first, 0), first >= 0
    length = span("window", window)
    if dates is None:
        raise InputError(f"window={window!r} needs returns with dates. Give a count of periods.")
    opening = (pd.DatetimeIndex(dates[rows]) - length).to_numpy()
    # The first return covers the period before its date.
    full = opening >= dates[0] - max(np.diff(dates[:6]), default=np.timedelta64(0, "D"))
    return np.minimum(dates.searchsorted(opening, side="right"), rows), full
