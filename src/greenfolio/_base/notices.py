"""Warnings as values, so that a backtest can merge them and a report can place them."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable
from contextvars import ContextVar
from dataclasses import dataclass, replace
from enum import Enum, auto
from types import FrameType
from typing import Any, NamedTuple, Self

from greenfolio._base.errors import DataWarning, listing

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class Figure(Enum):
    """What a warning bears on."""

    OTHER = auto()
    RATING = auto()
    CARBON = auto()
    RISK = auto()


class Event(NamedTuple):
    """Something that one asset's price did on one date. It stands among a notice's assets."""

    asset: Any
    when: str
    remark: str = ""

    def __str__(self) -> str:
        return f"{self.asset} on {self.when}" + f" ({self.remark})" * bool(self.remark)


def asset_of(entry: Any) -> Any:
    """The ticker behind one of a notice's assets."""
    return entry.asset if isinstance(entry, Event) else entry


@dataclass(frozen=True)
class Notice:
    """One warning. `{assets}` in the `cause` stands for the list of `assets`.

    Notices of one `kind`, by default those with one cause, tell of the same thing. `size` says how
    serious one is, where that can be measured.
    """

    figure: Figure
    cause: str
    cure: str = ""
    assets: tuple[Any, ...] = ()
    category: type[Warning] = DataWarning
    kind: str = ""
    size: float = 0.0

    def brief(self, most: int = 2) -> str:
        """The cause alone, naming at most this many assets."""
        return self.cause.replace("{assets}", listing(self.assets, most))

    def __str__(self) -> str:
        return f"{self.brief(25)} {self.cure}".strip()


def merged(notices: Iterable[Notice]) -> list[Notice]:
    """One notice of each kind: the largest, naming the assets of all."""
    found: dict[str, Notice] = {}
    for notice in notices:
        known = found.setdefault(notice.kind or notice.cause, notice)
        if known != notice:
            assets = tuple(dict.fromkeys(known.assets + notice.assets))
            largest = notice if notice.size > known.size else known
            found[notice.kind or notice.cause] = replace(largest, assets=assets)
    return list(found.values())


class Gathering:
    """A context that holds back the warnings given within it, and gives each once at its end.

    `notices` has them for a result to keep. If it is `silent`, they are not given at all.
    """

    def __init__(self, silent: bool = False) -> None:
        self.notices: list[Notice] = []
        self._silent = silent

    def __enter__(self) -> Self:
        self._token = _GATHERING.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _GATHERING.reset(self._token)
        self.notices = merged(self.notices)
        if not self._silent:
            give(self.notices)


_GATHERING: ContextVar[Gathering | None] = ContextVar("gathering", default=None)


def give(notices: Iterable[Notice]) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
    if (gathering := _GATHERING.get()) is not None:
        gathering.notices.extend(notices)
        return
    for notice in notices:
        frame: FrameType | None = sys._getframe()
        level = 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        warning = notice.category(str(notice))
        vars(warning)["_notice"] = notice
        warnings.warn(warning, stacklevel=level)


def warn(
    cause: str, cure: str = "", figure: Figure = Figure.OTHER, category: type[Warning] = DataWarning
) -> None:
    give([Notice(figure, cause, cure, category=category)])
