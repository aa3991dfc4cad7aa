"""The covariance as an operator, so that a factor model never becomes n x n.

All products and factorisations go through NumPy. SciPy carries a second BLAS thread pool,
and two pools that take turns stall each other.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions


class DenseCovariance:
    """A full matrix. `floor` is a diagonal that can be taken off it, leaving it semidefinite."""

    def __init__(self, matrix: Floats, floor: Floats | None = None) -> None:
        self.matrix = matrix
        self.volatility: Floats = np.sqrt(matrix.diagonal())
        if floor is not None:
            self.floor = floor

    @cached_property
    def floor(self) -> Floats:
        correlation = self.matrix / np.outer(self.volatility, self.volatility)
        floor: Floats = np.linalg.eigvalsh(correlation)[0] * self.volatility**2
        return floor

    def dot(self, weights: Floats) -> Floats:
        held = weights.nonzero()[0]
        if 4 * len(held) < len(weights):
            return weights[held] @ self.matrix.take(held, 0)
        return self.matrix @ weights

    def block(self, assets: Positions) -> Floats:
        return self.cross(assets, assets)

    def cross(self, rows: Positions, columns: Positions) -> Floats:
        return self.matrix.take(rows, 0).take(columns, 1)

    def solve(self, assets: Positions, right: Floats) -> Floats:
        """Apply the inverse of the block on `assets` to the columns of `right`."""
        return np.asarray(np.linalg.solve(self.block(assets), right))

    def inverse(self, assets: Positions, added: Floats) -> Callable[[Floats], Floats]:
        """Return a reusable `solve` for the block on `assets`, with `added` on its diagonal."""
        from scipy.linalg import cho_solve

        root = np.linalg.cholesky(self.block(assets) + np.diag(added))
        return partial(cho_solve, (root.T, False), check_finite=False)

    def plus(self, variances: Floats) -> DenseCovariance:
        """Add a risk to each asset that no other shares."""
        return DenseCovariance(self.matrix + np.diag(variances), self.floor + variances)

    def with_factor(self, loadings: Floats) -> DenseCovariance:
        """Add a risk that all assets share, with a variance of 1."""
        return DenseCovariance(self.matrix + np.outer(loadings, loadings), self.floor)

    def padded(self, known: Mask) -> DenseCovariance:
        """Add an independent placeholder wherever `known` is false."""
        matrix = np.eye(len(known))
        matrix[np.ix_(known, known)] = self.matrix
        floor = np.ones(len(known))
        floor[known] = self.floor
        return DenseCovariance(matrix, floor)


class FactorCovariance:
    """scale * L L' + diag(floor), with one row of L per asset."""

    def __init__(self, loadings: Floats, scale: float, floor: Floats) -> None:
        self.loadings, self.scale, self.floor = loadings, scale, floor
        self.volatility: Floats = np.sqrt(scale * np.einsum("ij,ij->i", loadings, loadings) + floor)

    def dot(self, weights: Floats) -> Floats:
        held = weights.nonzero()[0]
        if 4 * len(held) < len(weights):
            exposure = weights[held] @ self.loadings[held]
        else:
            exposure = weights @ self.loadings
        return self.loadings @ (self.scale * exposure) + self.floor * weights

    def block(self, assets: Positions) -> Floats:
        rows = self.loadings[assets]
        block: Floats = rows @ rows.T
        block *= self.scale
        block.flat[:: len(assets) + 1] += self.floor[assets]
        return block

    def cross(self, rows: Positions, columns: Positions) -> Floats:
        """For two sets of assets that have none in common."""
        return np.asarray(self.scale * self.loadings[rows] @ self.loadings[columns].T)

    def solve(self, assets: Positions, right: Floats) -> Floats:
        """Apply the inverse of the block on `assets`, by Woodbury where that is smaller."""
        return self.inverse(assets, 0.0)(right)

    def inverse(self, assets: Positions, added: Floats | float) -> Callable[[Floats], Floats]:
        """Return a reusable `solve` for the block on `assets`, with `added` on its diagonal."""
        factors = self.loadings.shape[1]
        if len(assets) <= factors:
            block = self.block(assets)
            block.flat[:: len(assets) + 1] += added
            return partial(np.linalg.solve, block)
        root = np.sqrt(self.floor[assets] + added)[:, None]
        rows = self.loadings[assets]
        rows /= root
        core = rows.T @ rows
        core.flat[:: factors + 1] += 1 / self.scale

        def solve(right: Floats) -> Floats:
            scaled = right / root
            return np.asarray((scaled - rows @ np.linalg.solve(core, rows.T @ scaled)) / root)

        return solve

    def plus(self, variances: Floats) -> FactorCovariance:
        """Add a risk to each asset that no other shares."""
        return FactorCovariance(self.loadings, self.scale, self.floor + variances)

    def with_factor(self, loadings: Floats) -> FactorCovariance:
        """Add a risk that all assets share, with a variance of 1."""
        both = np.column_stack([self.loadings, loadings / self.scale**0.5])
        return FactorCovariance(both, self.scale, self.floor)

    def padded(self, known: Mask) -> FactorCovariance:
        """Add an independent placeholder wherever `known` is false."""
        loadings = np.zeros((len(known), self.loadings.shape[1]))
        loadings[known] = self.loadings
        floor = np.ones(len(known))
        floor[known] = self.floor
        return FactorCovariance(loadings, self.scale, floor)


Covariance = DenseCovariance | FactorCovariance


def risk(covariance: Covariance, weights: Floats, fixed: float = 0.0) -> float:
    """Annual volatility of a book, with a `fixed` variance that no weights can change."""
    return float((max(float(weights @ covariance.dot(weights)), 0.0) + fixed) ** 0.5)
