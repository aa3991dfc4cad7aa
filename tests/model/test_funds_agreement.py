"""Seeded mandates over stocks, funds and bonds agree with a cvxpy model written from the manual."""

from dataclasses import dataclass
from functools import cache

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import greenfolio as gf

SEEDS, BENCHMARK = range(60), 0.5
STOCKS = [f"S{number}" for number in range(12)]
#: Two brown stocks, of which the first makes tobacco, and two that only funds hold, unrated.
SMOKE, BROWN, UNRATED = "S0", "S1", STOCKS[-2:]
ISSUERS = {"SMOKE30": SMOKE, "GREEN31": BROWN, "LEAN32": "S5", "PLAIN33": "S6"}
LINES = [*STOCKS, *ISSUERS, "GOV"]
FUNDS = ["WIDE", "PURE", "NEST"]
ASSETS = [*STOCKS[:8], *ISSUERS, "GOV", *FUNDS]


@dataclass(frozen=True)
class Market:
    """`scores` and `funds` are what a user gives. `figures` and `inside` are worked out here."""

    mean: pd.Series
    covariance: pd.DataFrame
    scores: pd.DataFrame
    funds: dict
    figures: pd.DataFrame
    inside: pd.DataFrame


def draw_scores(rng):
    scores = pd.DataFrame(
        {
            "asset_class": "equity",
            "esg": [0.1, 0.3, *rng.uniform(0.35, 0.95, 8), np.nan, np.nan],
            "sector": ["Energy", "Utilities", "Software"] * 4,
            "carbon": rng.uniform(10, 300, 12),
            "tobacco": ["yes"] + ["no"] * 11,
        },
        STOCKS,
    )
    bonds = pd.DataFrame({"asset_class": "bond", "issuer": ISSUERS})
    bonds.loc["GREEN31", "esg"], bonds.loc["LEAN32", "carbon"] = 0.85, 5.0
    government = pd.DataFrame({"asset_class": "government bond", "sector": "Treasury"}, ["GOV"])
    return pd.concat([scores, bonds, government])


def draw_funds(rng):
    def fund(members, invested):
        sizes = rng.uniform(0.5, 1.5, len(members))
        return dict(zip(members, invested * sizes / sizes.sum(), strict=True))

    return {
        "WIDE": fund(STOCKS, 0.97),
        "PURE": fund([*STOCKS[3:11], "GREEN31"], 1),
        "NEST": fund(["WIDE", "PURE", "S2", "SMOKE30", "PLAIN33", "GOV"], 0.95),
    }


def unwrapped(asset, funds):
    if asset not in funds:
        return pd.Series({asset: 1.0}).reindex(LINES, fill_value=0.0)
    return sum(weight * unwrapped(member, funds) for member, weight in funds[asset].items())


def draw_market(rng):
    scores, funds = draw_scores(rng), draw_funds(rng)
    figures = scores.copy()
    for bond, issuer in ISSUERS.items():
        figures.loc[bond] = scores.loc[bond].fillna(scores.loc[issuer])
    inside = pd.DataFrame({asset: unwrapped(asset, funds) for asset in ASSETS})
    loadings = rng.normal(0.06, 0.07, (len(ASSETS), 3))
    specific = rng.uniform(0.1, 0.25, len(ASSETS)) * np.where(np.isin(ASSETS, FUNDS), 0.5, 1)
    covariance = pd.DataFrame(loadings @ loadings.T + np.diag(specific**2), ASSETS, ASSETS)
    mean = pd.Series(rng.normal(0.05, 0.03, len(ASSETS)), ASSETS)
    mean[FUNDS] += 0.02
    return Market(mean, covariance, scores, funds, figures, inside)


def draw_terms(rng, seed):
    long_only = seed % 3 != 0
    terms = {
        "objective": str(rng.choice(["growth", "variance"])),
        "benchmark": BENCHMARK,
        "cash_score": float(rng.choice([BENCHMARK, 0.6])),
        "demand": rng.uniform(0.55, 0.72),
        "long_only": long_only,
        "fully_invested": True,
    }
    optional = {
        "exclude": [str(rng.choice([BROWN, "S2", "S6"]))],
        "exclusions": {"tobacco": "tobacco"},
        "group_limits": {"sector": {"Energy": (None, 0.2), "Software": (0.3, 0.6)}},
        "metric_limits": {"carbon": (None, rng.uniform(50, 150))},
        "max_weight": rng.uniform(0.12, 0.4),
        "limits": [gf.Limit(by="asset", look_through=True, max=rng.uniform(0.09, 0.25))],
    }
    terms |= {key: value for key, value in optional.items() if rng.random() < 0.45}
    if terms.keys() & {"exclude", "exclusions"}:
        terms["indirect_tolerance"] = float(rng.choice([0, 0.005, 0.03]))
    if seed % 3 == 1:
        terms["climate"] = {"intensity": "carbon", "cut": rng.uniform(0.1, 0.5)}
        terms["index_weights"] = {"WIDE": 0.5, "NEST": 0.3, "S3": 0.1, "GOV": 0.1}
    return terms


def bans(x, market, terms):
    """Nothing directly, and through funds no more than the tolerance, longs and shorts gross."""
    figures, is_fund = market.figures, np.isin(ASSETS, FUNDS)
    banned = []
    if "exclude" in terms:
        banned += [figures.index.isin(terms["exclude"]) | figures["issuer"].isin(terms["exclude"])]
    if "exclusions" in terms:
        banned += [figures["tobacco"] == "yes"]
    for lines in banned:
        share = lines.to_numpy(float) @ market.inside.to_numpy()
        yield x[np.flatnonzero((share > 0) & ~is_fund)] == 0
        yield cp.abs(x) @ (share * is_fund) <= terms["indirect_tolerance"]


def constraints(x, market, terms):
    figures, inside = market.figures, market.inside.to_numpy()
    held, long = inside @ x, inside @ cp.pos(x)
    company = figures.index != "GOV"
    score = figures["esg"].fillna(BENCHMARK).where(company, terms["cash_score"]).to_numpy()
    carbon = figures["carbon"].fillna(0).to_numpy()

    yield cp.sum(x) == 1
    yield score @ held + terms["cash_score"] * (1 - cp.sum(held)) >= terms["demand"]
    may_be_brown = (score < BENCHMARK) | figures.index.isin(UNRATED)
    yield held[np.flatnonzero(may_be_brown)] >= 0
    yield from bans(x, market, terms)
    if terms["long_only"]:
        yield x >= 0
    if "max_weight" in terms:
        yield x <= terms["max_weight"]
    for limit in terms.get("limits", []):
        yield long <= limit.max
    for sector, (low, high) in terms.get("group_limits", {}).get("sector", {}).items():
        weight = (figures["sector"] == sector).to_numpy(float) @ held
        yield from [weight <= high] if low is None else [weight <= high, weight >= low]
    if "metric_limits" in terms:
        yield carbon @ long / terms["metric_limits"]["carbon"][1] <= 1
    if "climate" in terms:
        index = inside @ pd.Series(terms["index_weights"]).reindex(ASSETS, fill_value=0).to_numpy()
        target = (1 - terms["climate"]["cut"]) * (index @ carbon) / (index @ company)
        yield (carbon / target - company) @ held <= 0


def cost(x, market, terms):
    risk = cp.quad_form(x, market.covariance.to_numpy()) / 2
    return risk - market.mean.to_numpy() @ x if terms["objective"] == "growth" else risk


@cache
def case(seed):
    """A market, a mandate, and the model's weights, which are None if there are none."""
    rng = np.random.default_rng(seed)
    market, terms, x = draw_market(rng), draw_terms(rng, seed), cp.Variable(len(ASSETS))
    problem = cp.Problem(cp.Minimize(cost(x, market, terms)), list(constraints(x, market, terms)))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    assert problem.status in (cp.OPTIMAL, cp.INFEASIBLE)
    return market, terms, x.value


def solve(market, terms):
    given = market.mean, market.covariance, market.scores
    return gf.solve(*given, column="esg", funds=market.funds, **terms)


@pytest.mark.filterwarnings("ignore::greenfolio.DataWarning", "ignore::greenfolio.LeverageWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_mandate_agrees_with_the_model(seed):
    market, terms, best = case(seed)
    if best is None:
        with pytest.raises(gf.InfeasibleError):
            solve(market, terms)
        return
    portfolio = solve(market, terms)
    x = portfolio.weights[ASSETS].to_numpy()
    assert set(portfolio.verdicts["verdict"]) == {"met"}, portfolio.verdicts.to_string()
    assert cost(x, market, terms).value == pytest.approx(cost(best, market, terms).value, abs=1e-7)
    assert x == pytest.approx(best, abs=1e-4)
    found = portfolio.look_through["weight"].reindex(LINES, fill_value=0.0)
    assert found.to_dict() == pytest.approx((market.inside @ x).to_dict(), abs=1e-9)


def test_the_seeds_hold_funds_and_bonds_long_and_short_and_some_are_infeasible():
    solved = pd.DataFrame([x for *_, x in map(case, SEEDS) if x is not None], columns=ASSETS)
    assert 40 <= len(solved) <= len(SEEDS) - 3
    assert ((solved[[*FUNDS, "GREEN31", "LEAN32", "PLAIN33", "GOV"]] > 0.01).sum() >= 5).all()
    assert (solved[FUNDS] < -0.01).any(axis=None)
    assert (solved[list(ISSUERS)] < -0.01).any(axis=None)
