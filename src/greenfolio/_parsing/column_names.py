"""What people call their columns, and which column has which role."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from greenfolio._base.errors import InputError, listing
from greenfolio._base.identifiers import ticker_key
from greenfolio._base.text import is_missing
from greenfolio._parsing.dates import are_years
from greenfolio._parsing.security_codes import code_kind

# Each list is in order of preference, and holds names as `word` reduces them.
DATE = (
    *("date", "dates", "datetime", "timestamp", "tradedate", "pricedate", "observationdate"),
    *(
        "asofdate",
        "asof",
        "datadate",
        "datum",
        "fecha",
        "\u65e5\u671f",
        "\u65e5\u4ed8",
        "\u0434\u0430\u0442\u0430",
    ),
    *("period", "month", "time"),
)
YEAR = ("year", "fiscalyear", "fyear", "fy", "jahr", "ann\u00e9e", "a\u00f1o", "anno", "jaar")
PLAIN_TICKER = (
    "ticker",
    "tickers",
    "symbol",
    "symbols",
    "stocksymbol",
    "tickersymbol",
    "stockticker",
)
IDENTIFIERS = ("ric", "isin", "sedol", "cusip", "permno", "figi", "id", "code")
TICKER = (*PLAIN_TICKER, "tic", "asset", "assetid", "stock", "instrument", *IDENTIFIERS)
COMPANY = (
    *("name", "fullname", "company", "companyname", "holdingsname", "holdingname", "security"),
    *("securityname", "issuer", "issuername", "longname", "shortname"),
)
CLOSE = tuple(
    "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice "
    "totreturnindexgrossdvds totreturnindexnetdvds totalreturnindex cierreajustado "
    "close closeprice closingprice priceclose closelast pxlast lastprice schlusskurs schluss "
    "slotkoers cl\u00f4ture cierre chiusura fechamento zamkniecie zamkni\u0119cie "
    "\u6536\u76d8 \u6536\u76d8\u4ef7 \u7d42\u5024 \uc885\uac00 price last nav".split()
)
#: Bloomberg gives these in percent, with no sign.
PERCENT_RETURN = ("daytodaytotreturngrossdvds", "chgpct1d")
RETURN = (
    *("totalreturn", "return", "returns", "ret", "dailyreturn", "monthlyreturn", "logreturn"),
    *("return%", "returns%", *PERCENT_RETURN),
)
ROLES = frozenset((*DATE, *TICKER, *CLOSE))
_OTHER_QUOTES = ("open", "high", "low", "volume", "vol")
_SCORE_DATE = re.compile(
    r"(last)?(rating|score|processing|publication|published|update|effective|report|esg|assessment)date"
)
_TOTAL = re.compile(
    r"(grand|sub|sous|portfolio|fund|account|weighted|zwischen|gesamt)?"
    r"(total|totale|totaal|totalt|sum|summe|summa|suma|gesamt|average|mean|median)s?"
    "|\u0438\u0442\u043e\u0433\u043e|\u5408\u8ba1|\u5408\u8a08"
)
_CURRENCY_CODE = re.compile(
    "USD|EUR|GB[PpX]|CHF|JPY|CAD|AUD|NZD|HKD|SGD|CN[YH]|INR|KRW|TWD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN"
    "|ZAR|ILS|TRY|THB|IDR|MYR|SAR|AED|CLP|RUB"
)
TICKER_SHAPE = re.compile(r"\^?[A-Z0-9]{1,6}([./ =-][A-Z0-9]{1,3}){0,2}")


@lru_cache(maxsize=2**16)
def word(name: Any) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", str(name)).lower())


def find(header: Sequence[Any], wanted: Sequence[str]) -> int | None:
    """The position of the most preferred of the `wanted` names."""
    words = list(map(word, header))
    present = set(words).intersection(wanted)
    return words.index(min(present, key=wanted.index)) if present else None


def score_date(header: Sequence[Any], cells: Callable[[int], Sequence[Any]]) -> int | None:
    """The column that dates the scores. 'Date added' or 'IPO date' is not it."""
    dating = [
        name for name in map(word, header) if name.endswith("date") and _SCORE_DATE.fullmatch(name)
    ]
    if (date := find(header, [*dating, *DATE[:-3]])) is not None:
        return date
    year = find(header, YEAR)
    return year if year is not None and are_years(cells(year)) else None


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
            f"{table} has no column that is clearly the {what}. Name it {name!r}, or give "
            f"column=; the candidates are {listing(repr(header[i]) for i in others)}."
        )
    return others[0] if found is None else found


def ticker_column(header: Sequence[Any], cells: Callable[[int], Sequence[Any]], table: str) -> int:
    """The tickers' column: by its name, or else the only one that looks like tickers."""
    words = list(map(word, header))
    candidates = [i for i, name in enumerate(words) if name in PLAIN_TICKER]
    candidates = candidates or [
        i for i, name in enumerate(words) if re.search("ticker|s[iy\u00ed]mbo+l", name)
    ]
    candidates = [i for i in candidates if not are_currencies(cells(i))]
    if not candidates and (named := find(header, TICKER[: -len(IDENTIFIERS)])) is not None:
        return named
    if not candidates:
        texts = [
            i for i in range(len(header)) if _share(cells(i), re.compile(r".*[^\W\deE].*")) > 0.5
        ]
        texts = [i for i in texts if not are_currencies(cells(i))]
        varied = [i for i in texts if _share(cells(i), re.compile("[A-D]{1,3}[+-]?")) < 1] or texts
        shaped = [i for i in varied if _share(cells(i), TICKER_SHAPE) > 0.8]
        if not shaped and (named := find(header, (*IDENTIFIERS, *COMPANY))) is not None:
            return named
        candidates = shaped or [i for i in varied if code_kind("", cells(i))][:1] or varied
    if len({tuple(map(ticker_key, cells(i))) for i in candidates}) == 1:
        return candidates[0]
    choices = listing(repr(header[i]) for i in candidates or range(len(header)))
    raise InputError(
        f"{table}: cannot tell which column holds the tickers. Name it 'ticker', or give the "
        f"reader ticker_column=, one of: {choices}."
    )


def are_currencies(cells: Sequence[Any]) -> bool:
    return _share(cells, _CURRENCY_CODE) > 0.8


def _share(cells: Sequence[Any], shape: re.Pattern[str]) -> float:
    filled = [cell for cell in cells[:5000] if isinstance(cell, str) and not is_missing(cell)]
    return sum(shape.fullmatch(cell) is not None for cell in filled) / max(len(filled), 1)
