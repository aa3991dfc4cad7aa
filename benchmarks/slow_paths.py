"""Calls that could be slow, each timed beside the plain call that a user would compare it with."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from distribution import expert_times, miss, ours, timed
from mandates import markets
from problems import needs_data, simulated
from race import AGREEMENT
from studies import in_turns
from trackers import TRACKER, world

import greenfolio as gf

HALF_THE_CARBON = TRACKER | {"relative_metric_limits": {"carbon": (None, 0.5)}}


def _doubled(market):
    """Each stock with a twin that has its scores, and its returns with some noise."""
    noise = np.random.default_rng(0).normal(0, 0.03, market.returns.shape)
    returns = market.returns.join((market.returns + noise).clip(-0.9).add_suffix("B"))
    twins = market.scores.rename(lambda ticker: f"{ticker}B")
    return market._replace(returns=returns, scores=pd.concat([market.scores, twins]))


@needs_data
def hard_trackers(folder):
    """Redundant equality rows and many sparse rows are hard for an active-set method."""
    market = markets(folder)[1]
    plain = HALF_THE_CARBON | {"column": "esg", "index_weights": "value", "risk_free": 0.02}
    plain |= {"benchmark": 0.0, "covariance": "ledoit-wolf"}
    neutral = plain | {"active_group_limits": {"country": (0, 0), "sector": (0, 0)}}
    print("| tracker | greenfolio | the expert | weights within |\n|---|---|---|---|")
    for name, stocks, terms in (
        ("plain", market, plain),
        ("countries and sectors neutral", market, neutral),
        ("the same with twice the stocks", _doubled(market), neutral),
        (
            "pairs of share classes, a cap of 1%",
            market,
            plain | {"issuer": "issuer", "max_weight": 0.01},
        ),
    ):
        seconds, weights = timed(partial(ours, stocks, terms))
        tried = [
            (t, miss(stocks, terms, weights, x)) for t, x in expert_times(stocks, terms).values()
        ]
        time, apart = min(tried, key=lambda each: (each[1] > AGREEMENT, each[0]))
        print(f"| {name} | {seconds * 1e3:.0f} ms | {time / seconds:.1f}x | {apart:.0e} |")


@needs_data
def penalised_backtest(folder):
    returns, table = world(folder)
    terms = HALF_THE_CARBON | {"index_weights": "market_cap_musd", "on_infeasible": "hold"}
    walk = partial(returns.green.backtest, table, window=60, start="2007-12-01", progress=False)
    penalties = (0, 3e-5, 1e-3)
    times, _ = in_turns(*(partial(walk, turnover_penalty=p, **terms) for p in penalties), rounds=1)
    for penalty, time in zip(penalties, times, strict=True):
        print(f"World backtest, turnover_penalty={penalty}: {time:.1f} s, {time / times[0]:.1f}x")


def _daily(size, ragged):
    """Five years of days. If `ragged`, a tenth of the stocks start late, end early or halt."""
    returns, scores = simulated(size, 1260)
    random, values = np.random.default_rng(0), returns.to_numpy().copy()
    for stock in random.choice(size, size // 10 * ragged, replace=False):
        day = random.integers(100, 1100)
        gaps = slice(day), slice(day, None), slice(day, day + random.integers(1, 20))
        values[gaps[random.integers(3)], stock] = np.nan
    scores = scores.assign(date="2020-01-01", value=random.lognormal(9, 1, size))
    return pd.DataFrame(values, returns.index, returns.columns).green, scores


def daily_backtests():
    terms = {"column": "risk", "scale": "sustainalytics", "benchmark": 20, "demand": 18}
    terms |= {"long_only": True, "fully_invested": True, "window": 756, "progress": False}
    inputs = [_daily(500, False), _daily(5000, False), _daily(5000, True)]
    for goal in ({"max_weight": 0.05}, {"objective": "tracking", "index_weights": "value"}):
        calls = (partial(green.backtest, scores, **terms, **goal) for green, scores in inputs)
        (small, large, ragged), _ = in_turns(*calls, rounds=3)
        print(
            f"Daily backtest, {goal.get('objective', 'growth')}: 500 stocks {small:.2f} s; 5,000 "
            f"take {large / small:.1f} times that, and ragged {ragged / large:.1f} times as much."
        )


def _refusal(call):
    try:
        call()
    except gf.InfeasibleError as error:
        return error.suggestion
    raise AssertionError("the limit can be met")


@needs_data
def advice_on_names(folder):
    market = markets(folder)[0]
    returns, scores = market.returns.iloc[:, :30], market.scores.iloc[:30]
    terms = TRACKER | {"column": "esg", "index_weights": "value", "benchmark": 0.4}
    solve = partial(returns.green.optimize, scores, **terms)
    for name, rules in {
        "tracking error": {"max_tracking_error": 0.02},
        "sectors": {"active_group_limits": {"sector": (-0.005, 0.005)}, "max_weight": 0.1},
        "least position": {"max_tracking_error": 0.02, "min_position": 0.1},
    }.items():
        seconds, advice = timed(partial(_refusal, partial(solve, max_names=3, **rules)))
        search, _ = timed(partial(solve, **({"max_names": 3} | rules | advice)))
        print(f"3 of 30 names, {name}: {seconds:.1f} s, {seconds / search:.1f} searches; {advice}")


@needs_data
def showing(folder):
    market = markets(folder)[0]
    terms = TRACKER | {"column": "esg", "index_weights": "value", "benchmark": 0.5, "demand": 0.64}
    for names in (50, 100):
        solve, portfolio = timed(
            partial(market.returns.green.solve, market.scores, max_names=names, **terms)
        )
        shown, _ = timed(portfolio._repr_html_, seconds=0)
        with tempfile.TemporaryDirectory() as out:
            report, _ = timed(partial(portfolio.report, Path(out, "fund.html")), seconds=0)
        print(f"{names} names: solve {solve:.2f} s, display {shown:.2f} s, report {report:.1f} s")
