"""Values in the wrong unit get a warning, and a mandate asks only for the data that it uses."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, market

import greenfolio as gf

RETURNS, SCORES = market(8, 400)
EQUAL = dict.fromkeys(RETURNS, 1 / 8)
FUND = INVESTED | {"index_weights": EQUAL, "holdings": EQUAL, "benchmark": 0.2}


@pytest.mark.parametrize(
    ("keyword", "value", "fraction"),
    [
        ("max_weight", 5, 0.05),
        ("max_weight", {"S0": 0.5, "S1": 10}, 0.1),
        ("max_active_weight", 2, 0.02),
        ("max_tracking_error", 1, 0.01),
        ("max_volatility", 15, 0.15),
        ("active_group_limits", {"sector": (-2, 2)}, 0.02),
        ("group_limits", {"sector": {"G0": (None, 25)}}, 0.25),
        ("max_turnover", 20, 0.2),
        ("relative_metric_limits", {"carbon": (None, 50)}, 0.5),
        ("max_leverage", 130, 1.3),
        ("cash_tolerance", 0.5, 0.005),
    ],
)
def test_a_limit_in_percent_gets_a_warning_from_every_call(keyword, value, fraction):
    terms, dated = FUND | {keyword: value}, SCORES.assign(date="2014-01-01")
    for call in (
        lambda: RETURNS.green.solve(SCORES, **terms),
        lambda: gf.audit(EQUAL, SCORES, gf.Mandate(**terms), returns=RETURNS),
        lambda: RETURNS.green.backtest(dated, window=300, rebalance="QE", **terms),
    ):
        with pytest.warns(gf.DataWarning, match=f"^{keyword}.* give {fraction}") as caught:
            call()
        assert len(caught) == 1


def test_a_levered_fund_may_mean_limits_above_1():
    terms = {
        "benchmark": 0.2,
        "max_leverage": 4,
        "max_weight": 2,
        "group_limits": {"sector": (-3, 3)},
    }
    assert RETURNS.green.solve(SCORES, **terms).summary["gross"] > 1
    with pytest.warns(gf.DataWarning, match="max_weight=5 means 500%"):
        RETURNS.green.solve(SCORES, **terms | {"max_weight": 5})


def test_every_field_that_takes_a_number_states_its_unit():
    def takes_numbers(spec):
        return any(word in spec.type for word in ("float", "int ", "Level", "Range", "Limits"))

    fields = [spec for spec in dataclasses.fields(gf.Mandate) if takes_numbers(spec)]
    # These are in the unit of the score, and of each rule that is named.
    assert [spec.name for spec in fields if spec.metadata["unit"] is None] == ["scale", "relax"]


def test_a_level_from_0_to_1_among_scores_to_100():
    points = SCORES.assign(points=100 * SCORES["esg"])
    with pytest.warns(gf.DataWarning, match="(benchmark=0.5|demand=0.7) looks like a fraction"):
        RETURNS.green.solve(
            points["points"], scale="percent", benchmark=0.5, demand=0.7, **INVESTED
        )
    with pytest.warns(gf.DataWarning, match=r"raters\['points'\]: benchmark=0.5"):
        gf.screen(points, raters={"points": {"scale": "lseg", "benchmark": 0.5}})


@pytest.mark.parametrize(
    ("periods", "name"), [(1, "daily"), (5, "weekly"), (21, "monthly"), (252e4, "like percent")]
)
def test_a_covariance_that_is_not_annual(periods, name):
    with pytest.warns(gf.DataWarning, match=f"covariance looks {name}"):
        RETURNS.green.solve(
            SCORES, covariance=RETURNS.cov() * periods, objective="variance", **INVESTED
        )


@pytest.mark.parametrize(("periods", "name"), [(1, "daily"), (21, "monthly")])
def test_a_mean_that_is_not_annual(example, periods, name):
    returns, _ = example
    with pytest.warns(gf.DataWarning, match=f"mean looks {name}"):
        returns.green.estimate(mean=returns.mean() * periods)


def test_annual_moments_and_modest_forecasts_pass(example):
    returns, _ = example
    for mean in (returns.mean() * 252, returns.mean() * 0 + 0.02, returns.mean() * 0):
        estimate = returns.green.estimate(mean=mean, covariance=returns.cov() * 100)
        assert estimate.mean.tolist() == mean.tolist()


@pytest.mark.parametrize("sort", [False, True])
def test_returns_from_prices_with_the_newest_first(sort):
    prices = (1 + RETURNS).cumprod().iloc[::-1]
    wrong = prices.pct_change()
    with pytest.warns(gf.DataWarning, match="newest date first"):
        (wrong.sort_index() if sort else wrong).green.estimate()
    right = prices.pct_change(-1).green.estimate().mean
    assert right.tolist() == pytest.approx((RETURNS.iloc[1:].mean() * 252).tolist())


@pytest.mark.parametrize("skipped", [0, 19])
def test_a_backtests_year_is_a_calendar_year(skipped):
    days = pd.bdate_range("2015-01-01", "2021-12-31")
    if skipped:
        days = days[np.arange(len(days)) % (261 // skipped + 1) != 3]
    years = np.asarray((days - days[0]).days) / 365.25
    wobble = np.random.default_rng(0).normal(0, 1e-6, (len(days), 2))
    prices = pd.DataFrame(1.1 ** years[:, None] * (1 + wobble), days, ["A", "B"])
    scores = pd.DataFrame({"esg": 0.5, "date": "2014-01-01"}, ["A", "B"])

    def annual(**terms):
        result = prices.green.to_returns().green.backtest(
            scores, window="1Y", rebalance="YE", **terms
        )
        return result.summary.loc["portfolio"]

    assert annual(**INVESTED)["annual_return"] == pytest.approx(0.1, abs=1e-5)
    assert annual(max_leverage=0, risk_free=0.05)["growth_rate"] == pytest.approx(0.05, abs=1e-4)
    stated = annual(periods_per_year=252, **INVESTED)["annual_return"]
    assert stated == pytest.approx(1.1 ** (252 * years[-1] / len(days)) - 1, abs=1e-4)


CARBON = INVESTED | {"objective": "variance", "metric_limits": {"carbon": (None, 60)}}


@pytest.mark.parametrize("columns", [["carbon"], ["carbon", "sector"], ["carbon", "size"]])
def test_a_carbon_limit_needs_no_score(columns, tmp_path):
    scores = SCORES.assign(size=np.arange(10.0, 18))[columns]
    fund = RETURNS.green.solve(scores, **CARBON)
    alike = RETURNS.green.solve(scores.assign(esg=0.5), **CARBON)
    assert fund.weights.tolist() == pytest.approx(alike.weights.tolist())
    assert np.isnan(fund.summary["rating"]) and "demand" not in fund.verdicts.index
    walked = RETURNS.green.backtest(scores.assign(date="2014-01-01"), window=300, **CARBON)
    assert (walked.weights @ scores["carbon"] <= 60 + 1e-7).all()
    assert gf.audit(fund, scores, **CARBON).breaches.empty
    assert RETURNS.green.report(tmp_path / "r.html", scores, **CARBON).exists()


def test_a_score_that_needs_a_scale_is_not_dropped_in_silence():
    scores = SCORES.assign(esg=100 * SCORES["esg"])
    with pytest.warns(gf.DataWarning, match="'esg' is not used"):
        RETURNS.green.solve(scores, **CARBON)
    with pytest.raises(gf.InputError, match="no column that could hold the score"):
        RETURNS.green.solve(scores[["carbon"]], demand=0.6, **CARBON)


def test_a_score_taken_for_its_range_alone():
    scores = SCORES.rename(columns={"esg": "fossil_share"})
    with pytest.warns(
        gf.DataWarning, match="'fossil_share' was taken .* higher value counts as greener"
    ):
        gf.screen(scores, gf.Mandate(**CARBON))
    assert (
        gf.screen(scores, gf.Mandate(**CARBON), scale=(1, 0))["score"].tolist()
        == scores["fossil_share"].tolist()
    )
    assert len(gf.screen(scores[["fossil_share"]])) == 8


@pytest.mark.filterwarnings("ignore:.*label")
def test_a_negative_revenue_is_missing():
    scores = SCORES.assign(date="2014-01-01", evic=1.0, revenue=[-5.0] + [2.0] * 7)
    climate = {
        "standard": "paris-aligned",
        "emissions": "carbon",
        "value": "evic",
        "revenue": "revenue",
    }
    tracker = INVESTED | {"index_weights": "evic", "benchmark": 0.01}
    with pytest.warns(gf.DataWarning, match="S0 have a negative revenue"):
        assert len(RETURNS.green.backtest(scores, window=300, climate=climate, **tracker).log)
    with pytest.warns(gf.DataWarning, match="S0 have a negative revenue"):
        summary = gf.audit(EQUAL, scores, climate=climate).summary
    assert summary[["waci", "waci_coverage"]].tolist() == pytest.approx(
        [scores["carbon"].iloc[1:].mean() / 2, 7 / 8]
    )
