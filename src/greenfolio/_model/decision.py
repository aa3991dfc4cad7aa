"""One decision: a market and a mandate on one date, ready to solve."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.errors import InputError, listing
from greenfolio._estimate.equilibrium import equilibrium_excess
from greenfolio._estimate.moments import Moments
from greenfolio._inputs.index import Index, active_share
from greenfolio._inputs.returns.calendar import value_on
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._inputs.scores.ratings import TIE, Ratings
from greenfolio._mandate.keywords import Market
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.climate_path import Base
from greenfolio._model.rules import build_rules
from greenfolio._model.rules.rule import PAPER_KEYWORDS, Rule
from greenfolio._model.universe import Universe
from greenfolio._solve.certificate import TOLERANCE
from greenfolio._solve.choice.search import best_portfolio
from greenfolio._solve.covariance import risk
from greenfolio._solve.optimum import optimum
from greenfolio._solve.problem import NoPortfolioError, Problem, Row, Solution
from greenfolio._solve.subset_search import subset_search

GOALS = {"growth": "growth_rate", "tracking": "tracking_error", "variance": "volatility"}


@dataclass
class Decision:
    """`holdings` and `index`, if given, replace the mandate's. `unpriced` cannot be traded.

    On an out-of-sample basis, the risk limits hold only once `risk_limits` are calibrated.
    """

    moments: Moments
    scores: AssetScores
    mandate: Mandate
    market: Market
    day: dt.date | None
    holdings: Floats | None = None
    unpriced: Mask | None = None
    index: Index | None = None
    risk_limits: dict[str, float] | None = None
    base: Base | None = None
    ignore_short_ratings: bool = False
    #: Whether a search for names stays near those that are held, as in a backtest.
    prefer_held: bool = False

    def __post_init__(self) -> None:
        moments = self.moments
        self.assets, self.table = self.scores.assets, self.scores.table
        self.rate: float = value_on(self.market.risk_free, self.day, "risk_free")
        self.ratings = Ratings(self.scores, self.mandate, self.day, index=self.index)
        self.index = self.ratings.index
        self.universe = Universe(
            self.assets,
            self.ratings,
            self.mandate,
            self.market.method,
            moments.covariance,
            moments.barred,
            self.holdings,
            self.unpriced,
            self.risk_limits,
            self.base,
            self.ignore_short_ratings,
            moments.known,
        )
        if self.mandate.climate:
            self.universe.index("climate")
        self.rules: list[Rule] = build_rules(self.universe)
        #: Whether a portfolio exists without some settings, as the diagnosis finds out.
        self.verdicts: dict[frozenset[Any], bool] = {}
        self.excess = self._excess()
        centre, reward = self._centre(), self.excess
        if centre is not None:
            reward = self.mandate.risk_aversion * moments.covariance.dot(centre)
        self.problem = Problem(
            moments.covariance,
            reward,
            self.mandate.risk_aversion,
            [rule.constraint for rule in self.rules],
            self.universe.holdings,
            self.mandate.turnover_penalty,
            centre if self.mandate.objective == "tracking" else None,
        )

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
        return (
            0 * self.universe.ones
            if objective == "variance"
            else self.universe.tracked("objective='tracking'")
        )

    @property
    def tracked(self) -> Floats | None:
        """The index's weights, if there is one whose risk can be measured."""
        index = self.index
        return None if index is None else index.measured(self.moments.known)

    @property
    def goal(self) -> str:
        """The figure of the summary that the objective is about."""
        return GOALS[self.mandate.objective]

    def with_terms(self, **changes: Any) -> Decision:
        """The same market under other keywords of the mandate, or another method."""
        method = changes.pop("method", self.market.method)
        if method == self.market.method and not changes:
            return self
        market = replace(self.market, method=method)
        return replace(
            self, mandate=replace(self.mandate, **changes), market=market, risk_limits=None
        )

    @property
    def out_of_reach(self) -> list[Ratings]:
        """The providers whose demand only leverage could meet: the paper's max-offer condition."""
        providers = [] if self.market.method == "unconstrained" else self.ratings.providers
        return [each for each in providers if each.aim(each.demand) > each.best + TIE]

    def is_rated_by_shorts_alone(self, weights: Floats) -> bool:
        """With no long position, `strict_demand` holds emptily, and only shorts lift poor cash."""
        if not self.mandate.strict_demand or self.ignore_short_ratings or (weights > 0).any():
            return False
        demands = (rule.ratings for rule in self.rules if rule.ratings is not None)
        return any(each.cash < each.demand - TIE for each in demands)

    @property
    def demand_row(self) -> Row:
        row = next(rule.constraint for rule in self.rules if rule.keyword == "demand")
        assert isinstance(row, Row)
        return row

    def optimum(self, start: Solution | None = None) -> Solution:
        """Raises NoPortfolioError; `diagnosis.solve_decision` explains that instead."""
        if self.out_of_reach:
            raise NoPortfolioError
        if self.market.method != "subset_search" or self.universe.frozen.any():
            return best_portfolio(self.problem, start, self.prefer_held)
        limits = [rule.keyword for rule in self.rules if rule.keyword not in PAPER_KEYWORDS]
        if limits := limits + ["turnover_penalty"] * bool(self.problem.penalty):
            raise InputError(
                "method='subset_search' solves the paper's problem alone, and cannot keep "
                f"{listing(dict.fromkeys(limits))}. Use method='green'."
            )
        ratings = self.ratings
        held = self.universe.holdable
        return subset_search(self.problem, self.demand_row, held, ratings.brown, ratings.brown_cash)

    def figures(self, weights: Floats) -> dict[str, float]:
        """The summary of a portfolio in this market."""
        excess, volatility = (
            float(self.excess @ weights),
            risk(self.moments.covariance, weights),
        )
        return {
            "expected_return": self.rate + excess,
            "volatility": volatility,
            "growth_rate": self.rate + excess - volatility**2 / 2,
            "sharpe": excess / volatility if volatility else 0.0,
            **self.ratings.figures(weights),
            **self.against_index(weights),
            **(self.universe.climate.figures(weights) if self.universe.climate else {}),
        }

    def gap(self, solution: Solution) -> float:
        """How far the goal may be from the best; with a turnover penalty, the whole objective."""
        loss = solution.gap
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

    def against_index(self, weights: Floats) -> dict[str, float]:
        if self.tracked is None:
            return {}
        active = weights - self.tracked
        return {
            "tracking_error": risk(self.moments.covariance, active),
            "active_share": active_share(active),
        }
