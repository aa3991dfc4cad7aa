"""The files that a command names: their sheets, and which of them may be written."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from greenfolio._base.disk import check_writable
from greenfolio._base.messages import InputError
from greenfolio._cli.parser import flag

_FORMATS = {".csv": "csv", ".json": "json", ".xlsx": "xlsx"}
_PLAIN_TEXT = ("", ".txt", ".text", ".log", ".out")
#: Suffixes of formats that these commands cannot write. They are refused even with --format.
_NOT_TEXT = ".xls .xlsm .xlsb .ods .parquet .pq .pdf .html .htm .xml .gz .zip .docx .png".split()
_OUTPUTS = ("output", "report", "save_positions", "save_mandate")


def with_sheet(text: str) -> tuple[str, str | None]:
    """Split FILE#SHEET into path and sheet, unless the whole text names an existing file."""
    cuts = (at for at, mark in enumerate(text) if mark == "#" and os.path.exists(text[:at]))
    at = None if os.path.exists(text) else next(cuts, None)
    return (text, None) if at is None else (text[:at], text[at + 1 :])


def with_columns(text: str) -> tuple[str, str | None]:
    """The file and the columns of FILE:A,B."""
    file, _, columns = text.rpartition(":")
    is_whole = os.path.exists(text) or not os.path.exists(with_sheet(file)[0])
    return (text, None) if is_whole else (file, columns)


def output_format(args: Namespace) -> str:
    """Return the output format, from --format or the suffix of -o: table, csv, json or xlsx."""
    suffix = Path(args.output or "").suffix.lower()
    own = _FORMATS.get(suffix)
    if suffix in _NOT_TEXT or not (own or args.format or suffix in _PLAIN_TEXT):
        raise InputError(
            f"Cannot write {args.output}: {suffix} is no format of this command. End the name in "
            ".csv, .json, .xlsx or .txt."
        )
    if own == "xlsx" and args.format:
        raise InputError(
            f"--format {args.format} is text, and {args.output} is a workbook. Give one of them."
        )
    return str(args.format or own or "table")


def checked_outputs(args: Namespace) -> list[str]:
    """The output paths, checked before any work is done.

    Each must be writable, have a suitable suffix, and differ from the inputs and the other outputs.
    """
    if args.command != "report":
        output_format(args)
    outputs = list(filter(None, map(vars(args).get, _OUTPUTS)))
    inputs = list(_inputs(args))
    for output in outputs:
        check_writable(output, inputs)
    if len({Path(each).resolve() for each in outputs}) < len(outputs):
        flags = (flag(key) for key in _OUTPUTS if vars(args).get(key))
        raise InputError(f"{' and '.join(flags)} name one file. Give each its own.")
    for key, suffixes in (("save_positions", (".csv", ".xlsx")), ("save_mandate", (".toml",))):
        if (path := vars(args).get(key)) and Path(path).suffix.lower() not in suffixes:
            raise InputError(f"Cannot write {path}. End {flag(key)} in {' or '.join(suffixes)}.")
    return outputs


def _inputs(args: Namespace) -> Iterator[str]:
    """Yield every path that may be an input: each text argument, or the files in it if a folder."""
    for key, value in vars(args).items():
        for text in value if isinstance(value, list) else [value]:
            if isinstance(text, str) and key not in (
                *_OUTPUTS,
                "command",
                "title",
                "aim",
                "format",
            ):
                path = os.path.expanduser(with_sheet(with_columns(text)[0])[0])
                yield from (
                    map(str, Path(path).iterdir()) if text and os.path.isdir(path) else [path]
                )
