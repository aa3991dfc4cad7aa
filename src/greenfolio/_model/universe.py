"""What rules are built from: rated assets, a mandate, and who may not be held at all."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.errors import InputError, listing
from greenfolio._base.identifiers import ticker_key
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.index import Index, aligned_weights, needs_index
from greenfolio._inputs.scores.ratings import TIE, Ratings
from greenfolio._mandate.mandate import Mandate, metric_columns
from greenfolio._model.climate import Climate
from greenfolio._model.climate_path import Base
from greenfolio._solve.covariance import Covariance

NO_PRICE, NOT_IN_BOOK = "no price", "not in the book"


class Bar(NamedTuple):
    """Assets that may not be held. Without a keyword, it is the data that bars them."""

    reason: str
    assets: Mask
    keyword: str = ""
    label: str = ""
    path: tuple[str, ...] = ()


class Universe:
    """`remarks` collects warnings, so that a backtest can give each once.

    `frozen` marks the positions that have no price, and so must stay as they are.
    `risk_limits` are the in-sample limits that stand for those of an out-of-sample basis.
    `base` starts a backtest's climate path. With `ignore_short_ratings`, shorts add nothing to
    the rating.
    `known` marks the assets whose risk is in the `covariance`.
    """

    def __init__(
        self,
        assets: Assets,
        ratings: Ratings,
        mandate: Mandate,
        method: str = "green",
        covariance: Covariance | None = None,
        barred: dict[str, Mask] | None = None,
        holdings: Floats | None = None,
        unpriced: Mask | None = None,
        risk_limits: dict[str, float] | None = None,
        base: Base | None = None,
        ignore_short_ratings: bool = False,
        known: Mask | None = None,
    ) -> None:
        self.assets, self.ratings, self.mandate = assets, ratings, mandate
        self.method, self.covariance, self.risk_limits = method, covariance, risk_limits or {}
        self.remarks: list[str] = []
        self.ignore_short_ratings = ignore_short_ratings
        self.known = np.ones(len(assets), dtype=bool) if known is None else known
        self.climate = Climate(ratings, mandate.climate, base) if mandate.climate else None
        self.ones: Floats = np.ones(len(assets))
        self.bars = [Bar(reason, which) for reason, which in (barred or {}).items()]
        self.bars += [bar for bar in self._bars() if bar.label or bar.assets.any()]
        self.frozen: Mask = np.zeros(len(assets), dtype=bool)
        if unpriced is not None and holdings is not None and unpriced.any():
            self.bars.append(Bar(NO_PRICE, unpriced))
            self.frozen = unpriced & (holdings != 0)
        self.holdable = self._clear_of(self.bars)
        self.holdings, self.sold_elsewhere = holdings, 0.0
        if holdings is None and mandate.holdings is not None:
            self._align_holdings()

    @property
    def eligible(self) -> Mask:
        """The assets that the data allow, whatever the mandate bars."""
        return self._clear_of(bar for bar in self.bars if not bar.keyword)

    @property
    def permitted(self) -> Mask:
        """The assets that may be held, whether or not an audited book holds them."""
        return self._clear_of(bar for bar in self.bars if bar.reason != NOT_IN_BOOK)

    def index(self, keyword: str) -> Index:
        """The index, for a keyword that cannot do without all of it."""
        index = self.ratings.index
        if index is None:
            raise needs_index(keyword)
        if not index.is_complete:
            raise InputError(
                f"The index members {listing(index.strays)} have no returns, so tracking error "
                "cannot be measured. Add their returns, or drop them from index_weights and "
                "rescale the rest."
            )
        remark = f"index_weights sum to {index.weights.sum():.3g}; the rest counts as cash."
        if abs(index.weights.sum() - 1) > 0.02 and remark not in self.remarks:
            self.remarks.append(remark)
        return index

    def tracked(self, keyword: str) -> Floats:
        """The weights against which tracking error is measured."""
        index = self.index(keyword)
        if (weights := index.measured(self.known)) is None:
            raise InputError(
                f"The index members {self.assets.listed(index.members & ~self.known)} have too few "
                "returns to measure tracking error. Drop them from index_weights, and "
                "rescale the rest."
            )
        return weights

    def _clear_of(self, bars: Iterable[Bar]) -> Mask:
        clear = np.ones(len(self.assets), dtype=bool)
        for bar in bars:
            clear &= ~bar.assets
        return clear

    def _bars(self) -> list[Bar]:
        ratings, mandate = self.ratings, self.mandate
        bars = [Bar("unrated", ~ratings.counted)]
        for column, keyword in metric_columns(mandate).items():
            lacking = np.isnan(ratings.scores.numbers(column, keyword)) & ratings.counted
            bars.append(Bar(f"no figure for {column}", lacking))
        if mandate.exclude:
            self.remark_unknown("exclude", mandate.exclude)
            bars.append(Bar("excluded", self.assets.named(mandate.exclude), "exclude"))
        if mandate.worst_score is not None:
            worst = ratings.level("worst_score", mandate.worst_score)
            worse = ratings.counted & (ratings.values < worst - TIE)
            bars.append(Bar("rated worse than worst_score", worse, "worst_score"))
        return bars if self.climate is None else [*bars, *self._climate_bars(self.climate)]

    def _climate_bars(self, climate: Climate) -> Iterator[Bar]:
        counted = self.ratings.counted
        yield Bar("no figure for emissions", np.isnan(climate.intensity) & counted)
        for business, excluded in climate.excluded.items():
            yield Bar(f"no figure for {business}", np.isnan(excluded) & counted)
            name, path = climate.exclusion_name(business), ("exclusions", business)
            yield Bar(f"excluded for {business}", excluded == 1, "climate", name, path)

    def remark_unknown(self, keyword: str, tickers: Iterable[Any]) -> None:
        """A ticker that neither the assets nor the scores know is probably misspelt."""
        absent = [ticker for ticker in tickers if not self.assets.keys_of(ticker)]
        rated = set(self.ratings.table.keys) if absent else set()
        if unknown := [ticker for ticker in absent if ticker_key(ticker) not in rated]:
            self.remarks.append(f"{keyword} names unknown tickers: {listing(unknown)}. Check them.")

    def _align_holdings(self) -> None:
        self.holdings, strays = aligned_weights(self.assets, self.mandate, "holdings")
        if strays:
            self.sold_elsewhere = sum(map(abs, strays.values()))
            self.remarks.append(
                f"The holdings {listing(strays)} are not among the assets. They count as sold, "
                "which uses up turnover; add their returns to be able to keep them."
            )
