"""A fund's shares before it trades, and the numbers of shares that it may hold afterwards."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask

#: Numbers of shares that are this close are the same.
_SAME = 1e-9


class LotProblem(NamedTuple):
    """The inputs for rounding a plan: its target weights, the shares held and the trading terms.

    Weights are fractions of the wealth before costs, but `target` is of the wealth after costs.

    Attributes
    ----------
    unit : the weight of one share.
    held : the shares before any trade.
    origin, lot : a traded position ends at `origin` plus whole lots, or is closed.
    least : the weight of the smallest trade.
    cost : the cost per unit traded.
    frozen, barred : the positions that cannot be traded, and the assets that may not be held.
    alone : the positions that the plan leaves as they are.
    """

    target: Floats
    unit: Floats
    held: Floats
    origin: Floats
    lot: Floats
    least: float
    cost: Floats
    frozen: Mask
    barred: Mask
    alone: Mask

    def traded(self, shares: Floats) -> Floats:
        return np.asarray(np.abs(shares - self.held) * self.unit)

    def paid(self, shares: Floats) -> float:
        return float(self.cost @ self.traded(shares))

    def weights(self, shares: Floats) -> Floats:
        """Return the weights of these shares, as fractions of the wealth left after costs."""
        return shares * self.unit / (1 - self.paid(shares))

    def goal(self) -> Floats:
        """Return the plan's number of shares in each asset, before rounding."""
        stays, whole = self.alone | self.frozen, self.target / self.unit
        paid = self.paid(np.where(stays, self.held, whole))
        return np.where(stays, self.held, whole * (1 - paid))


@dataclass
class AllowedShares:
    """The numbers of shares that each asset may end with.

    An allowed number lies from `low` to `high`, and is either the number held or the result of an
    allowed trade. An asset that is `closable` may also end with no shares.
    """

    book: LotProblem
    low: Floats
    high: Floats
    closable: Mask

    @classmethod
    def widest(cls, book: LotProblem) -> AllowedShares:
        """Return the widest grid, which keeps each position on the same side as the plan.

        A position can be short only if it is short in the plan, so rounding adds no brown shorts.
        """
        low = np.where(book.target < 0, -np.inf, 0.0)
        high = np.where((book.target < 0) | book.barred, 0.0, np.inf)
        low, high = np.where(book.frozen, book.held, low), np.where(book.frozen, book.held, high)
        return cls(book, low, high, ~book.frozen)

    def within(
        self, low: Floats | float, high: Floats | float, may_close: Mask | bool
    ) -> AllowedShares:
        """Narrow the grid. An asset that would have no allowed number left keeps its old range."""
        low, high = np.maximum(self.low, low), np.minimum(self.high, high)
        narrow = AllowedShares(self.book, low, high, self.closable & may_close)
        fits = np.isfinite(narrow.nearest(np.zeros(len(low))))
        return replace(
            self,
            low=np.where(fits, low, self.low),
            high=np.where(fits, high, self.high),
            closable=np.where(fits, narrow.closable, self.closable),
        )

    def rounded(self, shares: Floats, side: Floats | int) -> Floats:
        """The nearest allowed shares upwards (1) or downwards (-1); infinite if there are none."""
        book = self.book
        # Rounding down is done by negating every number and rounding up.
        wanted, held, origin = side * shares, side * book.held, side * book.origin
        first = np.where(side > 0, self.low, -self.high)
        last = np.where(side > 0, self.high, -self.low)

        def on_lots(least: Floats) -> Floats:
            return np.asarray(origin + np.ceil((least - origin) / book.lot - _SAME) * book.lot)

        start, fewest = np.maximum(wanted, first), book.least / book.unit
        found = on_lots(start)
        found = np.where(np.abs(found - held) < fewest - _SAME, on_lots(held + fewest), found)
        found = np.where(held >= start - _SAME, np.minimum(found, held), found)
        found = np.where(found <= last + _SAME, found, np.inf)
        found = np.where(self.closable & (wanted <= 0), np.minimum(found, 0.0), found)
        return np.asarray(side * found + 0.0)

    def ends(self) -> tuple[Floats, Floats]:
        """The fewest and the most shares from `low` to `high` that are allowed."""
        closed = replace(self, closable=self.closable & (self.low <= 0) & (self.high >= 0))
        with np.errstate(invalid="ignore"):
            low, high = closed.rounded(self.low, 1), closed.rounded(self.high, -1)
        return np.where(np.isinf(self.low), -np.inf, low), np.where(
            np.isinf(self.high), np.inf, high
        )

    def nearest(self, shares: Floats) -> Floats:
        below, above = self.rounded(shares, -1), self.rounded(shares, 1)
        return np.where(above - shares < shares - below, above, below)

    def next_to(self, shares: Floats, side: int) -> Floats:
        return self.rounded(shares + side * np.maximum(1e-6, 1e-14 * np.abs(shares)), side)
