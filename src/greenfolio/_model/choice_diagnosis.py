"""Why no choice of names was found, and the nearest keywords for which one is."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from itertools import combinations
from typing import Any

from greenfolio._base.errors import InfeasibleError
from greenfolio._model.cures import nearest_working
from greenfolio._model.decision import Decision
from greenfolio._solve.choice.search import has_choice

_KEYWORDS = ("max_names", "min_position", "ucits")
#: A thorough search that fails costs about two that succeed, so the advice gets only a few.
_THOROUGH = 3


def explain_choice(decision: Decision, proved: bool) -> InfeasibleError:
    """For a decision whose convex rules can be met."""
    mandate = decision.mandate
    given = [key for key in _KEYWORDS if getattr(mandate, key)]
    subsets = (each for size in range(1, len(given) + 1) for each in combinations(given, size))
    trials = _Trials(decision)
    culprits = next((each for each in subsets if trials.works(dict.fromkeys(each))), tuple(given))
    changes: dict[str, Any] = dict.fromkeys(culprits)
    for key in culprits:
        changes[key] = _nearest(trials, key, changes)
    stated, advice = (
        ", ".join(f"{key}={terms[key]}" for key in culprits) for terms in (vars(mandate), changes)
    )
    text = f"No portfolio exists that meets {stated} and the other rules."
    if not proved:
        text = (
            f"No portfolio was found that meets {stated} and the other rules. One may exist, "
            "since the search is bounded."
        )
    return InfeasibleError(f"{text} Try {advice}.", culprits, changes)


class _Trials:
    """Tries changed keywords: quickly, and then thoroughly for as long as the budget lasts."""

    def __init__(self, decision: Decision) -> None:
        self.decision, self._budget = decision, _THOROUGH

    def works(self, changes: Mapping[str, Any], thorough: bool = True) -> bool:
        problem = self.decision.with_terms(**changes).problem
        if (found := has_choice(problem, thorough=False)) or not (thorough and self._budget):
            return found
        self._budget -= 1
        return has_choice(problem)


def _nearest(trials: _Trials, key: str, changes: Mapping[str, Any]) -> Any:
    """Quick trials find a value that works, and the thorough ones then look for a nearer one."""

    def works(value: float, thorough: bool = True) -> bool:
        return trials.works({**changes, key: value}, thorough)

    given = getattr(trials.decision.mandate, key)
    if key == "ucits":
        return False
    if key == "min_position":
        found = nearest_working(partial(works, thorough=False), given, -1, 0.0, digits=1) or 0.0
        return nearest_working(lambda x: x == found or works(x), given, -1, found, digits=1)
    low, step, most = given, 1, len(trials.decision.universe.assets)
    while (high := min(low + step, most)) < most and not works(high, thorough=False):
        low, step = high, 2 * step
    return _fewest(works, given, _fewest(partial(works, thorough=False), low, high))


def _fewest(works: Callable[[int], bool], low: int, high: int) -> int:
    while high - low > max(1, low // 20):  # each trial is a search, so 5% is near enough
        middle = (low + high) // 2
        low, high = (low, middle) if works(middle) else (middle, high)
    return high
