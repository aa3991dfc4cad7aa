"""The returns that one decision sees, and which assets have enough of them."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Mask
from greenfolio._base.messages import InputError
from greenfolio._estimate.completed import Completed
from greenfolio._estimate.dated import LatestEstimation, latest_on
from greenfolio._estimate.moments import Moments, estimate_moments, usual_min_history
from greenfolio._estimate.risk import FEWEST_DATES
from greenfolio._estimate.traits import Traits, traits_of
from greenfolio._inputs.index import Index
from greenfolio._inputs.returns.history import History
from greenfolio._inputs.returns.index_returns import index_notices
from greenfolio._inputs.returns.return_table import ReturnTable
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._mandate.mandate import Estimation


class Usable(NamedTuple):
    """The history used for estimation, and the assets whose risk is `known` from it."""

    history: History
    known: Mask
    least: int
    #: The reasons to leave an asset out, in order: too few returns, constant returns, no recent
    #: return, and no recent price move.
    short: Mask
    constant: Mask
    ended: Mask
    stopped: Mask
    any_left_out: bool


@dataclass
class Window:
    """The estimation window: rows `first` to `last` of the returns. All is computed lazily.

    The risk of the `index`'s members is estimated even if their history is below min_history.
    Constant returns raise an error, unless `skip_constant` is set, which leaves those assets out.
    """

    returns: ReturnTable
    first: int
    last: int
    market: Estimation
    day: dt.date | None
    scores: AssetScores
    index: Index | None
    skip_constant: bool

    @cached_property
    def latest(self) -> LatestEstimation:
        return latest_on(self.day, self.market, self.returns.assets)

    @cached_property
    def known(self) -> Mask:
        """The assets whose risk can be measured."""
        return self.usable.known & ~self.latest.without_risk & self.is_estimable

    @cached_property
    def usable(self) -> Usable:
        history, stopped = self.returns.window(self.first, self.last).without_standstill()
        rows = len(history.index)
        usual = min(usual_min_history(history.periods_per_year), rows // 2)
        least = max(FEWEST_DATES, self.market.min_history or usual)
        short = history.counts < least
        if not (short | history.constant | history.ended | stopped).any():
            return Usable(history, ~short, least, short, short, short, short, False)
        # Returns that are all 0 since an asset's listing also indicate a filled-in price.
        stopped |= history.constant & (history.lowest == 0) & ~short & (history.counts < rows)
        known = ~short
        if self.index is not None:
            known |= self.index.members & (history.counts >= FEWEST_DATES)
        others = ~short & ~stopped
        reasons = (short & ~stopped, history.constant & others, history.ended & others, stopped)
        return Usable(history, known & ~history.constant, least, *reasons, True)

    @property
    def is_estimable(self) -> bool:
        usable = self.usable
        return not usable.any_left_out or bool(
            (usable.known & ~usable.short & ~self.latest.without_risk).any()
        )

    @cached_property
    def moments(self) -> Moments:
        history, _, least, _, constant, *_ = self.usable
        if self.usable.any_left_out and constant.any() and not self.skip_constant:
            raise InputError(
                f"The returns of {history.assets.listed(constant)} never change, so they carry no "
                "risk to estimate. Drop those columns; for cash, give risk_free= instead."
            )
        if not self.is_estimable:
            raise InputError(
                f"No asset has the {least} returns that an estimate needs; the longest history has "
                f"{history.counts.max():.0f}. Give more dates, or a lower min_history."
            )
        market, index, traits = self.latest.market, self.returns.index_returns, Traits({}, [])
        index = None if index is None else index[self.first : self.last + 1]
        if market.fits_factors:
            traits = traits_of(self.scores, self.index, market.factors, self.known)
        source = Completed(history, self.known, index)
        moments = estimate_moments(source, market, traits.exposures)
        moments.notices += traits.notices
        if index is not None:
            moments.notices += index_notices(
                index, np.nan_to_num(source.sample.returns).mean(axis=0)
            )
        return moments
