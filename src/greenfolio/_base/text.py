"""Text as people write it: cleaning it, its words for a missing value, and the keys of tickers."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import Any

_TEXT_GUARD = re.compile(r"""="(.*)"|'(.+)""", re.S)

MISSING = frozenset(
    "|na|n/a|n.a.|n.a|#n/a|#n/a n/a|#na|<na>|nan|-nan|nat|null|(null)|none|nil|.|..|...|-|--|---"
    "|\u2013|\u2014|\u2212|?|\\n|nr|n/r|n.r.|not rated|unrated|missing|no data|not available"
    "|#nv|k.a.|n/d|nd|n.d.|(blank)".split("|")
)
#: How Bloomberg, Datastream and LSEG say that they have no figure. "#N/A Requesting Data" is
#: not among them: it marks an export that was saved too early.
_NO_FIGURE = (
    *("#n/a invalid", "#n/a field", "#n/a sec", "#n/a fld", "#n/a history", "#n/a n.a", "$$er"),
    *("unable to collect data", "unable to resolve", "the record could not be found"),
)

INVISIBLE = "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"


def clean(text: str) -> str:
    """Text without the spaces and invisible marks that pasting leaves around it."""
    return text.strip() if text.isascii() else text.strip().strip(INVISIBLE).strip()


def is_missing(text: str) -> bool:
    text = text.lower()
    return text in MISSING or text.startswith(_NO_FIGURE)


def unguarded(text: str) -> str:
    """Remove the ="..." or leading apostrophe that makes a spreadsheet keep a cell as text."""
    guarded = text[:1] in ("=", "'") and _TEXT_GUARD.fullmatch(text)
    return (guarded[1] or guarded[2] or "") if guarded else text


def in_words(text: str) -> str:
    """Spell out the keywords in a text for non-programmers: max_weight is "maximum weight"."""
    return re.sub(r"\b(max|min)_", r"\1imum ", text).replace("_", " ")


def in_a_sentence(parts: list[str]) -> str:
    """A list as prose has it: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def joined_notes(*notes: str) -> str:
    """The notes that are not empty, each once, in one text."""
    return "; ".join(dict.fromkeys(filter(None, notes)))


# The keys by which tickers and groups match, however they are spelt.


CASH = "(cash)"
#: The name of the group of the assets that have none.
UNGROUPED = "(none)"
#: Not "NA", which is Namibia or North America.
_NO_GROUP = frozenset(
    "N/A|N.A.|#N/A|#N/A N/A|NAN|NULL|-|--|?"
    "|UNKNOWN|UNCLASSIFIED|NOT CLASSIFIED|NOT AVAILABLE".split("|")
)
#: A ticker in one of Bloomberg's markets whose letters are another exchange after a dot: PPC AT is
#: in Sydney, and PPC.AT in Athens. Digits alone are left out, as 600519 SS can only be Shanghai.
_OTHER_MARKET = re.compile(r"(.*[A-Z]\S*)\s+(AT|SS|PA|MC|IS|SG|BD|CR|ME)")
_SEPARATORS = re.compile(r"[\s./\u2010-\u2015-]+")


@lru_cache(maxsize=2**16)
def ticker_key(ticker: Any) -> str:
    """One key for BRK.B, brk-b and BRK/B; empty for a missing ticker."""
    if isinstance(ticker, float):
        ticker = int(ticker) if ticker.is_integer() else "" if ticker != ticker else ticker
    elif ticker is None or type(ticker).__name__ == "NAType":
        return ""
    text = re.sub(f"[{INVISIBLE}]", "", unicodedata.normalize("NFKC", str(ticker))).upper()
    if listed := _OTHER_MARKET.fullmatch(text.strip()):
        return f"{ticker_key(listed[1])} {listed[2]}"
    return _SEPARATORS.sub(".", text).strip(".")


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
