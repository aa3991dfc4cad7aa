"""Orders in whole lots: how many lists keep every rule, and how the time grows with the stocks."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from studies import in_turns

import greenfolio as gf

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from live_funds import CAPITALS, live_fund
from markets import INVESTED, market

SEEDS = range(1000, 1200)


def orders_kept():
    print("| capital | lists | keep every rule | distance from the plan |\n" + "|---" * 4 + "|")
    for capital in CAPITALS:
        kept, distances = [], []
        for seed in SEEDS:
            try:
                fund = live_fund(seed, capital)
                result, _ = fund.rebalance()
            except gf.InfeasibleError:
                continue
            weights = result.positions * fund.dealing["prices"] / result.summary["value"]
            kept.append("breached" not in set(result.verdicts["verdict"]))
            distances.append((weights.fillna(0) - result.portfolio.weights).abs().sum())
        figures = f"{len(kept)} | {np.mean(kept):.1%} | {100 * np.median(distances):.2g}%"
        print(f"| {capital:,.0f} | {figures} |", flush=True)


def orders_speed():
    print("| stocks | `Portfolio.orders` | `rebalance`, with its solve |\n" + "|---" * 3 + "|")
    for count in (2_000, 20_000):
        returns, scores = market(count, 60, freq="ME")
        rng = np.random.default_rng(0)
        scores["size"] = rng.lognormal(0, 1.5, count)
        prices = pd.Series(rng.lognormal(3.8, 1, count), scores.index)
        terms = INVESTED | {"objective": "tracking", "index_weights": "size", "column": "esg"}
        terms |= {"demand": 0.6, "relative_metric_limits": {"carbon": (None, 0.5)}}
        terms |= {"active_group_limits": {"sector": (-0.001, 0.001)}}
        plan = returns.green.solve(scores, **terms)
        held = plan.orders(prices * rng.lognormal(0, 0.08, count), 5e8)["shares"]
        dealing = {"positions": held, "prices": prices, "flow": 1e7, "min_trade": 1e3, "cost": 1e-3}
        times, (_, result) = in_turns(
            partial(plan.orders, prices, 5e8),
            partial(returns.green.rebalance, scores, **terms, **dealing),
            rounds=3,
        )
        assert set(result.verdicts["verdict"]) == {"met"}
        print(f"| {count:,} | {times[0]:.2g} s | {times[1]:.2g} s |", flush=True)
