"""The checks of the keywords on providers, the climate rules, exclusions and the fund's name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, cast

from greenfolio._base.messages import InputError, did_you_mean, listing, wrong
from greenfolio._mandate import checks

#: For each standard, the fraction by which the carbon intensity must be below the index's, and the
#: article that requires it.
STANDARDS = {"paris-aligned": (0.5, 11), "climate-transition": (0.3, 9)}
#: The share of revenue from which a Paris-aligned fund excludes a company.
FOSSIL_SHARES = {"coal": 0.01, "oil": 0.1, "gas": 0.5, "power": 0.5}
#: The businesses in which any involvement excludes a company, under both standards.
CONDUCT = ("weapons", "tobacco", "norms", "harm")
SCOPES = (1, 2, 3)

_FOR_EVERY_NAME = ("weapons", "tobacco", "norms")
#: ESMA's guidelines on funds' names: the businesses that each kind of term excludes.
NAME_TERMS = dict.fromkeys(("transition", "social", "governance"), _FOR_EVERY_NAME) | dict.fromkeys(
    ("environmental", "impact", "sustainable"), (*_FOR_EVERY_NAME, *FOSSIL_SHARES)
)
_SYNONYMS = dict.fromkeys(("green", "climate", "esg", "sri"), "environmental") | {
    "sustainability": "sustainable"
}


def _table(key: str, value: Any, kinds: Mapping[str, checks.Kind]) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise wrong(key, value, f"a dict with keys among {listing(kinds, 20)}")
    for name in value:
        if name not in kinds:
            raise InputError(f"{key} has the unknown key {name!r}. {did_you_mean(name, kinds)}")
    given = ((name, each) for name, each in value.items() if each is not None)
    return {name: checks.checked(kinds[name], f"{key}[{name!r}]", each) for name, each in given}


_RATER = {
    "scale": checks.SCALE,
    "benchmark": checks.LEVEL,
    "demand": checks.LEVEL,
    "cash_score": checks.LEVEL,
    "unrated_score": checks.LEVEL,
    "demand_buffer": checks.NOT_NEGATIVE,
}


def _raters(key: str, value: Any) -> dict[str, dict[str, Any]] | None:
    if not isinstance(value, Mapping):
        raise wrong(
            key, value, "a dict by column, as in {'msci': {'scale': 'msci', 'demand': 'A'}}"
        )
    raters = {
        checks.NAME.check(key, column): _table(f"{key}[{column!r}]", terms, _RATER)
        for column, terms in value.items()
    }
    return raters or None


def _columns(key: str, value: Any) -> tuple[str, ...]:
    given = value if isinstance(value, (list, tuple)) else [value]
    columns = tuple(checks.NAME.check(key, column) for column in given)
    if not columns or len(set(columns)) < len(columns):
        raise wrong(key, value, "a column, or a list of different columns to add up")
    return columns


def _marking_column(key: str, value: Any) -> str | dict[str, tuple[str, ...]]:
    if not isinstance(value, Mapping):
        return str(checks.NAME.check(key, value))
    if len(value) != 1:
        raise wrong(key, value, "a column, or one with its groups, as in {'sector': ['Energy']}")
    return {checks.NAME.check(key, name): _columns(key, groups) for name, groups in value.items()}


def _exclusions(key: str, value: Any) -> dict[str, str]:
    return _table(key, value, dict.fromkeys((*CONDUCT, *FOSSIL_SHARES), checks.NAME))


def _name_terms(key: str, value: Any) -> tuple[str, ...] | None:
    terms = []
    for given in value if isinstance(value, (list, tuple, set)) else [value]:
        term = str(given).strip().lower()
        terms.append(_SYNONYMS.get(term, term))
        if terms[-1] not in NAME_TERMS:
            raise InputError(
                f"{key} takes the kinds of term in the fund's name, and {given!r} is not one. "
                f"Choose from: {listing([*NAME_TERMS, *_SYNONYMS])}. To show the name itself in a "
                "report, give it as title=."
            )
    return tuple(term for term in NAME_TERMS if term in terms) or None


def excluded_by_name(terms: Sequence[str]) -> list[str]:
    """The businesses that a fund with these terms in its name must exclude.

    The exclusions of all terms apply together, except that "transition" lifts the fossil fuel
    exclusions of "environmental".
    """
    counted = (term for term in terms if term != "environmental" or "transition" not in terms)
    return list(dict.fromkeys(business for term in counted for business in NAME_TERMS[term]))


MARKING_COLUMN = checks.Kind("marking", _marking_column)
EXCLUSIONS = checks.Kind("exclusions", _exclusions)
FUND_NAME = checks.Kind("terms", _name_terms)


def _cut(key: str, value: Any) -> float:
    if checks.number(key, value) >= 1:
        raise wrong(key, value, "a fraction below 1, such as 0.6 for 60%")
    return float(value)


def _scopes(key: str, value: Any) -> tuple[int, ...]:
    given = list(value) if isinstance(value, (list, tuple, set)) else [value]
    if not given or not all(checks.is_number(each) and each in SCOPES for each in given):
        raise wrong(key, value, "a list of scopes, such as [1, 2, 3]")
    return tuple(sorted(set(map(int, given))))


def _base_value(key: str, value: Any) -> float | dict[str, float]:
    values = checks.PER_ASSET.check(key, value)
    for each in values.values() if isinstance(values, dict) else [values]:
        checks.POSITIVE.check(key, each)
    return cast(float | dict[str, float], values)


_CLIMATE = {
    "standard": checks.one_of(*STANDARDS),
    "emissions": checks.Kind("name", _columns),
    "value": checks.NAME,
    "intensity": checks.NAME,
    "revenue": checks.NAME,
    "value_unit": checks.POSITIVE,
    "high_impact": MARKING_COLUMN,
    "exclusions": EXCLUSIONS,
    "cut": checks.Kind("number", _cut),
    "base_date": checks.DATE,
    "base_intensity": checks.POSITIVE,
    "base_value": checks.Kind("number", _base_value),
    "base_lag": checks.SPAN,
    "date": checks.DATE,
    "scopes": checks.Kind("name", _scopes),
}


def _climate(key: str, value: Any) -> dict[str, Any]:
    if isinstance(value, str):
        raise InputError(
            f"{key} needs the columns too, as in {{'standard': {value!r}, "
            "'emissions': ['scope1', 'scope2', 'scope3'], 'value': 'evic'}."
        )
    terms = _table(key, value, _CLIMATE)
    if "standard" not in terms:
        raise InputError(f"{key} needs a 'standard': {listing(map(repr, STANDARDS))}.")
    if ("emissions" in terms) == ("intensity" in terms) or not (
        "intensity" in terms or "value" in terms
    ):
        raise InputError(
            f"{key} needs either the columns 'emissions' (tonnes) and 'value' (millions of "
            "enterprise value), or the column 'intensity' (tonnes per million)."
        )
    return terms


def marking_columns(given: str | Mapping[str, Any] | None) -> list[str]:
    """The column behind a keyword that takes a column, or a column with some of its groups."""
    return [given] if isinstance(given, str) else list(given or ())


def climate_columns(terms: Mapping[str, Any]) -> list[str]:
    """Every column that `climate` names."""
    return [
        *terms.get("emissions", ()),
        *(terms[key] for key in ("value", "intensity", "revenue") if key in terms),
        *marking_columns(terms.get("high_impact")),
        *terms.get("exclusions", {}).values(),
    ]


RATERS = checks.Kind("raters", _raters)
CLIMATE = checks.Kind("climate", _climate)
