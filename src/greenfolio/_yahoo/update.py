"""Choose between the cache and Yahoo, and update the cache without losing any cached close."""

from __future__ import annotations

import datetime as dt
from dataclasses import replace

from greenfolio._base.messages import warn
from greenfolio._yahoo.cache import Download, PriceCache
from greenfolio._yahoo.fetch import Fetcher, NoPricesError


def cached_or_fetched(
    ticker: str,
    start: dt.date,
    end: dt.date,
    fetcher: Fetcher,
    cache: PriceCache | None,
    refresh: bool,
) -> Download:
    old = cache.load(ticker) if cache else None
    if old and not refresh and old.covers(start, end, fetcher.today) and old.is_sound:
        return old
    try:
        # The new file replaces the old one, so the download must cover the cached dates too.
        span = (min(start, old.start), max(end, old.end)) if old else (start, end)
        new = fetcher.fetch(ticker, *span)
        if not new.is_adjusted and old and old.start <= start and end <= old.end:
            raise NoPricesError("Yahoo gave no adjusted closes")
    except NoPricesError as error:
        if old is None or old.between(start, end).empty:
            raise
        warn(f"{ticker} could not be updated ({error}); its cached prices {old.extent}.")
        return old
    if not new.is_adjusted:  # not cached, so that the warning is given on every call
        warn(
            f"Yahoo gave no adjusted closes for {ticker}, so its prices are unadjusted and leave "
            "out dividends.",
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
