"""The yearly reviews of the climate path, and what article 7(5) makes of them.

The label is lost after two misses in a row, or three in ten years. It is regained by meeting the
target in two years in a row, unless it has been lost twice.
"""

from __future__ import annotations

import datetime as dt
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment
from greenfolio._assessment.verdicts import (
    BREACHED,
    MET,
    NOT_CHECKED,
    articles_of,
    joined_by_article,
    worst_of,
)
from greenfolio._inputs.shapes import SAME_CLOSE
from greenfolio._mandate.mandate import Mandate
from greenfolio._rules.climate import CarbonPath, anniversary
from greenfolio._rules.rule import Climate
from greenfolio._timeline import Timeline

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
        self.due: set[int] = set()
        self._verdicts: list[str] = []
        self._reviews: dict[dt.date, tuple[Any, ...]] = {}
        #: The worst verdict that each article has had at a rebalance.
        self._articles: dict[str, str] = {}
        self.status, self._has_started = KEPT, False
        self._not_before = self._terms.get("base_date", self._days[decisions[0]])
        self.mandate = replace(
            stated, climate={**self._terms, "base_date": None, "base_intensity": None}
        )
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
            if self._decisions[0] <= row < len(days) - (not counts_last):
                self.due.add(row)

    def decided(self, row: int, outcome: Assessment, has_scores: bool) -> Assessment:
        """Record a rebalance's verdicts, and hold the yearly review if it is due.

        If the path starts with this portfolio, the portfolio is assessed again under that path.
        The assessment that counts is returned.
        """
        rulebook, day = outcome.rulebook, cast(dt.date, outcome.day)
        if has_scores and not self._has_started and day >= self._not_before:
            intensity = cast(Climate, rulebook.climate).of_portfolio(outcome.weights)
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
        path = cast(CarbonPath, fund.rulebook.path)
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
        return pd.DataFrame(list(self._reviews.values()), dates, _COLUMNS)

    def losses(self) -> str:
        """When the label would have been lost and regained; empty if it never would."""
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
        reviews = f"The 7% path was met at {counts[MET]} of {total} yearly reviews"
        reviews += "".join(
            f", {each} at {counts[each]}" for each in (BREACHED, NOT_CHECKED) if counts[each]
        )
        if counts[NOT_CHECKED] == total:
            reviews = f"The 7% path was not checked at any of the {total} yearly reviews"
        reviews = reviews if total else "The 7% path saw no yearly review"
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
