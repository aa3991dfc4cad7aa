"""Check and adjust prices or returns against the other fields of the same stocks.

This covers dividends, total returns, and the rows that exports repeat on holidays.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from greenfolio._base.messages import InputError, listing, warn
from greenfolio._files.cells.table import Table
from greenfolio._files.reading import Choice
from greenfolio._files.series_values import Wanted
from greenfolio._files.typed_columns import columns_of, is_numeric
from greenfolio._parsing import labels as names

#: A dividend above this share of the close is more likely in another unit.
_MOST_YIELD = 0.5
_RELEVANT = frozenset((*names.CLOSE, *names.DIVIDEND, "stocksplits"))


class Fields:
    """The fields of a table besides the one that was read.

    `read` returns any field by name, in the same layout as the field that was read.
    """

    def __init__(self, table: Table, choice: Choice, read: Callable[[str], pd.DataFrame]) -> None:
        self._table, self._read, self._column = table, read, choice.values[0]
        every = table.known.fields or table.header
        self._used = {names.word(every[i]) for i in choice.values}
        self._others = [
            name
            for name in dict.fromkeys(every)
            if (names.word(name) in _RELEVANT or names.is_total_return(name))
            and names.word(name) not in self._used
            and is_numeric(table, every.index(name))
        ]

    def checked(self, frame: pd.DataFrame, wanted: Wanted) -> pd.DataFrame:
        if wanted.what == "prices":
            return self._prices(frame, wanted)
        return self._returns(frame, wanted) if wanted.what == "returns" else frame

    def _beside(
        self, frame: pd.DataFrame, wanted: tuple[str, ...]
    ) -> tuple[str, pd.DataFrame | None]:
        """The name and the values of another field; None if there is none that can be read."""
        if (found := names.find(self._others, wanted)) is None:
            return "", None
        other = self._read(self._others[found])
        if other.columns.has_duplicates or frame.columns.has_duplicates:
            return "", None
        return self._others[found], other.reindex(index=frame.index, columns=frame.columns)

    def _prices(self, closes: pd.DataFrame, wanted: Wanted) -> pd.DataFrame:
        file, words = self._table.name, set(map(names.word, self._others))
        # yfinance adjusts 'Close' itself, unless it adds an 'Adj Close'.
        by_yfinance = "stocksplits" in words and "adjclose" not in words
        is_adjusted = by_yfinance or not self._used.isdisjoint(names.ADJUSTED)
        if wanted.dividends:
            return self._with_dividends(closes, wanted, is_adjusted, by_yfinance)
        if is_adjusted or wanted.column is not None:
            return closes
        if totals := [name for name in self._others if names.is_total_return(name)]:
            warn(
                f"The closes of {file} leave out dividends, and its {totals[0]!r} was not read.",
                f"For returns with dividends, use read_returns(..., column={totals[0]!r}).",
            )
        elif (found := self._beside(closes, names.DIVIDEND))[1] is not None and (found[1] > 0).any(
            axis=None
        ):
            warn(
                f"The closes of {file} leave out the dividends in its column {found[0]!r}.",
                "To add them, give dividends=True. If the closes are adjusted already, name them "
                "with column=.",
            )
        return closes

    def _with_dividends(
        self, closes: pd.DataFrame, wanted: Wanted, is_adjusted: bool, by_yfinance: bool
    ) -> pd.DataFrame:
        """Reinvest each dividend at its day's close, and keep the last close as it is."""
        name, paid = self._beside(closes, names.DIVIDEND)
        plain: pd.DataFrame | None = closes
        if is_adjusted and paid is not None:
            is_free = wanted.column is None and not by_yfinance
            plain = self._beside(closes, names.CLOSE[len(names.ADJUSTED) :])[1] if is_free else None
        if paid is None or plain is None:
            if is_adjusted and paid is not None:
                warn(
                    f"The closes of {self._table.name} are adjusted already, so no dividend was "
                    "added."
                )
            wanted.has_dividends = is_adjusted
            return closes
        self._refuse_other_currency(name)
        plain = plain.where(plain > 0)
        # A dividend on a day without a close counts on the next that has one.
        total = paid.fillna(0.0).cumsum().where(plain.notna())
        yields = ((total - total.ffill().shift().fillna(0.0)) / plain).fillna(0.0)
        if (absurd := (yields > _MOST_YIELD) | (yields < 0)).any(axis=None):
            warn(
                f"{name!r} in {self._table.name} is below 0, or above half the close, for "
                f"{listing(closes.columns[absurd.any()])}.",
                "Check that the dividends are amounts per share, in the unit of the closes.",
            )
        growth = (1 + yields).cumprod()
        wanted.has_dividends, wanted.added = True, name
        return plain * growth / growth.iloc[-1]

    def _refuse_other_currency(self, name: str) -> None:
        table = self._table
        if table.known.fields is not None:
            return
        columns, column = columns_of(table), table.header.index(name)
        paid_in = columns.dividend_units() or table.signed_units(column)
        quoted_in = columns.price_units(self._column) or table.signed_units(self._column)
        rows = zip(paid_in, quoted_in, table.numbers(column).values > 0, strict=True)
        for row, (own, quoted, is_paid) in enumerate(rows):
            if is_paid and own and quoted and own != quoted:
                raise InputError(
                    f"The dividend in {table.place(row, column)} is in {own}, and the close in "
                    f"{quoted}. Restate the dividends in the unit of the closes."
                )

    def _returns(self, returns: pd.DataFrame, wanted: Wanted) -> pd.DataFrame:
        try:
            closes = self._beside(returns, names.CLOSE)[1]
        except InputError:  # the closes serve only as a cross-check
            closes = None
        if closes is not None and wanted.percent is None and wanted.divided == {False}:
            moves = closes / closes.ffill().shift() - 1
            ratios = (returns / moves).abs().to_numpy().ravel()
            if len(ratios := ratios[np.isfinite(ratios) & (ratios > 0)]) and np.median(ratios) > 20:
                returns, wanted.divided = returns / 100, {True}
        if closes is None and self._used.isdisjoint(names.PERCENT_RETURN):
            return returns
        return self._without_repeats(returns, closes)

    def _without_repeats(self, returns: pd.DataFrame, closes: pd.DataFrame | None) -> pd.DataFrame:
        """Set to 0 the returns that only repeat the previous row, with a warning.

        On a holiday, Bloomberg repeats the previous row, including both its close and its return.
        """
        repeated = (returns == returns.shift()) & (returns != 0)
        if closes is not None:
            repeated &= closes == closes.shift()
        else:  # rounded returns can repeat by chance, so only unrounded ones count
            repeated &= (returns * 1e6 - (returns * 1e6).round()).abs() > 1e-6
        if repeated.any(axis=None):
            days = [str(day)[:10] for day in returns.index[repeated.any(axis=1)]]
            warn(
                f"{self._table.name} repeats the row before on {listing(days, 6)}, as exports do "
                "on holidays. Those returns were set to 0."
            )
        return returns.mask(repeated, 0.0)
