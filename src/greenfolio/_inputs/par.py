"""Which assets are held by nominal and quoted in percent of par, and what a unit of them costs."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, InputError, Notice
from greenfolio._inputs.holdings import Matched
from greenfolio._inputs.instruments import AssetClass, Instruments
from greenfolio._inputs.scores import AssetScores
from greenfolio._parsing import labels as names
from greenfolio._parsing.nominals import ACCRUED, MOST_ACCRUED, TERMS, is_term

_DENOMINATION = re.compile(r"(min(imum)?)?denomination|st(\u00fc|ue)ckelung")


class Par(NamedTuple):
    """How each asset is quoted.

    Attributes
    ----------
    is_par : the assets whose price is in percent of par.
    accrued : their accrued interest in percent of par, and 0 for all others.
    is_unsure : the assets that may be bonds or shares. `is_par` says which they are taken for.
    """

    is_par: Mask
    accrued: Floats
    is_unsure: Mask

    def scale(self, local: Floats) -> Floats:
        """What one share, or one unit of nominal, is worth for each unit of its `local` quote."""
        interest = self.accrued / np.where(local > 0, local, np.inf)
        return np.where(self.is_par, (1 + interest) / 100, 1.0)

    def notices(self, scores: AssetScores, in_use: Mask) -> list[Notice]:
        cause = (
            "{assets} may be bonds, but their prices were taken per share, not in percent of par."
        )
        cure = (
            "For a bond, add a column 'maturity' or 'coupon', or give its size as 'face value'. "
            "For a fund or a stock, say so in a column 'asset_class'."
        )
        as_bonds = "{assets} are held by nominal, so their prices were taken in percent of par."
        notices = []
        for text, reading in ((cause, ~self.is_par), (as_bonds, self.is_par)):
            if unsure := scores.assets.labels_of(self.is_unsure & reading & in_use):
                notices.append(Notice(Figure.OTHER, text, cure, unsure))
        return notices


def par_of_scores(scores: AssetScores, instruments: Instruments) -> Par:
    """The reading for assets of which only the scores tell."""
    return _read(scores, instruments, _has_terms(scores), _accrued(scores))


def par_of_holdings(
    matched: Matched, instruments: Instruments, ratios: Floats, local: Floats
) -> Par:
    """The reading for positions. `ratios` are the quotes over the stated unit values."""
    scores, rows, holdings = matched.scores, matched.holdings.bonds, matched.holdings
    if rows is None or holdings.shares is None:
        return par_of_scores(scores, instruments)
    has_terms = _has_terms(scores) | (matched.by_asset(rows.has_terms) > 0)
    accrued = _accrued_of_positions(matched, rows.accrued)
    by_terms = _read(scores, instruments, has_terms, np.zeros(len(local)))
    is_share = instruments.of_class(AssetClass.EQUITY, AssetClass.FUND)
    in_column = matched.by_asset(rows.may_be_nominal) > 0
    is_round = in_column & (matched.by_asset(np.nan_to_num(holdings.shares)) % 1000 == 0)
    is_stated = (matched.by_asset(rows.is_nominal) > 0) | (is_round & by_terms.is_unsure)
    is_near_par = (np.abs(local - 100) < 60) & ~is_share & ~instruments.is_fund
    # Without any other sign of a bond, the values must agree closely.
    slack = np.where(by_terms.is_unsure | in_column, 0.5, 0.1)
    agrees = (np.abs(ratios / 100 - 1) < slack) & (is_near_par | by_terms.is_unsure)
    is_per_share = (ratios > 0.5) & (ratios < 2)
    is_sure = by_terms.is_par | (is_stated & ~is_share) | agrees
    is_par = (is_sure | (is_round & is_near_par)) & ~is_per_share
    is_unsure = (by_terms.is_unsure | is_par) & ~is_sure & ~is_per_share
    return _checked(scores, is_par, accrued, is_unsure)


def denominations(scores: AssetScores) -> Floats:
    """Each asset's denomination, if the scores state it; else NaN."""
    found = _numbers(scores, _DENOMINATION)
    return np.where(found > 0, found, np.nan)


def _read(scores: AssetScores, instruments: Instruments, has_terms: Mask, accrued: Floats) -> Par:
    # A fund of bonds may state a coupon or a maturity too, and its class may be "bond".
    may_be_bond = ~instruments.of_class(AssetClass.EQUITY, AssetClass.FUND)
    is_par = has_terms & may_be_bond & ~instruments.is_fund
    is_marked = instruments.is_bond & ~instruments.is_fund
    return _checked(scores, is_par, accrued, (is_marked | (has_terms & may_be_bond)) & ~is_par)


def _checked(scores: AssetScores, is_par: Mask, accrued: Floats, is_unsure: Mask) -> Par:
    accrued = np.where(is_par & ~np.isnan(accrued), accrued, 0.0)
    if (unclear := np.abs(accrued) > MOST_ACCRUED).any():
        raise InputError(
            f"Cannot tell the unit of the accrued interest of {scores.assets.listed(unclear)}. "
            "Give it in percent of par, as 'accrued %', or in the positions as 'accrued amount', "
            "in the bond's own currency."
        )
    return Par(is_par, accrued, is_unsure)


def _accrued_of_positions(matched: Matched, by_row: Floats) -> Floats:
    """The scores' accrued interest, or else that of the positions, which may be older."""
    own = np.full(len(matched.scores.assets), np.nan)
    is_stated = (matched.places >= 0) & ~np.isnan(by_row)
    np.fmax.at(own, matched.places[is_stated], by_row[is_stated])
    listed = _accrued(matched.scores)
    return np.where(np.isnan(listed), own, listed)


def _columns(scores: AssetScores, pattern: re.Pattern[str]) -> list[Any]:
    table = scores.table.columns
    return [] if table is None else [x for x in table.columns if pattern.match(names.word(x))]


def _numbers(scores: AssetScores, pattern: re.Pattern[str]) -> Floats:
    found = _columns(scores, pattern)
    return scores.numbers(found[0], found[0]) if found else np.full(len(scores.assets), np.nan)


def _accrued(scores: AssetScores) -> Floats:
    return _numbers(scores, ACCRUED)


def _has_terms(scores: AssetScores) -> Mask:
    found = np.zeros(len(scores.assets), bool)
    for column in _columns(scores, TERMS):
        if TERMS.fullmatch(names.word(column)):
            found |= np.array(list(map(is_term, scores.cells(column, "terms"))), bool)
    return found
