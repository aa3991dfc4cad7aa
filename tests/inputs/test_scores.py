import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, market
from pandas.testing import assert_series_equal

import greenfolio as gf

RETURNS, TABLE = market(8)
ESG = TABLE["esg"]
TERMS = {**INVESTED, "max_weight": 0.3, "benchmark": 0.5, "demand": 0.65}
EXPECTED = RETURNS.green.optimize(ESG, **TERMS)["weight"]
OLD = (1 - TABLE[["esg"]]).assign(date="2015-01-01")
DATED = pd.concat([TABLE[["esg"]].assign(date="2016-01-01"), OLD]).rename_axis("ticker")


@pytest.mark.parametrize(
    "scores",
    [
        ESG.to_dict(),
        ESG[::-1],
        ESG.astype(str),
        TABLE,
        TABLE.rename_axis("Symbol").reset_index(),
        TABLE.rename_axis("whatever").reset_index(),
        pd.concat([TABLE, TABLE.head(2)]),
        ESG.rename(lambda ticker: f" {ticker.lower()}\xa0"),
        DATED,
        DATED.reset_index().set_index(["date", "ticker"])["esg"],
        DATED.reset_index()
        .astype({"date": "datetime64[ns]"})
        .pivot(index="date", columns="ticker", values="esg"),
    ],
)
def test_every_shape_of_scores_gives_the_same_weights(scores):
    assert_series_equal(RETURNS.green.optimize(scores, **TERMS)["weight"], EXPECTED)


def test_a_long_table_carries_its_own_scores():
    long = (
        RETURNS.rename_axis("date")
        .reset_index()
        .melt("date", var_name="ticker", value_name="return")
    )
    long = long.join(TABLE, on="ticker")
    assert_series_equal(long.green.optimize("esg", **TERMS)["weight"], EXPECTED)
    assert_series_equal(
        long.set_index(["date", "ticker"]).green.optimize("esg", **TERMS)["weight"], EXPECTED
    )


def test_share_classes_match_and_keep_the_spelling_of_the_returns():
    returns = RETURNS.iloc[:, :3].set_axis(["BRK-B", "bf.b", "RDS/A"], axis=1)
    table = returns.green.optimize({"BRK.B": 0.9, "BF/B": 0.8, "rds-a": 0.1}, **INVESTED)
    assert table["score"].iloc[:3].to_dict() == {"BRK-B": 0.9, "bf.b": 0.8, "RDS/A": 0.1}
    assert table.columns.tolist() == ["weight", "score", "adjusted", "class", "note"]
    assert table.index[-1] == "(cash)"


@pytest.mark.parametrize(
    ("scale", "scores", "benchmark", "adjusted"),
    [
        ("sustainalytics", [10, 20, 35], 20, [0.1, 0, -0.15]),
        ("percent", [10, 20, 35], 20, [-0.1, 0, 0.15]),
        ((5, 1), [1, 2, 5], 2, [0.25, 0, -0.75]),
        ("msci", ["AAA", "bbb", "CCC"], "BBB", [3 / 7, 0, -3 / 7]),
        ("msci", [8, 4.4, 1], "BBB", [0.8 - 3 / 7, 0.44 - 3 / 7, 0.1 - 3 / 7]),
        ("lseg", ["A+", "B-", "D-"], "B-", [5 / 12, 0, -6 / 12]),
        ("rank", [1000, 7, -3], "median", [0.5, 0, -0.5]),
        ("rank", [1000, 70, 3], 0.25, [0.75, 0.25, -0.25]),
        ("reverse-rank", [1, 2, 300], 2, [0.5, 0, -0.5]),
        (None, [0.1, 0.2, 0.9], "mean", [-0.3, -0.2, 0.5]),
        ("sustainalytics", [10, 20, 30], "q75", [0.05, -0.05, -0.15]),
    ],
)
def test_scales(scale, scores, benchmark, adjusted):
    screened = gf.screen(dict(zip("ABC", scores, strict=True)), scale=scale, benchmark=benchmark)
    assert screened["adjusted"].tolist() == pytest.approx(adjusted)
    assert screened["score"].tolist() == scores


def test_a_score_equal_to_the_benchmark_is_green_to_the_last_bit():
    for score in np.arange(0.1, 99, 0.7):
        scores = {"A": score * 3 / 3 + 1e-14, "B": 0.0}
        assert (
            gf.screen(scores, scale="sustainalytics", benchmark=score).loc["A", "class"] == "green"
        )
    single = pd.Series({"A": 0.7, "B": 0.9}, dtype="float32")
    assert gf.screen(single, benchmark=0.7).loc["A", "class"] == "green"


def test_an_unrated_asset_is_listed_and_not_held():
    with pytest.warns(gf.DataWarning, match="unrated.*S0, S5"):
        table = RETURNS.green.optimize(ESG.drop("S0").mask(lambda s: s.index == "S5"), **INVESTED)
    assert table.loc[["S0", "S5"], ["weight", "class"]].to_numpy().tolist() == [[0, "unrated"]] * 2


def test_dated_levels_and_rates_are_read_on_the_last_date_of_the_returns():
    def dated(value):
        return pd.Series(
            [0.1, value, 0.9], pd.to_datetime(["2010-01-01", "2015-06-01", "2030-01-01"])
        )

    terms = {"demand": 0.65, "benchmark": 0.5, "risk_free": 0.04}
    fixed = RETURNS.green.solve(ESG, max_leverage=2, **terms)
    moving = RETURNS.green.solve(ESG, max_leverage=2, **{k: dated(v) for k, v in terms.items()})
    assert_series_equal(moving.summary, fixed.summary)


@pytest.mark.parametrize(
    ("scores", "scale", "doubt"),
    [
        (pd.Series(np.linspace(10, 40, 12), name="esg_risk"), "percent", "sounds like a risk"),
        (pd.Series(np.linspace(0.1, 0.9, 12)), "percent", "within"),
        (pd.Series(np.linspace(45, 86, 12)), "sustainalytics", "higher is better"),
    ],
)
def test_a_scale_that_seems_wrong_is_doubted(scores, scale, doubt):
    with pytest.warns(gf.DataWarning, match=doubt):
        gf.screen(scores, scale=scale)


def test_scores_in_a_corner_of_their_scale_are_doubted():
    with pytest.warns(gf.DataWarning, match="from 2 to 9, only a corner"):
        gf.screen(dict(zip("ABCDEFGH", range(2, 10), strict=True)), scale="sustainalytics")


@pytest.mark.parametrize(
    ("scale", "bands"),
    [
        ("lseg", {0: "D-", 25: "D+", 25.01: "C-", 50: "C+", 75: "B+", 75.01: "A-", 100: "A+"}),
        ("iss", {1: "D-", 1.74: "D+", 1.75: "C-", 2.5: "B-", 4: "A+"}),
    ],
)
def test_the_edges_of_grades(scale, bands):
    screened = gf.screen({f"S{score}": score for score in bands}, scale=scale, benchmark="C-")
    assert screened["band"].tolist() == list(bands.values())
    assert screened["class"].eq("brown").tolist() == [band[0] == "D" for band in bands.values()]


@pytest.mark.parametrize(("scale", "best"), [("S&P Global", 100), ("bloomberg", 10), ("ftse", 5)])
def test_providers_ranges(scale, best):
    assert gf.screen({"A": best}, scale=scale, benchmark=0)["adjusted"].tolist() == [1]
    with pytest.raises(gf.InputError, match="outside the scale"):
        gf.screen({"A": best + 0.1}, scale=scale)


def test_cdp_does_not_score_a_company_that_did_not_answer():
    screened = gf.screen({"X": "A", "Y": "C-", "Z": "F"}, scale="cdp", benchmark="B")
    assert screened["class"].tolist() == ["green", "brown", "unrated"]
