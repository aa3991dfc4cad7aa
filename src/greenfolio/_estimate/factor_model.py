"""A model of the market, groups and styles, blended with the sample covariance.

With Z the centred returns over the root of their number (assets down), and B the exposures,

    f = (B'WB + I)^-1 B'WZ,    S = 3/4 (Bff'B' + diag d) + 1/4 ZZ'

W weighs each asset by the inverse of the variance that the market leaves it, I has a 0 for the
market, and d is what Bf leaves of each variance. The quarter of sample covariance keeps what the
factors miss, such as two share classes of one company.
"""

from __future__ import annotations

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError
from greenfolio._estimate.factors import Factors
from greenfolio._estimate.traits import style
from greenfolio._solver.problem import Covariance, DenseCovariance, FactorCovariance

#: The factor model's share in the blend. It is far lower against an index known only by its
#: returns, because what that index holds shows only in the sample covariance of the residuals.
_SHARE, _SHARE_OF_RESIDUALS = 0.75, 0.1
#: No asset's specific variance is below this share of its own, or of the typical asset's.
_LEAST_SPECIFIC = 1e-4


def factor_model(
    returns: Floats,
    average: Floats,
    periods_per_year: float,
    traits: dict[str, Floats],
    are_residuals: bool,
) -> tuple[Covariance, float, Factors]:
    """The annual covariance, the model's share in it, and the factors.

    `are_residuals` says that the returns were regressed on an index, which took their betas out.
    """
    share = _SHARE_OF_RESIDUALS if are_residuals else _SHARE
    z = (returns - average[:, None]) * np.sqrt(periods_per_year / returns.shape[1])
    variances, market = np.einsum("ij,ij->i", z, z), z.mean(axis=0)
    if not np.median(variances) > 0:
        raise InputError("Most assets never move, so no factors can be fitted. Drop those assets.")
    least = _LEAST_SPECIFIC * np.where(variances > 1e-20, variances, np.median(variances))
    beta = 0 * variances if are_residuals else z @ market / (np.linalg.norm(market) or 1.0)
    own = np.maximum(variances - beta**2, least)
    styles = style("beta", beta) | style("volatility", np.log(own))
    # The scores may have a column of the same name, such as "beta", so rename ours.
    styles = {f"fitted {name}" if name in traits else name: each for name, each in styles.items()}
    named = {"market": np.ones(len(z))} | styles | traits
    exposures = np.column_stack(list(named.values()))
    f = _factor_returns(exposures, own, z)
    left = z - exposures @ f
    specific = share * np.maximum(np.einsum("ij,ij->i", left, left), least)
    shared, sample = share * f @ f.T, 1 - share
    loadings = np.column_stack([exposures @ square_root(shared), sample**0.5 * z])
    factors = Factors(list(named), exposures, exposures @ shared + sample * z @ f.T)
    covariance = FactorCovariance(loadings, 1.0, specific)
    if len(z) > 1.25 * loadings.shape[1]:
        return covariance, share, factors
    return DenseCovariance(covariance.block(np.arange(len(z))), specific), share, factors


def _factor_returns(exposures: Floats, own: Floats, z: Floats) -> Floats:
    weights = 1 / np.maximum(own, np.quantile(own, 0.05))
    weighted = exposures.T * (weights / weights.mean())
    ridge = np.diag(np.arange(exposures.shape[1]) > 0)
    return np.asarray(np.linalg.solve(weighted @ exposures + ridge, weighted @ z))


def square_root(covariance: Floats) -> Floats:
    """A matrix R with RR' equal to the covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))
