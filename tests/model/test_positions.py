"""The limits on names, sizes and issuers, through every front door."""

import numpy as np
import pandas as pd
import pytest
from enumeration import assert_keeps_the_position_rules
from markets import INVESTED, green_market, market, random_green_limits

import greenfolio as gf

RETURNS, SCORES = market(60, dates=400)
SCORES["parent"] = [f"P{max(i - 5, i // 2)}" for i in range(60)]
INDEX = pd.Series(1 / np.arange(2, 62), SCORES.index).pipe(lambda sizes: sizes / sizes.sum())
TRACKER = {**INVESTED, "objective": "tracking", "index_weights": INDEX, "benchmark": 0.4}
RULES = {"max_names": 20, "min_position": 0.02, "issuer": "parent", "ucits": True}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(1, 9))
def test_every_rule_holds_beside_the_others(seed):
    returns, scores = green_market(40, seed)
    scores["parent"] = SCORES["parent"]
    terms = random_green_limits(scores, seed) | RULES
    try:
        fund = returns.green.solve(scores, **terms)
    except gf.InfeasibleError as error:
        terms |= error.suggestion
        fund = returns.green.solve(scores, **terms)
    given = {key: value for key, value in terms.items() if np.isscalar(value)}
    assert_keeps_the_position_rules(fund.weights, scores, given)
    assert fund.kkt_residual <= 1e-9
    mandate = gf.Mandate(holdings=terms.pop("holdings"))
    assert gf.audit(fund, scores, mandate, returns=returns, **terms).breaches.empty


def test_an_issuer_is_one_name_under_one_cap():
    scores = pd.DataFrame({"esg": 0.5, "parent": ["Alpha", "alpha ", "Beta", None]}, list("ABCD"))
    mean = pd.Series([0.09, 0.09, 0.05, 0.04], scores.index)
    terms = {**INVESTED, "max_weight": 0.6, "max_names": 2}
    apart = gf.solve(mean, 0.04 * np.eye(4), scores, **terms)
    joined = gf.solve(mean, 0.04 * np.eye(4), scores, **terms, issuer="parent")
    assert apart.weights.tolist() == pytest.approx([0.5, 0.5, 0, 0])
    assert joined.weights.tolist() == pytest.approx([0.3, 0.3, 0.4, 0])


@pytest.mark.parametrize(("terms", "fewest"), [({"max_weight": 0.08}, 13), ({"ucits": True}, 16)])
def test_too_few_names_is_proved_and_cured(terms, fewest):
    with pytest.raises(gf.InfeasibleError, match="No portfolio exists") as caught:
        RETURNS.green.solve(SCORES, **TRACKER, **terms, max_names=10)
    assert caught.value.suggestion == {"max_names": fewest}
    assert (
        RETURNS.green.solve(SCORES, **TRACKER, **terms, max_names=fewest).summary["held"] == fewest
    )


def test_none_found_is_not_called_none_exists():
    terms = TRACKER | {"objective": "growth", "max_tracking_error": 0.012}
    with pytest.raises(gf.InfeasibleError, match="One may exist") as caught:
        RETURNS.green.solve(SCORES, **terms, max_names=20)
    cured = RETURNS.green.solve(SCORES, **terms, **caught.value.suggestion)
    assert cured.summary["tracking_error"] <= 0.012 + 1e-9


@pytest.mark.parametrize(
    ("weights", "terms", "rule"),
    [
        ([0.04] * 25, {"max_names": 24}, "max_names"),
        ([0.01, 0.99], {"min_position": 0.02}, "min_position"),
        ([0.06] * 7 + [0.02] * 29, {"ucits": True}, "ucits: issuers above 5%"),
        ([0.06] * 2 + [0.02] * 44, {"ucits": True, "issuer": "parent"}, "ucits: each issuer"),
    ],
)
def test_an_audit_names_the_breach(weights, terms, rule):
    held = pd.Series(weights, SCORES.index[: len(weights)])
    audit = gf.audit(held, SCORES, method="unconstrained", **terms)
    assert audit.breaches.index.tolist() == [rule]


def test_frontiers_and_comparisons_keep_the_limit():
    frontier = RETURNS.green.frontier(SCORES, **TRACKER, max_names=8, points=4)
    comparison = RETURNS.green.compare(SCORES, **TRACKER, max_names=8)
    for portfolios in (frontier, comparison):
        assert portfolios.summary["held"].max() == 8


@pytest.mark.filterwarnings("ignore::greenfolio.LookAheadWarning")
def test_a_backtest_keeps_its_names_unless_a_change_pays():
    terms = TRACKER | {"max_names": 15}
    walk = RETURNS.green.backtest(SCORES, **terms, window=200, progress=False)
    afresh = [
        RETURNS.loc[:date].iloc[-200:].green.solve(SCORES, **terms).weights
        for date in walk.weights.index
    ]

    def entries(weights):
        return ((weights != 0).astype(int).diff() > 0).sum().sum()

    assert (walk.weights[SCORES.index] != 0).sum(axis=1).max() == 15
    assert entries(walk.weights[SCORES.index]) < 0.7 * entries(pd.DataFrame(afresh))
    assert (walk.log["gap"] > 0).all()
