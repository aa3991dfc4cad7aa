"""Check weights against a mandate. Every call in the package gets its verdicts from here."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple, cast

import numpy as np

from greenfolio._assessment.assumptions import Assumptions
from greenfolio._base.arrays import Floats
from greenfolio._base.text import joined_notes
from greenfolio._inputs.shapes import Assets
from greenfolio._inputs.valuation import Rounding, Valuation
from greenfolio._rules.rule import ON_LIMIT, Measure, Rule
from greenfolio._rules.rulebook import Rulebook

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


def check(rulebook: Rulebook, valuation: Valuation, known: Mapping[Rule, Measure]) -> list[Verdict]:
    """Check the weights against every rule of the rulebook.

    `known` supplies the measures that cannot be computed from the weights alone.
    """
    weights = valuation.weights
    # Rounding error grows with gross exposure, so the tolerance does too, as in the solver.
    tolerance = ON_LIMIT * max(1.0, float(np.abs(weights).sum()) / 1e3)
    verdicts, assumptions = [], Assumptions(rulebook, weights)
    doubt = valuation.doubt or ("" if weights.any() else "nothing is held")
    for rule in rulebook.rules:
        measure = known[rule] if rule in known else _measured(rule, valuation, tolerance)
        if measure is not None:
            assumed = assumptions.of(rule)
            measure = measure._replace(
                doubt=measure.doubt or doubt or assumed.doubt,
                note=joined_notes(measure.note, assumed.note, valuation.note, doubt),
            )
            verdicts.append(_verdict(rule, measure, tolerance, rulebook.assets))
    return verdicts


def _measured(rule: Rule, valuation: Valuation, tolerance: float) -> Measure | None:
    """Measure the weights, and doubt a pass that another reading of the holdings would fail."""
    weights, sides = valuation.weights, valuation.sides
    if (measure := rule.measure(weights)) is None:
        return None
    if sides is not None and rule.ignores_sizes:
        in_full = cast(Measure, rule.measure(np.where(sides != 0, sides, weights)))
        measure = in_full._replace(value=measure.value)
    if valuation.rounding is not None and np.max(measure.excess) > tolerance:
        measure = _within_rounding(rule, measure, weights, valuation.rounding, tolerance)
    for reading, other in valuation.others.items():
        if (second := rule.measure(other)) is not None and np.max(second.excess) > tolerance:
            doubt = (
                f"it holds at {measure.value:.4g}, but is breached at {second.value:.4g} {reading}"
            )
            return measure._replace(doubt=measure.doubt or joined_notes(valuation.note, doubt))
    return measure


def _within_rounding(
    rule: Rule, measure: Measure, weights: Floats, rounding: Rounding, tolerance: float
) -> Measure:
    """A miss is no breach if rescaling the weights to 1 ends it, and proves none if it is tiny."""
    if rule.ignores_sizes:
        return measure
    rescaled = rule.measure(weights / rounding.total)
    if rescaled is not None and np.max(rescaled.excess) <= tolerance:
        note = f"the weights sum to {rounding.total:.8g}, and are taken as rounded from a sum of 1"
        return rescaled._replace(note=joined_notes(rescaled.note, note))
    # A figure of the whole book adds up the weights' errors, which partly cancel.
    reach = 1 if isinstance(measure.excess, np.ndarray) else 3 * np.count_nonzero(weights) ** 0.5
    if (miss := np.max(measure.excess)) > reach * rounding.error:
        return measure
    return measure._replace(
        excess=0.0, doubt=f"it is missed by {miss:.0e}, within the rounding of the weights"
    )


def _verdict(rule: Rule, measure: Measure, tolerance: float, assets: Assets) -> Verdict:
    """Turn a measure into a verdict.

    A rule whose limit is exceeded is breached. Otherwise it is met only if no data are missing and
    there is no other doubt; if there is, it is "not checked".
    """
    value, excess, lacking, doubt, note, limit = measure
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
