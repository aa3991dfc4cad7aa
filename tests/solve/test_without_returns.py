"""A solve that is given no mean, no covariance, or neither."""

import json

import numpy as np
import pandas as pd
import pytest
from command import main

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings("error")
RISK = {"volatility", "tracking_error", "expected_return", "growth_rate", "sharpe", "risk_share"}
FUND = {"long_only": True, "fully_invested": True, "column": "esg"}
TRACKER = FUND | {"objective": "distance", "index_weights": "size", "demand": 0.65}
rng = np.random.default_rng(0)
SCORES = pd.DataFrame(
    {"esg": np.linspace(0.2, 0.9, 12), "size": rng.uniform(1, 3, 12)}, list("ABCDEFGHIJKL")
)
COVARIANCE = pd.DataFrame(np.diag(rng.uniform(0.02, 0.1, 12)), SCORES.index, SCORES.index)


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"min_weight": 0.04},
        {"max_names": 6},
        {"index_weights": SCORES["size"] / SCORES["size"].sum()},
    ],
)
def test_the_weights_are_those_under_any_risk_model(more):
    bare = gf.solve(None, None, SCORES, **TRACKER | more)
    full = gf.solve(0.05 + 0 * SCORES["esg"], COVARIANCE, SCORES, **TRACKER | more)
    np.testing.assert_allclose(bare.weights, full.weights, atol=1e-9)
    pd.testing.assert_series_equal(
        bare.summary, full.summary.drop(RISK, errors="ignore"), check_like=True
    )
    pd.testing.assert_frame_equal(bare.constraints, full.constraints)
    assert (bare.verdicts["verdict"] == "met").all()


@pytest.mark.parametrize("terms", [TRACKER, FUND | {"objective": "rating", "max_weight": 0.2}])
def test_the_result_works_and_shows_no_risk(terms, tmp_path):
    fund = gf.solve(None, None, SCORES, **terms)
    assert RISK.isdisjoint([*fund.summary.index, *fund.table])
    assert "no figures on risk" in repr(fund)
    page = fund.report(tmp_path / "a.html").read_text(encoding="utf-8")
    assert "no figures on risk" in page
    assert "Volatility" not in page
    assert fund.report(tmp_path / "a.xlsx").exists()
    assert fund.to_excel(tmp_path / "b.xlsx").exists()
    assert fund.plot().patches
    orders = fund.orders(pd.Series(97.0, SCORES.index), 1e6)
    assert (orders["weight"] - orders["target"]).abs().max() < 1e-3


def test_either_moment_may_be_given_alone(tmp_path):
    fund = gf.solve(None, COVARIANCE, SCORES, **FUND, objective="variance", demand=False)
    np.testing.assert_allclose(fund.weights * np.diag(COVARIANCE), fund.summary["volatility"] ** 2)
    assert "expected_return" not in fund.summary
    assert fund.report(tmp_path / "a.html").exists()
    fund = gf.solve(0.05 + 0 * SCORES["esg"], None, SCORES, **TRACKER)
    assert RISK & set(fund.summary.index) == {"expected_return"}


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"objective": "growth"}, "needs expected returns"),
        ({"objective": "tracking"}, "needs a covariance"),
        ({"max_tracking_error": 0.01}, "no risk for max_tracking_error"),
        ({"max_volatility": 0.1}, "no risk for max_volatility"),
        ({"drift_buffer": "3M"}, "no risk for drift_buffer"),
        ({"index_weights": {"A": 0.5, "L": 0.3, "Z": 0.2}}, "Z are not in the scores"),
    ],
)
def test_what_needs_more_data_is_refused(more, words):
    with pytest.raises(gf.InputError, match=words):
        gf.solve(None, None, SCORES, **TRACKER | more)


def test_the_command_takes_scores_alone(tmp_path, capsys):
    SCORES.to_csv(path := tmp_path / "esg.csv", index_label="ticker")
    flags = "--objective distance --index-weights size --demand 0.65 --column esg --long-only"
    assert (
        main(["optimize", str(path), *flags.split(), "--fully-invested", "--format", "json"]) == 0
    )
    summary = json.loads(capsys.readouterr().out)["summary"]
    assert summary == pytest.approx(gf.solve(None, None, SCORES, **TRACKER).summary.to_dict())


def test_a_real_bond_index_is_tracked_at_half_its_carbon(data):
    bonds = pd.read_csv(data / "funds" / "ishares_lqd_holdings.csv", thousands=",")
    bonds = bonds[bonds["Asset Class"] == "Fixed Income"].reset_index()
    issuers, names = pd.factorize(bonds["Name"])
    carbon = np.random.default_rng(0).lognormal(4, 1.2, len(names))[issuers]
    columns = {
        "size": bonds["Market Value"],
        "duration": bonds["Duration"],
        "sector": bonds["Sector"],
    }
    table = pd.DataFrame(columns).assign(carbon=carbon, issuer=bonds["Name"], asset_class="bond")
    table = table.rename(index="B{}".format)
    limits = [
        gf.Limit("carbon", max="0.5 * index"),
        gf.Limit("duration", by="sector", min="index", max="index"),
    ]
    fund = gf.solve(
        None,
        None,
        table,
        objective="distance",
        index_weights="size",
        demand=False,
        long_only=True,
        fully_invested=True,
        limits=limits,
    )
    index = table["size"] / table["size"].sum()
    assert fund.weights @ carbon == pytest.approx(0.5 * index @ carbon)
    active = (fund.weights - index) * table["duration"]
    assert active.groupby(table["sector"]).sum().abs().max() < 1e-8
    assert (fund.verdicts["verdict"] == "met").all()


def test_roncallis_nine_bonds(data):
    book = json.loads((data / "textbook" / "roncalli_bonds_9.json").read_text())
    phi = book["inputs"].pop("phi")
    bonds = pd.DataFrame(book["inputs"], list("ABCDEFGHI"))
    index, same = bonds.pop("index"), np.equal.outer(*[bonds["sector"].to_numpy()] * 2)
    md, dts = (same * np.outer(bonds[name], bonds[name]) for name in ("md", "dts"))
    matrix = (phi[0] * np.eye(9) + phi[1] * md + phi[2] * dts) / 1e5
    for case in book["cases"]:
        fund = gf.solve(
            None,
            pd.DataFrame(matrix, index.index, index.index),
            bonds,
            objective="tracking",
            index_weights=index,
            demand=False,
            fully_invested=True,
            min_weight=index / 4,
            max_weight=4 * index,
            relative_metric_limits={"carbon_intensity": (None, 1 - case["cut"])},
        )
        assert fund.summary["active_share"] == pytest.approx(case["active_share"], abs=5e-5)
        for name in ("md", "dts"):
            assert fund.weights @ bonds[name] == pytest.approx(case[name], abs=5e-5)
