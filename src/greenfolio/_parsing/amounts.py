"""Columns of amounts: their currency, and which of them gives the size of each position."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import InputError, listing, warn, wrong
from greenfolio._base.text import CASH
from greenfolio._parsing import labels as names
from greenfolio._parsing.spellings import (
    ROUGHLY_PER_DOLLAR,
    currency_columns,
    currency_of,
    named_unit,
    unit_of,
)

# Finds the currency of a column of amounts, from its name and from the columns beside it.
#
# A column of currency codes may give the currency of the amounts, or just the currency in which
# each stock trades. Comparing the amounts with shares times price tells the two cases apart.


_BASE = re.compile(
    r"(?<![a-z])(base|basis|fund|fonds|portfolio|account|reporting|ref\b)"
    r"|(counter|contr[aoe])-?val|gegenwert|tegenwaarde",
    re.I,
)
_LOCAL = re.compile(r"local|lokal|market ?c|trad|price|quot|handel", re.I)
_PRICE = re.compile(r"price|kurs$|koers|cours$|precio|prezzo|pris|^clos|^last$")


class _Twin(NamedTuple):
    """Of two columns with the same amounts, the one that is `converted`, and its `currency`."""

    converted: int
    currency: str


@dataclass
class Columns:
    """A table's columns by position, from a file or a frame.

    `cells` may stop after as many rows as its second argument says.
    """

    header: Sequence[Any]
    cells: Callable[[int, int | None], Sequence[Any]]
    is_numeric: Callable[[int], bool]
    numbers: Callable[[int], Floats]

    @classmethod
    def of(cls, table: pd.DataFrame, without: int | None = None) -> Columns:
        numeric = [dtype.kind in "fiu" for dtype in table.dtypes.tolist()]
        return cls(
            table.columns.tolist(),
            lambda i, rows: (
                [] if i == without or numeric[i] else table.iloc[:, i].array[:rows].tolist()
            ),
            lambda i: numeric[i] and i != without,
            lambda i: table.iloc[:, i].to_numpy(dtype=float, na_value=np.nan),
        )

    @cached_property
    def words(self) -> list[str]:
        return list(map(names.word, self.header))

    @cached_property
    def numeric(self) -> list[int]:
        return list(filter(self.is_numeric, range(len(self.header))))

    @cached_property
    def filled(self) -> list[int]:
        """The numeric columns that hold more than blanks and zeros."""
        return [i for i in self.numeric if np.nan_to_num(self.numbers(i)).any()]

    def units(self, column: int) -> list[str] | None:
        """The currency unit of each amount, empty where a row has none; None if none is stated.

        Amounts that are all in the fund's own currency give None too, unless the table names that
        currency.
        """
        name, rows = str(self.header[column]), len(self.numbers(column))
        if unit := named_unit(name):
            return [unit] * rows
        base = [i for i in self._coded if _BASE.search(str(self.header[i]))]
        base_units = self._units(base[0]) if base else None
        if _BASE.search(name) or (local := self._local_units(base, name)) is None:
            return base_units
        if (twin := self._twin(column, local)) is not None and twin.converted == column:
            return [twin.currency] * rows
        checked = self._as_shares_tell(self.numbers(column), local)
        return base_units if checked is None else checked

    def converted_form(self, column: int) -> int:
        """The column with the same amounts in a single currency, if there is one; else `column`."""
        units = self.units(column)
        twin = None if units is None else self._twin(column, units)
        return column if twin is None else twin.converted

    def _twin(self, column: int, units: list[str]) -> _Twin | None:
        """Find another column with the same amounts, before or after conversion; None if none.

        The two columns are equal in the rows of one currency, and differ by a constant exchange
        rate in the rows of each other currency.
        """
        codes = np.array(list(map(currency_of, units)))
        if len({*codes} - {""}) < 2:
            return None
        for other in (i for i in self.numeric if i != column):
            with np.errstate(all="ignore"):
                logs = pd.Series(np.log(self.numbers(column) / self.numbers(other)))
            logs = logs.where(np.isfinite(logs) & (codes != "")).dropna()
            groups = logs.groupby(pd.Series(codes))
            usual = groups.median()
            base = usual.index[usual.abs() < 1e-6]
            if len(base) == 1 and len(usual) > 1 and (groups.std().fillna(0) < 0.005).all():
                is_converted = self._is_converted(column, other, usual, base[0])
                return _Twin(column if is_converted else other, base[0])
        return None

    def _is_converted(self, column: int, other: int, logs: pd.Series[float], base: str) -> bool:
        """Whether `column`, rather than `other`, has the amounts converted to `base`.

        The columns' names decide first, then which of them is shares times price, and then the
        usual size of the exchange rates.
        """
        own, its = str(self.header[column]), str(self.header[other])
        for one, rest, answer in ((its, own, False), (own, its, True)):
            if named_unit(one) or _BASE.search(one) or re.search("lo[ck]al", rest, re.I):
                return answer
        if len(products := [i for i in (column, other) if self._is_product(i)]) == 1:
            return products != [column]
        sizes = pd.Series(ROUGHLY_PER_DOLLAR, dtype=float)
        expected = np.log(sizes.get(base, np.nan) / sizes.reindex(logs.index))
        if (clear := np.abs(expected) > 0.7).any():
            return bool((expected * logs)[clear].sum() > 0)
        raise InputError(
            f"{own!r} and {its!r} are the same amounts, in {base} and in each position's own "
            f"currency, but which is which cannot be told. Add ({base}) to the name of the "
            f"column that is in {base}."
        )

    def _is_product(self, column: int) -> bool:
        values = {i: np.nan_to_num(self.numbers(i)) for i in self.numeric[:12] if i != column}
        own = np.nan_to_num(self.numbers(column))
        pairs = combinations(values.values(), 2)
        return any(np.isclose(own, a * b, rtol=2e-3).mean() > 0.9 for a, b in pairs)

    def stated_units(self, name: Any, rows: int) -> list[str] | None:
        """Like `units`, for a company figure such as EVIC, with no check by shares times price."""
        if unit := named_unit(name):
            return [unit] * rows
        reported = [i for i in self._coded if not _LOCAL.search(str(self.header[i]))]
        own = [i for i in reported if names.word(name) in self.words[i]]
        return next(map(self._units, own or reported or self._coded), None)

    def price_units(self, column: int) -> list[str] | None:
        """As `units`, for a column of prices."""
        if unit := named_unit(str(self.header[column]).replace("($)", "")):
            return [unit] * len(self.numbers(column))
        others = [i for i in self._coded if "div" in self.words[i].replace("divisa", "")]
        return self._local_units(others, "local")

    def dividend_units(self) -> list[str] | None:
        """The currency of each dividend, if a column gives it apart from that of the price."""
        named = (i for i in self._coded if "divid" in self.words[i])
        return next(map(self._units, named), None)

    def is_in_one_currency(self, column: int) -> bool:
        return len({*map(currency_of, self.units(column) or ())} - {""}) < 2

    @property
    def has_currencies(self) -> bool:
        return bool(self._coded)

    @cached_property
    def _coded(self) -> list[int]:
        return currency_columns(self.header, lambda i: self.cells(i, 500))

    def _units(self, column: int) -> list[str]:
        cells = self.cells(column, None)
        spelt = {cell: unit_of(cell) for cell in set(cells)}
        return [spelt.get(cell, "") for cell in cells]

    def _local_units(self, base: list[int], amounts: str) -> list[str] | None:
        """Each row's unit from the best-fitting currency column outside `base`; None if none.

        If a table has both "Market Currency" and "Currency", the plain one is used, unless the name
        in `amounts` says that they are local.
        """
        is_local = re.search("lo[ck]al", amounts, re.I) is not None
        ranked = sorted(
            (i for i in self._coded if i not in base),
            key=lambda i: (_LOCAL.search(str(self.header[i])) is None) == is_local,
        )
        return self._units(ranked[0]) if ranked else None

    def _as_shares_tell(self, amounts: Floats, units: list[str]) -> list[str] | None:
        """The `units`, checked by comparing the amounts with shares times price.

        The result is None if the two differ by exchange rates, which shows that the amounts were
        converted. Amounts beside a price in pence get the whole currency if they are a hundredth of
        that product.
        """
        words = self.words
        shares = [i for i in self.numeric if names.SHARES.search(words[i])]
        prices = [i for i in self.numeric if _PRICE.search(words[i]) and "cost" not in words[i]]
        prices = [i for i in prices if not (named_unit(self.header[i]) or _BASE.search(words[i]))]
        if not shares or not prices:
            return units
        with np.errstate(all="ignore"):
            ratios = pd.Series(amounts / (self.numbers(shares[0]) * self.numbers(prices[0])))
        usual = ratios.where((ratios > 0) & (ratios < np.inf)).groupby(np.array(units)).median()
        usual = usual.dropna().drop("", errors="ignore")
        # If the price is in pence, or a bond's is in percent, the ratio is 0.01.
        whole, hundredth = ((usual / each - 1).abs() < 0.015 for each in (1, 0.01))
        local = {*map(currency_of, usual.index[whole | hundredth])}
        converted = {*map(currency_of, usual.index)} - local
        if converted and len(local) <= len(converted) and len(local | converted) > 1:
            return None
        return [currency_of(unit) if hundredth.get(unit, False) else unit for unit in units]


# Which column gives the size of each position, and how sizes become weights.


UNITS = ("weights", "percent", "amounts")
_WEIGHT = re.compile(
    r"weight|allocation|^%$|%of|^(percent|pct)|(fund|portfolio|assets|nav)%$"
    r"|gewicht|^poids|pond[e\u00e9]ra|^peso|weging"
)
_AMOUNT = re.compile(
    r"value|amount|exposure|notional|^mv$|(markt|kurs|depot|^)wert(in|eur|$)|waarde|valeur|valor(e|$|en|de)"
    r"|marketcap|^mcap|valorisa|marknadsv|markedsv"
)
_OF_OTHER_WHOLE = re.compile("of(issue|company|shares|float|adv|outstanding|target)")
#: Words that mark an amount as something other than the position's value.
_OTHER_AMOUNT = re.compile("cost|book|begin|parvalue|facevalue|change|gain|profit|accrued")
#: Words that mark a column about shares as something other than the number held.
_OTHER_SHARES = re.compile("outstanding|float|change|%|percent|price|value|loan|lent|pending|prev")
_SIDE = re.compile("longshort|longorshort|ls|(position)?(side|direction|type)|position")
_PLAIN_SHARES = ("shares", "quantity", "qty")


class NoSizesError(InputError):
    """A table has numbers of shares or prices, but neither weights nor values."""


def size_column(columns: Columns, table: str) -> int:
    """The column with the size of each position: weights, or else values in one currency."""
    header, words, numeric = columns.header, columns.words, columns.filled or columns.numeric
    amounts = _amount_columns(columns, numeric)
    if any("marketvalue" in words[i] for i in amounts):
        numeric = [i for i in numeric if not words[i].startswith(("target", "bench", "model"))]
    kinds = (
        [i for i in numeric if words[i] == "weight"],
        [i for i in numeric if _WEIGHT.search(words[i]) and _are_weights(columns, i, amounts)],
        [i for i in amounts if "marketvalue" in words[i]],
        amounts,
    )
    if not (found := next(filter(None, kinds), [])):
        found = [i for i in numeric if not is_count(header[i])]
        if len(found) < len(numeric):
            raise NoSizesError(
                f"{table} gives shares or prices, not the size of each position. "
                "Add a column 'value' with shares times price."
            )
    if len(found) != 1:
        choices = listing(repr(header[i]) for i in found or range(len(header)))
        raise InputError(
            f"{table}: cannot tell which column holds the positions. Name it 'weight' or "
            f"'value', or give read_holdings column=, one of: {choices}."
        )
    return found[0] if is_weight(header[found[0]]) else columns.converted_form(found[0])


def _amount_columns(columns: Columns, numeric: list[int]) -> list[int]:
    words = columns.words
    found = [i for i in numeric if _AMOUNT.search(words[i]) and not _OTHER_AMOUNT.search(words[i])]
    if len(found) < 2:
        return found
    return [i for i in found if columns.is_in_one_currency(i)] or found


def market_value_column(columns: Columns) -> int | None:
    """The column with the value of each position, preferring one in a single currency."""
    found = _amount_columns(columns, columns.filled)
    found = [i for i in found if "marketvalue" in columns.words[i]] or found
    return columns.converted_form(found[0]) if found else None


def shares_column(columns: Columns, table: str) -> int | None:
    """The column with the number of shares held, if there is one."""
    words = columns.words
    found = [i for i in columns.numeric if names.SHARES.search(words[i])]
    found = [i for i in found if not _OTHER_SHARES.search(words[i])]
    found = [i for i in found if words[i] in _PLAIN_SHARES] or found
    found = found or [i for i in columns.numeric if words[i] in ("position", "holding")]
    if len({np.nan_to_num(columns.numbers(i)).tobytes() for i in found}) > 1:
        raise InputError(
            f"{table}: cannot tell whether {listing(repr(columns.header[i]) for i in found)} has "
            "the shares held. Name that column 'shares', and rename the others."
        )
    return found[0] if found else None


def short_rows(columns: Columns) -> Mask | None:
    """The rows that a column such as "Long/Short" marks as short, whatever their sign.

    Without such a column, the shares may be signed and the values not, or the other way round.
    """
    for i, word in enumerate(columns.words):
        if _SIDE.fullmatch(word):
            cells = columns.cells(i, None)
            sides = [names.word(cell) if isinstance(cell, str) else "" for cell in cells]
            is_short = np.isin(sides, ("short", "s"))
            if is_short.any() and {*sides} & {"long", "l", "short"}:
                return is_short
    with suppress(InputError):  # which column has the shares may not be clear
        counted, valued = shares_column(columns, ""), market_value_column(columns)
        if counted is not None and valued is not None:
            by_shares, by_value = columns.numbers(counted) < 0, columns.numbers(valued) < 0
            if by_shares.any() != by_value.any():
                return np.asarray(by_shares | by_value)
    return None


def signed(sizes: Floats, is_short: Mask | None) -> Floats:
    return sizes if is_short is None else np.where(is_short, -np.abs(sizes), sizes)


def _are_weights(columns: Columns, column: int, amounts: list[int]) -> bool:
    """Whether a column that is named like a weight really holds the portfolio's weights.

    It might instead be the share held of each issuer or of its float. Such shares do not sum to 1
    or 100, and are not proportional to the amounts.
    """
    sizes = np.nan_to_num(columns.numbers(column))
    if is_whole(sizes) or not (others := [i for i in amounts if i != column]):
        return True
    for other in others:
        ratios = pd.Series(sizes) / pd.Series(columns.numbers(other)).replace(0, np.nan)
        ratios = ratios[np.abs(sizes) > np.abs(sizes).max() / 20].dropna()
        units = pd.Series(columns.units(other) or [""] * len(sizes))
        if ((ratios / ratios.groupby(units).transform("median") - 1).abs() < 0.1).mean() > 0.8:
            return not _OF_OTHER_WHOLE.search(columns.words[column])
    return False


def is_whole(sizes: Floats) -> bool:
    """Whether the sizes sum to 1 or to 100."""
    return any(abs(np.nansum(sizes) / whole - 1) < 0.005 for whole in (1, 100))


def is_count(name: Any) -> bool:
    """Whether the column is named as a number of shares or a price, rather than a position size."""
    return names.SHARES.search(names.word(name)) is not None or names.word(name) in names.CLOSE


def is_amount(name: Any) -> bool:
    return _AMOUNT.search(names.word(name)) is not None


def is_index_size(name: Any) -> bool:
    return is_weight(name) or is_amount(name) or names.word(name) == "curmktcap"


def is_weight(name: Any) -> bool:
    return _WEIGHT.search(names.word(name)) is not None


def size_by_content(columns: Mapping[int, Floats]) -> int | None:
    """The only column that is shares times price, or else the only one that sums to 1 or 100."""
    wholes = [i for i, cells in columns.items() if is_whole(cells)]
    products = {
        i
        for i, j, k in permutations(columns, 3)
        if j < k
        and columns[i].any()
        and np.allclose(columns[i], columns[j] * columns[k], rtol=2e-3)
    }
    found = list(products) or wholes
    return found[0] if len(found) == 1 else None


def to_weights(values: Floats, units: str) -> Floats:
    """Convert position sizes to fractions of wealth. Amounts are divided by their net sum."""
    if units not in UNITS:
        raise wrong("units", units, "'weights', 'percent' or 'amounts'")
    if units != "amounts":
        return values / 100 if units == "percent" else values
    if values.sum() <= 1e-9 * np.abs(values).sum():
        raise InputError(
            "The amounts held sum to 0 or less, so they give no weights. "
            f"Add the cash balance as a row {CASH!r}."
        )
    return np.asarray(values / values.sum())


def guess_units(values: Floats, name: str) -> str:
    total = values.sum()
    if abs(total - 1) < 1e-6:
        return "weights"
    if "%" in name or "percent" in name:
        return "percent"
    if _AMOUNT.search(name):
        return "amounts"
    if np.abs(values).sum() <= 3 or (abs(total) <= 3 and np.abs(values).max() <= 3):
        return "weights"
    if 95 <= total <= 105:
        return "percent"
    if np.abs(values).max() >= 1000:
        return "amounts"
    guess = "percent" if _WEIGHT.search(name) and total < 200 else "amounts"
    if (values < 0).any():
        guess = "weights"
    warn(f"The holdings sum to {total:g}, and were read as {guess}. If they are not, give units=.")
    return guess
