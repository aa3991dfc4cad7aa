"""The paper's rules: who is not held at all, the rating demand, and no brown shorts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from greenfolio._inputs.scores.ratings import Ratings
from greenfolio._model.rules.rule import Rule, longs_row
from greenfolio._model.universe import Universe
from greenfolio._solve.problem import Bound, Row


def bars(universe: Universe) -> Iterator[Rule]:
    for bar in universe.bars:
        reach = np.where(bar.assets, 0.0, np.inf)
        label = bar.label if bar.keyword else f"not held: {bar.reason}"
        bound = Bound(-reach, reach)
        yield Rule(bar.keyword, 0.0, bound, note=bar.reason, label=label, path=bar.path)


def green_rules(universe: Universe) -> Iterator[Rule]:
    ratings = universe.ratings
    if universe.method != "unconstrained":
        for provider in ratings.providers:
            yield from _demand(universe, provider)
    if universe.method in ("green", "subset_search") and ratings.providers:
        floor = Bound(np.where(ratings.brown, 0.0, -np.inf))
        yield Rule("method", 0.0, floor, -1, "brown: may not be sold short", "no brown shorts")
        if ratings.brown_cash:
            yield Rule(
                "cash_score", 0.0, Row(universe.ones, 1.0), -1, label="no borrowing brown cash"
            )


def _demand(universe: Universe, ratings: Ratings) -> Iterator[Rule]:
    aim, whose = ratings.aim(ratings.demand), f"[{ratings.rater}]" * bool(ratings.rater)
    row = Row(ratings.cash - ratings.values, ratings.cash - aim)
    if universe.ignore_short_ratings:
        row = longs_row(row.linear, row.limit)
    rule = Rule(
        "raters" if ratings.rater else "demand",
        ratings.in_units(ratings.demand),
        row,
        -ratings.scale.direction,
        label=f"demand{whose}",
        ratings=ratings,
    )
    yield rule
    if universe.mandate.strict_demand:
        yield replace(
            rule,
            keyword="strict_demand",
            constraint=longs_row(aim - ratings.values, 0.0),
            note="not worth its rating",
            label=f"strict_demand{whose}",
            averaged=True,
        )


def unrated_rules(universe: Universe) -> Iterator[Rule]:
    """An unrated asset may be brown, so it is never sold short."""
    ratings, least = universe.ratings, universe.mandate.min_coverage
    rated = ratings.covered
    if universe.mandate.unrated_score is not None or (ratings.counted & ~rated).any():
        floor = Bound(np.where(rated, -np.inf, 0.0))
        yield Rule(
            "unrated_score", 0.0, floor, -1, "unrated: may not be sold short", "no unrated shorts"
        )
    if least is not None:
        # Rated shorts count against the rated longs, which keeps the limit convex.
        at_stake = (universe.holdable | universe.frozen)[~rated].any()
        row = Row((least - rated) * at_stake, 0.0)
        yield Rule("min_coverage", least, row, -1, averaged=True, measure=ratings.coverage)
