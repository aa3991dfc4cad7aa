"""Limits on what the portfolio is exposed to: groups, figures of the companies, and risk."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, GreenfolioWarning, InputError, Notice
from greenfolio._base.text import UNGROUPED, joined_notes
from greenfolio._estimate.moments import Moments
from greenfolio._inputs.shapes import OTHER_DATE, day_of
from greenfolio._mandate.checks import OTHERS, Percentage, Range
from greenfolio._mandate.mandate import Mandate
from greenfolio._parsing import labels as names
from greenfolio._parsing.column_units import (
    ColumnUnit,
    per_whole,
    sounds_like_percent,
    units_advice,
)
from greenfolio._rules.rule import (
    ON_LIMIT,
    ColumnRule,
    Measure,
    Rule,
    Setting,
    Universe,
    longs_row,
    open_range,
)
from greenfolio._solver.problem import Ball, Constraint, Row, Tail

# Limits on sums over a column of the scores: the weight of a group, or a figure such as carbon.


_EMISSIONS = re.compile(r"carbon|emission|scope|ghg|co2")


class _End(Rule):
    """The lower or the upper limit of a range that the mandate gives for a column."""

    subject = shown_limit = ""
    is_relative = False

    def _place(self, path: tuple[str, ...], subject: str, end: int) -> None:
        self.path, self.subject, self.sense = (*path, end), subject, 1 if end else -1
        self.label = f"{self.keyword}[{subject}] {'max' if end else 'min'}"

    @property
    def words(self) -> str:
        end = "upper" if self.sense > 0 else "lower"
        subject = self.subject.replace("=", " ", 1)
        return f"{end} limit on {subject}" + ", against the index" * self.is_relative

    @property
    def headline(self) -> str:
        return f"limits on {self.path[0]}" + ", against the index" * self.is_relative

    def setting(self, mandate: Mandate) -> Setting:
        where = "".join(f"[{step!r}]" for step in self.path[:-1])
        text = f"{self.keyword}{where} {'<=' if self.sense > 0 else '>='} {self.limit:g}"
        return replace(super().setting(mandate), text=text)


class GroupLimit(_End):
    """A limit on the net weight of one group."""

    keyword = "group_limits"

    def __init__(
        self, group: _Group, end: int, limit: float, index: Floats, unlisted: Mask
    ) -> None:
        self._unlisted = unlisted
        self.group, self.limit, self.base = group, limit, float(index @ group.members)
        self.index, self.columns, self.uses_index = index, group.path[:1], self.is_relative
        self._place(group.path, f"{group.path[0]}={group.name}", end)

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule | Notice]:
        unlisted = universe.ratings.rows < 0
        for column, limits in getattr(universe.mandate, cls.keyword).items():
            index = universe.index(cls.keyword).weights if cls.is_relative else 0 * universe.ones
            for group in _groups(universe, cls.keyword, column, limits, index != 0):
                if isinstance(group, Notice):
                    yield group
                    continue
                ends = enumerate(group.limits)
                yield from (cls(group, end, x, index, unlisted) for end, x in ends if x is not None)

    def missing_data(self) -> Iterator[tuple[Mask, Notice]]:
        cause = "{assets} are not in the score table, so their groups are not known."
        yield self._unlisted, Notice(Figure.OTHER, cause)

    def measure(self, weights: Floats) -> Measure | None:
        members, unknown = self.group.members, self.group.unknown
        if not self.group.on_offer and not (weights * members).any():
            return None
        value = float(weights @ members) - self.base
        if unknown is None:
            return Measure(value, self.excess(value))
        active = weights - self.index
        low, high = open_range(value, active[unknown])
        return self.measure_between(value, low, high, unknown & (active != 0))

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        row = Row(self.sense * self.group.members, self.sense * (self.base + self.limit))
        return [row] if self.group.on_offer else []


class ActiveGroupLimit(GroupLimit):
    keyword, is_relative = "active_group_limits", True


class _Group(NamedTuple):
    """One group of assets, such as a sector, with its limits.

    `unknown` marks the assets without a group, which might belong to this one. The solver
    constrains the group only if `on_offer` is true.
    """

    path: tuple[str, ...]
    name: Any
    #: 1 for each member, and 0 for the others.
    members: Floats
    unknown: Mask | None
    limits: Range
    on_offer: bool = True


def _groups(
    universe: Universe, keyword: str, column: str, limits: Any, in_index: Mask
) -> Iterator[_Group | Notice]:
    scores = universe.snapshot.scores
    groups, spelling = scores.groups(column, keyword)
    numbers = {key: number for number, key in enumerate(spelling)}
    ungrouped, on_offer = groups == numbers.get("", -1), universe.ratings.on_offer | universe.frozen
    unknown = ungrouped if ungrouped.any() else None
    sizes = np.bincount(groups, minlength=len(numbers))
    offered = (np.bincount(groups, on_offer | in_index, len(numbers)) > 0).tolist()
    named = {} if isinstance(limits, tuple) else dict(limits)
    for_all = limits if isinstance(limits, tuple) else named.pop(OTHERS, None)
    keys = {name: scores.table.named_group(column, name, keyword) for name in named}
    treatment = "no limit on a named group covers them"
    if for_all is not None:
        treatment = f"they share one more group, {UNGROUPED}"
        path = (column,) if isinstance(limits, tuple) else (column, OTHERS)
        unnamed = (key for key in spelling if sizes[numbers[key]] and key not in keys.values())
        for key in sorted(unnamed):
            members, is_offered = (groups == numbers[key]).astype(float), offered[numbers[key]]
            if key:
                yield _Group(path, spelling[key], members, unknown, for_all, is_offered)
            else:
                yield _Group(path, UNGROUPED, members, None, (None, for_all[1]), is_offered)
    for name, pair in named.items():
        members = groups == numbers.get(keys[name], -1)
        yield _Group((column, name), name, members.astype(float), unknown, pair)
    if (at_stake := ungrouped & (universe.holdable | in_index)).any():
        cause = f"{{assets}} have no {column}, so {treatment}."
        yield Notice(Figure.OTHER, cause, "", universe.assets.labels_of(at_stake))


class MetricLimit(_End, ColumnRule):
    """A limit on the weighted sum of a column. Shorts earn no credit against an upper limit."""

    keyword = "metric_limits"

    def __init__(self, universe: Universe, column: str, end: int, limit: float) -> None:
        super().__init__(universe, limit, column)
        self._place((column,), column, end)
        self._other_limit: float | None = None
        self.zero_note = f"not worth using the limit on {column} on" if end else ""
        if type(self) is MetricLimit and end:
            self.notices = tuple(_doubt_two_sided(universe.mandate, column))
        if not self.is_relative:
            unit = universe.snapshot.scores.table.unit(column)
            self.limit, self._other_limit, notices = _readings(limit, column, unit, self.figures)
            self.notices += notices

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule]:
        for column, pair in getattr(universe.mandate, cls.keyword).items():
            for end, limit in enumerate(pair):
                if limit is not None:
                    yield cls(universe, column, end, limit)

    def measure(self, weights: Floats) -> Measure:
        return self._under_both_readings(super().measure(weights))

    def _under_both_readings(self, measure: Measure) -> Measure:
        if self._other_limit is None:
            return measure
        holds = self.sense * (measure.value - self._other_limit) <= ON_LIMIT * abs(
            self._other_limit
        )
        if holds == (measure.excess <= ON_LIMIT):
            return measure
        fate = "met" if holds else "breached"
        text = f"it is {fate} if the limit of {self.limit:g} means {self._other_limit:g}"
        return measure._replace(doubt=text, note=text)

    def value(self, weights: Floats) -> float:
        uncredited = (weights < 0) & (self.figures > 0) & (self.sense > 0)
        return float(self.figures @ np.where(uncredited, 0.0, weights)) / self.scale

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        most = self.limit * self.scale
        return [longs_row(self.figures, most) if self.sense > 0 else Row(-self.figures, -most)]


def _readings(
    limit: float, column: str, unit: ColumnUnit | None, figures: Floats
) -> tuple[float, float | None, tuple[Notice, ...]]:
    """A limit in its column's unit, and what else it may mean there, with a warning if anything."""
    whole, is_percentage = per_whole(unit), isinstance(limit, Percentage)
    if is_percentage and unit is not None:
        return float(f"{limit * whole:.12g}"), None, ()
    if not 0 < abs(limit) <= 1:
        return float(limit), None, ()
    if whole > 1:
        cause = (
            f"{column!r} is in {unit}, so its limit of {limit:g} means {100 * limit / whole:g}%"
            f", and not {100 * limit:g}%."
        )
        cure = f"Write the limit with a % sign, or for fractions give {units_advice(column, unit)}."
    elif unit is None and _may_be_percent(limit, column, figures):
        cause = f"{column!r} may be in percent, and its limit is read as the fraction {limit:.4g}."
        cure, whole = f"If it is, give {units_advice(column, 'percent')}; if not, 'fraction'.", 100
    else:
        return float(limit), None, ()
    return float(limit), limit * whole, (Notice(Figure.OTHER, cause, cure),)


def _may_be_percent(limit: float, column: str, figures: Floats) -> bool:
    """Whether a column of no stated unit looks like percent, beside a limit of 1 or less."""
    sizes = np.abs(figures[figures != 0])
    if isinstance(limit, Percentage):
        return sounds_like_percent(column) or sizes.max(initial=0) > 3
    return len(sizes) > 0 and sizes.max() <= 100 and np.median(sizes) > max(3, 10 * abs(limit))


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


class ExposureLimit(MetricLimit):
    """A limit on the net weighted sum of a column. Shorts count against either limit."""

    keyword = "exposure_limits"

    def __init__(self, universe: Universe, column: str, end: int, limit: float) -> None:
        super().__init__(universe, column, end, limit)
        self.zero_note = ""

    def value(self, weights: Floats) -> float:
        return float(self.figures @ weights)

    def measure(self, weights: Floats) -> Measure:
        """Measure the exposure. A missing figure may have either sign, so it is not checked."""
        value, lacking = self.value(weights), self.unknown & (weights != 0)
        excess = np.nan if lacking.any() else self.excess(value)
        return self._under_both_readings(Measure(value, excess, lacking))

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Row(self.sense * self.figures, self.sense * self.limit)]

    @property
    def words(self) -> str:
        return f"{'upper' if self.sense > 0 else 'lower'} limit on the exposure to {self.column}"

    @property
    def headline(self) -> str:
        return f"limits on the exposure to {self.column}"


class RelativeMetricLimit(MetricLimit):
    """A limit on the weighted sum of a column, as a multiple of the index's figure."""

    keyword, is_relative, uses_index = "relative_metric_limits", True, True

    def __init__(self, universe: Universe, column: str, end: int, limit: float) -> None:
        super().__init__(universe, column, end, limit)
        figures = np.where(self.unknown, np.nan, self.figures)
        self.scale = universe.index(self.keyword).average(figures, f"a figure for {column}")
        self.gap = universe.index_gap(figures, column, Figure.OTHER)
        if self.scale <= 0:
            raise InputError(
                f"The index's {column} is {self.scale:.4g}, and a limit can be a multiple only "
                "of a positive figure. Use metric_limits for that column."
            )


# Limits on volatility, ex-ante tracking error and CVaR.


#: With fewer periods than this, the worst 5% of them are less than one period.
_FEWEST_PERIODS = 20
#: Unmeasured risk below this share of a limit is ignored. If independent, it would raise a figure
#: at that limit by at most 3%.
_SLIGHT = 0.25


class RiskLimit(Rule):
    """A limit on a risk figure. `figure` is the name of that figure in a summary."""

    figure, lacks = "", "too few returns, or none, for"

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.snapshot = limit, universe.snapshot
        plain = universe.mandate.risk_basis == "out-of-sample"
        self.basis = "in sample, as no dates were held out for these weights" if plain else ""
        if not self.snapshot.has_market:
            cause = f"{self.keyword} was not checked, since that needs returns=."
            self.notices = (Notice(Figure.RISK, cause),)

    def needs_returns_of(self, weights: Floats) -> Mask:
        return np.asarray(weights != 0)

    def measure(self, weights: Floats) -> Measure:
        if not self.snapshot.has_market:
            return Measure(doubt="it needs returns")
        if np.isnan(value := self.value(weights)):
            return Measure(lacking=self.needs_returns_of(weights) & ~self.snapshot.known)
        namesakes = self.snapshot.scores.namesakes & (weights != 0)  # the returns may be another's
        note = joined_notes(self.basis, self._about_old_returns(weights))
        return Measure(value, self.excess(value), namesakes, note=note)

    def _about_old_returns(self, weights: Floats) -> str:
        if (window := self.snapshot.window) is None:
            return ""
        if window.day is not None and window.returns.dates is not None:
            last = day_of(window.returns.dates[window.last])
            if window.day - last > OTHER_DATE:
                return f"no recent return for any asset: they end on {last}"
        ended = self.snapshot.assets.listed(window.usable.ended & (weights != 0))
        return f"no recent return for {ended}" if ended else ""

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [self.constraint(universe, self.snapshot.moments)]

    def on_moments(
        self, constraint: Constraint, universe: Universe, moments: Moments
    ) -> Constraint:
        return self.constraint(universe, moments)

    def constraint(self, universe: Universe, moments: Moments) -> Ball | Tail:
        """Return the constraint under `moments`: the snapshot's, or those of one of its folds."""
        raise NotImplementedError


class MaxVolatility(RiskLimit):
    keyword, figure = "max_volatility", "volatility"

    def __init__(self, universe: Universe, limit: float) -> None:
        super().__init__(universe, limit)
        self.is_budget = universe.objective.seeks_rating

    def small_step(self, gains: str) -> tuple[float, str]:
        if self.is_budget:
            return 1e-4, f"One more basis point of {self.figure.replace('_', ' ')} buys"
        return super().small_step(gains)

    def value(self, weights: Floats) -> float:
        return self.snapshot.risk(weights)

    def constraint(self, universe: Universe, moments: Moments) -> Ball:
        return Ball(moments.covariance, 0 * universe.ones, self.limit)


class MaxTrackingError(MaxVolatility):
    keyword, figure, uses_index = "max_tracking_error", "tracking_error", True

    def __init__(self, universe: Universe, limit: float) -> None:
        super().__init__(universe, limit)
        self.members = universe.tracked_members(self.keyword)

    def measure(self, weights: Floats) -> Measure:
        """Measure the tracking error, and doubt it if too much of the index has unknown risk.

        The index is rescaled without those members, which can change the figure materially.
        """
        measure, snapshot = super().measure(weights), self.snapshot
        blind = self.members & ~snapshot.known
        if snapshot.index is None or np.isnan(measure.value) or not blind.any():
            return measure
        left_out = snapshot.index.weights[blind]
        text = f"{left_out.sum():.1%} of the index has no known risk, and is left out"
        usual = np.median(snapshot.moments.covariance.volatility[snapshot.known])
        matters = usual * np.linalg.norm(left_out) > _SLIGHT * self.limit
        return measure._replace(doubt=text if matters else "", note=measure.note or text)

    def value(self, weights: Floats) -> float:
        return self.snapshot.tracking_error(weights)

    def needs_returns_of(self, weights: Floats) -> Mask:
        return np.asarray((weights != 0) | (self.members & (self.snapshot.tracked is None)))

    def constraint(self, universe: Universe, moments: Moments) -> Ball:
        centre, fixed = universe.replica(self.keyword, moments)
        return Ball(moments.covariance, centre, self.limit, fixed)


class MaxCvar(RiskLimit):
    keyword, figure = "max_cvar", "cvar"

    def __init__(self, universe: Universe, limit: float) -> None:
        super().__init__(universe, limit)
        window = self.snapshot.window
        if self.snapshot.has_market and window is None:
            raise InputError("max_cvar needs a history of returns. Call returns.green.solve.")
        if window is not None and (periods := window.last - window.first + 1) < _FEWEST_PERIODS:
            cause = f"With {periods} periods, max_cvar limits just the worst one."
            self.notices += (Notice(Figure.RISK, cause, "Give a longer history.", kind="cvar"),)
        if self.basis:
            cause = "max_cvar limits the window's own losses, whatever risk_basis says."
            cure = ".out_of_sample has the figure on held-out dates."
            self.notices += (Notice(Figure.RISK, cause, cure, category=GreenfolioWarning),)
            self.basis = "in sample"

    @property
    def words(self) -> str:
        return "limit on the worst losses (CVaR)"

    def value(self, weights: Floats) -> float:
        return self.snapshot.cvar(weights)

    def constraint(self, universe: Universe, moments: Moments) -> Tail:
        return self.snapshot.tail(moments, self.limit)

    def small_step(self, gains: str) -> tuple[float, str]:
        return 0.001, f"Easing the limit on CVaR by 0.1% a period {gains}"
