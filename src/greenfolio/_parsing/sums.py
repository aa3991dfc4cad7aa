"""Find the totals and subtotals in a column of sizes, above or below their members.

In a short list, 50 may follow 25 and 25 by chance. So how a row looks decides how much evidence
it takes to make a sum of it.
"""

from __future__ import annotations

from collections import Counter
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions

#: How many earlier places are tried as the start of a sum's members.
_MOST_STARTS = 300
_MOST_PASSES = 6


class Look(IntEnum):
    """What a row looks like, whatever its size is."""

    POSITION = 0
    #: Any row of a table in which positions have no identifiers.
    UNCLEAR = 1
    CASH = 2
    UNLIKE_POSITIONS = 3
    TOTAL = 4


class Sum(NamedTuple):
    """The rows that a sum spans, and how many of them it adds up."""

    rows: range
    members: int


def rounding_of(sizes: Floats) -> float:
    """The step to which the sizes were rounded: 0.01 if none has more than two decimals."""
    known = sizes[~np.isnan(sizes)]
    for decimals in range(9):
        if np.allclose(known, known.round(decimals), rtol=1e-14, atol=1e-11):
            return 10.0**-decimals
    return 1e-9


def whole_of(sizes: Floats, slack: float = 0.005) -> float | None:
    """1 or 100, if the sizes sum to it within `slack` or within their rounding; else None."""
    total = float(np.nansum(sizes))
    whole = 1.0 if total < 10 else 100.0
    if (miss := abs(total / whole - 1)) < slack:
        return whole
    if miss > 0.1 or (step := rounding_of(sizes) / whole) > 0.0011:
        return None
    return whole if miss <= len(sizes) * step / 4 else None


def is_whole(sizes: Floats) -> bool:
    return whole_of(sizes) is not None


def find_sums(sizes: Floats, looks: Positions, starts_section: Mask) -> dict[int, Sum]:
    """The rows that are sums of others. A size is NaN in a row that has none, such as a heading.

    Several readings are tried, from the most cautious on. The best is one that leaves weights that
    sum to 100%, or explains a total of the whole table.
    """
    if is_whole(sizes):
        looks = np.where(looks == Look.TOTAL, looks, Look.POSITION)
    elif len(sizes) > 20_000:  # in so long a list, some row equals a sum by chance
        looks = np.where(looks == Look.UNCLEAR, Look.POSITION, looks)
    search = _Search(sizes, looks, starts_section)
    usual: dict[int, Sum] = {}
    for trusted in (Look.TOTAL, Look.UNLIKE_POSITIONS, Look.UNCLEAR):
        readings = [search.reading(trusted, below_first) for below_first in (True, False)]
        readings.sort(key=search.merit, reverse=True)
        if complete := [each for each in readings if search.is_complete(each, trusted)]:
            return complete[0]
        if trusted is Look.UNLIKE_POSITIONS:
            usual = readings[0]
    return usual


def _digits(value: float) -> int:
    """The number of digits from the first to the last that is not 0."""
    return len(f"{abs(value):.6f}".replace(".", "").strip("0"))


class _Start(NamedTuple):
    """A row at which a sum's members may start, with the sum and count of the sizes before it."""

    row: int
    total: float
    earlier: int


class _Search:
    def __init__(self, sizes: Floats, looks: Positions, starts_section: Mask) -> None:
        self.sizes, self.looks, self.starts_section = sizes, looks, starts_section
        self.step = rounding_of(sizes)
        self.sized = np.flatnonzero(~np.isnan(sizes))
        self.repeats = Counter(sizes[self.sized].tolist())

    def reading(self, trusted: Look, below_first: bool) -> dict[int, Sum]:
        """The sums, if any row that looks at least like `trusted` may be one.

        Sums below their members and sums above them are looked for in turn, since a table may
        have its subtotals above and its total below.
        """
        found: dict[int, Sum] = {}
        for turn in range(_MOST_PASSES):
            are_below = below_first == (turn % 2 == 0)
            new = self._pass(found, trusted, are_below, with_singles=turn % 2 == 0)
            if not new and turn:
                break
            found |= new
        # A row that equals one other row may do so by chance, unless the table has other sums.
        is_credible = any(
            each.members > 1 or self.looks[row] == Look.TOTAL or self._is_telling(row, 1)
            for row, each in found.items()
        )
        return found if is_credible else {}

    def merit(self, found: dict[int, Sum]) -> tuple[int, int, int]:
        """Readings that explain more are better, and then those whose sums lie all on one side."""
        labelled = sum(self.looks[row] == Look.TOTAL for row in found)
        sides = [1 if each.rows.start > row else -1 for row, each in found.items()]
        return int(labelled), len(found), abs(sum(sides))

    def is_complete(self, found: dict[int, Sum], trusted: Look) -> bool:
        rest = np.delete(self.sizes, list(found))
        if is_whole(rest):
            return True
        count = np.count_nonzero(~np.isnan(rest))
        totals = [row for row, each in found.items() if each.members == count]
        # Sizes such as 50, 30 and 20 are often listed from the largest down.
        by_chance = trusted is Look.UNCLEAR and all(
            self.looks[row] == Look.CASH or (self.looks[row] < Look.CASH and row < self.sized[-1])
            for row in totals
        )
        return bool(totals) and not by_chance

    def _pass(
        self, known: dict[int, Sum], trusted: Look, are_below: bool, with_singles: bool
    ) -> dict[int, Sum]:
        """Go through the rows once, in the order that puts each sum after its members."""
        order = np.arange(len(self.sizes))[:: 1 if are_below else -1]
        sizes = np.where(np.isin(order, list(known)), np.nan, self.sizes[order])
        opens = self.starts_section if are_below else np.roll(self.starts_section[::-1], 1)
        # A sum's members may start at a heading, and on either side of a row that is no security.
        stands_out = self.looks[order] > Look.UNCLEAR
        opens = opens | np.isnan(sizes) | stands_out | np.roll(stands_out, 1)
        totals, counts = np.nancumsum(np.r_[0.0, sizes]), np.cumsum(np.r_[0, ~np.isnan(sizes)])
        is_last = counts[1:] == counts[-1]
        starts = [_Start(0, 0.0, 0)]
        found: dict[int, Sum] = {}
        of_sums = 0.0
        for at in np.flatnonzero((self.looks[order] > Look.POSITION) | opens | is_last).tolist():
            here, row = _Start(at, totals[at] - of_sums, counts[at] - len(found)), int(order[at])
            if opens[at] and starts[-1].earlier < here.earlier:
                starts.append(here)
            if np.isnan(size := sizes[at]):
                continue
            start = self._closest(row, here, [starts[0], *starts[-_MOST_STARTS:]])
            members = 0 if start is None else here.earlier - start.earlier
            spans_all = bool(is_last[at]) and members == here.earlier
            if start is None or not self._accepts(row, members, trusted, with_singles, spans_all):
                continue
            first, last = sorted(order[[start.row, at - 1]].tolist())
            found[row], of_sums = Sum(range(first, last + 1), members), of_sums + size
            starts = [each for each in starts if each.earlier <= start.earlier]
            starts += [start, here._replace(row=at + 1)]
        return found

    def _closest(self, row: int, here: _Start, starts: list[_Start]) -> _Start | None:
        """The start from which the sizes add up to this row's, within their rounding."""
        size, look = self.sizes[row], self.looks[row]
        most = abs(size) * (0.02 if look > Look.CASH and self.step < 1 else 0.002)
        # Rounding errors partly cancel. This is 3.5 of their standard deviations, or else 2.
        step = self.step * (1 if look > Look.CASH else 0.6)
        best, least = None, np.inf
        for start in starts if size else ():
            members, miss = here.earlier - start.earlier, abs(here.total - start.total - size)
            allowed = min(step * (members + 1) ** 0.5, most) + 1e-11 * abs(size)
            if members > 0 and miss <= allowed and miss < least - 1e-11 * abs(size):
                best, least = start, miss
        return best

    def _accepts(
        self, row: int, members: int, trusted: Look, with_singles: bool, spans_all: bool
    ) -> bool:
        look, size = self.looks[row], self.sizes[row]
        if look == Look.TOTAL:
            return True
        if members == 1:
            is_pair = look > Look.POSITION and _digits(size) > 4 and self.repeats[size] == 2
            return with_singles and (look >= trusted or is_pair)
        if spans_all and (members > 5 or _digits(size) > 3 or is_whole(np.array([size]))):
            return bool(look > Look.POSITION or row == self.sized[-1] or _digits(size) > 5)
        return look >= trusted or self._is_telling(row, members)

    def _is_telling(self, row: int, members: int) -> bool:
        """Whether the row's size has too many digits to equal a sum by chance."""
        look, digits = self.looks[row], _digits(self.sizes[row])
        if look == Look.UNCLEAR:
            return digits > 4 and members > 1
        return bool(look > Look.UNCLEAR and digits > (4 if look == Look.CASH else 3))
