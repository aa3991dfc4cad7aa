"""Assets that may not be held: by ticker, by score, by their business, or for lack of data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, GreenfolioWarning, Notice, listing
from greenfolio._inputs.company_data import involvement
from greenfolio._inputs.ratings import TIE
from greenfolio._mandate.checks import CONDUCT, FOSSIL_SHARES, excluded_by_name
from greenfolio._mandate.mandate import Mandate
from greenfolio._rules.climate import FORFEITS_LABEL
from greenfolio._rules.green import LOSES_NAME
from greenfolio._rules.rule import AssetRule, Ease, Measure, Named, Setting, Universe
from greenfolio._solver.problem import Bound, Constraint
from greenfolio._timeline import Bar


class Ban(AssetRule):
    """A rule that forbids holding certain assets.

    `bar` has the forbidden assets, and `unknown` those that lack the data to tell.
    """

    in_paper = ignores_sizes = is_always_tight = True

    def __init__(self, bar: Bar, unknown: Mask | None = None) -> None:
        self.bar, self.unknown, self.note = bar, unknown, bar.reason

    def lacking_figures(self) -> Iterator[Bar]:
        """The assets that may not be bought because the ban's figure is missing for them."""
        yield from ()

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        reach = np.where(self.bar.assets, 0.0, np.inf)
        return [Bound(-reach, reach)]

    def value(self, weights: Floats) -> float:
        return float(np.abs(weights[self.bar.assets]).max(initial=0.0))

    def measure(self, weights: Floats) -> Measure:
        lacking = None if self.unknown is None else self.unknown & (weights != 0)
        return Measure(self.value(weights), np.abs(weights) * self.bar.assets, lacking)


class LackOfData(Ban):
    """Keeps the solver out of assets whose data are missing. It gets no verdict."""

    ease, is_reported = Ease.NEVER, False

    def __init__(self, bar: Bar) -> None:
        super().__init__(bar)
        self.label = f"assets not held: {bar.reason}"


class NoPrice(LackOfData):
    """An asset without a price stays at the weight that it has."""

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        unpriced, holdings = self.bar.assets, universe.fund.holdings
        held = 0.0 if holdings is None else holdings
        return [Bound(np.where(unpriced, held, -np.inf), np.where(unpriced, held, np.inf))]

    @property
    def name(self) -> str:
        return "the assets that cannot be traded"


class Exclude(Ban):
    keyword, ease, lacks = "exclude", Ease.EXCLUDE, "it cannot be compared with"

    def __init__(self, universe: Universe, tickers: tuple[Any, ...]) -> None:
        self._named = Named(universe.snapshot, self.keyword, tickers)
        self.notices = tuple(self._named.notices())
        super().__init__(Bar("excluded", universe.assets.named(tickers)))

    def measure(self, weights: Floats) -> Measure:
        lacking = self._named.in_doubt & (weights != 0) & ~self.bar.assets
        return (
            super().measure(weights)._replace(lacking=lacking, note=self._named.note(weights != 0))
        )


class WorstScore(Ban):
    keyword, ease = "worst_score", Ease.WORST_SCORE

    def __init__(self, universe: Universe, given: Any) -> None:
        ratings = universe.ratings
        worst = ratings.level(self.keyword, given)
        self.ratings, self.limit = ratings, ratings.in_units(worst)
        self.rated_by, self.levels = (ratings,), (self.keyword,)
        worse = ratings.has_value & (ratings.values < worst - TIE)
        super().__init__(Bar("rated worse than worst_score", worse), ~ratings.has_value)

    def value(self, weights: Floats) -> float:
        held = self.ratings.values[(weights != 0) & self.ratings.has_value]
        return self.ratings.in_units(held.min(initial=1.0))

    def setting(self, mandate: Mandate) -> Setting:
        search = (self.limit, -self.ratings.scale.direction, self.ratings.in_units(0.0))
        return replace(super().setting(mandate), search=search, slope=0.0)


# Businesses that may not be held: by the climate rules, by the fund's name, or by choice.


class Exclusion(Ban):
    """One excluded business. Without a column that shows it, the rule is not checked.

    A column in `exclusions` also serves `climate`, and one in `climate` also serves `fund_name`.
    `article` is that of Regulation (EU) 2020/1818, if the climate standard asks for the exclusion.
    """

    ease, in_paper = Ease.EXCLUSION, False

    stated_by = ("climate", "exclusions", "fund_name")

    def __init__(self, universe: Universe, business: str, article: int | None) -> None:
        mandate, shares = universe.mandate, np.zeros(len(universe.assets))
        self.business, self.article = business, article
        self.family = f"climate article {article}" if article else "exclusions"
        self.label = f"{self.family}: {business}"
        own = (mandate.exclusions or {}).get(business)
        of_climate = (mandate.climate or {}).get("exclusions", {}).get(business)
        if own is None or (article and of_climate):
            self.keyword, self.path, self.column = "climate", ("exclusions", business), of_climate
        else:
            self.keyword, self.path, self.column = "exclusions", (business,), own
        if self.column is not None:
            key = self.keyword + "".join(f"[{step!r}]" for step in self.path)
            self.columns = (self.column,)
            shares = involvement(universe.snapshot.scores, self.column, business, key)
        self._is_in_name = business in excluded_by_name(tuple(mandate.fund_name or ()))
        # The slack keeps a share of exactly 1% at the threshold despite the rounding error of a
        # division or of single precision.
        least = FOSSIL_SHARES.get(business, 0.0) * (1 - 1e-7)
        super().__init__(Bar(f"excluded for {business}", shares > least), np.isnan(shares))

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Exclusion | Notice]:
        mandate = universe.mandate
        if mandate.climate:
            is_paris = mandate.climate["standard"] == "paris-aligned"
            for business in (*CONDUCT, *(FOSSIL_SHARES if is_paris else ())):
                yield cls(universe, business, 12 if is_paris else 10)
        if not mandate.exclusions and not mandate.fund_name:
            return
        wanted = {*(mandate.exclusions or ()), *excluded_by_name(tuple(mandate.fund_name or ()))}
        own = [cls(universe, each, None) for each in (*CONDUCT, *FOSSIL_SHARES) if each in wanted]
        if lacking := [rule.business for rule in own if rule.column is None]:
            cause = (
                f"The fund's name requires it to exclude {listing(lacking)}. No column shows "
                "those businesses, so they are neither excluded nor checked."
            )
            cure = f"Name the columns, as in exclusions={{{lacking[0]!r}: 'your column'}}."
            yield Notice(Figure.OTHER, cause, cure, category=GreenfolioWarning)
        yield from own

    def lacking_figures(self) -> Iterator[Bar]:
        yield Bar(f"no figure for {self.business}", cast(Mask, self.unknown), Figure.CARBON)

    def value(self, weights: Floats) -> float:
        return float(np.abs(weights) @ self.bar.assets)

    def measure(self, weights: Floats) -> Measure:
        if self.column is None:
            return Measure(doubt="it needs a column in exclusions", limit=np.nan)
        return super().measure(weights)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [] if self.column is None else super().constraints(universe)

    @property
    def priced_with(self) -> Any:
        return self.business

    def setting(self, mandate: Mandate) -> Setting:
        remark = FORFEITS_LABEL if self.article else LOSES_NAME if self._is_in_name else "."
        return replace(super().setting(mandate), remark=remark).with_entry_dropped()
