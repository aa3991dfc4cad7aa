"""The greenest portfolio, the best Sharpe ratio, net exposures and the worst losses."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, REAL, factor_model_of, market, random_goals
from reference import Reference

import greenfolio as gf

QUIET = pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning", "ignore:Solution may be")
FUND = {"column": "esg", "benchmark": 0.4, "demand": 0.55, **INVESTED}


def with_beta(assets=12, seed=0, dates=310):
    returns, scores = market(assets, dates, seed)
    return returns, scores.assign(
        beta=np.random.default_rng(seed).normal(1, 0.5, assets), value=1.0
    )


def cvar_of(returns):
    """The worst 5% of 310 periods are 15 and a half."""
    losses = np.sort(-returns.to_numpy())[::-1]
    return (losses[:15].sum() + losses[15] / 2) / 15.5


def check_random_mandate(seed, assets):
    returns, scores = with_beta(assets, seed)
    scores.loc["S5", "esg"] = np.nan
    terms = random_goals(scores, seed)
    model = ("ledoit-wolf", "factor", gf.FactorModel(*factor_model_of(returns)))[seed % 3]
    estimate = returns.green.estimate(
        scores, covariance=model, index_weights=terms["index_weights"]
    )

    def reference(**more):
        return Reference(estimate.mean, estimate.covariance, scores, terms | more, returns)

    def solve(**more):
        return returns.green.solve(scores, covariance=model, **terms | more)

    try:
        portfolio = solve()
    except gf.InfeasibleError as error:
        assert solve(**error.suggestion).kkt_residual <= 1e-9
        if "for ever" in str(error):
            ratios = [solve(max_leverage=most).summary["sharpe"] for most in (50, 500)]
            assert ratios[0] < ratios[1]
        elif error.rules == ("objective",):
            assert reference(ratio=0).best <= 1e-7
        else:
            assert reference(objective="variance").best is None
        return
    figures = portfolio.summary
    paid = terms.get("turnover_penalty", 0) * figures["turnover"]
    expected = reference(ratio=figures["sharpe"] - paid / (figures["volatility"] or 1))
    objective, violation = expected.judge(portfolio.weights)
    assert objective == pytest.approx(expected.best, abs=2e-7)
    assert violation <= 1e-9
    assert (portfolio.constraints["shadow_price"] >= 0).all()
    mandate = gf.Mandate(holdings=terms.pop("holdings"))
    audit = gf.audit(portfolio, scores, mandate, returns=returns, covariance=model, **terms)
    assert audit.breaches.empty
    assert audit.verdicts["verdict"].equals(portfolio.verdicts["verdict"])


@QUIET
@pytest.mark.parametrize("seed", range(105))
def test_random_mandates_agree_with_cvxpy(seed):
    check_random_mandate(seed, 60 if seed % 10 == 0 else 12)


def test_the_real_stocks_give_the_values_of_another_solver(sp500):
    returns, scores = sp500
    budget = {"objective": "rating", "index_weights": "marketCap", "max_tracking_error": 0.01}
    greenest = returns.green.solve(scores, **REAL | INVESTED | budget | {"demand": None})
    assert greenest.summary["rating"] == pytest.approx(16.82955, abs=1e-5)
    capped = REAL | INVESTED | {"max_weight": 0.05}
    best = returns.green.solve(scores, **capped, objective="sharpe")
    assert best.summary["sharpe"] == pytest.approx(4.009227, abs=1e-6)
    assert best.out_of_sample["sharpe"] < best.summary["sharpe"] / 2
    careful = returns.green.solve(scores, **capped, max_cvar=0.015)
    assert careful.summary["growth_rate"] == pytest.approx(0.544069, abs=1e-6)


@QUIET
@pytest.mark.parametrize(
    ("terms", "keyword", "step", "figure"),
    [
        ({"objective": "rating", "max_tracking_error": 0.05}, "max_tracking_error", 1e-6, "rating"),
        ({"objective": "rating", "max_volatility": 0.16}, "max_volatility", 1e-6, "rating"),
        ({"objective": "rating", "max_weight": 0.15}, "max_weight", 1e-6, "rating"),
        ({"objective": "rating", "max_cvar": 0.02}, "max_cvar", 1e-6, "rating"),
        ({"objective": "sharpe", "demand": 75}, "demand", -1e-4, "sharpe"),
        ({"objective": "sharpe", "max_weight": 0.15}, "max_weight", 1e-6, "sharpe"),
        ({"max_cvar": 0.018}, "max_cvar", 1e-7, "growth_rate"),
    ],
)
def test_a_shadow_price_is_the_slope_of_the_goal(terms, keyword, step, figure):
    returns, scores = with_beta(20)
    scores = scores.assign(esg=100 * scores["esg"])
    terms = (
        FUND | {"scale": "percent", "benchmark": 40, "demand": 50, "index_weights": "value"} | terms
    )
    portfolio = returns.green.solve(scores, **terms)
    eased = returns.green.solve(scores, **terms | {keyword: terms[keyword] + step})
    slope = (eased.summary[figure] - portfolio.summary[figure]) / abs(step)
    assert slope > 0
    assert portfolio.constraints.at[keyword, "shadow_price"] == pytest.approx(slope, rel=2e-3)


@QUIET
def test_of_equally_green_portfolios_the_safest_is_chosen():
    returns, scores = with_beta()
    scores["esg"] = np.where(np.arange(12) < 4, 0.9, 0.5)
    greenest = returns.green.solve(scores, **FUND, objective="rating")
    safest = returns.green.solve(scores, **FUND | {"demand": 0.9}, objective="variance")
    assert greenest.summary["held"] > 1
    assert greenest.weights.to_numpy() == pytest.approx(safest.weights.to_numpy(), abs=1e-8)


def test_a_risk_budget_holds_out_of_sample_and_is_priced_in_words():
    returns, scores = with_beta(40)
    terms = FUND | {"objective": "rating", "index_weights": "value", "max_tracking_error": 0.03}
    seen = returns.green.solve(scores, **terms)
    unseen = returns.green.solve(scores, **terms, risk_basis="out-of-sample")
    assert (
        0.0299
        < unseen.out_of_sample["tracking_error"]
        <= 0.03
        < seen.out_of_sample["tracking_error"]
    )
    assert unseen.summary["rating"] < seen.summary["rating"]
    assert "One more basis point of tracking error buys" in repr(unseen)


def test_leverage_does_not_lift_the_rating_past_the_best_score():
    returns, scores = with_beta()
    with pytest.warns(gf.GreenfolioWarning, match="stops at the best score"):
        greenest = returns.green.solve(scores, column="esg", objective="rating", max_volatility=0.9)
    assert greenest.summary["rating"] == pytest.approx(scores["esg"].max())
    assert greenest.summary["volatility"] < 0.9


@QUIET
@pytest.mark.parametrize(
    ("terms", "figure"),
    [
        ({"objective": "sharpe"}, "sharpe"),
        ({"objective": "rating", "max_volatility": 0.18}, "rating"),
        ({"max_cvar": 0.022}, "growth_rate"),
    ],
)
def test_a_few_names_are_the_best_of_all_choices(terms, figure):
    returns, scores = with_beta(8, seed=3)
    found = []
    for kept in combinations(returns, 3):
        try:
            each = returns.green.solve(
                scores, **FUND, **terms, exclude=returns.columns.drop(list(kept))
            )
        except gf.InfeasibleError:
            continue
        found.append(each.summary[figure])
    few = returns.green.solve(scores, **FUND, **terms, max_names=3)
    assert few.summary[figure] == pytest.approx(max(found), abs=1e-8)
    assert few.gap == 0


@QUIET
def test_the_sharpe_frontier_with_brown_shorts_is_pedersen_fitzgibbons_and_pomorskis():
    returns, scores = with_beta(seed=2)
    estimate, demands = returns.green.estimate(), [0.7, 0.73, 0.76]
    inverse, mean = np.linalg.inv(estimate.covariance), estimate.mean.to_numpy() + 0.2
    terms = {"column": "esg", "benchmark": 0.4, "fully_invested": True, "objective": "sharpe"}
    terms["mean"] = estimate.mean + 0.2
    loose = returns.green.frontier(scores, demands, **terms, method="sustainable")
    for demand in demands:  # their proposition 2
        apart = scores["esg"].to_numpy() - demand
        squared = mean @ inverse @ mean - (mean @ inverse @ apart) ** 2 / (apart @ inverse @ apart)
        assert loose.summary.at[demand, "sharpe"] == pytest.approx(squared**0.5, abs=1e-9)
    green = returns.green.frontier(scores, demands, **terms)
    assert (green.summary["sharpe"] < loose.summary["sharpe"]).all()
    assert "sharpe_out_of_sample" in repr(green)
    assert len(green.plot().lines) == 3


def test_the_frontier_of_the_greenest_ends_at_its_budget():
    returns, scores = with_beta(20)
    terms = {"column": "esg", "objective": "rating", "index_weights": "value", **INVESTED}
    end = returns.green.frontier(scores, points=3, max_tracking_error=0.04, **terms).summary.iloc[
        -1
    ]
    greenest = returns.green.solve(scores, max_tracking_error=0.04, **terms).summary
    assert end[["rating", "tracking_error"]].tolist() == pytest.approx(
        [greenest["rating"], 0.04], abs=1e-6
    )


def test_a_sharpe_ratio_that_has_no_best_is_explained():
    returns, scores = with_beta()
    with pytest.raises(gf.InputError, match="needs fully_invested=True"):
        returns.green.solve(scores, column="esg", objective="sharpe")
    with pytest.raises(gf.InfeasibleError, match="expected to earn more than risk_free"):
        returns.green.solve(scores, **FUND, objective="sharpe", risk_free=0.9)
    free = {"column": "esg", "fully_invested": True, "method": "unconstrained"}
    with pytest.raises(gf.InfeasibleError, match="Bound max_leverage"):
        returns.green.solve(scores, **free, objective="sharpe", risk_free=0.9)


def test_a_market_neutral_fund_needs_exposure_limits():
    returns, scores = with_beta()
    scores["beta"] = scores["beta"].abs()
    terms = {"column": "esg", "max_leverage": 2, "method": "unconstrained"}
    with pytest.warns(gf.GreenfolioWarning, match=r"exposure_limits=\{'beta': \(0.0, 0.0\)\}"):
        assert not returns.green.solve(
            scores, **terms, metric_limits={"beta": (0, 0)}
        ).weights.any()
    weights = returns.green.solve(scores, **terms, exposure_limits={"beta": (0, 0)}).weights
    assert weights.abs().sum() == pytest.approx(2)
    assert weights @ scores["beta"] == pytest.approx(0, abs=1e-12)


@QUIET
def test_weights_from_elsewhere_get_their_verdicts():
    returns, scores = with_beta()
    weights = pd.Series({"S0": 0.9, "S1": -0.3, "S2": 0.2})
    loss = cvar_of(returns[weights.index] @ weights + 0.2 * 0.05 / 252)
    beta = weights @ scores["beta"][weights.index]

    def verdicts(scores, **terms):
        return gf.audit(weights, scores, column="esg", risk_free=0.05, **terms).verdicts

    for by, verdict in ((1e-6, "met"), (-1e-6, "breached")):
        found = verdicts(
            scores, returns=returns, max_cvar=loss + by, exposure_limits={"beta": (None, beta + by)}
        )
        found = found.loc[["max_cvar", "exposure_limits[beta] max"]]
        assert found["verdict"].tolist() == [verdict] * 2
        assert found["value"].tolist() == pytest.approx([loss, beta])
    blind = verdicts(
        scores.assign(beta=scores["beta"].drop("S1")),
        max_cvar=1e-4,
        exposure_limits={"beta": (None, 0)},
    )
    assert set(blind.loc[["max_cvar", "exposure_limits[beta] max"], "verdict"]) == {"not checked"}
    groups = verdicts(scores, group_limits={"sector": {"*": (0, 0.5), "G0": (None, 1)}})
    assert groups.index[groups["verdict"] == "breached"].str.contains("sector").sum() == 1
    assert groups.at["group_limits[sector=G1] min", "verdict"] == "breached"


def test_a_limit_on_losses_that_is_out_of_reach_gets_the_nearest():
    returns, scores = with_beta()
    with pytest.raises(gf.InfeasibleError, match=r"max_cvar=0\.001 cannot be met") as caught:
        returns.green.solve(scores, **FUND, max_cvar=0.001)
    nearest = caught.value.suggestion["max_cvar"]
    portfolio = returns.green.solve(scores, **FUND, max_cvar=nearest)
    assert portfolio.summary["cvar"] == pytest.approx(cvar_of(returns @ portfolio.weights))
    assert portfolio.out_of_sample["cvar"] > nearest
    with pytest.raises(gf.InfeasibleError):
        returns.green.solve(scores, **FUND, max_cvar=nearest * 0.999)
