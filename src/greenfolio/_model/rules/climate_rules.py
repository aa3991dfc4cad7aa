"""The articles on intensity and on high-impact sectors. Exclusions are bars."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from greenfolio._model.climate import HIGH_IMPACT, PATH, Climate
from greenfolio._model.rules.rule import Rule, longs_row
from greenfolio._model.universe import Universe
from greenfolio._solve.problem import Row


def climate_rules(universe: Universe) -> Iterator[Rule]:
    if (climate := universe.climate) is None:
        return
    if climate.index is not None:
        name = climate.cut_name if climate.cut == climate.legal_cut else "climate: own cut"
        limit = (1 - climate.cut) * climate.index_intensity
        yield from _ceiling(universe, climate, limit, name, "cut", climate.cut)
    if climate.path is not None:
        yield from _ceiling(
            universe, climate, climate.path.target, PATH, "base_intensity", climate.path.start
        )
    if not np.isnan(least := climate.index_high_impact):
        row = Row(-np.nan_to_num(climate.high_impact), -least)
        yield Rule("climate", least, row, -1, label=HIGH_IMPACT, path=("high_impact",))
    universe.remarks += [
        each for each in _remarks(universe, climate) if each not in universe.remarks
    ]


def _ceiling(
    universe: Universe, climate: Climate, limit: float, name: str, key: str, dial: float
) -> Iterator[Rule]:
    """Per unit of wealth, against leverage; and per unit held, against cash."""
    figures = np.where(np.isnan(climate.intensity), limit, climate.intensity)
    rule = Rule(
        "climate",
        limit,
        longs_row(figures, limit),
        note="not worth its emissions",
        label=name,
        path=(key,),
        measure=climate.of_portfolio,
        dial=dial,
    )
    yield rule
    if not universe.mandate.fully_invested:
        yield replace(rule, constraint=longs_row(figures - limit, 0.0), averaged=True)


def _remarks(universe: Universe, climate: Climate) -> Iterator[str]:
    yield from climate.remarks
    if climate.cut < climate.legal_cut:
        yield (
            f"A cut of {climate.cut:.1%} is not {climate.terms['standard']}, which takes "
            f"{climate.legal_cut:.0%}. Do not use that label."
        )
    unknown = np.isnan(climate.high_impact) & universe.holdable
    if "high_impact" in climate.terms and unknown.any():
        yield (
            f"{universe.assets.listed(unknown)} have no sector in climate['high_impact'], and "
            "do not count towards the high-impact weight. Fill it in."
        )
