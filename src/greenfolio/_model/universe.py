"""A snapshot under a mandate: the assets' ratings, their index, and who may be held."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import Figure, InputError, Notice, listing
from greenfolio._base.text import group_key
from greenfolio._estimate.moments import Moments, Replica
from greenfolio._inputs.index import Index, needs_index
from greenfolio._inputs.ratings import Ratings
from greenfolio._inputs.valuation import MOST_LACKING
from greenfolio._mandate.mandate import Mandate, metric_columns, objective_of
from greenfolio._model.climate import Climate
from greenfolio._model.named_assets import Named
from greenfolio._model.snapshot import Bar, FundState, Snapshot
from greenfolio._solver.problem import by_issuer


class Gap(NamedTuple):
    """What a verdict says of the part of the index that lacks a figure."""

    note: str = ""
    #: Set if that is most of the index, so that a pass proves nothing.
    doubt: str = ""
    notices: tuple[Notice, ...] = ()


class Universe:
    """A mandate applied to a snapshot, as rules read it. `Rulebook` adds the rules themselves.

    `lacking` lists the assets that missing data rule out. The `fund` is by default the one whose
    holdings the mandate states.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        mandate: Mandate,
        method: str = "green",
        fund: FundState | None = None,
    ) -> None:
        self.fund = fund = fund or FundState.stated_in(mandate, snapshot.assets)
        #: The assets that cannot be traded, and the positions in them, which must stay as they are.
        self.unpriced = snapshot.unpriced | (fund.untradable is not None and fund.untradable)
        self.frozen = self.unpriced & (fund.holdings is not None and fund.holdings != 0)
        self.snapshot, self.mandate, self.method = snapshot, mandate, method
        self.assets, self.ones = snapshot.assets, np.ones(len(snapshot.assets))
        if (
            snapshot.index is not None
            and snapshot.index.rescaled
            and not snapshot.index.weights.any()
        ):
            raise InputError(
                "None of the assets is in the index"
                + f" on {snapshot.day}" * snapshot.is_point_in_time
                + ". Check index_weights, its tickers and its dates."
            )
        self.ratings = Ratings(
            snapshot.scores, mandate, snapshot.day, snapshot.index, snapshot.peers
        )
        self.climate = Climate(snapshot, mandate.climate) if mandate.climate else None
        self.objective = objective_of(mandate)
        self.lacking: list[Bar] = []
        #: The assets that the data allow, and those that the mandate allows as well.
        self.eligible: Mask = self.ones > 0
        self.holdable: Mask = self.ones > 0
        self.banned: Mask = self.ones < 0

    def restrict(self, banned: Iterable[Bar], without_figures: Iterable[Bar]) -> None:
        """Settle who may be held, given the assets that bans forbid or lack the figures for."""
        self.lacking = [*self.snapshot.history_bars(), *self._without_figures(without_figures)]
        if self.unpriced.any():
            cure = "To trade them, add their prices, or give an as_of on which they have one."
            self.lacking.append(Bar("no price", self.unpriced, Figure.OTHER, cure))
        self.eligible = _clear_of(self.lacking, self.ones > 0)
        self.banned = ~_clear_of(banned, self.ones > 0)
        self.holdable = self.eligible & ~self.banned

    @cached_property
    def issuers(self) -> Positions:
        """Each asset's issuer, as a number. An asset without one counts as a separate issuer."""
        if (column := self.mandate.issuer) is None:
            return np.arange(len(self.assets))
        keys = map(group_key, self.snapshot.scores.cells(column, "issuer"))
        numbers: dict[Any, int] = {}
        return np.array([numbers.setdefault(key or i, len(numbers)) for i, key in enumerate(keys)])

    @cached_property
    def without_issuer(self) -> Mask:
        """The assets whose issuer is not known.

        If most cells of the column are empty, it is taken to list the share classes alone.
        """
        if (column := self.mandate.issuer) is None:
            return self.snapshot.possible_lots
        scores = self.snapshot.scores
        is_blank = np.array([not group_key(cell) for cell in scores.cells(column, "issuer")])
        return np.asarray(is_blank if is_blank.mean() <= MOST_LACKING else scores.rows < 0)

    def unknown_issuers(self, sizes: Floats, cap: float) -> Mask:
        """The holdings without a known issuer that could take another issuer past this cap."""
        if not (unknown := self.without_issuer & (sizes > 0)).any():
            return unknown
        largest = by_issuer(self.issuers, sizes * ~unknown).max()
        return np.asarray(unknown & (largest + sizes[unknown].sum() > cap))

    @cached_property
    def traded_from(self) -> Floats | None:
        """The weights from which the solver counts turnover.

        Unless the fund must be fully invested, a turnover penalty would keep a deposit in cash. To
        avoid that, the cash flow is treated as already spread pro rata over the positions.
        """
        fund, mandate = self.fund, self.mandate
        has_flow = fund.flow != 0 and fund.flow < 1
        spreads = has_flow and mandate.turnover_penalty and not mandate.fully_invested
        if fund.holdings is None or not spreads:
            return fund.holdings
        return np.where(self.frozen, fund.holdings, fund.holdings / (1 - fund.flow))

    def index(self, keyword: str) -> Index:
        """Return the index for a keyword that needs it; raise if it is missing or incomplete."""
        index = self.snapshot.index
        if index is None:
            raise needs_index(keyword)
        if not index.is_complete:
            raise InputError(
                f"The index members {listing(index.strays)} have no returns, so tracking error "
                "cannot be measured. Add their returns, or drop them from index_weights and "
                "rescale the rest."
            )
        return index

    def replica(self, keyword: str, moments: Moments) -> Replica:
        """Return the portfolio that the solver measures tracking error against, or raise."""
        blind = self.tracked_members(keyword) & ~self.snapshot.known
        if (replica := self.snapshot.replica(moments)) is None:
            raise InputError(
                f"The index members {self.assets.listed(blind)} have too few returns, or no "
                "covariance, to measure tracking error. Drop them from index_weights, and "
                "rescale the rest."
            )
        return replica

    def tracked_members(self, keyword: str) -> Mask:
        """The assets whose risk is needed to measure tracking error."""
        if self.snapshot.has_index_returns:
            return self.ones < 0
        if self.snapshot.index is None:
            raise InputError(f"{keyword} needs index_weights or index_returns, the index to track.")
        return self.index(keyword).members

    def index_gap(self, figures: Floats, what: str, bears_on: Figure) -> Gap:
        """Describe the share of the index that lacks a figure, and warn if that is most of it.

        The index's figure is the mean over only those members that have one.
        """
        index = self.snapshot.index
        if index is None or not (share := index.share_of(np.isnan(figures))):
            return Gap()
        text = f"{share:.1%} of the index has no {what}"
        if share <= MOST_LACKING:
            return Gap(text)
        cause, cure = f"{text}, so its figure is that of the rest.", "Fill in the gaps."
        return Gap(text, text, (Notice(bears_on, cause, cure, kind=f"index: {what}", size=share),))

    def unknown_tickers(self, keyword: str, tickers: Iterable[Any]) -> Iterator[Notice]:
        return Named(self.snapshot, keyword, tickers).notices()

    def _without_figures(self, of_bans: Iterable[Bar]) -> Iterator[Bar]:
        """Yield the assets that may not be held because they lack a rating or another figure.

        An asset that already lacks a price or a rating is not listed again for anything else.
        """
        priced, counted, scores = ~self.unpriced, self.ratings.counted, self.snapshot.scores
        if (unrated := priced & ~counted).any():
            cure = "Add their scores, or check the tickers' spelling."
            yield Bar("unrated", unrated, Figure.RATING, cure)
        lacks = [
            Bar(f"no figure for {column}", np.isnan(scores.numbers(column, key)))
            for column, key in metric_columns(self.mandate).items()
        ]
        if self.climate is not None:
            lacks.append(
                Bar("no figure for emissions", np.isnan(self.climate.intensity), Figure.CARBON)
            )
        lacks += {(bar.reason, bar.assets.tobytes()): bar for bar in of_bans}.values()
        for bar in lacks:
            if (barred := bar.assets & priced & counted).any():
                yield bar._replace(assets=barred)


def _clear_of(bars: Iterable[Bar], clear: Mask) -> Mask:
    for bar in bars:
        clear = clear & ~bar.assets
    return clear
