"""Explain why max_names, min_position or ucits cannot be met, and suggest values that can."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from itertools import combinations
from typing import Any

from greenfolio._base.messages import InfeasibleError
from greenfolio._model.cures import nearest_working
from greenfolio._model.decision import Decision
from greenfolio._solver.search import has_choice

_KEYWORDS = ("max_names", "min_position", "ucits")
#: How many thorough searches one diagnosis may run. They are rationed because one that fails costs
#: about as much as two that succeed.
_THOROUGH = 3


def explain_choice(decision: Decision, proved: bool) -> InfeasibleError:
    """Build the error for a decision whose convex rules can be met, but not its other rules.

    `proved` says whether the search proved that no portfolio exists.
    """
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
    """Tests changed keywords with a quick search, then with a thorough one while any are left."""

    def __init__(self, decision: Decision) -> None:
        self.decision, self._budget = decision, _THOROUGH

    def works(self, changes: Mapping[str, Any], thorough: bool = True) -> bool:
        problem = self.decision.with_terms(**changes).problem
        if (found := has_choice(problem, thorough=False)) or not (thorough and self._budget):
            return found
        self._budget -= 1
        return has_choice(problem)


def _nearest(trials: _Trials, key: str, changes: Mapping[str, Any]) -> Any:
    """Return the value of `key` nearest to the user's for which a portfolio is found.

    Quick searches find a value that works, and thorough searches then look for a nearer one.
    """

    def works(value: float, thorough: bool = True) -> bool:
        return trials.works({**changes, key: value}, thorough)

    given = getattr(trials.decision.mandate, key)
    if key == "ucits":
        return False
    if key == "min_position":
        found = nearest_working(partial(works, thorough=False), given, -1, 0.0, digits=1) or 0.0
        return nearest_working(lambda x: x == found or works(x), given, -1, found, digits=1)
    low, step, most = given, 1, len(trials.decision.rulebook.assets)
    while (high := min(low + step, most)) < most and not works(high, thorough=False):
        low, step = high, 2 * step
    return _fewest(works, given, _fewest(partial(works, thorough=False), low, high))


def _fewest(works: Callable[[int], bool], low: int, high: int) -> int:
    while high - low > max(1, low // 20):  # each trial is a search, so 5% is near enough
        middle = (low + high) // 2
        low, high = (low, middle) if works(middle) else (middle, high)
    return high
