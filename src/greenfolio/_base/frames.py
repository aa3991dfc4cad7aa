"""Helpers for pandas tables: making and copying them, marking them in `attrs`, and showing them."""

from __future__ import annotations

import shutil
import textwrap
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Cells, Floats
from greenfolio._base.messages import Notice

try:
    from pandas.api.internals import create_dataframe_from_blocks  # type: ignore[import-not-found,unused-ignore]
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None  # type: ignore[assignment,unused-ignore]


# Making and copying frames cheaply.
#
# The constructor of pandas is a large part of a call on a small market. The benchmark `shortcut`
# shows what `frame_of` saves.


_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
_FrameOrSeries = TypeVar("_FrameOrSeries", pd.DataFrame, "pd.Series[Any]")


def detached(table: _FrameOrSeries) -> _FrameOrSeries:
    """Copy a table so that the caller's later edits do not change the copy.

    With copy-on-write (pandas 3) the copy is shallow, so its data is protected only for as long as
    the copy itself is kept.
    """
    return table.copy(deep=not _COPIES_ON_WRITE)


def frame_of(columns: list[Cells], names: pd.Index[Any], index: pd.Index[Any]) -> pd.DataFrame:
    """Build a DataFrame from arrays, bypassing the pandas constructor where that is possible.

    Each column is of floats, of objects or of booleans, and keeps that dtype.
    """
    if create_dataframe_from_blocks is None:
        return pd.DataFrame(dict(zip(names, columns, strict=True)), index)
    blocks = []
    for kind in {column.dtype.kind for column in columns}:
        places = [i for i, column in enumerate(columns) if column.dtype.kind == kind]
        blocks.append((np.array([columns[i] for i in places]), np.array(places, dtype=np.intp)))
    frame: pd.DataFrame = create_dataframe_from_blocks(blocks, index, names.view())
    return frame


# The marks that we store in a frame's `attrs`, so that later calls need not guess again.
#
# pandas keeps `attrs` through arithmetic and edits. So a mark either names a column, or carries
# enough of the frame's content to show whether the mark is still true.


#: The attribute of weights that we made or read, with what `mark_weights` records.
WEIGHTS = "greenfolio_weights"
#: The attribute of holdings that names their column of market values, as a reader found it.
VALUES = "greenfolio_values"
#: The attribute of scores that has the unit of each column that a file or the user stated.
UNITS = "greenfolio_units"
#: The attribute of returns that lists the returns which include the move across a gap.
CARRIED = "greenfolio_carried_returns"
#: The attribute of returns made from prices that lack many dates. It lists the dates they have.
SPARSE = "greenfolio_sparse_dates"
#: The attribute of prices whose currencies are known: a `Quoted`.
QUOTED = "greenfolio_currencies"

#: The attribute of a table whose identifier the user chose, by `ticker_column=`.
CHOSEN = "greenfolio_chosen_identifier"
#: The attribute of scores that names their column of dates.
DATED_BY = "date_column"
#: The attribute of a table of one field: the field's name, if the file gives it, and the name of
#: the file.
FIELD_NAMES = "greenfolio_field"
#: The attribute in which a reader says how it read its file.
READING = "reading"


class Shared:
    """A base class for marks that pandas should neither copy nor drop in `concat`.

    pandas copies `attrs` at every step, and `concat` drops them all if any differ. So the mark is
    never copied, and counts as equal to any other of its class.
    """

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) or super().__eq__(other) is True

    def __ne__(self, other: object) -> bool:
        return not self == other


class Reading(Shared, dict[str, Any]):
    """The record in `attrs` of how a file was read.

    Its attributes are for reports: the warnings that were given, and the currency of the prices.
    """

    notices: tuple[Notice, ...] = ()
    currency = ""


def record_notices(table: Any, notices: Iterable[Notice], currency: str = "") -> None:
    """Keep a reader's warnings with its table, so that a report can list them."""
    reading = Reading(table.attrs.get(READING, {}))
    reading.notices, reading.currency = tuple(notices), currency
    if reading or reading.notices or currency:
        table.attrs[READING] = reading


def readings_of(given: Any) -> list[Reading]:
    """The records of how a table was read, or how each table in a list or a dict was."""
    if isinstance(given, (list, tuple, dict)):
        parts = given.values() if isinstance(given, dict) else given
        return [each for part in parts if hasattr(part, "attrs") for each in readings_of(part)]
    reading = getattr(given, "attrs", {}).get(READING)
    return [reading] if isinstance(reading, Reading) else []


def mark_weights(table: Any, weights: Floats, **facts: Any) -> None:
    """Record that the weights are fractions, with `facts` that are valid until they change."""
    table.attrs[WEIGHTS] = {"checksum": _checksum(weights), **facts}


def facts_about(table: Any, weights: Floats) -> dict[str, Any]:
    """The facts that `mark_weights` recorded; empty if any weight has changed since."""
    mark = table.attrs.get(WEIGHTS)
    return mark if isinstance(mark, dict) and mark["checksum"] == _checksum(weights) else {}


def _checksum(weights: Floats) -> int:
    return zlib.crc32(np.sort(weights).tobytes())


# Tables and results as people read them: in a terminal, or in a notebook.


#: A display cuts a table of holdings or orders to this many rows.
ROWS_SHOWN = 25
#: Longer texts go under the table, since they would not fit beside its figures.
_LONGEST_CELL, _LONGEST_NAME = 36, 28


def _figure(value: float) -> str:
    """Format a number with four decimals, unless it would show as 0 or is a large amount."""
    if 1e-9 < abs(value) < 5e-5:
        return f"{value:.1e}"
    return f"{value:z.4f}" if abs(value) < 1e5 else f"{value:.0f}"


def readable(table: pd.DataFrame) -> str:
    """The table as text that fits the terminal. Columns that do not fit continue below."""
    width = shutil.get_terminal_size((100, 24)).columns
    table = table.map(_without_none)
    if "name" in table:
        table = table.assign(name=[_shortened(name) for name in table["name"]])
    long = [name for name, cells in table.items() if any(map(_is_long, cells))]
    text = table.drop(columns=long).to_string(float_format=_figure, na_rep="", line_width=width)
    lines = [line.rstrip() for line in text.splitlines()] if len(long) < table.shape[1] else []
    for note in _notes(table[long]):
        lines += textwrap.wrap(note, width, initial_indent="  ", subsequent_indent="    ")
    return "\n".join(lines)


def _without_none(cell: Any) -> Any:
    return "" if cell is None or cell is pd.NA else cell


def _shortened(name: Any) -> Any:
    is_long = isinstance(name, str) and len(name) > _LONGEST_NAME
    return f"{name[: _LONGEST_NAME - 3]}..." if is_long else name


def _is_long(cell: Any) -> bool:
    return isinstance(cell, str) and len(cell) > _LONGEST_CELL


def _notes(texts: pd.DataFrame) -> Iterator[str]:
    for label, *cells in texts.itertuples(name=None):
        parts = label if isinstance(label, tuple) else [label]
        subject = " ".join(str(part).removesuffix(" 00:00:00") for part in parts)
        if filled := [cell for cell in cells if isinstance(cell, str) and cell]:
            yield f"{subject}: {'; '.join(filled)}"


class Display(NamedTuple):
    """A result's display: a caption, some tables by their titles, and remarks."""

    caption: str
    tables: Mapping[str, pd.DataFrame | None]
    remarks: Sequence[str] = ()

    def _filled(self) -> dict[str, pd.DataFrame]:
        return {title: t for title, t in self.tables.items() if t is not None and len(t)}

    def text(self) -> str:
        parts = [self.caption]
        for title, table in self._filled().items():
            parts.append(f"{title}:\n{readable(table)}" if title else readable(table))
        return "\n\n".join(filter(None, [*parts, *self.remarks]))

    def html(self) -> str:
        parts = [f"<p><b>{escape(self.caption)}</b> {escape(' '.join(self.remarks))}</p>"]
        for title, table in self._filled().items():
            if title:
                parts.append(f"<p>{escape(title)}</p>")
            parts.append(table.map(_without_none).to_html(float_format=_figure, na_rep=""))
        return "".join(parts)


def shown_figures(figures: pd.DataFrame) -> pd.DataFrame:
    """A summary without the two coverages where they are complete."""
    is_coverage = figures.index.isin(["long_coverage", "gross_coverage"])
    return figures[~(is_coverage & (figures.iloc[:, 0] == 1))]


def without_blank_columns(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, (table.notna() & (table.astype(object) != "")).any() | table.empty]


def largest_first(table: pd.DataFrame, most: int | None) -> tuple[pd.DataFrame, str]:
    """The `most` largest holdings and the cash, and a suffix for the title if rows were cut.

    The last row of `table` must be the cash.
    """
    held = table.iloc[:-1][table["weight"].iloc[:-1] != 0]
    held = held.sort_values("weight", key=abs, ascending=False, kind="stable")
    shown = pd.concat([held.iloc[:most], table.tail(1)]).rename_axis(None)
    is_cut = most is not None and len(held) > most
    suffix = f"; the largest {most} follow, and .table has all" if is_cut else ""
    return without_blank_columns(shown), suffix
