"""Match each date of a replay's weights to the close at which those weights take effect."""

from __future__ import annotations

import datetime as dt
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from greenfolio._base.messages import Figure, InputError, Notice, give, listing
from greenfolio._inputs.returns import ReturnTable
from greenfolio._inputs.shapes import SAME_CLOSE


def with_opening_close(returns: ReturnTable, dates: list[dt.date]) -> tuple[ReturnTable, int]:
    """Prepend a row to the returns if some weights are dated at the start of their first period.

    Return the returns and the number of rows added. The added row earns nothing; it only gives
    those weights a close to start from.
    """
    if returns.dates is None:
        return returns, 0
    days = returns.days.tolist()
    period = dt.timedelta(days=365.25 / returns.whole.calendar.periods)
    opening = [day for day in dates if abs(days[0] - period - day) <= SAME_CLOSE and day < days[0]]
    if not opening:
        return returns, 0
    first, evidence = pd.Timestamp(opening[-1]), returns.evidence
    if evidence.carried is not None:
        evidence = evidence._replace(carried=np.pad(evidence.carried, ((0, 0), (1, 0))))
    index = pd.DatetimeIndex(np.asarray(returns.dates)).insert(0, first)
    zone = getattr(returns.index, "tz", None)
    longer = replace(
        returns,
        values=np.column_stack([0 * returns.values[:, 0], returns.values]),
        index=index.tz_localize(zone).rename(returns.index.name),
        dates=index.to_numpy(),
        evidence=evidence,
        index_returns=None
        if returns.index_returns is None
        else np.append(np.nan, returns.index_returns),
    )
    return longer, 1


def rows_of(dates: list[dt.date], closes: list[dt.date], delay: int) -> dict[int, int]:
    """Map each row of the returns that has weights to the position of those weights in `dates`."""
    rows = [_row_of(day, closes) for day in dates]
    inside = {
        at: row for at, row in enumerate(rows) if row is not None and row + delay < len(closes)
    }
    places = {row: at for at, row in inside.items()}
    if not places or min(places) + delay >= len(closes) - 1:
        raise InputError(
            f"The weights run from {dates[0]} to {dates[-1]} and the returns from {closes[0]} to "
            f"{closes[-1]}, so no weights are followed by a return. Give the returns of that time."
        )
    give(_about_dates(dates, closes, inside, places))
    return places


def _row_of(day: dt.date, closes: list[dt.date]) -> int | None:
    """Return the row of the close at which weights of this day take effect; None if outside.

    This is the close on or just before the day, or else the next close, so that weights never earn
    returns from before their date.
    """
    row = bisect_right(closes, day)
    if row and day - closes[row - 1] <= SAME_CLOSE:
        return row - 1
    is_inside = row < len(closes) and (row > 0 or closes[0] - day <= SAME_CLOSE)
    return row if is_inside else None


def _about_dates(
    dates: list[dt.date], closes: list[dt.date], inside: dict[int, int], places: dict[int, int]
) -> Iterator[Notice]:
    def is_late(row: int, day: dt.date) -> bool:
        return closes[row] > day and (closes[row] - day > SAME_CLOSE or closes[row].day < day.day)

    cases = (
        (
            [day for at, day in enumerate(dates) if at not in inside],
            "lie outside the returns, and were neither replayed nor checked.",
            "Add the returns of that time.",
        ),
        (
            [dates[at] for at, row in inside.items() if places[row] != at],
            "are replaced by later ones before the next close, and were not checked.",
            "Give returns at a higher frequency.",
        ),
        (
            [dates[at] for row, at in places.items() if is_late(row, dates[at])],
            "have no close of their own, and take effect at the next.",
            "Date each return by the day on which its period ends, or give more frequent ones.",
        ),
    )
    for days, fate, cure in cases:
        if days:
            yield Notice(Figure.OTHER, f"The weights of {listing(days, 5)} {fate}", cure)
