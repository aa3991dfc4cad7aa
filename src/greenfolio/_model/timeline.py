"""The user's tables through time, and the snapshot of any one date."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Mask
from greenfolio._base.messages import Figure, InputError, LookAheadWarning, Notice
from greenfolio._estimate.moments import FEWEST_DATES, Moments, Window, dated_notices
from greenfolio._inputs.gaps import Halts
from greenfolio._inputs.holdings import Matched
from greenfolio._inputs.index import Index, IndexSource
from greenfolio._inputs.ratings import BaseValues, Publication
from greenfolio._inputs.returns import ReturnTable
from greenfolio._inputs.scores import AssetScores
from greenfolio._inputs.shapes import A_MONTH, OTHER_DATE, Assets, day_of, window_starts
from greenfolio._mandate.mandate import Settings, without_effect
from greenfolio._model.snapshot import Snapshot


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
    """

    settings: Settings
    scores: AssetScores
    returns: ReturnTable | None
    index: IndexSource | None
    holdings: Matched | None
    peers: Mask | None
    given: Moments | None
    is_backtest: bool
    notices: tuple[Notice, ...]

    @property
    def assets(self) -> Assets:
        return self.scores.assets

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
        window, peers, unpriced = None, self.peers, np.zeros(len(self.assets), dtype=bool)
        if self.returns is not None and rows is not None:
            if (
                not self.is_backtest
                or self.holdings is None
                or rows[1] - rows[0] + 1 >= FEWEST_DATES
            ):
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
            peers,
            index,
            window,
            self.given,
            unpriced,
            self.base_values,
            (*found, *notices),
        )

    def current(self, priced_on: dt.date | None = None) -> Snapshot:
        """The snapshot for a call that is not a backtest.

        Its date is `today`, or that of the prices if they are later: the climate path and any
        levels given by date must be read on the day on which the fund is valued.
        """
        notices, rows, day = list[Notice](), None, self.today
        if self.returns is not None:
            last = len(self.returns.index) - 1
            rows = (self._window_start(last, notices), last)
        elif self.settings.timing.window is not None and self.settings.mandate.window is None:
            notices.append(without_effect("window", "without returns"))
        if priced_on is not None and (day is None or priced_on > day):
            if day is not None and priced_on - day > A_MONTH:
                cause = f"The returns end on {day}, long before the prices of {priced_on}."
                notices.append(Notice(Figure.RISK, cause, "Bring them up to date."))
            day = priced_on
        if (
            day is None
            and self.settings.timing.delays_scores
            and self.scores.table.dates is not None
        ):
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
        values, dates = cast(ReturnTable, self.returns).values, cast(Dates, self.dates)
        return Halts(values, dates, self.settings.timing.max_halt, last_only=not self.is_backtest)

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
            return index
        if self.is_point_in_time:
            growth = 1.0 if dates is None else self.returns.growth_since(dates, row)
            trading = self.halts.started(row) & ~self.halts.overdue(row)
            return index.of_trading(np.where(trading, growth, 0.0))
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
        if (
            latest is not None
            and latest > (pd.Timestamp(last_day) + pd.DateOffset(months=3)).date()
        ):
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
