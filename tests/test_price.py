"""The price of being green, and orders."""

import warnings

import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, REAL, market

import greenfolio as gf

RETURNS, SCORES = market(20)
CAPPED = {**INVESTED, "max_weight": 0.1, "benchmark": 0.4}
PRICES = pd.Series(np.random.default_rng(0).uniform(5, 900, 20).round(2), SCORES.index)


def test_compare_equals_three_solves():
    terms = {"risk_aversion": 9, "benchmark": 0.5, "demand": 0.9}
    comparison = RETURNS.green.compare(SCORES, **terms)
    for method, row in comparison.summary.iterrows():
        weights = RETURNS.green.solve(SCORES, method=method, **terms).weights
        shorts = weights[(weights < 0) & (SCORES["esg"] < 0.5)]
        assert comparison.weights.loc[method].tolist() == pytest.approx(weights.tolist())
        assert row[["brown_shorts", "brown_short_weight"]].tolist() == pytest.approx(
            [len(shorts), -shorts.sum()]
        )
    assert comparison.summary.loc["sustainable", "brown_shorts"] > 0


@pytest.mark.parametrize("more", [{}, {"max_volatility": 0.16}])
def test_the_default_frontier_ends_at_the_greenest_feasible(more):
    frontier = RETURNS.green.frontier(SCORES, points=8, **CAPPED, **more)
    demands = frontier.summary.index
    assert (len(demands), demands[0]) == (8, 0.4)
    for demand, weights in frontier.weights.iloc[:-1].iterrows():
        cold = RETURNS.green.solve(SCORES, demand=demand, **CAPPED, **more).weights
        assert weights.tolist() == pytest.approx(cold.tolist(), abs=1e-8)
    with pytest.raises(gf.InfeasibleError):
        RETURNS.green.solve(SCORES, demand=demands[-1] + 1e-6, **CAPPED, **more)


def test_a_frontier_at_given_demands():
    frontier = RETURNS.green.frontier(SCORES, [0.6, "q60"], **CAPPED)
    assert frontier.summary.index.tolist() == pytest.approx([0.6, SCORES["esg"].quantile(0.6)])
    with pytest.raises(gf.InfeasibleError, match=r"demand=0\.9 cannot be met"):
        RETURNS.green.frontier(SCORES, [0.6, 0.9], **CAPPED)


def test_real_frontier(sp500):
    returns, scores = sp500
    summary = returns.green.frontier(scores, points=50, **REAL, **INVESTED, max_weight=0.05).summary
    assert summary.index[-1] == pytest.approx(scores["totalEsg"].nsmallest(20).mean())
    assert (summary["growth_rate"].diff().dropna() <= 1e-12).all()


@pytest.mark.parametrize("capital", [2e4, 1e5, 1e7, 1e10])
@pytest.mark.parametrize(
    "terms",
    [{**INVESTED, "max_weight": 0.2}, {"max_leverage": 2}, {"risk_aversion": 9, "cash_score": 0.2}],
)
@pytest.mark.filterwarnings("ignore:.*(too small to follow|Rounding to whole)")
def test_whole_shares_keep_the_promises(terms, capital):
    portfolio = RETURNS.green.solve(SCORES, benchmark=0.5, demand=0.75, **terms)
    shares, target = portfolio.orders(PRICES, capital)["shares"], portfolio.weights
    weights, cash = shares * PRICES / capital, terms.get("cash_score", 0.5)
    assert shares.dtype == np.int64
    assert cash + weights @ (SCORES["esg"] - cash) >= 0.75 - 1e-10
    assert (shares[SCORES["esg"] < 0.5] >= 0).all()
    assert weights.sum() <= target.sum() + 1e-10
    assert (weights - target).abs().sum() <= 2 * PRICES[target != 0].sum() / capital


def test_trades_start_from_the_shares_held():
    portfolio = RETURNS.green.solve(SCORES, **CAPPED)
    orders = portfolio.orders(PRICES, 1e6, holdings={"s1": 10, "GONE": 7})
    assert orders.loc["S1", "trade"] == orders.loc["S1", "shares"] - 10
    assert orders.loc["GONE", ["shares", "trade"]].tolist() == [0, -7]
    rebalance = RETURNS.green.solve(SCORES, **CAPPED, holdings={"S1": 1.0})
    assert rebalance.orders(PRICES, 1e6).loc["S1", "held"] == round(1e6 / PRICES["S1"])


def test_orders_say_what_is_wrong():
    portfolio = RETURNS.green.solve(SCORES, demand=0.65, **CAPPED)
    with pytest.raises(gf.InfeasibleError, match="too small") as caught:
        portfolio.orders(PRICES, 50)
    with warnings.catch_warnings(action="ignore"):
        assert portfolio.orders(PRICES, **caught.value.suggestion)["shares"].any()
    with pytest.raises(gf.InputError, match=f"no price.*{portfolio.weights.idxmax()}"):
        portfolio.orders(PRICES.drop(portfolio.weights.idxmax()), 1e6)
    with pytest.raises(gf.InputError, match="look like weights"):
        portfolio.orders(PRICES, 1e6, holdings={"S0": 0.5, "S1": 0.5})
    with pytest.warns(gf.DataWarning, match="too small to follow"):
        RETURNS.green.solve(SCORES, **CAPPED).orders(PRICES, 8000)
