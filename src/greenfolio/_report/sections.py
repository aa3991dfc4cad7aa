"""What a report is made of, whatever its format."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from greenfolio._report.formats import plain, title

_USUALLY_0 = (
    "brown_shorts brown_short_weight from_brown_shorts from_green_shorts from_leverage financing"
).split()
#: These columns keep their format in a table whose rows have `units`.
_OWN_UNIT = ("shadow_price", "coverage")
_FORECASTS = ("expected_return", "growth_rate", "sharpe", "return_error")


@dataclass
class Listing:
    """A table in a report. The index of `frame` is shown as the first column.

    A cell's number format follows the name of its column or, with `of_figures`, of its row. If the
    row labels are not names of figures, `units` can name the figure whose format each row takes.
    """

    name: str
    frame: pd.DataFrame
    of_figures: bool = False
    units: list[str] | None = None
    note: str = ""
    #: The most rows that are printed. With 0, the table is for the screen and the workbook alone.
    printed: int = 40
    #: Maps the name of a figure to another figure whose number format it takes. The figure keeps
    #: its own name as its title.
    shown_as: Mapping[str, str] = field(default_factory=dict)
    #: The figure whose format every column takes, where the columns are tickers or strategies.
    all_as: str = ""

    @property
    def header(self) -> list[str]:
        first = "figure" if self.of_figures else self.frame.index.name or ""
        if self.all_as in ("weight", "covariance"):  # tickers keep their spelling
            return [title(first), *map(str, self.frame.columns)]
        return [
            str(name).capitalize() if name in self.shown_as else title(name)
            for name in (first, *self.frame.columns)
        ]

    def rows(self) -> Iterator[list[tuple[Any, Any]]]:
        """Each cell as a plain value, with the name of the figure that it gives."""
        for row, (label, *cells) in enumerate(self.frame.itertuples(name=None)):
            names = [label] * len(cells) if self.of_figures else list(self.frame.columns)
            if self.units is not None:
                names = [name if name in _OWN_UNIT else self.units[row] for name in names]
            names = [self.all_as or self.shown_as.get(name, name) for name in names]
            first = title(label) if self.of_figures else plain(label)
            # A demand is a number, but a ticker such as 7203 is text.
            kind = "demand" if self.frame.index.name == "demand" else None
            first = str(first) if isinstance(first, (int, float)) and not kind else first
            yield [(first, kind), *zip(map(plain, cells), names, strict=True)]


@dataclass
class Picture:
    description: str
    draw: Callable[[Any], Any]
    height: float = 4.0
    width: float = 8.0
    is_printed: bool = True
    #: What the picture shows, in sentences. A workbook has this text, but not the picture.
    text: str = ""


@dataclass
class Stop:
    """The tables that the frontier's slider shows at one demand."""

    label: str
    listings: list[Listing]
    is_own: bool = False


@dataclass
class Section:
    """A section of a report, with its text, pictures and tables.

    The fact sheet uses `facts`, `panels` (rows of small tables and charts) and `footnotes`.
    `sheets` are tables that appear only in the workbook.
    """

    title: str
    paragraphs: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)
    bullets: list[str] = field(default_factory=list)
    code: str = ""
    warnings: list[str] = field(default_factory=list)
    panels: list[list[Listing | Picture]] = field(default_factory=list)
    stops: list[Stop] = field(default_factory=list)
    sheets: list[Listing] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    footnotes: list[str] = field(default_factory=list)
    is_printed: bool = True


def without_forecasts(figures: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows that depend on expected returns, which are too unreliable to show."""
    return figures[~figures.index.str.removesuffix("_out_of_sample").isin(_FORECASTS)]


def without_trivial_rows(figures: pd.DataFrame) -> pd.DataFrame:
    """Drop empty rows, and those that only show that a fund has no shorts and no cash."""
    figures = figures.dropna(how="all")
    usual: dict[str, Any] = dict.fromkeys(_USUALLY_0, 0.0) | {"gross": 1.0, "net": 1.0}
    for rating in {"rating", "mean_rating"} & set(figures.index):
        usual |= dict.fromkeys(("long_rating", "fund_rating"), figures.loc[rating])
    idle = [
        name
        for name, value in usual.items()
        if name in figures.index and not ((figures.loc[name] - value).abs() > 1e-9).any()
    ]
    return figures.drop(idle)
