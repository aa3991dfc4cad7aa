"""The companies behind the tickers in a warning: their names, and how much of them is held."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from greenfolio._base.identifiers import ticker_key


class Event(NamedTuple):
    """Something that one asset's price did on one date. A warning lists it in place of a ticker."""

    asset: Any
    when: str
    remark: str = ""

    def __str__(self) -> str:
        return f"{self.asset} on {self.when}" + f" ({self.remark})" * bool(self.remark)


def asset_of(entry: Any) -> Any:
    """The ticker of an entry in a warning's list, which is a ticker or an `Event`."""
    return entry.asset if isinstance(entry, Event) else entry


def weight_of(weights: Mapping[str, float], entries: Iterable[Any]) -> float:
    """The sum of the weights of these entries' assets, each counted once."""
    return sum(weights.get(key, 0.0) for key in {ticker_key(asset_of(each)) for each in entries})


class Companies(NamedTuple):
    """Names, and absolute weights in the fund and in its index, each by `ticker_key`."""

    names: Mapping[str, str] = {}
    fund: Mapping[str, float] = {}
    members: Mapping[str, float] = {}
    #: What a sentence calls the fund.
    whose: str = "the portfolio"
    #: The fund's weights before its trades, and the positions whose value is not known.
    before: Mapping[str, float] = {}
    unvalued: Mapping[str, float] = {}

    def ranked(self, entries: tuple[Any, ...]) -> tuple[Any, ...]:
        """Sort the entries by weight, largest first. A company's repeat entries come at the end."""
        seen, ranks = Counter[Any](), []
        for each in entries:
            seen[asset_of(each)] += 1
            sizes = (-weight_of(weights, [each]) for weights in (self.fund, self.members))
            ranks.append((seen[asset_of(each)], *sizes))
        return tuple(entries[at] for at in sorted(range(len(entries)), key=ranks.__getitem__))

    def named(self, entry: Any, with_ticker: bool = True) -> Any:
        """The entry with the company's name, if that is known."""
        ticker = asset_of(entry)
        name = self.names.get(ticker_key(ticker), ticker)
        name = f"{name} ({ticker})" if with_ticker and str(name) != str(ticker) else name
        return entry._replace(asset=name) if isinstance(entry, Event) else name

    def touched(self, entries: tuple[Any, ...]) -> str:
        """A sentence on the weight of these entries; empty if no weights are known."""
        fund = (self.whose, {} if weight_of(self.unvalued, entries) else self.fund)
        if weight_of(self.before, entries) > weight_of(self.fund, entries) + 0.001:
            fund = ("the holdings before the trades", self.before)
        parts = [
            f"{_percent(weight_of(weights, entries))} of {whose}"
            for whose, weights in (fund, ("the index", self.members))
            if weights and entries
        ]
        return f"This touches {' and '.join(parts)}." if parts else ""


def _percent(share: float) -> str:
    return "none" if not share else "under 0.1%" if share < 0.001 else f"{share:.1%}"
