"""The user's tables through time, and the snapshot of any one date."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask
from greenfolio._base.errors import InputError, LookAheadWarning
from greenfolio._base.notices import Figure, Notice
from greenfolio._estimate.dated import dated_notices
from greenfolio._estimate.moments import Moments
from greenfolio._estimate.window import Window
from greenfolio._inputs.company_values import with_converted_values
from greenfolio._inputs.index import Index, IndexSource, aligned_weights
from greenfolio._inputs.matched_holdings import Matched
from greenfolio._inputs.returns.calendar import A_MONTH, OTHER_DATE, day_of
from greenfolio._inputs.returns.halts import Halts
from greenfolio._inputs.returns.return_table import ReturnTable
from greenfolio._inputs.returns.spans import window_starts
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._inputs.scores.emissions import millions
from greenfolio._inputs.scores.publication import Publication, refuse_undated_rows
from greenfolio._inputs.scores.ratings import fraction_notices
from greenfolio._mandate.keywords import Settings, without_effect
from greenfolio._mandate.units import percent_notices
from greenfolio._model.snapshot import Snapshot


class Timeline:
    """The returns, scores and index through time, from which snapshots are taken.

    A backtest, and a call with `as_of`, are point in time: they use nothing dated later.

    Any other call takes the latest scores, and the returns and the index up to the last return.

    `peers` are the assets among which quantiles are taken, or None for the whole score table. With
    returns they are the assets of the returns, to which an audit may have added holdings.
    """

    def __init__(
        self,
        scores: AssetScores,
        returns: ReturnTable | None,
        settings: Settings,
        peers: Mask | None,
        is_backtest: bool,
        holdings: Matched | None,
        given: Moments | None,
    ) -> None:
        self.holdings, self._given = holdings, given
        self.returns, self.assets, self._peers = returns, scores.assets, peers
        self.mandate, self.market, self.timing, self.money = self.settings = settings
        self.is_point_in_time = is_backtest or bool(self.timing.as_of)
        self._is_backtest = is_backtest
        self.dates = None if returns is None else returns.dates
        self._last_day = None if self.dates is None else day_of(self.dates[-1])
        day = self.timing.as_of or self._last_day
        self.scores = with_converted_values(scores, self.mandate, self.money, day)
        self._everyone = np.ones(len(self.assets), dtype=bool)
        self._universe = self._everyone if returns is None or peers is None else peers
        self.index: IndexSource | None = None
        if self.mandate.index_weights is not None:
            self.index = IndexSource(self.assets, settings, self._universe, returns)
        timing = self.timing
        self._delays = timing.score_lag is not None or timing.max_score_age is not None
        if self.is_point_in_time or self._delays:
            refuse_undated_rows(scores.table)
        self._about_inputs = [
            *percent_notices(self.mandate),
            *fraction_notices(scores.table, self.mandate),
            *(() if returns is None else returns.notices),
        ]
        self._base_values: dict[dt.date, Floats] = {}

    def snapshot(
        self, day: dt.date | None, rows: tuple[int, int] | None, holdings: Floats | None = None
    ) -> Snapshot:
        """The data that a decision on `day` may use.

        `rows` are the first and the last row of the estimation window. `holdings` replace the
        mandate's.
        """
        scores, row = self.scores_on(day), None if rows is None else rows[1]
        index, notices, sold = self.index_on(day, row), [*self._about_inputs], 0.0
        if index is not None:
            notices += self._about_index(index)
        if self.is_point_in_time and "date" in (self.mandate.climate or {}):
            notices.append(without_effect("climate['date']", "with as_of, or in a backtest"))
        if holdings is None and self.mandate.holdings is not None:
            holdings, sold = self._holdings(notices)
        window, peers, unpriced = None, self._peers, ~self._everyone
        if self.returns is not None and rows is not None:
            window = Window(
                self.returns, *rows, self.market, day, scores, index, self.is_point_in_time
            )
            notices += dated_notices(day, self.market, self.is_point_in_time)
            if self.is_point_in_time:
                peers, unpriced = self.halts.listed(rows[1]), self.halts.unpriced(rows[1])
        base = self.base_values(self.mandate.climate or {})
        return Snapshot(
            day,
            scores,
            peers,
            index,
            window,
            unpriced,
            holdings,
            sold,
            base,
            notices,
            self.is_point_in_time,
            given=self._given,
            has_index_returns=self.market.index_returns is not None,
            risk_free=self.market.risk_free,
            money=self.money,
        )

    @property
    def today(self) -> dt.date | None:
        """`as_of`, or else the date of the last return, or else that of the holdings' solve."""
        solved_on = None if self.holdings is None else self.holdings.holdings.day
        return self.timing.as_of or self._last_day or solved_on

    def current(self, priced_on: dt.date | None = None) -> Snapshot:
        """The snapshot for a call that is not a backtest.

        Its date is `today`, or that of the prices if they are later: the climate path and any
        levels given by date must be read on the day on which the fund is valued.
        """
        notices, rows, last_day = list[Notice](), None, self._last_day
        if self.returns is not None:
            last = len(self.returns.index) - 1
            rows = (self._window_start(last, notices), last)
        elif self.timing.window is not None:
            notices.append(without_effect("window", "without returns"))
        day = self.today
        if priced_on is not None and (day is None or priced_on > day):
            if day is not None and priced_on - day > A_MONTH:
                cause = f"The returns end on {day}, long before the prices of {priced_on}."
                notices.append(Notice(Figure.RISK, cause, "Bring them up to date."))
            day = priced_on
        snapshot = self.snapshot(day, rows)
        snapshot.notices += notices
        if self.index is not None:
            snapshot.notices += self.index.notices(snapshot.day, snapshot.day)
        if last_day is not None:
            snapshot.notices += self._about_dates(snapshot, last_day)
        return snapshot

    def _window_start(self, last: int, notices: list[Notice]) -> int:
        if (window := self.timing.window) is None:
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
        values, dates = cast(ReturnTable, self.returns).values, cast(Dates, self.dates)
        return Halts(values, dates, self.timing.max_halt, last_only=not self._is_backtest)

    @cached_property
    def _publication(self) -> Publication:
        return Publication(self.scores, self.timing)

    def scores_on(self, day: dt.date | None) -> AssetScores:
        if not (self.is_point_in_time or self._delays):
            return self.scores
        if day is None:
            raise InputError("score_lag and max_score_age count from a date. Give as_of=.")
        return self._publication.known_on(day)

    def index_on(self, day: dt.date | None, row: int | None) -> Index | None:
        """The index on `day`, or None without one. Its weights are 0 if no member is known yet."""
        if (source := self.index) is None:
            return None
        index, dates = source.latest(day, self.scores_on(day))
        is_whole = index.is_complete and not index.members[~self._universe].any()
        if self.is_point_in_time and source.starts_after(day):
            return index.reweighted(~self._everyone)
        if row is None or self.returns is None or self.dates is None or not is_whole:
            return index
        if self.is_point_in_time:
            growth = 1.0 if dates is None else self.returns.growth_since(dates, row)
            trading = self.halts.started(row) & ~self.halts.overdue(row)
            return index.reweighted(np.where(trading, growth, 0.0))
        return index.reweighted(~self._gone) if index.rescaled and self._gone.any() else index

    @cached_property
    def _gone(self) -> Mask:
        """The assets that had a price once, and have had none for `max_halt` by the last return."""
        if (np.abs(cast(ReturnTable, self.returns).values[:, -1]) > 0).all():
            return ~self._everyone
        return self.halts.started(-1) & self.halts.overdue(-1)

    def index_version(self, row: int) -> Any:
        """Something that changes whenever new weights of the index become known."""
        if isinstance(self.mandate.index_weights, str):
            return self.scores_on(self.days[row])
        return self.index and self.index.count_on(self.days[row])

    def base_values(self, climate: Mapping[str, Any]) -> Floats | None:
        """The companies' values on the base date: as stated by ticker, or as known by then."""
        if "base_date" not in climate or "value" not in climate:
            return None
        day, stated, table = climate["base_date"], climate.get("base_value"), self.scores.table
        if day not in self._base_values:
            values = np.full(len(self.assets), np.nan)
            if isinstance(stated, dict):
                values = self.assets.align(stated, np.nan, "climate['base_value']")[0]
            elif table.dates is not None and table.is_dated(climate["value"]):
                known = Publication(self.scores, self.timing).known_on(day)
                values = millions(known, climate, "value")
            self._base_values[day] = values
        return self._base_values[day]

    def _holdings(self, notices: list[Notice]) -> tuple[Floats, float]:
        weights, strays = aligned_weights(self.assets, self.mandate, "holdings")
        if strays:
            cause = "The holdings {assets} are not among the assets."
            cure = "They count as sold, which uses up turnover; add their returns to keep them."
            notices.append(Notice(Figure.OTHER, cause, cure, tuple(strays)))
        return weights, sum(map(abs, strays.values()))

    def about_members(self, first_row: int) -> list[Notice]:
        """The warnings about the index's members, from this row of a backtest to its last."""
        return [] if self.index is None else self.index.notices(self.days[first_row], self.days[-1])

    def _about_index(self, index: Index) -> Iterator[Notice]:
        if index.rescaled and index.strays:
            share = sum(index.strays.values())
            size = f", with {'up to ' * self._is_backtest}{share:.1%} of its weight,"
            cause = f"The index members {{assets}}{size} have no returns."
            cure = "The index is that of the others, rescaled."
            yield Notice(Figure.RISK, cause, cure, tuple(index.strays), kind="strays", size=share)

    def _about_dates(self, snapshot: Snapshot, last_day: dt.date) -> Iterator[Notice]:
        if (as_of := self.timing.as_of) is not None:
            if as_of - last_day > max(OTHER_DATE, last_day - self.days[-2:][0]):
                cause = f"The returns end on {last_day}, long before as_of={as_of}."
                yield Notice(Figure.RISK, cause, "Bring them up to date.")
            return
        latest = snapshot.scores.latest_date
        if (
            latest is not None
            and latest > (pd.Timestamp(last_day) + pd.DateOffset(months=3)).date()
        ):
            cause = f"The scores run to {latest}, but the returns end on {last_day}."
            cure = f"To use only what was known then, give as_of='{last_day}'."
            yield Notice(Figure.RATING, cause, cure, category=LookAheadWarning)
        if self.index is None or snapshot.index is None:
            return
        if snapshot.index.rescaled and self._gone.any():
            listed = self.index.latest(last_day, snapshot.scores)[0].members
            cause = "{assets} have had no price for longer than max_halt, and are out of the index."
            if gone := self.assets.labels_of(listed & self._gone):
                yield Notice(Figure.OTHER, cause, "If they still trade, add their prices.", gone)
        if self.index.starts_after(last_day + OTHER_DATE):
            cause = f"index_weights start long after the returns end, on {last_day}."
            cure = "The first weights are used; give those of that date."
            yield Notice(Figure.RISK, cause, cure, category=LookAheadWarning)
