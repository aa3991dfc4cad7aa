"""Time the contestants on one problem, in turns, each in a process of its own.

A process can be stopped at the time limit, and its peak memory is its contestant's alone.
"""

import multiprocessing
import statistics
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from contestants import CONTESTANTS, weights_of
from problems import make_problem

ROUNDS = 11
#: The most that the weights may differ from ours, in sum, as a share of the gross book.
AGREEMENT = 0.01


@dataclass
class Outcome:
    seconds: list = field(default_factory=list)
    megabytes: float = np.nan
    weights: np.ndarray | None = None
    failure: str = ""

    @property
    def time(self):
        return statistics.median(self.seconds)


def _memory(key):
    """Linux only; elsewhere memory is not reported."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith(key)), np.nan)


def _serve(pipe, name, problem_name, size, monthly):
    warnings.simplefilter("ignore")
    solve = CONTESTANTS[name][0]
    try:
        solve(make_problem(problem_name, 20))  # imports are no part of a call
        problem = make_problem(problem_name, size, monthly)
        before = _memory("VmRSS")
        if not np.isnan(before):
            Path("/proc/self/clear_refs").write_text("5")
        pipe.send(None)
        while pipe.recv():
            times, deadline = [], time.perf_counter() + 0.3
            while time.perf_counter() < deadline:
                start = time.perf_counter()
                weights = solve(problem)
                times.append(time.perf_counter() - start)
            pipe.send((statistics.median(times), _memory("VmHWM") - before, weights_of(weights)))
    except Exception as error:
        pipe.send(f"failed ({type(error).__name__})")


def race(names, problem_name, size, monthly, limit):
    context, workers, outcomes = multiprocessing.get_context("spawn"), {}, {}
    for name in names:
        pipe, other_end = context.Pipe()
        task = (other_end, name, problem_name, size, monthly)
        process = context.Process(target=_serve, args=task, daemon=True)
        process.start()
        workers[name], outcomes[name] = (process, pipe), Outcome(failure=pipe.recv() or "")
    for _ in range(ROUNDS):
        for name, (process, pipe) in workers.items():
            outcome = outcomes[name]
            if not outcome.failure and sum(outcome.seconds) < 10:
                _take_turn(process, pipe, outcome, limit)
    for process, _ in workers.values():
        process.kill()
    _check_agreement(outcomes)
    return outcomes


def _take_turn(process, pipe, outcome, limit):
    time.sleep(0.15)  # the last contestant's BLAS threads spin for a while
    pipe.send(True)
    if not pipe.poll(limit):
        process.kill()
        outcome.failure = f"over {limit:g} s"
    elif isinstance(answer := pipe.recv(), str):
        outcome.failure = answer
    else:
        outcome.seconds.append(answer[0])
        outcome.megabytes, outcome.weights = answer[1:]


def distance(ours, theirs):
    return np.abs(ours - theirs).sum() / np.abs(ours).sum()


def _check_agreement(outcomes):
    ours = outcomes["greenfolio"]
    if ours.failure:
        raise SystemExit(f"greenfolio {ours.failure}")
    for outcome in outcomes.values():
        if (
            not outcome.failure
            and not (off := distance(ours.weights, outcome.weights)) <= AGREEMENT
        ):
            outcome.failure = f"differs by {off:.1%}"
