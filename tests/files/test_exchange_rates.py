import numpy as np
import pandas as pd
import pytest
from texts import file_of

import greenfolio as gf

ECB = "Date,USD,JPY,CYP,\n2024-01-03,1.25,150,N/A,\n2024-01-02,1.2,144,N/A,\n"


def read(*texts):
    return gf.read_exchange_rates(list(map(file_of, texts)))


@pytest.mark.parametrize(
    "texts",
    [
        [ECB],
        ["Date, USD, JPY, \n03 January 2024, 1.25, 150, "],
        ["DATE,DEXUSEU\n2024-01-01,.\n2024-01-03,1.25", "observation_date,DEXJPUS\n2024-01-03,120"],
        ["DATE,DEXJPUS,DEXUSEU\n2024-01-03,120,1.25"],
        ["DATE,DEXJPUS\n2024-01-03,120", "Date,USD,GBP\n2024-01-03,1.25,0.8"],
        ["Date;EUR/USD;USDJPY=X\n03.01.2024;1,25;120,0\n13.12.2023;1,1;130,0"],
        [
            "DATE,TIME PERIOD,US dollar/Euro (EXR.D.USD.EUR.SP00.A),Yen/Euro "
            "(EXR.D.JPY.EUR.SP00.A)\n2024-01-03,03 Jan 2024,1.25,150"
        ],
        [
            "KEY,FREQ,CURRENCY,TIME_PERIOD,OBS_VALUE\nEXR.D.USD.EUR.SP00.A,D,USD,2024-01-03,1.25\n"
            "EXR.D.JPY.EUR.SP00.A,D,JPY,2024-01-03,150"
        ],
    ],
)
def test_every_layout_gives_the_same_cross_rates(texts):
    rates = read(*texts)
    last = rates.loc["2024-01-03"]
    assert (last / last["EUR"])[["USD", "JPY"]].tolist() == pytest.approx([1.25, 150])
    assert (rates == 1).all().sum() == 1 and rates.index.is_monotonic_increasing
    pd.testing.assert_frame_equal(read(rates.to_csv()), rates, check_like=True)


def test_the_first_file_counts_and_the_next_fills_its_gaps():
    rates = read(ECB, "DATE,DEXUSEU\n2024-01-03,1.26\n2024-01-04,1.27")
    assert (rates["USD"] / rates["EUR"]).tolist() == pytest.approx([1.2, 1.25, 1.27])


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["DATE,EXUSEU\n2024-01-01,1.09"], "average"),
        (["DATE,DTB3\n2024-01-02,5.3"], "which exchange rate 'DTB3'"),
        (["Date,IBM,XOM\n2024-01-02,160,100"], "which exchange rate"),
        (["Date,EUR,GBP\n2024-01-02,1.1,1.27"], "in which currency"),
        (["Date,USD\n2024-01-02,0"], "0 or less"),
        ([ECB, "Date,USD/EUR\n2024-01-03,1.25"], "other way round"),
        (["Date,EUR/USD\n2024-01-03,1.25", "Date,GBP/CHF\n2024-01-03,1.1"], "No rate links"),
    ],
)
def test_what_cannot_be_known_is_asked(texts, message):
    with pytest.raises(gf.InputError, match=message):
        read(*texts)


def test_rates_that_may_not_be_the_ecbs_get_a_warning():
    with pytest.warns(gf.DataWarning, match="per euro"):
        assert read("Date,SEK,CHF\n2024-01-02,11,0.93")["EUR"].tolist() == [1]


def test_freds_rates_lie_near_the_ecbs(data):
    folder = data / "currencies"
    ecb = gf.read_exchange_rates(folder / "eurofxref-hist.csv")
    fred = gf.read_exchange_rates([folder / "DEXUSEU.csv", folder / "DEXJPUS.csv"])
    for code in ("EUR", "JPY"):
        apart = (fred[code] / fred["USD"]) / (ecb[code] / ecb["USD"]) - 1
        assert apart.count() > 1200 and apart.abs().median() < 0.002


@pytest.mark.filterwarnings("ignore::greenfolio.DataWarning")
@pytest.mark.parametrize(
    ("ticker", "converted", "unconverted"),
    [("BA.L", 43, 189), ("NESN.SW", 32, 157), ("ALV.DE", 42, 175)],
)
def test_dollar_returns_match_datastreams(data, ticker, converted, unconverted):
    folder = data / "currencies"
    about = pd.read_csv(folder / "currencies.csv", index_col="ticker")
    local = gf.read_prices([folder / f"{each}.csv" for each in about.index])
    rates = gf.read_exchange_rates(folder / "eurofxref-hist.csv")
    theirs = pd.read_csv(data / "world_monthly_total_return.csv", index_col=0, parse_dates=True)

    def monthly(prices):
        return prices.resample("ME").last().pct_change(fill_method=None).loc["2010":"2022"]

    def distance(prices):
        return 1e4 * np.nanmedian(
            (monthly(prices[ticker]) - monthly(theirs[about["isin"][ticker]])).abs()
        )

    dollars = local.green.to_currency("USD", rates, about["currency"])
    assert distance(dollars) == pytest.approx(converted, abs=1)
    assert distance(local) == pytest.approx(unconverted, abs=1)
