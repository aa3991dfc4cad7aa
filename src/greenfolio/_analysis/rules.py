"""The mandate as rules. Solving, explaining and auditing all read the same ones.

To add a limit, add its field to Mandate, and a builder to BUILDERS.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from greenfolio._analysis.scope import Scope, aligned_weights
from greenfolio._arrays import Floats
from greenfolio._errors import InputError, did_you_mean, listing
from greenfolio._files.names import group_key
from greenfolio._kinds import Range
from greenfolio._solve.problem import Ball, Bound, Constraint, Row

#: The rules of the paper's own problem: none of them limits the size of a position.
PAPER_KEYWORDS = ("", "demand", "method", "cash_score", "exclude", "worst_score")
_NO_GROUP = "(none)"


@dataclass
class Rule:
    """One constraint, and where in the mandate it comes from.

    `limit` is in the user's units, and `sense` is 1 if a larger one is looser, else -1.
    `path` leads from the keyword's value to the limit. `note` explains a weight that
    sits on the rule. A rule with no keyword is a fact of the data.
    """

    keyword: str
    limit: float
    constraint: Constraint
    sense: int = 1
    note: str = ""
    label: str = ""
    path: tuple[Any, ...] = ()

    @property
    def name(self) -> str:
        return self.label or self.keyword


def _bars(scope: Scope) -> Iterator[Rule]:
    for bar in scope.bars:
        reach = np.where(bar.assets, 0.0, np.inf)
        label = "" if bar.keyword else f"not held: {bar.reason}"
        yield Rule(bar.keyword, 0.0, Bound(-reach, reach), note=bar.reason, label=label)


def _green(scope: Scope) -> Iterator[Rule]:
    ratings = scope.ratings
    if scope.method != "unconstrained":
        row = Row(ratings.cash - ratings.values, ratings.cash - ratings.demand)
        yield Rule("demand", ratings.in_units(ratings.demand), row, -ratings.scale.direction)
    if scope.method in ("green", "subset_search"):
        floor = Bound(np.where(ratings.brown, 0.0, -np.inf))
        yield Rule("method", 0.0, floor, -1, "brown: may not be sold short", "no brown shorts")
        if ratings.brown_cash:
            yield Rule("cash_score", 0.0, Row(scope.ones, 1.0), -1, label="no borrowing brown cash")


def _budget(scope: Scope) -> Iterator[Rule]:
    mandate, ones = scope.mandate, scope.ones
    if mandate.long_only:
        yield Rule("long_only", 0.0, Bound(0 * ones), -1, "long_only: would be sold short")
    if mandate.fully_invested:
        yield Rule("fully_invested", 1.0, Row(ones, 1.0, equal=True))
    if mandate.min_cash is not None:
        yield Rule("min_cash", mandate.min_cash, Row(ones, 1 - mandate.min_cash), -1)
    if mandate.max_leverage is not None:
        row = Row(0 * ones, mandate.max_leverage, gross=ones)
        yield Rule(
            "max_leverage", mandate.max_leverage, row, note="not worth using max_leverage on"
        )


def _weights(scope: Scope) -> Iterator[Rule]:
    for keyword, sense in (("min_weight", -1), ("max_weight", 1)):
        given = getattr(scope.mandate, keyword)
        if given is None:
            continue
        if isinstance(given, dict):
            limits, strays = scope.assets.align(given, sense * np.inf, keyword)
            scope.remark_unknown(keyword, strays)
            given = np.nan
        else:
            limits = np.where(scope.holdable, given, sense * np.inf)
        if sense * given > 1 and scope.mandate.long_only and scope.mandate.fully_invested:
            scope.remarks.append(
                f"{keyword}={given:g} can never bind. For {given:g}%, give {given / 100:g}."
            )
        bound = Bound(upper=limits) if sense > 0 else Bound(limits)
        yield Rule(keyword, given, bound, sense, f"at {keyword}")


def _groups(scope: Scope) -> Iterator[Rule]:
    for column, limits in (scope.mandate.group_limits or {}).items():
        cells = scope.ratings.cells(column, "group_limits")
        spelling = {group_key(cell): cell for cell in cells[::-1] if cell is not None}
        keys = np.array([group_key(cell) for cell in cells])
        ungrouped = (keys == "") & scope.ratings.rated
        if ungrouped.any():
            treatment = "no limit on a named group covers them"
            if isinstance(limits, tuple):
                treatment = f"they share one more group, {_NO_GROUP}"
                yield from _range(
                    ("group_limits", column), _NO_GROUP, 1.0 * ungrouped, (None, limits[1])
                )
            scope.remarks.append(
                f"{scope.assets.listed(ungrouped)} have no {column}, so {treatment}."
            )
        if isinstance(limits, tuple):
            for key in sorted(set(keys[scope.ratings.rated]) - {""}):
                yield from _range(
                    ("group_limits", column), spelling[key], 1.0 * (keys == key), limits
                )
            continue
        every = {group_key(cell): cell for cell in scope.ratings.book.cells(column, "group_limits")}
        for group, pair in limits.items():
            if not group_key(group) or group_key(group) not in every:
                hint = did_you_mean(group, filter(None, every.values()))
                raise InputError(f"group_limits names {group!r}, which is no {column}. {hint}")
            members = 1.0 * (keys == group_key(group))
            yield from _range(("group_limits", column, group), group, members, pair)


def _metrics(scope: Scope) -> Iterator[Rule]:
    for column, pair in (scope.mandate.metric_limits or {}).items():
        figures = np.nan_to_num(scope.ratings.numbers(column, "metric_limits"))
        for rule in _range(("metric_limits", column), None, figures, pair):
            if rule.sense > 0:
                # figure * max(x, 0). A negative figure stays linear, which keeps the limit convex.
                half = np.maximum(figures, 0) / 2
                rule.constraint = Row(figures - half, rule.limit, gross=half)
                rule.note = f"not worth using the limit on {column} on"
            yield rule


def _range(where: tuple[str, ...], group: Any, figures: Floats, pair: Range) -> Iterator[Rule]:
    keyword, *path = where
    subject = path[0] if group is None else f"{path[0]}={group}"
    for end, (limit, sense, side) in enumerate(zip(pair, (-1, 1), ("min", "max"), strict=True)):
        if limit is not None:
            row = Row(sense * figures, sense * limit)
            yield Rule(
                keyword, limit, row, sense, label=f"{keyword}[{subject}] {side}", path=(*path, end)
            )


def _risk(scope: Scope) -> Iterator[Rule]:
    mandate, covariance = scope.mandate, scope.covariance
    if mandate.max_tracking_error is not None and mandate.index_weights is None:
        raise InputError("max_tracking_error needs index_weights, the index to track.")
    for keyword in ("max_volatility", "max_tracking_error"):
        limit = getattr(mandate, keyword)
        if limit is not None and covariance is None:
            scope.remarks.append(f"{keyword} was not checked, since that needs returns=.")
        elif limit is not None and covariance is not None:
            centre = 0 * scope.ones if keyword == "max_volatility" else index_weights(scope)
            yield Rule(keyword, limit, Ball(covariance, centre, limit))


def index_weights(scope: Scope) -> Floats:
    weights, strays = aligned_weights(scope.assets, scope.mandate, "index_weights")
    if strays:
        raise InputError(
            f"The index members {listing(strays)} have no returns, so tracking error cannot be "
            "measured. Add their returns, or drop them from index_weights and rescale the rest."
        )
    if abs(weights.sum() - 1) > 0.02:
        scope.remarks.append(f"index_weights sum to {weights.sum():.3g}; the rest counts as cash.")
    return weights


def _turnover(scope: Scope) -> Iterator[Rule]:
    limit = scope.mandate.max_turnover
    if scope.holdings is None and (limit is not None or scope.mandate.turnover_penalty):
        raise InputError(
            "max_turnover and turnover_penalty need holdings, the current weights. "
            "To start from cash, give holdings={}."
        )
    if limit is not None:
        row = Row(0 * scope.ones, limit - scope.sold_elsewhere, traded_from=scope.holdings)
        yield Rule("max_turnover", limit, row)


#: The first rule that a weight sits on gives it its note.
BUILDERS = (_bars, _green, _budget, _weights, _groups, _metrics, _risk, _turnover)


def build_rules(scope: Scope) -> list[Rule]:
    return [rule for builder in BUILDERS for rule in builder(scope)]


def reading(rule: Rule, scope: Scope, weights: Floats) -> tuple[float, float, float]:
    """A rule's limit and the portfolio's value in the user's units, and the overshoot."""
    constraint, ratings = rule.constraint, scope.ratings
    overshoot = constraint.overshoot(weights)
    if rule.keyword == "demand":
        return rule.limit, ratings.in_units(ratings.of_portfolio(weights)), overshoot
    if rule.keyword == "worst_score":
        worst = ratings.values[(weights != 0) & ratings.rated].min(initial=1.0)
        limit = ratings.level("worst_score", scope.mandate.worst_score)
        return ratings.in_units(limit), ratings.in_units(worst), overshoot
    if overshoot == -np.inf:
        return rule.limit, 0.0, overshoot
    limit = rule.limit
    if isinstance(constraint, Bound) and np.isnan(limit):
        limits: Any = constraint.upper if rule.sense > 0 else constraint.lower
        limit = float(limits[constraint.overshoots(weights).argmax()])
    value = limit + rule.sense * overshoot
    if isinstance(constraint, Row):
        overshoot = abs(overshoot) if constraint.equal else overshoot
        overshoot /= max(1.0, abs(constraint.limit))
    return limit, value, overshoot
