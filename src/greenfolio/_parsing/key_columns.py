"""Finds the columns that hold a table's tickers and dates, by their names and their content."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.messages import InputError, listing
from greenfolio._base.text import is_missing, ticker_key
from greenfolio._parsing import column_names as names
from greenfolio._parsing.currencies import are_currencies
from greenfolio._parsing.dates import are_years, could_be_date, looks_like_date, parse_dates
from greenfolio._parsing.security_codes import code_kind

CellsOf = Callable[[int], Sequence[Any]]

_TICKER_NAME = re.compile("ticker|s[iy\u00ed]mbo+l")
_TEXT, _GRADE = re.compile(r".*[^\W\deE].*"), re.compile("[A-D]{1,3}[+-]?")
_SERIAL = re.compile(r"[345]\d{4}(\.0)?")
_SCORE_DATE = re.compile(
    r"(last)?(esg|rating|score|processing|publication|published|update|effective|report|assessment)+date"
)
#: Words that mark the date of an event, such as an IPO or a purchase, and not the date of a score.
_EVENT = re.compile(
    "add|ipo|found|list|incep|incorp|birth|matur|expir|purchas|bought|acqui|divid|earning|target"
    "|since|member|join|next|gr\u00fcnd|kauf"
)
#: The dates of the scores in one export are taken to lie within this span.
_ONE_EXPORT = np.timedelta64(4 * 365, "D")


def ticker_column(header: Sequence[Any], cells: CellsOf, table: str) -> int:
    """The position of the column that holds the tickers.

    A column named as tickers is preferred, then one of ISINs, and then one whose cells look like
    tickers. A column that only groups the rows, as a country does, is skipped.
    """
    cells = cache(cells)
    words, everything = list(map(names.word, header)), range(len(header))
    texts = [i for i in everything if _is_text(cells(i))]
    codes = [i for i in texts if code_kind("", cells(i)) == "ISIN"]
    named = [
        i for i in everything if _TICKER_NAME.search(words[i]) and not are_currencies(cells(i))
    ]
    generic = _named(header, names.TICKER[: -len(names.IDENTIFIERS)])
    rivals = [*named, *codes, *_named(header, names.COMPANY)]
    varied = [i for i in texts if _share(cells(i), _GRADE) < 1] or texts
    shaped = [i for i in varied if _share(cells(i), names.TICKER_SHAPE) > 0.8]
    kinds = (
        [i for i in named if words[i] in names.PLAIN_TICKER],
        named,
        [i for i in shaped if i in generic],
        [i for i in shaped if words[i] in names.IDENTIFIERS][:1],
        generic,
        codes[:1],
        shaped,
        _named(header, (*names.IDENTIFIERS, *names.COMPANY)),
        [i for i in varied if code_kind("", cells(i))][:1],
        varied,
    )
    candidates: list[int] = []
    for kind in kinds:
        others = rivals if set(kind) <= {*named, *generic} else [*rivals, *kind]
        if candidates := [
            i for i in kind if not any(_is_coarser(cells(i), cells(j)) for j in others)
        ]:
            break
    if len({tuple(map(ticker_key, cells(i))) for i in candidates}) == 1:
        return candidates[0]
    choices = listing(repr(header[i]) for i in candidates or everything)
    raise InputError(
        f"{table}: cannot tell which column holds the tickers. Name it 'ticker', or give the "
        f"reader ticker_column=, one of: {choices}."
    )


def _named(header: Sequence[Any], wanted: Sequence[str]) -> list[int]:
    found = names.find(header, wanted)
    return [] if found is None else [found]


def _is_text(cells: Sequence[Any]) -> bool:
    return _share(cells, _TEXT) > 0.5 and not are_currencies(cells) and not holds_dates(cells)


def _is_coarser(cells: Sequence[Any], rival: Sequence[Any]) -> bool:
    """Whether `cells` have far fewer distinct values than `rival`, as funds or countries do."""
    if cells is rival or 3 * len(set(cells)) > len(set(rival)) + 3:
        return False
    pairs = [pair for pair in set(zip(cells, rival, strict=True)) if all(map(_is_filled, pair))]
    own, theirs = (len({pair[side] for pair in pairs}) for side in (0, 1))
    return theirs > 2 and 3 * own <= theirs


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
    dating = [name for name in map(names.word, header) if _SCORE_DATE.fullmatch(name)]
    if (date := names.find(header, [*dating, *names.DATE[:-3]])) is not None:
        return date
    if (year := names.find(header, names.YEAR)) is not None and are_years(cells(year)):
        return year
    if tickers is None:
        return None
    if len(set(tickers)) <= 0.9 * len(tickers):
        found = [i for i in range(len(header)) if _tells_apart(header[i], cells(i), tickers)]
    else:
        plain = (i for i, name in enumerate(header) if not _EVENT.search(names.word(name)))
        found = [
            i for i in plain if _are_dates(header[i], cells(i)) and _are_of_one_export(cells(i))
        ]
    return found[0] if len({tuple(cells(i)) for i in found}) == 1 else None


def _tells_apart(name: Any, cells: Sequence[Any], tickers: Sequence[Any]) -> bool:
    if not (_are_dates(name, cells) or holds_dates(cells, could_be_date) or are_years(cells)):
        return False
    pairs = len(set(zip(cells, tickers, strict=True)))
    return pairs > max(len(set(tickers)), 0.9 * len(tickers))


def _are_dates(name: Any, cells: Sequence[Any]) -> bool:
    """Whether a column holds dates.

    Bare digits, as in 20240131 or a spreadsheet's serial number, count only if the column's name
    contains "dat", as "Date" and "Data" do.
    """
    if "dat" not in names.word(name):
        return holds_dates(cells)
    return holds_dates(cells, lambda text: could_be_date(text) or bool(_SERIAL.fullmatch(text)))


def _are_of_one_export(cells: Sequence[Any]) -> bool:
    """Whether the dates could be those of scores: close together, and none in the future.

    Dates of founding or of listing, by contrast, are spread over decades.
    """
    with suppress(InputError):
        dates = parse_dates([str(cell) for cell in cells if _is_filled(cell)], str)
        return bool(np.ptp(dates) <= _ONE_EXPORT and dates.max() <= np.datetime64(dt.date.today()))
    return False
