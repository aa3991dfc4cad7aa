"""Moments that the user supplies: matched by ticker, and checked."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Positions
from greenfolio._base.messages import Figure, InputError, Notice, wrong
from greenfolio._estimate.factor_model import square_root
from greenfolio._estimate.factors import Factors
from greenfolio._inputs.floats import float_block
from greenfolio._inputs.identity.assets import Assets
from greenfolio._mandate.table_terms import FactorModel, parts_of, tickers_of
from greenfolio._solver.problem import Covariance, DenseCovariance, FactorCovariance

#: Correlations with an eigenvalue below this are singular as far as doubles can tell.
_SINGULAR = 1e-13
#: A given model is suspected of being in other units if it is smaller or larger than the returns
#: suggest by these factors.
_TOO_SMALL, _TOO_LARGE = 6, 25
_PERIODS = {"daily": 252, "weekly": 52, "monthly": 12}


def given_mean(mean: Any, assets: Assets) -> Floats:
    if isinstance(mean, dict):
        mean = pd.Series(mean)
    if not isinstance(mean, pd.Series):
        raise wrong("mean", mean, "an estimator's name, or a Series of annual returns by ticker")
    values = float_block(mean.to_frame("mean"), "mean")[0, _positions(mean.index, assets, "mean")]
    if np.isnan(values).any():
        raise InputError(f"mean has no value for {assets.listed(np.isnan(values))}. Fill them in.")
    if np.median(np.abs(values)) >= 2:
        raise InputError(
            f"mean looks like percent: a typical asset would earn {np.median(values):.0%} a year. "
            "Divide it by 100."
        )
    return np.asarray(values)


def given_covariance(covariance: pd.DataFrame, assets: Assets) -> DenseCovariance:
    rows = _positions(covariance.index, assets, "covariance")
    columns = _positions(covariance.columns, assets, "covariance")
    return checked_covariance(float_block(covariance, "covariance")[np.ix_(columns, rows)], assets)


def given_factor_model(model: FactorModel, assets: Assets) -> tuple[FactorCovariance, Factors]:
    factors, exposures, shared, specific = parts_of(model)
    rows = _positions(tickers_of(model), assets, "covariance")
    root, exposures = square_root(shared), exposures[rows]
    loadings = exposures @ root
    return FactorCovariance(loadings, 1.0, specific[rows]), Factors(
        factors, exposures, loadings @ root.T
    )


def _positions(labels: pd.Index[Any], assets: Assets, what: str) -> Positions:
    positions = assets.find_in(Assets(labels, what).labels)
    if (positions < 0).any():
        raise InputError(
            f"{what} has no entry for {assets.listed(positions < 0)}. Add "
            "them, or drop those assets."
        )
    return positions


def checked_covariance(matrix: Floats, assets: Assets) -> DenseCovariance:
    """Refuse a matrix that is not symmetric positive definite, naming the assets at fault."""
    faulty = ~np.isfinite(matrix).all(axis=1) | ~(matrix.diagonal() > 0)
    if faulty.any():
        raise InputError(
            f"The covariance is not positive definite: {assets.listed(faulty)} have a missing "
            "entry, or a variance that is not above 0. Correct them, or drop those assets."
        )
    volatility = np.sqrt(matrix.diagonal())
    correlation = matrix / np.outer(volatility, volatility)
    faulty = (np.abs(correlation - correlation.T) > 1e-8).any(axis=1)
    if faulty.any():
        raise InputError(
            f"The covariance is not symmetric for {assets.listed(faulty)}. "
            "Check that its rows and columns carry the right tickers."
        )
    smallest = np.linalg.eigvalsh(correlation)[0]
    if smallest < _SINGULAR:
        riskless = np.abs(np.linalg.eigh(correlation)[1][:, 0])
        raise InputError(
            "The covariance is not positive definite: a mix of "
            f"{assets.listed(riskless > 0.2 * riskless.max())} has a variance of 0 or below. "
            "Drop assets that duplicate others, give more dates, or use covariance='ledoit-wolf'."
        )
    return DenseCovariance((matrix + matrix.T) / 2, smallest * volatility**2)


def doubt_covariance(given: Floats, observed: Floats) -> Iterator[Notice]:
    """Warn if the given variances are far from the annual variances of the returns."""
    ratio = float(np.median(given / observed))
    if not 1 / _TOO_SMALL < ratio < _TOO_LARGE:
        figures = (
            f"a typical asset has a volatility of {np.median(given) ** 0.5:.2%} in it, and of "
            f"{np.median(observed) ** 0.5:.2%} a year in the returns"
        )
        yield _not_annual("covariance", ratio, figures)


def doubt_parts(
    model: Covariance, some: slice, returns: Floats, periods: float
) -> Iterator[Notice]:
    """Warn if the specific or the factor part of a given factor model seems to be in other units.

    Each part is checked separately, since one can be wrong while their sum looks right.
    """
    variances, specific = np.nanvar(returns, axis=1) * periods, model.floor[some]
    if (ratio := float(np.median(specific / np.maximum(variances, 1e-300)))) > 2:
        cause = (
            f"specific_variance looks like a volatility: it is typically "
            f"{np.median(specific):.2g}, and the whole annual variance in the returns "
            f"{np.median(variances):.2g}."
        )
        yield Notice(Figure.RISK, cause, "If so, square it.", kind="specific_variance")
    elif ratio < 1 / (3 * _TOO_SMALL):
        figures = f"it is typically {ratio:.1%} of the annual variance in the returns"
        yield _not_annual("specific_variance", ratio * 2, figures)
    equal = np.zeros(len(model.floor))
    equal[some] = 1 / len(returns)
    own = float(equal**2 @ model.floor)
    shared = float(equal @ model.dot(equal)) - own
    observed = float(np.nan_to_num(returns).mean(axis=0).var()) * periods
    figures = (
        f"it gives equal weights a volatility of {max(shared, 0) ** 0.5:.2%}, and the returns "
        f"{observed**0.5:.2%} a year"
    )
    if shared > 4 * observed:
        cure = "Give annual variances and covariances, not volatilities or correlations."
        cause = f"The given factor_covariance looks too large: {figures}."
        yield Notice(Figure.RISK, cause, cure, kind="factor_covariance")
    elif observed > 4 * own and 0 < shared < (observed - own) / _TOO_SMALL:
        yield _not_annual("factor_covariance", shared / (observed - own), figures)


def doubt_mean(given: Floats, observed: Floats, variances: Floats) -> Iterator[Notice]:
    """Warn if the given means look like returns per period and not per year.

    Being far below the historical means is not enough, since history may have been lucky. The given
    means must also be nearly proportional to the historical ones, or be tiny against volatility.
    """
    size, usual = (float(np.median(np.abs(each))) for each in (given, observed))
    if not 0 < size * _TOO_SMALL < usual:
        return
    mirrors = given @ observed > 0.9 * np.linalg.norm(given) * np.linalg.norm(observed)
    sharpe = size / np.median(variances) ** 0.5
    if sharpe < (0.15 if mirrors else 0.04):
        figures = (
            f"its typical size is {size:.3%}, and that of the returns' mean {usual:.1%} a year"
        )
        yield _not_annual("mean", size / usual, figures)


def _not_annual(keyword: str, ratio: float, figures: str) -> Notice:
    name, periods = min(_PERIODS.items(), key=lambda each: abs(np.log(ratio * each[1])))
    others = " or ".join(f"{n} if {each}" for each, n in _PERIODS.items() if each != name)
    cure = f"It must be annual: if it is {name}, multiply it by {periods}; or by {others}."
    if ratio > 1:
        name, cure = "like percent", "Give it for returns as fractions, and annual."
    return Notice(Figure.RISK, f"The given {keyword} looks {name}: {figures}.", cure, kind=keyword)
