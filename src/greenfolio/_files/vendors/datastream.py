"""Datastream's series, with the dates down or across.

    Name,ALPHA - TOT RETURN IND,#ERROR          NAME,ISIN,2022,2023
    Code,AAA(RI),                               ALPHA,US0000000010,100.5,102.1

A series whose request failed is named #ERROR, and has a message in place of numbers.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from itertools import takewhile, zip_longest

from greenfolio._base.messages import listing, warn
from greenfolio._base.text import is_missing
from greenfolio._files.cells.assemble import table_below
from greenfolio._files.cells.grid import Grid, is_figure
from greenfolio._files.cells.table import Known, Table
from greenfolio._files.vendors.blocks import blocks_table
from greenfolio._parsing.labels import dates_across
from greenfolio._parsing.spellings import unit_of

_CODE = re.compile(r"(.+?)\((\w+#?\w*)\)(?:~\S+)?")
_NAME = re.compile(
    r"(.+) - (TOT RETURN IND|PRICE INDEX|MARKET VALUE|TURNOVER BY VOLUME)(?: \(~.*\))?"
)
_FIELDS = {"RI": "Total Return Index", "TOT RETURN IND": "Total Return Index"}
_FIELDS |= {"P": "Price", "PI": "Price", "PRICE INDEX": "Price", "P#T": "Price", "P#S": "Price"}
_CURRENCIES = {"U$": "USD", "E": "EUR", "SF": "CHF", "Y": "JPY", "K$": "HKD"}
_CURRENCIES |= {"SK": "SEK", "NK": "NOK", "DK": "DKK"}


def datastream_header(grid: Grid) -> int | None:
    for at, words in enumerate(grid.words[:10]):
        if words[0] not in ("name", "code") or at + 1 == len(grid.rows):
            continue
        labels = grid.labels(at)
        down = grid.words[at + 1][0] == "code" or "#ERROR" in labels
        if down or any(_NAME.fullmatch(cell) or _CODE.fullmatch(cell) for cell in labels[1:80]):
            later = (cells[0] for _, cells in grid.rows[at + 1 : at + 5])
            return at if any(cell[:1].isdigit() and is_figure(cell) for cell in later) else None
        if (
            words[0] == "name"
            and words[1:2] in (["isin"], ["code"])
            and len(dates_across(labels)) > 1
        ):
            return at
    return None


def read_datastream(grid: Grid, at: int) -> Table:
    return _dates_across(grid, at) if dates_across(grid.labels(at)) else _dates_down(grid, at)


def _dates_across(grid: Grid, at: int) -> Table:
    table = table_below(grid, at)
    table.known = Known("Datastream, dates across", ticker=1)
    rows = enumerate(zip(table.texts(0), table.texts(1), strict=True))
    failed = [
        i for i, (name, code) in rows if name == "#ERROR" or (is_missing(name) and is_missing(code))
    ]
    _warn_of_failed("rows", table.rows[failed].tolist(), grid.name)
    table.leave_out("failed requests", failed)
    codes = [_CODE.fullmatch(code) for code in table.texts(1)]
    if all(codes):
        table.put(1, [code[1] for code in codes if code])
        table.known.field_name = _only([code[2] for code in codes if code])
    else:
        table.known.field_name = _only(
            [name.rpartition(" - ")[2] for name in table.texts(0) if " - " in name]
        )
    return table


def _dates_down(grid: Grid, at: int) -> Table:
    further = list(takewhile(lambda words: words[0] in ("code", "currency"), grid.words[at + 1 :]))
    labels = grid.labels(at)
    coded = [words[0] for words in further[:1]] == ["code"]
    codes = grid.labels(at + 1) if coded else labels
    shared = _only([name.rpartition(" - ")[2] for name in labels[1:] if name not in ("", "#ERROR")])
    series = [
        _series(name, code, shared)
        for name, code in zip_longest(labels[1:], codes[1:], fillvalue="")
    ]
    failed = [i + 2 for i, (_, field) in enumerate(series) if field == "#ERROR"]
    _warn_of_failed("columns", failed, grid.name, grid.warnings.append)
    tickers, fields = (list(part) for part in zip(("Date", "Date"), *series, strict=True))
    if further and further[-1][0] == "currency":
        grid.currencies = _units(grid.labels(at + len(further)), fields)
    table = blocks_table(grid, at, tickers, fields, "Datastream, dates down", len(further))
    table.known.field_name = _only(
        [each for each in fields[1:] if each not in ("", "#ERROR", "Price")]
    )
    return table


def _only(names: list[str]) -> str | None:
    return names[0] if len(set(names)) == 1 else None


def _units(codes: list[str], fields: list[str]) -> dict[int, str]:
    """Return the currency of each column.

    Under its pound sign, Datastream gives prices in pence and other figures in pounds.
    """
    return {
        i: "GBp" if (code, field) == ("\u00a3", "Price") else _CURRENCIES.get(code) or unit_of(code)
        for i, (code, field) in enumerate(zip(codes, fields, strict=False))
    }


def _series(name: str, code: str, shared: str | None) -> tuple[str, str]:
    """The ticker and the field of a column."""
    if name in ("#ERROR", ""):
        return name, name
    found = _CODE.fullmatch(code) or _NAME.fullmatch(name)
    if found is None and shared and " - " in name:
        return name.rpartition(" - ")[0] if code in ("", name) else code, shared
    if found is None:
        return code or name, "Price"
    ticker = found[1] if found.re is _CODE or code in ("", name) else code
    return ticker, _FIELDS.get(found[2], found[2])


def _warn_of_failed(
    what: str, places: list[int], name: str, say: Callable[[str], None] = warn
) -> None:
    if places:
        say(f"Datastream had no data for {what} {listing(places)} of {name}, which were left out.")
