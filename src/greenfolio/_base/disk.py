"""Read and decode bytes, within limits on their size, and write files whole."""

from __future__ import annotations

import codecs
import io
import os
import re
import shutil
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from itertools import islice
from pathlib import Path
from typing import Any

from greenfolio._base.messages import InputError, warn

# How much input is read. Each limit keeps a reader within 4 GB of memory.


#: After decompression. 5,000 stocks over 20 years of days are about 250 MB and 25 million cells.
MOST_BYTES = 512 * 2**20
MOST_CELLS = 60_000_000
MOST_ROWS = 12_000_000
MOST_COLUMNS = 50_000
#: What is not a regular block of plain numbers is held as text, at ten times the cost.
MOST_TEXT_BYTES = 256 * 2**20
MOST_TEXT_CELLS = 12_000_000
MOST_TEXT_ROWS = 2_000_000


def check_count(count: int, most: int, what: str, name: str, cure: str = "") -> None:
    if count > most:
        raise InputError(
            f"{name} spans more than the limit of {most:,} {what}. "
            + (cure or "Split it, or delete stray cells far from the table.")
        )


def check_cells(count: int, name: str) -> None:
    check_count(count, MOST_CELLS, "cells", name)


def check_text(name: str, rows: int = 0, cells: int = 0) -> None:
    cure = (
        "Split it, or save the table alone as Parquet, or as CSV with plain numbers and no notes "
        "between its rows."
    )
    check_count(rows, MOST_TEXT_ROWS, "rows of text", name, cure)
    check_count(cells, MOST_TEXT_CELLS, "cells of text", name, cure)


def check_size(size: int, most: int, name: str) -> None:
    if size > most:
        raise InputError(
            f"{name} holds more than the limit of {most // 2**20} MB, counted after "
            "decompression. Split it, or keep only the dates and assets that you need."
        )


# Reading bytes, decoding them and writing files whole: shared by every file format.


PathLike = str | os.PathLike[str]
#: The draft of each file that is to be written together with others.
_DRAFTS: ContextVar[dict[Path, Path] | None] = ContextVar("drafts", default=None)

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp932", "gb18030", "cp949"]


def read_bytes(path: PathLike, most: int) -> bytes:
    """The whole file, or an error if it is longer than `most` bytes."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            status = os.fstat(file.fileno())
            check_size(status.st_size, most, str(path))
            data = file.read() if stat.S_ISREG(status.st_mode) else file.read(most + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    check_size(len(data), most, str(path))
    return data


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """Text from bytes. A legacy code page can only be guessed, so that comes with a warning."""
    try:
        text = data.decode(encoding or _marked_encoding(data))
    except LookupError:
        raise InputError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        if encoding or _marked_encoding(data) != "utf-8":
            raise InputError(
                f"{name} is not valid text ({error}). Save it again as UTF-8, or give encoding=."
            ) from None
        text = _decode_legacy(data, name)
    return text.lstrip("\ufeff").rstrip("\x1a\x00")


def as_utf8(data: bytes, name: str, encoding: str | None) -> bytes:
    """Convert the bytes to UTF-8.

    Most files are UTF-8 already, and those are neither decoded whole nor copied.
    """
    if encoding is None and _marked_encoding(data) == "utf-8" and _is_utf8(data):
        while data.startswith(codecs.BOM_UTF8):
            data = data[3:]
        return data.rstrip(b"\x1a\x00")
    check_size(len(data), MOST_TEXT_BYTES, f"{name}, which is not UTF-8,")
    return decode(data, name, encoding).encode("utf-8", "replace")


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    decoder, step = codecs.getincrementaldecoder("utf-8")(), 2**22
    try:
        for start in range(0, len(data), step):
            decoder.decode(data[start : start + step], final=start + step >= len(data))
    except UnicodeError:
        return False
    return True


def _marked_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if 4 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _decode_legacy(data: bytes, name: str) -> str:
    from charset_normalizer import from_bytes

    mended = data.decode("utf-8", "replace")
    if 3 * mended.count("\ufffd") < len(re.findall("[^\x00-\x7f]", mended[: 2**20])):
        warn(
            f"{name} is UTF-8 with a few damaged bytes, which were read as \ufffd. Check the names."
        )
        return mended
    sample = b"".join(islice((line[:5000] for line in io.BytesIO(data) if not line.isascii()), 200))
    guesses = from_bytes(sample, cp_isolation=_CODE_PAGES)
    best = guesses.best()
    western = any("cp1252" in guess.could_be_from_charset for guess in guesses)
    # A few accents cannot tell code pages apart, and Western Windows is by far the commonest.
    encodings = [best.encoding, "cp1252"] if best else ["cp1252"]
    for encoding in ["cp1252", *encodings] if western else encodings:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        warn(
            f"{name} is not UTF-8 and was read as {encoding}. If names look wrong, give encoding=."
        )
        return text
    raise InputError(
        f"{name} is not text in a known encoding. Save it as UTF-8, or give encoding=."
    )


def check_writable(path: PathLike, inputs: Iterable[Any] = ()) -> None:
    """Refuse to replace a file that is read-only, or that is among the `inputs`."""
    target = Path(path).expanduser()
    if not os.path.isfile(target):
        return
    files = filter(os.path.isfile, map(os.path.expanduser, inputs))
    if any(map(target.samefile, files)):
        raise InputError(f"{path} is also an input, and would be lost. Write to another name.")
    # Replacing a file needs no right to write to it, so that right is checked here.
    if not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise InputError(f"{path} is read-only. Write to another name, or make it writable.")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a draft to write; it takes the place of `path` only once it is complete."""
    check_writable(path)
    given = Path(path).expanduser()
    with _writing(path):
        if given.exists() and not given.is_file():  # a pipe or a device is written to, not replaced
            yield given
        elif (draft := (_DRAFTS.get() or {}).get(given.resolve())) is not None:
            yield draft
        else:
            with all_or_none([path]) as drafts:
                yield drafts[given.resolve()]


@contextmanager
def all_or_none(paths: Iterable[PathLike]) -> Iterator[dict[Path, Path]]:
    """Keep what `replacing` writes to these paths as drafts, until the block ends without error."""
    targets = (Path(path).expanduser().resolve() for path in paths)
    drafts = {target: _beside(target) for target in targets}
    with ExitStack() as tidy:
        tidy.callback(_DRAFTS.reset, _DRAFTS.set(drafts))
        for draft in drafts.values():
            tidy.callback(_remove, draft)
        yield drafts
        _put_in_place({target: draft for target, draft in drafts.items() if draft.exists()})


def _put_in_place(drafts: dict[Path, Path]) -> None:
    """Replace each file by its draft. If one fails, those before it are put back."""
    with ExitStack() as tidy, ExitStack() as undo:
        for count, (target, draft) in enumerate(drafts.items(), 1):
            with _writing(target):
                tidy.callback(_remove, earlier := _beside(target))
                if target.exists():
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                    if count < len(drafts):
                        shutil.copy2(target, earlier)
                draft.replace(target)
            undo.callback(_put_back, earlier, target)
        undo.pop_all()


def _put_back(earlier: Path, target: Path) -> None:
    if earlier.exists():
        earlier.replace(target)
    else:
        _remove(target)


def _beside(target: Path) -> Path:
    return target.parent / f".{uuid.uuid4().hex[:12]}-{target.name[-100:]}"


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Check that the folder exists, "
            "has room, and that no other program holds the file open."
        ) from error
