"""Download prices from Yahoo Finance, and keep them in a cache."""

from __future__ import annotations

import datetime as dt
import json
import logging
import os
import re
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast
from urllib.parse import quote

import pandas as pd

from greenfolio._base.disk import PathLike, replacing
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

# Downloaded prices on disk: one JSON file per ticker.
#
# Adjusted closes are restated after each dividend and split, so pieces fetched on different days
# cannot simply be appended to each other. A file is replaced whole or not at all.


FORMAT_VERSION = 1
_STORED_DAYS = ("start", "end", "fetched")


@dataclass
class Download:
    """The closes that Yahoo gave on `fetched`, when asked for `start` to `end`."""

    closes: pd.Series[float]
    currency: str
    start: dt.date
    end: dt.date
    fetched: dt.date
    is_adjusted: bool = True

    def covers(self, start: dt.date, end: dt.date, today: dt.date) -> bool:
        """Whether this download can serve a request for `start` to `end`.

        The close on the day of the download may have been provisional, so it is reused only on that
        same day.
        """
        return self.spans(start, end) and (end < self.fetched or self.fetched == today)

    def spans(self, start: dt.date, end: dt.date) -> bool:
        return self.start <= start and end <= self.end

    def between(self, start: dt.date, end: dt.date) -> pd.Series[float]:
        return self.closes.loc[pd.Timestamp(start) : pd.Timestamp(end)]

    @property
    def is_sound(self) -> bool:
        return bool((self.closes > 0).all())

    @property
    def sound_closes(self) -> pd.Series[float]:
        return self.closes[self.closes > 0]

    @property
    def extent(self) -> str:
        days = self.closes.index
        return f"run from {days[0].date()} to {days[-1].date()}" if len(days) else "are none"


class PriceCache:
    def __init__(self, folder: PathLike | None) -> None:
        from platformdirs import user_cache_dir

        root = folder or os.environ.get("GREENFOLIO_CACHE") or user_cache_dir("greenfolio")
        self.folder = Path(root).expanduser() / f"prices-v{FORMAT_VERSION}"

    def _path(self, ticker: str) -> Path:
        # The prefix keeps tickers such as CON and PRN from being device names on Windows.
        return self.folder / f"_{quote(ticker, safe='')}.json"

    def load(self, ticker: str) -> Download | None:
        path = self._path(ticker)
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            if stored["format_version"] != FORMAT_VERSION:
                raise ValueError("another format version")
            closes = pd.Series(stored["closes"], pd.DatetimeIndex(stored["dates"]), dtype=float)
            start, end, fetched = (dt.date.fromisoformat(stored[key]) for key in _STORED_DAYS)
            return Download(closes, stored["currency"], start, end, fetched)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, KeyError, TypeError) as error:
            warn(f"The cached prices in {path} cannot be read ({error}), and are fetched again.")
            return None

    def store(self, ticker: str, download: Download) -> None:
        stored = {
            "format_version": FORMAT_VERSION,
            "currency": download.currency,
            **{key: str(getattr(download, key)) for key in _STORED_DAYS},
            "dates": [str(day.date()) for day in download.closes.index],
            "closes": download.closes.tolist(),
        }
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with replacing(self._path(ticker)) as draft:
                draft.write_text(json.dumps(stored), encoding="utf-8")
        except (OSError, InputError) as error:
            warn(f"The prices of {ticker} were not cached: {error} Give cache= another folder.")


# Fetch one ticker's final closes from Yahoo, through yfinance.
#
# Tickers are fetched one by one, because `yfinance.download` sorts them, drops their currency, and
# turns a rate limit into an empty column that looks like a delisting.


_WAITS = (2, 8, 30)
_DAY = dt.timedelta(days=1)
_RATE_LIMIT = "Yahoo's rate limit; try again later"
_NO_TRADING = "it has no trading day in these dates"
_WITHOUT_DIVIDENDS = ("CURRENCY", "INDEX", "CRYPTOCURRENCY", "FUTURE")
_BROKEN = re.compile("(?i)reset|abort|disconnect|closed|broken|empty reply|incomplete")
#: The settings of yfinance, and its connection, are shared by the whole process.
_ONE_AT_A_TIME = threading.Lock()


class NoPricesError(Exception):
    """One ticker failed; the text says why."""


class Fetcher:
    """Fetches closes from Yahoo, and waits and retries after a temporary failure.

    Once the retries have run out for one ticker, later tickers get a single attempt, or none if the
    failure was Yahoo's rate limit.
    """

    def __init__(self, session: Any, today: dt.date) -> None:
        self.session, self.today = session, today
        self.gave_up = ""

    def fetch(self, ticker: str, start: dt.date, end: dt.date) -> Download:
        if self.gave_up == _RATE_LIMIT:
            raise NoPricesError(_RATE_LIMIT)
        for wait in (*(() if self.gave_up else _WAITS), None):
            replies: list[Any] = []
            try:
                return self._ask(ticker, start, end, replies)
            except Exception as error:  # yfinance passes on whatever its HTTP library raises
                status = replies[-1].status_code if replies else None
                if not (fault := _passing_fault(error, status)):
                    raise NoPricesError(_reason(error, status, replies)) from error
            if wait is not None:
                time.sleep(wait)
        self.gave_up = fault
        raise NoPricesError(fault)

    def _ask(self, ticker: str, start: dt.date, end: dt.date, replies: list[Any]) -> Download:
        import yfinance

        # yfinance remembers answers, failures included, for as long as Python runs.
        with suppress(AttributeError):
            yfinance.data.YfData.cache_get.cache_clear()
        stock = yfinance.Ticker(ticker, session=self.session)
        with _ONE_AT_A_TIME, _raising_quietly(yfinance), _recording(yfinance, replies):
            quotes = stock.history(
                start=str(start), end=str(end + _DAY), auto_adjust=True, keepna=True
            )
            if quotes.empty or quotes["Close"].isna().all():
                raise NoPricesError(_NO_TRADING)
            indicators = _chart(replies).get("indicators", {"adjclose": True})
            about = stock.get_history_metadata()
        now = pd.Timestamp.now(quotes.index.tz)
        days = pd.DatetimeIndex([str(day.date()) for day in quotes.index])
        closes = quotes["Close"].set_axis(days)
        closes = closes.mask(days >= pd.Timestamp(_first_open_day(about, now))).dropna()
        if len(lacking := days[days > closes.index.max()] if len(closes) else days):
            # End the range early, so that the cache does not claim to cover a close that is still
            # to come.
            end = min(end, lacking[0].date() - _DAY)
        closes = closes[~closes.index.duplicated(keep="last")]
        currency = about.get("currency") or "unknown"
        pays_nothing = about.get("instrumentType") in _WITHOUT_DIVIDENDS
        is_adjusted = pays_nothing or bool(indicators.get("adjclose"))
        return Download(closes, currency, start, end, min(self.today, now.date()), is_adjusted)


def _first_open_day(about: Any, now: pd.Timestamp) -> dt.date:
    """Return the first day on which the exchange has not closed yet, in its own time zone."""
    try:
        end = about["currentTradingPeriod"]["regular"]["end"]
    except (KeyError, TypeError):
        return now.date()
    closing = end if isinstance(end, pd.Timestamp) else pd.Timestamp(end, unit="s", tz="UTC")
    day = closing.tz_convert(now.tz).date()
    return min(day, now.date() + _DAY) if closing > now else now.date() + _DAY


def _passing_fault(error: Exception, status: int | None) -> str:
    kinds, text = " ".join(kind.__name__ for kind in type(error).__mro__), str(error)
    if "RateLimit" in kinds or status == 429:
        return _RATE_LIMIT
    if "Timeout" in kinds or "timed out" in text:
        return "Yahoo timed out; try again later"
    if _BROKEN.search(f"{kinds} {text}"):
        return "the connection to Yahoo broke off; try again later"
    is_refused = status is not None and 400 <= status < 500
    is_down = "JSONDecode" in kinds or re.search("(?i)currently down|unavailable", text)
    if (status or 0) >= 500 or (is_down and not is_refused):
        return "Yahoo is unavailable; try again later"
    return ""


def _reason(error: Exception, status: int | None, replies: list[Any]) -> str:
    """Return the reason why a request failed, for a message to the user.

    yfinance reports any failure as a delisting, so the HTTP status of the reply is checked first.
    """
    if status in (401, 403):
        return (
            f"Yahoo refused access, with status {status}; try a newer yfinance, or another network"
        )
    has_no_dates = status == 400 and "exist for" in replies[-1].text
    if has_no_dates or (_chart(replies).get("meta") and not _chart(replies).get("timestamp")):
        return _NO_TRADING
    is_unknown = "Missing" in type(error).__name__ or re.search(r"\b404\b|NoneType", str(error))
    if status == 404 or is_unknown:
        return "unknown or delisted"
    return str(error)[:100] or type(error).__name__


def _chart(replies: list[Any]) -> dict[str, Any]:
    """The last reply's result; empty if it has none."""
    with suppress(LookupError, TypeError, ValueError):
        return dict(replies[-1].json()["chart"]["result"][0])
    return {}


@contextmanager
def _recording(yfinance: Any, replies: list[Any]) -> Iterator[None]:
    """Append Yahoo's replies to price requests to `replies`, while the context is open.

    yfinance exposes neither their HTTP status nor whether they had adjusted closes.
    """
    connection = yfinance.data.YfData()
    get = connection.get

    def recorded(url: str, *given: Any, **more: Any) -> Any:
        reply = get(url, *given, **more)
        if "/chart/" in url:
            replies.append(reply)
        return reply

    connection.get = recorded
    try:
        yield
    finally:
        del connection.get


@contextmanager
def _raising_quietly(yfinance: Any) -> Iterator[None]:
    """Make yfinance raise its errors instead of logging them, while the context is open.

    By default yfinance hides the cause of a failure, which is needed to decide whether to retry.
    """
    logger, debug = logging.getLogger("yfinance"), yfinance.config.debug
    level, hidden = logger.level, debug.hide_exceptions
    logger.setLevel(logging.CRITICAL)
    debug.hide_exceptions = False
    try:
        yield
    finally:
        logger.setLevel(level)
        debug.hide_exceptions = hidden


# Adjusted closes from Yahoo Finance, as one frame.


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
        self.cache = None if cache is False else PriceCache(None if cache is True else cache)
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

    def _download(self, ticker: str, start: dt.date) -> Download:
        """Choose between the cache and Yahoo, and update the cache without losing a close."""
        end, cache = self.last, self.cache
        old = cache.load(ticker) if cache else None
        if old and not self.refresh and old.covers(start, end, self.fetcher.today) and old.is_sound:
            return old
        try:
            # The new file replaces the old one, so the download must cover the cached dates too.
            span = (min(start, old.start), max(end, old.end)) if old else (start, end)
            new = self.fetcher.fetch(ticker, *span)
            if not new.is_adjusted and old and old.spans(start, end):
                raise NoPricesError("Yahoo gave no adjusted closes")
        except NoPricesError as error:
            if old is None or old.between(start, end).empty:
                raise
            warn(f"{ticker} could not be updated ({error}); its cached prices {old.extent}.")
            return old
        if not new.is_adjusted:  # not cached, so that the warning is given on every call
            warn(
                f"Yahoo gave no adjusted closes for {ticker}, so its prices are unadjusted and "
                "leave out dividends.",
                "Try again later, or read its prices from a file.",
            )
            return new
        if old and len(lost := old.sound_closes.index.difference(new.closes.index)):
            if (joined := _joined(old, new)) is None:
                return _either(ticker, old, new, start, end)
            warn(
                f"Yahoo no longer has {len(lost):,} closes of {ticker}, from {lost[0].date()} on. "
                "They come from the cache, scaled to fit the new ones."
            )
            new = joined
        if cache and new.is_sound and len(new.closes):
            cache.store(ticker, new)
        return new


def _joined(old: Download, new: Download) -> Download | None:
    """Fill the gaps in the new closes with the old ones. Return None if they share no date.

    Yahoo restates adjusted closes by a factor, so the old closes are scaled by the ratio of new to
    old on the dates that both have.
    """
    kept = old.sound_closes
    factor = new.closes.where(new.closes > 0).reindex(kept.index) / kept
    if factor.isna().all():
        return None
    return replace(new, closes=new.closes.combine_first(kept * factor.bfill().ffill()))


def _either(ticker: str, old: Download, new: Download, start: dt.date, end: dt.date) -> Download:
    """Return the download with more closes from `start` to `end`, with a warning.

    Two histories without a date in common cannot be joined, and may be of different companies.
    """
    served = max((old, new), key=lambda each: len(each.between(start, end)))
    warn(
        f"Yahoo's prices of {ticker} {new.extent}, and share no date with the cached ones, which "
        f"{old.extent}. You get {'the cached ones' if served is old else 'the new ones'}, and the "
        "cache stays as it is. To get the other prices, ask for their dates."
    )
    return served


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
