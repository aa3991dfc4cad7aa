"""greenfolio against the expert on many random mandates: the median ratio, and the worst."""

import os
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
from mandates import mandate, markets, own_model
from problems import needs_data
from race import AGREEMENT, distance

import greenfolio as gf

COUNT = 200
#: The seeds below 2,000 were used to tune the solver.
FIRST_SEED = int(os.environ.get("GREENFOLIO_FIRST_SEED", 2000))


def timed(call, seconds=0.25):
    """The shortest of as many calls as fit into that time, and the result."""
    times, deadline = [], time.perf_counter() + seconds
    while not times or (time.perf_counter() + min(times) < deadline and len(times) < 3):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def cases(folder, first):
    """Each seed with its market and its keywords, without end."""
    both = markets(folder)
    models = [own_model(market) for market in both]
    for seed in range(first, 10**9):
        terms = mandate(both[seed % 2], seed)
        is_own = terms["covariance"] == "own"
        yield seed, both[seed % 2], terms | ({"covariance": models[seed % 2]} if is_own else {})


def ours(market, terms):
    return market.returns.green.optimize(market.scores, **terms)["weight"].to_numpy()[:-1]


def miss(market, terms, weights, theirs):
    """How far the expert's answer is from ours. Many portfolios may share the best rating."""
    if theirs is None:
        return np.inf
    if terms["objective"] != "rating":
        return distance(weights, theirs)
    fee = terms.get("turnover_penalty", 0) * np.abs(
        [weights, theirs] - np.asarray(terms.get("holdings", 0))
    ).sum(axis=1)
    return 100 * abs(market.scores["esg"].to_numpy() @ (weights - theirs) - fee[0] + fee[1])


def expert_times(market, terms):
    """The time and the weights of each solver that may be the fastest."""
    import any_expert

    solvers = any_expert.solvers(terms)
    return {each: timed(partial(any_expert.solve, market, terms, each)) for each in solvers}


def _row(seed, market, terms):
    """None for a mandate that cannot be met, on which the expert must agree."""
    import any_expert

    try:
        seconds, weights = timed(partial(ours, market, terms))
    except gf.InfeasibleError:
        if any_expert.solve(market, terms, "CLARABEL") is not None:
            print(f"Seed {seed}: THE EXPERT FINDS A PORTFOLIO, AND WE DO NOT")
        return None
    tried = [
        (time, miss(market, terms, weights, x)) for time, x in expert_times(market, terms).values()
    ]
    agreeing = [time for time, off in tried if off <= AGREEMENT]
    row = {
        "seed": seed,
        "market": market.name,
        "objective": terms["objective"],
        "ms": 1e3 * seconds,
    }
    return row | {
        "ratio": min(agreeing, default=np.nan) / seconds,
        "apart": min(off for _, off in tried),
    }


@needs_data
def distribution(folder):
    rows = []
    for seed, market, terms in cases(folder, FIRST_SEED):
        rows += filter(None, [_row(seed, market, terms)])
        print(seed, rows[-1:], file=sys.stderr, flush=True)
        if len(rows) == COUNT:
            break
    table = pd.DataFrame(rows)
    print(f"Seeds {FIRST_SEED} to {seed}; {seed + 1 - FIRST_SEED - COUNT} could not be met.\n")
    print(
        "| mandates | count | our median time | median ratio | 5th percentile | worst |\n"
        + "|---" * 6
        + "|"
    )
    for name, part in [("all", table), *table.groupby("market"), *table.groupby("objective")]:
        ratios = " | ".join(f"{x:.1f}" for x in part["ratio"].quantile([0.5, 0.05, 0]))
        print(f"| {name} | {len(part)} | {part['ms'].median():.0f} ms | {ratios} |")
    print(
        f"\nThe answers differ by {table['apart'].median():.0e} at the median, and "
        f"{table['apart'].max():.0e} at most."
    )
    print(
        f"No solver of the expert's agreed on the seeds "
        f"{table['seed'][table['ratio'].isna()].tolist()}."
    )
    print(table.nsmallest(5, "ratio").to_string(index=False))
