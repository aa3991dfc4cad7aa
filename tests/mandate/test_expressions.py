"""Expressions give what pandas gives, point at mistakes, and cannot run code."""

import builtins
import contextlib
import io
import sys

import numpy as np
import pandas as pd
import pytest

import greenfolio as gf

TABLE = pd.DataFrame(
    {
        "esg": [0.9, 0.2, 0.6, 0.6, 0.4, 0.75],
        "carbon": [10, 500, 40, 80, 300, 20],
        "sector": ["Tech", "Energy", "Tech", "Utilities", "Energy", "Utilities"],
        "share": [0, 0.6, 0.02, 0.05, 0.3, 0],
        "flag": ["no", "Yes", "no", "no", "yes", "no"],
        "Scope 1 (t)": [1, 9, 2, 3, 8, 1],
        "class": [1, 2, 1, 2, 1, 2],
    },
    list("ABCDEF"),
)


def barred(condition, table=TABLE):
    """The assets that the condition bars, and those for which it is unknown."""
    reasons = gf.screen(table, column="esg", exclude_if={"x": condition})["barred"]
    return tuple("".join(reasons.index[reasons == f"{why} x"]) for why in REASONS)


REASONS = ("excluded for", "no figure for")


@pytest.mark.parametrize(
    "condition",
    [
        "carbon > 50 & esg < 0.5 | sector == 'Tech'",
        "not (carbon > 50 and esg < 0.7)",
        "~(sector in ['Tech', 'Energy'])",
        "sector not in ('Tech', 'Utilities')",
        "sector != ['Tech']",
        "20 <= carbon < 300",
        "-carbon / 2 ** 2 + 1e1 * esg > -5",
        "abs(carbon - 100) < 70",
        "`Scope 1 (t)` >= 3",
        "`class` == 2",
    ],
)
def test_a_condition_means_what_it_does_in_a_query(condition):
    assert barred(condition) == ("".join(TABLE.query(condition).index), "")


def test_ranks_medians_and_z_scores_are_those_of_pandas():
    esg, by_sector = TABLE["esg"], TABLE.groupby("sector")["esg"]
    wanted = {
        "rank(esg)": esg.rank(pct=True),
        "rank(esg, sector)": by_sector.rank(pct=True),
        "median(esg, sector)": by_sector.transform("median"),
        "zscore(esg)": (esg - esg.mean()) / esg.std(),
        "max(esg, share, 0.5) - min(esg, 50%)": TABLE[["esg", "share"]].max(axis=1).clip(lower=0.5)
        - esg.clip(upper=0.5),
    }
    for text, values in wanted.items():
        for ticker in "AD":  # a single holding is still ranked among the whole table
            limit = gf.Limit(text, max=9, name="x")
            found = gf.audit({ticker: 1}, TABLE, column="esg", limits=[limit]).verdicts
            assert found["value"]["x max"] == pytest.approx(values[ticker])


def test_flags_tickers_and_the_name_of_a_column():
    assert barred("flag") == barred("flag == 'yes'") == barred("flag == True") == ("BE", "")
    assert barred("ticker in ['b', 'C'] or score > 0.8") == ("ABC", "")
    assert barred("class == 2 and share > 0.1 + 0.2") == ("B", "")
    assert barred("a or b", TABLE.assign(**{"a or b": TABLE["flag"], "a": 1, "b": 1})) == ("BE", "")


def test_a_missing_cell_is_unknown_unless_the_rest_decides():
    gappy = TABLE.assign(carbon=TABLE["carbon"].mask(TABLE["sector"] == "Tech"))
    assert barred("carbon > 100", gappy) == barred("not carbon <= 100", gappy) == ("BE", "AC")
    assert barred("carbon > 100 or esg > 0.8", gappy) == ("ABE", "C")
    assert barred("carbon > 100 and esg > 0.8", gappy) == ("", "A")
    assert barred("fill(carbon, median(carbon)) > 100", gappy) == ("ABCE", "")
    assert barred("sector != 'Tech'", TABLE.replace("Utilities", "n/a")) == ("BE", "DF")


@pytest.mark.parametrize(
    ("condition", "message", "place"),
    [
        ("esg > 0.5 and carbn < 4", "Did you mean 'carbon'", "carbn"),
        ("sector == Energy", "Text takes quotes", "Energy"),
        ("sector = 'Energy'", "Write ==", "="),
        ("sector > 3", "is text", "3"),
        ("carbon == 'high'", "is a number", "'high'"),
        ("sector < 'Tech'", "no order", "'Tech'"),
        ("esg > 0.1 and carbon", "not true or false", "carbon"),
        ("(esg > 0.1", "no partner", "("),
        ("Scope 1 > 3", "backticks", "1"),
        ("rnk(esg) < 0.5", "Did you mean 'rank'", "rnk"),
        ("rank(esg, 'sector') < 0.5", "without quotes", "'sector'"),
        ("share > 0,05", "Decimals take a point", "share"),
        ("weight > 0.05", "convex", "weight"),
    ],
)
def test_an_error_points_at_the_mistake(condition, message, place):
    with pytest.raises(gf.InputError, match=message) as caught:
        barred(condition)
    *_, shown, pointer = str(caught.value).splitlines()
    assert shown[pointer.index("^") :].startswith(place)


def verdict(condition, table=TABLE, holding="B"):
    found = gf.audit({holding: 1}, table, column="esg", exclude_if=condition).verdicts
    return found["verdict"]["exclude_if"]


@pytest.mark.parametrize("condition", ["sector == 'Enrgy'", "sector in ['Tech', 'Ener']"])
def test_a_misspelt_value_is_never_met(condition):
    with pytest.warns(gf.DataWarning, match="no row has sector.*Did you mean 'Energy'"):
        assert verdict(condition) == "not checked"


def test_a_list_may_reach_beyond_the_table():
    with pytest.warns(gf.DataWarning, match="no row has sector 'Casinos'"):
        assert verdict("sector in ['Tech', 'Casinos']") == "met"


@pytest.mark.filterwarnings("ignore:.*lack the data")
def test_a_threshold_that_may_be_off_by_100_is_never_met_by_that():
    in_percent = TABLE.assign(share=TABLE["share"].map("{:.0%}".format)).to_csv(
        index_label="ticker"
    )
    marked = gf.read_scores(io.StringIO(in_percent))
    assert barred("share >= 5%") == barred("share >= 5%", marked) == ("BDE", "")
    assert barred("share >= 5", marked) == ("BDE", "")
    for condition, table in (("share > 5", TABLE), ("share < 0.7", marked)):
        with pytest.warns(gf.DataWarning, match="which may mean"):
            assert verdict(condition, table) == "not checked"


@pytest.mark.parametrize(
    "text", ["(" * 4000 + "esg", "-" * 9000 + "esg", "+".join(["esg"] * 2000), "esg > 1 or " * 1000]
)
def test_a_huge_expression_is_refused(text):
    with pytest.raises(gf.InputError, match=r"nests more than 60|may have 10,000"):
        barred(text)


def test_a_huge_power_is_no_wait():
    assert barred("esg < 9 ** 9 ** 9 ** 9") == ("ABCDEF", "")


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "open('secret')",
        "eval('1') > esg",
        "esg.__class__",
        "esg['x']",
        "(lambda: esg)()",
        "[x for x in esg]",
        "abs(esg)(1)",
        "abs(*esg)",
        "abs(**esg)",
        "f'{esg}' == sector",
        "@esg > 1",
        "(x := esg) > 1",
        "esg if flag else carbon",
        "__builtins__ > 1",
    ],
)
def test_an_expression_cannot_call_import_or_read(text, monkeypatch):
    assert barred("esg > 0.8") == ("A", "")  # whatever is imported on first use is now there
    modules, calls = set(sys.modules), []
    with monkeypatch.context() as patch:
        for name in ("eval", "exec", "open"):
            patch.setattr(builtins, name, lambda *given, name=name, **_: calls.append(name))
        with pytest.raises(gf.InputError):
            barred(text)
        with pytest.raises(gf.InputError):
            gf.screen(TABLE, column=text)
    assert not calls and set(sys.modules) == modules


@pytest.mark.filterwarnings("ignore::greenfolio.DataWarning")
def test_random_text_gives_only_our_errors():
    words = (
        "esg sector flag 1 5% 'Tech' ( ) [ ] , + - * ** / < == in not and | rank fill True".split()
    )
    rng, answered = np.random.default_rng(0), 0
    for _ in range(700):
        text = " ".join(rng.choice(words, rng.integers(1, 7)))
        with contextlib.suppress(gf.InputError):
            barred(text)
            answered += 1
    assert answered > 5


def test_a_blend_takes_each_providers_latest_figure_on_the_date():
    one = pd.DataFrame({"ticker": [*"ABAB"], "date": ["2020-01-01"] * 2 + ["2022-01-01"] * 2})
    other = pd.DataFrame({"ticker": [*"AB"], "date": "2021-01-01", "S": [20, 100]})
    tables, terms = [one.assign(E=[80, 40, 60, 0]), other], {"scale": "percent"}
    for day, wanted in (("2021-06-30", [65, 55]), ("2022-06-30", [50, 25])):
        found = gf.screen(tables, column="0.75 * E + 0.25 * S", as_of=day, **terms)
        assert found["score"].tolist() == wanted
    with pytest.raises(gf.InputError, match="No score is known"):
        gf.screen(tables, column="E / 2 + S / 2", as_of="2022-06-30", max_score_age="1Y", **terms)
    with pytest.raises(gf.InputError, match="outside the scale"):
        gf.screen(tables, column="E + S + 50", **terms)


def test_percent_that_is_divided_by_100_is_a_fraction():
    text = TABLE.assign(share=TABLE["share"].map("{:.0%}".format)).to_csv(index_label="ticker")
    marked = gf.read_scores(io.StringIO(text))
    assert barred("share / 100 > 10%", marked) == barred("0.01 * share > 0.1", marked) == ("BE", "")
    limits = [
        gf.Limit("share / 100", max="5%", name="x"),
        gf.Limit("share > 20", min="50%", name="y"),
    ]
    found = gf.audit({"B": 0.6, "A": 0.4}, marked, column="esg", limits=limits).verdicts
    assert found.loc["x max", ["limit", "value"]].tolist() == pytest.approx([0.05, 0.36])
    assert found["verdict"][["x max", "y min"]].tolist() == ["breached", "met"]


def test_words_for_no_data_are_unknown_unless_the_rule_names_them():
    table = TABLE.assign(flag=["No", "Yes", "Not Disclosed", "No", "No", "No"])
    table["grade"], table["ungc"] = ["AA", "BB", "A", "NR", "A", "A"], "Pass"
    assert barred("flag == 'Yes'", table) == ("B", "C")
    assert barred("flag in ['Yes', 'Not Disclosed']", table) == ("BC", "")
    assert barred("fill(flag, 'No') == 'Yes'", table) == ("B", "")
    assert barred("grade in ['CCC', 'B'] or ungc == 'Fail'", table) == ("", "D")
