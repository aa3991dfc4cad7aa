"""A live fund's rebalance: from its positions to a plan, and from the plan to orders."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment, Optimum, solved
from greenfolio._assessment.verdicts import BREACHED
from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import (
    Figure,
    GreenfolioWarning,
    InfeasibleError,
    InputError,
    Notice,
    Progress,
    give,
    warn,
)
from greenfolio._engine.decision import Decision
from greenfolio._inputs.holdings import in_shares, with_unlisted_cash
from greenfolio._inputs.valuation import PriceTerms, costs_of
from greenfolio._mandate.keywords import RebalanceTerms
from greenfolio._mandate.mandate import (
    Dealing,
    Mandate,
    MandateLike,
    Settings,
    for_first_purchase,
    pick,
    sort_terms,
    without_effect,
)
from greenfolio._rules.rulebook import Rulebook
from greenfolio._solver.lots import LotProblem
from greenfolio._solver.problem import Solution
from greenfolio._timeline import FundState
from greenfolio._trading.fund import Fund, fund_of
from greenfolio._trading.trades import Trades, cash_left, trade_notices, trades_for


class Rebalancing(NamedTuple):
    """A fund, its assessment `before` the flow and the orders, its `plan`, and the `trades`."""

    fund: Fund
    plan: Optimum
    trades: Trades
    before: Assessment

    @property
    def values(self) -> Floats:
        """The value of each asset's order; below 0 for a sale."""
        account = self.fund.account
        return np.asarray((self.trades.shares - account.held) * np.nan_to_num(account.price))

    @property
    def costs(self) -> Floats:
        return np.asarray(np.abs(self.values) * self.trades.book.cost)

    @property
    def cash(self) -> float:
        """The cash after the flow, the trades and their cost."""
        fund, spent = self.fund, float((self.values + self.costs).sum())
        return cash_left(fund.account.cash + fund.flow - spent, fund.capital)


def rebalance(
    returns: pd.DataFrame,
    scores: Any,
    mandate: MandateLike,
    positions: Any,
    prices: Any,
    currencies: Any,
    match_names: bool,
    terms: Mapping[str, Any],
) -> Rebalancing:
    settings = sort_terms(mandate, terms, RebalanceTerms)
    dealing = Dealing(**pick(terms, Dealing))
    if settings.mandate.holdings is not None:
        give([without_effect("holdings", "in rebalance, which starts from the positions")])
        settings = settings._replace(mandate=replace(settings.mandate, holdings=None))
    pricing = PriceTerms(prices, settings.timing.as_of, settings.money, currencies)
    holdings = replace(in_shares(positions), match_names=match_names)
    if not dealing.cash:
        holdings = with_unlisted_cash(holdings, positions, settings.money, settings.timing.as_of)
    fund = fund_of(returns, scores, settings, holdings, pricing, dealing)
    with Progress("Rebalancing"):
        plan = _plan(fund, settings)
        book = _book(fund, plan, dealing)
        trades = trades_for(plan.decision, book, fund.flow / fund.capital, fund.account)
    is_overdrawn = trades.after.weights.sum() > max(1.0, plan.weights.sum()) + 1e-9
    if is_overdrawn or book.paid(trades.shares) >= 1:
        raise InfeasibleError(
            "No orders were found that pay for the withdrawal and their own cost. Withdraw less.",
            ["flow"],
        )
    give(trade_notices(trades, plan, fund.capital), trades.after.companies)
    if fund.is_launch:
        give(_about_launch(fund, settings.mandate, book.traded(trades.shares)))
    if doubt := trades.after.valuation.doubt:  # the plan rests on the same values
        plan = plan.under(plan.rulebook, plan.valuation._replace(doubt=doubt))
    result = Rebalancing(fund, plan, trades, _before(fund, plan.rulebook))
    if result.cash < 0 and settings.mandate.min_cash is None:
        cause = f"The orders borrow {-result.cash:,.2f}, which the mandate does not forbid."
        cure = "Give min_cash: 0 forbids a loan, and a value below 0 limits it."
        warn(cause, cure, category=GreenfolioWarning)
    return result


def _plan(fund: Fund, settings: Settings) -> Optimum:
    mandate, holdings = settings.mandate, fund.account.held * fund.unit
    untradable = ~fund.tradable | _kept_from_trading(fund, mandate)
    state = FundState(holdings, flow=_flow_to_invest(fund, mandate), untradable=untradable)
    mandate = for_first_purchase(mandate) if fund.is_launch else mandate
    decision = Decision.on(
        fund.snapshot, mandate, settings.market, state, prefer_held=not fund.is_launch
    )
    _refuse_unpaid_withdrawal(fund, decision.rulebook)
    try:
        return solved(decision)
    except InfeasibleError as error:
        # A plan must invest all leftover cash and reach any buffer above the demand. So it can be
        # infeasible even though the current positions breach no rule.
        if fund.flow or fund.is_launch or _before(fund, decision.rulebook).having(BREACHED):
            raise
        cause = "The positions breach no rule, and stay as they are, but no plan was found:"
        warn(cause, str(error), category=GreenfolioWarning)
        return Optimum(decision, Solution.unproved(holdings))


def _refuse_unpaid_withdrawal(fund: Fund, rulebook: Rulebook) -> None:
    frozen = rulebook.frozen
    stuck = float(np.nansum((fund.account.held * fund.account.price)[frozen]))
    if stuck > fund.capital and not (rulebook.may_short or rulebook.may_borrow):
        raise InfeasibleError(
            f"flow={fund.flow:,.2f} is more than the {fund.account.value - stuck:,.2f} that can "
            f"be raised, since {fund.snapshot.assets.listed(frozen)} cannot be traded. "
            "Withdraw less.",
            ["flow"],
        )


def _kept_from_trading(fund: Fund, mandate: Mandate) -> Mask:
    limits = mandate.max_trade if isinstance(mandate.max_trade, dict) else {}
    return np.asarray(fund.snapshot.assets.align_limits(limits, np.inf, "max_trade")[0] == 0)


def _flow_to_invest(fund: Fund, mandate: Mandate) -> float:
    """Return the flow that the plan invests, as a fraction of the capital.

    A fully invested fund also counts the small amount of cash that earlier orders left over, so
    that investing this cash does not use up the turnover limit.
    """
    flow, cash = fund.flow / fund.capital, fund.account.cash / fund.capital
    is_leftover = mandate.fully_invested and 0 < cash <= mandate.cash_tolerance
    return max(flow, flow + cash, key=abs) if is_leftover else flow


def _book(fund: Fund, plan: Optimum, dealing: Dealing) -> LotProblem:
    rulebook = plan.rulebook
    barred = (plan.weights == 0) & ~rulebook.holdable
    may_trade = ~rulebook.unpriced & (~barred | (fund.account.held != 0))
    return LotProblem(
        plan.weights,
        fund.unit,
        fund.account.held,
        origin=fund.account.held,
        lot=_lots(rulebook, dealing.lot_size),
        least=dealing.min_trade / fund.capital,
        cost=costs_of(rulebook.assets, dealing.cost, may_trade),
        frozen=rulebook.unpriced | (not plan.solution.is_optimal),
        barred=barred,
        alone=np.asarray(plan.weights == rulebook.fund.holdings),
    )


def _lots(rulebook: Rulebook, given: Any) -> Floats:
    """Return each asset's lot size. An asset for which none is given trades in single shares."""
    if isinstance(given, str):
        lots = rulebook.snapshot.scores.numbers(given, "lot_size")
    elif isinstance(given, dict):
        lots, strays = rulebook.assets.align_limits(given, np.nan, "lot_size")
        give(rulebook.unknown_tickers("lot_size", strays))
    else:
        lots = given * rulebook.ones
    lots = np.where(np.isnan(lots), 1.0, lots)
    if (faulty := (lots < 1) | (lots % 1 != 0)).any():
        raise InputError(
            f"lot_size must be a whole number of shares, 1 or more, but is {lots[faulty][0]:g} for "
            f"{rulebook.assets.listed(faulty)}."
        )
    return lots


def _about_launch(fund: Fund, mandate: Mandate, traded: Floats) -> list[Notice]:
    """Return a warning about the launch orders that exceed `max_trade`, if there are any.

    Limits on trades do not apply to a launch, but such orders may be too large for the market.
    """
    given, assets = mandate.max_trade, fund.snapshot.assets
    limits: Any = (
        assets.align_limits(given, np.inf, "max_trade")[0] if isinstance(given, dict) else given
    )
    if limits is None or not (large := assets.labels_of(traded > limits)):
        return []
    cause = "max_trade does not limit a launch, and the orders in {assets} are above it."
    return [Notice(Figure.OTHER, cause, "Spread them over several days.", large)]


def _before(fund: Fund, planned: Rulebook) -> Assessment:
    """The verdicts that an audit would give before the flow and the orders."""
    valuation = fund.account.valuation_on(fund.snapshot.day, fund.timeline.returns)
    state = planned.fund._replace(holdings=valuation.weights, flow=0.0)
    return Assessment(planned.changed(fund=state), valuation)
