"""What a verdict takes for granted. The manual documents each assumption, and the note names it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import listing
from greenfolio._base.text import joined_notes
from greenfolio._inputs.ratings import Ratings
from greenfolio._inputs.shapes import day_of
from greenfolio._inputs.valuation import MOST_LACKING
from greenfolio._rules.rule import Gap, Rule
from greenfolio._rules.rulebook import Rulebook

#: A figure that is older than this has its date in the note, even if it is the newest there is.
_A_YEAR = np.timedelta64(366, "D")


class Assumptions:
    """The assumptions behind the verdicts on these weights. Rules that read alike share them."""

    def __init__(self, rulebook: Rulebook, weights: Floats) -> None:
        self._rulebook, self._snapshot, self._weights = rulebook, rulebook.snapshot, weights
        self._found: dict[Any, Gap] = {}

    def of(self, rule: Rule) -> Gap:
        key = (type(rule), rule.columns, rule.rated_by, rule.levels, rule.uses_index)
        if key not in self._found:
            self._found[key] = self._of(rule)
        own, shared = rule.gap, self._found[key]
        return Gap(joined_notes(own.note, shared.note), own.doubt or shared.doubt)

    def _of(self, rule: Rule) -> Gap:
        concerned, index, columns = rule.concerns(self._weights), self._snapshot.index, rule.columns
        follows = {each.follows.get(key) for each in rule.rated_by for key in rule.levels}
        notes, doubt = [self._unrated(each, concerned) for each in rule.rated_by], ""
        if not concerned.any() and not rule.uses_index:
            return Gap()
        if "peers" in follows or any(each.scale.ranked for each in rule.rated_by):
            notes += [each.peer_note for each in rule.rated_by]
            concerned = concerned | self._rulebook.ratings.on_offer
        if index is not None and (rule.uses_index or "index" in follows):
            is_partial = sum(index.strays.values()) > MOST_LACKING
            notes.append(index.note)
            doubt = index.doubt or (index.note if is_partial else "")
            concerned, given = concerned | index.members, self._rulebook.mandate.index_weights
            columns += (given,) if isinstance(given, str) else ()
        return Gap(joined_notes(*notes, self._age(columns, rule.rated_by, concerned)), doubt)

    def _unrated(self, ratings: Ratings, concerned: Mask) -> str:
        unrated = concerned & ratings.has_value & ~ratings.rated & ratings.table.has_score
        listed = self._snapshot.assets.listed(unrated)
        return f"unrated, and counted at unrated_score: {listed}" if listed else ""

    def _age(self, columns: Sequence[str], rated_by: Sequence[Ratings], concerned: Mask) -> str:
        """A note on the figures that are older than the newest in the table, or than a year."""
        scores, day = self._snapshot.scores, self._snapshot.day
        if not (columns or rated_by) or (newest := scores.latest_date) is None:
            return ""
        dated = [scores.dates_of_figures(column) for column in columns]
        dated += [each.dates for each in rated_by]
        dates = np.fmin.reduce(np.array(dated, "M8[D]"))
        recent = max(np.datetime64(newest), np.datetime64(day or newest) - _A_YEAR)
        if not (is_old := concerned & (dates < recent)).any():
            return ""
        oldest = day_of(dates[is_old].min())
        age = "" if day is None else f", {(day - oldest).days / 365.25:.1f} years before"
        labels = self._snapshot.assets.labels_of(is_old)
        whose = "" if is_old[concerned].all() else f", for {listing(labels, 3)}"
        return f"data as old as {oldest}{age}{whose}"
