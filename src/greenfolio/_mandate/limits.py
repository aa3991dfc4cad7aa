"""The rules that users write, as plain data: limits, screens, and the order of relaxation."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, fields
from enum import Enum, auto
from typing import Any, NamedTuple

from greenfolio._base.messages import InputError, did_you_mean, wrong
from greenfolio._mandate import checks
from greenfolio._mandate.checks import Kind, Percentage
from greenfolio._mandate.expressions import INDEX, has_operators, names_in, parse

#: The value of `by` that gives each asset a limit of its own.
ASSET = "asset"
ENDS = ("min", "max")


@dataclass(frozen=True, repr=False)
class Limit:
    """A limit on the sum of weight times a figure, on a ratio of two such sums, or on an average.

    An asset for which the figure is not known is not bought.

    Parameters
    ----------
    of : str, optional
        A column of the scores, or an expression. True counts as 1. Without it, the limit is on
        the weight.
    per : str, optional
        Divide by the sum of weight times this column or expression, which may not be negative.
    average : bool
        Divide by the weight of the assets that count.
    where : str, optional
        A condition. Only the assets that meet it count.
    by : str, optional
        A column of groups, for a limit on each; or "asset".
    min, max : float, str or Series, optional
        A number, a percentage such as "5%", an expression in which `index` is the index's own
        figure, or a Series of those by date. With `by="asset"`, an expression may use columns.
    net : bool
        Let short positions help to meet the limit.
    look_through : bool, optional
        Whether the limit is on the companies within a fund, or on the fund itself.
    name : str, optional
        The start of the names of its rows in the verdicts, and its name in `relax` and reports.

    Raises
    ------
    InputError
        If an argument has the wrong type, or the arguments contradict each other.

    Examples
    --------
    >>> import greenfolio as gf
    >>> gf.Limit("green_revenue", per="fossil_revenue", min="4 * index")
    Limit('green_revenue', per='fossil_revenue', min='4 * index')
    """

    of: str | None = None
    _: KW_ONLY
    per: str | None = None
    average: bool = False
    where: str | None = None
    by: str | None = None
    min: Any = None
    max: Any = None
    net: bool = False
    look_through: bool | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        values = vars(self)
        for key, value in self._stated().items():
            if key not in ENDS:
                is_switch = key in ("average", "net", "look_through")
                values[key] = (checks.SWITCH.check if is_switch else _text)(f"Limit's {key}", value)
        for end, is_open in zip(ENDS, (-math.inf, math.inf), strict=True):
            if checks.is_number(values[end]) and values[end] == is_open:
                values[end] = None
            if self.by and _is_by_group(values[end]):
                raise InputError(
                    f"Limit's {end} holds for every group, and its keys are dates. For one group, "
                    f"give where=\"{self.by} == '...'\", or use group_limits."
                )
            if values[end] is not None:
                values[end] = checks.dated(self._bound)(f"Limit's {end}", values[end])
        if fault := self._fault():
            raise InputError(f"{self!r} {fault}")

    def _bound(self, key: str, value: Any) -> float | str:
        if not isinstance(value, str):
            return checks.bound(key, value)
        expression = parse(key, value)
        is_negative = expression.root.kind == "negative"
        leaf = expression.root.parts[0] if is_negative else expression.root
        if leaf.kind in ("number", "percentage"):
            number = checks.number(key, -leaf.value if is_negative else leaf.value)
            return number if leaf.kind == "number" else Percentage(number)
        for node in expression.root.names():
            if node.value != INDEX and self.by != ASSET:
                cause = f"{node.value!r} is unknown. Only index may stand here, unless by='asset'."
                raise expression.error(node, cause)
        return value

    def _fault(self) -> str:
        is_ratio = self.per is not None or self.average
        if self.min is None and self.max is None:
            return "limits nothing. Give min or max."
        if isinstance(self.min, float) and type(self.min) is type(self.max) and self.min > self.max:
            return "has its min above its max."
        if self.per is not None and self.average:
            return "has two denominators. Give either per or average."
        if self.average and self.of is None:
            return "has no figure to average. Give of."
        if is_ratio and self.by == ASSET:
            return "does not depend on the asset's weight. To bar assets, give exclude_if."
        if is_ratio and self.net:
            return (
                "is not convex, since shorts could take its denominator to 0 or below. Leave out "
                "net, or limit a sum, as in of='green - 4 * fossil'."
            )
        return ""

    def _stated(self) -> dict[str, Any]:
        values = ((spec, getattr(self, spec.name)) for spec in fields(self))
        return {
            spec.name: value
            for spec, value in values
            if value is not spec.default and value is not None
        }

    def __repr__(self) -> str:
        terms = self._stated().items()
        shown = (repr(value) if key == "of" else f"{key}={value!r}" for key, value in terms)
        return f"Limit({', '.join(shown)})"

    @property
    def _subject(self) -> tuple[str | None, ...]:
        return self.of, self.per, self.where, self.by, self.name

    def __hash__(self) -> int:
        return hash(self._subject)


def terms_of(limit: Limit) -> dict[str, Any]:
    """The arguments of a limit that differ from their defaults."""
    return limit._stated()


def _text(key: str, value: Any) -> str:
    if hasattr(value, "items") or not (text := checks.NAME.check(key, value)).strip():
        raise wrong(key, value, "a text, such as the name of a column of the scores")
    return str(text)


def bound_names(limit: Limit) -> list[str]:
    """The names in a limit's bounds, on any date."""
    bounds = (limit.min, limit.max)
    every = (x for each in bounds for x in (each.values() if isinstance(each, dict) else [each]))
    return [name for text in every if isinstance(text, str) for name in parse("", text).names]


def limit_columns(limit: Limit) -> list[str]:
    """The columns whose figures a limit may read."""
    texts = filter(None, (limit.of, limit.per, limit.where))
    in_bounds = (name for name in bound_names(limit) if name != INDEX)
    return [*(name for text in texts for name in names_in(text)), *in_bounds]


def _is_by_group(bound: Any) -> bool:
    keys = bound.keys() if hasattr(bound, "keys") else ()
    return any(isinstance(key, str) and not any(map(str.isdigit, key)) for key in keys)


def is_kept(limit: Limit, new: Iterable[Limit]) -> bool:
    """Whether a limit is among the new ones, if only with other bounds under its name."""
    same = [
        each for each in new if each == limit or (limit.name and each._subject == limit._subject)
    ]
    ends = (end for end in ENDS if getattr(limit, end) is not None)
    return all(any(getattr(each, end) is not None for each in same) for end in ends)


# The checks of the keywords `limits`, `exclude_if` and `relax`.


def _limits(key: str, value: Any) -> tuple[Limit, ...]:
    if isinstance(value, (Limit, Mapping)):
        value = [value]
    if not isinstance(value, (list, tuple)):
        raise wrong(key, value, "a list such as [gf.Limit('carbon', max='0.5 * index')]")
    limits = tuple(dict.fromkeys(_limit(key, each) for each in value))
    rows = Counter((x.name, end) for x in limits for end in ENDS if getattr(x, end) is not None)
    for (name, end), count in rows.items():
        if name is not None and count > 1:
            raise InputError(f"{key} has {count} with a {end} and the name {name!r}. Rename one.")
    return limits


def _limit(key: str, given: Any) -> Limit:
    if isinstance(given, Limit):
        return given
    if not isinstance(given, Mapping):
        raise wrong(f"Each of {key}", given, "a gf.Limit, or a dict of its arguments")
    known = [spec.name for spec in fields(Limit)]
    for name in given:
        if name not in known:
            raise InputError(f"{key} has the unknown key {name!r}. {did_you_mean(name, known)}")
    return Limit(**given)


def _conditions(key: str, value: Any) -> str | dict[str, str] | None:
    if isinstance(value, (list, tuple)):
        value = {_text(key, each): each for each in value}
    if isinstance(value, Mapping):
        named = {_text(key, name): _text(f"{key}[{name!r}]", x) for name, x in value.items()}
        return named or None
    if not isinstance(value, str):
        raise wrong(
            key, value, "a condition as text, such as 'controversy >= 4', or a dict of them"
        )
    return _text(key, value)


def conditions_of(exclude_if: str | Mapping[str, str] | None) -> Mapping[str, str]:
    """The conditions by name. One that was given alone has an empty name."""
    return {"": exclude_if} if isinstance(exclude_if, str) else exclude_if or {}


def _relax(key: str, value: Any) -> dict[str, float | bool] | None:
    if isinstance(value, (str, list, tuple)):
        value = dict.fromkeys([value] if isinstance(value, str) else value, True)
    if not isinstance(value, Mapping):
        raise wrong(key, value, "a dict such as {'max_turnover': 0.1, 'sectors': True}")
    given = ((name, x) for name, x in value.items() if x is not None and x is not False)
    return {_text(key, name): _furthest(f"{key}[{name!r}]", x) for name, x in given} or None


def _furthest(key: str, value: Any) -> float | bool:
    if value is True or (checks.is_number(value) and value == math.inf):
        return True
    with suppress(InputError):
        if (amount := checks.bound(key, value)) >= 0:
            return amount
    raise wrong(key, value, "how far the limit may be widened: 0 or more, or True for no bound")


LIMITS = Kind("rules", _limits)
CONDITIONS = Kind("conditions", _conditions)
RELAX = Kind("relax", _relax)


# Five keywords are short ways to write a limit. The rules read them all in one form.


class Basis(Enum):
    """How the numbers of a range are meant."""

    AS_GIVEN = auto()
    ABOVE_INDEX = auto()
    TIMES_INDEX = auto()


class Statement(NamedTuple):
    """A limit as the mandate states it.

    Attributes
    ----------
    keyword, path : its field, and its place in the field's value.
    title : the start of the names of its rows.
    ranges : its two bounds, or a pair for each group.
    net : for each end, whether shorts may help to meet it.
    limit : the `Limit` behind it, unless it is a short form.
    """

    keyword: str
    path: tuple[Any, ...]
    title: str
    ranges: Any
    net: tuple[bool, bool]
    of: str | None = None
    by: str | None = None
    basis: Basis = Basis.AS_GIVEN
    limit: Limit | None = None

    @property
    def uses_index(self) -> bool:
        if self.limit is None:
            return self.basis is not Basis.AS_GIVEN
        return INDEX in bound_names(self.limit)


#: For each short form: whether its columns are groups, its basis, and if shorts help its max.
SHORT_FORMS = {
    "group_limits": (True, Basis.AS_GIVEN, True),
    "active_group_limits": (True, Basis.ABOVE_INDEX, True),
    "metric_limits": (False, Basis.AS_GIVEN, False),
    "relative_metric_limits": (False, Basis.TIMES_INDEX, False),
    "exposure_limits": (False, Basis.AS_GIVEN, True),
}


def statements(mandate: Any) -> Iterator[Statement]:
    """Every limit of a mandate: the short forms, and then `limits`."""
    for keyword, (is_grouped, basis, is_net) in SHORT_FORMS.items():
        for column, ranges in (getattr(mandate, keyword) or {}).items():
            title = keyword if is_grouped else f"{keyword}[{column}]"
            of, by = (None, column) if is_grouped else (column, None)
            yield Statement(keyword, (column,), title, ranges, (True, is_net), of, by, basis)
    taken = Counter[tuple[Any, ...]]()
    for at, limit in enumerate(mandate.limits):
        title, ranges = limit.name or f"limits[{subject_of(limit)}]", (limit.min, limit.max)
        rows = [(title, limit.by, end) for end in (0, 1) if ranges[end] is not None]
        taken.update(rows)
        if (count := max(taken[row] for row in rows)) > 1:
            title = f"{title} {count}"
        net = (limit.net, limit.net)
        yield Statement("limits", (at,), title, ranges, net, limit.of, limit.by, limit=limit)


def subject_of(limit: Limit) -> str:
    """What a limit is on, in a few words."""
    subject = limit.of or "weight"
    if limit.per is not None:
        parts = (f"({each})" if has_operators(each) else each for each in (subject, limit.per))
        subject = " per ".join(parts)
    if limit.average:
        subject = f"average {subject}"
    if limit.by == ASSET:
        subject += " by asset"
    return subject if limit.where is None else f"{subject} where {limit.where}"
