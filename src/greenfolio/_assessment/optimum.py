"""The assessment of solved weights, with what the solve tells of them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment, Figures
from greenfolio._assessment.explanation import asset_table
from greenfolio._assessment.rule_table import price_in_words, rule_table, shadow_prices
from greenfolio._base.messages import Notice, Progress, give
from greenfolio._engine.decision import (
    Decision,
    HeldOut,
    companies_of,
    data_notices,
    result_notices,
)
from greenfolio._engine.out_of_sample import LEFT_OUT, decide, is_quick, out_of_sample
from greenfolio._estimate.moments import why_no_folds
from greenfolio._inputs.valuation import Valuation
from greenfolio._rules.rule import Measure, Rule
from greenfolio._rules.rulebook import Rulebook
from greenfolio._solver.problem import Solution


class Optimum(Assessment):
    """A decision together with its solution.

    If a backtest could not meet its mandate on that date, `solution` is not optimal.
    """

    def __init__(
        self, decision: Decision, solution: Solution, valuation: Valuation | None = None
    ) -> None:
        measured: dict[Rule, Measure] = {}
        if decision.held_out is not None:
            for rule in decision.rulebook.volatility_limits:
                value = decision.held_out[rule.figure]
                measured[rule] = Measure(value, rule.excess(value), note="out of sample")
        super().__init__(decision.rulebook, valuation or Valuation(solution.weights), measured)
        self.decision, self.solution = decision, solution
        self.name, self.residual = decision.market.method, solution.residual

    def under(self, rulebook: Rulebook, valuation: Valuation | None = None) -> Optimum:
        solution = (
            self.solution
            if valuation is None
            else self.solution._replace(weights=valuation.weights)
        )
        return Optimum(replace(self.decision, rulebook=rulebook), solution, valuation)

    @cached_property
    def notices(self) -> list[Notice]:
        """The warnings about surprising weights. Those about the data belong to the decision."""
        return list(result_notices(self.decision, self.weights))

    def main_figures(self) -> Figures:
        decision, figures = self.decision, super().main_figures()
        excess, volatility = float(decision.excess @ self.weights), figures["volatility"]
        return {
            "expected_return": decision.rate + excess,
            "volatility": volatility,
            "growth_rate": decision.rate + excess - volatility**2 / 2,
            "sharpe": excess / volatility if volatility else 0.0,
            **self.figures(*["cvar"] * (decision.mandate.max_cvar is not None)),
            **figures,
        }

    @cached_property
    def gap(self) -> float:  # type: ignore[override]
        return self.decision.gap(self.solution)

    @cached_property
    def table(self) -> pd.DataFrame:
        return asset_table(self.decision, self.solution)

    @cached_property
    def constraints(self) -> pd.DataFrame:
        return rule_table(self.decision, self.solution, self.verdicts)

    def search_figures(self) -> Figures:
        return {} if self.decision.problem.is_convex else {"gap": self.gap}

    @cached_property
    def held_out(self) -> HeldOut:
        with Progress("Solving out of sample"):
            return out_of_sample(self.decision) if self.solution.is_optimal else HeldOut()

    @property
    def has_quick_figures(self) -> bool:
        is_known = "held_out" in vars(self) or self.decision.held_out is not None
        return is_known or bool(self.why_no_out_of_sample) or is_quick(self.decision)

    @property
    def why_no_out_of_sample(self) -> str:
        why = why_no_folds(self.decision.moments, self.decision.market)
        why = why if self.solution.is_optimal else "these weights were held, and not solved for"
        return f"There are no out-of-sample figures: {why}." if why else ""

    @cached_property
    def cost_of_rating(self) -> str:
        """The shadow price of the demand, as a sentence.

        When the objective is the rating, the sentences give the shadow prices of the risk limits.
        """
        decision, goal = self.decision, self.decision.goal
        if decision.objective.seeks_rating:
            limits = self.rulebook.risk_limits
            prices = shadow_prices(decision, self.solution, lambda rule: rule in limits)
            priced = (rule for rule in limits if prices.get(rule.name, 0) > 0)
            return " ".join(f"{price_in_words(rule, prices[rule.name], goal)}." for rule in priced)
        if (demand := self.rulebook.main_demand) is None:
            return ""
        prices = shadow_prices(decision, self.solution, lambda rule: rule.key == demand.key)
        price = np.nansum(list(prices.values()))
        return f"{price_in_words(demand, price, goal)}, in sample." if price else ""

    @property
    def search_quality(self) -> str:
        """A sentence on how far the chosen names may be from the best; empty without a search."""
        if self.decision.problem.is_convex or not self.solution.is_optimal:
            return ""
        if not (gap := self.gap):
            return "No other choice of names does better."
        goal = self.decision.goal
        amount = f"{1e4 * gap:,.2f} basis points" if goal.factor > 1 else f"{gap:.2g}"
        words = "objective" if self.decision.problem.has_penalty else goal.words
        return (
            "These are the best names found, not proved the best: others could improve the "
            f"{words} by at most {amount}."
        )

    def remarks(self) -> list[str]:
        has_history = self.decision.moments.history is not None
        unseen = self.why_no_out_of_sample * has_history if self.has_quick_figures else LEFT_OUT
        return [self.cost_of_rating, self.search_quality, unseen]


def solved(decision: Decision) -> Optimum:
    """Solve, and warn. The warnings about the data come first, as they may explain an error."""
    give(data_notices(decision), partial(companies_of, decision.snapshot))
    with Progress("Solving"):
        optimum = Optimum(*decide(decision))
    give(optimum.notices, optimum.companies)
    return optimum
