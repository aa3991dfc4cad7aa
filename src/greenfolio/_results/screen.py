"""Classify assets as green, brown or unrated, from their scores alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Positions
from greenfolio._base.errors import InputError
from greenfolio._base.identifiers import group_key
from greenfolio._base.notices import Figure, Gathering, give, warn
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.identity.matching import BY_TICKER
from greenfolio._inputs.returns.calendar import day_of
from greenfolio._inputs.returns.cleaning import clean_returns
from greenfolio._inputs.returns.return_table import ReturnTable
from greenfolio._inputs.returns.wide_frame import split_long, wide_table
from greenfolio._inputs.scores.ratings import CLASSES, TIE, Ratings
from greenfolio._mandate.keywords import MandateLike, ScreenTerms, Settings, sort_terms
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.cautions import name_in_warnings
from greenfolio._model.prepare import prepare
from greenfolio._model.snapshot import Snapshot
from greenfolio._model.timeline import Timeline
from greenfolio._model.universe import Universe
from greenfolio._results.explanation import matched_columns
from greenfolio._results.providers import provider_columns, rank_correlations

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def screen(
    scores: Any,
    mandate: MandateLike = None,
    *,
    by: str | None = None,
    currency: str | None = None,
    exchange_rates: Any = None,
    **terms: Unpack[ScreenTerms],
) -> pd.DataFrame:
    """Class every asset as green, brown or unrated.

    Parameters
    ----------
    scores : Series, dict or DataFrame
        ESG scores by ticker, dated or not.
    mandate : Mandate or path, optional
        Gives the scale, the benchmark, and the rules that bar assets.
    by : str, optional
        A column of groups. The benchmark, a quantile or the mean, is then taken within each.
    currency, exchange_rates : optional
        For an index of market values in several currencies.
    **terms
        Any field of `Mandate`, which it overrides; `as_of`, `score_lag` and `max_score_age`.

    Returns
    -------
    DataFrame
        `score`, `benchmark`, `adjusted`, `class`, `percentile` (the share of rated assets that
        it beats, from 0 to 100), `band` if the provider has them, and `barred`, the reason why
        it may not be held. Dated scores add `date`, `previous_score` and `crossed`.
        With `raters`, each provider has its score and class, `class` is brown if any says so,
        `disputed` marks where they disagree, and `attrs["rank_correlations"]` has the rank
        correlations between the providers.

    Raises
    ------
    InputError
        If the scores or a keyword cannot be used.

    Examples
    --------
    >>> import greenfolio as gf
    >>> screened = gf.screen({"KO": 22.5, "MSFT": 15.1}, scale="sustainalytics", benchmark=20)
    >>> screened["class"].to_dict()
    {'KO': 'brown', 'MSFT': 'green'}
    """
    money = {"currency": currency, "exchange_rates": exchange_rates}
    return screen_assets(None, scores, mandate, by, {**terms, **money})


def plot_screen(screened: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the scores of a screen against its benchmark, and return the Axes.

    Parameters
    ----------
    screened : DataFrame
        The table that `screen` returned.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
        The Axes that were drawn on.

    Examples
    --------
    >>> import greenfolio as gf
    >>> ax = gf.plot_screen(gf.screen(gf.load_example()[1]))
    """
    from greenfolio._plots.screen_plot import plot_scores

    return plot_scores(screened, ax)


def screen_assets(
    returns: pd.DataFrame | None,
    scores: Any,
    mandate: MandateLike,
    by: str | None,
    terms: Mapping[str, Any],
) -> pd.DataFrame:
    """Screen the assets of `returns`, or without them every ticker of the scores."""
    settings = sort_terms(mandate, terms)
    with Gathering():
        snapshot = _timeline(returns, scores, settings).current()
        name_in_warnings(snapshot)
        give(snapshot.notices)
        return screen_table(snapshot, settings.mandate, by)


def _timeline(frame: pd.DataFrame | None, scores: Any, settings: Settings) -> Timeline:
    if frame is None or settings.timing.as_of is not None:
        return prepare(frame, scores, settings)
    frame, scores = split_long(frame, scores)
    try:
        returns: ReturnTable | Assets = clean_returns(frame, settings.market, None)
    except InputError:  # a table that holds no usable returns, such as prices, still names assets
        returns = Assets(wide_table(frame, "returns").frame.columns, "the returns")
    return prepare(returns, scores, settings)


def screen_table(snapshot: Snapshot, mandate: Mandate, by: str | None) -> pd.DataFrame:
    scores, assets, source = snapshot.scores, snapshot.assets, snapshot.scores.table
    mandate = replace(mandate, demand=None, cash_score=None)
    universe = Universe(snapshot, mandate)
    ratings, bars = universe.ratings, [*universe.lacking, *(ban.bar for ban in universe.bans)]
    groups = _groups(ratings, by, mandate)
    give(universe.notices)
    benchmarks = _benchmarks(ratings, groups, mandate)
    adjusted = _adjusted(ratings, benchmarks)
    table = pd.DataFrame({"score": ratings.shown_scores()}, assets.index.rename("ticker"))
    if by is not None:
        table.insert(0, by, ratings.scores.cells(by, "by"))
    table["benchmark"] = [ratings.in_units(benchmark) for benchmark in benchmarks]
    table["adjusted"], table["class"] = adjusted, _classes(adjusted)
    ranks = pd.Series(np.where(ratings.rated, ratings.values, np.nan)).groupby(groups)
    table["percentile"] = (100 * (ranks.rank() - 0.5) / ranks.transform("count")).to_numpy()
    if ratings.scale.grades or ratings.scale.bands:
        table["band"] = [ratings.scale.band(score) for score in ratings.given]
    table["barred"] = [
        "; ".join(bar.reason for bar in bars if bar.assets[i]) for i in range(len(assets))
    ]
    if ratings.raters:
        table = _with_providers(table, ratings, by)
    if universe.climate is not None:
        table["intensity"] = universe.climate.intensity
    if not {BY_TICKER, "none"}.issuperset(scores.how):
        table = table.assign(**matched_columns(scores))
    if source.dates is not None and not np.isnat(source.dates[source.rated]).all():
        table = table.assign(**_changes(ratings, groups, mandate, adjusted))
    return table


def _with_providers(table: pd.DataFrame, ratings: Ratings, by: str | None) -> pd.DataFrame:
    """Add each provider's columns and the rank correlations to the screen.

    Without `by`, `class` becomes the providers' combined class. With `by`, it stays the class that
    the main score gives within each group.
    """
    table = table.assign(**provider_columns(ratings))
    if by is None:
        table["class"] = CLASSES[ratings.classes()]
    # A frame in attrs would break pandas' concat, which compares them.
    table.attrs["rank_correlations"] = rank_correlations(ratings).to_dict()
    return table


def _groups(ratings: Ratings, by: str | None, mandate: Mandate) -> Positions:
    if by is None:
        return np.zeros(len(ratings.rows), dtype=np.intp)
    if str(mandate.benchmark).lower()[:1] not in ("m", "q"):
        raise InputError(
            f"by={by!r} needs a relative benchmark: 'median', 'mean' or one like 'q75'."
        )
    keys = np.array([group_key(cell) for cell in ratings.scores.cells(by, "by")], dtype=object)
    if count := np.count_nonzero((keys == "") & ratings.rated):
        warn(
            f"{count} rated assets have no {by}, and are compared with each other.",
            figure=Figure.RATING,
        )
    return np.asarray(pd.factorize(keys)[0])


def _benchmarks(ratings: Ratings, groups: Positions, mandate: Mandate) -> Floats:
    benchmarks = np.full(len(groups), ratings.benchmark)
    for group in np.unique(groups[ratings.rated]) if groups.any() else ():
        members = groups == group
        peers = ratings.values[members & ratings.rated]
        benchmarks[members] = ratings.level("benchmark", mandate.benchmark, peers)
    return benchmarks


def _adjusted(ratings: Ratings, benchmarks: Floats) -> Floats:
    adjusted = np.where(ratings.rated, ratings.values - benchmarks, np.nan)
    return np.where(np.abs(adjusted) <= TIE, 0.0, adjusted)


def _classes(adjusted: Floats) -> Any:
    return np.where(np.isnan(adjusted), "unrated", np.where(adjusted < 0, "brown", "green"))


def _changes(
    ratings: Ratings, groups: Positions, mandate: Mandate, adjusted: Floats
) -> dict[str, Any]:
    """Compare with the screen as it stood on the scores' previous date."""
    known, dates = ratings.table.rated & ratings.scores.known, np.asarray(ratings.table.dates)
    columns = {"date": np.where(ratings.rated, dates[ratings.rows], np.datetime64("NaT", "D"))}
    days = np.unique(dates[known & ~np.isnat(dates)])
    earlier = ratings.scores.only((dates <= days[-2]) & known) if len(days) > 1 else None
    if earlier is None or (earlier.rows[ratings.peers] < 0).all():
        return columns
    before = Ratings(
        earlier, replace(mandate, raters=None), day_of(days[-2]), ratings.index, ratings.peers
    )
    was, now = _classes(_adjusted(before, _benchmarks(before, groups, mandate))), _classes(adjusted)
    crossed = [
        f"{old} to {new}" if {old, new} == {"green", "brown"} else ""
        for old, new in zip(was, now, strict=True)
    ]
    return {**columns, "previous_score": before.shown_scores(), "crossed": crossed}
