"""An index that is known by its returns alone."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, REAL, market
from sklearn.covariance import LedoitWolf

import greenfolio as gf

FUND = {"column": "esg", "benchmark": 0.4, "demand": 0.6, **INVESTED}
TRACKER = FUND | {"objective": "tracking"}


def with_index(assets=20, dates=250):
    """A tenth of the index is in stocks that the returns lack."""
    returns, scores = market(assets + 2, dates)
    index = returns @ np.append(
        np.random.default_rng(0).dirichlet(np.ones(assets)) * 0.9, [0.05] * 2
    )
    return returns.iloc[:, :assets], scores.assign(date="2014-01-01"), index.rename("SPY")


def tracking_variance(returns, index):
    """v (beta'x - 1)^2 + x'Rx, as a cvxpy function of the weights."""
    betas = np.polyfit(index, returns, 1)[0]
    root = np.linalg.cholesky(
        252 * LedoitWolf().fit(returns - np.outer(index, betas)).covariance_
    ).T
    return lambda x: 252 * index.var(ddof=0) * cp.square(betas @ x - 1) + cp.sum_squares(root @ x)


@pytest.mark.parametrize(("assets", "dates"), [(20, 250), (120, 70)])
def test_a_tracker_and_a_limit_agree_with_cvxpy(assets, dates):
    returns, scores, index = with_index(assets, dates)
    x, variance = cp.Variable(assets), tracking_variance(returns, index)
    rating = scores["esg"].to_numpy()[:assets] @ x
    rules = [x >= 0, cp.sum(x) == 1, rating >= 0.6]
    least = cp.Problem(cp.Minimize(1e3 * variance(x)), rules).solve(solver="CLARABEL") / 1e3
    tracker = returns.assign(SPY=index).green.solve(scores, **TRACKER, index_returns="spy")
    assert "SPY" not in tracker.weights
    assert tracker.summary["tracking_error"] == pytest.approx(least**0.5, rel=1e-6)
    limit = 1.5 * least**0.5
    best = cp.Problem(cp.Maximize(rating), [*rules, variance(x) / limit**2 <= 1]).solve(
        solver="CLARABEL"
    )
    greenest = returns.green.solve(
        scores, **FUND, objective="rating", index_returns=index, max_tracking_error=limit
    )
    assert greenest.summary["rating"] == pytest.approx(best, abs=1e-6)
    with pytest.raises(gf.InfeasibleError, match="max_tracking_error"):
        returns.green.solve(
            scores, **FUND, index_returns=index, max_tracking_error=0.99 * least**0.5
        )


def test_an_audit_measures_any_weights():
    returns, scores, index = with_index()
    weights = pd.Series(np.linspace(-0.02, 0.1, 20), returns.columns)
    error = tracking_variance(returns, index)(weights.to_numpy()).value ** 0.5
    terms = {"column": "esg", "index_returns": index, "max_tracking_error": 0.999 * error}
    audit = gf.audit(weights, scores, returns=returns, **terms)
    assert audit.summary["tracking_error"] == pytest.approx(error)
    assert "max_tracking_error" in audit.breaches.index
    with pytest.warns(gf.DataWarning, match="needs returns"):
        assert (
            gf.audit(weights, scores, **terms).verdicts.at["max_tracking_error", "verdict"]
            == "not checked"
        )


def test_out_of_sample_is_against_the_index_itself():
    returns, scores, index = with_index()
    terms, active = TRACKER | {"index_returns": index, "periods_per_year": 252}, []
    for block in np.array_split(returns.index, 5):
        weights = (
            returns.drop(block)
            .green.solve(scores, **terms | {"index_returns": index.drop(block)})
            .weights
        )
        active.append(returns.loc[block] @ weights - index[block])
    promised = returns.green.solve(scores, **terms).out_of_sample["tracking_error"]
    assert promised == pytest.approx(pd.concat(active).std() * 252**0.5)
    terms |= {"objective": "growth", "max_tracking_error": 0.06, "risk_basis": "out-of-sample"}
    assert 0.0598 < returns.green.solve(scores, **terms).out_of_sample["tracking_error"] <= 0.06


def test_a_backtest_is_held_against_the_index():
    returns, scores, index = with_index()
    walk = returns.green.backtest(scores, **TRACKER, index_returns=index, window=100)
    earned = index[walk.returns.index]
    assert walk.index_returns.tolist() == pytest.approx(earned.tolist(), abs=1e-15)
    assert walk.summary.at["index", "final_wealth"] == pytest.approx((1 + earned).prod())
    assert walk.summary.loc["index", ["mean_rating", "turnover"]].isna().all()
    day = walk.weights.index[2]
    alone = returns.green.solve(scores, **TRACKER, index_returns=index, window=100, as_of=day)
    assert walk.weights.loc[day].tolist() == pytest.approx(alone.weights.tolist(), abs=1e-9)
    with pytest.raises(gf.InputError, match="index_returns have nothing for"):
        returns.green.backtest(scores, **TRACKER, index_returns=index.iloc[:-30], window=100)
    with pytest.warns(gf.DataWarning, match="taken not to move"):
        returns.green.backtest(scores, **TRACKER, index_returns=index.drop(day), window=100)


@pytest.mark.parametrize("period", ["ME", "W-FRI"])
def test_the_index_may_come_more_often_or_with_other_stamps(period):
    returns, scores, index = with_index(8, 1305)
    slow, own = ((1 + each).resample(period).prod().iloc[1:] - 1 for each in (returns, index))

    def weights(index):
        return slow.green.solve(
            scores, **TRACKER | {"demand": 0.5}, index_returns=index
        ).weights.tolist()

    early = own.index.to_period(period[0]).to_timestamp()
    assert weights(own.set_axis(early)) == pytest.approx(weights(own))
    slow = slow.iloc[:-1]
    assert weights(index) == pytest.approx(weights(own.iloc[1:]))


def test_a_move_that_is_carried_over_a_gap_is_not_taken_for_tracking_error():
    returns, scores, index = with_index()
    levels = (1 + index).cumprod().drop(index.index[20::25])
    found, expected = (
        returns.green.solve(scores, **TRACKER, index_returns=each).summary["tracking_error"]
        for each in (levels.pct_change(), index)
    )
    assert found == pytest.approx(expected, rel=0.05)


def test_the_equilibrium_mean_follows_the_betas():
    returns, _, index = with_index()
    mean = returns.green.estimate(mean="equilibrium", index_returns=index, risk_aversion=3).mean
    expected = 3 * 252 * returns.apply(lambda column: column.cov(index, ddof=0))
    assert mean.tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize(
    "rule",
    [
        {"max_active_weight": 0.1},
        {"demand": "index+10%"},
        {"relative_metric_limits": {"carbon": (None, 0.5)}},
    ],
)
def test_rules_that_need_the_weights_say_so(rule):
    returns, scores, index = with_index()
    with pytest.raises(gf.InputError, match=r"needs index_weights.*returns alone will not do"):
        returns.green.solve(scores, **TRACKER | rule, index_returns=index)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: "SPX", "no column of the returns"),
        (lambda x: 100 * x, "look like percent"),
        (lambda x: (1 + x).cumprod(), "look like prices"),
        (lambda x: x.shift(5, "365D"), "too few returns"),
        (lambda x: x.resample("ME").sum(), "same frequency"),
        (lambda x: x.tolist(), "a Series by date"),
    ],
)
def test_a_bad_index_names_its_fault(change, message):
    returns, scores, index = with_index()
    with pytest.raises(gf.InputError, match=message):
        returns.green.solve(scores, **TRACKER, index_returns=change(index))


def test_an_index_that_is_off_by_a_day_or_short_is_doubted():
    returns, scores, index = with_index()
    with pytest.warns(gf.DataWarning, match="hardly move with index_returns"):
        returns.green.solve(scores, **TRACKER, index_returns=index.shift())
    with pytest.warns(gf.DataWarning, match="lack 40% of the dates"):
        late = returns.green.solve(scores, **TRACKER, index_returns=index.iloc[100:])
    assert 0 < late.out_of_sample["tracking_error"] < 0.1
    with pytest.raises(gf.InputError, match="each define the index"):
        returns.green.solve(scores, **TRACKER, index_returns=index, index_weights="carbon")


@pytest.mark.filterwarnings("ignore::greenfolio.LookAheadWarning")
@pytest.mark.parametrize("model", ["ledoit-wolf", "factor"])
def test_a_tracker_of_ken_frenchs_market_keeps_its_promise(data, sp500, model):
    returns, scores = sp500
    french = gf.read_returns(data / "french_us_daily_2022_2024.csv", percent=True)
    terms = (
        REAL | INVESTED | {"objective": "tracking", "risk_basis": "out-of-sample", "window": 189}
    )
    walk = returns.green.backtest(
        scores, **terms, covariance=model, index_returns=french["Mkt-RF"] + french["RF"]
    )
    realised, promised = walk.summary.loc[
        "portfolio", ["tracking_error", "promised_tracking_error"]
    ]
    assert realised < 0.023
    assert promised == pytest.approx(realised, rel=0.2)


def _example():
    prices, scores = gf.load_example()
    returns = prices.green.to_returns()
    return returns, scores, returns.mean(axis=1)


EXAMPLE = {"objective": "tracking", "benchmark": 0.5, "demand": 0.7} | INVESTED


@pytest.mark.filterwarnings("ignore::greenfolio.DataWarning")
def test_a_gap_in_the_index_leaves_the_funds_own_volatility_alone():
    returns, scores, index = _example()
    holed = index.drop(index["2020-02-20":"2020-04-30"].index)
    fund = {"KO": 0.5, "MSFT": 0.5}
    found = gf.audit(fund, scores, returns=returns, index_returns=holed, max_volatility=0.17)
    actual = returns[["KO", "MSFT"]].mean(axis=1).std() * 252**0.5
    assert found.breaches.loc["max_volatility", "value"] == pytest.approx(actual, rel=0.02)


def test_weeks_do_not_fit_into_months():
    returns, scores, index = _example()
    monthly = (1 + returns).resample("ME").prod() - 1
    with pytest.raises(gf.InputError, match="weeks do not fit"):
        monthly.green.solve(scores, **EXAMPLE, index_returns=(1 + index).resample("W").prod() - 1)


def test_an_index_filled_over_holidays_is_not_compounded():
    returns, scores, index = _example()
    with pytest.warns(gf.DataWarning, match="repeat the return before"):
        filled = returns.green.solve(scores, **EXAMPLE, index_returns=index.asfreq("D").ffill())
    plain = returns.green.solve(scores, **EXAMPLE, index_returns=index)
    assert filled.summary["tracking_error"] == pytest.approx(plain.summary["tracking_error"])
