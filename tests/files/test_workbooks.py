"""One sheet, written by other libraries in every format, reads as its user sees it."""

import datetime as dt
import io
from xml.sax.saxutils import quoteattr

import pandas as pd
import pytest

import greenfolio as gf

#: Formats of euros, and what a spreadsheet shows for each.
EUROS = {
    "[$€-407]#,##0": "€{:,.0f}",
    "#,##0.00\\ [$EUR];[Red]\\-#,##0.00\\ [$EUR]": "{:,.2f} EUR",
    '"EUR" #,##0': "EUR {:,.0f}",
    "#,##0\\ \\€": "{:,.0f} €",
    '_-* #,##0.00\\ "€"_-;\\-* #,##0.00\\ "€"_-;_-* "-"??\\ "€"_-;_-@_-': " {:,.2f} € ",
    '#,##0,"k€"': "60k€",
}
SHOWN = EUROS | {"[$¥-411]#,##0": "¥{:,.0f}", '0 "bp"': "{} bp", '0"%"': "{}%"}


def xlsx(rows, hidden=(), since_1904=False, hidden_column=None):
    import xlsxwriter

    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"date_1904": since_1904}) as book:
        sheet = book.add_worksheet()
        for row, column, value, form in cells(rows):
            sheet.write(row, column, value, book.add_format({"num_format": form}))
        for row in hidden:
            sheet.set_row(row, options={"hidden": True})
        if hidden_column is not None:
            sheet.set_column(hidden_column, hidden_column, options={"hidden": True})
    return io.BytesIO(file.getvalue())


def xls(rows, hidden=(), since_1904=False, hidden_column=None):
    import xlwt

    book, file = xlwt.Workbook(), io.BytesIO()
    book.dates_1904 = since_1904
    sheet = book.add_sheet("Sheet1")
    for row, column, value, form in cells(rows):
        value = xlwt.Formula(value[1:]) if str(value).startswith("=") else value
        sheet.write(row, column, value, xlwt.easyxf(num_format_str=form))
    for row in hidden:
        sheet.row(row).hidden = True
    if hidden_column is not None:
        sheet.col(hidden_column).hidden = True
    book.save(file)
    return io.BytesIO(file.getvalue())


def xml_2003(rows, hidden=(), since_1904=False, hidden_column=None):
    styles, lines = "", [f'<Row ss:Hidden="{int(i in hidden)}">' for i in range(len(rows))]
    for row, column, value, form in cells(rows):
        styles += (
            f'<Style ss:ID="s{row}_{column}"><NumberFormat ss:Format={quoteattr(form)}/></Style>'
        )
        kind = {str: "String", dt.datetime: "DateTime"}.get(type(value), "Number")
        text = value.isoformat() if kind == "DateTime" else value
        rest = (
            f'ss:Formula="{value}">'
            if str(value)[0] == "="
            else f'><Data ss:Type="{kind}">{text}</Data>'
        )
        lines[row] += f'<Cell ss:StyleID="s{row}_{column}" {rest}</Cell>'
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    text = f'<?xml version="1.0"?><Workbook xmlns="{space}" xmlns:ss="{space}">'
    text += f"<ExcelWorkbook>{'<Date1904/>' * since_1904}</ExcelWorkbook><Styles>{styles}</Styles>"
    text += "<Worksheet><Table>"
    if hidden_column is not None:
        text += f'<Column ss:Index="{hidden_column + 1}" ss:Hidden="1"/>'
    text += f"{'</Row>'.join(lines)}</Row></Table></Worksheet></Workbook>"
    return io.BytesIO(text.encode())


def ods(rows, hidden=(), since_1904=False, hidden_column=None):
    from odf import opendocument, table, text

    book, sheet, file = (
        opendocument.OpenDocumentSpreadsheet(),
        table.Table(name="Sheet1"),
        io.BytesIO(),
    )
    settings = table.CalculationSettings()
    settings.addElement(table.NullDate(datevalue="1904-01-01" if since_1904 else "1899-12-30"))
    lines = [
        table.TableRow(visibility="collapse" if i in hidden else "visible")
        for i in range(len(rows))
    ]
    for row, _, value, form in cells(rows):
        if isinstance(value, str):
            about = {"formula": value} if value[0] == "=" else {"valuetype": "string"}
        elif isinstance(value, dt.datetime):
            about = {"valuetype": "date", "datevalue": str(value.date())}
            value = f"{value:%b-%y}" if form == "mmm-yy" else value.date()
        else:
            about = {"valuetype": "percentage" if form == "0.0%" else "float", "value": value}
            value = f"{value:04d}" if form == "0000" else value
            value = SHOWN.get(form, "{}").format(value)
        cell = table.TableCell(**about)
        if "formula" not in about:
            cell.addElement(text.P(text=str(value)))
        lines[row].addElement(cell)
    if hidden_column is not None:
        sheet.addElement(table.TableColumn(numbercolumnsrepeated=hidden_column))
        sheet.addElement(table.TableColumn(visibility="collapse"))
    for line in lines:
        sheet.addElement(line)
    book.spreadsheet.addElement(settings)
    book.spreadsheet.addElement(sheet)
    book.save(file)
    return io.BytesIO(file.getvalue())


def cells(rows):
    for row, values in enumerate(rows):
        for column, cell in enumerate(values):
            yield row, column, *(cell if isinstance(cell, tuple) else (cell, "General"))


pytestmark = pytest.mark.parametrize("saved", [xlsx, xls, xml_2003, ods])


def test_zeros_and_percent(saved):
    rows = [["Ticker", "Size"], [(700, "0000"), (0.25, "0.0%")], ["AT&T", (0.75, "0.0%")]]
    holdings = gf.read_holdings(saved(rows))
    assert holdings["weight"].to_dict() == {"0700": 0.25, "AT&T": 0.75}
    assert holdings.attrs["reading"]["units"] == "percent"


def test_a_space_as_wide_as_a_percent_sign_is_no_percent(saved):
    assert gf.read_scores(saved([["Ticker", "ESG"], ["XOM", (41.6, "0.0_%")]])).iloc[0, 0] == 41.6


def test_a_formula_that_was_never_calculated(saved):
    with pytest.raises(gf.InputError, match=r"Cell B3 .* never calculated"):
        gf.read_scores(saved([["Ticker", "ESG"], ["KO", 22.5], ["XOM", "=20+21.6"]]))


def test_hidden_rows_are_read_with_a_warning(saved):
    with pytest.warns(gf.DataWarning, match="Rows 3 .* hidden"):
        scores = gf.read_scores(saved([["Ticker", "ESG"], ["KO", 22.5], ["XOM", 41.6]], hidden=[2]))
    assert len(scores) == 2


@pytest.mark.parametrize("since_1904", [False, True])
def test_a_month_means_its_end_unless_it_has_several_days(saved, since_1904):
    def dates(*days):
        rows = [[(dt.datetime(2024, *day), "mmm-yy"), 1.5, 2.5] for day in days]
        return gf.read_prices(saved([["Date", "A", "B"], *rows], since_1904=since_1904)).index

    assert dates((1, 1), (2, 1)).strftime("%m-%d").tolist() == ["01-31", "02-29"]
    assert dates((1, 1), (1, 2)).strftime("%m-%d").tolist() == ["01-01", "01-02"]


def test_serials_follow_the_workbook(saved):
    rows = [["Date", "A", "B"], [(dt.date(2024, 1, 31) - dt.date(1904, 1, 1)).days, 1.5, 2.5]]
    assert gf.read_prices(saved(rows, since_1904=True)).index[0] == pd.Timestamp("2024-01-31")


def test_a_workbook_that_is_cut_off(saved):
    whole = saved([["Ticker", "ESG"], ["KO", 22.5]]).getvalue()
    with pytest.raises(gf.InputError, match="damaged workbook"):
        gf.read_scores(io.BytesIO(whole[: len(whole) // 3]))


@pytest.mark.parametrize("form", EUROS)
def test_the_currency_of_a_format_is_kept(saved, form):
    rows = [["Ticker", "Market Value"], ["SAP", (60_000, form)], ["TM", (64e5, "[$¥-411]#,##0")]]
    with pytest.raises(gf.InputError, match="EUR: SAP; JPY: TM"):
        gf.read_holdings(saved(rows))
    held = gf.read_holdings(saved(rows), currency="EUR", exchange_rates={"JPY": 160})
    assert held["weight"].tolist() == pytest.approx([0.6, 0.4])


@pytest.mark.parametrize(
    "form", ["[$-407]#,##0", "#,##0,", '0 "shares"', "0_€", '"$"#,##0_);("$"#,##0)', "[$lei-418]0"]
)
def test_a_format_that_names_no_known_currency_changes_nothing(saved, form):
    rows = [["Ticker", "Market Value"], ["SAP", (60_000, form)], ["TM", (40_000, form)]]
    held = gf.read_holdings(saved(rows), currency="CHF")
    assert held["Market Value"].tolist() == [60_000, 40_000]


def test_basis_points(saved):
    rows = [["Date", "AAA"], ["2024-01-31", (25, '0 "bp"')], ["2024-02-29", (-5, '0 "bp"')]]
    assert gf.read_rates(saved(rows)).tolist() == pytest.approx([0.0025, -0.0005])
    assert gf.read_returns(saved(rows))["AAA"].tolist() == pytest.approx([0.0025, -0.0005])
    rows[2][1] = (2, '0"%"')
    assert gf.read_returns(saved(rows))["AAA"].tolist() == pytest.approx([0.0025, 0.02])
    rows[2][1] = 2
    with pytest.raises(gf.InputError, match="has no 'bp'"):
        gf.read_returns(saved(rows))


def test_a_general_cell_among_percentages(saved):
    rows = [["Date", "Rate %"], ["2024-01-31", (0.04, "0.0%")], ["2024-02-29", 0.05]]
    with pytest.warns(gf.GreenfolioWarning, match=r"read as 0\.05%, and may mean 5%"):
        gf.read_rates(saved(rows))
    rows[2][1] = 5
    assert gf.read_rates(saved(rows)).tolist() == pytest.approx([0.04, 0.05])


def test_a_hidden_column_is_named_if_it_is_read(saved):
    rows = [["Date", "AAA", "BBB"], ["2024-01-31", 10, 20], ["2024-02-29", 11, 21]]
    with pytest.warns(gf.GreenfolioWarning, match="columns 'BBB' of .* are hidden"):
        assert list(gf.read_prices(saved(rows, hidden_column=2))) == ["AAA", "BBB"]
    assert list(gf.read_prices(saved(rows, hidden_column=2), column="AAA")) == ["AAA"]
