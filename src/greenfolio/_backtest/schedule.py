"""The dates of the decisions, and the history that each may see."""

from __future__ import annotations

import re
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Positions
from greenfolio._base.errors import InputError, wrong
from greenfolio._estimate.moments import usual_min_history
from greenfolio._estimate.risk import FEWEST_DATES
from greenfolio._inputs.returns.calendar import long_week_by
from greenfolio._inputs.returns.return_table import ReturnTable
from greenfolio._inputs.returns.spans import window_starts
from greenfolio._mandate import checks
from greenfolio._mandate.keywords import Market, Walk


def windows(
    returns: ReturnTable, walk: Walk, market: Market, first_decision: int | None = None
) -> dict[int, int]:
    """For the row of each decision, the first row of its window."""
    dates, periods = cast(Dates, returns.dates), returns.whole.calendar.periods
    rows = _rebalance_rows(dates, _trading_rows(returns, periods), walk.rebalance)
    if first_decision is not None:
        rows = np.append(first_decision, rows[rows > first_decision])
    if walk.start is not None:
        rows = rows[dates[rows] >= np.datetime64(walk.start)]
    first, full = window_starts(dates, rows, walk.window)
    if walk.window is None:
        full = rows + 1 >= max(market.min_history or usual_min_history(periods), FEWEST_DATES)
    rows, first = rows[full], first[full]
    if checks.is_number(walk.rebalance):
        rows, first = rows[:: int(walk.rebalance)], first[:: int(walk.rebalance)]
    if not len(rows):
        raise InputError(
            f"The {len(dates)} dates of returns leave no decision with a full window and a period "
            "after it. Give a longer history, a shorter window or an earlier start."
        )
    return dict(zip(rows.tolist(), first.tolist(), strict=True))


def _trading_rows(returns: ReturnTable, periods: float) -> Positions:
    """Once some assets have traded on more days of the week, the rows on which most do."""
    long_week = long_week_by(cast(Dates, returns.dates))
    if periods < 200 or not long_week.any():
        return np.arange(len(long_week))
    priced = np.count_nonzero(~np.isnan(returns.values), axis=0)
    most = pd.Series(priced).rolling(7, min_periods=1).max().to_numpy()
    return np.flatnonzero((2 * priced >= most) | ~long_week)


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
