"""The factor model, a user's own, and means and covariances by date."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, REAL, factor_model_of, market, multiplied_out

import greenfolio as gf

FUND = {"column": "esg", "benchmark": 0.4, "demand": 0.6, **INVESTED}
TRACKER = FUND | {"objective": "tracking", "index_weights": "value"}


def valued(assets=40, dates=200, seed=0):
    returns, scores = market(assets, dates, seed)
    scores["value"] = np.random.default_rng(seed).lognormal(size=assets)
    return returns, scores.assign(country=["DE", "DE", *["US"] * (assets - 2)])


def by_the_formula(returns, scores, styles=()):
    """The method page's four steps, with the factors' returns from scikit-learn's ridge."""
    from sklearn.linear_model import Ridge

    z = (returns - returns.mean()).to_numpy().T / len(returns) ** 0.5
    beta = z @ z.mean(axis=0) / np.linalg.norm(z.mean(axis=0))
    own = (z**2).sum(axis=1) - beta**2
    raw = pd.DataFrame(np.transpose([np.log(scores["value"]), beta, np.log(own), *styles]))
    raw = raw.clip(raw.quantile(0.01), raw.quantile(0.99), axis=1)
    dummies = pd.get_dummies(scores[["sector", "country"]], dtype=float).drop(columns="country_DE")
    b = np.column_stack([dummies, (raw - raw.mean()) / raw.std(ddof=0)])
    weights = 1 / np.maximum(own, np.quantile(own, 0.05))
    fitted = Ridge(alpha=1).fit(b, z, weights / weights.mean()).predict(b)
    return 252 * (
        0.75 * (fitted @ fitted.T + np.diag(((z - fitted) ** 2).sum(axis=1))) + z @ z.T / 4
    )


@pytest.mark.parametrize(("assets", "dates"), [(40, 200), (150, 70)])
def test_the_factor_model_is_that_of_the_formula(assets, dates):
    returns, scores = valued(assets, dates)
    terms = {"covariance": "factor", "index_weights": "value"}
    usual = returns.green.estimate(scores=scores, **terms).covariance
    assert usual.to_numpy() == pytest.approx(by_the_formula(returns, scores), abs=1e-12)
    styled = returns.green.estimate(scores, **terms, factors=["country", "carbon", "sector"])
    expected = by_the_formula(returns, scores, [scores["carbon"]])
    assert styled.covariance.to_numpy() == pytest.approx(expected, abs=1e-12)


def test_each_block_refits_the_factor_model():
    returns, scores = valued()
    terms, active = TRACKER | {"covariance": "factor"}, []
    for block in np.array_split(returns.index, 5):
        fitted = returns.drop(block).green.optimize(scores, **terms, periods_per_year=252)
        active.append(returns.loc[block] @ fitted["active_weight"].iloc[:-1])
    promised = returns.green.solve(scores, **terms).out_of_sample["tracking_error"]
    assert promised == pytest.approx(pd.concat(active).std() * 252**0.5)


def test_a_jump_and_a_late_listing_leave_the_other_assets_alone():
    returns, scores = valued()
    wild = returns.copy()
    wild.iloc[100, 0], wild.iloc[:90, 1] = 9.0, np.nan
    calm = returns.green.estimate(scores, covariance="factor").covariance
    with pytest.warns(gf.DataWarning, match="Price jumps"):
        found = wild.green.estimate(scores, covariance="factor").covariance
    assert found.iloc[2:, 2:].to_numpy() == pytest.approx(calm.iloc[2:, 2:].to_numpy(), abs=1e-3)
    assert found.iloc[0, 0] > 50
    assert found.iloc[1, 1] == pytest.approx(calm.iloc[1, 1], rel=0.25)


def test_what_gives_no_factor_is_named():
    returns, scores = valued()
    scores = scores.assign(name=scores.index, carbon=scores["carbon"].drop("S3"))
    with pytest.warns(gf.DataWarning) as caught:
        returns.green.estimate(scores, covariance="factor", factors=["name", "carbon"])
    assert "'name', which gives no factor" in str(caught[0].message)
    assert str(caught[1].message).startswith("S3 have no carbon")
    with pytest.raises(gf.InputError, match="Did you mean 'sector'"):
        returns.green.solve(scores, **FUND, covariance="factor", factors=["sektor"])
    with pytest.raises(gf.InputError, match="Give scores="):
        returns.green.estimate(covariance="factor", factors=["sector"])
    with pytest.warns(gf.GreenfolioWarning, match="factors has no effect"):
        assert returns.green.solve(scores, **TRACKER, factors=["sector"]).factors is None


def test_the_table_of_factors_splits_both_variances():
    returns, scores = valued()
    exposures, shared, specific = parts = factor_model_of(returns)
    portfolio = returns.green.solve(scores, **TRACKER, covariance=gf.FactorModel(*parts))
    table, active = portfolio.factors, portfolio.table["active_weight"].iloc[:-1]
    for x, exposure, share in (
        (portfolio.weights, "exposure", "risk_share"),
        (active, "active_exposure", "tracking_share"),
    ):
        variances = [*((x @ exposures) * (shared @ (x @ exposures))), x**2 @ specific]
        assert table[exposure].iloc[:-1].tolist() == pytest.approx((x @ exposures).tolist())
        assert table[share].tolist() == pytest.approx(variances / np.sum(variances))
    ours = returns.green.solve(scores, **TRACKER, covariance="factor")
    in_group = ours.weights[scores["sector"] == "G1"].sum()
    assert ours.factors.at["sector=G1", "exposure"] == pytest.approx(in_group)
    assert ours.factors["risk_share"].idxmax() == "market"
    assert ours.factors.index[-1] == "specific"


@pytest.mark.parametrize("terms", [TRACKER, FUND | {"max_volatility": 0.15, "long_only": False}])
def test_a_factor_model_gives_the_weights_of_its_matrix(terms):
    returns, scores = valued()
    exposures, shared, specific = parts = factor_model_of(returns)
    shuffled = gf.FactorModel(
        exposures.iloc[::-1], shared.iloc[::-1], specific.sample(frac=1, random_state=0)
    )
    expected = returns.green.solve(scores, **terms, covariance=multiplied_out(*parts)).weights
    for found in (
        returns.green.solve(scores, **terms, covariance=shuffled),
        gf.solve(252 * returns.mean(), shuffled, scores, **terms),
    ):
        assert found.weights.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-9)


@pytest.mark.parametrize("own", [True, False])
def test_a_factor_model_is_never_multiplied_out(own):
    returns, scores = valued(3000, 60)
    exposures = pd.get_dummies(scores["sector"])
    shared = pd.DataFrame(0.01 + 0.01 * np.eye(4), exposures.columns, exposures.columns)
    model = gf.FactorModel(exposures, shared, 126 * returns.var()) if own else "factor"
    tracemalloc.start()
    assert returns.green.solve(scores, **TRACKER, covariance=model).factors is not None
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 3


@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        (0, lambda x: x.T, "no row and column for S0"),
        (0, lambda x: x.mask(x == x.iloc[3, 0]), "empty or infinite cells for S3"),
        (0, lambda x: x.assign(F0="Energy"), "numbers only"),
        (0, lambda x: x.to_numpy(), "a labelled DataFrame"),
        (0, lambda x: x.rename({"S1": "S0"}), "S0 more than once"),
        (1, lambda x: -x, "variance below 0"),
        (1, lambda x: x + np.triu(x), "not symmetric"),
        (2, lambda x: x.drop("S2"), "cells for S2"),
        (2, lambda x: 0 * x, "not above 0"),
    ],
)
def test_a_bad_factor_model_names_its_fault(part, change, message):
    parts = list(factor_model_of(valued()[0]))
    parts[part] = change(parts[part])
    with pytest.raises(gf.InputError, match=message):
        gf.FactorModel(*parts)


@pytest.mark.parametrize(
    ("part", "change", "message"),
    [
        (1, lambda x: x / 252, "factor_covariance looks daily"),
        (2, lambda x: x / 252, "specific_variance looks daily"),
        (2, np.sqrt, "looks like a volatility"),
    ],
)
def test_one_part_of_a_factor_model_in_another_unit_is_doubted(part, change, message):
    returns, _ = valued()
    parts = list(factor_model_of(returns))
    parts[part] = change(parts[part])
    with pytest.warns(gf.DataWarning, match=message):
        returns.green.estimate(covariance=gf.FactorModel(*parts))


def by_date(returns):
    days = returns.index[[120, 170, 220, 270]]
    means = pd.DataFrame({day: 252 * returns.loc[:day].mean() for day in days}).T
    return means, {day: gf.FactorModel(*factor_model_of(returns.loc[:day])) for day in days}


def test_a_backtest_takes_the_latest_mean_and_model_of_each_date():
    returns, scores = valued(12, 300)
    scores, (means, models) = scores.assign(date="2014-01-01"), by_date(returns)
    terms = FUND | {"max_volatility": 0.2, "window": 60}
    walk = returns.green.backtest(scores, **terms, mean=means, covariance=models)
    assert walk.log.index[0] == pd.Timestamp("2015-06-30")
    for day, weights in walk.weights.iterrows():
        known = means.index[means.index <= day][-1]
        alone = gf.solve(means.loc[known], models[known], scores, **FUND, max_volatility=0.2)
        assert weights.to_numpy() == pytest.approx(alone.weights.to_numpy(), abs=1e-8)
        for dated in (
            returns.green.solve(scores, **terms, mean=means, covariance=models, as_of=day),
            gf.solve(means, models, scores, **FUND, max_volatility=0.2, as_of=day),
        ):
            assert dated.weights.to_numpy() == pytest.approx(weights.to_numpy(), abs=1e-8)
    with pytest.warns(gf.LookAheadWarning, match="A given mean or covariance"):
        returns.green.backtest(scores, **terms, mean=means.iloc[-1], covariance=models)


def test_rolling_moments_from_pandas_are_taken_as_they_come():
    returns, scores = valued(6, 150)
    returns.iloc[:80, 0], rolling = np.nan, returns.rolling(60)
    terms = FUND | {
        "demand": 0.4,
        "max_volatility": 0.2,
        "as_of": returns.index[120],
        "min_history": 10,
    }
    with pytest.warns(gf.DataWarning, match=r"not in the latest covariance\): S0"):
        found = returns.green.solve(
            scores, **terms, mean=252 * rolling.mean(), covariance=252 * rolling.cov()
        )
    seen = returns.iloc[61:121, 1:]
    expected = gf.solve(
        252 * seen.mean(), 252 * seen.cov(), scores, **FUND | {"demand": 0.4}, max_volatility=0.2
    )
    assert found.weights.tolist() == pytest.approx([0, *expected.weights], abs=1e-9)


def test_a_forecast_that_is_stale_late_or_missing_is_not_used_in_silence():
    returns, scores = valued(12, 300)
    means, terms = by_date(returns)[0], FUND | {"max_weight": 0.3}
    with pytest.warns(gf.DataWarning, match="latest mean is that of 2015-06-18"):
        returns.green.solve(scores, **terms, mean=means.iloc[:1])
    with pytest.warns(gf.DataWarning, match="give as_of='2016-01-14'"):
        returns.iloc[:260].green.solve(scores, **terms, mean=means)
    with pytest.warns(gf.DataWarning, match=r"not in the latest mean\): S4"):
        assert (
            returns.green.solve(scores, **terms, mean=means.drop(columns="S4")).weights["S4"] == 0
        )
    with pytest.raises(gf.InputError, match="mean starts on 2015-06-18"):
        returns.green.solve(scores, **terms, mean=means, as_of="2015-05-01")
    with pytest.raises(gf.InputError, match="after every date of decision"):
        returns.iloc[:100].green.backtest(scores, **terms, mean=means)


def test_a_sweep_shares_no_estimate_between_factor_models():
    returns, scores = valued(20, 150)
    scores, terms = scores.assign(date="2014-01-01"), TRACKER | {"covariance": "factor"}
    grid = {"factors": [[], ["sector"]], "index_weights": ["value", "carbon"]}
    for _, row in returns.green.sweep(scores, grid, **terms).iterrows():
        alone = returns.green.backtest(scores, **terms | row[list(grid)].to_dict())
        assert row["tracking_error"] == alone.summary.at["portfolio", "tracking_error"]


@pytest.mark.filterwarnings("ignore::greenfolio.LookAheadWarning")
def test_on_real_stocks_the_factor_model_tracks_closer_with_less_trading(sp500):
    returns, scores = sp500
    values = scores["marketCap"].reindex(returns.columns) / (1 + returns).prod()
    terms = REAL | INVESTED | {"objective": "tracking", "demand": 17, "window": 189}
    terms |= {"index_weights": values.to_frame(pd.Timestamp("2023-01-03")).T}
    plain = returns.green.backtest(scores, **terms)
    factor = returns.green.backtest(
        scores, **terms, covariance="factor", risk_basis="out-of-sample"
    )
    realised, promised = factor.summary.loc[
        "portfolio", ["tracking_error", "promised_tracking_error"]
    ]
    assert realised <= 0.013 < plain.summary.at["portfolio", "tracking_error"]
    assert promised == pytest.approx(realised, rel=0.2)
    assert factor.log["turnover"].iloc[1:].sum() <= plain.log["turnover"].iloc[1:].sum() / 2


@pytest.mark.filterwarnings("ignore::greenfolio.LookAheadWarning")
@pytest.mark.parametrize("keyword", ["mean", "covariance"])
def test_a_backtest_names_the_assets_that_a_dated_model_drops(keyword):
    prices, scores = gf.load_example()
    returns = prices.green.to_returns()
    days = returns["2020":"2021-09"].resample("QE").last().index
    windows = {d: returns[:d].tail(500).drop(columns=["AAPL"] * (d.year > 2020)) for d in days}
    model = {
        d: 252 * (each.mean() if keyword == "mean" else each.cov()) for d, each in windows.items()
    }
    terms = {"objective": "tracking", "index_weights": "evic", "max_tracking_error": 0.1}
    with pytest.warns(gf.DataWarning, match=f"not in the latest {keyword}.: Apple .AAPL"):
        walk = returns[:"2021-11"].green.backtest(
            scores, **terms, **{keyword: model}, benchmark=0.5, long_only=True, rebalance="QE"
        )
    verdicts = walk.verdicts.xs("max_tracking_error", level="rule")["verdict"]
    assert set(verdicts[:"2020"]) == {"met"}
    assert set(verdicts["2021":]) == {"met" if keyword == "mean" else "not checked"}


def test_a_correlation_given_as_the_factors_covariance_is_doubted():
    returns = gf.load_example()[0].green.to_returns()
    exposures = pd.DataFrame({"market": 1.0}, returns.columns)
    model = gf.FactorModel(exposures, pd.DataFrame({"market": {"market": 1.0}}), 99 * returns.var())
    with pytest.warns(gf.DataWarning, match="factor_covariance looks too large"):
        returns.green.estimate(covariance=model)
