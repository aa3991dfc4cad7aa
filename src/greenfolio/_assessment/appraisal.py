"""The holdings of an audit on its date: at the prices of that date, or at their own values."""

from __future__ import annotations

import datetime as dt
from typing import NamedTuple, cast

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError, give, warn
from greenfolio._inputs.holdings import Capital, Holdings, Matched
from greenfolio._inputs.valuation import (
    FAR_APART,
    PriceTerms,
    Valuation,
    currency_of_account,
    quotes_for,
    value_shares,
    value_weights,
)
from greenfolio._timeline import Snapshot, Timeline

#: No move of the market explains such a factor between a quote and a stated value. It comes from
#: pence, from a bond's price in percent, or from an index of total returns.
_ABSURD = 5


class Appraisal(NamedTuple):
    """Valued holdings, with the data of their date. `basis` says which values were used."""

    snapshot: Snapshot
    valuation: Valuation
    capital: Capital
    basis: str


def appraise(timeline: Timeline, pricing: PriceTerms | None) -> Appraisal:
    """Value the shares at the prices, unless the holdings' own values are as recent.

    Their own values also stand, with a warning, if the prices cannot be those of their shares.
    """
    matched, as_of = cast(Matched, timeline.holdings), timeline.settings.timing.as_of
    holdings, assets = matched.holdings, timeline.assets
    if pricing is None or holdings.values is None:
        return _as_stated(timeline)
    held = {assets.keys[at] for at in matched.first_rows}
    try:
        quotes = quotes_for(
            pricing, timeline.today, lambda each: not held.isdisjoint(assets.keys_of(each))
        )
        if _are_current(holdings, quotes.day or as_of, as_of):
            return _as_stated(timeline)
        account = value_shares(matched, quotes, pricing.money)
    except InputError as error:
        if holdings.weights is None:
            raise
        return _in_place_of_prices(timeline, str(error), {})
    snapshot = timeline.current(quotes.day)
    valuation = account.valuation_on(snapshot.day, timeline.returns)
    gaps = account.gaps[~np.isnan(account.gaps)]
    if holdings.weights is not None and (gaps > _ABSURD).any():
        listed = assets.listed(account.gaps > FAR_APART)
        reason = f"The prices of {listed} are far from those that the values imply. Check them."
        return _in_place_of_prices(timeline, reason, {"at the prices given": valuation.weights})
    if not account.value > 0:
        raise InputError("The holdings are worth 0 or less at these prices. Add the cash balance.")
    give(account.notices())
    capital = Capital(account.value, currency_of_account(account, pricing.money))
    basis = "The shares are valued at the prices" + (
        f" of {quotes.day}." if quotes.day else " given."
    )
    return Appraisal(snapshot, valuation, capital, basis)


def _are_current(holdings: Holdings, priced_on: dt.date | None, as_of: dt.date | None) -> bool:
    """Whether every security has a value of its own that is as recent as the prices."""
    if holdings.weights is None or holdings.dates is None or priced_on is None:
        return False
    rows = holdings.securities
    dates = holdings.dates[rows].tolist()
    has_values = np.nan_to_num(holdings.weights[rows]).all()
    return bool(has_values and priced_on <= min(dates) and max(dates) <= (as_of or dt.date.max))


def _as_stated(timeline: Timeline) -> Appraisal:
    matched = cast(Matched, timeline.holdings)
    day = matched.holdings.day
    snapshot = timeline.current(None if timeline.settings.timing.as_of else day)
    valuation = value_weights(matched, timeline.returns, snapshot.day)
    when = f", those of {day}" if day else ""
    basis = f"The holdings' own weights or values are used{when}."
    return Appraisal(snapshot, valuation, matched.holdings.capital, basis)


def _in_place_of_prices(timeline: Timeline, reason: str, others: dict[str, Floats]) -> Appraisal:
    warn("The shares were not valued at the prices, so the holdings' own values are used.", reason)
    stated = _as_stated(timeline)
    valuation = stated.valuation.with_note("the holdings are valued as they state")
    return stated._replace(valuation=valuation._replace(others={**valuation.others, **others}))
