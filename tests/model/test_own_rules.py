"""The rules that users write, through files, backtests, orders, reports and the command line."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command import main
from markets import INVESTED, market

import greenfolio as gf

ROOT = Path(__file__).parents[2]
RETURNS, SCORES = market(24, 800, 3)
SCORES = SCORES.assign(size=np.linspace(100, 900, 24), tonnes=lambda x: x["carbon"] * x["size"])
INDEX = SCORES["size"] / SCORES["size"].sum()
DATED = SCORES.assign(date="2014-01-01")
TRACKER = INVESTED | {"objective": "tracking", "index_weights": "size", "column": "esg"}
TRACKER |= {"demand": False}
HALF = gf.Limit("carbon", max="0.5 * index", name="half the carbon")
WALK = {"window": 250, "rebalance": "ME"}
STORED = gf.Mandate(
    **TRACKER | {"objective": "distance", "benchmark": "median"},
    exclude_if={"laggards": "rank(esg, sector) < 0.2"},
    limits=[
        HALF,
        gf.Limit(by="sector", min="index - 5%", max="30%", net=True, look_through=False),
        gf.Limit("carbon", per="size", max={"2015-01-01": 0.5, "2017-01-01": "index"}),
    ],
    relax={"half the carbon": 10, "limits[weight]": True},
    drift_buffer="1M",
    climate={"emissions": "tonnes", "value": "size", "estimate": "sector", "rate": 0.1},
)
relaxing = pytest.mark.filterwarnings("ignore:.*relaxed")


def test_a_mandate_file_keeps_every_rule(tmp_path):
    STORED.to_toml(tmp_path / "m.toml")
    for path in (tmp_path / "m.toml", ROOT / "tests/stored/mandate-v1-own-rules.toml"):
        read = gf.Mandate.from_toml(path)
        assert read == STORED and repr(read) == repr(STORED)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "limits nothing"),
        ({"min": 2, "max": 1}, "min above its max"),
        ({"max": "0.5 * indx"}, "Only index"),
        ({"per": "size", "net": True, "max": 1}, "not convex"),
        ({"per": "size", "average": True, "max": 1}, "two denominators"),
        ({"average": True, "by": "asset", "max": 1}, "exclude_if"),
        ({"by": "sector", "max": {"G1": 0.2}}, "a date"),
    ],
)
def test_a_limit_that_cannot_be_meant_is_refused(terms, message):
    with pytest.raises(gf.InputError, match=message):
        gf.Limit("carbon", **terms)


def test_a_denominator_of_0_is_handled_and_a_negative_one_refused():
    scores = SCORES.assign(fossil=SCORES["carbon"].where(SCORES["sector"] == "G1", 0))
    limits = [gf.Limit("size", per="fossil", min=5, max=50, name="x")]
    found = gf.audit({"S0": 1}, scores, column="esg", limits=limits).verdicts["verdict"]
    assert found[["x min", "x max"]].tolist() == ["met", "breached"]
    with pytest.raises(gf.InputError, match="negative for S0"):
        gf.audit({"S0": 1}, scores, column="esg", limits=[gf.Limit(per="fossil - 1", max=1)])


def test_a_keyword_that_lifts_own_rules_names_them():
    mandate = gf.Mandate(**TRACKER, limits=[HALF], exclude_if={"big": "size > 850"})
    with pytest.warns(gf.GreenfolioWarning) as caught:
        RETURNS.green.solve(SCORES, mandate, limits=[gf.Limit(max=1)], exclude_if="size < 150")
    assert ["half the carbon" in str(caught[0].message), "big" in str(caught[1].message)] == [1, 1]


def test_the_diagnosis_and_the_report_use_the_users_names(tmp_path):
    caps = gf.Limit(by="asset", max="1.1 * index", name="<caps>")
    with pytest.raises(gf.InfeasibleError, match=r"half the carbon <= 0.5 \* index") as caught:
        RETURNS.green.solve(SCORES, **TRACKER, limits=[HALF, caps])
    assert "<caps>" in str(caught.value)
    assert RETURNS.green.solve(SCORES, **TRACKER | caught.value.suggestion).kkt_residual < 1e-9
    terms = TRACKER | {"limits": [HALF, caps], "exclude_if": {"tiny firms": "size < 110"}}
    with pytest.warns(gf.GreenfolioWarning, match="relaxed"):
        fund = RETURNS.green.solve(SCORES, **terms, relax={"<caps>": True})
    page = fund.report(tmp_path / "r.html").read_text("utf-8")
    assert all(x in page for x in ("alf the carbon", "&lt;caps&gt;", "tiny firms", "relaxed to"))


def test_a_backtest_follows_dates_and_ranks_without_looking_ahead():
    later = SCORES.assign(date="2017-01-01", esg=1 - SCORES["esg"], carbon=SCORES["carbon"] / 2)
    path = gf.Limit("carbon", max={"2016-06-01": 50, "2017-06-01": 20}, name="path")
    terms = TRACKER | WALK | {"limits": [path], "exclude_if": "rank(esg) <= 0.25"}
    whole = RETURNS.green.backtest(pd.concat([DATED, later]), **terms)
    early = RETURNS[:"2016-12-30"].green.backtest(DATED, **terms)
    pd.testing.assert_frame_equal(whole.weights.loc[early.weights.index], early.weights)
    rows = whole.verdicts.xs("path max", level="rule")
    assert set(rows["verdict"][:"2016-05"]) == {"not checked"}
    assert set(rows["limit"]["2016-06":"2017-05"]) == {50} and set(rows["limit"]["2017-06":]) == {
        20
    }
    assert not whole.weights.loc["2017":, SCORES["esg"].nlargest(6).index].to_numpy().any()
    assert not whole.weights.loc[:"2016", SCORES["esg"].nsmallest(6).index].to_numpy().any()


def test_verdicts_before_are_those_of_the_drifted_weights(tmp_path):
    run = RETURNS.green.backtest(DATED, **TRACKER | WALK, metric_limits={"carbon": (None, 40)})
    first, second = run.weights.index[:2]
    grown = run.weights.iloc[0] * (1 + RETURNS[first:second].iloc[1:]).prod()
    before = run.verdicts_before.xs("metric_limits[carbon] max", level="rule")
    assert before.index.equals(run.weights.index[1:])
    assert before["value"].iloc[0] == pytest.approx(grown @ SCORES["carbon"] / grown.sum())
    told = f"in breach on {(before['value'] > 40).sum()} of {len(before)} dates"
    assert told in run.report(tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize("relative", [False, True])
def test_a_margin_is_three_deviations_of_the_drift(relative):
    covariance, carbon = 252 * RETURNS.cov(), SCORES["carbon"]
    bound = 0.5 * INDEX @ carbon
    limit = gf.Limit("carbon", max="0.5 * index" if relative else bound, name="x")
    plain, buffered = (
        gf.solve(0 * INDEX, covariance, SCORES, **TRACKER, limits=[limit], drift_buffer=buffer)
        for buffer in (None, "91D")
    )
    x = plain.weights * (carbon - plain.weights @ carbon)
    x -= relative * 0.5 * INDEX * (carbon - INDEX @ carbon)
    margin = 3 * np.sqrt(x @ covariance @ x * 91 / 365.25)
    found = buffered.verdicts.loc["x max", ["limit", "value"]].tolist()
    assert found == pytest.approx([bound, bound - margin])


@pytest.mark.parametrize(
    "rule",
    [
        {"demand": "index+20%"},
        {"max_weight": 0.06},
        {"max_active_weight": 0.02, "demand": 0.65},
        {"max_index_multiple": 1.3, "limits": [gf.Limit("carbon", max="0.8 * index")]},
        {"active_group_limits": {"sector": (-0.025, 0.025)}, "limits": [HALF]},
        {"limits": [gf.Limit("carbon", per="size", max="0.6 * index")]},
        {"climate": {"emissions": "tonnes", "value": "size", "cut": 0.3}},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The emissions of")
def test_a_buffer_keeps_each_kind_of_rule_through_the_drift(rule):
    def share_in_breach(buffer):
        run = RETURNS.green.backtest(DATED, **TRACKER | WALK | rule, drift_buffer=buffer)
        return (run.verdicts_before["verdict"] == "breached").groupby("date").any().mean()

    assert share_in_breach(None) > 0.3 and share_in_breach("1M") < 0.1


def test_a_margin_that_cannot_be_had_is_cut_with_a_warning():
    with pytest.warns(gf.GreenfolioWarning, match=r"room for only \d+% of the margins"):
        fund = RETURNS.green.solve(SCORES, **TRACKER, max_weight=0.043, drift_buffer="1Y")
    assert 1 / 24 <= fund.weights.max() < 0.0429


def test_a_narrow_band_does_not_take_the_margins_of_other_rules():
    terms = TRACKER | {"limits": [HALF], "active_group_limits": {"sector": (-1e-4, 1e-4)}}
    with pytest.warns(gf.GreenfolioWarning, match=r"on: limits on sector, against the index\."):
        fund = RETURNS.green.solve(SCORES, **terms, drift_buffer="1M")
    assert fund.weights @ SCORES["carbon"] < 0.49 * INDEX @ SCORES["carbon"]


@relaxing
def test_a_backtest_and_orders_carry_on_with_relaxed_rules():
    terms = TRACKER | {"max_weight": 0.03, "relax": {"max_weight": 0.02}}
    run = RETURNS.green.backtest(DATED, **terms | WALK)
    assert run.relaxed["used"].tolist() == pytest.approx([1 / 24] * len(run.log), abs=1e-6)
    assert (
        set(run.log["status"]) == {"rebalanced"} and run.log["note"].str.contains("Relaxed").all()
    )
    terms |= {"max_weight": 0.05, "limits": [HALF], "relax": {"half the carbon": True}}
    prices = 10 * (1 + RETURNS).cumprod()
    with pytest.warns(gf.DataWarning, match="leave a breach of half the carbon"):
        month = RETURNS.green.rebalance(SCORES, positions={}, prices=prices, cash=1e8, **terms)
    row = month.verdicts.loc["half the carbon max"]
    assert row["verdict"] == "breached" and "relaxed to" in row["note"]
    assert row["value"] == pytest.approx(month.relaxed["used"].iloc[0], rel=1e-4)
    assert month.verdicts["verdict"]["max_weight"] == "met"


PARIS = {"standard": "paris-aligned", "intensity": "carbon", "scopes": [1, 2, 3]}


@relaxing
def test_the_eus_rules_give_way_only_if_they_are_named():
    terms = TRACKER | {"max_weight": 0.05, "climate": PARIS | {"cut": 0.6}}
    for name in ("climate", "climate: own cut"):
        with pytest.raises(gf.InfeasibleError, match="as far as relax allows is not enough"):
            RETURNS.green.solve(SCORES, **terms, relax={name: True})
    order = {"climate: own cut": True, "climate article 11": True}
    fund = RETURNS.green.solve(SCORES, **terms, relax=order)
    least = SCORES["carbon"].nsmallest(20).mean()
    assert fund.relaxed["used"].tolist() == pytest.approx([least] * 2, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "message"), [("half carbon", "Did you mean 'half the"), ("long_only", "no limit")]
)
def test_relax_refuses_what_it_cannot_widen(name, message):
    with pytest.raises(gf.InputError, match=message):
        RETURNS.green.solve(SCORES, **TRACKER, limits=[HALF], relax={name: True})


def test_an_own_rate_binds_and_the_label_is_judged_at_seven_percent():
    climate = PARIS | {"rate": 0.1, "base_date": "2015-06-30", "base_intensity": 30}
    fund = RETURNS.green.solve(SCORES, **TRACKER, climate=climate, as_of="2017-06-30")
    limits = fund.verdicts["limit"][["climate article 7: path", "climate: own path"]]
    assert limits.tolist() == pytest.approx([30 * 0.93**2, 30 * 0.9**2])
    assert fund.summary[["intensity", "target_intensity"]].tolist() == pytest.approx([24.3] * 2)
    with pytest.raises(gf.InputError, match="7% a year"):
        gf.Mandate(climate=PARIS | {"rate": 0.05})


def test_estimated_emissions_are_shown_as_such(tmp_path):
    gappy = SCORES.assign(carbon=SCORES["carbon"].drop(["S0", "S5"]))
    fund = RETURNS.green.solve(gappy, **TRACKER, climate=PARIS | {"estimate": "sector"})
    medians = gappy.groupby("sector")["carbon"].median()
    assert fund.table["intensity"][["S0", "S5"]].tolist() == pytest.approx(medians[:2].tolist())
    assert fund.summary["estimated_share"] == pytest.approx(fund.weights[["S0", "S5"]].sum())
    told = f"estimated for {fund.summary['estimated_share']:.1%} of the fund"
    assert fund.summary["estimated_share"] > 0 and told in fund.climate["note"].iloc[0]
    assert "estimated from their peers" in fund.report(tmp_path / "r.html").read_text("utf-8")
    alone = gf.audit({"S0": 1}, gappy, climate={"intensity": "carbon", "estimate": "sector"})
    assert alone.summary["intensity"] == pytest.approx(medians["G0"])


def test_no_esg_rule_is_in_the_way(tmp_path):
    terms = INVESTED | {"objective": "distance", "index_weights": INDEX, "exclude": ["S3"]}
    fund = RETURNS.green.solve(None, **terms)
    kept = INDEX.mask(INDEX.index == "S3", 0)
    assert fund.weights.tolist() == pytest.approx((kept / kept.sum()).tolist())
    assert fund.summary["distance"] == pytest.approx(INDEX["S3"] / (1 - INDEX["S3"]))
    assert "distance" in fund.report(tmp_path / "r.html").read_text("utf-8").lower()

    free = RETURNS.green.solve(SCORES, column="esg", demand=False, max_leverage=2)
    assert list(free.verdicts.index) == ["no brown shorts", "max_leverage"]
    assert "nan" not in free.report(tmp_path / "r.html").read_text("utf-8").split()

    brown = TRACKER | {"index_weights": (1 - SCORES["esg"]) ** 3 / ((1 - SCORES["esg"]) ** 3).sum()}
    low = RETURNS.green.solve(SCORES, **brown | {"demand": "index+1%"}).summary
    assert low["benchmark"] == low["demand"] == pytest.approx(1.01 * low["index_rating"])
    with pytest.raises(gf.InfeasibleError, match="less green than benchmark"):
        RETURNS.green.solve(SCORES, **brown | {"demand": "index+1%", "benchmark": "median"})

    climate = {"emissions": "tonnes", "value": "size"}
    owned = gf.audit({"S0": 2e6, "S1": 1e6}, SCORES, column="esg", climate=climate)
    assert owned.summary["financed_emissions"] == pytest.approx(SCORES["carbon"][:2] @ [2, 1])
    assert owned.climate is None


def test_the_flags_add_to_the_mandate_and_are_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (1 + RETURNS).cumprod().rename_axis("date").to_csv("p.csv")
    SCORES.to_csv("s.csv", index_label="ticker")
    gf.Mandate(**TRACKER | {"demand": None}, limits=[HALF]).to_toml("m.toml")
    flags = {
        "--limit": "of=carbon; average; where=sector == 'G1'; max=2015-01-01: 60, 2017-01-01: 55",
        "--exclude-if": "tiny=size <= 150",
        "--relax": "half the carbon=5",
        "--column": "esg / 2 + rank(size) / 2",
        "--demand": "false",
        "--drift-buffer": "1M",
    }
    line = "optimize p.csv s.csv --mandate m.toml --save-mandate saved.toml -o o.json".split()
    assert main([*line, *(part for pair in flags.items() for part in pair)]) == 0
    steps = {"2015-01-01": 60, "2017-01-01": 55}
    assert gf.Mandate.from_toml("saved.toml") == gf.Mandate(
        **TRACKER | {"column": flags["--column"]},
        limits=[HALF, gf.Limit("carbon", average=True, where="sector == 'G1'", max=steps)],
        exclude_if={"tiny": "size <= 150"},
        relax={"half the carbon": 5},
        drift_buffer="1M",
    )


@pytest.mark.parametrize("name", ["nearest-weights", "least-tracking-error"])
def test_a_whole_rulebook_runs_fifteen_years(name, data, tmp_path):
    folder, companies = ROOT / "examples/rulebooks", data / "world_companies.csv"
    invent = runpy.run_path(str(folder / "stand_ins.py"))["stand_ins"]
    invent(pd.read_csv(companies, index_col="isin")).to_csv(tmp_path / "more.csv")
    line = [
        "backtest",
        data / "world_monthly_total_return.csv",
        data / "world_carbon_2005_2021.csv",
    ]
    line += ["--with", companies, "--with", tmp_path / "more.csv", "-o", tmp_path / "o.json"]
    line += ["--mandate", folder / f"{name}.toml", "--rebalance", "2QE", "--start", "2007-12-01"]
    assert main(list(map(str, line))) == 0
    tables = json.loads((tmp_path / "o.json").read_text("utf-8"))
    assert len(tables["log"]) == 30 and {row["verdict"] for row in tables["verdicts"]} == {"met"}


def test_a_percentage_added_to_the_indexs_figure_is_a_question():
    with pytest.raises(gf.InputError, match=r"write 0.7 \* index"):
        RETURNS.green.solve(SCORES, **TRACKER, limits=[gf.Limit("carbon", max="index - 30%")])


def test_an_estimate_is_no_less_than_the_scopes_that_are_reported():
    scores = SCORES.assign(more=SCORES["size"].drop("S0"), tonnes=SCORES["size"])
    scores.loc["S0", "tonnes"] = 70 * scores["size"]["S0"]
    climate = {"emissions": ["tonnes", "more"], "value": "size", "estimate": "sector"}
    assert gf.audit({"S0": 1}, scores, column="esg", climate=climate).summary["intensity"] == 70


@pytest.mark.filterwarnings("ignore:The emissions of")
def test_an_own_path_needs_no_index():
    terms = INVESTED | {"column": "esg", "objective": "variance", "window": 250, "rebalance": "YE"}
    climate = {"emissions": "tonnes", "value": "size", "rate": 0.3}
    log = RETURNS.green.backtest(DATED, **terms, climate=climate).log
    assert log["intensity"].iloc[1] == pytest.approx(0.7 * log["intensity"].iloc[0], rel=0.002)


@pytest.mark.parametrize("steps", [{"2017-07-01": 30}, {"2016-01-01": 90, "2017-07-01": 30}])
def test_a_buffer_aims_at_the_next_step_of_a_dated_limit(steps):
    terms = TRACKER | {"limits": [gf.Limit("carbon", max=steps)], "as_of": "2017-06-27"}
    assert RETURNS.green.solve(SCORES, **terms).weights @ SCORES["carbon"] > 50
    assert RETURNS.green.solve(SCORES, **terms, drift_buffer="1M").weights @ SCORES["carbon"] < 30


def test_a_keyword_that_drops_a_limit_drops_its_relaxation():
    mandate = gf.Mandate(**TRACKER, limits=[HALF], relax={"half the carbon max": True})
    weights = RETURNS.green.solve(SCORES, mandate, limits=None).weights
    assert weights.tolist() == pytest.approx(INDEX.tolist())


# Ordinary slips that must not pass as "met".

BOOK = pd.DataFrame(
    {
        "esg": [0.8, 0.3, 0.6],
        "carbon": [10, 550, 40],
        "oil": [np.nan, 0.9, np.nan],
        "activity": ["Software", "Oil; Gas", "Oil"],
        "conduct": "Compliant",
    },
    ["MSFT", "XOM", "CVX"],
)


def verdicts_of(holdings, scores=BOOK, **terms):
    audit = gf.audit(holdings, scores, column="esg", demand=False, **terms)
    return set(audit.verdicts["verdict"].drop("no brown shorts"))


@pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
@pytest.mark.parametrize(
    "terms",
    [
        {"limits": [gf.Limit(where="ticker == 'XOM'", max=0.05)]},
        {"limits": [gf.Limit("fill(carbon, 0)", max=50)]},
        {"exclude_if": "fill(oil, 0) > 10%"},
    ],
)
def test_a_holding_that_no_table_knows_may_be_any_company(terms):
    assert verdicts_of({"MSFT": 0.8, "XOM": 0.2}, **terms) == {"breached"}
    assert verdicts_of({"MSFT": 0.8, "US30231G1022": 0.2}, **terms) == {"not checked"}
    assert verdicts_of({"MSFT": 1.0}, **terms) == {"met"}


def test_fill_does_not_stand_in_for_a_column_that_has_expired():
    tables = [BOOK[["esg"]].assign(date="2022-01-01"), BOOK[["oil"]].assign(date="2019-01-01")]
    terms = {"exclude_if": "fill(oil, 0) > 10%", "max_score_age": "2Y", "as_of": "2022-06-30"}
    with pytest.warns(gf.GreenfolioWarning, match="no oil is known"):
        assert verdicts_of({"MSFT": 0.8, "XOM": 0.2}, tables, **terms) == {"not checked"}


def test_a_cell_with_several_values():
    held = {"MSFT": 0.8, "XOM": 0.2}
    with pytest.warns(gf.GreenfolioWarning) as caught:
        assert verdicts_of(held, exclude_if="activity == 'Oil'") == {"not checked"}
    assert any("contains(activity, 'Oil')" in str(each.message) for each in caught)
    assert verdicts_of(held, exclude_if="contains(activity, 'oil')") == {"breached"}
    assert verdicts_of({"MSFT": 1.0}, exclude_if="contains(activity, 'oil')") == {"met"}


def test_a_universe_without_offenders_meets_the_screen():
    assert verdicts_of({"MSFT": 1.0}, exclude_if="conduct == 'Non-Compliant'") == {"met"}
    watched = BOOK.assign(conduct=["Watch List", "Compliant", "Compliant"])
    with pytest.warns(gf.GreenfolioWarning, match="no row has"):
        found = verdicts_of({"MSFT": 1.0}, watched, exclude_if="conduct == 'Watchlist'")
    assert found == {"not checked"}


def test_one_minus_a_column_in_percent_is_a_question(tmp_path):
    (tmp_path / "s.csv").write_text("ticker,esg,green\nA,0.7,20%\nB,0.6,10%\n")
    scores, held = gf.read_scores(tmp_path / "s.csv"), {"A": 0.5, "B": 0.5}
    with pytest.raises(gf.InputError, match="Write 100% or 1%"):
        verdicts_of(held, scores, limits=[gf.Limit("1 - green", max="50%")])
    assert verdicts_of(held, scores, limits=[gf.Limit("100% - green", max="50%")]) == {"breached"}


@pytest.mark.parametrize(
    "terms",
    [
        {"limits": [gf.Limit("carbon", min=5, name="carbon")]},
        {"exclude_if": {"fossil": "carbon > 1000"}},
    ],
)
def test_another_rule_under_the_same_name_is_said_to_lift_the_first(terms):
    cap = gf.Limit("carbon", max=50, name="carbon")
    mandate = gf.Mandate(limits=[cap], exclude_if={"fossil": "fill(oil, 0) > 10%"})
    with pytest.warns(gf.GreenfolioWarning, match="lifted"):
        verdicts_of({"MSFT": 1.0}, mandate=mandate, **terms)


def test_settings_in_the_wrong_unit_are_refused():
    cap = gf.Limit("carbon", max=4.8, name="carbon")
    with pytest.raises(gf.InputError, match="own unit"):
        RETURNS.green.solve(SCORES, **TRACKER, limits=[cap], relax={"carbon": "10%"})
    with pytest.raises(gf.InputError, match="span of time"):
        gf.Mandate(drift_buffer=0.01)
    with pytest.raises(gf.InputError, match="group_limits"):
        gf.Limit(by="sector", max={"Energy": 0.02})
    assert gf.Mandate(climate={"intensity": "carbon", "rate": "7%"}).climate["rate"] == 0.07


def test_a_share_in_percent_times_an_amount_is_an_amount(tmp_path):
    (tmp_path / "s.csv").write_text(
        "ticker,esg,oil,sales,tonnes\nA,0.7,75%,400,9000\nB,0.6,0%,90,10\n"
    )
    scores, held = gf.read_scores(tmp_path / "s.csv"), {"A": 0.2, "B": 0.8}
    limits = [gf.Limit("tonnes", per="oil * sales", max=10, name="a")]
    limits += [gf.Limit("tonnes", per="oil", max=10, name="b")]
    values = gf.audit(held, scores, column="esg", limits=limits).verdicts["value"]
    assert values["a max"] == pytest.approx(1808 / (0.2 * 300))
    assert values["b max"] == pytest.approx(1808 / (0.2 * 0.75))


def test_columns_in_other_units_are_not_added(tmp_path):
    (tmp_path / "s.csv").write_text(
        "ticker,esg,Scope 1 (kt),Scope 2 (t),oil,gas\nA,0.7,5,400,75%,0.15\nB,0.6,1,90,0%,0\n"
    )
    scores, held = gf.read_scores(tmp_path / "s.csv"), {"A": 0.2, "B": 0.8}
    with pytest.raises(gf.InputError, match="differ in unit"):
        verdicts_of(held, scores, limits=[gf.Limit("`Scope 1 (kt)` + `Scope 2 (t)`", max=500)])
    with pytest.warns(gf.GreenfolioWarning, match="mixes"):
        assert verdicts_of(held, scores, exclude_if="oil + gas > 80%") == {"not checked"}


@pytest.mark.parametrize(
    "limit",
    [
        gf.Limit(where="carbon > 100", max="index + 2"),
        gf.Limit("carbon > 100", max=5),
        gf.Limit("esg", max=10),
    ],
)
def test_a_percentage_without_its_sign_gets_a_warning(limit):
    index = {"MSFT": 0.92, "XOM": 0.08}
    with pytest.warns(gf.GreenfolioWarning, match="For percent, write"):
        verdicts_of({"MSFT": 0.8, "XOM": 0.2}, limits=[limit], index_weights=index)


@pytest.mark.parametrize("before", [{}, {"2010-01-01": 1000}])
def test_the_margin_before_a_step_is_that_of_the_step(before):
    level, soon = 0.3 * INDEX @ SCORES["carbon"], RETURNS.index[-1] + pd.Timedelta(days=15)
    weights = [
        RETURNS.green.solve(
            SCORES, **TRACKER, drift_buffer="1M", limits=[gf.Limit("carbon", max=bound)]
        ).weights
        for bound in (level, {**before, soon: level})
    ]
    assert np.allclose(*weights, atol=1e-7)
