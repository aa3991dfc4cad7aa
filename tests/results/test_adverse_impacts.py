"""SFDR's indicators, against PCAF's example and sums worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import greenfolio as gf

#: The scopes are those of PCAF, Financed Emissions (2022), table 5-5. The rest is invented.
COMPANIES = pd.DataFrame(
    {
        "esg": 0.5,
        "scope1": [1000, 20_000, 5000],
        "scope2": [100, 5000, 0],
        "scope3": [5000, 30_000, 10_000],
        "evic": [100, 120, 250],
        "revenue": [50, 100, 30],
        "nace": ["35.11", "20.14", "64.19"],
        "fossil_fuel": [True, False, None],
        "non_renewable_consumption": [0.9, 0.5, 0.2],
        "non_renewable_production": [0.6, None, None],
        "energy_gwh": [200, 50, 3],
        "harms_biodiversity": ["no", "yes", "no"],
        "emissions_to_water": [40, 8, 0],
        "hazardous_waste": [None, 600, 5],
        "norms": [False, False, True],
        "no_compliance": [True, False, True],
        "pay_gap": [0.1, -0.02, 0.2],
        "board_diversity": [0.3, 0.4, 0.5],
        "weapons": False,
    },
    list("ABC"),
)
#: Stakes of 10%, 25% and 20%, in a fund of 100 million.
HOLDINGS = {"A": 10e6, "B": 30e6, "C": 50e6, "(cash)": 10e6}


def impacts(companies=COMPANIES, holdings=HOLDINGS, columns=None, **terms):
    return gf.audit(holdings, companies, column="esg", **terms).adverse_impacts(columns)


def test_pcafs_example_and_every_other_indicator():
    sections = {"C": 0.3 * 50 / 100, "D": 0.1 * 200 / 50}
    expected = [
        *(6100, 1260, 10_000, 17_360),
        173.6,
        0.1 * 6100 / 50 + 0.3 * 55_000 / 100 + 0.5 * 15_000 / 30,
        0.1,
        *(0.09 + 0.15 + 0.1, 0.06),
        *(sections.get(letter, 0) for letter in "ABCDEFGHL"),
        0.3,
        (0.1 * 40 + 0.25 * 8) / 100,
        (0.25 * 600 + 0.2 * 5) / 100,
        *(0.5, 0.6),
        *(0.01 - 0.006 + 0.1, 0.03 + 0.12 + 0.25),
        0,
    ]
    table = impacts()
    np.testing.assert_allclose(table["value"], expected)
    assert {int(name.partition(".")[0]) for name in table.index} == set(range(1, 15))
    partial = table["coverage"][table["coverage"] < 1]
    np.testing.assert_allclose(partial, [4 / 9, 1 / 9, 8 / 9])


def test_each_scope_stands_alone_and_nothing_is_scaled_up():
    table = impacts(COMPANIES.assign(scope3=[5000, None, 10_000])).iloc[:5]
    np.testing.assert_allclose(table["value"], [6100, 1260, 2500, 9860, 98.6])
    np.testing.assert_allclose(table["coverage"], [1, 1, 2 / 3, 2 / 3, 2 / 3])


def test_an_indicator_without_its_data_is_listed_as_not_available():
    table = impacts(COMPANIES[["esg", "scope1", "scope2", "evic"]])
    assert table["value"].dropna().tolist() == pytest.approx([6100, 1260])
    assert table["note"].iloc[2:].str.startswith("not available").all()
    assert "capital=" in impacts(holdings={"A": 1})["note"].iloc[0]
    assert impacts(holdings={"A": 1}, capital=1e7)["value"].iloc[0] == pytest.approx(100)


def test_a_short_lowers_nothing():
    long, short = ({"A": 0.5, "B": 0.3} | more for more in ({}, {"C": -0.4}))
    pd.testing.assert_frame_equal(*(impacts(holdings=x, capital=1e7) for x in (long, short)))


@pytest.mark.filterwarnings("ignore:.*names no currency")
def test_columns_are_named_by_the_user_or_the_mandate_and_converted():
    renamed = COMPANIES.rename(
        columns={"scope1": "Scope 1 (t)", "evic": "EV (USD)", "pay_gap": "gap"}
    )
    renamed["EV (USD)"] *= 2
    money = {"currency": "EUR", "exchange_rates": {"EUR": 1, "USD": 2}}
    climate = {
        "standard": "paris-aligned",
        "emissions": ["Scope 1 (t)", "scope2"],
        "value": "EV (USD)",
    }
    for table in (
        impacts(
            renamed,
            columns={"scope1": "Scope 1 (t)", "value": "EV (USD)", "pay_gap": "gap"},
            **money,
        ),
        impacts(renamed, columns={"pay_gap": "gap"}, climate=climate, **money),
    ):
        np.testing.assert_allclose(table["value"], impacts()["value"])
        assert table["unit"].iloc[4] == "tCO2e per million EUR invested"
    with pytest.warns(gf.DataWarning, match="per million USD, where SFDR asks for euros"):
        impacts(renamed, columns={"value": "EV (USD)"})


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"companies": COMPANIES.assign(board_diversity=30)}, "divide it by 100"),
        ({"capital": 1e10}, "times the whole"),
        ({"columns": {"scope_1": "scope1"}}, "Did you mean 'scope1'"),
        ({"columns": {"water": "H2O"}}, "'H2O', which the scores lack"),
    ],
)
def test_figures_that_cannot_be_right_are_refused(terms, message):
    with pytest.raises(gf.InputError, match=message):
        impacts(**terms)


MONTHS = pd.date_range("2020-01-31", periods=12, freq="ME")
DATED = pd.concat(
    [COMPANIES.assign(date="2018-12-31", scope1=1), COMPANIES.assign(date="2020-12-31")]
)


def test_a_year_is_the_mean_of_its_four_quarter_ends():
    still = pd.DataFrame(
        np.resize([[0.1], [1 / 1.1 - 1], [0]], (12, 1)).repeat(3, 1), MONTHS, list("ABC")
    )
    held = {"2019-12-31": {"A": 0.1, "B": 0.3}, "2020-09-30": {"C": 0.5}}
    fund = still.green.replay(held, DATED, column="esg", score_lag="6M")
    capital = pd.Series([1e8, 2e8, 1e8, 1e8], MONTHS[2::3])
    quarters = [
        impacts(holdings=x, capital=size)["value"]
        for x, size in zip(np.repeat(list(held.values()), 2), capital, strict=True)
    ]
    expected = pd.concat(quarters, axis=1).fillna(0).mean(axis=1)
    np.testing.assert_allclose(fund.adverse_impacts(2020, capital)["value"], expected)
    with pytest.raises(gf.InputError, match="no close at 2019-03-31"):
        fund.adverse_impacts(2019, 1e8)
    with pytest.raises(gf.InputError, match="no value for 2020-03-31"):
        fund.adverse_impacts(2020, capital[1:])


def test_a_move_of_the_market_changes_no_stake():
    returns = pd.DataFrame(np.random.default_rng(0).normal(0.02, 0.1, (12, 3)), MONTHS, list("ABC"))
    opening = pd.Series(HOLDINGS).iloc[:3] / (1 + returns).prod()
    fund = returns.green.replay({"2019-12-31": opening / opening.sum()}, DATED, column="esg")
    np.testing.assert_allclose(fund.adverse_impacts(2020, 90e6)["value"][:3], [6100, 1260, 10_000])


def test_yen_are_not_taken_for_the_companies_euros():
    held = pd.DataFrame({"value": [1e9, 2e9], "currency": "JPY"}, list("AB"))
    with pytest.warns(gf.DataWarning, match="holdings are in JPY and the companies' values in EUR"):
        assert np.isnan(impacts(COMPANIES.assign(currency="EUR"), held)["value"].iloc[0])


def test_doubtful_units_and_old_data_are_warned_of():
    with pytest.warns(gf.DataWarning, match="not in millions"):
        impacts(capital=50)
    with pytest.warns(gf.DataWarning, match="same unit"):
        impacts(COMPANIES.assign(revenue=5e7))
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.1, (12, 3)), MONTHS, list("ABC"))
    fund = returns.green.replay({"2019-12-31": {"A": 1}}, DATED.head(3), column="esg")
    with pytest.warns(gf.DataWarning, match="values of 2018-12-31"):
        fund.adverse_impacts("2020", 1e6)
    assert "with data it is 44.4%" in impacts()["note"]["13. Board gender diversity"]
