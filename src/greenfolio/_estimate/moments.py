"""The mean and the covariance of one decision, estimated from its window or given by the user."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress, pairwise
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import Figure, InputError, Notice, did_you_mean, listing, wrong
from greenfolio._estimate.estimators import (
    MEANS,
    Completed,
    Jump,
    Sample,
    constant_correlation,
    described,
    jump_variance,
    ledoit_wolf,
    sample_covariance,
    sample_of,
    single_index,
)
from greenfolio._estimate.factors import Factors, Traits, factor_model, square_root, traits_of
from greenfolio._inputs.gaps import CASH_LIKE
from greenfolio._inputs.index import Index
from greenfolio._inputs.returns import History, ReturnTable, index_notices
from greenfolio._inputs.scores import AssetScores
from greenfolio._inputs.shapes import Assets, Calendar, float_block, float_column, value_on
from greenfolio._mandate.checks import ReturnView
from greenfolio._mandate.mandate import Estimation
from greenfolio._mandate.table_terms import FactorModel, parts_of, tickers_of
from greenfolio._solver.problem import Covariance, DenseCovariance, FactorCovariance, padded

# Moments that the user supplies: matched by ticker, and checked.


#: Correlations with an eigenvalue below this are singular as far as doubles can tell.
_SINGULAR = 1e-13
#: A given model is suspected of being in other units if it is smaller or larger than the returns
#: suggest by these factors.
_TOO_SMALL, _TOO_LARGE = 6, 25
_PERIODS = {"daily": 252, "weekly": 52, "monthly": 12}


def given_mean(mean: Any, assets: Assets) -> Floats:
    if isinstance(mean, dict):
        mean = pd.Series(mean)
    if not isinstance(mean, pd.Series):
        raise wrong("mean", mean, "an estimator's name, or a Series of annual returns by ticker")
    values = float_block(mean.to_frame("mean"), "mean")[0, _positions(mean.index, assets, "mean")]
    if np.isnan(values).any():
        raise InputError(f"mean has no value for {assets.listed(np.isnan(values))}. Fill them in.")
    if np.median(np.abs(values)) >= 2:
        raise InputError(
            f"mean looks like percent: a typical asset would earn {np.median(values):.0%} a year. "
            "Divide it by 100."
        )
    return np.asarray(values)


def given_risk(covariance: Any, assets: Assets) -> Risk:
    if isinstance(covariance, FactorModel):
        return _given_factor_model(covariance, assets)
    rows = _positions(covariance.index, assets, "covariance")
    columns = _positions(covariance.columns, assets, "covariance")
    matrix = float_block(covariance, "covariance")[np.ix_(columns, rows)]
    return Risk(checked_covariance(matrix, assets))


def _given_factor_model(model: FactorModel, assets: Assets) -> Risk:
    names, exposures, shared, specific = parts_of(model)
    rows = _positions(tickers_of(model), assets, "covariance")
    root, exposures = square_root(shared), exposures[rows]
    loadings = exposures @ root
    factors = Factors(names, exposures, loadings @ root.T)
    return Risk(FactorCovariance(loadings, 1.0, specific[rows]), factors=factors)


def _positions(labels: pd.Index[Any], assets: Assets, what: str) -> Positions:
    positions = assets.find_in(Assets(labels, what).labels)
    if (positions < 0).any():
        missing = assets.listed(positions < 0)
        raise InputError(f"{what} has no entry for {missing}. Add them, or drop those assets.")
    return positions


def checked_covariance(matrix: Floats, assets: Assets) -> DenseCovariance:
    """Refuse a matrix that is not symmetric positive definite, naming the assets at fault."""
    faulty = ~np.isfinite(matrix).all(axis=1) | ~(matrix.diagonal() > 0)
    if faulty.any():
        raise InputError(
            f"The covariance is not positive definite: {assets.listed(faulty)} have a missing "
            "entry, or a variance that is not above 0. Correct them, or drop those assets."
        )
    volatility = np.sqrt(matrix.diagonal())
    correlation = matrix / np.outer(volatility, volatility)
    faulty = (np.abs(correlation - correlation.T) > 1e-8).any(axis=1)
    if faulty.any():
        raise InputError(
            f"The covariance is not symmetric for {assets.listed(faulty)}. "
            "Check that its rows and columns carry the right tickers."
        )
    smallest = np.linalg.eigvalsh(correlation)[0]
    if smallest < _SINGULAR:
        riskless = np.abs(np.linalg.eigh(correlation)[1][:, 0])
        raise InputError(
            "The covariance is not positive definite: a mix of "
            f"{assets.listed(riskless > 0.2 * riskless.max())} has a variance of 0 or below. "
            "Drop assets that duplicate others, give more dates, or use covariance='ledoit-wolf'."
        )
    return DenseCovariance((matrix + matrix.T) / 2, smallest * volatility**2)


def doubt_covariance(given: Floats, observed: Floats) -> Iterator[Notice]:
    """Warn if the given variances are far from the annual variances of the returns."""
    ratio = float(np.median(given / observed))
    if not 1 / _TOO_SMALL < ratio < _TOO_LARGE:
        figures = (
            f"a typical asset has a volatility of {np.median(given) ** 0.5:.2%} in it, and of "
            f"{np.median(observed) ** 0.5:.2%} a year in the returns"
        )
        yield _not_annual("covariance", ratio, figures)


def doubt_parts(
    model: Covariance, some: slice, returns: Floats, periods: float
) -> Iterator[Notice]:
    """Warn if the specific or the factor part of a given factor model seems to be in other units.

    Each part is checked separately, since one can be wrong while their sum looks right.
    """
    variances, specific = np.nanvar(returns, axis=1) * periods, model.floor[some]
    if (ratio := float(np.median(specific / np.maximum(variances, 1e-300)))) > 2:
        cause = (
            f"specific_variance looks like a volatility: it is typically "
            f"{np.median(specific):.2g}, and the whole annual variance in the returns "
            f"{np.median(variances):.2g}."
        )
        yield Notice(Figure.RISK, cause, "If so, square it.", kind="specific_variance")
    elif ratio < 1 / (3 * _TOO_SMALL):
        figures = f"it is typically {ratio:.1%} of the annual variance in the returns"
        yield _not_annual("specific_variance", ratio * 2, figures)
    equal = np.zeros(len(model.floor))
    equal[some] = 1 / len(returns)
    own = float(equal**2 @ model.floor)
    shared = float(equal @ model.dot(equal)) - own
    observed = float(np.nan_to_num(returns).mean(axis=0).var()) * periods
    figures = (
        f"it gives equal weights a volatility of {max(shared, 0) ** 0.5:.2%}, and the returns "
        f"{observed**0.5:.2%} a year"
    )
    if shared > 4 * observed:
        cure = "Give annual variances and covariances, not volatilities or correlations."
        cause = f"The given factor_covariance looks too large: {figures}."
        yield Notice(Figure.RISK, cause, cure, kind="factor_covariance")
    elif observed > 4 * own and 0 < shared < (observed - own) / _TOO_SMALL:
        yield _not_annual("factor_covariance", shared / (observed - own), figures)


def doubt_mean(given: Floats, observed: Floats, variances: Floats) -> Iterator[Notice]:
    """Warn if the given means look like returns per period and not per year.

    Being far below the historical means is not enough, since history may have been lucky. The given
    means must also be nearly proportional to the historical ones, or be tiny against volatility.
    """
    size, usual = (float(np.median(np.abs(each))) for each in (given, observed))
    if not 0 < size * _TOO_SMALL < usual:
        return
    mirrors = given @ observed > 0.9 * np.linalg.norm(given) * np.linalg.norm(observed)
    sharpe = size / np.median(variances) ** 0.5
    if sharpe < (0.15 if mirrors else 0.04):
        figures = (
            f"its typical size is {size:.3%}, and that of the returns' mean {usual:.1%} a year"
        )
        yield _not_annual("mean", size / usual, figures)


def _not_annual(keyword: str, ratio: float, figures: str) -> Notice:
    name, periods = min(_PERIODS.items(), key=lambda each: abs(np.log(ratio * each[1])))
    others = " or ".join(f"{n} if {each}" for each, n in _PERIODS.items() if each != name)
    cure = f"It must be annual: if it is {name}, multiply it by {periods}; or by {others}."
    if ratio > 1:
        name, cure = "like percent", "Give it for returns as fractions, and annual."
    return Notice(Figure.RISK, f"The given {keyword} looks {name}: {figures}.", cure, kind=keyword)


# The covariance by the estimator that was chosen, also against an index known by its returns.
#
# Each asset is regressed on such an index, and the estimator sees only the residuals. With v the
# index's variance, b the betas and R the residuals' covariance, S = v bb' + R. The tracking
# variance v (b'x - 1)^2 + x'Rx is then (x - c)'S(x - c) plus a constant, where c = v S^-1 b. So the
# solver tracks c, the replica, as it would an index's weights.


FEWEST_DATES = 3
COVARIANCES = {
    "ledoit-wolf": ledoit_wolf,
    "constant-correlation": constant_correlation,
    "single-index": single_index,
    "sample": sample_covariance,
}


class Replica(NamedTuple):
    """The weights that track an index best, and the tracking variance that even they leave."""

    weights: Floats
    variance: float = 0.0


class Risk(NamedTuple):
    """A risk estimate.

    If the index is known only by its returns, `to_index` has the assets' betas and its variance.
    """

    covariance: Covariance
    shrinkage: float = np.nan
    factors: Factors | None = None
    to_index: tuple[Floats, float] | None = None
    #: If the index's returns have gaps: its replica, estimated on the dates without gaps.
    without_gaps: Replica | None = None

    def plus(self, variances: Floats) -> Risk:
        """Return the estimate with these specific variances added to the assets."""
        if not variances.any():
            return self
        return self._replace(covariance=self.covariance.plus(variances))

    def replica(self, known: Mask) -> Replica | None:
        """The portfolio that tracks the index best, with a weight of 0 for assets not `known`."""
        if self.to_index is None:
            return None
        own = self.without_gaps or self.own_replica()
        return own._replace(weights=padded(own.weights, known))

    def own_replica(self) -> Replica:
        betas, variance = cast(tuple[Floats, float], self.to_index)
        weights = self.covariance.solve(np.arange(len(betas)), variance * betas[:, None])[:, 0]
        return Replica(weights, max(variance * float(1 - betas @ weights), 0.0))


class Estimator(NamedTuple):
    """All that a fit needs besides the returns, so that each fold of a history is fitted alike."""

    choice: Any
    assets: Assets
    periods_per_year: float
    traits: dict[str, Floats]

    def fit(self, returns: Floats, average: Floats, index: Floats | None) -> Risk:
        """Estimate the risk, also against the returns of an index if there are any.

        Where `index` is NaN, the portfolio that tracks it best stands in, so no date is lost.
        """
        if index is None:
            return self._fit(returns, average, False)
        seen = ~np.isnan(index)
        if seen.sum() < FEWEST_DATES or not np.ptp(index[seen]):
            raise InputError(
                f"index_returns have too few returns on the {len(index)} dates that risk is "
                "estimated from. Give both for the same dates, at the same frequency."
            )
        if seen.all():
            return self._against(returns, index)
        replica = self._against(returns[:, seen], index[seen]).own_replica()
        mimicked = replica.weights @ returns
        filled = np.where(seen, index, mimicked + (index - mimicked)[seen].mean())
        return self._against(returns, filled)._replace(without_gaps=replica)

    def _against(self, returns: Floats, index: Floats) -> Risk:
        centred, moves = returns - returns.mean(axis=1, keepdims=True), index - index.mean()
        betas = centred @ moves / (moves @ moves)
        variance = float(moves.var()) * self.periods_per_year
        residual = self._fit(centred - np.outer(betas, moves), 0 * betas, True)
        covariance = residual.covariance.with_factor(betas * variance**0.5)
        factors = residual.factors and residual.factors.after("index", betas, variance)
        return Risk(covariance, residual.shrinkage, factors, (betas, variance))

    def _fit(self, returns: Floats, average: Floats, are_residuals: bool) -> Risk:
        choice, periods = self.choice, self.periods_per_year
        if isinstance(choice, str) and choice == "factor":
            return Risk(*factor_model(returns, average, periods, self.traits, are_residuals))
        if not isinstance(choice, str) or choice not in COVARIANCES:
            return self._fit_scikit_learn(returns)
        covariance, shrinkage = COVARIANCES[choice](returns, average, periods)
        if shrinkage < 1e-12:
            covariance = checked_covariance(covariance.block(np.arange(len(returns))), self.assets)
        return Risk(covariance, shrinkage)

    def _fit_scikit_learn(self, returns: Floats) -> Risk:
        choice = self.choice
        if not hasattr(choice, "fit") or isinstance(choice, type):
            shown = repr(choice) if isinstance(choice, (str, type)) else type(choice).__name__
            raise InputError(
                f"covariance={shown} is unknown. Give {listing(map(repr, COVARIANCES))}, 'factor', "
                "a DataFrame labelled by ticker, a FactorModel, or a scikit-learn estimator such "
                "as OAS()."
            )
        from sklearn.base import clone

        try:
            fitted = clone(choice, safe=False).fit(returns.T.copy())
            matrix = np.asarray(fitted.covariance_, dtype=float) * self.periods_per_year
        except (ValueError, ArithmeticError, AttributeError) as error:
            raise InputError(
                f"{type(choice).__name__} gave no covariance for these returns: {error} "
                "Try covariance='ledoit-wolf'."
            ) from error
        covariance = checked_covariance(matrix, self.assets)
        return Risk(covariance, float(getattr(fitted, "shrinkage_", np.nan)))


# Estimate the annual moments of the assets that have enough history.


@dataclass
class Moments:
    """Annual moments of all assets. Those not `known` have placeholders."""

    assets: Assets
    mean: Floats
    covariance: Covariance
    known: Mask
    shrinkage: float = np.nan
    factors: Factors | None = None
    #: The portfolio that best tracks the index, if the index is known only by its returns.
    replica: Replica | None = None
    jumps: list[Jump] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    #: What they were estimated from: these `dates` of the `source`, by this `estimator`.
    source: Completed | None = None
    dates: Positions | None = None
    estimator: Estimator | None = None
    #: The cross-validation folds, cached on first use.
    folds: list[Any] = field(default_factory=list)

    @classmethod
    def of(cls, assets: Assets, mean: Floats, risk: Risk, known: Mask) -> Moments:
        """Build the moments of all assets from a risk estimate that covers only the `known`."""
        covariance, factors = risk.covariance, risk.factors
        if not known.all():
            covariance, factors = covariance.padded(known), factors and factors.padded(known)
        return cls(assets, mean, covariance, known, risk.shrinkage, factors, risk.replica(known))

    @classmethod
    def without_risk(cls, assets: Assets, mean: Floats | None = None) -> Moments:
        """Moments of which no asset's risk is known, nor its mean unless that is given."""
        count = len(assets)
        placeholder = FactorCovariance(np.zeros((count, 1)), 1.0, np.ones(count))
        mean = np.full(count, np.nan) if mean is None else mean
        return cls(assets, mean, placeholder, np.zeros(count, dtype=bool))

    @property
    def history(self) -> History | None:
        return None if self.source is None else self.source.history

    @cached_property
    def scenarios(self) -> Floats:
        """Each asset's return in each period, with gaps filled."""
        dates = slice(None) if self.dates is None else self.dates
        return cast(Completed, self.source).scenarios(dates)


def usual_min_history(periods_per_year: float) -> int:
    """Return the default min_history: a quarter of daily or weekly returns, a year of monthly."""
    return int(min(60, max(12, periods_per_year / 4)))


def estimate_moments(
    source: Completed, market: Estimation, choice: Any, traits: dict[str, Floats]
) -> Moments:
    history, known, jumps, sample = source.history, source.known, source.jumps, source.sample
    assets = history.assets if known.all() else history.assets.subset(known)
    is_given = market.has_given_covariance
    estimator = Estimator(choice, assets, history.periods_per_year, traits)
    if is_given:
        calm_risk = risk = given_risk(market.covariance, assets)
    else:
        calm_risk = risk = estimator.fit(source.calm, sample.average, source.index)
        if jumps is not None:
            risk = calm_risk.plus(jump_variance(history, source.without_jumps)[known])
    mean = padded(fit_mean(market.mean, sample, calm_risk.covariance, assets), known)
    if jumps is not None:
        wild = np.asarray(jumps.any(axis=1))
        with_jumps = fit_mean(market.mean, sample_of(history, known), risk.covariance, assets)
        mean[wild] = with_jumps[wild[known]]
    moments = Moments.of(history.assets, mean, risk, known)
    if is_given and source.index is not None:  # a given model knows nothing of the index
        moments.replica = estimator.fit(source.calm, sample.average, source.index).replica(known)
    moments.source, moments.estimator = source, estimator
    moments.jumps = [] if jumps is None else described(history, jumps)
    moments.notices += _doubt_given(market, mean[known], risk, source)
    return moments


def _doubt_given(
    market: Estimation, mean: Floats, risk: Risk, source: Completed
) -> Iterator[Notice]:
    """Warn if a given mean or covariance does not look annual, judging by the returns."""
    if isinstance(market.mean, str) and not market.has_given_covariance:
        return
    # Only medians are compared, for which a few hundred assets will do.
    some, periods = slice(None, None, 1 + len(mean) // 500), source.history.periods_per_year
    returns = source.sample.returns[some]
    variances = np.maximum(np.nanvar(returns, axis=1) * periods, 1e-300)
    if market.has_given_covariance:
        doubts = list(doubt_covariance(risk.covariance.volatility[some] ** 2, variances))
        if not doubts and risk.factors is not None:
            doubts += doubt_parts(risk.covariance, some, returns, periods)
        yield from doubts
    if not isinstance(market.mean, str):
        yield from doubt_mean(mean[some], np.nanmean(returns, axis=1) * periods, variances)


def fit_mean(choice: Any, sample: Sample, covariance: Covariance, assets: Assets) -> Floats:
    if not isinstance(choice, str):
        return given_mean(choice, assets)
    if choice == "equilibrium":  # it depends on the index, so the decision works it out
        return np.zeros(len(assets))
    if choice not in MEANS:
        hint = did_you_mean(choice, [*MEANS, "equilibrium"])
        raise InputError(f"mean={choice!r} is unknown. {hint}")
    return MEANS[choice](sample, covariance)


# The means at which the index is optimal, moved by the user's views (Black and Litterman).
#
# With P the baskets, q their excess returns and c the confidences, the excess means are
#
#     pi + S P' (P S P' + W)^-1 (q - P pi),    pi = risk_aversion * S * index
#
# where W is the diagonal of P S P' times (1 - c) / c. So a lone view moves its basket the share c
# of the way, and c = 1/2 is He and Litterman's choice.


def equilibrium_excess(
    moments: Moments,
    index: Floats,
    risk_aversion: float,
    views: Sequence[ReturnView] | None,
    rate: float,
) -> Floats:
    implied = risk_aversion * moments.covariance.dot(index)
    views = [view for view in views or () if view[2] > 0]
    if not views:
        return implied
    baskets = np.array([_basket(moments, view[0]) for view in views])
    returns, confidence = np.array([view[1:] for view in views]).T
    pulls = np.array([moments.covariance.dot(basket) for basket in baskets])
    risks = pulls @ baskets.T
    risks += np.diag(risks.diagonal() * (1 - confidence) / confidence)
    surprise = returns - rate * baskets.sum(axis=1) - baskets @ implied
    shifts = np.linalg.lstsq(risks, surprise, rcond=1e-12)[0]
    if not np.allclose(risks @ shifts, surprise, atol=1e-8):
        raise InputError("views with a confidence of 1 contradict each other. Lower one of them.")
    return np.asarray(implied + shifts @ pulls)


def _basket(moments: Moments, given: dict[str, float]) -> Floats:
    basket, strays = moments.assets.align(given, 0.0, "views")
    blind = [*strays, *compress(moments.assets.labels, (basket != 0) & ~moments.known)]
    if blind or not basket.any():
        raise InputError(
            f"views name {listing(blind or given)}, which have too few returns, or none. "
            "Check the tickers, or drop that view."
        )
    return basket


# A mean or a covariance that is given by date, as it is known on one day.


#: A model is stale once it is older than both this and twice the longest interval between its
#: dates.
_STALE = dt.timedelta(days=92)


class LatestEstimation(NamedTuple):
    """The market keywords with the latest dated mean and covariance, and the assets these omit."""

    market: Estimation
    without_mean: Mask
    without_risk: Mask


def latest_on(day: dt.date | None, market: Estimation, assets: Assets) -> LatestEstimation:
    nobody = np.zeros(len(assets), dtype=bool)
    if not market.dated:
        return LatestEstimation(market, nobody, nobody)
    given = {key: value_on(each, day, key) for key, each in market.dated.items()}
    lacking = dict.fromkeys(("mean", "covariance"), nobody)
    if "mean" in given:
        rows = assets.find_in(Assets(given["mean"].index, "mean").labels)
        values = np.append(float_column(given["mean"], "mean"), np.nan)[rows]
        lacking["mean"] = np.isnan(values)
        given["mean"] = pd.Series(np.where(lacking["mean"], 0.0, values), assets.index)
    if "covariance" in given:
        if isinstance(given["covariance"], pd.DataFrame):
            # `rolling().cov()` gives all-NaN rows and columns to assets without a history yet.
            given["covariance"] = given["covariance"].dropna(how="all").dropna(how="all", axis=1)
        lacking["covariance"] = assets.find_in(tickers_of(given["covariance"]).tolist()) < 0
    for key, absent in lacking.items():
        if absent.all():
            raise InputError(
                f"The latest {key} on {day} has none of the assets, such as "
                f"{listing(assets.labels, 5)}. Check its tickers."
            )
    return LatestEstimation(replace(market, **given), lacking["mean"], lacking["covariance"])


def dated_notices(
    day: dt.date | None, market: Estimation, is_point_in_time: bool
) -> Iterator[Notice]:
    if day is None:
        return
    for key, given in market.dated.items():
        known = [each for each in given if each <= day]
        if not known:
            continue
        usual = max((later - earlier for earlier, later in pairwise(known)), default=dt.timedelta())
        if day - known[-1] > max(_STALE, 2 * usual) and known[-1] == max(given):
            cause = f"The latest {key} is that of {known[-1]}, and is still used on {day}."
            age = (day - known[-1]).days
            yield Notice(Figure.RISK, cause, "Bring it up to date.", kind=f"stale {key}", size=age)
        elif not is_point_in_time and max(given) > day:
            cause = f"The {key} of {known[-1]} is used, since the returns end on {day}."
            yield Notice(Figure.RISK, cause, f"For the latest, give as_of='{max(given)}'.")


# The returns that one decision sees, and which assets have enough of them.


class Usable(NamedTuple):
    """The history used for estimation, and the assets whose risk is `known` from it."""

    history: History
    known: Mask
    least: int
    #: The reasons to leave an asset out, in order: too few returns, constant returns, no recent
    #: return, and no recent price move.
    short: Mask
    constant: Mask
    ended: Mask
    stopped: Mask
    any_left_out: bool


@dataclass
class Window:
    """The estimation window: rows `first` to `last` of the returns. All is computed lazily.

    The risk of the `index`'s members is estimated even if their history is below min_history.
    Constant returns raise an error, unless `skip_constant` is set, which leaves those assets out.
    """

    returns: ReturnTable
    first: int
    last: int
    market: Estimation
    day: dt.date | None
    scores: AssetScores
    index: Index | None
    skip_constant: bool

    @cached_property
    def latest(self) -> LatestEstimation:
        return latest_on(self.day, self.market, self.returns.assets)

    @cached_property
    def known(self) -> Mask:
        """The assets whose risk can be measured."""
        return self.usable.known & ~self.latest.without_risk & self.is_estimable

    @cached_property
    def usable(self) -> Usable:
        is_cash_like = partial(self.returns.cash_like, self.last)
        history, stopped = self.returns.window(self.first, self.last).without_standstill(
            is_cash_like
        )
        rows = len(history.index)
        usual = min(usual_min_history(history.periods_per_year), rows // 2)
        least = max(FEWEST_DATES, self.market.min_history or usual)
        short = history.counts < least
        if not (short | history.constant | history.ended | stopped).any():
            return Usable(history, ~short, least, short, short, short, short, False)
        # Returns that are all 0 since an asset's listing also indicate a filled-in price.
        stopped |= history.constant & (history.lowest == 0) & ~short & (history.counts < rows)
        known = ~short
        if self.index is not None:
            known |= self.index.members & (history.counts >= FEWEST_DATES)
        others = ~short & ~stopped
        reasons = (short & ~stopped, history.constant & others, history.ended & others, stopped)
        return Usable(history, known & ~history.constant, least, *reasons, True)

    @property
    def is_estimable(self) -> bool:
        usable = self.usable
        return not usable.any_left_out or bool(
            (usable.known & ~usable.short & ~self.latest.without_risk).any()
        )

    @cached_property
    def estimator(self) -> Any:
        """The estimator that was chosen, or else the default for these assets."""
        if self.market.covariance is not None and not self.market.has_given_covariance:
            return self.market.covariance
        return "constant-correlation" if self._mixes_classes() else "ledoit-wolf"

    def _mixes_classes(self) -> bool:
        """Whether some assets are so calm that shrinking their variance would overstate it."""
        usable, classes = self.usable, self.returns.classes
        live = usable.known & ~(usable.short | usable.ended | usable.stopped)
        if classes is not None:
            if classes.debt[usable.known].any() and classes.may_be_stock[usable.known].any():
                return True
            live &= ~classes.stock
        return bool((usable.history.variances()[live] < CASH_LIKE**2).any())

    @cached_property
    def moments(self) -> Moments:
        history, _, least, _, constant, *_ = self.usable
        if constant.any() and not self.skip_constant:
            raise InputError(
                f"The returns of {history.assets.listed(constant)} never change, so they carry no "
                "risk to estimate. Drop those columns; for cash, give risk_free= instead."
            )
        if not self.is_estimable:
            raise InputError(
                f"No asset has the {least} returns that an estimate needs; the longest history has "
                f"{history.counts.max():.0f}. Give more dates, or a lower min_history."
            )
        market, index, traits = self.latest.market, self.returns.index_returns, Traits({}, [])
        index = None if index is None else index[self.first : self.last + 1]
        if market.fits_factors:
            traits = traits_of(self.scores, self.index, market.factors, self.known)
        source = Completed(history, self.known, index)
        try:
            moments = estimate_moments(source, market, self.estimator, traits.exposures)
        except InputError:
            if market.covariance is not None or self.estimator == "ledoit-wolf":
                raise
            # Assets that move as one leave only this default with a usable covariance.
            self.estimator = "ledoit-wolf"
            moments = estimate_moments(source, market, self.estimator, traits.exposures)
        moments.notices += traits.notices
        if index is not None:
            average = np.nan_to_num(source.sample.returns).mean(axis=0)
            moments.notices += index_notices(index, average)
        return moments


# The history cut into five blocks of dates, each with the moments of the other four.
#
# Short histories are completed first, so that every fold has the same assets.


BLOCKS = 5


class Fold(NamedTuple):
    """One cross-validation fold: `moments`, and the returns `held_out` of their estimation."""

    moments: Moments
    held_out: Floats
    #: The held-out returns of the index, if it is known only by its returns.
    index_held_out: Floats | None
    #: The rows of the history that are held out.
    rows: Positions


def why_no_folds(moments: Moments, market: Estimation) -> str:
    """Why no dates can be held out of the estimate; empty if they can."""
    source = moments.source
    if source is None and not moments.known.any():
        return "no returns were given"
    if source is None or market.has_given_covariance:
        return "the covariance was given, so no dates can be held out of it"
    index = source.index
    dates = len(source.history.index) if index is None else np.count_nonzero(~np.isnan(index))
    if dates < BLOCKS * FEWEST_DATES:
        return "the history is too short to hold any out"
    fitted = dates * (BLOCKS - 1) // BLOCKS - (index is not None)
    if cast(Estimator, moments.estimator).choice == "sample" and fitted <= moments.known.sum():
        return "the sample covariance would have no more dates than assets if some were held out"
    return ""


def folds_of(moments: Moments, market: Estimation) -> list[Fold]:
    if why_no_folds(moments, market):
        raise InputError(
            f"Out-of-sample figures need a history of at least {BLOCKS * FEWEST_DATES} returns, "
            "and under covariance='sample' over a quarter more returns than assets. "
            "Call returns.green.solve with a longer one."
        )
    if not moments.folds:
        moments.folds += list(_folds(moments, cast(Completed, moments.source), market))
    return moments.folds


def _folds(whole: Moments, source: Completed, market: Estimation) -> Iterator[Fold]:
    dates = np.arange(source.calm.shape[1])
    # An index whose returns start late must be there in every fold.
    compared = dates if source.index is None else dates[~np.isnan(source.index)]
    for block in np.array_split(compared, BLOCKS):
        fitted = _fitted(whole, source, np.delete(dates, block), market)
        index = None if source.index is None else source.index[block]
        yield Fold(fitted, source.scenarios(block), index, source.rows[block])


def _fitted(whole: Moments, source: Completed, seen: Positions, market: Estimation) -> Moments:
    known, estimator = whole.known, cast(Estimator, whole.estimator)
    calm, wild, rows = source.calm[:, seen], source.wild[:, seen], estimator.periods_per_year
    index = None if source.index is None else source.index[seen]
    risk = estimator.fit(calm, calm.mean(axis=1), index)
    # Holding out the dates on which an asset with a short history has its returns would understate
    # its risk, so the lost variance is added back.
    lost = whole.covariance.volatility[known] ** 2 - risk.covariance.volatility**2
    ragged = source.history.counts[known] < source.calm.shape[1]
    added = np.where(wild.any(axis=1), wild.var(axis=1) * rows, ragged * np.maximum(lost, 0))
    risk = risk.plus(added)
    returns, mean = calm + wild, whole.mean.copy()
    if isinstance(market.mean, str):
        periods = np.full(len(returns), float(returns.shape[1]))
        sample = Sample(returns, returns.mean(axis=1), periods, Calendar(rows), None)
        mean[known] = fit_mean(market.mean, sample, risk.covariance, estimator.assets)
    return replace(Moments.of(whole.assets, mean, risk, known), source=source, dates=seen)
