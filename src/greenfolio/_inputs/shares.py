"""Reads the shares and the cash that a live fund holds, and matches each position to an asset."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.errors import InputError, listing, wrong
from greenfolio._base.identifiers import ticker_key
from greenfolio._base.notices import warn
from greenfolio._inputs.floats import float_column, refuse_infinity
from greenfolio._inputs.holdings import position_codes, split_positions
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._mandate import checks
from greenfolio._parsing import column_names as names
from greenfolio._parsing.position_sizes import (
    market_value_column,
    shares_column,
    short_rows,
    signed,
)
from greenfolio._parsing.security_codes import Codes, differ

_WHAT = "The positions"
_OWNER_OR_CLASS = re.compile(
    "(fund|portfolio|account)(name|id|code|number)?|(asset|security)(class|type)"
)


class Position(NamedTuple):
    """One row of a fund's positions.

    `value` is its worth according to the table, in the currency `unit`, or NaN if none is given.
    `currency` is the currency of its row, which is usually the one that it is quoted in.
    """

    ticker: Any
    shares: float
    value: float
    unit: str
    currency: str
    company: Any
    codes: Codes


class FundPositions(NamedTuple):
    securities: list[Position]
    cash: list[Position]


def checked_shares(key: str, given: Any) -> dict[str, float]:
    shares: dict[str, float] = checks.WEIGHTS.check(key, given)
    _refuse_weights(key, list(shares.values()))
    return shares


def _refuse_weights(key: str, shares: list[float]) -> None:
    if any(count % 1 for count in shares) and max(map(abs, shares)) <= 1:
        raise InputError(
            f"The {key} look like weights. Give numbers of shares here, or give the weights to "
            "solve as holdings=."
        )


def clean_shares(given: Any) -> FundPositions:
    """The fund's securities and cash, from shares by ticker or a table with a column of shares."""
    if given is None or (hasattr(given, "__len__") and not len(given)):
        return FundPositions([], [])
    if isinstance(given, dict):
        given = pd.Series(given, dtype=object)
    if isinstance(given, pd.Series):
        counts = float_column(given, "the positions")
        given = pd.DataFrame({"shares": counts}, given.index.rename("ticker"))
    if not isinstance(given, pd.DataFrame):
        raise wrong("positions", given, "shares by ticker, or the table that read_holdings gives")
    found, rows = FundPositions([], []), list(_rows(given))
    is_cash = [names.is_cash_position(row.ticker, row.company) for row in rows]
    _doubt_mixed(given[~np.array(is_cash)])
    for row, cash in zip(rows, is_cash, strict=True):
        if cash:  # with no value given, the quantity is the amount in the row's currency
            unit = row.currency or names.cash_currency(row.ticker, row.company)
            found.cash.append(
                row._replace(value=row.shares, unit=unit) if np.isnan(row.value) else row
            )
        elif row.shares != 0:
            found.securities.append(row)
    blank = [row for row in found.securities if np.isnan(row.shares) or not ticker_key(row.ticker)]
    if blank:
        named = listing(row.ticker or row.company or "without a name" for row in blank)
        raise InputError(
            f"{_WHAT} {named} have no number of shares, or no ticker. Fill it in. If a row "
            "is an accrual or a fee, label it 'Cash' to count it as cash. If it is a sum of other "
            "rows, label it 'Total'."
        )
    _refuse_weights("positions", [row.shares for row in found.securities])
    return found


def _doubt_mixed(table: pd.DataFrame) -> None:
    for name, cells in table.items():
        if (
            _OWNER_OR_CLASS.fullmatch(names.word(name))
            and len(kinds := cells.dropna().unique()) > 1
        ):
            warn(
                f"{_WHAT} have several values in {name!r}: {listing(kinds, 5)}. All were taken as "
                "shares that this fund holds.",
                "If they are not, drop the other rows.",
            )


def _rows(table: pd.DataFrame) -> Iterator[Position]:
    header = table.columns.tolist()
    tickers, companies, columns = split_positions(table, _WHAT)
    if (counted := shares_column(columns, _WHAT)) is None:
        raise InputError(
            f"{_WHAT} have no column of shares among {listing(map(repr, header))}. Orders need "
            "the number held of each: name that column 'shares'."
        )
    shares, valued = (
        signed(columns.numbers(counted), short_rows(columns)),
        market_value_column(columns),
    )
    refuse_infinity(shares[None], [header[counted]], pd.Index(tickers), "the positions")
    values = np.nan * shares if valued is None else columns.numbers(valued)
    own = columns.stated_units("", len(table)) or [""] * len(table)
    units = own if valued is None else columns.units(valued) or [""] * len(table)
    for i, codes in enumerate(position_codes(tickers, table)):
        yield Position(
            tickers[i], float(shares[i]), float(values[i]), units[i], own[i], companies[i], codes
        )


def places_of(positions: list[Position], scores: AssetScores) -> tuple[list[int], list[Position]]:
    """Each position's place among the assets, and the positions that match no asset.

    Those get new places after the last asset.
    """
    assets, places = scores.assets, list[int]()
    added: dict[str, int] = {}
    first: dict[int, Position] = {}
    for position in positions:
        keys = next(filter(None, map(assets.keys_of, _identifiers(position))), [])
        if len(keys) > 1:
            raise InputError(
                f"The position {position.ticker} may be any of the assets {listing(keys)}. Give "
                "it the ticker that it has in the returns."
            )
        if keys:
            place = assets.position[keys[0]]
        else:
            place = added.setdefault(ticker_key(position.ticker), len(assets) + len(added))
        row = scores.rows[place] if keys else -1
        rated = scores.table.codes[row] if row >= 0 else {}
        if any(
            differ(position.codes, other) for other in (rated, first.get(place, position).codes)
        ):
            raise InputError(
                f"The position {position.ticker} shares its ticker with another security, but not "
                "its ISIN, SEDOL or CUSIP. Correct the code, or give it a ticker of its own."
            )
        first.setdefault(place, position)
        places.append(place)
    return places, [first[place] for place in added.values()]


def _identifiers(position: Position) -> list[Any]:
    """The position's identifiers in the order to try: codes first, as a ticker may be shared."""
    codes = dict(position.codes)
    ticker = codes.pop("ticker", None)
    return [*codes.values(), position.ticker, *([] if pd.isna(ticker) else [ticker])]


def summed(places: list[int], amounts: Any, count: int) -> Floats:
    """The sum of the amounts for each asset, which may have several rows."""
    sums = np.zeros(count)
    np.add.at(sums, np.array(places, dtype=np.intp), amounts)
    return sums
