"""A backtest from the user's inputs to its labelled result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from greenfolio._backtest.index_path import IndexPath
from greenfolio._backtest.label import Label
from greenfolio._backtest.ledger import ENTRIES, Ledger
from greenfolio._backtest.metrics import against_index, drawdown, metrics
from greenfolio._backtest.remarks import Caveat
from greenfolio._backtest.walk import Run
from greenfolio._base.errors import DataWarning, GreenfolioWarning, LookAheadWarning, listing, warn
from greenfolio._base.progress import with_progress
from greenfolio._base.text import readable
from greenfolio._inputs.returns.cleaning import clean_history
from greenfolio._inputs.returns.history import History
from greenfolio._inputs.returns.wide_frame import split_long
from greenfolio._inputs.scores.by_asset import scores_of
from greenfolio._mandate.keywords import BacktestTerms, MandateLike, Walk, pick, sort_terms
from greenfolio._mandate.mandate import figure_columns, stated

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Backtest:
    """The result of `backtest`.

    Attributes
    ----------
    returns : Series
        Net simple returns, from the period after the first decision.
    baseline : Series
        The same for equal weights on every eligible asset, with the same dates and costs.
    index_returns : Series or None
        The index's returns, free of costs.
    weights : DataFrame
        The risky weights after each rebalance.
    ratings : DataFrame
        `rating`, `long_rating` and `demand` at each close, before any trade.
    summary : DataFrame
        A row for the `portfolio` and one for `equal_weight`, and with an index a last one.
        Rates are annual.
    log : DataFrame
        A row per rebalance; its `note` tells of a failure or a forced sale.
    climate : DataFrame or None
        With `climate`, a row per anniversary of the path: its target, the intensity, whether the
        target was `missed`, and whether the `label` is kept or lost.
    """

    def __init__(self, run: Run) -> None:
        history = run.history
        index = (
            history.index
            if isinstance(history.index, pd.DatetimeIndex)
            else pd.DatetimeIndex(run.dates)
        )
        first, decided = min(run.log) + 1, index[list(run.log)].rename("date")
        earned = index[first : first + len(run.ledger.entries)]
        entries = {name: _entries(ledger, earned) for name, ledger in run.ledgers.items()}
        own, equal = entries["portfolio"], entries["equal_weight"]
        self._returns = pd.DataFrame({name: each["return"] for name, each in entries.items()})
        self.index_returns: pd.Series[float] | None = self._returns.get("index")
        self.returns: pd.Series[float] = own["return"].rename("portfolio")
        self.baseline: pd.Series[float] = equal["return"].rename("equal_weight")
        self.ratings = own[["rating", "long_rating", "demand"]]
        self.weights = pd.DataFrame(
            np.array(list(run.weights.values())), decided, history.assets.index
        )
        self.log = pd.DataFrame(list(run.log.values()), decided)
        self.summary = _summary(entries, self.log, run.table.scale.direction)
        self.climate: pd.DataFrame | None = None if run.label is None else run.label.table()
        self._label = _label_in_words(run.label)
        self._direction = run.table.scale.direction
        self._caveats = _caveats(run, self.log)
        self._cautions = list(run.remarks.cautions.values())
        self._mandate = run.mandate
        self._terms = stated(run.mandate) | stated(run.market) | stated(run.walk)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw wealth, with drawdown and rating in panels below; return the Axes of wealth."""
        from greenfolio._plots.backtest_plot import plot_backtest

        returns = self._returns
        drawdowns = returns.apply(drawdown)
        title = self._costs_in_words().capitalize()
        return plot_backtest(
            returns, drawdowns, self.ratings, self.log.index[0], self._direction, title, ax
        )

    def _costs_in_words(self) -> str:
        return "after costs" if self.summary["costs"].iloc[0] else "with no trading costs"

    def __repr__(self) -> str:
        return f"{self._caption()}\n\n{readable(self.summary.T.dropna(how='all'))}"

    def _repr_html_(self) -> str:
        return (
            f"<p><b>{self._caption()}</b></p>{self.summary.T.to_html(float_format='{:.4f}'.format)}"
        )

    def _caption(self) -> str:
        ruined = ", when wealth reached zero" * (self.log["status"].iloc[-1] == "ruined")
        span = f"{self.log.index[0].date()} to {self.returns.index[-1].date()}"
        return f"Backtest with {len(self.log)} rebalances, from {span}{ruined}{self._label}"


def _label_in_words(label: Label | None) -> str:
    if label is None:
        return ""
    if label.lost:
        return f". The climate label would have been lost on {label.lost}"
    missed = label.table()["missed"]
    if missed.empty:
        return ". The 7% path saw no yearly review"
    met = f"{(~missed).sum()} of {len(missed)} yearly reviews"
    return f". The 7% path was met at {met}, which keeps the label"


def _entries(ledger: Ledger, index: pd.Index[Any]) -> pd.DataFrame:
    return pd.DataFrame(ledger.entries, index, list(ENTRIES))


def _summary(entries: dict[str, pd.DataFrame], log: pd.DataFrame, direction: int) -> pd.DataFrame:
    figures = {name: metrics(each, direction) for name, each in entries.items()}
    if "index" in entries:
        for name, each in entries.items():
            figures[name] |= against_index(each, entries["index"])
        if "tracking_error" in log:
            figures["portfolio"]["promised_tracking_error"] = log["tracking_error"].mean()
    return pd.DataFrame(list(figures.values()), pd.Index(list(figures), name="strategy"))


def _index_caveats(index: IndexPath) -> Iterator[Caveat]:
    if index.looks_ahead:
        yield (
            "index_weights have no dates, so past decisions and the index itself favour the "
            "assets that have grown since. Give a table of weights by date.",
            LookAheadWarning,
        )
    if index.strays:
        yield (
            f"The index members {listing(index.strays)} have no returns. The index is that of "
            "the others, rescaled.",
            DataWarning,
        )


def _figures_used(run: Run) -> list[str]:
    """A company's sector seldom changes, and the index has a warning of its own."""
    mandate = run.mandate
    climate = {**mandate.climate, "high_impact": None} if mandate.climate else None
    columns = figure_columns(replace(mandate, index_weights=None, climate=climate))
    columns += [str(run.table.name)] * run.table.has_score
    return columns if run.table.sources else []


def _caveats(run: Run, log: pd.DataFrame) -> list[Caveat]:
    caveats = run.remarks.caveats()
    if run.table.dates is None:
        text = "The scores have no dates, so past decisions use them before they were known."
        caveats.append(
            (f"{text} Add a column 'date' with the day of publication.", LookAheadWarning)
        )
    elif undated := [name for name in _figures_used(run) if not run.table.is_dated(name)]:
        text = f"{listing(undated)} have no dates, so past decisions use later figures."
        caveats.append((f"{text} Add a column 'date' to their table.", LookAheadWarning))
    if run.label is not None and run.label.lost:
        text = f"The climate label would have been lost on {run.label.lost}."
        caveats.append((f"{text} .climate shows the missed targets.", GreenfolioWarning))
    if not isinstance(run.market.mean, str) or hasattr(run.market.covariance, "columns"):
        text = "A given mean or covariance is used on every date, and may stem from later returns."
        caveats.append((f"{text} Name an estimator instead.", LookAheadWarning))
    if run.market.views:
        text = "The views are held on every date, and may stem from later knowledge."
        caveats.append((f"{text} Leave them out for a fair test.", LookAheadWarning))
    caveats += [] if run.index is None else _index_caveats(run.index)
    if held := int((log["status"] == "held").sum()):
        text = (
            f"The mandate could not be met on {held} of {len(log)} dates, "
            "and the portfolio was held."
        )
        caveats.append((f"{text} .log says why.", GreenfolioWarning))
    if run.ledger.ruined:
        text = f"{log['note'].iloc[-1]} Limit the positions with max_leverage or long_only."
        caveats.append((text, GreenfolioWarning))
    return caveats


def plan(
    returns: pd.DataFrame,
    scores: Any,
    mandate: MandateLike,
    terms: Mapping[str, Any],
    histories: dict[Any, History],
) -> Run:
    """A run that is ready to start. `histories` keeps cleaned returns for further runs."""
    rules, market = sort_terms(mandate, terms, BacktestTerms)
    returns, scores = split_long(returns, scores)
    key = (market.log_returns, market.periods_per_year, market.gaps)
    if key not in histories:
        histories[key] = clean_history(returns, market)
    table = scores_of(histories[key].assets, scores, rules)
    return Run(histories[key], table, rules, market, Walk(**pick(terms, Walk)))


def backtest(
    returns: pd.DataFrame,
    scores: Any,
    mandate: MandateLike,
    terms: Mapping[str, Any],
    progress: bool | None,
) -> Backtest:
    run = plan(returns, scores, mandate, terms, {})
    for row in with_progress(run.windows, "Backtest", progress):
        run.advance(row, run.estimate)
    result = Backtest(run)
    give_warnings([result])
    return result


def give_warnings(results: list[Backtest]) -> None:
    for text, category in dict.fromkeys(caveat for result in results for caveat in result._caveats):
        warn(text, category)
    found = sorted((each for result in results for each in result._cautions), key=lambda c: c.size)
    for caution in {each.topic: each for each in found}.values():
        warn(caution.text, caution.category)
