"""Pictures and reports, the page in a real browser included."""

import matplotlib.pyplot as plt
import openpyxl
import pytest
from markets import INVESTED, REAL, market

import greenfolio as gf

HOSTILE = ["<b>A&B</b>", "=1+1", "</script><img src=x>", "$x_{$"]
RETURNS, SCORES = market(12, 200)
RETURNS.columns = SCORES.index = [*HOSTILE, *RETURNS.columns[4:]]
SCORES = SCORES.assign(name=SCORES.index[::-1], date="2014-01-01")
TERMS = {**INVESTED, "max_weight": 0.1, "benchmark": 0.4}


def full_report(path):
    backtest = RETURNS.green.backtest(SCORES, window=100, **TERMS)
    holdings = {"=1+1": 1.2, "<b>A&B</b>": -0.2}
    return RETURNS.green.report(
        path, SCORES, holdings=holdings, backtest=backtest, title="<i>Q3</i>", **TERMS
    )


@pytest.mark.parametrize("call", ["solve", "compare", "frontier", "backtest", "screen"])
def test_a_plot_draws_on_the_axes_given_and_returns_them(call):
    result = getattr(RETURNS.green, call)(SCORES, gf.Mandate(**TERMS))
    figure, ax = plt.subplots()
    assert (gf.plot_screen(result, ax) if call == "screen" else result.plot(ax=ax)) is ax
    figure.canvas.draw()
    assert ax.has_data()


def test_the_bars_are_the_weights():
    portfolio = RETURNS.green.solve(SCORES, **TERMS)
    heights = sorted(bar.get_height() for bar in portfolio.plot().patches)
    assert heights == sorted(portfolio.weights[portfolio.weights != 0])
    assert (
        "&lt;b&gt;A&amp;B"
        in RETURNS.green.solve(SCORES, max_leverage=2, min_weight=0.01)._repr_html_()
    )


def test_the_workbook_has_real_numbers_and_no_formula(tmp_path):
    book = openpyxl.load_workbook(full_report(tmp_path / "r.xlsx"))
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f"]
    assert set(HOSTILE) <= {cell.value for cell in cells}
    weights = book["Positions"]["C"][1:]
    assert sum(cell.value for cell in weights) == pytest.approx(1)
    assert weights[0].number_format.endswith("%")
    assert book.sheetnames[:2] == ["Fact sheet", "Findings"]


@pytest.mark.parametrize("suffix", ["html", "xlsx"])
def test_a_failed_write_leaves_the_earlier_report_whole(tmp_path, monkeypatch, suffix):
    def fail_midway(path, *_, **__):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    path = gf.report(tmp_path / f"r.{suffix}", SCORES)
    before = path.read_bytes()
    monkeypatch.setattr("pathlib.Path.write_text", fail_midway)
    monkeypatch.setattr("openpyxl.Workbook.save", lambda _, path: fail_midway(path))
    with pytest.raises(gf.InputError, match="No space"):
        gf.report(path, SCORES)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def test_warnings_and_the_mandate_are_on_record(tmp_path):
    with pytest.warns(gf.DataWarning, match="unrated"):
        page = RETURNS.green.report(tmp_path / "r.html", SCORES.drop("S5"), **TERMS).read_text()
    for text in (
        "Not held (unrated): S5",
        "max_weight = 0.1",
        f"greenfolio {gf.__version__}",
        "2015-01-01",
    ):
        assert text in page


def test_the_real_report_is_small(sp500, tmp_path):
    path = sp500[0].green.report(tmp_path / "r.html", sp500[1], **REAL, **INVESTED, max_weight=0.05)
    assert path.stat().st_size < 3e6
    assert "holds 21 assets" in path.read_text()


def test_the_page_in_chromium(page, tmp_path):
    faults, requests = [], []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("request", lambda request: requests.append(request.url))
    address = full_report(tmp_path / "r.html").as_uri()
    page.goto(address)
    assert page.inner_text("h1") == "<i>Q3</i>"
    assert page.locator("h2").first.text_content() == "Fact sheet"
    screen = page.locator("[data-name=Screen]")

    def tickers():
        return screen.locator("tbody tr:visible td:first-child").all_inner_texts()

    for ascending in (True, False):
        screen.get_by_role("button", name="Score").click()
        assert tickers() == SCORES.sort_values("esg", ascending=ascending).index.tolist()
    screen.get_by_role("searchbox").fill("BROWN")
    assert sorted(tickers()) == sorted(SCORES.index[SCORES["esg"] < 0.4])
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert faults == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


@pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
@pytest.mark.parametrize("suffix", ["html", "xlsx"])
@pytest.mark.parametrize("raters", [None, {"grade": {"scale": "msci"}}])
def test_a_report_without_a_main_score(tmp_path, example, suffix, raters):
    returns, scores = example[0].tail(400), example[1].drop(columns="esg_score")
    climate = {"standard": "paris-aligned", "intensity": "carbon", "high_impact": "nace"}
    fund = gf.Mandate(climate=climate, raters=raters, index_weights="evic", max_leverage=1)
    walk = returns.green.backtest(scores, fund, window=200)
    path = gf.report(tmp_path / f"r.{suffix}", scores, returns, {"KO": 1}, walk, fund)
    assert suffix == "xlsx" or " nan" not in path.read_text(encoding="utf-8")
