"""The positions of a portfolio that someone holds, as weights."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.errors import InputError, listing, wrong
from greenfolio._base.identifiers import ticker_key
from greenfolio._base.notices import warn
from greenfolio._inputs.floats import float_column, refuse_infinity
from greenfolio._inputs.identity.company_names import same_company
from greenfolio._inputs.identity.identified import identifier_column, table_codes
from greenfolio._mandate.keywords import Settings
from greenfolio._parsing import column_names as names
from greenfolio._parsing.amounts import Columns
from greenfolio._parsing.currencies import currency_of
from greenfolio._parsing.listings import listing_key
from greenfolio._parsing.marks import WEIGHTS, facts_about
from greenfolio._parsing.position_sizes import (
    guess_units,
    market_value_column,
    shares_column,
    short_rows,
    signed,
    size_column,
    to_weights,
)
from greenfolio._parsing.security_codes import KINDS, Codes, code_kind, differ

#: The weight given to a position of unknown value. It is too small to affect any figure, but rules
#: that forbid holding the asset still detect it.
UNVALUED_WEIGHT = 1e-8


class Capital(NamedTuple):
    """What the positions and the cash are worth; NaN unless they were given as amounts."""

    value: float
    currency: str = ""
    #: Whether the holdings were read from amounts. If so, a `value` of NaN means that the table was
    #: changed after it was read.
    was_read: bool = False


class Held(NamedTuple):
    """Risky positions. `whole_universe`: they are an optimizer's output, zeros included."""

    tickers: list[Any]
    weights: Floats
    companies: list[Any]
    codes: list[Codes]
    whole_universe: bool
    capital: Capital
    #: Whether a holding's name must agree with the rated company's.
    match_names: bool
    day: dt.date | None = None


def clean_positions(
    holdings: Any, units: str | None, match_names: bool, settings: Settings
) -> Held:
    if isinstance(holdings, Mapping):
        holdings = pd.Series(dict(holdings), dtype=object)
    if not isinstance(holdings, (pd.Series, pd.DataFrame)):
        raise wrong("holdings", holdings, "a Series, a dict, a DataFrame or a Portfolio")
    if holdings.empty:
        raise InputError("The holdings are empty. Give at least one position.")
    if isinstance(holdings, pd.Series):
        tickers, sizes, companies = holdings.index.tolist(), holdings, [None] * len(holdings)
        currencies = None
    else:
        tickers, sizes, companies, currencies = _from_table(holdings)
    values = _sizes(sizes.set_axis(tickers))
    facts = facts_about(holdings, values)
    units = units or ("weights" if facts else guess_units(values, names.word(sizes.name or "")))
    money, mark = settings.money, _mark(holdings)
    if units == "amounts" and currencies is not None:
        values = money.converted_amounts(
            values, currencies, settings.timing.as_of, tickers, "The holdings"
        )
    weights = to_weights(values, sizes.name or "", units)
    capital = Capital(
        _capital(holdings, weights, facts), mark.get("currency", ""), "column" in mark
    )
    if units == "amounts":
        stated = (money.currency or currency_of(unit) for unit in currencies or () if unit)
        capital = Capital(float(values.sum()), next(stated, ""))
    held = Held(
        tickers,
        _with_unvalued(holdings, weights),
        companies,
        [],
        "whole_universe" in facts,
        capital,
        match_names,
    )
    return with_codes(held, position_codes(tickers, holdings))


def _sizes(sizes: pd.Series[Any]) -> Floats:
    values = float_column(sizes, "the holdings")
    refuse_infinity(values[None], [sizes.name], sizes.index, "the holdings")
    if np.isnan(values).any():
        warn(f"The holdings {listing(sizes.index[np.isnan(values)])} have no size, and count as 0.")
    return np.nan_to_num(values)


def _mark(holdings: Any) -> dict[str, Any]:
    """The note that `read_holdings` left in `attrs`, or an empty dict.

    The note names the `column` that the weights were made from, and its `currency`.
    """
    mark = holdings.attrs.get(WEIGHTS)
    return mark if isinstance(mark, dict) else {}


def _capital(holdings: Any, weights: Floats, facts: Mapping[str, Any]) -> float:
    """The fund's value, from the column of amounts that the weights were made from.

    It is NaN if the amounts and the weights are no longer in proportion. Without that column, it is
    the value recorded in `facts`, if any.
    """
    column = _mark(holdings).get("column")
    if holdings.ndim == 1 or column not in holdings.select_dtypes("number"):
        return float(facts.get("capital", np.nan))
    amounts = np.nan_to_num(float_column(holdings[column], "the holdings"))
    capital = np.abs(amounts).sum() / (np.abs(weights).sum() or np.nan)
    if np.allclose(weights, amounts / (capital or np.nan), 0, 1e-4):
        return float(capital)
    if facts:
        warn(
            f"{column!r} has changed since the holdings were read, but their 'weight' has not, and "
            "that is used.",
            "To use the amounts, drop the column 'weight'.",
        )
    return np.nan


def with_codes(held: Held, codes: list[Codes]) -> Held:
    """The holdings with these security codes, merging lots that prove to be one position."""
    lots = _merged(map(_Lot, held.tickers, held.weights, held.companies, codes), held.match_names)
    labels, sizes, named, merged_codes = map(list, zip(*lots, strict=True))
    return held._replace(
        tickers=labels, weights=np.array(sizes), companies=named, codes=merged_codes
    )


def split_positions(table: pd.DataFrame, what: str) -> tuple[list[Any], list[Any], Columns]:
    """The tickers, the companies' names (None where missing), and the columns with the sizes."""
    header = table.columns.tolist()
    ticker = identifier_column(table, header, what)
    tickers = table.index.tolist() if ticker is None else table.iloc[:, ticker].tolist()
    companies: list[Any] = [None] * len(table)
    if (company := names.find(header, names.COMPANY)) is not None:
        companies = [None if pd.isna(name) else name for name in table.iloc[:, company]]
    return tickers, companies, Columns.of(table, without=ticker)


def _from_table(
    table: pd.DataFrame,
) -> tuple[list[Any], pd.Series[Any], list[Any], list[str] | None]:
    """The tickers, the sizes, the companies' names, and the sizes' currencies if they have any."""
    tickers, companies, columns = split_positions(table, "The holdings")
    size = size_column(columns, "The holdings")
    sizes = table.iloc[:, size]
    if (is_short := short_rows(columns)) is not None:
        sizes = pd.Series(signed(columns.numbers(size), is_short), table.index, name=sizes.name)
    return tickers, sizes, companies, columns.units(size)


def _with_unvalued(holdings: Any, weights: Floats) -> Floats:
    """Give a negligible weight to each position that has shares but no value.

    Rules that forbid holding the asset then still detect the position.
    """
    if holdings.ndim == 1 or weights.all():
        return weights
    columns = Columns.of(holdings)
    with suppress(InputError):  # which column has the shares may not be clear
        counted, valued = shares_column(columns, "The holdings"), market_value_column(columns)
        if counted is not None and valued is not None:
            is_blank = np.isnan(columns.numbers(valued)) & (weights == 0)
            return np.where(
                is_blank,
                UNVALUED_WEIGHT * np.sign(np.nan_to_num(columns.numbers(counted))),
                weights,
            )
    return weights


def position_codes(tickers: list[Any], holdings: Any) -> list[Codes]:
    """The security codes of each position.

    A position that is identified by its ISIN also keeps its ticker, to match scores that have no
    ISINs.
    """
    table = holdings if isinstance(holdings, pd.DataFrame) else None
    codes = table_codes(tickers, table)
    if table is None or not code_kind("", tickers):
        return codes
    column = names.find(table.columns.tolist(), names.PLAIN_TICKER)
    if column is None:
        return codes
    return [own | {"ticker": t} for own, t in zip(codes, table.iloc[:, column], strict=True)]


class _Lot(NamedTuple):
    ticker: Any
    weight: float
    company: Any
    codes: Codes


def _merged(lots: Iterable[_Lot], match_names: bool) -> list[_Lot]:
    """Merge the lots of each company into one position.

    Cash rows are dropped, since cash is 1 minus the sum of the other weights.
    """
    positions: list[_Lot] = []
    places: dict[Any, list[int]] = defaultdict(list)
    for lot in filter(lambda lot: not names.is_cash_position(lot.ticker, lot.company), lots):
        keys: list[Any] = [(kind, lot.codes[kind]) for kind in KINDS if kind in lot.codes]
        keys += [listing_key(lot.ticker)] if ticker_key(lot.ticker).strip("-") else []
        earlier = (at for key in keys for at in places[key])
        at = next((at for at in earlier if _is_same(positions[at], lot, match_names)), None)
        if at is None:
            at = len(positions)
            positions.append(lot)
        else:
            first = positions[at]
            weight, codes = first.weight + lot.weight, lot.codes | first.codes
            positions[at] = _Lot(first.ticker, weight, first.company or lot.company, codes)
        for key in keys:
            places[key].append(at)
    if not positions:
        raise InputError("The holdings are all cash, so there is nothing to rate.")
    return positions


def _is_same(one: _Lot, other: _Lot, match_names: bool) -> bool:
    """Whether two lots that share a code or a ticker are the same position."""
    if any(kind in one.codes and kind in other.codes for kind in ("ISIN", "CUSIP")):
        return not differ(one.codes, other.codes)
    if "SEDOL" in one.codes and one.codes["SEDOL"] == other.codes.get("SEDOL"):
        return True
    if one.company is None or other.company is None:
        return not differ(one.codes, other.codes)
    return not match_names or same_company(one.company, other.company)
