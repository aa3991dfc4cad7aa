"""The articles of Regulation (EU) 2020/1818. An article is not checked if its data are missing."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, Self, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import Figure, InputError, Notice, listing
from greenfolio._inputs.company_data import high_impact, scopes_of
from greenfolio._inputs.shapes import Assets, day_of, span
from greenfolio._inputs.valuation import MOST_LACKING
from greenfolio._mandate import checks
from greenfolio._mandate.checks import SCOPES, STANDARDS, YEARLY_CUT, has_path, marking_columns
from greenfolio._mandate.mandate import Mandate
from greenfolio._mandate.units import Style
from greenfolio._rules.rule import (
    AverageRow,
    Changes,
    Climate,
    Ease,
    Gap,
    Measure,
    RatioRow,
    Rule,
    Setting,
    Universe,
    drift_of_mean,
    drift_of_ratio,
    least_share_rows,
    longs_row,
    open_range,
    unlevered,
)
from greenfolio._solver.lots import Rank
from greenfolio._solver.problem import Constraint

_NO_INDEX = "it needs index_weights"
_OLDEST_YEARS = 3
FORFEITS_LABEL = ". A fund that eases it forfeits the label."


class _Article(Rule):
    """A rule of the regulation. `why_not` is the reason why it cannot be applied, if any."""

    keyword, why_not, uses_index, sees_companies = "climate", "", True, True

    def _name(self, article: int, subject: str) -> None:
        self.article, self.subject = article, subject
        self.family = f"climate article {article}"
        self.label = f"{self.family}: {subject}"

    @property
    def shown_limit(self) -> str:
        return "" if self.article else super().shown_limit

    def setting(self, mandate: Mandate) -> Setting:
        remark = FORFEITS_LABEL if "standard" in (mandate.climate or {}) else "."
        return replace(super().setting(mandate), remark=remark).with_entry_dropped()

    @property
    def titles(self) -> tuple[str, ...]:
        """An article is eased only under its own name, and never as a part of `climate`."""
        return (self.name, self.family) if self.article else super().titles


class _Ceiling(_Article):
    """An upper limit on carbon intensity. `doubt` says why meeting it may not prove compliance."""

    style, firmness, zero_note = Style.NUMBER, Rank.GREEN, "not worth its emissions"
    climate: Climate
    doubt = ""
    #: Whether a rule of the fund's own takes its place, and whether that one is stricter.
    is_replaced = is_covered = False

    def measure(self, weights: Floats) -> Measure:
        if self.why_not:
            return Measure(doubt=self.why_not)
        value, lacking = self.climate.of_portfolio(weights), self.climate.lacking
        note, doubt = _about_estimates(self.climate, weights, self.ease is Ease.CUT)
        return Measure(
            value, self.excess(value), lacking & (weights > 0), self.doubt or doubt, note
        )

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        is_all_in_companies = universe.fully_invested and self.climate.is_company.all()
        return self.constraints_with_cash(universe)[: 1 if is_all_in_companies else 2]

    def constraints_with_cash(self, universe: Universe) -> Sequence[Constraint]:
        """Limit the intensity both per unit of wealth and per unit of long holdings.

        The first constraint stops leverage from adding emissions. The second stops cash from
        diluting the intensity.
        """
        if self.why_not or not self._is_enforced(universe.mandate):
            return []
        figures = np.where(np.isnan(self.climate.intensity), self.limit, self.climate.intensity)
        counts = self.climate.is_company
        mean = longs_row((figures - self.limit) * counts, 0.0, AverageRow)
        if not counts.all():
            mean = RatioRow(mean.linear, 0.0, mean.gross, per=counts.astype(float))
        return [longs_row(figures * counts, self.limit), mean]

    def _is_enforced(self, mandate: Mandate) -> bool:
        """Whether the solver needs it. A stricter rule of the fund's own covers it, until eased."""
        return not self.is_replaced or (self.is_covered and bool(mandate.relax))

    def setting(self, mandate: Mandate) -> Setting:
        """The setting is not the limit itself, so its value must be searched for."""
        text = f"{self.label} <= {self.limit:.4g}"
        return replace(super().setting(mandate), text=text, slope=0.0)


def _about_estimates(climate: Climate, weights: Floats, uses_index: bool) -> tuple[str, str]:
    """A note on the estimated emissions, and a doubt if they are most of the fund or the index."""
    shares = {"fund": climate.estimated_share(weights)}
    if uses_index and climate.index is not None:
        shares["index"] = climate.estimated_share(climate.index.weights)
    if not (told := [f"{share:.1%} of the {whose}" for whose, share in shares.items() if share]):
        return "", ""
    note = f"emissions are estimated for {' and '.join(told)}"
    return note, note if max(shares.values()) > MOST_LACKING else ""


class Cut(_Ceiling):
    """Articles 9 and 11: the cut in intensity against the index, over all three scopes.

    If the user gives a cut of their own, the solver enforces that one, and the legal cut is only
    checked.
    """

    path, ease = ("cut",), Ease.CUT

    def __init__(self, climate: Climate, gap: Gap, cut: float, article: int | None) -> None:
        self.climate, self.gap, self.cut, self.columns = climate, gap, cut, climate.columns
        self.limit = (1 - cut) * climate.index_intensity
        self.label, self.why_not = "climate: own cut", _NO_INDEX if climate.index is None else ""
        if article is not None:
            self._name(article, "intensity")
            self.doubt = _scopes_in_doubt(scopes_of(climate.terms))
            self.is_replaced, self.is_covered = climate.cut != cut, climate.cut > cut

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule | Notice]:
        climate = cast(Climate, universe.climate)
        gap = universe.index_gap(climate.intensity, "emissions", Figure.CARBON)
        yield from _about_old_emissions(universe, climate)
        if climate.standard is not None:
            yield cls(climate, gap, *STANDARDS[climate.standard])
        if "cut" in climate.terms and climate.cut != climate.legal_cut:
            yield cls(climate, gap, climate.cut, None)
        if climate.cut < climate.legal_cut:
            cause = (
                f"A cut of {climate.cut:.1%} is not {climate.terms['standard']}, which takes "
                f"{climate.legal_cut:.0%}."
            )
            yield Notice(Figure.CARBON, cause, "Do not use that label.")

    def index_drift(self) -> Floats | float:
        return (1 - self.cut) * drift_of_mean(self.climate.index, self.climate.intensity)

    def setting(self, mandate: Mandate) -> Setting:
        return replace(_CutSetting(**vars(super().setting(mandate))), search=(self.cut, -1, -1e9))


class _CutSetting(Setting):
    def _ending(self, cure: Changes) -> str:
        terms = cure["climate"] or {}
        if (cut := terms.get("cut")) is None:
            return self.remark
        is_legal = "standard" not in terms or cut >= STANDARDS[terms["standard"]][0]
        return f": the deepest cut is {cut:.2%}" + ("." if is_legal else self.remark)


def _about_old_emissions(universe: Universe, climate: Climate) -> Iterator[Notice]:
    if climate.day is None or climate.scores.table.dates is None:
        return
    by_column = [climate.scores.dates_of_figures(each) for each in climate.emission_columns]
    dates = np.fmin.reduce(by_column)
    is_old = (dates < np.datetime64(anniversary(climate.day, -_OLDEST_YEARS))) & ~universe.unpriced
    if is_old.any():
        cause = (
            f"The emissions of {{assets}} are more than {_OLDEST_YEARS} years old, and date back "
            f"to {day_of(dates[is_old].min())}."
        )
        cure = "Add newer ones, or let them expire with max_score_age."
        labels = universe.assets.labels_of(is_old)
        yield Notice(Figure.CARBON, cause, cure, labels, kind="old emissions")


def _scopes_in_doubt(scopes: tuple[int, ...]) -> str:
    if scopes == SCOPES:
        return ""
    covered = f"are known to cover only scope {' and '.join(map(str, scopes))}"
    return (
        f"it needs all three scopes, and the emissions {covered if scopes else 'name none'}; "
        "if they cover all, give climate['scopes']"
    )


class CarbonPath(_Ceiling):
    """Article 7: intensity falls 7% a year from its base. The fund may have a rate of its own."""

    path, ease = ("base_intensity",), Ease.PATH

    def __init__(self, universe: Universe, rate: float, article: int | None) -> None:
        self.climate = climate = cast(Climate, universe.climate)
        self.label, self.rate, terms = "climate: own path", rate, climate.terms
        if article is not None:
            self._name(article, "path")
            self.is_replaced = self.is_covered = climate.rate != rate
        path = _path_on(climate, universe.snapshot.base_values.of(terms), rate)
        self.limit, self.growth, self.why_not, self.doubt, self.notices = path
        self.columns, snapshot = climate.columns, universe.snapshot
        # Any other call is about one date, whose emissions an undated table is taken to hold.
        is_later = snapshot.is_backtest and not self.why_not and climate.day != terms["base_date"]
        if is_later and not all(map(snapshot.scores.table.is_dated, climate.emission_columns)):
            self.doubt = self.doubt or "the emissions have no dates"
        if (base := terms.get("base_scopes")) and tuple(base) != scopes_of(terms):
            self.doubt = f"its base covers scope {listing(base)}, and the emissions cover others"

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule]:
        climate = cast(Climate, universe.climate)
        if climate.standard is not None:
            yield cls(universe, YEARLY_CUT, 7)
        if has_path(climate.terms) and (climate.standard is None or climate.rate != YEARLY_CUT):
            yield cls(universe, climate.rate, None)

    def aimed_at(self, day: dt.date, share: float) -> Self:
        if self.why_not or self.climate.day is None:
            return self
        fall = 1 - (1 - self.rate) ** _years_between(self.climate.day, day)
        return self.eased(-share * fall * self.limit)

    def setting(self, mandate: Mandate) -> Setting:
        search = (self.climate.terms["base_intensity"], 1, 1e9)
        return replace(super().setting(mandate), search=search)


class HighImpact(_Article):
    """Article 3: at least the index's weight in the sectors of high climate impact.

    Cash counts as outside those sectors, and leverage does not raise the fund's share.
    """

    path, sense, ease, firmness = ("high_impact",), -1, Ease.HIGH_IMPACT, Rank.GREEN

    def __init__(self, universe: Universe, terms: Mapping[str, Any]) -> None:
        climate, self.limit = cast(Climate, universe.climate), np.nan
        self.label = "climate: high impact"
        if climate.standard is not None:
            self._name(3, "high impact")
        if "high_impact" not in terms:
            self.why_not = "it needs high_impact"
            return
        self.columns = tuple(marking_columns(terms["high_impact"]))
        flags = np.where(climate.is_company, high_impact(climate.scores, terms["high_impact"]), 0.0)
        self.flags, self.unknown = np.nan_to_num(flags), np.isnan(flags)
        self.limit = climate.of_index(flags, "a sector in high_impact")
        if climate.index is None:
            self.why_not = _NO_INDEX
        else:
            self.index = climate.index.weights / climate.index.weights.sum()
        if (unknown := self.unknown & universe.holdable).any():
            cause = (
                "{assets} have no sector in climate['high_impact'], and do not count towards the "
                "high-impact weight."
            )
            labels = universe.assets.labels_of(unknown)
            self.notices = (Notice(Figure.CARBON, cause, "Fill it in.", labels),)

    @classmethod
    def applies(cls, mandate: Mandate) -> bool:
        return not {"standard", "high_impact"}.isdisjoint(mandate.climate or {})

    def index_drift(self) -> Floats | float:
        return 0.0 if self.why_not else drift_of_ratio(self.index, self.flags, ~self.unknown)

    def measure(self, weights: Floats) -> Measure:
        if self.why_not:
            return Measure(doubt=self.why_not)
        shares = unlevered(weights)
        value, active = float(shares @ self.flags), (shares - self.index)[self.unknown]
        # The limit assumes that index members without a sector are high-impact as often as the
        # others. They may not be, so the range of possible values allows for either case.
        against_known = value + self.limit - self.index @ self.flags
        ends = (*open_range(value, shares[self.unknown]), *open_range(against_known, active))
        lacking = self.unknown & ((weights != 0) | (self.index != 0))
        return self.measure_between(value, min(ends), max(ends), lacking)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        if self.why_not:
            return []
        return least_share_rows(self.flags, self.limit, universe)


# The decarbonisation path of article 7: carbon intensity must fall 7% a year from a base.
#
# A fall that is only due to rising company values (EVIC) does not count. For this the regulation
# divides each company's value by the growth of the mean value. We divide the target by that growth
# instead, which is equivalent and leaves every intensity in today's money.


#: A target above this multiple of the index's intensity is taken to be in the wrong units.
_OTHER_UNITS = 100
#: A mean company value below this share of that on the base date is more likely a data error than a
#: market crash.
_LEAST_GROWTH = 0.25


class Milestone(NamedTuple):
    """The path's target intensity on one date.

    `growth` is the growth of the mean company value since the base date, or NaN. `why_not` says why
    there is no target, and `doubt` why meeting the target would not prove compliance.
    """

    target: float = np.nan
    growth: float = np.nan
    why_not: str = ""
    doubt: str = ""
    notices: tuple[Notice, ...] = ()


def _path_on(climate: Climate, base_values: Floats | None, rate: float) -> Milestone:
    terms, notices = climate.terms, list[Notice]()
    if ("base_date" in terms) != ("base_intensity" in terms):
        raise InputError(
            "The 7% path needs both climate['base_date'] and climate['base_intensity'], the "
            "fund's intensity on that date. Give both; only a backtest can do with one."
        )
    if "base_date" not in terms:
        return Milestone(why_not="it needs base_date and base_intensity")
    notices += _about_lag(climate)
    start, day = terms["base_date"], climate.day or _latest_date(climate, notices)
    if day < start:
        return Milestone(why_not="it starts later")
    if climate.standard and climate.index is None and base_values is not None and day > start:
        return Milestone(why_not="it needs index_weights, for the growth of values")
    growth, doubt = _growth(climate, base_values) if day > start else (1.0, "")
    target = terms["base_intensity"] * (1 - rate) ** _years_between(start, day)
    target /= 1.0 if np.isnan(growth) else growth
    if target > _OTHER_UNITS * climate.index_intensity:
        raise InputError(
            f"climate['base_intensity']={terms['base_intensity']:g} is far above the "
            f"index's intensity of {climate.index_intensity:.4g}. Give both in tonnes per "
            "million. climate['value_unit'] says what the values are in, and "
            "climate['base_value'] is in millions."
        )
    if doubt:
        cause = (
            f"{doubt[0].upper()}{doubt[1:]}, so a rise in company values would count as a carbon "
            f"cut on the 7% path."
        )
        cure = (
            "Give the company values (EVIC) by date, or the index members' mean value on the "
            "base date as climate['base_value']."
        )
        notices.append(Notice(Figure.CARBON, cause, cure, kind="base values"))
    elif climate.day is None:
        doubt = "it needs today's date"
    return Milestone(target, growth, "", doubt, tuple(notices))


def _latest_date(climate: Climate, notices: list[Notice]) -> dt.date:
    terms = climate.terms
    dates = climate.scores.dates(terms.get("intensity") or terms["emissions"][0], "climate")
    known = [] if dates is None else dates[~np.isnat(dates)].astype("M8[D]").tolist()
    day: dt.date = max([terms["base_date"], *known])
    cause = f"Nothing tells today's date, so the 7% path is read on {day}, and may be lower by now."
    notices.append(Notice(Figure.CARBON, cause, "Give as_of=, or climate['date']."))
    return day


def _growth(climate: Climate, base_values: Floats | None) -> tuple[float, str]:
    """Return the growth of the mean company value since the base date, and any reason to doubt it.

    Both means are taken over the same index members, so that adding smaller companies to the index
    is not mistaken for a falling market.
    """
    if base_values is None or (index := climate.index) is None:
        return np.nan, ""
    values, stated = climate.emissions.value, climate.terms.get("base_value")
    then = np.full(len(values), stated) if isinstance(stated, float) else base_values
    if not (both := index.members & ~np.isnan(values + then)).any():
        return np.nan, "the values on the base date are not known"
    growth = float(values[both].mean() / then[both].mean())
    if (lacking := index.share_of(~both)) > MOST_LACKING:
        return growth, f"{lacking:.0%} of the index has no value on the base date"
    if growth < _LEAST_GROWTH:
        return growth, f"the base's values seem wrong, at {1 / growth:.3g} times today's"
    return growth, ""


def starting_terms(climate: Climate, weights: Floats) -> dict[str, Any]:
    """Return the `climate` settings of a path that starts today at these weights' intensity."""
    terms = {**climate.terms, "base_date": climate.day, "date": None}
    terms["base_lag"] = lag_term(climate.timing.score_lag)
    terms["base_scopes"] = scopes_of(terms) or None
    terms["base_intensity"] = climate.of_portfolio(weights) or None
    if "value" not in terms:
        return terms
    values = base_values_by_ticker(climate.scores.assets, climate.emissions.value)
    return {"base_value": values, **terms}


def lag_term(lag: Any) -> Any:
    """A `score_lag` as `climate["base_lag"]` holds it; None if a mandate cannot."""
    with suppress(InputError):
        return checks.SPAN.check("score_lag", lag or 0)
    return None


def _about_lag(climate: Climate) -> Iterator[Notice]:
    base, lag = climate.terms.get("base_lag"), climate.timing.score_lag or 0
    if base is None:
        return
    start = pd.Timestamp(climate.terms["base_date"])
    if abs(start + span("base_lag", base) - (start + span("score_lag", lag))).days > 3:
        cause = f"The 7% path started under score_lag={base!r}, and is now read under {lag!r}."
        cure = "Put score_lag in the mandate, so that every call compares like with like."
        yield Notice(Figure.CARBON, cause, cure)


def base_values_by_ticker(assets: Assets, values: Floats) -> dict[str, float] | None:
    """Return the base-date company values by ticker, so a live fund needs no history of them."""
    pairs = zip(map(str, assets.labels), values.tolist(), strict=True)
    return {ticker: value for ticker, value in pairs if value > 0} or None


def anniversary(start: dt.date, years: int) -> dt.date:
    return (pd.Timestamp(start) + pd.DateOffset(years=years)).date()


def _years_between(start: dt.date, day: dt.date) -> float:
    """Return the years from `start` to `day`: a whole number on each anniversary."""
    whole = day.year - start.year - (anniversary(start, day.year - start.year) > day)
    last, following = anniversary(start, whole), anniversary(start, whole + 1)
    return whole + (day - last) / (following - last)
