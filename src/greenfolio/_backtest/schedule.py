"""The dates of the decisions, and the history that each may see."""

from __future__ import annotations

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Positions
from greenfolio._base.errors import InputError, wrong
from greenfolio._estimate.moments import FEWEST_DATES, usual_min_history
from greenfolio._inputs.returns.calendar import has_long_week
from greenfolio._inputs.returns.history import History
from greenfolio._mandate import checks
from greenfolio._mandate.keywords import Market, Walk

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


def windows(
    history: History, walk: Walk, market: Market, first_decision: int | None = None
) -> dict[int, int]:
    """For the row of each decision, the first row of its window."""
    if history.dates is None:
        raise InputError("A backtest needs dates. Give the returns a DatetimeIndex.")
    dates = history.dates
    rows = _rebalance_rows(dates, _trading_rows(history), walk.rebalance)
    if first_decision is not None:
        rows = np.append(first_decision, rows[rows > first_decision])
    if walk.start is not None:
        rows = rows[dates[rows] >= np.datetime64(walk.start)]
    least = market.min_history or usual_min_history(history.periods_per_year)
    if walk.window is None:
        first, full = 0 * rows, rows + 1 >= max(least, FEWEST_DATES)
    elif checks.is_number(walk.window):
        first = rows + 1 - checks.count("window", walk.window)
        full = first >= 0
    else:
        opening = (pd.DatetimeIndex(dates[rows]) - span("window", walk.window)).to_numpy()
        first = dates.searchsorted(opening, side="right")
        # The first return covers the period before its date.
        full = opening >= dates[0] - max(np.diff(dates[:6]), default=np.timedelta64(0, "D"))
    rows, first = rows[full], first[full]
    if checks.is_number(walk.rebalance):
        rows, first = rows[:: int(walk.rebalance)], first[:: int(walk.rebalance)]
    if not len(rows):
        raise InputError(
            f"The {len(dates)} dates of returns leave no decision with a full window and a period "
            "after it. Give a longer history, a shorter window or an earlier start."
        )
    return dict(zip(rows.tolist(), first.tolist(), strict=True))


def _trading_rows(history: History) -> Positions:
    """Where some assets trade on more days of the week, the rows on which most do."""
    rows = np.arange(len(history.index))
    if history.periods_per_year < 200 or not has_long_week(np.asarray(history.dates)):
        return rows
    priced = np.count_nonzero(~np.isnan(history.returns), axis=0)
    most = pd.Series(priced).rolling(7, min_periods=1).max().to_numpy()
    return np.flatnonzero(2 * priced >= most)


def _rebalance_rows(dates: Dates, rows: Positions, rebalance: Any) -> Positions:
    """Each period's last date, or its first for "MS" and the like. The very last earns nothing."""
    if checks.is_number(rebalance):
        checks.count("rebalance", rebalance)
        return rows[rows < len(dates) - 1]
    try:
        offset = pd.tseries.frequencies.to_offset(_current_alias(rebalance))
        kind, days = type(offset).__name__, pd.DatetimeIndex(dates[rows]).normalize()
        # pandas would open the next period on these dates, where they should close one.
        ends = kind.endswith(("End", "OfMonth"))
        periods = pd.Series(rows, days).resample(offset, closed="right" if ends else None)
    except (ValueError, TypeError, ZeroDivisionError):
        expected = "a pandas frequency such as 'W', 'ME', 'QE' or 'YE', or a count of periods"
        raise wrong("rebalance", rebalance, expected) from None
    chosen = periods.first() if "Begin" in kind else periods.last()
    rows = chosen.dropna().to_numpy(dtype=np.intp)
    return rows[rows < len(dates) - 1]


def _current_alias(rebalance: Any) -> Any:
    """pandas 3 refuses the names that it once taught, such as "BM", "A" and "Q-DEC"."""
    if not isinstance(rebalance, str):
        return rebalance
    alias = re.sub(r"^(\d*B?)A(?=S?(-|$))", r"\1Y", rebalance.strip().upper())
    return re.sub(r"^(\d*(?:[BS]|CB)?M|\d*B?[QY])(?=-|$)", r"\1E", alias)
