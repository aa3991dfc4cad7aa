"""Verdicts on weights that the solver did not make, against an independent checker."""

import tracemalloc
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from checker import BREACHED, CUT, HIGH_IMPACT, MET, NOT_CHECKED, PATH, expected
from markets import INVESTED, market, simulate
from pandas.testing import assert_frame_equal

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings("ignore::greenfolio.DataWarning")
MISS = 1e-6


def world(seed):
    """S12 and S13 have no returns, and NEW is in no table. Some cells are empty."""
    returns, scores = market(14, 120, seed)
    rng = np.random.default_rng(seed)
    evic = rng.lognormal(9, 0.5, 14)
    scores = scores.assign(
        **{f"scope{n}": scores["carbon"] * evic * rng.uniform(0.1, 1, 14) for n in (1, 2, 3)},
        evic=evic,
        high=np.arange(14) % 2 == 0,
        oil=np.where(np.arange(14) == 3, 0.1, 0.05),
        issuer=["one", "one", *scores.index[2:]],
    ).astype({"high": object})
    scores.loc[["S0", "S1", "S2", "S3", "S4", "S5"], "esg"] = [0.9, 0.8, 0.3, 0.7, 0.1, 0.6]
    for ticker, column in {"S6": "esg", "S7": "carbon", "S8": "sector", "S9": "scope3"}.items():
        scores.loc[ticker, column] = None
    scores.loc["S10", ["oil", "high"]] = None
    return returns.iloc[:, :12], scores


def mandate(returns, scores, rng):
    def near(value):
        return value * rng.uniform(0.6, 1.6)

    last = returns.index[-1]
    climate = {"standard": "paris-aligned", "emissions": ["scope1", "scope2", "scope3"]}
    climate |= {"value": "evic", "high_impact": "high", "exclusions": {"oil": "oil"}}
    climate |= {"base_date": last - pd.DateOffset(years=2), "base_intensity": near(150)}
    climate |= {"base_value": scores["evic"][returns.columns].mean()}
    return INVESTED | {
        "column": "esg",
        "benchmark": 0.4,
        "demand": rng.uniform(0.41, 0.7),
        "cash_score": 0.5,
        "strict_demand": True,
        "worst_score": 0.2,
        "min_coverage": 0.9,
        "exclude": ["S5"],
        "min_cash": 0.001,
        "max_leverage": near(1.1),
        "max_weight": near(0.3),
        "min_weight": rng.choice([-0.05, 0.001]),
        "index_weights": "evic",
        "max_active_weight": near(0.25),
        "max_index_multiple": near(5),
        "max_names": 6,
        "min_position": near(0.02),
        "issuer": "issuer",
        "ucits": True,
        "holdings": {"S0": 0.5, "S2": 0.4, "GONE": 0.1},
        "max_turnover": near(1.4),
        "max_volatility": near(0.17),
        "max_tracking_error": near(0.1),
        "group_limits": {"sector": {"G0": (0.15, 0.35)}},
        "active_group_limits": {"sector": {"G1": (-0.1, 0.1)}},
        "metric_limits": {"carbon": (near(40), near(120))},
        "relative_metric_limits": {"carbon": (0.7, 1.1)},
        "climate": climate,
    }


def random_book(scores, rng):
    """Spread thinly or over a few names, with or without shorts, cash and leverage."""
    sound = ["S0", "S1", "S2", "S11"]
    odd = rng.choice([*scores.index[3:11], "S12", "S13", "NEW"], rng.integers(8), replace=False)
    tickers = [*sound, *map(str, odd)]
    sizes = rng.dirichlet(np.full(len(tickers), 2.0)) * rng.choice([1, 1, 0.997, 0.3, 1.4])
    sizes[1:] *= np.where(rng.random(len(tickers) - 1) < rng.choice([0, 0.3]), -1, 1)
    return pd.Series(sizes, tickers).sample(frac=1, random_state=rng)


def verdicts(weights, scores, returns, terms):
    found = gf.audit(weights, scores, gf.Mandate(**terms), returns=returns, units="weights")
    assert found.breaches.index.equals(found.verdicts.query("verdict == 'breached'").index)
    return found.verdicts


def assert_agrees(weights, scores, returns, terms):
    found, wanted = (
        verdicts(weights, scores, returns, terms),
        expected(weights, scores, returns, terms),
    )
    assert found["verdict"].to_dict() == {rule: each[0] for rule, each in wanted.items()}
    values = {rule: each[1] for rule, each in wanted.items()}
    assert found["value"].to_dict() == pytest.approx(values, rel=1e-9, abs=1e-12, nan_ok=True)
    return found


def test_random_books_get_the_checkers_verdicts():
    seen = Counter()
    for seed in range(80):
        rng, (returns, scores) = np.random.default_rng(seed), world(seed % 5)
        found = assert_agrees(
            random_book(scores, rng), scores, returns, mandate(returns, scores, rng)
        )
        seen.update(found["verdict"].items())
    checkable = {rule for rule, verdict in seen if verdict != NOT_CHECKED}
    assert len(checkable) == 34
    assert {rule for rule in checkable if not (seen[rule, MET] and seen[rule, BREACHED])} == set()
    assert all(seen[rule, NOT_CHECKED] for rule in (CUT, PATH, HIGH_IMPACT, "max_volatility"))


def test_random_books_of_real_stocks_get_the_checkers_verdicts(data):
    def of_2021(name):
        return pd.read_csv(data / name, index_col="isin").query("year == 2021")

    levels = pd.read_csv(data / "world_monthly_total_return.csv", index_col=0, parse_dates=True)
    returns = (levels / levels.shift() - 1).tail(60)
    calm = returns.columns[((returns.abs() < 0.5) & (returns != 0)).all()]
    table = of_2021("world_carbon_2005_2021.csv").rename(columns={"market_cap_musd": "evic"})
    table = table[table.index.isin(calm)].dropna().head(300)
    sector = pd.read_csv(data / "world_companies.csv", index_col="isin")["sector"]
    scores = table.drop(columns="year").assign(
        esg=of_2021("world_refinitiv_esg_2002_2022.csv")["esg"] / 100,
        carbon=(table["scope1"] + table["scope2"]) / table["evic"],
        sector=sector.replace({"Industrials": "G0", "Financials": "G1"}),
        high=sector.isin(["Energy", "Materials", "Industrials", "Utilities"]),
        oil=0.5 * (sector == "Energy"),
        issuer=["one", "one", *table.index[2:]],
    )
    names = {isin: f"S{i}" for i, isin in enumerate(scores.index)}
    scores, returns = scores.rename(names), returns[scores.index[:280]].rename(columns=names)
    assert scores["esg"].isna().any()
    for seed in range(12):
        rng = np.random.default_rng(seed)
        held = ["S0", "S1", *rng.choice(scores.index[2 : 280 + 20 * (seed % 2)], 40, replace=False)]
        book = pd.Series(rng.dirichlet(np.ones(42)), list(map(str, held)))
        assert_agrees(
            book * np.where(rng.random(42) < 0.1, -1, 1),
            scores,
            returns,
            mandate(returns, scores, rng),
        )


RETURNS, SCORES = world(0)
TERMS = mandate(RETURNS, SCORES, np.random.default_rng(0))
BOOK = pd.Series({"S0": 0.4, "S1": 0.25, "S2": 0.2, "S11": 0.15})
#: For each rule with a number of its own, the keywords that put a limit there, and its side.
LIMITS = {
    "demand": (lambda x: {"demand": x}, -1),
    "strict_demand": (lambda x: {"demand": x}, -1),
    "worst_score": (lambda x: {"worst_score": x}, -1),
    "max_weight[S0, S1]": (lambda x: {"max_weight": x}, 1),
    PATH: (lambda x: {"climate": TERMS["climate"] | {"base_intensity": x / 0.93**2}}, 1),
}
for (
    key
) in "leverage weight active_weight index_multiple turnover volatility tracking_error".split():
    LIMITS[f"max_{key}"] = (lambda x, key=key: {f"max_{key}": x}, 1)
for key in ("cash", "weight", "position"):
    LIMITS[f"min_{key}"] = (lambda x, key=key: {f"min_{key}": x}, -1)
for end, side in (("min", -1), ("max", 1)):
    for key, group in (("group_limits", "G0"), ("active_group_limits", "G1")):
        LIMITS[f"{key}[sector={group}] {end}"] = (
            lambda x, key=key, group=group, side=side: {
                key: {"sector": {group: sorted((x, -9 * side))}}
            },
            side,
        )
    for key in ("metric_limits", "relative_metric_limits"):
        LIMITS[f"{key}[carbon] {end}"] = (
            lambda x, key=key, side=side: {key: {"carbon": sorted((x, -1e4 * side))}},
            side,
        )


@pytest.mark.parametrize("rule", LIMITS)
def test_a_limit_missed_by_a_millionth_is_breached(rule):
    scores = SCORES.fillna({"sector": "G2"})
    (terms, side), value = LIMITS[rule], expected(BOOK, scores, RETURNS, TERMS)[rule][1]
    for margin, verdict in ((MISS, MET), (0, MET), (-MISS, BREACHED)):
        found = verdicts(BOOK, scores, RETURNS, TERMS | terms(value + side * margin))
        assert found.loc[rule, "verdict"] == verdict


TENTHS = pd.Series(0.1, ["S1", "S2", "S4", "S11"])


@pytest.mark.parametrize(
    ("rule", "book", "change"),
    [
        ("exclude", BOOK, {"S5": MISS}),
        ("climate article 12: oil", BOOK, {"S3": -MISS}),
        ("long_only", BOOK, {"S6": -MISS}),
        ("no brown shorts", BOOK, {"S4": -MISS}),
        ("fully_invested", BOOK, {"S0": MISS}),
        ("fully_invested", 0.995 * BOOK, {"S0": -MISS}),
        ("min_coverage", pd.Series({"S0": 0.9, "NEW": 0.1}), {"NEW": MISS}),
        ("max_names", pd.Series(0.1, ["S0", "S1", "S2", "S3", "S4", "S5", "S6"]), {"NEW": MISS}),
        ("ucits: each issuer", TENTHS, {"S0": -MISS}),
        ("ucits: issuers above 5%", pd.concat([TENTHS, pd.Series({"S5": 0.05})]), {"S5": MISS}),
    ],
)
def test_a_millionth_of_weight_breaches_a_fixed_rule(rule, book, change):
    assert assert_agrees(book, SCORES, RETURNS, TERMS).loc[rule, "verdict"] == MET
    changed = book.add(pd.Series(change), fill_value=0)
    assert assert_agrees(changed, SCORES, RETURNS, TERMS).loc[rule, "verdict"] == BREACHED


@pytest.mark.parametrize("rule", [CUT, HIGH_IMPACT])
def test_an_article_against_the_index_is_missed_by_a_millionth(rule):
    table = pd.DataFrame({"carbon": [10.0, 190], "high": [True, False], "cap": 1}, ["A", "B"])
    climate = {"standard": "paris-aligned", "intensity": "carbon", "scopes": [1, 2, 3]}
    terms = {"index_weights": "cap", "climate": climate | {"high_impact": "high"}}
    most = 40 / 180 if rule == CUT else 0.5
    for in_b, verdict in ((most, MET), (most + MISS, BREACHED)):
        found = gf.audit({"A": 1 - in_b, "B": in_b}, table, **terms).verdicts
        assert found.loc[rule, "verdict"] == verdict


@pytest.mark.parametrize("seed", range(6))
def test_the_form_of_the_weights_changes_no_verdict(seed, tmp_path):
    returns, scores = world(seed)
    terms = mandate(returns, scores, np.random.default_rng(seed)) | {"benchmark": "q20"}
    fund = returns.green.solve(scores, column="esg", objective="variance", **INVESTED)
    held = fund.weights[fund.weights != 0].sort_values()
    held.rename_axis("ticker").to_csv(tmp_path / "fund.csv")
    first = verdicts(fund, scores, returns, terms)
    assert {MET, BREACHED} <= set(first["verdict"])
    for form in (fund.weights, fund.table, held.to_dict(), gf.read_holdings(tmp_path / "fund.csv")):
        assert_frame_equal(verdicts(form, scores, returns, terms), first)


def test_an_unrated_holding_is_named_for_its_weight():
    found = gf.audit(
        {"A": 0.1, "B": 0.1, "X": 0.8}, {"A": 0.8, "B": 0.6}, benchmark=0.5, max_weight=0.1
    )
    assert found.breaches.loc["max_weight"].tolist() == [0.1, 0.8, "X"]
    assert found.verdicts.loc["demand", "note"].endswith("unrated, and counted at the benchmark: X")


def test_a_holding_without_returns_leaves_risk_not_checked(tmp_path):
    terms, book = {"column": "esg", "max_volatility": 0.5, **INVESTED}, {"S0": 0.9, "S12": 0.1}
    with pytest.warns(gf.DataWarning, match="Risk cannot be measured: S12"):
        found = gf.audit(book, SCORES, returns=RETURNS, **terms)
    assert found.verdicts.loc["max_volatility", ["verdict", "assets"]].tolist() == [
        NOT_CHECKED,
        "S12",
    ]
    assert "max_volatility was not checked: too few returns, or none, for S12" in repr(found)
    page = gf.report(tmp_path / "r.html", SCORES, RETURNS, book, **terms).read_text("utf-8")
    assert "too few returns, or none, for S12" in page


def test_turnover_without_the_earlier_holdings_is_not_checked():
    found = gf.audit(BOOK, SCORES, column="esg", max_turnover=0.1).verdicts
    assert found.loc["max_turnover", "verdict"] == NOT_CHECKED


def test_a_little_cash_is_within_the_tolerance():
    def verdict(cash, **terms):
        book = {"S0": 50e6, "(cash)": cash}
        found = gf.audit(book, SCORES, column="esg", fully_invested=True, **terms)
        return found.verdicts.loc["fully_invested", "verdict"]

    assert [verdict(2), verdict(-2), verdict(1e6)] == [MET, BREACHED, BREACHED]
    assert [verdict(2, cash_tolerance=0), verdict(1e6, cash_tolerance=0.02)] == [BREACHED, MET]


def test_an_audit_builds_no_matrix_of_all_assets():
    count = 4000
    noise = np.random.default_rng(0).normal(0, 0.04, (60, count))
    returns = pd.DataFrame(noise, simulate(1, 60, freq="ME")[0].index).add_prefix("S")
    scores = pd.DataFrame({"esg": 0.5, "cap": np.arange(1.0, count + 1)}, returns.columns)
    book, terms = (
        pd.Series(1 / count, returns.columns),
        {"index_weights": "cap", "max_tracking_error": 1},
    )
    tracemalloc.start()
    found = gf.audit(book, scores, returns=returns, **terms)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.summary["tracking_error"] > 0
    assert peak < count**2 * 8 / 4
