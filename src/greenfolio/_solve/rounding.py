"""The whole numbers of shares nearest to some weights, as a small integer program.

No position changes side, and no trade its direction, so every row is linear. Rules that whole
shares cannot all keep give way in the order of their rank.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Positions
from greenfolio._solve.integer import Program
from greenfolio._solve.problem import Bound, Row

#: A position may move by the value of this many shares of every asset that is traded.
_REACH = 3
_SLACK = 1e-12
#: Missing a rule costs this many times more than one of the next rank, or than distance.
_STEP = 30.0


class Rank(IntEnum):
    OTHER = 1
    ISSUER = 2
    SPENDING = 3
    GREEN = 4
    CAPITAL = 5


class Ranked(NamedTuple):
    constraint: Bound | Row
    rank: Rank


class Book(NamedTuple):
    """`lots` is the weight of one share. `low` and `high` are shares, and never give way."""

    target: Floats
    lots: Floats
    low: Floats
    high: Floats


def whole_shares(book: Book, rules: list[Ranked], firm: int) -> Floats | None:
    """The nearest shares that keep each rule from the rank `firm` up; None if none were found."""
    book = _within_bounds(book, [each for each, rank in rules if rank >= firm])
    if (book.low > book.high).any():
        return None
    base = np.clip(np.trunc(book.target / book.lots * (1 + _SLACK)), book.low, book.high)
    free = np.flatnonzero(book.low < book.high)
    slopes, room, ranks = _rows(book, base, free, rules, firm)
    hard = ranks >= firm
    if not len(free):
        return base if (room[hard] >= -10 * _SLACK).all() else None
    # The second margin is for when the solver's own tolerance lets a row slip.
    for margin in (-_SLACK, 1e-5 * book.lots[free].min()):
        steps = _steps(book, base, free, slopes, room - margin * hard, np.where(hard, 0, ranks))
        if steps is None:
            return None
        if (slopes[hard] @ (steps * book.lots[free]) - room[hard] <= 10 * _SLACK).all():
            base[free] += steps
            return np.asarray(base + 0.0)
    return None


def _within_bounds(book: Book, constraints: list[Bound | Row]) -> Book:
    """A position that cannot move is what it is."""
    low, high, free = book.low, book.high, book.low < book.high
    for bound in constraints:
        if isinstance(bound, Bound) and bound.lower is not None:
            low = np.where(free, np.maximum(low, np.ceil(bound.lower / book.lots - 1e-9)), low)
        if isinstance(bound, Bound) and bound.upper is not None:
            high = np.where(free, np.minimum(high, np.floor(bound.upper / book.lots + 1e-9)), high)
    return book._replace(low=low, high=high)


def _rows(
    book: Book, base: Floats, free: Positions, rules: list[Ranked], firm: int
) -> tuple[Any, Floats, Floats]:
    """Each row's slopes on the free weights, its room at `base`, and its rank."""
    from scipy.sparse import csr_matrix, identity, vstack

    x, unit = base * book.lots, identity(len(free), format="csr") if len(free) else None
    blocks, rooms, ranks = [], [], []
    for rule, rank in rules:
        if isinstance(rule, Row):
            slopes = rule.linear + (0 if rule.gross is None else rule.gross * np.sign(book.target))
            if rule.traded_from is not None:
                slopes = slopes + np.where(book.target >= rule.traded_from, 1, -1)
            scale = float(np.abs(slopes).max()) or 1.0
            found = [
                (csr_matrix(slopes[None, free] / scale), np.array([-rule.overshoot(x) / scale]))
            ]
        else:
            ends = ((-1, rule.lower), (1, rule.upper)) if rank < firm and unit is not None else ()
            found = [
                _bound_rows(unit, sign, (end - x)[free]) for sign, end in ends if end is not None
            ]
        for block, room in found:
            blocks.append(block)
            rooms.append(room)
            ranks.append(np.full(len(room), rank))
    return vstack(blocks, format="csr"), np.concatenate(rooms), np.concatenate(ranks)


def _bound_rows(unit: Any, sign: int, distance: Floats) -> tuple[Any, Floats]:
    finite = np.flatnonzero(np.isfinite(distance))
    return sign * unit[finite], sign * distance[finite]


def _steps(
    book: Book, base: Floats, free: Positions, slopes: Any, room: Floats, ranks: Floats
) -> Floats | None:
    """The shares to add to `base`. A row of rank 0 must hold. Cash left idle counts as distance."""
    from scipy.sparse import diags, identity

    lot, program, count = book.lots[free], Program(), len(free)
    size, rest = lot / lot.max(), (book.target - base * book.lots)[free] / lot.max()
    reach = np.ceil((_REACH * lot.sum() + np.maximum(-room, 0).sum()) / lot)
    low, high = (
        np.maximum((book.low - base)[free], -reach),
        np.minimum((book.high - base)[free], reach),
    )
    program.variables("steps", count, low, high, whole=True)
    program.variables("distance", count, 0, np.inf, 1.0)
    program.variables("idle", 1, 0, np.inf, 1.0)
    program.variables(
        "miss", len(room), 0, np.where(ranks > 0, np.inf, 0), _STEP**ranks * lot.min() / lot.max()
    )
    for sign in (1, -1):
        program.at_most(sign * rest, steps=sign * size, distance=-np.ones(count))
    unspent = (book.target - base * book.lots).sum() / lot.max()
    program.at_most(-unspent, steps=-size[None], idle=-np.ones(1))
    # In units of the cheapest share, the solver's own tolerance is far below one share.
    program.at_most(
        room / lot.min(), steps=slopes @ diags(lot / lot.min()), miss=-identity(len(room))
    )
    found, _ = program.solve(nodes=200, gap=0.05)
    return None if found is None else np.round(found["steps"])
