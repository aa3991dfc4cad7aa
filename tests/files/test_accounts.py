"""Files of holdings with several accounts, with a date, or with a blank size."""

import io

import pytest
from command import main

import greenfolio as gf

BOOK = """Account Number,Account Name,Symbol,Market Value
101,Ann,AAA,600
101,Ann,BBB,200
102,Bob,OIL,200
,,Total,1000
"""
SCHWAB = """"Positions for All-Accounts as of 04:00 PM ET, 01/31/2024"

"Individual ...123"
"Symbol","Description","Qty (Quantity)","Mkt Val (Market Value)",
"AAA","ALPHA","10","$6,000.00",

"Roth ...456"
"Symbol","Description","Qty (Quantity)","Mkt Val (Market Value)",
"OIL","OILCO","10","$3,000.00",
"""


def read(text, **options):
    return gf.read_holdings(io.StringIO(text), **options)


@pytest.mark.parametrize(("text", "account"), [(BOOK, 102), (BOOK, "bob"), (SCHWAB, "Roth ...456")])
def test_one_account_is_read_or_all_with_a_warning(text, account):
    assert read(text, account=account)["weight"].to_dict() == {"OIL": 1}
    with pytest.warns(gf.DataWarning, match="2 accounts.*account="):
        assert read(text)["weight"].sum() == pytest.approx(1)


def test_an_unknown_account_is_refused():
    with pytest.raises(gf.InputError, match="Did you mean 'Ann'"):
        read(BOOK, account="Anne")
    with pytest.raises(gf.InputError, match="column of accounts"):
        read("ticker,weight\nKO,1\n", account="Ann")


def test_the_weights_of_several_funds_are_a_question():
    text = "Fund,Ticker,Weight\nA,KO,0.4\nA,PG,0.6\nB,KO,0.9\nB,PG,0.1\n"
    with pytest.raises(gf.InputError, match="account="):
        read(text)
    assert read(text, account="B")["weight"].tolist() == [0.9, 0.1]


def test_funds_that_are_held_are_no_accounts():
    assert len(read("Fund Name,Ticker,Value\nWorld,VT,600\nBonds,BND,400\n")) == 2
    assert len(read("Ticker,Portfolio\nA,0.25\nB,0.25\nC,0.5\n")) == 3


def test_the_flag_finds_a_breach_that_the_sum_hides(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h.csv").write_text(BOOK)
    (tmp_path / "s.csv").write_text("ticker,esg\nAAA,0.9\nBBB,0.8\nOIL,0.1\n")
    line = "audit h.csv s.csv --benchmark 0.5 --demand 0.7"
    assert [main(f"{line} {flag}".split()) for flag in ("", "--account Bob")] == [0, 1]


@pytest.mark.filterwarnings("ignore::greenfolio.DataWarning")
@pytest.mark.parametrize(
    ("text", "date"),
    [
        ("date,ticker,shares\n2024-01-31,KO,5\n2024-01-31,PG,7\n", "2024-01-31"),
        ("date,ticker,weight\n2023-12-29,KO,1\n2024-01-31,PG,1\n", "2024-01-31"),
        (
            'Holdings as of,"Jan 31, 2024"\n\nTicker,Name,Value\nKO,Cola,5\nPG,Soap,7\n',
            "2024-01-31",
        ),
        (SCHWAB, "2024-01-31"),
        ("ticker,value,purchase date\nKO,5,2020-03-02\nPG,7,2021-06-15\n", None),
        ("ticker,value,purchase date\nKO,5,2020-03-02\nPG,7,2020-03-02\n", None),
    ],
)
def test_the_date_of_the_holdings_is_recorded(text, date):
    assert read(text).attrs["reading"].get("date") == date


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("Ticker,Weight\nAAA,0.6\nOIL,\nBBB,0.4\n", "weight"),
        ("Ticker,Weight (%)\nAAA,60\nBBB,40\nOIL,n/a\n", "Weight (%)"),
        ("Ticker,Name,Value\nAAA,Alpha,600\nBBB,Beta,400\nOIL,,\n", "Value"),
        ("Ticker,Shares,Value\nAAA,6,600\nOIL,5,\nBBB,4,400\n", "Value"),
        ("Ticker,Shares\nAAA,6\nOIL,\nBBB,4\n", "Shares"),
        (
            SCHWAB.replace('"10","$3,000.00"', ",")
            .replace("Roth", "Individual")
            .replace("456", "123"),
            "Mkt Val (Market Value)",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:1 positions have no size")
def test_a_blank_size_stays_blank(text, column):
    sizes = read(text)[column]
    assert sizes.index[sizes.isna()].tolist() == ["OIL"]
