"""The checks of `mean` and `covariance`, which may be given by date, and of `factors`."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from greenfolio._base.messages import InputError, wrong
from greenfolio._mandate import checks
from greenfolio._mandate.factor_model import FactorModel
from greenfolio._mandate.index_terms import are_dates
from greenfolio._parsing import labels as names


class ByDate(dict[dt.date, Any]):
    """Forecasts or risk models by the ascending dates on which they became known."""


def _by_date(key: str, pairs: Iterable[tuple[Any, Any]]) -> ByDate:
    dated = [(checks.date(f"Each date of {key}", day), each) for day, each in pairs]
    if len(dict(dated)) < len(dated):
        raise InputError(f"{key} has two entries for one day. Keep one.")
    if not dated:
        raise InputError(f"{key} is empty on every date. Give at least one.")
    return ByDate(sorted(dated, key=lambda pair: pair[0]))


def _mean(key: str, value: Any) -> Any:
    if isinstance(value, pd.Series) and value.index.nlevels == 2:
        value = value.unstack(1 if are_dates(value.index.get_level_values(0)) else 0)
    if isinstance(value, pd.DataFrame):
        if (date := names.find(value.columns.tolist(), names.DATE)) is not None:
            value = value.set_index(value.columns[date])
        if not are_dates(value.index):
            raise InputError(
                f"{key} is a table without dates in its index. Give dates down and tickers "
                "across (.T transposes a table), or a Series by ticker."
            )
        return _by_date(key, value.dropna(how="all").iterrows())
    if type(value) is dict and value and all(hasattr(each, "items") for each in value.values()):
        return _by_date(key, ((day, pd.Series(each)) for day, each in value.items()))
    return value


def _covariance(key: str, value: Any) -> Any:
    if isinstance(value, pd.DataFrame) and value.index.nlevels == 2:
        if not are_dates(value.index.get_level_values(0)):
            raise InputError(
                f"A table of {key} by date needs the date first in its index, then the ticker."
            )
        value = {day: each.droplevel(0) for day, each in value.dropna(how="all").groupby(level=0)}
    if isinstance(value, ByDate) or not isinstance(value, Mapping):
        return value
    for day, model in value.items():
        if not isinstance(model, (FactorModel, pd.DataFrame)):
            raise wrong(f"{key}[{day}]", model, "a FactorModel, or a DataFrame labelled by ticker")
    return _by_date(key, value.items())


def _covariance_name(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(
            f"A mandate holds {key} by name, such as 'factor'. Give your own with the call."
        )
    return value


def _columns(key: str, value: Any) -> tuple[str, ...]:
    value = [value] if isinstance(value, str) else value
    if not isinstance(value, Iterable) or hasattr(value, "items"):
        raise wrong(key, value, "a list of columns of the scores")
    return tuple(dict.fromkeys(checks.NAME.check(f"A column in {key}", each) for each in value))


def _index_returns(key: str, value: Any) -> Any:
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if isinstance(value, pd.Series):
        return value
    if not isinstance(value, (str, int)):
        raise wrong(key, value, "a Series by date, or the name of a column of the returns")
    return checks.NAME.check(key, value)


MEAN = checks.Kind("mean", _mean)
COVARIANCE = checks.Kind("covariance", _covariance)
COVARIANCE_NAME = checks.Kind("covariance", _covariance_name)
COLUMNS = checks.Kind("tickers", _columns)
INDEX_RETURNS = checks.Kind("series", _index_returns)
