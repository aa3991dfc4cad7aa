"""Estimate the annual moments of the assets that have enough history."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.errors import InputError, did_you_mean, listing
from greenfolio._base.notices import Notice
from greenfolio._estimate.jumps import Jump, described, find_jumps, jump_variance
from greenfolio._estimate.ledoit_wolf import ledoit_wolf
from greenfolio._estimate.mean import MEANS, Sample, sample_of
from greenfolio._estimate.ragged import completed
from greenfolio._estimate.single_index import single_index
from greenfolio._estimate.supplied import (
    checked_covariance,
    doubt_covariance,
    doubt_mean,
    given_covariance,
    given_mean,
)
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.returns.history import History
from greenfolio._mandate.keywords import Market
from greenfolio._solve.covariance import Covariance

FEWEST_DATES = 3
COVARIANCES = {"ledoit-wolf": ledoit_wolf, "single-index": single_index}


@dataclass
class Moments:
    """Annual moments of all assets. Those not `known` have placeholders."""

    assets: Assets
    mean: Floats
    covariance: Covariance
    known: Mask
    shrinkage: float = np.nan
    jumps: list[Jump] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    #: What they were estimated from, and its folds once someone has asked for those.
    history: History | None = None
    folds: list[Any] = field(default_factory=list)


def usual_min_history(periods_per_year: float) -> int:
    """A quarter of daily or weekly returns, or a year of monthly ones."""
    return int(min(60, max(12, periods_per_year / 4)))


def estimate_moments(history: History, known: Mask, market: Market) -> Moments:
    assets = history.assets if known.all() else history.assets.subset(known)
    jumps = find_jumps(history, known)
    calm = history if jumps is None else history.with_returns(np.where(jumps, 0, history.returns))
    sample, shrinkage = sample_of(calm, known), np.nan
    if market.has_given_covariance:
        calm_risk: Covariance = given_covariance(market.covariance, assets)
        covariance = calm_risk
    else:
        rows = history.periods_per_year
        calm_risk, shrinkage = fit_covariance(
            market.covariance, completed(sample), sample.average, rows, assets
        )
        covariance = calm_risk
        if jumps is not None:
            covariance = calm_risk.plus(jump_variance(history, calm)[known])
    mean = np.zeros(len(known))
    mean[known] = fit_mean(market.mean, sample, calm_risk, assets)
    if jumps is not None:
        wild = np.asarray(jumps.any(axis=1))
        mean[wild] = fit_mean(market.mean, sample_of(history, known), covariance, assets)[
            wild[known]
        ]
    if not known.all():
        covariance = covariance.padded(known)
    found = [] if jumps is None else described(history, jumps)
    moments = Moments(history.assets, mean, covariance, known, shrinkage, found, history=history)
    moments.notices += _doubt_given(market, moments, calm)
    return moments


def _doubt_given(market: Market, moments: Moments, history: History) -> Iterator[Notice]:
    """Whether the mean and the covariance that the user gave are annual, as the returns tell."""
    if isinstance(market.mean, str) and not market.has_given_covariance:
        return
    known, periods = moments.known, history.periods_per_year
    variances = np.maximum(np.nanvar(history.returns[known], axis=1) * periods, 1e-300)
    if market.has_given_covariance:
        yield from doubt_covariance(moments.covariance.volatility[known] ** 2, variances)
    if not isinstance(market.mean, str):
        observed = np.nanmean(history.returns[known], axis=1) * periods
        yield from doubt_mean(moments.mean[known], observed, variances)


def fit_mean(choice: Any, sample: Sample, covariance: Covariance, assets: Assets) -> Floats:
    if not isinstance(choice, str):
        return given_mean(choice, assets)
    if choice == "equilibrium":  # it depends on the index, so the decision works it out
        return np.zeros(len(assets))
    if choice not in MEANS:
        raise InputError(
            f"mean={choice!r} is unknown. {did_you_mean(choice, [*MEANS, 'equilibrium'])}"
        )
    return MEANS[choice](sample, covariance)


def fit_covariance(
    choice: Any, returns: Floats, average: Floats, periods: float, assets: Assets
) -> tuple[Covariance, float]:
    if isinstance(choice, str) and choice in COVARIANCES:
        covariance, shrinkage = COVARIANCES[choice](returns, average, periods)
        if shrinkage < 1e-12:
            covariance = checked_covariance(covariance.block(np.arange(len(returns))), assets)
        return covariance, shrinkage
    if not hasattr(choice, "fit") or isinstance(choice, type):
        shown = repr(choice) if isinstance(choice, (str, type)) else type(choice).__name__
        raise InputError(
            f"covariance={shown} is unknown. Give {listing(map(repr, COVARIANCES))}, a DataFrame "
            "labelled by ticker, or a scikit-learn estimator such as OAS()."
        )
    from sklearn.base import clone

    try:
        fitted = clone(choice, safe=False).fit(returns.T.copy())
        matrix = np.asarray(fitted.covariance_, dtype=float) * periods
    except (ValueError, ArithmeticError, AttributeError) as error:
        raise InputError(
            f"{type(choice).__name__} gave no covariance for these returns: {error} "
            "Try covariance='ledoit-wolf'."
        ) from error
    return checked_covariance(matrix, assets), float(getattr(fitted, "shrinkage_", np.nan))
