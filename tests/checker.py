"""Verdicts worked out from the manual's words in plain pandas, with none of greenfolio's code."""

from itertools import product

import numpy as np
import pandas as pd
from sklearn.covariance import LedoitWolf

MET, BREACHED, NOT_CHECKED = "met", "breached", "not checked"
CUT, PATH = "climate article 11: intensity", "climate article 7: path"
HIGH_IMPACT = "climate article 3: high impact"


class Book:
    """Weights beside their data. The index is the column `evic`, over the assets with returns."""

    def __init__(self, weights, scores, returns, terms):
        tickers = returns.columns.union(weights.index, sort=False)
        self.x, self.data = weights.reindex(tickers, fill_value=0.0), scores.reindex(tickers)
        self.terms, self.held, self.long = terms, self.x != 0, self.x.clip(lower=0)
        self.priced = pd.Series(tickers.isin(returns.columns), tickers)
        values = self.data["evic"].where(self.priced).fillna(0)
        self.index = values / values.sum()
        self.intensity = self.data[["scope1", "scope2", "scope3"]].sum(axis=1, skipna=False)
        self.intensity /= self.data["evic"]
        periods = 12 if returns.index.is_month_end.all() else 252
        self.covariance = periods * LedoitWolf().fit(returns).covariance_
        self.holdable = self.priced & self.data[["esg", "carbon", "oil"]].notna().all(axis=1)
        self.banned = tickers.isin(terms["exclude"]) | (self.data["oil"] >= 0.1)
        self.banned |= self.data["esg"] < terms["worst_score"]
        self.holdable &= self.intensity.notna() & ~self.banned

    def of_index(self, figures):
        return np.average(figures.dropna(), weights=self.index[figures.notna()])

    def lacks(self, figures, among=None):
        return bool((figures.isna() & (self.held if among is None else among)).any())

    def risk(self, weights):
        if weights[~self.priced].any():
            return np.nan
        own = weights[self.priced].to_numpy()
        return np.sqrt(own @ self.covariance @ own)

    def rating(self):
        benchmark, cash = self.terms["benchmark"], self.terms["cash_score"]
        return self.x @ self.data["esg"].fillna(benchmark) + (1 - self.x.sum()) * cash

    def long_rating(self):
        return np.average(self.data["esg"].fillna(self.terms["benchmark"]), weights=self.long)

    def carbon(self):
        known = self.intensity.notna()
        mean = np.average(self.intensity[known], weights=self.long[known])
        return mean * max(1, self.long.sum())

    def by_issuer(self):
        issuers = self.data["issuer"].fillna(self.x.index.to_series())
        return self.x.abs().groupby(issuers).sum()


def at_most(value, limit, doubt=False):
    if value > limit + 1e-9 * max(1, abs(limit)):
        return BREACHED, value
    return NOT_CHECKED if doubt or np.isnan(value) else MET, value


def at_least(value, limit, doubt=False):
    return at_most(-value, -limit, doubt)[0], value


def with_unknowns(side, value, limit, unknown):
    """Holdings without data may all count, or none, or just the longs or the shorts."""
    ends = (value + unknown.clip(lower=0).sum(), value + unknown.clip(upper=0).sum())
    found = {side(end, limit)[0] for end in ends}
    return found.pop() if len(found) == 1 else NOT_CHECKED, value


def expected(weights, scores, returns, terms):
    """Each rule's verdict and value, by its name."""
    book = Book(weights, scores, returns, terms)
    return _on_ratings(book) | _on_weights(book) | _on_columns(book) | _on_climate(book)


def _on_ratings(book):
    x, esg, terms = book.x, book.data["esg"], book.terms
    mostly_unrated = x[esg.isna()].abs().sum() > x.abs().sum() / 2
    brown = x[esg < terms["benchmark"]]
    return {
        "demand": at_least(book.rating(), terms["demand"], mostly_unrated),
        "strict_demand": at_least(book.long_rating(), terms["demand"], mostly_unrated),
        "no brown shorts": at_least(min(brown.min(), 0), 0, book.lacks(esg, x < 0)),
        "worst_score": at_least(esg[book.held].min(), terms["worst_score"], book.lacks(esg)),
        "min_coverage": at_least(
            book.long[esg.notna()].sum() / book.long.sum(), terms["min_coverage"]
        ),
    }


def in_doubt(found, is_open):
    verdict, value = found
    return NOT_CHECKED if is_open and verdict == MET else verdict, value


def _on_weights(book):
    x, terms, issuers = book.x, book.terms, book.by_issuer()
    covered, cash = book.held | book.holdable, 1 - x.sum()
    traded = x.sub(pd.Series(terms["holdings"]), fill_value=0).abs().sum()
    is_unknown = book.held & ~book.priced & book.data.isna().all(axis=1)
    # A holding that nothing identifies may be a share class of any issuer.
    largest = book.long[~is_unknown].groupby(book.data["issuer"]).sum().max()
    may_pass_cap = largest + book.long[is_unknown].sum() > terms["max_weight"]
    at_worst = x.abs().groupby(book.data["issuer"]).sum().max() + x[is_unknown].abs().sum()
    at_worst *= is_unknown.any()
    banned, capped = x[terms["exclude"]].abs().max(), x[covered].max()
    return {
        "exclude": at_most(banned, 0),
        "long_only": at_least(min(x.min(), 0), 0),
        "fully_invested": (MET if -1e-9 <= cash <= 0.005 + 1e-9 else BREACHED, x.sum()),
        "min_cash": at_least(cash, terms["min_cash"]),
        "max_leverage": at_most(x.abs().sum(), terms["max_leverage"]),
        "max_weight": in_doubt(
            at_most(capped, terms["max_weight"]), book.long[is_unknown].any() and may_pass_cap
        ),
        "max_weight[S0, S1]": at_most(book.long[["S0", "S1"]].sum(), terms["max_weight"]),
        "min_weight": at_least(x[covered].min(), terms["min_weight"]),
        "max_active_weight": in_doubt(
            at_most((x - book.index)[covered].abs().max(), terms["max_active_weight"]),
            (book.index[~covered & ~book.banned] > terms["max_active_weight"]).any(),
        ),
        "max_index_multiple": at_most((x / book.index)[x > 0].max(), terms["max_index_multiple"]),
        "max_names": at_most((issuers > 0).sum(), terms["max_names"]),
        "min_position": at_least(x[book.held].abs().min(), terms["min_position"]),
        "ucits: each issuer": in_doubt(at_most(issuers.max(), 0.1), at_worst > 0.1),
        "ucits: issuers above 5%": in_doubt(
            at_most(issuers[issuers > 0.05 + 1e-9].sum(), 0.4), at_worst > 0.05
        ),
        "max_turnover": at_most(traded, terms["max_turnover"]),
        "max_volatility": at_most(book.risk(x), terms["max_volatility"]),
        "max_tracking_error": at_most(book.risk(x - book.index), terms["max_tracking_error"]),
    }


def _on_columns(book):
    x, terms, sector, carbon = book.x, book.terms, book.data["sector"], book.data["carbon"]
    found = {}
    for keyword, base in (("group_limits", 0 * x), ("active_group_limits", book.index)):
        for group, (low, high) in terms[keyword]["sector"].items():
            value, name = (x - base)[sector == group].sum(), f"{keyword}[sector={group}]"
            unknown = (x - base)[sector.isna()]
            found[f"{name} min"] = with_unknowns(at_least, value, low, unknown)
            found[f"{name} max"] = with_unknowns(at_most, value, high, unknown)
    for keyword, unit in (("metric_limits", 1), ("relative_metric_limits", book.of_index(carbon))):
        (low, high), name = terms[keyword]["carbon"], f"{keyword}[carbon]"
        net, long = (x * carbon).sum() / unit, (book.long * carbon).sum() / unit
        found[f"{name} min"] = (NOT_CHECKED, net) if book.lacks(carbon) else at_least(net, low)
        found[f"{name} max"] = at_most(long, high, book.lacks(carbon))
    return found


def _on_climate(book):
    """The path's base lies two years back, and the values have not changed since."""
    x, oil, high = book.x, book.data["oil"], book.data["high"].astype(float)
    doubt, shares = book.lacks(book.intensity, x > 0), x / max(1, book.long.sum())
    in_high, least = (shares * high).sum(), book.of_index(high)
    readings = {with_unknowns(at_least, in_high, least, shares[high.isna()])[0]}
    for guess in product((0, 1), repeat=high.isna().sum()):
        filled = high.fillna(pd.Series(guess, high.index[high.isna()]))
        readings.add(at_least(shares @ filled, book.index @ filled)[0])
    found = {
        CUT: at_most(book.carbon(), 0.5 * book.of_index(book.intensity), doubt),
        PATH: at_most(book.carbon(), book.terms["climate"]["base_intensity"] * 0.93**2, doubt),
        HIGH_IMPACT: (readings.pop() if len(readings) == 1 else NOT_CHECKED, in_high),
        "climate article 12: oil": at_most(x[oil >= 0.1].abs().sum(), 0, book.lacks(oil)),
    }
    others = ("weapons", "tobacco", "norms", "harm", "coal", "gas", "power")
    return found | {f"climate article 12: {each}": (NOT_CHECKED, np.nan) for each in others}
