"""A frame of prices in another currency."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.frames import QUOTED, READING
from greenfolio._base.messages import InputError, listing, warn, wrong
from greenfolio._inputs.floats import float_block
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.returns.wide_frame import wide_table
from greenfolio._mandate.money import Money
from greenfolio._parsing.prices import known_units, recorded_units
from greenfolio._parsing.spellings import checked_unit, currency_columns, unit_of

#: Two prices of one share that differ by this factor suggest a split or a mistake.
FAR_APART = 1.45


def to_currency(prices: pd.DataFrame, money: Money, currencies: Any) -> pd.DataFrame:
    if money.currency is None:
        raise wrong("currency", None, "a currency's code of three letters, such as 'EUR'")
    frame, dates, _ = wide_table(prices, "prices")
    index = (
        frame.index if dates is None or frame.index.dtype.kind == "M" else pd.DatetimeIndex(dates)
    )
    closes = pd.DataFrame(float_block(frame, "the prices").T, index, frame.columns)
    if (closes.to_numpy() < 0).any():
        raise InputError(
            "Some prices are below 0, so these may be returns. Convert the prices, and then call "
            "to_returns()."
        )
    units, empty = units_of_prices(frame, currencies), closes.isna().all().to_numpy()
    if unknown := [
        t for t, blank in zip(frame.columns, empty, strict=True) if not (blank or t in units)
    ]:
        raise unknown_currency(frame, unknown)
    converted = money.converted_prices(
        closes, [units.get(t, money.currency) for t in frame.columns]
    )
    if READING in prices.attrs:
        converted.attrs[READING] = prices.attrs[READING]
    return converted


def units_of_prices(prices: Any, currencies: Any) -> dict[Any, str]:
    """Each ticker's currency unit: from `currencies`, or else as a reader or Yahoo recorded it."""
    units, given = known_units(prices), _given_units(list(prices.keys()), currencies)
    if not units or not getattr(prices.attrs[QUOTED], "is_converted", False):
        return units | given
    if again := [ticker for ticker in units if given.get(ticker, units[ticker]) != units[ticker]]:
        warn(
            f"The prices of {listing(again)} were converted to {units[again[0]]} already, so "
            "currencies= was not applied to them.",
            "Leave it out, or give the prices as they were quoted.",
        )
    return given | units


def _given_units(tickers: list[Any], currencies: Any) -> dict[Any, str]:
    if currencies is None:
        return {}
    if isinstance(currencies, str):
        return dict.fromkeys(tickers, checked_unit("currencies", currencies))
    given = _by_ticker(currencies)
    places = Assets(pd.Index(tickers), "the prices").find_in([ticker for ticker, _ in given])
    return {
        ticker: checked_unit(f"currencies[{ticker!r}]", given[at][1])
        for ticker, at in zip(tickers, places.tolist(), strict=True)
        if at >= 0
    }


def _by_ticker(currencies: Any) -> list[tuple[Any, Any]]:
    if isinstance(currencies, pd.DataFrame):
        table = currencies
        if (
            len(
                found := currency_columns(
                    table.columns.tolist(), lambda i: table.iloc[:, i].tolist()
                )
            )
            == 1
        ):
            currencies = table.iloc[:, found[0]]
    if not hasattr(currencies, "items") or np.ndim(currencies) > 1:
        raise wrong("currencies", currencies, "one code, or a Series or dict of codes by ticker")
    pairs = list(dict.fromkeys((t, code) for t, code in currencies.items() if unit_of(code)))
    Assets(pd.Index([ticker for ticker, _ in pairs]), "currencies")
    return pairs


def unknown_currency(prices: Any, tickers: list[Any]) -> InputError:
    changed = not set(recorded_units(prices)).isdisjoint(tickers)
    return InputError(
        f"The currency of {listing(tickers)} is not known"
        + ", as their prices have changed since they were read" * changed
        + ". Give currencies=: one code for all, or codes by ticker, with 'GBp' for pence."
    )
