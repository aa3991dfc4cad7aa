"""What the funds among the assets hold, and the exposure to companies that follows.

The companies are the assets themselves, in their order, and then the others that some fund holds.
A portfolio's exposure to them is linear in its weights.
"""

from __future__ import annotations

import datetime as dt
import os
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask, Positions
from greenfolio._base.messages import Figure, InputError, LookAheadWarning, Notice, about, give
from greenfolio._base.text import ticker_key
from greenfolio._inputs.holdings import (
    Holdings,
    Matched,
    as_assets,
    dated_holdings,
    in_weights,
    match_holdings,
    without_namesakes,
)
from greenfolio._inputs.instruments import details_of, warn_of_mixed_classes
from greenfolio._inputs.matching import same_company
from greenfolio._inputs.scores import AssetScores
from greenfolio._inputs.shapes import A_MONTH, OTHER_DATE, Assets
from greenfolio._mandate.money import Money
from greenfolio._mandate.table_terms import FundHoldings, are_dates
from greenfolio._parsing import labels as names
from greenfolio._parsing.spellings import KINDS

#: A list that leaves more than this of a fund open is taken for its largest holdings only.
_MOST_UNLISTED = 0.1
#: The weight given to a position whose size is blank or rounded to 0, so that rules still see it.
_TRACE = 1e-6
#: Holdings that are older than a quarterly report are stale. After a yearly one they prove nothing.
_STALE, _OBSOLETE = dt.timedelta(days=100), dt.timedelta(days=400)


class Fund(NamedTuple):
    """One fund's holdings, with a column of weights for each of its `days`, which may be None."""

    label: Any
    days: list[dt.date | None]
    holdings: Holdings
    weights: Floats


def read_funds(given: FundHoldings | None, money: Money, day: dt.date | None) -> list[Fund]:
    funds = []
    for label, source in ({} if given is None else given.by_ticker).items():
        with about(f"funds[{label!r}]"):
            funds.append(_fund(label, source, money, day))
    return funds


def _fund(label: Any, source: Any, money: Money, day: dt.date | None) -> Fund:
    if isinstance(source, (str, os.PathLike)):
        source = FundHoldings.reader(source, day, money)
    if not isinstance(source, (pd.DataFrame, pd.Series)):
        source = getattr(source, "table", source)  # a Portfolio
    if _is_history(source):
        days, holdings = dated_holdings(source, None, money)
        return Fund(label, [*days], holdings, cast(Floats, holdings.weights))
    holdings = in_weights(source, None, money, day)
    if 1 < (total := holdings.capital.value) < 100 * (1 - _MOST_UNLISTED):
        doubt = f"the sizes in {label} sum to {total:.3g}, and may be percent of a part of it"
        holdings = replace(holdings, doubt=doubt)
    return Fund(label, [holdings.day], holdings, cast(Floats, holdings.weights)[:, None])


def _is_history(source: Any) -> bool:
    """Whether holdings are given by date. A column of dates may also be that of purchases."""
    if isinstance(source, Mapping):
        return hasattr(next(iter(source.values()), None), "items")
    if not isinstance(source, (pd.DataFrame, pd.Series)):
        return False
    if source.index.nlevels > 1 or are_dates(source.index):
        return True
    if isinstance(source, pd.Series):
        return False
    at = names.find(source.columns.tolist(), names.DAY)
    if at is None or (dates := source.iloc[:, at]).nunique() < 2:
        return False
    sums = source.select_dtypes("number").groupby(dates.to_numpy()).sum()
    is_whole = (sums.sub(1).abs() < _MOST_UNLISTED) | (sums.div(100).sub(1).abs() < _MOST_UNLISTED)
    return bool(is_whole.all().any() or dates.value_counts().min() > 2)


def held_tickers(funds: list[Fund]) -> list[Any]:
    return list(dict.fromkeys(each for fund in funds for each in fund.holdings.tickers))


class _Remark(NamedTuple):
    """What is assumed of a fund's holdings on a date, and why they may prove nothing."""

    note: str = ""
    doubt: str = ""
    notice: Notice | None = None


class _Positions(NamedTuple):
    """One fund's net weight and gross size by company, and the remarks on them."""

    net: Floats
    gross: Floats
    remarks: list[_Remark]


@dataclass(frozen=True, eq=False)
class Contents:
    """What the funds hold on one date. Without funds it is false, and the companies are the assets.

    Attributes
    ----------
    count : the number of assets.
    places : the positions among them of the funds that are looked through.
    net, gross : for each of those, its weight in each company, and the sum of its positions' sizes.
    inner : for each of those, the sizes of its positions in other funds, by their place.
    remarks : for each of those, the remarks on its holdings and on those of the funds in it.
    """

    count: int
    places: Positions = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    net: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    gross: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    inner: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    remarks: list[list[_Remark]] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(len(self.places))

    @cached_property
    def is_fund(self) -> Mask:
        """By asset, whether it is looked through."""
        return np.isin(np.arange(self.count), self.places)

    def direct(self, by_asset: Any) -> Any:
        """By company, the weight, or the mask, of the asset that it is. Funds have none."""
        if not self:
            return by_asset
        by_company = np.zeros(self.net.shape[1], by_asset.dtype)
        by_company[: self.count] = by_asset
        by_company[self.places] = 0
        return by_company

    def exposure(self, weights: Floats) -> Floats:
        """The net weight in each company."""
        if not self:
            return weights
        direct = self.direct(weights)
        exposure = direct + weights[self.places] @ self.net
        # A position that is hedged exactly must not be left long or short by a rounding error.
        is_hedged = np.abs(exposure) < 1e-9 * self.indirect_sizes(weights)
        return np.where(is_hedged, 0.0, exposure)

    def indirect_sizes(self, weights: Floats) -> Floats:
        """By company, the sizes of the long and the short positions in it through funds."""
        return np.asarray(np.abs(weights[self.places]) @ self.gross)

    def reach(self, assets: Mask) -> Mask:
        """The companies that are among these assets, or in a fund that is."""
        if not self:
            return assets
        return np.asarray(self.direct(assets) | self.gross[assets[self.places]].any(axis=0))

    def by_asset(self, figures: Floats | Mask, gross: bool = False) -> Floats:
        """Each asset's figure, where that of a fund is the weighted sum over its companies."""
        if not self:
            return np.asarray(figures, dtype=float)
        found = np.array(figures[: self.count], dtype=float)
        found[self.places] = (self.gross if gross else self.net) @ np.nan_to_num(figures * 1.0)
        return found

    def mean_by_asset(self, figures: Floats) -> Floats:
        """As `by_asset`, with the mean over a fund's long positions that have a figure."""
        if not self:
            return figures
        found, long = figures[: self.count].copy(), np.maximum(self.net, 0.0) * ~np.isnan(figures)
        with np.errstate(invalid="ignore"):
            found[self.places] = long @ np.nan_to_num(figures) / long.sum(axis=1)
        return found

    def remarks_on(self, assets: Mask) -> list[_Remark]:
        held = (
            own for own, is_held in zip(self.remarks, assets[self.places], strict=True) if is_held
        )
        return list(dict.fromkeys(each for own in held for each in own))


class Funds:
    """The funds' holdings through time, matched to the assets and to the scores.

    `outer` are the call's own holdings, if any, and `last_day` is given for a backtest.

    Attributes
    ----------
    scores : the scores of the companies.
    details : by company, what the funds' holdings say of it.
    """

    def __init__(
        self,
        funds: list[Fund],
        scores: AssetScores,
        outer: Matched | None,
        last_day: dt.date | None,
    ) -> None:
        self._funds, self._count, self._last_day = funds, len(scores.assets), last_day
        rows, self._rows = _distinct_rows(funds, outer is None or outer.holdings.match_names)
        matched = match_holdings(rows, scores.table, None, lambda _: [], False)
        matched = without_namesakes(matched, False, False)
        places = _among_assets(matched, scores, outer)
        added = np.flatnonzero(places < 0)
        places[added] = self._count + np.arange(len(added))
        self.scores = scores.extended(matched.scores, added.tolist())
        self._companies = np.append(places, -1)[matched.places]
        self.details = {int(places[at]): each for at, each in details_of(matched).items()}
        own = details_of(outer)
        shared = own.keys() & self.details.keys()
        warn_of_mixed_classes((scores.assets.labels[x], own[x], self.details[x]) for x in shared)
        self.details |= own
        self._fund_at = self._find_funds()
        self._cache: dict[Any, Contents] = {}

    def _find_funds(self) -> dict[int, int]:
        """By its place among the companies, the number of each fund that is an asset or in one."""
        found, assets = dict[int, int](), self.scores.assets
        for number, fund in enumerate(self._funds):
            places = np.flatnonzero(assets.named([fund.label])).tolist()
            found |= dict.fromkeys(places, number)
            self.details[int(self._companies[self._rows[number][-1]])]["class"] = "fund"
        if not any(place < self._count for place in found):
            labels = tuple(fund.label for fund in self._funds)
            cause = "None of the funds {assets} is among the assets, so none is looked through."
            give([Notice(Figure.OTHER, cause, "Name them as the holdings or returns do.", labels)])
        return found

    @property
    def is_fund(self) -> Mask:
        """By company, whether it is a fund whose holdings were given."""
        return np.isin(np.arange(len(self.scores.assets)), list(self._fund_at))

    def on(self, day: dt.date | None, is_point_in_time: bool) -> Contents:
        """The holdings that are known on `day`."""
        newest = max((each.days[-1] for each in self._funds if each.days[-1]), default=None)
        chosen = [self._chosen(each, day or newest, is_point_in_time) for each in self._funds]
        if (key := tuple(chosen)) not in self._cache:
            self._cache = {key: self._contents(chosen)}
        return self._cache[key]

    def _chosen(
        self, fund: Fund, day: dt.date | None, is_point_in_time: bool
    ) -> tuple[int | None, _Remark]:
        """The column of the fund's weights that applies, or None, and a remark on its date."""
        first, label = fund.days[0], fund.label
        if self._last_day and len(fund.days) == 1 and (first is None or first >= self._last_day):
            note = f"one list of the holdings of {label} stands for all dates"
            cause = "The same holdings of {assets} are used on every date, with hindsight."
            notice = Notice(Figure.OTHER, cause, "Give them by date.", (label,), LookAheadWarning)
            return 0, _Remark(note, "", notice)
        if first is None or day is None:
            return 0, _Remark()
        at = bisect_right(cast(list[dt.date], fund.days), day) - 1
        if at < 0 and is_point_in_time:
            cause = "No holdings of {assets} are known by the date, so they are not looked through."
            return None, _Remark(notice=Notice(Figure.OTHER, cause, "Add earlier ones.", (label,)))
        stated = cast(dt.date, fund.days[max(at, 0)])
        return max(at, 0), _about_age(label, stated, day)

    def _contents(self, chosen: list[tuple[int | None, _Remark]]) -> Contents:
        done: dict[int, _Positions] = {}

        def looked_through(number: int, within: tuple[int, ...]) -> _Positions:
            if number in within:
                chain = " holds ".join(str(self._funds[x].label) for x in (*within, number))
                raise InputError(f"A fund cannot hold itself, but {chain}. Correct its holdings.")
            if number not in done:
                own = stated[number]
                net, gross, remarks = own
                for place in [each for each in self._fund_at if own.gross[each]]:
                    inner = looked_through(self._fund_at[place], (*within, number))
                    net = net + own.net[place] * inner.net
                    gross = gross + own.gross[place] * inner.gross
                    remarks = remarks + inner.remarks
                done[number] = _Positions(net, gross, remarks)
            return done[number]

        stated = {x: self._positions(x, *chosen[x]) for x in set(self._fund_at.values())}
        places = [place for place in self._fund_at if place < self._count]
        if not places:
            return Contents(self._count)
        net, gross, remarks = zip(
            *(looked_through(self._fund_at[x], ()) for x in places), strict=True
        )
        is_company, sizes = ~self.is_fund, np.array(gross)
        return Contents(
            self._count,
            np.array(places),
            np.array(net) * is_company,
            sizes * is_company,
            sizes * ~is_company,
            list(remarks),
        )

    def _positions(self, number: int, at: int | None, remark: _Remark) -> _Positions:
        """The fund's own positions, before those of the funds in it are added."""
        fund, count = self._funds[number], len(self.scores.assets)
        if at is None:
            weights = sizes = np.append(np.zeros(len(fund.weights)), 1.0)
            remarks = [remark]
        else:
            unknown, about_rest = _unlisted(fund, fund.weights[:, at])
            weights = np.append(np.nan_to_num(fund.weights[:, at]), unknown)
            sizes = np.maximum(np.abs(weights), _TRACE * np.append(_has_shares(fund, at), False))
            remarks = [remark, about_rest, _Remark(doubt=fund.holdings.doubt)]
        places = self._companies[self._rows[number]]
        is_security = places >= 0
        net, gross = (
            np.bincount(places[is_security], x[is_security], count) for x in (weights, sizes)
        )
        return _Positions(
            np.asarray(net, float), np.asarray(gross, float), [x for x in remarks if any(x)]
        )


def _has_shares(fund: Fund, at: int) -> Mask:
    """The rows that are positions, whatever their weight."""
    is_blank, shares = np.isnan(fund.weights[:, at]), fund.holdings.shares
    if shares is None:
        return is_blank
    return np.asarray(is_blank | (np.nan_to_num(shares.reshape(len(shares), -1)[:, at]) != 0))


def _about_age(label: Any, stated: dt.date, day: dt.date) -> _Remark:
    if (age := abs(day - stated)) <= A_MONTH:
        return _Remark()
    note = f"the holdings of {label} are those of {stated}"
    if age <= (_STALE if stated < day else OTHER_DATE):
        return _Remark(note)
    cause = "The holdings of {assets} are more than three months from the date of the other data."
    notice = Notice(Figure.OTHER, cause, "Give those of that date.", (label,), kind="stale funds")
    return _Remark(note, note if age > _OBSOLETE else "", notice)


def _unlisted(fund: Fund, weights: Floats) -> tuple[float, _Remark]:
    """The weight of the part of a fund that may be any company, and a remark on it."""
    rest, label = 1 - float(np.nansum(weights)), fund.label
    if np.isnan(weights).any() and np.isnan(weights[fund.holdings.securities]).any():
        return max(rest, _TRACE), _Remark(f"some holdings of {label} have no size")
    if rest > _MOST_UNLISTED + 1e-9:
        cause = "The holdings of {assets} leave over a tenth of the fund open, which is unknown."
        cure = "List all the holdings, with a row for the cash."
        return rest, _Remark(notice=Notice(Figure.OTHER, cause, cure, (label,)))
    if rest > 0.005:
        return 0.0, _Remark(f"{rest:.1%} of {label} is not listed, and counts as cash")
    return 0.0, _Remark()


def _rows_of(fund: Fund) -> Iterator[tuple[Any, ...]]:
    """Each row's ticker, name, codes and details. A last row stands for what is not listed."""
    holdings = fund.holdings
    details = holdings.details or [{}] * len(holdings.tickers)
    yield from zip(holdings.tickers, holdings.companies, holdings.codes, details, strict=True)
    yield f"{fund.label} (not listed)", None, {}, {}


def _distinct_rows(funds: list[Fund], match_names: bool) -> tuple[Holdings, list[Positions]]:
    """The rows of all the funds, each once, and for each fund the positions of its own."""
    numbers: dict[Any, int] = {}
    distinct, own = list[tuple[Any, ...]](), []
    for fund in funds:
        found = []
        for row in _rows_of(fund):
            key = (row[0], row[1], *row[2].values(), row[3].get("issuer"), row[3].get("terms"))
            if key not in numbers:
                numbers[key] = len(distinct)
                distinct.append(row)
            found.append(numbers[key])
        own.append(np.array(found))
    tickers, companies, codes, details = map(list, zip(*distinct, strict=True))
    holdings = Holdings(tickers, companies, codes, np.ones(len(tickers)), details=details)
    return replace(holdings, match_names=match_names), own


def _among_assets(matched: Matched, scores: AssetScores, outer: Matched | None) -> Positions:
    """For each security in a fund, the asset that it is, or -1.

    Two that have scores are the same if they share a row. Others must share a ticker or a code.
    """
    own, assets = matched.scores, scores.assets
    by_row = {row: at for at, row in enumerate(scores.rows.tolist()) if row >= 0}
    called = {} if outer is None or not outer.holdings.match_names else outer.companies
    places = np.full(len(own.assets), -1)
    for at, first in matched.first_rows.items():
        if own.rows[at] >= 0 and own.rows[at] in by_row:
            places[at] = by_row[own.rows[at]]
            continue
        codes, name = matched.holdings.codes[first], matched.companies.get(at)
        labels = [*(codes[kind] for kind in KINDS if kind in codes), own.assets.labels[at]]
        labels.append(codes.get("ticker"))
        keys = next((found for x in labels if ticker_key(x) and (found := assets.keys_of(x))), None)
        if not keys or scores.rows[place := assets.position[keys[0]]] >= 0:
            continue
        if name is None or place not in called or same_company(name, called[place]):
            places[at] = place
    return places


def with_funds(labels: list[Any], funds: list[Fund]) -> Assets:
    """These tickers as assets, with the funds that they lack."""
    known = as_assets(labels)
    return as_assets([*labels, *(fund.label for fund in funds if not known.keys_of(fund.label))])
