"""The score table, checked against its scale."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.frames import detached
from greenfolio._base.messages import Figure, InputError, about, did_you_mean, listing, warn
from greenfolio._base.text import group_key, is_missing, ticker_key
from greenfolio._inputs.floats import as_float
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.identity.company_names import leading_names
from greenfolio._inputs.identity.identified import Identified
from greenfolio._inputs.scores.columns import find_column, score_columns
from greenfolio._inputs.scores.joined_tables import is_several
from greenfolio._inputs.scores.scales import (
    NO_SCALE,
    SCALE_HELP,
    UNIT,
    Scale,
    find_scale,
    grades_of,
)
from greenfolio._mandate.mandate import Mandate
from greenfolio._parsing.labels import COMPANY, PLAIN_TICKER, find, word

#: Scores that all lie within this share of one end of their scale may belong to another.
_CORNER = 0.1 + 1e-12


class Unconverted(NamedTuple):
    """Rows of money from before the first exchange rate. They matter only if they are used.

    `convert` raises the error that names the missing rate, unless it is given no rows.
    """

    rows: Positions
    convert: Callable[[Positions], Floats]


class ScoreTable(Identified):
    """Every row of the score table. `values` are in the user's units, NaN where unrated.

    `raters` are the same rows with each further provider's score. `lettered` is the scale whose
    grades the scores are in, which may differ from `scale` if that is a ranking.
    """

    def __init__(
        self, scores: Any, mandate: Mandate, assets: Assets | None = None, with_score: bool = True
    ) -> None:
        tickers, dates, score, columns, self.sources = score_columns(
            scores, mandate, assets, with_score
        )
        super().__init__(tickers, None if columns is None else detached(columns))
        self.dates = None if dates is None else dates.copy()
        tables = scores if is_several(scores) else [scores]
        self.notice: str = max(getattr(each, "attrs", {}).get("notice", "") for each in tables)
        self._cells: dict[str, list[Any]] = {}
        self._groups: dict[str, tuple[Positions, dict[str, Any]]] = {}
        self._distinct: dict[str, list[Any]] = {}
        self._filled: dict[str, Mask] = {}
        self._numbers: dict[str, Floats] = {}
        self.unconverted: dict[str, Unconverted] = {}
        self.raters: dict[str, ScoreTable] = {}
        self._read(score, NO_SCALE if score is None else find_scale(mandate.scale))
        self.raters = {
            name: self._by(name, terms) for name, terms in (mandate.raters or {}).items()
        }

    def _by(self, column: str, terms: Mapping[str, Any]) -> ScoreTable:
        table, score = copy.copy(self), find_column(self.columns, column, "raters")
        with about(f"raters[{column!r}]"):
            table._read(score, find_scale(terms.get("scale")))
        return table

    def _read(self, score: pd.Series[Any] | None, scale: Scale) -> None:
        self.name, self.has_score = getattr(score, "name", None), score is not None
        self.scale, self.lettered = scale, scale
        self.shown: Any = None
        if score is None:
            self.values: Floats = np.full(len(self.keys), np.nan)
        elif score.dtype.kind in "fiu":
            self.values = _floats(score)
        else:
            self.lettered = grades_of(score) or scale if scale.ranked else scale
            self.values = self._read_cells(score)
        self.rated: Mask = ~np.isnan(self.values)
        if self.has_score:
            self._check_range()

    @cached_property
    def timeless(self) -> Mask:
        """The rows of the tables that have no dates."""
        timeless = np.full(len(self.keys), self.dates is None)
        for source in self.sources:
            timeless[source.rows] = not source.dated
        return timeless

    def is_dated(self, column: str) -> bool:
        return not (self.filled(column, "column")[:-1] & self.timeless).any()

    @cached_property
    def recency(self) -> Positions:
        """Each row's rank by date. A missing date views as the smallest integer, so it is first."""
        if self.dates is None:
            return np.arange(len(self.keys))
        return self.dates.view("i8").argsort(kind="stable").argsort()

    def assets(self) -> Assets:
        """Every ticker in the table, once."""
        first = dict(zip(self.keys[::-1], self.tickers[::-1], strict=True))
        labels = [first[key] for key in dict.fromkeys(self.keys) if key]
        return Assets(pd.Index(labels), "the scores")

    def cells(self, column: str, key: str) -> list[Any]:
        """A further column as a list, with None for an empty cell.

        An extra None is appended, so that row -1, which stands for "no row", reads as empty.
        """
        if column not in self._cells:
            found = find_column(self.columns, column, key)
            cells = zip(found.tolist(), found.isna().tolist(), strict=True)
            self._cells[column] = [None if empty else cell for cell, empty in cells] + [None]
        return self._cells[column]

    def distinct(self, column: str, key: str) -> list[Any]:
        """The different entries of a further column."""
        if column not in self._distinct:
            cells = dict.fromkeys(self.cells(column, key))
            self._distinct[column] = [cell for cell in cells if cell is not None]
        return self._distinct[column]

    def groups(self, column: str, key: str) -> tuple[Positions, dict[str, Any]]:
        """Each row's group number, and each group's first spelling by its `group_key`."""
        if column not in self._groups:
            cells = self.cells(column, key)
            spelling: dict[str, Any] = {}
            keys = {cell: group_key(cell) for cell in dict.fromkeys(cells)}
            for cell, its_key in keys.items():
                spelling.setdefault(its_key, cell)
            places = {its_key: place for place, its_key in enumerate(spelling)}
            self._groups[column] = np.array([places[keys[cell]] for cell in cells]), spelling
        return self._groups[column]

    def named_group(self, column: str, group: str, key: str) -> str:
        """The key of a group that a keyword names. Raise an error if no row is in that group."""
        every = {group_key(cell): cell for cell in self.distinct(column, key)}
        if not str(group).strip() or group_key(group) not in every:
            hint = did_you_mean(group, filter(None, every.values()))
            raise InputError(f"{key} names {group!r}, which is no {column}. {hint}")
        return group_key(group)

    def filled(self, column: str, key: str) -> Mask:
        if column not in self._filled:
            self._filled[column] = np.array([cell is not None for cell in self.cells(column, key)])
        return self._filled[column]

    @property
    def name_column(self) -> Any:
        """The column of the companies' names, if there is one."""
        header = [] if self.columns is None else self.columns.columns.tolist()
        column = find(header, COMPANY)
        return None if column is None else header[column]

    @cached_property
    def plain_keys(self) -> list[str]:
        """The key of each row's ticker. In a table by ISIN, that of the ticker beside the code."""
        header = [] if self.columns is None else self.columns.columns.tolist()
        if (column := find(header, PLAIN_TICKER)) is None:
            return self.keys
        tickers = self.cells(header[column], "The ticker")
        return [ticker_key(ticker) or key for key, ticker in zip(self.keys, tickers, strict=False)]

    @cached_property
    def rows_by_plain_key(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for row, key in enumerate(self.plain_keys):
            found[key].append(row)
        return found

    @cached_property
    def identifiers(self) -> list[list[str]]:
        """The keys of each row's ticker, its codes, and a ticker that stands beside a code."""
        rows = zip(self.keys, self.plain_keys, self.codes, strict=False)
        return [[key, ticker, *codes.values()] for key, ticker, codes in rows]

    @cached_property
    def _all_identifiers(self) -> set[str]:
        return {key for keys in self.identifiers for key in keys}

    def knows(self, label: Any) -> bool:
        return ticker_key(label) in self._all_identifiers

    def tickers_called(self, name: Any) -> dict[Any, Any]:
        """The companies whose names start with these words, by their tickers."""
        return self._by_name.get("".join(leading_names(name)[-1:]), {})

    @cached_property
    def _by_name(self) -> dict[str, dict[Any, Any]]:
        found: dict[str, dict[Any, Any]] = defaultdict(dict)
        names = [] if self.name_column is None else self.cells(self.name_column, "The name")
        for ticker, name in dict.fromkeys(zip(self.tickers, names, strict=False)):
            for start in leading_names(name) if name else ():
                found[start][ticker] = name
        return dict(found)

    def numbers(self, column: str, key: str) -> Floats:
        """A further column as floats, with an extra NaN at the end for row -1 ("no row")."""
        if column in self._numbers:
            return self._numbers[column]
        if (found := find_column(self.columns, column, key)).dtype == np.float64:
            figures = np.append(found.to_numpy(), np.nan)
            if not np.isinf(figures).any():
                return self._numbers.setdefault(column, figures)
        numbers = [np.nan if cell is None else as_float(cell) for cell in self.cells(column, key)]
        for row, number in enumerate(numbers):
            if number is None or abs(number) == np.inf:
                raise InputError(
                    f"{key} needs numbers in {column!r}, but {self.tickers[row]} has "
                    f"{self.cells(column, key)[row]!r}. Correct the cell, or leave it empty."
                )
        return self._numbers.setdefault(column, np.array(numbers, dtype=float))

    def with_numbers(
        self, numbers: dict[str, Floats], unconverted: dict[str, Unconverted]
    ) -> ScoreTable:
        table = copy.copy(self)
        table._numbers = self._numbers | numbers
        table.unconverted = self.unconverted | unconverted
        return table

    def _read_cells(self, score: pd.Series[Any]) -> Floats:
        values, cells = np.full(len(score), np.nan), score.tolist()
        for row in score.notna().to_numpy().nonzero()[0]:
            cell = cells[row]
            if isinstance(cell, str) and (
                is_missing(cell.strip()) or cell.strip().lower() in self.scale.unscored
            ):
                continue
            number = as_float(cell)
            if number is None:
                number = self.lettered.grade_score(str(cell))
                self.shown = (
                    np.array([*cells, None], dtype=object) if self.shown is None else self.shown
                )
            if number is None:
                grades = f"Its grades are {listing(self.scale.grades)}." * bool(self.scale.grades)
                raise InputError(
                    f"The score of {self.tickers[row]} is {cell!r}, which is no number, and no "
                    f"grade of the scale. Correct it, or leave it empty. {grades or SCALE_HELP}"
                )
            values[row] = number
        return values

    def _check_range(self) -> None:
        values, scale = self.values[self.rated], self.scale
        if not len(values):
            raise InputError("The scores hold no value. Check column=, or the file.")
        low, high = (-1e100, 1e100) if scale.ranked else sorted((scale.worst, scale.best))
        if values.min() < low or values.max() > high:
            outside = (self.values < low) | (self.values > high)
            pairs = compress(zip(self.tickers, self.values, strict=True), outside)
            cases = listing((f"{ticker} ({value:g})" for ticker, value in pairs), 5)
            if scale is UNIT:
                raise InputError(
                    f"Scores lie outside [0, 1] and no scale is given: {cases}. A guessed "
                    f"direction could buy the worst polluters. {SCALE_HELP}"
                )
            raise InputError(
                f"Scores lie outside the scale {scale.name}, which runs from {low:g} to {high:g}: "
                f"{cases}. Correct them, or check column= and scale=."
            )
        _doubt_scale(values, scale, self.name)


def _floats(score: pd.Series[Any]) -> Floats:
    if score.dtype == np.float64:
        return np.array(score.to_numpy())
    if getattr(score.dtype, "itemsize", 8) == 4 and score.dtype.kind == "f":
        # 0.3 in single precision must still equal a benchmark of 0.3.
        return score.to_numpy(dtype=np.float32, na_value=np.nan).astype(str).astype(float)
    return np.array(score.to_numpy(dtype=float, na_value=np.nan))


def _doubt_scale(values: Floats, scale: Scale, name: Any) -> None:
    """Warn where the scores fit the stated scale but seem to belong to another."""
    if scale.direction > 0 and "risk" in word(name):
        warn(
            f"The column {name!r} sounds like a risk, where lower is better, but the scale "
            f"{scale.name} takes higher as better.",
            "Check scale=.",
            Figure.RATING,
        )
    elif len(values) < 5 or scale.ranked:
        return
    elif max(scale.worst, scale.best) >= 10 and values.max() <= 1:
        warn(
            f"Every score is within [0, 1], far inside the scale {scale.name}.",
            "Check scale=.",
            Figure.RATING,
        )
    elif (ratings := scale.rating(values)).max() <= _CORNER or ratings.min() >= 1 - _CORNER:
        warn(
            f"The scores run from {values.min():g} to {values.max():g}, only a corner of the scale "
            f"{scale.name}.",
            "They may be on another scale: check scale= and column=.",
            Figure.RATING,
        )
    elif len(values) < 10:
        return
    elif scale.bands and 2 * np.count_nonzero(values > scale.bands[-1][0] + 5) > len(values):
        warn(
            f"Most scores are '{scale.bands[-1][1]}' on the scale {scale.name}.",
            "If higher is better in this file, as in Sustainalytics' scores up to 2019, give "
            "scale='percent'.",
            Figure.RATING,
        )
