"""The walk-forward loop shared by backtests and replays. No date uses data dated after it."""

from __future__ import annotations

import datetime as dt
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment, Optimum
from greenfolio._assessment.verdicts import (
    BREACHED,
    MET,
    NOT_CHECKED,
    Verdict,
    articles_of,
    by_headline,
    joined_by_article,
    relaxed_in_words,
    worst_of,
)
from greenfolio._backtest.caveats import Caveats, look_ahead_notices
from greenfolio._backtest.ledger import Accounts, classes_of
from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import InputError, Notice, about
from greenfolio._estimate.moments import Window
from greenfolio._inputs.company_data import Emissions
from greenfolio._inputs.index import Index
from greenfolio._inputs.ratings import Ratings
from greenfolio._inputs.returns import ReturnTable
from greenfolio._inputs.shapes import SAME_CLOSE
from greenfolio._inputs.valuation import Valuation
from greenfolio._mandate.checks import has_path
from greenfolio._mandate.mandate import Mandate, Walk
from greenfolio._rules.climate import CarbonPath, anniversary
from greenfolio._rules.rule import Climate
from greenfolio._rules.rulebook import Rulebook
from greenfolio._timeline import FundState, Snapshot, Timeline

NO_SCORES = "no asset has a score that is recent enough"


class Order(NamedTuple):
    """A decision that waits to be traded. `problem` says why the mandate was not met, if so."""

    row: int
    before: Floats
    outcome: Assessment
    problem: str
    has_scores: bool


class Run:
    """A fund, advanced one decision at a time. A subclass says where the weights come from.

    `windows` has the first row of each decision's window, by the decision's own row. `last` is the
    latest decision's outcome.
    """

    def __init__(self, timeline: Timeline, walk: Walk, windows: dict[int, int]) -> None:
        self.timeline, self.walk, self._stated = timeline, walk, timeline.settings.mandate
        self.returns = cast(ReturnTable, timeline.returns)
        self.windows = windows
        self._skip_until(
            lambda row: self._has_scores(self._day_of(row), timeline.halts.listed(row)),
            "No score is known on any date of decision. Check the scores' dates, "
            "score_lag and max_score_age.",
        )
        self.caveats = Caveats(timeline.assets)
        self.accounts = Accounts(timeline, walk, self.caveats)
        if self.accounts.index is not None:
            self._skip_until(
                lambda row: cast(Index, timeline.index_on(self._day_of(row), row)).weights.any(),
                "No member of the index is known on any date of decision. Check the dates and "
                "the tickers of index_weights.",
            )
        self._wait_for_models()
        self.label = self._new_label()
        self.steps: list[Step] = []
        self.last: Assessment
        self._doubts: Valuation
        self._waiting: list[Order] = []
        self._notes: dict[int, list[str]] = defaultdict(list)

    @property
    def mandate(self) -> Mandate:
        """The mandate as it now stands, with the base of the climate path once that has started."""
        return self._stated if self.label is None else self.label.mandate

    def _day_of(self, row: int) -> dt.date:
        """The date whose data the decision at this row is judged on."""
        return self.timeline.days[row]

    def _wait_for_models(self) -> None:
        """Drop the first rebalances for as long as an input that they need is not yet available."""

    def _decide(self, row: int, snapshot: Snapshot, before: Floats) -> None:
        """Set `last` to this row's outcome, and queue its order in `_waiting`."""
        raise NotImplementedError

    def _late(self, order: Order, unpriced: Mask) -> Floats:
        """The weights after a delayed trade."""
        return order.outcome.weights

    def _new_label(self) -> Label | None:
        if not has_path(self._stated.climate):
            return None
        return Label(self.timeline, self._stated, list(self.windows))

    def notices(self) -> list[Notice]:
        """The warnings about the inputs, once the walk has ended."""
        about_index = self.timeline.about_members(self.steps[0].row)
        return [*self.caveats.notices(), *about_index, *look_ahead_notices(self.timeline)]

    def _skip_until(self, is_ready: Callable[[int], Any], never: str) -> None:
        for row in list(self.windows):
            if is_ready(row):
                return
            del self.windows[row]
        raise InputError(never)

    def _has_scores(self, day: dt.date | None, listed: Mask) -> bool:
        """Whether each provider has rated some company on offer, and some have emissions."""
        companies, contents = self.timeline.companies_on(day)
        scores, listed = companies.scores_on(day), contents.reach(listed)
        figures = [scores.by(rater).values for rater in scores.table.raters]
        if scores.table.has_score:
            figures.append(scores.values)
        if has_path(climate := self._stated.climate or {}) or "cut" in climate:
            figures.append(Emissions(scores, climate).intensity)
        return not any(np.isnan(each[listed]).all() for each in figures)

    def advance(self, row: int, shared: dict[int, Window]) -> None:
        """Decide at the close of `row`, and hold until the next decision.

        `shared` caches windows by row, so that runs with the same market estimate it only once.
        """
        accounts = self.accounts
        if accounts.fund.ruined:
            return
        # If earlier orders are still pending, start from the weights that they will produce.
        before = self._waiting[-1].outcome.weights if self._waiting else accounts.fund.weights
        rows = (self.windows[row], row)
        snapshot = self.timeline.snapshot(self.timeline.days[row], rows, shared)
        accounts.reconstitute(snapshot.index)
        with about(f"On {snapshot.day}"):
            self._decide(row, snapshot, before)
        self._trade_what_is_due(row)
        until = next((later for later in self.windows if later > row), len(self.timeline.days) - 1)
        for later in accounts.hold(snapshot, rows, until, self._notes[row].append):
            self._trade_what_is_due(later)
            if self.label is not None and later in self.label.due and later not in self.windows:
                self.label.review(later, self._checked_as_drifted(later, self.windows[row]))
            if accounts.fund.ruined:
                day = self.timeline.days[later]
                self._notes[row].append(f"Wealth reached zero on {day}; the run stops.")
                self.steps[-1].log["status"] = "ruined"
                return

    def logged(self) -> list[dict[str, Any]]:
        """A row for each decision, with a note on what happened up to the next."""
        return [
            step.log | {"note": " ".join([step.log["note"], *self._notes[step.row]]).strip()}
            for step in self.steps
        ]

    def _trade_what_is_due(self, now: int) -> None:
        """Execute the pending orders whose delay has passed.

        If the fund is ruined, all pending orders are processed at once, so that they are still
        logged.
        """
        while self._waiting and (
            self._waiting[0].row + self.walk.delay <= now or self.accounts.fund.ruined
        ):
            order, unpriced = self._waiting.pop(0), self.timeline.halts.unpriced(now)
            if order.has_scores:
                self.accounts.rebalance_baseline(order.outcome.rulebook, unpriced)
            weights = order.outcome.weights if now == order.row else self._late(order, unpriced)
            self._record(order, weights, now, unpriced)

    def _record(self, order: Order, weights: Floats, now: int, unpriced: Mask) -> None:
        (row, _, outcome, problem, has_scores), fund = order, self.accounts.fund
        if now != row and has_scores:  # the rules stay those of the day of the decision
            rulebook = outcome.rulebook.changed(fund=FundState(fund.weights))
            valuation = outcome.valuation._replace(weights=weights)
            outcome = outcome.under(rulebook, valuation)
        if self.label is not None:
            outcome = self.label.decided(row, outcome, has_scores)
        self.last = self.last if self._waiting else outcome
        ratings = outcome.rulebook.ratings if has_scores else self.accounts.rated_by.ratings
        rated = logged_ratings(ratings, fund.weights, weights)
        before = self._drifted(outcome, has_scores) if self.steps else []
        self._doubts = outcome.valuation
        traded, cost = fund.rebalance(weights, unpriced)
        log = {
            "status": "held" if problem else "rebalanced",
            **({"traded_on": pd.Timestamp(self.timeline.days[now])} if self.walk.delay else {}),
            "eligible": int(outcome.rulebook.eligible.sum()) if has_scores else 0,
            **rated,
            "turnover": traded,
            "cost": cost,
            **(logged_figures(outcome) if has_scores else {}),
            **({"label": self.label.status} if self.label and self.label.is_legal else {}),
            "note": problem or relaxed_in_words(outcome.relaxed),
        }
        verdicts, headlines = _rows(outcome.verdicts), by_headline(outcome.verdicts)
        step = Step(row, now, weights, verdicts, headlines, classes_of(outcome.rulebook), log)
        self.steps.append(step._replace(before=_rows(before), relaxed=outcome.relaxed))
        if (frozen := unpriced & (weights != 0)).any():
            listed = self.timeline.assets.listed(frozen)
            self._notes[row].append(f"{listed} had no price, and stayed.")

    def _drifted(self, outcome: Assessment, has_scores: bool) -> list[Verdict]:
        """The verdicts on the weights before the trades. Doubts about the last weights carry on."""
        last, weights = self._doubts, self.accounts.fund.weights
        valuation = Valuation(weights, last.unvalued, last.sides, last.note, last.doubt)
        drifted = Assessment(outcome.rulebook, valuation)
        return (drifted if has_scores else drifted.unchecked(NO_SCORES, outcome.day)).verdicts

    def _checked_as_drifted(self, row: int, first: int) -> Assessment:
        """Check the drifted weights for a yearly climate review that falls between rebalances."""
        snapshot = self.timeline.snapshot(self.timeline.days[row], (first, row))
        if not self._has_scores(snapshot.day, cast(Mask, snapshot.peers)):
            return self.last.unchecked(NO_SCORES, snapshot.day)
        try:
            rulebook = Rulebook(snapshot, Mandate(climate=self.mandate.climate))
            drifted = Assessment(rulebook, Valuation(self.accounts.fund.weights))
            drifted.having(BREACHED)  # the rules are built now, so that their errors are caught
            return drifted
        except InputError as error:
            return self.last.unchecked(str(error), snapshot.day)

    def _leave_unchecked(self, day: dt.date | None) -> None:
        """Mark every rule as not checked for `last`, on a date without scores."""
        self.accounts.rated_by = self.accounts.rated_by._replace(demands=[])
        self.last = self.last.unchecked(NO_SCORES, day)


class Step(NamedTuple):
    """One rebalance, as its assessment shows it.

    The assessment itself is not kept, since it holds the date's covariance: a long run of a large
    market would need gigabytes.

    Attributes
    ----------
    row, traded_at : the rows of the returns on which it was decided and traded.
    verdicts : each rule's name, with the rest of its verdict.
    headlines : the worst verdict of the rules that share a row on a fact sheet.
    classes : each asset's place in `CLASS_NAMES`.
    log : its row of the log.
    before : as `verdicts`, for the drifted weights before the trades.
    relaxed : each relaxed rule's name, its limit, and the limit used.
    """

    row: int
    traded_at: int
    weights: Floats
    verdicts: list[tuple[Any, ...]]
    headlines: dict[str, str]
    classes: Positions
    log: dict[str, Any]
    before: Sequence[tuple[Any, ...]] = ()
    relaxed: Sequence[tuple[str, float, float]] = ()


def _rows(verdicts: Sequence[Verdict]) -> list[tuple[Any, ...]]:
    return [(each.rule.name, *each[1:]) for each in verdicts]


def logged_ratings(ratings: Ratings, before: Floats, after: Floats) -> dict[str, Any]:
    figures = ratings.figures(after)
    has_none = ratings.table.has_score and not figures["brown_shorts"]
    credit = 0.0 if has_none else ratings.sources(after)["from_brown_shorts"]
    return {
        "brown": int(np.count_nonzero(ratings.brown[ratings.peers])),
        "benchmark": ratings.in_units(ratings.benchmark),
        "demand": ratings.in_units(ratings.demand),
        "rating_before": ratings.in_units(ratings.of_portfolio(before)),
        **figures,
        "from_brown_shorts": credit,
    }


def logged_figures(outcome: Assessment) -> dict[str, float]:
    """Return a rebalance's ex-ante tracking error, optimality gap and carbon figures for the log.

    The tracking error is in or out of sample, as the mandate's risk_basis says.
    """
    rulebook = outcome.rulebook
    figures = outcome.figures("against_index")
    if isinstance(outcome, Optimum):
        decision = outcome.decision
        is_held_out = decision.mandate.risk_basis == "out-of-sample"
        if figures and is_held_out and not decision.market.has_given_covariance:
            figures["tracking_error"] = outcome.out_of_sample["tracking_error"]
        if outcome.solution.is_optimal and not decision.problem.is_convex:
            figures["gap"] = outcome.gap
    figures |= outcome.figures("carbon")
    if (path := rulebook.path) is not None:
        figures |= {"target_intensity": path.limit, "value_growth": path.growth}
    return figures


# The yearly reviews of the climate path, and what article 7(5) makes of them.
#
# The label is lost after two misses in a row, or three in ten years. It is regained by meeting the
# target in two years in a row, unless it has been lost twice.


KEPT, LOST = "kept", "lost"
#: A rebalance this close to an anniversary counts as that year's review, to allow for weekends.
_SAME_REVIEW = dt.timedelta(days=7)
_COLUMNS = ["target_intensity", "intensity", "value_growth", "missed", "label", "verdict", "note"]


def label_history(missed: Sequence[bool]) -> list[bool]:
    """Whether the label is held after each of these yearly reviews."""
    held, losses, history = True, 0, []
    for year, miss in enumerate(missed):
        missed_before = year > 0 and missed[year - 1]
        if held and miss and (missed_before or sum(missed[max(0, year - 9) : year + 1]) >= 3):
            held, losses = False, losses + 1
        elif not held and not miss and not missed_before and losses < 2:
            held = True
        history.append(held)
    return history


class Label:
    """Tracks the climate label through a backtest, and keeps the `mandate` with the path's base.

    If base_intensity is given, the path starts at once. Otherwise it starts with the first
    portfolio on or after the base date. Once it has started, `due` has the rows of the yearly
    reviews.
    """

    def __init__(self, timeline: Timeline, stated: Mandate, decisions: list[int]) -> None:
        self._is_real = timeline.holdings is not None
        self._stated, self._terms = stated, stated.climate or {}
        self._days, self._decisions = timeline.days, decisions
        #: Whether the path is that of an EU standard, and not just the fund's own.
        self.is_legal = "standard" in self._terms
        self.due: set[int] = set()
        self._verdicts: list[str] = []
        self._reviews: dict[dt.date, tuple[Any, ...]] = {}
        #: The worst verdict that each article has had at a rebalance.
        self._articles: dict[str, str] = {}
        self.status, self._has_started = KEPT, False
        self._not_before = self._terms.get("base_date", self._days[decisions[0]])
        without_base = {**self._terms, "base_date": None, "base_intensity": None}
        self.mandate = replace(stated, climate=without_base)
        if "base_intensity" in self._terms:
            self._start(self._not_before, self._terms["base_intensity"])

    def _start(self, base: dt.date, intensity: float) -> None:
        terms = {**self._terms, "base_date": base, "base_intensity": intensity}
        self.mandate, self._has_started = replace(self._stated, climate=terms), True
        days = self._days
        for year in range(1, (days[-1] + _SAME_REVIEW).year - base.year + 1):
            day = anniversary(base, year)
            nearest = min(self._decisions, key=lambda row: abs(days[row] - day))
            near = abs(days[nearest] - day) <= _SAME_REVIEW
            row = nearest if near else bisect_right(days, day) - 1
            # A backtest makes no trade at the last close, so a review there would be unfair to it.
            counts_last = self._is_real and (near or day - days[-1] <= SAME_CLOSE)
            if self._decisions[0] <= row and (counts_last or row < len(days) - 1):
                self.due.add(row)

    def decided(self, row: int, outcome: Assessment, has_scores: bool) -> Assessment:
        """Record a rebalance's verdicts, and hold the yearly review if it is due.

        If the path starts with this portfolio, the portfolio is assessed again under that path.
        The assessment that counts is returned.
        """
        rulebook, day = outcome.rulebook, cast(dt.date, outcome.day)
        if has_scores and not self._has_started and day >= self._not_before:
            intensity = cast(Climate, rulebook.climate).of_portfolio(outcome.exposure)
            if intensity > 0:
                self._start(day, intensity)
                mandate = replace(rulebook.mandate, climate=self.mandate.climate)
                outcome = outcome.under(rulebook.changed(mandate))
        for rule, verdict, *_ in articles_of(outcome.verdicts):
            self._articles[rule.name] = worst_of([verdict, self._articles.get(rule.name, MET)])
        if row in self.due:
            self.review(row, outcome)
        return outcome

    def review(self, row: int, fund: Assessment) -> None:
        path = cast(CarbonPath, fund.rulebook.reviewed_path)
        _, verdict, target, intensity, _, note = fund.verdict_of(path)
        self._verdicts.append(verdict)
        # A review that was not checked may have gone either way.
        at_best = label_history([each == BREACHED for each in self._verdicts])[-1]
        at_worst = label_history([each != MET for each in self._verdicts])[-1]
        is_sure = at_worst and verdict != NOT_CHECKED
        self.status = LOST if not at_best else KEPT if is_sure else NOT_CHECKED
        growth = np.nan if np.isnan(target) else path.growth
        figures = (target, intensity, growth, verdict == BREACHED)
        self._reviews[self._days[row]] = (*figures, self.status, verdict, note)

    def table(self) -> pd.DataFrame:
        dates = pd.DatetimeIndex(list(self._reviews), name="date")
        table = pd.DataFrame(list(self._reviews.values()), dates, _COLUMNS)
        return table if self.is_legal else table.drop(columns="label")

    def losses(self) -> str:
        """When the label would have been lost and regained; empty if it never would."""
        if not self.is_legal:
            return ""
        is_lost = self.table()["label"].loc[lambda label: label != NOT_CHECKED] == LOST
        turns = is_lost.index[is_lost != is_lost.shift(fill_value=False)]
        events = zip(cycle(("lost", "regained")), turns)
        said = ", and ".join(f"{event} on {day:%Y-%m-%d}" for event, day in events)
        return f"The climate label would have been {said}." if said else ""

    def in_words(self) -> str:
        """Summarise the reviews and the articles' verdicts in a few sentences.

        The text says that the label is kept only if every review and article was checked and met.
        """
        counts, total = Counter(self._verdicts), len(self._verdicts)
        path = "The 7% path" if self.is_legal else "The carbon path"
        reviews = f"{path} was met at {counts[MET]} of {total} yearly reviews"
        for verdict in (BREACHED, NOT_CHECKED):
            if counts[verdict]:
                reviews += f", {verdict} at {counts[verdict]}"
        if counts[NOT_CHECKED] == total:
            reviews = f"{path} was not checked at any of the {total} yearly reviews"
        reviews = reviews if total else f"{path} saw no yearly review"
        if not self.is_legal:
            return f"{reviews}."
        if total and worst_of([*counts, *self._articles.values()]) == MET:
            return f"{reviews}, and every article at every rebalance, which keeps the label."
        leads = {
            MET: "Met at every rebalance",
            BREACHED: "Breached at a rebalance",
            NOT_CHECKED: "Not checked at some or all",
        }
        sentences = [f"{reviews}.", self.losses()]
        for verdict, lead in leads.items():
            if names := [name for name, worst in self._articles.items() if worst == verdict]:
                sentences.append(f"{lead}: {'; '.join(joined_by_article(names))}.")
        return " ".join(filter(None, sentences))
