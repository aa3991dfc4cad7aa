"""Exchange rates, the fund's currency, and the conversion of amounts and prices into it."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask
from greenfolio._base.messages import Figure, InputError, listing, warn, wrong
from greenfolio._mandate import checks
from greenfolio._mandate.checks import term
from greenfolio._parsing.labels import parse_dates
from greenfolio._parsing.prices import mark_units
from greenfolio._parsing.spellings import (
    ROUGHLY_PER_DOLLAR,
    by_currency,
    checked_unit,
    currency_listing,
    currency_of,
    size_of,
)

#: An older rate is never used without a warning.
MOST_DAYS_OLD = 7
_RATES = "the table that read_exchange_rates gives, or a dict such as {'EUR': 1, 'SEK': 11.2}"
#: The lowest and highest rates since 1999, with a margin, where the inverse is of a similar size.
_RANGES = {
    ("EUR", "USD"): (0.8, 1.7), ("USD", "GBP"): (0.45, 1.0), ("EUR", "GBP"): (0.54, 1.05),
    ("USD", "CHF"): (0.62, 1.95), ("EUR", "CHF"): (0.78, 1.8), ("USD", "CAD"): (0.88, 1.75),
    ("EUR", "CAD"): (1.1, 2.0), ("USD", "AUD"): (0.88, 2.2), ("EUR", "AUD"): (1.05, 2.25),
    ("USD", "NZD"): (1.05, 2.7), ("EUR", "NZD"): (1.25, 2.7), ("USD", "SGD"): (1.05, 2.0),
    ("EUR", "SGD"): (1.2, 2.4), ("GBP", "CHF"): (0.85, 2.9), ("GBP", "CAD"): (1.25, 2.8),
    ("GBP", "AUD"): (1.25, 3.3), ("USD", "TRY"): (1.0, np.inf), ("EUR", "TRY"): (1.0, np.inf),
}  # fmt: skip
_RANGES_START = np.datetime64("1999-01-01")
#: In these years the euro was always worth more than 0.95 dollars.
_STRONG_EURO = np.datetime64("2003-01-01"), np.datetime64("2025-12-31")


class Conversion(NamedTuple):
    """What one unit is worth in another on each date, and the days since that rate was fixed."""

    factors: Floats
    days_old: Floats


class ExchangeRates:
    """Units of each currency per one common currency, by date or for every date."""

    def __init__(self, given: Any) -> None:
        table = _as_table(given)
        self._days = _days(table.index) if isinstance(given, pd.DataFrame) else None
        self._quotes: dict[str, tuple[Any, Floats]] = {}
        for name, column in table.items():
            unit, values = checked_unit("Each name in exchange_rates", name), _positive(column)
            if currency_of(unit) in self._quotes:
                raise InputError(f"exchange_rates has {unit} twice. Keep one.")
            known = np.flatnonzero(~np.isnan(values))
            if self._days is not None:
                known = known[self._days[known].argsort(kind="stable")]
            if len(known):
                days = None if self._days is None else self._days[known]
                self._quotes[currency_of(unit)] = days, values[known] * size_of(unit)
        if not self._quotes:
            raise InputError("exchange_rates holds no rate. Check the file or the table.")
        self._has_common = any((values == 1).all() for _, values in self._quotes.values())
        self._is_checked = False

    def __repr__(self) -> str:
        return f"(rates of {len(self._quotes)} currencies)"

    def between(self, source: str, target: str, days: Dates) -> Conversion:
        """The rates from `source` to `target` on each day. Neither may be a subunit such as GBp.

        A day of NaT takes the latest rate, whose age is counted up to today.
        """
        if not self._is_checked:
            self._is_checked = True
            self._doubt_sizes(target)
        ours = self._on(target, days, is_target=True)
        theirs = self._on(source, days, is_target=False)
        return Conversion(ours.factors / theirs.factors, np.maximum(ours.days_old, theirs.days_old))

    def _on(self, code: str, days: Dates, is_target: bool) -> Conversion:
        if code not in self._quotes:
            # If the table does not list its common currency, that is taken to be the target.
            if is_target and not self._has_common:
                return Conversion(np.ones(len(days)), np.zeros(len(days)))
            if not re.fullmatch("[A-Z]{3}", code):
                raise InputError(
                    f"{code!r} is no currency's code. Write it in three letters, such as SEK; for "
                    "prices, currencies= can give the codes."
                )
            raise InputError(
                f"exchange_rates has no rate for {code}, only for {listing(self._quotes, 45)}. Add "
                "it."
            )
        fixed, values = self._quotes[code]
        if fixed is None:
            return Conversion(np.full(len(days), values[0]), np.zeros(len(days)))
        days = np.where(np.isnat(days), np.datetime64(dt.date.today()), days.astype("M8[D]"))
        at = fixed.searchsorted(days, side="right") - 1
        return Conversion(np.where(at < 0, np.nan, values[at]), (days - fixed[at]).astype(float))

    def _doubt_sizes(self, target: str) -> None:
        rates = pd.DataFrame(
            {code: pd.Series(own, days) for code, (days, own) in self._quotes.items()}
        )
        if not self._has_common and target not in rates:
            rates[target] = 1.0
        cure = "Give units of each currency per one common currency, as in {'EUR': 1, 'SEK': 11.2}."
        doubt_sizes(rates, "exchange_rates", cure)


def doubt_sizes(rates: pd.DataFrame, what: str, cure: str) -> None:
    """Warn if a rate, by currency and perhaps by date, seems inverted or quoted per 100 units."""
    days, known = _days_of(rates.index), [code for code in ROUGHLY_PER_DOLLAR if code in rates]
    pairs = [pair for pair in _RANGES if set(pair) <= set(rates.columns)]
    for base, quote in [*pairs, *((known[0], code) for code in known[1:])]:
        cross = (rates[quote] / rates[base]).to_numpy()
        if (is_odd := _is_odd(base, quote, cross, days)).any():
            at = np.flatnonzero(is_odd)[-1]
            when = "" if np.isnat(days[at]) else f" on {days[at]}"
            cause = (
                f"{what} make one {base} worth {cross[at]:.4g} {quote}{when}, so they seem to be "
                "upside down, or per 100 units."
            )
            warn(cause, cure)
            return


def _is_odd(base: str, quote: str, rates: Floats, days: Dates) -> Mask:
    """The rates that are far off, or that history allows only the other way round.

    Of those before 1999, only the last is judged, and only by whether it is far off.
    """
    usual = ROUGHLY_PER_DOLLAR.get(quote, np.nan) / ROUGHLY_PER_DOLLAR[base]
    low, high = _RANGES.get((base, quote), (usual / 3, usual * 3))
    lows = np.full(len(days), low)
    if (base, quote) == ("EUR", "USD"):
        lows[(days >= _STRONG_EURO[0]) & (days <= _STRONG_EURO[1])] = 0.94
    fits, inverse_fits = ((each >= lows) & (each <= high) for each in (rates, 1 / rates))
    is_far = (rates < usual / 5) | (rates > usual * 5)
    is_odd = is_far | (inverse_fits & ~fits)
    return np.asarray(np.where(days < _RANGES_START, is_far & (days == days.max()), is_odd))


def _as_table(given: Any) -> pd.DataFrame:
    if isinstance(given, (Mapping, pd.Series)):
        return pd.DataFrame([dict(given.items())])
    if not isinstance(given, pd.DataFrame):
        raise wrong("exchange_rates", given, _RATES)
    return given


def _days(index: pd.Index[Any]) -> Dates:
    if isinstance(index, pd.DatetimeIndex):
        days = np.asarray(index.tz_localize(None))
    elif index.dtype.kind in "fiu":
        raise InputError(
            "exchange_rates has no dates in its index. Set them as the index, or give one row."
        )
    else:
        days = parse_dates(list(map(str, index)), lambda row: f"row {row + 1} of exchange_rates")
    days = days.astype("M8[D]")
    if np.isnat(days).any() or len(np.unique(days)) < len(days):
        raise InputError("A date of exchange_rates is missing or repeated. Keep one row for each.")
    return days


def _positive(column: pd.Series[Any]) -> Floats:
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (bad := column.notna().to_numpy() & ~((values > 0) & (values < np.inf))).any():
        raise InputError(
            f"exchange_rates has {column.tolist()[bad.argmax()]!r} for {column.name}, but a rate "
            "is a number above 0. Correct it, or leave it empty."
        )
    return np.asarray(values)


# The fund's currency, and the one place where amounts and prices are converted to it.


_HOW = f"Give currency= and exchange_rates=: {_RATES}."
IF_CONVERTED = "If they are in one currency already, put it in the column's name: 'Value (EUR)'."
_UNDATED = np.datetime64("NaT", "D")


class RatesNeededError(InputError):
    """Amounts in other currencies were found, and no rates were given."""


def _rates(key: str, value: Any) -> ExchangeRates:
    return value if isinstance(value, ExchangeRates) else ExchangeRates(value)


@dataclass(frozen=True, kw_only=True)
class Money:
    """The currency in which amounts are added up, and the rates that lead to it."""

    currency: str | None = term(
        checks.Kind("name", checked_unit), "the fund's currency, such as EUR"
    )
    exchange_rates: ExchangeRates | None = term(
        checks.Kind("exchange rates", _rates),
        "the table that read_exchange_rates gives, or a dict of rates per one currency",
    )

    def __post_init__(self) -> None:
        checks.check_fields(self)
        if self.exchange_rates is not None and self.currency is None:
            raise InputError("exchange_rates need the currency to convert to. Give currency= too.")

    def can_convert(self, units: Sequence[str]) -> bool:
        """Whether amounts in these units can be brought into one currency."""
        codes = {*map(currency_of, {*units, self.currency or ""})} - {""}
        return len(codes) < 2 or self.exchange_rates is not None

    def has_rates(self, units: Sequence[str], days: Dates) -> Mask:
        """For each amount, whether the rates reach back to its date."""
        found, each = np.ones(len(units), dtype=bool), np.array(units, object)
        for unit in dict.fromkeys(filter(None, units)) if self.exchange_rates is not None else ():
            found[each == unit] = ~np.isnan(self._rates(unit, days[each == unit]).factors)
        return found

    def factors(
        self, units: Sequence[str], days: Any, labels: Sequence[Any], what: str, cure: str = ""
    ) -> Floats:
        """The factor that converts each amount into one currency.

        An amount with a date uses the latest rate on that date. An amount whose unit is empty stays
        as it is. `what` and `cure` are the subject and the advice of an error message.
        """
        if not self.can_convert(units):
            found = by_currency(labels, units)
            state = "in several currencies" if len(found) > 1 else f"not in {self.currency}"
            raise RatesNeededError(
                f"{what} are {state} ({currency_listing(found)}). {_HOW} {cure}".strip()
            )
        days = np.broadcast_to(np.asarray(_UNDATED if days is None else days, "M8[D]"), len(units))
        factors, ages, each = np.ones(len(units)), np.zeros(len(units)), np.array(units, object)
        for unit in dict.fromkeys(filter(None, units)):
            factors[each == unit], ages[each == unit] = self._rates(unit, days[each == unit])
        if np.isnan(factors).any():
            at = int(np.isnan(factors).argmax())
            raise InputError(
                f"{what} need a rate from {units[at]} to {self.currency} on {days[at]}, for "
                f"{labels[at]}, but exchange_rates start later. Extend them backwards."
            )
        _warn_of_old_rates(what, each, days, ages)
        return factors

    def converted_amounts(
        self, amounts: Floats, units: Sequence[str], day: Any, labels: Sequence[Any], what: str
    ) -> Floats:
        """Convert the values of positions into one currency. Values of 0 need no currency."""
        rows = np.flatnonzero(np.nan_to_num(amounts)).tolist()
        units, labels = [units[i] for i in rows], [labels[i] for i in rows]
        days = day[rows] if isinstance(day, np.ndarray) else day
        converted = amounts.copy()
        converted[rows] *= self.factors(units, days, labels, what, IF_CONVERTED)
        refuse_unstated(units, labels, what)
        return converted

    def converted_prices(self, prices: pd.DataFrame, units: Sequence[str]) -> pd.DataFrame:
        """Convert a price history, with a unit for each column, into the fund's currency.

        A price without a recent exchange rate is left empty.
        """
        if not self.can_convert(units):
            found = currency_listing(by_currency(prices.columns, units))
            raise InputError(f"The prices are not all in {self.currency} ({found}). {_HOW}")
        days, closes = _days_of(prices.index), prices.to_numpy(dtype=float, copy=True)
        lost: dict[str, Mask] = {}
        for unit in dict.fromkeys(units):
            factors, ages = self._rates(unit, days)
            factors[(ages > MOST_DAYS_OLD) & ~np.isnat(days)] = np.nan
            own = np.array(units) == unit
            priced = ~np.isnan(closes[:, own]).all(axis=1)
            lost[unit] = priced & np.isnan(factors)
            if priced.any() and (lost[unit] == priced).all():
                raise InputError(
                    f"exchange_rates have no rate from {unit} to {self.currency} on the dates of "
                    f"{listing(prices.columns[own], 5)}, {_span(days[priced])}. Add those."
                )
            closes[:, own] *= factors[:, None]
            _warn_of_old_rates("The prices", np.full(len(days), unit), days, ages * np.isnat(days))
        _warn_of_lost_prices(lost, days)
        converted = pd.DataFrame(closes, prices.index, prices.columns)
        new_units = dict.fromkeys(prices.columns, cast(str, self.currency))
        mark_units(converted, new_units, is_converted=True)
        return converted

    def _rates(self, unit: str, days: Dates) -> Conversion:
        target = self.currency or currency_of(unit)
        rates = Conversion(np.ones(len(days)), np.zeros(len(days)))
        if self.exchange_rates is not None and currency_of(unit) != currency_of(target):
            rates = self.exchange_rates.between(currency_of(unit), currency_of(target), days)
        return rates._replace(factors=rates.factors * size_of(unit) / size_of(target))


def _days_of(index: pd.Index[Any]) -> Dates:
    if isinstance(index, pd.DatetimeIndex):
        return np.asarray(index.tz_localize(None)).astype("M8[D]")
    return np.full(len(index), _UNDATED)


def _span(days: Dates) -> str:
    return f"from {days.min()} to {days.max()}"


def _warn_of_old_rates(what: str, units: Any, days: Dates, ages: Floats) -> None:
    if (old := ages > MOST_DAYS_OLD).any():
        day = days[ages.argmax()]
        when = "today, as they have no date" if np.isnat(day) else day
        cause = (
            f"{what} were converted from {listing(sorted(set(units[old])))} at old exchange rates: "
            f"up to {ages.max():,.0f} days before {when}."
        )
        warn(cause, "Bring exchange_rates up to date, or give the row of them that applies.")


def _warn_of_lost_prices(lost: dict[str, Mask], days: Dates) -> None:
    cases = [f"{unit} on {n.sum():,} dates {_span(days[n])}" for unit, n in lost.items() if n.any()]
    if cases:
        cause = (
            "The exchange rate is missing or more than a week old, so prices were left empty: "
            f"{listing(cases, 6)}."
        )
        warn(cause, "Add those rates, or cut the prices to the dates that have them.", Figure.RISK)


def refuse_unstated(units: Sequence[str], labels: Sequence[Any], what: str) -> None:
    """Raise an error if the amounts are in several currencies and some state no currency."""
    if "" in units and len(by_currency(labels, units)) > 1:
        bare = dict.fromkeys(label for label, unit in zip(labels, units, strict=True) if not unit)
        raise InputError(
            f"{what} have no currency for {listing(bare)}, while others do. Fill it in."
        )
