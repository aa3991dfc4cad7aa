"""The marks that we store in a frame's `attrs`, so that later calls need not guess again.

pandas keeps `attrs` through arithmetic and edits. So a mark either names a column, or carries
enough of the frame's content to show whether the mark is still true.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.notices import Notice

#: The attribute of weights that we made or read, with what `mark_weights` records.
WEIGHTS = "greenfolio_weights"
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
