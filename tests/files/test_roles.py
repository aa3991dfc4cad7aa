"""A column gets its role only if its content bears that out."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from command import main
from texts import CASES, file_of

import greenfolio as gf

ISINS = ["DE000ZZQ1000", "FR00ZZQ20006", "NL00ZZQ30002"]
WITH_CASH = {"QAA": 0.5, "QBB": 0.3, "(cash)": 0.2}


def weights(source, **options):
    return gf.read_holdings(source, **options)["weight"].round(10).to_dict()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("asset_class_as_ticker", dict(zip(ISINS, [0.45, 0.35, 0.2], strict=True))),
        ("fund_and_holding_ticker", {"QAA": 0.55, "QBB": 0.3, "QCC": 0.15}),
        (
            "first_row_says_stock",
            {"North Mills": 0.41, "Lake Tools": 0.33, "Hill Foods": 0.24, "Town 2030": 0.02},
        ),
        ("flex_zero_weight", {"QAA": 0.6, "QBB": 0.25, "QCC": 0.15}),
        ("flex_sections", WITH_CASH),
        ("ishares_german_cash", {"QAA": 0.6, "QBB": 0.3, "(cash)": 0.1}),
    ],
)
def test_holdings(name, expected):
    assert weights(CASES / f"{name}.csv") == expected


@pytest.mark.parametrize("column", [None, "Ending Value"])
def test_headings_and_subtotals_are_no_positions(column):
    with pytest.warns(gf.DataWarning, match="Rows"):
        assert weights(CASES / "statement_sections.csv", column=column) == WITH_CASH


@pytest.mark.parametrize(
    "row",
    [
        "Liquidität,,",
        "EUR,Liquidités,",
        "SEK,Likvida medel,",
        ",Cash & Cash Equivalents,",
        "NOK,NOK CASH,",
        "K1,Konto 4711,Kasse",
        "JPY,現金,",
        "CASH,US Dollar cash sweep,",
    ],
)
def test_cash_in_any_language(row):
    text = f"Ticker,Name,Asset Class,Weight\nQAA,North,Equity,0.5\nQBB,Lake,Equity,0.3\n{row},0.2"
    assert weights(file_of(text)) == WITH_CASH


@pytest.mark.parametrize("row", ["CASH,Prosegur Cash SA", "CCV,Cash Converters", "NOK,Nokia"])
def test_a_company_is_no_cash(row):
    holdings = gf.read_holdings(file_of(f"Ticker,Name,Weight\nQAA,North,0.5\n{row},0.5"))
    checked = gf.audit(holdings, dict.fromkeys(holdings.index, 0.5))
    assert checked.summary["net"] == 1


def test_an_audit_knows_cash_by_its_name_too():
    assert gf.audit({"A": 0.9, "Liquidität": 0.1}, {"A": 0.5}).summary["net"] == 0.9


def test_a_history_of_holdings_is_not_added_up_in_silence():
    rows = "2024-01-31,QAA,{}\n2024-01-31,QBB,{}\n2024-02-29,QAA,{}\n2024-02-29,QBB,{}"
    with pytest.warns(gf.DataWarning, match="only the last"):
        last = weights(file_of("Päivä,Ticker,Weight\n" + rows.format(50, 50, 60, 40)))
    amounts = "Päivä,Ticker,Value\n" + rows.format(5000, 5100, 6000, 4000)
    with pytest.warns(gf.DataWarning, match="date_column='Päivä'"):
        gf.read_holdings(file_of(amounts))
    assert last == weights(file_of(amounts), date_column="Päivä") == {"QAA": 0.6, "QBB": 0.4}


def test_an_isin_beats_a_column_that_only_looks_like_tickers():
    assert gf.read_scores(CASES / "isin_name_country.csv").index.str[:2].tolist() == ["XS"] * 3
    assert gf.read_prices(CASES / "country_code_as_ticker.csv").iloc[-1].tolist() == [101, 52, 22]
    long = "Date,Fund Symbol,Asset,ISIN,Close\n" + "".join(
        f"2024-01-31,QFND,Equity,{isin},{price}\n" for price, isin in enumerate(ISINS, 1)
    )
    assert gf.read_prices(file_of(long)).iloc[0].to_dict() == dict(
        zip(ISINS, [1, 2, 3], strict=True)
    )


@pytest.mark.parametrize("name", ["Data", "ESG Score Date", "Päivä", "基準日"])
@pytest.mark.parametrize("read", [gf.read_scores, pd.read_csv])
def test_a_column_of_dates_dates_the_scores(name, read):
    text = (CASES / "scores_dated_by_data.csv").read_text().replace("Data", name)
    scores = read(file_of(text))
    assert gf.screen(scores, scale="percent")["score"].tolist() == [55, 65]
    assert gf.screen(scores, scale="percent", as_of="2021-06-30")["score"].tolist() == [40, 70]


@pytest.mark.parametrize(
    ("name", "days", "is_dated"),
    [
        ("Stichtag", ["2024-03-31", "2023-12-31"], True),
        ("Date added", ["2024-03-31", "2023-12-31"], False),
        ("Perustettu", ["1911-06-16", "1998-09-04"], False),
    ],
)
def test_a_date_in_a_companys_life_dates_no_score(name, days, is_dated):
    scores = gf.read_scores(file_of(f"ticker,{name},esg\nA,{days[0]},0.1\nB,{days[1]},0.9"))
    assert ("date" in gf.screen(scores)) == is_dated


def test_a_column_named_like_dates_must_hold_them():
    text = "Period,Handelstag,Close\nDaily,2024-01-02,10\nDaily,2024-01-03,11"
    assert gf.read_prices(file_of(text), column="Close").index.day.tolist() == [2, 3]


def test_lseg_with_dates_among_its_fields():
    scores = gf.read_scores(CASES / "lseg_mixed_header.csv")
    assert scores[["ESG Score", "ESG Score FY-1"]].to_numpy().tolist() == [[61.5, 58], [44.2, 47.3]]
    assert scores["Social Pillar Score FY-1"].tolist() == [69, 38.8]


def test_fiscal_years_are_no_bad_numbers():
    scores = gf.read_scores(file_of("ticker,status,target\nA,set,2030\nB,set,FY2030\nC,set,2035"))
    assert scores["target"].tolist() == ["2030", "FY2030", "2035"]


def test_dividends_beside_the_closes():
    path = CASES / "close_beside_dividend.csv"
    with pytest.warns(gf.DataWarning, match="'dividend'.*dividends=True"):
        assert gf.read_prices(path)["QAA"].tolist() == [100, 98, 98]
    prices = gf.read_prices(path, dividends=True)
    assert prices.green.to_returns()["QAA"].tolist() == pytest.approx([0, 0])
    assert prices["QAA"].iloc[-1] == 98


def test_a_dividend_on_a_day_without_a_close_counts_on_the_next():
    text = (
        "Date,Close,Dividend\n2024-01-02,100,0\n2024-01-03,,3\n2024-01-04,99,1\n2024-01-05,108.9,"
    )
    returns = gf.read_prices(file_of(text), dividends=True).green.to_returns()
    assert returns["AAA"].tolist() == pytest.approx([0.03, 0.1])


def test_dividends_are_never_added_twice():
    both = "Date,Close,Adj Close,Dividends\n2024-01-02,100,98,0\n2024-01-03,98,98,2"
    for dividends in (False, True):
        assert gf.read_prices(file_of(both), dividends=dividends)["AAA"].tolist() == pytest.approx(
            [98, 98]
        )
    by_yfinance = (
        "Date,Close,Volume,Dividends,Stock Splits\n2024-01-02,98,5,0,0\n2024-01-03,98,5,2,0"
    )
    assert gf.read_prices(file_of(by_yfinance))["AAA"].tolist() == [98, 98]
    with pytest.warns(gf.DataWarning, match="adjusted already"):
        assert gf.read_prices(file_of(by_yfinance), dividends=True)["AAA"].tolist() == [98, 98]
    with pytest.warns(gf.DataWarning, match="no column of dividends"):
        gf.read_prices(file_of("Date,QAA,QBB\n2024-01-02,1,2"), dividends=True)


def test_real_dividends_give_yahoos_adjusted_closes(data):
    path = data / "currencies/TXN.csv"
    ours, theirs = gf.read_prices(path, dividends=True)["TXN"], gf.read_prices(path)["TXN"]
    assert (ours / theirs).dropna().between(0.995, 1.005).all()
    assert gf.read_prices(path, "Close")["TXN"].iloc[0] > 1.5 * ours.iloc[0]


def test_a_total_return_beside_the_price():
    path = CASES / "price_beside_total_return.csv"
    with pytest.warns(gf.DataWarning, match="'1 Month Total Return'.*read_returns"):
        gf.read_prices(path)
    for column in (None, "1 Month Total Return"):
        assert gf.read_returns(path, column)["QBB.DE"].tolist() == pytest.approx(
            [-0.01, 0.05, 0.019]
        )


def test_a_holiday_repeats_no_return():
    with pytest.warns(gf.DataWarning, match="2024-03-29, 2024-04-01"):
        returns = gf.read_returns(CASES / "bloomberg_holiday_returns.csv")
    assert ((1 + returns).prod() - 1).tolist() == pytest.approx([0.08, -0.02], abs=1e-6)


def test_equal_returns_in_a_row_stay_if_the_price_moved():
    text = "Date,Close,Return\n2024-01-02,100,0.1\n2024-01-03,110,0.1\n2024-01-04,121,0.1"
    assert gf.read_returns(file_of(text))["AAA"].tolist() == [0.1] * 3


def test_a_ticker_and_a_field_in_one_name():
    prices = gf.read_prices(CASES / "ticker_field_suffix.csv")
    assert prices.green.screen({"QAA": 0.9, "QBB": 0.1})["score"].tolist() == [0.9, 0.1]
    text = "Index,QAA.Close,QAA.Volume,QAA.Adjusted,BRK.B.Close\n2024-01-02,10,500,9,20"
    assert gf.read_prices(file_of(text)).iloc[0].to_dict() == {"QAA": 9, "BRK.B": 20}


@pytest.mark.parametrize("header", ["Date,Close,Change,% Change", "Pvm,Kurssi,Muutos,Muutos %"])
def test_a_change_is_no_stock(header):
    rows = (CASES / "close_and_change.csv").read_text().partition("\n")[2]
    assert gf.read_prices(file_of(f"{header}\n{rows}")).to_dict("list") == {"AAA": [10, 10.2, 10.1]}


def test_a_stray_value_and_a_copied_column():
    with pytest.warns(gf.DataWarning, match="Rows 5 .* no date"):
        assert gf.read_prices(CASES / "stray_value_without_date.csv").iloc[:, 0].tolist() == [
            10,
            10.1,
            10.3,
        ]
    assert gf.read_prices(CASES / "same_column_twice.csv").columns.tolist() == [
        "QAA Index",
        "QBB Curncy",
    ]
    with pytest.raises(gf.InputError, match="Duplicate tickers"):
        gf.read_prices(file_of("Date,QAA,QAA\n2024-01-02,1.1,1.2"))


def test_rates():
    monthly = CASES / "headerless_monthly_rate.csv"
    with pytest.warns(gf.DataWarning, match="per='month'"):
        gf.read_rates(monthly, percent=False)
    assert gf.read_rates(monthly, percent=False, per="month").iloc[0] == pytest.approx(0.036)
    assert gf.read_rates(monthly, percent=False, per="year").iloc[0] == 0.003
    with pytest.raises(gf.InputError, match="Did you mean 'month'"):
        gf.read_rates(monthly, per="monthly")
    rates = gf.read_rates(CASES / "rate_with_key_value_preamble.csv")
    assert (len(rates), rates.iloc[0]) == (6, pytest.approx(0.039))
    two = gf.read_rates(CASES / "two_date_columns_rate.csv")
    assert two.tolist() == pytest.approx([0.03906, 0.03904])


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (gf.read_prices, (CASES / "nav_and_assets.csv").read_text()),
        (gf.read_prices, "date,ticker,bid,ask,note\n2024-01-02,A,1,2,x\n2024-01-02,B,3,4,y"),
        (gf.read_returns, "date,ticker,gross,net\n2024-01-02,A,.01,.02\n2024-01-02,B,.03,.04"),
        (gf.read_rates, "date,name,3M,6M\n2024-01-02,x,3.9,3.8"),
        (gf.read_holdings, "Ticker,Weight A,Weight B,Sector\nA,0.5,0.4,x\nB,0.5,0.6,y"),
        (gf.read_scores, "Eins,Zwei,esg\nAAA1,XX1,0.1\nBBB1,YY1,0.2"),
    ],
)
def test_each_answer_to_a_question_cures_the_file(read, text):
    with pytest.raises(gf.InputError) as asked:
        read(file_of(text))
    keyword, choices = re.search(r"(\w*column)=(.*)", str(asked.value)).groups()
    assert "decimal" not in str(asked.value)
    for choice in re.findall("'(.+?)'", choices) or [pytest.fail("it offers no column")]:
        assert len(read(file_of(text), **{keyword: choice}))


def datastream(field, name, rows, across=False):
    if across:
        lines = [
            "NAME,CODE,2022,2023",
            *(f"{t},{t}({field}),{a},{b}" for t, (a, b) in rows.items()),
        ]
    else:
        lines = [
            "Name," + ",".join(f"{ticker} CORP" for ticker in rows),
            "Code," + ",".join(f"{ticker}({field})" for ticker in rows),
            *(f"{2022 + i}-12-31," + ",".join(str(x[i]) for x in rows.values()) for i in (0, 1)),
        ]
    return gf.read_scores(file_of("\n".join(lines), name))


@pytest.mark.parametrize("across", [False, True])
@pytest.mark.parametrize(("score", "carbon"), [("TRESGS", "ENERDP024"), ("esg", "scope1")])
def test_files_of_one_field_are_joined_under_their_fields_or_names(across, score, carbon):
    tables = [
        datastream("TRESGS", "esg.csv", {"QAA": (40, 60), "QBB": (70, 80)}, across),
        datastream("ENERDP024", "scope1.csv", {"QAA": (9, 10), "QBB": (35, 30)}, across),
    ]
    for column in (score, None):
        checked = gf.audit(
            {"QAA": 0.5, "QBB": 0.5},
            tables,
            column=column,
            scale="lseg",
            metric_limits={carbon: (None, 15)},
        )
        assert checked.summary["rating"] == pytest.approx(70)
        assert checked.breaches["value"].tolist() == [20]
    assert gf.screen(tables[0], scale="lseg", column=score)["score"].tolist() == [60, 80]


def test_one_wide_table_among_others_is_still_the_score():
    wide = gf.read_scores(file_of("ticker,2022,2023\nQAA,40,60\nQBB,70,80", "export.csv"))
    other = pd.DataFrame({"size": [1.0, 2.0]}, ["QAA", "QBB"])
    for column in (None, "score", "export"):
        assert gf.screen([other, wide], scale="lseg", column=column)["score"].tolist() == [60, 80]


KINDS = {
    "holdings": "asset_class_as_ticker first_row_says_stock flex_sections fund_and_holding_ticker "
    "inspect_dated_holdings statement_sections cusip_column",
    "prices": "close_and_change country_code_as_ticker same_column_twice ticker_field_suffix "
    "prices_in_pounds_and_pence two_time_zones",
    "returns": "monthly_returns_empty_rows one_bad_return_in_unheld",
    "scores": "isin_name_country lseg_mixed_header scores_dated_by_data scores_years_across",
    "rates": "headerless_monthly_rate rate_with_key_value_preamble two_date_columns_rate",
}


def kind_of(path, capsys):
    assert main(["inspect", str(path), "--format", "json"]) == 0
    return json.loads(capsys.readouterr().out)["reading"]["read as"].split()[0]


@pytest.mark.parametrize(("kind", "name"), [(k, n) for k in KINDS for n in KINDS[k].split()])
def test_inspect_shows_the_reader_that_explains_the_file(capsys, kind, name):
    assert kind_of(CASES / f"{name}.csv", capsys) == kind


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("sp500_daily_prices.csv", "prices"),  # which has a stock named RF
        ("sp500_esg_2018.csv", "scores"),  # which has index weights too
        ("tbill_3m.csv", "rates"),
        ("currencies/DEXJPUS.csv", "exchange-rates"),
        ("wild/numbered_header_scores.csv", "scores"),
    ],
)
def test_inspect_on_real_files(data, capsys, name, kind):
    assert kind_of(data / name, capsys) == kind


def test_inspect_asks_the_question_of_the_likeliest_reader(capsys):
    assert main(["inspect", str(CASES / "holdings_in_three_currencies.csv")]) == 2
    assert "--currency, --exchange-rates" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space as Linux does")
def test_a_wide_file_of_prices_with_signs_is_read_within_4_gb(tmp_path):
    closes = np.random.default_rng(0).integers(1200, 1300, (250, 2000)) / 100
    frame = pd.DataFrame(closes, pd.bdate_range("2024-01-01", periods=250)).add_prefix("S")
    frame.map(lambda x: f"{x:.2f} €".replace(".", ",")).to_csv(tmp_path / "p.csv", sep=";")
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (4_096_000_000,) * 2); "
        "import greenfolio as gf; print(gf.read_prices('p.csv').to_numpy().sum())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(closes.sum())


@pytest.mark.parametrize("name", ["% of Issuer", "% of Float", "Pct held"])
def test_a_share_of_something_else_is_no_weight(name):
    text = f"Ticker,Market Value,{name}\nA,60000,1.2\nB,25000,2.5\nC,15000,0.4"
    assert weights(file_of(text)) == {"A": 0.6, "B": 0.25, "C": 0.15}


def test_the_largest_positions_keep_their_share_of_the_fund():
    text = "Ticker,Market Value,% of Fund\nA,60000,6.0\nB,25000,2.5\nC,15000,1.5"
    assert weights(file_of(text)) == {"A": 0.06, "B": 0.025, "C": 0.015}


def test_dates_in_digits_under_a_vendors_name():
    scores = gf.read_scores(file_of("ticker,esg,IVA_RATING_DATE\nA,0.9,20240115\nB,0.5,20231120"))
    assert gf.screen(scores, as_of="2023-12-01")["class"].tolist() == ["unrated", "green"]


def test_a_dividend_in_another_currency_is_refused():
    text = "Date,Ticker,Close,Dividend Currency,Currency,Dividend\n2024-01-16,A,2474,USD,GBp,0.33"
    with pytest.raises(gf.InputError, match="in USD, and the close in GBp"):
        gf.read_prices(file_of(text), dividends=True)


def test_basis_points():
    assert gf.read_rates(file_of("Date,Rate (bp)\n2022-09-15,66")).tolist() == pytest.approx(
        [0.0066]
    )
    returns = gf.read_returns(file_of("Date,Ticker,Return (bps)\n2024-01-15,BP,12"))
    assert returns["BP"].tolist() == pytest.approx([0.0012])
    assert gf.read_returns(file_of("Date,BP\n2024-01-15,0.012"))["BP"].tolist() == [0.012]


def test_columns_that_are_no_stocks():
    assert gf.read_prices(file_of("Date;Bid;Ask;Close\n2024-01-15;9;11;10")).to_dict("list") == {
        "AAA": [10]
    }
    with pytest.warns(gf.DataWarning, match="column='Close'"):
        gf.read_prices(file_of("Date,Close,Benchmark\n2024-01-15,10,20"))
    months = "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec\n2022" + ",1%" * 12
    with pytest.raises(gf.InputError, match="months across"):
        gf.read_returns(file_of(months))
