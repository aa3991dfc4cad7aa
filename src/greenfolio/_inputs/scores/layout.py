"""Find the tickers and the dates in one table of scores, whatever its shape."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates
from greenfolio._base.frames import DATED_BY, FIELD_NAMES
from greenfolio._base.messages import InputError, wrong
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.identity.identified import identifier_column
from greenfolio._inputs.returns.calendar import dates_of
from greenfolio._inputs.returns.wide_frame import with_named_index
from greenfolio._mandate.mandate import Mandate
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import dates_across, parse_dates, score_date
from greenfolio._parsing.prices import known_units


class Origin(NamedTuple):
    """One of several tables, and its rows once they are joined."""

    name: str
    rows: slice
    dated: bool


class ScoreRows(NamedTuple):
    """A score table with a row per asset, or per asset and date.

    `keyed_by` has the positions of the ticker column and the date column.

    `wide` names the columns that were each a whole table, of dates by tickers.
    """

    tickers: list[Any]
    dates: Dates | None
    columns: pd.DataFrame
    keyed_by: tuple[int | None, ...] = ()
    sources: tuple[Origin, ...] = ()
    wide: tuple[str, ...] = ()


def is_arrow_table(given: Any) -> bool:
    """Whether this is a table of Polars, of Arrow, or of another library with Arrow's interface."""
    is_foreign = not isinstance(given, (pd.Series, pd.DataFrame))
    return is_foreign and hasattr(given, "__arrow_c_stream__") and hasattr(given, "columns")


def as_pandas(scores: Any) -> pd.Series[Any] | pd.DataFrame:
    if is_arrow_table(scores):
        import pyarrow as pa

        # Through its stream, Polars hands over a type of text that older versions of Arrow lack.
        table = scores.to_arrow() if hasattr(scores, "to_arrow") else pa.table(scores)
        # Categories become plain text, as a reader gives them.
        scores = (
            table.to_pandas() if table.schema.pandas_metadata else pd.DataFrame(table.to_pydict())
        )
    if type(scores).__name__ == "LazyFrame":
        raise InputError("The scores are a LazyFrame. Call its .collect() first.")
    if isinstance(scores, Mandate):
        raise InputError("The arguments look swapped: give the scores first, and then the mandate.")
    if isinstance(scores, Mapping):
        scores = pd.Series(dict(scores), dtype=None if scores else float)
    if not isinstance(scores, (pd.Series, pd.DataFrame)):
        expected = "a Series, a dict or a DataFrame, or a list of them (read_scores reads a file)"
        raise wrong("scores", scores, expected)
    if scores.empty:
        raise InputError("The scores are empty. Give at least one ticker with its score.")
    return scores


def score_rows(
    scores: pd.DataFrame,
    assets: Assets | None,
    column: str | None,
    wanted: Sequence[Any],
    is_alone: bool = True,
) -> ScoreRows:
    """Bring a score table into long form, and find the ticker and the date of each row.

    A table of dates by tickers becomes one column, unless one of its dates is the `column`.
    `wanted` are the columns that keywords name.
    """
    column, wide = column or scores.attrs.get("score_column"), False
    name = _field_name(scores, wanted, is_alone)
    if scores.index.nlevels > 1 or isinstance(scores.index, (pd.DatetimeIndex, pd.PeriodIndex)):
        units, scores = known_units(scores), with_named_index(scores)
        wide = names.find(scores.columns.tolist(), names.TICKER) is None and "date" in scores
        scores = (
            scores.melt("date", var_name="ticker", value_name=name).dropna() if wide else scores
        )
        scores = scores.assign(currency=scores["ticker"].map(units)) if wide and units else scores
    header = scores.columns.tolist()
    ticker = identifier_column(scores, header, "The score table", assets)
    tickers = scores.index.tolist() if ticker is None else scores.iloc[:, ticker].tolist()
    date = _date_column(scores, header, tickers)
    is_whole = column is None or names.word(column) == names.word(name)
    if is_whole and date is None and len(across := dates_across(list(map(str, header)))) > 1:
        long = _from_dates_across(scores, across, ticker, name)
        return score_rows(long, assets, name, ())._replace(wide=(name,))
    dates = None
    if date is not None:
        dates = dates_of(pd.Index(scores.iloc[:, date]), "the scores", numbers=True)
    return ScoreRows(tickers, dates, scores, (ticker, date), wide=(name,) * wide)


def _field_name(scores: pd.DataFrame, wanted: Sequence[Any], is_alone: bool) -> str:
    """The column name for a wide table, which holds a single field.

    Of the table's own names (its field's and its file's), one that a keyword uses comes first.
    Otherwise one of several tables takes its first name, and any other is called "score".
    """
    own = scores.attrs.get(FIELD_NAMES, ())
    words = set(map(names.word, wanted)) if own else ()
    called = [name for name in own if names.word(name) in words]
    return str(next(iter(called or (() if is_alone else own)), "score"))


def _date_column(scores: pd.DataFrame, header: list[Any], tickers: list[Any]) -> int | None:
    if (stated := scores.attrs.get(DATED_BY)) in header and stated is not None:
        return header.index(stated)
    cells = cache(lambda i: scores.iloc[:, i].tolist())
    # Reading every column takes time, so that is done only where rows must be told apart.
    if (named := score_date(header, cells, None)) is not None or len(set(tickers)) == len(tickers):
        return named
    return score_date(header, cells, tickers)


def _from_dates_across(
    table: pd.DataFrame, across: range, ticker: int | None, name: str
) -> pd.DataFrame:
    """A table with a column for each year or date, as one row per score."""
    labels = [str(label) for label in table.columns[across.start :]]
    dates = parse_dates(labels, lambda _: "the header of the scores")
    long = table.iloc[np.tile(np.arange(len(table)), len(dates)), : across.start]
    long = long.rename_axis("ticker") if ticker is None else long
    values = table.iloc[:, across.start :].to_numpy().ravel("F")
    long = long.assign(date=dates.repeat(len(table)), **{name: values}).infer_objects()
    long.attrs = {}
    return long
