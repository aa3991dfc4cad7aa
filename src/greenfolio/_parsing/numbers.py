"""Numbers from text: decimal commas, thousands separators, signs, percent and currencies."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.text import clean, is_missing

_CURRENCY = (
    r"(?:[A-Z]{0,2}[$\u00a3\u00a5\u20a0-\u20bf]|USD|EUR|GBP|GBp|GBX|CHF|JPY|CAD|AUD|NZD|HKD|SGD|CNY"
    r"|INR|KRW|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|kr\.?|Fr\.|z\u0142|K\u010d)"
)
_NUMBER = re.compile(
    rf"(?P<open>\()? ?(?P<sign>[-+])? ?(?P<before>{_CURRENCY})? ?(?P<late>[-+(])? ?"
    r"(?P<digits>\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*)(?P<power>[eE][-+]?\d{1,3})?"
    rf" ?(?P<percent>%)? ?(?P<after>{_CURRENCY})? ?(?P<close>[-)])?(?P<outer>%)?",
    re.ASCII,
)
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_AS_POINT = re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?")
_SWAP = str.maketrans(".,", ",.")
#: In a column of plain numbers, a match shows that the point is not a thousands separator.
_CLEAR_POINT = re.compile(r"\.(?!\d{3}\s*(?:\n|$))|(?:^|\D)0?\.|\d{4}\.")


class Number(NamedTuple):
    """A cell's value under each decimal mark; None if it cannot be read with that one."""

    as_point: float | None
    as_comma: float | None
    percent: bool
    currency: str


class Numbers(NamedTuple):
    """A parsed column. `values` are as written, so 5% is 5, and are NaN for `unread` cells."""

    values: Floats
    percent: Mask
    unread: Mask
    currencies: frozenset[str] = frozenset()

    def rows(self, kept: Positions) -> Numbers:
        return Numbers(self.values[kept], self.percent[kept], self.unread[kept], self.currencies)


def plain_numbers(cells: Sequence[str], mark: str | None) -> Floats | None:
    """Quickly parse a column of bare numbers with a clear decimal mark; None for any other."""
    text = "\n".join(cells)
    own = "," if "," in text else "." if "." in text else None
    if "_" in text or (own == "," and "." in text) or (own and mark and own != mark):
        return None
    text = text.replace(",", ".")
    if own and not mark and not _CLEAR_POINT.search(text):
        return None
    try:
        values = np.array([cell or "nan" for cell in text.split("\n")], dtype=float)
    except ValueError:
        return None
    return values if len(values) == len(cells) and not np.isinf(values).any() else None


def read_number(cell: str) -> Number | None:
    if len(cell) > 60:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", clean(cell)).translate(_SIGNS)
    match = _NUMBER.fullmatch(cell.strip().removeprefix("'"))
    if match is None:
        return None
    marks = "".join(match[part] or "" for part in ("open", "sign", "late", "close"))
    if marks not in ("", "+", "-", "()"):
        return None
    sign = "-" if marks in ("-", "()") else ""
    digits = match["digits"].replace(" ", "").replace("'", "")
    grouped = digits != match["digits"]
    point, comma = (
        float(sign + text.replace(",", "") + (match["power"] or ""))
        if _AS_POINT.fullmatch(text) and not ("," in text and (grouped or match["power"]))
        else None
        for text in (digits, digits.translate(_SWAP))
    )
    if (point is None and comma is None) or np.inf in (abs(point or 0), abs(comma or 0)):
        return None
    percent = bool(match["percent"] or match["outer"])
    return Number(point, comma, percent, match["before"] or match["after"] or "")


def decimal_marks(numbers: Iterable[Number | None]) -> dict[str, int]:
    """For each decimal mark, the number of cells that can be read only with that mark."""
    read = [number for number in numbers if number is not None]
    counts = {
        ".": sum(number.as_comma is None for number in read),
        ",": sum(number.as_point is None for number in read),
    }
    return {mark: count for mark, count in counts.items() if count}


def under_mark(cells: Sequence[str], numbers: Sequence[Number | None], mark: str) -> Numbers:
    values = np.array(
        [None if n is None else n.as_point if mark == "." else n.as_comma for n in numbers], float
    )
    missing = np.array([is_missing(clean(cell)) for cell in cells], dtype=bool)
    percent = np.array([n is not None and n.percent for n in numbers], dtype=bool)
    currencies = frozenset(n.currency for n in numbers if n is not None and n.currency)
    return Numbers(values, percent, np.isnan(values) & ~missing, currencies)
