"""The unit of downloaded prices, which travels with them: London quotes in pence.

The mark outlives arithmetic, so it holds the range of the closes too. That shows whether the
user has converted them since.
"""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from greenfolio._base.errors import InputError, listing
from greenfolio._base.identifiers import ticker_key
from greenfolio._parsing.marks import QUOTED

_HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ILA": "ILS"}
_CURE = "Convert the prices to the capital's currency, and pass them as a dict."


def currency_of(unit: str) -> str:
    return _HUNDREDTHS.get(unit, unit)


def mark_units(prices: pd.DataFrame, units: Mapping[str, str]) -> None:
    """As one text, since pandas copies `attrs` in depth at every step."""
    closes = {ticker: prices[ticker].dropna() for ticker in units}
    prices.attrs[QUOTED] = json.dumps(
        {
            ticker_key(ticker): [units[ticker], each.min(), each.max(), each.iloc[-1]]
            for ticker, each in closes.items()
            if len(each)
        }
    )


def in_one_currency(
    quotes: dict[str, float], attrs: Mapping[Any, Any], needed: Callable[[str], bool]
) -> dict[str, float]:
    """The quotes in whole units of their currency, which those `needed` must share."""
    marks, whole = json.loads(attrs.get(QUOTED, "{}")), dict(quotes)
    by_currency = defaultdict(list)
    for ticker, quote in quotes.items():
        unit, lowest, highest, last = marks.get(ticker_key(ticker), ("", 0, 0, 0))
        if not 0.99 * lowest <= quote <= 1.01 * highest:
            continue  # converted already
        if unit in _HUNDREDTHS:
            if 100 * quote <= 1.01 * highest and not math.isclose(quote, last, rel_tol=0.01):
                raise InputError(f"Cannot tell whether {ticker} is still in {unit}. {_CURE}")
            whole[ticker] = quote / 100
        if needed(ticker):
            by_currency[currency_of(unit)].append(ticker)
    if len(by_currency) > 1:
        raise InputError(f"The prices are in several currencies ({by_unit(by_currency)}). {_CURE}")
    return whole


def by_unit(tickers: Mapping[str, list[str]]) -> str:
    return "; ".join(f"{unit}: {listing(each, 5)}" for unit, each in tickers.items())
