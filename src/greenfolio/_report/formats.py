"""How each figure is named and shown, on a page and in a sheet alike."""

from __future__ import annotations

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

_PERCENTS = frozenset(
    "weight expected_return volatility growth_rate annual_return gross net "
    "brown_short_weight coverage max_drawdown turnover costs cost financing below_demand "
    "tracking_error share index_weight active_weight risk_share tracking_share active_share "
    "return_error promised_tracking_error active_return growth_rate_out_of_sample "
    "expected_return_out_of_sample volatility_out_of_sample tracking_error_out_of_sample "
    "cvar cvar_out_of_sample running_turnover tracking_error_before green_share "
    "long_coverage gross_coverage "
    "active cost_out_of_sample brown_weight carbon_coverage waci_coverage percent".split()
)
_COUNTS = frozenset(("held", "brown_shorts", "assets", "eligible", "brown", "percentile", "count"))
_PRECISE = frozenset(("limit", "value", "shadow_price", "contribution", "price", "local_price"))
_RATINGS = frozenset(
    "rating long_rating fund_rating mean_rating worst_rating index_rating rating_before "
    "benchmark demand number".split()
)
#: In the table of a change in carbon, the column `coverage` is an amount of intensity, so it is not
#: formatted as a percentage.
CARBON_CHANGE = {"coverage": "intensity"}
_TITLES = {
    "long_rating": "Rating of long holdings",
    "growth_rate": "Growth",
    "green_share": "Green or qualifying share",
    "carbon_footprint": "Footprint, scaled up for missing data",
    "annual_return": "Return a year",
    "sharpe": "Sharpe ratio",
    "sharpe_out_of_sample": "Sharpe ratio out of sample",
    "cvar": "CVaR (95%, a period)",
    "cvar_out_of_sample": "CVaR out of sample",
    "adjusted": "Against benchmark (-1 to 1)",
    "from_leverage": "From leverage and cash",
    "below_demand": "Time below demand",
    "gross": "Gross exposure",
    "net": "Net exposure",
    "held": "Assets held",
    "equal_weight": "Equal weight",
    "growth_rate_out_of_sample": "Growth out of sample",
    "in sample": "In sample",
    "out of sample": "Out of sample",
    "intensity": "Carbon intensity",
    "waci": "Intensity per revenue (WACI)",
    "waci_coverage": "Coverage of WACI",
    "fund_rating": "Rating of rated long holdings",
    "max_drawdown": "Worst drawdown",
    "return_error": "Standard error of the return",
}


def title(name: Any) -> str:
    """Return the heading for a name: snake_case becomes words, and other text is unchanged."""
    text = str(name)
    if whose := re.fullmatch(r"(rating|long_rating|score|class)\[(.*)\]", text, re.S):
        return f"{title(whose[1])}, {whose[2]}"
    if text in _TITLES or (text.islower() and text.replace("_", "").isalpha()):
        return _TITLES.get(text, text.replace("_", " ").capitalize())
    return text


def plain(cell: Any) -> Any:
    """A cell as None, a bool, a finite float, a date or text."""
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return None
    if isinstance(cell, (bool, np.bool_)):
        return bool(cell)
    if isinstance(cell, (int, np.integer)):
        return int(cell)
    if isinstance(cell, (float, np.floating)):
        return None if np.isnan(cell) else float(cell) if np.isfinite(cell) else str(cell)
    return cell.date() if isinstance(cell, dt.datetime) else str(cell)


def _decimals(name: Any, cell: Any) -> int:
    if name == "adjusted" or (name in _RATINGS and abs(cell) < 1):
        return 3
    return 0 if name in _COUNTS else 4 if name in _PRECISE else 2


def shown(cell: Any, name: Any) -> str:
    """Format a cell that `plain` returned as text, in the format of the figure `name`."""
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, (int, float)):
        text = f"{cell:,.2%}" if name in _PERCENTS else f"{cell:,.{_decimals(name, cell)}f}"
        return text.lstrip("-") if not text.strip("-0.%") else text
    return "" if cell is None else str(cell)


def number_format(cell: Any, name: Any) -> str:
    """The spreadsheet's format that matches `shown`."""
    if isinstance(cell, dt.date):
        return "yyyy-mm-dd"
    if (
        name not in _PERCENTS
        and 1e-9 < abs(cell) < 10.0 ** (1 - _decimals(name, cell))
        and name not in _COUNTS
    ):
        return "0.0000" if abs(cell) >= 1e-3 else "0.00E+00"  # else one digit at most would show
    return "#,##0.00%" if name in _PERCENTS else f"#,##0.{'0' * _decimals(name, cell)}".rstrip(".")


def signed(figure: float, decimals: int) -> str:
    """Format a change for use in a sentence, with a plus sign or a Unicode minus sign."""
    return f"{figure:+z,.{decimals}f}".replace("-", "\u2212")
