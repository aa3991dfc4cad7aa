"""The return against the index, split by groups of assets.

Each period is split by Brinson and Fachler's formulas, with the interaction inside selection:

    allocation = (fund's weight - index's weight) * (index's return in the group - index's return)
    selection  = fund's weight * (fund's return in the group - index's return in the group)

Carino's factors link the periods, so that the parts add up to the difference of the compound
returns.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._backtest.ledger import ENTRIES
from greenfolio._backtest.positions import CLASS_NAMES, Ledgers
from greenfolio._base.arrays import Floats, Positions
from greenfolio._base.messages import InputError

_LAST_ROWS = ("cash", "costs", "total")
_RETURN, _CASH_RETURN = map(ENTRIES.index, ("return", "cash_return"))


def periods_between(dates: pd.DatetimeIndex, start: Any, end: Any) -> range:
    """The places of the dates from `start` to `end`, which may be whole years or months."""
    days = dates.tz_localize(None).normalize()
    try:
        first, last = (
            None if day is None else pd.Period(str(day).partition(" ")[0]) for day in (start, end)
        )
    except (ValueError, OverflowError):
        raise InputError(
            f"start={start!r} and end={end!r} must be dates, such as '2024-01-31' or '2024'."
        ) from None
    periods = range(
        0 if first is None else days.searchsorted(first.start_time),
        len(days) if last is None else days.searchsorted(last.end_time.normalize(), "right"),
    )
    if not periods:
        raise InputError(
            f"No return lies between start={start!r} and end={end!r}. They run from "
            f"{days[0].date()} to {days[-1].date()}."
        )
    return periods


def attribution(ledgers: Ledgers, by: str, rows: range) -> pd.DataFrame:
    """Return the Brinson attribution by the groups in `by`, over these rows of the returns."""
    both = (ledgers.fund, ledgers.index_for("attribution"))
    names, groups_at = _groups(ledgers, by)
    parts, gains, is_held = [], [], np.zeros(len(names), dtype=bool)
    for period, (own, index) in enumerate(zip(*map(ledgers.at_each_close, both), strict=True)):
        if (row := ledgers.opened + 1 + period) not in rows:
            continue
        groups, returns = groups_at(row - 1), np.nan_to_num(ledgers.returns.values[:, row])
        sums = [
            np.bincount(groups, each, len(names))
            for each in (own, own * returns, index, index * returns)
        ]
        is_held[groups[(own != 0) | (index != 0)]] = True
        entry, of_index = (ledger.entries[period] for ledger in both)
        gains.append((entry[_RETURN], of_index[_RETURN]))
        parts.append(_one_period(sums, *gains[-1], entry[_CASH_RETURN]))
    linked = np.tensordot(_linking_factors(*np.transpose(gains)), parts, 1)
    labels = [f"{name} (group)" if name in _LAST_ROWS else name for name in names]
    table = pd.DataFrame(linked, [*labels, *_LAST_ROWS[:2]], ["allocation", "selection"])
    table = table[np.append(is_held, [True, True])]
    table.loc["total"] = table.sum()
    return table.assign(total=table.sum(axis=1)).rename_axis(by) + 0.0


def _one_period(sums: list[Any], gain: float, index_gain: float, cash_return: float) -> Floats:
    """Allocation and selection of each group, then of cash, then of the costs."""
    weight, earned, index_weight, index_earned = sums
    # For a group that is not in the index, the whole effect counts as allocation.
    in_index = np.abs(index_weight) > 1e-14
    usual = index_earned / np.where(in_index, index_weight, 1.0)
    selection = np.where(in_index, earned - weight * usual, 0.0)
    allocation = earned - index_earned - selection - (weight - index_weight) * index_gain
    cash = (index_weight.sum() - weight.sum()) * (cash_return - index_gain)
    costs = gain - earned.sum() - (1 - weight.sum()) * cash_return
    cash, costs = (each if abs(each) > 1e-15 else 0.0 for each in (cash, costs))
    return np.column_stack([[*allocation, cash, 0.0], [*selection, 0.0, costs]])


def _linking_factors(own: Floats, index: Floats) -> Floats:
    """Return Carino's factors, which link the periods' effects.

    After a total loss the logarithm is undefined, so Frongello's factors are used instead. They
    also add up exactly.
    """
    if min(own.min(), index.min()) > -1:
        whole = (np.expm1(np.log1p(each).sum(keepdims=True)) for each in (own, index))
        return _log_slope(own, index) / _log_slope(*whole)
    before = np.cumprod(np.append(1.0, 1 + own[:-1]))
    return np.asarray(before * np.cumprod(np.append(1.0, 1 + index[:0:-1]))[::-1])


def _log_slope(own: Floats, index: Floats) -> Floats:
    """(ln(1 + own) - ln(1 + index)) / (own - index), and its limit where the two are equal."""
    lead = (own - index) / (1 + index)
    return np.divide(np.log1p(lead), lead, out=np.ones(len(lead)), where=lead != 0) / (1 + index)


def _groups(ledgers: Ledgers, by: str) -> tuple[list[Any], Callable[[int], Positions]]:
    """The groups' names, and each asset's place among them as it was known at a row's close."""
    if by == "class":
        return list(CLASS_NAMES), ledgers.classes_at
    timeline = ledgers.timeline
    spelling = timeline.scores.groups(by, "by")[1]
    order = sorted(spelling, key=lambda key: (not key, key))
    ranks = np.array([order.index(key) for key in spelling])
    names = [spelling[key] if key else "(none)" for key in order]
    return names, lambda row: ranks[timeline.scores_on(timeline.days[row]).groups(by, "by")[0]]
