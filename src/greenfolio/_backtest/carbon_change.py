"""Why carbon intensity changed from one rebalance to the next.

Each company contributes c = weight * emissions / value. For one that is held on both dates, the
logarithmic mean L = (c1 - c0) / ln(c1 / c0) splits the change without a remainder:

    L ln(w1 / w0) to `weights`,  L ln(E1 / E0) to `emissions`,  -L ln(V1 / V0) to `values`.

Intensity is a mean over the holdings that have data. So when data begin or end, every other weight
is rescaled too. That goes to `coverage`, along with those companies' own contributions.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._backtest.positions import Ledgers
from greenfolio._base.arrays import Floats
from greenfolio._base.messages import Figure, InputError, warn, wrong
from greenfolio._inputs.company_data import Emissions
from greenfolio._inputs.index import Index
from greenfolio._rules.rule import long_coverage

PARTS = ("bought", "sold", "weights", "values", "emissions", "coverage")


class _Carbon(NamedTuple):
    """One date's carbon data. Portfolio intensity is the sum of `weights * scale * intensity`."""

    day: pd.Timestamp
    weights: Floats
    scale: float
    intensity: Floats
    value: Floats

    @property
    def contributions(self) -> Floats:
        return self.weights * self.scale * np.nan_to_num(self.intensity)


def carbon_change(ledgers: Ledgers, of: str) -> pd.DataFrame:
    if of not in ("portfolio", "index"):
        raise wrong("of", of, "'portfolio' or 'index'")
    if not (climate := ledgers.timeline.settings.mandate.climate):
        raise InputError(
            "carbon_change needs the companies' emissions and values. Name their columns in "
            "climate=, and run the backtest or the replay again."
        )
    if of == "index":
        ledgers.index_for("carbon_change(of='index')")
    if len(dates := list(_dates(ledgers, of))) < 2:
        raise InputError("carbon_change needs two rebalances with a carbon intensity, or more.")
    if "value" not in climate:
        cause = "The intensities come without values, so all their change counts as emissions."
        warn(cause, "If rising values may have lowered them, give climate['value'].", Figure.CARBON)
    steps = [_step(*pair) for pair in pairwise(dates)]
    total = [steps[0][0], *np.sum(steps, axis=0)[1:-1], steps[-1][-1]]
    index = pd.Index([*(each.day for each in dates[1:]), "total"], name="date")
    return pd.DataFrame([*steps, total], index, ["start", *PARTS, "end"]) + 0.0


def has_carbon_change(ledgers: Ledgers) -> bool:
    """Whether the fund has a carbon intensity at two rebalances."""
    has_data = bool(ledgers.timeline.settings.mandate.climate)
    return has_data and len(list(islice(_dates(ledgers, "portfolio"), 2))) == 2


def _dates(ledgers: Ledgers, of: str) -> Iterator[_Carbon]:
    """Yield the carbon data of each rebalance at which some long holding has an intensity."""
    timeline = ledgers.timeline
    for row, weights in ledgers.rebalances.items():
        day = timeline.days[row]
        emissions = Emissions(timeline.scores_on(day), timeline.settings.mandate.climate or {})
        if of == "index":
            weights = cast(Index, timeline.index_on(day, row)).weights
            weights = weights / (weights.sum() or 1.0)
        long = np.maximum(weights, 0.0)
        if long[~np.isnan(emissions.intensity)].any():
            # As in `Climate.of_portfolio`: cash does not dilute, and leverage multiplies.
            long = long / min(1.0, long.sum())
            scale = 1 / long_coverage(emissions.intensity, long)
            yield _Carbon(pd.Timestamp(day), long, scale, emissions.intensity, emissions.value)


def _step(old: _Carbon, new: _Carbon) -> list[float]:
    before, after = old.contributions, new.contributions
    change, kept = after - before, (old.weights > 0) & (new.weights > 0)
    has_data = ~np.isnan(old.intensity + new.intensity)
    both = kept & (before > 0) & (after > 0)
    growth = change[both] / before[both]
    mean = np.divide(change[both], np.log1p(growth), out=before[both], where=growth != 0)

    def part(earlier: Floats, later: Floats) -> float:
        return float(mean @ np.nan_to_num(np.log(later[both] / earlier[both])))

    values = -part(old.value, new.value)
    # An intensity that was given directly may be 0 on either date, which has no logarithm.
    emissions = part(old.intensity, new.intensity) - values + change[kept & has_data & ~both].sum()
    return [
        before.sum(),
        change[old.weights == 0].sum(),
        change[new.weights == 0].sum(),
        part(old.weights, new.weights),
        values,
        emissions,
        change[kept & ~has_data].sum() + mean.sum() * np.log(new.scale / old.scale),
        after.sum(),
    ]
