"""The tables and figures of weights under a mandate on one date, whether solved for or given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats
from greenfolio._base.errors import listing
from greenfolio._base.identifiers import ticker_key
from greenfolio._base.views import View, largest_first
from greenfolio._inputs.valuation import Valuation
from greenfolio._model.check import BREACHED, Checked, check
from greenfolio._model.out_of_sample import figure_names
from greenfolio._model.snapshot import Snapshot
from greenfolio._model.sources import Sources
from greenfolio._model.universe import Universe
from greenfolio._results.explanation import given_table
from greenfolio._results.factor_table import factor_table
from greenfolio._results.verdict_tables import article_table, in_doubt, verdict_table


class Allocation:
    """Weights on one date, with their verdicts, tables and figures.

    A replay uses this class for a real fund's weights. The subclass `Outcome` adds the results that
    only a solve can give.
    """

    name, gap, residual = "replayed", np.nan, np.nan
    sources = Sources()

    def __init__(self, universe: Universe, weights: Floats) -> None:
        self.universe, self.snapshot, self.weights = universe, universe.snapshot, weights
        self.day = self.snapshot.day

    @cached_property
    def checked(self) -> Checked:
        return check(self.universe, Valuation(self.weights))

    def checked_under(self, climate: Mapping[str, Any] | None) -> Checked:
        """The verdicts with these climate terms in place of the mandate's."""
        mandate = replace(self.universe.mandate, climate=climate)
        return check(
            Universe(self.snapshot, mandate, self.universe.method), Valuation(self.weights)
        )

    def as_traded(self, weights: Floats, before: Floats) -> Allocation:
        """Return the allocation after a delayed trade from the weights `before` to `weights`.

        It is checked against the rules as they were on the day of the decision.
        """
        snapshot = replace(self.snapshot, holdings=before)
        return Allocation(Universe(snapshot, self.universe.mandate, self.universe.method), weights)

    @cached_property
    def table(self) -> pd.DataFrame:
        return given_table(self.universe, self.weights)

    @cached_property
    def factors(self) -> pd.DataFrame | None:
        is_known = np.isfinite(self.snapshot.risk(self.weights)) and self.snapshot.known.any()
        return factor_table(self.snapshot, self.weights) if is_known else None

    @cached_property
    def constraints(self) -> pd.DataFrame:
        table = verdict_table(self.checked.verdicts)[["limit", "value"]]
        return table.assign(binding=False, shadow_price=np.nan)

    def _main_figures(self) -> dict[str, float]:
        x = self.weights
        return {
            "volatility": self.snapshot.risk(x),
            **self.universe.ratings.figures(x),
            **self.snapshot.against_index(x),
            **self.universe.carbon_figures(x),
        }

    def _figures_of_the_search(self) -> dict[str, float]:
        return {}

    @cached_property
    def summary(self) -> pd.Series[float]:
        x, ratings, snapshot = self.weights, self.universe.ratings, self.snapshot
        figures = self._main_figures()
        figures |= {key: ratings.in_units(getattr(ratings, key)) for key in ("benchmark", "demand")}
        if snapshot.tracked is not None and snapshot.tracked[ratings.rated].sum() > 0:
            figures["index_rating"] = ratings.in_units(ratings.of_index())
        if self.universe.mandate.unrated_score is not None or not ratings.covered[x != 0].all():
            figures["coverage"] = ratings.coverage(x)
        if snapshot.holdings is not None:
            figures["turnover"] = snapshot.turnover(x)
        if snapshot.window is not None and "cvar" not in figures:
            figures["cvar"] = snapshot.cvar(x)
        return pd.Series(figures | self._figures_of_the_search(), dtype=float, name=self.name)

    def _held_out_figures(self) -> dict[str, float]:
        return {}

    @cached_property
    def out_of_sample(self) -> pd.Series[float]:
        names = figure_names(self.universe.mandate)
        figures = pd.Series(self._held_out_figures(), names, dtype=float, name="out_of_sample")
        if self.why_no_out_of_sample:
            figures.attrs["note"] = self.why_no_out_of_sample
        return figures

    @property
    def why_no_out_of_sample(self) -> str:
        return "There are no out-of-sample figures: these weights were given, and not solved for."

    @cached_property
    def figures(self) -> pd.DataFrame:
        """The summary for display: a column in sample, and one out of sample if available."""
        table = self.summary.dropna().to_frame("in sample")
        if not self.why_no_out_of_sample:
            unseen = self.out_of_sample.dropna()
            table = table.reindex(table.index.union(unseen.index, sort=False))
            table["out of sample"] = unseen
        return table

    @property
    def has_quick_figures(self) -> bool:
        """Whether `figures` is quick to compute. If not, displays show in-sample figures only."""
        return True

    def _shown_figures(self) -> pd.DataFrame:
        return (
            self.figures if self.has_quick_figures else self.summary.dropna().to_frame("in sample")
        )

    def _remarks(self) -> list[str]:
        breached = [each.rule.name for each in self.checked.having(BREACHED)]
        remarks = (
            f"It breaches {listing(breached)}." * bool(breached),
            in_doubt(self.checked),
            *self._remarks_on_the_solve(),
            self.universe.ratings.table.notice,
        )
        return list(filter(None, remarks))

    def _remarks_on_the_solve(self) -> list[str]:
        return []

    def view(self, most: int | None) -> View:
        """The display, with at most this many holdings."""
        table = self.table.drop(columns=["adjusted", "index_weight", "risk_share"], errors="ignore")
        positions, cut = largest_first(with_names(table, self.snapshot), most)
        when = f" on {self.day}" * self.snapshot.is_point_in_time
        count = f"{np.count_nonzero(self.weights)} of {len(self.weights)} assets held"
        tables = {"": positions, "Figures": self._shown_figures()}
        return View(
            f"{self.name.capitalize()} portfolio{when}: {count}{cut}",
            {**tables, "Climate rules": article_table(self.checked)},
            self._remarks(),
        )


def with_names(table: pd.DataFrame, snapshot: Snapshot) -> pd.DataFrame:
    """A table by ticker, with the companies' names as its first column if any are known."""
    names = dict(zip(snapshot.assets.keys, snapshot.scores.companies(), strict=True))
    column: list[Any] = [names.get(ticker_key(ticker)) for ticker in table.index]
    if "name" in table or not any(column):
        return table
    return table.assign(name=column)[["name", *table.columns]]
