"""Whole shares for a portfolio's weights."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.errors import InfeasibleError, InputError, listing
from greenfolio._base.identifiers import CASH, ticker_key
from greenfolio._base.notices import warn
from greenfolio._inputs.identity.assets import Assets
from greenfolio._mandate import checks
from greenfolio._model.check import BREACHED, check
from greenfolio._model.decision import Decision
from greenfolio._model.universe import Universe
from greenfolio._results.order_plan import planned_shares
from greenfolio._results.order_prices import PriceTerms, Quotes, quotes_for

#: Beyond this share of the book, rounding has changed the portfolio enough to say so.
_FAR = 0.1


def orders(
    decision: Decision,
    target: Floats,
    pricing: PriceTerms,
    capital: float,
    holdings: Any,
    min_trade: float,
) -> pd.DataFrame:
    capital = checks.POSITIVE.check("capital", capital)
    least = checks.NOT_NEGATIVE.check("min_trade", min_trade) / capital
    holdings = None if holdings is None else _checked_shares(holdings)
    quotes = _quotes(decision, target, pricing, holdings)
    price, _ = decision.snapshot.assets.align(quotes.prices, np.nan, "prices")
    _refuse_unpriced(decision, (target != 0) & ~(price > 0))
    lots = np.where(price > 0, price, 1.0) / capital
    if holdings is None and decision.mandate.holdings is not None:
        holdings = _shares_of(decision.mandate.holdings, quotes.prices, capital)
    held, strays = (
        (None, {})
        if holdings is None
        else decision.snapshot.assets.align(holdings, 0.0, "holdings")
    )
    if least and held is not None:
        _refuse_unpriced(decision, (held != 0) & ~(price > 0))
    shares = planned_shares(decision, target, lots, held, least)
    is_no_nearer_than_cash = np.abs(shares * lots - target).sum() >= np.abs(target).sum() > 0
    if is_no_nearer_than_cash and not (np.abs(target) >= lots).any():
        raise _too_small(target, lots, capital)
    table = pd.DataFrame(
        {"price": price, "shares": _counts(shares), "value": shares * lots * capital},
        index=decision.snapshot.assets.index,
    ).assign(weight=shares * lots, target=target)
    _warn_of_drift(shares * lots, target, capital, least)
    _warn_of_misses(decision, shares * lots, None if held is None else held * lots)
    if currency := pricing.money.currency:
        table = table.assign(**_local_columns(decision.snapshot.assets, quotes, currency))
    if held is not None:
        table = _with_trades(table, held, strays)
    table.attrs["cash"] = capital - float(table["value"].sum())
    return table


def _quotes(decision: Decision, target: Floats, pricing: PriceTerms, holdings: Any) -> Quotes:
    assets = decision.snapshot.assets
    held = decision.mandate.holdings if holdings is None else holdings
    held = [ticker for ticker, size in (held or {}).items() if size]
    keys = {*compress(assets.keys, (target != 0) | assets.named(held)), *map(ticker_key, held)}
    return quotes_for(
        pricing,
        decision.snapshot,
        lambda ticker: not keys.isdisjoint([ticker_key(ticker), *assets.keys_of(ticker)]),
    )


def _local_columns(assets: Assets, quotes: Quotes, currency: str) -> dict[str, Any]:
    units = [*(quotes.units.get(ticker, currency) for ticker in quotes.local), None]
    return {
        "local_price": assets.align(quotes.local, np.nan, "prices")[0],
        "currency": [units[at] for at in assets.find_in(list(quotes.local))],
    }


def _refuse_unpriced(decision: Decision, unpriced: Any) -> None:
    if unpriced.any():
        listed = decision.snapshot.assets.listed(unpriced)
        raise InputError(f"prices has no price above 0 for {listed}. Add them.")


def _checked_shares(holdings: Any) -> dict[str, float]:
    shares: dict[str, float] = checks.WEIGHTS.check("holdings", holdings)
    if any(count % 1 for count in shares.values()) and max(map(abs, shares.values())) <= 1:
        raise InputError(
            "The holdings given to orders look like weights. Give numbers of shares here, "
            "or give the weights to solve as holdings=."
        )
    return shares


def _shares_of(weights: Any, quotes: dict[str, float], capital: float) -> dict[str, float]:
    price = {ticker_key(ticker): quote for ticker, quote in quotes.items() if quote > 0}
    held = {ticker: weight for ticker, weight in weights.items() if weight and ticker != CASH}
    if unpriced := [ticker for ticker in held if ticker_key(ticker) not in price]:
        raise InputError(f"prices has no price for the holdings {listing(unpriced)}. Add them.")
    return {t: round(weight * capital / price[ticker_key(t)]) for t, weight in held.items()}


def _counts(shares: Floats) -> Any:
    """Only a fraction of a share that is held, and stays, makes them floats."""
    return shares if (shares % 1).any() else shares.astype(np.int64)


def _too_small(target: Floats, lots: Floats, capital: float) -> InfeasibleError:
    """Suggest a round sum at which one share of each is a small part of the book."""
    times = lots[target != 0].sum() / (_FAR * np.abs(target).sum())
    enough = float(10 ** np.ceil(np.log10(capital * times)))
    return InfeasibleError(
        f"capital={capital:,.2f} is too small: no weight buys a whole share. "
        f"Try capital={enough:.0f}.",
        ["capital"],
        {"capital": enough},
    )


def _warn_of_drift(weights: Floats, target: Floats, capital: float, least: float) -> None:
    distance = np.abs(weights - target).sum()
    if distance > _FAR * np.abs(target).sum():
        cure = "a lower min_trade" if least else "fewer assets, as by max_names"
        warn(
            f"capital={capital:,.2f} is too small to follow the weights closely: whole shares "
            f"miss them by {distance:.0%} of wealth in all.",
            f"Use more capital, or {cure}.",
        )


def _warn_of_misses(decision: Decision, weights: Floats, before: Floats | None) -> None:
    """The orders get the verdicts that an audit of them would."""
    universe = decision.universe
    if before is not None:
        universe = Universe(
            replace(decision.snapshot, holdings=before), decision.mandate, universe.method
        )
    missed = [
        f"{rule.name} by {abs(value - limit):.3g} ({value:.7g} against {limit:.7g})"
        for rule, _, limit, value, *_ in check(universe, weights).having(BREACHED)
    ]
    if missed:
        warn(
            f"Rounding to whole shares passes {listing(missed)}.",
            "These are the nearest orders found; to keep every rule, solve with a little margin "
            "on it, or use more capital.",
        )


def _with_trades(table: pd.DataFrame, held: Floats, strays: dict[str, float]) -> pd.DataFrame:
    """A holding outside the assets gets a row of its own, to be sold."""
    if strays:
        sold = pd.DataFrame(0, index=list(strays), columns=["shares", "value", "weight", "target"])
        table, held = pd.concat([table, sold]), np.append(held, list(strays.values()))
    return table.assign(held=_counts(held), trade=table["shares"].to_numpy() - _counts(held))
