"""ISINs, SEDOLs and CUSIPs, which name a security whatever its ticker or its name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

from greenfolio._base.text import ticker_key

#: In the order in which they are trusted.
KINDS = ("ISIN", "SEDOL", "CUSIP")
Codes = dict[str, str]
_SHAPES = {
    "ISIN": re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d"),
    "SEDOL": re.compile(r"[B-DF-HJ-NP-TV-Z0-9]{6}\d"),
    "CUSIP": re.compile(r"[A-Z0-9*@#]{8}\d"),
}
#: An ISIN within a text.
ISIN = re.compile(rf"\b{_SHAPES['ISIN'].pattern}\b")
_LENGTHS = {"ISIN": 12, "SEDOL": 7, "CUSIP": 9}


def code_kind(name: Any, cells: Sequence[Any]) -> str | None:
    """The kind of code that a column holds: by its name, or else by its check digits."""
    for kind in KINDS:
        if re.search(rf"(?<![a-z]){kind}", str(name), re.I):
            return kind
    sample = [
        cell.strip().upper() for cell in cells[:40] if isinstance(cell, str) and len(cell) > 5
    ]
    if 2 * len(sample) <= sum(isinstance(cell, str) and bool(cell) for cell in cells[:40]):
        return None
    return next(
        (kind for kind in KINDS if sum(is_code(cell, kind) for cell in sample) > 0.7 * len(sample)),
        None,
    )


def is_code(text: str, kind: str) -> bool:
    """Whether the text is a code of this kind.

    The shape is enough to recognize an ISIN. A SEDOL or a CUSIP also needs a valid check digit.
    """
    if not _SHAPES[kind].fullmatch(text):
        return False
    from stdnum import cusip
    from stdnum.gb import sedol

    return kind == "ISIN" or bool((sedol if kind == "SEDOL" else cusip).is_valid(text))


def codes_by_row(columns: Iterable[tuple[Any, Sequence[Any]]], rows: int) -> list[Codes]:
    """Each row's codes, from the named columns that hold any."""
    found: list[Codes] = [{} for _ in range(rows)]
    for name, cells in columns:
        if kind := code_kind(name, cells):
            spelt = {cell: _with_national(kind, _code(cell, kind)) for cell in set(cells)}
            found = [spelt[cell] | codes for cell, codes in zip(cells, found, strict=True)]
    return found


def differ(one: Codes, other: Codes) -> bool:
    """Whether the codes name different securities, by the most trusted kind that both have."""
    return next((one[k] != other[k] for k in KINDS if k in one and k in other), False)


def _code(cell: Any, kind: str) -> str:
    """The cell as a code of this kind; empty if it is not one.

    Leading zeros that a spreadsheet dropped are restored. The dashes or zeros with which vendors
    fill blanks count as empty.
    """
    text = ticker_key(cell)
    text = text.zfill(_LENGTHS[kind]) if text.isdigit() else text
    return text if _SHAPES[kind].fullmatch(text) and text.strip("0") else ""


def _with_national(kind: str, code: str) -> Codes:
    """The code, plus the CUSIP within a US or Canadian ISIN, or the SEDOL within a British one."""
    if kind == "ISIN" and code[:2] in ("US", "CA"):
        return {kind: code, "CUSIP": code[2:11]}
    if kind == "ISIN" and code[:4] == "GB00":
        return {kind: code, "SEDOL": code[4:11]}
    return {kind: code} if code else {}
