"""Attribution and the carbon change: published figures, and sums that must be exact."""

import json

import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, market

import greenfolio as gf

QUIET = pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
CLIMATE = {"standard": "climate-transition", "emissions": "tonnes", "value": "evic"}
PARTS = ["bought", "sold", "weights", "values", "emissions", "coverage"]


def test_bacons_example(data):
    """Each country is two assets: what the fund holds there, and what the index does."""
    bacon = json.loads((data / "bacon_attribution.json").read_text())
    ends = pd.date_range("2019-12-31", periods=5, freq="QE")
    own, index = ([f"{side} {name}" for name in bacon["segments"]] for side in ("fund", "index"))
    returns = np.hstack([bacon["portfolio_returns"], bacon["benchmark_returns"]])
    fund = pd.DataFrame(returns, ends[1:], own + index).green.replay(
        pd.DataFrame(bacon["portfolio_weights"], ends[:-1], own),
        pd.DataFrame({"country": bacon["segments"] * 2, "date": "2019-01-01"}, own + index),
        index_weights=pd.DataFrame(bacon["benchmark_weights"], ends[:-1], index),
    )
    table = fund.attribution("country")
    assert table.index.tolist() == ["Japan", "UK", "US", "cash", "costs", "total"]
    assert table["total"]["total"] == pytest.approx(bacon["active_return"], abs=6e-5)
    for part in ("allocation", "selection"):
        linked = table[part][[*bacon["segments"], "total"]]
        np.testing.assert_allclose(linked, bacon["linked"]["carino"][part], atol=6e-5)
        for end, expected in zip(ends[1:], bacon["per_quarter"][part], strict=True):
            quarter = fund.attribution("country", end, end)[part][bacon["segments"]]
            np.testing.assert_allclose(quarter, expected, atol=1e-12)


def test_an_asset_that_changes_sector_counts_where_it_was_when_the_period_began():
    ends = pd.date_range("2020-01-31", periods=3, freq="ME")
    returns = pd.DataFrame({"A": 0.10, "B": 0.02, "C": -0.04}, ends[1:])
    before = pd.DataFrame({"sector": ["Oil", "Oil", "IT"], "date": ends[0]}, list("ABC"))
    after = before.assign(sector=["Oil", "IT", "IT"], date=ends[1])
    fund = returns.green.replay(
        pd.DataFrame({"A": 0.2, "B": 0.5, "C": 0.3}, ends[:-1]),
        pd.concat([before, after]),
        index_weights=pd.DataFrame({"A": 0.25, "B": 0.25, "C": 0.5}, ends[:-1]),
    )
    # The index earns 1% a month. With B in Oil, it earns 6% in Oil and -4% in IT.
    february = {
        "IT": [(0.3 - 0.5) * (-0.04 - 0.01), 0],
        "Oil": [(0.7 - 0.5) * (0.06 - 0.01), 0.2 * 0.10 + 0.5 * 0.02 - 0.7 * 0.06],
    }
    # With B in IT, it earns 10% in Oil and -2% in IT.
    march = {
        "IT": [(0.8 - 0.75) * (-0.02 - 0.01), 0.5 * 0.02 + 0.3 * -0.04 - 0.8 * -0.02],
        "Oil": [(0.2 - 0.25) * (0.10 - 0.01), 0],
    }
    for end, expected in zip(ends[1:], (february, march), strict=True):
        table = fund.attribution("sector", end, end).loc[[*expected], ["allocation", "selection"]]
        np.testing.assert_allclose(table, [*expected.values()], atol=1e-12)


def rough_fund(seed):
    """Shorts, cash and loans; delistings, late listings and halts; data that begin and end."""
    rng = np.random.default_rng(seed)
    returns, scores = market(16, 48, seed, "ME")
    returns.iloc[rng.integers(15, 40) :, 0] = returns.iloc[: rng.integers(5, 20), 1] = np.nan
    returns.iloc[20:22, 2] = np.nan
    returns.iloc[30, 3], returns.iloc[31:, 3] = -1.0, np.nan
    years = [
        scores.assign(
            date=f"{year}-12-31", tonnes=rng.lognormal(11, 1, 16), evic=rng.lognormal(8, 0.5, 16)
        ).sample(frac=0.8, random_state=seed + year)
        for year in range(2014, 2019)
    ]
    dates = returns.index[5::4]
    weights = rng.normal(0.07, 0.1, (len(dates), 16)) * (rng.random((len(dates), 16)) < 0.7)
    terms = {"column": "esg", "index_weights": "evic", "climate": CLIMATE, "exclude": ["S5"]}
    terms |= {"cost": 0.003, "short_fee": 0.02, "borrow_spread": 0.01, "risk_free": 0.03}
    weights = pd.DataFrame(weights, dates, returns.columns)
    return returns.green.replay(
        weights, pd.concat(years), units="weights", max_score_age="400D", delay=seed % 2, **terms
    )


@QUIET
@pytest.mark.parametrize("seed", range(12))
def test_both_sums_are_exact(seed):
    fund = rough_fund(seed)
    for by, span in (("sector", (None, None)), ("class", ("2016", "2017-08"))):
        table = fund.attribution(by, *span)
        own, index = (
            (1 + each.loc[slice(*span)]).prod() for each in (fund.returns, fund.index_returns)
        )
        assert table["total"].iloc[:-1].sum() == pytest.approx(own - index, abs=1e-13)
        np.testing.assert_allclose(table["allocation"] + table["selection"], table["total"])
        assert table["total"]["costs"] < 0
    for of, column in (("portfolio", "intensity"), ("index", "index_intensity")):
        table = fund.carbon_change(of)
        np.testing.assert_allclose(table["start"] + table[PARTS].sum(axis=1), table["end"], 1e-12)
        np.testing.assert_allclose(table["end"].iloc[:-1], fund.log[column].iloc[1:], 1e-12)
        assert table["start"]["total"] == pytest.approx(fund.log[column].iloc[0])


def test_without_costs_the_row_of_costs_is_0_and_an_exclusion_has_its_own_cost():
    returns, scores = market(4, 12, freq="ME")
    last, index = returns.iloc[-1], pd.Series(0.25, returns.columns)
    held = {returns.index[-2]: {"S1": 0.3, "S2": 0.3, "S3": 0.3}}
    terms = {"column": "esg", "index_weights": index, "exclude": ["S0"], "risk_free": 0.12}
    table = returns.green.replay(held, scores.assign(date="2014-01-01"), **terms).attribution(
        "class"
    )
    assert table["total"]["excluded"] == pytest.approx(-0.25 * (last["S0"] - last.mean()))
    assert table["total"]["cash"] == pytest.approx(0.1 * (0.01 - last.mean()))
    assert table["total"]["costs"] == 0


@QUIET
def test_a_fund_that_lost_everything_still_adds_up():
    returns, scores = market(4, 12, freq="ME")
    returns.iloc[8, 0] = -0.7
    fund = returns.green.replay(
        {"2015-03-31": {"S0": 2}}, scores, column="esg", index_weights="carbon"
    )
    expected = -(1 + fund.index_returns).prod()
    assert fund.attribution("sector")["total"]["total"] == pytest.approx(expected)


@QUIET
@pytest.mark.parametrize(
    ("later", "weights", "part", "change"),
    [
        ({"tonnes": [500, 3000]}, {"S0": 0.5, "S1": 0.5}, "emissions", -25),
        ({"evic": [20, 20]}, {"S0": 0.5, "S1": 0.5}, "values", -100),
        ({}, {"S0": 0.75, "S1": 0.25}, "weights", -50),
        ({"tonnes": [1000, None]}, {"S0": 0.5, "S1": 0.5}, "coverage", -100),
        ({}, {"S0": 0.5, "S1": 0.5, "S2": -0.2}, "weights", 0),
    ],
)
def test_one_cause_at_a_time(later, weights, part, change):
    first = pd.DataFrame({"tonnes": [1000, 3000], "evic": 10, "date": "2015-01-31"}, ["S0", "S1"])
    scores = pd.concat([first, first.assign(date="2015-06-30", **later)])
    held = {"2015-01-31": {"S0": 0.5, "S1": 0.5}, "2015-06-30": weights}
    fund = market(3, 12, freq="ME")[0].green.replay(
        held, scores, climate=CLIMATE, max_score_age="3M"
    )
    total = fund.carbon_change().loc["total"]
    assert total[PARTS].to_dict() == pytest.approx(dict.fromkeys(PARTS, 0) | {part: change})
    assert [bar.get_height() for bar in fund.plot_carbon_change().patches][-1] == total["end"]


@QUIET
def test_the_paris_aligned_backtest_of_the_manual(data):
    import funds

    returns = gf.read_prices(data / "world_monthly_total_return.csv").green.to_returns()
    scores = [
        gf.read_scores(data / f"world_{name}.csv") for name in ("carbon_2005_2021", "companies")
    ]
    terms = INVESTED | {"objective": "tracking", "index_weights": "market_cap_musd", "window": 60}
    terms |= {"climate": funds.PARIS, "active_group_limits": {"sector": (-0.02, 0.02)}}
    walk = returns.green.backtest(
        scores, **terms, rebalance="YE", start="2007-12-01", score_lag="1Y"
    )
    expected = [251.4, 33.3, -83.6, -76.6, -92.8, 20.3, 0, 52.0]
    assert walk.carbon_change().loc["total"].round(1).tolist() == expected


def test_what_is_missing_is_named():
    returns, scores = market(4, 12, freq="ME")
    fund = returns.green.replay(
        {"2015-03-31": {"S0": 1}}, scores.assign(date="2014-01-01"), column="esg"
    )
    with pytest.raises(gf.InputError, match="Give index_weights"):
        fund.attribution("sector")
    with pytest.raises(gf.InputError, match="No return lies between"):
        fund.attribution("sector", "2030")
    with pytest.raises(gf.InputError, match="climate="):
        fund.carbon_change()
