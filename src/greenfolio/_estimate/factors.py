"""Factor models of risk: the assets' exposures, the fit, and the split of a variance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, InputError, Notice
from greenfolio._inputs.index import Index
from greenfolio._inputs.scores import AssetScores
from greenfolio._inputs.shapes import as_float
from greenfolio._parsing import labels as names
from greenfolio._solver.problem import Covariance, DenseCovariance, FactorCovariance, padded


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
        return Factors(self.names, padded(self.exposures, known), padded(self.covariances, known))

    def after(self, name: str, exposures: Floats, variance: float) -> Factors:
        """Return these factors with one more in front, which is independent of the others."""
        return Factors(
            [name, *self.names],
            np.column_stack([exposures, self.exposures]),
            np.column_stack([variance * exposures, self.covariances]),
        )


# Group and style exposures for the factor model, taken from the scores and the index.


#: The factor of a smaller group would be mostly its members' own returns.
_SMALLEST_GROUP = 3


class Traits(NamedTuple):
    """The exposures of the known assets by factor, and any warnings about them."""

    exposures: dict[str, Floats]
    notices: list[Notice]


def traits_of(
    scores: AssetScores, index: Index | None, columns: Sequence[str] | None, known: Mask
) -> Traits:
    """Build the exposures to size (from the index weights) and to these columns of the scores.

    If `columns` is None, the sector and country columns are used, found by their names.
    """
    traits = Traits({}, [])
    if index is not None and (members := index.weights[known] > 0).any():
        weights = index.weights[known]
        traits.exposures.update(style("size", np.log(np.maximum(weights, weights[members].min()))))
    for column in _usual_columns(scores) if columns is None else columns:
        if is_group(scores, column):
            found, lacking = _groups(scores, column, known)
            fate = "belong to no factor of that column"
        else:
            figures = scores.numbers(column, "factors")[known]
            found, lacking = style(column, figures), np.isnan(figures)
            fate = "count as average in it"
        traits.exposures.update(found)
        if columns is not None and not found:
            cause = f"factors names {column!r}, which gives no factor."
            cure = f"A style must vary, and a group needs {_SMALLEST_GROUP} assets, but not all."
            traits.notices.append(Notice(Figure.RISK, cause, cure))
        elif columns is not None and (labels := scores.assets.subset(known).labels_of(lacking)):
            cause = f"{{assets}} have no {column}, so in the factor model they {fate}."
            traits.notices.append(Notice(Figure.RISK, cause, "Fill it in.", labels))
    return traits


def _usual_columns(scores: AssetScores) -> Iterator[str]:
    header = [] if scores.table.columns is None else scores.table.columns.columns.tolist()
    found = (names.find(header, wanted) for wanted in (names.SECTOR, names.COUNTRY))
    return (header[at] for at in found if at is not None)


def is_group(scores: AssetScores, column: str) -> bool:
    """Whether a column holds groups. Sectors and countries do, even as numeric codes."""
    cells = scores.table.distinct(column, "factors")
    is_named = names.word(column) in (*names.SECTOR, *names.COUNTRY)
    return is_named or any(as_float(cell) is None for cell in cells)


def _groups(scores: AssetScores, column: str, known: Mask) -> tuple[dict[str, Floats], Mask]:
    places, spelling = scores.groups(column, "factors")
    members = {key: places[known] == place for place, key in enumerate(spelling)}
    lacking = members.pop("", ~known[known])
    dummies = {
        f"{column}={spelling[key]}": members[key].astype(float)
        for key in sorted(members)
        if _SMALLEST_GROUP <= members[key].sum() < known.sum()
    }
    return dummies, lacking


def style(name: str, figures: Floats) -> dict[str, Floats]:
    """Return a style's exposures: z-scores after winsorising at 1% and 99%, and 0 where missing.

    The result is empty if the figures do not vary.
    """
    if np.isnan(figures).all():
        return {}
    clipped = np.clip(figures, *np.nanquantile(figures, [0.01, 0.99]))
    if not (spread := np.nanstd(clipped)) > 1e-9 * np.nanmax(np.abs(clipped)):
        return {}
    return {name: np.nan_to_num((clipped - np.nanmean(clipped)) / spread)}


# A model of the market, groups and styles, blended with the sample covariance.
#
# With Z the centred returns over the root of their number (assets down), and B the exposures,
#
#     f = (B'WB + I)^-1 B'WZ,    S = 3/4 (Bff'B' + diag d) + 1/4 ZZ'
#
# W weighs each asset by the inverse of the variance that the market leaves it, I has a 0 for the
# market, and d is what Bf leaves of each variance. The quarter of sample covariance keeps what the
# factors miss, such as two share classes of one company.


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
