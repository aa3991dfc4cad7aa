"""Read a path or an open file, decompress it, and reject content that is not a table."""

from __future__ import annotations

import gzip
import io
import os
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

from greenfolio._base.disk import MOST_BYTES, PathLike, check_size, read_bytes
from greenfolio._base.messages import InputError, listing, warn, wrong

Source: TypeAlias = PathLike | IO[Any]

SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".gz",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".xml",
    ".ods",
    ".parquet",
    ".pq",
)
_CHUNK = 2**24


class Content(NamedTuple):
    name: str
    data: bytes | str


def load(source: Source) -> Content:
    if isinstance(source, (str, os.PathLike)):
        name, data = os.fspath(source), read_bytes(source, MOST_BYTES)
    elif hasattr(source, "read"):
        name, data = str(getattr(source, "name", "the file")), _read_open(source)
    else:
        raise wrong("The source", source, "a path or an open file")
    if data[:2] == b"\x1f\x8b":
        data = _gunzip(data, name)
    return Content(name, data)


def _read_open(file: IO[Any]) -> Any:
    try:
        chunks = [file.read(_CHUNK)]
        size = len(chunks[0])
        while chunks[-1]:
            chunks.append(file.read(_CHUNK))
            size += len(chunks[-1])
            check_size(size, MOST_BYTES, "The file")
    except InputError:
        raise
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"Cannot read the open file: {error}. Pass its path instead.") from error
    return chunks[0][:0].join(chunks)


def _gunzip(data: bytes, name: str) -> bytes:
    """Decompress gzip data.

    A first pass only measures the size, so that an oversized archive is refused before it fills the
    memory.
    """
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while file.read(_CHUNK):
                check_size(file.tell(), MOST_BYTES, name)
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is a damaged gzip file ({error}). Fetch it again.") from None


def refuse_non_table(data: bytes, name: str) -> None:
    head = data[:2000].decode(errors="ignore").lstrip().lower()
    if not data or data.isspace():
        raise InputError(f"{name} is empty. Export or download it again.")
    if head.startswith("version https://git-lfs"):
        raise InputError(f"{name} is a git-lfs pointer, not the data. Run `git lfs pull`.")
    if head.startswith(
        ("<!doctype", "<html", "<head", "<body", "<table", "<?xml", "<!--", "<meta")
    ):
        raise InputError(
            f"{name} is a web page (HTML or XML), not a table: perhaps a login or an error page. "
            "Download the raw file, or open it and save it as CSV."
        )
    if head.startswith(("{", "[{")):
        raise InputError(f"{name} is JSON, not a table. Save the data as CSV, xlsx or Parquet.")
    if b"\x00" in data or head.startswith("%pdf"):
        raise InputError(f"{name} is binary or damaged. Save it again as CSV, xlsx or Parquet.")


def stock_of_file(name: str) -> str:
    path = Path(name)
    while path.suffix.lower() in SUFFIXES:
        path = path.with_suffix("")
    return path.name


def sources_of(source: Any, what: str) -> list[Any]:
    """Return the files of a folder or a list, or else a list of the one file that is given."""
    if isinstance(source, (str, os.PathLike)) and Path(source).expanduser().is_dir():
        source = _files_in(Path(source).expanduser())
    is_one = isinstance(source, (str, bytes)) or hasattr(source, "read")
    sources = list(source) if isinstance(source, Iterable) and not is_one else [source]
    if not sources:
        raise InputError(f"No file of {what} was given. Check the folder or the list.")
    return sources


def _files_in(folder: Path) -> list[Path]:
    visible = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    tables = [path for path in visible if path.is_file() and path.suffix.lower() in SUFFIXES]
    if others := [path.name for path in visible if path not in tables]:
        warn(
            "These entries are not files with a table's extension, and were not read from "
            f"{folder}: {listing(others)}."
        )
    return tables
