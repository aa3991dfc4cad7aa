"""The assessment of holdings that someone has, with the tables of an audit."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast

import pandas as pd

from greenfolio._assessment.adverse_impacts import Investments, impact_table
from greenfolio._assessment.appraisal import Appraisal, appraise
from greenfolio._assessment.assessment import Assessment
from greenfolio._assessment.carbon import (
    capital_for_carbon,
    carbon_by_sector,
    financed_emissions,
    sectors_of,
)
from greenfolio._assessment.explanation import further_columns, matched_columns, rated_columns
from greenfolio._base.arrays import Floats
from greenfolio._base.messages import give
from greenfolio._base.text import CASH
from greenfolio._inputs.company_data import ImpactData, currency_of_values
from greenfolio._inputs.holdings import Capital, Holdings, Matched
from greenfolio._inputs.valuation import PriceTerms
from greenfolio._mandate import checks
from greenfolio._mandate.mandate import Settings
from greenfolio._rules.green import refuse_demand_below_benchmark
from greenfolio._rules.rulebook import Rulebook
from greenfolio._timeline import Purpose, prepare


class Audited(Assessment):
    """Holdings as of one date. `by` is the column of sectors that splits their carbon."""

    name = "audit"

    def __init__(
        self, matched: Matched, appraisal: Appraisal, settings: Settings, by: str | None
    ) -> None:
        rulebook = Rulebook(appraisal.snapshot, settings.mandate, settings.market.method)
        refuse_demand_below_benchmark(rulebook.ratings, settings.mandate)
        super().__init__(rulebook, appraisal.valuation)
        self.matched, self.basis = matched, appraisal.basis
        self._capital, self._settings, self._by = appraisal.capital, settings, by

    @property
    def uses_risk(self) -> bool:
        tracks = self.rulebook.objective.follows_index or self.snapshot.has_index_returns
        return super().uses_risk or (tracks and self.snapshot.has_market)

    @cached_property
    def summary(self) -> pd.Series[float]:
        rulebook, snapshot = self.rulebook, self.snapshot
        figures = self.figures("ratings", "rating_sources")
        figures["coverage"] = self.figures("gross_coverage")["gross_coverage"]
        has_index = snapshot.index_weights is not None
        further = [
            "long_coverage",
            "gross_coverage",
            "levels",
            "fund_rating",
            *["active_share"] * has_index,
        ]
        if self.uses_risk:
            further += ["tracking_error"] * (has_index or snapshot.has_index_returns)
            further += ["cvar"] * (rulebook.mandate.max_cvar is not None)
        figures |= self.figures(*further, "carbon")
        if (climate := rulebook.climate) is not None:
            theirs = currency_of_values(
                snapshot.scores, climate.terms.get("value"), snapshot.settings.money
            )
            capital = capital_for_carbon(self._capital, self._settings, theirs)
            figures["financed_emissions"] = financed_emissions(climate, self.weights, capital)
            figures |= self.figures("footprint")
        if self.attribution is not None:
            parts = self.attribution[["allocation", "selection"]].sum()
            figures |= {f"from_{part}": total for part, total in parts.items()}
        return pd.Series(figures, dtype=float, name=self.name)

    @cached_property
    def attribution(self) -> pd.DataFrame | None:
        if (climate := self.rulebook.climate) is None:
            return None
        sectors = sectors_of(self.snapshot.scores, self.rulebook.mandate, self._by)
        return None if sectors is None else carbon_by_sector(climate, self.weights, sectors)

    @cached_property
    def table(self) -> pd.DataFrame:
        return _table(self.matched, self.rulebook, self.weights)

    def adverse_impacts(self, columns: Mapping[str, Any] | None) -> pd.DataFrame:
        snapshot = self.snapshot
        data = ImpactData(
            snapshot.scores, self.rulebook.mandate, snapshot.settings.money, columns, self.day
        )
        capital = capital_for_carbon(self._capital, self._settings, data.currency)
        return impact_table(data, [Investments(self.weights, capital)])


def audited(
    holdings: Holdings,
    scores: Any,
    returns: pd.DataFrame | None,
    settings: Settings,
    capital: float | None,
    by: str | None = None,
    pricing: PriceTerms | None = None,
) -> Audited:
    timeline = prepare(returns, scores, settings, Purpose.AUDIT, holdings)
    appraisal = appraise(timeline, pricing)
    if capital is not None:
        appraisal = appraisal._replace(capital=Capital(checks.POSITIVE.check("capital", capital)))
    result = Audited(cast(Matched, timeline.holdings), appraisal, settings, by)
    give(result.notices, result.companies)
    return result


def _table(matched: Matched, rulebook: Rulebook, weights: Floats) -> pd.DataFrame:
    places = list(matched.first_rows)
    ratings, listed = rulebook.ratings, [*places, -1]
    columns = rated_columns(ratings, weights) | further_columns(rulebook)
    table = pd.DataFrame(columns).iloc[listed].copy()
    table.index = pd.Index([*(rulebook.assets.labels[at] for at in places), CASH], name="ticker")
    if matched.companies:
        table.insert(0, "name", [*map(matched.companies.get, places), None])
    lift = ratings.of_portfolio(weights) - ratings.benchmark
    step = lift if abs(lift) > 1e-6 else 1e-6
    per_rating = (
        ratings.scale.score(ratings.benchmark + step) - ratings.scale.score(ratings.benchmark)
    ) / step
    table["contribution"] = table["weight"] * table["adjusted"].fillna(0.0) * per_rating + 0.0
    for name, cells in matched_columns(ratings.scores).items():
        table[name] = [*(cells[at] for at in places), None]
    return table
