"""Rounds planned weights to whole lots, and checks the rules on the result, for all orders."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from greenfolio._assessment.assessment import Assessment
from greenfolio._assessment.verdicts import BREACHED, Verdict
from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, Notice, listing
from greenfolio._engine.decision import Decision
from greenfolio._inputs.valuation import Account, Valuation
from greenfolio._mandate.mandate import for_first_purchase
from greenfolio._rules.rulebook import Rulebook
from greenfolio._solver.choices import ChoiceLimits
from greenfolio._solver.lots import AS_NEAR, LotProblem, Rank, Ranked, keeps_all, whole_lots
from greenfolio._solver.problem import LargeIssuers, Names, Row

#: A warning is given if rounding moves the weights by more than this share of the gross exposure.
FAR = 0.1


class Trades(NamedTuple):
    """The `shares` held after the orders, and their assessment."""

    book: LotProblem
    shares: Floats
    after: Assessment


def trades_for(
    decision: Decision, book: LotProblem, flow: float | None, account: Account | None = None
) -> Trades:
    """Round the decision's weights to whole lots, and check the rules on the result.

    `flow` is the deposit as a fraction of wealth, negative for a withdrawal. It is None if the
    shares held are not known. The `account` says which of them have no sure value.
    """
    rulebook = _universe(decision, book, flow)
    rules = [*_ranked(decision, rulebook), *_choice(decision, book.target), *_spending(book.target)]
    shares = whole_lots(book, rules)
    if flow == 0 and book.held.any() and _is_better_left(decision, book, rules, shares):
        shares = book.held
    on_trades = {
        rule: measure
        for rule in rulebook.rules
        if rule.limits_trades and (measure := rule.measure(shares * book.unit))
    }
    valuation = Valuation(book.weights(shares))
    if account is not None:
        is_valued = ~np.isnan(account.price)
        valuation = account.valuation(shares, 1.0, decision.snapshot.day)._replace(
            weights=valuation.weights * is_valued
        )
    return Trades(book, shares, Assessment(rulebook, valuation, on_trades))


def _universe(decision: Decision, book: LotProblem, flow: float | None) -> Rulebook:
    """The rulebook for checking the orders, with trades counted from the shares really held."""
    fund, mandate = decision.rulebook.fund, decision.mandate
    if flow is None:
        fund, mandate = fund._replace(holdings=None), for_first_purchase(mandate)
    else:
        fund = fund._replace(holdings=book.held * book.unit, flow=flow)
    return decision.rulebook.changed(replace(mandate, turnover_penalty=0.0), fund=fund)


def _ranked(decision: Decision, rulebook: Rulebook) -> Iterator[Ranked]:
    for rule in rulebook.rules:
        for each in rule.constraints_with_cash(rulebook):
            constraint = decision.adjusted(rule, each)
            if not isinstance(constraint, (Names, LargeIssuers)):
                yield Ranked(
                    constraint, rule.firmness, rule.keyword or rule.name, rule.limits_trades
                )


def _choice(decision: Decision, target: Floats) -> Iterator[Ranked]:
    """The constraints that keep the plan's choice of names, and of large issuers."""
    problem = decision.problem
    if rules := [each for each in problem.constraints if isinstance(each, (Names, LargeIssuers))]:
        limits = ChoiceLimits(problem.under([*rules]))
        for each in limits.constraints(limits.selection_of(target)):
            yield Ranked(each, Rank.ISSUER)


def _spending(target: Floats) -> Iterator[Ranked]:
    """The constraints on how much the orders may spend.

    The orders may borrow only if the plan does. With a lower priority, they also stay within the
    plan's net exposure and its long exposure.
    """
    ones, total = np.ones(len(target)), float(target.sum())
    yield Ranked(Row(ones, total if total > 1 + 1e-9 else 1.0), Rank.CAPITAL)
    if total < 1 - 1e-9:
        yield Ranked(Row(ones, total), Rank.AIM)
    if target.min() < 0:
        yield Ranked(Row(ones * (target >= 0), target[target > 0].sum()), Rank.AIM)


def _is_better_left(
    decision: Decision, book: LotProblem, rules: list[Ranked], shares: Floats
) -> bool:
    """Whether not to trade: the holdings meet every rule, and the orders would gain too little.

    That is so if the holdings are about as near the plan as the new shares, or no worse in the
    objective, or if the orders would leave no positions.
    """
    if not keeps_all(book, rules, book.held):
        return False
    now, then = book.weights(book.held), book.weights(shares)
    if _distance(now, book.target) <= AS_NEAR * _distance(then, book.target):
        return True
    return not then.any() or decision.problem.loss(now) <= decision.problem.loss(then)


def _distance(weights: Floats, target: Floats) -> float:
    return float(np.abs(weights - target).sum())


def trade_notices(trades: Trades, plan: Assessment, capital: float) -> Iterator[Notice]:
    """Warnings if the rounded positions are far from the planned weights or breach a rule."""
    book, after = trades.book, trades.after
    distance = _distance(after.weights, book.target)
    if distance > FAR * np.abs(book.target).sum():
        cause = (
            f"A capital of {capital:,.2f} is too small to follow the weights closely: whole shares "
            f"miss them by {distance:.0%} of wealth in all."
        )
        cure = "a lower min_trade" if book.least else "fewer assets (set max_names)"
        yield Notice(Figure.OTHER, cause, f"Use more capital, or {cure}.")
    planned = {each.rule.name for each in plan.having(BREACHED)}
    breaches = after.having(BREACHED)
    if left := [each for each in breaches if each.rule.name in planned]:
        stuck: Mask = book.frozen & (book.held != 0)
        cure = "{assets} cannot be traded." * bool(stuck.any())
        cause = f"The orders leave a breach of {_misses(left)}, as the plan does. {cure}"
        yield Notice(Figure.OTHER, cause.strip(), "", after.rulebook.assets.labels_of(stuck))
    if missed := [each for each in breaches if each.rule.name not in planned]:
        cause = f"Rounding to whole shares breaches {_misses(missed)}."
        yield Notice(Figure.OTHER, cause, f"These are the nearest orders found. {_cure(trades)}")


def _misses(breaches: list[Verdict]) -> str:
    return listing(
        f"{rule.name} by {abs(value - limit):.3g} ({value:.7g} against {limit:.7g})"
        for rule, _, limit, value, *_ in breaches
    )


def _cure(trades: Trades) -> str:
    ends = {(rule.key[:-1], rule.limit, rule.sense) for rule, *_ in trades.after.verdicts}
    breached = (rule for rule, *_ in trades.after.having(BREACHED) if rule.path)
    if any((rule.key[:-1], rule.limit, -rule.sense) in ends for rule in breached):
        return "Whole shares cannot meet a range whose ends are equal: widen it a little."
    lower = " a lower min_trade," * bool(trades.book.least)
    return (
        "The fund is too small, or its rules too tight, for whole lots to keep them all. Use more "
        f"capital,{lower} or looser rules."
    )


def as_counts(shares: Floats) -> Any:
    """The shares as integers, unless one of them is fractional."""
    return shares if (shares % 1).any() else shares.astype(np.int64)


def cash_left(cash: float, capital: float) -> float:
    """The cash after the orders, with a tiny negative rounding error set to 0."""
    return 0.0 if -1e-12 * capital < cash < 0 else cash
