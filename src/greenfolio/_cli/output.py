"""A command's result as a readable table, CSV or JSON."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from greenfolio._base.disk import replacing
from greenfolio._cli.paths import output_format
from greenfolio._mandate.mandate import Mandate
from greenfolio._report.formats import CARBON_CHANGE, plain
from greenfolio._report.sections import Listing, Section
from greenfolio._report.workbook import write_workbook

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Result(NamedTuple):
    """CSV holds the first of the `parts`; JSON and a workbook hold them all.

    `mandate` is the one to save, if that is more than the flags say. `shown_as` maps the name of
    a figure to that of another, whose number format it takes in place of its own.
    """

    text: str
    parts: dict[str, Any]
    status: int = 0
    mandate: Mandate | None = None
    shown_as: Mapping[str, str] = {}


def emit(result: Result, args: Namespace) -> None:
    form = output_format(args)
    if form == "xlsx":
        listings = [
            Listing(
                name,
                pd.DataFrame(part),
                part.ndim == 1,
                shown_as=CARBON_CHANGE if name.endswith("carbon_change") else result.shown_as,
            )
            for name, part in result.parts.items()
        ]
        with replacing(args.output) as draft:
            write_workbook(draft, "", [Section("", listings=listings)])
        return
    text = (
        _csv(result) if form == "csv" else _json(result) if form == "json" else result.text + "\n"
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
