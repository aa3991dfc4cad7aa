"""How often each interval holds the truth, on series whose truth is known."""

from collections.abc import Iterator

import intervals
import numpy as np
import pandas as pd
from intervals import MONTHS, Floats, Interval
from scipy.signal import lfilter

YEARS, RUN_IN, SEED = 15, 600, 2008
#: GARCH(1, 1) with Student's shocks. The funds' active returns fit about these values.
REACTION, MEMORY, FREEDOM = 0.08, 0.9, 10
#: A row's name, our interval's coverage, and the series if a bootstrap of its mean applies.
Trial = tuple[str, float, Floats | None]


def clustered(rng: np.random.Generator, runs: int, months: int) -> tuple[Floats, Floats]:
    """Returns with calm and wild spells, and the variance with which each was drawn."""
    shocks = rng.standard_t(FREEDOM, (runs, RUN_IN + months)) * (1 - 2 / FREEDOM) ** 0.5
    variance = np.ones_like(shocks)
    for t in range(1, shocks.shape[1]):
        kept = (REACTION * shocks[:, t - 1] ** 2 + MEMORY) * variance[:, t - 1]
        variance[:, t] = 1 - REACTION - MEMORY + kept
    return (shocks * variance**0.5)[:, RUN_IN:], variance[:, RUN_IN:]


def persistent(rng: np.random.Generator, runs: int, autocorrelation: float) -> Floats:
    noise = rng.normal(size=(runs, RUN_IN + 4 * YEARS))
    return np.asarray(lfilter([1.0], [1.0, -autocorrelation], noise), float)[:, RUN_IN:]


def trials(runs: int) -> Iterator[Trial]:
    rng = np.random.default_rng(SEED)
    for years, span in ((YEARS, "fifteen years"), (1, "one year")):
        returns, variance = clustered(rng, runs, MONTHS * years)
        long_enough = returns if years > 1 else None
        yield f"return, {span}", intervals.of_return(returns).covers(0), long_enough
        yield f"tracking error, {span}", intervals.of_risk(returns).covers(_risk(variance)), None
    (control, variance), (more, its_variance) = (clustered(rng, runs, MONTHS * YEARS) for _ in "ab")
    truth = _risk(variance + its_variance) - _risk(variance)
    added = intervals.of_added_risk(control + more, control)
    yield "added tracking error", added.covers(truth), None
    for autocorrelation in (0.8, 0.9, intervals.MOST_PERSISTENCE, 0.99):
        ratings = persistent(rng, runs, autocorrelation)
        name = f"rating, autocorrelation {autocorrelation}"
        yield name, intervals.of_level(ratings).covers(0), ratings


def _risk(variance: Floats) -> Floats:
    return np.asarray((MONTHS * variance.mean(-1)) ** 0.5)


def bootstrapped(series: Floats) -> Interval:
    """The stationary bootstrap of each row's mean, with Politis and White's length of block."""
    from arch.bootstrap import StationaryBootstrap, optimal_block_length

    ends = []
    for row in series:
        length = max(1.0, float(optimal_block_length(row)["stationary"].iloc[0]))
        bootstrap = StationaryBootstrap(length, row, seed=SEED)
        ends.append(bootstrap.conf_int(np.mean, 299, method="percentile").ravel())
    return Interval(series.mean(-1), *np.array(ends).T)


def coverage_table(runs: int = 10_000, bootstraps: int = 500) -> pd.DataFrame:
    rows = []
    for name, ours, series in trials(runs):
        theirs = "" if series is None else f"{bootstrapped(series[:bootstraps]).covers(0):.0%}"
        rows.append({"figure": name, "ours": f"{ours:.1%}", "stationary bootstrap": theirs})
    return pd.DataFrame(rows)
