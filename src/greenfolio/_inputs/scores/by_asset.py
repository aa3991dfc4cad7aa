"""The score table by asset, with each column as of its own latest date."""

from __future__ import annotations

import copy
import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from greenfolio._base.arrays import Dates, Floats, Mask, Positions
from greenfolio._base.messages import Figure, InputError, Notice, give, listing
from greenfolio._base.text import group_key, ticker_key
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.identity.company_names import same_company
from greenfolio._inputs.identity.matching import BY_TICKER, Found, Matcher
from greenfolio._inputs.returns.calendar import day_of
from greenfolio._inputs.scores.score_table import ScoreTable, Unconverted
from greenfolio._parsing.spellings import KINDS, Codes, differ


class AssetScores:
    """The score table matched to a list of assets.

    It holds pairs of an asset and a row of `table` about that asset, with the latest rows last.

    `codes` are the assets' ISINs and the like. Conflicting rows raise an error only for the assets
    `in_use`. Holdings are looked up by the tickers that they are `held_as`, and can also be named
    by their `other_labels`.
    """

    def __init__(
        self,
        table: ScoreTable,
        assets: Assets,
        codes: list[Codes] | None = None,
        in_use: Mask | None = None,
        held_as: list[Any] | None = None,
        other_labels: Sequence[Any] = (),
    ) -> None:
        self.table, self._in_use = table, in_use
        #: The rows of the table that are known, whether they are about an asset or not.
        self.known = np.ones(len(table.keys), dtype=bool)
        self._checked: set[str] = set()
        self._latest: dict[str, Positions] = {}
        #: By asset, a sentence on later rows of its ticker under another code.
        self._recoded: dict[int, str] = {}
        if codes is None and table.keys == assets.keys and len(assets.position) == len(assets):
            self._owners = self._rows = np.arange(len(assets))
            self.how, self._repeated = [BY_TICKER] * len(assets), False
        else:
            self._match(assets, held_as or assets.labels, codes or [{}] * len(assets))
        #: Whether the table has rows about other companies too.
        self.lists_others = len(self._rows) < len(table.keys)
        aliases = _Aliases(table, assets.keys, self._owners, self._rows, codes or [], other_labels)
        self.assets = assets.also_known_as(aliases)
        if self._repeated:
            self._refuse_conflicts(table.values.tolist(), table.rated, "")
            for column, rater in table.raters.items():
                self._refuse_conflicts(rater.values.tolist(), rater.rated, f" in {column!r}")

    def _match(self, assets: Assets, labels: list[Any], codes: list[Codes]) -> None:
        matcher = Matcher(self.table, assets)
        found = list(map(matcher.find, labels, codes))
        if self.table.dates is not None:
            found = [self._with_successor(at, each) for at, each in enumerate(found)]
        self.how, counts = [each.how for each in found], [len(each.rows) for each in found]
        rows = np.array([row for each in found for row in each.rows], dtype=np.intp)
        order = self.table.recency[rows].argsort()
        self._owners, self._rows = np.arange(len(assets)).repeat(counts)[order], rows[order]
        self._repeated = max(counts, default=0) > 1

    def _with_successor(self, at: int, found: Found) -> Found:
        """Add the rows that its ticker has later under another code, if the name is the same."""
        if found.how not in KINDS:
            return found
        table, dates = self.table, cast(Dates, self.table.dates)
        last = max(found.rows, key=table.recency.__getitem__)
        ticker = table.plain_keys[last]
        later = [row for row in table.rows_by_plain_key[ticker] if dates[row] > dates[last]]
        if not (later := [row for row in later if differ(table.codes[row], table.codes[last])]):
            return found
        names = None if table.name_column is None else table.cells(table.name_column, "The name")
        old, new = (None, None) if names is None else (names[last], names[later[-1]])
        if old and new and not same_company(old, new):
            return found
        fate = "used" if old and new else "not used"
        code = table.codes[later[-1]].get(found.how) or next(iter(table.codes[later[-1]].values()))
        self._recoded[at] = f"{ticker} has newer data under {code} ({fate})"
        return found._replace(rows=found.rows + later) if old and new else found

    def refuse_if_unmatched(self, places: Sequence[int] | None = None) -> None:
        """Raise an error if the table has no row for any asset, or for any at these places."""
        places = range(len(self.assets)) if places is None else places
        if all(self.how[at] == "none" for at in places):
            raise InputError(
                f"The scores and the assets have no ticker in common. The assets are "
                f"{listing((self.assets.labels[at] for at in places), 5)}; the scores are for "
                f"{listing(self.table.tickers, 5)}. Use the same kind of identifier in both."
            )

    def only(self, rows: Mask | None = None, assets: Mask | None = None) -> AssetScores:
        """A copy that keeps only these rows of the table, and only the rows about these assets."""
        kept = np.ones(len(self._rows), dtype=bool) if rows is None else rows[self._rows]
        kept = kept if assets is None else kept & assets[self._owners]
        part = copy.copy(self)
        part._owners, part._rows, part._latest = self._owners[kept], self._rows[kept], {}
        part._checked = set(self._checked)
        part.known = self.known if rows is None else self.known & rows
        return part._refreshed()

    def by(self, rater: str) -> AssetScores:
        """A copy whose score is that of the further provider `rater`."""
        other = copy.copy(self)
        other.table = self.table.raters[rater]
        return other._refreshed()

    def with_numbers(
        self, numbers: dict[str, Floats], unconverted: dict[str, Unconverted]
    ) -> AssetScores:
        """A copy in which these columns have the given figures."""
        other = copy.copy(self)
        other.table = self.table.with_numbers(numbers, unconverted)
        return other

    @property
    def all_rows(self) -> Positions:
        """Every row of the table that is about an asset."""
        return np.unique(self._rows)

    @property
    def namesakes(self) -> Mask:
        """The assets whose ticker is that of another company or security in the table."""
        return np.array([how.startswith("none:") for how in self.how], dtype=bool)

    def _refreshed(self) -> AssetScores:
        """Clear the cached latest rows and scores that a copy took from its original."""
        for cached in ("rows", "values"):
            vars(self).pop(cached, None)
        return self

    def warn_unmatched(self) -> None:
        """Warn of assets that changed their code, and of each of several tables that lacks some."""
        if cases := [
            text for at, text in self._recoded.items() if self._in_use is None or self._in_use[at]
        ]:
            cause = f"The scores have replaced the code of some assets: {listing(cases, 5)}."
            give([Notice(Figure.RATING, cause, "If it is the same security, use the new code.")])
        for source in self.table.sources:
            inside = (self._rows >= source.rows.start) & (self._rows < source.rows.stop)
            lacking = ~np.isin(np.arange(len(self.assets)), self._owners[inside])
            lacking = lacking if self._in_use is None else lacking & self._in_use
            if lacking.any():
                unused = np.setdiff1d(np.arange(source.rows.start, source.rows.stop), self._rows)
                strays = dict.fromkeys(self.table.tickers[row] for row in unused.tolist())
                cause = f"The scores' {source.name} has no row for {lacking.sum()} of the assets: "
                cure = f"Its rows for {listing(strays, 5)} match no asset. " * bool(strays)
                cure += "If the tables spell a company differently, add a column of ISINs."
                labels = self.assets.labels_of(lacking)
                give([Notice(Figure.RATING, cause + "{assets}.", cure, labels)])

    @cached_property
    def rows(self) -> Positions:
        """Each asset's latest rated row; failing that any row, or -1."""
        if not self._repeated and self._rows is self._owners:  # the table lists just the assets
            return self._rows
        if not self._repeated:
            return self._last()
        rated = self._last(self.table.rated)
        return np.where(rated < 0, self._last(), rated)

    @cached_property
    def values(self) -> Floats:
        """The scores in the user's units, NaN where unrated."""
        return np.where(self.rows < 0, np.nan, self.table.values[self.rows])

    def table_values(self) -> Floats:
        """The latest known score of every company in the table, whether it is an asset or not."""
        table = self.table
        if table.timeless[table.rated].all():
            # Undated rows that share a ticker and disagree are several companies.
            rows = np.flatnonzero(table.rated).tolist()
            distinct = {(table.keys[row], table.values[row]) for row in rows if table.keys[row]}
            return np.array([value for _, value in distinct])
        return self.of_whole_table().values

    def of_whole_table(self) -> AssetScores:
        """The known scores of every ticker in the table."""
        assets = self.table.assets()
        unused = np.zeros(len(assets), dtype=bool)
        return AssetScores(self.table, assets, in_use=unused).only(self.known)

    @property
    def latest_date(self) -> dt.date | None:
        """The date of the newest row about any of the assets."""
        if self.table.dates is None:
            return None
        dates = self.table.dates[self._rows]
        return None if np.isnat(dates).all() else day_of(np.nanmax(dates))

    def cells(self, column: str, key: str) -> list[Any]:
        """A further column, by asset; None where it is empty."""
        cells = self.table.cells(column, key)
        return [cells[row] for row in self._rows_of(column, key).tolist()]

    def groups(self, column: str, key: str) -> tuple[Positions, dict[str, Any]]:
        """As `ScoreTable.groups`, by asset."""
        places, spelling = self.table.groups(column, key)
        return places[self._rows_of(column, key)], spelling

    def numbers(self, column: str, key: str) -> Floats:
        rows = self._rows_of(column, key)
        if (unconverted := self.table.unconverted.get(column)) is not None:
            unconverted.convert(np.intersect1d(rows, unconverted.rows))
        return self.table.numbers(column, key)[rows]

    def dates(self, column: str, key: str) -> Dates | None:
        """The date of each asset's figure in a column; None if the scores have no dates."""
        return None if self.table.dates is None else self.table.dates[self._rows_of(column, key)]

    def dates_of_figures(self, column: str) -> Dates:
        """As `dates`, for scores that have dates, with NaT for an asset without a figure."""
        rows = self._rows_of(column, "column")
        is_filled = self.table.filled(column, "column")[rows]
        return np.where(is_filled, cast(Dates, self.table.dates)[rows], np.datetime64("NaT", "D"))

    def companies(self) -> list[Any]:
        """Each company's latest name, or None. Different spellings on other rows are no error."""
        if (column := self.table.name_column) is None:
            return [None] * len(self.assets)
        self._checked.add(column)
        return self.cells(column, "The name")

    def _rows_of(self, column: str, key: str) -> Positions:
        if not self._repeated:
            return self.rows
        if column not in self._latest:
            filled = self.table.filled(column, key)
            if column not in self._checked:
                self._refuse_conflicts(self.table.cells(column, key), filled, f" in {column!r}")
                self._checked.add(column)
            self._latest[column] = self._last(filled)
        return self._latest[column]

    def _last(self, filled: Mask | None = None) -> Positions:
        pairs = np.arange(len(self._rows))
        pairs = pairs if filled is None else pairs[filled[self._rows]]
        last = np.full(len(self.assets), -1)
        np.maximum.at(last, self._owners[pairs], pairs)
        return np.asarray(np.append(self._rows, -1)[last])

    def _refuse_conflicts(self, cells: list[Any], filled: Mask, where: str) -> None:
        used = filled[self._rows]
        used = used if self._in_use is None else used & self._in_use[self._owners]
        owners, rows = self._owners[used], self._rows[used]
        days = 0 * rows if self.table.dates is None else self.table.dates.view("i8")[rows]
        order = np.lexsort((days, owners))
        owners, days, rows = owners[order], days[order], rows[order]
        twins = np.flatnonzero((owners[1:] == owners[:-1]) & (days[1:] == days[:-1]))
        clashes = [
            self.table.tickers[rows[at + 1]]
            for at in twins
            if _plain(cells[rows[at]]) != _plain(cells[rows[at + 1]])
        ]
        if clashes:
            raise InputError(
                f"The scores have conflicting rows for {listing(dict.fromkeys(clashes))}{where}. "
                "Keep one row for each, tell them apart in a column named 'date', or if they "
                "are two companies, name the assets by ISIN."
            )


def _plain(cell: Any) -> Any:
    return group_key(cell) if isinstance(cell, str) else cell


@dataclass
class _Aliases:
    """The assets' keys by the identifiers that the score table and the holdings have for them."""

    table: ScoreTable
    keys: list[str]
    owners: Positions
    rows: Positions
    codes: list[Codes]
    other_labels: Sequence[Any]

    def __call__(self) -> dict[str, list[str]]:
        return self._found

    @cached_property
    def _found(self) -> dict[str, list[str]]:
        pairs = [
            (alias, owner)
            for owner, row in zip(self.owners.tolist(), self.rows.tolist(), strict=True)
            for alias in self.table.identifiers[row]
        ]
        pairs += [(ticker_key(label), at) for at, label in enumerate(self.other_labels)]
        pairs += [
            (ticker_key(x), at) for at, codes in enumerate(self.codes) for x in codes.values()
        ]
        found: dict[str, dict[str, None]] = defaultdict(dict)
        for alias, owner in pairs:
            found[alias][self.keys[owner]] = None
        return {alias: list(keys) for alias, keys in found.items() if alias}


def scores_of(assets: Assets | None, table: ScoreTable) -> AssetScores:
    """The table's scores for these assets, or for every ticker that it has."""
    matched = AssetScores(table, assets or table.assets())
    matched.refuse_if_unmatched()
    matched.warn_unmatched()
    return matched
