"""The report as a client gets it: what the fund is, its returns, its data problems, on paper."""

import re

import numpy as np
import openpyxl
import pytest
from markets import INVESTED, REAL

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
PRICES, SCORES = gf.load_example()
DATED = SCORES.assign(date="2013-01-01", country=["US", "CA"] * 10)
PARIS = {"standard": "paris-aligned", "emissions": ["scope1", "scope2", "scope3"], "value": "evic"}
TRACKER = INVESTED | {"objective": "tracking", "index_weights": "evic", "climate": PARIS}


@pytest.fixture(scope="module")
def walk():
    return PRICES.green.to_returns().green.backtest(DATED, **TRACKER, window="3Y", rebalance="YE")


def sheets(path):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


def by_label(rows):
    return {row[0]: [cell for cell in row[1:] if cell is not None] for row in rows}


def pages(page, path):
    page.goto(path.as_uri())
    return max(
        len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=size))) for size in ("A4", "Letter")
    )


def test_page_one_says_what_the_fund_is_and_compounds_its_returns(walk, tmp_path):
    facts = {"index_name": "Example 20", "provider": "Acme", "currency": "USD"}
    first = sheets(walk.report(tmp_path / "r.xlsx", **facts))["Fact sheet"]
    rows = by_label(first)
    assert first[0][0] == "Paris-aligned index tracker"
    told = [rows[label][0] for label in ("Currency", "Date", "ESG data", "Basis")]
    assert told == ["USD", "28 December 2022", "Acme", "simulated"]
    for years, label in ((1, "1 year"), (3, "3 years, a year"), (5, "5 years, a year")):
        start = walk.returns.index[
            walk.returns.index.get_indexer([f"{2022 - years}-12-28"], "nearest")[0]
        ]
        growth = [(1 + each[start:].iloc[1:]).prod() for each in (walk.returns, walk.index_returns)]
        assert rows[label] == pytest.approx(np.power(growth, 1 / years) - 1)
    whole = (1 + walk.returns).prod() ** (
        365.25 / (walk.returns.index[-1] - walk.log.index[0]).days
    )
    assert rows[f"Since {walk.log.index[0]:%b %Y}, a year"][0] == pytest.approx(whole - 1)
    assert rows["US"][0] == pytest.approx(walk.weights.iloc[-1, ::2].sum())
    assert "No money was invested" in str(first)


def test_the_sentences_follow_from_the_figures(walk, tmp_path):
    text = str(sheets(walk.report(tmp_path / "r.xlsx"))["Findings"]).replace("\u2212", "-")
    year = walk.attribution("sector", "2021-12-29")["total"]
    assert f"The gap of {100 * year['total']:+.2f} percentage points" in text
    assert f"{year.iloc[:-3].idxmin()} cost the most" in text
    first, last = walk.log["intensity"].iloc[[0, -1]]
    assert f"fell from {first:.1f} to {last:.1f}" in text and "none of the fall" in text


def test_a_report_shows_no_expected_return_and_only_the_limits_that_bind(tmp_path):
    fund = PRICES.green.to_returns().green.solve(SCORES, **INVESTED, max_weight=0.2, max_leverage=3)
    book = sheets(fund.report(tmp_path / "r.xlsx", title="Mine", aim="To do well."))
    assert [row[0] for row in book["Fact sheet"][:2]] == ["Mine", "To do well."]
    assert not re.search("Expected return|'Growth|Sharpe", str(book))
    assert len(book["Limits"]) - 1 == fund.constraints["binding"].sum() < len(fund.constraints)
    assert "simulated with hindsight" in str(book["Fact sheet"])


def test_an_unadjusted_split_reaches_the_report_by_name_and_once(tmp_path):
    prices = PRICES.loc["2020":].copy()
    prices.loc[:"2022-06-14", "MSFT"] *= 4
    prices.to_csv(tmp_path / "closes.csv")
    returns = gf.read_prices(tmp_path / "closes.csv").green.to_returns()
    recent = DATED.assign(date="2020-06-30")
    walk = returns.green.backtest(recent, **TRACKER, window="1Y", rebalance="QE")
    book = sheets(walk.report(tmp_path / "r.xlsx"))
    ((problem, weight, *_),) = (row for row in book["Data problems"] if "Microsoft" in row[0])
    assert "unadjusted split" in problem and "Microsoft on 2022-06-15" in problem
    assert weight == pytest.approx(walk.weights["MSFT"].iloc[-1])
    assert "unadjusted split" in str(book["Fact sheet"])
    assert f"1 holding, or {weight:.1%} of the fund" in str(book["Fact sheet"])
    assert ("Read as returns", "closes.csv") in book["Record"]
    with pytest.raises(gf.InputError):
        walk.report(tmp_path / "closes.csv")
    earlier = returns[:"2022-05"].green.solve(DATED, **TRACKER).report(tmp_path / "r.xlsx")
    assert "split" not in str(sheets(earlier))


def test_a_breach_on_an_earlier_date_is_on_page_one(tmp_path):
    held = {"2020-12-31": {"XOM": 1.0}, "2021-12-31": {"KO": 0.5, "MSFT": 0.5}}
    fund = PRICES.green.to_returns().green.replay(held, DATED, max_weight=0.5)
    rows = by_label(sheets(fund.report(tmp_path / "r.xlsx"))["Fact sheet"])
    assert rows["Maximum weight: 50%"] == ["met", "breached"]
    assert rows["Basis"] == ["replayed from the fund's holdings"]


def test_a_report_with_every_part_prints_in_six_pages(page, tmp_path):
    terms = TRACKER | {
        "climate": PARIS | {"high_impact": "nace", "revenue": "revenue"},
        "exclusions": {"oil": "oil_share"},
    }
    terms |= {
        "raters": {"grade": {"scale": "msci"}},
        "max_weight": 0.5,
        "benchmark": 0.5,
        "on_infeasible": "hold",
        "fund_name": "impact",
    }
    returns = PRICES.green.to_returns()
    walk = returns.green.backtest(DATED, **terms, window="3Y", rebalance="YE")
    path = gf.report(tmp_path / "r.html", DATED, returns, {"XOM": 0.9, "NEW": 0.1}, walk)
    assert 3 <= pages(page, path) <= 6


def test_the_real_reports_print_in_six_pages_fit_a_phone_and_show_no_isin(
    page, data, sp500, tmp_path
):
    import funds

    world = funds.read_world(data)
    companies = gf.read_scores(data / "world_companies.csv", ticker_column="isin")
    terms = funds.COMMON | funds.TRACKER | {"climate": funds.PARIS, "rebalance": "YE"}
    walk = world.returns.green.backtest(
        [world.carbon, companies], index_weights=world.market_values, **terms
    )
    for result in (sp500[0].green.solve(sp500[1], **REAL, **INVESTED, max_weight=0.05), walk):
        assert pages(page, result.report(tmp_path / "r.html")) <= 6
        page.set_viewport_size({"width": 375, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.emulate_media(media="print")
    assert not re.search(r"\b[A-Z]{2}[A-Z0-9]{9}\d\b", page.inner_text("body"))


def test_the_exclusions_get_no_credit_for_a_breach(tmp_path):
    terms = {"index_weights": "evic", "exclusions": {"oil": "oil_share"}}
    for other, words in (("XOM", "which break its rules, added"), ("KO", "The exclusions cost")):
        held = {"2021-12-31": {"MSFT": 0.6, other: 0.4}}
        fund = PRICES.green.to_returns().green.replay(held, DATED, **terms)
        assert words in str(sheets(fund.report(tmp_path / "r.xlsx"))["Findings"])
