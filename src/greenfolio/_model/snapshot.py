"""What is known on one date. `Timeline.snapshot` is the one function that builds it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, Notice
from greenfolio._estimate.estimators import jump_notices
from greenfolio._estimate.moments import Moments, Replica, Window
from greenfolio._inputs.index import Index, aligned_weights
from greenfolio._inputs.ratings import BaseValues
from greenfolio._inputs.returns import History
from greenfolio._inputs.scores import AssetScores
from greenfolio._inputs.shapes import Assets, identifier_kind, value_on
from greenfolio._mandate.mandate import Mandate, Settings
from greenfolio._solver.problem import Tail, risk


class Bar(NamedTuple):
    """Assets that may not be held, and why. Where data are lacking, `cure` says what to do."""

    reason: str
    assets: Mask
    figure: Figure = Figure.OTHER
    cure: str = "Fill it in to hold them."

    def notice(self, assets: Assets) -> Notice:
        cause = f"Not held ({self.reason}): {{assets}}."
        return Notice(self.figure, cause, self.cure, assets.labels_of(self.assets))


class FundState(NamedTuple):
    """The fund before its trades. It goes beside a snapshot, which is the same for every fund.

    Attributes
    ----------
    holdings : the weights by asset; None if they are not known.
    strays : the weights in tickers that are not among the assets, and so count as sold.
    flow : the share of wealth that has just been deposited, or below 0 withdrawn.
    untradable : the assets that it cannot trade, beyond those that have no price in the snapshot.
    """

    holdings: Floats | None = None
    strays: Mapping[str, float] = {}
    flow: float = 0.0
    untradable: Mask | None = None

    @classmethod
    def stated_in(cls, mandate: Mandate, assets: Assets) -> FundState:
        return (
            cls()
            if mandate.holdings is None
            else cls(*aligned_weights(assets, mandate, "holdings"))
        )

    @property
    def sold_elsewhere(self) -> float:
        return sum(map(abs, self.strays.values()))

    @property
    def free_turnover(self) -> float:
        """The turnover that a deposit or withdrawal requires. Leverage increases it."""
        if self.holdings is None or self.flow >= 1:
            return self.flow
        return abs(self.flow) * max(1.0, float(np.abs(self.holdings).sum()) / (1 - self.flow))

    def turnover(self, weights: Floats) -> float:
        """Return the weight bought plus the weight sold, less what a cash flow requires."""
        if self.holdings is None:
            return np.nan
        traded = float(np.abs(weights - self.holdings).sum() + self.sold_elsewhere)
        return max(traded - self.free_turnover, 0.0)

    def notices(self) -> Iterator[Notice]:
        if self.strays:
            cause = "The holdings {assets} are not among the assets."
            cure = "They count as sold, which uses up turnover; add their returns to keep them."
            yield Notice(Figure.OTHER, cause, cure, tuple(self.strays))


@dataclass(frozen=True)
class Snapshot:
    """The data of one date, before any rule is applied.

    Attributes
    ----------
    day : the date on which dated levels and the climate path are read, if any is known.
    is_point_in_time : whether that is `as_of` or a backtest's date, and not just the last return's.
    scores : the scores as published by then.
    peers : the assets among which quantiles are taken; None for the whole score table.
    window : the returns up to that day. `given` moments take the place of their estimate.
    unpriced : the assets that cannot be traded on that day.
    base_values : gives the companies' values on the base date of a climate path.
    """

    day: dt.date | None
    is_point_in_time: bool
    settings: Settings
    scores: AssetScores
    peers: Mask | None
    index: Index | None
    window: Window | None
    given: Moments | None
    unpriced: Mask
    base_values: BaseValues
    notices: tuple[Notice, ...]

    @property
    def is_backtest(self) -> bool:
        return self.is_point_in_time and self.settings.timing.as_of is None

    @property
    def has_index_returns(self) -> bool:
        """Whether the index is known by its returns alone. `index` is then None."""
        return self.settings.market.index_returns is not None

    @property
    def assets(self) -> Assets:
        return self.scores.assets

    @property
    def moments(self) -> Moments:
        return self.given or cast(Window, self.window).moments

    @cached_property
    def known(self) -> Mask:
        """The assets whose risk can be measured."""
        if self.window is not None:
            return self.window.known
        return np.full(len(self.assets), self.given is not None)

    @property
    def has_market(self) -> bool:
        """Whether returns or moments were given, which define the investable universe."""
        return self.window is not None or self.given is not None

    @cached_property
    def unidentified(self) -> Mask:
        """The holdings that neither the scores nor the returns know, or know only a namesake of."""
        is_offered = self.known
        if self.window is not None:
            is_offered = self.window.returns.whole.counts > 0
        return np.asarray(self.scores.namesakes | ((self.scores.rows < 0) & ~is_offered))

    @cached_property
    def possible_lots(self) -> Mask:
        """The unidentified holdings that may be a further lot of another.

        They have no label, or one of a kind that the rated assets do not all have.
        """
        found, is_rated = np.zeros(len(self.assets), dtype=bool), self.scores.rows >= 0
        places = np.flatnonzero(self.unidentified & ~self.scores.namesakes).tolist()
        kinds = [identifier_kind(self.assets.labels[at]) for at in places]
        compared = {kind for kind in {*kinds} - {""} if self.assets.known_by(kind)[is_rated].all()}
        found[places] = [kind not in compared for kind in kinds]
        return found

    @cached_property
    def tracked(self) -> Floats | None:
        """The index weights over the members whose risk is known; None if not measurable."""
        return None if self.index is None else self.index.measured(self.known)

    @property
    def index_weights(self) -> Floats | None:
        """The index that active weights are shown against."""
        return (
            self.tracked if self.tracked is not None or self.index is None else self.index.weights
        )

    def replica(self, moments: Moments | None = None) -> Replica | None:
        """Return the portfolio that tracking error is measured against; None if there is none.

        `moments` default to the snapshot's own.
        """
        if not self.has_index_returns:
            return None if self.tracked is None else Replica(self.tracked)
        return (moments or self.moments).replica if self.known.any() else None

    def risk(self, weights: Floats, fixed: float = 0.0) -> float:
        """The annual volatility of these weights; NaN if that of one of the assets is unknown."""
        if not self.has_market or weights[~self.known].any():
            return np.nan
        return risk(self.moments.covariance, weights, fixed) if weights.any() else fixed**0.5

    def tracking_error(self, weights: Floats) -> float:
        index = self.replica()
        return np.nan if index is None else self.risk(weights - index.weights, index.variance)

    def tail(self, moments: Moments, limit: float = np.inf) -> Tail:
        """Return the CVaR constraint over the periods that these moments were estimated from."""
        rate = value_on(self.settings.market.risk_free, self.day, "risk_free")
        return Tail(
            moments.scenarios, rate / cast(History, moments.history).periods_per_year, limit
        )

    def cvar(self, weights: Floats) -> float:
        """The mean loss in the worst 5% of the window's periods; NaN if an asset lacks returns."""
        if self.window is None or not self.known.any() or weights[~self.known].any():
            return np.nan
        return self.tail(self.moments).risk(weights)

    def active_share(self, weights: Floats) -> float:
        """Return half the sum of absolute active weights, cash included; NaN without an index."""
        if self.index_weights is None:
            return np.nan
        active = weights - self.index_weights
        return float(np.abs(active).sum() + abs(active.sum())) / 2

    def history_bars(self) -> list[Bar]:
        """The assets whose returns, or dated models, do not allow them to be held."""
        if self.window is None:
            return []
        usable, stale = self.window.usable, "If they still trade, bring their prices up to date."
        if not usable.any_left_out and not self.window.market.dated:
            return []
        longer = "Give a longer history, or a lower min_history."
        bars = (
            Bar(f"fewer than {usable.least} returns", usable.short, Figure.RISK, longer),
            Bar("constant returns", usable.constant, Figure.RISK, "For cash, give risk_free=."),
            Bar("no recent return", usable.ended, Figure.RISK, stale),
            Bar("no recent move in its price", usable.stopped, Figure.RISK, stale),
        )
        return [bar for bar in bars if bar.assets.any()] + self.model_bars()

    def model_bars(self) -> list[Bar]:
        """The assets that a mean or a covariance by date leaves out."""
        if self.window is None or not self.window.market.dated:
            return []
        bars = (
            Bar("not in the latest covariance", self.window.latest.without_risk, Figure.RISK),
            Bar("not in the latest mean", self.window.latest.without_mean, Figure.RISK),
        )
        return [bar for bar in bars if bar.assets.any()]

    @property
    def _has_dated_risk(self) -> bool:
        return self.window is not None and "covariance" in self.window.market.dated

    def risk_notices(self) -> Iterator[Notice]:
        """Yield the warnings that apply only when a risk figure is used."""
        if self.window is not None:
            yield from self.window.usable.history.notices
        index = self.index
        if index is not None and index.rescaled and (blind := index.members & ~self.known).any():
            cause = (
                f"The index members {{assets}}, with {index.weights[blind].sum():.2%} of its "
                "weight, have too few returns" + " or no covariance" * self._has_dated_risk + "."
            )
            cure = "Risk is measured against the others."
            yield Notice(
                Figure.RISK,
                cause,
                cure,
                self.assets.labels_of(blind),
                kind="members without risk",
                size=float(index.weights[blind].sum()),
            )
        if self.window is not None and self.window.is_estimable:
            yield from self.moments.notices
            yield from jump_notices(self.moments.jumps)
