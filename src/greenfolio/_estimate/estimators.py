"""Estimators of the mean and the covariance, and how jumps and gaps are treated before them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Cells, Floats, Mask, Positions
from greenfolio._base.messages import Event, Figure, InputError, Notice
from greenfolio._inputs.returns import History, comparable
from greenfolio._inputs.shapes import Calendar, Coverage, label_text
from greenfolio._parsing.prices import is_with_the_market
from greenfolio._solver.problem import Covariance, DenseCovariance, FactorCovariance, padded

# Estimators of the annual mean. To add one, write a function and list it in MEANS.


class Sample(NamedTuple):
    """Returns (assets down, NaN in gaps), with what is already known about them.

    `periods` is the time that each asset's returns cover, in rows, and `average` is per row.
    """

    returns: Floats
    average: Floats
    periods: Floats
    calendar: Calendar
    coverage: Coverage | None


def sample_of(history: History, known: Mask) -> Sample:
    which = slice(None) if known.all() else known
    periods, coverage = history.periods[which], history.coverage and history.coverage.part(which)
    average = history.totals[which] / periods
    return Sample(history.returns[which], average, periods, history.calendar, coverage)


def historical(sample: Sample, covariance: Covariance) -> Floats:
    return sample.average * sample.calendar.rows_a_year


def james_stein(sample: Sample, covariance: Covariance) -> Floats:
    """Pull every mean towards the grand mean, by the positive-part James-Stein rule.

    The pull is (n - 3) times the means' average sampling variance, over their squared spread.
    """
    mean = historical(sample, covariance)
    spread = mean - mean.mean()
    if len(mean) <= 3 or not spread.any():
        return mean
    years = sample.periods / sample.calendar.rows_a_year
    noise = (covariance.volatility**2 / years).mean()
    return np.asarray(mean - min(1.0, (len(mean) - 3) * noise / (spread @ spread)) * spread)


def ewma(sample: Sample, covariance: Covariance) -> Floats:
    """An exponentially weighted mean whose weights halve with each year of age."""
    steps = sample.calendar.years(sample.returns.shape[1])
    weights = 0.5 ** (steps.sum() - steps.cumsum())
    years = sample.coverage.years if sample.coverage else ~np.isnan(sample.returns) * steps
    return np.asarray(np.nan_to_num(sample.returns) @ weights / (years @ weights))


MEANS: dict[str, Callable[[Sample, Covariance], Floats]] = {
    "historical": historical,
    "james-stein": james_stein,
    "ewma": ewma,
}


# Ledoit-Wolf shrinkage towards a multiple of the identity, equal to scikit-learn's.
#
# With X the centred returns (assets down, T dates across), S = XX'/T and m its mean variance,
#
#     intensity = min(1, (sum_t |x_t|^4 / T - |S|^2) / (T * (|S|^2 - n m^2)))
#
# |S| is the Frobenius norm, which XX' and X'X share: only the smaller is formed.


def ledoit_wolf(
    returns: Floats, average: Floats, periods_per_year: float
) -> tuple[Covariance, float]:
    """The annual covariance, and the shrinkage intensity."""
    assets, dates = returns.shape
    # A nearly square market costs the same either way, and a full matrix solves faster.
    wide = assets > 1.25 * dates
    if wide:
        centred = returns - average[:, None]
        gram = centred.T @ centred
        squares = gram.diagonal()
    else:
        gram, squares = _centred_products(returns, average)
    variance = squares.sum() / (assets * dates)
    norm = np.vdot(gram, gram) / dates**2
    noise = (squares @ squares / dates - norm) / dates
    spread = norm - assets * variance**2
    intensity = float(min(noise, spread) / spread) if assets > 1 and min(noise, spread) > 0 else 0.0
    scale = (1 - intensity) * periods_per_year / dates
    floor = np.full(assets, intensity * variance * periods_per_year)
    if wide and scale > 0:
        return FactorCovariance(centred, scale, floor), intensity
    if wide:
        return FactorCovariance(np.zeros((assets, 1)), 1.0, floor), intensity
    gram *= scale
    gram.flat[:: assets + 1] += floor
    return DenseCovariance(gram, floor if intensity > 0 else None), intensity


def _centred_products(returns: Floats, average: Floats) -> tuple[Floats, Floats]:
    """Return XX' and each date's sum of squares, without a centred copy of X where possible."""
    gram, dates = returns @ returns.T, returns.shape[1]
    if (2 * dates * average**2 > gram.diagonal()).any():
        # The mean is large against the volatility, as in a money-market fund. Subtracting it
        # afterwards would lose precision, so centre first.
        return _centred_products(returns - average[:, None], 0 * average)
    lifted = average * dates**0.5
    for start in range(0, len(gram), 64):
        gram[start : start + 64] -= lifted[start : start + 64, None] * lifted
    squares = np.einsum("ij,ij->j", returns, returns) - 2 * average @ returns + average @ average
    return gram, squares


# Ledoit and Wolf's shrinkage towards a one-factor model (2003), in factor form.
#
# The market m is the assets' plain average. With X the centred returns, S = XX'/T, c = Xm/T and
# v = m'm/T, the target F has cc'/v off its diagonal and S on it, and
#
#     intensity = (pi - rho) / (T |S - F|^2)
#
# pi sums the sampling variances of the entries of S, and rho their covariances with those of F.
# Each of these sums runs over dates, so no array has a row and a column for each asset.


def single_index(
    returns: Floats, average: Floats, periods_per_year: float
) -> tuple[Covariance, float]:
    """The annual covariance, and the shrinkage intensity."""
    centred, dates = returns - average[:, None], returns.shape[1]
    market = centred.mean(axis=0)
    variances = np.einsum("ij,ij->i", centred, centred) / dates
    if market @ market <= 1e-20 * variances.sum():
        raise InputError(
            "The assets' average return never moves, so it cannot serve as the market factor. "
            "Use covariance='ledoit-wolf'."
        )
    market /= np.sqrt(market @ market / dates)
    exposures = centred @ market / dates
    intensity = _intensity(centred, market, exposures, variances)
    sample_part = centred * np.sqrt((1 - intensity) / dates)
    loadings = np.column_stack([sample_part, exposures * np.sqrt(intensity)])
    own = np.maximum(variances - exposures**2, 1e-8 * variances)
    covariance = FactorCovariance(loadings, periods_per_year, intensity * own * periods_per_year)
    if len(centred) > 1.25 * dates or not intensity:
        return covariance, intensity
    return DenseCovariance(covariance.block(np.arange(len(centred))), covariance.floor), intensity


def _intensity(centred: Floats, market: Floats, exposures: Floats, variances: Floats) -> float:
    """Return the shrinkage intensity. `market` must be scaled to a variance of 1."""
    assets, dates = centred.shape
    gram = centred.T @ centred if assets > dates else centred @ centred.T
    norm, squares, shared = np.vdot(gram, gram) / dates**2, centred**2, exposures**2
    along = exposures @ centred
    overlap = along @ along / dates - shared @ variances
    distance = norm - variances @ variances - 2 * overlap + shared.sum() ** 2 - shared @ shared
    if assets < 2 or distance <= 1e-14 * norm:
        return 0.0
    totals = squares.sum(axis=0)
    pi = totals @ totals / dates - norm
    diagonal = np.vdot(squares, squares) / dates - variances @ variances
    cubes = np.einsum("i,ij,ij->j", exposures, squares, centred)
    first = (totals * along - cubes) @ market / dates - overlap
    second = (along**2 - shared @ squares) @ market**2 / dates - overlap
    return float(np.clip((pi - diagonal - 2 * first + second) / (dates * distance), 0, 1))


# Ledoit and Wolf's shrinkage towards one correlation for all pairs (2004), and no shrinkage at all.
#
# With s the volatilities and r the mean correlation, the target has r ss' off its diagonal. Each
# asset keeps its own variance, so a bill is not pulled towards the risk of the stocks beside it.
# The intensity has the same form as for the one-factor target.


#: A bill may stand still throughout a fold, and the solver needs every variance above 0.
_LEAST_VARIANCE = 1e-16


def constant_correlation(
    returns: Floats, average: Floats, periods_per_year: float
) -> tuple[Covariance, float]:
    """The annual covariance, and the shrinkage intensity."""
    centred, (assets, dates) = returns - average[:, None], returns.shape
    variances = np.maximum(np.einsum("ij,ij->i", centred, centred) / dates, _LEAST_VARIANCE)
    volatility, correlation, intensity = np.sqrt(variances), 0.0, 0.0
    if assets > 2:  # with fewer, the target is the sample itself
        total = (1 / volatility) @ centred
        correlation = float(total @ total / dates - assets) / (assets * (assets - 1))
        intensity = _correlation_intensity(centred, volatility, correlation)
    own = intensity * (1 - correlation) * variances * periods_per_year
    sample_part = centred * np.sqrt((1 - intensity) / dates)
    if assets > 1.25 * dates and correlation >= 0:
        shared = volatility * np.sqrt(intensity * correlation)
        loadings = np.column_stack([sample_part, shared])
        return FactorCovariance(loadings, periods_per_year, own), intensity
    matrix = sample_part @ sample_part.T
    matrix += intensity * correlation * np.outer(volatility, volatility)
    np.fill_diagonal(matrix, variances)
    return DenseCovariance(matrix * periods_per_year, own if correlation >= 0 else None), intensity


def _correlation_intensity(centred: Floats, volatility: Floats, correlation: float) -> float:
    assets, dates = centred.shape
    gram = centred.T @ centred if assets > dates else centred @ centred.T
    norm, squares, variances = np.vdot(gram, gram) / dates**2, centred**2, volatility**2
    along, own = volatility @ centred, variances @ variances
    overlap = along @ along / dates - own
    target = correlation**2 * (variances.sum() ** 2 - own)
    distance = norm - own - 2 * correlation * overlap + target
    if distance <= 1e-14 * norm:
        return 0.0
    totals, fourths = squares.sum(axis=0), np.vdot(squares, squares) / dates
    pi = totals @ totals / dates - norm
    cubes = np.einsum("i,ij,ij->j", 1 / volatility, squares, centred)
    rho = fourths - own + correlation * (cubes @ along / dates - fourths - overlap)
    return float(np.clip((pi - rho) / (dates * distance), 0, 1))


def sample_covariance(
    returns: Floats, average: Floats, periods_per_year: float
) -> tuple[Covariance, float]:
    """The annual covariance as `DataFrame.cov` gives it, and a shrinkage of 0."""
    centred, (assets, dates) = returns - average[:, None], returns.shape
    if assets >= dates:
        raise InputError(
            f"covariance='sample' needs more dates than assets, and has {dates} for {assets}. "
            "Give a longer history, or use covariance='constant-correlation'."
        )
    matrix = centred @ centred.T / (dates - 1)
    np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), _LEAST_VARIANCE))
    return DenseCovariance(matrix * periods_per_year), 0.0


# Jumps: returns so extreme that they would spoil the estimate of every other asset.
#
# Shrinkage pools all assets, so one unadjusted split can wipe out every correlation. Estimators
# therefore see the returns without their jumps. A jump may be real, so it stays in its own asset's
# mean and variance, as a risk that no other asset shares.


#: A jump moves the price by more than 2.34 times, up or down, and by ten usual moves.
_LEAST_LOG_MOVE, _USUAL_MOVES = 0.85, 10


class Jump(NamedTuple):
    ticker: Any
    when: str
    size: float
    #: The whole market crashed or rebounded in the same period, so the move is probably real.
    with_market: bool


def find_jumps(history: History, known: Mask) -> Mask | None:
    """The cells that are jumps, among the `known` assets; None if there are none."""
    returns = history.returns
    highest, lowest = np.fmax.reduce(returns, axis=None), np.fmin.reduce(history.lowest)
    if highest < np.expm1(_LEAST_LOG_MOVE) and lowest > np.expm1(-_LEAST_LOG_MOVE):
        return None
    moves = np.log1p(np.maximum(returns[known], -1 + 1e-12))
    sizes = np.abs(moves)
    least = max(_LEAST_LOG_MOVE, _USUAL_MOVES * float(np.median(sizes[sizes > 0])))
    wild = sizes > least
    for date in np.flatnonzero(wild.any(axis=0)):
        # A crash that most assets share is market risk, so it does not count as a jump.
        if 2 * wild[:, date].sum() > max(2, np.count_nonzero(sizes[:, date] >= 0)):
            wild[:, date] = False
    jumps = np.zeros(returns.shape, dtype=bool)
    jumps[known] = wild
    return jumps if wild.any() else None


def jump_variance(history: History, calm: History) -> Floats:
    """The annual variance that each asset loses when its jumps are removed, as in `calm`."""

    def squares(each: History) -> Floats:
        return np.asarray(np.nansum(each.returns**2, axis=1) - each.totals**2 / periods)

    periods = np.maximum(history.periods, 1)
    return np.maximum(squares(history) - squares(calm), 0) / periods * history.periods_per_year


def described(history: History, jumps: Mask) -> list[Jump]:
    """List the jumps. A return of exactly -1 is left out: it says that a stock became worthless."""
    return [
        Jump(
            history.assets.labels[asset],
            label_text(history.index[date]),
            size,
            is_with_the_market(size, history.returns[:, date]),
        )
        for asset, date in np.argwhere(jumps).tolist()
        if (size := float(history.returns[asset, date])) != -1
    ]


def jump_notices(jumps: Iterable[Jump]) -> list[Notice]:
    """One warning for the jumps that may be errors, and a milder one for those in a crash."""
    cases: dict[bool, list[Event]] = {False: [], True: []}
    for each in sorted(jumps, key=lambda jump: -abs(np.log1p(jump.size))):
        cases[each.with_market].append(Event(each.ticker, each.when, f"{each.size:+,.0%}"))
    counted = "Each counts in its own asset's mean and variance, and in no other's."
    notices = (
        # The size is infinite, since a false price distorts a figure more than anything else that
        # is warned of.
        Notice(
            Figure.RISK,
            "Price jumps among the returns: {assets}.",
            f"{counted} They may be real; if one is a split or a change of unit, correct the "
            "prices or exclude the asset.",
            tuple(cases[False]),
            size=np.inf,
        ),
        Notice(
            Figure.OTHER,
            "Very large moves in a crash or rebound of the whole market, so probably real: "
            "{assets}.",
            counted,
            tuple(cases[True]),
        ),
    )
    return [notice for notice in notices if notice.assets]


# Fill gaps and extend short histories, so that risk is not understated and no date is dropped.
#
# An asset with gaps is regressed, over its own life, on the main factors of the
# assets with (nearly) full histories; a return that carries a gap meets the factors'
# sum over that gap. The fitted part is extended over all dates.
# The residual stays on the dates it belongs to, scaled up so that its variance is
# kept. The result is an ordinary table, so its covariance is semidefinite.


_MOST_FACTORS, _MOST_ASSETS = 10, 400
_DATES_PER_FACTOR = 10
_NEARLY_FULL = 0.9


def completed(sample: Sample) -> Floats:
    """Return the returns with every NaN filled, keeping each asset's average return."""
    returns, coverage = sample.returns, sample.coverage
    if coverage is None and sample.periods.min() == returns.shape[1]:
        return returns
    if coverage is None:
        seen = ~np.isnan(returns)
        if not (used := seen.any(axis=0)).all():
            returns, seen = returns[:, used], seen[:, used]
        rows: Cells = seen.view(np.int8)
        lengths: Cells = rows
    else:
        rows, lengths = coverage
    counts = np.count_nonzero(rows, axis=1)
    frequent = 2 * counts >= counts.max()
    core = frequent & (sample.periods >= _NEARLY_FULL * sample.periods[frequent].max())

    def centred(assets: Positions) -> Floats:
        average = sample.average[assets] * (1 if coverage is None else sample.calendar.rows_a_year)
        return np.asarray(returns[assets] - average[:, None] * lengths[assets])

    factors = _main_factors(centred(_representatives(core, sample.average, returns.shape[1])))
    # If rows are evenly spaced, an asset with a return in every row needs no filling.
    is_even = coverage is None or sample.calendar.elapsed is None
    which = np.flatnonzero((counts < returns.shape[1]) | (not is_even))
    own, periods, most = centred(which), sample.periods[which], int(core.sum()) // 4
    extended = _extend(own, rows[which], periods, core[which], factors, most)
    # The factors carry no information on dates that their own (core) assets lack, so those assets
    # are rescaled to their observed variance. So are assets that trade five days a week in a table
    # with seven rows a week.
    kept = core[which] | (periods > 1.1 * rows[which].sum(axis=1))
    variance, fitted = np.nansum(own[kept] ** 2, axis=1) / periods[kept], extended[kept].var(1)
    extended[kept] *= np.sqrt(variance / np.where(fitted > 0, fitted, 1.0))[:, None]
    whole = returns.copy()
    whole[which] = extended + sample.average[which, None]
    return whole


def _representatives(core: Mask, average: Floats, dates: int) -> Positions:
    """Choose the assets from which the factors are extracted.

    In a large table a sample of the core assets is enough. The sample is spread evenly over the
    assets' mean returns, so that the order of the columns does not matter.
    """
    assets = np.flatnonzero(core)
    if len(assets) <= 2 * _MOST_ASSETS or dates <= _MOST_ASSETS:
        return assets
    places = np.linspace(0, len(assets) - 1, _MOST_ASSETS).astype(np.intp)
    return assets[np.argsort(average[assets], kind="stable")[places]]


def _extend(
    centred: Floats, rows: Cells, periods: Floats, core: Mask, factors: Floats, most_for_core: int
) -> Floats:
    counts, dates = np.count_nonzero(rows, axis=1), centred.shape[1]
    design = np.vstack([np.ones(dates), factors])
    sizes = np.linalg.norm(design, axis=1, keepdims=True)
    design = np.divide(design, sizes, out=0 * design, where=sizes > 1e-10 * sizes.max())
    usable = np.maximum(1, counts // _DATES_PER_FACTOR)
    # A core asset is itself part of the factors, so too many of them would just reproduce its own
    # returns. It therefore gets a lower cap on their number.
    usable = np.where(core, np.minimum(usable, most_for_core), usable)
    used = np.arange(len(design)) <= usable[:, None]
    extended, short = centred.copy(), np.flatnonzero(counts < dates)
    observed = np.where(rows[short] > 0, centred[short], 0.0)
    spans = list(_spans(rows[short], design))
    slopes = _slopes(observed, spans, used[short])
    for span in spans:
        observed[span.block] -= span.cells * (slopes[span.assets] @ span.totals.T)
    fitted = slopes @ design + observed / np.sqrt(periods[short] / dates)[:, None]
    extended[short] = fitted - fitted.mean(axis=1, keepdims=True)
    return extended


class _Span(NamedTuple):
    """The returns that cover `length` rows: the `cells` within the `block` of some `assets`.

    `totals` has the sums of the constant and the factors over those rows, with dates down.
    """

    length: int
    assets: Positions
    block: Any
    cells: Floats
    totals: Floats


def _spans(rows: Cells, design: Floats) -> Iterator[_Span]:
    sums = np.pad(design.cumsum(axis=1), ((0, 0), (1, 0))).T
    for length in np.union1d(rows[rows > 1], [1]).tolist():
        cells = rows == length
        assets, dates = np.flatnonzero(cells.any(axis=1)), np.flatnonzero(cells.any(axis=0))
        totals = sums[dates + 1] - sums[np.maximum(dates + 1 - length, 0)]
        block = assets if len(dates) == rows.shape[1] else np.ix_(assets, dates)
        yield _Span(length, assets, block, cells[block].astype(float), totals)


def _slopes(observed: Floats, spans: list[_Span], used: Mask) -> Floats:
    """Regress each asset on its `used` factors. Returns that span more rows get less weight."""
    size = used.shape[1]
    gram, products = np.zeros((len(used), size * size)), np.zeros(used.shape)
    for length, assets, block, cells, totals in spans:
        squares = (totals[:, :, None] * totals[:, None, :]).reshape(len(totals), size * size)
        gram[assets] += cells @ squares / length
        products[assets] += (cells * observed[block]) @ totals / length
    gram = gram.reshape(-1, size, size) * used[:, :, None] * used[:, None, :]
    inverse = np.linalg.pinv(gram, rcond=1e-13, hermitian=True)
    return np.asarray(np.einsum("aij,aj->ai", inverse, products * used))


def _main_factors(centred: Floats) -> Floats:
    """Return principal components of the standardised returns, largest first. Gaps count as 0."""
    spread = np.nanstd(centred, axis=1, keepdims=True)
    standard = np.nan_to_num(centred / np.where(spread > 0, spread, 1.0))
    if len(standard) > standard.shape[1]:
        return np.asarray(np.linalg.eigh(standard.T @ standard)[1].T[::-1][:_MOST_FACTORS])
    loadings = np.linalg.eigh(standard @ standard.T)[1].T[::-1][:_MOST_FACTORS]
    return np.asarray(loadings @ standard)


class Completed:
    """The returns of the `known` assets, split into ordinary returns and jumps.

    `calm` has the returns without jumps and with gaps filled, `wild` the jumps, and `index` the
    index's returns. All three skip the dates on which no known asset has a return.
    """

    def __init__(self, history: History, known: Mask, index_returns: Floats | None) -> None:
        self.history, self.known, self._index = history, known, index_returns
        self.jumps, self.without_jumps = find_jumps(history, known), history
        if self.jumps is not None:
            self.without_jumps = history.with_returns(np.where(self.jumps, 0, history.returns))
        self.sample = sample_of(self.without_jumps, known)

    @cached_property
    def calm(self) -> Floats:
        return completed(self.sample)

    @cached_property
    def wild(self) -> Floats:
        """The jumps, with 0 in every other cell."""
        if self.jumps is None:
            return np.broadcast_to(0.0, self.calm.shape)
        return np.where(self.jumps, self.history.returns, 0)[self.known][:, self._dates]

    @cached_property
    def index(self) -> Floats | None:
        """The index's returns, with NaN on dates where they are not comparable with the assets'."""
        if self._index is None:
            return None
        return np.where(comparable(self._index), self._index, np.nan)[self._dates]

    def scenarios(self, dates: Positions | slice) -> Floats:
        """The returns of all assets on these dates, jumps included; 0 for those not known."""
        returns = self.calm[:, dates]
        returns = returns if self.jumps is None else returns + self.wild[:, dates]
        return returns if self.known.all() else padded(returns, self.known)

    @property
    def rows(self) -> Positions:
        """The row of the history behind each date of `calm`."""
        return np.arange(len(self.history.index))[self._dates]

    @property
    def _dates(self) -> Mask | slice:
        is_whole = self.calm.shape == self.sample.returns.shape
        return slice(None) if is_whole else np.asarray(~np.isnan(self.sample.returns).all(axis=0))
