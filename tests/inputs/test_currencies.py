"""Amounts in several currencies are converted or refused, and never just added."""

import io

import numpy as np
import pandas as pd
import pytest
from markets import INVESTED, market
from texts import CASES, file_of

import greenfolio as gf

ROW = {"EUR": 1, "SEK": 11, "CHF": 0.93, "GBP": 0.8, "USD": 1.25}
EURO = {"currency": "EUR", "exchange_rates": ROW}
DAYS = pd.to_datetime(["2024-01-02", "2024-01-03", "2024-01-05"])
RATES = pd.DataFrame({"EUR": 1.0, "SEK": [10, 12.5, np.nan], "GBP": [0.8, 0.5, 0.4]}, DAYS)
LONG = """
    date,ticker,close,currency
    2024-01-02,QAA,200,SEK
    2024-01-03,QAA,200,SEK
    2024-01-05,QAA,250,SEK
    2024-01-02,QBB,400,GBX
    2024-01-03,QBB,400,GBX
    2024-01-05,QBB,4,GBP
"""
IN_EUROS = {"QAA": [20, 16, 20], "QBB": [5, 8, 10]}


def halves(*tickers):
    return gf.solve(dict.fromkeys(tickers, 0.1), np.eye(2) / 25, [0.5, 0.5], fully_invested=True)


@pytest.mark.parametrize("read", [gf.read_prices, lambda file: pd.read_csv(file)])
def test_prices_are_converted_at_the_latest_rate_of_each_date(read):
    euros = read(file_of(LONG)).green.to_currency("EUR", RATES)
    assert euros.round(9).to_dict("list") == IN_EUROS
    assert euros.green.to_currency("EUR", RATES).equals(euros)
    assert euros.green.to_currency("GBp", RATES)["QBB"].tolist() == pytest.approx([400] * 3)
    with pytest.warns(gf.DataWarning, match="SEK: QAA; GBP: QBB.*to_currency"):
        read(file_of(LONG)).green.to_returns()


@pytest.mark.parametrize(
    "text",
    [
        "Date,QAA,QBB\nCurrency,SEK,GBp\n2024-01-02,200,400",
        "Date,QAA,QBB\n2024-01-02,200 SEK,£4",
        "Ticker,Currency,2024-01-02\nQAA,SEK,200\nQBB,GBP,4",
        "Name,A - PRICE INDEX,B - PRICE INDEX\nCode,QAA(P),QBB(P)\nCURRENCY,E,GBP\n2024-01-02,20,4",
    ],
)
def test_each_layout_can_tell_its_currencies(text):
    euros = gf.read_prices(file_of(text)).green.to_currency("EUR", RATES)
    assert euros.iloc[0].to_dict() == pytest.approx({"QAA": 20, "QBB": 5})


def test_files_of_one_stock_each_keep_their_currencies():
    files = [
        file_of(f"Date,Close,Volume,Currency\n2024-01-02,{close},9,{code}", f"{ticker}.csv")
        for ticker, close, code in [("QAA", 200, "SEK"), ("QBB", 400, "GBp")]
    ]
    assert gf.read_prices(files).green.to_currency("EUR", RATES).iloc[0].tolist() == [20, 5]


@pytest.mark.parametrize(
    ("unit", "whole"), [("GBp", "GBP"), ("GBX", "GBP"), ("ZAc", "ZAR"), ("ILA", "ILS")]
)
def test_hundredths_need_no_rate(unit, whole):
    assert pd.DataFrame({"A": [250.0]}).green.to_currency(whole, None, unit)["A"].tolist() == [2.5]


def test_an_old_or_missing_rate_is_not_used_in_silence():
    days = pd.to_datetime(["2023-12-29", "2024-01-10", "2024-01-11"])
    prices = pd.DataFrame({"QAA": 100.0, "QBB": 7.0}, days)
    with pytest.warns(gf.DataWarning, match="SEK on 2 dates from 2023-12-29 to 2024-01-11"):
        euros = prices.green.to_currency("EUR", RATES, {"qaa": "sek", "QBB": "EUR"})
    assert euros.fillna(0).to_dict("list") == {"QAA": [0, 8, 0], "QBB": [7, 7, 7]}
    path = CASES / "holdings_in_three_currencies.csv"
    with pytest.warns(gf.DataWarning, match="old exchange rates.*today"):
        gf.read_holdings(path, currency="EUR", exchange_rates=pd.DataFrame(ROW, DAYS))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (("EUR", RATES), "currency of QAA is not known"),
        (("EUR", RATES, "NOK"), "no rate for NOK"),
        (("NOK", RATES, "SEK"), "no rate for NOK"),
        (("EUR", None, "SEK"), "read_exchange_rates"),
        (("EUR", RATES.set_axis(DAYS + pd.Timedelta(days=400)), "SEK"), "on the dates of QAA"),
        (("EUR", {"SEK": -1}, "SEK"), "above 0"),
        (("EUR", RATES.reset_index(drop=True), "SEK"), "no dates"),
        (("euros", RATES, "SEK"), "three letters"),
        (("EUR", "rates.csv", "SEK"), "read_exchange_rates"),
    ],
)
def test_what_cannot_be_converted_is_refused(given, message):
    with pytest.raises(gf.InputError, match=message):
        pd.DataFrame({"QAA": 100.0}, DAYS).green.to_currency(*given)


@pytest.mark.parametrize("rates", [{"SEK": 0.09}, {"DKK": 745.8}, {"USD": 0.909, "GBP": 1.176}])
def test_rates_that_are_upside_down_or_per_100_get_a_warning(rates):
    with pytest.warns(gf.DataWarning, match="upside down, or per 100"):
        pd.DataFrame({"QAA": 100.0}, DAYS).green.to_currency("EUR", rates, next(iter(rates)))


def test_prices_that_the_user_converted_are_not_converted_again():
    prices = gf.read_prices(file_of(LONG))
    prices["QAA"] /= 11
    with pytest.raises(gf.InputError, match="QAA is not known, as their prices have changed"):
        prices.green.to_currency("EUR", RATES)


def test_the_currencies_survive_slices_joins_and_parquet(tmp_path):
    prices = gf.read_prices(file_of(LONG))
    prices.to_parquet(tmp_path / "p.parquet")
    saved = (read(tmp_path / "p.parquet") for read in (pd.read_parquet, gf.read_prices))
    for same in (*saved, prices.iloc[::-1].round(2), pd.concat([prices.iloc[:1], prices.iloc[1:]])):
        assert same.green.to_currency("EUR", RATES).round(9).to_dict("list") == IN_EUROS


@pytest.mark.filterwarnings("ignore:.*names no currency")
def test_holdings_in_three_currencies():
    path = CASES / "holdings_in_three_currencies.csv"
    scores = pd.DataFrame({"co2": 1000.0, "evic": 10.0}, ["QAA", "QBB", "QCC"])
    climate = {"standard": "paris-aligned", "emissions": "co2", "value": "evic"}
    with pytest.raises(gf.InputError, match=r"SEK: QBB.*exchange_rates="):
        gf.read_holdings(path)
    with pytest.raises(gf.InputError, match=r"SEK: QBB.*exchange_rates="):
        gf.audit(pd.read_csv(path), scores, climate=climate)
    for rates in (ROW, {"SEK": 11, "CHF": 0.93}, pd.Series(ROW) / 1.25):
        money = {"currency": "EUR", "exchange_rates": rates}
        for checked in (
            gf.audit(gf.read_holdings(path, **money), scores, climate=climate),
            gf.audit(pd.read_csv(path), scores, climate=climate, **money),
        ):
            assert checked.table["weight"].tolist() == pytest.approx([1 / 3] * 3 + [0])
            assert checked.summary["financed_emissions"] == pytest.approx(3 * 0.1 / 10 * 1000)


IN_ONE = {
    "a column of weights": "Currency,Value,Weight|EUR,600,60|SEK,4400,40",
    "a column named for its currency": "Currency,Market Value,Value (EUR)|EUR,600,600|SEK,4400,400",
    "a column in the base": "Ccy,Local Market Value,Base Market Value|EUR,600,600|SEK,4400,400",
    "shares times price": "Currency,Quantity,Price,Value|EUR,6,100,600|SEK,22,200,400",
    "two values": "Währung,Shares,Price,Amount,Value|EUR,6,100,600,600|SEK,22,200,4400,400",
    "a market's currency": "Market Currency,Currency,Value|EUR,USD,600|SEK,USD,400",
    "the file's own rates": "CurrencyPrimary,FXRateToBase,PositionValue|EUR,1,600|SEK,0.1,4000",
    "pence and pounds": "Currency,Value|GBP,600|GBp,40000",
    "pounds beside a price in pence": "Currency,Quantity,Price,Value|GBP,6,100,600|GBp,20,2000,400",
}
IN_SEVERAL = {
    "codes under any name": "Valuutta,Arvo|EUR,6000|SEK,44000",
    "signs": "Value|€600|£320",
    "a base beside the local currency": "Base Currency,Currency,Value|EUR,EUR,600|EUR,SEK,4400",
    "pounds beside a price in pence": "Currency,Quantity,Price,Value|EUR,6,100,600|GBp,16,2000,320",
}


def holdings_file(text):
    rows = zip(["Ticker", "QAA", "QBB"], text.split("|"), strict=True)
    return file_of("\n".join(map(",".join, rows)))


@pytest.mark.parametrize("case", IN_ONE)
def test_holdings_that_need_no_rates(case):
    assert gf.read_holdings(holdings_file(IN_ONE[case]))["weight"].tolist() == pytest.approx(
        [0.6, 0.4]
    )


@pytest.mark.parametrize("case", [*IN_SEVERAL, *IN_ONE])
def test_holdings_are_converted_once(case):
    text = IN_SEVERAL.get(case) or IN_ONE[case]
    assert gf.read_holdings(holdings_file(text), **EURO)["weight"].tolist() == pytest.approx(
        [0.6, 0.4]
    )
    if case in IN_SEVERAL:
        with pytest.raises(gf.InputError, match="several currencies"):
            gf.read_holdings(holdings_file(text))


def test_dated_holdings_take_their_own_days_rate_and_a_total_needs_no_currency():
    text = "Date,Ticker,Currency,Value\n2024-01-02,A,EUR,600\n2024-01-02,B,SEK,4000\n,Total,,1000"
    holdings = gf.read_holdings(file_of(text), currency="EUR", exchange_rates=RATES)
    assert holdings["Value (EUR)"].to_dict() == {"A": 600, "B": 400}
    with pytest.raises(gf.InputError, match="no currency for C"):
        gf.read_holdings(file_of(text.replace("Total,,1000", "C,,77")), **EURO)


def test_orders_in_pounds_and_pence():
    prices = gf.read_prices(CASES / "prices_in_pounds_and_pence.csv")
    for given in (prices, prices.iloc[-1], pd.read_csv(CASES / "prices_in_pounds_and_pence.csv")):
        assert halves("QAA", "QBB").orders(given, 1e5)["price"].tolist() == [40.4, 25.25]


def test_orders_in_the_funds_currency():
    fund, prices = halves("QAA", "QBB"), gf.read_prices(file_of(LONG))
    money = {"currency": "EUR", "exchange_rates": RATES}
    with pytest.raises(gf.InputError, match=r"several currencies.*exchange_rates="):
        fund.orders(prices, 8000)
    orders = fund.orders(prices, 8000, {"QAA": 50}, as_of="2024-01-03", **money)
    assert orders[["price", "shares", "trade", "local_price", "currency"]].to_numpy().tolist() == [
        [16, 250, 200, 200, "SEK"],
        [8, 500, 500, 4, "GBP"],
    ]
    quotes = {"QAA": 220, "QBB": 400}
    with pytest.raises(gf.InputError, match="currencies="):
        fund.orders(quotes, 8000, **EURO)
    by_dict = fund.orders(quotes, 8000, currencies={"QAA": "SEK", "QBB": "GBp"}, **EURO)
    assert by_dict["shares"].tolist() == [200, 800]


def test_london_prices_of_unknown_unit_get_a_warning():
    prices = pd.DataFrame({"BA.L": 1700.0, "BP.L": 400.0}, DAYS)
    with pytest.warns(gf.DataWarning, match="BA.L, BP.L .* pence"):
        halves(*prices).orders(prices, 1e7)
    assert halves(*prices).orders(prices, 1e7, currencies="GBp")["price"].tolist() == [17, 4]


RETURNS, SCORES = market(8, 60, freq="ME")
CODES = pd.Series(["EUR", "SEK", "CHF", "USD"] * 2, SCORES.index)
COMPANIES = SCORES.assign(evic=np.linspace(1e3, 8e3, 8), revenue=500.0, co2=SCORES["carbon"] * 1e4)
TRACKER = INVESTED | {
    "objective": "tracking",
    "index_weights": "evic",
    "climate": {
        "standard": "climate-transition",
        "emissions": "co2",
        "value": "evic",
        "revenue": "revenue",
    },
    "benchmark": 0.1,
}


def in_local(companies, rates):
    return companies.assign(evic=companies["evic"] * rates, revenue=companies["revenue"] * rates)


def test_company_values_in_several_currencies():
    local = in_local(COMPANIES, CODES.map(ROW)).assign(currency=CODES)
    expected = RETURNS.green.solve(COMPANIES, **TRACKER)
    audited = gf.audit(expected, COMPANIES, **TRACKER).summary
    apart = [local[["esg", "co2", "currency"]], local[["evic", "revenue", "currency"]]]
    signed = local.drop(columns="currency").assign(evic=local["evic"].astype(str) + " " + CODES)
    for scores in (local, apart, gf.read_scores(io.StringIO(signed.to_csv(index_label="ticker")))):
        with pytest.raises(gf.InputError, match=r"'evic' are in several currencies.*'evic_usd'"):
            RETURNS.green.solve(scores, **TRACKER)
        fund = RETURNS.green.solve(scores, **TRACKER, **EURO)
        assert fund.weights.tolist() == pytest.approx(expected.weights.tolist(), abs=1e-9)
        assert gf.audit(expected, scores, **TRACKER, **EURO).summary["waci"] == pytest.approx(
            audited["waci"]
        )
    screens = gf.screen(local, index_weights="evic", benchmark="index", **EURO)
    assert screens["benchmark"].iloc[0] == pytest.approx(
        np.average(SCORES["esg"], weights=COMPANIES["evic"])
    )


def test_a_currency_in_the_columns_name_outranks_the_listings():
    scores = COMPANIES.rename(columns={"evic": "evic_usd"}).assign(currency=CODES)
    terms = TRACKER | {"index_weights": "evic_usd"}
    terms["climate"] = {"standard": "climate-transition", "emissions": "co2", "value": "evic_usd"}
    dollars = RETURNS.green.solve(scores, **terms).summary["index_intensity"]
    assert dollars == pytest.approx(scores["co2"].sum() / scores["evic_usd"].sum())
    assert RETURNS.green.solve(scores, **terms, **EURO).summary["index_intensity"] == pytest.approx(
        1.25 * dollars
    )
    with pytest.warns(gf.DataWarning, match="per million USD, not EUR"):
        RETURNS.green.solve(scores, **terms, currency="EUR")


@pytest.mark.filterwarnings("ignore:.*label")
def test_a_backtest_converts_each_years_values_at_that_years_rate(tmp_path):
    days = pd.date_range("2014-12-31", periods=5, freq="YE")
    rates = pd.DataFrame(ROW, days).mul(np.linspace(1, 1.25, 5), axis=0).assign(EUR=1.0)
    euros = pd.concat([COMPANIES.assign(date=day) for day in days])
    local = pd.concat(
        in_local(COMPANIES, CODES.map(rates.loc[day])).assign(date=day, currency=CODES)
        for day in days
    )
    terms = TRACKER | {"window": 24, "rebalance": "YE"}
    ours = RETURNS.green.backtest(local, currency="EUR", exchange_rates=rates, **terms)
    pd.testing.assert_frame_equal(
        ours.weights, RETURNS.green.backtest(euros, **terms).weights, atol=1e-8
    )
    page = RETURNS.green.report(tmp_path / "r.html", local, backtest=ours, holdings=ours.portfolio)
    assert "EUR" in page.read_text("utf-8")


def test_an_index_of_values_in_several_currencies_is_refused():
    table = pd.DataFrame(
        {"date": "2015-01-31", "ticker": CODES.index, "value": 100.0, "ccy": CODES.tolist()}
    )
    with pytest.raises(gf.InputError, match="several currencies"):
        gf.Mandate(index_weights=table)


@pytest.mark.parametrize(
    "text",
    [
        "Divisa,Efectivo,Contravalor|EUR,600,600|SEK,4400,400",
        "Ccy,Value LC,Value PC|EUR,600,600|SEK,4400,400",
        "Ccy,Value 1,Value 2,Titoli,Quotazione|EUR,600,600,6,100|USD,400,500,2,250",
    ],
)
def test_of_two_columns_that_differ_by_the_rates_the_converted_one_is_read(text):
    for money in ({}, EURO):
        weights = gf.read_holdings(holdings_file(text), **money)["weight"]
        assert weights.tolist() == pytest.approx([0.6, 0.4])
    for column in text.split(",")[1:3]:
        chosen = gf.read_holdings(holdings_file(text), column.split("|")[0], **EURO)
        assert chosen["weight"].tolist() == pytest.approx([0.6, 0.4])


def test_two_such_columns_that_cannot_be_told_apart_are_asked_about():
    with pytest.raises(gf.InputError, match=r"Add \(EUR\)"):
        gf.read_holdings(holdings_file("Ccy,Value 1,Value 2|EUR,600,600|USD,400,500"), **EURO)


@pytest.mark.parametrize(
    "text", ["Currency,Value|Euro,600|Swedish Krona,4400", "Value|€600|4400 kr"]
)
def test_currencies_in_words_are_not_added_either(text):
    with pytest.raises(gf.InputError, match="several currencies"):
        gf.read_holdings(holdings_file(text))
    with pytest.raises(gf.InputError, match="three letters"):
        gf.read_holdings(holdings_file(text), **EURO)


def test_financed_emissions_need_the_capital_in_the_companies_currency():
    holdings = gf.read_holdings(holdings_file("Value (SEK)|5500000|5500000"))
    scores = pd.DataFrame({"co2": 1e5, "evic_eur": 1000.0}, ["QAA", "QBB"])
    climate = {"standard": "paris-aligned", "emissions": "co2", "value": "evic_eur"}
    checked = gf.audit(holdings, scores, climate=climate, **EURO)
    assert checked.summary["financed_emissions"] == pytest.approx(2 * 0.5 / 1000 * 1e5)
    with pytest.warns(gf.DataWarning, match="holdings are in SEK"):
        assert np.isnan(gf.audit(holdings, scores, climate=climate).summary["financed_emissions"])


@pytest.mark.parametrize("name", ["market_cap_musd", "mcap_usdm", "MCAP_MEUR", "Indexvikt"])
def test_an_index_in_one_currency_or_in_weights_is_not_converted(name):
    sizes = COMPANIES["evic"] / COMPANIES["evic"].sum()
    scores = SCORES.assign(currency=CODES, **{name: sizes * (100 if name == "Indexvikt" else 777)})
    for money in ({}, EURO):
        table = RETURNS.green.optimize(scores, index_weights=name, **INVESTED, **money)
        assert table["index_weight"].iloc[:-1].tolist() == pytest.approx(sizes.tolist())


def test_datastreams_market_values_in_its_own_codes():
    text = "Name,A,B\nCode,QAA(MV),QBB(MV)\nCURRENCY,SK,£\n2024-01-02,6600,320"
    tables = [pd.Series({"QAA": 1.0, "QBB": 0.0}, name="esg"), gf.read_scores(file_of(text))]
    with pytest.raises(gf.InputError, match="SEK: QAA; GBP: QBB"):
        gf.screen(tables, index_weights="MV", benchmark="index")
    screened = gf.screen(tables, index_weights="MV", benchmark="index", **EURO)
    assert screened["benchmark"].iloc[0] == pytest.approx(0.6)


def test_the_quoted_currencies_are_not_applied_to_converted_prices():
    codes = {"QAA": "SEK", "QBB": "GBP"}
    euros = gf.read_prices(file_of(LONG)).green.to_currency("EUR", RATES)
    with pytest.warns(gf.DataWarning, match="converted to EUR already"):
        orders = halves(*codes).orders(euros, 8000, currencies=codes, **EURO)
    assert orders["price"].tolist() == pytest.approx([20, 10])


def test_sections_that_are_headed_by_their_currency():
    text = "Ticker,Name,Value\nEUR,,\nQAA,North,600\nSEK,,\nQBB,Lake,4400"
    with pytest.warns(gf.DataWarning, match="headings"):
        assert gf.read_holdings(file_of(text), **EURO)["weight"].tolist() == pytest.approx(
            [0.6, 0.4]
        )
