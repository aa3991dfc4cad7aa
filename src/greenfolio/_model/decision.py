"""The optimization problem of one date: a rulebook with its return and risk estimates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError, listing
from greenfolio._estimate.moments import Moments, equilibrium_excess
from greenfolio._inputs.ratings import TIE
from greenfolio._inputs.shapes import value_on
from greenfolio._mandate.mandate import Estimation, Mandate, needs_holdings
from greenfolio._mandate.objectives import Goal, Objective
from greenfolio._model.snapshot import FundState, Snapshot
from greenfolio._rules.green import Demand
from greenfolio._rules.rule import Key, Rule
from greenfolio._rules.rulebook import Rulebook
from greenfolio._solver.convex import optimum
from greenfolio._solver.methods import subset_search
from greenfolio._solver.problem import (
    TOLERANCE,
    Ball,
    Constraint,
    Form,
    NoPortfolioError,
    Problem,
    Row,
    Solution,
)
from greenfolio._solver.search import best_portfolio

_UNBOUND = 1e9


class HeldOut(dict[str, float]):
    """Out-of-sample figures by name, with the `weights` that were solved for each fold."""

    weights: Sequence[Floats] = ()


@dataclass
class Decision:
    """Turns a rulebook and its moments into the solver's problem, and interprets the solution.

    `moments` are those of the snapshot, or those of a cross-validation fold of its history.
    """

    rulebook: Rulebook
    market: Estimation
    moments: Moments
    #: With risk_basis="out-of-sample": the calibrated in-sample limits that the solver uses in
    #: place of the mandate's, once they are found.
    risk_limits: dict[str, float] = field(default_factory=dict)
    #: The figures on held-out dates that those limits gave.
    held_out: HeldOut | None = None
    #: Whether shorts add nothing to the rating, so that the demand needs long holdings.
    ignore_short_ratings: bool = False
    #: Whether the cardinality search stays near the current holdings, as in a backtest.
    prefer_held: bool = False

    def __post_init__(self) -> None:
        rulebook, moments = self.rulebook, self.moments
        self.snapshot = rulebook.snapshot
        self.mandate, self.objective = rulebook.mandate, rulebook.objective
        self.ratings = rulebook.ratings
        mandate, holdings = self.mandate, self.rulebook.fund.holdings
        if mandate.climate:
            rulebook.index("climate")
        if holdings is None and needs_holdings(mandate):
            raise InputError(
                "max_turnover, max_trade and turnover_penalty need holdings, the current weights. "
                "To start from cash, give holdings={}."
            )
        self.rate: float = value_on(self.market.risk_free, self.snapshot.day, "risk_free")
        #: The rule behind each of the problem's constraints.
        self.rules = [rule for rule, _ in rulebook.constraints]
        #: The diagnosis's cache of whether a portfolio exists without a given set of settings.
        self.feasible_without: dict[frozenset[Key], bool] = {}
        self.excess = self._excess()
        self._check_objective()
        (reward, near), form = self.objective.reward(self), self.objective.form
        self.problem = Problem(
            moments.covariance,
            reward,
            mandate.risk_aversion if form is Form.QUADRATIC else 1.0,
            [self.adjusted(*pair) for pair in rulebook.constraints],
            rulebook.traded_from,
            rulebook.penalty[0],
            near,
            form,
        )

    @classmethod
    def on(
        cls,
        snapshot: Snapshot,
        mandate: Mandate,
        market: Estimation,
        fund: FundState | None = None,
        prefer_held: bool = False,
    ) -> Decision:
        moments = snapshot.moments
        return cls(
            Rulebook(snapshot, mandate, market.method, fund),
            market,
            moments,
            prefer_held=prefer_held,
        )

    def with_terms(self, **changes: Any) -> Decision:
        """Return the decision on the same snapshot with other mandate keywords or method."""
        method = changes.pop("method", self.market.method)
        if method == self.market.method and not changes:
            return self
        rulebook = self.rulebook.changed(replace(self.mandate, **changes), method)
        market = replace(self.market, method=method)
        return replace(self, rulebook=rulebook, market=market, risk_limits={}, held_out=None)

    def adjusted(self, rule: Rule, constraint: Constraint) -> Constraint:
        """The rule's constraint under this decision's own moments and limits."""
        if self.moments is not self.snapshot.moments:
            constraint = rule.on_moments(constraint, self.rulebook, self.moments)
        if isinstance(constraint, Ball) and self.bounds_held_out_risk:
            return replace(constraint, limit=self.risk_limits.get(rule.keyword, _UNBOUND))
        return rule.without_short_credit(constraint) if self.ignore_short_ratings else constraint

    def _excess(self) -> Floats:
        if not self.market.in_equilibrium:
            return self.moments.mean - self.rate
        index = self.rulebook.replica("mean='equilibrium'", self.moments).weights
        return equilibrium_excess(
            self.moments, index, self.mandate.risk_aversion, self.market.views, self.rate
        )

    def _check_objective(self) -> None:
        if self.market.method == "subset_search" and not self.objective.in_paper:
            raise InputError(
                f"method='subset_search' maximises growth. For objective={self.objective.name!r}, "
                "use method='green'."
            )
        if self.objective.needs_full_investment and not self.mandate.fully_invested:
            raise InputError(
                f"objective={self.objective.name!r} needs fully_invested=True, since cash and "
                f"leverage change a portfolio's size but not its {self.goal.words}."
            )

    def rating_above_cash(self) -> Floats:
        return self.ratings.values - self.ratings.cash

    def index_replica(self, needed_by: str = "") -> Floats | None:
        if needed_by:
            return self.rulebook.replica(needed_by, self.moments).weights
        replica = self.snapshot.replica(self.moments)
        return None if replica is None else replica.weights

    def risk_gradient(self, weights: Floats) -> Floats:
        return self.mandate.risk_aversion * self.moments.covariance.dot(weights)

    @property
    def goal(self) -> Goal:
        return self.objective.goal

    @property
    def objective_at_a_demand(self) -> Objective:
        mandate = self.mandate
        is_absolute = mandate.max_volatility is not None and mandate.max_tracking_error is None
        return self.objective.at_a_demand(self.problem.near is not None and not is_absolute)

    @property
    def pairs(self) -> Iterator[tuple[Rule, Constraint]]:
        return zip(self.rules, self.problem.constraints, strict=True)

    @property
    def bounds_held_out_risk(self) -> bool:
        """Whether a risk limit is on the out-of-sample figure, which takes a search to meet."""
        is_asked = (
            self.mandate.risk_basis == "out-of-sample" and not self.market.has_given_covariance
        )
        return is_asked and bool(self.rulebook.volatility_limits)

    @property
    def out_of_reach(self) -> list[Demand]:
        return [rule for rule in self.rulebook.demands if rule.is_out_of_reach]

    def is_rated_by_shorts_alone(self, weights: Floats) -> bool:
        """Whether the portfolio holds nothing long and can meet its demand only through shorts.

        Without long positions `strict_demand` is trivially satisfied. If cash is rated below the
        demand, only the short positions then lift the rating to it.
        """
        if not self.mandate.strict_demand or self.ignore_short_ratings or (weights > 0).any():
            return False
        providers = (rule.ratings for rule in self.rulebook.demands)
        return any(each.cash < each.demand - TIE for each in providers)

    @property
    def demand_row(self) -> Row:
        """The demand constraint of the main score, which precedes those of other providers."""
        return cast(Row, next(row for rule, row in self.pairs if rule is self.rulebook.demands[0]))

    def optimum(self, start: Solution | None = None) -> Solution:
        """Solve the problem, or raise NoPortfolioError if it is infeasible.

        `diagnosis.solve_decision` wraps this and explains the infeasibility.
        """
        if self.out_of_reach:
            raise NoPortfolioError
        if self.market.method != "subset_search" or self.rulebook.frozen.any():
            return best_portfolio(self.problem, start, self.prefer_held)
        limits = [rule.keyword or rule.name for rule in self.rules if not rule.in_paper]
        if limits := limits + ["turnover_penalty"] * self.problem.has_penalty:
            raise InputError(
                "method='subset_search' solves the paper's problem alone, and cannot keep "
                f"{listing(dict.fromkeys(limits))}. Use method='green'."
            )
        ratings, held = self.ratings, self.rulebook.holdable
        return subset_search(self.problem, self.demand_row, held, ratings.brown, ratings.brown_cash)

    def risk(self, weights: Floats) -> float:
        """The risk that the objective minimises: volatility, or tracking error."""
        is_absolute = self.problem.near is None
        return self.snapshot.risk(weights) if is_absolute else self.snapshot.tracking_error(weights)

    def gap(self, solution: Solution) -> float:
        """Return the optimality gap, in the units of the goal.

        With a turnover penalty, the gap is that of the whole objective, penalty included.
        """
        if np.isnan(loss := solution.gap):
            return loss
        if self.market.method == "subset_search" and solution.residual > TOLERANCE:
            loss = self.problem.loss(solution.weights) - self.problem.loss(
                optimum(self.problem).weights
            )
        return self.in_goal_units(loss, solution.weights) if loss > 0 else 0.0

    def in_goal_units(self, loss: float, weights: Floats) -> float:
        """Convert a reduction of the solver's loss at these weights into the goal's units."""
        if not self.goal.is_risk:
            return loss * self.problem.risk_aversion * self.goal_per_objective(weights)
        if self.problem.has_penalty:
            return loss * self.mandate.risk_aversion
        size = self.risk(weights)
        return float(size - max(size**2 - 2 * loss, 0.0) ** 0.5)

    def goal_per_objective(self, weights: Floats) -> float:
        """Return the marginal change in the goal's figure per unit of the solver's objective."""
        if self.problem.form is Form.LINEAR:
            return self.ratings.points_per_rating(self.ratings.of_portfolio(weights))
        if not self.goal.is_risk:
            return 1.0
        # The objective is half the squared risk, so its derivative by the risk is the risk.
        size = self.risk(weights) * self.mandate.risk_aversion
        return 1 / size if size > 1e-7 else 0.0
