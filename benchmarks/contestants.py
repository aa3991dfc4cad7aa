"""Each tool, from the same DataFrame of returns to weights, used as its own manual shows.

The solvers behind cvxpy run at their default accuracy, which is what their users get.
"""

from functools import partial

import numpy as np
import pandas as pd
from expert import factors_of
from problems import BENCHMARK, DEMAND, RATE


def greenfolio_terms(problem):
    terms = {"column": "risk", "scale": "sustainalytics", "benchmark": BENCHMARK, "demand": DEMAND}
    terms |= {"risk_free": RATE, "max_weight": problem.cap}
    terms |= {"long_only": problem.long_only, "fully_invested": problem.invested}
    if problem.name == "full":
        terms |= {"min_weight": -problem.cap, "max_leverage": problem.leverage}
        terms |= {"group_limits": {"sector": (None, problem.sector_cap)}}
        terms |= {"holdings": problem.equal, "max_turnover": problem.turnover}
        terms |= {"index_weights": problem.equal, "max_tracking_error": problem.tracking}
    return terms


def greenfolio(problem):
    import greenfolio  # noqa: F401

    return problem.returns.green.optimize(problem.scores, **greenfolio_terms(problem))


def weights_of(answer):
    """The risky weights in an answer; ours is a table with a last row for cash."""
    return answer["weight"].to_numpy()[:-1] if isinstance(answer, pd.DataFrame) else answer


def _moments(problem):
    from sklearn.covariance import LedoitWolf

    fitted = LedoitWolf(store_precision=False).fit(problem.returns.to_numpy())
    return fitted.location_ * problem.year, fitted.covariance_ * problem.year


def _rating_row(problem):
    """row @ x <= limit, with cash rated at the benchmark."""
    return problem.risk - BENCHMARK, DEMAND - BENCHMARK


def sklearn_daqp(problem):
    import daqp

    mean, covariance = _moments(problem)
    (row, limit), (lower, upper) = _rating_row(problem), problem.bounds()
    count = 1 + problem.invested
    rows = np.array([row, np.ones(len(row))][:count])
    sense = np.array([0] * len(row) + [0, 5][:count], dtype=np.intc)
    upper, lower = np.append(upper, [limit, 1][:count]), np.append(lower, [-np.inf, 1][:count])
    return daqp.solve(covariance, RATE - mean, rows, upper, lower, sense)[0]


def sklearn_piqp(problem):
    import piqp

    mean, covariance = _moments(problem)
    (row, limit), (lower, upper) = _rating_row(problem), problem.bounds()
    budget = (np.ones((1, len(row))), np.ones(1)) if problem.invested else (None, None)
    solver = piqp.DenseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-10
    solver.setup(covariance, RATE - mean, *budget, row[None], None, np.array([limit]), lower, upper)
    solver.solve()
    return solver.result.x


def _dense_risk(covariance):
    import cvxpy as cp

    return lambda x: cp.norm(np.linalg.cholesky(covariance).T @ x)


def _cvxpy_rules(problem, x, risk):
    """The rules that no peer has a keyword for, the demand first."""
    import cvxpy as cp

    row, limit = _rating_row(problem)
    rules = [row @ x <= limit]
    if problem.name == "full":
        active = x - problem.equal.to_numpy()
        rules += [problem.sectors() @ x <= problem.sector_cap, cp.norm1(x) <= problem.leverage]
        rules += [cp.norm1(active) <= problem.turnover]
        rules += [risk(active) <= problem.tracking]
    return rules


def _solve_with_cvxpy(problem, x, mean, variance, rules, solver):
    import cvxpy as cp

    lower, upper = problem.bounds()
    rules = [*rules, x[np.isfinite(lower)] >= lower[np.isfinite(lower)]]
    if problem.invested:
        rules += [cp.sum(x) == 1, x <= upper]
    cp.Problem(cp.Maximize((mean - RATE) @ x - variance / 2), rules).solve(solver=solver)
    return x.value


def cvxpy(problem, solver="CLARABEL"):
    import cvxpy as cp

    (mean, covariance), x = _moments(problem), cp.Variable(len(problem.risk))
    variance = cp.quad_form(x, cp.psd_wrap(covariance))
    rules = _cvxpy_rules(problem, x, _dense_risk(covariance))
    return _solve_with_cvxpy(problem, x, mean, variance, rules, solver)


def expert(problem, solver):
    """The factor form, unless there are so few assets that the full matrix is no larger."""
    import cvxpy as cp

    returns = problem.returns.to_numpy()
    if returns.shape[1] < 1.25 * len(returns):
        return cvxpy(problem, solver)
    loadings, own = factors_of(returns, problem.year)
    # The exposures are named, so that the objective and a risk limit share one dense block.
    x, exposures = cp.Variable(returns.shape[1]), cp.Variable(len(loadings))
    of_index = loadings @ problem.equal.to_numpy()

    def risk(active):
        return cp.norm(cp.hstack([exposures - of_index, own**0.5 * active]))

    rules = [*_cvxpy_rules(problem, x, risk), exposures == loadings @ x]
    variance = cp.sum_squares(exposures) + own * cp.sum_squares(x)
    return _solve_with_cvxpy(
        problem, x, returns.mean(axis=0) * problem.year, variance, rules, solver
    )


def pyportfolioopt(problem):
    from pypfopt import EfficientFrontier, expected_returns, risk_models

    returns = problem.returns
    mean = expected_returns.mean_historical_return(returns, returns_data=True, compounding=False)
    covariance = risk_models.CovarianceShrinkage(returns, returns_data=True).ledoit_wolf()
    lower, upper = (np.clip(bound, -1e4, 1e4) for bound in problem.bounds())
    frontier = EfficientFrontier(mean - RATE, covariance, weight_bounds=(lower, upper))
    for rule in _cvxpy_rules(problem, frontier._w, _dense_risk(covariance.to_numpy())):
        frontier.add_constraint(lambda _, rule=rule: rule)
    if problem.invested:
        return np.array(list(frontier.max_quadratic_utility(risk_aversion=1).values()))
    from pypfopt.objective_functions import quadratic_utility

    market = {"expected_returns": frontier.expected_returns, "cov_matrix": frontier.cov_matrix}
    weights = frontier.convex_objective(
        quadratic_utility, weights_sum_to_one=False, risk_aversion=1, **market
    )
    return np.array(list(weights.values()))


def skfolio_model(lower, upper, row, limit, invested=True, **more):
    from skfolio.moments import LedoitWolf
    from skfolio.optimization import MeanRisk, ObjectiveFunction
    from skfolio.prior import EmpiricalPrior

    return MeanRisk(
        objective_function=ObjectiveFunction.MAXIMIZE_UTILITY,
        risk_aversion=0.5,
        prior_estimator=EmpiricalPrior(covariance_estimator=LedoitWolf(store_precision=False)),
        min_weights=np.clip(lower, -1e4, None),
        max_weights=np.clip(upper, None, 1e4),
        budget=1.0 if invested else None,
        left_inequality=row[None],
        right_inequality=np.array([limit]),
        **more,
    )


def skfolio(problem):
    more = {}
    if problem.name == "full":
        # Its own tracking error uses the sample covariance, and its turnover is per asset.
        risk = _dense_risk(_moments(problem)[1])
        more["add_constraints"] = lambda x: _cvxpy_rules(problem, x, risk)[1:]
    model = skfolio_model(*problem.bounds(), *_rating_row(problem), problem.invested, **more)
    return model.fit(problem.returns - RATE / problem.year).weights_


def riskfolio(problem):
    import riskfolio as rp

    portfolio = rp.Portfolio(returns=problem.returns, upperlng=problem.cap)
    portfolio.assets_stats(method_mu="hist", method_cov="ledoit")
    row, limit = _rating_row(problem)
    portfolio.ainequality, portfolio.binequality = pd.DataFrame(row[None]), pd.DataFrame([limit])
    return portfolio.optimization(obj="Utility", l=0.5).to_numpy().ravel()


#: Who can state which problem. DAQP, PIQP and OSQP take no cone, and Riskfolio-Lib needs a
#: budget and has no limit on total turnover.
CONTESTANTS = {
    "greenfolio": (greenfolio, ("paper", "long-only", "full")),
    "sklearn+DAQP": (sklearn_daqp, ("paper", "long-only")),
    "sklearn+PIQP": (sklearn_piqp, ("paper", "long-only")),
    "cvxpy": (cvxpy, ("paper", "long-only", "full")),
    "expert, Clarabel": (partial(expert, solver="CLARABEL"), ("paper", "long-only", "full")),
    "expert, SCS": (partial(expert, solver="SCS"), ("paper", "long-only", "full")),
    "expert, PIQP": (partial(expert, solver="PIQP"), ("paper", "long-only")),
    "expert, OSQP": (partial(expert, solver="OSQP"), ("paper", "long-only")),
    "PyPortfolioOpt": (pyportfolioopt, ("paper", "long-only", "full")),
    "skfolio": (skfolio, ("paper", "long-only", "full")),
    "Riskfolio-Lib": (riskfolio, ("long-only",)),
}
