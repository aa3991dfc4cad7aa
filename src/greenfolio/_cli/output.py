"""A command's result as a readable table, CSV or JSON."""

from __future__ import annotations

import json
import re
from argparse import Namespace
from typing import Any, NamedTuple

import pandas as pd

from greenfolio._base.disk import replacing
from greenfolio._base.views import ROWS_SHOWN
from greenfolio._cli.paths import output_format
from greenfolio._mandate.mandate import Mandate
from greenfolio._report.formats import plain
from greenfolio._report.tables import write_tables

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Result(NamedTuple):
    """What a command hands back. CSV holds the first of the `parts`; JSON and a workbook hold all.

    `mandate` is the one to save, if that is more than the flags say. `source` is the library's
    result that the parts are of.
    """

    text: str
    parts: dict[str, Any]
    status: int = 0
    mandate: Mandate | None = None
    source: Any = None


def rows_shown(args: Namespace) -> int | None:
    """A terminal gets the largest rows of a long table, and a file gets all."""
    return None if args.output or args.all_rows else ROWS_SHOWN


def for_terminal(text: str) -> str:
    """The display of a result, with the command line's way to the rest in place of Python's."""
    text = re.sub(r"\.(table|orders) has all", "--all-rows or -o FILE gives all", text)
    text = text.replace(".weights has the holdings", "-o FILE.xlsx has the holdings")
    return text.replace(
        "until you ask for .out_of_sample. Workbooks and JSON have",
        "here. -o FILE.xlsx and --format json give",
    )


def emit(result: Result, args: Namespace) -> None:
    form = output_format(args)
    if form == "xlsx":
        write_tables(args.output, result.parts, result.source)
        return
    text = (
        _csv(result)
        if form == "csv"
        else _json(result)
        if form == "json"
        else for_terminal(result.text) + "\n"
    )
    if args.output is None:
        # Unbuffered output hides a write that a full disk cut short, but the next write fails.
        print(text.removesuffix("\n"))
        return
    with replacing(args.output) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


def _csv(result: Result) -> str:
    table: pd.DataFrame = next(iter(result.parts.values())).reset_index(allow_duplicates=True)
    return table.map(_as_text).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running the cell; our readers take it off."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def _json(result: Result) -> str:
    def record(pairs: Any) -> dict[str, Any]:
        return {str(name): plain(cell) for name, cell in pairs}

    def converted(part: Any) -> Any:
        if part.ndim == 1:
            return record(part.items())
        names = [part.index.name, *part.columns]
        return [record(zip(names, row, strict=True)) for row in part.itertuples(name=None)]

    return (
        json.dumps(
            {name: converted(part) for name, part in result.parts.items()}, indent=2, default=str
        )
        + "\n"
    )
