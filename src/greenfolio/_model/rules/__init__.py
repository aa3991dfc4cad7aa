"""The mandate as rules. Solving, explaining and checking all read the same ones.

To add a limit, add its field to Mandate, and its class to RULES.
"""

from __future__ import annotations

from greenfolio._model.rules.articles import CarbonPath, Cut, HighImpact
from greenfolio._model.rules.bans import Exclude, WorstScore
from greenfolio._model.rules.budget import (
    FullyInvested,
    LongOnly,
    MaxLeverage,
    MinCash,
)
from greenfolio._model.rules.exclusions import Exclusion
from greenfolio._model.rules.exposures import (
    ActiveGroupLimit,
    ExposureLimit,
    GroupLimit,
    MetricLimit,
    RelativeMetricLimit,
)
from greenfolio._model.rules.green import (
    Demand,
    MinCoverage,
    NoBrownShorts,
    NoUnratedShorts,
    RatingCeiling,
)
from greenfolio._model.rules.green_share import MinGreenShare, NameShare
from greenfolio._model.rules.positions import (
    IssuerCap,
    MaxNames,
    MinPosition,
    UcitsIssuer,
    UcitsLarge,
)
from greenfolio._model.rules.risk import MaxCvar, MaxTrackingError, MaxVolatility
from greenfolio._model.rules.rule import Rule
from greenfolio._model.rules.trades import MaxTrade, MaxTurnover
from greenfolio._model.rules.weights import MaxActiveWeight, MaxIndexMultiple, MaxWeight, MinWeight

#: These come first, since the other rules need to know who may be held.
BANS = (Exclude, WorstScore, Exclusion)
#: The order matters: a weight at the bounds of several rules gets the note of the first.
RULES: tuple[type[Rule], ...] = (
    Demand,
    NoBrownShorts,
    LongOnly,
    FullyInvested,
    MinCash,
    MaxLeverage,
    NoUnratedShorts,
    MinCoverage,
    MinGreenShare,
    NameShare,
    MinWeight,
    MaxWeight,
    MaxActiveWeight,
    MaxIndexMultiple,
    MaxNames,
    MinPosition,
    UcitsIssuer,
    UcitsLarge,
    IssuerCap,
    GroupLimit,
    ActiveGroupLimit,
    MetricLimit,
    RelativeMetricLimit,
    ExposureLimit,
    Cut,
    CarbonPath,
    HighImpact,
    MaxVolatility,
    MaxTrackingError,
    MaxCvar,
    MaxTurnover,
    MaxTrade,
    RatingCeiling,
)
