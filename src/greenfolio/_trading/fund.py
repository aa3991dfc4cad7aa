"""A live fund on the day of a rebalance: its account, its flow, and the data of that day."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import InputError, give, listing
from greenfolio._base.text import ticker_key
from greenfolio._inputs.holdings import Holdings, Matched
from greenfolio._inputs.matching import OTHER_CODE
from greenfolio._inputs.valuation import Account, PriceTerms, quotes_for, value_shares
from greenfolio._mandate.mandate import Dealing, Settings
from greenfolio._timeline import Purpose, Snapshot, Timeline, prepare

#: The weight at which a position of unknown value enters the plan. It is too small to affect any
#: figure, but it keeps the position's place under a limit on names.
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True)
class Fund:
    """`flow` is the deposit, or below 0 the withdrawal, in the fund's currency."""

    timeline: Timeline
    snapshot: Snapshot
    account: Account
    flow: float

    @property
    def capital(self) -> float:
        """The value of the positions and the cash after the flow."""
        return self.account.value + self.flow

    @property
    def is_launch(self) -> bool:
        return not self.account.held.any()

    @property
    def tradable(self) -> Mask:
        """The assets that have a price of today."""
        is_stale = self.snapshot.assets.named(self.account.quotes.stale)
        return ~np.isnan(self.account.quoted) & ~is_stale & ~self.snapshot.unpriced

    @property
    def unit(self) -> Floats:
        """The weight of one share in the capital."""
        price, held = self.account.price, self.account.held
        return np.where(
            np.isnan(price), _NEGLIGIBLE / np.maximum(np.abs(held), 1.0), price / self.capital
        )


def fund_of(
    returns: pd.DataFrame,
    scores: Any,
    settings: Settings,
    positions: Holdings,
    pricing: PriceTerms,
    dealing: Dealing,
) -> Fund:
    _refuse_blank_rows(positions)
    timeline = prepare(returns, scores, settings, Purpose.ORDERS, positions)
    matched, assets = cast(Matched, timeline.holdings), timeline.assets
    _refuse_shared_tickers(matched)
    quotes = quotes_for(pricing, timeline.today, lambda ticker: bool(assets.keys_of(ticker)))
    account = value_shares(matched, quotes, pricing.money, dealing.cash)
    give(account.notices())
    fund = Fund(timeline, timeline.current(quotes.day), account, dealing.flow)
    if not fund.capital > 0:
        cure = (
            "To launch a fund, give cash=."
            if fund.is_launch
            else "To close it, sell every position."
        )
        raise InputError(
            f"The fund is worth {account.value:,.2f}, and flow={fund.flow:,.2f} leaves nothing to "
            f"invest. {cure}"
        )
    return fund


def _refuse_blank_rows(positions: Holdings) -> None:
    tickers, shares = positions.tickers, cast(Floats, positions.shares)
    if blank := [
        i for i in positions.securities if np.isnan(shares[i]) or not ticker_key(tickers[i])
    ]:
        named = listing(tickers[i] or positions.companies[i] or "without a name" for i in blank)
        raise InputError(
            f"The positions {named} have no number of shares, or no ticker. Fill it in. If a row "
            "is an accrual or a fee, label it 'Cash' to count it as cash. If it is a sum of other "
            "rows, label it 'Total'."
        )


def _refuse_shared_tickers(matched: Matched) -> None:
    """Raise if an order for a position could be taken for one in another security."""
    assets, counts = matched.scores.assets, Counter(matched.scores.assets.keys)
    for place, row in matched.first_rows.items():
        ticker = matched.holdings.tickers[row]
        if len(keys := assets.keys_of(ticker)) > 1:
            raise InputError(
                f"The position {ticker} may be any of the assets {listing(keys)}. Give it the "
                "ticker that it has in the returns."
            )
        if matched.scores.how[place] == OTHER_CODE or counts[assets.keys[place]] > 1:
            raise InputError(
                f"The position {ticker} shares its ticker with another security, but not its name, "
                "ISIN, SEDOL or CUSIP. Correct the code, or give it a ticker of its own."
            )
