"""The assets of a table, and matching other labels to them."""

from __future__ import annotations

import copy
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import InputError, listing
from greenfolio._base.text import CASH, ticker_key
from greenfolio._mandate.checks import OTHERS
from greenfolio._parsing.spellings import KINDS, is_code, listing_key


def identifier_kind(label: Any) -> str:
    """What a label looks like: "ISIN", "SEDOL", "CUSIP", "name" or "ticker"; empty if blank."""
    if not (key := ticker_key(label)):
        return ""
    if kind := next((kind for kind in KINDS if is_code(key, kind)), None):
        return kind
    if len(key) in (9, 12) and key.isalnum() and sum(map(str.isdigit, key)) >= 5:
        return "ISIN" if len(key) == 12 else "CUSIP"  # with a wrong check digit
    text, is_plain = str(label).strip(), listing_key(label) == (key, "US")
    is_long = key.isalpha() and (len(key) > 5 or (len(key) > 3 and text.istitle()))
    has_words = " " in text and len(key) > 7
    return "name" if is_plain and (is_long or has_words) else "ticker"


class Assets:
    """Tickers as the user spelt them, with the normalized keys by which they are matched."""

    def __init__(
        self, labels: pd.Index[Any], what: str, unique: bool = True, listed: list[Any] | None = None
    ) -> None:
        """Pass the labels as a list in `listed` if you have one: pandas is slow to list text."""
        self.index = labels
        self._aliases: Callable[[], Mapping[str, list[str]]] = dict
        self.labels: list[Any] = labels.tolist() if listed is None else listed
        self.keys = list(map(ticker_key, self.labels))
        self.position = dict(zip(self.keys, range(len(self.keys)), strict=True))
        if unique and len(self.position) < len(self.keys):
            counts = Counter(self.keys)
            twice = self.listed(np.array([counts[key] > 1 for key in self.keys]))
            raise InputError(f"Duplicate tickers in {what}: {twice}. Keep one of each.")

    def __len__(self) -> int:
        return len(self.keys)

    def also_known_as(self, aliases: Callable[[], Mapping[str, list[str]]]) -> Assets:
        """The same assets with further identifiers, which are looked up only if one is needed."""
        known = copy.copy(self)
        known._aliases = aliases
        return known

    def keys_of(self, label: Any) -> list[str]:
        """The keys of the assets that a label names, under any of their identifiers."""
        key = ticker_key(label)
        if key in self.position:
            return [key]
        return self._aliases().get(key) or self._by_listing.get(listing_key(label), [])

    @cached_property
    def _by_listing(self) -> dict[tuple[str, str], list[str]]:
        found: dict[tuple[str, str], list[str]] = defaultdict(list)
        for key, row in self.position.items():
            found[listing_key(self.labels[row])].append(key)
        return dict(found)

    def named(self, labels: Iterable[Any]) -> Mask:
        keys = {key for label in labels for key in self.keys_of(label)}
        return np.array([key in keys for key in self.keys], dtype=bool)

    def find_in(self, labels: Sequence[Any]) -> Positions:
        """For each asset, the position of the one label that names it, or -1."""
        keys = list(map(ticker_key, labels))
        found = {key: at for at, key in enumerate(keys) if key in self.position}
        if len(found) < len(self.position):
            for at, label in enumerate(labels):
                if keys[at] not in self.position and len(own := self.keys_of(label)) == 1:
                    found.setdefault(own[0], at)
        return np.array([found.get(key, -1) for key in self.keys], dtype=np.intp)

    def known_by(self, kind: str) -> Mask:
        """The assets that have an identifier of this kind, as `identifier_kind` names them."""
        keys = self._keys_by_kind[kind]
        return np.array([key in keys for key in self.keys], dtype=bool)

    @cached_property
    def _keys_by_kind(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = defaultdict(set)
        for label, key in zip(self.labels, self.keys, strict=True):
            found[identifier_kind(label)].add(key)
        for alias, keys in self._aliases().items():
            found[identifier_kind(alias)].update(keys)
        return found

    def labels_of(self, which: Mask) -> tuple[Any, ...]:
        return tuple(self.labels[at] for at in which.nonzero()[0].tolist())

    def listed(self, which: Mask) -> str:
        labels = (each if ticker_key(each) else "(no ticker)" for each in self.labels_of(which))
        return listing(labels, 25)

    def subset(self, which: Mask) -> Assets:
        return Assets(self.index[which], "the assets")

    def align_limits(
        self, limits: Mapping[Any, float], fill: float, what: str
    ) -> tuple[Floats, dict[Any, float]]:
        """As `align`, where the entry "*" is for every asset that is not named."""
        named = {ticker: limit for ticker, limit in limits.items() if ticker != OTHERS}
        return self.align(named, limits.get(OTHERS, fill), what)

    def align(
        self, values: Mapping[Any, float], fill: float, what: str
    ) -> tuple[Floats, dict[Any, float]]:
        """`values` in the assets' order, and the entries other than cash that match no asset."""
        labels = list(values)
        if len(set(map(ticker_key, labels))) < len(labels):
            Assets(pd.Index(labels), what)  # raises an error that names the duplicates
        positions = self.find_in(labels)
        aligned = np.array([*values.values(), fill], dtype=float)[positions]
        unused = sorted(set(range(len(labels))).difference(positions.tolist()))
        strays = (labels[at] for at in unused if ticker_key(labels[at]) != ticker_key(CASH))
        return aligned, {label: values[label] for label in strays}
