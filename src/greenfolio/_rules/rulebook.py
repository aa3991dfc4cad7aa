"""The rules of one date. To add a kind of rule, add its class to `RULES`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import TypeVar, cast

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, InputError, Notice, did_you_mean
from greenfolio._base.text import group_key, in_words
from greenfolio._mandate.checks import percent_notices
from greenfolio._mandate.limits import ASSET, Basis, Statement, statements
from greenfolio._mandate.mandate import Mandate
from greenfolio._rules.bans import (
    Ban,
    Exclude,
    ExcludeIf,
    Exclusion,
    LackOfData,
    NoPrice,
    OutsideIndex,
    WorstScore,
)
from greenfolio._rules.climate import CarbonPath, Cut, HighImpact
from greenfolio._rules.green import (
    Demand,
    MinCoverage,
    MinGreenShare,
    NameShare,
    NoBrownShorts,
    NoUnratedShorts,
    RatingCeiling,
)
from greenfolio._rules.limits import Limited, LimitRule
from greenfolio._rules.look_through import IndirectBan, is_about_funds, on_assets
from greenfolio._rules.risk import MaxCvar, MaxTrackingError, MaxVolatility, RiskLimit
from greenfolio._rules.rule import Climate, Measure, Rule, Universe
from greenfolio._rules.weights import (
    FullyInvested,
    IssuerCap,
    LongOnly,
    MaxActiveWeight,
    MaxIndexMultiple,
    MaxLeverage,
    MaxNames,
    MaxTrade,
    MaxTurnover,
    MaxWeight,
    MinCash,
    MinPosition,
    MinWeight,
    UcitsGovernment,
    UcitsIssuer,
    UcitsLarge,
)
from greenfolio._solver.problem import Bound, Constraint
from greenfolio._timeline import Bar, FundState, Snapshot

_Rule = TypeVar("_Rule", bound=Rule)

#: These come first, since the other rules need to know who may be held.
BANS = (Exclude, WorstScore, Exclusion, ExcludeIf, OutsideIndex)
#: The order matters: a weight at the bounds of several rules gets the note of the first.
RULES: tuple[type[Rule], ...] = (
    Demand,
    NoBrownShorts,
    LongOnly,
    FullyInvested,
    MinCash,
    MaxLeverage,
    NoUnratedShorts,
    MinCoverage,
    MinGreenShare,
    NameShare,
    MinWeight,
    MaxWeight,
    MaxActiveWeight,
    MaxIndexMultiple,
    MaxNames,
    MinPosition,
    UcitsIssuer,
    UcitsLarge,
    UcitsGovernment,
    IssuerCap,
    LimitRule,
    Cut,
    CarbonPath,
    HighImpact,
    MaxVolatility,
    MaxTrackingError,
    MaxCvar,
    MaxTurnover,
    MaxTrade,
    RatingCeiling,
)


class Rulebook(Universe):
    """The rules that a mandate sets on one date, and its objective.

    Code outside the rules asks it for the rules that it needs, and never looks at their classes.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        mandate: Mandate,
        method: str = "green",
        fund: FundState | None = None,
    ) -> None:
        super().__init__(snapshot, mandate, method, fund)
        self._screens = self._made(BANS)
        self.bans = [each for each in self._screens if isinstance(each, Ban)]
        #: The bans on companies as they bear on the assets, if funds are looked through.
        self.indirect_bans = {
            ban: IndirectBan(ban, self.contents, mandate.indirect_tolerance)
            for ban in self.bans
            if ban.sees_companies and self.contents
        }
        self.limited = [self._limited(each) for each in statements(mandate)]
        self.restrict(map(self.bar_of, self.bans), self._lacking_figures())
        #: The rule that keeps the assets without a price as they are, if there are any.
        self.no_price = NoPrice(self.lacking[-1]) if self.unpriced.any() else None

    def _made(self, kinds: Iterable[type[Rule]]) -> list[Rule | Notice]:
        made: list[Rule | Notice] = []
        for kind in kinds:
            if kind is LimitRule:
                made += [each for limited in self.limited for each in limited.rules()]
            elif kind.applies(self.mandate):
                made += kind.of(self.companies if kind.sees_companies else self)
        return made

    def _limited(self, stated: Statement) -> Limited:
        """A limit looks through funds, unless it is on positions or about the funds themselves."""
        wish = None if stated.limit is None else stated.limit.look_through
        if wish is False or (wish is None and stated.by == ASSET):
            return Limited(self, stated, sees_companies=False)
        limited = Limited(self.companies, stated, sees_companies=True)
        if wish is None and self.contents and is_about_funds(limited, self.contents):
            return Limited(self, stated, sees_companies=False)
        return limited

    def _lacking_figures(self) -> Iterator[Bar]:
        """The assets that lack a rule's figure. A fund does if any of its holdings does."""
        readers: list[Limited | Climate] = [*self.limited, *filter(None, [self.climate])]
        for reader in readers:
            is_by_asset = isinstance(reader, Limited) and not reader.sees_companies
            for bar in reader.lacking_figures():
                if is_by_asset or not self.contents:
                    yield bar
                    continue
                assets = self.contents.by_asset(bar.assets, gross=True) > 0
                yield bar._replace(assets=assets & ~self.contents.is_fund)
                reason = f"it holds assets with {bar.reason}"
                yield bar._replace(reason=reason, assets=assets & self.contents.is_fund)
        for ban in self.bans:
            yield from self.indirect_bans.get(ban, ban).lacking_figures()

    # A rule as it bears on the assets.

    def seen_by(self, rule: Rule) -> Universe:
        return self.companies if rule.sees_companies else self

    def weights_for(self, rule: Rule, weights: Floats) -> Floats:
        return self.contents.exposure(weights) if rule.sees_companies else weights

    def bar_of(self, ban: Ban) -> Bar:
        return self.indirect_bans.get(ban, ban).bar

    def measure(self, rule: Rule, weights: Floats) -> Measure | None:
        if (indirect := self.indirect_bans.get(cast(Ban, rule))) is not None:
            return indirect.measure(weights)
        return rule.measure(self.weights_for(rule, weights))

    def constraints_for(self, rule: Rule, with_cash: bool = False) -> Sequence[Constraint]:
        """A rule's constraints on the weights, or `with_cash` on those of orders."""
        universe = self.seen_by(rule)
        own = rule.constraints_with_cash(universe) if with_cash else rule.constraints(universe)
        if universe is self or not own:
            return own
        if (indirect := self.indirect_bans.get(cast(Ban, rule))) is not None:
            return indirect.constraints()
        floor = np.full(len(self.assets), 0.0 if self.long_only else -np.inf)
        return [each for constraint in own for each in on_assets(constraint, self.contents, floor)]

    def index_drift(self, rule: Rule) -> Floats | float:
        """As `Rule.index_drift`, for the returns of the assets."""
        drift, index = rule.index_drift(), self.snapshot.index
        if self.seen_by(rule) is self or not np.ndim(drift):
            return drift
        if index is None:
            return 0.0
        exposure = self.contents.exposure(index.weights)
        return index.weights * self.contents.by_asset(drift / np.where(exposure, exposure, 1.0))

    def changed(
        self,
        mandate: Mandate | None = None,
        method: str | None = None,
        fund: FundState | None = None,
    ) -> Rulebook:
        """The same snapshot under another mandate or method, or for another fund."""
        return Rulebook(
            self.snapshot, mandate or self.mandate, method or self.method, fund or self.fund
        )

    @cached_property
    def _rules_and_notices(self) -> list[Rule | Notice]:
        return self._screens + self._made(RULES)

    @cached_property
    def rules(self) -> list[Rule]:
        return [each for each in self._rules_and_notices if isinstance(each, Rule)]

    @property
    def screening_notices(self) -> list[Notice]:
        """The warnings about who may be held."""
        of_emissions = self.climate.emissions.notices if self.climate else ()
        of_limits = (notice for each in self.limited for notice in each.notices)
        return [*of_emissions, *_notices_of(self._screens), *of_limits]

    @cached_property
    def notices(self) -> list[Notice]:
        """The warnings about the mandate on this date."""
        found = [
            *percent_notices(self.mandate, self.may_short or self.may_borrow),
            *self.fund.notices(),
            *self.screening_notices,
            *_notices_of(self._rules_and_notices[len(self._screens) :]),
        ]
        index = self.snapshot.index
        if index is not None and index.is_complete and abs(index.weights.sum() - 1) > 0.02:
            cause = f"index_weights sum to {index.weights.sum():.3g}; the rest counts as cash."
            found.append(Notice(Figure.OTHER, cause))
        return found

    @cached_property
    def constraints(self) -> list[tuple[Rule, Constraint]]:
        """The solver's constraints, each paired with the rule that it comes from."""
        return self.constraints_of(lambda rule: rule)

    def constraints_of(
        self, in_force: Callable[[Rule], Rule | None]
    ) -> list[tuple[Rule, Constraint]]:
        """As `constraints`, where `in_force` gives a rule another limit, or drops it as None."""
        facts = [LackOfData(bar) for bar in self.lacking if bar.assets is not self.unpriced]
        facts += filter(None, [self.no_price])
        used = ((rule, in_force(rule)) for rule in (*facts, *self.rules))
        pairs = [(rule, each) for rule, own in used if own for each in self.constraints_for(own)]
        if not facts or not (frozen := self.frozen).any():
            return pairs
        return [
            (rule, each if rule is self.no_price else _sparing(frozen, each))
            for rule, each in pairs
        ]

    def rules_called(self, name: str) -> list[Rule]:
        """The rules that an entry of `relax` names. Raise if it can name none on any date."""
        called = [rule for rule in self.rules if group_key(name) in map(group_key, rule.titles)]
        if eased := [rule for rule in called if rule.can_be_eased]:
            return eased
        if called or name in ("worst_score", "exclude", "exclude_if", "exclusions"):
            raise InputError(
                f"relax names {name!r}, which has no limit to widen. Bans, switches and ucits "
                "hold or do not. To let a screen give way, write it as gf.Limit(where=..., max=0)."
            )
        if name == "climate":
            raise InputError(
                "relax eases the EU's rules only if they are named, as in 'climate article 7'."
            )
        titles = [each.stated.title for each in self.limited]
        is_of_group = any(name.startswith(f"{title}[") and "=" in name for title in titles)
        if name in titles or name in Mandate.__dataclass_fields__ or is_of_group:
            return []
        known = (rule.titles for rule in self.rules if rule.can_be_eased)
        choices = dict.fromkeys(filter(None, chain(titles, *known)))
        raise InputError(f"relax names {name!r}, which is no rule. {did_you_mean(name, choices)}")

    def _of_kind(self, kind: type[_Rule]) -> list[_Rule]:
        return [rule for rule in self.rules if isinstance(rule, kind)]

    @cached_property
    def penalty(self) -> tuple[Floats | float, list[Notice]]:
        """The turnover penalty, and warnings. By ticker, assets that are not listed get 0."""
        if not isinstance(given := self.mandate.turnover_penalty, dict):
            return cast(float, given), []
        penalties, strays = self.assets.align_limits(given, np.nan, "turnover_penalty")
        notices = list(self.unknown_tickers("turnover_penalty", strays))
        if free := self.assets.labels_of(np.isnan(penalties) & self.holdable):
            cause = "turnover_penalty has no value for {assets}, so they trade without one."
            notices.append(Notice(Figure.OTHER, cause, "If that is meant, give them 0.", free))
        return np.nan_to_num(penalties), notices

    @cached_property
    def demands(self) -> list[Demand]:
        """Each provider's demand, the main score's first."""
        return self._of_kind(Demand)

    @property
    def main_demand(self) -> Demand | None:
        return next((rule for rule in self.demands if not rule.ratings.rater), None)

    @cached_property
    def risk_limits(self) -> list[RiskLimit]:
        return self._of_kind(RiskLimit)

    @cached_property
    def volatility_limits(self) -> list[MaxVolatility]:
        """The limits on volatility and on tracking error, which can be held out of sample."""
        return self._of_kind(MaxVolatility)

    @property
    def path(self) -> CarbonPath | None:
        """The path that the fund follows: its own, or else that of article 7."""
        return next(reversed(self._of_kind(CarbonPath)), None)

    @property
    def reviewed_path(self) -> CarbonPath | None:
        """The path on which the label depends: that of article 7, or else the fund's own."""
        return next(iter(self._of_kind(CarbonPath)), None)

    @property
    def green_shares(self) -> list[MinGreenShare]:
        return self._of_kind(MinGreenShare)

    @property
    def relative_limits(self) -> list[LimitRule]:
        return [x for x in self._of_kind(LimitRule) if x.stated.basis is Basis.TIMES_INDEX]

    @property
    def may_short(self) -> bool:
        return not any(rule.forbids_shorts for rule in self.rules)

    @property
    def may_borrow(self) -> bool:
        return all(rule.most_net > 1 for rule in self.rules)

    @property
    def bounds_leverage(self) -> bool:
        """Whether the rules keep the sum of the positions' sizes finite."""
        bounds_net = any(rule.most_net < np.inf for rule in self.rules)
        bounds_gross = any(rule.most_gross < np.inf for rule in self.rules)
        return bounds_gross or (bounds_net and not self.may_short)

    def aims(self) -> Iterator[str]:
        """Phrases for what the green rules ask, other than the climate's, for a fact sheet."""
        mandate = self.mandate
        for demand in (each for each in self.demands if type(each) is Demand):
            whose = f" from {demand.ratings.rater}" if demand.ratings.rater else ""
            is_default = mandate.demand is None and mandate.benchmark == "median"
            default = " (the median, by default)" if is_default and not whose else ""
            yield f"an ESG rating of {demand.shown_limit or 0} or better{whose}{default}"
        for limit in self.relative_limits:
            side = "most" if limit.sense > 0 else "least"
            yield f"at {side} {limit.limit:.0%} of the index's {limit.stated.of}"
        if shares := self.green_shares:
            least = max(each.limit for each in shares)
            yield f"at least {least:.0%} in {shares[0].subject}{_criterion(mandate)}"
        excluded = [rule.business for rule in self._of_kind(Exclusion) if rule.column]
        if excluded := excluded + [rule.subject for rule in self._of_kind(ExcludeIf)]:
            yield f"exclusions ({', '.join(dict.fromkeys(excluded))})"


def _notices_of(made: Iterable[Rule | Notice]) -> Iterator[Notice]:
    for each in made:
        yield from [each] if isinstance(each, Notice) else (*each.gap.notices, *each.notices)


def _sparing(frozen: Mask, constraint: Constraint) -> Constraint:
    """Lift a bound on the `frozen` positions, which have no price and cannot be traded into it.

    Other constraints are returned unchanged, so frozen positions still count in every sum.
    """
    if not isinstance(constraint, Bound):
        return constraint
    lower = None if constraint.lower is None else np.where(frozen, -np.inf, constraint.lower)
    upper = None if constraint.upper is None else np.where(frozen, np.inf, constraint.upper)
    return Bound(lower, upper, constraint.unit)


def _criterion(mandate: Mandate) -> str:
    if not (given := mandate.qualifies):
        return ""
    if isinstance(given, str):
        return f" (by {in_words(given)})"
    ((column, values),) = given.items()
    return f" ({in_words(column)}: {' or '.join(values)})"
