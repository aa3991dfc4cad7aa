"""The mandate as rules. Solving, explaining and auditing all read the same ones.

To add a limit, add its field to Mandate, and a builder to BUILDERS.
"""

from __future__ import annotations

from greenfolio._model.rules.budget import budget
from greenfolio._model.rules.climate_rules import climate_rules
from greenfolio._model.rules.exposures import group_limits, metric_limits
from greenfolio._model.rules.green import bars, green_rules, unrated_rules
from greenfolio._model.rules.halts import with_frozen
from greenfolio._model.rules.positions import position_limits
from greenfolio._model.rules.risk import risk_limits
from greenfolio._model.rules.rule import Rule
from greenfolio._model.rules.turnover import turnover_limit
from greenfolio._model.rules.weights import active_weight_limits, weight_limits
from greenfolio._model.universe import Universe

#: The first rule that a weight sits on gives it its note.
BUILDERS = (
    bars,
    green_rules,
    budget,
    unrated_rules,
    weight_limits,
    active_weight_limits,
    position_limits,
    group_limits,
    metric_limits,
    climate_rules,
    risk_limits,
    turnover_limit,
)


def build_rules(universe: Universe) -> list[Rule]:
    return with_frozen([rule for builder in BUILDERS for rule in builder(universe)], universe)
