"""What every rule reads, and how it measures weights, constrains the solver and is eased."""

from __future__ import annotations

import copy
import datetime as dt
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from enum import IntEnum, auto
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import Figure, InputError, Notice, listing
from greenfolio._base.text import CASH, group_key, in_words, joined_notes, ticker_key
from greenfolio._estimate.moments import Moments, Replica
from greenfolio._inputs.company_data import Emissions
from greenfolio._inputs.formulas import Formulas
from greenfolio._inputs.index import Index, needs_index
from greenfolio._inputs.instruments import AssetClass
from greenfolio._inputs.ratings import FundRatings, Ratings
from greenfolio._inputs.shapes import identifier_kind
from greenfolio._inputs.valuation import MOST_LACKING
from greenfolio._mandate.checks import OTHERS, STANDARDS, YEARLY_CUT, has_path
from greenfolio._mandate.mandate import Mandate, objective_of
from greenfolio._mandate.units import Style
from greenfolio._solver.lots import Rank
from greenfolio._solver.problem import Constraint, Row
from greenfolio._timeline import Bar, FundState, Snapshot

#: The tolerance on a limit: a rule binds within it, and is breached beyond it.
ON_LIMIT = 1e-9
#: Identifies one setting. Several rules may come from it.
Key = tuple[Any, ...]
#: Keywords with new values.
Changes = dict[str, Any]


class Ease(IntEnum):
    """The order in which to relax conflicting rules: numeric limits, legal rules, principles."""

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


class Gap(NamedTuple):
    """What a verdict says of the part of the index that lacks a figure."""

    note: str = ""
    #: Set if that is most of the index, so that a pass proves nothing.
    doubt: str = ""
    notices: tuple[Notice, ...] = ()


class Rule:
    """One limit on a portfolio. A subclass defines `value` and `constraints`.

    A rule that a field of the mandate states names it as its `keyword`. Any other rule has a
    `label`, and defines `of`.

    The constraints may be a conservative approximation, and may skip assets that cannot be held.
    `measure` must do neither, since it also checks weights that the solver did not produce.
    """

    keyword = ""
    #: The fields that can bring the rule about, if not just its keyword.
    stated_by: tuple[str, ...] = ()
    #: The keys that lead to the limit inside the keyword's value, if that value is nested.
    path: tuple[Any, ...] = ()
    #: The rule's name in results and errors, if that is not just its keyword.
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
    #: Whether it is about companies, and so looks through funds. Its arrays, and the weights that
    #: it is given, are then by company. `Rulebook` translates them.
    sees_companies = False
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
    #: Whether it is one end of a range whose ends are equal, and so has no room for a margin.
    is_equation = False
    #: How many of its limit's units make 100%.
    whole = 1.0
    #: The warnings about the rule's setting and its data.
    notices: tuple[Notice, ...] = ()

    def __init__(self, universe: Universe, limit: Any) -> None:
        self.limit = float(limit)

    @classmethod
    def applies(cls, mandate: Mandate) -> bool:
        """Whether the mandate may have rules of this kind. Only then is `of` asked for them."""
        fields = cls.stated_by or [cls.keyword]
        given = [getattr(mandate, field, True) for field in fields]
        return any(each is not None and each is not False and each != () for each in given)

    @classmethod
    def of(cls, universe: Universe) -> Iterable[Rule | Notice]:
        """The rules of this kind that the mandate states, and any warnings about them all."""
        return (cls(universe, getattr(universe.mandate, cls.keyword)),)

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

    # How its limit moves: by `relax`, with the index, and with time.

    def eased(self, by: float) -> Self:
        """A copy for the solver, whose limit is wider by this much of its own unit."""
        eased = copy.copy(self)
        eased.limit = self.limit + self.sense * by
        return eased

    @property
    def can_be_eased(self) -> bool:
        return self.is_reported and not self.ignores_sizes

    def index_drift(self) -> Floats | float:
        """The change in the limit for a return of 1 on each asset, if it follows the index."""
        return 0.0

    def index_in_bounds(self) -> tuple[Floats | float, Floats | float]:
        """For bounds on single weights: their slope in the index's weights, and those weights."""
        return 0.0, 0.0

    def aimed_at(self, day: dt.date, share: float) -> Self:
        """The rule moved this share of the way to a tighter limit that it will have by that day."""
        return self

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
    def titles(self) -> tuple[str, ...]:
        """The names by which `relax` may mean it, alone or with others."""
        return self.name, self.keyword, self.family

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
        return Setting(mandate, self.keyword, self.path, self.label or text, search, self.scale)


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


def open_range(value: float, unknown: Floats) -> tuple[float, float]:
    """Return the lowest and highest value of a sum that may include any `unknown` weight."""
    return value + float(unknown[unknown < 0].sum()), value + float(unknown[unknown > 0].sum())


class AverageRow(Row):
    """A constraint on an average. Relaxing the limit by 1 relaxes the row by the weight held."""

    def held(self, x: Floats) -> float:
        counted = x if self.gross is None else x[(self.gross == 0) | (x > 0)]
        return max(0.0, float(counted.sum()))


@dataclass
class RatioRow(AverageRow):
    """A constraint on a ratio. Relaxing the limit by 1 relaxes the row by the denominator."""

    per: Floats | float = 1.0

    def held(self, x: Floats) -> float:
        counted = x if self.gross is None else np.where(self.gross == 0, x, np.maximum(x, 0))
        return max(0.0, float((counted * self.per).sum()))


def drift_of_sum(weights: Floats, figures: Floats) -> Floats:
    """The change in the sum of weight times figure, for a return of 1 on each asset."""
    return np.asarray(weights * (figures - weights @ figures))


def drift_of_ratio(weights: Floats, figures: Floats, per: Floats | Mask) -> Floats:
    """As `drift_of_sum`, for that sum divided by the sum of weight times `per`."""
    if not (below := weights @ per):
        return 0 * weights
    return np.asarray(weights * (figures - per * (weights @ figures) / below) / below)


def drift_of_mean(index: Index | None, figures: Floats) -> Floats | float:
    """As `drift_of_sum`, for the index's mean over the members that have a figure."""
    if index is None:
        return 0.0
    return drift_of_ratio(index.weights, np.nan_to_num(figures), ~np.isnan(figures))


def longs_row(figures: Floats, limit: float, kind: type[Row] = Row) -> Row:
    """Build the constraint sum(figure * max(x, 0)) <= limit, which counts long positions only.

    Where a figure is negative, the term is figure * x instead, to keep the constraint convex.
    """
    half = np.maximum(figures, 0) / 2
    return kind(figures - half, limit, gross=half)


def unlevered(weights: Floats) -> Floats:
    """The weights as shares of wealth, or of the long holdings if those are more."""
    return weights / max(1.0, float(np.maximum(weights, 0).sum()))


def least_share_rows(members: Floats, limit: float, universe: Universe) -> list[Row]:
    """The rows that keep the members' `unlevered` net weight at the limit or above."""
    of_wealth, half = Row(-members, -limit), np.full(len(members), limit / 2)
    if universe.long_only and universe.fully_invested:
        return [of_wealth]
    return [of_wealth, AverageRow(half - members, 0.0, gross=half)]


# The settings behind rules: how each is stated, and how it can be eased or dropped.


@dataclass(frozen=True)
class Setting:
    """A number or a switch behind one or more rules.

    Attributes
    ----------
    keyword, path : where the `mandate` has it: a field, and the keys that lead into the field's
        value. Without a keyword, the user cannot change it.
    text : the setting as the user wrote it.
    search : its value, the direction that eases it, and the furthest it can go; None if it can
        only be dropped.
    slope : by how much a change of 1 eases its one constraint; 0 if that is not so simple.
    without : the keywords that drop it, if not the field's default.
    remark : the end of the sentence that says that it cannot be met.
    """

    mandate: Mandate
    keyword: str
    path: tuple[Any, ...]
    text: str
    search: tuple[float, int, float] | None = None
    slope: float = 0.0
    without: Changes | None = None
    remark: str = "."

    def eased_by(self, amount: float) -> float | None:
        """The value that eases its one constraint by `amount`; None if that takes a search."""
        if self.search is None or not self.slope:
            return None
        return self.search[0] + self.search[1] * amount / self.slope

    def changed_to(self, value: float | None) -> Changes:
        """The keywords that put `value` in its place."""
        return {self.keyword: _replaced(getattr(self.mandate, self.keyword), self.path, value)}

    def dropped(self) -> Changes:
        """The keywords that remove it."""
        if self.without is not None or not self.keyword:
            return self.without or {}
        return {self.keyword: getattr(Mandate, self.keyword)}

    def with_entry_dropped(self) -> Setting:
        """The setting of one entry in a table of terms, which is dropped by itself."""
        rest = Mandate(**self.changed_to(None))
        return replace(self, without={self.keyword: getattr(rest, self.keyword)})

    def explain(self, others: str, cure: Changes) -> str:
        """The sentence that says that it cannot be met with the `others`."""
        beside = f" with {others}" if others else ""
        return f"{self.text} cannot be met{beside}{self._ending(cure)}"

    def _ending(self, cure: Changes) -> str:
        return self.remark


def spelt(keyword: str, value: Any) -> str:
    return f"{keyword}={value:.10g}" if isinstance(value, float) else f"{keyword}={value!r}"


def _replaced(given: Any, path: tuple[Any, ...], value: float | None) -> Any:
    """Return a copy of a keyword's nested value, with `value` at the end of `path`."""
    if not path:
        return value
    if isinstance(given, tuple):
        return (given[0], value) if path[0] else (value, given[1])
    return {**given, path[0]: _replaced(given.get(path[0]), path[1:], value)}


#: Columns that a government's bond has as much as a company's.
_OF_BONDS = re.compile(
    "(?i)duration|^dur|maturity|yield|ytm|coupon|spread|convexity|dv01|beta|credit|country|region|"
    "currency|class"
)


# What rules read: the assets' ratings, their index, their carbon, and who may be held.


class Universe:
    """A mandate applied to a snapshot, as rules read it. `Rulebook` adds the rules themselves.

    `lacking` lists the assets that missing data rule out. The `fund` is by default the one whose
    holdings the mandate states.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        mandate: Mandate,
        method: str = "green",
        fund: FundState | None = None,
    ) -> None:
        self.fund = fund = fund or FundState.stated_in(mandate, snapshot.assets)
        #: The assets that cannot be traded, and the positions in them, which must stay as they are.
        self.unpriced = snapshot.unpriced | (fund.untradable is not None and fund.untradable)
        self.frozen = self.unpriced & (fund.holdings is not None and fund.holdings != 0)
        self.snapshot, self.mandate, self.method = snapshot, mandate, method
        self.assets, self.ones = snapshot.assets, np.ones(len(snapshot.assets))
        day, index = snapshot.day, snapshot.index
        if index is not None and index.rescaled and not index.weights.any():
            when = f" on {day}" if snapshot.is_point_in_time else ""
            raise InputError(
                f"None of the assets is in the index{when}. Check index_weights, its tickers and "
                "its dates."
            )
        self.objective, self.contents = objective_of(mandate), snapshot.contents
        #: Whether no weight can be negative, and whether they sum to 1.
        self.long_only, self.fully_invested = mandate.long_only, mandate.fully_invested
        #: The assets that can be held through a fund.
        self.indirect = self.ones < 0
        self._companies = companies = self._of_companies() if self.contents else None
        self.ratings: Ratings = ratings_of(
            snapshot, mandate, companies.ratings if companies else None
        )
        #: The figures of the companies.
        self.climate: Climate | None = companies.climate if companies else None
        if mandate.climate and companies is None:
            self.climate = Climate(snapshot, mandate.climate)

    def _of_companies(self) -> Universe:
        companies = Universe(self.snapshot.companies, self.mandate, self.method, FundState())
        companies.long_only = self.long_only and bool((self.contents.net >= 0).all())
        companies.fully_invested = False  # a fund may have cash
        companies.frozen = self.contents.reach(self.frozen)
        return companies

    @property
    def companies(self) -> Universe:
        """The companies that the assets are or hold. Without funds, they are the assets."""
        return self._companies or self

    @cached_property
    def formulas(self) -> Formulas:
        """Evaluates expressions about companies, of which an opaque fund may hold any."""
        return self._formulas(self.snapshot.opaque)

    @cached_property
    def formulas_of_positions(self) -> Formulas:
        return self._formulas(False)

    def _formulas(self, opaque: Mask | bool) -> Formulas:
        snapshot, instruments = self.snapshot, self.snapshot.instruments
        unidentified = snapshot.unidentified & snapshot.instruments.is_company
        unidentified &= ~self.contents.is_fund
        peers = snapshot.peers
        if peers is not None:  # a company is ranked only once
            peers = instruments.one_per_issuer(peers)
        return Formulas(snapshot.scores, peers, unidentified | opaque, instruments)

    def exempt(self, lacking: Mask, columns: Iterable[str]) -> Mask:
        """Of the assets that lack a figure, those that are no companies and so need none.

        A government needs a figure that others have, or that bonds have, such as a duration.
        """
        instruments = self.snapshot.instruments
        if not (lacking & ~instruments.is_company).any():
            return self.ones < 0
        governments = instruments.of_class(AssetClass.GOVERNMENT)
        is_of_bonds = any(_OF_BONDS.search(str(column)) for column in columns)
        needs_it = governments & (is_of_bonds or bool((governments & ~lacking).any()))
        return np.asarray(lacking & ~instruments.is_company & ~needs_it)

    def about_exempt(self, exempt: Mask) -> str:
        """The note that names the governments and cash that a rule leaves out."""
        listed = listing(self.assets.labels_of(exempt), 5)
        return f"left out as governments or cash without the figure: {listed}" if listed else ""

    def restrict(self, banned: Iterable[Bar], without_figures: Iterable[Bar]) -> None:
        """Settle who may be held, given the assets that bans forbid or lack the figures for."""
        self.lacking = [*self.snapshot.history_bars(), *self._without_figures(without_figures)]
        if self.unpriced.any():
            cure = "To trade them, add their prices, or give an as_of on which they have one."
            self.lacking.append(Bar("no price", self.unpriced, Figure.OTHER, cure))
        self.banned = self._under_any(banned)
        #: The assets that the data allow, and those that the mandate allows as well.
        self.eligible: Mask = ~self._under_any(self.lacking)
        self.holdable: Mask = self.eligible & ~self.banned
        if (companies := self._companies) is not None:
            companies.holdable = self.contents.reach(self.holdable)
            companies.banned = self.contents.direct(self.banned) & ~companies.holdable
            companies.indirect = self.contents.reach(self.holdable & self.contents.is_fund)

    def _under_any(self, bars: Iterable[Bar]) -> Mask:
        barred = np.zeros(len(self.assets), dtype=bool)
        for bar in bars:
            barred = barred | bar.assets
        return barred

    @cached_property
    def issuers(self) -> Positions:
        """Each asset's issuer, as a number. An asset without one counts as a separate issuer.

        Bonds are joined to their issuer even without the keyword `issuer`.
        """
        keys = self.snapshot.instruments.issuers
        if (column := self.mandate.issuer) is not None:
            labels = map(group_key, self.snapshot.scores.cells(column, "issuer"))
            keys = [of_bonds or label for of_bonds, label in zip(keys, labels, strict=True)]
        numbers: dict[Any, int] = {}
        return np.array([numbers.setdefault(key or i, len(numbers)) for i, key in enumerate(keys)])

    @cached_property
    def traded_from(self) -> Floats | None:
        """The weights from which the solver counts turnover.

        Unless the fund must be fully invested, a turnover penalty would keep a deposit in cash. To
        avoid that, the cash flow is treated as already spread pro rata over the positions.
        """
        fund, mandate = self.fund, self.mandate
        has_flow = fund.flow != 0 and fund.flow < 1
        spreads = has_flow and mandate.turnover_penalty and not mandate.fully_invested
        if fund.holdings is None or not spreads:
            return fund.holdings
        return np.where(self.frozen, fund.holdings, fund.holdings / (1 - fund.flow))

    def index(self, keyword: str) -> Index:
        """Return the index for a keyword that needs it; raise if it is missing or incomplete."""
        index = self.snapshot.index
        if index is None:
            raise needs_index(keyword)
        if not index.is_complete:
            raise InputError(
                f"The index members {listing(index.strays)} have no returns, so tracking error "
                "cannot be measured. Add their returns, or drop them from index_weights and "
                "rescale the rest."
            )
        return index

    def replica(self, keyword: str, moments: Moments) -> Replica:
        """Return the portfolio that the solver measures tracking error against, or raise."""
        blind = self.tracked_members(keyword) & ~self.snapshot.known
        if (replica := self.snapshot.replica(moments)) is None:
            raise InputError(
                f"The index members {self.assets.listed(blind)} have too few returns, or no "
                "covariance, to measure tracking error. Drop them from index_weights, and "
                "rescale the rest."
            )
        return replica

    def tracked_members(self, keyword: str) -> Mask:
        """The assets whose risk is needed to measure tracking error."""
        if self.snapshot.has_index_returns:
            return self.ones < 0
        if self.snapshot.index is None:
            raise InputError(f"{keyword} needs index_weights or index_returns, the index to track.")
        return self.index(keyword).members

    def index_gap(self, figures: Floats, what: str, bears_on: Figure) -> Gap:
        """Describe the share of the index that lacks a figure, and warn if that is most of it.

        The index's figure is the mean over only those members that have one.
        """
        index = self.snapshot.index
        lacking = np.isnan(figures) & self.snapshot.instruments.is_company
        if index is None or not (share := index.share_of(lacking)):
            return Gap()
        text = f"{share:.1%} of the index has no {what}"
        if share <= MOST_LACKING:
            return Gap(text)
        cause, cure = f"{text}, so its figure is that of the rest.", "Fill in the gaps."
        return Gap(text, text, (Notice(bears_on, cause, cure, kind=f"index: {what}", size=share),))

    def unknown_tickers(self, keyword: str, tickers: Iterable[Any]) -> Iterator[Notice]:
        return Named(self.snapshot, keyword, tickers).notices()

    def _without_figures(self, of_rules: Iterable[Bar]) -> Iterator[Bar]:
        """Yield the assets that may not be held because they lack a rating or another figure.

        An asset that already lacks a price or a rating is not listed again for anything else.
        """
        priced, counted = ~self.unpriced, self.ratings.counted
        if (unrated := priced & ~counted).any():
            cure = "Add their scores, or check the tickers' spelling."
            yield Bar("unrated", unrated, Figure.RATING, cure)
        for bar in {(bar.reason, bar.assets.tobytes()): bar for bar in of_rules}.values():
            if (barred := bar.assets & priced & counted).any():
                yield bar._replace(assets=barred)


def ratings_of(
    snapshot: Snapshot, mandate: Mandate, of_companies: Ratings | None = None
) -> Ratings:
    """The assets' ratings. Those of the companies in the funds are used if they are at hand."""
    scores, peers = snapshot.scores, snapshot.peers
    if snapshot.contents:
        of_companies = of_companies or ratings_of(snapshot.companies, mandate)
        return FundRatings(of_companies, scores, peers, snapshot.contents)
    is_company = snapshot.instruments.is_company
    return Ratings(scores, mandate, snapshot.day, snapshot.index, peers, "", is_company)


class Climate:
    """The figures that the `climate` rules need. The index's figures are NaN without an index.

    They are over the companies alone: a government has no intensity, and lacks none.
    """

    def __init__(self, snapshot: Snapshot, terms: Mapping[str, Any]) -> None:
        self.scores, self.terms, self.index = snapshot.scores, terms, snapshot.index
        self.timing = snapshot.settings.timing
        self.day = snapshot.day if snapshot.is_point_in_time else terms.get("date", snapshot.day)
        self.emissions = Emissions(self.scores, terms)
        self.emission_columns: tuple[str, ...] = terms.get("emissions") or (terms["intensity"],)
        #: The columns that the intensity is worked out from.
        self.columns = self.emission_columns + ((terms["value"],) if "emissions" in terms else ())
        self.is_company = snapshot.instruments.is_company
        self.intensity = np.where(self.is_company, self.emissions.intensity, np.nan)
        self.lacking = np.isnan(self.intensity) & self.is_company
        self.standard: str | None = terms.get("standard")
        #: The cuts against the index that the standard and the fund ask for; NaN for none.
        self.legal_cut = np.nan if self.standard is None else STANDARDS[self.standard][0]
        self.cut: float = terms.get("cut", self.legal_cut)
        self.rate: float = terms.get("rate", YEARLY_CUT)
        self.index_intensity = self.of_index(self.intensity, "emissions")

    def lacking_figures(self) -> Iterator[Bar]:
        """The assets that are not bought for lack of emissions, if any rule limits those."""
        if "cut" in self.terms or has_path(self.terms):
            yield Bar("no figure for emissions", self.lacking, Figure.CARBON)

    def estimated_share(self, weights: Floats) -> float:
        """The share of the long holdings whose emissions are estimated."""
        long = np.maximum(weights, 0.0) * self.is_company
        return float(long @ self.emissions.estimated / (long.sum() or 1.0))

    def of_index(self, figures: Floats, what: str) -> float:
        return np.nan if self.index is None else self.index.average(figures, what)

    def of_portfolio(self, weights: Floats) -> float:
        """Return the weighted average carbon intensity of the long holdings.

        Cash does not dilute the figure. If the long weights sum to more than 1, it is multiplied by
        that sum.
        """
        long = np.maximum(weights, 0.0) * self.is_company
        return float(long_average(self.intensity, long) * max(1.0, long.sum()))


def long_average(figures: Floats, weights: Floats) -> float:
    """Return the weighted average of `figures` over the long positions that have a figure.

    The result is NaN if no long position has a figure, and 0 if there are no long positions.
    """
    long = np.maximum(weights, 0.0)
    if not (covered := long * ~np.isnan(figures)).any():
        return np.nan if long.any() else 0.0
    return float(covered @ np.nan_to_num(figures) / covered.sum())


def long_coverage(figures: Floats, weights: Floats) -> float:
    long = np.maximum(weights, 0.0)
    return float(1 - long[np.isnan(figures)].sum() / long.sum()) if long.any() else 1.0


# The assets that a ban or a limit names, and those that it might mean.


#: A name of at most this many capitals may just as well be the ticker of an outside company.
_TICKER_LENGTH = 4


class Named:
    """The tickers in a keyword, compared with the assets.

    A company's name or a column's name in place of a ticker is an error. A ticker that is not among
    the assets is not, since a list may reach beyond them.
    """

    def __init__(self, snapshot: Snapshot, keyword: str, tickers: Iterable[Any]) -> None:
        self._snapshot, self._keyword, table = snapshot, keyword, snapshot.scores.table
        tickers = [each for each in tickers if each not in (OTHERS, CASH)]
        self._keys = set(map(ticker_key, tickers))
        absent = (each for each in tickers if not snapshot.assets.keys_of(each))
        self._absent = [each for each in absent if not snapshot.instruments.knows(each)]
        #: The tickers that neither the assets nor the scores know.
        self.unknown = tuple(each for each in self._absent if not table.knows(each))
        self._called = {
            each: found for each in self.unknown if (found := table.tickers_called(each))
        }
        _refuse_other_than_tickers(snapshot, keyword, self.unknown)

    def note(self, held: Mask) -> str:
        """What a verdict assumes of the named tickers, and of these holdings."""
        unmatched = f"{listing(self.unknown, 5)} matches no asset" if self.unknown else ""
        if not (others := self._snapshot.assets.labels_of(held & self._snapshot.unidentified)):
            return unmatched
        return joined_notes(unmatched, f"in no table, and taken as not named: {listing(others, 5)}")

    def notices(self) -> Iterator[Notice]:
        if self.unknown:
            cure = "".join(
                f" If {each} is a name, give {_tickers(found)}."
                for each, found in self._called.items()
            )
            cause = f"{self._keyword} names unknown tickers: {{assets}}."
            yield Notice(Figure.OTHER, cause, f"Check them.{cure}", self.unknown)

    @cached_property
    def in_doubt(self) -> Mask:
        """The assets that may be among the named ones, although no identifier says so.

        They resemble one of them, or lack the kind of identifier that the keyword uses.
        """
        snapshot, assets = self._snapshot, self._snapshot.assets
        in_doubt = assets.named(each for found in self._called.values() for each in found)
        in_doubt |= snapshot.scores.namesakes | snapshot.possible_lots
        for at in np.flatnonzero(snapshot.unidentified).tolist():
            in_doubt[at] |= self._resembles(at)
        for labels, exempt in ((self.unknown, False), (self._absent, snapshot.scores.rows >= 0)):
            for kind in set(map(identifier_kind, labels)):
                in_doubt |= ~(assets.known_by(kind) | exempt)
        return in_doubt

    def _resembles(self, at: int) -> bool:
        """Whether a holding has a named company's name, or without a name, nearly its ticker."""
        snapshot = self._snapshot
        if (name := snapshot.held_names.get(at)) and snapshot.scores.table.name_column is not None:
            called = snapshot.scores.table.tickers_called(name)
            if called or not self.unknown:
                return not self._keys.isdisjoint(map(ticker_key, called))
        return bool(get_close_matches(snapshot.assets.keys[at], self._keys, 1))


def _refuse_other_than_tickers(snapshot: Snapshot, keyword: str, unknown: Iterable[Any]) -> None:
    """Raise if a label that matches no asset is a column, a company's name, a list or a file."""
    table = snapshot.scores.table
    for label in map(str, unknown):
        if table.columns is not None and label in table.columns:
            raise InputError(
                f"{keyword} takes tickers, and {label!r} is a column of the scores. For the "
                f"assets that it marks, give their tickers, or to exclude them scores[{label!r}]."
            )
        called = {} if table.knows(label) else table.tickers_called(label)
        if called and not (len(label) <= _TICKER_LENGTH and label.isupper()):
            raise InputError(
                f"{keyword} takes tickers, and {label!r} is a company's name. Give "
                f"{_tickers(called)}."
            )
        is_list = any(snapshot.assets.keys_of(part) for part in re.split("[,;]", label))
        if is_list or label.lower().endswith((".csv", ".txt", ".xlsx")):
            raise InputError(f"{keyword} takes tickers, not {label!r}. List them one by one.")


def _tickers(called: dict[Any, Any]) -> str:
    return listing((f"{ticker} for {name}" for ticker, name in called.items()), 5)
