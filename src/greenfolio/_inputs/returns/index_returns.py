"""Aligns an index's returns, given as `index_returns`, with the rows of the assets' returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask
from greenfolio._base.messages import Figure, InputError, Notice, did_you_mean, listing, warn
from greenfolio._base.text import ticker_key
from greenfolio._inputs.returns.return_table import ReturnTable
from greenfolio._inputs.returns.wide_frame import Wide

_DAY = np.timedelta64(1, "D")
#: The last trading day of a week or a month may lie this far before its end.
_LONG_WEEKEND = 4 * _DAY


def split_index(wide: Wide, given: Any) -> tuple[Wide, pd.DataFrame]:
    """The assets' returns, and the index's as a table of their own."""
    if isinstance(given, pd.Series):
        return wide, given.to_frame("the index")
    keys = list(map(ticker_key, wide.labels))
    if ticker_key(given) not in keys:
        raise InputError(
            f"index_returns={given!r} is no column of the returns. Add it, or give a Series. "
            + did_you_mean(given, wide.labels)
        )
    at = keys.index(ticker_key(given))
    if not (others := [i for i in range(len(keys)) if i != at]):
        raise InputError(f"The returns hold only the index, {given}. Add those of the assets.")
    assets = Wide(wide.frame.iloc[:, others], wide.dates, [wide.labels[i] for i in others])
    return assets, wide.frame.iloc[:, [at]].set_axis(["the index"], axis=1)


def on_rows_of(table: ReturnTable, index: ReturnTable) -> Floats:
    """The index's return in each row of `table`, compounded if need be; NaN where it has none."""
    if table.dates is None and index.dates is None:
        return np.asarray(pd.Series(index.values[0], index.index).reindex(table.index), dtype=float)
    if table.dates is None or index.dates is None:
        raise InputError(
            "Either the returns or index_returns have no dates. Give both a DatetimeIndex."
        )
    own, theirs = _usual_step(table.days), _usual_step(index.days)
    is_finer = own > max(1.5 * theirs, _LONG_WEEKEND / _DAY)
    if 5 <= theirs < 26 <= own:
        raise InputError(
            "index_returns come by the week, and weeks do not fit into the months of the returns. "
            "Give the index by the day or by the month."
        )
    ends, days = (each if is_finer else _periods(each, own) for each in (table.days, index.days))
    edges = days.searchsorted(ends, "right")
    starts = np.append(days.searchsorted(ends[0]), edges[:-1])
    growth = np.append(0.0, np.log1p(np.maximum(index.values[0], -1 + 1e-12)).cumsum())
    single = index.values[0, np.maximum(edges - 1, 0)]
    returns = np.where(edges - starts == 1, single, np.expm1(growth[edges] - growth[starts]))
    covered = edges > starts
    if is_finer:  # a row that the index covers only in part has no return
        covered &= (ends <= days[-1] + _LONG_WEEKEND) & np.append(
            False, days[0] <= ends[:-1] + _LONG_WEEKEND
        )
    return np.where(covered, returns, np.nan)


def without_repeats(table: ReturnTable, index: ReturnTable) -> ReturnTable:
    """The index's returns, with those that seem to be filled forward set to 0, with a warning.

    Such a return repeats the previous one on a date that the assets lack, such as a holiday.
    """
    if table.dates is None or index.dates is None:
        return index
    values = index.values[0]
    repeats = np.append(False, values[1:] == values[:-1]) & (values != 0)
    fillers = repeats & ~np.isin(index.days, table.days)
    if fillers.sum() < 2:
        return index
    warn(
        f"index_returns repeat the return before on {listing(index.days[fillers], 3)}, when the "
        "assets have none. Those were taken as days without trading.",
        "Do not fill returns forward.",
        Figure.RISK,
    )
    return replace(index, values=np.where(fillers, 0.0, index.values))


def _usual_step(days: Dates) -> float:
    return float(np.median(np.diff(days) / _DAY)) if len(days) > 1 else 1.0


def _periods(days: Dates, step: float) -> Dates:
    """The month, week or day that each date falls in, for rows that are `step` days apart.

    Periods are compared instead of dates, because sources date a month or a week by different days.
    """
    if step >= 26:
        return days.astype("M8[M]")
    return (
        (days + 3 * _DAY).astype("M8[W]") if step >= 5 else days
    )  # NumPy's weeks start on Thursday


def comparable(index: Floats) -> Mask:
    """The rows in which the index's return can be compared with the assets' returns.

    The first return after a gap is left out, because it may include the move across the gap.
    """
    seen = ~np.isnan(index)
    after_gap = np.append(False, ~seen[:-1] & np.logical_or.accumulate(seen)[:-1])
    return np.asarray(seen & ~after_gap)


def index_notices(index: Floats, average: Floats) -> Iterator[Notice]:
    """Warnings if the index's returns have many gaps or do not follow the assets' `average`."""
    if (share := float(np.isnan(index).mean())) > 0.1:
        cause = f"index_returns lack {share:.0%} of the dates of the returns."
        cure = "Only the other dates are used to replicate the index. Give both for the same span."
        yield Notice(Figure.RISK, cause, cure, kind="index gaps", size=share)
    used = comparable(index) & ~np.isnan(average)
    (variance, shared), (_, own) = np.cov(index[used], average[used])
    beta, correlation = shared / variance, shared / (variance * own) ** 0.5
    if used.sum() >= 20 and (correlation < 0.3 or not 0.2 < beta < 5):
        fault = "hardly move with" if correlation < 0.3 else "move by far more or less than"
        cause = (
            f"The assets {fault} index_returns: their average has a beta of {beta:.3g} "
            f"and a correlation of {correlation:.2f}."
        )
        cure = "Check that the index's returns are fractions, on the same dates."
        yield Notice(Figure.RISK, cause, cure, kind="index mismatch", size=-correlation)
