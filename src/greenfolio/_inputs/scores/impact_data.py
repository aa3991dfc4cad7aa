"""Finds and checks the company figures behind SFDR's principal adverse impact indicators."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import Figure, InputError, did_you_mean, give, warn, wrong
from greenfolio._inputs.company_values import (
    currency_of_values,
    money_columns,
    with_converted_columns,
)
from greenfolio._inputs.scores.activities import involvement, nace_sections
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._inputs.scores.emissions import Emissions, millions, named_scopes, scopes_of
from greenfolio._mandate import checks
from greenfolio._mandate.checks import SCOPES
from greenfolio._mandate.mandate import Mandate
from greenfolio._mandate.money import Money
from greenfolio._parsing import labels as names

SCOPE_KEYS = ("scope1", "scope2", "scope3")
_AMOUNTS = (*SCOPE_KEYS, "energy", "water", "waste")
_FRACTIONS = ("non_renewable_consumption", "non_renewable_production", "pay_gap", "board_diversity")
_FLAGS = ("fossil_fuel", "biodiversity", "norms", "no_compliance", "weapons")
KEYS = ("value", "revenue", "nace", *_AMOUNTS, *_FRACTIONS, *_FLAGS)
#: The column names that are recognized without `columns=`, where they differ from the key. A column
#: named just "water" or "energy" is more often a score than an amount.
_USUAL_NAMES = {
    "value": ("evic", "enterprisevalue"),
    "energy": ("energygwh", "energyconsumption"),
    "water": ("emissionstowater", "wateremissions"),
    "waste": ("hazardouswaste",),
    "biodiversity": ("harmsbiodiversity",),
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
        unit = given.pop("value_unit", climate.get("value_unit", 1e6))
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
        self.figures = {
            key: self._read(key, name)
            for key, name in columns.items()
            if key in (*_AMOUNTS, *_FRACTIONS, *_FLAGS)
        }
        self.figures |= {key: millions(scores, terms | {"value_unit": unit}, key) for key in terms}
        self.sections = self._sections()
        scopes = [columns[key] for key in SCOPE_KEYS if key in columns]
        if scopes and "value" in terms:
            checked = Emissions(scores, terms | {"emissions": scopes, "value_unit": unit})
            notices = checked.notices if len(scopes) == len(SCOPES) else ()
            give(replace(each, cure=each.cure.replace("climate[", "columns[")) for each in notices)
        self._doubt_revenue()
        self._add_total(climate)

    def dates_of_values(self) -> Any:
        """The date of each company's value; None if the scores have no dates."""
        return self._scores.dates(self.columns["value"], "columns['value']")

    def _read(self, key: str, column: str) -> Floats:
        scores, where = self._scores, f"columns[{key!r}]"
        if key in _FLAGS:
            return np.asarray(np.sign(involvement(scores, column, key, where)))
        figures = scores.numbers(column, where)
        if key in _FRACTIONS and (figures > 1).any():
            raise InputError(
                f"{where} takes fractions, but {column!r} reaches {np.nanmax(figures):g}. If it is "
                "in percent, divide it by 100."
            )
        if key != "pay_gap" and (figures < 0).any():
            raise InputError(
                f"{column!r} is negative for {scores.assets.listed(figures < 0)}. Correct it, and "
                "leave a missing figure empty."
            )
        return figures

    def _doubt_revenue(self) -> None:
        """Warn if revenue and value seem to be in different units.

        Most companies' revenue is between a tenth of their value and twice their value.
        """
        ratios = np.atleast_1d(
            self.figures.get("revenue", np.nan) / self.figures.get("value", np.nan)
        )
        if (known := ratios[np.isfinite(ratios)]).size and not 0.005 < np.median(known) < 50:
            cause = f"The median company's revenue is {np.median(known):.3g} times its value."
            warn(cause, "Give both in the same unit.", Figure.CARBON)

    def _sections(self) -> list[str | None] | None:
        if "nace" not in self.columns:
            return None
        return nace_sections(self._scores, self.columns["nace"], "columns['nace']")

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
