"""The adverse impacts of government bonds, against PCAF's example and sums by hand."""

import json

import pandas as pd
import pytest

import greenfolio as gf

NATIONAL = ["national_emissions", "gdp", "ppp_gdp", "social_violations"]
SCORES = (
    pd.DataFrame(
        {
            "A": ["equity", None, 5000, 100, None, None, None, None],
            "N1": ["government bond", "North", 9000, 1, 4e7, 2e5, 4e5, True],
            "N2": ["government bond", "North", None, None, 4e7, 2e5, 4e5, True],
            "S1": ["government bond", "South", None, None, 3e7, 1e5, 1e5, False],
            "CALL": ["cash", None, None, None, None, None, None, None],
        },
        ["asset_class", "issuer", "scope1", "evic", *NATIONAL],
    )
    .T.assign(esg=0.8)
    .infer_objects()
)
HELD = {"A": 0.4, "N1": 0.1, "N2": 0.2, "S1": 0.2, "CALL": 0.1}
FINANCED = "Financed emissions of governments"
#: Indicator 15, both forms of 16, and the financed emissions, in a fund of 100 million.
EXPECTED = [0.3 * 200 + 0.2 * 300, 1, 0.5, 30 * 100 + 20 * 300]


def impacts(held=HELD, scores=SCORES, capital=100e6):
    return gf.audit(held, scores, column="esg", capital=capital).adverse_impacts()


def test_governments_are_apart_from_companies():
    table = impacts()
    assert table.loc["1. Scope 1 GHG emissions", ["value", "coverage"]].tolist() == [2000, 1]
    assert table["value"].iloc[-4:].tolist() == pytest.approx(EXPECTED)
    assert table["coverage"].iloc[-4:].tolist() == [1] * 4


def test_stocks_alone_get_no_rows_for_governments():
    assert impacts({"A": 1.0}).index[-1] == "14. Controversial weapons"


def test_countries_are_not_counted_without_their_names():
    row = impacts(scores=SCORES.drop(columns="issuer")).iloc[-3]
    assert pd.isna(row["value"])
    assert "issuer or country" in row["note"]


def test_gdp_in_plain_units_gets_a_warning():
    with pytest.warns(UserWarning, match="GDP in millions"):
        impacts(scores=SCORES.assign(gdp=SCORES["gdp"] * 1e6))


def test_a_year_of_a_replay():
    days = pd.bdate_range("2021-12-01", "2023-01-05")
    returns = pd.DataFrame({name: [1e-9, -1e-9] * 143 + [0] for name in HELD}, days)
    weights = pd.DataFrame([HELD], pd.to_datetime(["2021-12-31"]))
    scores = SCORES.assign(date=pd.Timestamp("2021-12-01"))
    table = returns.green.replay(weights, scores, column="esg").adverse_impacts(2022, 100e6)
    assert table["value"].iloc[-4:].tolist() == pytest.approx(EXPECTED)


def test_pcafs_governments(data):
    book = json.loads((data / "textbook" / "pcaf_2022.json").read_text())["table_5_20_sovereigns"]
    columns = {"national_emissions": book["tonnes"], "ppp_gdp": book["ppp_gdp_musd"]}
    scores = pd.DataFrame(columns, book["country"]).assign(asset_class="government bond", esg=0.8)
    for country, expected in zip(book["country"], book["expected_by_ppp_gdp"], strict=True):
        table = impacts({country: 1.0}, scores, book["exposure_musd"] * 1e6)
        assert round(table.loc[FINANCED, "value"]) == expected
