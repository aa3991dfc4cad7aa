"""What every rule can do: measure weights, constrain the solver, and describe itself."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, Notice
from greenfolio._base.text import in_words
from greenfolio._estimate.moments import Moments
from greenfolio._inputs.ratings import Ratings
from greenfolio._mandate.mandate import Mandate
from greenfolio._mandate.units import Style
from greenfolio._model.rules.settings import Ease, Key, Setting, spelt
from greenfolio._model.universe import Gap, Universe
from greenfolio._solver.lots import Rank
from greenfolio._solver.problem import Constraint, Row

#: The tolerance on a limit: a rule binds within it, and is breached beyond it.
ON_LIMIT = 1e-9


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


class AverageRow(Row):
    """A constraint on an average. Relaxing the limit by 1 relaxes the row by the weight held."""

    def held(self, x: Floats) -> float:
        return max(
            0.0, float(x.sum() if self.gross is None else x[(self.gross == 0) | (x > 0)].sum())
        )


def longs_row(figures: Floats, limit: float, kind: type[Row] = Row) -> Row:
    """Build the constraint sum(figure * max(x, 0)) <= limit, which counts long positions only.

    Where a figure is negative, the term is figure * x instead, to keep the constraint convex.
    """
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
    """One limit on a portfolio. A subclass defines `value` and `constraints`.

    A rule that a field of the mandate states names it as its `keyword`. Any other rule has a
    `label`, and defines `of`.

    The constraints may be a conservative approximation, and may skip assets that cannot be held.
    `measure` must do neither, since it also checks weights that the solver did not produce.
    """

    keyword = ""
    #: The keys that lead to the limit inside the keyword's value, if that value is nested.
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
    #: Its priority when orders are rounded to whole shares. Lower ranks are given up first.
    firmness = Rank.OTHER
    #: Whether it depends only on which assets are held long or short, and not on their sizes.
    ignores_sizes = False
    #: Whether it limits trades, which are measured as shares of the wealth before costs.
    limits_trades = False
    #: Whether it gets a verdict and a shadow price. If not, it only guides the solver.
    is_reported = True
    #: Whether it holds exactly wherever it holds at all, so that it binds only if it has a price.
    is_always_tight = False
    #: What it does to leverage: whether it forbids all shorts, and the largest sum of the weights,
    #: and of their sizes, that it allows.
    forbids_shorts, most_net, most_gross = False, np.inf, np.inf
    #: Whether it is part of the paper's own problem, which `subset_search` solves.
    in_paper = False
    #: The explanations shown for a weight at the rule's bound (`note`), and for a weight that the
    #: rule keeps at 0 (`zero_note`).
    note = zero_note = ""
    #: The words that precede, in a verdict, the list of holdings that lack the rule's data.
    lacks = "no data for"
    #: What it reads: columns of the scores, providers' ratings, their levels, and the index.
    columns: tuple[str, ...] = ()
    rated_by: tuple[Ratings, ...] = ()
    levels: tuple[str, ...] = ()
    uses_index = False
    #: For a limit derived from a figure of the index: how much of the index lacks that figure.
    gap = Gap()
    #: The warnings about the rule's setting and its data.
    notices: tuple[Notice, ...] = ()

    def __init__(self, universe: Universe, limit: Any) -> None:
        self.limit = float(limit)

    @classmethod
    def of(cls, universe: Universe) -> Iterable[Rule | Notice]:
        """The rules of this kind that the mandate states, and any warnings about them all."""
        given = getattr(universe.mandate, cls.keyword)
        return () if given is None or given is False else (cls(universe, given),)

    def value(self, weights: Floats) -> float:
        raise NotImplementedError

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        """Return the solver's constraints. They are empty for a rule that is only checked."""
        raise NotImplementedError

    def constraints_with_cash(self, universe: Universe) -> Sequence[Constraint]:
        """The constraints on orders, which leave even a fully invested fund with some cash."""
        return self.constraints(universe)

    def on_moments(
        self, constraint: Constraint, universe: Universe, moments: Moments
    ) -> Constraint:
        """The constraint under other moments than the snapshot's, such as those of a fold."""
        return constraint

    def without_short_credit(self, constraint: Constraint) -> Constraint:
        """The constraint for a solve in which shorts may add nothing to the rating."""
        return constraint

    def concerns(self, weights: Floats) -> Mask:
        """The assets whose figures decide the verdict."""
        return np.asarray(weights != 0)

    def missing_data(self) -> Iterator[tuple[Mask, Notice]]:
        """The assets that lack the rule's data, with the warning for any of them that are held."""
        yield from ()

    def cautions(self, weights: Floats) -> Iterator[Notice]:
        """The warnings about what the rule did to solved weights."""
        yield from ()

    def measure(self, weights: Floats) -> Measure | None:
        """Measure the weights against the rule; return None if it does not apply to them."""
        value = self.value(weights)
        return Measure(value, self.excess(value))

    def excess(self, value: float) -> float:
        return self.sense * (value - self.limit) / max(1.0, abs(self.limit))

    def measure_between(self, value: float, low: float, high: float, lacking: Mask) -> Measure:
        """Measure a value that missing data leave anywhere between `low` and `high`.

        The rule is breached only if the whole range breaches it. If only part of the range does,
        the `lacking` assets are reported and the verdict stays open.
        """
        best, worst = sorted((self.excess(low), self.excess(high)))
        return Measure(value, best, lacking if worst > ON_LIMIT else None)

    # How the rule is named and shown.

    @property
    def style(self) -> Style:
        """The format of the rule's figures: that of its field's unit, or else percent."""
        spec = Mandate.__dataclass_fields__.get(self.keyword)
        unit = None if spec is None else spec.metadata["unit"]
        return Style.PERCENT if unit is None else unit.style

    @property
    def name(self) -> str:
        return self.label or self.keyword

    @property
    def words(self) -> str:
        """The rule's name in plain words, for readers who do not write code."""
        return in_words(self.name)

    @property
    def headline(self) -> str:
        """The title of the rule's row on a fact sheet. Rules with the same title share a row."""
        return self.words

    @property
    def shown_limit(self) -> str:
        """The limit as printed beside the headline; empty if the headline needs none."""
        if not self.limit or np.isnan(self.limit):
            return ""
        return f"{100 * self.limit:.4g}%" if self.style is Style.PERCENT else f"{self.limit:.4g}"

    # The rule's shadow price.

    @property
    def priced_with(self) -> Any:
        """A key for shadow prices: rules with the same key are relaxed and priced together."""
        return self

    def small_step(self, gains: str) -> tuple[float, str]:
        """Return a small step of the limit, and the start of a sentence that quotes its price.

        `gains` is the verb of that sentence.
        """
        if self.style is Style.PERCENT:
            return 0.01, f"Easing it by a percentage point {gains}"
        step = float(f"{abs(self.limit) / 100:.1g}") or 0.01
        return step, f"Easing it by {step:,g} {gains}"

    # What to do when it conflicts with other rules.

    @property
    def key(self) -> Key:
        """Identifies the rule's setting."""
        return (self.keyword, *self.path) if self.keyword else ("", self.name)

    def setting(self, mandate: Mandate) -> Setting:
        if not self.keyword:
            return Setting(mandate, "", (), self.name)
        given, search = getattr(mandate, self.keyword), None
        text = self.keyword if isinstance(given, (dict, tuple)) else spelt(self.keyword, given)
        if self.ease < Ease.HIGH_IMPACT:
            search = (self.limit, self.sense, self.sense * 1e18)
        return Setting(mandate, self.keyword, self.path, text, search, self.scale)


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
    """A limit on a column of the scores, by default the one named in its field's `reads`.

    An asset without a figure is not bought, and has 0 in `figures`. If the checked weights hold
    such an asset, the rule cannot get the verdict "met".
    """

    def __init__(self, universe: Universe, limit: Any, column: str | None = None) -> None:
        super().__init__(universe, limit)
        self.column = column or Mandate.__dataclass_fields__[self.keyword].metadata["reads"]
        figures = universe.snapshot.scores.numbers(self.column, self.keyword)
        self.figures, self.unknown = np.nan_to_num(figures), np.isnan(figures)
        self.columns = (self.column,)

    def excess(self, value: float) -> float:
        """The excess relative to the size of the figures, so that a tiny unit hides no breach."""
        size = min(1.0, float(np.abs(self.figures).max()) / self.scale) or 1.0
        return self.sense * (value - self.limit) / max(size, abs(self.limit))

    def missing_data(self) -> Iterator[tuple[Mask, Notice]]:
        cause = f"{{assets}} have no {self.column}, so its limit cannot be shown to hold."
        yield self.unknown, Notice(Figure.OTHER, cause, "Fill it in.")

    def measure(self, weights: Floats) -> Measure:
        value, lacking = self.value(weights), self.unknown & (weights != 0)
        # Missing figures could make up a shortfall against a lower limit, so that verdict stays
        # open. They are assumed not to be negative, so a breach of an upper limit stands.
        is_open = self.sense < 0 and lacking.any()
        return Measure(value, np.nan if is_open else self.excess(value), lacking)


def open_range(value: float, unknown: Floats) -> tuple[float, float]:
    """Return the lowest and highest value of a sum that may include any `unknown` weight."""
    return value + float(unknown[unknown < 0].sum()), value + float(unknown[unknown > 0].sum())
