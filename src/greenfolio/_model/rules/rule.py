"""What every rule can do: measure weights, constrain the solver, and describe itself."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import IntEnum, auto
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.text import in_words
from greenfolio._mandate.mandate import Mandate
from greenfolio._mandate.units import Style
from greenfolio._solve.lots.limits import Rank
from greenfolio._solve.problem import Constraint, Row

if TYPE_CHECKING:
    from greenfolio._model.universe import Universe

#: A rule this close to its limit binds, and one further beyond it is breached.
ON_LIMIT = 1e-9
#: Where more than this share of a book or an index lacks a figure, the rest proves nothing.
MOST_LACKING = 0.5
#: One number or switch of the mandate, which may stand behind several rules.
Setting = tuple[Any, ...]
Changes = dict[str, Any]


class Ease(IntEnum):
    """The order in which conflicting rules give way: numbers, then the law's, then principles."""

    DEMAND = auto()
    RATER = auto()
    NUMBER = auto()
    WORST_SCORE = auto()
    PATH = auto()
    CUT = auto()
    HIGH_IMPACT = auto()
    FUND_NAME = auto()
    EXCLUSION = auto()
    EXCLUDE = auto()
    UCITS = auto()
    FULLY_INVESTED = auto()
    LONG_ONLY = auto()
    BROWN_CASH = auto()
    UNRATED_SHORTS = auto()
    BROWN_SHORTS = auto()
    NEVER = auto()


class Measure(NamedTuple):
    """Where weights stand against a rule.

    Attributes
    ----------
    value : the figure that the rule limits, in the limit's unit.
    excess : how far it is past the limit, in all or for each asset; NaN if that is not known.
    lacking, doubt : the holdings without data, or another reason why a pass proves nothing.
    limit : the limit to show, where each asset has its own.
    """

    value: float = np.nan
    excess: float | Floats = np.nan
    lacking: Mask | None = None
    doubt: str = ""
    note: str = ""
    limit: float | None = None


class Gap(NamedTuple):
    """What a verdict says of the part of the index that lacks a figure."""

    note: str = ""
    #: Set if that is most of the index, so that a pass proves nothing.
    doubt: str = ""


class AverageRow(Row):
    """A limit on an average. Easing the limit by 1 eases the row by the weight that is held."""

    def held(self, x: Floats) -> float:
        return max(
            0.0, float(x.sum() if self.gross is None else x[(self.gross == 0) | (x > 0)].sum())
        )


def longs_row(figures: Floats, limit: float, kind: type[Row] = Row) -> Row:
    """The sum of figure * max(x, 0). A negative figure stays linear, to keep the limit convex."""
    half = np.maximum(figures, 0) / 2
    return kind(figures - half, limit, gross=half)


def unlevered(weights: Floats) -> Floats:
    """The weights as shares of wealth, or of the long holdings if those are more."""
    return weights / max(1.0, float(np.maximum(weights, 0).sum()))


def least_share_rows(members: Floats, limit: float, mandate: Mandate) -> list[Row]:
    """The rows that keep the members' `unlevered` net weight at the limit or above."""
    of_wealth, half = Row(-members, -limit), np.full(len(members), limit / 2)
    if mandate.long_only and mandate.fully_invested:
        return [of_wealth]
    return [of_wealth, AverageRow(half - members, 0.0, gross=half)]


class Rule:
    """One limit of a mandate. A subclass gives its `keyword`, `value` and `constraints`.

    The constraints may be a safe stand-in, and may skip assets that cannot be held. The measure
    never does, since it is applied to weights from anywhere.
    """

    keyword = ""
    #: Leads from the keyword's value to the limit, if that value is a table.
    path: tuple[Any, ...] = ()
    #: The rule's row in the results, if that is not just its keyword.
    label = ""
    #: Rules of one family, such as the exclusions, are listed together where space is short.
    family = ""
    #: The article of the climate regulation that the rule applies, if any.
    article: int | None = None
    limit: float = 0.0
    #: 1 for an upper limit, and -1 for a lower one.
    sense = 1
    #: Easing the limit by 1 eases its constraints by this much.
    scale = 1.0
    ease = Ease.NUMBER
    #: How late it gives way when orders are rounded to whole shares.
    firmness = Rank.OTHER
    #: Whether it is about the trades, which are shares of the wealth before their cost is paid.
    limits_trades = False
    #: Whether it is part of the paper's own problem, which `subset_search` solves.
    in_paper = False
    #: Why a weight is on the rule's bound, and why its row keeps a weight at 0.
    note = zero_note = ""
    #: What a verdict says before the holdings that lack its data.
    lacks = "no data for"
    #: For a limit that follows from a figure of the index, what the index lacks of it.
    gap = Gap()

    def __init__(self, universe: Universe, limit: Any) -> None:
        self.limit = float(limit)

    @classmethod
    def of(cls, universe: Universe) -> Iterable[Rule]:
        """The rules of this kind that the mandate states."""
        given = getattr(universe.mandate, cls.keyword)
        return () if given is None or given is False else (cls(universe, given),)

    def value(self, weights: Floats) -> float:
        raise NotImplementedError

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        """Empty for a rule that is only checked."""
        raise NotImplementedError

    def constraints_with_cash(self, universe: Universe) -> Sequence[Constraint]:
        """The constraints on orders, which leave even a fully invested fund with some cash."""
        return self.constraints(universe)

    def measure(self, weights: Floats) -> Measure | None:
        """None if the rule does not apply to these weights."""
        value = self.value(weights)
        return Measure(value, self.excess(value))

    def excess(self, value: float) -> float:
        return self.sense * (value - self.limit) / max(1.0, abs(self.limit))

    def measure_between(self, value: float, low: float, high: float, lacking: Mask) -> Measure:
        """For a value that could be anything from `low` to `high`, were no data `lacking`."""
        best, worst = sorted((self.excess(low), self.excess(high)))
        return Measure(value, best, lacking if worst > ON_LIMIT else None)

    # Its names.

    @property
    def style(self) -> Style:
        """How its figures are printed: as its field's unit says, or else as weights are."""
        spec = Mandate.__dataclass_fields__.get(self.keyword)
        unit = None if spec is None else spec.metadata["unit"]
        return Style.PERCENT if unit is None else unit.style

    @property
    def name(self) -> str:
        return self.label or self.keyword

    @property
    def words(self) -> str:
        """Its name for a reader who writes no code."""
        return in_words(self.name)

    @property
    def headline(self) -> str:
        """Its row on a fact sheet. Rules with the same headline share one."""
        return self.words

    @property
    def shown_limit(self) -> str:
        """The limit beside the headline; empty where the words say it all."""
        if not self.limit or np.isnan(self.limit):
            return ""
        return f"{100 * self.limit:.4g}%" if self.style is Style.PERCENT else f"{self.limit:.4g}"

    # Its price.

    @property
    def priced_with(self) -> Any:
        """Rules that agree on this are eased together to find their shadow price."""
        return self

    def small_step(self, gains: str) -> tuple[float, str]:
        """A small change of the limit, and the start of a sentence on what it `gains`."""
        if self.style is Style.PERCENT:
            return 0.01, f"Easing it by a percentage point {gains}"
        step = float(f"{abs(self.limit) / 100:.1g}") or 0.01
        return step, f"Easing it by {step:,g} {gains}"

    # What to do when it conflicts with other rules.

    @property
    def setting(self) -> Setting:
        return (self.keyword, *self.path)

    def stated(self, mandate: Mandate) -> str:
        """The setting as the user wrote it."""
        given = getattr(mandate, self.keyword)
        return self.keyword if isinstance(given, (dict, tuple)) else spelt(self.keyword, given)

    def search_range(self) -> tuple[float, int, float] | None:
        """The setting's value, its looser side, and the furthest it can go; None for a switch."""
        return (
            None if self.ease >= Ease.HIGH_IMPACT else (self.limit, self.sense, self.sense * 1e18)
        )

    def eased_by(self, amount: float) -> float | None:
        """The setting's value at which its one row is this much looser, if that is simple."""
        return self.limit + self.sense * amount / self.scale

    def changed_to(self, value: float, mandate: Mandate) -> Changes:
        """The keywords that put `value` in place of the setting's."""
        return {self.keyword: replaced(getattr(mandate, self.keyword), self.path, value)}

    def dropped(self, mandate: Mandate) -> Changes:
        """The keywords that do away with the rule."""
        return {self.keyword: getattr(Mandate, self.keyword)}

    def cure_remark(self, cure: Changes) -> str:
        """The end of the sentence that says that the rule cannot be met."""
        return "."


class AssetRule(Rule):
    """A limit on each weight by itself."""

    def excesses(self, weights: Floats) -> Floats:
        """How far each weight is past its limit; minus infinity where it has none."""
        raise NotImplementedError

    def measure(self, weights: Floats) -> Measure:
        excesses = self.excesses(weights)
        worst = float(excesses.max())
        return Measure(0.0 if worst == -np.inf else self.limit + self.sense * worst, excesses)

    def small_step(self, gains: str) -> tuple[float, str]:
        return 0.001, f"Easing it by 0.1% for each asset {gains}"


class ColumnRule(Rule):
    """A limit on a column of the scores, by default the one that its field `reads`.

    An asset without a figure is not bought, and `figures` has 0 for it. While one is held, the
    rule is not shown to be met.
    """

    def __init__(self, universe: Universe, limit: Any, column: str | None = None) -> None:
        super().__init__(universe, limit)
        self.column = column or Mandate.__dataclass_fields__[self.keyword].metadata["reads"]
        figures = universe.snapshot.scores.numbers(self.column, self.keyword)
        self.figures, self.unknown = np.nan_to_num(figures), np.isnan(figures)

    def measure(self, weights: Floats) -> Measure:
        value, lacking = self.value(weights), self.unknown & (weights != 0)
        # The missing figures could make up for a shortfall, but are not taken to lower a total.
        is_open = self.sense < 0 and lacking.any()
        return Measure(value, np.nan if is_open else self.excess(value), lacking)


def open_range(value: float, unknown: Floats) -> tuple[float, float]:
    """The least and the most of a sum to which each of the `unknown` weights may belong."""
    return value + float(unknown[unknown < 0].sum()), value + float(unknown[unknown > 0].sum())


def spelt(keyword: str, value: Any) -> str:
    return f"{keyword}={value:.10g}" if isinstance(value, float) else f"{keyword}={value!r}"


def replaced(given: Any, path: tuple[Any, ...], value: float | None) -> Any:
    """A keyword's value with another number at the end of `path`."""
    if not path:
        return value
    if isinstance(given, tuple):
        return (given[0], value) if path[0] else (value, given[1])
    return {**given, path[0]: replaced(given.get(path[0]), path[1:], value)}
