"""The check of `index_weights`: weights, a column of the scores, or a table by date."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from greenfolio._base.messages import InputError
from greenfolio._mandate import checks
from greenfolio._mandate.index_file import INDEX_FILE, IndexFile
from greenfolio._mandate.money import IF_CONVERTED
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import Columns, is_weight, size_column
from greenfolio._parsing.labels import looks_like_date, parse_dates, score_date
from greenfolio._parsing.spellings import by_currency, currency_listing


class CheckedWeights(dict[Any, Any]):
    """Index weights that have been checked, so that a large table is checked only once."""

    file: IndexFile | None = None


class DatedWeights(CheckedWeights):
    """Index weights by ascending date, as given. A member listed with a blank weight has NaN."""


def _index(key: str, value: Any) -> str | CheckedWeights:
    if isinstance(value, (str, CheckedWeights)):
        return value
    weights = _weights(key, value)
    weights.file = getattr(value, "attrs", {}).get(INDEX_FILE)
    return weights


def _weights(key: str, value: Any) -> CheckedWeights:
    if isinstance(value, pd.Series) and value.index.nlevels == 2:
        value = value.rename("weight").to_frame()
    if isinstance(value, pd.DataFrame) and (by_date := _by_date(key, value)) is not None:
        value = by_date
    if not isinstance(value, Mapping) or not hasattr(next(iter(value.values()), None), "items"):
        return CheckedWeights(checks.WEIGHTS.check(key, value))
    dated = {
        checks.date(f"Each date of {key}", day): _with_blanks(key, weights)
        for day, weights in value.items()
    }
    if len(dated) < len(value):
        raise InputError(f"{key} has two rows for one day. Keep one.")
    for day, weights in dated.items():
        if weights and (
            any(x < 0 for x in weights.values()) or not any(x > 0 for x in weights.values())
        ):
            raise InputError(
                f"{key} on {day} are below 0, or all 0. Give weights or market values."
            )
    if not any(dated.values()):
        raise InputError(f"{key} is empty on every date. Give the index's members.")
    return DatedWeights(sorted((day, weights) for day, weights in dated.items() if weights))


def _with_blanks(key: str, given: Any) -> dict[str, float]:
    """One date's checked weights, with NaN for each member that a dict lists with a blank.

    A row of a wide table comes as a Series, in which an empty cell means that the ticker is not a
    member.
    """
    if not isinstance(given, Mapping):
        return dict(checks.WEIGHTS.check(key, given))
    blank = {ticker for ticker, x in given.items() if x is None or x is pd.NA or x != x}
    stated = checks.WEIGHTS.check(key, {t: x for t, x in given.items() if t not in blank})
    # Every blank is the same NaN object, so that equal mandates compare equal.
    blanks = {checks.NAME.check(key, ticker): math.nan for ticker in given if ticker in blank}
    return blanks | stated if stated else {}


def _by_date(key: str, table: pd.DataFrame) -> dict[Any, Any] | None:
    """Each date's weights, from a wide or a long table; None if it has no dates."""
    if table.index.nlevels == 2:
        first = 0 if are_dates(table.index.get_level_values(0)) else 1
        table = table.rename_axis(["date", "ticker"][:: 1 - 2 * first]).reset_index()
    elif are_dates(table.index):
        table = table.rename_axis("date").reset_index()
    header = table.columns.tolist()
    date = score_date(header, lambda i: table.iloc[:, i].tolist(), _repeated(table))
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
    by_day = _sizes(key, rest).groupby(cells.to_numpy())
    return {
        day: part.groupby(level=0, sort=False).sum(min_count=1).to_dict() for day, part in by_day
    }


def _sizes(key: str, table: pd.DataFrame) -> pd.Series[Any]:
    columns = Columns.of(table)
    size = size_column(columns, key)
    if not is_weight(table.columns[size]) and not columns.is_in_one_currency(size):
        found = currency_listing(by_currency(table.index, columns.units(size) or ()))
        raise InputError(
            f"{key} are values in several currencies ({found}). Convert them, or join the table to "
            f"the scores, give {key}={table.columns[size]!r} and add currency= and "
            "exchange_rates=. " + IF_CONVERTED
        )
    return table.iloc[:, size]


def _repeated(table: pd.DataFrame) -> list[Any] | None:
    """The tickers of a long table, if any of them occurs twice."""
    column = names.find(table.columns.tolist(), names.TICKER)
    tickers = table.index if column is None else pd.Index(table.iloc[:, column])
    return tickers.tolist() if tickers.has_duplicates else None


def are_dates(labels: pd.Index[Any]) -> bool:
    first = labels[0] if len(labels) else None
    return isinstance(first, (dt.date, pd.Period)) or looks_like_date(str(first))


INDEX = checks.Kind("index", _index)
