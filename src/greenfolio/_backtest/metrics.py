"""Performance figures from a ledger. Rates are annual."""

from __future__ import annotations

import numpy as np
import pandas as pd

from greenfolio._rules.rule import ON_LIMIT


def drawdown(returns: pd.Series[float]) -> pd.Series[float]:
    """Return the drawdown from the highest wealth so far, counting the initial wealth as a peak."""
    wealth = (1 + returns).cumprod()
    return wealth / wealth.cummax().clip(lower=1.0) - 1


def metrics(entries: pd.DataFrame, direction: int, first_purchase: float) -> dict[str, float]:
    """Return the performance, cost and rating figures of a ledger's entries.

    `direction` is 1 if a higher rating is greener, and -1 if a lower one is.
    """
    periods_per_year = 1 / entries["years"].mean()
    returns, root = entries["return"], periods_per_year**0.5
    excess = returns - entries["cash_return"]
    turnover = entries["turnover"].mean() * periods_per_year
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = np.log1p(returns).mean() * periods_per_year
        sharpe = np.divide(excess.mean(), excess.std()) * root
        sortino = np.divide(excess.mean(), np.sqrt((excess.clip(upper=0) ** 2).mean())) * root
    if returns.iloc[-1] <= -1:  # an average of gains says nothing of a fund that is gone
        sharpe = sortino = np.nan
    return {
        "growth_rate": growth,
        "annual_return": np.expm1(growth),
        "volatility": returns.std() * root,
        "sharpe": sharpe,
        "sortino": sortino,
        "max_drawdown": drawdown(returns).min(),
        "turnover": turnover,
        "running_turnover": max(turnover - first_purchase / entries["years"].sum(), 0.0),
        "costs": entries["cost"].mean() * periods_per_year,
        "financing": entries["financing"].mean() * periods_per_year,
        "mean_rating": entries["rating"].mean(),
        "worst_rating": direction * (direction * entries["rating"]).min(),
        "long_rating": entries["long_rating"].mean(),
        "below_demand": (entries["shortfall"] > ON_LIMIT)
        .where(entries["shortfall"].notna())
        .mean(),
        "final_wealth": np.prod(1 + returns.to_numpy()),
    }


def against_index(entries: pd.DataFrame, index: pd.DataFrame) -> dict[str, float]:
    periods_per_year, active = 1 / entries["years"].mean(), entries["return"] - index["return"]
    mean, error = active.mean() * periods_per_year, active.std() * periods_per_year**0.5
    return {
        "tracking_error": error,
        "promised_tracking_error": np.nan,
        "active_return": mean,
        "information_ratio": mean / error if error > 1e-12 else np.nan,
    }
