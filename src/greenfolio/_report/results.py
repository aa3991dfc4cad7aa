"""The results that a report's inputs allow."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._backtest.result import Backtest
from greenfolio._base.arrays import Floats
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.check import Checked
from greenfolio._report.remarks import Remarks
from greenfolio._results.audit import Audit
from greenfolio._results.carbon import sectors_of
from greenfolio._results.comparison import Comparison
from greenfolio._results.frontier import Frontier
from greenfolio._results.outcome import Outcome


@dataclass
class Results:
    """`scores` are those of the screen, and of the portfolio's assets if there is one."""

    mandate: Mandate
    scores: AssetScores
    screened: pd.DataFrame
    facts: dict[str, str]
    by: str | None
    portfolio: Outcome | None = None
    comparison: Comparison | None = None
    frontier: Frontier | None = None
    audit: Audit | None = None
    holdings: Checked | None = None
    backtest: Backtest | None = None
    remarks: Remarks = field(default_factory=Remarks)

    @property
    def direction(self) -> int:
        return self.scores.table.scale.direction

    @property
    def notice(self) -> str:
        return self.scores.table.notice

    @property
    def funds(self) -> dict[str, Checked]:
        """The optimized portfolio and the audited holdings. The first is the report's subject."""
        funds = {} if self.portfolio is None else {"portfolio": self.portfolio.checked}
        return funds if self.holdings is None else funds | {"holdings": self.holdings}

    def sectors(self, fund: Checked) -> list[Any] | None:
        scores = fund.universe.snapshot.scores if fund is self.holdings else self.scores
        return sectors_of(scores, self.mandate, self.by)


def asset_names(fund: Checked) -> pd.Index[str]:
    """Each company's name, with the ticker where there is none or it does not tell them apart."""
    companies = fund.universe.ratings.scores.companies()
    counts = Counter(companies)
    names = [
        str(ticker) if not name else str(name) if counts[name] == 1 else f"{ticker}: {name}"
        for ticker, name in zip(fund.universe.assets.labels, companies, strict=True)
    ]
    return pd.Index(names, name="asset")


def largest(weights: Floats, names: pd.Index[str], count: int = 10) -> pd.Series[float]:
    order = np.argsort(-np.abs(weights), kind="stable")[:count]
    order = order[np.abs(weights[order]) > 1e-9]
    return pd.Series(weights[order], names[order])
