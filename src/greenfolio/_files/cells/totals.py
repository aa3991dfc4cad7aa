"""Remove rows of totals, which are recognized by their label, and in holdings by their value.

In a short list, 50 may follow 25 and 25 by chance. So being the sum of other rows is not enough to
make a total of a row that looks like any other position.
"""

from __future__ import annotations

import re

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import listing, warn
from greenfolio._files.cells.table import Table
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import is_whole

_MOST_LEVELS = 20


def drop_labelled_totals(table: Table, label: int) -> None:
    if isinstance(table.columns[label], np.ndarray):
        return
    cells = table.texts(label)
    if labels := {cell for cell in set(cells) if not cell[:1].isdigit() and names.is_total(cell)}:
        _drop(table, label, [i for i, cell in enumerate(cells) if cell in labels])


def drop_totals(table: Table, label: int, size: int) -> None:
    """Leave out the totals and subtotals of a list of positions."""
    values, labels = np.nan_to_num(table.numbers(size).values), table.texts(label)
    odd, called = _unlike_positions(table, label), _called_total(table, label)
    sums, last = _sums(values, odd, called), len(values) - 1
    if not sums and odd[0] and 2 * odd.sum() <= len(odd):  # a group's sum may head its members
        sums = [last - i for i in _sums(values[::-1], odd[::-1], called[::-1], strict=True)]
    if (
        last
        and last not in sums
        and called[last]
        and (not labels[last] or names.is_total(labels[last]))
    ):
        warn(
            f"The total in {table.place(last, size)} is {values[last]:g}, but the positions "
            f"sum to {np.delete(values[:last], sums).sum():g}. Check that none is missing."
        )
        sums.append(last)
    if sums == [last] and (called[last] or not labels[last]):
        table.leave_out("totals", sums)
    else:
        _drop(table, label, sorted(sums))
    drop_labelled_totals(table, label)


def size_lone_positions(table: Table, label: int, size: int) -> None:
    """Give a position without a size, alone between two subtotals, the value of the second."""
    values, labels = table.numbers(size).values.copy(), table.texts(label)
    called = [names.is_total(cell) for cell in labels]
    rows = [
        row
        for row in np.flatnonzero(np.isnan(values[1:-1])) + 1
        if called[row - 1] and called[row + 1] and labels[row + 1].lower().startswith("sub")
    ]
    if rows:
        values[rows] = values[np.add(rows, 1)]
        table.put(size, values)
        warn(
            f"Rows {listing(table.rows[rows])} of {table.name} have no size, and took that of "
            "their subtotal."
        )


def _drop(table: Table, label: int, totals: list[int]) -> None:
    if 0 < len(totals) < len(table.rows):
        cells = table.texts(label)
        rows = listing(
            f"{table.rows[i]} ({cells[i]})" if cells[i] else table.rows[i] for i in totals
        )
        warn(f"Rows {rows} of {table.name} sum up the others, and were left out.")
        table.leave_out("totals", totals)


def _sums(values: Floats, odd: Mask, called: Mask, strict: bool = False) -> list[int]:
    """The rows that equal the sum of the positions since the start, or since an earlier sum."""
    sum_to_whole = is_whole(values)
    rounding, last = _rounding(values), len(values) - 1
    found: dict[int, int] = {}
    total, count, starts = 0.0, 0, [(0.0, 0)]
    for row, value in enumerate(values.tolist()):
        loose, most = abs(value) * 0.02 * bool(called[row]), abs(value) * 0.002
        parts = (
            count - before
            for earlier, before in [starts[0], *starts[-_MOST_LEVELS:]]
            if abs(total - earlier - value)
            <= loose + min(rounding * (count - before + 1) ** 0.5, most)
        )
        members = max(parts, default=0) if value else 0
        closes = row == last and not strict and members == count > 1
        by_looks = odd[row] and not sum_to_whole and (members > 1 or not odd[row - 1])
        if members and (called[row] or by_looks or (closes and _is_no_accident(value, members))):
            found[row] = members
            starts.append((total, count))
        else:
            total, count = total + value, count + 1
    # A row that equals the single row before it may do so by chance. It counts as a subtotal only
    # if the file also has a labelled total, or a total of several rows.
    return list(found) if any(n > 1 or called[row] for row, n in found.items()) else []


def _rounding(values: Floats) -> float:
    """Return the rounding error to allow in each size: just over half its last written digit.

    Whole amounts are taken as exact.
    """
    digits = (n for n in range(7) if np.allclose(values, values.round(n), rtol=0, atol=1e-9))
    written = next(digits, 7)
    return 0.6 * 10.0**-written if written else 1e-9


def _is_no_accident(value: float, members: int) -> bool:
    digits = len(f"{abs(value):.2f}".replace(".", "").strip("0"))
    return members > 5 or digits > 3 or any(abs(value / whole - 1) < 0.002 for whole in (1, 100))


def _called_total(table: Table, label: int) -> Mask:
    called = np.zeros(len(table.rows), dtype=bool)
    blank = np.array([not cell for cell in table.texts(label)])
    for column in (i for i, cells in enumerate(table.columns[:30]) if isinstance(cells, list)):
        says = np.array([names.is_total(cell) for cell in table.texts(column)])
        called |= says if column == label else says & blank
    return called


def _unlike_positions(table: Table, label: int) -> Mask:
    """Rows that are labelled neither by a ticker or a code, nor as cash."""
    return np.array([not _is_position(cell) for cell in table.texts(label)])


def _is_position(label: str) -> bool:
    is_word = label.isalpha() and len(label) > 5
    is_ticker = names.TICKER_SHAPE.fullmatch(label) is not None and not is_word
    has_code = re.fullmatch(r"(?=.*\d)[A-Z0-9]{7,12}|\S+ [A-Z]{2} Equity", label) is not None
    return is_ticker or has_code or "cash" in label.lower()
