"""The fund's past returns beside its index's, compounded as a fact sheet shows them."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.optimum import Optimum
from greenfolio._backtest.record import RunRecord
from greenfolio._base.arrays import Floats, Positions
from greenfolio._estimate.moments import Window, folds_of
from greenfolio._inputs.returns import History
from greenfolio._report.findings import counted
from greenfolio._report.results import Results

#: A close within this distance of an anniversary or a year's end counts as that date.
_NEAR = pd.Timedelta(days=7)


class Performance(NamedTuple):
    """The past returns that a report shows.

    `returns` has a column for the `portfolio`, and may have one for the index or for equal weights.
    The returns begin after the close of `start`, and span `years`.
    """

    returns: pd.DataFrame
    start: pd.Timestamp
    years: float
    #: How the returns were obtained, such as "Simulated" or "Replayed", and the matching caveat.
    kind: str
    caveat: str

    @property
    def closes(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.returns.index).insert(0, self.start)

    def last(self, years: int) -> pd.DataFrame | None:
        """The returns of the last so many years; None if they do not reach back that far."""
        distance = pd.Series(self.closes - (self.closes[-1] - pd.DateOffset(years=years))).abs()
        return self.returns.iloc[distance.argmin() :] if distance.min() <= _NEAR else None

    def trailing(self) -> pd.DataFrame:
        """Return the compound returns over the last 1, 3 and 5 years, and since the start.

        Returns over more than a year are annualized.
        """
        rows = {}
        for years, label in ((1, "1 year"), (3, "3 years, a year"), (5, "5 years, a year")):
            if (returns := self.last(years)) is not None:
                rows[label] = (1 + returns).prod() ** (1 / years) - 1
        since = f"Since {self.start:%b %Y}" + ", a year" * (self.years > 1)
        rows[since] = (1 + self.returns).prod() ** (1 / max(self.years, 1.0)) - 1
        return pd.DataFrame(rows).T.rename_axis("period")

    def by_year(self) -> pd.DataFrame:
        """Return each calendar year's compound return. A partial year is marked with a star."""
        closes = self.closes.tz_localize(None)
        table = (1 + self.returns).groupby(closes.year[1:].to_numpy()).prod() - 1
        labels = [
            f"{year}"
            + "*"
            * (
                closes[0] > pd.Timestamp(year, 1, 2)
                or closes[-1] < pd.Timestamp(year, 12, 31) - _NEAR
            )
            for year in table.index
        ]
        return table.set_axis(pd.Index(labels, name="year"))


def performance_of(results: Results) -> Performance | None:
    if results.backtest is not None:
        return _of_backtest(results.backtest)
    portfolio = results.solved
    if portfolio is None or portfolio.why_no_out_of_sample or portfolio.day is None:
        return None
    return _of_held_out_dates(portfolio)


def _of_backtest(backtest: RunRecord) -> Performance:
    rival = "index" if "index" in backtest.returns else "equal_weight"
    caveat = (
        f"Returns are simulated by a backtest, {backtest.costs} and before fees. No money was "
        "invested."
    )
    if backtest.is_replay:
        caveat = (
            f"Returns are replayed from the fund's holdings on "
            f"{counted(len(backtest.log), 'date')}, {backtest.costs} and before fees. They leave "
            f"out trades between those dates, and are "
            "not the fund's published returns."
        )
    kind = "Replayed" if backtest.is_replay else "Simulated"
    return Performance(
        backtest.returns[["portfolio", rival]], backtest.start, backtest.years, kind, caveat
    )


def _of_held_out_dates(portfolio: Optimum) -> Performance | None:
    """Simulate each fifth of the history with the weights that were fitted to the other four.

    Returns None if the portfolio would have lost everything in some period.
    """
    decision, snapshot = portfolio.decision, portfolio.snapshot
    window, history = cast(Window, snapshot.window), cast(History, decision.moments.history)
    folds, returns = folds_of(decision.moments, decision.market), np.nan_to_num(history.returns)
    rows = np.concatenate([fold.rows for fold in folds])

    def earned(weights: Floats, rows: Positions) -> Floats:
        cash = (1 - weights.sum()) * decision.rate / history.periods_per_year
        return np.asarray(weights @ returns[:, rows] + cash)

    pairs = zip(portfolio.held_out.weights, folds, strict=True)
    columns = {"portfolio": np.concatenate([earned(weights, fold.rows) for weights, fold in pairs])}
    if snapshot.has_index_returns:
        columns["index"] = np.concatenate([cast(Floats, fold.index_held_out) for fold in folds])
    elif snapshot.tracked is not None:
        columns["index"] = earned(snapshot.tracked, rows)
    if columns["portfolio"].min() <= -1:
        return None
    dates = pd.DatetimeIndex(window.returns.days[window.first + rows])
    start = dates[0] - pd.Series(dates[1:6] - dates[:5]).median()
    caveat = (
        "Returns are simulated with hindsight, before costs and fees: today's scores and index "
        "weights are applied to the past, which flatters the portfolio and its index. Each fifth "
        "of the period uses weights that were fitted to the other four. No money was invested."
    )
    years = (dates[-1] - start).days / 365.25
    return Performance(
        pd.DataFrame(columns, dates), start, years, "Simulated with hindsight", caveat
    )
