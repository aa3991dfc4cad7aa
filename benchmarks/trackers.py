"""Trackers on real data: the speed beside cvxpy's, and the risk promised beside that realised."""

import contextlib
import tracemalloc

import numpy as np
import pandas as pd
from problems import needs_data
from studies import in_turns

import greenfolio as gf

TRACKER = {"objective": "tracking", "long_only": True, "fully_invested": True}


def world(folder):
    """Returns, and yearly market values and carbon with each company's sector."""
    returns = gf.read_prices(folder / "world_monthly_total_return.csv").green.to_returns()
    table = gf.read_scores(folder / "world_carbon_2005_2021.csv")
    sectors = pd.read_csv(folder / "world_companies.csv", index_col="isin")["sector"]
    table["carbon"] = table[["scope1", "scope2", "scope3"]].sum(axis=1) / table["market_cap_musd"]
    table = table.assign(sector=sectors.reindex(table.index).to_numpy(), esg=0.5)
    table = table[["year", "esg", "carbon", "market_cap_musd", "sector"]].dropna()
    return returns, table[table["market_cap_musd"] > 0]


def latest_world(folder):
    returns, table = world(folder)
    returns, table = returns.iloc[-60:].dropna(axis=1), table[table["year"] == 2021]
    # Without jumps and standstills, our estimate is the plain one that the peer gets.
    moving = (returns.iloc[:3] != 0).any() & (returns.iloc[-3:] != 0).any()
    returns = returns.loc[:, moving & (np.log1p(returns).abs().max() < 0.85)]
    returns = returns[returns.columns.intersection(table.index)]
    return returns, table.loc[returns.columns].drop(columns="year")


@needs_data
def tracker(folder):
    returns, table = latest_world(folder)

    def ours(cut=0.5):
        return returns.green.optimize(
            table,
            **TRACKER,
            index_weights="market_cap_musd",
            max_active_weight=0.005,
            active_group_limits={"sector": (-0.01, 0.01)},
            relative_metric_limits={"carbon": (None, cut)},
        )["weight"].to_numpy()[:-1]

    def refused():
        with contextlib.suppress(gf.InfeasibleError):
            ours(0.01)
            raise AssertionError("the limit can be met")

    solvers = ("PIQP", "CLARABEL", "OSQP")
    peers = (lambda solver=solver: expert(returns, table, solver) for solver in solvers)
    (own, explained, *others), (weights, _, *theirs) = in_turns(ours, refused, *peers, rounds=11)
    tracemalloc.start()
    ours()
    megabytes = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    print(
        f"A tracker of {len(table):,} stocks: {own * 1e3:.0f} ms, {megabytes:.0f} MB. "
        f"Explaining an infeasible one: {explained / own:.1f} solves."
    )
    for solver, time, other in zip(solvers, others, theirs, strict=True):
        apart = np.abs(other - weights).max()
        print(f"cvxpy, {solver}: {time / own:.1f}x, weights within {apart:.0e}")


def expert(returns, table, solver):
    """Ledoit-Wolf in factor form, with no n x n array."""
    import cvxpy as cp

    centred = returns.to_numpy() - returns.to_numpy().mean(axis=0)
    dates, assets = centred.shape
    gram = centred @ centred.T / dates
    mean, norm = gram.trace() / assets, (gram**2).sum()
    share = min(
        1, (dates * (gram.diagonal() ** 2).sum() - norm) / dates / (norm - assets * mean**2)
    )
    index = (table["market_cap_musd"] / table["market_cap_musd"].sum()).to_numpy()
    carbon, sectors = table["carbon"].to_numpy(), pd.get_dummies(table["sector"]).to_numpy(float).T
    active = cp.Variable(assets)
    risk = (1 - share) / dates * cp.sum_squares(centred @ active) + share * mean * cp.sum_squares(
        active
    )
    rules = [
        active >= np.maximum(-index, -0.005),
        active <= 0.005,
        cp.sum(active) == 0,
        sectors @ active <= 0.01,
        sectors @ active >= -0.01,
        carbon / (carbon @ index) @ active <= -0.5,
    ]
    cp.Problem(cp.Minimize(1e6 * risk), rules).solve(solver=solver)
    return index + active.value


@needs_data
def promises(folder):
    for name, returns, scores, terms in walks(folder):
        results = [
            returns.green.backtest(scores, progress=False, **TRACKER | terms, risk_basis=basis)
            for basis in ("in-sample", "out-of-sample")
        ]
        seen, unseen = (1e4 * each.summary.loc["portfolio"] for each in results)
        for basis, figures in (("in sample", seen), ("out of sample", unseen)):
            print(
                f"{name}, {basis}: promised {figures['promised_tracking_error']:.0f} bp, "
                f"realised {figures['tracking_error']:.0f}"
            )


def walks(folder):
    daily = gf.read_prices(folder / "sp500_daily_prices.csv").green.to_returns()
    risk = gf.read_scores(folder / "sp500_esg_2023.csv")
    caps = risk["marketCap"].reindex(daily.columns) / (1 + daily).prod()
    terms = {"column": "totalEsg", "scale": "sustainalytics", "benchmark": 20, "window": 189}
    terms["index_weights"] = caps.to_frame(pd.Timestamp("2023-01-03")).T
    yield "426 stocks, demand 17", daily, risk, terms | {"demand": 17}
    yield (
        "426 stocks, growth within 2%",
        daily,
        risk,
        terms | {"demand": 18, "objective": "growth", "max_tracking_error": 0.02},
    )
    monthly = gf.read_prices(folder / "sp500_monthly_prices.csv").green.to_returns()
    old = gf.read_scores(folder / "sp500_esg_2018.csv")
    monthly = monthly[monthly.columns.intersection(old["total_score"].dropna().index)]
    terms = {"column": "total_score", "scale": "percent", "benchmark": 60, "demand": 70}
    yield (
        "S&P survivors, demand 70",
        monthly,
        old,
        terms | {"index_weights": "weight", "window": 60},
    )
    terms = {"index_weights": "market_cap_musd", "relative_metric_limits": {"carbon": (None, 0.5)}}
    yield (
        "world, half the carbon",
        *world(folder),
        terms | {"window": 60, "rebalance": "YE", "start": "2007-12-01"},
    )
