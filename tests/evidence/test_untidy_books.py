"""Holdings as custodians and spreadsheets give them: old, unsigned, doubled or oddly labelled."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from checker import BREACHED, MET, NOT_CHECKED, PATH
from command import main
from test_situations import (
    DAILY,
    EMISSIONS,
    EQUAL,
    ESG,
    FIFTY,
    FUND,
    PARIS,
    QUIET,
    SCORES,
    TICKERS,
    verdict,
)

import greenfolio as gf

#: AAA doubles on the last day, and no other asset moves after January.
JUMP = DAILY.mul(DAILY.index < "2023-02-01", axis=0)
JUMP.loc["2023-02-28", "AAA"] = 1.0
PRICES = 50 * (1 + JUMP).cumprod()
DATED = SCORES.assign(date="2022-12-31")
CAPPED = gf.Mandate(**FUND, max_weight=0.3)


def book(**columns):
    return pd.DataFrame({"ticker": TICKERS, "shares": 4000, "value": 2e5} | columns)


def test_saved_positions_and_portfolios_do_not_pass_for_those_of_a_later_day(tmp_path):
    january = {"as_of": "2023-01-31"}
    launch = JUMP.green.rebalance(DATED, CAPPED, prices=PRICES, cash=1e6, **january)
    launch.holdings.to_csv(tmp_path / "saved.csv")
    solved = JUMP.green.solve(DATED, CAPPED, **january)
    assert 2 * solved.weights["AAA"] / (1 + solved.weights["AAA"]) > 0.31
    for held in (launch.holdings, gf.read_holdings(tmp_path / "saved.csv"), solved):
        assert verdict(gf.audit(held, DATED, CAPPED, returns=JUMP, **january), "max_weight") == MET
        assert verdict(gf.audit(held, DATED, CAPPED, returns=JUMP), "max_weight") == NOT_CHECKED


def test_prices_without_a_date_are_used_even_if_the_holdings_have_one():
    prices = FIFTY | {"AAA": 70.0}
    found = gf.audit(book(date="2023-02-28"), SCORES, **ESG, prices=prices, returns=JUMP)
    assert found.table.loc["AAA", "weight"] == pytest.approx(70 / 270)


def test_one_old_row_is_judged_on_its_own_date():
    held = book(date=["2023-01-31"] + ["2023-02-28"] * 4)
    found = gf.audit(held, SCORES, CAPPED, returns=JUMP).verdicts.loc["max_weight"]
    assert found["verdict"] == NOT_CHECKED and "0.3333" in found["note"]


def test_dates_of_purchase_are_not_dates_of_values():
    held = book(date=pd.date_range("2022-01-31", periods=5, freq="ME"))
    assert verdict(gf.audit(held, SCORES, CAPPED, returns=JUMP), "max_weight") == MET


@QUIET
def test_a_replay_sees_that_a_table_is_older_than_its_key():
    held = {"2023-02-15": book(date="2022-06-30")}
    assert set(DAILY.green.replay(held, DATED, **ESG).verdicts["verdict"]) == {NOT_CHECKED}


def test_dated_holdings_show_that_the_index_is_out_of_date():
    index = pd.DataFrame([EQUAL] * 2, pd.to_datetime(["2020-01-31", "2020-02-28"]))
    terms = ESG | {"index_weights": index, "max_active_weight": 0.01}
    with pytest.warns(gf.DataWarning, match="out of date"):
        found = gf.audit(book(date="2023-02-28"), SCORES, **terms)
    assert verdict(found, "max_active_weight") == NOT_CHECKED


def test_a_history_that_is_added_up_meets_no_rule():
    history = pd.concat([book(date="2023-01-31"), book(date="2023-02-28")])
    with pytest.warns(gf.DataWarning, match="on 2 dates, and all were added up"):
        audited = gf.audit(history, SCORES, CAPPED)
    with pytest.warns(gf.DataWarning, match="on 2 dates, and all were added up"):
        traded = DAILY.green.rebalance(SCORES, CAPPED, positions=history, prices=FIFTY)
    assert MET not in {*audited.verdicts["verdict"], *traded.verdicts["verdict"]}


@pytest.mark.parametrize("prices", [None, FIFTY])
def test_a_ban_counts_shares_that_are_valued_at_zero(prices):
    held = book(value=[2e5] * 4 + [0.0], date="2023-02-28")
    found = gf.audit(held, SCORES, **ESG, exclude=["OIL"], prices=prices, as_of="2023-02-28")
    assert verdict(found, "exclude") == BREACHED


@pytest.mark.parametrize("signed", ["shares", "value"])
def test_a_sign_on_either_the_shares_or_the_value_marks_a_short(signed, tmp_path):
    held = book()
    held.loc[4, signed] *= -1
    held.to_csv(tmp_path / "book.csv", index=False)
    for given in (held, gf.read_holdings(tmp_path / "book.csv")):
        for prices in (None, FIFTY):
            found = gf.audit(given, SCORES, **ESG, prices=prices)
            assert found.table.loc["OIL", "weight"] == pytest.approx(-1 / 3)


@QUIET
def test_a_ban_by_ticker_cannot_be_compared_with_isins_even_invented_ones():
    codes = dict(zip(TICKERS, (f"US10000{n}0001" for n in range(5)), strict=True))
    held = pd.Series(EQUAL).rename(codes)
    found = gf.audit(held, SCORES.rename(codes), **ESG, exclude=["OIL"])
    assert verdict(found, "exclude") == NOT_CHECKED


@pytest.mark.parametrize("ban", ["OIL,AAA", "OIL;ELSE", "bans.csv"])
def test_a_list_or_a_file_in_place_of_a_ticker_is_an_error(ban):
    with pytest.raises(gf.InputError, match="one by one"):
        gf.audit(EQUAL, SCORES, **ESG, exclude=ban)


@QUIET
@pytest.mark.parametrize(
    ("label", "wanted"), [("Alpha", NOT_CHECKED), ("", NOT_CHECKED), ("NEW", MET)]
)
def test_a_row_without_a_ticker_may_be_a_second_lot(label, wanted):
    held = pd.Series([0.3, 0.3, 0.4], ["AAA", label, "BBB"])
    assert verdict(gf.audit(held, SCORES, **ESG, max_weight=0.45), "max_weight") == wanted


@QUIET
@pytest.mark.parametrize(
    ("cell", "wanted"), [("#N/A", NOT_CHECKED), ("Unknown", NOT_CHECKED), ("NA", MET)]
)
def test_a_placeholder_is_no_group(cell, wanted):
    scores = SCORES.assign(country=["US", "US", "DE", "DE", cell])
    found = gf.audit(EQUAL, scores, **ESG, group_limits={"country": {"US": (None, 0.5)}})
    assert verdict(found, "group_limits[country=US] max") == wanted


def test_a_bare_amount_of_foreign_cash_is_warned_of():
    with pytest.warns(gf.DataWarning, match="'Cash JPY' is taken to be in USD"):
        gf.audit({"AAA": 5e5, "Cash JPY": 1e6}, SCORES, **ESG, currency="USD")


def test_weights_that_imply_a_loan_leave_a_rebalance_in_doubt():
    with pytest.warns(gf.DataWarning, match="sum to 120.0%"):
        traded = DAILY.green.rebalance(SCORES, CAPPED, positions=book(weight=0.24), prices=FIFTY)
    assert traded.verdicts_before.loc["fully_invested", "verdict"] == NOT_CHECKED


def test_orders_refuse_a_name_among_the_holdings():
    with pytest.raises(gf.InputError, match="Give NVDA"):
        DAILY.green.solve(SCORES, CAPPED).orders(FIFTY, 1e6, holdings={"NVIDIA Corp": 100})


@QUIET
def test_the_note_names_a_holding_whose_returns_have_ended():
    returns = DAILY.assign(OIL=DAILY["OIL"][:"2022-09"])
    found = gf.audit(EQUAL, SCORES, **ESG, returns=returns, max_volatility=1)
    assert "no recent return for OIL" in found.verdicts.loc["max_volatility", "note"]


def test_the_reports_command_values_shares_at_its_prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (50 * (1 + DAILY).cumprod()).rename_axis("date").to_csv("prices.csv")
    SCORES.rename_axis("ticker").to_csv("esg.csv")
    CAPPED.to_toml("fund.toml")
    pd.DataFrame({"ticker": ["AAA", "BBB"], "shares": [900, 100]}).to_csv("book.csv", index=False)
    line = "report prices.csv esg.csv --mandate fund.toml --holdings book.csv -o report.xlsx"
    assert main(line.split()) == 0
    cells = pd.concat(pd.read_excel("report.xlsx", None, header=None).values()).to_numpy().ravel()
    values = (1 + DAILY).prod()[["AAA", "BBB"]] * [900, 100]
    numbers = [cell for cell in cells if isinstance(cell, float)]
    assert np.isclose(numbers, values["AAA"] / values.sum(), rtol=1e-9).any()


def test_a_path_that_is_continued_under_another_lag_gets_a_warning():
    scores = SCORES.join(EMISSIONS).assign(date="2021-12-31")
    terms = FUND | {"index_weights": "evic", "climate": PARIS, "as_of": "2023-01-31"}
    launch = DAILY.green.rebalance(scores, **terms, prices=FIFTY, cash=1e6, score_lag="6M")
    DAILY.green.solve(scores, launch.mandate, as_of="2023-02-28", score_lag="6M")
    with pytest.warns(gf.DataWarning, match="started under score_lag='6M'"):
        DAILY.green.solve(scores, launch.mandate, as_of="2023-02-28")


def test_positions_that_the_first_format_saved_open_whole():
    path = Path(__file__).parents[1] / "stored" / "positions-v1.csv"
    written = pd.read_csv(path, index_col="ticker")
    traded = DAILY.green.rebalance(SCORES, CAPPED, positions=gf.read_holdings(path), prices=FIFTY)
    audited = gf.audit(gf.read_holdings(path), SCORES, CAPPED)
    assert traded.orders.empty and set(traded.verdicts_before["verdict"]) == {MET}
    assert traded.holdings["shares"].dropna().to_dict() == written["shares"].dropna().to_dict()
    assert traded.cash == pytest.approx(written["value"].iloc[-1])
    np.testing.assert_allclose(audited.table["weight"], written["value"] / written["value"].sum())


def from_file(table, tmp_path):
    table.to_csv(tmp_path / "book.csv", index=False)
    return gf.read_holdings(tmp_path / "book.csv")


VALUED = pd.DataFrame({"Ticker": ["AAA", "BBB", "OIL"], "Market Value": [5e6, 2.6e6, 2.4e6]})


def test_target_weights_do_not_stand_in_for_market_values(tmp_path):
    held = from_file(VALUED.assign(**{"Target Weight": [35, 35, 30]}), tmp_path)
    assert gf.audit(held, SCORES, **ESG).table.loc["AAA", "weight"] == pytest.approx(0.5)


def test_weights_that_contradict_the_values_are_one_of_two_readings(tmp_path):
    held = from_file(VALUED.assign(**{"Weight (%)": [35, 35, 30]}), tmp_path)
    with pytest.warns(gf.DataWarning, match="up to 15.0% off"):
        audited = gf.audit(held, SCORES, **ESG, max_weight=0.4)
    with pytest.warns(gf.DataWarning, match="up to 15.0% off"):
        replayed = DAILY.green.replay({"2023-01-31": held}, DATED, **ESG, max_weight=0.4)
    assert verdict(audited, "max_weight") == NOT_CHECKED
    assert replayed.verdicts["verdict"].iloc[-1] == NOT_CHECKED


@QUIET
@pytest.mark.parametrize("weight", [0.0, np.nan])
def test_a_ban_counts_a_value_whose_weight_is_rounded_away_or_blank(weight, tmp_path):
    columns = {"Weight (%)": [60, 40, weight], "Market Value": [6e8, 4e8, 42650]}
    found = gf.audit(from_file(VALUED.assign(**columns), tmp_path), SCORES, **ESG, exclude=["OIL"])
    assert verdict(found, "exclude") == BREACHED
    assert verdict(found, "demand") == (MET if weight == 0 else NOT_CHECKED)


@pytest.mark.parametrize("respelt", ["{} US Equity", "{}.O"])
def test_newer_scores_count_under_another_spelling(respelt):
    newer = SCORES.assign(date="2023-01-31", esg=0.2).rename(respelt.format)
    found = gf.audit({"AAA": 1}, pd.concat([DATED, newer]), **ESG, as_of="2023-02-28")
    assert found.summary["rating"] == pytest.approx(0.2)


def test_the_note_names_a_member_that_the_latest_index_lacks():
    index = pd.DataFrame([EQUAL, EQUAL | {"OIL": np.nan}], ["2023-01-31", "2023-02-28"])
    terms = ESG | {"index_weights": index, "max_active_weight": 0.1, "as_of": "2023-02-28"}
    found = gf.audit(dict.fromkeys(TICKERS[:4], 0.25), SCORES, **terms)
    assert "OIL no longer have a weight" in found.verdicts.loc["max_active_weight", "note"]


def test_the_note_dates_index_weights_that_did_not_drift():
    terms = ESG | {"index_weights": "cap", "max_active_weight": 0.1, "as_of": "2023-02-28"}
    still, drifted = (
        gf.audit(EQUAL, DATED.assign(cap=1e3), **terms, returns=returns).verdicts["note"].iloc[-1]
        for returns in (None, DAILY)
    )
    assert (still, drifted) == ("the index weights are those of 2022-12-31", "")


def test_orders_warn_of_a_holding_that_nothing_knows():
    with pytest.warns(gf.DataWarning, match="unknown tickers: AAB"):
        DAILY.green.solve(SCORES, CAPPED).orders(FIFTY, 1e6, holdings={"AAB": 100})


@QUIET
def test_a_path_is_not_met_on_fewer_scopes_than_its_base():
    scores = SCORES.join(EMISSIONS).assign(date="2021-12-31")
    terms = FUND | {"index_weights": "evic", "climate": PARIS, "as_of": "2023-01-31"}
    launch = DAILY.green.rebalance(scores, **terms, prices=FIFTY, cash=1e6)
    fewer = launch.mandate.climate | {"emissions": ["scope1", "scope2"]}
    whole, part = (
        gf.audit(
            launch.holdings, scores, launch.mandate, climate=climate, returns=DAILY[:"2023-01"]
        )
        for climate in (launch.mandate.climate, fewer)
    )
    assert (verdict(whole, PATH), verdict(part, PATH)) == (MET, NOT_CHECKED)


def test_the_note_names_scores_that_are_newer_than_the_holdings():
    scores = pd.concat([DATED, DATED.assign(date="2023-02-28", esg=0.9)])
    latest, then = (
        gf.audit(book(date="2023-01-31"), scores, **ESG, worst_score=0.3, as_of=as_of).verdicts
        for as_of in (None, "2023-01-31")
    )
    assert latest.loc["worst_score", "note"] == "data as new as 2023-02-28, after 2023-01-31"
    assert then.loc["worst_score", "verdict"] == BREACHED


@QUIET
@pytest.mark.parametrize(
    ("returns", "wanted"),
    [(DAILY, MET), (DAILY["2023":], NOT_CHECKED), (DAILY[:"2022-07"], NOT_CHECKED)],
)
def test_old_values_need_returns_that_cover_the_time_since(returns, wanted):
    terms = {"returns": returns, "as_of": "2023-02-28", "max_weight": 0.5}
    assert (
        verdict(gf.audit(book(date="2022-06-30"), SCORES, **ESG, **terms), "max_weight") == wanted
    )


@QUIET
@pytest.mark.parametrize(("name", "wanted"), [("Alpha", NOT_CHECKED), ("Omega", MET)])
def test_a_misspelt_ticker_with_another_holdings_name_may_be_its_lot(name, wanted):
    held = pd.DataFrame({"name": ["Alpha", name, "Beta"], "weight": [0.3, 0.3, 0.4]})
    found = gf.audit(held.assign(ticker=["AAA", "AAB", "BBB"]), SCORES, **ESG, max_weight=0.45)
    assert verdict(found, "max_weight") == wanted


@QUIET
def test_the_note_says_that_all_the_returns_are_old():
    terms = {"returns": DAILY[:"2022-07"], "as_of": "2023-02-28", "max_volatility": 1}
    note = gf.audit(EQUAL, SCORES, **ESG, **terms).verdicts.loc["max_volatility", "note"]
    assert note.endswith("they end on 2022-07-29")


def test_old_positions_are_valued_at_new_prices_without_a_warning():
    found = gf.audit(book(date="2022-06-30"), SCORES, **ESG, prices=PRICES.iloc[-1:] * 0 + 50)
    assert found.valued_at == "The shares are valued at the prices of 2023-02-28."


@QUIET
@pytest.mark.parametrize(
    ("ticker", "name", "wanted"),
    [("OLI", None, NOT_CHECKED), ("XYZ", "Oilco", NOT_CHECKED), ("OLI", "Olive Inc", MET)],
)
def test_an_unknown_holding_leaves_a_ban_open_only_if_it_resembles_it(ticker, name, wanted):
    held = pd.DataFrame({"ticker": ["AAA", ticker], "name": ["Alpha", name], "weight": [0.8, 0.2]})
    assert verdict(gf.audit(held, SCORES, **ESG, exclude=["OIL"]), "exclude") == wanted


@QUIET
@pytest.mark.parametrize(
    ("blank", "sizes", "wanted"),
    [
        ("DUMMY", 1, MET),
        ("OIL", 1, NOT_CHECKED),
        ("DUMMY", 0.9, NOT_CHECKED),
        ("DUMMY", 1e6, NOT_CHECKED),
    ],
)
def test_only_an_unrated_blank_beside_whole_weights_counts_as_zero(blank, sizes, wanted):
    held = sizes * pd.Series({"AAA": 0.5, "BBB": 0.5, blank: np.nan})
    assert verdict(gf.audit(held, SCORES, **ESG, max_weight=0.6), "max_weight") == wanted


@QUIET
def test_a_blank_amount_of_cash_leaves_a_replay_in_doubt_as_it_does_an_audit():
    held = pd.Series({"AAA": 5e5, "BBB": 5e5, "(cash)": np.nan})
    audited = gf.audit(held, DATED, **ESG, fully_invested=True)
    replayed = DAILY.green.replay({"2023-01-31": held}, DATED, **ESG, fully_invested=True)
    assert set(audited.verdicts["verdict"]) == set(replayed.verdicts["verdict"]) == {NOT_CHECKED}


@QUIET
def test_prices_of_the_same_date_do_not_hide_values_that_contradict_the_weights():
    held = book(
        shares=[8000] + [3000] * 4, value=[4e5] + [1.5e5] * 4, weight=0.2, date="2023-02-28"
    )
    found = gf.audit(held, SCORES, **ESG, max_weight=0.3, prices=FIFTY, as_of="2023-02-28")
    assert verdict(found, "max_weight") == NOT_CHECKED


def test_rows_of_a_later_date_do_not_hide_an_old_one():
    held = book(date=["2023-01-31"] + ["2023-03-31"] * 4)
    found = gf.audit(held, SCORES, CAPPED, returns=JUMP, as_of="2023-02-28")
    assert verdict(found, "max_weight") == NOT_CHECKED


@QUIET
def test_a_reports_turnover_starts_from_the_shares_at_their_prices(tmp_path):
    shares, prices = dict.fromkeys(TICKERS, 1000), FIFTY | {"AAA": 200.0}
    terms = FUND | {"max_turnover": 0.01, "holdings": shares, "prices": prices}
    sheets = pd.read_excel(DAILY.green.report(tmp_path / "r.xlsx", SCORES, **terms), None)
    weights = sheets["Positions"].set_index(sheets["Positions"].columns[0])["Weight"]
    assert weights["AAA"] == pytest.approx(0.5, abs=0.0051)
