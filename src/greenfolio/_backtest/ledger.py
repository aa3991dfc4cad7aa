"""A run's accounts between rebalances, the positions that they imply, and their performance."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._backtest.caveats import Caveats
from greenfolio._base.arrays import Dates, Floats, Mask, Positions
from greenfolio._base.messages import InputError, listing
from greenfolio._estimate.moments import Window
from greenfolio._inputs.index import Index, aligned_weights
from greenfolio._inputs.ratings import Ratings
from greenfolio._inputs.returns import ReturnTable
from greenfolio._inputs.shapes import elapsed_years, is_sparse, value_on
from greenfolio._inputs.valuation import costs_of
from greenfolio._mandate.mandate import Walk
from greenfolio._rules.green import Demand, demands
from greenfolio._rules.rule import ON_LIMIT, ratings_of
from greenfolio._rules.rulebook import Rulebook
from greenfolio._timeline import Snapshot, Timeline

# Accounts, in fractions of a portfolio's wealth at each close.


ENTRIES = (
    "return",
    "cash_return",
    "turnover",
    "cost",
    "financing",
    "rating",
    "long_rating",
    "demand",
    "shortfall",
    "years",
)


class Yardstick(NamedTuple):
    """The ratings and demands that weights are judged by. With no `demands`, shortfall is NaN."""

    ratings: Ratings
    demands: list[Demand]


def after_late_trade(target: Floats, weights: Floats, stays: Mask) -> Floats:
    """Return the weights after a delayed trade.

    The positions marked in `stays` keep their drifted weights. The other targets are scaled to make
    up the difference.
    """
    planned = np.where(stays, 0.0, target)
    gap = float(target.sum() - planned.sum() - weights @ stays)
    scale = max(gap / (np.abs(planned).sum() or 1.0), -1.0)
    return np.where(stays, weights, planned + min(scale, 1.0) * np.abs(planned))


def _drift(weights: Floats, returns: Floats, gain: float) -> Floats:
    return weights * (1 + returns) / (1 + gain)


class Ledger:
    """The accounts of one portfolio: its weights, and an entry for each period.

    A trade at one close is booked in the next period, the first that it affects. The rating of an
    index is taken over its rated members only.
    """

    def __init__(
        self, weights: Floats, walk: Walk, costs: Floats | float, is_index: bool = False
    ) -> None:
        self.weights, self.walk, self.costs = weights, walk, costs
        self.entries: list[tuple[float, ...]] = []
        #: The weights at the start of each period that follows a trade, and every period's gain
        #: before the cost of trading. The weights of the other periods follow from those.
        self._traded_to: dict[int, Floats] = {}
        self._gains: list[float] = []
        self._drifted: Floats | None = None
        self.ruined, self.is_index = False, is_index
        self._kept, self._traded = 1.0, 0.0
        #: The weight that was bought to start from cash; None until then.
        self.first_purchase: float | None = 0.0 if weights.any() else None

    def rebalance(self, target: Floats, unpriced: Mask) -> tuple[float, float]:
        """Trade from the drifted weights; `target` applies to the wealth left after the cost."""
        traded, cost, kept = self._pay_for(np.abs(target - self.weights))
        self.weights = target
        if self.first_purchase is None and traded:
            self.first_purchase = traded
        if 0 < kept < 1 and (frozen := unpriced & (target != 0)).any():
            # A position that cannot be traded pays no share of the cost, so the rest pay it all.
            stuck = target[frozen].sum()
            rest = (1 - stuck / kept) / (1 - stuck) if abs(1 - stuck) > 1 - kept else 1.0
            self.weights = target * np.where(frozen, 1 / kept, rest)
        return traded, cost

    def sell(self, assets: Mask) -> None:
        """Close positions at their last price, and pay for it from cash."""
        *_, kept = self._pay_for(np.abs(self.weights) * assets)
        self.weights = np.where(assets, 0.0, self.weights) / (kept or 1.0)

    def _pay_for(self, trades: Floats) -> tuple[float, float, float]:
        """The weight traded, its cost, and the share of wealth that is left."""
        traded, cost = float(trades.sum()), float((trades * self.costs).sum())
        kept = max(0.0, 1 - cost)
        self._kept, self._traded = self._kept * kept, self._traded + traded
        return traded, cost, kept

    def earn(self, returns: Floats, rate: float, years: float, rated_by: Yardstick) -> None:
        """Hold for one period, and rate the weights as they have drifted by its end."""
        weights = self.weights
        cash = 1 - weights.sum()
        short = -np.minimum(weights, 0.0).sum() if self.walk.short_fee else 0.0
        borrowed = max(-cash, 0.0)
        financing = (borrowed * self.walk.borrow_spread + short * self.walk.short_fee) * years
        gain = weights @ returns + cash * rate * years - financing
        self.ruined = gain <= -1 or self._kept == 0
        if weights is not self._drifted:
            self._traded_to[len(self._gains)] = weights
        self._gains.append(gain)
        if not self.ruined:
            self.weights = self._drifted = _drift(weights, returns, gain)
        (ratings, demands), weights = rated_by, self.weights
        if self.is_index and (rated := np.maximum(weights, 0.0) * ratings.rated).any():
            weights = rated / rated.sum()
        levels = (ratings.of_portfolio(weights), ratings.of_long_holdings(weights), ratings.demand)
        shortfall = max([each.shortfall(weights) for each in demands], default=np.nan)
        net = -1.0 if self.ruined else self._kept * gain + (self._kept - 1)
        paid = (self._traded, 1 - self._kept, financing)
        scores = map(ratings.scale.score, levels)
        self.entries.append((net, rate * years, *paid, *scores, shortfall, years))
        self._kept, self._traded = 1.0, 0.0

    def held(self, returns: Floats) -> Iterator[Floats]:
        """The weights at the start of each period, and then those after the last.

        `returns` are those that the periods earned, with assets down.
        """
        weights = self._traded_to[0]
        for period in range(1, len(self._gains)):
            yield weights
            moves = np.nan_to_num(returns[:, period - 1])
            drifted = _drift(weights, moves, self._gains[period - 1])
            weights = self._traded_to.get(period, drifted)
        yield from (weights, self.weights)

    def book(self, gain: float, rate: float, years: float) -> None:
        """Book one period of an index for which only the return is known."""
        entry = {
            "return": gain,
            "cash_return": rate * years,
            "cost": 0.0,
            "financing": 0.0,
            "years": years,
        }
        self.entries.append(tuple(entry.get(name, np.nan) for name in ENTRIES))


class Accounts:
    """Keeps the ledgers of the fund, the equal-weight baseline and the index.

    `rated_by` has the ratings and the demands against which the weights at each close are judged.
    """

    def __init__(self, timeline: Timeline, walk: Walk, caveats: Caveats) -> None:
        self._timeline, self._caveats, self._halts = timeline, caveats, timeline.halts
        self._returns = cast(ReturnTable, timeline.returns)
        self._elapsed = elapsed_years(cast(Dates, timeline.dates))
        costs, nothing = costs_of(timeline.assets, walk.cost), np.zeros(len(timeline.assets))
        self.fund = Ledger(self._opening_weights(), walk, costs)
        self.baseline = Ledger(nothing, walk, costs)
        self.ledgers = {"portfolio": self.fund, "equal_weight": self.baseline}
        source, self.index = timeline.index, None
        if source is not None and (source.fixed is None or source.fixed.is_complete):
            self.index = self.ledgers["index"] = Ledger(nothing, Walk(), 0.0, is_index=True)
        self._invested = list(self.ledgers.values())
        if self._returns.index_returns is not None:
            self.ledgers["index"] = Ledger(nothing, Walk(), 0.0)
        self.rated_by: Yardstick
        #: The positions of a replayed fund that have no returns at all. They keep their value.
        self.never_sold: Mask = np.zeros(len(nothing), dtype=bool)

    def _opening_weights(self) -> Floats:
        assets, mandate = self._timeline.assets, self._timeline.settings.mandate
        if mandate.holdings is None:
            return np.zeros(len(assets))
        weights, strays = aligned_weights(assets, mandate, "holdings")
        if strays:
            raise InputError(
                f"The holdings {listing(strays)} have no returns. Add them, or drop those holdings."
            )
        return weights

    def rate_by(self, ratings: Ratings) -> None:
        self.rated_by = Yardstick(ratings, demands(ratings, self._timeline.settings.mandate))

    def rebalance_baseline(self, rulebook: Rulebook, unpriced: Mask) -> None:
        # A replay may start before any asset has the history that a decision would need.
        eligible = rulebook.eligible if rulebook.eligible.any() else rulebook.ratings.on_offer
        eligible = eligible & ~unpriced
        frozen = self.baseline.weights * unpriced
        each = (1 - frozen.sum()) / max(1, eligible.sum())
        self.baseline.rebalance(frozen + each * eligible, unpriced)

    def reconstitute(self, index: Index | None) -> None:
        """Rebalance the index to its latest weights, at no cost."""
        if self.index is not None and index is not None and index.weights.any():
            self.index.rebalance(index.weights, np.zeros(len(index.weights), dtype=bool))

    def hold(
        self, decided: Snapshot, rows: tuple[int, int], until: int, note: Callable[[str], None]
    ) -> Iterator[int]:
        """Book the returns of each period after a decision, and yield the period's row.

        `rows` are the first and the last row of the decision's window. `note` is called with a
        message for each forced sale.
        """
        timeline, (first, last) = self._timeline, rows
        period = self._fixed_period(decided.window, last)
        basis, version = self._rating_basis(last), timeline.index_version(last)
        for row in range(last + 1, until + 1):
            if self._halts.any_on[row - 1] or self._halts.any_on[row]:
                self._mind_halts(row, note)
            old_basis, basis = basis, self._rating_basis(row)
            if basis != old_basis:
                self.rate_again(timeline.snapshot(timeline.days[row], (first, row)))
            rate = value_on(timeline.settings.market.risk_free, timeline.days[row - 1], "risk_free")
            years = period or self._elapsed[row]
            returns = self._returns.values[:, row]
            returns = np.where(np.isnan(returns), 0.0, returns)
            for ledger in self._invested:
                ledger.earn(returns, rate, years, self.rated_by)
            if (index := self._returns.index_returns) is not None:
                self.ledgers["index"].book(np.nan_to_num(index[row]), rate, years)
            old_version, version = version, timeline.index_version(row)
            if version != old_version:
                self.reconstitute(timeline.index_on(timeline.days[row], row))
            yield row

    def _fixed_period(self, window: Window | None, last: int) -> float | None:
        """Return the fixed length of a period in years, or None to use the calendar time elapsed.

        Daily data use elapsed time, since exchanges have from 242 to 261 days a year. The length is
        fixed for monthly or rarer data, and if periods_per_year is given. It is also fixed if many
        dates are missing along with their returns, since the time between rows then means nothing.
        """
        history = self._returns.whole if window is None else window.usable.history
        calendar, dates = history.calendar, cast(Dates, self._timeline.dates)
        is_stated = self._timeline.settings.market.periods_per_year is not None
        if calendar.elapsed is None and (
            is_stated or calendar.periods <= 12 or is_sparse(dates[: last + 1], calendar.periods)
        ):
            return 1 / calendar.periods
        return None

    def _rating_basis(self, row: int) -> list[Any]:
        timeline, day = self._timeline, self._timeline.days[row]
        keys = ("benchmark", "demand", "cash_score")
        levels = (value_on(getattr(timeline.settings.mandate, key), day, key) for key in keys)
        return [timeline.scores_on(day), timeline.contents_on(day) or None, *levels]

    def rate_again(self, snapshot: Snapshot) -> None:
        try:
            mandate = self._timeline.settings.mandate
            self.rate_by(ratings_of(snapshot, mandate))
        except InputError:  # no score is known, so the last ratings stand, but prove no demand
            self.rated_by = self.rated_by._replace(demands=[])

    def _mind_halts(self, row: int, note: Callable[[str], None]) -> None:
        """Sell assets that have had no price for too long, and note gaps that may hide a move."""
        returns, caveats = self._returns.values, self._caveats
        overdue, held = self._halts.overdue(row) & ~self.never_sold, self.fund.weights != 0
        for asset in np.flatnonzero(overdue & held).tolist():
            day = self._halts.last_priced(asset, row)
            note(f"Sold {caveats.assets.labels[asset]} at the last price, of {day}.")
            caveats.sold_too_soon[asset] |= (np.abs(returns[asset, row:]) > 0).any()
        self.fund.sell(overdue)
        self.baseline.sell(overdue)
        if self.index is not None and self.index.weights[overdue].any():
            self.reconstitute(Index(self.index.weights, {}).reweighted(~overdue))
        if self._timeline.settings.market.gaps is None:
            coverage = self._returns.whole.coverage
            reopened = held & np.isnan(returns[:, row - 1]) & ~np.isnan(returns[:, row])
            caveats.moves_in_doubt |= reopened & (not coverage or coverage.rows[:, row] == 1)


CLASS_NAMES = ("green", "brown", "unrated", "excluded")


def classes_of(rulebook: Rulebook) -> Positions:
    """Return each asset's index in CLASS_NAMES. A banned one is "excluded", whatever its score."""
    classes = rulebook.ratings.classes().astype(np.int8)
    for ban in rulebook.bans:
        classes[rulebook.bar_of(ban).assets] = CLASS_NAMES.index("excluded")
    return cast(Positions, classes)


@dataclass
class Ledgers:
    """The holdings of the fund and the index over a finished run.

    Row numbers refer to the table of returns. The ledgers' first period is the row after `opened`.
    """

    timeline: Timeline
    opened: int
    fund: Ledger
    index: Ledger | None
    #: The fund's weights after each rebalance, by the row of its decision.
    rebalances: dict[int, Floats]
    classes: dict[int, Positions]

    @property
    def returns(self) -> ReturnTable:
        return cast(ReturnTable, self.timeline.returns)

    @property
    def closed(self) -> int:
        """The row of the last period that was earned."""
        return self.opened + len(self.fund.entries)

    def at_each_close(self, ledger: Ledger) -> Iterator[Floats]:
        """The weights after any trades, from the close of `opened` to that of `closed`."""
        return ledger.held(self.returns.values[:, self.opened + 1 :])

    def classes_at(self, row: int) -> Positions:
        rows = list(self.classes)
        return self.classes[rows[max(bisect_right(rows, row), 1) - 1]]

    def has_held(self, name: str, since: int) -> bool:
        """Whether the fund held an asset of this class in any period after the row `since`."""
        closes = zip(range(self.opened, self.closed), self.at_each_close(self.fund), strict=False)
        kind = CLASS_NAMES.index(name)
        return any(x[self.classes_at(row) == kind].any() for row, x in closes if row >= since)

    def index_for(self, call: str) -> Ledger:
        if self.index is None:
            raise InputError(
                f"{call} needs the index's members, each with its returns. Give index_weights; an "
                "index that is known by its returns alone will not do."
            )
        return self.index


# Performance figures from a ledger. Rates are annual.


def drawdown(returns: pd.Series[float]) -> pd.Series[float]:
    """Return the drawdown from the highest wealth so far, counting the initial wealth as a peak."""
    wealth = (1 + returns).cumprod()
    return wealth / wealth.cummax().clip(lower=1.0) - 1


def metrics(entries: pd.DataFrame, direction: int, first_purchase: float) -> dict[str, float]:
    """Return the performance, cost and rating figures of a ledger's entries.

    `direction` is 1 if a higher rating is greener, and -1 if a lower one is.
    """
    periods_per_year = 1 / entries["years"].mean()
    returns, root = entries["return"], periods_per_year**0.5
    excess = returns - entries["cash_return"]
    shortfall = entries["shortfall"]
    turnover = entries["turnover"].mean() * periods_per_year
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = np.log1p(returns).mean() * periods_per_year
        sharpe = np.divide(excess.mean(), excess.std()) * root
        sortino = np.divide(excess.mean(), np.sqrt((excess.clip(upper=0) ** 2).mean())) * root
    if returns.iloc[-1] <= -1:  # an average of gains says nothing of a fund that is gone
        sharpe = sortino = np.nan
    return {
        "growth_rate": growth,
        "annual_return": np.expm1(growth),
        "volatility": returns.std() * root,
        "sharpe": sharpe,
        "sortino": sortino,
        "max_drawdown": drawdown(returns).min(),
        "turnover": turnover,
        "running_turnover": max(turnover - first_purchase / entries["years"].sum(), 0.0),
        "costs": entries["cost"].mean() * periods_per_year,
        "financing": entries["financing"].mean() * periods_per_year,
        "mean_rating": entries["rating"].mean(),
        "worst_rating": direction * (direction * entries["rating"]).min(),
        "long_rating": entries["long_rating"].mean(),
        "below_demand": (shortfall > ON_LIMIT).where(shortfall.notna()).mean(),
        "final_wealth": np.prod(1 + returns.to_numpy()),
    }


def against_index(entries: pd.DataFrame, index: pd.DataFrame) -> dict[str, float]:
    periods_per_year, active = 1 / entries["years"].mean(), entries["return"] - index["return"]
    mean, error = active.mean() * periods_per_year, active.std() * periods_per_year**0.5
    return {
        "tracking_error": error,
        "promised_tracking_error": np.nan,
        "active_return": mean,
        "information_ratio": mean / error if error > 1e-12 else np.nan,
    }
