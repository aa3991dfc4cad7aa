"""What a report tells a client: the fact sheet, the slider, and no flattery."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from markets import INVESTED

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
PRICES, SCORES = gf.load_example()
RETURNS = PRICES.green.to_returns().tail(500)
INDEX = SCORES["evic"] / SCORES["evic"].sum()
TRACKER = INVESTED | {"objective": "tracking", "index_weights": "evic", "benchmark": 0.5}
TRACKER |= {"column": "esg_score", "demand": 0.68}
PARIS = {"standard": "paris-aligned", "intensity": "carbon", "high_impact": "nace"}


def workbook(tmp_path, *results, returns=RETURNS, **terms):
    path = gf.report(tmp_path / "r.xlsx", SCORES, returns, *results, **terms)
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


def card(book, name):
    """A table of the fact sheet and the remarks under it, by the first cell of each row."""
    rows = book["Fact sheet"]
    start = next(
        i for i, row in enumerate(rows) if str(row[0]).startswith(name) and not any(row[1:])
    )
    end = next((i for i in range(start, len(rows)) if rows[i][0] is None), len(rows))
    return {row[0]: [cell for cell in row[1:] if cell is not None] for row in rows[start + 2 : end]}


def words(book):
    return " ".join(str(cell) for rows in book.values() for row in rows for cell in row)


def test_the_fact_sheet_has_the_portfolio_beside_the_index(tmp_path):
    book, fund = workbook(tmp_path, **TRACKER), RETURNS.green.solve(SCORES, **TRACKER)
    unseen = card(book, "Risk out of sample")
    assert unseen["Tracking error"] == pytest.approx([fund.out_of_sample["tracking_error"]])
    assert unseen["Volatility"][1] == pytest.approx((RETURNS @ INDEX).std() * 252**0.5, rel=0.005)
    assert card(book, "On 2022-12-28")["Rating"] == pytest.approx(
        [0.68, INDEX @ SCORES["esg_score"]]
    )
    holdings = {asset: cells[0] for asset, cells in card(book, "Largest holdings").items()}
    bets = dict(book["Largest active bets"][1:])
    for shown, weights in ((holdings, fund.weights), (bets, fund.weights - INDEX)):
        top = weights[weights.abs().nlargest(10).index].rename(SCORES["name"])
        assert shown == pytest.approx(top.to_dict())
    sectors = pd.concat([fund.weights, INDEX], axis=1).groupby(SCORES["sector"]).sum()
    shown = pd.DataFrame(card(book, "Sectors")).T
    np.testing.assert_allclose(shown.loc[sectors.index], sectors, atol=1e-12)


def test_each_rule_is_met_breached_or_not_checked(tmp_path):
    terms = TRACKER | {"max_weight": 0.3, "climate": PARIS, "group_limits": {"sector": (None, 0.6)}}
    rules = card(workbook(tmp_path, {"MSFT": 0.75, "AAPL": 0.25}, **terms), "Rules")
    assert rules["Rating demand: 0.68"] == ["met", "met"]
    assert rules["Maximum weight: 30%"] == rules["Limits on sector"] == ["met", "breached"]
    assert rules["Climate article 7: path"] == ["not checked"] * 2
    assert (
        rules["Climate article 12: weapons, tobacco, norms, harm, coal, oil, gas, power"][0]
        == "not checked"
    )


def test_a_rule_without_its_data_is_not_met(tmp_path):
    terms = {"column": "esg_score", "max_volatility": 0.2, "metric_limits": {"carbon": (None, 50)}}
    rules = card(workbook(tmp_path, {"MSFT": 0.9, "NEW": 0.1}, returns=None, **terms), "Rules")
    assert rules["Maximum volatility: 20%"] == rules["Limits on carbon"] == ["not checked"]


@pytest.mark.parametrize("fair", [False, True])
def test_a_backtest_claims_no_cost_and_no_fairness_that_it_lacks(tmp_path, fair):
    terms = INVESTED | {"column": "esg_score", "benchmark": 0.5, "max_weight": 0.2}
    scores = SCORES.assign(date="2015-01-01") if fair else SCORES
    walk = RETURNS.green.backtest(scores, window=300, cost=0.001 * fair, **terms)
    book = workbook(tmp_path, None, walk, returns=None, **terms)
    assert ("after costs" in words(book)) == ("used only data dated before" in words(book)) == fair
    beside = str(book["Fact sheet"])
    assert ("The scores have no dates" in beside) == ("no trading costs" in beside) != fair
    assert "another mandate" not in beside
    other = workbook(tmp_path, None, walk, returns=None, **terms | {"demand": 0.6})
    assert "another mandate" in str(other["Fact sheet"])


def test_page_one_has_the_warnings_that_bear_on_its_figures(tmp_path):
    returns = RETURNS.assign(NEW=RETURNS["KO"].to_numpy()[::-1])
    returns.iloc[200, 0] = -0.9
    terms = INVESTED | {"column": "esg_score", "max_volatility": 0.17}
    book = workbook(tmp_path, returns=returns, **terms)
    assert "over its limit of 17.00%" in str(book["Fact sheet"])
    assert "NEW" not in str(book["Fact sheet"])
    assert "Not held (unrated): NEW." in [row[0] for row in book["Data problems"]]


def test_a_shadow_price_in_words_is_the_slope(tmp_path):
    terms = INVESTED | {"column": "esg_score", "max_weight": 0.15, "demand": 0.7}
    low, high = (
        RETURNS.green.solve(SCORES, **terms | {"demand": demand}).summary["growth_rate"]
        for demand in (0.7, 0.70001)
    )
    cost = f"{(low - high) * 1e5:.{1 if low - high > 1e-5 else 2}f}% of growth a year"
    assert f"Another 0.01 of rating costs {cost}." in words(workbook(tmp_path, **terms))


def test_only_a_fund_with_shorts_is_told_of_them(tmp_path):
    for terms, told in ((INVESTED, False), ({"fully_invested": True, "max_leverage": 2}, True)):
        text = words(workbook(tmp_path, column="esg_score", demand=0.8, benchmark=0.5, **terms))
        for idle in ("Sustainable", "Gross exposure", "Brown short weight"):
            assert (idle in text) == told


def test_providers_and_carbon_have_their_parts(tmp_path):
    terms = TRACKER | {"climate": PARIS, "raters": {"grade": {"scale": "msci", "benchmark": "A"}}}
    walk = RETURNS.green.backtest(SCORES, window=150, **terms)
    book = workbook(tmp_path, None, walk, **terms)
    assert [row[:2] for row in book["Providers on the portfolio"][1:]] == [
        ("esg_score", "met"),
        ("grade", "met"),
    ]
    grades = SCORES["grade"].map("CCC B BB BBB A AA AAA".split().index)
    assert book["Rank correlations"][1][2] == pytest.approx(
        grades.corr(SCORES["esg_score"], "spearman")
    )
    assert book["Yearly reviews"][1][1] == pytest.approx(0.93 * walk.log["intensity"].iloc[0])
    year, own, index = book["Returns by year"][-1]
    expected = [(1 + each[year]).prod() - 1 for each in (walk.returns, walk.index_returns)]
    assert [own, index] == pytest.approx(expected)


def test_the_slider_shows_the_portfolio_of_each_demand(page, tmp_path):
    page.goto(gf.report(tmp_path / "r.html", SCORES, RETURNS, **TRACKER).as_uri())
    stop = page.locator(".stop:visible")
    assert "At a demand of 0.680" in stop.inner_text()
    page.get_by_role("slider").press("ArrowRight")
    cells = stop.locator("[data-v]").all()
    rating, _, _, error, cost, _, top = (float(cell.get_attribute("data-v")) for cell in cells[:7])
    fund = RETURNS.green.solve(SCORES, **TRACKER | {"demand": rating})
    assert rating > 0.68
    assert [error, cost] == pytest.approx([fund.summary["tracking_error"]] * 2, abs=1e-7)
    assert top == pytest.approx(fund.weights.max())
    page.get_by_role("slider").press("End")
    assert "Microsoft\t100.00%" in stop.inner_text()


def test_the_page_without_scripts(browser, tmp_path):
    page = browser.new_page(offline=True, java_script_enabled=False)
    page.goto(gf.report(tmp_path / "r.html", SCORES, RETURNS, **TRACKER).as_uri())
    assert "At a demand of 0.680" in page.locator(".stop:visible").inner_text()
    assert page.locator("input:visible").count() == 0
    assert (
        page.locator("[data-name=Frontier] tbody tr:visible").count()
        == page.locator(".stop").count()
    )


def test_two_thousand_stocks_stay_under_five_megabytes(data, tmp_path):
    import funds

    world = funds.read_world(data)
    terms = funds.RATED | TRACKER | {"column": "esg", "benchmark": 60, "demand": "index+5%"}
    terms |= {"index_weights": world.market_values, "climate": funds.PARIS}
    scores = [world.esg, world.carbon, world.sectors]
    path = gf.report(tmp_path / "r.html", scores, world.returns.tail(60), **terms)
    assert path.stat().st_size < 5e6
    assert "Of 2,051 assets" in path.read_text(encoding="utf-8")


def test_a_rating_that_only_brown_shorts_can_reach_is_reported(tmp_path):
    terms = {"column": "esg_score", "benchmark": 0.5, "demand": 0.83, "method": "sustainable"}
    book = workbook(tmp_path, **terms, fully_invested=True, max_weight=0.1, min_weight=-0.1)
    assert card(book, "On 2022")["Rating of long holdings"][0] < 0.7
    assert "No green portfolio exists" in str(book["Fact sheet"])


@pytest.mark.parametrize("stated", [True, False])
def test_with_a_backtest_the_portfolio_is_its_last(tmp_path, stated):
    climate = {
        "standard": "paris-aligned",
        "emissions": ["scope1", "scope2", "scope3"],
        "value": "evic",
    }
    terms, returns = TRACKER | {"climate": climate}, PRICES.green.to_returns()
    walk = returns.green.backtest(
        SCORES.assign(date="2013-01-01"), window="3Y", rebalance="YE", **terms
    )
    book = workbook(tmp_path, None, walk, returns=returns, **terms if stated else {})
    assert card(book, "On 2021-12-31")["Carbon intensity"][0] == pytest.approx(
        walk.log["intensity"].iloc[-1]
    )
    held = {row[0]: row[2] for row in book["Positions"][1:]}
    assert held == pytest.approx(walk.weights.iloc[-1].loc[lambda x: x != 0].to_dict())
    articles = {row[0]: row[1] for row in book["Articles for the portfolio"][1:]}
    assert articles == walk.portfolio.climate["verdict"].to_dict()
    assert card(book, "Rules")["Climate article 7: path"] == ["met", "met"]
    assert "keeps the label" not in words(book) and "another mandate" not in words(book)


def test_a_backtest_that_ends_in_breach_is_reported_so(tmp_path):
    demand = {"2015-01-01": 0.6, "2022-06-01": 0.99}
    terms = INVESTED | {
        "column": "esg_score",
        "benchmark": 0.5,
        "demand": demand,
        "max_weight": 0.2,
    }
    walk = RETURNS.green.backtest(SCORES, window=300, on_infeasible="hold", **terms)
    assert "It breaches demand" in repr(walk.portfolio)
    assert np.isnan(walk.portfolio.constraints.loc["demand", "shadow_price"])
    book = workbook(tmp_path, None, walk)
    assert card(book, "Rules")["Rating demand: 0.99"] == ["breached", "breached"]
    assert "these weights were held" in words(book)


def test_a_report_claims_no_rule_that_its_backtest_did_not_keep(tmp_path):
    walk = RETURNS.green.backtest(SCORES, window=300, **TRACKER)
    with pytest.warns(gf.GreenfolioWarning, match="not against this report's max_weight"):
        book = workbook(tmp_path, None, walk, returns=None, **TRACKER, max_weight=0.1)
    assert "not against this report's max_weight" in str(book["Fact sheet"])
    assert ("# max_weight = 0.1",) in book["Notes"] and ("max_weight = 0.1",) not in book["Notes"]
    with pytest.warns(gf.GreenfolioWarning, match="The screen has other scores"):
        gf.report(tmp_path / "r.html", SCORES.assign(esg_score=0.6), backtest=walk)


def test_a_rule_has_one_row_when_its_limit_differs_between_the_funds(tmp_path):
    terms = TRACKER | {"benchmark": "index", "demand": "index+5%"}
    walk = RETURNS.green.backtest(SCORES.assign(date="2015-01-01"), window=300, **terms)
    path = gf.report(
        tmp_path / "r.xlsx", SCORES.assign(date="2015-01-01"), RETURNS, {"XOM": 1}, walk
    )
    rules = card({"Fact sheet": list(openpyxl.load_workbook(path)["Fact sheet"].values)}, "Rules")
    ((row, verdicts),) = ((row, each) for row, each in rules.items() if "demand" in row)
    assert verdicts == ["met", "breached", "met"] and " and " in row
