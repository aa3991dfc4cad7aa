"""What a table of positions says about bonds: their nominals, terms and accrued interest."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import InputError, listing
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import PRICE, Columns, agree
from greenfolio._parsing.spellings import named_unit

TERMS = re.compile(r"maturity(date)?|(coupon|kupon)(rate)?%?|(end)?f(\u00e4|ae)lligkeit")
ACCRUED = re.compile(r"accrued(?!div)|st(\u00fc|ue)ckzins")
#: No bond has accrued more than this, in percent of par.
MOST_ACCRUED = 15.0
_IN_PERCENT = re.compile("%|percent|pct|per100")


class BondRows(NamedTuple):
    """The evidence in each row of a table.

    Attributes
    ----------
    is_nominal : whether its size is in a column that only bonds use.
    may_be_nominal : whether it is in a column "nominal", which some banks use for stocks too.
    has_terms : whether it has a coupon or a maturity.
    accrued : in percent of par; NaN if blank, and infinite if its unit is not clear.
    """

    is_nominal: Mask
    may_be_nominal: Mask
    has_terms: Mask
    accrued: Floats


def is_term(cell: Any) -> bool:
    """Whether a cell states a coupon or a maturity. Exports fill a stock's with a dash or 0."""
    return bool(pd.notna(cell)) and re.search("(?i)[1-9]|perp", str(cell)) is not None


def nominal_column(columns: Columns) -> int | None:
    return next((i for i in columns.filled if names.NOMINAL.fullmatch(columns.words[i])), None)


def with_nominals(columns: Columns, counted: int, values: Floats) -> Floats:
    """Each row's quantity, or its nominal if it has none or if its value follows from that."""
    counts, at = columns.numbers(counted), nominal_column(columns)
    if at is None or at == counted:
        return counts
    nominals = columns.numbers(at)
    fits = np.isclose(np.abs(nominals * _prices(columns) / 100), np.abs(values), rtol=0.1)
    has_none = (np.nan_to_num(counts) == 0) & ~np.isnan(nominals)
    return np.where(has_none | fits, nominals, counts)


def bond_rows(
    table: pd.DataFrame, columns: Columns, counted: int, counts: Floats, values: Floats
) -> BondRows:
    has_terms, in_column = np.zeros(len(table), bool), np.zeros(len(table), bool)
    for i, word in enumerate(columns.words):
        if TERMS.fullmatch(word):
            has_terms |= np.array(list(map(is_term, table.iloc[:, i])), bool)
        is_text = ACCRUED.match(word) and i not in columns.filled
        if is_text and table.iloc[:, i].map(is_term).any():
            raise InputError(f"{columns.header[i]!r} holds text. Give numbers, as 1.5 for 1.5%.")
    if (at := nominal_column(columns)) is not None:
        nominals = np.abs(np.nan_to_num(columns.numbers(at)))
        in_column = nominals == np.abs(counts)
        # A share's par value is small, and that of one bond is 100 or more.
        is_bond = (has_terms & (nominals > 0)) | ((nominals >= 100) & (np.nan_to_num(counts) != 0))
        if (differ := is_bond & ~in_column & np.isnan(values)).any():
            raise InputError(
                f"The bonds {listing(table.index[differ])} have both {columns.header[counted]!r} "
                f"and {columns.header[at]!r}, and these differ. Give only the whole nominal held."
            )
    is_shared = at == counted and columns.words[counted] in ("nominal", "nominale")
    accrued = _accrued(columns, counts, values)
    return BondRows(in_column & (not is_shared), in_column, has_terms, accrued)


def _prices(columns: Columns) -> Floats:
    words = columns.words
    found = (i for i in columns.filled if PRICE.search(words[i]))
    at = next((i for i in found if not re.search("cost|einstand|kauf|purchase", words[i])), None)
    return np.array(np.nan) if at is None else columns.numbers(at)


def _accrued(columns: Columns, counts: Floats, values: Floats) -> Floats:
    at = next((i for i in columns.filled if ACCRUED.match(columns.words[i])), None)
    if at is None:
        return np.full(len(counts), np.nan)
    stated, nominals = columns.numbers(at), np.where(counts == 0, np.nan, counts)
    # A short position's amount may be written with or without its sign.
    of_amounts = 100 * np.where(nominals < 0, np.abs(stated), stated) / np.abs(nominals)
    beyond_price = 100 * np.abs(values / nominals) - _prices(columns)
    is_percent = _is_percent(columns.header[at], stated, of_amounts, beyond_price)
    if is_percent:
        return stated
    is_unclear = (is_percent is None) | _may_be_converted(columns, at)
    return np.where(is_unclear & (np.nan_to_num(stated) != 0), np.inf, of_amounts)


def _is_percent(name: Any, stated: Floats, of_amounts: Floats, beyond: Floats) -> bool | None:
    """Whether accrued interest is in percent of par, and not an amount; None if either may be."""
    if _IN_PERCENT.search(names.word(name)):
        return True
    if named_unit(name) or "amount" in names.word(name):
        return False
    beyond = np.where(np.abs(beyond) > 1e-3, beyond, np.nan)
    as_percent, as_amount = agree(beyond, stated), agree(beyond, of_amounts)
    if max(as_percent, as_amount) > 0.5 and as_percent != as_amount:
        return as_percent > as_amount
    if np.nanmax(np.abs(stated)) > MOST_ACCRUED:
        return False
    # As amounts, they would be less than a day's interest, or a few days' on all of many bonds.
    sizes = np.abs(of_amounts[np.nan_to_num(of_amounts) != 0])
    return True if (sizes < (0.05 if len(sizes) > 2 else 0.005)).all() else None


def _may_be_converted(columns: Columns, at: int) -> Mask:
    """The rows whose amount may be in another currency than their nominal."""
    rows = len(columns.numbers(at))
    own = columns.stated_units("", rows) or [""] * rows
    named = [named_unit(columns.header[at]), *map(named_unit, columns.header)]
    other = next(filter(None, named), "")
    return np.array([bool(unit and other) and unit != other for unit in own])
