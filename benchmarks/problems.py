"""The markets and mandates that every contestant gets."""

import os
from dataclasses import dataclass
from functools import wraps
from pathlib import Path

import numpy as np
import pandas as pd

BENCHMARK, DEMAND, RATE = 20.0, 18.0, 0.05
REAL_SIZE = 426


def real_data():
    folder = os.environ.get("GREENFOLIO_DATA")
    return Path(folder) if folder else None


def needs_data(study):
    """Hand the study the folder of real data, or say that it is left out."""

    @wraps(study)
    def run():
        return (
            study(folder)
            if (folder := real_data())
            else print(f"{study.__name__} needs GREENFOLIO_DATA.")
        )

    return run


@dataclass
class Problem:
    """Scores are Sustainalytics' risk. A limit of None does not apply."""

    returns: pd.DataFrame
    scores: pd.DataFrame
    name: str
    cap: float | None = None
    sector_cap: float | None = None
    leverage: float | None = None
    turnover: float | None = None
    tracking: float | None = None
    year: int = 252

    def __post_init__(self):
        self.risk = self.scores["risk"].to_numpy()
        self.equal = pd.Series(1 / len(self.risk), self.returns.columns)
        self.long_only = self.name == "long-only"
        self.invested = self.name != "paper"

    def bounds(self):
        """No brown shorts, and the cap on either side."""
        upper = np.full(len(self.risk), self.cap or np.inf)
        return np.where((self.risk > BENCHMARK) | self.long_only, 0.0, -upper), upper

    def sectors(self):
        return pd.get_dummies(self.scores["sector"]).to_numpy(dtype=float).T


def make_problem(name, size, monthly=False):
    returns, scores = monthly_market(size) if monthly else market(size)
    limits = {"year": 12 if monthly else 252}
    if name != "paper":
        limits["cap"] = max(0.05, 4 / size)
    if name == "full":
        limits |= {"sector_cap": 0.3, "leverage": 1.3, "turnover": 1.0, "tracking": 0.05}
    return Problem(returns, scores, name, **limits)


def monthly_market(size):
    """60 simulated months: the fewer the dates, the more the factor form gains."""
    returns, scores = simulated(size, 60 * 21)
    values = returns.to_numpy().reshape(60, 21, size).sum(axis=1)
    return pd.DataFrame(
        values, pd.date_range("2019-01-31", periods=60, freq="ME"), scores.index
    ), scores


def market(size):
    """The real stocks at their own size, if they are at hand; otherwise 756 simulated days."""
    if size == REAL_SIZE and (folder := real_data()):
        prices = pd.read_csv(folder / "sp500_daily_prices.csv", index_col=0, parse_dates=True)
        scores = pd.read_csv(folder / "sp500_esg_2023.csv", index_col=0).loc[prices.columns]
        scores = pd.DataFrame({"risk": scores["totalEsg"], "sector": scores["GICS Sector"]})
        return prices.pct_change().iloc[1:].copy(), scores
    return simulated(size, 756)


def simulated(size, days):
    rng = np.random.default_rng(size)
    sectors = np.arange(size) % 10
    common = rng.normal(0, 0.01, (days, 1)) * rng.uniform(0.6, 1.4, size)
    own = rng.normal(0, 1, (days, size)) * rng.uniform(0.008, 0.02, size)
    values = 0.0004 + common + rng.normal(0, 0.006, (days, 10))[:, sectors] + own
    tickers = [f"S{i}" for i in range(size)]
    returns = pd.DataFrame(values, pd.bdate_range("2021-01-01", periods=days), tickers)
    risk = rng.permutation(np.linspace(7, 36, size)).round(2)
    return returns, pd.DataFrame({"risk": risk, "sector": [f"G{s}" for s in sectors]}, tickers)
