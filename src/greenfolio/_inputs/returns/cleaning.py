"""From a frame of prices to returns, and from a frame of returns to a checked table."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask
from greenfolio._base.frames import READING, detached, readings_of, record_notices
from greenfolio._base.messages import Figure, Gathering, InputError, Notice, about, give
from greenfolio._inputs.floats import float_block, label_text, refuse_infinity
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.returns.calendar import dates_of
from greenfolio._inputs.returns.carried import mark_carried, marked_as_carried, marked_as_sparse
from greenfolio._inputs.returns.gaps import GapClues
from greenfolio._inputs.returns.history import History
from greenfolio._inputs.returns.index_returns import on_rows_of, split_index, without_repeats
from greenfolio._inputs.returns.return_table import ReturnTable
from greenfolio._inputs.returns.wide_frame import Wide, wide_table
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
    if 2 * np.count_nonzero(history.lowest < -absurd) > len(history.lowest):
        moves = np.abs(history.returns[:: max(1, len(history.lowest) // 20)])
        if 2 * np.count_nonzero(moves > absurd) > np.count_nonzero(moves >= 0):
            raise InputError(
                f"The returns of {history.assets.listed(history.lowest < -absurd)} look like "
                f"percent: most moves exceed {absurd:.0%} a period. Divide them by 100."
            )
