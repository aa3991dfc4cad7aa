"""A live fund on the day of a rebalance: its positions, prices and cash, by asset."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.errors import InputError, listing
from greenfolio._base.notices import Figure, Notice, give
from greenfolio._inputs.returns.cleaning import clean_returns
from greenfolio._inputs.returns.wide_frame import split_long
from greenfolio._inputs.scores.by_asset import AssetScores, scores_of
from greenfolio._inputs.shares import Position, Positions, clean_shares, places_of, summed
from greenfolio._mandate.keywords import Dealing, Settings
from greenfolio._mandate.money import Money
from greenfolio._model.snapshot import Snapshot
from greenfolio._model.timeline import Timeline
from greenfolio._parsing.security_codes import Codes
from greenfolio._results.trading.prices import PriceTerms, Quotes, quotes_for

#: A price that differs by this factor from the one in the positions is more likely a slip.
_OTHER_PRICE = 1.45
#: The weight of a position of unknown value: too small to matter, but seen by every ban.
_TOKEN = 1e-8


@dataclass
class Fund:
    """Amounts are in the fund's currency.

    Attributes
    ----------
    held : the shares of each asset.
    price : what a share is worth; NaN if that is not known.
    tradable : the assets that have a price of today.
    listed : by place, the first row of the positions that is about each asset.
    """

    timeline: Timeline
    snapshot: Snapshot
    quotes: Quotes
    held: Floats
    price: Floats
    tradable: Mask
    cash: float
    flow: float
    listed: dict[int, Position]

    @property
    def value(self) -> float:
        """That of the positions and the cash, before the flow."""
        return float(np.nansum(self.held * self.price)) + self.cash

    @property
    def capital(self) -> float:
        return self.value + self.flow

    @property
    def unvalued(self) -> Mask:
        return np.asarray(np.isnan(self.price) & (self.held != 0))

    def unit(self, wealth: float) -> Floats:
        """The weight of one share in this much wealth."""
        token = _TOKEN / np.maximum(np.abs(self.held), 1.0)
        return np.where(np.isnan(self.price), token, self.price / wealth)


def fund_of(
    returns: pd.DataFrame,
    scores: Any,
    settings: Settings,
    given: Any,
    pricing: PriceTerms,
    dealing: Dealing,
) -> Fund:
    positions = clean_shares(given)
    timeline, places = _timeline(returns, scores, settings, positions)
    snapshot, assets = timeline.current(), timeline.assets
    quotes = quotes_for(pricing, snapshot, lambda ticker: bool(assets.keys_of(ticker)))
    price = assets.align(quotes.prices, np.nan, "prices")[0]
    if not (price > 0).any():
        raise InputError(
            f"prices has no price above 0 for any of the assets, such as "
            f"{listing(assets.labels, 5)}. Check its tickers."
        )
    if (price < 0).any():
        raise InputError(f"The prices of {assets.listed(price < 0)} are below 0. Correct them.")
    price[price == 0] = np.nan
    tradable = ~np.isnan(price) & ~assets.named(quotes.stale) & ~snapshot.unpriced
    held = summed(places, [each.shares for each in positions.securities], len(assets))
    values = summed(places, _values(positions.securities, pricing.money, quotes), len(assets))
    stated = np.abs(values / np.where((held != 0) & (values != 0), held, np.nan))
    give(_about_prices(snapshot, price, stated, held))
    price = np.where(np.isnan(price), stated, price)
    cash = _cash(positions.cash, dealing.cash, pricing.money, quotes)
    listed = dict(zip(reversed(places), reversed(positions.securities), strict=True))
    fund = Fund(timeline, snapshot, quotes, held, price, tradable, cash, dealing.flow, listed)
    if not fund.capital > 0:
        raise InputError(
            f"The fund is worth {fund.value:,.2f}, and flow={fund.flow:,.2f} leaves nothing to "
            "invest. To launch a fund, give cash=."
        )
    return fund


def _timeline(
    frame: pd.DataFrame, scores: Any, settings: Settings, positions: Positions
) -> tuple[Timeline, list[int]]:
    """That of a solve, with the positions that the returns lack added as in an audit."""
    frame, scores = split_long(frame, scores)
    returns = clean_returns(frame, settings.market, settings.timing.as_of)
    matched, count = scores_of(returns.assets, scores, settings.mandate), len(returns.assets)
    places, added = places_of(positions.securities, matched)
    if added:
        returns = returns.with_assets([each.ticker for each in added])
        codes = [Codes() for _ in range(count)] + [each.codes for each in added]
        matched = AssetScores(matched.table, returns.assets, codes)
    return Timeline(matched, returns, settings, np.arange(len(matched.assets)) < count), places


def _values(positions: list[Position], money: Money, quotes: Quotes) -> Floats:
    """What the table of positions says; NaN if that cannot be converted."""
    values, units = np.array([each.value for each in positions]), [each.unit for each in positions]
    if np.isnan(values).all() or not money.can_convert(units):
        return np.full(len(values), np.nan)
    labels = [each.ticker for each in positions]
    return np.asarray(
        values * money.factors(units, quotes.day, labels, "The values of the positions")
    )


def _cash(rows: list[Position], stated: float, money: Money, quotes: Quotes) -> float:
    """The positions may list the cash themselves, in several currencies."""
    amounts, units = np.array([each.value for each in rows]), [each.unit for each in rows]
    if np.isnan(amounts).any():
        raise InputError("The positions have a row of cash with no amount. Fill it in, or drop it.")
    labels = [each.ticker for each in rows]
    listed = float(amounts @ money.factors(units, quotes.day, labels, "The amounts of cash"))
    if listed and stated and abs(listed - stated) > 0.01:
        raise InputError(
            f"The positions list {listed:,.2f} in cash, and cash={stated:,.2f} says otherwise. "
            "Give one of the two; a deposit or a withdrawal is flow=."
        )
    return stated or listed


def _about_prices(
    snapshot: Snapshot, price: Floats, stated: Floats, held: Floats
) -> Iterator[Notice]:
    assets, unpriced = snapshot.assets, np.isnan(price) & (held != 0)
    cases = (
        (
            np.abs(np.log(price / stated)) > np.log(_OTHER_PRICE),
            "The prices of {assets} are far from those that the values in the positions imply.",
            "Check for a split, a price in pence or in another currency, or a wrong ticker.",
        ),
        (
            unpriced & ~np.isnan(stated),
            "{assets} have no price, and are valued as in the positions.",
            "",
        ),
        (
            unpriced & np.isnan(stated),
            "{assets} have no price, so the fund's value leaves them out, and no rule is shown to "
            "be met.",
            "Give each its last known price, and a max_trade of 0 to keep it from being traded.",
        ),
    )
    for which, cause, cure in cases:
        if which.any():
            yield Notice(Figure.OTHER, cause, cure, assets.labels_of(which))
