"""Several portfolios of one market, a row each."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._estimate.folds import why_no_folds
from greenfolio._model.decision import Decision
from greenfolio._model.out_of_sample import out_of_sample
from greenfolio._solve.problem import Solution


class _Portfolios:
    """`decisions` gives that of each row, and is called only for figures out of sample."""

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
        return pd.DataFrame(
            [out_of_sample(each(), starts) for each in self._decisions], self.summary.index
        )

    def __repr__(self) -> str:
        return beside_out_of_sample(self).to_string(float_format="{:.4f}".format)

    def _repr_html_(self) -> str:
        return beside_out_of_sample(self).to_html(float_format="{:.4f}".format)


def held_out_figures(portfolios: _Portfolios) -> pd.DataFrame:
    """As `out_of_sample`, but empty where no dates can be held out."""
    if why_no_folds(portfolios._decision.moments, portfolios._decision.market):
        return pd.DataFrame(index=portfolios.summary.index)
    return portfolios.out_of_sample.dropna(axis=1, how="all")


def beside_out_of_sample(portfolios: _Portfolios) -> pd.DataFrame:
    """The summary as people read it."""
    columns, unseen = {}, held_out_figures(portfolios)
    for name, column in portfolios.summary.dropna(axis=1, how="all").items():
        columns[name] = column
        if name in unseen:
            columns[f"{name}_out_of_sample"] = unseen[name]
    return pd.DataFrame(columns)
