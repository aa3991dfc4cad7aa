"""Check weights against a mandate. Every call in the package gets its verdicts from here."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._inputs.identity.assets import Assets
from greenfolio._model.rules.rule import ON_LIMIT, Measure, Rule
from greenfolio._model.universe import Universe

MET, NOT_CHECKED, BREACHED = "met", "not checked", "breached"


class Verdict(NamedTuple):
    """The result of checking one rule.

    `assets` lists the assets that breach the rule or, if it is "not checked", those that lack data.
    """

    rule: Rule
    verdict: str
    limit: float = np.nan
    value: float = np.nan
    assets: str = ""
    note: str = ""


class Checked(NamedTuple):
    """Weights, with the universe that they were checked against and the verdict of each rule."""

    universe: Universe
    weights: Floats
    verdicts: list[Verdict]

    def of_kind(self, kind: type[Rule]) -> list[Verdict]:
        return [each for each in self.verdicts if isinstance(each.rule, kind)]

    def having(self, verdict: str) -> list[Verdict]:
        return [each for each in self.verdicts if each.verdict == verdict]


def check(
    universe: Universe,
    weights: Floats,
    known: Mapping[Rule, Measure] | None = None,
    unvalued: Mask | None = None,
) -> Checked:
    """Check the weights against every rule of the universe.

    `known` supplies the measures that cannot be computed from the weights alone. `unvalued` marks
    the positions whose value is unknown, which carry a negligible placeholder weight.
    """
    # Rounding error grows with gross exposure, so the tolerance does too, as in the solver.
    tolerance = ON_LIMIT * max(1.0, float(np.abs(weights).sum()) / 1e3)
    verdicts = []
    for rule in universe.rules:
        measure = known[rule] if known and rule in known else rule.measure(weights)
        if measure is not None and unvalued is not None and unvalued.any():
            measure = _in_doubt(rule, measure, weights, unvalued, universe.assets)
        if measure is not None:
            verdicts.append(_verdict(rule, measure, tolerance, universe.assets))
    return Checked(universe, weights, verdicts)


def _in_doubt(
    rule: Rule, measure: Measure, weights: Floats, unvalued: Mask, assets: Assets
) -> Measure:
    """Mark a measure as doubtful, because positions of unknown value make every weight uncertain.

    The placeholder weight of such a position must not itself count as a breach of a limit on a
    total or of a minimum position size.
    """
    excess = measure.excess
    if isinstance(excess, np.ndarray) and rule.sense < 0:
        excess = np.where(unvalued & (weights > 0), -np.inf, excess)
    elif not isinstance(excess, np.ndarray) and excess <= 2 * np.abs(weights[unvalued]).sum():
        excess = 0.0
    doubt = measure.doubt or f"the value of {assets.listed(unvalued)} is not known"
    return measure._replace(excess=excess, doubt=doubt)


def _verdict(rule: Rule, measure: Measure, tolerance: float, assets: Assets) -> Verdict:
    """Turn a measure into a verdict.

    A rule whose limit is exceeded is breached. Otherwise it is met only if no data are missing and
    there is no other doubt; if there is, it is "not checked".
    """
    value, excess, lacking, doubt, note, limit = measure
    doubt, note = doubt or rule.gap.doubt, note or rule.gap.note
    limit = rule.limit if limit is None else limit
    without = assets.listed(lacking) if lacking is not None and lacking.any() else ""
    no_data = f"{rule.lacks} {without}" if without else ""
    worst = excess.max() if isinstance(excess, np.ndarray) else excess
    if worst > tolerance:
        at_fault = assets.listed(excess > tolerance) if isinstance(excess, np.ndarray) else ""
        return Verdict(rule, BREACHED, limit, value, at_fault, no_data or note)
    if doubt or no_data or worst != worst:
        return Verdict(rule, NOT_CHECKED, limit, value, without, no_data or doubt)
    return Verdict(rule, MET, limit, value, "", note)


def worst_of(verdicts: Iterable[str]) -> str:
    return max(verdicts, key=(MET, NOT_CHECKED, BREACHED).index, default=NOT_CHECKED)
