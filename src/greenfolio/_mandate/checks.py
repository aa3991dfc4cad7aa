"""The kinds of value that a keyword can take, each with its check.

A check returns the value in one plain form (numbers, tuples, dicts), so that a
mandate compares equal to its copy from TOML and shares nothing with its inputs.
"""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.messages import InputError, did_you_mean, listing, wrong
from greenfolio._mandate.units import Unit
from greenfolio._parsing.labels import looks_like_date

Range = tuple[float | None, float | None]
#: A basket, its annual return, and the confidence in that.
ReturnView = tuple[dict[str, float], float, float]
#: In limits by ticker or by group, the key for all that are not named.
OTHERS = "*"
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d.*)?")
#: The kinds that may have dates in them, beside `LEVEL`. Raters and climate check each key.
_WITH_DATES = "rate,index,mean,covariance,series,exchange rates,schedule,raters,climate".split(",")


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


def _dated(check: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    """Extend a check to a Series of such values by date."""

    def by_date(key: str, value: Any) -> Any:
        if not hasattr(value, "items"):
            return check(key, value)
        pairs = _pairs(key, value, "one value, or a Series by date")
        if not pairs:
            raise InputError(f"{key} is an empty Series. Give at least one dated value.")
        if (
            key == "benchmark"
            and isinstance(pairs[0][0], str)
            and pairs[0][0][:1].isalpha()
            and not looks_like_date(pairs[0][0])
        ):
            raise InputError(
                "benchmark is the score that parts brown assets from green ones, and this is a "
                "table by ticker. Give the index as index_weights=."
            )
        dated = [(date(f"Each label of {key}", day), check(key, x)) for day, x in pairs]
        return dict(sorted(_unique(key, dated).items()))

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


def _range(key: str, value: Any) -> Range:
    if not isinstance(value, (tuple, list)) or len(value) != 2:
        raise wrong(key, value, "a pair (lowest, highest), with None for an open end")
    low = None if value[0] is None or value[0] == -math.inf else number(key, value[0])
    high = None if value[1] is None or value[1] == math.inf else number(key, value[1])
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
LEVEL = Kind("score", _dated(_score))
RATE = Kind("rate", _dated(_rate))
PER_ASSET = Kind("limit", _per_asset)
SIZES = Kind("limit", _sizes)
WEIGHTS = Kind("weights", _weights)
TICKERS = Kind("tickers", _tickers)
GROUPS = Kind("groups", _groups)
RANGES = Kind("ranges", _ranges)
SPAN = Kind("name", _span)
#: A value that is accepted as given here, and checked where it is used, since that needs the data.
OPEN = Kind("name", lambda key, value: value)


def term(
    kind: Kind,
    text: str,
    default: object = None,
    reads: str | None = None,
    unit: Unit | None = None,
) -> Any:
    """A keyword's field: the one definition behind its check, its flag and its help.

    `reads` names a column of the scores whose figures the keyword limits. `unit` decides how its
    limit is printed, and which values look like a mistake, such as a percentage in place of a
    fraction.
    """
    about = {"kind": kind, "help": text, "reads": reads, "unit": unit}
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
    if kind is not LEVEL and kind.name not in _WITH_DATES and _has_dates(parts):
        raise not_by_date(key)
    return kind.check(key, value)


def check_fields(terms: Any) -> None:
    """Check and normalise, in place, the fields of a frozen dataclass."""
    values = vars(terms)
    for key, spec in terms.__dataclass_fields__.items():
        if (value := values[key]) is not spec.default:
            is_open = value is None or (type(value) is float and value == _open_end(key))
            values[key] = spec.default if is_open else checked(spec.metadata["kind"], key, value)
