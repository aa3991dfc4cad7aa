"""Limits on volatility, ex-ante tracking error and CVaR."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, GreenfolioWarning, InputError, Notice
from greenfolio._base.text import joined_notes
from greenfolio._estimate.moments import Moments
from greenfolio._inputs.shapes import OTHER_DATE, day_of
from greenfolio._rules.rule import Measure, Rule, Universe
from greenfolio._solver.problem import Ball, Constraint, Tail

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
