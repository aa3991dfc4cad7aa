"""What a table's labels mean: column names, dates, and which columns hold tickers and dates."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates
from greenfolio._base.disk import check_text
from greenfolio._base.messages import InputError, listing, warn
from greenfolio._base.text import is_missing, ticker_key
from greenfolio._parsing.spellings import ISIN, are_currencies, code_kind

# Each list is in order of preference, and holds names as `word` reduces them.
#: The names of a column of single days, and of a column of any dates or periods.
DAY = tuple(
    "date dates datetime timestamp tradedate pricedate observationdate asofdate asof datadate "
    "datum fecha \u65e5\u671f \u65e5\u4ed8 \u0434\u0430\u0442\u0430".split()
)
DATE = (*DAY, "period", "month", "time")
YEAR = ("year", "fiscalyear", "fyear", "fy", "jahr", "ann\u00e9e", "a\u00f1o", "anno", "jaar")
PLAIN_TICKER = tuple("ticker tickers symbol symbols stocksymbol tickersymbol stockticker".split())
IDENTIFIERS = ("ric", "isin", "sedol", "cusip", "permno", "figi", "wkn", "id", "code")
TICKER = (*PLAIN_TICKER, "tic", "asset", "assetid", "stock", "instrument", *IDENTIFIERS)
COMPANY = tuple(
    "name fullname company companyname holdingsname holdingname security securityname issuer "
    "issuername longname shortname".split()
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
ASSET_CLASS = ("assetclass", "anlageklasse", "assetklasse")
ISSUER = ("issuer", "issuername", "emittent")
#: A year or a coupon after the issuer's letters, as in OIL2031 or "OIL 4.5% 03/31".
BOND_LABEL = re.compile(r"[A-Za-z].*?(20[2-9]\d\b|\d ?%|\d\d/\d\d)")
BOND_TERMS = ("maturity", "maturitydate", "coupon", "couponrate", "kupon")
SECTOR = ("sector", "gicssector", "sectorname", "industry")
COUNTRY = ("country", "countryname", "countrycode", "countryofrisk", "domicile")
ROLES = frozenset((*DATE, *TICKER, *CLOSE))
DIVIDEND = tuple(
    "dividend dividends divcash dividendamount divamt dividende dividendo distribution "
    "aussch\u00fcttung utdelning".split()
)
OTHER_QUOTES = ("open", "high", "low", "volume", "vol", "bid", "ask", "turnover", *DIVIDEND)
_TOTAL = re.compile(
    r"(grand|sub|sous|portfolio|fund|account|weighted|zwischen|gesamt)?"
    r"(total|totale|totaal|totalt|sum|summe|summa|suma|gesamt|average|mean|median)s?"
    "|\u0438\u0442\u043e\u0433\u043e|\u5408\u8ba1|\u5408\u8a08"
)
_SAYS_TOTAL = re.compile(
    r"(?i)\b(sub|grand|zwischen|gesamt)?[- ]?(totale?|totaal|totalt|totaux|summe|summa|sum|suma)\b"
    r"(?! (return|stock|bond|market|world|inter))|\bgesamt\w*|^net assets?( value)?$|yhteens\u00e4"
    r"|^(net |ending )?(account|liquidation) (value|worth|equity)\W*$|^kontowert$"
    r"|\brazem\b|\bi alt\b|\u5408\u8ba1|\u5408\u8a08|\u5c0f\u8a08|\u5c0f\u8ba1"
)
_GRAND_TOTAL = re.compile(
    r"grandtotal|(total)?netassets?(value)?|total(portfolio|fund|assets|general|g\u00e9n\u00e9ral)"
    r"|gesamt(summe|verm\u00f6gen|total)|(portfolio|fund)total|fondsverm\u00f6gen"
)
_CASH = re.compile(
    r"(net|free|total)?cash(and)?(cash)?(equivalents?|balances?|account|atbank|position|collateral.*)?"
    r"|cash(and)?(cash(investments|fund.*)|moneymarket)|futurescash|netcurrentassets"
    r"|liquidity|liquidit(\u00e4|ae)t|liquid(it\u00e9s?|it\u00e0|ita|ez|iteiten)|(bar|liquide)mittel"
    r"|bargeld|barbestand|kass[ae](nbestand)?|(bank|konto)guthaben|kas|liquidemiddelen|contant(en|i)"
    r"|tr[e\u00e9]sorerie|esp[e\u00e8]ces|disponibilit[e\u00e9]s|efectivo|tesorer[i\u00ed]a|dinheiro"
    r"|disponibilidades|kontant(er)?|likvid(amedel|er|emidler)|k\u00e4teinen|k\u00e4teisvarat"
    r"|got\u00f3wka|\u015brodkipieni\u0119\u017cne|hotovost|k\u00e9szp\u00e9nz|nakit|\u73b0\u91d1|\u73fe\u91d1"
    r"|flatex.*bankaccount|\ud604\uae08|\u043d\u0430\u043b\u0438\u0447\u043d\u044b\u0435"
)
_LEGAL_FORM = re.compile(r"\b(inc|corp|co|group|ltd|plc|s\.?a|ag|n\.?v)\b", re.I)
SHARES = re.compile(
    r"shares|quanti|units|^qty|anzahl|st\u00fcck|aantal|cantidad|^antal|^nominal$"
    r"|^nombre$|^menge$|^stk$|m\u00e4\u00e4r\u00e4|ilo\u015b\u0107|liczba|\u6570\u91cf"
)
NOMINAL = re.compile(
    r"(nominale?|face|par|nenn)(value|amount|wert|betrag)?(in)?(eur|usd|gbp|chf)?|principalamount"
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


def is_total(cell: str) -> bool:
    """Whether the cell labels a row of totals. "SUM" in capitals does not, as it is a ticker."""
    is_subtotal = re.match(r"(?i)sub-? ?total\b|total (of|for) |zwischensumme\b", cell) is not None
    return is_subtotal or (cell != "SUM" and _TOTAL.fullmatch(word(cell)) is not None)


def says_total(cell: str) -> bool:
    """Whether a word in the cell speaks of a total, as in "Total equities" or "Net assets"."""
    return len(cell) < 80 and not _LEGAL_FORM.search(cell) and _SAYS_TOTAL.search(cell) is not None


def is_grand_total(cell: str) -> bool:
    return _GRAND_TOTAL.fullmatch(word(cell)) is not None


def without_total(cell: str) -> str:
    """What a total is of: "equities" in "Total equities", and nothing in "Total"."""
    return re.sub(r"^\W*(of |for )?|\W+$", "", _SAYS_TOTAL.sub("", cell))


def is_name(header: Any) -> bool:
    """Whether a column is named as holding the names of securities or companies."""
    return word(header) in COMPANY or _NAME.search(word(header)) is not None


def is_group(header: Any) -> bool:
    return _GROUP.search(word(header)) is not None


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


def starts_with_cash(text: str) -> bool:
    """Whether the text is about cash, as the heading "Cash and other net assets" is."""
    words = re.findall(r"[^\W\d_]+", text)
    return any(is_cash(" ".join(words[:count])) for count in (1, 2, 3, len(words)))


def mentions_cash(text: str) -> bool:
    """Whether any word of a short text means cash, as in "Saldo en efectivo"."""
    words = re.findall(r"[^\W\d_]+", text)
    is_short = len(words) < 7 and not _LEGAL_FORM.search(text)
    return starts_with_cash(text) or (is_short and any(map(is_cash, words)))


def cash_currency(*texts: Any) -> str:
    """The currency in the label or name of a cash position, as in "Cash JPY"; empty if none."""
    text = " ".join(each for each in texts if isinstance(each, str))
    words = re.findall(r"[A-Za-z]+", text)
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


# The names of the months in the main European languages.


_LANGUAGES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari mars april maj juni juli augusti september oktober november december",
    "januar februar marts april mai juni juli august september oktober november desember",
    "styczen luty marzec kwiecien maj czerwiec lipiec sierpien wrzesien pazdziernik "
    "listopad grudzien",
    "stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika "
    "listopada grudnia",
)
_IRREGULAR = {"janner": 1, "feber": 2, "mrz": 3, "mrt": 3, "maerz": 3}


def month_number(name: str) -> int | None:
    """The number of the month with this name or unambiguous abbreviation; None if there is none."""
    plain = unicodedata.normalize("NFKD", name.lower()).encode("ascii", "ignore").decode()
    return _numbers().get(plain)


@cache
def _numbers() -> dict[str, int]:
    months = defaultdict(set)
    for language in _LANGUAGES:
        for number, name in enumerate(language.split(), 1):
            for length in range(3, len(name) + 1):
                months[name[:length]].add(number)
    return {start: min(found) for start, found in months.items() if len(found) == 1} | _IRREGULAR


# Dates from text. Day-first or month-first is decided once for the whole column.


_TIME = (
    r"(?:[T ,]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r" ?(?P<half>[AP]M)? ?(?:Z|[A-Z]{3,4})?(?:[+-]\d\d:?(?:\d\d)?)?|Z)?"
)
#: What programs write for a missing date: zeros, a spreadsheet's day 0, or the first or last year.
_NO_DATE = re.compile(
    r"(0[0./-]*|1899-?12-?3[01]|1900-?01-?0[01]|0?[01][./]0?[01][./]1900|3[01][./]12[./]1899"
    r"|(0001|9999)-?\d\d-?\d\d|\d\d?[./]\d\d?[./](0001|9999)|00:00:00)([ T][\d:.]+)?"
)
_ISO = re.compile(r"(?:19|20)\d\d-\d\d-\d\d")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.\u5e74] ?(\d\d?)[-/.\u6708] ?(\d\d?)[.\u65e5]?" + _TIME, re.I)
_COMPACT = re.compile(r"((?:18|19|20|21)\d\d)(\d\d)(\d\d)(?:\.0)?" + _TIME, re.I)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)" + _TIME, re.I)
_MONTH = re.compile(r"((?:18|19|20|21)\d\d)(?:[-/M](\d\d?)|(\d\d))|(\d\d?)[-/.]((?:19|20)\d\d)")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- ]?(\d{4})", re.I)
_YEAR = re.compile(r"((?:18|19|20|21)\d\d)")
_SERIAL = re.compile(r"[1-7]\d{4}(?:[.,]\d+)?")
_EPOCH = re.compile(r"(\d{9,10})(?:000)?")
_MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_NAMED = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}(?:st|nd|rd|th)?[-. /]*)?{_MONTH_NAME}"
    r"[-, /]*\d[\d\W]*[a-z\d\W]{0,20}",
    re.I,
)
_WORD = r"(?P<month>[^\W\d_]{3,12})\.?"
_NAMED_MONTH = re.compile(rf"{_WORD}(?: de |[- /']+)(?P<year>\d{{4}}|\d\d)")
_NAMED_DAY = re.compile(
    rf"(?:[^\W\d_]{{2,12}}\.?,? )?(?P<day>\d\d?)(?:er|\u00ba)?(?: de |[-. /]*){_WORD}"
    r"(?: de |[-, /]*)(?P<year>\d{4}|\d\d)"
)
_MONTH_THEN_DAY = re.compile(rf"{_WORD} (?P<day>\d\d?),? (?P<year>\d{{4}})")
_FISCAL_YEAR = re.compile(r"(?:FY ?)?((?:19|20)\d\d)(?:\.0)?")
EPOCH_1900, EPOCH_1904 = dt.datetime(1899, 12, 30), dt.datetime(1904, 1, 1)


def looks_like_date(text: str) -> bool:
    """Whether the text is a date by its shape alone; a bare number never is."""
    if len(text) >= 60 or text.isdigit():
        return False
    text, shapes = text.strip(), (_YEAR_FIRST, _YEAR_LAST, _MONTH, _QUARTER, _NAMED)
    return any(shape.fullmatch(text) for shape in shapes) or _with_month_name(text) is not None


def dates_across(header: Sequence[str]) -> range:
    """The columns at the end of a header that are named by dates, or by consecutive years."""
    start = len(header)
    while start and could_be_date(header[start - 1]):
        start -= 1
    if start == len(header):
        while start and _FISCAL_YEAR.fullmatch(header[start - 1]):
            start -= 1
        years = [int(re.sub(r"\D|\.0", "", year)) for year in header[start:]]
        if set(np.diff(years).tolist()) not in ({1}, {-1}):
            return range(0)
    return range(start, len(header))


def are_years(cells: Iterable[object]) -> bool:
    """Whether the cells could be the years of ESG figures: all are years from 1990 on.

    The limit keeps out other columns of years, such as the year of founding.
    """
    found = [_FISCAL_YEAR.fullmatch(text) for text in map(str, set(cells)) if not is_missing(text)]
    return bool(found) and all(year and year[1] >= "1990" for year in found)


def _with_month_name(cell: str) -> tuple[int, int, int | None] | None:
    """The year, month and day of a date that names its month in any language that we know."""
    for shape in (_NAMED_DAY, _MONTH_THEN_DAY, _NAMED_MONTH):
        if (match := shape.fullmatch(cell)) and (month := month_number(match["month"])):
            day = match.groupdict().get("day")
            return _full_year(match["year"]), month, int(day) if day else None
    return None


def could_be_date(text: str) -> bool:
    return looks_like_date(text) or bool(_COMPACT.fullmatch(text))


def is_date(text: str) -> bool:
    """Whether `parse_dates` can read the text, with either the day or the month first."""
    for dayfirst in (True, False):
        with suppress(ValueError, OverflowError):
            return bool(_NO_DATE.fullmatch(text) or _parse(text, dayfirst, EPOCH_1900))
    return False


def parse_dates(
    texts: Sequence[str],
    place: Callable[[int], str],
    dayfirst: bool | None = None,
    epoch: dt.datetime = EPOCH_1900,
) -> Dates:
    """Parse texts as local dates, with NaT where one is missing.

    Times of day are kept only if they are needed to tell rows apart. `place` describes the position
    of a cell for an error message. Spreadsheet serial numbers count from `epoch`.
    """
    codes, unique = pd.factorize(np.array(texts, dtype=object))
    check_text(f"The column of dates at {place(0)}" if len(unique) else "", rows=len(unique))
    cells = [" ".join(text.split()) for text in unique]

    def where(cell: int) -> str:
        return f"{cells[cell]!r} in {place(int((codes == cell).argmax()))}"

    if fillers := [i for i, cell in enumerate(cells) if _NO_DATE.fullmatch(cell)]:
        warn(f"The date {where(fillers[0])} only fills the cell, and counts as missing.")
        cells = ["" if i in fillers else cell for i, cell in enumerate(cells)]
    if all(map(_ISO.fullmatch, cells)):
        with suppress(ValueError):
            return np.asarray(np.array(cells, dtype="M8[D]").astype("M8[us]")[codes])
    if dayfirst is None:
        dayfirst = _day_comes_first(cells, where)
    moments: list[dt.datetime | None] = []
    for i, cell in enumerate(cells):
        try:
            moments.append(None if is_missing(cell) else _parse(cell, dayfirst, epoch))
        except (ValueError, OverflowError):
            raise InputError(
                f"Cannot read the date {where(i)}. Write it as 2024-01-31, or check dayfirst=."
            ) from None
    exact = np.array(moments, dtype="M8[us]")
    days = exact.astype("M8[D]").astype("M8[us]")
    intraday = len(np.unique(exact)) > 1.5 * len(np.unique(days))
    return np.asarray((exact if intraday else days)[codes])


def _day_comes_first(cells: list[str], where: Callable[[int], str]) -> bool:
    matches = enumerate(map(_YEAR_LAST.fullmatch, cells))
    pairs = [(i, int(match[1]), int(match[2])) for i, match in matches if match]
    day_first = next((i for i, first, _ in pairs if first > 12), None)
    month_first = next((i for i, _, second in pairs if second > 12), None)
    if day_first is not None and month_first is not None:
        raise InputError(
            f"The dates mix two orders: {where(day_first)} has the day first, and "
            f"{where(month_first)} the month. Write them all as 2024-01-31."
        )
    unclear = next((i for i, first, second in pairs if first != second), None)
    if day_first is None and month_first is None and unclear is not None:
        raise InputError(
            f"Cannot tell whether the day or the month comes first in {where(unclear)}. "
            "Give the reader dayfirst=True or dayfirst=False."
        )
    return day_first is not None


def _parse(cell: str, dayfirst: bool, epoch: dt.datetime) -> dt.datetime:
    if match := _YEAR_FIRST.fullmatch(cell) or _COMPACT.fullmatch(cell):
        return _moment(int(match[1]), int(match[2]), int(match[3]), match)
    if match := _YEAR_LAST.fullmatch(cell):
        day, month = (match[1], match[2]) if dayfirst else (match[2], match[1])
        return _moment(_full_year(match[3]), int(month), int(day), match)
    if _SERIAL.fullmatch(cell):
        return epoch + dt.timedelta(seconds=round(float(cell.replace(",", ".")) * 86400))
    if match := _EPOCH.fullmatch(cell):
        return dt.datetime(1970, 1, 1) + dt.timedelta(seconds=int(match[1]))
    if (parts := _with_month_name(cell)) and parts[2] is not None:
        return dt.datetime(parts[0], parts[1], parts[2])
    return _period_end(cell) or _date_in_words(cell)


def _period_end(cell: str) -> dt.datetime | None:
    """The last day of the month, quarter or year that the cell names; None if it names none.

    The last day is used because a period's figures are not known before then.
    """
    if match := _MONTH.fullmatch(cell):
        year, month = int(match[1] or match[5]), int(match[2] or match[3] or match[4])
    elif match := _QUARTER.fullmatch(cell):
        year, month = int(match[1] or match[4]), 3 * int(match[2] or match[3])
    elif parts := _with_month_name(cell):
        year, month = parts[:2]
    elif match := _FISCAL_YEAR.fullmatch(cell) or _YEAR.fullmatch(cell):
        year, month = int(match[1]), 12
    else:
        return None
    return (dt.datetime(year, month, 28) + dt.timedelta(4)).replace(day=1) - dt.timedelta(1)


def _date_in_words(cell: str) -> dt.datetime:
    from dateutil.parser import parse

    if not _NAMED.fullmatch(cell):
        raise ValueError(cell)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # dateutil fills a missing day or year from a default. Parsing with two different defaults
        # shows whether it did.
        first, second = (
            parse(cell, default=dt.datetime(year, 1, day), ignoretz=True)
            for year, day in ((2000, 1), (2004, 2))
        )
    if first != second:
        raise ValueError(cell)
    moment: dt.datetime = first
    if str(moment.year) not in cell:
        return moment.replace(year=_full_year(f"{moment.year % 100:02d}"))
    return moment


def _moment(year: int, month: int, day: int, match: re.Match[str]) -> dt.datetime:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].upper() == "PM" else 0)
    if not 1700 < year < 2250:
        raise ValueError(year)
    return dt.datetime(year, month, day, hour, minute, second)


def _full_year(year: str) -> int:
    """The year with four digits. A year of two digits lies between 1950 and 2049."""
    if len(year) == 4:
        return int(year)
    return int(year) + (2000 if int(year) < 50 else 1900)


# Finds the columns that hold a table's tickers and dates, by their names and their content.


CellsOf = Callable[[int], Sequence[Any]]

_TICKER_NAME = re.compile("ticker|s[iy\u00ed]mbo+l")
_NAME = re.compile(
    "name|bezeichnung|beschreibung|descri|libell|nombre|naam|namn|navn|nimi|nazwa|nome|\u540d"
)
_CODE = re.compile(
    "code|identif|c[o\u00f3]digo|\u30b3\u30fc\u30c9|\u4ee3\u7801|\u4ee3\u78bc|\ucf54\ub4dc"
)
#: Words that mark a column of groups, whose cells may be as short as tickers.
_GROUP = re.compile(
    "country|^land|sector|sektor|industry|region|type|class|klasse|exchange|rating|account|portfolio"
)
_TEXT = re.compile(r".*[^\W\deE].*")
GRADE = re.compile("[A-D]{1,3}[+-]?")
_RECENT_SERIAL = re.compile(r"[345]\d{4}(\.0)?")
_SCORE_DATE = re.compile(
    r"(last)?(esg|rating|score|processing|publication|published|update|effective|report|assessment)+date"
)
#: Words that mark the date of an event, such as an IPO or a purchase, and not the date of a score.
EVENT = re.compile(
    "add|ipo|found|list|incep|incorp|birth|matur|expir|purchas|bought|acqui|divid|earning|target"
    "|since|member|join|next|until|due|valid|deadline|f\u00e4llig|ablauf|ch\u00e9ance|gr\u00fcnd|kauf"
)
#: The dates of the scores in one export are taken to lie within this span.
_ONE_EXPORT = np.timedelta64(4 * 365, "D")


def ticker_column(header: Sequence[Any], cells: CellsOf, table: str) -> int:
    """The position of the column that holds the tickers.

    An identifier is mostly filled in, and varies from row to row as the names and the codes do.
    Among such columns, one named as tickers is preferred, then one of ISINs, and then one whose
    cells look like tickers.
    """
    cells = cache(cells)
    words, everything = list(map(word, header)), range(len(header))
    texts = [i for i in everything if _is_text(cells(i))]
    codes = [i for i in texts if _share(cells(i), ISIN) > 0.4]
    codes.sort(key=lambda i: -len(set(cells(i))))
    named = [
        i for i in everything if _TICKER_NAME.search(words[i]) and not are_currencies(cells(i))
    ]
    generic = _columns_named(header, TICKER[: -len(IDENTIFIERS)])
    companies = [i for i in texts if is_name(header[i]) and not is_group(header[i])]
    varied = [i for i in texts if _share(cells(i), GRADE) < 1] or texts
    varied = [i for i in varied if not _GROUP.search(words[i])] or varied
    shaped = [i for i in varied if _share(cells(i), TICKER_SHAPE) > 0.8]
    numbered = [i for i in everything if _CODE.search(words[i]) and not _GROUP.search(words[i])]
    kinds = (
        [i for i in named if words[i] in PLAIN_TICKER],
        named,
        [i for i in shaped if i in generic],
        [i for i in shaped if words[i] in IDENTIFIERS and (words[i] != "wkn" or not codes)][:1],
        codes[:1],
        generic,
        shaped,
        [i for i in numbered if _share(cells(i), TICKER_SHAPE) > 0.8],
        _columns_named(header, IDENTIFIERS),
        [i for i in varied if code_kind("", cells(i))][:1],
        _columns_named(header, COMPANY),
        companies,
        [i for i in varied if _share(cells(i), TICKER_SHAPE) > 0.5],
        varied,
    )
    rivals = [*named, *codes, *companies]
    fullest = max((sum(map(_is_filled, cells(i))) for i in (*rivals, *texts)), default=0)
    for kind in kinds:
        is_named = set(kind) <= {*named, *generic}
        others = rivals if is_named else [*rivals, *kind]
        filled = [i for i in kind if 5 * sum(map(_is_filled, cells(i))) >= fullest]
        candidates = [
            i for i in filled if not any(_is_coarser(cells(i), cells(j), is_named) for j in others)
        ]
        if candidates:
            break
    if len({tuple(map(ticker_key, cells(i))) for i in candidates}) == 1:
        return candidates[0]
    choices = listing(repr(header[i]) for i in candidates or everything)
    raise InputError(
        f"{table}: cannot tell which column holds the tickers. Name it 'ticker', or give the "
        f"reader ticker_column=, one of: {choices}."
    )


def _columns_named(header: Sequence[Any], wanted: Sequence[str]) -> list[int]:
    found = find(header, wanted)
    return [] if found is None else [found]


def _is_text(cells: Sequence[Any]) -> bool:
    return _share(cells, _TEXT) > 0.5 and not are_currencies(cells) and not holds_dates(cells)


def _is_coarser(cells: Sequence[Any], rival: Sequence[Any], is_named: bool) -> bool:
    """Whether `cells` have fewer distinct values than `rival`, as funds or countries do.

    A column that `is_named` as tickers must have far fewer, since companies may share a ticker.
    """
    factor = 3 if is_named else 1.4
    if cells is rival or factor * (len(set(cells)) - 2) > len(set(rival)):
        return False
    pairs = [pair for pair in set(zip(cells, rival, strict=True)) if all(map(_is_filled, pair))]
    own, theirs = (len({pair[side] for pair in pairs}) for side in (0, 1))
    return factor * own <= theirs


def _is_filled(cell: Any) -> bool:
    return not (is_missing(cell) if isinstance(cell, str) else pd.isna(cell))


def _share(cells: Sequence[Any], shape: re.Pattern[str]) -> float:
    filled = [cell for cell in cells[:1000] if isinstance(cell, str) and not is_missing(cell)]
    return sum(shape.fullmatch(cell) is not None for cell in filled) / max(len(filled), 1)


def holds_dates(cells: Sequence[Any], shape: Callable[[str], bool] = looks_like_date) -> bool:
    """Whether most of the first cells are dates."""
    sample = [cell for cell in cells[:200] if _is_filled(cell)][:20]
    dates = sum(isinstance(cell, dt.date) or shape(str(cell)) for cell in sample)
    return 2 * dates > len(sample)


def score_date(header: Sequence[Any], cells: CellsOf, tickers: Sequence[Any] | None) -> int | None:
    """The position of the column that dates the rows of a table by ticker; None if none does.

    The column is found by its name, or else by its content if `tickers` are given.
    """
    dating = [name for name in map(word, header) if _SCORE_DATE.fullmatch(name)]
    if (date := find(header, [*dating, *DAY])) is not None:
        return date
    if (year := find(header, YEAR)) is not None and are_years(cells(year)):
        return year
    if tickers is None:
        return None
    if len(set(tickers)) <= 0.9 * len(tickers):
        found = [i for i in range(len(header)) if _tells_apart(header[i], cells(i), tickers)]
    else:
        plain = (i for i, name in enumerate(header) if not EVENT.search(word(name)))
        found = [
            i for i in plain if are_dates(header[i], cells(i)) and _are_of_one_export(cells(i))
        ]
    return found[0] if len({tuple(cells(i)) for i in found}) == 1 else None


def _tells_apart(name: Any, cells: Sequence[Any], tickers: Sequence[Any]) -> bool:
    if not (are_dates(name, cells) or holds_dates(cells, could_be_date) or are_years(cells)):
        return False
    pairs = len(set(zip(cells, tickers, strict=True)))
    return pairs > max(len(set(tickers)), 0.9 * len(tickers))


def are_dates(name: Any, cells: Sequence[Any]) -> bool:
    """Whether a column holds dates.

    Bare digits, as in 20240131 or a spreadsheet's serial number, count only if the column's name
    contains "dat", as "Date" and "Data" do.
    """
    if "dat" not in word(name):
        return holds_dates(cells)
    return holds_dates(
        cells, lambda text: could_be_date(text) or bool(_RECENT_SERIAL.fullmatch(text))
    )


def _are_of_one_export(cells: Sequence[Any]) -> bool:
    """Whether the dates could be those of scores, which lie close together.

    Dates of founding or of listing, by contrast, are spread over decades.
    """
    with suppress(InputError):
        texts = [str(cell) for cell in cells if _is_filled(cell)]
        readable = {text for text in set(texts) if is_date(text) and not _NO_DATE.fullmatch(text)}
        dates = parse_dates([text for text in texts if text in readable], str)
        return bool(len(dates) and np.ptp(dates) <= _ONE_EXPORT)
    return False
