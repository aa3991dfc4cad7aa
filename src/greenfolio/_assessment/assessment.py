"""Weights under a mandate on one date. Every result, log and report shows an `Assessment`."""

from __future__ import annotations

import copy
import datetime as dt
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from greenfolio._assessment.impacts import footprint
from greenfolio._assessment.tables import (
    asset_table,
    factor_table,
    given_table,
    look_through_table,
    price_in_words,
    rule_table,
    shadow_prices,
)
from greenfolio._assessment.verdicts import (
    Verdict,
    audit_notices,
    check,
    relaxed_in_words,
    verdict_table,
    with_easing,
)
from greenfolio._base.arrays import Floats
from greenfolio._base.frames import Reading, readings_of
from greenfolio._base.messages import Companies, Notice, Progress, give, merged
from greenfolio._base.text import ticker_key
from greenfolio._engine.decision import (
    Decision,
    HeldOut,
    companies_of,
    data_notices,
    result_notices,
)
from greenfolio._engine.out_of_sample import LEFT_OUT, figure_names, is_quick, out_of_sample
from greenfolio._engine.solving import decide
from greenfolio._estimate.moments import why_no_folds
from greenfolio._inputs.national_data import IssuerData
from greenfolio._inputs.valuation import Valuation
from greenfolio._mandate.table_terms import FUNDS
from greenfolio._rules.rule import Measure, Rule
from greenfolio._rules.rulebook import Rulebook
from greenfolio._solver.problem import Solution
from greenfolio._timeline import Snapshot

Figures = dict[str, float]


class Assessment:
    """Weights with their verdicts, named figures and tables. Each is worked out on first use.

    The weights are given, as a real fund's are. The subclass `Optimum` adds what only a solve can
    tell. `measured` has the measures of any rules that the weights alone do not settle, and
    `eased` says how far each rule was relaxed.
    """

    name, gap, residual = "replayed", np.nan, np.nan

    def __init__(
        self,
        rulebook: Rulebook,
        valuation: Valuation,
        measured: Mapping[Rule, Measure] = {},
        eased: Mapping[str, float] | None = None,
    ) -> None:
        self.eased = eased or {}
        self.rulebook, self.valuation, self._measured = rulebook, valuation, measured
        self.snapshot, self.day = rulebook.snapshot, rulebook.snapshot.day
        self.weights = valuation.weights

    @property
    def exposure(self) -> Floats:
        """The weight in each of the rulebook's `companies`."""
        return self.rulebook.contents.exposure(self.weights)

    @cached_property
    def look_through(self) -> pd.DataFrame:
        return look_through_table(self.rulebook, self.weights)

    def issuer_data(self, columns: Mapping[str, Any] | None) -> IssuerData:
        """The companies' and the governments' figures for the adverse impacts."""
        companies, mandate = self.snapshot.companies, self.rulebook.mandate
        money = companies.settings.money
        return IssuerData(
            companies.scores, companies.instruments, mandate, money, columns, self.day
        )

    def under(self, rulebook: Rulebook, valuation: Valuation | None = None) -> Assessment:
        """The assessment of these weights, or of others, under other rules."""
        return Assessment(rulebook, valuation or self.valuation)

    def unchecked(self, reason: str, day: dt.date | None) -> Self:
        """The same weights on a later day for which no rule can be checked, and why."""
        later = copy.copy(self)
        vars(later).pop("verdicts", None)
        later.day = day
        later._measured = dict.fromkeys(self.rulebook.rules, Measure(doubt=reason, limit=np.nan))
        return later

    @cached_property
    def verdicts(self) -> list[Verdict]:
        verdicts = check(self.rulebook, self.valuation, self._measured)
        return [with_easing(each, self.eased.get(each.rule.name, 0.0)) for each in verdicts]

    @property
    def relaxed(self) -> list[tuple[str, float, float]]:
        """The name of each rule that was relaxed, its limit, and the limit that was used."""
        if not self.eased:
            return []
        eased = (each for each in self.verdicts if each.rule.name in self.eased)
        return [(x.rule.name, x.limit, x.limit_after(self.eased[x.rule.name])) for x in eased]

    def having(self, verdict: str) -> list[Verdict]:
        return [each for each in self.verdicts if each.verdict == verdict]

    def verdict_of(self, rule: Rule) -> Verdict:
        return next(each for each in self.verdicts if each.rule is rule)

    @property
    def uses_risk(self) -> bool:
        """Whether the weights are judged by their risk, and there are returns to measure it."""
        return self.snapshot.has_market and bool(self.rulebook.risk_limits)

    @cached_property
    def notices(self) -> list[Notice]:
        """The warnings about the data that these weights were judged on."""
        return audit_notices(self.rulebook, self.weights, self.uses_risk)

    def companies(self) -> Companies:
        """The names and weights by which warnings list these assets."""
        return companies_of(self.snapshot, self.valuation, self.rulebook.fund)

    def figures(self, *names: str) -> Figures:
        """The figures of these names, in their order. A name may stand for a group of figures."""
        found: Figures = {}
        named = _NamedFigures(self.rulebook, self.weights)
        for name in names:
            value = getattr(named, name)()
            found |= value if isinstance(value, dict) else {name: value}
        return found

    def main_figures(self) -> Figures:
        """The figures by which portfolios of one market are compared."""
        return self.figures("volatility", "ratings", "against_index", "carbon")

    def search_figures(self) -> Figures:
        """The figures of a search for names, if there was one."""
        return {}

    @cached_property
    def summary(self) -> pd.Series[float]:
        rulebook, snapshot = self.rulebook, self.snapshot
        figures = self.main_figures() | self.figures("levels")
        if snapshot.tracked is not None or snapshot.lacks_covariance:
            figures |= self.figures("index_rating")
        has_gaps = not rulebook.companies.ratings.covered[self.exposure != 0].all()
        if has_gaps or rulebook.mandate.unrated_score is not None:
            figures["coverage"] = rulebook.ratings.coverage(self.weights)
        if rulebook.ratings.table.has_score:
            figures |= self.figures("long_coverage", "gross_coverage")
        if rulebook.fund.holdings is not None:
            figures |= self.figures("turnover")
        if snapshot.window is not None:
            figures |= self.figures("cvar")
        return pd.Series(figures | self.search_figures(), dtype=float, name=self.name)

    @cached_property
    def table(self) -> pd.DataFrame:
        return given_table(self.rulebook, self.weights)

    @cached_property
    def factors(self) -> pd.DataFrame | None:
        is_known = np.isfinite(self.snapshot.risk(self.weights)) and self.snapshot.known.any()
        return factor_table(self.snapshot, self.weights) if is_known else None

    @cached_property
    def constraints(self) -> pd.DataFrame:
        table = verdict_table(self.verdicts)[["limit", "value"]]
        return table.assign(binding=False, shadow_price=np.nan)

    @property
    def held_out(self) -> HeldOut:
        return HeldOut()

    @cached_property
    def out_of_sample(self) -> pd.Series[float]:
        names = figure_names(self.rulebook.mandate)
        figures = pd.Series(self.held_out, names, dtype=float, name="out_of_sample")
        if self.why_no_out_of_sample:
            figures.attrs["note"] = self.why_no_out_of_sample
        return figures

    @property
    def why_no_out_of_sample(self) -> str:
        return "There are no out-of-sample figures: these weights were given, and not solved for."

    @property
    def has_quick_figures(self) -> bool:
        """Whether `by_basis` is quick to compute. If not, displays show in-sample figures only."""
        return True

    @cached_property
    def by_basis(self) -> pd.DataFrame:
        """The summary for display: a column in sample, and one out of sample if available."""
        table = self.summary.dropna().to_frame("in sample")
        if not self.why_no_out_of_sample:
            unseen = self.out_of_sample.dropna()
            table = table.reindex(table.index.union(unseen.index, sort=False))
            table["out of sample"] = unseen
        return table

    @property
    def about_risk(self) -> str:
        """A sentence on the covariance, if it is not what a fund of stocks would expect."""
        if self.snapshot.lacks_covariance:
            return "There are no figures on risk, since no returns or covariance were given."
        window = self.snapshot.window
        if window is None or window.market.has_given_covariance:
            return ""
        if window.estimator not in ("constant-correlation", "sample"):
            return ""
        why = ", the default with bills or bonds" * (window.market.covariance is None)
        return f"Risk is estimated by covariance={window.estimator!r}{why}."

    def remarks(self) -> list[str]:
        """Sentences on how the weights were found."""
        return []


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
        valuation = valuation or Valuation(solution.weights)
        super().__init__(decision.rulebook, valuation, measured, decision.eased)
        self.decision, self.solution = decision, solution
        self.name, self.residual = decision.market.method, solution.residual

    def under(self, rulebook: Rulebook, valuation: Valuation | None = None) -> Optimum:
        solution = self.solution
        if valuation is not None:
            solution = solution._replace(weights=valuation.weights)
        return Optimum(replace(self.decision, rulebook=rulebook), solution, valuation)

    @cached_property
    def notices(self) -> list[Notice]:
        """The warnings about surprising weights. Those about the data belong to the decision."""
        return list(result_notices(self.decision, self.weights))

    def main_figures(self) -> Figures:
        decision, figures = self.decision, super().main_figures()
        excess, volatility = float(decision.excess @ self.weights), figures["volatility"]
        figures = {
            "expected_return": decision.rate + excess,
            "volatility": volatility,
            "growth_rate": decision.rate + excess - volatility**2 / 2,
            "sharpe": excess / volatility if volatility else 0.0,
            **self.figures(*["cvar"] * (decision.mandate.max_cvar is not None)),
            **figures,
        }
        unknown: set[str] = set()
        if np.isnan(excess):
            unknown |= {"expected_return", "growth_rate", "sharpe"}
        if self.snapshot.lacks_covariance:
            unknown |= {"volatility", "growth_rate", "sharpe"}
            if self.snapshot.index is not None:
                figures |= self.figures("active_share")
        return {name: value for name, value in figures.items() if name not in unknown}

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
        if demand.name in (decision.eased or {}):
            return "The demand is relaxed, since the other rules allow no greener rating."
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
        relaxed = relaxed_in_words(self.relaxed)
        return [relaxed, self.cost_of_rating, self.search_quality, self.about_risk, unseen]


def solved(decision: Decision) -> Optimum:
    """Solve, and warn. The warnings about the data come first, as they may explain an error."""
    give(data_notices(decision), partial(companies_of, decision.snapshot))
    with Progress("Solving"):
        optimum = Optimum(*decide(decision))
    give(optimum.notices, optimum.companies)
    return optimum


class _NamedFigures:
    """A method for each name that `Assessment.figures` takes."""

    def __init__(self, rulebook: Rulebook, weights: Floats) -> None:
        self._rulebook, self._weights = rulebook, weights
        self._ratings, self._snapshot = rulebook.ratings, rulebook.snapshot
        self._exposure = rulebook.contents.exposure(weights)

    def ratings(self) -> Figures:
        return self._ratings.figures(self._weights)

    def rating_sources(self) -> Figures:
        return self._ratings.sources(self._weights)

    def levels(self) -> Figures:
        ratings = self._ratings
        return {key: ratings.in_units(getattr(ratings, key)) for key in ("benchmark", "demand")}

    def fund_rating(self) -> float:
        return self._ratings.in_units(self._ratings.of_rated_longs(self._weights))

    def index_rating(self) -> Figures:
        ratings, index = self._ratings, self._snapshot.index_weights
        if index is None or not index[ratings.rated].sum() > 0:
            return {}
        return {"index_rating": ratings.in_units(ratings.of_index())}

    def long_coverage(self) -> float:
        return self._ratings.coverage(self._weights)

    def gross_coverage(self) -> float:
        return self._ratings.rated_share(self._weights)

    def volatility(self) -> float:
        return self._snapshot.risk(self._weights)

    def cvar(self) -> float:
        return self._snapshot.cvar(self._weights)

    def tracking_error(self) -> float:
        return self._snapshot.tracking_error(self._weights)

    def active_share(self) -> float:
        return self._snapshot.active_share(self._weights)

    def distance(self) -> Figures:
        """The distance from the index, if that is the objective."""
        if not self._rulebook.objective.stays_in_index or self._snapshot.index is None:
            return {}
        index = self._snapshot.index.weights
        active = self._weights - index
        with np.errstate(divide="ignore"):
            return {"distance": float((active[active != 0] ** 2 / index[active != 0]).sum())}

    def against_index(self) -> Figures:
        """Tracking error and active share, if there is an index of measurable risk."""
        figures = self.distance()
        if self._snapshot.replica() is None:
            return figures
        figures["tracking_error"] = self.tracking_error()
        if self._snapshot.tracked is not None:
            figures["active_share"] = self.active_share()
        return figures

    def turnover(self) -> float:
        return self._rulebook.fund.turnover(self._weights)

    def carbon(self) -> Figures:
        """The intensity of the weights and of the index, and the path's target if it has one."""
        if (climate := self._rulebook.climate) is None:
            return {}
        intensity, path = climate.of_portfolio(self._exposure), self._rulebook.path
        figures = {"intensity": intensity, "index_intensity": climate.index_intensity}
        if path is not None and not path.why_not:
            figures["target_intensity"] = path.limit
        if "estimate" in climate.terms:
            figures["estimated_share"] = climate.estimated_share(self._exposure)
        return figures

    def footprint(self) -> Figures:
        climate = self._rulebook.climate
        return {} if climate is None else footprint(climate, self._exposure * climate.is_company)


def with_names(table: pd.DataFrame, snapshot: Snapshot) -> pd.DataFrame:
    """A table by ticker, with the companies' names as its first column if any are known."""
    names = dict(zip(snapshot.assets.keys, snapshot.scores.companies(), strict=True))
    column: list[Any] = [names.get(ticker_key(ticker)) for ticker in table.index]
    if "name" in table or not any(column):
        return table
    return table.assign(name=column)[["name", *table.columns]]


# The files that a result's data came from, and the warnings about them, for reports.


class Sources(NamedTuple):
    """The origin of a call's inputs.

    `readings` maps each argument that was read from a file to the records of that reading.
    `notices` are the warnings of the call itself.
    """

    readings: Mapping[str, list[Reading]] = {}
    notices: tuple[Notice, ...] = ()

    @classmethod
    def of(cls, arguments: Mapping[str, Any], notices: Iterable[Notice] = ()) -> Sources:
        found = {name: readings_of(given) for name, given in arguments.items()}
        if isinstance(path := arguments.get("mandate"), (str, os.PathLike)):
            found["mandate"] = [Reading(file=os.fspath(path))]
        funds = FUNDS.check("funds", arguments.get("funds") or {})
        for source in funds.by_ticker.values() if funds else ():
            is_path = isinstance(source, (str, os.PathLike))
            found["funds"] += [Reading(file=os.fspath(source))] if is_path else readings_of(source)
        return cls({name: each for name, each in found.items() if each}, tuple(notices))

    def joined(self, later: Sources) -> Sources:
        readings = {
            name: [*self.readings.get(name, ()), *later.readings.get(name, ())]
            for name in {**self.readings, **later.readings}
        }
        return Sources(readings, (*self.notices, *later.notices))

    @property
    def files(self) -> dict[str, list[str]]:
        named = (
            (name, [each["file"] for each in readings if "file" in each])
            for name, readings in self.readings.items()
        )
        return {name: list(dict.fromkeys(files)) for name, files in named if files}

    @property
    def paths(self) -> list[str]:
        return [path for paths in self.files.values() for path in paths]

    @property
    def notices_of_readers(self) -> list[Notice]:
        every = (each for readings in self.readings.values() for each in readings)
        return merged(notice for reading in every for notice in reading.notices)

    @property
    def currency(self) -> str:
        """The currency of the prices behind the returns, if their file named it."""
        return next((each.currency for each in self.readings.get("returns", ())), "")
