"""The minimum share of green assets, and ESMA's guidelines on funds with ESG names."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import Figure, GreenfolioWarning, Notice
from greenfolio._inputs.company_data import qualifying
from greenfolio._mandate.checks import marking_columns
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.rules.rule import ON_LIMIT, Measure, Rule, least_share_rows, unlevered
from greenfolio._model.rules.settings import Ease, Setting
from greenfolio._model.universe import Universe
from greenfolio._solver.lots import Rank
from greenfolio._solver.problem import Constraint, Row

_LEAST_FOR_A_NAME = 0.8
LOSES_NAME = ". A fund that eases it may not keep its name."
#: What each term in a fund's name requires that cannot be checked from figures.
_JUDGEMENTS = {
    "transition": "a measurable path",
    "impact": "a measurable impact",
    "sustainable": "meaningful sustainable investments",
}


class MinGreenShare(Rule):
    """A minimum for the net weight of the assets that are green, or that `qualifies` marks.

    An asset without a rating or a mark does not count.
    """

    keyword, sense, firmness = "min_green_share", -1, Rank.GREEN

    def __init__(self, universe: Universe, limit: float) -> None:
        self.limit, self.assets, given = limit, universe.assets, universe.mandate.qualifies
        if given:
            marks = qualifying(universe.snapshot.scores, given)
            self.columns = tuple(marking_columns(given))
        else:
            self.rated_by, self.levels = tuple(universe.ratings.providers), ("benchmark",)
            marks = np.array([1.0, 0.0, np.nan])[universe.ratings.classes()]
        self.members, self.unknown = np.nan_to_num(marks), np.isnan(marks)
        self.subject = "qualifying assets" if given else "green assets"

    def value(self, weights: Floats) -> float:
        return float(weights @ self.members)

    def measure(self, weights: Floats) -> Measure:
        """Measure the share of qualifying assets.

        The verdict stays open if shorts without data could, by qualifying, pull it below the limit.
        """
        value, shorts = self.value(weights), self.unknown & (weights < 0)
        is_open = shorts.any() and self.excess(value + weights[shorts].sum()) > ON_LIMIT
        uncounted = weights[self.unknown & (weights > 0)].sum()
        note = f"{uncounted:.1%} of the fund has no data, and does not count" * bool(uncounted)
        return Measure(value, self.excess(value), shorts if is_open else None, note=note)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return [Row(-self.members, -self.limit)]

    def setting(self, mandate: Mandate) -> Setting:
        return replace(super().setting(mandate), search=(self.limit, self.sense, 0.0))

    @property
    def words(self) -> str:
        return f"least share of {self.subject}"


class NameShare(MinGreenShare):
    """ESMA's rule that 80% of investments meet the fund's criteria. Leverage does not count."""

    keyword, label, ease = "fund_name", "fund_name: 80% of investments", Ease.FUND_NAME
    shown_limit = ""

    @classmethod
    def of(cls, universe: Universe) -> Iterator[Rule | Notice]:
        terms = tuple(universe.mandate.fund_name or ())
        if terms and (universe.mandate.qualifies or universe.ratings.providers):
            yield cls(universe, _LEAST_FOR_A_NAME)
        elif terms:
            cause = (
                "The fund's name requires 80% of it to meet its own criteria. There is no score "
                "and no column that states them, so that is neither kept nor checked."
            )
            cure = "Give column= and scale=, or qualifies=."
            yield Notice(Figure.OTHER, cause, cure, category=GreenfolioWarning)
            yield Unchecked("80% of investments", "it needs a score, or qualifies")
        reason = "it is a judgement, which figures cannot settle"
        yield from (Unchecked(_JUDGEMENTS[term], reason) for term in terms if term in _JUDGEMENTS)

    def measure(self, weights: Floats) -> Measure:
        return super().measure(unlevered(weights))

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return least_share_rows(self.members, self.limit, universe.mandate)

    def setting(self, mandate: Mandate) -> Setting:
        text = f"the 80% of {self.subject} that fund_name requires"
        return replace(super().setting(mandate), text=text, search=None, remark=LOSES_NAME)

    @property
    def words(self) -> str:
        return f"fund name: 80% in {self.subject}"


class Unchecked(Rule):
    """A requirement on a fund's name that cannot be checked, and why."""

    keyword, family, limit = "fund_name", "fund name", np.nan

    def __init__(self, subject: str, reason: str) -> None:
        self.label, self.reason = f"fund_name: {subject}", reason

    def measure(self, weights: Floats) -> Measure:
        return Measure(doubt=self.reason)

    def constraints(self, universe: Universe) -> Sequence[Constraint]:
        return []
