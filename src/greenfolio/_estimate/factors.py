"""The factors behind a covariance, and the split of a portfolio's variance among them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask


class Factors(NamedTuple):
    """Both arrays have assets down and factors across.

    `covariances` are the annual ones of each asset's return with each factor's.
    """

    names: list[Any]
    exposures: Floats
    covariances: Floats

    def variances(self, weights: Floats) -> Floats:
        """Return each factor's part of the variance: exposure times covariance with the fund."""
        return np.asarray((weights @ self.exposures) * (weights @ self.covariances))

    def padded(self, known: Mask) -> Factors:
        both = np.zeros((2, len(known), len(self.names)))
        both[:, known] = self.exposures, self.covariances
        return Factors(self.names, *both)

    def after(self, name: str, exposures: Floats, variance: float) -> Factors:
        """Return these factors with one more in front, which is independent of the others."""
        return Factors(
            [name, *self.names],
            np.column_stack([exposures, self.exposures]),
            np.column_stack([variance * exposures, self.covariances]),
        )
