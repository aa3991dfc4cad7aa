"""Exclusions, the least green share and ESMA's rules on names: in the solver, and as verdicts."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, market

import greenfolio as gf

RETURNS, SCORES = market(24, 300, seed=3)
BUSINESSES = ["weapons", "tobacco", "norms", "coal", "oil", "gas", "power"]
SCORES = SCORES.assign(
    **{name: np.arange(24) == at for at, name in enumerate(BUSINESSES)},
    target=np.arange(24) % 3 > 0,
)
COLUMNS = {name: name for name in BUSINESSES}
BASE = {"column": "esg", "benchmark": 0.5}


def verdicts(holdings, scores=SCORES, **terms):
    return gf.audit(holdings, scores, **BASE | terms).verdicts


@pytest.mark.parametrize("book", [INVESTED, {"max_leverage": 1.6}, {"long_only": True}])
@pytest.mark.parametrize("qualifies", [None, "target"])
@pytest.mark.parametrize("rule", [{"min_green_share": 0.9}, {"fund_name": "ESG"}])
def test_the_weights_are_those_of_cvxpy(book, qualifies, rule):
    terms = BASE | book | rule | {"max_weight": 0.2, "exclusions": COLUMNS, "qualifies": qualifies}
    fund, estimate = RETURNS.green.solve(SCORES, **terms), RETURNS.green.estimate()
    x, rating = cp.Variable(24), SCORES["esg"].to_numpy() - 0.5
    share = x @ (SCORES["target"] if qualifies else SCORES["esg"] >= 0.5).to_numpy(float)
    limits = [x <= 0.2, x[:7] == 0, x[rating < 0] >= 0, x @ rating >= 0]
    limits += [x >= 0] if "long_only" in book else [cp.norm1(x) <= 1.6]
    limits += [cp.sum(x) == 1] * ("fully_invested" in book)
    limits += (
        [share >= 0.9]
        if "min_green_share" in rule
        else [share >= 0.8 * cp.maximum(1, cp.sum(cp.pos(x)))]
    )
    growth = x @ estimate.mean.to_numpy() - cp.quad_form(x, estimate.covariance.to_numpy()) / 2
    cp.Problem(cp.Maximize(growth), limits).solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    np.testing.assert_allclose(fund.weights, x.value, atol=2e-5)
    assert set(fund.verdicts["verdict"]) == {"met"}


@pytest.mark.parametrize(
    ("terms", "count", "judged"),
    [
        ("social", 3, 0),
        ("Governance", 3, 0),
        ("transition", 3, 1),
        ("green", 7, 0),
        ("impact", 7, 1),
        ("sustainable", 7, 1),
        (["environmental", "transition"], 3, 1),
        (["environmental", "social"], 7, 0),
        (["environmental", "transition", "sustainable"], 7, 2),
    ],
)
def test_each_term_has_its_exclusions(terms, count, judged):
    with pytest.warns(gf.GreenfolioWarning, match="neither excluded nor checked"):
        found = verdicts({"S10": 1}, fund_name=terms)["verdict"]
    assert found.filter(like="exclusions").to_dict() == {
        f"exclusions: {name}": "not checked" for name in BUSINESSES[:count]
    }
    assert found.filter(regex="measurable|meaningful").tolist() == ["not checked"] * judged


@pytest.mark.parametrize(("business", "least"), [("coal", 0.01), ("oil", 0.1), ("gas", 0.5)])
def test_an_exclusion_starts_at_its_share_of_revenue_and_needs_no_score(business, least):
    table = pd.DataFrame({"share": [least * 0.99, least, None]}, list("ABC"))

    def verdict(holdings):
        return gf.audit(holdings, table, exclusions={business: "share"}).verdicts.iloc[0, 0]

    assert [verdict({"A": 1}), verdict({"A": 1.1, "B": -0.1})] == ["met", "breached"]
    assert verdict({"A": 0.5, "C": 0.5}) == "not checked"


def test_cash_leverage_and_empty_cells_earn_no_share():
    table = pd.DataFrame({"esg": 0.6, "ok": [True, False, None]}, list("ABC"))
    terms = {"qualifies": "ok", "min_green_share": 0.8, "fund_name": "social"}
    terms["exclusions"] = dict.fromkeys(BUSINESSES[:3], "never")

    def shares(holdings):
        found = verdicts(holdings, table.assign(never=False), **terms)
        return found.loc[["min_green_share", "fund_name: 80% of investments"], "verdict"].tolist()

    assert shares({"A": 0.8, "C": 0.2}) == ["met", "met"]
    assert shares({"A": 0.7}) == shares({"A": 0.7, "C": 0.3}) == ["breached", "breached"]
    assert shares({"A": 1.0, "B": 1.0}) == ["met", "breached"]
    assert shares({"A": 0.85, "C": -0.1}) == ["not checked", "not checked"]


def test_a_conflict_names_the_rule_and_its_cure_works():
    for terms, rule in (
        ({"min_green_share": 1, "qualifies": "target", "max_weight": 0.05}, "min_green_share"),
        ({"exclusions": COLUMNS, "min_weight": {"S3": 0.1}}, "exclusions"),
        ({"exclusions": COLUMNS, "fund_name": "esg", "qualifies": "coal"}, "fund_name"),
    ):
        with pytest.raises(gf.InfeasibleError) as error:
            RETURNS.green.solve(SCORES, **BASE | INVESTED | terms)
        assert rule in error.value.rules
        cured = BASE | INVESTED | terms | error.value.suggestion
        cured |= {"qualifies": None} if rule == "fund_name" else {}
        assert RETURNS.green.optimize(SCORES, **cured | {"risk_aversion": 50})[
            "weight"
        ].sum() == pytest.approx(1)


def test_the_climate_articles_and_the_name_share_their_columns():
    climate = {
        "standard": "climate-transition",
        "intensity": "carbon",
        "exclusions": {"coal": "coal"},
    }
    own = {name: name for name in BUSINESSES if name != "coal"}
    found = verdicts({"S1": 0.5, "S3": 0.5}, climate=climate, exclusions=own, fund_name="climate")
    assert found["verdict"]["climate article 10: tobacco"] == "breached"
    assert found["assets"]["exclusions: coal"] == "S3"


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"fund_name": "Global Green Fund"}, "kinds of term"),
        ({"exclusions": {"cole": "coal"}}, "Did you mean 'coal'"),
        ({"min_green_share": 80}, "a fraction from 0 to 1"),
        ({"min_green_share": 0.5, "qualifies": "sector"}, r"qualifies=\{'sector': \['G0'\]\}"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(gf.InputError, match=message):
        verdicts({"S10": 1}, **terms)


@pytest.mark.filterwarnings("ignore::greenfolio.DataWarning", "ignore::greenfolio.LookAheadWarning")
def test_a_world_tracker_of_companies_with_science_based_targets(data):
    returns = gf.read_prices(data / "world_monthly_total_return.csv").tail(61).green.to_returns()
    sbti = pd.read_csv(data / "sbti_targets_2026.csv")
    has_target = returns.columns.isin(sbti["isin"][sbti["near_term_status"] == "Targets set"])
    scores = [
        gf.read_scores(data / name)
        for name in ("world_carbon_2005_2021.csv", "sbti_targets_2026.csv")
    ]
    terms = {"qualifies": {"near_term_status": ["Targets set"]}, "min_green_share": 0.8}
    fund = returns.green.solve(
        scores, objective="tracking", index_weights="market_cap_musd", **terms | INVESTED
    )
    assert has_target.sum() == 702
    assert fund.weights[has_target].sum() == pytest.approx(0.8)
    assert fund.verdicts["verdict"]["min_green_share"] == "met"
