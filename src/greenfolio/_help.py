"""Add the keywords to the docstrings of the public calls, so that `help()` lists them."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterable
from typing import Any

from greenfolio._mandate import keywords
from greenfolio._mandate.keyword_help import add_keywords
from greenfolio._mandate.mandate import Mandate


def document(calls: Iterable[Any]) -> None:
    """Each call that takes `**terms` gets the keywords that its annotation names."""
    add_keywords(Mandate, Mandate.__dataclass_fields__)
    for call in filter(inspect.isfunction, calls):
        if typed := re.fullmatch(r"Unpack\[(\w+)\]", call.__annotations__.get("terms", "")):
            add_keywords(call, getattr(keywords, typed[1]).__optional_keys__)
