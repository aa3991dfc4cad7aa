"""How tables spell currencies: as codes, as signs, and in the names of columns."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any

from greenfolio._base.messages import listing, wrong
from greenfolio._base.text import is_missing

#: The units of exchanges that quote in hundredths, with their currencies.
HUNDREDTHS = {"GBp": "GBP", "ZAc": "ZAR", "ILA": "ILS"}
_SPELLINGS = {"GBp": "GBp", "GBX": "GBp", "ZAC": "ZAc", "RMB": "CNY", "EURO": "EUR"}
#: The codes by which a column of currencies is recognized. Rarer codes, such as COP, are left out
#: because they are tickers too.
_COMMON = frozenset(
    "USD EUR GBP GBp GBX CHF JPY CAD AUD NZD HKD SGD CNY CNH INR KRW TWD SEK NOK DKK ISK PLN CZK "
    "HUF "
    "RON BRL MXN ZAR ZAc ILS ILA TRY THB IDR MYR PHP SAR AED QAR KWD CLP RUB".split()
)
#: Units per dollar, to within a factor of about two since 2000. They are never used to convert
#: amounts, only to tell which way round a rate is quoted.
ROUGHLY_PER_DOLLAR = {
    "USD": 1, "EUR": 0.9, "GBP": 0.7, "CHF": 1.1, "CAD": 1.3, "AUD": 1.4, "NZD": 1.6, "SGD": 1.5,
    "ILS": 3.6, "PLN": 3.6, "MYR": 4, "DKK": 6.5, "CNY": 7, "HKD": 7.8, "SEK": 8.5, "NOK": 8,
    "ZAR": 11, "MXN": 14, "CZK": 24, "TWD": 31, "THB": 34, "INR": 60, "ISK": 110, "JPY": 120,
    "HUF": 260, "KRW": 1200, "IDR": 12000,
}  # fmt: skip
_SIGNS = {
    "\u20ac": "EUR", "\u00a3": "GBP", "\u20b9": "INR", "\u20a9": "KRW", "\u20ba": "TRY",
    "\u20aa": "ILS", "\u20bd": "RUB", "US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD",
    "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD", "NT$": "TWD", "R$": "BRL",
    "MX$": "MXN", "CN\u00a5": "CNY", "JP\u00a5": "JPY", "Fr.": "CHF", "z\u0142": "PLN",
    "K\u010d": "CZK",
}  # fmt: skip
#: Several countries use each of these. Beside other signs, they mean the best-known currency.
_SHARED_SIGNS = {"$": "USD", "\u00a5": "JPY", "kr": "kr", "kr.": "kr"}
_COLUMN_NAME = re.compile(
    r"currency|ccy|crncy|^curr?(cd)?$|w\u00e4hrung|waehrung|devise|valuu?t+a|divisa|moneda|moeda|waluta",
    re.I,
)
_SAMPLE = 50
_WORDS = re.compile(
    r"[A-Z]*\$|[mk]?[A-Z]{2,}(?:p|mn?|bn|k)?(?![a-z])|[A-Za-z][a-z]*|[\u20ac\u00a3]"
)
_WITH_MULTIPLE = re.compile(r"[mkt]?([a-z]{3}|[a-z]{0,2}\W)(?:mn?|bn|k)?", re.I)


def unit_of(cell: Any) -> str:
    """A code or sign in one spelling, such as "EUR" or "GBp"; empty for an empty cell."""
    text = unicodedata.normalize("NFKC", cell).strip() if isinstance(cell, str) else ""
    if is_missing(text) or text in _SHARED_SIGNS:
        return _SHARED_SIGNS.get(text, "")
    return _SPELLINGS.get(text) or _SIGNS.get(text) or _SPELLINGS.get(text.upper(), text.upper())


def checked_unit(key: str, value: Any) -> str:
    if not re.fullmatch("[A-Za-z]{3}", unit := unit_of(value)):
        raise wrong(key, value, "a currency's code of three letters, such as 'EUR'")
    return unit


def currency_of(unit: str) -> str:
    return HUNDREDTHS.get(unit, unit)


def size_of(unit: str) -> float:
    """The size of a unit in its whole currency: 0.01 for pence and the like, otherwise 1."""
    return 0.01 if unit in HUNDREDTHS else 1.0


def units_of_signs(signs: Sequence[str]) -> list[str]:
    """The currency unit of each sign in one table.

    If the table's only sign is one that several countries use, such as $, the unit is left empty.
    """
    used = set(signs) - {""}
    units = {sign: unit_of(sign) for sign in used}
    if len(used) == 1 and used <= set(_SHARED_SIGNS):
        units = {}
    elif {"$", "US$"} <= used:
        units["$"] = "$"
    return [units.get(sign, "") for sign in signs]


def are_currencies(cells: Sequence[Any]) -> bool:
    texts = list(islice((c for c in cells if isinstance(c, str) and not is_missing(c)), _SAMPLE))
    return sum(text.strip() in _COMMON for text in texts) > 0.8 * len(texts)


def currency_columns(header: Sequence[Any], cells: Callable[[int], Sequence[Any]]) -> list[int]:
    """The columns of common codes, and those of text that are named as currencies."""

    def holds_currencies(column: int) -> bool:
        own, name = cells(column), str(header[column])
        if _COLUMN_NAME.search(name) and not re.search("(?i)hedg|risk|class|expos", name):
            units = {unit_of(cell) for cell in set(own)} - {""}
            return 2 * sum(not re.search(r"\d", unit) for unit in units) >= len(units) > 0
        return bool(own) and are_currencies(own)

    return list(filter(holds_currencies, range(len(header))))


def named_unit(name: Any) -> str:
    """The currency in a column's name, as in "Value (EUR)", "evic_musd" or "Revenue USDm"."""
    found = (_WITH_MULTIPLE.fullmatch(word) for word in _WORDS.findall(str(name)))
    units = (unit_of(each[1]) for each in found if each and each[0] not in ("try", "Try", "ron"))
    return next((unit for unit in units if unit in _COMMON), "")


def by_currency(labels: Iterable[Any], units: Iterable[str]) -> dict[str, list[Any]]:
    """The labels whose currency is known, by that currency."""
    found: dict[str, list[Any]] = {}
    for label, unit in zip(labels, units, strict=True):
        if unit:
            found.setdefault(currency_of(unit), []).append(label)
    return found


def currency_listing(labels: dict[str, list[Any]]) -> str:
    """The labels by currency as text for a message, such as "EUR: SAP, ASML; SEK: VOLV"."""
    groups = [f"{code}: {listing(dict.fromkeys(each), 3)}" for code, each in labels.items()]
    return "; ".join(groups[:6]) + f"; and {len(groups) - 6} more" * (len(groups) > 6)
