"""Funds are looked through, and bonds take their issuers' figures, in every call."""

import json

import numpy as np
import pandas as pd
import pytest
from command import main
from markets import INVESTED, simulate

import greenfolio as gf

SCORES = pd.DataFrame(
    {
        "esg": [0.9, 0.7, 0.6, 0.1],
        "carbon": [10, 30, 50, 900],
        "tobacco": [0, 0, 0, 0],
        "sector": ["Power", "Health", "Health", "Energy"],
    },
    ["SUN", "MED", "PILL", "OIL"],
)
FUNDS = {
    "ENERGY": {"OIL": 0.8, "SUN": 0.2},
    "HEALTH": {"MED": 0.5, "PILL": 0.45, "Cash": 0.05},
    "MIXED": {"ENERGY": 0.1, "HEALTH": 0.6, "SUN": 0.3},
}
RETURNS = simulate(4, 520)[0].set_axis([*FUNDS, "SUN"], axis=1)
TERMS = {"column": "esg", "benchmark": 0.5}
OIL = {"exclude": ["OIL"], **TERMS}
quietly = pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")


def verdict(held, rule="exclude", scores=SCORES, **terms):
    return gf.audit(held, scores, **OIL | terms).verdicts["verdict"][rule]


def test_a_company_that_is_held_in_three_ways_is_one_row():
    held = {"SUN": 0.2, "ENERGY": 0.3, "MIXED": 0.5}
    table = gf.audit(held, SCORES, funds=FUNDS, **TERMS).look_through
    through = 0.3 * 0.2 + 0.5 * (0.3 + 0.1 * 0.2)
    assert table.loc["SUN"].tolist() == pytest.approx([0.2, through, 0.2 + through])
    assert table["weight"].sum() == pytest.approx(1 - 0.5 * 0.6 * 0.05)
    assert set(table.index) == set(SCORES.index)


@pytest.mark.parametrize(
    "funds", [{"A": {"A": 1.0}}, {"A": {"B": 1.0}, "B": {"A": 0.5, "OIL": 0.5}}]
)
def test_a_fund_cannot_hold_itself(funds):
    with pytest.raises(gf.InputError, match="cannot hold itself"):
        gf.audit({"A": 0.5, "SUN": 0.5}, SCORES, funds=funds, **TERMS)


def test_bans_count_gross_and_within_their_tolerance():
    hedged = {"SUN": 1.0, "ENERGY": -0.01, "MIXED": 0.1}  # no oil in all, and 1.6% gross
    assert verdict(hedged, funds=FUNDS, indirect_tolerance=0.015) == "breached"
    assert verdict(hedged, funds=FUNDS, indirect_tolerance=0.016) == "met"
    direct = {"SUN": 0.5, "HEALTH": 0.499, "OIL": 0.001}
    assert verdict(direct, funds=FUNDS, indirect_tolerance=0.05) == "breached"
    assert verdict({"MIXED": 1.0}, funds=FUNDS, exclude=["ENERGY"]) == "breached"


@quietly
def test_a_fund_that_is_not_looked_through_proves_nothing():
    held = pd.DataFrame({"name": ["Sun", "World Equity ETF"], "weight": 0.5}, ["SUN", "WLD"])
    verdicts = gf.audit(held, SCORES, **OIL, demand=0.6).verdicts
    assert set(verdicts["verdict"][["exclude", "demand"]]) == {"not checked"}
    assert "funds=" in verdicts["note"]["exclude"]
    rated = pd.concat([SCORES, pd.DataFrame({"esg": [0.5]}, ["WLD"])])
    assert verdict(held, "demand", rated, demand=0.6) == "met"
    assert verdict(held, "exclude", rated) == "not checked"
    assert verdict(held, "demand", demand=0.96) == "breached"  # whatever the fund holds


def test_holdings_are_used_as_of_their_date():
    funds = {"F": {"2022-01-31": {"OIL": 1.0}, "2022-06-30": {"MED": 1.0}}}
    assert verdict({"F": 1.0}, funds=funds, as_of="2022-03-01") == "breached"
    assert verdict({"F": 1.0}, funds=funds, as_of="2022-07-02") == "met"
    for day, expected in (("2022-12-30", "met"), ("2024-01-02", "not checked")):
        with pytest.warns(gf.DataWarning, match="three months"):
            assert verdict({"F": 1.0}, funds=funds, as_of=day) == expected
    with pytest.warns(gf.DataWarning) as caught:
        assert verdict({"F": 1.0}, funds=funds, as_of="2021-12-31") == "not checked"
    assert "No holdings of F are known" in " ".join(str(each.message) for each in caught)


@quietly
def test_a_backtest_sells_a_fund_once_it_holds_a_banned_company():
    months = pd.date_range("2015-01-01", "2017-01-01", freq="MS")
    oily = {
        day: FUNDS["ENERGY" if day.year > 2015 and day.month > 6 else "HEALTH"] for day in months
    }
    walk = RETURNS[["HEALTH", "SUN"]].green.backtest(
        SCORES, **OIL, **INVESTED, funds={"HEALTH": oily}, objective="variance", window=250
    )
    assert (walk.weights.loc[:"2016-06", "HEALTH"] > 0).all()
    assert walk.weights.loc["2016-07":, "HEALTH"].tolist() == [0] * len(walk.weights["2016-07":])
    assert set(walk.verdicts["verdict"]) == {"met"}


def test_orders_keep_the_tolerance():
    terms = OIL | INVESTED | {"objective": "variance", "indirect_tolerance": 0.02, "funds": FUNDS}
    prices = dict.fromkeys(RETURNS, 97.0)
    orders = RETURNS.green.rebalance(SCORES, positions={}, cash=1e5, prices=prices, **terms)
    bought = orders.orders["value"].reindex(["ENERGY", "MIXED"], fill_value=0)
    assert 0.018 < bought @ [0.8, 0.08] / 1e5 <= 0.02


def test_a_figure_that_only_funds_have_is_limited_on_the_funds():
    scores = pd.concat([SCORES, pd.DataFrame({"fee": [0.4, 0.2]}, ["ENERGY", "HEALTH"])])
    held, limits = {"ENERGY": 0.25, "HEALTH": 0.75}, {"fee": (None, 0.3)}
    audit = gf.audit(held, scores, funds=FUNDS, metric_limits=limits, **TERMS)
    assert audit.verdicts["value"]["metric_limits[fee] max"] == pytest.approx(0.25)


def test_the_screen_of_funds():
    row = gf.screen(SCORES, funds=FUNDS, climate={"intensity": "carbon"}, **OIL).loc["ENERGY"]
    figures = row[["score", "coverage", "intensity", "brown_weight", "banned_weight"]]
    assert figures.tolist() == pytest.approx([0.8 * 0.1 + 0.2 * 0.9, 1, 722, 0.8, 0.8])
    assert (row["class"], row["barred"]) == ("brown", "excluded")


def test_governments_are_no_missing_data():
    state = pd.DataFrame({"asset_class": ["Govt Bond"]}, ["GOV"])
    terms = {"exclusions": {"tobacco": "tobacco"}, "metric_limits": {"carbon": (None, 25)}}
    terms |= {"climate": {"intensity": "carbon"}, "cash_score": 0.55, "min_coverage": 1}
    audit = gf.audit({"MED": 0.4, "GOV": 0.6}, pd.concat([SCORES, state]), **OIL, **terms)
    assert set(audit.verdicts["verdict"]) == {"met"}
    assert audit.verdicts["value"]["metric_limits[carbon] max"] == pytest.approx(12)
    assert audit.summary[["rating", "intensity"]].tolist() == pytest.approx([0.61, 30])


@quietly
def test_a_government_needs_a_duration():
    state = pd.DataFrame({"asset_class": ["government bond"]}, ["GOV"])
    scores = pd.concat([SCORES.assign(duration=0), state])
    limits = [gf.Limit("duration", max=3, name="d")]
    assert verdict({"MED": 0.4, "GOV": 0.6}, "d max", scores, limits=limits) == "not checked"


def test_three_real_etfs_in_one_command(data, tmp_path, capsys):
    (tmp_path / "held.csv").write_text("ticker,weight\nXLE,0.5\nXLU,0.3\nSPY,0.2\n")
    files = {x: next((data / "funds").glob(f"spdr_{x.lower()}_*")) for x in ("XLE", "XLU", "SPY")}
    flags = "--column totalEsg --scale sustainalytics --exclude XOM".split()
    flags += [f"--funds={ticker}={path}" for ticker, path in files.items()]
    held, scores = str(tmp_path / "held.csv"), str(data / "sp500_esg_2023.csv")
    assert main(["audit", held, scores, *flags, "--format", "json"]) == 1
    rows = {row["ticker"]: row for row in json.loads(capsys.readouterr().out)["look_through"]}
    sheets = {x: pd.read_excel(files[x], header=4).set_index("Ticker") for x in ("XLE", "SPY")}
    percent = {name: float(sheet.at["XOM", "Weight"]) for name, sheet in sheets.items()}
    expected = 0.5 * percent["XLE"] + 0.2 * percent["SPY"]
    assert rows["XOM"]["weight"] == pytest.approx(expected / 100, rel=2e-3)
    assert main(["report", scores, "--holdings", held, *flags, "-o", str(tmp_path / "r.html")]) == 0
    assert "Banned exposure" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_the_orders_of_a_real_bond_tracker_are_in_whole_denominations(data):
    rows = pd.read_csv(data / "funds" / "ishares_lqd_holdings.csv", thousands=",")
    rows = rows[rows["Asset Class"] == "Fixed Income"].rename(index="B{}".format)
    bonds = rows[["Market Value", "Coupon (%)"]].set_axis(["size", "coupon"], axis=1)
    tracker = gf.solve(
        None, None, bonds, objective="distance", index_weights="size", demand=False, **INVESTED
    )
    orders = tracker.orders(rows["Price"], 5e8, lot_size=1000)
    nominals = orders["shares"].drop("(cash)", errors="ignore")
    assert len(nominals) > 2900 and not (nominals % 1000).any()
    assert np.isclose(nominals @ rows["Price"][nominals.index] / 100, 5e8, rtol=1e-3)


BONDS = pd.concat(
    [
        SCORES.assign(name=["Sun", "Medway", "Pill", "Petrolia Corp"], currency="USD"),
        pd.DataFrame({"asset_class": "bond", "issuer": "OIL", "coupon": 4.0}, ["OIL31"]),
    ]
).assign(isin=[None, None, None, "US30231G1022", None])


@quietly
@pytest.mark.parametrize(
    ("issuer", "expected"),
    [
        ("US30231G1022", "breached"),
        ("Petrolia Corp", "breached"),
        ("PETROLIA CORPORATION", "breached"),
        ("Petrol", "not checked"),
        (None, "not checked"),
        ("Acme Private", "met"),
    ],
)
def test_a_ban_on_the_issuer_however_it_is_named(issuer, expected):
    scores = BONDS.assign(issuer=[None] * 4 + [issuer])
    assert verdict({"SUN": 0.5, "OIL31": 0.5}, scores=scores) == expected


@quietly
def test_a_bond_does_not_take_its_issuers_currency():
    limits = [gf.Limit(where="currency != 'USD'", max=0.1, name="abroad")]
    assert verdict({"SUN": 0.5, "OIL31": 0.5}, "abroad max", BONDS, limits=limits) == "not checked"


def test_a_cap_by_issuer_adds_up_shares_bonds_and_funds():
    limits, held = (
        [gf.Limit(by="issuer", max=0.3, name="cap")],
        {"OIL31": 0.2, "ENERGY": 0.2, "MED": 0.6},
    )
    values = gf.audit(held, BONDS, funds=FUNDS, limits=limits, **TERMS).verdicts["value"]
    assert values["cap[issuer=OIL] max"] == pytest.approx(0.36)
    assert values["cap[issuer=MED] max"] == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("limit", "value"),
    [
        ({"of": "fill(fee, 0)"}, 0.16),
        ({"where": "ticker == 'ENERGY'"}, 0.4),
        ({"where": "asset_class == 'fund'"}, 0.4),
    ],
)
def test_a_limit_about_funds_is_on_the_funds(limit, value):
    scores = pd.concat([SCORES, pd.DataFrame({"fee": [0.4]}, ["ENERGY"])])
    limits = [gf.Limit(**limit, max=0.1, name="a")]
    audit = gf.audit({"ENERGY": 0.4, "SUN": 0.6}, scores, funds=FUNDS, limits=limits, **TERMS)
    assert audit.breaches["value"]["a max"] == pytest.approx(value)


def test_a_fund_of_bonds_is_priced_by_the_share():
    scores = pd.concat([BONDS, pd.DataFrame({"asset_class": "bond", "coupon": 3}, ["AGG"])])
    shares, prices = {"AGG": 1000, "SUN": 5000}, {"AGG": 100, "SUN": 20}
    audit = gf.audit(shares, scores, prices=prices, funds={"AGG": {"OIL31": 1.0}}, **TERMS)
    assert audit.table["weight"]["AGG"] == pytest.approx(0.5)


@pytest.mark.parametrize("column", [{"par value": [1000, None]}, {"accrued": ["1.5%", None]}])
def test_a_bonds_size_that_cannot_be_read_is_a_question(column):
    held = pd.DataFrame({"ticker": ["OIL31", "SUN"], "quantity": [100, 5000], **column})
    with pytest.raises(gf.InputError, match=next(iter(column))):
        gf.audit(held, BONDS, prices={"OIL31": 95, "SUN": 20}, **TERMS)


@quietly
def test_the_largest_holdings_in_percent_are_not_the_whole_fund():
    assert verdict({"F": 1.0}, funds={"F": {"SUN": 7.1, "MED": 5.2}}) == "not checked"


@pytest.mark.parametrize("spelling", ["Stock", "Equities", None])
def test_a_sleeve_has_every_spelling_of_its_class(spelling):
    scores = SCORES.assign(asset_class=[spelling, "equity", "equity", "Corporate Bond"])
    limits = [gf.Limit(where=f"asset_class == '{x}'", max=0.2, name=x) for x in ("equity", "bond")]
    audit = gf.audit({"SUN": 0.7, "OIL": 0.3}, scores, limits=limits, **TERMS)
    assert audit.breaches["value"].to_dict() == {"equity max": 0.7, "bond max": 0.3}


@quietly
@pytest.mark.parametrize(
    "limit", [{"where": "asset_class == 'equity'"}, {"by": "asset", "look_through": True}]
)
def test_a_fund_without_its_holdings_may_hold_anything(limit):
    scores = pd.concat([SCORES, pd.DataFrame({"asset_class": "fund", "esg": 0.6}, ["ENERGY"])])
    held, limits = {"ENERGY": 0.4, "OIL": 0.3}, [gf.Limit(**limit, max=0.5, name="a")]
    assert verdict(held, "a max", scores, limits=limits) == "not checked"
    assert verdict(held, "a max", scores, limits=limits, funds=FUNDS) == "breached"


def test_a_companys_money_market_paper_is_no_cash():
    scores = BONDS.assign(asset_class=[None] * 4 + ["Money Market"])
    assert verdict({"SUN": 0.5, "OIL31": 0.5}, scores=scores) == "breached"


def test_a_bond_under_its_issuers_ticker_is_a_bond():
    held = pd.DataFrame({"asset_class": ["bond", "equity"], "weight": [0.7, 0.3]}, ["MED", "SUN"])
    limits = [gf.Limit(where="asset_class == 'bond'", max=0.6, name="bonds")]
    audit = gf.audit(held, SCORES.assign(asset_class="equity"), limits=limits, **TERMS)
    assert audit.breaches["value"]["bonds max"] == 0.7


@pytest.mark.parametrize("kind", ["Convertible", "Commercial Paper"])
def test_a_ban_covers_other_debt(kind):
    scores = BONDS.drop(columns="coupon").assign(asset_class=[None] * 4 + [kind])
    assert verdict({"SUN": 0.5, "OILX": 0.5}, scores=scores.rename({"OIL31": "OILX"})) == "breached"


def test_another_share_class_of_a_banned_company_gets_a_warning():
    other = pd.DataFrame({"asset_class": "Preferred", "issuer": "OIL", "esg": 0.6}, ["OILP"])
    with pytest.warns(gf.GreenfolioWarning, match="another share class"):
        verdict({"SUN": 0.5, "OILP": 0.5}, scores=pd.concat([SCORES, other]))


@pytest.mark.parametrize("of_stocks", [0, "-"])
def test_a_fee_of_nothing_on_stocks_leaves_the_limit_on_the_funds(of_stocks):
    scores = pd.concat([SCORES.assign(fee=of_stocks), pd.DataFrame({"fee": [0.4]}, ["ENERGY"])])
    limits = [gf.Limit("fill(fee, 0)", max=0.1, name="a")]
    audit = gf.audit({"ENERGY": 0.4, "SUN": 0.6}, scores, funds=FUNDS, limits=limits, **TERMS)
    assert audit.breaches["value"]["a max"] == pytest.approx(0.16)


@pytest.mark.parametrize(
    "kind",
    [
        "Depositary Receipt",
        "Liquid Alternatives",
        "Cash Equity",
        "Government-Related",
        "Non-Govt Bond",
    ],
)
def test_a_class_that_only_sounds_like_cash_or_a_government_is_a_companys(kind):
    scores = SCORES.assign(tobacco=[0, 0, 0, 1], asset_class=["equity"] * 3 + [kind])
    terms = {"exclusions": {"tobacco": "tobacco"}, "exclude": []}
    assert verdict({"SUN": 0.5, "OIL": 0.5}, "exclusions: tobacco", scores, **terms) == "breached"


def test_a_limit_names_the_government_that_it_leaves_out():
    scores = pd.concat([SCORES, pd.DataFrame({"asset_class": ["government bond"]}, ["GOV"])])
    audit = gf.audit(
        {"MED": 0.4, "GOV": 0.6}, scores, metric_limits={"carbon": (None, 25)}, **TERMS
    )
    assert "GOV" in audit.verdicts["note"]["metric_limits[carbon] max"]
