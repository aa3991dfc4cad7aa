"""The optimization problem of one date: a rulebook with its return and risk estimates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import (
    Companies,
    Figure,
    GreenfolioWarning,
    InputError,
    LeverageWarning,
    Notice,
    listing,
    merged,
)
from greenfolio._base.text import ticker_key
from greenfolio._engine.drift import Margins, may_drift
from greenfolio._estimate.moments import Moments, equilibrium_excess, given_mean, given_risk
from greenfolio._inputs.ratings import TIE
from greenfolio._inputs.shapes import Assets, is_several, value_on
from greenfolio._inputs.valuation import Valuation
from greenfolio._mandate.checks import Kind
from greenfolio._mandate.keywords import SolveTerms
from greenfolio._mandate.mandate import (
    Estimation,
    Mandate,
    MandateLike,
    Settings,
    check_keywords,
    idle_keywords,
    needs_holdings,
    objective_of,
    sort_terms,
)
from greenfolio._mandate.objectives import Goal, Objective
from greenfolio._mandate.table_terms import COVARIANCE, MEAN, ByDate, FactorModel, tickers_of
from greenfolio._rules.green import Demand
from greenfolio._rules.rule import Key, Rule
from greenfolio._rules.rulebook import Rulebook
from greenfolio._solver.convex import optimum
from greenfolio._solver.methods import subset_search
from greenfolio._solver.problem import (
    TOLERANCE,
    Ball,
    Constraint,
    FactorCovariance,
    Form,
    NoPortfolioError,
    Problem,
    Row,
    Solution,
)
from greenfolio._solver.search import best_portfolio
from greenfolio._timeline import FundState, Purpose, Snapshot, prepare

_UNBOUND = 1e9
_Rule = TypeVar("_Rule", bound=Rule)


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
    #: By a rule's name, how far `relax` widens its limit. It is None until that is settled.
    eased: Mapping[str, float] | None = None
    #: The margins of `drift_buffer`, once they are known.
    margins: Margins | None = None

    def __post_init__(self) -> None:
        rulebook, moments = self.rulebook, self.moments
        self.snapshot, self.ratings = rulebook.snapshot, rulebook.ratings
        self.mandate = mandate = rulebook.mandate
        self.objective = rulebook.objective
        if not {"standard", "cut", "high_impact"}.isdisjoint(mandate.climate or {}):
            rulebook.index("climate")
        if rulebook.fund.holdings is None and needs_holdings(mandate):
            raise InputError(
                "max_turnover, max_trade and turnover_penalty need holdings, the current weights. "
                "To start from cash, give holdings={}."
            )
        self.rate: float = value_on(self.market.risk_free, self.snapshot.day, "risk_free")
        #: The rule behind each of the problem's constraints.
        is_moved = self.eased or self.margins is not None
        pairs = rulebook.constraints_of(self._aimed) if is_moved else rulebook.constraints
        self.rules = [rule for rule, _ in pairs]
        #: The diagnosis's cache of whether a portfolio exists without a given set of settings.
        self.feasible_without: dict[frozenset[Key], bool] = {}
        self.excess = self._excess()
        self._check_objective()
        (reward, near), form = self.objective.reward(self), self.objective.form
        self.problem = Problem(
            moments.covariance,
            reward,
            mandate.risk_aversion if self.objective.uses_aversion else 1.0,
            [self.with_margin(rule, self.adjusted(rule, each)) for rule, each in pairs],
            rulebook.traded_from,
            rulebook.penalty[0],
            near,
            form,
        )
        if self.objective.stays_in_index:
            self.problem = _by_distance(self.problem)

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
        rulebook = Rulebook(snapshot, mandate, market.method, fund)
        return cls(rulebook, market, moments, prefer_held=prefer_held)

    def with_terms(self, **changes: Any) -> Decision:
        """Return the decision on the same snapshot with other mandate keywords or method."""
        method = changes.pop("method", self.market.method)
        if method == self.market.method and not changes:
            return self
        rulebook = self.rulebook.changed(replace(self.mandate, **changes), method)
        market = replace(self.market, method=method)
        return replace(self, rulebook=rulebook, market=market, risk_limits={}, held_out=None)

    def in_force(self, rule: _Rule) -> _Rule | None:
        """The rule with its limit as relaxed; None if it is relaxed without bound."""
        if not (by := (self.eased or {}).get(rule.name)):
            return rule
        return None if by == np.inf else rule.eased(by)

    def _aimed(self, rule: Rule) -> Rule | None:
        used = self.in_force(rule)
        return used if used is None or self.margins is None else self.margins.aimed(used)

    def with_margin(self, rule: Rule, constraint: Constraint) -> Constraint:
        if self.margins is None:
            return constraint
        return self.margins.tightened(rule, constraint, self.rulebook)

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
        if self.mandate.esg_preference and not self.objective.in_paper:
            raise InputError(
                "esg_preference trades growth for rating, so it needs objective='growth'. Under "
                f"objective={self.objective.name!r}, give a demand instead."
            )
        if self.market.method == "subset_search" and self.rulebook.main_demand is None:
            raise InputError("method='subset_search' needs a demand. Use method='green'.")
        if self.objective.needs_full_investment and not self.mandate.fully_invested:
            raise InputError(
                f"objective={self.objective.name!r} needs fully_invested=True, since cash and "
                f"leverage change a portfolio's size but not its {self.goal.words}."
            )

    def rating_above_cash(self) -> Floats:
        return self.ratings.values - self.ratings.cash

    def esg_reward(self) -> Floats | float:
        preference = self.mandate.esg_preference
        return preference * self.rating_above_cash() if preference else 0.0

    def index_weights(self, needed_by: str) -> Floats:
        return self.rulebook.index(needed_by).weights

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
        if self.mandate.risk_basis != "out-of-sample" or self.market.has_given_covariance:
            return False
        return bool(self.rulebook.volatility_limits)

    @property
    def out_of_reach(self) -> list[Demand]:
        used = ((rule, self.in_force(rule)) for rule in self.rulebook.demands)
        return [rule for rule, own in used if own is not None and own.is_out_of_reach]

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

        `solving.solve_decision` wraps this and explains the infeasibility.
        """
        if self.out_of_reach:
            raise NoPortfolioError
        if self.market.method != "subset_search" or self.rulebook.frozen.any():
            return best_portfolio(self.problem, start, self.prefer_held)
        limits = [rule.keyword or rule.name for rule in self.rules if not rule.in_paper]
        if self.problem.has_penalty:
            limits.append("turnover_penalty")
        if limits:
            raise InputError(
                "method='subset_search' solves the paper's problem alone, and cannot keep "
                f"{listing(dict.fromkeys(limits))}. Use method='green'."
            )
        if self.snapshot.contents:
            raise InputError(
                "method='subset_search' cannot look through funds. Use method='green'."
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
            best = optimum(self.problem).weights
            loss = self.problem.loss(solution.weights) - self.problem.loss(best)
        return self.in_goal_units(loss, solution.weights) if loss > 0 else 0.0

    def in_goal_units(self, loss: float, weights: Floats) -> float:
        """Convert a reduction of the solver's loss at these weights into the goal's units."""
        if not self.objective.is_squared:
            return loss * self.problem.risk_aversion * self.goal_per_objective(weights)
        if self.problem.has_penalty:
            return loss * self.mandate.risk_aversion
        size = self.risk(weights)
        return float(size - max(size**2 - 2 * loss, 0.0) ** 0.5)

    def goal_per_objective(self, weights: Floats) -> float:
        """Return the marginal change in the goal's figure per unit of the solver's objective."""
        if self.problem.form is Form.LINEAR:
            return self.ratings.points_per_rating(self.ratings.of_portfolio(weights))
        if not self.objective.is_squared:
            return 1.0
        # The objective is half the squared risk, so its derivative by the risk is the risk.
        size = self.risk(weights) * self.mandate.risk_aversion
        return 1 / size if size > 1e-7 else 0.0


def _by_distance(problem: Problem) -> Problem:
    """The problem with the sum of weight^2 / index weight in place of the variance.

    That sum is scaled to the size of the variances, with which a limit on risk blends it.
    """
    index, volatility = cast(Floats, problem.near), problem.covariance.volatility
    scale = float(np.median((index * volatility**2)[index > 0]))
    diagonal = scale / np.where(index > 0, index, index.max())
    covariance = FactorCovariance(np.zeros((len(index), 1)), 1.0, diagonal)
    return replace(
        problem, covariance=covariance, risk_aversion=2 / scale, risk_model=problem.covariance
    )


class HeldOut(dict[str, float]):
    """Out-of-sample figures by name, with the `weights` that were solved for each fold."""

    weights: Sequence[Floats] = ()


def decision_from_returns(
    returns: pd.DataFrame, scores: Any, mandate: MandateLike, terms: Mapping[str, Any]
) -> Decision:
    settings = sort_terms(mandate, terms)
    snapshot = prepare(returns, scores, settings).current()
    return Decision.on(snapshot, settings.mandate, settings.market)


def decision_from_moments(
    mean: Any, covariance: Any, scores: Any, mandate: MandateLike, terms: Mapping[str, Any]
) -> Decision:
    check_keywords(terms, SolveTerms)
    if isinstance(mean, str) and mean == "equilibrium":
        terms, mean = {**terms, "mean": mean}, 0.0
    settings = sort_terms(mandate, terms)
    _refuse_if_needed(mean, covariance, settings)
    if mean is None and covariance is None:
        snapshot = _from_scores(scores, settings)
    else:
        mean = _latest(MEAN, "mean", mean, settings)
        covariance = _latest(COVARIANCE, "covariance", covariance, settings)
        snapshot = prepare(*_labelled(mean, covariance, scores), settings).current()
    return Decision.on(snapshot, settings.mandate, settings.market)


def _refuse_if_needed(mean: Any, covariance: Any, settings: Settings) -> None:
    """Raise an error if the mean or the covariance is None, and something needs it."""
    mandate, objective = settings.mandate, objective_of(settings.mandate)
    named = f"objective={objective.name!r}"
    if mean is None and objective.uses_mean:
        raise InputError(
            f"{named} needs expected returns, and the mean is None. Give a mean and a covariance, "
            "or use objective='distance' or 'rating', which need neither."
        )
    if covariance is not None:
        return
    if objective.needs_covariance:
        raise InputError(
            f"{named} needs a covariance, and none was given. Give one, or use "
            "objective='distance' or 'rating', which need none."
        )
    keywords = ("max_volatility", "max_tracking_error", "max_cvar", "drift_buffer")
    needing = [key for key in keywords if getattr(mandate, key) is not None]
    if settings.market.in_equilibrium:
        needing.append("mean='equilibrium'")
    if needing:
        raise InputError(
            f"Without returns or a covariance there is no risk for {listing(needing)} to work "
            "from. Solve from returns, or leave that out."
        )


def _from_scores(scores: Any, settings: Settings) -> Snapshot:
    """The snapshot whose assets are those of the scores."""
    snapshot = prepare(None, scores, settings, Purpose.SOLVE_FROM_SCORES).current()
    if snapshot.index is not None and (strays := snapshot.index.strays):
        raise InputError(
            f"The index members {listing(strays)} are not in the scores, which list the assets "
            "when there are no returns. Give each a row, or drop them from index_weights."
        )
    return snapshot


def _labelled(mean: Any, covariance: Any, scores: Any) -> tuple[Moments, Any]:
    """The given moments, of which one may be None, and the scores, all matched by ticker."""
    has_mean = mean is not None
    try:
        if not isinstance(mean, pd.Series):
            is_model = isinstance(covariance, FactorModel)
            tickers = tickers_of(covariance) if is_model else getattr(covariance, "columns", None)
            if not has_mean:
                mean = np.full(len(covariance if tickers is None else tickers), np.nan)
            mean = pd.Series(mean, None if isinstance(mean, Mapping) else tickers)
        if covariance is not None and not isinstance(covariance, (pd.DataFrame, FactorModel)):
            covariance = pd.DataFrame(np.asarray(covariance), mean.index, mean.index)
        if isinstance(scores, (list, tuple, np.ndarray)) and not is_several(scores):
            scores = pd.Series(scores, mean.index)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"mean, covariance and scores differ in shape ({error}). Label them by ticker."
        ) from None
    if mean.empty:
        raise InputError("mean is empty. Give a Series of annual returns by ticker.")
    assets = Assets(mean.index, "mean" if has_mean else "covariance")
    means = given_mean(mean, assets) if has_mean else mean.to_numpy()
    if covariance is None:
        return Moments.without_risk(assets, means), scores
    known = np.ones(len(assets), dtype=bool)
    return Moments.of(assets, means, given_risk(covariance, assets), known), scores


def _latest(kind: Kind, key: str, given: Any, settings: Settings) -> Any:
    """Check a mean or a covariance. If it is given by date, return the latest known on `as_of`.

    Without `as_of`, the last one is returned.
    """
    given = kind.check(key, given)
    return value_on(given, settings.timing.as_of, key) if isinstance(given, ByDate) else given


# The warnings that are due about a decision and its answer.


#: The kind of the warning that rules were relaxed.
RELAXED = "relaxed"
_MOST_GROSS, _MOST_GROSS_IF_AVERSE, _HANDFUL = 3, 10, 20


def companies_of(
    snapshot: Snapshot, valuation: Valuation | None = None, fund: FundState | None = None
) -> Companies:
    """The names of the snapshot's assets, with their sizes in the index and in the fund."""
    keys, index, contents = snapshot.companies.assets.keys, snapshot.index, snapshot.contents

    def sizes(weights: Floats | Mask | None, strays: Mapping[str, float] = {}) -> dict[str, float]:
        others = {ticker_key(ticker): abs(x) for ticker, x in strays.items() if x}
        if weights is None:
            return others
        if contents:  # a warning may name a fund, or a company in it
            own = np.asarray(weights, dtype=float)
            weights = contents.exposure(own)
            weights[contents.places] = own[contents.places]
        pairs = zip(keys, np.abs(weights).tolist(), strict=True)
        return {key: size for key, size in pairs if size} | others

    named = zip(keys, snapshot.companies.scores.companies(), strict=True)
    return Companies(
        {key: str(name) for key, name in named if name},
        {} if valuation is None else sizes(valuation.weights),
        {} if index is None else sizes(index.weights, index.strays),
        before={} if fund is None else sizes(fund.holdings, fund.strays),
        unvalued={} if valuation is None else sizes(valuation.unvalued),
    )


def data_notices(decision: Decision) -> list[Notice]:
    """The warnings about a decision's data, with the assets that it keeps from being held."""
    rulebook = decision.rulebook
    not_held, named = [], rulebook.frozen.copy()
    if named.any():
        cause = "The positions in {assets} cannot be traded, and stay as they are."
        not_held.append(Notice(Figure.OTHER, cause, "", rulebook.assets.labels_of(named)))
    for bar in rulebook.lacking:  # each asset is named once, for its first lack
        if (fresh := bar.assets & ~named).any():
            not_held.append(bar._replace(assets=fresh).notice(rulebook.assets))
        named |= fresh
    return merged([*not_held, *input_notices(decision), *decision.snapshot.risk_notices()])


def input_notices(decision: Decision) -> Iterator[Notice]:
    """Yield the warnings about a decision's keywords, scores and index."""
    rulebook, mandate = decision.rulebook, decision.mandate
    yield from (*decision.snapshot.notices, *rulebook.notices, *rulebook.penalty[1])
    yield from idle_keywords(mandate, decision.market)
    if isinstance(column := mandate.index_weights, str):
        lacking = np.isnan(decision.snapshot.scores.numbers(column, "index_weights"))
        if labels := rulebook.assets.labels_of(lacking & rulebook.holdable):
            cause = f"{{assets}} have no {column}, and so are not in the index."
            yield Notice(Figure.OTHER, cause, "", labels)
    if mandate.risk_basis == "out-of-sample" and decision.market.has_given_covariance:
        cause = (
            "No dates can be held out of a given covariance, so risk_basis='out-of-sample' bounds "
            "that model's own risk."
        )
        yield Notice(Figure.RISK, cause, "Name an estimator instead.", category=GreenfolioWarning)


def result_notices(decision: Decision, weights: Floats) -> Iterator[Notice]:
    """Yield warnings about surprising weights, such as high leverage or one dominant position."""
    mandate, rulebook = decision.mandate, decision.rulebook
    gross, largest = float(np.abs(weights).sum()), int(np.abs(weights).argmax())
    risk_bounded = bool(rulebook.risk_limits) or decision.goal.is_risk
    if (cause := decision.objective.if_all_cash) and gross < 1e-9:
        cure = "Give fully_invested=True."
        yield Notice(Figure.RISK, cause, cure, (), GreenfolioWarning, "all cash")
    # A higher risk aversion lowers leverage but does not bound it, so the warning stays, with a
    # higher threshold.
    most = _MOST_GROSS_IF_AVERSE if mandate.risk_aversion > 1 else _MOST_GROSS
    if gross > most and not risk_bounded and not rulebook.bounds_leverage:
        cause = f"The optimum is levered: its positions add up to {gross:,.1f} times wealth."
        cure = f"{_advice(decision)}, or bound max_leverage or max_volatility."
        yield Notice(Figure.RISK, cause, cure, (), LeverageWarning, "leverage", gross)
    elif not risk_bounded and mandate.max_weight is None and _is_one_bet(decision, weights):
        cause = f"{weights[largest]:.0%} of wealth is in {rulebook.assets.labels[largest]} alone."
        cure, size = f"{_advice(decision)}, or bound max_volatility.", abs(weights[largest])
        yield Notice(Figure.RISK, cause, cure, (), LeverageWarning, "one bet", size)
    for rule in rulebook.rules:
        yield from rule.cautions(rulebook.weights_for(rule, weights))
    yield from _about_easing(decision)
    yield from _brown_behind_the_rating(decision, weights)


def _about_easing(decision: Decision) -> Iterator[Notice]:
    if decision.eased:
        cause = f"The rules cannot all be met, so these were relaxed: {listing(decision.eased, 4)}."
        cure = ".relaxed has the limits that were used."
        yield Notice(Figure.OTHER, cause, cure, (), GreenfolioWarning, RELAXED)
    if (margins := decision.margins) is None:
        return
    drifting = [rule for rule, each in decision.pairs if may_drift(rule, each)]
    drifting += filter(margins.meets_a_step, decision.rulebook.rules)
    if cut := dict.fromkeys(rule.headline for rule in drifting if margins.share_of(rule) < 1):
        cause = (
            f"The rules leave room for only {margins.share:.0%} of the margins of drift_buffer "
            f"on: {listing(cut, 4)}."
        )
        cure, size = "The fund may drift into a breach sooner.", 2 - margins.share
        yield Notice(Figure.OTHER, cause, cure, (), GreenfolioWarning, "margins", size)


def _is_one_bet(decision: Decision, weights: Floats) -> bool:
    """Whether one asset has over half of both the wealth and the gross exposure.

    This is always False if only a few assets can be held, since a large weight is then expected.
    """
    sizes = np.abs(weights)
    many = np.count_nonzero(decision.rulebook.holdable) > _HANDFUL
    return bool(many and sizes.max() > 0.5 * max(1.0, sizes.sum()))


def _advice(decision: Decision) -> str:
    """A sentence that suggests the limits of an ordinary fund.

    The suggested max_weight is large enough to invest fully in the assets that meet the demand by
    themselves.
    """
    ratings, holdable = decision.ratings, decision.rulebook.holdable
    green = np.count_nonzero(holdable & ~(ratings.values < ratings.demand - TIE))
    cap = next(cap for cap in (0.05, 0.1, 0.2, 0.25, 0.5, 1) if cap * green >= 1 or cap == 1)
    return f"For a fund, give long_only=True, fully_invested=True and max_weight={cap:g}"


def _brown_behind_the_rating(decision: Decision, weights: Floats) -> Iterator[Notice]:
    ratings = decision.ratings
    long = ratings.of_long_holdings(weights)
    if long >= ratings.benchmark - 1e-9 or not decision.rulebook.demands:
        return
    if ratings.sources(weights)["from_leverage"] * ratings.scale.direction > 0:
        cause = (
            f"The long holdings rate {ratings.in_units(long):.4g}, which is brown against the "
            f"benchmark of {ratings.in_units(ratings.benchmark):.4g}; cash or leverage lifts the "
            "rating to the demand."
        )
        cure = "For holdings that meet it by themselves, give strict_demand=True."
        size = ratings.benchmark - long
        yield Notice(Figure.RATING, cause, cure, (), GreenfolioWarning, "brown longs", size)
