"""A portfolio's verdict under each article of the climate rules."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._model.climate import HIGH_IMPACT, PATH, Climate
from greenfolio._results.rule_table import ON_LIMIT

MET, BREACHED, NOT_CHECKED = "met", "breached", "not checked"
_NO_INDEX = "it needs index_weights"


class _Verdict(NamedTuple):
    verdict: str
    limit: float = np.nan
    value: float = np.nan
    note: str = ""


def article_table(climate: Climate, weights: Floats) -> pd.DataFrame:
    """A rule is met only if the data show it for every holding."""
    rows = {
        climate.cut_name: _cut(climate, weights),
        PATH: _path(climate, weights),
        HIGH_IMPACT: _high_impact(climate, weights),
    }
    for business in climate.businesses:
        rows[climate.exclusion_name(business)] = _exclusion(climate, business, weights)
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="rule"))


def _cut(climate: Climate, weights: Floats) -> _Verdict:
    if climate.index is None:
        return _Verdict(NOT_CHECKED, note=_NO_INDEX)
    return _ceiling(climate, (1 - climate.legal_cut) * climate.index_intensity, weights)


def _path(climate: Climate, weights: Floats) -> _Verdict:
    if climate.path is None:
        later = "base_date" in climate.terms
        note = "it starts later" if later else "it needs base_date and base_intensity"
        return _Verdict(NOT_CHECKED, note=note)
    found = _ceiling(climate, climate.path.target, weights)
    if found.verdict == MET and climate.day is None:
        return found._replace(verdict=NOT_CHECKED, note="it needs today's date")
    if np.isnan(climate.path.growth):
        return found._replace(note=found.note or "not adjusted for the growth of values")
    return found


def _ceiling(climate: Climate, limit: float, weights: Floats) -> _Verdict:
    value, lacking = climate.of_portfolio(weights), np.isnan(climate.intensity) & (weights > 0)
    note = _without_data(climate, lacking)
    if value - limit > ON_LIMIT * max(1.0, limit):
        return _Verdict(BREACHED, limit, value, note)
    return _Verdict(NOT_CHECKED if note else MET, limit, value, note)


def _high_impact(climate: Climate, weights: Floats) -> _Verdict:
    if np.isnan(least := climate.index_high_impact):
        note = _NO_INDEX if "high_impact" in climate.terms else "it needs high_impact"
        return _Verdict(NOT_CHECKED, note=note)
    value = climate.in_high_impact(weights)
    if value >= least - ON_LIMIT:
        return _Verdict(MET, least, value)
    unknown = np.isnan(climate.high_impact) & (weights > 0)
    verdict = NOT_CHECKED if value + weights[unknown].sum() >= least - ON_LIMIT else BREACHED
    return _Verdict(verdict, least, value, _without_data(climate, unknown))


def _exclusion(climate: Climate, business: str, weights: Floats) -> _Verdict:
    if business not in climate.excluded:
        return _Verdict(NOT_CHECKED, note="it needs a column in exclusions")
    excluded, held = climate.excluded[business], np.abs(weights) > ON_LIMIT
    if (barred := held & (excluded == 1)).any():
        holds = f"it holds {climate.scores.assets.listed(barred)}"
        return _Verdict(BREACHED, 0.0, float(np.abs(weights[barred]).sum()), holds)
    note = _without_data(climate, held & np.isnan(excluded))
    return _Verdict(NOT_CHECKED if note else MET, 0.0, 0.0, note)


def _without_data(climate: Climate, lacking: Mask) -> str:
    return f"no data for {climate.scores.assets.listed(lacking)}" if lacking.any() else ""
