"""Find the score, and any other column, in whatever the user passed as scores."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates
from greenfolio._base.errors import InputError, did_you_mean, listing
from greenfolio._base.notices import Figure, warn
from greenfolio._inputs.floats import as_float
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.scores.joined_tables import is_several, joined_tables
from greenfolio._inputs.scores.layout import Origin, ScoreRows, as_pandas, score_rows
from greenfolio._inputs.scores.scales import has_grades
from greenfolio._mandate.mandate import (
    Mandate,
    figure_columns,
    group_columns,
    needs_score,
)
from greenfolio._parsing import column_names as names

_PLAIN_SCORE_NAMES = ("esg", "score", "esgscore", "esgrating", "rating")


class ScoreColumns(NamedTuple):
    """One row per score. `columns` has the further columns, if there are any.

    `score` is None for a mandate that needs none, if the table has none.
    """

    tickers: list[Any]
    dates: Dates | None
    score: pd.Series[Any] | None
    columns: pd.DataFrame | None
    sources: tuple[Origin, ...] = ()


def score_columns(scores: Any, mandate: Mandate, assets: Assets | None) -> ScoreColumns:
    if is_several(scores) and len(scores) > 1:
        rows = joined_tables(scores, assets)
    else:
        scores = as_pandas(scores[0] if is_several(scores) else scores)
        if isinstance(scores, pd.Series) and scores.index.nlevels == 1:
            is_same = assets is not None and scores.index.equals(assets.index)
            return ScoreColumns(
                assets.labels if assets and is_same else scores.index.tolist(), None, scores, None
            )
        if isinstance(scores, pd.Series):
            scores = scores.to_frame(mandate.column or "score")
        rows = score_rows(scores, assets, mandate.column)
    column = mandate.column or rows.columns.attrs.get("score_column")
    column = _guessed_column(rows, mandate) if column is None else column
    score = None if column is None else find_column(rows.columns, column, "column")
    return ScoreColumns(rows.tickers, rows.dates, score, rows.columns, rows.sources)


def find_column(table: pd.DataFrame | None, name: Any, key: str) -> pd.Series[Any]:
    """A column by its exact name, or else regardless of case and spacing."""
    if table is None:
        raise InputError(
            f"{key} names the column {name!r}, but the scores are a single column. "
            "Pass the whole score table."
        )
    header = table.columns.tolist()
    found = [each for each in header if each == name]
    found = found or [each for each in header if names.word(each) == names.word(name)]
    if len(found) > 1:
        raise InputError(
            f"The scores have {len(found)} columns named {name!r}. Rename all but one."
        )
    if not found:
        hint = did_you_mean(name, header)
        raise InputError(f"{key} names the column {name!r}, which the scores lack. {hint}")
    column: pd.Series[Any] = table[found[0]]
    return column


def _guessed_column(rows: ScoreRows, mandate: Mandate) -> Any:
    taken = {*map(names.word, (*figure_columns(mandate), *group_columns(mandate)))}
    taken |= {names.word(mandate.issuer)} if mandate.issuer else set()
    header = enumerate(rows.columns.columns.tolist())
    places = [i for i, name in header if i not in rows.keyed_by and names.word(name) not in taken]
    required = needs_score(mandate)
    if required and len(places) == 1 and _could_be_score(rows.columns.iloc[:, places[0]]):
        return rows.columns.columns[places[0]]
    table = rows.columns.iloc[:, places]
    candidates = [name for name, column in table.items() if _could_be_score(column)]
    about_esg = [
        name for name in candidates if "esg" in names.word(name) or "score" in names.word(name)
    ]
    plain = len(about_esg) == 1 and names.word(about_esg[0]) in _PLAIN_SCORE_NAMES
    if plain and (required or _needs_no_scale(table[about_esg[0]])):
        return about_esg[0]
    if not required:
        if about_esg and not mandate.raters:
            warn(
                f"No rating is demanded, and {listing(map(repr, about_esg))} is not used.",
                "For an ESG demand beside climate, give column= and scale=.",
                Figure.RATING,
            )
        return None
    if len(candidates) == 1:
        return candidates[0]
    choices = listing(map(repr, map(str, candidates or table.columns)), 40)
    raise InputError(f"Cannot tell which column holds the score. Give column=, one of: {choices}.")


def _needs_no_scale(column: pd.Series[Any]) -> bool:
    return column.dtype.kind in "fiu" and bool(column.dropna().between(0, 1).all())


def _could_be_score(column: pd.Series[Any]) -> bool:
    if column.dtype == np.float64:
        return not np.isnan(column.to_numpy()).all()
    if column.dtype.kind in "fiu":
        return bool(column.notna().any())
    cells = column.dropna().tolist()
    numbers = np.count_nonzero([as_float(cell) is not None for cell in cells])
    return bool(2 * numbers > len(cells)) or has_grades(column)
