"""The limit on names: beside a mixed-integer solver, on published markets, and walked forward."""

import time
from itertools import product

import numpy as np
import pandas as pd
from problems import BENCHMARK, DEMAND, REAL_SIZE, market, needs_data
from risk_models import MODELS, walked
from studies import in_turns
from trackers import TRACKER, latest_world, walks

import greenfolio as gf


@needs_data
def names(folder):
    returns, scores = market(REAL_SIZE)
    caps = pd.read_csv(folder / "sp500_esg_2023.csv", index_col=0)["marketCap"][returns.columns]
    terms = {"column": "risk", "scale": "sustainalytics", "benchmark": BENCHMARK, "demand": DEMAND}
    terms |= TRACKER | {"index_weights": caps / caps.sum()}
    (ours,), (fund,) = in_turns(
        lambda: returns.green.solve(scores, **terms, max_names=50), rounds=3
    )
    print(
        f"50 of 426 stocks: {1e4 * fund.summary['tracking_error']:.1f} bp in {ours:.2f} s, "
        f"gap {1e4 * fund.gap:.1f} bp."
    )
    start = time.perf_counter()
    theirs = _with_scip(returns, scores["risk"].to_numpy(), terms["index_weights"], 100 * ours)
    spent = time.perf_counter() - start
    if theirs is None:
        print(f"skfolio with SCIP: no portfolio in {spent:.0f} s.")
    else:
        active = theirs - terms["index_weights"].to_numpy()
        error = np.sqrt(active @ returns.green.estimate().covariance.to_numpy() @ active)
        held = np.count_nonzero(theirs > 1e-6)
        print(f"skfolio with SCIP: {1e4 * error:.1f} bp with {held} names in {spent:.0f} s.")
    returns, table = latest_world(folder)
    terms = {"index_weights": "market_cap_musd", "relative_metric_limits": {"carbon": (None, 0.5)}}
    (ours,), (fund,) = in_turns(
        lambda: returns.green.solve(table, **TRACKER, **terms, max_names=200), rounds=3
    )
    print(
        f"200 of {len(table):,} world stocks: {1e4 * fund.summary['tracking_error']:.1f} bp in "
        f"{ours:.1f} s, gap {1e4 * fund.gap:.1f} bp."
    )


def _with_scip(returns, risk, index, seconds):
    from skfolio.moments import LedoitWolf
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior

    model = MeanRisk(
        prior_estimator=EmpiricalPrior(covariance_estimator=LedoitWolf(store_precision=False)),
        target_weights=index.to_numpy(),
        left_inequality=risk[None],
        right_inequality=np.array([DEMAND]),
        cardinality=50,
        solver="SCIP",
        solver_params={"scip_params": {"limits/time": seconds}},
        raise_on_failure=False,
    )
    return model.fit(returns).weights_


@needs_data
def or_library(folder):
    """At most 10 names of at least 1%, at 100 evenly spaced points of each published frontier."""
    print(
        "| market | assets | mean loss of variance | proved best | a point |\n" + "|---" * 5 + "|"
    )
    terms = {"objective": "variance", "max_names": 10, "min_position": 0.01}
    for number in range(1, 6):
        mean, covariance = _beasley(folder / f"orlib/port{number}.txt")
        scores = pd.DataFrame({"esg": 0.5, "mean": mean})
        targets, free = np.loadtxt(folder / f"orlib/portef{number}.txt")[19::20].T
        start = time.perf_counter()
        funds = [
            gf.solve(mean, covariance, scores, **TRACKER | terms, metric_limits={"mean": (t, None)})
            for t in targets
        ]
        each = (time.perf_counter() - start) / len(funds)
        loss = np.mean([fund.summary["volatility"] ** 2 for fund in funds] / free - 1)
        proved = sum(fund.gap == 0 for fund in funds)
        print(f"| port{number} | {len(mean)} | {loss:.5%} | {proved} | {each:.2f} s |", flush=True)


def _beasley(path):
    figures = np.array(path.read_text().split(), dtype=float)
    count = int(figures[0])
    mean, deviation = figures[1 : 2 * count + 1].reshape(-1, 2).T
    pairs, upper = figures[2 * count + 1 :].reshape(-1, 3), np.zeros((count, count))
    upper[tuple(pairs[:, :2].T.astype(int) - 1)] = pairs[:, 2]
    return pd.Series(mean), (upper + np.triu(upper, 1).T) * np.outer(deviation, deviation)


@needs_data
def names_walked(folder):
    print(
        "| tracker | names | model | promised | realised | turnover a year |\n" + "|---" * 6 + "|"
    )
    for name, returns, scores, terms in walks(folder):
        for most, model in product((30, 50, 100, None) if "objective" not in terms else (), MODELS):
            promised, realised, turnover = walked(
                returns, scores, terms | {"max_names": most, "covariance": model}
            )
            figures = f"{promised:.0f} | {realised:.0f} | {turnover:.0%}"
            print(f"| {name} | {most or 'all'} | {model} | {figures} |", flush=True)
