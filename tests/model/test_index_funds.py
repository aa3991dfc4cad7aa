"""Trackers and least-variance funds, against cvxpy and the textbooks."""

import json
import os

import numpy as np
import pandas as pd
import pytest
from agreement import assert_agrees_with_cvxpy
from command import main
from markets import BROWN, INVESTED, LEVERED, REAL, market, or_library, random_index_limits

import greenfolio as gf

RETURNS, SCORES = market(30, 300, seed=4)
SCORES["cap"] = np.random.default_rng(0).lognormal(8, 1, 30)
INDEX = SCORES["cap"] / SCORES["cap"].sum()
TRACKER = {
    **INVESTED,
    "column": "esg",
    "benchmark": 0.3,
    "objective": "tracking",
    "index_weights": "cap",
}


@pytest.mark.filterwarnings(BROWN, LEVERED, "ignore:The least volatile", "ignore:max_weight=")
@pytest.mark.parametrize("seed", range(int(os.environ.get("GREENFOLIO_SEEDS", 120))))
def test_random_mandates_against_cvxpy(seed):
    returns, scores = market([6, 15, 40, 130][seed % 4], [300, 70][seed % 5 < 2], seed)
    scores.iloc[-1, 0], scores.iloc[3, 0] = 0.9, np.nan
    assert_agrees_with_cvxpy(returns, scores, random_index_limits(scores, seed))


def test_the_real_tracker(sp500):
    returns, scores = sp500
    fund = returns.green.solve(
        scores, **REAL, **INVESTED, objective="tracking", index_weights="marketCap"
    )
    assert (round(fund.summary["tracking_error"], 6), fund.summary["held"]) == (0.006048, 185)


@pytest.fixture(scope="module")
def textbook(data):
    return json.loads((data / "textbook_examples.json").read_text())


@pytest.mark.parametrize("table", ["threshold", "ctb_path", "net_zero"])
def test_roncalli(textbook, table):
    given = {key: np.array(value) for key, value in textbook["roncalli"]["inputs"].items()}
    covariance = np.outer(given["beta"], given["beta"]) * given["market_vol"] ** 2
    covariance += np.diag(given["idiosyncratic_vol"] ** 2)
    scores = pd.DataFrame(given, list("ABCDEFGH")).assign(esg=0.5)

    def solve(cut):
        terms = {"relative_metric_limits": {"carbon_intensity": (None, 1 - cut)}}
        if table == "net_zero":
            terms["relative_metric_limits"]["green_intensity"] = (2, None)
            terms["metric_limits"] = {"carbon_momentum": (None, -0.03)}
            terms["exclude"] = scores.index[scores["carbon_momentum"] > 0.05]
        mean = pd.Series(0.0, scores.index)
        return gf.solve(mean, covariance, scores, **TRACKER | terms | {"index_weights": "index"})

    for case in textbook["roncalli"][table]:
        if "status" in case:
            with pytest.raises(gf.InfeasibleError):
                solve(case["cut"])
            continue
        fund = solve(case["cut"])
        np.testing.assert_allclose(100 * fund.weights, case["weights_pct"], atol=0.00501)
        assert 1e4 * fund.summary["tracking_error"] == pytest.approx(case["te_bp"], abs=0.00501)


def test_he_and_litterman(textbook):
    book = textbook["he_litterman"]
    given, names = book["inputs"], book["inputs"]["assets"]
    covariance = pd.DataFrame(np.outer(given["vol"], given["vol"]) * given["corr"], names, names)
    terms = {
        "index_weights": dict(zip(names, given["market"], strict=True)),
        "risk_aversion": given["delta"],
    }
    frame = RETURNS.iloc[:, :7].set_axis(names, axis=1)
    for case in [{"P": [], "q": [], "mean_pct": book["implied_pct"]}, *book["results"]]:
        views = [(pd.Series(row, names), q) for row, q in zip(case["P"], case["q"], strict=True)]
        mean = frame.green.estimate(
            mean="equilibrium", covariance=covariance, views=views, **terms
        ).mean
        np.testing.assert_allclose(100 * mean, case["mean_pct"], atol=0.0501)


@pytest.mark.parametrize("number", range(1, 6))
def test_the_frontiers_of_the_or_library(data, number):
    mean, covariance = or_library(data, number)
    scores = pd.DataFrame({"esg": 0.5, "mean": mean})
    for target, variance in np.loadtxt(data / f"orlib/portef{number}.txt")[1::80]:
        fund = gf.solve(
            mean,
            covariance,
            scores,
            **INVESTED,
            objective="variance",
            metric_limits={"mean": (target, None)},
        )
        assert fund.summary["volatility"] ** 2 == pytest.approx(variance, rel=1e-6, abs=2e-9)


@pytest.mark.parametrize(
    ("rule", "terms", "at"),
    [
        ("demand", lambda x: {"demand": 1 - x}, 0.3),
        ("max_active_weight", lambda x: {"max_active_weight": x}, 0.04),
        ("max_index_multiple", lambda x: {"max_index_multiple": x}, 3),
        ("min_coverage", lambda x: {"min_coverage": 1 - x}, 0.01),
        (
            "active_group_limits[sector=G0] max",
            lambda x: {"active_group_limits": {"sector": {"G0": (None, x)}}},
            -0.1,
        ),
        (
            "relative_metric_limits[carbon] max",
            lambda x: {"relative_metric_limits": {"carbon": (None, x)}},
            0.5,
        ),
    ],
)
def test_a_shadow_price_is_the_tracking_error_saved(rule, terms, at):
    scores = SCORES.assign(esg=SCORES["esg"].mask(INDEX.idxmax() == SCORES.index))
    fund, eased = (
        RETURNS.green.solve(scores, **TRACKER | {"demand": 0.66, "unrated_score": 0.7} | terms(x))
        for x in (at, at + 1e-6)
    )
    saved = (fund.summary - eased.summary)["tracking_error"] / 1e-6
    row = fund.constraints.loc[rule]
    assert saved > 0 and row["shadow_price"] == pytest.approx(saved, rel=1e-3)
    assert row["value"] == pytest.approx(row["limit"])


def test_levels_and_figures_against_the_index():
    scores = SCORES.assign(risk=(50 - 40 * SCORES["esg"]).mask(SCORES.index == "S0"))
    own = np.average(scores["risk"].iloc[1:], weights=INDEX.iloc[1:])
    terms = {
        "column": "risk",
        "scale": "sustainalytics",
        "benchmark": "index",
        "demand": "index+10%",
    }
    fund = RETURNS.green.solve(scores, **TRACKER | terms, unrated_score="worst", demand_buffer=0.5)
    assert fund.summary[["benchmark", "demand", "rating"]].tolist() == pytest.approx(
        [own, 0.9 * own, 0.9 * own - 0.5]
    )
    assert fund.weights @ scores["risk"].fillna(scores["risk"].max()) == pytest.approx(
        0.9 * own - 0.5
    )
    active, covariance = fund.weights - INDEX, RETURNS.green.estimate().covariance
    table = fund.table.iloc[:-1]
    np.testing.assert_allclose(table["active_weight"], active, atol=1e-15)
    np.testing.assert_allclose(
        table["tracking_share"], active * (covariance @ active) / (active @ covariance @ active)
    )
    assert fund.summary["active_share"] == pytest.approx(active.clip(lower=0).sum())
    assert gf.screen(scores, gf.Mandate(**TRACKER | terms))["benchmark"].iloc[0] == pytest.approx(
        own
    )


def test_an_audit_sees_a_member_that_is_not_held():
    book = INDEX.drop(INDEX.idxmax()) / (1 - INDEX.max())
    limits = {"max_active_weight": INDEX.max() - 1e-3, "max_index_multiple": 1.01}
    breaches = gf.audit(book, SCORES, **TRACKER, **limits).breaches
    assert breaches["value"].to_dict() == pytest.approx(
        {"max_active_weight": INDEX.max(), "max_index_multiple": 1 / (1 - INDEX.max())}
    )


def test_in_equilibrium_the_answer_is_the_index():
    terms = {
        "column": "esg",
        "method": "unconstrained",
        "index_weights": "cap",
        "mean": "equilibrium",
        "risk_aversion": 3,
        "risk_free": 0.03,
    }
    np.testing.assert_allclose(RETURNS.green.solve(SCORES, **terms).weights, INDEX, atol=1e-10)
    sure = RETURNS.green.estimate(**terms | {"index_weights": INDEX}, views=[({"S1": 1}, 0.12, 1)])
    assert sure.mean["S1"] == pytest.approx(0.12)


@pytest.mark.parametrize("dates", [20, 300])
def test_single_index_shrinkage_by_the_papers_sums(dates):
    x = (RETURNS.iloc[:dates] - RETURNS.iloc[:dates].mean()).to_numpy()
    m = x.mean(axis=1)
    s, c, v = x.T @ x / dates, x.T @ m / dates, m @ m / dates
    target = np.outer(c, c) / v
    np.fill_diagonal(target, s.diagonal())
    pi = rho = 0
    for i, j in np.ndindex(s.shape):
        product = x[:, i] * x[:, j]
        pi += product.var()
        lemma = (c[j] * v * x[:, i] + c[i] * v * x[:, j] - c[i] * c[j] * m) / v**2 * m * product
        rho += product.var() if i == j else lemma.mean() - target[i, j] * s[i, j]
    share = min(1, (pi - rho) / dates / ((s - target) ** 2).sum())
    estimate = RETURNS.iloc[:dates].green.estimate(covariance="single-index")
    np.testing.assert_allclose(estimate.covariance, 252 * (share * target + (1 - share) * s))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"index_weights": None}, "objective='tracking' needs index_weights"),
        ({"objective": "trackng"}, "Did you mean 'tracking'"),
        ({"method": "subset_search"}, "use method='green'"),
        ({"views": [({"S1": 1}, 0.1)]}, "mean='equilibrium'"),
        ({"views": [({"NONE": 1}, 0.1)], "mean": "equilibrium"}, "views name NONE"),
        ({"min_coverage": 90}, "from 0 to 1"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(gf.InputError, match=message):
        RETURNS.green.solve(SCORES, **TRACKER | terms)


def test_every_form_of_a_dated_index_and_its_file(tmp_path):
    wide = pd.DataFrame(
        [INDEX[::-1].to_numpy(), SCORES["cap"].to_numpy()],
        pd.to_datetime(["2015-02-02", "2015-06-01"]),
        INDEX.index,
    )
    long = (
        wide.rename_axis("date")
        .melt(ignore_index=False, var_name="ticker", value_name="weight")
        .reset_index()
    )
    mandate = gf.Mandate(**TRACKER | {"index_weights": wide})
    for form in (
        long,
        long.set_index("ticker"),
        wide.stack(),
        wide.rename_axis("date").reset_index(),
    ):
        assert gf.Mandate(**TRACKER | {"index_weights": form}) == mandate
    mandate.to_toml(tmp_path / "fund.toml")
    assert gf.Mandate.from_toml(tmp_path / "fund.toml") == mandate
    with pytest.warns(gf.DataWarning, match="index is out of date"):
        fund = RETURNS.green.solve(SCORES, mandate)
    np.testing.assert_allclose(fund.table["index_weight"].iloc[:-1], INDEX)


def test_the_front_doors_speak_in_tracking_error(tmp_path, capsys):
    frontier = RETURNS.green.frontier(SCORES, [0.6, 0.7], **TRACKER)
    assert "tracking error a year, in basis points" in frontier.plot().get_ylabel()
    labels = RETURNS.green.compare(SCORES, **TRACKER, demand=0.7).plot().get_xticklabels()
    assert f"{1e4 * frontier.summary['tracking_error'][0.7]:,.0f} bp" in labels[-1].get_text()
    page = RETURNS.green.report(tmp_path / "r.html", SCORES, **TRACKER, demand=0.7).read_text()
    assert f"tracking error is {frontier.out_of_sample['tracking_error'][0.7]:.2%} a year" in page
    RETURNS.to_csv(tmp_path / "r.csv")
    SCORES.to_csv(tmp_path / "s.csv", index_label="ticker")
    INDEX.to_frame("2015-02-02").assign(**{"2015-03-02": INDEX}).T.to_csv(tmp_path / "i.csv")
    flags = "--returns --column esg --benchmark 0.3 --demand 0.7 --long-only --fully-invested"
    flags += " --objective tracking --format json"
    for index in ("cap", str(tmp_path / "i.csv")):
        files = [str(tmp_path / name) for name in ("r.csv", "s.csv")]
        more = ["--index-weights", index, "--mean", "equilibrium", "--views", "S1,S2:-1=5%:0.8"]
        assert main(["optimize", *files, *flags.split(), *more]) == 0
        result = json.loads(capsys.readouterr().out)
        assert result["summary"]["tracking_error"] == pytest.approx(
            frontier.summary["tracking_error"][0.7]
        )
