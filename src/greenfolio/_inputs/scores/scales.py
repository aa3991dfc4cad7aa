"""Providers' scales, and the map between a user's units and ratings on [0, 1].

To add a scale, list it in SCALES.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError, did_you_mean
from greenfolio._parsing import labels as names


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
            step = int(
                self.rating(score) * len(self.grades) + (-1e-10 if self.upper_edges else 1e-9)
            )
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
    name = _OTHER_NAMES.get(names.word(scale), names.word(scale))
    for known in SCALES.values():
        if names.word(known.name) == name:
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
