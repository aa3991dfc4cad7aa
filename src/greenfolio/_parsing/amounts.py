"""A table's columns of amounts, and their currencies.

A column of currency codes may give the currency of the amounts, or just the currency in which each
stock trades. Comparing the amounts with shares times price tells the two cases apart.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.frames import VALUES
from greenfolio._base.messages import InputError
from greenfolio._parsing import labels as names
from greenfolio._parsing.spellings import (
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
PRICE = re.compile(r"price|kurs$|koers|cours$|precio|prezzo|pris|^clos|^last$")
#: The number of a field in a template, as in "18_Quantity".
_FIELD_NUMBER = re.compile(r"^\d{1,4}[a-z]?_")
#: Products are looked for among so many columns, and in so many rows.
_MOST_FACTORS, _SAMPLE = 24, 60


def agree(one: Floats, other: Floats) -> float:
    """The share of the rows with both figures in which these are equal, but for rounding."""
    known = np.isfinite(one * other) & (one * other != 0)
    return float(np.isclose(one[known], other[known], 2e-3, 0.011).mean()) if known.any() else 0.0


class _Twin(NamedTuple):
    """Of two columns with the same amounts, the one that is `converted`, and its `currency`."""

    converted: int
    currency: str


@dataclass
class Columns:
    """A table's columns by position, from a file or a frame.

    `cells` may stop after as many rows as its second argument says. `valued` is the column of
    market values in one currency, if the user or a reader has settled it.
    """

    header: Sequence[Any]
    cells: Callable[[int, int | None], Sequence[Any]]
    is_numeric: Callable[[int], bool]
    numbers: Callable[[int], Floats]
    valued: int | None = None

    def __post_init__(self) -> None:
        self.numbers, self.factors = cache(self.numbers), cache(self._factors)

    @classmethod
    def of(cls, table: pd.DataFrame, without: int | None = None) -> Columns:
        numeric = [dtype.kind in "fiu" for dtype in table.dtypes.tolist()]
        header, name = table.columns.tolist(), table.attrs.get(VALUES)
        valued = [i for i, each in enumerate(header) if each == name and numeric[i]]
        return cls(
            header,
            lambda i, rows: (
                [] if i == without or numeric[i] else table.iloc[:, i].array[:rows].tolist()
            ),
            lambda i: numeric[i] and i != without,
            lambda i: table.iloc[:, i].to_numpy(dtype=float, na_value=np.nan),
            valued[0] if valued else None,
        )

    @cached_property
    def words(self) -> list[str]:
        return [names.word(_FIELD_NUMBER.sub("", str(name))) for name in self.header]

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
        if _BASE.search(name.replace("_", " ")) or (local := self._local_units(base, name)) is None:
            return base_units
        if (twin := self._twin(column, local)) is not None and twin.converted == column:
            return [twin.currency] * rows
        checked = self._as_shares_tell(column, local)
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
        own_fit, its_fit = (
            self.share_as_product(column, [other]),
            self.share_as_product(other, [column]),
        )
        if own_fit != its_fit and max(own_fit, its_fit) > 0.9:
            return its_fit > own_fit
        sizes = pd.Series(ROUGHLY_PER_DOLLAR, dtype=float)
        expected = np.log(sizes.get(base, np.nan) / sizes.reindex(logs.index))
        if (clear := np.abs(expected) > 0.7).any():
            return bool((expected * logs)[clear].sum() > 0)
        if self.valued in (column, other):
            return self.valued == column
        raise InputError(
            f"Two columns have the same amounts, in {base} and in each position's own currency, "
            f"but which is which cannot be told. Add ({base}) to the name of the one that is in "
            f"{base}, or name it to read_holdings by column=, one of: {own!r}, {its!r}."
        )

    @cached_property
    def rates(self) -> list[int]:
        """The columns that may be exchange rates: 1 in some rows, and not whole in others."""
        figures = {
            i: self.numbers(i) for i in self.filled if not names.SHARES.search(self.words[i])
        }
        return [i for i, each in figures.items() if (each == 1).any() and np.nansum(each % 1)][:3]

    def _factors(self, column: int) -> tuple[int, int] | None:
        """The two columns, such as shares and a price, whose product this is in enough rows.

        The other rows may be cash, or in other currencies.
        """
        fits = self._fits(column, self.rates)
        pair = max(fits, key=fits.__getitem__, default=None)
        return pair if pair is not None and fits[pair] >= 0.25 else None

    def share_as_product(self, column: int, without: Sequence[int]) -> float:
        """The share of the rows in which the column is a product of two that are not `without`."""
        fits = self._fits(column, ()).items()
        return max((fit for pair, fit in fits if not {*pair} & {*without}), default=0.0)

    def _fits(self, column: int, rates: Sequence[int]) -> dict[tuple[int, int], float]:
        """For each pair of other columns, the share of the rows in which this is their product.

        The product may be converted at one of the `rates`, quoted in either direction.
        """
        step = max(1, len(self.numbers(column)) // _SAMPLE)
        others = [i for i in self.filled if i != column and "%" not in self.words[i]]
        figures = {i: self.numbers(i)[::step] for i in (column, *rates, *others[:_MOST_FACTORS])}
        found = {}
        for pair in combinations(others[:_MOST_FACTORS], 2):
            one, other = (figures[i] for i in pair)
            with np.errstate(all="ignore"):
                ratios = np.abs(figures[column] / (one * other))
                tried = [
                    ratios * figures[i] ** way
                    for i in {*rates} - {*pair, column}
                    for way in (1, -1)
                ]
            # A factor of 1 proves nothing, and a bond's price is in percent.
            is_known = np.isfinite(ratios) & (ratios > 0) & (one != 1) & (other != 1)
            is_near_par = (np.abs(one - 100) < 60) | (np.abs(other - 100) < 60)
            misses = np.abs(np.array([ratios, *tried])[..., None] * [1, 100] - 1)
            fits = (misses[..., 0] < 2e-3) | (is_near_par & (misses[..., 1] < 2e-3))
            if (count := int((fits & is_known).sum(axis=1).max())) >= min(2, len(ratios)):
                found[pair] = count / int(is_known.sum())
        return found

    def stated_units(self, name: Any, rows: int) -> list[str] | None:
        """Like `units`, for a company figure such as EVIC, with no check by shares times price."""
        if unit := named_unit(name):
            return [unit] * rows
        reported = [i for i in self._coded if not _LOCAL.search(str(self.header[i]))]
        own = [i for i in reported if names.word(name) in self.words[i]]
        # A reader adds a column such as "revenue currency" for the signs in one column alone. Only
        # if they differ by company are they taken as the currencies in which the companies report.
        of_others = {f"{word}currency" for word in self.words}
        general = [
            i
            for i in reported or self._coded
            if self.words[i] not in of_others or len({*self._units(i)} - {""}) > 1
        ]
        return next(map(self._units, own or general), None)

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

    def _as_shares_tell(self, column: int, units: list[str]) -> list[str] | None:
        """The `units`, checked by comparing the amounts with shares times price.

        The result is None if the two differ by exchange rates, which shows that the amounts were
        converted. Amounts beside a price in pence get the whole currency if they are a hundredth of
        that product.
        """
        words = self.words
        shares = [i for i in self.numeric if names.SHARES.search(words[i])]
        prices = [i for i in self.numeric if PRICE.search(words[i]) and "cost" not in words[i]]
        prices = [i for i in prices if not (named_unit(self.header[i]) or _BASE.search(words[i]))]
        pair = (shares[0], prices[0]) if shares and prices else self.factors(column)
        if pair is None or any(named_unit(self.header[i]) for i in pair):
            return units
        with np.errstate(all="ignore"):
            ratios = pd.Series(
                self.numbers(column) / (self.numbers(pair[0]) * self.numbers(pair[1]))
            )
        usual = ratios.where((ratios > 0) & (ratios < np.inf)).groupby(np.array(units)).median()
        usual = usual.dropna().drop("", errors="ignore")
        # If the price is in pence, or a bond's is in percent, the ratio is 0.01.
        whole, hundredth = ((usual / each - 1).abs() < 0.015 for each in (1, 0.01))
        local = {*map(currency_of, usual.index[whole | hundredth])}
        converted = {*map(currency_of, usual.index)} - local
        if converted and len(local) <= len(converted) and len(local | converted) > 1:
            return None
        return [currency_of(unit) if hundredth.get(unit, False) else unit for unit in units]
