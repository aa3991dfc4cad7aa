"""Seeded random mandates that a real fund might have, on the 426 stocks and the world stocks."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from studies import never_jumps
from trackers import latest_world

import greenfolio as gf


class Market(NamedTuple):
    """The scores have `esg` and `other` on [0, 1], higher being greener, and further columns."""

    name: str
    returns: pd.DataFrame
    scores: pd.DataFrame
    periods: int


def markets(folder):
    """Real returns, values, sectors and scores. The 426 stocks' carbon is drawn at random."""
    daily = gf.read_prices(folder / "sp500_daily_prices.csv").green.to_returns()
    daily = daily.loc[:, never_jumps(daily)]
    given = pd.read_csv(folder / "sp500_esg_2023.csv", index_col=0).loc[daily.columns]
    carbon = np.random.default_rng(0).lognormal(4 + given["environmentScore"] / 6, 0.7)
    american = {"esg": 1 - given["totalEsg"] / 50, "value": given["marketCap"] / 1e6}
    american |= {"other": 1 - given["socialScore"] / 25, "sector": given["GICS Sector"]}
    monthly, world = latest_world(folder)
    rated = gf.read_scores(folder / "world_refinitiv_esg_2002_2022.csv", ticker_column="isin")
    rated = rated[rated["year"] == 2021].select_dtypes("number").drop(columns="year") / 100
    rated = rated.reindex(world.index).fillna(rated.median())
    world = world.rename(columns={"market_cap_musd": "value"})
    world = world.assign(esg=rated.iloc[:, 0], other=rated.iloc[:, 1])
    return [
        _market("426 stocks", daily, pd.DataFrame(american).assign(carbon=carbon), 252),
        _market("world", monthly, world, 12),
    ]


def _market(name, returns, scores, periods):
    """A tenth of the stocks are taken to be pairs of share classes, and 4% to be in oil."""
    index = returns @ (scores["value"] / scores["value"].sum())
    places = np.arange(len(scores))
    scores = scores.assign(
        beta=(returns - returns.mean()).T @ (index - index.mean()) / (len(index) - 1) / index.var(),
        issuer=np.where(places < len(scores) // 20 * 2, places // 2, places).astype(str),
        oil=scores["carbon"].rank(pct=True) > 0.96,
        heavy=scores["sector"].isin(["Energy", "Materials", "Industrials", "Utilities"]),
    )
    return Market(name, returns, scores, periods)


def mandate(market, seed):
    """The keywords of one call. About one in ten cannot be met."""
    random, scores = np.random.default_rng(seed), market.scores
    index = scores["value"] / scores["value"].sum()

    def one_of(*values):
        return values[random.integers(len(values))]

    def quantile(column, share):
        """Of the way from the index's score to that of the best tenth."""
        usual = index @ scores[column]
        return float(usual + share * max(scores[column].quantile(0.9) - usual, 0.02))

    objective = one_of(*["tracking"] * 4, "growth", "growth", "variance", "rating", "sharpe")
    terms = {"column": "esg", "benchmark": float(scores["esg"].quantile(0.4)), "risk_free": 0.02}
    terms |= {"objective": objective, "index_weights": "value", "fully_invested": True}
    terms |= one_of(*[{"long_only": True}] * 4, {"max_leverage": 1.6})
    terms["covariance"] = one_of("ledoit-wolf", "ledoit-wolf", "single-index", "factor", "own")
    groups = [name for name in ("sector", "country") if name in scores]
    band = one_of(0, 0.005, 0.02, 0.05)
    risk = market.returns @ index
    climate = {"standard": one_of("paris-aligned", "climate-transition"), "intensity": "carbon"}
    offered = [
        (0.7, {"demand": max(quantile("esg", one_of(0.1, 0.3, 0.6)), terms["benchmark"])}),
        (0.4, {"max_weight": one_of(0.01, 0.05, 0.08)} | one_of({}, {"issuer": "issuer"})),
        (0.25, {"max_active_weight": one_of(0.005, 0.02)}),
        (0.15, {"max_index_multiple": one_of(5, 20)}),
        (0.45, {"active_group_limits": dict.fromkeys(groups[: one_of(1, 2)], (-band, band))}),
        (0.1, {"group_limits": {"sector": (0, 0.35)}}),
        (0.35, {"relative_metric_limits": {"carbon": (None, one_of(0.3, 0.5, 0.7))}}),
        (0.1, {"metric_limits": {"carbon": (None, 0.8 * float(index @ scores["carbon"]))}}),
        (0.15, {"climate": climate | {"high_impact": "heavy"}}),
        (0.15, {"exposure_limits": {"beta": one_of((0.95, 1.05), (1, 1), (None, 0.9))}}),
        (0.2, {"exclusions": {"oil": "oil"}}),
        (0.1, {"worst_score": float(scores["esg"].quantile(0.1))}),
        (0.1, {"min_green_share": 0.85}),
        (
            0.1,
            {
                "raters": {
                    "other": {
                        "benchmark": float(scores["other"].quantile(0.3)),
                        "demand": quantile("other", 0.2),
                    }
                }
            },
        ),
        (0.05, {"strict_demand": True}),
        (0.1, {"max_volatility": one_of(0.9, 1) * risk.std() * market.periods**0.5}),
        (0.1, {"max_cvar": -0.9 * risk.nsmallest(len(risk) // 20).mean()}),
        (
            0.1 if objective in ("tracking", "variance") else 0.5 + 0.5 * (objective == "rating"),
            {"max_tracking_error": one_of(0.015, 0.03, 0.05)},
        ),
        (
            0.3,
            one_of(
                {"max_turnover": one_of(0.3, 0.8)},
                {"turnover_penalty": one_of(3e-5, 1e-3)},
                {"max_trade": 0.01},
            ),
        ),
    ]
    for chance, more in offered:
        terms |= more if random.random() < chance else {}
    if terms.keys() & {"max_turnover", "turnover_penalty", "max_trade"}:
        drifted = index * random.lognormal(0, 0.2, len(index))
        terms["holdings"] = drifted / drifted.sum()
    if objective == "growth":
        terms |= {"risk_aversion": one_of(2, 5), "mean": one_of("historical", "james-stein")}
    return terms


def own_model(market, factors=20):
    """A vendor's kind of risk model, from principal components."""
    centred = (market.returns - market.returns.mean()) * (
        market.periods / len(market.returns)
    ) ** 0.5
    _, sizes, vectors = np.linalg.svd(centred, full_matrices=False)
    exposures = pd.DataFrame(vectors[:factors].T * sizes[:factors], centred.columns).add_prefix("F")
    specific = (centred**2).sum() - (exposures**2).sum(axis=1)
    identity = pd.DataFrame(np.eye(factors), exposures.columns, exposures.columns)
    return gf.FactorModel(exposures, identity, specific)
