"""What the fund and its index held in each period of a finished backtest or replay."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from greenfolio._backtest.ledger import Ledger
from greenfolio._base.arrays import Floats, Positions
from greenfolio._base.messages import InputError
from greenfolio._inputs.returns import ReturnTable
from greenfolio._rules.rulebook import Rulebook
from greenfolio._timeline import Timeline

CLASS_NAMES = ("green", "brown", "unrated", "excluded")


def classes_of(rulebook: Rulebook) -> Positions:
    """Return each asset's index in CLASS_NAMES. A banned one is "excluded", whatever its score."""
    classes = rulebook.ratings.classes().astype(np.int8)
    for ban in rulebook.bans:
        classes[ban.bar.assets] = CLASS_NAMES.index("excluded")
    return cast(Positions, classes)


@dataclass
class Ledgers:
    """The holdings of the fund and the index over a finished run.

    Row numbers refer to the table of returns. The ledgers' first period is the row after `opened`.
    """

    timeline: Timeline
    opened: int
    fund: Ledger
    index: Ledger | None
    #: The fund's weights after each rebalance, by the row of its decision.
    rebalances: dict[int, Floats]
    classes: dict[int, Positions]

    @property
    def returns(self) -> ReturnTable:
        return cast(ReturnTable, self.timeline.returns)

    @property
    def closed(self) -> int:
        """The row of the last period that was earned."""
        return self.opened + len(self.fund.entries)

    def at_each_close(self, ledger: Ledger) -> Iterator[Floats]:
        """The weights after any trades, from the close of `opened` to that of `closed`."""
        return ledger.held(self.returns.values[:, self.opened + 1 :])

    def classes_at(self, row: int) -> Positions:
        rows = list(self.classes)
        return self.classes[rows[max(bisect_right(rows, row), 1) - 1]]

    def has_held(self, name: str, since: int) -> bool:
        """Whether the fund held an asset of this class in any period after the row `since`."""
        closes = zip(range(self.opened, self.closed), self.at_each_close(self.fund), strict=False)
        kind = CLASS_NAMES.index(name)
        return any(x[self.classes_at(row) == kind].any() for row, x in closes if row >= since)

    def index_for(self, call: str) -> Ledger:
        if self.index is None:
            raise InputError(
                f"{call} needs the index's members, each with its returns. Give index_weights; an "
                "index that is known by its returns alone will not do."
            )
        return self.index
