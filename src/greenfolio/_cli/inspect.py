"""The command that shows how a file is read."""

from __future__ import annotations

import os
from argparse import Namespace
from typing import Any

import pandas as pd

from greenfolio._base.frames import READING
from greenfolio._base.messages import InputError, listing
from greenfolio._cli.arguments import files, money
from greenfolio._cli.output import Output
from greenfolio._cli.paths import with_sheet
from greenfolio._files.contents import READERS, contents
from greenfolio._files.table import FileOptions
from greenfolio._parsing.prices import recorded_units

_MOST_COLUMNS = 8


def inspect(args: Namespace) -> Output:
    path, sheet = with_sheet(*files(args, "FILE"))
    options: Any = {key: getattr(args, key) for key in FileOptions.__optional_keys__}
    options["sheet"] = sheet or options["sheet"]
    kind = args.kind or ("prices" if os.path.isdir(path) else contents(path, options))
    given = {key: getattr(args, key) for key in ("column", "percent", "units", "per", "account")}
    given |= {"dividends": args.dividends or None, **money(args)}
    try:
        read = READERS[kind](path, **{k: v for k, v in given.items() if v is not None}, **options)
    except InputError as error:
        guess = f" (It was taken for {kind}; --as says otherwise.)" * (args.kind is None)
        raise InputError(f"{error}{guess}") from None
    table, reading = pd.DataFrame(read), read.attrs[READING]
    facts = {"read as": kind + " (a guess; --as says otherwise)" * (args.kind is None)}
    facts |= {key.replace("_", " "): value for key, value in reading.items() if key != "left_out"}
    facts |= {f"left out: {reason}": rows for reason, rows in reading["left_out"].items()}
    if units := recorded_units(table):
        facts["currencies"] = listing(f"{ticker} in {unit}" for ticker, unit in units.items())
    facts["result"] = _extent(table, kind)
    width = max(map(len, facts))
    lines = [f"{key:{width}}  {'none' if value is None else value}" for key, value in facts.items()]
    first = table.head(max(args.rows, 1))
    shown = first.iloc[:, :_MOST_COLUMNS].to_string(na_rep="", max_colwidth=28)
    return Output(
        "\n".join([*lines, "", shown]), {"rows": first, "reading": pd.Series(facts, name="value")}
    )


def _extent(table: pd.DataFrame, kind: str) -> str:
    size = f"{len(table):,} rows by {table.shape[1]:,} columns"
    if kind == "holdings" and "weight" not in table:
        return f"{len(table):,} positions, in shares alone"
    if kind == "holdings":
        return f"{len(table):,} positions, whose weights sum to {table['weight'].sum():.2%}"
    if isinstance(table.index, pd.DatetimeIndex) and len(table):
        dates = f"from {table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}"
        return f"{size}, {dates}, {table.isna().to_numpy().mean():.1%} empty"
    return size
