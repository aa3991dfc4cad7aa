"""From the user's scores to a table that is checked against its scale, and read by asset."""

from __future__ import annotations

import copy
import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask, Positions
from greenfolio._base.frames import FIELD_NAMES, detached
from greenfolio._base.messages import (
    Figure,
    InputError,
    Notice,
    about,
    did_you_mean,
    give,
    listing,
    warn,
)
from greenfolio._base.text import group_key, is_missing, ticker_key
from greenfolio._inputs.matching import (
    BY_ISSUER,
    BY_TICKER,
    Found,
    Matcher,
    grouped,
    joined_tables,
    leading_names,
    same_company,
)
from greenfolio._inputs.shapes import (
    Assets,
    Identified,
    Origin,
    ScoreRows,
    as_float,
    as_pandas,
    day_of,
    is_several,
    score_rows,
)
from greenfolio._mandate.expressions import Expression, has_operators, parse
from greenfolio._mandate.mandate import Mandate, named_columns, needs_score
from greenfolio._parsing.column_units import TONNES, ColumnUnit, marked_units, per_whole
from greenfolio._parsing.labels import COMPANY, PLAIN_TICKER, find, word
from greenfolio._parsing.spellings import Codes, differ, listing_key

# Providers' scales, and the map between a user's units and ratings on [0, 1].
#
# To add a scale, list it in SCALES.


@dataclass(frozen=True)
class Scale:
    """A linear map from scores to ratings, where `worst` is rating 0 and `best` is rating 1.

    `grades` cut the range into equal bands, worst first; a grade counts as its band's middle.
    `bands` name ranges of scores by their lower edge. A `ranked` scale maps scores to the assets'
    percentile ranks instead, and interpolates linearly between them.
    """

    name: str
    worst: float
    best: float
    grades: tuple[str, ...] = ()
    bands: tuple[tuple[float, str], ...] = ()
    ranked: bool = False
    knots: tuple[Floats, Floats] | None = None
    #: Whether a score on the edge of two grades has the worse one.
    upper_edges: bool = False
    #: Marks, in lower case, that mean "not scored".
    unscored: tuple[str, ...] = ()

    @property
    def least_within(self) -> float:
        """The fraction of the way through its band at which a grade's worst score lies."""
        return 1e-9 if self.upper_edges else 0.0

    @property
    def direction(self) -> int:
        """1 where higher scores are greener, -1 where lower ones are."""
        return 1 if self.best > self.worst else -1

    def rating(self, score: Any) -> Any:
        if self.knots is not None:
            return _interpolate(score * self.direction, *self.knots)
        return (score - self.worst) / (self.best - self.worst)

    def score(self, rating: Any) -> Any:
        if self.knots is not None:
            return _interpolate(rating, *self.knots[::-1]) * self.direction
        return self.worst + rating * (self.best - self.worst)

    def grade_score(self, grade: str, within: float = 0.5) -> float | None:
        """The score `within` of the way through a grade's band; None if it is no grade."""
        grade = "".join(grade.upper().replace("\u2212", "-").replace("\u2013", "-").split())
        if grade not in self.grades:
            return None
        return float(self.score((self.grades.index(grade) + within) / len(self.grades)))

    def band(self, score: float) -> str | None:
        """The provider's word or grade for a score."""
        if np.isnan(score):
            return None
        if self.grades:
            nudge = -1e-10 if self.upper_edges else 1e-9
            step = int(self.rating(score) * len(self.grades) + nudge)
            return self.grades[min(max(step, 0), len(self.grades) - 1)]
        return next((name for edge, name in reversed(self.bands) if score >= edge), None)

    def fitted(self, scores: Floats) -> Scale:
        """The scale with its ranks fitted to one date's `scores`; unchanged if it is not ranked."""
        if not self.ranked:
            return self
        values, counts = np.unique(scores * self.direction, return_counts=True)
        if len(values) < 2:
            return replace(self, knots=(values[0] + np.array([-1.0, 1.0]), np.array([0.0, 1.0])))
        ranks = (counts.cumsum() - (counts + 1) / 2) / (len(scores) - 1)
        return replace(self, knots=(values, ranks))


def _interpolate(at: Any, xs: Floats, ys: Floats) -> Any:
    """Interpolate linearly, and extrapolate at the average slope.

    Extrapolation is needed because a levered portfolio's rating can lie beyond every asset's.
    """
    beyond = at - np.clip(at, xs[0], xs[-1])
    return np.interp(at, xs, ys) + beyond * (ys[-1] - ys[0]) / (xs[-1] - xs[0])


_RISK_BANDS = ((0, "negligible"), (10, "low"), (20, "medium"), (30, "high"), (40, "severe"))
_CDP_GRADES = tuple(letter + sign for letter in "DCBA" for sign in ("-", ""))
_TWELVE_GRADES = tuple(letter + sign for letter in "DCBA" for sign in ("-", "", "+"))
UNIT = Scale("[0, 1]", 0, 1)
#: Where there is no score column, every rating in its units is NaN.
NO_SCALE = Scale("none", np.nan, np.nan)
SCALES = {
    scale.name: scale
    for scale in (
        Scale("sustainalytics", 100, 0, bands=_RISK_BANDS),
        Scale("msci", 0, 10, grades=("CCC", "B", "BB", "BBB", "A", "AA", "AAA")),
        Scale("lseg", 0, 100, grades=_TWELVE_GRADES, upper_edges=True),
        Scale("sp-global", 0, 100),
        Scale("bloomberg", 0, 10),
        Scale("iss", 1, 4, grades=_TWELVE_GRADES),
        Scale("ftse", 0, 5),
        Scale("cdp", 0, 8, grades=_CDP_GRADES, unscored=("f",)),
        Scale("percent", 0, 100),
        Scale("rank", 0, 1, ranked=True),
        Scale("reverse-rank", 1, 0, ranked=True),
    )
}
_OTHER_NAMES = {"refinitiv": "lseg", "sp": "spglobal", "snp": "spglobal", "ftserussell": "ftse"}
GRADES = frozenset(grade for scale in SCALES.values() for grade in scale.grades)
SCALE_HELP = (
    "Give scale='sustainalytics' (0-100 risk, lower is better), 'msci', 'lseg', 'sp-global', "
    "'bloomberg', 'iss', 'ftse', 'cdp', 'percent' "
    "(0-100, higher is better), 'rank', or (worst, best)."
)


def find_scale(scale: str | tuple[float, float] | None) -> Scale:
    if scale is None:
        return UNIT
    if not isinstance(scale, str):
        return Scale(f"({scale[0]:g}, {scale[1]:g})", *scale)
    name = _OTHER_NAMES.get(word(scale), word(scale))
    for known in SCALES.values():
        if word(known.name) == name:
            return known
    raise InputError(f"scale={scale!r} is unknown. {did_you_mean(scale, SCALES)}")


def has_grades(column: pd.Series[Any]) -> bool:
    """Whether most of a column is letter grades."""
    cells = [str(cell).strip().upper() for cell in column.dropna().tolist()]
    return 2 * sum(cell in GRADES for cell in cells) > len(cells)


def grades_of(column: pd.Series[Any]) -> Scale | None:
    """The scale, MSCI's or LSEG's, that has most of the column's grades; None without grades.

    Either will do for ordering, since all scales put the grades that they share in the same order.
    """
    cells = {str(cell).strip().upper() for cell in column.dropna().tolist()} & GRADES
    lettered = (SCALES["msci"], SCALES["lseg"])
    return max(lettered, key=lambda scale: len(cells & {*scale.grades})) if cells else None


# Find the score, and any other column, in whatever the user passed as scores.


_PLAIN_SCORE_NAMES = ("esg", "score", "esgscore", "esgrating", "rating")


class NoScoreColumnError(InputError):
    """No column of the table could hold a score."""


class ScoreColumns(NamedTuple):
    """The score table, split into tickers, dates, the score and any further `columns`.

    There is one row per score. `score` is None if the table has no score and the mandate needs
    none.
    """

    tickers: list[Any]
    dates: Dates | None
    score: pd.Series[Any] | None
    columns: pd.DataFrame | None
    sources: tuple[Origin, ...] = ()
    #: The expression that gives the score, if no single column does.
    formula: str = ""


def score_columns(
    scores: Any, mandate: Mandate, assets: Assets | None, with_score: bool = True
) -> ScoreColumns:
    if is_several(scores) and len(scores) > 1:
        rows = joined_tables(scores, assets, [mandate.column, *named_columns(mandate)])
    else:
        scores = as_pandas(scores[0] if is_several(scores) else scores)
        if isinstance(scores, pd.Series) and scores.index.nlevels == 1 and with_score:
            is_same = assets is not None and scores.index.equals(assets.index)
            tickers = assets.labels if assets and is_same else scores.index.tolist()
            return ScoreColumns(tickers, None, scores, None)
        if isinstance(scores, pd.Series):
            scores = scores.to_frame(mandate.column or ("score" if with_score else scores.name))
        rows = score_rows(scores, assets, mandate.column, [mandate.column, *named_columns(mandate)])
    if not with_score:
        return ScoreColumns(rows.tickers, rows.dates, None, rows.columns, rows.sources)
    column = mandate.column or rows.columns.attrs.get("score_column")
    if column == "score" and rows.wide and column not in rows.columns:
        column = rows.wide[0]
    column = _guessed_column(rows, mandate) if column is None else column
    if isinstance(column, str) and formula_in(rows.columns, column, "column"):
        return ScoreColumns(rows.tickers, rows.dates, None, rows.columns, rows.sources, column)
    score = None if column is None else find_column(rows.columns, column, "column")
    return ScoreColumns(rows.tickers, rows.dates, score, rows.columns, rows.sources)


def has_column(table: pd.DataFrame | None, name: Any) -> bool:
    header = [] if table is None else table.columns.tolist()
    return name in header or word(name) in map(word, header)


def formula_in(table: pd.DataFrame | None, text: str, key: str) -> Expression | None:
    """The text as an expression; None if it is the name of a column, or is meant as one.

    A column of exactly that name comes first, and one that differs in a few signs comes last.
    """
    if not has_operators(text) or (table is not None and text in table.columns):
        return None
    may_be_column = len(text) < 200 and not re.search("[<>=~]", text) and has_column(table, text)
    try:
        formula = parse(key, text)
    except InputError:
        if may_be_column:
            return None
        raise
    is_complete = all(has_column(table, name) for name in formula.names)
    return formula if is_complete or not may_be_column else None


def find_column(table: pd.DataFrame | None, name: Any, key: str) -> pd.Series[Any]:
    """A column by its exact name, or else regardless of case and spacing."""
    if table is None:
        raise InputError(
            f"{key} names the column {name!r}, but the scores are a single column. "
            "Pass the whole score table."
        )
    header = table.columns.tolist()
    found = [each for each in header if each == name]
    found = found or [each for each in header if word(each) == word(name)]
    if len(found) > 1:
        raise InputError(
            f"The scores have {len(found)} columns named {name!r}. Rename all but one."
        )
    if not found:
        hint = did_you_mean(name, header)
        raise InputError(f"{key} names the column {name!r}, which the scores lack. {hint}")
    column: pd.Series[Any] = table[found[0]]
    return column


def _guessed_column(rows: ScoreRows, mandate: Mandate) -> Any:
    """The only column that can be the score; None if there is none, and no rule needs one."""
    taken, table = {*map(word, named_columns(mandate))}, rows.columns
    others = {name: i for i, name in enumerate(table.columns.tolist()) if i not in rows.keyed_by}
    free = {name: i for name, i in others.items() if word(name) not in taken}

    def possible(wanted: Iterable[Any]) -> list[Any]:
        return [name for name in wanted if _could_be_score(table.iloc[:, free[name]])]

    about_esg = possible(name for name in free if re.search("esg|score", word(name)))
    is_plain = len(about_esg) == 1 and word(about_esg[0]) in _PLAIN_SCORE_NAMES
    wide = [] if about_esg else possible(name for name in rows.wide if name in free)
    is_named = is_plain or (len(about_esg) == 1 and about_esg[0] in rows.wide)
    likely = about_esg if is_named else wide or possible(free)
    if needs_score(mandate) and len(likely) != 1:
        raise _no_clear_score(possible(free), list(others))
    if is_plain and needs_score(mandate):
        return likely[0]
    fits = len(likely) == 1 and _needs_no_scale(table.iloc[:, free[likely[0]]])
    is_own = mandate.limits or mandate.exclude_if or mandate.demand is False
    may_guess = is_plain or not (mandate.climate or mandate.raters or is_own)
    if not needs_score(mandate) and not (fits and may_guess):
        is_meant = mandate.raters or mandate.demand is False
        _warn_of_unused([] if is_meant else possible(filter(_is_score_name, free)))
        return None
    if fits and len(others) > 1 and mandate.scale is None and not _is_score_name(likely[0]):
        _warn_of_direction(likely[0])
    return likely[0]


def _is_score_name(name: Any) -> bool:
    return re.search("esg|score|rating|grade|^green(ness)?$", word(name)) is not None


def _no_clear_score(candidates: list[Any], header: list[Any]) -> InputError:
    if candidates:
        choices = listing(map(repr, map(str, candidates)), 40)
        return InputError(
            f"Cannot tell which column holds the score. Give column=, one of: {choices}."
        )
    return NoScoreColumnError(
        f"The scores have no column that could hold the score: {listing(map(repr, header), 40)} "
        "hold text, or other keywords use them. Add a column of scores, or name one with column=."
    )


def _warn_of_unused(columns: list[Any]) -> None:
    if columns:
        warn(
            f"No rating is demanded, and {listing(map(repr, columns))} is not used.",
            "For an ESG demand as well, give column= and scale=.",
            Figure.RATING,
        )


def _warn_of_direction(column: Any) -> None:
    warn(
        f"{column!r} was taken as the ESG score, only because it lies between 0 and 1. A higher "
        "value counts as greener.",
        "If that is right, give column=; if lower is greener, give scale=(1, 0); if it is not a "
        "score, drop it.",
        Figure.RATING,
    )


def _needs_no_scale(column: pd.Series[Any]) -> bool:
    return column.dtype.kind in "fiu" and bool(column.dropna().between(0, 1).all())


def _could_be_score(column: pd.Series[Any]) -> bool:
    if column.dtype == np.float64:
        return not np.isnan(column.to_numpy()).all()
    if column.dtype.kind in "fiu":
        return bool(column.notna().any())
    cells = column.dropna().tolist()
    numbers = np.count_nonzero([as_float(cell) is not None for cell in cells])
    return bool(2 * numbers > len(cells)) or has_grades(column)


# The score table, checked against its scale.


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
        found = score_columns(scores, mandate, assets, with_score)
        super().__init__(found.tickers, None if found.columns is None else detached(found.columns))
        self.dates = None if found.dates is None else found.dates.copy()
        self.sources = found.sources
        tables = scores if is_several(scores) else [scores]
        self.notice: str = max(getattr(each, "attrs", {}).get("notice", "") for each in tables)
        self._units = _units_of(tables)
        self._cells: dict[str, list[Any]] = {}
        self._groups: dict[str, tuple[Positions, dict[str, Any]]] = {}
        self._distinct: dict[str, list[Any]] = {}
        self._filled: dict[str, Mask] = {}
        self._by_ticker: list[AssetScores] = []
        self._numbers: dict[str, Floats] = {}
        self.unconverted: dict[str, Unconverted] = {}
        #: The one currency of each column of money that was not converted, where it is known.
        self.currencies: dict[str, str] = {}
        self.raters: dict[str, ScoreTable] = {}
        #: For a score that is an expression: its text, and what works it out on a date.
        self.formula, self._scale_name = found.formula, mandate.scale
        self.blend: Callable[[AssetScores], Floats] | None = None
        self._read(found.score, NO_SCALE if found.score is None else find_scale(mandate.scale))
        self.raters = {
            name: self._by(name, terms) for name, terms in (mandate.raters or {}).items()
        }

    def _by(self, column: str, terms: Mapping[str, Any]) -> ScoreTable:
        table, score = copy.copy(self), find_column(self.columns, column, "raters")
        with about(f"raters[{column!r}]"):
            table._read(score, find_scale(terms.get("scale")))
        return table

    def read_blend(self, latest: pd.Series[Any], blend: Callable[[AssetScores], Floats]) -> None:
        self._read(latest, find_scale(self._scale_name))
        self.blend = blend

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

    def by_ticker(self) -> AssetScores:
        """The table matched to its own tickers. Its copies share the matching, which is slow."""
        if not self._by_ticker:
            assets = self.assets()
            self._by_ticker.append(AssetScores(self, assets, in_use=np.zeros(len(assets), bool)))
        return self._by_ticker[0].of_table(self)

    def cells(self, column: str, key: str) -> list[Any]:
        """A further column as a list, with None for an empty cell.

        An extra None is appended, so that row -1, which stands for "no row", reads as empty.
        """
        if column not in self._cells:
            found = find_column(self.columns, column, key)
            cells = zip(found.tolist(), found.isna().tolist(), strict=True)
            self._cells[column] = [None if empty else cell for cell, empty in cells] + [None]
        return self._cells[column]

    def is_numeric(self, column: str, key: str) -> bool:
        return column in self._numbers or find_column(self.columns, column, key).dtype.kind in "fiu"

    def unit(self, column: str) -> ColumnUnit | None:
        """The unit of a further column, if its file or the user stated one."""
        return self._units.get(word(column))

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

    def rows_like(self, row: int) -> list[int]:
        """The rows that share this row's ISIN, or its listing in any vendor's spelling."""
        rows = {each for link in self._links(row) for each in self._rows_by_link[link]}
        return sorted(rows, key=self.recency.__getitem__)

    def _links(self, row: int) -> list[Any]:
        listed_as = listing_key(self.tickers[row]) if self.keys[row] else None
        return list(filter(None, [self.codes[row].get("ISIN"), self.plain_keys[row], listed_as]))

    @cached_property
    def _rows_by_link(self) -> dict[Any, list[int]]:
        return grouped((link, row) for row in range(len(self.keys)) for link in self._links(row))

    @cached_property
    def latest_date(self) -> np.datetime64:
        return cast(np.datetime64, np.fmax.reduce(cast(Dates, self.dates)))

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
        self,
        numbers: dict[str, Floats],
        unconverted: dict[str, Unconverted],
        currencies: dict[str, str],
    ) -> ScoreTable:
        table = copy.copy(self)
        table._numbers = self._numbers | numbers
        table.unconverted = self.unconverted | unconverted
        table.currencies = self.currencies | currencies
        return table

    def _read_cells(self, score: pd.Series[Any]) -> Floats:
        values, cells = np.full(len(score), np.nan), score.tolist()
        for row in score.notna().to_numpy().nonzero()[0]:
            cell = cells[row]
            text = cell.strip() if isinstance(cell, str) else None
            if text is not None and (is_missing(text) or text.lower() in self.scale.unscored):
                continue
            number = as_float(cell)
            if number is None:
                number = self.lettered.grade_score(str(cell))
                if self.shown is None:
                    self.shown = np.array([*cells, None], dtype=object)
            if number is None:
                grades = listing(self.scale.grades)
                hint = f"Its grades are {grades}." if grades else SCALE_HELP
                raise InputError(
                    f"The score of {self.tickers[row]} is {cell!r}, which is no number, and no "
                    f"grade of the scale. Correct it, or leave it empty. {hint}"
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


def _units_of(tables: Sequence[Any]) -> dict[str, ColumnUnit]:
    """The marked units of the tables' columns, by their names as `word` reduces them."""
    found: dict[str, ColumnUnit] = {}
    for table in tables:
        own = {word(name): unit for name, unit in marked_units(table).items()}
        if len(units := set(own.values())) == 1 and FIELD_NAMES in table.attrs:  # it has one field
            fields = [*table.attrs[FIELD_NAMES], *(["score"] if len(tables) == 1 else [])]
            own |= dict.fromkeys(map(word, fields), units.pop())
        for name, unit in own.items():
            if found.setdefault(name, unit) != unit:
                raise InputError(
                    f"The scores have {name!r} in {unit} and in {found[name]}. Give read_scores "
                    "units= for both tables, or drop the column from one."
                )
    return found


def _floats(score: pd.Series[Any]) -> Floats:
    if score.dtype == np.float64:
        return np.array(score.to_numpy())
    if getattr(score.dtype, "itemsize", 8) == 4 and score.dtype.kind == "f":
        # 0.3 in single precision must still equal a benchmark of 0.3.
        return score.to_numpy(dtype=np.float32, na_value=np.nan).astype(str).astype(float)
    return np.array(score.to_numpy(dtype=float, na_value=np.nan))


def _doubt_scale(values: Floats, scale: Scale, name: Any) -> None:
    """Warn where the scores fit the stated scale but seem to belong to another."""
    cure = "Check scale=."
    if scale.direction > 0 and "risk" in word(name):
        cause = (
            f"The column {name!r} sounds like a risk, where lower is better, but the scale "
            f"{scale.name} takes higher as better."
        )
    elif len(values) < 5 or scale.ranked:
        return
    elif max(scale.worst, scale.best) >= 10 and values.max() <= 1:
        cause = f"Every score is within [0, 1], far inside the scale {scale.name}."
    elif (ratings := scale.rating(values)).max() <= _CORNER or ratings.min() >= 1 - _CORNER:
        cause = (
            f"The scores run from {values.min():g} to {values.max():g}, only a corner of the scale "
            f"{scale.name}."
        )
        cure = "They may be on another scale: check scale= and column=."
    elif len(values) < 10 or not scale.bands:
        return
    elif 2 * np.count_nonzero(values > scale.bands[-1][0] + 5) > len(values):
        cause = f"Most scores are '{scale.bands[-1][1]}' on the scale {scale.name}."
        cure = (
            "If higher is better in this file, as in Sustainalytics' scores up to 2019, give "
            "scale='percent'."
        )
    else:
        return
    warn(cause, cure, Figure.RATING)


# The score table by asset, with each column as of its own latest date.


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
        #: Pairs of a bond and a row about its issuer, and the columns that it never takes from it.
        self._heirs = self._inherited = np.zeros(0, dtype=np.intp)
        self._own_columns: frozenset[str] = frozenset()
        self._codes, self._other_labels = codes or [], other_labels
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
            found = [self._with_successors(at, each) for at, each in enumerate(found)]
        self.how, counts = [each.how for each in found], [len(each.rows) for each in found]
        rows = np.array([row for each in found for row in each.rows], dtype=np.intp)
        order = self.table.recency[rows].argsort()
        self._owners, self._rows = np.arange(len(assets)).repeat(counts)[order], rows[order]
        self._repeated = max(counts, default=0) > 1

    def _with_successors(self, at: int, found: Found) -> Found:
        """Add the company's later rows under another spelling of its ticker, or another code.

        Under another code, they are added only if the names show that the company is the same.
        """
        table, dates = self.table, cast(Dates, self.table.dates)
        last = max(found.rows, key=table.recency.__getitem__, default=-1)
        if last < 0 or not dates[last] < table.latest_date:
            return found
        later = [row for row in table.rows_like(last) if dates[row] > dates[last]]
        names = None if table.name_column is None else table.cells(table.name_column, "The name")
        old, new = (None, None) if names is None or not later else (names[last], names[later[-1]])
        if not later or (old and new and not same_company(old, new)):
            return found
        if differ(codes := table.codes[later[-1]], table.codes[last]):
            code, fate = next(iter(codes.values())), "used" if old and new else "not used"
            self._recoded[at] = f"{table.plain_keys[last]} has newer data under {code} ({fate})"
            if not (old and new):
                return found
        return found._replace(rows=found.rows + later)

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
        passed = np.ones(len(self._heirs), bool) if rows is None else rows[self._inherited]
        part._heirs, part._inherited = self._heirs[passed], self._inherited[passed]
        part.known = self.known if rows is None else self.known & rows
        return part._refreshed()

    def rows_by_asset(self) -> list[list[int]]:
        """Each asset's own rows, the latest last."""
        found: list[list[int]] = [[] for _ in range(len(self.assets))]
        for owner, row in zip(self._owners.tolist(), self._rows.tolist(), strict=True):
            found[owner].append(row)
        return found

    def inheriting(self, rows: Mapping[int, list[int]], own_columns: Iterable[str]) -> AssetScores:
        """A copy in which these assets take a figure from those rows, if they have none."""
        pairs = np.array([(at, row) for at in rows for row in rows[at]], np.intp).reshape(-1, 2)
        other = copy.copy(self)
        other._heirs, other._inherited = pairs[self.table.recency[pairs[:, 1]].argsort()].T
        other._own_columns, other._latest = frozenset(map(word, own_columns)), {}
        other._repeated = self._repeated or bool(len(pairs))
        other.how = [
            BY_ISSUER if x == "none" and rows.get(at) else x for at, x in enumerate(self.how)
        ]
        return other._refreshed()

    def extended(self, other: AssetScores, places: list[int]) -> AssetScores:
        """A copy that also has these assets of another match to the same table."""
        count, joined = len(self.assets), copy.copy(self)
        moved = np.full(len(other.assets), -1)
        moved[places] = count + np.arange(len(places))
        taken = moved[other._owners] >= 0
        joined._owners = np.append(self._owners, moved[other._owners[taken]])
        joined._rows, joined._latest = np.append(self._rows, other._rows[taken]), {}
        joined._repeated, joined._checked = self._repeated or other._repeated, set()
        in_use = np.ones(count, dtype=bool) if self._in_use is None else self._in_use
        joined._in_use = np.append(in_use, np.ones(len(places), dtype=bool))
        joined.how = [*self.how, *(other.how[at] for at in places)]
        labels = [*self.assets.labels, *(other.assets.labels[at] for at in places)]
        codes = [*(self._codes or [{}] * count), *(other._codes[at] for at in places)]
        assets = Assets(pd.Index(labels, dtype=object), "the holdings", unique=False)
        pairs = joined._owners, joined._rows
        joined.assets = assets.also_known_as(
            _Aliases(self.table, assets.keys, *pairs, codes, self._other_labels)
        )
        return joined._refreshed()

    def by(self, rater: str) -> AssetScores:
        """A copy whose score is that of the further provider `rater`."""
        return self.of_table(self.table.raters[rater])

    def of_table(self, table: ScoreTable) -> AssetScores:
        """A copy that reads the same rows of a copy of the table."""
        other = copy.copy(self)
        other.table = table
        return other._refreshed()

    def with_numbers(
        self,
        numbers: dict[str, Floats],
        unconverted: dict[str, Unconverted],
        currencies: dict[str, str],
    ) -> AssetScores:
        """A copy in which these columns have the given figures."""
        other = copy.copy(self)
        other.table = self.table.with_numbers(numbers, unconverted, currencies)
        return other

    @property
    def all_rows(self) -> Positions:
        """Every row of the table that is about an asset."""
        return np.union1d(self._rows, self._inherited)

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
        in_use = self._in_use
        if cases := [text for at, text in self._recoded.items() if in_use is None or in_use[at]]:
            cause = f"The scores have replaced the code of some assets: {listing(cases, 5)}."
            warn(cause, "If it is the same security, use the new code.", Figure.RATING)
        for source in self.table.sources:
            inside = (self._rows >= source.rows.start) & (self._rows < source.rows.stop)
            lacking = ~np.isin(np.arange(len(self.assets)), self._owners[inside])
            lacking = lacking if in_use is None else lacking & in_use
            if lacking.any():
                unused = np.setdiff1d(np.arange(source.rows.start, source.rows.stop), self._rows)
                strays = dict.fromkeys(self.table.tickers[row] for row in unused.tolist())
                cause = f"The scores' {source.name} has no row for {lacking.sum()} of the assets: "
                cure = f"Its rows for {listing(strays, 5)} match no asset. " if strays else ""
                cure += "If the tables spell a company differently, add a column of ISINs."
                labels = self.assets.labels_of(lacking)
                give([Notice(Figure.RATING, cause + "{assets}.", cure, labels)])

    @cached_property
    def rows(self) -> Positions:
        """Each asset's latest rated row; failing that any row, or -1."""
        if not self._repeated:
            lists_just_the_assets = self._rows is self._owners
            return self._rows if lists_just_the_assets else self._last()
        rated = self._last(self.table.rated)
        return np.where(rated < 0, self._last(), rated)

    @cached_property
    def values(self) -> Floats:
        """The scores in the user's units, NaN where unrated."""
        if self.table.blend is not None:
            return self.table.blend(self)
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
        return self.table.by_ticker().only(self.known)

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

    def fractions(self, column: str, key: str) -> Floats:
        """A further column of shares as fractions, even if it is in percent or basis points."""
        return self.numbers(column, key) / per_whole(self.table.unit(column))

    def tonnes_per_unit(self, column: str) -> float:
        unit = self.table.unit(column)
        return unit.size if unit is not None and unit.kind == TONNES and unit.size else 1.0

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
            self._latest[column] = self._last(filled, word(column) not in self._own_columns)
        return self._latest[column]

    def _last(self, filled: Mask | None = None, inherits: bool = True) -> Positions:
        """Each asset's latest row that is `filled`. Its own rows come before its issuer's."""
        owners, rows = self._owners, self._rows
        if inherits and len(self._heirs):
            owners, rows = np.append(self._heirs, owners), np.append(self._inherited, rows)
        pairs = np.arange(len(rows))
        pairs = pairs if filled is None else pairs[filled[rows]]
        last = np.full(len(self.assets), -1)
        np.maximum.at(last, owners[pairs], pairs)
        return np.asarray(np.append(rows, -1)[last])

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
        for at, codes in enumerate(self.codes):
            pairs += [(ticker_key(code), at) for code in codes.values()]
        found = grouped((alias, self.keys[owner]) for alias, owner in pairs if alias)
        return {alias: list(dict.fromkeys(keys)) for alias, keys in found.items()}


def scores_of(assets: Assets | None, table: ScoreTable) -> AssetScores:
    """The table's scores for these assets, or for every ticker that it has."""
    matched = AssetScores(table, assets or table.assets())
    matched.warn_unmatched()
    return matched
