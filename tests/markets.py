"""Seeded markets and mandates for the tests."""

from pathlib import Path

import numpy as np
import pandas as pd

CASES = Path(__file__).with_name("cases")
REAL = {
    "column": "totalEsg",
    "scale": "sustainalytics",
    "benchmark": 20,
    "demand": 18,
    "risk_free": 0.05,
}
INVESTED = {"long_only": True, "fully_invested": True}
BROWN = "ignore:The long holdings rate"
LEVERED = "ignore::greenfolio.LeverageWarning"
RISK = pd.DataFrame(
    {"risk": [9.9, 10, 25, 30, 40, None], "Sector": ["IT", "IT", "Oil", "Oil", "oil ", "Oil"]},
    list("ABCDEF"),
)
SCALE = {"scale": "sustainalytics", "benchmark": 20}


def simulate(assets=12, dates=300, seed=0, freq="B", factors=3):
    """Returns of a factor market, with their true covariance per period."""
    rng = np.random.default_rng(seed)
    size = 0.01 if freq == "B" else 0.04
    loadings = rng.normal(0.4, 0.5, (assets, factors)) * size
    own = rng.uniform(0.7, 1.5, assets) * size
    values = rng.normal(size=(dates, factors)) @ loadings.T + rng.normal(size=(dates, assets)) * own
    index = pd.date_range("2015-01-01", periods=dates, freq=freq)
    returns = pd.DataFrame(values + size / 15, index, [f"S{i}" for i in range(assets)])
    return returns, loadings @ loadings.T + np.diag(own**2)


def market(assets=12, dates=300, seed=0, freq="B"):
    """Returns, and a score table with `esg` on [0, 1], a sector and a carbon figure."""
    returns, _ = simulate(assets, dates, seed, freq)
    rng = np.random.default_rng(seed + 1)
    columns = {
        "esg": rng.uniform(0.05, 0.95, assets).round(3),
        "sector": [f"G{i % 4}" for i in range(assets)],
        "carbon": rng.lognormal(4, 1, assets).round(1),
    }
    return returns, pd.DataFrame(columns, returns.columns)


def random_limits(scores, seed):
    """A random combination of every limit; about a third of them cannot be met."""
    rng = np.random.default_rng(seed)
    count, tickers = len(scores), scores.index

    def one_of(*values):
        return values[rng.integers(len(values))]

    def some_weights():
        return pd.Series(rng.dirichlet(np.ones(count)), tickers).sample(frac=1, random_state=seed)

    offered = {
        "risk_aversion": one_of(0.5, 4),
        "long_only": True,
        "fully_invested": True,
        "cash_score": one_of(0.2, 0.5, 0.8),
        "min_cash": one_of(0, 0.1, -0.5),
        "min_weight": one_of(-0.05, -0.3, 0.1 / count, -some_weights()),
        "max_weight": one_of(2 / count, 0.3, 3 * some_weights()),
        "max_leverage": one_of(1, 1.6, 4),
        "exclude": list(tickers[:2]),
        "worst_score": 0.2,
        "group_limits": {
            "sector": one_of((0, 0.35), (0.25, 0.25), {"G0": (0.1, 0.2), "G1": (None, 0)})
        },
        "metric_limits": {"carbon": one_of((None, 60), (30, 90))},
        "max_volatility": one_of(0.15, 0.3),
        "max_tracking_error": one_of(0.04, 0.15),
        "max_turnover": one_of(0.4, 1.2),
        "turnover_penalty": one_of(0.005, 0.05),
    }
    terms = {key: value for key, value in offered.items() if rng.random() < 0.3}
    return terms | {
        "benchmark": 0.4,
        "demand": one_of(0.4, 0.5, 0.62),
        "risk_free": 0.02,
        "method": one_of("green", "green", "sustainable", "unconstrained"),
        "holdings": some_weights(),
        "index_weights": some_weights(),
    }


def random_index_limits(scores, seed):
    """As `random_limits`, with the limits of index funds and every objective."""
    rng = np.random.default_rng(seed + 10_000)

    def one_of(*values):
        return values[rng.integers(len(values))]

    offered = {
        "max_active_weight": one_of(0.5, 2) / len(scores),
        "max_index_multiple": one_of(1.5, 5),
        "active_group_limits": {"sector": one_of((-0.03, 0.03), (0, 0), {"G0": (0.05, None)})},
        "relative_metric_limits": {"carbon": one_of((None, 0.5), (0.7, 0.9))},
        "demand_buffer": 0.02,
        "min_coverage": one_of(0.9, 1),
    }
    terms = {key: value for key, value in offered.items() if rng.random() < 0.3}
    always = {"objective": ("growth", "tracking", "variance")[seed % 3], "unrated_score": 0.3}
    return random_limits(scores, seed) | terms | always


def random_goals(scores, seed):
    """As `random_index_limits`, with all five objectives, net exposures and the worst losses."""
    rng = np.random.default_rng(seed + 30_000)

    def one_of(*values):
        return values[rng.integers(len(values))]

    offered = {
        "exposure_limits": {"beta": one_of((0, 0), (-0.1, 0.1), (0.8, 1), (None, 0.9))},
        "max_cvar": one_of(0.013, 0.018, 0.03),
        "group_limits": {"sector": {"*": (0.05, 0.4), "G1": one_of((None, 0), (0.3, None))}},
        "active_group_limits": {"sector": {"G0": (None, -0.05), "*": (-0.1, 0.1)}},
    }
    terms = {key: value for key, value in offered.items() if rng.random() < 0.35}
    objective = ("rating", "sharpe", "growth", "rating", "sharpe", "tracking", "variance")[seed % 7]
    terms = random_index_limits(scores, seed) | terms | {"objective": objective, "column": "esg"}
    if objective in ("rating", "sharpe"):
        terms.pop("risk_aversion", None)
    return terms | ({"fully_invested": True} if objective == "sharpe" else {})


def factor_model_of(returns, factors=3):
    """The three parts of a factor model, from principal components."""
    covariance = returns.cov().to_numpy() * 252
    values, vectors = np.linalg.eigh(covariance)
    mix, names = np.triu(np.ones((factors, factors))), [f"F{i}" for i in range(factors)]
    exposures = vectors[:, -factors:] @ np.linalg.inv(mix)
    shared = mix @ np.diag(values[-factors:]) @ mix.T
    specific = covariance.diagonal() - (exposures @ shared @ exposures.T).diagonal()
    return (
        pd.DataFrame(exposures, returns.columns, names),
        pd.DataFrame(shared, names, names),
        pd.Series(specific, returns.columns),
    )


def multiplied_out(exposures, factor_covariance, specific_variance):
    return exposures @ factor_covariance @ exposures.T + np.diag(specific_variance)


def green_market(assets=12, seed=0):
    """As `market`, with a second provider's `risk`, emissions and activities."""
    returns, scores = market(assets, seed=seed)
    rng = np.random.default_rng(seed + 2)
    evic = rng.lognormal(9, 1, assets)
    return returns, scores.assign(
        risk=(40 - 20 * scores["esg"] + rng.normal(0, 6, assets)).round(1),
        scope1=0.75 * scores["carbon"] * evic,
        scope2=0.25 * scores["carbon"] * evic,
        evic=evic,
        nace=rng.choice([7.1, 35.11, 68.2, 62.01, 64.19], assets),
        oil=rng.choice([0, 0, 0, 0.05, 0.1], assets),
        tobacco=np.arange(assets) == seed % assets,
    )


def random_green_limits(scores, seed):
    """As `random_limits`, with a second provider, a strict demand and the climate rules."""
    rng = np.random.default_rng(seed + 20_000)
    climate = {
        "standard": ("paris-aligned", "climate-transition")[rng.integers(2)],
        "emissions": ["scope1", "scope2"],
        "value": "evic",
    }
    path = {"base_date": "2020-12-31", "date": "2022-12-31", "base_value": scores["evic"].mean()}
    for more in (
        {"high_impact": "nace"},
        {"exclusions": {"oil": "oil", "tobacco": "tobacco"}},
        path | {"base_intensity": rng.uniform(25, 70)},
    ):
        climate |= more if rng.random() < 0.5 else {}
    rater = {"scale": "sustainalytics", "benchmark": 32, "demand": rng.choice([32, 29, 26])}
    rater |= {"cash_score": rng.choice([15, 40])} if rng.random() < 0.3 else {}
    offered = {"climate": climate, "raters": {"risk": rater}, "strict_demand": True}
    terms = {key: value for key, value in offered.items() if rng.random() < 0.6}
    objective = ("growth", "tracking", "variance")[seed % 3]
    return random_limits(scores, seed) | terms | {"objective": objective, "column": "esg"}


def or_library(data, number):
    """The mean and the covariance of one of Beasley's markets."""
    count, *figures = map(float, (data / f"orlib/port{number}.txt").read_text().split())
    mean, deviation = np.reshape(figures[: 2 * int(count)], (-1, 2)).T
    i, j, value = np.reshape(figures[2 * int(count) :], (-1, 3)).T
    correlation, i, j = np.zeros((len(mean), len(mean))), i.astype(int) - 1, j.astype(int) - 1
    correlation[i, j] = correlation[j, i] = value
    return pd.Series(mean).rename(index=str), correlation * np.outer(deviation, deviation)
