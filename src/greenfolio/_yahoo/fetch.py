"""Fetch one ticker's final closes from Yahoo, through yfinance.

Tickers are fetched one by one, because `yfinance.download` sorts them, drops their currency, and
turns a rate limit into an empty column that looks like a delisting.
"""

from __future__ import annotations

import datetime as dt
import logging
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pandas as pd

from greenfolio._yahoo.cache import Download

_WAITS = (2, 8, 30)
_DAY = dt.timedelta(days=1)
_RATE_LIMIT = "Yahoo's rate limit; try again later"
_NO_TRADING = "it has no trading day in these dates"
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
                    raise NoPricesError(_reason(error, replies)) from error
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
        pays_nothing = about.get("instrumentType") in (
            "CURRENCY",
            "INDEX",
            "CRYPTOCURRENCY",
            "FUTURE",
        )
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
    if re.search(
        "(?i)reset|abort|disconnect|closed|broken|empty reply|incomplete", f"{kinds} {text}"
    ):
        return "the connection to Yahoo broke off; try again later"
    is_refused = status is not None and 400 <= status < 500
    is_down = "JSONDecode" in kinds or re.search("(?i)currently down|unavailable", text)
    if (status or 0) >= 500 or (is_down and not is_refused):
        return "Yahoo is unavailable; try again later"
    return ""


def _reason(error: Exception, replies: list[Any]) -> str:
    """Return the reason why a request failed, for a message to the user.

    yfinance reports any failure as a delisting, so the HTTP status of the reply is checked first.
    """
    status = replies[-1].status_code if replies else None
    if status in (401, 403):
        return (
            f"Yahoo refused access, with status {status}; try a newer yfinance, or another network"
        )
    has_no_dates = status == 400 and "exist for" in replies[-1].text
    if has_no_dates or (_chart(replies).get("meta") and not _chart(replies).get("timestamp")):
        return _NO_TRADING
    if (
        status == 404
        or "Missing" in type(error).__name__
        or re.search(r"\b404\b|NoneType", str(error))
    ):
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
