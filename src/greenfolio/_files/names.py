"""What people call their columns, tickers and missing values."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from greenfolio._errors import InputError, listing

CASH = "(cash)"
MISSING = frozenset(
    "|na|n/a|n.a.|n.a|#n/a|#n/a n/a|#na|<na>|nan|-nan|nat|null|(null)|none|nil|.|..|...|-|--|---"
    "|\u2013|\u2014|\u2212|?|\\n|nr|n/r|n.r.|not rated|unrated|missing|no data|not available"
    "|#nv|k.a.|n/d|nd|n.d.|(blank)".split("|")
)

# Each list is in order of preference, and holds names as `word` reduces them.
DATE = (
    *("date", "dates", "datetime", "timestamp", "tradedate", "pricedate", "observationdate"),
    *("asofdate", "asof", "datadate", "datum", "fecha", "period", "month", "time"),
)
_PLAIN_TICKER = (
    "ticker",
    "tickers",
    "symbol",
    "symbols",
    "stocksymbol",
    "tickersymbol",
    "stockticker",
)
IDENTIFIERS = ("ric", "isin", "sedol", "cusip", "permno", "figi", "id", "code")
TICKER = (*_PLAIN_TICKER, "tic", "asset", "assetid", "stock", "instrument", *IDENTIFIERS)
COMPANY = (
    *("name", "fullname", "company", "companyname", "holdingsname", "holdingname", "security"),
    *("securityname", "issuer", "issuername", "longname", "shortname"),
)
CLOSE = (
    *("adjclose", "adjustedclose", "closeadj", "closeadjusted", "adjusted", "adjprice"),
    *("adjustedprice", "close", "closeprice", "closingprice", "closelast", "pxlast", "price"),
    *("last", "nav"),
)
RETURN = (
    *("totalreturn", "return", "returns", "ret", "dailyreturn", "monthlyreturn", "logreturn"),
    *("return%", "returns%"),
)
ROLES = frozenset((*DATE, *TICKER, *CLOSE))
_OTHER_QUOTES = ("open", "high", "low", "volume", "vol")
_SCORE_DATE = re.compile(
    r"(last)?(rating|score|processing|publication|published|update|effective|report|esg|assessment)date"
)
_TOTAL = re.compile(r"(grand|sub|portfolio|fund|weighted)?(total|sum|summe|average|mean|median)s?")
_TICKER_SHAPE = re.compile(r"\^?[A-Z0-9]{1,6}([./ =-][A-Z0-9]{1,3}){0,2}")
_INVISIBLE = "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"


def labels_of(index: Any) -> list[Any]:
    """An index as a list. For text in Arrow, its own way is several times faster than pandas'."""
    if getattr(index.dtype, "storage", None) == "pyarrow":
        return list(index.array.__arrow_array__().to_pylist())
    return list(index.tolist())


def clean(text: str) -> str:
    """Text without the spaces and invisible marks that pasting leaves around it."""
    return text.strip() if text.isascii() else text.strip().strip(_INVISIBLE).strip()


@lru_cache(maxsize=2**16)
def word(name: Any) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", str(name)).lower())


@lru_cache(maxsize=2**16)
def ticker_key(ticker: Any) -> str:
    """One key for BRK.B, brk-b and BRK/B; empty for a missing ticker."""
    if isinstance(ticker, float):
        ticker = int(ticker) if ticker.is_integer() else "" if ticker != ticker else ticker
    elif ticker is None or type(ticker).__name__ == "NAType":
        return ""
    text = re.sub(f"[{_INVISIBLE}]", "", unicodedata.normalize("NFKC", str(ticker))).upper()
    return re.sub(r"[\s./\u2010-\u2015-]+", ".", text).strip(".")


@lru_cache(maxsize=2**12)
def group_key(cell: Any) -> str:
    """Case and spacing make no new group, but the sign in A+ and A- does."""
    return ticker_key(cell) if not isinstance(cell, str) else " ".join(clean(cell).upper().split())


def find(header: Sequence[Any], wanted: Sequence[str]) -> int | None:
    """The position of the most preferred of the `wanted` names."""
    words = list(map(word, header))
    present = set(words).intersection(wanted)
    return words.index(min(present, key=wanted.index)) if present else None


def score_date(header: Sequence[Any]) -> int | None:
    """The column that dates the scores. 'Date added' or 'IPO date' is not it."""
    dating = [
        name for name in map(word, header) if name.endswith("date") and _SCORE_DATE.fullmatch(name)
    ]
    return find(header, [*dating, *DATE[:-3]])


def is_total(cell: str) -> bool:
    """Whether the cell labels a row that sums up the others. SUM is a ticker."""
    return cell != "SUM" and _TOTAL.fullmatch(word(cell)) is not None


def is_one_stock(header: Sequence[Any]) -> bool:
    """Whether these are one stock's quotes. OPEN, LOW and NAV are tickers too."""
    words = set(map(word, header))
    if len(words) == 1:
        return not words.isdisjoint(CLOSE)
    has_close = not words.isdisjoint(CLOSE[:-2])
    return has_close and len(words) <= 16 and len(words & {*CLOSE, *_OTHER_QUOTES}) >= 2


def value_column(header: Sequence[Any], what: str, taken: Sequence[int], table: str) -> int:
    """The column of `what` ("prices" or "returns") in a long or one-stock table."""
    found = find(header, (*(CLOSE if what == "prices" else RETURN), "value"))
    others = [i for i in range(len(header)) if i not in taken]
    if found is None and len(others) != 1:
        name = "close" if what == "prices" else "return"
        raise InputError(
            f"{table} has no column that is clearly the {what}. Name it {name!r}; the "
            f"candidates are {listing(repr(header[i]) for i in others)}."
        )
    return others[0] if found is None else found


def ticker_column(header: Sequence[Any], cells: Callable[[int], Sequence[Any]], table: str) -> int:
    """The tickers' column: by its name, or else the only one that looks like tickers."""
    words = list(map(word, header))
    candidates = [i for i, name in enumerate(words) if name in _PLAIN_TICKER]
    candidates = candidates or [
        i for i, name in enumerate(words) if re.search("ticker|symbol", name)
    ]
    if not candidates and (named := find(header, TICKER[: -len(IDENTIFIERS)])) is not None:
        return named
    if not candidates:
        texts = [
            i for i in range(len(header)) if _share(cells(i), re.compile(r".*[^\W\deE].*")) > 0.5
        ]
        varied = [i for i in texts if _share(cells(i), re.compile("[A-D]{1,3}[+-]?")) < 1] or texts
        shaped = [i for i in varied if _share(cells(i), _TICKER_SHAPE) > 0.8]
        if not shaped and (named := find(header, (*IDENTIFIERS, *COMPANY))) is not None:
            return named
        candidates = shaped or varied
    if len({tuple(map(ticker_key, cells(i))) for i in candidates}) == 1:
        return candidates[0]
    choices = listing(repr(header[i]) for i in candidates or range(len(header)))
    raise InputError(
        f"{table}: cannot tell which column holds the tickers. Name it 'ticker', or give the "
        f"reader ticker_column=, one of: {choices}."
    )


def _share(cells: Sequence[Any], shape: re.Pattern[str]) -> float:
    filled = [cell for cell in cells if isinstance(cell, str) and cell.lower() not in MISSING]
    return sum(shape.fullmatch(cell) is not None for cell in filled) / max(len(filled), 1)
