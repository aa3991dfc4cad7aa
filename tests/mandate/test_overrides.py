"""Keywords beside a mandate, and the shapes in which bans and limits come."""

import numpy as np
import pandas as pd
import pytest

import greenfolio as gf

SCORES = pd.DataFrame(
    {
        "esg": [0.9, 0.6, 0.1],
        "other": [0.8, 0.7, 0.3],
        "sector": ["IT", "Food", "Energy"],
        "oil": [0, 0, 0.9],
        "coal": 0.0,
        "carbon": [10.0, 20.0, 900.0],
    },
    ["SAP", "KO", "XOM"],
)
CLIMATE = {"standard": "paris-aligned", "intensity": "carbon", "scopes": [1, 2, 3]}
DAYS = pd.to_datetime(["2019-01-01", "2022-01-01"])


def said(held, given, recwarn):
    mandate = gf.Mandate(**{"column": "esg", "index_weights": "other"} | held)
    gf.screen(SCORES, mandate, **given)
    return [text for each in recwarn if "the mandate" in (text := str(each.message))]


@pytest.mark.parametrize(
    ("key", "held", "given", "lifted"),
    [
        ("exclude", ["XOM", "KO"], ["ko", "SAP"], "XOM"),
        ("max_weight", 0.3, {"KO": 0.05}, 'all other assets ("*": 0.3)'),
        ("max_weight", {"KO": 0.05, "SAP": 0.5}, 0.3, "KO"),
        ("min_weight", {"KO": 0.05}, {"SAP": 0.05}, "KO"),
        ("group_limits", {"sector": {"IT": (0, 0.1)}}, {"sector": (0, 0.5)}, "sector=IT"),
        ("metric_limits", {"carbon": (0, 50)}, {"oil": (0, 1)}, "carbon"),
        ("exclusions", {"oil": "oil"}, {"coal": "coal"}, "oil"),
        ("raters", {"other": {"demand": 0.7}}, {"other": {"benchmark": 0.5}}, "other['demand']"),
        ("climate", CLIMATE | {"cut": 0.6}, CLIMATE, "cut"),
    ],
)
def test_a_keyword_names_what_it_lifts(key, held, given, lifted, recwarn):
    (text,) = said({key: held}, {key: given}, recwarn)
    assert f"rules on {lifted} are lifted" in text


@pytest.mark.parametrize(
    ("key", "held", "given"),
    [
        ("exclude", ["XOM"], ["XOM", "KO"]),
        ("exclude", ["XOM"], ()),
        ("exclude", ["XOM"], None),
        ("max_weight", 0.3, 0.5),
        ("max_weight", 0.3, {"*": 0.3, "KO": 0.05}),
        ("turnover_penalty", 0, {"KO": 0.01}),
        ("group_limits", {"sector": (0, 0.5)}, {"Sector": {"*": (0, 0.6), "IT": (0, 0.1)}}),
        ("exclusions", {"oil": "oil"}, {"oil": None, "coal": "coal"}),
    ],
)
def test_a_keyword_that_lifts_nothing_or_says_so_is_quiet(key, held, given, recwarn):
    assert not said({key: held}, {key: given}, recwarn)


def test_a_suggestion_is_quiet(recwarn):
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (300, 3)), columns=SCORES.index)
    rules = {
        "exclusions": {"oil": "oil", "coal": "coal"},
        "long_only": True,
        "fully_invested": True,
    }
    mandate, scores = gf.Mandate(column="esg", **rules), SCORES.assign(oil=0.9)
    returns = returns.set_axis(pd.bdate_range("2020-01-01", periods=300))
    with pytest.raises(gf.InfeasibleError) as error:
        returns.green.solve(scores, mandate)
    assert error.value.suggestion == {"exclusions": {"coal": "coal"}}
    returns.green.solve(scores, mandate, **error.value.suggestion)
    assert not [each for each in recwarn if "lifted" in str(each.message)]


def test_a_scale_that_was_stated_for_another_column_is_doubted(recwarn):
    held = {"scale": (1, 0)}
    assert not said(held, {"column": "ESG"}, recwarn)
    assert not said(held, {"column": "other", "scale": (1, 0)}, recwarn)
    assert not said(held | {"column": None}, {"column": "other"}, recwarn)
    assert "states for 'esg'" in said(held, {"column": "other"}, recwarn)[0]


@pytest.mark.parametrize(
    "ban",
    [
        SCORES.query("esg < 0.2"),
        SCORES.rename_axis("ticker").reset_index().query("esg < 0.2"),
        SCORES["esg"][lambda each: each < 0.2],
        SCORES["carbon"].astype(int).tail(1),
        SCORES["esg"] < 0.2,
        pd.Series([None, False, True], SCORES.index),
        pd.Series([0, 0, 1], SCORES.index),
        pd.Series({"XOM": "CCC"}, name="msci"),
        pd.Series(["XOM"]),
        pd.Series({"Exxon": "XOM"}),
        pd.Index(["XOM"]),
    ],
)
def test_a_table_or_a_mask_bans_its_rows(ban):
    assert gf.Mandate(exclude=ban).exclude == ("XOM",)


def test_numbers_may_be_tickers_but_row_numbers_are_not():
    assert gf.Mandate(exclude=pd.Series([700, 5])).exclude == ("700", "5")
    assert gf.Mandate(exclude=pd.Series({700: 0.1})).exclude == ("700",)
    with pytest.raises(gf.InputError, match="Index it by ticker"):
        gf.Mandate(exclude=pd.Series([True, False]))


@pytest.mark.parametrize(
    "terms",
    [
        {"exclude": pd.Series(["XOM", "KO"], DAYS)},
        {"exclude": pd.Series(DAYS, ["XOM", "KO"])},
        {"exclude": {"2022-01-01": ["XOM"]}},
        {"exclude": pd.DataFrame({"ticker": ["XOM", "KO"], "date": DAYS})},
        {"max_weight": pd.Series([0.2, 0.1], ["2019-01-01", "2022-01-01"])},
        {"max_volatility": pd.Series([0.2, 0.1], DAYS)},
        {"worst_score": pd.Series([0.2, 0.1], DAYS)},
        {"metric_limits": {"carbon": (None, pd.Series([9.0, 5.0], DAYS))}},
        {"climate": CLIMATE | {"cut": pd.Series([0.5, 0.6], DAYS)}},
        {"score_lag": pd.Series([30, 60], DAYS)},
    ],
)
def test_dates_are_refused_where_they_would_not_be_honoured(terms):
    with pytest.raises(gf.InputError, match="is given by date"):
        gf.screen(SCORES, **terms)


def test_a_ticker_can_be_exempt_from_the_limit_of_all_others(tmp_path):
    gf.Mandate(max_weight={"*": 0.1, "KO": np.inf}).to_toml(tmp_path / "m.toml")
    assert gf.Mandate.from_toml(tmp_path / "m.toml").max_weight == {"*": 0.1, "KO": np.inf}
