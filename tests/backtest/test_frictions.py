"""Limits and penalties by ticker, listed dates, delays, and the turnover after the launch."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, market

import greenfolio as gf

RETURNS, SCORES = market(12, 600)
SCORES = SCORES.assign(date="2014-01-01")
FUND = {"column": "esg", "benchmark": 0.4, "demand": 0.5, "max_weight": 0.3, **INVESTED}


def backtest(returns=RETURNS, **terms):
    return returns.green.backtest(SCORES, **FUND | {"window": 120} | terms)


@pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
@pytest.mark.parametrize("assets", [12, 150])
@pytest.mark.parametrize("objective", ["growth", "tracking", "rating"])
def test_frictions_by_ticker_agree_with_cvxpy(assets, objective):
    returns, scores = market(assets, seed=assets)
    rng, tickers = np.random.default_rng(1), scores.index
    held, index = (pd.Series(rng.dirichlet(np.ones(assets)), tickers) for _ in range(2))
    size = {"growth": 0.2, "tracking": 1e-3, "rating": 0.3}[objective]
    penalty = pd.Series(rng.uniform(0, size, assets) * (rng.random(assets) < 0.8), tickers)
    most = pd.Series(rng.uniform(0.3, 2, assets) / assets, tickers)
    terms = {"holdings": held, "turnover_penalty": penalty[::-1], "max_trade": most[::-1]}
    terms |= {"objective": objective, "index_weights": index, "benchmark": 0.3, **INVESTED}
    fund, estimate = returns.green.solve(scores["esg"], **terms), returns.green.estimate()
    x, covariance = cp.Variable(assets), cp.psd_wrap(estimate.covariance.to_numpy())
    traded, rating = cp.abs(x - held.to_numpy()), scores["esg"].to_numpy() @ x
    gain = {
        "growth": estimate.mean.to_numpy() @ x - cp.quad_form(x, covariance) / 2,
        "tracking": -cp.quad_form(x - index.to_numpy(), covariance) / 2,
        "rating": rating,
    }[objective] - penalty.to_numpy() @ traded
    rules = [x >= 0, cp.sum(x) == 1, traded <= most.to_numpy(), rating >= 0.3]
    cp.Problem(cp.Maximize(gain / size), rules).solve(
        "CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11
    )
    assert fund.weights.tolist() == pytest.approx(x.value, abs=2e-5)
    assert fund.verdicts.loc["max_trade", "verdict"] == "met"


def test_max_trade_is_diagnosed_audited_and_needs_holdings():
    held = {"S0": 0.5, "S1": 0.5}
    with pytest.raises(gf.InfeasibleError, match="max_trade") as caught:
        RETURNS.green.solve(SCORES, **FUND, holdings=held, max_trade=0.1)
    RETURNS.green.solve(
        SCORES, **FUND | {"holdings": held, "max_trade": 0.1} | caught.value.suggestion
    )
    found = gf.audit(
        {"S0": 0.55, "S2": 0.45}, SCORES["esg"], gf.Mandate(holdings=held, max_trade=0.46)
    )
    assert found.breaches.loc["max_trade"].tolist() == [0.46, 0.5, "S1"]
    with pytest.raises(gf.InputError, match="need holdings"):
        RETURNS.green.solve(SCORES, **FUND, max_trade=0.1)


def test_a_penalty_by_ticker_names_those_that_it_leaves_out():
    with pytest.warns(gf.DataWarning, match="no value for .*S1, S2.* and 1 more"):
        RETURNS.green.solve(SCORES, **FUND, holdings={}, turnover_penalty={"S0": 0.1})


def ledger(result, cost, delay):
    """Net returns and each rebalance's trades, from the weights alone."""
    due = {RETURNS.index.get_loc(day) + delay: w for day, w in result.weights.iterrows()}
    weights, net, trades = 0 * RETURNS.iloc[0], {}, []
    for row in range(min(due), len(RETURNS) - 1):
        kept = 1
        if row in due:
            trades.append((due[row] - weights).abs())
            weights, kept = due[row], 1 - cost * trades[-1].sum()
        gain = weights @ RETURNS.iloc[row + 1]
        net[RETURNS.index[row + 1]] = kept * (1 + gain) - 1
        weights = weights * (1 + RETURNS.iloc[row + 1]) / (1 + gain)
    return pd.Series(net), pd.DataFrame(trades)


@pytest.mark.parametrize(("delay", "rebalance"), [(1, "ME"), (5, "QE"), (7, "W"), (1, 1)])
def test_a_delay_trades_the_same_decisions_later(delay, rebalance):
    terms = {
        "rebalance": rebalance,
        "cost": 0.001,
        "start": "2016-06-01",
        "index_weights": "carbon",
    }
    prompt, late = backtest(**terms), backtest(**terms, delay=delay)
    assert late.weights.to_numpy() == pytest.approx(
        prompt.weights.loc[late.weights.index].to_numpy(), abs=1e-9
    )
    net, trades = ledger(late, 0.001, delay)
    assert late.returns.to_dict() == pytest.approx(net.to_dict())
    assert late.log["turnover"].tolist() == pytest.approx(trades.sum(axis=1).tolist())
    traded = RETURNS.index[RETURNS.index.get_indexer(late.log.index) + delay]
    assert late.log["traded_on"].tolist() == traded.tolist()
    assert late.index_returns[:-delay].equals(prompt.index_returns[late.returns.index[:-delay]])


def test_a_late_trade_leaves_alone_what_the_decision_did_and_is_judged_as_it_was_made():
    late = backtest(delay=3, max_turnover=0.05, max_weight=None, objective="variance")
    _, trades = ledger(late, 0, 3)
    assert (trades.iloc[1:] < 1e-12).mean().mean() > 0.3
    found = late.verdicts.xs("max_turnover", level="rule")
    turnover = trades.iloc[1:].sum(axis=1)
    assert found["value"].tolist() == pytest.approx(turnover.tolist())
    assert late.portfolio.verdicts.equals(late.verdicts.loc[late.log.index[-1]])
    assert (found["verdict"] == "breached").tolist() == (turnover > 0.05 + 1e-9).tolist()


def test_max_trade_holds_after_the_first_purchase():
    _, trades = ledger(backtest(max_trade=0.04, max_weight=None), 0, 0)
    assert trades.iloc[1:].max().max() == pytest.approx(0.04)
    assert trades.iloc[0].max() > 0.04


def test_listed_dates_take_the_last_close_and_none_is_dropped_in_silence():
    days = ["2016-10-02", "2015-01-05", pd.Timestamp("2016-03-15"), "2030-01-01"]
    with pytest.warns(gf.DataWarning, match="No decision was made on 2015-01-05, 2030-01-01"):
        result = backtest(rebalance=days)
    assert result.log.index.strftime("%F").tolist() == ["2016-03-15", "2016-09-30"]
    monthly = backtest()
    assert backtest(rebalance=monthly.log.index).returns.equals(monthly.returns)


@pytest.mark.parametrize(
    ("frequency", "months"),
    [("2QE-NOV", {5, 11}), ("2QE-FEB", {2, 8}), ("3ME", {3, 6, 9, 12}), ("6MS", {1, 7}),
     ("2BQS-MAR", {3, 9}), ("3W-WED", None), ("10B", None), ("15D", None)],
)  # fmt: skip
def test_a_multiple_does_not_depend_on_where_the_data_start(frequency, months):
    found = [
        backtest(RETURNS[skipped:], window=20, rebalance=frequency, start="2015-09-15").log.index
        for skipped in (0, 3, 27, 68, 130)
    ]
    assert all(each.equals(found[0]) for each in found)
    assert months is None or set(found[0].month) == months


def test_a_multiple_below_1_is_refused():
    with pytest.raises(gf.InputError, match="rebalance must be"):
        backtest(rebalance="-1ME")


def test_the_running_turnover_leaves_out_the_first_purchase():
    result = backtest()
    traded, figures = result.log["turnover"], result.summary.loc["portfolio"]
    assert figures["running_turnover"] == pytest.approx(
        figures["turnover"] * traded[1:].sum() / traded.sum()
    )
    from_holdings = backtest(holdings={"S0": 1}).summary.loc["portfolio"]
    assert from_holdings["running_turnover"] == from_holdings["turnover"]
