import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, market
from pandas.testing import assert_frame_equal

import greenfolio as gf

RETURNS, TABLE = market(10, 72, freq="ME")
SCORES = TABLE.assign(date=pd.Timestamp("2014-01-01"))
CAPPED = {**INVESTED, "max_weight": 0.3, "window": 24}


def score_history(returns, seed):
    rng = np.random.default_rng(seed)
    rows = [(day, t, rng.uniform(0.05, 0.95)) for day in returns.index[::40] for t in returns]
    return pd.DataFrame(rows, columns=["date", "ticker", "esg"])


@pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
@pytest.mark.parametrize("seed", range(8))
def test_the_future_changes_no_weight(seed):
    rng, returns = np.random.default_rng(seed), market(9, 420, seed)[0]
    returns = returns.mask(rng.random(returns.shape) < 0.03)
    returns.iloc[:130, 0] = np.nan
    scores, rates = (
        score_history(returns, seed),
        pd.Series(rng.uniform(0, 0.05, 420), returns.index),
    )

    def weights(returns, scores, rates):
        terms = {
            "max_leverage": 1.5,
            "turnover_penalty": 0.01,
            "cost": 0.002,
            "on_infeasible": "hold",
        }
        window, scale = [100, None, "4M"][seed % 3], [None, "rank"][seed % 2]
        return returns.green.backtest(
            scores, window=window, scale=scale, demand="q60", risk_free=rates, **terms
        ).weights

    before = weights(returns, scores, rates)
    cut = before.index[rng.integers(2, len(before) - 2)]
    later = returns.index > cut
    returns[later] = rng.normal(0, 0.02, returns[later].shape)
    returns.loc[later, ["S1", "S2"]] = np.nan
    scores.loc[scores["date"] > cut, "esg"] = 1 - scores["esg"]
    after = weights(returns, scores, rates.mask(later, 0.2))
    assert_frame_equal(after.loc[:cut], before.loc[:cut], check_exact=True)
    assert not after.equals(before)


def test_wealth_agrees_with_a_simulation_in_shares():
    cost, spread, fee = 0.003, 0.02, 0.01
    returns = RETURNS.copy()
    returns["S2"] += 0.03
    returns.iloc[43:, 2] = np.nan
    rates = pd.Series(np.linspace(0.01, 0.05, 72), returns.index)
    result = returns.green.backtest(
        SCORES,
        window=24,
        rebalance="QE",
        cost=cost,
        borrow_spread=spread,
        short_fee=fee,
        risk_free=rates,
        min_cash=-0.3,
        max_weight=0.4,
        min_weight=dict.fromkeys(returns, -0.2) | {"S2": 0.0},
        benchmark=0.2,
        max_halt=0,
    )
    prices = (1 + returns).cumprod()
    shares, cash, wealth = pd.Series(0.0, returns.columns), 1.0, []
    for today, tomorrow in zip(returns.index[23:-1], returns.index[24:], strict=True):
        price = prices.loc[today].fillna(1.0)
        if today in result.weights.index:
            target, worth = result.weights.loc[today], cash + shares @ price
            worth -= cost * (target * worth - shares * price).abs().sum()
            shares, cash = target * worth / price, worth * (1 - target.sum())
        for ticker in returns.columns[prices.loc[tomorrow].isna()]:
            cash += shares[ticker] * price[ticker] - cost * abs(shares[ticker]) * price[ticker]
            shares[ticker] = 0
        cash += (
            cash * rates[today] + min(cash, 0) * spread + fee * shares.clip(upper=0) @ price
        ) / 12
        wealth.append(cash + shares @ prices.loc[tomorrow].fillna(0))
    assert (1 + result.returns).cumprod().tolist() == pytest.approx(wealth, abs=1e-10, rel=0)
    assert (result.weights < 0).any(axis=None)
    assert (result.weights.sum(axis=1) > 1.1).any()
    assert "Sold S2 at the last price, of 2018-07-31" in result.log.loc["2018-06-30", "note"]
    assert (result.weights.loc["2018-09":, "S2"] == 0).all()


@pytest.mark.parametrize("window", [24, "2Y"])
def test_each_decision_is_a_solve_on_its_window_from_the_drifted_weights(window):
    terms = {**INVESTED, "max_weight": 0.3, "max_turnover": 0.25}
    weights = RETURNS.green.backtest(SCORES, window=window, **terms).weights
    assert weights.index.tolist() == RETURNS.index[23:-1].tolist()
    for row in (24, 40, 70):
        drifted = weights.iloc[row - 24] * (1 + RETURNS.iloc[row])
        alone = RETURNS.iloc[row - 23 : row + 1].green.solve(
            SCORES, holdings=drifted / drifted.sum(), **terms
        )
        assert weights.iloc[row - 23].tolist() == pytest.approx(alone.weights.tolist(), abs=1e-9)


def test_scores_count_from_publication_until_they_expire():
    late = SCORES.assign(date=pd.to_datetime(["2018-01-15"] + ["2016-06-01"] * 9))
    log = RETURNS.green.backtest(late, score_lag="3M", **CAPPED).log
    assert log.loc["2018-03":"2018-04", "eligible"].tolist() == [9, 10]
    with pytest.raises(gf.InfeasibleError, match="On 2019-06-30"):
        RETURNS.green.backtest(late, max_score_age="3Y", **CAPPED)
    with pytest.warns(gf.LookAheadWarning, match="no dates"):
        RETURNS.green.backtest(TABLE, **CAPPED)


def test_a_young_stock_enters_with_min_history():
    returns = RETURNS.copy()
    returns.iloc[:30, 0] = np.nan
    eligible = returns.green.backtest(SCORES, min_history=15, **CAPPED).log["eligible"]
    assert eligible[eligible == 10].index[0] == returns.index[44]


def test_a_downgrade_shows_at_once_and_an_infeasible_date_is_never_hidden():
    scores = pd.concat(
        [SCORES, SCORES.assign(esg=SCORES["esg"] / 2, date=pd.Timestamp("2019-02-10"))]
    )
    terms = {"benchmark": 0.3, "demand": 0.55, "rebalance": "QE", **CAPPED}
    with pytest.raises(gf.InfeasibleError, match=r"On 2019-03-31: demand=0\.55"):
        RETURNS.green.backtest(scores, **terms)
    with pytest.warns(gf.GreenfolioWarning, match="on 7 of 16 dates"):
        result = RETURNS.green.backtest(scores, on_infeasible="hold", **terms)
    assert result.log.loc["2019-03-31", ["status", "turnover"]].tolist() == ["held", 0]
    assert (
        result.ratings.loc["2019-02-28", "rating"]
        < 0.5
        < result.ratings.loc["2019-01-31", "rating"]
    )
    assert (
        result.summary.loc["portfolio", "below_demand"]
        == (result.ratings["rating"] < 0.55 - 1e-9).mean()
    )
    assert result.summary.loc["portfolio", "worst_rating"] == result.ratings["rating"].min()


def test_ruin_stops_the_run():
    returns = RETURNS.copy()
    returns.iloc[40] = -0.6
    with pytest.warns(gf.GreenfolioWarning, match="zero on 2018-05-31"):
        result = returns.green.backtest(
            SCORES, window=24, benchmark=0, min_weight=0.2, max_weight=0.2
        )
    assert (result.returns.index[-1], result.returns.iloc[-1]) == (returns.index[40], -1)
    assert result.log["status"].iloc[-1] == "ruined"
    assert result.summary.loc["portfolio", ["sharpe", "sortino"]].isna().all()


def test_the_summary_agrees_with_quantstats_and_equal_weights():
    from quantstats import stats

    result = RETURNS.green.backtest(SCORES, **CAPPED)
    ours, returns = result.summary.loc["portfolio"], result.returns
    assert ours["sharpe"] == pytest.approx(stats.sharpe(returns, periods=12))
    assert ours["sortino"] == pytest.approx(stats.sortino(returns, periods=12))
    assert ours["volatility"] == pytest.approx(stats.volatility(returns, periods=12))
    assert ours["max_drawdown"] == pytest.approx(stats.max_drawdown(returns))
    assert np.exp(4 * ours["growth_rate"]) == pytest.approx(1 + stats.comp(returns))
    assert result.baseline.tolist() == pytest.approx(RETURNS.iloc[24:].mean(axis=1).tolist())


@pytest.mark.parametrize(
    ("rebalance", "second"),
    [
        ("W", "2015-05-29"),
        ("M", "2015-06-30"),
        ("MS", "2015-07-01"),
        (10, "2015-06-03"),
        ("SME", "2015-06-15"),
        ("WOM-3FRI", "2015-07-17"),
        ("BM", "2015-06-30"),
    ],
)
def test_rebalance_dates(rebalance, second):
    returns, scores = market(4, 160)
    result = returns.green.backtest(
        scores.assign(date="2014-01-01"), window=100, rebalance=rebalance, **INVESTED
    )
    assert result.weights.index[1] == pd.Timestamp(second)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"window": 500}, "shorter window"),
        ({"window": "soon"}, "'3Y'"),
        ({"rebalance": "often"}, "'ME'"),
        ({"cost": 10}, "basis points"),
    ],
)
def test_bad_keywords(terms, message):
    with pytest.raises(gf.InputError, match=message):
        RETURNS.green.backtest(SCORES, **terms)


@pytest.mark.parametrize(
    ("old", "new"), [("A", "YE"), ("Q-DEC", "QE"), ("AS", "YS"), ("BQ", "BQE")]
)
def test_the_aliases_of_older_pandas_work(old, new):
    one, other = (RETURNS.green.backtest(SCORES, rebalance=r, **CAPPED) for r in (old, new))
    assert_frame_equal(one.weights, other.weights)


def test_a_median_that_drifts_past_the_demand_is_held_through():
    greener = SCORES.assign(esg=0.6 + SCORES["esg"] / 3, date=pd.Timestamp("2019-02-10"))
    scores, terms = pd.concat([SCORES, greener]), {"demand": 0.62, **CAPPED}
    assert RETURNS.green.backtest(scores, **terms).log["benchmark"].iloc[-1] == 0.62
    terms["benchmark"] = "median"
    with pytest.raises(gf.InputError, match=r"On 2019-02-28.*less green"):
        RETURNS.green.backtest(scores, **terms)
    with pytest.warns(gf.GreenfolioWarning, match="could not be met on 22 of 48"):
        log = RETURNS.green.backtest(scores, on_infeasible="hold", **terms).log
    assert log.loc["2019-02":, "turnover"].eq(0).all()
