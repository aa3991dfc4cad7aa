"""Prices in the fund's currency, and what holdings are worth at them on a date."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask
from greenfolio._base.frames import QUOTED, READING
from greenfolio._base.messages import Figure, InputError, Notice, give, listing, warn, wrong
from greenfolio._base.text import group_key, joined_notes
from greenfolio._inputs.holdings import Holdings, Matched
from greenfolio._inputs.instruments import AssetClass, Instruments
from greenfolio._inputs.par import Par, par_of_holdings
from greenfolio._inputs.returns import ReturnTable
from greenfolio._inputs.shapes import (
    A_MONTH,
    OTHER_DATE,
    SAME_CLOSE,
    Assets,
    dates_of,
    day_of,
    float_block,
    wide_table,
)
from greenfolio._inputs.splits import FAR_APART as FAR_APART
from greenfolio._inputs.splits import Gaps, History, gaps_of, split_name
from greenfolio._mandate import checks
from greenfolio._mandate.money import Money
from greenfolio._parsing import labels as names
from greenfolio._parsing.prices import SPLIT_ADJUSTED, known_units, recorded_units
from greenfolio._parsing.spellings import (
    HUNDREDTHS,
    are_currencies,
    by_currency,
    checked_unit,
    currency_columns,
    currency_of,
    unit_of,
)

_GIVE_CURRENCIES = "Give currencies=: one code for all, or codes by ticker, with 'GBp' for pence."


def to_currency(prices: pd.DataFrame, money: Money, currencies: Any) -> pd.DataFrame:
    if money.currency is None:
        raise wrong("currency", None, "a currency's code of three letters, such as 'EUR'")
    frame, dates, _ = wide_table(prices, "prices")
    index = frame.index
    if dates is not None and index.dtype.kind != "M":
        index = pd.DatetimeIndex(dates)
    closes = pd.DataFrame(float_block(frame, "the prices").T, index, frame.columns)
    if (closes.to_numpy() < 0).any():
        raise InputError(
            "Some prices are below 0, so these may be returns. Convert the prices, and then call "
            "to_returns()."
        )
    units, priced = units_of_prices(frame, currencies), closes.notna().any().to_numpy()
    if unknown := [ticker for ticker in compress(frame.columns, priced) if ticker not in units]:
        raise _unknown_currency(frame, unknown)
    quoted_in = [units.get(ticker, money.currency) for ticker in frame.columns]
    converted = money.converted_prices(closes, quoted_in)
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
        found = currency_columns(table.columns.tolist(), lambda i: table.iloc[:, i].tolist())
        if len(found) == 1:
            currencies = table.iloc[:, found[0]]
    if not hasattr(currencies, "items") or np.ndim(currencies) > 1:
        raise wrong("currencies", currencies, "one code, or a Series or dict of codes by ticker")
    pairs = list(dict.fromkeys((t, code) for t, code in currencies.items() if unit_of(code)))
    Assets(pd.Index([ticker for ticker, _ in pairs]), "currencies")
    return pairs


def _unknown_currency(prices: Any, tickers: list[Any]) -> InputError:
    cause = f"The currency of {listing(tickers)} is not known"
    if not set(recorded_units(prices)).isdisjoint(tickers):
        cause += ", as their prices have changed since they were read"
    return InputError(f"{cause}. {_GIVE_CURRENCIES}")


# The price of each share on one date, in the currency of the fund.


#: Yahoo's and LSEG's suffixes of the exchanges that quote in hundredths or thousandths.
_IN_HUNDREDTHS = (".L", ".JO", ".TA", ".KW")
_HAVE_HUNDREDTHS = frozenset(map(currency_of, HUNDREDTHS))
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
    #: The prices as they were given, with any history.
    given: Any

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
    used = {currency_of(units.get(ticker, "")) for ticker in needed}
    used |= {currency_of(money.currency or ""), ""}
    kept = [ticker for ticker in local if currency_of(units.get(ticker, "")) in used]
    factors = money.factors([units.get(ticker, "") for ticker in kept], day, kept, "The prices")
    prices = {ticker: local[ticker] * factor for ticker, factor in zip(kept, factors, strict=True)}
    reading = getattr(given, "attrs", {}).get(READING, {})
    by_name = names.word(reading.get("value_columns")) in names.ADJUSTED
    by_reader = SPLIT_ADJUSTED in str(reading.get("units"))
    if are_adjusted := pricing.as_of is not None and (by_name or by_reader):
        give([ADJUSTED_CLOSES])
    return Quotes(prices, local, units, day, earlier, are_adjusted, given)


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
        raise _unknown_currency(given, tickers)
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
            _GIVE_CURRENCIES,
        )


def costs_of(assets: Assets, cost: float | dict[str, float], needed: Mask | bool = True) -> Floats:
    """What trading costs, by asset."""
    if not isinstance(cost, dict):
        return np.full(len(assets), float(cost))
    costs, _ = assets.align_limits(cost, np.nan, "cost")
    if (lacking := np.isnan(costs) & needed).any():
        raise InputError(f"cost has no value for {assets.listed(lacking)}. Give each asset a cost.")
    return np.nan_to_num(costs)


# What holdings are worth on a date, as weights, and how far those weights can be relied on.


#: If more than this share of a portfolio or an index lacks a figure, the rest is too little to show
#: that a rule is met.
MOST_LACKING = 0.5
_UNDATED = np.datetime64("NaT", "D")


class Rounding(NamedTuple):
    """Weights that were rounded by up to `error` each, and whose `total` should have been 1."""

    error: float
    total: float


class Valuation(NamedTuple):
    """Weights by asset, with what a verdict on them must allow for.

    Attributes
    ----------
    unvalued : the positions whose value is not known. Their weight is 0.
    sides : for the positions that have shares but no weight, 1 if long and -1 if short; else 0.
    note : the assumption that the weights rest on.
    doubt : why they can show no rule to be met.
    others : other readings of the same holdings, each by a phrase such as "at today's prices".
    rounding : how the weights were rounded, if they were.
    """

    weights: Floats
    unvalued: Mask | None = None
    sides: Floats | None = None
    note: str = ""
    doubt: str = ""
    others: Mapping[str, Floats] = {}
    rounding: Rounding | None = None

    @property
    def held(self) -> Mask:
        """The assets that are held, or that may be."""
        return np.asarray((self.weights != 0) | (self.unvalued is not None and self.unvalued))

    def with_note(self, note: str) -> Valuation:
        return self._replace(note=joined_notes(self.note, note))


def value_weights(
    matched: Matched, returns: ReturnTable | None, day: dt.date | None, column: int | None = None
) -> Valuation:
    """The weights that the holdings state, as seen on `day`. `column` picks a date of a history."""
    holdings, which = matched.holdings, ... if column is None else (..., column)
    stated, assets = cast(Floats, holdings.weights)[which], matched.scores.assets
    shares = 0 * stated if holdings.shares is None else holdings.shares[which]
    is_placeholder = _placeholder_rows(matched, stated)
    stated, shares = np.where(is_placeholder, 0.0, stated), np.where(is_placeholder, 1.0, shares)
    valuation = Valuation(
        matched.by_asset(np.nan_to_num(stated)), doubt=holdings.doubt, rounding=_rounding(stated)
    )
    valuation = _with_blanks(valuation, matched, stated, shares)
    by_value = stated if holdings.by_value is None else holdings.by_value[which]
    if not np.array_equal(by_value, stated, equal_nan=True):
        valuation = valuation._replace(others={"by the market values": matched.by_asset(by_value)})
    valuation = _with_possible_lots(valuation, matched)
    if holdings.dates is None:
        return valuation
    return _with_age(valuation, assets, matched.oldest(holdings.dates[which]), returns, day)


def _placeholder_rows(matched: Matched, weights: Floats) -> Mask:
    """The unrated rows without a size, where the other stated weights leave no room for them."""
    capital, places = matched.holdings.capital, matched.places
    are_stated = np.isnan(capital.value) and not capital.was_read
    is_unrated = (places >= 0) & (matched.scores.rows[places] < 0)
    return np.isnan(weights) & is_unrated & (are_stated and abs(np.nansum(weights) - 1) < 1e-5)


def _rounding(weights: Floats) -> Rounding | None:
    """Tell from their digits whether weights were rounded, and not typed as round numbers."""
    weights, total = weights[weights != 0], float(weights.sum())

    def are_whole(decimals: int) -> Mask:
        scaled = weights * 10.0**decimals
        return np.asarray(np.abs(scaled - scaled.round()) < 1e-6)

    decimals = next((each for each in range(4, 9) if are_whole(each).all()), None)
    if decimals is None or 2 * are_whole(decimals - 1).sum() >= len(weights):
        return None
    error = 0.5 / 10**decimals
    misses_one = 1e-12 < abs(total - 1) <= min(len(weights) * error, 0.001)
    if not misses_one and len(weights) < 5:
        return None
    # At four decimals the errors of a large book would add up to more than a real breach.
    return Rounding(error * (decimals > 4), total if misses_one else 1.0)


def _with_blanks(
    valuation: Valuation, matched: Matched, sizes: Floats, shares: Floats
) -> Valuation:
    """Add the rows that are held without a size. A blank one makes every weight uncertain."""
    is_blank, listed = np.isnan(sizes), matched.scores.assets.listed
    sides = np.sign(matched.by_asset(np.where(is_blank | (sizes == 0), np.nan_to_num(shares), 0.0)))
    unvalued = matched.by_asset(is_blank) > 0
    if worthless := listed((sides != 0) & ~unvalued):
        valuation = valuation.with_note(f"{worthless} are valued as they state, at 0")
    if is_blank.any():
        doubt = f"the value of {listed(unvalued) or 'the cash'} is not known"
        valuation = valuation._replace(unvalued=unvalued, doubt=doubt)
    return valuation._replace(sides=sides) if sides.any() else valuation


def _with_possible_lots(valuation: Valuation, matched: Matched) -> Valuation:
    """Add a reading in which unrated holdings are lots of the rated ones that have their name."""
    names, is_rated = matched.companies, matched.scores.rows >= 0
    if is_rated[list(names)].all():
        return valuation
    rated = {group_key(name): at for at, name in names.items() if is_rated[at]}
    weights, is_lot = valuation.weights.copy(), np.zeros(len(is_rated), dtype=bool)
    for at, name in names.items():
        if not is_rated[at] and weights[at] and (twin := rated.get(group_key(name))) is not None:
            weights[twin] += weights[at]
            weights[at], is_lot[at] = 0.0, True
    if not is_lot.any():
        return valuation
    reading = f"with {matched.scores.assets.listed(is_lot)} as part of the holding of that name"
    return valuation._replace(others={**valuation.others, reading: weights})


def _with_age(
    valuation: Valuation,
    assets: Assets,
    dates: Dates,
    returns: ReturnTable | None,
    day: dt.date | None,
) -> Valuation:
    """Allow for positions that were valued on `dates` before `day`.

    Where the returns show how they have moved since, that is a second reading. Where they do not,
    a book whose values are mostly over a month old shows no rule to be met.
    """
    weights, today = valuation.weights, np.datetime64(day or "NaT", "D")
    if (is_later := (weights != 0) & (dates > today + np.timedelta64(SAME_CLOSE))).any():
        valuation = valuation.with_note(f"the holdings are valued as of {dates[is_later].max()}")
    if not (is_old := (weights != 0) & (dates < today)).any():
        return valuation
    growth, month = np.ones(len(weights)), np.timedelta64(A_MONTH)
    is_covered = np.zeros(len(weights), dtype=bool)
    if returns is not None and returns.dates is not None:
        is_covered = (returns.days[0] - dates <= month) & (today - returns.days[-1] <= month)
        growth = returns.growth_since(np.where(is_old, dates, today), len(returns.index) - 1)
    has_moved = growth != 1
    if not (is_old := has_moved | (is_old & (today - dates > np.timedelta64(SAME_CLOSE)))).any():
        return valuation
    whose = "the holdings" if is_old[weights != 0].all() else assets.listed(is_old)
    note = f"{whose} are valued as of {dates[is_old].min()}"
    if has_moved.any() and (wealth := 1 + weights @ (growth - 1)) > 0:
        others = {**valuation.others, "after the returns since then": weights * growth / wealth}
        valuation = valuation._replace(others=others)
    unknown = is_old & ~(has_moved & is_covered) & (today - dates > month)
    if np.abs(weights[unknown]).sum() > MOST_LACKING * np.abs(weights).sum():
        return valuation._replace(doubt=valuation.doubt or f"{note}, long before {day}")
    return valuation.with_note(note)


@dataclass(frozen=True)
class Account:
    """Shares and cash at the prices of one date, by asset. Amounts are in the fund's currency.

    Attributes
    ----------
    held : the shares of each asset.
    quoted : the price of a share, or of a unit of nominal with its interest; NaN if there is none.
    stated : the price that the values in the holdings imply; NaN if they have none.
    returns : the returns of the assets, which show how their prices have moved since.
    par : which assets are held by nominal.
    """

    matched: Matched
    quotes: Quotes
    held: Floats
    quoted: Floats
    stated: Floats
    cash: float
    returns: ReturnTable | None
    par: Par

    @cached_property
    def price(self) -> Floats:
        """What a share is worth: its quote, or else as the holdings state; NaN if not known."""
        return np.where(np.isnan(self.quoted), self.stated, self.quoted)

    @property
    def value(self) -> float:
        return float(np.nansum(self.held * self.price)) + self.cash

    @cached_property
    def gaps(self) -> Gaps:
        """How far the quotes are from the prices that the holdings imply, beyond real moves."""
        dates = np.broadcast_to(self._stated_on, len(self.held))
        return gaps_of(np.log(self.quoted / self.stated), dates, self._histories())

    @property
    def _stated_on(self) -> Any:
        dates = self.matched.holdings.dates
        return _UNDATED if dates is None else self.matched.oldest(dates)

    def _histories(self) -> list[History]:
        """The returns and the prices up to the quotes. Any that end early come last."""
        found, returns, given = [], self.returns, self.quotes.given
        last = np.datetime64(self.quotes.day or dt.date.max)
        with np.errstate(all="ignore"):
            if returns is not None and returns.dates is not None:
                found.append(History(returns.days, np.log1p(returns.values)))
            if isinstance(given, pd.DataFrame) and (days := dates_of(given.index, "")) is not None:
                places = self.matched.scores.assets.find_in(given.columns.tolist())
                logs = pd.DataFrame(np.log(float_block(given, "the prices")[places].T))
                moves = np.where(places >= 0, logs.ffill().diff(), np.nan).T
                found.append(History(days.astype("M8[D]"), moves))
        found = [History(days[days <= last], moves[:, days <= last]) for days, moves in found]
        found = [each for each in found if len(each.days)]
        return sorted(found, key=lambda each: last - each.days[-1] > np.timedelta64(SAME_CLOSE))

    @cached_property
    def converted_twice(self) -> Mask:
        """The assets whose price fits the holdings' values before its conversion, and not after."""
        local = self.matched.scores.assets.align(self.quotes.local, np.nan, "prices")[0]
        local = local * self.par.scale(local)
        with np.errstate(all="ignore"):
            before, rate = (np.abs(np.log(local / each)) for each in (self.stated, self.quoted))
        compared = (rate > 0.01) & ~np.isnan(before)
        fit = compared & (before < np.where(self.gaps.far, rate / 5, 1e-3))
        # One price among many may have moved by just the exchange rate.
        return np.asarray(fit & (2 * fit.sum() > compared.sum()))

    @property
    def splits(self) -> dict[Any, str]:
        """The likely split of each asset whose shares seem to date from before it."""
        ratios, labels = self.gaps.splits, self.matched.scores.assets.labels
        likely = np.flatnonzero((ratios != 1) & ~self.converted_twice)
        return {labels[at]: split_name(ratios[at]) for at in likely}

    @property
    def _doubt(self) -> str:
        if self.splits:
            return f"the shares of {listing(self.splits)} may be from before a split"
        twice = self.matched.scores.assets.listed(self.converted_twice)
        return f"the prices of {twice} may be converted twice" if twice else ""

    def valuation(
        self, shares: Floats, wealth: float, day: dt.date | None, returns: ReturnTable | None = None
    ) -> Valuation:
        """These shares as fractions of this wealth, allowing for prices from before `day`."""
        holdings, assets, quotes = self.matched.holdings, self.matched.scores.assets, self.quotes
        places, counts = self.matched.places, cast(Floats, holdings.shares)
        is_blank = (places >= 0) & (np.isnan(counts) | np.isnan(self.price)[places]) & (counts != 0)
        weights = np.nan_to_num(shares * self.price) / wealth
        sizes = np.where(is_blank, np.nan, 1.0)
        valuation = Valuation(weights, doubt=holdings.doubt or self._doubt)
        valuation = _with_blanks(valuation, self.matched, sizes, counts)
        valuation = _with_possible_lots(valuation, self.matched)
        if (unquoted := np.isnan(self.quoted) & (weights != 0)).any():
            note = f"{assets.listed(unquoted)} have no price, and are valued as in the positions"
            valuation = valuation.with_note(note)
        earlier = np.array([*quotes.earlier.values(), quotes.day or _UNDATED], "M8[D]")
        dates = earlier[assets.find_in(list(quotes.earlier))]
        dates = np.where(np.isnan(self.quoted), self._stated_on, dates)
        if self.par.accrued.any() and holdings.day and day and day - holdings.day > SAME_CLOSE:
            valuation = valuation.with_note("accrued interest is as given, and not brought forward")
        if quotes.are_adjusted:
            valuation = valuation.with_note("the shares are valued at adjusted closes")
        return _with_age(valuation, assets, dates, returns, day)

    def valuation_on(self, day: dt.date | None, returns: ReturnTable | None) -> Valuation:
        """The shares held. Values that contradict the prices give a second reading."""
        valuation = self.valuation(self.held, abs(self.value) or 1.0, day, returns)
        is_far = self.gaps.far | (self.gaps.splits != 1)
        amounts = np.nan_to_num(self.held * np.where(is_far, self.stated, self.price))
        if not is_far.any() or (wealth := amounts.sum() + self.cash) <= 0:
            return valuation
        reading = f"with {self.matched.scores.assets.listed(is_far)} valued as in the positions"
        return valuation._replace(others={**valuation.others, reading: amounts / wealth})

    def notices(self) -> Iterator[Notice]:
        labels_of = self.matched.scores.assets.labels_of
        unpriced = np.isnan(self.quoted) & (self.held != 0)
        yield from self.par.notices(self.matched.scores, self.held != 0)
        for ticker, split in self.splits.items():
            cause = (
                "The prices of {assets} are far from those that the values in the positions imply, "
                f"as after a split of {split}. No rule can be confirmed as met."
            )
            cure = (
                "Give the shares held after the split. If the move is real, give the date of the "
                "positions and the returns since then, or leave out their values."
            )
            yield Notice(Figure.OTHER, cause, cure, (ticker,))
        if twice := labels_of(self.converted_twice):
            cause = (
                "The prices of {assets} fit the values in the positions before they are converted, "
                "so they seem to be converted already. No rule can be confirmed as met."
            )
            cure = "Give currencies= the currency of these prices, not the one that they trade in."
            yield Notice(Figure.OTHER, cause, cure, twice)
        if far := labels_of(self.gaps.far & (self.gaps.splits == 1) & ~self.converted_twice):
            cause = (
                "The prices of {assets} are far from those that the values in the positions imply."
            )
            cure = "Check for a split, a price in pence or in another currency, or a wrong ticker."
            yield Notice(Figure.OTHER, cause, cure, far)
        if as_stated := labels_of(unpriced & ~np.isnan(self.stated)):
            cause = "{assets} have no price, and are valued as in the positions."
            yield Notice(Figure.OTHER, cause, "", as_stated)
        if unvalued := labels_of(unpriced & np.isnan(self.stated)):
            cause = (
                "{assets} have no price, so the fund's value leaves them out, and no rule can be "
                "confirmed as met."
            )
            cure = (
                "Give each its last known price, and a max_trade of 0 to keep it from being traded."
            )
            yield Notice(Figure.OTHER, cause, cure, unvalued)


def value_shares(
    matched: Matched,
    instruments: Instruments,
    quotes: Quotes,
    money: Money,
    returns: ReturnTable | None,
    cash: float = 0.0,
) -> Account:
    """Value the holdings' shares at the quotes. `cash` is for holdings that do not list theirs."""
    holdings, assets = matched.holdings, matched.scores.assets
    quoted = _prices(assets, quotes)
    _refuse_other_currencies(matched, quotes, money)
    _refuse_cash_as_shares(matched, quoted)
    counts = cast(Floats, holdings.shares)
    held, values = _held(matched, np.nan_to_num(counts)), _values(holdings, money, quotes)
    amounts = matched.by_asset(np.where(np.isnan(counts), 0.0, values))
    stated = np.abs(amounts / np.where((held != 0) & (amounts != 0), held, np.nan))
    local = assets.align(quotes.local, np.nan, "prices")[0]
    ratios = quoted / stated
    ratios[_may_be_pence(matched, instruments) & (ratios > 2)] = np.nan
    par = par_of_holdings(matched, instruments, ratios, local)
    quoted = quoted * par.scale(local)
    invested = float(np.nansum(held * np.where(np.isnan(stated), quoted, stated)))
    cash = _cash(holdings, cash, invested, money, quotes)
    return Account(matched, quotes, held, quoted, stated, cash, returns, par)


def _held(matched: Matched, counts: Floats) -> Floats:
    """The shares of each asset. Fractional lots add up as decimals do."""
    held = matched.by_asset(counts)
    has_lots = matched.by_asset(counts != 0) > 1
    return np.where(has_lots, without_noise(held, matched.by_asset(np.abs(counts))), held)


def without_noise(counts: Floats, sizes: Floats) -> Floats:
    """Round off the binary noise in `counts`, which are sums of numbers as large as `sizes`."""
    tidy = counts.copy()
    for at in np.flatnonzero(counts % 1):
        tidy[at] = round(float(counts[at]), 13 - int(np.floor(np.log10(sizes[at]))))
    return tidy


def _may_be_pence(matched: Matched, instruments: Instruments) -> Mask:
    """The stocks for which a price of 100 times the value points to pence, and not to a bond."""
    holdings = matched.holdings
    rows = [
        str(ticker).upper().endswith(_IN_HUNDREDTHS) or currency_of(unit) in _HAVE_HUNDREDTHS
        for ticker, unit in zip(holdings.tickers, holdings.currencies, strict=False)
    ]
    is_listed_so = matched.by_asset(np.array(rows, bool)) > 0
    return np.asarray(is_listed_so & instruments.of_class(AssetClass.UNSTATED))


def currency_of_account(account: Account, money: Money) -> str:
    """The currency of the account's amounts; empty if nothing names it."""
    quoted = map(account.quotes.units.get, account.quotes.prices)
    units = (money.currency, *quoted, *account.matched.holdings.units)
    return currency_of(next(filter(None, units), ""))


def _prices(assets: Assets, quotes: Quotes) -> Floats:
    price = assets.align(quotes.prices, np.nan, "prices")[0]
    if not (price > 0).any():
        raise InputError(
            f"prices has no price above 0 for any of the assets, such as "
            f"{listing(assets.labels, 5)}. Check its tickers."
        )
    if (price < 0).any():
        raise InputError(f"The prices of {assets.listed(price < 0)} are below 0. Correct them.")
    return np.where(price > 0, price, np.nan)


def _refuse_other_currencies(matched: Matched, quotes: Quotes, money: Money) -> None:
    """Raise if the prices and positions are in several currencies, and no rates were given."""
    if money.exchange_rates is not None:
        return
    holdings, units = matched.holdings, {money.currency or ""}
    quoted = local_columns(matched.scores.assets, quotes, None)["currency"]
    units.update(compress(holdings.units, holdings.is_cash))
    for row in holdings.securities:
        units.add(quoted[matched.places[row]] or holdings.currencies[row])
        if holdings.units[row] != holdings.currencies[row]:
            units.add(holdings.units[row])
    if len(found := sorted({*map(currency_of, units)} - {""})) > 1:
        raise InputError(
            f"The positions and their prices are in several currencies: {listing(found)}. Give "
            "the fund's as currency=, with exchange_rates= and the prices' currencies=."
        )


def _refuse_cash_as_shares(matched: Matched, quoted: Floats) -> None:
    """Raise if a position has no price and a currency code as its ticker: it is probably cash.

    A currency code can be a real ticker too, but then it has a price.
    """
    tickers = matched.holdings.tickers
    unpriced = (str(tickers[row]) for at, row in matched.first_rows.items() if np.isnan(quoted[at]))
    if codes := [ticker for ticker in unpriced if are_currencies([ticker])]:
        raise InputError(
            f"The positions {listing(codes)} have no price, and look like cash. If they are, label "
            f"each as in 'Cash {codes[0]}'; if not, give their prices."
        )


def _converted(
    holdings: Holdings, rows: list[int], money: Money, quotes: Quotes, what: str
) -> Floats:
    """The stated values of these rows, in the fund's currency."""
    units, labels = [holdings.units[i] for i in rows], [holdings.tickers[i] for i in rows]
    return cast(Floats, holdings.values)[rows] * money.factors(units, quotes.day, labels, what)


def _values(holdings: Holdings, money: Money, quotes: Quotes) -> Floats:
    """The securities' stated values in the fund's currency; NaN if they cannot be converted."""
    rows, values = holdings.securities, np.full(len(holdings.tickers), np.nan)
    is_stated = not np.isnan(cast(Floats, holdings.values)[rows]).all()
    if is_stated and money.can_convert([holdings.units[row] for row in rows]):
        values[rows] = _converted(holdings, rows, money, quotes, "The values of the positions")
    return values


def _cash(
    holdings: Holdings, stated: float, invested: float, money: Money, quotes: Quotes
) -> float:
    """The fund's cash: as `stated`, or the sum of its rows of cash. If both, they must agree.

    If the holdings have weights that leave cash without an amount, it follows from `invested`.
    """
    rows = np.flatnonzero(holdings.is_cash).tolist()
    listed = float(_converted(holdings, rows, money, quotes, "The amounts of cash").sum())
    if (weights := holdings.weights) is not None and not np.isnan(weights).any():
        share = weights[holdings.securities].sum()
        if share > 0 and (np.isnan(listed) or abs(weights.sum() - 1) > 1e-3):
            return float(invested * (1 - share) / share)
    if np.isnan(listed):
        raise InputError("The positions have a row of cash with no amount. Fill it in, or drop it.")
    if listed and stated and abs(listed - stated) > 0.01:
        raise InputError(
            f"The positions list {listed:,.2f} in cash, and cash={stated:,.2f} says otherwise. "
            "Give one of the two; a deposit or a withdrawal is flow=."
        )
    return stated or listed
