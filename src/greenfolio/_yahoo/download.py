"""Adjusted closes from Yahoo Finance, as one frame."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, cast

import pandas as pd

from greenfolio._base.disk import PathLike
from greenfolio._base.frames import QUOTED
from greenfolio._base.messages import InputError, Progress, listing, warn
from greenfolio._mandate import checks
from greenfolio._mandate.money import MOST_DAYS_OLD, Money
from greenfolio._parsing.prices import (
    checked_prices,
    mark_units,
    recorded_units,
    warn_of_mixed_currencies,
)
from greenfolio._parsing.spellings import by_currency, currency_of, unit_of
from greenfolio._yahoo.cache import Download, PriceCache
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
    currency: str | None = None,
) -> pd.DataFrame:
    """Download daily adjusted closes from Yahoo Finance.

    A ticker that fails keeps an empty column and is named in a warning.

    Parameters
    ----------
    tickers : str or list of str
        Yahoo's symbols, such as `["BRK-B", "SAP.DE"]`, or one string of them separated by commas
        or spaces.
    start, end : date or str, optional
        The first and the last day, both included. The default is all history.
    cache : bool or path, default True
        Whether to keep downloads on disk and reuse them, or the folder to keep them in. The
        default folder is the environment variable GREENFOLIO_CACHE, or else the user's cache.
    refresh : bool, default False
        Download the prices again even if the cache holds them.
    progress : bool, optional
        Whether to show a progress bar. By default it appears once a download has taken two seconds.
    session : object, optional
        An HTTP session to pass to yfinance.
    currency : str, optional
        Convert every price to this currency, such as "EUR", at Yahoo's exchange rates, which are
        cached too. By default each stock stays in the currency that Yahoo quotes it in.

    Returns
    -------
    pandas.DataFrame
        The closes by ascending date, with one column for each ticker in the order given. A day
        on which the exchange has not closed yet is left out.

    Raises
    ------
    InputError
        If no ticker is given, `start` is after `end` or today, every ticker fails, or `currency`
        is given and Yahoo lacks a stock's currency or a needed exchange rate.
    """
    target = Money(currency=currency).currency
    request = _Request(start, end, cache, refresh, session)
    prices = request.prices(tickers, progress)
    if target is not None:
        return request.converted(prices, target)
    warn_of_mixed_currencies(prices)
    if QUOTED in prices.attrs:
        prices.attrs[QUOTED].told = True
    return prices


def local_prices(tickers: str, start: str | None, end: str | None) -> pd.DataFrame:
    """Download prices in their own currencies, without the warning about mixed currencies.

    This is for callers that convert the prices themselves, at other exchange rates.
    """
    return _Request(start, end, True, False, None).prices(tickers, None)


class _Request:
    """The dates, the cache and the connection that the prices and their exchange rates share."""

    def __init__(
        self, start: Any, end: Any, cache: bool | PathLike, refresh: bool, session: Any
    ) -> None:
        today = dt.date.today()
        self.first = _EARLIEST if start is None else checks.date("start", start)
        self.last = today if end is None else min(today, checks.date("end", end))
        self.store = None if cache is False else PriceCache(None if cache is True else cache)
        self.fetcher, self.refresh = Fetcher(session, today), refresh

    def prices(self, tickers: str | Iterable[str], progress: bool | None) -> pd.DataFrame:
        asked = tickers.replace(",", " ").split() if isinstance(tickers, str) else list(tickers)
        asked = list(dict.fromkeys(str(ticker).strip() for ticker in asked))
        if not asked or self.first > self.last:
            raise InputError(
                "Give at least one ticker, and a start that is not after the end or today."
            )
        closes, units, failed = {}, {}, {}
        with Progress("Downloading", len(asked), progress) as bar:
            for ticker in bar.over(asked):
                try:
                    download = self._download(ticker.upper(), self.first)
                    closes[ticker] = _above_zero(ticker, download.between(self.first, self.last))
                    known = download.currency != "unknown"
                    units[ticker] = unit_of(download.currency) if known else ""
                except NoPricesError as error:
                    failed[ticker] = str(error)
        _report(failed, all_failed=not closes)
        prices = pd.concat(closes, axis=1, sort=True).reindex(columns=asked).rename_axis("date")
        prices = checked_prices(prices, "Yahoo's prices")
        mark_units(prices, units)
        return prices

    def converted(self, prices: pd.DataFrame, target: str) -> pd.DataFrame:
        units, common = recorded_units(prices), currency_of(target)
        if unknown := [t for t in prices.columns[prices.notna().any()] if t not in units]:
            raise InputError(
                f"Yahoo names no currency for {listing(unknown)}. Download them without currency=, "
                "and convert them with to_currency, naming their currencies in currencies=."
            )
        codes = by_currency(units, units.values())
        rates = {code: self._rate(common, code, codes[code]) for code in codes if code != common}
        table = pd.concat(rates, axis=1, sort=True).assign(**{common: 1.0}) if rates else None
        money = Money(currency=target, exchange_rates=cast(Any, table))
        return money.converted_prices(prices, [units.get(t, target) for t in prices.columns])

    def _rate(self, base: str, quote: str, tickers: list[str]) -> pd.Series[float]:
        """Return the exchange rates in units of `quote` per `base`.

        Yahoo lacks some pairs but quotes every currency against the dollar, so a missing pair is
        derived from the two dollar rates.
        """
        try:
            return self._pair(base, quote)
        except NoPricesError as error:
            with suppress(NoPricesError):
                if base != "USD":
                    per_dollar = 1.0 if quote == "USD" else self._pair("USD", quote)
                    return (per_dollar / self._pair("USD", base)).dropna()
            raise InputError(
                f"Yahoo gave no exchange rate from {quote} to {base} ({error}), which "
                f"{listing(tickers)} need. Download without currency=, and convert the prices "
                "with to_currency and the ECB's rates."
            ) from None

    def _pair(self, base: str, quote: str) -> pd.Series[float]:
        """Download the rates of one currency pair.

        They start a week before the first price, because the day of that price may have no rate.
        """
        first = max(_EARLIEST, self.first - dt.timedelta(MOST_DAYS_OLD))
        rates = self._download(f"{base}{quote}=X", first).sound_closes
        if (rates := rates.loc[: pd.Timestamp(self.last)]).empty:
            raise NoPricesError("no rates for these dates")
        return rates

    def _download(self, ticker: str, first: dt.date) -> Download:
        return cached_or_fetched(ticker, first, self.last, self.fetcher, self.store, self.refresh)


def _above_zero(ticker: str, closes: pd.Series[float]) -> pd.Series[float]:
    if not (closes > 0).any():
        raise NoPricesError("no prices for these dates")
    if len(bad := closes.index[closes <= 0]):
        days = listing((day.date() for day in bad), 3)
        warn(
            f"Yahoo's adjusted close of {ticker} is 0 or less on {days}, and was left empty. If "
            "that is more than a stray day, set start= to a later date, because the closes nearby "
            "are wrong too."
        )
    return closes.where(closes > 0)


def _report(failed: dict[str, str], all_failed: bool) -> None:
    cases = listing((f"{ticker} ({why})" for ticker, why in failed.items()), 25)
    cure = "Check the connection, the dates, and Yahoo's spelling (BRK-B, SAP.DE)."
    if all_failed:
        raise InputError(f"Yahoo gave no prices: {cases}. {cure}")
    if failed:
        warn(f"Yahoo gave no prices for {cases}; their columns are empty. {cure}")
