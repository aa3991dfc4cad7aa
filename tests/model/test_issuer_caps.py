"""Caps on issuers over shares and bonds, against sums by hand and enumeration with cvxpy."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import greenfolio as gf

STOCKS = [f"S{i}" for i in range(6)]
ROWS = {
    **dict.fromkeys(STOCKS, ("equity", None)),
    "B0": ("bond", "S0"),
    "B1": ("bond", "S1"),
    "LOOSE": ("bond", None),
    "G1": ("government bond", "France"),
    "G2": ("government bond", "France"),
    "G3": ("government bond", "Italy"),
    "G4": ("government bond", None),
    "CALL": ("cash", None),
}
SCORES = pd.DataFrame(ROWS, ["asset_class", "issuer"]).T.assign(esg=0.8)
EACH, LARGE, STATE = "ucits: each issuer", "ucits: issuers above 5%", "ucits: each government"
BY_ISSUER = {"max_weight": 0.1, "issuer": "issuer"}
ACTIVE = {"max_active_weight": 0.02, "index_weights": {"S0": 0.1, "S2": 0.1, "G1": 0.8}}


@pytest.mark.parametrize(
    ("held", "terms", "rule", "expected"),
    [
        ({"S0": 0.06, "B0": 0.06}, {"ucits": True}, EACH, "breached"),
        ({"S0": 0.06, "LOOSE": 0.06}, {"ucits": True}, EACH, "not checked"),
        ({"S0": 0.06, "LOOSE": 0.03, "G1": 0.3, "CALL": 0.5}, {"ucits": True}, EACH, "met"),
        ({"S0": 0.06, "LOOSE": 0.03, "G1": 0.3, "CALL": 0.5}, {"ucits": True}, LARGE, "met"),
        (
            dict.fromkeys(STOCKS[:4], 0.09) | {"S4": 0.045, "LOOSE": 0.01},
            {"ucits": True},
            LARGE,
            "not checked",
        ),
        ({"G1": 0.2, "G2": 0.2}, {"ucits": True}, STATE, "breached"),
        ({"G1": 0.2, "G4": 0.2}, {"ucits": True}, STATE, "not checked"),
        ({"G1": 0.35, "G3": 0.35}, {"ucits": True}, STATE, "met"),
        ({"S0": 0.06, "B0": 0.06}, BY_ISSUER, "max_weight[S0, B0]", "breached"),
        ({"S0": 0.06, "LOOSE": 0.06}, BY_ISSUER, "max_weight", "not checked"),
        ({"S0": 0.06, "LOOSE": 0.06}, {"max_weight": 0.1}, "max_weight", "met"),
        ({"G1": 0.2, "G2": 0.2}, {"max_names": 1}, "max_names", "breached"),
        ({"G1": 0.2, "G2": 0.2}, {"max_names": 1, "issuer": "issuer"}, "max_names", "met"),
        ({"B0": 0.1, "S2": 0.1, "G2": 0.8}, ACTIVE, "max_active_weight", "met"),
        (
            {"S0": 0.11, "B0": 0.015, "S2": 0.085, "G1": 0.79},
            ACTIVE,
            "max_active_weight",
            "breached",
        ),
        (
            {"S0": 0.11, "LOOSE": 0.015, "S2": 0.085, "G1": 0.79},
            ACTIVE,
            "max_active_weight",
            "not checked",
        ),
    ],
)
def test_verdicts(held, terms, rule, expected):
    held = held | {"(cash)": 1 - sum(held.values())}
    verdicts = gf.audit(held, SCORES, column="esg", **terms).verdicts
    assert verdicts.loc[rule, "verdict"] == expected


NAMES = [name for name in ROWS if name not in ("LOOSE", "G4")]
COMPANIES = [[0, 6], [1, 7], [2], [3], [4], [5]]
STATES = [[8, 9], [10]]


def market(seed):
    random = np.random.default_rng(seed)
    mean = random.uniform(0.05, 0.12, len(NAMES)) * np.repeat([1, 0.3, 0.01], [8, 3, 1])
    return mean, np.diag(random.uniform(0.02, 0.06, len(NAMES)))


def solved(mean, covariance, **terms):
    fund = gf.solve(
        pd.Series(mean, NAMES),
        pd.DataFrame(covariance, NAMES, NAMES),
        SCORES,
        column="esg",
        long_only=True,
        fully_invested=True,
        **terms,
    )
    assert set(fund.verdicts["verdict"]) == {"met"}
    return fund.weights.reindex(NAMES).fillna(0).to_numpy()


def best(mean, covariance, x, rules):
    growth = mean @ x - cp.quad_form(x, covariance) / 2
    return cp.Problem(cp.Maximize(growth), [x >= 0, cp.sum(x) == 1, *rules]).solve(cp.CLARABEL)


@pytest.mark.parametrize("seed", range(2))
def test_ucits_against_enumeration(seed):
    (mean, covariance), x, values = market(seed), cp.Variable(len(NAMES)), []
    sums = cp.hstack([cp.sum(x[each]) for each in COMPANIES])
    for large in (each for count in (4, 5, 6) for each in combinations(range(6), count)):
        is_large = np.isin(range(6), large)
        rules = [sums <= np.where(is_large, 0.1, 0.05), sums @ (1.0 * is_large) <= 0.4]
        values.append(best(mean, covariance, x, rules + [cp.sum(x[e]) <= 0.35 for e in STATES]))
    weights = solved(mean, covariance, ucits=True)
    assert mean @ weights - weights @ covariance @ weights / 2 == pytest.approx(max(values), 1e-6)


def test_ucits_beside_a_limit_on_positions():
    (mean, covariance), x, values = market(0), cp.Variable(len(NAMES)), []
    caps = [cp.sum(x[each]) <= 0.1 for each in COMPANIES] + [cp.sum(x[e]) <= 0.35 for e in STATES]
    kept = cp.Parameter(len(NAMES))
    growth = cp.Maximize(mean @ x - cp.quad_form(x, covariance) / 2)
    problem = cp.Problem(growth, [x >= 0, cp.sum(x) == 1, x <= kept, *caps])
    for names in combinations(range(len(NAMES)), 4):  # four positions cannot exceed the 40%
        kept.value = 1.0 * np.isin(range(len(NAMES)), names)
        values.append(problem.solve(cp.CLARABEL))
    weights = solved(mean, covariance, ucits=True, max_names=4)
    assert mean @ weights - weights @ covariance @ weights / 2 == pytest.approx(max(values), 1e-6)


def test_active_weights_by_issuer_against_cvxpy():
    (mean, covariance), x, index = market(3), cp.Variable(len(NAMES)), np.full(len(NAMES), 1 / 12)
    rules = [cp.abs(cp.sum((x - index)[each])) <= 0.03 for each in [*COMPANIES, *STATES, [11]]]
    best(mean, covariance, x, rules)
    weights = solved(
        mean, covariance, max_active_weight=0.03, index_weights=pd.Series(index, NAMES)
    )
    assert weights == pytest.approx(x.value, abs=1e-4)


def test_a_backtest_keeps_the_caps():
    days = pd.bdate_range("2021-01-01", periods=400)
    returns = pd.DataFrame(np.random.default_rng(0).normal(5e-4, 0.01, (400, 12)), days, NAMES)
    scores = SCORES.assign(date=pd.Timestamp("2020-12-01"))
    terms = {"ucits": True, "long_only": True, "fully_invested": True}
    weights = returns.green.backtest(scores, column="esg", window=252, **terms).weights[NAMES]
    for groups, cap in ((COMPANIES, 0.1), (STATES, 0.35)):
        largest = max(weights.iloc[:, each].sum(axis=1).max() for each in groups)
        assert largest == pytest.approx(cap)
