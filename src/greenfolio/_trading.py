"""Orders in whole lots: for a live fund's rebalance, and for a solved portfolio."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import compress
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment, Optimum, solved
from greenfolio._assessment.verdicts import BREACHED, Verdict
from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import (
    Figure,
    GreenfolioWarning,
    InfeasibleError,
    InputError,
    Notice,
    Progress,
    give,
    listing,
    warn,
)
from greenfolio._base.text import CASH, ticker_key
from greenfolio._engine.decision import Decision
from greenfolio._inputs.holdings import (
    Holdings,
    Matched,
    checked_shares,
    in_shares,
    with_unlisted_cash,
)
from greenfolio._inputs.matching import OTHER_CODE
from greenfolio._inputs.par import denominations, par_of_scores
from greenfolio._inputs.shapes import identifier_kind
from greenfolio._inputs.valuation import (
    Account,
    PriceTerms,
    Quotes,
    Valuation,
    costs_of,
    local_columns,
    quotes_for,
    value_shares,
    without_noise,
)
from greenfolio._mandate import checks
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
from greenfolio._rules.rule import Named
from greenfolio._rules.rulebook import Rulebook
from greenfolio._solver.choices import ChoiceLimits
from greenfolio._solver.lots import AS_NEAR, LotProblem, Rank, Ranked, keeps_all, whole_lots
from greenfolio._solver.problem import LargeIssuers, Names, Row, Solution
from greenfolio._timeline import FundState, Purpose, Snapshot, Timeline, prepare

# A live fund on the day of a rebalance: its account, its flow, and the data of that day.


#: The weight at which a position of unknown value enters the plan. It is too small to affect any
#: figure, but it keeps the position's place under a limit on names.
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True)
class Fund:
    """`flow` is the deposit, or below 0 the withdrawal, in the fund's currency."""

    timeline: Timeline
    snapshot: Snapshot
    account: Account
    flow: float

    @property
    def capital(self) -> float:
        """The value of the positions and the cash after the flow."""
        return self.account.value + self.flow

    @property
    def is_launch(self) -> bool:
        return not self.account.held.any()

    @property
    def tradable(self) -> Mask:
        """The assets that have a price of today."""
        is_stale = self.snapshot.assets.named(self.account.quotes.stale)
        return ~np.isnan(self.account.quoted) & ~is_stale & ~self.snapshot.unpriced

    @property
    def unit(self) -> Floats:
        """The weight of one share in the capital."""
        price, held = self.account.price, self.account.held
        unvalued = _NEGLIGIBLE / np.maximum(np.abs(held), 1.0)
        return np.where(np.isnan(price), unvalued, price / self.capital)


def fund_of(
    returns: pd.DataFrame,
    scores: Any,
    settings: Settings,
    positions: Holdings,
    pricing: PriceTerms,
    dealing: Dealing,
) -> Fund:
    _refuse_blank_rows(positions)
    timeline = prepare(returns, scores, settings, Purpose.ORDERS, positions)
    matched, assets = cast(Matched, timeline.holdings), timeline.assets
    _refuse_shared_tickers(matched)
    quotes = quotes_for(pricing, timeline.today, lambda ticker: bool(assets.keys_of(ticker)))
    account = value_shares(
        matched, timeline.instruments, quotes, pricing.money, timeline.returns, dealing.cash
    )
    give(account.notices())
    fund = Fund(timeline, timeline.current(quotes.day), account, dealing.flow)
    if not fund.capital > 0:
        launch, close = "To launch a fund, give cash=.", "To close it, sell every position."
        raise InputError(
            f"The fund is worth {account.value:,.2f}, and flow={fund.flow:,.2f} leaves nothing to "
            f"invest. {launch if fund.is_launch else close}"
        )
    return fund


def _refuse_blank_rows(positions: Holdings) -> None:
    tickers, is_blank = positions.tickers, np.isnan(cast(Floats, positions.shares))
    if blank := [i for i in positions.securities if is_blank[i] or not ticker_key(tickers[i])]:
        named = listing(tickers[i] or positions.companies[i] or "without a name" for i in blank)
        raise InputError(
            f"The positions {named} have no number of shares, or no ticker. Fill it in. If a row "
            "is an accrual or a fee, label it 'Cash' to count it as cash. If it is a sum of other "
            "rows, label it 'Total'."
        )


def _refuse_shared_tickers(matched: Matched) -> None:
    """Raise if an order for a position could be taken for one in another security."""
    assets, counts = matched.scores.assets, Counter(matched.scores.assets.keys)
    for place, row in matched.first_rows.items():
        ticker = matched.holdings.tickers[row]
        if len(keys := assets.keys_of(ticker)) > 1:
            raise InputError(
                f"The position {ticker} may be any of the assets {listing(keys)}. Give it the "
                "ticker that it has in the returns."
            )
        if matched.scores.how[place] == OTHER_CODE or counts[assets.keys[place]] > 1:
            raise InputError(
                f"The position {ticker} shares its ticker with another security, but not its name, "
                "ISIN, SEDOL or CUSIP. Correct the code, or give it a ticker of its own."
            )


# Rounds planned weights to whole lots, and checks the rules on the result, for all orders.


#: A warning is given if rounding moves the weights by more than this share of the gross exposure.
FAR = 0.1
#: The smallest lot, in shares.
_FINEST = 1e-8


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
    shares = _in_lots(book, rules)
    if flow == 0 and book.held.any() and _is_better_left(decision, book, rules, shares):
        shares = book.held
    on_trades = {
        rule: measure
        for rule in rulebook.rules
        if rule.limits_trades and (measure := rule.measure(shares * book.unit))
    }
    valuation = Valuation(book.weights(shares))
    if account is not None:
        weights = valuation.weights * ~np.isnan(account.price)
        valuation = account.valuation(shares, 1.0, decision.snapshot.day)._replace(weights=weights)
        if (far := account.matched.scores.assets.listed(account.gaps.far)) and not valuation.doubt:
            valuation = valuation._replace(doubt=f"the prices of {far} contradict the positions")
    return Trades(book, shares, Assessment(rulebook, valuation, on_trades, decision.eased))


def _in_lots(book: LotProblem, rules: list[Ranked]) -> Floats:
    """Round to lots. Fractional ones are counted in whole numbers, which floats hold exactly."""
    size = np.minimum(book.lot, 1.0)
    held, origin = (without_noise(x / size, np.abs(x / size)) for x in (book.held, book.origin))
    held, origin = np.where(size < 1, held, book.held), np.where(size < 1, origin, book.origin)
    counted = book._replace(unit=book.unit * size, held=held, origin=origin, lot=book.lot / size)
    counts = whole_lots(counted, rules)
    shares = without_noise(counts * size, (np.abs(counts) + np.abs(origin)) * size)
    return np.where(np.abs(counts - held) < 1e-9, book.held, shares)


def trade_between(held: Floats, shares: Floats) -> Floats:
    """The shares to buy, or below 0 to sell. A full sale is exactly what is held."""
    trades = without_noise(shares - held, np.abs(shares) + np.abs(held))
    return np.where(shares == 0, 0.0 - held, trades)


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
        name, used = rule.keyword or rule.name, decision.in_force(rule)
        for each in rulebook.constraints_for(used, with_cash=True) if used else ():
            constraint = decision.adjusted(rule, each)
            if isinstance(constraint, (Names, LargeIssuers)):
                continue
            yield Ranked(constraint, rule.firmness, name, rule.limits_trades)
            if (tighter := decision.with_margin(rule, constraint)) is not constraint:
                yield Ranked(cast(Row, tighter), Rank.AIM, "drift_buffer")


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
        stuck = after.rulebook.assets.labels_of(book.frozen & (book.held != 0))
        cause = f"The orders leave a breach of {_misses(left)}, as the plan does."
        if stuck:
            cause += " {assets} cannot be traded."
        yield Notice(Figure.OTHER, cause, "", stuck)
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
    lower = " a lower min_trade," if trades.book.least else ""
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


# A live fund's rebalance: from its positions to a plan, and from the plan to orders.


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
        return np.asarray(
            trade_between(account.held, self.trades.shares) * np.nan_to_num(account.price)
        )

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
    holdings = replace(
        in_shares(positions, _has_fractions(dealing.lot_size)), match_names=match_names
    )
    if not dealing.cash:
        holdings = with_unlisted_cash(holdings, positions, settings.money, settings.timing.as_of)
    fund = fund_of(returns, scores, settings, holdings, pricing, dealing)
    with Progress("Rebalancing"):
        plan = _plan(fund, settings)
        book = _lots_of_fund(fund, plan, dealing)
        trades = trades_for(plan.decision, book, fund.flow / fund.capital, fund.account)
    is_overdrawn = trades.after.weights.sum() > max(1.0, plan.weights.sum()) + 1e-9
    if is_overdrawn or book.paid(trades.shares) >= 1:
        raise InfeasibleError(
            "No orders were found that pay for the withdrawal and their own cost. Withdraw less.",
            ["flow"],
        )
    is_new = (trades.shares != 0) & (fund.account.held == 0)
    give(fund.account.par.notices(fund.snapshot.scores, is_new))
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


def _lots_of_fund(fund: Fund, plan: Optimum, dealing: Dealing) -> LotProblem:
    rulebook = plan.rulebook
    barred = (plan.weights == 0) & ~rulebook.holdable
    may_trade = ~rulebook.unpriced & (~barred | (fund.account.held != 0))
    return LotProblem(
        plan.weights,
        fund.unit,
        fund.account.held,
        origin=fund.account.held,
        lot=_lots(rulebook, dealing.lot_size, fund.account.par.is_par),
        least=dealing.min_trade / fund.capital,
        cost=costs_of(rulebook.assets, dealing.cost, may_trade),
        frozen=rulebook.unpriced | (not plan.solution.is_optimal),
        barred=barred,
        alone=np.asarray(plan.weights == rulebook.fund.holdings),
    )


def _has_fractions(lot_size: Any) -> bool:
    """Whether some lots may be below one share."""
    if isinstance(lot_size, dict):
        return any(lot < 1 for lot in lot_size.values())
    return isinstance(lot_size, str) or lot_size < 1


def _lots(rulebook: Rulebook, given: Any, is_par: Mask) -> Floats:
    """Return each asset's lot size: its own, its denomination, the one for all, or else 1."""
    pieces = np.where(is_par, denominations(rulebook.snapshot.scores), np.nan)
    if isinstance(given, str):
        lots = rulebook.snapshot.scores.numbers(given, "lot_size")
    elif isinstance(given, dict):
        lots, strays = rulebook.assets.align_limits(given, np.nan, "lot_size")
        give(rulebook.unknown_tickers("lot_size", strays))
    else:
        # A bond is not split as shares are.
        lots = np.where(is_par & (0 < given < 1), 1.0, given)
        lots = np.where(np.isnan(pieces), lots, pieces)
    lots = np.where(np.isnan(lots), pieces, lots)
    lots = np.where(np.isnan(lots), 1.0, lots)
    if (faulty := (lots < _FINEST) | ((lots > 1) & (lots % 1 != 0))).any():
        raise InputError(
            f"lot_size must be a whole number of shares, or a fraction from {_FINEST:.8f} to 1, "
            f"but is {lots[faulty][0]:g} for {rulebook.assets.listed(faulty)}."
        )
    return lots


def _about_launch(fund: Fund, mandate: Mandate, traded: Floats) -> Iterator[Notice]:
    """Warn of the launch orders that exceed `max_trade`.

    Limits on trades do not apply to a launch, but such orders may be too large for the market.
    """
    assets = fund.snapshot.assets
    limits: Any = mandate.max_trade
    if isinstance(limits, dict):
        limits = assets.align_limits(limits, np.inf, "max_trade")[0]
    if limits is not None and (large := assets.labels_of(traded > limits)):
        cause = "max_trade does not limit a launch, and the orders in {assets} are above it."
        yield Notice(Figure.OTHER, cause, "Spread them over several days.", large)


def _before(fund: Fund, planned: Rulebook) -> Assessment:
    """The verdicts that an audit would give before the flow and the orders."""
    valuation = fund.account.valuation_on(fund.snapshot.day, fund.timeline.returns)
    state = planned.fund._replace(holdings=valuation.weights, flow=0.0)
    return Assessment(planned.changed(fund=state), valuation)


# Whole shares for a portfolio's weights.


#: A holding counts as unchanged if it is within this fraction of its planned weight, plus one
#: share.
_DRIFT = 0.05


def orders(
    outcome: Optimum,
    pricing: PriceTerms,
    capital: float,
    holdings: Any,
    min_trade: float,
    lot_size: Any,
) -> pd.DataFrame:
    decision, target, assets = outcome.decision, outcome.weights, outcome.decision.snapshot.assets
    capital = checks.POSITIVE.check("capital", capital)
    least = checks.NOT_NEGATIVE.check("min_trade", min_trade) / capital
    lot_size = checks.LOTS.check("lot_size", 1.0 if lot_size is None else lot_size)
    if holdings is not None:
        holdings = checked_shares("holdings", holdings, _has_fractions(lot_size))
    quotes = _quotes(decision, target, pricing, holdings)
    par = par_of_scores(decision.snapshot.scores, decision.snapshot.instruments)
    local = assets.align(quotes.local, np.nan, "prices")[0]
    price = assets.align(quotes.prices, np.nan, "prices")[0] * par.scale(local)
    lots = _lots(decision.rulebook, lot_size, par.is_par)
    if (unpriced := (target != 0) & ~(price > 0)).any():
        raise InputError(f"prices has no price above 0 for {assets.listed(unpriced)}. Add them.")
    if holdings is None and decision.mandate.holdings is not None:
        holdings = _shares_of(decision, quotes.prices, price, lots, capital)
    held, strays = assets.align(holdings or {}, 0.0, "holdings")
    quoted = set(map(ticker_key, quotes.prices))
    unquoted = [ticker for ticker in strays if ticker_key(ticker) not in quoted]
    # An unknown ticker may have been delisted, but a near miss or another kind of label was not.
    suspect = [
        each
        for each in unquoted
        if identifier_kind(each) != "ticker" or get_close_matches(ticker_key(each), assets.keys, 1)
    ]
    give(Named(decision.snapshot, "holdings", suspect).notices())
    book = _lots_of_portfolio(decision, target, price / capital, held, lots, least)
    give(par.notices(decision.snapshot.scores, (target != 0) | (held != 0)))
    flow = None if holdings is None else _flow(decision, book)
    if flow == 0:
        book = book._replace(alone=_left_alone(decision, book))
    trades = trades_for(decision, book, flow)
    weights = trades.after.weights
    is_no_nearer_than_cash = _distance(weights, target) >= np.abs(target).sum() > 0
    if is_no_nearer_than_cash and not (np.abs(target) >= book.unit * lots).any():
        raise _too_small(target, book.unit * lots, capital)
    give(trade_notices(trades, outcome, capital))
    columns = {"shares": as_counts(trades.shares), "value": trades.shares * np.nan_to_num(price)}
    table = pd.DataFrame({"price": price, **columns}, assets.index)
    table = table.assign(weight=weights, target=target)
    if currency := pricing.money.currency:
        table = table.assign(**local_columns(assets, quotes, currency))
    elif par.is_par.any():
        table = table.assign(local_price=local)
    if holdings is not None:
        table = _with_trades(table, held, strays)
    table.attrs["cash"] = cash_left(capital - float(table["value"].sum()), capital)
    return table


def _lots_of_portfolio(
    decision: Decision, target: Floats, unit: Floats, held: Floats, lots: Floats, least: float
) -> LotProblem:
    """What to round: no costs, and a full sale of unpriced holdings."""
    ones, is_priced = decision.rulebook.ones, unit > 0
    return LotProblem(
        target,
        np.where(is_priced, unit, 1e-12),
        held,
        origin=np.where(lots == 1, 0.0, held),
        lot=lots,
        least=least,
        cost=0 * ones,
        frozen=decision.rulebook.frozen & (held != 0),
        barred=(target == 0) & ~(decision.rulebook.holdable & is_priced),
        alone=ones < 0,
    )


def _flow(decision: Decision, book: LotProblem) -> float:
    """The deposit that the capital implies, as a fraction of it; negative for a withdrawal.

    It compares the shares held with the weights that the plan started from. A difference that
    rounding to whole shares could explain counts as 0.
    """
    planned = decision.rulebook.fund.holdings
    if planned is None or not planned.any():
        return 0.0
    flow = 1 - float(np.abs(book.held) @ book.unit / np.abs(planned).sum())
    rounding = np.linalg.norm((book.unit * book.lot)[planned != 0]) / np.abs(planned).sum()
    return flow if abs(flow) > rounding else 0.0


def _left_alone(decision: Decision, book: LotProblem) -> Mask:
    target, weights = book.target, book.held * book.unit
    is_near = np.abs(target - weights) <= book.unit * book.lot + _DRIFT * np.abs(target)
    return np.asarray((target == decision.rulebook.fund.holdings) & is_near & (target != 0))


def _quotes(decision: Decision, target: Floats, pricing: PriceTerms, holdings: Any) -> Quotes:
    assets = decision.snapshot.assets
    held = decision.mandate.holdings if holdings is None else holdings
    held = [ticker for ticker, size in (held or {}).items() if size]
    keys = {*compress(assets.keys, (target != 0) | assets.named(held)), *map(ticker_key, held)}
    if pricing.as_of is None and decision.snapshot.is_point_in_time:
        pricing = pricing._replace(as_of=decision.snapshot.day)

    def is_needed(ticker: str) -> bool:
        return not keys.isdisjoint([ticker_key(ticker), *assets.keys_of(ticker)])

    return quotes_for(pricing, decision.snapshot.day, is_needed)


def _shares_of(
    decision: Decision, quotes: dict[str, float], prices: Floats, lots: Floats, capital: float
) -> dict[str, float]:
    """The whole lots that the mandate's holdings stand for. `quotes` price those of no asset."""
    weights, assets = cast(dict[str, float], decision.mandate.holdings), decision.snapshot.assets
    price = {ticker_key(ticker): quote for ticker, quote in quotes.items() if quote > 0}
    held = {ticker: weight for ticker, weight in weights.items() if weight and ticker != CASH}
    if unpriced := [ticker for ticker in held if ticker_key(ticker) not in price]:
        raise InputError(f"prices has no price for the holdings {listing(unpriced)}. Add them.")
    shares = {
        t: float(round(weight * capital / price[ticker_key(t)])) for t, weight in held.items()
    }
    counts = (
        np.round(
            assets.align(held, 0.0, "holdings")[0]
            * capital
            / np.where(prices > 0, prices, np.inf)
            / lots
        )
        * lots
    )
    counts = without_noise(counts, np.abs(counts))
    places = assets.find_in(list(held)).tolist()
    tickers = list(held)
    return shares | {tickers[row]: counts[at] for at, row in enumerate(places) if row >= 0}


def _too_small(target: Floats, lots: Floats, capital: float) -> InfeasibleError:
    """The error for a capital that is too small to buy whole shares.

    It suggests a power of ten at which one share of each asset is a small part of the portfolio.
    """
    times = lots[target != 0].sum() / (FAR * np.abs(target).sum())
    enough = float(10 ** np.ceil(np.log10(capital * times)))
    return InfeasibleError(
        f"capital={capital:,.2f} is too small: no weight buys a whole share. "
        f"Try capital={enough:.0f}.",
        ["capital"],
        {"capital": enough},
    )


def _with_trades(table: pd.DataFrame, held: Floats, strays: dict[str, float]) -> pd.DataFrame:
    """The table with the columns `held` and `trade` added.

    A holding that is not among the assets gets a row of its own, and is sold.
    """
    if strays:
        sold = pd.DataFrame(0, index=list(strays), columns=["shares", "value", "weight", "target"])
        table, held = pd.concat([table, sold]), np.append(held, list(strays.values()))
    trades = trade_between(held, table["shares"].to_numpy(dtype=float))
    return table.assign(held=as_counts(held), trade=as_counts(trades))
