"""What trading costs, by asset."""

from __future__ import annotations

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import InputError
from greenfolio._inputs.identity.assets import Assets


def costs_of(assets: Assets, cost: float | dict[str, float], needed: Mask | bool = True) -> Floats:
    if not isinstance(cost, dict):
        return np.full(len(assets), float(cost))
    costs, _ = assets.align_limits(cost, np.nan, "cost")
    if (lacking := np.isnan(costs) & needed).any():
        raise InputError(f"cost has no value for {assets.listed(lacking)}. Give each asset a cost.")
    return np.nan_to_num(costs)
