"""A checked table of exchange rates, and the rate between two currencies on a date."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats
from greenfolio._base.messages import InputError, listing, warn, wrong
from greenfolio._parsing.labels import parse_dates
from greenfolio._parsing.spellings import ROUGHLY_PER_DOLLAR, checked_unit, currency_of, size_of

#: An older rate is never used without a warning.
MOST_DAYS_OLD = 7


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
        (ours, our_age), (theirs, their_age) = (
            self._on(code, days, code == target) for code in (target, source)
        )
        return Conversion(ours / theirs, np.maximum(our_age, their_age))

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
        """Warn if a rate seems to be inverted, or quoted per 100 units.

        Rates are compared with their usual rough sizes. The pound has a tighter test, since it has
        always been worth more than a dollar or a euro.
        """
        last = {code: values[-1] for code, (_, values) in self._quotes.items()}
        last = last if self._has_common else {target: 1.0} | last
        known = [code for code in ROUGHLY_PER_DOLLAR if code in last]
        for code in known[1:]:
            rate = last[code] / last[known[0]]
            off = rate * ROUGHLY_PER_DOLLAR[known[0]] / ROUGHLY_PER_DOLLAR[code]
            if not 0.2 < off < 5 or (code == "GBP" and rate > 1.05):
                warn(
                    f"exchange_rates make one {known[0]} worth {rate:.4g} {code}, so they seem to "
                    "be upside down, or per 100 units.",
                    "Give units of each currency per one common currency, as in "
                    "{'EUR': 1, 'SEK': 11.2}.",
                )
                return


def _as_table(given: Any) -> pd.DataFrame:
    if isinstance(given, (Mapping, pd.Series)):
        return pd.DataFrame([dict(given.items())])
    if not isinstance(given, pd.DataFrame):
        expected = (
            "the table that read_exchange_rates gives, or a dict such as {'EUR': 1, 'SEK': 11.2}"
        )
        raise wrong("exchange_rates", given, expected)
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
