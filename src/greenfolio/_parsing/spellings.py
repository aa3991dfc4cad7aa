"""How tables spell numbers, currencies, security codes and listings."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import listing, wrong
from greenfolio._base.text import clean, is_missing, ticker_key

# Numbers from text: decimal commas, thousands separators, signs, percent and currencies.


#: The codes by which a column of currencies is recognized. Rarer codes, such as COP, are left out
#: because they are tickers too.
_COMMON = frozenset(
    "USD EUR GBP GBp GBX CHF JPY CAD AUD NZD HKD SGD CNY CNH INR KRW TWD SEK NOK DKK ISK PLN CZK "
    "HUF RON BRL MXN ZAR ZAc ZAr ILS ILA ILs TRY THB IDR MYR PHP SAR AED QAR KWD KWF CLP "
    "RUB".split()
)
#: The sign that stands for any currency whose own sign is not known here.
SOME_CURRENCY = "\u00a4"
CURRENCY = (
    r"(?:[A-Z]{0,2}[$\u00a3-\u00a5\u20a0-\u20bf]|kr\.?|S?Fr\.|z\u0142|K\u010d|Ft|\u0e3f|\u5186|RMB|"
    rf"{'|'.join(sorted(_COMMON))})"
)
_NUMBER = re.compile(
    rf"(?P<open>\()? ?(?P<sign>[-+])? ?(?P<before>{CURRENCY})? ?(?P<late>[-+(])? ?"
    r"(?P<digits>\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*)(?P<power>[eE][-+]?\d{1,3})?"
    rf" ?(?P<unit>%|(?i:bps?))? ?(?P<after>{CURRENCY})? ?(?P<close>[-)])?"
    r"(?P<outer>%| ?(?i:bps?))?",
    re.ASCII,
)
#: A share that rounds to 0, such as <0.01%. A wider bound, such as <5%, is no number.
_NEXT_TO_NOTHING = re.compile(r"< ?0[.,](?:01|00\d+) ?%")
_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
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
    basis_points: bool = False


class Numbers(NamedTuple):
    """A parsed column. `values` are as written (5% and 5 bp are 5), and NaN for `unread` cells."""

    values: Floats
    percent: Mask
    basis_points: Mask
    unread: Mask
    currencies: frozenset[str] = frozenset()

    def rows(self, kept: Positions) -> Numbers:
        masks = self.percent[kept], self.basis_points[kept], self.unread[kept]
        return Numbers(self.values[kept], *masks, self.currencies)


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


def in_one_currency(cells: Sequence[str], mark: str | None) -> tuple[Floats, str] | None:
    """As `plain_numbers`, for cells that all have the same currency sign, which is returned too."""
    first = next(filter(None, cells), "")
    if not (sign := getattr(read_number(first), "currency", "")):
        return None
    strip = str.removeprefix if first.startswith(sign) else str.removesuffix
    bare = [strip(cell, sign) for cell in cells]
    if any(cell and cell == own for cell, own in zip(cells, bare, strict=True)):
        return None
    return None if (values := plain_numbers(bare, mark)) is None else (values, sign)


def read_number(cell: str) -> Number | None:
    if len(cell) > 60:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", clean(cell)).translate(_PLAIN_SIGNS)
    match = _NUMBER.fullmatch(cell.strip().removeprefix("'"))
    if match is None:
        return Number(0.0, 0.0, True, "") if _NEXT_TO_NOTHING.fullmatch(cell.strip()) else None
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
    unit, currency = match["unit"] or match["outer"], match["before"] or match["after"]
    return Number(point, comma, unit == "%", currency or "", unit not in (None, "%"))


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
    points = np.array([n is not None and n.basis_points for n in numbers], dtype=bool)
    currencies = frozenset(n.currency for n in numbers if n is not None and n.currency)
    return Numbers(values, percent, points, np.isnan(values) & ~missing, currencies)


# How tables spell currencies: as codes, as signs, and in the names of columns.


#: The units of exchanges that quote in hundredths or thousandths, with their currencies.
HUNDREDTHS = {"GBp": "GBP", "ZAc": "ZAR", "ILA": "ILS", "KWF": "KWD"}
_SPELLINGS = {
    "GBp": "GBp", "GBX": "GBp", "ZAC": "ZAc", "ZAr": "ZAc", "ILs": "ILA", "KWd": "KWF",
    "RMB": "CNY", "EURO": "EUR",
}  # fmt: skip
#: Units per dollar, to within a factor of about two since 2000. They are never used to convert
#: amounts, only to tell which way round a rate is quoted.
ROUGHLY_PER_DOLLAR = {
    "USD": 1, "EUR": 0.9, "GBP": 0.7, "CHF": 1.1, "CAD": 1.3, "AUD": 1.4, "NZD": 1.6, "SGD": 1.5,
    "ILS": 3.6, "PLN": 3.6, "MYR": 4, "DKK": 6.5, "CNY": 7, "HKD": 7.8, "SEK": 8.5, "NOK": 8,
    "ZAR": 11, "MXN": 14, "CZK": 24, "TWD": 31, "THB": 34, "INR": 60, "ISK": 110, "JPY": 120,
    "HUF": 260, "KRW": 1200, "IDR": 12000, "KWD": 0.3, "BRL": 3.2, "RON": 3.3, "QAR": 3.6,
    "AED": 3.7, "SAR": 3.8, "CNH": 7, "RUB": 50, "PHP": 50, "CLP": 680,
}  # fmt: skip
_CURRENCY_SIGNS = {
    "\u20ac": "EUR", "\u00a3": "GBP", "\u20b9": "INR", "\u20a9": "KRW", "\u20ba": "TRY",
    "\u20aa": "ILS", "\u20bd": "RUB", "US$": "USD", "C$": "CAD", "CA$": "CAD", "A$": "AUD",
    "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD", "NT$": "TWD", "R$": "BRL",
    "MX$": "MXN", "CN\u00a5": "CNY", "JP\u00a5": "JPY", "Fr.": "CHF", "z\u0142": "PLN",
    "K\u010d": "CZK", "SFr.": "CHF", "Ft": "HUF", "\u0e3f": "THB", "\u5186": "JPY",
}  # fmt: skip
#: Several countries use each of these. Beside other signs, they mean the best-known currency.
_SHARED_SIGNS = {"$": "USD", "\u00a5": "JPY", "kr": "kr", "kr.": "kr", SOME_CURRENCY: SOME_CURRENCY}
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
    known = _SPELLINGS.get(text) or _CURRENCY_SIGNS.get(text)
    return known or _SPELLINGS.get(text.upper(), text.upper())


def checked_unit(key: str, value: Any) -> str:
    if not re.fullmatch("[A-Za-z]{3}", unit := unit_of(value)):
        raise wrong(key, value, "a currency's code of three letters, such as 'EUR'")
    return unit


def currency_of(unit: str) -> str:
    return HUNDREDTHS.get(unit, unit)


def size_of(unit: str) -> float:
    """The size of a unit in its whole currency, such as 0.01 for pence and 0.001 for fils."""
    return 0.001 if unit == "KWF" else 0.01 if unit in HUNDREDTHS else 1.0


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
    rest = f"; and {len(groups) - 6} more" if len(groups) > 6 else ""
    return "; ".join(groups[:6]) + rest


# ISINs, SEDOLs and CUSIPs, which name a security whatever its ticker or its name.


#: In the order in which they are trusted.
KINDS = ("ISIN", "SEDOL", "CUSIP")
#: A row's codes by their kind. Several of one kind are numbered, as in "ISIN 1" and "ISIN 2".
Codes = dict[str, str]
_SHAPES = {
    "ISIN": re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d"),
    "SEDOL": re.compile(r"[B-DF-HJ-NP-TV-Z0-9]{6}\d"),
    "CUSIP": re.compile(r"[A-Z0-9*@#]{8}\d"),
}
#: An ISIN within a text.
ISIN = re.compile(rf"\b{_SHAPES['ISIN'].pattern}\b")
_LENGTHS = {"ISIN": 12, "SEDOL": 7, "CUSIP": 9}
_BETWEEN_CODES = re.compile(r"(?<=\w{6}\d)[\s,;|/]+(?=\w{6})")


def code_kind(name: Any, cells: Sequence[Any]) -> str | None:
    """The kind of code that a column holds: by its name, or else by its check digits."""
    for kind in KINDS:
        if re.search(rf"(?<![a-z]){kind}", str(name), re.I):
            return kind
    texts = [cell for cell in cells[:40] if isinstance(cell, str) and cell]
    sample = [_BETWEEN_CODES.split(text.strip().upper())[0] for text in texts if len(text) > 5]
    if 2 * len(sample) <= len(texts):
        return None
    for kind in KINDS:
        if sum(is_code(text, kind) for text in sample) > 0.7 * len(sample):
            return kind
    return None


def is_code(text: str, kind: str) -> bool:
    """Whether the text is a code of this kind.

    The shape is enough to recognize an ISIN. A SEDOL or a CUSIP also needs a valid check digit.
    """
    if not _SHAPES[kind].fullmatch(text):
        return False
    from stdnum import cusip
    from stdnum.gb import sedol

    return kind == "ISIN" or bool((sedol if kind == "SEDOL" else cusip).is_valid(text))


def codes_by_row(columns: Iterable[tuple[Any, Sequence[Any]]], rows: int) -> list[Codes]:
    """Each row's codes, from the named columns that hold any."""
    found: list[Codes] = [{} for _ in range(rows)]
    for name, cells in columns:
        if kind := code_kind(name, cells):
            spelt = {cell: _codes_in(cell, kind) for cell in set(cells)}
            found = [spelt[cell] | codes for cell, codes in zip(cells, found, strict=True)]
    return found


def codes_of(codes: Codes, kind: str) -> list[str]:
    return [code for key, code in codes.items() if key.startswith(kind)]


def differ(one: Codes, other: Codes) -> bool:
    """Whether the codes name different securities, by the most trusted kind that both have."""
    pairs = ((codes_of(one, kind), codes_of(other, kind)) for kind in KINDS)
    return next((set(ours).isdisjoint(theirs) for ours, theirs in pairs if ours and theirs), False)


def _codes_in(cell: Any, kind: str) -> Codes:
    """The codes in a cell, which may list those of all of a company's securities."""
    parts = dict.fromkeys(_BETWEEN_CODES.split(cell)) if isinstance(cell, str) else [cell]
    found = [_with_national(kind, _code(part, kind)) for part in parts]
    if len(found) == 1:
        return found[0]
    return {f"{key} {i}": code for i, codes in enumerate(found, 1) for key, code in codes.items()}


def _code(cell: Any, kind: str) -> str:
    """The cell as a code of this kind; empty if it is not one.

    Leading zeros that a spreadsheet dropped are restored. The dashes or zeros with which vendors
    fill blanks count as empty.
    """
    text = ticker_key(cell)
    text = text.zfill(_LENGTHS[kind]) if text.isdigit() else text
    return text if _SHAPES[kind].fullmatch(text) and text.strip("0") else ""


def _with_national(kind: str, code: str) -> Codes:
    """The code, plus the CUSIP within a US or Canadian ISIN, or the SEDOL within a British one."""
    if kind == "ISIN" and code[:2] in ("US", "CA"):
        return {kind: code, "CUSIP": code[2:11]}
    if kind == "ISIN" and code[:4] == "GB00":
        return {kind: code, "SEDOL": code[4:11]}
    return {kind: code} if code else {}


# Recognizes one listing in the spellings of several vendors: AAPL, AAPL UW Equity and AAPL.OQ.
#
# A plain ticker is taken as American, so PRU matches neither PRU LN nor PRU.L.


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
