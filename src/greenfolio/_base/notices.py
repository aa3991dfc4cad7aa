"""Warnings as values, so that a backtest can merge them and a report can place them."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass, replace
from enum import Enum, auto
from types import FrameType
from typing import Any, Self

from greenfolio._base.companies import Companies, asset_of
from greenfolio._base.errors import DataWarning, listing

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_MOST_NAMED = 10


class Figure(Enum):
    """What a warning bears on."""

    OTHER = auto()
    RATING = auto()
    CARBON = auto()
    RISK = auto()


@dataclass(frozen=True)
class Notice:
    """One warning. `{assets}` in the `cause` stands for the list of `assets`.

    Notices of one `kind`, by default those with one cause, are about the same problem, and are
    merged. `size` says how serious a notice is, where that can be measured.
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

    def told(self, companies: Companies) -> str:
        """The whole warning, with the largest companies by name and the weight that it touches."""
        named = tuple(map(companies.named, companies.ranked(self.assets)))
        cause = replace(self, assets=named).brief(_MOST_NAMED)
        return " ".join(filter(None, [cause, self.cure, companies.touched(self.assets)]))

    def __str__(self) -> str:
        return self.told(Companies())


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
        self.companies: Callable[[], Companies] | None = None
        self._silent = silent

    def __enter__(self) -> Self:
        self._token = _GATHERING.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _GATHERING.reset(self._token)
        self.notices = merged(self.notices)
        if not self._silent:
            give(self.notices, self.companies)


_GATHERING: ContextVar[Gathering | None] = ContextVar("gathering", default=None)


def give(notices: Iterable[Notice], companies: Callable[[], Companies] | None = None) -> None:
    """Issue the warnings now, or if a `Gathering` is active, when it ends.

    `companies` gives the names and weights that all the warnings of the call then use.
    """
    if (gathering := _GATHERING.get()) is not None:
        gathering.notices.extend(notices)
        gathering.companies = companies or gathering.companies
        return
    notices = list(notices)
    names_assets = any(each.assets for each in notices)
    _raise_warnings(notices, companies() if companies and names_assets else Companies())


def _raise_warnings(notices: Iterable[Notice], companies: Companies) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
    for notice in notices:
        frame: FrameType | None = sys._getframe()
        level = 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        warning = notice.category(notice.told(companies))
        tickers = tuple(dict.fromkeys(map(asset_of, notice.assets)))
        vars(warning).update(_notice=notice, assets=tickers)
        warnings.warn(warning, stacklevel=level)


def warn(
    cause: str, cure: str = "", figure: Figure = Figure.OTHER, category: type[Warning] = DataWarning
) -> None:
    give([Notice(figure, cause, cure, category=category)])
