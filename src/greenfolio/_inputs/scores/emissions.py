"""Each asset's greenhouse gas emissions, checked for plausibility. Missing figures stay NaN."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import Figure, InputError, Notice, listing
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._mandate.checks import SCOPES

#: The largest emitters report about 2 billion tonnes, and the whole world less than 60.
_MOST_TONNES = 2e10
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
            tonnes = self.intensity * self.value
        else:
            tonnes = self._tonnes(terms["emissions"])
            self.intensity = tonnes / self.value
        self.tonnes: Floats = tonnes
        self.per_revenue: Floats = tonnes / self._revenue(terms)
        self._check_intensity()

    def _revenue(self, terms: Mapping[str, Any]) -> Floats:
        """Each asset's revenue in millions, with a negative revenue counted as missing.

        That is a warning and not an error, because a bank's revenue can be negative and no rule
        uses the revenue.
        """
        if "revenue" in terms:
            negative = self._scores.numbers(terms["revenue"], "climate['revenue']") < 0
            if labels := self._scores.assets.labels_of(negative):
                cause = f"{{assets}} have a negative {terms['revenue']}, which counts as missing."
                cure = "They are left out of the intensity per revenue."
                self.notices.append(Notice(Figure.CARBON, cause, cure, labels))
        return millions(self._scores, terms, "revenue")

    def _ready(self, column: str) -> Floats:
        intensity = _not_negative(self._scores, column, "intensity")
        if (none := intensity == 0).any():
            cause = f"{{assets}} have a {column} of 0, and count as emitting nothing."
            cure = "If the figure is just missing, leave the cell empty."
            labels = self._scores.assets.labels_of(none)
            self.notices.append(Notice(Figure.CARBON, cause, cure, labels))
        return intensity

    def _tonnes(self, columns: Sequence[str]) -> Floats:
        """Each asset's total emissions; NaN if one of the columns is empty or the sum is 0."""
        listed, named = self._scores.assets.listed, [set(named_scopes(each)) for each in columns]
        if any(one & other and len(one | other) > 1 for one, other in combinations(named, 2)):
            cause = (
                f"climate['emissions'] adds up {listing(columns)}, which overlap by their names."
            )
            self.notices.append(Notice(Figure.CARBON, cause, "Give each scope once."))
        tonnes = np.sum(
            [_not_negative(self._scores, each, "emissions") for each in columns], axis=0
        )
        if (absurd := tonnes > _MOST_TONNES).any():
            raise InputError(
                f"The emissions of {listed(absurd)} pass {_MOST_TONNES / 1e9:g} billion tonnes, a "
                "third of the world's. Give tonnes, not kilograms, or correct the cells."
            )
        if (none := tonnes == 0).any():
            cause = "{assets} have emissions of 0, which no company has, so they count as missing."
            labels = self._scores.assets.labels_of(none)
            self.notices.append(Notice(Figure.CARBON, cause, "Fill them in.", labels))
        return np.where(none, np.nan, tonnes)

    def _check_intensity(self) -> None:
        if (absurd := self.intensity > _MOST_INTENSITY).any():
            raise InputError(
                f"{self._scores.assets.listed(absurd)} would emit up to "
                f"{np.nanmax(self.intensity):.3g} tonnes per million of value, which is absurd. "
                "Correct the cells: emissions are in tonnes, and values in millions."
            )
        known = self.intensity[self.intensity > 0]
        if (
            len(known)
            and not _USUAL_INTENSITY[0] < (usual := np.median(known)) < _USUAL_INTENSITY[1]
        ):
            cause = (
                f"The median company emits {usual:.3g} tonnes per million of value, where some "
                "hundred are usual."
            )
            cure = (
                "Give emissions in tonnes; if values are not in millions, give "
                "climate['value_unit'], such as 1 for plain euros."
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
    amounts = scores.numbers(terms[key], f"climate[{key!r}]") * (terms.get("value_unit", 1e6) / 1e6)
    return np.where(amounts > 0, amounts, np.nan)


def _not_negative(scores: AssetScores, column: str, key: str) -> Floats:
    figures = scores.numbers(column, f"climate[{key!r}]")
    if (figures < 0).any():
        raise InputError(
            f"{column!r} is negative for {scores.assets.listed(figures < 0)}, down to "
            f"{np.nanmin(figures):g}. Give gross figures, and leave a missing one empty."
        )
    return figures
