"""Files as people save them give the same result as clean ones, or a clear error."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import greenfolio as gf

DATES = pd.to_datetime(["2023-01-30", "2023-01-31", "2023-02-01"])
PRICES = pd.DataFrame({"NA": [1234.5, 1240.25, 1250.0], "0700": [9.5, np.nan, 9.75]}, DATES)
CLEAN = "Date,NA,0700\n2023-01-30,1234.5,9.5\n2023-01-31,1240.25,\n2023-02-01,1250,9.75\n"


def saved(content):
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def assert_prices(frame, expected=PRICES):
    assert frame.index.tolist() == expected.index.tolist()
    assert frame.columns.tolist() == expected.columns.tolist()
    np.testing.assert_array_equal(frame, expected)


def with_dates(*dates):
    text = CLEAN
    for old, new in zip(DATES.strftime("%Y-%m-%d"), dates, strict=True):
        text = text.replace(old, new)
    return text


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets:
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def yfinance_workbook():
    file, fields = io.BytesIO(), {"Close": PRICES, "Open": PRICES * 2}
    frame = pd.concat(fields, axis=1, names=["Price", "Ticker"]).rename_axis("Date")
    frame.to_excel(file, engine="openpyxl")
    return file.getvalue()


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "german": "DATUM;NA;0700\n30.01.2023;1.234,50;9,5\n31.01.2023;1.240,25;k.A.\n"
    "01.02.2023;1.250;9,75\n",
    "french": "date;NA;0700\n30/01/23;1\u202f234,5 \u20ac;9,5\n"
    "31/01/23;1 240,25 \u20ac;-\n01/02/23;1 250 \u20ac;9,75\n",
    "dollars": CLEAN.replace("1234.5", '"$1,234.50 "').replace("1250", '"$1,250"'),
    "swiss": CLEAN.replace("1234.5", "1'234.5"),
    "title and notes": f"Prices, daily\nDate:,2023-02-02\n\n{CLEAN}\n"
    "Source: our desk, 2023\n* adjusted\n",
    "empty rows and columns": "".join(f",{line},,\n,,,,,\n" for line in CLEAN.splitlines()),
    "repeated header and row": CLEAN + "Date,NA,0700\n2023-02-01,1250,9.75\n",
    "descending": "Date,NA,0700\n" + "\n".join(CLEAN.splitlines()[:0:-1]),
    "unnamed dates": CLEAN.removeprefix("Date"),
    "row numbers": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())),
    "pasted from a chat": f"```csv\n{CLEAN}```\n",
    "#N/A": CLEAN.replace(",\n", ",#N/A\n"),
    "month first": with_dates("1/30/2023", "1/31/2023", "2/1/2023"),
    "compact": with_dates("20230130", "20230131", "20230201"),
    "serials": with_dates("44956", "44957", "44958"),
    "month names": with_dates("30-Jan-23", '"January 31, 2023"', "1 Feb 2023"),
    "offsets": with_dates(
        "2023-01-30 00:00:00-05:00", "2023-01-31T23:00:00+09:00", "2023-02-01T16:00Z"
    ),
    "long": "symbol,date,close,adj close\nNA,2023-01-30,1,1234.5\nNA,2023-01-31,1,1240.25\n"
    "0700,2023-01-30,1,9.5\n0700,2023-02-01,1,9.75\nna,2023-02-01,1,1250\n",
    "dates across": PRICES.T.to_csv(),
    "yfinance": pd.concat(
        {"Close": PRICES, "Volume": PRICES * 0}, axis=1, names=["Price", "Ticker"]
    )
    .rename_axis("Date")
    .to_csv(),
    "yfinance by ticker": pd.concat(
        {"Open": PRICES * 2, "Close": PRICES}, axis=1, names=["Price", "Ticker"]
    )
    .swaplevel(axis=1)
    .rename_axis("Date")
    .to_csv(),
    "yfinance workbook": yfinance_workbook(),
    "parquet": PRICES.to_parquet(),
    "workbook": workbook(
        ("Cover", [["Quarterly prices"]]),
        (
            "Data",
            [
                ["Prices"],
                [],
                ["Date", "NA", "0700"],
                *PRICES.astype(object).where(PRICES.notna(), None).itertuples(),
            ],
        ),
    ),
}


@pytest.mark.parametrize("kind", SAME)
def test_a_saved_file_reads_as_the_clean_one(kind):
    assert_prices(gf.read_prices(saved(SAME[kind])))


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        (CLEAN + "Average,1241.6,9.6\n", "Rows 5 .Average."),
        (CLEAN.replace("0700\n", "0700\n,(USD),(HKD)\n"), "Row 2.*units"),
        (
            CLEAN.replace("0700\n", "0700,Notes\n").replace("5\n", "5,ok\n").replace(",\n", ",,\n"),
            "'Notes'.*only text",
        ),
    ],
)
def test_what_is_no_price_is_left_out_and_named(text, left_out):
    with pytest.warns(gf.DataWarning, match=left_out):
        assert_prices(gf.read_prices(saved(text)))


def test_a_total_is_no_rated_company():
    with pytest.warns(gf.DataWarning, match="Total"):
        scores = gf.read_scores(saved("Ticker,ESG\nA,10\nSUM,20\nTotal,30\n"))
    assert scores.index.tolist() == ["A", "SUM"]


def test_one_damaged_byte_spoils_no_other_name():
    text = "Ticker,Name,ESG\nGLE,Soci\xe9t\xe9 G\xe9n\xe9rale,21\nX,".encode() + b"\xeb,20\n"
    with pytest.warns(gf.DataWarning, match="damaged bytes"):
        assert gf.read_scores(saved(text)).loc["GLE", "Name"] == "Soci\xe9t\xe9 G\xe9n\xe9rale"


def test_one_file_per_stock(tmp_path):
    for ticker, closes in PRICES.items():
        quotes = pd.DataFrame({"Open": 1, "Close": 2, "Adj Close": closes.dropna(), "Volume": 0})
        quotes.to_csv(tmp_path / f"{ticker}.csv.gz", index_label="Date")
    assert_prices(gf.read_prices(tmp_path), PRICES[["0700", "NA"]])
    assert_prices(gf.read_prices([tmp_path / "NA.csv.gz", tmp_path / "0700.csv.gz"]))


def zipped(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return file.getvalue()


REFUSED = {
    r"'12x' in row 3, column 'NA'": CLEAN.replace("1240.25", "12x"),
    "'#DIV/0!' in row 2": CLEAN.replace("9.5", "#DIV/0!"),
    "'inf' in row 2": CLEAN.replace("9.5", "inf"),
    "'1240,25' in row 3": CLEAN.replace("1240.25", '"1240,25"'),
    "'2023-02-30' in row 4": CLEAN.replace("02-01", "02-30"),
    "date is missing in row 3": CLEAN.replace("2023-01-31", ""),
    "dayfirst=True or": with_dates("1/2/2023", "1/3/2023", "1/4/2023"),
    "mix two orders": with_dates("30/1/2023", "1/31/2023", "2/1/2023"),
    "decimals or thousands": "Date;A\n2023-01-30;1.234\n2023-01-31;1.250\n",
    "Duplicate dates.*rows 4 and 5": CLEAN + "2023-02-01,1,1\n",
    "Duplicate tickers": CLEAN.replace("0700", "na"),
    "Row 3.*more cells": CLEAN.replace("1240.25,", "1,240.25,9"),
    "quote in row 2": CLEAN.replace("9.5", '"9.5'),
    "price -9.5": CLEAN.replace("9.5", "-9.5"),
    "no header": CLEAN.split("\n", 1)[1],
    "no table": "Date,A\n",
    "is empty": " \n",
    "git-lfs": "version https://git-lfs.github.com/spec/v1\noid sha256:ab\nsize 12\n",
    "web page": "\n<!DOCTYPE html><html><body>Sign in, please</body></html>",
    "password-protected. Open": b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"),
    "damaged workbook": SAME["workbook"][:900],
    "no xlsx workbook": zipped("a.csv", CLEAN),
    "damaged gzip": SAME["gzip"][:-9],
    "damaged Parquet": SAME["parquet"][:-20],
    "B2.*never calculated": workbook(
        ("S", [["Date", "A"], ["2023-01-30", "=1+1"], ["2023-01-31", 2]])
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_file_gets_its_own_message(message):
    with pytest.raises(gf.InputError, match=message):
        gf.read_prices(saved(REFUSED[message]))


def test_options_settle_what_a_file_cannot_tell():
    text = "Date;A\n01/02/2023;1.234\n01/03/2023;1.250\n"
    european = gf.read_prices(io.StringIO(text), dayfirst=True, decimal=",")["A"]
    assert european.to_dict() == {
        pd.Timestamp("2023-02-01"): 1234,
        pd.Timestamp("2023-03-01"): 1250,
    }
    american = gf.read_prices(io.StringIO(text), dayfirst=False, decimal=".")["A"]
    assert american.to_dict() == {
        pd.Timestamp("2023-01-02"): 1.234,
        pd.Timestamp("2023-01-03"): 1.25,
    }


def test_the_size_limit_counts_after_decompression():
    with pytest.raises(gf.InputError, match="limit of 512 MB"):
        gf.read_prices(saved(gzip.compress(b"0" * 2**24) * 65))


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**31)
    with pytest.raises(gf.InputError, match="limit of 512 MB"):
        gf.read_prices(tmp_path / "huge.csv")


def test_sheets():
    book = workbook(
        *((name, [["Ticker", "ESG"], ["A", score]]) for name, score in (("Old", 1), ("New", 2)))
    )
    assert gf.read_scores(saved(book), sheet="new")["ESG"].tolist() == [2]
    with pytest.warns(gf.DataWarning, match="'Old', 'New'.*sheet="):
        assert gf.read_scores(saved(book))["ESG"].tolist() == [1]


@pytest.mark.parametrize("factor", [0.5, 0.1, 4, 100])
def test_a_split_or_a_change_of_unit_is_pointed_out(factor, example):
    prices = (1 + example[0][["KO"]]).cumprod()
    prices.loc["2018-06-01":] *= factor
    with pytest.warns(gf.DataWarning, match="split.*KO on 2018-06-01"):
        gf.read_prices(saved(prices.to_csv()))


def test_returns_and_rates_in_percent():
    returns = gf.read_returns(saved("Date;A\n2023-01;(1,5%)\n2023-02;\u22122 %\n2023-03;0\n"))
    assert returns["A"].tolist() == [-0.015, -0.02, 0]
    assert returns.index[1] == pd.Timestamp("2023-02-28")
    with pytest.raises(gf.InputError, match=r"row 3.*no % sign"):
        gf.read_returns(saved("Date,A\n2023-01-30,1.5%\n2023-01-31,2\n"))
    rates = gf.read_rates(saved("observation_date,DGS3MO\n2023-01-02,\n2023-01-03,4.5\n"))
    assert rates.to_dict() == {pd.Timestamp("2023-01-03"): 0.045}


def test_scores_keep_tickers_as_text_and_cells_with_line_breaks():
    text = 'Name,TICKER,"ESG\nscore",Region\n"Two\nlines",NA,17,NA\nB,TRUE,n/a,EU\nC,0700,"20,5",\n'
    expected = pd.DataFrame(
        {
            "Name": ["Two lines", "B", "C"],
            "ESG score": [17, np.nan, 20.5],
            "Region": ["NA", "EU", None],
        },
        pd.Index(["NA", "TRUE", "0700"], name="ticker"),
    )
    assert_frame_equal(gf.read_scores(saved(text)), expected)


def test_a_legacy_code_page_is_named():
    text = "Ticker,Name,ESG\nNESN,Nestl\xe9,20\nGLE,Soci\xe9t\xe9 G\xe9n\xe9rale,21\n".encode(
        "cp1252"
    )
    with pytest.warns(gf.DataWarning, match="cp1252"):
        assert gf.read_scores(saved(text)).loc["NESN", "Name"] == "Nestl\xe9"


def test_a_bad_score_is_reported_and_never_becomes_missing():
    text = "Ticker,ESG,Carbon\nA,0.5,10\nB,0.x,20\nC,0.7,30\n"
    with pytest.raises(gf.InputError, match="row 3, column 'ESG'"):
        gf.read_scores(saved(text), column="ESG")
    with pytest.warns(gf.DataWarning, match="row 3, column 'ESG'"):
        scores = gf.read_scores(saved(text))
    with pytest.raises(gf.InputError, match="score of B"):
        gf.screen(scores, column="ESG")


def test_an_unclear_ticker_column_lists_the_candidates():
    text = "Old,New,ESG\nFB,META,0.3\nANTM,ELV,0.8\n"
    with pytest.raises(gf.InputError, match="ticker_column=, one of: 'Old', 'New'"):
        gf.read_scores(saved(text))
    assert gf.read_scores(saved(text), ticker_column="New").index.tolist() == ["META", "ELV"]


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,Weight\nA,0.75\nB,0.25\n",
        "Ticker,Weight\nA,75\nB,25\nTotal,100\n",
        "Ticker;Weight\nA;75,0 %\nB;25,0 %\n;100,0 %\n",
        'Ticker,Shares,Market value\nA,1,"$7,500"\nB,9,"$2,500"\n',
        "A,0.75\nB,0.25\n",
    ],
)
def test_holdings_become_fractions(text):
    assert gf.read_holdings(saved(text))["weight"].to_dict() == {"A": 0.75, "B": 0.25}


def test_a_percent_column_that_sums_to_one_holds_fractions():
    with pytest.warns(gf.DataWarning, match="read as fractions"):
        assert gf.read_holdings(saved("Ticker,Weight (%)\nA,0.6\nB,0.4\n"))["weight"].sum() == 1


def test_share_counts_are_no_weights():
    held = gf.read_holdings(saved("Ticker,Shares\nA,75\nB,25\nTotal,100\n"))
    assert held.to_dict() == {"Shares": {"A": 75, "B": 25}}
    with pytest.raises(gf.InputError, match="shares times price"):
        gf.audit(held, {"A": 0.2, "B": 0.8})
    with pytest.raises(gf.InputError, match="holdings"):
        gf.Mandate(holdings=held)


@pytest.mark.parametrize(
    ("reader", "text"),
    [
        (gf.read_prices, "date,KO\n2024-01-30,60\n2024-01-31,61\n"),
        (gf.read_returns, "date,KO\n2024-01-30,0.01\n2024-01-31,-0.01\n"),
        (gf.read_scores, "ticker,esg\nKO,0.5\nPG,0.6\n"),
        (gf.read_holdings, "ticker,weight\nKO,0.5\nPG,0.5\n"),
        (gf.read_rates, "date,rate\n2024-01-30,5.1\n2024-01-31,5.2\n"),
        (gf.read_exchange_rates, "date,EURUSD\n2024-01-30,1.08\n2024-01-31,1.09\n"),
    ],
)
def test_a_reader_warns_of_a_rule_that_it_ignores(reader, text):
    with pytest.warns(gf.GreenfolioWarning, match="exclude has no effect"):
        assert reader(io.StringIO(text), exclude=["KO"]).equals(reader(io.StringIO(text)))
    with pytest.raises(gf.InputError, match="'window' is not a keyword"):
        reader(io.StringIO(text), window="1Y")
