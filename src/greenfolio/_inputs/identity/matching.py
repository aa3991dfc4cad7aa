"""Finds the rows of the score table that belong to each asset.

An ISIN, SEDOL or CUSIP that both sides have is tried first, and then the ticker as it is spelt.
Last comes the same listing in another vendor's spelling, provided that only one ticker fits.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

from greenfolio._base.frames import CHOSEN
from greenfolio._base.text import ticker_key
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.identity.identified import Identified
from greenfolio._parsing.spellings import KINDS, Codes, differ, listing_key

BY_TICKER, BY_LISTING, OTHER_CODE = "ticker", "vendor ticker", "none: the codes differ"


class Found(NamedTuple):
    rows: list[int]
    how: str


_NOTHING = Found([], "none")


class Matcher:
    def __init__(self, rated: Identified, assets: Assets) -> None:
        self.rated, self.tickers = rated, rated.tickers
        keys = rated.keys
        if assets.position.keys().isdisjoint(keys) and (column := self._other_tickers(assets)):
            self.tickers, keys = column, list(map(ticker_key, column))
        self.by_key = _rows_by(keys)
        self.by_key.pop("", None)  # a missing ticker matches nothing, not even another

    def _other_tickers(self, assets: Assets) -> list[Any] | None:
        """The column that matches the most assets, for a table whose own identifiers match none."""
        table = self.rated.columns
        if table is None or (table.attrs.get(CHOSEN) and assets.named(self.tickers).any()):
            return None
        columns = [each.tolist() for _, each in table.items() if each.dtype.kind in "OUi"]
        columns.append(table.index.tolist())
        shared = [len(assets.position.keys() & map(_text_key, each)) for each in columns]
        return columns[shared.index(max(shared))] if max(shared) else None

    def find(self, label: Any, codes: Codes) -> Found:
        """The rows for the asset with this label and these codes, and how they were matched.

        If the label is itself a code, `codes` may give the asset's ticker under the key "ticker".
        """
        for kind in KINDS:
            if kind in codes and (rows := self._by_code.get((kind, codes[kind]))):
                return Found(self._with_blanks(rows, kind), kind)
        found = self._by_label(label)
        if not found.rows and "ticker" in codes:
            found = self._by_label(codes["ticker"])
        if not codes or not found.rows:
            return found
        other = any(differ(codes, self.rated.codes[row]) for row in found.rows)
        return Found([], OTHER_CODE) if other else found

    def _by_label(self, label: Any) -> Found:
        key = ticker_key(label)
        if key in self.by_key:
            return Found(self.by_key[key], BY_TICKER)
        for kind in KINDS if len(key) > 6 else ():
            if rows := self._by_code.get((kind, key)):
                return Found(self._with_blanks(rows, kind), kind)
        fitting = self._by_listing.get(listing_key(label), [])
        return Found(self.by_key[fitting[0]], BY_LISTING) if len(fitting) == 1 else _NOTHING

    def _with_blanks(self, rows: list[int], kind: str) -> list[int]:
        """Add the ticker's rows that lack the code, unless the ticker has other codes too."""
        same = self.by_key.get(ticker_key(self.tickers[rows[0]]), [])
        if len({self.rated.codes[row].get(kind) for row in same} - {None}) == 1:
            return sorted({*rows, *same})
        return rows

    @cached_property
    def _by_code(self) -> dict[tuple[str, str], list[int]]:
        found = defaultdict(list)
        for row, codes in enumerate(self.rated.codes):
            for code in codes.items():
                found[code].append(row)
        return dict(found)

    @cached_property
    def _by_listing(self) -> dict[tuple[str, str], list[str]]:
        found = defaultdict(list)
        for key, rows in self.by_key.items():
            found[listing_key(self.tickers[rows[0]])].append(key)
        return dict(found)


def _rows_by(keys: list[str]) -> dict[str, list[int]]:
    found = defaultdict(list)
    for row, key in enumerate(keys):
        found[key].append(row)
    return dict(found)


def _text_key(cell: Any) -> str:
    return ticker_key(cell) if isinstance(cell, (str, int)) else ""
