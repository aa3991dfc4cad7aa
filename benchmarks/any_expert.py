"""Any of the random mandates as an expert writes it in cvxpy, with the covariance in factor form.

The estimates are made by greenfolio's own array functions, inside the time, so that both sides pay
the same for them. The problem is written from the keywords alone.
"""

import cvxpy as cp
import numpy as np
import pandas as pd

import greenfolio as gf
from greenfolio._estimate.estimators import ledoit_wolf, single_index
from greenfolio._estimate.factors import factor_model, style

#: Objectives are scaled up by this, or the solvers' absolute tolerances would stop them early.
SCALE = 1e4


def solvers(terms):
    """Those that can be the fastest. PIQP takes no cones."""
    has_cone = terms.keys() & {"max_volatility", "max_tracking_error"}
    return ("CLARABEL", "SCS") if has_cone else ("PIQP", "CLARABEL")


class Risk:
    """A full matrix where there are about as many dates as assets, and else factors."""

    def __init__(self, market, choice):
        self.matrix = None
        if isinstance(choice, gf.FactorModel):
            self.loadings = choice.exposures.to_numpy()
            self.own = choice.specific_variance.to_numpy()
            return
        fitted = _fitted(market, choice)
        if hasattr(fitted, "matrix"):
            self.matrix = fitted.matrix
        else:
            self.loadings, self.own = fitted.loadings * fitted.scale**0.5, fitted.floor

    def diagonal(self):
        if self.matrix is None:
            return (self.loadings**2).sum(axis=1) + self.own
        return self.matrix.diagonal()

    def root(self, x):
        if self.matrix is None:
            return cp.hstack([self.loadings.T @ x, cp.multiply(self.own**0.5, x)])
        return np.linalg.cholesky(self.matrix).T @ x

    def variance(self, x):
        if self.matrix is None:
            return cp.sum_squares(self.loadings.T @ x) + self.own @ cp.square(x)
        return cp.quad_form(x, cp.psd_wrap(self.matrix))


def _fitted(market, choice):
    returns, scores = np.ascontiguousarray(market.returns.to_numpy().T), market.scores
    given = returns, returns.mean(axis=1), market.periods
    if choice != "factor":
        return {"ledoit-wolf": ledoit_wolf, "single-index": single_index}[choice](*given)[0]
    traits = style("size", np.log(scores["value"].to_numpy()))
    for column in scores.columns.intersection(["sector", "country"]):
        dummies = pd.get_dummies(scores[column], prefix=column, dtype=float)
        traits |= {name: each.to_numpy() for name, each in dummies.items() if each.sum() >= 3}
    return factor_model(*given, traits, False)[0]


def _excess(market, terms, risk):
    mean = market.returns.to_numpy().mean(axis=0) * market.periods
    if terms.get("mean") == "james-stein":
        spread, years = mean - mean.mean(), len(market.returns) / market.periods
        pull = (len(mean) - 3) * risk.diagonal().mean() / years / (spread @ spread)
        mean = mean - min(1, pull) * spread
    return mean - terms["risk_free"]


def solve(market, terms, solver):
    """The weights, or None if the solver found none.

    The best Sharpe ratio is the least variance of y = size * x at a gain of 1. So every constant is
    multiplied by `size`, which is 1 under the other objectives.
    """
    scores, objective = market.scores, terms["objective"]
    index, risk = (
        (scores["value"] / scores["value"].sum()).to_numpy(),
        Risk(market, terms["covariance"]),
    )
    size = cp.Variable(nonneg=True) if objective == "sharpe" else 1.0
    active = cp.Variable(len(index))
    x = active + size * index if objective == "tracking" else active
    rules = [cp.sum(x) == size, *_bounds(x, size, scores, index, terms)]
    rules += [*_rows(x, size, scores, index, terms), *_risks(x, size, market, index, risk, terms)]
    fee = 0.0
    if "turnover_penalty" in terms:
        fee = terms["turnover_penalty"] * cp.norm1(x - size * terms["holdings"].to_numpy())
    if objective == "rating":
        loss = fee - scores["esg"].to_numpy() @ x
    elif objective == "growth":
        loss = (
            terms["risk_aversion"] * risk.variance(x) / 2 - _excess(market, terms, risk) @ x + fee
        )
    elif objective == "sharpe":
        rules.append(_excess(market, terms, risk) @ x - fee >= 0.2)
        loss = risk.variance(x)
    else:
        loss = risk.variance(active) / 2 + fee
    try:
        cp.Problem(cp.Minimize(SCALE * loss), rules).solve(solver=solver)
    except cp.SolverError:
        return None
    return None if x.value is None else x.value / (size.value if objective == "sharpe" else 1)


def _bounds(x, size, scores, index, terms):
    brown = scores["esg"] < terms["benchmark"]
    for column, own in terms.get("raters", {}).items():
        brown |= scores[column] < own["benchmark"]
    barred = (scores["esg"] < terms.get("worst_score", 0)) | (
        scores["oil"] & ("exclusions" in terms)
    )
    low = np.where(brown | terms.get("long_only", False), 0, -np.inf)
    high = np.minimum(
        terms.get("max_weight", np.inf), terms.get("max_index_multiple", np.inf) * index
    )
    reach = terms.get("max_active_weight", np.inf)
    low, high = np.maximum(low, index - reach), np.minimum(high, index + reach)
    low, high = np.where(barred, 0, low), np.where(barred, 0, high)
    if "max_trade" in terms:
        held = terms["holdings"].to_numpy()
        low, high = (
            np.maximum(low, held - terms["max_trade"]),
            np.minimum(high, held + terms["max_trade"]),
        )
    for sign, end in ((-1, low), (1, high)):
        if len(at := np.flatnonzero(np.isfinite(end))):
            yield sign * x[at] <= size * sign * end[at]
    if "min_green_share" in terms:
        yield (~brown).to_numpy(float) @ x >= size * terms["min_green_share"]


def _between(value, size, low, high):
    if low is not None and np.array_equal(low, high):
        return [value == size * low]
    ends = ((-1, low), (1, high))
    return [sign * value <= size * sign * end for sign, end in ends if end is not None]


def _dummies(column):
    from scipy.sparse import csr_array

    groups = pd.factorize(column)[0]
    return csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))


def _rows(x, size, scores, index, terms):
    long, carbon = x if "long_only" in terms else cp.pos(x), scores["carbon"].to_numpy()
    for column, own in {"esg": terms, **terms.get("raters", {})}.items():
        gap = own.get("demand", own["benchmark"]) - scores[column].to_numpy()
        yield gap @ x <= 0
        if "strict_demand" in terms and "long_only" not in terms:
            yield np.maximum(gap, 0) @ long + np.minimum(gap, 0) @ x <= 0
    if "max_leverage" in terms:
        yield cp.norm1(x) <= size * terms["max_leverage"]
    if "issuer" in terms:
        classes = _dummies(scores["issuer"])
        yield classes[classes.sum(axis=1) > 1] @ long <= size * terms["max_weight"]
    for column, (low, high) in terms.get("active_group_limits", {}).items():
        groups = _dummies(scores[column])
        yield from _between(groups @ x, size, groups @ index + low, groups @ index + high)
    for column, pair in terms.get("group_limits", {}).items():
        yield from _between(_dummies(scores[column]) @ x, size, *pair)
    for column, pair in terms.get("exposure_limits", {}).items():
        yield from _between(scores[column].to_numpy() @ x, size, *pair)
    shares = [pair[1] for pair in terms.get("relative_metric_limits", {}).values()]
    shares += [pair[1] / (index @ carbon) for pair in terms.get("metric_limits", {}).values()]
    if "climate" in terms:
        shares.append(0.5 if terms["climate"]["standard"] == "paris-aligned" else 0.7)
        heavy = scores["heavy"].to_numpy(float)
        yield heavy @ x >= (heavy @ index) * cp.sum(long)
    if shares:
        yield carbon / (index @ carbon) @ long <= size * min(shares)
    if "max_turnover" in terms:
        yield cp.norm1(x - size * terms["holdings"].to_numpy()) <= size * terms["max_turnover"]


def _risks(x, size, market, index, risk, terms):
    if "max_volatility" in terms:
        yield cp.norm(risk.root(x)) <= size * terms["max_volatility"]
    if "max_tracking_error" in terms:
        yield cp.norm(risk.root(x - size * index)) <= size * terms["max_tracking_error"]
    if "max_cvar" in terms:
        returns, threshold = market.returns.to_numpy(), cp.Variable()
        beyond = cp.sum(cp.pos(-returns @ x - threshold)) / (0.05 * len(returns))
        yield threshold + beyond <= size * terms["max_cvar"]
