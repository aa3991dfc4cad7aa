"""One decision: a universe and a forecast, ready to solve."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.errors import InputError, listing
from greenfolio._estimate.equilibrium import equilibrium_excess
from greenfolio._estimate.moments import Moments
from greenfolio._inputs.returns.calendar import value_on
from greenfolio._inputs.scores.ratings import TIE
from greenfolio._mandate.keywords import Market
from greenfolio._mandate.mandate import Mandate, needs_holdings
from greenfolio._model.check import Checked, check
from greenfolio._model.rules.green import Demand
from greenfolio._model.rules.risk import MaxVolatility
from greenfolio._model.rules.rule import Measure, Rule, Setting, longs_row
from greenfolio._model.snapshot import Snapshot
from greenfolio._model.universe import Universe
from greenfolio._solve.certificate import TOLERANCE
from greenfolio._solve.choice.search import best_portfolio
from greenfolio._solve.optimum import optimum
from greenfolio._solve.problem import Ball, Constraint, NoPortfolioError, Problem, Row, Solution
from greenfolio._solve.subset_search import subset_search

GOALS = {"growth": "growth_rate", "tracking": "tracking_error", "variance": "volatility"}
_UNBOUND = 1e9


@dataclass
class Decision:
    """`moments` are the snapshot's, or those of a fold of its history."""

    universe: Universe
    market: Market
    moments: Moments
    #: On an out-of-sample basis: the in-sample limits that stand for the mandate's, once found.
    risk_limits: dict[str, float] = field(default_factory=dict)
    #: The figures on held-out dates that those limits gave.
    held_out: dict[str, float] | None = None
    #: Whether shorts add nothing to the rating, so that the demand needs long holdings.
    ignore_short_ratings: bool = False
    #: Whether a search for names stays near those that are held, as in a backtest.
    prefer_held: bool = False

    def __post_init__(self) -> None:
        universe, moments = self.universe, self.moments
        self.snapshot = universe.snapshot
        self.mandate = universe.mandate
        self.ratings = universe.ratings
        mandate, holdings = self.mandate, self.snapshot.holdings
        if mandate.climate:
            universe.index("climate")
        if holdings is None and needs_holdings(mandate):
            raise InputError(
                "max_turnover and turnover_penalty need holdings, the current weights. "
                "To start from cash, give holdings={}."
            )
        self.rate: float = value_on(self.market.risk_free, self.snapshot.day, "risk_free")
        #: The rule behind each of the problem's constraints.
        self.rules = [rule for rule, _ in universe.constraints]
        #: Whether a portfolio exists without some settings, as the diagnosis finds out.
        self.feasible_without: dict[frozenset[Setting], bool] = {}
        self.excess = self._excess()
        centre, reward = self._centre(), self.excess
        if centre is not None:
            reward = mandate.risk_aversion * moments.covariance.dot(centre)
        self.problem = Problem(
            moments.covariance,
            reward,
            mandate.risk_aversion,
            [self._adjusted(*pair) for pair in universe.constraints],
            holdings,
            mandate.turnover_penalty,
            centre if mandate.objective == "tracking" else None,
        )

    @classmethod
    def on(
        cls, snapshot: Snapshot, mandate: Mandate, market: Market, prefer_held: bool = False
    ) -> Decision:
        moments = snapshot.moments
        return cls(
            Universe(snapshot, mandate, market.method), market, moments, prefer_held=prefer_held
        )

    def with_terms(self, **changes: Any) -> Decision:
        """The same snapshot under other keywords of the mandate, or another method."""
        method = changes.pop("method", self.market.method)
        if method == self.market.method and not changes:
            return self
        universe = Universe(self.snapshot, replace(self.mandate, **changes), method)
        market = replace(self.market, method=method)
        return replace(self, universe=universe, market=market, risk_limits={}, held_out=None)

    def _adjusted(self, rule: Rule, constraint: Constraint) -> Constraint:
        if isinstance(constraint, Ball) and self.bounds_held_out_risk:
            radius = self.risk_limits.get(rule.keyword, _UNBOUND)
            return Ball(self.moments.covariance, constraint.centre, radius)
        if isinstance(constraint, Ball):
            return replace(constraint, covariance=self.moments.covariance)
        if self.ignore_short_ratings and type(rule) is Demand and isinstance(constraint, Row):
            return longs_row(constraint.linear, constraint.limit)
        return constraint

    def _excess(self) -> Floats:
        if not self.market.in_equilibrium:
            return self.moments.mean - self.rate
        index, aversion = self.universe.tracked("mean='equilibrium'"), self.mandate.risk_aversion
        return equilibrium_excess(self.moments, index, aversion, self.market.views, self.rate)

    def _centre(self) -> Floats | None:
        """The weights against which risk is minimised; None if growth is maximised."""
        objective = self.mandate.objective
        if objective == "growth":
            return None
        if self.market.method == "subset_search":
            raise InputError(
                f"method='subset_search' maximises growth. For objective={objective!r}, "
                "use method='green'."
            )
        if objective == "variance":
            return 0 * self.universe.ones
        return self.universe.tracked("objective='tracking'")

    @property
    def goal(self) -> str:
        """The figure of the summary that the objective is about."""
        return GOALS[self.mandate.objective]

    @property
    def pairs(self) -> Iterator[tuple[Rule, Constraint]]:
        return zip(self.rules, self.problem.constraints, strict=True)

    @property
    def bounds_held_out_risk(self) -> bool:
        """Whether a risk limit is on the out-of-sample figure, which takes a search to meet."""
        is_asked = (
            self.mandate.risk_basis == "out-of-sample" and not self.market.has_given_covariance
        )
        return is_asked and bool(self.universe.rules_of(MaxVolatility))

    @property
    def out_of_reach(self) -> list[Demand]:
        return [rule for rule in self.universe.rules_of(Demand) if rule.is_out_of_reach]

    def is_rated_by_shorts_alone(self, weights: Floats) -> bool:
        """With no long position, `strict_demand` holds emptily, and only shorts lift poor cash."""
        if not self.mandate.strict_demand or self.ignore_short_ratings or (weights > 0).any():
            return False
        providers = (rule.ratings for rule in self.universe.rules_of(Demand))
        return any(each.cash < each.demand - TIE for each in providers)

    @property
    def demand_row(self) -> Row:
        """That of the main score, which comes before any other provider's."""
        return cast(Row, next(row for rule, row in self.pairs if isinstance(rule, Demand)))

    def optimum(self, start: Solution | None = None) -> Solution:
        """Raises NoPortfolioError; `diagnosis.solve_decision` explains that instead."""
        if self.out_of_reach:
            raise NoPortfolioError
        if self.market.method != "subset_search" or self.snapshot.frozen.any():
            return best_portfolio(self.problem, start, self.prefer_held)
        limits = [rule.keyword for rule in self.rules if not rule.in_paper]
        if limits := limits + ["turnover_penalty"] * bool(self.problem.penalty):
            raise InputError(
                "method='subset_search' solves the paper's problem alone, and cannot keep "
                f"{listing(dict.fromkeys(limits))}. Use method='green'."
            )
        ratings, held = self.ratings, self.universe.holdable
        return subset_search(self.problem, self.demand_row, held, ratings.brown, ratings.brown_cash)

    def checked(self, weights: Floats) -> Checked:
        """The verdicts on the solved weights, with risk on the basis that the mandate asks for."""
        known: dict[Rule, Measure] = {}
        if self.held_out is not None:
            for rule in self.universe.rules_of(MaxVolatility):
                value = self.held_out[rule.figure]
                known[rule] = Measure(value, rule.excess(value), note="out of sample")
        return check(self.universe, weights, known)

    def figures(self, weights: Floats) -> dict[str, float]:
        """The summary of a portfolio in this market."""
        excess, volatility = float(self.excess @ weights), self.snapshot.risk(weights)
        return {
            "expected_return": self.rate + excess,
            "volatility": volatility,
            "growth_rate": self.rate + excess - volatility**2 / 2,
            "sharpe": excess / volatility if volatility else 0.0,
            **self.ratings.figures(weights),
            **self.snapshot.against_index(weights),
            **self.universe.carbon_figures(weights),
        }

    def gap(self, solution: Solution) -> float:
        """How far the goal may be from the best; with a turnover penalty, the whole objective."""
        if np.isnan(loss := solution.gap):
            return loss
        if self.market.method == "subset_search" and solution.residual > TOLERANCE:
            loss = self.problem.loss(solution.weights) - self.problem.loss(
                optimum(self.problem).weights
            )
        return self.in_goal_units(loss, solution.weights) if loss > 0 else 0.0

    def in_goal_units(self, loss: float, weights: Floats) -> float:
        """What a fall of the solver's loss from these weights is worth."""
        if self.mandate.objective == "growth" or self.problem.penalty:
            return loss * self.mandate.risk_aversion
        size = self.figures(weights)[self.goal]
        return float(size - max(size**2 - 2 * loss, 0.0) ** 0.5)
