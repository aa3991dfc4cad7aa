"""What the scores say of a company besides its rating: activities, emissions, value, impacts."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask, Positions
from greenfolio._base.messages import (
    Figure,
    InputError,
    Notice,
    did_you_mean,
    give,
    listing,
    warn,
    wrong,
)
from greenfolio._base.text import group_key
from greenfolio._inputs.scores import AssetScores, ScoreTable, Unconverted
from greenfolio._inputs.shapes import as_float
from greenfolio._mandate import checks
from greenfolio._mandate.checks import FOSSIL_SHARES, SCOPES
from greenfolio._mandate.mandate import Mandate, money_columns
from greenfolio._mandate.money import Money, refuse_unstated
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import Columns
from greenfolio._parsing.column_units import MONEY, per_whole, sounds_like_percent, units_advice
from greenfolio._parsing.spellings import HUNDREDTHS, currency_of
from greenfolio._parsing.sums import is_whole

# What companies do: their NACE section, and their part in excluded businesses.


#: NACE Rev. 2: each section's first and last division.
_SECTIONS = {
    "A": (1, 3), "B": (5, 9), "C": (10, 33), "D": (35, 35), "E": (36, 39), "F": (41, 43),
    "G": (45, 47), "H": (49, 53), "I": (55, 56), "J": (58, 63), "K": (64, 66), "L": (68, 68),
    "M": (69, 75), "N": (77, 82), "O": (84, 84), "P": (85, 85), "Q": (86, 88), "R": (90, 93),
    "S": (94, 96), "T": (97, 98), "U": (99, 99),
}  # fmt: skip
_SECTION_OF = {d: s for s, (first, last) in _SECTIONS.items() for d in range(first, last + 1)}
HIGH_IMPACT_SECTIONS = frozenset("ABCDEFGHL")
_DIGITS = r"(\d{1,2}(?:[.,]\d{1,2}){0,2}|\d{3,5})"
_CODE = rf"(?:[A-V][ .-]{{0,3}})?{_DIGITS}(?![\d.,]*\d)[A-Z]?"
#: A code by itself, in brackets, before a description, or after one.
_CODE_PLACES = tuple(
    re.compile(pattern)
    for pattern in (rf"^{_CODE}$", rf"[(\[]{_CODE}[)\]]", rf"^{_CODE}\b", rf"[\s:]{_CODE}$")
)
_LETTER = re.compile(r"^([A-U])(?:$|\s*[-\u2013:.)]\s)|\bSECTION ([A-U])\b|\(([A-U])\)$")
_LABEL = re.compile(r"\(?\bNACE(?: ?REV\.? ?2(?:\.1)?)?(?: CODE)?\b:?\s*")
ANSWERS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n", "0", "0.0"), 0.0
)
#: A company that fails a screen is involved in the screened business, so "fail" is 1.
_FLAGS = ANSWERS | {"fail": 1.0, "pass": 0.0}
_QUALIFIES = ANSWERS | {"fail": 0.0, "pass": 1.0}
#: NACE Rev. 2.1 moved finance from K to L, and real estate from L to M. These are the words that
#: describe each section, by its letter in Rev. 2.
_MOVED = {
    "K": re.compile("FINAN|INSURANCE|BANK"),
    "L": re.compile("REAL ESTATE|PROPERT|IMMOBIL|INMOBIL|GRUNDST"),
    "M": re.compile("PROFESSION|SCIENTI|TECHNI"),
}
#: The groups of divisions 01 to 09, whose codes lose their leading 0 when they are read as numbers.
_EARLY_GROUPS = re.compile(r"1[1-7]|2[1-4]|3[1-3]|[567][12]|[89][19]")


def high_impact(scores: AssetScores, given: str | Mapping[str, Sequence[str]]) -> Floats:
    """1 for assets in the high-impact sectors of article 3, 0 for others, and NaN if unknown."""
    key = "climate['high_impact']"
    if not isinstance(given, str):
        return _in_groups(scores, given, key)
    if (sections := nace_sections(scores, given)) is None:
        return by_cell(scores.cells(given, key), _answer)
    return by_cell(sections, lambda section: section in HIGH_IMPACT_SECTIONS)


def qualifying(scores: AssetScores, given: str | Mapping[str, Iterable[str]]) -> Floats:
    """1 for the assets that `qualifies` marks, 0 for the others, and NaN for an empty cell."""
    if not isinstance(given, str):
        return _in_groups(scores, given, "qualifies")
    distinct = scores.table.distinct(given, "qualifies")
    marks = {cell: _QUALIFIES.get(str(cell).strip().lower()) for cell in distinct}
    if others := [cell for cell, mark in marks.items() if mark is None]:
        raise InputError(
            f"qualifies needs true or false in {given!r}, which has {listing(map(repr, others), 5)}"
            f". To name the values that count, give qualifies={{{given!r}: [{others[0]!r}]}}."
        )
    return by_cell(scores.cells(given, "qualifies"), marks.__getitem__)


def _in_groups(scores: AssetScores, given: Mapping[str, Iterable[str]], key: str) -> Floats:
    ((column, groups),) = given.items()
    chosen = {scores.table.named_group(column, group, key) for group in groups}
    return by_cell(scores.cells(column, key), lambda cell: group_key(cell) in chosen)


def nace_sections(
    scores: AssetScores, column: str, key: str = "climate['high_impact']"
) -> list[str | None] | None:
    """Each asset's section; None if the column holds true and false instead."""
    distinct = scores.table.distinct(column, key)
    # "F" can mean false or the section for construction. It is read as false only if the column has
    # other true/false values too, such as "T".
    if all(_answer(cell) is not None for cell in distinct) and distinct != ["F"]:
        return None
    texts = {_text(cell) for cell in distinct}
    width, is_rev_2_1 = _code_width(texts, column), any(map(_has_moved, texts))
    cells = scores.cells(column, key)
    sections = {cell: _section(_text(cell), width, is_rev_2_1) for cell in set(cells) - {None}}
    for label, cell in zip(scores.assets.labels, cells, strict=True):
        if cell is not None and sections[cell] is None:
            raise InputError(
                f"{label} has {cell!r} in {column!r}, which is no NACE code. Write one as 07.10, "
                f"B07 or B; or list the high-impact groups, as in {{{column!r}: ['Energy']}}."
            )
    return [sections.get(cell) for cell in cells]


def _text(cell: Any) -> str:
    text = f"{cell:g}" if isinstance(cell, float) else str(cell)
    return _LABEL.sub(lambda label: "(" if label[0].startswith("(") else "", text.upper()).strip()


def _code_width(texts: set[str], column: str) -> int:
    """The number of digits of the column's all-digit NACE codes: 4, 5, or 0 if neither.

    A code with one digit fewer is taken to have lost its leading 0.
    """
    widths = {len(text) for text in texts if text.isdigit()}
    if 5 not in widths or 4 not in widths:
        return 4 if 4 in widths else 0
    short = sorted(text for text in texts if text.isdigit() and len(text) == 4 and text[0] != "0")
    in_doubt = [text for text in short if _EARLY_GROUPS.match(text)]
    if in_doubt and in_doubt != short:
        raise InputError(
            f"{column!r} has NACE codes of four and of five digits, so {in_doubt[0]} may be "
            f"{in_doubt[0][:2]}.{in_doubt[0][2:]} or 0{in_doubt[0][0]}.{in_doubt[0][1:3]}. Write "
            "them as text with a point, such as 06.10."
        )
    return 5 if in_doubt else 4


def _lettered(text: str) -> tuple[str | None, str | None]:
    """The section letter in the text, and the Rev. 2 letter that its description implies.

    The second is "" if there is no description to check, and None if the description is not
    recognized. Both are None if the text has no section letter.
    """
    if (found := _LETTER.search(text)) is None:
        return None, None
    letter, words = next(filter(None, found.groups())), text.replace(found[0], "")
    if letter not in "LM" or not re.search("[A-Z]{3}", words):
        return letter, ""
    return letter, next((old for old, pattern in _MOVED.items() if pattern.search(words)), None)


def _has_moved(text: str) -> bool:
    return _lettered(text) in (("L", "K"), ("M", "L"))


@lru_cache(maxsize=2**12)
def _section(text: str, width: int, is_rev_2_1: bool) -> str | None:
    """The NACE Rev. 2 section of a cell's text; None if it has none.

    Digits and descriptions take precedence over a letter, since Rev. 2.1 moved the letters.
    """
    for place in _CODE_PLACES:
        if code := place.search(text):
            digits = re.split("[.,]", code[1])[0]
            lost_zero = len(text) == len(digits) == width - 1 and text[0] != "0"
            return _SECTION_OF.get(int(digits[:1] if lost_zero else digits[:2]))
    letter, described = _lettered(text)
    if described != "":
        return described
    # From K on, the letters of Rev. 2.1 are one further along.
    return chr(ord(letter) - 1) if letter and is_rev_2_1 and letter >= "K" else letter


def involvement(scores: AssetScores, column: str, business: str, key: str) -> Floats:
    """Each asset's share of revenue from a business; 1 for yes, 0 for no, and NaN if unknown."""
    unit, in_percent = scores.table.unit(column), units_advice(column, "percent")
    shares = {cell: _share(cell, per_whole(unit)) for cell in scores.table.distinct(column, key)}
    cells = scores.table.cells(column, key)
    most = 1 if business in FOSSIL_SHARES else np.inf
    for cell, share in shares.items():
        if share is None or not 0 <= share <= most:
            cure = "Give true or false, Pass or Fail, or a share of revenue from 0 to 1."
            if share is not None and 1 < share <= 100:
                cure = f"That looks like percent: divide the column by 100, or give {in_percent}."
            ticker = scores.table.tickers[cells.index(cell)]
            raise InputError(f"{key} finds {cell!r} in {column!r}, for {ticker}. {cure}")
    words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(column))).lower()
    is_praise = re.search(r"\b(complian|complies|[ck]onform)", words) and not re.search(
        r"\b(no[nt]?|nicht|without|lack\w*|violat\w*|breach\w*|fail\w*|issues?)\b", words
    )
    if is_praise and shares and None not in map(_answer, shares):
        raise InputError(
            f"{key} takes yes in {column!r} for a breach, but the name says that yes is good. "
            "Write Pass and Fail instead, or rename the column if yes is a breach."
        )
    has_shares = any(0 < share < 1 for share in shares.values() if share is not None)
    if business in FOSSIL_SHARES and has_shares and unit is None and sounds_like_percent(column):
        raise InputError(
            f"{column!r} sounds like percent, and {key} takes fractions. Divide it by 100 if "
            f"it is, and rename it. Or give {in_percent}, or 'fraction' if it has those."
        )
    return by_cell(scores.cells(column, key), shares.__getitem__)


def _answer(cell: Any) -> float | None:
    return ANSWERS.get(str(cell).strip().lower())


def _share(cell: Any, whole: int) -> float | None:
    if whole != 1:
        return float(cell) / whole
    return _FLAGS.get(str(cell).strip().lower(), as_float(cell))


def by_cell(cells: list[Any], figure: Callable[[Any], Any]) -> Floats:
    figures = {cell: np.nan if cell is None else figure(cell) for cell in set(cells)}
    return np.array([figures[cell] for cell in cells], dtype=float)


# Each asset's greenhouse gas emissions, checked for plausibility. Missing figures stay NaN.


#: The largest emitters report about 2 billion tonnes, and the whole world less than 60.
_MOST_TONNES = 2e10
_GIVE_RATES = "Give currency= and exchange_rates= to convert them."
#: In tonnes per million. Even a coal power company with a small market value reaches only a
#: twentieth of this.
_MOST_INTENSITY = 1e7
#: The median company emits some hundred tonnes per million, and a bank's scope 1 about one.
_USUAL_INTENSITY = (0.02, 5e4)
#: The scopes in a column's name: "scope1", "Scope 1+2", "ghg_s12" or "scopes 1-3".
_NAMED_SCOPES = re.compile(
    r"(?:scopes?|(?<![a-z])s)[ _.-]*([123](?:(?:[ _+&,/-]|and|to|scope|s)*[123])*)(?!\d)"
)


class Emissions:
    """Each asset's emissions in `tonnes`, and its carbon intensities.

    `intensity` is in tonnes per million of `value`, and `per_revenue` per million of revenue.
    """

    def __init__(self, scores: AssetScores, terms: Mapping[str, Any]) -> None:
        self._scores = scores
        self.notices: list[Notice] = []
        if "value" in terms:
            _not_negative(scores, terms["value"], "value")
        self.value = millions(scores, terms, "value")
        if "intensity" in terms:
            self.intensity = self._ready(terms["intensity"])
            self.tonnes: Floats = self.intensity * self.value
        else:
            self.tonnes = self._tonnes(terms["emissions"])
            self.intensity = self.tonnes / self.value
        self._check_intensity()
        #: The assets whose intensity is the median of their group.
        self.estimated = np.zeros(len(self.intensity), dtype=bool)
        if "estimate" in terms:
            self._estimate(terms)
        self.per_revenue: Floats = self.tonnes / self._revenue(terms)

    def _estimate(self, terms: Mapping[str, Any]) -> None:
        """Fill in the median intensity of the companies in the table that report, by group."""
        scores, key = self._scores, "climate['estimate']"
        everyone = scores.of_whole_table()
        reported = Emissions(everyone, {k: v for k, v in terms.items() if k != "estimate"})
        groups, spelling = everyone.groups(terms["estimate"], key)
        medians = pd.Series(reported.intensity).groupby(groups).median()
        by_group = np.where(
            list(map(bool, spelling)), medians.reindex(range(len(spelling))), np.nan
        )
        usual = by_group[scores.groups(terms["estimate"], key)[0]]
        self.estimated = np.isnan(self.intensity) & ~np.isnan(usual)
        # A company that reports some of its scopes emits no less than those.
        columns = terms.get("emissions", ())
        parts = [scores.numbers(each, key) * scores.tonnes_per_unit(each) for each in columns]
        usual = np.fmax(usual, np.nansum(parts, axis=0) / self.value)
        self.intensity = np.where(self.estimated, usual, self.intensity)
        self.tonnes = np.where(np.isnan(self.tonnes), self.intensity * self.value, self.tonnes)

    def _warn_of(self, which: Mask, cause: str, cure: str) -> None:
        if which.any():
            labels = self._scores.assets.labels_of(which)
            self.notices.append(Notice(Figure.CARBON, cause, cure, labels))

    def _revenue(self, terms: Mapping[str, Any]) -> Floats:
        """Each asset's revenue in millions, with a negative revenue counted as missing.

        That is a warning and not an error, because a bank's revenue can be negative and no rule
        uses the revenue.
        """
        if "revenue" in terms:
            negative = self._scores.numbers(terms["revenue"], "climate['revenue']") < 0
            cause = f"{{assets}} have a negative {terms['revenue']}, which counts as missing."
            self._warn_of(negative, cause, "They are left out of the intensity per revenue.")
        revenue = millions(self._scores, terms, "revenue")
        if "revenue" in terms and "value" in terms:
            if cause := _other_currencies(self._scores, terms):
                cause += " The intensity per revenue is left out."
                self.notices.append(Notice(Figure.CARBON, cause, _GIVE_RATES))
                return np.nan * revenue
            self.notices += _doubt_revenue(revenue / self.value, terms)
        return revenue

    def _ready(self, column: str) -> Floats:
        intensity = _not_negative(self._scores, column, "intensity")
        cause = f"{{assets}} have a {column} of 0, and count as emitting nothing."
        self._warn_of(intensity == 0, cause, "If the figure is just missing, leave the cell empty.")
        return intensity

    def _tonnes(self, columns: Sequence[str]) -> Floats:
        """Each asset's total emissions; NaN if one of the columns is empty or the sum is 0."""
        listed, named = self._scores.assets.listed, [set(named_scopes(each)) for each in columns]
        if any(one & other and len(one | other) > 1 for one, other in combinations(named, 2)):
            cause = (
                f"climate['emissions'] adds up {listing(columns)}, which overlap by their names."
            )
            self.notices.append(Notice(Figure.CARBON, cause, "Give each scope once."))
        scores = self._scores
        parts = [_not_negative(scores, x, "emissions") * scores.tonnes_per_unit(x) for x in columns]
        tonnes = np.sum(parts, axis=0)
        if (absurd := tonnes > _MOST_TONNES).any():
            raise InputError(
                f"The emissions of {listed(absurd)} pass {_MOST_TONNES / 1e9:g} billion tonnes, a "
                "third of the world's. Give tonnes, not kilograms, or correct the cells."
            )
        cause = "{assets} have emissions of 0, which no company has, so they count as missing."
        self._warn_of(tonnes == 0, cause, "Fill them in.")
        return np.where(tonnes == 0, np.nan, tonnes)

    def _check_intensity(self) -> None:
        if (absurd := self.intensity > _MOST_INTENSITY).any():
            raise InputError(
                f"{self._scores.assets.listed(absurd)} would emit up to "
                f"{np.nanmax(self.intensity):.3g} tonnes per million of value, which is absurd. "
                "Correct the cells: emissions are in tonnes, and values in millions."
            )
        known = self.intensity[self.intensity > 0]
        least, most = _USUAL_INTENSITY
        if len(known) and not least < (usual := np.median(known)) < most:
            cause = (
                f"The median company emits {usual:.3g} tonnes per million of value, where some "
                "hundred are usual."
            )
            cure = (
                "Give emissions in tonnes; if values are not in millions, give "
                "climate['value_unit'], such as 1 for plain euros, or give read_scores units=."
            )
            self.notices.append(Notice(Figure.CARBON, cause, cure, kind="unusual intensity"))


def scopes_of(terms: Mapping[str, Any]) -> tuple[int, ...]:
    """The scopes that the emissions are known to cover.

    They are the stated `scopes`, or else those in the columns' names. Three columns count as all
    three scopes, unless their names show otherwise.
    """
    if "scopes" in terms:
        return tuple(terms["scopes"])
    columns = terms.get("emissions") or [terms["intensity"]]
    each = list(map(named_scopes, columns))
    named = tuple(sorted({scope for scopes in each for scope in scopes}))
    return SCOPES if min(len(columns), len(named) + each.count(())) >= len(SCOPES) else named


def named_scopes(column: str) -> tuple[int, ...]:
    spelt = " ".join(_NAMED_SCOPES.findall(column.lower()))
    is_range = re.fullmatch(r"1[ _]*(-|to)[ _]*3", spelt)
    return SCOPES if is_range else tuple(map(int, re.findall(r"\d", spelt)))


def millions(scores: AssetScores, terms: Mapping[str, Any], key: str) -> Floats:
    """Each asset's value or revenue, as `key` says, in millions.

    An amount of 0 or less gives no intensity, so it is NaN like a missing one.
    """
    if key not in terms:
        return np.full(len(scores.assets), np.nan)
    size, unit = terms.get("value_unit", 1e6) / 1e6, scores.table.unit(terms[key])
    if unit is not None and unit.kind == MONEY and unit.size is not None:
        size = unit.size
    amounts = scores.numbers(terms[key], f"climate[{key!r}]") * size
    return np.where(amounts > 0, amounts, np.nan)


def _doubt_revenue(ratios: Floats, terms: Mapping[str, Any]) -> Iterator[Notice]:
    """Warn if these ratios of revenue to value show that the two are in different units.

    Most companies' revenue is between a tenth of their value and twice their value.
    """
    known = ratios[np.isfinite(ratios)]
    if len(known) and not 0.005 < (usual := float(np.median(known))) < 50:
        column = terms["revenue" if usual > 1 else "value"]
        multiple = "thousands" if 5e-6 < usual < 5e4 else "units"
        cause = f"The median company's revenue is {usual:.3g} times its value."
        cure = f"Give both in the same unit, such as by {units_advice(column, multiple)}."
        yield Notice(Figure.CARBON, cause, cure, kind="revenue against value")


def _other_currencies(scores: AssetScores, terms: Mapping[str, Any]) -> str:
    """A sentence if the companies' revenues are in another currency than their values."""
    value, revenue = (scores.table.currencies.get(terms[key]) for key in ("value", "revenue"))
    if not (value and revenue) or value == revenue:
        return ""
    return f"{terms['revenue']!r} is in {revenue}, and {terms['value']!r} in {value}."


def _not_negative(scores: AssetScores, column: str, key: str) -> Floats:
    figures = scores.numbers(column, f"climate[{key!r}]")
    if (figures < 0).any():
        raise InputError(
            f"{column!r} is negative for {scores.assets.listed(figures < 0)}, down to "
            f"{np.nanmin(figures):g}. Give gross figures, and leave a missing one empty."
        )
    return figures


# The companies' values and revenues in one currency, before any rule adds or compares them.


def currency_of_values(scores: AssetScores, column: str | None, money: Money) -> str:
    """The currency that a column of money is in after any conversion; empty if none is known."""
    return scores.table.currencies.get(column or "") or money.currency or ""


def _stated_currencies(table: ScoreTable, columns: Columns, name: str) -> list[str] | None:
    """Each row's currency in a column of money: by its mark, its name, or a column of codes."""
    if (unit := table.unit(name)) is not None and unit.currency:
        return [unit.currency] * len(table.keys)
    return columns.stated_units(name, len(table.keys))


def with_converted_columns(
    scores: AssetScores,
    keys: dict[str, str],
    money: Money,
    day: dt.date | None,
    is_for_all: bool = False,
) -> AssetScores:
    """The scores, with the columns in `keys` converted to one currency.

    Each row is converted at the rate of its own date, or at the rate of `day` if it has no date.
    Rows that are about no asset are converted only if it `is_for_all`.
    """
    table = scores.table
    wanted = np.arange(len(table.keys)) if is_for_all else scores.all_rows
    if not keys or table.columns is None:
        return scores
    restated, unconverted, columns = {}, {}, Columns.of(table.columns)
    currencies = {}
    for name, key in keys.items():
        if (units := _stated_currencies(table, columns, name)) is None:
            if money.exchange_rates is not None and key != "index_weights":
                cause = f"{name!r} names no currency, so it is taken to be in {money.currency}."
                advice = units_advice(name, f"{money.currency} millions")
                warn(cause, f"State the one that it is in: {advice}.", Figure.CARBON)
            continue
        values = table.numbers(name, key)
        rows = wanted[~np.isnan(values[wanted])]
        if key == "index_weights" and _are_weights(values, table):
            continue
        used = [units[row] for row in rows]
        if len(codes := {*map(currency_of, used)} - {""}) == 1 and money.exchange_rates is None:
            currencies[name] = codes.pop()
        if _needs_converting(used, money, name, key):
            convert = partial(_factors, table, units, name, money, day)
            has_rate = money.has_rates(used, _days(table, rows, day))
            restated[name] = values.copy()
            restated[name][rows[has_rate]] *= convert(rows[has_rate])
            if not has_rate.all():
                unconverted[name] = Unconverted(rows[~has_rate], convert)
    return scores.with_numbers(restated, unconverted, currencies)


def _are_weights(values: Floats, table: ScoreTable) -> bool:
    """Whether the figures sum to 1 or to 100 on each date, whatever their column is called."""
    days = np.zeros(len(table.keys)) if table.dates is None else table.dates.view("i8")
    by_day = pd.Series(values[:-1]).dropna().groupby(pd.Series(days))
    return all(is_whole(np.asarray(each, float)) for _, each in by_day)


def _needs_converting(units: list[str], money: Money, name: str, key: str) -> bool:
    """Whether a column with these currency units must be converted.

    A column that is all in one currency need not be: it gives the same index weights in any
    currency, and without exchange rates the carbon intensities are per million of its own currency.
    That gets a warning if the fund has another currency.
    """
    used = set(units) - {""}
    if len(used) != 1 or (money.exchange_rates is not None and key != "index_weights"):
        return bool(used)
    if key != "index_weights" and money.currency not in (None, currency_of(unit := used.pop())):
        warn(
            f"{name!r} is in {unit}, so carbon figures are per million {unit}, not "
            f"{money.currency}.",
            "Give exchange_rates= to convert it.",
            Figure.CARBON,
        )
    return False


def _days(table: ScoreTable, rows: Positions, day: dt.date | None) -> Dates:
    days = np.full(len(rows), day or "NaT", "M8[D]")
    if table.dates is None:
        return days
    return np.where(np.isnat(table.dates[rows]), days, table.dates[rows].astype("M8[D]"))


def _factors(
    table: ScoreTable, units: list[str], name: str, money: Money, day: Any, rows: Positions
) -> Floats:
    units, labels = [units[row] for row in rows], [table.tickers[row] for row in rows]
    cure = f"If they are all in one currency already, put it in the name, as in '{name}_usd'."
    what = f"The figures of {name!r}"
    factors = money.factors(units, _days(table, rows, day), labels, what, cure)
    if pence := [label for label, unit in zip(labels, units, strict=True) if unit in HUNDREDTHS]:
        raise InputError(
            f"{what} are marked as hundredths, such as pence, for "
            f"{listing(pd.unique(np.array(pence)))}, but vendors give a company's value in whole "
            "units beside a price in pence. Write their currency as GBP, ZAR or ILS, and divide "
            "them by 100 if they are hundredths."
        )
    refuse_unstated(units, labels, what)
    return factors


# Finds and checks the company figures behind SFDR's principal adverse impact indicators.


SCOPE_KEYS = ("scope1", "scope2", "scope3")
_AMOUNTS = (*SCOPE_KEYS, "energy", "water", "waste")
_FRACTIONS = ("non_renewable_consumption", "non_renewable_production", "pay_gap", "board_diversity")
_FLAG_KEYS = ("fossil_fuel", "biodiversity", "norms", "no_compliance", "weapons")
_FIGURES = (*_AMOUNTS, *_FRACTIONS, *_FLAG_KEYS)
_NATIONAL = ("national_emissions", "gdp", "ppp_gdp", "social_violations", "country")
KEYS = ("value", "revenue", "nace", *_FIGURES, *_NATIONAL)
#: The column names that are recognized without `columns=`, where they differ from the key. A column
#: named just "water" or "energy" is more often a score than an amount.
_USUAL_NAMES = {
    "value": ("evic", "enterprisevalue"),
    "energy": ("energygwh", "energyconsumption"),
    "water": ("emissionstowater", "wateremissions"),
    "waste": ("hazardouswaste",),
    "biodiversity": ("harmsbiodiversity",),
    "ppp_gdp": ("pppgdp", "gdpppp"),
}


class ImpactData:
    """The company figures for the adverse impact indicators.

    `columns` has the column that was found for each key, and `figures` its numbers by asset. Money
    is in millions of `currency`. A missing figure is NaN.
    """

    def __init__(
        self, scores: AssetScores, mandate: Mandate, money: Money, given: Any, day: dt.date | None
    ) -> None:
        climate, given = mandate.climate or {}, _checked(given)
        self.value_unit = unit = given.pop("value_unit", climate.get("value_unit", 1e6))
        found = _by_name(scores) | _of_mandate(scores, mandate) | given
        self.columns = columns = {key: name for key, name in found.items() if name is not None}
        terms = {key: columns[key] for key in ("value", "revenue") if key in columns}
        unconverted = {
            name: f"columns[{key!r}]"
            for key, name in terms.items()
            if name not in money_columns(mandate)
        }
        self._scores = scores = with_converted_columns(scores, unconverted, money, day)
        self.currency = currency_of_values(scores, terms.get("value"), money)
        self.figures = {key: self._read(key, columns[key]) for key in columns if key in _FIGURES}
        self.figures |= {key: millions(scores, terms | {"value_unit": unit}, key) for key in terms}
        nace = columns.get("nace")
        self.sections = None if nace is None else nace_sections(scores, nace, "columns['nace']")
        if len(terms) == 2:
            if cause := _other_currencies(scores, terms):
                raise InputError(f"{cause} {_GIVE_RATES} Or give columns={{'revenue': None}}.")
            give(_doubt_revenue(self.figures["revenue"] / self.figures["value"], terms))
        scopes = [columns[key] for key in SCOPE_KEYS if key in columns]
        if scopes and "value" in terms:
            checked = Emissions(scores, terms | {"emissions": scopes, "value_unit": unit})
            notices = checked.notices if len(scopes) == len(SCOPES) else ()
            give(replace(each, cure=each.cure.replace("climate[", "columns[")) for each in notices)
        self._add_total(climate)

    def dates_of_values(self) -> Any:
        """The date of each company's value; None if the scores have no dates."""
        return self._scores.dates(self.columns["value"], "columns['value']")

    def _read(self, key: str, column: str) -> Floats:
        scores, where = self._scores, f"columns[{key!r}]"
        if key in (*_FLAG_KEYS, "social_violations"):
            return np.asarray(np.sign(involvement(scores, column, key, where)))
        figures = (scores.fractions if key in _FRACTIONS else scores.numbers)(column, where)
        figures = figures * scores.tonnes_per_unit(column)
        if key in _FRACTIONS and (figures > 1).any():
            raise InputError(
                f"{where} takes fractions, but {column!r} reaches {np.nanmax(figures):g}. If it is "
                f"in percent, divide it by 100, or give {units_advice(column, 'percent')}."
            )
        if key != "pay_gap" and (figures < 0).any():
            raise InputError(
                f"{column!r} is negative for {scores.assets.listed(figures < 0)}. Correct it, and "
                "leave a missing figure empty."
            )
        return figures

    def _add_total(self, climate: Mapping[str, Any]) -> None:
        """Add two totals of emissions to `figures`.

        `emissions` sums the scopes that a company reports. `complete` is the same sum, but NaN if a
        scope is missing.
        """
        if all(key in self.figures for key in SCOPE_KEYS):
            scopes = np.array([self.figures[key] for key in SCOPE_KEYS])
            scopes[:, scopes.sum(axis=0) == 0] = np.nan  # a total of 0 counts as missing
            self.figures |= dict(zip(SCOPE_KEYS, scopes, strict=True))
            self.figures["emissions"] = np.nansum(scopes, axis=0)
            self.figures["complete"] = scopes.sum(axis=0)
        elif "value" in climate and scopes_of(climate) == SCOPES:
            tonnes = Emissions(self._scores, climate).tonnes
            self.figures |= {"emissions": tonnes, "complete": tonnes}


def _checked(given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise wrong("columns", given, "a dict such as {'scope1': 'Scope 1', 'value': 'EVIC'}")
    for key in given:
        if key not in (*KEYS, "value_unit"):
            raise InputError(f"columns has the unknown key {key!r}. {did_you_mean(key, KEYS)}")
    kinds = dict.fromkeys(KEYS, checks.NAME) | {"value_unit": checks.POSITIVE}
    return {
        key: None if each is None else kinds[key].check(f"columns[{key!r}]", each)
        for key, each in given.items()
    }


def _by_name(scores: AssetScores) -> dict[str, str]:
    header = [] if scores.table.columns is None else scores.table.columns.columns.tolist()
    places = {key: names.find(header, _USUAL_NAMES.get(key, [names.word(key)])) for key in KEYS}
    return {key: header[at] for key, at in places.items() if at is not None}


def _of_mandate(scores: AssetScores, mandate: Mandate) -> dict[str, str]:
    """The columns that the mandate names and that the indicators can use too.

    Its fossil fuel exclusions are not used: they apply only from a certain share of revenue, while
    indicator 4 counts any involvement.
    """
    climate = mandate.climate or {}
    columns = {key: climate[key] for key in ("value", "revenue") if key in climate}
    for column in climate.get("emissions", ()):
        if len(scopes := named_scopes(column)) == 1:
            columns[f"scope{scopes[0]}"] = column
    sectors = climate.get("high_impact")
    if isinstance(sectors, str) and nace_sections(scores, sectors) is not None:
        columns["nace"] = sectors
    exclusions = {**climate.get("exclusions", {}), **(mandate.exclusions or {})}
    return columns | {key: exclusions[key] for key in ("weapons", "norms") if key in exclusions}
