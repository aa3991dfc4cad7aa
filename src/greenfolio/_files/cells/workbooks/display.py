"""Turn a cell's stored value into text, according to its number format.

The format tells 5% from 0.05, 0700 from 700, and a month from a day.
"""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

#: Quoted text, colours and locales, escapes, and the characters that only set a width or a fill.
_LITERAL = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].')


class Period(str):
    """A date that is shown without its day. As in a CSV, it means the end of the month or year."""

    day: str


def shown(value: Any, form: str) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, dt.datetime):
        return _date(value, _symbols(form))
    if not isinstance(value, (int, float)):
        return str(value)
    return number_display(form)(repr(value))


@lru_cache(maxsize=2**10)
def number_display(form: str) -> Callable[[str], str]:
    """Return a function that writes a stored number in this format, but without rounding it."""
    if "%" in _symbols(form):
        return _percent
    if re.search(r'"\s*%"|\\%', form):  # a written sign, after a number that is in percent already
        return lambda stored: _plain(stored) + "%"
    return partial(_padded, len(form)) if set(form) == {"0"} else _plain


def _plain(stored: str) -> str:
    # Printing a float is slow. It is needed only to undo noise, such as 4.3499999999999996.
    is_clean = (
        "0000" not in stored and "9999" not in stored and "E" not in stored and "e" not in stored
    )
    if is_clean and "." in stored and stored[-1] != "0":
        return _unambiguous(stored)
    value = float(stored)
    if value.is_integer():
        # A long identifier that is stored whole keeps the digits that a float would lose.
        return stored if stored.isdigit() else str(int(value)) if abs(value) < 1e15 else repr(value)
    return _unambiguous(repr(value))


def _padded(width: int, stored: str) -> str:
    return _plain(stored).zfill(width if float(stored).is_integer() else 1)


def _percent(stored: str) -> str:
    return _unambiguous(f"{Decimal(_plain(stored)).scaleb(2):f}") + "%"


@lru_cache(maxsize=2**10)
def _symbols(form: str) -> str:
    return _LITERAL.sub("", form).split(";")[0].lower()


def _date(moment: dt.datetime, symbols: str) -> str:
    text = str(moment.date() if moment.time() == dt.time() else moment)
    if "yy" not in symbols or "d" in symbols or "h" in symbols:
        return text
    period = Period(text[: 7 if "m" in symbols else 4])
    period.day = text
    return period


def _unambiguous(number: str) -> str:
    """Append a 0 to a number with three decimals, so that 1.234 is not read as 1,234."""
    return number + "0" if number[-4:-3] == "." and number[-3:].isdigit() else number
