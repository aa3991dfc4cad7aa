"""Which positions may be traded, and which rules give way first when shares are whole."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._model.decision import Decision
from greenfolio._solve.choice.selection import Limits
from greenfolio._solve.problem import Bound, Row, Sizes
from greenfolio._solve.rounding import Book, Rank, Ranked, whole_shares

#: Shares held within this part of their planned weight, plus one share, are that position.
_DRIFT = 0.05


def planned_shares(
    decision: Decision, target: Floats, lots: Floats, held: Floats | None, least_trade: float
) -> Floats:
    """`least_trade` is a weight. Each attempt gives up more than the one before."""
    rules, book = _ranked(decision, target), _book(target, lots)
    if held is not None:
        rules = [_from(rule, held * lots) for rule in rules]
    calm = _calm(
        decision, book, np.zeros(len(lots)) if held is None else held, least_trade, held is not None
    )
    attempts = [(calm, rules, firm) for firm in (Rank.OTHER, Rank.ISSUER, Rank.GREEN)]
    if not least_trade and calm is not book:
        attempts.append((book, [rule for rule in rules if not _is_turnover(rule)], Rank.GREEN))
    for each, kept, firm in [
        *attempts,
        (calm, rules, Rank.CAPITAL),
        (calm, rules, Rank.CAPITAL + 1),
    ]:
        if (shares := whole_shares(each, kept, firm)) is not None:
            return shares
    return np.clip(np.trunc(target / lots), calm.low, calm.high)


def _book(target: Floats, lots: Floats) -> Book:
    """No position changes side, so no brown asset is ever sold short."""
    return Book(target, lots, np.where(target < 0, -np.inf, 0.0), np.where(target > 0, np.inf, 0.0))


def _calm(decision: Decision, book: Book, held: Floats, least_trade: float, known: bool) -> Book:
    """Trade only in the plan's direction, and neither crumbs nor what the optimizer left alone."""
    target, lots, planned = book.target, book.lots, decision.snapshot.holdings
    if not least_trade and (planned is None or not known):
        return book
    change, fewest = target - held * lots, np.ceil(least_trade / lots - 1e-9)
    low = np.where(change >= 0, np.maximum(book.low, np.ceil(held + fewest)), book.low)
    high = np.where(change < 0, np.minimum(book.high, np.floor(held - fewest)), book.high)
    stays = (np.abs(change) < least_trade) & ~_is_out_of_bounds(decision, target, held * lots)
    if planned is not None:
        near = np.abs(change) <= lots + _DRIFT * np.abs(target)
        stays |= (target == planned) & near & ((target != 0) | (held == 0))
    stays |= low > high
    return book._replace(low=np.where(stays, held, low), high=np.where(stays, held, high))


def _is_out_of_bounds(decision: Decision, target: Floats, weights: Floats) -> Mask:
    """The positions that break a limit of their own, which is worth a trade larger than planned."""
    own = (each for each in decision.problem.constraints if isinstance(each, (Bound, Sizes)))
    return np.asarray(
        np.any([0 * target > 0, *(each.overshoots(weights) > 0 for each in own)], axis=0)
    )


def _ranked(decision: Decision, target: Floats) -> list[Ranked]:
    ones, ranked = decision.universe.ones, []
    for rule, each in decision.pairs:
        if isinstance(each, Bound) or (isinstance(each, Row) and not each.equal):
            ranked.append(Ranked(each, rule.firmness))
    if not decision.problem.is_convex:
        limits = Limits(decision.problem)
        chosen: list[Any] = limits.constraints(limits.selection_of(target))
        ranked += [Ranked(each, Rank.ISSUER) for each in chosen]
    return [
        *ranked,
        Ranked(Row(ones * (target > 0), target[target > 0].sum()), Rank.OTHER),
        Ranked(Row(ones, target.sum()), Rank.SPENDING),
        Ranked(Row(ones, max(1.0, target.sum())), Rank.CAPITAL),
    ]


def _is_turnover(rule: Ranked) -> bool:
    return isinstance(rule.constraint, Row) and rule.constraint.traded_from is not None


def _from(rule: Ranked, weights: Floats) -> Ranked:
    """Turnover counts from the shares that are really held."""
    if not _is_turnover(rule):
        return rule
    return rule._replace(constraint=replace(cast(Row, rule.constraint), traded_from=weights))
