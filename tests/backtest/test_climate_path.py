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


def walk(carbon=None, growth=1.0, climate=None, **terms):
    """Ten stocks, whose emissions `carbon` multiplies in some years."""
    returns, _ = simulate(10, 156, freq="ME")
    tonnes = pd.Series(1e4 * 2.0 ** np.arange(10), returns.columns)
    table = pd.concat(
        pd.DataFrame({"tonnes": tonnes * (carbon or {}).get(year, 1), "year": year}).assign(
            evic=1e3 * growth ** (year - 2015)
        )
        for year in YEARS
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
    tonnes, value = table[["scope1", "scope2", "scope3"]].sum(axis=1), table["market_cap_musd"]
    assert table["weight"] @ (tonnes / value) == pytest.approx(0.5 * tonnes.sum() / value.sum())
    high = table["sector"].isin(sectors.split(","))
    assert table["weight"][high].sum() >= value[high].sum() / value.sum() - 1e-9
    timing = ["--window=60", "--rebalance=YE", "--start=2007-12-01", "--score-lag=1Y"]
    assert main(["backtest", *flags, *timing]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [each["label"] for each in found["climate"]] == ["kept"] * 14
    assert 0.0029 < found["summary"][0]["tracking_error"] < 0.008
