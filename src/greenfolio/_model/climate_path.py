"""Article 7: intensity falls 7% a year from a base, and a rising market does not count.

The regulation divides each value by the growth of the mean value. Dividing the target by that
growth is the same, and leaves every intensity in today's money.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.errors import InputError
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._inputs.scores.emissions import millions

YEARLY_CUT = 0.07


class Base(NamedTuple):
    """Where the path starts. `values` are the companies' on that date, NaN where unknown."""

    date: dt.date
    intensity: float
    values: Floats


class Milestone(NamedTuple):
    """The path on one date, from the intensity `start`. `growth` is the mean value's, or NaN."""

    target: float
    growth: float
    start: float


def stated_base(scores: AssetScores, terms: Mapping[str, Any]) -> Base | None:
    """The base that the mandate gives; outside a backtest there is no other."""
    if "base_date" not in terms and "base_intensity" not in terms:
        return None
    if "base_date" not in terms or "base_intensity" not in terms:
        raise InputError(
            "The 7% path needs both climate['base_date'] and climate['base_intensity'], the "
            "fund's intensity on that date. Only a backtest can work out the other."
        )
    values, book = np.full(len(scores.assets), np.nan), scores.table
    if "value" in terms and book.dates is not None:
        known = book.dates.astype("M8[D]") <= np.datetime64(terms["base_date"])
        values = millions(scores.only(known), terms, "value")
    return Base(terms["base_date"], np.nan, values)


def path_on(day: dt.date, base: Base, terms: Mapping[str, Any], values: Floats) -> Milestone | None:
    """`values` are those of the index's members today. None before the path starts."""
    start = terms.get("base_intensity", base.intensity)
    if day < base.date or np.isnan(start):
        return None
    growth = _growth(values, base, terms.get("base_value")) if day > base.date else 1.0
    target = start * (1 - YEARLY_CUT) ** years_between(base.date, day)
    return Milestone(target / (1.0 if np.isnan(growth) else growth), growth, start)


def _growth(values: Floats, base: Base, mean_then: float | None) -> float:
    """Over the same companies, so that a wider index does not pass for a falling market."""
    both = ~np.isnan(values if mean_then else values + base.values)
    return (
        float(values[both].mean() / (mean_then or base.values[both].mean()))
        if both.any()
        else np.nan
    )


def anniversary(start: dt.date, years: int) -> dt.date:
    return (pd.Timestamp(start) + pd.DateOffset(years=years)).date()


def years_between(start: dt.date, day: dt.date) -> float:
    """Whole on each anniversary, whatever the leap days."""
    whole = day.year - start.year - (anniversary(start, day.year - start.year) > day)
    last, following = anniversary(start, whole), anniversary(start, whole + 1)
    return whole + (day - last) / (following - last)
