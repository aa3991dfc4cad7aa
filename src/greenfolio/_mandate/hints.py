"""What to say about an unknown keyword: first by its meaning, and then by its spelling."""

from __future__ import annotations

import difflib
from collections.abc import Collection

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
    (
        "exposure_limits",
        "Give exposure_limits=, such as {'beta': (0, 0)}.",
    ): "market_neutral max_beta",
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
    (
        "cost",
        "Give cost=, as a fraction of the amount traded.",
    ): "transaction_costs fees commission",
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
