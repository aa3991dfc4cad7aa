"""From a frame of prices or returns to a checked table, and the history that it gives on a date."""

from __future__ import annotations

import base64
import datetime as dt
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.util import hash_array

from greenfolio._base.arrays import Cells, Dates, Floats, Mask, Positions
from greenfolio._base.frames import (
    CARRIED,
    READING,
    SPARSE,
    Shared,
    detached,
    readings_of,
    record_notices,
)
from greenfolio._base.messages import (
    Figure,
    Gathering,
    InputError,
    Notice,
    about,
    did_you_mean,
    give,
    listing,
    warn,
)
from greenfolio._base.text import ticker_key
from greenfolio._inputs.gaps import (
    GapClues,
    full_calendar,
    gap_lengths,
    moves_like_cash,
    ragged_calendar,
)
from greenfolio._inputs.shapes import (
    Assets,
    Calendar,
    Coverage,
    Wide,
    dates_of,
    float_block,
    label_text,
    refuse_infinity,
    usual_periods,
    was_ever_sparse,
    wide_table,
)
from greenfolio._mandate.mandate import Estimation
from greenfolio._parsing.prices import (
    SPLITS,
    checked_prices,
    last_closes,
    recorded_units,
    shared_periods,
    warn_of_mixed_currencies,
)
from greenfolio._parsing.spellings import currency_of

# The marks in `attrs` by which `to_returns` tells later calls which returns span a gap.
#
# The marks are plain text, which survives slicing and Parquet. Each such return is recorded twice:
# as a hash of its dates and its ticker, and as a hash of its dates and its value. So the return is
# still recognized after its column is renamed or its value is transformed, while a gap that the
# user makes later is never mistaken for a recorded one.


class _Records(Shared, str):
    """The hashes of the returns that span a gap, as text.

    After `concat` only the first frame's records are left, but those still show that `to_returns`
    was used.
    """


def mark_carried(returns: pd.DataFrame, assets: Assets, dates: Dates | None) -> None:
    _, records = _records(returns.to_numpy().T, assets, dates)
    returns.attrs[CARRIED] = _Records(base64.b64encode(records.tobytes()).decode())
    with suppress(InputError):
        if dates is not None and was_ever_sparse(dates, usual_periods(dates)):
            returns.attrs[SPARSE] = _listed(dates)


def marked_as_carried(
    attrs: Mapping[Any, Any], returns: Floats, assets: Assets, dates: Dates | None
) -> Mask | None:
    """The returns that are marked as including the move across a gap; None without a mark."""
    if CARRIED not in attrs:
        return None
    if not attrs[CARRIED]:
        return np.zeros(returns.shape, dtype=bool)
    after, records = _records(returns, assets, dates)
    known = np.frombuffer(base64.b64decode(attrs[CARRIED]), records.dtype)
    after[after.nonzero()] = np.isin(records, known).any(axis=0)
    return after


def marked_as_sparse(attrs: Mapping[Any, Any], dates: Dates | None) -> bool:
    """Whether the prices lacked the dates that these returns lack, and no row was dropped since."""
    return SPARSE in attrs and dates is not None and _listed(dates) in attrs[SPARSE]


def _records(returns: Floats, assets: Assets, dates: Dates | None) -> tuple[Mask, Cells]:
    """The returns that follow a gap, and two rows with a hash of each."""
    seen = ~np.isnan(returns)
    # Most assets with empty cells just start late. Only the others are searched for gaps.
    broken = np.flatnonzero((seen[:, 1:] > seen[:, :-1]).sum(axis=1) + seen[:, 0] > 1)
    gaps, after = gap_lengths(seen[broken]), np.zeros(seen.shape, dtype=bool)
    after[broken] = gaps > 0
    owners, rows = after.nonzero()
    spans = gaps[gaps > 0].astype(np.int64)
    if dates is not None:
        days = dates.astype("M8[D]").view("i8")
        spans = days[rows] * 2**20 + days[rows - spans - 1]
    tickers = np.zeros(len(returns), "i8")
    tickers[broken] = [zlib.crc32(assets.keys[i].encode(errors="replace")) for i in broken.tolist()]
    details = tickers[owners], returns[owners, rows].view("i8")
    hashes = [hash_array(hash_array(spans).view("i8") ^ each) for each in details]
    return after, np.array(hashes).astype("<u8")


def _listed(dates: Dates) -> str:
    return f",{','.join(map(str, dates.astype('M8[D]').view('i8').tolist()))},"


# The checked table of returns, and the history that a window of it gives.


@dataclass(eq=False)
class History:
    """Simple returns, with assets down, dates ascending across, and NaN in gaps.

    Without a `coverage`, each return covers its own row and no more.
    """

    returns: Floats
    assets: Assets
    index: pd.Index[Any]
    calendar: Calendar
    coverage: Coverage | None
    notices: list[Notice]

    def __post_init__(self) -> None:
        returns = self.returns
        self.periods_per_year = self.calendar.rows_a_year
        self.totals: Floats = returns.sum(axis=1)
        self.counts: Floats = np.full(len(returns), float(returns.shape[1]))
        self.ended: Mask = np.isnan(self.totals)
        if self.ended.any():
            self._count_gaps(self.ended.nonzero()[0])
        self.lowest: Floats = np.fmin.reduce(returns, axis=1)
        # A column's mean equals its minimum only if the column is constant.
        self.constant: Mask = self.totals - self.counts * self.lowest <= 1e-13 * self.counts

    def _count_gaps(self, ragged: Positions) -> None:
        gaps = np.isnan(self.returns[ragged])
        self.totals[ragged] = np.nansum(self.returns[ragged], axis=1)
        self.counts[ragged] -= gaps.sum(axis=1)
        patience: Any = self.long_silence
        if self.coverage is not None:
            usual = self.coverage.rows[ragged].sum(axis=1) / np.maximum(self.counts[ragged], 1)
            patience = np.maximum(patience, 2 * usual.round())
        final_gap = np.logical_and.accumulate(gaps[:, ::-1], axis=1).sum(axis=1)
        self.ended[ragged] = gaps.all(axis=1) | (final_gap >= patience)

    @property
    def long_silence(self) -> int:
        """The number of final empty rows from which an asset's returns count as ended.

        It is about two weeks, so that a holiday or a late quote does not count.
        """
        return max(2, int(self.periods_per_year / 24))

    @property
    def long_standstill(self) -> int:
        """The number of consecutive zero returns from which a price counts as filled forward."""
        return max(3, self.long_silence)

    @property
    def periods(self) -> Floats:
        """The time that each asset's returns cover, in average rows."""
        if self.coverage is None:
            return self.counts
        return np.asarray(self.coverage.years.sum(axis=1) * self.periods_per_year)

    def with_returns(self, returns: Floats) -> History:
        """The same dates with other values, which may have further gaps."""
        coverage = self.coverage
        if coverage is not None:
            coverage = Coverage(*(each * ~np.isnan(returns) for each in coverage))
        return replace(self, returns=returns, coverage=coverage)

    def variances(self) -> Floats:
        """Each asset's annual variance, over its own returns."""
        squares = np.einsum("ij,ij->i", self.returns, self.returns)
        ragged = np.isnan(squares)
        squares[ragged] = np.nansum(self.returns[ragged] ** 2, axis=1)
        spread = squares - self.totals**2 / np.maximum(self.counts, 1)
        return np.asarray(spread / np.maximum(self.periods, 1) * self.periods_per_year)

    def without_standstill(self, is_cash_like: Callable[[Positions], Mask]) -> tuple[History, Mask]:
        """The history with long final runs of zeros set to NaN, and the assets that had one."""
        returns, least = self.returns[:, ::-1], self.long_standstill
        still = ~(np.abs(returns[:, :least]) > 0).any(axis=1) & ~self.constant
        if not still.any():
            return self, still
        still[still] = ~is_cash_like(np.flatnonzero(still))
        runs = np.logical_and.accumulate(~(np.abs(returns[still]) > 0), axis=1)
        filled = np.zeros(returns.shape, dtype=bool)
        filled[still] = runs & (returns[still] == 0)
        still = filled.sum(axis=1) >= least
        if not still.any():
            return self, still
        emptied = np.where(filled[:, ::-1] & still[:, None], np.nan, self.returns)
        return self.with_returns(emptied), still


class Classes(NamedTuple):
    """The assets marked as stocks, those that count as stocks, and the bonds and cash."""

    stock: Mask
    may_be_stock: Mask
    debt: Mask


@dataclass
class ReturnTable:
    """The user's simple returns, with assets down, dates ascending across, and NaN in gaps.

    A window's calendar is worked out from the rows up to its end, so later data cannot change it.
    """

    values: Floats
    assets: Assets
    index: pd.Index[Any]
    dates: Dates | None
    evidence: GapClues
    is_complete: bool
    #: `values` may be a view of this frame. As long as the frame is kept, pandas' copy-on-write
    #: stops the user's edits from changing them.
    frame: pd.DataFrame | None
    notices: list[Notice]
    #: The index's return in each row, if `index_returns` was given. The index is not an asset.
    index_returns: Floats | None = None
    #: What is known of the assets' classes, if anything.
    classes: Classes | None = None

    @cached_property
    def whole(self) -> History:
        return self._history(0, len(self.index) - 1)

    @cached_property
    def days(self) -> Dates:
        """The dates without their times of day. Only for a table that has dates."""
        return np.asarray(self.dates).astype("M8[D]")

    def window(self, first: int, last: int) -> History:
        """The rows from `first` to `last`, both included."""
        is_all = first == 0 and last == len(self.index) - 1
        return self.whole if is_all else self._history(first, last)

    def cash_like_cells(self, assets: Positions) -> Mask:
        """For these assets and each row, whether a price may stand still, as a bill's does."""
        periods = full_calendar(self.dates, self.evidence, []).periods
        cells = moves_like_cash(self.values[assets], periods)
        return cells if self.classes is None else cells & ~self.classes.stock[assets, None]

    def cash_like(self, row: int, assets: Positions) -> Mask:
        return self.cash_like_cells(assets)[:, row]

    def growth_since(self, dates: Dates, row: int) -> Floats:
        """What one unit of each asset, held from its own date, is worth at the close of `row`."""
        starts = self.days.searchsorted(dates.astype("M8[D]"), "right")
        first = min(int(starts.min()), row + 1)
        since = np.arange(first, row + 1) >= starts[:, None]
        moves = self.values[:, first : row + 1]
        return np.asarray(np.prod(1 + moves, axis=1, where=since & ~np.isnan(moves)))

    def with_assets(self, labels: list[Any]) -> ReturnTable:
        """The same table with further assets, which have no returns."""
        if not labels:
            return self
        padding = ((0, len(labels)), (0, 0))
        values = np.pad(self.values, padding, constant_values=np.nan)
        assets = Assets(pd.Index([*self.assets.labels, *labels]), "the returns", unique=False)
        evidence = self.evidence
        if evidence.carried is not None:
            evidence = evidence._replace(carried=np.pad(evidence.carried, padding))
        return replace(self, values=values, assets=assets, evidence=evidence, is_complete=False)

    def _history(self, first: int, last: int) -> History:
        rows = slice(first, last + 1)
        dates = None if self.dates is None else self.dates[: last + 1]
        returns, index = self.values[:, rows], self.index
        if returns.shape != self.values.shape:
            returns, index = np.ascontiguousarray(returns), index[rows]
        notices: list[Notice] = []
        calendar, coverage = full_calendar(dates, self.evidence, notices).part(rows), None
        if not self.is_complete and (self._gaps[:, rows].any() or np.isnan(returns).any()):
            gaps, evidence = self._gaps[:, rows], self.evidence.part(rows)
            calendar, coverage = ragged_calendar(
                returns, gaps, self.assets, dates, calendar, evidence, notices
            )
        with np.errstate(invalid="ignore", over="ignore"):
            history = History(returns, self.assets, index, calendar, coverage, notices)
        return self._without_padding(history, first, last)

    @cached_property
    def _gaps(self) -> Cells:
        return gap_lengths(~np.isnan(self.values))

    def _without_padding(self, history: History, first: int, last: int) -> History:
        """Set to NaN the opening zeros that stand for the time before an asset was listed."""
        padded = []
        for asset, (first_move, zeros) in self._opening_zeros.items():
            if first < first_move <= last:
                count = np.count_nonzero(~np.isnan(self.values[asset, : last + 1]))
                # Only a long run counts, because a thinly traded asset also has runs of zeros.
                if zeros >= max(history.long_standstill, count / 25):
                    padded.append(asset)
        if padded:
            padded = list(compress(padded, ~self.cash_like(last, np.array(padded))))
        if not padded:
            return history
        returns = history.returns.copy()
        for asset in padded:
            returns[asset, : self._opening_zeros[asset][0] - first] = np.nan
        cause = (
            "The returns of {assets} open with a long run of zeros, which was taken as the time "
            "before they were listed."
        )
        labels = tuple(self.assets.labels[asset] for asset in padded)
        history.notices.append(Notice(Figure.RISK, cause, "Leave such cells empty.", labels))
        return history.with_returns(returns)

    @cached_property
    def _opening_zeros(self) -> dict[int, tuple[int, int]]:
        """For each asset that opens with zeros, the row of its first move and their number."""
        found = {}
        for asset in (~(np.abs(self.values[:, 0]) > 0)).nonzero()[0].tolist():
            first_move = int((np.abs(self.values[asset]) > 0).argmax())
            if zeros := int(np.count_nonzero(self.values[asset, :first_move] == 0)):
                found[asset] = first_move, zeros
        return found


# Aligns an index's returns, given as `index_returns`, with the rows of the assets' returns.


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
        covered &= ends <= days[-1] + _LONG_WEEKEND
        covered &= np.append(False, days[0] <= ends[:-1] + _LONG_WEEKEND)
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
    # NumPy's weeks start on Thursday.
    return (days + 3 * _DAY).astype("M8[W]") if step >= 5 else days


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


# From a frame of prices to returns, and from a frame of returns to a checked table.


_FEW_CELLS = 30_000


def to_returns(prices: pd.DataFrame) -> pd.DataFrame:
    """Simple returns. A gap stays empty, and the move across it falls on the next price."""
    frame = wide_table(prices, "prices").frame
    assets = Assets(frame.columns, "the prices")
    closes = pd.DataFrame(float_block(frame, "the prices").T, frame.index, frame.columns)
    with Gathering(silent=True) as given:
        warn_of_mixed_currencies(frame)
        closes = checked_prices(closes, "the prices").dropna(how="all")
    said = [each for read in readings_of(prices) for each in read.notices]
    give(each for each in given.notices if not _was_said(each, said))
    closes = last_closes(closes, dates_of(closes.index, "the prices"))
    if len(closes) < 2:
        raise InputError("Returns need prices on at least two dates. Give a longer history.")
    moves = closes.to_numpy()[1:] / closes.ffill().to_numpy()[:-1] - 1
    returns = pd.DataFrame(np.asfortranarray(moves), closes.index[1:], closes.columns, copy=False)
    dates = dates_of(closes.index, "the prices")
    if READING in prices.attrs:
        returns.attrs[READING] = prices.attrs[READING]
    # The reader's warnings about jumps are dropped: the check has just run again, and the user may
    # have corrected the prices since they were read.
    earlier = (each for each in said if each.kind != SPLITS)
    record_notices(returns, [*earlier, *given.notices], _one_currency(frame))
    mark_carried(returns, assets, None if dates is None else dates[1:])
    return returns


def _was_said(notice: Notice, said: list[Notice]) -> bool:
    """Whether the reader of the prices has already warned of all these jumps."""
    known = {event for each in said if each.kind == SPLITS for event in each.assets}
    return notice.kind == SPLITS and known.issuperset(notice.assets)


def _one_currency(prices: pd.DataFrame) -> str:
    """The currency that all the prices were read in, if there is one."""
    units = recorded_units(prices)
    codes = set(map(currency_of, units.values()))
    return codes.pop() if len(codes) == 1 and len(units) == prices.shape[1] else ""


def clean_returns(given: pd.DataFrame, market: Estimation, as_of: dt.date | None) -> ReturnTable:
    """Check a frame of returns, and turn it into a ReturnTable.

    The rows after `as_of` are dropped before anything is read from them.
    """
    wide = wide_table(given, "returns")
    if market.index_returns is None:
        return _cleaned(wide, given.attrs, market, as_of)
    wide, column = split_index(wide, market.index_returns)
    table = _cleaned(wide, given.attrs, market, as_of)
    with about("index_returns"):
        index = _cleaned(wide_table(column, "returns"), {}, market, as_of)
    return replace(table, index_returns=on_rows_of(table, without_repeats(table, index)))


def _cleaned(wide: Wide, marks: Any, market: Estimation, as_of: dt.date | None) -> ReturnTable:
    frame, dates, labels = wide if as_of is None else wide.up_to(as_of, "returns")
    assets, index = Assets(frame.columns, "the returns", listed=labels), frame.index
    # A result must not change with the caller's frame. A few cells are quickest to copy outright.
    kept = detached(frame) if len(index) * len(labels) > _FEW_CELLS else None
    returns = float_block(frame if kept is None else kept, "the returns", finite=False)
    returns = returns.copy(order="K") if kept is None else returns
    with np.errstate(invalid="ignore", over="ignore"):
        complete = bool(np.isfinite(returns.sum()))
    evidence = GapClues(market.gaps, market.periods_per_year, marked_as_sparse(marks, dates))
    notices: list[Notice] = []
    if not complete:
        refuse_infinity(returns, assets.labels, index, "the returns")
        empty = np.asarray(np.isnan(returns).all(axis=0))
        notices += _doubt_direction(empty)
        later = None if dates is None else next(iter(dates[1:][empty[1:]]), None)
        returns, index, dates = _by_period(returns, ~empty, index, dates, market.log_returns)
        carried = marked_as_carried(marks, returns, assets, dates)
        evidence = evidence._replace(
            carried=carried, first_row_empty=bool(empty[0]), later_empty_row=later
        )
    table = ReturnTable(returns, assets, index, dates, evidence, complete, kept, notices)
    _refuse_prices(table.whole)
    _refuse_percent(table.whole, market.log_returns)
    return replace(table, values=np.expm1(returns)) if market.log_returns else table


def _doubt_direction(empty: Mask) -> Iterator[Notice]:
    """Warn if the returns seem to come from prices that were sorted newest first.

    `pct_change()` leaves its first row empty, and with such prices that row is the newest.
    """
    if len(empty) > 2 and empty[-1] and not empty[0] and not empty[-2]:
        cause = (
            "The newest row of the returns is empty and the oldest is not, as after pct_change() "
            "on prices with the newest date first. Every return would then be reversed."
        )
        cure = "Use prices.green.to_returns(), which sorts the dates; or else drop the empty row."
        yield Notice(Figure.RISK, cause, cure)


def _by_period(
    returns: Floats, kept: Mask, index: pd.Index[Any], dates: Dates | None, logarithmic: bool
) -> tuple[Floats, pd.Index[Any], Dates | None]:
    """Drop the empty dates, and compound the rows that are one period with several timestamps."""
    if not kept.any():
        raise InputError("Every cell of the returns is empty. Check the download or the file.")
    if not kept.all():
        returns, index = np.ascontiguousarray(returns[:, kept]), index[kept]
        dates = None if dates is None else dates[kept]
    seen = ~np.isnan(returns)
    periods = None if dates is None else shared_periods(dates, seen.T)
    if periods is None:
        return returns, index, dates
    dates, starts = np.unique(periods, return_index=True)
    if logarithmic:
        joined = np.add.reduceat(np.nan_to_num(returns), starts, axis=1)
    else:
        joined = np.multiply.reduceat(1 + np.nan_to_num(returns), starts, axis=1) - 1
    joined[~np.logical_or.reduceat(seen, starts, axis=1)] = np.nan
    return joined, pd.DatetimeIndex(dates, name=index.name), dates


def _refuse_prices(history: History) -> None:
    """Raise an error if the returns look like prices.

    No real asset gains on every date and by several hundred percent a year, but prices that are
    read as returns do.
    """
    if not (rising := history.lowest > 0).any():
        return
    average = history.totals / np.maximum(history.counts, 1)
    # A short run of gains can be real, but real gains vary in size far more than prices do.
    no_luck = (history.counts >= 60) | ((history.counts >= 10) & (history.lowest > average / 2))
    steady = no_luck & (average * history.periods_per_year > 3)
    prices = rising & (steady | ((history.lowest > 0.5) & (history.counts >= 3)))
    if prices.any():
        raise InputError(
            f"These look like prices, not returns: those of {history.assets.listed(prices)} are "
            "above 0 on every date, by far too much. Call prices.green.to_returns() first."
        )


def _refuse_percent(history: History, logarithmic: bool) -> None:
    impossible = history.lowest < (-5 if logarithmic else -1)
    if impossible.any():
        asset = impossible.argmax()
        when = label_text(history.index[int(np.nanargmin(history.returns[asset]))])
        raise InputError(
            f"The returns of {history.assets.listed(impossible)} look like percent: "
            f"{history.assets.labels[asset]} loses {-history.lowest[asset]:.0%} at {when}. "
            "Divide them by 100" + ("." if logarithmic else ", or give log_returns=True for logs.")
        )
    # A quiet series in percent never reaches -1, but its usual move is still absurd.
    absurd = 2.5 / history.periods_per_year**0.5
    suspect = history.lowest < -absurd
    if 2 * np.count_nonzero(suspect) > len(suspect):
        moves = np.abs(history.returns[:: max(1, len(suspect) // 20)])
        if 2 * np.count_nonzero(moves > absurd) > np.count_nonzero(moves >= 0):
            raise InputError(
                f"The returns of {history.assets.listed(suspect)} look like "
                f"percent: most moves exceed {absurd:.0%} a period. Divide them by 100."
            )
