"""The covariance by the estimator that was chosen, also against an index known by its returns.

Each asset is regressed on such an index, and the estimator sees only the residuals. With v the
index's variance, b the betas and R the residuals' covariance, S = v bb' + R. The tracking variance
v (b'x - 1)^2 + x'Rx is then (x - c)'S(x - c) plus a constant, where c = v S^-1 b. So the solver
tracks c, the replica, as it would an index's weights.
"""

from __future__ import annotations

from typing import Any, NamedTuple, cast

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import InputError, listing
from greenfolio._estimate.factor_model import factor_model
from greenfolio._estimate.factors import Factors
from greenfolio._estimate.ledoit_wolf import ledoit_wolf
from greenfolio._estimate.single_index import single_index
from greenfolio._estimate.supplied import checked_covariance
from greenfolio._inputs.identity.assets import Assets
from greenfolio._solver.problem import Covariance

FEWEST_DATES = 3
COVARIANCES = {"ledoit-wolf": ledoit_wolf, "single-index": single_index}


class Replica(NamedTuple):
    """The weights that track an index best, and the tracking variance that even they leave."""

    weights: Floats
    variance: float = 0.0


class Risk(NamedTuple):
    """A risk estimate.

    If the index is known only by its returns, `to_index` has the assets' betas and its variance.
    """

    covariance: Covariance
    shrinkage: float = np.nan
    factors: Factors | None = None
    to_index: tuple[Floats, float] | None = None
    #: If the index's returns have gaps: its replica, estimated on the dates without gaps.
    without_gaps: Replica | None = None

    def plus(self, variances: Floats) -> Risk:
        """Return the estimate with these specific variances added to the assets."""
        return (
            self._replace(covariance=self.covariance.plus(variances)) if variances.any() else self
        )

    def replica(self, known: Mask) -> Replica | None:
        """The portfolio that tracks the index best, with a weight of 0 for assets not `known`."""
        if self.to_index is None:
            return None
        own, weights = self.without_gaps or self.own_replica(), np.zeros(len(known))
        weights[known] = own.weights
        return own._replace(weights=weights)

    def own_replica(self) -> Replica:
        betas, variance = cast(tuple[Floats, float], self.to_index)
        weights = self.covariance.solve(np.arange(len(betas)), variance * betas[:, None])[:, 0]
        return Replica(weights, max(variance * float(1 - betas @ weights), 0.0))


class Estimator(NamedTuple):
    """All that a fit needs besides the returns, so that each fold of a history is fitted alike."""

    choice: Any
    assets: Assets
    periods_per_year: float
    traits: dict[str, Floats]

    def fit(self, returns: Floats, average: Floats, index: Floats | None) -> Risk:
        """Estimate the risk, also against the returns of an index if there are any.

        Where `index` is NaN, the portfolio that tracks it best stands in, so no date is lost.
        """
        if index is None:
            return self._fit(returns, average, False)
        seen = ~np.isnan(index)
        if seen.sum() < FEWEST_DATES or not np.ptp(index[seen]):
            raise InputError(
                f"index_returns have too few returns on the {len(index)} dates that risk is "
                "estimated from. Give both for the same dates, at the same frequency."
            )
        if seen.all():
            return self._against(returns, index)
        replica = self._against(returns[:, seen], index[seen]).own_replica()
        mimicked = replica.weights @ returns
        filled = np.where(seen, index, mimicked + (index - mimicked)[seen].mean())
        return self._against(returns, filled)._replace(without_gaps=replica)

    def _against(self, returns: Floats, index: Floats) -> Risk:
        centred, moves = returns - returns.mean(axis=1, keepdims=True), index - index.mean()
        betas, variance = (
            centred @ moves / (moves @ moves),
            float(moves.var()) * self.periods_per_year,
        )
        covariance, shrinkage, factors, *_ = self._fit(
            centred - np.outer(betas, moves), 0 * betas, True
        )
        factors = factors and factors.after("index", betas, variance)
        return Risk(
            covariance.with_factor(betas * variance**0.5), shrinkage, factors, (betas, variance)
        )

    def _fit(self, returns: Floats, average: Floats, are_residuals: bool) -> Risk:
        choice, periods = self.choice, self.periods_per_year
        if isinstance(choice, str) and choice == "factor":
            return Risk(*factor_model(returns, average, periods, self.traits, are_residuals))
        if not isinstance(choice, str) or choice not in COVARIANCES:
            return self._fit_scikit_learn(returns)
        covariance, shrinkage = COVARIANCES[choice](returns, average, periods)
        if shrinkage < 1e-12:
            covariance = checked_covariance(covariance.block(np.arange(len(returns))), self.assets)
        return Risk(covariance, shrinkage)

    def _fit_scikit_learn(self, returns: Floats) -> Risk:
        choice = self.choice
        if not hasattr(choice, "fit") or isinstance(choice, type):
            shown = repr(choice) if isinstance(choice, (str, type)) else type(choice).__name__
            raise InputError(
                f"covariance={shown} is unknown. Give {listing(map(repr, COVARIANCES))}, 'factor', "
                "a DataFrame labelled by ticker, a FactorModel, or a scikit-learn estimator such "
                "as OAS()."
            )
        from sklearn.base import clone

        try:
            fitted = clone(choice, safe=False).fit(returns.T.copy())
            matrix = np.asarray(fitted.covariance_, dtype=float) * self.periods_per_year
        except (ValueError, ArithmeticError, AttributeError) as error:
            raise InputError(
                f"{type(choice).__name__} gave no covariance for these returns: {error} "
                "Try covariance='ledoit-wolf'."
            ) from error
        return Risk(
            checked_covariance(matrix, self.assets), float(getattr(fitted, "shrinkage_", np.nan))
        )
