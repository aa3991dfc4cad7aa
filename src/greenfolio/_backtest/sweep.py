"""Many backtests over a grid of keywords, through joblib.

Runs that would estimate the same market walk side by side in one task, so each
date is estimated once and only one estimate is in memory at a time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._backtest.result import Backtest, give_warnings, plan
from greenfolio._backtest.walk import Run
from greenfolio._base.errors import GreenfolioError, GreenfolioWarning, warn, wrong
from greenfolio._inputs.returns.history import History
from greenfolio._mandate.keywords import BacktestTerms, MandateLike, check_keywords


def sweep(
    returns: pd.DataFrame,
    scores: Any,
    mandate: MandateLike,
    grid: Mapping[str, Iterable[Any]],
    n_jobs: int | None,
    terms: Mapping[str, Any],
) -> pd.DataFrame:
    points = _points(grid)
    check_keywords({**terms, **grid}, BacktestTerms)
    histories: dict[Any, History] = {}
    runs: dict[int, Run] = {}
    outcomes: dict[int, Backtest | str] = {}
    for i, point in enumerate(points):
        try:
            runs[i] = plan(returns, scores, mandate, {**terms, **point}, histories)
        except GreenfolioError as error:
            outcomes[i] = str(error)
            # Bad data fails every point alike, and is better raised than tabulated.
            if len(outcomes) == len(points) and len(set(outcomes.values())) == 1:
                raise
    _start_together(runs.values())
    outcomes |= _run_all(runs, n_jobs)
    give_warnings([outcome for outcome in outcomes.values() if isinstance(outcome, Backtest)])
    if failed := sum(isinstance(outcome, str) for outcome in outcomes.values()):
        warn(
            f"{failed} of {len(points)} grid points failed; the column 'error' says why.",
            GreenfolioWarning,
        )
    table = pd.DataFrame([point | _row(outcomes[i]) for i, point in enumerate(points)])
    return table[[*table.columns.drop("error"), "error"]]


def _start_together(runs: Iterable[Run]) -> None:
    """Points are compared, so all wait for the last to be ready, unless `start` sets them apart."""
    alike: dict[Any, list[Run]] = defaultdict(list)
    for run in runs:
        alike[run.walk.start].append(run)
    for group in alike.values():
        first = max(min(run.windows) for run in group)
        for run in group:
            if min(run.windows) < first:
                run.start_at(first)


def _points(grid: Any) -> list[dict[str, Any]]:
    if not isinstance(grid, Mapping) or not grid:
        raise wrong("grid", grid, "a dict of keywords, each with a list of values")
    axes = []
    for key, values in grid.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, (str, Mapping))
        axes.append(list(values) if is_list else [])
        if not axes[-1]:
            raise wrong(f"grid[{key!r}]", values, "a list of values")
    return [dict(zip(grid, values, strict=True)) for values in product(*axes)]


def _row(outcome: Backtest | str) -> dict[Any, Any]:
    if isinstance(outcome, str):
        return {"error": outcome}
    held = int((outcome.log["status"] == "held").sum())
    facts = {"first_decision": outcome.log.index[0], "infeasible_dates": held, "error": None}
    return {**outcome.summary.loc["portfolio"].to_dict(), **facts}


def _run_all(runs: dict[int, Run], n_jobs: int | None) -> dict[int, Backtest | str]:
    from joblib import Parallel, delayed, effective_n_jobs

    if n_jobs is not None and (not isinstance(n_jobs, int) or n_jobs == 0):
        raise wrong("n_jobs", n_jobs, "a number of processes, or -1 for all")
    alike: dict[Any, list[int]] = defaultdict(list)
    for i, run in runs.items():
        alike[_estimate_key(run)].append(i)
    parts = -(-effective_n_jobs(n_jobs) // max(1, len(alike)))
    tasks = [
        group[part::parts] for group in alike.values() for part in range(min(parts, len(group)))
    ]
    done = Parallel(n_jobs)(delayed(_walk_together)([runs[i] for i in task]) for task in tasks)
    return {
        i: each
        for task, results in zip(tasks, done, strict=True)
        for i, each in zip(task, results, strict=True)
    }


def _estimate_key(run: Run) -> tuple[Any, ...]:
    market = run.market
    choices = (
        each if isinstance(each, str) else id(each) for each in (market.mean, market.covariance)
    )
    needed = (
        run.index and np.packbits([run.index.weights(row) != 0 for row in run.windows]).tobytes()
    )
    return id(run.history), tuple(run.windows.items()), market.min_history, needed, *choices


def _walk_together(runs: list[Run]) -> list[Backtest | str]:
    estimate = lru_cache(maxsize=1)(runs[0].estimate)
    errors: dict[int, str] = {}
    for row in runs[0].windows:
        for i, run in enumerate(runs):
            try:
                if i not in errors:
                    run.advance(row, estimate)
            except Exception as error:  # one point must not lose the others, whatever it raises
                errors[i] = str(error) or type(error).__name__
    return [errors[i] if i in errors else Backtest(run) for i, run in enumerate(runs)]
