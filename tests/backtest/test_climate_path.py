"""The 7% path through time."""

import json

import numpy as np
import pandas as pd
import pytest
from command import main
from markets import INVESTED, simulate

import greenfolio as gf

PARIS = {"standard": "paris-aligned", "emissions": "tonnes", "value": "evic"}
YEARS = range(2015, 2028)


def walk(carbon=None, growth=1.0, climate=None, absent=(), **terms):
    """Ten stocks, whose emissions `carbon` multiplies in some years."""
    returns, _ = simulate(10, 156, freq="ME")
    tonnes = pd.Series(1e4 * 2.0 ** np.arange(10), returns.columns)
    table = pd.concat(
        pd.DataFrame({"tonnes": tonnes * (carbon or {}).get(year, 1), "year": year}).assign(
            evic=1e3 * growth ** (year - 2015), high=np.arange(10) % 2 == 0, screen="Pass"
        )
        for year in YEARS
        if year not in absent
    )
    fund = {"objective": "tracking", "index_weights": "evic", "climate": PARIS | (climate or {})}
    return returns.green.backtest(
        table, **fund, **INVESTED, **{"window": 24, "rebalance": "YE"} | terms
    )


@pytest.mark.parametrize("growth", [1.0, 1.1])
def test_the_path_starts_at_the_first_decision(growth):
    result = walk(growth=growth)
    years = np.arange(len(result.log))
    expected = 0.5 * 1023 / growth * (0.93 / growth) ** years
    for column in ("target_intensity", "intensity"):
        assert result.log[column].to_numpy() == pytest.approx(expected)
    assert len(result.climate) == 10
    assert "met at 10 of 10 yearly reviews" in repr(result)


def test_a_stated_base():
    result = walk(climate={"base_date": "2015-12-31", "base_intensity": 400}, growth=1.1)
    assert result.log["intensity"].iloc[0] == pytest.approx(400 * 0.93 / 1.1)
    later = walk(climate={"base_date": "2020-06-30"}).log["target_intensity"]
    assert later[:"2019"].isna().all()
    assert later["2020":].iloc[:2].tolist() == pytest.approx([511.5, 511.5 * 0.93])


def test_emissions_obey_the_lag():
    plain, shocked = (walk(carbon, score_lag="1Y") for carbon in ({}, {2020: 2}))
    assert shocked.weights[:"2020"].equals(plain.weights[:"2020"])
    assert shocked.log["index_intensity"]["2021-12-31"] == pytest.approx(
        2 * plain.log["index_intensity"]["2021-12-31"]
    )


@pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
@pytest.mark.parametrize(
    ("missed", "lost"),
    [
        ([2019], None),
        ([2019, 2021], None),
        ([2019, 2020], 2020),
        ([2017, 2019, 2026], 2026),
    ],
)
def test_when_the_label_is_lost(missed, lost):
    result = walk(dict.fromkeys(missed, 1000), on_infeasible="hold")
    reviews = result.climate
    assert reviews.index[reviews["missed"]].year.tolist() == missed
    assert next(iter(reviews.index[reviews["label"] == "lost"].year), None) == lost
    assert ("would have been lost" in repr(result)) == bool(lost)


@pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
@pytest.mark.parametrize(
    ("missed", "without_label"),
    [
        ([2018, 2019], [2019, 2020]),
        ([2018, 2019, 2021], [2019, 2020, 2021, 2022]),
        ([2018, 2019, 2022], [2019, 2020, 2022, 2023, 2024, 2025, 2026]),
    ],
)
def test_two_good_years_regain_the_label_unless_it_was_lost_twice(missed, without_label):
    result = walk(dict.fromkeys(missed, 1000), on_infeasible="hold")
    assert result.climate.query("label == 'lost'").index.year.tolist() == without_label
    assert "lost on 2019-12-31, and regained on" in repr(result)
    assert "keeps the label" not in repr(result)


def test_only_a_fund_that_meets_every_article_keeps_the_label():
    businesses = ("weapons", "tobacco", "norms", "harm", "coal", "oil", "gas", "power")
    whole = {"scopes": [1, 2, 3], "high_impact": "high"}
    whole["exclusions"] = dict.fromkeys(businesses, "screen")
    assert "every article at every rebalance, which keeps the label" in repr(walk(climate=whole))
    for key, named in (("scopes", "11: intensity"), ("high_impact", "3: high impact")):
        said = repr(walk(climate=whole | {key: None}))
        assert "keeps the label" not in said
        assert f"Not checked at some or all: climate article {named}." in said


@pytest.mark.filterwarnings("ignore:The climate label would have been lost")
@pytest.mark.parametrize("rebalance", ["YE", 18])
def test_a_review_without_data_is_not_checked(rebalance):
    with pytest.warns(gf.GreenfolioWarning, match="could not be met"):
        result = walk(
            absent=range(2019, 2022), max_score_age="11M", on_infeasible="hold", rebalance=rebalance
        )
    unchecked = result.climate.query("verdict == 'not checked'")
    assert unchecked.index.year.tolist() == [2019, 2020, 2021]
    assert "kept" not in set(unchecked["label"]) and "regained on 2020" not in repr(result)
    assert "of 10 yearly reviews" in repr(result) and "not checked at 3" in repr(result)
    assert set(result.verdicts.loc["2019-12-31", "verdict"]) == {"not checked"}


def test_the_mandate_continues_the_path_on_todays_figures_alone():
    result, returns = walk(growth=1.1), simulate(10, 156, freq="ME")[0]
    today = pd.DataFrame(
        {"tonnes": 1e4 * 2.0 ** np.arange(10), "evic": 1e3 * 1.1**12}, returns.columns
    )
    fund = returns.green.solve(today, result.mandate)
    assert fund.summary["intensity"] == pytest.approx(0.5 * 1023 / 1.1 * (0.93 / 1.1) ** 11)


def test_a_fund_that_rebalances_too_seldom_misses_in_between():
    with pytest.warns(gf.GreenfolioWarning, match="would have been lost"):
        result = walk(dict.fromkeys(range(2017, 2028), 1.5), rebalance=36)
    assert result.climate["missed"].tolist()[:3] == [True, True, False]


def test_one_command_each_on_the_world_files(data, capsys):
    sectors = "Energy,Materials,Industrials,Utilities,Consumer Staples,Real Estate"
    names = ("monthly_total_return", "carbon_2005_2021", "companies", "refinitiv_esg_2002_2022")
    prices, carbon, companies, esg = (str(data / f"world_{name}.csv") for name in names)
    flags = [prices, carbon, "--with", companies, "--with", esg, "--format=json"]
    flags += ["--objective=tracking", "--index-weights=market_cap_musd", "--long-only"]
    flags += ["--fully-invested", "--active-group-limits=sector=-0.02:0.02"]
    terms = ["paris-aligned", "emissions=scope1,scope2,scope3", "value=market_cap_musd"]
    flags += [f"--climate={each}" for each in (*terms, f"high_impact=sector={sectors}")]
    assert main(["optimize", *flags, "--since=2018-01-01"]) == 0
    weights = pd.DataFrame(json.loads(capsys.readouterr().out)["weights"]).set_index("ticker")
    table = pd.read_csv(carbon).drop_duplicates("isin", keep="last").set_index("isin")
    table = table.join(weights["weight"]).join(pd.read_csv(companies, index_col="isin")["sector"])
    levels = pd.read_csv(prices, index_col=0)["2018":].replace(0, np.nan)
    # A member whose price has stood still for over three months is out of the index.
    stopped = (levels.ffill().tail(4).nunique() == 1) & (levels.count() > 1)
    table = table.drop(levels.columns[stopped], errors="ignore")
    tonnes, value = table[["scope1", "scope2", "scope3"]].sum(axis=1), table["market_cap_musd"]
    assert table["weight"] @ (tonnes / value) == pytest.approx(0.5 * tonnes.sum() / value.sum())
    high = table["sector"].isin(sectors.split(","))
    assert table["weight"][high].sum() >= value[high].sum() / value.sum() - 1e-9
    timing = ["--window=60", "--rebalance=YE", "--start=2007-12-01", "--score-lag=1Y"]
    assert main(["backtest", *flags, *timing]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [each["label"] for each in found["climate"]] == ["kept"] * 14
    assert 0.0029 < found["summary"][0]["tracking_error"] < 0.008
