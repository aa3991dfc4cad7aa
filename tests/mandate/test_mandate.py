import contextlib
import dataclasses
import re
import typing
from pathlib import Path

import pandas as pd
import pytest
from command import help_of
from fuzz import EDITS, QUICK, edited
from hypothesis import given, settings
from markets import market

import greenfolio as gf

STORED = {
    "column": "ESG score",
    "scale": (100, 0),
    "benchmark": pd.Series([25, 20], pd.to_datetime(["2020-01-01", "2021-01-01"])),
    "demand": "q75",
    "cash_score": 20,
    "risk_aversion": 2,
    "long_only": True,
    "fully_invested": True,
    "min_cash": 0,
    "min_weight": -0.01,
    "max_weight": pd.Series({"BRK.B": 0.05, 700: 0.02}),
    "max_leverage": 1.6,
    "exclude": ["XOM", "NA"],
    "worst_score": 40,
    "group_limits": {"Sector": {"Energy": (None, 0.05)}, "Land": (0, 0.5)},
    "metric_limits": {"carbon": (None, 100)},
    "max_volatility": 0.2,
    "index_weights": {"Nestl\xe9": 1.0},
    "max_tracking_error": 0.03,
    "holdings": {},
    "max_turnover": 0.4,
    "turnover_penalty": 0.001,
}
EVERYTHING = STORED | {
    "objective": "tracking",
    "max_active_weight": 0.01,
    "max_index_multiple": 20,
    "active_group_limits": {"Sector": (-0.02, 0.02)},
    "relative_metric_limits": {"carbon": (None, 0.5)},
    "risk_basis": "out-of-sample",
    "demand_buffer": 0.2,
    "unrated_score": "worst",
    "min_coverage": 0.9,
    "strict_demand": True,
    "max_names": 50,
    "min_position": 0.005,
    "issuer": "Company",
    "ucits": True,
    "cash_tolerance": 0.01,
    "raters": {"MSCI": {"scale": "msci", "demand": {"2020-01-01": "A"}}, "own": {"scale": (5, 1)}},
    "climate": {
        "standard": "paris-aligned",
        "emissions": ["scope1", "scope2"],
        "value": "evic",
        "high_impact": {"Sector": ["Energy"]},
        "base_date": "2020-12-31",
        "base_intensity": 120,
        "base_value": {"BRK.B": 6e5},
        "scopes": [1, 2],
        "exclusions": {"coal": "coal_share"},
    },
}


WITH_GOALS = EVERYTHING | {
    "objective": "rating",
    "exposure_limits": {"beta": (-0.1, None)},
    "max_cvar": 0.02,
    "active_group_limits": {"Sector": {"*": (-0.05, 0.05), "Energy": (None, 0)}},
}


WITH_FRICTIONS = WITH_GOALS | {"max_trade": {"KO": 0.01, "PG": 0}, "turnover_penalty": {"KO": 1e-4}}


WITH_NAMES = WITH_FRICTIONS | {
    "exclusions": {"tobacco": "Tobacco?", "oil": "oil_share"},
    "min_green_share": 0.7,
    "qualifies": {"near_term_status": ["Targets set"]},
    "fund_name": ["transition", "social"],
}


SETTINGS = {
    "window": 500,
    "score_lag": "3M",
    "max_score_age": "2Y",
    "max_halt": "1M",
    "covariance": "factor",
    "factors": ["Sector"],
    "currency": "EUR",
}
WITH_SETTINGS = (
    WITH_NAMES
    | SETTINGS
    | {
        "climate": EVERYTHING["climate"] | {"base_lag": "3M"},
        "max_weight": {"*": 0.05, "BRK.B": 0.02},
    }
)


def test_every_field_survives_a_file(tmp_path):
    every = WITH_SETTINGS | {"exclude_if": "a > 1", "relax": {"demand": "2%"}, "drift_buffer": "1M"}
    every |= {"limits": [gf.Limit("a", min="-5%")], "esg_preference": 0.1}
    every |= {"asset_class": "kind", "indirect_tolerance": 0.01}
    assert set(every) == {spec.name for spec in dataclasses.fields(gf.Mandate)}
    for mandate in (gf.Mandate(**EVERYTHING), gf.Mandate(**every), gf.Mandate()):
        mandate.to_toml(tmp_path / "m.toml")
        assert gf.Mandate.from_toml(tmp_path / "m.toml") == mandate


def test_files_with_the_keys_that_were_added_to_version_1_open_whole():
    stored = Path(__file__).parents[1] / "stored"
    assert gf.Mandate.from_toml(stored / "mandate-v1-scopes.toml") == gf.Mandate(**EVERYTHING)
    climate = EVERYTHING["climate"] | {"base_value": None, "scopes": None}
    earlier = gf.Mandate(**EVERYTHING | {"cash_tolerance": None, "climate": climate})
    assert gf.Mandate.from_toml(stored / "mandate-v1-climate.toml") == earlier
    assert gf.Mandate.from_toml(stored / "mandate-v1-names.toml") == gf.Mandate(**WITH_NAMES)
    assert gf.Mandate.from_toml(stored / "mandate-v1-settings.toml") == gf.Mandate(**WITH_SETTINGS)
    assert gf.Mandate.from_toml(stored / "mandate-v1-goals.toml") == gf.Mandate(**WITH_GOALS)
    assert gf.Mandate.from_toml(stored / "mandate-v1-frictions.toml") == gf.Mandate(
        **WITH_FRICTIONS
    )


def test_a_stored_file_reads_the_file_of_its_index():
    stored = Path(__file__).parents[1] / "stored" / "mandate-v1-index-file.toml"
    assert gf.Mandate.from_toml(stored).index_weights == {"ALFA": 0.4, "BRAV": 0.6}


def test_a_file_of_format_version_1_opens_whole():
    stored = gf.Mandate.from_toml(Path(__file__).parents[1] / "stored" / "mandate-v1.toml")
    assert stored == gf.Mandate(**STORED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max_wieght = 0.1", "'max_wieght'. Did you mean 'max_weight'"),
        ("max_weight = '5%'", "max_weight must be"),
        ("long_only = 1", "long_only must be"),
        ("demand = true", "demand must be"),
        ("[group_limits]\nSector = [0.5, 0.1]", r"group_limits\['Sector'\] must be"),
        ("format_version = 2", "Upgrade"),
        ("demand = 0,5", "not valid TOML"),
        ("", "states no rule"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(gf.InputError, match=message):
        gf.Mandate.from_toml(tmp_path / "m.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_notepad(tmp_path, encoding):
    (tmp_path / "m.toml").write_bytes("demand =\xa018\r\nlong_only = true\r\n".encode(encoding))
    assert gf.Mandate.from_toml(tmp_path / "m.toml") == gf.Mandate(demand=18, long_only=True)


def test_keywords_override_the_mandate():
    returns, scores = market()
    mandate = gf.Mandate(long_only=True, fully_invested=True, max_weight=0.5)
    assert returns.green.optimize(scores, mandate, max_weight=0.2)["weight"].max() == 0.2
    assert returns.green.optimize(scores, mandate, max_weight=None)["weight"].max() > 0.5
    with pytest.raises(dataclasses.FrozenInstanceError):
        mandate.max_weight = 1


def test_an_infinite_limit_is_no_limit():
    endless = gf.Mandate(max_leverage=float("inf"), max_weight={"A": float("inf"), "B": 0.1})
    assert endless == gf.Mandate(max_weight={"B": 0.1})


def test_typed_keywords_match_the_fields():
    def typed(call):
        unpacked = eval(call.__annotations__["terms"], call.__globals__)
        return typing.get_args(unpacked)[0].__optional_keys__

    timing = {"as_of", "window", "score_lag", "max_score_age", "max_halt"}
    rules = {spec.name for spec in dataclasses.fields(gf.Mandate)} - set(SETTINGS)
    assert typed(gf.screen) == rules | timing | {"funds"}
    keyword_flags = help_of("backtest").split("\nscores and the rating:\n")[1]
    flags = re.findall(r"^  --([\w-]+)", keyword_flags, re.M)
    assert typed(gf.GreenAccessor.backtest) == {flag.replace("-", "_") for flag in flags}


@pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")
@settings(QUICK, max_examples=400)
@given(edits=EDITS)
def test_only_our_errors_come_out_of_a_fuzzed_mandate(request, tmp_path, edits):
    stored = (request.path.parents[1] / "stored" / "mandate-v1.toml").read_bytes()
    (tmp_path / "m.toml").write_bytes(edited(stored, edits))
    with contextlib.suppress(gf.GreenfolioError):
        assert isinstance(gf.Mandate.from_toml(tmp_path / "m.toml"), gf.Mandate)
