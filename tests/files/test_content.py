"""Files of no known vendor are read by their content, and the reading is on record."""

import json

import numpy as np
import pandas as pd
import pytest
from command import main
from texts import CASES, file_of

import greenfolio as gf


def weights(text, **options):
    return list(gf.read_holdings(file_of(text), **options)["weight"].round(10).items())


def test_the_header_is_the_row_that_explains_the_most():
    text = """
        Stock,-
        Salkku,Esimerkki
        Päivä,31.1.2024
        Tunnus,Määrä,Hinta,Arvo
        AAA,10,60.5,605
        BBB,100,3.95,395
    """
    assert weights(text, units="amounts") == [("AAA", 0.605), ("BBB", 0.395)]
    summary = "Asset,Share\nStocks,1\n\nTicker,Weight\nAAA,0.5\nBBB,0.3\nCCC,0.2"
    assert weights(summary) == [("AAA", 0.5), ("BBB", 0.3), ("CCC", 0.2)]


def test_an_unrated_row_is_no_header():
    scores = gf.read_scores(
        file_of("Tunnus,Arvosana\nAAA,AA\nTIME,B\nBBB,A\nCCC,BB"), ticker_column="Tunnus"
    )
    assert scores.index.tolist() == ["AAA", "TIME", "BBB", "CCC"]


@pytest.mark.parametrize(
    "rows",
    [
        "AAA,3000\nBBB,1000\nCCC,1000\nYhteensä,5000",
        "AAA,3000\nBBB,1000\nOsakkeet,4000\nCCC,1000\nKorot,1000\nKaikki,5000",
        "Osakkeet,4000\nAAA,3000\nBBB,1000\nKorot,1000\nCCC,1000",
        "AAA,60\nBBB,20\nCCC,20\nALL,100",
        "AAA,3703.68\nBBB,1234.56\nCCC,1234.56\nTOT,6172.80",
    ],
)
def test_a_sum_is_a_total_whatever_it_is_called(rows):
    with pytest.warns(gf.DataWarning, match="sum up the others"):
        assert weights("Ticker,Value\n" + rows) == [("AAA", 0.6), ("BBB", 0.2), ("CCC", 0.2)]


@pytest.mark.parametrize(
    "rows",
    [
        "AAA,25\nBBB,25\nCCC,50",
        "AAA,2500\nBBB,2500\nCCC,5000",
        "Alpha,25\nBeta,25\nGamma,50",
        "AAA,250\nBBB,250\nCash,500",
    ],
)
def test_a_position_may_equal_the_sum_by_chance(rows):
    assert [weight for _, weight in weights("Ticker,Value\n" + rows)] == [0.25, 0.25, 0.5]


def test_subtotals():
    with pytest.warns(gf.DataWarning, match="SubTotal of Stocks"):
        holdings = gf.read_holdings(CASES / "subtotal_rows.csv")
    assert holdings["weight"].to_dict() == {"AAA": 0.6, "BBB": 0.2, "CCC": 0.2}
    assert holdings.attrs["reading"]["left_out"] == {"totals": "4, 6"}


@pytest.mark.parametrize(
    "rows",
    [
        "AAA,,600\nAAA,2020-01-02,450\nAAA,2021-01-04,150\nBBB,,400\nBBB,2020-01-02,400",
        "AAA,,600\n,2020-01-02,450\n,2021-01-04,150\nBBB,,400\n,2020-01-02,400",
        "AAA,Summary,600\nAAA,Lot,600\nBBB,Summary,400",
    ],
)
def test_lots_are_not_added_to_their_summary(rows):
    with pytest.warns(gf.DataWarning, match="lots of a summary"):
        assert weights("Ticker,Bought,Value\n" + rows) == [("AAA", 0.6), ("BBB", 0.4)]


@pytest.mark.filterwarnings("ignore:.*2 accounts")
def test_equal_lots_are_both_held():
    text = "Ticker,Account,Value\nAAA,Joint,300\nAAA,IRA,300\nBBB,IRA,400"
    assert weights(text) == [("AAA", 0.3), ("AAA", 0.3), ("BBB", 0.4)]


def test_currency_codes_are_no_tickers():
    text = "Valuutta,Tunnus,Weight\nEUR,AAA,0.6\nUSD,BBB,0.4"
    assert weights(text) == [("AAA", 0.6), ("BBB", 0.4)]
    long = "Pvm,Valuutta,Tunnus,Close\n2024-01-31,EUR,AAA,1.5\n2024-01-31,USD,BBB,2.5"
    assert gf.read_prices(file_of(long)).iloc[0].to_dict() == {"AAA": 1.5, "BBB": 2.5}


def quotes(days):
    random = np.random.default_rng(3)
    close = 50 * np.exp(random.normal(0, 0.02, days).cumsum())
    start = np.r_[50, close[:-1]] * np.exp(random.normal(0, 0.004, days))
    high = np.maximum(start, close) * (1 + random.uniform(0, 0.01, days))
    low = np.minimum(start, close) * (1 - random.uniform(0, 0.01, days))
    bars = {
        "Päätös": close,
        "Ylin": high,
        "Alin": low,
        "Avaus": start,
        "Vaihto": random.integers(1000, 9000, days),
    }
    return pd.DataFrame(bars, pd.bdate_range("2024-01-01", periods=days, name="Pvm")).round(2)


@pytest.mark.parametrize("capitals", [False, True])
@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [3, 1, 2, 0, 4], [4, 2, 3, 0, 1]])
def test_quotes_in_any_language_are_one_stock(order, capitals):
    bars = quotes(60)
    saved = bars.iloc[::-1, order]
    saved = saved.set_axis(list("ABCDE"), axis=1) if capitals else saved
    prices = gf.read_prices(file_of(saved.to_csv()))
    assert prices.to_dict("list") == {"AAA": bars["Päätös"].tolist()}


def test_an_adjusted_close_is_known_by_its_steps():
    bars = quotes(60)
    bars["Oikaistu"] = (bars["Päätös"] * np.repeat([0.95, 1], 30)).round(4)
    assert gf.read_prices(file_of(bars.to_csv()))["AAA"].tolist() == bars["Oikaistu"].tolist()


def test_too_few_quotes_to_tell_open_from_close():
    with pytest.raises(gf.InputError, match="column=, one of: 'Päätös', 'Avaus'"):
        gf.read_prices(file_of(quotes(2).to_csv()))
    assert (
        gf.read_prices(file_of(quotes(2).to_csv()), "Avaus")["AAA"].tolist()
        == quotes(2)["Avaus"].tolist()
    )


def test_real_stocks_are_never_taken_for_quotes(sp500_prices):
    by_level = sp500_prices.iloc[:60].sort_values(sp500_prices.index[0], axis=1)
    for start in range(0, 420, 7):
        five = by_level.iloc[:, start : start + 5].round(2)
        assert gf.read_prices(file_of(five.to_csv())).shape == (60, 5)


def test_the_users_word_overrules():
    text = "Date,Settled,Ticker,Close,Bid\n2024-01-30,2024-02-01,AAA,10.5,10.4"
    prices = gf.read_prices(file_of(text), column="Bid", date_column="Settled")
    assert prices.to_dict() == {"AAA": {pd.Timestamp("2024-02-01"): 10.4}}
    assert gf.read_returns(file_of("Date,AAA %\n2024-01-31,0.02"), percent=False).iloc[0, 0] == 0.02
    assert gf.read_returns(file_of("Date,AAA\n2024-01-31,2%"), percent=False).iloc[0, 0] == 0.02
    assert weights("Ticker,Weight\nAAA,0.6\nBBB,0.4", percent=True) == [
        ("AAA", 0.006),
        ("BBB", 0.004),
    ]
    history = "Day,Ticker,Weight\n2023-12-29,CCC,1\n2024-01-31,AAA,0.6\n2024-01-31,BBB,0.4"
    assert weights(history, date_column="Day") == [("AAA", 0.6), ("BBB", 0.4)]
    scores = "ticker,seen,esg\nAAA,2024-01-31,0.9\nAAA,2023-01-31,0.2"
    assert gf.screen(gf.read_scores(file_of(scores), date_column="seen"))["score"].tolist() == [0.9]


@pytest.mark.parametrize(
    "text",
    [
        "ticker,year,esg\nAAPL,2019,0.9\nKO,2019,0.8\nKO,2020,0.6",
        "ticker,2019,2020\nAAPL,0.9,\nKO,0.8,0.6",
    ],
)
def test_a_year_dates_a_score_at_its_end(example, text):
    returns = example[0].loc["2018":"2021", ["AAPL", "KO"]]
    dated = pd.DataFrame(
        {
            "ticker": ["AAPL", "KO", "KO"],
            "date": ["2019-12-31", "2019-12-31", "2020-12-31"],
            "esg": [0.9, 0.8, 0.6],
        }
    )
    terms = {"window": "2Y", "demand": 0.85, "long_only": True, "fully_invested": True}
    ours, stated = (
        returns.green.backtest(s, **terms) for s in (gf.read_scores(file_of(text)), dated)
    )
    pd.testing.assert_frame_equal(ours.weights, stated.weights)


@pytest.mark.parametrize(
    ("text", "day"),
    [
        ("15. März 2024", "2024-03-15"),
        ("15.Mrz.24", "2024-03-15"),
        ("1er août 2024", "2024-08-01"),
        ("15 juil. 2024", "2024-07-15"),
        ("15 de enero de 2024", "2024-01-15"),
        ("15-dic-2024", "2024-12-15"),
        ("15 ott 2024", "2024-10-15"),
        ("15 out 2024", "2024-10-15"),
        ("15 mei 2024", "2024-05-15"),
        ("15 paź 2024", "2024-10-15"),
        ("Montag 15. Jänner 2024", "2024-01-15"),
        ("Okt 24", "2024-10-31"),
        ("févr.-24", "2024-02-29"),
    ],
)
def test_month_names(text, day):
    assert gf.read_prices(file_of(f"Tag,AAA,BBB\n{text},1,2")).index.tolist() == [pd.Timestamp(day)]


def test_codes_keep_their_zeros():
    assert gf.read_holdings(CASES / "cusip_column.csv")["Identifier"].iloc[0] == "012345678"


def test_the_reading_is_recorded_and_costs_the_frame_nothing(tmp_path):
    holdings = gf.read_holdings(CASES / "ishares_us.csv")
    assert holdings.attrs["reading"] == {
        "file": str(CASES / "ishares_us.csv"),
        "format": "text, parted by ','",
        "layout": "iShares holdings",
        "header_row": 8,
        "identifier": "Ticker",
        "date_column": None,
        "value_columns": "Weight (%)",
        "units": "percent",
        "left_out": {"above the header": "1-6"},
    }
    holdings.to_parquet(tmp_path / "saved.parquet")
    assert pd.read_parquet(tmp_path / "saved.parquet").attrs["reading"]["header_row"] == 8
    two = [gf.read_scores(file_of(f"ticker,a,b\n{name},0.1,0.9", name), "b") for name in "XY"]
    assert gf.screen(pd.concat(two))["score"].tolist() == [0.9, 0.9]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("ishares_us.csv", "holdings"),
        ("crsp.csv", "returns"),
        ("chinese_quotes.csv", "prices"),
        ("vendor_tickers.csv", "scores"),
        ("rf_per_month.csv", "rates"),
    ],
)
def test_inspect_guesses_what_a_file_holds(capsys, name, kind):
    assert main(["inspect", str(CASES / name), "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["reading"]["read as"].startswith(kind)


def test_inspect_shows_the_reading_and_the_first_rows(capsys):
    assert main(["inspect", str(CASES / "french_percent.csv"), "--as", "returns", "--percent"]) == 0
    words = " ".join(capsys.readouterr().out.split())
    assert "units percent" in words and "2023-01-31 0.015 -0.025" in words
    assert main(["inspect", str(CASES / "crsp.csv"), "--as", "prices", "--percent"]) == 2


def test_lists_in_a_parquet_file_become_text(tmp_path):
    table = pd.DataFrame({"ticker": ["A", "B"], "esg": [0.1, 0.9], "flags": [["coal"], None]})
    table.to_parquet(tmp_path / "scores.parquet")
    scores = gf.read_scores(tmp_path / "scores.parquet")
    assert scores["esg"].tolist() == [0.1, 0.9] and "coal" in scores.loc["A", "flags"]
