"""All the data of a call, cleaned and matched once, and the snapshot of any one date."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask
from greenfolio._base.messages import Figure, InputError, LookAheadWarning, Notice
from greenfolio._estimate.estimators import jump_notices
from greenfolio._estimate.moments import FEWEST_DATES, Moments, Replica, Window, dated_notices
from greenfolio._inputs.company_data import with_converted_columns
from greenfolio._inputs.formulas import score_table
from greenfolio._inputs.funds import Contents, Fund, Funds, held_tickers, read_funds, with_funds
from greenfolio._inputs.gaps import Halts
from greenfolio._inputs.holdings import (
    Holdings,
    Matched,
    absent_but_relevant,
    as_assets,
    match_holdings,
    without_namesakes,
)
from greenfolio._inputs.index import Index, IndexSource, aligned_weights
from greenfolio._inputs.instruments import AssetClass, Instruments, details_of, with_instruments
from greenfolio._inputs.ratings import (
    BaseValues,
    Publication,
    fraction_notices,
    refuse_undated_rows,
)
from greenfolio._inputs.returns import Classes, History, ReturnTable, clean_returns
from greenfolio._inputs.scores import AssetScores, NoScoreColumnError, ScoreTable, scores_of
from greenfolio._inputs.shapes import (
    A_MONTH,
    OTHER_DATE,
    Assets,
    day_of,
    identifier_kind,
    split_long,
    value_on,
    window_starts,
)
from greenfolio._mandate.mandate import (
    Mandate,
    Settings,
    is_about_score,
    money_columns,
    needs_score,
    without_effect,
)
from greenfolio._solver.problem import Tail, risk


class Purpose(Enum):
    """What the data are prepared for."""

    SOLVE = "solve"
    SOLVE_FROM_SCORES = "solve from scores"
    ESTIMATE = "estimate"
    AUDIT = "audit"
    ORDERS = "rebalance"
    BACKTEST = "backtest"
    REPLAY = "replay"

    @property
    def runs_through_time(self) -> bool:
        return self in (Purpose.BACKTEST, Purpose.REPLAY)


def prepare(
    returns: pd.DataFrame | ReturnTable | Moments | Assets | None,
    scores: Any,
    settings: Settings,
    purpose: Purpose = Purpose.SOLVE,
    holdings: Holdings | None = None,
) -> Timeline:
    """Clean and match all the data of a call. No other function builds a `Timeline`.

    `returns` define the assets on offer: a frame, a table that is clean already, given moments, or
    the bare assets. Without them, the assets are the `holdings`, or else those of the scores.
    """
    if returns is not None and not isinstance(returns, (ReturnTable, Moments, Assets)):
        returns, scores = split_long(returns, scores)
        returns = clean_returns(returns, settings.market, settings.timing.as_of)
    offered = returns if returns is None or isinstance(returns, Assets) else returns.assets
    history = returns if isinstance(returns, ReturnTable) else None
    if purpose.runs_through_time and (history is None or history.dates is None):
        raise InputError(f"A {purpose.value} needs dates. Give the returns a DatetimeIndex.")
    mandate, timing, is_backtest = settings.mandate, settings.timing, purpose.runs_through_time
    funds = read_funds(settings.market.funds, settings.money, timing.as_of)
    table, matched = _score_table(scores, mandate, offered, holdings, purpose, funds), None
    if holdings is None:
        own = scores_of(
            offered or (with_funds(table.assets().labels, funds) if funds else None), table
        )
        count: int | None = len(own.assets)
    else:
        matched = _matched(holdings, table, offered, settings, purpose)
        own = matched.scores
        count = len(matched.first_rows) if holdings.whole_universe else None
    if offered is not None:
        count = len(offered)
        history = history and history.with_assets(own.assets.labels[count:])
    peers = None if count is None else np.arange(len(own.assets)) < count
    last_day = None if history is None or history.dates is None else day_of(history.dates[-1])
    rated, instruments = _classed(own, details_of(matched), settings, last_day)
    if history is not None and instruments.classes.any():
        history = replace(history, classes=_classes(instruments))
    in_use = None if matched is None or purpose is Purpose.ORDERS else list(matched.first_rows)
    if not funds:
        _refuse_if_unmatched(rated, instruments, in_use)
    if is_backtest or timing.as_of or timing.delays_scores:
        refuse_undated_rows(table)
    index = None
    if mandate.index_weights is not None:
        index = IndexSource(rated.assets, settings, peers, history, is_backtest)
    given = returns if isinstance(returns, Moments) else None
    if purpose is Purpose.SOLVE_FROM_SCORES:
        given = Moments.without_risk(rated.assets)
    notices = (*fraction_notices(table, mandate), *(() if history is None else history.notices))
    matched = matched and replace(matched, scores=rated)
    timeline = Timeline(
        settings, rated, instruments, history, index, matched, peers, given, is_backtest, notices
    )
    if funds and purpose is not Purpose.ESTIMATE:
        held = Funds(funds, own, matched, last_day if is_backtest else None)
        timeline = replace(timeline, companies=_Companies(held, timeline, last_day))
    return timeline


def _classed(
    scores: AssetScores,
    details: Mapping[int, Mapping[str, Any]],
    settings: Settings,
    last_day: dt.date | None,
) -> tuple[AssetScores, Instruments]:
    """The scores with each bond's inherited figures and with money converted, and the classes."""
    mandate, funds = settings.mandate, settings.market.funds
    scores, instruments = with_instruments(
        scores, mandate, details, funds.by_ticker if funds else ()
    )
    if amounts := money_columns(mandate):
        day, is_for_all = settings.timing.as_of or last_day, "estimate" in (mandate.climate or {})
        scores = with_converted_columns(scores, amounts, settings.money, day, is_for_all)
    return scores, instruments


def _refuse_if_unmatched(
    scores: AssetScores, instruments: Instruments, in_use: list[int] | None
) -> None:
    """Raise if the scores know none of the companies. Funds and governments need no row."""
    needs_row = instruments.is_company & ~instruments.is_fund
    places = range(len(needs_row)) if in_use is None else in_use
    if any(needs_row[at] for at in places):
        scores.refuse_if_unmatched(places)


def _classes(instruments: Instruments) -> Classes:
    return Classes(
        instruments.of_class(AssetClass.EQUITY),
        instruments.of_class(AssetClass.EQUITY, AssetClass.UNSTATED),
        instruments.of_class(AssetClass.BOND, AssetClass.GOVERNMENT, AssetClass.CASH),
    )


def _score_table(
    scores: Any,
    mandate: Mandate,
    offered: Assets | None,
    holdings: Holdings | None,
    purpose: Purpose,
    funds: list[Fund],
) -> ScoreTable:
    """Read the scores. An estimate needs no ESG score, and a replay only if a rule uses it."""
    assets = offered
    if holdings is not None and purpose is not Purpose.ORDERS:
        if not holdings.securities:
            raise InputError("The holdings are all cash, so there is nothing to rate.")
        assets = as_assets([holdings.tickers[row] for row in holdings.securities])
    if scores is None and purpose is Purpose.ESTIMATE:
        return ScoreTable(pd.Series(0.5, cast(Assets, assets).index), mandate, assets)
    if funds and assets is not None:  # their tickers help to tell which column names the rows
        assets = as_assets(list(dict.fromkeys([*assets.labels, *held_tickers(funds)])))
    if scores is None and assets is not None and not needs_score(mandate):
        scores = pd.DataFrame({"ticker": assets.labels})
    try:
        return score_table(scores, mandate, assets, with_score=purpose is not Purpose.ESTIMATE)
    except NoScoreColumnError:
        if purpose is not Purpose.REPLAY or is_about_score(mandate):
            raise
        return ScoreTable(scores, mandate, assets, with_score=False)


def _matched(
    holdings: Holdings,
    table: ScoreTable,
    offered: Assets | None,
    settings: Settings,
    purpose: Purpose,
) -> Matched:
    """Match the holdings, and add the other assets that the rules concern.

    Orders are for the assets on offer, and so is a replay's index, so neither adds its members.
    """
    mandate, is_replay = settings.mandate, purpose is Purpose.REPLAY

    def needed(scores: AssetScores) -> list[Any]:
        if purpose is Purpose.ORDERS:
            return []
        rules = replace(mandate, index_weights=None) if is_replay else mandate
        has_universe = offered is not None or holdings.whole_universe
        day = settings.timing.as_of or holdings.day
        return absent_but_relevant(scores, rules, has_universe, day)

    matched = match_holdings(holdings, table, offered, needed, purpose is Purpose.ORDERS)
    return without_namesakes(matched, mandate.index_weights is not None, is_replay)


@dataclass(frozen=True)
class Timeline:
    """The returns, scores and index through time, from which snapshots are taken.

    `prepare` builds it. A backtest, and a call with `as_of`, are point in time: they use nothing
    dated later. Any other call takes the latest scores, and the returns and the index up to the
    last return.

    Attributes
    ----------
    peers : the assets among which quantiles are taken, or None for the whole score table. With
        returns they are the assets of the returns, to which holdings may have been added.
    given : moments that take the place of returns.
    notices : the warnings about the inputs that hold on every date.
    companies : the companies that the assets are or hold, if funds are looked through.
    """

    settings: Settings
    scores: AssetScores
    instruments: Instruments
    returns: ReturnTable | None
    index: IndexSource | None
    holdings: Matched | None
    peers: Mask | None
    given: Moments | None
    is_backtest: bool
    notices: tuple[Notice, ...]
    companies: _Companies | None = None

    @property
    def assets(self) -> Assets:
        return self.scores.assets

    def contents_on(self, day: dt.date | None) -> Contents:
        if self.companies is None:
            return Contents(len(self.assets))
        return self.companies.funds.on(day, self.is_point_in_time)

    def companies_on(self, day: dt.date | None) -> tuple[Timeline, Contents]:
        """What the funds hold on a date, and the timeline of the companies that they hold."""
        contents = self.contents_on(day)
        return cast(_Companies, self.companies).timeline if contents else self, contents

    @property
    def dates(self) -> Dates | None:
        return None if self.returns is None else self.returns.dates

    @property
    def is_point_in_time(self) -> bool:
        return self.is_backtest or bool(self.settings.timing.as_of)

    @property
    def _last_day(self) -> dt.date | None:
        return None if self.dates is None else day_of(self.dates[-1])

    @property
    def today(self) -> dt.date | None:
        """`as_of`, or else the date of the last return, or else that of the holdings."""
        held_on = None if self.holdings is None else self.holdings.holdings.day
        return self.settings.timing.as_of or self._last_day or held_on

    @cached_property
    def base_values(self) -> BaseValues:
        return BaseValues(self.scores, self.settings.timing)

    def snapshot(
        self,
        day: dt.date | None,
        rows: tuple[int, int] | None,
        windows: dict[int, Window] | None = None,
        notices: Iterable[Notice] = (),
    ) -> Snapshot:
        """The data that a decision on `day` may use.

        `rows` are the first and the last row of the estimation window. A replay may have too few
        of them for a window, and then has no risk. `windows` caches windows by their last row, so
        that runs with the same market estimate it only once.
        """
        mandate, market, *_ = self.settings
        scores, row = self.scores_on(day), None if rows is None else rows[1]
        index, found = self.index_on(day, row), [*self.notices]
        if index is not None:
            found += self._about_index(index)
        if self.is_point_in_time and "date" in (mandate.climate or {}):
            found.append(without_effect("climate['date']", "with as_of, or in a backtest"))
        contents = self.contents_on(day)
        found += [x.notice for own in contents.remarks for x in own if x.notice is not None]
        window, peers, unpriced = None, self.peers, np.zeros(len(self.assets), dtype=bool)
        if self.returns is not None and rows is not None:
            is_replay = self.is_backtest and self.holdings is not None
            if not is_replay or rows[1] - rows[0] + 1 >= FEWEST_DATES:
                window = Window(
                    self.returns, *rows, market, day, scores, index, self.is_point_in_time
                )
                window = window if windows is None else windows.setdefault(rows[1], window)
            found += dated_notices(day, market, self.is_point_in_time)
            if self.is_point_in_time:
                peers, unpriced = self.halts.listed(rows[1]), self.halts.unpriced(rows[1])
        return Snapshot(
            day,
            self.is_point_in_time,
            self.settings,
            scores,
            self.instruments,
            peers,
            index,
            window,
            self.given,
            unpriced,
            self.base_values,
            {} if self.holdings is None else self.holdings.companies,
            (*found, *notices),
            contents,
            self.companies,
        )

    def current(self, priced_on: dt.date | None = None) -> Snapshot:
        """The snapshot for a call that is not a backtest.

        Its date is `today`, or that of the prices if they are later: the climate path and any
        levels given by date must be read on the day on which the fund is valued.
        """
        notices, rows, day = list[Notice](), None, self.today
        mandate, timing = self.settings.mandate, self.settings.timing
        if self.returns is not None:
            last = len(self.returns.index) - 1
            rows = (self._window_start(last, notices), last)
        elif timing.window is not None and mandate.window is None:
            notices.append(without_effect("window", "without returns"))
        if priced_on is not None and (day is None or priced_on > day):
            if self._last_day and day and priced_on - day > A_MONTH:
                cause = f"The returns end on {day}, long before the prices of {priced_on}."
                notices.append(Notice(Figure.RISK, cause, "Bring them up to date."))
            day = priced_on
        if day is None and timing.delays_scores and self.scores.table.dates is not None:
            cause = "The latest scores are used: score_lag and max_score_age count from a date."
            notices.append(Notice(Figure.RATING, cause, "Give as_of=."))
        if self.index is not None:
            notices += self.index.notices(day, day)
        if self._last_day is not None:
            notices += self._about_dates(self.scores_on(day), self._last_day)
        return self.snapshot(day, rows, notices=notices)

    def _window_start(self, last: int, notices: list[Notice]) -> int:
        if (window := self.settings.timing.window) is None:
            return 0
        first, full = window_starts(self.dates, np.array([last]), window)
        if not full[0]:
            cause = f"The {last + 1} returns do not fill window={window!r}."
            notices.append(Notice(Figure.RISK, cause, "All of them are used."))
        return int(first[0])

    @cached_property
    def days(self) -> list[dt.date]:
        """The date of each row of the returns."""
        return list(cast(ReturnTable, self.returns).days.tolist())

    @cached_property
    def halts(self) -> Halts:
        table, dates = cast(ReturnTable, self.returns), cast(Dates, self.dates)
        max_halt, last_only = self.settings.timing.max_halt, not self.is_backtest
        return Halts(table.values, dates, max_halt, last_only, table.cash_like_cells)

    @cached_property
    def _publication(self) -> Publication:
        return Publication(self.scores, self.settings.timing)

    def scores_on(self, day: dt.date | None) -> AssetScores:
        if not (self.is_point_in_time or self.settings.timing.delays_scores):
            return self.scores
        if day is not None:
            return self._publication.known_on(day)
        if self.settings.mandate.score_lag is None and self.settings.mandate.max_score_age is None:
            raise InputError("score_lag and max_score_age count from a date. Give as_of=.")
        return self.scores

    def index_on(self, day: dt.date | None, row: int | None) -> Index | None:
        """The index on `day`, or None without one. Its weights are 0 if no member is known yet."""
        if (source := self.index) is None:
            return None
        index, dates = source.latest(day, self.scores_on(day))
        is_whole = index.is_complete and not index.members[~source.members].any()
        if self.is_point_in_time and source.starts_after(day):
            return index.reweighted(np.zeros(len(self.assets)))
        if row is None or self.returns is None or self.dates is None or not is_whole:
            return index.undrifted(dates, day)
        if self.is_point_in_time:
            growth = 1.0 if dates is None else self.returns.growth_since(dates, row)
            trading = self.halts.started(row) & ~self.halts.overdue(row)
            return index.of_trading(np.where(trading, growth, 0.0))
        index = index.undrifted(dates, day)
        return index.of_trading(~self._gone) if index.rescaled and self._gone.any() else index

    @cached_property
    def _gone(self) -> Mask:
        """The assets that had a price once, and have had none for `max_halt` by the last return."""
        if (np.abs(cast(ReturnTable, self.returns).values[:, -1]) > 0).all():
            return np.zeros(len(self.assets), dtype=bool)
        return self.halts.started(-1) & self.halts.overdue(-1)

    def index_version(self, row: int) -> Any:
        """Something that changes whenever new weights of the index become known."""
        if isinstance(self.settings.mandate.index_weights, str):
            return self.scores_on(self.days[row])
        return self.index and self.index.count_on(self.days[row])

    def about_members(self, first_row: int) -> list[Notice]:
        """The warnings about the index's members, from this row of a backtest to its last."""
        return [] if self.index is None else self.index.notices(self.days[first_row], self.days[-1])

    def _about_index(self, index: Index) -> Iterator[Notice]:
        if index.doubt or (index.stale_since and not self.is_backtest):
            effect = ", so rules against it are not checked" if index.doubt else ""
            cause = f"The index is out of date: its weights are of {index.stale_since}{effect}."
            yield Notice(Figure.OTHER, cause, "Add newer weights.", kind="stale index")
        if index.rescaled and index.strays:
            share = sum(index.strays.values())
            size = f", with {'up to ' * self.is_backtest}{share:.1%} of its weight,"
            cause = f"The index members {{assets}}{size} have no returns."
            cure = "The index is that of the others, rescaled."
            yield Notice(Figure.RISK, cause, cure, tuple(index.strays), kind="strays", size=share)

    def _about_dates(self, scores: AssetScores, last_day: dt.date) -> Iterator[Notice]:
        if (as_of := self.settings.timing.as_of) is not None:
            if as_of - last_day > max(OTHER_DATE, last_day - self.days[-2:][0]):
                cause = f"The returns end on {last_day}, long before as_of={as_of}."
                yield Notice(Figure.RISK, cause, "Bring them up to date.")
            return
        latest = scores.latest_date
        if latest and latest > (pd.Timestamp(last_day) + pd.DateOffset(months=3)).date():
            cause = f"The scores run to {latest}, but the returns end on {last_day}."
            cure = f"To use only what was known then, give as_of='{last_day}'."
            yield Notice(Figure.RATING, cause, cure, category=LookAheadWarning)
        if self.index is None:
            return
        if self._gone.any() and (listed := self.index.latest(last_day, scores)[0]).rescaled:
            cause = "{assets} have had no price for longer than max_halt, and are out of the index."
            if gone := self.assets.labels_of(listed.members & self._gone):
                yield Notice(Figure.OTHER, cause, "If they still trade, add their prices.", gone)
        if self.index.starts_after(last_day + OTHER_DATE):
            cause = f"index_weights start long after the returns end, on {last_day}."
            cure = "The first weights are used; give those of that date."
            yield Notice(Figure.RISK, cause, cure, category=LookAheadWarning)


@dataclass(frozen=True)
class Snapshot:
    """The data of one date, before any rule is applied. Only `Timeline.snapshot` builds it.

    Attributes
    ----------
    day : the date on which dated levels and the climate path are read, if any is known.
    is_point_in_time : whether that is `as_of` or a backtest's date, and not just the last return's.
    scores : the scores as published by then.
    peers : the assets among which quantiles are taken; None for the whole score table.
    window : the returns up to that day. `given` moments take the place of their estimate.
    unpriced : the assets that cannot be traded on that day.
    base_values : gives the companies' values on the base date of a climate path.
    held_names : by asset, the company's name in the holdings.
    contents : what the funds among the assets hold.
    """

    day: dt.date | None
    is_point_in_time: bool
    settings: Settings
    scores: AssetScores
    instruments: Instruments
    peers: Mask | None
    index: Index | None
    window: Window | None
    given: Moments | None
    unpriced: Mask
    base_values: BaseValues
    held_names: Mapping[int, Any]
    notices: tuple[Notice, ...]
    contents: Contents
    _companies: _Companies | None = None

    @cached_property
    def _of_companies(self) -> Snapshot:
        return cast(_Companies, self._companies).snapshot(self)

    @property
    def companies(self) -> Snapshot:
        """The data of the companies that the assets are or hold. Without funds, it is this one."""
        return self._of_companies if self.contents else self

    @property
    def is_looked_through(self) -> Mask:
        return self.contents.is_fund

    @cached_property
    def opaque(self) -> Mask:
        """The funds whose holdings are not known."""
        return self.instruments.is_fund & ~self.is_looked_through

    @property
    def is_backtest(self) -> bool:
        return self.is_point_in_time and self.settings.timing.as_of is None

    @property
    def has_index_returns(self) -> bool:
        """Whether the index is known by its returns alone. `index` is then None."""
        return self.settings.market.index_returns is not None

    @property
    def assets(self) -> Assets:
        return self.scores.assets

    @property
    def moments(self) -> Moments:
        return self.given or cast(Window, self.window).moments

    @cached_property
    def known(self) -> Mask:
        """The assets whose risk can be measured."""
        if self.window is not None:
            return self.window.known
        return np.full(len(self.assets), self.given is not None and not self.lacks_covariance)

    @property
    def lacks_covariance(self) -> bool:
        """Whether this is a solve that was given neither returns nor a covariance."""
        return self.given is not None and not self.given.known.any()

    @property
    def has_market(self) -> bool:
        """Whether returns or moments were given, which define the investable universe."""
        return self.window is not None or self.given is not None

    @cached_property
    def unidentified(self) -> Mask:
        """The holdings that neither the scores nor the returns know, or know only a namesake of."""
        is_offered = self.known | self.lacks_covariance
        if self.window is not None:
            is_offered = self.window.returns.whole.counts > 0
        return np.asarray(self.scores.namesakes | ((self.scores.rows < 0) & ~is_offered))

    @cached_property
    def possible_lots(self) -> Mask:
        """The unidentified holdings that may be a further lot of another.

        They have no label, or one of a kind that the rated assets do not all have.
        """
        found, is_rated = np.zeros(len(self.assets), dtype=bool), self.scores.rows >= 0
        places = np.flatnonzero(self.unidentified & ~self.scores.namesakes).tolist()
        kinds = [identifier_kind(self.assets.labels[at]) for at in places]
        compared = {kind for kind in {*kinds} - {""} if self.assets.known_by(kind)[is_rated].all()}
        found[places] = [kind not in compared for kind in kinds]
        return found

    @cached_property
    def tracked(self) -> Floats | None:
        """The index weights over the members whose risk is known; None if not measurable."""
        return None if self.index is None else self.index.measured(self.known)

    @property
    def index_weights(self) -> Floats | None:
        """The index that active weights are shown against."""
        if self.tracked is None and self.index is not None:
            return self.index.weights
        return self.tracked

    def replica(self, moments: Moments | None = None) -> Replica | None:
        """Return the portfolio that tracking error is measured against; None if there is none.

        `moments` default to the snapshot's own.
        """
        if not self.has_index_returns:
            return None if self.tracked is None else Replica(self.tracked)
        return (moments or self.moments).replica if self.known.any() else None

    def risk(self, weights: Floats, fixed: float = 0.0) -> float:
        """The annual volatility of these weights; NaN if that of one of the assets is unknown."""
        if not self.has_market or weights[~self.known].any():
            return np.nan
        return risk(self.moments.covariance, weights, fixed) if weights.any() else fixed**0.5

    def tracking_error(self, weights: Floats) -> float:
        index = self.replica()
        return np.nan if index is None else self.risk(weights - index.weights, index.variance)

    def tail(self, moments: Moments, limit: float = np.inf) -> Tail:
        """Return the CVaR constraint over the periods that these moments were estimated from."""
        rate = value_on(self.settings.market.risk_free, self.day, "risk_free")
        periods = cast(History, moments.history).periods_per_year
        return Tail(moments.scenarios, rate / periods, limit)

    def cvar(self, weights: Floats) -> float:
        """The mean loss in the worst 5% of the window's periods; NaN if an asset lacks returns."""
        if self.window is None or not self.known.any() or weights[~self.known].any():
            return np.nan
        return self.tail(self.moments).risk(weights)

    def active_share(self, weights: Floats) -> float:
        """Return half the sum of absolute active weights, cash included; NaN without an index."""
        if self.index_weights is None:
            return np.nan
        active = weights - self.index_weights
        return float(np.abs(active).sum() + abs(active.sum())) / 2

    def history_bars(self) -> list[Bar]:
        """The assets whose returns, or dated models, do not allow them to be held."""
        if self.window is None:
            return []
        usable, stale = self.window.usable, "If they still trade, bring their prices up to date."
        if not usable.any_left_out and not self.window.market.dated:
            return []
        longer = "Give a longer history, or a lower min_history."
        bars = (
            Bar(f"fewer than {usable.least} returns", usable.short, Figure.RISK, longer),
            Bar("constant returns", usable.constant, Figure.RISK, "For cash, give risk_free=."),
            Bar("no recent return", usable.ended, Figure.RISK, stale),
            Bar("no recent move in its price", usable.stopped, Figure.RISK, stale),
        )
        return [bar for bar in bars if bar.assets.any()] + self.model_bars()

    def model_bars(self) -> list[Bar]:
        """The assets that a mean or a covariance by date leaves out."""
        if self.window is None or not self.window.market.dated:
            return []
        bars = (
            Bar("not in the latest covariance", self.window.latest.without_risk, Figure.RISK),
            Bar("not in the latest mean", self.window.latest.without_mean, Figure.RISK),
        )
        return [bar for bar in bars if bar.assets.any()]

    def risk_notices(self) -> Iterator[Notice]:
        """Yield the warnings that apply only when a risk figure is used."""
        if self.lacks_covariance:
            return
        if self.window is not None:
            yield from self.window.usable.history.notices
        index = self.index
        if index is not None and index.rescaled and (blind := index.members & ~self.known).any():
            share, labels = float(index.weights[blind].sum()), self.assets.labels_of(blind)
            is_dated = self.window is not None and "covariance" in self.window.market.dated
            lack = "too few returns or no covariance" if is_dated else "too few returns"
            cause = f"The index members {{assets}}, with {share:.2%} of its weight, have {lack}."
            cure = "Risk is measured against the others."
            yield Notice(Figure.RISK, cause, cure, labels, kind="members without risk", size=share)
        if self.window is not None and self.window.is_estimable:
            yield from self.moments.notices
            yield from jump_notices(self.moments.jumps)


@dataclass(frozen=True, kw_only=True)
class _CompanySnapshot(Snapshot):
    """The companies on one date. They have no returns, so their assets say what is on offer."""

    is_offered: Mask
    given_funds: Mask
    of_market: bool

    @property
    def has_market(self) -> bool:
        return self.of_market

    @property
    def is_looked_through(self) -> Mask:
        return self.given_funds

    @cached_property
    def unidentified(self) -> Mask:
        is_known = (self.scores.rows >= 0) | self.is_offered | self.is_looked_through
        return np.asarray(self.scores.namesakes | ~is_known)


class _Companies:
    """The funds' holdings, with a timeline of the scores of all the companies."""

    def __init__(self, funds: Funds, assets: Timeline, last_day: dt.date | None) -> None:
        scores, instruments = _classed(funds.scores, funds.details, assets.settings, last_day)
        _refuse_if_unmatched(scores, instruments, None)
        of_assets: dict[str, Any] = dict.fromkeys(
            ("returns", "index", "holdings", "peers", "given")
        )
        self.funds = funds
        self.timeline = replace(assets, scores=scores, instruments=instruments, **of_assets)

    def snapshot(self, assets: Snapshot) -> Snapshot:
        timeline, contents, index = self.timeline, assets.contents, assets.index
        names = {at: own["name"] for at, own in self.funds.details.items() if own["name"]}
        return _CompanySnapshot(
            day=assets.day,
            is_point_in_time=assets.is_point_in_time,
            settings=assets.settings,
            scores=timeline.scores_on(assets.day),
            instruments=timeline.instruments,
            peers=None if assets.peers is None else contents.reach(assets.peers),
            index=index and index._replace(weights=contents.exposure(index.weights)),
            window=None,
            given=None,
            unpriced=contents.direct(assets.unpriced) & ~contents.reach(~assets.unpriced),
            base_values=timeline.base_values,
            held_names=names,
            notices=(),
            contents=Contents(len(timeline.assets)),
            is_offered=contents.direct(~assets.unidentified),
            given_funds=self.funds.is_fund,
            of_market=assets.has_market,
        )


class Bar(NamedTuple):
    """Assets that may not be held, and why. Where data are lacking, `cure` says what to do."""

    reason: str
    assets: Mask
    figure: Figure = Figure.OTHER
    cure: str = "Fill it in to hold them."

    def notice(self, assets: Assets) -> Notice:
        cause = f"Not held ({self.reason}): {{assets}}."
        return Notice(self.figure, cause, self.cure, assets.labels_of(self.assets))


class FundState(NamedTuple):
    """The fund before its trades. It goes beside a snapshot, which is the same for every fund.

    Attributes
    ----------
    holdings : the weights by asset; None if they are not known.
    strays : the weights in tickers that are not among the assets, and so count as sold.
    flow : the share of wealth that has just been deposited, or below 0 withdrawn.
    untradable : the assets that it cannot trade, beyond those that have no price in the snapshot.
    """

    holdings: Floats | None = None
    strays: Mapping[str, float] = {}
    flow: float = 0.0
    untradable: Mask | None = None

    @classmethod
    def stated_in(cls, mandate: Mandate, assets: Assets) -> FundState:
        if mandate.holdings is None:
            return cls()
        return cls(*aligned_weights(assets, mandate, "holdings"))

    @property
    def sold_elsewhere(self) -> float:
        return sum(map(abs, self.strays.values()))

    @property
    def free_turnover(self) -> float:
        """The turnover that a deposit or withdrawal requires. Leverage increases it."""
        if self.holdings is None or self.flow >= 1:
            return self.flow
        return abs(self.flow) * max(1.0, float(np.abs(self.holdings).sum()) / (1 - self.flow))

    def turnover(self, weights: Floats) -> float:
        """Return the weight bought plus the weight sold, less what a cash flow requires."""
        if self.holdings is None:
            return np.nan
        traded = float(np.abs(weights - self.holdings).sum() + self.sold_elsewhere)
        return max(traded - self.free_turnover, 0.0)

    def notices(self) -> Iterator[Notice]:
        if self.strays:
            cause = "The holdings {assets} are not among the assets."
            cure = "They count as sold, which uses up turnover; add their returns to keep them."
            yield Notice(Figure.OTHER, cause, cure, tuple(self.strays))
