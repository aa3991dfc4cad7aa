"""Which columns give the size of each position, and how sizes become weights.

A column's name only proposes it. What decides is how it agrees with the rest of the table: with
the stated weights, with a stated total, and with quantity times price.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import cached_property
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import InputError, listing, warn, wrong
from greenfolio._base.text import CASH
from greenfolio._parsing import labels as names
from greenfolio._parsing.amounts import PRICE, Columns, agree
from greenfolio._parsing.nominals import nominal_column
from greenfolio._parsing.spellings import named_unit
from greenfolio._parsing.sums import is_whole, rounding_of, whole_of

UNITS = ("weights", "percent", "amounts")
#: The most that rounding a weight to whole percents can change it.
ROUNDED = 0.0051
_WEIGHT = re.compile(
    r"weight|allocation|^%$|%(of|to)|^(percent|pct)|(fund|portfolio|assets|nav)%$"
    r"|gewicht|^poids|pond[e\u00e9]ra|^peso|weging"
)
_AMOUNT = re.compile(
    r"value|amount|exposure|notional|^mv$|(markt|kurs|depot|^)wert(in|eur|$)|waarde|valeur|valor(e|$|en|de)"
    r"|marketcap|^mcap|valorisa|marknadsv|markedsv"
)
#: The names of a position's value today, which is preferred to its other amounts.
_MARKET_VALUE = re.compile(
    r"(market|mkt|fair|current|ending|closing)val|valuation|(markt|kurs|depot|tages)wert|bewertung"
    r"|marktwaarde|valorisa|valora[cz]|valeur(de)?(march|boursi|actuel)|valorede?merca|valordemerca"
    r"|controvalore|marknadsv|markedsv|markkina|rynkow|\u8a55\u4fa1\u984d|\u6642\u4fa1|\u5e02\u503c"
)
#: Words that mark an amount as something other than the position's value.
_OTHER_AMOUNT = re.compile(
    r"cost(?!od)|book|begin|open|prev|prior|parvalue|facevalue|change|gain|profit|income|dividend"
    r"|^accrued|einstand|kauf|anschaff|buchwert|gewinn|vortag|achat|revient|acqui|anskaff|aankoop"
    r"|compra|carico|plusval|hankinta|zakup|\u53d6\u5f97|\u6210\u672c"
)
_OTHER_WEIGHT = re.compile(
    "of(issue|company|shares|float|adv|outstanding|target|sector|class|assetclass|cost)"
    "|change|gain|return|yield|perf|prev|prior|^active|^diff"
)
_AIMED_AT = re.compile("target|bench|model|soll|ziel|cible|^index|propos")
_OWN = "actual|current|fund|portfolio|netassets|nav|ist|aktuell|fonds|actuel|portefeuille"
_OF_WEIGHT = "%|pct|percent|of|in|weight(ing)?|allocation|gewicht(ung)?|poids"
#: A name that says no more than that the weights are the fund's own, as "Actual %" does.
_OWN_WEIGHT = re.compile(f"({_OWN}|{_OF_WEIGHT})+")
_NO_SIZE = re.compile("exposure|score|rating|esg|coupon|rate")
#: Words that mark a column about shares as something other than the number held.
_OTHER_SHARES = re.compile("outstanding|float|change|%|percent|price|value|loan|lent|pending|prev")
_SIDE = re.compile(
    "longshort|longorshort|ls|(position|account|acct)?(side|direction|type)|position"
)
_STOCKS = r"((common )?stocks?|equity|equities|shares|securities|positions?)"
#: Only these phrases, since "short" is also said of maturities, and "long/short" of a strategy.
_SHORT = re.compile(
    rf"(?<!long )(?<!long and )\bshort ({_STOCKS}|sales?|sell)\b|(sold|sell) short"
    rf"|\b{_STOCKS} short$|^shorts?$|leerverk"
)
_PLAIN_SHARES = ("shares", "quantity", "qty")


class NoSizesError(InputError):
    """A table has numbers of shares or prices, but neither weights nor values."""


class Sizes(NamedTuple):
    """The column of weights and the column of values. Either may be missing."""

    weights: int | None
    values: int | None

    @property
    def main(self) -> int:
        return next(each for each in self if each is not None)


def size_column(columns: Columns, table: str) -> int:
    """The column with the size of each position: weights, or else values in one currency."""
    named = [i for i in columns.filled if columns.words[i] == "weight"]
    return named[0] if len(named) == 1 else size_columns(columns, table).main


def size_columns(columns: Columns, table: str, totalled: Collection[int] = ()) -> Sizes:
    """The weights and the values of a list of positions. If either is unclear, raise a question.

    `totalled` are the columns for which the table states a total.
    """
    evidence = _Evidence(columns, totalled)
    weights = evidence.weights()
    if len(weights) > 1:
        raise _unclear(columns, table, weights)
    if weights:
        values: list[int] = []
        with suppress(InputError):  # the weights stand, whichever currency the values are in
            values = evidence.values(weights[0])
        return Sizes(weights[0], values[0] if len(values) == 1 else None)
    values = evidence.values(None) or evidence.remaining(table)
    if len(values) != 1:
        raise _unclear(columns, table, values or evidence.numeric or range(len(columns.header)))
    return Sizes(None, columns.converted_form(values[0]))


def _unclear(columns: Columns, table: str, choices: Iterable[int]) -> InputError:
    return InputError(
        f"{table}: cannot tell which column holds the positions. Name it 'weight' or 'value', or "
        f"give read_holdings column=, one of: {listing(repr(columns.header[i]) for i in choices)}."
    )


class _Evidence:
    """What the names and the figures of a table's numeric columns say about their roles."""

    def __init__(self, columns: Columns, totalled: Collection[int]) -> None:
        self.columns, self.words, self.totalled = columns, columns.words, totalled
        self.numeric = columns.filled or columns.numeric
        self.figures = {i: columns.numbers(i) for i in self.numeric}

    def weights(self) -> list[int]:
        """The columns that are equally likely to hold the weights."""
        words = self.words
        found = [i for i in self.numeric if self._may_be_weights(i)]
        if any(_MARKET_VALUE.search(words[i]) or self._is_product(i) for i in self._amounts):
            found = [i for i in found if not _AIMED_AT.search(words[i])]
        found = self._narrowed(
            found,
            lambda i: words[i] == "weight",
            lambda i: not _AIMED_AT.search(words[i]) and not _OTHER_WEIGHT.search(words[i]),
            lambda i: is_whole(self.figures[i]),
            lambda i: "exposure" not in words[i],
            lambda i: any(self._in_proportion(i, j) for j in self._market_values),
            lambda i: any(self._in_proportion(i, j) for j in self._amounts),
            lambda i: is_weight(words[i]),
        )
        # A target or an index sums to 100% more often than a fund does, whose cash may be unlisted.
        if found and not any(map(self._is_own, found)):
            found += [i for i in self.numeric if i not in found and self._rivals(i, found[0])]
        return self._narrowed(found, self._is_own)

    def _is_own(self, i: int) -> bool:
        """Whether the weights are the fund's, by their name or by the values."""
        is_named = _OWN_WEIGHT.fullmatch(self.words[i]) is not None
        return is_named or any(self._in_proportion(i, j) for j in self._amounts if j != i)

    def _rivals(self, i: int, weights: int) -> bool:
        """Whether the column may hold the weights of another portfolio than `weights` does."""
        word, total = self.words[i], np.nansum(self.figures[weights])
        if any(each.search(word) for each in (_AIMED_AT, _OTHER_WEIGHT, _NO_SIZE)):
            return False
        if _OWN_WEIGHT.fullmatch(word) or is_weight(word):
            least, most = 0.2, 2.0
        elif self._is_unnamed(i) and ("%" in word or not is_weight(self.words[weights])):
            least, most = 0.9, 1.05
        else:
            return False
        is_near = least * total < np.nansum(self.figures[i]) < most * total
        return bool(is_near) and not self._in_proportion(weights, i)

    def _may_be_weights(self, i: int) -> bool:
        """Whether the column may hold the portfolio's weights.

        Percentages might instead be coupons, or the share held of each issuer. Those sum to 100%
        only by chance, and are not proportional to the values.
        """
        word, amounts = self.words[i], [j for j in self._amounts if j != i]
        if word == "weight" or (is_weight(word) and not amounts):
            return True
        if is_weight(word) and is_whole(self.figures[i]):
            return not (amounts and _OTHER_WEIGHT.search(word))
        if is_weight(word) or (self._is_unnamed(i) and is_whole(self.figures[i])):
            fits = any(self._in_proportion(i, j) for j in amounts)
            stands_alone = not amounts or ("%" in word and not self._is_constant(i))
            return (fits or (stands_alone and not is_weight(word))) and not _OTHER_WEIGHT.search(
                word
            )
        return False

    def values(self, weights: int | None) -> list[int]:
        """The columns that are equally likely to hold the market values."""
        words, found = self.words, [i for i in self._amounts if i != weights]
        if weights is not None:
            found += [i for i in self._proportional_to(weights) if i not in found]
        found = self._narrowed(
            found,
            lambda i: not self._is_constant(i),
            lambda i: weights is not None and self._in_proportion(weights, i),
            lambda i: weights is not None and self._implies(i, weights),
            lambda i: i in self.totalled,
            lambda i: self.columns.is_in_one_currency(i) and not self._is_local(i),
            lambda i: _MARKET_VALUE.search(words[i]) is not None,
            lambda i: not re.search("clean|notional|exposure", words[i]),
            lambda i: is_amount(words[i]) and not self._is_factor(i),
            lambda i: self._is_cost_plus_gain(i),
        )
        # A cost is a product as a value is, so that tells nothing among amounts of similar size.
        products = [i for i in found if self._is_product(i)]
        return [i for i in found if any(self._are_alike(i, j) for j in products)] or found

    def remaining(self, table: str) -> list[int]:
        """The columns that might be sizes, if none shows that it is."""
        varying = [i for i in self.numeric if not self._is_constant(i)] or self.numeric
        found = [i for i in varying if not is_count(self.columns.header[i])]
        if len(found) < len(varying):
            raise NoSizesError(
                f"{table} gives shares or prices, not the size of each position. "
                "Add a column 'value' with shares times price."
            )
        return [i for i in found if i in self.totalled] or found

    def _narrowed(self, found: list[int], *tests: Callable[[int], bool]) -> list[int]:
        """The columns that pass each test in turn. A test that none passes is skipped."""
        for test in tests:
            if len({self.figures[i].tobytes() for i in found}) > 1:
                found = list(filter(test, found)) or found
            else:  # equal columns give the same weights, so the tests only choose a name
                with suppress(InputError):
                    found = found if len(found) < 2 else list(filter(test, found)) or found
        return found[:1] if len({self.figures[i].tobytes() for i in found}) == 1 else found

    @cached_property
    def _amounts(self) -> list[int]:
        """The columns that may hold the market values, by their names or by their figures."""
        words = self.words
        possible = [i for i in self.numeric if self._may_be_amounts(i)]
        named = [i for i in possible if is_amount(words[i]) or named_unit(self.columns.header[i])]
        named = [i for i in named if not self._is_factor(i) or re.search("val|w[ae]", words[i])]
        found = {*named, *filter(self._is_product, possible)}
        found = found or set(filter(self._is_cost_plus_gain, possible))
        found |= {i for pair in self._conversions for i in pair if i in possible}
        return [i for i in possible if any(self._are_alike(i, j) for j in found)]

    @cached_property
    def _market_values(self) -> list[int]:
        return [i for i in self._amounts if _MARKET_VALUE.search(self.words[i])]

    def _may_be_amounts(self, i: int) -> bool:
        word, figures = self.words[i], self.figures[i]
        if _OTHER_AMOUNT.search(word) or is_weight(word) or "%" in word:
            return False
        if names.NOMINAL.fullmatch(word):
            return False
        if word in (
            "valor",
            "valoren",
            "valornr",
        ):  # Spanish for value, and a Swiss security's number
            return bool(np.nansum(figures % 1) or np.nanmin(figures) < 1e5 or len(self.numeric) < 2)
        is_unit_price = PRICE.search(re.sub(r"(in)?[a-z]{3}$", "", word)) or PRICE.search(word)
        return is_amount(word) or not (is_count(word) or is_unit_price)

    def _is_unnamed(self, i: int) -> bool:
        word = self.words[i]
        return not (is_amount(word) or is_count(word) or _OTHER_AMOUNT.search(word))

    def _proportional_to(self, weights: int) -> list[int]:
        others = (i for i in self.numeric if i != weights and self._may_be_amounts(i))
        return [
            i for i in others if self._in_proportion(weights, i) and not is_whole(self.figures[i])
        ]

    def _is_constant(self, i: int) -> bool:
        figures = self.figures[i]
        return len(figures) > 1 and bool((figures == figures[0]).all())

    def _is_product(self, i: int) -> bool:
        return self.columns.factors(i) is not None

    def _is_factor(self, i: int) -> bool:
        """Whether the column is a quantity or a price, since another is a product of it."""
        products = (self.columns.factors(j) for j in self.numeric if self._may_be_amounts(j))
        return not self._is_product(i) and any(pair and i in pair for pair in products)

    def _in_proportion(self, weights: int, amounts: int) -> bool:
        """Whether the larger weights are proportional to the amounts of each currency."""
        sizes, others = np.nan_to_num(self.figures[weights]), self.figures[amounts]
        is_large = (np.abs(sizes) > np.abs(sizes).max() / 20) & (np.nan_to_num(others) != 0)
        ratios = pd.Series(sizes[is_large] / others[is_large])
        usual: Any = ratios.median()
        with suppress(InputError):
            if len(set(units := self.columns.units(amounts) or ())) > 1 and len(ratios) > len(
                {*units}
            ):
                usual = ratios.groupby(np.array(units)[is_large]).transform("median")
        slack = 0.02 + 0.6 * min(rounding_of(sizes), np.abs(sizes).sum() / 100) / np.abs(
            sizes[is_large]
        )
        return bool(((ratios / usual - 1).abs() < slack).mean() > 0.8)

    def _implies(self, amounts: int, weights: int) -> bool:
        return unrounded(self.figures[weights], self.figures[amounts]) is not None

    def _are_alike(self, one: int, other: int) -> bool:
        """Whether two columns are of much the same size in most rows, as a cost and a value are."""
        with np.errstate(all="ignore"):
            ratios = self.figures[one] / self.figures[other]
        ratios = ratios[np.isfinite(ratios)]
        are_near = (ratios > 0.4) & (ratios < 2.5)
        return one == other or bool(are_near.sum() > 0.75 * len(ratios))

    def _is_cost_plus_gain(self, i: int) -> bool:
        others = [j for j in self.numeric[:30] if j != i]
        gaps = [self.figures[i] - self.figures[j] for j in others if self._are_alike(i, j)]
        return any(agree(gap, self.figures[k]) > 0.7 for gap in gaps for k in others)

    @cached_property
    def _conversions(self) -> list[tuple[int, int]]:
        """The pairs of columns that differ by a third, which holds exchange rates."""
        figures = self.figures
        return [
            (i, j)
            for rate in self.columns.rates
            for i, j in permutations([k for k in self.numeric[:30] if k != rate], 2)
            if agree(figures[i], figures[j] * figures[rate]) > 0.9
            and agree(figures[i], figures[j]) < 1
        ]

    def _is_local(self, i: int) -> bool:
        """Whether the column is quantity times price, and another is that converted."""
        twins = [j for pair in self._conversions if i in pair for j in pair if j != i]
        own = self.columns.share_as_product(i, twins)
        return any(own > self.columns.share_as_product(j, [i]) for j in twins)


def unrounded(weights: Floats, values: Floats) -> Floats | None:
    """The values in the unit of the weights, if rounding explains every difference; else None."""
    known = ~np.isnan(weights) & ~np.isnan(values)
    stated, amounts = weights[known], values[known]
    if not stated.any() or not amounts.any():
        return None
    whole = whole_of(weights)
    size = whole or (1.0 if np.abs(stated).sum() <= 3 else 100.0)
    scales = [float(stated @ amounts / (amounts @ amounts))]
    if whole and not np.isnan(values[np.nan_to_num(weights) != 0]).any() and np.nansum(values) > 0:
        scales.insert(0, whole / float(np.nansum(values)))
    for scale in scales:
        # Some programs cut the last digit off, so a whole step is allowed.
        allowed = min(rounding_of(stated) + scale * rounding_of(amounts), ROUNDED * size)
        if np.abs(scale * amounts - stated).max() <= 1.001 * allowed:
            return np.where(np.isnan(values), weights, scale * values)
    return None


def market_value_column(columns: Columns) -> int | None:
    """The column with the value of each position, preferring one in a single currency."""
    if columns.valued is not None:
        return columns.valued
    if not any(is_amount(columns.words[i]) for i in columns.filled):
        return None
    found = [i for i in _Evidence(columns, ()).values(None) if is_amount(columns.words[i])]
    return columns.converted_form(found[0]) if found else None


def shares_column(columns: Columns, table: str) -> int | None:
    """The column with the number of shares held, if there is one."""
    words = columns.words
    found = [i for i in columns.numeric if names.SHARES.search(words[i])]
    found = [i for i in found if not _OTHER_SHARES.search(words[i])]
    found = [i for i in found if words[i] in _PLAIN_SHARES] or found
    found = [i for i in found if not names.NOMINAL.fullmatch(words[i])] or found
    found = [i for i in found if "total" not in words[i]] or found
    found = [i for i in found if i in columns.filled] or found
    if len(found) > 1 and len(columns.numbers(found[0])) > 4:  # some are parts, such as those lent
        most = np.max([np.nan_to_num(columns.numbers(i)) for i in found], axis=0)
        found = [i for i in found if (np.nan_to_num(columns.numbers(i)) == most).all()] or found
    found = found or [i for i in columns.numeric if words[i] in ("position", "holding")]
    if len({np.nan_to_num(columns.numbers(i)).tobytes() for i in found}) > 1:
        raise InputError(
            f"{table}: cannot tell whether {listing(repr(columns.header[i]) for i in found)} has "
            "the shares held. Name that column 'shares', and rename the others."
        )
    return found[0] if found else nominal_column(columns)


def says_short(text: str) -> bool:
    """Whether a cell or a heading speaks of positions that were sold short."""
    return _SHORT.search(" ".join(re.findall(r"[^\W\d_]+", text.lower()))) is not None


def short_rows(columns: Columns) -> Mask | None:
    """The rows that a column such as "Long/Short" marks as short, whatever their sign.

    Without such a column, the shares may be signed and the values not, or the other way round.
    """
    for i, word in enumerate(columns.words):
        if _SIDE.fullmatch(word):
            sides = [
                x.lower().strip() if isinstance(x, str) else "" for x in columns.cells(i, None)
            ]
            shorts = set(filter(says_short, set(sides)))
            if shorts or ("s" in sides and {*sides} & {"long", "l"}):
                return np.isin(sides, [*shorts, "s"])
    with suppress(InputError):  # which column has the shares may not be clear
        counted = shares_column(columns, "")
        if counted is not None and (valued := market_value_column(columns)) is not None:
            by_shares, by_value = columns.numbers(counted) < 0, columns.numbers(valued) < 0
            if by_shares.any() != by_value.any():
                return np.asarray(by_shares | by_value)
    return None


def signed(sizes: Floats, is_short: Mask | None) -> Floats:
    return sizes if is_short is None else np.where(is_short, -np.abs(sizes), sizes)


def is_count(name: Any) -> bool:
    """Whether the column is named as a number of shares or a price, rather than a position size."""
    word = names.word(name)
    return bool(names.SHARES.search(word) or names.NOMINAL.fullmatch(word)) or word in names.CLOSE


def is_amount(name: Any) -> bool:
    word = names.word(name)
    return (_AMOUNT.search(word) or _MARKET_VALUE.search(word)) is not None and "weight" not in word


def is_total_value(label: str) -> bool:
    """Whether a total may be that of the market values, and not of the costs or the gains."""
    return _OTHER_AMOUNT.search(names.word(label)) is None


def is_index_size(name: Any) -> bool:
    return is_weight(name) or is_amount(name) or names.word(name) == "curmktcap"


def is_weight(name: Any) -> bool:
    return _WEIGHT.search(names.word(name)) is not None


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
    if is_amount(name):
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
