"""95% intervals from Student's t on the means of long blocks (Ibragimov and Müller, 2010).

Months and quarters are not independent, but the means of long blocks nearly are. Time runs along
the last axis, so `simulation.py` passes many series at once through this very code.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

Floats = NDArray[np.float64]
MONTHS = 12
#: Nominally 98%. Where blocks are few or short, it takes this much to cover 95%.
WIDE = 0.99
#: Above this autocorrelation, fifteen years cannot tell a level from a drift.
MOST_PERSISTENCE = 0.95


class Interval(NamedTuple):
    value: Any
    low: Any
    high: Any

    def times(self, factor: float) -> "Interval":
        ends = self.low * factor, self.high * factor
        return Interval(self.value * factor, np.minimum(*ends), np.maximum(*ends))

    def covers(self, truth: Any) -> float:
        return float(np.mean((self.low <= truth) & (truth <= self.high)))


def of_mean(series: ArrayLike, blocks: int, quantile: float = 0.975) -> Interval:
    values = np.asarray(series, float)
    means = np.stack([part.mean(-1) for part in np.array_split(values, blocks, -1)], -1)
    half = stats.t.ppf(quantile, blocks - 1) * means.std(-1, ddof=1) / blocks**0.5
    return Interval(mean := values.mean(-1), mean - half, mean + half)


def _by_year(monthly: Floats, quantile_of_one_year: float) -> Interval:
    """A single year has its months for blocks."""
    years = monthly.shape[-1] // MONTHS
    return of_mean(monthly, years) if years > 1 else of_mean(monthly, MONTHS, quantile_of_one_year)


def of_return(monthly: ArrayLike) -> Interval:
    return _by_year(np.asarray(monthly, float), 0.975).times(MONTHS)


def _squares(monthly: ArrayLike) -> Floats:
    """Terms whose mean is the annual variance."""
    values = np.asarray(monthly, float)
    count = values.shape[-1]
    return np.asarray((values - values.mean(-1, keepdims=True)) ** 2 * MONTHS * count / (count - 1))


def of_risk(monthly: ArrayLike) -> Interval:
    """The annual deviation, with ends that are symmetric in its logarithm."""
    variance = _by_year(_squares(monthly), 0.995)
    risk, factor = variance.value**0.5, np.exp((variance.high / variance.value - 1) / 2)
    return Interval(risk, risk / factor, risk * factor)


def of_added_risk(monthly: ArrayLike, control: ArrayLike) -> Interval:
    """One deviation less another, over the same months, by the delta method."""
    own, other = (x / x.mean(-1, keepdims=True) ** 0.5 for x in map(_squares, (monthly, control)))
    value, _, high = _by_year(own - other, WIDE)
    return Interval(value, value - (high - value) / 2, value + (high - value) / 2)


def of_level(quarterly: ArrayLike) -> Interval:
    """The long-run mean of a series as persistent as a rating."""
    return of_mean(quarterly, 3, WIDE)
