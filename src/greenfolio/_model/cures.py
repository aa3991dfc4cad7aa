"""Find the nearest value of one setting at which a portfolio exists.

The value is found by one linear program, or by bisection over round numbers. Each trial rebuilds
the decision from the keywords as they will be printed, so the advice is known to work.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from greenfolio._base.messages import GreenfolioError
from greenfolio._model.conflicts import is_feasible_without, lifted_bans, setting_of
from greenfolio._model.decision import Decision
from greenfolio._rules.rule import Changes, Key, Setting
from greenfolio._solver.easing import tightest
from greenfolio._solver.problem import Ball, NoPortfolioError, Row

_DIGITS = 4


def nearest_cure(decision: Decision, key: Key, dropped: set[Key]) -> Changes:
    setting = setting_of(decision, key)
    if setting.search is None:
        return setting.dropped()

    def works(value: float) -> bool:
        return is_feasible_without(decision.with_terms(**setting.changed_to(value)), dropped)

    value = _exact(decision, key, setting, dropped)
    if value is None or not works(value):
        value = nearest_working(works, *setting.search)
    return setting.dropped() if value is None else setting.changed_to(value)


def _exact(decision: Decision, key: Key, setting: Setting, dropped: set[Key]) -> float | None:
    """Find the nearest feasible value with one linear program, or return None if that fails.

    This applies only to a setting that is the limit of a single linear constraint.
    """
    kept = [constraint for each, constraint in decision.pairs if each.key not in dropped]
    row, *more = (constraint for each, constraint in decision.pairs if each.key == key)
    plain = not any(isinstance(each, Ball) for each in kept) and not lifted_bans(decision, dropped)
    if more or not plain or type(row) is not Row:
        return None
    try:
        value = setting.eased_by(tightest(decision.problem.under(kept), row, 0.0, 0.0))
    except (NoPortfolioError, GreenfolioError):
        return None
    if value is None or setting.search is None:
        return None
    sense = setting.search[1]
    if (_rounded(value) - value) * sense >= -1e-12:
        return _rounded(value)
    last_digit = max(10.0 ** (math.floor(math.log10(abs(value))) + 1 - _DIGITS), 1e-7)
    return _rounded(_rounded(value) + sense * last_digit)


def nearest_working(
    works: Callable[[float], bool], bad: float, sense: int, end: float, digits: int = _DIGITS
) -> float | None:
    """Return the round number nearest to `bad`, towards `end`, that works; None if none does."""
    step = max(abs(bad), 0.1) / 4
    while not works(
        good := end if step >= abs(end - bad) else _rounded(bad + sense * step, digits)
    ):
        if good == end:
            return None
        bad, step = good, 4 * step
    while min(bad, good) < (middle := _rounded((bad + good) / 2, digits)) < max(bad, good):
        bad, good = (bad, middle) if works(middle) else (middle, good)
    return good


def _rounded(value: float, digits: int = _DIGITS) -> float:
    return round(float(f"{value:.{digits}g}"), 7) + 0.0
