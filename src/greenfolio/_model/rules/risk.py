"""Limits on volatility and tracking error."""

from __future__ import annotations

from collections.abc import Iterator

from greenfolio._inputs.index import needs_index
from greenfolio._model.rules.rule import Rule
from greenfolio._model.universe import Universe
from greenfolio._solve.problem import Ball

#: Each keyword, and the figure that it bounds.
RISK_FIGURES = {"max_volatility": "volatility", "max_tracking_error": "tracking_error"}
_UNBOUND = 1e9


def risk_limits(universe: Universe) -> Iterator[Rule]:
    mandate, covariance = universe.mandate, universe.covariance
    if mandate.max_tracking_error is not None and mandate.index_weights is None:
        raise needs_index("max_tracking_error")
    for keyword in RISK_FIGURES:
        limit = getattr(mandate, keyword)
        if limit is not None and covariance is None:
            universe.remarks.append(f"{keyword} was not checked, since that needs returns=.")
        elif limit is not None and covariance is not None:
            centre = 0 * universe.ones if keyword == "max_volatility" else universe.tracked(keyword)
            radius = (
                limit
                if mandate.risk_basis == "in-sample"
                else universe.risk_limits.get(keyword, _UNBOUND)
            )
            yield Rule(keyword, limit, Ball(covariance, centre, radius))
