"""The settings behind rules: how each is stated, and how it can be eased or dropped."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum, auto
from typing import Any

from greenfolio._mandate.mandate import Mandate

#: Identifies one setting. Several rules may come from it.
Key = tuple[Any, ...]
#: Keywords with new values.
Changes = dict[str, Any]


class Ease(IntEnum):
    """The order in which to relax conflicting rules: numeric limits, legal rules, principles."""

    DEMAND = auto()
    RATER = auto()
    NUMBER = auto()
    WORST_SCORE = auto()
    PATH = auto()
    CUT = auto()
    HIGH_IMPACT = auto()
    FUND_NAME = auto()
    EXCLUSION = auto()
    EXCLUDE = auto()
    UCITS = auto()
    FULLY_INVESTED = auto()
    LONG_ONLY = auto()
    BROWN_CASH = auto()
    UNRATED_SHORTS = auto()
    BROWN_SHORTS = auto()
    NEVER = auto()


@dataclass(frozen=True)
class Setting:
    """A number or a switch behind one or more rules.

    Attributes
    ----------
    keyword, path : where the `mandate` has it: a field, and the keys that lead into the field's
        value. Without a keyword, the user cannot change it.
    text : the setting as the user wrote it.
    search : its value, the direction that eases it, and the furthest it can go; None if it can
        only be dropped.
    slope : by how much a change of 1 eases its one constraint; 0 if that is not so simple.
    without : the keywords that drop it, if not the field's default.
    remark : the end of the sentence that says that it cannot be met.
    """

    mandate: Mandate
    keyword: str
    path: tuple[Any, ...]
    text: str
    search: tuple[float, int, float] | None = None
    slope: float = 0.0
    without: Changes | None = None
    remark: str = "."

    def eased_by(self, amount: float) -> float | None:
        """The value that eases its one constraint by `amount`; None if that takes a search."""
        if self.search is None or not self.slope:
            return None
        return self.search[0] + self.search[1] * amount / self.slope

    def changed_to(self, value: float | None) -> Changes:
        """The keywords that put `value` in its place."""
        return {self.keyword: replaced(getattr(self.mandate, self.keyword), self.path, value)}

    def dropped(self) -> Changes:
        """The keywords that remove it."""
        if self.without is not None or not self.keyword:
            return self.without or {}
        return {self.keyword: getattr(Mandate, self.keyword)}

    def with_entry_dropped(self) -> Setting:
        """The setting of one entry in a table of terms, which is dropped by itself."""
        rest = Mandate(**self.changed_to(None))
        return replace(self, without={self.keyword: getattr(rest, self.keyword)})

    def explain(self, others: str, cure: Changes) -> str:
        """The sentence that says that it cannot be met with the `others`."""
        return f"{self.text} cannot be met" + f" with {others}" * bool(others) + self._ending(cure)

    def _ending(self, cure: Changes) -> str:
        return self.remark


def spelt(keyword: str, value: Any) -> str:
    return f"{keyword}={value:.10g}" if isinstance(value, float) else f"{keyword}={value!r}"


def replaced(given: Any, path: tuple[Any, ...], value: float | None) -> Any:
    """Return a copy of a keyword's nested value, with `value` at the end of `path`."""
    if not path:
        return value
    if isinstance(given, tuple):
        return (given[0], value) if path[0] else (value, given[1])
    return {**given, path[0]: replaced(given.get(path[0]), path[1:], value)}
