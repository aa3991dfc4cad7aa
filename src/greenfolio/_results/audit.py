"""Audit any portfolio: split its rating into its sources, as in the paper, and check rules."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.errors import GreenfolioWarning, InputError, listing
from greenfolio._base.identifiers import CASH
from greenfolio._base.notices import Gathering, give, warn
from greenfolio._base.text import in_words
from greenfolio._base.views import View, largest_first
from greenfolio._inputs.audited_assets import audited_assets
from greenfolio._inputs.company_values import currency_of_values
from greenfolio._inputs.holdings import UNVALUED_WEIGHT, Capital, Held, clean_positions
from greenfolio._inputs.returns.cleaning import clean_returns
from greenfolio._inputs.returns.wide_frame import split_long
from greenfolio._inputs.scores.impact_data import ImpactData
from greenfolio._inputs.scores.ratings import Ratings
from greenfolio._mandate import checks
from greenfolio._mandate.keywords import (
    MandateLike,
    ReportTerms,
    Settings,
    sort_terms,
    without_effect,
)
from greenfolio._model.cautions import name_in_warnings
from greenfolio._model.check import BREACHED, Checked, check
from greenfolio._model.climate import Climate
from greenfolio._model.rules.green import refuse_demand_below_benchmark
from greenfolio._model.rules.risk import RiskLimit
from greenfolio._model.snapshot import Snapshot
from greenfolio._model.timeline import Timeline
from greenfolio._model.universe import Universe
from greenfolio._results.adverse_impacts import Investments, impact_table
from greenfolio._results.allocation import with_names
from greenfolio._results.audit_warnings import audit_notices
from greenfolio._results.carbon import attribution, capital_for_carbon, carbon_figures, sectors_of
from greenfolio._results.explanation import further_columns, matched_columns, rated_columns
from greenfolio._results.portfolio import Portfolio, outcome_of
from greenfolio._results.providers import provider_table, rank_correlations
from greenfolio._results.result import _Result
from greenfolio._results.verdict_tables import article_table, in_doubt, verdict_table


class Audit(_Result):
    """The result of `audit`. An unrated holding counts at `unrated_score`, or the benchmark.

    Attributes
    ----------
    summary : Series
        `rating` is `long_rating` plus `from_brown_shorts`, `from_green_shorts` and
        `from_leverage`, all in the scores' units. `coverage` is the rated share of the gross book.
        `fund_rating` is that of the rated long holdings, rescaled to 100%.
    table : DataFrame
        A row per holding. The `contribution`s sum to the rating less the benchmark.
        `matched_by` and `matched_to` say how the holding was matched to the scores, and to which
        entry.
    verdicts : DataFrame
        A row per rule, as `Portfolio.verdicts`.
    breaches : DataFrame
        The rules that are breached: `limit`, `value` and the `assets` at fault.
    climate : DataFrame or None
        With `climate`, a row per article: its `verdict` is met, breached or not checked.
    attribution : DataFrame or None
        With `climate` and an index, each sector's `allocation` and `selection`.
    raters, rank_correlations : DataFrame or None
        With `raters`, each provider's figures and verdict, and how they agree on the holdings.
    """

    def __init__(
        self,
        checked: Checked,
        summary: pd.Series[float],
        table: pd.DataFrame,
        capital: Capital,
        settings: Settings,
    ) -> None:
        self._checked, self._capital, self._settings = checked, capital, settings
        self.summary, self.table, self.verdicts = summary, table, verdict_table(checked.verdicts)
        self.breaches = self.verdicts.loc[
            self.verdicts["verdict"] == BREACHED, ["limit", "value", "assets"]
        ]
        self.climate: pd.DataFrame | None = article_table(checked)
        self.attribution: pd.DataFrame | None = None
        self.raters: pd.DataFrame | None = None
        self.rank_correlations: pd.DataFrame | None = None
        self._in_doubt = in_doubt(checked)

    def adverse_impacts(self, columns: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """SFDR's 14 mandatory indicators of adverse impact, for these holdings.

        Parameters
        ----------
        columns : dict, optional
            The column of the scores for each figure: `scope1`, `scope2`, `scope3`, `value`,
            `revenue`, `nace`, `fossil_fuel`, `non_renewable_consumption`,
            `non_renewable_production`, `energy`, `biodiversity`, `water`, `waste`, `norms`,
            `no_compliance`, `pay_gap`, `board_diversity` and `weapons`. By default, those that the
            mandate names, and those with the usual names. `value_unit` is 1 if money is in plain
            units, and not in millions.

        Returns
        -------
        DataFrame
            A row per indicator: its `value` and `unit`, the `coverage` of the long holdings, and a
            `note`. An indicator whose data were not given has no value, and its note says which
            data are missing.

        Raises
        ------
        InputError
            If a column is not there, or its figures cannot be what the indicator asks for.
        """
        (universe, weights, _), settings = self._checked, self._settings
        with Gathering():
            snapshot = universe.snapshot
            data = ImpactData(
                snapshot.scores, universe.mandate, settings.money, columns, snapshot.day
            )
            capital = capital_for_carbon(self._capital, settings, data.currency)
            return impact_table(data, [Investments(weights, capital)])

    def _view(self, most: int | None) -> View:
        breached = self.verdicts.loc[self.breaches.index].drop(columns="verdict")
        table = with_names(self.table, self._checked.universe.snapshot)
        holdings, cut = largest_first(table.drop(columns=["adjusted", "matched_to"]), most)
        verdict = (
            f"It breaches {listing(breached.index)}." if len(breached) else "No rule is breached."
        )
        tables = {"Breached": breached, "Figures": self.summary.dropna().to_frame("value")}
        tables |= {in_words(name).capitalize(): t for name, t in further_tables(self).items()}
        unrated = "Unrated holdings count as at the benchmark, or at unrated_score if given."
        misses = (breached["value"] - breached["limit"]).abs()
        remarks = [
            f"{rule} is missed by only {miss:.0e}, which rounded weights can cause."
            for rule, miss in misses.items()
            if 0 < miss < 1e-4
        ]
        remarks += [unrated * bool(self.summary["coverage"] < 1), self._in_doubt]
        return View(
            f"Audit of {np.count_nonzero(self._checked.weights)} holdings. {verdict}",
            tables | {f"Holdings{cut}": holdings},
            list(filter(None, remarks)),
        )


def checked_of(result: Audit) -> Checked:
    return result._checked


def further_tables(result: Audit) -> dict[str, pd.DataFrame]:
    names = ("climate", "attribution", "raters", "rank_correlations")
    return {name: getattr(result, name) for name in names if getattr(result, name) is not None}


def audit(
    holdings: Any,
    scores: Any,
    mandate: MandateLike = None,
    *,
    returns: pd.DataFrame | None = None,
    units: str | None = None,
    match_names: bool = True,
    capital: float | None = None,
    by: str | None = None,
    **terms: Unpack[ReportTerms],
) -> Audit:
    """Rate a portfolio that someone already holds, and check it against a mandate.

    Parameters
    ----------
    holdings : Series, dict, DataFrame or Portfolio
        Weights, percents or amounts by ticker. If the weights sum to less than 1, the rest is cash.
    scores : Series, dict or DataFrame
        ESG scores by ticker.
    mandate : Mandate or path, optional
        The rules to check.
    returns : DataFrame, optional
        The returns set the date, the risk, and the assets over which the index and quantiles are
        taken, just as in a solve.
    units : {"weights", "percent", "amounts"}, optional
        The units of the holdings, if they cannot be inferred from their name and their sum.
    match_names : bool
        Where both tables name the companies, a ticker gives a score only if the names agree.
    capital : float, optional
        The fund's value, for financed emissions. By default the holdings' sum, if they are amounts.
    by : str, optional
        The column of sectors by which the gap to the index's intensity is split.
    **terms
        Any field of `Mandate`, which it overrides; the market keywords; `as_of`, `window`,
        `score_lag` and `max_score_age`; and `currency` with `exchange_rates`.

    Returns
    -------
    Audit
        With the `summary`, the `verdicts` and the `breaches`. A breach raises no error.

    Raises
    ------
    InputError
        If the holdings, the scores or a keyword cannot be used.

    Examples
    --------
    >>> import greenfolio as gf
    >>> checked = gf.audit({"A": 1.5, "B": -0.5}, {"A": 0.5, "B": 0.1}, benchmark=0.4, demand=0.6)
    >>> checked.summary[["rating", "long_rating"]].tolist(), checked.breaches.index.tolist()
    ([0.7, 0.5], ['no brown shorts'])
    """
    settings = sort_terms(mandate, terms)
    with Gathering(), _hint_if_swapped(holdings, scores):
        if settings.mandate.climate is None and by is not None:
            give([without_effect("by", "without climate")])
        held = holdings_of(holdings, settings, units, match_names, capital)
        return audited(held, scores, returns, settings, by)[0]


@contextmanager
def _hint_if_swapped(holdings: Any, scores: Any) -> Iterator[None]:
    """Add a hint that the arguments look swapped if the scores have weights and the holdings none.

    Such a call may be intended, so it is not refused. The hint is added to any `InputError`; if the
    call succeeds and the scores are a Series, the hint is given as a warning.
    """

    def has_weights(given: Any) -> bool:
        labels = given.columns if isinstance(given, pd.DataFrame) else [getattr(given, "name", "")]
        return isinstance(given, Portfolio) or "weight" in labels

    is_suspect = has_weights(scores) and not has_weights(holdings)
    hint = "The arguments look swapped: audit takes the holdings first, and then the scores."
    try:
        yield
    except InputError as error:
        if not is_suspect:
            raise
        raise InputError(f"{hint} As they stand: {error}") from None
    if is_suspect and isinstance(scores, pd.Series):
        warn(hint, category=GreenfolioWarning)


def holdings_of(
    holdings: Any,
    settings: Settings,
    units: str | None = None,
    match_names: bool = True,
    capital: float | None = None,
) -> Held:
    """Clean the holdings that the user gave. If they are a Portfolio, also keep its date."""
    day = None
    if isinstance(holdings, Portfolio):
        day, holdings = outcome_of(holdings).day, holdings.table
    held = clean_positions(holdings, units, match_names, settings)._replace(day=day)
    return (
        held
        if capital is None
        else held._replace(capital=Capital(checks.POSITIVE.check("capital", capital)))
    )


def audited(
    held: Held, scores: Any, returns: pd.DataFrame | None, settings: Settings, by: str | None = None
) -> tuple[Audit, Checked]:
    mandate, method = settings.mandate, settings.market.method
    held, snapshot, places = _snapshot(held, scores, returns, settings)
    universe, weights = Universe(snapshot, mandate, method), np.zeros(len(snapshot.assets))
    weights[places] = held.weights
    refuse_demand_below_benchmark(universe.ratings, mandate)
    checked = check(universe, weights, unvalued=np.abs(weights) == UNVALUED_WEIGHT)
    summary = _summary(universe.ratings, weights)
    uses_risk = snapshot.has_market and bool(
        checked.of_kind(RiskLimit) or mandate.objective == "tracking" or snapshot.has_index_returns
    )
    if snapshot.index_weights is not None:
        summary["active_share"] = snapshot.active_share(weights)
    if uses_risk and (snapshot.index_weights is not None or snapshot.has_index_returns):
        summary["tracking_error"] = snapshot.tracking_error(weights)
    if uses_risk and mandate.max_cvar is not None:
        summary["cvar"] = snapshot.cvar(weights)
    name_in_warnings(snapshot, weights)
    give(audit_notices(checked, uses_risk))
    result = Audit(
        checked, summary, _table(held, places, universe, weights), held.capital, settings
    )
    if universe.ratings.raters:
        result.raters = provider_table(checked)
        result.rank_correlations = rank_correlations(universe.ratings, np.array(places))
    if universe.climate is not None:
        theirs = currency_of_values(
            snapshot.scores, universe.climate.terms.get("value"), settings.money
        )
        capital = capital_for_carbon(held.capital, settings, theirs)
        _add_carbon(result, checked, capital, sectors_of(snapshot.scores, mandate, by))
    return result, checked


def _snapshot(
    held: Held, scores: Any, frame: pd.DataFrame | None, settings: Settings
) -> tuple[Held, Snapshot, list[int]]:
    """Return the matched holdings, the snapshot to audit them in, and their positions in it.

    With returns, the snapshot is the one that a solve would use, extended by the holdings that have
    no returns.
    """
    returns, day = None, settings.timing.as_of or held.day
    if frame is not None:
        frame, scores = split_long(frame, scores)
        returns = clean_returns(frame, settings.market, settings.timing.as_of)
    held, matched, places = audited_assets(
        held, scores, settings.mandate, None if returns is None else returns.assets, day
    )
    peers, assets = None, matched.assets
    if returns is not None:
        peers = np.arange(len(assets)) < len(returns.assets)
        returns = returns.with_assets(assets.labels[len(returns.assets) :])
    elif held.whole_universe:
        peers = np.arange(len(assets)) < len(places)
    return held, Timeline(matched, returns, settings, peers).current(held.day), places


def _add_carbon(result: Audit, checked: Checked, capital: float, sectors: list[Any] | None) -> None:
    universe, weights, _ = checked
    figures = carbon_figures(universe, weights, capital)
    if sectors is not None:
        result.attribution = attribution(cast(Climate, universe.climate), weights, sectors)
    if result.attribution is not None:
        figures |= {
            f"from_{part}": result.attribution[part].sum() for part in ("allocation", "selection")
        }
    result.summary = pd.concat([result.summary, pd.Series(figures)]).rename("audit")


def _summary(ratings: Ratings, weights: Floats) -> pd.Series[float]:
    figures = ratings.figures(weights) | ratings.sources(weights)
    figures["coverage"] = ratings.rated_share(weights)
    figures |= {key: ratings.in_units(getattr(ratings, key)) for key in ("benchmark", "demand")}
    figures["fund_rating"] = ratings.in_units(ratings.of_rated_longs(weights))
    return pd.Series(figures, dtype=float, name="audit")


def _table(held: Held, places: list[int], universe: Universe, weights: Floats) -> pd.DataFrame:
    ratings, listed = universe.ratings, [*places, -1]
    columns = rated_columns(ratings, weights) | further_columns(universe)
    table = pd.DataFrame(columns).iloc[listed].copy()
    table.index = pd.Index([*held.tickers, CASH], name="ticker")
    if any(held.companies):
        table.insert(0, "name", [*held.companies, None])
    lift = ratings.of_portfolio(weights) - ratings.benchmark
    step = lift if abs(lift) > 1e-6 else 1e-6
    per_rating = (
        ratings.scale.score(ratings.benchmark + step) - ratings.scale.score(ratings.benchmark)
    ) / step
    table["contribution"] = table["weight"] * table["adjusted"].fillna(0.0) * per_rating + 0.0
    for name, cells in matched_columns(ratings.scores).items():
        table[name] = [*(cells[at] for at in places), None]
    return table
