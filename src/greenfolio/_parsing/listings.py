"""Recognizes one listing in the spellings of several vendors: AAPL, AAPL UW Equity and AAPL.OQ.

A plain ticker is taken as American, so PRU matches neither PRU LN nor PRU.L.
"""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

from greenfolio._base.text import ticker_key

#: Each market's Bloomberg codes, and its suffixes at LSEG and Yahoo.
_MARKETS = {
    "US": ("US UN UW UQ UR UA UP UF UV", "US N O OQ"),
    "London": ("LN", "L UK"),
    "Xetra": ("GY GR", "DE"),
    "Paris": ("FP", "PA"),
    "Amsterdam": ("NA", "AS"),
    "Brussels": ("BB", "BR"),
    "Milan": ("IM", "MI"),
    "Madrid": ("SM SQ", "MC"),
    "Zurich": ("SW SE VX", "S SW"),
    "Stockholm": ("SS", "ST"),
    "Copenhagen": ("DC", "CO"),
    "Oslo": ("NO", "OL"),
    "Helsinki": ("FH", "HE"),
    "Tokyo": ("JP JT", "T"),
    "Hong Kong": ("HK", "HK"),
    "Sydney": ("AU AT", "AX"),
    "Toronto": ("CN CT", "TO"),
}
_BY_CODE = {code: market for market, (codes, _) in _MARKETS.items() for code in codes.split()}
_BY_SUFFIX = {end: market for market, (_, ends) in _MARKETS.items() for end in ends.split()}
_BLOOMBERG = re.compile(r"(\S+) ([A-Z]{2})(?: EQUITY)?")
_AMERICAN = re.compile(r"(?:NYSE|NASDAQ|NASDAQGS|AMEX|XNYS|XNAS): ?(.+)|(.+)-US|(.{4,})\.K")


@lru_cache(maxsize=2**16)
def listing_key(ticker: Any) -> tuple[str, str]:
    """The symbol, with its share class joined to it, and the market."""
    text = " ".join(str(ticker).upper().split()) if isinstance(ticker, str) else ticker_key(ticker)
    symbol, dot, suffix = text.rpartition(".")
    if coded := _BLOOMBERG.fullmatch(text):
        symbol, market = coded[1], _BY_CODE.get(coded[2], coded[2])
    elif american := _AMERICAN.fullmatch(text):
        symbol, market = american[1] or american[2] or american[3], "US"
    elif dot and suffix in _BY_SUFFIX:
        market = _BY_SUFFIX[suffix]
    else:
        symbol, market = text, "US"
    symbol = re.sub(r"\.([ABC])$", r"\1", ticker_key(symbol))
    return symbol.lstrip("0") if market == "Hong Kong" else symbol, market
