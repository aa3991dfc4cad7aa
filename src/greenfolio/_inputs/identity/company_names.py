"""Tell when one ticker stands for two companies.

PRU is Prudential plc in London and Prudential Financial in New York. Where both
tables have names, a score goes to a holding only if the names agree as well.
"""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from difflib import SequenceMatcher
from itertools import accumulate
from typing import Any

import numpy as np

from greenfolio._base.arrays import Mask

_FILLER = frozenset(
    "the inc incorporated corp corporation co company companies cos ltd limited plc sa se ag nv "
    "ab asa spa kgaa lp llc group holding holdings class cl a b c and of adr reit "
    "common stock shares ord com new npv us".split()
)
#: Legal forms, by the region that uses them. The names Merck KGaA and Merck & Co. differ only in
#: their legal form.
_FORMS = {
    **dict.fromkeys("inc incorporated corp corporation co company companies cos".split(), "US"),
    **dict.fromkeys(("plc", "ltd", "limited"), "UK"),
    **dict.fromkeys(("ag", "kgaa", "se", "sa", "nv", "spa", "ab", "asa", "oyj"), "Europe"),
}
_SHORT = {"intl": "international", "grp": "group", "hldgs": "holdings", "cos": "companies"}


def doubtful_matches(keys: list[str], held: list[Any], rated: list[Any]) -> Mask:
    """Mark the holdings whose name suggests that the score belongs to another company.

    `keys` are the holdings' ticker keys, `held` their names, and `rated` the score table's names.
    """
    named = [i for i in range(len(keys)) if held[i] is not None and rated[i] is not None]
    agree = {i for i in named if same_company(held[i], rated[i])}
    # If most names differ, the tables probably cover different markets. A similar name is then weak
    # evidence, so the names must have exactly the same words.
    if len(named) - len(agree) > max(2, len(named) / 2):
        agree = {i for i in agree if _words(held[i]) == _words(rated[i])}
    doubtful = np.zeros(len(keys), dtype=bool)
    doubtful[[i for i in named if i not in agree]] = True
    claims = defaultdict(list)
    for i, key in enumerate(keys):
        if held[i] is not None and not doubtful[i]:
            claims[key].append(i)
    for rivals in claims.values():
        if len({tuple(_core(held[i])) for i in rivals}) > 1:
            doubtful[rivals] = [
                rated[i] is None or _core(held[i]) != _core(rated[i]) for i in rivals
            ]
    return doubtful


def _words(name: Any) -> list[str]:
    plain = unicodedata.normalize("NFKD", re.sub(r"\(.*?\)|['.\u2019]", "", str(name)).lower())
    words = re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))
    return [_SHORT.get(word, word) for word in words]


def _core(name: Any) -> list[str]:
    return [word for word in _words(name) if word not in _FILLER] or _words(name)


def leading_names(name: Any) -> list[str]:
    """The ways to call a company by the start of its name: "exxon", and "exxonmobil"."""
    return list(accumulate(_core(name)))


def same_company(one: Any, other: Any) -> bool:
    ours, theirs = ({_FORMS[w] for w in _words(name) if w in _FORMS} for name in (one, other))
    if ours and theirs and not ours & theirs:
        return False
    for name, forms, rival in ((one, ours, other), (other, theirs, one)):
        # A name with a non-US legal form is taken as complete, so that Prudential plc does not
        # match as a short form of Prudential Financial.
        if forms and "US" not in forms and set(_core(name)) < set(_core(rival)) - {"international"}:
            return False
    return _alike(one, other)


def _alike(one: Any, other: Any) -> bool:
    short, long = sorted((_core(one), _core(other)), key=lambda words: len("".join(words)))
    initials = "".join(word[0] for word in long)
    joined_short, joined_long = "".join(short), "".join(long)
    return (
        set(short) <= set(long)
        or (len(joined_short) > 4 and joined_long.startswith(joined_short))
        or joined_short == initials
        or SequenceMatcher(None, joined_short, joined_long).ratio() > 0.8
    )
