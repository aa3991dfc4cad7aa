"""Which rows of several tables are about one company.

The tables that have both tickers and codes come first, so that they can link a table of tickers
to one of ISINs.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from greenfolio._base.text import ticker_key
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.identity.identified import Identified
from greenfolio._inputs.identity.matching import Matcher
from greenfolio._inputs.scores.layout import ScoreRows
from greenfolio._parsing import labels as names
from greenfolio._parsing.spellings import KINDS, Codes


class Company:
    """The tickers and codes by which the tables name one company."""

    def __init__(self) -> None:
        self.tickers: list[Any] = []
        self.codes: Codes = {}

    def label(self, assets: Assets | None) -> Any:
        """The identifier to use for the company.

        A ticker is preferred to a code, since the code is kept anyway. After that, a spelling that
        the `assets` use is preferred.
        """

        def rank(ticker: Any) -> tuple[bool, bool]:
            key = ticker_key(ticker)
            return key in self.codes.values(), assets is None or key not in assets.position

        return min(self.tickers, key=rank, default="")


class _Entry(NamedTuple):
    """One way in which a table names a company, and the rows that do so."""

    tickers: tuple[Any, ...]
    codes: Codes
    rows: list[int]


def companies_by_row(tables: list[ScoreRows], assets: Assets | None) -> list[list[Company]]:
    entries = [_entries(table, assets) for table in tables]
    found = [[Company()] * len(table.tickers) for table in tables]
    known: list[Company] = []
    for number in sorted(range(len(tables)), key=lambda i: not any(map(_links, entries[i]))):
        earlier = _Directory(known)
        own: dict[Any, Company] = {}
        for entry in entries[number]:
            # A company that changed its ticker keeps its code.
            key = min(
                entry.codes.items(), key=_trust, default=tuple(map(ticker_key, entry.tickers))
            )
            company = own.get(key) or earlier.find(entry)
            if company is None:
                known.append(company := Company())
            own[key] = company
            company.tickers += [each for each in entry.tickers if each not in company.tickers]
            company.codes = entry.codes | company.codes
            for row in entry.rows:
                found[number][row] = company
    return found


def _trust(code: tuple[str, ...]) -> int:
    return KINDS.index(code[0])


def _links(entry: _Entry) -> bool:
    return len({*map(ticker_key, entry.tickers)} - {*entry.codes.values()}) + bool(entry.codes) > 1


def _entries(table: ScoreRows, assets: Assets | None) -> list[_Entry]:
    rows = Identified(table.tickers, table.columns)
    spellings = [table.tickers]
    if (column := names.find(table.columns.columns.tolist(), names.PLAIN_TICKER)) is not None:
        spellings.append(table.columns.iloc[:, column].tolist())
    if assets is not None:
        spellings.append(Matcher(rows, assets).tickers)
    entries: dict[Any, _Entry] = {}
    for row, (codes, *tickers) in enumerate(zip(rows.codes, *spellings, strict=True)):
        if (key := (*map(ticker_key, tickers), *codes.values())) not in entries:
            entries[key] = _Entry(tuple(filter(ticker_key, tickers)), codes, [])
        entries[key].rows.append(row)
    return list(entries.values())


class _Directory:
    """Looks up the companies of earlier tables, by the rules that match assets to scores."""

    def __init__(self, companies: list[Company]) -> None:
        self._owners = [company for company in companies for _ in company.tickers]
        rows = Identified([ticker for company in companies for ticker in company.tickers], None)
        rows.codes = [dict(company.codes) for company in self._owners]
        self._matcher = Matcher(rows, Assets(pd.Index([]), ""))

    def find(self, entry: _Entry) -> Company | None:
        """The company that the entry names; None if there is none, or if several fit."""
        for ticker in entry.tickers:
            owners = [self._owners[row] for row in self._matcher.find(ticker, entry.codes).rows]
            coded = [company for company in owners if company.codes] or owners
            if coded and all(company is coded[0] for company in coded):
                return coded[0]
        return None
