"""What a new user reads: help(), hints, warnings, displays and workbooks."""

import dataclasses
import inspect
import io
import re
import shlex
import typing
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from command import help_of, main
from markets import INVESTED, market

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
RETURNS, SCORES = market(40)
SCORES = SCORES.assign(name=[f"Company {i} <&>" for i in range(40)], value=np.arange(1.0, 41))
TRACKER = INVESTED | {"column": "esg", "objective": "tracking", "index_weights": "value"}


def public_calls():
    for name in gf.__all__:
        thing = getattr(gf, name)
        members = [thing] if inspect.isfunction(thing) else []
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            members = [getattr(thing, each) for each in dir(thing) if each[0] != "_"]
        yield from (m for m in members if inspect.isfunction(m) or inspect.ismethod(m))


@pytest.mark.parametrize("call", list(public_calls()), ids=lambda call: call.__qualname__)
def test_every_public_call_documents_its_parameters_result_and_errors(call):
    text = inspect.getdoc(call)
    assert "Returns\n-------" in text
    assert "Raises\n------" in text or re.match("plot|load_example", call.__name__)
    for each in inspect.signature(call).parameters.values():
        names = [each.name] * (each.name != "self")
        if each.name == "terms":
            names = typing.get_args(eval(each.annotation, call.__globals__))[0].__optional_keys__
        for name in names:
            assert re.search(rf"^(\*\*|[\w, ]+, )?{name}\b", text, re.M), name


def test_the_mandate_lists_its_fields_with_examples_that_it_accepts():
    text = inspect.getdoc(gf.Mandate)
    assert "other rules" not in text
    examples = 0
    for spec in dataclasses.fields(gf.Mandate):
        entry = re.search(rf"^{spec.name}\n((?:    .*\n)+)", text, re.M)[1]
        if example := re.search("For example, `(.*)`", " ".join(entry.split())):
            assert getattr(gf.Mandate(**{spec.name: eval(example[1])}), spec.name)
            examples += 1
    assert examples > 10


@pytest.mark.parametrize("command", re.findall(r"^    (\w+) ", help_of(), re.M))
def test_the_example_of_each_command_runs_and_fits(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    prices, scores = gf.load_example()
    prices.loc["2020":].to_csv("prices.csv")
    scores.assign(date="2013-01-01").to_csv("esg.csv")
    gf.Mandate(benchmark=0.5, **INVESTED).to_toml("fund.toml")
    (tmp_path / "holdings.csv").write_text("ticker,weight\nMSFT,0.5\nKO,0.5\n")
    (tmp_path / "weights.csv").write_text("date,MSFT,KO\n2021-12-31,0.5,0.5\n2022-06-30,0.6,0.4\n")
    example = re.search(r"example:\n  greenfolio (.*)", help_of(command))[1]
    assert main(shlex.split(example)) == 0
    rows = [line for line in capsys.readouterr().out.splitlines() if re.search(r"\S  +\S", line)]
    assert command == "inspect" or max(map(len, rows), default=0) <= 80


@pytest.mark.parametrize(
    ("given", "hint"),
    [
        ("min_esg", "demand="),
        ("target_return", "no target return"),
        ("weight_bounds", "max_weight="),
        ("risk_free_rate", "risk_free="),
        ("cardinality", "max_names="),
        ("max_wieght", "Did you mean 'max_weight'"),
        ("colour", "See help"),
    ],
)
def test_a_hint_goes_by_meaning(given, hint):
    with pytest.raises(gf.InputError, match=hint):
        RETURNS.green.solve(SCORES, **{given: 1})


def test_a_mandate_gives_hints_too_and_still_raises_a_type_error():
    with pytest.raises(TypeError, match="demand="):
        gf.Mandate(min_esg=0.5)


def test_swapped_arguments_are_named(tmp_path, capsys):
    weights = pd.Series({"S0": 0.5, "S1": 0.5}, name="weight")
    for call in (
        lambda: SCORES.green.optimize(RETURNS),
        lambda: SCORES.green.backtest(RETURNS),
        lambda: RETURNS.green.optimize(gf.Mandate(), SCORES),
        lambda: gf.audit(SCORES[["esg", "carbon"]], weights),
        lambda: gf.report(SCORES, tmp_path / "fund.html"),
    ):
        with pytest.raises(gf.InputError, match="swapped"):
            call()
    assert "swapped" in str(caught(lambda: gf.audit(SCORES, weights))[-1])
    (100 * (1 + RETURNS).cumprod()).to_csv(prices := str(tmp_path / "prices.csv"))
    SCORES.rename_axis("ticker").to_csv(scores := str(tmp_path / "esg.csv"))
    assert main(["optimize", scores, prices]) == 2
    assert f"Try greenfolio optimize {prices} {scores}" in capsys.readouterr().err


def test_polars_and_arrow_tables_are_scores():
    import polars as pl
    import pyarrow as pa

    table = SCORES.rename_axis("ticker").reset_index().assign(date=pd.Timestamp("2014-01-01"))
    table.loc[3, "esg"] = np.nan
    expected = RETURNS.green.optimize(table, **TRACKER)
    polars = pl.from_pandas(table).with_columns(pl.col("date").cast(pl.Date))
    for given in (
        polars,
        pa.Table.from_pandas(table),
        [polars.drop("value"), polars["ticker", "value"]],
    ):
        pd.testing.assert_frame_equal(RETURNS.green.optimize(given, **TRACKER), expected)


def caught(call):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        call()
    return [each.message for each in given]


@pytest.mark.parametrize("name", ["optimize", "solve", "compare", "frontier"])
def test_a_warning_comes_once_with_names_the_largest_first_and_their_weight(name):
    scores = SCORES.assign(esg=SCORES["esg"].mask(SCORES.index.isin(["S2", "S30"])))
    (warning,) = caught(lambda: getattr(RETURNS.green, name)(scores, **TRACKER))
    assert "Company 30 <&> (S30), Company 2 <&> (S2)" in str(warning)
    assert f"none of the portfolio and {(3 + 31) / 820:.1%} of the index" in str(warning)
    assert set(warning.assets) == {"S2", "S30"}


def test_a_crash_reads_as_real_and_a_split_is_named_once():
    returns = RETURNS.copy()
    returns.iloc[100] -= 0.2
    returns.iloc[100, 1], returns.iloc[100, 2], returns.iloc[200, 3] = -0.5, -0.8, -0.5
    file = io.StringIO((100 * (1 + returns).cumprod()).rename_axis("date").to_csv())
    split, crash = caught(lambda: gf.read_prices(file).green.to_returns().green.estimate())
    assert (split.assets, crash.assets) == (("S3",), ("S2",))
    assert "probably real" in str(crash)
    assert "split" not in str(crash)


@pytest.fixture(scope="module")
def results():
    green, terms = RETURNS.green, TRACKER | {"demand": 0.6}
    portfolio = green.solve(SCORES, **terms)
    return {
        "portfolio": portfolio,
        "comparison": green.compare(SCORES, **terms),
        "frontier": green.frontier(SCORES, [0.6, 0.7], **TRACKER),
        "backtest": green.backtest(SCORES, window=200, **terms),
        "rebalance": green.rebalance(SCORES, prices=dict.fromkeys(RETURNS, 9.0), cash=1e6, **terms),
        "audit": gf.audit(portfolio.weights, SCORES, column="esg", max_weight=0.01),
        "estimate": green.estimate(),
    }


def test_a_view_has_the_largest_holdings_by_name(results):
    weights = results["portfolio"].weights
    assert list(results["portfolio"].table.index[:-1]) == list(RETURNS)
    for name in ("portfolio", "audit"):
        page = results[name]._repr_html_()
        shown = [f"S{i}" for i in re.findall(r"Company (\d+) &lt;&amp;&gt;", page)]
        assert shown == list(weights.nlargest(25).index)
    assert "It breaches max_weight" in results["audit"]._repr_html_()
    assert all("<table" in each._repr_html_() for each in results.values())


def test_every_result_writes_a_workbook_whose_formats_show_its_figures(results, tmp_path):
    books = {
        name: openpyxl.load_workbook(each.to_excel(tmp_path / f"{name}.xlsx"))
        for name, each in results.items()
    }
    for cell in (c for book in books.values() for sheet in book for row in sheet for c in row):
        if (
            isinstance(cell.value, float)
            and abs(cell.value) > 1e-6
            and cell.number_format[-1] == "0"
        ):
            places = len(cell.number_format.partition(".")[2])
            is_shown = "E" in cell.number_format or abs(cell.value) >= 10.0 ** (1 - places)
            assert is_shown, (cell.parent.title, cell.coordinate)
    returns = books["backtest"]["returns"]
    assert [cell.value for cell in returns[1]] == ["Date", "Portfolio", "Equal weight", "Index"]
    assert returns["D2"].value == pytest.approx(results["backtest"].index_returns.iloc[0])
    assert (
        returns["B2"].number_format
        == books["frontier"]["weights"]["B2"].number_format
        == "#,##0.00%"
    )
    assert books["frontier"]["summary"]["A2"].value == 0.6
    assert (
        books["portfolio"]["weights"]["B2"].value
        == books["backtest"]["companies"]["B2"].value
        == "Company 0 <&>"
    )
    assert all("out_of_sample" in books[name] for name in ("portfolio", "comparison", "frontier"))
    with pytest.raises(gf.InputError, match="xlsx"):
        results["audit"].to_excel(tmp_path / "audit.csv")


def test_the_command_line_cuts_long_tables_and_sweeps(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (100 * (1 + RETURNS).cumprod()).to_csv("prices.csv")
    SCORES.rename_axis("ticker").to_csv("esg.csv")
    gf.Mandate(**TRACKER).to_toml("fund.toml")
    given = ["prices.csv", "esg.csv", "--mandate", "fund.toml"]
    for flags, count in (([], 25), (["--all-rows"], 40)):
        assert main(["optimize", *given, "--benchmark", "0.1", *flags]) == 0
        text = capsys.readouterr().out
        assert (text.count("Company"), "--all-rows" in text) == (count, not flags)
    assert (
        main(["sweep", *given, "--window", "200", "--grid", "demand=0.6,0.7", "-o", "s.csv"]) == 0
    )
    returns = gf.read_prices("prices.csv").green.to_returns()
    alone = returns.green.backtest(SCORES, window=200, demand=0.7, **TRACKER).summary
    swept = pd.read_csv("s.csv", index_col="demand")
    assert swept.at[0.7, "annual_return"] == pytest.approx(alone.at["portfolio", "annual_return"])


def test_a_workbook_keeps_the_warning_about_look_ahead(results, tmp_path):
    sheet = openpyxl.load_workbook(results["backtest"].to_excel(tmp_path / "b.xlsx"))["warnings"]
    assert any("scores have no dates" in row[0].value for row in sheet)


def test_an_exclusion_that_two_rules_ask_for_is_priced_once():
    scores = SCORES.assign(oil=(np.arange(40) > 36) * 1.0)
    climate = {"standard": "paris-aligned", "intensity": "carbon"}
    once, twice = (
        RETURNS.green.solve(scores, **TRACKER, **terms)
        .constraints["shadow_price"]
        .filter(like="oil")
        for terms in (
            {"climate": climate | {"exclusions": {"oil": "oil"}}},
            {"climate": climate, "exclusions": {"oil": "oil"}},
        )
    )
    assert twice.sum() == pytest.approx(once.sum()) and once.sum() > 0
