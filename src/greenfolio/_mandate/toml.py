"""A mandate as a TOML file, with the path of the file behind its index."""

from __future__ import annotations

import datetime as dt
import math
import os
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any, ClassVar, Self

from greenfolio._base.disk import PathLike, decode, read_bytes, replacing
from greenfolio._base.messages import InputError, warn, wrong
from greenfolio._mandate.checks import Percentage
from greenfolio._mandate.keywords import keyword_hint
from greenfolio._mandate.limits import Limit, terms_of
from greenfolio._mandate.money import Money

FORMAT_VERSION = 1
_MOST_BYTES = 16 * 2**20
#: The deepest terms, such as a group's range, lie three levels down.
_MOST_LEVELS = 10
#: Matches a dotted key of over 100 parts. It is refused before parsing, since the parser's time
#: grows with the square of the number of parts.
_ENDLESS_KEY = re.compile(r"""\.(?:[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.){100}""")


def read_terms(path: PathLike, keys: Collection[str]) -> dict[str, Any]:
    text = decode(read_bytes(path, _MOST_BYTES), str(path))
    # Text pasted from a page has no-break spaces around its equals signs.
    text = re.sub(r"(?m)^([^\"'=\n]*=?[ \xa0]*)", lambda start: start[0].replace("\xa0", " "), text)
    if _ENDLESS_KEY.search(text):
        raise _too_deep(path)
    try:
        terms = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write one `key = value` a line, "
            "with text in straight quotes and decimals with a point."
        ) from None
    if _is_deeper(terms, _MOST_LEVELS):
        raise _too_deep(path)
    if not terms:
        raise InputError(f"{path} states no rule. Write one `key = value` a line.")
    version = terms.pop("format_version", FORMAT_VERSION)
    if type(version) is not int or version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version = {version!r}, and this greenfolio reads "
            f"{FORMAT_VERSION}. Upgrade greenfolio if a newer one wrote the file."
        )
    for key in terms:
        if key not in keys:
            hint = keyword_hint(key, keys, "help(greenfolio.Mandate)")
            raise InputError(
                f"{path} has the unknown key {key!r}. {hint} Give data and forecasts, such as "
                "index_returns, with the call."
            )
    return terms


def _is_deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, (dict, list)):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return not levels or any(_is_deeper(each, levels - 1) for each in inner)


def _too_deep(path: PathLike) -> InputError:
    return InputError(
        f"{path} nests its keys more than {_MOST_LEVELS} deep, and no rule does. "
        "Put quotes around a name that has dots in it."
    )


def write_mandate(terms: Mapping[str, Any], path: PathLike | None) -> str:
    import tomli_w

    text = tomli_w.dumps({"format_version": FORMAT_VERSION, **_plain(terms)})
    if path is not None:
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")
    return text


def _plain(value: Any) -> Any:
    """TOML has no None, so an open end of a range is inf or -inf."""
    if isinstance(value, Limit):
        value = terms_of(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, tuple) and None in value:
        low, high = value
        value = (-math.inf if low is None else low, math.inf if high is None else high)
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return value.written if isinstance(value, Percentage) else value


# The file behind an index's weights, which a saved mandate names so that it sees the updates.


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

    def read_or(self, copy: Any, day: dt.date | None, money: Money) -> Any:
        """The weights in the file, or with a warning the `copy` if the file cannot be used."""
        try:
            if not self.exists:
                raise InputError(f"{self.path} is missing. Put it back, or correct {INDEX_FILE}.")
            return IndexFile.reader(self.path, day, money, **self.options)
        except InputError as error:
            if copy is None:
                raise
            warn("The mandate's copy of the index weights is used, and may be old.", str(error))
            return copy


def _folder_of(path: PathLike) -> str:
    return os.path.dirname(os.path.realpath(os.path.expanduser(path)))
