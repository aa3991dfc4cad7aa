"""Estimators of the annual mean. To add one, write a function and list it in MEANS."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._inputs.returns.calendar import Calendar
from greenfolio._inputs.returns.gaps import Coverage
from greenfolio._inputs.returns.history import History
from greenfolio._solver.problem import Covariance


class Sample(NamedTuple):
    """Returns (assets down, NaN in gaps), with what is already known about them.

    `periods` is the time that each asset's returns cover, in rows, and `average` is per row.
    """

    returns: Floats
    average: Floats
    periods: Floats
    calendar: Calendar
    coverage: Coverage | None


def sample_of(history: History, known: Mask) -> Sample:
    which = slice(None) if known.all() else known
    periods, coverage = history.periods[which], history.coverage and history.coverage.part(which)
    average = history.totals[which] / periods
    return Sample(history.returns[which], average, periods, history.calendar, coverage)


def historical(sample: Sample, covariance: Covariance) -> Floats:
    return sample.average * sample.calendar.rows_a_year


def james_stein(sample: Sample, covariance: Covariance) -> Floats:
    """Pull every mean towards the grand mean, by the positive-part James-Stein rule.

    The pull is (n - 3) times the means' average sampling variance, over their squared spread.
    """
    mean = historical(sample, covariance)
    spread = mean - mean.mean()
    if len(mean) <= 3 or not spread.any():
        return mean
    years = sample.periods / sample.calendar.rows_a_year
    noise = (covariance.volatility**2 / years).mean()
    return np.asarray(mean - min(1.0, (len(mean) - 3) * noise / (spread @ spread)) * spread)


def ewma(sample: Sample, covariance: Covariance) -> Floats:
    """An exponentially weighted mean whose weights halve with each year of age."""
    steps = sample.calendar.years(sample.returns.shape[1])
    weights = 0.5 ** (steps.sum() - steps.cumsum())
    years = sample.coverage.years if sample.coverage else ~np.isnan(sample.returns) * steps
    return np.asarray(np.nan_to_num(sample.returns) @ weights / (years @ weights))


MEANS: dict[str, Callable[[Sample, Covariance], Floats]] = {
    "historical": historical,
    "james-stein": james_stein,
    "ewma": ewma,
}
