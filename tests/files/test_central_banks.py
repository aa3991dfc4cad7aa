"""Invented exchange rates in the layouts of central banks, and as people save them again."""

import csv
import io
import random
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import greenfolio as gf

CASES = Path(__file__).parents[1] / "cases"
CANADA = """\
"TERMS AND CONDITIONS"
"https://example.org/terms/"

"SERIES"
"id","label","description"
"FXUSDCAD","USD/CAD","US dollar to Canadian dollar daily exchange rate"
"FXJPYCAD","JPY/CAD","Japanese yen to Canadian dollar daily exchange rate"

"OBSERVATIONS"
"date","FXUSDCAD","FXJPYCAD"
"2024-03-14","1.3500","0.009000"
"2024-03-15","1.3600","0.008500"
"""
FEDERAL_RESERVE = """\
"Series Description","Nominal Broad Dollar Index","Euro-Area Euro","Japanese Yen"
"Unit:","Index:_1997_Jan_100","Currency:_Per_EUR","Currency:_Per_USD"
"Multiplier:","1","1","1"
"Currency:","NA","EUR","JPY"
"Unique Identifier: ","H10/H10/JRXWTFB_N.B","H10/H10/RXI$US_N.B.EU","H10/H10/RXI_N.B.JA"
"Time Period","JRXWTFB_N.B","RXI$US_N.B.EU","RXI_N.B.JA"
2024-03-13,ND,ND,ND
2024-03-14,120.10,1.0800,150.00
2024-03-15,120.20,1.0900,160.00
"""
AUSTRALIA = """\
F11.1  EXCHANGE RATES,,,
Title,A$1=USD,Trade-weighted Index May 1970 = 100,A$1=JPY
Description,AUD/USD Exchange Rate,Australian Dollar Trade-weighted Index,AUD/JPY Exchange Rate
Frequency,Daily,Daily,Daily
Type,Indicative,Indicative,Indicative
Units,USD,Index,JPY
,,,
,,,
Source,WM/Reuters,RBA,RBA
Publication date,18-Mar-2024,18-Mar-2024,18-Mar-2024
Series ID,FXRUSD,FXRTWI,FXRJY
14-Mar-2024,0.6600,61.40,99.00
15-Mar-2024,0.6500,61.50,104.00
"""
SWITZERLAND = """\
"CubeId";"devkum"
"PublishingDate";"2024-04-02 14:30"

"Date";"D0";"D1";"Value"
"2024-02";"M0";"USD1";"0.87"
"2024-02";"M0";"JPY100";"0.59"
"2024-02";"M1";"USD1";"0.9"
"2024-02";"M1";"JPY100";"0.6"
"2024-02";"M1";"USD3M";"0.89"
"2024-03";"M0";"DEM100";
"2024-03";"M1";"USD1";"0.88"
"2024-03";"M1";"JPY100";"0.55"
"""
NORWAY = """\
FREQ;Frequency;BASE_CUR;Base Currency;QUOTE_CUR;Quote Currency;TENOR;Tenor;DECIMALS;CALCULATED;\
UNIT_MULT;Unit Multiplier;COLLECTION;Collection Indicator;TIME_PERIOD;OBS_VALUE
B;Business;USD;US dollar;NOK;Norwegian krone;SP;Spot;4;false;0;Units;C;14:15 CET;2024-03-14;10.5
B;Business;USD;US dollar;NOK;Norwegian krone;SP;Spot;4;false;0;Units;C;14:15 CET;2024-03-15;10.4
B;Business;JPY;Japanese yen;NOK;Norwegian krone;SP;Spot;4;false;2;Hundreds;C;14:15 CET;2024-03-14;7
B;Business;JPY;Japanese yen;NOK;Norwegian krone;SP;Spot;4;false;2;Hundreds;C;14:15;2024-03-15;6.5
B;Business;I44;Import index;NOK;Norwegian krone;SP;Spot;2;false;0;Units;C;14:15;2024-03-15;119.5
"""
ECB = "Date,USD,JPY\n2024-03-15,1.125,180.000\n2024-03-14,1.080,162.000\n"
PAIRS = "Date,EUR/USD,USD/JPY\n2024-03-14,1.0800,150.00\n2024-03-15,1.0900,160.00\n"
#: Each has 150 and then 160 yen to the dollar. The other figure is one of its own first rates.
FILES = {
    "Canada": (CANADA, "USD", "CAD", 1.35),
    "Federal Reserve": (FEDERAL_RESERVE, "EUR", "USD", 1.08),
    "Australia": (AUSTRALIA, "AUD", "USD", 0.66),
    "Switzerland": (SWITZERLAND, "USD", "CHF", 0.9),
    "Norway": (NORWAY, "USD", "NOK", 10.5),
    "ECB": (ECB, "EUR", "USD", 1.08),
    "pairs": (PAIRS, "EUR", "USD", 1.08),
}


def read(text):
    return gf.read_exchange_rates(io.StringIO(text))


@pytest.mark.parametrize("bank", FILES)
def test_a_banks_own_file(bank):
    text, base, quote, first = FILES[bank]
    rates = read(text)
    assert len(rates.columns) == 3
    assert (rates["JPY"] / rates["USD"]).dropna().tolist() == pytest.approx([150, 160])
    assert (rates[quote] / rates[base]).dropna().iloc[0] == pytest.approx(first)


def test_files_without_some_of_their_metadata():
    rates = gf.read_exchange_rates(CASES / "central_bank_pairs.csv").iloc[0]
    assert rates["CAD"] / rates["EUR"] == pytest.approx(1.47)
    rates = gf.read_exchange_rates(CASES / "central_bank_metadata.csv").iloc[0]
    assert rates.to_dict() == pytest.approx({"USD": 1, "EUR": 1 / 1.08, "JPY": 150})


@pytest.mark.parametrize(
    "text",
    [
        CANADA.replace("FX", "FXM"),
        FEDERAL_RESERVE.replace("N.B.", "N.M."),
        "".join(line for line in SWITZERLAND.splitlines(True) if "M1" not in line),
        NORWAY.replace("B;Business", "M;Monthly").replace(";C;", ";A;"),
    ],
)
def test_averages_are_refused(text):
    with pytest.raises(gf.InputError, match="is an average"):
        read(text)


def test_a_rate_beside_a_side_table():
    rates = gf.read_rates(CASES / "rate_beside_a_side_table.csv")
    assert rates.tolist() == pytest.approx([0.0431, 0.043, 0.0429])


@pytest.mark.parametrize(
    "rates", [{"USD": 0.75}, {"CAD": 0.68}, {"AUD": 0.61}, {"SGD": 0.69}, {"BRL": 0.18}, {"KWD": 3}]
)
def test_an_inverted_rate_gets_a_warning(rates):
    ((code, rate),) = rates.items()
    prices = pd.DataFrame({"AAA": [100.0]})
    with pytest.warns(gf.DataWarning, match="upside down"):
        prices.green.to_currency("EUR", rates, code)
    prices.green.to_currency("EUR", {code: 1 / rate}, code)


def test_the_date_shows_an_inverted_euro():
    read("Date,EUR/USD\n2001-03-14,0.91")
    with pytest.warns(gf.DataWarning, match="0.91 USD on 2024-03-14"):
        read("Date,EUR/USD\n2024-03-14,0.91")


def saved_again(text, rng):
    """The file with other separators, marks, dates, titles, empty cells or a last row of sums."""
    rows = list(csv.reader(io.StringIO(text), delimiter=";" if ";" in text else ","))
    mark, form = rng.choice(".,"), rng.choice(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y"])
    for row in rows:
        for i, cell in enumerate(row):
            if len(cell) == 10 and cell.startswith("2024-"):
                row[i] = pd.Timestamp(cell).strftime(form)
            elif cell.replace(".", "", 1).isdigit():
                row[i] = "" if rng.random() < 0.05 else cell.replace(".", mark)
    if rng.random() < 0.4:
        label = rng.choice(["Total", "Average", "Mittelwert", "Max", ""])
        rows.append([label, *("2" if cell[:1].isdigit() else "" for cell in rows[-1][1:])])
    rows = rng.choice([[], [["Exchange rates"], []], [["Source:", "the bank"]]]) + rows
    if rng.random() < 0.3:
        rows = [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]
    file = io.StringIO()
    csv.writer(file, delimiter=rng.choice(",;\t|")).writerows(rows)
    return file.getvalue()


@pytest.mark.parametrize("bank", FILES)
def test_rates_saved_again_are_never_silently_misread(bank):
    rng, text, right = random.Random(bank), FILES[bank][0], 0
    expected = read(text)  # checked above against the file's own figures
    for _ in range(40):
        saved = saved_again(text, rng)
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            try:
                rates = read(saved)
            except gf.InputError:
                continue
        assert set(rates.index) <= set(expected.index), saved
        assert set(rates) <= set(expected), saved
        ratios = rates.div(rates.iloc[:, 0], axis=0) / expected.div(
            expected[rates.columns[0]], axis=0
        )
        is_right = np.allclose(ratios.fillna(1), 1)
        assert is_right or any("upside down" in str(each.message) for each in seen), saved
        right += is_right
    assert right >= 10
