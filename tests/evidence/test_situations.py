"""Ordinary situations in which a verdict could claim more than the data show."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from checker import BREACHED, CUT, MET, NOT_CHECKED, PATH
from command import main
from markets import CASES, INVESTED
from pandas.testing import assert_frame_equal
from sample_books import isin

import greenfolio as gf

QUIET = pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
TICKERS = ["AAA", "BBB", "CCC", "NVDA", "OIL"]
ISINS = dict(zip(TICKERS, map(isin, range(5)), strict=True))


def noise(days):
    values = np.random.default_rng(0).normal(4e-4, 0.01, (len(days), len(TICKERS)))
    return pd.DataFrame(values, days, TICKERS)


DAILY = noise(pd.bdate_range("2022-01-03", "2023-02-28"))
MONTHLY = noise(pd.date_range("2018-01-31", "2022-12-31", freq="ME"))
SCORES = pd.DataFrame(
    {
        "name": ["Alpha", "Beta", "Gamma", "NVIDIA Corp", "Oilco"],
        "esg": [0.9, 0.8, 0.7, 0.6, 0.1],
    },
    TICKERS,
)
EMISSIONS = pd.DataFrame(
    {"evic": 1000.0, "scope1": [1e3, 1e4, 1e5, 2e5, 9e5], "scope2": 100.0, "scope3": 100.0}, TICKERS
)
PARIS = {"standard": "paris-aligned", "emissions": ["scope1", "scope2", "scope3"], "value": "evic"}
ESG = {"column": "esg", "benchmark": 0.5}
FUND = ESG | INVESTED | {"objective": "variance"}
EQUAL = dict.fromkeys(TICKERS, 0.2)
FIFTY = dict.fromkeys(TICKERS, 50.0)


def verdict(result, rule):
    return result.verdicts.loc[rule, "verdict"]


def warned(call):
    """The result of a call, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        result = call()
    return result, " ".join(str(each.message) for each in seen)


# Valuing the holdings

#: AAA rises by 35% in December, which takes it from a quarter of the fund to 31%.
PRICES = pd.DataFrame(100.0, pd.to_datetime(["2022-11-30", "2022-12-30"]), TICKERS[:4])
PRICES.loc["2022-12-30", "AAA"] = 135
NOVEMBER = pd.DataFrame({"ticker": TICKERS[:4], "shares": 2500, "value": 250_000.0})
CAPPED = ESG | {"max_weight": 0.27}


@pytest.mark.parametrize("dated", [{}, {"date": "2022-11-30"}], ids=["undated", "dated"])
@QUIET
def test_last_months_positions_are_valued_at_this_months_prices(dated):
    found = gf.audit(NOVEMBER.assign(**dated), SCORES, prices=PRICES, as_of="2022-12-30", **CAPPED)
    assert verdict(found, "max_weight") == BREACHED
    assert found.verdicts.loc["max_weight", "value"] == pytest.approx(135 / 435)
    assert "price" in found.valued_at


def test_shares_are_valued_at_the_prices_of_the_audits_date():
    shares = dict.fromkeys(TICKERS[:4], 2500)
    found = gf.audit(shares, SCORES, prices=PRICES, as_of="2022-11-30", **CAPPED)
    assert found.verdicts.loc["max_weight", ["verdict", "value"]].tolist() == [MET, 0.25]


@QUIET
def test_a_tables_own_values_stand_if_they_are_of_the_audits_date():
    terms = CAPPED | {"prices": PRICES, "as_of": "2022-12-30"}
    own = gf.audit(NOVEMBER.assign(date="2022-12-30"), SCORES, **terms)
    assert own.verdicts.loc["max_weight", "value"] == pytest.approx(0.25)
    assert own.valued_at not in ("", gf.audit(NOVEMBER, SCORES, **terms).valued_at)


def test_an_audit_converts_prices_in_other_currencies():
    found = gf.audit(
        {"AAA": 100, "BBB": 100},
        SCORES,
        prices={"AAA": 50, "BBB": 4000},
        currencies={"AAA": "USD", "BBB": "GBp"},
        currency="EUR",
        exchange_rates={"EUR": 1, "USD": 1.25, "GBP": 0.8},
        **CAPPED,
    )
    assert found.table["weight"][["AAA", "BBB"]].tolist() == pytest.approx([4 / 9, 5 / 9])


def test_the_command_audits_last_months_saved_positions_at_this_months_prices(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    returns = MONTHLY[TICKERS[:4]].copy()
    returns.loc["2022-12-31"] = [0.35, 0, 0, 0]
    (100 * (1 + returns).cumprod()).rename_axis("date").to_csv("prices.csv")
    SCORES.assign(date="2017-12-31", evic=1000).rename_axis("ticker").to_csv("esg.csv")
    rules = (
        "--column esg --benchmark 0.5 --long-only --fully-invested --max-weight 0.27 "
        "--objective tracking --index-weights evic"
    )
    launch = "rebalance prices.csv esg.csv --as-of 2022-11-30 --cash 1e6 --save-positions nov.csv"
    check = "audit nov.csv esg.csv --prices prices.csv --as-of 2022-12-31 -o audit.json"
    assert [main(f"{line} {rules}".split()) for line in (launch, check)] == [0, 1]
    (breach,) = json.loads((tmp_path / "audit.json").read_text("utf-8"))["breaches"]
    saved = pd.read_csv("nov.csv", index_col=0)["value"]
    gain = 0.35 * saved["AAA"]
    weight = (saved["AAA"] + gain) / (saved.sum() + gain)
    assert (breach["rule"], breach["value"]) == ("max_weight", pytest.approx(weight, abs=1e-5))


def test_a_rebalance_on_a_past_date_warns_of_adjusted_closes():
    prices = gf.read_prices(CASES / "adjusted_close_as_trade_price.csv")
    scores = pd.DataFrame({"esg": [0.6, 0.7], "date": "2020-01-01"}, ["ALD", "BIR"])
    fund = {"positions": {"ALD": 10_000, "BIR": 10_000}, "cash": 0, "as_of": "2024-04-15"}
    with pytest.warns(gf.GreenfolioWarning, match="adjusted closes"):
        prices.green.to_returns().green.rebalance(scores, prices=prices, **fund, **FUND)


# Knowing which company is held

NAMESAKE = pd.DataFrame(
    {"ticker": ["AAA", "BBB"], "name": ["Alpha", "Kongsberg Gruppen"], "shares": 1e4, "value": 5e5}
)


@QUIET
@pytest.mark.parametrize(("match_names", "wanted"), [(True, NOT_CHECKED), (False, MET)])
def test_a_rebalance_treats_a_namesake_as_an_audit_does(match_names, wanted):
    terms = FUND | {"worst_score": 0.5} | ({} if match_names else {"match_names": False})
    audited = gf.audit(NAMESAKE, SCORES, returns=DAILY, **terms)
    traded = DAILY.green.rebalance(SCORES, positions=NAMESAKE, prices=FIFTY, **terms)
    assert verdict(audited, "worst_score") == wanted
    assert traded.verdicts_before["verdict"].to_dict() == audited.verdicts["verdict"].to_dict()


def test_a_rebalance_warns_of_a_namesake():
    _, said = warned(
        lambda: DAILY.green.rebalance(SCORES, positions=NAMESAKE, prices=FIFTY, **FUND)
    )
    assert "Kongsberg" in said


def test_holdings_under_an_old_isin_get_the_newer_score_or_a_warning():
    scores, book = CASES / "isin_changed.csv", {"DE9000001008": 0.5, "FR9000001019": 0.5}
    found, said = warned(
        lambda: gf.audit(book, gf.read_scores(scores), benchmark=0.5, as_of="2023-12-31")
    )
    has_newer_score = 0.3 in found.table["score"].tolist()
    assert has_newer_score or "NL9000001023" in said or "0.3" in said


# Bans and limits by ticker


@pytest.mark.parametrize(
    ("name", "ticker"), [("Oilco", "OIL"), ("NVIDIA", "NVDA"), ("NVIDIA Corp", "NVDA")]
)
def test_a_ban_on_a_companys_name_is_an_error_that_gives_the_ticker(name, ticker):
    with pytest.raises(gf.InputError, match=rf"\b{ticker}\b"):
        DAILY.green.solve(SCORES, exclude=[name], **FUND)
    with pytest.raises(gf.InputError, match=rf"\b{ticker}\b"):
        gf.audit(EQUAL, SCORES, exclude=[name], **ESG)


@pytest.mark.parametrize("ban", ["banned", ["banned"]], ids=["text", "list"])
def test_a_ban_on_a_columns_name_is_an_error(ban):
    with pytest.raises(gf.InputError, match="banned"):
        DAILY.green.solve(SCORES.assign(banned=SCORES.index == "OIL"), exclude=ban, **FUND)


@QUIET
def test_a_ban_by_isin_is_not_met_by_holdings_that_have_no_isin():
    found = gf.audit(EQUAL, SCORES, exclude=[ISINS["OIL"]], **ESG)
    assert verdict(found, "exclude") == NOT_CHECKED


@QUIET
def test_a_ban_by_an_isin_that_only_the_holdings_carry_is_breached():
    book = pd.DataFrame({"ticker": TICKERS, "isin": ISINS.values(), "shares": 4000, "value": 2e5})
    terms = FUND | {"exclude": [ISINS["OIL"]]}
    traded = DAILY.green.rebalance(SCORES, positions=book, prices=FIFTY, **terms)
    assert verdict(gf.audit(book, SCORES, **terms), "exclude") == BREACHED
    assert traded.verdicts_before.loc["exclude", "verdict"] == BREACHED
    assert traded.positions.get("OIL", 0) == 0


@QUIET
def test_a_ban_list_may_name_stocks_outside_the_universe():
    terms = FUND | {"exclude": ["OIL", "XOM", "CVX"]}
    fund = DAILY.green.solve(SCORES, **terms)
    assert (fund.weights["OIL"], verdict(fund, "exclude")) == (0, MET)
    assert verdict(gf.audit(fund, SCORES, **terms), "exclude") == MET
    assert verdict(gf.audit(EQUAL, SCORES, **terms), "exclude") == BREACHED


@pytest.mark.parametrize(
    ("rule", "named", "others"),
    [("max_weight", 0.05, 0.24), ("min_weight", 0.3, 0.17), ("max_trade", 0.1, 0.001)],
)
def test_a_star_is_the_limit_of_every_asset_that_is_not_named(rule, named, others):
    def solved(limits):
        return DAILY.green.solve(SCORES, holdings=EQUAL, **FUND, **{rule: limits}).weights

    in_full = solved(dict.fromkeys(TICKERS, others) | {"BBB": named})
    assert not np.allclose(in_full, solved({"BBB": named}))
    assert solved({"*": others, "BBB": named}).to_dict() == pytest.approx(in_full.to_dict())


@pytest.mark.parametrize(
    ("rule", "limits", "wanted"),
    [
        ("max_weight", {"*": 0.2, "AAA": 0.4}, MET),
        ("max_weight", {"*": 0.19, "AAA": 0.4}, BREACHED),
        ("min_weight", {"*": 0.2, "OIL": 0}, MET),
        ("min_weight", {"*": 0.21, "OIL": 0}, BREACHED),
        ("max_trade", {"*": 0.01, "AAA": 0.2, "OIL": 0.2}, MET),
        ("max_trade", {"*": 0.01, "AAA": 0.2}, BREACHED),
    ],
)
def test_an_audit_checks_the_assets_that_are_not_named_against_the_star(rule, limits, wanted):
    mandate = gf.Mandate(holdings=EQUAL, **ESG, **{rule: limits})
    assert verdict(gf.audit(EQUAL | {"AAA": 0.4, "OIL": 0}, SCORES, mandate), rule) == wanted


# The index


def test_index_weights_that_are_two_years_old_get_a_warning():
    def said(date):
        index = pd.DataFrame(EQUAL, [pd.Timestamp(date)])
        terms = FUND | {"objective": "tracking", "index_weights": index, "as_of": "2022-12-31"}
        return warned(lambda: MONTHLY.green.solve(SCORES.assign(date="2017-12-31"), **terms))[1]

    assert said("2022-11-30") == ""
    assert "index" in said("2020-12-31")


@QUIET
def test_an_underweight_is_not_met_because_the_member_has_no_returns():
    index, book = {"AAA": 0.3, "BBB": 0.3, "CCC": 0.4}, {"AAA": 0.5, "BBB": 0.5}
    terms = ESG | {"index_weights": index, "max_active_weight": 0.25}
    whole, partial = (
        verdict(gf.audit(book, SCORES, returns=returns, **terms), "max_active_weight")
        for returns in (DAILY, DAILY[["AAA", "BBB"]])
    )
    assert whole == BREACHED
    assert partial in (BREACHED, NOT_CHECKED)


# Dates


@QUIET
@pytest.mark.parametrize("end", ["2021-12-31", "2022-01-31"])
def test_a_replay_that_ends_on_an_anniversary_keeps_that_review(end):
    climate = PARIS | {"base_date": "2019-12-31", "base_intensity": 10.0}
    clean, dirty = {"AAA": 0.9, "BBB": 0.1}, {"AAA": 0.5, "CCC": 0.5}
    held = {"2019-12-31": clean, "2020-12-31": dirty, "2021-12-31": dirty}
    scores = EMISSIONS.assign(date="2017-12-31")
    fund = MONTHLY[:end].green.replay(held, scores, index_weights="evic", climate=climate)
    assert fund.climate["verdict"].tolist() == [BREACHED, BREACHED]
    assert fund.climate["label"].iloc[-1] == "lost"


def test_holdings_of_a_saturday_are_checked_on_that_saturdays_scores():
    older = SCORES.assign(date="2021-12-31", oil=0.0)
    scores = pd.concat([older, older.assign(date="2022-12-31", oil=[0.5, 0, 0, 0, 0])])
    mandate, book = gf.Mandate(**ESG, exclusions={"oil": "oil"}), {"AAA": 0.5, "BBB": 0.5}
    audited = gf.audit(book, scores, mandate, returns=DAILY, as_of="2022-12-31")
    replayed = DAILY.green.replay({"2022-12-31": book}, scores, mandate).verdicts.droplevel(0)
    assert verdict(audited, "exclusions: oil") == BREACHED
    assert replayed.loc["exclusions: oil", "verdict"] == BREACHED


@QUIET
def test_a_row_that_no_decision_uses_needs_no_exchange_rate():
    rates = pd.DataFrame({"EUR": 1.0, "USD": 1.1}, pd.bdate_range("1999-01-04", "2022-12-31"))
    used = EMISSIONS.rename(columns={"evic": "evic_usd"}).assign(date="2017-12-31")
    terms = INVESTED | {"objective": "tracking", "index_weights": "evic_usd"}
    terms |= {"climate": PARIS | {"value": "evic_usd"}, "currency": "EUR", "exchange_rates": rates}
    with_row, without = (
        MONTHLY.green.backtest(scores, window=24, rebalance="YE", **terms)
        for scores in (pd.concat([used.assign(date="1998-12-31"), used]), used)
    )
    assert_frame_equal(with_row.weights, without.weights)


@pytest.mark.parametrize(("year", "warns"), [(2020, False), (2017, True)])
def test_the_note_gives_the_age_of_old_emissions_with_a_warning_past_three_years(year, warns):
    fresh_values = EMISSIONS[["evic"]].assign(date="2022-06-30")
    scores = pd.concat([EMISSIONS.assign(date=f"{year}-12-31"), fresh_values])
    terms = {"index_weights": "evic", "climate": PARIS, "returns": MONTHLY}
    found, said = warned(lambda: gf.audit({"AAA": 0.9, "BBB": 0.1}, scores, **terms))
    assert f"data as old as {year}" in found.verdicts.loc[CUT, "note"]
    assert (str(year) in said or "years" in said) == warns


@QUIET
def test_undated_emissions_do_not_meet_the_path_in_a_backtest():
    terms = INVESTED | {"objective": "tracking", "index_weights": "evic", "climate": PARIS}
    scores = [EMISSIONS[["evic"]].assign(date="2017-12-31"), EMISSIONS.drop(columns="evic")]
    fund = MONTHLY.green.backtest(scores, window=24, rebalance="YE", **terms)
    after_the_base = fund.verdicts.xs(PATH, level="rule")["verdict"].iloc[1:]
    assert set(after_the_base) == {NOT_CHECKED}
    assert set(fund.climate["verdict"]) == {NOT_CHECKED}


# Orders

PAIR = DAILY[["AAA", "BBB"]]


@pytest.mark.parametrize("rule", [{"min_cash": 0}, {"fully_invested": True}], ids=str)
def test_a_withdrawal_that_leaves_less_than_the_cost_of_selling_is_refused(rule):
    fund = {"positions": {"AAA": 10_000, "BBB": 10_000}, "prices": FIFTY, "cost": 0.001}
    terms = ESG | rule | {"objective": "variance", "long_only": True}
    with pytest.raises(gf.InfeasibleError, match="Withdraw less"):
        warned(lambda: PAIR.green.rebalance(SCORES, flow=-999_500, **fund, **terms))


@QUIET
def test_turnover_counts_the_sales_that_pay_the_costs():
    fund = {"positions": {"AAA": 180_000, "BBB": 20_000}, "prices": FIFTY, "cost": 0.01}
    found = PAIR.green.rebalance(SCORES, flow=-2e6, max_turnover=0.1, **fund, **FUND)
    beyond_the_flow = (found.orders["value"].abs().sum() - 2e6) / 8e6
    assert verdict(found, "max_turnover") == MET
    assert beyond_the_flow <= 0.1 + 1e-9
    assert found.verdicts.loc["max_turnover", "value"] >= beyond_the_flow - 1e-9


def test_a_warning_about_a_holding_that_is_sold_gives_its_weight_before_the_sale():
    fund = {"positions": {"AAA": 4200, "CCC": 5800}, "prices": FIFTY}
    found, said = warned(lambda: DAILY.green.rebalance(SCORES.drop("CCC"), **fund, **FUND))
    assert found.orders.loc["CCC", "trade"] == -5800
    assert "touches none" not in said
    assert "58" in said


@QUIET
def test_a_fund_that_is_all_cash_before_its_launch_does_not_meet_its_esg_rules():
    terms = FUND | {"worst_score": 0.5, "strict_demand": True, "min_coverage": 0.9}
    launch = DAILY.green.rebalance(SCORES, cash=1e6, prices=FIFTY, **terms)
    on_ratings = ["demand", "strict_demand", "min_coverage"]
    assert MET not in set(launch.verdicts_before["verdict"].reindex(on_ratings))
    assert set(launch.verdicts["verdict"]) == {MET}


# Sizes and figures


@pytest.mark.parametrize(("limit", "wanted"), [(50e-12, BREACHED), (300e-12, MET)])
def test_a_figure_in_tiny_units_is_held_to_its_limit(limit, wanted):
    scores = pd.DataFrame({"esg": 0.7, "x": [10e-12, 500e-12]}, ["AAA", "BBB"])
    found = gf.audit({"AAA": 0.5, "BBB": 0.5}, scores, metric_limits={"x": (None, limit)}, **ESG)
    assert verdict(found, "metric_limits[x] max") == wanted


@QUIET
def test_an_excluded_stock_with_a_blank_size_is_not_checked():
    scores = SCORES.assign(oil=[0, 0, 0, 0, 0.5])
    found = gf.audit({"AAA": 8e5, "OIL": np.nan}, scores, exclusions={"oil": "oil"}, **ESG)
    assert verdict(found, "exclusions: oil") == NOT_CHECKED


def test_weights_that_are_rounded_to_six_digits_are_not_in_breach_for_that():
    """Exact thirds would just meet both the demand and the minimum on the sector."""
    book = dict.fromkeys(["AAA", "BBB", "CCC"], 0.333333)
    terms = ESG | INVESTED | {"demand": 0.8, "group_limits": {"sector": {"Tech": (1, None)}}}
    found = gf.audit(book, SCORES.assign(sector="Tech"), **terms)
    assert found.breaches.index.tolist() == []


def test_rounding_does_not_excuse_a_real_miss():
    found = gf.audit(dict.fromkeys(["AAA", "BBB", "CCC"], 0.333333), SCORES, demand=0.801, **ESG)
    assert verdict(found, "demand") == BREACHED


def test_without_brown_shorts_their_value_is_zero():
    row = gf.audit(EQUAL, SCORES, **ESG).verdicts.loc["no brown shorts"]
    assert row[["verdict", "limit", "value"]].tolist() == [MET, 0, 0]


@QUIET
def test_a_portfolio_and_its_audit_give_both_kinds_of_coverage():
    weights = {"AAA": 0.8, "BBB": 0.5, "CCC": 0.2, "NVDA": -0.5, "OIL": 0}
    scores, terms = SCORES.drop("CCC"), ESG | {"unrated_score": 0.5}
    fund = DAILY.green.solve(scores, min_weight=weights, max_weight=weights, **terms)
    audited = gf.audit(fund, scores, **terms)
    long, gross = 1.3 / 1.5, 1.8 / 2
    for result, coverage in ((fund, long), (audited, gross)):
        found = result.summary[["coverage", "long_coverage", "gross_coverage"]].tolist()
        assert found == pytest.approx([coverage, long, gross])


# Keywords that mean the same in every call


@pytest.mark.parametrize(("limit", "wanted"), [(0.39, BREACHED), (0.41, MET)])
def test_an_audit_takes_the_weights_before_the_trades_as_holdings(limit, wanted):
    book = EQUAL | {"AAA": 0.4, "OIL": 0}
    found = gf.audit(book, SCORES, holdings=EQUAL, max_turnover=limit, **ESG)
    assert found.verdicts.loc["max_turnover", ["verdict", "value"]].tolist() == [
        wanted,
        pytest.approx(0.4),
    ]


def test_an_audit_still_takes_the_book_itself_as_holdings():
    found = gf.audit(holdings=EQUAL, scores=SCORES, **ESG)
    assert found.table["weight"][TICKERS].to_dict() == pytest.approx(EQUAL)


def test_a_frontier_takes_the_mandate_second_and_the_demands_by_keyword():
    mandate, demands = gf.Mandate(**FUND), [0.7, 0.8]
    found = DAILY.green.frontier(SCORES, mandate, demands=demands)
    assert_frame_equal(found.weights, DAILY.green.frontier(SCORES, demands, mandate).weights)


@pytest.mark.parametrize("as_text", [True, False], ids=["text", "path"])
def test_a_frontier_takes_a_mandates_file_second(as_text, tmp_path):
    mandate, path = gf.Mandate(**FUND), tmp_path / "fund.toml"
    mandate.to_toml(path)
    found = DAILY.green.frontier(SCORES, str(path) if as_text else path, points=3)
    wanted = DAILY.green.frontier(SCORES, mandate=mandate, points=3)
    assert_frame_equal(found.weights, wanted.weights)


@pytest.mark.parametrize(("keyword", "value"), [("max_weight", 0.1), ("max_volatility", 0.2)])
def test_a_screen_warns_of_a_keyword_that_has_no_effect(keyword, value):
    with pytest.warns(gf.GreenfolioWarning, match=f"{keyword}.* no effect"):
        gf.screen(SCORES, **ESG, **{keyword: value})


def test_a_screen_takes_a_whole_mandate_without_a_warning():
    screened = gf.screen(SCORES, gf.Mandate(**FUND, max_weight=0.3))
    assert screened.query("`class` == 'brown'").index.tolist() == ["OIL"]


def test_to_currency_takes_exchange_rates_by_the_name_that_other_calls_use():
    found = PRICES.green.to_currency(
        "EUR", exchange_rates={"EUR": 1, "USD": 1.25}, currencies="USD"
    )
    assert found.to_numpy() == pytest.approx(PRICES.to_numpy() / 1.25)
