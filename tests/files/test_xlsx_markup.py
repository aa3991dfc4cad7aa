"""The XML of an xlsx sheet, as different programs write it."""

import datetime as dt
import io
import re
import zipfile

import pandas as pd
import pytest
from test_workbooks import xlsx

import greenfolio as gf


def _rewritten(change):
    """A workbook of three prices, with the XML of its sheet changed."""
    days = [(dt.datetime(2024, 1, day), "yyyy-mm-dd") for day in (2, 3, 4)]
    rows = [["date", "A", "B"], *([day, 4.35 + i, 20 + i] for i, day in enumerate(days))]
    source, file = zipfile.ZipFile(xlsx(rows)), io.BytesIO()
    with zipfile.ZipFile(file, "w") as copy:
        for part in source.namelist():
            text = source.read(part).decode()
            copy.writestr(part, change(text) if part.endswith("sheet1.xml") else text)
    return io.BytesIO(file.getvalue())


SPELLINGS = {
    "a prefix": lambda xml: re.sub(r"<(/?)(\w)", r"<\1x:\2", xml).replace("xmlns=", "xmlns:x="),
    "no addresses": lambda xml: re.sub(r' r="\w+"', "", xml),
    "indented": lambda xml: xml.replace("><", ">\n  <"),
    "single quotes": lambda xml: xml.replace('"', "'"),
    "a comment": lambda xml: xml.replace("</row>", '<!-- <c r="B2"><v>9</v></c> --></row>'),
    "17 digits": lambda xml: xml.replace("4.35<", "4.3499999999999996<"),
    "an exponent": lambda xml: xml.replace("5.35<", "535E-2<"),
    "an empty cell": lambda xml: xml.replace("</row>", '<c r="D9" s="1"/></row>'),
    "a formula": lambda xml: xml.replace("<v>21<", "<f>20+1</f><v>21<"),
    "a character code": lambda xml: xml.replace("<v>21<", "<v>&#50;1<"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_any_spelling_of_a_sheets_xml_reads_alike(spelling):
    prices = gf.read_prices(_rewritten(SPELLINGS[spelling]))
    assert prices.to_dict("list") == {"A": [4.35, 5.35, 6.35], "B": [20, 21, 22]}
    assert list(prices.index.day) == [2, 3, 4]


def test_only_a_fault_of_the_file_is_called_damage(monkeypatch):
    for change in (lambda xml: xml[:-30], lambda xml: xml.replace('"s"><v>1<', '"s"><v>77<')):
        with pytest.raises(gf.InputError, match="damaged workbook"):
            gf.read_prices(_rewritten(change))
    file = _rewritten(str)
    monkeypatch.delattr("openpyxl.styles.numbers.is_date_format")
    with pytest.raises(gf.InputError, match=r"greenfolio failed to read.*the fault is ours"):
        gf.read_prices(file)


@pytest.mark.filterwarnings("ignore::greenfolio.DataWarning")
@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
@pytest.mark.parametrize("levels", [["date", "ticker"], ["ticker", "date"]])
def test_the_merged_cells_of_a_multiindex_hold_for_all_their_rows(tmp_path, suffix, levels):
    dates = pd.to_datetime(["2022-12-30"] * 2 + ["2023-12-29"] * 2)
    table = pd.DataFrame({"date": dates, "ticker": list("ABAB"), "weight": [0.5, 0.5, 0.25, 0.75]})
    table.set_index(levels).sort_index().to_excel(path := tmp_path / f"fund.{suffix}")
    assert gf.read_holdings(path)["weight"].to_dict() == {"A": 0.25, "B": 0.75}


@pytest.mark.parametrize("form", ['0.00"%"', "0.00\\%"])
def test_a_written_percent_sign_counts_as_it_is_shown(form):
    rows = [["date", "A"], ["2024-01-02", (0.25, form)], ["2024-01-03", (-0.4, form)]]
    assert gf.read_returns(xlsx(rows))["A"].tolist() == pytest.approx([0.0025, -0.004])


def test_a_raised_footnote_mark_is_no_digit():
    runs = '<r><t>21</t></r><r><rPr><vertAlign val="superscript"/></rPr><t>1</t></r>'
    file = _rewritten(
        lambda xml: re.sub(r'(<c r="C3"[^>]*)><v>21</v>', rf'\1 t="inlineStr"><is>{runs}</is>', xml)
    )
    assert gf.read_prices(file)["B"].tolist() == [20, 21, 22]
