"""The rules behind `Limit` and its short forms: on a sum, on a ratio, and on each asset."""

from __future__ import annotations

import copy
import datetime as dt
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import Figure, GreenfolioWarning, InputError, Notice, listing
from greenfolio._base.text import UNGROUPED, group_key, joined_notes
from greenfolio._inputs.formulas import Formulas, Result
from greenfolio._inputs.instruments import AssetClass, plain_class
from greenfolio._inputs.shapes import value_on
from greenfolio._mandate import units
from greenfolio._mandate.checks import OTHERS, Percentage
from greenfolio._mandate.expressions import INDEX, Expression, parse
from greenfolio._mandate.limits import (
    ASSET,
    ENDS,
    Basis,
    Limit,
    Statement,
    bound_names,
    subject_of,
)
from greenfolio._mandate.mandate import Mandate, limits_of
from greenfolio._mandate.units import Style
from greenfolio._parsing import labels as names
from greenfolio._parsing.column_units import (
    SHARE,
    ColumnUnit,
    per_whole,
    sounds_like_percent,
    units_advice,
)
from greenfolio._rules.rule import (
    ON_LIMIT,
    Changes,
    Gap,
    Measure,
    RatioRow,
    Rule,
    Setting,
    Universe,
    drift_of_ratio,
    drift_of_sum,
    longs_row,
    open_range,
)
from greenfolio._solver.problem import Bound, Constraint, Row
from greenfolio._timeline import Bar

_EMISSIONS = re.compile(r"carbon|emission|scope|ghg|co2")


class Limited:
    """What a limit is on, by asset, on one date. It makes the limit's rules.

    Attributes
    ----------
    figures, per : each asset's part in the sum and in its denominator. They are 0 where they are
        unknown, or where the asset is known not to count.
    counts : 1 for an asset that meets `where`, 0 for one that does not, and NaN if that is unknown.
    blind : the assets that may count, and lack a figure.
    whole : how many of the figure's units make 100%.
    """

    def __init__(self, universe: Universe, stated: Statement, sees_companies: bool) -> None:
        self.sees_companies = sees_companies
        self.universe, self.stated, self._read = universe, stated, list[Result]()
        limit, ones = stated.limit or _NO_TERMS, universe.ones
        self.counts = ones if limit.where is None else self._evaluated("where", limit.where).values
        of = Result(ones) if stated.of is None else self._evaluated("of", stated.of)
        per = Result(ones) if limit.per is None else self._evaluated("per", limit.per)
        if of.whole == 1 and per.whole != 1:  # an amount per share of something
            per = per._replace(values=per.values / per.whole, whole=1.0)
        self.is_ratio, may_count = limit.per is not None or limit.average, self.counts != 0
        lacking = (np.isnan(of.values + per.values) & may_count) | np.isnan(self.counts)
        #: Governments and cash, where the limit is about companies.
        self.exempt = universe.exempt(lacking, self.columns)
        self.counts = np.where(self.exempt, 0.0, self.counts)
        may_count = self.counts != 0
        self.blind: Mask = np.isnan(of.values + per.values) & may_count
        is_used = may_count & ~self.blind
        self.figures, self.per = (np.where(is_used, each.values, 0.0) for each in (of, per))
        self.whole, self.unknown = of.whole / per.whole, self.blind | np.isnan(self.counts)
        #: Whether the figure is a share of the fund, and whether it is a plain column.
        self.is_weight = (stated.of is None or of.is_condition) and limit.per is None
        self.is_column = of.columns == (stated.of,)
        if (self.per < 0).any():
            raise InputError(
                f"{stated.title} divides by {limit.per}, which is negative for "
                f"{universe.assets.listed(self.per < 0)}. The denominator could then be 0 or less. "
                f"Give per='max({limit.per}, 0)', or leave them out with where."
            )

    @property
    def _formulas(self) -> Formulas:
        universe = self.universe
        return universe.formulas if self.sees_companies else universe.formulas_of_positions

    def _evaluated(self, part: str, text: str) -> Result:
        scores = self.universe.snapshot.scores
        if self.stated.limit is None:
            figures = scores.numbers(text, self.stated.keyword)
            found = Result(figures, per_whole(scores.table.unit(text)), (text,))
        else:
            evaluate = self._formulas.condition if part == "where" else self._formulas.figure
            found = evaluate(f"{self.stated.title}, {part}", text)
        self._read.append(found)
        return found

    def lacking_figures(self) -> Iterator[Bar]:
        """The assets that are not bought, since their part in the limit is not known."""
        unknown, limit = self.unknown, self.stated.limit
        if limit is not None and set(bound_names(limit)) - {INDEX}:
            for end in (0, 1):
                if isinstance(given := self._on_date(self.stated.ranges[end]), str):
                    bounds = self._bound(end, given, self.universe.ones).values
                    unknown = unknown | (np.isnan(bounds) & (self.counts != 0))
        yield Bar(
            f"no figure for {self.stated.of if limit is None else self.stated.title}", unknown
        )

    @property
    def columns(self) -> tuple[str, ...]:
        groups = [] if self.stated.by in (None, ASSET) else [str(self.stated.by)]
        return tuple(dict.fromkeys([*(x for each in self._read for x in each.columns), *groups]))

    # The index.

    @cached_property
    def index(self) -> Floats:
        """The weights of the index's members that have the data, scaled up for the others."""
        if not self.stated.uses_index:
            return 0 * self.universe.ones
        index = self.universe.index(
            self.stated.keyword if self.stated.limit is None else self.stated.title
        )
        if self.stated.by == ASSET:
            return index.weights
        known = np.where(self.unknown, 0.0, index.weights)
        if known.sum() <= 0:
            raise InputError(
                f"No member of the index has a figure for {self.subject}. Check index_weights and "
                "the scores."
            )
        total = index.weights.sum() if self.stated.of is None else 1.0
        return np.asarray(known * (total / known.sum()))

    @property
    def subject(self) -> str:
        limit = self.stated.limit
        return str(self.stated.of or self.stated.by) if limit is None else subject_of(limit)

    def _gap(self) -> Gap:
        gap = Gap()
        if self.stated.uses_index and self.stated.by != ASSET and self.unknown.any():
            figures = np.where(self.unknown, np.nan, 0.0)
            gap = self.universe.index_gap(figures, self.subject, Figure.OTHER)
        left_out = self.universe.about_exempt(self.exempt)
        note = joined_notes(gap.note, left_out, *(each.note for each in self._read))
        return Gap(note, joined_notes(gap.doubt, *(each.doubt for each in self._read)), gap.notices)

    # The bounds.

    def _on_date(self, given: Any) -> Any:
        """The bound that holds on the snapshot's date; None before the first of its dates."""
        day = self.universe.snapshot.day
        if not isinstance(given, dict):
            return given
        return None if day is None or day < min(given) else value_on(given, day, "")

    def _bound(self, end: int, text: str, index: Floats) -> Result:
        key = f"{self.stated.title}, {ENDS[end]}"
        if not self.is_weight and self.whole == 1:
            _refuse_added_percentage(parse(key, text))
        return self._formulas.bound(key, text, index, self.whole)

    def _levels(self, end: int, given: Any, index: Floats) -> _Levels:
        """A bound at each of the index's figures, with its slope in those figures."""
        if not isinstance(given := self._on_date(given), str):
            return _Levels(given, index)
        found = self._bound(end, given, index)
        self._read.append(found)
        if INDEX not in parse("", given).names:
            return _Levels(given, index, found.values, np.zeros(len(index)))
        step = 1e-6 * np.where(np.isfinite(index) & (index != 0), np.abs(index), 1.0)
        with np.errstate(invalid="ignore"):
            slopes = (self._bound(end, given, index + step).values - found.values) / step
        return _Levels(given, index, found.values, np.nan_to_num(slopes).round(7))

    # The rules.

    def rules(self) -> list[Rule | Notice]:
        stated, universe = self.stated, self.universe
        made: list[Rule | Notice] = []
        if stated.by == ASSET:
            index = self.index * self.figures
            ends = (end for end in (0, 1) if stated.ranges[end] is not None)
            made += [AssetLimit(self, x, self._levels(x, stated.ranges[x], index)) for x in ends]
        else:
            groups = [_Group(stated.path, None, universe.ones, None, stated.ranges)]
            if stated.by is not None:
                groups, made = _groups(universe, stated, self.index != 0)
            made += self._rules_of(groups)
        gap, columns = self._gap(), self.columns
        for rule in (each for each in made if isinstance(each, Rule)):
            rule.gap, rule.columns = gap, columns
        return [*made, *self.notices]

    @property
    def notices(self) -> list[Notice]:
        return [notice for each in self._read for notice in each.notices]

    def _rules_of(self, groups: list[_Group]) -> Iterator[Rule]:
        members = np.array([each.members for each in groups]).reshape(-1, len(self.index))
        index = members @ (self.index * self.figures)
        if self.is_ratio:
            with np.errstate(divide="ignore", invalid="ignore"):
                index = index / (members @ (self.index * self.per))
        shared: dict[int, _Levels] = {}
        for at, group in enumerate(groups):
            for end, given in enumerate(group.ranges):
                if given is None:
                    continue
                # A short form has a range for each group, and a Limit one for them all.
                if self.stated.limit is None or end not in shared:
                    shared[end] = self._levels(end, given, index)
                yield (RatioLimit if self.is_ratio else SumLimit)(self, end, shared[end], group, at)


def _refuse_added_percentage(bound: Expression) -> None:
    """Raise for "index - 30%" on a figure, which may be relative, or in the figure's own unit."""
    for node in (each for each in bound.root.walk() if each.kind in ("+", "-")):
        for part in node.parts:
            if part.kind == "percentage" and INDEX in (each.value for each in node.names()):
                share = part.value if node.kind == "+" else -part.value
                cause = (
                    f"This may mean two things. For a share of the index's figure, write "
                    f"{1 + share:g} * index. For an amount, write index {share:+g}."
                )
                raise bound.error(part, cause)


_NO_TERMS = Limit(max=1.0)


class _Levels(NamedTuple):
    """A bound as `given` for the date. An expression has `values`, one for each `of_index`."""

    given: float | str | None
    of_index: Floats
    values: Floats | None = None
    slopes: Floats | None = None


class _Group(NamedTuple):
    """One group of assets, such as a sector, or all the assets.

    `unknown` marks the assets without a group, which might belong to this one. The solver
    constrains the group only if `on_offer` is true.
    """

    path: tuple[Any, ...]
    name: Any
    #: 1 for each member, and 0 for the others.
    members: Floats
    unknown: Mask | None
    ranges: tuple[Any, Any]
    on_offer: bool = True


def _groups(
    universe: Universe, stated: Statement, in_index: Mask
) -> tuple[list[_Group], list[Rule | Notice]]:
    scores, column, ranges = universe.snapshot.scores, cast(str, stated.by), stated.ranges
    groups, spelling = _places(universe, column, stated.title)
    numbers = {key: number for number, key in enumerate(spelling)}
    ungrouped = groups == numbers.get("", -1)
    exempt = universe.exempt(ungrouped, [column])
    groups, ungrouped = np.where(exempt, len(numbers), groups), ungrouped & ~exempt
    on_offer = universe.ratings.on_offer | universe.frozen | universe.indirect
    unknown = ungrouped if ungrouped.any() else None
    sizes = np.bincount(groups, minlength=len(numbers))
    offered = (np.bincount(groups, on_offer | in_index, len(numbers)) > 0).tolist()
    named = {} if isinstance(ranges, tuple) else dict(ranges)
    for_all = ranges if isinstance(ranges, tuple) else named.pop(OTHERS, None)
    keys = {name: scores.table.named_group(column, name, stated.title) for name in named}
    found, treatment = [], "no limit on a named group covers them"
    if for_all is not None:
        treatment = f"they share one more group, {UNGROUPED}"
        path = stated.path if isinstance(ranges, tuple) else (*stated.path, OTHERS)
        unnamed = (key for key in spelling if sizes[numbers[key]] and key not in keys.values())
        for key in sorted(unnamed):
            members, is_offered = (groups == numbers[key]).astype(float), offered[numbers[key]]
            if key:
                found.append(_Group(path, spelling[key], members, unknown, for_all, is_offered))
            else:
                found.append(_Group(path, UNGROUPED, members, None, (None, for_all[1]), is_offered))
    for name, pair in named.items():
        members = (groups == numbers.get(keys[name], -1)).astype(float)
        if names.word(column) in names.ASSET_CLASS and (kind := plain_class(name)):
            members[
                np.isin(groups, [at for x, at in numbers.items() if plain_class(x) is kind])
            ] = 1
        found.append(_Group((*stated.path, name), name, members, unknown, pair))
    if not (at_stake := ungrouped & (universe.holdable | in_index)).any():
        return found, []
    cause = f"{{assets}} have no {column}, so {treatment}."
    return found, [Notice(Figure.OTHER, cause, "", universe.assets.labels_of(at_stake))]


def _places(universe: Universe, column: str, key: str) -> tuple[Positions, dict[str, Any]]:
    """Each asset's group. Where a column of issuers serves bonds, it may leave the stocks blank."""
    scores, instruments = universe.snapshot.scores, universe.snapshot.instruments
    is_of_issuers = names.word(column) == names.word(universe.mandate.issuer or "issuer")
    if not (is_of_issuers and instruments.aliases):
        return scores.groups(column, key)
    is_stock = instruments.of_class(AssetClass.EQUITY, AssetClass.UNSTATED) & ~instruments.is_fund
    labels = scores.cells(column, key)
    for at, issuer in enumerate(instruments.issuers):
        if issuer:
            labels[at] = instruments.issuer_names[issuer]
        elif not group_key(labels[at]) and is_stock[at] and scores.rows[at] >= 0:
            labels[at] = scores.assets.labels[at]
    places, keys = pd.factorize(np.array(list(map(group_key, labels)), dtype=object))
    spelling = dict(zip(map(group_key, labels), labels, strict=True))
    return places, {each: spelling[each] for each in keys}


class LimitRule(Rule):
    """One end of a limit. `why_not` is the reason why it cannot be applied, if any."""

    why_not = ""
    #: The change in the bound for a change of 1 in the index's figure.
    slope: Any = 0.0

    def __init__(self, limited: Limited, end: int, levels: _Levels, group: Any = None) -> None:
        self._limited, self.stated, self._given = limited, limited.stated, levels.given
        stated, self.group_name = limited.stated, group
        self.keyword, self.sense, self.whole = stated.keyword, 1 if end else -1, limited.whole
        self.path, self.is_net = (*stated.path, end), stated.net[end]
        self.sees_companies = limited.sees_companies
        self.label = stated.title + ("" if group is None else f"[{stated.by}={group}]")
        self.label += f" {ENDS[end]}"
        self.uses_index, self.limit = stated.uses_index, np.nan
        if levels.given is None:
            first = min(stated.ranges[end])
            has_day = limited.universe.snapshot.day is not None
            self.why_not = f"it starts on {first}" if has_day else "it needs a date, such as as_of"
            if not has_day:
                cause = f"{stated.title} is given by date, and nothing tells today's."
                self.notices = (
                    Notice(Figure.OTHER, f"{cause} It is not applied.", "Give as_of=."),
                )

    def _in_unit(self, given: float) -> float:
        return float(f"{given * self.whole:.12g}") if isinstance(given, Percentage) else given

    def _parts(self, figures: Floats, weights: Floats) -> Floats:
        """Each weight times its figure. Unless the limit is net, a short that would help is 0."""
        parts = figures * weights
        return (
            parts if self.is_net else np.where((weights < 0) & (self.sense * parts < 0), 0, parts)
        )

    def _doubt_percent(self, size: float) -> None:
        """Warn of a bound on weights that is too large to be a fraction."""
        if self.stated.limit is None or not self._limited.is_weight or self._limited.is_ratio:
            return
        mandate, unit = self._limited.universe.mandate, units.WEIGHT
        is_unlevered = mandate.long_only and mandate.fully_invested
        suspect = unit.suspect if is_unlevered else unit.suspect_if_levered
        if self.uses_index or self.stated.limit.where or self.stated.of:  # only a part of the fund
            suspect = 1.0 if self.uses_index else unit.suspect
        if abs(size) >= suspect - 1e-6:
            cause = f"{self.stated.title} is on weights, so {size:.4g} means {size:.0%}."
            self.notices += (Notice(Figure.OTHER, cause, f"For percent, write {size:.4g}%."),)

    def missing_data(self) -> Iterator[tuple[Mask, Notice]]:
        limited = self._limited
        if self.group_name is not None:
            cause = "{assets} are not in the score table, so their groups are not known."
            yield limited.universe.ratings.rows < 0, Notice(Figure.OTHER, cause)
        cause = f"{{assets}} have no {limited.subject}, so its limit cannot be shown to hold."
        yield limited.unknown, Notice(Figure.OTHER, cause, "Fill it in.")

    def aimed_at(self, day: dt.date, share: float) -> Self:
        steps = self.stated.limit and self.stated.ranges[self.path[-1]]
        today = self._limited.universe.snapshot.day
        if not isinstance(steps, dict) or today is None:
            return self
        coming = [x for start, x in steps.items() if today < start <= day and isinstance(x, float)]
        if not coming or isinstance(self._given, str):
            return self
        tightest = self.sense * min(self.sense * self._in_unit(each) for each in coming)
        if not self.why_not:
            return self.eased(share * min(0.0, self.sense * (tightest - self.limit)))
        return self._starting_at(tightest) if share == 1 else self

    def _starting_at(self, limit: float) -> Self:
        started = copy.copy(self)
        started.limit, started.why_not = limit, ""
        return started

    # How it is named.

    @property
    def style(self) -> Style:
        if self.stated.limit is None:
            return super().style
        return (
            Style.PERCENT if self.stated.of is None and not self._limited.is_ratio else Style.NUMBER
        )

    @property
    def shown_limit(self) -> str:
        return ""

    @property
    def _topic(self) -> str:
        return "the exposure to " * (self.keyword == "exposure_limits") + self._limited.subject

    @property
    def _against(self) -> str:
        return ", against the index" if self.uses_index else ""

    @property
    def words(self) -> str:
        end, limit = "upper" if self.sense > 0 else "lower", self.stated.limit
        group = "" if self.group_name is None else f"{self.stated.by} {self.group_name}"
        if limit is not None and limit.name:
            return ", ".join(filter(None, [limit.name, group, f"{end} limit"]))
        topics = [self._topic, group] if limit is not None else [group or self._topic]
        return f"{end} limit on {' in '.join(filter(None, topics))}{self._against}"

    @property
    def headline(self) -> str:
        if (limit := self.stated.limit) is not None and limit.name:
            return limit.name
        by = f" by {self.stated.by}" if limit is not None and self.group_name is not None else ""
        return f"limits on {self._topic}{by}{self._against}"

    @property
    def titles(self) -> tuple[str, ...]:
        whole_column = f"{self.keyword}[{self.path[0]}]" if self.stated.limit is None else ""
        return (*super().titles, self.stated.title, self.name.rpartition(" ")[0], whole_column)

    def setting(self, mandate: Mandate) -> Setting:
        sign, setting = "<=" if self.sense > 0 else ">=", super().setting(mandate)
        if self.stated.limit is None:
            where = "".join(f"[{step!r}]" for step in self.path[:-1])
            return replace(setting, text=f"{self.keyword}{where} {sign} {self.limit:g}")
        given = self.stated.ranges[self.path[-1]]
        start = self._in_unit(given) if isinstance(given, float) else 0.0
        shown = f"{self._given:g}" if type(self._given) is float else str(self._given).strip("'")
        changes: Changes = {
            "text": f"{self.stated.title} {sign} {shown}",
            "search": (start, self.sense, self.sense * 1e18),
        }
        return _LimitSetting(**vars(setting) | changes, whole=self.whole)


@dataclass(frozen=True, kw_only=True)
class _LimitSetting(Setting):
    """One end of a `Limit`. If that is no plain number, its value is the amount that is added."""

    whole: float

    def changed_to(self, value: float | None) -> Changes:
        (at, end), limits = self.path, list(limits_of(self.mandate))
        given, other = (getattr(limits[at], each) for each in (ENDS[end], ENDS[1 - end]))
        if value is None and other is None:
            return {"limits": (*limits[:at], *limits[at + 1 :])}
        is_plain = value is None or isinstance(given, float)
        bound: Any = {ENDS[end]: value if is_plain else self._shifted(given, cast(float, value))}
        limits[at] = replace(limits[at], **bound)
        return {"limits": tuple(limits)}

    def _shifted(self, given: Any, by: float) -> Any:
        if isinstance(given, dict):
            return {day: self._shifted(each, by) for day, each in given.items()}
        if isinstance(given, str):
            return f"{given} {'-' if by < 0 else '+'} {abs(by):g}"
        return round(given * (self.whole if isinstance(given, Percentage) else 1) + by, 10)

    def dropped(self) -> Changes:
        return self.changed_to(None)


class SumLimit(LimitRule):
    """A limit on the sum of weight times a figure, over one group.

    A short form shows the sum less an `offset`, or over a `scale`, which are the index's figure.
    """

    offset = 0.0

    def __init__(self, limited: Limited, end: int, levels: _Levels, group: _Group, at: int) -> None:
        super().__init__(limited, end, levels, group.name)
        self.group, self.path, stated = group, (*group.path, end), self.stated
        self.figures, self._of_index = limited.figures * group.members, float(levels.of_index[at])
        self.is_equation = group.ranges[0] == group.ranges[1]
        self._other_limit: float | None = None
        if levels.values is not None and levels.slopes is not None:
            self.limit, self.slope = float(levels.values[at]), float(levels.slopes[at])
            self._doubt_bound()
        elif stated.basis is not Basis.AS_GIVEN:
            self._against_index(cast(float, levels.given))
        elif levels.given is not None:
            self._read_number(cast(float, levels.given))
        if end and stated.of is not None and not self.is_net:
            name = stated.limit.name if stated.limit else None
            self.zero_note = f"not worth using {name or f'the limit on {stated.of}'} on"
        if end and self.keyword == "metric_limits":
            self.notices += tuple(_doubt_two_sided(limited.universe.mandate, cast(str, stated.of)))

    def _doubt_bound(self) -> None:
        if np.isfinite(self.limit):
            self._doubt_percent(self.limit - self.slope * np.nan_to_num(self._of_index))
        elif self.sense * self.limit != np.inf:
            self.why_not = (
                f"its bound is {self.limit:g}, as the index's figure is {self._of_index:g}"
            )
            if self.group_name is None:
                cause = f"{self.name} is not applied: {self.why_not}."
                self.notices = (Notice(Figure.OTHER, cause, "Give a number as its bound."),)

    def _against_index(self, given: float) -> None:
        self.limit = float(given)
        if self.stated.basis is Basis.ABOVE_INDEX:
            self.offset, self.slope = self._of_index, 1.0
            return
        self.scale, self.slope = self._of_index, self.limit
        if self.scale <= 0:
            raise InputError(
                f"The index's {self.stated.of} is {self.scale:.4g}, and a limit can be a multiple "
                "only of a positive figure. Use metric_limits for that column."
            )

    def _exceeds_all_shares(self, given: float) -> bool:
        """Whether a `Limit`'s maximum is in percent, while its column has fractions."""
        limited = self._limited
        if self.stated.limit is None or self.sense < 0 or not limited.is_column or limited.is_ratio:
            return False
        table = limited.universe.snapshot.scores.of_whole_table()
        sizes = np.nan_to_num(table.numbers(cast(str, self.stated.of), self.stated.title))
        return bool(
            2 < given <= 100 and sizes.min() >= 0 and sizes.max() <= 1 and (sizes % 1).any()
        )

    def _read_number(self, given: float) -> None:
        """Take a number as the limit, and note what else it may mean in a column of percent."""
        self.limit, column = float(self._in_unit(given)), self.stated.of
        if column is None or self._limited.is_weight:
            self._doubt_percent(self.limit)
            return
        table = self._limited.universe.snapshot.scores.table
        unit = table.unit(column) if self._limited.is_column else None
        if unit is None and type(given) is float and self._exceeds_all_shares(given):
            cause = f"{column!r} lies between 0 and 1, so its limit of {given:g} never binds."
            cure = f"For percent, write {given:g}%."
            self._other_limit, self.notices = given / 100, (Notice(Figure.OTHER, cause, cure),)
            return
        if not 0 < abs(given) <= 1 or (isinstance(given, Percentage) and (unit or self.whole != 1)):
            return
        if self.whole > 1:
            unit = ColumnUnit(SHARE, 1 / self.whole)
            cause = (
                f"{column!r} is in {unit}, so its limit of {given:g} means "
                f"{100 * given / self.whole:g}%, and not {100 * given:g}%."
            )
            advice = units_advice(column, unit)
            cure, whole = (
                f"Write the limit with a % sign, or for fractions give {advice}.",
                self.whole,
            )
        elif unit is None and self._may_be_percent(given, column):
            cause = (
                f"{column!r} may be in percent, and its limit is read as the fraction {given:.4g}."
            )
            cure, whole = (
                f"If it is, give {units_advice(column, 'percent')}; if not, 'fraction'.",
                100,
            )
        else:
            return
        self._other_limit, self.notices = given * whole, (Notice(Figure.OTHER, cause, cure),)

    def _may_be_percent(self, given: float, column: str) -> bool:
        """Whether a column of no stated unit looks like percent, beside a limit of 1 or less."""
        limit, sizes = self.stated.limit or _NO_TERMS, np.abs(self.figures[self.figures != 0])
        if limit.per is not None or not len(sizes):
            return False
        if isinstance(given, Percentage):
            return (self._limited.is_column and sounds_like_percent(column)) or sizes.max() > 3
        is_whole_fund = limit.average or (limit.where is None and limit.by is None)
        return is_whole_fund and sizes.max() <= 100 and np.median(sizes) > max(3, 10 * abs(given))

    @property
    def _sure(self) -> Floats:
        """The figures of the assets that are known to count."""
        return np.where(self._limited.unknown, 0.0, self.figures)

    def value(self, weights: Floats) -> float:
        return (float(self._parts(self._sure, weights).sum()) - self.offset) / self.scale

    def excess(self, value: float) -> float:
        """The excess relative to the size of the figures, so that a tiny unit hides no breach."""
        if np.isinf(self.limit):
            return -np.inf
        size = min(1.0, float(np.abs(self.figures).max()) / self.scale) or 1.0
        return self.sense * (value - self.limit) / max(size, abs(self.limit))

    def measure(self, weights: Floats) -> Measure | None:
        members, ungrouped = self.group.members > 0, self.group.unknown
        if not self.group.on_offer and not weights[members].any():
            return None
        if self.why_not:
            return self._without_bound(weights)
        may_be_members = members if ungrouped is None else members | ungrouped
        measure = self._measure(weights, may_be_members)
        if self._other_limit is None:
            return measure
        other = self._other_limit
        holds = self.sense * (measure.value - other) <= ON_LIMIT * abs(other)
        if holds == (measure.excess <= ON_LIMIT):
            return measure
        text = (
            f"it is {'met' if holds else 'breached'} if the limit of {self.limit:g} means {other:g}"
        )
        return measure._replace(doubt=text, note=text)

    def _without_bound(self, weights: Floats) -> Measure:
        return Measure(self.value(weights), doubt=self.why_not)

    def _measure(self, weights: Floats, may_be_members: Mask) -> Measure:
        limited, value = self._limited, self.value(weights)
        if (blind := limited.blind & may_be_members & (weights != 0)).any():
            # Missing figures could make up a shortfall, or offset others in a net sum. They are
            # assumed not to be negative, so a breach of any other upper limit stands.
            stands = self.sense > 0 and not self.is_net
            return Measure(value, self.excess(value) if stands else np.nan, blind)
        is_open = may_be_members & (np.isnan(limited.counts) | (self.group.members == 0))
        if not is_open.any():
            return Measure(value, self.excess(value))
        parts = self._parts(limited.figures, weights) - self.slope * limited.index * limited.figures
        low, high = open_range(value, parts[is_open] / self.scale)
        return self.measure_between(value, low, high, is_open & (parts != 0))

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        if self.why_not or np.isinf(self.limit) or not self.group.on_offer:
            return []
        figures, most = (
            self.sense * self.figures,
            self.sense * (self.offset + self.limit * self.scale),
        )
        # The solver joins two plain rows into one range, which is quicker.
        has_no_shorts = self.stated.limit is not None and universe.long_only
        return [Row(figures, most) if self.is_net or has_no_shorts else longs_row(figures, most)]

    def index_drift(self) -> Floats | float:
        return float(self.slope / self.scale) * drift_of_sum(self._limited.index, self.figures)


class RatioLimit(SumLimit):
    """A limit on a ratio of two sums, or on an average, over the long positions of one group."""

    @property
    def _per(self) -> Floats:
        return np.where(self._limited.unknown, 0.0, self._limited.per * self.group.members)

    def _sums(self, weights: Floats) -> tuple[float, float]:
        long = np.maximum(weights, 0.0)
        return float(long @ self._sure), float(long @ self._per)

    def value(self, weights: Floats) -> float:
        above, below = self._sums(weights)
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.divide(above, below))

    def _without_bound(self, weights: Floats) -> Measure:
        may_count = self._limited.unknown | (self._limited.counts != 0)
        may_be_members = (self.group.members > 0) | (
            self.group.unknown is not None and self.group.unknown
        )
        if self._given is None or (weights[may_count & may_be_members] > 0).any():
            return super()._without_bound(weights)
        return Measure(excess=0.0, note=_NOTHING_HELD)

    def _measure(self, weights: Floats, may_be_members: Mask) -> Measure:
        limited, value = self._limited, self.value(weights)
        is_open = may_be_members & (limited.unknown | (self.group.members == 0))
        is_open &= limited.counts != 0
        if (lacking := is_open & (weights > 0)).any():
            return Measure(value, lacking=lacking)
        (above, below), note = self._sums(weights), _NOTHING_HELD if np.isnan(value) else ""
        if np.isinf(self.limit) or note:
            return Measure(value, 0.0, note=note)
        if (lacking := is_open & (limited.index != 0)).any():  # the bound could be anywhere
            return Measure(value, lacking=lacking)
        # The ratio of tiny holdings is mostly rounding error, so the excess is that of the sums.
        floor = 1e-3 * float(np.abs(self._sure - self.limit * self._per).max()) or 1.0
        excess = self.sense * (above - self.limit * below) / max(abs(above), floor)
        return Measure(value, excess)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        if self.why_not or np.isinf(self.limit) or not self.group.on_offer:
            return []
        figures = self.sense * (self._sure - self.limit * self._per)
        row = Row(figures, 0.0) if universe.long_only else longs_row(figures, 0.0)
        return [RatioRow(row.linear, 0.0, row.gross, per=self._per)]

    def index_drift(self) -> Floats | float:
        return float(self.slope) * drift_of_ratio(self._limited.index, self._sure, self._per)


_NOTHING_HELD = "nothing is held that counts"


class AssetLimit(LimitRule):
    """A limit on each asset's weight, or on that times a figure. A barred asset has no minimum."""

    def __init__(self, limited: Limited, end: int, levels: _Levels) -> None:
        super().__init__(limited, end, levels)
        universe, self.note = limited.universe, f"at {self.label}"
        self.limits, self.slope = np.nan * universe.ones, 0 * universe.ones
        if levels.values is not None and levels.slopes is not None:
            self.limits, self.slope = levels.values, levels.slopes
        elif levels.given is not None:
            self.limit = self._in_unit(cast(float, levels.given))
            self.limits = self.limit * universe.ones
        if len(fixed := (self.limits - self.slope * levels.of_index)[np.isfinite(self.limits)]):
            self._doubt_percent(float(np.median(fixed)))
        self.is_equation = self.stated.ranges[0] == self.stated.ranges[1]
        self._unknown = limited.unknown | (np.isnan(self.limits) & (limited.counts != 0))
        self._counts = (limited.counts == 1) & ~self._unknown
        # Without returns the investable universe is unknown, so only holdings and members count.
        self._on_offer = universe.snapshot.has_market | (limited.index != 0)

    def eased(self, by: float) -> Self:
        eased = super().eased(by)
        eased.limits = self.limits + self.sense * by
        return eased

    def _starting_at(self, limit: float) -> Self:
        started, limited = super()._starting_at(limit), self._limited
        started.limits = np.full(len(self.limits), limit)
        started._counts = (limited.counts == 1) & ~limited.unknown
        return started

    def measure(self, weights: Floats) -> Measure:
        if self.why_not:
            return Measure(doubt=self.why_not)
        universe, figures, held = self._limited.universe, self._limited.figures, weights != 0
        parts = self._parts(figures, weights)
        size = min(1.0, float(np.abs(figures).max())) or 1.0
        misses = self.sense * (parts - self.limits) / size
        applies = self._counts & (held | (universe.holdable & self._on_offer))
        excesses = np.where(applies, misses, -np.inf)
        at = int(excesses.argmax())
        value, limit = (parts[at], self.limits[at]) if applies.any() else (0.0, self.limit)
        may_miss = (misses > ON_LIMIT) | (np.isnan(self.limits) & (self.sense < 0))
        spared = ~held & ~applies & (self._limited.counts != 0) & may_miss
        exempt = spared & universe.banned
        unclear = held & (self._unknown | universe.snapshot.scores.namesakes)
        unclear |= held & universe.snapshot.possible_lots
        unclear |= held & universe.snapshot.opaque & self.sees_companies
        note = (
            f"{universe.assets.listed(exempt)} may not be held, and are exempt"
            if exempt.any()
            else ""
        )
        lacking = unclear | (spared & ~exempt)
        return Measure(float(value), excesses, lacking, self._about_strays(), note, float(limit))

    def _about_strays(self) -> str:
        """Why a minimum cannot be shown to hold: some members of the index are no assets."""
        index = self._limited.universe.snapshot.index
        if self.uses_index and self.sense < 0 and index is not None and index.strays:
            return f"no returns for {listing(index.strays, 5)} of the index"
        return ""

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        if self.why_not:
            return []
        applies = self._counts & universe.holdable & np.isfinite(self.limits)
        figures = self.sense * self._limited.figures
        most = np.where(applies, self.sense * self.limits, np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            ends, unit = most / figures, np.where(figures != 0, 1 / np.abs(figures), 0.0)
        lower = np.where(figures < 0, ends, -np.inf)
        upper = np.where(figures > 0, ends, np.inf)
        # No position meets these: the figure is 0, or only a short would help.
        is_impossible = (most < 0) & ((figures == 0) | ((figures > 0) & (not self.is_net)))
        lower, upper = np.where(is_impossible, 0.0, lower), np.where(is_impossible, -1.0, upper)
        has_lower, has_upper = (lower > -np.inf).any(), (upper < np.inf).any()
        return [
            Bound(lower if has_lower else None, upper if has_upper or not has_lower else None, unit)
        ]

    def index_in_bounds(self) -> tuple[Floats | float, Floats | float]:
        return self.slope, self._limited.index

    def small_step(self, gains: str) -> tuple[float, str]:
        if self.style is Style.PERCENT:
            return 0.001, f"Easing it by 0.1% for each asset {gains}"
        return 0.01, f"Easing it by 0.01 for each asset {gains}"


def _doubt_two_sided(mandate: Mandate, column: str) -> Iterator[Notice]:
    """Warn that a two-sided metric limit in a long-short fund may be meant as an exposure limit.

    A range with both ends is more often meant for a net exposure, such as beta. Emissions columns
    get no warning, since an exposure limit would let brown shorts offset the emissions.
    """
    pair, floor = (mandate.metric_limits or {})[column], mandate.min_weight
    may_short = not mandate.long_only and not (isinstance(floor, float) and floor >= 0)
    if pair[0] is not None and may_short and not _EMISSIONS.search(names.word(column)):
        cause = f"metric_limits gives a short no credit against the upper limit on {column}."
        cure = f"To limit the net exposure, give exposure_limits={{{column!r}: {pair}}} instead."
        yield Notice(Figure.OTHER, cause, cure, category=GreenfolioWarning)
