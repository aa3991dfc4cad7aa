"""What companies do: their NACE section, and their part in excluded businesses."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError, listing
from greenfolio._base.text import group_key
from greenfolio._inputs.floats import as_float
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._mandate.checks import FOSSIL_SHARES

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
_ANSWERS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n", "0", "0.0"), 0.0
)
#: A company that fails a screen is involved in the screened business, so "fail" is 1.
_FLAGS = _ANSWERS | {"fail": 1.0, "pass": 0.0}
_QUALIFIES = _ANSWERS | {"fail": 0.0, "pass": 1.0}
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
        return _by_cell(scores.cells(given, key), _answer)
    return _by_cell(sections, lambda section: section in HIGH_IMPACT_SECTIONS)


def qualifying(scores: AssetScores, given: str | Mapping[str, Iterable[str]]) -> Floats:
    """1 for the assets that `qualifies` marks, 0 for the others, and NaN for an empty cell."""
    if not isinstance(given, str):
        return _in_groups(scores, given, "qualifies")
    marks = {
        cell: _QUALIFIES.get(str(cell).strip().lower())
        for cell in scores.table.distinct(given, "qualifies")
    }
    if others := [cell for cell, mark in marks.items() if mark is None]:
        raise InputError(
            f"qualifies needs true or false in {given!r}, which has {listing(map(repr, others), 5)}"
            f". To name the values that count, give qualifies={{{given!r}: [{others[0]!r}]}}."
        )
    return _by_cell(scores.cells(given, "qualifies"), marks.__getitem__)


def _in_groups(scores: AssetScores, given: Mapping[str, Iterable[str]], key: str) -> Floats:
    ((column, groups),) = given.items()
    chosen = {scores.table.named_group(column, group, key) for group in groups}
    return _by_cell(scores.cells(column, key), lambda cell: group_key(cell) in chosen)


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
    return _LABEL.sub(lambda label: "(" * label[0].startswith("("), text.upper()).strip()


def _code_width(texts: set[str], column: str) -> int:
    """The number of digits of the column's all-digit NACE codes: 4, 5, or 0 if neither.

    A code with one digit fewer is taken to have lost its leading 0.
    """
    widths = {len(text) for text in texts if text.isdigit()}
    if 5 not in widths or 4 not in widths:
        return 4 * (4 in widths)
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
            return _SECTION_OF.get(int(("0" * lost_zero + digits)[:2]))
    letter, described = _lettered(text)
    if described != "":
        return described
    # From K on, the letters of Rev. 2.1 are one further along.
    return chr(ord(letter) - 1) if letter and is_rev_2_1 and letter >= "K" else letter


def involvement(scores: AssetScores, column: str, business: str, key: str) -> Floats:
    """Each asset's share of revenue from a business; 1 for yes, 0 for no, and NaN if unknown."""
    shares = {cell: _share(cell) for cell in scores.table.distinct(column, key)}
    cells = scores.table.cells(column, key)
    most = 1 if business in FOSSIL_SHARES else np.inf
    for cell, share in shares.items():
        if share is None or not 0 <= share <= most:
            cure = "Give true or false, Pass or Fail, or a share of revenue from 0 to 1."
            if share is not None and 1 < share <= 100:
                cure = "That looks like percent: divide the column by 100."
            ticker = scores.table.tickers[cells.index(cell)]
            raise InputError(f"{key} finds {cell!r} in {column!r}, for {ticker}. {cure}")
    partial = any(0 < share < 1 for share in shares.values() if share is not None)
    if business in FOSSIL_SHARES and partial and re.search("%|percent|pct", column, re.I):
        raise InputError(
            f"{column!r} sounds like percent, and {key} takes fractions. Divide it by 100 if "
            "it is, and rename it."
        )
    return _by_cell(scores.cells(column, key), shares.__getitem__)


def _answer(cell: Any) -> float | None:
    return _ANSWERS.get(str(cell).strip().lower())


def _share(cell: Any) -> float | None:
    return _FLAGS.get(str(cell).strip().lower(), as_float(cell))


def _by_cell(cells: list[Any], figure: Callable[[Any], Any]) -> Floats:
    figures = {cell: np.nan if cell is None else figure(cell) for cell in set(cells)}
    return np.array([figures[cell] for cell in cells], dtype=float)
