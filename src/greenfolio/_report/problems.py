"""The warnings of a report: all in one table, and on page 1 those that bear on its figures."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.frames import without_blank_columns
from greenfolio._base.messages import (
    Companies,
    DataWarning,
    Event,
    Figure,
    Notice,
    asset_of,
    merged,
    weight_of,
)
from greenfolio._base.text import ticker_key
from greenfolio._report.findings import counted
from greenfolio._report.results import Results
from greenfolio._report.sections import Listing, Section

#: A warning goes on page 1 if it concerns at least this much weight: the first value for missing
#: data, and the second for a suspicious price move.
_MUCH, _MUCH_FOR_A_PRICE = 0.1, 0.01
_MOST_ON_PAGE_1 = 3


class Problems:
    """The warnings of a report.

    `notices` has each warning once. Those that name no asset come first, and the others follow by
    the share of the fund that they affect, largest first.
    """

    def __init__(self, results: Results) -> None:
        self._results = results
        fund = results.subject
        known = Companies() if fund is None else fund.companies()
        self._companies = known._replace(names=results.names)
        self._fund, self._index = known.fund, known.members
        self._of_readers = results.sources.notices_of_readers
        found = _relevant(merged([*self._of_readers, *results.sources.notices]), results)
        by_size = (replace(each, assets=known.ranked(each.assets)) for each in found)
        self.notices = sorted(
            by_size, key=lambda each: (bool(each.assets), -weight_of(self._fund, each.assets))
        )

    def _name(self, entry: Any) -> Any:
        return self._companies.named(entry, with_ticker=False)

    def _text(self, notice: Notice, most: int) -> str:
        named = replace(notice, assets=tuple(map(self._name, notice.assets)))
        return self._results.with_names(named.brief(most))

    def in_one_line(self) -> str:
        """Return a sentence on the number of data problems, and the weight that they affect."""
        on_data = [each for each in self.notices if each.category is DataWarning]
        if not on_data:
            return "No problem was found in the data."
        entries = [entry for each in on_data for entry in each.assets]
        held = {ticker_key(asset_of(entry)) for entry in entries} & self._fund.keys()
        touched = "no particular holding"
        if held:
            touched = (
                f"{counted(len(held), 'holding')}, or {weight_of(self._fund, entries):.1%} of the "
                f"fund"
            )
        verb = "touches" if len(on_data) == 1 else "touch"
        return (
            f"{counted(len(on_data), 'problem')} with the data {verb} {touched}. See the last "
            f"table."
        )

    def for_page_one(self) -> list[str]:
        """Return the warnings that affect how the figures on page 1 should be read.

        At most `_MOST_ON_PAGE_1` data warnings are included. All other warnings are included.
        """
        others = [each for each in self.notices if each.category is not DataWarning]
        grave = list(self._grave())
        texts = [self._text(each, 2) for each in (*others, *grave[:_MOST_ON_PAGE_1])]
        if more := len(grave[_MOST_ON_PAGE_1:]):
            texts[-1] += f" The last table has {more} more such."
        return texts

    def _grave(self) -> Iterator[Notice]:
        for notice in (each for each in self.notices if each.category is DataWarning):
            if not notice.assets:
                if notice not in self._of_readers or notice.figure is not Figure.OTHER:
                    yield notice
            elif isinstance(notice.assets[0], Event):
                events = [each for each in notice.assets if self._then(each) >= _MUCH_FOR_A_PRICE]
                if events and notice.figure is not Figure.OTHER:
                    yield replace(notice, assets=tuple(events))
            elif max(weight_of(each, notice.assets) for each in (self._fund, self._index)) >= _MUCH:
                yield notice

    def _then(self, event: Event) -> float:
        """Return the weight of the asset whose price moved.

        In a backtest, this is its weight at the last rebalance before the move.
        """
        if (backtest := self._results.backtest) is None:
            return max(weight_of(each, [event]) for each in (self._fund, self._index))
        earlier = backtest.weights[
            pd.DatetimeIndex(backtest.weights.index).strftime("%Y-%m-%d") < event.when[:10]
        ]
        return abs(earlier.iloc[-1].get(event.asset, 0.0)) if len(earlier) else 0.0

    def section(self) -> Section:
        if not self.notices:
            return Section("Data problems", ["There were no warnings."])
        shares = {"weight": self._fund, "index_weight": self._index}
        shares = {name: weights for name, weights in shares.items() if weights}
        table = pd.DataFrame(
            {
                name: [
                    weight_of(weights, each.assets) if each.assets else np.nan
                    for each in self.notices
                ]
                for name, weights in shares.items()
            },
            pd.Index([self._text(each, 5) for each in self.notices], name="problem"),
        )
        table["what_to_do"] = [self._results.with_names(each.cure) for each in self.notices]
        rows = [
            (
                self._text(replace(each, assets=("these",)), 1),
                str(self._name(entry)),
                str(asset_of(entry)),
                *(weight_of(weights, [entry]) for weights in shares.values()),
            )
            for each in self.notices
            for entry in each.assets
        ]
        every = pd.DataFrame(rows, columns=["problem", "company", "ticker", *shares])
        note = "The largest holdings are named first. The workbook lists every company."
        return Section(
            "Data problems",
            listings=[
                Listing("Data problems", without_blank_columns(table), note=note, printed=12)
            ],
            sheets=[Listing("Problems by company", every.set_index("problem"))] * bool(rows),
        )


def _relevant(notices: list[Notice], results: Results) -> Iterator[Notice]:
    """Yield the notices, without price moves that repeat or concern unused assets or dates."""
    keys, seen = set(results.scores.assets.keys), set[tuple[Any, str]]()
    first, last = _span(results)
    for notice in notices:
        entries = []
        for each in notice.assets:
            if isinstance(each, Event):
                key, day = ticker_key(each.asset), each.when[:10]
                if (key, day) in seen or key not in keys or not first <= day <= last:
                    continue
                seen.add((key, day))
            entries.append(each)
        if entries or not notice.assets:
            yield replace(notice, assets=tuple(entries))


def _span(results: Results) -> tuple[str, str]:
    """The first and the last date of the returns, as text that sorts as the dates do."""
    window = None if results.portfolio is None else results.portfolio.snapshot.window
    if results.backtest is not None:
        days = results.backtest.ledgers.returns.days
    elif window is not None and window.returns.dates is not None:
        days = window.returns.days[window.first : window.last + 1]
    else:
        return "", "~"
    return str(days[0]), str(days[-1])
