"""Check the value of a keyword, and warn if it looks like a percentage."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import field
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._base.messages import Figure, InputError, Notice, did_you_mean, listing, warn, wrong
from greenfolio._mandate.units import Unit
from greenfolio._parsing import labels as names
from greenfolio._parsing.labels import looks_like_date
from greenfolio._parsing.spellings import read_number

# The kinds of value that a keyword can take, each with its check.
#
# A check returns the value in one plain form (numbers, tuples, dicts), so that a
# mandate compares equal to its copy from TOML and shares nothing with its inputs.


Range = tuple[float | None, float | None]
#: A basket, its annual return, and the confidence in that.
ReturnView = tuple[dict[str, float], float, float]
#: In limits by ticker or by group, the key for all that are not named.
OTHERS = "*"
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d.*)?")
#: The kinds that may have dates in them, beside `LEVEL`. Raters and climate check each key.
_WITH_DATES = (
    *("rate", "index", "mean", "covariance", "series", "exchange rates", "schedule"),
    *("raters", "climate", "rules", "funds"),
)


class Kind(NamedTuple):
    name: str
    check: Callable[[str, Any], Any]


def is_number(value: object) -> bool:
    return type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))


def number(key: str, value: Any) -> float:
    if not is_number(value) or not abs(value if isinstance(value, int) else float(value)) < 1e100:
        raise wrong(key, value, "a finite number")
    return float(value)


def _not_negative(key: str, value: Any) -> float:
    if number(key, value) < 0:
        raise wrong(key, value, "0 or more")
    return float(value)


def _positive(key: str, value: Any) -> float:
    if number(key, value) <= 0:
        raise wrong(key, value, "above 0")
    return float(value)


def count(key: str, value: Any) -> int:
    if number(key, value) < 1 or value != int(value):
        raise wrong(key, value, "a whole number above 0")
    return int(value)


def _whole(key: str, value: Any) -> int:
    if number(key, value) < 0 or value != int(value):
        raise wrong(key, value, "a whole number, 0 or more")
    return int(value)


def _switch(key: str, value: Any) -> bool:
    if type(value).__name__ not in ("bool", "bool_"):
        raise wrong(key, value, "true or false")
    return bool(value)


def _name(key: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    if not is_number(value) or not abs(value) < 2**63 or value != int(value):
        raise wrong(key, value, "a name")
    return str(int(value))


def _pairs(key: str, value: Any, expected: str) -> list[tuple[Any, Any]]:
    """The (label, value) pairs of a dict or a Series.

    A list is refused: it has no labels, and values are never matched by position.
    """
    if getattr(value, "ndim", 1) == 2 and "weight" in getattr(value, "columns", ()):
        value = value["weight"]
    if not hasattr(value, "items") or getattr(value, "ndim", 1) != 1:
        raise wrong(key, value, expected)
    if isinstance(value, Mapping):
        return list(value.items())
    present = value.dropna()
    return list(zip(present.index.tolist(), present.tolist(), strict=True))


def _unique(key: str, pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    table = dict(pairs)
    if clashes := [label for label, value in pairs if table[label] != value]:
        raise InputError(f"{key} gives two values for {listing(clashes)}. Keep one of each.")
    return table


def _open_end(key: str) -> float | None:
    """The value that means "no limit": inf for a max_ keyword, -inf for min_, or else None."""
    return {"max_": math.inf, "min_": -math.inf}.get(key[:4])


def _by_ticker(key: str, value: Any, skipped: float | None = None) -> list[tuple[str, float]]:
    pairs = _pairs(key, value, "a Series or dict by ticker")
    if all(type(t) is str and type(x) is float and abs(x) < 1e100 for t, x in pairs):
        return pairs
    pairs = [(t, x) for t, x in pairs if not (is_number(x) and x == skipped)]
    return [(_name(f"A ticker in {key}", t), number(f"{key}[{t!r}]", x)) for t, x in pairs]


def _per_asset(key: str, value: Any, check: Callable[[str, Any], float] = number) -> Any:
    if not hasattr(value, "items"):
        if not is_number(value):
            raise wrong(key, value, "a number, or a Series or dict by ticker")
        return check(key, value)
    limits = _unique(key, _by_ticker(key, value, _open_end(key)))
    if check is not number:
        limits = {ticker: check(f"{key}[{ticker!r}]", x) for ticker, x in limits.items()}
    if OTHERS in limits:  # then a ticker without a limit must stay named, to be exempt
        pairs = _pairs(key, value, "")
        limits |= {_name(key, ticker): float(x) for ticker, x in pairs if x == _open_end(key)}
    return limits


def _sizes(key: str, value: Any) -> Any:
    return _per_asset(key, value, _not_negative)


def _weights(key: str, value: Any) -> dict[str, float]:
    weights: dict[str, float] = {}
    for ticker, weight in _by_ticker(key, value):
        weights[ticker] = weights.get(ticker, 0.0) + weight
    return weights


class Default(str):
    """A default value, which can be told from the same value given by the user."""


def _score(key: str, value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if not is_number(value):
        raise wrong(key, value, "a score, a grade, 'median', 'mean' or a quantile such as 'q75'")
    return number(key, value)


def date(key: str, value: Any) -> dt.date:
    if hasattr(value, "to_timestamp"):
        value = value.to_timestamp(how="end")
    try:
        value = dt.datetime.fromisoformat(value) if isinstance(value, str) else value
        return dt.date(value.year, value.month, value.day)
    except (ValueError, AttributeError, TypeError):
        raise wrong(key, value, "a date such as 2024-01-31") from None


def dated(check: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    """Extend a check to a Series of such values by date."""

    def by_date(key: str, value: Any) -> Any:
        if not hasattr(value, "items"):
            return check(key, value)
        pairs = _pairs(key, value, "one value, or a Series by date")
        if not pairs:
            raise InputError(f"{key} is an empty Series. Give at least one dated value.")
        first = pairs[0][0]
        is_ticker = isinstance(first, str) and first[:1].isalpha() and not looks_like_date(first)
        if key == "benchmark" and is_ticker:
            raise InputError(
                "benchmark is the score that parts brown assets from green ones, and this is a "
                "table by ticker. Give the index as index_weights=."
            )
        by_day = [(date(f"Each label of {key}", day), check(key, x)) for day, x in pairs]
        return dict(sorted(_unique(key, by_day).items()))

    return by_date


def _rate(key: str, value: Any) -> float:
    if abs(number(key, value)) >= 1:
        raise InputError(
            f"{key}={value:g} means {value:.0%} a year. Give a fraction: "
            f"{key}={value / 100:g} for {value:g}%."
        )
    return float(value)


def _scale(key: str, value: Any) -> str | tuple[float, float]:
    if isinstance(value, str):
        return value
    if not isinstance(value, (tuple, list)) or len(value) != 2 or value[0] == value[1]:
        raise wrong(key, value, "a scale's name, or two different numbers (worst, best)")
    return number(key, value[0]), number(key, value[1])


def _tickers(key: str, value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        value = [value]
    if not isinstance(value, Iterable) or isinstance(value, Mapping):
        raise wrong(key, value, "a list of tickers")
    return tuple(_name(f"A ticker in {key}", ticker) for ticker in value)


class Percentage(float):
    """A fraction that was written with a % sign, and so means the same in a column of any unit."""

    def __repr__(self) -> str:
        return repr(self.written)

    @property
    def written(self) -> str:
        return f"{100 * self:.12g}%"


def bound(key: str, value: Any) -> float:
    """One end of a range: a number, or a percentage such as "30%"."""
    read = read_number(value) if isinstance(value, str) else None
    if read is not None and read.percent and read.as_point is not None:
        return Percentage(read.as_point / 100)
    return value if isinstance(value, Percentage) else number(key, value)


def _range(key: str, value: Any) -> Range:
    if not isinstance(value, (tuple, list)) or len(value) != 2:
        raise wrong(key, value, "a pair (lowest, highest), with None for an open end")
    low = None if value[0] is None or value[0] == -math.inf else bound(key, value[0])
    high = None if value[1] is None or value[1] == math.inf else bound(key, value[1])
    if low is not None and high is not None and low > high:
        raise wrong(key, value, "a pair with the lowest first")
    return low, high


def _ranges(key: str, value: Any) -> dict[str, Range]:
    pairs = _pairs(key, value, "a dict of (lowest, highest) by name")
    return {_name(key, name): _range(f"{key}[{name!r}]", pair) for name, pair in pairs}


def _groups(key: str, value: Any) -> dict[str, Range | dict[str, Range]]:
    groups: dict[str, Range | dict[str, Range]] = {}
    for column, limits in _pairs(key, value, "a dict such as {'Sector': (0, 0.25)}"):
        where = f"{key}[{column!r}]"
        nested = isinstance(limits, Mapping)
        groups[_name(key, column)] = _ranges(where, limits) if nested else _range(where, limits)
    return groups


def _schedule(key: str, value: Any) -> Any:
    """Dates become a sorted tuple. Anything else is checked where it is used."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return value
    if not (days := sorted({date(f"Each date of {key}", each) for each in value})):
        raise InputError(f"{key} is an empty list. Give at least one date.")
    return tuple(days)


def _drift(key: str, value: Any) -> Any:
    if is_number(value) and 0 < value < 1:
        raise wrong(key, value, "a span of time such as '3M', from which the margins follow")
    return _span(key, value)


def _span(key: str, value: Any) -> str | float:
    """A length of time in a form that a file can hold."""
    if isinstance(value, dt.timedelta) and value == dt.timedelta(days=value.days):
        return f"{value.days}D"
    if type(value) is pd.DateOffset and len(value.kwds) == 1:
        ((unit, length),) = value.kwds.items()
        if unit in ("days", "weeks", "months", "years"):
            return f"{length * value.n}{unit[0].upper()}"
    if is_number(value):
        return int(value) if _not_negative(key, value).is_integer() else float(value)
    if not isinstance(value, str):
        raise wrong(key, value, "a span of time such as '90D', '6M' or '3Y'")
    return value


def _lots(key: str, value: Any) -> Any:
    return value if isinstance(value, str) else _per_asset(key, value)


def _share(key: str, value: Any) -> float:
    if not 0 <= number(key, value) <= 1:
        raise wrong(key, value, "a fraction from 0 to 1")
    return float(value)


def one_of(*choices: str) -> Kind:
    def chosen(key: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"{key}={value!r} is unknown. {did_you_mean(value, choices)}")
        return value

    return Kind("name", chosen)


def _views(key: str, value: Any) -> tuple[ReturnView, ...]:
    expected = "a list such as [({'MSFT': 1}, 0.12), ({'KO': 1, 'PEP': -1}, 0.02, 0.8)]"
    if not isinstance(value, (list, tuple)):
        raise wrong(key, value, expected)
    views = []
    for view in value:
        if not isinstance(view, (list, tuple)) or len(view) not in (2, 3):
            raise wrong(key, value, expected)
        if not any((basket := _weights(f"A basket in {key}", view[0])).values()):
            raise InputError(f"A basket in {key} is empty. Give it at least one ticker.")
        confidence = _share(f"A confidence in {key}", view[2]) if len(view) == 3 else 0.5
        views.append((basket, _rate(key, view[1]), confidence))
    return tuple(views)


SHARE = Kind("number", _share)
COSTS = Kind("costs", _sizes)
VIEWS = Kind("views", _views)
NUMBER = Kind("number", number)
NOT_NEGATIVE = Kind("number", _not_negative)
POSITIVE = Kind("number", _positive)
COUNT = Kind("number", count)
AMOUNT = Kind("amount", number)
LEAST_AMOUNT = Kind("amount", _not_negative)
WHOLE = Kind("number", _whole)
SCHEDULE = Kind("schedule", _schedule)
LOTS = Kind("lots", _lots)
DATE = Kind("date", date)
SWITCH = Kind("switch", _switch)
NAME = Kind("name", _name)
SCALE = Kind("scale", _scale)
SCORE = Kind("score", _score)
LEVEL = Kind("score", dated(_score))
DEMAND = Kind("score", lambda key, value: value if value is False else LEVEL.check(key, value))
RATE = Kind("rate", dated(_rate))
PER_ASSET = Kind("limit", _per_asset)
SIZES = Kind("limit", _sizes)
WEIGHTS = Kind("weights", _weights)
GROUPS = Kind("groups", _groups)
RANGES = Kind("ranges", _ranges)
SPAN = Kind("name", _span)
DRIFT = Kind("name", _drift)
#: A value that is accepted as given here, and checked where it is used, since that needs the data.
OPEN = Kind("name", lambda key, value: value)


def term(
    kind: Kind,
    text: str,
    default: object = None,
    unit: Unit | None = None,
) -> Any:
    """A keyword's field: the one definition behind its check, its flag and its help.

    `unit` decides how its limit is printed, and which values look like a mistake, such as a
    percentage in place of a fraction.
    """
    about = {"kind": kind, "help": text, "unit": unit}
    return field(default=default, metadata=about)


def same_term(holder: Any, key: str, kind: Kind | None = None, default: object = None) -> Any:
    """The field `key` of the dataclass `holder`, for another that may take more kinds of value."""
    about = holder.__dataclass_fields__[key].metadata
    return term(kind or about["kind"], about["help"], default)


def not_by_date(key: str) -> InputError:
    return InputError(
        f"{key} is given by date, but it holds on every date alike. Give it without dates, and "
        "make a call for each period in which it differs."
    )


def _has_dates(value: Any) -> bool:
    """Whether the value, or a part of it, is a table with dates for its labels or its cells."""
    if isinstance(value, (pd.Series, pd.DataFrame)):
        firsts = [*value.index[:1].to_frame().to_numpy().ravel()]
        return any(map(_is_date, firsts + (list(value.iloc[:1]) if value.ndim == 1 else [])))
    if isinstance(value, Mapping):
        return _is_date(next(iter(value), None)) or _has_dates(list(value.values()))
    parts = value if isinstance(value, (list, tuple)) else ()
    return any(_has_dates(part) for part in parts if not isinstance(part, (str, float)))


def _is_date(label: Any) -> bool:
    if isinstance(label, str):
        return _ISO_DATE.fullmatch(label) is not None
    return isinstance(label, (dt.date, pd.Period, np.datetime64))


def checked(kind: Kind, key: str, value: Any) -> Any:
    """The value in its plain form. Dates in it are refused, unless its kind honours them."""
    parts = value
    if kind is GROUPS and isinstance(value, Mapping):  # a group may be a date, such as a maturity
        parts = [list(x.values()) if isinstance(x, Mapping) else x for x in value.values()]
    if kind not in (LEVEL, DEMAND) and kind.name not in _WITH_DATES and _has_dates(parts):
        raise not_by_date(key)
    return kind.check(key, value)


def check_fields(terms: Any) -> None:
    """Check and normalise, in place, the fields of a frozen dataclass."""
    values = vars(terms)
    for key, spec in terms.__dataclass_fields__.items():
        if (value := values[key]) is not spec.default:
            is_open = value is None or (type(value) is float and value == _open_end(key))
            values[key] = spec.default if is_open else checked(spec.metadata["kind"], key, value)


# The check of `exclude`: a list of tickers, or a table or a mask that stands for its rows.


def _bans(key: str, value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = _tickers_of_table(key, value)
    elif isinstance(value, pd.Series) and _is_mask(value):
        value = _labels(key, value)[value.astype("boolean").to_numpy(bool, na_value=False)]
    elif isinstance(value, pd.Series) and _are_scores(value):
        value = _labels(key, value)
    else:
        return _tickers(key, value)
    return _tickers(key, value.unique())


def _tickers_of_table(key: str, table: pd.DataFrame) -> Any:
    header = table.columns.tolist()
    column = names.find(header, names.PLAIN_TICKER if _has_labels(table) else names.TICKER)
    if (date := names.find(header, names.DATE)) is not None:
        if set(range(len(header))) <= {date, column}:
            raise not_by_date(key)
        if table.iloc[:, date].nunique() > 1:
            warn(f"{key} is a table with dates, but its tickers are banned on every date.")
    if column is None or names.word(table.index.name) in names.TICKER:
        return _labels(key, table)
    return table.iloc[:, column]


def _has_labels(table: Any) -> bool:
    """Whether the index is more than the numbers of the rows."""
    return bool(table.index.dtype.kind not in "iu" or table.index.name is not None)


def _labels(key: str, table: Any) -> Any:
    if isinstance(table.index, pd.RangeIndex) and len(table):
        raise InputError(
            f"{key} has row numbers in place of tickers. Index it by ticker, or give a list."
        )
    return table.index


def _is_mask(series: pd.Series[Any]) -> bool:
    return pd.api.types.infer_dtype(series) == "boolean" or set(series.dropna()) == {0, 1}


def _are_scores(series: pd.Series[Any]) -> bool:
    """Whether the values are figures about the labels. Tickers may be whole numbers too."""
    if names.word(series.name) in names.TICKER:
        return False
    if pd.api.types.is_numeric_dtype(series):
        return _has_labels(series) or bool((series.dropna() % 1).any())
    are_grades = all(names.GRADE.fullmatch(str(cell)) for cell in series.dropna())
    return are_grades and series.name is not None and _has_labels(series)


BANS = Kind("tickers", _bans)


# The checks of the keywords on providers, the climate rules, exclusions and the fund's name.


#: For each standard, the fraction by which the carbon intensity must be below the index's, and the
#: article that requires it.
STANDARDS = {"paris-aligned": (0.5, 11), "climate-transition": (0.3, 9)}
#: The least yearly cut on the path of article 7.
YEARLY_CUT = 0.07
#: The share of revenue from which a Paris-aligned fund excludes a company.
FOSSIL_SHARES = {"coal": 0.01, "oil": 0.1, "gas": 0.5, "power": 0.5}
#: The businesses in which any involvement excludes a company, under both standards.
CONDUCT = ("weapons", "tobacco", "norms", "harm")
SCOPES = (1, 2, 3)

_FOR_EVERY_NAME = ("weapons", "tobacco", "norms")
#: ESMA's guidelines on funds' names: the businesses that each kind of term excludes.
NAME_TERMS = {
    **dict.fromkeys(("transition", "social", "governance"), _FOR_EVERY_NAME),
    **dict.fromkeys(("environmental", "impact", "sustainable"), (*_FOR_EVERY_NAME, *FOSSIL_SHARES)),
}
_SYNONYMS = dict.fromkeys(("green", "climate", "esg", "sri"), "environmental")
_SYNONYMS["sustainability"] = "sustainable"


def _table(key: str, value: Any, kinds: Mapping[str, Kind]) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise wrong(key, value, f"a dict with keys among {listing(kinds, 20)}")
    for name in value:
        if name not in kinds:
            raise InputError(f"{key} has the unknown key {name!r}. {did_you_mean(name, kinds)}")
    given = ((name, each) for name, each in value.items() if each is not None)
    return {name: checked(kinds[name], f"{key}[{name!r}]", each) for name, each in given}


_RATER = {
    "scale": SCALE,
    "benchmark": LEVEL,
    "demand": DEMAND,
    "cash_score": LEVEL,
    "unrated_score": LEVEL,
    "demand_buffer": NOT_NEGATIVE,
}


def _raters(key: str, value: Any) -> dict[str, dict[str, Any]] | None:
    if not isinstance(value, Mapping):
        raise wrong(
            key, value, "a dict by column, as in {'msci': {'scale': 'msci', 'demand': 'A'}}"
        )
    raters = {
        _name(key, column): _table(f"{key}[{column!r}]", terms, _RATER)
        for column, terms in value.items()
    }
    return raters or None


def _columns(key: str, value: Any) -> tuple[str, ...]:
    given = value if isinstance(value, (list, tuple)) else [value]
    columns = tuple(_name(key, column) for column in given)
    if not columns or len(set(columns)) < len(columns):
        raise wrong(key, value, "a column, or a list of different columns to add up")
    return columns


def _marking_column(key: str, value: Any) -> str | dict[str, tuple[str, ...]]:
    if not isinstance(value, Mapping):
        return _name(key, value)
    if len(value) != 1:
        raise wrong(key, value, "a column, or one with its groups, as in {'sector': ['Energy']}")
    return {_name(key, name): _columns(key, groups) for name, groups in value.items()}


def _exclusions(key: str, value: Any) -> dict[str, str]:
    return _table(key, value, dict.fromkeys((*CONDUCT, *FOSSIL_SHARES), NAME))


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


MARKING_COLUMN = Kind("marking", _marking_column)
EXCLUSIONS = Kind("exclusions", _exclusions)
FUND_NAME = Kind("terms", _name_terms)


def _cut(key: str, value: Any) -> float:
    value = bound(key, value) if isinstance(value, str) else value
    if number(key, value) >= 1:
        raise wrong(key, value, "a fraction below 1, such as 0.6 for 60%")
    return float(value)


def _scopes(key: str, value: Any) -> tuple[int, ...]:
    given = list(value) if isinstance(value, (list, tuple, set)) else [value]
    if not given or not all(is_number(each) and each in SCOPES for each in given):
        raise wrong(key, value, "a list of scopes, such as [1, 2, 3]")
    return tuple(sorted(set(map(int, given))))


def _base_value(key: str, value: Any) -> float | dict[str, float]:
    values = _per_asset(key, value)
    for each in values.values() if isinstance(values, dict) else [values]:
        _positive(key, each)
    return cast(float | dict[str, float], values)


_CLIMATE = {
    "standard": one_of(*STANDARDS),
    "emissions": Kind("name", _columns),
    "value": NAME,
    "intensity": NAME,
    "revenue": NAME,
    "value_unit": POSITIVE,
    "high_impact": MARKING_COLUMN,
    "exclusions": EXCLUSIONS,
    "estimate": NAME,
    "cut": Kind("number", _cut),
    "rate": Kind("number", _cut),
    "base_date": DATE,
    "base_intensity": POSITIVE,
    "base_value": Kind("number", _base_value),
    "base_lag": SPAN,
    "base_scopes": Kind("name", _scopes),
    "date": DATE,
    "scopes": Kind("name", _scopes),
}


def _climate(key: str, value: Any) -> dict[str, Any]:
    if isinstance(value, str):
        raise InputError(
            f"{key} needs the columns too, as in {{'standard': {value!r}, "
            "'emissions': ['scope1', 'scope2', 'scope3'], 'value': 'evic'}."
        )
    terms = _table(key, value, _CLIMATE)
    if terms.get("rate", YEARLY_CUT) < (YEARLY_CUT if "standard" in terms else 0):
        least = f"{YEARLY_CUT} or more, as the EU's standards take 7% a year"
        raise wrong(f"{key}['rate']", terms["rate"], least if "standard" in terms else "0 or more")
    lacks_value = "emissions" in terms and "value" not in terms
    if ("emissions" in terms) == ("intensity" in terms) or lacks_value:
        raise InputError(
            f"{key} needs either the columns 'emissions' (tonnes) and 'value' (millions of "
            "enterprise value), or the column 'intensity' (tonnes per million)."
        )
    return terms


def has_path(climate: Mapping[str, Any] | None) -> bool:
    """Whether the terms of `climate` ask for a falling path."""
    return not {"standard", "rate", "base_date", "base_intensity"}.isdisjoint(climate or {})


def marking_columns(given: str | Mapping[str, Any] | None) -> list[str]:
    """The column behind a keyword that takes a column, or a column with some of its groups."""
    return [given] if isinstance(given, str) else list(given or ())


def climate_columns(terms: Mapping[str, Any]) -> list[str]:
    """Every column that `climate` names."""
    return [
        *terms.get("emissions", ()),
        *(terms[key] for key in ("value", "intensity", "revenue", "estimate") if key in terms),
        *marking_columns(terms.get("high_impact")),
        *terms.get("exclusions", {}).values(),
    ]


RATERS = Kind("raters", _raters)
CLIMATE = Kind("climate", _climate)


def percent_notices(mandate: Any, is_levered: bool) -> Iterator[Notice]:
    """A warning for each field whose largest value is too large for its unit."""
    for key, value in vars(mandate).items():
        unit = None if value is None else mandate.__dataclass_fields__[key].metadata["unit"]
        if unit is None or unit.suspect == math.inf:
            continue
        where, size = max(_numbers_in(key, value), key=lambda each: abs(each[1]), default=("", 0))
        if abs(size) >= (unit.suspect_if_levered if is_levered else unit.suspect):
            cause = f"{where}={size:g} means {size:.0%}, as it is a {unit.name}."
            yield Notice(Figure.OTHER, cause, f"For {size:g}%, give {size / 100:g}.", kind=key)


def _numbers_in(where: str, value: Any) -> Iterator[tuple[str, float]]:
    """Each number in a value, including those in nested dicts and ranges, with its key path."""
    if isinstance(value, Mapping):
        for name, each in value.items():
            yield from _numbers_in(f"{where}[{name!r}]", each)
    elif isinstance(value, tuple):
        yield from ((where, end) for end in reversed(value) if end is not None)
    elif math.isfinite(value):
        yield where, value
