"""The prices, as quoted, at which a rebalance trades shares and an audit values them."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

import greenfolio as gf
from greenfolio._base.frames import READING
from greenfolio._base.messages import InputError, give, listing, warn
from greenfolio._cli.arguments import currencies_of, read_file, within_dates
from greenfolio._files.market_data import read_share_prices
from greenfolio._inputs.holdings import has_shares
from greenfolio._inputs.valuation import ADJUSTED_CLOSES, FAR_APART, units_of_prices
from greenfolio._mandate import checks
from greenfolio._parsing import labels as names
from greenfolio._parsing.prices import recorded_units
from greenfolio._parsing.spellings import currency_of, size_of
from greenfolio._yahoo import local_prices


def share_prices(args: Namespace) -> dict[str, Any]:
    """Return the keywords `prices` and `currencies` for `rebalance`."""
    if args.returns and not args.prices:
        raise InputError("Orders need the prices of the shares, and not returns. Give --prices.")
    path = None if args.tickers else args.files[0]
    history, currencies = None if args.returns else _history(args, path), currencies_of(args)
    if history is not None and not args.prices:
        _doubt_adjusted(args, history)
        return {"prices": history, "currencies": currencies}
    prices = read_file(args, "share_prices", read_share_prices, args.prices)
    own = None if recorded_units(prices) else currencies
    if history is not None:
        _doubt_far(args, _last(args, prices, own), _last(args, history, currencies))
    return {"prices": prices, "currencies": own}


def audit_prices(args: Namespace, holdings: Any, path: str | None) -> dict[str, Any]:
    """Return the keywords `prices` and `currencies` for an audit, if there are shares to value."""
    if args.returns or not (path or args.tickers) or not has_shares(holdings):
        return {}
    _doubt_adjusted(args, history := _history(args, path))
    return {"prices": history, "currencies": currencies_of(args)}


def _history(args: Namespace, path: str | None) -> pd.DataFrame:
    """Return the price history as quoted: with no currency conversion, and no dividends added."""
    if path is None:
        return local_prices(args.tickers, args.since, args.until)
    return within_dates(
        args, read_file(args, "prices", gf.read_prices, path, args.prices_column), path
    )


def _doubt_adjusted(args: Namespace, history: pd.DataFrame) -> None:
    """Warn where the library cannot see that the prices are adjusted, or are of a past date."""
    column = names.word(history.attrs.get(READING, {}).get("value_columns"))
    if (args.as_of or args.until) and (args.tickers or column in names.ADJUSTED):
        give([ADJUSTED_CLOSES])


def _last(args: Namespace, prices: pd.DataFrame, currencies: Any) -> pd.DataFrame:
    """Each ticker's last price in whole units of its currency, and that currency if it is known."""
    units = pd.Series(units_of_prices(prices, currencies), prices.columns, object).fillna("")
    if args.as_of and isinstance(prices.index, pd.DatetimeIndex):
        prices = prices.loc[: str(checks.date("--as-of", args.as_of))]
    last = prices.ffill().iloc[-1] if len(prices) else np.nan
    table = pd.DataFrame({"price": last * units.map(size_of), "currency": units.map(currency_of)})
    return table[(table["price"] > 0) & ~table.index.duplicated()]


def _doubt_far(args: Namespace, today: pd.DataFrame, history: pd.DataFrame) -> None:
    """Warn about prices in --prices that are far from the last prices in the history.

    A history of total returns has different levels from the traded prices. So the warning is given
    only if most prices agree with the history, or differ from it by a factor of 100.
    """
    history = history.reindex(today.index)
    ratios = (today["price"] / history["price"])[today["currency"] == history["currency"]]
    apart = ratios.map(np.log).abs()
    in_pence = (apart - np.log(100)).abs() < 0.2
    is_alike = ((apart < 0.2) | in_pence).mean() > 0.5
    if is_alike and len(far := apart.index[apart > np.log(FAR_APART)]):
        warn(
            f"The prices of {listing(far)} in {args.prices} are far from those in the history.",
            "Check for a split, or for pence that are called GBP rather than GBp.",
        )
