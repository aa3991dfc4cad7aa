"""The history cut into five blocks of dates, each with the moments of the other four.

Short histories are completed first, so that every fold has the same assets.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from greenfolio._base.arrays import Floats, Positions
from greenfolio._base.messages import InputError
from greenfolio._estimate.completed import Completed
from greenfolio._estimate.mean import Sample
from greenfolio._estimate.moments import Moments, fit_mean
from greenfolio._estimate.risk import FEWEST_DATES, Estimator
from greenfolio._inputs.returns.calendar import Calendar
from greenfolio._mandate.mandate import Estimation

BLOCKS = 5


class Fold(NamedTuple):
    """One cross-validation fold: `moments`, and the returns `held_out` of their estimation."""

    moments: Moments
    held_out: Floats
    #: The held-out returns of the index, if it is known only by its returns.
    index_held_out: Floats | None
    #: The rows of the history that are held out.
    rows: Positions


def why_no_folds(moments: Moments, market: Estimation) -> str:
    """Why no dates can be held out of the estimate; empty if they can."""
    if moments.history is None or market.has_given_covariance:
        return "the covariance was given, so no dates can be held out of it"
    index = cast(Completed, moments.source).index
    dates = len(moments.history.index) if index is None else np.count_nonzero(~np.isnan(index))
    if dates < BLOCKS * FEWEST_DATES:
        return "the history is too short to hold any out"
    return ""


def folds_of(moments: Moments, market: Estimation) -> list[Fold]:
    if moments.history is None or why_no_folds(moments, market):
        raise InputError(
            f"Out-of-sample figures need a history of at least {BLOCKS * FEWEST_DATES} returns. "
            "Call returns.green.solve with a longer one."
        )
    if not moments.folds:
        moments.folds += list(_folds(moments, cast(Completed, moments.source), market))
    return moments.folds


def _folds(whole: Moments, source: Completed, market: Estimation) -> Iterator[Fold]:
    dates = np.arange(source.calm.shape[1])
    # An index whose returns start late must be there in every fold.
    compared = dates if source.index is None else dates[~np.isnan(source.index)]
    for block in np.array_split(compared, BLOCKS):
        fitted = _fitted(whole, source, np.delete(dates, block), market)
        index = None if source.index is None else source.index[block]
        yield Fold(fitted, source.scenarios(block), index, source.rows[block])


def _fitted(whole: Moments, source: Completed, seen: Positions, market: Estimation) -> Moments:
    known, estimator = whole.known, cast(Estimator, whole.estimator)
    calm, wild, rows = source.calm[:, seen], source.wild[:, seen], estimator.periods_per_year
    risk = estimator.fit(
        calm, calm.mean(axis=1), None if source.index is None else source.index[seen]
    )
    # Holding out the dates on which an asset with a short history has its returns would understate
    # its risk, so the lost variance is added back.
    lost = whole.covariance.volatility[known] ** 2 - risk.covariance.volatility**2
    ragged = source.history.counts[known] < source.calm.shape[1]
    risk = risk.plus(
        np.where(wild.any(axis=1), wild.var(axis=1) * rows, ragged * np.maximum(lost, 0))
    )
    returns, mean = calm + wild, whole.mean.copy()
    if isinstance(market.mean, str):
        periods = np.full(len(returns), float(returns.shape[1]))
        sample = Sample(returns, returns.mean(axis=1), periods, Calendar(rows), None)
        mean[known] = fit_mean(market.mean, sample, risk.covariance, estimator.assets)
    return replace(Moments.of(whole.assets, mean, risk, known), source=source, dates=seen)
