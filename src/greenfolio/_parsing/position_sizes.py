"""Which column gives the size of each position, and how sizes become weights."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import InputError, listing, warn, wrong
from greenfolio._base.text import CASH
from greenfolio._parsing import column_names as names
from greenfolio._parsing.amounts import Columns

UNITS = ("weights", "percent", "amounts")


_WEIGHT = re.compile(
    r"weight|allocation|^%$|%of|^(percent|pct)|(fund|portfolio|assets|nav)%$"
    r"|gewicht|^poids|pond[e\u00e9]ra|^peso|weging"
)


_AMOUNT = re.compile(
    r"value|amount|exposure|notional|^mv$|(markt|kurs|depot|^)wert(in|eur|$)|waarde|valeur|valor(e|$|en|de)"
    r"|marketcap|^mcap|valorisa|marknadsv|markedsv"
)


_OF_OTHER_WHOLE = re.compile("of(issue|company|shares|float|adv|outstanding|target)")
#: Words that mark an amount as something other than the position's value.
_OTHER_AMOUNT = re.compile("cost|book|begin|parvalue|facevalue|change|gain|profit|accrued")
#: Words that mark a column about shares as something other than the number held.
_OTHER_SHARES = re.compile("outstanding|float|change|%|percent|price|value|loan|lent|pending|prev")
_SIDE = re.compile("longshort|longorshort|ls|(position)?(side|direction|type)|position")
_PLAIN_SHARES = ("shares", "quantity", "qty")


class NoSizesError(InputError):
    """A table has numbers of shares or prices, but neither weights nor values."""


def size_column(columns: Columns, table: str) -> int:
    """The column with the size of each position: weights, or else values in one currency."""
    header, filled = columns.header, [i for i in columns.numeric if _has_sizes(columns, i)]
    numeric = filled or columns.numeric
    words = {i: names.word(header[i]) for i in numeric}
    amounts = _amount_columns(columns, numeric)
    kinds = (
        [i for i in numeric if words[i] == "weight"],
        [i for i in numeric if _WEIGHT.search(words[i]) and _are_weights(columns, i, amounts)],
        [i for i in amounts if "marketvalue" in words[i]],
        amounts,
    )
    if not (found := next(filter(None, kinds), [])):
        found = [i for i in numeric if not is_count(header[i])]
        if len(found) < len(numeric):
            raise NoSizesError(
                f"{table} gives shares or prices, not the size of each position. "
                "Add a column 'value' with shares times price."
            )
    if len(found) != 1:
        choices = listing(repr(header[i]) for i in found or range(len(header)))
        raise InputError(
            f"{table}: cannot tell which column holds the positions. Name it 'weight' or "
            f"'value', or give read_holdings column=, one of: {choices}."
        )
    return found[0] if is_weight(header[found[0]]) else columns.converted_form(found[0])


def _amount_columns(columns: Columns, numeric: list[int]) -> list[int]:
    words = {i: names.word(columns.header[i]) for i in numeric}
    found = [i for i in numeric if _AMOUNT.search(words[i]) and not _OTHER_AMOUNT.search(words[i])]
    if len(found) < 2:
        return found
    return [i for i in found if columns.is_in_one_currency(i)] or found


def market_value_column(columns: Columns) -> int | None:
    """The column with the value of each position, preferring one in a single currency."""
    found = _amount_columns(columns, [i for i in columns.numeric if _has_sizes(columns, i)])
    found = [i for i in found if "marketvalue" in names.word(columns.header[i])] or found
    return columns.converted_form(found[0]) if found else None


def shares_column(columns: Columns, table: str) -> int | None:
    """The column with the number of shares held, if there is one."""
    words = {i: names.word(columns.header[i]) for i in columns.numeric}
    found = [i for i, word in words.items() if names.SHARES.search(word)]
    found = [i for i in found if not _OTHER_SHARES.search(words[i])]
    found = [i for i in found if words[i] in _PLAIN_SHARES] or found
    found = found or [i for i, word in words.items() if word in ("position", "holding")]
    if len({np.nan_to_num(columns.numbers(i)).tobytes() for i in found}) > 1:
        raise InputError(
            f"{table}: cannot tell whether {listing(repr(columns.header[i]) for i in found)} has "
            "the shares held. Name that column 'shares', and rename the others."
        )
    return found[0] if found else None


def short_rows(columns: Columns) -> Mask | None:
    """The rows that a column such as "Long/Short" marks as short, whatever their sign.

    Without such a column, the shares may be signed and the values not, or the other way round.
    """
    for i, name in enumerate(columns.header):
        if _SIDE.fullmatch(names.word(name)):
            sides = [
                names.word(cell) if isinstance(cell, str) else "" for cell in columns.cells(i, None)
            ]
            is_short = np.isin(sides, ("short", "s"))
            if is_short.any() and {*sides} & {"long", "l", "short"}:
                return is_short
    with suppress(InputError):  # which column has the shares may not be clear
        counted, valued = shares_column(columns, ""), market_value_column(columns)
        if counted is not None and valued is not None:
            by_shares, by_value = columns.numbers(counted) < 0, columns.numbers(valued) < 0
            if by_shares.any() != by_value.any():
                return np.asarray(by_shares | by_value)
    return None


def signed(sizes: Floats, is_short: Mask | None) -> Floats:
    return sizes if is_short is None else np.where(is_short, -np.abs(sizes), sizes)


def _are_weights(columns: Columns, column: int, amounts: list[int]) -> bool:
    """Whether a column that is named like a weight really holds the portfolio's weights.

    It might instead be the share held of each issuer or of its float. Such shares do not sum to 1
    or 100, and are not proportional to the amounts.
    """
    sizes = np.nan_to_num(columns.numbers(column))
    if is_whole(sizes) or not (others := [i for i in amounts if i != column]):
        return True
    for other in others:
        ratios = pd.Series(sizes) / pd.Series(columns.numbers(other)).replace(0, np.nan)
        ratios = ratios[np.abs(sizes) > np.abs(sizes).max() / 20].dropna()
        units = pd.Series(columns.units(other) or [""] * len(sizes))
        if ((ratios / ratios.groupby(units).transform("median") - 1).abs() < 0.1).mean() > 0.8:
            return not _OF_OTHER_WHOLE.search(names.word(columns.header[column]))
    return False


def is_whole(sizes: Floats) -> bool:
    """Whether the sizes sum to 1 or to 100."""
    return any(abs(np.nansum(sizes) / whole - 1) < 0.005 for whole in (1, 100))


def _has_sizes(columns: Columns, column: int) -> bool:
    return bool(np.nan_to_num(columns.numbers(column)).any())


def is_count(name: Any) -> bool:
    """Whether the column is named as a number of shares or a price, rather than a position size."""
    return names.SHARES.search(names.word(name)) is not None or names.word(name) in names.CLOSE


def is_amount(name: Any) -> bool:
    return _AMOUNT.search(names.word(name)) is not None


def is_index_size(name: Any) -> bool:
    return is_weight(name) or is_amount(name) or names.word(name) == "curmktcap"


def is_weight(name: Any) -> bool:
    return _WEIGHT.search(names.word(name)) is not None


def size_by_content(columns: Mapping[int, Floats]) -> int | None:
    """The only column that is shares times price, or else the only one that sums to 1 or 100."""
    wholes = [i for i, cells in columns.items() if is_whole(cells)]
    products = {
        i
        for i, j, k in permutations(columns, 3)
        if j < k
        and columns[i].any()
        and np.allclose(columns[i], columns[j] * columns[k], rtol=2e-3)
    }
    found = list(products) or wholes
    return found[0] if len(found) == 1 else None


def to_weights(values: Floats, name: Any, units: str | None) -> Floats:
    """Convert position sizes to fractions of wealth. Amounts are divided by their net sum."""
    units = guess_units(values, names.word(name)) if units is None else units
    if units not in UNITS:
        raise wrong("units", units, "'weights', 'percent' or 'amounts'")
    if units != "amounts":
        return values / 100 if units == "percent" else values
    if values.sum() <= 1e-9 * np.abs(values).sum():
        raise InputError(
            "The amounts held sum to 0 or less, so they give no weights. "
            f"Add the cash balance as a row {CASH!r}."
        )
    return np.asarray(values / values.sum())


def guess_units(values: Floats, name: str) -> str:
    total, shorts = values.sum(), bool((values < 0).any())
    if abs(total - 1) < 1e-6:
        return "weights"
    if "%" in name or "percent" in name:
        return "percent"
    if _AMOUNT.search(name):
        return "amounts"
    if np.abs(values).sum() <= 3 or (abs(total) <= 3 and np.abs(values).max() <= 3):
        return "weights"
    if 95 <= total <= 105:
        return "percent"
    if np.abs(values).max() >= 1000:
        return "amounts"
    guess = (
        "weights" if shorts else "percent" if _WEIGHT.search(name) and total < 200 else "amounts"
    )
    warn(f"The holdings sum to {total:g}, and were read as {guess}. If they are not, give units=.")
    return guess
