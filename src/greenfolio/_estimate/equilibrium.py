"""The means at which the index is optimal, moved by the user's views (Black and Litterman).

With P the baskets, q their excess returns and c the confidences, the excess means are

    pi + S P' (P S P' + W)^-1 (q - P pi),    pi = risk_aversion * S * index

where W is the diagonal of P S P' times (1 - c) / c. So a lone view moves its basket the share c
of the way, and c = 1/2 is He and Litterman's choice.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np

from greenfolio._base.arrays import Floats
from greenfolio._base.messages import InputError, listing
from greenfolio._estimate.moments import Moments
from greenfolio._mandate.checks import ReturnView


def equilibrium_excess(
    moments: Moments,
    index: Floats,
    risk_aversion: float,
    views: Sequence[ReturnView] | None,
    rate: float,
) -> Floats:
    implied = risk_aversion * moments.covariance.dot(index)
    views = [view for view in views or () if view[2] > 0]
    if not views:
        return implied
    baskets = np.array([_basket(moments, view[0]) for view in views])
    returns, confidence = np.array([view[1:] for view in views]).T
    pulls = np.array([moments.covariance.dot(basket) for basket in baskets])
    risks = pulls @ baskets.T
    risks += np.diag(risks.diagonal() * (1 - confidence) / confidence)
    surprise = returns - rate * baskets.sum(axis=1) - baskets @ implied
    shifts = np.linalg.lstsq(risks, surprise, rcond=1e-12)[0]
    if not np.allclose(risks @ shifts, surprise, atol=1e-8):
        raise InputError("views with a confidence of 1 contradict each other. Lower one of them.")
    return np.asarray(implied + shifts @ pulls)


def _basket(moments: Moments, given: dict[str, float]) -> Floats:
    basket, strays = moments.assets.align(given, 0.0, "views")
    blind = [*strays, *compress(moments.assets.labels, (basket != 0) & ~moments.known)]
    if blind or not basket.any():
        raise InputError(
            f"views name {listing(blind or given)}, which have too few returns, or none. "
            "Check the tickers, or drop that view."
        )
    return basket
