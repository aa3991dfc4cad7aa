"""Seeded live funds: a mandate, drifted positions, prices, lots, costs and a flow."""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from markets import INVESTED, green_market

CAPITALS = (1e4, 1e5, 1e6, 1e7, 1e8, 1e9)


class LiveFund(NamedTuple):
    returns: pd.DataFrame
    scores: pd.DataFrame
    rules: dict
    dealing: dict

    def rebalance(self, **changes):
        with warnings.catch_warnings(record=True, action="always") as caught:
            terms = self.rules | self.dealing | changes
            result = self.returns.green.rebalance(self.scores, **terms)
        return result, " ".join(str(each.message) for each in caught)


def fund_rules(scores, rng):
    """Rules that a real fund might have, of which most bind."""

    def one_of(*values):
        return values[rng.integers(len(values))]

    count, objective = len(scores), one_of("tracking", "tracking", "growth", "variance", "rating")
    climate = {"standard": "paris-aligned", "emissions": ["scope1", "scope2"], "value": "evic"}
    climate |= {"scopes": [1, 2, 3], "high_impact": "nace", "exclusions": {"oil": "oil"}}
    path = {"base_date": "2015-02-24", "base_value": scores["evic"].mean(), "base_intensity": 40}
    offered = {
        "climate": climate | one_of({}, path),
        "active_group_limits": {"sector": one_of((-0.02, 0.02), (-0.005, 0.005))},
        "relative_metric_limits": {"carbon": (None, 0.6)},
        "max_tracking_error": one_of(0.035, 0.05),
        "max_volatility": 0.16,
        "max_cvar": 0.022,
        "max_active_weight": 4 / count,
        "raters": {"risk": {"scale": "sustainalytics", "benchmark": 32, "demand": 29}},
        "ucits": True,
        "min_position": 0.2 / count,
        "max_names": 3 * count // 4,
        "exclude": list(scores.index[:2]),
    }
    rules = {key: value for key, value in offered.items() if rng.random() < 0.25}
    budget = one_of(
        INVESTED,
        INVESTED,
        INVESTED,
        {"fully_invested": True, "max_leverage": 1.6, "min_weight": -0.03},
        {"long_only": True, "min_cash": 0.01} if objective != "variance" else INVESTED,
    )
    always = {"column": "esg", "benchmark": 0.45, "demand": 0.6, "index_weights": "evic"}
    return rules | budget | always | {"objective": objective, "max_weight": one_of(0.06, 0.1)}


@cache
def _launched(seed):
    """Raises InfeasibleError if the mandate could not be met a quarter ago."""
    rng = np.random.default_rng(seed)
    returns, scores = green_market(int(rng.choice([30, 45, 60])), seed)
    scores["risk"] = scores["risk"].clip(lower=0)
    rules = fund_rules(scores, rng)
    with warnings.catch_warnings(action="ignore"):
        return returns, scores, rules, returns[:-60].green.solve(scores, **rules).weights


def live_fund(seed, capital):
    returns, scores, rules, weights = _launched(seed)
    rng, tickers = np.random.default_rng(seed + 40_000), scores.index
    prices = pd.Series(rng.lognormal(3.8, 1, len(tickers)).round(2), tickers)
    lots = pd.Series(np.where((rng.random(len(tickers)) < 0.2) & (prices < 60), 100, 1), tickers)
    then = prices / (1 + returns[-60:]).prod()
    shares = np.trunc(weights * capital / then / lots) * lots
    dealing = {
        "positions": shares,
        "cash": capital - shares @ then,
        "prices": prices,
        "lot_size": lots,
        "flow": capital * rng.choice([0, 0, 0.04, 0.3, -0.03, -0.2]),
        "min_trade": rng.choice([0, 1, 500, capital / 2000]),
        "cost": rng.choice([0, 0.001, 0.005]),
    }
    frictions = {"max_turnover": 0.25, "turnover_penalty": rng.choice([1e-4, 1e-2])}
    frictions["max_trade"] = 0.04
    rules = rules | {key: value for key, value in frictions.items() if rng.random() < 0.3}
    if seed % 7 == 0:
        dealing |= {"positions": shares * 0, "cash": capital, "flow": 0}
    return LiveFund(returns, scores, rules, dealing)
