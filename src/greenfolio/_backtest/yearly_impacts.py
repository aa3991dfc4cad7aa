"""A year's adverse impacts: the mean of its four quarter ends (2022/1288, article 6(3))."""

from __future__ import annotations

import datetime as dt
from bisect import bisect_right
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._assessment.impacts import Investments, impact_table
from greenfolio._backtest.positions import Ledgers
from greenfolio._base.arrays import Floats
from greenfolio._base.messages import Figure, InputError, listing, warn
from greenfolio._inputs.company_data import ImpactData
from greenfolio._inputs.ratings import Publication
from greenfolio._inputs.shapes import day_of
from greenfolio._mandate import checks
from greenfolio._mandate.mandate import Timing

#: A close at most this long before a quarter's end counts as the quarter-end close.
_NEAR = dt.timedelta(days=7)


def quarter_ends(ledgers: Ledgers, year: int) -> dict[dt.date, int | None]:
    """The row of each quarter's last close; None where the fund has none near that date."""
    days, rows = ledgers.timeline.days, dict[dt.date, int | None]()
    is_monthly = ledgers.returns.whole.calendar.periods <= 12
    for end in (
        dt.date(year, 3, 31),
        dt.date(year, 6, 30),
        dt.date(year, 9, 30),
        dt.date(year, 12, 31),
    ):
        row = bisect_right(days, end) - 1
        earliest = end.replace(day=1) if is_monthly else end - _NEAR
        is_there = ledgers.opened <= row <= ledgers.closed and days[row] >= earliest
        rows[end] = row if is_there else None
    return rows


def yearly_impacts(ledgers: Ledgers, year: Any, capital: Any, columns: Any) -> pd.DataFrame:
    """Return the table of a year's principal adverse impacts. `capital` is None if unknown."""
    timeline, ends = ledgers.timeline, quarter_ends(ledgers, _checked_year(year))
    if absent := [end for end, row in ends.items() if row is None]:
        raise InputError(
            f"A year's indicators are the mean of its four quarter ends, and the fund has no close "
            f"at {listing(absent)}. It runs from {timeline.days[ledgers.opened]} to "
            f"{timeline.days[ledgers.closed]}. For one date, use gf.audit(...).adverse_impacts()."
        )
    rows, last_day = [row for row in ends.values() if row is not None], max(ends)
    # The statement is written in the next year, so score_lag is not applied to this year's data.
    timing = Timing(max_score_age=timeline.settings.timing.max_score_age)
    scores = Publication(timeline.scores, timing).known_on(last_day)
    data = ImpactData(scores, timeline.settings.mandate, timeline.settings.money, columns, last_day)
    _doubt_age(ledgers, data, rows[-1])
    closes = enumerate(ledgers.at_each_close(ledgers.fund), ledgers.opened)
    weights = [each for row, each in closes if row in rows]
    repricing = [_repricing(ledgers, data, row, rows[-1]) for row in rows]
    capitals = _capitals(ledgers, capital, list(ends), rows)
    return impact_table(data, list(map(Investments, weights, capitals, repricing)))


def _checked_year(year: Any) -> int:
    year = int(year) if isinstance(year, str) and year.isdigit() else year
    if not 1900 < checks.count("year", year) < 2200:
        raise InputError(f"year={year} is no calendar year. Give one such as 2024.")
    return int(year)


def _doubt_age(ledgers: Ledgers, data: ImpactData, row: int) -> None:
    days = ledgers.timeline.days
    newest = {"fund's weights": days[max(each for each in ledgers.rebalances if each <= row)]}
    dates = data.dates_of_values() if "value" in data.columns else None
    if dates is not None and not np.isnat(dates).all():
        newest["companies' values"] = day_of(np.nanmax(dates))
    for what, day in newest.items():
        if day.year < days[row].year - 1:
            cause = f"The adverse impacts of {days[row].year} rest on the {what} of {day}."
            warn(cause, "Add newer ones.", Figure.CARBON)


def _repricing(ledgers: Ledgers, data: ImpactData, row: int, last: int) -> Floats | float:
    """Each share's price on the date of its company's value, over its price at the close of `row`.

    A value without a date is taken to be that of the year's end.
    """
    if "value" not in data.columns:
        return 1.0
    returns, dates = ledgers.returns, data.dates_of_values()
    valued = np.full(len(returns.assets), returns.days[last])
    if dates is not None:
        valued = np.where(np.isnat(dates), valued, dates.astype("M8[D]"))
    closed = np.full(len(valued), returns.days[row])
    # Both prices are related through their growth up to `last`. A share that has become worthless
    # has no such ratio, and gets 1.
    since_close, since_value = (returns.growth_since(each, last) for each in (closed, valued))
    return np.divide(since_close, since_value, out=np.ones(len(valued)), where=since_value > 0)


def _capitals(ledgers: Ledgers, given: Any, ends: list[dt.date], rows: list[int]) -> list[float]:
    """Return the fund's value at each quarter's end.

    A single number is the value at the year's end, and the earlier values are derived from the
    fund's returns. A mapping gives the values by date.
    """
    if given is None:
        return [np.nan] * len(rows)
    if not hasattr(given, "items"):
        wealth = np.cumprod([1.0, *(1 + entry[0] for entry in ledgers.fund.entries)])
        at_ends = wealth[np.array(rows) - ledgers.opened]
        return list(checks.POSITIVE.check("capital", given) * at_ends / at_ends[-1])
    values = {checks.date("Each date of capital", day): value for day, value in given.items()}
    capitals = []
    for end, row in zip(ends, rows, strict=True):
        earliest = min(end - _NEAR, ledgers.timeline.days[row])
        if not (near := [day for day in values if earliest <= day <= end]):
            raise InputError(f"capital has no value for {end}. Give one for each quarter's end.")
        capitals.append(checks.POSITIVE.check(f"capital on {end}", values[max(near)]))
    return capitals
