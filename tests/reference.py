"""The problem written out in cvxpy, straight from the keywords and with none of our code."""

import cvxpy as cp
import numpy as np
import pandas as pd


def formulate(mean, covariance, scores, terms, returns=None):
    """The variable, the objective, and the constraints by name.

    Under objective="sharpe", the objective is the gain less `terms["ratio"]` times the volatility.
    Its maximum is 0 if that ratio is the best.
    """
    get, tickers = terms.get, mean.index
    x, rated = cp.Variable(len(mean)), scores["esg"].notna().to_numpy()
    rating = scores["esg"].fillna(get("unrated_score", -1)).to_numpy()
    root = np.linalg.cholesky(covariance.to_numpy()).T
    benchmark, method, rate = terms["benchmark"], get("method", "green"), get("risk_free", 0)
    cash = get("cash_score", benchmark)
    barred = tickers.isin(get("exclude", [])) | (rating < get("worst_score", 0))
    out = _excluded(scores, get("climate", {}))
    barred = barred | out

    def by_asset(value):
        return value.reindex(tickers).to_numpy()

    def index():
        return by_asset(terms["index_weights"])

    def bound(value):
        return by_asset(value) if isinstance(value, pd.Series) else np.where(barred, 0, value)

    limits = {
        "long_only": lambda _: x >= 0,
        "fully_invested": lambda _: cp.sum(x) == 1,
        "min_cash": lambda limit: 1 - cp.sum(x) >= limit,
        "min_weight": lambda limit: x >= bound(limit),
        "max_weight": lambda limit: x <= bound(limit),
        "max_leverage": lambda limit: cp.norm1(x) <= limit,
        "max_volatility": lambda limit: cp.norm(root @ x) <= limit,
        "max_tracking_error": lambda limit: (
            cp.norm(root @ (x - by_asset(terms["index_weights"]))) <= limit
        ),
        "max_active_weight": lambda limit: cp.abs(x - index())[~barred] <= limit,
        "max_index_multiple": lambda limit: x <= limit * index(),
        "min_coverage": lambda limit: (
            (1 - limit) * (x @ (1.0 * rated)) >= limit * (x @ (1.0 * ~rated))
        ),
        "unrated_score": lambda _: x[~rated] >= 0,
        "max_cvar": lambda limit: _cvar(x, returns.to_numpy(), rate / 252) <= limit,
        "max_turnover": lambda limit: cp.norm1(x - by_asset(terms["holdings"])) <= limit,
    }
    rules = {key: build(terms[key]) for key, build in limits.items() if key in terms}
    if barred.any():
        rules["barred"] = x[barred] == 0
    if method != "unconstrained":
        rules["demand"] = cash + x @ (rating - cash) >= get("demand", benchmark) + get(
            "demand_buffer", 0
        )
    if method == "green" and (rating < benchmark).any():
        rules["no brown shorts"] = x[rating < benchmark] >= 0
    if method == "green" and cash < benchmark:
        rules["no borrowing"] = cp.sum(x) <= 1
    rules |= _ranges(x, scores, terms) | _further_demands(x, scores, terms, rating)
    rules |= _climate(x, scores, terms)
    objective = (
        rate + x @ (mean.to_numpy() - rate) - get("risk_aversion", 1) / 2 * cp.sum_squares(root @ x)
    )
    if get("objective") == "rating":
        objective = cash + x @ (rating - cash)
        rules["ceiling"] = objective <= max(rating.max(), cash)
    elif get("objective") == "sharpe":
        objective = x @ (mean.to_numpy() - rate) - terms["ratio"] * cp.norm(root @ x)
    elif get("objective", "growth") != "growth":
        active = x - index() if terms["objective"] == "tracking" else x
        objective = -get("risk_aversion", 1) / 2 * cp.sum_squares(root @ active)
    if get("turnover_penalty"):
        objective -= terms["turnover_penalty"] * cp.norm1(x - by_asset(terms["holdings"]))
    return x, objective, rules


def _cvar(x, returns, rate):
    """Rockafellar and Uryasev's formula, as the mean of the largest losses."""
    losses, count = -(returns @ x) - (1 - cp.sum(x)) * rate, len(returns) / 20
    whole, part = int(count), count % 1
    more = cp.sum_largest(losses, whole + 1) if part else 0
    return ((1 - part) * cp.sum_largest(losses, whole) + part * more) / count


def _by_group(groups, limits):
    limits = limits if isinstance(limits, dict) else {"*": limits}
    others = dict.fromkeys(groups, limits["*"]) if "*" in limits else {}
    return others | {group: pair for group, pair in limits.items() if group != "*"}


def _longs(x, figures):
    """Each long position's figure. Shorts get no credit, and pay for a figure below 0."""
    return cp.pos(x) @ np.maximum(figures, 0) + x @ np.minimum(figures, 0)


def _further_demands(x, scores, terms, rating):
    rules, method = {}, terms.get("method", "green")
    if method == "unconstrained":
        return rules
    if terms.get("strict_demand"):
        aim = terms.get("demand", terms["benchmark"]) + terms.get("demand_buffer", 0)
        rules["strict"] = _longs(x, aim - rating) <= 0
    for column, own in terms.get("raters", {}).items():
        risk, benchmark = scores[column].to_numpy(), own["benchmark"]  # lower is better
        cash = own.get("cash_score", benchmark)
        rules[column] = cash + x @ (risk - cash) <= own["demand"]
        if terms.get("strict_demand"):
            rules[f"strict {column}"] = _longs(x, risk - own["demand"]) <= 0
        if method == "green" and (risk > benchmark).any():
            rules[f"brown {column}"] = x[risk > benchmark] >= 0
        if method == "green" and cash > benchmark:
            rules[f"borrowing {column}"] = cp.sum(x) <= 1
    return rules


def _excluded(scores, climate):
    out = np.zeros(len(scores), dtype=bool)
    if "exclusions" in climate:
        out |= scores["tobacco"].to_numpy()
        out |= (scores["oil"] >= 0.1).to_numpy() & (climate["standard"] == "paris-aligned")
    return out


def _climate(x, scores, terms):
    """The path's base, if there is one, lies two years back."""
    if not (climate := terms.get("climate")):
        return {}
    index = terms["index_weights"][scores.index].to_numpy()
    intensity = ((scores["scope1"] + scores["scope2"]) / scores["evic"]).to_numpy()
    most = (0.5 if climate["standard"] == "paris-aligned" else 0.7) * (index @ intensity)
    most = min(most, climate.get("base_intensity", np.inf) * 0.93**2)
    rules = {
        "footprint": cp.pos(x) @ (intensity / most) <= 1,
        "average": _longs(x, intensity / most - 1) <= 0,
    }
    if "high_impact" in climate:
        high = ((scores["nace"] < 54) | (scores["nace"] // 1 == 68)).to_numpy(dtype=float)
        rules["high impact"] = x @ high >= index @ high
        rules["high impact of the longs"] = x @ high >= index @ high * cp.sum(cp.pos(x))
    return rules


def _ranges(x, scores, terms):
    sums = []
    for column, limits in terms.get("group_limits", {}).items():
        pairs = _by_group(scores[column], limits)
        for group, pair in pairs.items():
            total = x @ (scores[column] == group).to_numpy(dtype=float)
            sums.append((group, total, total, *pair))
    for column, pair in terms.get("metric_limits", {}).items():
        figures = scores[column].to_numpy()
        sums.append((column, x @ figures, cp.pos(x) @ figures, *pair))
    for column, pair in terms.get("exposure_limits", {}).items():
        total = x @ scores[column].to_numpy()
        sums.append((f"exposure {column}", total, total, *pair))
    sums += _against_index(x, scores, terms)
    rules = {f"{name} min": net >= low for name, net, _, low, _ in sums if low is not None}
    return rules | {
        f"{name} max": long <= high for name, _, long, _, high in sums if high is not None
    }


def _against_index(x, scores, terms):
    for column, limits in terms.get("active_group_limits", {}).items():
        pairs = _by_group(scores[column], limits)
        active = x - terms["index_weights"][scores.index].to_numpy()
        for group, pair in pairs.items():
            total = active @ (scores[column] == group).to_numpy(dtype=float)
            yield f"active {group}", total, total, *pair
    for column, pair in terms.get("relative_metric_limits", {}).items():
        figures = (scores[column] / (scores[column] @ terms["index_weights"])).to_numpy()
        yield f"relative {column}", x @ figures, cp.pos(x) @ figures, *pair


class Reference:
    """`best` is the optimal objective, or None if the problem is infeasible."""

    def __init__(self, mean, covariance, scores, terms, returns=None):
        self.x, self.objective, self.rules = formulate(mean, covariance, scores, terms, returns)
        problem = cp.Problem(cp.Maximize(self.objective), list(self.rules.values()))
        try:
            problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        except cp.SolverError:  # it can stall this close to machine precision
            problem.solve(solver="CLARABEL")
        if problem.status == "optimal_inaccurate":
            problem.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
        self.best = None if problem.status.startswith("infeasible") else problem.value
        self.weights = self.x.value

    def judge(self, weights):
        """The objective at `weights`, and their worst violation of a rule."""
        self.x.value = weights.to_numpy()
        violations = [np.max(rule.violation()) for rule in self.rules.values()]
        return self.objective.value, max(violations, default=0.0)
