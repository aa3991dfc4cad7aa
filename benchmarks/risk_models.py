"""The risk models walked forward on real data, and the speed of a user's own factor model."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from problems import needs_data
from studies import in_turns
from trackers import TRACKER, latest_world, walks

import greenfolio as gf

MODELS = ("ledoit-wolf", "factor")
#: One yearly schedule is a single draw of luck, so the world's figures are means over four.
YEARLY = [{"rebalance": f"YE-{month}"} for month in ("MAR", "JUN", "SEP", "DEC")]
PENALTIES = (0, 1e-5, 3e-5, 1e-4, 1e-3)


def walked(returns, scores, terms, schedules=({},)):
    """Promised and realised tracking error in bp, and turnover after the first purchase."""
    rows = []
    for each in schedules:
        walk = returns.green.backtest(scores, progress=False, **TRACKER | terms | each)
        figures = walk.summary.loc["portfolio"]
        running = figures["running_turnover"]
        rows.append(
            [1e4 * figures["promised_tracking_error"], 1e4 * figures["tracking_error"], running]
        )
    return np.mean(rows, axis=0)


def trackers(folder):
    daily, _, survivors, carbon = (each[1:] for each in walks(folder))
    yield "426 stocks, demand 17, monthly", *daily, [{}]
    yield "the same, 50 names", *daily, [{"max_names": 50}]
    yield "S&P survivors, demand 70, quarterly", *survivors, [{"rebalance": "QE"}]
    returns, table, terms = carbon
    rated = gf.read_scores(folder / "world_refinitiv_esg_2002_2022.csv", ticker_column="isin")
    demand = {"column": "esg", "scale": "percent", "demand": "index+20%", "unrated_score": "index"}
    greener = terms | demand | {"relative_metric_limits": None}
    yield "world, `index+20%`, yearly", returns, [table.drop(columns="esg"), rated], greener, YEARLY
    yield (
        "world, half the carbon, 100 names, yearly",
        returns,
        table,
        terms | {"max_names": 100},
        YEARLY,
    )
    yield "the same, all names", *carbon, YEARLY


@needs_data
def risk_models(folder):
    print(
        "| tracker | "
        + " | ".join(MODELS)
        + " | promised by the factor model |\n"
        + "|---" * 4
        + "|"
    )
    for name, returns, scores, terms, schedules in trackers(folder):
        plain = walked(returns, scores, terms, schedules)
        unseen = {"covariance": "factor", "risk_basis": "out-of-sample"}
        factor = walked(returns, scores, terms | unseen, schedules)
        cells = (f"{error:.1f}; {turnover:.0%}" for _, error, turnover in (plain, factor))
        print(f"| {name} | {' | '.join(cells)} | {factor[0]:.1f} |", flush=True)


@needs_data
def penalties(folder):
    print("| tracker | model | " + " | ".join(f"{each:g}" for each in PENALTIES) + " |")
    print("|---" * (2 + len(PENALTIES)) + "|")
    for name, returns, scores, terms, schedules in trackers(folder):
        for model in MODELS if "the same" not in name and "names" not in name else ():
            given = (terms | {"covariance": model, "turnover_penalty": each} for each in PENALTIES)
            figures = (walked(returns, scores, each, schedules[-1:]) for each in given)
            cells = (f"{error:.0f}; {turnover:.0%}" for _, error, turnover in figures)
            print(f"| {name} | {model} | {' | '.join(cells)} |", flush=True)


@needs_data
def by_returns(folder):
    """Trackers of Ken French's US market, whose weights are not known."""
    _, returns, scores, terms = next(walks(folder))
    french = gf.read_returns(folder / "french_us_daily_2022_2024.csv", percent=True)
    market = {"index_weights": None, "index_returns": french["Mkt-RF"] + french["RF"], "demand": 18}
    print("| stocks | model | promised out of sample | realised |\n" + "|---" * 4 + "|")
    for count in (100, returns.shape[1]):
        largest = returns[scores["marketCap"].reindex(returns.columns).nlargest(count).index]
        for model in MODELS:
            given = terms | market | {"covariance": model, "risk_basis": "out-of-sample"}
            promised, realised, _ = walked(largest, scores, given)
            print(f"| {largest.shape[1]} | {model} | {promised:.0f} | {realised:.0f} |")


@needs_data
def own_model(folder):
    returns, table = latest_world(folder)
    exposures = pd.get_dummies(table[["sector", "country"]], dtype=float)
    moves = np.linalg.lstsq(exposures, returns.T, rcond=None)[0]
    shared = pd.DataFrame(12 * np.cov(moves), exposures.columns, exposures.columns)
    specific = 12 * (returns - (exposures @ moves).T.to_numpy()).var() + 1e-4
    choices = {
        "ledoit-wolf": "ledoit-wolf",
        "factor": "factor",
        "a FactorModel": gf.FactorModel(exposures, shared, specific),
        "its matrix": exposures @ shared @ exposures.T + np.diag(specific),
    }
    terms = TRACKER | {
        "index_weights": "market_cap_musd",
        "relative_metric_limits": {"carbon": (None, 0.5)},
    }
    calls = [
        partial(returns.green.optimize, table, covariance=each, **terms)
        for each in choices.values()
    ]
    times, tables = in_turns(*calls, rounds=5)
    print(f"A tracker of {len(table):,} stocks, in multiples of the default's time:")
    for name, call, time in zip(choices, calls, times, strict=True):
        tracemalloc.start()
        call()
        print(
            f"{name}: {time / times[0]:.1f}x, {tracemalloc.get_traced_memory()[1] / 2**20:.0f} MB"
        )
        tracemalloc.stop()
    print(f"The last two differ by {(tables[2]['weight'] - tables[3]['weight']).abs().max():.0e}.")
