"""The container for all the results that go into a report."""

from __future__ import annotations

import os
import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment
from greenfolio._assessment.audited import Audited
from greenfolio._assessment.carbon import sectors_of
from greenfolio._assessment.optimum import Optimum
from greenfolio._assessment.portfolio_sets import PortfolioSet
from greenfolio._backtest.record import RunRecord
from greenfolio._base.arrays import Floats
from greenfolio._base.messages import LookAheadWarning
from greenfolio._base.text import ticker_key
from greenfolio._inputs.scores import AssetScores
from greenfolio._mandate.keywords import FundFacts
from greenfolio._mandate.mandate import Mandate
from greenfolio._model.sources import Sources
from greenfolio._parsing.spellings import ISIN


@dataclass
class Results:
    """The results that go into a report. Those that its inputs do not allow are None.

    `scores` are the scores used for the screen. If there is a portfolio, they cover its assets.
    """

    mandate: Mandate
    scores: AssetScores
    screened: pd.DataFrame
    facts: dict[str, str]
    by: str | None
    portfolio: Assessment | None = None
    comparison: PortfolioSet | None = None
    frontier: PortfolioSet | None = None
    holdings: Audited | None = None
    backtest: RunRecord | None = None
    sources: Sources = field(default_factory=Sources)
    #: What the user said of the fund.
    stated: FundFacts = field(default_factory=FundFacts)
    #: SFDR's indicators, and a phrase that says which date or year they cover.
    impacts: tuple[pd.DataFrame, str] | None = None

    @property
    def solved(self) -> Optimum | None:
        """The portfolio, unless it is a replayed one."""
        return self.portfolio if isinstance(self.portfolio, Optimum) else None

    @property
    def subject(self) -> Assessment | None:
        return next(iter(self.funds.values()), None)

    @property
    def looks_ahead(self) -> bool:
        return any(each.category is LookAheadWarning for each in self.sources.notices)

    @cached_property
    def names(self) -> dict[str, str]:
        """Each company's name by the key of its ticker, as far as any table has one."""
        pairs = list(zip(self.scores.assets.labels, self.scores.companies(), strict=True))
        if self.holdings is not None and "name" in self.holdings.table:
            pairs[:0] = self.holdings.table["name"].dropna().items()
        if self.backtest is not None:
            pairs[:0] = self.backtest.names.items()
        for fund in self.funds.values():
            pairs += zip(
                fund.rulebook.assets.labels, fund.rulebook.snapshot.scores.companies(), strict=True
            )
        return {ticker_key(ticker): str(name) for ticker, name in pairs if name}

    def with_names(self, text: str) -> str:
        """The text with a company's name in place of each ISIN, and files without their folders."""
        for path in self.sources.paths:
            text = text.replace(path, os.path.basename(path))
        text = ISIN.sub(lambda code: self.names.get(code[0], code[0]), text)
        return re.sub(
            r"(?<=\w)\.\.(?!\.)", ".", text
        )  # a name may end in a full stop, as in "Inc."

    @property
    def direction(self) -> int:
        return self.scores.table.scale.direction

    @property
    def notice(self) -> str:
        return self.scores.table.notice

    @property
    def funds(self) -> dict[str, Assessment]:
        """The optimized portfolio and the audited holdings. The first is the report's subject."""
        funds = {} if self.portfolio is None else {"portfolio": self.portfolio}
        return funds if self.holdings is None else funds | {"holdings": self.holdings}

    def sectors(self, fund: Assessment) -> list[Any] | None:
        scores = fund.rulebook.snapshot.scores if fund is self.holdings else self.scores
        return sectors_of(scores, self.mandate, self.by)


def asset_names(fund: Assessment, results: Results) -> pd.Index[str]:
    """Return a label for each asset: its company's name, or its ticker if the name is unknown.

    Assets that share a name are labelled with both the ticker and the name.
    """
    companies = list(map(results.names.get, fund.rulebook.assets.keys))
    counts = Counter(companies)
    names = [
        str(ticker) if not name else str(name) if counts[name] == 1 else f"{ticker}: {name}"
        for ticker, name in zip(fund.rulebook.assets.labels, companies, strict=True)
    ]
    return pd.Index(names, name="asset")


def largest(weights: Floats, names: pd.Index[str], count: int = 10) -> pd.Series[float]:
    order = np.argsort(-np.abs(weights), kind="stable")[:count]
    order = order[np.abs(weights[order]) > 1e-9]
    return pd.Series(weights[order], names[order])
