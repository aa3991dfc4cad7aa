"""The results that a report's inputs allow."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from greenfolio._backtest.result import Backtest
from greenfolio._base.arrays import Floats
from greenfolio._mandate.mandate import Mandate
from greenfolio._report.remarks import Remarks
from greenfolio._results.audit import Audit, Checked
from greenfolio._results.comparison import Comparison
from greenfolio._results.frontier import Frontier
from greenfolio._results.portfolio import Portfolio


@dataclass
class Results:
    mandate: Mandate
    screened: pd.DataFrame
    direction: int
    facts: dict[str, str]
    notice: str = ""
    by: str | None = None
    portfolio: Portfolio | None = None
    comparison: Comparison | None = None
    frontier: Frontier | None = None
    audit: Audit | None = None
    backtest: Backtest | None = None
    remarks: Remarks = field(default_factory=Remarks)

    @property
    def funds(self) -> dict[str, Checked]:
        """The optimized portfolio and the audited holdings. The first is the report's subject."""
        funds = {}
        if self.portfolio is not None:
            decision, weights = self.portfolio._decision, self.portfolio._solution.weights
            funds["portfolio"] = Checked(decision.universe, decision.rules, weights)
        if self.audit is not None and self.audit._checked is not None:
            funds["holdings"] = self.audit._checked
        return funds


def index_weights(fund: Checked) -> Floats | None:
    """The index as far as its risk is known, which is the one that a tracker follows."""
    index, known = fund.universe.ratings.index, fund.universe.known
    if index is None:
        return None
    measured = index.measured(known)
    return index.weights if measured is None else measured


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
