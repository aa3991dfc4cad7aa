"""Find the tickers and the dates in one table of scores, whatever its shape."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates
from greenfolio._base.errors import InputError, wrong
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.identity.identified import identifier_column
from greenfolio._inputs.returns.calendar import dates_of
from greenfolio._inputs.returns.wide_frame import with_named_index
from greenfolio._parsing import column_names as names
from greenfolio._parsing.dates import dates_across, parse_dates
from greenfolio._parsing.marks import DATED_BY


class Origin(NamedTuple):
    """One of several tables, and its rows once they are joined."""

    name: str
    rows: slice
    dated: bool


class ScoreRows(NamedTuple):
    """A row per asset, or per asset and date. `keyed_by` are the positions of those columns."""

    tickers: list[Any]
    dates: Dates | None
    columns: pd.DataFrame
    keyed_by: tuple[int | None, ...] = ()
    sources: tuple[Origin, ...] = ()


def as_pandas(scores: Any) -> pd.Series[Any] | pd.DataFrame:
    if isinstance(scores, Mapping):
        scores = pd.Series(dict(scores), dtype=None if scores else float)
    if not isinstance(scores, (pd.Series, pd.DataFrame)):
        expected = "a Series, a dict or a DataFrame, or a list of them (read_scores reads a file)"
        raise wrong("scores", scores, expected)
    if scores.empty:
        raise InputError("The scores are empty. Give at least one ticker with its score.")
    return scores


def score_rows(scores: pd.DataFrame, assets: Assets | None, column: str | None) -> ScoreRows:
    """Unless a `column` is wanted, a header of dates makes one column, `score`."""
    column = column or scores.attrs.get("score_column")
    if scores.index.nlevels > 1 or isinstance(scores.index, (pd.DatetimeIndex, pd.PeriodIndex)):
        scores = _long(with_named_index(scores))
    header = scores.columns.tolist()
    ticker = identifier_column(scores, header, "The score table", assets)
    date = _date_column(scores, header)
    if column is None and date is None and len(across := dates_across(list(map(str, header)))) > 1:
        return score_rows(_from_dates_across(scores, across, ticker), assets, None)
    tickers = scores.index.tolist() if ticker is None else scores.iloc[:, ticker].tolist()
    dates = None
    if date is not None:
        dates = dates_of(pd.Index(scores.iloc[:, date]), "the scores", numbers=True)
    return ScoreRows(tickers, dates, scores, (ticker, date))


def _date_column(scores: pd.DataFrame, header: list[Any]) -> int | None:
    if (stated := scores.attrs.get(DATED_BY)) in header and stated is not None:
        return header.index(stated)
    return names.score_date(header, lambda i: scores.iloc[:, i].tolist())


def _from_dates_across(table: pd.DataFrame, across: range, ticker: int | None) -> pd.DataFrame:
    """A table with a column for each year or date, as one row per score."""
    labels = [str(name) for name in table.columns[across.start :]]
    dates = parse_dates(labels, lambda _: "the header of the scores")
    long = table.iloc[np.tile(np.arange(len(table)), len(dates)), : across.start]
    long = long.rename_axis("ticker") if ticker is None else long
    values = table.iloc[:, across.start :].to_numpy().ravel("F")
    long = long.assign(date=dates.repeat(len(table)), score=values).infer_objects()
    long.attrs = {"score_column": "score"}
    return long


def _long(table: pd.DataFrame) -> pd.DataFrame:
    """A table with dates down and tickers across, as one row per score."""
    if names.find(table.columns.tolist(), names.TICKER) is not None or "date" not in table:
        return table
    return table.melt("date", var_name="ticker", value_name="score").dropna()
