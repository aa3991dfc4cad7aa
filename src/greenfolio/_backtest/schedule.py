"""The rebalance dates, and the estimation window of each."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Positions
from greenfolio._base.messages import Figure, InputError, Notice, listing, wrong
from greenfolio._estimate.moments import FEWEST_DATES, usual_min_history
from greenfolio._inputs.returns import ReturnTable
from greenfolio._inputs.shapes import long_week_by, window_starts
from greenfolio._mandate import checks
from greenfolio._mandate.mandate import Estimation, Walk


def windows(
    returns: ReturnTable, walk: Walk, market: Estimation, first_decision: int | None = None
) -> dict[int, int]:
    """For the row of each decision, the first row of its window."""
    dates, periods = cast(Dates, returns.dates), returns.whole.calendar.periods
    rows = _rebalance_rows(dates, _trading_rows(returns, periods), walk.rebalance)
    rows = rows[rows + walk.delay < len(dates) - 1]  # a trade at the last close earns nothing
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
            "after its trades. Give a longer history, a shorter window or an earlier start."
            + " Check the dates in rebalance."
            * isinstance(walk.rebalance, tuple)
        )
    return dict(zip(rows.tolist(), first.tolist(), strict=True))


def _trading_rows(returns: ReturnTable, periods: float) -> Positions:
    """Return the rows on which a rebalance may take place.

    Once some assets have traded on extra days of the week, such as weekends, only the rows on which
    most assets trade qualify.
    """
    long_week = long_week_by(cast(Dates, returns.dates))
    if periods < 200 or not long_week.any():
        return np.arange(len(long_week))
    priced = np.count_nonzero(~np.isnan(returns.values), axis=0)
    most = pd.Series(priced).rolling(7, min_periods=1).max().to_numpy()
    return np.flatnonzero((2 * priced >= most) | ~long_week)


def _rebalance_rows(dates: Dates, rows: Positions, rebalance: Any) -> Positions:
    """Return the rebalance rows: each period's last date, or its first for "MS" and the like."""
    if checks.is_number(rebalance):
        checks.count("rebalance", rebalance)
        return rows
    if isinstance(rebalance, tuple):
        found = [row for row in _on_or_before(dates, rows, rebalance) if row >= 0]
        return np.unique(found).astype(np.intp)
    try:
        offset = pd.tseries.frequencies.to_offset(_current_alias(rebalance))
        kind, days = type(offset).__name__, pd.DatetimeIndex(dates[rows]).normalize()
        # By default pandas would put these dates in the next period, but they should end a period.
        ends = kind.endswith(("End", "OfMonth"))
        checks.count("rebalance", offset.n)
        listed = pd.Series(rows, days)
        if offset.n > 1:
            listed = pd.concat([pd.Series(np.nan, [_anchor(offset, days[0])]), listed])
        periods = listed.resample(offset, closed="right" if ends else None)
    except (ValueError, TypeError, ZeroDivisionError):
        expected = (
            "a frequency such as 'W', 'ME', 'QE' or 'YE', a count of periods, or a list of dates"
        )
        raise wrong("rebalance", rebalance, expected) from None
    chosen = periods.first() if "Begin" in kind else periods.last()
    return chosen.dropna().to_numpy(dtype=np.intp)


def _anchor(offset: Any, first: pd.Timestamp) -> pd.Timestamp:
    """Return a date before `first` from which to count a multiple frequency, such as "2QE".

    pandas would count from the start of the data, so the schedule would depend on that start. We
    count from the year 2000: from the month that the frequency names, or else from the turn of the
    year.
    """
    kind = type(offset).__name__
    month = getattr(offset, "startingMonth", getattr(offset, "month", 12 if "End" in kind else 1))
    anchor: pd.Timestamp = offset.base.rollforward(pd.Timestamp(2000, month, 1))
    while anchor >= first:
        anchor -= 20 * offset
    return anchor


def _on_or_before(dates: Dates, rows: Positions, days: tuple[dt.date, ...]) -> Positions:
    """The row of the last close up to each day; -1 if there is none."""
    closes = dates[rows].astype("M8[D]")
    return np.append(-1, rows)[closes.searchsorted(np.array(days, "M8[D]"), side="right")]


def about_listed_dates(returns: ReturnTable, walk: Walk, decided: list[int]) -> Iterator[Notice]:
    """Warn of dates listed in `rebalance` that got no decision, except those before `start`."""
    if not isinstance(walk.rebalance, tuple):
        return
    dates, days = cast(Dates, returns.dates), walk.rebalance
    rows = _on_or_before(dates, _trading_rows(returns, returns.whole.calendar.periods), days)
    first = walk.start or dt.date.min
    if unused := [
        d for d, row in zip(days, rows, strict=True) if row not in decided and d >= first
    ]:
        cause = f"No decision was made on {listing(unused, 5)}, of the dates in rebalance."
        cure = "Each needs a full window and scores before it, and a return after its trades."
        yield Notice(Figure.OTHER, cause, cure)


def _current_alias(rebalance: Any) -> Any:
    """Translate old frequency aliases that pandas 3 refuses, such as "BM", "A" and "Q-DEC"."""
    if not isinstance(rebalance, str):
        return rebalance
    alias = re.sub(r"^(\d*B?)A(?=S?(-|$))", r"\1Y", rebalance.strip().upper())
    return re.sub(r"^(\d*(?:[BS]|CB)?M|\d*B?[QY])(?=-|$)", r"\1E", alias)
