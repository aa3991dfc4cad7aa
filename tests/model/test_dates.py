"""The date, the index and the scores of a single call."""

import json

import numpy as np
import pandas as pd
import pytest
from command import main
from markets import INVESTED
from pandas.testing import assert_frame_equal, assert_series_equal

import greenfolio as gf

PRICES, SCORES = gf.load_example()
RETURNS = PRICES.green.to_returns()
TRACKER = INVESTED | {"objective": "tracking"}
PARIS = {"standard": "paris-aligned", "emissions": ["scope1", "scope2", "scope3"], "value": "evic"}
CUT = "climate article 11: intensity"
TONNES = SCORES[PARIS["emissions"]].sum(axis=1)
DOUBLED = SCORES.assign(**{scope: 2 * SCORES[scope] for scope in PARIS["emissions"]})
DATED = pd.concat([SCORES.assign(date="2017-12-31"), DOUBLED.assign(date="2022-06-30")])


def test_an_audit_takes_the_index_of_the_solve():
    index = (PRICES / PRICES.iloc[0]).resample("YE").last()
    terms = TRACKER | {"index_weights": index, "max_active_weight": 0.02, "benchmark": 0.5}
    fund = RETURNS[:"2016"].green.solve(SCORES, **terms)
    found = gf.audit(fund.weights.to_dict(), SCORES, returns=RETURNS[:"2016"], **terms)
    assert found.summary["tracking_error"] == pytest.approx(0, abs=1e-7)
    assert found.breaches.empty and gf.audit(fund, SCORES, **terms).breaches.empty


def test_the_index_is_that_of_the_assets_with_returns():
    returns = RETURNS.drop(columns=["XOM", "CVX", "RRC"])
    terms = TRACKER | {"index_weights": "evic", "climate": PARIS}
    fund = returns.green.solve(SCORES, **terms)
    found = gf.audit(fund.weights.to_dict(), SCORES, returns=returns, **terms)
    limit = 0.5 * TONNES[returns.columns].sum() / SCORES["evic"][returns.columns].sum()
    assert found.verdicts.loc[CUT, "limit"] == pytest.approx(limit)
    assert_frame_equal(found.verdicts, fund.verdicts)


@pytest.mark.filterwarnings("ignore:The emissions of .* years old")
def test_scores_from_after_the_returns_are_warned_of_or_left_out():
    terms = TRACKER | {"index_weights": pd.Series(0.05, SCORES.index), "climate": PARIS}
    then = (TONNES / SCORES["evic"]).mean()
    with pytest.warns(gf.LookAheadWarning, match="scores run to 2022-06-30.*as_of='2018-12-31'"):
        late = RETURNS[:"2018"].green.solve(DATED, **terms)
    assert late.summary["index_intensity"] == pytest.approx(2 * then)
    for timing in ({"as_of": "2018-12-31"}, {"score_lag": "1Y"}):
        fund = RETURNS.green.solve(DATED, **terms, **timing)
        assert fund.summary["index_intensity"] == pytest.approx(then)
    assert RETURNS[:"2022-03-31"].green.solve(DATED, **terms).summary["index_intensity"] > then


def test_every_call_takes_a_date(tmp_path):
    scores = pd.concat(
        [DATED.iloc[:20], DATED.iloc[20:].assign(esg_score=lambda t: 1 - t["esg_score"])]
    )
    terms = INVESTED | {"max_weight": 0.2, "benchmark": {"2015-01-01": 0.5, "2020-01-01": 0.3}}
    green, timing = RETURNS[:"2018"][-300:].green, {"as_of": "2018-12-31", "window": 300}
    plain = terms | {"benchmark": 0.5}
    for call in ("solve", "compare", "frontier"):
        found = getattr(RETURNS.green, call)(scores, **terms, **timing).weights
        np.testing.assert_allclose(found, getattr(green, call)(SCORES, **plain).weights, atol=1e-12)
    estimate = RETURNS.green.estimate(**timing)
    assert_series_equal(estimate.mean, RETURNS[:"2018"][-300:].mean() * 252, check_names=False)
    given = gf.solve(estimate.mean, estimate.covariance, scores, as_of="2018-12-31", **terms)
    np.testing.assert_allclose(given.weights, green.solve(SCORES, **plain).weights, atol=1e-9)
    screened = gf.screen(scores, gf.Mandate(**terms), as_of="2018-12-31")
    assert screened["class"].eq("green").equals(SCORES["esg_score"] >= 0.5)
    audit = gf.audit({"MSFT": 1}, scores, as_of="2018-12-31")
    assert audit.summary[["rating", "benchmark"]].tolist() == pytest.approx(
        [SCORES.loc["MSFT", "esg_score"], SCORES["esg_score"].median()]
    )
    page = RETURNS.green.report(tmp_path / "r.html", scores, **terms, **timing).read_text("utf-8")
    assert "On 2018-12-31" in page and "dated 2017-12-31 to 2017-12-31" in page


def test_the_flags_take_a_date(tmp_path, capsys):
    PRICES.to_csv(tmp_path / "p.csv")
    DATED.rename_axis("ticker").to_csv(tmp_path / "s.csv")
    files = [str(tmp_path / name) for name in ("p.csv", "s.csv")]
    flags = ["--column=esg_score", "--long-only", "--fully-invested", "--max-weight=0.2"]
    flags += ["--as-of=2018-12-31", "--window=1Y"]
    assert main(["optimize", *files, *flags, "--format=json"]) == 0
    found = json.loads(capsys.readouterr().out)
    fund = RETURNS["2018":"2018"].green.solve(SCORES, **INVESTED, max_weight=0.2)
    assert [row["weight"] for row in found["weights"][:-1]] == pytest.approx(fund.weights.tolist())
    assert {row["rule"]: row["verdict"] for row in found["verdicts"]} == fund.verdicts[
        "verdict"
    ].to_dict()
    assert main(["report", *files, *flags, "-o", str(tmp_path / "r.html")]) == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "On 2018-12-31" in page and "Backtest with" not in page


def test_with_a_date_the_index_drifts_to_it():
    index = (PRICES / PRICES.iloc[0]).loc[["2017-12-29"]]
    fund = RETURNS.green.solve(
        SCORES, **TRACKER, index_weights=index, benchmark=0.1, as_of="2018-06-30"
    )
    values = PRICES.loc["2018-06-29"] / PRICES.iloc[0]
    np.testing.assert_allclose(fund.weights, values / values.sum(), atol=1e-9)


def test_a_member_that_stopped_trading_is_out_of_the_index():
    returns = RETURNS.assign(GE=RETURNS["GE"][:"2021"])
    index = (PRICES / PRICES.iloc[0]).loc[["2017-12-29"]]
    with (
        pytest.warns(gf.DataWarning, match="Not held .no recent return.: General Electric .GE"),
        pytest.warns(gf.DataWarning, match="index is out of date: its weights are of 2017-12-29"),
        pytest.warns(gf.DataWarning, match="GE. have had no price .* out of the index"),
    ):
        fund = returns.green.solve(SCORES, **TRACKER, index_weights=index, benchmark=0.1)
    rest = index.iloc[0].drop("GE")
    np.testing.assert_allclose(fund.weights.drop("GE"), rest / rest.sum(), atol=1e-9)
    assert fund.summary["tracking_error"] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"as_of": "2001-01-01"}, "before the first return"),
        ({"as_of": "soon"}, "as_of must be a date"),
        ({"as_of": "2016-01-04"}, "No score is known on 2016-01-04"),
        ({"as_of": "2018-12-31", "index_weights": PRICES.tail(2)}, "in the index on 2018-12-31"),
        ({"window": "long"}, "window must be a span"),
    ],
)
def test_a_date_without_data_is_refused(terms, message):
    with pytest.raises(gf.InputError, match=message):
        RETURNS.green.solve(DATED, **terms)


def test_what_a_date_needs_is_named():
    with pytest.raises(gf.InputError, match="as_of needs returns with dates"):
        RETURNS.reset_index(drop=True).green.estimate(periods_per_year=252, as_of="2018-01-01")
    with pytest.raises(gf.InputError, match=r"count from a date. Give as_of"):
        gf.screen(DATED, max_score_age="1Y")
    with pytest.raises(gf.InputError, match="'as_of' is not a keyword of this call"):
        RETURNS.green.backtest(DATED, as_of="2018-12-31")
    with pytest.warns(gf.DataWarning, match="do not fill window='20Y'"):
        RETURNS.green.estimate(window="20Y")
    with pytest.warns(gf.DataWarning, match="returns end on 2022-12-28, long before"):
        RETURNS.green.estimate(as_of="2024-01-01")


def test_results_do_not_change_when_the_caller_edits_the_frames():
    def fund(returns, scores):
        terms = INVESTED | {"objective": "variance", "metric_limits": {"carbon": (None, 40)}}
        return returns.green.solve(scores, **terms), returns.green.frontier(
            scores, points=2, **terms
        )

    returns, scores = RETURNS.copy(), SCORES.copy()
    (edited, edited_frontier), (intact, frontier) = fund(returns, scores), fund(RETURNS, SCORES)
    returns.clip(-0.02, 0.02, inplace=True)
    returns.iloc[:50] = 0.01
    scores.loc[:, ["esg_score", "carbon"]] = 0
    assert_series_equal(edited.out_of_sample, intact.out_of_sample)
    assert_frame_equal(edited_frontier.out_of_sample, frontier.out_of_sample)
    for name in ("table", "verdicts", "constraints"):
        assert_frame_equal(getattr(edited, name), getattr(intact, name))
