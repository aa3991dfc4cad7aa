"""Dates from text. Day-first or month-first is decided once for the whole column."""

from __future__ import annotations

import datetime as dt
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates
from greenfolio._base.disk import check_text
from greenfolio._base.messages import InputError
from greenfolio._base.text import is_missing
from greenfolio._parsing.months import month_number

_TIME = (
    r"(?:[T ,]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r" ?(?P<half>[AP]M)? ?(?:Z|[A-Z]{3,4})?(?:[+-]\d\d:?(?:\d\d)?)?|Z)?"
)
_ISO = re.compile(r"(?:19|20)\d\d-\d\d-\d\d")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.\u5e74] ?(\d\d?)[-/.\u6708] ?(\d\d?)[.\u65e5]?" + _TIME, re.I)
_COMPACT = re.compile(r"((?:18|19|20|21)\d\d)(\d\d)(\d\d)(?:\.0)?" + _TIME, re.I)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)" + _TIME, re.I)
_MONTH = re.compile(r"((?:18|19|20|21)\d\d)(?:[-/M](\d\d?)|(\d\d))|(\d\d?)[-/.]((?:19|20)\d\d)")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- ]?(\d{4})", re.I)
_YEAR = re.compile(r"(?:18|19|20|21)\d\d")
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
    return _period_end(cell) or _named(cell)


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
    elif match := _FISCAL_YEAR.fullmatch(cell):
        year, month = int(match[1]), 12
    elif _YEAR.fullmatch(cell):
        year, month = int(cell), 12
    else:
        return None
    return (dt.datetime(year, month, 28) + dt.timedelta(4)).replace(day=1) - dt.timedelta(1)


def _named(cell: str) -> dt.datetime:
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
        hour = hour % 12 + 12 * (match["half"].upper() == "PM")
    if not 1700 < year < 2250:
        raise ValueError(year)
    return dt.datetime(year, month, day, hour, minute, second)


def _full_year(year: str) -> int:
    """The year with four digits. A two-digit year is taken to be at most five years from now."""
    if len(year) == 4:
        return int(year)
    return 2000 + int(year) - 100 * (2000 + int(year) > dt.date.today().year + 5)
