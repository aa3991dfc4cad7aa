"""Tables and results as people read them: in a terminal, or in a notebook."""

from __future__ import annotations

import shutil
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import pandas as pd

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
        tables = (f"{title}:\n" * bool(title) + readable(t) for title, t in self._filled().items())
        return "\n\n".join(filter(None, [self.caption, *tables, *self.remarks]))

    def html(self) -> str:
        parts = [f"<p><b>{escape(self.caption)}</b> {escape(' '.join(self.remarks))}</p>"]
        for title, table in self._filled().items():
            parts += [f"<p>{escape(title)}</p>"] * bool(title)
            parts.append(table.map(_without_none).to_html(float_format=_figure, na_rep=""))
        return "".join(parts)


def shown_figures(figures: pd.DataFrame) -> pd.DataFrame:
    """A summary without the two coverages where they are complete."""
    is_complete = figures.index.isin(["long_coverage", "gross_coverage"]) & (
        figures.iloc[:, 0] == 1
    )
    return figures[~is_complete]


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
    return without_blank_columns(shown), f"; the largest {most} follow, and .table has all" * is_cut
