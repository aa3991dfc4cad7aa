"""Records the currency of each column of prices in the frame's `attrs`.

The mark keeps the closes that it was made for. It is valid only for the columns that still have
those closes, since the user may have converted the others.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates
from greenfolio._base.frames import QUOTED, Shared, detached
from greenfolio._base.messages import Figure, listing, warn
from greenfolio._base.text import ticker_key
from greenfolio._parsing.currencies import (
    HUNDREDTHS,
    by_currency,
    currency_listing,
    currency_of,
    size_of,
)

#: Rounding changes a close by less than the fraction `_ROUNDING`, and a day's trading changes it by
#: less than the factor `_MOVE`.
_ROUNDING, _MOVE = 2e-3, 1.5


class Quoted(Shared, dict[str, list[Any]]):
    """The mark of prices: each ticker's currency unit, last date and last close.

    Parquet stores only these entries, and not the attributes below.
    """

    closes: pd.DataFrame
    #: Whether the user has been warned that the currencies differ.
    told = False
    #: Whether we converted the prices, so that their original quote currencies no longer apply.
    is_converted = False


def mark_units(prices: pd.DataFrame, units: Mapping[Any, str], is_converted: bool = False) -> None:
    mark = Quoted()
    mark.is_converted = is_converted
    prices.attrs.pop(QUOTED, None)
    for ticker, unit in units.items():
        if unit and ticker in prices and len(closes := prices[ticker].dropna()):
            mark[str(ticker)] = [unit, str(closes.index[-1]), float(closes.iloc[-1])]
    if mark:
        mark.closes = detached(prices).rename(columns=str)
        prices.attrs[QUOTED] = mark


def recorded_units(prices: Any) -> dict[Any, str]:
    """The unit that each ticker had when it was read, whatever has been done to it since."""
    mark = getattr(prices, "attrs", {}).get(QUOTED, {})
    tickers = prices.columns if isinstance(prices, pd.DataFrame) else prices.keys() if mark else ()
    return {ticker: mark[str(ticker)][0] for ticker in tickers if str(ticker) in mark}


def known_units(prices: Any) -> dict[Any, str]:
    """The unit of each ticker whose closes show that the recorded currency still applies.

    `prices` may be a table or one row of it.
    """
    if not (recorded := recorded_units(prices)):
        return {}
    mark = prices.attrs[QUOTED]
    table = prices if isinstance(prices, pd.DataFrame) else prices.to_frame().T
    units = {t: _unit_now(table[t], _original(mark, str(t)), u) for t, u in recorded.items()}
    return {ticker: unit for ticker, unit in units.items() if unit}


def _original(mark: Any, ticker: str) -> pd.Series[float]:
    if isinstance(mark, Quoted):
        return mark.closes[ticker].dropna()
    _, day, close = mark[ticker]
    return pd.Series([close], pd.to_datetime([day], errors="coerce"))


def _unit_now(column: pd.Series[Any], original: pd.Series[float], unit: str) -> str:
    """The unit that a column of closes is in now, judged against the `original` closes.

    It is `unit` if they are unchanged, the whole currency if they were divided by 100, and empty
    otherwise.
    """
    now = pd.to_numeric(column, errors="coerce").dropna()
    now = now[~now.index.duplicated()]
    if now.empty:
        return unit
    ratios = now.to_numpy() / original.reindex(now.index).to_numpy()
    ratios, slack = ratios[~np.isnan(ratios)], 1 + _ROUNDING
    if not len(ratios):
        # With no date in common, only a factor of 100 can be told from a move of the market.
        ratios, slack = (
            now.to_numpy()[:1] / original.iloc[-1],
            _MOVE if unit in HUNDREDTHS else slack,
        )
    for candidate in (unit, currency_of(unit)):
        scaled = ratios * size_of(candidate) / size_of(unit)
        if np.mean((scaled < slack) & (scaled > 1 / slack)) > 0.75:
            return candidate
    return ""


def warn_of_mixed_currencies(prices: pd.DataFrame) -> None:
    mark = prices.attrs.get(QUOTED)
    if (
        getattr(mark, "told", False)
        or len({*map(currency_of, recorded_units(prices).values())}) < 2
    ):
        return
    units = known_units(prices)
    if len(found := by_currency(units, units.values())) > 1:
        warn(
            f"The tickers are quoted in different currencies ({currency_listing(found)}), so their "
            "returns leave out exchange rates.",
            "Convert them with prices.green.to_currency(), or give download_prices currency=.",
            Figure.RISK,
        )


def mark_units_by_row(
    prices: pd.DataFrame, rows: tuple[Dates, Sequence[Any]], units: Sequence[str]
) -> None:
    """Mark the currencies of prices that were pivoted from a long table.

    `rows` are the long table's dates and tickers, and `units` the currency unit of each row. A
    ticker that switches between pence and pounds is restated in its last unit.
    """
    table = pd.DataFrame({"date": rows[0], "ticker": list(map(ticker_key, rows[1])), "unit": units})
    table = table[table["unit"] != ""].dropna().sort_values("date", kind="stable")
    labels, last = {ticker_key(ticker): ticker for ticker in prices.columns}, {}
    changed = []
    for key, own in table[table["ticker"].isin(labels)].groupby("ticker", sort=False):
        ticker, used = labels[str(key)], own["unit"].unique().tolist()
        if len({*map(currency_of, used)}) > 1:
            changed.append(f"{ticker} ({listing(used)})")
            continue
        last[ticker] = own["unit"].iloc[-1]
        if len(used) > 1:
            sizes = own.drop_duplicates("date").set_index("date")["unit"].map(size_of)
            prices[ticker] *= sizes.reindex(prices.index).ffill().bfill() / size_of(last[ticker])
    if changed:
        warn(
            f"The prices of {listing(changed, 6)} change their currency, and were not converted.",
            "Restate each stock in one currency.",
        )
    mark_units(prices, last)
