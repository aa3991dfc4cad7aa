"""From the user's inputs to the record of a finished backtest, replay or sweep."""

from __future__ import annotations

import datetime as dt
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Sources
from greenfolio._assessment.verdicts import BREACHED
from greenfolio._backtest.attribution import attribution, periods_between
from greenfolio._backtest.ledger import ENTRIES, Ledger, Ledgers, against_index, drawdown, metrics
from greenfolio._backtest.runs import Replay, Strategy
from greenfolio._backtest.walk import Run
from greenfolio._base.frames import mark_weights
from greenfolio._base.messages import (
    Companies,
    Figure,
    Gathering,
    GreenfolioError,
    GreenfolioWarning,
    Notice,
    Progress,
    give,
    listing,
    merged,
    warn,
    wrong,
)
from greenfolio._base.text import in_words, ticker_key
from greenfolio._estimate.moments import Window
from greenfolio._inputs.returns import ReturnTable, clean_returns
from greenfolio._inputs.shapes import split_long
from greenfolio._mandate.checks import has_path
from greenfolio._mandate.keywords import BacktestTerms
from greenfolio._mandate.mandate import (
    Mandate,
    MandateLike,
    Walk,
    check_keywords,
    pick,
    sort_terms,
    with_settings,
)
from greenfolio._plots import plot_backtest
from greenfolio._rules.climate import base_values_by_ticker, lag_term
from greenfolio._timeline import Purpose, Timeline, prepare

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RunRecord:
    """The tables of a finished run.

    Attributes
    ----------
    returns : those of the portfolio, the baseline and the index.
    start, years : the close before the first of those returns, and the years that they span.
    last : the assessment of the last decision.
    settings : the keywords of the run. `mandate` has the base of the climate path filled in.
    """

    def __init__(self, run: Run, sources: Sources) -> None:
        timeline, accounts, index = run.timeline, run.accounts, run.returns.index
        if not isinstance(index, pd.DatetimeIndex):
            index = pd.DatetimeIndex(np.asarray(run.returns.dates))
        self.steps, self.last, self.walk = run.steps, run.last, run.walk
        self.settings, self.is_replay = timeline.settings, isinstance(run, Replay)
        rows = [step.row for step in run.steps]
        first, decided = rows[0] + 1, index[rows].rename("date")
        earned = index[first : first + len(accounts.fund.entries)]
        # A fund that starts in cash has no returns to show until its delayed first trades are made.
        waited = 0 if run.mandate.holdings else run.walk.delay
        entries = {name: _entries(each, earned, waited) for name, each in accounts.ledgers.items()}
        self.returns = pd.DataFrame({name: each["return"] for name, each in entries.items()})
        self.start = index[first + waited - 1]
        self.years = float(entries["portfolio"]["years"].sum())
        self.ratings = entries["portfolio"][["rating", "long_rating", "demand"]]
        weights = {step.row: step.weights for step in run.steps}
        cells = np.array(list(weights.values()))
        self.weights = pd.DataFrame(cells, decided, run.returns.assets.index)
        mark_weights(self.weights, self.weights.to_numpy().ravel())
        self.log = pd.DataFrame(run.logged(), decided)
        self.summary = _summary(entries, self.log, run)
        self.climate = None if run.label is None else run.label.table()
        self.label = "" if run.label is None else run.label.in_words()
        self.mandate = _continued(run.mandate, timeline)
        self.sources = sources.joined(Sources({}, tuple(_notices(run, self.log))))
        classes = {step.traded_at: step.classes for step in run.steps}
        self.ledgers = Ledgers(timeline, rows[0], accounts.fund, accounts.index, weights, classes)

    @property
    def names(self) -> dict[Any, Any]:
        """The names that a real fund's own files give its holdings, by ticker."""
        timeline = self.ledgers.timeline
        companies = {} if timeline.holdings is None else timeline.holdings.companies
        return {timeline.assets.labels[at]: name for at, name in companies.items()}

    @property
    def by_headline(self) -> dict[str, list[str]]:
        """For each row of rules on the fact sheet, the verdict at each rebalance."""
        found = defaultdict(list)
        for step in self.steps:
            for headline, verdict in step.headlines.items():
                found[headline].append(verdict)
        return dict(found)

    @property
    def breaches_before(self) -> str:
        """A sentence on how often the fund had drifted into a breach by the time that it traded."""
        if not (later := self.steps[1:]):
            return ""
        breached = [{row[0] for row in step.before if row[1] == BREACHED} for step in later]
        counts = Counter(name for names in breached for name in sorted(names))
        dates = f"{sum(map(bool, breached))} of {len(later)} dates"
        text = f"Before trading, the fund was in breach on {dates}"
        most = listing(f"{in_words(name)} ({count})" for name, count in counts.most_common(3))
        return f"{text}, most often of {most}." if counts else f"{text}."

    @property
    def costs(self) -> str:
        return "after costs" if self.summary["costs"].iloc[0] else "with no trading costs"

    @property
    def caption(self) -> str:
        ruined = ", when wealth reached zero" if self.log["status"].iloc[-1] == "ruined" else ""
        span = f"{self.log.index[0].date()} to {self.returns.index[-1].date()}"
        breached = sum(BREACHED in step.headlines.values() for step in self.steps)
        breaches = f" On {breached} of those dates, a rule was breached." if breached else ""
        count = f"{len(self.log)} rebalances" if len(self.log) > 1 else "1 rebalance"
        kind = "Replay" if self.is_replay else "Backtest"
        return f"{kind} with {count}, from {span}{ruined}.{breaches}"

    def attribution(self, by: str, start: Any, end: Any = None) -> pd.DataFrame:
        rows = periods_between(pd.DatetimeIndex(self.returns.index), start, end)
        first = self.ledgers.closed + 1 - len(self.returns)
        return attribution(self.ledgers, by, range(first + rows.start, first + rows.stop))

    def plot(self, ax: Axes | None) -> Axes:
        drawdowns, title = self.returns.apply(drawdown), self.costs.capitalize()
        direction = self.last.rulebook.ratings.scale.direction
        return plot_backtest(
            self.returns, drawdowns, self.ratings, self.start, direction, title, ax
        )


def _continued(mandate: Mandate, timeline: Timeline) -> Mandate:
    """Return the mandate with which a live fund can continue the backtest's climate path."""
    if not has_path(climate := mandate.climate or {}):
        return mandate
    has_begun = climate.get("base_date", dt.date.max) <= timeline.days[-1]
    values = timeline.base_values.of(climate) if has_begun else None
    known = None if values is None else base_values_by_ticker(timeline.assets, values)
    stated = timeline.settings.mandate.climate or {}
    is_own = "base_intensity" in climate and "base_intensity" not in stated
    lag = lag_term(timeline.settings.timing.score_lag) if is_own else climate.get("base_lag")
    return replace(mandate, climate={"base_value": known, **climate, "base_lag": lag, "date": None})


def _entries(ledger: Ledger, index: pd.Index[Any], waited: int) -> pd.DataFrame:
    """Return a ledger's entries as a table, without the first `waited` periods.

    The turnover of those periods is added to the first period shown, because an index is bought at
    the first decision, which may be earlier.
    """
    entries = pd.DataFrame(ledger.entries, index, list(ENTRIES))
    turnover = entries["turnover"].iloc[: waited + 1].sum(skipna=False)
    entries.iloc[waited, ENTRIES.index("turnover")] = turnover
    return entries.iloc[waited:]


def _summary(entries: dict[str, pd.DataFrame], log: pd.DataFrame, run: Run) -> pd.DataFrame:
    direction, ledgers = run.last.rulebook.ratings.scale.direction, run.accounts.ledgers
    figures = {
        name: metrics(each, direction, ledgers[name].first_purchase or 0.0)
        for name, each in entries.items()
    }
    if "index" in entries:
        for name, each in entries.items():
            figures[name] |= against_index(each, entries["index"])
        if "tracking_error" in log and not isinstance(run, Replay):
            figures["portfolio"]["promised_tracking_error"] = log["tracking_error"].mean()
    return pd.DataFrame(list(figures.values()), pd.Index(list(figures), name="strategy"))


def _notices(run: Run, log: pd.DataFrame) -> list[Notice]:
    events = []
    if run.label is not None and (losses := run.label.losses()):
        events.append((losses, ".climate shows the missed targets."))
    if held := int((log["status"] == "held").sum()):
        dates = f"{held} of {len(log)} dates"
        cause = f"The mandate could not be met on {dates}, and the portfolio was held."
        events.append((cause, ".log says why."))
    if relaxed := sum(bool(step.relaxed) for step in run.steps):
        cause = f"Rules were relaxed on {relaxed} of {len(log)} dates."
        events.append((cause, ".relaxed has the limits that were used."))
    if run.accounts.fund.ruined:
        events.append((log["note"].iloc[-1], "Limit the positions with max_leverage or long_only."))
    told = (Notice(Figure.OTHER, *event, category=GreenfolioWarning) for event in events)
    return [*run.notices(), *told]


def identity_of(given: Any) -> Any:
    """Return a hashable key for a keyword's value: a string itself, or else the value's `id`."""
    return given if isinstance(given, str) else id(given)


def plan(
    returns: pd.DataFrame,
    scores: Any,
    mandate: MandateLike,
    terms: Mapping[str, Any],
    cleaned: dict[Any, ReturnTable],
) -> Strategy:
    """Build a backtest that is ready to run. `cleaned` caches the cleaned returns between runs."""
    settings = sort_terms(mandate, terms, BacktestTerms)
    (returns, scores), market = split_long(returns, scores), settings.market
    index_returns = identity_of(terms.get("index_returns"))
    key = (market.log_returns, market.periods_per_year, market.gaps, index_returns)
    if key not in cleaned:
        cleaned[key] = clean_returns(returns, market, None)
    timeline = prepare(cleaned[key], scores, settings, Purpose.BACKTEST)
    return Strategy(timeline, Walk(**pick(with_settings(settings.mandate, terms), Walk)))


def backtest(
    returns: pd.DataFrame,
    scores: Any,
    mandate: MandateLike,
    terms: Mapping[str, Any],
    progress: bool | None,
) -> RunRecord:
    inputs = {"returns": returns, "scores": scores, "mandate": mandate, **terms}
    return walked(lambda: plan(returns, scores, mandate, terms, {}), inputs, progress)


def walked(start: Callable[[], Run], inputs: Mapping[str, Any], progress: bool | None) -> RunRecord:
    """Take the run that `start` builds through all its rebalances, and give each warning once.

    `inputs` are the user's arguments, which are recorded as the sources of the result.
    """
    with Gathering() as given:
        run = start()
        with Progress("Rebalances", len(run.windows), progress) as bar:
            for row in bar.over(run.windows):
                run.advance(row, {})
        result = RunRecord(run, Sources.of(inputs, given.notices))
        give(result.sources.notices, partial(_companies, result))
    return result


def _companies(run: RunRecord) -> Companies:
    known = run.last.companies()
    listed = {ticker_key(ticker): str(name) for ticker, name in run.names.items() if name}
    return known._replace(names={**listed, **known.names}, whose="the last portfolio", before={})


# Many backtests over a grid of keywords, through joblib.
#
# Runs that need the same market estimates advance together in one task, so each
# date is estimated once and only one estimate is in memory at a time.


class _Point(NamedTuple):
    """The result of one grid point: its row of the table, and its warnings."""

    row: dict[Any, Any]
    notices: Sequence[Notice] = ()


def sweep(
    returns: pd.DataFrame,
    scores: Any,
    mandate: MandateLike,
    grid: Mapping[str, Iterable[Any]],
    n_jobs: int | None,
    terms: Mapping[str, Any],
) -> pd.DataFrame:
    points = _points(grid)
    check_keywords({**terms, **grid}, BacktestTerms)
    cleaned: dict[Any, ReturnTable] = {}
    runs: dict[int, Strategy] = {}
    outcomes: dict[int, _Point] = {}
    for i, point in enumerate(points):
        try:
            runs[i] = plan(returns, scores, mandate, {**terms, **point}, cleaned)
        except GreenfolioError as error:
            outcomes[i] = _Point({"error": str(error)})
            # If every point fails with the same error, as with bad data, raise that error instead
            # of returning a table full of it.
            if list(outcomes.values()).count(outcomes[i]) == len(points):
                raise
    _start_together(runs.values())
    keys = {i: _estimate_key(run, {**terms, **points[i]}) for i, run in runs.items()}
    outcomes |= _run_all(runs, keys, n_jobs)
    give(merged(notice for each in outcomes.values() for notice in each.notices))
    if failed := sum(each.row["error"] is not None for each in outcomes.values()):
        cause = f"{failed} of {len(points)} grid points failed; the column 'error' says why."
        warn(cause, category=GreenfolioWarning)
    table = pd.DataFrame([point | outcomes[i].row for i, point in enumerate(points)])
    return table[[*table.columns.drop("error"), "error"]]


def _start_together(runs: Iterable[Strategy]) -> None:
    """Delay the runs so that all make their first decision on the same date, and are comparable.

    That date is the latest of their first dates. Runs with different `start` are aligned
    separately.
    """
    alike: dict[Any, list[Strategy]] = defaultdict(list)
    for run in runs:
        alike[run.walk.start].append(run)
    for group in alike.values():
        first = max(min(run.windows) for run in group)
        for run in group:
            if min(run.windows) < first:
                run.start_at(first)


def _points(grid: Any) -> list[dict[str, Any]]:
    if not isinstance(grid, Mapping) or not grid:
        example = "as in sweep(scores, {'demand': [60, 70]}, mandate)"
        raise wrong("grid", grid, f"a dict of keywords, each with a list of values, {example}")
    axes = []
    for key, values in grid.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, (str, Mapping))
        axes.append(list(values) if is_list else [])
        if not axes[-1]:
            raise wrong(f"grid[{key!r}]", values, "a list of values")
    return [dict(zip(grid, values, strict=True)) for values in product(*axes)]


def _point(run: Strategy) -> _Point:
    result = RunRecord(run, Sources())
    held = int((result.log["status"] == "held").sum())
    facts = {"first_decision": result.log.index[0], "infeasible_dates": held, "error": None}
    return _Point({**result.summary.loc["portfolio"].to_dict(), **facts}, result.sources.notices)


def _run_all(
    runs: dict[int, Strategy], keys: dict[int, Any], n_jobs: int | None
) -> dict[int, _Point]:
    from joblib import Parallel, delayed, effective_n_jobs

    if n_jobs is not None and (not isinstance(n_jobs, int) or n_jobs == 0):
        raise wrong("n_jobs", n_jobs, "a number of processes, or -1 for all")
    alike: dict[Any, list[int]] = defaultdict(list)
    for i, key in keys.items():
        alike[key].append(i)
    parts = math.ceil(effective_n_jobs(n_jobs) / max(1, len(alike)))
    tasks = [
        group[part::parts] for group in alike.values() for part in range(min(parts, len(group)))
    ]
    jobs = (delayed(_walk_together)([runs[i] for i in task]) for task in tasks)
    with Progress("Backtesting"):
        done = Parallel(n_jobs)(jobs)
    return dict(zip(chain(*tasks), chain(*done), strict=True))


def _estimate_key(run: Strategy, terms: Mapping[str, Any]) -> tuple[Any, ...]:
    timeline, market = run.timeline, run.timeline.settings.market
    choices = [identity_of(terms.get(key)) for key in ("mean", "covariance")]
    indices = filter(None, (timeline.index_on(timeline.days[row], row) for row in run.windows))
    choices.append(timeline.instruments.classes.tobytes())  # they decide the default estimator
    if market.fits_factors:  # it reads the index's weights, and the scores as they are known
        timing, currency = timeline.settings.timing, timeline.settings.money.currency
        choices += [market.factors, repr((timing.score_lag, timing.max_score_age)), currency]
    needed = b"".join(
        (each.weights if market.fits_factors else np.packbits(each.members)).tobytes()
        for each in indices
    )
    return id(run.returns), tuple(run.windows.items()), market.min_history, needed, *choices


def _walk_together(runs: list[Strategy]) -> list[_Point]:
    errors: dict[int, _Point] = {}
    for row in runs[0].windows:
        shared: dict[int, Window] = {}
        for i, run in enumerate(runs):
            try:
                if i not in errors:
                    run.advance(row, shared)
            except Exception as error:  # no error in one point may stop the other points
                errors[i] = _Point({"error": str(error) or type(error).__name__})
    return [errors[i] if i in errors else _point(run) for i, run in enumerate(runs)]
