"""Group and style exposures for the factor model, taken from the scores and the index."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, Notice
from greenfolio._inputs.floats import as_float
from greenfolio._inputs.index import Index
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._parsing import labels as names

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
            found, lacking, fate = (
                style(column, figures),
                np.isnan(figures),
                "count as average in it",
            )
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
