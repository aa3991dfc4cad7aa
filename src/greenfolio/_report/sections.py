"""What a report is made of, whatever its format."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from greenfolio._report.formats import plain, title


@dataclass
class Listing:
    """A table whose index is its first column. In one `of_figures`, each row is a figure."""

    name: str
    frame: pd.DataFrame
    of_figures: bool = False

    @property
    def header(self) -> list[str]:
        first = "figure" if self.of_figures else self.frame.index.name or ""
        return [title(name) for name in (first, *self.frame.columns)]

    def rows(self) -> Iterator[list[tuple[Any, Any]]]:
        """Each cell as a plain value, with the name of the figure that it gives."""
        for label, *cells in self.frame.itertuples(name=None):
            names = [label] * len(cells) if self.of_figures else self.frame.columns
            first = title(label) if self.of_figures else plain(label)
            first = str(first) if isinstance(first, (int, float)) else first
            yield [(first, None), *zip(map(plain, cells), names, strict=True)]


@dataclass
class Picture:
    description: str
    draw: Callable[[Any], Any]
    height: float = 4.0


@dataclass
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)
    bullets: list[str] = field(default_factory=list)
    code: str = ""
