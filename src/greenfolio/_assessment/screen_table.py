"""Class assets as green, brown or unrated, from their scores alone."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._assessment.explanation import matched_columns
from greenfolio._assessment.providers import provider_columns, rank_correlations
from greenfolio._base.arrays import Floats, Positions
from greenfolio._base.messages import Figure, InputError, give, warn
from greenfolio._base.text import group_key
from greenfolio._inputs.matching import BY_TICKER
from greenfolio._inputs.ratings import CLASSES, TIE, Ratings
from greenfolio._inputs.shapes import day_of
from greenfolio._mandate.mandate import Mandate
from greenfolio._rules.rulebook import Rulebook
from greenfolio._timeline import Snapshot


def screen_table(snapshot: Snapshot, mandate: Mandate, by: str | None) -> pd.DataFrame:
    scores, assets, source = snapshot.scores, snapshot.assets, snapshot.scores.table
    mandate = replace(mandate, demand=None, cash_score=None)
    rulebook = Rulebook(snapshot, mandate)
    ratings, bars = rulebook.ratings, [*rulebook.lacking, *(ban.bar for ban in rulebook.bans)]
    groups = _groups(ratings, by, mandate)
    give(rulebook.screening_notices)
    benchmarks = _benchmarks(ratings, groups, mandate)
    adjusted = _adjusted(ratings, benchmarks)
    table = pd.DataFrame({"score": ratings.shown_scores()}, assets.index.rename("ticker"))
    if by is not None:
        table.insert(0, by, ratings.scores.cells(by, "by"))
    table["benchmark"] = [ratings.in_units(benchmark) for benchmark in benchmarks]
    table["adjusted"], table["class"] = adjusted, _classes(adjusted)
    ranks = pd.Series(np.where(ratings.rated, ratings.values, np.nan)).groupby(groups)
    table["percentile"] = (100 * (ranks.rank() - 0.5) / ranks.transform("count")).to_numpy()
    if ratings.scale.grades or ratings.scale.bands:
        table["band"] = [ratings.scale.band(score) for score in ratings.given]
    table["barred"] = [
        "; ".join(bar.reason for bar in bars if bar.assets[i]) for i in range(len(assets))
    ]
    if ratings.raters:
        table = _with_providers(table, ratings, by)
    if rulebook.climate is not None:
        table["intensity"] = rulebook.climate.intensity
    if not {BY_TICKER, "none"}.issuperset(scores.how):
        table = table.assign(**matched_columns(scores))
    if source.dates is not None and not np.isnat(source.dates[source.rated]).all():
        table = table.assign(**_changes(ratings, groups, mandate, adjusted))
    return table


def _with_providers(table: pd.DataFrame, ratings: Ratings, by: str | None) -> pd.DataFrame:
    """Add each provider's columns and the rank correlations to the screen.

    Without `by`, `class` becomes the providers' combined class. With `by`, it stays the class that
    the main score gives within each group.
    """
    table = table.assign(**provider_columns(ratings))
    if by is None:
        table["class"] = CLASSES[ratings.classes()]
    # A frame in attrs would break pandas' concat, which compares them.
    table.attrs["rank_correlations"] = rank_correlations(ratings).to_dict()
    return table


def _groups(ratings: Ratings, by: str | None, mandate: Mandate) -> Positions:
    if by is None:
        return np.zeros(len(ratings.rows), dtype=np.intp)
    if str(mandate.benchmark).lower()[:1] not in ("m", "q"):
        raise InputError(
            f"by={by!r} needs a relative benchmark: 'median', 'mean' or one like 'q75'."
        )
    keys = np.array([group_key(cell) for cell in ratings.scores.cells(by, "by")], dtype=object)
    if count := np.count_nonzero((keys == "") & ratings.rated):
        warn(
            f"{count} rated assets have no {by}, and are compared with each other.",
            figure=Figure.RATING,
        )
    return np.asarray(pd.factorize(keys)[0])


def _benchmarks(ratings: Ratings, groups: Positions, mandate: Mandate) -> Floats:
    benchmarks = np.full(len(groups), ratings.benchmark)
    for group in np.unique(groups[ratings.rated]) if groups.any() else ():
        members = groups == group
        peers = ratings.values[members & ratings.rated]
        benchmarks[members] = ratings.level("benchmark", mandate.benchmark, peers)
    return benchmarks


def _adjusted(ratings: Ratings, benchmarks: Floats) -> Floats:
    adjusted = np.where(ratings.rated, ratings.values - benchmarks, np.nan)
    return np.where(np.abs(adjusted) <= TIE, 0.0, adjusted)


def _classes(adjusted: Floats) -> Any:
    return np.where(np.isnan(adjusted), "unrated", np.where(adjusted < 0, "brown", "green"))


def _changes(
    ratings: Ratings, groups: Positions, mandate: Mandate, adjusted: Floats
) -> dict[str, Any]:
    """Compare with the screen as it stood on the scores' previous date."""
    known, dates = ratings.table.rated & ratings.scores.known, np.asarray(ratings.table.dates)
    columns = {"date": np.where(ratings.rated, dates[ratings.rows], np.datetime64("NaT", "D"))}
    days = np.unique(dates[known & ~np.isnat(dates)])
    earlier = ratings.scores.only((dates <= days[-2]) & known) if len(days) > 1 else None
    if earlier is None or (earlier.rows[ratings.peers] < 0).all():
        return columns
    before = Ratings(
        earlier, replace(mandate, raters=None), day_of(days[-2]), ratings.index, ratings.peers
    )
    was, now = _classes(_adjusted(before, _benchmarks(before, groups, mandate))), _classes(adjusted)
    crossed = [
        f"{old} to {new}" if {old, new} == {"green", "brown"} else ""
        for old, new in zip(was, now, strict=True)
    ]
    return {**columns, "previous_score": before.shown_scores(), "crossed": crossed}
