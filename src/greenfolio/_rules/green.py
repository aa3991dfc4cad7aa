"""The rules on ratings: the demand, no brown shorts, coverage and the share of green assets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import DemandError, Figure, GreenfolioWarning, Notice
from greenfolio._inputs.company_data import qualifying
from greenfolio._inputs.ratings import TIE, Ratings
from greenfolio._inputs.valuation import MOST_LACKING
from greenfolio._mandate.checks import marking_columns
from greenfolio._mandate.mandate import Mandate
from greenfolio._mandate.units import Style
from greenfolio._rules.rule import (
    ON_LIMIT,
    AverageRow,
    Changes,
    Ease,
    Key,
    Measure,
    Rule,
    Setting,
    Universe,
    drift_of_mean,
    least_share_rows,
    longs_row,
    unlevered,
)
from greenfolio._rules.weights import MinCash, NoShorts
from greenfolio._solver.lots import Rank
from greenfolio._solver.problem import Bound, Constraint, Row

# The paper's rules (the rating demand and no brown shorts), and the rules on unrated assets.


class Demand(Rule):
    """The demand on the portfolio's rating by one provider.

    The solver aims for a rating that is `demand_buffer` greener than the demand.
    """

    style, firmness, sees_companies = Style.NUMBER, Rank.GREEN, True
    #: The funds of which neither the holdings nor the rating are known.
    opaque: Mask | bool = False

    def __init__(self, ratings: Ratings, mandate: Mandate) -> None:
        self.ratings, self.limit = ratings, ratings.in_units(ratings.demand)
        #: The rating that the solver aims for.
        self.aim = ratings.aim(ratings.demand)
        is_plain = _terms_of(ratings, mandate).get("demand") is not None and mandate.fully_invested
        self.rated_by = (ratings,)
        self.levels = ("demand",) if is_plain else ("demand", "benchmark")
        self.sense, self.in_paper = -ratings.scale.direction, not ratings.rater
        self.ease = Ease.RATER if ratings.rater else Ease.DEMAND
        self.keyword = self.keyword or ("raters" if ratings.rater else "demand")
        self.label = (self.label or "demand") + f"[{ratings.rater}]" * bool(ratings.rater)

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule]:
        if universe.method == "unconstrained":
            return
        for rule in demands(universe.ratings, universe.mandate):
            rule.opaque = universe.snapshot.opaque & ~rule.ratings.rated
            if "index" in (ratings := rule.ratings).follows.values():
                rule.gap = universe.index_gap(ratings.given, ratings.name, Figure.RATING)
            yield rule

    def rating(self, weights: Floats) -> float:
        return self.ratings.of_portfolio(weights)

    def shortfall(self, weights: Floats) -> float:
        return self.ratings.demand - self.rating(weights)

    def measure(self, weights: Floats) -> Measure:
        ratings, held = self.ratings, weights != 0
        value, unrated = ratings.in_units(self.rating(weights)), held & ~ratings.has_value
        opaque, others = held & self.opaque, held & np.logical_not(self.opaque)
        if opaque.any() and (ratings.own_cover[others].any() or not others.any()):
            # A breach stands if it would remain with those funds at the ends of the scale.
            at_best = np.where(weights > 0, 1.0, 0.0) - ratings.values
            reach = float((weights * at_best)[opaque].sum())
            return Measure(value, self.shortfall(weights) - reach, opaque)
        if not unrated.any():
            return Measure(value, self.shortfall(weights))
        if not ratings.own_cover[held].any():
            note = "none is rated, so the demand cannot be shown to hold"
            return Measure(value, np.where(unrated, np.inf, 0.0), note=note)
        note = f"unrated, and counted at the benchmark: {ratings.scores.assets.listed(unrated)}"
        share = np.abs(weights[unrated]).sum() / np.abs(weights).sum()
        doubt = f"{share:.1%} of the book is {note}" if share > MOST_LACKING else ""
        return Measure(value, self.shortfall(weights), doubt=doubt, note=note)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        ratings = self.ratings
        return [Row(ratings.cash - ratings.values, ratings.cash - self.aim)]

    def eased(self, by: float) -> Self:
        eased = super().eased(by)
        eased.aim = self.ratings.aim(self.ratings.scale.rating(eased.limit))
        return eased

    @property
    def titles(self) -> tuple[str, ...]:
        """A strict demand gives way with the demand that it is strict about."""
        return (
            *super().titles,
            f"demand[{self.ratings.rater}]" if self.ratings.rater else "demand",
        )

    def index_drift(self) -> Floats | float:
        ratings = self.ratings
        if ratings.follows.get("demand" if "demand" in ratings.follows else "benchmark") != "index":
            return 0.0
        if not (own := ratings.in_units(ratings.of_index())):
            return 0.0
        return self.limit / own * drift_of_mean(ratings.index, ratings.given)

    def without_short_credit(self, constraint: Constraint) -> Constraint:
        row = cast(Row, constraint)
        return row if row.gross is not None else longs_row(row.linear, row.limit)

    @property
    def words(self) -> str:
        return f"rating demand of {self.ratings.rater}" if self.ratings.rater else "rating demand"

    @property
    def shown_limit(self) -> str:
        grade = f" ({self.ratings.scale.band(self.limit)})"
        return super().shown_limit + ("" if self.ratings.table.shown is None else grade)

    @property
    def scale(self) -> float:  # type: ignore[override]
        """The change in the internal rating per point of the provider's score."""
        return 1 / self.ratings.points_per_rating(self.ratings.aim(self.ratings.demand))

    @property
    def priced_with(self) -> Any:
        return self.key

    def small_step(self, gains: str) -> tuple[float, str]:
        scale = self.ratings.scale
        if abs(scale.best - scale.worst) <= 1 and not scale.ranked:
            return 0.01, "Another 0.01 of rating costs"
        return 1.0, "One more point of rating costs"

    @property
    def key(self) -> Key:
        return ("raters", self.ratings.rater) if self.ratings.rater else ("demand",)

    @property
    def is_out_of_reach(self) -> bool:
        """Whether the demand exceeds the best rating on offer (the paper's max-offer condition).

        Only leverage could meet such a demand.
        """
        return self.aim > self.ratings.best + TIE

    def setting(self, mandate: Mandate) -> Setting:
        ratings = self.ratings
        text = f"{self.name}={self.limit:.10g}"
        if ratings.buffer:
            text += f" plus demand_buffer={ratings.buffer:g}"
        if mandate.strict_demand:
            text += " under strict_demand"
        search = (self.limit, self.sense, ratings.in_units(0.0))
        without = {"method": "unconstrained"}
        return _DemandSetting(mandate, self.keyword, (), text, search, without=without, demand=self)


class StrictDemand(Demand):
    """The long holdings meet the demand by themselves."""

    keyword = label = "strict_demand"
    zero_note = "not worth its rating"

    def __init__(self, ratings: Ratings, mandate: Mandate) -> None:
        super().__init__(ratings, mandate)
        self.in_paper = False

    def rating(self, weights: Floats) -> float:
        return self.ratings.of_long_holdings(weights)

    def shortfall(self, weights: Floats) -> float:
        """Return the shortfall times the long weight, if that is below 1.

        The scaling is needed because the average rating of tiny holdings is mostly rounding error.
        """
        return super().shortfall(weights) * min(1.0, float(np.maximum(weights, 0).sum()) or 1.0)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [longs_row(self.aim - self.ratings.values, 0.0, AverageRow)]

    @property
    def words(self) -> str:
        return f"strict {super().words}"


@dataclass(frozen=True, kw_only=True)
class _DemandSetting(Setting):
    demand: Demand

    def eased_by(self, amount: float) -> float | None:
        ratings = self.demand.ratings
        level = ratings.aim(min(ratings.aim(ratings.demand) - amount, ratings.best), -1)
        return None if level < 0 else ratings.in_units(level)

    def changed_to(self, value: Any) -> Changes:
        ratings, mandate, changes = self.demand.ratings, self.mandate, {"demand": value}
        if ratings.scale.rating(value) < ratings.benchmark - TIE:
            # A demand below the benchmark is refused, so the benchmark is lowered too. The rating
            # of cash defaults to the benchmark, so it is pinned at its present value.
            changes["benchmark"] = value
            if _terms_of(ratings, mandate).get("cash_score") is None and not mandate.fully_invested:
                changes["cash_score"] = round(float(f"{ratings.in_units(ratings.cash):.4g}"), 7)
        return _for_provider(ratings, mandate, changes)

    def explain(self, others: str, cure: Changes) -> str:
        if not self.demand.is_out_of_reach:
            return super().explain(others, cure)
        best = self.demand.ratings.in_units(self.demand.ratings.best)
        return f"{self.text} is greener than every rating: the best on offer is {best:.6g}."

    def _ending(self, cure: Changes) -> str:
        if "method" in cure:
            return "."
        ratings = self.demand.ratings
        demand = (cure["raters"][ratings.rater] if ratings.rater else cure)["demand"]
        greenest = demand + ratings.scale.direction * ratings.buffer
        return f": the greenest such portfolio rates {greenest:g}."


def demands(ratings: Ratings, mandate: Mandate) -> list[Demand]:
    kinds = (Demand, StrictDemand) if mandate.strict_demand else (Demand,)
    demanding = (each for each in ratings.providers if not np.isnan(each.demand))
    return [kind(provider, mandate) for provider in demanding for kind in kinds]


def refuse_demand_below_benchmark(ratings: Ratings, mandate: Mandate) -> None:
    for each in (*ratings.raters, ratings):
        if each.demand < each.benchmark - TIE:
            whose = f"raters[{each.rater!r}]: " if each.rater else ""
            raise DemandError(
                f"{whose}demand={each.in_units(each.demand):g} is less green than "
                f"benchmark={each.in_units(each.benchmark):g}, so it asks for less than the line "
                "between green and brown. Set the demand at or "
                f"{'above' if each.scale.direction > 0 else 'below'} the benchmark, or move both.",
                ["raters"] if each.rater else ["demand", "benchmark"],
                _for_provider(each, mandate, {"demand": None}),
            )


def _terms_of(ratings: Ratings, mandate: Mandate) -> Mapping[str, Any]:
    return (mandate.raters or {})[ratings.rater] if ratings.rater else vars(mandate)


def _for_provider(ratings: Ratings, mandate: Mandate, changes: Changes) -> Changes:
    if not ratings.rater:
        return changes
    raters = mandate.raters or {}
    return {"raters": {**raters, ratings.rater: {**raters[ratings.rater], **changes}}}


class RatingCeiling(Rule):
    """Caps the rating under objective="rating" at the best rating on offer.

    A demand has the same cap. The rule only constrains the solver and gets no verdict.
    """

    label, ease, is_reported = "a rating no greener than the best on offer", Ease.NEVER, False

    def __init__(self, ratings: Ratings) -> None:
        self.ratings, self.limit = ratings, ratings.best

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule]:
        mandate = universe.mandate
        is_plain_average = mandate.long_only and mandate.fully_invested
        if universe.objective.seeks_rating and not is_plain_average:
            yield cls(universe.ratings)

    def measure(self, weights: Floats) -> None:
        return None

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        ratings = universe.ratings
        return [Row(ratings.values - ratings.cash, self.limit - ratings.cash)]

    def cautions(self, weights: Floats) -> Iterator[Notice]:
        is_levered = np.abs(weights).sum() > 1 + 1e-9
        if is_levered and self.ratings.of_portfolio(weights) > self.limit - 1e-9:
            cause = (
                "The rating stops at the best score on offer, though leverage could lift it "
                "further."
            )
            cure = "Tighten the limit on risk or on leverage."
            yield Notice(Figure.RATING, cause, cure, (), GreenfolioWarning, "ceiling")


class NoBrownShorts(NoShorts):
    keyword, label, note = "method", "no brown shorts", "brown: may not be sold short"
    ease, in_paper, sees_companies = Ease.BROWN_SHORTS, True, True

    def __init__(self, ratings: Ratings, opaque: Mask) -> None:
        self.covered, self.unknown = ratings.brown, ~ratings.counted | (opaque & ~ratings.rated)
        self.rated_by, self.levels = tuple(ratings.providers), ("benchmark",)

    def concerns(self, weights: Floats) -> Mask:
        return np.asarray(weights < 0)

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule]:
        if universe.method in ("green", "subset_search") and universe.ratings.providers:
            yield cls(universe.ratings, universe.snapshot.opaque)
            if universe.ratings.brown_cash:
                yield NoBrownBorrowing(universe, 0.0)

    def measure(self, weights: Floats) -> Measure:
        return super().measure(weights)._replace(lacking=self.unknown & (weights < 0))

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        """An unrated company is not bought, but it may be in a fund, and it may be brown."""
        return [Bound(np.where(self.covered | (self.unknown & universe.indirect), 0.0, -np.inf))]

    def setting(self, mandate: Mandate) -> Setting:
        return Setting(mandate, self.keyword, (), self.label, without={"method": "sustainable"})


class NoBrownBorrowing(MinCash):
    keyword, label = "cash_score", "no borrowing brown cash"
    ease, firmness, in_paper, can_be_eased = Ease.BROWN_CASH, Rank.GREEN, True, False


class NoUnratedShorts(NoShorts):
    """An unrated asset that may be held may also be brown, so it is never sold short."""

    keyword, label, note = "unrated_score", "no unrated shorts", "unrated: may not be sold short"
    ease, in_paper, stated_by = Ease.UNRATED_SHORTS, True, ("unrated_score", "raters")
    sees_companies = True

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule]:
        mandate = universe.mandate
        by_rater = any("unrated_score" in terms for terms in (mandate.raters or {}).values())
        if mandate.unrated_score is not None or by_rater:
            yield cls(~universe.ratings.covered)


class MinCoverage(Rule):
    keyword, sense, sees_companies = "min_coverage", -1, True

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.ratings = limit, universe.ratings

    def value(self, weights: Floats) -> float:
        return self.ratings.coverage(weights)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        """Constrain coverage by net weights: rated shorts offset rated longs, to keep it convex."""
        rated = self.ratings.covered
        at_stake = (universe.holdable | universe.frozen)[~rated].any()
        counts = ~(self.ratings.like_cash & rated)
        return [AverageRow((self.limit - rated) * counts * at_stake, 0.0)]

    def setting(self, mandate: Mandate) -> Setting:
        return replace(super().setting(mandate), search=(self.limit, self.sense, 0.0))


# The minimum share of green assets, and ESMA's guidelines on funds with ESG names.


_LEAST_FOR_A_NAME = 0.8
LOSES_NAME = ". A fund that eases it may not keep its name."
#: What each term in a fund's name requires that cannot be checked from figures.
_JUDGEMENTS = {
    "transition": "a measurable path",
    "impact": "a measurable impact",
    "sustainable": "meaningful sustainable investments",
}


class MinGreenShare(Rule):
    """A minimum for the net weight of the assets that are green, or that `qualifies` marks.

    An asset without a rating or a mark does not count.
    """

    keyword, sense, firmness = "min_green_share", -1, Rank.GREEN
    sees_companies = True

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.assets, given = limit, universe.assets, universe.mandate.qualifies
        if given:
            marks = qualifying(universe.snapshot.scores, given)
            self.columns = tuple(marking_columns(given))
        else:
            self.rated_by, self.levels = tuple(universe.ratings.providers), ("benchmark",)
            marks = np.array([1.0, 0.0, np.nan])[universe.ratings.classes()]
        self.members, self._opaque = np.nan_to_num(marks), universe.snapshot.opaque
        self.unknown = np.isnan(marks) & universe.snapshot.instruments.is_company
        self.subject = "qualifying assets" if given else "green assets"

    def value(self, weights: Floats) -> float:
        return float(weights @ self.members)

    def measure(self, weights: Floats) -> Measure:
        """Measure the share of qualifying assets.

        The verdict stays open if shorts without data could, by qualifying, pull it below the limit.
        """
        value, shorts = self.value(weights), self.unknown & (weights < 0)
        opaque = self.unknown & self._opaque & (weights > 0)
        if self.excess(value) > ON_LIMIT >= self.excess(value + weights[opaque].sum()):
            return Measure(value, lacking=opaque)
        is_open = shorts.any() and self.excess(value + weights[shorts].sum()) > ON_LIMIT
        uncounted = weights[self.unknown & (weights > 0)].sum()
        note = f"{uncounted:.1%} of the fund has no data, and does not count" if uncounted else ""
        return Measure(value, self.excess(value), shorts if is_open else None, note=note)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Row(-self.members, -self.limit)]

    def setting(self, mandate: Mandate) -> Setting:
        return replace(super().setting(mandate), search=(self.limit, self.sense, 0.0))

    @property
    def words(self) -> str:
        return f"least share of {self.subject}"


class NameShare(MinGreenShare):
    """ESMA's rule that 80% of investments meet the fund's criteria. Leverage does not count."""

    keyword, label, ease = "fund_name", "fund_name: 80% of investments", Ease.FUND_NAME
    shown_limit = ""

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule | Notice]:
        terms = tuple(universe.mandate.fund_name or ())
        if terms and (universe.mandate.qualifies or universe.ratings.providers):
            yield cls(universe, _LEAST_FOR_A_NAME)
        elif terms:
            cause = (
                "The fund's name requires 80% of it to meet its own criteria. There is no score "
                "and no column that states them, so that is neither kept nor checked."
            )
            cure = "Give column= and scale=, or qualifies=."
            yield Notice(Figure.OTHER, cause, cure, category=GreenfolioWarning)
            yield Unchecked("80% of investments", "it needs a score, or qualifies")
        reason = "it is a judgement, which figures cannot settle"
        yield from (Unchecked(_JUDGEMENTS[term], reason) for term in terms if term in _JUDGEMENTS)

    def measure(self, weights: Floats) -> Measure:
        return super().measure(unlevered(weights))

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return least_share_rows(self.members, self.limit, universe)

    def setting(self, mandate: Mandate) -> Setting:
        text = f"the 80% of {self.subject} that fund_name requires"
        return replace(super().setting(mandate), text=text, search=None, remark=LOSES_NAME)

    @property
    def words(self) -> str:
        return f"fund name: 80% in {self.subject}"


class Unchecked(Rule):
    """A requirement on a fund's name that cannot be checked, and why."""

    keyword, family, limit, can_be_eased = "fund_name", "fund name", np.nan, False

    def __init__(self, subject: str, reason: str) -> None:
        self.label, self.reason = f"fund_name: {subject}", reason

    def measure(self, weights: Floats) -> Measure:
        return Measure(doubt=self.reason)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return []
