"""Several providers at once, and a demand that the long holdings must meet by themselves."""

import os
import pickle

import numpy as np
import pandas as pd
import pytest
from agreement import assert_agrees_with_cvxpy
from markets import INVESTED, REAL, green_market, random_green_limits, random_limits
from scipy.stats import spearmanr

import greenfolio as gf

SEEDS = int(os.environ.get("GREENFOLIO_SEEDS", 120))
QUIET = pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
TWO = pd.DataFrame({"esg": [0.9, 0.8, 0.3, 0.7], "msci": ["AAA", "B", "AA", None]}, list("ABCD"))
MSCI = {"msci": {"scale": "msci", "benchmark": "BBB", "demand": "A"}}


def solve(mean, scores=TWO, **terms):
    mean = pd.Series(mean, scores.index)
    return gf.solve(mean, 0.04 * np.eye(len(mean)), scores, benchmark=0.5, **terms)


@QUIET
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_mandates_against_cvxpy(seed):
    returns, scores = green_market((8, 15, 60)[seed // 3 % 3], seed)
    terms = random_green_limits(scores, seed)
    if terms.get("strict_demand") and terms.get("cash_score", 1) > 0.4:
        terms["cash_score"] = 0.8  # else a book of shorts alone is refused; see below
    assert_agrees_with_cvxpy(returns, scores, terms)


def test_an_asset_that_any_provider_calls_brown_is_not_sold_short():
    alone = solve([0.04, -0.02, -0.02, 0.01], cash_score=1)
    assert alone.weights["B"] == pytest.approx(-0.5)
    with pytest.warns(gf.DataWarning, match=r"Not held \(unrated\): D"):
        both = solve([0.04, -0.02, -0.02, 0.01], cash_score=1, raters=MSCI)
    assert both.weights.tolist() == pytest.approx([1, 0, 0, 0])
    assert both.table["class"].tolist()[:4] == ["green", "brown", "brown", "unrated"]
    assert both.summary["rating[msci]"] == pytest.approx(10 * 6.5 / 7)
    assert pickle.loads(pickle.dumps(both)).constraints.equals(both.constraints)


@pytest.mark.parametrize(
    ("unrated", "own", "counts_as"),
    [("worst", {}, 1.5), (0.3, {}, 1.5), (0.75, {}, 5.5), ("worst", {"unrated_score": 5}, 3.5)],
)
def test_an_asset_that_one_does_not_rate_follows_unrated_score(unrated, own, counts_as):
    """0.3 is the main provider's worst score, and 0.75 its median."""
    terms = {"raters": {"msci": MSCI["msci"] | own}, "unrated_score": unrated}
    held = gf.audit({"D": 1}, TWO, benchmark=0.5, **terms)
    assert held.summary["rating[msci]"] == pytest.approx(10 * counts_as / 7)
    assert solve([0.04, 0, 0, -0.02], **terms).weights["D"] == 0
    assert solve([0.04, 0, 0, 0.01], **terms).weights["D"] > 0


@QUIET
def test_a_providers_demand_has_its_price_and_its_diagnosis():
    returns, scores = green_market(30, 3)

    def fund(demand, **more):
        rater = {"risk": {"scale": "sustainalytics", "benchmark": 32, "demand": demand}}
        terms = {"column": "esg", "raters": rater, "max_weight": 0.1, **INVESTED, **more}
        return returns.green.solve(scores, **terms)

    gain = (fund(25.0001).summary - fund(25).summary)["growth_rate"] / 1e-4
    assert fund(25).constraints["shadow_price"]["demand[risk]"] == pytest.approx(gain, rel=1e-3)
    with pytest.raises(gf.InfeasibleError, match=r"Try raters\['risk'\]\['demand'\]=") as caught:
        fund(scores["risk"].min(), demand_buffer=0, benchmark=0.05)
    best = scores["risk"].nsmallest(10).mean()
    assert caught.value.suggestion["raters"]["risk"]["demand"] == pytest.approx(best, abs=0.011)


@pytest.mark.parametrize(
    ("raters", "message"),
    [
        (["msci"], "a dict by column"),
        ({"msci": {"scael": "msci"}}, "Did you mean 'scale'"),
        ({"mcsi": {}}, "Did you mean 'msci'"),
        ({"msci": {}}, r"raters\['msci'\]: The score of A is 'AAA'"),
        ({"msci": MSCI["msci"] | {"demand": "B"}}, r"raters\['msci'\]: demand=.* is less green"),
    ],
)
@QUIET
def test_bad_raters_are_named(raters, message):
    with pytest.raises(gf.InputError, match=message):
        solve([0.04] * 4, raters=raters)


def test_screens_and_audits_show_each_verdict():
    screened = gf.screen(TWO, benchmark=0.5, raters=MSCI)
    assert screened["class[esg]"].tolist() == ["green", "green", "brown", "green"]
    assert screened["class[msci]"].tolist() == ["green", "brown", "green", "unrated"]
    assert screened["disputed"].tolist() == [False, True, True, False]
    assert screened.attrs["rank_correlations"]["esg"]["msci"] == pytest.approx(0.5)
    held = gf.audit({"A": 0.2, "B": 0.9, "C": -0.1}, TWO, benchmark=0.5, raters=MSCI)
    assert held.raters["verdict"].to_dict() == {"esg": "met", "msci": "breached"}
    assert held.breaches.index.tolist() == ["demand[msci]", "no brown shorts"]
    assert held.raters["fund_rating"]["esg"] == pytest.approx((0.2 * 0.9 + 0.9 * 0.8) / 1.1)


def test_four_real_providers(data, sp500):
    returns, caps = sp500
    four = gf.read_scores(data / "sp500_four_raters_2024.csv").dropna()
    returns = returns[returns.columns.intersection(four.index)]
    raters = {name: {"scale": "rank", "demand": 0.8} for name in four.columns[1:]}
    raters["sustainalytics"]["scale"] = "reverse-rank"
    terms = {"objective": "tracking", "index_weights": "marketCap", **INVESTED}

    def error(chosen):
        fund = returns.green.solve([caps, four], raters=chosen, **terms)
        return round(100 * fund.summary["tracking_error"], 1)

    alone = [error({name: own}) for name, own in raters.items()]
    assert (returns.shape[1], min(alone), max(alone), error(raters)) == (329, 0.5, 1.9, 3.1)
    found = gf.screen(four, raters=raters).attrs["rank_correlations"]["refinitiv"]
    expected = spearmanr(four["refinitiv"], -four["sustainalytics"]).statistic
    assert found["sustainalytics"] == pytest.approx(expected)


def test_a_strict_demand_on_the_real_input(sp500):
    returns, scores = sp500
    terms = REAL | {"risk_free": 0, "max_leverage": 3, "min_weight": -0.1, "max_weight": 0.1}
    for strict, rating, growth in ((False, 19.07, 1.681881), (True, 17.92, 1.639303)):
        figures = returns.green.solve(scores, **terms, strict_demand=strict).summary
        assert round(figures["long_rating"], 2) == rating
        assert round(figures["growth_rate"], 6) == growth


@QUIET
@pytest.mark.parametrize("seed", range(SEEDS))
def test_under_a_strict_demand_the_long_holdings_always_meet_it(seed):
    returns, scores = green_market((3, 5, 20)[seed % 3], seed)
    terms = random_limits(scores, seed) | {"column": "esg", "strict_demand": True}
    terms |= {"method": ("green", "sustainable")[seed % 2], "cash_score": seed % 11 / 10}
    returns = returns - 0.002 * (seed % 5 == 0)
    try:
        figures = returns.green.solve(scores, **terms).summary
    except gf.InfeasibleError as error:
        terms |= error.suggestion
        figures = returns.green.solve(scores, **terms).summary
    assert terms["method"] == "unconstrained" or figures["long_rating"] >= figures["demand"] - 1e-8


@QUIET
def test_shorts_alone_cannot_meet_a_strict_demand():
    scores = pd.DataFrame({"esg": [0.52, 0.9]}, ["A", "B"])
    terms = {"demand": 0.65, "cash_score": 0.6}
    assert solve([-0.4, -0.001], scores, **terms).weights.max() <= 0
    strict = solve([-0.4, -0.001], scores, **terms, strict_demand=True)
    assert strict.weights["B"] == pytest.approx(0.05 / 0.3)


@QUIET
def test_a_strict_frontier_and_audit():
    returns, scores = green_market(20, 1)
    terms = {"column": "esg", "benchmark": 0.4, "cash_score": 1, "max_leverage": 0.7}
    frontier = returns.green.frontier(scores, points=5, strict_demand=True, **terms).summary
    assert (frontier["long_rating"] >= frontier.index - 1e-9).all()
    book = {"A": 0.05, "C": 0.15}
    assert gf.audit(book, TWO["esg"], benchmark=0.5, cash_score=1).breaches.empty
    strict = gf.audit(book, TWO["esg"], benchmark=0.5, cash_score=1, strict_demand=True)
    assert strict.breaches["value"].to_dict() == pytest.approx({"strict_demand": 0.45})
