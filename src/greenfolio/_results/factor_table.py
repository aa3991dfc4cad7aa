"""Where a portfolio's risk comes from, under a factor model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._model.snapshot import Snapshot


def factor_table(snapshot: Snapshot, weights: Floats) -> pd.DataFrame | None:
    """None without a factor model. Without an index, the active columns are NaN."""
    if (factors := snapshot.moments.factors) is None:
        return None
    index = snapshot.replica()
    active = np.nan * weights if index is None else weights - index.weights
    exposure, against_index = weights @ factors.exposures, active @ factors.exposures
    if snapshot.has_index_returns:  # of such an index, only the exposure to itself is known
        against_index = np.where(np.array(factors.names) == "index", exposure - 1, np.nan)
    columns = {
        "exposure": np.append(exposure, np.nan),
        "active_exposure": np.append(against_index, np.nan),
        "risk_share": _shares(factors.variances(weights), snapshot.risk(weights)),
        "tracking_share": _shares(factors.variances(active), snapshot.tracking_error(weights)),
    }
    return pd.DataFrame(columns, pd.Index([*factors.names, "specific"], name="factor"))


def _shares(parts: Floats, risk: float) -> Floats:
    """The specific part is the variance that the factors leave."""
    if risk < 1e-10:
        return np.zeros(len(parts) + 1)
    return np.append(parts, risk**2 - parts.sum()) / risk**2
