"""Time an audit of 50 funds of 2,000 holdings each, against the bare sums in pandas.

python benchmarks/look_through.py
"""

import timeit

import numpy as np
import pandas as pd

import greenfolio as gf

rng = np.random.default_rng(0)
tickers = [f"C{number}" for number in range(10_000)]
columns = {
    "esg": rng.uniform(0.05, 0.95, 10_000),
    "sector": rng.choice(list("ABCDEFGHIJK"), 10_000),
}
scores = pd.DataFrame(columns, tickers)
funds = {
    f"F{number}": pd.Series(rng.dirichlet(np.ones(2000)), rng.choice(tickers, 2000, replace=False))
    for number in range(50)
}
held = pd.Series(0.02, list(funds))


def by_greenfolio() -> pd.Series:
    rules = {"exclude": ["C1"], "group_limits": {"sector": (None, 0.3)}}
    return gf.audit(held, scores, funds=funds, **rules).look_through["weight"]


def by_pandas() -> pd.Series:
    return pd.DataFrame(funds).fillna(0.0) @ held


if __name__ == "__main__":
    ours, theirs = (min(timeit.repeat(x, number=1, repeat=3)) for x in (by_greenfolio, by_pandas))
    gap = (by_greenfolio() - by_pandas()).abs().max()
    print(f"{ours:.2f} s, {ours / theirs:.0f} times the bare sums; the weights differ by {gap:.0e}")
