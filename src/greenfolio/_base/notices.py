"""Warnings as values, so that a backtest can merge them and a report can place them."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from types import FrameType
from typing import Any

from greenfolio._base.errors import DataWarning, listing

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class Figure(Enum):
    """What a warning bears on."""

    OTHER = auto()
    RATING = auto()
    CARBON = auto()
    RISK = auto()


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


def give(notices: Iterable[Notice]) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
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


def notice_of(caught: warnings.WarningMessage) -> Notice:
    """The notice behind a warning, or a plain one if another library gave the warning."""
    plain = Notice(Figure.OTHER, str(caught.message), category=caught.category)
    return getattr(caught.message, "_notice", plain)
