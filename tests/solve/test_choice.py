"""The search for names, against enumeration and published optima."""

import numpy as np
import pandas as pd
import pytest
from enumeration import assert_keeps_the_position_rules, enumerated
from markets import INVESTED, REAL, market, or_library, random_limits
from reference import Reference

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

#: The assets are as many as enumeration can take in a moment.
RULES = {
    "names": (14, {"max_names": 2}),
    "more names": (8, {"max_names": 4}),
    "sizes": (7, {"min_position": 0.15, "long_only": True}),
    "sizes with shorts": (5, {"min_position": 0.2}),
    "issuers": (12, {"max_names": 3, "issuer": "parent", "max_weight": 0.45}),
    "names and sizes": (6, {"max_names": 3, "min_position": 0.25}),
    "ucits": (7, {"ucits": True}),
    "all": (8, {"ucits": True, "issuer": "parent", "max_names": 5}),
}


def case(name, seed):
    assets, rules = RULES[name]
    returns, scores = market(assets, seed=seed)
    scores["parent"] = [f"P{max(i - 2, i // 2)}" for i in range(assets)]
    terms = random_limits(scores, seed) | {
        "objective": ("growth", "tracking", "variance")[seed % 3]
    }
    # Few names seldom meet these, and a few issuers of 10% cannot be a whole fund.
    for key in ["max_weight", "min_weight", "group_limits"] + ["fully_invested"] * (
        "ucits" in rules
    ):
        terms.pop(key, None)
    return returns, scores, terms | rules


SEEDS = [(name, 6 * place + i) for place, name in enumerate(RULES) for i in range(6)]
ALL_CASH_UNDER_A_PENALTY = ("names", 104)


@pytest.mark.parametrize(("name", "seed"), [*SEEDS, ALL_CASH_UNDER_A_PENALTY])
def test_small_markets_equal_enumeration(name, seed):
    returns, scores, terms = case(name, seed)
    estimate = returns.green.estimate()
    best = enumerated(estimate.mean, estimate.covariance, scores, terms)
    if best is None:
        with pytest.raises(gf.InfeasibleError) as caught:
            returns.green.solve(scores, **terms)
        assert "One may exist" not in str(caught.value)
        assert returns.green.solve(scores, **terms | caught.value.suggestion).kkt_residual <= 1e-9
        return
    fund = returns.green.solve(scores, **terms)
    reference = Reference(estimate.mean, estimate.covariance, scores, terms)
    objective, violation = reference.judge(fund.weights)
    assert objective == pytest.approx(best, abs=1e-6)
    assert max(violation, fund.kkt_residual) <= 1e-9
    assert fund.gap == 0
    assert_keeps_the_position_rules(fund.weights, scores, terms)
    mandate = gf.Mandate(holdings=terms.pop("holdings"))
    assert gf.audit(fund, scores, mandate, returns=returns, **terms).breaches.empty


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("objective", ["growth", "tracking"])
def test_the_gap_covers_the_distance_to_the_best_three_of_ninety(objective, seed):
    returns, scores = market(90, seed=seed)
    estimate, index = returns.green.estimate(), pd.Series(1 / 90, scores.index)
    terms = {"objective": objective, "index_weights": index, "risk_aversion": 20}
    fund = returns.green.solve(scores, method="unconstrained", max_names=3, **terms)
    risk = estimate.covariance.to_numpy()
    reward = estimate.mean.to_numpy() / 20 if objective == "growth" else risk @ index.to_numpy()
    i, j, k = np.indices((90,) * 3).reshape(3, -1)
    triples = np.column_stack([i, j, k])[(i < j) & (j < k)]
    weights = np.linalg.solve(risk[triples[:, :, None], triples[:, None]], reward[triples, None])
    gain = (weights[..., 0] * reward[triples]).sum(axis=1).max()
    if objective == "growth":
        ours = fund.weights @ estimate.mean - 10 * fund.summary["volatility"] ** 2
        distance = 10 * gain - ours
    else:
        distance = fund.summary["tracking_error"] - np.sqrt(index @ risk @ index - gain)
    assert -1e-10 <= distance <= fund.gap + 1e-10


def test_ten_names_of_the_or_library(data):
    mean, covariance = or_library(data, 1)
    scores = pd.DataFrame({"esg": 0.5, "mean": mean})
    points = pd.read_csv(data / "orlib/port1_k10_exact.csv")
    terms = {**INVESTED, "objective": "variance", "max_names": 10, "min_position": 0.01}
    funds = [
        gf.solve(mean, covariance, scores, **terms, metric_limits={"mean": (target, None)})
        for target in points["return"]
    ]
    found = np.array([fund.summary["volatility"] ** 2 for fund in funds])
    assert found == pytest.approx(points["k10_variance"], rel=1e-6)
    assert 100 * (found / points["free_variance"] - 1).mean() == pytest.approx(0.00321, abs=5e-6)
    assert not any(fund.gap for fund in funds)


def test_fifty_names_track_the_real_index_alike_on_every_run(data):
    returns = gf.read_prices(data / "sp500_daily_prices.csv").green.to_returns()
    scores = gf.read_scores(data / "sp500_esg_2023.csv")
    terms = {**REAL, **INVESTED, "objective": "tracking", "index_weights": "marketCap"}
    fund, again = (returns.green.solve(scores, **terms, max_names=50) for _ in range(2))
    assert fund.weights.equals(again.weights)
    assert fund.summary["held"] == 50
    assert fund.summary["tracking_error"] <= 0.0102
    every_name = returns.green.solve(scores, **terms).summary["tracking_error"]
    assert every_name - 1e-12 <= fund.summary["tracking_error"] - fund.gap < 0.01
    assert "not proved the best" in repr(fund)
