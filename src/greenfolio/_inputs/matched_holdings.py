"""Match holdings to the assets of the returns and to their scores. Every call does it here."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Dates, Floats, Mask, Positions
from greenfolio._base.messages import Figure, InputError, listing, warn
from greenfolio._base.text import CASH, ticker_key
from greenfolio._inputs.holdings import Holdings
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.identity.company_names import doubtful_matches, same_company
from greenfolio._inputs.identity.matching import BY_LISTING, BY_TICKER, OTHER_CODE
from greenfolio._inputs.returns.calendar import value_on
from greenfolio._inputs.scores.by_asset import AssetScores
from greenfolio._inputs.scores.score_table import ScoreTable
from greenfolio._mandate.checks import OTHERS
from greenfolio._mandate.mandate import Mandate
from greenfolio._mandate.table_terms import DatedWeights
from greenfolio._parsing.spellings import KINDS, Codes, differ, listing_key


@dataclass(frozen=True)
class Matched:
    """Holdings with the scores of all the assets of a call.

    `places` has the position among those assets of each row of the `holdings`, and -1 for cash.
    Lots of one security share a place.
    """

    holdings: Holdings
    scores: AssetScores
    places: Positions

    @cached_property
    def first_rows(self) -> dict[int, int]:
        """For each asset that the holdings list, in their order, its first row."""
        first: dict[int, int] = {}
        for row in self.holdings.securities:
            first.setdefault(int(self.places[row]), row)
        return first

    @cached_property
    def companies(self) -> dict[int, Any]:
        """By place, the name that the holdings give each asset that has one."""
        named = ((row, self.holdings.companies[row]) for row in self.holdings.securities[::-1])
        return {int(self.places[row]): name for row, name in named if name}

    def by_asset(self, figures: Floats | Mask) -> Floats:
        """The sum of these figures over each asset's rows."""
        sums, rows = np.zeros((len(self.scores.assets), *figures.shape[1:])), self.places >= 0
        np.add.at(sums, self.places[rows], figures[rows])
        return sums

    def oldest(self, dates: Dates) -> Dates:
        """The earliest of these dates among each asset's rows."""
        found, rows = np.full(len(self.scores.assets), "NaT", "M8[D]"), self.places >= 0
        np.fmin.at(found, self.places[rows], dates[rows])
        return found


class _Security(NamedTuple):
    """One position: the lots of a security, and its place among the priced assets or -1."""

    ticker: Any
    company: Any
    codes: Codes
    place: int
    rows: list[int]


def match_holdings(
    holdings: Holdings,
    table: ScoreTable,
    priced: Assets | None,
    needed: Callable[[AssetScores], list[Any]],
    for_orders: bool,
) -> Matched:
    """Find each holding among the `priced` assets and in the score table.

    The priced assets come first and in their order, as in a solve. The other holdings follow, and
    then the further tickers that are `needed`. An asset takes the ticker that it is held under,
    except `for_orders`, which name it as the returns do.
    """
    securities = _securities(holdings, table, priced)
    labels = [] if priced is None else list(priced.labels)
    places, free = np.full(len(holdings.tickers), -1), set(range(len(labels)))
    own: dict[int, _Security] = {}
    for security in securities:
        place = security.place if security.place in free else len(labels)
        labels += [security.ticker] * (place == len(labels))
        free.discard(place)
        own[place], places[security.rows] = security, place

    def scored(labels: list[Any]) -> AssetScores:
        held_as = [own[at].ticker if at in own else label for at, label in enumerate(labels)]
        codes = [own[at].codes if at in own else {} for at in range(len(labels))]
        in_use = None if for_orders else np.isin(np.arange(len(labels)), list(own))
        shown, other = (labels, held_as) if for_orders else (held_as, labels)
        return AssetScores(table, as_assets(shown), codes, in_use, held_as, other)

    scores = scored(labels)
    scores.refuse_if_unmatched(None if for_orders else list(own))
    if absent := needed(scores):
        scores = scored(labels + absent)
    scores.warn_unmatched()
    return Matched(holdings, scores, places)


def as_assets(tickers: list[Any]) -> Assets:
    return Assets(pd.Index(tickers, dtype=object), "the holdings", unique=False)


def _securities(holdings: Holdings, table: ScoreTable, priced: Assets | None) -> list[_Security]:
    """Group the rows into securities: lots are linked by a code, a ticker, a score or a price."""
    rows = holdings.securities
    tickers, codes = [holdings.tickers[i] for i in rows], [holdings.codes[i] for i in rows]
    rated = AssetScores(table, as_assets(tickers), codes, np.zeros(len(rows), dtype=bool))
    coded = {row for row, how in zip(rated.rows.tolist(), rated.how, strict=True) if how in KINDS}
    if priced is not None:
        priced = AssetScores(table, priced, in_use=np.zeros(len(priced), dtype=bool)).assets
    found: list[_Security] = []
    linked: dict[Any, list[int]] = defaultdict(list)
    for row, ticker, own, score in zip(rows, tickers, codes, rated.rows.tolist(), strict=True):
        lot = _Security(ticker, holdings.companies[row], own, _place(ticker, own, priced), [row])
        links: list[Any] = [(kind, own[kind]) for kind in KINDS if kind in own]
        links += [listing_key(ticker)] * bool(ticker_key(ticker).strip("-"))
        links += [("score", score)] * (score in coded) + [("place", lot.place)] * (lot.place >= 0)
        earlier = (at for link in links for at in linked[link])
        at = next((at for at in earlier if _is_same(found[at], lot, holdings.match_names)), None)
        if at is None:
            at = len(found)
            found.append(lot)
        else:
            found[at] = _joined(found[at], lot)
        for link in links:
            linked[link].append(at)
    return found


def _place(ticker: Any, codes: Codes, priced: Assets | None) -> int:
    """A holding's position among the priced assets, or -1. Codes come first: tickers get reused."""
    if priced is None:
        return -1
    identifiers = [*(codes[kind] for kind in KINDS if kind in codes), ticker, codes.get("ticker")]
    found = [keys for each in identifiers if ticker_key(each) and (keys := priced.keys_of(each))]
    return priced.position[min(found, key=len)[0]] if found else -1


def _is_same(one: _Security, other: _Security, match_names: bool) -> bool:
    """Whether two lots that are linked are the same position."""
    if any(kind in one.codes and kind in other.codes for kind in ("ISIN", "CUSIP")):
        return not differ(one.codes, other.codes)
    if "SEDOL" in one.codes and one.codes["SEDOL"] == other.codes.get("SEDOL"):
        return True
    if one.company is None or other.company is None:
        return not differ(one.codes, other.codes)
    return not match_names or same_company(one.company, other.company)


def _joined(first: _Security, lot: _Security) -> _Security:
    return _Security(
        first.ticker,
        first.company or lot.company,
        lot.codes | first.codes,
        lot.place if first.place < 0 else first.place,
        first.rows + lot.rows,
    )


def absent_but_relevant(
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
    return [ticker for key, ticker in absent.items() if key not in (ticker_key(CASH), OTHERS)]


def without_namesakes(matched: Matched, has_index: bool, is_replay: bool) -> Matched:
    """Remove the score of each holding that shares only its ticker with the rated company.

    Differing company names overrule a match by ticker, but never a match by code. The index loses
    that ticker's data too. In a replay that would change the index's return, so an error asks the
    user to decide.
    """
    scores, how, own = matched.scores, matched.scores.how, matched.companies
    if differing := [
        scores.assets.labels[at] for at in matched.first_rows if how[at] == OTHER_CODE
    ]:
        warn(
            f"{listing(differing)} share their ticker with a rated security, but not its ISIN, "
            "SEDOL or CUSIP, and count as unrated.",
            "If they are the same, correct the code.",
            Figure.RATING,
        )
    if not matched.holdings.match_names:
        return matched
    rated = scores.companies()
    by_ticker = [at for at in matched.first_rows if how[at] in (BY_TICKER, BY_LISTING)]
    doubts = doubtful_matches(
        [scores.assets.keys[at] for at in by_ticker],
        [own.get(at) for at in by_ticker],
        [rated[at] for at in by_ticker],
    )
    if not (doubtful := list(compress(by_ticker, doubts))):
        return matched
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
    return replace(matched, scores=scores)
