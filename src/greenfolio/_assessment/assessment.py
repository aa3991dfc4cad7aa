"""Weights under a mandate on one date. Every result, log and report shows an `Assessment`."""

from __future__ import annotations

import copy
import datetime as dt
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from greenfolio._assessment.audit_warnings import audit_notices
from greenfolio._assessment.carbon import footprint
from greenfolio._assessment.explanation import given_table
from greenfolio._assessment.factor_table import factor_table
from greenfolio._assessment.verdict_tables import verdict_table
from greenfolio._assessment.verdicts import Verdict, check
from greenfolio._base.messages import Companies, Notice
from greenfolio._base.text import ticker_key
from greenfolio._engine.decision import HeldOut, companies_of
from greenfolio._engine.out_of_sample import figure_names
from greenfolio._inputs.valuation import Valuation
from greenfolio._rules.rule import Measure, Rule
from greenfolio._rules.rulebook import Rulebook
from greenfolio._timeline import Snapshot

Figures = dict[str, float]


class Assessment:
    """Weights with their verdicts, named figures and tables. Each is worked out on first use.

    The weights are given, as a real fund's are. The subclass `Optimum` adds what only a solve can
    tell. `measured` has the measures of any rules that the weights alone do not settle.
    """

    name, gap, residual = "replayed", np.nan, np.nan

    def __init__(
        self, rulebook: Rulebook, valuation: Valuation, measured: Mapping[Rule, Measure] = {}
    ) -> None:
        self.rulebook, self.valuation, self._measured = rulebook, valuation, measured
        self.snapshot, self.weights, self.day = (
            rulebook.snapshot,
            valuation.weights,
            rulebook.snapshot.day,
        )

    def under(self, rulebook: Rulebook, valuation: Valuation | None = None) -> Assessment:
        """The assessment of these weights, or of others, under other rules."""
        return Assessment(rulebook, valuation or self.valuation)

    def unchecked(self, reason: str, day: dt.date | None) -> Self:
        """The same weights on a later day for which no rule can be checked, and why."""
        later = copy.copy(self)
        vars(later).pop("verdicts", None)
        later.day = day
        later._measured = dict.fromkeys(self.rulebook.rules, Measure(doubt=reason, limit=np.nan))
        return later

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return check(self.rulebook, self.valuation, self._measured)

    def having(self, verdict: str) -> list[Verdict]:
        return [each for each in self.verdicts if each.verdict == verdict]

    def verdict_of(self, rule: Rule) -> Verdict:
        return next(each for each in self.verdicts if each.rule is rule)

    @property
    def uses_risk(self) -> bool:
        """Whether the weights are judged by their risk, and there are returns to measure it."""
        return self.snapshot.has_market and bool(self.rulebook.risk_limits)

    @cached_property
    def notices(self) -> list[Notice]:
        """The warnings about the data that these weights were judged on."""
        return audit_notices(self.rulebook, self.weights, self.uses_risk)

    def companies(self) -> Companies:
        """The names and weights by which warnings list these assets."""
        return companies_of(self.snapshot, self.valuation, self.rulebook.fund)

    def figures(self, *names: str) -> Figures:
        """The figures of these names, in their order. A name may stand for a group of figures."""
        found: Figures = {}
        for name in names:
            value = _FIGURES[name](self)
            found |= value if isinstance(value, dict) else {name: value}
        return found

    def main_figures(self) -> Figures:
        """The figures by which portfolios of one market are compared."""
        return self.figures("volatility", "ratings", "against_index", "carbon")

    def search_figures(self) -> Figures:
        """The figures of a search for names, if there was one."""
        return {}

    @cached_property
    def summary(self) -> pd.Series[float]:
        rulebook, snapshot = self.rulebook, self.snapshot
        figures = self.main_figures() | self.figures(
            "levels", *["index_rating"] * (snapshot.tracked is not None)
        )
        has_gaps = not rulebook.ratings.covered[self.weights != 0].all()
        if has_gaps or rulebook.mandate.unrated_score is not None:
            figures["coverage"] = _long_coverage(self)
        further = ["long_coverage", "gross_coverage"] * rulebook.ratings.table.has_score
        further += ["turnover"] * (rulebook.fund.holdings is not None)
        further += ["cvar"] * (snapshot.window is not None)
        return pd.Series(
            figures | self.figures(*further) | self.search_figures(), dtype=float, name=self.name
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        return given_table(self.rulebook, self.weights)

    @cached_property
    def factors(self) -> pd.DataFrame | None:
        is_known = np.isfinite(_volatility(self)) and self.snapshot.known.any()
        return factor_table(self.snapshot, self.weights) if is_known else None

    @cached_property
    def constraints(self) -> pd.DataFrame:
        table = verdict_table(self.verdicts)[["limit", "value"]]
        return table.assign(binding=False, shadow_price=np.nan)

    @property
    def held_out(self) -> HeldOut:
        return HeldOut()

    @cached_property
    def out_of_sample(self) -> pd.Series[float]:
        names = figure_names(self.rulebook.mandate)
        figures = pd.Series(self.held_out, names, dtype=float, name="out_of_sample")
        if self.why_no_out_of_sample:
            figures.attrs["note"] = self.why_no_out_of_sample
        return figures

    @property
    def why_no_out_of_sample(self) -> str:
        return "There are no out-of-sample figures: these weights were given, and not solved for."

    @property
    def has_quick_figures(self) -> bool:
        """Whether `by_basis` is quick to compute. If not, displays show in-sample figures only."""
        return True

    @cached_property
    def by_basis(self) -> pd.DataFrame:
        """The summary for display: a column in sample, and one out of sample if available."""
        table = self.summary.dropna().to_frame("in sample")
        if not self.why_no_out_of_sample:
            unseen = self.out_of_sample.dropna()
            table = table.reindex(table.index.union(unseen.index, sort=False))
            table["out of sample"] = unseen
        return table

    def remarks(self) -> list[str]:
        """Sentences on how the weights were found."""
        return []


def _ratings(fund: Assessment) -> Figures:
    return fund.rulebook.ratings.figures(fund.weights)


def _rating_sources(fund: Assessment) -> Figures:
    return fund.rulebook.ratings.sources(fund.weights)


def _levels(fund: Assessment) -> Figures:
    ratings = fund.rulebook.ratings
    return {key: ratings.in_units(getattr(ratings, key)) for key in ("benchmark", "demand")}


def _fund_rating(fund: Assessment) -> float:
    ratings = fund.rulebook.ratings
    return ratings.in_units(ratings.of_rated_longs(fund.weights))


def _index_rating(fund: Assessment) -> Figures:
    ratings, index = fund.rulebook.ratings, fund.snapshot.index_weights
    if index is None or not index[ratings.rated].sum() > 0:
        return {}
    return {"index_rating": ratings.in_units(ratings.of_index())}


def _long_coverage(fund: Assessment) -> float:
    return fund.rulebook.ratings.coverage(fund.weights)


def _gross_coverage(fund: Assessment) -> float:
    return fund.rulebook.ratings.rated_share(fund.weights)


def _volatility(fund: Assessment) -> float:
    return fund.snapshot.risk(fund.weights)


def _cvar(fund: Assessment) -> float:
    return fund.snapshot.cvar(fund.weights)


def _tracking_error(fund: Assessment) -> float:
    return fund.snapshot.tracking_error(fund.weights)


def _active_share(fund: Assessment) -> float:
    return fund.snapshot.active_share(fund.weights)


def _against_index(fund: Assessment) -> Figures:
    """Tracking error and active share, if there is an index of measurable risk."""
    if fund.snapshot.replica() is None:
        return {}
    return fund.figures("tracking_error", *["active_share"] * (fund.snapshot.tracked is not None))


def _turnover(fund: Assessment) -> float:
    return fund.rulebook.fund.turnover(fund.weights)


def _carbon(fund: Assessment) -> Figures:
    """The intensity of the weights and of the index, and the path's target if it has one."""
    if (climate := fund.rulebook.climate) is None:
        return {}
    figures = {
        "intensity": climate.of_portfolio(fund.weights),
        "index_intensity": climate.index_intensity,
    }
    path = fund.rulebook.path
    return figures if path is None or path.why_not else figures | {"target_intensity": path.limit}


def _footprint(fund: Assessment) -> Figures:
    climate = fund.rulebook.climate
    return {} if climate is None else footprint(climate, fund.weights)


_FIGURES: dict[str, Callable[[Assessment], float | Figures]] = {
    "ratings": _ratings,
    "rating_sources": _rating_sources,
    "levels": _levels,
    "fund_rating": _fund_rating,
    "index_rating": _index_rating,
    "long_coverage": _long_coverage,
    "gross_coverage": _gross_coverage,
    "volatility": _volatility,
    "cvar": _cvar,
    "tracking_error": _tracking_error,
    "active_share": _active_share,
    "against_index": _against_index,
    "turnover": _turnover,
    "carbon": _carbon,
    "footprint": _footprint,
}


def with_names(table: pd.DataFrame, snapshot: Snapshot) -> pd.DataFrame:
    """A table by ticker, with the companies' names as its first column if any are known."""
    names = dict(zip(snapshot.assets.keys, snapshot.scores.companies(), strict=True))
    column: list[Any] = [names.get(ticker_key(ticker)) for ticker in table.index]
    if "name" in table or not any(column):
        return table
    return table.assign(name=column)[["name", *table.columns]]
