"""Gaps in the data, or in the links between tables, never pass for a rule that is met."""

import pandas as pd
import pytest
from markets import INVESTED

import greenfolio as gf

PRICES, SCORES = gf.load_example()
RETURNS = PRICES.green.to_returns()
PARIS = {"standard": "paris-aligned", "emissions": ["scope1", "scope2", "scope3"], "value": "evic"}
CUT, PATH = "climate article 11: intensity", "climate article 7: path"
MSFT = "US5949181045"


def without(column, tickers):
    return SCORES.assign(**{column: SCORES[column].drop(tickers)})


@pytest.mark.parametrize(
    ("column", "terms", "rule"),
    [
        ("scope3", {"climate": PARIS}, CUT),
        (
            "carbon",
            {"relative_metric_limits": {"carbon": (None, 1)}},
            "relative_metric_limits[carbon] max",
        ),
        ("esg_score", {"benchmark": "index"}, "demand"),
    ],
)
def test_a_figure_of_half_the_index_proves_nothing(column, terms, rule):
    def verdict(lacking):
        found = gf.audit({"UNH": 1}, without(column, lacking), index_weights="evic", **terms)
        share = SCORES["evic"][lacking].sum() / SCORES["evic"].sum()
        assert found.verdicts.loc[rule, "note"].startswith(f"{share:.1%} of the index has no")
        return found.verdicts.loc[rule, "verdict"]

    assert verdict(["KO"]) == "met"
    with pytest.warns(gf.DataWarning, match="of the index has no"):
        assert verdict(["AAPL", "MSFT", "JPM", "BAC"]) == "not checked"


@pytest.mark.filterwarnings("ignore:.*have no sector")
def test_index_members_without_a_sector_can_turn_a_verdict():
    scores = without("nace", ["AAPL", "KO", "PG", "PEP", "WMT", "HD", "JNJ"])
    terms = {"index_weights": "evic", "climate": PARIS | {"high_impact": "nace"}}
    found = gf.audit({"MSFT": 0.5, "MRK": 0.5}, scores, **terms).climate["verdict"]
    assert found["climate article 3: high impact"] == "not checked"
    terms = {"index_weights": "evic", "active_group_limits": {"sector": {"Energy": (-0.02, None)}}}
    found = gf.audit({"KO": 1}, without("sector", ["CVX", "XOM"]), **terms).verdicts
    assert found.iloc[-1][["verdict", "assets"]].tolist() == ["not checked", "CVX, XOM"]


@pytest.mark.parametrize("returns", [None, RETURNS])
def test_one_security_under_two_identifiers_is_one_position(returns):
    scores = SCORES.assign(isin=pd.Series({"MSFT": MSFT}))
    found = gf.audit({MSFT: 0.4, "MSFT": 0.4, "AAPL": 0.2}, scores, returns=returns, max_weight=0.5)
    assert found.breaches["value"].to_dict() == pytest.approx({"max_weight": 0.8})


@pytest.mark.filterwarnings("ignore:Only")
def test_a_holding_that_nothing_identifies_may_be_excluded_or_brown():
    found = gf.audit({"US30231G1022": 0.6, "MSFT": 0.4}, SCORES, exclude=["XOM"]).verdicts
    assert found["verdict"][["exclude", "demand"]].tolist() == ["not checked"] * 2
    found = gf.audit({"NEW": 0.4, "MSFT": 0.6}, SCORES, exclude=["XOM"]).verdicts
    assert found["verdict"][["exclude", "demand"]].tolist() == ["met"] * 2
    assert found.loc["exclude", "note"] == "in no table, and taken as not named: NEW"


def test_returns_of_a_small_part_of_the_index_are_warned_of():
    with pytest.warns(gf.DataWarning, match="assets with returns, just 12% of all evic"):
        gf.audit({"KO": 1}, SCORES, index_weights="evic", returns=RETURNS[["KO", "WMT", "XOM"]])


@pytest.mark.parametrize(
    ("base_value", "message"),
    [
        (SCORES["evic"].sum(), "seem wrong, at 20 times"),
        ({"RRC": 8000}, "has no value on the base"),
    ],
)
def test_base_values_that_cannot_be_right_prove_no_path(base_value, message):
    climate = PARIS | {"base_date": "2015-01-01", "base_intensity": 60, "base_value": base_value}
    with pytest.warns(gf.DataWarning, match=message):
        found = gf.audit(
            {"MSFT": 1}, SCORES, index_weights="evic", climate=climate, returns=RETURNS
        )
    assert found.verdicts.loc[PATH, "verdict"] == "not checked"


def test_a_scope_that_is_added_twice_is_warned_of():
    scores = SCORES.assign(**{"Scope 1+2": SCORES["scope1"] + SCORES["scope2"]})
    with pytest.warns(gf.DataWarning, match="overlap by their names"):
        gf.audit(
            {"KO": 1}, scores, climate=PARIS | {"emissions": ["scope1", "Scope 1+2", "scope3"]}
        )


def test_orders_take_the_prices_of_their_date():
    fund = RETURNS.green.solve(SCORES, objective="variance", **INVESTED, as_of="2018-06-29")
    assert fund.orders(PRICES, 1e7)["price"].equals(PRICES.loc["2018-06-29"])
    assert fund.orders(PRICES, 1e7, as_of="2018-07-02")["price"].equals(PRICES.loc["2018-07-02"])
    with pytest.warns(gf.DataWarning, match="prices end on 2015-12-31"):
        fund.orders(PRICES[:"2015"], 1e7)
