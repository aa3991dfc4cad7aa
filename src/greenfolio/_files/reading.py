"""The steps that readers share: type the columns, sort by date, drop totals, and keep a record."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Positions
from greenfolio._base.disk import check_cells
from greenfolio._base.frames import CHOSEN, Reading
from greenfolio._base.messages import InputError, listing, warn, wrong
from greenfolio._base.text import is_missing
from greenfolio._files.table import Table, filled
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import Columns
from greenfolio._parsing.column_units import BASIS_POINTS, MONEY, PERCENT, ColumnUnit, unit_in_name
from greenfolio._parsing.labels import could_be_date, holds_dates, looks_like_date
from greenfolio._parsing.spellings import read_number

# The record of how a file was read, which the user can check in `attrs["reading"]`.


_MOST_NAMED = 6


class Choice(NamedTuple):
    """The columns that a reader took, by position."""

    shape: str
    identifier: int | str
    date: int | str | None
    values: Sequence[int]
    units: str
    #: Whether the other columns are further fields of the same stocks, and not other stocks.
    has_fields: bool = False


def reading_of(table: Table, choice: Choice) -> Reading:
    def named(column: int | str | None) -> str | None:
        return table.header[column] or f"column {column + 1}" if isinstance(column, int) else column

    table.warn_of_hidden([choice.identifier, choice.date, *choice.values])
    fields = table.known.fields
    values = dict.fromkeys((fields or table.header)[i] for i in choice.values)
    return Reading(
        file=table.name,
        format=table.form,
        layout=table.known.layout or choice.shape,
        header_row=table.header_row,
        identifier=named(choice.identifier),
        date_column=named(choice.date),
        value_columns=listing(values, _MOST_NAMED),
        units=choice.units,
        left_out={reason: _ranges(rows) for reason, rows in table.left_out.items()},
    )


def joined(readings: Sequence[Reading]) -> Reading:
    """Merge the records of several files, listing the distinct values of each entry."""
    if len(readings) == 1:
        return readings[0]
    record = Reading()
    for key in readings[0]:
        answers = list(dict.fromkeys(each[key] for each in readings if key != "left_out"))
        record[key] = answers[0] if len(answers) == 1 else listing(answers, _MOST_NAMED)
    record["left_out"] = {
        f"{reason} in {each['file']}": rows
        for each in readings
        for reason, rows in each["left_out"].items()
    }
    return record


def _ranges(rows: list[Any]) -> str:
    """Format row numbers as ranges, such as "1-8, 512". Column names are listed as they are."""
    if isinstance(rows[0], str):
        return listing(rows)
    numbers = np.unique(rows)
    runs = np.split(numbers, (np.diff(numbers) > 1).nonzero()[0] + 1)
    return listing(f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs)


# A table's columns as numbers, dates or text, by ticker.


#: Digits with a leading zero are a code, because quantities are not written that way.
_PADDED = re.compile(r"0\d{3,}")
_SIGN = re.compile(r"[^\d\s.,%+()-]+")
_FISCAL_YEAR = re.compile(r"FY ?\d{4}")


def typed_frame(table: Table, ticker: int, strict: int | None, date: int | None) -> pd.DataFrame:
    """Return a frame indexed by ticker, with each column as numbers, dates or text.

    An unreadable number is an error in the column `strict`, or if that is None, in the only column
    that could hold a score.
    """
    others = table.other_columns(ticker)
    numeric = {i for i in others if i != date and is_numeric(table, i)}
    if strict is None and len(numeric) == 1 and not any(_has_grades(table, i) for i in others):
        (strict,) = numeric
    columns: dict[int, Any] = {}
    for i in others:
        if i == date:
            columns[i] = _dates_or_blanks(table, i, ticker)
        elif i not in numeric:
            columns[i] = _texts(table.texts(i))
        elif i == strict:
            columns[i] = table.fractions(i)[0]  # as written: 85% stays 85
        else:
            columns[i] = _numbers_or_text(table, i)
    frame = pd.DataFrame(columns, index=pd.Index(table.texts(ticker), name="ticker"))
    if table.options.get("ticker_column") is not None:
        frame.attrs[CHOSEN] = True
    frame = frame.set_axis([table.header[i] for i in others], axis=1)
    for i in sorted(numeric):
        if _mixes_signs(table, i):  # keep the currencies, which the numbers do not show
            frame[f"{table.header[i]} currency"] = [unit or None for unit in table.signed_units(i)]
    return frame


def _has_grades(table: Table, column: int) -> bool:
    cells = filled(table.texts(column, 50))
    return 2 * sum(names.GRADE.fullmatch(cell) is not None for cell in cells) > len(cells)


def _dates_or_blanks(table: Table, column: int, ticker: int) -> Dates:
    """The dates. A few that cannot be read are left blank, unless they order a ticker's rows."""
    try:
        return table.dates(column)
    except InputError:
        cells, tickers = table.texts(column), table.texts(ticker)
        bad = {cell for cell in set(cells) if not is_missing(cell) and not names.is_date(cell)}
        rows = [row for row, cell in enumerate(cells) if cell in bad]
        if not rows or 2 * len(rows) >= len(cells) or len(set(tickers)) < len(tickers):
            raise
    warn(
        f"{cells[rows[0]]!r} in {table.place(rows[0], column)} is no date, and was left empty "
        f"({len(rows)} in all).",
        "Correct it before you use the table with as_of, or in a backtest.",
    )
    table.put(column, ["" if cell in bad else cell for cell in cells])
    return table.dates(column)


def unit_shown(table: Table, column: int) -> ColumnUnit | None:
    """The unit that a numeric column's cells show by their signs, or else its name."""
    read = table.try_numbers(column)
    if read.percent.any():
        return PERCENT
    if read.basis_points.any():
        return BASIS_POINTS
    named = unit_in_name(table.header[column], read.values)
    signed = {*table.signed_units(column)} - {""} if read.currencies else set()
    if len(signed) != 1:
        return named
    return ColumnUnit(MONEY, named.size if named and named.kind == MONEY else None, signed.pop())


def _mixes_signs(table: Table, column: int) -> bool:
    cells = table.columns[column]
    if isinstance(cells, np.ndarray) or len(set(_SIGN.findall("\n".join(set(cells))))) < 2:
        return False
    return len(set(table.signed_units(column)) - {""}) > 1


def columns_of(table: Table, *keys: int | None) -> Columns:
    """Return the table as `Columns`, where the `keys` count as neither numbers nor currencies."""
    return Columns(
        table.header,
        lambda i, first: [] if i in keys else table.texts(i, first),
        lambda i: i not in keys and is_numeric(table, i),
        lambda i: _numbers_if_clear(table, i),
        table.known.values.get("holdings"),
    )


def _numbers_if_clear(table: Table, column: int) -> Floats:
    """Return a column's numbers, assuming a decimal point if the decimal mark is ambiguous.

    An ambiguous mark is an error only in a column that is used, and this one is only inspected.
    """
    try:
        return table.try_numbers(column).values
    except InputError:
        read = map(read_number, table.texts(column))
        return np.array([getattr(each, "as_point", None) for each in read], float)


def is_numeric(table: Table, column: int) -> bool:
    if names.word(table.header[column]) in (*names.IDENTIFIERS, *names.COMPANY):
        return False
    if isinstance(table.columns[column], np.ndarray):
        return True
    for rows in (1000, 20_000):
        filled = [cell for cell in table.texts(column, rows) if not is_missing(cell)][:500]
        if len(filled) == 500:
            break
    if any(map(_PADDED.fullmatch, filled)) or any(map(_FISCAL_YEAR.fullmatch, filled)):
        return False
    return 2 * sum(read_number(cell) is not None for cell in filled) >= len(filled)


def _numbers_or_text(table: Table, column: int) -> Any:
    """Return a column's numbers, with unreadable cells kept as text and a warning.

    The column may never be used, so such a cell causes an error only when the column is used.
    """
    try:
        read = table.try_numbers(column)
    except InputError as error:
        warn(f"{error} Until then the column cannot be used.")
        cells = table.texts(column)
        return [f"{cell} (decimals or thousands?)" if cell else None for cell in cells]
    # Among percentages, a workbook shows 0.25 for a cell of 25% that has lost its format.
    is_bare = ~(read.percent | read.basis_points) & (np.nan_to_num(read.values) != 0)
    unclear = is_bare & (np.abs(read.values) <= 1) & read.percent.any()
    if read.unread.any():
        warn(f"{table.unread_message(read, column)} Until then the column cannot be used.")
    elif unclear.any():
        warn(
            f"The cell in {table.place(int(unclear.argmax()), column)} has no % sign, but others "
            "in its column do. Write them all the same way. Until then the column cannot be used."
        )
    else:
        return np.where(read.basis_points & read.percent.any(), read.values / 100, read.values)
    # The quotes keep a cell such as 1.5 among decimal commas from passing as a number later.
    quoted = np.array([f'"{cell}"' for cell in table.texts(column)], dtype=object)
    return np.where(read.unread | unclear, quoted, read.values.astype(object))


def _texts(cells: list[str]) -> list[str | None]:
    """Return the cells with their whitespace normalized, and None for missing values.

    Among region or country codes, NA is kept, because it means North America or Namibia.
    """
    codes = {cell for cell in set(cells) if not is_missing(cell)}
    coded = all(code.isupper() and len(code) <= 5 for code in codes)
    coded = coded and any(code.strip("ABCD+-") for code in codes)
    codes |= {cell for cell in set(cells) if coded and cell.lower() == "na"}
    return [" ".join(cell.split()) if cell in codes else None for cell in cells]


# The numbers in a column of prices, returns or scores.


@dataclass
class Wanted:
    """What to read from a file, and what was done to the values while reading.

    `what` is "prices", "returns", "scores" or "weights". `column`, `percent` and `dividends` are
    the user's arguments.
    """

    what: str
    column: str | Sequence[str] | None = None
    percent: bool | None = None
    dividends: bool = False
    #: Whether the closes include dividends, and the column from which any were added.
    has_dividends: bool = False
    added: str = ""
    #: For each column that was read, whether it was divided by 100.
    divided: set[bool] = field(default_factory=set)

    @property
    def units(self) -> str:
        if self.what != "returns":
            return f"with {self.added!r} reinvested" if self.added else "as written"
        return " and ".join("percent" if each else "fractions" for each in sorted(self.divided))


def values_of(table: Table, column: int, wanted: Wanted) -> Floats:
    if wanted.what == "returns":
        values, percent = table.in_percent(column, wanted.percent)
        name = names.word((table.known.fields or table.header)[column])
        percent = percent or (wanted.percent is None and name in names.PERCENT_RETURN)
        wanted.divided.add(percent)
        return values / 100 if percent else values
    read = table.numbers(column)
    if wanted.what == "prices" and read.percent.any():
        place = table.place(int(read.percent.argmax()), column)
        raise InputError(f"The cell in {place} is a percentage, not a price. Read it as returns.")
    return read.values


def checked_percent(percent: Any) -> bool | None:
    if percent is not None and not isinstance(percent, (bool, np.bool_)):
        raise wrong("percent", percent, "True or False")
    return None if percent is None else bool(percent)


# Find a table's column of dates, and sort its rows by date.


_NUMBERED_DATE = re.compile(r"(FY ?)?\d{4,13}([.,]\d+)?")


def date_column(table: Table) -> int | None:
    """Return the column of dates, or None if there is none.

    The column stated by the user or the vendor's layout comes first, then one that is named like a
    date and holds dates, then any that holds dates, and last one that only has such a name.
    """
    if (stated := table.stated_date_column()) is not None:
        return stated
    named = table.find(*names.DATE)
    if table.header[0] in ("", "Unnamed: 0", "index", "Day", "day"):  # DAY is a ticker
        named = 0 if named is None and _may_be_dates(table, 0) else named
    if named is not None and _may_be_dates(table, named):
        return named
    for column in range(min(len(table.header), 40)):
        # Further along, eight digits are more likely a volume than a date.
        if holds_dates(table.texts(column, 40), could_be_date if column < 5 else looks_like_date):
            return column
    return table.find(*names.DATE, *names.YEAR)


def _may_be_dates(table: Table, column: int) -> bool:
    return holds_dates(
        table.texts(column, 40),
        lambda cell: could_be_date(cell) or bool(_NUMBERED_DATE.fullmatch(cell)),
    )


def by_date(table: Table, date: int | None, columns: dict[int, Floats]) -> pd.DataFrame:
    """Return the columns as a frame sorted by date.

    A repeated row is dropped. Rows with the same date and different values are an error.
    """
    labels, values = [table.header[i] for i in columns], _stacked(list(columns.values()))
    if date is None:
        return pd.DataFrame(values.T, columns=labels, copy=False)
    dates: Dates = table.dates(date)
    if np.isnat(dates).any() or (dates[1:] <= dates[:-1]).any():
        kept = _ascending_rows(table, date, dates, values)
        dates, values = dates[kept], values.take(kept, axis=1)
    return pd.DataFrame(values.T, pd.DatetimeIndex(dates, name="date"), labels, copy=False)


def _stacked(columns: list[Floats]) -> Floats:
    """Return the columns as the rows of one array.

    The fast path for large files stores them that way already, and its array is not copied.
    """
    block = columns[0].base
    if isinstance(block, np.ndarray) and block.shape == (len(columns), len(columns[0])):
        pairs = zip(block, columns, strict=True)
        are_rows = (row.__array_interface__ == own.__array_interface__ for row, own in pairs)
        if block.flags.writeable and all(are_rows):
            return block
    return np.array(columns)


def _ascending_rows(table: Table, date: int, dates: Dates, values: Floats) -> Positions:
    order, undated = np.split(dates.argsort(kind="stable"), [np.count_nonzero(~np.isnat(dates))])
    if len(lost := undated[~np.isnan(values[:, undated]).all(axis=0)]):
        _leave_undated(table, date, lost, order)
    again = (dates[order[1:]] == dates[order[:-1]]).nonzero()[0]
    if len(again):
        for cells in values:
            _refuse_conflict(table, date, cells, order[again], order[again + 1])
        table.left_out["repeated dates"] = table.rows[order[again + 1]].tolist()
    return np.delete(order, again + 1)


def _leave_undated(table: Table, date: int, lost: Positions, dated: Positions) -> None:
    """Leave out, with a warning, the rows below the table that have a value but no date.

    Raise an error if such a row stands above the last dated row, or if such rows are at least as
    many as the dated ones, because then dates are missing from the table itself.
    """
    place = table.place(int(lost[0]), date)
    if len(dated) <= len(lost) or lost[0] < dated.max():
        raise InputError(f"The date is missing in {place}. Fill it in, or delete the row.")
    rows = table.left_out["no date"] = table.rows[lost].tolist()
    warn(
        f"Rows {listing(rows)} of {table.name} have a value but no date, and were left out.",
        "If they belong to the table, give them their dates.",
    )


def _refuse_conflict(
    table: Table, date: int, cells: Floats, one: Positions, other: Positions
) -> None:
    differ = (cells[one] != cells[other]) & ~(np.isnan(cells[one]) & np.isnan(cells[other]))
    if differ.any():
        first, second = one[differ.argmax()], other[differ.argmax()]
        raise InputError(
            f"Duplicate dates with different values in rows {table.rows[first]} and "
            f"{table.rows[second]} of {table.name}: {table.texts(date)[first]}. Keep one. If the "
            "rows are of several series, give each series a column of its own."
        )


def joined_by_date(frames: list[pd.DataFrame], name: str) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    dates = pd.unique(np.concatenate([frame.index.to_numpy() for frame in frames]))
    check_cells(len(dates) * sum(frame.shape[1] for frame in frames), name)
    return pd.concat(frames, axis=1, sort=True)


# Remove rows of totals.


def drop_labelled_totals(table: Table, label: int) -> None:
    if isinstance(table.columns[label], np.ndarray):
        return
    cells = table.texts(label)
    if labels := {cell for cell in set(cells) if not cell[:1].isdigit() and names.is_total(cell)}:
        drop_sums(table, cells, [i for i, cell in enumerate(cells) if cell in labels])


def drop_sums(table: Table, cells: list[str], totals: list[int]) -> None:
    if 0 < len(totals) < len(table.rows):
        rows = listing(
            f"{table.rows[i]} ({cells[i]})" if cells[i] else table.rows[i] for i in totals
        )
        warn(f"Rows {rows} of {table.name} sum up the others, and were left out.")
        table.leave_out("totals", totals)
