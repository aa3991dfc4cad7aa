"""Whole shares for a portfolio's weights."""

from __future__ import annotations

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Optimum
from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import InfeasibleError, InputError, give, listing
from greenfolio._base.text import CASH, ticker_key
from greenfolio._engine.decision import Decision
from greenfolio._inputs.holdings import checked_shares
from greenfolio._inputs.valuation import PriceTerms, Quotes, local_columns, quotes_for
from greenfolio._mandate import checks
from greenfolio._rules.rule import refuse_other_than_tickers
from greenfolio._solver.lots import LotProblem
from greenfolio._trading.trades import FAR, as_counts, cash_left, trade_notices, trades_for

#: A holding counts as unchanged if it is within this fraction of its planned weight, plus one
#: share.
_DRIFT = 0.05


def orders(
    outcome: Optimum, pricing: PriceTerms, capital: float, holdings: Any, min_trade: float
) -> pd.DataFrame:
    decision, target, assets = outcome.decision, outcome.weights, outcome.decision.snapshot.assets
    capital = checks.POSITIVE.check("capital", capital)
    least = checks.NOT_NEGATIVE.check("min_trade", min_trade) / capital
    holdings = None if holdings is None else checked_shares("holdings", holdings)
    quotes = _quotes(decision, target, pricing, holdings)
    price, _ = assets.align(quotes.prices, np.nan, "prices")
    if (unpriced := (target != 0) & ~(price > 0)).any():
        raise InputError(f"prices has no price above 0 for {assets.listed(unpriced)}. Add them.")
    if holdings is None and decision.mandate.holdings is not None:
        holdings = _shares_of(decision.mandate.holdings, quotes.prices, capital)
    held, strays = assets.align(holdings or {}, 0.0, "holdings")
    refuse_other_than_tickers(decision.snapshot, "holdings", strays)
    book = _book(decision, target, price / capital, held, least)
    flow = None if holdings is None else _flow(decision, book)
    if flow == 0:
        book = book._replace(alone=_left_alone(decision, book))
    trades = trades_for(decision, book, flow)
    weights = trades.after.weights
    is_no_nearer_than_cash = np.abs(weights - target).sum() >= np.abs(target).sum() > 0
    if is_no_nearer_than_cash and not (np.abs(target) >= book.unit).any():
        raise _too_small(target, book.unit, capital)
    give(trade_notices(trades, outcome, capital))
    columns = {"shares": as_counts(trades.shares), "value": trades.shares * np.nan_to_num(price)}
    table = pd.DataFrame({"price": price, **columns}, assets.index)
    table = table.assign(weight=weights, target=target)
    if currency := pricing.money.currency:
        table = table.assign(**local_columns(assets, quotes, currency))
    if holdings is not None:
        table = _with_trades(table, held, strays)
    table.attrs["cash"] = cash_left(capital - float(table["value"].sum()), capital)
    return table


def _book(
    decision: Decision, target: Floats, unit: Floats, held: Floats, least: float
) -> LotProblem:
    """What to round: lots of one share, no costs, and a full sale of unpriced holdings."""
    ones, is_priced = decision.rulebook.ones, unit > 0
    return LotProblem(
        target,
        np.where(is_priced, unit, 1e-12),
        held,
        origin=0 * ones,
        lot=ones,
        least=least,
        cost=0 * ones,
        frozen=decision.rulebook.frozen & (held != 0),
        barred=(target == 0) & ~(decision.rulebook.holdable & is_priced),
        alone=ones < 0,
    )


def _flow(decision: Decision, book: LotProblem) -> float:
    """The deposit that the capital implies, as a fraction of it; negative for a withdrawal.

    It compares the shares held with the weights that the plan started from. A difference that
    rounding to whole shares could explain counts as 0.
    """
    planned = decision.rulebook.fund.holdings
    if planned is None or not planned.any():
        return 0.0
    flow = 1 - float(np.abs(book.held) @ book.unit / np.abs(planned).sum())
    rounding = np.linalg.norm(book.unit[planned != 0]) / np.abs(planned).sum()
    return flow if abs(flow) > rounding else 0.0


def _left_alone(decision: Decision, book: LotProblem) -> Mask:
    target, weights = book.target, book.held * book.unit
    is_near = np.abs(target - weights) <= book.unit + _DRIFT * np.abs(target)
    return np.asarray((target == decision.rulebook.fund.holdings) & is_near & (target != 0))


def _quotes(decision: Decision, target: Floats, pricing: PriceTerms, holdings: Any) -> Quotes:
    assets = decision.snapshot.assets
    held = decision.mandate.holdings if holdings is None else holdings
    held = [ticker for ticker, size in (held or {}).items() if size]
    keys = {*compress(assets.keys, (target != 0) | assets.named(held)), *map(ticker_key, held)}
    if pricing.as_of is None and decision.snapshot.is_point_in_time:
        pricing = pricing._replace(as_of=decision.snapshot.day)
    return quotes_for(
        pricing,
        decision.snapshot.day,
        lambda ticker: not keys.isdisjoint([ticker_key(ticker), *assets.keys_of(ticker)]),
    )


def _shares_of(weights: Any, quotes: dict[str, float], capital: float) -> dict[str, float]:
    price = {ticker_key(ticker): quote for ticker, quote in quotes.items() if quote > 0}
    held = {ticker: weight for ticker, weight in weights.items() if weight and ticker != CASH}
    if unpriced := [ticker for ticker in held if ticker_key(ticker) not in price]:
        raise InputError(f"prices has no price for the holdings {listing(unpriced)}. Add them.")
    return {t: round(weight * capital / price[ticker_key(t)]) for t, weight in held.items()}


def _too_small(target: Floats, lots: Floats, capital: float) -> InfeasibleError:
    """The error for a capital that is too small to buy whole shares.

    It suggests a power of ten at which one share of each asset is a small part of the portfolio.
    """
    times = lots[target != 0].sum() / (FAR * np.abs(target).sum())
    enough = float(10 ** np.ceil(np.log10(capital * times)))
    return InfeasibleError(
        f"capital={capital:,.2f} is too small: no weight buys a whole share. "
        f"Try capital={enough:.0f}.",
        ["capital"],
        {"capital": enough},
    )


def _with_trades(table: pd.DataFrame, held: Floats, strays: dict[str, float]) -> pd.DataFrame:
    """The table with the columns `held` and `trade` added.

    A holding that is not among the assets gets a row of its own, and is sold.
    """
    if strays:
        sold = pd.DataFrame(0, index=list(strays), columns=["shares", "value", "weight", "target"])
        table, held = pd.concat([table, sold]), np.append(held, list(strays.values()))
    return table.assign(held=as_counts(held), trade=table["shares"].to_numpy() - as_counts(held))
