"""The study's data and its funds. Every fund is a backtest with the same dates and costs."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from joblib import Parallel, delayed

import greenfolio as gf

#: The file has two decimals, so below this level rounding alone moves a price by over 1%.
LEAST_PRICE = 0.5
COMMON: dict[str, Any] = {
    "fully_invested": True,
    "active_group_limits": {"sector": (-0.02, 0.02)},
    "window": 60,
    "rebalance": "QE",
    "start": "2007-12-01",
    "score_lag": "1Y",
    "cost": 0.001,
    "short_fee": 0.005,
    "progress": False,
}
#: The unrated count as average, so that a fund can hold the whole index.
RATED = {"column": "esg", "scale": "percent", "benchmark": "median", "unrated_score": "index"}
TRACKER = {"objective": "tracking", "long_only": True}
ACTIVE = {"objective": "growth", "risk_aversion": 5, "max_active_weight": 0.005}
HIGH_IMPACT = ["Energy", "Materials", "Industrials", "Utilities", "Consumer Staples", "Real Estate"]
PARIS = {
    "standard": "paris-aligned",
    "emissions": ["scope1", "scope2", "scope3"],
    "value": "market_cap_musd",
    "high_impact": {"sector": HIGH_IMPACT},
}
DEMANDS = ("index+5%", "index+10%", "index+20%")
TRACKERS = (("paris",), *(("rating", demand) for demand in DEMANDS))
MEANS = ("historical", "ewma", "james-stein", "equilibrium")
BOOKS: dict[str, dict[str, Any]] = {"tracker": {"objective": "tracking"}, "growth": ACTIVE}
SHORT_DEMANDS = ("index+10%", "index+20%")

Funds = dict[tuple[str, ...], gf.Backtest]


class World(NamedTuple):
    returns: pd.DataFrame
    esg: pd.DataFrame
    carbon: pd.DataFrame
    sectors: pd.DataFrame
    market_values: pd.DataFrame


def read_world(folder: Path) -> World:
    prices = gf.read_prices(folder / "world_monthly_total_return.csv")
    carbon = gf.read_scores(folder / "world_carbon_2005_2021.csv")
    # A market value is known on its day, unlike the emissions beside it.
    values = carbon.pivot(columns="year", values="market_cap_musd").T.fillna(0.0)
    values.index = pd.to_datetime([f"{year:.0f}-12-31" for year in values.index])
    # The fall through the least price counts, or the funds would be spared a loss.
    precise = (prices >= LEAST_PRICE) | (prices.shift() >= LEAST_PRICE)
    return World(
        prices.where(precise).green.to_returns(),
        gf.read_scores(folder / "world_refinitiv_esg_2002_2022.csv", ticker_column="isin"),
        carbon,
        gf.read_scores(folder / "world_companies.csv", ticker_column="isin")[["sector", "country"]],
        values,
    )


def mandates() -> dict[tuple[str, ...], dict[str, Any]]:
    funds: dict[tuple[str, ...], dict[str, Any]] = {("paris",): TRACKER | {"climate": PARIS}}
    funds |= {("rating", demand): RATED | TRACKER | {"demand": demand} for demand in DEMANDS}
    for book, terms in BOOKS.items():
        terms = RATED | terms | {"max_leverage": 1.6}
        funds[book, "unconstrained"] = terms | {"method": "unconstrained"}
        for demand in SHORT_DEMANDS:
            for method in ("sustainable", "green"):
                funds[book, method, demand] = terms | {"method": method, "demand": demand}
    for mean in MEANS:
        funds["mean", mean] = RATED | TRACKER | ACTIVE | {"mean": mean, "demand": DEMANDS[1]}
    # With no risk limit, the basis changes the promise and not the weights.
    promised = [key for key in funds if key[0] in ("paris", "rating", "mean")]
    unseen = {"risk_basis": "out-of-sample"}
    funds |= {(*key, "unseen"): funds[key] | unseen for key in promised}
    factor = unseen | {"covariance": "factor"}
    return funds | {(*key, "factor"): funds[key] | factor for key in TRACKERS}


def walk(world: World, terms: dict[str, Any]) -> tuple[gf.Backtest, list[str]]:
    scores = [world.carbon if "climate" in terms else world.esg, world.sectors]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gf.GreenfolioWarning)
        given = COMMON | terms | {"index_weights": world.market_values}
        result = world.returns.green.backtest(scores, **given)
    return result, [str(each.message) for each in caught]


def run_funds(world: World, jobs: int) -> tuple[Funds, list[str]]:
    """The backtests, and each of their warnings once."""
    plans = mandates()
    done = Parallel(jobs)(delayed(walk)(world, terms) for terms in plans.values())
    remarks = dict.fromkeys(text for _, texts in done for text in texts)
    return {key: result for key, (result, _) in zip(plans, done, strict=True)}, list(remarks)
