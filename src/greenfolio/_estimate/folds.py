"""The history cut into five blocks of dates, each with the moments of the other four.

Short histories are completed first, so that every fold has the same assets.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.errors import InputError
from greenfolio._estimate.jumps import find_jumps
from greenfolio._estimate.mean import Sample, sample_of
from greenfolio._estimate.moments import FEWEST_DATES, Moments, fit_covariance, fit_mean
from greenfolio._estimate.ragged import completed
from greenfolio._inputs.returns.calendar import Calendar
from greenfolio._inputs.returns.history import History
from greenfolio._mandate.keywords import Market

BLOCKS = 5


class Fold(NamedTuple):
    """`held_out` has the returns of all assets on the dates that `moments` never saw."""

    moments: Moments
    held_out: Floats


def why_no_folds(moments: Moments, market: Market) -> str:
    """Why no dates can be held out of the estimate; empty if they can."""
    if moments.history is None or market.has_given_covariance:
        return "the covariance was given, so no dates can be held out of it"
    if len(moments.history.index) < BLOCKS * FEWEST_DATES:
        return "the history is too short to hold any out"
    return ""


def folds_of(moments: Moments, market: Market) -> list[Fold]:
    if moments.history is None or why_no_folds(moments, market):
        raise InputError(
            f"Out-of-sample figures need a history of at least {BLOCKS * FEWEST_DATES} returns. "
            "Call returns.green.solve with a longer one."
        )
    if not moments.folds:
        moments.folds += list(_folds(moments, moments.history, market))
    return moments.folds


def _folds(moments: Moments, history: History, market: Market) -> Iterator[Fold]:
    known, jumps = moments.known, find_jumps(history, moments.known)
    wild = np.zeros(history.returns.shape) if jumps is None else np.where(jumps, history.returns, 0)
    sample = sample_of(history.with_returns(history.returns - wild), known)
    calm, wild = completed(sample), wild[known]
    if calm.shape != wild.shape:
        wild = wild[:, ~np.isnan(sample.returns).all(axis=0)]
    ragged = history.counts[known] < calm.shape[1]
    for block in np.array_split(np.arange(calm.shape[1]), BLOCKS):
        held_out = np.zeros((len(known), len(block)))
        held_out[known] = calm[:, block] + wild[:, block]
        seen = (np.delete(each, block, axis=1) for each in (calm, wild))
        yield Fold(_fitted(moments, market, ragged, history.periods_per_year, *seen), held_out)


def _fitted(
    whole: Moments, market: Market, ragged: Mask, rows: float, calm: Floats, wild: Floats
) -> Moments:
    known = whole.known
    assets = whole.assets if known.all() else whole.assets.subset(known)
    covariance, _ = fit_covariance(market.covariance, calm, calm.mean(axis=1), rows, assets)
    # An asset whose own dates are held out must not look the safer for it.
    lost = whole.covariance.volatility[known] ** 2 - covariance.volatility**2
    own = np.where(wild.any(axis=1), wild.var(axis=1) * rows, ragged * np.maximum(lost, 0))
    covariance = covariance.plus(own) if own.any() else covariance
    returns, mean = calm + wild, whole.mean.copy()
    if isinstance(market.mean, str):
        periods = np.full(len(returns), float(returns.shape[1]))
        sample = Sample(returns, returns.mean(axis=1), periods, Calendar(rows), None)
        mean[known] = fit_mean(market.mean, sample, covariance, assets)
    covariance = covariance if known.all() else covariance.padded(known)
    return Moments(whole.assets, mean, covariance, known)
