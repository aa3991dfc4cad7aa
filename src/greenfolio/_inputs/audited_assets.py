"""The assets of an audit: the holdings and any others that a rule concerns, with their scores."""

from __future__ import annotations

import datetime as dt
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.errors import InputError, listing
from greenfolio._base.identifiers import CASH, ticker_key
from greenfolio._base.notices import Figure, warn
from greenfolio._inputs.holdings import Held, with_codes
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.identity.company_names import doubtful_matches, same_company
from greenfolio._inputs.identity.matching import BY_LISTING, BY_TICKER, OTHER_CODE
from greenfolio._inputs.returns.calendar import value_on
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._inputs.scores.columns import NoScoreColumnError
from greenfolio._inputs.scores.score_table import ScoreTable
from greenfolio._mandate.index_terms import DatedWeights
from greenfolio._mandate.mandate import Mandate, is_about_score
from greenfolio._parsing.security_codes import KINDS, Codes


class Audited(NamedTuple):
    """The holdings of an audit, and the scores of all its assets.

    `places` has the position of each holding among the assets of the `scores`.
    """

    held: Held
    scores: AssetScores
    places: list[int]


def audited_assets(
    held: Held,
    given: Any,
    mandate: Mandate,
    priced: Assets | None,
    day: dt.date | None,
    is_replay: bool = False,
) -> Audited:
    """Match the holdings to their scores, and add the other assets that the audit needs.

    The `priced` assets, those of the returns, come first and in their order, as in a solve. A
    replay needs a score column only if a rule uses it. A replay's index consists of the priced
    assets, so no index members are added for it.
    """
    try:
        table = ScoreTable(given, mandate, _assets(held.tickers))
    except NoScoreColumnError:
        if not is_replay or is_about_score(mandate):
            raise
        table = ScoreTable(given, mandate, _assets(held.tickers), with_score=False)
    has_index = mandate.index_weights is not None
    mandate = replace(mandate, index_weights=None) if is_replay else mandate
    scores = AssetScores(table, _assets(held.tickers), held.codes)
    if (codes := _linked_codes(held, scores)) != held.codes:
        held = with_codes(held, codes)
        scores = AssetScores(table, _assets(held.tickers), held.codes)
    labels, places = [] if priced is None else list(priced.labels), list[int]()
    free = set(range(len(labels)))
    for ticker, place in zip(held.tickers, _places(held, scores, priced), strict=True):
        places.append(place if place in free else len(labels))
        labels[places[-1] : places[-1] + 1] = [ticker]
        free.discard(place)

    def matched(labels: list[Any]) -> AssetScores:
        codes = dict(zip(places, held.codes, strict=True))
        everyone = range(len(labels))
        in_use = np.isin(everyone, places)
        return AssetScores(table, _assets(labels), [codes.get(at, {}) for at in everyone], in_use)

    scores = scores if priced is None else matched(labels)
    if absent := _absent_but_relevant(
        scores, mandate, priced is not None or held.whole_universe, day
    ):
        scores = matched(labels + absent)
    scores.warn_unmatched()
    if differing := [labels[at] for at in places if scores.how[at] == OTHER_CODE]:
        warn(
            f"{listing(differing)} share their ticker with a rated security, but not its ISIN, "
            "SEDOL or CUSIP, and count as unrated.",
            "If they are the same, correct the code.",
            Figure.RATING,
        )
    if held.match_names:
        scores = _without_namesakes(held, scores, places, has_index, is_replay)
    return Audited(held, scores, places)


def _places(held: Held, scores: AssetScores, priced: Assets | None) -> list[int]:
    """Each holding's position among the priced assets, by any of its identifiers; -1 if absent."""
    if priced is None:
        return [-1] * len(held.tickers)
    by_code = (
        next(
            (
                priced.position[code]
                for kind, code in codes.items()
                if kind in KINDS and code in priced.position
            ),
            -1,
        )
        for codes in held.codes
    )
    found = scores.assets.find_in(priced.labels).tolist()
    return [coded if place < 0 else place for place, coded in zip(found, by_code, strict=True)]


def _linked_codes(held: Held, scores: AssetScores) -> list[Codes]:
    """Each holding's codes, completed so that two entries for one security can be merged.

    If two holdings match the same row of the scores, and one of them matched by a code, both get
    that row's codes.
    """
    rows, codes = scores.rows.tolist(), list(held.codes)
    by_code = {row: at for at, row in enumerate(rows) if scores.how[at] in KINDS}
    for at, row in enumerate(rows):
        other = by_code.get(row, at)
        names = held.companies[at], held.companies[other]
        if other != at and (not held.match_names or None in names or same_company(*names)):
            codes[at], codes[other] = (scores.table.codes[row] | codes[i] for i in (at, other))
    return codes


def _assets(tickers: list[Any]) -> Assets:
    return Assets(pd.Index(tickers, dtype=object), "the holdings", unique=False)


def _absent_but_relevant(
    scores: AssetScores, mandate: Mandate, has_universe: bool, day: dt.date | None
) -> list[Any]:
    """The tickers that are not among the assets yet, but that a rule concerns.

    A fund can also break a rule by not holding an index member, a required asset or a sector.
    """
    index: Any = mandate.index_weights
    whole_table = mandate.group_limits or mandate.issuer or isinstance(index, str)
    named = [*scores.table.assets().labels] if whole_table and not has_universe else []
    if isinstance(index, DatedWeights):
        index = None if has_universe else value_on(index, day and max(day, min(index)), "index")
    for given in (index, mandate.min_weight, mandate.holdings):
        named += list(given) if isinstance(given, dict) else []
    absent = {ticker_key(each): each for each in named if not scores.assets.keys_of(each)}
    return [ticker for key, ticker in absent.items() if key != ticker_key(CASH)]


def _without_namesakes(
    held: Held, scores: AssetScores, places: list[int], has_index: bool, is_replay: bool
) -> AssetScores:
    """Remove the score of each holding that shares only its ticker with the rated company.

    Differing company names overrule a match by ticker, but never a match by code. The index loses
    that ticker's data too. In a replay that would change the index's return, so an error asks the
    user to decide.
    """
    rated, how, own = scores.companies(), scores.how, dict(zip(places, held.companies, strict=True))
    by_ticker = [at for at in places if how[at] in (BY_TICKER, BY_LISTING)]
    sides: tuple[Any, ...] = (scores.assets.keys, own, rated)
    doubts = doubtful_matches(*([each[at] for at in by_ticker] for each in sides))
    if not (doubtful := list(compress(by_ticker, doubts))):
        return scores
    cases = (
        f"{scores.assets.labels[at]} ({own[at]}" + (f", not {rated[at]})" if rated[at] else ")")
        for at in doubtful
    )
    count = f"{len(doubtful)} holdings seem" if len(doubtful) > 1 else "1 holding seems"
    cause = f"{count} to share only their ticker with a rated company"
    cure = "If they are the same, give match_names=False."
    if has_index and is_replay:
        raise InputError(
            f"{cause}: {listing(cases, 12)}. {cure} If not, give both tables a column of ISINs."
        )
    fate = "count as unrated" + ", in the index too" * has_index
    warn(f"{cause}, and {fate}: {listing(cases, 5)}.", cure, Figure.RATING)
    others = np.isin(np.arange(len(how)), doubtful)
    scores = scores.only(assets=~others)
    scores.how = np.where(others, "none: the names differ", how).tolist()
    return scores
