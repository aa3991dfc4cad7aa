"""A flag's text as the value of its keyword."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from typing import Any

from greenfolio._base.messages import InputError
from greenfolio._cli.parser import flag
from greenfolio._mandate.checks import CONDUCT, FOSSIL_SHARES
from greenfolio._parsing.spellings import read_number

_CLIMATE_NUMBERS = ("cut", "base_intensity", "base_value", "value_unit")


def view(text: str) -> tuple[Any, ...]:
    basket, _, outcome = text.rpartition("=")
    pairs = (each.partition(":") for each in basket.split(",") if each.strip())
    weights = {ticker.strip(): number(weight or "1") for ticker, _, weight in pairs}
    return (weights, *map(number, outcome.split(":")))


def number(text: str, percent: bool = True) -> Any:
    """A number such as 0.05 or 5%; any other text is passed on, to be checked where it is used."""
    read = read_number(text)
    if (
        read is None
        or read.as_point is None
        or (read.as_comma not in (None, read.as_point) and "," in text)
    ):
        return text.strip()
    return read.as_point / 100 if read.percent and percent else read.as_point


def amount(key: str, text: str) -> float:
    """Parse an amount of money.

    Text such as 250.000 is refused, because it could mean either 250 or 250,000.
    """
    value = number(text)
    if isinstance(value, str) or (re.search(r"%|[.,]\d{3}$", text.strip()) and text.count(",") < 2):
        raise InputError(
            f"Cannot use {flag(key)} {text}. Give an amount of money without marks between the "
            "thousands, such as 250000 or 250000.50."
        )
    return float(value)


def limits(key: str, texts: list[str]) -> dict[str, Any]:
    """Parse limits such as Sector=0:0.25 or Sector=Energy=:0.05, or a dict as errors print it."""
    found: dict[str, Any] = {}
    for text in texts:
        *names, ends = text.split("=")
        try:
            if text.lstrip().startswith("{"):
                found |= ast.literal_eval(text.replace("null", "None"))
                continue
            low, high = (number(end) if end.strip() else None for end in ends.split(":"))
            (column, *group), pair = names, (low, high)
            found[column] = _with_range(found.get(column), "=".join(group), pair)
        except (ValueError, SyntaxError, TypeError):
            raise InputError(
                f"Cannot use {flag(key)} {text}. Write COLUMN=LOW:HIGH once per column, or "
                "COLUMN=GROUP=LOW:HIGH once per group; either end may be left empty."
            ) from None
    return found


def _with_range(known: Any, group: str, pair: tuple[Any, Any]) -> Any:
    """Add a range for `group`, or for all groups if it is empty, to a column's `known` ranges.

    If the column also has ranges for named groups, the range for all groups gets the key "*".
    """
    if known is None and not group:
        return pair
    ranges = {"*": known} if isinstance(known, tuple) else known or {}
    if not group and "*" in ranges:
        raise ValueError(pair)
    return {**ranges, group or "*": pair}


def rater_terms(texts: list[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """Parse texts such as msci:scale=msci,demand=A, and merge them into the raters `given`.

    `given` comes from the mandate file. The flags add to its terms, or override them.
    """
    raters = {column: dict(terms) for column, terms in given.items()}
    for text in texts:
        column, _, terms = text.rpartition(":") if "=" in text else (text, "", "")
        raters.setdefault(column, {})
        for pair in filter(None, re.split(r",(?=\s*\w+=)", terms)):
            key, _, value = pair.partition("=")
            ends = [number(end, percent=False) for end in value.split(",")]
            raters[column][key.strip()] = ends if len(ends) > 1 else ends[0]
    return raters


def climate_terms(texts: list[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """Parse the --climate flags, and merge them into the terms `given` by the mandate file.

    Examples: paris-aligned, emissions=scope1,scope2, high_impact=sector=Energy,Utilities and
    coal=share.
    """
    terms = dict(given)
    for text in texts:
        key, _, value = (each.strip() for each in text.partition("="))
        if "=" not in text:
            terms["standard"] = key
        elif key in (*CONDUCT, *FOSSIL_SHARES):
            terms["exclusions"] = {**terms.get("exclusions", {}), key: value}
        elif key == "exclusions":
            terms[key] = columns_by_key([value], terms.get(key, {}))
        elif key == "high_impact":
            terms[key] = marking_column(value)
        elif key == "emissions":
            terms[key] = _listed(value)
        elif key == "scopes":
            terms[key] = list(map(number, _listed(value)))
        else:
            terms[key] = number(value) if key in _CLIMATE_NUMBERS else value
    return terms


def marking_column(text: str) -> str | dict[str, list[str]]:
    """Parse a column's name, or a column with some of its values, as in sector=Energy,Utilities."""
    column, has_groups, groups = text.partition("=")
    return {column: _listed(groups)} if has_groups else text


def columns_by_key(texts: list[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """Parse pairs such as coal=coal_share,tobacco=is_tobacco, and merge them into `given`.

    A key without a column stands for the column of the same name.
    """
    pairs = (each.partition("=") for text in texts for each in _listed(text))
    return {**given, **{key.strip(): (column or key).strip() for key, _, column in pairs}}


def _listed(text: str) -> list[str]:
    return [each.strip() for each in text.split(",") if each.strip()]
