"""A live fund on the day of a rebalance: its positions, prices and cash, by asset."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.errors import InputError, listing
from greenfolio._base.notices import Figure, Notice, give, warn
from greenfolio._inputs.holdings import UNVALUED_WEIGHT
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.prices import FAR_APART
from greenfolio._inputs.returns.cleaning import clean_returns
from greenfolio._inputs.returns.wide_frame import split_long
from greenfolio._inputs.scores.by_asset import AssetScores, scores_of
from greenfolio._inputs.shares import FundPositions, Position, clean_shares, places_of, summed
from greenfolio._mandate.keywords import Dealing, Settings
from greenfolio._mandate.money import Money
from greenfolio._model.snapshot import Snapshot
from greenfolio._model.timeline import Timeline
from greenfolio._parsing.currencies import are_currencies, currency_of
from greenfolio._parsing.security_codes import Codes
from greenfolio._results.trading.prices import PriceTerms, Quotes, local_columns, quotes_for

#: The returns may end this long before the prices without a warning, as monthly returns do.
_A_MONTH = dt.timedelta(days=35)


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
        """The value of the positions and the cash, before any deposit or withdrawal."""
        return float(np.nansum(self.held * self.price)) + self.cash

    @property
    def capital(self) -> float:
        return self.value + self.flow

    @property
    def is_launch(self) -> bool:
        return not self.held.any()

    @property
    def unvalued(self) -> Mask:
        return np.asarray(np.isnan(self.price) & (self.held != 0))

    def unit(self, wealth: float) -> Floats:
        """The weight of one share in this much wealth; a negligible one if it has no price."""
        unvalued = UNVALUED_WEIGHT / np.maximum(np.abs(self.held), 1.0)
        return np.where(np.isnan(self.price), unvalued, self.price / wealth)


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
    snapshot, price = _on_day_of(quotes, snapshot), _prices(assets, quotes)
    _refuse_other_currencies(positions, places, assets, quotes, pricing.money)
    _refuse_cash_as_shares(positions.securities, places, price)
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
            "invest. "
            + (
                "To close it, sell every position."
                if held.any()
                else "To launch a fund, give cash=."
            )
        )
    return fund


def _timeline(
    frame: pd.DataFrame, scores: Any, settings: Settings, positions: FundPositions
) -> tuple[Timeline, list[int]]:
    """The timeline of the assets, and each position's place among them.

    It is built as for a solve. Positions that the returns lack are added, as in an audit.
    """
    frame, scores = split_long(frame, scores)
    returns = clean_returns(frame, settings.market, settings.timing.as_of)
    matched, count = scores_of(returns.assets, scores, settings.mandate), len(returns.assets)
    places, added = places_of(positions.securities, matched)
    if added:
        returns = returns.with_assets([each.ticker for each in added])
        codes = [Codes() for _ in range(count)] + [each.codes for each in added]
        matched = AssetScores(matched.table, returns.assets, codes)
    return Timeline(matched, returns, settings, np.arange(len(matched.assets)) < count), places


def _on_day_of(quotes: Quotes, snapshot: Snapshot) -> Snapshot:
    """The snapshot, moved to the date of the prices if that is later.

    The climate path and any levels given by date must be read on the day of the trades.
    """
    if quotes.day is None or snapshot.day is None or quotes.day <= snapshot.day:
        return snapshot
    if quotes.day - snapshot.day > _A_MONTH:
        cause = f"The returns end on {snapshot.day}, long before the prices of {quotes.day}."
        warn(cause, "Bring them up to date.", Figure.RISK)
    return replace(snapshot, day=quotes.day)


def _prices(assets: Assets, quotes: Quotes) -> Floats:
    price = assets.align(quotes.prices, np.nan, "prices")[0]
    if not (price > 0).any():
        raise InputError(
            f"prices has no price above 0 for any of the assets, such as "
            f"{listing(assets.labels, 5)}. Check its tickers."
        )
    if (price < 0).any():
        raise InputError(f"The prices of {assets.listed(price < 0)} are below 0. Correct them.")
    return np.where(price > 0, price, np.nan)


def _refuse_other_currencies(
    positions: FundPositions, places: list[int], assets: Assets, quotes: Quotes, money: Money
) -> None:
    """Raise if the prices and positions are in several currencies, and no rates were given."""
    if money.exchange_rates is not None:
        return
    quoted = local_columns(assets, quotes, None)["currency"]
    rows = zip(positions.securities, places, strict=True)
    units = {quoted[at] or row.currency for row, at in rows} | {money.currency or ""}
    units |= {row.unit for row in positions.cash} | {
        row.unit for row in positions.securities if row.unit != row.currency
    }
    if len(found := sorted({*map(currency_of, units)} - {""})) > 1:
        raise InputError(
            f"The positions and their prices are in several currencies: {listing(found)}. Give "
            "the fund's as currency=, with exchange_rates= and the prices' currencies=."
        )


def _refuse_cash_as_shares(rows: list[Position], places: list[int], price: Floats) -> None:
    """Raise if a position has no price and a currency code as its ticker: it is probably cash.

    A currency code can be a real ticker too, but then it has a price.
    """
    unpriced = (
        str(row.ticker) for row, at in zip(rows, places, strict=True) if np.isnan(price[at])
    )
    if codes := [ticker for ticker in unpriced if are_currencies([ticker])]:
        raise InputError(
            f"The positions {listing(codes)} have no price, and look like cash. If they are, label "
            f"each as in 'Cash {codes[0]}'; if not, give their prices."
        )


def _values(positions: list[Position], money: Money, quotes: Quotes) -> Floats:
    """The positions' stated values in the fund's currency; NaN if they cannot be converted."""
    values, units = np.array([each.value for each in positions]), [each.unit for each in positions]
    if np.isnan(values).all() or not money.can_convert(units):
        return np.full(len(values), np.nan)
    labels = [each.ticker for each in positions]
    return np.asarray(
        values * money.factors(units, quotes.day, labels, "The values of the positions")
    )


def _cash(rows: list[Position], stated: float, money: Money, quotes: Quotes) -> float:
    """The fund's cash: as `stated`, or the sum of the positions' cash rows in its currency.

    If both are given, they must agree.
    """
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
            np.abs(np.log(price / stated)) > np.log(FAR_APART),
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
            "{assets} have no price, so the fund's value leaves them out, and no rule can be "
            "confirmed as met.",
            "Give each its last known price, and a max_trade of 0 to keep it from being traded.",
        ),
    )
    for which, cause, cure in cases:
        if which.any():
            yield Notice(Figure.OTHER, cause, cure, assets.labels_of(which))
