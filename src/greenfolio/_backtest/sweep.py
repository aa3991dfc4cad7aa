"""Many backtests over a grid of keywords, through joblib.

Runs that need the same market estimates advance together in one task, so each
date is estimated once and only one estimate is in memory at a time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Sources
from greenfolio._backtest.calls import identity_of, plan
from greenfolio._backtest.record import RunRecord
from greenfolio._backtest.strategy import Strategy
from greenfolio._base.messages import (
    GreenfolioError,
    GreenfolioWarning,
    Notice,
    Progress,
    give,
    merged,
    warn,
    wrong,
)
from greenfolio._estimate.moments import Window
from greenfolio._inputs.returns import ReturnTable
from greenfolio._mandate.keywords import BacktestTerms
from greenfolio._mandate.mandate import MandateLike, check_keywords


class _Point(NamedTuple):
    """The result of one grid point: its row of the table, and its warnings."""

    row: dict[Any, Any]
    notices: Sequence[Notice] = ()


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
    cleaned: dict[Any, ReturnTable] = {}
    runs: dict[int, Strategy] = {}
    outcomes: dict[int, _Point] = {}
    for i, point in enumerate(points):
        try:
            runs[i] = plan(returns, scores, mandate, {**terms, **point}, cleaned)
        except GreenfolioError as error:
            outcomes[i] = _Point({"error": str(error)})
            # If every point fails with the same error, as with bad data, raise that error instead
            # of returning a table full of it.
            if len(outcomes) == len(points) and all(
                each == outcomes[i] for each in outcomes.values()
            ):
                raise
    _start_together(runs.values())
    keys = {i: _estimate_key(run, {**terms, **points[i]}) for i, run in runs.items()}
    outcomes |= _run_all(runs, keys, n_jobs)
    give(merged(notice for each in outcomes.values() for notice in each.notices))
    if failed := sum(each.row["error"] is not None for each in outcomes.values()):
        warn(
            f"{failed} of {len(points)} grid points failed; the column 'error' says why.",
            category=GreenfolioWarning,
        )
    table = pd.DataFrame([point | outcomes[i].row for i, point in enumerate(points)])
    return table[[*table.columns.drop("error"), "error"]]


def _start_together(runs: Iterable[Strategy]) -> None:
    """Delay the runs so that all make their first decision on the same date, and are comparable.

    That date is the latest of their first dates. Runs with different `start` are aligned
    separately.
    """
    alike: dict[Any, list[Strategy]] = defaultdict(list)
    for run in runs:
        alike[run.walk.start].append(run)
    for group in alike.values():
        first = max(min(run.windows) for run in group)
        for run in group:
            if min(run.windows) < first:
                run.start_at(first)


def _points(grid: Any) -> list[dict[str, Any]]:
    if not isinstance(grid, Mapping) or not grid:
        raise wrong(
            "grid",
            grid,
            "a dict of keywords, each with a list of values, as in sweep(scores, {'demand': [60, "
            "70]}, mandate)",
        )
    axes = []
    for key, values in grid.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, (str, Mapping))
        axes.append(list(values) if is_list else [])
        if not axes[-1]:
            raise wrong(f"grid[{key!r}]", values, "a list of values")
    return [dict(zip(grid, values, strict=True)) for values in product(*axes)]


def _point(run: Strategy) -> _Point:
    result = RunRecord(run, Sources())
    held = int((result.log["status"] == "held").sum())
    facts = {"first_decision": result.log.index[0], "infeasible_dates": held, "error": None}
    return _Point({**result.summary.loc["portfolio"].to_dict(), **facts}, result.sources.notices)


def _run_all(
    runs: dict[int, Strategy], keys: dict[int, Any], n_jobs: int | None
) -> dict[int, _Point]:
    from joblib import Parallel, delayed, effective_n_jobs

    if n_jobs is not None and (not isinstance(n_jobs, int) or n_jobs == 0):
        raise wrong("n_jobs", n_jobs, "a number of processes, or -1 for all")
    alike: dict[Any, list[int]] = defaultdict(list)
    for i, key in keys.items():
        alike[key].append(i)
    parts = -(-effective_n_jobs(n_jobs) // max(1, len(alike)))
    tasks = [
        group[part::parts] for group in alike.values() for part in range(min(parts, len(group)))
    ]
    jobs = (delayed(_walk_together)([runs[i] for i in task]) for task in tasks)
    with Progress("Backtesting"):
        done = Parallel(n_jobs)(jobs)
    return {
        i: each
        for task, results in zip(tasks, done, strict=True)
        for i, each in zip(task, results, strict=True)
    }


def _estimate_key(run: Strategy, terms: Mapping[str, Any]) -> tuple[Any, ...]:
    timeline, market = run.timeline, run.timeline.settings.market
    choices = [identity_of(terms.get(key)) for key in ("mean", "covariance")]
    indices = filter(None, (timeline.index_on(timeline.days[row], row) for row in run.windows))
    if market.fits_factors:  # it reads the index's weights, and the scores as they are known
        timing, currency = timeline.settings.timing, timeline.settings.money.currency
        choices += [market.factors, repr((timing.score_lag, timing.max_score_age)), currency]
    needed = b"".join(
        (each.weights if market.fits_factors else np.packbits(each.members)).tobytes()
        for each in indices
    )
    return id(run.returns), tuple(run.windows.items()), market.min_history, needed, *choices


def _walk_together(runs: list[Strategy]) -> list[_Point]:
    errors: dict[int, _Point] = {}
    for row in runs[0].windows:
        shared: dict[int, Window] = {}
        for i, run in enumerate(runs):
            try:
                if i not in errors:
                    run.advance(row, shared)
            except Exception as error:  # no error in one point may stop the other points
                errors[i] = _Point({"error": str(error) or type(error).__name__})
    return [errors[i] if i in errors else _point(run) for i, run in enumerate(runs)]
