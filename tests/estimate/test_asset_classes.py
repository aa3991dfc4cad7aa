"""Bills and bonds beside stocks: the estimators, the default, and prices that stand still."""

import numpy as np
import pandas as pd
import pytest
from command import main

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings("error")
FUND = {"long_only": True, "fully_invested": True, "demand": False, "objective": "variance"}


def stocks(count=6, dates=120, shared=0.03):
    rng = np.random.default_rng(count)
    values = rng.normal(0.008, rng.uniform(0.03, 0.08, count), (dates, count))
    values += rng.normal(0, shared, (dates, 1)) * rng.uniform(0, 2, count)
    days = pd.date_range("2010-01-31", periods=dates, freq="ME")
    return pd.DataFrame(values, days, [f"S{i}" for i in range(count)])


def with_bill(zeros=slice(0)):
    bill = np.random.default_rng(0).uniform(0.0001, 0.003, 120)
    bill[zeros] = 0
    return stocks().assign(BILL=bill)


def scores_of(returns):
    table = pd.DataFrame({"esg": np.linspace(0.3, 0.9, returns.shape[1])}, returns.columns)
    return table.assign(date="2009-01-01")


def by_the_paper(returns):
    """Honey, I Shrunk the Sample Covariance Matrix, appendices A and B, pair by pair."""
    x = (returns - returns.mean()).to_numpy()
    dates, count = x.shape
    sample = x.T @ x / dates
    s = np.sqrt(sample.diagonal())
    r = ((sample / np.outer(s, s)).sum() - count) / (count * (count - 1))
    target = r * np.outer(s, s) + np.diag((1 - r) * s**2)
    errors = x[:, :, None] * x[:, None, :] - sample
    rho = 0.0
    for i, j in np.ndindex(count, count):
        own = s[j] / s[i] * errors[:, i, i] + s[i] / s[j] * errors[:, j, j]
        rho += (1 if i == j else r) / 2 * (own * errors[:, i, j]).mean()
    pi = (errors**2).mean(axis=0).sum()
    share = np.clip((pi - rho) / ((target - sample) ** 2).sum() / dates, 0, 1)
    return 12 * (share * target + (1 - share) * sample), share


@pytest.mark.parametrize("returns", [with_bill(), stocks(60, 30), stocks(40, 24), stocks(9, 60, 0)])
@pytest.mark.parametrize("hedged", [0, 0.9])
def test_constant_correlation_is_the_papers(returns, hedged):
    returns = returns.sub(hedged * returns.mean(axis=1), axis=0)
    found = returns.green.estimate(covariance="constant-correlation")
    matrix, share = by_the_paper(returns)
    assert found.shrinkage == pytest.approx(share)
    np.testing.assert_allclose(found.covariance, matrix, atol=1e-14)


def test_sample_is_that_of_pandas_and_needs_enough_dates():
    found = with_bill().green.estimate(covariance="sample")
    np.testing.assert_allclose(found.covariance, 12 * with_bill().cov())
    with pytest.raises(gf.InputError, match="more dates than assets"):
        stocks(40, 24).green.estimate(covariance="sample")
    tight = stocks(26, 30)
    assert "held out" in repr(tight.green.solve(scores_of(tight), covariance="sample", **FUND))


def test_the_default_switches_for_bills_and_bonds_alone():
    def switches(returns, last_class=None, **terms):
        scores = scores_of(returns)
        if last_class:
            scores["asset_class"] = ["equity"] * (len(scores) - 1) + [last_class]
        return "constant-correlation" in repr(returns.green.solve(scores, **FUND, **terms))

    assert switches(with_bill())
    assert switches(stocks(), "bond")
    assert not switches(stocks())
    assert not switches(with_bill(), "equity")
    assert not switches(with_bill(), covariance="ledoit-wolf")


@pytest.mark.parametrize("zeros", [slice(0, 15), slice(50, 70), slice(100, None)])
@pytest.mark.parametrize("covariance", [None, "sample"])
def test_a_bill_that_stands_still_is_held(zeros, covariance):
    returns = with_bill(zeros)
    terms = FUND | {"covariance": covariance}
    fund = returns.green.solve(scores_of(returns), **terms)
    assert fund.weights["BILL"] > 0.95
    assert fund.out_of_sample["volatility"] < 0.01
    walk = returns.green.backtest(scores_of(returns), window=36, rebalance="QE", **terms)
    assert walk.weights["BILL"].min() > 0.9


def test_a_stock_that_stands_still_is_not_held():
    returns = stocks()
    returns.iloc[20:, 0] = 0
    with pytest.warns(Warning, match="no recent move"):
        fund = returns.green.solve(scores_of(returns), **FUND)
    assert fund.weights["S0"] == 0
    assert "constant-correlation" not in repr(fund)


def test_a_cap_on_volatility_holds_out_of_sample_and_the_report_names_the_estimator(tmp_path):
    returns = with_bill()
    terms = FUND | {"objective": "rating", "max_volatility": 0.015, "risk_basis": "out-of-sample"}
    scores = scores_of(returns).assign(esg=np.linspace(0.9, 0.3, 7))
    fund = returns.green.solve(scores, **terms)
    assert 0.0149 < fund.out_of_sample["volatility"] <= 0.015
    assert "constant-correlation" in fund.report(tmp_path / "a.html").read_text(encoding="utf-8")


def test_a_mandate_file_and_a_flag_name_the_estimator(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (1 + stocks()).cumprod().to_csv("prices.csv", index_label="date")
    scores_of(stocks())["esg"].to_csv("esg.csv", index_label="ticker")
    command = ["optimize", "prices.csv", "esg.csv", "--long-only", "--fully-invested"]
    for flags in (["--covariance", "sample", "--save-mandate", "m.toml"], ["--mandate", "m.toml"]):
        assert main(command + flags) == 0
        assert "sample'" in capsys.readouterr().out


def test_real_asset_classes_keep_their_volatility(data):
    path = data / "multiasset_monthly_returns.csv"
    returns = pd.read_csv(path, skiprows=[0, 2, 3], index_col=0, parse_dates=True)
    ratios = np.sqrt(np.diag(returns.green.estimate().covariance) / (12 * returns.var()))
    assert ratios.between(0.9, 1.1).all()
