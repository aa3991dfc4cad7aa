"""Assets that may not be held: by ticker, by score, by their business, or for lack of data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, GreenfolioWarning, Notice, listing
from greenfolio._base.text import ticker_key
from greenfolio._inputs.company_data import involvement
from greenfolio._inputs.ratings import TIE
from greenfolio._inputs.scores import has_column
from greenfolio._mandate.checks import CONDUCT, FOSSIL_SHARES, excluded_by_name
from greenfolio._mandate.limits import conditions_of
from greenfolio._mandate.mandate import Mandate
from greenfolio._rules.climate import FORFEITS_LABEL
from greenfolio._rules.green import LOSES_NAME
from greenfolio._rules.rule import AssetRule, Ease, Gap, Measure, Named, Rule, Setting, Universe
from greenfolio._solver.problem import Bound, Constraint
from greenfolio._timeline import Bar


class Ban(AssetRule):
    """A rule that forbids holding certain assets.

    `bar` has the forbidden assets, and `unknown` those that lack the data to tell.
    """

    in_paper = ignores_sizes = is_always_tight = sees_companies = True

    def __init__(self, bar: Bar, unknown: Mask | None = None) -> None:
        self.bar, self.unknown, self.note = bar, unknown, bar.reason

    @property
    def in_doubt(self) -> Mask:
        """The assets that it may forbid, though the data do not show it."""
        return np.zeros(len(self.bar.assets), dtype=bool) if self.unknown is None else self.unknown

    def lacking_figures(self) -> Iterator[Bar]:
        """The assets that may not be bought because the ban's figure is missing for them."""
        yield from ()

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        reach = np.where(self.bar.assets, 0.0, np.inf)
        return [Bound(-reach, reach)]

    def value(self, weights: Floats) -> float:
        return float(np.abs(weights[self.bar.assets]).max(initial=0.0))

    def measure(self, weights: Floats) -> Measure:
        lacking = self.in_doubt & (weights != 0) & ~self.bar.assets
        return Measure(self.value(weights), np.abs(weights) * self.bar.assets, lacking)


class LackOfData(Ban):
    """Keeps the solver out of assets whose data are missing. It gets no verdict."""

    ease, is_reported, sees_companies = Ease.NEVER, False, False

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
        self._universe, self._tickers = universe, tickers
        instruments = universe.snapshot.instruments
        named = universe.assets.named(tickers) | instruments.issued_by(tickers)
        super().__init__(Bar("excluded", named))

    @cached_property
    def in_doubt(self) -> Mask:
        snapshot = self._universe.snapshot
        in_doubt = self._named.in_doubt | snapshot.opaque | snapshot.instruments.lacks_issuer
        if snapshot.instruments.aliases:
            in_doubt |= snapshot.instruments.may_be_issued_by(self._tickers, snapshot.scores.table)
        return np.asarray(in_doubt & snapshot.instruments.is_company)

    def missing_data(self) -> Iterator[tuple[Mask, Notice]]:
        snapshot = self._universe.snapshot
        cause = "The bonds {assets} have no issuer, so exclude cannot be shown to hold."
        cure = "Add a column 'issuer' with the ticker of the company."
        yield (
            snapshot.instruments.lacks_issuer & ~snapshot.opaque,
            Notice(Figure.OTHER, cause, cure),
        )
        yield self._other_classes(), _OTHER_CLASS

    def cautions(self, weights: Floats) -> Iterator[Notice]:
        for assets, notice in self.missing_data():
            if labels := self._universe.assets.labels_of(assets & (weights != 0)):
                yield replace(notice, assets=labels)

    def _other_classes(self) -> Mask:
        """The stocks that are not banned, although their issuer is, or another of its stocks."""
        snapshot, banned = self._universe.snapshot, self.bar.assets
        column = self._universe.mandate.issuer or "issuer"
        if not has_column(snapshot.scores.table.columns, column):
            return self._universe.ones < 0
        labels = np.array(list(map(ticker_key, snapshot.scores.cells(column, "issuer"))))
        is_stock = ~snapshot.instruments.is_bond
        issuers = {*labels[banned & is_stock], *map(ticker_key, self._tickers)} - {""}
        return np.asarray(np.isin(labels, list(issuers)) & is_stock & ~banned)

    def measure(self, weights: Floats) -> Measure:
        return super().measure(weights)._replace(note=self._named.note(weights != 0))


_OTHER_CLASS = Notice(
    Figure.OTHER,
    "{assets} are held, though exclude bans another share class of their issuer.",
    "To ban the company, name all its classes.",
    category=GreenfolioWarning,
)


class WorstScore(Ban):
    keyword, ease = "worst_score", Ease.WORST_SCORE

    def __init__(self, universe: Universe, given: Any) -> None:
        ratings = universe.ratings
        worst = ratings.level(self.keyword, given)
        self.ratings, self.limit = ratings, ratings.in_units(worst)
        self.rated_by, self.levels = (ratings,), (self.keyword,)
        self._is_rated = (
            ratings.has_value & ~ratings.like_cash & ~universe.snapshot.is_looked_through
        )
        worse = self._is_rated & (ratings.values < worst - TIE)
        unknown = ~ratings.has_value | (universe.snapshot.opaque & ~ratings.rated)
        super().__init__(Bar("rated worse than worst_score", worse), unknown)

    def value(self, weights: Floats) -> float:
        held = self.ratings.values[(weights != 0) & self._is_rated]
        return self.ratings.in_units(held.min(initial=1.0))

    def setting(self, mandate: Mandate) -> Setting:
        search = (self.limit, -self.ratings.scale.direction, self.ratings.in_units(0.0))
        return replace(super().setting(mandate), search=search, slope=0.0)


class ExcludeIf(Ban):
    """The assets that meet a condition of the user's. One for which it is unknown is not bought."""

    keyword, ease, in_paper = "exclude_if", Ease.EXCLUSION, False

    def __init__(self, universe: Universe, name: str, condition: str) -> None:
        self.label, self.subject = f"{self.keyword}: {name}" if name else "", name or condition
        self.path, self._condition = (name,) if name else (), condition
        found = universe.formulas.condition(self.name, condition)
        self.columns, self.notices = found.columns, found.notices
        self.gap, self._universe = Gap(found.note, found.doubt), universe
        self._exempt = universe.exempt(np.isnan(found.values), found.columns)
        bar = Bar(f"excluded for {self.subject}", found.values == 1)
        super().__init__(bar, np.isnan(found.values) & ~self._exempt)

    @property
    def in_doubt(self) -> Mask:
        return np.asarray(cast(Mask, self.unknown) | self._universe.snapshot.scores.namesakes)

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule]:
        for name, condition in conditions_of(universe.mandate.exclude_if).items():
            yield cls(universe, name, condition)

    def lacking_figures(self) -> Iterator[Bar]:
        yield Bar(f"no figure for {self.subject}", cast(Mask, self.unknown))

    def missing_data(self) -> Iterator[tuple[Mask, Notice]]:
        cause = f"{{assets}} lack the data to tell whether {self._condition}."
        yield cast(Mask, self.unknown), Notice(Figure.OTHER, cause, "Fill it in, or use fill().")

    def value(self, weights: Floats) -> float:
        return float(np.abs(weights) @ self.bar.assets)

    def measure(self, weights: Floats) -> Measure:
        note = self._universe.about_exempt(self._exempt & (weights != 0))
        return super().measure(weights)._replace(note=note)

    @property
    def words(self) -> str:
        return f"exclusion: {self.subject}"

    def setting(self, mandate: Mandate) -> Setting:
        setting = replace(super().setting(mandate), text=f"{self.name} ({self._condition})")
        others = {
            k: x for k, x in conditions_of(mandate.exclude_if).items() if k and (k,) != self.path
        }
        return replace(setting, without={self.keyword: others or None})


class OutsideIndex(LackOfData):
    """The distance from the index is infinite if an asset outside it is held."""

    def __init__(self, universe: Universe) -> None:
        weights = universe.index(f"objective={universe.objective.name!r}").weights
        super().__init__(Bar("not in the index", weights <= 0))

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule]:
        if universe.objective.stays_in_index and universe.snapshot.index is not None:
            yield cls(universe)

    def measure(self, weights: Floats) -> None:  # type: ignore[override]
        return None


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
            shares = np.where(universe.snapshot.instruments.is_company, shares, 0.0)
        self._is_in_name = business in excluded_by_name(tuple(mandate.fund_name or ()))
        # The slack keeps a share of exactly 1% at the threshold despite the rounding error of a
        # division or of single precision.
        least = FOSSIL_SHARES.get(business, 0.0) * (1 - 1e-7)
        super().__init__(Bar(f"excluded for {business}", shares > least), np.isnan(shares))

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Exclusion | Notice]:
        mandate, climate = universe.mandate, universe.mandate.climate or {}
        wanted = {*(mandate.exclusions or ()), *excluded_by_name(tuple(mandate.fund_name or ()))}
        if "standard" in climate:
            is_paris = climate["standard"] == "paris-aligned"
            for business in (*CONDUCT, *(FOSSIL_SHARES if is_paris else ())):
                yield cls(universe, business, 12 if is_paris else 10)
        else:
            wanted |= set(climate.get("exclusions", ()))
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
