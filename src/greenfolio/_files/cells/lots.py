"""Remove the lots of a position that is listed both as a summary and as its purchase lots."""

from __future__ import annotations

import re
from itertools import groupby

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import listing, warn
from greenfolio._files.cells.grid import carried_on
from greenfolio._files.cells.table import Table

_LEVEL = re.compile(r"\b(lots?|summary|total|detail)\b", re.I)


def drop_lots(table: Table, ticker: int, size: int) -> None:
    values, lots, doubtful = np.nan_to_num(table.numbers(size).values), [], []
    tickers = table.texts(ticker)
    owners = carried_on(tickers)
    groups = [[i for i, _ in rows] for _, rows in groupby(enumerate(owners), lambda pair: pair[1])]
    splits = [split for rows in groups if len(rows) > 1 and (split := _split(rows, values))]
    if not splits:
        return
    texts = [table.texts(i) for i in range(min(len(table.header), 40)) if i != size]
    clear = {_mark(texts, *split) for split in splits if _stands_out(texts, *split)}
    for summary, parts in splits:
        if _mark(texts, summary, parts) in clear:
            lots += parts
        elif len(parts) > 1:
            doubtful.append(f"{table.rows[summary]} ({tickers[summary]})")
    if doubtful:
        warn(
            f"Rows {listing(doubtful)} of {table.name} equal the sum of the other lots of their "
            "ticker, and were added to them. If they are summaries, delete them."
        )
    if lots:
        warn(
            f"Rows {listing(table.rows[lots])} of {table.name} are lots of a summary row, "
            "and were left out."
        )
        table.leave_out("lots", lots)


def _split(rows: list[int], values: Floats) -> tuple[int, list[int]] | None:
    """Return `(summary, lots)` if the first or the last row is the sum of the others, else None."""
    for summary, parts in ((rows[0], rows[1:]), (rows[-1], rows[:-1])):
        miss = abs(values[parts].sum() - values[summary])
        if values[summary] and miss <= min(0.006 * len(rows), 1e-3 * abs(values[summary])):
            return summary, parts
    return None


def _mark(texts: list[list[str]], summary: int, parts: list[int]) -> tuple[int, ...]:
    """Return the columns that distinguish a summary row from its lots.

    They are filled only in the summary or only in the lots, or have a word such as "lot" or
    "total".
    """
    return tuple(
        i
        for i, cells in enumerate(texts)
        if all(bool(cells[part]) != bool(cells[summary]) for part in parts)
        or all(
            cells[part] != cells[summary] and _LEVEL.search(f"{cells[part]} {cells[summary]}")
            for part in parts
        )
    )


def _stands_out(texts: list[list[str]], summary: int, parts: list[int]) -> bool:
    """Whether some column clearly distinguishes the summary row from its lots.

    Two lots of equal size are common, so a summary with a single lot counts only if a word such as
    "lot" or "summary" marks one of the two rows.
    """
    columns = _mark(texts, summary, parts)
    called = any(_LEVEL.search(f"{texts[i][parts[0]]} {texts[i][summary]}") for i in columns)
    return bool(columns) and (called or len(parts) > 1)
