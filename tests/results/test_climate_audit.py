"""Verdicts and carbon figures, on books small enough to work out by hand."""

import numpy as np
import pandas as pd
import pytest
from texts import file_of

import greenfolio as gf

BUSINESSES = ("weapons", "tobacco", "norms", "harm", "coal", "oil", "gas", "power")
#: Intensities of 20, 10, 400, 45 and 80; the index's is 111.
TABLE = pd.DataFrame(
    {
        "tonnes": [20e3, 10e3, 400e3, 45e3, 80e3],
        "evic": 1000.0,
        "sales": [500, 100, 2000, 900, 400],
        "nace": ["C", "K", "B", "C", "J"],
        "index": 0.2,
    }
    | dict.fromkeys(BUSINESSES, 0.0),
    ["clean", "bank", "mine", "plant", "cloud"],
)
CLIMATE = {
    "standard": "paris-aligned",
    "emissions": "tonnes",
    "scopes": [1, 2, 3],
    "value": "evic",
    "revenue": "sales",
    "high_impact": "nace",
    "base_date": "2020-12-31",
    "base_intensity": 100,
    "base_value": 1000,
    "date": "2021-12-31",
    "exclusions": {name: name for name in BUSINESSES},
}
SOUND = {"clean": 0.4, "plant": 0.3, "bank": 0.3}


def audit(book=SOUND, table=TABLE, index="index", **climate):
    return gf.audit(book, table, index_weights=index, climate=CLIMATE | climate)


def assert_breaks_just(found, rule):
    assert found.breaches.index.tolist() == [f"climate article {rule}"]
    assert found.climate.query("verdict != 'met'").index.tolist() == found.breaches.index.tolist()


def test_break_each_rule_in_turn():
    assert audit().breaches.empty
    assert set(audit().climate["verdict"]) == {"met"}
    assert_breaks_just(audit(SOUND | {"bank": 0.2, "mine": 0.1}), "11: intensity")
    assert_breaks_just(audit(SOUND | {"clean": 0.2, "bank": 0.5}), "3: high impact")
    assert_breaks_just(audit(base_intensity=26), "7: path")
    for business, least in zip(BUSINESSES, (1e-6, 1, 1, 1, 0.01, 0.1, 0.5, 0.5), strict=True):
        table = TABLE.assign(**{business: [least, 0, 0, 0, 0]})
        assert_breaks_just(audit(table=table), f"12: {business}")
        if business in BUSINESSES[4:]:
            assert audit(table=table.replace(least, 0.99 * least)).breaches.empty
            assert audit(table=table, standard="climate-transition").breaches.empty
        else:
            assert_breaks_just(audit(table=table, standard="climate-transition"), f"10: {business}")
    heavy = SOUND | {"bank": 0.15, "mine": 0.15}
    assert_breaks_just(audit(heavy, standard="climate-transition"), "9: intensity")


def test_the_usual_figures():
    found = gf.audit({"clean": 6e6, "mine": 4e6}, TABLE, index_weights="index", climate=CLIMATE)
    financed = 6 / 1000 * 20e3 + 4 / 1000 * 400e3
    assert found.summary["financed_emissions"] == pytest.approx(financed)
    assert found.summary["carbon_footprint"] == pytest.approx(financed / 10)
    assert found.summary["waci"] == pytest.approx(0.6 * 20e3 / 500 + 0.4 * 400e3 / 2000)
    read = gf.read_holdings(file_of("ticker,value\nclean,6000000\nmine,4000000"))
    assert audit(read).summary["financed_emissions"] == pytest.approx(financed)
    weights = {"clean": 0.6, "mine": 0.4}
    assert np.isnan(audit(weights).summary["financed_emissions"])
    given = gf.audit(weights, TABLE, climate=CLIMATE, capital=1e7)
    assert given.summary["financed_emissions"] == pytest.approx(financed)


def test_neither_shorts_nor_cash_lower_anything():
    keys = ["intensity", "carbon_footprint", "waci"]
    assert audit(SOUND | {"mine": -0.5}).summary[keys].equals(audit().summary[keys])
    diluted = audit({"mine": 0.1})
    assert diluted.summary["intensity"] == pytest.approx(400)
    assert "climate article 11: intensity" in diluted.breaches.index


def test_allocation_and_selection():
    found = audit()
    allocation = {"C": 0.3 * (32.5 - 111), "K": 0.1 * (10 - 111), "B": -0.2 * (400 - 111)}
    allocation["J"] = -0.2 * (80 - 111)
    assert found.attribution["allocation"].to_dict() == pytest.approx(allocation)
    assert found.summary["from_selection"] == pytest.approx(0.4 * 20 + 0.3 * 45 - 0.7 * 32.5)
    assert found.summary[["from_allocation", "from_selection"]].sum() == pytest.approx(24.5 - 111)


def test_what_the_data_cannot_show_is_not_checked():
    patchy = TABLE.copy()
    patchy.loc["plant", ["tonnes", "nace", "coal"]] = None
    with pytest.warns(gf.DataWarning, match="plant have no"):
        found = audit(table=patchy)
    assert found.breaches.empty
    assert (
        found.climate.query("verdict == 'not checked'")["note"].tolist()
        == ["no data for plant"] * 4
    )
    assert found.summary["carbon_coverage"] == pytest.approx(0.7)
    assert found.summary["carbon_footprint"] == pytest.approx(11 / 0.7)
    assert "4 of the climate rules were not checked" in repr(found)
    assert audit(index=None).climate["verdict"].iloc[[0, 2]].tolist() == ["not checked"] * 2
    with pytest.warns(gf.DataWarning, match="Nothing tells today's date"):
        assert audit(date=None).climate["verdict"].iloc[1] == "not checked"


def test_the_rating_that_providers_publish():
    with pytest.warns(gf.DataWarning, match="of the book is rated"):
        found = gf.audit({"A": 0.6, "B": 0.2, "C": -0.3, "X": 0.4}, {"A": 0.9, "B": 0.5, "C": 0.1})
    assert found.summary["fund_rating"] == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("columns", "verdict"),
    [
        (["scope1", "scope2", "scope3"], "met"),
        (["Scope 1+2", "scope_3_2021"], "met"),
        (["ghg_s123"], "met"),
        (["CO2 scopes 1-3"], "met"),
        (["direct", "energy", "chain"], "met"),
        (["scope1", "scope2"], "not checked"),
        (["scope1", "scope2_market", "scope2_location"], "not checked"),
        (["scope_1_and_2_2023"], "not checked"),
        (["emissions 2013"], "not checked"),
    ],
)
def test_the_cut_needs_all_three_scopes(columns, verdict):
    table = TABLE.assign(**dict.fromkeys(columns, TABLE["tonnes"] / len(columns)))
    for book, expected in ((SOUND, verdict), ({"mine": 1}, "breached")):
        found = audit(book, table, emissions=columns, scopes=None).climate
        assert found["verdict"]["climate article 11: intensity"] == expected


def test_stated_scopes_count():
    assert "cover only scope 1 and 2" in audit(scopes=[1, 2]).climate["note"].iloc[0]
    with pytest.raises(gf.InputError, match="a list of scopes"):
        audit(scopes=[1, 4])


def test_the_path_is_not_met_without_the_growth_of_the_indexs_values():
    assert audit(index=None).climate.loc["climate article 7: path", "verdict"] == "not checked"
    with pytest.warns(gf.DataWarning, match="would count as a carbon cut"):
        found = audit(base_value=None).climate
    assert found.loc["climate article 7: path", "verdict"] == "not checked"


def test_borrowing_does_not_meet_the_high_impact_share():
    found = audit({"clean": 0.6, "bank": 1.4}).breaches.loc["climate article 3: high impact"]
    assert found[["limit", "value"]].tolist() == pytest.approx([0.6, 0.3])


def test_a_screen_may_say_pass_or_fail():
    table = TABLE.assign(norms=["Pass", "FAIL", "fail", "pass", "Pass"])
    assert audit(table=table).breaches["assets"].to_dict() == {"climate article 12: norms": "bank"}
