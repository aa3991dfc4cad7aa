"""Adjusted closes from Yahoo Finance, as one frame."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from greenfolio._base.disk import PathLike
from greenfolio._base.errors import InputError, listing
from greenfolio._base.notices import warn
from greenfolio._base.progress import with_progress
from greenfolio._mandate import checks
from greenfolio._parsing.price_checks import checked_prices
from greenfolio._parsing.quote_units import by_unit, currency_of, mark_units
from greenfolio._yahoo.cache import PriceCache
from greenfolio._yahoo.fetch import Fetcher, NoPricesError
from greenfolio._yahoo.update import cached_or_fetched

_EARLIEST = dt.date(1927, 1, 1)


def download_prices(
    tickers: str | Iterable[str],
    start: str | dt.date | None = None,
    end: str | dt.date | None = None,
    *,
    cache: bool | PathLike = True,
    refresh: bool = False,
    progress: bool | None = None,
    session: Any = None,
) -> pd.DataFrame:
    """Download daily adjusted closes, one column per ticker in the order asked.

    A ticker that fails keeps an empty column and is named in a warning.

    Parameters
    ----------
    tickers : str or list of str
        Yahoo's symbols, such as `["BRK-B", "SAP.DE"]`.
    start, end : date or str, optional
        The first and the last day, both included. The default is all history.
    cache : bool or path
        Keep downloads on disk, in this folder if one is given.
    refresh : bool
        Download even what the cache holds.
    progress : bool, optional
        Show a progress bar; by default, once a download has taken two seconds.
    session : optional
        An HTTP session for yfinance.
    """
    asked = tickers.replace(",", " ").split() if isinstance(tickers, str) else list(tickers)
    asked = list(dict.fromkeys(str(ticker).strip() for ticker in asked))
    today = dt.date.today()
    first = _EARLIEST if start is None else checks.date("start", start)
    last = today if end is None else min(today, checks.date("end", end))
    if not asked or first > last:
        raise InputError(
            "Give at least one ticker, and a start that is not after the end or today."
        )
    store = None if cache is False else PriceCache(None if cache is True else cache)
    fetcher, closes, units, failed = Fetcher(session, today), {}, {}, {}
    for ticker in with_progress(asked, "Downloading", progress):
        try:
            download = cached_or_fetched(ticker.upper(), first, last, fetcher, store, refresh)
            closes[ticker] = _above_zero(ticker, download.between(first, last))
            units[ticker] = download.currency
        except NoPricesError as error:
            failed[ticker] = str(error)
    _report(units, failed)
    prices = pd.concat(closes, axis=1, sort=True).reindex(columns=asked).rename_axis("date")
    prices = checked_prices(prices, "Yahoo's prices")
    mark_units(prices, units)
    return prices


def _above_zero(ticker: str, closes: pd.Series[float]) -> pd.Series[float]:
    if not (closes > 0).any():
        raise NoPricesError("no prices for these dates")
    if len(bad := closes.index[closes <= 0]):
        days = listing((day.date() for day in bad), 3)
        warn(
            f"Yahoo's adjusted close of {ticker} is 0 or less on {days}, and was left empty. If "
            "that is more than a stray day, start after it: the closes nearby are off too."
        )
    return closes.where(closes > 0)


def _report(units: dict[str, str], failed: dict[str, str]) -> None:
    cases = listing((f"{ticker} ({why})" for ticker, why in failed.items()), 25)
    cure = "Check the connection, the dates, and Yahoo's spelling (BRK-B, SAP.DE)."
    if not units:
        raise InputError(f"Yahoo gave no prices: {cases}. {cure}")
    if failed:
        warn(f"Yahoo gave no prices for {cases}; their columns are empty. {cure}")
    by_currency = defaultdict(list)
    for ticker, unit in units.items():
        by_currency[currency_of(unit)].append(ticker)
    if len(by_currency) > 1:
        quoted = by_unit(by_currency)
        warn(
            f"The tickers are quoted in different currencies ({quoted}), so their returns leave "
            "out exchange rates. Convert the prices to one currency."
        )
