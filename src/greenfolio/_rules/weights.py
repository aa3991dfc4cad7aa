"""Limits on the weights themselves: cash and leverage, each position, issuers, and trades."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, Self, cast

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import Figure, Notice, listing
from greenfolio._base.text import group_key, in_words, joined_notes
from greenfolio._inputs.instruments import AssetClass
from greenfolio._inputs.valuation import MOST_LACKING
from greenfolio._mandate.checks import OTHERS
from greenfolio._mandate.mandate import Mandate
from greenfolio._rules.rule import (
    ON_LIMIT,
    AssetRule,
    Changes,
    Ease,
    Measure,
    Named,
    Rule,
    Setting,
    Universe,
    longs_row,
)
from greenfolio._solver.lots import Rank
from greenfolio._solver.problem import Bound, Constraint, LargeIssuers, Names, Row, Sizes, by_issuer

# Limits on the whole portfolio: shorts, cash and leverage.


class NoShorts(AssetRule):
    """The `covered` assets are not sold short."""

    sense, ignores_sizes = -1, True

    def __init__(self, covered: Mask) -> None:
        self.covered = covered

    def excesses(self, weights: Floats) -> Floats:
        """An asset that is not short counts as 0, so the value is that of the largest short."""
        return np.where(self.covered, np.maximum(-weights, 0.0), 0.0)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Bound(np.where(self.covered, 0.0, -np.inf))]


class LongOnly(NoShorts):
    keyword, ease, note = "long_only", Ease.LONG_ONLY, "long_only: would be sold short"
    forbids_shorts = True

    def __init__(self, universe: Universe, limit: bool) -> None:
        super().__init__(universe.ones > 0)


class FullyInvested(Rule):
    """The weights sum to 1.

    The solver holds no cash. When weights are checked, cash up to `cash_tolerance` is accepted, but
    borrowing is not.
    """

    keyword, ease = "fully_invested", Ease.FULLY_INVESTED
    shown_limit, most_net, is_equation, can_be_eased = "", 1.0, True, False

    def __init__(self, universe: Universe, limit: bool) -> None:
        self.limit, self.tolerance = 1.0, universe.mandate.cash_tolerance

    def measure(self, weights: Floats) -> Measure:
        cash = 1 - float(weights.sum())
        within = ON_LIMIT < cash <= self.tolerance
        note = f"cash of {100 * cash:.2g}% is within cash_tolerance" if within else ""
        return Measure(1 - cash, max(-cash, cash - self.tolerance), note=note)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Row(universe.ones, 1.0, equal=True)]

    def constraints_with_cash(self, universe: Universe) -> Sequence[Constraint]:
        """Limit cash to the tolerance. Orders borrow only if the plan does, so that is enough."""
        return [Row(-universe.ones, self.tolerance - 1)]


class MinCash(Rule):
    keyword, sense, firmness = "min_cash", -1, Rank.SPENDING

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.most_net = limit, 1 - limit

    def value(self, weights: Floats) -> float:
        return 1 - float(weights.sum())

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Row(universe.ones, 1 - self.limit)]


class MaxLeverage(Rule):
    keyword, zero_note = "max_leverage", "not worth using max_leverage on"

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit = self.most_gross = limit

    def value(self, weights: Floats) -> float:
        return float(np.abs(weights).sum())

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Row(0 * universe.ones, self.limit, gross=universe.ones)]


# Limits on each weight.


class WeightLimit(AssetRule):
    """A limit on weights: one number for all assets that are or may be held, or by ticker."""

    lacks = "it cannot be compared with"

    def __init__(self, universe: Universe, given: float | dict[str, float]) -> None:
        self.no_limit, self._universe = self.sense * np.inf, universe
        # Without returns the investable universe is unknown, so only holdings are checked.
        self.covered = universe.holdable & universe.snapshot.has_market
        self._named: Named | None = None
        self._missed: tuple[str, ...] = ()
        if not isinstance(given, dict):
            self.limit, self.limits = given, given * universe.ones
            return
        self.limits, strays = universe.assets.align_limits(given, self.no_limit, self.keyword)
        self._named = Named(universe.snapshot, self.keyword, given)
        self.limit, self.notices = np.nan, tuple(self._named.notices())
        self.covered = self.covered | universe.assets.named(given) | (OTHERS not in given)
        self._tightest = self.sense * min((self.sense * x for x in given.values()), default=np.inf)
        self._missed = tuple(ticker for ticker, limit in strays.items() if self.sense * limit < 0)
        if self._missed:
            cause = (
                f"{self.keyword} asks for a position in {{assets}}, which are not among the assets."
            )
            self.notices += (Notice(Figure.OTHER, cause, "Add their returns.", self._missed),)

    def measure(self, weights: Floats) -> Measure:
        applies = self.covered | (weights != 0)
        limits = np.where(applies, self.limits, self.no_limit)
        excesses = self.sense * (weights - limits)
        worst = int(excesses.argmax())
        measure = Measure(0.0, excesses)
        if excesses[worst] > -np.inf:
            measure = Measure(float(weights[worst]), excesses, limit=float(limits[worst]))
        if self._missed:
            return measure._replace(excess=np.inf, note=f"it holds no {listing(self._missed)}")
        exempt = ~applies & (self.sense * self.limits < 0) & self._universe.snapshot.has_market
        measure = measure._replace(note=_exempt_note(self._universe, exempt))
        if self._named is None:
            return measure
        at_risk = (weights != 0) & (self.sense * (weights - self._tightest) > ON_LIMIT)
        note = joined_notes(measure.note, self._named.note(at_risk))
        return measure._replace(lacking=self._named.in_doubt & at_risk, note=note)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        limits = np.where(self.covered, self.limits, self.no_limit)
        return [Bound(upper=limits) if self.sense > 0 else Bound(limits)]

    def eased(self, by: float) -> Self:
        eased = super().eased(by)
        eased.limits = self.limits + self.sense * by
        return eased

    def setting(self, mandate: Mandate) -> Setting:
        search = (float(np.nan_to_num(self.limit)), self.sense, self.sense * 1e18)
        return replace(_ShiftedSetting(**vars(super().setting(mandate))), search=search)


def _exempt_note(universe: Universe, exempt: Mask) -> str:
    if not exempt.any():
        return ""
    return f"{universe.assets.listed(exempt)} may not be held, and are exempt"


class _ShiftedSetting(Setting):
    """Limits by ticker are eased all together, and its value is the amount by which they shift."""

    def changed_to(self, value: Any) -> Changes:
        if not isinstance(given := getattr(self.mandate, self.keyword), dict):
            return {self.keyword: value}
        return {self.keyword: {ticker: limit + value for ticker, limit in given.items()}}


class MaxWeight(WeightLimit):
    keyword, note = "max_weight", "at max_weight"

    def __init__(self, universe: Universe, given: float | dict[str, float]) -> None:
        super().__init__(universe, given)
        self.columns = tuple(filter(None, [universe.mandate.issuer]))

    def measure(self, weights: Floats) -> Measure:
        measure, universe = super().measure(weights), self._universe
        sizes, cap = np.maximum(weights, 0), self.limits.min()
        unknown = _stocks_without_issuer(universe)
        if universe.mandate.issuer:
            unknown = unknown | _bonds_without_issuer(universe)
        in_doubt = [
            _could_pass(cap, universe.issuers, sizes * kind, unknown) for kind in _kinds(universe)
        ]
        unknown = np.any(in_doubt, axis=0)
        listed = universe.assets.listed(unknown)
        doubt = f"{listed} may belong to the company of another holding" if listed else ""
        return measure._replace(doubt=doubt)


class MinWeight(WeightLimit):
    keyword, note, sense = "min_weight", "at min_weight", -1


class MaxActiveWeight(AssetRule):
    """A limit on each active weight. An asset that the mandate bans is exempt at weight 0.

    An issuer that has bonds has one active weight, that of its shares and bonds together.
    The solver also spares the members that lack the data to be held, but the verdict does not.
    """

    keyword, note, uses_index = "max_active_weight", "at max_active_weight", True

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.index = limit, universe.index(self.keyword)
        self._universe, self.holdable = universe, universe.holdable
        has_bonds = np.array(universe.snapshot.instruments.issuers, dtype=bool)
        self._groups = np.arange(len(has_bonds))
        if has_bonds.any():
            joined = np.isin(universe.issuers, universe.issuers[has_bonds])
            self._groups[joined] = len(joined) + universe.issuers[joined]

    def _summed(self, figures: Floats | Mask) -> Floats:
        """For each asset, the sum over the assets that share its active weight."""
        return np.asarray(np.bincount(self._groups, figures)[self._groups], dtype=float)

    def excesses(self, weights: Floats) -> Floats:
        covered, active = self.holdable | (weights != 0), weights - self.index.weights
        size = np.maximum(self._summed(active), -self._summed(active * covered))
        return np.where(covered, size - self.limit, -np.inf)

    def measure(self, weights: Floats) -> Measure:
        universe, most = self._universe, self.limit + ON_LIMIT
        active, barred = weights - self.index.weights, ~self.holdable & (weights == 0)
        excused = barred & universe.banned & universe.ratings.covered
        exempt = excused & (np.abs(self._summed(active)) > most)
        spared = barred & ~excused & (np.abs(self._summed(active * ~excused)) > most)
        unclear = universe.snapshot.scores.namesakes | universe.snapshot.possible_lots
        strays = [ticker for ticker, weight in self.index.strays.items() if weight > most]
        lacking = spared | (unclear & (weights != 0))
        doubt = f"no returns for {listing(strays)} of the index" if strays else ""
        if (unknown := self._could_join(active * ~(excused & (active < 0)))).any():
            doubt = joined_notes(doubt, f"no issuer for {universe.assets.listed(unknown)}")
        note = _exempt_note(universe, exempt)
        return super().measure(weights)._replace(lacking=lacking, doubt=doubt, note=note)

    def _could_join(self, active: Floats) -> Mask:
        """The bonds without an issuer that could take some issuer past the limit, on any side."""
        unknown = _bonds_without_issuer(self._universe)
        found = np.zeros(len(active), dtype=bool)
        for kind, side in product(_kinds(self._universe), (1, -1)):
            found |= _could_pass(self.limit, self._groups, side * active * kind, unknown)
        return found

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        index, is_alone = self.index.weights, self._summed(universe.ones) == 1
        reach = np.where(self.holdable & is_alone, self.limit, np.inf)
        found: list[Constraint] = [Bound(index - reach, index + reach)]
        for group in np.unique(self._groups[self.holdable & ~is_alone]):
            members = self._groups == group
            most = _room(universe, members, index[members].sum() + self.limit, np.asarray)
            least = index[members & (self.holdable | universe.frozen)].sum() - self.limit
            found += [Row(1.0 * members, most), Row(-1.0 * members, -least)]
        return found

    def index_in_bounds(self) -> tuple[float, Floats]:
        return 1.0, self.index.weights


class MaxIndexMultiple(Rule):
    keyword, note, uses_index = "max_index_multiple", "at max_index_multiple", True

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.index = limit, np.maximum(universe.index(self.keyword).weights, 0)
        self._scores = universe.snapshot.scores

    def measure(self, weights: Floats) -> Measure:
        with np.errstate(divide="ignore"):
            multiples = weights[weights > 0] / self.index[weights > 0]
        namesakes = self._scores.namesakes & (weights > 0)
        largest = float(multiples.max(initial=0.0))
        return Measure(largest, weights - self.limit * self.index, namesakes)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        most = np.where(universe.holdable, self.limit * self.index, np.inf)
        return [Bound(upper=most, unit=self.index)]

    def index_in_bounds(self) -> tuple[float, Floats]:
        return self.limit, self.index


# Limits on trading: total turnover, and the trade in each asset.


_NO_HOLDINGS = "it needs the mandate's holdings"


class MaxTurnover(Rule):
    keyword, limits_trades = "max_turnover", True

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.fund = limit, universe.fund

    def measure(self, weights: Floats) -> Measure:
        value = self.fund.turnover(weights)
        doubt = _NO_HOLDINGS if self.fund.holdings is None else ""
        return Measure(value, self.excess(value), doubt=doubt)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        fund, start = self.fund, universe.traded_from
        free = fund.free_turnover if start is fund.holdings else 0.0
        left = self.limit + free - fund.sold_elsewhere
        return [Row(0 * universe.ones, left, traded_from=start)]


class MaxTrade(WeightLimit):
    """A limit on the weight bought or sold in each asset.

    It is a liquidity limit, so trades caused by a deposit or a withdrawal count too.
    """

    keyword, note, limits_trades = "max_trade", "at max_trade", True

    def measure(self, weights: Floats) -> Measure:
        if (holdings := self._universe.fund.holdings) is None:
            return Measure(doubt=_NO_HOLDINGS)
        measure = super().measure(np.abs(weights - holdings))
        if self._universe.fund.sold_elsewhere > self.limits.min():
            return measure._replace(doubt="some holdings are not among the assets")
        return measure

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        holdings = cast(Floats, universe.fund.holdings)
        return [Bound(holdings - self.limits, holdings + self.limits)]


# Limits on positions: cardinality, minimum position size, and concentration by issuer.


#: Directive 2009/65/EC, article 52: the maximum per issuer, the weight above which an issuer is
#: large, and the maximum for all large issuers together.
_UCITS_MOST, _UCITS_LARGE, _UCITS_TOTAL = 0.1, 0.05, 0.4
#: Article 52(3) and (5): the maximum for a government, which is no part of that total.
_UCITS_GOVERNMENT = 0.35


class MaxNames(Rule):
    """A limit on the number of positions, or of issuers if the mandate has `issuer`."""

    keyword, note, ignores_sizes = "max_names", "left out by max_names", True
    can_be_eased = True

    def __init__(self, universe: Universe, limit: int) -> None:
        names = universe.issuers if universe.mandate.issuer else np.arange(len(universe.assets))
        self.limit, self.names = limit, Names(names, limit)

    def value(self, weights: Floats) -> float:
        return self.limit + self.names.overshoot(weights)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [replace(self.names, limit=int(self.limit))]

    def small_step(self, gains: str) -> tuple[float, str]:
        return 1.0, f"One more name {gains}"


class MinPosition(Rule):
    keyword, sense, note = "min_position", -1, "below min_position"

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule]:
        if universe.mandate.min_position:
            yield cls(universe, universe.mandate.min_position)

    def measure(self, weights: Floats) -> Measure:
        sizes = np.where(weights != 0, np.abs(weights), np.inf)
        return Measure(float(sizes.min()) if weights.any() else np.nan, self.limit - sizes)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Sizes(np.where(universe.frozen, 0.0, self.limit))] if self.limit > 0 else []


class UcitsIssuer(AssetRule):
    """At most 10% in each issuer but governments and cash. A short position counts by its size."""

    keyword, label, note = "ucits", "ucits: each issuer", "at the 10% of ucits"
    limit, ease, firmness = _UCITS_MOST, Ease.UCITS, Rank.ISSUER
    shown_limit, lacks, can_be_eased = "", "no issuer for", False

    def __init__(self, universe: Universe, limit: bool) -> None:
        self.issuers, self._universe = universe.issuers, universe
        self.columns = tuple(filter(None, [universe.mandate.issuer]))
        self.counted = universe.snapshot.instruments.is_company

    def measure(self, weights: Floats) -> Measure:
        unknown = self._in_doubt(np.abs(weights) * self.counted)
        return super().measure(weights)._replace(lacking=unknown)

    def _in_doubt(self, sizes: Floats) -> Mask:
        """The holdings without a known issuer that could breach the rule."""
        unknown = _stocks_without_issuer(self._universe) | _bonds_without_issuer(self._universe)
        return _could_pass(self.limit, self.issuers, sizes, unknown)

    def excesses(self, weights: Floats) -> Floats:
        counted = weights * self.counted
        of_issuer = by_issuer(self.issuers, counted)[self.issuers]
        return np.where(counted != 0, of_issuer, 0) - self.limit

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        cap, none = np.where(self.counted, self.limit, np.inf), 0 * universe.ones
        groups = (classes & self.counted for classes in _share_classes(self.issuers))
        rows = (
            Row(none, _room(universe, classes, self.limit, np.abs), gross=classes.astype(float))
            for classes in groups
            if classes.sum() > 1
        )
        return [Bound(-cap, cap), *rows]

    def setting(self, mandate: Mandate) -> Setting:
        return replace(super().setting(mandate), text=self.keyword)


class UcitsLarge(UcitsIssuer):
    """The issuers above 5% sum to at most 40%."""

    label, limit, note = "ucits: issuers above 5%", _UCITS_TOTAL, "at the 5% of ucits"

    def __init__(self, universe: Universe, limit: bool) -> None:
        super().__init__(universe, limit)
        self.large = LargeIssuers(
            universe.issuers, _UCITS_LARGE, _UCITS_TOTAL, _UCITS_MOST, self.counted
        )

    def _in_doubt(self, sizes: Floats) -> Mask:
        stocks = _stocks_without_issuer(self._universe) & (sizes > 0)
        unknown = stocks | (_bonds_without_issuer(self._universe) & (sizes > 0))
        if not stocks.any() and self._most_large(sizes, unknown) <= self.limit + ON_LIMIT:
            return stocks
        return _could_pass(_UCITS_LARGE, self.issuers, sizes, unknown)

    def _most_large(self, sizes: Floats, unknown: Mask) -> float:
        """The most that large issuers could sum to, whoever issued the `unknown` holdings."""
        known, spare = np.sort(self.large.sizes(sizes * ~unknown))[::-1], sizes[unknown].sum()
        # The issuers nearest to the threshold take the least to lift, and add the most.
        to_lift = np.cumsum(np.maximum(_UCITS_LARGE - known, 0))
        return float(known[(known > _UCITS_LARGE + 1e-9) | (to_lift < spare)].sum() + spare)

    def excesses(self, weights: Floats) -> Floats:
        counted = self.large.large(weights)[self.large.issuers] & self.counted & (weights != 0)
        return np.where(counted, self.large.overshoot(weights), -self.limit)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [self.large]

    small_step = Rule.small_step


class UcitsGovernment(UcitsIssuer):
    """At most 35% in each government, with whatever else it issued."""

    label, limit, note = "ucits: each government", _UCITS_GOVERNMENT, "at the 35% of ucits"

    def __init__(self, universe: Universe, limit: bool) -> None:
        super().__init__(universe, limit)
        is_government = universe.snapshot.instruments.of_class(AssetClass.GOVERNMENT)
        of_government = np.isin(self.issuers, self.issuers[is_government])
        self.counted = is_government | (self.counted & of_government)

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule]:
        if universe.snapshot.instruments.of_class(AssetClass.GOVERNMENT).any():
            yield cls(universe, True)


class IssuerCap(Rule):
    """`max_weight` for all shares and bonds of one issuer together. Their lowest cap applies."""

    keyword = "max_weight"

    def __init__(self, classes: Mask, limit: float, listed: str) -> None:
        self.classes, self.limit, self.label = classes, limit, f"max_weight[{listed}]"

    @property
    def headline(self) -> str:
        return in_words(self.keyword)

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule]:
        given: Any = universe.mandate.max_weight
        if not universe.mandate.issuer:
            return
        caps = MaxWeight(universe, given).limits
        for classes in _share_classes(universe.issuers):
            if 0 <= (cap := float(caps[classes].min())) < np.inf:
                yield cls(classes, cap, universe.assets.listed(classes))

    def measure(self, weights: Floats) -> Measure:
        held = self.classes & (weights > 0)
        value = float(weights[held].sum())
        return Measure(value, np.where(held, self.excess(value), -self.limit))

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        room = _room(universe, self.classes, self.limit, lambda x: np.maximum(x, 0))
        return [longs_row(self.classes.astype(float), room)]


def _stocks_without_issuer(universe: Universe) -> Mask:
    """The assets other than bonds and cash whose issuer is not known.

    If most of their cells in the column are empty, it is taken to list the share classes alone.
    """
    snapshot, column = universe.snapshot, universe.mandate.issuer
    is_stock = snapshot.instruments.is_company & ~snapshot.instruments.of_class(AssetClass.BOND)
    if column is None:
        return snapshot.possible_lots
    is_blank = np.array([not group_key(cell) for cell in snapshot.scores.cells(column, "issuer")])
    if (is_blank & is_stock).sum() > MOST_LACKING * is_stock.sum():
        is_blank = snapshot.scores.rows < 0
    return np.asarray(is_blank & is_stock)


def _bonds_without_issuer(universe: Universe) -> Mask:
    """The bonds whose issuer is not stated. A fund of bonds is a position of its own."""
    instruments = universe.snapshot.instruments
    unstated = instruments.of_class(AssetClass.BOND, AssetClass.GOVERNMENT)
    unstated &= ~np.array(instruments.issuers, dtype=bool)
    return unstated & ~instruments.is_fund if unstated.any() else unstated


def _kinds(universe: Universe) -> tuple[Mask, Mask]:
    """The companies and the governments. A holding of one kind has no issuer of the other."""
    instruments = universe.snapshot.instruments
    return instruments.is_company, instruments.of_class(AssetClass.GOVERNMENT)


def _could_pass(cap: float, issuers: Positions, sizes: Floats, unknown: Mask) -> Mask:
    """The holdings of `unknown` issuer that could take some issuer past this cap."""
    if not (adding := unknown & (sizes > 0)).any():
        return adding
    largest = np.bincount(issuers, sizes * ~unknown).max()
    return np.asarray(adding & (largest + sizes[adding].sum() > cap + ON_LIMIT))


def _share_classes(issuers: Positions) -> Iterator[Mask]:
    """Yield a mask of the share classes of each issuer that has more than one."""
    return (issuers == issuer for issuer in np.flatnonzero(np.bincount(issuers) > 1))


def _room(universe: Universe, classes: Mask, cap: float, size: Callable[[Floats], Any]) -> float:
    """Return the issuer's cap, raised if needed to the weight of its untradable share classes."""
    holdings, frozen = universe.fund.holdings, universe.frozen & classes
    return cap if holdings is None else max(cap, float(size(holdings[frozen]).sum()))
