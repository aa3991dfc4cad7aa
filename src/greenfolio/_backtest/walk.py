"""One strategy's walk through time. A decision sees nothing dated after it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from greenfolio._backtest.halts import Halts
from greenfolio._backtest.index_path import IndexPath
from greenfolio._backtest.label import Label
from greenfolio._backtest.ledger import Ledger, costs_of
from greenfolio._backtest.log import logged_gap, logged_ratings, logged_tracking
from greenfolio._backtest.publication import Publication
from greenfolio._backtest.remarks import Remarks
from greenfolio._backtest.schedule import windows
from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.errors import InfeasibleError, InputError, about, listing
from greenfolio._estimate.moments import Moments, estimate_moments
from greenfolio._inputs.index import aligned_weights
from greenfolio._inputs.returns.calendar import day_of, value_on
from greenfolio._inputs.returns.history import History
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._inputs.scores.emissions import Emissions
from greenfolio._inputs.scores.ratings import TIE, Ratings
from greenfolio._mandate.keywords import Market, Walk
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.cautions import cautions
from greenfolio._model.climate import Climate
from greenfolio._model.decision import Decision
from greenfolio._model.risk_basis import decide
from greenfolio._model.universe import NO_PRICE
from greenfolio._solve.choice.search import has_choice
from greenfolio._solve.easing import is_feasible
from greenfolio._solve.problem import Solution


class Run:
    """A strategy, its equal-weight baseline and its index, advanced one decision at a time."""

    def __init__(
        self, history: History, scores: AssetScores, mandate: Mandate, market: Market, walk: Walk
    ) -> None:
        self.history, self.table, self.assets = history, scores.table, scores.assets
        self.mandate, self.market, self.walk = mandate, market, walk
        self.publication = Publication(scores, walk)
        self.windows = windows(history, walk, market)
        self.dates, self.halts = np.asarray(history.dates), Halts(history, walk)
        self._years = history.calendar.years(len(self.dates))
        self._skip_until(
            lambda row: _has_scores(self._scores(row, self.halts.listed(row)), mandate),
            "No score is known on any date of decision. Check the scores' dates, "
            "score_lag and max_score_age.",
        )
        costs, nothing = costs_of(self.assets, walk), np.zeros(len(self.assets))
        self.ledger = Ledger(self._opening_weights(), walk, costs)
        self.baseline = Ledger(nothing, walk, costs)
        self.ledgers = {"portfolio": self.ledger, "equal_weight": self.baseline}
        self.index: IndexPath | None = None
        if mandate.index_weights is not None:
            self.index = index = IndexPath(
                history, self.assets, mandate, self.publication, self.halts
            )
            if index.is_measurable:
                self._skip_until(
                    lambda row: index.weights(row).any(),
                    "No member of the index is known on any date of decision. Check the dates and "
                    "the tickers of index_weights.",
                )
                self.ledgers["index"] = Ledger(nothing, Walk(), 0.0, is_index=True)
        self.label = self._label()
        self.log: dict[int, dict[str, Any]] = {}
        self.weights: dict[int, Floats] = {}
        self.remarks = Remarks(self.assets)
        self._solution: Solution | None = None
        self._ratings: Ratings
        self._known = np.ones(len(self.assets), dtype=bool)

    def _label(self) -> Label | None:
        terms = self.mandate.climate
        return Label(terms, self.publication, self.dates, list(self.windows)) if terms else None

    def _skip_until(self, is_ready: Callable[[int], Any], never: str) -> None:
        for row in list(self.windows):
            if is_ready(row):
                return
            del self.windows[row]
        raise InputError(never)

    def needed(self, row: int) -> Mask | None:
        """The assets whose risk is estimated, however short their history."""
        return None if self.index is None else self.index.weights(row) != 0

    def start_at(self, row: int) -> None:
        """Make the first decision at this later row."""
        self.windows = windows(self.history, self.walk, self.market, row)
        self.label = self._label()

    def _opening_weights(self) -> Floats:
        if self.mandate.holdings is None:
            return np.zeros(len(self.assets))
        weights, strays = aligned_weights(self.assets, self.mandate, "holdings")
        if strays:
            raise InputError(
                f"The holdings {listing(strays)} have no returns. Add them, or drop those holdings."
            )
        return weights

    def _scores(self, row: int, rated: Mask) -> AssetScores:
        known = self.publication.known_on(self.dates[row])
        return known if rated.all() else known.only(assets=rated)

    def _in_market(self, row: int) -> Mask:
        """The assets that are rated and ranked: those that trade, and those that are held."""
        return np.asarray(self.halts.listed(row) | (self.ledger.weights != 0))

    def estimate(self, row: int) -> Moments:
        window = self.history.window(self.windows[row], row)
        return estimate_moments(window, self.market, self.needed(row), skip_constant=True)

    def advance(self, row: int, estimate: Callable[[int], Moments]) -> None:
        """Decide at the close of `row`, and hold until the next decision."""
        if self.ledger.ruined:
            return
        in_market = self._in_market(row)
        self._reconstitute(row)
        with about(f"On {day_of(self.dates[row])}"):
            self._decide(row, self._scores(row, in_market), estimate)
        until = next((later for later in self.windows if later > row), len(self.dates) - 1)
        self._hold(row, until, in_market)

    def _decide(self, row: int, scores: AssetScores, estimate: Callable[[int], Moments]) -> None:
        before = target = self.ledger.weights
        eligible, problem, decision = 0, "", None
        try:
            if not _has_scores(scores, self.mandate):
                raise InfeasibleError(
                    "No asset has a score that is recent enough. Raise max_score_age."
                )
            decision = self._decision(row, scores, estimate(row))
            eligible = self._rebalance_baseline(decision, row)
            decision, self._solution = decide(decision, self._solution)
            target = self._solution.weights
            self.remarks.note(cautions(decision, target), day_of(self.dates[row]))
        except InfeasibleError as error:
            if self.walk.on_infeasible == "raise" and not _only_halts_prevent(decision):
                error.args = (f"{error} Or give on_infeasible='hold'.",)
                raise
            problem = str(error)
        unpriced = self.halts.unpriced[:, row]
        traded, cost = self.ledger.rebalance(target, unpriced)
        self.weights[row] = target
        self.log[row] = {
            "status": "held" if problem else "rebalanced",
            "eligible": eligible,
            **logged_ratings(self._ratings, before, target),
            "turnover": traded,
            "cost": cost,
            **logged_tracking(decision, target, bool(problem)),
            **({} if problem else logged_gap(decision, self._solution)),
            **self._logged_climate(row, decision, target),
            "note": problem,
        }
        if (frozen := unpriced & (target != 0)).any():
            self._note(row, f"{self.assets.listed(frozen)} had no price, and stayed.")

    def _logged_climate(
        self, row: int, decision: Decision | None, weights: Floats
    ) -> dict[str, Any]:
        if self.label is None or decision is None or decision.universe.climate is None:
            return {}
        self.remarks.texts |= dict.fromkeys(decision.universe.climate.remarks)
        return self.label.decided(row, decision.universe.climate, weights)

    def _review(self, label: Label, row: int, in_market: Mask) -> None:
        """An anniversary of the path between two rebalances finds the weights as they drifted."""
        with suppress(InputError):
            climate = Climate(
                self._rated(row, in_market), self.mandate.climate or {}, label.base(row)
            )
            label.review(row, climate, self.ledger.weights)

    def _rated(self, row: int, in_market: Mask) -> Ratings:
        index = None if self.index is None else self.index.on(row, self._known)
        scores, day = self._scores(row, in_market), day_of(self.dates[row])
        return Ratings(scores, self.mandate, day, index=index)

    def _decision(self, row: int, scores: AssetScores, moments: Moments) -> Decision:
        mandate = self.mandate
        if self._solution is None and mandate.holdings is None:
            # A limit on turnover is meant for rebalancing, not for the first purchase.
            mandate = replace(mandate, max_turnover=None, turnover_penalty=0.0)
        day, unpriced = day_of(self.dates[row]), self.halts.unpriced[:, row]
        index = None if self.index is None else self.index.on(row, moments.known)
        decision = Decision(
            moments,
            scores,
            mandate,
            self.market,
            day,
            self.ledger.weights,
            unpriced,
            index,
            prefer_held=True,
            base=None if self.label is None else self.label.base(row),
        )
        self._known = moments.known
        self._ratings = decision.ratings
        self.remarks.jumps |= dict.fromkeys(moments.jumps)
        if not self.log:
            self.remarks.texts |= dict.fromkeys(decision.universe.remarks)
        return decision

    def _rebalance_baseline(self, decision: Decision, row: int) -> int:
        eligible, unpriced = decision.universe.eligible, self.halts.unpriced[:, row]
        self.remarks.ever_eligible |= eligible
        frozen = self.baseline.weights * unpriced
        each = (1 - frozen.sum()) / max(1, eligible.sum())
        self.baseline.rebalance(frozen + each * eligible, unpriced)
        return int(eligible.sum())

    def _reconstitute(self, row: int) -> None:
        """The index takes its latest weights, at no cost."""
        if self.index is not None and "index" in self.ledgers and self.index.weights(row).any():
            self.ledgers["index"].rebalance(
                self.index.weights(row), np.zeros(len(self.assets), dtype=bool)
            )

    def _hold(self, decided: int, until: int, in_market: Mask) -> None:
        basis, version = self._rating_basis(decided), self.index and self.index.version(decided)
        for row in range(decided + 1, until + 1):
            if self.halts.unpriced[:, row - 1 : row + 1].any():
                self._mind_halts(decided, row)
            now = self._rating_basis(row)
            if now[0] is not basis[0] or now[1] != basis[1]:
                basis = now
                # With no usable score or level, the last ones stand until the next decision.
                with suppress(InputError):
                    self._ratings = self._rated(row, in_market)
            rate = value_on(self.market.risk_free, day_of(self.dates[row - 1]), "risk_free")
            returns = self.history.returns[:, row]
            returns = np.where(np.isnan(returns), 0.0, returns)
            for ledger in self.ledgers.values():
                ledger.earn(returns, rate, self._years[row], self._ratings)
            if self.index is not None and version != (version := self.index.version(row)):
                self._reconstitute(row)
            if self.label is not None and row in self.label.due and row not in self.windows:
                self._review(self.label, row, in_market)
            if self.ledger.ruined:
                self._note(
                    decided, f"Wealth reached zero on {day_of(self.dates[row])}; the run stops."
                )
                self.log[decided]["status"] = "ruined"
                return

    def _rating_basis(self, row: int) -> tuple[AssetScores, list[Any]]:
        day, keys = day_of(self.dates[row]), ("benchmark", "demand", "cash_score")
        levels = [value_on(getattr(self.mandate, key), day, key) for key in keys]
        return self.publication.known_on(self.dates[row]), levels

    def _mind_halts(self, decided: int, row: int) -> None:
        """Sell what has been silent for too long, and note a gap whose move may be lost."""
        returns, coverage = self.history.returns, self.history.coverage
        overdue, held = self.halts.overdue(row), self.ledger.weights != 0
        for asset in np.flatnonzero(overdue & held):
            day = day_of(self.dates[self.halts.last_price[asset, row]])
            self._note(decided, f"Sold {self.assets.labels[asset]} at the last price, of {day}.")
            self.remarks.sold_too_soon[asset] |= (np.abs(returns[asset, row:]) > 0).any()
        self.ledger.sell(overdue)
        self.baseline.sell(overdue)
        if "index" in self.ledgers and self.ledgers["index"].weights[overdue].any():
            index = self.ledgers["index"]
            rest = index.weights * ~overdue
            index.rebalance(rest * (index.weights.sum() / (rest.sum() or 1.0)), overdue)
        if self.market.gaps is None:
            reopened = held & np.isnan(returns[:, row - 1]) & ~np.isnan(returns[:, row])
            self.remarks.moves_in_doubt |= reopened & (not coverage or coverage.rows[:, row] == 1)

    def _note(self, row: int, text: str) -> None:
        self.log[row]["note"] = f"{self.log[row]['note']} {text}".strip()


def _has_scores(scores: AssetScores, mandate: Mandate) -> bool:
    """Whether each provider has rated some asset, and some have emissions."""
    figures = [scores.by(rater).values for rater in scores.table.raters]
    figures += [scores.values] * scores.table.has_score
    if mandate.climate:
        figures.append(Emissions(scores, mandate.climate).intensity)
    return not any(np.isnan(each).all() for each in figures)


def _only_halts_prevent(decision: Decision | None) -> bool:
    """No change of the mandate is called for when a position just cannot be traded today."""
    if decision is None or not decision.universe.frozen.any() or decision.out_of_reach:
        return False
    others = [rule.constraint for rule in decision.rules if rule.note != NO_PRICE]
    can_be_met = is_feasible if decision.problem.is_convex else has_choice
    sound = decision.ratings.demand >= decision.ratings.benchmark - TIE
    return sound and can_be_met(decision.problem.under(others))
