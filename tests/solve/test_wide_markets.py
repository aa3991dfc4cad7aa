"""Mandates on which a tracker holds most of many assets, against cvxpy."""

import numpy as np
import pandas as pd
import pytest
from agreement import assert_agrees_with_cvxpy
from markets import INVESTED, market

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings(
    "ignore::greenfolio.GreenfolioWarning", "ignore:Solution may be"
)
RETURNS, SCORES = market(240, 60, freq="ME")
PLACES = np.arange(240)
SCORES = SCORES.assign(country=[f"C{i % 7}" for i in PLACES], issuer=(PLACES // 2).astype(str))
INDEX = pd.Series(np.random.default_rng(0).dirichlet(np.full(240, 3)), SCORES.index)
HELD = pd.Series(np.random.default_rng(1).dirichlet(300 * INDEX + 1), SCORES.index)
TRACKER = {"column": "esg", "benchmark": 0.4, "demand": 0.6, "objective": "tracking"}
TRACKER |= {"index_weights": INDEX, "holdings": HELD, "risk_free": 0.02, "method": "green"}
NEUTRAL = {"active_group_limits": {"sector": (0, 0), "country": (0, 0)}}
RULES = {
    "redundant equalities": INVESTED | NEUTRAL,
    "a penalty on turnover": INVESTED | NEUTRAL | {"turnover_penalty": 1e-3},
    "a limit on turnover": INVESTED | {"max_turnover": 0.5},
    "shorts": NEUTRAL | {"fully_invested": True, "max_leverage": 1.1, "demand": 0.75},
    "growth": INVESTED | NEUTRAL | {"objective": "growth", "max_tracking_error": 0.01},
}


@pytest.mark.parametrize("name", RULES)
def test_the_quick_methods_and_the_last_resort_find_the_optimum(name, monkeypatch):
    assert_agrees_with_cvxpy(RETURNS, SCORES, TRACKER | RULES[name])
    weights = RETURNS.green.solve(SCORES, **TRACKER | RULES[name]).weights
    for method in ("_by_pivoting", "grow"):  # no keyword reaches the last resort at will
        monkeypatch.setattr(f"greenfolio._solver.convex.{method}", lambda *_, **__: None)
    again = RETURNS.green.solve(SCORES, **TRACKER | RULES[name]).weights
    assert again.to_numpy() == pytest.approx(weights.to_numpy(), abs=1e-9)


def test_a_cap_on_many_pairs_of_share_classes():
    import cvxpy as cp

    terms = TRACKER | INVESTED | {"issuer": "issuer", "max_weight": 0.011}
    weights = RETURNS.green.solve(SCORES, **terms).weights
    covariance, x = RETURNS.green.estimate().covariance.to_numpy(), cp.Variable(240, nonneg=True)
    rules = [cp.sum(x) == 1, SCORES["esg"].to_numpy() @ x >= 0.6, x[::2] + x[1::2] <= 0.011]
    risk = cp.quad_form(x - INDEX.to_numpy(), cp.psd_wrap(1e4 * covariance))
    cp.Problem(cp.Minimize(risk), rules).solve("CLARABEL")
    assert weights.to_numpy() == pytest.approx(x.value, abs=1e-5)
    assert (weights.groupby(SCORES["issuer"]).sum() > 0.011 - 1e-12).sum() > 10


def test_a_display_starts_no_search():
    terms = TRACKER | INVESTED | {"max_names": 5, "index_weights": INDEX[:12] / INDEX[:12].sum()}
    terms.pop("holdings")
    green = RETURNS.iloc[:, :12].green
    for result in (green.solve(SCORES, **terms), green.compare(SCORES, **terms)):
        assert "not shown until you ask for .out_of_sample" in repr(result)
        assert "not shown until you ask for .out_of_sample" in result._repr_html_()
        figure = np.ravel(result.out_of_sample["tracking_error"])[-1]
        assert f"{figure:.4f}" in repr(result)
        assert "not shown" not in repr(result)


def test_long_work_shows_progress_and_short_work_does_not(monkeypatch, capsys):
    terms = TRACKER | INVESTED
    RETURNS.green.solve(SCORES, **terms)
    assert not capsys.readouterr().err
    monkeypatch.setattr("greenfolio._base.messages._PATIENCE", 0.0)
    RETURNS.green.solve(SCORES, **terms)
    assert "Solving" in capsys.readouterr().err
    gf.load_example()[0].green.to_returns().green.backtest(
        gf.load_example()[1].assign(date="2010-01-01"), window="3Y", rebalance="YE", progress=False
    )
    assert not capsys.readouterr().err


def test_fewer_names_than_neutral_groups_are_refused_by_counting():
    terms = TRACKER | INVESTED | {"active_group_limits": {"country": (0, 0)}, "max_names": 6}
    with pytest.raises(gf.InfeasibleError, match="No portfolio exists") as caught:
        RETURNS.green.solve(SCORES, **terms)
    assert 7 <= caught.value.suggestion["max_names"] <= 10
