"""Finds the currency of a column of amounts, from its name and from the columns beside it.

A column of currency codes may give the currency of the amounts, or just the currency in which each
stock trades. Comparing the amounts with shares times price tells the two cases apart.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError
from greenfolio._parsing import column_names as names
from greenfolio._parsing.currencies import (
    ROUGHLY_PER_DOLLAR,
    currency_columns,
    currency_of,
    named_unit,
    unit_of,
)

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
    def numeric(self) -> list[int]:
        return list(filter(self.is_numeric, range(len(self.header))))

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
            groups = (
                logs.where(np.isfinite(logs) & (codes != "")).dropna().groupby(pd.Series(codes))
            )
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
        own = [i for i in reported if names.word(name) in names.word(self.header[i])]
        return next(map(self._units, own or reported or self._coded), None)

    def price_units(self, column: int) -> list[str] | None:
        """As `units`, for a column of prices."""
        if unit := named_unit(str(self.header[column]).replace("($)", "")):
            return [unit] * len(self.numbers(column))
        others = [
            i for i in self._coded if "div" in names.word(self.header[i]).replace("divisa", "")
        ]
        return self._local_units(others, "local")

    def dividend_units(self) -> list[str] | None:
        """The currency of each dividend, if a column gives it apart from that of the price."""
        named = (i for i in self._coded if "divid" in names.word(self.header[i]))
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
        words = {i: names.word(self.header[i]) for i in self.numeric}
        shares = [i for i, word in words.items() if names.SHARES.search(word)]
        prices = [i for i, word in words.items() if _PRICE.search(word) and "cost" not in word]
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
