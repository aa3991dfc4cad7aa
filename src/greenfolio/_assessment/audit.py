"""The assessment of holdings that someone has, valued on the date of the audit."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment
from greenfolio._assessment.impacts import (
    Investments,
    capital_for_carbon,
    carbon_by_sector,
    financed_emissions,
    impact_table,
    sectors_of,
)
from greenfolio._assessment.tables import further_columns, matched_columns, rated_columns
from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError, give, warn
from greenfolio._base.text import CASH
from greenfolio._inputs.company_data import currency_of_values
from greenfolio._inputs.holdings import Capital, Holdings, Matched
from greenfolio._inputs.valuation import (
    PriceTerms,
    Valuation,
    currency_of_account,
    quotes_for,
    value_shares,
    value_weights,
)
from greenfolio._mandate import checks
from greenfolio._mandate.mandate import Settings
from greenfolio._rules.green import refuse_demand_below_benchmark
from greenfolio._rules.rulebook import Rulebook
from greenfolio._timeline import Purpose, Snapshot, Timeline, prepare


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
    appraisal = _appraise(timeline, pricing)
    if capital is not None:
        appraisal = appraisal._replace(capital=Capital(checks.POSITIVE.check("capital", capital)))
    result = Audited(cast(Matched, timeline.holdings), appraisal, settings, by)
    give(result.notices, result.companies)
    return result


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
        figures["coverage"] = rulebook.ratings.rated_share(self.weights)
        has_index = snapshot.index_weights is not None
        figures |= self.figures("long_coverage", "gross_coverage", "levels", "fund_rating")
        if has_index:
            figures |= self.figures("active_share")
        if self.uses_risk and (has_index or snapshot.has_index_returns):
            figures |= self.figures("tracking_error")
        if self.uses_risk and rulebook.mandate.max_cvar is not None:
            figures |= self.figures("cvar")
        if (climate := rulebook.climate) is not None:
            figures |= self.figures("carbon")
            money = snapshot.settings.money
            theirs = currency_of_values(climate.scores, climate.terms.get("value"), money)
            capital = capital_for_carbon(self._capital, self._settings, theirs)
            figures["financed_emissions"] = financed_emissions(
                climate, self.exposure * climate.is_company, capital
            )
            figures |= self.figures("footprint")
        if self.attribution is not None:
            parts = self.attribution[["allocation", "selection"]].sum()
            figures |= {f"from_{part}": total for part, total in parts.items()}
        return pd.Series(figures, dtype=float, name=self.name)

    @cached_property
    def attribution(self) -> pd.DataFrame | None:
        if (climate := self.rulebook.climate) is None:
            return None
        sectors = sectors_of(climate.scores, self.rulebook.mandate, self._by)
        return None if sectors is None else carbon_by_sector(climate, self.exposure, sectors)

    @cached_property
    def table(self) -> pd.DataFrame:
        return _table(self.matched, self.rulebook, self.weights)

    def adverse_impacts(self, columns: Mapping[str, Any] | None) -> pd.DataFrame:
        data = self.issuer_data(columns)
        capital = capital_for_carbon(self._capital, self._settings, data.currency)
        return impact_table(data, [Investments(self.exposure, capital)])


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
    score = ratings.scale.score
    per_rating = (score(ratings.benchmark + step) - score(ratings.benchmark)) / step
    table["contribution"] = table["weight"] * table["adjusted"].fillna(0.0) * per_rating + 0.0
    for name, cells in matched_columns(ratings.scores).items():
        table[name] = [*(cells[at] for at in places), None]
    return table


# The holdings of an audit on its date: at the prices of that date, or at their own values.


#: No move of the market explains such a factor between a quote and a stated value. It comes from
#: pence, from a bond's price in percent, or from an index of total returns.
_ABSURD = 5


class Appraisal(NamedTuple):
    """Valued holdings, with the data of their date. `basis` says which values were used."""

    snapshot: Snapshot
    valuation: Valuation
    capital: Capital
    basis: str


def _appraise(timeline: Timeline, pricing: PriceTerms | None) -> Appraisal:
    """Value the shares at the prices, unless the holdings' own values are as recent.

    Their own values also stand, with a warning, if the prices cannot be those of their shares.
    """
    matched, as_of = cast(Matched, timeline.holdings), timeline.settings.timing.as_of
    holdings, assets = matched.holdings, timeline.assets
    if pricing is None or holdings.values is None:
        return _as_stated(timeline)
    held = {assets.keys[at] for at in matched.first_rows}
    try:
        quotes = quotes_for(
            pricing, timeline.today, lambda each: not held.isdisjoint(assets.keys_of(each))
        )
        if _are_current(holdings, quotes.day or as_of, as_of):
            return _as_stated(timeline)
        account = value_shares(
            matched, timeline.instruments, quotes, pricing.money, timeline.returns
        )
    except InputError as error:
        if holdings.weights is None:
            raise
        return _in_place_of_prices(timeline, str(error), {})
    snapshot = timeline.current(quotes.day)
    valuation = account.valuation_on(snapshot.day, timeline.returns)
    gaps = account.gaps
    if holdings.weights is not None and (gaps.factors[gaps.splits == 1] > _ABSURD).any():
        listed = assets.listed(gaps.far)
        reason = f"The prices of {listed} are far from those that the values imply. Check them."
        return _in_place_of_prices(timeline, reason, {"at the prices given": valuation.weights})
    if not account.value > 0:
        raise InputError("The holdings are worth 0 or less at these prices. Add the cash balance.")
    give(account.notices())
    capital = Capital(account.value, currency_of_account(account, pricing.money))
    which = f"of {quotes.day}" if quotes.day else "given"
    return Appraisal(snapshot, valuation, capital, f"The shares are valued at the prices {which}.")


def _are_current(holdings: Holdings, priced_on: dt.date | None, as_of: dt.date | None) -> bool:
    """Whether every security has a value of its own that is as recent as the prices."""
    if holdings.weights is None or holdings.dates is None or priced_on is None:
        return False
    rows = holdings.securities
    dates = holdings.dates[rows].tolist()
    has_values = np.nan_to_num(holdings.weights[rows]).all()
    return bool(has_values and priced_on <= min(dates) and max(dates) <= (as_of or dt.date.max))


def _as_stated(timeline: Timeline) -> Appraisal:
    matched = cast(Matched, timeline.holdings)
    day = matched.holdings.day
    snapshot = timeline.current(None if timeline.settings.timing.as_of else day)
    valuation = value_weights(matched, timeline.returns, snapshot.day)
    when = f", those of {day}" if day else ""
    basis = f"The holdings' own weights or values are used{when}."
    return Appraisal(snapshot, valuation, matched.holdings.capital, basis)


def _in_place_of_prices(timeline: Timeline, reason: str, others: dict[str, Floats]) -> Appraisal:
    warn("The shares were not valued at the prices, so the holdings' own values are used.", reason)
    stated = _as_stated(timeline)
    valuation = stated.valuation.with_note("the holdings are valued as they state")
    return stated._replace(valuation=valuation._replace(others={**valuation.others, **others}))
