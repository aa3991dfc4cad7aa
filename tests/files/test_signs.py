"""Signs, codes and escapes in a cell keep their meaning."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from odf import number, opendocument, style, table, text

import greenfolio as gf


@pytest.mark.parametrize("cell", ["25 bp", "25bps", "+25 BPS", "0.25%"])
def test_basis_points_in_text(cell):
    for name in ("Rate", "Rate (bp)"):
        rates = gf.read_rates(io.StringIO(f"Date,{name}\n2024-01-31,{cell}"))
        assert rates.tolist() == pytest.approx([0.0025])


def test_only_a_bound_that_rounds_to_nothing_is_zero():
    held = gf.read_holdings(io.StringIO("Ticker,Weight\nAAA,60%\nBBB,40%\nCCC,<0.01%"))
    assert held["weight"].tolist() == [0.6, 0.4, 0]
    with pytest.raises(gf.InputError, match="<5%"):
        gf.read_scores(io.StringIO("Ticker,coal\nAAA,60%\nBBB,40%\nCCC,<5%"))


@pytest.mark.parametrize(
    ("code", "price"),
    [("ZAr", 20_000), ("ZAR", 200), ("ILs", 4000), ("ILS", 40), ("KWF", 3000), ("HUF", 4000)],
)
def test_codes_and_minor_units(code, price):
    rates = {"EUR": 1, "ZAR": 20, "ILS": 4, "KWD": 0.3, "HUF": 400}
    beside = f"date,ticker,close,currency\n2024-01-02,AAA,{price},{code}"
    within = f"date,AAA\n2024-01-02,{price} {code}"
    for file in (beside, within):
        euros = gf.read_prices(io.StringIO(file)).green.to_currency("EUR", rates)
        assert euros.iloc[0, 0] == pytest.approx(10)


@pytest.mark.parametrize("built_in", [5, 7, 42, 44])
def test_excels_own_currency_format_names_no_currency(built_in):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["Ticker", "AAA", "BBB"])
        sheet.write_column(0, 1, ["Value", 600], book.add_format({"num_format": built_in}))
        sheet.write(2, 1, 400, book.add_format({"num_format": "[$€-407]0"}))
    held = gf.read_holdings(io.BytesIO(file.getvalue()), currency="EUR")
    assert held["weight"].tolist() == [0.6, 0.4]


def test_escapes_in_a_workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Ticker", "ESG_x0020_Score", "Name"])
    book.active.append(["AAA", 1.5, "Nestl_x00e9_ _xD83C__xDF3F_ _x005F_x0041_"])
    book.save(file)
    scores = gf.read_scores(io.BytesIO(file.getvalue()))
    assert scores.loc["AAA"].to_dict() == {"ESG Score": 1.5, "Name": "Nestlé 🌿 _x0041_"}


def test_an_ods_currency_that_only_the_style_or_the_cell_states():
    book, sheet, file = opendocument.OpenDocumentSpreadsheet(), table.Table(name="a"), io.BytesIO()
    euros = number.CurrencyStyle(name="N1")
    euros.addElement(number.Number())
    euros.addElement(number.CurrencySymbol(text="€"))
    book.automaticstyles.addElement(euros)
    book.automaticstyles.addElement(style.Style(name="c", family="table-cell", datastylename="N1"))
    rows = {
        "Ticker": {"valuetype": "string", "stringvalue": "Value"},
        "SAP": {"valuetype": "float", "value": 600, "stylename": "c"},
        "TM": {"valuetype": "currency", "value": 64_000, "currency": "JPY"},
    }
    for label, about in rows.items():
        sheet.addElement(row := table.TableRow())
        row.addElement(first := table.TableCell(valuetype="string"))
        first.addElement(text.P(text=label))
        row.addElement(table.TableCell(**about))
    book.spreadsheet.addElement(sheet)
    book.save(file)
    with pytest.raises(gf.InputError, match="EUR: SAP; JPY: TM"):
        gf.read_holdings(io.BytesIO(file.getvalue()))


def long_text(form, delimiter=",", comma=False):
    """A text that is large enough for the fast path, and its closes."""
    closes = np.random.default_rng(0).uniform(800, 1300, (1200, 60)).round(2)
    closes[600, 3] = np.nan
    swap, file = str.maketrans(".,", ",.") if comma else {}, io.StringIO()
    writer = csv.writer(file, delimiter=delimiter)
    writer.writerow(["date", *(f"S{i}" for i in range(60))])
    for day, row in zip(pd.bdate_range("2010-01-01", periods=1200), closes, strict=True):
        cells = (form.format(f"{x:,.2f}".translate(swap)) if x > 0 else "n/a" for x in row)
        writer.writerow([day.date(), *cells])
    return file.getvalue(), closes


@pytest.mark.parametrize(
    ("form", "delimiter", "comma", "code"),
    [
        ("{} €", ",", False, "EUR"),
        ("{}\xa0€", ";", True, "EUR"),
        ("£{}", ",", True, "GBP"),
        ("Fr. {}", "\t", False, "CHF"),
    ],
)
def test_a_large_file_with_signs(form, delimiter, comma, code):
    text, closes = long_text(form, delimiter, comma)
    prices = gf.read_prices(io.StringIO(text))
    np.testing.assert_array_equal(prices.green.to_currency(code), closes)


def test_a_large_file_of_percentages():
    text, closes = long_text("({}%)")
    np.testing.assert_allclose(gf.read_returns(io.StringIO(text)), -closes / 100)


def test_an_odd_cell_in_the_middle_of_a_large_file():
    text, closes = long_text("{} €")
    with pytest.warns(gf.DataWarning, match="S3 .*£"):
        prices = gf.read_prices(io.StringIO(text.replace("n/a", "£900.50")))
    np.testing.assert_array_equal(prices, np.nan_to_num(closes, nan=900.5))
    for bad in ("9x0 €", '"0,900 €"', "1.2.3 €"):
        with pytest.raises(gf.InputError, match="row 602, column 'S3'"):
            gf.read_prices(io.StringIO(text.replace("n/a", bad)))
