"""Trackers on real data: the speed beside cvxpy's, and the risk promised beside that realised."""

import contextlib
import tracemalloc
from functools import partial

import expert
import numpy as np
import pandas as pd
from problems import needs_data
from studies import in_turns, never_jumps

import greenfolio as gf

TRACKER = {"objective": "tracking", "long_only": True, "fully_invested": True}
LOW_CARBON = TRACKER | {
    "index_weights": "market_cap_musd",
    "max_active_weight": 0.005,
    "active_group_limits": {"sector": (-0.01, 0.01)},
    "relative_metric_limits": {"carbon": (None, 0.5)},
}


def world(folder):
    """Returns, and yearly market values and carbon with each company's sector."""
    returns = gf.read_prices(folder / "world_monthly_total_return.csv").green.to_returns()
    table = gf.read_scores(folder / "world_carbon_2005_2021.csv")
    companies = pd.read_csv(folder / "world_companies.csv", index_col="isin").reindex(table.index)
    table["carbon"] = table[["scope1", "scope2", "scope3"]].sum(axis=1) / table["market_cap_musd"]
    table = table.assign(sector=companies["sector"].to_numpy(), esg=0.5)
    table = table[["year", "esg", "carbon", "market_cap_musd", "sector"]]
    complete = table.notna().all(axis=1).to_numpy()
    table = table.assign(country=companies["country"].to_numpy())[complete]
    return returns, table[table["market_cap_musd"] > 0]


def latest_world(folder):
    returns, table = world(folder)
    returns, table = returns.iloc[-60:].dropna(axis=1), table[table["year"] == 2021]
    # Without jumps and standstills, our estimate is the plain one that the peer gets.
    moving = (returns.iloc[:3] != 0).any() & (returns.iloc[-3:] != 0).any()
    returns = returns.loc[:, moving & never_jumps(returns)]
    returns = returns[returns.columns.intersection(table.index)]
    return returns, table.loc[returns.columns].drop(columns="year")


def sector_rows(sectors):
    return pd.get_dummies(sectors).to_numpy(float).T


@needs_data
def tracker(folder):
    returns, table = latest_world(folder)

    def ours(cut=0.5):
        terms = LOW_CARBON | {"relative_metric_limits": {"carbon": (None, cut)}}
        return returns.green.optimize(table, **terms)["weight"].to_numpy()[:-1]

    def peer(solver):
        values, sectors = table["market_cap_musd"].to_numpy(), sector_rows(table["sector"])
        index, carbon = values / values.sum(), table["carbon"].to_numpy()
        return expert.tracker(returns.to_numpy(), index, carbon, sectors, solver)

    def refused():
        with contextlib.suppress(gf.InfeasibleError):
            ours(0.01)
            raise AssertionError("the limit can be met")

    solvers = ("PIQP", "CLARABEL", "OSQP")
    peers = (partial(peer, solver) for solver in solvers)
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


def whole_histories(folder):
    """The stocks with every return and figure since 2003: the peer then has no gaps to mind."""
    returns, table = world(folder)
    returns, table = returns.loc["2003":].dropna(axis=1), table[table["year"] >= 2007]
    plain = never_jumps(returns) & ((returns == 0).rolling(2).sum().max() < 2)
    complete = table.groupby(level=0).size().reindex(returns.columns) == table["year"].nunique()
    returns = returns.loc[:, plain & complete]
    return returns, table.loc[returns.columns]


def expert_backtest(returns, table, solver):
    """Each month: the index drifted since its last year end, a window of 60, and a solve."""
    values, weights = returns.to_numpy(), []
    yearly = {year: rows.loc[returns.columns] for year, rows in table.groupby("year")}
    sectors = sector_rows(yearly[2007]["sector"])
    for row in range(59, len(values) - 1):
        if returns.index[row].month == 12:
            known = yearly[returns.index[row].year]
            caps, carbon = known["market_cap_musd"].to_numpy(), known["carbon"].to_numpy()
        else:
            caps = caps * (1 + values[row])
        window = values[row - 59 : row + 1]
        weights.append(expert.tracker(window, caps / caps.sum(), carbon, sectors, solver))
    return np.array(weights)


@needs_data
def world_backtest(folder):
    returns, table = whole_histories(folder)
    solvers = ("PIQP", "CLARABEL")
    (own, *others), (walked, *theirs) = in_turns(
        partial(returns.green.backtest, table, window=60, progress=False, **LOW_CARBON),
        *(partial(expert_backtest, returns, table, solver) for solver in solvers),
        rounds=3,
    )
    print(f"A tracker of {returns.shape[1]:,} stocks over {len(walked.log)} months: {own:.2f} s.")
    for solver, time, other in zip(solvers, others, theirs, strict=True):
        apart = np.abs(other - walked.weights.to_numpy()).max()
        print(f"cvxpy, {solver}: {time / own:.1f}x, weights within {apart:.0e}")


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
