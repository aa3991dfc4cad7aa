"""Reshape a table of dated values, in any layout, to dates down and tickers across."""

from __future__ import annotations

import re
from itertools import chain

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.disk import MOST_ROWS, check_count
from greenfolio._base.frames import QUOTED, READING
from greenfolio._base.messages import InputError, listing, warn
from greenfolio._base.text import is_missing, ticker_key
from greenfolio._files.cells.source import stock_of_file
from greenfolio._files.cells.table import Known, Table
from greenfolio._files.cells.totals import drop_labelled_totals
from greenfolio._files.dated_rows import by_date, date_column
from greenfolio._files.other_fields import Fields
from greenfolio._files.price_currencies import mark_currencies
from greenfolio._files.quotes import close_beside_change, quoted_close
from greenfolio._files.reading import Choice, reading_of
from greenfolio._files.series_blocks import from_blocks
from greenfolio._files.series_values import Wanted, values_of
from greenfolio._files.typed_columns import is_numeric
from greenfolio._parsing import labels
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import is_index_size
from greenfolio._parsing.labels import could_be_date, dates_across, month_number, parse_dates
from greenfolio._parsing.prices import pivot_long
from greenfolio._parsing.spellings import are_currencies, code_kind, read_number

_ABOUT = frozenset((*names.TICKER, *names.COMPANY, "currency", "sector", "country"))
_FIELDS = (
    *names.CLOSE,
    *names.RETURN,
    *names.OTHER_QUOTES,
    "pxopen",
    "pxhigh",
    "pxlow",
    "pxvolume",
)
_TICKER_AND_FIELD = re.compile(
    r"(\^?[A-Z0-9][A-Z0-9./=-]*?(?: [A-Z]{2})?(?: Equity| Index)?)[ _.:-]+"
    r"((?:PX|TOT|DAY|CHG|ADJ)_[A-Z0-9_]+|(?i:adj[ _.]?)?[A-Za-z][a-z]+|CLOSE)"
)


Read = tuple[pd.DataFrame, Choice]


def wide_frame(table: Table, wanted: Wanted) -> pd.DataFrame:
    if not table.has_header:
        raise InputError(
            f"{table.name} has no header. Add a row that names the date and the tickers."
        )
    drop_labelled_totals(table, 0)
    _split_fields(table, wanted)
    frame, choice = _read(table, wanted)
    if choice.has_fields:
        fields = Fields(table, choice, lambda name: _read(table, Wanted("fields", name))[0])
        frame = fields.checked(frame, wanted)
        choice = choice._replace(units=wanted.units)
    frame.attrs.update(table.marks)
    if wanted.what != "returns" and QUOTED not in table.marks:
        mark_currencies(frame, table, choice)
    frame.attrs[READING] = reading_of(table, choice)
    return frame


def _split_fields(table: Table, wanted: Wanted) -> None:
    """Split column names such as AAA_PX_LAST or AAA.Close into a ticker and a field."""
    is_named = wanted.column is not None and (
        not isinstance(wanted.column, str) or wanted.column in table.header
    )
    if table.known.fields is not None or is_named or wanted.what == "scores":
        return
    found = [_TICKER_AND_FIELD.fullmatch(name) for name in table.header[1:]]
    parts = [each for each in found if each and names.word(each[2]) in _FIELDS]
    are_fields = names.find(table.header[1:], _FIELDS) is not None
    if len(parts) == len(found) and not are_fields and date_column(table) == 0:
        table.header[1:] = [each[1] for each in parts]
        table.known = Known(
            "a ticker and a field in each name", fields=["Date", *(each[2] for each in parts)]
        )


def _read(table: Table, wanted: Wanted) -> Read:
    if table.known.fields is not None:
        return from_blocks(table, table.known.fields, wanted)
    if across := columns_of_dates(table):
        return _from_dates_across(table, across, wanted)
    date = date_column(table)
    others = [i for i in range(len(table.header)) if i != date]
    if date is not None and (ticker := long_ticker_column(table, date)) is not None:
        return _from_long(table, date, ticker, wanted)
    if (column := _one_stock_column(table, date, others, wanted)) is None:
        return _from_tickers_across(table, date, others, wanted)
    frame = by_date(table, date, {column: values_of(table, column, wanted)})
    frame.columns = pd.Index([table.known.stock or stock_of_file(table.name)])
    source = "the title" if table.known.stock and table.header_row != 1 else "the file's name"
    return frame, Choice("one stock", source, date, [column], wanted.units, has_fields=True)


def columns_of_dates(table: Table) -> range:
    """Return the range of columns that are headed by dates, which is empty if there are none.

    Tokyo's numeric tickers can look like years, so such names do not count as dates if the first
    column holds dates.
    """
    across = dates_across(table.header)
    if not across.start or table.stated_date_column() is not None:
        return range(0)
    beside = any(map(could_be_date, table.texts(0, 5))) and not could_be_date(table.header[-1])
    return range(0) if beside else across


def _stated_column(table: Table, wanted: Wanted) -> int | None:
    if isinstance(wanted.column, str):
        return table.column_named(wanted.column, "column")
    return table.known.values.get(wanted.what)


def _one_stock_column(
    table: Table, date: int | None, others: list[int], wanted: Wanted
) -> int | None:
    """The column to read, if the table has one stock's fields and not many stocks."""
    if wanted.what == "scores" or not isinstance(wanted.column, (str, type(None))):
        return None
    header, stated = [table.header[i] for i in others], _stated_column(table, wanted)
    one_return = wanted.what == "returns" and names.find(header, names.RETURN) is not None
    alone = len(header) == 1 or names.find(header, names.CLOSE) is not None
    has_size = wanted.what == "weights" and len(header) < 16 and any(map(is_index_size, header))
    by_names = names.is_one_stock(header) or (one_return and alone) or has_size
    by_names = by_names or bool(table.known.values) or "one security" in table.known.layout
    if stated is not None:
        return (
            stated if by_names or not names.TICKER_SHAPE.fullmatch(table.header[stated]) else None
        )
    if not by_names:
        close = quoted_close(table, others, date)
        close = close_beside_change(table, others) if close is None else close
        if close is None or wanted.what == "prices":
            return close
    if wanted.what == "weights":
        return others[next((i for i, name in enumerate(header) if is_index_size(name)), 0)]
    return others[names.value_column(header, wanted.what, (), table.name)]


def _from_long(table: Table, date: int, ticker: int, wanted: Wanted) -> Read:
    column = _stated_column(table, wanted)
    if column is None:
        about = [
            i
            for i, name in enumerate(table.header)
            if names.word(name) in _ABOUT or not is_numeric(table, i)
        ]
        column = names.value_column(table.header, wanted.what, (date, ticker, *about), table.name)
    values = values_of(table, column, wanted)
    dates = table.dates(date)
    frame = pivot_long(dates, table.texts(ticker), values, table.name)
    if np.isnat(dates).any():
        table.left_out["no date and no value"] = table.rows[np.isnat(dates)].tolist()
    return frame, Choice(
        "a row for each date and ticker", ticker, date, [column], wanted.units, True
    )


def _from_tickers_across(table: Table, date: int | None, others: list[int], wanted: Wanted) -> Read:
    if wanted.column is not None:
        chosen = [wanted.column] if isinstance(wanted.column, str) else wanted.column
        others = [table.column_named(name, "column") for name in chosen]
    if any(not table.header[i] for i in others):
        raise InputError(
            f"A column of {table.name} has values but no name. Put its ticker in the header."
        )
    if wanted.column is None and wanted.what != "scores":
        _doubt_tickers(table, [table.header[i] for i in others])
    prose = [i for i in others if _is_prose(table, i)]
    others = _without_copies(table, others)
    if 0 < len(prose) < len(others):
        skipped = listing(repr(table.header[i]) for i in prose)
        warn(f"The columns {skipped} of {table.name} hold only text, and were left out.")
        table.left_out["columns of text"] = [table.header[i] for i in prose]
        others = sorted(set(others) - set(prose))
    frame = by_date(table, date, _values_across(table, others, wanted))
    return frame, Choice("dates down, tickers across", "the header", date, others, wanted.units)


def _doubt_tickers(table: Table, header: list[str]) -> None:
    if (
        len({month_number(name.rstrip(".")) for name in header[:20]} - {None}) >= 10
        and len(header) < 20
    ):
        raise InputError(
            f"{table.name} has the months across, where the tickers should be. Rearrange it with "
            "a row for each month."
        )
    close = names.find(header, names.CLOSE[:-2])
    if close is not None and not names.TICKER_SHAPE.fullmatch(header[close]):
        warn(
            f"Each column of {table.name} was read as a stock, even {header[close]!r}.",
            f"If the file is about one stock, give column={header[close]!r}.",
        )


def _without_copies(table: Table, columns: list[int]) -> list[int]:
    """Return the columns without those that repeat an earlier one in name and in every cell."""
    first: dict[str, int] = {}
    copies = {
        i
        for i in columns
        if (j := first.setdefault(table.header[i], i)) != i and table.texts(i) == table.texts(j)
    }
    if copies:
        table.left_out["copies of a column"] = [table.header[i] for i in sorted(copies)]
    return [i for i in columns if i not in copies]


def _values_across(table: Table, columns: list[int], wanted: Wanted) -> dict[int, Floats]:
    """Return the numbers in each of the columns.

    In a narrow table, a column that cannot be read may not be a stock at all, so the error then
    suggests choosing another column.
    """
    values = {}
    for column in columns:
        try:
            values[column] = values_of(table, column, wanted)
        except InputError as error:
            rest = [table.header[i] for i in columns if i != column]
            if not 0 < len(rest) < 8 or names.TICKER_SHAPE.fullmatch(table.header[column]):
                raise
            choices = listing(map(repr, rest))
            raise InputError(f"{error} To read another column, give column=: {choices}.") from None
    return values


def _is_prose(table: Table, column: int) -> bool:
    if isinstance(table.columns[column], np.ndarray):
        return False
    texts = (cell for cell in map(str.strip, table.columns[column]) if not is_missing(cell))
    first = next(texts, "0")
    return all(cell[0].isalpha() and read_number(cell) is None for cell in chain([first], texts))


def long_ticker_column(table: Table, date: int) -> int | None:
    """Return the ticker column of a table with a row for each date and ticker, or else None.

    A name such as ID or CODE may itself be the ticker of a column of prices, so the column must
    also hold text, or the dates must repeat.
    """
    if table.options.get("ticker_column") is not None or table.known.ticker is not None:
        return table.ticker_column()
    dates, column = table.texts(date), table.find(*names.TICKER, *names.COMPANY)
    repeats = len(set(dates)) < len(dates)
    if column is None or (are_currencies(table.texts(column, 100)) and len(table.header) > 3):
        return _telling_apart(table, date) if repeats else None
    if repeats and not _tells_apart(table, date, column):
        column = column if (other := _telling_apart(table, date)) is None else other
    first = table.texts(column, 1)[0]
    is_text = read_number(first) is None and (first == "NA" or not is_missing(first))
    return column if is_text or repeats else None


def _telling_apart(table: Table, date: int) -> int | None:
    """Find a text column of any name that distinguishes the rows of each date, preferring ISINs."""
    found = [
        column
        for column in range(min(len(table.header), 10))
        if column != date
        and _is_prose(table, column)
        and not are_currencies(table.texts(column, 100))
        and _tells_apart(table, date, column)
    ]
    isins = (i for i in found if code_kind("", table.texts(i, 100)) == "ISIN")
    return next(chain(isins, found), None)


def _tells_apart(table: Table, date: int, column: int) -> bool:
    cells = table.texts(column, 50_000)
    pairs = set(zip(table.texts(date, 50_000), cells, strict=True))
    return len(set(cells)) > 1 and len(pairs) > 0.9 * len(cells) and all(cells)


def _from_dates_across(table: Table, across: range, wanted: Wanted) -> Read:
    ticker = _ticker_beside_dates(table, across.start)
    place, dayfirst = f"the header of {table.name}", table.options.get("dayfirst")
    dates = parse_dates(table.header[across.start :], lambda _: place, dayfirst, table.epoch)
    values = np.array([values_of(table, i, wanted) for i in across])
    tickers = table.texts(ticker)
    keys = set(map(ticker_key, tickers)) - {""}
    if len(keys) == len(tickers) and len(set(dates)) == len(dates):
        frame = pd.DataFrame(values, pd.DatetimeIndex(dates, name="date"), tickers, copy=False)
        frame = frame if frame.index.is_monotonic_increasing else frame.sort_index()
    else:
        check_count(values.size, MOST_ROWS, "cells under repeated tickers", table.name)
        frame = pivot_long(
            dates.repeat(len(tickers)), tickers * len(dates), values.ravel(), table.name
        )
    return frame, Choice("tickers down, dates across", ticker, "the header", across, wanted.units)


def _ticker_beside_dates(table: Table, count: int) -> int:
    if table.options.get("ticker_column") is not None or table.known.ticker is not None:
        return table.ticker_column()
    return 0 if count == 1 else labels.ticker_column(table.header[:count], table.texts, table.name)
