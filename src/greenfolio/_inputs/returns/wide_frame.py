"""Bring a frame of prices or returns into one shape: dates down, ascending, assets across."""

from __future__ import annotations

import datetime as dt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates
from greenfolio._base.messages import InputError, did_you_mean, listing, wrong
from greenfolio._inputs.floats import float_column
from greenfolio._inputs.returns.calendar import dates_of, day_of
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import Columns
from greenfolio._parsing.prices import closes_of, mark_units_by_row, pivot_long


class Wide(NamedTuple):
    frame: pd.DataFrame
    dates: Dates | None
    labels: list[Any]

    def up_to(self, as_of: dt.date, what: str) -> Wide:
        if self.dates is None:
            raise InputError(f"as_of needs {what} with dates. Give them a DatetimeIndex.")
        count = int(self.dates.astype("M8[D]").searchsorted(np.datetime64(as_of), side="right"))
        if not count:
            raise InputError(
                f"as_of={as_of} lies before the first {what[:-1]}, of {day_of(self.dates[0])}. "
                "Give a later date, or a longer history."
            )
        return Wide(self.frame.iloc[:count], self.dates[:count], self.labels)


def wide_table(frame: pd.DataFrame, what: str) -> Wide:
    """Reshape a frame to ascending dates down and assets across. `what`: "prices" or "returns"."""
    if not isinstance(frame, pd.DataFrame):
        raise wrong(
            f"The {what}", frame, "a DataFrame of pandas, with dates down and assets across"
        )
    given, labels = frame, frame.columns.tolist()
    if frame.columns.nlevels > 1:
        frame = closes_of(frame)
    elif frame.index.nlevels > 1 or not names.ROLES.isdisjoint(map(names.word, labels)):
        frame = _from_named_columns(frame, what)
    labels = labels if frame is given else frame.columns.tolist()
    if frame.empty:
        raise InputError(f"The table of {what} is empty. Give dates down and assets across.")
    dates = dates_of(frame.index, f"the {what}")
    if dates is None or (dates[1:] > dates[:-1]).all():
        return Wide(frame, dates, labels)
    if np.isnat(dates).any():
        raise InputError(f"Row {np.isnat(dates).argmax() + 1} of the {what} has no date. Drop it.")
    order = dates.argsort(kind="stable")
    dates = dates[order]
    if len(twice := dates[1:][dates[1:] == dates[:-1]]):
        days = listing(np.unique(twice).astype("M8[D]"))
        raise InputError(f"Duplicate dates in the {what}: {days}. Keep one row for each.")
    return Wide(frame.iloc[order], dates, labels)


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index as columns, if that holds dates or tickers."""
    if frame.index.nlevels == 2 and not any(frame.index.names):
        dates_first = dates_of(frame.index.get_level_values(0), "the table") is not None
        frame = frame.rename_axis(["date", "ticker"] if dates_first else ["ticker", "date"])
    elif frame.index.nlevels == 1 and isinstance(frame.index, (pd.DatetimeIndex, pd.PeriodIndex)):
        frame = frame.rename_axis("date")
    kept = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(kept) if kept else frame


def _from_named_columns(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """Make a wide table from a frame whose column names have roles, such as date or close.

    The frame is a long table, one stock's open-high-low-close, or a wide table with a date column.
    """
    flat = with_named_index(frame)
    header = flat.columns.tolist()
    date, ticker = names.find(header, names.DATE), names.find(header, names.TICKER)
    # ID and CODE are tickers too, but then their column holds floats.
    if ticker is not None and date is not None and flat.dtypes.iloc[ticker].kind != "f":
        value = names.value_column(header, what, (date, ticker), f"The long table of {what}")
        labels = pd.Index(flat.iloc[:, date])
        dates = dates_of(labels, f"the {what}", numbers=True)
        numbers = float_column(flat.iloc[:, value], f"the {what}")
        rows = np.asarray(dates), flat.iloc[:, ticker].tolist()
        wide = pivot_long(*rows, numbers, f"the {what}")
        if what == "prices" and (units := Columns.of(flat, ticker).price_units(value)):
            mark_units_by_row(wide, rows, units)
        return wide
    if date is not None and header[date] in frame.columns:
        index: Any = dates_of(pd.Index(flat.iloc[:, date]), f"the {what}", numbers=True)
        frame = frame.drop(columns=header[date]).set_axis(
            pd.DatetimeIndex(index, name=header[date])
        )
    header = frame.columns.tolist()
    if names.is_one_stock(header):
        return frame.iloc[:, [names.value_column(header, "prices", (), "The table")]]
    return frame


def _refuse_swapped(returns: Any, scores: Any) -> None:
    """Raise an error if the returns and the scores look swapped.

    Returns have dates down. The sign of a swap is that the scores do, while the returns have
    tickers down.
    """
    if not (isinstance(returns, pd.DataFrame) and isinstance(scores, pd.DataFrame)):
        return
    if isinstance(scores.index, pd.DatetimeIndex) and returns.index.nlevels == 1:
        tickers = returns.index
        if tickers.inferred_type == "string" and dates_of(tickers, "the returns") is None:
            raise InputError(
                "The returns and the scores look swapped: the table given as returns has tickers "
                f"down ({listing(tickers, 3)}), and the one given as scores has dates. The call is "
                "returns.green.optimize(scores)."
            )


def split_long(returns: pd.DataFrame, scores: Any) -> tuple[pd.DataFrame, Any]:
    """Return the returns and the scores, split apart if `scores` names a long table's column."""
    if not isinstance(scores, str):
        _refuse_swapped(returns, scores)
        return returns, scores
    table = with_named_index(returns)
    header = table.columns.tolist()
    if names.find(header, names.TICKER) is None or names.find(header, names.DATE) is None:
        raise InputError(
            f"scores={scores!r} must name a column of a long table, with columns for the date, the "
            "ticker and the return. For a file, pass read_scores(path)."
        )
    if scores not in header:
        raise InputError(f"The table has no column {scores!r}. {did_you_mean(scores, header)}")
    rated = table.rename(columns={header[names.find(header, names.DATE) or 0]: "date"})
    rated.attrs["score_column"] = scores
    return table.drop(columns=scores), rated
