"""The check of `exclude`: a list of tickers, or a table or a mask that stands for its rows."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from greenfolio._base.messages import InputError, warn
from greenfolio._mandate import checks
from greenfolio._parsing import labels as names

_GRADE = re.compile(r"[A-D]{1,3}[+-]?")


def _bans(key: str, value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = _tickers_of_table(key, value)
    elif isinstance(value, pd.Series) and _is_mask(value):
        value = _labels(key, value)[value.astype("boolean").to_numpy(bool, na_value=False)]
    elif isinstance(value, pd.Series) and _are_scores(value):
        value = _labels(key, value)
    else:
        return checks.TICKERS.check(key, value)
    return checks.TICKERS.check(key, value.unique())


def _tickers_of_table(key: str, table: pd.DataFrame) -> Any:
    header = table.columns.tolist()
    column = names.find(header, names.PLAIN_TICKER if _has_labels(table) else names.TICKER)
    if (date := names.find(header, names.DATE)) is not None:
        if set(range(len(header))) <= {date, column}:
            raise checks.not_by_date(key)
        if table.iloc[:, date].nunique() > 1:
            warn(f"{key} is a table with dates, but its tickers are banned on every date.")
    if column is None or names.word(table.index.name) in names.TICKER:
        return _labels(key, table)
    return table.iloc[:, column]


def _has_labels(table: Any) -> bool:
    """Whether the index is more than the numbers of the rows."""
    return bool(table.index.dtype.kind not in "iu" or table.index.name is not None)


def _labels(key: str, table: Any) -> Any:
    if isinstance(table.index, pd.RangeIndex) and len(table):
        raise InputError(
            f"{key} has row numbers in place of tickers. Index it by ticker, or give a list."
        )
    return table.index


def _is_mask(series: pd.Series[Any]) -> bool:
    return pd.api.types.infer_dtype(series) == "boolean" or set(series.dropna()) == {0, 1}


def _are_scores(series: pd.Series[Any]) -> bool:
    """Whether the values are figures about the labels. Tickers may be whole numbers too."""
    if names.word(series.name) in names.TICKER:
        return False
    if pd.api.types.is_numeric_dtype(series):
        return _has_labels(series) or bool((series.dropna() % 1).any())
    are_grades = all(_GRADE.fullmatch(str(cell)) for cell in series.dropna())
    return are_grades and series.name is not None and _has_labels(series)


BANS = checks.Kind("tickers", _bans)
