"""The paper's idea as a check on any portfolio: where does its rating come from?"""

from __future__ import annotations

import datetime as dt
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.errors import InputError, warn
from greenfolio._base.identifiers import CASH
from greenfolio._base.text import readable
from greenfolio._estimate.jumps import jump_remarks
from greenfolio._estimate.moments import estimate_moments
from greenfolio._inputs.audited_assets import held_scores
from greenfolio._inputs.holdings import Held, clean_positions
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.index import Index, active_share
from greenfolio._inputs.returns.calendar import day_of
from greenfolio._inputs.returns.cleaning import clean_history
from greenfolio._inputs.returns.history import History
from greenfolio._inputs.returns.wide_frame import wide_table
from greenfolio._inputs.scores.ratings import Ratings
from greenfolio._mandate import checks
from greenfolio._mandate.keywords import MandateLike, Market, ReportTerms, sort_terms
from greenfolio._mandate.mandate import Mandate, metric_columns
from greenfolio._model.climate import Climate
from greenfolio._model.rules import build_rules
from greenfolio._model.rules.rule import Rule, reading
from greenfolio._model.universe import NOT_IN_BOOK, Universe
from greenfolio._results.articles import NOT_CHECKED, article_table
from greenfolio._results.carbon import attribution, carbon_figures, sectors_of
from greenfolio._results.explanation import further_columns, matched_columns, rated_columns
from greenfolio._results.portfolio import Portfolio
from greenfolio._results.providers import provider_table, rank_correlations
from greenfolio._results.rule_table import ON_LIMIT
from greenfolio._solve.covariance import Covariance, DenseCovariance, risk
from greenfolio._solve.problem import Bound, Sizes


class Checked(NamedTuple):
    """Weights, with the universe and the rules that they are held against."""

    universe: Universe
    rules: list[Rule]
    weights: Floats


class Audit:
    """The result of `audit`. An unrated holding counts at `unrated_score`, or the benchmark.

    Attributes
    ----------
    summary : Series
        `rating` is `long_rating` plus `from_brown_shorts`, `from_green_shorts` and
        `from_leverage`, all in the scores' units. `coverage` is the rated share of the gross book.
        `fund_rating` is that of the rated long holdings, rescaled to 100%.
    table : DataFrame
        A row per holding. The `contribution`s sum to the rating less the benchmark.
        `matched_by` and `matched_to` tell how it got its score, and whose.
    breaches : DataFrame
        A row per broken rule: `limit`, `value` and the `assets` at fault.
    climate : DataFrame or None
        With `climate`, a row per article: its `verdict` is met, breached or not checked.
    attribution : DataFrame or None
        With `climate` and an index, each sector's `allocation` and `selection`.
    raters, rank_correlations : DataFrame or None
        With `raters`, each provider's figures and verdict, and how they agree on the holdings.
    """

    def __init__(
        self, summary: pd.Series[float], table: pd.DataFrame, breaches: pd.DataFrame
    ) -> None:
        self.summary, self.table, self.breaches = summary, table, breaches
        self.climate: pd.DataFrame | None = None
        self.attribution: pd.DataFrame | None = None
        self.raters: pd.DataFrame | None = None
        self.rank_correlations: pd.DataFrame | None = None
        self._checked: Checked | None = None

    @property
    def _further_tables(self) -> dict[str, pd.DataFrame]:
        names = ("climate", "attribution", "raters", "rank_correlations")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def __repr__(self) -> str:
        breaches = self.breaches.to_string() if len(self.breaches) else "No rule is broken."
        if self.breaches.empty and self.climate is not None:
            unchecked = (self.climate["verdict"] == NOT_CHECKED).sum()
            breaches += f" {unchecked} of the climate rules were not checked." * bool(unchecked)
        unrated = (
            "\nUnrated holdings count as at the benchmark, or at unrated_score if given."
            * bool(self.summary["coverage"] < 1)
        )
        summary = self.summary.dropna().to_string(float_format="{:.4f}".format)
        further = map(readable, self._further_tables.values())
        return "\n\n".join([summary + unrated, *further, breaches])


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
        Weights, percents or amounts by ticker. What the weights leave is cash.
    scores : Series, dict or DataFrame
        ESG scores by ticker.
    mandate : Mandate or path, optional
        The rules to check.
    returns : DataFrame, optional
        Needed only to check volatility and tracking error, and to date the climate path.
    units : {"weights", "percent", "amounts"}, optional
        What the holdings are, if their name and their sum do not tell.
    match_names : bool
        Where both tables name the companies, a ticker gives a score only if the names agree.
    capital : float, optional
        The fund's value, for financed emissions. By default the holdings' sum, if they are amounts.
    by : str, optional
        The column of sectors by which the gap to the index's intensity is split.
    **terms
        Any field of `Mandate`, which it overrides, and the market keywords.

    Examples
    --------
    >>> import greenfolio as gf
    >>> checked = gf.audit({"A": 1.5, "B": -0.5}, {"A": 0.5, "B": 0.1}, benchmark=0.4, demand=0.6)
    >>> checked.summary[["rating", "long_rating"]].tolist(), checked.breaches.index.tolist()
    ([0.7, 0.5], ['no brown shorts'])
    """
    rules, market = sort_terms(mandate, terms)
    rules = _as_checked(rules, _today(holdings, returns))
    positions = holdings.table if isinstance(holdings, Portfolio) else holdings
    held, history = clean_positions(positions, units, match_names), None
    if returns is not None and (
        (rules.max_volatility, rules.max_tracking_error) != (None, None)
        or rules.objective == "tracking"
    ):
        history = clean_history(returns, market)
    table = held_scores(held, scores, rules, match_names)
    assets = table.assets
    weights = np.pad(held.weights, (0, len(assets) - len(held.weights)))
    ratings = Ratings(table, rules, None, not held.whole_universe)
    ratings.check_demand()
    covariance, known = None, None
    if history is not None:
        covariance, known = _covariance(history, market, assets, weights, ratings.index)
    universe = Universe(
        assets, ratings, rules, market.method, covariance, {NOT_IN_BOOK: weights == 0}, known=known
    )
    checked = Checked(universe, build_rules(universe), weights)
    summary = _summary(ratings, weights)
    if ratings.index is not None:
        index = ratings.index.weights if covariance is None else universe.tracked("returns")
        active = weights - index
        summary["active_share"] = active_share(active)
        if covariance is not None:
            summary["tracking_error"] = risk(covariance, active)
    _warn(universe, weights, summary["coverage"])
    result = Audit(summary, _table(held, universe, weights), breaches(*checked))
    result._checked = checked
    if ratings.raters:
        result.raters = provider_table(ratings, weights)
        result.rank_correlations = rank_correlations(ratings, slice(len(held.tickers)))
    if universe.climate is not None:
        capital = held.capital if capital is None else checks.POSITIVE.check("capital", capital)
        _add_climate(result, universe.climate, weights, capital, sectors_of(table, rules, by))
    return result


def _today(holdings: Any, returns: pd.DataFrame | None) -> dt.date | None:
    if returns is not None and (dates := wide_table(returns, "returns").dates) is not None:
        return day_of(dates[-1])
    return holdings._decision.day if isinstance(holdings, Portfolio) else None


def _as_checked(mandate: Mandate, today: dt.date | None) -> Mandate:
    """A buffer is there to be used up, and given weights have no sample to be out of."""
    raters = {name: {**terms, "demand_buffer": 0} for name, terms in (mandate.raters or {}).items()}
    climate = {"date": today, **mandate.climate} if mandate.climate else None
    return replace(
        mandate, demand_buffer=0.0, risk_basis="in-sample", raters=raters, climate=climate
    )


def _add_climate(
    result: Audit, climate: Climate, weights: Floats, capital: float, sectors: list[Any] | None
) -> None:
    result.climate = verdicts = article_table(climate, weights)
    unproved = verdicts.index[verdicts["verdict"] == NOT_CHECKED]
    result.breaches = result.breaches.drop(unproved, errors="ignore")
    figures = carbon_figures(climate, weights, capital)
    result.attribution = None if sectors is None else attribution(climate, weights, sectors)
    if result.attribution is not None:
        figures |= {
            f"from_{part}": result.attribution[part].sum() for part in ("allocation", "selection")
        }
    result.summary = pd.concat([result.summary, pd.Series(figures)]).rename("audit")


def _covariance(
    history: History, market: Market, assets: Assets, weights: Floats, index: Index | None
) -> tuple[Covariance, Mask]:
    positions = assets.find_in(history.assets.labels)
    members = (
        None if index is None else np.isin(np.arange(len(history.assets)), positions[index.members])
    )
    moments = estimate_moments(history, market, members)
    for remark in jump_remarks(moments.jumps):
        warn(remark)
    known, needed = (positions >= 0) & moments.known[positions], weights != 0
    if index is not None:
        needed |= index.members & (known | (not index.rescaled))
        for remark in index.unmeasured(assets, needed):
            warn(remark)
    if (blind := needed & ~known).any():
        raise InputError(
            f"Risk cannot be measured: {assets.listed(blind)} have too few returns, or none. "
            "Add them, or audit without returns=."
        )
    return DenseCovariance(
        moments.covariance.block(positions[needed]), np.zeros(needed.sum())
    ).padded(needed), needed


def breaches(universe: Universe, rules: list[Rule], weights: Floats) -> pd.DataFrame:
    rows: dict[str, Any] = {}
    # Whole books of large weights carry rounding in step with their size, as in the solver.
    tolerance = ON_LIMIT * max(1.0, np.abs(weights).sum() / 1e3)
    for rule in filter(lambda rule: rule.keyword, rules):
        limit, value, overshoot = reading(rule, universe, weights)
        at_fault = ""
        if isinstance(rule.constraint, (Bound, Sizes)):
            at_fault = universe.assets.listed(rule.constraint.overshoots(weights) > tolerance)
        if rule.ratings and weights.any() and not rule.ratings.rated[weights != 0].any():
            overshoot, at_fault = np.inf, "none is rated, so the demand cannot be shown to hold"
        if overshoot > tolerance:
            rows.setdefault(rule.name, (limit, value, at_fault))
    index = pd.Index(list(rows), name="rule")
    return pd.DataFrame(list(rows.values()), index, ["limit", "value", "assets"])


def _summary(ratings: Ratings, weights: Floats) -> pd.Series[float]:
    figures = ratings.figures(weights) | ratings.sources(weights)
    rated, unrated = (np.abs(weights[which]).sum() for which in (ratings.rated, ~ratings.rated))
    figures["coverage"] = rated / (rated + unrated) if unrated else 1.0
    if not ratings.table.has_score:
        figures["coverage"] = np.nan
    figures |= {key: ratings.in_units(getattr(ratings, key)) for key in ("benchmark", "demand")}
    figures["fund_rating"] = ratings.in_units(ratings.of_rated_longs(weights))
    return pd.Series(figures, dtype=float, name="audit")


def _table(held: Held, universe: Universe, weights: Floats) -> pd.DataFrame:
    ratings, listed = universe.ratings, [*range(len(held.tickers)), -1]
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
        table[name] = [*cells[: len(held.tickers)], None]
    return table


def _warn(universe: Universe, weights: Floats, coverage: float) -> None:
    held = weights != 0
    if coverage < 1 and universe.mandate.unrated_score is None:
        warn(
            f"Only {coverage:.1%} of the book is rated. These count as at the benchmark, neither "
            f"good nor bad: {universe.assets.listed(held & ~universe.ratings.rated)}. "
            "Add their scores."
        )
    for rater in universe.ratings.raters:
        if (lacking := held & ~rater.counted).any():
            warn(
                f"{rater.rater} does not rate {universe.assets.listed(lacking)}, which count as at "
                "its benchmark. Add their scores, or give unrated_score."
            )
    if universe.climate and (lacking := (weights > 0) & np.isnan(universe.climate.intensity)).any():
        warn(
            f"{universe.assets.listed(lacking)} have no figure for emissions, so the carbon "
            "figures are those of the other holdings. Fill them in."
        )
    for column, keyword in metric_columns(universe.mandate).items():
        if (lacking := held & np.isnan(universe.ratings.scores.numbers(column, keyword))).any():
            warn(
                f"{universe.assets.listed(lacking)} have no {column}, so its "
                "limit is checked without them."
            )
    by_group = universe.mandate.group_limits or universe.mandate.active_group_limits
    if by_group and (ungrouped := held & (universe.ratings.rows < 0)).any():
        warn(
            f"{universe.assets.listed(ungrouped)} are not in the score table, so group_limits are "
            "checked without them."
        )
    for remark in universe.remarks:
        warn(remark)
