"""The warnings about what a call's keywords take out of its mandate, or leave in it by mistake."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from greenfolio._base.messages import Figure, GreenfolioWarning, Notice, Suggested, listing
from greenfolio._base.text import group_key, ticker_key
from greenfolio._mandate.checks import OTHERS
from greenfolio._mandate.mandate import Mandate
from greenfolio._parsing.labels import word


def override_notices(old: Mandate, new: Mandate, terms: Mapping[str, Any]) -> Iterator[Notice]:
    """The warnings about the `terms` that turned the mandate `old` into `new`."""
    for key, given in terms.items():
        before, after, default = getattr(old, key), getattr(new, key), getattr(Mandate, key)
        if before == default or after in (default, {}) or isinstance(given, Suggested):
            continue
        if lifted := _lifted(key, before, after, given):
            cause = f"{key} replaces the mandate's, so its rules on {listing(lifted)} are lifted."
            cure = "To keep them, give them too. To drop them, change the mandate."
            yield Notice(Figure.OTHER, cause, cure, category=GreenfolioWarning)
    keeps_scale = old.scale is not None and "scale" not in terms
    if keeps_scale and old.column and new.column and word(old.column) != word(new.column):
        cause = (
            f"column={new.column!r} is read on scale={old.scale!r}, which the mandate states for "
            f"{old.column!r}."
        )
        cure = "Give scale= too, and any benchmark or demand in the new column's units."
        yield Notice(Figure.RATING, cause, cure, category=GreenfolioWarning)


def _lifted(key: str, before: Any, after: Any, given: Any) -> list[str]:
    """The parts of a keyword's value that are gone, by name."""
    match Mandate.__dataclass_fields__[key].metadata["kind"].name:
        case "tickers" | "terms":
            kept = set(map(ticker_key, after))
            return [each for each in before if ticker_key(each) not in kept]
        case "limit" | "costs":
            return _lifted_by_ticker(before, after, 1 if key.startswith("max_") else -1)
        case "groups" | "ranges":
            groups = _groups(after)
            return [name for group, name in _groups(before).items() if group not in groups]
        case "exclusions" | "raters" | "climate":
            return list(_missing_keys(before, given, has_tables=key == "raters"))
    return []


def _lifted_by_ticker(before: Any, after: Any, sense: int) -> list[str]:
    """The tickers that lose their own limit to a looser one. `sense` is 1 if higher is looser."""
    before, after = (each if isinstance(each, dict) else {OTHERS: each} for each in (before, after))
    named, general = set(map(ticker_key, after)), after.get(OTHERS, sense * float("inf"))
    return [
        f'all other assets ("{OTHERS}": {limit:g})' if ticker == OTHERS else ticker
        for ticker, limit in before.items()
        if ticker_key(ticker) not in named and sense * general > sense * limit
    ]


def _groups(limits: Mapping[str, Any]) -> dict[tuple[str, str], str]:
    """The name of each column, or column and group, that has a range, under a key to compare."""
    return {
        (word(column), group_key(group)): column if group == OTHERS else f"{column}={group}"
        for column, ranges in limits.items()
        for group in (ranges if isinstance(ranges, dict) else [OTHERS])
    }


def _missing_keys(
    before: Mapping[str, Any], given: Mapping[Any, Any], has_tables: bool = False
) -> Iterator[str]:
    """The keys that `given` leaves out. One that it sets to None is dropped on purpose."""
    given = {str(key): value for key, value in given.items()}
    for key, value in before.items():
        if key not in given:
            yield key
        elif (has_tables or key == "exclusions") and given[key]:
            yield from (f"{key}[{inner!r}]" for inner in _missing_keys(value, given[key]))
