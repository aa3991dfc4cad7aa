"""What people call their columns, and which column has which role."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from greenfolio._base.messages import InputError, listing
from greenfolio._parsing.currencies import are_currencies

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
IDENTIFIERS = ("ric", "isin", "sedol", "cusip", "permno", "figi", "wkn", "id", "code")
TICKER = (*PLAIN_TICKER, "tic", "asset", "assetid", "stock", "instrument", *IDENTIFIERS)
COMPANY = (
    *("name", "fullname", "company", "companyname", "holdingsname", "holdingname", "security"),
    *("securityname", "issuer", "issuername", "longname", "shortname"),
)
ADJUSTED = tuple(
    "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice "
    "totreturnindexgrossdvds totreturnindexnetdvds totalreturnindex cierreajustado".split()
)
CLOSE = ADJUSTED + tuple(
    "close closeprice closingprice priceclose closelast pxlast lastprice schlusskurs schluss "
    "slotkoers cl\u00f4ture cierre chiusura fechamento zamkniecie zamkni\u0119cie "
    "\u6536\u76d8 \u6536\u76d8\u4ef7 \u7d42\u5024 \uc885\uac00 price last nav".split()
)
#: Bloomberg gives these in percent, without a % sign.
PERCENT_RETURN = ("daytodaytotreturngrossdvds", "chgpct1d")
RETURN = (
    *("totalreturn", "return", "returns", "ret", "dailyreturn", "monthlyreturn", "logreturn"),
    *("return%", "returns%", *PERCENT_RETURN),
)
SECTOR = ("sector", "gicssector", "sectorname", "industry")
COUNTRY = ("country", "countryname", "countrycode", "countryofrisk", "domicile")
ROLES = frozenset((*DATE, *TICKER, *CLOSE))
DIVIDEND = (
    "dividend",
    "dividends",
    "divcash",
    "dividendamount",
    "divamt",
    "dividende",
    "dividendo",
    "distribution",
    "aussch\u00fcttung",
    "utdelning",
)
OTHER_QUOTES = ("open", "high", "low", "volume", "vol", "bid", "ask", "turnover", *DIVIDEND)
_TOTAL = re.compile(
    r"(grand|sub|sous|portfolio|fund|account|weighted|zwischen|gesamt)?"
    r"(total|totale|totaal|totalt|sum|summe|summa|suma|gesamt|average|mean|median)s?"
    "|\u0438\u0442\u043e\u0433\u043e|\u5408\u8ba1|\u5408\u8a08"
)
_CASH = re.compile(
    r"(net|free|total)?cash(and)?(cash)?(equivalents?|balances?|account|atbank|position|collateral.*)?"
    r"|liquidity|liquidit(\u00e4|ae)t|liquid(it\u00e9s?|it\u00e0|ita|ez|iteiten)|(bar|liquide)mittel"
    r"|bargeld|barbestand|kass[ae](nbestand)?|(bank|konto)guthaben|kas|liquidemiddelen|contant(en|i)"
    r"|tr[e\u00e9]sorerie|esp[e\u00e8]ces|disponibilit[e\u00e9]s|efectivo|tesorer[i\u00ed]a|dinheiro"
    r"|disponibilidades|kontant(er)?|likvid(amedel|er|emidler)|k\u00e4teinen|k\u00e4teisvarat"
    r"|got\u00f3wka|\u015brodkipieni\u0119\u017cne|hotovost|k\u00e9szp\u00e9nz|nakit|\u73b0\u91d1|\u73fe\u91d1"
    r"|\ud604\uae08|\u043d\u0430\u043b\u0438\u0447\u043d\u044b\u0435"
)
_LEGAL_FORM = re.compile(r"\b(inc|corp|co|group|ltd|plc|s\.?a|ag|n\.?v)\b", re.I)
SHARES = re.compile(r"shares|quanti|units|^qty|anzahl|st\u00fcck|aantal|cantidad|^antal|^nominal$")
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


def is_total(cell: str) -> bool:
    """Whether the cell labels a row of totals. "SUM" in capitals does not, as it is a ticker."""
    is_subtotal = re.match(r"(?i)sub-? ?total\b|total (of|for) |zwischensumme\b", cell) is not None
    return is_subtotal or (cell != "SUM" and _TOTAL.fullmatch(word(cell)) is not None)


def is_total_return(name: Any) -> bool:
    """Whether the column holds returns with dividends, as "1 Month Total Return" does."""
    return re.search("tot(al)?return", word(name)) is not None and "ind" not in word(name)


def is_one_stock(header: Sequence[Any]) -> bool:
    """Whether the columns are the quotes of one stock, such as open and close, and not tickers.

    OPEN, LOW and NAV are tickers too, so one such name among several columns is not enough.
    """
    words = set(map(word, header))
    if len(words) == 1:
        return not words.isdisjoint(CLOSE)
    has_close = not words.isdisjoint(CLOSE[:-2])
    return has_close and len(words) <= 16 and len(words & {*CLOSE, *OTHER_QUOTES}) >= 2


def value_column(header: Sequence[Any], what: str, taken: Sequence[int], table: str) -> int:
    """The column of `what` ("prices" or "returns") in a long or one-stock table."""
    found = find(header, (*(CLOSE if what == "prices" else RETURN), "value"))
    others = [i for i in range(len(header)) if i not in taken]
    if found is None and what == "returns":
        others = [i for i in others if is_total_return(header[i])] or others
    if found is None and len(others) != 1:
        name = "close" if what == "prices" else "return"
        raise InputError(
            f"{table} has no column that is clearly the {what}. Name it {name!r}, or give "
            f"column=; the candidates are {listing(repr(header[i]) for i in others)}."
        )
    return others[0] if found is None else found


def is_cash(text: Any) -> bool:
    """Whether the text calls a position cash, in any language: "Liquidit\u00e4t" or "NOK CASH"."""
    return isinstance(text, str) and len(text) <= 60 and _names_cash(text)


@lru_cache(maxsize=2**16)
def _names_cash(text: str) -> bool:
    words = re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", text))
    plain = word("".join(each for each in words if not are_currencies([each.upper()])))
    return _CASH.fullmatch(plain) is not None


def cash_currency(*texts: Any) -> str:
    """The currency in the label or name of a cash position, as in "Cash JPY"; empty if none."""
    words = (
        each for text in texts if isinstance(text, str) for each in re.findall(r"[A-Za-z]+", text)
    )
    return next((each.upper() for each in words if are_currencies([each.upper()])), "")


def is_cash_position(label: Any, name: Any) -> bool:
    """Whether a position is cash, by its label and its name.

    CASH and KAS are also the tickers of companies, so for those labels the name decides.
    """
    if is_cash(name):
        return True
    if label not in ("CASH", "KAS"):
        return is_cash(label)
    if not isinstance(name, str) or _LEGAL_FORM.search(name):
        return False
    return "cash" in word(name) or not re.search(r"[^\W\d]", name)
