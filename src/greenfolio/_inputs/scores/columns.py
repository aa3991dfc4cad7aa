"""Find the score, and any other column, in whatever the user passed as scores."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates
from greenfolio._base.messages import Figure, InputError, did_you_mean, listing, warn
from greenfolio._inputs.floats import as_float
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.scores.joined_tables import is_several, joined_tables
from greenfolio._inputs.scores.layout import Origin, ScoreRows, as_pandas, score_rows
from greenfolio._inputs.scores.scales import has_grades
from greenfolio._mandate.mandate import (
    Mandate,
    named_columns,
    needs_score,
)
from greenfolio._parsing import labels as names

_PLAIN_SCORE_NAMES = ("esg", "score", "esgscore", "esgrating", "rating")


class NoScoreColumnError(InputError):
    """No column of the table could hold a score."""


class ScoreColumns(NamedTuple):
    """The score table, split into tickers, dates, the score and any further `columns`.

    There is one row per score. `score` is None if the table has no score and the mandate needs
    none.
    """

    tickers: list[Any]
    dates: Dates | None
    score: pd.Series[Any] | None
    columns: pd.DataFrame | None
    sources: tuple[Origin, ...] = ()


def score_columns(
    scores: Any, mandate: Mandate, assets: Assets | None, with_score: bool = True
) -> ScoreColumns:
    if is_several(scores) and len(scores) > 1:
        rows = joined_tables(scores, assets, [mandate.column, *named_columns(mandate)])
    else:
        scores = as_pandas(scores[0] if is_several(scores) else scores)
        if isinstance(scores, pd.Series) and scores.index.nlevels == 1 and with_score:
            is_same = assets is not None and scores.index.equals(assets.index)
            return ScoreColumns(
                assets.labels if assets and is_same else scores.index.tolist(), None, scores, None
            )
        if isinstance(scores, pd.Series):
            scores = scores.to_frame(mandate.column or ("score" if with_score else scores.name))
        rows = score_rows(scores, assets, mandate.column, [mandate.column, *named_columns(mandate)])
    if not with_score:
        return ScoreColumns(rows.tickers, rows.dates, None, rows.columns, rows.sources)
    column = mandate.column or rows.columns.attrs.get("score_column")
    if column == "score" and rows.wide and column not in rows.columns:
        column = rows.wide[0]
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
    """The only column that can be the score; None if there is none, and no rule needs one."""
    taken, table = {*map(names.word, named_columns(mandate))}, rows.columns
    others = {name: i for i, name in enumerate(table.columns.tolist()) if i not in rows.keyed_by}
    free = {name: i for name, i in others.items() if names.word(name) not in taken}

    def possible(wanted: Iterable[Any]) -> list[Any]:
        return [name for name in wanted if _could_be_score(table.iloc[:, free[name]])]

    about_esg = possible(name for name in free if re.search("esg|score", names.word(name)))
    is_plain = len(about_esg) == 1 and names.word(about_esg[0]) in _PLAIN_SCORE_NAMES
    wide = [] if about_esg else possible(name for name in rows.wide if name in free)
    is_named = is_plain or (len(about_esg) == 1 and about_esg[0] in rows.wide)
    likely = about_esg if is_named else wide or possible(free)
    if needs_score(mandate) and len(likely) != 1:
        raise _no_clear_score(possible(free), list(others))
    if is_plain and needs_score(mandate):
        return likely[0]
    fits = len(likely) == 1 and _needs_no_scale(table.iloc[:, free[likely[0]]])
    may_guess = is_plain or not (mandate.climate or mandate.raters)
    if not needs_score(mandate) and not (fits and may_guess):
        _warn_of_unused([] if mandate.raters else possible(filter(_is_score_name, free)))
        return None
    if fits and len(others) > 1 and mandate.scale is None and not _is_score_name(likely[0]):
        _warn_of_direction(likely[0])
    return likely[0]


def _is_score_name(name: Any) -> bool:
    return re.search("esg|score|rating|grade|^green(ness)?$", names.word(name)) is not None


def _no_clear_score(candidates: list[Any], header: list[Any]) -> InputError:
    if candidates:
        choices = listing(map(repr, map(str, candidates)), 40)
        return InputError(
            f"Cannot tell which column holds the score. Give column=, one of: {choices}."
        )
    return NoScoreColumnError(
        f"The scores have no column that could hold the score: {listing(map(repr, header), 40)} "
        "hold text, or other keywords use them. Add a column of scores, or name one with column=."
    )


def _warn_of_unused(columns: list[Any]) -> None:
    if columns:
        warn(
            f"No rating is demanded, and {listing(map(repr, columns))} is not used.",
            "For an ESG demand as well, give column= and scale=.",
            Figure.RATING,
        )


def _warn_of_direction(column: Any) -> None:
    warn(
        f"{column!r} was taken as the ESG score, only because it lies between 0 and 1. A higher "
        "value counts as greener.",
        "If that is right, give column=; if lower is greener, give scale=(1, 0); if it is not a "
        "score, drop it.",
        Figure.RATING,
    )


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
