"""The file behind an index's weights, which a saved mandate names so that it sees the updates."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, ClassVar, Self

from greenfolio._base.disk import PathLike
from greenfolio._base.messages import InputError, warn, wrong
from greenfolio._mandate.money import Money

#: The key in a mandate's file, and in the `attrs` of the weights that the command line reads.
INDEX_FILE = "index_file"
_OPTIONS = "column units sheet dayfirst decimal encoding ticker_column date_column".split()


class IndexFile:
    """The absolute path of an index's file, and the keywords with which it is read."""

    #: Readers lie in a higher layer, so the package sets this when it is imported.
    reader: ClassVar[Callable[..., Any]]

    def __init__(self, path: PathLike, options: Mapping[str, Any]) -> None:
        # The name itself is not resolved: it may be a link that moves on to each new file.
        folder, name = os.path.split(os.path.abspath(os.path.expanduser(path)))
        self.path = os.path.join(os.path.realpath(folder), name)
        self.options = {key: value for key, value in options.items() if value is not None}

    @classmethod
    def stated_in(cls, mandate: PathLike, entry: Any) -> Self:
        """The file that an `entry` of the TOML file `mandate` names."""
        options = dict(entry) if isinstance(entry, dict) else {"path": entry}
        path = options.pop("path", None)
        are_plain = all(key in _OPTIONS and isinstance(x, str | int) for key, x in options.items())
        if not (isinstance(path, str) and path.isprintable() and are_plain):
            raise wrong(INDEX_FILE, entry, f"a path, with any of {', '.join(_OPTIONS)}")
        return cls(os.path.join(_folder_of(mandate), path), options)

    def entry_in(self, mandate: PathLike) -> dict[str, Any]:
        """The entry for the TOML file `mandate`. Its path is relative, so both can be moved."""
        path = self.path
        with suppress(ValueError):  # Windows has no relative path to another drive
            path = os.path.relpath(path, _folder_of(mandate))
        return {"path": path.replace(os.sep, "/"), **self.options}

    @property
    def exists(self) -> bool:
        """Whether it can be read again, which a pipe cannot."""
        return os.path.isfile(self.path) or os.path.isdir(self.path)

    def read(self, day: dt.date | None, money: Money) -> Any:
        return IndexFile.reader(self.path, day, money, **self.options)

    def read_or(self, copy: Any, day: dt.date | None, money: Money) -> Any:
        """The weights in the file, or with a warning the `copy` if the file cannot be used."""
        try:
            if not self.exists:
                raise InputError(f"{self.path} is missing. Put it back, or correct {INDEX_FILE}.")
            return self.read(day, money)
        except InputError as error:
            if copy is None:
                raise
            warn("The mandate's copy of the index weights is used, and may be old.", str(error))
            return copy


def _folder_of(path: PathLike) -> str:
    return os.path.dirname(os.path.realpath(os.path.expanduser(path)))
