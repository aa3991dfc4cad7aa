"""Missing prices: how much time a return after a gap covers, and which assets are halted."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Cells, Dates, Floats, Mask, Positions
from greenfolio._base.messages import Figure, Notice
from greenfolio._inputs.shapes import (
    TRADING_DAYS,
    Assets,
    Calendar,
    Coverage,
    day_of,
    elapsed_years,
    has_long_week,
    is_sparse,
    rows_a_year,
    span,
    usual_periods,
)

# How much time each return covers, when assets have gaps or calendars of their own.
#
# `to_returns` carries the price move across a gap into the next return, and marks the frame to say
# so. `pct_change()` loses that move. For a frame without the mark, the returns themselves are used
# to guess which of the two happened.


#: An uncertain gap gets a warning if it could change an asset's annual figures by this share.
_MATTERS = 0.04
#: Odds of about 1,000 to 1, as a logarithm.
_DECISIVE = 7.0
_ASK = (
    "Give gaps='carried' if the return after a gap includes the move across it, as after "
    "to_returns(), or gaps='missing' if not, as after pct_change()."
)


class GapClues(NamedTuple):
    """What is known about how the returns were computed, apart from their values."""

    gaps: str | None
    periods_per_year: float | None
    #: Whether the returns are known to include the moves on dates that have no row. The next field,
    #: `carried`, marks the returns that are known to include the move across a gap.
    spans_absent_dates: bool
    carried: Mask | None = None
    first_row_empty: bool = False
    #: The date of the first empty row after the very first.
    later_empty_row: np.datetime64 | None = None

    def part(self, rows: slice) -> GapClues:
        return self if self.carried is None else self._replace(carried=self.carried[:, rows])


def full_calendar(dates: Dates | None, evidence: GapClues, notices: list[Notice]) -> Calendar:
    """The calendar of the rows, as far as the dates alone settle it."""
    if evidence.periods_per_year is not None:
        return Calendar(evidence.periods_per_year)
    periods = usual_periods(dates)
    assert dates is not None
    if periods == TRADING_DAYS and has_long_week(dates):
        return Calendar(periods, elapsed_years(dates))
    if evidence.gaps != "missing" and is_sparse(dates, periods):
        # pct_change() does include the moves on dates for which the prices have no row at all.
        empty = evidence.later_empty_row
        spanned = evidence.first_row_empty and (empty is None or empty > dates[-1])
        if evidence.gaps == "carried" or evidence.spans_absent_dates or spanned:
            return Calendar(periods, elapsed_years(dates))
        if not evidence.first_row_empty:
            cause = (
                f"The returns have {rows_a_year(dates):.4g} dates a year, and each was taken as "
                f"one of {periods:g}."
            )
            notices.append(Notice(Figure.RISK, cause, _ASK, kind="sparse dates"))
    return Calendar(periods)


def ragged_calendar(
    returns: Floats,
    gaps: Cells,
    assets: Assets,
    dates_so_far: Dates | None,
    calendar: Calendar,
    evidence: GapClues,
    notices: list[Notice],
) -> tuple[Calendar, Coverage | None]:
    """The calendar of a window with gaps, and the time that each return covers.

    The coverage is None if each return covers just its own row.
    """
    seen = ~np.isnan(returns)
    window = slice(-gaps.shape[1], None)
    stated = evidence.periods_per_year
    dates = None if dates_so_far is None else dates_so_far[window]
    short_week = _short_weeks(seen, dates)
    trading_days = stated if stated and stated < 265 else TRADING_DAYS
    if dates_so_far is not None and short_week.any() and calendar.periods == trading_days:
        calendar = Calendar(calendar.periods, elapsed_years(dates_so_far)[window])
    if calendar.elapsed is None and not short_week.any() and not gaps.any():
        return calendar, None
    steps = calendar.years(seen.shape[1])
    # Only the assets that have a gap or a short week need any work, and they are usually few.
    odd = np.asarray(gaps.any(axis=1) | short_week)
    own = seen[odd] * np.where(short_week[odd, None], 1 / trading_days, steps)
    carries, in_doubt = np.zeros(seen.shape, dtype=bool), np.zeros(len(seen), dtype=bool)
    carries[odd] = _known_to_carry(gaps[odd], seen[odd], evidence, odd)
    if evidence.gaps is None:
        unexplained = gaps[odd] * ~carries[odd]
        guessed, in_doubt[odd] = _guessed_to_carry(returns[odd], unexplained, own, steps, evidence)
        carries[odd] |= guessed
        if in_doubt.any():
            cause = (
                "Cannot tell whether the returns of {assets} include the moves across their gaps; "
                "they were taken not to include them."
            )
            notices.append(Notice(Figure.RISK, cause, _ASK, assets.labels_of(in_doubt)))
    if not carries.any() and not short_week.any() and calendar.elapsed is None:
        return calendar, None
    if stated is None and dates_so_far is not None and _joins_holidays(calendar, seen, carries):
        calendar = Calendar(calendar.periods, elapsed_years(dates_so_far)[window])
    rows, steps = seen.astype(np.int32), calendar.years(seen.shape[1])
    rows[odd], years = _rows_covered(seen[odd], gaps[odd], carries[odd]), seen * steps
    by_count = (short_week & ~carries.any(axis=1))[odd]
    years[odd] = np.where(by_count[:, None], own, _years_spanned(rows[odd], steps))
    return calendar, Coverage(rows, years)


def gap_lengths(seen: Mask) -> Cells:
    """For each return, the empty rows between it and the asset's previous one."""
    rows = np.arange(seen.shape[1], dtype=np.int32)
    last = np.maximum.accumulate(np.where(seen, rows, -1), axis=1)[:, :-1]
    lengths = np.zeros(seen.shape, dtype=np.int32)
    lengths[:, 1:] = (rows[:-1] - last) * (seen[:, 1:] & (last >= 0))
    return lengths


def _short_weeks(seen: Mask, dates: Dates | None) -> Mask:
    """The assets that trade at most five days a week, in a daily table that has more weekdays."""
    if dates is None or len(dates) < 7 or not 200 < rows_a_year(dates) < 370:
        return np.zeros(len(seen), dtype=bool)
    if not has_long_week(dates):
        return np.zeros(len(seen), dtype=bool)
    return np.array([own.any() and not has_long_week(dates[own]) for own in seen])


def _is_slow(gaps: Cells, seen: Mask) -> Mask:
    """The assets that are quoted less often than the others: most of their returns follow a gap."""
    return np.asarray(2 * np.count_nonzero(gaps, axis=1) > np.maximum(seen.sum(axis=1), 2))


def _known_to_carry(gaps: Cells, seen: Mask, evidence: GapClues, assets: Mask) -> Mask:
    after: Mask = gaps > 0
    if evidence.gaps is not None:
        return after & (evidence.gaps != "missing")
    marked = False if evidence.carried is None else evidence.carried[assets]
    return np.asarray(after & (marked | _is_slow(gaps, seen)[:, None]))


def _guessed_to_carry(
    returns: Floats, gaps: Cells, own: Floats, steps: Floats, evidence: GapClues
) -> tuple[Mask, Mask]:
    """Guess whether the returns after the unexplained `gaps` include the moves across them.

    All gaps are judged together, since one program made them all. The result is the returns that
    carry a gap, and the assets for which the guess is both uncertain and large enough to matter.
    """
    after, in_doubt = gaps > 0, np.zeros(len(gaps), dtype=bool)
    # With pct_change(), one missing price empties two returns, so gaps of one row do not occur.
    no_lone_gaps = 10 * np.count_nonzero(gaps == 1) < np.count_nonzero(after)
    if not after.any() or (no_lone_gaps and evidence.first_row_empty):
        return np.zeros_like(after), in_doubt
    odds = _odds_of_carrying(returns, gaps)
    like_holidays = no_lone_gaps and np.count_nonzero(after) >= 5 and np.median(gaps[after]) <= 3
    if abs(odds) <= _DECISIVE and not (like_holidays and evidence.carried is None):
        carried = _years_spanned((own > 0) + gaps, steps).sum(axis=1)
        in_doubt = after.any(axis=1) & (carried > (1 + _MATTERS) * own.sum(axis=1))
    return after & (odds > _DECISIVE), in_doubt


def _odds_of_carrying(returns: Floats, gaps: Cells) -> float:
    """Log odds that a return after k empty rows has k + 1 times the variance, by Student's t."""
    odds = 0.0
    for asset in np.flatnonzero(gaps.any(axis=1)):
        after = gaps[asset] > 0
        plain = returns[asset, ~after & ~np.isnan(returns[asset])]
        if len(plain) >= 10 and (usual := np.median(np.abs(plain))) > 0:
            # With four degrees of freedom, the median size is 0.74 of the scale.
            squares, rows = (0.74 * returns[asset, after] / usual) ** 2 / 4, gaps[asset, after] + 1
            each = 2.5 * (np.log1p(squares) - np.log1p(squares / rows)) - np.log(rows) / 2
            odds += float(each.sum())
    return odds


def _joins_holidays(calendar: Calendar, seen: Mask, carries: Mask) -> bool:
    """Whether the days are those of several exchanges, so that no asset has them all."""
    lasting = 2 * seen.sum(axis=1) > seen.shape[1]
    return calendar.periods == TRADING_DAYS and bool(carries[lasting].any(axis=1).all())


def _rows_covered(seen: Mask, gaps: Cells, carries: Mask) -> Cells:
    rows = seen + gaps * carries
    # The start of a first return is unknown. For an asset that is quoted less often than the
    # others, it is taken to cover as many rows as the second return.
    for asset in _is_slow(gaps * carries, seen).nonzero()[0]:
        first, second = seen[asset].nonzero()[0][:2]
        rows[asset, first] = rows[asset, second]
    return np.asarray(rows)


def _years_spanned(rows: Cells, steps: Floats) -> Floats:
    clock = np.concatenate([[0.0], steps.cumsum()])
    years, (assets, ends) = rows * steps, (rows > 1).nonzero()
    starts = ends + 1 - rows[assets, ends]
    before = np.minimum(starts, 0) * steps[0]
    years[assets, ends] = clock[ends + 1] - clock[np.maximum(starts, 0)] - before
    return np.asarray(years)


# Which assets have no price on a date, and since when. Only earlier dates decide that.


#: An asset that has had no price for at most this long is taken to be on holiday, so it still
#: counts as trading when the median score and other quantiles are computed.
_HOLIDAY = np.timedelta64(10, "D")
#: A price that is unchanged for this long, and for this many returns, is taken to have been filled
#: forward.
_STANDSTILL, _LEAST_ZEROS = np.timedelta64(14, "D"), 3
#: An annual volatility under this is that of a bill or a money-market fund, and of no stock.
CASH_LIKE = 0.025
_LEAST_MOVES = 3


def moves_like_cash(returns: Floats, periods_per_year: float) -> Mask:
    """For each asset and row, whether its moves so far are as small as a bill's.

    The zeros are left out, or any stock would pass once it had been halted for long enough.
    """
    squares = np.nan_to_num(returns) ** 2
    moves = (squares > 0).cumsum(axis=1)
    is_calm = squares.cumsum(axis=1) * periods_per_year < CASH_LIKE**2 * moves
    return np.asarray(is_calm & (moves >= _LEAST_MOVES))


class Halts:
    """Tells for each row of the returns which assets have no price, and since when.

    With `last_only`, it is quick to build but is valid only for the last row. `cash_like` gives
    the cells of some assets in which a price may stand still without being halted.
    """

    def __init__(
        self,
        returns: Floats,
        dates: Dates,
        max_halt: Any,
        last_only: bool,
        cash_like: Callable[[Positions], Mask],
    ) -> None:
        self._dates, self._max_halt, self._count = dates, span("max_halt", max_halt), len(returns)
        asked = returns[:, -1:] if last_only else returns
        # An asset that moves on every date is never halted, and is left out of the arrays.
        self._quiet = np.flatnonzero(~(np.abs(asked) > 0).all(axis=1))
        quiet, rows = returns[self._quiet], np.arange(len(dates), dtype=np.int32)
        seen, moved = ~np.isnan(quiet), np.abs(quiet) > 0
        last_seen = np.maximum.accumulate(rows * seen, axis=1)
        last_moved = np.maximum.accumulate(rows * moved, axis=1)
        zeros = (seen & ~moved).cumsum(axis=1, dtype=np.int32)
        still = zeros - np.maximum.accumulate(zeros * moved, axis=1) >= _LEAST_ZEROS
        still &= last_moved < dates.searchsorted(dates - _STANDSTILL, side="right")
        if len(idle := np.flatnonzero(still.any(axis=1))):
            still[idle] &= ~cash_like(self._quiet[idle])
        self._unpriced, self._last = ~seen | still, np.where(still, last_moved, last_seen)
        self._started = np.logical_or.accumulate(seen, axis=1)
        self.any_on: Mask = np.asarray(self._unpriced.any(axis=0))

    def unpriced(self, row: int) -> Mask:
        return self._of_all(self._unpriced[:, row])

    def started(self, row: int) -> Mask:
        """The assets that have had a return."""
        return ~self._of_all(~self._started[:, row])

    def listed(self, row: int) -> Mask:
        """The assets that trade, even if not on this very date."""
        if not self.any_on[row]:
            return np.ones(self._count, dtype=bool)
        last = self._last[:, row]
        recent = (last > 0) & (self._dates[row] - self._dates[last] <= _HOLIDAY)
        return ~self._of_all(self._unpriced[:, row] & ~recent)

    def overdue(self, row: int) -> Mask:
        """The assets that have been without a price for longer than `max_halt`."""
        late = self._unpriced[:, row]
        if late.any():
            late = late & (self._deadlines[self._last[:, row]] < self._dates[row])
        return self._of_all(late)

    def last_priced(self, asset: int, row: int) -> dt.date:
        """The date of the last price of an asset that has no price on this row."""
        return day_of(self._dates[self._last[self._quiet.searchsorted(asset), row]])

    @cached_property
    def _deadlines(self) -> Dates:
        return np.asarray(pd.DatetimeIndex(self._dates) + self._max_halt)

    def _of_all(self, flags: Mask) -> Mask:
        mask = np.zeros(self._count, dtype=bool)
        mask[self._quiet] = flags
        return mask
