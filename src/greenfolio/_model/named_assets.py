"""The assets that a ban or a limit names, and those that it might mean."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

from greenfolio._base.arrays import Mask
from greenfolio._base.messages import Figure, InputError, Notice, listing
from greenfolio._inputs.shapes import identifier_kind
from greenfolio._mandate.checks import OTHERS
from greenfolio._model.snapshot import Snapshot

#: A name of at most this many capitals may just as well be the ticker of an outside company.
_TICKER_LENGTH = 4


class Named:
    """The tickers in a keyword, compared with the assets.

    A company's name or a column's name in place of a ticker is an error. A ticker that is not among
    the assets is not, since a list may reach beyond them.
    """

    def __init__(self, snapshot: Snapshot, keyword: str, tickers: Iterable[Any]) -> None:
        self._snapshot, self._keyword, table = snapshot, keyword, snapshot.scores.table
        self._absent = [
            each for each in tickers if each != OTHERS and not snapshot.assets.keys_of(each)
        ]
        #: The tickers that neither the assets nor the scores know.
        self.unknown = tuple(each for each in self._absent if not table.knows(each))
        self._called = {
            each: found for each in self.unknown if (found := table.tickers_called(each))
        }
        refuse_other_than_tickers(snapshot, keyword, self.unknown)

    @property
    def note(self) -> str:
        return f"{listing(self.unknown, 5)} matches no asset" if self.unknown else ""

    def notices(self) -> Iterator[Notice]:
        if self.unknown:
            cure = "".join(
                f" If {each} is a name, give {_tickers(found)}."
                for each, found in self._called.items()
            )
            cause = f"{self._keyword} names unknown tickers: {{assets}}."
            yield Notice(Figure.OTHER, cause, f"Check them.{cure}", self.unknown)

    @cached_property
    def in_doubt(self) -> Mask:
        """The assets that may be among the named ones, although no identifier says so.

        They are not identified at all, or not by the kind of identifier that the keyword uses.
        """
        snapshot, assets = self._snapshot, self._snapshot.assets
        in_doubt = snapshot.unidentified | assets.named(
            each for found in self._called.values() for each in found
        )
        for labels, exempt in ((self.unknown, False), (self._absent, snapshot.scores.rows >= 0)):
            for kind in set(map(identifier_kind, labels)):
                in_doubt |= ~(assets.known_by(kind) | exempt)
        return in_doubt


def refuse_other_than_tickers(snapshot: Snapshot, keyword: str, unknown: Iterable[Any]) -> None:
    """Raise if a label that matches no asset is a column, a company's name, a list or a file."""
    table = snapshot.scores.table
    for label in map(str, unknown):
        if table.columns is not None and label in table.columns:
            raise InputError(
                f"{keyword} takes tickers, and {label!r} is a column of the scores. For the "
                f"assets that it marks, give their tickers, or to exclude them scores[{label!r}]."
            )
        called = {} if table.knows(label) else table.tickers_called(label)
        if called and not (len(label) <= _TICKER_LENGTH and label.isupper()):
            raise InputError(
                f"{keyword} takes tickers, and {label!r} is a company's name. Give "
                f"{_tickers(called)}."
            )
        is_list = any(snapshot.assets.keys_of(part) for part in re.split("[,;]", label))
        if is_list or label.lower().endswith((".csv", ".txt", ".xlsx")):
            raise InputError(f"{keyword} takes tickers, not {label!r}. List them one by one.")


def _tickers(called: dict[Any, Any]) -> str:
    return listing((f"{ticker} for {name}" for ticker, name in called.items()), 5)
