"""A column's unit reaches every rule and figure that uses it, for as long as its values stand."""

import datetime as dt
from pathlib import Path

import pandas as pd
import pytest
from command import main
from texts import CASES, file_of

import greenfolio as gf

SHARES = "ticker,esg,green,coal,pay_gap\nAAA,0.7,5%,0.5%,0.9%\nBBB,0.6,2%,0%,0.5%\n"
MONEY = "ticker,esg,scope1,scope2,scope3,evic,revenue\nAAA,0.7,5e5,2e5,3e5,10000,5000000\n"
HALVES = {"AAA": 0.5, "BBB": 0.5}
CLIMATE = {
    "standard": "paris-aligned",
    "emissions": ["scope1", "scope2", "scope3"],
    "value": "evic",
    "revenue": "revenue",
}


def read(text, **options):
    return gf.read_scores(file_of(text), **options)


def verdict(scores, rule, **terms):
    return gf.audit(HALVES, scores, column="esg", **terms).verdicts.verdict[rule]


def coal(scores):
    return verdict(scores, "exclusions: coal", exclusions={"coal": "coal"})


def test_the_numbers_stay_as_written_unless_units_are_given():
    assert read(SHARES)["green"].tolist() == [5, 2]
    assert read(SHARES, units={"green": "percent"})["green"].tolist() == [0.05, 0.02]
    percent = read("ticker,esg\nAAA,72%\nBBB,40%")
    assert gf.audit(HALVES, percent, scale="percent").summary["rating"] == pytest.approx(56)


@pytest.mark.parametrize(
    "change",
    [
        lambda s: s,
        lambda s: s.iloc[::-1].reset_index(),
        lambda s: s.assign(coal=s["coal"] / 100),
        lambda s: s.fillna(0).assign(other=1),
        lambda s: [s[["esg"]], s[["coal"]]],
        lambda s: s.rename(columns={"coal": "x"}).rename(columns={"x": "Coal"}),
    ],
)
def test_half_a_percent_of_coal_is_below_the_threshold(change):
    assert coal(change(read(SHARES))) == "met"
    assert coal(change(read(SHARES.replace("0.5%,0.9%", "1.5%,0.9%")))) == "breached"


def test_a_mark_survives_a_filter_and_parquet(tmp_path):
    more = read(SHARES + "CCC,0.1,0%,80%,9%")
    assert coal(more.iloc[:2]) == "met"
    more.to_parquet(tmp_path / "s.parquet")
    assert coal(gf.read_scores(tmp_path / "s.parquet")) == "met"


def test_disclosures_take_the_fraction():
    impacts = gf.audit(HALVES, read(SHARES), column="esg", capital=1e6).adverse_impacts()
    assert impacts.value["12. Unadjusted gender pay gap"] == pytest.approx(0.007)


@pytest.mark.parametrize("keyword", ["metric_limits", "exposure_limits"])
def test_a_limit_with_two_readings_is_met_only_if_it_holds_under_both(keyword):
    def least(limit):
        return verdict(read(SHARES), f"{keyword}[green] min", **{keyword: {"green": (limit, None)}})

    assert [least(x) for x in (3, 4, "3%", "30%", "0.3%")] == ["met", "breached"] * 2 + ["met"]
    with pytest.warns(gf.DataWarning, match=r"units=\{'green': 'percent'\}"):
        assert [least(0.3), least(0.03)] == ["not checked", "met"]


def test_a_solve_keeps_a_percentage_in_any_unit():
    mean, covariance = pd.Series([0.02, 0.08], [*HALVES]), pd.DataFrame(0.0, [*HALVES], [*HALVES])
    covariance.iloc[0, 0] = covariance.iloc[1, 1] = 0.04
    rules = {"benchmark": 0.5, "long_only": True, "fully_invested": True, "column": "esg"}
    in_points = SHARES.replace("5%,0.5%", "500 bp,0.5%").replace("2%,0%", "200 bp,0%")
    for scores in (read(SHARES), read(SHARES, units={"green": "percent"}), read(in_points)):
        fund = gf.solve(mean, covariance, scores, metric_limits={"green": ("4%", None)}, **rules)
        assert fund.weights["AAA"] == pytest.approx(2 / 3)


def test_the_flag_means_percent_and_is_saved_so(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "esg.csv").write_text(SHARES)
    (tmp_path / "bare.csv").write_text(SHARES.replace("%", ""))
    (tmp_path / "h.csv").write_text("ticker,weight\nAAA,0.5\nBBB,0.5")
    limit = "--column esg --metric-limits green=30%:"
    assert main(f"audit h.csv esg.csv {limit} --save-mandate m.toml".split()) == 1
    assert main("audit h.csv esg.csv --mandate m.toml".split()) == 1
    assert main(f"audit h.csv bare.csv {limit} --scores-units green=percent".split()) == 1
    capsys.readouterr()
    assert main(f"audit h.csv bare.csv {limit}".split()) == 0
    assert "min was not checked" in capsys.readouterr().out


def test_a_cell_without_its_sign_makes_the_column_unusable():
    with pytest.warns(gf.DataWarning, match="no % sign"):
        scores = read(SHARES.replace("0%", "0.3"))
    with pytest.raises(gf.InputError, match=r"0\.3"):
        coal(scores)


def waci(scores, **terms):
    climate = CLIMATE | {"revenue": scores.columns[-1], "value": scores.columns[-2]}
    checked = gf.audit({"AAA": 1}, scores, index_weights={"AAA": 1}, climate=climate, **terms)
    return checked.summary.get("waci", float("nan"))


def test_revenue_in_thousands():
    with pytest.warns(gf.DataWarning, match=r"500 times.*units=\{'revenue': 'thousands'\}"):
        waci(read(MONEY))
    assert waci(read(MONEY, units={"revenue": "thousands"})) == pytest.approx(200)
    assert waci(read(MONEY.replace("revenue", "Revenue (thousands)"))) == pytest.approx(200)


def test_stated_currencies_are_converted():
    rates = {"currency": "EUR", "exchange_rates": {"EUR": 1, "USD": 1.25}}
    scores = read(MONEY, units={"revenue": "USD thousands", "evic": "EUR millions"})
    assert waci(scores, **rates) == pytest.approx(1e6 / 4000)
    with pytest.warns(gf.DataWarning, match="'revenue' is in USD, and 'evic' in EUR"):
        assert pd.isna(waci(scores))
    with pytest.raises(gf.InputError, match="exchange_rates="):
        gf.audit({"AAA": 1}, scores, column="esg", capital=1e8).adverse_impacts()
    with pytest.warns(gf.DataWarning, match=r"'evic' names no currency.*units="):
        waci(read(MONEY, units={"revenue": "USD thousands"}), **rates)


@pytest.mark.parametrize(
    ("text", "units", "message"),
    [
        (SHARES, {"gren": "percent"}, "Did you mean 'green'"),
        (SHARES, {"green": "per mille"}, "must be 'percent'"),
        (SHARES, {"green": "fraction"}, "is written in percent"),
        (MONEY, {"evic": "USD"}, "'USD millions'"),
    ],
)
def test_units_that_cannot_be_meant(text, units, message):
    with pytest.raises(gf.InputError, match=message):
        read(text, units=units)


def test_no_reading_depends_on_the_clock():
    tomorrow = dt.date.today() + dt.timedelta(1)
    scores = read(f"ticker,esg,Stand\nAAA,0.9,{tomorrow}\nBBB,0.5,{tomorrow - dt.timedelta(400)}")
    earlier = gf.screen(scores, as_of=tomorrow - dt.timedelta(300))
    assert earlier["class"].tolist() == ["unrated", "green"]


def test_a_filler_among_the_dates_refuses_no_file():
    with pytest.warns(gf.DataWarning, match="'0' in row 4"):
        scores = gf.read_scores(CASES / "zero_as_missing_date.csv")
    assert scores["last_score_update_date"].isna().tolist() == [False, False, True, False, False]
    with pytest.warns(gf.DataWarning, match="cannot be used"):
        graded = read("ticker,grade,staff\nAAA,AA,120\nBBB,B,many\nCCC,A,70")
    assert gf.screen(graded, column="grade", scale="msci")["class"].iloc[1] == "brown"


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Scope 1 (kt),EVIC (EUR m)", "500,2000"),
        ("GHG (thousand metric tons),EVIC (EUR m)", "500,2000"),
        ("THG (Tsd. t),EVIC (EUR m)", "500,2000"),
        ("GHG (th. tonnes),EVIC (EUR m)", "500,2000"),
        ("GHG (Gg),EVIC (EUR m)", "500,2000"),
        ("THG (Mio. t),EVIC (EUR m)", "0.5,2000"),
        ("Scope 1 (MtCO2e),EVIC (EUR m)", "0.5,2000"),
        ("Scope 1 (mt),EVIC (TEUR)", "500000,2000000"),
    ],
)
def test_multiples_in_the_names_of_emissions_and_values(header, cells):
    scores = read(f"ticker,esg,{header}\nAAA,.7,{cells}\nBBB,.6,{cells}")
    columns = dict(zip(["scope1", "value"], header.split(","), strict=True))
    impacts = gf.audit(HALVES, scores, column="esg", capital=1e8).adverse_impacts(columns)
    assert impacts.value.iloc[0] == pytest.approx(100 / 2000 * 500_000)


def test_a_lost_mark_does_not_turn_a_breach_into_met():
    unmarked = read(SHARES.replace("5%,0.5%", "26%,0.5%").replace("%", ""))
    for limit in (0.3, "30%"):
        with pytest.warns(gf.DataWarning, match="may be in percent"):
            least = {"green": (limit, None)}
            assert verdict(unmarked, "metric_limits[green] min", metric_limits=least) != "met"


def test_a_stored_percentage_keeps_its_sign():
    stored = Path(__file__).parents[1] / "stored" / "mandate-v1-percentage.toml"
    found = gf.audit(HALVES, read(SHARES), gf.Mandate.from_toml(stored)).verdicts
    assert found.loc["metric_limits[green] min", ["verdict", "limit"]].tolist() == ["breached", 30]


def test_yes_for_compliance_is_not_taken_for_a_breach():
    def norms(name, cells):
        scores = read("ticker,esg,{}\nAAA,0.7,{}\nBBB,0.6,{}".format(name, *cells))
        found = gf.audit({"AAA": 1.0}, scores, column="esg", exclusions={"norms": name})
        return found.verdicts.verdict["exclusions: norms"]

    for name in ("UNGC compliant", "ungc_compliance", "isUNGCCompliant"):
        with pytest.raises(gf.InputError, match="Pass and Fail"):
            norms(name, ["No", "Yes"])
    assert norms("UNGC compliance", ["Fail", "Pass"]) == "breached"
    assert norms("UNGC non-compliant", ["Yes", "No"]) == "breached"
