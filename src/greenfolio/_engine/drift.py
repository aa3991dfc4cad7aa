"""Margins that keep the linear rules while prices drift.

Returns r move a sum c'w by x'r, where x = w * (c - c'w). If the bound follows the index, its own
move is taken off x. The margin is three standard deviations of x'r over the span of the buffer.
"""

from __future__ import annotations

import datetime as dt
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._inputs.shapes import span
from greenfolio._rules.rule import AverageRow, Rule, drift_of_sum
from greenfolio._rules.rulebook import Rulebook
from greenfolio._solver.problem import Bound, Constraint, Covariance, Row, risk

_DEVIATIONS = 3
#: A weight's margin takes at most this share of its bound, or of its room around the index.
_MOST_OF_BOUND = 0.9
_ANY_DAY = dt.date(2001, 1, 1)


def may_drift(rule: Rule, constraint: Constraint) -> bool:
    """Whether prices can take the fund past this constraint, and a margin can prevent that."""
    is_fixed = rule.is_equation or rule.limits_trades or rule.ignores_sizes or not rule.is_reported
    return isinstance(constraint, (Row, Bound)) and not is_fixed


class Margins(NamedTuple):
    """The margins for `weights`, which were solved without any.

    The rules whose headlines are `in_full` get their whole margin, and the others a `share` of it.
    """

    weights: Floats
    covariance: Covariance
    start: dt.date
    end: dt.date
    share: float = 1.0
    in_full: frozenset[str] = frozenset()
    #: Whether the rules are only aimed at their later limits, and get no margins.
    is_aim_only: bool = False

    @classmethod
    def over(
        cls, time: Any, day: dt.date | None, weights: Floats, covariance: Covariance
    ) -> Margins:
        start = day or _ANY_DAY
        end = (pd.Timestamp(start) + span("drift_buffer", time)).date()
        return cls(weights, covariance, start, end)

    @property
    def _reach(self) -> float:
        """The margin for an annual volatility of 1."""
        return float(_DEVIATIONS * ((self.end - self.start).days / 365.25) ** 0.5)

    def share_of(self, rule: Rule) -> float:
        return 1.0 if self.in_full and rule.headline in self.in_full else self.share

    def aimed(self, rule: Rule) -> Rule:
        return rule.aimed_at(self.end, self.share_of(rule))

    def meets_a_step(self, rule: Rule) -> bool:
        """Whether a limit by date becomes tighter within the span."""
        return rule.keyword == "limits" and rule.aimed_at(self.end, 1.0) is not rule

    def tightened(self, rule: Rule, constraint: Constraint, rulebook: Rulebook) -> Constraint:
        if (
            self.is_aim_only
            or not may_drift(rule, constraint)
            or not (share := self.share_of(rule))
        ):
            return constraint
        if isinstance(constraint, Row):
            return constraint.eased(
                -share * self._of_row(rule, constraint, rulebook.index_drift(rule))
            )
        constraint = cast(Bound, constraint)
        lower, upper = constraint.lower, constraint.upper
        return Bound(
            None if lower is None else lower + share * self._of_weights(rule, lower),
            None if upper is None else upper - share * self._of_weights(rule, upper),
            constraint.unit,
        )

    def _of_row(self, rule: Rule, row: Row, of_index: Floats | float) -> float:
        weights = self.weights
        figures = row.linear if row.gross is None else row.linear + row.gross * np.sign(weights)
        held = row.held(weights) if isinstance(row, AverageRow) else 1.0
        drift = drift_of_sum(weights, figures) - rule.sense * rule.scale * held * of_index
        return self._reach * risk(self.covariance, drift)

    def _of_weights(self, rule: Rule, bounds: Floats) -> Floats:
        """The margin of each weight if it stood at its bound, whether it does so now or not.

        Then x is `own` on the asset itself, less `bound` times the fund, plus `moving` times the
        index.
        """
        # A rule on companies lists the assets first.
        slope, index = (
            x[: len(bounds)] if isinstance(x, np.ndarray) else x for x in rule.index_in_bounds()
        )
        bound, index = np.where(np.isfinite(bounds), bounds, 0.0), index + 0 * self.weights
        moving = slope * index
        own = np.where(np.abs(bound - moving) > 1e-7 * np.abs(bound), bound - moving, 0.0)
        with_fund, with_index = self.covariance.dot(self.weights), self.covariance.dot(index)
        variance = (
            (own * self.covariance.volatility) ** 2
            + bound**2 * (self.weights @ with_fund)
            + moving**2 * (index @ with_index)
            - 2 * own * (bound * with_fund - moving * with_index)
            - 2 * bound * moving * (index @ with_fund)
        )
        most = _MOST_OF_BOUND * np.abs(np.where(own != 0, own, bound))
        return np.asarray(np.minimum(self._reach * np.sqrt(np.maximum(variance, 0.0)), most))
