"""The sections that a report is made of, and how they are written as a page or a workbook."""

from __future__ import annotations

import base64
import datetime as dt
import gc
import hashlib
import io
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

# How each figure is named and shown, on a page and in a sheet alike.


_PERCENTS = frozenset(
    "weight expected_return volatility growth_rate annual_return gross net "
    "brown_short_weight coverage max_drawdown turnover costs cost financing below_demand "
    "tracking_error share index_weight active_weight risk_share tracking_share active_share "
    "return_error promised_tracking_error active_return growth_rate_out_of_sample "
    "expected_return_out_of_sample volatility_out_of_sample tracking_error_out_of_sample "
    "cvar cvar_out_of_sample running_turnover tracking_error_before green_share "
    "long_coverage gross_coverage estimated_share "
    "active cost_out_of_sample brown_weight carbon_coverage waci_coverage percent".split()
)
_COUNTS = frozenset(("held", "brown_shorts", "assets", "eligible", "brown", "percentile", "count"))
_PRECISE = frozenset(("limit", "value", "shadow_price", "contribution", "price", "local_price"))
_PRECISE |= {"used", "distance"}
_RATINGS = frozenset(
    "rating long_rating fund_rating mean_rating worst_rating index_rating rating_before "
    "benchmark demand number".split()
)
#: In the table of a change in carbon, the column `coverage` is an amount of intensity, so it is not
#: formatted as a percentage.
CARBON_CHANGE = {"coverage": "intensity"}
_TITLES = {
    "long_rating": "Rating of long holdings",
    "growth_rate": "Growth",
    "green_share": "Green or qualifying share",
    "carbon_footprint": "Footprint, scaled up for missing data",
    "annual_return": "Return a year",
    "sharpe": "Sharpe ratio",
    "sharpe_out_of_sample": "Sharpe ratio out of sample",
    "cvar": "CVaR (95%, a period)",
    "cvar_out_of_sample": "CVaR out of sample",
    "adjusted": "Against benchmark (-1 to 1)",
    "from_leverage": "From leverage and cash",
    "below_demand": "Time below demand",
    "gross": "Gross exposure",
    "net": "Net exposure",
    "held": "Assets held",
    "equal_weight": "Equal weight",
    "growth_rate_out_of_sample": "Growth out of sample",
    "in sample": "In sample",
    "out of sample": "Out of sample",
    "intensity": "Carbon intensity",
    "waci": "Intensity per revenue (WACI)",
    "waci_coverage": "Coverage of WACI",
    "estimated_share": "Share with estimated emissions",
    "distance": "Distance from the index",
    "fund_rating": "Rating of rated long holdings",
    "max_drawdown": "Worst drawdown",
    "return_error": "Standard error of the return",
}


def title(name: Any) -> str:
    """Return the heading for a name: snake_case becomes words, and other text is unchanged."""
    text = str(name)
    if whose := re.fullmatch(r"(rating|long_rating|score|class)\[(.*)\]", text, re.S):
        return f"{title(whose[1])}, {whose[2]}"
    if text in _TITLES or (text.islower() and text.replace("_", "").isalpha()):
        return _TITLES.get(text, text.replace("_", " ").capitalize())
    return text


def plain(cell: Any) -> Any:
    """A cell as None, a bool, a finite float, a date or text."""
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return None
    if isinstance(cell, (bool, np.bool_)):
        return bool(cell)
    if isinstance(cell, (int, np.integer)):
        return int(cell)
    if isinstance(cell, (float, np.floating)):
        return None if np.isnan(cell) else float(cell) if np.isfinite(cell) else str(cell)
    return cell.date() if isinstance(cell, dt.datetime) else str(cell)


def _decimals(name: Any, cell: Any) -> int:
    if name == "adjusted" or (name in _RATINGS and abs(cell) < 1):
        return 3
    return 0 if name in _COUNTS else 4 if name in _PRECISE else 2


def shown(cell: Any, name: Any) -> str:
    """Format a cell that `plain` returned as text, in the format of the figure `name`."""
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, (int, float)):
        text = f"{cell:,.2%}" if name in _PERCENTS else f"{cell:,.{_decimals(name, cell)}f}"
        return text.lstrip("-") if not text.strip("-0.%") else text
    return "" if cell is None else str(cell)


def number_format(cell: Any, name: Any) -> str:
    """The spreadsheet's format that matches `shown`."""
    if isinstance(cell, dt.date):
        return "yyyy-mm-dd"
    if name in _PERCENTS:
        return "#,##0.00%"
    if name == "count" and cell % 1:  # fractions of shares
        return "#,##0.########"
    decimals = _decimals(name, cell)
    if name not in _COUNTS and 1e-9 < abs(cell) < 10.0 ** (1 - decimals):
        return "0.0000" if abs(cell) >= 1e-3 else "0.00E+00"  # else one digit at most would show
    return f"#,##0.{'0' * decimals}".rstrip(".")


def signed(figure: float, decimals: int) -> str:
    """Format a change for use in a sentence, with a plus sign or a Unicode minus sign."""
    return f"{figure:+z,.{decimals}f}".replace("-", "\u2212")


# What a report is made of, whatever its format.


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


# The report as one HTML file that loads nothing from anywhere.


#: Table cells with these words get their own style.
_MARKS = ("green", "brown", "unrated", "met", "breached", "not checked")


def write_page(path: Path, title: str, sections: list[Section]) -> None:
    import jinja2

    folder = files("greenfolio") / "_report"
    template, style, script = (
        (folder / f"page.{suffix}").read_text(encoding="utf-8") for suffix in ("html", "css", "js")
    )
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    page = environment.from_string(template).render(
        title=title,
        sections=sections,
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        shown=shown,
        marks=_MARKS,
        image=_image,
    )
    path.write_text(page, encoding="utf-8", errors="replace", newline="\n")


def _image(picture: Picture) -> str:
    """Draw the picture, and return it as an SVG data URL.

    pyplot is not used, so no window opens and its global state is unchanged.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=(picture.width, picture.height), layout="constrained")
    svg = io.BytesIO()
    picture.draw(figure.add_subplot())
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


# The report as a workbook: real numbers with formats, and text that stays text.


_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_PROSE_WIDTH = 110


def write_workbook(path: Path, title: str, sections: list[Section]) -> None:
    """Write a workbook: the fact sheet and the findings, then a sheet per table, then the notes."""
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.worksheets[0])
    for section in sections:
        if section.panels:
            _write_fact_sheet(book.create_sheet(section.title), title, section)
        elif section.bullets:
            _write_prose(book.create_sheet(section.title), title, [section])
        for listing in (*section.listings, *section.sheets):
            sheet = book.create_sheet(listing.name)
            _write_listing(sheet, listing, 1)
            sheet.freeze_panes, sheet.auto_filter.ref = "B2", sheet.dimensions
    notes = [each for each in sections if each.listings and each.paragraphs and not each.bullets]
    if notes:
        _write_prose(book.create_sheet("Notes"), "Notes", notes)
    _save(book, path)


def _save(book: Any, path: Path) -> None:
    """Save the workbook, and raise any failure to write as an OSError.

    openpyxl first writes each sheet to the temporary folder, so a full disk can fail there too.
    """
    try:
        book.save(path)
    except Exception as error:
        if not isinstance(error, OSError) and not str(error).startswith("IO_"):  # lxml's I/O errors
            raise
        _close_quietly(error)
        raise OSError(getattr(error, "strerror", None) or str(error)) from None


def _close_quietly(error: Exception) -> None:
    """Garbage-collect openpyxl's interrupted writers, and suppress the errors that they raise.

    They fail again when they are collected, and Python would print those errors.
    """
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        for each in filter(None, (error, error.__context__)):
            traceback.clear_frames(each.__traceback__)
        gc.collect()
    finally:
        sys.unraisablehook = hook


def _write_fact_sheet(sheet: Any, title: str, section: Section) -> None:
    from openpyxl.styles import Font

    _put(sheet, 1, 1, title).font = Font(bold=True, size=15)
    _append(sheet, " ".join(section.paragraphs), Font(italic=True))
    for label, text in section.facts.items():
        _append(sheet, label, Font(bold=True))
        _put(sheet, sheet.max_row, 2, text)
    for text in _marked(section.warnings):
        _append(sheet, text, Font(color="8A5300"))
    for listing in (each for row in section.panels for each in row if isinstance(each, Listing)):
        _append(sheet, listing.name, Font(bold=True, size=12), blank_rows=1)
        _write_listing(sheet, listing, sheet.max_row + 1)
        _append(sheet, listing.note, Font(italic=True))
    for text in section.footnotes:
        _append(sheet, text, Font(italic=True), blank_rows=1)


def _append(sheet: Any, text: str, font: Any, blank_rows: int = 0) -> None:
    if text:
        _put(sheet, sheet.max_row + blank_rows + 1, 1, text).font = font


def _marked(warnings: list[str]) -> list[str]:
    return [f"Warning: {text}" for text in warnings]


def _put(sheet: Any, row: int, column: int, value: Any) -> Any:
    if not isinstance(value, str):
        return sheet.cell(row, column, value)
    cell = sheet.cell(row, column, _CONTROL.sub("\ufffd", value) or None)
    if value:
        # openpyxl would take =1+1 for a formula, and so would Excel once the cell is edited.
        cell.data_type = "s"
        cell.quotePrefix = value[0] in "=+-@"
    return cell


def _write_prose(sheet: Any, title: str, sections: list[Section]) -> None:
    from openpyxl.styles import Alignment, Font

    lines: list[tuple[str, Any]] = [(title, Font(bold=True, size=15))]
    for section in sections:
        told = (picture.text for picture in section.pictures if picture.text)
        texts = [*section.paragraphs, *_marked(section.warnings), *told, *section.bullets]
        texts += [f"{each.name}: {each.note}" for each in section.listings if each.note]
        texts += section.code.splitlines()
        lines += [("", None), (section.title, Font(bold=True)), *((text, None) for text in texts)]
    for row, (text, font) in enumerate(lines, 1):
        cell = _put(sheet, row, 1, text)
        cell.alignment = Alignment(wrap_text=True, vertical="top")
        if font is not None:
            cell.font = font
    sheet.column_dimensions["A"].width = _PROSE_WIDTH


def _write_listing(sheet: Any, listing: Listing, top: int) -> None:
    from openpyxl.styles import Font, PatternFill
    from openpyxl.utils import get_column_letter

    widths = [len(name) + 4 for name in listing.header]
    for column, name in enumerate(listing.header, 1):
        cell = _put(sheet, top, column, name)
        cell.font = Font(bold=True, color="FFFFFF")
        cell.fill = PatternFill("solid", fgColor="00695C")
    for row, cells in enumerate(listing.rows(), top + 1):
        for column, (value, name) in enumerate(cells):
            cell = _put(sheet, row, column + 1, value)
            if value is not None and not isinstance(value, (str, bool)):
                cell.number_format = number_format(value, name)
            widths[column] = max(widths[column], len(shown(value, name)) + 2)
    for column, width in enumerate(widths, 1):
        size = sheet.column_dimensions[get_column_letter(column)]
        size.width = min(max(width, size.width if top > 1 else 0), _PROSE_WIDTH)
