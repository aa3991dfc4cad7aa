"""What a file holds, for a user who did not say."""

from __future__ import annotations

import re
import warnings
from pathlib import Path

from greenfolio._files.cells.grid import FileOptions
from greenfolio._files.cells.source import Source
from greenfolio._files.cells.table import Table
from greenfolio._files.dated_rows import date_column
from greenfolio._files.load import read_table
from greenfolio._files.series_layouts import columns_of_dates
from greenfolio._files.typed_columns import is_numeric
from greenfolio._parsing import column_names as names
from greenfolio._parsing.dates import could_be_date

_SCORES = re.compile(r"esg|score|rating|grade|carbon|emission|scope")
_SIZES = re.compile(r"weight|gewicht|allocation|value|amount|waarde|quantity|shares")
_RATES = re.compile(r"rf|rate|yield|[dw]?tb\d.*|dgs\d.*")


def contents(source: Source, options: FileOptions) -> str:
    """One of "prices", "returns", "scores", "holdings" and "rates"."""
    table = _glance(source, options)
    words = list(map(names.word, table.known.fields or table.header))
    about_scores = any(map(_SCORES.search, [*words, names.word(Path(table.name).name)]))
    if table.known.holds and not (about_scores and table.known.holds == "prices"):
        return table.known.holds
    if any(map(_SCORES.search, words)):
        return "scores"
    if date_column(table) is None and not columns_of_dates(table):
        return "holdings" if any(map(_SIZES.search, words)) else "scores"
    if about_scores:
        return "scores"
    if len(words) == 2 and _RATES.fullmatch(words[1]):
        return "rates"
    return "returns" if _has_returns(table) else "prices"


def _has_returns(table: Table) -> bool:
    if table.find(*names.CLOSE[:-2]) is not None:
        return False
    numeric = [table.try_numbers(i) for i in range(len(table.header))[-20:] if is_numeric(table, i)]
    changes = sum(bool((read.values < 0).any() or read.percent.any()) for read in numeric)
    return table.find(*names.RETURN) is not None or 2 * changes >= max(len(numeric), 1)


def is_dated(source: Source, options: FileOptions) -> bool:
    """Whether the file has rows for more than one date."""
    table = _glance(source, options)
    date = names.score_date(table.header, table.texts)
    date = 0 if date is None and could_be_date(table.texts(0, 1)[0]) else date
    return date is not None and len(set(table.texts(date))) > 1


def _glance(source: Source, options: FileOptions) -> Table:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the reader will say it all again
        return read_table(source, options, "")
