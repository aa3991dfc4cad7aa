"""The keys by which tickers and groups match, however they are spelt."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import Any

from greenfolio._base.text import INVISIBLE, clean

CASH = "(cash)"
#: Not "NA", which is Namibia or North America.
_NO_GROUP = frozenset(
    "N/A|N.A.|#N/A|#N/A N/A|NAN|NULL|-|--|?"
    "|UNKNOWN|UNCLASSIFIED|NOT CLASSIFIED|NOT AVAILABLE".split("|")
)


@lru_cache(maxsize=2**16)
def ticker_key(ticker: Any) -> str:
    """One key for BRK.B, brk-b and BRK/B; empty for a missing ticker."""
    if isinstance(ticker, float):
        ticker = int(ticker) if ticker.is_integer() else "" if ticker != ticker else ticker
    elif ticker is None or type(ticker).__name__ == "NAType":
        return ""
    text = re.sub(f"[{INVISIBLE}]", "", unicodedata.normalize("NFKC", str(ticker))).upper()
    return re.sub(r"[\s./\u2010-\u2015-]+", ".", text).strip(".")


@lru_cache(maxsize=2**12)
def group_key(cell: Any) -> str:
    """The key by which group names match.

    Case and spacing are ignored. Signs are kept, so A+ and A- are different groups. The key of
    a blank or a placeholder is empty.
    """
    if not isinstance(cell, str):
        return ticker_key(cell)
    key = " ".join(clean(cell).upper().split())
    return "" if key in _NO_GROUP else key
