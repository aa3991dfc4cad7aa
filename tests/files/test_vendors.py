"""Each known export, in the provider's layout with invented figures."""

import numpy as np
import pandas as pd
import pytest
from texts import CASES, file_of

import greenfolio as gf

SIXTY_FORTY = [("AAA", 0.6), ("BBB", 0.4)]
WITH_CASH = [("AAA", 0.6), ("BBB", 0.3), ("(cash)", 0.1)]


def weights(holdings):
    return list(holdings["weight"].round(10).items())


def columns(frame):
    return {name: column.dropna().round(10).tolist() for name, column in frame.items()}


@pytest.mark.parametrize(
    "name", ["ishares_us.csv", "ishares_german.csv", "ibkr_statement.csv", "spreadsheetml.xls"]
)
def test_small_holdings(name):
    assert weights(gf.read_holdings(CASES / name)) == SIXTY_FORTY


@pytest.mark.parametrize("column", [None, "Waarde in EUR"])
def test_degiro_is_read_in_the_currency_of_the_account(column):
    holdings = gf.read_holdings(CASES / "degiro_dutch.csv", column)
    assert weights(holdings) == [("NL0000000016", 0.6), ("US0000000028", 0.4)]


HOLDINGS = {
    "iShares holdings": """
        Fondsposition per,"19.Juni2026"

        Emittententicker,Name,Sektor,Anlageklasse,Marktwert,Gewichtung (%),Nominale,Kurs
        "AAA","ALPHA","IT","Aktien","6.000,00","60,00","1.000,00","6,00"
        "BBB","BETA","IT","Aktien","3.000,00","30,00","1.000,00","3,00"
        "EUR","EUR CASH","Cash und/oder Derivate","Cash","1.000,00","10,00","1.000,00","100,00"
    """,
    "SPDR holdings": """
        Fund Name:,Example Trust
        Ticker Symbol:,XXX
        Holdings:,As of 31-Jan-2024

        Name,Ticker,Identifier,SEDOL,Weight,Sector,Shares Held,Local Currency
        ALPHA INC,AAA,012345678,2000019,60.0,-,100,USD
        BETA INC,BBB,123456789,2000020,30.0,-,100,USD
        US DOLLAR,-,999USDZ92,-,10.0,-,1000,USD

        "Past performance tells little, and may mislead."
    """,
    "Vanguard holdings": """
        Heruntergeladen am 1. Feb. 2024

        Ticker,Wertpapiere,% der Assets,Sektor,Region,Marktwert,Anteile
        AAA,Alpha,"60,0000\xa0%",IT,US,"6.000,00\xa0$",100
        BBB,Beta,"40,0000\xa0%",IT,US,"4.000,00\xa0$",100
    """,
    "Schwab positions": """
        "Positions for All-Accounts as of 04:00 PM ET, 01/31/2024"

        "Individual ...123"
        "Symbol","Description","Qty (Quantity)","Mkt Val (Market Value)","% of Acct (% of Account)",
        "AAA","ALPHA","10","$6,000.00","100%",
        "Account Total","--","--","$6,000.00","--",

        "Roth ...456"
        "Symbol","Description","Qty (Quantity)","Mkt Val (Market Value)","% of Acct (% of Account)",
        "BBB","BETA","10","$3,000.00","75%",
        "Cash & Cash Investments","--","--","$1,000.00","25%",
        "Account Total","--","--","$4,000.00","--",
    """,
    "Fidelity positions": """
        Account Number,Account Name,Symbol,Description,Last Price,Current Value,Percent Of Account
        Z1,Joint,AAA,ALPHA,$60.00,$6000.00,100.00%,
        Z2,IRA,BBB,BETA,$30.00,$3000.00,75.00%,
        Z2,IRA,SPAXX**,HELD IN MONEY MARKET,,$1000.00,25.00%,

        "These figures are for information only, and may change."

        "Date downloaded 01/31/2024 4:00 PM ET"
    """,
    "Interactive Brokers statement": """
        Statement,Header,Field Name,Field Value
        Statement,Data,Title,Activity Statement
        Cash Report,Header,Currency Summary,Currency,Total
        Cash Report,Data,Ending Cash,Base Currency Summary,1000
        Cash Report,Data,Ending Cash,JPY,150000
        Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Value
        Open Positions,Data,Summary,Stocks,JPY,AAA,100,900000
        Open Positions,Data,Lot,Stocks,JPY,AAA,100,900000
        Open Positions,Total,,Stocks,JPY,,,900000
        Open Positions,Total,,Stocks,USD,,,6000
        Open Positions,Data,Summary,Stocks,USD,BBB,100,3000
        Open Positions,Total,,Stocks,USD,,,3000
        Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Proceeds
        Trades,Data,Order,Stocks,USD,CCC,-5,500
    """,
    "DEGIRO portfolio": """
        Producto,Symbol/ISIN,Cantidad,Precio de,Valor local,Valor en EUR
        ALPHA,AAA,10,"60,00",EUR 600.00,"600,00"
        BETA,BBB,10,"33,00",USD 330.00,"300,00"
        CASH & CASH FUND & FTX CASH (EUR),,,,EUR 100.00,"100,00"
    """,
}


@pytest.mark.filterwarnings("ignore:Column 'Valor local'")
@pytest.mark.parametrize("layout", HOLDINGS)
@pytest.mark.filterwarnings("ignore:.*2 accounts")
def test_holdings(layout):
    holdings = gf.read_holdings(file_of(HOLDINGS[layout]))
    assert weights(holdings) == (SIXTY_FORTY if "Vanguard" in layout else WITH_CASH)
    assert holdings.attrs["reading"]["layout"] == layout


def test_vanguards_transactions_are_no_positions_even_if_they_are_more():
    text = (
        """
        Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
        1,ALPHA,AAA,10,60,600,
        1,BETA,BBB,10,40,400,

        Account Number,Trade Date,Transaction Type,Investment Name,Symbol,Shares,Net Amount,
    """
        + "    1,2024-01-31,Buy,ALPHA,AAA,1,-60,\n    " * 9
    )
    with pytest.warns(gf.DataWarning, match="another table from row 5"):
        assert weights(gf.read_holdings(file_of(text))) == SIXTY_FORTY


def test_a_statement_in_two_currencies_needs_their_rate():
    lines = HOLDINGS["Interactive Brokers statement"].split("\n")
    text = "\n".join(line for line in lines if ",Total,," not in line)
    with pytest.raises(gf.InputError, match="positions in JPY, but no rate"):
        gf.read_holdings(file_of(text))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("bbg_one_stock.csv", {"bbg_one_stock": [20.1, 20.3, 20.25]}),
        ("bbg_error_cells.csv", {"AAA US Equity": [20.1, 20.3], "BBB US Equity": [31.5]}),
        (
            "datastream_prices.csv",
            {"US0000000010": [100.5, 102.1, 101.7], "GB0000000025": [55.2, 54.8, 56.3]},
        ),
        ("crsp.csv", {"90001": [20.5, 21.0], "90002": [40, 41]}),
        ("chinese_quotes.csv", {"chinese_quotes": [10.2, 10.1]}),
        ("investing_spanish.csv", {"investing_spanish": [1200, 1210.5]}),
        ("AAA Historical Data.csv", {"AAA": [20.1, 20.3]}),
    ],
)
def test_small_prices(name, expected):
    assert columns(gf.read_prices(CASES / name)) == expected


BLOCKS = """
    Start Date,2024-01-02
    End Date,

    ,AAA US Equity,,BBB US Equity,
    ,Volume,Last Price,Volume,Last Price
    Dates,PX_VOLUME,PX_LAST,PX_VOLUME,PX_LAST
    2024-01-02,500,20.1,#N/A N/A,#N/A N/A
    2024-01-03,600,20.3,700,31.5
"""
OWN_DATES = """
    AAA US Equity,,,BBB US Equity,
    Date,PX_LAST,,Date,PX_LAST
    2024-01-02,20.1,,2024-01-03,31.5
    2024-01-03,20.3,,,
"""


@pytest.mark.parametrize(
    "text", [BLOCKS, OWN_DATES, OWN_DATES.replace("    Date,PX_LAST,,Date,PX_LAST\n", "")]
)
def test_bloombergs_blocks(text):
    prices = gf.read_prices(file_of(text))
    assert columns(prices) == {"AAA US Equity": [20.1, 20.3], "BBB US Equity": [31.5]}
    assert prices.loc["2024-01-03"].tolist() == [20.3, 31.5]


def test_bloombergs_fields():
    assert gf.read_prices(file_of(BLOCKS), "PX_VOLUME").iloc[1].tolist() == [600, 700]
    with pytest.raises(gf.InputError, match="column=, one of: 'PX_VOLUME', 'PX_LAST'"):
        gf.read_returns(file_of(BLOCKS))
    one = """
        Security,AAA US Equity
        Period,D

        Date,PX_LAST,TOT_RETURN_INDEX_GROSS_DVDS,CHG_PCT_1D
        2024-01-02,20.0,40.0,0.5
    """
    assert columns(gf.read_prices(file_of(one, "grid.csv"))) == {"AAA US Equity": [40]}
    assert columns(gf.read_returns(file_of(one, "grid.csv"))) == {"AAA US Equity": [0.005]}
    with pytest.raises(gf.InputError, match="Requesting Data"):
        gf.read_prices(file_of(BLOCKS.replace("31.5", "#N/A Requesting Data...")))


def test_datastream_takes_the_return_index_and_names_what_failed():
    text = """
        Start,2024-01-31
        Frequency,M
        Name,ALPHA,ALPHA - TOT RETURN IND,#ERROR,ALPHA - MARKET VALUE,BETA - TOT RETURN IND
        Code,AAA(P),AAA(RI),,AAA(MV),BBB(RI)
        CURRENCY,U$,U$,,U$,U$
        2024-01-31,10.5,100.5,"$$ER: E100,INVALID CODE",5000,NA
        2024-02-29,10.6,102.1,,5100,54.8
    """
    with pytest.warns(gf.DataWarning, match="no data for columns 4"):
        assert columns(gf.read_prices(file_of(text))) == {"AAA": [100.5, 102.1], "BBB": [54.8]}


def test_scores_by_year():
    screened = gf.screen(gf.read_scores(CASES / "scores_years_across.csv"), scale="lseg")
    assert screened["score"].to_dict() == {"US0000000010": 50.7, "GB0000000025": 64.8}
    one_year = gf.screen(
        gf.read_scores(CASES / "scores_years_across.csv"), scale="lseg", column="2021"
    )
    assert one_year["score"].tolist() == [40.5, 70.2]
    fiscal = gf.read_scores(CASES / "lseg_fy_header.csv")
    assert list(fiscal) == ["Company Name", "ESG Score", "ESG Score FY-1", "ESG Score FY-2"]
    assert gf.screen(fiscal, scale="lseg")["score"].to_dict() == {"AAA.OQ": 71.5, "BBB.N": 44}
    wide = CASES / "scores_blank_date_header.csv"
    pd.testing.assert_frame_equal(gf.read_scores(wide), gf.read_prices(wide))


def test_crsp():
    assert columns(gf.read_returns(CASES / "crsp.csv")) == {
        "90001": [0.02439],
        "90002": [0.01, 0.025],
    }
    text = """
        PERMNO,date,TICKER,PRC,RET,DLRET,CFACPR
        1,20240131,AAA,40,-99,,2
        1,20240229,AAB,21,0.05,-0.5,1
    """
    with pytest.warns(gf.DataWarning, match="go by PERMNO"):
        assert columns(gf.read_returns(file_of(text))) == {"1": [1.05 * 0.5 - 1]}
    assert columns(gf.read_prices(file_of(text.replace("AAB", "AAA")))) == {"AAA": [20, 21]}


def test_french():
    with pytest.warns(gf.DataWarning, match="another table"):
        returns = gf.read_returns(CASES / "french_monthly_then_annual.csv")
    assert columns(returns) == {"Mkt-RF": [0.011, -0.023, 0.007], "RF": [0.002, 0.003, 0.003]}
    stated = gf.read_returns(CASES / "french_percent.csv", percent=True)
    assert stated.iloc[0].tolist() == [0.015, -0.025]
    with pytest.warns(gf.DataWarning, match="percent=True"):
        gf.read_returns(CASES / "french_percent.csv")
    coded = "Missing data are indicated by -99.99 or -999.\n\n,Food,Oil\n202301,  0.5,-99.99\n"
    assert columns(gf.read_returns(file_of(coded))) == {"Food": [0.005], "Oil": []}
    divided = "Date,Mkt-RF,SMB\n202301,0.05,-0.01\n"
    assert gf.read_returns(file_of(divided)).iloc[0].tolist() == [0.05, -0.01]


def test_stooq_and_investing():
    bulk = "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>\n"
    bulk += "AAA.US,D,20240102,000000,1,3,1,2,9"
    assert columns(gf.read_prices(file_of(bulk))) == {"AAA.US": [2]}
    polish = "Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen\n2024-01-02,1,3,1,2,9"
    assert columns(gf.read_prices(file_of(polish, "aaa_us_d.csv"))) == {"AAA.US": [2]}
    german = "Datum,Zuletzt,Eröffn.,Hoch,Tief,Vol.,+/- %\n"
    german += '02.01.2024,"2,5","2,1","2,6","2,0","1,2M","1,5%"'
    prices = gf.read_prices(file_of(german, "AAA - Historische Daten (1).csv"))
    assert prices.to_dict() == {"AAA": {pd.Timestamp("2024-01-02"): 2.5}}
    assert columns(gf.read_returns(file_of(german))) == {"AAA": [0.015]}


def test_real_exports(data):
    fund = gf.read_holdings(data / "wild/ishares_ivv_holdings.csv")
    assert (len(fund), (fund["Asset Class"] == "Equity").sum()) == (507, 503)
    assert [fund["weight"].sum(), fund.loc["AAPL", "weight"]] == pytest.approx(
        [1, 0.0712], abs=1e-4
    )
    with pytest.warns(gf.DataWarning):
        index = gf.read_prices(data / "wild/datastream_yearly_returns_index.xlsx")
    assert (index.shape, index.loc["1999-12-31", "AN8068571086"]) == ((26, 2565), 1418.81)
    industries = gf.read_returns(data / "wild/french_10_industries.csv")
    plain = pd.read_csv(data / "wild/french_10_industries.csv", skiprows=11, index_col=0)
    np.testing.assert_allclose(industries, plain / 100)
    assert str(industries.index[-1].date()) == "2020-12-31"


def test_a_real_row_without_a_ticker_goes_by_its_isin(data):
    path = data / "world_refinitiv_esg_2002_2022.csv"
    assert len(gf.read_scores(path)) == len(pd.read_csv(path))
