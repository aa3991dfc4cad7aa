"""Risk on dates that the estimate did not see."""

import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, market, simulate

import greenfolio as gf

RETURNS, SCORES = market(60, 100, seed=2)
INDEX = pd.Series(1 / 60, RETURNS.columns)
FUND = {
    **INVESTED,
    "column": "esg",
    "benchmark": 0.4,
    "demand": 0.65,
    "index_weights": INDEX,
    "max_weight": 0.2,
}
UNSEEN = {**FUND, "risk_basis": "out-of-sample"}


@pytest.mark.parametrize("objective", ["growth", "tracking", "variance"])
def test_five_blocks_by_hand(objective):
    own, active, terms = [], [], {**FUND, "objective": objective, "periods_per_year": 252}
    for block in np.array_split(np.arange(100), 5):
        seen = RETURNS.drop(RETURNS.index[block]).reset_index(drop=True)
        weights = seen.green.solve(SCORES, **terms).weights
        own += list(RETURNS.iloc[block] @ weights)
        active += list(RETURNS.iloc[block] @ (weights - INDEX))
    mean, volatility = np.mean(own) * 252, np.std(own, ddof=1) * 252**0.5
    expected = {
        "volatility": volatility,
        "tracking_error": np.std(active, ddof=1) * 252**0.5,
        "expected_return": mean,
        "growth_rate": mean - volatility**2 / 2,
        "return_error": volatility / (100 / 252) ** 0.5,
    }
    fund = RETURNS.green.solve(SCORES, **terms)
    assert fund.out_of_sample.to_dict() == pytest.approx(expected, abs=1e-8)
    assert f"{volatility:.4f}" in repr(fund) and f"{volatility:.4f}" in fund._repr_html_()


def test_it_is_near_the_true_tracking_error():
    misses = []
    for seed in range(20):
        returns, truth = simulate(200, 120, seed)
        scores, index = market(200, 120, seed)[1], pd.Series(1 / 200, returns.columns)
        fund = returns.green.solve(scores, **FUND | {"index_weights": index}, objective="tracking")
        active = (fund.weights - index).to_numpy()
        misses.append(
            fund.out_of_sample["tracking_error"] / np.sqrt(252 * active @ truth @ active) - 1
        )
    assert np.abs(misses).mean() < 0.15


@pytest.mark.parametrize(
    "limits", [{"max_tracking_error": 0.04}, {"max_tracking_error": 0.05, "max_volatility": 0.11}]
)
def test_a_limit_bounds_the_figure_out_of_sample(limits):
    fund = RETURNS.green.solve(SCORES, **UNSEEN, **limits)
    shares = [fund.out_of_sample[key[4:]] / limit for key, limit in limits.items()]
    assert 0.99 < max(shares) <= 1
    assert (
        fund.constraints.loc["max_tracking_error", "value"] == fund.out_of_sample["tracking_error"]
    )


@pytest.mark.parametrize(
    "terms",
    [
        {"max_tracking_error": 0.001},
        {"max_tracking_error": 0.001, "objective": "tracking"},
        {"max_tracking_error": 0.001, "max_volatility": 0.01},
        {"max_tracking_error": 0.01, "demand": 0.94},
    ],
)
def test_the_suggestion_holds_out_of_sample(terms):
    with pytest.raises(gf.InfeasibleError, match="out of sample") as caught:
        RETURNS.green.solve(SCORES, **UNSEEN | terms)
    fund = RETURNS.green.solve(SCORES, **UNSEEN | terms | caught.value.suggestion)
    assert fund.out_of_sample["tracking_error"] <= caught.value.suggestion["max_tracking_error"]


def test_each_point_of_a_frontier_keeps_the_limit():
    terms = UNSEEN | {"demand": None, "max_tracking_error": 0.04}
    frontier = RETURNS.green.frontier(SCORES, points=3, **terms)
    assert frontier.out_of_sample["tracking_error"].between(0.039, 0.04).all()


def test_a_late_listing_is_in_every_fold():
    ragged = RETURNS.copy()
    ragged.iloc[:82, 0] = np.nan
    terms = {**FUND, "objective": "tracking", "min_history": 10}
    full, short = (r.green.solve(SCORES, **terms).out_of_sample for r in (RETURNS, ragged))
    assert short["tracking_error"] == pytest.approx(full["tracking_error"], rel=0.1)


def test_given_moments_have_no_history():
    estimate = RETURNS.green.estimate()
    fund = gf.solve(estimate.mean, estimate.covariance, SCORES, **FUND)
    assert "out of sample" not in repr(fund)
    with pytest.raises(gf.InputError, match="need a history"):
        _ = fund.out_of_sample
