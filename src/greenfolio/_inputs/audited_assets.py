"""The scores of a portfolio that someone holds, with namesakes told apart."""

from __future__ import annotations

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._base.errors import listing, warn
from greenfolio._base.identifiers import CASH, ticker_key
from greenfolio._inputs.holdings import Held
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.identity.company_names import doubtful_matches
from greenfolio._inputs.identity.matching import BY_LISTING, BY_TICKER, OTHER_CODE
from greenfolio._inputs.returns.calendar import value_on
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._inputs.scores.score_table import ScoreTable
from greenfolio._mandate.index_terms import DatedWeights
from greenfolio._mandate.mandate import Mandate


def held_scores(held: Held, given: Any, mandate: Mandate, match_names: bool) -> AssetScores:
    """The scores of the holdings, and after them of the other assets that a rule may concern."""
    book = ScoreTable(given, mandate, _assets(held.tickers))
    scores = AssetScores(book, _assets(held.tickers), held.codes)
    if absent := _absent_but_relevant(scores, mandate, held.whole_universe):
        in_use = np.arange(len(held.tickers) + len(absent)) < len(held.tickers)
        codes = held.codes + [{}] * len(absent)
        scores = AssetScores(book, _assets(held.tickers + absent), codes, in_use)
    scores.warn_unmatched()
    if differing := [
        t for t, how in zip(held.tickers, scores.how, strict=False) if how == OTHER_CODE
    ]:
        warn(
            f"{listing(differing)} share their ticker with a rated security, but not its ISIN, "
            "SEDOL or CUSIP, and count as unrated. If they are the same, correct the code."
        )
    return _without_namesakes(held, scores) if match_names else scores


def _assets(tickers: list[Any]) -> Assets:
    return Assets(pd.Index(tickers, dtype=object), "the holdings", unique=False)


def _absent_but_relevant(scores: AssetScores, mandate: Mandate, whole_universe: bool) -> list[Any]:
    """Holding none of an index member, a required asset or a whole sector can break a rule too."""
    index: Any = mandate.index_weights
    whole_table = mandate.group_limits or isinstance(index, str)
    named = [*scores.table.assets().labels] if whole_table and not whole_universe else []
    if isinstance(index, DatedWeights):
        index = None if whole_universe else value_on(index, None, "index_weights")
    for given in (index, mandate.min_weight):
        named += list(given) if isinstance(given, dict) else []
    absent = {ticker_key(each): each for each in named if not scores.assets.keys_of(each)}
    return [ticker for key, ticker in absent.items() if key != ticker_key(CASH)]


def _without_namesakes(held: Held, scores: AssetScores) -> AssetScores:
    """A name can overrule a ticker, but never a code."""
    rated, how = scores.companies(), scores.how
    by_ticker = [i for i in range(len(held.tickers)) if how[i] in (BY_TICKER, BY_LISTING)]
    doubts = doubtful_matches(
        *([each[i] for i in by_ticker] for each in (scores.assets.keys, held.companies, rated))
    )
    doubtful = list(compress(by_ticker, doubts))
    if not doubtful:
        return scores
    cases = (
        f"{held.tickers[i]} ({held.companies[i]}" + (f", not {rated[i]})" if rated[i] else ")")
        for i in doubtful
    )
    warn(
        f"{len(doubtful)} holdings seem to share only their ticker with a rated company, and "
        f"count as unrated: {listing(cases, 5)}. If they are the same, give match_names=False."
    )
    others = np.isin(np.arange(len(how)), doubtful)
    scores = scores.only(assets=~others)
    scores.how = np.where(others, "none: the names differ", how).tolist()
    return scores
