"""Properties of the optimum, and markets that are hard on the numerics."""

import pickle

import numpy as np
import pandas as pd
import pytest
from agreement import assert_agrees_with_cvxpy
from fuzz import QUICK
from hypothesis import given
from hypothesis import strategies as st
from markets import INVESTED, market, random_limits
from pandas.testing import assert_frame_equal
from reference import Reference

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings(
    "ignore::greenfolio.GreenfolioWarning", "ignore:Solution may be"
)
SEEDS, SIZES = st.integers(0, 10**6), st.integers(4, 60)
RETURNS, SCORES = market(8)
CAPPED = {**INVESTED, "max_weight": 0.25}


def feasible_case(seed, size):
    returns, scores = market(size, 120, seed)
    terms = random_limits(scores, seed)
    terms["method"] = "green"
    try:
        returns.green.solve(scores, **terms)
    except gf.InfeasibleError as error:
        terms |= error.suggestion
    return returns, scores, terms


@QUICK
@given(SEEDS, SIZES)
def test_reordering_assets_reorders_the_weights_and_changes_no_input(seed, size):
    returns, scores, terms = feasible_case(seed, size)
    before = pickle.dumps(terms), returns.copy(), scores.copy()
    weights = returns.green.solve(scores, **terms).weights
    shuffled = (
        returns.sample(frac=1, axis=1, random_state=seed).green.solve(scores[::-1], **terms).weights
    )
    assert shuffled[weights.index].tolist() == pytest.approx(weights.tolist(), abs=1e-7)
    assert pickle.dumps(terms) == before[0]
    assert_frame_equal(returns, before[1], check_exact=True)
    assert_frame_equal(scores, before[2], check_exact=True)


@QUICK
@given(SEEDS, SIZES, st.sampled_from([(100, 0), (0, 10), (-3, 3), (1e6, 5)]))
def test_restating_the_scores_changes_nothing(seed, size, scale):
    returns, scores, terms = feasible_case(seed, size)

    def restated(score):
        return scale[0] + score * (scale[1] - scale[0])

    levels = {
        key: restated(terms[key])
        for key in ("benchmark", "demand", "cash_score", "worst_score")
        if key in terms
    }
    other = returns.green.solve(
        scores.assign(esg=restated(scores["esg"])), scale=scale, **terms | levels
    )
    assert other.weights.tolist() == pytest.approx(
        returns.green.solve(scores, **terms).weights.tolist(), abs=1e-7
    )


@QUICK
@given(SEEDS, SIZES)
def test_each_green_rule_and_each_higher_demand_costs_growth(seed, size):
    returns, scores, terms = feasible_case(seed, size)
    terms |= {"risk_aversion": 1, "turnover_penalty": 0}
    if terms["method"] == "green":
        assert (
            np.diff(returns.green.compare(scores, **terms).summary["growth_rate"]) <= 1e-9
        ).all()
    assert (
        np.diff(returns.green.frontier(scores, points=5, **terms).summary["growth_rate"]) <= 1e-9
    ).all()


def test_identical_columns_share_their_weight():
    weights = RETURNS.assign(S1=RETURNS["S0"]).green.solve(SCORES.assign(esg=0.5)).weights
    assert weights["S0"] == pytest.approx(weights["S1"])


@pytest.mark.parametrize(
    "terms", [{}, INVESTED, {"max_leverage": 2}, {**INVESTED, "max_volatility": 0.01}]
)
@pytest.mark.parametrize("size", [6, 70])
def test_a_money_market_fund_beside_a_coin(size, terms):
    volatility = np.geomspace(1e-4, 1, size)
    covariance = pd.DataFrame((0.3 + 0.7 * np.eye(size)) * np.outer(volatility, volatility))
    mean, scores = (
        pd.Series(0.02 + 0.3 * volatility),
        pd.DataFrame({"esg": np.resize([0.9, 0.2, 0.6], size)}),
    )
    terms = {"benchmark": 0.5, "demand": 0.7, "risk_free": 0.02, **terms}
    reference = Reference(mean, covariance, scores, terms)
    objective, violation = reference.judge(gf.solve(mean, covariance, scores, **terms).weights)
    assert objective == pytest.approx(reference.best, abs=1e-7)
    assert violation <= 1e-9


@pytest.mark.parametrize("size", [1, 2, 8, 100])
@pytest.mark.parametrize("dates", [3, 300])
def test_three_dates_and_equal_scores(size, dates):
    returns, scores = market(size, dates)
    for terms in ({}, INVESTED):
        portfolio = returns.green.solve(scores.assign(esg=0.5), **terms)
        assert portfolio.kkt_residual <= 1e-9
        assert np.isfinite(portfolio.summary).all()


@pytest.mark.parametrize("size", [8, 200])
def test_limits_that_leave_a_single_point(size):
    returns, scores = market(size)
    esg, equal = scores["esg"].rank(method="first") / (size + 1), pd.Series(1 / size, scores.index)
    greenest = 0.25 * esg.index.isin(esg.nlargest(4).index)
    for expected, terms in (
        (greenest, {**CAPPED, "demand": esg.nlargest(4).mean()}),
        (1.0 * (esg == esg.max()), {**INVESTED, "demand": esg.max()}),
        (equal, {"fully_invested": True, "max_weight": 1 / size}),
        (equal, {"min_weight": equal, "max_weight": equal}),
        (equal, {"holdings": equal, "max_turnover": 0}),
        (equal, {"index_weights": equal, "max_tracking_error": 0}),
        (0 * equal, {"max_leverage": 0}),
        (0 * equal, {"max_volatility": 0}),
    ):
        portfolio = returns.green.solve(esg, benchmark=0.4, **terms)
        assert portfolio.weights.tolist() == pytest.approx(list(expected), abs=1e-9)
        assert portfolio.constraints.notna().all(axis=None)


@pytest.mark.parametrize("seed", [1322, 7601, 15854])
def test_sector_weights_that_imply_the_budget(seed):
    returns, scores = market(250, 20, seed)
    terms, estimate = random_limits(scores, seed), returns.green.estimate()
    assert terms["group_limits"] == {"sector": (0.25, 0.25)}
    reference = Reference(estimate.mean, estimate.covariance, scores, terms)
    portfolio = returns.green.solve(scores, **terms)
    objective, violation = reference.judge(portfolio.weights)
    assert np.isfinite(portfolio.constraints["shadow_price"]).all()
    assert objective == pytest.approx(reference.best, abs=1e-7)
    assert violation <= 1e-9


@pytest.mark.parametrize("penalty", [0.0, 0.002])
def test_a_limit_on_turnover_that_sells_hundreds_of_holdings(penalty):
    returns, scores = market(1200, 40)
    terms = {**INVESTED, "benchmark": 0.5, "demand": 0.75, "max_weight": 0.05}
    terms |= {"holdings": pd.Series(1 / 1200, returns.columns), "max_turnover": 1.2}
    assert_agrees_with_cvxpy(returns, scores, terms | {"turnover_penalty": penalty})
