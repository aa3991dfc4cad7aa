"""Jumps: returns so extreme that they would spoil the estimate of every other asset.

Shrinkage pools all assets, so one unadjusted split can wipe out every correlation. Estimators
therefore see the returns without their jumps. A jump may be real, so it stays in its own asset's
mean and variance, as a risk that no other asset shares.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Event, Figure, Notice
from greenfolio._inputs.floats import label_text
from greenfolio._inputs.returns.history import History
from greenfolio._parsing.prices import is_with_the_market

#: A jump moves the price by more than 2.34 times, up or down, and by ten usual moves.
_LEAST_LOG_MOVE, _USUAL_MOVES = 0.85, 10


class Jump(NamedTuple):
    ticker: Any
    when: str
    size: float
    #: The whole market crashed or rebounded in the same period, so the move is probably real.
    with_market: bool


def find_jumps(history: History, known: Mask) -> Mask | None:
    """The cells that are jumps, among the `known` assets; None if there are none."""
    returns = history.returns
    highest, lowest = np.fmax.reduce(returns, axis=None), np.fmin.reduce(history.lowest)
    if highest < np.expm1(_LEAST_LOG_MOVE) and lowest > np.expm1(-_LEAST_LOG_MOVE):
        return None
    moves = np.log1p(np.maximum(returns[known], -1 + 1e-12))
    sizes = np.abs(moves)
    least = max(_LEAST_LOG_MOVE, _USUAL_MOVES * float(np.median(sizes[sizes > 0])))
    wild = sizes > least
    for date in np.flatnonzero(wild.any(axis=0)):
        # A crash that most assets share is market risk, so it does not count as a jump.
        if 2 * wild[:, date].sum() > max(2, np.count_nonzero(sizes[:, date] >= 0)):
            wild[:, date] = False
    jumps = np.zeros(returns.shape, dtype=bool)
    jumps[known] = wild
    return jumps if wild.any() else None


def jump_variance(history: History, calm: History) -> Floats:
    """The annual variance that each asset loses when its jumps are removed, as in `calm`."""

    def squares(each: History) -> Floats:
        return np.asarray(np.nansum(each.returns**2, axis=1) - each.totals**2 / periods)

    periods = np.maximum(history.periods, 1)
    return np.maximum(squares(history) - squares(calm), 0) / periods * history.periods_per_year


def described(history: History, jumps: Mask) -> list[Jump]:
    """List the jumps. A return of exactly -1 is left out: it says that a stock became worthless."""
    return [
        Jump(
            history.assets.labels[asset],
            label_text(history.index[date]),
            size,
            is_with_the_market(size, history.returns[:, date]),
        )
        for asset, date in np.argwhere(jumps).tolist()
        if (size := float(history.returns[asset, date])) != -1
    ]


def jump_notices(jumps: Iterable[Jump]) -> list[Notice]:
    """One warning for the jumps that may be errors, and a milder one for those in a crash."""
    cases: dict[bool, list[Event]] = {False: [], True: []}
    for each in sorted(jumps, key=lambda jump: -abs(np.log1p(jump.size))):
        cases[each.with_market].append(Event(each.ticker, each.when, f"{each.size:+,.0%}"))
    counted = "Each counts in its own asset's mean and variance, and in no other's."
    notices = (
        # The size is infinite, since a false price distorts a figure more than anything else that
        # is warned of.
        Notice(
            Figure.RISK,
            "Price jumps among the returns: {assets}.",
            f"{counted} They may be real; if one is a split or a change of unit, correct the "
            "prices or exclude the asset.",
            tuple(cases[False]),
            size=np.inf,
        ),
        Notice(
            Figure.OTHER,
            "Very large moves in a crash or rebound of the whole market, so probably real: "
            "{assets}.",
            counted,
            tuple(cases[True]),
        ),
    )
    return [notice for notice in notices if notice.assets]
