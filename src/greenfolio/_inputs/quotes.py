"""The price of each share on one date, in the currency of the fund."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates
from greenfolio._base.frames import READING
from greenfolio._base.messages import Figure, Notice, give, listing, warn, wrong
from greenfolio._inputs.floats import float_block
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.prices import units_of_prices, unknown_currency
from greenfolio._inputs.returns.calendar import OTHER_DATE, day_of
from greenfolio._inputs.returns.wide_frame import wide_table
from greenfolio._mandate import checks
from greenfolio._mandate.money import Money
from greenfolio._parsing import labels as names
from greenfolio._parsing.prices import recorded_units
from greenfolio._parsing.spellings import HUNDREDTHS, by_currency, currency_of

#: Yahoo's and LSEG's suffixes of the exchanges that quote in hundredths.
_IN_HUNDREDTHS = (".L", ".JO", ".TA")
_HOLIDAYS = dt.timedelta(days=7)


ADJUSTED_CLOSES = Notice(
    Figure.OTHER,
    "The shares are valued at adjusted closes, which on a past date are not the traded prices.",
    "Give those as prices=, or --prices.",
)


class PriceTerms(NamedTuple):
    """The arguments of a call that settle the prices."""

    prices: Any
    as_of: Any
    money: Money
    currencies: Any


class Quotes(NamedTuple):
    """The prices to trade at, by ticker.

    `prices` are in the capital's currency, `local` are as quoted, and `units` are the quoted
    currency units where known. `day` is the date of the prices, and `earlier` has the date of each
    price that is older than that.
    """

    prices: dict[str, float]
    local: dict[str, float]
    units: dict[str, str]
    day: dt.date | None
    earlier: dict[str, dt.date]
    #: Whether they are adjusted closes of a past date, which no share was traded at.
    are_adjusted: bool

    @property
    def stale(self) -> list[str]:
        """The tickers without a price in the week up to `day`."""
        last = self.day or dt.date.min
        return [ticker for ticker, day in self.earlier.items() if last - day > _HOLIDAYS]


def quotes_for(
    pricing: PriceTerms, today: dt.date | None, is_needed: Callable[[str], bool]
) -> Quotes:
    """The latest prices, converted to the capital's currency.

    `today` is the date of the other data. A price is left out of the conversion if its currency
    is neither the capital's nor that of a needed ticker, so that it requires no exchange rate.
    """
    given, local, day, earlier = _last_prices(pricing, today)
    money, needed = pricing.money, [ticker for ticker in local if is_needed(ticker)]
    units = {str(t): unit for t, unit in units_of_prices(given, pricing.currencies).items()}
    if unknown := [ticker for ticker in needed if ticker not in units]:
        _doubt_unknown(given, unknown, pricing)
    used = {
        *map(currency_of, (*(units.get(ticker, "") for ticker in needed), money.currency or ""))
    }
    kept = [ticker for ticker in local if currency_of(units.get(ticker, "")) in used | {""}]
    factors = money.factors([units.get(ticker, "") for ticker in kept], day, kept, "The prices")
    prices = {ticker: local[ticker] * factor for ticker, factor in zip(kept, factors, strict=True)}
    column = getattr(given, "attrs", {}).get(READING, {}).get("value_columns")
    if are_adjusted := pricing.as_of is not None and names.word(column) in names.ADJUSTED:
        give([ADJUSTED_CLOSES])
    return Quotes(prices, local, units, day, earlier, are_adjusted)


def local_columns(assets: Assets, quotes: Quotes, currency: str | None) -> dict[str, Any]:
    units = [*(quotes.units.get(ticker, currency) for ticker in quotes.local), None]
    return {
        "local_price": assets.align(quotes.local, np.nan, "prices")[0],
        "currency": [units[at] for at in assets.find_in(list(quotes.local))],
    }


def _last_prices(
    pricing: PriceTerms, today: dt.date | None
) -> tuple[Any, dict[str, float], Any, dict[str, dt.date]]:
    """Read the prices, which may be a history.

    Returns the table or Series that records their currencies, each ticker's last price, the date
    of the prices, and the date of each price that is older.
    """
    given, stated = pricing.prices, pricing.as_of is not None
    day = today if pricing.as_of is None else checks.date("as_of", pricing.as_of)
    last, priced_on, earlier = given, day if stated else None, {}
    if isinstance(given, pd.DataFrame):
        wide = wide_table(given, "prices")
        given = wide.frame
        if wide.dates is not None:
            wide = wide.up_to(day, "prices") if stated and day else wide
            priced_on = day_of(cast(Dates, wide.dates)[-1])
            if day is not None and day - priced_on > OTHER_DATE:
                warn(f"The prices end on {priced_on}, long before {day}.", "Bring them up to date.")
        closes = pd.DataFrame(float_block(wide.frame, "the prices").T, columns=given.columns)
        last = closes.ffill().iloc[-1]
        if wide.dates is not None:
            lagging = closes.loc[:, closes.iloc[-1].isna() & last.notna()]
            for ticker, column in lagging.items():
                earlier[str(ticker)] = day_of(wide.dates[column.dropna().index[-1]])
    elif isinstance(getattr(given, "name", None), dt.date):
        priced_on = checks.date("The date of the prices", given.name)
    if not hasattr(last, "items"):
        raise wrong("prices", last, "a Series or dict by ticker, or a table of prices")
    if isinstance(last, dict):
        last = {ticker: price for ticker, price in last.items() if not pd.isna([price]).all()}
    return given, dict(checks.PER_ASSET.check("prices", last)), priced_on, earlier


def _doubt_unknown(given: Any, tickers: list[str], pricing: PriceTerms) -> None:
    """Warn if prices of unknown currency may not be in the capital's currency, as is assumed.

    If exchange rates were given, an unknown currency is an error instead.
    """
    if pricing.money.exchange_rates is not None:
        raise unknown_currency(given, tickers)
    recorded = {str(ticker): unit for ticker, unit in recorded_units(given).items()}
    were_mixed = len(by_currency(recorded, recorded.values())) > 1
    doubtful = [
        ticker
        for ticker in tickers
        if recorded.get(ticker) in HUNDREDTHS
        or (were_mixed and ticker in recorded)
        or (not isinstance(given, dict) and ticker.upper().endswith(_IN_HUNDREDTHS))
    ]
    if doubtful:
        warn(
            f"The prices of {listing(doubtful)} were taken to be in the capital's currency, but "
            "may be in another, or in hundredths such as pence.",
            "Give currencies=: one code for all, or codes by ticker, with 'GBp' for pence.",
        )
