"""The calls that screen assets, and draw a screen."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from greenfolio._assessment.tables import screen_table
from greenfolio._base.messages import Gathering, InputError, give
from greenfolio._engine.decision import companies_of
from greenfolio._inputs.returns import ReturnTable, clean_returns
from greenfolio._inputs.shapes import Assets, split_long, wide_table
from greenfolio._mandate.keywords import ScreenTerms
from greenfolio._mandate.mandate import (
    Mandate,
    MandateLike,
    Settings,
    pick,
    sort_terms,
    stated,
    without_effect,
)
from greenfolio._timeline import Timeline, prepare

if TYPE_CHECKING:
    from matplotlib.axes import Axes


#: The rules that bear on an asset's class, or on whether it may be held.
_SCREENING = frozenset(
    "column scale benchmark unrated_score raters index_weights exclude worst_score exclusions "
    "fund_name climate metric_limits relative_metric_limits exposure_limits".split()
)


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
    from greenfolio._plots import plot_scores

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
        idle = (key for key in stated(Mandate(**pick(terms, Mandate))) if key not in _SCREENING)
        give(without_effect(key, "in a screen") for key in idle)
        snapshot = _timeline(returns, scores, settings).current()
        give(snapshot.notices, partial(companies_of, snapshot))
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
