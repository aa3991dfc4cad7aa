"""Fill gaps and extend short histories, so that risk is not understated and no date is dropped.

An asset with gaps is regressed, over its own life, on the main factors of the
assets with (nearly) full histories; a return that carries a gap meets the factors'
sum over that gap. The fitted part is extended over all dates.
The residual stays on the dates it belongs to, scaled up so that its variance is
kept. The result is an ordinary table, so its covariance is semidefinite.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Cells, Floats, Mask, Positions
from greenfolio._estimate.mean import Sample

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
    used = (
        np.arange(len(design)) <= np.where(core, np.minimum(usable, most_for_core), usable)[:, None]
    )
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
