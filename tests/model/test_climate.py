"""The EU's climate rules in a single solve."""

import json

import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, green_market

import greenfolio as gf

TRACKER = {"objective": "tracking", **INVESTED}
PARIS = {"standard": "paris-aligned", "emissions": ["scope1", "scope2"], "value": "evic"}
CUT, PATH = "climate article 11: intensity", "climate article 7: path"


@pytest.fixture
def world():
    returns, scores = green_market(30, 2)
    return returns, scores.drop(columns=["esg", "risk"])


def tracker(world, scores=None, **climate):
    scores = world[1] if scores is None else scores
    return world[0].green.solve(scores, index_weights="evic", climate=PARIS | climate, **TRACKER)


def test_roncallis_climate_transition_path(data):
    book = json.loads((data / "textbook_examples.json").read_text())["roncalli"]
    given = pd.DataFrame({key: each for key, each in book["inputs"].items() if key != "market_vol"})
    market = given["beta"] * book["inputs"]["market_vol"]
    covariance = np.outer(market, market) + np.diag(given["idiosyncratic_vol"] ** 2)
    climate = {
        "standard": "climate-transition",
        "intensity": "carbon_intensity",
        "base_date": "2020-12-31",
        "base_intensity": 0.7 * given["index"] @ given["carbon_intensity"],
    }
    for years, expected in zip((0, 1, 2, 3, 4, 5, 10), book["ctb_path"], strict=True):
        dated = climate | {"date": f"{2020 + years}-12-31"}
        terms = {"index_weights": "index", "climate": dated, **TRACKER}
        fund = gf.solve(0 * given["beta"], covariance, given, **terms)
        assert (100 * fund.weights).tolist() == pytest.approx(expected["weights_pct"], abs=0.006)
        assert 1e4 * fund.summary["tracking_error"] == pytest.approx(expected["te_bp"], abs=0.006)


def test_no_esg_column_is_needed_and_none_is_made_up(world):
    fund = tracker(world, high_impact="nace", scopes=[1, 2, 3])
    index = world[1]["evic"] / world[1]["evic"].sum()
    assert fund.weights @ world[1]["carbon"] == pytest.approx(0.5 * index @ world[1]["carbon"])
    assert fund.summary[["rating", "demand"]].isna().all()
    assert "demand" not in fund.constraints.index
    assert fund.climate["verdict"].tolist() == ["met", "not checked", "met", *["not checked"] * 8]
    with pytest.warns(gf.DataWarning, match="No rating is demanded, and 'esg' is not used"):
        tracker(world, world[1].assign(esg=np.arange(30.0)))
    assert "demand" in tracker(world, world[1].assign(esg=np.arange(30) / 30)).constraints.index
    with pytest.raises(gf.InputError, match="A frontier moves the demand"):
        world[0].green.frontier(world[1], index_weights="evic", climate=PARIS)


@pytest.mark.parametrize(
    "budget", [INVESTED, {"min_cash": 0.4, "long_only": True}, {"max_leverage": 3}]
)
def test_the_price_of_a_tonne_and_no_help_from_cash_or_leverage(world, budget):
    def fund(cut):
        climate = PARIS | {"cut": cut}
        terms = {"index_weights": "evic", "climate": climate, "max_weight": 0.2, **budget}
        return world[0].green.solve(world[1], **terms)

    tight, loose = fund(0.70001), fund(0.7)
    long, limit = loose.weights.clip(lower=0), 0.3 * loose.summary["index_intensity"]
    assert long @ world[1]["carbon"] / min(1, long.sum()) <= limit * (1 + 1e-9)
    slope = (loose.summary - tight.summary)["growth_rate"] / (1e-5 * limit / 0.3)
    assert slope > 0
    assert loose.constraints["shadow_price"]["climate: own cut"] == pytest.approx(slope, rel=2e-3)


def test_a_rising_market_is_no_cut(world):
    then = world[1].assign(date="2014-02-24")
    now = world[1].assign(date="2016-01-31", evic=1.25 * then["evic"])
    path = {"base_date": "2014-02-24", "base_intensity": 30}
    assert str(world[0].index[-1].date()) == "2016-02-24"
    fund = tracker(world, pd.concat([then, now]), **path)
    assert fund.constraints.loc[PATH, "value"] == pytest.approx(30 * 0.93**2 / 1.25)
    with pytest.warns(gf.DataWarning, match="would count as a carbon cut"):
        tracker(world, now, **path)
    stated = tracker(world, now, **path, base_value=then["evic"].mean())
    assert stated.weights.to_numpy() == pytest.approx(fund.weights.to_numpy())


def test_a_cut_out_of_reach_names_the_deepest(world):
    carbon, terms = world[1]["carbon"], {"index_weights": "evic", "max_weight": 0.04, **TRACKER}
    with pytest.raises(gf.InfeasibleError, match="cannot be met") as caught:
        world[0].green.solve(world[1], climate=PARIS | {"cut": 0.99}, **terms)
    assert "climate" in caught.value.rules
    with pytest.raises(gf.InfeasibleError, match="deepest cut") as caught:
        world[0].green.solve(
            world[1], climate=PARIS | {"cut": 0.99}, index_weights="evic", **TRACKER
        )
    deepest = 1 - carbon.min() / np.average(carbon, weights=world[1]["evic"])
    assert caught.value.suggestion["climate"]["cut"] == pytest.approx(deepest, abs=1e-4)
    with pytest.warns(gf.DataWarning, match="is not paris-aligned"):
        assert tracker(world, cut=0.2).climate["verdict"][CUT] == "breached"


def is_high_impact(cells):
    table = pd.DataFrame({"nace": pd.Series(cells, dtype=object), "carbon": 100.0})
    table.index = [f"S{i}" for i in table.index]
    climate = {"standard": "paris-aligned", "intensity": "carbon", "high_impact": "nace"}
    terms = {"climate": climate, "index_weights": "carbon"}
    audits = (gf.audit({ticker: 1}, table, **terms) for ticker in table.index)
    return [each.climate["value"]["climate article 3: high impact"] == 1 for each in audits]


def test_nace_codes_as_people_write_them():
    high = [
        7.1,
        "7.1",
        "07.10",
        "7,1",
        "B",
        "b",
        "B07",
        "B.07.10",
        "B - 07.10",
        "B0710",
        "0710",
        710,
    ]
    high += [53, "68.20", "M68", "L", "68.20Z", "Mining of iron ores (NACE) (07.10)", "NACE 35.11"]
    high += ["35.11 Production of electricity", "C - Manufacturing", "Section H", "24.10.1"]
    low = [55.1, "K", "J62.01", "64", 6419, "Section K: Finance", "3D design (74.10)", "L64"]
    assert is_high_impact(high + low) == [True] * len(high) + [False] * len(low)
    for yes, no in ((True, False), (1.0, 0.0), ("Yes", "no"), ("T", "F"), ("F", "K")):
        assert is_high_impact([yes, no]) == [True, False]
    for bad in ("Energy", "04.1", "54", 0.5):
        with pytest.raises(gf.InputError, match="no NACE code"):
            is_high_impact([bad, "B"])


def test_nace_letters_and_digits_that_mislead():
    finance, property_ = "L - Financial and insurance activities", "M - Real estate activities"
    assert is_high_impact([finance, property_, "L", "M", "C"]) == [False, True, False, True, True]
    assert is_high_impact(["L - Real estate", "M - Professional services"]) == [True, False]
    assert is_high_impact([6100, 64191, 62012]) == [True, False, False]
    assert is_high_impact([6419, 35110, 62012]) == [False, True, False]
    with pytest.raises(gf.InputError, match=r"6201 may be 62.01 or 06.20"):
        is_high_impact([6201, 6419, 35110])
    with pytest.raises(gf.InputError, match="no NACE code"):
        is_high_impact(["L - Other things", "B"])


def test_real_nace_codes(data):
    table = gf.read_scores(data / "stoxx600_companies_nace.csv").dropna(subset="nace")
    high = (table["nace_code"] < 54) | (table["nace_code"] // 1 == 68)
    for column in ("nace", "nace_code"):
        climate = {"standard": "paris-aligned", "intensity": "one", "high_impact": column}
        terms = {"climate": climate, "index_weights": "one"}
        found = gf.audit(high / high.sum(), table.assign(one=1.0), **terms).climate.iloc[2]
        assert found[["limit", "value"]].tolist() == pytest.approx([high.mean(), 1])


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("scope1", -5, "'scope1' is negative for S3"),
        ("scope1", 3e11, "emissions of S3 pass 20 billion"),
        ("evic", 1e-4, "S3 would emit up to .* absurd"),
        ("evic", -1, "'evic' is below 0 for S3"),
        ("oil", 12, "finds 12.0 in 'oil', for S3. That looks like percent"),
        ("oil", -0.1, "a share of revenue from 0 to 1"),
    ],
)
def test_figures_that_cannot_be_are_refused(world, column, cell, message):
    world[1].loc["S3", column] = cell
    with pytest.raises(gf.InputError, match=message):
        tracker(world, exclusions={"oil": "oil"})


@pytest.mark.parametrize(
    ("columns", "cell", "message"),
    [
        (["scope2"], np.nan, "no figure for emissions"),
        (["scope1", "scope2"], 0, "emissions of 0"),
        (["oil"], np.nan, "no figure for oil"),
    ],
)
def test_what_is_missing_is_never_0(world, columns, cell, message):
    cleanest = world[1].query("oil == 0")["carbon"].idxmin()
    world[1].loc[cleanest, columns] = cell
    with pytest.warns(gf.DataWarning) as caught:
        assert tracker(world, exclusions={"oil": "oil"}).weights[cleanest] == 0
    assert any(message in str(each.message) for each in caught)


def test_values_that_are_not_in_millions(world):
    plain = world[1].assign(evic=1e6 * world[1]["evic"])
    with pytest.warns(gf.DataWarning, match="value_unit"):
        tracker(world, plain)
    with pytest.raises(gf.InputError, match="far above the index's"):
        tracker(world, plain, base_date="2015-01-01", base_intensity=50)
    expected = tracker(world).summary["intensity"]
    assert tracker(world, plain, value_unit=1).summary["intensity"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("climate", "message"),
    [
        ("paris-aligned", "needs the columns too"),
        (PARIS | {"standard": "paris"}, "unknown"),
        (PARIS | {"intensity": "carbon"}, "either the columns"),
        (PARIS | {"value": None}, "either the columns"),
        (PARIS | {"exclusions": {"cole": "oil"}}, "Did you mean 'coal'"),
        (PARIS | {"high_impact": {"sector": ["G7"]}}, "which is no sector"),
        (PARIS | {"base_date": "2015-01-01"}, "needs both"),
        (PARIS | {"cut": 50}, "below 1"),
    ],
)
def test_bad_keywords(world, climate, message):
    with pytest.raises(gf.InputError, match=message):
        world[0].green.solve(world[1], index_weights="evic", climate=climate, **TRACKER)


def test_the_rules_need_an_index(world):
    with pytest.raises(gf.InputError, match="climate needs index_weights"):
        world[0].green.solve(world[1], climate=PARIS, **INVESTED)
