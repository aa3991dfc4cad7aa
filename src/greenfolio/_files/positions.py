"""In a list of holdings, find the rows of positions and of cash, and the column of sizes."""

from __future__ import annotations

import datetime as dt
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.messages import InputError, listing, warn
from greenfolio._base.text import CASH
from greenfolio._files.cells.grid import carried_on
from greenfolio._files.cells.table import Table
from greenfolio._files.typed_columns import columns_of
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import is_count, size_by_content, size_column
from greenfolio._parsing.labels import looks_like_date, parse_dates, score_date
from greenfolio._parsing.spellings import are_currencies

_ASSET_CLASS = re.compile(
    r"(asset|security|instrument|holding)?(class|type|category)|(anlage|asset)klasse|typ|art|tipo"
    r"|classedactifs?"
)
_AS_OF = re.compile(r"\b(?:as (?:of|at|on)|stand|per)\b[\s:]*(?:\d\d?:\d\d[^,]*, *)?(.+)", re.I)


def sizes_column(table: Table, ticker: int, *dates: int | None) -> int:
    """Find the column of position sizes by the vendor's layout, by name, or else by content."""
    if (known := table.known.values.get("holdings")) is not None:
        return known
    columns = columns_of(table, ticker, *dates)
    try:
        return size_column(columns, table.name)
    except InputError:
        values = {i: np.nan_to_num(columns.numbers(i)) for i in columns.numeric[:12]}
        if (found := size_by_content(values)) is None or is_count(table.header[found]):
            raise
        return found


def drop_headings(table: Table, ticker: int) -> None:
    """Leave out section headings, which are rows with a single word and no other cell.

    If the headings are currencies, they are kept as a new column "Section currency".
    """
    labels = table.texts(ticker)
    others = [table.texts(i) for i in range(len(table.header)) if i != ticker]
    rows = [
        row
        for row, label in enumerate(labels)
        if not any(cells[row] for cells in others)
        and ((label.isalpha() and not label.isupper()) or are_currencies([label]))
    ]
    if len(others) > 1 and 0 < len(rows) < len(labels):
        if are_currencies([labels[row] for row in rows]):
            headed = [label if row in rows else "" for row, label in enumerate(labels)]
            table.append("Section currency", carried_on(headed))
        shown = listing(f"{table.rows[row]} ({labels[row]})" for row in rows)
        warn(f"Rows {shown} of {table.name} hold only text, and were skipped as headings.")
        table.leave_out("headings", rows)


def mark_cash_rows(table: Table, ticker: int) -> None:
    """Set the ticker to CASH in each row whose label, name or asset class marks it as cash."""
    labels, company = table.texts(ticker), table.find(*names.COMPANY, "description", "bezeichnung")
    companies = [None] * len(labels) if company is None else table.texts(company)
    is_cash = [names.is_cash_position(*pair) for pair in zip(labels, companies, strict=True)]
    for column, name in enumerate(table.header):
        if _ASSET_CLASS.fullmatch(names.word(name)):
            cells = table.texts(column)
            classes = set(filter(names.is_cash, set(cells)))
            is_cash = [was or cell in classes for was, cell in zip(is_cash, cells, strict=True)]
    rows = zip(labels, is_cash, strict=True)
    table.put(ticker, [CASH if cash and not names.is_total(own) else own for own, cash in rows])


def keep_one_date(table: Table, ticker: int, size: int) -> tuple[int | None, Any]:
    """Keep only the last date of a history, and return the column of dates and that date.

    Return `(None, None)` if the file does not date its holdings. A column of several dates may hold
    purchase dates, so unless it is the stated date column, it counts as a history only if the
    weights sum to about 100% on each date.
    """
    stated, tickers = table.stated_date_column(), table.texts(ticker)
    date = score_date(table.header, table.texts, tickers) if stated is None else stated
    try:
        dates = None if date is None else table.dates(date)
    except InputError:
        if stated is not None:
            raise
        return None, None
    if date is None or dates is None or np.isnat(dates).all():
        return None, None
    last = np.nanmax(dates)
    if stated is None and (dates < last).any() and not _is_history(table, date, size, tickers):
        return None, None
    table.leave_out("earlier dates", (dates < last).nonzero()[0].tolist())
    return date, last


def stated_date(table: Table) -> dt.date | None:
    """Return the date that the file states, or None if it states no unambiguous date.

    The date is taken from a column with the same date in every row, or from a line such as
    "Holdings as of" above the header.
    """
    column = table.stated_date_column()
    column = score_date(table.header, table.texts, None) if column is None else column
    texts = set() if column is None else set(filter(None, table.texts(column)))
    lines = (_AS_OF.search(" ".join(cells).strip()) for cells in table.preamble)
    for text in (*(texts if len(texts) == 1 else ()), *(line[1] for line in lines if line)):
        with suppress(InputError):  # an ambiguous date, such as 01/02/2024
            if looks_like_date(text):
                dates = parse_dates([text], lambda _: table.name, table.options.get("dayfirst"))
                return dt.date.fromisoformat(str(dates[0])[:10])
    return None


def _is_history(table: Table, date: int, size: int, tickers: list[str]) -> bool:
    by_date = pd.Series(table.numbers(size).values, tickers).groupby(table.dates(date))
    sums = by_date.sum()
    if any(((sums / whole - 1).abs() < 0.05).all() for whole in (1, 100)):
        warn(
            f"{table.name} has holdings on {len(sums)} dates, of which only the last was read.",
            f"If that is intended, give date_column={table.header[date]!r}.",
        )
        return True
    if (2 * by_date.size() > len(set(tickers))).all() and by_date.size().min() > 1:
        warn(
            f"{table.name} lists much the same positions on {len(sums)} dates, and all were added "
            "up.",
            f"If it is a history, give date_column={table.header[date]!r} to read the last.",
        )
    return False
