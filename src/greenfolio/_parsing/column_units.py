"""The unit of a column of figures: as a user or a file states it, and its mark in a frame.

pandas keeps `attrs` through arithmetic. So a mark remembers the column's values, and holds only
while the column has no others.
"""

from __future__ import annotations

import re
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.frames import UNITS, Shared
from greenfolio._base.messages import wrong
from greenfolio._parsing.spellings import named_unit

SHARE, MONEY, TONNES = "share", "money", "tonnes"


class ColumnUnit(NamedTuple):
    """What a column measures, and how much one of its units is.

    `size` is in fractions, in millions or in tonnes. It is None for money of an unknown multiple.
    """

    kind: str
    size: float | None = 1.0
    currency: str = ""

    def __str__(self) -> str:
        words = _MULTIPLES if self.kind == MONEY else _PLAIN_UNITS
        size = self.size if self.kind == MONEY else self
        name = next((word for word, each in words.items() if each == size), "")
        return f"{self.currency} {name}".strip()


FRACTION, PERCENT, BASIS_POINTS = (ColumnUnit(SHARE, size) for size in (1.0, 1e-2, 1e-4))
_PLAIN_UNITS = {
    **dict.fromkeys(("percent", "%", "per cent", "pct"), PERCENT),
    **dict.fromkeys(("basis points", "bp", "bps"), BASIS_POINTS),
    **dict.fromkeys(("fraction", "fractions"), FRACTION),
    **dict.fromkeys(("tonnes", "t"), ColumnUnit(TONNES)),
    **dict.fromkeys(("kilotonnes", "kt"), ColumnUnit(TONNES, 1e3)),
    **dict.fromkeys(("megatonnes", "mt"), ColumnUnit(TONNES, 1e6)),
    **dict.fromkeys(("kilograms", "kg"), ColumnUnit(TONNES, 1e-3)),
}
_MULTIPLES = {
    **dict.fromkeys(("units", "unit"), 1e-6),
    **dict.fromkeys(("thousands", "thousand", "k", "000", "000s", "tsd"), 1e-3),
    **dict.fromkeys(("millions", "million", "m", "mn", "mm", "mio"), 1.0),
    **dict.fromkeys(("billions", "billion", "bn", "mrd"), 1e3),
}
_PERCENT_NAME = re.compile(r"%|percent\b|\bpct|_pct|percent_", re.I)
_BASIS_POINTS_NAME = re.compile(r"(?i)basis ?points|[(\[_ ]bps?\b")
_RATIO_NAME = re.compile(r"(?i)/|\bper\b|_per_")
_OF_TONNES = r"[ ._]*(of )?(metric[ _])?(t\b|t_|tco2|ton)"
#: "mt" and "MT" often mean metric tons, so only "Mt" is a million tonnes.
_TONNES_NAMES = {
    rf"(?i)(?<![a-z])(kt(co2|\b|_)|(thousands?|tausend|tsd|ths?){_OF_TONNES})|000s?{_OF_TONNES}"
    r"|kiloton|gigagram|(?-i:(?<![A-Za-z])Gg(?![a-z]))": 1e3,
    rf"(?<![A-Za-z])(Mt|Tg)(CO2|\b|_)|(?i:megaton|(million(s|en)?|mio){_OF_TONNES})": 1e6,
}
_EXPECTED = (
    "'percent', 'basis points', 'fraction', 'kilotonnes', or money such as 'USD thousands', "
    "'EUR millions' or 'billions'"
)


def stated_unit(key: str, text: Any) -> ColumnUnit:
    """The unit that a user wrote. A currency alone has no `size`."""
    words = str(text).split()
    if (plain := _PLAIN_UNITS.get(" ".join(words).lower())) is not None:
        return plain
    sizes = [_MULTIPLES[word.lower()] for word in words if word.lower() in _MULTIPLES]
    codes = [word for word in words if word.lower() not in _MULTIPLES]
    codes = [named_unit(word) or word for word in codes]
    is_code = all(re.fullmatch("[A-Z]{3}", code) for code in codes)
    if not isinstance(text, str) or not words or len(sizes) > 1 or len(codes) > 1 or not is_code:
        raise wrong(key, text, _EXPECTED)
    return ColumnUnit(MONEY, sizes[0] if sizes else None, codes[0] if codes else "")


def sounds_like_percent(name: Any) -> bool:
    return _PERCENT_NAME.search(str(name)) is not None


def unit_in_name(name: str, values: Floats) -> ColumnUnit | None:
    """The unit in a column's name, as in "Coal (%)" or "revenue_kusd", if the values agree."""
    if _BASIS_POINTS_NAME.search(name):
        return BASIS_POINTS
    if sounds_like_percent(name):  # fractions are often called percentages too
        return PERCENT if np.abs(np.nan_to_num(values)).max(initial=0) > 1 else None
    if not _RATIO_NAME.search(name):
        for pattern, size in _TONNES_NAMES.items():
            if re.search(pattern, name):
                return ColumnUnit(TONNES, size)
    name = re.sub(r"\bT(EUR|USD|CHF|SEK|NOK|DKK)\b", r"\1 thousands", name)
    currency = named_unit(name)
    words = re.findall(r"[a-z]+|\d+s?", name.lower().replace(currency.lower() or "\n", " "))
    sizes = {_MULTIPLES[x] for x in words[1:] if x in _MULTIPLES and (currency or len(x) > 1)}
    is_other = _RATIO_NAME.search(name) or "co2" in name.lower()
    if len(sizes) == 1 and sizes <= {1e-3, 1e3} and not is_other:
        return ColumnUnit(MONEY, sizes.pop(), currency)
    return None


class _Marks(Shared, dict[str, list[Any]]):
    """Each column's unit and a checksum of its values. Parquet stores these, but not `figures`."""

    figures: dict[str, Floats]


def mark_columns(frame: pd.DataFrame, units: Mapping[Any, ColumnUnit]) -> None:
    marks = _Marks()
    marks.figures = {}
    for name, unit in units.items():
        if (figures := _figures(frame[name])) is not None:
            marks[str(name)], marks.figures[str(name)] = [*unit, _checksum(figures)], figures
    frame.attrs.pop(UNITS, None)
    if marks:
        frame.attrs[UNITS] = marks


def marked_units(frame: Any) -> dict[Any, ColumnUnit]:
    """The unit of each column whose mark still holds. A renamed column keeps its mark."""
    marks = getattr(frame, "attrs", {}).get(UNITS)
    if not marks:
        return {}
    table = pd.DataFrame(frame)
    gone = [name for name in marks if name not in set(map(str, table.columns))]
    found = {}
    for name, column in table.items():
        own = [str(name)] if str(name) in marks else gone
        if own and (figures := _figures(column)) is not None:
            holding = (each for each in own if _holds(marks, each, figures, each == str(name)))
            if (mark := next(holding, None)) is not None:
                found[name] = ColumnUnit(*marks[mark][:-1])
    return found


def _holds(marks: Any, name: str, figures: Floats, may_be_part: bool) -> bool:
    """Whether the figures are the marked ones, or if they `may_be_part`, some of them."""
    if _checksum(figures) == marks[name][-1]:
        return True
    if not (may_be_part and isinstance(marks, _Marks)) or len(figures) == len(marks.figures[name]):
        return False
    return bool(np.isin(figures, marks.figures[name]).all())


def _figures(column: Any) -> Floats | None:
    """The sorted values of a numeric column, without 0, which is the same in any unit."""
    if column.ndim != 1 or column.dtype.kind not in "fiu":
        return None
    values = np.nan_to_num(column.to_numpy(dtype=float, na_value=np.nan))
    return np.sort(values[values != 0])


def _checksum(figures: Floats) -> int:
    return zlib.crc32(figures.tobytes())


def per_whole(unit: ColumnUnit | None) -> int:
    """How many of a column's units make 100%: 100 for percent, and 1 unless it holds shares."""
    return round(1 / unit.size) if unit is not None and unit.kind == SHARE and unit.size else 1


def units_advice(column: Any, unit: Any) -> str:
    """The keyword that states a column's unit, ready to paste."""
    keyword = f"read_scores(..., units={{{column!r}: {str(unit)!r}}})"
    return f"{keyword}, or --scores-units '{column}={unit}'"
