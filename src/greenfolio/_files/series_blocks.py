"""Reshape a table with a ticker and a field above each column into one column for each ticker."""

from __future__ import annotations

from bisect import bisect
from collections import defaultdict

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError, listing, warn
from greenfolio._files.cells.table import Table
from greenfolio._files.dated_rows import by_date, joined_by_date
from greenfolio._files.reading import Choice
from greenfolio._files.series_values import Wanted, values_of
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import is_index_size


def from_blocks(table: Table, fields: list[str], wanted: Wanted) -> tuple[pd.DataFrame, Choice]:
    """Read each ticker's best field, dated by the nearest column of dates to its left."""
    dating = [i for i, name in enumerate(fields) if names.word(name) in names.DATE]
    used = _best_fields(table, fields, [i for i in range(len(fields)) if i not in dating], wanted)
    blocks: dict[int, dict[int, Floats]] = defaultdict(dict)
    for i in used:
        blocks[dating[bisect(dating, i) - 1]][i] = values_of(table, i, wanted)
    frames = [by_date(table, date, columns) for date, columns in blocks.items()]
    frame = frames[0] if len(frames) == 1 else joined_by_date(frames, table.name)
    return frame, Choice("", "the header", fields[dating[0]], used, wanted.units, has_fields=True)


def _best_fields(table: Table, fields: list[str], columns: list[int], wanted: Wanted) -> list[int]:
    present = list(dict.fromkeys(fields[i] for i in columns if fields[i] != "#ERROR"))
    order = names.RETURN if wanted.what == "returns" else names.CLOSE
    if wanted.what == "weights":
        order = tuple(names.word(name) for name in present if is_index_size(name)) or order
    if wanted.column is not None:
        order = (names.word(wanted.column),)
    # Returns computed from a yfinance download keep the field name of the prices.
    elif table.known.layout == "yfinance":
        order = names.CLOSE if names.find(present, order) is None else order
    elif len(present) == 1 and names.find(present, (*names.CLOSE, *names.RETURN)) is None:
        order = (names.word(present[0]),)
    ranks: dict[str, list[tuple[bool, int, int]]] = defaultdict(list)
    for i in (i for i in columns if names.word(fields[i]) in order):
        # yfinance adds an empty 'Adj Close' for the tickers that failed.
        empty = bool(np.isnan(table.numbers(i).values).all())
        ranks[table.header[i]].append((empty, order.index(names.word(fields[i])), i))
    if not ranks:
        raise InputError(
            f"{table.name} has no field that is clearly the {wanted.what}. "
            f"Give column=, one of: {listing(map(repr, present))}."
        )
    if lacking := {table.header[i] for i in columns if fields[i] != "#ERROR"} - set(ranks):
        warn(
            f"{listing(sorted(lacking))} in {table.name} lack the {wanted.what}, and were left out."
        )
    return [i for each in ranks.values() for *rank, i in each if rank == list(min(each)[:2])]
