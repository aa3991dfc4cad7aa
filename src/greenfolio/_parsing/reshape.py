"""Reshapes yfinance's two-level columns, and long tables, to one column per ticker."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats
from greenfolio._base.disk import check_cells
from greenfolio._base.messages import InputError, listing
from greenfolio._base.text import ticker_key
from greenfolio._parsing import column_names as names


def closes_of(frame: pd.DataFrame) -> pd.DataFrame:
    """One column per ticker: its adjusted close, or its close if it has none.

    The choice is made per ticker, since yfinance adds an empty 'Adj Close' column only for the
    tickers that it failed to download.
    """
    fields = (*names.CLOSE, *names.RETURN)
    levels = [frame.columns.get_level_values(i).tolist() for i in range(frame.columns.nlevels)]
    ranks = [names.find(level, fields) for level in levels]
    named = [
        (fields.index(names.word(levels[i][at])), i) for i, at in enumerate(ranks) if at is not None
    ]
    single = [(0, i) for i, level in enumerate(levels) if len(set(level)) == 1]
    if len(levels) != 2 or not (named or single):
        raise InputError(
            "The columns have several levels, and none of them names a close. "
            "Select one field first, as in frame['Close']."
        )
    field_level = min(named or single)[1]
    filled = frame.notna().any().tolist()
    chosen: dict[Any, tuple[bool, int, int]] = {}
    for i, (field, ticker) in enumerate(
        zip(levels[field_level], levels[1 - field_level], strict=True)
    ):
        if not named or names.word(field) in fields:
            option = (not filled[i], fields.index(names.word(field)) if named else 0, i)
            if option[:2] == chosen.get(ticker, ())[:2]:
                raise InputError(f"Duplicate tickers in the columns: {ticker}. Keep one of each.")
            chosen[ticker] = min(option, chosen.get(ticker, option))
    return frame.iloc[:, [i for _, _, i in chosen.values()]].set_axis(list(chosen), axis=1)


def pivot_long(dates: Dates, tickers: Sequence[Any], values: Floats, what: str) -> pd.DataFrame:
    """Pivot a long table to a row per date and a column per ticker.

    The tickers keep the order and the spelling in which they first appear.
    """
    keys = np.array(list(map(ticker_key, tickers)), dtype=object)
    placed = ~np.isnat(dates) & (keys != "")
    if (lost := ~placed & ~np.isnan(values)).any():
        raise InputError(
            f"Entry {lost.argmax() + 1} of {what} has a value but no date or no ticker. "
            "Fill it in, or drop the row."
        )
    rows, days = pd.factorize(dates[placed], sort=True)
    columns, unique = pd.factorize(keys[placed])
    check_cells(len(days) * len(unique), what)
    first = placed.nonzero()[0][np.unique(columns, return_index=True)[1]]
    labels = [tickers[i] for i in first]
    given = ~np.isnan(values[placed])
    rows, columns, values = rows[given], columns[given], values[placed][given]
    grid = np.full((len(days), len(labels)), np.nan)
    grid[rows, columns] = values
    if len(clash := (grid[rows, columns] != values).nonzero()[0]):
        cases = (f"{labels[columns[i]]} on {days[rows[i]].astype('M8[D]')}" for i in clash[:100])
        raise InputError(
            f"Duplicate dates with different values in {what}: "
            f"{listing(cases, 5)}. Keep one of each."
        )
    return pd.DataFrame(grid, pd.DatetimeIndex(days, name="date"), labels)
