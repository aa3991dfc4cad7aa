"""Why no choice of names was found, and the nearest keywords for which one is."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from typing import Any

from greenfolio._base.errors import InfeasibleError
from greenfolio._model.cures import nearest_working
from greenfolio._model.decision import Decision
from greenfolio._solve.choice.search import has_choice

_KEYWORDS = ("max_names", "min_position", "ucits")


def explain_choice(decision: Decision, proved: bool) -> InfeasibleError:
    """For a decision whose convex rules can be met."""
    mandate = decision.mandate
    given = [key for key in _KEYWORDS if getattr(mandate, key)]
    subsets = (each for size in range(1, len(given) + 1) for each in combinations(given, size))
    culprits = next(
        (each for each in subsets if _works(decision, dict.fromkeys(each))), tuple(given)
    )
    changes: dict[str, Any] = dict.fromkeys(culprits)
    for key in culprits:
        changes[key] = _nearest(decision, key, changes)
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


def _works(decision: Decision, changes: Mapping[str, Any]) -> bool:
    return has_choice(decision.with_terms(**changes).problem)


def _nearest(decision: Decision, key: str, changes: Mapping[str, Any]) -> Any:
    def works(value: float) -> bool:
        return _works(decision, {**changes, key: value})

    given = getattr(decision.mandate, key)
    if key == "ucits":
        return False
    if key == "min_position":
        return nearest_working(works, given, -1, 0.0, digits=1)
    low, step, most = given, 1, len(decision.universe.assets)
    while (high := min(low + step, most)) < most and not works(high):
        low, step = high, 2 * step
    while high - low > max(1, low // 20):  # each trial is a search, so 5% is near enough
        middle = (low + high) // 2
        low, high = (low, middle) if works(middle) else (middle, high)
    return high
