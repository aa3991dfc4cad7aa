"""The benchmarks besides the single solve."""

import statistics
import time
from functools import partial

import numpy as np
import pandas as pd
from contestants import greenfolio, greenfolio_terms, skfolio_model
from problems import REAL_SIZE, make_problem, needs_data
from race import AGREEMENT, distance

import greenfolio as gf
from greenfolio._estimate.estimators import _LEAST_LOG_MOVE


def in_turns(*calls, rounds=15):
    """The median time of each call, and its last result."""
    times, results = [[] for _ in calls], [None] * len(calls)
    for _ in range(rounds):
        for i, call in enumerate(calls):
            start = time.perf_counter()
            results[i] = call()
            times[i].append(time.perf_counter() - start)
    return [statistics.median(each) for each in times], results


def never_jumps(returns):
    """The stocks without a jump, which greenfolio's estimate would treat unlike a peer's."""
    return np.log1p(returns).abs().max() < _LEAST_LOG_MOVE


def scaling():
    for name in ("long-only", "full"):
        small, large = make_problem(name, 500), make_problem(name, 5000)
        values = large.returns.to_numpy()
        calls = (partial(greenfolio, small), partial(greenfolio, large))
        (few, many, gram), _ = in_turns(*calls, partial(np.matmul, values, values.T))
        print(
            f"{name}, 5,000 x 756: {many * 1e3:.0f} ms, {many / gram:.1f} Gram products, "
            f"{many / few:.1f} times 500 x 756."
        )


def frontier():
    problem = make_problem("long-only", REAL_SIZE)
    terms = greenfolio_terms(problem)
    (single, whole), _ = in_turns(
        lambda: greenfolio(problem),
        lambda: problem.returns.green.frontier(problem.scores, points=50, **terms),
    )
    print(f"A 50-point frontier: {whole * 1e3:.0f} ms, {whole / single:.1f} single calls.")


@needs_data
def backtest(folder):
    from skfolio.model_selection import WalkForward, cross_val_predict

    scores = gf.read_scores(folder / "sp500_esg_2018.csv")["total_score"].dropna()
    returns = gf.read_prices(folder / "sp500_monthly_prices.csv").green.to_returns()
    returns = returns.loc[:, returns.columns.isin(scores.index) & never_jumps(returns)]
    scores, zero = scores[returns.columns], np.zeros(returns.shape[1])
    terms = {
        "scale": "percent",
        "benchmark": 60,
        "demand": 68,
        "long_only": True,
        "fully_invested": True,
    }
    model = skfolio_model(zero, zero + 0.05, -scores.to_numpy(), -68.0)
    (ours, theirs), (walked, predicted) = in_turns(
        lambda: returns.green.backtest(scores, window=60, max_weight=0.05, progress=False, **terms),
        lambda: cross_val_predict(model, returns, cv=WalkForward(train_size=60, test_size=1)),
        rounds=2,
    )
    pairs = zip(walked.weights.to_numpy(), predicted.portfolios, strict=True)
    off = max(distance(weights, portfolio.weights) for weights, portfolio in pairs)
    verdict = f"{theirs / ours:.0f} times as long" if off <= AGREEMENT else "NO AGREEMENT"
    print(
        f"Backtest, {len(walked.weights)} months of {returns.shape[1]} stocks: {ours:.2f} s; "
        f"skfolio {theirs:.1f} s, {verdict} (weights within {off:.1e})."
    )


def algorithm_1():
    """Every brown asset would be shorted, so the search must try every subset."""
    print("| brown assets | Algorithm 1 | green |\n|---|---|---|")
    for brown in (5, 10, 15, 20):
        rng, size = np.random.default_rng(brown), brown + 10
        mean = pd.Series(np.append(rng.uniform(-0.05, -0.01, brown), rng.uniform(0.02, 0.08, 10)))
        market = (mean, 0.04 * (0.8 * np.eye(size) + 0.2), [0.2] * brown + [0.8] * 10)
        times, (slow, fast) = in_turns(
            *(
                lambda m=m, market=market: gf.solve(*market, benchmark=0.5, method=m)
                for m in ("subset_search", "green")
            ),
            rounds=1 if brown > 15 else 5,
        )
        if distance(fast.weights, slow.weights) > AGREEMENT:
            raise SystemExit("Algorithm 1 and the exact method disagree")
        print(f"| {brown} | {times[0] * 1e3:,.1f} ms | {times[1] * 1e3:.1f} ms |")


def shortcut():
    """What the way around pandas saves. If that is under 5% at every size, it should go."""
    from greenfolio._base import frames

    def without(problem):
        kept, frames.create_dataframe_from_blocks = frames.create_dataframe_from_blocks, None
        greenfolio(problem)
        frames.create_dataframe_from_blocks = kept

    for size in (20, 100, REAL_SIZE):
        problem = make_problem("long-only", size)
        calls = (partial(greenfolio, problem), partial(without, problem))
        (ours, slower), _ = in_turns(*calls, rounds=300)
        print(f"{size} assets without `frame_of`: {slower / ours - 1:+.0%}")


STUDIES = {study.__name__: study for study in (scaling, frontier, backtest, algorithm_1, shortcut)}
