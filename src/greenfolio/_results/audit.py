"""The calls that need no optimization: the audit of a portfolio, and the screen of assets."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, TypeVar, Unpack, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import with_names
from greenfolio._assessment.audit import Audited, audited
from greenfolio._assessment.tables import provider_table, rank_correlations, screen_table
from greenfolio._assessment.verdicts import BREACHED, article_table, in_doubt, verdict_table
from greenfolio._base.frames import Display, largest_first, shown_figures
from greenfolio._base.messages import Gathering, GreenfolioWarning, InputError, give, listing, warn
from greenfolio._base.text import in_words
from greenfolio._engine.decision import companies_of
from greenfolio._inputs.holdings import Holdings, has_shares, in_shares, in_weights, own_weights
from greenfolio._inputs.returns import ReturnTable, clean_returns
from greenfolio._inputs.shapes import Assets, split_long, wide_table
from greenfolio._inputs.valuation import PriceTerms
from greenfolio._mandate.keywords import ReportTerms, ScreenTerms
from greenfolio._mandate.mandate import (
    Mandate,
    MandateLike,
    Settings,
    as_mandate,
    pick,
    sort_terms,
    stated,
    without_effect,
)
from greenfolio._plots import plot_scores
from greenfolio._results.portfolio import Portfolio, Tables, _Result, assessment_of
from greenfolio._timeline import Timeline, prepare

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    valued_at : str
        Says whether the weights are the holdings' own, or come from their shares and the prices.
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

    _by_ticker = "holdings"

    def __init__(self, holdings: Audited) -> None:
        self._assessment = self._holdings = holdings
        self.summary, self.table, self.valued_at = holdings.summary, holdings.table, holdings.basis
        self.verdicts = verdict_table(holdings.verdicts)
        is_breached = self.verdicts["verdict"] == BREACHED
        self.breaches = self.verdicts.loc[is_breached, ["limit", "value", "assets"]]
        self.climate: pd.DataFrame | None = article_table(holdings.verdicts)
        self.attribution: pd.DataFrame | None = holdings.attribution
        self.raters: pd.DataFrame | None = None
        self.rank_correlations: pd.DataFrame | None = None
        if (ratings := holdings.rulebook.ratings).raters:
            self.raters = provider_table(holdings.rulebook, holdings.weights, holdings.verdicts)
            held = np.array(list(holdings.matched.first_rows))
            self.rank_correlations = rank_correlations(ratings, held)

    @property
    def look_through(self) -> pd.DataFrame:
        """Each company's weight: `direct`, `indirect` through the `funds`, and in all."""
        return self._holdings.look_through

    def adverse_impacts(self, columns: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """SFDR's mandatory indicators of adverse impact, for these holdings.

        Parameters
        ----------
        columns : dict, optional
            The column of the scores for each figure: `scope1`, `scope2`, `scope3`, `value`,
            `revenue`, `nace`, `fossil_fuel`, `non_renewable_consumption`,
            `non_renewable_production`, `energy`, `biodiversity`, `water`, `waste`, `norms`,
            `no_compliance`, `pay_gap`, `board_diversity` and `weapons`. By default, those that the
            mandate names, and those with the usual names. `value_unit` is 1 if money is in plain
            units, and not in millions. Government bonds add indicators 15 and 16, and their own
            financed emissions, from `national_emissions`, `gdp`, `ppp_gdp`, `social_violations`
            and `country`.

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
        with Gathering():
            return self._holdings.adverse_impacts(columns)

    def _tables(self, out_of_sample: bool) -> Tables:
        tables = {"holdings": self.table, "summary": self.summary, "breaches": self.breaches}
        tables |= {"verdicts": self.verdicts, **self._further_tables()}
        return tables | (
            {"look_through": self.look_through} if self._holdings.rulebook.contents else {}
        )

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        names = ("climate", "attribution", "raters", "rank_correlations")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _view(self, most: int | None) -> Display:
        breached = self.verdicts.loc[self.breaches.index].drop(columns="verdict")
        table = with_names(self.table, self._holdings.snapshot)
        holdings, cut = largest_first(table.drop(columns=["adjusted", "matched_to"]), most)
        verdict = (
            f"It breaches {listing(breached.index)}." if len(breached) else "No rule is breached."
        )
        figures = shown_figures(self.summary.dropna().to_frame("value"))
        tables = {"Breached": breached, "Figures": figures}
        tables |= {in_words(name).capitalize(): t for name, t in self._further_tables().items()}
        unrated = "Unrated holdings count as at the benchmark, or at unrated_score if given."
        misses = (breached["value"] - breached["limit"]).abs()
        remarks = [
            f"{rule} is missed by only {miss:.0e}, which rounded weights can cause."
            for rule, miss in misses.items()
            if 0 < miss < 1e-4
        ]
        remarks += [unrated * bool(self.summary["coverage"] < 1), in_doubt(self._holdings.verdicts)]
        return Display(
            f"Audit of {np.count_nonzero(self._holdings.weights)} holdings. {verdict}",
            tables | {f"Holdings{cut}": holdings},
            list(filter(None, remarks)),
        )


_Call = TypeVar("_Call", bound=Callable[..., Audit])


def _with_earlier_holdings(call: _Call) -> _Call:
    """Let `holdings=` be the mandate's field, as elsewhere, once the book is given by position."""

    @wraps(call)
    def reordered(*given: Any, **terms: Any) -> Audit:
        if given and "holdings" in terms:
            mandate = as_mandate(given[2] if len(given) > 2 else terms.pop("mandate", None), terms)
            given, terms["mandate"] = given[:2], replace(mandate, holdings=terms.pop("holdings"))
        return call(*given, **terms)

    return cast(_Call, reordered)


@_with_earlier_holdings
def audit(
    holdings: Any,
    scores: Any,
    mandate: MandateLike = None,
    *,
    returns: pd.DataFrame | None = None,
    prices: Any = None,
    currencies: Any = None,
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
        With `prices`, numbers of shares, or a table with a column of them.
    scores : Series, dict or DataFrame
        ESG scores by ticker.
    mandate : Mandate or path, optional
        The rules to check.
    returns : DataFrame, optional
        The returns set the date, the risk, and the assets over which the index and quantiles are
        taken, just as in a solve.
    prices : Series, dict or DataFrame, optional
        The price of a share as it is quoted; from a history, each asset's last up to `as_of`.
        Shares are valued at them, as in `rebalance`, unless the holdings state values of that date.
    currencies : str, Series or dict, optional
        The prices' currency, for all or by ticker. By default, what the reader or Yahoo said.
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
        `score_lag` and `max_score_age`; and `currency` with `exchange_rates`. If the book is the
        first argument, `holdings=` gives the weights before the trades, for limits on those.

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
        held = holdings_of(holdings, settings, units, prices is not None)
        pricing = PriceTerms(prices, settings.timing.as_of, settings.money, currencies)
        held = replace(held, match_names=match_names)
        return Audit(audited(held, scores, returns, settings, capital, by, pricing))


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
    given: Any, settings: Settings, units: str | None = None, has_prices: bool = False
) -> Holdings:
    """Read the holdings of an audit. With prices, they are shares if they can be."""
    money, as_of = settings.money, settings.timing.as_of
    if isinstance(given, Portfolio):
        return in_weights(given.table, units, money, as_of).dated(assessment_of(given).day)
    is_table = isinstance(given, pd.DataFrame)
    if not (has_prices and (is_table or units is None) and has_shares(given)):
        if has_prices:
            give([without_effect("prices", "unless the holdings are numbers of shares")])
        return in_weights(given, units, money, as_of)
    shares = in_shares(given)
    # Its own weights tell of cash that it does not list, and can stand in for prices.
    own = own_weights(given, units, money, as_of)
    if own is None:
        return shares
    return replace(shares, weights=own.weights, by_value=own.by_value, capital=own.capital)


#: The rules that bear on an asset's class, or on whether it may be held.
_SCREENING = frozenset(
    "column scale benchmark unrated_score raters index_weights exclude worst_score exclusions "
    "fund_name climate metric_limits relative_metric_limits exposure_limits limits exclude_if "
    "demand asset_class issuer indirect_tolerance".split()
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
