"""The mandate as TOML. TOML has no None, so an open end of a range is inf or -inf."""

from __future__ import annotations

import math
import re
import tomllib
from collections.abc import Collection, Mapping
from typing import Any

from greenfolio._base.disk import PathLike, decode, read_bytes, replacing
from greenfolio._base.messages import InputError
from greenfolio._mandate.hints import keyword_hint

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
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, tuple) and None in value:
        low, high = value
        return [-math.inf if low is None else low, math.inf if high is None else high]
    return value
