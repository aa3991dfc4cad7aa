import os
import warnings

import numpy as np
import pandas as pd
import pytest
from enumeration import assert_keeps_the_position_rules
from markets import INVESTED, REAL, market

import greenfolio as gf

RETURNS, SCORES = market(20)
CAPPED = {**INVESTED, "max_weight": 0.1, "benchmark": 0.4}
PRICES = pd.Series(np.random.default_rng(0).uniform(5, 900, 20).round(2), SCORES.index)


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
    with (
        pytest.warns(gf.DataWarning, match="too small to follow"),
        pytest.warns(gf.DataWarning, match="breaches fully_invested"),
    ):
        RETURNS.green.solve(SCORES, **CAPPED).orders(PRICES, 2500)


@pytest.mark.parametrize("objective", ["growth", "tracking"])
def test_orders_follow_a_plan_with_little_turnover(data, objective):
    prices = gf.read_prices(data / "sp500_daily_prices.csv")
    scores = gf.read_scores(data / "sp500_esg_2023.csv").loc[prices.columns]
    index = scores["marketCap"] / scores["marketCap"].sum()
    terms = REAL | INVESTED | {"demand": 21, "benchmark": 21.5, "objective": objective}
    with warnings.catch_warnings(action="ignore"):
        fund = prices.green.to_returns().green.solve(
            scores, **terms, index_weights=index, holdings=index, max_turnover=0.05
        )
    orders = fund.orders(prices, 1e6)
    alone = (fund.weights - index).abs() < 1e-12
    assert alone.sum() > 100
    assert not orders["trade"][alone].any()
    assert 0.049 < orders["trade"].abs() @ orders["price"] / 1e6 <= 0.05
    assert 0 <= 1 - orders["weight"].sum() < 0.003
    assert 21.5 + orders["weight"] @ (scores["totalEsg"] - 21.5) <= 21 + 1e-9


@pytest.mark.filterwarnings("ignore:Rounding to whole")
def test_min_trade_drops_the_crumbs():
    portfolio = RETURNS.green.solve(SCORES, **CAPPED)
    held = portfolio.orders(PRICES, 1e6)["shares"]
    held += (held > 0) * np.resize([-1, -2, -300, 2], 20).clip(-held)
    every, fewer = (
        portfolio.orders(PRICES, 1e6, held, min_trade=least)["trade"].abs() * PRICES
        for least in (0, 2000)
    )
    assert every.between(1, 2000).any()
    assert fewer[fewer > 0].min() >= 2000


@pytest.mark.filterwarnings(
    r"ignore:Rounding to whole shares breaches fully_invested by [0-9.]+ [(][^)]*[)][.]"
)
@pytest.mark.parametrize("capital", [3e5, 1e6, 1e9])
def test_the_position_rules_survive_the_rounding(capital):
    returns, scores = market(40)
    prices = pd.Series(np.resize(PRICES, 40), scores.index)
    terms = {"ucits": True, "max_names": 20, "min_position": 0.03}
    fund = returns.green.solve(scores, **INVESTED, **terms, objective="variance", benchmark=0.4)
    assert_keeps_the_position_rules(fund.orders(prices, capital)["weight"], scores, terms)


@pytest.mark.parametrize("capital", [1e5, 1e6, 1e8])
def test_at_the_greenest_demand_the_caps_give_way_first(capital, capfd):
    with pytest.raises(gf.InfeasibleError) as caught:
        RETURNS.green.solve(SCORES, **CAPPED, demand=0.95)
    portfolio = RETURNS.green.solve(SCORES, **CAPPED, **caught.value.suggestion)
    with pytest.warns(gf.DataWarning, match=r"breaches max_weight by \d"):
        weights = portfolio.orders(PRICES, capital)["weight"]
    assert 0.4 + weights @ (SCORES["esg"] - 0.4) >= caught.value.suggestion["demand"] - 1e-10
    assert (weights - portfolio.weights).abs().sum() <= PRICES.sum() / capital
    assert capfd.readouterr() == ("", "")


def test_a_least_trade_spends_no_more_than_the_capital(example):
    returns, scores = example
    prices = gf.load_example()[0]
    fund = returns[-300:].green.solve(
        scores, **INVESTED, objective="tracking", index_weights="evic"
    )
    with warnings.catch_warnings(action="ignore"):
        free, limited = (fund.orders(prices, 2000, min_trade=least) for least in (0, 1))
    assert limited["shares"].equals(free["shares"])
    assert 0 <= 2000 - limited["shares"] @ prices.iloc[-1] <= 10


def test_a_capital_above_the_positions_is_a_deposit():
    held = RETURNS.green.solve(SCORES, **CAPPED, objective="variance").orders(PRICES, 1e7)["shares"]
    worth = held @ PRICES
    frictions = {"holdings": held * PRICES / worth, "turnover_penalty": 1, "max_turnover": 0.001}
    fund = RETURNS.green.solve(SCORES, **CAPPED | {"max_weight": 0.2}, **frictions)
    orders = fund.orders(PRICES, 1.04 * worth, held)
    assert orders["trade"].min() >= 0
    assert orders["trade"] @ PRICES == pytest.approx(0.04 * worth, abs=PRICES.max())


def test_orders_leave_the_standard_output_alone(monkeypatch):
    def refuse(*_):
        raise AssertionError("a file descriptor was redirected")

    with monkeypatch.context() as patch:
        patch.setattr(os, "dup2", refuse)
        assert RETURNS.green.solve(SCORES, **CAPPED).orders(PRICES, 1e6)["shares"].any()


@pytest.mark.parametrize("limit", [{"max_volatility": 0.11}, {"max_cvar": 0.014}])
def test_a_risk_limit_that_binds_is_kept(limit):
    terms = {"long_only": True, "min_cash": 0, "benchmark": 0.4, **limit}
    fund = RETURNS.green.solve(SCORES, **terms)
    assert fund.constraints.loc[next(iter(limit)), "binding"]
    weights = fund.orders(PRICES, 3e5)["weight"]
    assert gf.audit(pd.Series(weights.to_dict()), SCORES, returns=RETURNS, **terms).breaches.empty
