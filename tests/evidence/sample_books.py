"""A seeded market, a mandate with every kind of rule, and books with their verdicts by hand."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from checker import BREACHED, MET
from sklearn.covariance import LedoitWolf

LONG_AGO, FRIDAY, SATURDAY = map(pd.Timestamp, ("2020-12-31", "2022-12-30", "2022-12-31"))
WINDOW, CAPITAL, CASH = 120, 1e8, "(cash)"

TREES = (
    "Alder Birch Cedar Dogwood Elm Fir Ginkgo Hazel Ivy Juniper Kapok "
    "Larch Maple Nutmeg Olive Poplar Quince Rowan Spruce Teak Umbrella Viburnum"
).split()
COMPANIES = {tree[:3].upper(): f"{tree} Corp" for tree in TREES}
#: The sound stocks, and their halves inside and outside the high-impact sectors.
SOUND = list(COMPANIES)
HEAVY, LIGHT = SOUND[:11], SOUND[11:]
#: Two share classes of one issuer, the index's largest member, and a stock that no book holds.
TWINS, GIANT, SPARE = ["ALD", "BIR"], "LAR", "WIL"
COMPANIES |= {SPARE: "Willow Corp", "OIL": "Petrolia Corp"}
TICKERS = list(COMPANIES)
BUSINESSES = "weapons tobacco norms harm coal oil gas power".split()
SCOPES = ["scope1", "scope2", "scope3"]


def isin(number):
    body = f"US9{number:08}"
    digits = "".join(str(int(sign, 36)) for sign in body)[::-1]
    total = sum(sum(divmod(int(digit) * (2 - at % 2), 10)) for at, digit in enumerate(digits))
    return f"{body}{-total % 10}"


ISINS = {ticker: isin(number) for number, ticker in enumerate(TICKERS, 100)}

RULES = {
    "column": "esg",
    "benchmark": 0.5,
    "demand": 0.65,
    "strict_demand": True,
    "raters": {"risk": {"scale": "sustainalytics", "benchmark": 30, "demand": 20}},
    "worst_score": 0.3,
    "min_coverage": 0.98,
    "long_only": True,
    "fully_invested": True,
    "min_cash": 0,
    "max_leverage": 1.05,
    "min_weight": {GIANT: 0.03},
    "max_weight": 0.11,
    "exclude": ["OIL"],
    "group_limits": {"sector": {"Energy": (None, 0.05), "Utilities": (0.2, None)}},
    "metric_limits": {"carbon": (None, 100), "women": (0.33, None)},
    "exposure_limits": {"beta": (0.8, 1.2)},
    "max_volatility": 0.13,
    "max_cvar": 0.016,
    "max_tracking_error": 0.09,
    "max_active_weight": 0.1,
    "max_index_multiple": 3,
    "active_group_limits": {"sector": {"Energy": (None, 0.02), "Utilities": (-0.1, None)}},
    "relative_metric_limits": {"carbon": (None, 0.7)},
    "climate": {
        "standard": "paris-aligned",
        "emissions": SCOPES,
        "value": "evic",
        "high_impact": "high",
        "exclusions": {business: business for business in BUSINESSES},
        "base_date": "2020-12-31",
        "base_intensity": 60,
        "base_value": 5000,
    },
    "exclusions": {business: business for business in BUSINESSES[:3]},
    "min_green_share": 0.85,
    "qualifies": "targets",
    "fund_name": "social",
    "max_names": 21,
    "min_position": 0.01,
    "issuer": "issuer",
    "ucits": True,
    "exclude_if": {"oil": "oil > 10% or sector == 'Energy'", "laggards": "rank(esg) < 0.05"},
    "limits": [
        {"name": "ratio", "of": "carbon", "per": "women", "max": "0.6 * index"},
        {"name": "average", "of": "women", "average": True, "where": "high", "min": 0.3},
        {"name": "part", "where": "carbon > 100", "max": {"2020-01-01": 0.5, "2022-01-01": 0.05}},
        {"name": "sums", "of": "carbon", "by": "sector", "max": "index + 30"},
        {"name": "caps", "by": "asset", "max": "index + 0.1 / beta"},
    ],
}


@dataclass(frozen=True)
class Book:
    """Weights on a day, with the figures and the index of that day. The returns run on after it."""

    day: pd.Timestamp
    weights: pd.Series
    figures: pd.DataFrame
    index: pd.Series
    returns: pd.DataFrame

    @property
    def prices(self):
        return 50 * (1 + self.returns).cumprod()

    def positions(self):
        """A row per holding and one for the cash, with every identifier and every kind of size."""
        held = self.weights[self.weights != 0]
        table = pd.DataFrame({"name": COMPANIES, "isin": ISINS}).loc[held.index]
        table["weight"], table["value"] = held, held * CAPITAL
        table["shares"] = table["value"] / self.prices.loc[FRIDAY]
        cash = 1 - held.sum()
        table.loc[CASH, ["weight", "value"]] = cash, cash * CAPITAL
        return table.rename_axis("ticker").reset_index()

    def scores(self, ticker="OIL", like=SPARE):
        """The figures of the day, below older ones in which `ticker` looked `like` another."""
        older = self.figures.copy()
        changed = older.columns.drop(["name", "isin"])
        older.loc[ticker, changed] = older.loc[like, changed]
        dated = [older.assign(date=LONG_AGO), self.figures.assign(date=self.day)]
        return pd.concat(dated).rename_axis("ticker").reset_index()

    def dated_index(self):
        """The index of the day, below an older one that was much like the book."""
        older = self.weights.clip(lower=0.001)
        dated = pd.concat({LONG_AGO: older / older.sum(), self.day: self.index})
        return dated.rename_axis(["date", "ticker"]).reset_index(name="weight")


def clean_book(seed, day=FRIDAY):
    """Nearly equal weights in the sound stocks, and a little cash. It meets every rule."""
    rng, count = np.random.default_rng(seed), len(TICKERS)

    def figure(low, high, of_oil):
        return [*rng.uniform(low, high, count - 1).round(4), of_oil]

    is_oil = np.array(TICKERS) == "OIL"
    columns = {
        "name": COMPANIES,
        "isin": ISINS,
        "esg": figure(0.68, 0.85, 0.05),
        "risk": figure(12, 18, 55),
        "sector": ["Utilities"] * 11 + ["Software"] * 12 + ["Energy"],
        "issuer": ["Alder Group"] * 2 + list(COMPANIES.values())[2:],
        "carbon": figure(20, 40, 900),
        "women": figure(0.36, 0.42, 0.02),
        "beta": figure(0.9, 1.1, 3),
        "evic": 5000.0,
        "high": np.isin(TICKERS, HEAVY) | is_oil,
        "targets": ~is_oil,
    }
    figures = pd.DataFrame(columns, TICKERS)
    figures = figures.assign(**dict.fromkeys(SCOPES, figures["carbon"] * figures["evic"] / 3))
    figures = figures.assign(**dict.fromkeys(BUSINESSES[:4], is_oil))
    figures = figures.assign(**dict.fromkeys(BUSINESSES[4:], 0.6 * is_oil))

    days = pd.bdate_range("2020-12-01", "2023-01-13")
    moves = rng.normal(0, 0.008, (len(days), count)) * np.where(is_oil, 4.5, 1)
    returns = pd.DataFrame(moves + rng.normal(3e-4, 0.004, (len(days), 1)), days, TICKERS)

    index = pd.Series(0.02, TICKERS)
    index[LIGHT], index[GIANT], index["OIL"] = 0.056, 0.12, 0.08
    sizes = pd.Series(rng.uniform(0.95, 1.05, len(SOUND)), SOUND)
    weights = (0.998 * sizes / sizes.sum()).reindex(TICKERS, fill_value=0.0)
    return Book(day, weights, figures, index, returns)


def oily_book(seed, day=FRIDAY):
    """Over a third of it is in the one stock that every rule on companies objects to."""
    book = clean_book(seed, day)
    weights = 0.65 * book.weights
    weights["OIL"] = 0.35
    return replace(book, weights=weights)


def geared_book(seed, day=FRIDAY):
    """It borrows, shorts oil, lacks the giant, holds too much of one issuer, and holds a crumb."""
    book = clean_book(seed, day)
    weights, figures = book.weights.copy(), book.figures.copy()
    weights[[*TWINS, GIANT, "CED", "DOG", "OIL"]] = 0.07, 0.07, 0, 0.004, 0.25, -0.12
    figures.loc["ELM", "esg"] = np.nan
    return replace(book, weights=weights, figures=figures)


def idle_book(seed, day=FRIDAY):
    """It is nearly a third in cash, and holds nothing in the high-impact sectors."""
    book = clean_book(seed, day)
    return replace(book, weights=1.4 * book.weights.where(book.weights.index.isin(LIGHT), 0))


def by_hand(book):
    """The verdict and the value of each rule in `RULES`."""
    found = _on_weights(book) | _on_companies(book) | _on_risk(book) | _on_climate(book)
    found |= _on_own_rules(book)
    return {rule: (MET if holds else BREACHED, value) for rule, (holds, value) in found.items()}


def _at_most(value, limit):
    return value <= limit + 1e-9, value


def _at_least(value, limit):
    return value >= limit - 1e-9, value


def _on_weights(book):
    x, held = book.weights, book.weights != 0
    issuers = x.abs().groupby(book.figures["issuer"]).sum()
    may_be_held = held | (x.index != "OIL")
    return {
        "long_only": _at_least(min(x.min(), 0), 0),
        "fully_invested": (0.995 <= x.sum() <= 1 + 1e-9, x.sum()),
        "min_cash": _at_least(1 - x.sum(), 0),
        "max_leverage": _at_most(x.abs().sum(), 1.05),
        "min_weight": _at_least(x[GIANT], 0.03),
        "max_weight": _at_most(x.max(), 0.11),
        "max_weight[ALD, BIR]": _at_most(x[TWINS].sum(), 0.11),
        "exclude": _at_most(abs(x["OIL"]), 0),
        "max_active_weight": _at_most((x - book.index)[may_be_held].abs().max(), 0.1),
        "max_index_multiple": _at_most((x / book.index).max(), 3),
        "max_names": _at_most((issuers > 0).sum(), 21),
        "min_position": _at_least(x[held].abs().min(), 0.01),
        "ucits: each issuer": _at_most(issuers.max(), 0.1),
        "ucits: issuers above 5%": _at_most(issuers[issuers > 0.05].sum(), 0.4),
    }


def _on_companies(book):
    x, data, long = book.weights, book.figures, book.weights.clip(lower=0)
    esg, cash = data["esg"].fillna(0.5), 1 - x.sum()
    sectors, active = (each.groupby(data["sector"]).sum() for each in (x, x - book.index))
    carbon, qualifying = long @ data["carbon"], x @ data["targets"]
    return {
        "demand": _at_least(x @ esg + cash * 0.5, 0.65),
        "strict_demand": _at_least(long @ esg / long.sum(), 0.65),
        "demand[risk]": _at_most(x @ data["risk"] + cash * 30, 20),
        "strict_demand[risk]": _at_most(long @ data["risk"] / long.sum(), 20),
        "no brown shorts": _at_least(min(x["OIL"], 0), 0),
        "worst_score": _at_least(data["esg"][x != 0].min(), 0.3),
        "min_coverage": _at_least(long[data["esg"].notna()].sum() / long.sum(), 0.98),
        "group_limits[sector=Energy] max": _at_most(sectors["Energy"], 0.05),
        "group_limits[sector=Utilities] min": _at_least(sectors["Utilities"], 0.2),
        "active_group_limits[sector=Energy] max": _at_most(active["Energy"], 0.02),
        "active_group_limits[sector=Utilities] min": _at_least(active["Utilities"], -0.1),
        "metric_limits[carbon] max": _at_most(carbon, 100),
        "metric_limits[women] min": _at_least(x @ data["women"], 0.33),
        "exposure_limits[beta] min": _at_least(x @ data["beta"], 0.8),
        "exposure_limits[beta] max": _at_most(x @ data["beta"], 1.2),
        "relative_metric_limits[carbon] max": _at_most(carbon / (book.index @ data["carbon"]), 0.7),
        "min_green_share": _at_least(qualifying, 0.85),
        "fund_name: 80% of investments": _at_least(qualifying / max(1, long.sum()), 0.8),
    } | {f"exclusions: {each}": _at_most(abs(x["OIL"]), 0) for each in BUSINESSES[:3]}


def _on_own_rules(book):
    x, data, long = book.weights, book.figures, book.weights.clip(lower=0)
    carbon, women, high = data["carbon"], data["women"], long * data["high"]
    of_index = (book.index @ carbon) / (book.index @ women)
    sums, index_sums = (
        (each * carbon).groupby(data["sector"]).sum() for each in (long, book.index)
    )
    room = (book.index + 0.1 / data["beta"] - long)[(x != 0) | (x.index != "OIL")]
    return {
        "exclude_if: oil": _at_most(abs(x["OIL"]), 0),
        "exclude_if: laggards": _at_most(abs(x["OIL"]), 0),
        "ratio max": _at_most((long @ carbon) / (long @ women), 0.6 * of_index),
        "average min": _at_least(high @ women / high.sum(), 0.3) if high.any() else (True, np.nan),
        "part max": _at_most(long["OIL"], 0.05),
        "caps max": (room.min() >= 0, long[room.idxmin()]),
    } | {f"sums[sector={k}] max": _at_most(sums[k], index_sums[k] + 30) for k in sums.index}


def _on_risk(book):
    window = book.returns[: book.day].tail(WINDOW)
    covariance = 252 * LedoitWolf().fit(window).covariance_
    x, active = book.weights, book.weights - book.index
    return {
        "max_volatility": _at_most(np.sqrt(x @ covariance @ x), 0.13),
        "max_tracking_error": _at_most(np.sqrt(active @ covariance @ active), 0.09),
        "max_cvar": _at_most(-(window @ x).nsmallest(WINDOW // 20).mean(), 0.016),
    }


def _on_climate(book):
    """Company values never change, and the intensity is the column `carbon`."""
    x, data, long = book.weights, book.figures, book.weights.clip(lower=0)
    intensity = long @ data["carbon"] / min(1, long.sum())
    in_high = x @ data["high"] / max(1, long.sum())
    return {
        "climate article 11: intensity": _at_most(intensity, book.index @ data["carbon"] / 2),
        "climate article 7: path": _at_most(intensity, 60 * 0.93**2),
        "climate article 3: high impact": _at_least(in_high, book.index @ data["high"]),
    } | {f"climate article 12: {each}": _at_most(abs(x["OIL"]), 0) for each in BUSINESSES}


#: The fields of a mandate that say how to measure or to optimize, and so get no verdict.
SETTINGS = set(
    "column scale benchmark cash_score risk_aversion index_weights holdings turnover_penalty "
    "objective risk_basis demand_buffer unrated_score cash_tolerance "
    "relax drift_buffer esg_preference asset_class indirect_tolerance "
    "window score_lag max_score_age max_halt currency factors covariance".split()
)
#: The rules that judge trades, and so say nothing of a book by itself.
ON_TRADES = {"max_turnover", "max_trade"}
