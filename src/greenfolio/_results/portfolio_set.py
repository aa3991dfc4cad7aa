"""Several portfolios of one market, a row each."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.progress import Progress
from greenfolio._base.views import View
from greenfolio._estimate.folds import why_no_folds
from greenfolio._model.decision import Decision
from greenfolio._model.out_of_sample import LEFT_OUT, is_quick, out_of_sample
from greenfolio._results.result import _Result
from greenfolio._solve.problem import Solution

_USUALLY_0 = ("brown_shorts", "brown_short_weight")


class _Portfolios(_Result):
    """The base of `Comparison` and `Frontier`: a row of weights and figures per portfolio.

    `decisions` has a function per row that builds the row's decision. The functions are called only
    when out-of-sample figures are needed.
    """

    def __init__(
        self,
        decision: Decision,
        index: pd.Index[Any],
        solutions: list[Solution],
        decisions: list[Callable[[], Decision]],
    ) -> None:
        self._decision, self._decisions = decision, decisions
        assets = decision.snapshot.assets
        weights = [each.weights for each in solutions]
        self.weights = pd.DataFrame(np.reshape(weights, (-1, len(assets))), index, assets.index)
        self.summary = pd.DataFrame([decision.figures(x) for x in weights], index)
        if not decision.problem.is_convex:
            self.summary["gap"] = list(map(decision.gap, solutions))

    @cached_property
    def out_of_sample(self) -> pd.DataFrame:
        """A row of `Portfolio.out_of_sample` for each portfolio, computed on first use."""
        starts: dict[int, Solution] = {}
        distinct = {id(each): each for each in self._decisions}
        with Progress("Solving out of sample", len(distinct)) as bar:
            found = {key: out_of_sample(each(), starts) for key, each in bar.over(distinct.items())}
        return pd.DataFrame([found[id(each)] for each in self._decisions], self.summary.index)

    def _view(self, most: int | None) -> View:
        table = beside_out_of_sample(self)
        idle = [name for name in _USUALLY_0 if name in table and not table[name].any()]
        table = table.drop(columns=idle)
        is_comparison = table.index.name == "method"
        caption = (
            "The portfolio of each method" if is_comparison else "The portfolio at each demand"
        )
        remarks = [] if _has_quick_figures(self) else [LEFT_OUT]
        return View(
            f"{caption}; .weights has the holdings",
            {"": table.T if is_comparison else table},
            remarks,
        )


def decision_of(portfolios: _Portfolios) -> Decision:
    return portfolios._decision


def _has_folds(portfolios: _Portfolios) -> bool:
    return not why_no_folds(portfolios._decision.moments, portfolios._decision.market)


def _has_quick_figures(portfolios: _Portfolios) -> bool:
    is_settled = "out_of_sample" in vars(portfolios) or not _has_folds(portfolios)
    return is_settled or is_quick(portfolios._decision, len(portfolios.summary))


def compute_out_of_sample(portfolios: _Portfolios) -> pd.DataFrame:
    """As `out_of_sample`, but empty where no dates can be held out."""
    if not _has_folds(portfolios):
        return pd.DataFrame(index=portfolios.summary.index)
    return portfolios.out_of_sample.dropna(axis=1, how="all")


def held_out_figures(portfolios: _Portfolios) -> pd.DataFrame:
    """The out-of-sample figures for a display or a plot; empty if they are slow to compute."""
    if _has_quick_figures(portfolios):
        return compute_out_of_sample(portfolios)
    return pd.DataFrame(index=portfolios.summary.index)


def beside_out_of_sample(portfolios: _Portfolios) -> pd.DataFrame:
    """The summary for display, with each out-of-sample column next to its in-sample column."""
    columns, unseen = {}, held_out_figures(portfolios)
    for name, column in portfolios.summary.dropna(axis=1, how="all").items():
        columns[name] = column
        if name in unseen:
            columns[f"{name}_out_of_sample"] = unseen[name]
    return pd.DataFrame(columns)
