"""Where a portfolio's risk comes from, under a factor model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._timeline import Snapshot


def factor_table(snapshot: Snapshot, weights: Floats) -> pd.DataFrame | None:
    """Return the exposure and share of risk of each factor, or None without a factor model.

    Without an index, the columns that compare with the index are NaN.
    """
    if (factors := snapshot.moments.factors) is None:
        return None
    index = snapshot.replica()
    active = np.nan * weights if index is None else weights - index.weights
    exposure, against_index = weights @ factors.exposures, active @ factors.exposures
    # For an index given by its returns, only its exposure to the "index" factor is known: 1.
    if snapshot.has_index_returns:
        against_index = np.where(np.array(factors.names) == "index", exposure - 1, np.nan)
    columns = {
        "exposure": np.append(exposure, np.nan),
        "active_exposure": np.append(against_index, np.nan),
        "risk_share": _shares(factors.variances(weights), snapshot.risk(weights)),
        "tracking_share": _shares(factors.variances(active), snapshot.tracking_error(weights)),
    }
    return pd.DataFrame(columns, pd.Index([*factors.names, "specific"], name="factor"))


def _shares(parts: Floats, risk: float) -> Floats:
    """Return each factor's share of the variance, followed by the remaining, specific share."""
    if risk < 1e-10:
        return np.zeros(len(parts) + 1)
    return np.append(parts, risk**2 - parts.sum()) / risk**2
