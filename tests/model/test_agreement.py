"""Where two features meet, each figure still follows the rule that it speaks of."""

import warnings

import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, green_market, random_green_limits

import greenfolio as gf

PRICES, SCORES = gf.load_example()
RETURNS = PRICES.green.to_returns()[-300:]
CALM = INVESTED | {"objective": "variance", "benchmark": 0.5}


@pytest.mark.parametrize("budget", [{}, {"fully_invested": False, "group_limits": {"all": (1, 1)}}])
def test_a_demand_that_is_stated_twice_keeps_its_price(budget):
    loose, tight = (
        RETURNS.green.solve(
            SCORES.assign(all="x"), **CALM | budget, demand=demand, strict_demand=True
        )
        for demand in (0.72 - 1e-6, 0.72)
    )
    slope = (tight.summary - loose.summary)["volatility"] / 1e-6
    assert slope > 0.5
    assert tight.constraints["shadow_price"]["demand"] == pytest.approx(slope, rel=1e-3)


def test_providers_and_closes_are_judged_by_the_strict_demand():
    raters = {"grade": {"scale": "msci", "benchmark": "BB", "demand": "AA", "cash_score": "AAA"}}
    terms = {"demand": 0.75, "cash_score": 1, "strict_demand": True, "raters": raters}
    found = gf.audit({"JPM": 0.1}, SCORES, **terms)
    assert found.breaches.index.tolist() == ["strict_demand", "strict_demand[grade]"]
    assert found.raters["verdict"].tolist() == ["breached"] * 2
    terms |= {"raters": None, "long_only": True, "min_cash": 0.5, "max_weight": 0.2}
    result = RETURNS.green.backtest(SCORES.assign(date="2013-01-01"), window=100, **terms)
    short = (result.ratings["long_rating"] < 0.75 - 1e-8).mean()
    assert result.summary["below_demand"].iloc[0] == pytest.approx(short) and short > 0.1


def test_a_given_covariance_has_no_figures_out_of_sample():
    returns = RETURNS[-40:]
    terms = CALM | {"covariance": returns.green.estimate().covariance}
    fund = returns.green.solve(SCORES, **terms)
    assert fund.out_of_sample.isna().all()
    assert "the covariance was given" in fund.out_of_sample.attrs["note"] in repr(fund)
    terms |= {"objective": "growth", "max_volatility": 0.15, "risk_basis": "out-of-sample"}
    with pytest.warns(gf.GreenfolioWarning, match="bounds that model's own risk"):
        x = returns.green.solve(SCORES, **terms).weights
    assert np.sqrt(x @ terms["covariance"] @ x) == pytest.approx(0.15)


@pytest.mark.parametrize(
    "low",
    [
        {"demand": 0.45},
        {"demand": 0.99},
        {"raters": {"grade": {"scale": "msci", "benchmark": "A", "demand": "BB"}}},
    ],
)
def test_the_cure_of_a_bad_demand_also_cures_what_comes_next(low):
    terms = CALM | {"holdings": {"XOM": 1}, "max_turnover": 0.1} | low
    with pytest.raises(gf.InfeasibleError) as caught:
        RETURNS.green.solve(SCORES, **terms)
    fund = RETURNS.green.solve(SCORES, **terms | caught.value.suggestion)
    assert set(fund.verdicts["verdict"]) == {"met"}


VIEWS = {"mean": "equilibrium", "index_weights": "evic", "views": [({"KO": 1}, 0.1)]}


@pytest.mark.parametrize(
    ("call", "terms", "keyword"),
    [
        ("solve", VIEWS | {"objective": "tracking"}, "views"),
        (
            "solve",
            {"cash_tolerance": 0.1, "fully_invested": False, "min_weight": 0.01},
            "cash_tolerance",
        ),
        ("frontier", {"demand": 0.6}, "demand"),
        ("compare", {"method": "sustainable"}, "method"),
    ],
)
def test_a_keyword_without_effect_is_warned_of(call, terms, keyword):
    with pytest.warns(gf.GreenfolioWarning, match=f"^{keyword} has no effect"):
        getattr(RETURNS.green, call)(SCORES, **CALM | terms)


def test_a_warning_from_a_later_decision_is_given_once():
    new = SCORES.assign(sector=SCORES["sector"].drop(["AMD", "KO"]), date="2013-01-01")
    new.loc[["AMD", "KO"], "date"] = ["2022-06-01", "2022-09-01"]
    with warnings.catch_warnings(record=True, action="always") as caught:
        RETURNS.green.backtest(new, window=60, group_limits={"sector": (None, 0.6)}, **CALM)
    assert [str(each.message).partition(", so")[0] for each in caught] == [
        "Coca-Cola (KO), Advanced Micro Devices (AMD) have no sector"
    ]


def test_orders_are_warned_of_whatever_an_audit_of_them_finds():
    terms = CALM | {"max_weight": 0.15, "demand": 0.7}
    fund = RETURNS.green.solve(SCORES, **terms)
    seen = set()
    for capital in (1200, 1e5, 1e7):
        with warnings.catch_warnings(record=True, action="always") as caught:
            weights = fund.orders(PRICES, capital)["weight"]
        said = " ".join(str(each.message) for each in caught)
        found = gf.audit(pd.Series(weights.to_dict()), SCORES, returns=RETURNS, **terms)
        assert [rule for rule in found.verdicts.index if f"{rule} by" in said] == [
            *found.breaches.index
        ]
        seen.add(found.breaches.empty)
    assert seen == {True, False}


@pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
@pytest.mark.parametrize("seed", [26, 38, 68, 83])
def test_a_limit_that_takes_several_rows_is_priced_at_its_slope(seed):
    returns, scores = green_market(12, seed)
    terms = random_green_limits(scores, seed // 3)
    terms |= {"turnover_penalty": 0, "risk_aversion": 1}
    if "climate" in terms:
        terms["climate"].pop("high_impact", None)
    fund, step = returns.green.solve(scores, **terms), 1e-7
    goal = {"growth": "growth_rate", "tracking": "tracking_error", "variance": "volatility"}
    eased = {"demand": {"demand": terms["demand"] - step}}
    for name, own in terms.get("raters", {}).items():
        eased[f"demand[{name}]"] = {"raters": {name: own | {"demand": own["demand"] + step}}}
    if "base_intensity" in (climate := terms.get("climate", {})):
        start = climate["base_intensity"] + step / 0.93**2
        eased["climate article 7: path"] = {"climate": climate | {"base_intensity": start}}
    prices = (
        fund.constraints["shadow_price"].groupby(lambda name: name.removeprefix("strict_")).sum()
    )
    for rule, change in eased.items():
        if rule in prices and change.get("demand", 1) >= terms["benchmark"]:
            gain = returns.green.solve(scores, **terms | change).summary - fund.summary
            slope = abs(gain[goal[terms["objective"]]]) / step
            assert prices[rule] == pytest.approx(slope, rel=1e-3, abs=1e-6)
    assert prices.filter(eased).sum() > 0
