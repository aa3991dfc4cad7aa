"""Estimate the annual moments of the assets that have enough history."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import InputError, Notice, did_you_mean
from greenfolio._estimate.completed import Completed
from greenfolio._estimate.factors import Factors
from greenfolio._estimate.jumps import Jump, described, jump_variance
from greenfolio._estimate.mean import MEANS, Sample, sample_of
from greenfolio._estimate.risk import Estimator, Replica, Risk
from greenfolio._estimate.supplied import (
    doubt_covariance,
    doubt_mean,
    doubt_parts,
    given_covariance,
    given_factor_model,
    given_mean,
)
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.returns.history import History
from greenfolio._mandate.mandate import Estimation
from greenfolio._mandate.table_terms import FactorModel
from greenfolio._solver.problem import Covariance


@dataclass
class Moments:
    """Annual moments of all assets. Those not `known` have placeholders."""

    assets: Assets
    mean: Floats
    covariance: Covariance
    known: Mask
    shrinkage: float = np.nan
    factors: Factors | None = None
    #: The portfolio that best tracks the index, if the index is known only by its returns.
    replica: Replica | None = None
    jumps: list[Jump] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    #: What they were estimated from: these `dates` of the `source`, by this `estimator`.
    source: Completed | None = None
    dates: Positions | None = None
    estimator: Estimator | None = None
    #: The cross-validation folds, cached on first use.
    folds: list[Any] = field(default_factory=list)

    @classmethod
    def of(cls, assets: Assets, mean: Floats, risk: Risk, known: Mask) -> Moments:
        """Build the moments of all assets from a risk estimate that covers only the `known`."""
        covariance, factors = risk.covariance, risk.factors
        if not known.all():
            covariance, factors = covariance.padded(known), factors and factors.padded(known)
        return cls(assets, mean, covariance, known, risk.shrinkage, factors, risk.replica(known))

    @property
    def history(self) -> History | None:
        return None if self.source is None else self.source.history

    @cached_property
    def scenarios(self) -> Floats:
        """Each asset's return in each period, with gaps filled."""
        return cast(Completed, self.source).scenarios(
            slice(None) if self.dates is None else self.dates
        )


def usual_min_history(periods_per_year: float) -> int:
    """Return the default min_history: a quarter of daily or weekly returns, a year of monthly."""
    return int(min(60, max(12, periods_per_year / 4)))


def estimate_moments(source: Completed, market: Estimation, traits: dict[str, Floats]) -> Moments:
    history, known, jumps, sample = source.history, source.known, source.jumps, source.sample
    assets = history.assets if known.all() else history.assets.subset(known)
    is_given = market.has_given_covariance
    estimator = Estimator(
        Estimation.covariance if is_given else market.covariance,
        assets,
        history.periods_per_year,
        traits,
    )
    if is_given:
        calm_risk = risk = given_risk(market.covariance, assets)
    else:
        calm_risk = risk = estimator.fit(source.calm, sample.average, source.index)
        if jumps is not None:
            risk = calm_risk.plus(jump_variance(history, source.without_jumps)[known])
    mean = np.zeros(len(known))
    mean[known] = fit_mean(market.mean, sample, calm_risk.covariance, assets)
    if jumps is not None:
        wild = np.asarray(jumps.any(axis=1))
        mean[wild] = fit_mean(market.mean, sample_of(history, known), risk.covariance, assets)[
            wild[known]
        ]
    moments = Moments.of(history.assets, mean, risk, known)
    if is_given and source.index is not None:  # a given model knows nothing of the index
        moments.replica = estimator.fit(source.calm, sample.average, source.index).replica(known)
    moments.source, moments.estimator = source, estimator
    moments.jumps = [] if jumps is None else described(history, jumps)
    moments.notices += _doubt_given(market, mean[known], risk, source)
    return moments


def _doubt_given(
    market: Estimation, mean: Floats, risk: Risk, source: Completed
) -> Iterator[Notice]:
    """Warn if a given mean or covariance does not look annual, judging by the returns."""
    if isinstance(market.mean, str) and not market.has_given_covariance:
        return
    # Only medians are compared, for which a few hundred assets will do.
    some, periods = slice(None, None, 1 + len(mean) // 500), source.history.periods_per_year
    returns = source.sample.returns[some]
    variances = np.maximum(np.nanvar(returns, axis=1) * periods, 1e-300)
    if market.has_given_covariance:
        doubts = list(doubt_covariance(risk.covariance.volatility[some] ** 2, variances))
        if not doubts and risk.factors is not None:
            doubts += doubt_parts(risk.covariance, some, returns, periods)
        yield from doubts
    if not isinstance(market.mean, str):
        yield from doubt_mean(mean[some], np.nanmean(returns, axis=1) * periods, variances)


def given_risk(covariance: Any, assets: Assets) -> Risk:
    if not isinstance(covariance, FactorModel):
        return Risk(given_covariance(covariance, assets))
    matrix, factors = given_factor_model(covariance, assets)
    return Risk(matrix, factors=factors)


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
