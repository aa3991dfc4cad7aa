"""The check of `index_weights`: weights, a column of the scores, or a table by date."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from typing import Any, cast

import pandas as pd

from greenfolio._base.errors import InputError
from greenfolio._mandate import checks
from greenfolio._parsing import column_names as names
from greenfolio._parsing.dates import looks_like_date, parse_dates
from greenfolio._parsing.position_sizes import size_column


class DatedWeights(dict[dt.date, dict[str, float]]):
    """Weights by ascending date, as given. They are many, so they are checked only once."""


def _index(key: str, value: Any) -> str | dict[str, float] | DatedWeights:
    if isinstance(value, (str, DatedWeights)):
        return value
    if isinstance(value, pd.Series) and value.index.nlevels == 2:
        value = value.rename("weight").to_frame()
    if isinstance(value, pd.DataFrame) and (by_date := _by_date(key, value)) is not None:
        value = by_date
    if not isinstance(value, Mapping) or not hasattr(next(iter(value.values()), None), "items"):
        return dict(checks.WEIGHTS.check(key, value))
    dated = {
        checks.date(f"Each date of {key}", day): checks.WEIGHTS.check(key, weights)
        for day, weights in value.items()
    }
    if len(dated) < len(value):
        raise InputError(f"{key} has two rows for one day. Keep one.")
    for day, weights in dated.items():
        if weights and (min(weights.values()) < 0 or not any(weights.values())):
            raise InputError(
                f"{key} on {day} are below 0, or all 0. Give weights or market values."
            )
    if not any(dated.values()):
        raise InputError(f"{key} is empty on every date. Give the index's members.")
    return DatedWeights(sorted((day, weights) for day, weights in dated.items() if weights))


def _by_date(key: str, table: pd.DataFrame) -> dict[Any, Any] | None:
    """Each date's weights, from a wide or a long table; None if it has no dates."""
    if table.index.nlevels == 2:
        first = 0 if _are_dates(table.index.get_level_values(0)) else 1
        table = table.rename_axis(["date", "ticker"][:: 1 - 2 * first]).reset_index()
    elif _are_dates(table.index):
        table = table.rename_axis("date").reset_index()
    header = table.columns.tolist()
    date = names.score_date(header, lambda i: table.iloc[:, i].tolist())
    if date is None:
        return None
    cells = table.iloc[:, date]
    if cells.dtype.kind != "M":
        texts = [str(cell).removesuffix(".0") for cell in cells]
        cells = pd.Series(parse_dates(texts, lambda row: f"row {row + 1} of {key}"), cells.index)
    if cells.isna().any():
        raise InputError(f"Some rows of {key} have no date. Date or drop them.")
    rest = table.drop(columns=header[date])
    if (ticker := names.find(rest.columns.tolist(), names.TICKER)) is not None and (
        table.index.dtype.kind in "iu"
    ):
        rest = rest.set_index(rest.columns[ticker])
    elif table.index.dtype.kind in "iu":
        if cells.duplicated().any():
            raise InputError(f"{key} has two rows for one day. Keep one, or add a column 'ticker'.")
        return {day: rest.iloc[row] for row, day in enumerate(cells)}
    numeric = [i for i, dtype in enumerate(rest.dtypes) if dtype.kind in "fiu"]
    sizes = rest.iloc[:, size_column(rest.columns.tolist(), numeric, key)]
    return {pd.Timestamp(cast(Any, day)): part for day, part in sizes.groupby(cells.to_numpy())}


def _are_dates(labels: pd.Index[Any]) -> bool:
    first = labels[0] if len(labels) else None
    return isinstance(first, (dt.date, pd.Period)) or looks_like_date(str(first))


INDEX = checks.Kind("index", _index)
