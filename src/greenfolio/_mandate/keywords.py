"""Which keywords each call takes, with their types, and what to say about an unknown one."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypedDict

import pandas as pd

from greenfolio._mandate.checks import Range
from greenfolio._mandate.limits import Limit

Labelled: TypeAlias = "Mapping[Any, Any] | pd.Series[Any]"
Level: TypeAlias = "float | str | Labelled"
Weights: TypeAlias = "Labelled | pd.DataFrame"
GroupLimits: TypeAlias = Mapping[str, Range | Mapping[str, Range]]


class RuleTerms(TypedDict, total=False):
    """The fields of Mandate as keywords, for type checkers. A test keeps the two in step.

    `holdings` is apart, since `audit` and `report` take it as an argument.
    """

    column: str | None
    scale: str | tuple[float, float] | None
    benchmark: Level
    demand: Level | None
    cash_score: Level | None
    risk_aversion: float
    long_only: bool
    fully_invested: bool
    min_cash: float | None
    min_weight: float | Labelled | None
    max_weight: float | Labelled | None
    max_leverage: float | None
    exclude: Iterable[Any]
    worst_score: float | str | None
    group_limits: GroupLimits | None
    metric_limits: Mapping[str, Range] | None
    max_volatility: float | None
    index_weights: Weights | str | None
    max_tracking_error: float | None
    max_turnover: float | None
    turnover_penalty: float | Labelled
    objective: str
    max_active_weight: float | None
    max_index_multiple: float | None
    active_group_limits: GroupLimits | None
    relative_metric_limits: Mapping[str, Range] | None
    risk_basis: str
    demand_buffer: float
    unrated_score: Level | None
    min_coverage: float | None
    strict_demand: bool
    raters: Mapping[str, Mapping[str, Any]] | None
    climate: Mapping[str, Any] | None
    max_names: int | None
    min_position: float | None
    issuer: str | None
    ucits: bool
    cash_tolerance: float
    exposure_limits: Mapping[str, Range] | None
    max_cvar: float | None
    max_trade: float | Labelled | None
    exclusions: Mapping[str, str] | None
    min_green_share: float | None
    qualifies: str | Mapping[str, Iterable[str]] | None
    fund_name: str | Iterable[str] | None
    limits: Iterable[Limit | Mapping[str, Any]]
    exclude_if: str | Mapping[str, str] | None
    relax: Mapping[str, float | bool | str] | None
    drift_buffer: Any
    esg_preference: float
    asset_class: str | None
    indirect_tolerance: float


class MandateTerms(RuleTerms, total=False):
    holdings: Weights | None


class EstimateTerms(TypedDict, total=False):
    periods_per_year: float | None
    mean: str | Labelled | pd.DataFrame
    covariance: Any
    min_history: int | None
    log_returns: bool
    gaps: str | None
    factors: Sequence[str] | None
    index_returns: str | pd.Series[float] | None


class _MarketTerms(TypedDict, total=False):
    risk_free: float | Labelled
    method: str
    views: Sequence[tuple[Any, ...]] | None
    currency: str | None
    exchange_rates: Any


class _TimingTerms(TypedDict, total=False):
    window: int | str | None
    score_lag: Any
    max_score_age: Any
    max_halt: Any


class _DateTerms(_TimingTerms, total=False):
    as_of: Any
    funds: Any


class ScreenTerms(MandateTerms, _DateTerms, total=False):
    """The keywords of a screen."""


class SolveTerms(ScreenTerms, _MarketTerms, total=False):
    """The keywords of a solve from given moments."""


class ReportTerms(RuleTerms, _MarketTerms, EstimateTerms, _DateTerms, total=False):
    """Every keyword of a single solve but `holdings`."""


class Terms(SolveTerms, EstimateTerms, total=False):
    """Every keyword of a single solve."""


class RebalanceTerms(ReportTerms, total=False):
    cash: float
    flow: float
    min_trade: float
    lot_size: float | str | Labelled
    cost: float | Labelled


class BacktestTerms(MandateTerms, _MarketTerms, EstimateTerms, _TimingTerms, total=False):
    rebalance: int | str | Iterable[Any]
    delay: int
    cost: float | Labelled
    borrow_spread: float
    short_fee: float
    on_infeasible: str
    start: Any
    funds: Any


class FundFacts(TypedDict, total=False):
    """What a report says of the fund, beyond what the mandate and the data tell."""

    title: str | None
    aim: str | None
    index_name: str | None
    provider: str | None
    currency: str | None
    capital: float | None


#: Each keyword of ours with its advice, and the names that people try for it. Many are those of
#: PyPortfolioOpt and skfolio.
_MEANINGS = {
    ("demand", "Give demand=, the rating that the portfolio must reach."): (
        "min_esg min_esg_score min_score min_rating target_esg target_score target_rating "
        "esg_target esg_min max_esg max_score max_esg_risk rating esg_constraint"
    ),
    ("benchmark", "Give benchmark=, the score that parts brown assets from green ones."): (
        "threshold cutoff esg_threshold esg_cutoff brown_threshold"
    ),
    ("column", "Give column=, the column of the scores that holds the score."): (
        "score score_column esg esg_column"
    ),
    ("max_weight", "Give min_weight= and max_weight=; long_only=True forbids shorts."): (
        "weight_bounds bounds max_weights min_weights upper_bound lower_bound cap max_position"
    ),
    ("risk_free", "Give risk_free=, the annual rate on cash."): "risk_free_rate rf riskfree_rate",
    ("max_names", "Give max_names=, the largest number of holdings."): (
        "cardinality max_assets n_assets num_assets max_holdings max_stocks max_positions"
    ),
    ("min_position", "Give min_position=, the smallest weight of an asset that is held."): (
        "threshold_long threshold_short min_holding buy_in"
    ),
    ("long_only", "Give long_only=True to forbid shorts, or max_leverage= to limit them."): (
        "allow_short allow_shorts short shorts no_short max_short max_long"
    ),
    ("fully_invested", "Give fully_invested=True for weights that sum to 1, or min_cash=."): (
        "budget min_budget max_budget"
    ),
    ("exposure_limits", "Give exposure_limits=, such as {'beta': (0, 0)}."): (
        "market_neutral max_beta"
    ),
    ("max_volatility", "Give max_volatility=, an annual standard deviation such as 0.15."): (
        "target_volatility target_risk max_risk max_variance max_standard_deviation volatility"
    ),
    (
        "objective",
        "There is no target return, since estimates of returns are too poor for one. Give "
        "max_volatility= for the most growth within a risk, or objective='sharpe'.",
    ): "target_return min_return",
    ("objective", "Give objective=: 'growth', 'tracking', 'variance', 'rating' or 'sharpe'."): (
        "objective_function risk_measure goal obj max_sharpe min_volatility min_variance"
    ),
    ("max_tracking_error", "Give max_tracking_error=, or objective='tracking' for the least."): (
        "tracking_error te max_te"
    ),
    ("index_weights", "Give index_weights=, or index_returns= if you have no weights."): (
        "index benchmark_weights benchmark_returns target_weights market_caps"
    ),
    ("holdings", "Give holdings=, the current weights."): (
        "previous_weights w_prev current_weights initial_weights"
    ),
    ("cost", "Give cost=, as a fraction of the amount traded."): (
        "transaction_costs fees commission"
    ),
    ("turnover_penalty", "Give turnover_penalty=, the price of trading in the objective."): (
        "transaction_costs transaction_cost cost"
    ),
    ("group_limits", "Give group_limits=, or active_group_limits= against the index."): (
        "sector_limits sector_constraints sector_mapper sector_upper sector_lower groups "
        "linear_constraints max_sector_weight"
    ),
    ("metric_limits", "Give metric_limits=, relative_metric_limits= or climate=."): (
        "max_carbon carbon_limit max_emissions max_intensity carbon_reduction"
    ),
    ("limits", "Give limits=, a list of gf.Limit."): "limit constraints constraint rules",
    ("exclude_if", "Give exclude_if=, a condition such as 'controversy >= 4'."): (
        "query filter screen screens exclude_where"
    ),
    ("climate", "Give climate={'standard': 'paris-aligned'}."): "paris_aligned pab ctb",
    ("mean", "Give mean=, an estimator's name or annual returns by ticker."): (
        "expected_returns mu mu_estimator"
    ),
    ("covariance", "Give covariance=, an estimator's name or an annual matrix."): (
        "cov cov_matrix sigma covariance_estimator prior_estimator risk_model"
    ),
    ("periods_per_year", "Give periods_per_year=, such as 252."): "frequency annualized_factor",
    ("window", "Give window=, such as '3Y'."): "lookback train_size",
    ("rebalance", "Give rebalance=, such as 'QE'."): "test_size rebalance_frequency freq",
    ("risk_aversion", "Give risk_aversion=."): "delta",
}
#: A misspelling is much closer than this. Merely sharing "min_" or "_returns" is not.
_LIKENESS = 0.75


def keyword_hint(name: str, known: Collection[str], where: str = "help() on the call") -> str:
    """A sentence on the keyword that was probably meant. `where` lists the `known` ones."""
    word = str(name).lower()
    for (keyword, advice), others in _MEANINGS.items():
        if keyword in known and word in others.split():
            return advice
    if close := difflib.get_close_matches(word, sorted(known), 1, _LIKENESS):
        return f"Did you mean {close[0]!r}?"
    return f"See {where} for all the keywords."
