"""Text as people paste it, and their words for a missing value."""

from __future__ import annotations

import re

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
