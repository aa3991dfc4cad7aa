"""A mean or a covariance that is given by date, as it is known on one day."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Mask
from greenfolio._base.messages import Figure, InputError, Notice, listing
from greenfolio._inputs.floats import float_column
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.returns.calendar import value_on
from greenfolio._mandate.mandate import Estimation
from greenfolio._mandate.table_terms import tickers_of

#: A model is stale once it is older than both this and twice the longest interval between its
#: dates.
_STALE = dt.timedelta(days=92)


class LatestEstimation(NamedTuple):
    """The market keywords with the latest dated mean and covariance, and the assets these omit."""

    market: Estimation
    without_mean: Mask
    without_risk: Mask


def latest_on(day: dt.date | None, market: Estimation, assets: Assets) -> LatestEstimation:
    nobody = np.zeros(len(assets), dtype=bool)
    if not market.dated:
        return LatestEstimation(market, nobody, nobody)
    given = {key: value_on(each, day, key) for key, each in market.dated.items()}
    lacking = dict.fromkeys(("mean", "covariance"), nobody)
    if "mean" in given:
        rows = assets.find_in(Assets(given["mean"].index, "mean").labels)
        values = np.append(float_column(given["mean"], "mean"), np.nan)[rows]
        lacking["mean"] = np.isnan(values)
        given["mean"] = pd.Series(np.where(lacking["mean"], 0.0, values), assets.index)
    if "covariance" in given:
        given["covariance"] = _without_empty_assets(given["covariance"])
        lacking["covariance"] = assets.find_in(tickers_of(given["covariance"]).tolist()) < 0
    for key, absent in lacking.items():
        if absent.all():
            raise InputError(
                f"The latest {key} on {day} has none of the assets, such as "
                f"{listing(assets.labels, 5)}. Check its tickers."
            )
    return LatestEstimation(replace(market, **given), lacking["mean"], lacking["covariance"])


def _without_empty_assets(model: Any) -> Any:
    """Drop all-NaN rows and columns, which `rolling().cov()` gives assets without a history yet."""
    if not isinstance(model, pd.DataFrame):
        return model
    return model.dropna(how="all").dropna(how="all", axis=1)


def dated_notices(
    day: dt.date | None, market: Estimation, is_point_in_time: bool
) -> Iterator[Notice]:
    if day is None:
        return
    for key, given in market.dated.items():
        known = [each for each in given if each <= day]
        usual = max(
            (later - earlier for earlier, later in pairwise(known or [day])),
            default=dt.timedelta(0),
        )
        if known and day - known[-1] > max(_STALE, 2 * usual) and known[-1] == max(given):
            cause = f"The latest {key} is that of {known[-1]}, and is still used on {day}."
            age = (day - known[-1]).days
            yield Notice(Figure.RISK, cause, "Bring it up to date.", kind=f"stale {key}", size=age)
        elif known and not is_point_in_time and max(given) > day:
            cause = f"The {key} of {known[-1]} is used, since the returns end on {day}."
            yield Notice(Figure.RISK, cause, f"For the latest, give as_of='{max(given)}'.")
