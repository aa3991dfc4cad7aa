"""A command's result as a readable table, CSV or JSON."""

from __future__ import annotations

import json
import re
from argparse import Namespace
from typing import Any, NamedTuple

import pandas as pd

from greenfolio._base.disk import replacing
from greenfolio._base.frames import ROWS_SHOWN
from greenfolio._cli.paths import output_format
from greenfolio._mandate.mandate import Mandate
from greenfolio._report.sections import plain
from greenfolio._results.result import write_tables

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Output(NamedTuple):
    """The output of a command. CSV holds the first of the `parts`; JSON and a workbook hold all.

    `mandate` is the mandate for --save-mandate, if it holds more than the flags give. `source` is
    the library's result that the parts come from.
    """

    text: str
    parts: dict[str, Any]
    status: int = 0
    mandate: Mandate | None = None
    source: Any = None


def rows_shown(args: Namespace) -> int | None:
    """Return how many rows of a long table to show, or None for all (with -o or --all-rows)."""
    return None if args.output or args.all_rows else ROWS_SHOWN


def for_terminal(text: str) -> str:
    """Replace the hints about Python attributes in a result's display with the matching flags."""
    text = re.sub(r"\.(table|orders) has all", "--all-rows or -o FILE gives all", text)
    text = text.replace(".weights has the holdings", "-o FILE.xlsx has the holdings")
    return text.replace(
        "until you ask for .out_of_sample. Workbooks and JSON have",
        "here. -o FILE.xlsx and --format json give",
    )


def emit(result: Output, args: Namespace) -> None:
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
        # Let print write the final newline separately. With unbuffered output, a write that a full
        # disk cuts short raises no error, but the next write does.
        print(text.removesuffix("\n"))
        return
    with replacing(args.output) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


def _csv(result: Output) -> str:
    table: pd.DataFrame = next(iter(result.parts.values())).reset_index(allow_duplicates=True)
    return table.map(_as_text).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    greenfolio's readers remove the apostrophe again.
    """
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def _json(result: Output) -> str:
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
